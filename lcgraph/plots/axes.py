"""What all plots share: axes, line styles and the legend.

Styles are set on each artist, never through ``rcParams``, which belong to the user. The legend
stands under the axes, as it does in a drawing, so that no line can run through it.
"""

import math
import textwrap
from collections.abc import Hashable, Iterable, Sequence
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator, ScalarFormatter
from matplotlib.transforms import Bbox, ScaledTranslation

from lcgraph.renderer.style import (
    AXIS_WIDTH,
    FONT_FAMILY,
    FONT_SIZE,
    INK,
    MATH_FONT_FAMILY,
    PALETTE,
    families_for,
    printable,
)
from lcgraph.support.errors import ModelError, unknown, warn

COLUMN_INCHES = 3.5
LINE_WIDTH = 1.2
BOLD_WIDTH = 1.7
# Black is kept for totals and for the contour λ = 1.
COLORS = tuple(color for color in PALETTE if color != INK)
DASHES = ("solid", (0, (4, 1.6)), (0, (1, 1.3)), (0, (5, 1.3, 1, 1.3)), (0, (4, 1, 1, 1, 1, 1)))
MOST_SERIES = len(COLORS) * len(DASHES)

_NAMED_IN_A_RAMP = 8
_LEGEND_GAP = 3
_LEGEND_SHARE = 0.62  # Of the height of a user's axes.
_LETTER_WIDTH = 0.46 * FONT_SIZE

# Artists' own labels will not do: matplotlib hides "_young", and reads "$" as mathematics.
_legend_names: WeakKeyDictionary[Artist, str] = WeakKeyDictionary()
_series: WeakSet[Artist] = WeakSet()
_own_figures: WeakSet[Figure] = WeakSet()


def axes_or_new(ax: Axes | None, inches: tuple[float, float] = (COLUMN_INCHES, 2.5)) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # It picks a backend, which a user's own axes do not need.

        figure = pyplot.figure(figsize=inches, layout="constrained")
        _own_figures.add(figure)
        return figure.add_subplot()
    if not isinstance(ax, Axes):
        raise ModelError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes, or None.")
    return ax


def require_columns(table: Any, names: Iterable[Any] = ()) -> None:
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise ModelError(
            f"There is nothing to plot in this {type(table).__name__}. Give a table with rows."
        )
    for name in names:
        if not isinstance(name, Hashable) or name not in table.columns:
            raise unknown("column", name, table.columns)


def as_floats(values: pd.Series | pd.DataFrame, what: str) -> Any:
    try:
        return values.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ModelError(f"{what} holds more than numbers. Give numbers to plot.") from None


def size_in_points(ax: Axes) -> tuple[float, float]:
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def line_styles(ax: Axes, count: int, *, ordered: bool = False) -> list[dict[str, Any]]:
    """Distinct styles for `count` more lines, after those that earlier plots drew on `ax`.

    Colours come first, and then the same colours with dashes. Lines that are too many for that,
    or `ordered` and more than the colours, run from dark to light.
    """
    if count > (len(COLORS) if ordered else MOST_SERIES):
        ramp = colormaps["viridis"](np.linspace(0, 0.88, count))
        return [{"color": tuple(c), "linestyle": "solid", "linewidth": 0.9} for c in ramp]
    first = sum(line in _series for line in ax.lines)
    return [
        {
            "color": COLORS[number % len(COLORS)],
            "linestyle": DASHES[number // len(COLORS) % len(DASHES)],
            "linewidth": LINE_WIDTH,
        }
        for number in range(first, first + count)
    ]


def add_series(ax: Axes, x: Any, y: Any, name: object, **style: Any) -> Line2D:
    """Draw a line, which the legend lists unless `name` is None."""
    (line,) = ax.plot(x, y, marker="o" if len(x) == 1 else "", markersize=3, **style)
    _series.add(line)
    if name is not None:
        add_to_legend(line, name)
    return line


def add_to_legend(artist: Artist, name: object) -> None:
    _legend_names[artist] = printable(name)
    artist.set_label(printable(name).replace("$", r"\$"))


def set_font(text: Text, color: Any = None, size: float = FONT_SIZE) -> None:
    """Our font, with the words as typed. Without a ``$``, later words may be mathematics."""
    words = text.get_text()
    text.set(fontfamily=families_for(words), fontsize=size, math_fontfamily=MATH_FONT_FAMILY)
    text.set(usetex=False, parse_math="$" not in words, linespacing=1.15)
    if color is not None:
        text.set_color(color)


def name_ticks(axis: Axis, places: Iterable[float], names: Sequence[str], **style: Any) -> None:
    axis.set_ticks(list(places), names)
    axis.set_ticks([], minor=True)
    for label in axis.get_ticklabels():
        set_font(label)
        label.set(**style)


def shortened(names: Sequence[str], letters: int) -> list[str]:
    """Names with their middles cut out, unless that would make two alike."""
    cut = [name if len(name) <= letters else _without_middle(name, letters) for name in names]
    return cut if len(set(cut)) == len(set(names)) else shortened(names, letters + 6)


def _without_middle(name: str, letters: int) -> str:
    """Cut between words, if there are any."""
    start, end = name[: letters * 3 // 5], name[-(letters * 2 // 5) :]
    return f"{start.rpartition(' ')[0] or start} … {end.partition(' ')[2] or end}"


def whole_number_ticks(axis: Axis) -> None:
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))


class _PlainLogFormatter(LogFormatterSciNotation):
    """Writes 40 for 4×10¹, unless the axis reaches numbers that would be long."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        text = super().__call__(x, pos)
        low, high = sorted(self.axis.get_view_interval()) if self.axis else (0, 0)
        return f"{x:,.10g}" if text and low > 1e-4 and high < 1e7 else text


def log_y_axis(ax: Axes) -> None:
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(_PlainLogFormatter())
    ax.yaxis.set_minor_formatter(_PlainLogFormatter(labelOnlyBase=False))


def _style_ticks(ax: Axes) -> None:
    """Thin axes, open at the top and right, with all their numbers in our font."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_linewidth(AXIS_WIDTH)
    ax.tick_params(which="both", labelfontfamily=FONT_FAMILY)
    ax.tick_params(which="both", labelsize=FONT_SIZE, pad=2.5)
    ax.tick_params(which="major", width=AXIS_WIDTH, length=3)
    ax.tick_params(which="minor", width=0.7 * AXIS_WIDTH, length=1.7)
    for axis in (ax.xaxis, ax.yaxis):
        # Ticks that matplotlib makes later copy the first of their kind.
        for tick in (*axis.majorTicks, *axis.minorTicks):
            tick.label1.set(math_fontfamily=MATH_FONT_FAMILY, usetex=False)
            tick.label2.set(math_fontfamily=MATH_FONT_FAMILY, usetex=False)
        set_font(axis.get_offset_text())
        axis.get_offset_text().set_parse_math(True)
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
            if not 1e-4 < np.abs(axis.get_view_interval()).max() < 1e6:
                formatter.set_useMathText(True)  # For ×10⁶ in place of 1e6.


def label_axes(ax: Axes, x: str, y: str) -> None:
    _style_ticks(ax)
    for axis, words, room in zip((ax.xaxis, ax.yaxis), (x, y), size_in_points(ax), strict=True):
        axis.set_label_text(textwrap.fill(words, max(int(1.2 * room / _LETTER_WIDTH), 30)))
        set_font(axis.label)
    ax.title.set(fontfamily=families_for(ax.get_title()), math_fontfamily=MATH_FONT_FAMILY)


def finish(ax: Axes, *, note: str | None = None, name_one: bool = False) -> Axes:
    """Add the legend, headed by `note`, and make room for it and for the labels.

    It lists all that is named on `ax`, the user's own artists too; one name alone only if
    `name_one`.
    """
    before = _legend_height(ax)
    labelled = ax.get_legend_handles_labels()[0]
    handles = [a for a in ax.get_children() if a in _legend_names]
    handles += [a for a in labelled if not isinstance(a, Artist) or a not in _legend_names]
    handles = handles if name_one or len(handles) > 1 else []
    figure: Any = ax.figure.figure  # The whole figure, where the axes lie in a subfigure.
    engine = figure.get_layout_engine()
    grows = figure in _own_figures and engine is not None
    if grows:
        engine.execute(figure)
    elif engine is None:
        _keep_labels_on_the_figure(ax, figure)
    if not handles and not note:
        return ax
    room = math.inf if grows else _LEGEND_SHARE * (ax.bbox.height + before)
    _fitted_legend(ax, handles, note, room)
    added = _legend_height(ax) - before
    if grows:
        figure.set_figheight(figure.get_figheight() + added / figure.dpi)
    elif engine is None:
        _shrink(ax, 0, added)
    return ax


def _legend_height(ax: Axes) -> float:
    """In pixels, of a legend that stands under the axes."""
    legend = ax.get_legend()
    if legend is None or (box := legend.get_window_extent()).y1 > ax.bbox.y0:
        return 0.0
    return box.height + _LEGEND_GAP * ax.figure.dpi / 72


def _fitted_legend(ax: Axes, handles: list[Any], note: str | None, room: float) -> None:
    """As many entries as fit in `room` pixels of height, evenly spaced among all."""
    lines = [handle for handle in handles if isinstance(handle, Line2D) and handle in _series]
    wanted = count = len(lines) if len(lines) <= MOST_SERIES else _NAMED_IN_A_RAMP
    while True:
        kept = {lines[at] for at in np.linspace(0, len(lines) - 1, count).round().astype(int)}
        shown = [handle for handle in handles if handle not in lines or handle in kept]
        part = f"{count} of {len(lines)} lines are named" if count < len(lines) else None
        legend = _legend(ax, shown, "; ".join(filter(None, [note, part])))
        if count <= len(COLORS) or legend.get_window_extent().height <= room:
            break
        count = max(count * 3 // 4, len(COLORS))
    if count < wanted:
        warn(
            f"The legend has room for {count} of the {len(lines)} names. Give larger axes, or "
            "leave out ax."
        )


def _legend(ax: Axes, handles: list[Any], title: str) -> Legend:
    """A legend under the label of the x axis, in as few rows as the width allows."""
    width, dpi = size_in_points(ax)[0], ax.figure.dpi
    figure: Any = ax.figure.figure
    if figure not in _own_figures and figure.get_layout_engine() is not None:
        width *= 1.1  # The layout has yet to take up the default margins.
    letters = max(int(width / _LETTER_WIDTH), 24)
    # Among many names, a long one wraps sooner, so as not to force all into one column.
    longest = max(letters // min(1 + len(handles) // 10, 3) - 6, 18)
    names = [_legend_names.get(h) if isinstance(h, Artist) else None for h in handles]
    labels = ax.xaxis.get_tightbbox()
    drop = max(ax.bbox.y0 - labels.y0, 0) / dpi if labels else 0
    under = ScaledTranslation(0, -drop - _LEGEND_GAP / 72, ax.figure.dpi_scale_trans)

    def in_columns(columns: int) -> Legend:
        legend = ax.legend(
            handles,
            ["entry"] * len(handles),
            loc="upper left",
            bbox_to_anchor=(0, 0),
            bbox_transform=ax.transAxes + under,
            ncols=columns,
            title=textwrap.fill(title, letters) or None,
            alignment="left",
            fontsize=FONT_SIZE,
            frameon=False,
            borderpad=0.1,
            borderaxespad=0,
            labelspacing=0.3,
            columnspacing=1.2,
            handlelength=2.2,
            handletextpad=0.5,
        )
        set_font(legend.get_title())
        for text, name, handle in zip(legend.get_texts(), names, handles, strict=True):
            text.set_text(handle.get_label() if name is None else textwrap.fill(name, longest))
            set_font(text)
            text.set_parse_math(name is None)
        return legend

    widths = [text.get_window_extent().width * 72 / dpi for text in in_columns(1).get_texts()]
    for rows in range(1, len(handles)):
        columns = np.array_split(widths, math.ceil(len(handles) / rows))
        if sum(column.max() + 3.9 * FONT_SIZE for column in columns) <= width + 1.2 * FONT_SIZE:
            return in_columns(len(columns))
    return in_columns(1)


def _keep_labels_on_the_figure(ax: Axes, figure: Figure) -> None:
    """Without a layout engine, long names would run off the left or the bottom."""
    boxes = [box for axis in (ax.xaxis, ax.yaxis) if (box := axis.get_tightbbox())]
    labels, margin = Bbox.union([ax.bbox, *boxes]), _LEGEND_GAP * figure.dpi / 72
    if ax.get_subplotspec() is not None and min(labels.x0, labels.y0) < margin:
        _shrink(ax, max(margin - labels.x0, 0), max(margin - labels.y0, 0))


def _shrink(ax: Axes, left: float, bottom: float) -> None:
    """Take pixels from two sides of the axes, as a colour bar does."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    corner = box.x0 + min(left, 0.7 * box.width), box.y0 + min(bottom, 0.7 * box.height)
    in_layout = ax.get_in_layout()
    ax.set_position(Bbox([corner, box.p1]).transformed(ax.figure.transSubfigure.inverted()))
    ax.set_in_layout(in_layout)
