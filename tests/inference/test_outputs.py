"""Any output of a batch or of `solve`, and the warnings that batches give."""

import math
import warnings

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import lcgraph as lc


def bird(**values):
    graph = nx.DiGraph()
    graph.add_edge("young", "adult", survival_per_step="j", duration="T")
    graph.add_edge("adult", "adult", survival="s")
    graph.add_edge("adult", "young", fertility="m")
    return lc.LifeCycle(graph, {"j": 0.5, "T": 2, "s": 0.8, "m": 1} | values)


def test_outputs_by_stage_give_what_each_row_would():
    outputs = ["life_expectancy:young", "stable_share:adult"]
    table = lc.sweep(bird(), {"s": [0.3, 0.9, 1], "T": [1, 3, 2]}, outputs)
    for s, steps, *found in table.to_numpy():
        one = bird(s=s, T=steps)
        means, shares = lc.life_expectancy(one)["mean"], lc.stable_distribution(one)
        assert found == pytest.approx([means["young"], shares["adult"]])
    assert table[outputs[0]].iloc[-1] == math.inf
    assert lc.sweep(bird(), {"T": [1.5, 0]}, outputs[:1])[outputs[0]].isna().all()
    with pytest.raises(lc.ModelError, match="Did you mean 'adult'"):
        lc.sweep(bird(), {"s": [0.5]}, "stable_share:adlut")


def test_outputs_may_be_renamed_or_be_functions():
    outputs = {"λ": "growth_rate", "twice": lambda cycle: 2 * lc.growth_rate(cycle)}
    for table in (
        lc.sweep(bird(), {"s": [0.5, 0.7]}, outputs),
        lc.evaluate(bird(), {"now": {}, "safer": {"s": "s * 1.1"}}, outputs),
        lc.sample_parameters(bird(), {"s": stats.beta(8, 2)}, 5, seed=1, outputs=outputs),
    ):
        expected = [lc.growth_rate(bird(s=s)) for s in table["s"]]
        assert table["λ"].tolist() == pytest.approx(expected)
        assert (table["twice"] / 2).tolist() == pytest.approx(expected)
    with pytest.raises(lc.ModelError, match="gives a Series"):
        lc.sweep(bird(), {"s": [0.5]}, {"w": lc.stable_distribution}, invalid="nan")


def test_survival_above_one_warns_once_with_the_count():
    values = np.linspace(0.5, 1.5, 70_001)
    for job, count in [
        (lambda: lc.sweep(bird(), {"s": values}), "35,000 of 70,001 rows"),
        (lambda: lc.sweep(bird(), {"j": [0.5, 1.2]}), "1 of 2 rows"),
        (lambda: lc.evaluate(bird(), {"now": {}, "safer": {"s": "s * 1.3"}}), "1 of 2 scenarios"),
        (lambda: lc.sample_parameters(bird(), {"s": stats.uniform(1.1, 1)}, 9), "9 of 9 draws"),
    ]:
        with pytest.warns(UserWarning, match=f"In {count}, survival sums to above 1") as caught:
            job()
        assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lc.sweep(bird(), {"s": [0, 1], "m": [5]})


def test_a_family_of_distributions_is_refused():
    with pytest.raises(lc.ModelError, match="parameters"):
        lc.sample_parameters(bird(), {"s": stats.norm})


def test_solve_for_a_named_output():
    assert lc.solve(bird(), "m", output="net_reproductive_rate", target=2) == pytest.approx(1.6)
    assert lc.solve(bird(), "s", output="life_expectancy:adult", target=4) == pytest.approx(0.75)
    assert lc.solve(bird(), "m", target=1.1) == lc.solve(bird(), "m", growth_rate=1.1)
    with pytest.raises(lc.ModelError, match="no target"):
        lc.solve(bird(), "m", output="net_reproductive_rate")


def test_solve_for_the_total_at_equilibrium():
    cycle = lc.from_matrix([["2 / (1 + count() / K)"]], parameters={"K": 10})
    found = lc.solve(cycle, "K", output="equilibrium_total", target=250, bounds=(1, 1000))
    assert found == pytest.approx(250)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_step_function_is_bisected_to_the_side_that_meets_the_target(sign):
    def stairs(cycle):
        return sign * math.floor(cycle.parameters["released"])

    found = lc.solve(bird(), "released", output=stairs, target=sign * 2.5, bounds=(0, 10))
    assert found == pytest.approx(3)
    assert sign * math.floor(found) <= sign * 2.5


def test_a_function_needs_bounds_around_the_target():
    with pytest.raises(lc.ModelError, match="needs bounds"):
        lc.solve(bird(), "m", output=lc.growth_rate, target=1)
    with pytest.raises(lc.UndefinedError, match="both above"):
        lc.solve(bird(), "m", output=lc.growth_rate, target=1, bounds=(2, 3))
    with pytest.raises(lc.ModelError, match="no parameter 'mm'"):
        lc.solve(bird(), "mm", output=lc.growth_rate, target=1, bounds=(0, 3))
    assert lc.solve(bird(), "m", output=lc.growth_rate, target=1, bounds=(0, 3)) == pytest.approx(
        0.8
    )


def test_the_equilibrium_total_of_an_allee_model_and_of_an_unstable_point():
    allee = lc.from_matrix([["exp(r * (count() / 200 - 1) * (1 - count() / 1000))"]])
    assert lc.sweep(allee, {"r": [0.1]}, "equilibrium_total").iloc[0, 1] == pytest.approx(1000)
    ricker = lc.from_matrix([["exp(r * (1 - count() / 100))"]])
    with pytest.warns(UserWarning, match="In 2 of 3 rows.*unstable"):
        table = lc.sweep(ricker, {"r": [1, 2.5, 8]}, "equilibrium_total")
    assert table["equilibrium_total"].tolist() == pytest.approx([100] * 3)
