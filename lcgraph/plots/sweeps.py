"""Curves and contours of a sweep."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from pandas.api.types import is_numeric_dtype
from scipy.spatial.distance import cdist

from lcgraph.plots.axes import (
    BOLD_WIDTH,
    COLORS,
    COLUMN_INCHES,
    DASHES,
    add_series,
    as_floats,
    axes_or_new,
    finish,
    label_axes,
    line_styles,
    name_ticks,
    require_columns,
    set_font,
    size_in_points,
)
from lcgraph.renderer.style import AXIS_WIDTH, FONT_SIZE, INK, MUTED, printable
from lcgraph.support.arguments import as_number, as_whole
from lcgraph.support.errors import ModelError, listing

_LEVELS = 9
_EDGE = 0.01
_SHORTEST_LABELLED = 5.0 * FONT_SIZE
_LABEL_PLACES = [50, 60, 40, 70, 30, 80, 20]  # In percent of a contour's length, the best first.
_CONTOUR_TEXT = "#555555"
# The outputs that are 1 in a stationary population.
_SYMBOLS = {"growth_rate": "λ", "net_reproductive_rate": "R0"}
_WORDS = {
    "growth_rate": "growth rate λ",
    "net_reproductive_rate": "net reproductive rate R0",
    "generation_time_stable": "generation time (stable population)",
    "generation_time_cohort": "generation time (cohort)",
    "generation_time_r0": "generation time (from R0)",
    "damping_ratio": "damping ratio",
    "age_at_maturity": "age at maturity",
    "equilibrium_total": "individuals at equilibrium",
}
_PREFIXES = {
    "sensitivity": "sensitivity to",
    "elasticity": "elasticity to",
    "life_expectancy": "life expectancy of",
    "stable_share": "stable share of",
}


def plot_sweep(
    table: pd.DataFrame,
    x: str,
    y: str | None = None,
    *,
    z: str = "growth_rate",
    by: str | None = None,
    levels: int | float | Sequence[float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot an output of a sweep: as curves against one parameter, or as contours over two.

    The line λ = 1 stands out, and so does R0 = 1; for any other output, the contour at 0.

    Parameters
    ----------
    table : DataFrame
        From `sweep` or `evaluate`, with any columns of your own.
    x : str
        The column on the horizontal axis.
    y : str, optional
        The column on the vertical axis: a second parameter of the grid, for contours of `z`; or,
        without `z`, an output, for its curves.
    z : str, default "growth_rate"
        The output. In a table without ``growth_rate``, the default is the only other column that
        varies.
    by : str, optional
        A column with a curve for each of its values; in a plot of contours, an isocline for each.
    levels : int, float or sequence of float, optional
        The values of the contours. An int says about how many to draw.
    ax : matplotlib.axes.Axes, optional
        Where to plot. By default a new figure, one journal column wide.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ModelError
        If a column is missing, the output is unclear, or a parameter varies that is not shown.

    Examples
    --------
    >>> sparrow = lc.example("sparrow")
    >>> grid = {"a": np.linspace(0, 1, 21), "q": np.linspace(0, 1, 21), "m": [1, 3, 5]}
    >>> ax = lc.plot_sweep(lc.sweep(sparrow, grid), "a", "q", by="m")
    >>> ax.get_legend().get_title().get_text()
    'Lines: λ = 1'
    >>> lc.plot_sweep(lc.sweep(sparrow, {"m": [1, 2, 3]}, "elasticity:a"), "m").get_ylabel()
    'elasticity to a'
    """
    require_columns(table, [name for name in (x, y, by) if name is not None])
    if z == "growth_rate" and y is not None and _is_output(table, x, y, by):
        return plot_sweep(table, x, z=y, by=by, ax=ax)
    inputs = list(dict.fromkeys(name for name in (x, y, by) if name is not None))
    if z == "growth_rate" and (z not in table or z in inputs):
        z = _only_output(table, inputs)
    require_columns(table, [z])
    if table.drop_duplicates([*inputs, z]).duplicated(inputs).any():
        raise ModelError(
            f"{z!r} has several values for one {' and '.join(map(repr, inputs))}, since another "
            "column varies too. Name it with by=, or pick the rows of one of its values."
        )
    if not np.isfinite(as_floats(table[z], f"The column {z!r}")).any():
        raise ModelError(f"{z!r} is undefined in every row, so there is nothing to plot.")
    table = table.drop_duplicates(inputs)
    groups = {None: table} if by is None else _groups(table, by)
    ordered = by is not None and is_numeric_dtype(table[by])
    if y is None:
        return _curves(axes_or_new(ax), groups, x, z, ordered)
    grids = {name: _grid(rows, x, y, z) for name, rows in groups.items()}
    values = _level_values(levels, as_floats(table[z], z), z, isoclines=by is not None)
    ax = axes_or_new(ax, (COLUMN_INCHES, 3.1))
    label_axes(ax, _axis_words(x), _axis_words(y))
    if by is None:
        _contours(ax, grids[None], values, z)
        return finish(ax, note=f"Contours: {_axis_words(z)}")
    _isoclines(ax, grids, values, ordered)
    at = ", ".join(map(_level_text, values))
    return finish(ax, note=f"Lines: {_SYMBOLS.get(z, _axis_words(z))} = {at}", name_one=True)


def _is_output(table: pd.DataFrame, x: str, y: str, by: str | None) -> bool:
    """Whether `y` follows from `x`, where a second parameter would vary at each `x`."""
    columns = [table[x]] if by is None else [rows[x] for _, rows in table.groupby(by)]
    if not all(own.is_unique for own in columns):
        return False
    if y in _WORDS or ":" in str(y) or "growth_rate" not in table:
        return True
    # Random draws of two parameters are in no order.
    in_order = all(own.is_monotonic_increasing or own.is_monotonic_decreasing for own in columns)
    return in_order and table[y].nunique() > 1


def _only_output(table: pd.DataFrame, inputs: list[str]) -> str:
    others = [name for name in table if name not in inputs and is_numeric_dtype(table[name])]
    varying = [name for name in others if table[name].nunique() > 1] or others
    if len(varying) != 1:
        choices = f": one of {listing(varying)}" if varying else ""
        raise ModelError(f"It is not clear which column to plot. Name it with z={choices}.")
    return varying[0]


def _groups(table: pd.DataFrame, by: str) -> dict[Any, pd.DataFrame]:
    """The rows of each value of `by`, under their names in the legend."""
    groups = list(table.groupby(by, sort=is_numeric_dtype(table[by]), observed=True, dropna=False))
    for digits in (4, 8, 17):
        named = {_group_name(by, value, digits): rows for value, rows in groups}
        if len(named) == len(groups):
            break
    return named


def _group_name(by: str, value: Any, digits: int) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        value = f"{value:.{digits}g}" if abs(value) < 1000 else f"{value:.{digits + 4}g}"
    return f"{by} = {str(value).replace('-', '−')}"


def _axis_words(column: Any) -> str:
    measure, colon, subject = str(column).partition(":")
    if colon and measure in _PREFIXES:
        return printable(f"{_PREFIXES[measure]} {subject}")
    return _WORDS.get(column, printable(column))


def _curves(ax: Axes, groups: dict[Any, pd.DataFrame], x: str, z: str, ordered: bool) -> Axes:
    column = pd.concat([rows[x] for rows in groups.values()])
    places = {} if is_numeric_dtype(column) else {v: i for i, v in enumerate(column.unique())}
    styles = line_styles(ax, len(groups), ordered=ordered)
    for (name, rows), style in zip(groups.items(), styles, strict=True):
        across = as_floats(rows[x].map(places) if places else rows[x], x)
        order = np.argsort(across)
        line = add_series(ax, across[order], as_floats(rows[z], z)[order], name, **style)
        if places:
            line.set_marker("o")
    if z in _SYMBOLS:
        ax.axhline(1, color=MUTED, linewidth=AXIS_WIDTH, linestyle="dashed", zorder=1)
    ax.margins(x=0.05 if places else 0)
    label_axes(ax, _axis_words(x), _axis_words(z))
    if places:
        name_ticks(ax.xaxis, places.values(), list(map(printable, places)))
    return finish(ax, name_one=True)


def _grid(rows: pd.DataFrame, x: str, y: str, z: str) -> pd.DataFrame:
    if min(rows[x].nunique(), rows[y].nunique()) < 2:
        raise ModelError(f"Contours need two values or more of both {x!r} and {y!r}.")
    if rows[x].is_unique or rows[y].is_unique:
        raise ModelError(
            f"Contours need a grid of {x!r} and {y!r}, as sweep gives, and these rows are "
            f"scattered. For a curve of {y!r}, write z={y!r}."
        )
    columns = {
        key: as_floats(rows[name], f"The column {name!r}") for key, name in enumerate((x, y, z))
    }
    return pd.DataFrame(columns).pivot(index=1, columns=0, values=2)


def _main_level(z: str) -> float:
    return 1.0 if z in _SYMBOLS else 0.0


def _level_values(levels: Any, heights: Any, z: str, isoclines: bool) -> list[float]:
    if levels is None and isoclines:
        return [_main_level(z)]
    if levels is not None and not isinstance(levels, Integral):
        given = np.atleast_1d(levels).tolist()
        return sorted({as_number(level, "A contour's level") for level in given})
    count = _LEVELS if levels is None else as_whole(levels, "The number of levels", 1)
    low, high = heights[np.isfinite(heights)].min(), heights[np.isfinite(heights)].max()
    margin = _EDGE * (high - low)
    ticks = MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low, high)
    return [float(f"{tick:.12g}") for tick in ticks if low + margin < tick < high - margin]


def _level_text(level: float) -> str:
    return f"{level:.10g}".replace("-", "−")


def _lines(ax: Axes, grid: pd.DataFrame, levels: list[float], style: dict[str, Any]) -> Any:
    """Contours at those of the levels that the grid crosses, or None if it crosses none."""
    heights = np.ma.masked_invalid(grid.to_numpy())
    ax.update_datalim([(grid.columns[at], grid.index[at]) for at in (0, -1)])
    ax.margins(0)
    crossed = [at for at in levels if heights.count() and heights.min() < at < heights.max()]
    if not crossed:
        return None
    return ax.contour(
        grid.columns,
        grid.index,
        heights,
        levels=crossed,
        colors=[style["color"]],
        linestyles=[style["linestyle"]],
        linewidths=style["linewidth"],
    )


def _contours(ax: Axes, grid: pd.DataFrame, levels: list[float], z: str) -> None:
    main = _main_level(z)
    thin = {"color": MUTED, "linestyle": "solid", "linewidth": AXIS_WIDTH}
    plain = _lines(ax, grid, [level for level in levels if abs(level - main) > 1e-12], thin)
    bold = _lines(ax, grid, [main], thin | {"color": INK, "linewidth": BOLD_WIDTH})
    prefix = f"{_SYMBOLS[z]} = " if z in _SYMBOLS else ""
    _label_contours(ax, [(bold, prefix, INK), (plain, "", _CONTOUR_TEXT)])


def _isoclines(
    ax: Axes, grids: dict[Any, pd.DataFrame], levels: list[float], ordered: bool
) -> None:
    styles, drawn = line_styles(ax, len(grids), ordered=ordered), []
    for number, ((name, grid), style) in enumerate(zip(grids.items(), styles, strict=True)):
        if len(grids) <= len(COLORS):
            style["linestyle"] = DASHES[number % len(DASHES)]
        lines = _lines(ax, grid, levels, style)
        add_series(ax, [], [], name if lines else f"{name} (not reached)", **style)
        drawn.append((lines, "", style["color"]))
    if len(levels) > 1:
        _label_contours(ax, drawn)


def _label_contours(ax: Axes, sets: list[tuple[Any, str, Any]]) -> None:
    """Label each level of each (contours, prefix, colour), clear of other lines and labels."""
    to_points = np.array(size_in_points(ax)) / ax.dataLim.size
    sets = [own for own in sets if own[0] is not None]
    lines = [
        (number, line)
        for number, (contours, _, _) in enumerate(sets)
        for pieces in contours.allsegs
        if (line := _longest_piece(pieces, to_points)) is not None
    ]
    places: list[Any] = []
    for at, (_, line) in enumerate(lines):
        others = [other for _, other in lines[:at] + lines[at + 1 :]]
        tried = line[_LABEL_PLACES]
        clearance = np.ones(len(tried))
        for obstacles, needed in ((others, 0.9 * FONT_SIZE), (places, 2.6 * FONT_SIZE)):
            if obstacles:
                gaps = cdist(tried, np.vstack(obstacles)).min(axis=1)
                clearance = np.minimum(clearance, gaps / needed)
        places.append(tried[clearance.argmax()])
    for number, (contours, prefix, color) in enumerate(sets):
        own = [p / to_points for p, line in zip(places, lines, strict=True) if line[0] == number]
        names = {level: prefix + _level_text(level) for level in contours.levels}
        for text in ax.clabel(contours, fmt=names, fontsize=FONT_SIZE, manual=own) if own else ():
            set_font(text, color)


def _longest_piece(pieces: list[Any], to_points: Any) -> Any:
    """101 evenly spaced places on it, in points; or None if it is too short for a label."""
    longest, places = _SHORTEST_LABELLED, None
    for piece in pieces:
        points = piece * to_points
        along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
        if along[-1] > longest:
            longest, even = along[-1], np.linspace(0, along[-1], 101)
            places = np.column_stack([np.interp(even, along, axis) for axis in points.T])
    return places
