"""Curves and contours of a sweep."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from lcgraph.plots.axes import (
    DASHES,
    axes_or_new,
    axis_words,
    finished,
    line_looks,
    require_columns,
)
from lcgraph.renderer.style import AXIS_WIDTH, FONT_SIZE, INK, MUTED, printable
from lcgraph.support.errors import ModelError

_LEVELS = 9
_EDGE = 0.01
_BOLD = 1.6


def plot_sweep(
    table: pd.DataFrame,
    x: str,
    y: str | None = None,
    *,
    z: str = "growth_rate",
    by: str | None = None,
    levels: int | Sequence[float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a table from `sweep`: curves of `z` against `x`, or its contours over `x` and `y`.

    The line λ = 1 stands out; for another `z`, the contour at 0 does.

    Parameters
    ----------
    by
        A column with a curve for each of its values; with `y`, an isocline for each.
    levels
        The values of the contours, or about how many.

    Examples
    --------
    >>> grid = {"a": np.linspace(0, 1, 21), "q": np.linspace(0, 1, 21), "m": [1, 3, 5]}
    >>> lc.plot_sweep(lc.sweep(lc.example("sparrow"), grid), "a", "q", by="m").get_xlabel()
    'a'
    """
    inputs = [name for name in (x, y, by) if name is not None]
    require_columns(table, [*inputs, z])
    if table.drop_duplicates([*inputs, z]).duplicated(inputs).any():
        raise ModelError(
            f"{z!r} has several values for one {' and '.join(map(repr, inputs))}, since another "
            "column varies too. Name it with by=, or pick the rows of one of its values."
        )
    table = table.drop_duplicates(inputs)
    groups = (
        {"": table}
        if by is None
        else {_entry(by, v): rows for v, rows in table.groupby(by, sort=False)}
    )
    if y is not None and min(table[x].nunique(), table[y].nunique()) < 2:
        raise ModelError(f"Contours need two values or more of both {x!r} and {y!r}.")
    ax, legend = axes_or_new(ax), {}
    levels = [levels] if isinstance(levels, float) else levels
    pivot = 1.0 if z == "growth_rate" else 0.0
    for number, (name, rows) in enumerate(groups.items()):
        looks = line_looks(number)
        if y is None:
            rows = rows.sort_values(x)
            (legend[name],) = ax.plot(rows[x], rows[z], **looks)
        elif by is None:
            _contours(ax, rows.pivot(index=y, columns=x, values=z), levels, pivot, z)
        else:
            looks["linestyle"] = DASHES[number % len(DASHES)]
            at = [pivot] if levels is None else levels
            _lines(ax, rows.pivot(index=y, columns=x, values=z), at, **looks)
            legend[name] = Line2D([], [], **looks)
    if y is None and z == "growth_rate":
        ax.axhline(1, color=MUTED, linewidth=AXIS_WIDTH, linestyle="dashed", zorder=1)
    return finished(
        ax, axis_words(x), axis_words(z if y is None else y), None if by is None else legend
    )


def _entry(by: str, value: Any) -> str:
    return printable(
        value
        if isinstance(value, str)
        else f"{by} = {value:g}"
        if isinstance(value, float)
        else f"{by} = {value}"
    )


def _lines(
    ax: Axes, grid: pd.DataFrame, levels: Any, color: str, linestyle: str, linewidth: float
) -> Any:
    heights = np.ma.masked_invalid(grid.to_numpy(dtype=float))
    return ax.contour(
        grid.columns,
        grid.index,
        heights,
        levels=levels,
        colors=color,
        linestyles=linestyle,
        linewidths=linewidth,
    )


def _contours(ax: Axes, grid: pd.DataFrame, levels: Any, pivot: float, z: str) -> None:
    finite = grid.to_numpy(dtype=float)[np.isfinite(grid.to_numpy(dtype=float))]
    if not len(finite):
        raise ModelError(f"{z!r} is undefined in every row, so it has no contours.")
    low, high = finite.min(), finite.max()
    if levels is None or np.ndim(levels) == 0:
        levels = MaxNLocator(levels or _LEVELS, steps=[1, 2, 5, 10]).tick_values(low, high)
    margin = _EDGE * (high - low)
    plain = sorted(
        level
        for level in levels
        if low + margin < level < high - margin and not np.isclose(level, pivot)
    )
    if plain:
        names = {level: f"{level:g}".replace("-", "−") for level in plain}
        _name(ax, _lines(ax, grid, plain, MUTED, "solid", AXIS_WIDTH), names)
    if low < pivot < high:
        names = {pivot: "λ = 1" if z == "growth_rate" else "0"}
        _name(ax, _lines(ax, grid, [pivot], INK, "solid", _BOLD), names)


def _name(ax: Axes, contours: Any, names: dict[float, str]) -> None:
    """Label each contour at the middle of its longest piece, where matplotlib picks an end."""
    pieces = [max(own, key=len) for own in contours.allsegs if own]
    middles = [
        (piece[(len(piece) - 1) // 2] + piece[len(piece) // 2]) / 2
        for piece in pieces
        if len(piece) > 1
    ]
    if middles:
        ax.clabel(contours, fmt=names, fontsize=FONT_SIZE, manual=middles)
