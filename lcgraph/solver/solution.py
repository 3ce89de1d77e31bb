"""The growth rate λ and its two eigenvectors.

λ is the largest root over the strongly connected components. In a component, an arc transmits
rate · λ^−duration. Eliminating every stage but one, the *hub*, leaves a single loop, and the root
is the x = log λ at which that loop transmits 1: the Euler–Lotka equation, for any graph.

Above the root of the other stages, the logarithm of the loop is convex and falls with x, so
Newton's method climbs to the root from the left without passing it. A bracket catches the steps
from the right that land below the other stages' root. At the root, the transmissions from the hub
to each stage are the right eigenvector w, and those from each stage to it the left eigenvector v.
"""

import math
import sys
from collections.abc import Callable, Sequence
from copy import copy
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from lcgraph.solver.dense import DenseElimination
from lcgraph.solver.eigenvectors import (
    NO_STAGE,
    Eigenvectors,
    as_array,
    eigenvectors,
    heaviest_stage,
)
from lcgraph.solver.graph import Elimination, NumericGraph, Subgraph
from lcgraph.support.batch import (
    Batch,
    Condition,
    Floats,
    absolute,
    common,
    every,
    exp,
    first,
    is_number,
    larger,
    log,
    ratio,
    smaller,
    stacked,
    unstacked,
    where,
)
from lcgraph.support.cache import cached
from lcgraph.support.errors import LimitError, UndefinedError
from lcgraph.support.limits import TIE

_MOST_COMPONENTS_NAMED = 4


@cached
def solution(graph: NumericGraph) -> "Solution":
    """λ, the dominant component and both eigenvectors."""
    return Solution(graph, graph.positive.components, "the growth rate")


class Solution:
    """The roots of some components of a graph, and the eigenvectors of the largest.

    `quantity` names the root in messages: the growth rate is one such root, and R0 another.

    Attributes
    ----------
    root, log_root
        The largest root and its logarithm; 0 and −inf without components.
    log_roots
        That of each of the `components`.
    """

    def __init__(self, graph: NumericGraph, components: list[Subgraph], quantity: str) -> None:
        # The graph's cache holds this solution, so holding the graph itself would make a cycle.
        self._graph, self._positive = copy(graph), graph.positive
        self._graph._cache = {}
        self.components, self._quantity = components, quantity
        with np.errstate(all="ignore"):
            found = [_root_and_hub(graph.on(component)) for component in components]
            self.log_roots = [log_root for log_root, _ in found]
            self.log_root: Batch = reduce(larger, self.log_roots) if found else -math.inf
            self.root = exp(self.log_root)
        self._hubs = {component: hub for component, (_, hub) in zip(components, found, strict=True)}
        self._cache: dict[Any, Any] = {}
        if components and not common((self.root > 0) & (self.root < math.inf)):
            raise out_of_range()

    @property
    @cached
    def tied(self) -> list[Subgraph]:
        """The components whose root is the largest, rounding aside."""
        roots = zip(self.components, self.log_roots, strict=True)
        return [component for component, root in roots if common(root >= self.log_root - TIE)]

    @property
    def dominant(self) -> Subgraph:
        """The one component that has the largest root."""
        if len(tied := self.tied) == 1:
            return tied[0]
        if not tied:
            raise UndefinedError(
                "The life cycle has no loop of positive rates, so any population dies out "
                "(λ = 0) and has no stable distribution, reproductive values, sensitivities or "
                "damping. Check for a missing arc, or a rate of 0."
            )
        named = [self._graph.names(part.stages) for part in tied[:_MOST_COMPONENTS_NAMED]]
        more = "; and more" * (len(tied) > _MOST_COMPONENTS_NAMED)
        raise UndefinedError(
            f"{len(tied)} parts of the life cycle tie for {self._described()}: "
            f"{'; '.join(named)}{more}. Vectors and derivatives are then not unique. Analyse "
            "each part alone, or add the arcs that link them both ways."
        )

    @property
    def transmissions(self) -> Floats:
        """At the root, by arc of the dominant component."""
        with np.errstate(all="ignore"):
            return self._graph.on(self.dominant).transmissions(self.log_root)

    @property
    @cached
    def vectors(self) -> Eigenvectors:
        """By stage of the dominant component."""
        with np.errstate(all="ignore"):
            found = eigenvectors(self.dominant, self.transmissions, self._hubs[self.dominant])
        if not common(found.least_pivot > TIE):
            raise UndefinedError(
                f"Among the stages {self._graph.names(self.dominant.stages)}, groups that are "
                f"barely linked tie for {self._described()}, so rounding would decide the vectors "
                "and derivatives. Analyse each group alone, or check the tiny rates between them."
            )
        require_finite(found.right, found.left)
        return found

    @property
    def right(self) -> Floats:
        """w by stage of the whole graph; exactly 0 where the dominant component never leads."""
        return self.vectors.right if self.dominant is self._positive else self._extended(False)

    @property
    def left(self) -> Floats:
        """v by stage of the whole graph; exactly 0 where no path leads to the dominant one."""
        return self.vectors.left if self.dominant is self._positive else self._extended(True)

    @cached
    def _extended(self, left: bool) -> Floats:
        reduced = self._whole_elimination()
        with np.errstate(all="ignore"):
            vector = as_array(reduced.to_hub() if left else reduced.from_hub(), self.log_root)
        require_finite(vector)
        return vector

    @cached
    def _whole_elimination(self) -> Elimination:
        hub = self.dominant.stages[self.vectors.hub]
        return self._graph.on(self._positive).eliminate(self.log_root, hub)

    @property
    @cached
    def flows(self) -> Floats:
        """v × transmission × w by arc of the whole graph: its elasticity times `timed_flow`."""
        part, vectors = self.dominant, self.vectors
        inside = self.transmissions
        inside *= vectors.right[part.sources]
        inside *= vectors.left[part.targets]
        if len(inside) == len(self._graph.rates):
            return inside
        flows = np.zeros(self._graph.rates.shape)
        flows[part.arcs] = inside
        return flows

    @property
    @cached
    def timed_flow(self) -> Batch:
        """The flows summed, each times its arc's duration: v·w if every arc takes one step."""
        timed = self.flows if self._graph.one_step else self.flows * self._graph.durations
        return timed.sum(axis=0)

    def _described(self) -> str:
        return f"{self._quantity} ({first(self.root):.6g})"


def out_of_range() -> LimitError:
    return LimitError(
        "The rates along some path multiply to a number beyond the range of floats (1e-308 to "
        "1e308). Declare long runs of stages as one arc with a list or survival_per_step, or "
        "check the rates for a wrong exponent."
    )


def require_finite(*vectors: Sequence[Batch] | Floats) -> None:
    """Raise unless each vector has a finite sum."""
    for vector in map(stacked, vectors):
        if vector.ndim == 1:
            finite = sum(vector.tolist()) < math.inf
        else:
            with np.errstate(all="ignore"):
                finite = common(vector.sum(axis=0) < math.inf)
        if not finite:
            raise out_of_range()


# The root of one component.

_EPSILON = sys.float_info.epsilon
# A step this small leaves only rounding, since Newton's method squares the error.
_LAST_STEP = 1e-8
# The same for a bound on Halley's error, which is at least 30 times too high.
_LAST_ERROR, _LAST_ERROR_IN_A_BATCH, _LEAST_SLACK = 1e-15, 3e-13, 0.1
# Newton's method takes this many steps, of up to this length, before it needs a bracket.
_FREE_STEPS, _FREE_STRIDE = 6, 8.0
# Halley's correction is left out where it would change the step by more than this share.
_MOST_CORRECTION = 0.5
_FIRST_STRIDE, _STRIDE_GROWTH = 0.5, 4.0
# A closed bracket holds a root only if the loop is about 1 there, or a pivot about 0.
_NEARLY = 1e-3
_MOST_ITERATIONS = 400
# Past this many stages, each dense parameter set is worth its own estimate.
_LARGE = 64
# Past this many parameter sets, it pays to solve their mean first.
_LARGE_BATCH = 2000
# Up to this many arcs are quicker to sum one by one than as arrays.
_FEW_ARCS = 50
# A sparse graph with this many stages and arcs, such as a row of sites, is worth an estimate.
_MANY_STAGES, _MANY_ARCS_PER_STAGE = 100, 3
# On such a graph, this many parameter sets are quicker to solve one by one than to bracket.
_FEW_SETS = 64
# A search that takes this many trials has a hub far from the loops that set the root.
_TRIALS_PER_HUB = 16


def _root_and_hub(graph: NumericGraph) -> tuple[Batch, int]:
    start, hub = _first_guess(graph)
    log_root, hub = _log_root(graph, hub, start)
    if not common(is_number(log_root)):
        raise out_of_range()
    return log_root, hub


def _first_guess(graph: NumericGraph) -> tuple[Batch, int]:
    """Where to start the search for log λ, and the hub."""
    shape, default = graph.shape, (0.0, graph.shape.busiest_stage())
    if graph.rates.ndim == 1:
        if (sparse := not shape.is_dense) and not _is_large_and_sparse(shape):
            return default
        timed = graph.durations == 1
        if not (sparse or graph.one_step or graph.log_rates) and every(timed == graph.durations):
            parts = shape.matrix(graph.rates * ~timed), shape.matrix(graph.rates * timed)
            if estimate := _estimate_with_zero_durations(*parts):
                return estimate
        return (
            _estimate_root(
                lambda x: shape.matrix(graph.transmissions(x), sparse=sparse),
                None
                if graph.one_step
                else lambda x: shape.matrix(
                    graph.transmissions(x) * graph.durations, sparse=sparse
                ),
            )
            or default
        )
    size = graph.rates.shape[1]
    if graph.log_rates:
        return default
    if shape.is_dense and len(shape.stages) > _LARGE:
        guesses = [_first_guess(_one_set(graph, column)) for column in range(size)]
        return np.array([start for start, _ in guesses]), guesses[0][1]
    return (_guess_from_mean(graph) or default) if size >= _LARGE_BATCH else default


def _is_large_and_sparse(shape: Subgraph) -> bool:
    size = len(shape.stages)
    large = size >= _MANY_STAGES and len(shape.arcs) > _MANY_ARCS_PER_STAGE * size
    return large and not shape.is_dense


def _one_set(graph: NumericGraph, column: int) -> NumericGraph:
    durations = np.broadcast_to(graph.durations, graph.rates.shape)
    return NumericGraph(graph.shape, graph.rates[:, column], durations[:, column], {}, graph.names)


def _guess_from_mean(graph: NumericGraph) -> tuple[Batch, int] | None:
    """log λ of a batch to first order, from the elasticities of a mean parameter set."""
    sample = slice(None, None, graph.rates.shape[1] // 64)
    rates, durations = graph.rates[:, sample].mean(axis=1), graph.durations[:, sample].mean(axis=1)
    mean = NumericGraph(graph.shape, rates, durations, {}, graph.names)
    try:
        start, hub = _root_and_hub(mean)
    except LimitError:
        return None
    transmissions = mean.transmissions(start)
    reduced = graph.shape.eliminate(transmissions, hub)
    right, left = stacked(reduced.from_hub()), stacked(reduced.to_hub())
    flows = transmissions * right[graph.shape.sources] * left[graph.shape.targets]
    elasticities = flows / (flows @ durations)
    if not np.isfinite(slopes := elasticities / rates).all():
        return None
    change = slopes @ graph.rates - elasticities.sum()
    return start + change.clip(-_FIRST_STRIDE, _FIRST_STRIDE), hub


class _Trial(NamedTuple):
    """At some x: the logarithm of the hub's loop, minus its slope, and the least pivot."""

    excess: Batch
    time: Batch
    pivot: Batch


class _Loop:
    """The hub's loop as a function of x = log λ."""

    def __init__(self, graph: NumericGraph, hub: int) -> None:
        self._graph, self._hub = graph, hub
        self._few: list[tuple[Any, ...]] = []
        # If every arc takes a step or more, all first steps are counted at once, by stage.
        self._by_stage = graph.one_step or every(graph.durations >= 1)
        if not graph.one_step:
            further: Any = graph.durations - self._by_stage
            (arcs,) = (further if further.ndim == 1 else further.any(axis=1)).nonzero()
            self._long_arcs: tuple[Any, ...] = (
                arcs,
                graph.shape.sources[arcs],
                graph.shape.targets[arcs],
                further[arcs],
            )
            if len(arcs) <= _FEW_ARCS:
                self._few = list(zip(*map(unstacked, self._long_arcs), strict=True))

    def at(self, x: Batch) -> _Trial:
        transmissions = self._graph.transmissions(x)
        reduced = self._graph.shape.eliminate(transmissions, self._hub)
        loop, right, left = reduced.hub_loop, reduced.from_hub(), reduced.to_hub()
        # Σ duration × transmission over the ways from the hub back to it is minus the slope.
        timed: Batch = 0.0
        if self._few:
            by_arc = unstacked(transmissions)
            timed = sum([by_arc[arc] * right[s] * left[t] * more for arc, s, t, more in self._few])
        elif not self._graph.one_step:
            arcs, sources, targets, further = self._long_arcs
            flows = transmissions[arcs] * further
            flows *= as_array(right, loop)[sources]
            flows *= as_array(left, loop)[targets]
            timed = flows.sum(axis=0) if flows.ndim == 2 else float(flows.sum())
        if self._by_stage:
            right[self._hub] = loop
            for w, v in zip(right, left, strict=True):
                timed += w * v
        return _Trial(log(loop), ratio(timed, loop), reduced.least_pivot())


def _log_root(graph: NumericGraph, hub: int, x: Batch) -> tuple[Batch, int]:
    """log λ by Newton's method from x, with Halley's correction, or NaN; and the last hub.

    Most searches end within a few plain steps. The others go on inside a `_Bracket`, and change the
    hub if they stay slow. A batch hands its last few parameter sets to searches of their own.
    """
    loop = _Loop(graph, hub)
    longest: Batch = 1.0 if graph.one_step else graph.durations.max(axis=0)
    longest = longest if isinstance(longest, np.ndarray) else float(longest)
    bracket: _Bracket | None = None
    done: Condition = False
    last: tuple[_Trial, Batch] | None = None
    for iteration in range(_MOST_ITERATIONS):
        excess, time, pivot = trial = loop.at(x)
        step = ratio(excess, time)
        usable = (pivot > 0) & (time > 0) & (time < math.inf)
        # Over a distance of 1 / scale, the slope may change by as much as its own size.
        scale = ratio(larger(time, longest), pivot)
        distance = (stride := absolute(step)) * scale
        arrived = usable & (distance <= _LAST_STEP)
        if done is False and every(arrived):
            return x + step, hub
        # The bracket costs more than the elimination, so it waits until steps go astray.
        if bracket is None and iteration < _FREE_STEPS and every(usable & (stride < _FREE_STRIDE)):
            if last is not None:
                step = _halley_step(step, trial, *last)
                # Its error comes from the curvature, which was measured over the last step.
                span = last[1] * scale
                error = distance * distance * (distance + span * span)
                if every(error <= _LAST_ERROR):
                    return x + step, hub
                if (finished := _finish_batch(graph, hub, x + step, error, pivot)) is not None:
                    return finished, hub
            x, last = x + step, (trial, step)
            continue
        bracket = bracket or _Bracket(longest)
        following, closed = bracket.advance(x, where(usable, step, math.nan), excess, pivot)
        x = where(done, x, where(arrived, x + step, following))
        if every(done := done | arrived | closed):
            break
        if (alone := _finish_one_by_one(graph, x, done)) is not None:
            return alone
        if iteration % _TRIALS_PER_HUB == _TRIALS_PER_HUB - 1:
            above = where(bracket.high < math.inf, bracket.high, x)
            hubs = heaviest_stage(graph.shape, graph.transmissions(above))
            if (other := int(np.ravel(hubs)[np.argmin(done)])) != NO_STAGE:
                hub, loop = other, _Loop(graph, other)
    return where(done, x, math.nan), hub


def _finish_batch(
    graph: NumericGraph, hub: int, x: Batch, error: Batch, pivot: Batch
) -> Floats | None:
    """The roots of a large batch, if so many are found that the rest can go on alone."""
    if not isinstance(x, np.ndarray) or len(x) < _LARGE_BATCH or graph.log_rates:
        return None
    # A small pivot enters the bound twice, through the scale and through the time.
    slack = np.maximum(pivot, _LEAST_SLACK)
    rest = np.flatnonzero(error * slack * slack * slack > _LAST_ERROR_IN_A_BATCH)
    if 2 * len(rest) > len(x):
        return None
    if len(rest):
        durations = graph.durations if graph.durations.shape[1] == 1 else graph.durations[:, rest]
        slow = NumericGraph(graph.shape, graph.rates.take(rest, axis=1), durations, {}, graph.names)
        x[rest], _ = _log_root(slow, hub, x[rest])
    return x


def _finish_one_by_one(graph: NumericGraph, x: Batch, done: Condition) -> tuple[Batch, int] | None:
    """The roots and a hub of a batch on a large graph, if few are left to find."""
    if not isinstance(x, np.ndarray) or graph.log_rates or not _is_large_and_sparse(graph.shape):
        return None
    rest = np.flatnonzero(~np.broadcast_to(done, x.shape))
    if len(rest) > _FEW_SETS:
        return None
    for column in rest.tolist():
        start, hub = _first_guess(one := _one_set(graph, column))
        x[column], hub = _log_root(one, hub, start)
    return x, hub


def _halley_step(step: Batch, now: _Trial, before: _Trial, stride: Batch) -> Batch:
    """Newton's step, corrected by the curvature of the cubic through this trial and the last."""
    fall = ratio(before.excess - now.excess, stride)
    bend = ratio(step * (3 * fall - before.time - 2 * now.time), stride * now.time)
    return step / (1 - where(absolute(bend) < _MOST_CORRECTION, bend, 0.0))


class _Bracket:
    """What is known of the root's place, and the next trial inside it."""

    def __init__(self, longest: Batch) -> None:
        self._low: Batch = -math.inf
        self.high: Batch = math.inf
        self._near_root: Batch = 0.0
        self._stride = _FIRST_STRIDE
        self._fineness = ratio(1.0, longest)

    def advance(
        self, x: Batch, step: Batch, excess: Batch, pivot: Batch
    ) -> tuple[Batch, Condition]:
        """The next trial, and whether it is the root. `step` is NaN where Newton's is no use."""
        above = (pivot > 0) & (excess < 0)
        low = self._low = where(above, self._low, x)
        high = self.high = where(above, x, self.high)
        near = is_number(step) & ((pivot < _NEARLY) | (excess > -_NEARLY))
        self._near_root = where(above, where(near, 1.0, 0.0), self._near_root)
        grain = 2 * _EPSILON * larger(absolute(x), self._fineness)
        trial = x + where(above, -1, 1) * smaller(larger(absolute(step), grain), self._stride)
        blind = where(above, x - self._stride, x + self._stride)
        fallback = where(high - low < math.inf, (low + high) / 2, blind)
        self._stride *= _STRIDE_GROWTH
        flat = is_number(step) & (absolute(excess) <= 2 * _EPSILON) & (pivot > _NEARLY)
        closed = (high - low <= 2 * grain) & (self._near_root > 0)
        following = where((trial > low) & (trial < high), trial, fallback)
        return where(flat, x, where(closed, high, following)), flat | closed


# A first estimate for a large component.

_POWER_STEPS, _INVERSE_STEPS = 8, 10
_MOST_ROUNDS, _MOST_FACTORISATIONS = 40, 8
_NEAR = 0.05
_SETTLED = 1e-14
# Newton's method squares the error, so the root finder has little left to do after such a step.
_LAST_ESTIMATED_STEP = 1e-5


def _estimate_root(
    matrix_at: Callable[[float], Any], timed_matrix_at: Callable[[float], Any] | None
) -> tuple[float, int] | None:
    """An estimate of log λ, and the stage with the largest v·w; None if it fails.

    Among hundreds of stages, the root of the graph without its hub lies very near λ, and the root
    finder would bisect for long to get between the two. So this first takes Newton steps on the
    logarithm of the spectral radius of Z(x), with eigenvectors from power steps and then from
    inverse iteration. `timed_matrix_at` is Z with each arc times its duration, or None if every
    duration is 1. The matrices may be sparse.
    """
    x, factorisations, margin = 0.0, 0, _NEAR
    matrix = matrix_at(x)
    right, left = np.ones(matrix.shape[0]), np.ones(matrix.shape[0])
    dense = isinstance(matrix, np.ndarray)
    for _ in range(_MOST_ROUNDS):
        for _ in range(_POWER_STEPS if not factorisations else 0):
            # Averaging with the last step damps the oscillation of a periodic matrix.
            right = _unit(right + 4 * _unit(matrix @ right))
            left = _unit(left + 4 * _unit(left @ matrix))
        radius, settled = left @ matrix @ right / (left @ right), False
        if not 0 < radius < math.inf:
            return None
        if factorisations or timed_matrix_at is None or abs(math.log(radius)) < _NEAR:
            factorisations += 1
            scaled = matrix / (radius * (1 + margin))
            shifted = DenseElimination(scaled, None) if dense else _SparseFactors(scaled)
            if shifted.least_pivot() > 0:
                for _ in range(_INVERSE_STEPS):
                    right = _unit(shifted.solve(right))
                    left = _unit(shifted.solve_transposed(left))
                    before, radius = radius, left @ matrix @ right / (left @ right)
                    if settled := abs(radius - before) <= _SETTLED * radius:
                        break
                margin = max(margin / 100, 30 * abs(radius / before - 1))
            else:  # The shift was below the spectral radius.
                margin *= 8
        time = 1.0
        if timed_matrix_at is not None:
            time = left @ timed_matrix_at(x) @ right / (radius * (left @ right))
        x += (step := float(np.log(radius) / time))
        if not math.isfinite(x):
            return None
        exact = timed_matrix_at is None or abs(step) < _LAST_ESTIMATED_STEP
        if (settled and exact) or (dense and factorisations == _MOST_FACTORISATIONS):
            break
        matrix = matrix / radius if timed_matrix_at is None else matrix_at(x)
    return x, int(np.argmax(left * right))


def _estimate_with_zero_durations(instant: Floats, timed: Floats) -> tuple[float, int] | None:
    """`_estimate_root` where arcs take 0 or 1 steps, as for R0; None if it does not settle soon.

    Z = instant + timed / λ, so λ is the spectral radius of (I − instant)⁻¹ · timed, and one
    factorisation serves every step.
    """
    factors = DenseElimination(instant, None)
    right, left, radius = np.ones(len(timed)), np.ones(len(timed)), 0.0
    for _ in range(_MOST_ROUNDS if factors.least_pivot() > 0 else 0):
        right, left = (
            factors.solve(timed @ _unit(right)),
            factors.solve_transposed(_unit(left) @ timed),
        )
        before, radius = radius, float(right.sum())
        if 0 < radius < math.inf and abs(radius - before) <= _SETTLED * radius:
            return math.log(radius), int(np.argmax(left * right))
    return None


class _SparseFactors:
    """SuperLU's factors of I − Z. They are quick, and accurate enough for an estimate."""

    def __init__(self, matrix: Any) -> None:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        self._size = matrix.shape[0]
        try:
            self._factors = splu((eye_array(self._size) - matrix).tocsc())
        except RuntimeError:  # It is singular.
            self._factors = None

    def least_pivot(self) -> float:
        """No pivot, but like one it is positive exactly when the spectral radius is below 1."""
        return 0.0 if self._factors is None else float(self.solve(np.ones(self._size)).min())

    def solve(self, b: Floats) -> Floats:
        return np.asarray(self._factors.solve(b))

    def solve_transposed(self, b: Floats) -> Floats:
        return np.asarray(self._factors.solve(b, "T"))


def _unit(vector: Floats) -> Floats:
    return vector / vector.sum()
