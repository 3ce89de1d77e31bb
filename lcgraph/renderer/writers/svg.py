"""SVG, with text as text."""

from html import escape

from lcgraph.renderer.scene import Group, Head, Mark, Oval, Scene, Stroke, Writing
from lcgraph.renderer.style import INK
from lcgraph.renderer.text.lettering import set_line
from lcgraph.renderer.writers.coordinates import pair, short

# All but the last have the widths of Times.
_FONTS = "STIXGeneral, 'Times New Roman', Times, 'Liberation Serif', 'Nimbus Roman', serif"


def document(scene: Scene, transparent: bool) -> str:
    width, height = map(short, scene.size)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}pt" height="{height}pt" '
        f'viewBox="0 0 {width} {height}" font-family="{_FONTS}" role="img">',
        f"<title>{escape(scene.title)}</title>",
        *([] if transparent else [f'<rect width="{width}" height="{height}" fill="#FFFFFF"/>']),
        *(_group(group, scene.size[1]) for group in scene.groups if group.marks),
        "</svg>\n",
    ]
    return "\n".join(lines)


def _group(group: Group, height: float) -> str:
    data = "".join(f' data-{name}="{escape(value)}"' for name, value in group.data.items())
    return f"<g{data}>{''.join(_element(mark, height) for mark in group.marks)}</g>"


def _element(mark: Mark, height: float) -> str:
    def flipped(point: complex) -> complex:
        return complex(point.real, height - point.imag)

    match mark:
        case Stroke():
            path = f"M{pair(flipped(mark.curve[0, 0]))}"
            path += "".join(
                "C" + " ".join(pair(flipped(p)) for p in part[1:]) for part in mark.curve
            )
            dashes = f' stroke-dasharray="{" ".join(map(short, mark.dashes))}"' * bool(mark.dashes)
            looks = f'stroke="{mark.color}" stroke-width="{short(mark.width)}"{dashes}'
            return f'<path d="{path}" fill="none" {looks}/>'
        case Head():
            corners = " ".join(pair(flipped(corner)) for corner in mark.corners)
            return f'<polygon points="{corners}" fill="{mark.color}"/>'
        case Oval():
            centre = flipped(mark.centre)
            return (
                f'<ellipse cx="{short(centre.real)}" cy="{short(centre.imag)}" '
                f'rx="{short(mark.radii[0])}" ry="{short(mark.radii[1])}" fill="{mark.fill}" '
                f'stroke="{INK}" stroke-width="{short(mark.width)}">'
                f"<title>{escape(mark.name, quote=False)}</title></ellipse>"
            )
        case Writing():
            return _text(mark, flipped(mark.at))


def _text(writing: Writing, at: complex) -> str:
    """Runs follow one another by offsets, within a set length: no other font can spoil them."""
    looks = f'font-size="{short(writing.size)}" fill="{writing.color}"'
    looks += ' font-weight="bold"' * writing.bold + ' text-anchor="middle"' * writing.centred
    looks += f' textLength="{short(writing.width)}" lengthAdjust="spacingAndGlyphs"'
    spans, rise = [], 0.0
    for placed in set_line(writing.line, writing.bold).runs:
        changes = ' font-style="italic"' * placed.run.italic
        if placed.scale != 1:
            changes += f' font-size="{short(writing.size * placed.scale)}"'
        if abs(placed.step) > 1e-9:
            changes += f' dx="{short(writing.size * placed.step)}"'
        if placed.rise != rise:
            changes += f' dy="{short(writing.size * (rise - placed.rise))}"'
        rise, text = placed.rise, escape(placed.run.text, quote=False)
        spans.append(f"<tspan{changes}>{text}</tspan>" if changes else text)
    return f'<text x="{short(at.real)}" y="{short(at.imag)}" {looks}>{"".join(spans)}</text>'
