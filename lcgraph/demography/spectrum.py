"""The eigenvalues, the period and the damping ratio."""

import math
from fractions import Fraction

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from lcgraph.compiler.expansion import fewest_stages, one_step
from lcgraph.compiler.head_counts import census
from lcgraph.compiler.matrices import require_dense_size
from lcgraph.core.growth import growth
from lcgraph.core.numbers import Numbers, numeric_graph
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle
from lcgraph.solver.deflation import nonzero_roots
from lcgraph.solver.region import Region
from lcgraph.support.cache import cached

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


_DIGITS_OF_A_TIE = 9


def eigenvalues(cycle: CycleLike) -> NDArray[np.complex128]:
    """The non-zero roots of the characteristic equation, as an array, largest modulus first.

    λ leads the roots of its modulus. Zero roots are left out, so the result does not depend on how
    arcs of several steps are expanded, and is empty without loops.

    Raises
    ------
    UndefinedError
        If the life cycle has no matrix.
    LimitError
        Past 10,000 stages.

    Examples
    --------
    >>> lc.eigenvalues(lc.from_matrix("[0 2; .5 .5]")).real.round(3).tolist()
    [1.281, -0.781]
    """
    return _roots(as_cycle(cycle)).copy()


def damping_ratio(cycle: CycleLike) -> float:
    """λ over the second largest modulus: how fast the stable distribution is approached.

    It is 1 if the life cycle is periodic or parts tie for λ, and ``inf`` if λ is the only non-zero
    root.

    Raises
    ------
    UndefinedError
        Without loops, or if the life cycle has no matrix.
    LimitError
        Past 10,000 stages.

    Examples
    --------
    >>> round(lc.damping_ratio(lc.from_matrix("[0 2; .5 .5]")), 3)
    1.64
    """
    cycle = as_cycle(cycle)
    given = census(cycle)
    found = growth(given)
    if len(found.leaders) > 1 or period(given, found.leader) > 1:
        return 1.0
    roots = _roots(cycle)
    return max(1.0, float(found.root / abs(roots[1]))) if len(roots) > 1 else math.inf


@cached
def _roots(cycle: LifeCycle) -> NDArray[np.complex128]:
    found = growth(census(cycle))
    require_dense_size(fewest_stages(cycle))
    expanded = numeric_graph(one_step(cycle))
    require_dense_size(len(expanded.whole.stages))
    if not found.parts:
        return np.array([], dtype=complex)
    # A part's first stage is a declared one, so expansion keeps the parts in their order.
    parts = zip(expanded.whole.parts, found.log_roots, strict=True)
    roots = np.concatenate([_part_roots(p, expanded.rates, math.exp(x)) for p, x in parts])
    moduli = np.log(abs(roots) / found.root).round(_DIGITS_OF_A_TIE)
    return roots[np.lexsort((-roots.imag, -roots.real, -moduli))]


def _part_roots(part: Region, rates: list[float], growth_rate: float) -> NDArray[np.complex128]:
    cells = np.zeros((len(part.stages), len(part.stages)))
    for arc, (source, target) in zip(part.arcs, part.ends, strict=True):
        cells[target, source] += rates[arc]
    roots = nonzero_roots(cells)
    roots[abs(roots - growth_rate).argmin()] = growth_rate
    return roots.compress(roots != 0)
