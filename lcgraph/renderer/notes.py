"""The title over a drawing, and the legend and key under it."""

from collections.abc import Iterable

from lcgraph.demography.growth import growth_rate
from lcgraph.model.arc import KINDS, UNKNOWN_KIND
from lcgraph.renderer.layout.curves import straight
from lcgraph.renderer.pens import pen_for
from lcgraph.renderer.scene import Mark, Placement, Writing, extent
from lcgraph.renderer.style import FONT_SIZE, INK
from lcgraph.renderer.subject import ABSENT, Subject
from lcgraph.renderer.text.formulas import number
from lcgraph.renderer.text.lettering import Line, Run, flowed, line_width, padded, pieces_of, words
from lcgraph.renderer.weights import PLAIN_WIDTH, Weights
from lcgraph.support.errors import LifeCycleError

_ROW = 11.5
_ARROW, _SAMPLE = 19.0, 12.0
_INSIDE_ITEM, _BETWEEN_ITEMS = 3.5, 11.0
_MIDLINE = 2.2j
_TITLE_SIZE = 9.0


def legend_items(
    subject: Subject, weights: Weights | None, style: str, labelled: bool
) -> list[list[Mark]]:
    """Items that each start at 0, on a baseline."""
    present = {edge.kind for edge in subject.edges}
    meanings = {kind: kind for kind in KINDS if kind in present and kind != UNKNOWN_KIND}
    if meanings and UNKNOWN_KIND in present:
        meanings[UNKNOWN_KIND] = "mixed or unknown"
    if subject.absent:
        meanings[ABSENT] = "absent (sensitivity)" if labelled else "absent"
    items = [
        [
            *pen_for(style, kind).arrow(straight(_MIDLINE, _ARROW + _MIDLINE), PLAIN_WIDTH),
            _text(_ARROW + _INSIDE_ITEM, words(meaning)),
        ]
        for kind, meaning in meanings.items()
    ]
    if weights is not None:
        items.append(_width_scale(weights))
    try:
        if subject.cycle is not None:
            growth = number(f"{growth_rate(subject.cycle):.3f}")
            equals = (Run("λ", True, math=True), Run("=", pad=0.25, math=True))
            items.append([_text(0, equals + padded(growth, 0.25))])
    except LifeCycleError:  # Without values, or with density dependence, there is no λ to show.
        pass
    return items


def _width_scale(weights: Weights) -> list[Mark]:
    name = words(weights.name)
    marks: list[Mark] = [_text(0, name)]
    x = line_width(name)
    for sample in weights.samples():
        x += 2 * _INSIDE_ITEM
        line = straight(x + _MIDLINE, x + _SAMPLE + _MIDLINE)
        text = _text(x + _SAMPLE + _INSIDE_ITEM, number(f"{sample:g}"))
        marks += [pen_for("mono", UNKNOWN_KIND).line(line, weights.width(sample)), text]
        x = text.at.real + text.width
    return marks


def _text(at: complex, line: Line) -> Writing:
    return Writing(complex(at), line, centred=False)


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
        marks += map(Placement(complex(x, y)).mark, item)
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
    room = width * FONT_SIZE / _TITLE_SIZE * 0.92
    rows = flowed(pieces_of(words(title), room), room)
    return [
        Writing(1j * _ROW * (len(rows) - 1 - at), row, INK, True, _TITLE_SIZE, centred=False)
        for at, row in enumerate(rows)
    ]
