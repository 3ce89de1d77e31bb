"""Where a label may stand: beside its own arc, and clear of everything else."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lcgraph.renderer.layout.curves import Box, Floats, Points, spaced, unit
from lcgraph.renderer.layout.routing import Router
from lcgraph.renderer.layout.trunks import shared_segments

_STEP = 1.0
_GAPS = (1.5, 3.2)
_SLIDES = (0.0, 0.8, -0.8)
_FEWEST_SPOTS, _MOST_SPOTS, _SPOT_STEP = 13, 41, 4.0
_MOST_MEASURED = 48
_CLEAR, _NEARER_BY, _CLEARLY_NEARER, _FARTHEST = 0.6, 0.8, 5.0, 8.5
_BETWEEN_LABELS = (2.5, 1.2)
_OFF_MIDDLE, _LOOP_OFF_TIP, _INSIDE_BEND, _BELOW, _SLID, _GAP_CHARGE = 7.0, 16.0, 1.2, 0.4, 1.0, 0.5
_AMBIGUOUS, _AT_CORNER = 1.1, 3.0
_TRUNK = -1


def head_size(width: float) -> tuple[float, float]:
    """An arrowhead's length and half-width."""
    return 3.8 + 1.5 * width, 1.3 + 0.8 * width


class Spots(NamedTuple):
    """Boxes as rows of x0, y0, x1, y1, the cheapest first."""

    boxes: Floats
    costs: Floats

    def without(self, unwanted: Any) -> "Spots":
        return Spots(self.boxes[~unwanted], self.costs[~unwanted])


def clashes(boxes: Floats, others: Floats) -> Any:
    """For each box and each other, whether they stand too close."""
    a, b = boxes[:, None], others[None]
    dx, dy = _BETWEEN_LABELS
    across = (a[..., 0] < b[..., 2] + dx) & (b[..., 0] < a[..., 2] + dx)
    return across & (a[..., 1] < b[..., 3] + dy) & (b[..., 1] < a[..., 3] + dy)


def _offsets(boxes: Floats, points: Points) -> tuple[Floats, Floats]:
    x, y = points.real, points.imag
    dx = np.maximum(np.maximum(boxes[:, 0, None] - x, x - boxes[:, 2, None]), 0)
    return dx, np.maximum(np.maximum(boxes[:, 1, None] - y, y - boxes[:, 3, None]), 0)


class Ink:
    """Every line as close points, with a summed-area table to sift boxes before measuring them."""

    def __init__(self, router: Router, widths: Sequence[float], trunk_width: float) -> None:
        self._router, self._widths = router, widths
        self._lines = [spaced(router.curve(arc), _STEP) for arc in range(len(router.links))]
        way = -1 if router.sketch.transposed else 1
        parts = [(line[::way], arc, widths[arc]) for arc, line in enumerate(self._lines)]
        for trunk in router.trunks:
            parts += [(spaced(s, _STEP), _TRUNK, trunk_width) for s, _ in shared_segments(trunk)]
        self._points = np.concatenate([line for line, _, _ in parts])
        self._owners = np.concatenate([np.full(len(line), arc) for line, arc, _ in parts])
        self._half = np.concatenate([np.full(len(line), width / 2) for line, _, width in parts])
        self._reach = self._half.copy()
        end = 0
        for line, _, width in parts:  # Room for an arrowhead.
            length, half = head_size(width)
            count, end = min(int(length / _STEP) + 2, len(line)), end + len(line)
            self._reach[end - count : end] = np.maximum(np.linspace(half, 0, count), width / 2)
        self._box = Box.around(self._points, 2.0)
        self._cell = max(1.0, (self._box.x1 - self._box.x0) / 1500)
        rows, columns = self._cells(self._points.real, self._points.imag)
        shape = rows.max() + 4, columns.max() + 4
        counts = np.zeros(shape, dtype=np.int32)
        counts[rows + 1, columns + 1] = 1
        self._table = counts.cumsum(axis=0, dtype=np.int32).cumsum(axis=1, dtype=np.int32)

    def _cells(self, x: Floats, y: Floats) -> tuple[Any, Any]:
        return (
            np.floor((y - self._box.y0) / self._cell).astype(int),
            np.floor((x - self._box.x0) / self._cell).astype(int),
        )

    def _covered(self, boxes: Floats) -> Any:
        """How many inked cells each box overlaps."""
        rows, columns = self._cells(boxes[:, ::2], boxes[:, 1::2])
        low, high = np.clip(np.add(rows, (0, 1)), 0, self._table.shape[0] - 1).T
        left, right = np.clip(np.add(columns, (0, 1)), 0, self._table.shape[1] - 1).T
        table = self._table
        return table[high, right] - table[low, right] - table[high, left] + table[low, left]

    def _beside(self, arc: int, size: tuple[float, float]) -> Spots:
        """Boxes along both sides of the arc that are on the page and on no stage."""
        line, router = self._lines[arc], self._router
        count = int(np.clip(len(line) * _STEP / _SPOT_STEP, _FEWEST_SPOTS, _MOST_SPOTS)) | 1
        grids = np.meshgrid(np.linspace(0.08, 0.92, count), (1, -1), _GAPS, _SLIDES)
        share, side, gap, slide = (grid.ravel() for grid in grids)
        at = np.clip(np.round(share * (len(line) - 1)).astype(int), 1, max(len(line) - 2, 1))
        normal = 1j * side * unit(line[np.minimum(at + 1, len(line) - 1)] - line[at - 1])
        half = complex(*size) / 2
        # The box touches with its corner, or with its edge where the line runs along one.
        lean_x = np.clip(normal.real * 4 + slide * (abs(normal.real) < 0.25), -1, 1)
        lean_y = np.clip(normal.imag * 4 + slide * (abs(normal.imag) < 0.25), -1, 1)
        centre = line[at] + normal * (gap + self._widths[arc] / 2)
        centre = centre + half.real * lean_x + 1j * half.imag * lean_y
        boxes = np.stack(
            [
                (centre - half).real,
                (centre - half).imag,
                (centre + half).real,
                (centre + half).imag,
            ],
            axis=1,
        )
        bulge = line[len(line) // 2] - (line[0] + line[-1]) / 2
        inside = (normal * bulge.conjugate()).real < -1
        off_middle = _LOOP_OFF_TIP if router.links[arc].is_loop else _OFF_MIDDLE
        costs = (
            off_middle * abs(share - 0.5) + _INSIDE_BEND * inside + _BELOW * (normal.imag < -0.1)
        )
        costs = costs + _SLID * abs(slide) + _GAP_CHARGE * gap
        rx, ry = router.sketch.radii
        near = np.abs(router.centres - line[len(line) // 2]) < len(line) * _STEP + size[0] + 2 * rx
        dx, dy = _offsets(boxes, router.centres[near])
        costs = costs + _AT_CORNER * ((dx < rx) & (dy < ry)).any(axis=1)
        unwanted = (np.hypot(dx / (rx + 1.5), dy / (ry + 1.5)) < 1).any(axis=1)
        unwanted |= (boxes[:, 0] < router.margins[0] + 2) | (boxes[:, 2] > router.margins[1] - 2)
        unwanted |= (slide != 0) & (abs(normal.real) >= 0.25) & (abs(normal.imag) >= 0.25)
        order = np.argsort(np.round(costs, 4), kind="stable")
        return Spots(boxes[order], costs[order]).without(unwanted[order])

    def spots(self, arc: int, size: tuple[float, float]) -> Spots:
        """The sound places for a label of this size."""
        found = self._beside(arc, size)
        found = found.without(self._covered(found.boxes + np.array([1, 1, -1, -1]) * 0.5) > 0)
        if len(found.costs) > _MOST_MEASURED:  # The best, and a spread of the rest.
            rank = np.arange(len(found.costs))
            stride = 2 * len(rank) // _MOST_MEASURED
            found = found.without((rank >= _MOST_MEASURED // 2) & (rank % stride > 0))
        if not len(found.costs):
            return found
        low, high = found.boxes.min(axis=0) - 12, found.boxes.max(axis=0) + 12
        x, y = self._points.real, self._points.imag
        near = np.flatnonzero((x > low[0]) & (x < high[2]) & (y > low[1]) & (y < high[3]))
        dx, dy = _offsets(found.boxes, self._points[near])
        distance, own = np.sqrt(dx * dx + dy * dy), self._owners[near] == arc
        to_own = distance[:, own].min(axis=1)
        # Nearest both by centre lines and by edges.
        wider = np.maximum(self._half[near][~own] - self._widths[arc] / 2, 0)
        lead = (distance[:, ~own] - wider).min(axis=1, initial=np.inf) - to_own
        touches = (distance - self._reach[near]).min(axis=1) < _CLEAR
        costs = found.costs + _AMBIGUOUS * np.maximum(_CLEARLY_NEARER - lead, 0)
        order = np.argsort(np.round(costs, 4), kind="stable")
        unsound = touches | (lead < _NEARER_BY) | (to_own > _FARTHEST)
        return Spots(found.boxes[order], costs[order]).without(unsound[order])

    def least_bad(self, arc: int, size: tuple[float, float], taken: Floats) -> Box | None:
        """The place that the fewest other lines would have to leave."""
        found = self._beside(arc, size)
        dx, dy = _offsets(found.boxes, self._lines[arc])
        on_own = np.hypot(dx, dy).min(axis=1, initial=np.inf) < self._widths[arc] / 2 + 1
        found = found.without(on_own | clashes(found.boxes, taken).any(axis=1))
        if not len(found.costs):
            return None
        covered = self._covered(found.boxes + np.array([-3, -3, 3, 3]))
        return Box(*found.boxes[np.round(covered + 2 * found.costs, 4).argmin()])

    def arcs_in(self, box: Box) -> list[int]:
        dx, dy = _offsets(np.array([box]), self._points)
        return sorted(set(self._owners[(dx[0] + dy[0]) == 0].tolist()) - {_TRUNK})


def assign(spots: dict[int, Spots]) -> dict[int, Box]:
    """A place for as many labels as may be, served in order; one in the way is asked to move."""
    arcs = list(spots)
    nowhere = np.full(4, np.nan)
    taken = np.tile(nowhere, (len(arcs), 1))

    def settle(row: int) -> bool:
        taken[row] = nowhere
        boxes = spots[arcs[row]].boxes
        free = np.flatnonzero(~clashes(boxes, taken).any(axis=1))
        if len(free):
            taken[row] = boxes[free[0]]
        return bool(len(free))

    for row, arc in enumerate(arcs):
        if settle(row):
            continue
        for box, blockers in zip(spots[arc].boxes, clashes(spots[arc].boxes, taken), strict=True):
            if blockers.sum() == 1:
                other = int(blockers.argmax())
                before, taken[row] = taken[other].copy(), box
                if settle(other):
                    break
                taken[row], taken[other] = nowhere, before
    return {
        arc: Box(*box) for arc, box in zip(arcs, taken.tolist(), strict=True) if box[0] == box[0]
    }
