import numpy as np
import pytest
from hypothesis import given, settings

import lcgraph as lc
from tests.cases import life_cycles, textbook

TRANSIENTS = {
    "reactivity": "reactivity",
    "first_step_attenuation": "first_step_attenuation",
    "max_amplification": "maximal_amplification",
    "max_attenuation": "maximal_attenuation",
    "inertia_upper": "inertia_upper",
    "inertia_lower": "inertia_lower",
}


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
