import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq

import lcgraph as lc
from lcgraph.model.life_cycle import structure_of
from tests.cases import cycle_of, kernel, peer_case, textbook
from tests.lives import agrees, random_life_cycle

CONDOR = lc.example("condor")
OWL = lc.example("spotted_owl")
LONE = cycle_of(("a", "a", {"fertility": "r"}), r=1)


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


def test_hudsonia_falls_below_its_threshold_as_in_popbio():
    case = peer_case("hudsonia_quasi_extinction")
    given, expected = case["input"], np.array(case["expect"]["cdf_without_rounding"])
    matrices = textbook()["stochastic"]["matrices"].values()
    years = [lc.from_matrix(cells, stages=given["stages"]) for cells in matrices]
    weights = dict(zip(given["stages"], given["weights"], strict=True))
    runs = lc.simulate(years, given["n0"], 50, runs=40_000, counted=weights, seed=1)
    errors = np.sqrt(expected * (1 - expected) / 40_000)
    assert (abs(runs.extinction_risk(10)[1:] - expected) < 4 * errors + 1e-4).all()


@pytest.mark.parametrize("variant", ["within_year_correlation", "no_correlation"])
def test_hudsonia_under_correlated_vital_rates_matches_popbio(variant):
    case = peer_case("hudsonia_vital_rate_simulation")
    given, expected = case["input"], case["expect"][variant]
    cycle = lc.from_matrix(
        given["template"], parameters={r["id"]: r["mean"] for r in given["rates"]}
    )
    families = {"beta": {}, "lognormal": {}}
    for rate in given["rates"]:
        families[rate["distribution"]][rate["id"]] = rate["variance"] ** 0.5
    names = [rate["id"] for rate in given["rates"][:13]]
    table = pd.DataFrame(given["correlation_within_year"], names, names)
    environment = lc.Environment(**families, correlation=None if "no_" in variant else table)
    with pytest.warns(UserWarning, match=r"negative.*\([23]\.\d\d%\)"):
        runs = lc.simulate(cycle, given["n0"], 50, runs=4000, environment=environment, seed=1)
    growth = np.log(runs.totals.loc[50] / runs.totals.loc[0]) / 50
    assert growth.mean() == pytest.approx(expected["mean_log_growth"], abs=0.0005)
    assert growth.std() == pytest.approx(expected["sd_among_runs"], rel=0.05)
    risk = runs.extinction_risk(500)[given["cdf_at_years"]]
    assert risk.tolist() == pytest.approx(expected["cdf"], abs=0.04)


def test_a_lone_lognormal_loop_is_a_random_walk_in_its_logarithm():
    environment, variance = lc.Environment(lognormal={"r": 0.5}), np.log(1.25)
    logs = np.log(
        lc.simulate(LONE, 1, 30, runs=6000, environment=environment, seed=1).totals.loc[30]
    )
    assert stats.kstest(logs, stats.norm(-15 * variance, (30 * variance) ** 0.5).cdf).pvalue > 0.001


@pytest.mark.parametrize("mean", [0.8, 1, 1.25])
def test_a_branching_process_follows_its_generating_function(mean):
    runs = lc.simulate(LONE, 1, 25, runs=10_000, changes={"r": mean}, demographic=True, seed=1)
    exact = [0.0]
    for _ in range(25):
        exact.append(np.exp(mean * (exact[-1] - 1)))
    assert runs.extinction_risk().tolist() == pytest.approx(exact, abs=0.015)


def test_an_uncertain_value_holds_for_a_run_and_a_plan_acts_on_it():
    table = pd.DataFrame({"r": [1, 2, 3], "growth_rate": np.nan, "note": "text"})
    plans = {"changes": {"r": "r * 2"}, "schedule": {2: {"r": "r + 1"}}}
    totals = lc.simulate(LONE, 1, 3, runs=6, uncertainty=table, **plans).totals
    assert totals.loc[3].tolist() == [2 * 2 * 3, 4 * 4 * 5, 6 * 6 * 7] * 2
    unset = cycle_of(("a", "a", {"survival": "p"}), ("a", "b", {"survival": "q"}))
    shares = {("p", "q"): stats.dirichlet([2, 6, 2])}
    runs = lc.simulate(unset, {"a": 1}, 1, runs=4000, uncertainty=shares, seed=1)
    assert runs.final_counts.mean().tolist() == pytest.approx([0.2, 0.6], abs=0.01)


def test_all_plans_start_alike():
    start = lc.simulate(OWL, 100, 1, runs=2, changes={"m": 5}).mean_counts.loc[0]
    assert start.tolist() == pytest.approx((100 * lc.stable_distribution(OWL)).tolist())


def test_one_seed_gives_each_run_the_same_truth_and_years_under_any_scenario():
    def final(cycle, **arguments):
        return (
            lc.simulate(
                [cycle, cycle.with_parameters(k=2)],
                {"a": 10**9},
                4,
                runs=2600,
                environment=lc.Environment(gamma={"r": 0.2}, catastrophes=[(0.2, {"r": "r / 2"})]),
                uncertainty={"r": stats.uniform(1, 1)},
                counted="a",
                seed=1,
                **arguments,
            )
            .totals.loc[4]
            .to_numpy()
        )

    lone = cycle_of(("a", "a", {"fertility": "r * k"}), r=1, k=1)
    large = cycle_of(
        ("a", "a", {"fertility": "r * k"}), ("b", "b", {"survival": 1, "duration": 900}), r=1, k=1
    )
    plain = final(lone)
    assert final(lone, demographic=True) == pytest.approx(plain, rel=0.002)
    assert final(large, add={"b": 1}) == pytest.approx(plain)


def test_whole_individuals_are_released_and_removed_by_random_rounding():
    lasting = cycle_of(("a", "a", {"survival": 1}))
    arguments = {"runs": 10_000, "demographic": True, "seed": 1}
    totals = lc.simulate(lasting, 2, 1, remove={"a": 9}, add={"a": 1.25}, **arguments).totals.loc[1]
    assert (set(totals), totals.mean()) == ({1, 2}, pytest.approx(1.25, abs=0.02))
    totals = lc.simulate(lasting, 2, 1, remove={"a": 0.3}, **arguments).totals.loc[1]
    assert (set(totals), totals.mean()) == ({1, 2}, pytest.approx(1.7, abs=0.02))


@pytest.mark.parametrize("scale", [1, 10**10])
def test_a_ceiling_keeps_a_random_sample_of_whole_individuals(scale):
    lasting = cycle_of(*[(stage, stage, {"survival": 1}) for stage in "abc"])
    start = [10 * scale, 20 * scale, 10 * scale]
    runs = lc.simulate(lasting, start, 1, runs=10_000, ceiling=20.5, demographic=True, seed=1)
    assert (runs.totals.loc[1] == 20).all()
    exact = stats.hypergeom(40, 20, 20) if scale == 1 else stats.binom(20, 0.5)
    kept = runs.final_counts["b"]
    assert (kept.mean(), kept.var()) == pytest.approx((10, exact.var()), rel=0.04)


def test_a_ceiling_may_vary_with_the_weather():
    environment = lc.Environment(normal={"K": 5}, catastrophes=[(0.5, {"K": "K / 2"})])
    runs = lc.simulate(
        LONE, 1000, 1, runs=9000, ceiling="K", changes={"K": 80}, environment=environment, seed=1
    )
    assert runs.totals.loc[1].mean() == pytest.approx(60, abs=1)


def two_sites_by_hand(correlation, runs, generator):
    """Twenty years of the sites in the test below, from their story and not from a life cycle."""
    birds = np.full((runs, 2), 15)
    for _ in range(20):
        scores = generator.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], runs)
        survivors = generator.binomial(birds, stats.beta(5.8333, 2.5).ppf(stats.norm.cdf(scores)))
        birds = survivors + generator.poisson(survivors * [0.55, 0.4])
        moving = generator.binomial(birds[:, 0], 0.05)
        birds = np.minimum(birds + np.outer(moving, [-1, 1]), [20, 30])
    return birds


def test_two_sites_have_correlated_weather_and_a_ceiling_each():
    site = cycle_of(("a", "a", {"survival": "s", "fertility": "s * m", "via": "a"}), s=0.7, m=0.55)
    sites = {"north": site, "south": site.with_parameters(m=0.4)}
    plans, generator = {}, np.random.default_rng(1)
    for correlation in (0.9, -0.9):
        plans[correlation] = runs = lc.simulate(
            lc.combine(sites, {("north", "south"): 0.05}),
            [15, 15],
            20,
            runs=6000,
            environment=lc.Environment(
                beta={"s_north": 0.15, "s_south": 0.15},
                correlation={("s_north", "s_south"): correlation},
            ),
            ceiling={"north": 20, "south": 30},
            demographic=True,
            seed=1,
        )
        ours, plain = runs.final_counts.to_numpy(), two_sites_by_hand(correlation, 6000, generator)
        assert ours.max(axis=0).tolist() == [20, 30]
        assert np.corrcoef(ours.T) == pytest.approx(np.corrcoef(plain.T), abs=0.05)
        assert stats.ks_2samp(ours.sum(axis=1), plain.sum(axis=1)).pvalue > 0.001
    together, apart = lc.viability(plans, threshold=5)["extinction_risk"]
    assert together > apart + 0.05


def test_a_stages_own_weight_comes_before_its_clusters():
    sites = lc.combine({"north": OWL, "south": OWL})
    start = {"adult@north": 1, "young@south": 10, "adult@south": 100}
    runs = lc.simulate(sites, start, 0, runs=1, counted={"young@south": 0.5, "south": 2})
    assert runs.totals.loc[0, 0] == 205


def test_three_plans_for_a_kestrel_are_ranked_and_plotted():
    kestrel = cycle_of(
        ("young", "adult", {"survival": "s0"}),
        ("adult", "adult", {"survival": "s"}),
        ("young", "young", {"fertility": "s0 * m", "via": "adult"}),
        ("adult", "young", {"fertility": "s * m", "via": "adult"}),
        **{"s0": 0.3, "s": 0.7, "m": 1.1},
    )
    weather = lc.Environment(
        beta={"s0": 0.08, "s": 0.04},
        lognormal={"m": 0.3},
        correlation={("s0", "s"): 0.6},
        catastrophes=[(0.05, {"m": 0, "s": "s * 0.8"})],
    )
    shared = {"environment": weather, "demographic": True, "ceiling": 500, "seed": 1}
    plans = {"as now": {}, "safer roads": {"s": "s + 0.03"}, "nest boxes": {"m": "m * 1.2"}}
    runs = {name: lc.simulate(kestrel, 40, 100, changes=plans[name], **shared) for name in plans}
    risks = lc.viability(runs, threshold=10)["extinction_risk"]
    assert (risks.diff()[1:] < -0.1).all()
    curves = lc.plot_risk(runs, threshold=10).get_lines()
    assert [curve.get_ydata()[-1] for curve in curves] == pytest.approx(risks.tolist())


@pytest.mark.filterwarnings("ignore:.*has via=")
@pytest.mark.parametrize("seed", range(12))
def test_the_mean_of_managed_runs_in_weather_is_the_projection(seed):
    """Independent years leave the mean to the mean rates, if no rate holds a draw twice."""
    cycle = lc.parameterize(random_life_cycle(seed))
    first, second, *_ = (arc.rate for arc in cycle.arcs if arc.kind == "survival" and arc.duration)
    last = [arc.rate for arc in cycle.arcs if arc.kind == "survival"][-1]
    shared = {"add": {"s1": [1.5, 0, 2]}, "schedule": {2: {second: f"{second} / 2"}}}
    mean = cycle.with_parameters({first: f"{first} * 0.9", last: f"{last} * 0.75"})
    expected = lc.project(mean, {"s1": 6}, 6, **shared).sum(axis=1)
    runs = lc.simulate(
        cycle,
        {"s1": 6},
        6,
        runs=4000,
        changes={first: f"{first} * 0.9"},
        environment=lc.Environment(beta={first: 0.02}, catastrophes=[(0.5, {last: f"{last} / 2"})]),
        demographic=True,
        seed=seed,
        **shared,
    )
    assert all(agrees(runs.totals.loc[time], total) for time, total in expected.items())


def test_a_step_takes_its_parts_in_order():
    cycle = cycle_of(("a", "a", {"fertility": "r"}), r=99, quota=0.1)
    totals = lc.simulate(
        cycle,
        100,
        2,
        runs=1,
        uncertainty=pd.Series([1.0], name="r"),
        changes={"r": "r * 3"},
        schedule={0: {"r": "r + 1"}},
        environment=lc.Environment(catastrophes=[(1, {"r": "r / 2", "quota": "quota * 2"})]),
        remove={"a": "quota * count(a)"},
        add=pd.DataFrame({"a": [5, 50]}),
        ceiling="count() + 190",
    ).totals[0]
    assert totals.tolist() == [100, 100 * 2 - 20 + 5, 185 + 190]


SURVIVOR = cycle_of(("a", "a", {"survival": "s"}), s=0.98)


@pytest.mark.parametrize(
    ("arguments", "place"),
    [
        ({"changes": {"s": "s + 0.03"}}, "with its changes"),
        ({"environment": lc.Environment(catastrophes=[(1e-9, {"s": 1.01})])}, "catastrophe 1"),
    ],
)
def test_a_change_that_lifts_survival_above_one_does_not_pass_in_silence(arguments, place):
    with pytest.warns(UserWarning, match=f"{place}, survival out of the stage 'a' adds up to 1.01"):
        lc.simulate(SURVIVOR, 10, 1, **arguments)
    with pytest.raises(lc.ModelError, match=f"{place}: Survival .* adds up to 1.01"):
        lc.simulate(SURVIVOR, 10, 0, demographic=True, **arguments)


def test_an_impossible_schedule_names_its_time():
    with pytest.raises(lc.ModelError, match="from time 3: Survival"):
        lc.simulate(SURVIVOR, 10, 5, demographic=True, schedule={3: {"s": 1.01}})


@pytest.mark.parametrize(
    "arguments",
    [
        {"uncertainty": pd.DataFrame({"r": [1], "m": [3]})},
        {"changes": {"m": 3}},
        {"schedule": {0: {"m": 3}}},
        {"environment": lc.Environment(gamma={"m": 1})},
    ],
)
def test_uncertain_draws_that_hide_a_formulas_inputs_are_warned_of(arguments):
    derived = cycle_of(("a", "a", {"fertility": "r"}), r="m / 2", m=4)
    with pytest.warns(UserWarning, match="draws of 'r' take the place.*happens to 'm'"):
        runs = lc.simulate(derived, 5, 1, **{"uncertainty": pd.DataFrame({"r": [1]})} | arguments)
    assert (runs.totals.loc[1] == 5).all()


def test_the_environment_acts_on_the_season_that_has_the_parameter():
    summer = cycle_of(("adult", "egg", {"fertility": "F"}), F=4)
    winter = cycle_of(("egg", "adult", {"survival": "s"}), s=0.25)
    environment = lc.Environment(beta={"s": 0.1})
    totals = lc.simulate(
        [summer, winter], 10, 2, runs=9000, in_turn=True, environment=environment, seed=1
    ).totals
    assert totals.mean(axis=1).tolist() == pytest.approx([10, 40, 10], abs=0.15)
    assert totals.std(axis=1).tolist() == pytest.approx([0, 0, 4], abs=0.15)


def test_a_dense_model_is_stepped_without_an_object_for_each_arc(monkeypatch):
    survival, births = kernel(120)
    cycle = lc.from_matrix(survival=survival, fertility=births)
    monkeypatch.setattr(type(structure_of(cycle)), "arcs", None)
    expected = np.linalg.matrix_power(survival + births, 3).sum()
    assert lc.project([cycle, cycle], np.ones(120), 3).loc[3].sum() == pytest.approx(expected)
    assert lc.simulate([cycle, cycle], 50, 3, runs=2).totals.loc[3, 0] == pytest.approx(
        50 * lc.growth_rate(cycle) ** 3
    )


def test_other_processes_give_the_same_runs():
    arguments = {
        "runs": 5100,
        "environment": lc.Environment(beta={"Pa": 0.02}, autocorrelation=0.5),
        "uncertainty": {"Pa": stats.beta(90, 10)},
        "schedule": {2: {"m": "m * 2"}},
        "ceiling": 30,
        "demographic": True,
        "seed": 1,
    }
    here = pickle.loads(pickle.dumps(lc.simulate(OWL, 30, 5, **arguments)))
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        there = lc.simulate(OWL, 30, 5, executor=pool, **arguments)
    for table in ("totals", "mean_counts", "final_counts"):
        assert getattr(there, table).equals(getattr(here, table))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"uncertainty": pd.DataFrame({"x": [1]})}, "name no parameter"),
        ({"uncertainty": pd.DataFrame({"m": [1, np.nan]})}, "row 1 of uncertainty, 'm'"),
        ({"uncertainty": {"mm": stats.norm(1, 0.1)}}, "Did you mean 'm'"),
        ({"uncertainty": {"m": stats.norm}}, "whole family"),
        ({"uncertainty": {"m": [1, 2]}}, r"'m' cannot be drawn from: it is \[1, 2\]"),
        ({"uncertainty": {"m": stats.norm(), ("m",): stats.norm()}}, "'m' is given twice"),
        ({"uncertainty": {("m", "Pa"): stats.norm()}}, "one parameter for each"),
        ({"uncertainty": [0.5]}, "or a DataFrame"),
        ({"demographic": "no"}, "true or false"),
        ({"changes": {"Pa": 0.999}, "environment": lc.Environment(beta={"Pa": 0.1})}, "changes"),
        ({"changes": {"mm": 1}}, "Did you mean 'm'"),
        ({"changes": {"m": "mm * 2"}}, "No value is given for the parameter 'mm'"),
        ({"counted": ["adlut"]}, "In counted.*Did you mean 'adult'"),
        ({"counted": []}, "counts nobody"),
        ({"environment": {"beta": {"Pa": 0.1}}}, "Give an Environment"),
        ({"in_turn": True, "probabilities": [1]}, "no life cycle is drawn"),
    ],
)
def test_faults_in_the_arguments_are_named(arguments, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.simulate(OWL, 10, 3, **arguments)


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


def test_a_stage_that_holds_nobody_cannot_be_all_that_is_counted():
    cycle = cycle_of(("a", "l", {"fertility": 4}), ("l", "a", {"survival": 0.5, "duration": 0}))
    with pytest.raises(lc.ModelError, match="'l' holds nobody.*For counted"):
        lc.simulate(cycle, 10, 1, counted="l")


@pytest.mark.parametrize("follow", [lc.project, lc.simulate])
def test_a_schedule_that_lifts_survival_above_one_is_warned_of(follow):
    cycle = lc.from_matrix(survival=[["s"]], fertility=[[0.1]], parameters={"s": 0.8})
    with pytest.warns(UserWarning, match="from time 2, survival .* adds up to 1.0648"):
        follow(cycle, 10, 5, schedule={time: {"s": "s * 1.1"} for time in range(4)})


def test_uncertainty_that_erases_the_difference_between_years_is_warned_of():
    years = [lc.from_matrix([["s * k"]], parameters={"s": s, "k": 1}) for s in (0.5, 2)]
    with pytest.warns(UserWarning, match="differ in 's'"):
        lc.simulate(years, 10, 2, uncertainty={"s": stats.uniform(1, 1)})
    years = [lc.from_matrix([["s"]], parameters={"s": f"{s} * k", "k": 1}) for s in (0.5, 2)]
    runs = lc.simulate(years, 10, 2, uncertainty=pd.DataFrame({"k": [3]}), in_turn=True)
    assert runs.totals[0].tolist() == [10, 15, 90]


@pytest.mark.parametrize(("bonanzas", "schedule"), [(2, None), (1, {1: {"s": 0.96}})])
def test_good_years_that_together_lift_survival_above_one_are_warned_of(bonanzas, schedule):
    cycle = lc.from_matrix(survival=[["s"]], fertility=[[0.1]], parameters={"s": 0.8})
    events = lc.Environment(catastrophes=[(0.1, {"s": 0}), *[(0.1, {"s": "s * 1.2"})] * bonanzas])
    with pytest.warns(UserWarning, match="with catastrophe 2.* adds up to 1.152"):
        lc.simulate(cycle, 10, 2, environment=events, schedule=schedule)
