import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import lcgraph as lc
from tests.cases import PUBLISHED, build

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


RECORDS = pd.DataFrame(
    {
        "ID": range(9),
        "Stage": [1] * 5 + [2] * 4,
        "Fate": ["1", "2", "2", "dead", "Dead", "2", "2", "2", "dead"],
        "1": [0] * 5 + [1, 3, 2, 0],
    }
)


def test_records_give_rates_and_their_covariance():
    cycle, covariance = lc.from_records(RECORDS)
    assert lc.matrix(cycle).to_numpy().tolist() == [[0.2, 1.5], [0.4, 0.75]]
    assert covariance.loc["s_1_1", "s_1_2"] == pytest.approx(-0.2 * 0.4 / 5)
    assert covariance.loc["s_2_2", "s_2_2"] == pytest.approx(0.75 * 0.25 / 4)
    assert covariance.loc["f_2_1", "f_2_1"] == pytest.approx(np.var([1, 3, 2, 0], ddof=1) / 4)
    assert covariance.loc["s_1_1", "f_2_1"] == 0


def test_wrong_records_are_named():
    with pytest.raises(lc.ModelError, match="fate in row 2"):
        lc.from_records(RECORDS.replace({"2": "3"}))
    with pytest.raises(lc.ModelError, match="row 6 .* nan"):
        lc.from_records(RECORDS.assign(**{"1": [0] * 5 + [np.nan] * 4}))
    with pytest.warns(UserWarning, match="'offspring' names no stage"):
        lc.from_records(RECORDS.rename(columns={"1": "offspring"}))


def test_columns_are_matched_loosely_and_series_by_their_labels():
    records = {"stage": ["first year", "a"], "fate": ["a", "a"], "first_year": [0, 3]}
    assert lc.matrix(lc.from_records(records)[0]).loc["first year", "a"] == 3
    table = {"age": pd.Series(range(3)), "lx": [1, 1, 1], "mx": pd.Series({0: 0, 2: 5, 1: 1})}
    assert lc.matrix(lc.from_life_table(table, census="pre")).iloc[0].tolist() == [1, 5]


def test_records_keep_the_order_of_a_categorical_column():
    ordered = RECORDS.assign(Stage=pd.Categorical(RECORDS["Stage"], [2, 1]))
    assert lc.from_records(ordered)[0].stages == (2, 1)
