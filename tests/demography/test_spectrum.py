"""Eigenvalues where long arcs and tiny rates meet, against roots found with many digits."""

import mpmath
import networkx as nx
import numpy as np
import pytest
import sympy

import lcgraph as lc


def slow_breeder(steps, rate):
    graph = nx.DiGraph()
    graph.add_edge("y", "a", survival=rate, duration=steps)
    graph.add_edge("a", "a", survival=0.9)
    graph.add_edge("a", "y", fertility=rate)
    return lc.LifeCycle(graph)


@pytest.mark.parametrize(
    ("steps", "rate"),
    [(12, 1e-30), (40, 1e-20), (100, 1e-12), (100, 0.3), (149, 1e-90), (2000, 0.5)],
)
@pytest.mark.parametrize("expanded", [False, True])
def test_every_root_solves_the_characteristic_equation(steps, rate, expanded):
    """It is z^steps · (z − 0.9) = rate²."""
    cycle = slow_breeder(steps, rate)
    roots = lc.eigenvalues(lc.expand(cycle) if expanded else cycle)
    assert len(set(roots.round(9).tolist())) == len(roots) == steps + 1
    assert roots.sum() == pytest.approx(0.9, abs=1e-9)
    others = roots[1:]
    np.testing.assert_allclose(
        np.exp(steps * np.log(others) - 2 * np.log(rate)) * (others - 0.9), 1, 1e-8
    )


def test_the_damping_ratio_of_a_long_arc_with_tiny_rates():
    assert lc.damping_ratio(slow_breeder(100, 1e-12)) == pytest.approx(1.546, abs=1e-3)


def random_cycle(seed, longest):
    random, graph = np.random.default_rng(seed), nx.MultiDiGraph()
    for source, target in [(0, 1), (1, 2), (2, 0), *random.integers(3, size=(3, 2)).tolist()]:
        duration = int(random.choice([1, random.integers(1, longest)]))
        graph.add_edge(source, target, rate=10 ** random.uniform(-14, 1), duration=duration)
    return lc.LifeCycle(graph)


def exact_polynomial(cycle):
    """det(I − Z) in u = 1/z, highest power first, with the rates as exact fractions."""
    u, matrix = sympy.Symbol("u"), sympy.eye(3)
    for arc in cycle.arcs:
        matrix[arc.target, arc.source] -= sympy.Rational(arc.rate) * u**arc.duration
    return sympy.Poly(matrix.det(method="berkowitz"), u).terms()


@pytest.mark.parametrize("longest", [15, 60, 300])
@pytest.mark.parametrize("seed", range(8))
def test_random_long_arcs(seed, longest):
    cycle = random_cycle(seed, longest)
    roots, terms = lc.eigenvalues(cycle), exact_polynomial(cycle)
    assert len(set(roots.tolist())) == len(roots) == terms[0][0][0]
    with mpmath.workdps(40):
        for root in roots[:: 1 + len(roots) // 25].tolist():
            values = {k: mpmath.mpf(c.p) / c.q * mpmath.mpc(root) ** -k for (k,), c in terms}
            newton_step = sum(values.values()) / sum(k * value for k, value in values.items())
            assert abs(newton_step * root) < 1e-9 * abs(roots[0])
