import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import lcgraph as lc
from tests.cases import FIELD, PUBLISHED, build, cycle_of, life_cycles
from tests.lives import exact_seeds, random_life_cycle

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
    owl = lc.truncate(lc.example("spotted_owl"), 83)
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
        lc.project(c, {c.stages[0]: 5}, 6).sum(axis=1) for c in (cycle, lc.truncate(cycle, 12))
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


AFTER_BREEDING = cycle_of(
    ("young", "immature", {"survival": 0.5}),
    ("immature", "immature", {"survival": 0.2}),
    ("immature", "novice", {"survival": 0.5}),
    ("immature", "young", {"fertility": 0.4, "via": "novice", "max_offspring": 1}),
    ("novice", "adult", {"survival": 0.8}),
    ("novice", "young", {"fertility": 0.7, "via": "adult", "max_offspring": 1}),
    ("adult", "adult", {"survival": 0.9}),
    ("adult", "young", {"fertility": 0.8, "via": "adult", "max_offspring": 1}),
)


def breeding(cycle):
    births = [arc for arc in cycle.arcs if arc.kind == "fertility"]
    return [(arc.source, arc.via, arc.max_offspring) for arc in births]


def test_truncate_maps_via_to_the_next_age():
    split = lc.truncate(AFTER_BREEDING, 3)
    assert breeding(split) == [
        ("immature@1", ("novice@2",), 1),
        ("immature@2", ("novice@3",), 1),
        ("novice@2", ("adult@3",), 1),
        *[(f"{stage}@3", (), 1) for stage in ("immature", "novice", "adult")],
    ]
    late = lc.truncate(AFTER_BREEDING, 13)
    assert lc.extinction_probability(late, {"young@0": 2}, 12) == pytest.approx(
        lc.extinction_probability(AFTER_BREEDING, {"young": 2}, 12)
    )


def test_reduce_keeps_via_where_parents_and_their_fates_are_kept():
    assert breeding(lc.reduce(AFTER_BREEDING)) == breeding(AFTER_BREEDING)
    assert breeding(lc.reduce(AFTER_BREEDING, ["young", "immature", "adult"])) == [
        ("immature", "?", None),
        ("immature", "?", None),
        ("adult", ("adult",), 1),
    ]


def test_reduce_marks_births_that_wait_on_a_dropped_stage():
    cycle = cycle_of(
        ("y", "a", {"survival": 0.5}), ("a", "y", {"fertility": 2, "via": [], "max_offspring": 3})
    )
    assert breeding(lc.reduce(cycle, ["y"])) == [("y", "?", 3)]
    assert breeding(lc.reduce(cycle, ["a"])) == [("a", (), 3)]


def test_merging_keeps_via_only_where_it_tells_the_same_parents_apart():
    assert breeding(lc.merge_stages(AFTER_BREEDING, {"breeder": ["novice", "adult"]})) == [
        ("immature", ("breeder",), 1),
        ("breeder", ("breeder",), 1),
    ]
    assert breeding(lc.merge_stages(AFTER_BREEDING, {"mixed": ["immature", "novice"]})) == [
        ("mixed", "?", 1),
        ("adult", ("adult",), 1),
    ]


def clusters(cycle):
    return dict(cycle.to_networkx().nodes(data="cluster"))


def test_transforms_keep_clusters_and_take_their_names():
    sites = lc.combine(dict.fromkeys("NS", AFTER_BREEDING), {("N", "S"): 0.1, ("S", "N"): 0.2})
    for changed in (lc.truncate(sites, 2), lc.reduce(sites, ["N", "immature@S", "adult@S"])):
        assert clusters(changed) == {stage: stage.split("@")[1] for stage in changed.stages}
    groups = {"north": "N", "young": ["young@S", "immature@S"]}
    merged = lc.merge_stages(sites, groups)
    assert clusters(merged) == {"north": "N", "young": "S", "novice@S": "S", "adult@S": "S"}
    assert clusters(lc.merge_stages(sites, {"all": ["N", "S"]})) == {"all": None}


def test_the_count_of_a_cluster_is_the_same_after_a_transform():
    graph = nx.DiGraph()
    graph.add_nodes_from(["a", "b"], cluster="home")
    graph.add_edge("a", "a", survival=0.5)
    graph.add_edge("a", "away", fertility="3 / (1 + count(home) / 10)")
    graph.add_edge("away", "b", survival=0.5)
    graph.add_edge("b", "a", survival=0.9, duration=2)
    expected = lc.project(graph, {"a": 5}, 9).sum(axis=1).tolist()
    for other, start in [(lc.reduce(graph), "a"), (lc.truncate(graph, 20), "a@3")]:
        assert lc.project(other, {start: 5}, 9).sum(axis=1).tolist() == pytest.approx(expected)


def test_an_arc_of_no_time_after_a_long_one():
    cycle = cycle_of(
        ("y", "r", {"survival": 0.5, "duration": 3}),
        ("r", "a", {"survival": 0.8, "duration": 0}),
        ("a", "a", {"survival": 0.5}),
        ("a", "y", {"fertility": 2}),
    )
    for other in (lc.truncate(cycle, 60), lc.merge_stages(cycle, {"old": ["r", "a"]})):
        assert lc.growth_rate(other) == pytest.approx(lc.growth_rate(cycle))


@given(life_cycles(max_stages=4))
def test_truncate_refuses_exactly_what_is_past_the_limit(cycle):
    size = len(lc.truncate(cycle, 40).stages)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lcgraph.compiler.truncation.MAX_EXPANDED_STAGES", size)
        assert len(lc.truncate(cycle, 40).stages) == size
        patch.setattr("lcgraph.compiler.truncation.MAX_EXPANDED_STAGES", size - 1)
        with pytest.raises(lc.LimitError):
            lc.truncate(cycle, 40)


def test_truncate_refuses_without_walking_through_the_ages(monkeypatch):
    monkeypatch.setattr("lcgraph.compiler.truncation.MAX_EXPANDED_STAGES", 10**12)
    with pytest.raises(lc.LimitError, match="200,000,000,000 ages"):
        lc.truncate(lc.example("albatross_stages"), 2 * 10**11)


@pytest.mark.parametrize("kind", ["survival", "fertility"])
def test_paths_that_fork_at_a_dropped_stage_count_nobody_twice(kind):
    cycle = cycle_of(
        ("a", "fork", {kind: 0.9}),
        ("fork", "b", {"survival": 0.5}),
        ("fork", "c", {"survival": [0.4, 0.5]}),
        ("b", "a", {"survival": 0.1}),
    )
    totals = lc.project(lc.reduce(cycle, ["a", "b", "c"]), {"a": 100}, 5).sum(axis=1)
    expected = lc.project(cycle, {"a": 100}, 5).sum(axis=1)
    assert totals[1] == pytest.approx(100 * 0.9 * (0.5 + 0.4))
    assert totals[2:4].tolist() == pytest.approx(expected[2:4].tolist())


def test_merging_keeps_a_parent_s_litters_apart():
    cycle = cycle_of(
        ("a", "b", {"survival": 0.5}),
        ("a", "b", {"fertility": 0.5, "max_offspring": 1}),
        ("a", "b", {"fertility": 0.9, "max_offspring": 3}),
        ("b", "a", {"survival": 0.5, "fertility": 0.2, "max_offspring": 1}),
    )
    merged = lc.merge_stages(cycle, {"all": ["a", "b"]})
    assert [arc.max_offspring for arc in merged.arcs if arc.kind == "fertility"] == [1, 3]


def two_like_sites(cycle):
    return lc.combine({1: cycle, 2: cycle}, {(1, 2): {"s0": 0.3, "s1": 0.9}, (2, 1): 0.2})


def like_sites_merged(cycle):
    groups = {stage: [f"{stage}@1", f"{stage}@2"] for stage in cycle.stages if stage != "passing"}
    return lc.merge_stages(two_like_sites(cycle), groups)


@pytest.mark.parametrize(
    "transform",
    [
        lc.expand,
        lc.parameterize,
        two_like_sites,
        like_sites_merged,
        lambda cycle: lc.scale(cycle, "k").with_parameters(k=1),
        lambda cycle: lc.mean_cycle([cycle, lc.parameterize(cycle)]),
        lambda cycle: lc.truncate(cycle, 12),
        lambda cycle: lc.seasonal({"year": lc.expand(cycle)}),
    ],
)
def test_a_transform_that_loses_no_stage_keeps_the_chance_of_extinction(transform):
    for seed in exact_seeds(30):
        cycle = lc.LifeCycle(random_life_cycle(seed))
        changed = transform(cycle)
        newborn = next(stage for stage in changed.stages if stage.startswith("s0"))
        assert lc.extinction_probability(changed, {newborn: 1}, 7) == pytest.approx(
            lc.extinction_probability(cycle, {"s0": 1}, 7)
        ), seed


def test_reduce_moves_deaths_forward_but_keeps_the_final_chance_of_extinction():
    for seed in exact_seeds(30):
        cycle = lc.LifeCycle(random_life_cycle(seed))
        reduced = lc.reduce(cycle, [stage for stage in cycle.stages if stage != "passing"])
        assert lc.extinction_probability(reduced, {"s0": 1}) == pytest.approx(
            lc.extinction_probability(cycle, {"s0": 1})
        )
        pd.testing.assert_series_equal(
            lc.lifetime_reproduction(reduced).loc["s0"], lc.lifetime_reproduction(cycle).loc["s0"]
        )
