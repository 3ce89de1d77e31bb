import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import lcgraph as lc
from tests.cases import cycle_of, dominant, life_cycles, plain_matrices


def legs(cycle):
    return [(arc.source, arc.target, arc.kind, arc.rate) for arc in lc.expand(cycle).arcs]


def test_the_first_leg_carries_the_rate_and_the_kind():
    assert legs(cycle_of(("a", "b", {"fertility": "F", "duration": 3}))) == [
        ("a", "b in 2", "fertility", "F"),
        ("b in 1", "b", "survival", 1),
        ("b in 2", "b in 1", "survival", 1),
    ]


@pytest.mark.parametrize(
    ("attributes", "rates"),
    [
        ({"survival": ["s1", "s2", "s3"]}, ["s1", "s3", "s2"]),
        ({"survival_per_step": "s", "duration": 3}, ["s", "s", "s"]),
    ],
)
def test_rates_by_step_go_to_their_own_legs(attributes, rates):
    assert [leg[-1] for leg in legs(cycle_of(("a", "b", attributes)))] == rates


def test_waypoints_are_shared_exactly_when_the_remaining_legs_agree():
    cycle = cycle_of(
        ("a", "b", {"survival": ["x", "y", "1-z"]}),
        ("a", "b", {"survival": ["u", "1 - z"]}),
        ("a", "b", {"survival": "v", "duration": 2}),
        ("b", "b", {"fertility": ["w", 1]}),
        ("b", "a", {"fertility": "F", "duration": 2}),
    )
    assert lc.expand(cycle).stages == ("a", "b", "a in 1", "b in 1", "b in 1'", "b in 2")


def test_a_waypoint_never_takes_a_declared_name():
    cycle = cycle_of(("b in 1", "b", {"survival": 0.5, "duration": 2}))
    assert lc.expand(cycle).stages == ("b in 1", "b", "b in 1'")


def test_a_parameter_that_sets_a_duration_is_frozen():
    cycle = cycle_of((1, 1, {"fertility": "F / alpha", "duration": "alpha"}), F=4, alpha=2)
    expanded = lc.expand(cycle)
    assert lc.growth_rate(expanded.with_parameters(F=8)) == pytest.approx(2)
    with pytest.raises(lc.ModelError, match="no parameter 'alpha'"):
        expanded.with_parameters(alpha=3)


def test_an_instant_birth_is_folded_into_the_arcs_that_enter_its_source():
    cycle = cycle_of(
        ("young", "adult", {"survival": 0.3}),
        ("adult", "adult", {"survival": 0.8}),
        ("adult", "young", {"fertility": 2, "duration": 0}),
    )
    assert lc.matrix(cycle, "fertility").to_numpy().tolist() == [[0.6, 1.6], [0, 0]]
    assert lc.matrix(cycle, "survival").to_numpy().tolist() == [[0, 0], [0.3, 0.8]]
    assert lc.growth_rate(cycle) == pytest.approx(1.4)


def test_a_stage_that_is_left_at_once_holds_nobody():
    cycle = cycle_of(
        ("adult", "egg", {"fertility": 4}),
        ("egg", "chick", {"survival": 0.5, "duration": 0}),
        ("chick", "adult", {"survival": 0.5}),
    )
    assert lc.stable_distribution(cycle).tolist() == pytest.approx([1 / 3, 0, 2 / 3])
    assert lc.reproductive_value(cycle).tolist() == pytest.approx([1, 0.25, 0.5])


@pytest.mark.parametrize(
    ("entry", "instant", "others", "growth", "message"),
    [
        ("survival", "survival", [("b", "b", {"survival": 0.5})], 0.75, "twice"),
        ("fertility", "clonal", [], 0.25, "two births"),
    ],
)
def test_what_cannot_be_folded_still_has_a_growth_rate(entry, instant, others, growth, message):
    cycle = cycle_of(("a", "b", {entry: 0.5}), ("b", "a", {instant: 0.5, "duration": 0}), *others)
    assert lc.growth_rate(cycle) == pytest.approx(growth)
    with pytest.raises(lc.UndefinedError, match=f"from 'b' to 'a'.*{message}"):
        lc.matrix(cycle)


@given(life_cycles())
def test_shared_waypoints_give_the_root_of_private_ones(cycle):
    survival, births, _ = plain_matrices(cycle)
    matrix = lc.matrix(cycle)
    assert dominant(matrix)[0] == pytest.approx(dominant(survival + births)[0])
    assert (lc.matrix(cycle, "survival").sum() <= 1 + 1e-12).all()
    parts = sum(lc.matrix(cycle, kind) for kind in ("survival", "fertility", "clonal"))
    assert np.allclose(parts, matrix)
    assert np.allclose(lc.matrix(cycle, sparse=True).toarray(), matrix)
    assert lc.expand(lc.expand(cycle)) == lc.expand(cycle)


def test_a_matrix_too_large_to_be_dense_can_be_sparse():
    cycle = cycle_of((1, 1, {"fertility": 2, "duration": 10_001}))
    with pytest.raises(lc.LimitError, match="sparse=True"):
        lc.matrix(cycle)
    assert lc.matrix(cycle, sparse=True).nnz == 10_001


def test_a_kind_must_be_known():
    with pytest.raises(lc.ModelError, match="Did you mean 'fertility'"):
        lc.matrix(cycle_of((1, 1, {"fertility": 2})), "fertilty")
    with pytest.raises(lc.UndefinedError, match="unknown"):
        lc.matrix(lc.from_matrix([[2]]), "fertility")


def individual_words(cycle):
    arcs = [arc for arc in lc.expand(cycle).arcs if arc.kind == "fertility"]
    return [(arc.source, arc.target, arc.via, arc.max_offspring) for arc in arcs]


def test_the_first_leg_keeps_via_and_a_waypoint_the_cluster_of_its_target():
    graph = nx.MultiDiGraph()
    graph.add_nodes_from([("a", {"cluster": "north"}), ("b", {"cluster": "south"})])
    graph.add_edge("a", "a", survival=0.8)
    graph.add_edge("a", "b", fertility=[0.4, 0.5], via="a", max_offspring=1)
    assert individual_words(graph) == [("a", "b in 1", ("a",), 1)]
    assert lc.expand(graph).to_networkx().nodes["b in 1"] == {"cluster": "south"}


def test_a_folded_birth_waits_on_the_last_leg_of_the_way_there():
    cycle = cycle_of(
        ("y", "a", {"survival": 0.3, "duration": 3}),
        ("a", "a", {"survival": 0.8}),
        ("a", "y", {"fertility": 0.9, "duration": 0, "max_offspring": 1}),
    )
    assert individual_words(cycle) == [("a", "y", ("a",), 1), ("a in 1", "y", ("a",), 1)]
    assert dominant(lc.matrix(cycle))[0] == pytest.approx(lc.growth_rate(cycle))


@pytest.mark.parametrize(
    ("rates", "others", "via"),
    [
        (("p", "1 - p"), [], ("b", "c")),
        (("p", "q"), [], "?"),
        (("p", "1 - p"), [("a", "b", {"survival": 0.1})], "?"),
    ],
)
def test_via_passes_through_a_stage_only_where_it_still_says_the_same(rates, others, via):
    cycle = cycle_of(
        ("a", "r", {"survival": 0.5}),
        ("r", "a", {"fertility": 2, "duration": 0}),
        *[("r", to, {"survival": s, "duration": 0}) for to, s in zip("bc", rates, strict=True)],
        *others,
    )
    assert individual_words(cycle) == [("a", "a", via, None)]


def test_a_count_that_depends_on_itself_is_refused():
    cycle = cycle_of(
        ("a", "l", {"fertility": "F"}),
        ("l", "a", {"survival": 0.5, "duration": 0}),
        F="4 / (1 + count(l))",
    )
    with pytest.raises(lc.UndefinedError, match=r"'l' is left in no time.*itself"):
        lc.expand(cycle)
