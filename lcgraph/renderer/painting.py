"""Painting: the marks for a layout's clusters, arcs, stages and labels, and for the legend."""

import string
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from itertools import count, pairwise, product
from typing import NamedTuple

import numpy as np

from lcgraph.demography.growth import growth_rate
from lcgraph.model.arc import CLONAL, FERTILITY, KINDS, UNKNOWN_KIND, Stage
from lcgraph.renderer.content import ABSENT, PLAIN_WIDTH, Caption, Content, Weights, line_widths
from lcgraph.renderer.layout.curves import Box, Curve, head_size, shortened, straight, unit
from lcgraph.renderer.layout.label_placement import LabelRequest, place_labels
from lcgraph.renderer.layout.search import TITLE_MARGIN, Layout
from lcgraph.renderer.layout.topology import FEW_ARCS
from lcgraph.renderer.layout.trunks import Trunk, shared_segments
from lcgraph.renderer.scene import (
    Band,
    Group,
    Head,
    Mark,
    Oval,
    Stroke,
    Text,
    Transform,
    extent,
    text_around,
    text_below,
)
from lcgraph.renderer.stage_names import cluster_titles
from lcgraph.renderer.style import (
    CLUSTER_GREYS,
    CLUSTER_TINTS,
    FONT_SIZE,
    INK,
    KIND_COLORS,
    KIND_TEXT_COLORS,
    STAGE_FILL,
    printable,
)
from lcgraph.renderer.typesetting import (
    Block,
    Line,
    Run,
    flowed,
    line_width,
    number,
    padded,
    pieces_of,
    words,
)
from lcgraph.support.errors import LifeCycleError, warn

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
_RIM_WIDTH = 0.7
_BAND_PADDING, _BETWEEN_BANDS = 4.0, 3.0

_ALWAYS_LABELLED = 3
_SPARSE, _MOST_ARCS_REPAIRED = 2, 60
# Past so many arcs, and so many per stage, those under a share of the largest weight are pale.
_CROWDED, _CROWDED_DENSITY, _SLIGHT = 30, 2.5, 0.03
# And past these, all but the largest few.
_PACKED, _PACKED_DENSITY, _KEPT_WHEN_PACKED = 60, 3.0, 30

# The legend.
_ROW = 11.5
_ARROW, _SAMPLE = 19.0, 12.0
_INSIDE_ITEM, _BETWEEN_ITEMS = 3.5, 11.0
_MIDLINE = 2.2j
_TITLE_SIZE = 9.0


class Pen(NamedTuple):
    """The colours and dashes of one kind of arc in one style."""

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


def _pen_for(style: str, kind: str) -> Pen:
    if kind == ABSENT:
        return Pen(_ABSENT_COLOR, _ABSENT_COLOR, _DOTS)
    if style == "mono":
        return Pen(INK, INK, _MONO_DASHES.get(kind, ()))
    return Pen(KIND_COLORS[kind], KIND_TEXT_COLORS[kind])


def _toward_white(color: str, share: float) -> str:
    channels = bytes.fromhex(color[1:])
    return "#" + "".join(f"{round(value + (255 - value) * share):02X}" for value in channels)


@dataclass
class Painting:
    """The marks in layout coordinates. `key` holds the labels that found no place, by mark."""

    widths: list[float]
    pens: list[Pen]
    bold: set[int]
    groups: list[Group] = field(default_factory=list)
    stages: dict[Stage, tuple[Oval, list[Text]]] = field(default_factory=dict)
    clusters: list[tuple[Band, list[Text], list[Stage]]] = field(default_factory=list)
    labels: dict[int, tuple[Box, Block]] = field(default_factory=dict)
    key: dict[str, Caption] = field(default_factory=dict)

    @property
    def marks(self) -> list[Mark]:
        return [mark for group in self.groups for mark in group.marks]

    def label_text(self, arc: int) -> list[Text]:
        if arc not in self.labels:
            return []
        box, block = self.labels[arc]
        return text_below(block, complex(box.centre.real, box.y1), self.pens[arc].text_color)


def paint(
    content: Content,
    layout: Layout,
    captions: list[Caption],
    weights: Weights | None,
    highlight: int | list[int],
    style: str,
) -> Painting:
    """Place the labels, and make the marks of everything but the title, legend and key."""
    arcs, router = range(len(content.ends)), layout.router
    given = weights.values if weights else [caption.value or 0.0 for caption in captions]
    sizes = [float(f"{size:.9g}") for size in given[: content.arc_count]]
    ranked = sorted(range(len(sizes)), key=lambda arc: -sizes[arc])
    if isinstance(highlight, list):
        bold = set(highlight)
        pale = set(ranked) - bold if highlight else set()
    else:
        bold = _largest(ranked, sizes, captions, highlight)
        pale = _slight(ranked, sizes, len(content.stages)) - bold if weights else set()
    pens = [_pen_for(style, kind) for kind in content.kinds]
    pens = [pen.paler() if arc in pale else pen for arc, pen in enumerate(pens)]
    painting = Painting(line_widths(len(arcs), weights, highlight), pens, bold)
    by_need = [*ranked[:_ALWAYS_LABELLED], *sorted(bold), *arcs[len(ranked) :], *ranked]
    _label(painting, content, layout, {arc: captions[arc] for arc in by_need}, weights)

    joined = {arc for trunk in router.trunks for arc in trunk.joins}
    headless = set() if router.graph.transposed else joined
    arc_marks: dict[int, list[Mark]] = {}
    for arc in sorted(arcs, key=lambda arc: (arc not in pale, painting.widths[arc])):
        curve, width = layout.own_curve(arc), painting.widths[arc]
        line = [pens[arc].line(curve, width)] if arc in headless else pens[arc].arrow(curve, width)
        arc_marks[arc] = [*line, *painting.label_text(arc)]
        name = "arc" if arc < content.arc_count else "absent-arc"
        painting.groups.append(Group(arc_marks[arc], {name: str(arc)}))
    for trunk in router.trunks:
        painting.groups += _trunk_groups(painting, trunk, weights, pale, bool(headless))
    _add_stages(painting, content, layout, style)
    if layout.in_rows:
        _add_bands(painting, content, layout, arc_marks, style)
    return painting


def _largest(ranked: list[int], sizes: list[float], captions: list[Caption], most: int) -> set[int]:
    """The arcs of the `most` largest numbers. Tied arcs are all among them or all left out.

    Ties at the cut count in if they are the largest, or keep the total within twice `most`.
    """
    ties: list[list[int]] = []
    for arc in ranked:
        last = ties[-1][-1] if ties else None
        if last is not None and _tied(sizes[last], sizes[arc], captions[last], captions[arc]):
            ties[-1].append(arc)
        else:
            ties.append([arc])
    chosen: list[int] = []
    for tie in ties:
        total = len(chosen) + len(tie)
        stands_out = total <= most or (total < len(ranked) and (not chosen or total <= 2 * most))
        if len(chosen) >= most or not stands_out:
            break
        chosen += tie
    return {arc for arc in chosen if sizes[arc] > 0 and not _is_below_precision(captions[arc])}


def _tied(size: float, next_size: float, caption: Caption, next_caption: Caption) -> bool:
    """Whether two weights are equal, or are printed as the same number."""
    shown = caption.value is not None and np.isclose(caption.value, size)
    return size - next_size <= 1e-8 * size or bool(shown and caption.main == next_caption.main)


def _is_below_precision(caption: Caption) -> bool:
    return any(run.math and run.text.startswith("<") for run in caption.main[:1])


def _slight(ranked: list[int], sizes: list[float], stages: int) -> set[int]:
    """The arcs that are drawn pale in a crowded graph, so that the heavy ones can be read."""
    arcs, least = len(ranked), 0.0
    if arcs > _CROWDED and arcs / stages > _CROWDED_DENSITY:
        least = _SLIGHT * sizes[ranked[0]]
    if arcs > _PACKED and arcs / stages > _PACKED_DENSITY:
        least = max(least, sizes[ranked[_KEPT_WHEN_PACKED - 1]])
    return {arc for arc in ranked if sizes[arc] < min(least, sizes[ranked[:_ALWAYS_LABELLED][-1]])}


def _tints(content: Content, style: str) -> dict[Hashable, str]:
    tints = CLUSTER_GREYS if style == "mono" else CLUSTER_TINTS
    named = [cluster for cluster in dict.fromkeys(content.clusters) if cluster is not None]
    return {cluster: tints[at % len(tints)] for at, cluster in enumerate(named)}


def _add_stages(painting: Painting, content: Content, layout: Layout, style: str) -> None:
    """Stages are white on their cluster's band. Without bands they take the tint themselves."""
    plain = "#FFFFFF" if style == "mono" or layout.in_rows else STAGE_FILL
    tints = {} if layout.in_rows else _tints(content, style)
    for at, (stage, name) in enumerate(zip(content.stages, content.names(False), strict=True)):
        place = layout.places[at]
        centre = complex(layout.router.centres[place])
        fill = tints.get(content.clusters[at], plain) if tints else plain
        oval = Oval(centre, layout.names.radii, _RIM_WIDTH, fill, name)
        text = text_around(layout.names.blocks[place], centre)
        painting.stages[stage] = oval, text
        painting.groups.append(Group([oval, *text], {"stage": printable(stage)}))


def _add_bands(
    painting: Painting,
    content: Content,
    layout: Layout,
    arc_marks: dict[int, list[Mark]],
    style: str,
) -> None:
    """A band behind each cluster's stages and own arcs, with its name left of everything."""
    clusters, ry = content.clusters, layout.names.radii[1]
    titles, tints = cluster_titles(clusters), _tints(content, style)
    centres = layout.router.centres[layout.places]
    levels = dict(zip(clusters, centres.imag.tolist(), strict=True))
    rows = sorted(levels, key=levels.__getitem__, reverse=True)
    own: dict[Hashable, list[Mark]] = {cluster: [] for cluster in rows}
    for cluster, (oval, _) in zip(clusters, painting.stages.values(), strict=True):
        own[cluster].append(oval)
    for arc, (source, target) in enumerate(content.ends):
        if clusters[source] == clusters[target]:
            own[clusters[source]] += arc_marks[arc]
    whole = Box.around(extent(painting.marks).corners, _BAND_PADDING)
    left = whole.x0 - max(title.size[0] for title in titles.values()) - 2 * TITLE_MARGIN + 2
    spans = {}
    for cluster in titles:
        box = extent(own[cluster])
        half = max(titles[cluster].size[1] / 2, ry + 2)
        low, high = min(box.y0, levels[cluster] - half), max(box.y1, levels[cluster] + half)
        spans[cluster] = [low - _BAND_PADDING, high + _BAND_PADDING]
    for upper, lower in pairwise(cluster for cluster in rows if cluster in spans):
        if spans[upper][0] - spans[lower][1] < 3 * _BETWEEN_BANDS:
            border = (spans[upper][0] + spans[lower][1]) / 2
            border = min(max(border, levels[lower] + ry + 6), levels[upper] - ry - 6)
            spans[upper][0], spans[lower][1] = (
                border + _BETWEEN_BANDS / 2,
                border - _BETWEEN_BANDS / 2,
            )
    groups = []
    for cluster, title in titles.items():
        band = Band(Box(left, spans[cluster][0], whole.x1, spans[cluster][1]), tints[cluster])
        middle = complex(left + TITLE_MARGIN + title.size[0] / 2, levels[cluster])
        text = text_around(title, middle)
        stages = [
            stage for stage, its in zip(content.stages, clusters, strict=True) if its == cluster
        ]
        painting.clusters.append((band, text, stages))
        groups.append(Group([band, *text], {"cluster": printable(cluster)}))
    painting.groups[:0] = groups


def _trunk_width(painting: Painting, arcs: list[int], weights: Weights | None) -> float:
    return weights.trunk_width(arcs) if weights else max(painting.widths[arc] for arc in arcs)


def _trunk_groups(
    painting: Painting, trunk: Trunk, weights: Weights | None, pale: set[int], headed: bool
) -> list[Group]:
    tips = {tail[-1].tobytes() for tail in trunk.tails.values()}
    groups = []
    for segment, arcs in shared_segments(trunk):
        pen = painting.pens[min(arcs, key=lambda arc: arc in pale)]
        width = _trunk_width(painting, arcs, weights)
        is_tip = headed and segment.tobytes() in tips
        marks: list[Mark] = pen.arrow(segment, width) if is_tip else [pen.line(segment, width)]
        groups.append(Group(marks, {"trunk": " ".join(map(str, sorted(arcs)))}))
    return groups


def _label(
    painting: Painting,
    content: Content,
    layout: Layout,
    captions: dict[int, Caption],
    weights: Weights | None,
) -> None:
    """Find places for the labels, in the order of `captions`."""
    bold = painting.bold
    arcs, trunks = content.arc_count, layout.router.trunks
    all_needed = arcs <= FEW_ARCS or arcs <= min(_SPARSE * len(content.stages), _MOST_ARCS_REPAIRED)
    needed = set(list(captions)[: None if all_needed else _ALWAYS_LABELLED])
    needed |= set(range(arcs, len(captions)))
    captions = {arc: caption for arc, caption in captions.items() if caption.line}
    forms = {arc: caption.forms(arc in bold) for arc, caption in captions.items()}
    widest_mark = "(m)" if len(captions) <= len(string.ascii_lowercase) else "(mm)"
    requests = {}
    for arc, caption in captions.items():
        mark = caption.keyed(widest_mark, arc in bold).size
        worth_a_key = arc in needed or not forms[arc] or forms[arc][-1].size[0] > 3 * mark[0]
        requests[arc] = LabelRequest(
            [form.size for form in forms[arc]], arc in needed, mark if worth_a_key else None
        )
    trunk_width = max(
        (_trunk_width(painting, list(t.joins), weights) for t in trunks), default=PLAIN_WIDTH
    )
    placed = place_labels(layout.router, requests, painting.widths, trunk_width)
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


def legend_items(
    content: Content, weights: Weights | None, style: str, labelled: bool
) -> list[list[Mark]]:
    """The kinds, the scale of widths and λ, each drawn from a baseline at 0."""
    present = set(content.kinds)
    meanings = {kind: kind for kind in KINDS if kind in present and kind != UNKNOWN_KIND}
    if meanings and UNKNOWN_KIND in present:
        meanings[UNKNOWN_KIND] = "mixed or unknown"
    if ABSENT in present:
        meanings[ABSENT] = "absent (sensitivity)" if labelled else "absent"
    items = [
        [
            *_pen_for(style, kind).arrow(straight(_MIDLINE, _ARROW + _MIDLINE), PLAIN_WIDTH),
            _text(_ARROW + _INSIDE_ITEM, words(meaning)),
        ]
        for kind, meaning in meanings.items()
    ]
    if weights is not None:
        items.append(_width_scale(weights))
    try:
        if content.cycle is not None:
            growth = number(f"{growth_rate(content.cycle):.3f}")
            equals = (Run("λ", True, math=True), Run("=", pad=0.25, math=True))
            items.append([_text(0, equals + padded(growth, 0.25))])
    except LifeCycleError:  # Without values, or with density dependence, there is no λ to show.
        pass
    return items


def cluster_items(content: Content, style: str) -> list[list[Mark]]:
    """The legend's swatches, for clusters that are shown by their stages' tints alone."""
    return [
        [Band(Box(0, -1.5, _SAMPLE, 6), tint, 2), _text(_SAMPLE + _INSIDE_ITEM, words(cluster))]
        for cluster, tint in _tints(content, style).items()
    ]


def _width_scale(weights: Weights) -> list[Mark]:
    name = words(weights.name)
    marks: list[Mark] = [_text(0, name)]
    x = line_width(name)
    for sample in weights.samples():
        x += 2 * _INSIDE_ITEM
        line = straight(x + _MIDLINE, x + _SAMPLE + _MIDLINE)
        text = _text(x + _SAMPLE + _INSIDE_ITEM, number(f"{sample:g}"))
        marks += [_pen_for("mono", UNKNOWN_KIND).line(line, weights.width(sample)), text]
        x = text.at.real + text.width
    return marks


def _text(at: complex, line: Line) -> Text:
    return Text(complex(at), line, centred=False)


def footer(
    items: list[list[Mark]], names: list[str], formulas: Iterable[list[Line]], width: float
) -> list[Mark]:
    """The legend and then the key, in rows that go down from a baseline at 0."""
    marks: list[Mark] = []
    x = y = 0.0
    for item in items:
        length = extent(item).x1
        if x and x + length > width:
            x, y = 0.0, y - _ROW
        marks += map(Transform(complex(x, y)).mark, item)
        x += length + _BETWEEN_ITEMS
    entries = [
        words(f"{entry};" if at < len(names) else entry) for at, entry in enumerate(names, 1)
    ]
    rows = flowed([piece for entry in entries for piece in pieces_of(entry, width)], width)
    for pieces in formulas:
        rows += flowed(pieces, width)
    y -= _ROW * bool(items)
    return marks + [_text(1j * (y - _ROW * at), row) for at, row in enumerate(rows)]


def heading(title: str, width: float) -> list[Mark]:
    """The title, in rows that end on a baseline at 0."""
    space = width * FONT_SIZE / _TITLE_SIZE * 0.92
    rows = flowed(pieces_of(words(title), space), space)
    return [
        Text(1j * _ROW * (len(rows) - 1 - at), row, INK, True, _TITLE_SIZE, centred=False)
        for at, row in enumerate(rows)
    ]
