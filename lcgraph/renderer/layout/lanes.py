"""A beam search for stages' columns and lanes, scored on straight lines."""

from functools import lru_cache

import numpy as np

from lcgraph.renderer.layout.curves import Points
from lcgraph.renderer.layout.sketch import Sketch

_BEAM, _KEPT = 36, 9
_LANES = (0, 1, -1)
_LANE_HEIGHT = 0.7
# Arcs that do not advance can bend round what is in their way, so they count for less.
_RETURN_WEIGHT = 0.4
_CROSSING, _THROUGH_STAGE, _LENGTH = 4.0, 2.2, 0.7
_SAME_COLUMN, _STEP_BACK, _BREEDER_BELOW = 5.0, 0.5, 0.12
_LOPSIDED, _LAST_OFF_CENTRE = 0.3, 0.9
_CHARGE_FOR_SHAPE = 6.0

_Grid = tuple[complex, ...]


def lane_grids(sketch: Sketch) -> list[tuple[Points, float]]:
    """The best few grids (column + lane × 1j), each with a charge for how far it is from neat."""
    edges: dict[tuple[int, int], float] = {}
    for link in sketch.links:
        if not link.is_loop:
            ends = min(link[:2]), max(link[:2])
            edges[ends] = max(edges.get(ends, 0), 1 if link.advances else _RETURN_WEIGHT)
    breeders = {link.source for link in sketch.links if link.is_birth}
    beam: list[tuple[float, float, _Grid]] = [(0.0, 0.0, (0j,))]
    for stage in range(1, sketch.size):
        old = [(a, b, weight) for (a, b), weight in edges.items() if b < stage]
        new = [(a, weight) for (a, b), weight in edges.items() if b == stage]
        grown = [
            (
                score
                + untidy
                + _lines(grid, place, old, new)
                - _BREEDER_BELOW * place.imag * (stage in breeders),
                shape + untidy,
                (*grid, place),
            )
            for score, shape, grid in beam
            for place, untidy in _places(grid, sketch.earlier[stage])
        ]
        beam = sorted(grown, key=lambda state: round(state[0], 6))[:_BEAM]
    ranked = sorted(beam, key=lambda state: round(state[0] + _imbalance(state[2]), 6))
    return [
        (np.array(grid), _CHARGE_FOR_SHAPE * (shape + _imbalance(grid)))
        for _, shape, grid in ranked
        if any(place.imag for place in grid)
    ][:_KEPT]


def _places(grid: _Grid, earlier: list[int]) -> list[tuple[complex, float]]:
    after = max((grid[source].real for source in earlier), default=max(grid[-1].real - 1, 0))
    columns = [(after + 1, 0.0), (after, _SAME_COLUMN if earlier else 0.0)]
    if not earlier:
        columns.append((after + 2, 0.0))
    return [
        (complex(column, lane), charge + _STEP_BACK * max(grid[-1].real - column, 0))
        for column, charge in columns
        for lane in _LANES
        if complex(column, lane) not in grid and (column > 0 or not earlier)
    ]


def _imbalance(grid: _Grid) -> float:
    lanes = [place.imag for place in grid]
    last = max(place.real for place in grid)
    off_centre = abs(sum(place.imag for place in grid if place.real == last))
    return _LOPSIDED * abs(sum(lanes)) + _LAST_OFF_CENTRE * off_centre


def _lines(
    grid: _Grid, place: complex, old: list[tuple[int, int, float]], new: list[tuple[int, float]]
) -> float:
    cost = sum(_THROUGH_STAGE * weight for a, b, weight in old if _passes(grid[a], grid[b], place))
    for stage, weight in new:
        start = grid[stage]
        offset = place - start
        cost += weight * (
            _LENGTH * abs(complex(offset.real, offset.imag * _LANE_HEIGHT))
            + _THROUGH_STAGE * sum(_passes(start, place, other) for other in grid)
            + _CROSSING * sum(w for a, b, w in old if _cross(start, place, grid[a], grid[b]))
        )
    return cost


@lru_cache(maxsize=1 << 16)
def _passes(start: complex, end: complex, point: complex) -> bool:
    relative = (point - start) / (end - start)
    return 0 < relative.real < 1 and abs(relative.imag) * abs(end - start) < 0.3 and point != end


@lru_cache(maxsize=1 << 16)
def _cross(a: complex, b: complex, c: complex, d: complex) -> bool:
    def side(start: complex, end: complex, point: complex) -> float:
        return ((end - start).conjugate() * (point - start)).imag

    return side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0
