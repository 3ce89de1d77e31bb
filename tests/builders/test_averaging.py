import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import lcgraph as lc
from tests.cases import PUBLISHED, build, cycle_of, life_cycles

VIREO = build(PUBLISHED["vireo"])


def breeder(**juvenile):
    return cycle_of(("young", "adult", juvenile), ("adult", "young", {"fertility": 3}))


def test_rates_are_averaged_and_not_parameters():
    years = [VIREO.with_parameters(p=0.2, m=1), VIREO.with_parameters(p=0.8, m=3)]
    mean = lc.mean_cycle(years, weights=[1, 3])
    for kind in ("survival", "fertility"):
        expected = (lc.matrix(years[0], kind) + 3 * lc.matrix(years[1], kind)) / 4
        np.testing.assert_allclose(lc.matrix(mean, kind), expected)
    assert dict(mean.parameters) == {"p0": 0.281}


def test_a_shared_parameter_still_acts_through_a_derived_one():
    years = [VIREO.with_parameters(m="eggs * p0", eggs=eggs) for eggs in (2, 6)]
    changed = [year.with_parameters(p0=0.5) for year in years]
    mean = lc.mean_cycle(years).with_parameters(p0=0.5)
    np.testing.assert_allclose(lc.matrix(mean), sum(map(lc.matrix, changed)) / 2)
    with pytest.raises(lc.ModelError, match="no parameter 'm'"):
        mean.with_parameters(m=1)


def test_stages_match_by_name_and_an_absent_arc_is_zero():
    first = lc.from_matrix("[0 2; .5 .5]", stages=["a", "b"])
    second = lc.from_matrix("[0 .25; 4 0]", stages=["b", "a"])
    assert lc.matrix(lc.mean_cycle([first, second])).to_numpy().tolist() == [[0, 3], [0.375, 0.25]]


def test_arcs_of_different_durations_stay_apart():
    condor = build(PUBLISHED["condor"])
    assert lc.mean_cycle([condor, condor]) == condor
    mean = lc.mean_cycle([breeder(survival=0.4, duration=steps) for steps in (2, 3)])
    assert [(arc.rate, arc.duration) for arc in mean.arcs] == [(0.2, 2), (0.2, 3), (3, 1)]


def test_rates_by_step_keep_the_mean_survivorship():
    mean = lc.mean_cycle([breeder(survival=[0.2, 0.5]), breeder(survival_per_step=0.8, duration=2)])
    assert mean.to_networkx().edges["young", "adult", 0]["survival"] == pytest.approx([0.5, 0.74])


def test_head_counts_stay_in_the_rates():
    crowded = cycle_of(("a", "a", {"fertility": "b / (1 + count(a))"}), b=1)
    assert lc.mean_cycle([crowded, crowded.with_parameters(b=3)]).arcs[0].rate == (
        "2/(1 + count(a))"
    )


@pytest.mark.parametrize("keyed", [dict, pd.Series])
def test_weights_follow_their_keys(keyed):
    years = {"wet": breeder(survival=0.8), "dry": breeder(survival=0.2)}
    assert lc.mean_cycle(years, keyed({"dry": 1, "wet": 0})).arcs[0].rate == 0.2


@given(life_cycles())
def test_the_mean_of_copies_is_the_life_cycle(cycle):
    mean = lc.mean_cycle([cycle] * 3, weights=[0.2, 0.5, 0.3])
    np.testing.assert_allclose(lc.matrix(mean), lc.matrix(cycle))


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [1, np.nan], ["a", "b"], 2, {"a": 1}])
def test_bad_weights(weights):
    with pytest.raises(lc.ModelError, match="weights"):
        lc.mean_cycle([VIREO, VIREO], weights)


def test_life_cycles_that_do_not_match():
    later = VIREO.to_networkx()
    later.graph["newborn_age"] = 1
    blank = VIREO.to_networkx()
    del blank.graph["parameters"]["m"]
    for cycles, cause in [
        ([], "empty"),
        (VIREO, "list of life cycles"),
        ([VIREO, breeder(survival=0.5)], "different stages"),
        ([VIREO, later], "newborn_age"),
        ([VIREO, blank], "'m' has no value in life cycle 2"),
        ([VIREO, lc.from_matrix(lc.matrix(VIREO))], "kinds"),
    ]:
        with pytest.raises(lc.ModelError, match=cause):
            lc.mean_cycle(cycles)


def test_parallel_arcs_are_matched_by_group():
    late, early = (
        (1, 1, {"fertility": 0.2, "group": "late"}),
        (1, 1, {"fertility": 1, "group": "early"}),
    )
    mean = lc.mean_cycle([cycle_of(late), cycle_of(early, late)])
    assert {arc.group: arc.rate for arc in mean.arcs} == {"late": 0.2, "early": 0.5}


def test_via_and_max_offspring_stay_where_the_life_cycles_agree():
    def births(*ways):
        years = [
            cycle_of(
                ("a", "a", {"survival": 0.5 + year / 10}),
                ("a", "b", {"survival": 0.2}),
                ("a", "a", {"fertility": 0.3} | way),
                m=1 + year,
            )
            for year, way in enumerate(ways)
        ]
        edges = lc.mean_cycle(years).to_networkx().edges(data=True)
        return [(e.get("via"), e.get("max_offspring")) for *_, e in edges if "fertility" in e]

    one_egg = {"via": ["a", "b"], "max_offspring": 1}
    assert births(one_egg, one_egg) == [(["a", "b"], 1)]
    assert births(one_egg, {"via": ["b", "a"]}) == [(["a", "b"], None)]
    assert births(one_egg, one_egg | {"via": "a"}) == [("?", 1)]
    assert births(one_egg, {}) == [("?", None)]
    assert births(*[{"via": {"a": 1, "b": 3}}] * 2) == [({"a": 1, "b": 3}, None)]
    assert births(*[{"via": {"a": 1, "b": "m"}}] * 2) == [("?", None)]
    long = [{"fertility": [0.3, last], "via": via} for last, via in [(0.5, "a"), (0.6, "b")]]
    assert births(*long) == [("a", None), ("b", None)]


def test_plain_matrices_have_the_mean_that_their_arcs_give_one_by_one():
    generator = np.random.default_rng(1)
    years = []
    for _ in range(4):
        U, F = generator.random((2, 5, 5)) * (generator.random((2, 5, 5)) < 0.3)
        stages = generator.permutation(5)
        years.append(lc.from_matrix(survival=U / 5, fertility=F, stages=stages))
    graphs = [year.to_networkx() for year in years]
    for graph in graphs:
        nx.set_edge_attributes(graph, "counted", "note")
    whole, one_by_one = (lc.mean_cycle(given, [1, 0, 3, 2]).arcs for given in (years, graphs))
    assert [(a.source, a.target, a.kind) for a in whole] == [
        (a.source, a.target, a.kind) for a in one_by_one
    ]
    assert [arc.rate for arc in whole] == pytest.approx([arc.rate for arc in one_by_one])
