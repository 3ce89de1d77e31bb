"""Choosing a shape for each arc, among stages that stand still."""

import random
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lcgraph.renderer.layout import candidates
from lcgraph.renderer.layout.curves import (
    Curve,
    Floats,
    Points,
    count_crossings,
    sampled,
    spaced,
    unit,
)
from lcgraph.renderer.layout.field import NEAR_STAGE, Cells, Field, Patch
from lcgraph.renderer.layout.sketch import Link, Sketch
from lcgraph.renderer.layout.trunks import Trunk, shared_segments

THROUGH_STAGE = 9000.0
_TOO_CLOSE, _CLOSE, _INSIDE_OWN = 4.0, 1.4, -2.0
_LENGTH, _OFF_PAGE = 0.035, 14.0
_SAMPLE_STEP, _MOST_SAMPLES = 2.6, 420
_HEAD_WEIGHT = 3.0
_LOOP_LABEL = np.array([-8, 0, 8])
_LOOP_LABEL_WEIGHT = 3.5
_CROSSING = 26.0
_MOST_ARCS_COUNTED = 45
_SHAKEN_ARCS = 5
_REJECTED = 25.0
# Past this many arcs the rest only keep clear of stages and fences, not of one another.
_MOST_INKED = 220


class _Options(NamedTuple):
    curves: Curve
    costs: Floats
    points: Points
    cells: Cells
    weights: Floats


class Router:
    """Each arc's present shape, and the field that the others see it in."""

    def __init__(
        self, sketch: Sketch, centres: Points, trunks: list[Trunk], thorough: bool
    ) -> None:
        self.sketch, self.centres, self.trunks = sketch, centres, trunks
        self.links = list(sketch.links)
        self.field = Field(centres, sketch.radii)
        middle = (centres.real.min() + centres.real.max()) / 2
        half = max(sketch.page / 2, np.ptp(centres.real) / 2 + sketch.radii[0] + 20)
        self.margins = middle - half, middle + half
        self._thorough = thorough
        self._in_row = not np.ptp(centres.imag)
        self._joins = {arc: join for trunk in trunks for arc, join in trunk.joins.items()}
        self._options: dict[int, _Options] = {}
        self._chosen: dict[int, int] = {}
        self._curves: dict[int, Curve] = {}
        self._patches: dict[int, dict[int, list[Patch]]] = {}
        self._blocked: set[int] = set()
        self._unbound: set[int] = set()
        self._trunk_lines = [segment for t in trunks for segment, _ in shared_segments(t)]
        self._trunk_cost = 0.0
        for segment in self._trunk_lines:
            points = spaced(segment, _SAMPLE_STEP)
            weights = np.full(len(points) - 1, abs(points[1] - points[0]))
            self._trunk_cost += _LENGTH * weights.sum()
            self.field.add(self.field.patches(points[1:], weights))
        self.order = sorted(range(len(self.links)), key=self._urgency)
        self._inked = set(self.order[:_MOST_INKED] if sketch.is_tangle else self.order)
        self.sweep(self.order)

    def _urgency(self, arc: int) -> tuple[int, float]:
        link = self.links[arc]
        length = round(abs(self.centres[link.source] - self.centres[link.target]), 3)
        if link.advances and link.target == link.source + 1:
            return 0, length
        if arc in self._joins:
            return 1, length
        return (2 if link.advances or (link.is_loop and self._in_row) else 3), length

    def curve(self, arc: int) -> Curve:
        """The arc's own stretch: as far as the trunk, if it joins one."""
        return self._curves[arc]

    @property
    def blocked(self) -> list[int]:
        """The arcs that found no way round a stage."""
        return sorted(self._blocked)

    def add(self, link: Link) -> None:
        """Route one more arc, which had no say in the layout."""
        self.links.append(link)
        self.order.append(len(self.links) - 1)
        self._inked.add(self.order[-1])
        self.sweep(self.order[-1:])

    def sweep(self, arcs: Iterable[int]) -> None:
        """Lift each arc in turn, and lay it where it now costs least."""
        for arc in arcs:
            self._lift(arc)
            self._lay(arc)

    def reject(self, arc: int, times: int) -> None:
        """Make the arc's present shape dearer, the more so the more often, and lay it again."""
        self.make_way([arc])
        self._options[arc].costs[self._chosen[arc]] += _REJECTED * times**2
        self.sweep([arc])

    def make_way(self, arcs: Iterable[int]) -> None:
        """Lay these arcs again, with every shape open to them."""
        for arc in arcs:
            if self.sketch.is_tangle and arc not in self._unbound:
                self._lift(arc)
                self._options.pop(arc, None)
                self._patches.pop(arc, None)
                self._inked.add(arc)
                self._unbound.add(arc)
            self.sweep([arc])

    def shake(self, rounds: int) -> None:
        """Lay a few arcs of one stage afresh, and keep the result if it is better."""
        chance = random.Random(0)
        at_stage = [
            [arc for arc, link in enumerate(self.links) if stage in link[:2]]
            for stage in range(self.sketch.size)
        ]
        for turn in range(rounds):
            arcs = sorted(at_stage[turn % len(at_stage)], key=lambda _: chance.random())
            before = {arc: self._chosen[arc] for arc in arcs[:_SHAKEN_ARCS]}
            saved = sum(self._lift(arc) for arc in before)
            if sum(self._lay(arc) for arc in before) > saved - 1e-3:
                for arc, choice in before.items():
                    self._lift(arc)
                    self._lay(arc, choice)

    def cost(self) -> float:
        """What the whole drawing costs, with crossings counted exactly where arcs are few."""
        total = self._trunk_cost
        for arc in sorted(self._inked):
            choice = self._chosen[arc]
            price = self._lift(arc)
            self._lay(arc, choice)
            total += (price + self._options[arc].costs[choice]) / 2
        if 1 < len(self.links) <= _MOST_ARCS_COUNTED:
            lines = [spaced(self._curves[arc], 9.0) for arc in range(len(self.links))]
            lines = [line[:-1] if arc in self._joins else line for arc, line in enumerate(lines)]
            lines += [spaced(segment, 20.0) * (1 - 1e-9) for segment in self._trunk_lines]
            total += _CROSSING * count_crossings([line for line in lines if len(line) > 1])
        return total

    def _lift(self, arc: int) -> float:
        """Take the arc out of the field; what it cost there."""
        choice = self._chosen.pop(arc, None)
        if choice is None or arc not in self._options:
            return 0.0
        self.field.remove(self._patches[arc][choice])
        options = self._options[arc]
        ink = self.field.ink.take(options.cells[choice])
        return float(options.costs[choice] + ink @ options.weights[choice])

    def _lay(self, arc: int, choice: int | None = None) -> float:
        options = self._options.get(arc) or self._options_of(arc)
        price = 0.0
        if choice is None:
            ink = np.einsum("ij,ij->i", self.field.ink.take(options.cells), options.weights)
            prices = np.round(options.costs + ink, 4)
            choice = int(prices.argmin())
            price = float(prices[choice])
        self._chosen[arc], self._curves[arc] = choice, options.curves[choice].copy()
        self._blocked.discard(arc)
        if options.costs[choice] >= THROUGH_STAGE:
            self._blocked.add(arc)
        if arc in self._inked:
            self._options[arc] = options
            patches = self._patches.setdefault(arc, {})
            if choice not in patches:
                patches[choice] = self.field.patches(
                    options.points[choice], options.weights[choice]
                )
            self.field.add(patches[choice])
        return price

    def _shapes(self, arc: int) -> candidates.Shapes:
        link = self.links[arc]
        centre = complex(self.centres[link.source])
        if arc in self._joins:
            return candidates.branches(self.sketch, centre, self._joins[arc])
        if link.is_loop:
            return candidates.loops(self.sketch, centre, arc, self._outward(centre), self._in_row)
        thorough = self._thorough and arc in self._inked
        most_bend = (
            candidates.ANY_BEND if arc in self._unbound else candidates.most_bend(self.sketch, link)
        )
        return candidates.between(
            self.sketch, self.centres, link, self._in_row, thorough, most_bend
        )

    def _outward(self, centre: complex) -> complex:
        """The side of a stage on which its loops belong."""
        if self._in_row:
            return -1j if self.sketch.size > 1 else 0.1j
        rails = [join.imag for join in self._joins.values()]
        low, high = self.centres.imag.min(), self.centres.imag.max()
        between = [rail for rail in rails if low < rail < high]
        if between and centre != self.centres[0]:
            rail = min(between, key=lambda y: abs(y - centre.imag))
            return 2j if centre.imag > rail else -2j
        if centre.imag in (low, high) and np.sum(self.centres.imag == centre.imag) > 1:
            return 1j if centre.imag == high else -1j
        return complex(unit(centre - self.centres.mean()))

    def _options_of(self, arc: int) -> _Options:
        link = self.links[arc]
        curves, costs = self._shapes(arc)
        length = np.abs(np.diff(curves[len(curves) // 3])).sum() / curves.shape[1]
        points = sampled(curves, int(min(max(length / _SAMPLE_STEP, 6), _MOST_SAMPLES)))
        weights = np.abs(np.diff(points))
        points = (points[:, 1:] + points[:, :-1]) / 2
        costs = costs + _LENGTH * weights.sum(axis=1)
        if arc in self._joins:  # Meeting the trunk is no fault.
            weights = weights * (np.abs(points.imag - self._joins[arc].imag) > 7)
        else:
            weights[:, -2:] += _HEAD_WEIGHT / 2
        if link.is_loop:
            tip = points[:, points.shape[1] // 2, None]
            way = unit(tip - self.centres[link.source])
            room = tip + 13 * way.real + 6j * way.imag + _LOOP_LABEL
            points = np.hstack([points, room])
            weights = np.hstack([weights, np.full(room.shape, _LOOP_LABEL_WEIGHT)])
        cells = self.field.cells(points)
        clearance, nearest = self.field.clearance.take(cells), self.field.nearest.take(cells)
        own = (nearest == link.source) | ((nearest == link.target) & (arc not in self._joins))
        closest = np.where(own, NEAR_STAGE, clearance).min(axis=1).astype(float)
        costs += _CLOSE * (NEAR_STAGE - closest) + THROUGH_STAGE * (closest < _TOO_CLOSE)
        costs += THROUGH_STAGE * (clearance.min(axis=1) < _INSIDE_OWN)
        overhang = np.maximum(self.margins[0] - points.real, points.real - self.margins[1]) + 5
        costs += _OFF_PAGE * np.maximum(overhang.max(axis=1), 0)
        kept = costs < costs.min() + THROUGH_STAGE / 2
        return _Options(curves[kept], costs[kept], points[kept], cells[kept], weights[kept])
