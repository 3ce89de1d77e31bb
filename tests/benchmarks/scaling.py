"""How the cost of long life cycles grows, and the cost of the import."""

from tests.benchmarks.timing import peak_megabytes, show, side_by_side  # isort: skip

import subprocess
import sys
import time

import networkx as nx

import lcgraph as lc


def leslie(ages):
    graph = nx.DiGraph()
    graph.add_edges_from(((age, age + 1) for age in range(ages - 1)), survival=1 - 3 / ages)
    graph.add_edges_from(((age, 0) for age in range(ages // 10, ages)), fertility=6 / ages)
    return graph


def analyse(graph):
    cycle = lc.LifeCycle(graph)
    for function in (
        lc.growth_rate,
        lc.stable_distribution,
        lc.reproductive_value,
        lc.arc_sensitivity,
    ):
        function(cycle)


def python(statement):
    subprocess.run([sys.executable, "-c", statement], check=True)


if __name__ == "__main__":
    small, large = leslie(10_000), leslie(100_000)
    short, long = side_by_side(lambda: analyse(small), lambda: analyse(large), rounds=2)
    show("100,000 ages: time over 10,000", long / short, "at most 20")
    show("100,000 ages: peak memory in MB", peak_megabytes(), "under 1,000")
    own, basis = side_by_side(
        lambda: python("import lcgraph; lcgraph.LifeCycle"),
        lambda: python("import networkx, numpy"),
        rounds=9,
        clock=time.perf_counter,
    )
    show("import: time over networkx and numpy", own / basis, "at most 1.5")
