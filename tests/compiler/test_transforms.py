import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import lcgraph as lc
from tests.cases import FIELD, PUBLISHED, build, cycle_of, life_cycles

KEPT = [
    lc.growth_rate,
    lc.net_reproductive_rate,
    lc.generation_time_stable,
    lc.generation_time_cohort,
    lc.generation_time_r0,
]
JAY = lc.example("scrub_jay")


def demography(cycle):
    return [function(cycle) for function in KEPT]


@given(life_cycles())
def test_reduce_keeps_growth_r0_and_generation_times(cycle):
    expanded = lc.expand(cycle)
    for other in (lc.reduce(cycle), lc.reduce(expanded), lc.reduce(expanded, keep=cycle.stages)):
        assert demography(other) == pytest.approx(demography(cycle), rel=1e-7)


def test_reduce_gives_the_published_reduced_graphs():
    albatross = lc.reduce(build(PUBLISHED["albatross_stages"]), keep=["breeder"])
    assert demography(albatross) == pytest.approx(demography(build(PUBLISHED["albatross"])))
    kittiwake = lc.reduce(build(PUBLISHED["kittiwake"]))
    assert sorted(arc.duration for arc in kittiwake.arcs) == [1, 4]
    assert len(kittiwake.stages) == 1


def test_reduce_keeps_a_long_chain_whose_product_underflows():
    graph = nx.path_graph(3000, nx.DiGraph)
    nx.set_edge_attributes(graph, 0.5, "survival")
    graph.add_edge(2999, 0, fertility=4)
    reduced = lc.reduce(graph)
    assert reduced.stages == (0,)
    assert lc.growth_rate(reduced) == pytest.approx(0.5 * 8 ** (1 / 3000))


def test_reduce_stops_where_it_may_not_go():
    births = cycle_of(("a", "b", {"fertility": 2}), ("b", "a", {"clonal": 2}))
    counted = cycle_of(("a", "b", {"survival": 0.5}), ("b", "a", {"fertility": "2/(1+count(b))"}))
    for cycle, keep, message in [
        (births, ["a"], "two reproduction arcs"),
        (counted, ["a"], "'b' is part of a count"),
        (JAY, ["first_year", "helper_3"], "'experienced' would drop a self-loop"),
        (JAY, ["first_yaer"], "Did you mean"),
    ]:
        with pytest.raises(lc.ModelError, match=message):
            lc.reduce(cycle, keep)
    assert lc.reduce(births).stages == ("a", "b")
    assert "b" in lc.reduce(counted).stages


def test_truncate_gives_the_published_jay_and_owl():
    owl = lc.truncate(build(PUBLISHED["spotted_owl"]), 82)
    assert demography(owl) == pytest.approx(demography(build(PUBLISHED["spotted_owl_truncated"])))
    jay = lc.truncate(JAY, 3)
    assert jay.stages[:4] == ("first_year@0", "helper_2@1", "novice_2@1", "experienced@1")
    assert lc.arc_sensitivity(jay, by="group")["total_elasticity"].sum() == pytest.approx(1)


@given(life_cycles(max_stages=3))
def test_a_late_truncation_changes_nothing(cycle):
    if lc.life_expectancy(cycle)["mean"].max() < 8:
        split = lc.truncate(cycle, 220)
        assert lc.net_reproductive_rate(split) == pytest.approx(lc.net_reproductive_rate(cycle))


def test_the_default_age_follows_only_those_who_reach_breeding():
    cycle = cycle_of(
        ("young", "adult", {"survival": 0.001, "duration": "alpha"}),
        ("young", "barren", {"survival": 0.9}),
        ("barren", "barren", {"survival": 0.99}),
        ("adult", "adult", {"survival": 0.85}),
        ("adult", "young", {"fertility": 2}),
        alpha=3,
    )
    split = lc.truncate(cycle)
    assert f"adult@{3 + int(np.ceil(np.log(0.01) / np.log(0.85)))}" in split.stages[-2:]
    assert "alpha" not in split.parameters


def test_truncate_counts_all_ages_of_a_counted_stage():
    cycle = cycle_of(("a", "a", {"survival": 0.5, "fertility": "2 / (1 + count(a))"}))
    totals = [
        lc.project(c, {c.stages[0]: 5}, 6).sum(axis=1) for c in (cycle, lc.truncate(cycle, 9))
    ]
    assert totals[1].tolist() == pytest.approx(totals[0].tolist())


def test_truncate_says_why_it_cannot():
    with pytest.raises(lc.UndefinedError, match="never die"):
        lc.truncate(build(FIELD["immortal_adult"]))
    with pytest.raises(lc.UndefinedError, match="max_age"):
        lc.truncate(build(FIELD["breeders_unreachable"]))
    with pytest.raises(lc.LimitError, match="1,000,000"):
        lc.truncate(JAY, 10**9)


@given(life_cycles())
def test_merging_keeps_growth_and_the_stable_distribution(cycle):
    old = list(cycle.stages[::2])
    merged = lc.merge_stages(cycle, {"both": old})
    before = lc.stable_distribution(cycle, waypoints="drop")
    after = lc.stable_distribution(merged, waypoints="drop")
    assert lc.growth_rate(merged) == pytest.approx(lc.growth_rate(cycle))
    assert after.tolist() == pytest.approx([before[old].sum(), *before.drop(old)])


def test_merging_beside_and_among_empty_stages():
    case = FIELD["merge_with_empty_stage"]
    merged = lc.merge_stages(build(case), {"all": ["juvenile", "adult"]})
    assert np.diag(lc.matrix(merged)) == pytest.approx([case["expected"]["growth_rate"], 0.3])
    with pytest.raises(lc.UndefinedError, match="hold nobody"):
        lc.merge_stages(lc.from_matrix(np.diag([1, 0.2, 0.3])), {"x": [2, 3]})
    with pytest.raises(lc.ModelError, match="in both"):
        lc.merge_stages(JAY, {"x": ["helper_2"], "y": ["helper_2"]})


def test_scale_multiplies_the_chosen_whole_rates():
    assert lc.net_reproductive_rate(lc.scale(JAY, 3, kind="fertility")) == pytest.approx(
        3 * lc.net_reproductive_rate(JAY)
    )
    scaled = lc.scale(JAY, "k", kind="survival", source="experienced").with_parameters(k=0.5)
    assert lc.growth_rate(scaled) < lc.growth_rate(JAY)
    assert (lc.matrix(scaled) != lc.matrix(JAY)).sum().sum() == 1
    with pytest.raises(lc.ModelError, match="no arc to scale"):
        lc.scale(JAY, 2, kind="fertility", source="helper_2")


def test_merging_a_stage_that_is_left_at_once_keeps_the_head_counts():
    cycle = cycle_of(
        ("j", "b", {"survival": 0.5, "duration": 0}),
        ("b", "b", {"survival": 0.5}),
        ("b", "j", {"fertility": 2}),
        ("b", "c", {"survival": 0.3}),
    )
    assert lc.stable_distribution(
        lc.merge_stages(cycle, {"m": ["j", "c"]})
    ).tolist() == pytest.approx([1 / 6, 5 / 6])
