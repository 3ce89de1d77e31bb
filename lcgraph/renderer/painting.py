"""The stages, arcs and labels of an arrangement as marks."""

import string
from dataclasses import dataclass, field
from itertools import count, product

from lcgraph.renderer.arrangement import Arrangement
from lcgraph.renderer.captions import Caption
from lcgraph.renderer.layout.curves import Box
from lcgraph.renderer.layout.labelling import Wish, place_labels
from lcgraph.renderer.layout.sketch import FEW_ARCS
from lcgraph.renderer.layout.trunks import Trunk, shared_segments
from lcgraph.renderer.pens import Pen, pen_for, stage_fill
from lcgraph.renderer.scene import Group, Mark, Oval, Writing, written, written_around
from lcgraph.renderer.style import printable
from lcgraph.renderer.subject import Subject
from lcgraph.renderer.text.lettering import Block
from lcgraph.renderer.weights import PLAIN_WIDTH, Weights, line_widths
from lcgraph.support.errors import warn

_RIM_WIDTH = 0.7
_ALWAYS_LABELLED = 3
_CROWD, _CROWD_DENSITY, _SLIGHT = 30, 2.5, 0.03
_THRONG, _THRONG_DENSITY, _KEPT_IN_A_THRONG = 60, 3.0, 30
_SPARSE = 2
_MOST_ARCS_REPAIRED = 60


@dataclass
class Painting:
    """Everything in layout units. `key` holds the captions that found no place, by their marks."""

    widths: list[float]
    pens: list[Pen]
    groups: list[Group] = field(default_factory=list)
    stages: list[tuple[Oval, list[Writing]]] = field(default_factory=list)
    labels: dict[int, tuple[Box, Block]] = field(default_factory=dict)
    key: dict[str, Caption] = field(default_factory=dict)

    @property
    def marks(self) -> list[Mark]:
        return [mark for group in self.groups for mark in group.marks]

    def label_writing(self, arc: int) -> list[Writing]:
        if arc not in self.labels:
            return []
        box, block = self.labels[arc]
        return written(block, complex(box.centre.real, box.y1), self.pens[arc].text_color)


def paint(
    subject: Subject,
    arrangement: Arrangement,
    captions: list[Caption],
    weights: Weights | None,
    picked: int | list[int],
    style: str,
) -> Painting:
    edges = subject.edges + subject.absent
    sizes = weights.values if weights else [caption.value or 0.0 for caption in captions]
    ranked = sorted(range(len(subject.edges)), key=lambda arc: -float(f"{sizes[arc]:.9g}"))
    if isinstance(picked, list):
        bold = set(picked)
        pale = set(range(len(subject.edges))) - bold if picked else set()
    else:
        shown = [arc for arc in ranked[:picked] if sizes[arc] > 0]
        bold = {
            arc
            for arc in shown
            if not captions[arc].line[:1] or "<" not in captions[arc].line[0].text
        }
        pale = _slight(subject, sizes, ranked) if weights else set()
    pens = [pen_for(style, edge.kind) for edge in edges]
    pens = [pen.paler() if arc in pale else pen for arc, pen in enumerate(pens)]
    painting = Painting(line_widths(len(edges), weights, picked), pens)
    by_need = list(
        dict.fromkeys(
            [*ranked[:_ALWAYS_LABELLED], *sorted(bold), *range(len(ranked), len(edges)), *ranked]
        )
    )
    _label(painting, subject, arrangement, {arc: captions[arc] for arc in by_need}, weights, bold)

    joined = {arc for trunk in arrangement.router.trunks for arc in trunk.joins}
    headless = set() if arrangement.router.sketch.transposed else joined
    for arc in sorted(range(len(edges)), key=lambda arc: (arc not in pale, painting.widths[arc])):
        curve, width = arrangement.own_curve(arc), painting.widths[arc]
        line = [pens[arc].line(curve, width)] if arc in headless else pens[arc].arrow(curve, width)
        data = {"arc" if arc < len(subject.edges) else "absent-arc": str(arc)}
        painting.groups.append(Group([*line, *painting.label_writing(arc)], data))
    for trunk in arrangement.router.trunks:
        painting.groups += _trunk_marks(painting, trunk, weights, pale, bool(headless))
    for stage, place, name in zip(subject.stages, arrangement.places, subject.names, strict=True):
        centre = complex(arrangement.router.centres[place])
        oval = Oval(centre, arrangement.names.radii, _RIM_WIDTH, stage_fill(style), name)
        painting.stages.append((oval, written_around(arrangement.names.blocks[place], centre)))
        painting.groups.append(Group([oval, *painting.stages[-1][1]], {"stage": printable(stage)}))
    return painting


def _slight(subject: Subject, sizes: list[float], ranked: list[int]) -> set[int]:
    """The arcs that step back in a crowded graph, so that the heavy ones can be read."""
    arcs, density = len(ranked), len(ranked) / len(subject.stages)
    slight = set()
    if arcs > _CROWD and density > _CROWD_DENSITY:
        slight = {arc for arc in ranked if sizes[arc] < _SLIGHT * sizes[ranked[0]]}
    if arcs > _THRONG and density > _THRONG_DENSITY:
        slight |= set(ranked[_KEPT_IN_A_THRONG:])
    return slight - set(ranked[:_ALWAYS_LABELLED])


def _trunk_width(painting: Painting, arcs: list[int], weights: Weights | None) -> float:
    return weights.trunk_width(arcs) if weights else max(painting.widths[arc] for arc in arcs)


def _trunk_marks(
    painting: Painting, trunk: Trunk, weights: Weights | None, pale: set[int], headed: bool
) -> list[Group]:
    tips = {tail[-1].tobytes() for tail in trunk.tails.values()}
    groups = []
    for segment, arcs in shared_segments(trunk):
        pen = painting.pens[min(arcs, key=lambda arc: arc in pale)]
        width = _trunk_width(painting, arcs, weights)
        is_tip = headed and segment.tobytes() in tips
        marks = pen.arrow(segment, width) if is_tip else [pen.line(segment, width)]
        groups.append(Group(marks, {"trunk": " ".join(map(str, sorted(arcs)))}))
    return groups


def _label(
    painting: Painting,
    subject: Subject,
    arrangement: Arrangement,
    captions: dict[int, Caption],
    weights: Weights | None,
    bold: set[int],
) -> None:
    arcs, trunks = len(subject.edges), arrangement.router.trunks
    all_needed = arcs <= FEW_ARCS or arcs <= min(_SPARSE * len(subject.stages), _MOST_ARCS_REPAIRED)
    needed = set(list(captions)[: None if all_needed else _ALWAYS_LABELLED])
    needed |= set(range(arcs, len(captions)))
    captions = {arc: caption for arc, caption in captions.items() if caption.line}
    forms = {arc: caption.forms(arc in bold) for arc, caption in captions.items()}
    widest_mark = "(m)" if len(captions) <= len(string.ascii_lowercase) else "(mm)"
    wishes = {}
    for arc, caption in captions.items():
        mark = caption.keyed(widest_mark, arc in bold).size
        worth_a_key = arc in needed or not forms[arc] or forms[arc][-1].size[0] > 3 * mark[0]
        wishes[arc] = Wish(
            [form.size for form in forms[arc]], arc in needed, mark if worth_a_key else None
        )
    trunk_width = max(
        (_trunk_width(painting, list(t.joins), weights) for t in trunks), default=PLAIN_WIDTH
    )
    placed = place_labels(arrangement.router, wishes, painting.widths, trunk_width)
    letters = (
        "".join(word) for n in count(1) for word in product(string.ascii_lowercase, repeat=n)
    )
    for arc, (box, form) in sorted(placed.items()):
        if form < len(forms[arc]):
            painting.labels[arc] = box, forms[arc][form]
        else:
            name = f"({next(letters)})"
            painting.key[name] = captions[arc]
            painting.labels[arc] = box, captions[arc].keyed(name, arc in bold)
    if left_out := len(captions) - len(placed):
        warn(
            f"{left_out} of {len(captions)} labels found no place in this crowded graph, and are "
            "left out. arc_sensitivity has every number, and plot_sensitivity draws a matrix."
        )
