"""The growth rate, the stable distribution and reproductive values."""

import math

import numpy as np
import pandas as pd

from lcgraph.compiler.expansion import one_step
from lcgraph.compiler.head_counts import census, normalised, pooled_counts, stable_counts
from lcgraph.demography.frequency import at_stable_structure, reproductive_values, stable_structure
from lcgraph.model.labels import stage_index
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, evaluated, growing_graph
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.solver.solution import require_finite, solution
from lcgraph.support.batch import Batch, Floats
from lcgraph.support.errors import unknown

_WAYPOINTS = ("show", "pool", "drop")


def growth_rate(cycle: CycleLike) -> float:
    """λ: the factor by which the population is multiplied in each step, in the long run.

    It is the largest root over the strongly connected parts of the graph, and 0.0 if the graph has
    no loop. It needs no matrix, so durations may be fractional or huge. For a frequency-dependent
    life cycle, such as one with a mating function, it is the growth at the stable structure.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph

    Returns
    -------
    float

    Raises
    ------
    ModelError
        If a parameter has no value.
    UndefinedError
        If the life cycle is density dependent (see `at_counts`), or is frequency dependent and its
        stage structure never settles.

    References
    ----------
    .. [1] Caswell (2001), Matrix Population Models, chapters 7 and 17.

    Examples
    --------
    >>> round(lc.growth_rate(lc.from_matrix("[0 2; .5 .5]")), 4)
    1.2808
    """
    return float(growth_of(growing_graph(cycle)))


def growth_of(graph: EvaluatedGraph) -> Batch:
    """λ of a graph that is complete or frequency dependent."""
    return (solution(graph) if graph.complete else stable_structure(graph)).root


def stable_distribution(cycle: CycleLike, *, waypoints: str = "show") -> pd.Series:
    """The share of the population in each stage in the long run: the right eigenvector w.

    A periodic life cycle circles this distribution without settling on it.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    waypoints : {"show", "pool", "drop"}
        What to do with those who are part of the way along an arc of several steps. ``"show"``
        lists them as `matrix` does. ``"pool"`` counts those on a survival arc in its source and
        those on a reproduction arc in its target. ``"drop"`` leaves them out.

    Returns
    -------
    pandas.Series
        By stage, summing to 1. A stage that the dominant part never feeds has exactly 0.

    Raises
    ------
    UndefinedError
        Without loops, if parts tie for λ, or if the life cycle has no matrix (see `expand`).

    Examples
    --------
    >>> lc.stable_distribution(lc.from_matrix("[0 2; .5 .5]")).round(3).tolist()
    [0.61, 0.39]
    """
    cycle = as_cycle(cycle)
    if waypoints not in _WAYPOINTS:
        raise unknown("choice for waypoints", waypoints, _WAYPOINTS)
    if not growing_graph(cycle).complete:
        counts = _frequency_dependent_shares(cycle, waypoints)
    elif waypoints == "drop":
        counts = normalised(solution(census(cycle)).right[: len(cycle.stages)])
    elif waypoints == "pool":
        stable = solution(census(cycle))
        counts = pooled_counts(cycle, stable.right, float(stable.log_root))
    else:
        counts = stable_counts(cycle).copy()
    index = stage_index(one_step(cycle) if waypoints == "show" else cycle)
    return pd.Series(counts, index=index, name="stable_distribution", copy=False)


def _frequency_dependent_shares(cycle: LifeCycle, waypoints: str) -> Floats:
    shares = stable_structure(evaluated(cycle)).right
    if waypoints == "pool" and len(shares) > len(cycle.stages):
        return pooled_counts(at_stable_structure(cycle), shares, math.log(growth_rate(cycle)))
    return normalised(shares if waypoints == "show" else shares[: len(cycle.stages)])


def reproductive_value(cycle: CycleLike) -> pd.Series:
    """What an individual of each declared stage adds to the future: the left eigenvector v.

    For a frequency-dependent life cycle it is that of the Jacobian, so it counts what an individual
    does to the mating chances of the others, and may be negative.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph

    Returns
    -------
    pandas.Series
        By stage. The first with a positive value has 1, and one that never leads to the dominant
        part has exactly 0.

    Raises
    ------
    UndefinedError
        Without loops, or if parts tie for λ.

    Examples
    --------
    >>> lc.reproductive_value(lc.from_matrix("[0 2; .5 .5]")).round(3).tolist()
    [1.0, 2.562]
    """
    graph = growing_graph(cycle := as_cycle(cycle))
    left = solution(graph).left if graph.complete else reproductive_values(cycle)
    with np.errstate(over="ignore"):
        require_finite(scaled := left / left[(left > 0).argmax()])
    return pd.Series(scaled, index=stage_index(cycle), name="reproductive_value", copy=False)
