"""The dense back end beside the sparse one, numpy and closed forms."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest

import lcgraph as lc
from lcgraph.model.life_cycle import numeric_graph
from lcgraph.solver.graph import solve_linear
from tests.cases import kernel
from tests.demography.test_corpus import faults_in_the_corpus


def perron(matrix):
    roots, vectors = np.linalg.eig(matrix)
    vector = abs(vectors[:, roots.real.argmax()])
    return roots.real.max(), vector / vector.sum()


def test_each_back_end_alone_passes_the_whole_corpus(back_end):
    for size in (2, 40):
        shape = numeric_graph(lc.from_matrix(np.ones((size, size)))).shape
        assert shape.is_dense == (back_end == "dense")
    assert faults_in_the_corpus() == []


@pytest.mark.parametrize(("size", "spread"), [(30, 0.5), (130, 0.5), (200, 0.1)])
def test_a_kernel_agrees_with_numpy(size, spread):
    survival, fertility = kernel(size, spread)
    cycle = lc.from_matrix(survival=survival, fertility=fertility)
    assert numeric_graph(cycle).shape.is_dense
    whole = survival + fertility
    (rate, w), (_, v) = perron(whole), perron(whole.T)
    fundamental = np.linalg.inv(np.eye(size) - survival)
    assert lc.growth_rate(cycle) == pytest.approx(rate, rel=1e-13)
    np.testing.assert_allclose(lc.stable_distribution(cycle), w, rtol=1e-9, atol=1e-14)
    np.testing.assert_allclose(lc.reproductive_value(cycle), v / v[0], rtol=1e-9)
    elasticities = np.outer(v, w) * whole / (rate * v @ w)
    np.testing.assert_allclose(lc.elasticity_matrix(cycle), elasticities, atol=1e-13)
    np.testing.assert_allclose(lc.life_expectancy(cycle)["mean"], fundamental.sum(axis=0))
    r0 = perron(fertility @ fundamental)[0]
    assert lc.net_reproductive_rate(cycle) == pytest.approx(r0, rel=1e-12)
    assert pickle.loads(pickle.dumps(cycle)) == cycle


def test_tiny_shares_in_the_tail_of_a_kernel_keep_their_digits():
    whole = sum(kernel(120, 0.12))
    cycle = lc.from_matrix(whole)
    w = lc.stable_distribution(cycle).to_numpy()
    assert 0 < w.min() < 1e-25
    np.testing.assert_allclose(whole @ w, lc.growth_rate(cycle) * w, rtol=1e-11)


def blocks(size=70):
    one, other = np.random.default_rng(1).uniform(0.5, 1.5, (2, size, size)) / size
    return one, other, np.zeros((size, size))


def test_a_dense_reducible_matrix_keeps_its_exact_zeros():
    one, other, zero = blocks()
    chain = np.block([[other / 2, zero, zero], [other, one, zero], [zero, other, other / 3]])
    cycle = lc.from_matrix(chain)
    assert lc.growth_rate(cycle) == pytest.approx(perron(one)[0], rel=1e-13)
    assert (lc.stable_distribution(cycle) > 0).tolist() == [False] * 70 + [True] * 140
    assert (lc.reproductive_value(cycle) > 0).tolist() == [True] * 140 + [False] * 70
    assert np.count_nonzero(lc.elasticity_matrix(cycle)) == one.size


@pytest.mark.parametrize("link", [0, 1e-14])
def test_dense_components_that_tie_have_no_vectors(link):
    one, other, _ = blocks()
    cycle = lc.from_matrix(np.block([[one, link * other], [link * other, one.T]]))
    assert lc.growth_rate(cycle) == pytest.approx(perron(one)[0], rel=1e-12)
    with pytest.raises(lc.UndefinedError, match="tie"):
        lc.stable_distribution(cycle)


def test_a_dense_periodic_matrix():
    one, other, zero = blocks()
    whole = np.block([[zero, zero, 900 * one], [other / 40, zero, zero], [zero, one / 7, zero]])
    cycle = lc.from_matrix(whole)
    rate, w = perron(whole)
    assert lc.growth_rate(cycle) == pytest.approx(rate, rel=1e-12)
    np.testing.assert_allclose(lc.stable_distribution(cycle), w, rtol=1e-9)
    assert lc.damping_ratio(cycle) == 1


@pytest.mark.parametrize("size", [20, 70])
def test_a_batch_of_dense_matrices(size):
    base = blocks(size)[0]
    cells = base.tolist()
    cells[0][3] = "f"
    table = lc.sweep(
        lc.from_matrix(cells), {"f": [0, 0.5, 3, 1e4]}, ["growth_rate", "elasticity:f"]
    )
    for f, rate, elasticity in table.to_numpy():
        base[0, 3] = f
        (expected, w), (_, v) = perron(base), perron(base.T)
        assert rate == pytest.approx(expected, rel=1e-12)
        assert elasticity == pytest.approx(f * v[0] * w[3] / (rate * v @ w), rel=1e-9)


@pytest.mark.parametrize("spread", [0.01, 0.1, 0.9])
@pytest.mark.parametrize("name", ["scrub_jay", "albatross", "condor"])
def test_a_large_batch_gives_what_each_row_would(name, spread):
    cycle = lc.example(name)
    free = {key: value for key, value in cycle.parameters.items() if not isinstance(value, str)}
    factors = np.random.default_rng(2).uniform(1 - spread, 1, (3000, len(free)))
    table = pd.DataFrame(factors * list(free.values()), columns=list(free))
    outputs = ["growth_rate", "net_reproductive_rate"]
    in_parts = [lc.evaluate(cycle, table[at : at + 1000], outputs) for at in (0, 1000, 2000)]
    np.testing.assert_allclose(lc.evaluate(cycle, table, outputs), pd.concat(in_parts), rtol=1e-13)


@pytest.mark.parametrize("density", [0.02, 0.12, 1])
@pytest.mark.parametrize("transposed", [False, True])
def test_the_linear_solve_takes_many_right_hand_sides(density, transposed):
    random = np.random.default_rng(3)
    survival = random.random((100, 100)) * (random.random((100, 100)) < density)
    survival /= 1.1 * survival.sum(axis=0).max()
    b = random.normal(size=(100, 5))
    x = solve_linear(numeric_graph(lc.from_matrix(survival)), b, transposed=transposed)
    np.testing.assert_allclose(x - (survival.T if transposed else survival) @ x, b, atol=1e-12)


@pytest.mark.parametrize("size", [4, 40])
def test_the_growth_rate_runs_through_at_most_seven_files(size):
    cycle, files = lc.from_matrix(sum(kernel(size, 2))), set()
    function = lc.growth_rate
    sys.setprofile(lambda frame, *_: files.add(frame.f_globals.get("__name__", "")))
    try:
        function(cycle)
    finally:
        sys.setprofile(None)
    assert 3 < len([name for name in files if name.startswith("lcgraph.")]) <= 7
