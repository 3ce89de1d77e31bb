"""Real matrices from COMPADRE and COMADRE, and the textbook values of the R packages."""

import os
from functools import partial

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.sparse.csgraph import shortest_path

import lcgraph as lc
from tests.cases import corpus, corpus_cycle, textbook

QUANTITIES = {
    "growth_rate": lc.growth_rate,
    "stable_distribution": lc.stable_distribution,
    "reproductive_value": lc.reproductive_value,
    "elasticity": lc.elasticity_matrix,
    "net_reproductive_rate": lc.net_reproductive_rate,
    "generation_time_stable": lc.generation_time_stable,
    "life_expectancy": lambda cycle: lc.life_expectancy(cycle)["mean"],
}
FLAGS = {"reducible", "no_reproduction", "immortal_stage", "survival_above_one", "imprimitive"}
TEXTBOOK = QUANTITIES | {
    "sensitivity": lc.sensitivity_matrix,
    "damping_ratio_popdemo": lc.damping_ratio,
    "generation_time_R0": lc.generation_time_r0,
    "generation_time_age_diff": lc.generation_time_stable,
    "life_expectancy_variance": lambda cycle: lc.life_expectancy(cycle)["variance"],
}


def outcome(function, cycle):
    try:
        return np.asarray(function(cycle))
    except lc.UndefinedError:
        return None


def test_every_matrix_is_right_or_says_why_not():
    assert faults_in_the_corpus() == []


def faults_in_the_corpus():
    faults = []
    for record in corpus():
        cycle = corpus_cycle(record)
        for name, function in QUANTITIES.items():
            found, expected = outcome(function, cycle), record["expected"][name]
            if expected is None:
                sound = right_where_the_corpus_is_silent(record, name, found)
            else:
                sound = found is not None and np.allclose(found, expected, rtol=1e-8, atol=0)
            if not sound:
                faults.append((record["id"], name))
    return faults


def parts(record):
    return np.array(record["U"], dtype=float), np.add(record["F"], record["C"], dtype=float)


def leads(matrix):
    """Whether the stage of each column leads to that of each row, or is it."""
    return shortest_path(matrix > 0) < np.inf


def radius(matrix):
    return abs(np.linalg.eigvals(matrix)).max()


def components(matrix):
    return [np.ix_(row, row) for row in np.unique(leads(matrix) & leads(matrix).T, axis=0)]


def immortal(survival):
    found = np.zeros(len(survival), dtype=bool)
    for block in components(survival):
        found[block[0]] = radius(survival[block]) >= 1 - 1e-9
    return found


def mortal_times(survival):
    """(I − U)⁻¹ without the stages in which some never die."""
    mortal = ~immortal(survival)
    return np.linalg.inv(np.eye(len(survival)) - survival * np.outer(mortal, mortal))


def right_where_the_corpus_is_silent(record, name, found):
    survival, births = parts(record)
    if name == "life_expectancy":
        endless = leads(survival)[immortal(survival)].any(axis=0)
        expected = np.where(endless, np.inf, mortal_times(survival).sum(axis=0))
    elif name == "net_reproductive_rate":
        expected = max(
            [
                np.inf
                if immortal(survival[block]).any()
                else radius(births[block] @ mortal_times(survival[block]))
                for block in components(survival + births)
                if births[block].any()
            ],
            default=0,
        )
    elif name == "reproductive_value" and "repeated_root" not in record["flags"]:
        if found is None or found[0] != 0 or found[found != 0][0] != 1 or (found < 0).any():
            return False
        expected = found @ (survival + births) / record["expected"]["growth_rate"]
    else:
        return found is None
    return found is not None and np.allclose(found, expected, rtol=1e-7, atol=0)


def faults_in_lives(record):
    """The quantities of individual lives that are wrong, or refused without cause."""
    cycle, (survival, births) = corpus_cycle(record), parts(record)
    paths, endless, times = leads(survival), immortal(survival), mortal_times(survival)
    above_one, fecundity = survival.sum(axis=0) > 1 + 1e-9, births.sum(axis=0)
    close = partial(np.allclose, rtol=1e-6, atol=1e-9)
    expected = np.where(paths[:, endless] @ paths[endless], np.inf, times)
    sound = {"time_in_stages": close(lc.time_in_stages(cycle), expected)}

    fertile = paths[fecundity > 0].any(axis=0)
    found = outcome(lc.lifetime_reproduction, cycle)
    if found is None or (above_one & fertile).any():
        sound["lifetime_reproduction"] = found is None and (above_one & fertile).any()
    else:
        mean = np.where(paths[endless & fertile].any(axis=0), np.inf, fecundity @ times)
        none = np.exp(-fecundity) * (1 - (1 - found[:, 2]) @ survival)
        sound["lifetime_reproduction"] = (
            close(found[:, 0], mean)
            and (found[:, 1] >= found[:, 0] * (1 - 1e-9)).all()
            and close(found[:, 2], none)
        )

    found = outcome(lambda cycle: lc.chance_to_reach(cycle, cycle.stages[-1]), cycle)
    stopped = survival * (np.arange(len(survival)) < len(survival) - 1)
    if found is None:
        sound["chance_to_reach"] = (leads(stopped)[-1] & (above_one | immortal(stopped))).any()
    else:
        sound["chance_to_reach"] = close(found, mortal_times(stopped)[-1])

    found = outcome(lambda cycle: lc.life_history(cycle, start=cycle.stages[0]), cycle)
    undefined = (paths[:, 0] & (above_one | endless)).any() or not fertile[0]
    if found is None or undefined:
        sound["life_history"] = found is None and undefined
    else:
        chance = mortal_times(survival * (fecundity == 0))[fecundity > 0, 0].sum()
        sound["life_history"] = (
            close(found[0], chance)
            and 0 < found[1] < np.inf
            and 0 <= found[2] < np.inf
            and (abs(found[3:]) <= 0.5).all()
        )

    found = outcome(lc.age_in_stage, cycle)
    if record["expected"]["generation_time_stable"] is not None:
        held = np.array(record["expected"]["stable_distribution"]) > 0
        sound["age_in_stage"] = found is not None and np.isfinite(found[held]).all()
        # Weighted by the elasticity of their births, parents' ages give the generation time.
        rate, flows = record["expected"]["growth_rate"], np.array(record["expected"]["elasticity"])
        flows = (flows * births / np.maximum(survival + births, 1e-300)).sum(axis=0)
        if sound["age_in_stage"] and births.any(axis=1).sum() == 1 and rate:
            age = flows[flows > 0] @ found[flows > 0, 0] / flows.sum() + 1
            sound["age_in_stage"] = close(age, record["expected"]["generation_time_stable"])
    return [(record["id"], name) for name, right in sound.items() if not right]


def is_extreme(record):
    expected = record["expected"]
    return max(expected["generation_time_stable"] or 0, *expected["life_expectancy"] or [0]) > 1e6


def sample():
    """One matrix in 32, and all with extreme times. WHOLE_CORPUS=1 takes every one."""
    every = 1 if os.environ.get("WHOLE_CORPUS") else 32
    return [record for at, record in enumerate(corpus()) if at % every == 0 or is_extreme(record)]


@pytest.mark.filterwarnings("ignore:Only .* of the cohort is alive")
def test_lives_are_right_or_undefined_for_a_reason():
    assert [fault for record in sample() for fault in faults_in_lives(record)] == []


def faults_in_derivatives(record):
    """Sums by direction, curvature, formulas, stage outputs and extinction, by second methods."""
    cycle, (survival, births), expected = corpus_cycle(record), parts(record), record["expected"]
    close, whole = partial(np.allclose, rtol=1e-6, atol=1e-9), survival + births
    named, last = lc.parameterize(cycle), cycle.stages[-1]
    sound = {}

    summed = outcome(lambda cycle: lc.arc_sensitivity(cycle, by="direction")["elasticity"], cycle)
    curvature = outcome(lc.second_derivatives, named)
    if expected["elasticity"] is None:
        sound["refusals"] = summed is None and curvature is None
    else:
        unit = np.array(expected["elasticity"]) / np.maximum(whole, 1e-300)
        stays = unit * survival
        found = lc.arc_sensitivity(cycle, by="direction")["elasticity"]
        sums = {
            "stasis": np.trace(stays),
            "growth": np.tril(stays, -1).sum(),
            "shrinkage": np.triu(stays, 1).sum(),
            "fertility": (unit * record["F"]).sum(),
            "clonal": (unit * record["C"]).sum(),
        }
        sound["direction"] = close([found.get(name, 0) for name in sums], list(sums.values()))
        # λ is proportional to all rates together, so it has no curvature that way.
        rates = np.array(list(named.parameters.values()))
        scaled = curvature * np.outer(rates, rates)
        sound["second_derivatives"] = close(scaled, scaled.T) and np.allclose(
            scaled.sum(axis=0), 0, atol=1e-6 * (abs(scaled).max() + 1e-3)
        )
    if 0 < len(named.parameters) <= 12:
        name = next(iter(named.parameters))
        formula = outcome(partial(lc.sensitivity_formula, parameter=name), named)
        if formula is None or expected["elasticity"] is None:
            sound["sensitivity_formula"] = formula is None and expected["elasticity"] is None
        else:
            values = {sympy.Symbol(name): value for name, value in named.parameters.items()}
            values[lc.LAMBDA] = lc.growth_rate(cycle)
            # Where self-loops all but equal λ, the terms cancel more digits than a float has.
            value = float(
                formula.item().xreplace({s: sympy.Float(v, 50) for s, v in values.items()})
            )
            slope = lc.parameter_sensitivity(named).loc[name, "sensitivity"]
            sound["sensitivity_formula"] = close(value, slope)

    if named.parameters:
        outputs = [f"life_expectancy:{last}", f"stable_share:{last}"]
        row = lc.evaluate(named, pd.DataFrame([dict(named.parameters)]), outputs).iloc[0]
        share = (expected["stable_distribution"] or [np.nan])[-1]
        years = lc.life_expectancy(cycle)["mean"].iloc[-1]
        sound["outputs"] = close(row[outputs], [years, share], equal_nan=True)

    if "survival_above_one" not in record["flags"]:
        ended = np.zeros(len(whole))
        for _ in range(30):
            ended = (1 - (1 - ended) @ survival) * np.exp((ended - 1) @ births)
        soon, ever = (lc.extinction_probability(cycle, {last: 1}, steps) for steps in (30, None))
        sound["extinction"] = close(soon, ended[-1]) and soon - 1e-12 <= ever <= 1
        if expected["growth_rate"] < 1 - 1e-9:
            sound["extinction"] &= ever == 1
    return [(record["id"], name) for name, right in sound.items() if not right]


@pytest.mark.filterwarnings("ignore:.*[Ss]urvival.*above 1")
def test_derivatives_and_risks_are_right_or_undefined_for_a_reason():
    assert [fault for record in sample() for fault in faults_in_derivatives(record)] == []


def test_tied_parts_have_no_vectors():
    tied = [record for record in corpus() if "repeated_root" in record["flags"]]
    assert len(tied) == 168
    assert all(outcome(lc.stable_distribution, corpus_cycle(record)) is None for record in tied)


def test_check_agrees_with_the_flags():
    for record in corpus()[::8]:
        codes = {finding.code for finding in lc.check(corpus_cycle(record))}
        assert codes & FLAGS == set(record["flags"]) & FLAGS, record["id"]


def test_summaries_agree_with_lapack():
    for record in corpus()[::16]:
        cycle = corpus_cycle(record)
        found, (survival, births) = lc.summary(cycle), parts(record)
        for name in "growth_rate", "net_reproductive_rate", "generation_time_stable":
            if (expected := record["expected"][name]) is not None:
                assert found[name] == pytest.approx(expected, rel=1e-8), record["id"]
        if births.any(axis=1).sum() == 1 and not immortal(survival).any():
            start, mature = births.any(axis=1), births.any(axis=0)
            times = mortal_times(survival * ~mature)
            if leads(survival)[mature][:, start].any():
                age = (times @ times @ start)[mature].sum() / (times @ start)[mature].sum() - 1
                assert found["age_at_maturity"] == pytest.approx(age, abs=1e-6), record["id"]
            left = np.linalg.matrix_power(survival, int(found["longevity"]) - 1) @ start
            assert left.sum() > 0.01 >= (survival @ left).sum() / (1 + 1e-8), record["id"]


@pytest.mark.parametrize(
    "quantity", [name for name in TEXTBOOK if name != "generation_time_stable"]
)
def test_the_r_packages_values(quantity):
    models = [model for model in textbook()["models"] if model["values"][quantity] is not None]
    assert len(models) >= 10
    for model in models:
        cycle = lc.from_matrix(model["A"], fertility=model["F"])
        found, expected = np.asarray(TEXTBOOK[quantity](cycle)), np.array(model["values"][quantity])
        # Where survival sums above 1 there is no variance, though the formula gives a number.
        given = ~np.isnan(found) if quantity == "life_expectancy_variance" else ...
        assert found[given] == pytest.approx(expected[given], rel=1e-7, abs=1e-10), model["name"]
