"""Trunks: one line that a fan of arcs joins on its way back to one stage.

A trunk has one or more horizontal rails. Several rails meet in a vertical spine.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lcgraph.renderer.layout.curves import Curve, Points, rim, spaced, straight, unit
from lcgraph.renderer.layout.topology import Topology

_LEAST_FAN, _LEAST_FAN_BETWEEN_ROWS = 4, 3
_TOO_MANY_TO_GO_ALONE = 10
_REACH, _REACH_PER_RISE = 15.0, 0.3
_RISE, _RISE_OVER_ARCS = 36.0, 50.0
_SECOND_TRUNK = 24.0
_BESIDE = 11.0
_LEAST_CORRIDOR = 50.0
_CLEARANCE = 5.0
_CORNER = 16.0
_CIRCULAR = 0.5523  # The handle that makes a cubic a quarter circle.


class Trunk(NamedTuple):
    """For each arc, the point where it joins and the segments that it runs along from there."""

    joins: dict[int, complex]
    tails: dict[int, Curve]


def trunk_schemes(graph: Topology, centres: Points) -> list[list[Trunk]]:
    """The sets of trunks worth trying, the empty one among them unless a fan is very large."""
    if graph.is_dense:
        return [[]]
    schemes = []
    for plan in _plans(graph, centres):
        trunks = [
            build_trunk(graph, centres, fan, levels, _LEAST_FAN_BETWEEN_ROWS)
            for fan, levels in plan
        ]
        if None not in trunks:
            schemes.append([trunk for trunk in trunks if trunk is not None])
    joined = max((len(scheme[0].joins) for scheme in schemes), default=0)
    return schemes if joined >= _TOO_MANY_TO_GO_ALONE else [[], *schemes]


def shared_segments(trunk: Trunk) -> list[tuple[Curve, list[int]]]:
    """Each segment of a trunk once, with the arcs that run along it."""
    found: dict[bytes, tuple[Curve, list[int]]] = {}
    for arc, tail in trunk.tails.items():
        for segment in tail:
            found.setdefault(segment.tobytes(), (segment[None], []))[1].append(arc)
    return list(found.values())


def _plans(graph: Topology, centres: Points) -> Iterator[list[tuple[list[int], list[float]]]]:
    """Fans, each with the heights of its rails."""
    fans = [fan for fan in graph.fans if len(fan) >= _LEAST_FAN_BETWEEN_ROWS][:2]
    if not fans:
        return
    fans.sort(key=lambda fan: (graph.ends[fan[0]][1] > 2, graph.fans.index(fan)))
    outer, *inner = sorted(fans, key=lambda fan: centres[graph.ends[fan[0]][1]].real)
    if corridors := _corridors(graph, centres):
        yield [(fans[0], corridors)]
        if inner:
            yield [(outer, corridors), (inner[0], [y + _BESIDE for y in corridors])]
    if len(fans[0]) < _LEAST_FAN:
        return
    returning = sum(len(fan) for fan in graph.fans) - sum(map(len, fans))
    rise = graph.radii[1] + (_RISE_OVER_ARCS if returning else _RISE)
    top, bottom = centres.imag.max() + rise, centres.imag.min() - graph.radii[1] - _RISE_OVER_ARCS
    yield [(fans[0], [top])]
    if np.ptp(centres.imag):
        yield [(fans[0], [top + _RISE / 2])]
        yield [(fans[0], [bottom])]
    if inner:
        yield [(outer, [top + _SECOND_TRUNK]), (inner[0], [top])]
        yield [(outer, [top]), (inner[0], [bottom])]


def _corridors(graph: Topology, centres: Points) -> list[float]:
    """The middles of the gap between rows that the first stage faces, and of any as wide."""
    levels = np.unique(np.round(centres[1:].imag, 3))[::-1]
    gaps = [(high - low, (high + low) / 2) for high, low in pairwise(levels)]
    faced = [gap for gap, middle in gaps if abs(middle - centres[0].imag) < 1]
    if not faced or faced[0] - 2 * graph.radii[1] < _LEAST_CORRIDOR:
        return []
    return [float(middle) for gap, middle in gaps if abs(gap - faced[0]) < 1]


def build_trunk(
    graph: Topology, centres: Points, fan: list[int], levels: list[float], least: int
) -> Trunk | None:
    """A trunk for a fan that lies to the right of its target, with rails at these heights.

    None if it would touch a stage, or if fewer than `least` arcs could join it.
    """
    stage, (rx, ry) = graph.ends[fan[0]][1], graph.radii
    target = complex(centres[stage])
    if len(levels) > 1 and target.imag < levels[0] - _BESIDE - 1:
        return None  # A spine only runs upward.
    rails: dict[float, dict[int, float]] = {}
    for source, arc in {graph.ends[arc][0]: arc for arc in reversed(fan)}.items():
        x, y = centres[source].real - rx - _REACH, centres[source].imag
        if x > target.real + rx:
            level = min(levels, key=lambda level: abs(level - y))
            # A tall branch needs a longer run to turn in.
            longer = _REACH_PER_RISE * max(abs(level - y) - ry - _RISE, 0)
            x = max(x - longer, min(x, target.real + rx + _REACH))
            rails.setdefault(level, {})[arc] = round(x, 3)
    trunk = Trunk({}, {})
    for level, members in rails.items():
        ending = _ending(graph, target, level, levels, min(members.values()))
        stops = sorted({*members.values()}, reverse=True)
        run = [straight(complex(a, level), complex(b, level)) for a, b in pairwise(stops)]
        whole = np.vstack([*run, ending])
        enters_target = not _is_clear(graph, centres[[stage]], whole, -1.0)
        if enters_target or not _is_clear(graph, np.delete(centres, stage), whole, _CLEARANCE):
            return None
        for arc, x in members.items():
            trunk.joins[arc], trunk.tails[arc] = complex(x, level), whole[stops.index(x) :]
    return trunk if len(trunk.joins) >= least else None


def mirrored(trunk: Trunk) -> Trunk:
    """The trunk reflected in the line x = 0."""
    return Trunk(
        {arc: -join.conjugate() for arc, join in trunk.joins.items()},
        {arc: -tail.conj() for arc, tail in trunk.tails.items()},
    )


def _ending(graph: Topology, target: complex, level: float, levels: list[float], x: float) -> Curve:
    """From the last join on a rail to the target's rim."""
    start, rx = complex(x, level), graph.radii[0]
    if abs(level - target.imag) < 1:
        return straight(start, complex(target.real + rx, level))
    if level == levels[0]:
        side = np.sign(level - target.imag)
        tip = target + rim(graph.radii, complex(0.3, side))
        turn = min(x, tip.real + max(abs(level - tip.imag), _CORNER))
        bend = _quarter(complex(turn, level), tip, unit(complex(0.3, side)))
        return np.vstack([straight(start, complex(turn, level)), bend]) if turn < x else bend
    # Lower rails share a spine, which passes beside the rows if the target stands in one.
    beside = abs(levels[0] - target.imag) >= 1
    spine = target.real - (rx + _BESIDE if beside else 0)
    tip = target + rim(graph.radii, complex(-0.5 if beside else 0, -1))
    stops = [complex(spine, y + _CORNER) for y in reversed(levels[1:]) if y >= level]
    stops.append(complex(spine, levels[0] - _CORNER) if beside else tip)
    corner = complex(spine + _CORNER, level)
    pieces = [straight(start, corner), _quarter(corner, stops[0], -1j)]
    pieces += [straight(a, b) for a, b in pairwise(stops)]
    if beside:
        pieces.append(np.array([[stops[-1], stops[-1] + 20j, tip + (tip - target), tip]]))
    return np.vstack(pieces)


def _quarter(start: complex, end: complex, outward: complex) -> Curve:
    """A turn from running left to arriving against `outward`."""
    across, rise = abs((end - start).real), abs((end - start).imag)
    return np.array([[start, start - _CIRCULAR * across, end + _CIRCULAR * rise * outward, end]])


def _is_clear(graph: Topology, stages: Points, curve: Curve, clearance: float) -> bool:
    offsets = spaced(curve, 4.0)[:, None] - stages
    rx, ry = np.add(graph.radii, clearance)
    return bool((np.hypot(offsets.real / rx, offsets.imag / ry) > 1).all())
