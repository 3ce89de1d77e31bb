import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lcgraph as lc
from lcgraph.stochastic.weather import quantiles
from tests.cases import cycle_of

SCORES = np.random.default_rng(1).standard_normal(4000)


def exact(family, mean, sd):
    if family == "beta":
        total = mean * (1 - mean) / sd**2 - 1
        return stats.beta(mean * total, (1 - mean) * total)
    if family == "gamma":
        return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    if family == "lognormal":
        spread = 1 + (sd / mean) ** 2
        return stats.lognorm(np.sqrt(np.log(spread)), scale=mean / np.sqrt(spread))
    return stats.norm(mean, sd)


def drawn(name, environment, steps=1, runs=20_000, parameters=None, **arguments):
    """The value of a parameter by step and run, as the growth of a stage whose rate it is."""
    parameters = parameters or {"a": 0.6, "b": 0.3, "c": 2.0}
    cycle = cycle_of(*[(n, n, {"fertility": n}) for n in parameters], **parameters)
    totals = lc.simulate(
        cycle, {name: 1}, steps, runs=runs, environment=environment, seed=1, **arguments
    ).totals.to_numpy()
    return totals[1:] / totals[:-1]


@pytest.mark.parametrize(
    ("family", "mean", "sd"),
    [
        ("beta", 0.8, 0.05),
        ("beta", 0.02, 0.05),
        ("beta", 0.5, 0.4),
        ("beta", 0.995, 0.0005),
        ("beta", 0.5, 2e-5),
        ("gamma", 2, 0.5),
        ("gamma", 0.1, 0.3),
        ("lognormal", 0.3, 0.6),
        ("normal", -1, 2),
    ],
)
def test_draws_are_the_quantiles_of_their_scores(family, mean, sd):
    chances = stats.norm.cdf(SCORES)
    found = quantiles(family, mean, sd, SCORES)
    assert found == pytest.approx(exact(family, mean, sd).ppf(chances), abs=1e-3 * sd)
    means = mean * np.linspace(0.7, 1, len(SCORES))
    found = quantiles(family, means, sd, SCORES)
    assert found == pytest.approx(exact(family, means, sd).ppf(chances), abs=5e-3 * sd)


@pytest.mark.parametrize(
    ("family", "mean", "sd"),
    [("beta", 0, 0.1), ("beta", 1, 0.1), ("gamma", 0, 1), ("lognormal", 0, 1), ("beta", 0.4, 0)],
)
def test_a_mean_at_the_end_of_its_range_stays_put(family, mean, sd):
    environment = lc.Environment(**{family: {"a": sd}})
    assert (drawn("a", environment, runs=9, parameters={"a": mean}) == mean).all()
    assert (quantiles(family, np.full(3, float(mean)), sd, SCORES[:3]) == mean).all()


def test_scores_are_correlated_and_stationary_from_the_start():
    environment = lc.Environment(
        beta={"a": 0.2}, gamma={"c": 1}, correlation={("c", "a"): -0.7}, autocorrelation=0.6
    )
    a = stats.norm.ppf(exact("beta", 0.6, 0.2).cdf(drawn("a", environment, 3)))
    c = stats.norm.ppf(exact("gamma", 2, 1).cdf(drawn("c", environment, 3)))
    assert stats.kstest(a[0], "norm").pvalue > 0.001
    lags = 0.6 ** abs(np.subtract.outer(range(3), range(3)))
    assert np.cov(np.vstack([a, c])) == pytest.approx(
        np.kron([[1, -0.7], [-0.7, 1]], lags), abs=0.04
    )


def test_a_singular_table_is_legal():
    table = pd.DataFrame([[1, -1], [-1, 1]], ["a", "b"], ["a", "b"])
    environment = lc.Environment(normal={"a": 0.01, "b": 0.01}, correlation=table)
    assert drawn("a", environment, runs=50) + drawn("b", environment, runs=50) == pytest.approx(0.9)


def test_a_table_that_is_nearly_possible_gives_way_to_the_nearest():
    pairs = dict.fromkeys([("a", "b"), ("a", "c"), ("b", "c")], -0.53)
    with pytest.warns(UserWarning, match="from -0.53 to -0.5"):
        environment = lc.Environment(normal=dict.fromkeys("abc", 1), correlation=pairs)
    assert environment.correlation.to_numpy() == pytest.approx(1.5 * np.eye(3) - 0.5)


def test_an_environment_is_immutable_and_survives_pickling():
    environment = lc.Environment(
        beta={"a": 0.1, "b": 0.1}, correlation={("a", "b"): 0.5}, catastrophes=[(0.1, {"c": "c/2"})]
    )
    assert pickle.loads(pickle.dumps(environment)) == environment != lc.Environment()
    assert dict(environment.beta) == {"a": 0.1, "b": 0.1}
    with pytest.raises(AttributeError, match="immutable"):
        environment.autocorrelation = 1


def test_catastrophes_strike_independently_after_the_draws_for_one_step():
    calm = lc.Environment(beta={"a": 0.1})
    rough = lc.Environment(beta={"a": 0.1}, catastrophes=[(0.3, {"a": "a/2"}), (0.1, {"a": "a/8"})])
    factors = (drawn("a", calm, 2) / drawn("a", rough, 2)).round(9)
    shares = [(factors[1] == factor).mean() for factor in (1, 2, 8, 16)]
    assert shares == pytest.approx([0.63, 0.27, 0.07, 0.03], abs=0.01)
    assert abs(np.corrcoef(factors)[0, 1]) < 0.03


def test_a_catastrophe_is_the_change_that_with_parameters_makes():
    cycle = cycle_of((1, 1, {"fertility": "F + g"}), F="s * m", s=0.5, m=2, g=0.1)
    changes = {"g": "g + F", "F": "F * 3", "s": "s / 2"}
    environment = lc.Environment(catastrophes=[(1, changes)])
    totals = lc.simulate(cycle, 1, 2, runs=1, environment=environment).totals[0]
    assert totals[2] == pytest.approx(lc.growth_rate(cycle.with_parameters(changes)) ** 2)


def test_the_mean_is_the_value_at_the_time():
    parameters = {"a": "0.8 * b", "b": 0.5}
    found = drawn(
        "a",
        lc.Environment(beta={"a": 0.1}),
        3,
        parameters=parameters,
        changes={"a": "a + 0.1"},
        schedule={1: {"b": 0.25}, 2: {"a": "a * 2"}},
    )
    assert found.mean(axis=1) == pytest.approx([0.5, 0.3, 0.6], abs=0.003)
    assert found.std(axis=1) == pytest.approx(0.1, abs=0.003)


def test_a_deviation_is_capped_where_only_an_uncertain_or_scheduled_mean_forbids_it():
    environment, table = lc.Environment(beta={"a": 0.2}), pd.DataFrame({"a": [0.5, 0.99]})
    with pytest.warns(UserWarning, match="capped in 10,000 of 20,000 steps") as caught:
        found = drawn("a", environment, uncertainty=table)[0]
    assert len(caught) == 1
    assert (found[::2].std(), found[1::2].mean()) == pytest.approx((0.2, 0.99), abs=0.005)
    assert found.max() <= 1
    with pytest.warns(UserWarning, match="capped in 10 of 20 steps"):
        drawn("a", environment, 2, runs=10, schedule={1: {"a": 0.99}})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"beta": {"Pa": -0.1}}, "deviation of 'Pa' is negative"),
        ({"beta": {"Pa": 0.3}}, "'Pa' is 0.3.* below 0.2337"),
        ({"beta": {"F": 0.1}}, "'F' is 1.5, but the mean of a beta"),
        ({"beta": {"Pa": 0.1}, "gamma": {"Pa": 0.1}}, "'Pa' is both in beta and in gamma"),
        ({"beta": {"Paa": 0.1}}, "Did you mean 'Pa'"),
        ({"normal": {"idle": 0.1}}, "varies 'idle', but no arc"),
        ({"normal": {"idle_too": 0.1}}, "varies 'idle_too', but no arc"),
        ({"normal": {"alpha": 0.1}}, "'alpha' sets a duration"),
        ({"gamma": {"F": 0.1, "m": 0.1}}, "'F' is drawn.*derived from 'm'"),
        ({"gamma": {"F": 0.1}, "catastrophes": [(0.1, {"m": 0})]}, "derived from 'm'"),
        ({"beta": 0.1}, "for each parameter"),
        ({"gamma": {"Pa": 1, "m": 1}, "correlation": {("Pa", "m"): 1.2}}, "'Pa' and 'm' is 1.2"),
        ({"gamma": {"Pa": 1}, "correlation": {("Pa", "m"): 0.2}}, "no varying parameter 'm'"),
        (
            {"gamma": {"a": 1, "b": 1}, "correlation": {("a", "b"): 0.2, ("b", "a"): 0.3}},
            "symmetric",
        ),
        (
            {"gamma": dict.fromkeys("abc", 1), "correlation": {("a", "b"): 0.9, ("a", "c"): 0.9}},
            "among 'a', 'b' and 'c' cannot all hold",
        ),
        ({"autocorrelation": 1.5}, "autocorrelation is 1.5"),
        ({"catastrophes": [(5, {"m": 0})]}, "changes 'm', is 5"),
        ({"catastrophes": (0.1, {"m": 0})}, "Give a list"),
        ({"catastrophes": [(0.1, {"mm": 0})]}, "Did you mean 'm'"),
        ({"catastrophes": [(0.1, {"m": "mm / 2"})]}, "No value is given for 'mm'"),
        ({"catastrophes": [(1e-9, {"Pa": "Pa - 1"})]}, "catastrophe 1.*negative"),
        ({"catastrophes": [(0.1, {"alpha": 3})]}, "'alpha' sets a duration"),
    ],
)
def test_faults_are_named_before_any_run(arguments, message):
    cycle = cycle_of(
        (1, 1, {"survival": "Pa"}),
        (1, 1, {"fertility": "F", "duration": "alpha"}),
        **{"Pa": 0.942, "F": "m / 2", "m": 3, "alpha": 2, "idle": 1, "idle_too": "2 * m"},
    )
    with pytest.raises(lc.ModelError, match=message):
        lc.simulate(cycle, 10, 0, environment=lc.Environment(**arguments))
