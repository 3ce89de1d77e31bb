"""Equilibria of a density-dependent or managed population, their stability and sensitivity."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.compiler.alignment import LONE_CYCLE
from lcgraph.compiler.expansion import duration_parameters, fewest_stages, passing_stages
from lcgraph.compiler.matrices import require_dense_size
from lcgraph.dynamics.fixed_points import (
    TRACE,
    VANISHED,
    Linearisation,
    grows_without_bound,
    inverse_radius,
    negligible,
    newton,
    reached,
    relax,
    without_traces,
)
from lcgraph.dynamics.management import ADD, Amounts, Ceiling, ManagedStep, read_actions
from lcgraph.dynamics.projection import CountsLike, start_counts
from lcgraph.dynamics.schedules import timetable
from lcgraph.dynamics.stepping import Counts, Step
from lcgraph.model.labels import stage_index
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, evaluated, parameter_names
from lcgraph.support.batch import Floats, Mask
from lcgraph.support.errors import LifeCycleError, ModelError, UndefinedError
from lcgraph.support.limits import ROUNDING

_SIDES = (1, -1)
_OFFSET, _DISTURBANCE, _STEPS_TO_RETURN = 1e-9, 1e-6, 2_000
_AGREEMENT, _SLOPE_NOISE = 1e-4, 1e-6
_FEW = 1e-8
# With an eigenvalue this near 1, a point is one of a continuum.
_NEUTRAL = 1e-8


class Equilibrium:
    """Head counts that a time step leaves unchanged, as `equilibrium` finds them.

    Examples
    --------
    >>> found = lc.equilibrium(lc.from_matrix([["s"]], parameters={"s": 0.8}), 0, add={1: 10})
    >>> found.counts.round(6).tolist(), found.stable, round(float(found.sensitivity.iloc[0, 0]), 3)
    ([50.0], True, 250.0)
    """

    def __init__(
        self, cycle: LifeCycle, managed: ManagedStep, counts: Counts, approach: Counts
    ) -> None:
        self._cycle, self._managed, self._counts, self._approach = cycle, managed, counts, approach

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """A pickle of the first release holds a step without actions."""
        managed = state.get("_managed") or ManagedStep(state["_step"])
        Equilibrium.__init__(self, state["_cycle"], managed, state["_counts"], state["_approach"])

    @property
    def counts(self) -> pd.Series:
        """The count of each stage of `matrix`; all 0 for extinction."""
        index = stage_index(self._managed.step.cycle)
        return pd.Series(self._counts, index, name="count", copy=True)

    @property
    def stable(self) -> bool:
        """Whether the population returns after any small disturbance, of an empty stage too.

        That is so if every eigenvalue of the Jacobian of the step has a modulus below 1. A point
        in a continuum of equilibria is not stable. Extinction is stable if a few would die out.
        """
        return self._stable

    @property
    def sensitivity(self) -> pd.DataFrame:
        """d count / d parameter: a row for each stage, and a column for each parameter.

        It is (I − J)⁻¹ ∂f/∂θ, with f the step and J its Jacobian (Caswell 2008, Demographic
        Research 18:59), and holds for an unstable point too. A cell is NaN where there is no
        derivative: for a parameter that sets a duration, in a continuum of equilibria, and on the
        corner of a min or max if its two sides disagree.
        """
        names = parameter_names(self._cycle)
        cells = np.zeros((len(self._counts), len(names)))
        if names and (self._counts.any() or any(a.kind == ADD for a in self._managed.actions)):
            with np.errstate(all="ignore"):
                above, below = (_response(side, names) for side in self._sides)
                # A slope of 0 comes out as the offset times the counts, with either sign.
                sizes = np.array([abs(evaluated(self._cycle).value_of(n) or 1.0) for n in names])
                noise = _SLOPE_NOISE * self._counts.max() / sizes
                cells = np.where(_agree(above, below, noise), (above + below) / 2, np.nan)
            cells[:, np.isin(names, duration_parameters(self._cycle))] = np.nan
        return pd.DataFrame(cells, self.counts.index, pd.Index(names, name="parameter"))

    def __repr__(self) -> str:
        state = "stable" if self.stable else "unstable"
        counts = self.counts.rename_axis(None).to_string(max_rows=20)
        return f"Equilibrium ({state}) with a total of {self._counts.sum():.6g}:\n{counts}"

    @cached_property
    def _stable(self) -> bool:
        with np.errstate(all="ignore"):
            if not self._counts.any():
                few = _FEW * self._approach / (self._approach.sum() or 1.0) + TRACE
                return _growth_when_rare(self._managed, few, few > 0) < 1
            above, below = (side.jacobian for side in self._sides)
            probes = above.probe()[:, None] * np.column_stack([self._counts**0, self._counts])
            if _agree(above @ probes, below @ probes).all():
                return above.mean_with(below).spectral_radius() < 1 - ROUNDING
            if max(above.spectral_radius(), below.spectral_radius()) < 1 - ROUNDING:
                return True
            # On a corner, a steep side may only throw the population onto the gentle one.
            return all(map(self._returns, _SIDES))

    @cached_property
    def _sides(self) -> list[Linearisation]:
        """Just above and just below the point, which differ if it is on a corner."""
        return [Linearisation(self._managed, self._moved(side * _OFFSET), side) for side in _SIDES]

    def _moved(self, share: float) -> Counts:
        # Each stage moves by its own share, to leave the corner of min(count(a), count(b)) too.
        return self._counts * (1 + share * np.linspace(1, 2, len(self._counts)))

    def _returns(self, side: int) -> bool:
        start = np.maximum(self._moved(side * _DISTURBANCE), TRACE)
        try:
            path = _projected(self._managed, start, _STEPS_TO_RETURN)
        except LifeCycleError:
            return False
        distances = abs(path[[0, -1]] - self._counts).sum(axis=1)
        return bool(distances[1] < _DISTURBANCE**0.5 * distances[0])


def _response(near: Linearisation, names: list[str]) -> Floats:
    slopes, jacobian = near.slopes(names), near.jacobian
    solve = jacobian.solver()
    if solve is None or not inverse_radius(solve, jacobian.probe()) < 1 / _NEUTRAL:
        return np.full_like(slopes, np.nan)
    return solve(slopes)


def _agree(above: Floats, below: Floats, noise: Floats | float = ROUNDING) -> Mask:
    scale = np.maximum(abs(above), abs(below)).max(axis=0)
    return np.asarray(abs(above - below) <= _AGREEMENT * scale + noise)


def _growth_when_rare(managed: ManagedStep, few: Counts, living: Mask) -> float:
    return Linearisation(managed, few).jacobian_at_fixed_rates.among(living).spectral_radius()


def equilibrium(
    cycle: CycleLike,
    initial: CountsLike,
    *,
    add: Amounts | None = None,
    remove: Amounts | None = None,
    ceiling: Ceiling | None = None,
) -> Equilibrium:
    """The head counts at which a population from this start stays: n = A(n) n, if unmanaged.

    It is the limit of `project`, or else the fixed point that the projection circles, in cycles or
    in chaos. Where there are several, as with an Allee effect, the start decides. A crash that
    leaves too few for floating-point numbers to hold is not taken for extinction.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    initial : mapping, sequence or float
        As for `project`.
    add, remove, ceiling : optional
        As for `project`, but the same in every step: numbers, or formulas of parameters and head
        counts. The counts are those after them. To get the sensitivity to an amount, make it a
        parameter of the life cycle.

    Returns
    -------
    Equilibrium
        With ``counts`` (all 0 for extinction), ``stable`` and ``sensitivity``.

    Raises
    ------
    ModelError
        If the start is wrong, an amount changes with time, or a rate turns negative on the way.
    UndefinedError
        If the life cycle is linear and unmanaged, the population grows without bound, or it neither
        settles nor circles a fixed point.
    LimitError
        Past 10,000 stages.

    References
    ----------
    .. [1] Caswell (2001), Matrix Population Models, chapter 16.

    Examples
    --------
    >>> graph = nx.DiGraph()
    >>> graph.add_edge("fish", "fish", fertility="exp(r * (1 - count() / K))")
    >>> found = lc.equilibrium(lc.LifeCycle(graph, {"r": 2.5, "K": 100}), {"fish": 10})
    >>> round(float(found.counts["fish"]), 6), found.stable
    (100.0, False)
    >>> round(float(found.sensitivity.loc["fish", "K"]), 6)
    1.0
    >>> fished = lc.equilibrium(lc.LifeCycle(graph, {"r": 1, "K": 100}), 90, remove={"fish": 20})
    >>> round(float(fished.counts["fish"]), 1), fished.stable
    (76.9, True)
    """
    cycle = as_cycle(cycle)
    managed = _managed_step(cycle, add, remove, ceiling)
    start = start_counts(cycle, initial, [managed.step])
    with np.errstate(all="ignore"):
        return Equilibrium(cycle, managed, *_Search(managed, start).result())


def _managed_step(
    cycle: LifeCycle,
    add: Amounts | None = None,
    remove: Amounts | None = None,
    ceiling: Ceiling | None = None,
) -> ManagedStep:
    actions = read_actions(add, remove, ceiling)
    for action in actions:
        if isinstance(action.amount, Mapping):
            raise ModelError(
                f"An equilibrium needs the same step at all times, but {action.what} is given by "
                "time. Give one number or formula, or use project."
            )
    if not actions and not evaluated(cycle).formulas.counts:
        raise UndefinedError(
            "No rate depends on a head count, so the life cycle is linear and has no equilibrium "
            "of its own: see growth_rate and stable_distribution. For density dependence, use "
            "count(...) in a rate, or give add or ceiling."
        )
    require_dense_size(fewest_stages(cycle))
    managed = timetable({LONE_CYCLE: cycle}).managed(actions)[0][0]
    require_dense_size(managed.step.size)
    return managed


# Following a projection to its end. A *path* is a stretch of it, with a row for each time.

_FIRST_STRETCH, _LONGEST_STRETCH = 24, 4_096
_MOST_STEPS, _MOST_STEPS_PER_STAGE = 7_000, 20
_LARGEST_TOTAL = 1e150
# No count that is positive in exact arithmetic falls below this.
_FLOOR = 1e-100
_AT_REST, _REPEATED = 1e-14, 1e-11
_NEAR, _LINEAR_ENOUGH = 0.01, 0.1


def _projected(managed: ManagedStep, counts: Counts, length: int, first_time: int = 0) -> Floats:
    """The counts and `length` more, or fewer if everyone dies. Nobody is lost to underflow."""
    step, path = managed.step, np.empty((length + 1, len(counts)))
    path[0] = counts
    for row, time in enumerate(range(first_time, first_time + length), 1):
        step.check_unfolded(counts, time)
        inputs = step.inputs(counts)
        rates = None if step.linear else step.varying_rates(inputs, counts)
        if rates is not None and not (rates.min() > _FLOOR and rates.sum() < np.inf):
            rates = step.checked(rates, inputs, counts, time)
            positive = rates > 0 if rates.all() else (rates > 0) | step.underflowed(inputs)
            rates = np.maximum(rates, _FLOOR * positive / (1 + counts[step.varying_sources]))
        following = step.following(counts, rates)
        if managed.actions:
            amounts = managed.amounts(inputs, counts, time)
            managed.apply(following, managed.checked(amounts, inputs, counts, time))
        if not (total := following.sum()) < _LARGEST_TOTAL:
            raise grows_without_bound()
        if following.min() < _FLOOR:
            np.maximum(following, _FLOOR, out=following, where=following > 0)
        path[row] = counts = following
        if not total:
            return path[: row + 1]
    return path


class _Search:
    """The limit of the projection from a start, or the fixed point that it circles.

    Newton's method alone would find some fixed point, but not always the one that this start leads
    to. So the projection runs in ever longer stretches, and the method only finishes it off.
    """

    def __init__(self, managed: ManagedStep, start: Counts) -> None:
        self._managed, self._start, self._time = managed, start, 0
        self._known_margin: tuple[Counts, float] | None = None

    def result(self) -> tuple[Counts, Counts]:
        """The fixed point, and the last counts on the way to it that hold anybody."""
        path, length = self._start[np.newaxis], _FIRST_STRETCH
        while self._time < max(_MOST_STEPS, _MOST_STEPS_PER_STAGE * len(self._start)):
            path = _projected(self._managed, path[-1], length, self._time)
            self._time, length = self._time + length, min(2 * length, _LONGEST_STRETCH)
            if not path[-1].any():
                return path[-1].copy(), path[-2].copy()
            if (limit := self._limit(path[len(path) // 4 :])) is not None:
                return limit.copy(), path[-1].copy()
            if _repeats(path):
                break
        if (centre := self._centre(path)) is None:
            totals = path.sum(axis=1)
            raise UndefinedError(
                f"After {self._time:,} steps the projection neither settles nor circles a fixed "
                f"point: its total moves between {totals.min():.6g} and {totals.max():.6g}. A rate "
                "may jump at some count. Use project to see what the population does."
            )
        return centre, path[-1].copy()

    def _living(self, path: Floats) -> Mask:
        return reached(self._managed.step, path[-1], np.asarray(path.any(axis=0)))

    def _limit(self, path: Floats) -> Counts | None:
        """The fixed point that the path is sure to end on, if that is clear yet."""
        managed, last, totals = self._managed, path[-1], path.sum(axis=1)
        if totals.max() < VANISHED * min(1.0, self._start.sum()) and totals[-1] <= totals[0]:
            dies = not managed(empty := np.zeros_like(last), self._time).any()
            if dies and _growth_when_rare(managed, last, self._living(path)) < 1:
                return empty
        early, late = (half.max(axis=0) for half in np.array_split(path, 2))
        fading = (early <= negligible(last)) & (late <= early)
        if ((np.maximum(early, late) - path.min(axis=0) <= _AT_REST * last) | fading).all():
            return without_traces(managed, last)
        if np.ptp(totals[len(totals) // 2 :]) > 2 * _NEAR * totals[-1]:
            return None
        point = newton(managed, last, living := self._living(path))
        ending = path[len(path) // 2 :]
        return point if point is not None and self._attracts(point, ending, living) else None

    def _attracts(self, point: Counts, path: Floats, living: Mask) -> bool:
        """Whether the path is so near a stable point that its linearisation tells the rest."""
        offsets = path - point
        distance = abs(offsets).sum(axis=1).max()
        if distance > _NEAR * point.sum():
            return False
        # In so short a time, a small cohort may still be on its way to where it matters.
        if self._time < len(point) and (abs(offsets[-1]) > _NEAR * point + negligible(point)).any():
            return False
        jacobian = Linearisation(self._managed, point).jacobian
        residual = abs(offsets[1:].T - jacobian @ offsets[:-1].T).sum(axis=0).max()
        excess = residual - _AT_REST * point.sum()
        if excess > _LINEAR_ENOUGH * distance:
            return False
        if self._known_margin is None or not np.allclose(self._known_margin[0], point, 1e-9, 1e-30):
            self._known_margin = point, 1 - jacobian.among(living).spectral_radius()
        margin = self._known_margin[1]
        return bool(margin > ROUNDING and excess <= _LINEAR_ENOUGH * margin * distance)

    def _centre(self, path: Floats) -> Counts | None:
        """For a path that has not settled: the point that it circles, or that it creeps towards."""
        managed, living, mean = self._managed, self._living(path), path.mean(axis=0)
        if _oscillates(path):
            point = newton(managed, mean, living)
            if point is not None and _surrounds(path, point):
                return point
        point = relax(managed, mean, living)
        if point is None or (_recurs(path) and not _surrounds(path, point)):
            return None
        polished = newton(managed, point, living) if point.any() else None
        close = polished is not None and abs(polished - point).sum() <= _NEAR**3 * point.sum()
        return polished if close else point


def _repeats(path: Floats) -> bool:
    """Whether the path has closed into a cycle, as opposed to barely moving."""
    totals = path.sum(axis=1)
    returns = np.flatnonzero(abs(totals[:-1] - totals[-1]) <= _REPEATED * totals[-1])
    if not len(returns):
        return False
    gaps = (abs(path[returns[0] : -1] - path[-1]) / (path[-1] + _FLOOR**2)).max(axis=1)
    return bool(gaps.min() <= _REPEATED and gaps[gaps.argmin() :].max() > _NEAR)


def _oscillates(path: Floats) -> bool:
    """Whether the path goes to and fro far more than it gets anywhere."""
    return bool(abs(np.diff(path, axis=0)).sum() > 4 * np.ptp(path, axis=0).sum())


def _recurs(path: Floats) -> bool:
    """Whether the path oscillates with no trend: its two halves reach the same height."""
    early, late = (half.sum(axis=1).max() for half in np.array_split(path, 2))
    return _oscillates(path) and bool(abs(late - early) <= ROUNDING * early)


def _surrounds(path: Floats, point: Counts) -> bool:
    """Whether the point lies in the path's range, or out of it by less than the range's width."""
    low, high = path.min(axis=0), path.max(axis=0)
    slack = high - low + ROUNDING * point.sum()
    emptied = (point == 0) & (path[len(path) // 2 :].max(axis=0) > negligible(path[-1]))
    return bool(((low - slack <= point) & (point <= high + slack) & ~emptied).all())


# Finding an equilibrium without a start.

_TOTALS = np.geomspace(1e-6, 1e15, 21 * 16 + 1)
_REFINEMENTS, _POINTS_PER_REFINEMENT, _MOST_PEAKS = 4, 33, 3


def equilibrium_total(cycle: LifeCycle, initial: CountsLike | None = None) -> tuple[float, bool]:
    """The total at an equilibrium, and whether it is stable; by default the persistent one."""
    found = persistent_equilibrium(cycle) if initial is None else equilibrium(cycle, initial)
    return float(found._counts.sum()), found.stable


def persistent_equilibrium(cycle: LifeCycle) -> Equilibrium:
    """The equilibrium from one individual in each stage or, if those die out, one that holds any.

    A few may die out where many would persist, and too many may crash. So all totals are searched
    for one that grows when a little lower, and shrinks when a little higher.
    """
    managed, passing = _managed_step(cycle), passing_stages(cycle)
    result: Equilibrium | LifeCycleError
    try:
        result = equilibrium(cycle, {stage: 1.0 for stage in cycle.stages if stage not in passing})
        if result._counts.any():
            return result
    except LifeCycleError as error:
        result = error
    unstable = None
    with np.errstate(all="ignore"):
        for guess in _balanced_counts(managed.step, _TOTALS, _REFINEMENTS):
            point = newton(managed, guess, guess > 0)
            if point is not None and abs(np.log(point.sum() / guess.sum())) < 1:
                if (found := Equilibrium(cycle, managed, point, point)).stable:
                    return found
                unstable = unstable or found
    if isinstance(result := unstable or result, LifeCycleError):
        raise result
    return result


def _balanced_counts(step: Step, totals: Floats, refinements: int) -> Iterator[Counts]:
    """Counts near which growth falls through 1 as the total rises, lowest first."""
    counts, growth = _held_at(step, totals)
    falls = np.flatnonzero((growth[:-1] > 1) & (growth[1:] <= 1))
    spans = [(at, at + 1) for at in falls.tolist()]
    if not refinements:
        yield from (counts[:, at] for at, _ in spans)
        return
    if not spans:
        # Growth may pass 1 only in a narrow range, between two of the totals.
        middle = growth[1:-1]
        peaks = np.flatnonzero((middle > growth[:-2] * (1 + ROUNDING)) & (middle >= growth[2:]))
        spans = [(at, at + 2) for at in peaks[np.argsort(-middle[peaks])][:_MOST_PEAKS].tolist()]
    for low, high in spans:
        finer = np.geomspace(totals[low], totals[high], _POINTS_PER_REFINEMENT)
        yield from _balanced_counts(step, finer, refinements - 1)


def _held_at(step: Step, totals: Floats) -> tuple[Counts, Floats]:
    """The proportions and the growth of a population that is held at each of these totals."""
    counts = np.outer(np.full(step.size, 1 / step.size), totals)
    for _ in range(min(200 + step.size**2, 2_000)):
        rates = step.varying_rates(step.inputs(counts), counts)
        following = step.following(counts, np.where((rates > 0) & (rates < np.inf), rates, 0.0))
        growth = following.sum(axis=0) / totals
        # Going half way keeps a periodic life cycle from circling.
        change = np.nan_to_num(following / growth - counts, posinf=0.0) / 2
        counts += change
        if (abs(change).sum(axis=0) <= ROUNDING * totals).all():
            break
    return counts, growth
