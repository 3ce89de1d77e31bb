import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import lcgraph as lc
from tests.cases import PUBLISHED, build, dominant

BY_LX = {"age": range(4), "lx": [1, "l1", "l2", "l3"], "mx": [0, "m1", "m2", "m3"]}
BY_PX = {"Age": range(4), "PX": ["p0", "p1", "p2", None], "mx ": [0, "m1", "m2", "m3"]}
STAGES = {
    "stage": ["egg", "young", "adult"],
    "duration": [1, 3, np.inf],
    "survival": [0.4, 0.7, 0.9],
    "fertility": [0, 0.2, 3],
}
CENSUSES = ["pre", "post", 0.3]


@pytest.mark.parametrize(
    ("name", "table", "options"),
    [
        ("life_table_postbreeding", BY_LX, {"census": "post"}),
        ("life_table_prebreeding", BY_LX, {"census": "pre"}),
        ("passerine_prebreeding", BY_PX, {"census": 1}),
        ("passerine_postbreeding", BY_PX, {"census": 0}),
        ("passerine_general_census", BY_PX, {"census": 0.25}),
        ("passerine_general_census", BY_PX, {"census": "k"}),
        (
            "passerine_stage",
            BY_PX | {"PX": ["p0", "p1", "p2", "p"]},
            {"census": "post", "open_ended": True},
        ),
    ],
)
def test_life_tables_give_the_published_matrices(name, table, options):
    model = PUBLISHED[name]
    cycle = lc.from_life_table(pd.DataFrame(table), parameters=model["parameters"], **options)
    for kind in ("survival", "fertility"):
        assert lc.matrix(cycle, kind).to_numpy() == pytest.approx(
            lc.matrix(build(model), kind).to_numpy()
        )


@given(
    st.lists(st.tuples(st.floats(0.1, 1), st.floats(0.1, 3)), min_size=2, max_size=6),
    st.sampled_from([0, 0.01, 0.5, 1]),
    st.booleans(),
)
def test_every_census_gives_the_euler_lotka_root(rows, census, open_ended):
    px, mx = np.array(rows).T
    mx[0], px[-1] = 0, px[-1] * open_ended
    lx, ages = np.cumprod([1, *px[:-1]]), np.arange(len(px))

    def euler_lotka(x):
        terms = lx * mx / x**ages
        return terms[:-1].sum() + terms[-1] / (1 - px[-1] / x) - 1

    table = {"age": ages, "px": px, "mx": mx}
    cycle = lc.from_life_table(table, census=census, open_ended=open_ended)
    assert lc.growth_rate(cycle) == pytest.approx(brentq(euler_lotka, px[-1] + 1e-12, 10))


@pytest.mark.parametrize("census", CENSUSES)
def test_fixed_timing_is_the_age_by_age_model(census):
    ages = {"age": range(5), "px": [0.4, 0.7, 0.7, 0.7, 0.9], "mx": [0, 0.2, 0.2, 0.2, 3]}
    by_age = lc.from_life_table(ages, census=census, open_ended=True)
    by_stage = lc.from_stage_table(STAGES, census=census, timing="fixed")
    assert lc.matrix(by_stage).to_numpy() == pytest.approx(lc.matrix(by_age).to_numpy())


@pytest.mark.parametrize("timing", ["geometric", "stationary"])
@pytest.mark.parametrize("first", [1, 2.5])
def test_stage_tables_have_one_growth_rate_for_every_census(timing, first):
    table = STAGES | {"duration": [first, 3, 20]}
    rates = [lc.growth_rate(lc.from_stage_table(table, census=k, timing=timing)) for k in CENSUSES]
    assert rates == pytest.approx([rates[0]] * 3)


def test_stationary_timing_gives_crouse_s_loggerhead_rates():
    table = {
        "stage": ["egg", "small", "large", "mature"],
        "duration": [1, 7, 8, 30],
        "survival": [0.6747, "s", 0.6758, 0.8091],
        "fertility": [0, 0, 0, 80],
    }
    cycle = lc.from_stage_table(table, census="post", timing="stationary", parameters={"s": 0.7857})
    survival = lc.matrix(cycle, "survival").to_numpy()
    assert np.diag(survival) == pytest.approx([0, 0.7370, 0.6610, 0.8089], abs=2e-4)
    assert np.diag(survival, -1) == pytest.approx([0.6747, 0.0486, 0.0147], abs=2e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"age": [0, 1, 3]}, "row 3 .* is 3, not 2"),
        ({"lx": [1, 0.4, 0.5]}, "row 3 .* rises"),
        ({"lx": [1, "a", "2*a"]}, "row 3 .* rises"),
        ({"mx": [1, 1, 1]}, "row 1 .* nobody breeds at birth"),
        ({"mx": [0, "NA", 1]}, "row 2 .* missing"),
        ({"mx": [0, -1, 1]}, "row 2 .* -1"),
        ({"px": [0.9, 0.5, 0]}, "row 1 .* lx goes from 1 to 0.5"),
        ({"lx": [1, 0.005, 0.004], "px": [0.005, 0.1, 0]}, "row 2 .* lx goes from 0.005"),
        ({"lx": [1, 0.005, 0.009], "px": [0.005, 0.8, 0]}, "row 3 .* rises"),
        ({"mx": [0, 1]}, "has 2 cells"),
    ],
)
def test_a_wrong_life_table_names_the_row(change, message):
    table = {"age": [0, 1, 2], "lx": [1, 0.5, 0.25], "mx": [0, 1, 2]} | change
    with pytest.raises(lc.ModelError, match=message):
        lc.from_life_table(table, census="pre", parameters={"a": 0.3})


def test_wrong_options_and_stage_tables_are_named():
    for change, options, message in [
        ({}, {"census": "before"}, "census is 'before'"),
        ({}, {"census": 1.5}, "census is 1.5"),
        ({}, {"census": "k", "parameters": {"k": 6}}, "census is 'k'"),
        ({"fertility": [1, 0, 3]}, {}, "row 1 .* only age 0"),
        ({}, {"timing": "fix"}, "'fixed'"),
        ({"duration": [1, np.inf, 2]}, {}, "row 2 .* inf"),
        ({"duration": [1, 2.5, 2]}, {}, "row 2 .* whole number"),
        ({"survival": [0.4, 70, 0.9]}, {}, "row 2 .* at most 1"),
        ({"stage": ["a", "b", "a"]}, {}, "row 3 .* again"),
    ]:
        with pytest.raises(lc.ModelError, match=message):
            lc.from_stage_table(STAGES | change, **{"census": "pre", "timing": "fixed"} | options)


def test_tables_need_no_values():
    assert lc.from_life_table(BY_LX, census="pre").arcs[0].rate == "l1*m1"
    table = STAGES | {"duration": [1, "d", np.inf], "survival": ["s0", "s", "P"]}
    assert "1/d" in lc.equations(lc.from_stage_table(table, census="post", timing="geometric"))


def test_series_are_matched_by_their_labels():
    table = {"age": pd.Series(range(3)), "lx": [1, 1, 1], "mx": pd.Series({0: 0, 2: 5, 1: 1})}
    assert lc.matrix(lc.from_life_table(table, census="pre")).iloc[0].tolist() == [1, 5]


def births(cycle):
    """Each fertility arc's source, with its via as declared."""
    edges = cycle.to_networkx().edges(data=True)
    return {source: edge.get("via") for source, _, edge in edges if "fertility" in edge}


def test_each_census_says_who_breeds_and_how_old_newborns_are():
    table = {"age": [0, 1, 2], "px": [0.3, 0.5, 0.6], "mx": [0, 1, 2]}
    for census, age, via in [
        ("post", 0, [(1,), (2,), (2,)]),
        ("pre", 1, [None, None]),
        (0.25, 0.25, ["?"] * 3),
        ("flow", 0.5, ["?"] * 3),
    ]:
        cycle = lc.from_life_table(table, census=census, open_ended=True)
        assert [arc.via for arc in cycle.arcs if arc.kind == "fertility"] == via
        assert cycle.to_networkx().graph.get("newborn_age", 0) == age


def test_via_tells_apart_those_who_stay_and_those_who_move_on():
    table = {
        "stage": ["egg", "young", "novice", "adult", "old"],
        "duration": [1, 3, 2, 4, 5],
        "survival": [0.4, 0.7, 0.8, 0.9, 0.5],
        "fertility": [0, 0, "m", 3, 3],
    }
    cycle = lc.from_stage_table(table, census="post", timing="geometric")
    via = {arc.source: arc.via for arc in cycle.arcs if arc.kind == "fertility"}
    assert via == {
        "young": ("novice",),
        "novice": ("novice", "adult"),
        "adult": ("adult", "old"),
        "old": ("old",),
    }
    assert births(cycle)["novice"] == {"novice": "m", "adult": 3}
    assert births(cycle)["adult"] == ["adult", "old"]


@pytest.mark.parametrize("open_ended", [False, True])
def test_birth_flow_follows_caswell_s_formulas(open_ended):
    px, mx = [0.64, 0.8, 0.5, 0.4 * open_ended], [0.3, 1, 2, 1.5]
    ages = 80 if open_ended else 4
    lx = np.cumprod([1, *px, *[px[-1]] * ages])
    m = np.array([*mx, *[mx[-1] * open_ended] * ages])[: ages + 1]
    P = (lx[1 : ages + 1] + lx[2 : ages + 2]) / (lx[:ages] + lx[1 : ages + 1])
    leslie = np.diag(P[:-1], -1)
    leslie[0] = np.sqrt(lx[1]) * (m[:-1] + P * m[1:]) / 2
    table = {"age": range(4), "px": px, "mx": mx}
    cycle = lc.from_life_table(table, census="flow", open_ended=open_ended)
    assert lc.growth_rate(cycle) == pytest.approx(dominant(leslie)[0], rel=1e-12)
    if not open_ended:
        counted = {"age": range(4), "lx": 500 * lx[:4], "mx": mx}
        assert lc.matrix(lc.from_life_table(counted, census="flow")).to_numpy() == pytest.approx(
            leslie
        )


@pytest.mark.parametrize("census", [*CENSUSES, "flow"])
def test_qx_is_one_less_px(census):
    table = {"age": [0, 1, 2], "mx": [0, 1, 2]}
    for last, open_ended in [(1, False), (0.4, True)]:
        options = {"census": census, "open_ended": open_ended, "parameters": {"q": 0.2}}
        with warnings.catch_warnings(action="error"):
            by_qx = lc.from_life_table(table | {"qx": [0.7, "q", last]}, **options)
        by_px = lc.from_life_table(table | {"px": [0.3, 0.8, 1 - last]}, **options)
        assert lc.matrix(by_qx).to_numpy() == pytest.approx(lc.matrix(by_px).to_numpy())


def test_a_qx_that_does_not_fit_is_named():
    table = {"age": [0, 1, 2], "mx": [0, 1, 2]}
    with pytest.raises(lc.ModelError, match="qx in row 1 .* per 1,000"):
        lc.from_life_table(table | {"qx": [700, 200, 1000]}, census="pre")
    with pytest.warns(UserWarning, match="qx of the last age"):
        lc.from_life_table(table | {"qx": [0.7, 0.2, 0.5]}, census="pre")
    with pytest.warns(UserWarning, match="qx in row 2 .* lx gives 0.5"):
        lc.from_life_table(table | {"lx": [1, 0.3, 0.15], "qx": [0.7, 0.2, 1]}, census="pre")


@pytest.mark.parametrize("census", [*CENSUSES, "flow"])
def test_a_symbolic_lx_may_reach_zero(census):
    table = {"age": range(5), "lx": [1, "a", "b", "c", "d"], "mx": [0, 1, 2, 2, 2]}
    values = {"a": 0.5, "b": 0.3, "c": 0, "d": 0}
    cycle = lc.from_life_table(table, census=census, parameters=values)

    def by_numbers(**changes):
        numbers = table | {"lx": [1, *(values | changes).values()]}
        return lc.growth_rate(lc.from_life_table(numbers, census=census))

    assert lc.growth_rate(cycle) == pytest.approx(by_numbers())
    assert lc.growth_rate(cycle.with_parameters(c=0.2, d=0.1)) == pytest.approx(
        by_numbers(c=0.2, d=0.1)
    )
    if census != 0.3:  # There a power of 0 has no derivative.
        slope = (by_numbers(b=0.3 + 1e-6) - by_numbers(b=0.3 - 1e-6)) / 2e-6
        assert lc.parameter_sensitivity(cycle).loc["b", "sensitivity"] == pytest.approx(slope)


@pytest.mark.parametrize("census", ["pre", "post", "flow"])
@pytest.mark.parametrize(
    "lx",
    [
        [1, "a", "a*b", "a*b*c", "a*b*c**2"],
        [1000, "1000*a", "1000*a*b", "1000*a*b**2*c", "500*a*b**3*c"],
        ["2/c", "2*a/c", "2*a*b/c", "2*a*b", "a*b"],
    ],
)
def test_an_lx_of_products_keeps_its_derivatives_at_zero(lx, census):
    table, values = {"age": range(5), "mx": [0, 1, 2, 3, 4]}, {"a": 0.5, "b": 0, "c": 0.4}

    def by_numbers(b):
        numbers = [float(sympy.sympify(cell).subs(values | {"b": b})) for cell in lx]
        return lc.growth_rate(lc.from_life_table(table | {"lx": numbers}, census=census))

    for b in 0, 0.3:
        built = lc.from_life_table(table | {"lx": lx}, census=census, parameters=values | {"b": b})
        assert lc.growth_rate(built.with_parameters(b=0.6)) == pytest.approx(by_numbers(0.6))
        found = lc.parameter_sensitivity(built.with_parameters(b=0)).loc["b", "sensitivity"]
        assert found == pytest.approx((by_numbers(1e-7) - by_numbers(0)) / 1e-7, rel=1e-5)


def test_an_lx_that_is_cut_off_may_reach_zero_later():
    table = {"age": range(5), "mx": [0, 1, 2, 3, 4]}
    lx = [f"max(0, 1 - {age}*k)" for age in range(5)]
    cycle = lc.from_life_table(table | {"lx": lx}, census="pre", parameters={"k": 0.1})
    numbers = lc.from_life_table(table | {"lx": [1, 0.6, 0.2, 0, 0]}, census="pre")
    assert lc.growth_rate(cycle.with_parameters(k=0.4)) == pytest.approx(lc.growth_rate(numbers))


def test_time_lived_is_not_taken_for_survivorship_in_silence():
    table = {"age": [0, 1, 2], "mx": [0, 1, 2]}
    with pytest.warns(UserWarning, match="time lived"):
        lc.from_life_table(table | {"Lx": [750, 450, 200]}, census="pre")
    capital = lc.from_life_table(table | {"Lx": [1000, 500, 400]}, census="pre")
    both = table | {"lx": [1000, 500, 400], "Lx": [750, 450, 200]}
    assert capital == lc.from_life_table(both, census="pre")


def stationary(survival, duration, **parameters):
    table = STAGES | {"duration": [1, duration, np.inf], "survival": [0.4, survival, 0.9]}
    return lc.from_stage_table(table, census="pre", timing="stationary", parameters=parameters)


@pytest.mark.parametrize("duration", [2, 7, 13, 60])
@pytest.mark.parametrize("s", [1, 1 - 1e-13, 1 - 1e-8, 0.9999, 0.8])
def test_stationary_timing_holds_up_to_a_survival_of_one(s, duration):
    exact = Fraction(s)
    total = sum(exact**age for age in range(duration))
    moving = exact**duration / total
    slope = moving * (duration - sum(age * exact**age for age in range(duration)) / total) / exact
    for cycle in [
        stationary(s, duration),
        stationary(s, "d", d=duration),
        stationary("s", duration, s=s),
        stationary("s", "d", s=s, d=duration),
    ]:
        column = lc.matrix(cycle, "survival")["young"].tolist()
        assert column == pytest.approx([float(exact - moving), float(moving)], rel=1e-12)
        if "s" in cycle.parameters:
            staying, leaving = lc.sensitivity_matrix(cycle)["young"]
            assert lc.parameter_sensitivity(cycle).loc["s", "sensitivity"] == pytest.approx(
                staying * float(1 - slope) + leaving * float(slope), rel=1e-10
            )


@pytest.mark.parametrize("s", [1, 0.9])
def test_the_sensitivity_to_a_stationary_duration(s):
    low, high = (lc.growth_rate(stationary(s, 20.5 + step)) for step in (-1e-4, 1e-4))
    found = lc.parameter_sensitivity(stationary("s", "d", s=s, d=20.5))
    assert found.loc["d", "sensitivity"] == pytest.approx((high - low) / 2e-4)


@pytest.mark.parametrize(
    ("timing", "duration", "rates"),
    [
        ("geometric", 3, ["s*m/3", "2*s/3", "s/3"]),
        ("geometric", "d", ["s*m/d", "s*(1 - 1/d)", "s/d"]),
        ("stationary", 2, ["s**2*m/(1 + s)", "s/(1 + s)", "s**2/(1 + s)"]),
    ],
)
def test_stage_tables_give_simplified_formulas(timing, duration, rates):
    table = {"stage": ["j", "a"], "duration": [duration, np.inf], "survival": ["s", "P"]}
    cycle = lc.from_stage_table(table | {"fertility": [0, "m"]}, census="post", timing=timing)
    assert [arc.rate for arc in cycle.arcs] == [*rates, "P*m", "P"]


CELLS = ["x", "1 - x", "x*y", "x/y/2", "y**x", "2*x/3", "0.5*x + 0.1 + 0.2", "x/(1 + y)", 0.5]


@given(
    st.lists(st.sampled_from(CELLS), min_size=6, max_size=6),
    st.lists(st.sampled_from([1.5, 2, 3, 5, "1 + y", "3/x"]), min_size=3, max_size=3),
    st.sampled_from(CENSUSES),
    st.sampled_from(["geometric", "stationary"]),
)
def test_formulas_in_a_stage_table_give_what_their_numbers_do(cells, durations, census, timing):
    values = {"x": 0.4, "y": 0.7}
    table = {"duration": durations, "survival": cells[:3], "fertility": cells[3:]}
    numbers = {
        word: [float(sympy.sympify(cell).subs(values)) for cell in column]
        for word, column in table.items()
    }
    ours, plain = (
        lc.from_stage_table(
            t | {"stage": [1, 2, 3]}, census=census, timing=timing, parameters=values
        )
        for t in (table, numbers)
    )
    assert lc.matrix(ours).to_numpy() == pytest.approx(lc.matrix(plain).to_numpy())


@pytest.mark.parametrize("timing", ["fixed", "geometric", "stationary"])
def test_individuals_live_the_same_lives_at_either_census(timing):
    table = STAGES | {"fertility": [0, 0, 3]}
    before, after = (lc.from_stage_table(table, census=k, timing=timing) for k in ("pre", "post"))
    assert lc.age_at_maturity(after) == pytest.approx(lc.age_at_maturity(before))
    # An adult counted just before breeding has its young, and is then one counted just after.
    never = lc.lifetime_reproduction(after).loc["adult", "none"]
    assert never == pytest.approx(0.1 / (1 - 0.9 * np.exp(-3)))
