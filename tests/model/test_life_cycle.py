import math
import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import lcgraph as lc
from tests.cases import cycle_of, life_cycles


def condor_graph():
    graph = nx.DiGraph(name="Condor", parameters={"alpha": 5, "P": 0.5})
    graph.add_node("young", label="Young birds", pos=(0, 1), colour="grey")
    graph.add_edge("young", "adult", survival="beta", duration="alpha - 1", source_note="guess")
    graph.add_edge("adult", "young", fertility="b * F", label="eggs", group="breeding")
    graph.add_edge("adult", "adult", survival="(1 - b) * P")
    graph.add_edge("adult", "resting", survival="b * P")
    graph.add_edge("resting", "adult", survival="P")
    return graph


CONDOR = lc.LifeCycle(
    condor_graph(), {"beta": 0.6, "b": 0.5, "F": "clutch / 2", "clutch": 1, "P": 0.9}
)


def test_what_was_declared_can_be_read():
    assert CONDOR.name == "Condor"
    assert CONDOR.stages == ("young", "adult", "resting")
    assert CONDOR.arcs[:2] == (
        lc.Arc("young", "adult", "survival", "beta", "alpha - 1"),
        lc.Arc("adult", "young", "fertility", "b * F", 1, "eggs", "breeding"),
    )
    assert (CONDOR.parameters["alpha"], CONDOR.parameters["P"]) == (5, 0.9)
    assert "young → adult: survival beta, duration alpha - 1" in repr(CONDOR)


def test_kinds_on_one_edge_are_separate_arcs_in_a_fixed_order():
    cycle = cycle_of((1, 1, {"clonal": 3, "fertility": 2, "survival": 0.5}))
    assert [(arc.kind, arc.rate) for arc in cycle.arcs] == [
        ("survival", 0.5),
        ("fertility", 2),
        ("clonal", 3),
    ]


def test_lists_and_rates_per_step_give_the_whole_rate():
    cycle = cycle_of(
        (1, 2, {"survival": ["s1", "1 - m"]}),
        (2, 1, {"survival_per_step": 0.5, "duration": 3}),
        (2, 2, {"fertility": np.array([2, 0.25])}),
    )
    assert [(a.rate, a.duration) for a in cycle.arcs] == [("s1*(1 - m)", 2), (0.125, 3), (0.5, 2)]


def test_it_is_immutable():
    graph = condor_graph()
    cycle = lc.LifeCycle(graph)
    graph.nodes["young"]["label"] = graph.edges["adult", "adult"]["survival"] = "changed"
    cycle.to_networkx().graph["parameters"]["P"] = 0
    assert cycle == lc.LifeCycle(condor_graph())
    with pytest.raises(AttributeError):
        cycle.name = "Vulture"
    with pytest.raises(TypeError):
        cycle.parameters["P"] = 1


def test_round_trips_keep_everything():
    graph = pickle.loads(pickle.dumps(CONDOR)).to_networkx()
    assert lc.LifeCycle(graph) == CONDOR
    assert hash(lc.LifeCycle(graph)) == hash(CONDOR)
    assert graph.nodes["young"] == {"label": "Young birds", "pos": (0, 1), "colour": "grey"}
    assert graph.edges["young", "adult", 0]["source_note"] == "guess"
    assert CONDOR.with_parameters(P=0.8) != CONDOR


@given(life_cycles(connected=False))
def test_any_life_cycle_survives_networkx(cycle):
    assert lc.LifeCycle(cycle.to_networkx()) == cycle


def test_a_derived_parameter_follows_its_formula_until_overridden():
    def eggs(cycle):
        return lc.matrix(cycle).loc["young", "adult"]

    assert eggs(CONDOR.with_parameters(clutch=4)) == 1
    assert eggs(CONDOR.with_parameters({"F": 3}, clutch=4)) == 1.5
    assert eggs(CONDOR.with_parameters(F="clutch * share", share=0.1)) == 0.05
    assert eggs(CONDOR) == 0.25


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"betta": 1}, "no parameter 'betta'. Did you mean 'beta'"),
        ({"b": 1.5}, r"from 'adult' to 'adult' is negative.*b = 1.5"),
        ({"alpha": 0}, "duration of the survival arc from 'young' to 'adult' is negative"),
        ({"P": math.nan}, "'P' is missing"),
        ({"P": True}, "'P' is True"),
        ({"clutch": "2 * F"}, "run in a circle"),
        ({"λ": 1}, "reserved"),
    ],
)
def test_wrong_parameters(changes, message):
    with pytest.raises(lc.ModelError, match=message):
        CONDOR.with_parameters(changes)


def test_a_value_may_be_missing_until_it_is_needed():
    cycle = lc.LifeCycle(condor_graph())
    assert len(lc.expand(cycle).stages) == 6
    with pytest.raises(lc.ModelError, match="'beta', 'b' and 'F'.*'young' to 'adult'.*with_param"):
        lc.growth_rate(cycle)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({}, "has no rate"),
        ({"weight": 0.5}, "'weight' is not read"),
        ({"survial": 0.5}, "Did you mean 'survival'"),
        ({"Fertility": 0.5}, "Did you mean 'fertility'"),
        ({"survival": 0.5, "fecundity": 2}, "Did you mean 'fertility'"),
        ({"survival": 0.5, "durations": 2}, "Did you mean 'duration'"),
        ({"survival": -0.5}, "negative"),
        ({"survival": math.inf}, "infinite"),
        ({"survival": math.nan}, "NaN"),
        ({"survival": None}, "missing"),
        ({"survival": [-0.5, -0.5]}, "negative"),
        ({"survival_per_step": -0.5, "duration": 2}, "negative"),
        ({"survival": []}, "empty list"),
        ({"survival": [0.5, 0.5], "duration": 3}, "lists rates for 2 steps"),
        ({"survival": 0.5, "duration": -1}, "negative"),
        ({"survival": 0.5, "duration": "count()"}, "depends on a head count"),
        ({"survival": "count(c)"}, "no stage 'c'"),
        ({"survival": 0.5, "fertility": 1, "duration": 2}, "MultiDiGraph"),
        ({"survival": [0.5, 0.5], "fertility": 1}, "MultiDiGraph"),
    ],
)
def test_a_wrong_edge_is_named(attributes, message):
    with pytest.raises(lc.ModelError, match=f"arc from 'a' to 'b'.*{message}"):
        cycle_of(("a", "b", attributes))


def test_a_loop_that_takes_no_time_is_refused():
    edges = [("a", "b", {"survival": 1, "duration": 0}), ("b", "a", {"clonal": 1, "duration": "d"})]
    assert lc.growth_rate(cycle_of(*edges, d=1)) == 1
    with pytest.raises(lc.ModelError, match="'a' → 'b' → 'a' takes no time"):
        cycle_of(*edges, d=0)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.Graph([(1, 2)]), "undirected"),
        (nx.DiGraph(), "no stages"),
        (np.eye(2), "from_matrix"),
        (nx.DiGraph([(1, 1, {"rate": 1})], newborn_age=-1), "newborn_age"),
        (nx.DiGraph([(1, 1, {"rate": 1})], params={}), "Did you mean 'parameters'"),
    ],
)
def test_a_wrong_graph(graph, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.growth_rate(graph)


def test_names_stay_text_in_the_notebook_table():
    html = cycle_of(("<img src=x>", "b", {"survival": 1}))._repr_html_()
    assert "<td>&lt;img src=x&gt;</td>" in html
