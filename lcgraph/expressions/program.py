"""Expressions compiled to one straight-line program, to evaluate and to differentiate."""

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lcgraph.expressions.expression import Expression
from lcgraph.expressions.syntax import Call, Count, Name, Node, Number, Power, Product, Sum
from lcgraph.support.batch import Batch

Variable = str | Count
Inputs = Mapping[Any, Batch]
# A `Batch` for each slot, or None where an input is lacking.
Tape = list[Any]


class _Operation(NamedTuple):
    apply: Callable[..., Batch]
    # For each operand, (weight, result, *operands) -> weight times the partial derivative.
    pull_back: tuple[Callable[..., Batch], ...]
    # (result, *operands) -> the second partial derivatives by (a, a), (a, b) and (b, b).
    curvature: Callable[..., tuple[Any, ...]] | None = None


def _if_less(weight: Batch, left: Batch, right: Batch) -> Batch:
    """At the corner of a min or max there is no derivative."""
    return weight * np.heaviside(right - left, np.nan)


def _by_base(weight: Batch, _: Batch, base: Batch, exponent: Batch) -> Batch:
    return weight * np.where(exponent == 0, 0.0, exponent * base ** (exponent - 1))


def _by_exponent(weight: Batch, result: Batch, base: Batch, _: Batch) -> Batch:
    return weight * np.where(result == 0, 0.0, result * np.log(base))


def _power_curvature(result: Any, base: Any, exponent: Any) -> tuple[Any, ...]:
    twice = 0.0 if exponent in (0, 1) else exponent * (exponent - 1) * base ** (exponent - 2)
    if base == 0:
        return twice, 0.0 if exponent > 1 else np.nan, 0.0
    return twice, result / base * (1 + exponent * np.log(base)), result * np.log(base) ** 2


def _geometric_sum(ratio: Any, terms: Any) -> Any:
    """(1 − s^n) / (1 − s), to full precision near s = 1, where it is n."""
    quotient = np.expm1(terms * np.log(ratio)) / (ratio - 1)
    return np.where((ratio == 1) | (terms == 0), terms, quotient)[()]


_NEAR_ONE = 0.05


def _slope(x: Any) -> Any:
    """The derivative of log((e^x − 1) / x), for small x."""
    return 1 / 2 + x / 12 - x**3 / 720 + x**5 / 30240


def _bend(x: Any) -> Any:
    """Its second derivative."""
    return 1 / 12 - x**2 / 240 + x**4 / 6048 - x**6 / 172800


def _by_ratio(weight: Any, result: Any, ratio: Any, terms: Any) -> Any:
    x = np.log(ratio)
    near_one = result * (terms * _slope(terms * x) - _slope(x)) / ratio
    elsewhere = (_by_base(1.0, result, ratio, terms) - result) / (ratio - 1)
    return weight * np.where(abs(x) * np.maximum(terms, 1) < _NEAR_ONE, near_one, elsewhere)


def _by_terms(weight: Any, _: Any, ratio: Any, terms: Any) -> Any:
    slope = _by_exponent(1.0, ratio**terms, ratio, terms) / (ratio - 1)
    return weight * np.where(ratio == 1, 1.0, slope)


def _geometric_curvature(result: Any, ratio: Any, terms: Any) -> tuple[Any, ...]:
    x = np.log(ratio)
    if not abs(x) * max(terms, 1) < _NEAR_ONE:
        aa, ab, bb = _power_curvature(ratio**terms, ratio, terms)
        aa -= 2 * _by_ratio(1.0, result, ratio, terms)
        ab -= _by_terms(1.0, result, ratio, terms)
        return aa / (ratio - 1), ab / (ratio - 1), bb / (ratio - 1)
    slope, bend = _slope(terms * x), _bend(terms * x)
    by_x, by_terms = terms * slope - _slope(x), 1 / terms + x * slope
    return (
        result * (by_x * by_x - by_x + terms * terms * bend - _bend(x)) / ratio**2,
        result * (by_x * by_terms + slope + terms * x * bend) / ratio,
        result * x * (2 * slope / terms + x * (slope * slope + bend)),
    )


_EXTREMES = (lambda w, r, a, b: _if_less(w, a, b), lambda w, r, a, b: _if_less(w, b, a))
_OPERATIONS = {
    "+": _Operation(operator.add, (lambda w, r, a, b: w, lambda w, r, a, b: w)),
    "-": _Operation(operator.sub, (lambda w, r, a, b: w, lambda w, r, a, b: -w)),
    "*": _Operation(
        operator.mul,
        (lambda w, r, a, b: w * b, lambda w, r, a, b: w * a),
        lambda r, a, b: (0, 1, 0),
    ),
    "/": _Operation(
        operator.truediv,
        (lambda w, r, a, b: w / b, lambda w, r, a, b: -w * r / b),
        lambda r, a, b: (0, -1 / b**2, 2 * r / b**2),
    ),
    "**": _Operation(operator.pow, (_by_base, _by_exponent), _power_curvature),
    "exp": _Operation(np.exp, (lambda w, r, a: w * r,), lambda r, a: (r,)),
    "log": _Operation(np.log, (lambda w, r, a: w / a,), lambda r, a: (-1 / a**2,)),
    "sqrt": _Operation(np.sqrt, (lambda w, r, a: w / (2 * r),), lambda r, a: (-1 / (4 * r * a),)),
    "min": _Operation(np.minimum, _EXTREMES),
    "max": _Operation(np.maximum, _EXTREMES[::-1]),
    "geometric_sum": _Operation(_geometric_sum, (_by_ratio, _by_terms), _geometric_curvature),
    "derive": _Operation(lambda a: a, (lambda w, r, a: w,)),
}


class Program:
    """Any number of expressions, with each shared part computed once.

    Every value has a *slot* on a *tape*. `formulas` are the derived parameters, each after those
    that it uses.
    """

    def __init__(self, formulas: Mapping[str, Expression]) -> None:
        self.variables: dict[Variable, int] = {}
        self._blank: Tape = []
        self._steps: list[tuple[int, str, tuple[int, ...]]] = []
        self._known: dict[object, int] = {}
        for name, formula in formulas.items():
            operand = self.compile(formula.tree)
            self.variables[name] = slot = self._new_slot()
            self._steps.append((slot, "derive", (operand,)))

    def _new_slot(self, content: float | None = None) -> int:
        self._blank.append(content)
        return len(self._blank) - 1

    def _step(self, operation: str, *operands: int) -> int:
        key = (operation, operands)
        if key not in self._known:
            self._known[key] = self._new_slot()
            self._steps.append((self._known[key], operation, operands))
        return self._known[key]

    def compile(self, node: Node) -> int:
        """Add an expression, and return the slot of its value."""
        match node:
            case Sum(parts) | Product(parts):
                plus, minus = ("+", "-") if isinstance(node, Sum) else ("*", "/")
                if parts[0][0] < 0:
                    parts = ((1, Number(0.0)), *parts)
                slot = self.compile(parts[0][1])
                for sign, part in parts[1:]:
                    slot = self._step(plus if sign > 0 else minus, slot, self.compile(part))
                return slot
            case Power(base, exponent):
                return self._step("**", self.compile(base), self.compile(exponent))
            case Call(function, (argument,)):
                return self._step(function, self.compile(argument))
            case Call(function, arguments):
                slots = list(map(self.compile, arguments))
                return reduce(lambda left, right: self._step(function, left, right), slots)
            case Number(value):
                if value not in self._known:
                    self._known[value] = self._new_slot(np.float64(value))
                return self._known[value]
        variable = node.name if isinstance(node, Name) else node
        if variable not in self.variables:
            self.variables[variable] = self._new_slot()
        return self.variables[variable]

    def run(self, inputs: Inputs) -> Tape:
        """The tape, with None wherever an input is lacking. An input overrides a formula."""
        tape = self._blank.copy()
        for variable, slot in self.variables.items():
            if (value := inputs.get(variable)) is not None:
                tape[slot] = value if isinstance(value, np.ndarray) else np.float64(value)
        with np.errstate(all="ignore"):
            for slot, operation, operands in self._steps:
                left, right = tape[operands[0]], tape[operands[-1]]
                if tape[slot] is None and left is not None and right is not None:
                    apply = _OPERATIONS[operation].apply
                    tape[slot] = apply(left, right) if len(operands) == 2 else apply(left)
        return tape

    def underflowed(self, tape: list[Any]) -> set[int]:
        """The slots of a lone parameter set that hold 0 only because floats end at 1e-308."""
        found: set[int] = set()
        for slot, operation, operands in self._steps:
            if tape[slot] == 0 and operation not in ("-", "log"):
                if operation in ("+", "max"):
                    lost = not found.isdisjoint(operands)
                else:
                    lost = all(tape[operand] != 0 or operand in found for operand in operands)
                if lost:
                    found.add(slot)
        return found

    def gradient(
        self, inputs: Inputs, tape: Tape, weights: Iterable[tuple[int, Batch]]
    ) -> dict[Variable, Batch]:
        """The derivative of Σ weight × (value in slot) by every variable, in one reverse sweep."""
        totals = self._pull_back(inputs, tape, weights)
        return {variable: totals.get(slot, 0.0) for variable, slot in self.variables.items()}

    def _pull_back(
        self, inputs: Inputs, tape: Tape, weights: Iterable[tuple[int, Batch]], keep: bool = False
    ) -> dict[int, Batch]:
        """That derivative by the slot of each variable and, with `keep`, by every other slot."""
        totals: dict[int, Batch] = {}

        def credit(slot: int, amount: Batch) -> None:
            totals[slot] = totals[slot] + amount if slot in totals else amount

        with np.errstate(all="ignore"):
            for slot, weight in weights:
                credit(slot, weight)
            for slot, operation, operands in reversed(self._steps_taken(inputs)):
                if slot not in totals:
                    continue
                weight = totals[slot] if keep or operation == "derive" else totals.pop(slot)
                values = [tape[operand] for operand in operands]
                for operand, pull in zip(operands, _OPERATIONS[operation].pull_back, strict=True):
                    if self._blank[operand] is None:
                        credit(operand, pull(weight, tape[slot], *values))
        return totals

    def _steps_taken(self, inputs: Inputs) -> list[tuple[int, str, tuple[int, ...]]]:
        overridden = {slot for variable, slot in self.variables.items() if variable in inputs}
        return [step for step in self._steps if step[0] not in overridden]

    def tangents(self, inputs: Inputs, tape: Tape, seeds: Inputs) -> dict[int, Batch]:
        """The derivative of each slot that moves when variables move at the speeds in `seeds`."""
        slopes = {slot: seeds[v] for v, slot in self.variables.items() if v in seeds}
        with np.errstate(all="ignore"):
            for slot, operation, operands in self._steps_taken(inputs):
                if tape[slot] is None or slopes.keys().isdisjoint(operands):
                    continue
                values = [tape[operand] for operand in operands]
                pulls = zip(operands, _OPERATIONS[operation].pull_back, strict=True)
                slopes[slot] = sum(
                    pull(slopes[o], tape[slot], *values) for o, pull in pulls if o in slopes
                )
        return slopes

    def hessian(
        self, inputs: Inputs, tape: Tape, weights: Iterable[tuple[int, Batch]], slopes: Inputs
    ) -> Batch:
        """The second derivatives of Σ weight × (value in slot), for one parameter set.

        `slopes` are the `tangents` for seeds that are unit vectors.
        """
        totals = self._pull_back(inputs, tape, weights, keep=True)
        lefts, rights = [], []
        with np.errstate(all="ignore"):
            for slot, operation, operands in self._steps:
                curvature = _OPERATIONS[operation].curvature
                if curvature is None or not totals.get(slot):
                    continue
                partials = curvature(tape[slot], *(tape[operand] for operand in operands))
                for (i, a), (j, b) in product(enumerate(operands), repeat=2):
                    if a in slopes and b in slopes and partials[i + j] != 0:
                        lefts.append(totals[slot] * partials[i + j] * slopes[a])
                        rights.append(slopes[b])
            return np.transpose(lefts) @ np.array(rights) if lefts else 0.0
