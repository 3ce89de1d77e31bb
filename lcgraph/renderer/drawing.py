"""`draw`, and the `Diagram` that it returns."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lcgraph.model.arc import Stage
from lcgraph.model.life_cycle import CycleLike
from lcgraph.renderer import artists, markup
from lcgraph.renderer.content import (
    DEFAULT_FORMAT,
    Caption,
    Content,
    key_entry,
    read_captions,
    read_content,
    read_highlight,
    read_weights,
    season_note,
)
from lcgraph.renderer.layout.curves import Box, spaced
from lcgraph.renderer.layout.positions import SharedPositions
from lcgraph.renderer.layout.search import FULL_PAGE, Layout, lay_out
from lcgraph.renderer.painting import (
    STYLES,
    Painting,
    cluster_items,
    footer,
    heading,
    legend_items,
    paint,
)
from lcgraph.renderer.scene import DrawnArc, Group, Mark, Scene, Transform, extent, upgraded
from lcgraph.renderer.style import FONT_SIZE, printable
from lcgraph.renderer.typesetting import plain_text
from lcgraph.support.arguments import as_positive
from lcgraph.support.atomic import write_atomically
from lcgraph.support.errors import unknown, warn

if TYPE_CHECKING:
    import graphviz
    from matplotlib.axes import Axes

SUFFIXES = (".svg", ".pdf", ".png", ".dot", ".tex")
_POINTS_PER_MM = 72 / 25.4
_SLIDE_FONT_SIZE, _SLIDE_WIDTH = 14.0, 310.0
_BORDER = 2.0
_UNDER_DRAWING, _UNDER_TITLE = 15.0, 8.0
_NARROWEST_FOOTER = 330.0
_POINT_STEP = 1.5
_UNSEEN_SHRINKING = 1.04


class Diagram:
    """A drawing of a life cycle, as `draw` returns it. A notebook shows it inline.

    Its geometry is in points from the lower left corner.

    Attributes
    ----------
    size : tuple of float
        Width and height.
    nodes : dict
        For each stage, the box of its ellipse as (x0, y0, x1, y1).
    arcs : tuple
        As in ``cycle.arcs``, then the absent ones. Each has ``source``, ``target``, ``kind``,
        ``points`` (an n × 2 array along the curve), ``width``, ``text``, ``bold`` and
        ``label_box`` (None if no label is drawn).
    pos : dict
        The stages' positions. Pass them to `draw` so that several drawings share a layout.

    Examples
    --------
    >>> jay = lc.example("scrub_jay")
    >>> first = lc.draw(jay)
    >>> lc.draw(jay, weight="sensitivity", pos=first.pos).pos == first.pos
    True
    """

    def __init__(
        self,
        scene: Scene,
        nodes: dict[Stage, tuple[float, float, float, float]],
        pos: dict[Stage, tuple[float, float]],
    ) -> None:
        self._scene = scene
        self.size, self.nodes, self.arcs, self.pos = scene.size, nodes, scene.arcs, pos

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "connections" in vars(self._scene):
            self._scene = upgraded(vars(self._scene), list(self.nodes), list(self.arcs))
            self.arcs = self._scene.arcs

    def save(
        self, path: str | os.PathLike[str], *, dpi: float = 300, transparent: bool = False
    ) -> None:
        """Write the drawing to a file.

        Parameters
        ----------
        path : str or path-like
            Its suffix sets the format: .svg, .pdf, .png, .dot or .tex (a whole document).
        dpi : float
            The resolution of a PNG.
        transparent : bool
            Whether to leave out the white background.

        Raises
        ------
        ModelError
            If the suffix is none of these.
        LimitError
            If a PNG would have too many pixels.
        """
        suffix = Path(path).suffix.lower()
        if suffix not in SUFFIXES:
            raise unknown("picture format", suffix, SUFFIXES)
        if suffix in (".pdf", ".png"):
            content = artists.rendered(
                self._scene, suffix[1:], as_positive(dpi, "dpi"), transparent
            )
        elif suffix == ".svg":
            content = markup.svg_document(self._scene, transparent).encode()
        elif suffix == ".tex":
            content = markup.tikz_document(self._scene).encode()
        else:
            content = markup.dot_graph(self._scene, transparent).source.encode()
        write_atomically(path, content)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw with matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The drawing scales to fit them, text included. By default a new figure at true size.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return artists.plot(self._scene, ax)

    def to_graphviz(self) -> graphviz.Digraph:
        """The graph with every position pinned, to edit and to render with Graphviz.

        Returns
        -------
        graphviz.Digraph
        """
        return markup.dot_graph(self._scene, transparent=False)

    def to_tikz(self) -> str:
        """A ``tikzpicture``, for a document that loads the package ``tikz``.

        Returns
        -------
        str
        """
        return markup.tikz_picture(self._scene)

    def _repr_svg_(self) -> str:
        return markup.svg_document(self._scene, transparent=False)

    def __repr__(self) -> str:
        width, height = (length * 25.4 / 72 for length in self.size)
        counts = f"{len(self.nodes)} stages and {len(self.arcs)} arcs"
        return f"<Diagram of {counts}, {width:.0f} × {height:.0f} mm>"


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

    The layout is automatic, and does not depend on weights or labels. If stages have a
    ``cluster``, each cluster is a named row, with like stages in columns.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A life cycle of at most 300 stages, or a graph from `z_transform`.
    weight : str or sequence of float, optional
        What line widths show: ``"elasticity"``, ``"total_elasticity"``, ``"sensitivity"``,
        ``"rate"``, or a number for each arc.
    label : str, optional
        One of those words, ``"formula"``, ``"transmission"`` or ``"none"``. By default the weight,
        else each arc's own label or formula. A duration other than 1 always shows.
    highlight : int or sequence of int
        How many of the largest numbers are bold; tied numbers are all bold or all plain. Or
        positions in ``cycle.arcs``, such as the ``arcs`` of a row of `loops`, which then stand out
        from pale others.
    absent_arcs : iterable of (stage, stage)
        Sources and targets that no arc joins, drawn dotted with their sensitivity.
    pos : mapping, optional
        (x, y) for some or all stages, in any units, y up. Or another drawing's ``pos``: for the
        same graph, that skips the search for a layout.
    width : float, optional
        The exact width in mm. By default the drawing takes what it needs, aiming at 180 at most.
    font_size : float
        The size of labels in points. Stages and lines keep in proportion.
    style : {"color", "mono", "slide"}
        ``"mono"`` tells kinds apart by dashes, and ``"slide"`` has type of at least 14 points.
    number_format : str
        A Python format for numbers, such as ``".2f"`` or ``".1%"``. If none is given, rates have
        three or four significant digits, and other numbers three decimals.
    legend : bool
        Whether to show the kinds, the scale of widths and λ. A key is shown regardless.
    title : str, optional
        A heading.
    weight_max : float, optional
        The weight of the widest line, to give several drawings one scale.

    Returns
    -------
    Diagram

    Raises
    ------
    ModelError
        If an option is not understood.
    UndefinedError
        If the life cycle has no such weight, as under density dependence.
    LimitError
        If there are too many stages.

    Warns
    -----
    UserWarning
        If labels are left out of a crowded graph, or type has to shrink to meet `width`.

    References
    ----------
    .. [1] McDonald & Caswell (1993), Current Ornithology 10, for the conventions of the graphs.

    Examples
    --------
    >>> diagram = lc.draw(lc.example("scrub_jay"), weight="elasticity")
    >>> max(arc.text for arc in diagram.arcs)
    '0.543'
    """
    content = read_content(cycle, absent_arcs)
    if style not in STYLES:
        raise unknown("style", style, STYLES)
    on_slide = style == "slide"
    scale = max(as_positive(font_size, "font_size"), _SLIDE_FONT_SIZE * on_slide) / FONT_SIZE
    exact_width = None if width is None else as_positive(width, "width") * _POINTS_PER_MM
    page = (exact_width or (_SLIDE_WIDTH * _POINTS_PER_MM if on_slide else FULL_PAGE)) / scale
    weights = read_weights(content, weight, weight_max)
    captions = read_captions(content, label, weights, number_format)
    picked = read_highlight(content, highlight)

    layout = lay_out(content, pos, page - 2 * _BORDER, exact_width is not None)
    painting = paint(content, layout, captions, weights, picked, style)
    if blocked := layout.router.blocked:
        warn(
            f"There is no way round the stages for {content.describe(blocked[0])}. "
            "Move one of them with pos."
        )
    absent_labelled = any(caption.line for caption in captions[content.arc_count :])
    items = legend_items(content, weights, style, absent_labelled) if legend else []
    items += cluster_items(content, style) if legend and not layout.in_rows else []
    key = [*layout.names.key, *season_note(content)]
    notes = _notes(painting, items, key, title, page - 2 * _BORDER)
    to_page, size = _on_the_page(painting, notes, scale, page, exact_width)
    scene = Scene(
        printable(title or content.name) or "Life-cycle graph",
        size,
        [
            Group(to_page.marks(marks), data)
            for marks, data in [*painting.groups, (notes, {"notes": ""})]
        ],
        {
            stage: (to_page.mark(oval), to_page.marks(text))
            for stage, (oval, text) in painting.stages.items()
        },
        tuple(_drawn_arcs(content, layout, painting, captions, to_page)),
        [(to_page.mark(band), to_page.marks(text), own) for band, text, own in painting.clusters],
        to_page.marks(notes),
    )
    nodes, shared = {}, SharedPositions()
    shared.solution = layout.solution
    for stage, (oval, _) in painting.stages.items():
        reach = complex(*oval.radii)
        nodes[stage] = _plain(to_page.box(Box.around([oval.centre - reach, oval.centre + reach])))
        shared[stage] = oval.centre.real, oval.centre.imag
    return Diagram(scene, nodes, shared)


def _notes(
    painting: Painting,
    items: list[list[Mark]],
    key: list[str],
    title: str | None,
    page: float,
) -> list[Mark]:
    """The title over the drawing, and the legend and key under it."""
    body = extent(painting.marks)
    space = max(body.x1 - body.x0, min(_NARROWEST_FOOTER, page))
    formulas = [key_entry(mark, caption, space) for mark, caption in painting.key.items()]
    parts = [(footer(items, key, formulas, space), body.y0 - _UNDER_DRAWING)]
    if title is not None and printable(title):
        parts.append((heading(printable(title), space), body.y1 + _UNDER_TITLE))
    overhang = max((extent(marks).x1 for marks, _ in parts if marks), default=0) - (
        body.x1 - body.x0
    )
    left = body.x0 - max(overhang, 0) / 2
    return [Transform(complex(left, y)).mark(mark) for marks, y in parts for mark in marks]


def _on_the_page(
    painting: Painting, notes: list[Mark], scale: float, page: float, exact_width: float | None
) -> tuple[Transform, tuple[float, float]]:
    """The transform from the layout to the page, and the size of the page."""
    corners = extent(painting.marks + notes).corners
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
    return Transform(shift, scale), (float(width), float((box.y1 - box.y0) * scale))


def _plain(box: Box) -> tuple[float, float, float, float]:
    return box.x0, box.y0, box.x1, box.y1


def _drawn_arcs(
    content: Content,
    layout: Layout,
    painting: Painting,
    captions: list[Caption],
    to_page: Transform,
) -> Iterator[DrawnArc]:
    for arc, (source, target) in enumerate(content.ends):
        stroke = to_page.mark(
            painting.pens[arc].line(layout.whole_curve(arc), painting.widths[arc])
        )
        along = spaced(stroke.curve, _POINT_STEP)
        box, block = painting.labels.get(arc, (None, None))
        yield DrawnArc(
            content.stages[source],
            content.stages[target],
            content.kinds[arc],
            np.column_stack([along.real, along.imag]),
            stroke.width,
            block.text if block else plain_text(captions[arc].line),
            _plain(to_page.box(box)) if box else None,
            arc in painting.bold,
            stroke,
            to_page.marks(painting.label_text(arc)),
        )
