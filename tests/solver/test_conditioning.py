"""Matrices that are hard for the solver, against 60-digit arithmetic and LAPACK."""

import mpmath
import numpy as np
import pytest

import lcgraph as lc
from tests.cases import dominant


def exact(matrix):
    with mpmath.workdps(60):
        roots, left, right = mpmath.eig(mpmath.matrix(matrix.tolist()), left=True)
        top = max(range(len(roots)), key=lambda i: mpmath.re(roots[i]))
        w, v = right[:, top] / sum(right[:, top]), left[top, :] / left[top, 0]
        return [np.array([float(mpmath.re(x)) for x in xs]) for xs in ([roots[top]], w, v)]


@pytest.mark.parametrize("seed", range(30))
def test_rates_that_span_twenty_orders_of_magnitude(seed):
    random = np.random.default_rng(seed)
    size = random.integers(2, 7)
    present = (random.random((size, size)) < 0.35) | (np.roll(np.eye(size), 1, axis=0) > 0)
    matrix = present * 10 ** random.uniform(-14, 6, (size, size))
    growth, w, v = exact(matrix)
    cycle = lc.from_matrix(matrix)
    assert lc.growth_rate(cycle) == pytest.approx(growth[0], rel=1e-12, abs=0)
    assert lc.stable_distribution(cycle).tolist() == pytest.approx(w, rel=1e-9, abs=0)
    assert lc.reproductive_value(cycle).tolist() == pytest.approx(v, rel=1e-9, abs=0)


@pytest.mark.parametrize("density", [0.1, 1])
def test_a_tangle_of_many_stages(density):
    random = np.random.default_rng(1)
    matrix = random.random((120, 120)) * (random.random((120, 120)) < density) / 30
    growth, w, v = dominant(matrix)
    cycle = lc.from_matrix(matrix)
    assert lc.growth_rate(cycle) == pytest.approx(growth, rel=1e-12)
    assert lc.sensitivity_matrix(cycle).to_numpy() == pytest.approx(np.outer(v, w), rel=1e-9)
    survival = matrix / (1.1 * matrix.sum(axis=0))
    expectancy = lc.life_expectancy(lc.from_matrix(survival=survival))
    assert expectancy.to_numpy() == pytest.approx(np.tile([11, 110], (120, 1)))


@pytest.mark.parametrize("factor", [1e-100, 1e-20, 1e20, 1e100])
def test_growth_rates_far_from_one(factor):
    cycle = lc.from_matrix(np.array([[0, 2], [0.5, 0.5]]) * factor)
    assert lc.growth_rate(cycle) / factor == pytest.approx((1 + 17**0.5) / 4, rel=1e-12)


def test_groups_that_are_barely_linked_have_a_root_but_no_vectors():
    cycle = lc.from_matrix([[0.9, 1e-30], [1e-30, 0.9]])
    assert lc.growth_rate(cycle) == pytest.approx(0.9, rel=1e-14)
    with pytest.raises(lc.UndefinedError, match="barely linked"):
        lc.stable_distribution(cycle)
