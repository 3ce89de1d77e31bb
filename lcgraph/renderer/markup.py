"""A scene written as SVG, TikZ or DOT."""

import unicodedata
from html import escape
from itertools import groupby

import graphviz
import numpy as np

from lcgraph.renderer.layout.curves import head_size, shortened
from lcgraph.renderer.scene import Band, Group, Head, Mark, Oval, Scene, Stroke, Text
from lcgraph.renderer.style import INK
from lcgraph.renderer.typesetting import (
    GREEK,
    SUB,
    SUP,
    Run,
    script_changes,
    script_scale,
    set_line,
)

# All but the last have the widths of Times.
_SVG_FONTS = "STIXGeneral, 'Times New Roman', Times, 'Liberation Serif', 'Nimbus Roman', serif"
_GRAPHVIZ_HEAD = 10.0
_MIDDLE_OF_LINE = 0.28

_ESCAPES = {letter: f"\\{letter}" for letter in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
}
_GREEK_IN_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_SYMBOLS = (
    {letter: f"\\{name}" for name, letter in GREEK.items()}
    | {letter: rf"\mathrm{{{latin}}}" for letter, latin in _GREEK_IN_LATIN.items()}
    | {"ε": r"\varepsilon", "φ": r"\varphi", "ϵ": r"\epsilon", "ϕ": r"\phi", "ς": r"\varsigma"}
    | {"−": "-", "·": r"\cdot", "×": r"\times", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx"}
    | {"≠": r"\neq", "∞": r"\infty", "→": r"\rightarrow", "←": r"\leftarrow", "′": "{}'"}
    | {letter: f"{{}}_{digit}" for digit, letter in enumerate("₀₁₂₃₄₅₆₇₈₉")}
)
_AS_IN_MATH = "0123456789()+=/,.<"
_PUNCTUATION = "–—‘’“”„…•‰€†‡"
_MISSING_FROM_T1 = "ĦħĸĿŀŉŦŧſ"
_LAST_LATIN = "ž"
# A minimal TeX has the macros for Times but not its fonts, and this file comes with the fonts.
_IF_TIMES = r"\IfFileExists{t1utm.fd}"
# Narrows a line that TeX sets wider than the space that was measured for it.
_FIT = r"\def\lcfit#1#2{\sbox0{#2}\ifdim\wd0>#1\resizebox{#1}{\height}{#2}\else#2\fi}"


def _short(value: float) -> str:
    """To a hundredth of a point."""
    return f"{round(value, 2) + 0.0:.2f}".rstrip("0").rstrip(".")


def _pair(point: complex) -> str:
    return f"{_short(point.real)},{_short(point.imag)}"


# SVG


def svg_document(scene: Scene, transparent: bool) -> str:
    """SVG with text as text, and a group for each cluster, arc, piece of trunk and stage."""
    width, height = map(_short, scene.size)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}pt" height="{height}pt" '
        f'viewBox="0 0 {width} {height}" font-family="{_SVG_FONTS}" role="img">',
        f"<title>{escape(scene.title)}</title>",
        *([] if transparent else [f'<rect width="{width}" height="{height}" fill="#FFFFFF"/>']),
        *(_svg_group(group, scene.size[1]) for group in scene.groups if group.marks),
        "</svg>\n",
    ]
    return "\n".join(lines)


def _svg_group(group: Group, height: float) -> str:
    data = "".join(f' data-{name}="{escape(value)}"' for name, value in group.data.items())
    return f"<g{data}>{''.join(_svg_element(mark, height) for mark in group.marks)}</g>"


def _svg_element(mark: Mark, height: float) -> str:
    def flipped(point: complex) -> complex:
        return complex(point.real, height - point.imag)

    match mark:
        case Stroke():
            path = f"M{_pair(flipped(mark.curve[0, 0]))}"
            path += "".join(
                "C" + " ".join(_pair(flipped(p)) for p in part[1:]) for part in mark.curve
            )
            dashes = f' stroke-dasharray="{" ".join(map(_short, mark.dashes))}"' * bool(mark.dashes)
            looks = f'stroke="{mark.color}" stroke-width="{_short(mark.width)}"{dashes}'
            return f'<path d="{path}" fill="none" {looks}/>'
        case Head():
            corners = " ".join(_pair(flipped(corner)) for corner in mark.corners)
            return f'<polygon points="{corners}" fill="{mark.color}"/>'
        case Oval():
            centre = flipped(mark.centre)
            return (
                f'<ellipse cx="{_short(centre.real)}" cy="{_short(centre.imag)}" '
                f'rx="{_short(mark.radii[0])}" ry="{_short(mark.radii[1])}" fill="{mark.fill}" '
                f'stroke="{INK}" stroke-width="{_short(mark.width)}">'
                f"<title>{escape(mark.name, quote=False)}</title></ellipse>"
            )
        case Band(box, fill):
            return (
                f'<rect x="{_short(box.x0)}" y="{_short(height - box.y1)}" '
                f'width="{_short(box.x1 - box.x0)}" height="{_short(box.y1 - box.y0)}" '
                f'rx="{_short(mark.rounding)}" fill="{fill}"/>'
            )
        case Text():
            return _svg_text(mark, flipped(mark.at))


def _svg_text(text: Text, at: complex) -> str:
    """Runs are placed by offsets within a fixed length, so that a substitute font still fits."""
    looks = f'font-size="{_short(text.size)}" fill="{text.color}"'
    looks += ' font-weight="bold"' * text.bold + ' text-anchor="middle"' * text.centred
    looks += f' textLength="{_short(text.width)}" lengthAdjust="spacingAndGlyphs"'
    spans, rise = [], 0.0
    for placed in set_line(text.line, text.bold).runs:
        changes = ' font-style="italic"' * placed.run.italic
        if placed.scale != 1:
            changes += f' font-size="{_short(text.size * placed.scale)}"'
        if abs(placed.step) > 1e-9:
            changes += f' dx="{_short(text.size * placed.step)}"'
        if placed.rise != rise:
            changes += f' dy="{_short(text.size * (rise - placed.rise))}"'
        rise, content = placed.rise, escape(placed.run.text, quote=False)
        spans.append(f"<tspan{changes}>{content}</tspan>" if changes else content)
    return f'<text x="{_short(at.real)}" y="{_short(at.imag)}" {looks}>{"".join(spans)}</text>'


# TikZ


def tikz_document(scene: Scene) -> str:
    """A LaTeX document of one page that holds the picture."""
    width, height = (_short(length + 1) for length in scene.size)
    return (
        "\\documentclass{article}\n"
        f"\\usepackage[paperwidth={width}bp,paperheight={height}bp,margin=0bp]{{geometry}}\n"
        "\\usepackage[T1]{fontenc}\n\\usepackage{tikz}\n"
        f"{_IF_TIMES}{{\\usepackage{{mathptmx}}\\let\\boldmath\\relax}}{{}}\n"
        f"\\pagestyle{{empty}}\n\\begin{{document}}\n\\noindent\n{tikz_picture(scene)}\\end{{document}}\n"
    )


def tikz_picture(scene: Scene) -> str:
    """A ``tikzpicture`` in which users' text is escaped and formulas are mathematics."""
    colors = {INK} | {m.fill if isinstance(m, Oval | Band) else m.color for m in scene.marks}
    lines = [
        r"\begin{tikzpicture}[x=1bp,y=1bp,inner sep=0pt]",
        rf"{_IF_TIMES}{{\def\rmdefault{{ptm}}}}{{}}",
        _FIT,
        *(
            rf"\definecolor{{{_color_name(color)}}}{{HTML}}{{{color[1:]}}}"
            for color in sorted(colors)
        ),
        rf"\useasboundingbox (0,0) rectangle ({_pair(complex(*scene.size))});",
        *map(_tikz_command, scene.marks),
        "\\end{tikzpicture}\n",
    ]
    return "\n".join(lines)


def _color_name(color: str) -> str:
    return f"lc{color[1:]}"


def _tikz_command(mark: Mark) -> str:
    match mark:
        case Stroke():
            looks = f"{_color_name(mark.color)},line width={_short(mark.width)}bp"
            if mark.dashes:
                steps = [f"{('on', 'off')[i % 2]} {_short(d)}bp" for i, d in enumerate(mark.dashes)]
                looks += f",dash pattern={' '.join(steps)}"
            bends = [
                f".. controls ({_pair(b)}) and ({_pair(c)}) .. ({_pair(d)})"
                for _, b, c, d in mark.curve
            ]
            return rf"\draw[{looks}] ({_pair(mark.curve[0, 0])}) {' '.join(bends)};"
        case Head():
            corners = " -- ".join(f"({_pair(corner)})" for corner in mark.corners)
            return rf"\fill[{_color_name(mark.color)}] {corners} -- cycle;"
        case Oval():
            looks = f"draw={_color_name(INK)},fill={_color_name(mark.fill)}"
            looks += f",line width={_short(mark.width)}bp"
            radii = " and ".join(map(_short, mark.radii))
            return rf"\filldraw[{looks}] ({_pair(mark.centre)}) ellipse ({radii});"
        case Band(box, fill):
            low, high = map(_pair, box.corners)
            looks = f"{_color_name(fill)},rounded corners={_short(mark.rounding)}bp"
            return rf"\fill[{looks}] ({low}) rectangle ({high});"
        case Text():
            font = r"\fontencoding{T1}\fontfamily{\rmdefault}"
            font += rf"\fontsize{{{_short(mark.size)}bp}}{{0}}\selectfont"
            font += r"\bfseries\boldmath" * mark.bold
            anchor = "base" if mark.centred else "base west"
            fitted = rf"\lcfit{{{_short(mark.width + 0.5)}bp}}{{{_tex(mark)}}}"
            return (
                rf"\node[anchor={anchor},text={_color_name(mark.color)},font={font}] "
                f"at ({_pair(mark.at)}) {{{fitted}}};"
            )


def _tex(text: Text) -> str:
    """Plain numbers are set as text, whose bold face every Times has."""
    line, pieces, in_math = text.line, [], False
    is_formula = any(run.italic or run.script for run in line)
    for closed, opened, run in script_changes(line):
        pieces.append("}" * closed)
        wanted = run is not None and run.math and is_formula
        pieces.append("$" * (wanted != in_math))
        if run is None:
            break
        spaced = run.pad > 0 and not (wanted and in_math)
        in_math = wanted
        pieces += [r"\ " * spaced, *("_{" if way == SUB else "^{" for way in opened)]
        if wanted:
            pieces.append(_in_bold_math(run, text.size) if text.bold else _in_math(run))
        else:
            pieces.append(_in_text(run.text))
    return "".join(pieces)


def _in_bold_math(run: Run, size: float) -> str:
    """Times has no bold mathematics: letters come from its bold text, and symbols print twice."""
    space = rf"\kern{_short(run.pad * size)}bp " * (run.pad > 0)
    font = rf"\fontsize{{{_short(size * script_scale(run))}bp}}{{0}}\selectfont"
    content = _in_text(run.text)
    if run.text in _SYMBOLS:
        content = rf"\rlap{{\kern.035em{content}}}{content}"
    return rf"{space}\mbox{{{font}" + r"\itshape" * run.italic + f" {content}}}"


def _in_math(run: Run) -> str:
    thin = r"\," * (run.pad > 0 and (run.italic or run.text == "("))
    if run.text in _SYMBOLS:
        return f"{thin}{_SYMBOLS[run.text]} "
    if all(letter in _AS_IN_MATH for letter in run.text):
        return thin + run.text
    if run.text.isascii() and run.text.isalnum():
        face = "mathit" if run.italic else "mathrm"
        return thin + (run.text if run.italic and len(run.text) == 1 else rf"\{face}{{{run.text}}}")
    size = r"\scriptsize " * bool(run.script)
    return rf"{thin}\mbox{{{size}" + r"\itshape " * run.italic + _in_text(run.text) + "}"


def _in_text(text: str) -> str:
    pieces = []
    for letter, following in zip(text, f"{text[1:]} ", strict=False):
        if letter in _ESCAPES:
            pieces.append(_ESCAPES[letter])
        elif letter in _SYMBOLS:
            pieces.append(rf"\ensuremath{{{_SYMBOLS[letter]}}}")
        elif (letter <= _LAST_LATIN and letter not in _MISSING_FROM_T1) or letter in _PUNCTUATION:
            pieces.append(letter + "{}" * (letter in "-," and following == letter))
        else:  # pdflatex would stop at the letter; XeLaTeX and LuaLaTeX can set it.
            base = unicodedata.normalize("NFD", letter)[0]
            stand_in = base if base.isascii() and base.isalpha() else f"[U+{ord(letter):04X}]"
            pieces.append(rf"\ifdefined\Umathcode {letter}\else {stand_in}\fi{{}}")
    return "".join(pieces)


# DOT


def dot_graph(scene: Scene, transparent: bool) -> graphviz.Digraph:
    """A Graphviz graph with every position pinned."""
    # The layout "nop2" is `neato -n2`: whichever command reads the file keeps the positions.
    graph = graphviz.Digraph(
        engine="neato",
        graph_attr={
            "layout": "nop2",
            "bb": f"0,0,{_pair(complex(*scene.size))}",
            "bgcolor": "transparent" if transparent else "white",
            "notranslate": "true",
        },
        node_attr={"fontname": "Times", "fixedsize": "shape", "style": "filled", "color": INK},
        edge_attr={"fontname": "Times"},
    )
    names = dict(zip(scene.stages, _identifiers(scene), strict=True))
    for stage, (oval, lines) in scene.stages.items():
        graph.node(
            names[stage],
            _dot_label(lines),
            pos=f"{_pair(oval.centre)}!",
            width=f"{oval.radii[0] / 36:.4f}",
            height=f"{oval.radii[1] / 36:.4f}",
            fillcolor=oval.fill,
            penwidth=_short(oval.width),
            fontsize=_short(lines[0].size),
        )
    for number, (band, lines, stages) in enumerate(scene.clusters, 1):
        looks = {"bb": ",".join(map(_pair, band.box.corners)), "lp": _pair(_middle(lines))}
        looks |= {"style": "filled", "color": band.fill, "fontname": "Times", **_font(lines[0])}
        cluster = graphviz.Digraph(
            f"cluster{number}", graph_attr=looks | {"label": _dot_label(lines)}
        )
        for stage in stages:
            cluster.node(names[stage])
        graph.subgraph(cluster)
    for arc in scene.arcs:
        looks = _spline(arc._stroke, headed=True)
        if label := arc._label:
            looks |= _font(label[0]) | {"label": _dot_label(label), "lp": _pair(_middle(label))}
        graph.edge(names[arc.source], names[arc.target], **looks)
    _add_notes(graph, scene)
    return graph


def _identifiers(scene: Scene) -> list[str]:
    """Stages' own names where DOT takes them as they are."""
    names = [oval.name for oval, _ in scene.stages.values()]
    safe = all(name and all(c.isalnum() or c in " _-+@." for c in name) for name in names)
    if safe and len(set(names)) == len(names):
        return names
    return [f"stage{position}" for position in range(1, len(names) + 1)]


def _spline(stroke: Stroke, headed: bool) -> dict[str, str]:
    length = head_size(stroke.width)[0]
    curve = shortened(stroke.curve, length) if headed else stroke.curve
    points = " ".join(map(_pair, np.append(curve[0, 0], curve[:, 1:])))
    looks = {"color": stroke.color, "penwidth": _short(stroke.width)}
    if stroke.dashes:
        looks["style"] = (
            "dotted" if stroke.dashes[0] < stroke.dashes[1] or len(stroke.dashes) > 2 else "dashed"
        )
    if not headed:
        return looks | {"pos": points, "dir": "none"}
    tip = _pair(stroke.curve[-1, -1])
    return looks | {"pos": f"e,{tip} {points}", "arrowsize": _short(length / _GRAPHVIZ_HEAD * 0.7)}


def _font(line: Text) -> dict[str, str]:
    return {"fontsize": _short(line.size), "fontcolor": line.color}


def _middle(lines: list[Text]) -> complex:
    middles = [line.start + line.width / 2 for line in lines]
    return sum(middles) / len(lines) + 1j * _MIDDLE_OF_LINE * lines[0].size


def _add_notes(graph: graphviz.Digraph, scene: Scene) -> None:
    """Add the title, legend and key as invisible self-loops, so that every node is a stage."""
    anchor = _identifiers(scene)[0]
    for mark, following in zip(scene.notes, [*scene.notes[1:], None], strict=False):
        if isinstance(mark, Stroke):
            if isinstance(following, Head):
                curve = mark.curve.copy()
                curve[-1, -1] = following.corners[0]
                mark = Stroke(curve, mark.width, mark.color, mark.dashes)
            looks = _spline(mark, isinstance(following, Head))
            graph.edge(anchor, anchor, **looks, **{"class": "note"})
        elif isinstance(mark, Text):
            at = _pair(_middle([mark]))
            looks = {"pos": " ".join([at] * 4), "lp": at, "dir": "none", "color": "transparent"}
            graph.edge(
                anchor, anchor, _dot_label([mark]), **looks, **_font(mark), **{"class": "note"}
            )


def _dot_label(lines: list[Text]) -> str:
    if not any(line.bold or run.italic or run.script for line in lines for run in line.line):
        rows = ["".join(" " * (run.pad > 0) + run.text for run in line.line) for line in lines]
        text = "\\n".join(row.replace("\\", "\\\\").replace("&", "&amp;") for row in rows)
        return graphviz.nohtml(text)
    return "<" + "<BR/>".join(map(_html, lines)) + ">"


def _html(line: Text) -> str:
    """Graphviz writes malformed SVG for a script within a script, so inner ones only shrink."""
    pieces = []
    for script, runs in groupby(line.line, lambda run: run.script[:1]):
        content = ""
        for _, opened, run in script_changes(tuple(runs)):
            if run is not None:
                text = " " * (run.pad > 0.2) + escape(run.text).replace("\\", "&#92;&#92;")
                text = f"<I>{text}</I>" if run.italic else text
                if len(run.script) > 1:
                    caret = "^" * (opened[-1:] == (SUP,))
                    text = f'<FONT POINT-SIZE="{_short(0.7 * line.size)}">{caret}{text}</FONT>'
                content += text
        tag = "SUB" if script == (SUB,) else "SUP"
        pieces.append(f"<{tag}>{content}</{tag}>" if script else content)
    return f"<B>{''.join(pieces)}</B>" if line.bold else "".join(pieces)
