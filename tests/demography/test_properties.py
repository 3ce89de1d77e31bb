"""Random multigraphs, against LAPACK, finite differences and sums over ages."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import lcgraph as lc
from tests.cases import dominant, life_cycles, plain_matrices

INVARIANTS = [
    lc.growth_rate,
    lc.net_reproductive_rate,
    lc.generation_time_stable,
    lc.generation_time_cohort,
    lc.generation_time_r0,
]


def radius(matrix):
    return abs(np.linalg.eigvals(matrix)).max()


def invariants(cycle):
    return [function(cycle) for function in INVARIANTS]


@given(life_cycles())
def test_growth_vectors_and_sensitivities(cycle):
    survival, births, cells = plain_matrices(cycle)
    growth, w, v = dominant(survival + births)
    size = len(cycle.stages)
    assert lc.growth_rate(cycle) == pytest.approx(growth)
    shares = lc.stable_distribution(cycle, waypoints="drop")
    assert shares.tolist() == pytest.approx(w[:size] / w[:size].sum())
    assert lc.reproductive_value(cycle).tolist() == pytest.approx(v[:size] / v[0])
    table = lc.arc_sensitivity(cycle)
    sensitivities = np.array([v[row] * w[column] for row, column in cells])
    assert table["sensitivity"].tolist() == pytest.approx(sensitivities)
    assert table["elasticity"].tolist() == pytest.approx(sensitivities * table["rate"] / growth)


@given(life_cycles(connected=False))
def test_reducible_life_cycles(cycle):
    survival, births, _ = plain_matrices(cycle)
    whole = survival + births
    parts = map(list, nx.strongly_connected_components(nx.DiGraph(whole)))
    roots = sorted(radius(whole[np.ix_(part, part)]) for part in parts)
    assert lc.growth_rate(cycle) == pytest.approx(roots[-1])
    assume(roots[-1] > [0, *roots][-2] + 1e-6)
    matrix, shares = lc.matrix(cycle), lc.stable_distribution(cycle)
    assert (matrix @ shares).tolist() == pytest.approx(
        roots[-1] * shares.to_numpy(), rel=1e-9, abs=0
    )
    values = lc.reproductive_value(lc.expand(cycle))
    assert (values @ matrix).tolist() == pytest.approx(
        roots[-1] * values.to_numpy(), rel=1e-9, abs=0
    )
    assert lc.elasticity_matrix(cycle).to_numpy().sum() == pytest.approx(1)


@given(life_cycles())
def test_r0_and_the_generation_times(cycle):
    survival, births, _ = plain_matrices(cycle)
    growth, w, v = dominant(survival + births)

    def log_r0(rate):
        return math.log(radius(births @ np.linalg.inv(rate * np.eye(len(w)) - survival)))

    assert math.log(lc.net_reproductive_rate(cycle)) == pytest.approx(log_r0(1), abs=1e-9)
    assert lc.generation_time_stable(cycle) == pytest.approx(growth / (v @ births @ w))
    slope = (log_r0(math.exp(-1e-6)) - log_r0(math.exp(1e-6))) / 2e-6
    assert lc.generation_time_cohort(cycle) == pytest.approx(slope, rel=1e-5)
    assert lc.generation_time_r0(cycle) * math.log(growth) == pytest.approx(log_r0(1), abs=1e-9)


@given(life_cycles())
def test_expansion_changes_nothing(cycle):
    assert invariants(lc.expand(cycle)) == pytest.approx(invariants(cycle))


@given(life_cycles(), st.randoms(use_true_random=False))
def test_the_order_of_stages_changes_nothing(cycle, random):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(random.sample(cycle.stages, len(cycle.stages)))
    graph.add_edges_from(cycle.to_networkx().edges(data=True))
    assert invariants(graph) == pytest.approx(invariants(cycle))
    shares = lc.stable_distribution(graph, waypoints="pool").to_dict()
    assert shares == pytest.approx(lc.stable_distribution(cycle, waypoints="pool").to_dict())


@given(life_cycles(), st.sampled_from([0.3, 0.5, 7.25, 1e6]))
def test_a_change_of_clock_stretches_time(cycle, factor):
    graph = cycle.to_networkx()
    for *_, attributes in graph.edges(data=True):
        attributes["duration"] = attributes.get("duration", 1) * factor
    growth, r0, *times = invariants(cycle)
    expected = [growth ** (1 / factor), r0, *[time * factor for time in times]]
    assert invariants(graph) == pytest.approx(expected)
    values = lc.reproductive_value(cycle).tolist()
    assert lc.reproductive_value(graph).tolist() == pytest.approx(values)


@given(life_cycles(connected=False))
def test_life_expectancy(cycle):
    survival, _, _ = plain_matrices(cycle)
    visits = np.linalg.inv(np.eye(len(survival)) - survival)
    mean = visits.sum(axis=0)
    variance = 2 * mean @ visits - mean - mean**2
    table, size = lc.life_expectancy(cycle), len(cycle.stages)
    assert table["mean"].tolist() == pytest.approx(mean[:size])
    assert table["variance"].tolist() == pytest.approx(variance[:size], abs=1e-9)


@given(life_cycles())
def test_age_in_stage(cycle):
    survival, births, _ = plain_matrices(cycle)
    growth, w, _ = dominant(survival + births)
    step = survival / growth
    assume(radius(step) < 0.98)
    by_age = [births @ w / growth]
    while by_age[-1].sum() > 1e-20:
        by_age.append(step @ by_age[-1])
    ages, size = np.arange(len(by_age)), len(cycle.stages)
    mean = ages @ np.array(by_age) / w
    variance = ages**2 @ np.array(by_age) / w - mean**2
    table = lc.age_in_stage(cycle)
    assert table["mean"].tolist() == pytest.approx(mean[:size], abs=1e-9)
    assert (table["sd"] ** 2).tolist() == pytest.approx(variance[:size], abs=1e-7)


@given(life_cycles())
def test_the_life_table_solves_euler_and_lotka(cycle):
    growth = lc.growth_rate(cycle)
    assume(radius(lc.matrix(cycle, "survival")) < 0.95 * growth)
    table = lc.life_table(cycle)
    discounted = table["lx"] * table["mx"] * growth ** -table.index.to_numpy(dtype=float)
    assert discounted.sum() == pytest.approx(1)


@given(life_cycles())
def test_eigenvalues_have_the_traces_of_the_matrix(cycle):
    survival, births, _ = plain_matrices(cycle)
    roots = lc.eigenvalues(cycle)
    assert roots[0] == lc.growth_rate(cycle)
    assert (np.diff(abs(roots)) <= 1e-8 * abs(roots[0])).all()
    for power in range(1, 7):
        trace = np.trace(np.linalg.matrix_power((survival + births) / roots[0].real, power))
        assert ((roots / roots[0]) ** power).sum() == pytest.approx(trace, abs=1e-8)


@given(life_cycles(), st.data())
def test_parameter_sensitivities_match_differences(cycle, data):
    graph = cycle.to_networkx()
    factors = st.sampled_from(["a", "b**a", "exp(-c)", "sqrt(d)", "min(a, b)", "1/(1 + c)"])
    for *_, attributes in graph.edges(data=True):
        kind = next(iter(attributes))
        attributes[kind] = f"{attributes[kind]} * {data.draw(factors)}"
        attributes["duration"] = data.draw(st.sampled_from([1, 2, "t", "t - a"]))
    values = {"a": 0.7, "b": 0.9, "c": 0.2, "t": 2.5}
    model = lc.LifeCycle(graph, values | {"d": "a * b + c"})
    table = lc.parameter_sensitivity(model)
    assert table["derived"].to_dict() == dict.fromkeys(values, False) | {"d": True}
    for name, value in table["value"].items():
        low, high = (
            lc.growth_rate(model.with_parameters({name: value + h})) for h in (-1e-6, 1e-6)
        )
        assert table.loc[name, "sensitivity"] == pytest.approx((high - low) / 2e-6, abs=1e-7)
