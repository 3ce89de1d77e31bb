"""Head counts through time."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from lcgraph.plots.axes import axes_or_new, finished, line_looks, require_columns
from lcgraph.renderer.style import INK, PALETTE, printable
from lcgraph.viability.risk import Simulation

_MOST_STAGES_NAMED = 14
_BANDS = {"95% of runs": (0.025, 0.975, 0.18), "50% of runs": (0.25, 0.75, 0.35)}


def plot_projection(
    table: pd.DataFrame | pd.Series | Simulation,
    *,
    total: bool = False,
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """A line for each stage of a `project` table, or the median and bands of a `Simulation`.

    Parameters
    ----------
    total
        Whether to add the sum of the stages.
    log
        Whether counts are on a logarithmic axis.

    Examples
    --------
    >>> lc.plot_projection(lc.project(lc.example("sparrow"), 100, 10)).get_xlabel()
    'time'
    """
    if isinstance(table, pd.DataFrame) and table.columns.name == "run":
        table = Simulation(table)
    if isinstance(table, pd.Series):
        table = table.to_frame("total" if table.name is None else table.name)
    legend: dict[str, object] = {}
    if isinstance(table, Simulation):
        ax, found = axes_or_new(ax), table.quantiles()
        (legend["median"],) = ax.plot(found.index, found[0.5], **line_looks(0))
        for name, (low, high, shade) in reversed(_BANDS.items()):
            legend[name] = ax.fill_between(
                found.index, found[low], found[high], color=PALETTE[0], alpha=shade, linewidth=0
            )
    else:
        require_columns(table, [])
        ax = axes_or_new(ax)
        for number, (stage, counts) in enumerate(table.items()):
            (legend[printable(stage)],) = ax.plot(table.index, counts, **line_looks(number))
        if not 1 < len(legend) <= _MOST_STAGES_NAMED:
            legend = {}
        if total:
            (legend["total"],) = ax.plot(table.index, table.sum(axis=1), color=INK, linewidth=1.8)
    if log:
        ax.set_yscale("log")
    else:
        ax.lines[-1].sticky_edges.y.append(0)
        ax.update_datalim([(0, 0)], updatex=False)
    ax.margins(x=0)
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    return finished(ax, "time", "individuals", legend)
