"""Arrangements of the stages that are worth trying."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lcgraph.renderer.layout.curves import Points
from lcgraph.renderer.layout.lanes import lane_grids
from lcgraph.renderer.layout.sketch import Sketch
from lcgraph.renderer.layout.spacing import LEAST_GAP, fitted, narrowest_gap, span, wanted_pitch

_LANE_STAGES, _FOLD_STAGES = 14, 8
_ROW_GAP = 27.0
_FOLD_GAPS = (31.0, 48.0)
_LEAD, _LEAD_PER_LANE, _GAP_PER_LANE = 30.0, 14.0, 4.0
_LANE_GAP = 36.0
_LANE_RISE = 0.72
_MOST_IN_A_RANK = 4
# Rims of the rows that a trunk runs between, and of those that only loops stand between.
_TRUNK_GAP, _LOOP_GAP, _BARE_GAP = 66.0, 62.0, 34.0
# What a plainer arrangement is worth, in the router's costs.
_ROW_BONUS, _FOLD_BONUS, _RING_CHARGE = 16.0, 1.5, 7.0
_OVERHANG_CHARGE = 2.0


class Proposal(NamedTuple):
    centres: Points
    charge: float


def proposals(sketch: Sketch) -> list[Proposal]:
    found: dict[bytes, Proposal] = {}
    for shape, charge in _shapes(sketch):
        centres = fitted(sketch, shape)
        overhang = max(np.ptp(centres.real) - span(sketch), 0)
        found.setdefault(centres.tobytes(), Proposal(centres, charge + _OVERHANG_CHARGE * overhang))
    return list(found.values())


def _shapes(sketch: Sketch) -> Iterator[tuple[Points, float]]:
    size = sketch.size
    row = np.arange(size, dtype=complex)
    if size <= 2:
        yield row, 0.0
        return
    if not sketch.is_tangle:
        if narrowest_gap(sketch, fitted(sketch, row)) >= _ROW_GAP:
            yield row, -_ROW_BONUS
        if size <= _LANE_STAGES:
            zigzag = row - 1j * (np.arange(size) % 2)
            yield _lanes(sketch, zigzag, 1.4), 0.0
            for grid, charge in lane_grids(sketch):
                yield _lanes(sketch, grid, _LANE_RISE), charge
        if size >= _FOLD_STAGES or size * (2 * sketch.radii[0] + _ROW_GAP) > sketch.page:
            for ranks in _rankings(sketch):
                for gap in _FOLD_GAPS:
                    yield _fold(sketch, ranks, gap), -_FOLD_BONUS * size * (size >= _FOLD_STAGES)
    yield -np.exp(-2j * np.pi * np.arange(size) / size), _RING_CHARGE * size


def _lanes(sketch: Sketch, grid: Points, rise: float) -> Points:
    pitch = min(wanted_pitch(sketch), span(sketch) / max(np.ptp(grid.real), 1))
    height = max(rise * pitch, 2 * sketch.radii[1] + _LANE_GAP + 8 * max(sketch.density - 2, 0))
    return np.asarray(grid.real * pitch + 1j * grid.imag * height, dtype=complex)


def _rankings(sketch: Sketch) -> Iterator[list[list[int]]]:
    """The stages after the first in single file, and side by side where they are of an age."""
    yield [[stage] for stage in range(1, sketch.size)]
    depth = [0] * sketch.size
    for stage in range(1, sketch.size):
        depth[stage] = 1 + max((depth[source] for source in sketch.earlier[stage]), default=0)
    fan = {sketch.links[arc].source for arcs in sketch.fans[:1] for arc in arcs}
    ranks, lane = [], {0: 0}
    for level in range(1, max(depth) + 1):
        rank = [stage for stage in range(sketch.size) if depth[stage] == level]
        rank.sort(
            key=lambda stage: (
                stage not in fan,
                min((lane[source] for source in sketch.earlier[stage]), default=0),
                -stage,
            )
        )
        lane |= {stage: position for position, stage in enumerate(rank)}
        ranks.append(rank)
    if 1 < max(map(len, ranks)) <= _MOST_IN_A_RANK and len(ranks) > 1:
        yield ranks


def _fold(sketch: Sketch, ranks: list[list[int]], gap: float) -> Points:
    """The first stage at the left; the ranks snake through pairs of rows, a trunk within each."""
    rx, ry = sketch.radii
    lead = 2 * rx + _LEAD + _LEAD_PER_LANE * (len(ranks[0]) - 1)
    gap += _GAP_PER_LANE * (max(map(len, ranks)) - 1)
    across = max(int((span(sketch) - lead) / (2 * rx + gap)) + 1, 2)
    row_count = min(2 * math.ceil(len(ranks) / (2 * across)), len(ranks))
    rows = np.array_split(np.arange(len(ranks)), row_count)
    width = min(span(sketch) - lead, wanted_pitch(sketch) * (len(rows[0]) - 1))
    width = max(width, (2 * rx + LEAST_GAP) * (len(rows[0]) - 1))
    looped = len(sketch.loops) > 2
    lane_height = 2 * ry + (_LOOP_GAP if looped else _BARE_GAP)
    centres = np.zeros(sketch.size, dtype=complex)
    y = ry + _TRUNK_GAP / 2
    for number, row in enumerate(rows):
        upper = number % 2 == 0
        depth = (max(len(ranks[rank]) for rank in row) - 1) * lane_height
        if upper and number:
            y -= depth
        places = np.linspace(0, width, len(row)) if upper else np.linspace(width, 0, len(row))
        for rank, x in zip(row, places, strict=True):
            for lane, stage in enumerate(ranks[rank]):
                centres[stage] = complex(lead + x, y + lane * lane_height * (1 if upper else -1))
        y -= 2 * ry + _TRUNK_GAP if upper else depth + lane_height
    return centres
