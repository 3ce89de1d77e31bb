"""The tree of an expression, and its text."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Name:
    name: str


@dataclass(frozen=True, slots=True)
class Count:
    """The head count of the stages with these names; of everyone if there are none."""

    stages: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Sum:
    """Terms with their signs, 1 or -1. A lone negative term is a unary minus."""

    terms: tuple[tuple[int, Node], ...]


@dataclass(frozen=True, slots=True)
class Product:
    """Factors marked 1, or -1 for a divisor. The first is never a divisor."""

    factors: tuple[tuple[int, Node], ...]


@dataclass(frozen=True, slots=True)
class Power:
    base: Node
    exponent: Node


@dataclass(frozen=True, slots=True)
class Call:
    function: str
    arguments: tuple[Node, ...]


Node = Number | Name | Count | Sum | Product | Power | Call


def children(node: Node) -> list[Node]:
    match node:
        case Sum(parts) | Product(parts):
            return [part for _, part in parts]
        case Power(base, exponent):
            return [base, exponent]
        case Call(_, arguments):
            return list(arguments)
    return []


def variables(node: Node) -> Iterator[str | Count]:
    """The names and head counts in a tree, from left to right."""
    pending = [node]
    while pending:
        node = pending.pop()
        if isinstance(node, Name):
            yield node.name
        elif isinstance(node, Count):
            yield node
        else:
            pending.extend(reversed(children(node)))


def replace_leaves(node: Node, change: Callable[[Node], Node]) -> Node:
    """The tree with each number, name and head count passed through `change`."""
    match node:
        case Sum(parts) | Product(parts):
            return type(node)(tuple([(sign, replace_leaves(part, change)) for sign, part in parts]))
        case Power(base, exponent):
            return Power(replace_leaves(base, change), replace_leaves(exponent, change))
        case Call(function, arguments):
            return Call(function, tuple([replace_leaves(part, change) for part in arguments]))
    return change(node)


def number_text(value: float) -> str:
    """The shortest text that reads back as this number."""
    return repr(float(value)).removesuffix(".0")


def factors_of(node: Node) -> tuple[tuple[int, Node], ...]:
    """The factors of a product. Anything else is its own one factor."""
    return node.factors if isinstance(node, Product) else ((1, node),)


def to_text(node: Node) -> str:
    """Text that parses back to this tree."""
    match node:
        case Number(value):
            return number_text(value)
        case Name(name):
            return name
        case Count(stages):
            return f"count({', '.join(map(_stage_text, stages))})"
        case Call(function, arguments):
            return f"{function}({', '.join(map(to_text, arguments))})"
        case Power(base, exponent):
            return f"{_nested(base, Sum, Product, Power)}**{_nested(exponent, Sum, Product)}"
        case Product(factors):
            pieces = [("*" if sign > 0 else "/") + _nested(f, Sum, Product) for sign, f in factors]
            return "".join(pieces)[1:]
        case Sum(terms):
            text = "".join([(" + " if sign > 0 else " - ") + _nested(t, Sum) for sign, t in terms])
            return ("" if terms[0][0] > 0 else "-") + text[3:]


def _nested(node: Node, *looser: type) -> str:
    text = to_text(node)
    return f"({text})" if isinstance(node, looser) or text.startswith("-") else text


def _stage_text(stage: str) -> str:
    if stage.isascii() and (stage.isidentifier() or stage.isdigit()):
        return stage
    return quoted(stage)


def quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
