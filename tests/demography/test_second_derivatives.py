"""Second derivatives, and elasticities summed by direction and by cluster."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcgraph as lc
from tests.cases import corpus, corpus_cycle, peer_case


@pytest.mark.parametrize("name", ["whale_second_derivatives", "teasel_second_derivatives"])
def test_popbio(name):
    case = peer_case(name)
    cells, values = case["input"]["A"], {}
    for row, column in case["expect"]["entries"]:
        values[f"a{row}{column}"], cells[row][column] = cells[row][column], f"a{row}{column}"
    found = lc.second_derivatives(lc.from_matrix(cells, parameters=values))
    np.testing.assert_allclose(found, case["expect"]["hessian"], rtol=1e-7, atol=1e-10)


def by_differences(cycle, names, step=1e-6):
    def slopes(name, shift):
        moved = cycle.with_parameters({name: cycle.parameters[name] + shift})
        return lc.parameter_sensitivity(moved)["sensitivity"][names].to_numpy()

    return np.array([(slopes(name, step) - slopes(name, -step)) / (2 * step) for name in names])


RATES = [
    "a * b",
    "d / (1 + a)",
    "exp(-a * T)",
    "sqrt(b) * log(1 + c)",
    "a**b",
    "min(a, 9 * c)",
    "c",
]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_random_life_cycles_agree_with_finite_differences(seed):
    random, graph = np.random.default_rng(seed), nx.MultiDiGraph()
    ends = [(0, 1), (1, 2), (2, 0), (2, 3), (4, 0), *random.integers(3, size=(3, 2)).tolist()]
    for source, target in ends:
        word = random.choice(["survival", "survival_per_step", "fertility"]).item()
        duration = [1, 3, "T", "T * a + 1", 0 if source < target else 0.5][random.integers(5)]
        graph.add_edge(source, target, **{word: random.choice(RATES).item()}, duration=duration)
    values = dict(zip("abcT", random.uniform(0.3, 0.9, 4), strict=True))
    cycle = lc.LifeCycle(graph, values | {"d": "a * c + b**2"})
    found = lc.second_derivatives(cycle)
    assert found.index.tolist() == list(values)
    np.testing.assert_allclose(found, by_differences(cycle, list(values)), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("s", [0.3, 0.999, 1, 1.001])
def test_a_geometric_sum_near_one(s):
    cycle = lc.from_matrix([["1 / geometric_sum(s, n)"]], parameters={"s": s, "n": 14.5})
    np.testing.assert_allclose(
        lc.second_derivatives(cycle), by_differences(cycle, ["s", "n"]), 1e-6, 1e-10
    )


def test_an_arc_that_is_zero_still_bends_the_growth_rate():
    cycle = lc.from_matrix([[1, "b"], ["a", 0.5]], parameters={"a": 0, "b": 0})
    assert lc.second_derivatives(cycle).to_numpy() == pytest.approx(np.array([[0, 2], [2, 0]]))


def test_a_corner_is_an_error():
    with pytest.raises(lc.UndefinedError, match="corner"):
        lc.second_derivatives(lc.from_matrix([["min(a, b)"]], parameters={"a": 1, "b": 1}))


def test_real_matrices_answer_or_say_why_not():
    """λ is homogeneous in the cells, so the second derivatives times the cells sum to 0."""
    for record in corpus()[::15]:
        cycle = lc.parameterize(corpus_cycle(record))
        if record["expected"]["elasticity"] is None:
            with pytest.raises(lc.UndefinedError):
                lc.second_derivatives(cycle)
            continue
        found, cells = lc.second_derivatives(cycle).to_numpy(), list(cycle.parameters.values())
        scaled = found * np.outer(cells, cells)
        assert abs(scaled.sum(axis=0)).max() <= 1e-8 * max(abs(scaled).max(), 1), record["id"]


def test_elasticities_by_direction():
    survival, fertility = np.array([[0.2, 0.1], [0.4, 0.7]]), np.array([[0, 2], [0, 0]])
    cycle = lc.from_matrix(survival=survival, fertility=fertility)
    per_rate = lc.sensitivity_matrix(cycle).to_numpy() / lc.growth_rate(cycle)
    cells = per_rate * survival
    assert lc.arc_sensitivity(cycle, by="direction")["elasticity"].to_dict() == pytest.approx(
        {
            "stasis": cells.trace(),
            "growth": cells[1, 0],
            "shrinkage": cells[0, 1],
            "fertility": 2 * per_rate[0, 1],
            "clonal": 0,
        }
    )
    with pytest.raises(lc.UndefinedError, match="kind"):
        lc.arc_sensitivity(lc.from_matrix(survival), by="direction")


def test_elasticities_by_cluster():
    graph = lc.from_matrix("[0 1 2; .5 0 0; 0 .5 .5]").to_networkx()
    nx.set_node_attributes(graph, {1: "young", 2: "young"}, "cluster")
    by_source = lc.arc_sensitivity(graph, by="source")["elasticity"]
    assert lc.arc_sensitivity(graph, by="cluster")["elasticity"].to_dict() == pytest.approx(
        {"young": by_source[1] + by_source[2], "(no cluster)": by_source[3]}
    )
    graph.nodes[3]["cluster"] = ["old", "wise"]
    with pytest.raises(lc.ModelError, match="cluster of stage 3"):
        lc.arc_sensitivity(graph, by="cluster")
