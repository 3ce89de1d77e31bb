"""What a drawing shows: the graph, the weight of each arc, and the text of its label."""

import math
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from lcgraph.demography.sensitivity import absent_sensitivity, arc_sensitivity
from lcgraph.expressions.expression import Value, tree_of
from lcgraph.expressions.syntax import Name, Node, Number, Power, Product, Sum, factors_of
from lcgraph.model.arc import KINDS, UNKNOWN_KIND, Stage
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    evaluated,
    numeric_graph,
    structure_of,
)
from lcgraph.reader.z_transform import is_z_transformed, links_of
from lcgraph.renderer.style import printable
from lcgraph.renderer.typesetting import (
    Block,
    Line,
    Run,
    breaks_in,
    flowed,
    line_width,
    number,
    padded,
    pieces_of,
    tree_from_sympy,
    typeset,
    words,
)
from lcgraph.support.arguments import as_positive
from lcgraph.support.errors import (
    LifeCycleError,
    LimitError,
    ModelError,
    UndefinedError,
    unknown,
    warn,
)
from lcgraph.support.limits import MAX_DRAWN_STAGES

ABSENT = "absent"
MEASURES = ("elasticity", "total_elasticity", "sensitivity", "rate")
LABELS = (*MEASURES, "formula", "transmission", "none")

# Lengths are in points.
PLAIN_WIDTH = 0.9
_THINNEST, _WIDTH_RANGE, _PICKED_WIDTH = 0.55, 2.9, 1.9
_THICKEST_TRUNK = 1.15
_LEGEND_STEPS = (5, 2, 1)
_WIDEST_LABEL, _WORTH_BREAKING = 112.0, 44.0
_SPACE = 0.25


class _Automatic(str):
    """The number format when the user gave none. Rates then get significant digits."""


DEFAULT_FORMAT = _Automatic(".3f")


@dataclass(frozen=True)
class Content:
    """A life cycle or a z-transformed graph, with its arcs as columns.

    `ends` (positions in `stages`) and `kinds` go on to the absent arcs. `cycle` is None for a
    z-transformed graph, whose formulas are transmissions.
    """

    name: str
    stages: tuple[Stage, ...]
    attributes: list[Mapping[Any, Any]]
    ends: list[tuple[int, int]]
    kinds: list[str]
    formulas: list[Node]
    durations: list[Value]
    labels: list[str | None]
    cycle: LifeCycle | None

    @property
    def arc_count(self) -> int:
        """How many arcs there are, not counting absent ones."""
        return len(self.formulas)

    def describe(self, arc: int) -> str:
        source, target = (self.stages[end] for end in self.ends[arc])
        return f"the arc from {source!r} to {target!r}"

    @cached_property
    def clusters(self) -> list[Hashable]:
        """The cluster of each stage, or None. Empty if no stage has one."""
        given = [attributes.get("cluster") for attributes in self.attributes]
        found = [cluster if isinstance(cluster, Hashable) else None for cluster in given]
        return found if any(cluster is not None for cluster in found) else []

    @cached_property
    def season_length(self) -> Value | None:
        """The duration below 1 that all arcs between clusters share, which is then stated once."""
        first = self.durations[0] if self.clusters and len({*self.durations}) == 1 else 1
        return first if not isinstance(first, str) and 0 < first < 1 else None

    def names(self, in_rows: bool) -> list[str]:
        """The text of each stage. In a cluster's named row, ``adult@north`` is just ``adult``."""
        names = []
        for at, (stage, attributes) in enumerate(zip(self.stages, self.attributes, strict=True)):
            label = attributes.get("label")
            name = printable(stage if label is None else label)
            short = name.replace(f"@{printable(self.clusters[at])}", "") if in_rows else ""
            names.append(short or name)
        return names

    @property
    def positions(self) -> dict[Stage, Any]:
        pairs = zip(self.stages, self.attributes, strict=True)
        return {stage: given["pos"] for stage, given in pairs if given.get("pos") is not None}


def read_content(given: CycleLike, absent_arcs: Iterable[Any]) -> Content:
    """The graph that `draw` was given, with the absent arcs to add to it."""
    cycle = None
    arcs: list[tuple[Stage, Stage, str, Node, Value, str | None]]
    if is_z_transformed(given):
        name, stages, attributes = str(given.name), tuple(given), dict(given.nodes(data=True))
        _require_few(stages)
        arcs = [
            (a, b, kind if kind in KINDS else UNKNOWN_KIND, tree_from_sympy(term), 1, None)
            for a, b, term, kind in links_of(given)
        ]
    else:
        cycle = as_cycle(given)
        name, stages, attributes = (
            cycle.name,
            cycle.stages,
            dict(structure_of(cycle).stage_attributes),
        )
        _require_few(stages)
        arcs = [
            (a.source, a.target, a.kind, tree_of(a.rate), a.duration, a.label) for a in cycle.arcs
        ]
    columns: list[list[Any]] = [[arc[at] for arc in arcs] for at in range(2, 6)]
    pairs = [arc[:2] for arc in arcs]
    absent = _absent(absent_arcs, stages, set(pairs))
    index = {stage: position for position, stage in enumerate(stages)}
    kinds, formulas, durations, labels = columns
    return Content(
        name,
        stages,
        [attributes.get(stage, {}) for stage in stages],
        [(index[source], index[target]) for source, target in pairs + absent],
        kinds + [ABSENT] * len(absent),
        formulas,
        durations,
        labels,
        cycle,
    )


def _require_few(stages: tuple[Stage, ...]) -> None:
    if len(stages) > MAX_DRAWN_STAGES:
        raise LimitError(
            f"The graph has {len(stages):,} stages, and a drawing holds at most "
            f"{MAX_DRAWN_STAGES}. Draw reduce(cycle) or merge_stages(cycle, …), or plot a matrix "
            "with plot_sensitivity."
        )


def _absent(
    pairs: Iterable[Any], stages: tuple[Stage, ...], present: set[tuple[Stage, Stage]]
) -> list[tuple[Stage, Stage]]:
    found = []
    for pair in pairs:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ModelError(
                f"absent_arcs holds {pair!r:.60}. Give a list of pairs, as [('young', 'adult')]."
            )
        for stage in pair:
            if stage not in stages:
                raise unknown("stage", stage, stages)
        if tuple(pair) in present:
            raise ModelError(
                f"There is already an arc from {pair[0]!r} to {pair[1]!r}. "
                "Leave it out of absent_arcs."
            )
        present.add((pair[0], pair[1]))
        found.append((pair[0], pair[1]))
    return found


# Weights


def _measure(content: Content, word: str) -> list[float]:
    """One of `MEASURES`, by arc. Rates that depend on counts are those of the stable structure."""
    cycle = _require_cycle(content, f"The {word.replace('_', ' ')}")
    if word == "rate" and not evaluated(cycle).formulas.counts:
        return [float(rate) for rate in numeric_graph(cycle).rates]
    return [float(value) for value in arc_sensitivity(cycle)[word]]


def _absent_sensitivities(content: Content) -> list[float]:
    return [
        absent_sensitivity(
            _require_cycle(content, "An absent arc's sensitivity"),
            content.stages[source],
            content.stages[target],
        )
        for source, target in content.ends[content.arc_count :]
    ]


def _require_cycle(content: Content, what: str) -> LifeCycle:
    if content.cycle is None:
        raise UndefinedError(
            f"{what} needs a life cycle, and this is a z-transformed graph. Draw the life cycle, "
            "or give a number for each arc as the weight."
        )
    return content.cycle


@dataclass(frozen=True)
class Weights:
    """What line widths show. `values` has absent arcs too if they share the scale up to `top`."""

    name: str
    values: list[float]
    top: float

    def width(self, value: float, most: float = 1.0) -> float:
        return _THINNEST + _WIDTH_RANGE * min(value / self.top, most)

    def trunk_width(self, arcs: Iterable[int]) -> float:
        return self.width(sum(self.values[arc] for arc in arcs), _THICKEST_TRUNK)

    def samples(self) -> list[float]:
        """Three round numbers for the legend, the largest within the scale."""
        decade = math.floor(math.log10(self.top))
        steps = [float(f"{step}e{decade - down}") for down in range(3) for step in _LEGEND_STEPS]
        within = [step for step in steps if step <= self.top * (1 + 1e-9)] or [self.top]
        return sorted({*within[:5:2]})


def read_weights(content: Content, weight: Any, weight_max: Any) -> Weights | None:
    """The weights that the arguments of `draw` ask for."""
    if weight is None:
        if weight_max is not None:
            raise ModelError("weight_max sets the scale of a weight. Give weight too.")
        return None
    if isinstance(weight, str):
        if weight not in MEASURES:
            raise unknown("weight", weight, MEASURES)
        name, values = weight.replace("_", " "), _measure(content, weight)
        values += _absent_sensitivities(content) if weight == "sensitivity" else []
    else:
        own_name = getattr(weight, "name", None)
        name, values = own_name if isinstance(own_name, str) else "weight", _listed(content, weight)
    largest = max(values, default=0.0)
    if weight_max is None:
        return Weights(name, values, largest or 1.0)
    top = as_positive(weight_max, "weight_max")
    if largest > top * (1 + 1e-9):
        warn(
            f"The largest weight, {largest:.4g}, is above weight_max={top:.4g}. Its line is no "
            "wider than that of weight_max."
        )
    return Weights(name, values, top)


def _listed(content: Content, weight: Any) -> list[float]:
    try:
        values = np.array([] if isinstance(weight, Mapping) else weight, dtype=float)
    except (TypeError, ValueError):
        values = np.array([[]])
    if values.shape != (content.arc_count,):
        raise ModelError(
            f"weight must be one of {', '.join(map(repr, MEASURES))}, or a sequence of "
            f"{content.arc_count} numbers: one for each arc, in the order of cycle.arcs."
        )
    for arc, value in enumerate(values):
        if not 0 <= value < math.inf:
            raise ModelError(
                f"The weight of {content.describe(arc)} is {value}. "
                "A line width needs a finite number of 0 or more."
            )
    return [float(value) for value in values]


def read_highlight(content: Content, highlight: Any) -> int | list[int]:
    """How many of the largest stand out, or which arcs."""
    count = content.arc_count
    if highlight is None or isinstance(highlight, Integral):
        if highlight is not None and int(highlight) < 0:
            raise ModelError(f"highlight is {highlight}. Give 0 or more, or a list of arcs.")
        return int(highlight or 0)
    if hasattr(highlight, "keys") and "arcs" in highlight:  # A whole row of `loops`.
        highlight = highlight["arcs"]
    picked = list(highlight) if isinstance(highlight, Iterable) else [highlight]
    for arc in picked:
        if isinstance(arc, bool) or not isinstance(arc, Integral) or not 0 <= int(arc) < count:
            raise ModelError(
                f"highlight holds {arc!r:.60}, which is no position in cycle.arcs. Give whole "
                f"numbers from 0 to {count - 1}, such as the arcs of a row of loops."
            )
    return [int(arc) for arc in picked]


def line_widths(count: int, weights: Weights | None, picked: int | list[int]) -> list[float]:
    if weights is None:
        chosen = picked if isinstance(picked, list) else []
        return [_PICKED_WIDTH if arc in chosen else PLAIN_WIDTH for arc in range(count)]
    widths = [weights.width(value) for value in weights.values]
    return widths + [PLAIN_WIDTH] * (count - len(widths))


# Labels


class Caption(NamedTuple):
    """The text of an arc's label. `value` is the number that it shows, unless that rounds to 0."""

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
        """The label on one line and then on more, leaving out forms too wide for an arc."""
        layouts = [[self.line]]
        aside = [self._aside] if self.duration else []
        width = line_width(self.main)
        if self.main and aside:
            layouts.append([self.main, *aside])
        for count in (2, 3) if width > _WORTH_BREAKING and self.value is None else ():
            layouts += [lines + aside for lines in _broken(self.main, count)]
        blocks = [Block(tuple(lines), bold) for lines in layouts]
        return [block for block in blocks if block.size[0] <= _WIDEST_LABEL]

    def keyed(self, mark: str, bold: bool) -> Block:
        """A mark that refers to the key. The duration still shows."""
        short = self._aside and line_width(self._aside) < _WIDEST_LABEL / 2
        return Block((words(mark), self._aside) if short else (words(mark),), bold)


def _broken(line: Line, count: int) -> list[list[Line]]:
    """The line broken outside brackets into `count` lines of similar length."""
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
    """A label that found no place, as pieces of the key."""
    head = words(mark)
    if line_width(head + caption.line) + 4 <= width:
        return [head + padded(caption.line, _SPACE)]
    return [head, *pieces_of(caption.line, width)]


def read_captions(
    content: Content, label: Any, weights: Weights | None, number_format: str
) -> list[Caption]:
    """The label of each arc, and then of each absent one."""
    if label is not None and not (isinstance(label, str) and label in LABELS):
        raise unknown("label", label, LABELS)
    _require_format(number_format)
    arcs = range(content.arc_count)
    if label in MEASURES or (label is None and weights is not None):
        values = _measure(content, label) if label else weights.values if weights else []
        is_rate = (label or (weights and weights.name)) == "rate"
        captions = [
            _numeric(values[arc], number_format, is_rate)._replace(duration=_duration(content, arc))
            for arc in arcs
        ]
    else:
        captions = [_declared(content, arc, label, number_format) for arc in arcs]
    try:
        absent = [] if label == "none" else _absent_sensitivities(content)
    except LifeCycleError:  # A drawing of formulas needs no values.
        if weights is not None:
            raise
        absent = []
    blank = [Caption()] * (len(content.ends) - content.arc_count)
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


def _significant(value: float) -> Line:
    """Three significant digits below 1 and four above, and never a false 1."""
    digits = 3 if value < 1 else 4
    while value != 1 and digits < 8 and float(f"{value:.{digits}g}") == 1:
        digits += 1
    return number(f"{value:.0f}" if 1e3 <= value < 1e7 else f"{value:.{digits}g}")


def _numeric(value: float, number_format: str, is_rate: bool = False) -> Caption:
    if value == 0:
        return Caption(number("0"))
    if isinstance(number_format, _Automatic) and (is_rate or value >= 100):
        return Caption(_significant(value), value=value)
    if _rounds_to_nothing(value, number_format):
        smallest = re.sub(r"0(?=\D*$)", "1", format(value, number_format).strip())
        return Caption(number(f"<{smallest}"))
    text = format(value, number_format).strip()
    return Caption(number(text if len(text) < 14 else f"{value:.3e}"), value=value)


def _declared(content: Content, arc: int, label: str | None, number_format: str) -> Caption:
    """An arc's own label, or its formula or transmission."""
    formula, duration = content.formulas[arc], _duration(content, arc)
    if label == "none":
        return Caption(duration=duration)
    if label is None and content.labels[arc] is not None:
        text = words(content.labels[arc])
        return Caption(text if text[0].text else (), duration)
    if label == "transmission" and content.cycle is not None:
        return Caption(typeset(_transmission(formula, tree_of(content.durations[arc]))))
    if not isinstance(formula, Number):
        return Caption(typeset(formula), duration)
    value = formula.value
    if (
        isinstance(number_format, _Automatic)
        or _rounds_to_nothing(value, number_format)
        or value >= 1e7
    ):
        return Caption(_significant(value), duration)
    return Caption(number(format(value, number_format).strip()), duration)


def _transmission(rate: Node, duration: Node) -> Node:
    if duration == Number(0.0):
        return rate
    delay = Power(Name("λ"), Sum(((-1, duration),)))
    if rate == Number(1.0):
        return delay
    factors = factors_of(rate)
    above = [factor for factor in factors if factor[0] > 0]
    return Product((*above, (1, delay), *[factor for factor in factors if factor[0] < 0]))


def _duration(content: Content, arc: int) -> Line:
    if content.durations[arc] == 1 or content.season_length:
        return ()
    return (*typeset(tree_of(content.durations[arc])), Run("steps", pad=_SPACE))


def season_note(content: Content) -> list[str]:
    """The entry of the key that states the duration of a seasonal graph's arcs."""
    if content.season_length is None:
        return []
    share = Fraction(content.season_length).limit_denominator(400)
    exact = math.isclose(share, float(content.season_length))
    return [f"Each arc takes {share if exact else format(content.season_length, '.4g')} step"]
