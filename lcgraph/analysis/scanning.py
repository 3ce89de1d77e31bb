"""All the roots of a function of one number that is cheap on arrays, and NaN where invalid."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

Floats = NDArray[np.float64]

_ZOOMS, _POINTS_PER_ZOOM = 11, 30
_MOST_TURNS = 24
_NOISE = 1e-13
_ZERO = 1e-12
# A function that only touches 0 stays within `_ZERO` of it for about this far.
_WIDTH_OF_A_ROOT = 1e-4
_FAR = 1e8
_JUMP = 1e-7


class Scan:
    """The function's `values` at `points`, which are closer where it ends or turns."""

    def __init__(self, function: Callable[[Floats], Floats], points: Floats) -> None:
        self._function = function
        self.points, self.values = points, function(points)
        for _ in range(_ZOOMS):
            starts = self._doubtful()
            added = np.linspace(self.points[starts], self.points[starts + 1], _POINTS_PER_ZOOM)
            added = np.setdiff1d(added[1:-1], self.points)
            if not len(added):
                break
            order = np.argsort(np.append(self.points, added))
            self.points = np.append(self.points, added)[order]
            self.values = np.append(self.values, function(added))[order]

    def _doubtful(self) -> NDArray[np.intp]:
        """The intervals in which the function ends, or turns back just short of 0."""
        valid, sizes = np.isfinite(self.values), np.abs(self.values)
        ends = np.flatnonzero(valid[:-1] != valid[1:])
        with np.errstate(invalid="ignore"):
            before, after = sizes[:-2] - sizes[1:-1], sizes[2:] - sizes[1:-1]
            same_side = np.sign(self.values[:-2]) == np.sign(self.values[2:])
            turns = np.flatnonzero(
                same_side & (np.minimum(before, after) >= 0) & (before + after > _NOISE)
            )
        turns = turns[np.argsort(sizes[turns + 1])[:_MOST_TURNS]]
        return np.concatenate([ends[:_MOST_TURNS], turns, turns + 1])

    def roots(self) -> list[tuple[float, float]]:
        """Each root as (x, x), and each stretch on which the function is 0 as its ends."""
        signs = np.where(np.abs(self.values) <= _ZERO, 0, np.sign(self.values))
        found = [
            (x, x)
            for at in np.flatnonzero(signs[:-1] * signs[1:] < 0)
            for x in self._between(int(at))
        ]
        edges = np.flatnonzero(np.diff(signs == 0, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2):
            low, high = float(self.points[first]), float(self.points[end - 1])
            if (
                min(abs(low), abs(high)) > _FAR
                and low * high > 0
                and high - low > _WIDTH_OF_A_ROOT * abs(low)
            ):
                continue  # The function only creeps towards 0, as λ does towards 1 with a duration.
            if high - low <= _WIDTH_OF_A_ROOT * max(abs(low), abs(high), 1):
                low = high = float(self.points[first + np.abs(self.values[first:end]).argmin()])
            found.append((low, high))
        return sorted(found)

    def _between(self, at: int) -> list[float]:
        def value(x: float) -> float:
            return float(self._function(np.array([x]))[0])

        try:
            root = float(brentq(value, *self.points[at : at + 2], xtol=1e-300, maxiter=500))
        except ValueError:  # A gap or a pole lies between the two points.
            return []
        return [root] if abs(value(root)) < _JUMP else []
