"""Life still to come, and life so far, by stage."""

import math
from collections.abc import Collection

import numpy as np
import pandas as pd

from lcgraph.compiler.expansion import one_step, passing_stages
from lcgraph.compiler.head_counts import census
from lcgraph.core import survival
from lcgraph.core.growth import growth, shares
from lcgraph.core.numbers import Numbers, numeric_graph, require_kinds
from lcgraph.model.labels import index_of, stage_index
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, structure_of
from lcgraph.solver.vectors import require_finite

_NEAR_UNDERFLOW = 1e-290
_EXPECTANCY_COLUMNS = index_of(["mean", "variance"], None)
_AGE_COLUMNS = index_of(["mean", "sd"], None)


def life_expectancy(cycle: CycleLike) -> pd.DataFrame:
    """The ``mean`` and ``variance`` of the steps that an individual has left, by declared stage.

    The present step counts, so the mean is a column sum of (I − survival)⁻¹ (Caswell 2001,
    section 5.1). Those who will not survive an arc of several steps die in its first, unless it
    has a list of rates or ``survival_per_step``.

    Both are ``inf`` where some never die. The variance is NaN where an individual can reach a stage
    whose survival sums above 1, which is no probability. Both are NaN for a stage that holds
    nobody because it is left at once.

    Raises
    ------
    UndefinedError
        If an arc's kind is unknown, or the life cycle has no matrix.

    Examples
    --------
    >>> lc.life_expectancy(lc.from_matrix(survival="[0 0; .5 .8]")).round(2).to_dict("list")
    {'mean': [3.5, 5.0], 'variance': [16.25, 20.0]}
    """
    cycle = as_cycle(cycle)
    require_kinds(numeric_graph(cycle).structure, "Life expectancy")
    given = numeric_graph(one_step(cycle))
    living = survival.survival_region(given)
    endless = living.reach(survival.stages_of(survival.immortal_parts(given)), backwards=True)
    table = np.array(_remaining_life(given, set(living.stages) - endless)).T
    if endless:
        table[list(endless)] = math.inf
    if crowded := survival.survival_above_one(given):
        table[list(living.reach(crowded, backwards=True)), 1] = math.nan
    table = table[: len(cycle.stages)]
    for stage in passing_stages(cycle):
        table[structure_of(cycle).index[stage]] = math.nan
    return _table(cycle, table, _EXPECTANCY_COLUMNS)


def _remaining_life(given: Numbers, mortal: Collection[int]) -> list[list[float]]:
    region = survival.survival_among(given, mortal)
    reduced = survival.eliminated(given, region)
    means = reduced.gather([1.0] * len(region.stages))
    require_finite(means)
    # The law of total variance adds only squares, where E[x²] − E[x]² would cancel.
    totals = survival.survival_totals(given)
    spreads = [max(1 - s, 0) * (m - 1) * (m - 1) for s, m in zip(totals, means, strict=True)]
    for arc, (source, target) in zip(region.arcs, region.ends, strict=True):
        surprise = means[target] + 1 - means[source]
        spreads[source] += given.rates[arc] * surprise * surprise
    return [means, reduced.gather(spreads)]


def age_in_stage(cycle: CycleLike) -> pd.DataFrame:
    """The ``mean`` and ``sd`` of age within each declared stage of the stable population.

    Age is the graph's ``newborn_age`` on arrival by a reproduction arc of one step, and grows by 1
    with each step (Cochran & Ellner 1992). Both are NaN for a stage with no share of the stable
    population. Both are ``inf`` where survival alone keeps up with λ, so that the stage's members
    grow older without end.

    Raises
    ------
    UndefinedError
        If an arc's kind is unknown, or there is no stable distribution.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 1; 0 0]")
    >>> lc.age_in_stage(cycle).round(2).to_dict("list")
    {'mean': [0.0, 2.0], 'sd': [0.0, 1.41]}
    """
    cycle = as_cycle(cycle)
    require_kinds(numeric_graph(cycle).structure, "Age within a stage")
    given = census(cycle)
    counts, living = shares(given), survival.survival_region(given)
    present = {stage for stage, count in enumerate(counts) if count > _NEAR_UNDERFLOW}
    lasting = survival.lasting_parts(given, living, growth(given).log_root)
    ageless = living.reach(present.intersection(survival.stages_of(lasting)))
    table = np.full((len(counts), 2), math.nan)
    table[list(ageless)] = math.inf
    for stage, (mean, variance) in _ages(given, present - ageless).items():
        table[stage] = structure_of(cycle).newborn_age + mean, math.sqrt(variance)
    return _table(cycle, table, _AGE_COLUMNS)


def _ages(given: Numbers, stages: set[int]) -> dict[int, tuple[float, float]]:
    """The mean and variance of the steps since birth, by stage."""
    counts, log_growth = shares(given), growth(given).log_root
    reduced = survival.eliminated(given, survival.survival_among(given, stages), log_growth)
    transmissions = given.weights.select(given.whole.arcs).transmissions(log_growth)
    arrivals = [
        (source, target, t * counts[source], given.durations[arc], given.reproduces(arc))
        for arc, (source, target), t in zip(
            given.whole.arcs, given.whole.ends, transmissions, strict=True
        )
        if target in stages
    ]
    ageing = [0.0] * len(counts)
    for _, target, arriving, duration, born in arrivals:
        ageing[target] += arriving * (duration - born)
    summed_ages = reduced.spread(ageing)
    means = {stage: summed_ages[stage] / counts[stage] for stage in stages}
    spreads = [0.0] * len(counts)
    for source, target, arriving, duration, born in arrivals:
        surprise = duration + (-1 if born else means.get(source, 0.0)) - means[target]
        spreads[target] += arriving * surprise * surprise
    summed_squares = reduced.spread(spreads)
    return {stage: (means[stage], summed_squares[stage] / counts[stage]) for stage in stages}


def _table(cycle: LifeCycle, cells: np.ndarray, columns: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(cells, index=stage_index(cycle), columns=columns.view(), copy=False)
