"""The eigenvalues, the period and the damping ratio."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order, breadth_first_tree

from lcgraph.compiler.expansion import fewest_stages, one_step
from lcgraph.compiler.head_counts import census
from lcgraph.compiler.matrices import require_dense_size
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, numeric_graph
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.solver.deflation import nonzero_roots
from lcgraph.solver.graph import Subgraph
from lcgraph.solver.solution import solution
from lcgraph.support.cache import cached

_FINEST_FRACTION = 10**6


def period(numbers: EvaluatedGraph, part: Subgraph) -> float:
    """The longest time that divides the duration of every loop in the part."""
    durations, places = np.unique(numbers.durations[part.arcs], return_inverse=True)
    exact = [Fraction(d).limit_denominator(_FINEST_FRACTION) for d in durations.tolist()]
    ticks_per_step = math.lcm(*[duration.denominator for duration in exact])
    whole = [int(duration * ticks_per_step) for duration in exact]
    # Sums along a path must not overflow.
    ticks = np.array(whole, dtype=np.int64 if max(whole) < 2**40 else object)[places]
    arc_numbers = np.arange(len(ticks))
    _, firsts = np.unique(part.targets * len(part.stages) + part.sources, return_index=True)
    numbered = np.zeros(len(ticks))
    numbered[firsts] = arc_numbers[firsts] + 1
    tree = breadth_first_tree(part.matrix(numbered, sparse=True).T, 0)
    arrival = np.zeros(len(part.stages), dtype=ticks.dtype)
    entering = dict(zip(tree.indices.tolist(), tree.data.astype(int).tolist(), strict=True))
    for stage in breadth_first_order(tree, 0, return_predecessors=False)[1:].tolist():
        arc = entering[stage] - 1
        arrival[stage] = arrival[part.sources[arc]] + ticks[arc]
    lags = arrival[part.sources] + ticks - arrival[part.targets]
    return int(abs(np.gcd.reduce(lags))) / ticks_per_step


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
    found = solution(given)
    if len(found.tied) > 1 or period(given, found.dominant) > 1:
        return 1.0
    roots = _roots(cycle)
    return max(1.0, float(found.root / abs(roots[1]))) if len(roots) > 1 else math.inf


@cached
def _roots(cycle: LifeCycle) -> NDArray[np.complex128]:
    found = solution(census(cycle))
    require_dense_size(fewest_stages(cycle))
    expanded = numeric_graph(one_step(cycle))
    require_dense_size(len(expanded.positive.stages))
    if not found.components:
        return np.array([], dtype=complex)
    # A part's first stage is a declared one, so expansion keeps the parts in their order.
    parts = zip(expanded.positive.components, found.log_roots, strict=True)
    roots = np.concatenate([_part_roots(p, expanded.rates, math.exp(x)) for p, x in parts])
    moduli = np.log(abs(roots) / found.root).round(_DIGITS_OF_A_TIE)
    return roots[np.lexsort((-roots.imag, -roots.real, -moduli))]


def _part_roots(
    part: Subgraph, rates: NDArray[np.float64], growth_rate: float
) -> NDArray[np.complex128]:
    roots = nonzero_roots(part.matrix(rates[part.arcs]))
    roots[abs(roots - growth_rate).argmin()] = growth_rate
    return roots.compress(roots != 0)
