"""In a long row of unequal sites, both eigenvectors all but vanish away from the best one."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

import lcgraph as lc

pytestmark = pytest.mark.usefixtures("back_end")

SITE = lc.from_matrix(survival="[.3 0 0; .5 .3 0; 0 .5 .3]", fertility="[0 0 F; 0 0 0; 0 0 0]")


def row(fertilities, moving):
    sites = {i: lc.LifeCycle(SITE, {"F": value}) for i, value in enumerate(fertilities)}
    moves = {(i, j): {moving: "d"} for i in sites for j in (i - 1, i + 1) if j in sites}
    return lc.combine(sites, moves if moving else dict.fromkeys(moves, "d"))


@pytest.mark.parametrize("moving", [1, None])
@pytest.mark.parametrize("share", [0.1, 0.001])
@pytest.mark.parametrize(("count", "seed"), [(12, 0), (25, 1), (30, 2), (70, 3), (70, 4)])
def test_growth_and_vectors_match_lapack(count, seed, share, moving):
    whole = row(np.random.default_rng(seed).uniform(0.5, 3, count), moving)
    cycle = whole.with_parameters(d=share)
    matrix = lc.matrix(cycle).to_numpy()
    values, vectors = np.linalg.eig(matrix)
    right = abs(vectors[:, values.real.argmax()])
    assert lc.growth_rate(cycle) == pytest.approx(values.real.max(), rel=1e-12)
    assert lc.stable_distribution(cycle).to_numpy() == pytest.approx(right / right.sum(), abs=1e-9)
    # Each parameter set of this batch has its best site in another place.
    sets = {"F_0": [0.5, 5, 0.5], f"F_{count - 1}": [0.5, 0.5, 5]}
    outputs = ["growth_rate", "generation_time_stable"]
    for _, found in lc.evaluate(cycle, sets, outputs=outputs).iterrows():
        one = cycle.with_parameters(found[list(sets)])
        assert found["growth_rate"] == pytest.approx(np.linalg.eigvals(lc.matrix(one)).real.max())
        assert found["generation_time_stable"] == pytest.approx(lc.generation_time_stable(one))


@pytest.mark.parametrize("moving", [1, None])
@pytest.mark.parametrize("place", [2, 5, 9])
def test_two_distant_sources_that_tie_are_refused(place, moving):
    fertilities = np.ones(41)
    fertilities[[place, 40 - place]] = 3
    with pytest.raises(lc.UndefinedError, match="barely linked"):
        lc.stable_distribution(row(fertilities, moving).with_parameters(d=0.01))


@pytest.mark.parametrize("lead", [1e-3, 1e-6, -1e-6])
@pytest.mark.parametrize(("count", "share"), [(8, 1e-5), (24, 0.01)])
def test_the_better_of_two_distant_sources_holds_the_population(count, share, lead):
    fertilities = np.ones(count)
    fertilities[[1, -2]] = 3, 3 + lead
    stable = lc.stable_distribution(row(fertilities, 1).with_parameters(d=share)).to_numpy()
    assert stable[: len(stable) // 2].sum() == pytest.approx(float(lead < 0), abs=1e-6)


def exact_vector(diagonal, below, above):
    """The dominant eigenvector of a tridiagonal matrix, by bisection and shooting."""

    def shoot(root):
        vector = [Decimal(0), Decimal(1)]
        for own, before, after in zip(diagonal, [0, *below], [*above, 1], strict=True):
            vector.append(((root - own) * vector[-1] - before * vector[-2]) / after)
        return vector[1:]

    low, high = Decimal(0), Decimal(2)
    for _ in range(1400):
        middle = (low + high) / 2
        low, high = (low, middle) if min(shoot(middle)) > 0 else (middle, high)
    vector = shoot(high)[:-1]
    return [float(entry / sum(vector)) for entry in vector]


def test_the_far_tail_keeps_its_digits():
    own = np.random.default_rng(5).uniform(0.5, 1.5, 80)
    below, above = np.full(79, 0.001), np.full(79, 0.003)
    cycle = lc.from_matrix(np.diag(own) + np.diag(below, -1) + np.diag(above, 1))
    with localcontext(prec=420):
        expected = exact_vector(*([*map(Decimal, cells)] for cells in (own, below, above)))
    assert min(expected) < 1e-90
    assert lc.stable_distribution(cycle).tolist() == pytest.approx(expected, rel=1e-10, abs=0)
