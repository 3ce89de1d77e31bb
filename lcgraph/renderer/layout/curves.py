"""Curves, and the candidate shapes of an arc.

A point is a complex number. A curve is a chain of cubic Béziers: an array whose last two axes are
the segment and its four control points.
"""

from functools import cache, lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcgraph.support.batch import Floats

Points = NDArray[np.complex128]
Curve = NDArray[np.complex128]
Radii = tuple[float, float]

_FINE_SAMPLES = 48

# What an arc does, which decides the shapes that suit it.
NEXT, FORWARD, BIRTH, BACK = "next", "forward", "birth", "back"
# Between clusters: alone, or with an arc the other way between the same stages.
ACROSS, TWO_WAY = "across", "two-way"
# How many shapes are offered between two stages.
SYMMETRIC, SKEWED, FINE, FINEST = range(4)
ANY_BEND = 180
PETALS_FROM = 4

# Angles are in degrees and lengths in points. Costs are on the scale of routing.py, where a
# crossing costs about 25.
_BENDS, _SKEW = (12, 22, 33, 45, 57, 70, 85, 100), 18
_BENDING_COST, _ASYMMETRY_COST, _FLAT_COST, _SWERVE_COST = 1.6, 0.1, 2.5, 9.0
_FREE_BULGE, _BULGE_COST, _UPWARD_COST, _ACROSS_BULGE_COST = 95.0, 0.4, 0.25, 0.9
_BENT_COST = {NEXT: 14.0, FORWARD: 5.0, ACROSS: 8.0, TWO_WAY: -25.0}
# The cost of bulging to the left of the arc's direction: in any layout, and in a single row.
_LEFT_COST = {BIRTH: (8.5, 25.0), ACROSS: (0.3, 0.3), TWO_WAY: (12.0, 12.0)}
_USUAL_LEFT_COST = (1.5, 5.0)
_BRANCH_SLANTS, _BRANCH_SLANT_COST = (0, 15, 30, 45, 60, -15), 0.06
_LEAST_BRANCH_RADIUS, _KINK_COST = 13.0, 2.0
_CORRIDOR_STEP, _CORRIDOR_MARGIN, _CORRIDOR_COST = 7.0, 60.0, 6.0
_LEAST_LOOP, _SMALL_LOOP, _SMALL_LOOP_COST, _LOOP_STEP, _OFF_AXIS_COST = 8.0, 0.8, 2.5, 15, 1.5
_PETAL_LENGTH, _PETAL_PITCH, _LONGEST_PETAL = 32.0, 6.4, 170.0


class Box(NamedTuple):
    x0: float
    y0: float
    x1: float
    y1: float

    @classmethod
    def around(cls, points: Any, margin: float = 0.0) -> "Box":
        x, y = np.real(points), np.imag(points)
        x0, y0, x1, y1 = map(float, (x.min(), y.min(), x.max(), y.max()))
        return cls(x0 - margin, y0 - margin, x1 + margin, y1 + margin)

    @property
    def centre(self) -> complex:
        return complex(self.x0 + self.x1, self.y0 + self.y1) / 2

    @property
    def corners(self) -> list[complex]:
        return [complex(self.x0, self.y0), complex(self.x1, self.y1)]


def unit(vectors: Any) -> Any:
    return vectors / np.maximum(np.abs(vectors), 1e-12)


def rim(radii: Radii, direction: Any) -> Any:
    """From an ellipse's centre to its rim, along `direction`."""
    return direction / np.hypot(np.real(direction) / radii[0], np.imag(direction) / radii[1])


def head_size(width: float) -> tuple[float, float]:
    """The length and half-width of the arrowhead on a line of this width."""
    return 3.8 + 1.5 * width, 1.3 + 0.8 * width


def straight(start: complex, end: complex) -> Curve:
    return np.array([start + (end - start) * np.arange(4) / 3], dtype=complex)


@lru_cache(maxsize=512)
def _basis(count: int) -> Points:
    t = np.linspace(0, 1, count)
    return np.array([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t * t * (1 - t), t**3], dtype=complex)


def sampled(curves: Curve, count: int) -> Points:
    """`count` points on each segment."""
    points: Points = curves.reshape(-1, 4) @ _basis(count)
    return points.reshape(*curves.shape[:-2], -1)


def _lengths_along(points: Points) -> Floats:
    return np.concatenate([[0.0], np.abs(points[1:] - points[:-1]).cumsum()])


def spaced(curve: Curve, step: float) -> Points:
    """Points from end to end, evenly and at most `step` apart."""
    points = sampled(curve, _FINE_SAMPLES)
    along = _lengths_along(points)
    return np.interp(np.linspace(0, along[-1], int(along[-1] / step) + 2), along, points)


def shortened(curve: Curve, length: float) -> Curve:
    """The curve without the last `length` of it."""
    along = _lengths_along(sampled(curve, _FINE_SAMPLES))
    times = (np.arange(len(curve))[:, None] + np.linspace(0, 1, _FINE_SAMPLES)).ravel()
    time = float(np.interp(max(along[-1] - length, along[-1] / 10), along, times))
    last = min(int(time), len(curve) - 1)
    points, kept = curve[last], []
    while len(points):  # De Casteljau's construction.
        kept.append(points[0])
        points = points[:-1] + (time - last) * np.diff(points)
    return np.vstack([curve[:last], kept])


def count_crossings(lines: list[Points]) -> int:
    """How often different polylines cross."""
    start = np.concatenate([line[:-1] for line in lines])
    step = np.concatenate([line[1:] for line in lines]) - start
    owner = np.repeat(np.arange(len(lines)), [len(line) - 1 for line in lines])
    # Only segments whose middles are within one segment's length can cross.
    middle, reach = start + step / 2, np.abs(step).max()
    order = middle.real.argsort()
    x, first = middle.real[order], np.arange(1, len(order) + 1)
    counts = x.searchsorted(x + reach, side="right") - first
    a = order.repeat(counts)
    b = order[np.arange(counts.sum()) + (first - counts.cumsum() + counts).repeat(counts)]
    near = (owner[a] != owner[b]) & (np.abs(middle.imag[a] - middle.imag[b]) <= reach)
    a, b = a[near], b[near]

    def straddles(one: Any, other: Any) -> Any:
        offset = start[other] - start[one]
        sides = [(step[one].conj() * end).imag > 0 for end in (offset, offset + step[other])]
        return sides[0] != sides[1]

    return int((straddles(a, b) & straddles(b, a)).sum())


class Shapes(NamedTuple):
    """Candidate curves from a stage centred at 0, each with its cost in an empty drawing."""

    curves: Curve
    costs: Floats


def _usual_bends(skewed: bool) -> list[tuple[float, float, float, float]]:
    rows = [(0.0, 0.0, 1.0, 0.0)]
    for side in (1, -1):
        for bend, skew in product(_BENDS, (0, _SKEW / 2, -_SKEW / 2) if skewed else (0,)):
            for fullness in (1.0, 0.65, 0.4) if bend > 30 else (1.0,):
                cost = _ASYMMETRY_COST * abs(2 * skew) + _FLAT_COST * (1 / fullness - 1)
                rows.append((side * (bend + skew), side * (bend - skew), fullness, cost))
        if skewed:
            rows += [(side * a, -side * a, 1.0, _SWERVE_COST) for a in (18, 35)]
            for a, b in ((45, 8), (8, 45), (75, 25), (25, 75)):
                rows.append((side * a, side * b, 1.0, _ASYMMETRY_COST * abs(a - b)))
            rows += [(side * a, side * a, 1.5, _SWERVE_COST) for a in (70, 100, 125)]
    return rows


@cache
def _bend_table(variety: int, most_bend: int) -> tuple[Floats, ...]:
    """The angles from the chord at both ends, the handles as shares of the chord, and costs."""
    if variety >= FINE:
        angles = np.linspace(-88, 88, 17 if variety == FINE else 40).tolist()
        rows = [
            (a, b, fullness, _ASYMMETRY_COST * abs(a - b) + _FLAT_COST)
            for a, b, fullness in product(angles, angles, (1.0, 0.6, 0.3))
        ]
    else:
        rows = _usual_bends(variety == SKEWED)
    table = np.array([row for row in rows if max(abs(row[0]), abs(row[1])) <= most_bend])
    leave, arrive, fullness, costs = np.radians(table[:, 0]), np.radians(table[:, 1]), *table.T[2:]
    circular = 1 / (3 * np.cos(np.minimum(np.abs(leave + arrive) / 4, 0.62)) ** 2)
    return leave, arrive, circular * fullness, costs + _BENDING_COST * (abs(leave) + abs(arrive))


def bends(
    radii: Radii, target: complex, role: str, in_row: bool, variety: int, most_bend: int
) -> Shapes:
    """Single cubics to the stage at `target`, straight or bent, and normal to both rims."""
    leave, arrive, handle, costs = _bend_table(variety, most_bend)
    chord = target / abs(target)
    out, back = chord * np.exp(1j * leave), -chord * np.exp(-1j * arrive)
    start, end = rim(radii, out), target + rim(radii, back)
    reach = handle * np.abs(end - start)
    curves = np.array([start, start + reach * out, end + reach * back, end]).T[:, None]
    bent, to_the_left = (leave != 0) | (arrive != 0), leave + arrive > 0
    bulge = 0.375 * reach * np.abs(np.sin(leave) + np.sin(arrive))
    left_cost = _LEFT_COST.get(role, _USUAL_LEFT_COST)[in_row]
    costs = costs + to_the_left * (left_cost + _UPWARD_COST * bulge * (role in (NEXT, FORWARD)))
    costs += _BULGE_COST * np.maximum(bulge - _FREE_BULGE, 0) + bent * _BENT_COST.get(role, 0)
    if role in (ACROSS, TWO_WAY):  # A detour would leave the space between its rows.
        swerve = 0.375 * reach * (np.abs(np.sin(leave)) + np.abs(np.sin(arrive)))
        costs += _ACROSS_BULGE_COST * swerve - min(_BENT_COST[role], 0)
    return Shapes(curves, costs)


def corridors(radii: Radii, target: complex, cubics: Shapes) -> Shapes:
    """The cubics, and curves that pass the rows before `target` on a vertical straight."""
    side, (low, high) = np.sign(target.imag), sorted([0, target.real])
    margin = radii[0] + _CORRIDOR_MARGIN
    xs = np.arange(low - margin, high + margin, _CORRIDOR_STEP)
    turns = np.minimum(radii[1] + np.array([28, 54]), abs(target.imag) / 2.2)
    x, turn = (axis.ravel() for axis in np.meshgrid(xs, turns))

    def turning(corner: Points) -> Points:
        """From the rim of a stage at 0 to `corner`, where the curve is vertical."""
        up = 1j * np.sign(corner.imag)
        out = up * np.exp(1j * np.clip(1.7 * np.angle(corner / up), -1.3, 1.3))
        start = rim(radii, out)
        lead = np.minimum(0.45 * np.abs(corner - start), 0.7 * turn)
        return np.array(
            [start, start + 0.4 * np.abs(corner - start) * out, corner - lead * up, corner]
        ).T

    first = turning(x + 1j * side * turn)
    last = target + turning(x - target.real - 1j * side * turn)[:, ::-1]
    run = first[:, 3:] + (last[:, :1] - first[:, 3:]) * np.arange(4) / 3
    sideways = np.abs(x) + np.abs(x - target.real)
    share = turns.mean() / abs(target.imag)
    return Shapes(
        np.concatenate([_in_three(cubics.curves, share), np.stack([first, run, last], axis=1)]),
        np.concatenate([cubics.costs, _CORRIDOR_COST + 2 * sideways / turn]),
    )


def _in_three(cubics: Curve, share: float) -> Curve:
    """Each cubic as three segments, of which the outer two take `share` of its parameter."""
    t = np.array([0, share, 1 - share, 1])
    points = cubics[:, 0] @ np.array(
        [(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t * t * (1 - t), t**3]
    )
    slopes = np.diff(cubics[:, 0]) @ np.array([(1 - t) ** 2, 2 * t * (1 - t), t**2])
    start, end, span = points[:, :-1], points[:, 1:], np.diff(t)
    return np.stack(
        [start, start + span * slopes[:, :-1], end - span * slopes[:, 1:], end], axis=-1
    )


def branches(radii: Radii, join: complex) -> Shapes:
    """Cubics to the point where an arc joins its trunk, which they meet horizontally."""
    if join.real > 0:
        mirrored = branches(radii, -join.conjugate())
        return Shapes(-mirrored.curves.conj(), mirrored.costs)
    side = 1 if join.imag > 0 else -1
    slant, pull, lead = np.array([*product(_BRANCH_SLANTS, (0.45, 0.25, 0.7), (0.6, 0.35, 0.9))]).T
    out = side * 1j * np.exp(1j * side * np.radians(slant))
    start = rim(radii, out)
    rise, across = np.abs((join - start).imag), np.maximum(np.abs((join - start).real), 14)
    end = np.full_like(start, join)
    curves = np.array([start, start + pull * rise * out, end + lead * across, end]).T[:, None]
    steps = np.diff(sampled(curves, 16))
    curvature = np.abs(np.angle(steps[:, 1:] / steps[:, :-1])) / np.abs(steps[:, 1:])
    kink = np.maximum(_LEAST_BRANCH_RADIUS - 1 / curvature.max(axis=1), 0)
    costs = _BRANCH_SLANT_COST * np.abs(slant - 10) + 4 * (abs(pull - 0.45) + abs(lead - 0.6))
    return Shapes(curves, costs + _KINK_COST * kink)


def self_loops(radii: Radii, count: int, position: int | None) -> Shapes:
    """Circles all round a stage that has `count` self-loops, or petals if they are many.

    The petals of a lone stage are spaced evenly, each by its `position`.
    """
    angles = np.radians(np.arange(0, 360, _LOOP_STEP))
    if count >= PETALS_FROM:
        if position is not None:
            angles = np.array([np.pi / 2 - 2 * np.pi * (position + 0.5) / count])
        slots = int(1.7 * count) if position is None else count
        curves, costs = _petals(radii, np.exp(1j * angles), slots), np.zeros(len(angles))
    else:
        radius = max(_LEAST_LOOP, min(radii) / 2)
        sizes = [_circles(radii, np.exp(1j * angles), radius * size) for size in (1, _SMALL_LOOP)]
        curves, costs = np.concatenate(sizes), np.repeat([0, _SMALL_LOOP_COST], len(angles))
        angles = np.tile(angles, 2)
    return Shapes(curves, costs + _OFF_AXIS_COST * np.abs(np.sin(2 * angles)))


def _circles(radii: Radii, directions: Points, radius: float) -> Curve:
    """The greater arcs, clockwise, of circles that cut the rim."""
    spread = np.exp(1j * np.arcsin(0.72 * radius / np.abs(rim(radii, directions))))
    start, end = rim(radii, directions * spread), rim(radii, directions / spread)
    half = np.minimum(np.abs(end - start) / 2, radius * 0.95)
    reach = np.abs(end - start) / 2 * radius / half
    opening = np.arcsin(half / radius)
    middle = (start + end) / 2 + 1j * unit(end - start) * reach * np.cos(opening)
    quarter = ((2 * np.pi - 2 * opening) / 4)[:, None]
    spokes = (start - middle)[:, None] * np.exp(-1j * quarter * np.arange(5))
    handles = -1j * spokes * (4 / 3) * np.tan(quarter / 4)
    knots = middle[:, None] + spokes
    return np.stack(
        [knots[:, :-1], (knots + handles)[:, :-1], (knots - handles)[:, 1:], knots[:, 1:]], axis=-1
    )


def _petals(radii: Radii, directions: Points, count: int) -> Curve:
    radius = max(radii)
    length = min(max(_PETAL_LENGTH, _PETAL_PITCH * count - radius), _LONGEST_PETAL)
    wedge = np.pi / count
    half_width = min(0.5 * (radius + 0.67 * length) * np.tan(wedge), 0.26 * length)
    spread = np.exp(1j * min(0.45 * wedge, 0.25))
    start, end = rim(radii, directions * spread), rim(radii, directions / spread)
    # A cubic reaches 3/4 of the way to its handles, and 0.289 of their distance to the side.
    far = complex(radius + length / 0.75, half_width / 0.289)
    return np.stack([start, directions * far, directions * far.conjugate(), end], axis=-1)[:, None]
