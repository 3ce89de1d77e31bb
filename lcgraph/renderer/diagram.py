"""A finished drawing: its geometry, and the ways to write it."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from lcgraph.model.arc import Stage
from lcgraph.renderer.layout.curves import Floats
from lcgraph.renderer.scene import Scene
from lcgraph.renderer.writers import dot, figure, svg, tikz
from lcgraph.support.arguments import as_positive
from lcgraph.support.atomic import write_atomically
from lcgraph.support.errors import unknown

if TYPE_CHECKING:
    import graphviz
    from matplotlib.axes import Axes

SUFFIXES = (".svg", ".pdf", ".png", ".dot", ".tex")
_Box = tuple[float, float, float, float]


@dataclass(frozen=True, eq=False)
class DrawnArc:
    """One arc of a `Diagram`."""

    source: Stage
    target: Stage
    kind: str
    points: Floats
    width: float
    text: str
    label_box: _Box | None


class Diagram:
    """A drawing as geometry, in points from its lower left corner. `draw` makes it.

    Attributes
    ----------
    size
        Width and height.
    nodes
        For each stage, the box of its ellipse as (x0, y0, x1, y1).
    arcs
        As in ``cycle.arcs``, then the absent ones. Each has ``source``, ``target``, ``kind``,
        ``points`` (an n × 2 array along the curve), ``width``, ``text`` and ``label_box`` (None
        if no label is drawn).
    pos
        The stages' positions, to pass to `draw` so that several drawings share a layout.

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
        nodes: dict[Stage, _Box],
        arcs: tuple[DrawnArc, ...],
        pos: dict[Stage, tuple[float, float]],
    ) -> None:
        self._scene = scene
        self.size, self.nodes, self.arcs, self.pos = scene.size, nodes, arcs, pos

    def save(
        self, path: str | os.PathLike[str], *, dpi: float = 300, transparent: bool = False
    ) -> None:
        """Write the drawing as .svg, .pdf, .png, .dot or .tex (a whole document), by suffix."""
        suffix = Path(path).suffix.lower()
        if suffix not in SUFFIXES:
            raise unknown("picture format", suffix, SUFFIXES)
        if suffix in (".pdf", ".png"):
            content = figure.rendered(self._scene, suffix[1:], as_positive(dpi, "dpi"), transparent)
        elif suffix == ".svg":
            content = svg.document(self._scene, transparent).encode()
        elif suffix == ".tex":
            content = tikz.document(self._scene).encode()
        else:
            content = dot.digraph(self._scene, transparent).source.encode()
        write_atomically(path, content)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw into matplotlib axes, or into a new figure at true size. Text scales with them."""
        return figure.plot(self._scene, ax)

    def to_graphviz(self) -> graphviz.Digraph:
        """The graph with every position pinned, to edit and to render with Graphviz."""
        return dot.digraph(self._scene, transparent=False)

    def to_tikz(self) -> str:
        """A ``tikzpicture``, for a document that loads the package ``tikz``."""
        return tikz.picture(self._scene)

    def _repr_svg_(self) -> str:
        return svg.document(self._scene, transparent=False)

    def __repr__(self) -> str:
        width, height = (length * 25.4 / 72 for length in self.size)
        counts = f"{len(self.nodes)} stages and {len(self.arcs)} arcs"
        return f"<Diagram of {counts}, {width:.0f} × {height:.0f} mm>"
