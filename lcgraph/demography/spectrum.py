"""The eigenvalues, the period and the damping ratio."""

import math
from fractions import Fraction

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, breadth_first_tree

from lcgraph.compiler.expansion import fewest_stages, one_step
from lcgraph.compiler.head_counts import census
from lcgraph.compiler.matrices import require_dense_size
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, numeric_graph
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.reader.characteristic import LoopSet
from lcgraph.reader.loops import Budget, find_loops
from lcgraph.solver.eigenvalues import Roots, matrix_roots, polynomial_roots
from lcgraph.solver.graph import NumericGraph, Subgraph
from lcgraph.solver.solution import solution
from lcgraph.support.batch import log
from lcgraph.support.cache import cached
from lcgraph.support.errors import LimitError

_FINEST_FRACTION = 10**6
_DIGITS_OF_A_TIE = 9
_TIE = 10.0**-_DIGITS_OF_A_TIE
_MOST_STAGES_BY_MATRIX, _MOST_TERMS = 150, 10_000


def period(graph: EvaluatedGraph, part: Subgraph) -> float:
    """The longest time that divides the duration of every loop in the part."""
    durations, places = np.unique(graph.durations[part.arcs], return_inverse=True)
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


def eigenvalues(cycle: CycleLike) -> Roots:
    """The non-zero roots of the characteristic equation, as an array, largest modulus first.

    λ leads the roots of its modulus. Zero roots are left out, so the result does not depend on how
    arcs of several steps are expanded, and is empty without loops.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph

    Returns
    -------
    numpy.ndarray
        Complex numbers.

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

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph

    Returns
    -------
    float

    Raises
    ------
    UndefinedError
        Without loops, or if the life cycle has no matrix.
    LimitError
        Past 10,000 stages.

    References
    ----------
    .. [1] Caswell (2001), Matrix Population Models, section 4.7.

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
def _roots(cycle: LifeCycle) -> Roots:
    graph = census(cycle)
    found = solution(graph)
    require_dense_size(fewest_stages(cycle))
    expanded = numeric_graph(one_step(cycle))
    require_dense_size(len(expanded.shape.stages))
    by_component = [np.zeros(0, dtype=complex)]
    # Every waypoint comes after every declared stage, so expansion keeps the components in order.
    pairs = zip(found.components, expanded.positive.components, strict=True)
    for (component, with_waypoints), log_root in zip(pairs, found.log_roots, strict=True):
        long = len(with_waypoints.stages) > _MOST_STAGES_BY_MATRIX
        roots = _roots_from_loops(graph, component) if long else None
        if roots is None:
            roots = _roots_from_matrix(expanded.on(with_waypoints))
        roots[abs(roots - math.exp(log_root)).argmin()] = math.exp(log_root)
        by_component.append(roots[roots != 0])
    roots = np.concatenate(by_component)
    moduli = np.log(abs(roots) / found.root).round(_DIGITS_OF_A_TIE)
    return roots[np.lexsort((-roots.imag, -roots.real, -moduli))]


def _roots_from_matrix(graph: NumericGraph) -> Roots:
    try:
        return matrix_roots(graph)
    except MemoryError:
        raise LimitError(
            f"The eigenvalues of {len(graph.shape.stages):,} stages need more memory than there "
            "is. Use a longer time step, or fewer stages."
        ) from None


def _roots_from_loops(graph: EvaluatedGraph, component: Subgraph) -> Roots | None:
    """The roots of the characteristic equation; None if it has too many terms, or blurs them."""
    budget = Budget("The characteristic equation", "terms", "", _MOST_TERMS)
    try:
        loops = find_loops(component, budget.copy())
        families = [(), *LoopSet(loops, graph.shape.sources.tolist()).families(budget)]
    except LimitError:
        return None
    log_rates = [graph.log_rates.get(arc, log(r)) for arc, r in enumerate(graph.rates.tolist())]
    by_arc = np.array([graph.durations, log_rates])
    by_loop = np.array([by_arc[:, list(loop)].sum(axis=1) for loop in loops])
    powers, log_sizes = np.array([by_loop[list(family)].sum(axis=0) for family in families]).T
    signs = np.array([(-1.0) ** len(family) for family in families])
    if (roots := polynomial_roots(powers.astype(np.intp), log_sizes, signs)) is None:
        return None
    # Each root was found by itself, so real ones and conjugate pairs are so only to rounding.
    real = abs(roots.imag) <= _TIE * abs(roots)
    upper = roots[~real & (roots.imag > 0)]
    paired = np.concatenate([roots[real].real, upper, upper.conj()]).astype(complex)
    return paired if len(paired) == len(roots) else None
