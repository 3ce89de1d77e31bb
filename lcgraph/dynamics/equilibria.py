"""Where a density-dependent population ends up."""

from functools import cached_property

import numpy as np
import pandas as pd

from lcgraph.compiler.expansion import fewest_stages
from lcgraph.compiler.matrices import require_dense_size
from lcgraph.dynamics.fixed_points import (
    TRACE,
    VANISHED,
    Linearisation,
    Matrix,
    drift,
    negligible,
    newton,
    spectral_radius,
    unbounded,
    without_traces,
)
from lcgraph.dynamics.projection import CountsLike, start_counts
from lcgraph.dynamics.schedules import lone_step
from lcgraph.dynamics.stepping import SMALLEST_TOTAL, Counts, Step
from lcgraph.model.labels import stage_index
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, evaluated, parameter_names
from lcgraph.support.errors import LifeCycleError, UndefinedError
from lcgraph.support.limits import ROUNDING

# A stretch of the projection, with a row for each time.
Path = Counts

_FIRST_STRETCH = 24
_STRETCHES = 9
_LONGEST_STRETCH = 4_096
_LARGEST_TOTAL = 1e150
_AT_REST = 1e-14
_REPEATED = 1e-11
_NEAR = 0.01
_LINEAR_ENOUGH = 0.1


def settle(step: Step, start: Counts) -> tuple[Counts, Counts]:
    """The limit of the projection or the fixed point that it circles, and its last living counts.

    Newton's method alone would find some fixed point, but not always the one that this start leads
    to. So the projection runs in ever longer stretches, and the method only finishes it off.
    """
    path, time = start[np.newaxis], 0
    for stretch in range(_STRETCHES):
        length = step.size + min(_FIRST_STRETCH << stretch, _LONGEST_STRETCH)
        path = follow(step, path[-1], length, time)
        time += length
        if not path[-1].any():
            return path[-1], path[max(len(path) - 2, 0)]
        if (limit := _limit(step, path[len(path) // 4 :], start)) is not None:
            return limit, path[-1]
        if _repeats(path):
            break
    centre = _centre(step, path)
    if centre is None:
        raise UndefinedError(
            f"After {time:,} steps the projection neither settles nor circles a fixed point: its "
            f"total moves between {path.sum(axis=1).min():.6g} and {path.sum(axis=1).max():.6g}. "
            "A rate may jump at some count. Use project to see what the population does."
        )
    return centre, path[-1]


def follow(step: Step, counts: Counts, length: int, first_time: int = 0) -> Path:
    """The counts and `length` more, or fewer if everyone dies."""
    path = [counts]
    for time in range(first_time, first_time + length):
        total = (counts := step(counts, time)).sum()
        if not total < _LARGEST_TOTAL:
            raise unbounded()
        if total < SMALLEST_TOTAL:
            return np.array([*path, np.zeros_like(counts)])
        path.append(counts)
    return np.array(path)


def _limit(step: Step, path: Path, start: Counts) -> Counts | None:
    """The fixed point that the path is sure to end on, if that is clear yet."""
    last, living, totals = path[-1], np.asarray(path.any(axis=0)), path.sum(axis=1)
    fading = (last <= negligible(last)) & (last <= path[0])
    if ((np.ptp(path, axis=0) <= _AT_REST * last) | fading).all():
        return without_traces(step, last)
    if totals.max() < VANISHED * min(1.0, start.sum()):
        rare = Linearisation(step, last).matrix[np.ix_(living, living)]
        if totals[-1] < totals[0] and spectral_radius(rare) < 1:
            return np.zeros_like(last)
    if np.ptp(totals[len(totals) // 2 :]) > 2 * _NEAR * totals[-1]:
        return None
    point = newton(step, last, living)
    return point if point is not None and _draws_in(step, point, path) else None


def _draws_in(step: Step, point: Counts, path: Path) -> bool:
    """Whether the path ends so near a stable point that its linearisation tells the rest."""
    living, offsets = np.asarray(path.any(axis=0)), path[len(path) // 2 :] - point
    distance = abs(offsets).sum(axis=1).max()
    if distance > _NEAR * point.sum():
        return False
    jacobian = Linearisation(step, point).jacobian
    margin = 1 - spectral_radius(jacobian[np.ix_(living, living)])
    surprise = abs(offsets[1:] - offsets[:-1] @ jacobian.T).sum(axis=1).max()
    allowed = _LINEAR_ENOUGH * margin * distance + _AT_REST * point.sum()
    return bool(margin > ROUNDING and surprise <= allowed)


def _repeats(path: Path) -> bool:
    """Whether the path has closed into a cycle, as opposed to barely moving."""
    gaps = (abs(path[:-1] - path[-1]) / (path[-1] + SMALLEST_TOTAL)).max(axis=1)
    return bool(gaps.min() <= _REPEATED and gaps[gaps.argmin() :].max() > _NEAR)


def _centre(step: Step, path: Path) -> Counts | None:
    """For a path that has not settled: the point that it circles, or that it creeps towards."""
    living, mean = np.asarray(path.any(axis=0)), path.mean(axis=0)
    if _swings(path):
        point = newton(step, mean, living)
        if point is not None and _surrounds(path, point):
            return point
    point = drift(step, mean, living)
    if point is None or (_recurs(path) and not _surrounds(path, point)):
        return None
    polished = newton(step, point, living) if point.any() else None
    close = polished is not None and abs(polished - point).sum() <= _NEAR**3 * point.sum()
    return polished if close else point


def _swings(path: Path) -> bool:
    """Whether the path goes to and fro far more than it gets anywhere."""
    return bool(abs(np.diff(path, axis=0)).sum() > 4 * np.ptp(path, axis=0).sum())


def _recurs(path: Path) -> bool:
    """Whether the path swings with no trend: its two halves reach the same height."""
    early, late = (half.sum(axis=1).max() for half in np.array_split(path, 2))
    return _swings(path) and bool(abs(late - early) <= ROUNDING * early)


def _surrounds(path: Path, point: Counts) -> bool:
    """Whether the point lies in the path's range, or out of it by less than the range's width."""
    low, high = path.min(axis=0), path.max(axis=0)
    slack = high - low + ROUNDING * point.sum()
    emptied = (point == 0) & (path[-1] > negligible(path[-1]))
    return bool(((low - slack <= point) & (point <= high + slack) & ~emptied).all())


_SIDES = (1, -1)
_OFFSET = 1e-9
_AGREEMENT = 1e-4
_SLOPE_NOISE = 1e-6
_RARE = 1e-8
_NUDGE = 1e-6
_STEPS_TO_RETURN = 2_000


class Equilibrium:
    """Head counts that a density-dependent life cycle keeps, as `equilibrium` finds them."""

    def __init__(self, cycle: LifeCycle, step: Step, counts: Counts, approach: Counts) -> None:
        self._cycle, self._step, self._counts, self._approach = cycle, step, counts, approach

    @property
    def counts(self) -> pd.Series:
        """The count of each stage of `matrix`; all 0 for extinction."""
        return pd.Series(self._counts, stage_index(self._step.cycle), name="count", copy=True)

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

        It is (I − J)⁻¹ ∂(A n)/∂θ, with J the Jacobian of the step (Caswell 2008, Demographic
        Research 18:59), and holds for an unstable point too. A cell is NaN where there is no
        derivative: for a parameter that sets a duration, in a continuum of equilibria, and on the
        corner of a min or max if its two sides disagree.
        """
        names = parameter_names(self._cycle)
        cells = np.zeros((self._step.size, len(names)))
        if self._counts.any():
            with np.errstate(all="ignore"):
                above, below = (_response(side, names) for side in self._sides)
                # A slope of 0 comes out as the offset times the counts, with either sign.
                sizes = np.array([abs(evaluated(self._cycle).value_of(n) or 1.0) for n in names])
                noise = _SLOPE_NOISE * self._counts.max() / sizes
                cells = np.where(_agree(above, below, noise), (above + below) / 2, np.nan)
            durations = [arc.duration for arc in self._cycle.arcs]
            timing = evaluated(self._cycle).formulas.needs(durations)
            cells[:, [name in timing for name in names]] = np.nan
        columns = pd.Index(names, name="parameter")
        return pd.DataFrame(cells, index=stage_index(self._step.cycle), columns=columns)

    def __repr__(self) -> str:
        state = "stable" if self.stable else "unstable"
        counts = self.counts.rename_axis(None).to_string(max_rows=20)
        return f"Equilibrium ({state}) with a total of {self._counts.sum():.6g}:\n{counts}"

    @cached_property
    def _stable(self) -> bool:
        with np.errstate(all="ignore"):
            if not self._counts.any():
                few = _RARE * self._approach / (self._approach.sum() or 1.0) + TRACE
                return spectral_radius(Linearisation(self._step, few).matrix) < 1
            above, below = (side.jacobian for side in self._sides)
            if _agree(above, below).all():
                return spectral_radius((above + below) / 2) < 1 - ROUNDING
            if max(spectral_radius(above), spectral_radius(below)) < 1 - ROUNDING:
                return True
            # On a corner, a steep side may only throw the population onto the gentle one.
            return all(map(self._returns, _SIDES))

    @cached_property
    def _sides(self) -> list[Linearisation]:
        """Just above and just below the point, which differ if it is on a corner."""
        return [Linearisation(self._step, self._moved(side * _OFFSET), side) for side in _SIDES]

    def _moved(self, share: float) -> Counts:
        # Each stage moves by its own share, to leave the corner of min(count(a), count(b)) too.
        return self._counts * (1 + share * np.linspace(1, 2, self._step.size))

    def _returns(self, side: int) -> bool:
        start = np.maximum(self._moved(side * _NUDGE), TRACE)
        try:
            path = follow(self._step, start, _STEPS_TO_RETURN)
        except LifeCycleError:
            return False
        distances = abs(path - self._counts).sum(axis=1)
        return bool(distances[-1] < _NUDGE**0.5 * distances[0])


def equilibrium(cycle: CycleLike, initial: CountsLike) -> Equilibrium:
    """The head counts at which a density-dependent population from this start stays: n = A(n) n.

    It is the limit of `project`, or else the fixed point that the projection circles, in cycles or
    in chaos. Where there are several, as with an Allee effect, the start decides.

    Parameters
    ----------
    initial
        As for `project`.

    Returns
    -------
    Equilibrium
        With ``counts`` (all 0 for extinction), ``stable`` and ``sensitivity``.

    Raises
    ------
    ModelError
        If the start is wrong, or a rate turns negative on the way.
    UndefinedError
        If no rate depends on a head count, the population grows without bound, or it neither
        settles nor circles a fixed point.
    LimitError
        Past 10,000 stages.

    Examples
    --------
    >>> graph = nx.DiGraph()
    >>> graph.add_edge("fish", "fish", fertility="exp(r * (1 - count() / K))")
    >>> found = lc.equilibrium(lc.LifeCycle(graph, {"r": 2.5, "K": 100}), {"fish": 10})
    >>> round(float(found.counts["fish"]), 6), found.stable
    (100.0, False)
    >>> round(float(found.sensitivity.loc["fish", "K"]), 6)
    1.0
    """
    cycle = as_cycle(cycle)
    if not evaluated(cycle).formulas.counts:
        raise UndefinedError(
            "No rate depends on a head count, so the life cycle is linear and has no equilibrium "
            "of its own: see growth_rate and stable_distribution. For density dependence, use "
            "count(...) in a rate."
        )
    require_dense_size(fewest_stages(cycle))
    step = lone_step(cycle)
    require_dense_size(step.size)
    start = start_counts(cycle, initial, [step])
    with np.errstate(all="ignore"):
        return Equilibrium(cycle, step, *settle(step, start))


def _response(near: Linearisation, names: list[str]) -> Matrix:
    slopes, jacobian = near.slopes(names), near.jacobian
    if not np.isfinite(jacobian).all() or abs(np.linalg.eigvals(jacobian) - 1).min() <= _RARE:
        return np.full_like(slopes, np.nan)
    return np.asarray(np.linalg.solve(np.eye(len(jacobian)) - jacobian, slopes), dtype=float)


def _agree(above: Matrix, below: Matrix, noise: Counts | float = ROUNDING) -> np.ndarray:
    scale = np.maximum(abs(above), abs(below)).max(axis=0)
    return np.asarray(abs(above - below) <= _AGREEMENT * scale + noise)
