"""Traps that users of other tools met."""

import math

import pytest

import lcgraph as lc
from tests.cases import FIELD, arc_positions, build


def arc_column(column):
    def read(cycle, case):
        return lc.arc_sensitivity(cycle)[column].iloc[arc_positions(case, cycle)].tolist()

    return read


def scalar(name):
    return lambda cycle, case: getattr(lc, name)(cycle)


QUANTITIES = {
    "growth_rate": scalar("growth_rate"),
    "damping_ratio": scalar("damping_ratio"),
    "net_reproductive_rate": scalar("net_reproductive_rate"),
    "generation_time_stable": scalar("generation_time_stable"),
    "generation_time_cohort": scalar("generation_time_cohort"),
    "generation_time_r0": scalar("generation_time_r0"),
    "stable_distribution": lambda c, _: lc.stable_distribution(c, waypoints="drop").tolist(),
    "reproductive_value": lambda c, _: lc.reproductive_value(c).tolist(),
    "arc_sensitivity": arc_column("sensitivity"),
    "arc_elasticity": arc_column("elasticity"),
    "parameter_elasticity": lambda c, _: lc.parameter_sensitivity(c)["elasticity"].to_dict(),
}


def cases_with(key):
    return [name for name, case in FIELD.items() if key in case["expected"]]


@pytest.mark.parametrize(
    ("name", "quantity"), [(name, key) for key in QUANTITIES for name in cases_with(key)]
)
def test_values(name, quantity):
    case = FIELD[name]
    expected = case["expected"][quantity]
    found = QUANTITIES[quantity](build(case), case)
    assert found == pytest.approx(math.inf if expected == "inf" else expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("name", cases_with("life_expectancy"))
def test_life_expectancy(name):
    table = lc.life_expectancy(build(FIELD[name]))
    for column, expected in FIELD[name]["expected"]["life_expectancy"].items():
        assert table[column].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("name", cases_with("undefined"))
def test_what_does_not_exist_is_refused(name):
    case = FIELD[name]
    for quantity in case["expected"]["undefined"]:
        with pytest.raises(lc.UndefinedError):
            QUANTITIES[quantity](build(case), case)
        assert math.isnan(lc.summary(build(case)).get(quantity, math.nan))


@pytest.mark.parametrize("name", cases_with("findings"))
def test_findings(name):
    codes = [finding.code for finding in lc.check(build(FIELD[name]))]
    assert sorted(codes) == sorted(FIELD[name]["expected"]["findings"])


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("newborn_survival_forgotten", "unused_parameter", ["'s0'"]),
        ("survival_sums_above_one", "survival_above_one", ["'juvenile'", "1.2"]),
        ("breeders_unreachable", "unreachable_stage", ["'adult'"]),
        ("post_reproductive_stage_dominates", "post_reproductive_stage", ["0.6099"]),
    ],
)
def test_findings_name_the_place(name, code, words):
    message = dict(lc.check(build(FIELD[name])))[code]
    assert all(word in message for word in words)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("negative_rate", "survival arc from 'adult' to 'juvenile' is negative"),
        ("missing_fertility", "parameter 'f' is missing"),
    ],
)
def test_wrong_models_are_refused(name, message):
    with pytest.raises(lc.ModelError, match=message):
        build(FIELD[name])


def test_immortal_adults_have_an_infinite_life_expectancy():
    assert (lc.life_expectancy(build(FIELD["immortal_adult"])) == math.inf).all(axis=None)


def test_nobody_matures_where_the_breeders_cannot_be_reached():
    with pytest.raises(lc.UndefinedError, match="ever reaches a stage that reproduces"):
        lc.age_at_maturity(build(FIELD["breeders_unreachable"]), start="juvenile")
