import numpy as np
import pytest

import lcgraph as lc
from tests.cases import cycle_of, textbook


def scalars(*rates):
    return [lc.from_matrix([[rate]]) for rate in rates]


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


LONE = lc.from_matrix([["r"]], parameters={"r": 1.2})
SLOW = [[1 - 1e-5, 1e-5], [1e-5, 1 - 1e-5]]


def test_a_lone_lognormal_loop_grows_at_its_median():
    found = lc.stochastic_growth(LONE, environment=lc.Environment(lognormal={"r": 0.6}), seed=1)
    assert abs(found.value - 1.2 / 1.25**0.5) < 3 * found.standard_error
    assert found.log().standard_error == pytest.approx((np.log(1.25) / 50_000) ** 0.5, rel=0.3)


def test_the_years_are_those_of_simulate():
    years = [lc.from_matrix([["r * k"]], parameters={"r": r, "k": 0.9}) for r in (1.0, 1.3)]
    shared = {
        "probabilities": [[0.6, 0.3], [0.4, 0.7]],
        "environment": lc.Environment(
            gamma={"r": 0.2},
            beta={"k": 0.05},
            correlation={("r", "k"): 0.5},
            autocorrelation=0.4,
            catastrophes=[(0.1, {"r": "r / 2"})],
        ),
        "seed": 5,
    }
    totals = lc.simulate(years, 1, 550, runs=1, **shared).totals[0]
    found = lc.stochastic_growth(years, steps=500, **shared)
    assert found.value == pytest.approx((totals[550] / totals[50]) ** (1 / 500), rel=1e-12)


@pytest.mark.parametrize("chance", [1e-3, 1e-5, 1e-18])
@pytest.mark.parametrize("odds", [1, 200])
def test_years_that_seldom_switch_are_weighted_by_their_frequency(chance, odds):
    chain = [[1 - chance / odds, chance], [chance / odds, 1 - chance]]
    found = lc.stochastic_growth(scalars(2, 0.5), probabilities=chain, steps=5000, seed=1)
    assert found.value == pytest.approx(2 ** ((odds - 1) / (odds + 1)), rel=1e-9)


def test_matrices_that_seldom_switch_grow_at_the_geometric_mean_of_their_own_rates():
    years = [lc.from_matrix(cells) for cells in ("[0 6; .5 0]", "[0 .2; .5 .3]")]
    found = lc.stochastic_growth(years, probabilities=SLOW, seed=1)
    expected = np.sqrt(np.prod([lc.growth_rate(year) for year in years]))
    assert abs(found.value - expected) < 3 * found.standard_error < 0.002


@pytest.mark.parametrize("autocorrelation", [0.9, 0.9999, 1, -1])
def test_the_error_is_honest_at_any_autocorrelation(autocorrelation):
    weather = lc.Environment(lognormal={"r": 0.6}, autocorrelation=autocorrelation)
    found = [lc.stochastic_growth(LONE, environment=weather, steps=2000, seed=s) for s in range(8)]
    scores = [(one.value - 1.2 / 1.25**0.5) / (one.standard_error + 1e-12) for one in found]
    assert np.median(np.abs(scores)) < 1.5


def test_spells_too_long_to_follow_are_refused():
    years = [lc.from_matrix(cells) for cells in ("[2 1; 0 .5]", "[.5 0; 1 2]")]
    with pytest.raises(lc.LimitError, match="switch too rarely.*10,099,"):
        lc.stochastic_growth(years, probabilities=SLOW)
    years = [lc.from_matrix(c) for c in ("[1e9 1; 0 1e-9]", "[1e-9 1; 0 1e9]", "[1 1; 1 1]")]
    chain = [[0.98, 0.019, 0.5], [0.019, 0.98, 0.5], [0.001, 0.001, 0]]
    with pytest.raises(lc.LimitError, match="falls behind"):
        lc.stochastic_growth(years, probabilities=chain, steps=10_000, seed=1)


def test_years_too_rare_to_be_drawn_are_named():
    with pytest.warns(UserWarning, match="never drew 'life cycle 2'"):
        lc.stochastic_growth(scalars(2, 0), probabilities=[1 - 1e-9, 1e-9], steps=100, seed=1)
    weather = lc.Environment(catastrophes=[(1e-9, {"r": 0})])
    with pytest.warns(UserWarning, match="never drew 'catastrophe 1'"):
        lc.stochastic_growth(LONE, environment=weather, steps=100, seed=1)


def test_a_loop_that_only_catastrophes_close_counts():
    seeds = lc.from_matrix("[.9 F; g 0]", parameters={"F": 50, "g": 0})
    fire = lc.Environment(catastrophes=[(0.2, {"g": 0.1})])
    found = lc.stochastic_growth(seeds, environment=fire, steps=10_000, seed=1)
    years = [seeds, seeds.with_parameters(g=0.1)]
    other = lc.stochastic_growth(years, probabilities=[0.8, 0.2], steps=10_000, seed=1)
    assert other.value > 1.1
    assert found.p_value(other) > 0.001


def test_a_periodic_life_cycle_grows_as_each_cohort_does_and_not_as_the_luckiest():
    cycle = cycle_of((1, 1, {"fertility": "r", "duration": 200}), r=1)
    found = lc.stochastic_growth(
        cycle, environment=lc.Environment(lognormal={"r": 1}), seed=1
    ).log()
    assert abs(found.value + np.log(2) / 400) < 3 * found.standard_error < 0.0011


@pytest.mark.parametrize("seed", range(4))
def test_years_that_alternate_favour_one_cohort(seed):
    years = [lc.from_matrix([[0, fertility], [0.5, 0]]) for fertility in (8, 1)]
    found = lc.stochastic_growth(years, probabilities=[[0, 1], [1, 0]], steps=1000, seed=seed)
    assert found.value == pytest.approx(2)


def test_small_noise_is_the_textbook_formula():
    cycle = lc.from_matrix("[0 F; s P]", parameters={"F": 2, "s": 0.4, "P": 0.6})
    weather = lc.Environment(
        lognormal={"F": 0.3}, beta={"s": 0.05, "P": 0.04}, correlation={("s", "P"): 0.7}
    )
    effects = lc.parameter_sensitivity(cycle)["sensitivity"].to_numpy() * [0.3, 0.05, 0.04]
    variance, rate = effects @ effects + 1.4 * effects[1] * effects[2], lc.growth_rate(cycle)
    expected = rate * np.exp(-variance / 2 / rate**2)
    assert lc.small_noise_growth(cycle, environment=weather) == pytest.approx(expected, rel=1e-12)
    certain = lc.Environment(beta={"P": 0.1})
    assert lc.small_noise_growth(cycle.with_parameters(P=1), environment=certain) == pytest.approx(
        lc.growth_rate(cycle.with_parameters(P=1))
    )


def test_small_noise_has_the_mean_of_a_correlated_product():
    cycle = lc.from_matrix([["a * b"]], parameters={"a": 1, "b": 1})
    weather = lc.Environment(lognormal={"a": 0.05, "b": 0.05}, correlation={("a", "b"): 0.8})
    assert lc.small_noise_growth(cycle, environment=weather) == pytest.approx(1 / 1.0025, abs=5e-5)


def test_small_noise_follows_one_cohort_of_a_periodic_life_cycle():
    cycle = cycle_of((1, 1, {"fertility": "r", "duration": 3}), r=1)
    found = lc.small_noise_growth(cycle, environment=lc.Environment(lognormal={"r": 0.1}))
    assert found == pytest.approx(1.01 ** (-1 / 6), abs=2e-5)


def test_small_noise_counts_catastrophes_as_years_and_refuses_memory():
    mild = lc.Environment(catastrophes=[(0.3, {"r": "r * 0.9"})])
    expected = lc.small_noise_growth(scalars(1.2, 1.08), probabilities=[0.7, 0.3])
    assert lc.small_noise_growth(LONE, environment=mild) == pytest.approx(expected)
    with pytest.warns(UserWarning, match="too severe"):
        lc.small_noise_growth(LONE, environment=lc.Environment(catastrophes=[(0.05, {"r": 0.1})]))
    with pytest.raises(lc.ModelError, match="independent"):
        lc.small_noise_growth(LONE, environment=lc.Environment(gamma={"r": 1}, autocorrelation=0.5))


@pytest.mark.parametrize(
    "analysis", [lc.stochastic_growth, lc.small_noise_growth, lc.stochastic_sensitivity]
)
def test_a_wrong_environment_is_refused(analysis):
    with pytest.raises(lc.ModelError, match="no parameter 'rr'"):
        analysis(LONE, environment=lc.Environment(normal={"rr": 0.1}))
    with pytest.raises(lc.ModelError, match="beta"):
        analysis(LONE, environment=lc.Environment(beta={"r": 0.1}))
    with pytest.raises(lc.UndefinedError, match="density dependent"):
        analysis(lc.example("territory_growth"))
