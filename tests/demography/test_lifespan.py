"""Time and offspring still to come, and age so far."""

import math

import mpmath
import networkx as nx
import numpy as np
import pytest

import lcgraph as lc
from tests.cases import cycle_of, kernel, peer_case
from tests.lives import Lives, agrees, exact_seeds, post_breeding, random_life_cycle


@pytest.mark.parametrize(
    ("name", "births"), [("mpm1", "poisson"), ("whale", "poisson"), ("whale", "bernoulli")]
)
def test_luckier_s_lifetime_reproduction(name, births):
    case = peer_case(f"{name}_lifetime_reproductive_output")
    graph = lc.from_matrix(survival=case["input"]["U"], fertility=case["input"]["F"]).to_networkx()
    for *_, given in graph.edges(data=True):
        if "fertility" in given and births == "bernoulli":
            given["max_offspring"] = 1
    found, expected = lc.lifetime_reproduction(graph), case["expect"]
    assert list(found["mean"]) == pytest.approx(expected["mean"], rel=1e-8)
    assert list(found["variance"]) == pytest.approx(expected[births]["variance"], rel=1e-8)
    some = expected[births]["probability_of_any_offspring"]
    assert list(1 - found["none"]) == pytest.approx(some, rel=1e-8)
    assert list(lc.time_in_stages(graph).sum()) == pytest.approx(expected["lifespan"]["mean"])


def test_only_survivors_breed_after_a_census_just_after_breeding():
    s0, s, m = 0.3, 0.8, 1.5
    seasons, spread = s / (1 - s), s / (1 - s) ** 2
    adult = lc.lifetime_reproduction(post_breeding(s0, s, m)).iloc[1]
    none = (1 - s) / (1 - s * math.exp(-m))
    assert list(adult) == pytest.approx([m * seasons, m * seasons + m * m * spread, none])


@pytest.mark.parametrize("seed", exact_seeds(20))
def test_random_life_cycles_agree_with_individuals(seed):
    graph = random_life_cycle(seed)
    lives = Lives(graph)
    places, young, maturity = zip(*[lives.life("s0") for _ in range(4000)], strict=True)
    young, maturity = np.array(young), np.array(maturity)
    found = lc.lifetime_reproduction(graph).loc["s0"]
    assert agrees(young, found["mean"])
    assert agrees((young - found["mean"]) ** 2, found["variance"])
    assert agrees(young == 0, found["none"])
    times, last = lc.time_in_stages(graph)["s0"], [*graph.nodes - {"passing"}]
    for stage in sorted(last):
        visits = np.array([life.count((stage, 0)) for life in places])
        assert agrees(visits, times[stage])
        assert agrees(visits > 0, lc.chance_to_reach(graph, stage)["s0"])
    assert agrees(list(map(len, places)), times.sum())
    assert agrees(maturity >= 0, lc.life_history(graph, start="s0", lx=1e-4)["chance_to_mature"])
    age = lc.age_at_maturity(graph, start="s0") - graph.graph["newborn_age"]
    assert agrees(maturity[maturity >= 0], age)


def test_stages_that_never_die():
    cycle = cycle_of(
        ("a", "a", {"survival": 0.5, "fertility": math.log(2)}),
        ("a", "stone", {"survival": 0.25}),
        ("stone", "stone", {"survival": 1}),
        ("b", "tree", {"survival": 0.3}),
        ("tree", "tree", {"survival": 1}),
        ("tree", "a", {"fertility": 1e-20}),
    )
    found, mean = lc.lifetime_reproduction(cycle), 2 * math.log(2)
    assert list(found.loc["a"]) == pytest.approx([mean, mean + mean**2 / 2, 1 / 3])
    assert found.iloc[1:].to_numpy().tolist() == [
        [0, 0, 1],
        [math.inf, math.inf, 0.7],
        [math.inf, math.inf, 0],
    ]
    assert lc.time_in_stages(cycle).to_numpy().tolist() == [
        [2, 0, 0, 0],
        [math.inf, math.inf, 0, 0],
        [0, 0, 1, 0],
        [0, 0, math.inf, math.inf],
    ]


def test_survival_above_one_has_times_but_no_chances():
    cycle = lc.from_matrix(survival="[.6 0; .6 .5]", fertility="[0 1; 0 0]")
    assert lc.time_in_stages(cycle).to_numpy() == pytest.approx(np.array([[2.5, 0], [3, 2]]))
    for function in lc.lifetime_reproduction, lc.life_history, lambda c: lc.chance_to_reach(c, 2):
        with pytest.raises(lc.UndefinedError, match="out of 1 adds up to 1.2"):
            function(cycle)


def test_times_are_indexed_as_the_matrix():
    cycle = cycle_of(("a", "b", {"survival": 0.5, "duration": 3}), ("b", "b", {"survival": 0.5}))
    times, matrix = lc.time_in_stages(cycle), lc.matrix(cycle)
    assert times.index.identical(matrix.index)
    assert times.columns.identical(matrix.columns)
    assert times["a"].to_dict() == {"a": 1, "b": 1, "b in 1": 0.5, "b in 2": 0.5}


def test_a_dense_kernel_agrees_with_lapack():
    survival, births = kernel(150)
    cycle = lc.from_matrix(survival=survival, fertility=births)
    times, means = np.linalg.inv(np.eye(150) - survival), births.sum(axis=0)
    assert lc.time_in_stages(cycle).to_numpy() == pytest.approx(times, abs=1e-12)
    mean = means @ times
    second = (means + means**2 + 2 * means * (mean @ survival)) @ times
    found = lc.lifetime_reproduction(cycle)
    assert found["mean"].to_numpy() == pytest.approx(mean)
    assert found["variance"].to_numpy() == pytest.approx(second - mean**2)


@pytest.mark.parametrize("fertility", [1e-3, 1e-9, 1e-13, 1e-40, 1e-120])
@pytest.mark.parametrize("duration", [1, 4])
def test_ages_are_finite_while_births_add_to_growth(fertility, duration):
    graph = nx.DiGraph()
    graph.add_edge("young", "young", survival=0.25)
    graph.add_edge("young", "adult", survival=0.5, duration=duration)
    graph.add_edge("adult", "resting", survival=0.5)
    graph.add_edge("adult", "adult", survival=0.5)
    graph.add_edge("resting", "adult", survival=1)
    graph.add_edge("adult", "young", fertility=fertility)
    with mpmath.workdps(500):

        def reaching(z):
            return 0.5 * z**duration / (1 - z / 4) / (1 - z / 2 - z * z / 2)

        z = mpmath.findroot(
            lambda z: (1 - z / 4) * (1 - z / 2 - z * z / 2) - fertility * z ** (duration + 1) / 2, 1
        )
        first, second = (
            mpmath.diff(lambda x: mpmath.log(reaching(mpmath.exp(x))), mpmath.log(z), order)
            for order in (1, 2)
        )
        young = z / (4 - z), mpmath.sqrt(4 * z) / (4 - z)
        expected = [*young, first, mpmath.sqrt(second), first + 1, mpmath.sqrt(second)]
    found = lc.age_in_stage(graph).to_numpy().ravel()
    assert found == pytest.approx(list(map(float, expected)), rel=1e-9)
