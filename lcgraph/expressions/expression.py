"""Values as users give them, a number or an expression, and arithmetic that keeps them so."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any

from lcgraph.expressions.syntax import (
    NAME_PATTERN,
    RESERVED_NAME,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    factors_of,
    normalise,
    number_text,
    parse,
    replace_leaves,
    to_text,
    variables,
)
from lcgraph.support.errors import LifeCycleError, ModelError


class Expression(str):
    """Text that has been parsed: a plain string to users, with its `tree` for us."""

    tree: Node

    def __new__(cls, text: str, tree: Node | None = None) -> Expression:
        self = super().__new__(cls, text)
        self.tree = parse(text) if tree is None else tree
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (str(self), self.tree)


Value = float | Expression


def as_value(given: object, place: str) -> Value:
    """Read a number or an expression. `place` opens any error: "Parameter 'P'"."""
    if type(given) is float or isinstance(given, Expression):
        return given
    if isinstance(given, str):
        try:
            return _read(str(given).strip())
        except LifeCycleError as error:
            raise type(error)(f"{place}: {error}") from None
    if isinstance(given, Real | Decimal) and not isinstance(given, bool):
        try:
            return float(given)
        except OverflowError:
            return math.inf
    found = "is missing (None)" if given is None else f"is {given!r:.60}, a {type(given).__name__}"
    raise ModelError(f"{place} {found}. Give a number, or an expression as text.")


@lru_cache(maxsize=4096)
def _read(text: str) -> Value:
    tree = parse(text)
    match tree:
        case Number(value):
            return value
        case Sum(((-1, Number(value)),)):
            return -value
    return Expression(text, tree)


def as_name(given: object) -> str:
    """A parameter's name in its normal spelling."""
    name = normalise(given).strip() if isinstance(given, str) else ""
    if name == RESERVED_NAME:
        raise ModelError("The name λ is reserved for the growth rate. Rename that parameter.")
    if not re.fullmatch(NAME_PATTERN, name):
        raise ModelError(
            f"{given!r} cannot name a parameter. Use letters, digits and _, with no digit first."
        )
    return name


def tree_of(value: Value) -> Node:
    return value.tree if isinstance(value, Expression) else Number(float(value))


def from_tree(tree: Node) -> Value:
    return tree.value if isinstance(tree, Number) else Expression(to_text(tree), tree)


def text_of(value: Value) -> str:
    return str(value) if isinstance(value, Expression) else number_text(value)


def names_in(value: Value) -> list[str]:
    return [name for name in dict.fromkeys(variables(tree_of(value))) if isinstance(name, str)]


def parameter(name: str) -> Expression:
    return Expression(name, Name(name))


def substitute(value: Value, change: Callable[[Node], Node]) -> Value:
    """The value with each leaf of its tree passed through `change`."""
    if not isinstance(value, Expression):
        return value
    tree = replace_leaves(value.tree, change)
    return value if tree == value.tree else from_tree(tree)


def multiply(values: Iterable[Value]) -> Value:
    """The product, with the numbers gathered in front."""
    constant = 1.0
    factors: list[tuple[int, Node]] = []
    for value in values:
        if not isinstance(value, Expression):
            constant *= value
        else:
            factors.extend(factors_of(value.tree))
    if not factors or constant == 0:
        return constant
    if constant != 1:
        factors.insert(0, (1, Number(constant)))
    return from_tree(factors[0][1] if len(factors) == 1 else Product(tuple(factors)))


def add(values: Iterable[Value]) -> Value:
    """The sum, with the numbers gathered at the end."""
    constant = 0.0
    terms: list[tuple[int, Node]] = []
    for value in values:
        for sign, term in _terms(tree_of(value)):
            if isinstance(term, Number):
                constant += sign * term.value
            else:
                terms.append((sign, term))
    if not terms:
        return constant
    if constant:
        leads = constant > 0 and terms[0][0] < 0
        terms.insert(0 if leads else len(terms), (1 if constant > 0 else -1, Number(abs(constant))))
    return from_tree(terms[0][1] if len(terms) == 1 and terms[0][0] > 0 else Sum(tuple(terms)))


def subtract(left: Value, right: Value) -> Value:
    """The difference, without the terms that stand in both."""
    kept, taken = _terms(tree_of(left)), []
    for sign, term in _terms(tree_of(right)):
        if (sign, term) in kept:
            kept.remove((sign, term))
        else:
            taken.append((-sign, term))
    return add([from_tree(Sum((*kept, *taken)))]) if kept or taken else 0.0


def _terms(tree: Node) -> list[tuple[int, Node]]:
    return list(tree.terms) if isinstance(tree, Sum) else [(1, tree)]


def divide(numerator: Value, denominator: Value) -> Value:
    if not isinstance(numerator, Expression) and not isinstance(denominator, Expression):
        return numerator / denominator
    if denominator == 1 or numerator == 0:
        return numerator
    factors = factors_of(tree_of(numerator))
    return from_tree(Product((*factors, (-1, tree_of(denominator)))))


def power(base: Value, exponent: Value) -> Value:
    if exponent == 1:
        return base
    if exponent == 0 or base == 1:
        return 1.0
    if isinstance(base, Expression) or isinstance(exponent, Expression):
        return from_tree(Power(tree_of(base), tree_of(exponent)))
    try:
        return math.pow(base, exponent)
    except OverflowError:
        return math.inf
    except ValueError:
        return math.nan
