import numpy as np
import pandas as pd
import pytest

import lcgraph as lc
from lcgraph.stochastic.risk import risk_by_threshold
from tests.cases import cycle_of

LONE = cycle_of(("a", "a", {"fertility": "r"}), r=1)


def runs_of(*paths):
    return lc.Simulation(pd.DataFrame(np.array(paths, dtype=float).T))


def test_the_table_of_four_runs_by_hand():
    first = runs_of([9, 5, 8], [9, 7, 0], [9, 9, 10], [9, 6, 4])
    second = runs_of([9, 8, 16], [9, 9, 9], [9, 9, 30], [9, 2, 4])
    table = lc.viability({"first": first, "second": second}, threshold=5)
    error = (0.75 * 0.25 / 4) ** 0.5
    assert table.loc["first"].tolist() == pytest.approx([0.75, error, 2, 4.5, 5.5, 6, 1])
    expected = [0.25, error, np.nan, 7, 14.75, 12.5, 2]
    assert table.loc["second"].tolist() == pytest.approx(expected, nan_ok=True)
    assert first.extinction_times(5).tolist() == pytest.approx([1, 2, np.nan, 2], nan_ok=True)
    assert first.extinction_risk(5).tolist() == [0, 0.25, 0.75]


def test_a_reintroduction_is_watched_from_when_it_exceeds_the_threshold():
    rates = pd.DataFrame({"r": [1, 0.5, 0]})
    runs = lc.simulate(LONE, 0, 5, runs=3, add={"a": [8, 8]}, uncertainty=rates)
    assert runs.extinction_times(10).tolist() == pytest.approx([np.nan, 3, 0], nan_ok=True)
    assert runs.extinction_times().tolist() == pytest.approx([np.nan, np.nan, 3], nan_ok=True)
    assert lc.viability(runs, 10)["expected_minimum"].item() == pytest.approx((16 + 1.5 + 0) / 3)
    assert lc.simulate(LONE, 8, 2, changes={"r": 2}).extinction_risk(10).tolist() == [1, 1, 1]


@pytest.mark.parametrize("add", [None, {"a": 1}])
def test_risk_by_threshold_is_the_last_risk_by_time(add):
    runs = lc.simulate(LONE, 3, 12, runs=300, add=add, demographic=True, seed=1)
    thresholds = [7, 0, 1, 2.5, 3, 12, 3, 1000]
    expected = [runs.extinction_risk(threshold).iloc[-1] for threshold in thresholds]
    assert risk_by_threshold(runs, thresholds) == pytest.approx(expected)


def test_only_runs_that_pair_have_a_size_ratio():
    environment = lc.Environment(lognormal={"r": 0.2})

    def simulated(factor, runs=20, seed=1):
        changes = {"r": f"r * {factor}"}
        return lc.simulate(
            LONE, 10, 3, runs=runs, changes=changes, environment=environment, seed=seed
        )

    runs = [simulated(1), simulated(2), simulated(2, runs=21), simulated(2, seed=2)]
    assert lc.viability(dict(enumerate(runs)))["size_ratio"].isna().tolist() == [0, 0, 1, 1]
    with pytest.warns(UserWarning, match="'a' and 'b' have identical totals"):
        lc.viability({"a": simulated(1), "b": simulated(1)})


def test_faults_are_named():
    with pytest.raises(lc.ModelError, match="'a' is a DataFrame"):
        lc.viability({"a": lc.project(LONE, 1, 1)})
    with pytest.raises(lc.UndefinedError, match="totals alone"):
        _ = runs_of([1, 2]).mean_counts
