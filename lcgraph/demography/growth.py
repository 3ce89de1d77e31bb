"""The growth rate, the stable distribution and reproductive values."""

import numpy as np
import pandas as pd

from lcgraph.compiler.expansion import one_step
from lcgraph.compiler.head_counts import census, normalised, pooled_counts, stable_counts
from lcgraph.model.labels import stage_index
from lcgraph.model.life_cycle import CycleLike, as_cycle, numeric_graph
from lcgraph.solver.solution import require_finite, solution
from lcgraph.support.errors import unknown


def growth_rate(cycle: CycleLike) -> float:
    """λ: the factor by which the population is multiplied in each step, in the long run.

    It is the largest root over the strongly connected parts of the graph, and 0.0 if the graph has
    no loop. It needs no matrix, so durations may be fractional or huge.

    Raises
    ------
    ModelError
        If a parameter has no value.
    UndefinedError
        If the life cycle is density dependent; see `at_counts`.

    Examples
    --------
    >>> round(lc.growth_rate(lc.from_matrix("[0 2; .5 .5]")), 4)
    1.2808
    """
    return float(solution(numeric_graph(cycle)).root)


def stable_distribution(cycle: CycleLike, *, waypoints: str = "show") -> pd.Series:
    """The share of the population in each stage in the long run: the right eigenvector w.

    The shares sum to 1, and a stage that the leading part never feeds has exactly 0. A periodic
    life cycle circles this distribution without settling on it.

    Parameters
    ----------
    waypoints
        What to do with those who are part of the way along an arc of several steps. ``"show"``
        lists them as `matrix` does. ``"pool"`` counts those on a survival arc in its source and
        those on a reproduction arc in its target. ``"drop"`` leaves them out.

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
    match waypoints:
        case "show":
            counts, cycle = stable_counts(cycle).copy(), one_step(cycle)
        case "pool":
            counts = pooled_counts(cycle)
        case "drop":
            counts = normalised(solution(census(cycle)).right[: len(cycle.stages)])
        case _:
            raise unknown("choice for waypoints", waypoints, ["show", "pool", "drop"])
    return pd.Series(counts, index=stage_index(cycle), name="stable_distribution", copy=False)


def reproductive_value(cycle: CycleLike) -> pd.Series:
    """What an individual of each declared stage adds to the future: the left eigenvector v.

    The first stage with any value has 1. A stage that never leads to the leading part has
    exactly 0.

    Raises
    ------
    UndefinedError
        Without loops, or if parts tie for λ.

    Examples
    --------
    >>> lc.reproductive_value(lc.from_matrix("[0 2; .5 .5]")).round(3).tolist()
    [1.0, 2.562]
    """
    cycle = as_cycle(cycle)
    left = solution(numeric_graph(cycle)).left
    with np.errstate(over="ignore"):
        require_finite(scaled := left / left[(left > 0).argmax()])
    index = stage_index(cycle)
    return pd.Series(scaled, index=index, name="reproductive_value", copy=False)
