"""`via`, `max_offspring`, `cluster`, relative changes, and attributes from other tools."""

import pickle

import networkx as nx
import pandas as pd
import pytest

import lcgraph as lc


def breeding(**attributes):
    graph = nx.DiGraph()
    graph.add_edge("young", "adult", survival=0.3)
    graph.add_edge("adult", "adult", survival=0.5)
    graph.add_edge("adult", 2, survival=0.1)
    graph.add_edge("adult", "young", fertility=2, **attributes)
    return lc.LifeCycle(graph)


def births(cycle):
    return next(data for *_, data in cycle.to_networkx().edges(data=True) if "fertility" in data)


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("adult", ("adult",)),
        (["adult"], ("adult",)),
        (["adult", 2], ("adult", 2)),
        ({"adult": 1.0, 2: "m / 2"}, ("adult", 2)),
        ([], ()),
        ("?", "?"),
    ],
)
def test_via_is_shown_and_survives_a_trip(given, shown):
    cycle = breeding(via=given, max_offspring=3)
    assert (cycle.arcs[-1].via, cycle.arcs[-1].max_offspring) == (shown, 3)
    assert births(cycle) == {"fertility": 2, "via": given, "max_offspring": 3}
    assert pickle.loads(pickle.dumps(cycle)) == cycle == lc.LifeCycle(cycle.to_networkx())
    assert cycle != breeding(max_offspring=3)
    assert lc.growth_rate(cycle) == lc.growth_rate(breeding())


@pytest.mark.parametrize(
    "note",
    [{"via": "river"}, {"via": {"adult": "by boat?"}}, {"via": [[]]}, {"max_offspring": 2.5}],
)
def test_a_value_that_does_not_fit_is_kept_as_a_note(note):
    cycle = breeding(**note)
    assert (cycle.arcs[-1].via, cycle.arcs[-1].max_offspring) == (None, None)
    assert births(cycle) == {"fertility": 2} | note


def test_on_an_edge_of_two_kinds_they_belong_to_reproduction():
    graph = nx.DiGraph([("a", "a", {"survival": 0.5, "fertility": 1, "via": "a"})])
    cycle = lc.LifeCycle(graph)
    assert [arc.via for arc in cycle.arcs] == [None, ("a",)]
    assert ["via" in data for *_, data in cycle.to_networkx().edges(data=True)] == [False, True]


def test_a_near_miss_of_a_new_name_warns():
    with pytest.warns(UserWarning, match="Did you mean 'max_offspring'"):
        breeding(max_ofspring=1)
    graph = breeding().to_networkx()
    graph.nodes["adult"]["clusters"] = "north"
    with pytest.warns(UserWarning, match="Did you mean 'cluster'"):
        lc.LifeCycle(graph)


def test_a_cluster_counts_its_stages_and_a_stage_of_that_name_comes_first():
    graph = nx.DiGraph()
    graph.add_nodes_from(["a", "b"], cluster="north")
    graph.add_node("c", cluster="a")
    graph.add_edge("a", "a", rate="count(north) + 100 * count(a) + 1000 * count(north, b)")
    assert lc.growth_rate(lc.at_counts(graph, {"a": 1, "b": 2, "c": 4})) == pytest.approx(3103)


def test_a_change_may_use_the_old_value():
    cycle = lc.from_matrix([["s + f"]], parameters={"s": 0.5, "m": 2, "f": "s * m"})
    assert cycle.with_parameters(s="s * 1.1").parameters["s"] == pytest.approx(0.55)
    raised = cycle.with_parameters(f="f + 1").with_parameters(f="2 * f")
    assert lc.growth_rate(raised.with_parameters(m=4)) == pytest.approx(6.5)
    assert lc.LifeCycle(cycle, {"m": "m / 2"}).parameters["m"] == 1
    with pytest.raises(lc.ModelError, match="no parameter 'mm'"):
        cycle.with_parameters(mm="mm * 2")
    with pytest.raises(lc.ModelError, match="gives inf"):
        cycle.with_parameters(m="m / 0")
    with pytest.raises(lc.ModelError, match="no earlier value"):
        lc.from_matrix([["s"]]).with_parameters(s="s * 2")


def test_empty_cells_of_an_edge_list_are_absent():
    rows = [
        {"source": "y", "target": "a", "survival": 0.5, "duration": 2, "label": "grow"},
        {"source": "a", "target": "y", "fertility": 16},
    ]
    graph = nx.from_pandas_edgelist(pd.DataFrame(rows), edge_attr=True, create_using=nx.DiGraph)
    cycle = lc.LifeCycle(graph)
    assert [arc.label for arc in cycle.arcs] == ["grow", None]
    assert lc.growth_rate(cycle) == pytest.approx(2)


def test_the_defaults_of_a_graphml_file_hold():
    graph = nx.DiGraph([("a", "a", {"rate": 4})], edge_default={"duration": 2})
    assert lc.growth_rate(graph) == pytest.approx(2)


@pytest.mark.parametrize(
    ("word", "meant"), [("scenario", "scenarios"), ("Simulation", "simulation")]
)
def test_a_near_miss_of_a_simulation_table_warns(word, meant, tmp_path):
    graph = nx.DiGraph([("a", "a", {"survival": 0.5})], **{word: {"steps": 5}})
    with pytest.warns(UserWarning, match=f"Did you mean '{meant}'"):
        lc.write(graph, tmp_path / "model.toml")
    with pytest.warns(UserWarning, match=f"Did you mean '{meant}'"):
        assert lc.read(tmp_path / "model.toml").to_networkx().graph[word] == {"steps": 5}
