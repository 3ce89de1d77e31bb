"""The runs of a simulation, and the risk of extinction that they show."""

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.model.labels import index_of
from lcgraph.support.arguments import as_amount
from lcgraph.support.batch import Floats, Indices
from lcgraph.support.errors import ModelError, UndefinedError, warn
from lcgraph.support.limits import MAX_TABLE_SIZE

_LONE_SIMULATION = "simulation"


class Simulation:
    """The result of `simulate`.

    Parameters
    ----------
    totals : pandas.DataFrame
        The size of the population, with a row for each time and a column for each run.

    Attributes
    ----------
    totals : pandas.DataFrame
        That table. With ``counted``, it adds up only those stages.

    Examples
    --------
    >>> runs = lc.simulate(lc.from_matrix([[0.5]]), 100, 4, runs=2)
    >>> runs.totals[0].tolist()
    [100.0, 50.0, 25.0, 12.5, 6.25]
    >>> runs.extinction_times(20).tolist()
    [3.0, 3.0]
    """

    # `simulate` sets these. A pickle of the first release has only the totals.
    _mean_counts: pd.DataFrame | None = None
    _final_counts: pd.DataFrame | None = None
    # Whether a run may start at or below a threshold without being extinct.
    _may_establish = False
    # Stands for the seed of the environments and uncertain values; None if there were none.
    _draws: Hashable = None

    def __init__(self, totals: pd.DataFrame) -> None:
        self.totals = totals

    @property
    def mean_counts(self) -> pd.DataFrame:
        """The mean over the runs, with a row for each time and a column for each stage."""
        return _kept(self._mean_counts, "mean_counts")

    @property
    def final_counts(self) -> pd.DataFrame:
        """The counts after the last step, with a row for each run and a column for each stage."""
        return _kept(self._final_counts, "final_counts")

    def quantiles(
        self, levels: float | Sequence[float] = (0.025, 0.25, 0.5, 0.75, 0.975)
    ) -> pd.DataFrame:
        """The quantiles of the total over the runs.

        Parameters
        ----------
        levels : float or sequence of float
            From 0 to 1.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each level.
        """
        shares = [
            as_amount(level, "A quantile's level") for level in np.atleast_1d(levels).tolist()
        ]
        if max(shares, default=2) > 1:
            raise ModelError(f"The levels are {levels!r}. Give shares from 0 to 1, such as 0.5.")
        found = np.quantile(self.totals.to_numpy(), shares, axis=1).T
        return pd.DataFrame(
            found, index=self.totals.index, columns=pd.Index(shares, name="quantile")
        )

    def extinction_times(self, threshold: float = 0) -> pd.Series:
        """The first time at which each run's total is at or below the threshold.

        With ``add`` or ``counted``, a run is watched from when it first exceeds the threshold, so
        a reintroduction is not extinct at the start. A run that never exceeds it is, at time 0.

        Parameters
        ----------
        threshold : float

        Returns
        -------
        pandas.Series
            By run; NaN for never.
        """
        rows, _ = _falls(self, as_amount(threshold, "The threshold"))
        times = np.append(self.totals.index.to_numpy(dtype=float), math.nan)[rows]
        return pd.Series(times, index=self.totals.columns, name="extinction_time")

    def extinction_risk(self, threshold: float = 0) -> pd.Series:
        """The share of runs that are extinct by each time, in the sense of `extinction_times`.

        Parameters
        ----------
        threshold : float

        Returns
        -------
        pandas.Series
            By time.
        """
        rows, _ = _falls(self, as_amount(threshold, "The threshold"))
        risk = np.bincount(rows, minlength=len(self.totals) + 1)[:-1].cumsum() / len(rows)
        return pd.Series(risk, index=self.totals.index, name="extinction_risk")

    def __repr__(self) -> str:
        times, runs = self.totals.shape
        return f"<Simulation of {runs:,} runs of {times - 1:,} steps>"


def _kept(table: pd.DataFrame | None, name: str) -> pd.DataFrame:
    if table is None:
        raise UndefinedError(
            f"This Simulation holds no {name}: it was made from totals alone, or the table would "
            f"pass {MAX_TABLE_SIZE:,} numbers. Simulate again, with fewer runs or steps if need be."
        )
    return table


def _falls(simulation: Simulation, threshold: float) -> tuple[Indices, Floats]:
    """By run, the row in which it is extinct (one past the last for never), and its minimum."""
    totals = simulation.totals.to_numpy(dtype=float)
    times, runs = totals.shape
    rows, minima = np.full(runs, times), np.full(runs, math.inf)
    watched = np.full(runs, not simulation._may_establish)
    for row, sizes in enumerate(totals):
        low = sizes <= threshold
        watched |= ~low
        rows[low & watched & (rows == times)] = row
        np.minimum(minima, sizes, out=minima, where=watched)
    if not watched.all():
        rows[~watched], minima[~watched] = 0, totals.min(axis=0)[~watched]
    return rows, minima


def risk_by_threshold(simulation: Simulation, thresholds: Floats) -> Floats:
    """For each threshold, the risk by the last step: the last value of `extinction_risk`."""
    totals = simulation.totals.to_numpy(dtype=float)
    thresholds = np.asarray(thresholds, dtype=float)
    if not simulation._may_establish:
        lowest = np.sort(totals.min(axis=0))
        return np.asarray(lowest.searchsorted(thresholds, side="right") / len(lowest))
    # A run escapes a threshold only by crossing it once, upwards, and staying above: the threshold
    # must lie between its highest total before some time and its lowest from then on.
    order = np.sort(thresholds)
    escapes = np.zeros(len(order) + 1)
    highest = np.full(totals.shape[1], -math.inf)
    for sizes, lowest in zip(totals, np.minimum.accumulate(totals[::-1])[::-1], strict=True):
        gap = highest < lowest
        for edge, sign in ((highest, 1), (lowest, -1)):
            escapes += sign * np.bincount(order.searchsorted(edge[gap]), minlength=len(escapes))
        highest = np.maximum(highest, sizes)
    return np.asarray(1 - escapes.cumsum()[order.searchsorted(thresholds)] / totals.shape[1])


def named_simulations(simulations: Any) -> dict[Hashable, Simulation]:
    """One simulation or a mapping of them, as a dict that is not empty."""
    if isinstance(simulations, Simulation):
        return {_LONE_SIMULATION: simulations}
    if not isinstance(simulations, Mapping) or not simulations:
        raise ModelError(
            f"simulations is {simulations!r:.60}. Give a result of simulate, or a mapping such as "
            "{'as now': lc.simulate(...), 'nest boxes': lc.simulate(...)}."
        )
    for name, simulation in simulations.items():
        if not isinstance(simulation, Simulation):
            raise ModelError(
                f"The simulation {name!r} is a {type(simulation).__name__}. Give a result of "
                "simulate."
            )
    return dict(simulations)


def viability(
    simulations: Simulation | Mapping[Any, Simulation], threshold: float = 0
) -> pd.DataFrame:
    """The table of a population viability analysis, with a row for each simulation.

    A run is extinct once its total is at or below the threshold; see
    `Simulation.extinction_times`. Give every simulation the same seed and number of runs, so that
    each run meets the same years under every plan.

    Parameters
    ----------
    simulations : Simulation or mapping of Simulation
        Results of `simulate`, by name. The first is the one to compare with.
    threshold : float
        The size of quasi-extinction.

    Returns
    -------
    pandas.DataFrame
        With these columns:

        - ``extinction_risk`` by the last step, and its Monte Carlo ``standard_error``;
        - ``median_time``, by which half the runs are extinct; NaN if fewer ever are;
        - ``expected_minimum``, the mean of each run's smallest total [1]_;
        - ``mean_final`` and ``median_final``, of the total after the last step;
        - ``size_ratio``, the median over runs of the final total divided by that of the same run
          in the first simulation, leaving out runs in which that is 0. It is NaN if the runs do
          not pair: their numbers of runs or steps differ, or their years come from other seeds.
          If most runs of the first die out, its few lucky ones make every other plan look worse.

    Warns
    -----
    UserWarning
        If two simulations have identical totals, as when a plan changes nothing that matters.

    References
    ----------
    .. [1] McCarthy & Thompson (2001), Animal Conservation 4:351.

    Examples
    --------
    >>> cycle = lc.from_matrix([["r"]], parameters={"r": 0.8})
    >>> plans = {"as now": {}, "managed": {"r": 1}}
    >>> runs = {name: lc.simulate(cycle.with_parameters(plans[name]), 100, 5) for name in plans}
    >>> lc.viability(runs, threshold=50)[["extinction_risk", "median_time", "size_ratio"]].round(2)
              extinction_risk  median_time  size_ratio
    scenario
    as now                1.0          4.0        1.00
    managed               0.0          NaN        3.05
    """
    named, threshold = named_simulations(simulations), as_amount(threshold, "The threshold")
    for (name, one), (other_name, other) in combinations(named.items(), 2):
        if np.array_equal(_final(one), _final(other)) and one.totals.equals(other.totals):
            warn(
                f"The simulations {name!r} and {other_name!r} have identical totals, so what "
                "differs between them has no effect. Check that the changes reach an arc, and that "
                "no schedule overwrites them; with uncertainty, give a plan as changes=."
            )
    first = next(iter(named.values()))
    rows = [
        _summary(simulation, threshold) | {"size_ratio": _size_ratio(simulation, first)}
        for simulation in named.values()
    ]
    return pd.DataFrame(rows, index=index_of(list(named), "scenario"))


def _final(simulation: Simulation) -> Floats:
    return simulation.totals.iloc[-1].to_numpy(dtype=float)


def _summary(simulation: Simulation, threshold: float) -> dict[str, float]:
    rows, minima = _falls(simulation, threshold)
    times, final = [*simulation.totals.index, math.nan], _final(simulation)
    risk = float(np.mean(rows < len(simulation.totals)))
    return {
        "extinction_risk": risk,
        "standard_error": math.sqrt(risk * (1 - risk) / len(rows)),
        "median_time": float(times[np.sort(rows)[(len(rows) - 1) // 2]]),
        "expected_minimum": float(minima.mean()),
        "mean_final": float(final.mean()),
        "median_final": float(np.median(final)),
    }


def _size_ratio(simulation: Simulation, first: Simulation) -> float:
    seeds = {simulation._draws, first._draws} - {None}
    if simulation.totals.shape != first.totals.shape or len(seeds) > 1:
        return math.nan
    alive = _final(first) > 0
    if not alive.any():
        return math.nan
    return float(np.median(_final(simulation)[alive] / _final(first)[alive]))
