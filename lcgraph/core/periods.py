"""Whether a part's loops all keep one beat."""

import math
from fractions import Fraction

import networkx as nx

from lcgraph.core.numbers import Numbers
from lcgraph.solver.region import Region

_FINEST_FRACTION = 10**6


def period(numbers: Numbers, part: Region) -> float:
    """The longest time that divides the duration of every loop in the part."""
    exact = {
        duration: Fraction(duration).limit_denominator(_FINEST_FRACTION)
        for duration in numbers.weights.timings.values()
    }
    ticks_per_step = math.lcm(*[duration.denominator for duration in exact.values()])
    ticks = {duration: int(fraction * ticks_per_step) for duration, fraction in exact.items()}
    arcs = [
        (*ends, ticks[numbers.durations[arc]])
        for arc, ends in zip(part.arcs, part.ends, strict=True)
    ]
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(arcs)
    arrival = {0: 0}
    for source, target in nx.bfs_edges(graph, 0):
        arrival[target] = arrival[source] + graph[source][target]["weight"]
    lags = [arrival[source] + duration - arrival[target] for source, target, duration in arcs]
    return math.gcd(*lags) / ticks_per_step
