"""What each arc's label says, in each form that it may take."""

import re
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lcgraph.expressions.expression import tree_of
from lcgraph.expressions.syntax import Name, Node, Number, Power, Product, Sum, factors_of
from lcgraph.renderer.subject import Edge, Subject
from lcgraph.renderer.text.formulas import number, typeset
from lcgraph.renderer.text.lettering import (
    Block,
    Line,
    Run,
    breaks_in,
    flowed,
    line_width,
    padded,
    pieces_of,
    words,
)
from lcgraph.renderer.weights import MEASURES, Weights, absent_sensitivities, measure
from lcgraph.support.errors import LifeCycleError, ModelError, unknown

DEFAULT_FORMAT = ".3f"
LABELS = (*MEASURES, "formula", "transmission", "none")
_WIDEST_LABEL = 112.0
_WORTH_BREAKING = 44.0
_SPACE = 0.25


class Caption(NamedTuple):
    """`value` is the number that is shown, unless it rounds to nothing."""

    main: Line = ()
    duration: Line = ()
    value: float | None = None

    @property
    def line(self) -> Line:
        if self.main and self.duration:
            return self.main + padded(self._aside, _SPACE)
        return self.main or self.duration

    @property
    def _aside(self) -> Line:
        return (Run("(", math=True), *self.duration, Run(")", math=True)) if self.duration else ()

    def forms(self, bold: bool) -> list[Block]:
        """On one line, then on more; none that is too wide to stand by an arc."""
        ways = [[self.line]]
        aside = [self._aside] if self.duration else []
        width = line_width(self.main)
        if self.main and aside:
            ways.append([self.main, *aside])
        for count in (2, 3) if width > _WORTH_BREAKING and self.value is None else ():
            ways += [lines + aside for lines in _broken(self.main, count)]
        blocks = [Block(tuple(lines), bold) for lines in ways]
        return [block for block in blocks if block.size[0] <= _WIDEST_LABEL]

    def keyed(self, mark: str, bold: bool) -> Block:
        """A mark that refers to the key. The duration still shows."""
        short = self._aside and line_width(self._aside) < _WIDEST_LABEL / 2
        return Block((words(mark), self._aside) if short else (words(mark),), bold)


def _broken(line: Line, count: int) -> list[list[Line]]:
    """The line on `count` lines of about one length, broken outside brackets."""
    if not line[0].math:
        width = line_width(line) / count * 1.25
        lines = flowed([words(word) for word in line[0].text.split()], width)
        return [lines] if 1 < len(lines) <= count else []
    terms, factors = breaks_in(line)
    breaks, whole = terms or factors, line_width(line)
    if len(breaks) < count - 1 or whole > count * _WIDEST_LABEL:
        return []
    reached = np.array([line_width(line[:at]) for at in breaks])
    cuts = {breaks[np.abs(reached - whole * part / count).argmin()] for part in range(1, count)}
    edges = [0, *sorted(cuts), len(line)]
    lines = [padded(line[a:b], 0.0) for a, b in pairwise(edges)]
    if not terms:  # A product that goes on must not read as a fraction or a second label.
        times = (Run("×", math=True),)
        lines[1:] = [
            rest if rest[0].text in "/·" else times + padded(rest, 0.1) for rest in lines[1:]
        ]
    return [lines]


def key_entry(mark: str, caption: Caption, width: float) -> list[Line]:
    head = words(mark)
    if line_width(head + caption.line) + 4 <= width:
        return [head + padded(caption.line, _SPACE)]
    return [head, *pieces_of(caption.line, width)]


def read_captions(
    subject: Subject, label: Any, weights: Weights | None, number_format: str
) -> list[Caption]:
    """A caption for each arc, and then for each absent one."""
    if label is not None and not (isinstance(label, str) and label in LABELS):
        raise unknown("label", label, LABELS)
    _require_format(number_format)
    if label in MEASURES or (label is None and weights is not None):
        values = measure(subject, label) if label else weights.values if weights else []
        captions = [
            _numeric(value, number_format)._replace(duration=_duration(edge))
            for edge, value in zip(subject.edges, values, strict=False)
        ]
    else:
        captions = [_written(subject, edge, label, number_format) for edge in subject.edges]
    try:
        absent = [] if label == "none" else absent_sensitivities(subject)
    except LifeCycleError:  # A drawing of formulas needs no values.
        if weights is not None:
            raise
        absent = []
    blank = [Caption()] * len(subject.absent)
    return captions + ([_numeric(value, number_format) for value in absent] or blank)


def _require_format(number_format: Any) -> None:
    try:
        fits = len(format(0.5, number_format)) < 30
    except (TypeError, ValueError):
        fits = False
    if not fits:
        raise ModelError(
            f"number_format is {number_format!r:.60}. Give a format such as '.3f', '.2g' or '.1%'."
        )


def _rounds_to_nothing(value: float, number_format: str) -> bool:
    return not re.search("[1-9]", format(value, number_format).lower().split("e")[0])


def _numeric(value: float, number_format: str) -> Caption:
    if value == 0:
        return Caption(number("0"))
    if _rounds_to_nothing(value, number_format):
        smallest = re.sub(r"0(?=\D*$)", "1", format(value, number_format).strip())
        return Caption(number(f"<{smallest}"))
    text = format(value, number_format).strip()
    return Caption(number(text if len(text) < 14 else f"{value:.3e}"), value=value)


def _written(subject: Subject, edge: Edge, label: str | None, number_format: str) -> Caption:
    assert edge.formula is not None
    if label == "none":
        return Caption(duration=_duration(edge))
    if label is None and edge.label is not None:
        text = words(edge.label)
        return Caption(text if text[0].text else (), _duration(edge))
    if label == "transmission" and subject.cycle is not None:
        return Caption(typeset(_transmission(edge.formula, tree_of(edge.duration))))
    if isinstance(edge.formula, Number):
        return Caption(_bare_rate(edge.formula.value, number_format), _duration(edge))
    return Caption(typeset(edge.formula), _duration(edge))


def _bare_rate(value: float, number_format: str) -> Line:
    if _rounds_to_nothing(value, number_format) or value >= 1e7:
        return number(f"{value:.2g}")
    text = format(value, number_format).strip()
    return number(text.rstrip("0").rstrip(".") if number_format == DEFAULT_FORMAT else text)


def _transmission(rate: Node, duration: Node) -> Node:
    if duration == Number(0.0):
        return rate
    delay = Power(Name("λ"), Sum(((-1, duration),)))
    if rate == Number(1.0):
        return delay
    factors = factors_of(rate)
    above = [factor for factor in factors if factor[0] > 0]
    return Product((*above, (1, delay), *[factor for factor in factors if factor[0] < 0]))


def _duration(edge: Edge) -> Line:
    if edge.duration == 1:
        return ()
    return (*typeset(tree_of(edge.duration)), Run("steps", pad=_SPACE))
