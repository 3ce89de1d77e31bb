"""Curves as chains of cubic Béziers: arrays whose last axes are segment and control point."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.complex128]
Curve = NDArray[np.complex128]
Floats = NDArray[np.float64]

_FINE_SAMPLES = 48


class Box(NamedTuple):
    x0: float
    y0: float
    x1: float
    y1: float

    @classmethod
    def around(cls, points: Any, margin: float = 0.0) -> "Box":
        x, y = np.real(points), np.imag(points)
        return cls(x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin)

    @property
    def centre(self) -> complex:
        return complex(self.x0 + self.x1, self.y0 + self.y1) / 2

    @property
    def corners(self) -> list[complex]:
        return [complex(self.x0, self.y0), complex(self.x1, self.y1)]


def unit(vectors: Any) -> Any:
    return vectors / np.maximum(np.abs(vectors), 1e-12)


def rim(radii: tuple[float, float], direction: Any) -> Any:
    """From an ellipse's centre to its rim, along `direction`."""
    return direction / np.hypot(np.real(direction) / radii[0], np.imag(direction) / radii[1])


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


def lengths_along(points: Points) -> Floats:
    return np.concatenate([[0.0], np.cumsum(np.abs(np.diff(points)))])


def spaced(curve: Curve, step: float) -> Points:
    """Points from end to end, evenly and at most `step` apart."""
    points = sampled(curve, _FINE_SAMPLES)
    along = lengths_along(points)
    return np.interp(np.linspace(0, along[-1], int(along[-1] / step) + 2), along, points)


def shortened(curve: Curve, length: float) -> Curve:
    """The curve without the last `length` of it."""
    along = lengths_along(sampled(curve, _FINE_SAMPLES))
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
    step = np.concatenate([np.diff(line) for line in lines])
    owner = np.repeat(np.arange(len(lines)), [len(line) - 1 for line in lines])
    middle, reach = start + step / 2, np.abs(step) / 2
    near = np.abs(middle[:, None] - middle) <= reach[:, None] + reach
    a, b = np.nonzero(near & (owner[:, None] < owner))

    def straddles(one: Any, other: Any) -> Any:
        offset = start[other] - start[one]
        sides = [(step[one].conj() * end).imag > 0 for end in (offset, offset + step[other])]
        return sides[0] != sides[1]

    return int((straddles(a, b) & straddles(b, a)).sum())
