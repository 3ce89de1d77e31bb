"""Bars and heat maps of sensitivities."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.patches import Rectangle

from lcgraph.compiler.expansion import expand
from lcgraph.model.arc import KINDS, UNKNOWN_KIND
from lcgraph.model.life_cycle import CycleLike
from lcgraph.plots.axes import (
    COLORS,
    COLUMN_INCHES,
    add_to_legend,
    as_floats,
    axes_or_new,
    finish,
    label_axes,
    name_ticks,
    require_columns,
    set_font,
    shortened,
    size_in_points,
)
from lcgraph.renderer.style import AXIS_WIDTH, FONT_SIZE, INK, KIND_COLORS, MUTED, printable
from lcgraph.support.arguments import as_whole
from lcgraph.support.errors import ModelError

_USUAL_COLUMNS = ("elasticity", "contribution", "sensitivity", "total_elasticity")
_MOST_BARS = 60
_POINTS_PER_BAR = 12
_SMALLEST_TYPE = 5
_POINTS_PER_NUMBER = 21
_LONGEST_NAME = 30
_MOST_SHARP_CELLS = 200
_GRID_COLOR = "#DDE0E3"
# From negative to positive. The palest is still darker than a blank cell.
_SHADES = ("#8F3C00", "#E8955A", "#DCE6EE", "#4D9CCB", "#003F66")


def plot_sensitivity(
    table: pd.DataFrame | pd.Series,
    column: str | None = None,
    *,
    top: int | None = None,
    cycle: CycleLike | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot sensitivities as bars, the largest on top, or a matrix of them as a heat map.

    Bars of arcs have the colours of their kinds. A derived parameter's bar is hollow, since its
    effect is counted again in those of its inputs. In a heat map, cells of exactly 0 are blank.

    Parameters
    ----------
    table : DataFrame or Series
        For bars, a table from `parameter_sensitivity`, `arc_sensitivity`, `ltre` or `random_ltre`,
        or any Series. For a heat map, one with the same rows as columns, such as
        `elasticity_matrix` gives.
    column : str, optional
        What the bars show: by default ``elasticity``, or else ``contribution``.
    top : int, optional
        How many of the largest bars to show. By default all, up to 60 or as many as `ax` can name.
        The legend says if some are left out.
    cycle : LifeCycle or networkx.DiGraph, optional
        The life cycle of a matrix. Just the cells without an arc are then blank: so an arc with an
        elasticity of 0 shows, and the sensitivity of an absent arc does not.
    label : str, optional
        The name of the quantity, for the axis of the bars or the colour bar.
    ax : matplotlib.axes.Axes, optional
        Where to plot. By default a new figure, sized for the table.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ModelError
        If the column is missing or holds more than numbers, or the matrix is not that of `cycle`.

    Examples
    --------
    >>> condor = lc.example("condor")
    >>> lc.plot_sensitivity(lc.parameter_sensitivity(condor)).get_xlabel()
    'elasticity'
    >>> ax = lc.plot_sensitivity(lc.sensitivity_matrix(condor), cycle=condor, label="sensitivity")
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('from', 'to')
    """
    if isinstance(table, pd.Series):
        column = "value" if table.name is None else table.name
        table = table.to_frame(column)
    elif column is None and isinstance(table, pd.DataFrame) and table.index.equals(table.columns):
        require_columns(table)
        if top is not None:
            raise ModelError("top picks bars, and a matrix is a heat map. Leave it out.")
        return _heat_map(table, cycle, label, ax)
    require_columns(table)
    if cycle is not None:
        raise ModelError("cycle is for a matrix, and this table gives bars. Leave it out.")
    if column is None:
        column = next((name for name in _USUAL_COLUMNS if name in table), _USUAL_COLUMNS[0])
    require_columns(table, [column])
    return _bars(table, column, top, label, ax)


def _bars(
    table: pd.DataFrame, column: str, top: int | None, label: str | None, ax: Axes | None
) -> Axes:
    values = as_floats(table[column], f"The column {column!r}")
    if top is None:
        top = _MOST_BARS if ax is None else int(size_in_points(axes_or_new(ax))[1] / _SMALLEST_TYPE)
    order = np.argsort(-np.nan_to_num(np.abs(values)), kind="stable")
    order = order[: as_whole(top, "top", 1)][::-1]
    values, rows = values[order], table.iloc[order]
    names, groups = _bar_names(rows)
    inches = max(COLUMN_INCHES, 2.3 + 0.05 * max(map(len, names)))
    ax = axes_or_new(ax, (inches, 0.55 + _POINTS_PER_BAR * len(values) / 72))
    errors = np.zeros(len(values))
    lengths = np.where(np.isfinite(values), values, 0)
    bars = ax.barh(range(len(values)), lengths, 0.68, linewidth=AXIS_WIDTH)
    for bar, group in zip(bars, groups, strict=True):
        bar.set(**_bar_style(group))
    for group in (*KINDS, UNKNOWN_KIND, "free parameter", "derived parameter"):
        if group in groups and (len(set(groups)) > 1 or group == "derived parameter"):
            add_to_legend(bars[groups.index(group)], group)
    notes = [f"The {len(order)} largest of {len(table):,}"] * (len(order) < len(table))
    if column == "elasticity" and "standard_error" in rows:
        errors = np.nan_to_num(as_floats(rows["standard_error"], "The column 'standard_error'"))
        ax.hlines(range(len(values)), lengths - errors, lengths + errors, INK, linewidth=0.8)
        notes.append("Lines: ± 1 standard error")
    ax.axvline(0, color=INK, linewidth=AXIS_WIDTH)
    ax.set_ylim(-0.65, len(values) - 0.35)
    label_axes(ax, printable(str(column).replace("_", " ") if label is None else label), "")
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    size = np.clip(size_in_points(ax)[1] / len(values), _SMALLEST_TYPE, FONT_SIZE)
    slant = "italic" if table.index.name == "parameter" else "normal"
    name_ticks(ax.yaxis, range(len(values)), names, fontsize=size, fontstyle=slant)
    _number_bars(ax, values, lengths + np.copysign(errors, lengths), size)
    return finish(ax, note=". ".join(notes), name_one=True)


def _bar_names(rows: pd.DataFrame) -> tuple[list[str], list[Any]]:
    """Each bar's name, and the group that colours it."""
    arcs = rows.reset_index() if {"source", "target"} <= set(rows.index.names) else rows
    if {"source", "target", "kind", "duration"} <= set(arcs.columns):
        ends = shortened([*map(printable, arcs["source"]), *map(printable, arcs["target"])], 22)
        names = [
            f"{source} → {target}" + f" ({duration:g} steps)" * (duration != 1)
            for source, target, duration in zip(
                ends[: len(arcs)], ends[len(arcs) :], arcs["duration"], strict=True
            )
        ]
        return names, list(arcs["kind"])
    names = shortened(list(map(printable, rows.index)), _LONGEST_NAME + 10)
    if "derived" in rows:
        return names, [f"{'derived' if d else 'free'} parameter" for d in rows["derived"]]
    return names, [None] * len(names)


def _bar_style(group: str | None) -> dict[str, str]:
    color = MUTED if group == UNKNOWN_KIND else KIND_COLORS.get(group or "", COLORS[0])
    return {"edgecolor": color, "facecolor": "white" if group == "derived parameter" else color}


def _number_bars(ax: Axes, values: Any, ends: Any, size: float) -> None:
    """Each value stands at the end of its bar or, if negative, across the zero line from it."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    for place, (value, end) in enumerate(zip(values, ends, strict=True)):
        text = ax.annotate(
            _number(value, largest, 3), (max(end, 0), place), (3, 0), textcoords="offset points"
        )
        text.set(va="center_baseline", in_layout=False)
        set_font(text, size=size)
    low, high = min(ends.min(), 0), max(ends.max(), 0)
    span = high - low or 1
    ax.set_xlim(low - 0.03 * span * (low < 0), high + 0.27 * span)


def _number(value: float, largest: float, digits: int) -> str:
    """With the decimals that suit the largest of its kind."""
    if not np.isfinite(value):
        return "undefined"
    if value == 0:
        return "0"
    decimals = max(digits - 1 - int(np.floor(np.log10(max(largest, 0.1)))), 0)
    text = f"{value:.{decimals}f}"
    if largest < 0.01 or largest >= 1e5 or (float(text) == 0 and value < 0):
        text = f"{value:.{digits - 1}g}"
    elif float(text) == 0:
        text = f"<{10.0**-decimals:.{decimals}f}"
    return text.replace("-", "−")


def _heat_map(
    table: pd.DataFrame, cycle: CycleLike | None, label: str | None, ax: Axes | None
) -> Axes:
    values = as_floats(table, "The matrix")
    present = values != 0 if cycle is None else _cells_with_arcs(table, cycle)
    cells = np.ma.masked_array(values, ~present | ~np.isfinite(values))
    names = shortened(list(map(printable, table.index)), _LONGEST_NAME)
    side = np.clip(0.36 * len(cells), 1.5, 4.2) + 0.045 * max(map(len, names))
    ax = axes_or_new(ax, (side + 1.25, side + 0.45))
    largest = np.abs(cells.filled(0)).max() or 1
    signed = (cells.filled(0) < 0).any()
    image = ax.imshow(
        cells,
        cmap=LinearSegmentedColormap.from_list("cells", _SHADES if signed else _SHADES[2:]),
        vmin=-largest if signed else 0,
        vmax=largest,
        origin="upper",
        aspect="equal",
        interpolation="nearest" if len(cells) <= _MOST_SHARP_CELLS else "antialiased",
    )
    label_axes(ax, *(printable(axis.name or "") for axis in (table.columns, table.index)))
    ax.spines[:].set(visible=True, color=MUTED, linewidth=AXIS_WIDTH)
    ax.tick_params(length=0)
    ax.grid(False)
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.045, 1)))
    label_axes(bar.ax, "", printable(label or ""))
    bar.ax.spines[:].set_visible(False)
    pitch = min(size_in_points(ax)) / len(cells)
    _name_cells(ax, names, pitch)
    if pitch >= 0.8 * _POINTS_PER_NUMBER:
        size = min(FONT_SIZE, FONT_SIZE * pitch / _POINTS_PER_NUMBER)
        for row, column in np.argwhere(~np.ma.getmaskarray(cells)):
            value = values[row, column]
            text = ax.text(
                column,
                row,
                _number(value, largest, 2 if largest < 1 else 3),
                ha="center",
                va="center",
            )
            set_font(text, "white" if abs(value) > 0.55 * largest else INK, size)
    if not present.all():
        blank = Rectangle((0, 0), 0, 0, facecolor="white", edgecolor=MUTED, linewidth=AXIS_WIDTH)
        zero = "no arc, or exactly 0" if table.columns.name == "from" else "exactly 0"
        add_to_legend(ax.add_artist(blank), zero if cycle is None else "no arc")
    return finish(ax, name_one=True)


def _cells_with_arcs(table: pd.DataFrame, cycle: CycleLike) -> Any:
    expanded = expand(cycle)
    position = {stage: at for at, stage in enumerate(table.index)}
    if set(position) != set(expanded.stages):
        raise ModelError(
            "The matrix has other stages than the life cycle. Give the cycle that it came from."
        )
    present = np.zeros(table.shape, dtype=bool)
    for arc in expanded.arcs:
        present[position[arc.target], position[arc.source]] = True
    return present


def _name_cells(ax: Axes, names: list[str], pitch: float) -> None:
    """Name as many rows and columns as fit at `pitch` points a cell, and rule large cells."""
    every = int(np.ceil(0.9 * FONT_SIZE / pitch))
    places, shown = range(0, len(names), every), names[::every]
    style: dict[str, Any] = {}
    if 0.55 * FONT_SIZE * max(map(len, shown)) > pitch * every:
        angle = 45 if pitch * every > 1.6 * FONT_SIZE else 90
        style = {"rotation": angle, "ha": "right", "va": "center", "rotation_mode": "anchor"}
        ax.tick_params(axis="x", pad=5)
    name_ticks(ax.xaxis, places, shown, **style)
    name_ticks(ax.yaxis, places, shown)
    if every == 1:
        edges, ends = np.arange(len(names) - 1) + 0.5, (-0.5, len(names) - 0.5)
        ax.hlines(edges, *ends, color=_GRID_COLOR, linewidth=0.4)
        ax.vlines(edges, *ends, color=_GRID_COLOR, linewidth=0.4)
