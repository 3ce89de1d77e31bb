"""The age at maturity, and the chance of reaching a stage."""

import math

import networkx as nx
import pytest

import lcgraph as lc
from lcgraph.demography.maturity import mature_stages
from tests.cases import cycle_of

TURTLE = {
    "stage": ["hatchling", "juvenile", "subadult", "adult"],
    "duration": [1, 7, 3, math.inf],
    "survival": [0.67, 0.79, 0.74, 0.81],
    "fertility": [0, 0, 0, 76],
}


@pytest.mark.parametrize("census", ["pre", "post"])
@pytest.mark.parametrize("timing", ["fixed", "geometric"])
def test_a_table_matures_at_one_age_at_either_census(census, timing):
    cycle = lc.from_stage_table(TURTLE, census=census, timing=timing)
    expected = 11 if timing == "fixed" else 1 + 1 / (1 - 0.79 * 6 / 7) + 1 / (1 - 0.74 * 2 / 3)
    assert lc.age_at_maturity(cycle) == pytest.approx(expected)
    assert lc.age_at_maturity(cycle, stages="adult") == pytest.approx(expected)
    assert mature_stages(cycle) == ["adult"]


@pytest.mark.parametrize(
    ("name", "age"), [("kittiwake", 4), ("spotted_owl", 2), ("condor", 5), ("vireo", 1)]
)
def test_the_examples(name, age):
    assert lc.age_at_maturity(lc.example(name)) == pytest.approx(age)


def test_those_with_no_relative_fertility_are_not_mature():
    cycle = cycle_of(
        ("young", "helper", {"survival": 0.4}),
        ("young", "breeder", {"survival": 0.1}),
        ("helper", "breeder", {"survival": 0.5}),
        ("young", "young", {"fertility": 0.2, "via": {"helper": "h", "breeder": 1}}),
        ("helper", "young", {"fertility": 1, "via": "breeder"}),
        h=0,
    )
    assert lc.age_at_maturity(cycle) == pytest.approx((0.1 + 2 * 0.2) / 0.3)
    assert lc.age_at_maturity(cycle.with_parameters(h=0.1)) == pytest.approx(1)


def test_via_matters_only_without_stages(recwarn):
    edges = [("young", "adult", {"survival": "s"}), ("young", "young", {"fertility": "2 * s"})]
    assert lc.age_at_maturity(cycle_of(*edges, s=0.5), stages="adult") == 1
    assert not recwarn
    with pytest.warns(UserWarning, match="via=\\['adult'\\]"):
        assert lc.age_at_maturity(cycle_of(*edges, s=0.5)) == 0
    edges[1][2].update(via="adult", max_offspring=1)
    with pytest.raises(lc.ModelError, match="mean of 2 young"):
        lc.age_at_maturity(cycle_of(*edges, s=0.5))


def journey():
    graph = nx.DiGraph()
    graph.add_edge("young", "young", survival=0.5)
    graph.add_edge("young", "port", survival_per_step=0.4, duration=3)
    graph.add_edge("port", "adult", survival=0.5, duration=0)
    graph.add_edge("adult", "young", fertility=9)
    graph.add_nodes_from(["port", "adult"], cluster="away")
    return graph


@pytest.mark.parametrize(
    ("stages", "chance", "age"),
    [("adult", 0.064, 4), ("port", 0.128, 4), ("away", 0.8, 2), (["young", "adult"], 1, 0)],
)
def test_stages_clusters_and_stages_that_are_passed_through(stages, chance, age):
    assert lc.chance_to_reach(journey(), stages)["young"] == pytest.approx(chance)
    assert lc.age_at_maturity(journey(), stages=stages) == pytest.approx(age)


def test_chances_need_no_matrix_and_no_births():
    cycle = cycle_of(
        ("a", "b", {"survival": 0.5, "duration": 0.5}),
        ("a", "stone", {"survival": 0.5}),
        ("stone", "stone", {"survival": 1}),
        ("stone", "b", {"fertility": 1}),
    )
    assert lc.chance_to_reach(cycle, "b").to_dict() == {"a": 0.5, "b": 1, "stone": 0}


def test_what_cannot_be_reached():
    with pytest.raises(lc.UndefinedError, match="ever reaches 'young'"):
        lc.age_at_maturity(journey(), start="adult", stages="young")
    with pytest.raises(lc.ModelError, match="Did you mean 'away'"):
        lc.chance_to_reach(journey(), "awya")
    with pytest.raises(lc.ModelError, match="No stage is given"):
        lc.chance_to_reach(journey(), [])
