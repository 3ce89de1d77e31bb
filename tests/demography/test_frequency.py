"""Frequency dependence: two sexes, against published values, projection and finite differences."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lcgraph as lc
from tests.cases import cycle_of, peer_case

HARMONIC = "2 * k * count(F) * count(M) / (count(M) + count(F) / h)"
VALUES = {"k": 3, "h": 0.8, "p": 0.45, "jf": 0.2, "jm": 0.3, "sf": 0.68, "sm": 0.72}


def two_sexes(births=HARMONIC, to_males="p", juvenile=None, **values):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(["f", "F"], cluster="female")
    graph.add_nodes_from(["m", "M"], cluster="male")
    graph.add_edge("f", "F", **(juvenile or {"survival": "jf"}))
    graph.add_edge("F", "F", survival="sf")
    graph.add_edge("m", "M", survival="jm")
    graph.add_edge("M", "M", survival="sm")
    graph.add_edge("F", "f", fertility="(1 - p) * per_female")
    graph.add_edge("F", "m", fertility=f"{to_males} * per_female")
    return lc.LifeCycle(graph, VALUES | {"per_female": f"{births} / count(F)"} | values)


def with_passing_stage():
    graph = two_sexes().to_networkx()
    graph.remove_edge("m", "M")
    graph.add_edge("m", "suitor", survival="jm", duration=2)
    graph.add_edge("suitor", "M", survival="0.5 + 0.4 * count(F) / count()", duration=0)
    return lc.LifeCycle(graph)


MODELS = {
    "harmonic mean": two_sexes(),
    "minimum": two_sexes("k * min(count(F), h * count(M))"),
    "geometric mean": two_sexes("k * count(F)**h * count(M)**(1 - h)"),
    "clusters and a long arc": two_sexes(
        "k * count(F) * count(male) / count()", juvenile={"survival": "jf", "duration": 3}
    ),
    "rates by step": two_sexes(
        juvenile={"survival_per_step": "jf + 0.5 * count(M) / count()", "duration": 3}
    ),
    "an arc of no time": with_passing_stage(),
}


@pytest.mark.parametrize("number", range(4))
def test_the_snowy_plover(number):
    case = peer_case("snowy_plover_two_sex")
    given, expected = case["input"]["scenarios"][number], case["expect"]["scenarios"][number]
    u, share = given["U"], given["hatching_share"]
    values = {"jf": u[1][0], "sf": u[1][1], "jm": u[3][2], "sm": u[3][3], "h": given["h"]}
    printed = two_sexes(HARMONIC.replace("/ h", "* h"), "(1 - p)", p=1 - share, **values)
    assert lc.growth_rate(printed) == pytest.approx(expected["lambda"], abs=1e-6)
    assert lc.stable_distribution(printed).tolist() == pytest.approx(
        expected["stable_distribution"]
    )
    textbook = two_sexes(p=share, **values)
    assert lc.growth_rate(textbook) == pytest.approx(expected["textbook_form"]["lambda"])


@pytest.mark.parametrize("cycle", MODELS.values(), ids=MODELS)
def test_a_projection_settles_on_the_growth_rate_and_the_vectors(cycle):
    start = lc.stable_distribution(cycle)
    counts = lc.project(cycle, dict.fromkeys(["f", "F", "m", "M"], 1.0), 400)
    last, before = counts.iloc[-1], counts.iloc[-2]
    assert last.sum() / before.sum() == pytest.approx(lc.growth_rate(cycle), rel=1e-11)
    np.testing.assert_allclose(last / last.sum(), start, atol=1e-11)
    assert lc.stable_distribution(cycle, waypoints="pool").sum() == pytest.approx(1)

    def future(stage, extra):
        return lc.project(cycle, start + extra * (start.index == stage), 300).iloc[-1].sum()

    worth = pd.Series({s: future(s, 1e-6) - future(s, -1e-6) for s in ["f", "F", "m", "M"]})
    values = lc.reproductive_value(cycle)[worth.index]
    np.testing.assert_allclose(worth / worth[values == 1].item(), values, atol=1e-7)


@pytest.mark.parametrize("cycle", MODELS.values(), ids=MODELS)
def test_sensitivities_agree_with_finite_differences(cycle):
    for name, found in lc.parameter_sensitivity(cycle)["sensitivity"].items():
        up, down = (cycle.with_parameters({name: f"{name} {s} 1e-6"}) for s in "+-")
        slope = (lc.growth_rate(up) - lc.growth_rate(down)) / 2e-6
        assert found == pytest.approx(slope, abs=1e-8), name
    arcs = lc.arc_sensitivity(cycle)
    assert arcs["total_elasticity"].sum() == pytest.approx(1)
    for source, found in lc.arc_sensitivity(cycle, by="source")["elasticity"].items():
        up, down = (lc.scale(cycle, np.exp(s), source=source) for s in (1e-6, -1e-6))
        slope = np.log(lc.growth_rate(up) / lc.growth_rate(down)) / 2e-6
        assert found == pytest.approx(slope, abs=1e-8), source


@pytest.mark.parametrize("cycle", MODELS.values(), ids=MODELS)
def test_batches_give_what_each_row_would(cycle):
    outputs = ["growth_rate", "elasticity:sm", "stable_share:M"]
    for p, k, *found in lc.sweep(cycle, {"p": [0.3, 0.6], "k": [1, 4]}, outputs).to_numpy():
        one = cycle.with_parameters(p=p, k=k)
        elasticity = lc.parameter_sensitivity(one).loc["sm", "elasticity"]
        expected = [lc.growth_rate(one), elasticity, lc.stable_distribution(one)["M"]]
        assert found == pytest.approx(expected, abs=1e-9)


def test_solve():
    cycle = two_sexes()
    assert lc.growth_rate(cycle.with_parameters(k=lc.solve(cycle, "k"))) == pytest.approx(1)


def test_a_duration_that_is_a_parameter():
    cycle = two_sexes(juvenile={"survival_per_step": "jf", "duration": "T"}, T=2, jf=0.6)
    assert np.isnan(lc.parameter_sensitivity(cycle).loc["T", "sensitivity"])
    found = lc.sweep(cycle, {"T": [1, 3, 2.5]})["growth_rate"]
    assert found[:2].tolist() == pytest.approx(
        [lc.growth_rate(cycle.with_parameters(T=t)) for t in (1, 3)]
    )
    assert np.isnan(found[2])


def test_equal_sexes_under_a_minimum_grow_but_have_no_derivatives():
    cycle = two_sexes("k * min(count(F), count(M))", p=0.5, jm=0.2, sm=0.68)
    assert lc.growth_rate(cycle) == pytest.approx(lc.growth_rate(lc.from_matrix("[0 1.5; .2 .68]")))
    with pytest.raises(lc.UndefinedError, match="corner"):
        lc.parameter_sensitivity(cycle)


def test_without_births_the_longer_lived_sex_sets_the_decline():
    cycle = two_sexes(k=0)
    assert lc.growth_rate(cycle) == pytest.approx(0.72)
    assert lc.stable_distribution(cycle).tolist() == [0, 0, 0, 1]
    assert lc.growth_rate(two_sexes(k=0, sf=0, sm=0)) == 0


def test_a_structure_that_never_settles_has_no_growth_rate():
    with pytest.raises(lc.UndefinedError, match="never settles"):
        lc.growth_rate(two_sexes(sf=0, sm=0))


def test_a_lasting_cycle_beside_a_stable_structure_gives_no_growth_rate():
    cycle = cycle_of(
        ("a", "b", {"survival": 0.48, "duration": 3}),
        ("b", "c", {"survival_per_step": "0.37 * (0.5 + count(a) / count())", "duration": 2}),
        ("b", "a", {"fertility": "1.74 * (0.5 + count(b) / count())"}),
        ("b", "b", {"survival": 0.16}),
        ("c", "d", {"survival": 0.35, "duration": 0}),
        ("d", "a", {"fertility": 1.61, "duration": 0}),
        ("d", "d", {"survival": 0.35}),
    )
    totals = lc.project(cycle, {"a": 1}, 2000).sum(axis=1)
    assert np.ptp((totals / totals.shift()).iloc[-8:]) > 0.1
    with pytest.raises(lc.UndefinedError, match="never settles"):
        lc.growth_rate(cycle)


def test_a_slow_approach_still_has_a_growth_rate():
    cycle = two_sexes(sf=1e-4, sm=1e-4, jm=0.2, p=0.5, h=1)
    assert lc.growth_rate(cycle) == pytest.approx(0.5e-4 + np.sqrt(0.25e-8 + 0.3), rel=1e-12)


def test_waypoints_are_pooled_even_if_the_rates_that_are_left_tie():
    cycle = two_sexes(juvenile={"survival": "jf", "duration": 2}, p=0, jf=0.29, sf=0.138)
    shown = lc.stable_distribution(cycle)
    shown["f"] += shown.pop("F in 1")
    np.testing.assert_allclose(lc.stable_distribution(cycle, waypoints="pool"), shown, atol=1e-12)


def test_a_second_stable_structure_that_few_starts_lead_to_is_found():
    cycle = cycle_of(
        ("a", "a", {"survival": 0.33, "fertility": "7.23 * min(1, count(a) / count(b))"}),
        ("a", "b", {"survival": "0.16 * (0.5 + count(b) / count())", "duration": 3}),
        ("b", "b", {"survival": 0.19, "fertility": "4.36 * (0.5 + count(a) / count())"}),
    )
    with pytest.raises(lc.UndefinedError, match="different stage structures"):
        lc.growth_rate(cycle)


def test_two_stable_structures_give_no_growth_rate():
    cycle = lc.from_matrix(
        [["1 + count(1) / count()", 0.01], [0.01, "1 + 1.2 * count(2) / count()"]]
    )
    with pytest.raises(lc.UndefinedError, match="different stage structures"):
        lc.growth_rate(cycle)


@pytest.mark.parametrize(
    "births", ["k * count(F) * count(M) / (count() + 1e-6)", "k * min(count(F), 1e9)"]
)
def test_faint_density_dependence_is_not_taken_for_frequency_dependence(births):
    with pytest.raises(lc.UndefinedError, match="density dependent"):
        lc.growth_rate(two_sexes(births))


def test_what_needs_a_matrix_says_how_to_get_one():
    with pytest.raises(lc.UndefinedError, match="frequency dependent.*stable_distribution"):
        lc.matrix(two_sexes())
    assert lc.summary(two_sexes())["growth_rate"] == lc.growth_rate(two_sexes())


def winter(rate="0.8"):
    arcs = [("f", "f", 0.7), ("F", "F", rate), ("m", "m", "w"), ("M", "M", 0.95)]
    return lc.LifeCycle(nx.DiGraph((a, b, {"survival": s}) for a, b, s in arcs), {"w": 0.6})


@pytest.mark.parametrize("winters", [1, 2, 11])
def test_a_year_of_two_sexes_is_that_of_its_census(winters):
    year = lc.seasonal({"summer": two_sexes()} | dict.fromkeys(range(winters), winter()))
    census = lc.at_season(year, "summer")
    assert lc.growth_rate(year) == pytest.approx(lc.growth_rate(census), rel=1e-11)
    pd.testing.assert_frame_equal(
        lc.parameter_sensitivity(year)[["elasticity"]],
        lc.parameter_sensitivity(census)[["elasticity"]],
    )
    by_season = lc.arc_sensitivity(year, by="cluster")
    np.testing.assert_allclose(by_season["elasticity"], 1, rtol=1e-7)
    assert by_season["total_elasticity"].sum() == pytest.approx(1)
    values = lc.reproductive_value(year)[[f"{stage}@summer" for stage in census.stages]]
    np.testing.assert_allclose(values, lc.reproductive_value(census), rtol=1e-6)
    grid, outputs = {"k": [1, 4]}, ["growth_rate", "elasticity:p"]
    found, expected = (lc.sweep(cycle, grid, outputs) for cycle in (year, census))
    np.testing.assert_allclose(found, expected, atol=1e-12)
    with pytest.raises(lc.UndefinedError, match="at_season"):
        lc.stable_distribution(year, waypoints="drop")


def test_shares_may_act_in_several_seasons():
    seasons = [two_sexes(), winter("0.95 - 0.1 * count(M) / count()")]
    year = lc.seasonal(dict(zip(["summer", "winter"], seasons, strict=True)))
    totals = lc.project(seasons, {"F": 5, "M": 9}, 300).sum(axis=1)
    assert lc.growth_rate(year) == pytest.approx(totals.iloc[-1] / totals.iloc[-3])
    low, high = (lc.growth_rate(year.with_parameters(p=0.45 + h)) for h in (-1e-5, 1e-5))
    found = lc.parameter_sensitivity(year).loc["p", "sensitivity"]
    assert found == pytest.approx((high - low) / 2e-5)


def test_seasons_whose_years_alternate_have_no_growth_rate():
    summer = nx.DiGraph([("y", "a", {"survival": 0.9}), ("a", "a", {"survival": 0.05})])
    summer.add_edge("a", "y", fertility="3000 * exp(-25 * count(y) / count())")
    rest = nx.DiGraph((stage, stage, {"survival": 0.9}) for stage in "ya")
    with pytest.raises(lc.UndefinedError, match="never settles"):
        lc.growth_rate(lc.seasonal({"summer": summer, "winter": rest}))


def test_half_steps_that_are_no_seasons_have_no_head_counts():
    graph = two_sexes().to_networkx()
    nx.set_edge_attributes(graph, 0.5, "duration")
    with pytest.raises(lc.UndefinedError, match="fractional duration"):
        lc.growth_rate(graph)


@pytest.mark.parametrize(
    ("births", "c"),
    [("k * count(F) * count(M) / (count(F, M) + c)", 0), ("k * (count(F) * count(M))**c", 0.5)],
)
def test_a_parameter_that_would_bring_density_dependence_has_no_sensitivity(births, c):
    cycle = two_sexes(births, c=c)
    found = lc.parameter_sensitivity(cycle)["sensitivity"]
    assert found.index[found.isna()].tolist() == ["c"]
    assert lc.sweep(cycle, {"k": [2, 3]}, "elasticity:c")["elasticity:c"].isna().all()
    with pytest.raises(lc.UndefinedError, match="no derivative by 'c'"):
        lc.growth_rate_estimate(cycle, standard_errors={"c": 0.1})


@pytest.mark.parametrize("name", MODELS)
def test_check_counts_mates_as_breeding(name):
    assert {finding.code for finding in lc.check(MODELS[name])} <= {"unused_parameter"}


@pytest.mark.parametrize("births", ["k * count(F)**2 / count()", "count(F) * exp(-count(M))"])
def test_check_does_not_count_competitors_as_breeding(births):
    codes = [finding.code for finding in lc.check(two_sexes(births))]
    assert codes == ["post_reproductive_stage", "reducible", "unused_parameter"]


def test_an_ltre_of_rates_that_are_numbers_points_to_parameterize():
    cycles = [two_sexes(juvenile={"survival": s}) for s in (0.22, 0.2)]
    with pytest.raises(lc.UndefinedError, match="parameterize"):
        lc.ltre(*cycles)
    found = lc.ltre(*map(lc.parameterize, cycles))["contribution"].sum()
    assert found == pytest.approx(lc.growth_rate(cycles[0]) - lc.growth_rate(cycles[1]), rel=1e-3)


@pytest.mark.parametrize("seasons", [False, True])
def test_like_sites_without_moves_have_a_growth_rate_but_no_vectors(seasons):
    site = lc.seasonal({"summer": two_sexes(), "winter": winter()}) if seasons else two_sexes()
    moves = {("north", "south"): "d", ("south", "north"): "d"}
    both = lc.combine({"north": site, "south": site}, moves)
    found = lc.sweep(both, {"d": [0, 0.1]}, ["growth_rate", "elasticity:k_north"])
    np.testing.assert_allclose(found["growth_rate"], lc.growth_rate(site), rtol=1e-10)
    assert found["elasticity:k_north"].isna().tolist() == [True, False]
    for analysis in (lc.reproductive_value, lc.arc_sensitivity, lc.parameter_sensitivity):
        with pytest.raises(lc.UndefinedError, match="tie for the growth rate"):
            analysis(both.with_parameters(d=0))
