"""Expressions compiled to one straight-line program, to evaluate and to differentiate."""

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from lcgraph.expressions.expression import Expression
from lcgraph.expressions.syntax import Call, Count, Name, Node, Number, Power, Product, Sum
from lcgraph.support.batch import Batch

Variable = str | Count
Inputs = Mapping[Any, Batch]


class _Operation(NamedTuple):
    apply: Callable[..., Batch]
    # For each operand, (weight, result, *operands) -> weight times the partial derivative.
    pull_back: tuple[Callable[..., Batch], ...]


def _if_less(weight: Batch, left: Batch, right: Batch) -> Batch:
    """At the corner of a min or max there is no derivative."""
    return weight * np.heaviside(right - left, np.nan)


def _by_base(weight: Batch, _: Batch, base: Batch, exponent: Batch) -> Batch:
    return weight * np.where(exponent == 0, 0.0, exponent * base ** (exponent - 1))


def _by_exponent(weight: Batch, result: Batch, base: Batch, _: Batch) -> Batch:
    return weight * np.where(result == 0, 0.0, result * np.log(base))


def _geometric_sum(ratio: Any, terms: Any) -> Any:
    """(1 − s^n) / (1 − s), to full precision near s = 1, where it is n."""
    quotient = np.expm1(terms * np.log(ratio)) / (ratio - 1)
    return np.where((ratio == 1) | (terms == 0), terms, quotient)[()]


def _by_ratio(weight: Any, result: Any, ratio: Any, terms: Any) -> Any:
    def slope(x: Any) -> Any:
        """The derivative of log((e^x − 1) / x), for small x."""
        return 1 / 2 + x / 12 - x**3 / 720 + x**5 / 30240

    x = np.log(ratio)
    near_one = result * (terms * slope(terms * x) - slope(x)) / ratio
    elsewhere = (_by_base(1.0, result, ratio, terms) - result) / (ratio - 1)
    return weight * np.where(abs(x) * np.maximum(terms, 1) < 0.05, near_one, elsewhere)


def _by_terms(weight: Any, _: Any, ratio: Any, terms: Any) -> Any:
    slope = _by_exponent(1.0, ratio**terms, ratio, terms) / (ratio - 1)
    return weight * np.where(ratio == 1, 1.0, slope)


_EXTREMES = (lambda w, r, a, b: _if_less(w, a, b), lambda w, r, a, b: _if_less(w, b, a))
_OPERATIONS = {
    "+": _Operation(operator.add, (lambda w, r, a, b: w, lambda w, r, a, b: w)),
    "-": _Operation(operator.sub, (lambda w, r, a, b: w, lambda w, r, a, b: -w)),
    "*": _Operation(operator.mul, (lambda w, r, a, b: w * b, lambda w, r, a, b: w * a)),
    "/": _Operation(operator.truediv, (lambda w, r, a, b: w / b, lambda w, r, a, b: -w * r / b)),
    "**": _Operation(operator.pow, (_by_base, _by_exponent)),
    "exp": _Operation(np.exp, (lambda w, r, a: w * r,)),
    "log": _Operation(np.log, (lambda w, r, a: w / a,)),
    "sqrt": _Operation(np.sqrt, (lambda w, r, a: w / (2 * r),)),
    "min": _Operation(np.minimum, _EXTREMES),
    "max": _Operation(np.maximum, _EXTREMES[::-1]),
    "geometric_sum": _Operation(_geometric_sum, (_by_ratio, _by_terms)),
    "derive": _Operation(lambda a: a, (lambda w, r, a: w,)),
}


class Program:
    """Any number of expressions, with each shared part computed once.

    Every value has a *slot* on a *tape*. `formulas` are the derived parameters, each after those
    that it uses.
    """

    def __init__(self, formulas: Mapping[str, Expression]) -> None:
        self.variables: dict[Variable, int] = {}
        self._blank: list[Batch] = []
        self._steps: list[tuple[int, str, tuple[int, ...]]] = []
        self._known: dict[object, int] = {}
        for name, formula in formulas.items():
            operand = self.compile(formula.tree)
            self.variables[name] = slot = self._new_slot()
            self._steps.append((slot, "derive", (operand,)))

    def _new_slot(self, content: Batch = None) -> int:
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

    def run(self, inputs: Inputs) -> list[Batch]:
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

    def gradient(
        self, inputs: Inputs, tape: list[Batch], weights: Iterable[tuple[int, Batch]]
    ) -> dict[Variable, Batch]:
        """The derivative of Σ weight × (value in slot) by every variable, in one reverse sweep."""
        totals: list[Batch] = [None] * len(tape)
        overridden = {slot for variable, slot in self.variables.items() if variable in inputs}

        def credit(slot: int, amount: Batch) -> None:
            totals[slot] = amount if totals[slot] is None else totals[slot] + amount

        with np.errstate(all="ignore"):
            for slot, weight in weights:
                credit(slot, weight)
            for slot, operation, operands in reversed(self._steps):
                if totals[slot] is None or slot in overridden:
                    continue
                values = [tape[operand] for operand in operands]
                for operand, pull in zip(operands, _OPERATIONS[operation].pull_back, strict=True):
                    if self._blank[operand] is None:
                        credit(operand, pull(totals[slot], tape[slot], *values))
                if operation != "derive":
                    totals[slot] = None
        return {
            variable: 0.0 if totals[slot] is None else totals[slot]
            for variable, slot in self.variables.items()
        }
