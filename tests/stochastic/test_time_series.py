"""Growth, risk and process variance from series."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lcgraph as lc
from tests.cases import peer_case

DATES = ["2000-12-30", "2001-12-30", "2003-01-02"]
COUNTS = {2000: 100, 2001: 84, 2002: 90, 2003: 71, 2005: 66}


def test_growth_from_counts_is_dennis_s_regression():
    counts = pd.Series({1990: 100, 1991: 80, 1992: np.nan, 1994: 95, 1995: 70, 2002: 56})
    gaps = np.diff(counts.dropna().index) ** 0.5
    changes = np.diff(np.log(counts.dropna())) / gaps
    (slope,), (residual,), *_ = np.linalg.lstsq(gaps[:, None], changes, rcond=None)
    estimate = lc.growth_from_counts(counts.iloc[::-1])
    assert estimate.value == pytest.approx(0.56 ** (1 / 12))
    assert (estimate.log().value, estimate.log().variance) == pytest.approx(
        (slope, residual / 3 / 12)
    )
    with pytest.raises(lc.UndefinedError, match="1991 is 0"):
        lc.growth_from_counts(counts.replace(80, 0))


@pytest.mark.parametrize(
    "read", [str, pd.Timestamp, np.datetime64, datetime.date.fromisoformat, pd.Period]
)
def test_dates_count_to_the_day(read):
    counts = dict(zip(map(read, DATES), [100, 110, 121], strict=True))
    for given in counts, pd.Series(counts).iloc[::-1]:
        assert lc.growth_from_counts(given).value == pytest.approx(1.0996, abs=5e-5)


def test_the_same_day_of_each_year_is_a_whole_year():
    by_year = pd.Series(COUNTS)
    days = pd.to_datetime([f"{year}-07-01" for year in COUNTS])
    for index in days, days.tz_localize("UTC"), days.to_period("Y"):
        assert lc.growth_from_counts(by_year.set_axis(index)) == lc.growth_from_counts(by_year)
    months = pd.Series([100, 110, 121], pd.to_datetime(["2001-01-01", "2001-03-15", "2001-05-27"]))
    assert lc.growth_from_counts(months).value == pytest.approx(1.1**5)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({2000: 1, "2001-01-01": 2, 2002: 3}, "Some counts have a date"),
        ({"2001-02-30": 1, 2001: 2, 2002: 3}, "does not exist"),
        ({"1/2/2001": 1, 2001: 2, 2002: 3}, "a date as in"),
        (pd.Series([1, 2, 3], pd.to_datetime([DATES[0], *DATES[:2]])), "2000-12-30 has two"),
        (pd.Series([1, 2, 3], pd.to_datetime([None, *DATES[:2]])), "no year or date"),
        ([1, 2, 3], "must be a mapping"),
        ({20001230: 1, 20011230: 2, 20030102: 3}, "as in '2000-12-30'"),
    ],
)
def test_times_that_cannot_be_read(counts, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.growth_from_counts(counts)


def test_years_may_be_the_headers_of_a_spreadsheet():
    found = lc.growth_from_counts({str(year): count for year, count in COUNTS.items()})
    assert repr(found) == repr(lc.growth_from_counts(COUNTS))


def test_the_grizzlies():
    case = peer_case("grizzly_diffusion")
    given, expected = case["input"], case["expect"]
    counts = pd.Series(given["count"], given["year"])
    for threshold in 20, 80:
        risk = lc.extinction_from_counts(counts, threshold, 100, seed=1)["risk"][given["at_years"]]
        assert list(risk) == pytest.approx(expected[f"cdf_threshold_{threshold}"], rel=1e-8)
    # Two log ratios of −0.02 ± 0.1 have the mean and the variance of the declining variant.
    declining = {0: 99 * np.exp(0.04), 1: 99 * np.exp(0.12), 2: 99}
    risk = lc.extinction_from_counts(declining, 20, 100)["risk"][given["at_years"]]
    assert list(risk) == pytest.approx(expected["cdf_declining_variant"], rel=1e-8)


def test_the_limits_are_those_of_refitted_series():
    years, logs = np.array(list(COUNTS)), np.log(list(COUNTS.values()))
    gaps, changes = np.diff(years), np.diff(logs)

    def fit(changes):
        drift = changes.sum(axis=-1, keepdims=True) / 5
        return drift[..., 0], ((changes - drift * gaps) ** 2 / gaps).sum(axis=-1) / 3

    drift, variance = fit(changes)
    series = np.random.default_rng(0).normal(drift * gaps, np.sqrt(variance * gaps), (40_000, 4))
    drifts, variances = fit(series)
    falling, distance = drifts < 0, np.log(66 / 30)
    shape = distance**2 / variances
    risks = stats.invgauss.cdf(8, distance / abs(drifts) / shape, scale=shape)
    risks *= np.where(falling, 1, np.exp(-2 * abs(drifts) * distance / variances))
    table = lc.extinction_from_counts(COUNTS, 30, 8, level=0.6, seed=1)
    assert list(table.loc[8, ["lower", "upper"]]) == pytest.approx(
        np.quantile(risks, [0.2, 0.8]), abs=0.015
    )
    assert table.equals(lc.extinction_from_counts(COUNTS, 30, 8, level=0.6, seed=1))
    assert table.loc[0].tolist() == [0, 0, 0]


def test_risk_at_the_edges():
    halving = lc.extinction_from_counts({0: 400, 1: 200, 2: 100}, 20, 4)
    assert halving.to_numpy().T.tolist() == [[0, 0, 0, 1, 1]] * 3
    assert not lc.extinction_from_counts({0: 50, 1: 50, 2: 50}, 20, 4).to_numpy().any()
    assert (lc.extinction_from_counts(COUNTS, 66, 3) == 1).all(axis=None)
    assert len(lc.extinction_from_counts(COUNTS, 20, 0)) == 1
    with pytest.raises(lc.ModelError, match="threshold is 0"):
        lc.extinction_from_counts(COUNTS, 0, 3)
    with pytest.raises(lc.ModelError, match="level is 95"):
        lc.extinction_from_counts(COUNTS, 20, 3, level=95)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e6])
def test_equal_errors_are_subtracted(unit):
    values = np.array([0.6, 0.8, 0.7, 0.5, 0.9])
    sums = values.var(ddof=1) * 4 / np.array([4, *stats.chi2.ppf([0.975, 0.025], 4)])
    expected = [0.7, *np.sqrt(np.maximum(sums - 0.1**2, 0))]
    found = lc.process_variance(values * unit, 0.1 * unit) / unit
    assert list(found) == pytest.approx(expected)


def test_the_woodpeckers_with_their_mean_sampling_variance():
    case = peer_case("woodpecker_process_variance")
    for age, given in case["input"].items():
        expected = case["expect"][age]["unweighted"]
        rates = np.divide(given["survivors"], given["start"])
        found = lc.process_variance(rates, expected["sampling"] ** 0.5)
        assert found["sd"] ** 2 == pytest.approx(expected["process"], rel=1e-9)


def test_unequal_errors_solve_white_s_equation_and_cover_the_truth():
    generator, errors = np.random.default_rng(1), np.linspace(0, 0.2, 12)
    covered = 0
    for _ in range(200):
        values = generator.normal(0.7, np.hypot(0.1, errors))
        found = lc.process_variance(values, errors, level=0.8)
        covered += found["sd_lower"] <= 0.1 <= found["sd_upper"]
    assert 145 < covered < 175
    weights = 1 / (found["sd"] ** 2 + errors**2)
    assert found["mean"] == pytest.approx(np.average(values, weights=weights))
    assert weights @ (values - found["mean"]) ** 2 == pytest.approx(11)


def test_estimates_are_matched_to_their_errors_by_year():
    values = pd.Series({2001: 0.5, 2002: np.nan, 2003: 0.9, 2004: 0.6})
    errors = {2004: 0.2, 2003: 0.05, 2001: 0.1}
    expected = lc.process_variance([0.5, 0.9, 0.6], [0.1, 0.05, 0.2])
    assert lc.process_variance(values, errors).equals(expected)
    assert lc.process_variance([0.5, 0.5], 0).tolist() == [0.5, 0, 0, 0]
    for wrong, message in [
        ({2004: 0.2, 2003: 0.05}, "2001 has no standard error"),
        (errors | {1999: 0.1}, "no estimate for 1999"),
        ([0.1, 0.1], "4 estimates and 2 standard errors"),
        (-0.1, "negative"),
    ]:
        with pytest.raises(lc.ModelError, match=message):
            lc.process_variance(values, wrong)
    with pytest.raises(lc.UndefinedError, match="two estimates or more"):
        lc.process_variance([0.5], 0.1)
