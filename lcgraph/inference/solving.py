"""The value of a parameter that gives a target output."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from lcgraph.expressions.expression import as_name
from lcgraph.inference.outputs import Doubts, Output, evaluate_rows, read_outputs
from lcgraph.inference.parameter_sets import known_parameter
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, evaluated
from lcgraph.model.survival import survival_above_one
from lcgraph.support.arguments import as_number, as_positive
from lcgraph.support.batch import Floats
from lcgraph.support.errors import LifeCycleError, ModelError, UndefinedError, warn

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
_EVEN_POINTS, _COARSE_STRIDE = 1001, 20
_BRACKET = 1e-10


def solve(
    cycle: CycleLike,
    parameter: str,
    *,
    growth_rate: float = 1.0,
    bounds: tuple[float, float] | None = None,
    output: Output = "growth_rate",
    target: float | None = None,
    tolerance: float | None = None,
) -> float:
    """The value of a parameter at which λ, or another output, has a target value.

    For a named output it scans all values that keep rates at 0 or more, up to 10¹² in size, since
    with a trade-off there can be several. Of two that differ only in sign and give the same rates,
    it takes the one with the parameter's present sign. The parameter need not have a value yet.

    A function is bisected between the `bounds`, so it may be a step function, as a seeded risk is.
    The answer is the end of the last bracket whose output is at or below the target.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    parameter : str
    growth_rate : float
        The target for λ.
    bounds : (float, float), optional
        The lowest and highest value to consider. A function needs them.
    output : str or callable
        An output of `evaluate`, or a function that takes a life cycle and gives a number.
    target : float, optional
        The value that `output` is to have.
    tolerance : float, optional
        The width of the last bracket, for a function. By default it is 10⁻¹⁰ of that of the bounds,
        which takes 37 calls.

    Returns
    -------
    float

    Raises
    ------
    UndefinedError
        If there is no such value (the message gives the range), or several (it lists them).

    Warns
    -----
    UserWarning
        If survival out of a stage is then above 1.

    Examples
    --------
    >>> round(lc.solve(lc.example("condor"), "P"), 4)
    0.9142
    >>> round(lc.solve(lc.example("sparrow"), "m", output="net_reproductive_rate", target=2), 3)
    1.818
    """
    cycle = as_cycle(cycle)
    is_growth = isinstance(output, str) and output == "growth_rate"
    if growth_rate != 1 and (target is not None or not is_growth):
        raise ModelError("growth_rate= is the target for λ. With output= or target=, leave it out.")
    if target is None and not is_growth:
        raise ModelError("The output has no target. Give the value that it is to have, as target=.")
    if is_growth:
        goal = as_positive(growth_rate if target is None else target, "The growth rate")
    else:
        goal = as_number(target, "The target")
    if callable(output):
        # The function may use a parameter that no arc does, as in the formula of a release.
        name = as_name(parameter)
        value = _bisect(cycle, name, output, goal, bounds, tolerance)
    else:
        name = known_parameter(cycle, parameter)
        value = _scan(cycle, name, output, goal, bounds)
    solved = evaluated(cycle, {name: value})
    if excess := survival_above_one(solved):
        warn(
            f"With {name} = {value:.6g}, survival out of {solved.names(excess)} is above 1 (up to "
            f"{max(map(float, excess.values())):.4g}), so this alone may not reach the target."
        )
    return value


def _scan(cycle: LifeCycle, name: str, output: str, target: float, bounds: Any) -> float:
    if not isinstance(output, str):
        raise ModelError(f"The output is {output!r:.60}. Give one name, or one function.")
    outputs, unit = read_outputs(cycle, output), abs(target) or 1.0
    present = evaluated(cycle).value_of(name) or 0.0
    # Outputs that go row by row, and those of a nonlinear life cycle, get fewer first points.
    points = _first_points(
        bounds, present, coarse=bool(outputs.by_row) or evaluated(cycle).nonlinear
    )

    def excess(values: Floats, doubts: Doubts | None = None) -> Floats:
        found = evaluate_rows(cycle, outputs, {name: values}, len(values), doubts=doubts)[0]
        return found / unit - target / unit

    scan = Scan(excess, points)
    within = "" if bounds is None else f" from {points[0]:g} to {points[-1]:g}"
    symbol, wanted = output, f"{output} = {target:g}"
    if output == "growth_rate":
        symbol, wanted = "λ", f"a growth rate of {target:g}"
    if np.isnan(scan.values).all():
        raise UndefinedError(
            f"No value of {name!r}{within} keeps all rates and durations at 0 or more, with "
            f"{symbol} defined."
        )
    solutions = _without_mirrors(cycle, name, scan.roots(), present)
    if not solutions:
        low, high = (target + unit * f(scan.values) for f in (np.nanmin, np.nanmax))
        reason = f"where rates are 0 or more, {symbol} only ranges from {low:.6g} to {high:.6g}"
        if low < target < high:
            reason = f"{symbol} jumps past it (give it as a function, with bounds, to find where)"
        raise UndefinedError(
            f"No value of {name!r}{within} gives {wanted}: {reason}. Change another parameter too."
        )
    if len(solutions) > 1 or solutions[0][0] != solutions[0][1]:
        found = [f"{a:.6g}" if a == b else f"all from {a:.6g} to {b:.6g}" for a, b in solutions]
        raise UndefinedError(
            f"Several values of {name!r} give {wanted}: {', '.join(found[:12])}. Choose one with "
            "bounds=(low, high)."
        )
    excess(np.array(solutions[0][:1]), doubts := Doubts())
    Doubts(unstable=doubts.unstable).warn(1, "solution")
    return solutions[0][0]


def _bisect(
    cycle: LifeCycle, name: str, function: Output, target: float, bounds: Any, tolerance: Any
) -> float:
    if bounds is None:
        raise ModelError(
            "A function is bisected, so it needs bounds. Give the lowest and highest value of "
            f"{name!r}, as in bounds=(0, 1)."
        )
    ends = _read_bounds(bounds)
    width = (
        _BRACKET * (ends[1] - ends[0])
        if tolerance is None
        else as_positive(tolerance, "The tolerance")
    )
    number_of = read_outputs(cycle, {"output": function}).by_row[0]

    def output_at(value: float) -> float:
        try:
            found = number_of(LifeCycle(cycle, {name: value}))
        except LifeCycleError as error:
            raise type(error)(f"With {name} = {value:.6g}: {error}") from None
        if math.isnan(found):
            raise UndefinedError(f"With {name} = {value:.6g} the output is NaN. Narrow the bounds.")
        return found

    # Each warning of the function would come some thirty times.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        at_low, at_high = map(output_at, ends)
        if (at_low <= target) == (at_high <= target):
            known_parameter(cycle, name)
            raise UndefinedError(
                f"The output is {at_low:.6g} with {name} = {ends[0]:g} and {at_high:.6g} with "
                f"{name} = {ends[1]:g}: both {'above' if at_low > target else 'at or below'} the "
                f"target of {target:g}. Give bounds with the target between their outputs."
            )
        meets, fails = ends if at_low <= target else ends[::-1]
        while abs(meets - fails) > width and (middle := (meets + fails) / 2) not in (meets, fails):
            meets, fails = (middle, fails) if output_at(middle) <= target else (meets, middle)
    output_at(meets)  # For the warnings that hold for the answer.
    return meets


def _first_points(bounds: Any, present: float, *, coarse: bool) -> Floats:
    stride = _COARSE_STRIDE if coarse else 1
    near = np.linspace(0, 2, _EVEN_POINTS)[::stride]
    sizes = np.concatenate([_DECADES[::stride], near, near * abs(present), np.arange(101.0)])
    points = np.concatenate([sizes, -sizes]) + 0.0
    if bounds is None:
        return np.unique(points)
    low, high = _read_bounds(bounds)
    inside = points[(low < points) & (points < high)]
    return np.unique(np.concatenate([inside, np.linspace(low, high, _EVEN_POINTS)[::stride]]))


def _read_bounds(bounds: Any) -> tuple[float, float]:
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
    return low, high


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
                and np.allclose(rates(other), rates(value), 1e-6, 0, equal_nan=True)
                for other, _ in solutions
            )
        )

    return [(low, high) for low, high in solutions if low != high or not is_mirror(low)]
