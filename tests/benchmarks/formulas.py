"""How the cost of the reader's formulas grows with the number of stages."""

from tests.benchmarks.timing import show, side_by_side  # isort: skip

from functools import partial

import networkx as nx
from sympy.core.cache import clear_cache

import lcgraph as lc


def chain_with_self_loops(size):
    graph = nx.MultiDiGraph()
    for stage in range(size):
        graph.add_edge(stage, stage, survival=0.5 - stage / 1000)
        if stage:
            graph.add_edge(stage - 1, stage, survival=0.3 + stage / 1000)
    graph.add_edge(size - 1, 0, fertility=2)
    return graph


def leslie(size):
    graph = nx.DiGraph()
    for age in range(1, size):
        graph.add_edge(age - 1, age, survival=0.8 + age / 1000)
        graph.add_edge(age, 0, fertility=0.2 + age / 100)
    return graph


def growth(function, model, small, large):
    def afresh(graph):
        clear_cache()
        function(graph)

    short, long = side_by_side(partial(afresh, model(small)), partial(afresh, model(large)))
    return long / short


if __name__ == "__main__":
    equation = partial(growth, lc.characteristic_equation, chain_with_self_loops, 10)
    show("characteristic equation, self-loops: 14 stages over 10", equation(14), "at most 3")
    show("characteristic equation, self-loops: 100 stages over 10", equation(100), "at most 20")
    values = growth(lc.reproductive_value_formula, leslie, 10, 100)
    show("reproductive value formulas, Leslie: 100 ages over 10", values, "at most 30")
