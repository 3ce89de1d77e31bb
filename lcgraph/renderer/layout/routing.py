"""Routing: choosing a curve for each arc, between stages whose positions are fixed.

Each placed arc adds a cost to the cells of an occupancy grid near it. A candidate curve costs the
integral of the grid along it, which prices crossings and close running without pairwise tests.
"""

import math
import random
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcgraph.renderer.layout import curves
from lcgraph.renderer.layout.curves import Box, Curve, Points, Radii, Shapes, spaced, unit
from lcgraph.renderer.layout.topology import Topology
from lcgraph.renderer.layout.trunks import Trunk, shared_segments

# The grid and the points on it are in single precision, for speed.
Floats = NDArray[np.floating[Any]]
Patch = tuple[slice, slice, Floats]

# The grid. Lengths are in points.
_CELL, _MOST_CELLS_ACROSS, _MARGIN = 2.0, 1500, 190.0
# Two Gaussian kernels: a narrow one prices crossings, and a wide one keeps lines apart.
_KERNEL_HEIGHTS = np.array([[0.62], [0.04]], dtype=np.float32)
_KERNEL_RATES = np.array([[-1 / 10.6], [-1 / 84.5]], dtype=np.float32)
_KERNEL_REACH, _POINTS_PER_PATCH = 18.0, 64
_NEAR_STAGE, _TOO_CLOSE, _INSIDE_OWN = 14.0, 4.0, -2.0
_SAMPLE_STEP, _ROUGH_STEP, _MOST_SAMPLES = 2.8, 4.0, 420

# Costs.
_THROUGH_STAGE, _CLOSE, _OFF_PAGE, _FENCE = 9000.0, 1.4, 14.0, 60.0
_LENGTH, _CROSSING, _REJECTED = 0.035, 26.0, 25.0
_LOOP_INWARD, _LOOP_INWARD_IN_ROW = 3.0, 22.0
# An arrowhead, and the space for a self-loop's label, count as this much more line.
_HEAD_WEIGHT, _LOOP_LABEL_WEIGHT = 3.0, 3.5
_LOOP_LABEL = np.array([-8, 0, 8])

# In a ring and between rows, wide detours score better and read worse.
_CHORD_BEND, _NEAR_BEND, _BEND_BETWEEN_ROWS, _MOST_STAGES_UNBOUND = 33, 70, 45, 7
_MOST_ARCS_COUNTED, _ARCS_PERTURBED, _MOST_CANDIDATES = 45, 5, 160
# An arc whose usual curves all cost more than _HOPELESS tries many more.
_HOPELESS, _FEWEST_CANDIDATES, _MANY_STAGES = 400.0, 3, 14
# Past this many arcs in a ring, the rest keep clear of stages and fences but not of one another.
_MOST_IN_GRID = 220


class OccupancyGrid:
    """For each cell: the `cost` of a point of line, and the `clearance` to the `nearest` stage."""

    def __init__(self, centres: Points, radii: Radii) -> None:
        box = Box.around(centres, _MARGIN + radii[0])
        self._x0, self._y0 = float(box.x0), float(box.y0)
        self._cell = max(_CELL, float(max(box.x1 - box.x0, box.y1 - box.y0)) / _MOST_CELLS_ACROSS)
        self._xs = np.arange(box.x0, box.x1, self._cell).astype(np.float32)
        self._ys = np.arange(box.y0, box.y1, self._cell).astype(np.float32)
        shape = len(self._ys), len(self._xs)
        self.cost = np.zeros(shape, dtype=np.float32)
        self.clearance = np.full(shape, _NEAR_STAGE, dtype=np.float32)
        self.nearest = np.full(shape, -1, dtype=np.int16)
        for stage, centre in enumerate(centres.tolist()):
            x, y = centre.real, centre.imag
            rows, columns = self._window(x, y, x, y, radii[0] + _NEAR_STAGE)
            dx, dy = (self._xs[columns] - x) ** 2 + 1e-6, (self._ys[rows, None] - y) ** 2
            gap = np.sqrt(dx + dy) * (1 - 1 / np.sqrt(dx / radii[0] ** 2 + dy / radii[1] ** 2))
            closer = gap < self.clearance[rows, columns]
            self.clearance[rows, columns][closer] = gap[closer]
            self.nearest[rows, columns][closer] = stage

    def _window(
        self, x0: float, y0: float, x1: float, y1: float, margin: float
    ) -> tuple[slice, slice]:
        def cell(offset: float) -> int:
            return max(math.ceil(offset / self._cell), 0)

        return (
            slice(cell(y0 - margin - self._y0), cell(y1 + margin - self._y0)),
            slice(cell(x0 - margin - self._x0), cell(x1 + margin - self._x0)),
        )

    def cells(self, x: Floats, y: Floats, origin: complex) -> Any:
        """The flat index of the cell of each point, given relative to `origin`."""
        columns = x / self._cell + ((origin.real - self._x0) / self._cell + 0.5001)
        rows = y / self._cell + ((origin.imag - self._y0) / self._cell + 0.5001)
        columns = np.minimum(np.maximum(columns, 0), len(self._xs) - 1)
        rows = np.minimum(np.maximum(rows, 0), len(self._ys) - 1)
        return rows.astype(np.intp) * len(self._xs) + columns.astype(np.intp)

    def patches(self, x: Floats, y: Floats, weights: Floats) -> list[Patch]:
        """The cost that a line through these points adds."""
        found: list[Patch] = []
        for first in range(0, len(x), _POINTS_PER_PATCH):
            part = slice(first, first + _POINTS_PER_PATCH)
            xs, ys = x[part].tolist(), y[part].tolist()
            rows, columns = self._window(min(xs), min(ys), max(xs), max(ys), _KERNEL_REACH)
            dy, dx = self._ys[rows, None] - y[part], self._xs[columns, None] - x[part]
            squares = np.concatenate([dy, dx])[:, None] ** 2
            # The floor avoids subnormal numbers, which are very slow.
            kernels = np.exp(np.maximum(squares * _KERNEL_RATES, -30)).reshape(-1, 2 * len(xs))
            heights = (_KERNEL_HEIGHTS * weights[part]).ravel()
            found.append((rows, columns, (kernels[: len(dy)] * heights) @ kernels[len(dy) :].T))
        return found

    def fence(self, box: Box) -> list[Patch]:
        """A cost that keeps lines out of a box."""
        rows, columns = self._window(*box, self._cell / 2)
        return [(rows, columns, np.full_like(self.cost[rows, columns], _FENCE))]

    def add(self, patches: list[Patch]) -> None:
        for rows, columns, values in patches:
            self.cost[rows, columns] += values

    def remove(self, patches: list[Patch]) -> None:
        for rows, columns, values in patches:
            self.cost[rows, columns] -= values


class Samples(NamedTuple):
    """Candidate curves from a stage at 0, a row each, as weighted points for the grid."""

    curves: Curve
    costs: Floats
    x: Floats
    y: Floats
    weights: Floats
    left: Floats
    right: Floats


class _Candidates(NamedTuple):
    """The rows of `samples` that clear the stages, with their costs and cells in this layout."""

    samples: Samples
    rows: Any
    costs: Floats
    cells: Any
    weights: Floats


class RouteCache(NamedTuple):
    """Samples by shape, and for each set of positions the candidates and patches of each arc."""

    samples: dict[Hashable, Samples]
    candidates: dict[Hashable, dict[Hashable, tuple[_Candidates, dict[int, list[Patch]]]]]


def _outlook(candidates: _Candidates) -> float:
    """The least cost, raised if there are too few candidates to avoid other arcs."""
    return float(candidates.costs.min()) + _HOPELESS * (len(candidates.costs) < _FEWEST_CANDIDATES)


def _sample(shapes: Shapes, step: float, rail: float | None, is_loop: bool) -> Samples:
    """`rail` is the height of the trunk that the curves join, if they do."""
    polygons = np.abs(shapes.curves[..., 1:] - shapes.curves[..., :-1]).sum(axis=-1)
    pieces = []
    for segment, length in enumerate(polygons.mean(axis=0).tolist()):
        count = int(min(max(0.85 * length / step, 5), _MOST_SAMPLES))
        pieces.append(curves.sampled(shapes.curves[:, segment, None], count)[:, bool(segment) :])
    points = np.concatenate(pieces, axis=1, dtype=np.complex64)
    weights = np.abs(points[:, 1:] - points[:, :-1])
    points = (points[:, 1:] + points[:, :-1]) / 2
    costs = shapes.costs + _LENGTH * weights.sum(axis=1)
    if rail is None:
        weights[:, -2:] += _HEAD_WEIGHT / 2
    else:  # Meeting the trunk costs nothing.
        weights *= np.abs(points.imag - rail) > 7
    if is_loop:
        tip = points[:, points.shape[1] // 2, None]
        label = tip + 13 * unit(tip).real + 6j * unit(tip).imag + _LOOP_LABEL
        points = np.hstack([points, label], dtype=np.complex64)
        weights = np.hstack([weights, np.full(label.shape, _LOOP_LABEL_WEIGHT)], dtype=np.float32)
    x, y = points.real.copy(), points.imag.copy()
    return Samples(shapes.curves, costs, x, y, weights, x.min(axis=1), x.max(axis=1))


class Router:
    """The present curve of each arc, and the occupancy grid that holds them all.

    A `rough` router tries fewer curves at fewer points, to rank layouts or to route a large graph.
    Routers of one graph may share a `cache`, since their layouts repeat distances and positions.
    """

    def __init__(
        self,
        graph: Topology,
        centres: Points,
        trunks: list[Trunk],
        rough: bool,
        cache: RouteCache,
    ) -> None:
        self.graph, self.centres, self.trunks, self.rough = graph, centres, trunks, rough
        self.ends, self._roles = list(graph.ends), list(graph.roles)
        self.grid = OccupancyGrid(centres, graph.radii)
        self._centres: list[complex] = centres.tolist()
        box = Box.around(centres)
        half = max(graph.page / 2, (box.x1 - box.x0) / 2 + graph.radii[0] + 20)
        self.margins = box.centre.real - half, box.centre.real + half
        self._in_row = box.y0 == box.y1
        self._samples = cache.samples
        self._screened_before = cache.candidates.setdefault((centres.tobytes(), rough), {})
        self._joins = {arc: join for trunk in trunks for arc, join in trunk.joins.items()}
        self.choices: dict[int, int] = {}
        self._candidates: dict[int, _Candidates] = {}
        self._curves: dict[int, Curve] = {}
        self._patches: dict[int, dict[int, list[Patch]]] = {}
        self._blocked: set[int] = set()
        self._unbound: set[int] = set()
        self._trunk_lines = [segment for t in trunks for segment, _ in shared_segments(t)]
        self._trunk_cost = 0.0
        for segment in self._trunk_lines:
            points = spaced(segment, _SAMPLE_STEP).astype(np.complex64)
            weights = np.abs(points[1:] - points[:-1])
            self._trunk_cost += _LENGTH * float(weights.sum())
            self.grid.add(self.grid.patches(points.real[1:], points.imag[1:], weights))
        self.order = sorted(range(len(self.ends)), key=self._priority)
        self._in_grid = set(self.order[:_MOST_IN_GRID] if graph.is_dense else self.order)

    def _priority(self, arc: int) -> tuple[int, float]:
        """The main chain is routed first, then branches, then short arcs before long ones."""
        source, target = self.ends[arc]
        length = round(abs(self._centres[source] - self._centres[target]), 3)
        if self._roles[arc] == curves.NEXT:
            return 0, length
        if arc in self._joins:
            return 1, length
        early = self._roles[arc] == curves.FORWARD or (source == target and self._in_row)
        return (2 if early else 3), length

    def is_loop(self, arc: int) -> bool:
        return self.ends[arc][0] == self.ends[arc][1]

    def curve(self, arc: int) -> Curve:
        """The arc's own stretch: as far as the trunk, if it joins one."""
        return self._curves[arc]

    @property
    def blocked(self) -> list[int]:
        """The arcs that found no way round a stage."""
        return sorted(self._blocked)

    def route(self, limit: float = math.inf) -> float:
        """Route every arc once, and return the total cost. Give up, with inf, above `limit`."""
        total = self._trunk_cost
        for arc in self.order:
            total += self._place(arc)
            if total > limit:
                return math.inf
        return total + self._crossing_cost()

    def restore(self, choices: dict[int, int]) -> None:
        """Route every arc as an earlier router of the same layout did."""
        for arc in self.order:
            self._place(arc, choices[arc])

    def add(self, source: int, target: int, kind: str) -> None:
        """Route one more arc, which had no influence on the layout."""
        self.order.append(len(self.ends))
        self._in_grid.add(len(self.ends))
        self.ends.append((source, target))
        self._roles.append(self.graph.role(source, target, kind))
        self._place(self.order[-1])

    def sweep(self, arcs: Iterable[int]) -> None:
        """Move each arc in turn to the curve that costs least, given all the others."""
        for arc in arcs:
            self._remove(arc)
            self._place(arc)

    def reject(self, arc: int, times: int) -> None:
        """Raise the cost of the arc's present curve, more each time, and route it again."""
        self.reroute([arc])
        self._candidates[arc].costs[self.choices[arc]] += _REJECTED * times**2
        self.sweep([arc])

    def reroute(self, arcs: Iterable[int]) -> None:
        """Route these arcs again, without the limit that a ring or rows put on bends."""
        for arc in arcs:
            if (self.graph.is_dense or self.graph.cells) and arc not in self._unbound:
                self._remove(arc)
                self._candidates.pop(arc, None)
                self._patches.pop(arc, None)
                self._in_grid.add(arc)
                self._unbound.add(arc)
            self.sweep([arc])

    def perturb(self, rounds: int) -> None:
        """Route a few arcs of one stage afresh, and keep the result if it costs less."""
        generator = random.Random(0)
        at_stage = [
            [arc for arc, ends in enumerate(self.ends) if stage in ends]
            for stage in range(self.graph.size)
        ]
        for turn in range(rounds):
            arcs = sorted(at_stage[turn % len(at_stage)], key=lambda _: generator.random())
            before = {arc: self.choices[arc] for arc in arcs[:_ARCS_PERTURBED]}
            saved = sum(self._remove(arc) for arc in before)
            if sum(self._place(arc) for arc in before) > saved - 0.05:
                for arc, choice in before.items():
                    self._remove(arc)
                    self._place(arc, choice)

    def cost(self) -> float:
        """The cost of the whole drawing. What two arcs cost each other is counted once."""
        total = self._trunk_cost
        for arc in sorted(self._in_grid):
            choice = self.choices[arc]
            total += (self._remove(arc) + self._candidates[arc].costs[choice]) / 2
            self._place(arc, choice)
        return total + self._crossing_cost()

    def _crossing_cost(self) -> float:
        if not 1 < len(self.ends) <= _MOST_ARCS_COUNTED:
            return 0.0
        lines = [spaced(self._curves[arc], 9.0) for arc in range(len(self.ends))]
        lines = [line[:-1] if arc in self._joins else line for arc, line in enumerate(lines)]
        lines += [spaced(segment, 9.0) * (1 - 1e-9) for segment in self._trunk_lines]
        return _CROSSING * curves.count_crossings([line for line in lines if len(line) > 1])

    def _remove(self, arc: int) -> float:
        """Take the arc out of the grid, and return what it cost there."""
        choice = self.choices.pop(arc, None)
        if choice is None or arc not in self._candidates:
            return 0.0
        self.grid.remove(self._patches[arc][choice])
        found = self._candidates[arc]
        along = self.grid.cost.take(found.cells[choice]) @ found.weights[choice]
        return float(found.costs[choice] + along)

    def _place(self, arc: int, choice: int | None = None) -> float:
        """Give the arc the chosen curve, or the cheapest, and return the cheapest's cost."""
        found = self._candidates.get(arc) or self._shared_candidates(arc)
        cost = 0.0
        if choice is None:
            along = np.einsum("ij,ij->i", self.grid.cost.take(found.cells), found.weights)
            totals = (found.costs + along).round(2)  # Rounding errors must not break ties.
            choice = int(totals.argmin())
            cost = float(totals[choice])
        samples, row, origin = found.samples, found.rows[choice], self._centres[self.ends[arc][0]]
        self.choices[arc], self._curves[arc] = choice, samples.curves[row] + origin
        self._blocked.discard(arc)
        if found.costs[choice] >= _THROUGH_STAGE:
            self._blocked.add(arc)
        if arc in self._in_grid:
            patches = self._patches[arc]
            if choice not in patches:
                x, y = samples.x[row] + origin.real, samples.y[row] + origin.imag
                patches[choice] = self.grid.patches(x, y, samples.weights[row])
            self.grid.add(patches[choice])
        return cost

    def _shared_candidates(self, arc: int) -> _Candidates:
        if arc not in self._in_grid:
            return self._candidates_of(arc)
        # The side that a self-loop prefers depends on the trunks.
        side = self._outward(self.ends[arc][0]) if self.is_loop(arc) else None
        key = arc, self._joins.get(arc), side, arc in self._unbound
        if key not in self._screened_before:
            self._screened_before[key] = self._candidates_of(arc), {}
        found, self._patches[arc] = self._screened_before[key]
        self._candidates[arc] = found._replace(costs=found.costs.copy())
        return self._candidates[arc]

    def _candidates_of(self, arc: int) -> _Candidates:
        source, target = self.ends[arc]
        rough = self.rough or arc not in self._in_grid
        found = self._screened(arc, curves.SYMMETRIC if rough else curves.SKEWED)
        if source == target or arc in self._joins:
            return found
        # A small graph has better layouts than one in which an arc must wind between stages.
        may_wind = bool(self.graph.cells) or self.graph.size > _MANY_STAGES or not self.rough
        for variety, worst in ((curves.FINE, _HOPELESS), (curves.FINEST, _THROUGH_STAGE)):
            if may_wind and _outlook(found) > worst:
                found = min(found, self._screened(arc, variety), key=_outlook)
        return found

    def _screened(self, arc: int, variety: int) -> _Candidates:
        """The arc's candidates, priced for their nearness to stages and to the page's edges."""
        source, target = self.ends[arc]
        samples, origin = self._samples_of(arc, variety), self._centres[source]
        cells = self.grid.cells(samples.x, samples.y, origin)
        clearance, nearest = self.grid.clearance.take(cells), self.grid.nearest.take(cells)
        own = nearest == source
        if arc not in self._joins:
            own |= nearest == target
        inside = clearance.min(axis=1) < _INSIDE_OWN
        clearance[own] = _NEAR_STAGE
        closest = clearance.min(axis=1)
        costs = samples.costs + _CLOSE * (_NEAR_STAGE - closest)
        costs += _THROUGH_STAGE * (inside | (closest < _TOO_CLOSE))
        left, right = self.margins[0] - origin.real + 5, self.margins[1] - origin.real - 5
        costs += _OFF_PAGE * np.maximum(np.maximum(left - samples.left, samples.right - right), 0)
        if source == target:
            outward = self._outward(source)
            tips = unit(samples.curves.mean(axis=(1, 2)))
            away = abs(outward) - (tips * outward.conjugate()).real
            costs += away * (_LOOP_INWARD_IN_ROW if self._in_row else _LOOP_INWARD)
        rows = (costs < costs.min() + _THROUGH_STAGE / 2).nonzero()[0]
        if len(rows) > _MOST_CANDIDATES:
            rows = np.sort(costs.argsort(kind="stable")[:_MOST_CANDIDATES])
        return _Candidates(samples, rows, costs[rows], cells[rows], samples.weights[rows])

    def _samples_of(self, arc: int, variety: int) -> Samples:
        (source, target), graph = self.ends[arc], self.graph
        end = self._joins.get(arc, self._centres[target]) - self._centres[source]
        shapes: Callable[..., Shapes]
        arguments: Sequence[Any]
        if arc in self._joins:
            shapes, arguments = curves.branches, (end,)
        elif source == target:
            siblings = graph.loops[source] if arc < len(graph.ends) else [arc]
            many = len(siblings) >= curves.PETALS_FROM
            position = siblings.index(arc) if many and graph.size == 1 else None
            shapes, arguments = curves.self_loops, (len(siblings) if many else 1, position)
        else:
            rows = [graph.cells[stage][0] for stage in (source, target)] if graph.cells else [0, 0]
            in_row = self._in_row or bool(graph.cells)
            arguments = end, self._roles[arc], in_row, variety, self._most_bend(arc)
            shapes = _past_rows if abs(rows[0] - rows[1]) > 1 else curves.bends
            if graph.cells and rows[0] == rows[1] == graph.cells[-1][0] > 0:
                shapes = _upside_down
        key = shapes, self.rough, *arguments
        if key in self._samples:
            return self._samples[key]
        step = _ROUGH_STEP if self.rough or variety >= curves.FINE else _SAMPLE_STEP
        rail = end.imag if arc in self._joins else None
        samples = _sample(shapes(graph.radii, *arguments), step, rail, source == target)
        if arc in self._in_grid and variety < curves.FINE:
            self._samples[key] = samples
        return samples

    def _most_bend(self, arc: int) -> int:
        size = self.graph.size
        if self._roles[arc] in (curves.ACROSS, curves.TWO_WAY) and arc not in self._unbound:
            rows = [self.graph.cells[stage][0] for stage in self.ends[arc]]
            return _BEND_BETWEEN_ROWS if abs(rows[0] - rows[1]) == 1 else curves.ANY_BEND
        if not self.graph.is_dense or size <= _MOST_STAGES_UNBOUND or arc in self._unbound:
            return curves.ANY_BEND
        apart = abs(self.ends[arc][0] - self.ends[arc][1])
        return _NEAR_BEND if min(apart, size - apart) <= 2 else _CHORD_BEND

    def _outward(self, stage: int) -> complex:
        """The side of a stage on which its self-loops belong. Its length is the preference."""
        if self._in_row:
            return -1j if self.graph.size > 1 else 0.1j
        heights = [centre.imag for centre in self._centres]
        y, low, high = heights[stage], min(heights), max(heights)
        if self.graph.cells:
            return 2j if y == high else -2j
        between = [join.imag for join in self._joins.values() if low < join.imag < high]
        if between and stage != 0:
            return 2j if y > min(between, key=lambda rail: abs(rail - y)) else -2j
        if y in (low, high) and heights.count(y) > 1:
            return 1j if y == high else -1j
        return complex(unit(self._centres[stage] - sum(self._centres) / len(heights)))


def _past_rows(radii: Radii, target: complex, *arguments: Any) -> Shapes:
    """The shapes of an arc that has whole rows of clusters between its ends."""
    return curves.corridors(radii, target, curves.bends(radii, target, *arguments))


def _upside_down(radii: Radii, target: complex, *arguments: Any) -> Shapes:
    """The shapes of an arc in the last row of clusters, where births return underneath."""
    shapes = curves.bends(radii, target.conjugate(), *arguments)
    return Shapes(shapes.curves.conj(), shapes.costs)
