import networkx as nx
import pytest
from hypothesis import given

import lcgraph as lc
from tests.cases import cycle_of, life_cycles

JAY = lc.example("scrub_jay")


def test_scale_multiplies_the_chosen_whole_rates():
    assert lc.net_reproductive_rate(lc.scale(JAY, 3, kind="fertility")) == pytest.approx(
        3 * lc.net_reproductive_rate(JAY)
    )
    scaled = lc.scale(JAY, "k", kind="survival", source="experienced").with_parameters(k=0.5)
    assert lc.growth_rate(scaled) < lc.growth_rate(JAY)
    assert (lc.matrix(scaled) != lc.matrix(JAY)).sum().sum() == 1
    with pytest.raises(lc.ModelError, match="no arc to scale"):
        lc.scale(JAY, 2, kind="fertility", source="helper_2")


def test_scale_takes_a_cluster_and_keeps_who_breeds():
    sites = lc.combine({"north": uneven(), "south": uneven()})
    scaled = lc.scale(sites, 0.5, kind="fertility", source="south")
    births = [edge for *_, edge in scaled.to_networkx().edges(data=True) if "fertility" in edge]
    assert births == [
        {"fertility": rate, "via": {f"a@{site}": 1, f"b@{site}": 3}, "max_offspring": 4}
        for site, rate in [("north", 1.4), ("south", 0.7)]
    ]


def uneven(to_a=0.5):
    return cycle_of(
        ("a", "a", {"survival": to_a}),
        ("a", "b", {"survival": 0.3}),
        ("a", "a", {"fertility": 1.4, "via": {"a": 1, "b": 3}, "max_offspring": 4}),
    )


@given(life_cycles())
def test_the_parameters_are_the_rates(cycle):
    named = lc.parameterize(cycle)
    assert lc.matrix(named).equals(lc.matrix(cycle))
    assert [named.parameters[arc.rate] for arc in named.arcs] == [arc.rate for arc in cycle.arcs]
    assert len(named.parameters) == len(cycle.arcs)
    assert lc.parameterize(named) == named


def test_names_are_legal_and_distinct():
    graph = nx.MultiDiGraph(parameters={"survival_5_to_5": 0.1})
    graph.add_edge("5", "5", survival="survival_5_to_5")
    graph.add_edge("5", "5+", survival_per_step=0.9, duration=2)
    graph.add_edge("5+", ("é", -1), survival=[0.5, "x"])
    graph.add_edge(("é", -1), "5", clonal="1/4")
    named = lc.parameterize(graph)
    assert dict(named.parameters) == {
        "survival_5_to_5": 0.1,
        "survival_5_to_5_2": 0.9,
        "survival_5_to_é_1_step_1": 0.5,
        "clonal_é_1_to_5": 0.25,
    }
    assert lc.matrix(named.with_parameters(x=0.3)).equals(
        lc.matrix(lc.LifeCycle(graph, {"x": 0.3}))
    )


def test_fertility_follows_the_survival_that_it_waits_on():
    named = lc.parameterize(uneven())
    assert named.parameters["fertility_a_to_a"] == pytest.approx(1.4 / (0.5 + 3 * 0.3))
    changed = named.with_parameters(survival_a_to_b=0.1)
    assert lc.matrix(changed, "fertility").loc["a", "a"] == pytest.approx(0.5 + 3 * 0.1)
    assert [(arc.via, arc.max_offspring) for arc in named.arcs if arc.via] == [(("a", "b"), 4)]


@pytest.mark.parametrize("survival", ["s", "0.5 / (1 + count())", 0])
def test_survival_that_cannot_be_divided_out_leaves_a_plain_parameter(survival):
    named = lc.parameterize(
        cycle_of(("a", "a", {"survival": survival, "fertility": 2, "via": "a"}))
    )
    assert named.parameters[named.arcs[1].rate] == 2
