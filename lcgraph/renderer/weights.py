"""The number behind each arc, and the line width and emphasis that it earns."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from lcgraph.demography.sensitivity import absent_sensitivity, arc_sensitivity
from lcgraph.model.life_cycle import LifeCycle, numeric_graph
from lcgraph.renderer.subject import Subject
from lcgraph.support.arguments import as_positive
from lcgraph.support.errors import ModelError, UndefinedError, unknown, warn

MEASURES = ("elasticity", "total_elasticity", "sensitivity", "rate")
PLAIN_WIDTH = 0.9
_THINNEST, _WIDTH_RANGE = 0.55, 2.9
_THICKEST_TRUNK = 1.15
_PICKED_WIDTH = 1.9
_LEGEND_STEPS = (5, 2, 1)


def measure(subject: Subject, word: str) -> list[float]:
    """One of `MEASURES`, by arc."""
    cycle = _with_numbers(subject, f"The {word.replace('_', ' ')}")
    if word == "rate":
        return [float(rate) for rate in numeric_graph(cycle).rates]
    return [float(value) for value in arc_sensitivity(cycle)[word]]


def absent_sensitivities(subject: Subject) -> list[float]:
    return [
        absent_sensitivity(_with_numbers(subject, "An absent arc's sensitivity"), *edge[:2])
        for edge in subject.absent
    ]


def _with_numbers(subject: Subject, what: str) -> LifeCycle:
    if subject.cycle is None:
        raise UndefinedError(
            f"{what} needs a life cycle, and this is a z-transformed graph. Draw the life cycle, "
            "or give a number for each arc as the weight."
        )
    return subject.cycle


@dataclass(frozen=True)
class Weights:
    """`values` has a number for each arc, and for absent ones too if they share the scale."""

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


def read_weights(subject: Subject, weight: Any, weight_max: Any) -> Weights | None:
    if weight is None:
        if weight_max is not None:
            raise ModelError("weight_max sets the scale of a weight. Give weight too.")
        return None
    if isinstance(weight, str):
        if weight not in MEASURES:
            raise unknown("weight", weight, MEASURES)
        name, values = weight.replace("_", " "), measure(subject, weight)
        values += absent_sensitivities(subject) if weight == "sensitivity" else []
    else:
        own_name = getattr(weight, "name", None)
        name, values = own_name if isinstance(own_name, str) else "weight", _listed(subject, weight)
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


def _listed(subject: Subject, weight: Any) -> list[float]:
    try:
        values = np.array([] if isinstance(weight, Mapping) else weight, dtype=float)
    except (TypeError, ValueError):
        values = np.array([[]])
    if values.shape != (len(subject.edges),):
        raise ModelError(
            f"weight must be one of {', '.join(map(repr, MEASURES))}, or a sequence of "
            f"{len(subject.edges)} numbers: one for each arc, in the order of cycle.arcs."
        )
    for edge, value in zip(subject.edges, values, strict=True):
        if not 0 <= value < math.inf:
            raise ModelError(
                f"The weight of the arc from {edge.source!r} to {edge.target!r} is {value}. "
                "A line width needs a finite number of 0 or more."
            )
    return [float(value) for value in values]


def read_highlight(subject: Subject, highlight: Any) -> int | list[int]:
    """How many of the largest stand out, or which arcs."""
    count = len(subject.edges)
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
