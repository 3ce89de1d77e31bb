"""The value of a parameter that gives a target output."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from lcgraph.inference.evaluation import evaluate_rows
from lcgraph.inference.outputs import read_outputs
from lcgraph.inference.parameter_sets import known_parameter
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, evaluated, numeric_graph
from lcgraph.model.survival import survival_above_one
from lcgraph.support.arguments import as_number, as_positive
from lcgraph.support.errors import ModelError, UndefinedError, warn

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


_DECADES = np.geomspace(1e-12, 1e12, 721)
_EVEN_POINTS = 1001


def solve(
    cycle: CycleLike,
    parameter: str,
    *,
    growth_rate: float = 1.0,
    bounds: tuple[float, float] | None = None,
) -> float:
    """The value of a parameter at which λ is `growth_rate`, all others unchanged.

    It scans all values that keep rates at 0 or more, up to 10¹² in size, since with a trade-off
    there can be several. Of two that differ only in sign and give the same rates, it takes the one
    with the parameter's present sign. The parameter need not have a value yet.

    Parameters
    ----------
    bounds
        The lowest and highest value to consider.

    Raises
    ------
    UndefinedError
        If there is no such value (the message gives the range of λ), or several (it lists them).

    Warns
    -----
    UserWarning
        If survival out of a stage is then above 1.

    Examples
    --------
    >>> round(lc.solve(lc.example("condor"), "P"), 4)
    0.9142
    """
    cycle = as_cycle(cycle)
    name, target = known_parameter(cycle, parameter), as_positive(growth_rate, "growth_rate")
    present = evaluated(cycle).value_of(name) or 0.0
    points = _first_points(bounds, present)
    scan = Scan(_excess(cycle, name, target), points)
    within = "" if bounds is None else f" from {points[0]:g} to {points[-1]:g}"
    if not np.isfinite(scan.values).any():
        raise UndefinedError(
            f"No value of {name!r}{within} keeps all rates and durations at 0 or more."
        )
    solutions = _without_mirrors(cycle, name, scan.roots(), present)
    if not solutions:
        low, high = (target * (1 + f(scan.values)) for f in (np.nanmin, np.nanmax))
        raise UndefinedError(
            f"No value of {name!r}{within} gives a growth rate of {target:g}: where rates are 0 or "
            f"more, λ only ranges from {low:.6g} to {high:.6g}. Change another parameter too."
        )
    if len(solutions) > 1 or solutions[0][0] != solutions[0][1]:
        found = [f"{a:.6g}" if a == b else f"all from {a:.6g} to {b:.6g}" for a, b in solutions]
        raise UndefinedError(
            f"Several values of {name!r} give a growth rate of {target:g}: "
            f"{', '.join(found[:12])}. Choose one with bounds=(low, high)."
        )
    value = solutions[0][0]
    solved = numeric_graph(cycle.with_parameters({name: value}))
    if excess := survival_above_one(solved):
        warn(
            f"With {name} = {value:.6g}, survival out of {solved.names(excess)} is above 1 (up to "
            f"{max(excess.values()):.4g}), so this alone may not be able to give that growth rate."
        )
    return value


def _excess(cycle: LifeCycle, name: str, target: float) -> Callable[[Floats], Floats]:
    """How far λ is above the target, relatively; NaN where the value is invalid."""
    outputs = read_outputs(cycle, "growth_rate")
    return lambda values: evaluate_rows(cycle, outputs, {name: values}, len(values))[0] / target - 1


def _first_points(bounds: Any, present: float) -> Floats:
    near = np.linspace(0, 2, _EVEN_POINTS)
    sizes = np.concatenate([_DECADES, near, near * abs(present), np.arange(101.0)])
    points = np.concatenate([sizes, -sizes]) + 0.0
    if bounds is None:
        return np.unique(points)
    if isinstance(bounds, str) or not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ModelError(f"bounds is {bounds!r:.60}. Give the lowest and highest value, as (0, 1).")
    low, high = (
        math.copysign(_DECADES[-1], end)
        if end in (math.inf, -math.inf)
        else as_number(end, "A bound")
        for end in bounds
    )
    if low >= high:
        raise ModelError(f"bounds is ({low:g}, {high:g}). Give the lower one first.")
    inside = points[(low < points) & (points < high)]
    return np.unique(np.concatenate([inside, np.linspace(low, high, _EVEN_POINTS)]))


def _without_mirrors(
    cycle: LifeCycle, name: str, solutions: list[tuple[float, float]], present: float
) -> list[tuple[float, float]]:
    """Where a rate is s**4, -s is the same life cycle as s."""

    def rates(value: float) -> list[float]:
        given = evaluated(cycle, {name: value})
        return [*given.rates, *given.durations]

    def is_mirror(value: float) -> bool:
        return (
            (value < 0) != (present < 0)
            and value != 0
            and any(
                math.isclose(other, -value, rel_tol=1e-7)
                and np.allclose(rates(other), rates(value), 1e-6, 0)
                for other, _ in solutions
            )
        )

    return [(low, high) for low, high in solutions if low != high or not is_mirror(low)]
