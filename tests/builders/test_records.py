import warnings

import numpy as np
import pandas as pd
import pytest

import lcgraph as lc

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


def test_columns_are_matched_loosely():
    records = {"stage": ["first year", "a"], "fate": ["a", "a"], "first_year": [0, 3]}
    assert lc.matrix(lc.from_records(records)[0]).loc["first year", "a"] == 3


def test_records_keep_the_order_of_a_categorical_column():
    ordered = RECORDS.assign(Stage=pd.Categorical(RECORDS["Stage"], [2, 1]))
    assert lc.from_records(ordered)[0].stages == (2, 1)


def test_listed_stages_line_up_years():
    with warnings.catch_warnings(action="error"):
        cycle, covariance = lc.from_records(RECORDS, stages=[3, 2, 1])
    assert cycle.stages == (3, 2, 1)
    assert lc.matrix(cycle).to_numpy().tolist() == [[0, 0, 0], [0, 0.75, 0.4], [0, 1.5, 0.2]]
    own = lc.from_records(RECORDS)[1]
    assert covariance.loc[own.index, own.index].to_numpy() == pytest.approx(own.to_numpy())


def test_a_stage_that_is_entered_but_has_no_records_is_a_warning():
    with pytest.warns(UserWarning, match="enter 2, but no record starts there"):
        cycle, _ = lc.from_records(RECORDS[:5], stages=[1, 2])
    assert lc.matrix(cycle).to_numpy().tolist() == [[0.2, 0], [0.4, 0]]


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ([1], "row 6 .* not in stages"),
        ([1, 2, "2"], "twice"),
        ([1, 2, "dead"], "living"),
        ("12", "list"),
    ],
)
def test_wrong_stages_are_named(stages, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.from_records(RECORDS, stages=stages)


@pytest.mark.parametrize(
    ("header", "meant"),
    [("seedlings", "seedling"), ("seedlnig", "seedling"), ("seed_mass", None), ("altitude", None)],
)
def test_only_a_slip_gets_a_suggestion(header, meant):
    records = {"stage": ["seedling", "adult"], "fate": ["adult", "dead"], header: [0, 3]}
    with pytest.warns(UserWarning, match="names no stage") as caught:
        lc.from_records(records)
    assert str(caught[0].message).partition("Did you mean ")[2] == (f"{meant!r}?" if meant else "")


def test_a_date_is_not_offered_as_the_fate():
    with pytest.raises(lc.ModelError, match="no column 'fate'.* Add it"):
        lc.from_records({"stage": ["a"], "date": ["2020-05-01"]})
