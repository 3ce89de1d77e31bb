"""Following a projection until it is clear which fixed point it belongs to."""

import numpy as np

from lcgraph.dynamics.extremes import SMALLEST_TOTAL
from lcgraph.dynamics.fixed_points import (
    VANISHED,
    drift,
    negligible,
    newton,
    unbounded,
    without_traces,
)
from lcgraph.dynamics.linearisation import Linearisation, spectral_radius
from lcgraph.dynamics.stepping import Counts, Step
from lcgraph.model.errors import UndefinedError
from lcgraph.model.limits import ROUNDING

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
