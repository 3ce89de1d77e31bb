import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcgraph as lc
from lcgraph.dynamics.equilibria import equilibrium_total
from tests.cases import cycle_of, life_cycles


def test_a_ricker_model_past_its_limit_is_unstable():
    ricker = cycle_of((1, 1, {"fertility": "exp(r * (1 - count() / K))"}), r=2.3, K=100)
    found = lc.equilibrium(ricker, 10)
    assert (found.counts.sum(), found.stable) == (pytest.approx(100), False)
    assert found.sensitivity.iloc[0].tolist() == pytest.approx([0, 1], abs=1e-6)
    assert lc.equilibrium(ricker.with_parameters(r=1.9), 10).stable


def lone(rate, **parameters):
    return lc.from_matrix([[rate]], parameters=parameters)


def total(*arguments, **options):
    found = lc.equilibrium(*arguments, **options)
    return found.counts.sum(), found.stable


RICKER = "exp(r * (1 - count() / K))"


@pytest.mark.parametrize("r", [3, 7.7, 8, 12, 30])
@pytest.mark.parametrize("start", [1, 1e5])
def test_a_crash_below_the_range_of_floats_is_not_extinction(r, start):
    assert total(lone(RICKER, r=r, K=100), start) == (pytest.approx(100), False)


def test_underflow_loses_no_cohort_and_no_species():
    delayed = cycle_of(("a", "a", {"fertility": RICKER, "duration": 3}), r=8, K=90)
    assert lc.equilibrium(delayed, [1, 2, 3]).counts.tolist() == pytest.approx([30] * 3)
    pair = lc.from_matrix([["exp(9 - count('1') / 10)", 0], [0, "2 / (1 + count('2') / 50)"]])
    assert lc.equilibrium(pair, [1, 50]).counts.tolist() == pytest.approx([90, 50])
    sigmoid = lone("3000 / (1 + exp(count()))")
    assert total(sigmoid, 1) == (pytest.approx(np.log(2999)), False)


def test_a_crash_that_leaves_nobody_is_extinction():
    assert total(lone("max(0, 5 * (1 - count() / 100))"), 50) == (0, False)
    assert total(lone("0.9 * exp(-count())"), 5000) == (0, True)
    assert total(lone("2 * exp(-50 / count())"), 5) == (0, True)


ALLEE = "exp(r * (1 - count() / K) * (count() / A - 1))"


@pytest.mark.parametrize(("A", "K"), [(200, 1000), (990, 1000), (3e8, 7e8), (1.5, 2)])
@pytest.mark.parametrize("rate", [ALLEE, "1 + r * (1 - count() / K) * (count() / A - 1)"])
def test_the_total_of_an_allee_model_is_its_stable_point(rate, A, K):
    cycle = lone(rate, r=0.2, A=A, K=K)
    assert equilibrium_total(cycle, None) == (pytest.approx(K), True)
    assert equilibrium_total(cycle, 0.9 * A) == (0, True)


def test_the_total_says_when_it_is_unstable_or_nothing_persists():
    assert equilibrium_total(lone(ALLEE, r=3, A=200, K=1000), None) == (pytest.approx(1000), False)
    assert equilibrium_total(lone("0.9 / (1 + count())"), None) == (0, True)


def test_the_total_of_an_allee_model_with_long_and_instant_arcs():
    cycle = cycle_of(
        (
            "a",
            "egg",
            {"fertility": "0.4 * exp(0.1 * (1 - count(a) / 1000) * (count(a) / 200 - 1))"},
        ),
        ("egg", "young", {"survival": 0.5, "duration": 0}),
        ("young", "a", {"survival": 0.5, "duration": 6}),
        ("a", "a", {"survival": 0.9}),
    )
    assert equilibrium_total(cycle, None) == (pytest.approx(1000 + 200 + 5 * 100), True)


def test_those_who_pass_through_a_stage_regulate_it():
    cycle = cycle_of(
        ("a", "l", {"fertility": 4}),
        ("l", "a", {"survival": "0.5 / (1 + count(l) / K)", "duration": 0}),
        ("a", "a", {"survival": 0.5}),
        K=100,
    )
    found = lc.equilibrium(cycle, {"a": 1})
    assert (found.counts.tolist(), found.stable) == (pytest.approx([75, 0]), True)
    assert found.sensitivity.loc["a", "K"] == pytest.approx(0.75)
    assert equilibrium_total(cycle, None) == (pytest.approx(75), True)


def test_a_trend_too_slow_to_project_is_followed_to_its_end():
    assert total(lone(RICKER, r=1e-6, K=1e4), 1) == (pytest.approx(1e4), True)
    slow = lone(ALLEE, r=1e-6, A=200, K=1000)
    assert total(slow, 200.1) == (pytest.approx(1000), True)
    assert total(slow, 199.9) == (0, True)


@pytest.mark.parametrize("rate", ["2 + 1 / (1 + count())", "1.000001 + 1e-6 / (1 + count())"])
def test_growth_without_bound_is_refused(rate):
    with pytest.raises(lc.UndefinedError, match="without bound"):
        lc.equilibrium(lone(rate), 1)


def test_a_cohort_that_suppresses_the_other_grows_without_bound():
    with pytest.raises(lc.UndefinedError, match="without bound"):
        lc.equilibrium(lc.from_matrix([[0, "24 * exp(-count('1') / 30)"], [0.5, 0.17]]), [5, 20])


def test_on_a_corner_only_what_both_sides_agree_on_has_a_sensitivity():
    cycle = lone("0.5 + min(a, b) / (1 + count() / K) + 0 * max(c, 1)", a=1, b=1, c=1, K=100)
    found = lc.equilibrium(cycle, 1).sensitivity.iloc[0]
    assert found.tolist() == pytest.approx([np.nan, np.nan, 0, 1], nan_ok=True)
    twins = lc.from_matrix([["2 / (1 + max(count('1'), count('2')))", 0], [1, 0]])
    assert lc.equilibrium(twins, [0.3, 0.3]).counts.tolist() == pytest.approx([1, 1])


def test_a_continuum_is_not_stable_and_has_no_sensitivity():
    rate = "2 / (1 + count() / K)"
    found = lc.equilibrium(lc.from_matrix([[rate, 0], [0, rate]], parameters={"K": 8}), [1, 3])
    assert (found.counts.tolist(), found.stable) == (pytest.approx([2, 6]), False)
    assert found.sensitivity.isna().all(axis=None)


def test_a_quota_has_two_fixed_points_and_the_start_decides():
    logistic = lone("1 + r * (1 - count() / K)", r=0.5, K=100, q=8)
    found = lc.equilibrium(logistic, 21, remove={1: "q"})
    assert (found.counts.sum(), found.stable) == (pytest.approx(80), True)
    assert found.sensitivity.loc[1, "q"] == pytest.approx(-1 / 0.3)
    assert total(logistic, 20, remove={1: 8}) == (pytest.approx(20), False)
    assert total(logistic, 19, remove={1: 8}) == (0, True)
    assert total(logistic, 100, remove={1: 12.5001}) == (0, True)
    assert total(logistic, 0, remove={1: "0.2 * count()"}) == (0, False)
    assert total(logistic, 50, remove={1: "0.6 * count()"}) == (0, True)


def test_a_linear_life_cycle_has_an_equilibrium_with_immigrants_or_a_ceiling():
    sink = lc.from_matrix("[0 F; .5 .5]", parameters={"F": 0.5, "K": 300, "i": 0})
    expected = np.linalg.solve(np.eye(2) - lc.matrix(sink), [10, 0])
    assert lc.equilibrium(sink, 0, add={1: 10}).counts.tolist() == pytest.approx(expected)
    assert lc.equilibrium(sink, 5, add={1: "i"}).sensitivity["i"].tolist() == pytest.approx(
        expected / 10
    )
    found = lc.equilibrium(source := sink.with_parameters(F=2), 1, ceiling="K")
    assert found.stable
    np.testing.assert_allclose(found.counts, 300 * lc.stable_distribution(source))
    np.testing.assert_allclose(found.sensitivity["K"], lc.stable_distribution(source))
    assert not lc.equilibrium(lc.from_matrix("[0 4; .5 0]"), [1, 7], ceiling=30).stable
    with pytest.raises(lc.UndefinedError, match="without bound"):
        lc.equilibrium(lone(1), 0, add={1: 1})
    with pytest.raises(lc.ModelError, match="by time"):
        lc.equilibrium(sink, 1, add={1: [1, 2]})


def managed(size):
    cycle = cycle_of(
        ("a", "j", {"fertility": "F * exp(-count(a) / 400)"}),
        ("j", "b", {"survival": "s", "duration": size}),
        ("b", "a", {"survival": 0.6}),
        ("b", "b", {"survival": 0.2}),
        ("a", "a", {"survival": "P"}),
        **{"F": 3, "s": 0.5, "P": 0.7, "q": 3, "K": 60, "h": 0.05},
    )
    return cycle, [
        {"remove": {"a": "q + h * count(b)"}, "add": {"j": "2 * q"}},
        {"ceiling": {"a": "K", "j": "K + 0.1 * count(a)"}, "add": {"b": 1}},
        {"ceiling": f"K * {size}", "remove": {"a": "h * count(a)"}},
        {"remove": {"b": 1e6}, "add": {"a": "q"}},
    ]


@pytest.mark.parametrize("size", [2, 120])
@pytest.mark.parametrize("plan", range(4))
def test_managed_equilibria_are_limits_of_projections_and_have_their_slopes(size, plan):
    cycle, plans = managed(size)
    found = lc.equilibrium(cycle, {"a": 50}, **plans[plan])
    assert found.stable
    kept = lc.project(cycle, found.counts, 3, **plans[plan]).iloc[-1]
    np.testing.assert_allclose(kept, found.counts, rtol=1e-9)
    if size == 2:
        limit = lc.project(cycle, {"a": 50}, 1000, **plans[plan]).iloc[-1]
        np.testing.assert_allclose(limit, found.counts, rtol=1e-7)
    for name in ("s", "q", "K", "h"):
        moved = cycle.with_parameters({name: f"{name} + 1e-6"})
        slope = (lc.equilibrium(moved, found.counts, **plans[plan]).counts - found.counts) / 1e-6
        np.testing.assert_allclose(found.sensitivity[name], slope, rtol=1e-3, atol=1e-4)
    copy = pickle.loads(pickle.dumps(found))
    assert copy.sensitivity.equals(found.sensitivity)


@settings(max_examples=30)
@given(life_cycles(), st.sampled_from([0, 2]), st.sampled_from([None, 40]), st.integers(1, 4))
def test_stability_is_that_of_a_jacobian_by_differences(cycle, arrivals, ceiling, strength):
    graph = cycle.to_networkx()
    for *_, arc in graph.edges(data=True):
        for word in {"fertility", "clonal"} & set(arc):
            arc[word] = f"{arc[word]} * {strength**3} * exp(-count() / 20)"
    plan = {"add": {"s0": arrivals}, "ceiling": ceiling}
    found = lc.equilibrium(graph, dict.fromkeys(cycle.stages, 3), **plan)
    cycle, counts = lc.LifeCycle(graph), found.counts.to_numpy()
    starts = [counts, *(counts + 1e-7 * np.eye(len(counts)))]
    same, *moved = (lc.project(cycle, start, 1, **plan).to_numpy()[1] for start in starts)
    np.testing.assert_allclose(same, counts, rtol=1e-8, atol=1e-9)
    radius = abs(np.linalg.eigvals((np.array(moved) - same) / 1e-7)).max()
    assert abs(radius - 1) < 1e-4 or found.stable == (radius < 1)


@pytest.mark.parametrize(("r", "stable"), [(0.5, True), (1.9, True), (2.1, False)])
def test_the_stability_of_a_large_model(r, stable):
    """The cohorts are 150 Ricker models side by side."""
    cycle = cycle_of((1, 1, {"fertility": "exp(r * (1 - count('1') / 9))", "duration": 150}), r=r)
    found = lc.equilibrium(cycle, [8.0] * 150)
    assert (found.counts.tolist(), found.stable) == (pytest.approx([9] * 150), stable)
