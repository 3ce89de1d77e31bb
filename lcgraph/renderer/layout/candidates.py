"""The shapes that an arc may take, each with its cost in an empty drawing."""

from functools import cache
from typing import NamedTuple

import numpy as np

from lcgraph.renderer.layout.curves import Curve, Floats, Points, rim, unit
from lcgraph.renderer.layout.sketch import Link, Sketch

PETALS_FROM = 4
_BENDS = (12, 22, 33, 45, 57, 70, 85, 100)
_SKEW = 18
_CHORD_BEND, _NEAR_BEND, ANY_BEND = 33, 70, 180
_MOST_STAGES_UNBOUND = 7
_FREE_BULGE, _BULGE, _BENT_UPWARD = 95.0, 0.4, 0.25
_BENDING, _ASYMMETRY, _FLAT, _SWERVE = 1.6, 0.1, 2.5, 9.0
_BENT_ADVANCE, _BENT_NEXT = 5.0, 14.0
_WRONG_SIDE, _WRONG_SIDE_IN_ROW, _BIRTH_BELOW = 1.5, 5.0, 7.0
_BIRTH_BELOW_ROW = 20.0
_LEAST_LOOP, _SMALL_LOOP, _SMALL_LOOP_CHARGE = 8.0, 0.8, 2.5
_LOOP_STEP = 15
_OFF_AXIS, _INWARD, _INWARD_IN_ROW = 1.5, 3.0, 22.0
_PETAL_LENGTH, _PETAL_PITCH, _LONGEST_PETAL = 32.0, 6.4, 170.0
_BRANCH_ANGLES = (0, 15, 30, 45, 60, -15)
_BRANCH_SLANT = 0.06


class Shapes(NamedTuple):
    curves: Curve
    costs: Floats


@cache
def _bend_table(thorough: bool, most_bend: int) -> tuple[Floats, ...]:
    """Angles from the chord at both ends, handle lengths as shares of it, and charges."""
    rows = [(0.0, 0.0, 1.0, 0.0)]
    for side in (1, -1):
        for bend in _BENDS:
            for skew in (0, _SKEW / 2, -_SKEW / 2) if thorough else (0,):
                for fullness in (1.0, 0.65, 0.4) if bend > 30 else (1.0,):
                    charge = _ASYMMETRY * abs(2 * skew) + _FLAT * (1 / fullness - 1)
                    rows.append((side * (bend + skew), side * (bend - skew), fullness, charge))
        if thorough:
            rows += [(side * a, -side * a, 1.0, _SWERVE) for a in (18, 35)]
            for a, b in ((45, 8), (8, 45), (75, 25), (25, 75)):
                rows.append((side * a, side * b, 1.0, _ASYMMETRY * abs(a - b)))
            rows += [(side * a, side * a, 1.5, _SWERVE) for a in (70, 100, 125)]
    rows = [row for row in rows if max(abs(row[0]), abs(row[1])) <= most_bend]
    leave, arrive, fullness, charge = np.array(rows).T
    leave, arrive = np.radians(leave), np.radians(arrive)
    circular = 1 / (3 * np.cos(np.minimum(np.abs(leave + arrive) / 4, 0.62)) ** 2)
    return leave, arrive, circular * fullness, charge + _BENDING * (abs(leave) + abs(arrive))


def most_bend(sketch: Sketch, link: Link) -> int:
    """In a tangle, wide detours score better and read worse."""
    if not sketch.is_tangle or sketch.size <= _MOST_STAGES_UNBOUND:
        return ANY_BEND
    apart = abs(link.source - link.target)
    return _NEAR_BEND if min(apart, sketch.size - apart) <= 2 else _CHORD_BEND


def between(
    sketch: Sketch, centres: Points, link: Link, in_row: bool, thorough: bool, most_bend: int
) -> Shapes:
    """Straight, or one cubic that is normal to both rims."""
    leave, arrive, handle, charge = _bend_table(thorough, most_bend)
    source, target = centres[link.source], centres[link.target]
    chord = unit(target - source)
    out, back = chord * np.exp(1j * leave), -chord * np.exp(-1j * arrive)
    start, end = source + rim(sketch.radii, out), target + rim(sketch.radii, back)
    reach = handle * np.abs(end - start)
    curves = np.stack([start, start + reach * out, end + reach * back, end], axis=-1)[:, None]
    bent, to_the_left = (leave != 0) | (arrive != 0), leave + arrive > 0
    costs = charge + to_the_left * (_WRONG_SIDE_IN_ROW if in_row else _WRONG_SIDE)
    bulge = 0.375 * reach * np.abs(np.sin(leave) + np.sin(arrive))
    costs = costs + _BULGE * np.maximum(bulge - _FREE_BULGE, 0)
    if link.advances:
        costs = costs + bent * (_BENT_NEXT if link.target == link.source + 1 else _BENT_ADVANCE)
        costs = costs + _BENT_UPWARD * bulge * to_the_left
    elif link.is_birth and link.source > link.target:
        costs = costs + to_the_left * (_BIRTH_BELOW_ROW if in_row else _BIRTH_BELOW)
    return Shapes(curves, costs)


def branches(sketch: Sketch, source: complex, join: complex) -> Shapes:
    """From a stage to a trunk, which it meets running left."""
    side = 1 if join.imag > source.imag else -1
    slant, pull, lead = (
        grid.ravel() for grid in np.meshgrid(_BRANCH_ANGLES, (0.55, 0.3, 0.85), (0.55, 0.25, 0.9))
    )
    out = side * 1j * np.exp(1j * side * np.radians(slant))
    start = source + rim(sketch.radii, out)
    rise, across = np.abs((join - start).imag), np.maximum(np.abs((join - start).real), 14)
    end = np.full_like(start, join)
    curves = np.stack([start, start + pull * rise * out, end + lead * across, end], axis=-1)
    costs = _BRANCH_SLANT * np.abs(slant - 10) + 4 * (abs(pull - 0.55) + abs(lead - 0.55))
    return Shapes(curves[:, None], costs)


def loops(sketch: Sketch, centre: complex, arc: int, outward: complex, in_row: bool) -> Shapes:
    """Circles all round the stage; petals where it has many loops."""
    siblings = sketch.loops.get(sketch.links[arc].source, []) if arc < len(sketch.links) else []
    angles = np.radians(np.arange(0, 360, _LOOP_STEP))
    if len(siblings) >= PETALS_FROM:
        if sketch.size == 1:
            turn = (siblings.index(arc) + 0.5) / len(siblings)
            angles = np.array([np.pi / 2 - 2 * np.pi * turn])
        count = len(siblings) if sketch.size == 1 else int(1.7 * len(siblings))
        curves, costs = _petals(sketch, np.exp(1j * angles), count), np.zeros(len(angles))
    else:
        radius = max(_LEAST_LOOP, min(sketch.radii) / 2)
        sizes = [_circles(sketch, np.exp(1j * angles), radius * size) for size in (1, _SMALL_LOOP)]
        curves, costs = np.concatenate(sizes), np.repeat([0, _SMALL_LOOP_CHARGE], len(angles))
        angles = np.tile(angles, 2)
    away = (1 - np.cos(angles - np.angle(outward))) * abs(outward)
    costs = (
        costs
        + _OFF_AXIS * np.abs(np.sin(2 * angles))
        + away * (_INWARD_IN_ROW if in_row else _INWARD)
    )
    return Shapes(centre + curves, costs)


def _circles(sketch: Sketch, directions: Points, radius: float) -> Curve:
    """The greater arcs, clockwise, of circles that cut the rim."""
    spread = np.exp(1j * np.arcsin(0.72 * radius / np.abs(rim(sketch.radii, directions))))
    start, end = rim(sketch.radii, directions * spread), rim(sketch.radii, directions / spread)
    half = np.minimum(np.abs(end - start) / 2, radius * 0.95)
    radii = np.abs(end - start) / 2 * radius / half
    opening = np.arcsin(half / radius)
    middle = (start + end) / 2 + 1j * unit(end - start) * radii * np.cos(opening)
    quarter = ((2 * np.pi - 2 * opening) / 4)[:, None]
    spokes = (start - middle)[:, None] * np.exp(-1j * quarter * np.arange(5))
    handles = -1j * spokes * (4 / 3) * np.tan(quarter / 4)
    knots = middle[:, None] + spokes
    return np.stack(
        [knots[:, :-1], (knots + handles)[:, :-1], (knots - handles)[:, 1:], knots[:, 1:]], axis=-1
    )


def _petals(sketch: Sketch, directions: Points, count: int) -> Curve:
    radius = max(sketch.radii)
    length = min(max(_PETAL_LENGTH, _PETAL_PITCH * count - radius), _LONGEST_PETAL)
    wedge = np.pi / count
    half_width = min(0.5 * (radius + 0.67 * length) * np.tan(wedge), 0.26 * length)
    spread = np.exp(1j * min(0.45 * wedge, 0.25))
    start, end = rim(sketch.radii, directions * spread), rim(sketch.radii, directions / spread)
    # A cubic reaches 3/4 of the way to its handles, and 0.289 of their distance to the side.
    far = complex(radius + length / 0.75, half_width / 0.289)
    return np.stack([start, directions * far, directions * far.conjugate(), end], axis=-1)[:, None]
