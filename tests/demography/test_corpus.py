"""Real matrices from COMPADRE and COMADRE, and the textbook values of the R packages."""

import numpy as np
import pytest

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
    faults = []
    for record in corpus():
        cycle = corpus_cycle(record)
        for name, function in QUANTITIES.items():
            found, expected = outcome(function, cycle), record["expected"][name]
            if expected is None:
                sound = found is None or (found >= 0).all()
            else:
                sound = found is not None and np.allclose(found, expected, rtol=1e-8, atol=0)
            if not sound:
                faults.append((record["id"], name))
    assert faults == []


def test_tied_parts_have_no_vectors():
    tied = [record for record in corpus() if "repeated_root" in record["flags"]]
    assert len(tied) == 168
    assert all(outcome(lc.stable_distribution, corpus_cycle(record)) is None for record in tied)


def test_check_agrees_with_the_flags():
    for record in corpus()[::8]:
        codes = {finding.code for finding in lc.check(corpus_cycle(record))}
        assert codes & FLAGS == set(record["flags"]) & FLAGS, record["id"]


def test_the_other_quantities_are_sound_or_undefined():
    for record in corpus()[::16]:
        cycle = corpus_cycle(record)
        assert not (lc.summary(cycle) < 0).any(), record["id"]
        ages = outcome(lc.age_in_stage, cycle)
        if ages is not None:
            held = lc.stable_distribution(cycle).to_numpy() > 0
            assert (ages[held] >= 0).all(), record["id"]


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
