import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lcgraph as lc
from tests.cases import cycle_of

JAY, SPARROW = lc.example("scrub_jay"), lc.example("sparrow")
CONDOR = cycle_of(
    ("young", "adult", {"survival_per_step": "s", "duration": "alpha - 1"}),
    ("adult", "young", {"fertility": "b * F"}),
    ("adult", "adult", {"survival": "(1 - b) * P"}),
    ("adult", "resting", {"survival": "b * P"}),
    ("resting", "adult", {"survival": "P"}),
    alpha=5, s=0.9, b=0.5, F=0.5, P=0.9,
)  # fmt: skip


def one_at_a_time(cycle, output):
    measure, _, parameter = output.partition(":")
    try:
        if parameter:
            return lc.parameter_sensitivity(cycle).loc[parameter, measure]
        return getattr(lc, output)(cycle)
    except lc.UndefinedError:
        return np.nan


def test_a_sweep_equals_single_results_across_zeros_and_durations():
    grid = {"b": [0, 0.4, 1], "P": [0, 0.8, 1], "alpha": [1, 2.5, 4], "F": [0, 2]}
    outputs = [*lc.summary(CONDOR).index, "sensitivity:alpha", "elasticity:P", "sensitivity:b"]
    table = lc.sweep(CONDOR, grid, outputs)
    assert list(table) == [*grid, *outputs]
    for _, row in table.iterrows():
        cycle = CONDOR.with_parameters(row[list(grid)])
        expected = [one_at_a_time(cycle, output) for output in outputs]
        assert row[outputs].tolist() == pytest.approx(expected, rel=1e-8, nan_ok=True), row


def test_many_rows_match_the_closed_form_and_leave_the_table_alone():
    table = pd.DataFrame(np.random.default_rng(0).random((20_000, 3)), columns=["a", "q", "m"])
    table.index = table.index[::-1]
    result = lc.evaluate(SPARROW, table)
    assert result["growth_rate"].to_numpy() == pytest.approx(
        table.a + table.q * table.m / 2, rel=1e-12
    )
    result.iloc[0, 0] = 9
    assert list(table) == ["a", "q", "m"]
    assert table.iloc[0, 0] != 9


def test_scenarios_may_differ_in_what_they_set():
    table = lc.evaluate(
        SPARROW, {"now": {}, "cats": {"q": "a / 2"}, "bad": {"m": -1}}, invalid="nan"
    )
    assert table["q"].tolist() == [0.66, 0.35, 0.66]
    assert table["growth_rate"].tolist() == pytest.approx([1.6669, 1.21275, np.nan], nan_ok=True)


def test_equilibrium_totals():
    table = lc.sweep(lc.example("territory_growth"), {"M": [50, 200]}, "equilibrium_total")
    assert table["equilibrium_total"].tolist() == pytest.approx([80, 320])
    allee = cycle_of((1, 1, {"fertility": "3 * count()/K / (1 + (count()/K)**2)"}))
    totals = lc.sweep(allee, {"K": [1, 1000]}, "equilibrium_total")["equilibrium_total"]
    assert totals.tolist() == pytest.approx(np.array([1, 1000]) * (3 + 5**0.5) / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lc.sweep(JAY, {"PE": [0.5, -1]}), r"row 1 \(PE = -1\).* negative"),
        (lambda: lc.sweep(JAY, {"Pe": [0.5]}), "'Pe'"),
        (lambda: lc.sweep(JAY, {"PE": [0.5]}, ["lambda"]), "output 'lambda'"),
        (lambda: lc.sweep(JAY, {"PE": [0.5]}, ["elasticity:x"]), "parameter 'x'"),
        (lambda: lc.evaluate(JAY, pd.DataFrame({"PE": [1, None]}, ["a", "b"])), "row 'b'"),
        (lambda: lc.evaluate(JAY, {"bad": {"PE": -1}}), "scenario 'bad'"),
        (lambda: lc.evaluate(JAY, {"bad": {"x": 1}}, invalid="nan"), "parameter 'x'"),
        (lambda: lc.sample_parameters(JAY, {"PE": stats.norm(0.1, 1)}, seed=1), "draw .*PE = -"),
        (lambda: lc.sample_parameters(JAY, {"PE": 0.5}), "distribution of 'PE'"),
        (lambda: lc.sample_parameters(JAY, {("P1", "P2"): stats.norm()}), "draws 1 numbers"),
    ],
)
def test_faults_are_named(call, message):
    with pytest.raises(lc.ModelError, match=message):
        call()


def test_a_grid_past_the_limit_is_refused():
    with pytest.raises(lc.LimitError, match="100,000,000"):
        lc.sweep(JAY, dict.fromkeys(["P1", "P2", "P3"], np.linspace(0, 1, 1000)))


def test_draws_follow_their_distributions_and_do_not_repeat():
    sources = {"m": stats.gamma(9, scale=0.25), ("a", "q"): stats.dirichlet([5, 3, 2])}
    table = lc.sample_parameters(SPARROW, sources, 40_000, seed=3)
    assert table[["m", "a", "q"]].mean().tolist() == pytest.approx([2.25, 0.5, 0.3], rel=0.01)
    assert table["m"].is_unique


@pytest.fixture(params=["processes", "dask"])
def executor(request):
    if request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
        return
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client.get_executor()


def test_an_executor_changes_no_number_and_no_error(executor):
    def results(**options):
        draws = lc.sample_parameters(JAY, {"PE": stats.beta(8, 2)}, 40_000, seed=5, **options)
        runs = lc.simulate(JAY, 30, 5, runs=6000, demographic=True, seed=5, **options)
        plans = lc.evaluate(JAY, {"low": {"PE": 0.5}}, ["longevity"], **options)
        with pytest.raises(lc.ModelError) as error:
            lc.sweep(JAY, {"PE": np.linspace(1, -0.1, 30_000)}, **options)
        return draws, runs.totals, plans, pd.DataFrame([str(error.value)])

    for there, here in zip(results(executor=executor), results(), strict=True):
        pd.testing.assert_frame_equal(there, here, check_exact=True)
