"""Drawing a life cycle."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lcgraph.model.arc import Stage
from lcgraph.model.life_cycle import CycleLike
from lcgraph.renderer import notes
from lcgraph.renderer.arrangement import FULL_PAGE, Arrangement, arrange
from lcgraph.renderer.captions import DEFAULT_FORMAT, Caption, key_entry, read_captions
from lcgraph.renderer.diagram import Diagram, DrawnArc
from lcgraph.renderer.layout.curves import Box, spaced
from lcgraph.renderer.layout.pinning import SharedPositions
from lcgraph.renderer.painting import Painting, paint
from lcgraph.renderer.pens import STYLES
from lcgraph.renderer.scene import Connection, Group, Mark, Placement, Scene, extent
from lcgraph.renderer.style import FONT_SIZE, printable
from lcgraph.renderer.subject import Subject, read_subject
from lcgraph.renderer.text.lettering import plain_text
from lcgraph.renderer.weights import read_highlight, read_weights
from lcgraph.support.arguments import as_positive
from lcgraph.support.errors import unknown, warn

_POINTS_PER_MM = 72 / 25.4
_SLIDE_FONT_SIZE, _SLIDE_WIDTH = 14.0, 310.0
_BORDER = 2.0
_UNDER_DRAWING, _UNDER_TITLE = 15.0, 8.0
_NARROWEST_FOOTER = 330.0
_POINT_STEP = 1.5
_UNSEEN_SHRINKING = 1.04


def draw(
    cycle: CycleLike,
    *,
    weight: str | Sequence[float] | None = None,
    label: str | None = None,
    highlight: int | Sequence[int] = 3,
    absent_arcs: Iterable[tuple[Stage, Stage]] = (),
    pos: Mapping[Stage, Any] | None = None,
    width: float | None = None,
    font_size: float = FONT_SIZE,
    style: str = "color",
    number_format: str = DEFAULT_FORMAT,
    legend: bool = True,
    title: str | None = None,
    weight_max: float | None = None,
) -> Diagram:
    """Lay out and draw a life cycle, or a z-transformed graph.

    Parameters
    ----------
    weight
        What line widths show: ``"elasticity"``, ``"total_elasticity"``, ``"sensitivity"``,
        ``"rate"``, or a number for each arc.
    label
        One of those words, ``"formula"``, ``"transmission"`` or ``"none"``. By default the weight,
        else each arc's own label or formula. A duration other than 1 always shows.
    highlight
        How many of the largest numbers are bold; or positions in ``cycle.arcs``, such as the
        ``arcs`` of a row of `loops`, which stand out from pale others.
    absent_arcs
        (source, target) pairs that are no arcs, drawn dotted with their sensitivity.
    pos
        (x, y) for some or all stages, in any units, y up; or another drawing's ``pos``.
    width
        The exact width in mm. By default the drawing takes what it needs, aiming at 180 at most.
    font_size
        The size of labels in points. Stages and lines keep in proportion.
    style
        ``"color"``, ``"mono"`` (kinds by dashes) or ``"slide"`` (type of at least 14 points).
    number_format
        A Python format for numbers, such as ``".2f"`` or ``".1%"``.
    legend
        Whether to show the kinds, the scale of widths and λ. A key is shown regardless.
    title
        A heading.
    weight_max
        The weight of the widest line, to give several drawings one scale.

    Warns
    -----
    UserWarning
        If labels are left out of a crowded graph, or type has to shrink to meet `width`.

    Examples
    --------
    >>> diagram = lc.draw(lc.example("scrub_jay"), weight="elasticity")
    >>> max(arc.text for arc in diagram.arcs)
    '0.543'
    """
    subject = read_subject(cycle, absent_arcs)
    if style not in STYLES:
        raise unknown("style", style, STYLES)
    on_slide = style == "slide"
    scale = max(as_positive(font_size, "font_size"), _SLIDE_FONT_SIZE * on_slide) / FONT_SIZE
    exact_width = None if width is None else as_positive(width, "width") * _POINTS_PER_MM
    page = (exact_width or (_SLIDE_WIDTH * _POINTS_PER_MM if on_slide else FULL_PAGE)) / scale
    weights = read_weights(subject, weight, weight_max)
    captions = read_captions(subject, label, weights, number_format)
    picked = read_highlight(subject, highlight)

    arrangement = arrange(subject, pos, page - 2 * _BORDER, exact_width is not None)
    painting = paint(subject, arrangement, captions, weights, picked, style)
    if blocked := arrangement.router.blocked:
        edge = (subject.edges + subject.absent)[blocked[0]]
        warn(
            f"The arc from {edge.source!r} to {edge.target!r} found no way round the stages "
            "between them. Move one of these with pos."
        )
    absent_labelled = any(caption.line for caption in captions[len(subject.edges) :])
    items = notes.legend_items(subject, weights, style, absent_labelled) if legend else []
    extras = _notes(painting, arrangement, items, title, page - 2 * _BORDER)
    placement, size = _on_the_page(painting, extras, scale, page, exact_width)
    scene = _scene(subject, arrangement, painting, extras, placement, size, title)
    return _diagram(subject, arrangement, painting, captions, placement, scene)


def _notes(
    painting: Painting,
    arrangement: Arrangement,
    items: list[list[Mark]],
    title: str | None,
    page: float,
) -> list[Mark]:
    body = extent(painting.marks)
    room = max(body.x1 - body.x0, min(_NARROWEST_FOOTER, page))
    formulas = [key_entry(mark, caption, room) for mark, caption in painting.key.items()]
    parts = [(notes.footer(items, arrangement.names.key, formulas, room), body.y0 - _UNDER_DRAWING)]
    if title is not None and printable(title):
        parts.append((notes.heading(printable(title), room), body.y1 + _UNDER_TITLE))
    overhang = max((extent(marks).x1 for marks, _ in parts if marks), default=0) - (
        body.x1 - body.x0
    )
    left = body.x0 - max(overhang, 0) / 2
    return [Placement(complex(left, y)).mark(mark) for marks, y in parts for mark in marks]


def _on_the_page(
    painting: Painting, extras: list[Mark], scale: float, page: float, exact_width: float | None
) -> tuple[Placement, tuple[float, float]]:
    corners = extent(painting.marks + extras).corners
    corners += [corner for box, _ in painting.labels.values() for corner in box.corners]
    box = Box.around(np.array(corners), _BORDER)
    needed = box.x1 - box.x0
    if needed > page and (exact_width or needed <= _UNSEEN_SHRINKING * page):
        if needed > _UNSEEN_SHRINKING * page:
            warn(
                f"The drawing needs {needed * scale / _POINTS_PER_MM:.0f} mm, so its type is "
                f"{scale * page / needed * FONT_SIZE:.1f} pt at this width. Give a larger width."
            )
        scale *= page / needed
    width = exact_width or needed * scale
    shift = complex((width / scale - needed) / 2 - box.x0, -box.y0)
    return Placement(shift, scale), (float(width), float((box.y1 - box.y0) * scale))


def _scene(
    subject: Subject,
    arrangement: Arrangement,
    painting: Painting,
    extras: list[Mark],
    to_page: Placement,
    size: tuple[float, float],
    title: str | None,
) -> Scene:
    index = {stage: position for position, stage in enumerate(subject.stages)}
    connections = [
        Connection(
            index[edge.source],
            index[edge.target],
            to_page.stroke(
                painting.pens[arc].line(arrangement.whole_curve(arc), painting.widths[arc])
            ),
            [to_page.writing(line) for line in painting.label_writing(arc)],
        )
        for arc, edge in enumerate(subject.edges + subject.absent)
    ]
    stages = [(to_page.oval(oval), [*map(to_page.writing, name)]) for oval, name in painting.stages]
    placed_notes = [*map(to_page.mark, extras)]
    groups = [Group([*map(to_page.mark, marks)], data) for marks, data in painting.groups]
    groups.append(Group(placed_notes, {"notes": ""}))
    name = printable(title or subject.name) or "Life-cycle graph"
    return Scene(name, size, groups, stages, connections, placed_notes)


def _diagram(
    subject: Subject,
    arrangement: Arrangement,
    painting: Painting,
    captions: list[Caption],
    to_page: Placement,
    scene: Scene,
) -> Diagram:
    arcs = []
    for arc, edge in enumerate(subject.edges + subject.absent):
        stroke = scene.connections[arc].stroke
        along = spaced(stroke.curve, _POINT_STEP)
        box, block = painting.labels.get(arc, (None, None))
        text = block.text if block else plain_text(captions[arc].line)
        points = np.column_stack([along.real, along.imag])
        label_box = to_page.box(box) if box else None
        arcs.append(
            DrawnArc(edge.source, edge.target, edge.kind, points, stroke.width, text, label_box)
        )
    nodes, pos = {}, SharedPositions()
    for stage, (oval, _) in zip(subject.stages, painting.stages, strict=True):
        reach = complex(*oval.radii)
        nodes[stage] = to_page.box(Box.around(np.array([oval.centre - reach, oval.centre + reach])))
        pos[stage] = oval.centre.real, oval.centre.imag
    return Diagram(scene, nodes, tuple(arcs), pos)
