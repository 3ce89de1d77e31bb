"""Ties, odd durations, sizes and the other edges of the analyses, against closed forms."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import lcgraph as lc
from tests.cases import cycle_of, kernel

VECTORS = [
    lc.stable_distribution,
    lc.reproductive_value,
    lc.arc_sensitivity,
    lc.parameter_sensitivity,
    lc.sensitivity_matrix,
    lc.elasticity_matrix,
    lc.age_in_stage,
    lc.generation_time_stable,
]
NEED_KINDS = [
    lc.net_reproductive_rate,
    lc.generation_time_stable,
    lc.generation_time_cohort,
    lc.generation_time_r0,
    lc.life_expectancy,
    lc.age_in_stage,
    lc.life_table,
    lc.age_at_maturity,
    lc.longevity,
]
TWO_STAGES = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]", stages=["j", "a"])


def delayed(duration):
    return cycle_of(
        ("young", "adult", {"survival": 0.3, "duration": duration}),
        ("adult", "young", {"fertility": 2}),
        ("adult", "adult", {"survival": 0.8}),
    )


@pytest.mark.parametrize("function", VECTORS)
def test_tied_parts_are_named(function):
    patches = cycle_of(
        ("north", "north", {"fertility": 1.1}),
        ("south", "south", {"fertility": 1.1 + 1e-12}),
        ("north", "south", {"survival": 0.1}),
    )
    with pytest.raises(lc.UndefinedError, match="tie.*'north'; 'south'"):
        function(patches)


@pytest.mark.parametrize("function", [*VECTORS, lc.damping_ratio])
def test_without_loops(function):
    chain = cycle_of((1, 2, {"survival": 0.5}), (2, 1, {"fertility": 0}))
    assert lc.growth_rate(chain) == 0
    assert len(lc.eigenvalues(chain)) == 0
    with pytest.raises(lc.UndefinedError, match="no loop"):
        function(chain)


@pytest.mark.parametrize("function", NEED_KINDS)
def test_kinds_are_never_guessed(function):
    with pytest.raises(lc.UndefinedError, match="kind of the arc from 1 to 2 is unknown"):
        function(lc.from_matrix("[0 2; .5 .5]"))


@pytest.mark.parametrize("function", [lc.growth_rate, lc.matrix, lc.summary, *VECTORS])
def test_density_dependence_points_to_at_counts(function):
    with pytest.raises(lc.UndefinedError, match="at_counts"):
        function(cycle_of((1, 1, {"fertility": "2 * exp(-count() / 10)"})))


def test_a_fractional_duration_has_a_root_but_no_head_counts():
    root = brentq(lambda x: 0.8 / x + 0.6 / x**3.5 - 1, 1, 2, xtol=1e-14)
    assert lc.growth_rate(delayed(2.5)) == pytest.approx(root, rel=1e-12)
    assert lc.reproductive_value(delayed(2.5))["adult"] == pytest.approx(root**2.5 / 0.3)
    for function in (lc.matrix, lc.stable_distribution, lc.life_expectancy):
        with pytest.raises(lc.UndefinedError, match="'young' to 'adult' takes 2.5 steps"):
            function(delayed(2.5))


def test_a_duration_of_a_billion_needs_no_expansion():
    cycle = delayed(10**9)
    assert math.log(lc.growth_rate(cycle)) == pytest.approx(math.log(3) / 1e9, rel=1e-6)
    assert lc.generation_time_cohort(cycle) == pytest.approx(1e9 + 5)
    assert lc.stable_distribution(cycle, waypoints="pool")["young"] == pytest.approx(1)
    for function in (lc.expand, lc.matrix, lc.stable_distribution, lc.eigenvalues):
        with pytest.raises(lc.LimitError, match="limit is (1,000,000|10,000)"):
            function(cycle)


def test_survival_per_step_over_a_span_whose_product_underflows():
    cycle = cycle_of(
        ("a", "b", {"survival_per_step": "s", "duration": 5000}),
        ("b", "a", {"fertility": 10}),
        s=0.5,
    )
    assert lc.growth_rate(cycle) == pytest.approx(0.5 ** (5000 / 5001) * 10 ** (1 / 5001))
    assert lc.parameter_sensitivity(cycle).loc["s", "elasticity"] == pytest.approx(5000 / 5001)


def test_a_long_leslie_chain():
    ages, survival, fertility = 5000, 0.999, 0.002
    graph = nx.DiGraph()
    nx.add_path(graph, range(ages), survival=survival)
    graph.add_edges_from([(age, 0) for age in range(1, ages)], fertility=fertility)
    x = np.arange(1, ages)
    root = brentq(lambda r: (fertility * (survival / r) ** x / r).sum() - 1, 1, 1.1, xtol=1e-15)
    assert lc.growth_rate(graph) == pytest.approx(root, rel=1e-13)
    shares = lc.stable_distribution(graph)
    assert shares[ages - 1] / shares[0] == pytest.approx((survival / root) ** (ages - 1))


def test_waypoints_are_shown_pooled_or_dropped():
    cycle = delayed(3)
    shown = lc.stable_distribution(cycle)
    assert list(shown.index) == ["young", "adult", "adult in 1", "adult in 2"]
    pooled = lc.stable_distribution(cycle, waypoints="pool")
    assert pooled.tolist() == pytest.approx([1 - shown["adult"], shown["adult"]])
    dropped = lc.stable_distribution(cycle, waypoints="drop")
    assert dropped.tolist() == pytest.approx((shown[:2] / shown[:2].sum()).tolist())
    with pytest.raises(lc.ModelError, match="Did you mean 'pool'"):
        lc.stable_distribution(cycle, waypoints="pooled")


def test_those_on_a_reproduction_arc_are_pooled_in_its_target():
    cycle = cycle_of(
        ("adult", "young", {"fertility": 2, "duration": 3}),
        ("young", "adult", {"survival": 0.3}),
        ("adult", "adult", {"survival": 0.8}),
    )
    adults = lc.stable_distribution(cycle)["adult"]
    pooled = lc.stable_distribution(cycle, waypoints="pool")
    assert pooled.to_dict() == pytest.approx({"adult": adults, "young": 1 - adults})


def test_zero_roots_do_not_come_back_as_noise():
    survival = np.diag([0.5] * 29, -1)
    survival[-1, -1] = 0.5
    cycle = lc.from_matrix(survival=survival, fertility=np.outer(np.eye(30)[0], np.full(30, 0.7)))
    assert lc.eigenvalues(cycle).tolist() == pytest.approx([1.2])
    assert lc.damping_ratio(cycle) == math.inf


def test_generation_time_r0_is_continuous_through_a_growth_rate_of_one():
    cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 F; 0 0]")
    for gap in (0, 1e-15, -1e-12, 1e-9, -1e-7, 1e-6):
        time = lc.generation_time_r0(cycle.with_parameters(F=1 + gap))
        assert time == pytest.approx(3 - gap / 3, rel=1e-9)


def test_generation_time_r0_needs_one_part_to_set_both():
    cycle = cycle_of(
        ("fast", "fast", {"fertility": 2}), ("slow", "slow", {"fertility": 5, "duration": 9})
    )
    assert (lc.growth_rate(cycle), lc.net_reproductive_rate(cycle)) == pytest.approx((2, 5))
    with pytest.raises(lc.UndefinedError, match="set by 'fast' but R0 by 'slow'"):
        lc.generation_time_r0(cycle)


def test_an_immortal_dead_end_leaves_r0_finite():
    cycle = lc.from_matrix(survival="[.5 0; .1 1]", fertility="[2 0; 0 0]")
    assert lc.net_reproductive_rate(cycle) == pytest.approx(4)
    assert lc.life_expectancy(cycle)["mean"].tolist() == [math.inf, math.inf]
    assert lc.reproductive_value(cycle).tolist() == [1, 0]


def test_survival_above_one_leaves_no_variance_upstream():
    table = lc.life_expectancy(lc.from_matrix(survival="[0 0 0; .5 .6 0; 0 .6 .5]"))
    assert table["mean"].tolist() == pytest.approx([3.75, 5.5, 2])
    assert table["variance"].tolist() == pytest.approx([math.nan, math.nan, 2], nan_ok=True)


@pytest.mark.parametrize(
    "start", [{"j": 1, "a": 3}, [0.25, 0.75], pd.Series({"a": 6, "j": 2}), np.array([1, 3])]
)
def test_a_cohort_may_start_as_a_mixture(start):
    table = lc.life_table(TWO_STAGES, start=start, max_age=2)
    assert table.to_dict() == {"lx": {1: 1, 2: 0.5}, "mx": {1: 1.5, 2: 2}}
    assert lc.age_at_maturity(TWO_STAGES, start=start) == pytest.approx(0.125 / 0.875)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("x", "no stage 'x'"),
        ({"j": -1}, "share of 'j'"),
        ({"j": 0}, "is 0"),
        ([1, 2, 3], "2 stages"),
    ],
)
def test_a_wrong_start_is_named(start, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.life_table(TWO_STAGES, start=start)


@pytest.mark.parametrize("survival", [0.5, 0.99, 0.99999])
def test_longevity_is_geometric(survival):
    cycle = cycle_of((1, 1, {"survival": survival, "fertility": 1}))
    for lx in (0.01, 0.3):
        assert lc.longevity(cycle, lx=lx) == math.ceil(math.log(lx) / math.log(survival))


def test_ages_count_from_the_newborn_age():
    graph = delayed(3).to_networkx()
    assert lc.age_at_maturity(graph) == pytest.approx(3)
    longevity = lc.longevity(graph)
    graph.graph["newborn_age"] = 1
    assert lc.age_at_maturity(graph) == pytest.approx(4)
    assert lc.longevity(graph) == longevity + 1
    assert lc.age_in_stage(graph).loc["young"].tolist() == [1, 0]


def test_an_endless_life_table_needs_a_last_age():
    cycle = cycle_of((1, 1, {"survival": 1, "fertility": 1}))
    assert lc.longevity(cycle) == math.inf
    assert lc.life_table(cycle, max_age=3)["lx"].tolist() == [1, 1, 1]
    with pytest.raises(lc.UndefinedError, match="max_age"):
        lc.life_table(cycle)


def test_rounding_is_no_finding():
    cycle = lc.from_matrix(survival="[.1 .5; .9000000001 0]", fertility="[0 1; 0 0]")
    assert lc.check(cycle) == []


def test_results_are_the_users_own():
    for function in (lc.stable_distribution, lc.reproductive_value, lc.matrix, lc.eigenvalues):
        before = np.array(result := function(TWO_STAGES))
        result *= 0
        assert (np.array(function(TWO_STAGES)) == before).all()


def test_stage_names_of_any_type_stay_as_they_are():
    stages = [("female", 1), 2, "2", 2.5]
    cycle = lc.from_matrix(survival=np.diag([0.5] * 3, -1), fertility=np.eye(4, k=3), stages=stages)
    for table in (lc.matrix(cycle), lc.reproductive_value(cycle), lc.life_expectancy(cycle)):
        assert list(table.index) == stages
    assert lc.arc_sensitivity(cycle)["source"].tolist() == stages
    assert list(lc.arc_sensitivity(cycle, by="source").index) == stages


@pytest.mark.parametrize("broods", ["one kind", "many kinds", "alternating"])
def test_r0_of_a_dense_kernel_is_the_radius_of_the_next_generation_matrix(broods):
    survival, births = kernel(80)
    if broods != "one kind":
        births = np.random.default_rng(1).random((80, 80)) ** 8
    if broods == "alternating":  # Two halves breed each other, so power steps never settle.
        same = np.equal.outer(np.arange(80) % 2, np.arange(80) % 2)
        survival, births = survival * same, births * ~same * np.where(np.arange(80) % 2, 1, 5)
    expected = abs(np.linalg.eigvals(births @ np.linalg.inv(np.eye(80) - survival))).max()
    cycle = lc.from_matrix(survival=survival, fertility=births)
    assert lc.net_reproductive_rate(cycle) == pytest.approx(expected, rel=1e-11)
