import numpy as np
import pytest
from hypothesis import given, settings

import lcgraph as lc
from tests.cases import cycle_of, kernel, life_cycles, peer_case, textbook

LONE = lc.from_matrix([["r"]], parameters={"r": 1.2})


def test_hudsonia_matches_the_long_runs_of_popbio_and_rage():
    years = [lc.from_matrix(cells) for cells in textbook()["stochastic"]["matrices"].values()]
    found = lc.stochastic_sensitivity(years, seed=1)
    assert found.index.names == lc.random_ltre(years).index.names
    assert set(lc.random_ltre(years).index) < set(found.index)
    cells = tuple(found.index.get_level_values(end) - 1 for end in ("target", "source"))
    expected = {
        name: np.array(values)[cells]
        for case in ("hudsonia_stochastic_sensitivity", "hudsonia_elasticity_to_mean_and_sd")
        for name, values in peer_case(case)["expect"].items()
    }
    by_log = found["sensitivity"] / lc.stochastic_growth(years, seed=1).value
    np.testing.assert_allclose(by_log, expected["sensitivity_log_lambda"], rtol=0.02)
    np.testing.assert_allclose(found["elasticity"], expected["elasticity"], atol=0.002)
    np.testing.assert_allclose(found["elasticity_mean"], expected["to_mean"], atol=0.002)
    np.testing.assert_allclose(found["elasticity_sd"], expected["to_sd"], atol=0.0003)
    assert found["elasticity"].sum() == pytest.approx(1)


def test_a_lone_lognormal_loop_has_its_closed_form():
    found = lc.stochastic_sensitivity(
        LONE, environment=lc.Environment(lognormal={"r": 0.6}), seed=1
    )
    assert found.loc["r"].tolist() == pytest.approx([1.25**0.5, 1, 1.25, -0.25, 0], abs=0.01)


@settings(max_examples=15)
@given(life_cycles())
def test_a_constant_environment_gives_the_sensitivities_of_lambda(cycle):
    found, expected = lc.stochastic_sensitivity(cycle, steps=3000), lc.arc_sensitivity(cycle)
    for column in ("sensitivity", "elasticity"):
        np.testing.assert_allclose(found[column], expected[column], rtol=1e-6)
    assert not found["elasticity_sd"].any()


def test_a_long_generation_sets_off_no_wave():
    cycle = cycle_of((1, 1, {"survival": 0.9}), (1, 1, {"fertility": 2, "duration": 500}))
    assert lc.stochastic_growth(cycle, steps=200).value == pytest.approx(lc.growth_rate(cycle))
    found = lc.stochastic_sensitivity(cycle, steps=200)["elasticity"]
    np.testing.assert_allclose(found, lc.arc_sensitivity(cycle)["elasticity"])


def turtle():
    return cycle_of(
        ("egg", "young", {"survival": "h", "duration": 0}),
        ("young", "adult", {"survival_per_step": "j", "duration": "alpha"}),
        ("young", "young", {"survival": 0.1}),
        ("adult", "adult", {"survival": "s * (1 - g)"}),
        ("adult", "adult", {"survival": ["s * g", 0.9]}),
        ("adult", "egg", {"fertility": "F", "duration": 2}),
        ("adult", "old", {"survival": "q"}),
        ("old", "old", {"survival": 0.3}),
        ("old", "young", {"fertility": "late"}),
        **{"h": 0.5, "j": 0.7, "alpha": 3, "s": 0.8, "g": 0.3, "m": 4, "k": 0.9, "q": 0.05},
        late=0,
        F="m * k",
    )


def test_arcs_of_every_timing_have_the_sensitivities_of_lambda_without_noise():
    found = lc.stochastic_sensitivity(turtle(), by="arc", steps=2000)
    for column in ("sensitivity", "elasticity"):
        np.testing.assert_allclose(found[column], lc.arc_sensitivity(turtle())[column], atol=1e-9)
    found = lc.stochastic_sensitivity(turtle(), steps=2000)
    assert found.loc["alpha"].isna().all()
    expected = lc.parameter_sensitivity(turtle()).drop("alpha")
    for column in ("sensitivity", "elasticity"):
        np.testing.assert_allclose(found[column].drop("alpha"), expected[column], atol=1e-9)


WEATHERS = {
    "autocorrelated": lc.Environment(
        normal={"j": 0.03, "s": 0.03, "m": 0.5}, correlation={("j", "s"): 0.5}, autocorrelation=0.7
    ),
    "slow": lc.Environment(normal={"m": 0.5}, autocorrelation=0.9999),
    "catastrophes": lc.Environment(
        normal={"s": 0.03},
        catastrophes=[(0.2, {"s": "s * s", "h": 0.1}), (0.3, {"F": "F * g", "s": "s - q"})],
    ),
    "a drawn derived parameter": lc.Environment(gamma={"F": 2.5}),
    "corrected draws": lc.Environment(normal={"s": 0.2, "g": 0.3, "m": 3}),
}


@pytest.mark.filterwarnings("ignore:The draws")
@pytest.mark.parametrize("name", WEATHERS)
def test_sensitivities_are_finite_differences_under_the_same_draws(name):
    """A normal draw moves with its mean, so a change to the parameter is a shift in every step."""
    years = [turtle().with_parameters(late=0.1), turtle().with_parameters(j=0.6, k=0.5)]
    shared = {"environment": WEATHERS[name], "steps": 2000, "seed": 3}
    found = lc.stochastic_sensitivity(years, **shared)["sensitivity"]
    base = lc.stochastic_growth(years, **shared).value
    for parameter in ["m", "k"] if name == "slow" else ["h", "j", "s", "g", "m", "q", "late"]:
        moved = [year.with_parameters({parameter: f"{parameter} + 1e-7"}) for year in years]
        slope = (lc.stochastic_growth(moved, **shared).value - base) / 1e-7
        assert found[parameter] == pytest.approx(slope, rel=0.03, abs=3e-4), parameter


@pytest.mark.filterwarnings("ignore:The draws")
def test_elasticities_scale_the_mean_or_the_deviation():
    def growth(mean, deviation):
        weather = lc.Environment(normal={"m": deviation}, catastrophes=[(0.2, {"m": "m / 5"})])
        shared = {"environment": weather, "steps": 10_000, "seed": 1}
        return turtle().with_parameters(m=4 * mean), shared

    def log_growth(*factors):
        cycle, shared = growth(*factors)
        return lc.stochastic_growth(cycle, **shared).log().value

    cycle, shared = growth(1, 1)
    found, base = lc.stochastic_sensitivity(cycle, **shared).loc["m"], log_growth(1, 1)
    for column, factors in {"": (1, 1), "_mean": (1, 0), "_sd": (0, 1)}.items():
        slope = (log_growth(*(1 + 1e-6 * np.array(factors))) - base) / 1e-6
        assert found[f"elasticity{column}"] == pytest.approx(slope, abs=5e-4)
    assert abs(found["elasticity_sd"]) > 0.001


def test_elasticities_of_arcs_times_their_durations_sum_to_one():
    found = lc.stochastic_sensitivity(
        turtle(), environment=WEATHERS["autocorrelated"], by="arc", steps=5000, seed=1
    )
    durations = found.index.get_level_values("duration")
    assert found["elasticity"] @ durations == pytest.approx(1, abs=0.002)


def test_a_periodic_life_cycle_has_its_closed_form():
    cycle = lc.from_matrix("[0 F; s 0]", parameters={"F": 3, "s": 0.4})
    found = lc.stochastic_sensitivity(cycle, environment=lc.Environment(gamma={"F": 1}), seed=1)
    assert found["elasticity"].tolist() == pytest.approx([0.5, 0.5], abs=0.002)
    assert found.loc["F", "elasticity_mean"] == pytest.approx(0.5 * 9 / 8, abs=0.005)


def test_only_the_component_that_grows_fastest_in_the_long_run_counts():
    cycle = lc.from_matrix("[a 0; .1 b]", parameters={"a": 1.3, "b": 1.1})
    weather = lc.Environment(lognormal={"a": 1.5})
    found = lc.stochastic_sensitivity(cycle, environment=weather, steps=3000, seed=1)
    assert found["elasticity"].tolist() == pytest.approx([0, 1])
    with pytest.raises(lc.UndefinedError, match="2 parts.*tie"):
        lc.stochastic_sensitivity(cycle.with_parameters(b=1.3), steps=100)
    with pytest.raises(lc.UndefinedError, match="nobody alive"):
        lc.stochastic_sensitivity([LONE, LONE.with_parameters(r=0)], steps=100)


@pytest.mark.parametrize("duration", [1, 2])
def test_an_arc_that_a_year_lacks_is_shifted_there_too(duration):
    stay, birth = (1, 1, {"survival": 0.8}), {"fertility": 0.7, "duration": duration}
    shared = {"steps": 4000, "seed": 1}

    def years(shift):
        return [cycle_of(stay, (1, 1, birth | {"fertility": m + shift})) for m in (0.7, 0)]

    found = lc.stochastic_sensitivity([years(0)[0], cycle_of(stay)], **shared)
    above, base = (lc.stochastic_growth(years(shift), **shared).value for shift in (1e-6, 0))
    slope = found.loc[(1, 1, "fertility", duration), "sensitivity"]
    assert slope == pytest.approx((above - base) / 1e-6, rel=0.005)


def test_years_that_seldom_switch_count_by_their_frequency():
    years = [lc.from_matrix("[.2 F; .5 .4]", parameters={"F": F}) for F in (4, 0.2)]
    chain = [[1 - 1e-7, 3e-7], [1e-7, 1 - 3e-7]]
    found = lc.stochastic_sensitivity(years, probabilities=chain, steps=2000, seed=1)
    own = [lc.parameter_sensitivity(year).loc["F", "elasticity"] for year in years]
    assert found.loc["F", "elasticity"] == pytest.approx(0.75 * own[0] + 0.25 * own[1])


def test_the_standard_error_is_the_spread_among_seeds():
    years = [lc.from_matrix("[.2 F; .5 .4]", parameters={"F": F}) for F in (4, 0.2)]
    shared = {"probabilities": [[0.8, 0.2], [0.2, 0.8]], "steps": 1000}
    found = np.array(
        [lc.stochastic_sensitivity(years, seed=s, **shared).loc["F"] for s in range(30)]
    )
    assert found[:, 1].std() == pytest.approx(found[:, 4].mean(), rel=0.35)


def test_a_dense_kernel_with_its_stages_in_another_order():
    cycle = lc.from_matrix(sum(kernel(60)))
    backwards = lc.from_matrix(sum(kernel(60))[::-1, ::-1], stages=cycle.stages[::-1])
    found = lc.stochastic_sensitivity([cycle, backwards], steps=2000)
    np.testing.assert_allclose(found["elasticity"], lc.arc_sensitivity(cycle)["elasticity"])
