"""Placing each label beside its own arc and clear of everything else."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lcgraph.renderer.layout.curves import Box, Points, head_size, spaced, unit
from lcgraph.renderer.layout.routing import Patch, Router
from lcgraph.renderer.layout.topology import FEW_ARCS
from lcgraph.renderer.layout.trunks import shared_segments
from lcgraph.support.batch import Floats

Size = tuple[float, float]

# Lengths are in points.
_STEP = 1.0
_GAPS, _WIDE_GAPS = (1.5, 3.2), (4.6, 6.0)
_SLIDES = (0.0, 0.8, -0.8)
_FEWEST_PLACES, _MOST_PLACES, _PLACE_STEP = 13, 41, 4.0
_MOST_MEASURED, _MANY_POINTS, _TILE = 48, 1200, 8
_CLEAR, _NEARER_BY, _CLEARLY_NEARER, _FARTHEST = 0.6, 0.8, 5.0, 8.5
_BETWEEN_LABELS = (2.5, 1.2)
_FENCE_MARGIN = 4.5
# The costs of a place.
_OFF_MIDDLE, _LOOP_OFF_TIP, _INSIDE_BEND, _BELOW, _SLID, _GAP_COST = 7.0, 16.0, 1.2, 0.4, 1.0, 0.5
_AMBIGUOUS, _AT_CORNER = 1.1, 3.0

_REPAIRS, _REPAIRS_BEFORE_LAST_FORM = 24, 6
# In a large graph, a label wider than this goes to the key before any arc is bent for it.
_LONG_LABEL = 30.0
_MOST_TRIED = 700
_TRUNK = -1


class Places(NamedTuple):
    """Boxes as rows of x0, y0, x1, y1, the cheapest first."""

    boxes: Floats
    costs: Floats

    def without(self, unwanted: Any) -> "Places":
        return Places(self.boxes[~unwanted], self.costs[~unwanted])


def _clashes(boxes: Floats, others: Floats) -> Any:
    """For each box and each other, whether they stand too close."""
    a, b = boxes[:, None], others[None]
    dx, dy = _BETWEEN_LABELS
    across = (a[..., 0] < b[..., 2] + dx) & (b[..., 0] < a[..., 2] + dx)
    return across & (a[..., 1] < b[..., 3] + dy) & (b[..., 1] < a[..., 3] + dy)


def _clip(values: Any, low: float, high: float) -> Any:
    """As `numpy.clip`, which is several times slower on small arrays."""
    return np.minimum(np.maximum(values, low), high)


@cache
def _trials(count: int, gaps: tuple[float, ...]) -> Floats:
    """Rows of the share along the arc, the side, the gap and the sideways slide of each box."""
    return np.array(np.meshgrid(np.linspace(0.08, 0.92, count), (1, -1), gaps, _SLIDES)).reshape(
        4, -1
    )


def _offsets(boxes: Floats, points: Points) -> tuple[Floats, Floats]:
    """The horizontal and vertical distances from each box to each point."""
    boxes = boxes.astype(np.float32)
    x, y = points.real.astype(np.float32), points.imag.astype(np.float32)
    dx = np.maximum(np.maximum(boxes[:, 0, None] - x, x - boxes[:, 2, None]), 0)
    return dx, np.maximum(np.maximum(boxes[:, 1, None] - y, y - boxes[:, 3, None]), 0)


class Obstacles:
    """Every line as closely spaced points, and a summed-area table to screen boxes quickly."""

    def __init__(self, router: Router, widths: Sequence[float], trunk_width: float) -> None:
        self._router, self._widths = router, widths
        self._lines = [spaced(router.curve(arc), _STEP) for arc in range(len(router.ends))]
        direction = -1 if router.graph.transposed else 1
        parts = [(line[::direction], arc, widths[arc]) for arc, line in enumerate(self._lines)]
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
        self._tiles = rows // _TILE, columns // _TILE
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
        """How many occupied cells each box overlaps."""
        rows, columns = self._cells(boxes[:, ::2], boxes[:, 1::2])
        low, high = _clip(np.add(rows, (0, 1)), 0, self._table.shape[0] - 1).T
        left, right = _clip(np.add(columns, (0, 1)), 0, self._table.shape[1] - 1).T
        table = self._table
        return table[high, right] - table[low, right] - table[high, left] + table[low, left]

    def _beside(self, arc: int, size: Size, gaps: tuple[float, ...] = _GAPS) -> Places:
        """Boxes along both sides of the arc that are on the page and on no stage."""
        line, router = self._lines[arc], self._router
        count = int(min(max(len(line) * _STEP / _PLACE_STEP, _FEWEST_PLACES), _MOST_PLACES)) | 1
        share, side, gap, slide = trials = _trials(count, gaps)
        at = _clip(np.rint(share * (len(line) - 1)).astype(int), 1, max(len(line) - 2, 1))
        normal = 1j * side * unit(line[np.minimum(at + 1, len(line) - 1)] - line[at - 1])
        useful = (slide == 0) | (abs(normal.real) < 0.25) | (abs(normal.imag) < 0.25)
        (share, _, gap, slide), at, normal = trials[:, useful], at[useful], normal[useful]
        half = complex(*size) / 2
        # The box touches with its corner, or with its edge where the line runs along one.
        lean_x = _clip(normal.real * 4 + slide * (abs(normal.real) < 0.25), -1, 1)
        lean_y = _clip(normal.imag * 4 + slide * (abs(normal.imag) < 0.25), -1, 1)
        centre = line[at] + normal * (gap + self._widths[arc] / 2)
        centre = centre + half.real * lean_x + 1j * half.imag * lean_y
        low, high = centre - half, centre + half
        boxes = np.array([low.real, low.imag, high.real, high.imag]).T
        bulge = line[len(line) // 2] - (line[0] + line[-1]) / 2
        inside = (normal * bulge.conjugate()).real < -1
        off_middle = _LOOP_OFF_TIP if router.is_loop(arc) else _OFF_MIDDLE
        costs = (
            off_middle * abs(share - 0.5) + _INSIDE_BEND * inside + _BELOW * (normal.imag < -0.1)
        )
        costs = costs + _SLID * abs(slide) + _GAP_COST * gap
        rx, ry = router.graph.radii
        near = np.abs(router.centres - line[len(line) // 2]) < len(line) * _STEP + size[0] + 2 * rx
        dx, dy = _offsets(boxes, router.centres[near])
        costs = costs + _AT_CORNER * ((dx < rx) & (dy < ry)).any(axis=1)
        unwanted = (np.hypot(dx / (rx + 1.5), dy / (ry + 1.5)) < 1).any(axis=1)
        unwanted |= (boxes[:, 0] < router.margins[0] + 2) | (boxes[:, 2] > router.margins[1] - 2)
        order = np.argsort(np.round(costs, 4), kind="stable")
        order = order[~unwanted[order]]
        return Places(boxes[order], costs[order])

    def places(self, arc: int, size: Size) -> Places:
        """The places where a label of this size touches nothing and is nearest to its own arc."""
        found = self._clear(arc, self._beside(arc, size))
        return found if len(found.costs) else self._clear(arc, self._beside(arc, size, _WIDE_GAPS))

    def _clear(self, arc: int, found: Places) -> Places:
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
        if len(near) > _MANY_POINTS:  # The bounding box of a long arc's labels holds far too much.
            near = near[self._in_tiles_of(found.boxes + np.array([-12, -12, 12, 12]), near)]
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
        return Places(found.boxes[order], costs[order]).without(unsound[order])

    def _in_tiles_of(self, boxes: Floats, points: Any) -> Any:
        """Which of these points lie in a coarse tile that one of the boxes overlaps."""
        rows, columns = self._cells(boxes[:, ::2], boxes[:, 1::2])
        wanted = np.zeros(np.array(self._table.shape) // _TILE + 1, dtype=bool)
        for low, high, left, right in np.maximum(np.hstack([rows, columns]) // _TILE, 0).tolist():
            wanted[low : high + 1, left : right + 1] = True
        return wanted[self._tiles[0][points], self._tiles[1][points]]

    def least_bad(self, arc: int, size: Size, taken: Floats) -> Box | None:
        """The place that the fewest other lines would have to leave."""
        found = self._beside(arc, size)
        dx, dy = _offsets(found.boxes, self._lines[arc])
        on_own = np.hypot(dx, dy).min(axis=1, initial=np.inf) < self._widths[arc] / 2 + 1
        found = found.without(on_own | _clashes(found.boxes, taken).any(axis=1))
        if not len(found.costs):
            return None
        covered = self._covered(found.boxes + np.array([-3, -3, 3, 3]))
        return Box(*found.boxes[np.round(covered + 2 * found.costs, 4).argmin()])

    def arcs_in(self, box: Box) -> list[int]:
        dx, dy = _offsets(np.array([box]), self._points)
        return sorted(set(self._owners[(dx[0] + dy[0]) == 0].tolist()) - {_TRUNK})


def assign(places: dict[int, Places]) -> dict[int, Box]:
    """Place as many labels as possible, in order. Each may displace one that has another place."""
    arcs = list(places)
    nowhere = np.full(4, np.nan)
    taken = np.tile(nowhere, (len(arcs), 1))

    def settle(row: int) -> bool:
        taken[row] = nowhere
        boxes = places[arcs[row]].boxes
        free = np.flatnonzero(~_clashes(boxes, taken).any(axis=1))
        if len(free):
            taken[row] = boxes[free[0]]
        return bool(len(free))

    for row, arc in enumerate(arcs):
        if settle(row):
            continue
        for box, blockers in zip(
            places[arc].boxes, _clashes(places[arc].boxes, taken), strict=True
        ):
            if blockers.sum() == 1:
                other = int(blockers.argmax())
                before, taken[row] = taken[other].copy(), box
                if settle(other):
                    break
                taken[row], taken[other] = nowhere, before
    return {
        arc: Box(*box) for arc, box in zip(arcs, taken.tolist(), strict=True) if box[0] == box[0]
    }


class LabelRequest(NamedTuple):
    """A label that wants a place.

    `sizes` are those of its forms, best first. Arcs are moved to make space for one that is
    `needed`. `last_resort` is the size of a mark that refers to the key.
    """

    sizes: list[Size]
    needed: bool
    last_resort: Size | None


class Placed(NamedTuple):
    """A label's box. `form` is an index into its sizes, or one past them for the last resort."""

    box: Box
    form: int


def place_labels(
    router: Router, requests: dict[int, LabelRequest], widths: Sequence[float], trunk_width: float
) -> dict[int, Placed]:
    """Place the labels in the order of `requests`, and reroute arcs that block needed ones."""
    requests = dict(list(requests.items())[:_MOST_TRIED])
    if not requests:
        return {}
    fences: dict[int, tuple[Box, list[Patch]]] = {}
    failures = dict.fromkeys(requests, 0)
    for turn in range(_REPAIRS + 1):
        obstacles = Obstacles(router, widths, trunk_width)
        keyed = {
            arc
            for arc, request in requests.items()
            if failures[arc] >= _REPAIRS_BEFORE_LAST_FORM
            or turn >= _REPAIRS - _REPAIRS_BEFORE_LAST_FORM
            or not (request.needed and request.sizes)
            or (len(router.ends) > FEW_ARCS and request.sizes[-1][0] > _LONG_LABEL)
        }
        needed = {arc: request for arc, request in requests.items() if request.needed}
        placed = _placed(obstacles, needed, keyed)
        missing = [arc for arc in needed if arc not in placed]
        if not missing or turn == _REPAIRS:
            break
        for arc in missing[:3]:
            failures[arc] += 1
            if arc in fences:
                router.grid.remove(fences.pop(arc)[1])
            if failures[arc] % 2 == 0:
                router.reject(arc, failures[arc] // 2)
            else:
                request = requests[arc]
                size = (
                    request.last_resort
                    if arc in keyed and request.last_resort
                    else request.sizes[-1]
                )
                _clear_a_place(router, obstacles, arc, size, fences)
    if len(needed) == len(requests):
        return placed
    everyone = _placed(obstacles, needed | requests, keyed)
    return everyone if placed.keys() <= everyone.keys() else placed


def _placed(
    obstacles: Obstacles, requests: dict[int, LabelRequest], keyed: set[int]
) -> dict[int, Placed]:
    """Each label in its best form, or in the next while it finds no place."""
    forms = {
        arc: request.sizes + ([request.last_resort] if request.last_resort and arc in keyed else [])
        for arc, request in requests.items()
    }
    form = dict.fromkeys(requests, 0)
    places = {arc: obstacles.places(arc, sizes[0]) for arc, sizes in forms.items()}
    while True:
        boxes = assign(places)
        shrinking = [
            arc for arc in requests if arc not in boxes and form[arc] + 1 < len(forms[arc])
        ]
        if not shrinking:
            return {arc: Placed(box, form[arc]) for arc, box in boxes.items()}
        for arc in shrinking:
            form[arc] += 1
            places[arc] = obstacles.places(arc, forms[arc][form[arc]])


def _clear_a_place(
    router: Router,
    obstacles: Obstacles,
    arc: int,
    size: Size,
    fences: dict[int, tuple[Box, list[Patch]]],
) -> None:
    taken = np.array([box for box, _ in fences.values()]).reshape(-1, 4)
    box = obstacles.least_bad(arc, size, taken)
    if box is None:
        return
    wider = Box.around(box.corners, _FENCE_MARGIN)
    fences[arc] = box, router.grid.fence(wider)
    router.grid.add(fences[arc][1])
    router.reroute(other for other in obstacles.arcs_in(wider) if other not in fences)
