import numpy as np
import pytest
from scipy.optimize import brentq

import lcgraph as lc
from tests.cases import cycle_of

CONDOR = lc.example("condor")


def scalars(*rates):
    return [lc.from_matrix([[rate]]) for rate in rates]


@pytest.mark.parametrize("demographic", [False, True])
def test_the_mean_of_runs_is_the_projection_of_the_mean(demographic):
    years = [CONDOR, CONDOR.with_parameters(P=0.7, beta=0.3)]
    totals = lc.simulate(
        years, {"adult": 20}, 12, runs=20_000, demographic=demographic, seed=1
    ).totals
    expected = lc.project(lc.mean_cycle(years), {"adult": 20}, 12).sum(axis=1)
    assert (abs(totals.mean(axis=1) - expected) <= 4 * totals.sem(axis=1) + 1e-9).all()


def test_a_poisson_lineage_dies_out_as_a_branching_process():
    lineage = cycle_of((1, 1, {"fertility": 1.5}))
    risk = lc.simulate(lineage, 1, 150, runs=20_000, demographic=True, seed=1).extinction_risk(0)
    assert risk[1] == pytest.approx(np.exp(-1.5), abs=0.01)
    assert risk[150] == pytest.approx(brentq(lambda q: np.exp(1.5 * (q - 1)) - q, 0, 0.9), abs=0.01)


def test_fates_exclude_each_other_and_take_their_time():
    cycle = cycle_of(("a", "b", {"survival": 0.5, "duration": 3}), ("a", "c", {"survival": 0.5}))
    totals = lc.simulate(cycle, {"a": 40}, 4, runs=3000, demographic=True, seed=1).totals
    assert (totals.loc[1] == 40).all()
    assert (totals.loc[2] == totals.loc[3]).all()
    assert totals.loc[3].var() == pytest.approx(10, rel=0.1)
    assert (totals.loc[4] == 0).all()


def test_chance_and_density_dependence_work_together():
    territories = lc.example("territory_growth")
    years = [territories.with_parameters(b=b) for b in (0.7, 0.9)]
    runs = lc.simulate(years, 100, 60, runs=500, demographic=True, seed=1)
    assert runs.quantiles()[0.5].iloc[-1] == pytest.approx(160, rel=0.05)


def test_long_runs_leave_the_range_of_floats_loudly():
    with pytest.raises(lc.LimitError, match="step 309"):
        lc.simulate(scalars(10), 1, 400, runs=2)
    with pytest.warns(UserWarning, match="underflow"):
        lc.simulate(scalars(0.1), 1, 400, runs=2)
    assert lc.stochastic_growth(scalars(1e10), steps=1000).value == pytest.approx(1e10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: lc.simulate(CONDOR.with_parameters(P=1.1), 9, 5, demographic=True),
            "stage 'adult'",
        ),
        (lambda: lc.simulate(CONDOR, {"adult": 1.5}, 5, demographic=True), "'adult' is 1.5"),
        (lambda: lc.simulate(CONDOR, {"adult": -1}, 5), "'adult' is negative"),
        (lambda: lc.simulate(CONDOR, {"adlut": 1}, 5), "Did you mean 'adult'"),
        (lambda: lc.simulate([CONDOR, *scalars(1)], 1, 5), "life cycle 2 differ"),
        (lambda: lc.simulate(scalars("3 - count()/2"), 8, 9), "step 1 .* negative"),
        (lambda: lc.simulate(scalars(1, 2), 1, 5, probabilities=[0.5, 0.6]), "add up to 1.1"),
        (
            lambda: lc.stochastic_growth(scalars(1, 2), probabilities=[[0.9, 0.1], [0.5, 0.5]]),
            "Rows are to",
        ),
    ],
)
def test_faults_are_named(call, message):
    with pytest.raises(lc.ModelError, match=message):
        call()
