"""How far a population strays from steady growth before it settles.

With M the transposed matrix over λ, the entries of y(t) = Mᵗ 1 are the relative totals at time t
from one individual in each stage. They are followed until bounds on all later ones show that no
new extreme can come.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

from lcgraph.compiler.expansion import passing_stages
from lcgraph.demography.spectrum import period
from lcgraph.dynamics.projection import CountsLike, start_counts
from lcgraph.dynamics.schedules import lone_step
from lcgraph.model.life_cycle import CycleLike, as_cycle, numeric_graph
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.solver.graph import Subgraph, operator, solve_linear
from lcgraph.solver.solution import solution
from lcgraph.support.batch import Floats, Indices, Mask
from lcgraph.support.errors import LimitError, UndefinedError

_TOLERANCE = 1e-9
_FIRST_BLOCK, _NUMBERS_PER_BLOCK = 16, 200_000
# The limit on steps times stages.
_MOST_NUMBERS = 400_000_000
# Up to this size, a dense power of the matrix moves a block of steps faster than single steps do.
_MOST_STAGES_FOR_POWERS = 300


def transients(cycle: CycleLike, initial: CountsLike | None = None) -> pd.Series:
    """The total population relative to one that grows steadily at λ [1]_.

    The extremes are over all time, and are exact to 1 part in 10⁹: the projection goes on until
    no later step can pass them.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle.
    initial : mapping, sequence or float, optional
        As for `project`. Without it, the indices are bounds over all starts in the stages of
        `matrix`.

    Returns
    -------
    pandas.Series
        - ``reactivity`` and ``first_step_attenuation``: the largest and smallest after one step;
        - ``max_amplification`` and ``max_attenuation``: the same over all steps from the first;
        - ``inertia_upper`` and ``inertia_lower``: the same in the long run. For a periodic life
          cycle this is the mean over a period.

        For a given start, the first two are both its size after one step, and ``inertia`` takes
        the place of the last two.

    Raises
    ------
    UndefinedError
        Without loops or a matrix, or if parts tie for λ.
    LimitError
        If the extremes are not certain when steps times stages reaches 400,000,000.

    References
    ----------
    .. [1] Stott, Townley & Hodgson (2011), Ecology Letters 14:959.

    Examples
    --------
    >>> lc.transients(lc.from_matrix("[0 1; .5 .5]")).round(2).tolist()
    [1.5, 0.5, 1.5, 0.5, 1.33, 0.67]
    """
    cycle = as_cycle(cycle)
    _ = solution(numeric_graph(cycle)).dominant  # So that a tie is told in declared stages.
    step = lone_step(cycle)
    if initial is None:
        passing = passing_stages(cycle)
        starts = np.array([stage not in passing for stage in step.cycle.stages])
        totals = _Totals(numeric_graph(step.cycle), starts, None)
    else:
        counts = start_counts(cycle, initial, [step])
        if not counts.any():
            raise UndefinedError("Nobody is there at the start. Put somebody in a stage.")
        totals = _Totals(numeric_graph(step.cycle), counts > 0, counts / counts.sum())
    first, limits = totals.seen(totals.matrix @ np.ones(step.size)), totals.seen(totals.inertia)
    with np.errstate(all="ignore"):
        low, high = totals.extremes()
    indices = {
        "reactivity": first.max(),
        "first_step_attenuation": first.min(),
        "max_amplification": high,
        "max_attenuation": low,
    }
    if initial is None:
        indices |= {"inertia_upper": limits.max(), "inertia_lower": limits.min()}
    else:
        indices["inertia"] = limits[0]
    return pd.Series(indices, name="transients", dtype=float)


def cyclic_classes(graph: EvaluatedGraph, component: Subgraph) -> tuple[int, Indices]:
    """The period of a component of a one-step graph, and the class of each stage in it.

    Every arc of the component leads from one class to the next.
    """
    classes = np.zeros(len(graph.shape.stages), dtype=np.intp)
    if (count := round(period(graph, component))) > 1:
        forward = component.matrix(np.ones(len(component.arcs)), sparse=True).T
        classes[component.stages] = dijkstra(forward, indices=0, unweighted=True) % count
    return count, classes


class _Totals:
    """The relative totals from each of the stages `starts`, or from one mixture of them."""

    def __init__(self, graph: EvaluatedGraph, starts: Mask, mixture: Floats | None) -> None:
        found, shape, size = solution(graph), graph.shape, len(starts)
        self._starts, self._mixture = starts, mixture
        self.matrix = operator(graph.rates / found.root, shape.sources, shape.targets, (size, size))
        self.inertia: Floats = found.left * found.right.sum() / (found.left @ found.right)
        self._period, self._classes = cyclic_classes(graph, found.dominant)

        def mask(stages: Iterable[int]) -> Mask:
            return np.isin(np.arange(size), list(stages))

        dominant = mask(found.dominant.stages)
        met = mask(graph.positive.reach(np.flatnonzero(starts).tolist()))
        leading = mask(graph.positive.reach(found.dominant.stages, backwards=True))
        # Among the stages that the starts lead to: those that lead to the dominant component, its
        # own, and the dead ends, from which the relative total falls to 0.
        self._lasting, self._dominant, self._dead_ends = (
            met & leading,
            met & dominant,
            met & ~leading,
        )
        # z = 1 + M z outside the dominant component, so M shrinks z there.
        self._z = np.zeros(size)
        if (met & ~dominant).any():
            outside = ~dominant[shape.sources] & ~dominant[shape.targets]
            rest = graph.on(graph.positive.with_arcs(outside[graph.positive.arcs]))
            self._z = solve_linear(
                rest, (~dominant).astype(float), transposed=True, log_growth=found.log_root
            )

    def seen(self, totals: Floats) -> Floats:
        """A row for each start, from one for each stage."""
        return totals[self._starts] if self._mixture is None else self._mixture[None] @ totals

    def extremes(self) -> tuple[float, float]:
        low, high = self.seen(self.inertia).min(), self.seen(self.inertia).max()
        time = checked = 0
        for block in self._blocks():
            seen, time = self.seen(block), time + block.shape[1]
            low, high = min(low, seen.min()), max(high, seen.max())
            if time >= checked + self._period:
                checked = time
                lower, upper = self._later_range(block[:, -1])
                if lower >= low * (1 - _TOLERANCE) and upper <= high * (1 + _TOLERANCE):
                    return low, high
            if time * len(block) >= _MOST_NUMBERS:
                break
        raise LimitError(
            f"After {time:,} steps the population is still settling, so its extremes are not "
            f"certain. So far they are {low:.6g} and {high:.6g}. Use project over the time that "
            "matters."
        )

    def _blocks(self) -> Iterator[Floats]:
        """y(1), y(2), and so on, as the columns of ever wider blocks."""
        matrix, size = self.matrix, len(self.inertia)
        widest = max(_NUMBERS_PER_BLOCK // size, _FIRST_BLOCK)
        totals, width, dense = np.ones(size), _FIRST_BLOCK, isinstance(matrix, np.ndarray)
        while width <= min(size, widest) or not (dense or size <= _MOST_STAGES_FOR_POWERS):
            yield (block := self._following(totals, min(width, widest)))
            totals, width = block[:, -1], min(2 * width, 2 * widest)
        yield (block := self._following(totals, width))
        power = np.linalg.matrix_power(matrix if dense else matrix.toarray(), width)
        while True:
            yield (later := power @ block)
            if block.shape[1] < widest:
                block, power = np.hstack([block, later]), power @ power
            else:
                block = later

    def _following(self, totals: Floats, steps: int) -> Floats:
        block = np.empty((steps, len(totals)))
        for row in block:
            row[:] = totals = self.matrix @ totals
        return block.T

    def _later_range(self, totals: Floats) -> tuple[float, float]:
        """Bounds on all that is seen after these totals.

        A step replaces each ratio of a total to its inertia by a weighted mean of those ratios, so
        their range never widens, but for what the dead ends have yet to add.
        """
        lasting, dead, z = self._lasting, self._dead_ends, self._z
        ratios = np.where(lasting, totals / self.inertia, 0.0)
        fading, to_come = np.zeros_like(totals), 0.0
        if dead.any():
            fading = dead * z * (totals / z)[dead].max()
            inflow = (self.matrix @ fading / self.inertia)[lasting]
            to_come = inflow.max(initial=0.0) * z[dead].max()
        least = ratios[lasting].min() if lasting.any() else 0.0
        lower = self.seen(self.inertia * least).min()
        upper = self.seen(self.inertia * (ratios.max() + to_come) + fading).max()
        if self._period > 1 and lasting.any():
            below = self._bound_by_class(np.where(dead, 0.0, totals), ratios, -1)
            above = self._bound_by_class(np.where(dead, fading, totals), ratios + to_come, 1)
            lower, upper = max(lower, below), min(upper, above)
        return lower, upper

    def _bound_by_class(self, totals: Floats, ratios: Floats, side: int) -> float:
        """The same above (1) or below (−1), where each cyclic class keeps ratios of its own."""
        dominant, classes = self._dominant, self._classes[self._dominant]
        furthest = np.full(self._period, -np.inf)
        np.maximum.at(furthest, classes, side * ratios[dominant])
        totals[dominant] = side * furthest[classes] * self.inertia[dominant]
        if (feeding := self._lasting & ~dominant).any():
            # With this much of z added, a whole period cannot take those stages further out.
            later = totals
            for _ in range(self._period):
                later = self.matrix @ later
            excess = (side * (later - totals))[feeding].max(initial=0.0)
            totals = totals + side * excess * self._z * feeding
        bound = -np.inf
        for _ in range(self._period):
            bound, totals = max(bound, (side * self.seen(totals)).max()), self.matrix @ totals
        return side * bound
