import numpy as np
import pytest

import lcgraph as lc
from tests.cases import textbook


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
