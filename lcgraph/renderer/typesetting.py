"""Typesetting: words, numbers and formulas as lines of text, measured by their real glyphs."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import sympy
from matplotlib import font_manager
from matplotlib.textpath import text_to_path

from lcgraph.expressions.symbolic import LAMBDA
from lcgraph.expressions.syntax import Call, Count, Name, Node, Number, Power, Product, Sum
from lcgraph.renderer.style import FONT_FAMILY, FONT_SIZE, family_with, printable

SUB, SUP = -1, 1
CAP_HEIGHT = 0.67
_SCRIPT_SCALE = 0.72
_SCRIPT_RISE = {SUB: -0.2, SUP: 0.4}
LINE_HEIGHT = 1.14
_SCRIPTED_LINE_HEIGHT = 1.35
_MEASURING_SIZE = 100
_THIN, _MEDIUM = 0.14, 0.22
_DIGITS = 4
_ENDS_IN_DIGITS = re.compile(r"(\D+?)(\d+)")

# Unicode spells lambda "LAMDA".
GREEK = {
    unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter
    for letter in "αβγδεζηθικλμνξοπρστυφχψω"
}
GREEK |= {name.capitalize(): letter.upper() for name, letter in GREEK.items()}
# A parameter called lambda must not look like the growth rate.
_SET_AS_GREEK = {name: letter for name, letter in GREEK.items() if name != "lambda"}


@dataclass(frozen=True, slots=True)
class Run:
    """Text in one font.

    `script` lists the nested subscripts and superscripts that it is in, outermost first. `pad` is
    the space before it, in em.
    """

    text: str
    italic: bool = False
    script: tuple[int, ...] = ()
    pad: float = 0.0
    math: bool = False


Line = tuple[Run, ...]


class SetRun(NamedTuple):
    """A run's position on its line, in em. `step` is its offset from the end of the last run."""

    run: Run
    x: float
    step: float
    rise: float
    scale: float


class SetLine(NamedTuple):
    """A measured line, in em from the start of its baseline."""

    runs: tuple[SetRun, ...]
    width: float
    top: float
    bottom: float


def words(text: object) -> Line:
    """Users' text, as typed."""
    return (Run(printable(text)),)


def scripted(runs: Iterable[Run], script: int) -> Line:
    return tuple(replace(run, script=(script, *run.script)) for run in runs)


def padded(line: Line, pad: float) -> Line:
    return (replace(line[0], pad=pad), *line[1:])


def script_changes(line: Line) -> Iterator[tuple[int, tuple[int, ...], Run | None]]:
    """For each run and for the end: how many scripts close before it, and which open."""
    level: tuple[int, ...] = ()
    for run in line:
        shared = 0
        while shared < min(len(level), len(run.script)) and level[shared] == run.script[shared]:
            shared += 1
        yield len(level) - shared, run.script[shared:], run
        level = run.script
    yield len(level), (), None


def plain_text(line: Line) -> str:
    """The line as a string, with scripts as in ``P_1 λ^(−2)``."""
    levels: list[list[str]] = [[]]
    for closed, opened, run in script_changes(line):
        for _ in range(closed):
            mark, *parts = levels.pop()
            body = "".join(parts)
            levels[-1].append(mark + (body if body.isalnum() else f"({body})"))
        levels += [["_" if way == SUB else "^"] for way in opened]
        if run is not None:
            levels[-1].append(" " * (run.pad > 0) + run.text)
    return "".join(levels[0]).strip()


def script_scale(run: Run) -> float:
    return _SCRIPT_SCALE ** min(len(run.script), 2)


@lru_cache(maxsize=8192)
def set_line(line: Line, bold: bool = False) -> SetLine:
    """Position and measure the runs of a line."""
    runs, end, top, bottom = [], 0.0, CAP_HEIGHT, 0.0
    x, opened_at = 0.0, [0.0]
    for closed, opened, run in script_changes(line):
        if run is None:
            break
        before = x
        for _ in range(closed):
            start = opened_at.pop()
            x = start if opened else end  # A power stands over its base's subscript.
        opened_at += [x] * len(opened)
        scale = script_scale(run)
        rise = sum(_SCRIPT_RISE[way] * _SCRIPT_SCALE**at for at, way in enumerate(run.script))
        x += run.pad * scale
        runs.append(SetRun(run, x, x - before, rise, scale))
        for letter in run.text:
            advance, high, low = _glyph(letter, run.italic, bold)
            x += advance * scale
            top, bottom = max(top, rise + high * scale), min(bottom, rise + low * scale)
        end = max(end, x)
    return SetLine(tuple(runs), end, top, bottom)


@lru_cache(maxsize=8192)
def _glyph(letter: str, italic: bool, bold: bool) -> tuple[float, float, float]:
    """Advance, top and bottom, in em."""
    family = family_with(letter)
    if family is None:
        return 1.0, 0.8, -0.2
    face = font_manager.FontProperties(
        family=[family, FONT_FAMILY, "DejaVu Sans"],
        style="italic" if italic else "normal",
        weight="bold" if bold else "normal",
        variant="normal",
        stretch="normal",
        size=_MEASURING_SIZE,
    )

    def extent(text: str) -> tuple[float, float, float]:
        return text_to_path.get_text_width_height_descent(text, face, ismath=False)

    _, height, descent = extent(letter)
    advance = extent(f"|{letter}|")[0] - extent("||")[0]
    return (
        advance / _MEASURING_SIZE,
        (height - descent) / _MEASURING_SIZE,
        -descent / _MEASURING_SIZE,
    )


def line_width(line: Line, bold: bool = False) -> float:
    return set_line(line, bold).width * FONT_SIZE


@dataclass(frozen=True)
class Block:
    """One or more lines of text, centred on one another."""

    lines: tuple[Line, ...]
    bold: bool = False

    @cached_property
    def leading(self) -> float:
        scripts = any(run.script for line in self.lines for run in line)
        return FONT_SIZE * (_SCRIPTED_LINE_HEIGHT if scripts else LINE_HEIGHT)

    @cached_property
    def ascent(self) -> float:
        return set_line(self.lines[0], self.bold).top * FONT_SIZE

    @cached_property
    def size(self) -> tuple[float, float]:
        descent = -set_line(self.lines[-1], self.bold).bottom * FONT_SIZE
        height = self.ascent + self.leading * (len(self.lines) - 1) + descent
        return max(line_width(line, self.bold) for line in self.lines), height

    @property
    def text(self) -> str:
        return " ".join(map(plain_text, self.lines))


def flowed(pieces: Iterable[Line], width: float, pad: float = 0.25) -> list[Line]:
    """Fill lines no wider than `width` with the pieces, in order."""
    lines: list[Line] = []
    used = 0.0
    for piece in pieces:
        needed = line_width(piece) + pad * FONT_SIZE
        if lines and used + needed <= width:
            lines[-1] = _joined(lines[-1], padded(piece, pad))
            used += needed
        else:
            lines.append(padded(piece, 0.0))
            used = line_width(piece)
    return lines


def _joined(left: Line, right: Line) -> Line:
    """Plain words stay one run, so that a search of the file finds the phrase."""
    if left[-1].math or right[0].math:
        return left + right
    return (*left[:-1], replace(left[-1], text=f"{left[-1].text} {right[0].text}"), *right[1:])


def breaks_in(line: Line) -> tuple[list[int], list[int]]:
    """Where a formula may break outside its brackets: between terms, and between factors."""
    depth, terms, factors = 0, [], []
    for at, run in enumerate(line):
        if at and not depth and not run.script:
            if run.text in ("+", "−"):
                terms.append(at)
            elif run.text == "/" or (run.pad and line[at - 1].text not in ("+", "−", "·")):
                factors.append(at)
        depth += (run.text == "(") - (run.text == ")")
    return terms, factors


def pieces_of(line: Line, width: float) -> list[Line]:
    """Split a line until no piece is wider than `width`: between terms, then between factors."""
    if line_width(line) <= width:
        return [line]
    if len(line) == 1:
        return [(Run(part),) for word in line[0].text.split() for part in _cut(word, width)]
    terms, factors = breaks_in(line)
    anywhere = [at for at, run in enumerate(line) if at and run.pad and not run.script]
    edges = [0, *(terms or factors or anywhere or [len(line) // 2]), len(line)]
    return [piece for a, b in pairwise(edges) for piece in pieces_of(line[a:b], width)]


def _cut(word: str, width: float) -> list[str]:
    parts, used = [""], 0.0
    for letter in word:
        advance = _glyph(letter, False, False)[0] * FONT_SIZE
        if used + advance > width and parts[-1]:
            parts.append("")
            used = 0.0
        parts[-1] += letter
        used += advance
    return parts


def typeset(node: Node) -> Line:
    """An expression set as mathematics."""
    match node:
        case Number(value):
            return number(f"{value:.{max(_DIGITS, len(str(int(abs(value)))) % 10)}g}")
        case Name(name):
            return _name(name)
        case Count(stages):
            inside = ", ".join(map(printable, stages))
            return (Run("N", True, math=True), *scripted([_upright(inside)] * bool(stages), SUB))
        case Call("geometric_sum", (_, _)):
            return _bracketed(_product(((1, node),)))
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


def _is_word(factor: Node) -> bool:
    """Whether the factor is a function or a name of several letters, or a power of one."""
    base = factor.base if isinstance(factor, Power) else factor
    return isinstance(base, Call) or (isinstance(base, Name) and len(_name(base.name)[0].text) > 1)


def _with_closed_sums(factors: tuple[tuple[int, Node], ...]) -> list[tuple[int, Node]]:
    """The factors with each geometric sum as (1 − s^d) / (1 − s), and no fraction in a fraction."""
    result: list[tuple[int, Node]] = []
    for sign, factor in factors:
        match factor:
            case Call("geometric_sum", (ratio, count)):
                long, short = (
                    Sum(((1, Number(1.0)), (-1, term))) for term in (Power(ratio, count), ratio)
                )
                pair = [(1, long), (-1, short)] if sign > 0 else [(1, short), (-1, long)]
                if (sign, short) in result:  # In a quotient of two such sums, 1 − s cancels.
                    result.remove((sign, short))
                    pair.remove((-sign, short))
                result += pair
            case _:
                result.append((sign, factor))
    return result


def _product(factors: tuple[tuple[int, Node], ...]) -> Line:
    line: Line = ()
    divided = False
    # Side by side, names of several letters would read as one name.
    closed = _with_closed_sums(factors)
    dotted = any(_is_word(factor) for _, factor in closed)
    for (sign, factor), repeats in groupby(closed):
        if (count := len(list(repeats))) > 1:
            factor = Power(factor, Number(count))
        part = _nested(factor, Sum, Product) if sign < 0 else _nested(factor, Sum)
        if sign < 0:
            line += (_upright("/"), *part)
        elif not line:
            line = part
        elif dotted or divided or part[0].text[:1].isdigit():  # Nor can 2 3 or a/b c be read.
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
    """The expression tree of a sympy expression, with the power of λ last in each product."""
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
