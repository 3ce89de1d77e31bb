import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import lcgraph as lc
from tests.cases import cycle_of, dominant, life_cycles, plain_matrices

LONE = cycle_of(("a", "a", {"survival": "s"}), s=0.5, K=30, h=0.1)
SUMMER = cycle_of(
    ("adult", "adult", {"survival": "s"}), ("adult", "young", {"fertility": 2}), s=0.9
)
WINTER = cycle_of(
    ("adult", "adult", {"survival": "w"}), ("young", "adult", {"survival": 0.3}), w=0.7
)


def totals(cycle, initial, steps, **arguments):
    """The totals of `project`, which a simulation with nothing random must repeat."""
    found = lc.project(cycle, initial, steps, **arguments)
    runs = lc.simulate(cycle, initial, steps, runs=2, in_turn=True, **arguments)
    assert runs.mean_counts.to_numpy() == pytest.approx(found.to_numpy())
    assert list(runs.mean_counts.columns) == list(found.columns)
    return pytest.approx(found.sum(axis=1).tolist())


@settings(max_examples=25)
@given(life_cycles())
def test_declared_stages_follow_the_powers_of_a_plain_matrix(cycle):
    survival, births, _ = plain_matrices(cycle)
    expected = np.linalg.matrix_power(survival + births, 7)[: len(cycle.stages), 0]
    found = lc.project(cycle, {"s0": 1}, 7).loc[7, list(cycle.stages)]
    assert found.tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    "way",
    [
        [("y", "r", {"survival": 1, "duration": 3})],
        [("y", "r", {"survival": [1, 1, 1]})],
        [("y", "x", {"survival": 1, "duration": 2}), ("x", "r", {"survival": 1})],
    ],
)
def test_an_arc_of_duration_0_acts_on_arrival(way):
    cycle = cycle_of(
        *way,
        ("r", "a", {"survival": "h", "duration": 0}),
        ("r", "b", {"survival": "1 - h", "duration": 0}),
        h=1,
    )
    found = lc.project(cycle, {"y": 100}, 3, schedule={1: {"h": 0.25}})
    assert found.loc[3, ["a", "b"]].tolist() == [25, 75]
    assert found.sum(axis=1).tolist() == [100] * 4
    runs = lc.simulate(cycle, {"y": 100}, 3, runs=5, schedule={1: {"h": 0}}, demographic=True)
    assert runs.mean_counts.loc[3, ["a", "b"]].tolist() == [0, 100]


def test_analyses_agree_where_an_arc_of_duration_0_follows_a_long_one():
    rest = ("r", "a", {"survival": 0.8, "duration": 0}), ("a", "y", {"fertility": 2})
    long = cycle_of(
        ("y", "r", {"survival": 0.5, "duration": 3}), *rest, ("a", "a", {"survival": 0.5})
    )
    shown, rate = lc.stable_distribution(long), lc.growth_rate(long)
    assert shown.tolist() == pytest.approx(dominant(lc.matrix(long))[1])
    assert shown["a"] / shown["y"] == pytest.approx(rate / 2)
    pooled = [shown[["y", "r in 1", "r in 2"]].sum(), 0, shown["a"]]
    assert lc.stable_distribution(long, waypoints="pool").tolist() == pytest.approx(pooled)
    dropped = lc.stable_distribution(long, waypoints="drop")
    assert dropped.tolist() == pytest.approx((shown[:3] / shown[:3].sum()).tolist())
    assert lc.age_in_stage(long).loc["a", "mean"] == pytest.approx(3 + 0.5 / (rate - 0.5))
    assert lc.growth_rate(lc.truncate(long, 80)) == pytest.approx(rate)
    assert lc.growth_rate(lc.merge_stages(long, {"x": ["r", "a"]})) == pytest.approx(rate)


@pytest.mark.parametrize("duration", [1, 3])
def test_a_stage_that_is_left_in_no_time_counts_those_who_pass(duration):
    cycle = cycle_of(
        ("a", "l", {"fertility": 4, "duration": duration}),
        ("l", "a", {"survival": "settling", "duration": 0}),
        ("a", "a", {"survival": 0.5}),
        settling="0.5 / (1 + count(l) / 100)",
    )
    last = lc.project(cycle, {"a": 10}, 200).loc[200]
    assert last["a"] == pytest.approx(75)
    runs = lc.simulate(cycle, {"a": 10}, 60, runs=500, demographic=True, seed=1)
    assert runs.final_counts["a"].mean() == pytest.approx(75, rel=0.03)
    assert lc.equilibrium(cycle, {"a": 10}).counts["a"] == pytest.approx(75)
    assert lc.growth_rate(lc.at_counts(cycle, last)) == pytest.approx(1)
    assert lc.growth_rate(lc.at_counts(cycle, {"l": 300})) == pytest.approx(1)


def test_a_scheduled_change_applies_once_and_keeps_a_parameter_derived():
    assert totals(LONE, 64, 4, schedule={1: {"s": "s / 2"}, 3: {"s": "s * 4"}}) == [64, 32, 8, 2, 2]
    derived = LONE.with_parameters(s="5 * h")
    assert totals(derived, 64, 3, schedule={1: {"s": "s / 2"}, 2: {"h": 0.4}}) == [64, 32, 8, 8]


def test_a_table_is_a_trend_or_has_a_column_for_each_time():
    trend = pd.DataFrame({"s": [1, np.nan, 0.25, 0.1, 0.1], "h": 0.2})
    assert totals(LONE, 8, 3, schedule=trend) == [8, 8, 8, 2]
    assert totals(LONE, 8, 3, schedule=pd.DataFrame({0: {"s": 1}, 2: {"s": 0.25}})) == [8, 8, 8, 2]
    with pytest.warns(UserWarning, match="no effect at time 2030"):
        lc.project(LONE, 8, 3, schedule=pd.DataFrame({"s": {2030: 1}}))


def test_a_long_relative_trend_in_a_derived_parameter():
    trend = pd.DataFrame({"s": ["min(1, s * 1.001)"] * 400})
    found = lc.project(LONE.with_parameters(s="5 * h"), 1, 400, schedule=trend)["a"]
    assert found[400] / found[399] == pytest.approx(0.5 * 1.001**400)


def test_a_total_is_spread_before_a_change_at_time_0():
    sparrow = lc.example("sparrow")
    start = lc.project(sparrow, 100, 1, schedule={0: {"m": 1}}).loc[0]
    assert start.tolist() == pytest.approx((100 * lc.stable_distribution(sparrow)).tolist())


def test_those_under_way_finish_as_they_began_at_the_survival_of_the_time():
    cycle = cycle_of(("y", "a", {"survival_per_step": "s", "duration": "d"}), s=0.5, d=3)
    plan = {1: {"d": 1, "s": 0.8}}
    found = lc.project(cycle, {"y": 100}, 3, schedule=plan, add={"y": [10]})
    assert found["a"].tolist() == pytest.approx([0, 0, 8, 32])
    years = [cycle_of(("y", "a", {"survival": 0.5, "duration": d})) for d in (3, 2)]
    assert lc.project(years, {"y": 8}, 3, add={"y": [4]})["a"].tolist() == [0, 0, 0, 6]
    years = [cycle_of(("y", "a", {"survival": [0.5] * d})) for d in (3, 2)]
    with pytest.raises(lc.ModelError, match="life cycle 2 has no such arc"):
        lc.project(years, {"y": 8}, 3)


def test_a_total_with_density_dependence_keeps_its_proportions_at_that_total():
    cycle = cycle_of(
        ("a", "y", {"fertility": "3 / (1 + count(a) / 20)"}),
        ("y", "a", {"survival": 0.5}),
        ("a", "a", {"survival": 0.6}),
    )
    first, second = lc.project(cycle, 80, 1).to_numpy()
    assert (first.sum(), *first) == pytest.approx((80, *(80 * second / second.sum())))


@pytest.mark.parametrize("in_turn", [True, False])
def test_a_total_is_held_under_several_density_dependent_life_cycles(in_turn):
    cycle = cycle_of(
        ("a", "y", {"fertility": "F / (1 + count(a) / 20)"}),
        ("y", "a", {"survival": 0.5}),
        ("a", "a", {"survival": 0.6}),
    )
    years = [cycle.with_parameters(F=F) for F in (1, 5)]
    start = lc.simulate(years, 80, 0, runs=1, in_turn=in_turn).mean_counts.loc[0]
    later = lc.project(years if in_turn else cycle.with_parameters(F=3), start, 1 + in_turn)
    assert start.tolist() == pytest.approx((80 * later.iloc[-1] / later.iloc[-1].sum()).tolist())


def test_those_under_way_survive_at_the_rate_of_a_year_that_lacks_their_duration():
    years = [
        cycle_of(("y", "a", {"survival_per_step": rate, "duration": duration}))
        for rate, duration in ((0.5, 3), (0.8, 2))
    ]
    assert lc.project(years, {"y": 100}, 3).loc[3, "a"] == pytest.approx(100 * 0.5 * 0.8 * 0.5)


def test_releases_by_calendar_year_are_warned_of():
    with pytest.warns(UserWarning, match="time 2030 and 2031, the amount to add to 'a' has no"):
        assert totals(LONE, 8, 1, add={"a": pd.Series({2030: 5, 2031: 5})}) == [8, 4]


def test_a_stage_that_holds_nobody_cannot_be_stocked():
    cycle = cycle_of(("a", "l", {"fertility": 4}), ("l", "a", {"survival": 0.2, "duration": 0}))
    for start, arguments in [
        ({"l": 1}, {}),
        (1, {"add": {"l": 1}}),
        (1, {"remove": {"a": "count(l)"}}),
    ]:
        with pytest.raises(lc.ModelError, match="'l' holds nobody"):
            lc.project(cycle, start, 1, **arguments)


def test_a_step_removes_then_adds_then_thins():
    assert totals(LONE, 100, 3, remove={"a": 45}, add={"a": [20, 40]}, ceiling="K") == [
        100,
        25,
        30,
        0,
    ]
    assert totals(LONE, 100, 2, remove={"a": "h * count(a)"}) == [100, 40, 16]
    assert totals(LONE, 0, 3, add={"a": {1: 8}}) == [0, 0, 8, 4]
    assert totals(LONE, 0, 2, add={"a": "n"}, schedule={0: {"n": 4}, 1: {"n": 0}}) == [0, 4, 2]
    assert totals(LONE, 0, 1, add={"a": 3}, ceiling="count(a) / count()") == [0, 3]


def test_a_cluster_has_one_ceiling_for_its_stages_and_waypoints():
    graph = nx.DiGraph()
    graph.add_nodes_from(["a", "b"], cluster="north")
    graph.add_edge("a", "b", survival=0.5, duration=2)
    graph.add_edge("a", "a", survival=0.5)
    graph.add_edge("c", "c", survival=1)
    found = lc.project(graph, {"a": 120, "c": 500}, 1, ceiling={"north": 40, "a": 20})
    assert found.loc[1].to_dict() == {"a": 10, "b": 0, "c": 500, "b in 1": 30}


def test_seasons_may_differ_in_their_stages():
    summer = pd.DataFrame({"seed": {"plant": 0.2, "dormant": 0.5}})
    winter = cycle_of(
        ("plant", "seed", {"fertility": "F"}), ("dormant", "seed", {"survival": 0.8}), F=5
    )
    assert totals([summer, winter], 100, 4) == [100, 70, 140, 98, 196]
    assert totals([summer, winter], [100], 2, add={"seed": 10}, schedule={1: {"F": 0}}) == [
        100,
        70,
        50,
    ]
    with pytest.raises(lc.ModelError, match="lead to 'dormant', but life cycle 2"):
        lc.project([summer, cycle_of(("plant", "seed", {"fertility": 5}))], 1, 2)
    with pytest.raises(lc.ModelError, match="count for 'plant', but the first season"):
        lc.project([summer, winter], {"plant": 1}, 2)
    with pytest.raises(lc.ModelError, match="next season has no such stage"):
        lc.project([summer, winter], 1, 2, add={"seed": [5]})


@pytest.mark.parametrize("order", [1, -1])
def test_a_total_grows_by_the_round_at_the_rate_of_the_seasonal_graph(order):
    seasons = dict([("summer", SUMMER), ("winter", WINTER)][::order])
    sizes = lc.project(seasons, 100, 4).sum(axis=1)
    assert sizes[::2].tolist() == pytest.approx(
        100 * lc.growth_rate(lc.seasonal(seasons)) ** np.arange(3)
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"add": 5}, "by stage"),
        ({"add": {"aa": 5}}, "In add: There is no stage 'aa'"),
        ({"add": {"a": [1, -1]}}, "add to 'a' at time 1 is negative"),
        ({"add": {"a": "n"}}, "No value is given for 'n' in the amount to add"),
        ({"add": {"a": "count(b)"}}, "count in the amount to add to 'a' cannot be taken"),
        ({"remove": {"a": "count(a) - 50"}}, r"step 1 .* negative \(-40\).*max\(0"),
        ({"ceiling": -1}, "The ceiling is negative"),
        ({"ceiling": [5, 6]}, "schedule"),
        ({"schedule": {1: {"ss": 1}}}, "from time 1: There is no parameter 'ss'"),
        ({"schedule": [0.5]}, "by time"),
    ],
)
def test_faults_are_named(arguments, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.project(LONE, 10, 3, **arguments)


@pytest.mark.parametrize(
    "mean_of",
    [
        lambda years, weights: lc.growth_rate(lc.mean_cycle(years, weights=weights)),
        lambda years, weights: lc.simulate(years, 1, 1, probabilities=weights).totals.loc[1].mean(),
    ],
)
def test_labelled_numbers_are_matched_to_labelled_life_cycles(mean_of):
    years = {"wet": LONE, "dry": LONE.with_parameters(s=0.25)}
    for weights in ({"dry": 1, "wet": 0}, pd.Series({"dry": 1, "wet": 0}), pd.Series([0, 1])):
        assert mean_of(years, weights) == pytest.approx(0.25)
    with pytest.raises(lc.ModelError, match="not the keys of cycles"):
        mean_of(years, pd.Series({"dry": 1, "wett": 0}))
