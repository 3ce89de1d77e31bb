"""Life still to come, and life so far, by stage."""

import math
from collections.abc import Collection

import numpy as np
import pandas as pd

from lcgraph.compiler.expansion import one_step, passing_stages
from lcgraph.compiler.head_counts import census
from lcgraph.model import survival
from lcgraph.model.arc import REPRODUCTION
from lcgraph.model.labels import index_of, stage_index
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, numeric_graph, structure_of
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.model.structure import require_kinds
from lcgraph.solver.graph import solve_linear
from lcgraph.solver.solution import require_finite, solution
from lcgraph.support.batch import Floats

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
    living = survival.survival_subgraph(given)
    endless = living.reach(survival.stages_of(survival.immortal_components(given)), backwards=True)
    table = _remaining_life(given, set(living.stages) - endless)
    if endless:
        table[list(endless)] = math.inf
    if crowded := survival.survival_above_one(given):
        table[list(living.reach(crowded, backwards=True)), 1] = math.nan
    table = table[: len(cycle.stages)]
    for stage in passing_stages(cycle):
        table[structure_of(cycle).index[stage]] = math.nan
    return _table(cycle, table, _EXPECTANCY_COLUMNS)


def _remaining_life(given: EvaluatedGraph, mortal: Collection[int]) -> Floats:
    living = given.on(survival.survival_among(given, mortal))
    sources, targets, size = living.shape.sources, living.shape.targets, len(living.shape.stages)
    means = solve_linear(living, np.ones(size), transposed=True)
    require_finite(means)
    # The law of total variance adds only squares, where E[x²] − E[x]² would cancel.
    with np.errstate(all="ignore"):
        squares = np.maximum(1 - survival.survival_totals(given), 0) * (means - 1) * (means - 1)
        residuals = means[targets] + 1 - means[sources]
        squares += np.bincount(sources, living.rates * residuals * residuals, size)
    return np.array([means, solve_linear(living, squares, transposed=True)]).T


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
    counts, living = solution(given).right, survival.survival_subgraph(given)
    present = {stage for stage, count in enumerate(counts) if count > _NEAR_UNDERFLOW}
    lasting = survival.lasting_components(given, living, solution(given).log_root)
    ageless = living.reach(present.intersection(survival.stages_of(lasting)))
    table = np.full((len(counts), 2), math.nan)
    table[list(ageless)] = math.inf
    for stage, (mean, variance) in _ages(given, present - ageless).items():
        table[stage] = structure_of(cycle).newborn_age + mean, math.sqrt(variance)
    return _table(cycle, table[: len(cycle.stages)], _AGE_COLUMNS)


def _ages(given: EvaluatedGraph, stages: set[int]) -> dict[int, tuple[float, float]]:
    """The mean and variance of the steps since birth, by stage."""
    counts, log_growth = solution(given).right, solution(given).log_root
    living, size = given.on(survival.survival_among(given, stages)), len(counts)
    inside = np.isin(np.arange(size), list(stages))
    arriving = given.on(given.positive.with_arcs(inside[given.positive.targets]))
    sources, targets = arriving.shape.sources, arriving.shape.targets
    born = given.structure.of_kind(*REPRODUCTION)[arriving.shape.arcs]

    def per_head(by_arc: Floats) -> Floats:
        supply = np.bincount(targets, arrivals * by_arc, size)
        return np.where(inside, solve_linear(living, supply, log_growth=log_growth) / counts, 0.0)

    with np.errstate(all="ignore"):
        arrivals = arriving.transmissions(log_growth) * counts[sources]
        means = per_head(arriving.durations - born)
        residuals = arriving.durations + np.where(born, -1, means[sources]) - means[targets]
        variances = per_head(residuals * residuals)
    return {stage: (means[stage], variances[stage]) for stage in stages}


def _table(cycle: LifeCycle, cells: np.ndarray, columns: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(cells, index=stage_index(cycle), columns=columns.view(), copy=False)
