"""A grid that prices running near what is already drawn, so that arcs need no pairwise tests."""

import numpy as np
from numpy.typing import NDArray

from lcgraph.renderer.layout.curves import Box, Floats, Points, rim, unit

Cells = NDArray[np.intp]
Patch = tuple[slice, slice, Floats]

NEAR_STAGE = 14.0
_CELL = 2.0
_MOST_CELLS_ACROSS = 1500
_MARGIN = 190.0
# Height and squared width of a narrow bell, which prices crossings, and a wide one, for elbow room.
_BELLS = ((0.62, 10.6), (0.04, 84.5))
_BELL_REACH = 18.0
_POINTS_PER_PATCH = 64
_FENCE = 60.0


class Field:
    """`ink` is the price of a point of length; `clearance` is the way to the `nearest` stage."""

    def __init__(self, centres: Points, radii: tuple[float, float]) -> None:
        box = Box.around(centres, _MARGIN + radii[0])
        self._cell = max(_CELL, max(box.x1 - box.x0, box.y1 - box.y0) / _MOST_CELLS_ACROSS)
        self._xs = np.arange(box.x0, box.x1, self._cell)
        self._ys = np.arange(box.y0, box.y1, self._cell)
        shape = len(self._ys), len(self._xs)
        self.ink = np.zeros(shape)
        self.clearance = np.full(shape, NEAR_STAGE, dtype=np.float32)
        self.nearest = np.full(shape, -1, dtype=np.int16)
        for stage, centre in enumerate(centres):
            rows, columns = self._window(Box.around(centre, radii[0] + NEAR_STAGE))
            offsets = self._xs[columns] + 1j * self._ys[rows, None] - centre + 1e-9
            gap = np.abs(offsets) - np.abs(rim(radii, unit(offsets)))
            closer = gap < self.clearance[rows, columns]
            self.clearance[rows, columns][closer] = gap[closer]
            self.nearest[rows, columns][closer] = stage

    def _window(self, box: Box) -> tuple[slice, slice]:
        return (
            slice(*self._ys.searchsorted((box.y0, box.y1))),
            slice(*self._xs.searchsorted((box.x0, box.x1))),
        )

    def cells(self, points: Points) -> Cells:
        def steps(values: Floats, axis: Floats) -> Cells:
            found = ((values - axis[0]) / self._cell + 0.50001).astype(np.intp)
            return np.minimum(np.maximum(found, 0), len(axis) - 1)

        return steps(points.imag, self._ys) * len(self._xs) + steps(points.real, self._xs)

    def patches(self, points: Points, weights: Floats) -> list[Patch]:
        """What a line through these points adds to the ink."""
        found = []
        for first in range(0, len(points), _POINTS_PER_PATCH):
            part = slice(first, first + _POINTS_PER_PATCH)
            rows, columns = self._window(Box.around(points[part], _BELL_REACH))
            dy = (self._ys[rows, None] - points[part].imag) ** 2
            dx = (self._xs[columns, None] - points[part].real) ** 2
            bells = [
                (np.exp(-dy / width) * (height * weights[part])) @ np.exp(-dx / width).T
                for height, width in _BELLS
            ]
            found.append((rows, columns, bells[0] + bells[1]))
        return found

    def fence(self, box: Box) -> list[Patch]:
        """What keeps lines out of a box."""
        rows, columns = self._window(Box.around(box.corners, self._cell / 2))
        return [(rows, columns, np.full(self.ink[rows, columns].shape, _FENCE))]

    def add(self, patches: list[Patch]) -> None:
        for rows, columns, values in patches:
            self.ink[rows, columns] += values

    def remove(self, patches: list[Patch]) -> None:
        for rows, columns, values in patches:
            self.ink[rows, columns] -= values
