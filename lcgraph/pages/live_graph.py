"""The explorer's drawing: laid out once by `draw`, with room for widths and labels that change."""

import warnings
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

import numpy as np

from lcgraph.model.arc import KINDS, UNKNOWN_KIND
from lcgraph.model.life_cycle import LifeCycle
from lcgraph.renderer.drawing import draw
from lcgraph.renderer.style import FONT_SIZE, KIND_COLORS, KIND_TEXT_COLORS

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
