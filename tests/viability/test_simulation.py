import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import brentq

import lcgraph as lc
from tests.cases import cycle_of, life_cycles, textbook

CONDOR = lc.example("condor")
TRANSIENTS = {
    "reactivity": "reactivity",
    "first_step_attenuation": "first_step_attenuation",
    "max_amplification": "maximal_amplification",
    "max_attenuation": "maximal_attenuation",
    "inertia_upper": "inertia_upper",
    "inertia_lower": "inertia_lower",
}


def scalars(*rates):
    return [lc.from_matrix([[rate]]) for rate in rates]


def test_transients_match_popdemo():
    compared = 0
    for model in textbook()["models"]:
        found = lc.transients(lc.from_matrix(model["A"]))
        for ours, theirs in TRANSIENTS.items():
            if (expected := model["values"].get(theirs)) is not None:
                assert found[ours] == pytest.approx(expected, rel=1e-4, abs=1e-9), (
                    model["name"],
                    ours,
                )
                compared += 1
    assert compared > 60


@settings(max_examples=25)
@given(life_cycles())
def test_transients_of_a_start_are_those_of_matrix_powers(cycle):
    start = {cycle.stages[-1]: 3}
    steady = lc.matrix(cycle).to_numpy() / lc.growth_rate(cycle)
    totals = [np.linalg.matrix_power(steady, time).sum(axis=0) for time in range(250)]
    relative = np.array(totals)[:, len(cycle.stages) - 1]
    found = lc.transients(cycle, start)
    assert found["reactivity"] == pytest.approx(relative[1])
    assert found["max_amplification"] == pytest.approx(relative[1:].max(), rel=1e-3)
    assert found["max_attenuation"] == pytest.approx(relative[1:].min(), rel=1e-3)
    assert found["inertia"] <= lc.transients(cycle)["inertia_upper"] * (1 + 1e-9)


def test_a_slow_transient_is_followed_to_its_peak():
    slow = lc.from_matrix([[1, 0, 0], [0, 0.99999, 0], [0, 0.001, 0.99999]])
    times = np.arange(200_000)
    peak = (0.99999**times * (1 + times * 0.001 / 0.99999)).max()
    assert lc.transients(slow)["max_amplification"] == pytest.approx(peak, rel=1e-6)


def test_hudsonia_matches_popbio():
    case = textbook()["stochastic"]
    years = {name: lc.from_matrix(cells) for name, cells in case["matrices"].items()}
    estimate = lc.stochastic_growth(years, seed=1).log()
    assert (
        abs(estimate.value - case["simulations"][-1]["log_growth_rate"])
        < 3 * estimate.standard_error
        < 0.002
    )
    mean = np.log(lc.growth_rate(lc.mean_cycle(years)))
    ours = np.log(lc.small_noise_growth(years))
    assert mean + (ours - mean) * 4 / 3 == pytest.approx(case["tuljapurkar"])


def test_a_part_that_falls_behind_for_long_still_sets_stochastic_growth():
    years = [lc.from_matrix(np.diag([rate, 0.01])) for rate in (1e30, 1e-30)]
    found = lc.stochastic_growth(years, probabilities=[[0.999, 0.02], [0.001, 0.98]], seed=1)
    assert found.log().value == pytest.approx(np.log(1e30) * 19 / 21, rel=0.1)
    assert lc.stochastic_growth([lc.from_matrix("[0 0; 1 0]")]).value == 0


def test_a_markov_chain_has_rows_to_and_widens_the_error():
    chain = [[0.99, 0.03], [0.01, 0.97]]
    sticky = lc.stochastic_growth(scalars(2, 0.5), probabilities=chain, seed=2)
    loose = lc.stochastic_growth(scalars(2, 0.5), probabilities=[0.75, 0.25], seed=2)
    for estimate in (sticky, loose):
        assert abs(estimate.value - 2**0.5) < 3 * estimate.standard_error
    assert sticky.standard_error > 4 * loose.standard_error
    runs = lc.simulate(scalars(2, 0.5), 1, 2, runs=20_000, probabilities=chain, seed=1).totals
    assert (runs.loc[2] == 4).mean() == pytest.approx(0.75 * 0.99, abs=0.01)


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


def test_a_ricker_model_past_its_limit_is_unstable():
    ricker = cycle_of((1, 1, {"fertility": "exp(r * (1 - count() / K))"}), r=2.3, K=100)
    found = lc.equilibrium(ricker, 10)
    assert (found.counts.sum(), found.stable) == (pytest.approx(100), False)
    assert found.sensitivity.iloc[0].tolist() == pytest.approx([0, 1], abs=1e-6)
    assert lc.equilibrium(ricker.with_parameters(r=1.9), 10).stable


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
