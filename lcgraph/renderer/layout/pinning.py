"""Positions that the user gave, for all stages or for some."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lcgraph.model.arc import Stage
from lcgraph.renderer.layout.curves import Points
from lcgraph.renderer.layout.sketch import Sketch
from lcgraph.renderer.layout.spacing import LEAST_GAP, fitted, narrowest_gap, span
from lcgraph.support.errors import ModelError, unknown

_MOST_EXTENT_IN_GAPS = 400
_SEARCH = np.add.outer(np.arange(-10, 11), 1j * np.arange(-10, 11)).ravel() / 2


class SharedPositions(dict[Stage, tuple[float, float]]):
    """Positions from a drawing. They keep their scale, and may name stages that are gone."""


def read_positions(
    given: Any, own: Mapping[Stage, Any], stages: Sequence[Stage]
) -> dict[int, complex]:
    """The stages' `own` positions and those `given` over them, by place in `stages`."""
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(f"pos is a {type(given).__name__}. Give a mapping of stages to (x, y).")
    index = {stage: position for position, stage in enumerate(stages)}
    points: dict[int, complex] = {}
    for stage, point in {**own, **(given or {})}.items():
        if stage in index:
            points[index[stage]] = _point(stage, point)
        elif not isinstance(given, SharedPositions):
            raise unknown("stage in pos", stage, stages)
    if len(points) > 1:
        places, values = list(points), np.array(list(points.values()))
        distances = np.abs(values[:, None] - values)
        extent = distances.max()
        np.fill_diagonal(distances, np.inf)
        if distances.min() * _MOST_EXTENT_IN_GAPS <= extent:
            first, second = (
                stages[places[i]] for i in divmod(int(distances.argmin()), len(places))
            )
            raise ModelError(
                f"The stages {first!r} and {second!r} have the same position, or nearly. "
                "Move one, or leave it out of pos."
            )
    return points


def _point(stage: Stage, point: Any) -> complex:
    try:
        x, y = [] if isinstance(point, str) else list(point)
        value = complex(float(x), float(y))
    except (TypeError, ValueError):
        value = complex("nan")
    if not np.isfinite(value):
        raise ModelError(f"The position of {stage!r} is {point!r:.60}. Give two numbers, (x, y).")
    return value


def all_pinned(sketch: Sketch, points: dict[int, complex], keep_scale: bool) -> Points:
    centres = np.array([points[stage] for stage in range(sketch.size)])
    fits = np.ptp(centres.real) <= span(sketch) + LEAST_GAP or not sketch.fills_page
    if keep_scale and fits and narrowest_gap(sketch, centres) >= LEAST_GAP / 2:
        return centres
    return fitted(sketch, centres)


def partly_pinned(sketch: Sketch, points: dict[int, complex], automatic: Points) -> Points:
    """The pinned stages at the scale of the automatic layout, and the others fitted in."""
    pinned = list(points)
    given, free = np.array(list(points.values())), automatic[pinned]
    pitch = np.sort(np.abs(automatic[:, None] - automatic), axis=1)[:, 1].min()
    closest = np.sort(np.abs(given[:, None] - given), axis=1)[:, 1].min()
    given = (given - given.mean()) * max(free.std() / given.std(), pitch / closest)
    turn = np.vdot(free - free.mean(), given) / np.vdot(free - free.mean(), free - free.mean())
    guesses = (automatic - free.mean()) * (turn / abs(turn) if abs(turn) > 1e-6 else 1)
    placed = dict(zip(pinned, given, strict=True))
    for stage in range(sketch.size):
        if stage not in placed:
            spots = guesses[stage] + pitch * _SEARCH
            room = np.abs(spots[:, None] - np.array(list(placed.values()))).min(axis=1)
            costs = np.abs(spots - guesses[stage]) + 1e3 * np.maximum(0.9 * pitch - room, 0)
            placed[stage] = spots[costs.argmin()]
    return fitted(sketch, np.array([placed[stage] for stage in range(sketch.size)]))
