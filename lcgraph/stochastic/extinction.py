"""The exact chance of extinction under demographic stochasticity: a branching process.

With q the chance, by stage, that an individual leaves nobody after t steps, the chance after t + 1
is G(q), where G is the generating function of what an individual leaves after one step. Both q and
1 − q are carried throughout, since either may be too small to get from the other.
"""

import math
from typing import NamedTuple

import numpy as np

from lcgraph.compiler.individuals import Chances, individuals, warn_of_unknown_via
from lcgraph.dynamics.projection import CountsLike, is_total, start_counts
from lcgraph.dynamics.stepping import Step
from lcgraph.model.life_cycle import CycleLike, as_cycle, evaluated, numeric_graph
from lcgraph.solver.graph import NumericGraph, solve_linear, sum_into_matrix
from lcgraph.solver.solution import solution
from lcgraph.support.arguments import as_whole
from lcgraph.support.batch import Floats, Mask
from lcgraph.support.errors import LimitError, ModelError, UndefinedError
from lcgraph.support.limits import ROUNDING

_MOST_STEPS = 1_000_000
_MOST_NEWTON_STEPS = 200
# A component whose log λ is below this is taken to be critical, so that it dies out for certain.
_CRITICAL = 1e-13
# Keeps a litter that cannot be empty from making a derivative 0 / 0.
_TINY = 1e-150


class _Lineages(NamedTuple):
    """By stage, the chance that an individual's lineage has ended, and that it has not."""

    ended: Floats
    alive: Floats


def extinction_probability(
    cycle: CycleLike, initial: CountsLike, steps: int | None = None
) -> float:
    """Chance that nobody is left after some steps, or ever, under demographic stochasticity alone.

    It is exact: fates and births are those of ``simulate(demographic=True)``, with ``via`` and
    ``max_offspring``, and their generating function is iterated `steps` times, or solved for its
    least fixed point [1]_. Those who are under way on a long arc count as present.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle whose arcs have kinds.
    initial : mapping, sequence or int
        Whole numbers by stage, or a total, whose members are drawn from the stable distribution.
    steps : int, optional
        The time horizon. By default there is none.

    Returns
    -------
    float

    Raises
    ------
    ModelError
        If a count is not whole, survival out of a stage sums above 1, a mean is above
        ``max_offspring``, or there are births by a ``via`` that nobody takes.
    UndefinedError
        If the life cycle is density dependent, has no matrix, or has an arc of unknown kind.
    LimitError
        Past 1,000,000 steps.

    Warns
    -----
    UserWarning
        If a ``via`` is ``"?"`` or seems to be missing.

    References
    ----------
    .. [1] Caswell (2001), Matrix Population Models, 2nd edition, chapter 15.

    Examples
    --------
    >>> graph = nx.DiGraph()
    >>> graph.add_edge("adult", "adult", survival=0.6, fertility=0.6, via="adult", max_offspring=1)
    >>> round(lc.extinction_probability(graph, {"adult": 2}), 4)
    0.4444
    >>> round(lc.extinction_probability(graph, {"adult": 2}, steps=1), 4)
    0.16
    """
    cycle = as_cycle(cycle)
    if steps is not None and (steps := as_whole(steps, "The number of steps")) > _MOST_STEPS:
        raise LimitError(
            f"This is {steps:,} steps, and the limit is {_MOST_STEPS:,}. Leave out steps for the "
            "chance of ever dying out."
        )
    if evaluated(cycle).formulas.counts:
        raise UndefinedError(
            "The life cycle is density dependent, so its lineages are not independent and the "
            "chance of extinction has no exact form. Use simulate(..., demographic=True)."
        )
    numeric_graph(cycle)  # So that an error names a declared arc.
    life = individuals(cycle, "The chance of extinction")
    life.require_fates(numeric_graph(life.cycle).rates)
    chances, counts = Chances(life), start_counts(cycle, initial, [Step(life.cycle)])
    if not is_total(initial):
        for stage in np.flatnonzero(counts):
            _require_whole(counts[stage], f"The count of stage {life.cycle.stages[stage]!r}")
    warn_of_unknown_via(cycle)
    ended, alive = _in_the_end(chances) if steps is None else _after(chances, steps)
    if is_total(initial):
        total = counts.sum()
        _require_whole(total, "The total")
        shares, counts = counts / (total or 1), np.array([total])
        ended, alive = np.array([shares @ ended]), np.array([shares @ alive])
    present = np.flatnonzero(counts.round())
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.where(ended < 0.5, np.log(ended), np.log1p(-alive))
    return math.exp(counts[present].round() @ logs[present])


def _after(chances: Chances, steps: int) -> _Lineages:
    function = _GeneratingFunction(chances)
    lineages = _Lineages(np.zeros(chances.life.size), np.ones(chances.life.size))
    for _ in range(steps):
        last, lineages = lineages, function(lineages)
        if np.array_equal(last, lineages):
            break
    return lineages


class _GeneratingFunction:
    """G and its derivatives. `floor` is the least chance that a litter's lineages all end."""

    def __init__(self, chances: Chances, floor: float = 0.0) -> None:
        self._chances, self._life, self._floor = chances, chances.life, floor
        life = chances.life
        shape = len(life.litter_sources), life.size
        young = life.targets[life.birth_arcs]
        self._young = sum_into_matrix(chances.means, life.birth_litters, young, shape, sparse=True)
        # Fates that no litter waits on are linear, and may be a million: they form one matrix.
        self._breeding = np.unique(life.takers.indices)
        self._takers = life.takers[:, self._breeding]
        others = chances.fates.copy()
        others[self._breeding] = 0
        self._other_fates = chances.graph.shape.matrix(others, sparse=True).T

    def _litters(self, point: _Lineages) -> tuple[Floats, Floats, Floats]:
        """The log chance that all young's lineages end, by stage for the litters that all have and
        by breeding fate for the rest; and by litter the chance for one trial."""
        chances, life = self._chances, self._life
        ended = self._young @ point.ended + self._floor
        logs = chances.log_none(self._young @ point.alive, ended)
        by_stage = np.bincount(life.litter_sources, np.where(life.litter_waits, 0, logs), life.size)
        by_trial = chances.misses + ended * chances.per_trial
        return by_stage.astype(float), self._takers.T @ logs, by_trial

    def __call__(self, point: _Lineages) -> _Lineages:
        life, (by_stage, by_fate, _) = self._life, self._litters(point)
        sources, targets = life.sources[self._breeding], life.targets[self._breeding]
        ended, alive = (self._chances.fates[self._breeding] * side[targets] for side in point)
        own_end = self._chances.deaths + self._other_fates @ point.ended
        own_end += np.bincount(sources, ended * np.exp(by_fate), life.size)
        own_alive = self._other_fates @ point.alive
        own_alive += np.bincount(sources, alive - ended * np.expm1(by_fate), life.size)
        young_end = np.exp(by_stage)
        return _consistent(young_end * own_end, young_end * own_alive - np.expm1(by_stage))

    def jacobian(self, point: _Lineages, value: _Lineages) -> Floats:
        """By arc, the derivative of G for its source by q of its target. `value` is G there."""
        chances, life, breeding = self._chances, self._life, self._breeding
        by_stage, by_fate, by_trial = self._litters(point)
        slopes = np.exp(by_stage)[life.sources] * chances.fates
        slopes[breeding] *= np.exp(by_fate)
        waiting = self._takers @ (slopes[breeding] * point.ended[life.targets[breeding]])
        by_litter = np.where(life.litter_waits, waiting, value.ended[life.litter_sources])
        by_birth = chances.means * (by_litter / by_trial)[life.birth_litters]
        return slopes + np.bincount(life.birth_arcs, by_birth, len(slopes))


def _consistent(ended: Floats, alive: Floats) -> _Lineages:
    """The smaller of each pair, which is the more exact, with its complement."""
    rare = ended < alive
    return _Lineages(np.where(rare, ended, 1 - alive), np.where(rare, 1 - ended, alive))


def _in_the_end(chances: Chances) -> _Lineages:
    """The least fixed point of G, by Newton's method from 0, which rises to it monotonically.

    The stages with q = 0 or q = 1 are set aside first: at them the Jacobian can be singular, and
    rounding would grow from one critical component to the next.
    """
    life, graph = chances.life, chances.graph
    can_end = _can_end(chances)
    found = solution(graph)
    growing = np.zeros(life.size, dtype=bool)
    for component, log_root in zip(found.components, found.log_roots, strict=True):
        growing[component.stages] = log_root > _CRITICAL
    used = graph.rates > 0
    doomed = ~_leading_to(growing | ~can_end, graph, used)
    uncertain = can_end & ~doomed
    among = graph.shape.with_arcs(used & uncertain[life.sources] & uncertain[life.targets])
    point = _Lineages(doomed.astype(float), (~doomed).astype(float))
    function = _GeneratingFunction(chances, floor=_TINY)
    for _ in range(_MOST_NEWTON_STEPS if uncertain.any() else 0):
        value = function(point)
        slopes = function.jacobian(point, value)[among.arcs]
        jacobian = NumericGraph(among, slopes, np.ones(len(slopes)), {}, graph.names)
        linear = np.bincount(among.sources, slopes * point.alive[among.targets], life.size)
        sides = np.array([value.ended - point.ended, np.maximum(value.alive - linear, 0)])
        rise, alive = solve_linear(jacobian, (sides * uncertain).T, transposed=True).T
        if not (alive >= 0).all() or not np.isfinite(rise).all():
            break  # The Jacobian is singular to rounding, which it is only at the fixed point.
        last = point
        point = _consistent(point.ended + rise, np.where(uncertain, alive, point.alive))
        if _settled(last, point):
            break
    return point


def _settled(last: _Lineages, point: _Lineages) -> bool:
    """Whether a Newton step changed nothing, or did no more than add rounding."""
    rise = np.where(point.ended < 0.5, point.ended - last.ended, last.alive - point.alive)
    relative = rise / np.maximum(np.minimum(*point), _TINY)
    return bool(relative.max() <= max(1e-12, -relative.min()))


def _can_end(chances: Chances) -> Mask:
    """By stage, whether a lineage has any chance of ending.

    It has if the individual can get to its death by steps in which each litter either can be empty
    or has young whose lineages can end.
    """
    life = chances.life
    found = np.zeros(life.size, dtype=bool)
    settled: Mask | None = None
    while True:
        young_end = life.by_litter(chances.means * found[life.targets[life.birth_arcs]]) > 0
        endless = (chances.misses == 0) & ~young_end
        if settled is not None and np.array_equal(endless, settled):
            return found
        by_stage, by_arc = life.by_parent(endless.astype(float))
        fates = (chances.fates > 0) & (by_arc == 0) & (by_stage[life.sources] == 0)
        found, settled = (
            _leading_to((chances.deaths > 0) & (by_stage == 0), chances.graph, fates),
            endless,
        )


def _leading_to(ends: Mask, graph: NumericGraph, arcs: Mask) -> Mask:
    """The stages from which these arcs lead to one of the `ends`, and those themselves."""
    found = np.zeros(len(ends), dtype=bool)
    found[list(graph.shape.with_arcs(arcs).reach(np.flatnonzero(ends), backwards=True))] = True
    return found


def _require_whole(count: float, what: str) -> None:
    if abs(count - round(count)) > ROUNDING * max(count, 1):
        raise ModelError(f"{what} is {count:g}, but extinction needs whole individuals. Round it.")
