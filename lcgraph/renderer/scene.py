"""The marks of a finished drawing, which each writer puts into its own format."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lcgraph.renderer.layout.curves import Box, Curve, Points, sampled
from lcgraph.renderer.style import FONT_SIZE, INK
from lcgraph.renderer.text.lettering import CAP_HEIGHT, Block, Line, line_width, set_line


@dataclass(frozen=True)
class Stroke:
    curve: Curve
    width: float
    color: str
    dashes: tuple[float, ...] = ()


@dataclass(frozen=True)
class Head:
    corners: Points
    color: str


@dataclass(frozen=True)
class Oval:
    centre: complex
    radii: tuple[float, float]
    width: float
    fill: str
    name: str


@dataclass(frozen=True)
class Writing:
    """One line of text, `at` the middle of its baseline or at its left end."""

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


Mark = Stroke | Head | Oval | Writing


class Group(NamedTuple):
    """The marks of one arc, trunk or stage. `data` has its ``data-`` attributes in SVG."""

    marks: list[Mark]
    data: dict[str, str]


class Connection(NamedTuple):
    """An arc as a whole, for formats that know graphs. Its ends are positions among the ovals."""

    source: int
    target: int
    stroke: Stroke
    label: list[Writing]


@dataclass(frozen=True)
class Scene:
    """Marks from back to front. `notes` are those among them that belong to no stage or arc."""

    title: str
    size: tuple[float, float]
    groups: list[Group] = field(default_factory=list)
    stages: list[tuple[Oval, list[Writing]]] = field(default_factory=list)
    connections: list[Connection] = field(default_factory=list)
    notes: list[Mark] = field(default_factory=list)

    @property
    def marks(self) -> list[Mark]:
        return [mark for group in self.groups for mark in group.marks]


def written(block: Block, top: complex, color: str = INK) -> list[Writing]:
    """A block that hangs from the middle of its top edge."""
    return [
        Writing(top - 1j * (block.ascent + row * block.leading), line, color, block.bold)
        for row, line in enumerate(block.lines)
    ]


def written_around(block: Block, centre: complex) -> list[Writing]:
    """A block centred by its capitals, so that names in a row share a baseline."""
    height = CAP_HEIGHT * FONT_SIZE * 0.85 + block.leading * (len(block.lines) - 1)
    return written(block, centre + 1j * (height / 2 + block.ascent - CAP_HEIGHT * FONT_SIZE * 0.85))


def extent(marks: list[Mark]) -> Box:
    corners: list[complex] = []
    for mark in marks:
        match mark:
            case Stroke():
                corners += Box.around(sampled(mark.curve, 24), mark.width / 2).corners
            case Head():
                corners += Box.around(mark.corners).corners
            case Oval():
                reach = complex(*mark.radii) + (1 + 1j) * mark.width / 2
                corners += [mark.centre - reach, mark.centre + reach]
            case Writing():
                ink = set_line(mark.line, mark.bold)
                corners.append(mark.start + 1j * ink.bottom * mark.size)
                corners.append(mark.start + complex(mark.width, ink.top * mark.size))
    return Box.around(np.array(corners))


class Placement(NamedTuple):
    """From layout units to the page."""

    shift: complex
    scale: float = 1.0

    def points(self, points: Points) -> Points:
        return (points + self.shift) * self.scale

    def point(self, point: complex) -> complex:
        return complex(point + self.shift) * self.scale

    def box(self, box: Box) -> tuple[float, float, float, float]:
        low, high = map(self.point, box.corners)
        return low.real, low.imag, high.real, high.imag

    def stroke(self, stroke: Stroke) -> Stroke:
        dashes = tuple(length * self.scale for length in stroke.dashes)
        return Stroke(self.points(stroke.curve), stroke.width * self.scale, stroke.color, dashes)

    def writing(self, writing: Writing) -> Writing:
        return replace(writing, at=self.point(writing.at), size=writing.size * self.scale)

    def oval(self, oval: Oval) -> Oval:
        radii = oval.radii[0] * self.scale, oval.radii[1] * self.scale
        return Oval(self.point(oval.centre), radii, oval.width * self.scale, oval.fill, oval.name)

    def mark(self, mark: Mark) -> Mark:
        match mark:
            case Stroke():
                return self.stroke(mark)
            case Head():
                return Head(self.points(mark.corners), mark.color)
            case Oval():
                return self.oval(mark)
            case Writing():
                return self.writing(mark)
