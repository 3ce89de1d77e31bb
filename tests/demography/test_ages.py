"""Longevity, entropies and shapes."""

import math

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import brentq
from scipy.special import entr

import lcgraph as lc
from tests.cases import cycle_of, life_cycles, peer_case, plain_matrices

RAGE = {
    "chance_to_mature": "mature_prob",
    "keyfitz_entropy": "entropy_k_stage",
    "survival_shape": "shape_surv",
    "reproduction_shape": "shape_rep",
}


def uncut_entropy(survival, births, ages=3000):
    counts, net = np.eye(len(survival))[0], []
    for _ in range(ages):
        net.append((births @ counts).sum())
        counts = survival @ counts
    fertile = np.flatnonzero(net)
    logs = np.log(np.array(net)[fertile])

    def shares(log_rate):
        return np.exp(np.minimum(logs - (fertile + 1) * log_rate, 9))

    return entr(shares(brentq(lambda x: shares(x).sum() - 1, -5, 5, xtol=1e-15))).sum()


@pytest.mark.parametrize("name", ["mpm1", "whale", "leslie"])
def test_rage_s_values(name):
    case = peer_case(f"{name}_lifetime_statistics")
    survival, births = (np.array(case["input"][part]) for part in "UF")
    cycle, expected = lc.from_matrix(survival=survival, fertility=births), case["expect"]
    expected = {"entropy_k_stage": expected["entropy_k_age"]} | expected
    found = lc.life_history(cycle, start=1)
    for ours, theirs in RAGE.items():
        assert found[ours] == pytest.approx(expected[theirs], rel=1e-8, abs=1e-10), ours
    assert found["demetrius_entropy"] == pytest.approx(uncut_entropy(survival, births), rel=1e-9)
    assert found["demetrius_entropy"] == pytest.approx(expected["entropy_d_cutoff_1e-6"], rel=0.01)
    assert lc.age_at_maturity(cycle) + 1 == pytest.approx(expected["mature_age"])
    assert lc.longevity(cycle) == expected["longevity"]


@given(life_cycles())
def test_entropies_of_random_life_cycles(cycle):
    survival, births, _ = plain_matrices(cycle)
    found = lc.life_history(cycle, start="s0", lx=1e-12)
    assert found["demetrius_entropy"] == pytest.approx(uncut_entropy(survival, births), abs=1e-7)
    alive = lc.life_table(cycle, start="s0")["lx"].to_numpy()
    alive = alive[alive > 0]
    dying, to_come = 1 - np.append(alive[1:], 0) / alive, alive[::-1].cumsum()[::-1]
    assert found["keyfitz_entropy"] == pytest.approx(dying @ to_come / to_come[0])


@pytest.mark.parametrize("mortality", [0.5, 1e-3, 1e-5, 2**-26])
def test_constant_rates_at_any_pace(mortality):
    cycle = cycle_of(("a", "a", {"survival": 1 - mortality, "fertility": mortality}))
    entropy = (entr(mortality) + entr(1 - mortality)) / mortality
    assert list(lc.life_history(cycle)) == pytest.approx([1, 1, entropy, 0, 0], abs=1e-6)
    assert lc.longevity(cycle) == pytest.approx(math.log(0.01) / math.log1p(-mortality), abs=1)


@pytest.mark.filterwarnings("ignore:Only .* of the cohort is alive")
@pytest.mark.parametrize("gap", [1e-6, 1e-8])
def test_births_after_two_very_long_waits_have_the_entropy_of_a_gamma(gap):
    cycle = lc.from_matrix(survival=[[0.9, 0], [gap, 0.9]], fertility=[[0, gap], [0, 0]])
    expected = 1 + np.euler_gamma + np.log(0.9 / gap)
    assert lc.life_history(cycle)["demetrius_entropy"] == pytest.approx(expected, abs=1e-5)


def test_one_brood_and_one_age_at_death():
    cycle = cycle_of(("a", "b", {"survival": 1, "duration": 4}), ("b", "a", {"fertility": 3}))
    assert list(lc.life_history(cycle)) == pytest.approx([1, 1 / 5, 0, 0.5, 0], abs=1e-12)


def test_births_that_all_come_after_the_end_of_the_table():
    def plant(seeds):
        fertility = [[0, 30, 10], [0] * 3, [0] * 3]
        return lc.from_matrix(survival=[[0] * 3, [seeds, 0, 0], [0, 0.5, 0.5]], fertility=fertility)

    with pytest.warns(UserWarning, match="Only 0.001 of the cohort"):
        found = lc.life_history(plant(0.001))
    assert found["reproduction_shape"] == pytest.approx(lc.life_history(plant(1)).iloc[-1])


@pytest.mark.parametrize(
    ("survival", "message"), [("[0 0; .5 1]", "never die"), ("[.5 0; 0 .5]", "ever reaches")]
)
def test_lives_without_a_history(survival, message):
    with pytest.raises(lc.UndefinedError, match=message):
        lc.life_history(lc.from_matrix(survival=survival, fertility="[0 1; 0 0]"))


@pytest.mark.parametrize("duration", [300, 9000])
def test_longevity_with_a_long_arc_in_a_loop_of_survival(duration):
    cycle = cycle_of(
        ("a", "b", {"survival": 0.9, "duration": duration}),
        ("b", "b", {"survival": 0.5}),
        ("b", "a", {"survival": 0.2, "fertility": 1}),
    )
    # Each round keeps 0.36, and the fifth is entered by 0.9 × 0.36⁴ = 0.0151. Those leave b after
    # a sum of five geometric stays.
    stays = np.ones(1)
    for _ in range(5):
        stays = np.convolve(stays, 0.5 ** np.arange(1, 80))
    alive = 0.9 * 0.36**4 * (1 - 0.6 * stays.cumsum() - 0.04 * np.append(0, stays.cumsum()[:-1]))
    assert lc.longevity(cycle) == 5 * duration + 5 + (alive <= 0.01).argmax()
