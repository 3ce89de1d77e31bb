"""Population size through time, and the risk of extinction."""

from collections.abc import Hashable, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lcgraph.plots.axes import (
    BOLD_WIDTH,
    COLORS,
    add_series,
    add_to_legend,
    as_floats,
    axes_or_new,
    finish,
    label_axes,
    line_styles,
    log_y_axis,
    require_columns,
    whole_number_ticks,
)
from lcgraph.renderer.style import AXIS_WIDTH, INK, MUTED
from lcgraph.stochastic.risk import Simulation, named_simulations, risk_by_threshold
from lcgraph.support.arguments import as_amount
from lcgraph.support.errors import ModelError, unknown

Simulations = Simulation | Mapping[Any, Simulation]

_BANDS = {"50% of runs": (0.25, 0.75, 0.35), "95% of runs": (0.025, 0.975, 0.16)}
_RISK_AXES = ("time", "threshold")
_THRESHOLDS = 500
_LEAST_RISK_SHOWN = 0.05


def plot_projection(
    table: pd.DataFrame | pd.Series | Simulations,
    *,
    total: bool = False,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot population size through time.

    Parameters
    ----------
    table : DataFrame, Series, Simulation or dict of Simulation
        A table from `project` gets a line for each stage. A simulation gets its median, with bands
        that hold 50% and 95% of the runs; ``{name: Simulation}`` a median and a 95% band for each.
    total : bool, default False
        Whether to add the sum of the stages, in black.
    log : bool, default False
        Whether counts are on a logarithmic axis. A line ends where its count falls to 0.
    ax : matplotlib.axes.Axes, optional
        Where to plot. By default a new figure, one journal column wide.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ModelError
        If the table is empty or holds more than numbers, or with `log` has no count above 0.

    Examples
    --------
    >>> counts = lc.project(lc.example("sparrow"), 100, 10)
    >>> ax = lc.plot_projection(counts, total=True, log=True)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['juvenile', 'adult', 'total']
    """
    if isinstance(table, pd.DataFrame) and table.columns.name == "run":
        table = Simulation(table)
    if isinstance(table, pd.Series):
        table = table.to_frame("total" if table.name is None else table.name)
    note = None
    if isinstance(table, Simulation | Mapping):
        found = {name: runs.quantiles() for name, runs in _named(table).items()}
        ax = _count_axes(ax, log, [levels.to_numpy() for levels in found.values()])
        note = _plot_quantiles(ax, found)
    else:
        require_columns(table)
        counts = as_floats(table, "The table")
        ax = _count_axes(ax, log, [counts])
        styles = line_styles(ax, counts.shape[1])
        for stage, column, style in zip(table.columns, counts.T, styles, strict=True):
            add_series(ax, table.index, _shown(ax, column), stage, **style)
        if total:
            sums = _shown(ax, counts.sum(axis=1))
            (line,) = ax.plot(table.index, sums, color=INK, linewidth=BOLD_WIDTH, zorder=1.9)
            add_to_legend(line, "total")
    if ax.get_yscale() == "linear":
        ax.lines[-1].sticky_edges.y.append(0)
        ax.update_datalim([(0, 0)], updatex=False)
    ax.margins(x=0)
    if not ax.xaxis.have_units():
        whole_number_ticks(ax.xaxis)
    label_axes(ax, "time", "individuals")
    return finish(ax, note=note)


def _named(simulations: Any) -> Mapping[Hashable, Simulation]:
    """A lone simulation needs no name."""
    if isinstance(simulations, Simulation):
        return {None: simulations}
    return named_simulations(simulations)


def _count_axes(ax: Axes | None, log: bool, counts: list[Any]) -> Axes:
    if log and not any((own > 0).any() for own in counts):
        raise ModelError("No count is above 0, so none has a logarithm. Leave out log=True.")
    ax = axes_or_new(ax)
    if log:
        log_y_axis(ax)
    return ax


def _shown(ax: Axes, counts: Any) -> Any:
    return np.where(counts > 0, counts, np.nan) if ax.get_yscale() == "log" else counts


def _band(ax: Axes, x: Any, low: Any, high: Any, color: Any, alpha: float, **style: Any) -> Any:
    return ax.fill_between(x, low, high, color=color, alpha=alpha, linewidth=0, **style)


def _band_alpha(count: int) -> float:
    """Paler where many bands lie on one another."""
    return 0.2 if count <= len(COLORS) else 0.08


def _plot_quantiles(ax: Axes, found: dict[Hashable, pd.DataFrame]) -> str | None:
    """Returns the legend's note."""
    for (name, levels), style in zip(found.items(), line_styles(ax, len(found)), strict=True):
        times, color = levels.index, style["color"]
        median = _shown(ax, levels[0.5].to_numpy())
        add_series(ax, times, median, "median" if name is None else name, **style)
        if name is None:
            for words, (low, high, alpha) in _BANDS.items():
                add_to_legend(_band(ax, times, levels[low], levels[high], color, alpha), words)
        else:
            _band(ax, times, levels[0.025], levels[0.975], color, _band_alpha(len(found)))
    return None if None in found else "Lines: medians. Bands: 95% of runs"


def plot_risk(
    simulations: Simulations, threshold: float = 0, *, by: str = "time", ax: Axes | None = None
) -> Axes:
    """Plot the risk of extinction, or of falling to a threshold, for one scenario or several.

    The band round each curve is the 95% Wilson interval [1]_ of the share of runs. It shows Monte
    Carlo error, which more runs would narrow, and not the uncertainty of the model.

    Parameters
    ----------
    simulations : Simulation or dict of Simulation
        A result of `simulate`, or ``{name: Simulation}``.
    threshold : float, default 0
        The quasi-extinction threshold: a run counts once its total is at or below it. With
        ``by="threshold"``, one above 0 is marked by a vertical line.
    by : {"time", "threshold"}, default "time"
        ``"time"`` plots the risk up to each time. ``"threshold"`` plots the chance of ever falling
        to each size [2]_.
    ax : matplotlib.axes.Axes, optional
        Where to plot. By default a new figure, one journal column wide.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    ModelError
        If `simulations` holds anything else, or the threshold is negative.

    References
    ----------
    .. [1] Wilson (1927), Journal of the American Statistical Association 22, 209-212.
    .. [2] Ginzburg, Slobodkin, Johnson & Bindman (1982), Risk Analysis 2, 171-181.

    Examples
    --------
    >>> condor = lc.example("condor")
    >>> runs = {
    ...     f"{n} adults": lc.simulate(condor, {"adult": n}, 50, demographic=True, seed=1)
    ...     for n in (4, 8)
    ... }
    >>> lc.plot_risk(runs).get_ylabel()
    'risk of extinction'
    >>> lc.plot_risk(runs, by="threshold").get_xlabel()
    'threshold (individuals)'
    """
    named, threshold = _named(simulations), as_amount(threshold, "The threshold")
    if not isinstance(by, str) or by not in _RISK_AXES:
        raise unknown("choice for by", by, _RISK_AXES)
    if by == "time":
        curves = [runs.extinction_risk(threshold) for runs in named.values()]
    else:
        sizes = _thresholds([runs.totals.to_numpy() for runs in named.values()], threshold)
        curves = [pd.Series(risk_by_threshold(runs, sizes), sizes) for runs in named.values()]
    ax = axes_or_new(ax)
    step, drawstyle = (None, "default") if by == "time" else ("post", "steps-post")
    for (name, runs), curve, style in zip(
        named.items(), curves, line_styles(ax, len(named)), strict=True
    ):
        x, risk = curve.index.to_numpy(), curve.to_numpy()
        # Above the spines, so that a risk of 0 shows.
        add_series(ax, x, risk, name, drawstyle=drawstyle, zorder=3, **style)
        low, high = _wilson_interval(risk, runs.totals.shape[1])
        _band(ax, x, low, high, style["color"], _band_alpha(len(named)), step=step)
    ax.margins(x=0)
    top = min(max(1.05 * ax.dataLim.y1, _LEAST_RISK_SHOWN), 1.01)
    if not any(curve.any() for curve in curves):
        top = min(4 * top, 1.01)  # Or the band of a risk of 0 would fill the axes.
    ax.set_ylim(-0.012 * top, top)
    whole_number_ticks(ax.xaxis)
    if by == "time":
        event = f"falling to {threshold:,.10g} or fewer" if threshold else "extinction"
        label_axes(ax, "time", f"risk of {event}")
    else:
        if threshold:
            ax.axvline(threshold, color=MUTED, linewidth=AXIS_WIDTH, linestyle="dashed", zorder=1)
        label_axes(ax, "threshold (individuals)", "risk of falling to the threshold")
    return finish(ax, note="Bands: Monte Carlo error (95%)", name_one=True)


def _thresholds(totals: list[Any], marked: float) -> Any:
    """Sizes up to just past the largest minimum of any run; whole ones for whole individuals."""
    end = max(own.min(axis=0).max() for own in totals)
    if end <= marked:  # As in a reintroduction, which starts from nobody.
        end = max(2 * marked, *(np.median(own) for own in totals)) or 1
    sizes = np.linspace(0, 1.02 * end, _THRESHOLDS)
    if all((own == own.round()).all() for own in totals):
        sizes = np.ceil(sizes)
    return np.unique([*sizes, marked])


def _wilson_interval(share: Any, runs: int) -> tuple[Any, Any]:
    """Unlike ± two standard errors, it stays within 0 and 1, and has a width at both."""
    share = np.clip(share, 0, 1)
    weight = NormalDist().inv_cdf(0.975) ** 2 / runs
    middle = (share + weight / 2) / (1 + weight)
    half = np.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return middle - half, middle + half
