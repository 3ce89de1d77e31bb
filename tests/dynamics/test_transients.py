import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcgraph as lc
from tests.cases import cycle_of, life_cycles, textbook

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


def stepped(cycle, start, steps):
    """The extremes by plain multiplication."""
    steady = lc.matrix(cycle).to_numpy() / lc.growth_rate(cycle)
    totals, seen = np.ones(len(steady)), np.empty((steps, len(steady)))
    for row in seen:
        row[:] = totals = totals @ steady
    seen = seen if start is None else seen @ start / sum(start)
    return seen.min(), seen.max()


@pytest.mark.parametrize(
    ("cells", "peak"),
    [
        ("[0 4 0 0; .24975 0 0 0; .005 0 0 4; 0 0 .25 1e-5]", 4.778),
        ("[0 4 0 0; .24975 0 0 1e-9; .005 0 0 4; 0 0 .25 1e-5]", None),
        ("[0 0 9 0 0; .3 0 0 0 0; 0 .37 0 0 0; .002 0 0 0 5; 0 0 0 .2 2e-5]", None),
    ],
)
def test_a_nearly_periodic_life_cycle_is_followed_to_its_late_peak(cells, peak):
    cycle = lc.from_matrix(cells)
    found = lc.transients(cycle, {1: 1})["max_amplification"]
    assert found == pytest.approx(stepped(cycle, np.eye(len(cycle.stages))[0], 150_000)[1])
    assert peak is None or round(found, 3) == peak


@settings(max_examples=60)
@given(life_cycles(max_stages=4, connected=False), st.sampled_from([2, 3]), st.booleans())
def test_reducible_life_cycles_around_a_periodic_one(cycle, duration, mixed):
    graph = cycle.to_networkx()
    rate = (1.1 * lc.growth_rate(cycle) + 0.1) ** duration
    graph.add_edge("x", "x", fertility=rate, duration=duration)
    graph.add_edge("x", "end", fertility=3)
    graph.add_edge("end", "end", survival=0.09)
    graph.add_edge("s0", "x", fertility=2)
    cycle = lc.LifeCycle(graph)
    start = np.arange(len(lc.matrix(cycle))) % 3 + 0.5 if mixed else None
    found = lc.transients(cycle, start)[["max_attenuation", "max_amplification"]]
    assert found.tolist() == pytest.approx(stepped(cycle, start, 1500), rel=1e-7, abs=1e-12)


def test_a_long_arc_is_followed_step_by_step():
    cycle = cycle_of((1, 1, {"survival": 0.5}), (1, 1, {"fertility": 2, "duration": 400}))
    found = lc.transients(cycle)[["max_attenuation", "max_amplification"]]
    assert found.tolist() == pytest.approx(stepped(cycle, None, 4000))


def test_extremes_that_cannot_be_made_certain_are_refused():
    with pytest.raises(lc.LimitError, match="not certain"):
        lc.transients(lc.from_matrix([[1, 0, 0], [0, 1 - 1e-9, 0], [0, 1e-7, 1 - 1e-9]]))
