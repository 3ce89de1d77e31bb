"""What the explorer's script is given: the life cycle as data, its sliders and its drawing."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from lcgraph.compiler.rewriting import identifier
from lcgraph.expressions.expression import Expression, Value, as_name, text_of, tree_of
from lcgraph.expressions.program import Program
from lcgraph.expressions.syntax import (
    Count,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    children,
    normalise,
)
from lcgraph.model.arc import KINDS, SURVIVAL, UNKNOWN_KIND, per_step_rate, step_rates
from lcgraph.model.life_cycle import LifeCycle, evaluated, structure_of
from lcgraph.model.structure import named_clusters
from lcgraph.reader.loops import loops
from lcgraph.renderer.drawing import draw
from lcgraph.renderer.style import FONT_SIZE, KIND_COLORS, KIND_TEXT_COLORS
from lcgraph.support.arguments import as_number
from lcgraph.support.errors import LimitError, ModelError, unknown
from lcgraph.support.limits import CANCELLATION_NOISE, ROUNDING, TIE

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


_MOST_LOOPS_FOUND, _MOST_LOOPS_SHOWN = 2000, 60
_LONGEST_NAME = 20


def model_data(
    cycle: LifeCycle, sliders: Mapping[str, Slider], labels: Sequence[str]
) -> dict[str, Any]:
    """The `Model` of ``script/formulas.js``, but for its loops. `labels` are the drawn names."""
    names = [str(stage) for stage in cycle.stages]
    if max(map(len, names)) > _LONGEST_NAME and len(set(labels)) == len(names):
        names = list(labels)
    titles = _titles(cycle, names)
    formulas, position = evaluated(cycle).formulas, structure_of(cycle).index
    program = Program(formulas.derived)

    def slot(value: Value) -> int:
        return program.compile(tree_of(value))

    arcs, users = [], {name: list[int]() for name in cycle.parameters}
    for number, arc in enumerate(cycle.arcs):
        needs = formulas.needs([arc.rate, arc.duration, *step_rates(arc)])
        for name in users.keys() & needs:
            users[str(name)].append(number)
        arcs.append(
            {
                "source": position[arc.source],
                "target": position[arc.target],
                "kind": arc.kind,
                "rate": slot(arc.rate),
                "duration": slot(arc.duration),
                "steps": [slot(rate) for rate in step_rates(arc)],
                "perStep": per_step_rate(arc) is not None,
                "varies": any(isinstance(variable, Count) for variable in needs),
                "formula": text_of(arc.rate),
                "timing": text_of(arc.duration),
            }
        )
    parameters = [
        {
            "name": name,
            "title": titles.get(name, name),
            "slot": program.compile(Name(name)),
            "formula": str(value) if isinstance(value, Expression) else None,
            "value": 0 if isinstance(value, Expression) else value,
            "arcs": users[name],
            **sliders.get(name, Slider(0, 0, 0))._asdict(),
        }
        for name, value in cycle.parameters.items()
    ]
    counts = [
        {"slot": program.compile(count), **_counted(cycle, count)} for count in formulas.counts
    ]
    return {
        "name": cycle.name,
        "feedback": _feedback(cycle),
        "stages": names,
        "arcs": arcs,
        "parameters": parameters,
        "counts": counts,
        "constants": [None if value is None else float(value) for value in program._blank],
        "program": [
            (result, operation, operands[0], operands[-1])
            for result, operation, operands in program._steps
        ],
        "tolerances": {"rounding": ROUNDING, "tie": TIE, "noise": CANCELLATION_NOISE},
    }


def _titles(cycle: LifeCycle, names: Sequence[str]) -> dict[str, str]:
    """Plain words for the parameters that `parameterize` named after their arcs."""
    shown = dict(zip(cycle.stages, names, strict=True))
    titles: dict[str, str] = {}
    for arc in cycle.arcs:
        name = f"{arc.kind}_{identifier(arc.source)}_to_{identifier(arc.target)}"
        source, target = shown[arc.source], shown[arc.target]
        stays = arc.kind == SURVIVAL and arc.source == arc.target
        way = f"within {source}" if stays else f"{source} → {target}"
        titles.setdefault(name, f"{arc.kind} {way}")
    return titles


def _counted(cycle: LifeCycle, count: Count) -> dict[str, list[int]]:
    structure = structure_of(cycle)
    by_name = {normalise(str(stage)): stage for stage in cycle.stages}
    named = [by_name[name] for name in count.stages if name in by_name]
    grouped = [
        stage
        for cluster, stages in named_clusters(structure).items()
        if normalise(str(cluster)) in set(count.stages) - by_name.keys()
        for stage in stages
    ]
    return {
        "named": [structure.index[s] for s in (dict.fromkeys(named) if grouped else named)],
        "grouped": [structure.index[s] for s in (grouped if count.stages else cycle.stages)],
    }


def _feedback(cycle: LifeCycle) -> str:
    """Whether head counts set no rate, set rates by their proportions alone, or by their size."""
    if not evaluated(cycle).formulas.counts:
        return "none"
    return "frequency" if evaluated(cycle).is_frequency_dependent() else "density"


def listed_loops(cycle: LifeCycle) -> tuple[list[list[int]], str]:
    """The arcs of the loops that the page lists, and a note on any that it leaves out."""
    try:
        found = [list(map(int, arcs)) for arcs in loops(cycle, limit=_MOST_LOOPS_FOUND)["arcs"]]
    except LimitError:
        return [], f"There are more than {_MOST_LOOPS_FOUND:,} loops, too many to list."
    if len(found) > _MOST_LOOPS_SHOWN:
        note = f"The first {_MOST_LOOPS_SHOWN} of {len(found):,}, by their share at the start."
        return found[:_MOST_LOOPS_SHOWN], note
    return found, "" if found else "The life cycle has no loop."


# The widest number that the script writes on an arc, and a weight that `draw` labels so.
PLACEHOLDER, _TINY = "<0.001", 1e-6
# Enough of an arc's points to hold the longest arrowhead.
_TAIL_POINTS = 10


def live_graph(cycle: LifeCycle, importance: Sequence[float]) -> tuple[str, dict[str, Any]]:
    """The SVG, and the geometry with which the script redraws its arcs.

    Every arc is drawn at about the greatest width and with the longest label, so whatever the
    script puts in their place stays clear of all else. Where not all labels fit, the arcs of
    greatest `importance` keep theirs.
    """
    ranks = np.argsort(np.argsort(importance, kind="stable"))
    weights = _TINY * (1 + 1e-3 * ranks / max(len(ranks), 1))
    with warnings.catch_warnings():
        # An arc without a label still gives its numbers when it is pointed at.
        warnings.simplefilter("ignore", UserWarning)
        diagram = draw(cycle, weight=weights.tolist(), legend=False)
    height = diagram.size[1]
    tails = [arc.points[::-1][:_TAIL_POINTS] * (1, -1) + (0, height) for arc in diagram.arcs]
    root = _as_backdrop(diagram._repr_svg_(), [arc.kind for arc in cycle.arcs])
    key = [float(line.attrib["y"]) for line in root.findall("g[@data-notes]/text")]
    kinds = {arc.kind for arc in cycle.arcs}
    geometry = {
        "height": min(key) - 2 * FONT_SIZE if key else height,
        "labels": [
            " ".join(map(_text, stage.findall("text"))) for stage in root.findall("g[@data-stage]")
        ],
        "tails": [tail.round(2).tolist() for tail in tails],
        "placeholder": PLACEHOLDER,
        "kinds": [
            ("unknown" if kind == UNKNOWN_KIND else kind, KIND_COLORS[kind])
            for kind in KINDS
            if kind in kinds and kinds != {UNKNOWN_KIND}
        ],
    }
    return ElementTree.tostring(root, encoding="unicode"), geometry


def _as_backdrop(svg: str, kinds: Sequence[str]) -> ElementTree.Element:
    """The drawing without its fixed size, its white sheet, or any label that moved to the key."""
    root = ElementTree.fromstring(svg)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    del root.attrib["width"], root.attrib["height"]
    for sheet in root.findall("rect"):
        root.remove(sheet)
    for group in root:
        # Which arcs are pale changes with the sliders.
        if arcs := group.get("data-arc") or group.get("data-trunk"):
            kind = kinds[int(arcs.split()[0])]
            for mark in group:
                colors = KIND_TEXT_COLORS if mark.tag == "text" else KIND_COLORS
                mark.set("stroke" if mark.tag == "path" else "fill", colors[kind])
    marks = []
    for arc in root.findall("g[@data-arc]"):
        lines = arc.findall("text")
        if lines and not _text(lines[0]).startswith(PLACEHOLDER):
            marks.append(_text(lines[0]))
            for line in lines:
                arc.remove(line)
    for notes in root.findall("g[@data-notes]"):
        for line in notes.findall("text"):
            if PLACEHOLDER in _text(line) and _text(line).startswith(tuple(marks)):
                notes.remove(line)
    return root


def _text(element: ElementTree.Element) -> str:
    return "".join(element.itertext())
