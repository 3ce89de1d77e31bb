"""The syntax of formulas: their tree, its text, and the parser that reads that text.

Python's own parser would claim names such as ``in`` and ``lambda``.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from lcgraph.support.errors import LimitError, ModelError
from lcgraph.support.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH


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


RESERVED_NAME = "λ"
NAME_PATTERN = r"[^\W\d][\w\u0300-\u036f]*"

QUOTED_PATTERN = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
# What other programs write for a gap. As an expression, each would be taken for a parameter.
MISSING_WORDS = ("NA", "NaN", "nan", "NAN", "N/A", "n/a", "NULL", "null", "None", "<NA>", "#N/A")
_UNARY_FUNCTIONS = ("exp", "log", "sqrt")
FUNCTIONS = (*_UNARY_FUNCTIONS, "min", "max", "geometric_sum", "count")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{NAME_PATTERN})"
    rf"|(?P<quoted>{QUOTED_PATTERN})"
    r"|(?P<sign>\*\*|\S)",
    re.DOTALL,
)
_TYPOGRAPHY = str.maketrans("−–×·⋅", "--***")
_SUPERSCRIPT = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]")
_FRACTION = re.compile("[¼-¾⅐-⅞]")


class Token(NamedTuple):
    kind: str
    text: str
    start: int


def normalise(text: str) -> str:
    """The spelling under which names are compared."""
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)


def unquoted(text: str) -> str:
    return re.sub(r"""\\([\\"'])""", r"\1", text[1:-1])


def parse(text: str, tokens: list[Token] | None = None) -> Node:
    """The tree of an expression, or a ModelError that says where the text goes wrong."""
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise LimitError(
            f"the expression has {len(text):,} characters, past the limit of "
            f"{MAX_EXPRESSION_LENGTH:,}. Name its parts as derived parameters."
        )
    return _Parser(text, scan(text) if tokens is None else tokens).whole()


def scan(text: str) -> list[Token]:
    """The numbers, names, quoted names and signs of a text, in their normal spelling."""
    raised = _SUPERSCRIPT.search(text)
    # Normalising would turn P² into the name P2, which may well be another parameter.
    if raised and not re.search(f"[\"'][^\"']*{raised[0]}[^\"']*[\"']", text):
        raise _unreadable(text, f"{raised[0]!r} is no operator. Write a power as P**2")
    if fraction := _FRACTION.search(text):
        raise _unreadable(text, f"{fraction[0]!r} is no number. Write a fraction as 1/2")
    return [Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(normalise(text))]


def _unreadable(text: str, cause: str) -> ModelError:
    shown = text if len(text) <= 80 else text[:77] + "..."
    return ModelError(f"cannot read the expression {shown!r}: {cause}.")


class _Parser:
    def __init__(self, text: str, tokens: list[Token]) -> None:
        self.text = text
        self.tokens = [Token("end", "", len(text)), *reversed(tokens)]
        self.depth = -1

    def _error(self, cause: str) -> ModelError:
        return _unreadable(self.text, cause)

    def _unexpected(self, token: Token, wanted: str) -> ModelError:
        if token.kind == "end":
            return self._error(f"it ends too soon. Add {wanted}")
        hint = f"Write {wanted} there"
        if token.text == ",":
            hint = "Write decimals with a point"
        return self._error(f"unexpected {token.text!r} at character {token.start + 1}. {hint}")

    def _take(self, *signs: str) -> str | None:
        return self.tokens.pop().text if self.tokens[-1].text in signs else None

    def _close(self) -> None:
        if not self._take(")"):
            raise self._unexpected(self.tokens[-1], "an operator or a closing bracket ')'")

    def _descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_EXPRESSION_DEPTH:
            raise LimitError(
                f"the expression is nested past the limit of {MAX_EXPRESSION_DEPTH} brackets or "
                "powers. Name its parts as derived parameters."
            )

    def whole(self) -> Node:
        tree = self._sum()
        if self.tokens[-1].kind != "end":
            raise self._unexpected(self.tokens[-1], "an operator such as '*'")
        return tree

    def _sum(self) -> Node:
        self._descend()
        terms = [(self._sign(), self._product())]
        while self.tokens[-1].text in ("+", "-"):
            terms.append((self._sign(), self._product()))
        self.depth -= 1
        return terms[0][1] if len(terms) == 1 and terms[0][0] > 0 else Sum(tuple(terms))

    def _sign(self) -> int:
        sign = 1
        while found := self._take("+", "-"):
            sign *= -1 if found == "-" else 1
        return sign

    def _product(self) -> Node:
        factors = [(1, self._power())]
        while found := self._take("*", "/"):
            factors.append((1 if found == "*" else -1, self._power()))
        return factors[0][1] if len(factors) == 1 else Product(tuple(factors))

    def _power(self) -> Node:
        sign = self._sign()
        node = self._atom()
        if self._take("**", "^"):
            bracketed = self.tokens[-1].text == "("
            if not bracketed:
                self._descend()
            node = Power(node, self._power())
            self.depth -= not bracketed
        return node if sign > 0 else Sum(((-1, node),))

    def _atom(self) -> Node:
        token = self.tokens.pop()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise self._error(f"{token.text} is infinite as a float. Use a smaller number")
            return Number(float(token.text))
        if token.text == RESERVED_NAME:
            raise self._error("λ is reserved for the growth rate. Choose another name")
        if token.kind == "name":
            return self._call(token.text) if self._take("(") else Name(token.text)
        if token.text == "(":
            node = self._sum()
            self._close()
            return node
        raise self._unexpected(token, "a number, a name or '('")

    def _call(self, function: str) -> Node:
        if function not in FUNCTIONS:
            raise self._error(
                f"there is no function {function!r}, only {', '.join(FUNCTIONS)}. "
                f"To multiply, write {function}*(...)"
            )
        if function == "count":
            return self._count()
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._close()
        if function == "geometric_sum" and len(arguments) != 2:
            raise self._error("give geometric_sum two arguments: the ratio and the number of terms")
        if (function in _UNARY_FUNCTIONS) != (len(arguments) == 1):
            wanted = "one argument" if function in _UNARY_FUNCTIONS else "two arguments or more"
            raise self._error(f"give {function} {wanted}")
        return Call(function, tuple(arguments))

    def _count(self) -> Count:
        stages: list[str] = []
        while not self._take(")"):
            if stages and not self._take(","):
                raise self._unexpected(self.tokens[-1], "quotes round the stage's name, or ')'")
            token = self.tokens.pop()
            if token.kind == "quoted":
                stages.append(unquoted(token.text))
            elif token.kind in ("name", "number"):
                stages.append(token.text)
            else:
                raise self._unexpected(token, "a stage's name")
        return Count(tuple(dict.fromkeys(stages)))
