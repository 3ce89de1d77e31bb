"""Expressions set as mathematics."""

import math
import re
import unicodedata
from itertools import groupby
from typing import Any

import sympy

from lcgraph.expressions.symbolic import LAMBDA
from lcgraph.expressions.syntax import Call, Count, Name, Node, Number, Power, Product, Sum
from lcgraph.renderer.style import printable
from lcgraph.renderer.text.lettering import SUB, SUP, Line, Run, padded, scripted

_GREEK_NAMES = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "zeta",
    "eta",
    "theta",
    "iota",
    "kappa",
    "lambda",
    "mu",
    "nu",
    "xi",
    "omicron",
    "pi",
    "rho",
    "sigma",
    "tau",
    "upsilon",
    "phi",
    "chi",
    "psi",
    "omega",
]
_GREEK_LETTERS = "αβγδεζηθικλμνξοπρστυφχψω"
GREEK = dict(zip(_GREEK_NAMES, _GREEK_LETTERS, strict=True))
GREEK |= {name.capitalize(): letter.upper() for name, letter in GREEK.items()}
# A parameter called lambda must not look like the growth rate.
_SET_AS_GREEK = {name: letter for name, letter in GREEK.items() if name != "lambda"}

_THIN, _MEDIUM = 0.14, 0.22
_DIGITS = 4
_ENDS_IN_DIGITS = re.compile(r"(\D+?)(\d+)")


def typeset(node: Node) -> Line:
    match node:
        case Number(value):
            return number(f"{value:.{max(_DIGITS, len(str(int(abs(value)))) % 10)}g}")
        case Name(name):
            return _name(name)
        case Count(stages):
            inside = ", ".join(map(printable, stages))
            return (Run("N", True, math=True), *scripted([_upright(inside)] * bool(stages), SUB))
        case Call(function, arguments):
            return _call(function, arguments)
        case Power(base, exponent):
            inner = _nested(base, Sum, Product, Power)
            if inner[-1].script[:1] == (SUP,):
                inner = _bracketed(inner)
            return inner + scripted(_tight(typeset(exponent)), SUP)
        case Product(factors):
            return _product(factors)
        case Sum(terms):
            return _sum(terms)


def number(text: str) -> Line:
    """A formatted number, with a true minus sign and a true power of ten."""
    match = re.fullmatch(r"(.*\d)[eE]([+-]?\d+)", text)
    if match is None:
        return (_upright(text.replace("-", "−")),)
    front = "" if match[1] == "1" else f"{match[1]}×"
    return number(f"{front}10") + scripted(number(str(int(match[2]))), SUP)


def _upright(text: str, pad: float = 0.0) -> Run:
    return Run(text, pad=pad, math=True)


def _tight(line: Line) -> Line:
    return tuple(Run(run.text, run.italic, run.script, math=True) for run in line)


def _name(name: str) -> Line:
    if name.startswith("count("):
        return (_upright(printable(name)),)
    base, *subscripts = name.split("_")
    if not base or not all(subscripts):
        return (Run(printable(name), True, math=True),)
    if match := _ENDS_IN_DIGITS.fullmatch(base):
        base, subscripts = match[1], [match[2], *subscripts]
    below = [run for part in subscripts for run in (_upright(","), _symbol(part))][1:]
    return (_symbol(base), *scripted(below, SUB))


def _symbol(word: str) -> Run:
    text = printable(_SET_AS_GREEK.get(word, word))
    capital_greek = len(text) == 1 and "GREEK CAPITAL" in unicodedata.name(text, "")
    return Run(text, not (text.isdigit() or capital_greek), math=True)


def _bracketed(line: Line) -> Line:
    return (_upright("("), *line, _upright(")"))


def _nested(node: Node, *looser: type) -> Line:
    line = typeset(node)
    return _bracketed(line) if isinstance(node, looser) or line[0].text[:1] == "−" else line


def _call(function: str, arguments: tuple[Node, ...]) -> Line:
    inside = typeset(arguments[0]) if arguments else ()
    for argument in arguments[1:]:
        inside += (_upright(","), *padded(typeset(argument), _THIN))
    return (_upright(function), *_bracketed(inside))


def _product(factors: tuple[tuple[int, Node], ...]) -> Line:
    line: Line = ()
    divided = False
    for (sign, factor), repeats in groupby(factors):
        if (count := len(list(repeats))) > 1:
            factor = Power(factor, Number(count))
        part = _nested(factor, Sum, Product) if sign < 0 else _nested(factor, Sum)
        if sign < 0:
            line += (_upright("/"), *part)
        elif not line:
            line = part
        elif divided or part[0].text[:1].isdigit():  # Neither 2 3 nor a/b c can be read.
            line += (_upright("·", _THIN), *padded(part, _THIN))
        else:
            line += padded(part, _THIN)
        divided = sign < 0
    return line


def _sum(terms: tuple[tuple[int, Node], ...]) -> Line:
    line: Line = ()
    for sign, term in terms:
        part = _nested(term, Sum)
        if line:
            line += (_upright("+" if sign > 0 else "−", _MEDIUM), *padded(part, _MEDIUM))
        else:
            line = part if sign > 0 else (_upright("−"), *part)
    return line


def tree_from_sympy(expression: Any) -> Node:
    """Our tree for a sympy expression, with the power of λ last in each product."""
    if expression.is_Symbol:
        return Name(expression.name)
    if expression.could_extract_minus_sign() and not expression.is_Add:
        return Sum(((-1, tree_from_sympy(-expression)),))
    if expression.is_Number and expression.is_finite:
        return Number(float(expression))
    if expression.is_Add:
        terms = [
            (-1, -term) if term.could_extract_minus_sign() else (1, term)
            for term in expression.as_ordered_terms()
        ]
        terms.sort(key=lambda term: (_delay(term[1]), -term[0], not term[1].is_Number))
        return Sum(tuple((sign, tree_from_sympy(term)) for sign, term in terms))
    if expression.is_Mul or expression.is_Pow:
        return _product_from_sympy(expression)
    if not expression.args:
        return Name(str(expression))
    return Call(type(expression).__name__.lower(), tuple(map(tree_from_sympy, expression.args)))


def _delay(term: Any) -> float:
    """Terms read best from the shortest loop to the longest."""
    exponent = term.as_powers_dict().get(LAMBDA, sympy.S.Zero)
    return -float(exponent) if getattr(exponent, "is_Number", True) else math.inf


def _product_from_sympy(expression: Any) -> Node:
    above: list[tuple[int, Node]] = []
    below: list[tuple[int, Node]] = []
    powers_of_growth = []
    for factor in expression.as_ordered_factors():
        base, exponent = factor.as_base_exp() if factor.is_Pow else (factor, sympy.S.One)
        if factor.is_Rational:
            above += [(1, Number(float(factor.p)))] * (factor.p != 1)
            below += [(-1, Number(float(factor.q)))] * (factor.q != 1)
        elif base == LAMBDA:
            powers_of_growth.append((1, _power_from_sympy(base, exponent)))
        elif exponent.is_Number and exponent < 0:
            below.append((-1, _power_from_sympy(base, -exponent)))
        else:
            above.append((1, _power_from_sympy(base, exponent)))
    factors = (above + powers_of_growth or [(1, Number(1.0))]) + below
    return factors[0][1] if len(factors) == 1 else Product(tuple(factors))


def _power_from_sympy(base: Any, exponent: Any) -> Node:
    tree = tree_from_sympy(base)
    return tree if exponent == 1 else Power(tree, tree_from_sympy(exponent))
