"""DOT with every position pinned, so that Graphviz draws our layout."""

from html import escape

import graphviz
import numpy as np

from lcgraph.renderer.layout.curves import shortened
from lcgraph.renderer.layout.places import head_size
from lcgraph.renderer.scene import Head, Scene, Stroke, Writing
from lcgraph.renderer.style import INK
from lcgraph.renderer.text.lettering import SUB, script_changes
from lcgraph.renderer.writers.coordinates import pair, short

_GRAPHVIZ_HEAD = 10.0
_MIDDLE_OF_LINE = 0.28


def digraph(scene: Scene, transparent: bool) -> graphviz.Digraph:
    # The layout "nop2" is `neato -n2`: whichever command reads the file keeps the positions.
    graph = graphviz.Digraph(
        engine="neato",
        graph_attr={
            "layout": "nop2",
            "bb": f"0,0,{pair(complex(*scene.size))}",
            "bgcolor": "transparent" if transparent else "white",
            "notranslate": "true",
        },
        node_attr={"fontname": "Times", "fixedsize": "shape", "style": "filled", "color": INK},
        edge_attr={"fontname": "Times"},
    )
    names = _identifiers(scene)
    for name, (oval, lines) in zip(names, scene.stages, strict=True):
        graph.node(
            name,
            _label(lines),
            pos=f"{pair(oval.centre)}!",
            width=f"{oval.radii[0] / 36:.4f}",
            height=f"{oval.radii[1] / 36:.4f}",
            fillcolor=oval.fill,
            penwidth=short(oval.width),
            fontsize=short(lines[0].size),
        )
    for source, target, stroke, lines in scene.connections:
        looks = _spline(stroke, headed=True)
        if lines:
            looks |= _font(lines[0]) | {"label": _label(lines), "lp": pair(_middle(lines))}
        graph.edge(names[source], names[target], **looks)
    _add_notes(graph, scene)
    return graph


def _identifiers(scene: Scene) -> list[str]:
    """Stages' own names where DOT takes them as they are."""
    names = [oval.name for oval, _ in scene.stages]
    safe = all(name and all(c.isalnum() or c in " _-+@." for c in name) for name in names)
    if safe and len(set(names)) == len(names):
        return names
    return [f"stage{position}" for position in range(1, len(names) + 1)]


def _spline(stroke: Stroke, headed: bool) -> dict[str, str]:
    length = head_size(stroke.width)[0]
    curve = shortened(stroke.curve, length) if headed else stroke.curve
    points = " ".join(map(pair, np.append(curve[0, 0], curve[:, 1:])))
    looks = {"color": stroke.color, "penwidth": short(stroke.width)}
    if stroke.dashes:
        looks["style"] = (
            "dotted" if stroke.dashes[0] < stroke.dashes[1] or len(stroke.dashes) > 2 else "dashed"
        )
    if not headed:
        return looks | {"pos": points, "dir": "none"}
    tip = pair(stroke.curve[-1, -1])
    return looks | {"pos": f"e,{tip} {points}", "arrowsize": short(length / _GRAPHVIZ_HEAD * 0.7)}


def _font(line: Writing) -> dict[str, str]:
    return {"fontsize": short(line.size), "fontcolor": line.color}


def _middle(lines: list[Writing]) -> complex:
    middles = [line.start + line.width / 2 for line in lines]
    return sum(middles) / len(lines) + 1j * _MIDDLE_OF_LINE * lines[0].size


def _add_notes(graph: graphviz.Digraph, scene: Scene) -> None:
    """The title, legend and key as labels of loops that are unseen, so that nodes are stages."""
    anchor = _identifiers(scene)[0]
    for mark, following in zip(scene.notes, [*scene.notes[1:], None], strict=False):
        if isinstance(mark, Stroke):
            if isinstance(following, Head):
                curve = mark.curve.copy()
                curve[-1, -1] = following.corners[0]
                mark = Stroke(curve, mark.width, mark.color, mark.dashes)
            looks = _spline(mark, isinstance(following, Head))
            graph.edge(anchor, anchor, **looks, **{"class": "note"})
        elif isinstance(mark, Writing):
            at = pair(_middle([mark]))
            looks = {"pos": " ".join([at] * 4), "lp": at, "dir": "none", "color": "transparent"}
            graph.edge(anchor, anchor, _label([mark]), **looks, **_font(mark), **{"class": "note"})


def _label(lines: list[Writing]) -> str:
    if not any(line.bold or run.italic or run.script for line in lines for run in line.line):
        rows = ["".join(" " * (run.pad > 0) + run.text for run in line.line) for line in lines]
        text = "\\n".join(row.replace("\\", "\\\\").replace("&", "&amp;") for row in rows)
        return graphviz.nohtml(text)
    return "<" + "<BR/>".join(map(_markup, lines)) + ">"


def _markup(line: Writing) -> str:
    pieces: list[str] = []
    open_tags: list[str] = []
    for closed, opened, run in script_changes(line.line):
        pieces += [f"</{open_tags.pop()}>" for _ in range(closed)]
        if run is not None:
            tags = ["SUB" if way == SUB else "SUP" for way in opened]
            open_tags += tags
            text = " " * (run.pad > 0.2) + escape(run.text).replace("\\", "&#92;&#92;")
            pieces += [*(f"<{tag}>" for tag in tags), f"<I>{text}</I>" if run.italic else text]
    return f"<B>{''.join(pieces)}</B>" if line.bold else "".join(pieces)
