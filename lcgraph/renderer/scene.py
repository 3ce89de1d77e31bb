"""The scene: the lines, shapes and text of a finished drawing, independent of any file format."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from lcgraph.model.arc import Stage
from lcgraph.renderer.layout.curves import Box, Curve, Points, sampled
from lcgraph.renderer.style import FONT_SIZE, INK
from lcgraph.renderer.typesetting import CAP_HEIGHT, Block, Line, line_width, set_line
from lcgraph.support.batch import Floats


@dataclass(frozen=True)
class Stroke:
    """A line along a curve."""

    curve: Curve
    width: float
    color: str
    dashes: tuple[float, ...] = ()


@dataclass(frozen=True)
class Head:
    """An arrowhead. Its first corner is the tip."""

    corners: Points
    color: str


@dataclass(frozen=True)
class Oval:
    """The ellipse of a stage."""

    centre: complex
    radii: tuple[float, float]
    width: float
    fill: str
    name: str


@dataclass(frozen=True)
class Band:
    """The tinted rectangle behind a cluster."""

    box: Box
    fill: str
    rounding: float = 4.0


@dataclass(frozen=True)
class Text:
    """One line of text. `at` is the middle of its baseline if `centred`, else the left end."""

    at: complex
    line: Line
    color: str = INK
    bold: bool = False
    size: float = FONT_SIZE
    centred: bool = True

    @property
    def width(self) -> float:
        return line_width(self.line, self.bold) * self.size / FONT_SIZE

    @property
    def start(self) -> complex:
        return self.at - self.width / 2 * self.centred


Mark = Stroke | Head | Oval | Band | Text


class Group(NamedTuple):
    """The marks of one cluster, arc, piece of trunk or stage, and its ``data-`` attributes."""

    marks: list[Mark]
    data: dict[str, str]


@dataclass(frozen=True, eq=False)
class DrawnArc:
    """One arc of a `Diagram`, whose docstring describes the attributes."""

    source: Stage
    target: Stage
    kind: str
    points: Floats
    width: float
    text: str
    label_box: tuple[float, float, float, float] | None
    bold: bool
    # The whole curve from rim to rim, along the trunk if it joins one.
    _stroke: Stroke = field(repr=False)
    _label: list[Text] = field(repr=False)


@dataclass(frozen=True)
class Scene:
    """A drawing in points from its lower left corner.

    `groups` holds every mark, from back to front. The other fields describe the same drawing as a
    graph, for DOT. `notes` are the title, legend and key.
    """

    title: str
    size: tuple[float, float]
    groups: list[Group]
    stages: dict[Stage, tuple[Oval, list[Text]]]
    arcs: tuple[DrawnArc, ...]
    clusters: list[tuple[Band, list[Text], list[Stage]]]
    notes: list[Mark]

    @property
    def marks(self) -> list[Mark]:
        return [mark for group in self.groups for mark in group.marks]


def text_below(block: Block, top: complex, color: str = INK) -> list[Text]:
    """The lines of a block, given the middle of its top edge."""
    return [
        Text(top - 1j * (block.ascent + row * block.leading), line, color, block.bold)
        for row, line in enumerate(block.lines)
    ]


def text_around(block: Block, centre: complex, color: str = INK) -> list[Text]:
    """The lines of a block, centred by cap height so that names in a row share a baseline."""
    capitals = CAP_HEIGHT * FONT_SIZE * 0.85
    height = capitals + block.leading * (len(block.lines) - 1)
    return text_below(block, centre + 1j * (height / 2 + block.ascent - capitals), color)


def extent(marks: list[Mark]) -> Box:
    """The bounding box of the marks."""
    corners: list[complex] = []
    for mark in marks:
        match mark:
            case Stroke():
                corners += Box.around(sampled(mark.curve, 24), mark.width / 2).corners
            case Head():
                corners += mark.corners.tolist()
            case Oval():
                reach = complex(*mark.radii) + (1 + 1j) * mark.width / 2
                corners += [mark.centre - reach, mark.centre + reach]
            case Band():
                corners += mark.box.corners
            case Text():
                measured = set_line(mark.line, mark.bold)
                corners.append(mark.start + 1j * measured.bottom * mark.size)
                corners.append(mark.start + complex(mark.width, measured.top * mark.size))
    return Box.around(np.array(corners))


class Transform(NamedTuple):
    """A shift followed by a change of scale, as from layout coordinates to the page."""

    shift: complex
    scale: float = 1.0

    def points(self, points: Any) -> Any:
        return (points + self.shift) * self.scale

    def box(self, box: Box) -> Box:
        low, high = (complex(self.points(corner)) for corner in box.corners)
        return Box(low.real, low.imag, high.real, high.imag)

    def mark(self, mark: Mark) -> Any:
        scale = self.scale
        match mark:
            case Stroke():
                dashes = tuple(length * scale for length in mark.dashes)
                return Stroke(self.points(mark.curve), mark.width * scale, mark.color, dashes)
            case Head():
                return Head(self.points(mark.corners), mark.color)
            case Oval():
                centre = complex(self.points(mark.centre))
                radii = mark.radii[0] * scale, mark.radii[1] * scale
                return replace(mark, centre=centre, radii=radii, width=mark.width * scale)
            case Band():
                return Band(self.box(mark.box), mark.fill, mark.rounding * scale)
            case Text():
                return replace(mark, at=complex(self.points(mark.at)), size=mark.size * scale)

    def marks(self, marks: list[Any]) -> list[Any]:
        return [self.mark(mark) for mark in marks]


def __getattr__(name: str) -> Any:
    """Two classes that pickles of release 0.1 name."""
    if name == "Writing":
        return Text
    if name == "Connection":
        return NamedTuple(name, [(part, Any) for part in ("source", "target", "stroke", "label")])
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def upgraded(old: dict[str, Any], stages: list[Stage], old_arcs: list[DrawnArc]) -> Scene:
    """The scene of a diagram that release 0.1 pickled, from the old scene's attributes."""
    arcs = tuple(
        DrawnArc(**vars(arc), bold=any(line.bold for line in label), _stroke=stroke, _label=label)
        for arc, (_, _, stroke, label) in zip(old_arcs, old["connections"], strict=True)
    )
    ovals = dict(zip(stages, old["stages"], strict=True))
    return Scene(
        old["title"], old["size"], [Group(old["marks"], {})], ovals, arcs, [], old["notes"]
    )
