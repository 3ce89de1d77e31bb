"""How each style draws each kind of arc."""

from typing import NamedTuple

import numpy as np

from lcgraph.model.arc import CLONAL, FERTILITY
from lcgraph.renderer.layout.curves import Curve, shortened, unit
from lcgraph.renderer.layout.places import head_size
from lcgraph.renderer.scene import Head, Mark, Stroke
from lcgraph.renderer.style import INK, KIND_COLORS, KIND_TEXT_COLORS, STAGE_FILL
from lcgraph.renderer.subject import ABSENT

STYLES = ("color", "mono", "slide")
_ABSENT_COLOR = "#555555"
# Dash and gap, each as a length and a multiple of the line's width.
_MONO_DASHES = {
    FERTILITY: ((3.2, 1.2), (1.4, 0.5)),
    CLONAL: ((5, 1.5), (1.3, 0.4), (0, 1), (1.3, 0.4)),
}
_DOTS = ((0, 1), (1.1, 0.7))
_PALE, _PALE_TEXT = 0.6, 0.3
_NOTCH = 0.82
_LINE_INTO_HEAD = 0.7


class Pen(NamedTuple):
    color: str
    text_color: str
    pattern: tuple[tuple[float, float], ...] = ()

    def paler(self) -> "Pen":
        return Pen(
            _toward_white(self.color, _PALE),
            _toward_white(self.text_color, _PALE_TEXT),
            self.pattern,
        )

    def line(self, curve: Curve, width: float) -> Stroke:
        dashes = tuple(length + multiple * width for length, multiple in self.pattern)
        return Stroke(curve, width, self.color, dashes)

    def arrow(self, curve: Curve, width: float) -> list[Mark]:
        """The tip is at the curve's end, and the line stops inside the head."""
        length, half = head_size(width)
        tip, shaft = curve[-1, -1], shortened(curve, length * _LINE_INTO_HEAD)
        back = unit(shortened(curve, length * _NOTCH)[-1, -1] - tip)
        corners = tip + back * np.array(
            [0, length + 1j * half, length * _NOTCH, length - 1j * half]
        )
        return [self.line(shaft, width), Head(corners, self.color)]


def pen_for(style: str, kind: str) -> Pen:
    if kind == ABSENT:
        return Pen(_ABSENT_COLOR, _ABSENT_COLOR, _DOTS)
    if style == "mono":
        return Pen(INK, INK, _MONO_DASHES.get(kind, ()))
    return Pen(KIND_COLORS[kind], KIND_TEXT_COLORS[kind])


def stage_fill(style: str) -> str:
    return "#FFFFFF" if style == "mono" else STAGE_FILL


def _toward_white(color: str, share: float) -> str:
    channels = bytes.fromhex(color[1:])
    return "#" + "".join(f"{round(value + (255 - value) * share):02X}" for value in channels)
