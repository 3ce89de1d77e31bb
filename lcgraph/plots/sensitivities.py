"""Bars and heat maps of sensitivities."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lcgraph.model.arc import KINDS
from lcgraph.plots.axes import axes_or_new, axis_words, finished, require_columns
from lcgraph.renderer.style import (
    AXIS_WIDTH,
    FONT_FAMILY,
    FONT_SIZE,
    INK,
    KIND_COLORS,
    PALETTE,
    printable,
    style_text,
)

_USUAL_COLUMNS = ("elasticity", "contribution", "sensitivity")
_INCHES_PER_BAR = 0.17
_MOST_CELLS_NUMBERED, _MOST_TICKS = 10, 30


def plot_sensitivity(
    table: pd.DataFrame | pd.Series, column: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Bars for a table of sensitivities, the largest on top; a heat map for a matrix.

    Parameters
    ----------
    table
        From `parameter_sensitivity`, `arc_sensitivity`, `ltre` or `random_ltre`; any Series; or
        from `sensitivity_matrix` or `elasticity_matrix`.
    column
        What the bars show: by default ``elasticity``, or else ``contribution``.

    Examples
    --------
    >>> lc.plot_sensitivity(lc.parameter_sensitivity(lc.example("condor"))).get_xlabel()
    'elasticity'
    """
    if isinstance(table, pd.Series):
        column = "value" if table.name is None else table.name
        table = table.to_frame(column)
    require_columns(table, [])
    if column is None and table.index.equals(table.columns):
        return _heat_map(table, ax)
    column = column or next((name for name in _USUAL_COLUMNS if name in table), _USUAL_COLUMNS[0])
    require_columns(table, [column])
    arcs = (
        table.reset_index() if "source" in table.index.names and table.index.nlevels > 1 else table
    )
    by_arc = {"source", "target", "kind", "duration"} <= set(arcs.columns)
    names = (
        [_arc_name(arc) for arc in arcs.itertuples()]
        if by_arc
        else list(map(printable, table.index))
    )
    kinds = list(arcs["kind"]) if by_arc else [None] * len(table)
    values = table[column].to_numpy(dtype=float)
    order = np.argsort(np.nan_to_num(np.abs(values)), kind="stable")
    ax = axes_or_new(ax, (3.5, 0.7 + _INCHES_PER_BAR * len(values)))
    bars = ax.barh(
        range(len(values)),
        values[order],
        0.7,
        color=[KIND_COLORS.get(kinds[at], PALETTE[0]) for at in order],
    )
    _name_ticks(ax.yaxis, range(len(values)), [names[at] for at in order])
    ax.axvline(0, color=INK, linewidth=AXIS_WIDTH)
    ax.margins(y=0.02)
    by_kind = {kinds[at]: bar for at, bar in zip(order, bars, strict=True)}
    legend = {kind: by_kind[kind] for kind in KINDS if kind in by_kind and len(by_kind) > 1}
    return finished(ax, axis_words(column).replace("_", " "), "", legend, "lower right")


def _arc_name(arc: Any) -> str:
    return printable(
        f"{arc.source} → {arc.target}" + f" ({arc.duration:g} steps)" * (arc.duration != 1)
    )


def _name_ticks(axis: Any, places: Any, names: list[str], **looks: Any) -> None:
    axis.set_ticks(list(places), names, **looks)
    for label in axis.get_ticklabels():
        style_text(label)


def _heat_map(table: pd.DataFrame, ax: Axes | None) -> Axes:
    ax, cells = axes_or_new(ax, (4.4, 3.7)), table.to_numpy(dtype=float)
    image = ax.imshow(np.ma.masked_equal(cells, 0), cmap="Blues", vmin=min(np.nanmin(cells), 0))
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.8)
    bar.ax.spines["outline"].set_visible(False)
    bar.ax.tick_params(width=AXIS_WIDTH, labelsize=FONT_SIZE, labelfontfamily=FONT_FAMILY)
    places = range(0, len(cells), 1 + len(cells) // _MOST_TICKS)
    names = [printable(table.index[at]) for at in places]
    slanted = (
        {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        if max(map(len, names)) > 3
        else {}
    )
    _name_ticks(ax.xaxis, places, names, **slanted)
    _name_ticks(ax.yaxis, places, names)
    for row, column in np.argwhere(cells) if len(cells) <= _MOST_CELLS_NUMBERED else ():
        cell = cells[row, column]
        color = "white" if cell > 0.6 * np.nanmax(cells) else INK
        text = (
            f"{cell:.2f}"
            if 0.005 <= abs(cell) < 100
            else "<0.01"
            if 0 < cell < 1
            else f"{cell:.0f}"
        )
        ax.text(column, row, text, ha="center", va="center", color=color)
    return finished(ax, "from", "to")
