"""The range and the step of each slider in the explorer."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from lcgraph.expressions.expression import Expression, as_name, tree_of
from lcgraph.expressions.syntax import Count, Name, Node, Number, Power, Product, Sum, children
from lcgraph.model.arc import SURVIVAL
from lcgraph.model.life_cycle import LifeCycle, evaluated
from lcgraph.support.arguments import as_number
from lcgraph.support.errors import ModelError, unknown

# The usual symbols of a survival, which before breeding stands only in fertilities: s0, Pa, phi_j.
_SURVIVAL_NAME = re.compile(r"(?:[sSpP]|phi|sigma|φ|σ)(?:[A-Za-z]|[\d_].*)?|surviv.*")
_POSITIONS = 500


class Slider(NamedTuple):
    low: float
    high: float
    step: float


def sliders(cycle: LifeCycle, ranges: Mapping[str, Any] | None) -> dict[str, Slider]:
    """A slider for each free parameter, over its range in `ranges` or else a sensible one."""
    values = {name: v for name, v in cycle.parameters.items() if not isinstance(v, Expression)}
    chosen = _read_ranges(cycle, ranges, values)
    timing = set(evaluated(cycle).formulas.needs(arc.duration for arc in cycle.arcs))
    chances = _chances(cycle) - timing
    found = {}
    for name, value in values.items():
        low, high = chosen.get(name) or _usual_range(value, name in chances, name in timing)
        step = _power_of_ten((high - low) / _POSITIONS)
        if name in timing and value and value.is_integer() and low.is_integer() and high > low + 1:
            step = 1.0
        elif value:  # A tiny chance still moves in steps below its own size.
            step = max(min(step, _power_of_ten(abs(value) / 10)), step / 1000)
        found[name] = Slider(low, high, step)
    return found


def _read_ranges(
    cycle: LifeCycle, ranges: Mapping[str, Any] | None, free: Mapping[str, float]
) -> dict[str, tuple[float, float]]:
    if ranges is not None and not isinstance(ranges, Mapping):
        raise ModelError(f"ranges is {ranges!r:.60}. Give a mapping such as {{'P': (0.5, 1)}}.")
    chosen = {}
    for key, ends in (ranges or {}).items():
        if (name := as_name(key)) not in cycle.parameters:
            raise unknown("parameter", key, free)
        if name not in free:
            raise ModelError(
                f"The parameter {name!r} follows from its formula, so it has no slider. Give "
                "ranges for the parameters in that formula, or give it a number."
            )
        if isinstance(ends, str | Mapping) or not hasattr(ends, "__len__") or len(ends) != 2:
            raise ModelError(f"The range of {name!r} is {ends!r:.60}. Give (low, high).")
        low, high = (as_number(end, f"An end of the range of {name!r}") for end in ends)
        if not 0 < high - low < math.inf:
            raise ModelError(
                f"The range of {name!r} is ({low:g}, {high:g}). Give two different ends, the "
                "lower one first."
            )
        chosen[name] = low, high
    return chosen


def _usual_range(value: float, is_chance: bool, is_duration: bool) -> tuple[float, float]:
    if value == 0:
        return 0.0, 10.0 if is_duration else 1.0
    high = _rounded_up(min(2 * abs(value), 1e300))
    if value < 0:
        return -high, high
    if is_duration and value >= 1:
        return 1.0, max(high, 10.0)
    return 0.0, 1.0 if (is_chance and value <= 1) or 0.025 <= value <= 0.5 else high


def _power_of_ten(size: float) -> float:
    return float(f"1e{math.floor(math.log10(max(size, 1e-300)) + 1e-9)}")


def _rounded_up(size: float) -> float:
    """The next number that starts with 1, 2, 3 or 5."""
    multiples = (float(f"{digit * _power_of_ten(size):.1g}") for digit in (1, 2, 3, 5, 10))
    return next(multiple for multiple in multiples if multiple >= size)


def _chances(cycle: LifeCycle) -> set[str]:
    """The parameters that are a factor of a survival, are taken from 1, or are named as one."""
    formulas = evaluated(cycle).formulas
    rates = [arc.rate for arc in cycle.arcs]
    roots = [tree_of(arc.rate) for arc in cycle.arcs if arc.kind == SURVIVAL]
    pending = [tree_of(value) for value in (*rates, *formulas.derived.values())]
    for node in pending:
        pending.extend(children(node))
        match node:
            case Sum(((1, Number(1.0)), *terms)):
                roots += [term for sign, term in terms if sign < 0]
    found = set(filter(_SURVIVAL_NAME.fullmatch, cycle.parameters))
    followed = set()
    for root in roots:
        for name in _factors(root):
            found.add(name)
            if name in formulas.derived and name not in followed:
                followed.add(name)
                roots.append(formulas.derived[name].tree)
    return found


def _factors(node: Node) -> Iterator[str]:
    """The names that multiply a rate or one of its terms; not the coefficient of a head count."""
    match node:
        case Name(name):
            yield name
        case Power(base, _):
            yield from _factors(base)
        case Sum(terms):
            for _, term in terms:
                yield from _factors(term)
        case Product(factors) if not any(isinstance(f, Count) for s, f in factors if s > 0):
            for sign, factor in factors:
                if sign > 0:
                    yield from _factors(factor)
