"""The exact chance of extinction, against closed forms and simulated individuals."""

import math

import numpy as np
import pytest
from scipy.special import lambertw

import lcgraph as lc
from tests.cases import cycle_of, kernel
from tests.lives import Lives, exact_seeds, post_breeding, random_life_cycle


def splitting(s, stage="a"):
    """Die, or survive with one young: q = min(1, (1 − s) / s), and λ = 2s."""
    return stage, stage, {"survival": s, "fertility": s, "via": stage, "max_offspring": 1}


@pytest.mark.parametrize(
    ("rates", "steps", "exact"),
    [
        ((0.3, 0.5, 1.7), 20, 0.2606),
        ((0.34, 0.71, 0.8), 30, 0.3999),
        ((0.5, 0.9, 0.2), 100, 0.3707),
    ],
)
def test_dead_mothers_do_not_breed(rates, steps, exact):
    start = [round(10 * rates[2]), 10]
    found = lc.extinction_probability(post_breeding(*rates), start, steps)
    assert found == pytest.approx(exact, abs=5e-5)


@pytest.mark.parametrize("mean", [0, 0.5, 1, 1.001, 1.5, 4, 60, 700])
def test_poisson_offspring_give_lambert_s_function(mean):
    expected = 1 if mean <= 1 else -lambertw(-mean * math.exp(-mean)).real / mean
    found = lc.extinction_probability(cycle_of(("a", "a", {"fertility": mean})), 1)
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-140)


@pytest.mark.parametrize(("s", "count"), [(0.5 + 1e-9, 10**8), (0.6, 3), (1 - 1e-6, 20)])
def test_a_random_walk(s, count):
    found = lc.extinction_probability(cycle_of(splitting(s)), {"a": count})
    assert math.log(found) == pytest.approx(count * math.log1p((1 - 2 * s) / s), rel=1e-6)


def test_critical_components_in_a_row_die_out_for_certain():
    links = [(i, i + 1, {"clonal": 1}) for i in range(4)]
    cycle = cycle_of(*[splitting(0.5, i) for i in range(5)], *links)
    assert lc.extinction_probability(cycle, {0: 10**9}) == 1
    # Kolmogorov: the chance of lasting t steps tends to 2 / (variance × t).
    assert 1 - lc.extinction_probability(cycle, {4: 1}, 2000) == pytest.approx(1e-3, rel=0.01)


def test_a_critical_component_that_feeds_a_growing_one():
    cycle = cycle_of(splitting(0.5), ("a", "b", {"fertility": 1e-6}), splitting(0.75, "b"))
    none = math.exp(-1e-6 * 2 / 3)
    expected = (1 - math.sqrt(1 - none**2)) / none
    assert lc.extinction_probability(cycle, {"a": 1}) == pytest.approx(expected, rel=1e-10)


def test_lineages_that_cannot_end():
    heir = ("heir", "heir", {"fertility": 1, "max_offspring": 1})
    cycle = cycle_of(
        ("a", "stone", {"survival": 0.1, "duration": 3}),
        ("a", "heir", {"survival": 0.2}),
        ("a", "mother", {"survival": 0.3}),
        ("stone", "stone", {"survival": 1}),
        ("mother", "b", {"fertility": 2, "max_offspring": 2}),
        splitting(0.75, "b"),
        heir,
    )
    expected = {"stone": 0, "heir": 0, "mother": 1 / 9, "a": 0.4 + 0.3 / 9}
    for stage, chance in expected.items():
        for steps in None, 10**6 * (stage == "a") or 200:
            assert lc.extinction_probability(cycle, {stage: 1}, steps) == pytest.approx(chance)


def test_the_start():
    cycle = post_breeding(0.3, 0.5, 1.7)
    each = [lc.extinction_probability(cycle, {stage: 1}, 9) for stage in cycle.stages]
    spread = (lc.stable_distribution(cycle) @ each) ** 7
    assert lc.extinction_probability(cycle, 7, 9) == pytest.approx(spread)
    assert lc.extinction_probability(cycle, 0) == lc.extinction_probability(cycle, [0, 0], 0) == 1
    assert lc.extinction_probability(cycle, 1, 0) == 0
    for start in 2.5, [1, 0.5]:
        with pytest.raises(lc.ModelError, match="whole individuals"):
            lc.extinction_probability(cycle, start)


def test_what_is_no_branching_process():
    with pytest.raises(lc.UndefinedError, match="density dependent.*simulate"):
        lc.extinction_probability(cycle_of(("a", "a", {"fertility": "2 / count()"})), 1)
    with pytest.raises(lc.UndefinedError, match="kind"):
        lc.extinction_probability(lc.from_matrix([[1.2]]), 1)
    with pytest.raises(lc.ModelError, match="adds up to 1.2"):
        lc.extinction_probability(cycle_of(("a", "a", {"survival": 1.2})), 1)
    with pytest.warns(UserWarning, match="has no via") as caught:
        lc.extinction_probability(cycle_of(("a", "a", {"survival": "s", "clonal": "s"}), s=0.6), 1)
    assert [warning.filename for warning in caught] == [__file__]


RANDOM = exact_seeds(24)


@pytest.mark.parametrize("seed", RANDOM)
def test_random_life_cycles_agree_with_individuals_and_with_simulate(seed):
    graph = random_life_cycle(seed)
    exact, lives = lc.extinction_probability(graph, {"s1": 1}, 7), Lives(graph)
    error = math.sqrt(exact * (1 - exact))
    share = np.mean([lives.dies_out("s1", 7) for _ in range(3000)])
    assert share == pytest.approx(exact, abs=4 * error / 3000**0.5)
    runs = lc.simulate(graph, {"s1": 1}, 7, runs=20_000, demographic=True, seed=seed)
    assert runs.extinction_risk().iloc[-1] == pytest.approx(exact, abs=4 * error / 20_000**0.5)


@pytest.mark.parametrize("seed", RANDOM[:12])
def test_ever_is_the_limit_of_many_steps(seed):
    graph = random_life_cycle(seed)
    for *_, given in graph.edges(data=True):
        for kind in {"fertility", "clonal"}.intersection(given):
            given[kind] *= 1 if "max_offspring" in given else 12
    steps = math.ceil(30 / abs(math.log(lc.growth_rate(graph))))
    expected = lc.extinction_probability(graph, {"s1": 2}, steps)
    assert lc.extinction_probability(graph, {"s1": 2}) == pytest.approx(expected, rel=1e-8)


def test_a_dense_kernel_agrees_with_plain_iteration():
    survival, births = kernel(120)
    ended = np.zeros(120)
    for _ in range(2000):
        ended = np.exp((ended - 1) @ (3 * births)) * (1 + (ended - 1) @ survival)
    cycle = lc.from_matrix(survival=survival, fertility=3 * births)
    assert lc.growth_rate(cycle) > 1.05
    assert lc.extinction_probability(cycle, np.ones(120)) == pytest.approx(
        ended.prod(), rel=1e-8, abs=0
    )
