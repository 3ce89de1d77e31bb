"""By stage: the time and the offspring still to come, and the age so far."""

import math

import numpy as np
import pandas as pd

from lcgraph.compiler.expansion import one_step, passing_stages
from lcgraph.compiler.head_counts import census
from lcgraph.compiler.individuals import Chances, individuals, warn_of_unknown_via
from lcgraph.compiler.matrices import labelled, small_expansion
from lcgraph.demography.maturity import require_probabilities
from lcgraph.model import survival
from lcgraph.model.arc import REPRODUCTION
from lcgraph.model.labels import index_of, stage_index
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, numeric_graph, structure_of
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.model.structure import require_kinds
from lcgraph.solver.graph import NumericGraph, Subgraph, solve_linear
from lcgraph.solver.solution import require_finite, solution
from lcgraph.support.batch import Floats, Mask

_NEAR_UNDERFLOW = 1e-290
_EXPECTANCY_COLUMNS = index_of(["mean", "variance"], None)
_OFFSPRING_COLUMNS = index_of(["mean", "variance", "none"], None)
_AGE_COLUMNS = index_of(["mean", "sd"], None)


def life_expectancy(cycle: CycleLike) -> pd.DataFrame:
    """Mean and variance of the steps that an individual has left, by stage.

    The present step counts, so the mean is a column sum of `time_in_stages` [1]_. Those who will
    not survive an arc of several steps die in its first, unless it has a list of rates or
    ``survival_per_step``.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle whose arcs have kinds.

    Returns
    -------
    pandas.DataFrame
        The ``mean`` and ``variance`` by declared stage. Both are ``inf`` where some never die, and
        NaN for a stage that holds nobody because it is left at once. The variance is NaN where an
        individual can reach a stage whose survival sums above 1, which is no probability.

    Raises
    ------
    UndefinedError
        If an arc's kind is unknown, or the life cycle has no matrix.

    References
    ----------
    .. [1] Caswell (2001), Matrix Population Models, 2nd edition, section 5.1.

    Examples
    --------
    >>> lc.life_expectancy(lc.from_matrix(survival="[0 0; .5 .8]")).round(2).to_dict("list")
    {'mean': [3.5, 5.0], 'variance': [16.25, 20.0]}
    """
    cycle = as_cycle(cycle)
    require_kinds(numeric_graph(cycle).structure, "Life expectancy")
    graph = numeric_graph(one_step(cycle))
    endless, mortal, means = _mortal_means(graph)
    table = np.array([means, _life_variances(graph, mortal, means)]).T
    if endless:
        table[list(endless)] = math.inf
    if above_one := survival.survival_above_one(graph):
        living = survival.survival_subgraph(graph)
        table[list(living.reach(above_one, backwards=True)), 1] = math.nan
    if passing := _passing(cycle):
        table[passing] = math.nan
    return _table(cycle, table, _EXPECTANCY_COLUMNS)


def mean_life_expectancy(graph: EvaluatedGraph) -> Floats:
    """The means alone, by stage of a one-step graph, which may be a batch."""
    endless, _, means = _mortal_means(graph)
    means[list(endless)] = math.inf
    return means


def _mortal_means(graph: EvaluatedGraph) -> tuple[set[int], NumericGraph, Floats]:
    """The stages from which some never die, survival among the rest, and their mean lives."""
    living = survival.survival_subgraph(graph)
    endless = living.reach(survival.stages_of(survival.immortal_components(graph)), backwards=True)
    mortal = graph.on(survival.survival_among(graph, set(living.stages) - endless))
    means = solve_linear(mortal, np.ones(len(living.stages)), transposed=True)
    require_finite(means)
    return endless, mortal, means


def _life_variances(graph: EvaluatedGraph, mortal: NumericGraph, means: Floats) -> Floats:
    sources, targets = mortal.shape.sources, mortal.shape.targets
    # The law of total variance adds only squares, where E[x²] − E[x]² would cancel.
    with np.errstate(all="ignore"):
        squares = np.maximum(1 - survival.survival_totals(graph), 0) * (means - 1) * (means - 1)
        residuals = means[targets] + 1 - means[sources]
        squares += np.bincount(sources, mortal.rates * residuals * residuals, len(means))
    return solve_linear(mortal, squares, transposed=True)


def time_in_stages(cycle: CycleLike) -> pd.DataFrame:
    """The fundamental matrix (I − U)⁻¹: the expected steps in each stage, from each start.

    U is the survival part of `matrix`. The present step counts, so the columns sum to the
    `life_expectancy` [1]_.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle whose arcs have kinds.

    Returns
    -------
    pandas.DataFrame
        Indexed as `matrix`: a row for the stage in which the time is spent, and a column for the
        start. A cell is ``inf`` if the way leads through stages in which some never die. The
        column of a stage that holds nobody, because it is left at once, is NaN.

    Raises
    ------
    UndefinedError
        If an arc's kind is unknown, or the life cycle has no matrix.
    LimitError
        Past 10,000 stages.

    References
    ----------
    .. [1] Caswell (2001), Matrix Population Models, 2nd edition, section 5.1.

    Examples
    --------
    >>> lc.time_in_stages(lc.from_matrix(survival="[0 0; .5 .8]")).round(6).to_numpy().tolist()
    [[1.0, 0.0], [2.5, 5.0]]
    """
    cycle = as_cycle(cycle)
    require_kinds(numeric_graph(cycle).structure, "The time in each stage")
    expanded = small_expansion(cycle)
    graph = numeric_graph(expanded)
    living, immortal = survival.survival_subgraph(graph), survival.immortal_components(graph)
    mortal = set(living.stages).difference(survival.stages_of(immortal))
    times = solve_linear(
        graph.on(survival.survival_among(graph, mortal)), np.eye(len(living.stages))
    )
    require_finite(times.sum(axis=0))
    for component in immortal:
        ends = (list(living.reach(component.stages, backwards=way)) for way in (False, True))
        times[np.ix_(*ends)] = math.inf
    times[:, _passing(cycle)] = math.nan
    return labelled(expanded, times)


def lifetime_reproduction(cycle: CycleLike) -> pd.DataFrame:
    """Mean and variance of the offspring still to come, and the chance of none, by stage.

    Fates and births are those of ``simulate(demographic=True)``: a parent's young in a step are
    Poisson, or binomial with ``max_offspring``, and wait on its survival only by a ``via`` [1]_.
    Clonal offspring count. Offspring are counted at their first census, as in `life_table`.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle whose arcs have kinds.

    Returns
    -------
    pandas.DataFrame
        ``mean``, ``variance`` and ``none`` by declared stage. The first two are ``inf`` where some
        breed and never die. All are NaN for a stage that holds nobody because it is left at once.

    Raises
    ------
    UndefinedError
        If an arc's kind is unknown, the life cycle has no matrix, or survival sums above 1 out of
        a stage with offspring to come.
    ModelError
        If a mean is above ``max_offspring``, or there are births by a ``via`` that nobody takes.

    Warns
    -----
    UserWarning
        If a ``via`` is ``"?"`` or seems to be missing.

    References
    ----------
    .. [1] Caswell (2011), PLoS ONE 6, e20809.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> lc.lifetime_reproduction(cycle).round(3).to_dict("list")
    {'mean': [2.0, 4.0], 'variance': [10.0, 12.0], 'none': [0.536, 0.073]}
    """
    cycle, quantity = as_cycle(cycle), "Lifetime reproduction"
    numeric_graph(cycle)  # So that an error names a declared arc.
    chances = Chances(individuals(cycle, quantity))
    graph, living = chances.graph, survival.survival_subgraph(chances.graph)
    fertile = living.reach(survival.breeding_stages(graph), backwards=True)
    require_probabilities(graph, fertile, quantity)
    warn_of_unknown_via(cycle)
    immortal = fertile.intersection(survival.stages_of(survival.immortal_components(graph)))
    endless = living.reach(immortal, backwards=True)
    means, variances = _offspring_moments(
        chances, survival.survival_among(graph, fertile - endless)
    )
    table = np.array([means, variances, _childless(chances, fertile, immortal)]).T
    table[list(endless), :2] = math.inf
    table[_passing(cycle)] = math.nan
    return _table(cycle, table, _OFFSPRING_COLUMNS)


def _offspring_moments(chances: Chances, mortal: Subgraph) -> tuple[Floats, Floats]:
    life, fates, living = chances.life, chances.fates, chances.graph.on(mortal)
    regardless, by_fate = life.by_parent(chances.litter_means)
    means = solve_linear(living, regardless + life.survival(fates * by_fate), transposed=True)
    require_finite(means)
    # The law of total variance: that within the litters, and that between the fates.
    squares, within_fate = life.by_parent(chances.litter_means * chances.misses)
    with np.errstate(all="ignore"):
        outcomes = by_fate + means[life.targets]
        expected = life.survival(fates * outcomes)
        squares += life.survival(fates * (within_fate + (outcomes - expected[life.sources]) ** 2))
        squares += chances.deaths * expected**2
    return means, solve_linear(living, squares, transposed=True)


def _childless(chances: Chances, fertile: set[int], immortal: set[int]) -> Floats:
    """The chance of getting, with no young on the way, to death or to a stage with none to come."""
    life, graph = chances.life, chances.graph
    by_stage, by_fate = life.by_parent(chances.log_none(chances.litter_means))
    mortal = np.isin(np.arange(life.size), list(fertile - immortal))
    barren = ~np.isin(np.arange(life.size), list(fertile))
    arcs = graph.shape.with_arcs((chances.fates > 0) & mortal[life.sources])
    rates = (chances.fates * np.exp(by_stage[life.sources] + by_fate))[arcs.arcs]
    no_young = NumericGraph(arcs, rates, np.ones(len(rates)), {}, graph.names)
    ends = np.where(mortal, chances.deaths * np.exp(by_stage), barren)
    return np.minimum(solve_linear(no_young, ends, transposed=True), 1.0)


def age_in_stage(cycle: CycleLike) -> pd.DataFrame:
    """Mean and standard deviation of age within each stage of the stable population.

    Age is the graph's ``newborn_age`` on arrival by a reproduction arc of one step, and grows by 1
    with each step [1]_.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle whose arcs have kinds.

    Returns
    -------
    pandas.DataFrame
        The ``mean`` and ``sd`` by declared stage. Both are NaN for a stage with no share of the
        stable population. Both are ``inf`` where survival alone sets λ, so that the stage's
        members grow older without end.

    Raises
    ------
    UndefinedError
        If an arc's kind is unknown, or there is no stable distribution.

    References
    ----------
    .. [1] Cochran & Ellner (1992), Ecological Monographs 62, 345-364.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 1; 0 0]")
    >>> lc.age_in_stage(cycle).round(2).to_dict("list")
    {'mean': [0.0, 2.0], 'sd': [0.0, 1.41]}
    """
    cycle = as_cycle(cycle)
    require_kinds(numeric_graph(cycle).structure, "Age within a stage")
    graph = census(cycle)
    found = solution(graph)
    stages = set(np.flatnonzero(found.right > _NEAR_UNDERFLOW).tolist())
    table = np.full((len(found.right), 2), math.nan)
    if not graph.structure.of_kind(*REPRODUCTION)[found.dominant.arcs].any():
        ageless = survival.survival_subgraph(graph).reach(found.dominant.stages)
        table[list(ageless)] = math.inf
        stages -= ageless
    finite = list(stages)
    table[finite] = _steps_since_birth(graph, stages)[finite]
    table[:, 0] += structure_of(cycle).newborn_age
    return _table(cycle, table, _AGE_COLUMNS)


def _steps_since_birth(graph: EvaluatedGraph, stages: set[int]) -> Floats:
    """The mean and standard deviation in these stages, by tracing lives back to their births.

    Survival alone may all but keep up with λ, so that λI − U is singular to rounding. A life is
    therefore traced only as far as the solver's hub. The hub's own value is then what it gathers
    between two visits over the chance of a birth between them, and neither needs a subtraction.
    """
    found = solution(graph)
    counts, size = found.right, len(found.right)
    hub = found.dominant.stages[found.vectors.hub]
    inside = np.isin(np.arange(size), list(stages))
    among = survival.survival_among(graph, stages)
    living = graph.on(among.with_arcs(among.sources != hub)).eliminate(found.log_root)
    arriving = graph.on(graph.positive.with_arcs(inside[graph.positive.targets]))
    sources, targets = arriving.shape.sources, arriving.shape.targets
    born = graph.structure.of_kind(*REPRODUCTION)[arriving.shape.arcs]

    def back_to_hub(by_arc: Floats | Mask) -> Floats:
        supply = np.bincount(targets, arrivals * by_arc, size).astype(float)
        return np.where(inside, living.solve(supply) / counts, 0.0)

    def at_hub(gathered: Floats) -> float:
        return float(gathered[hub] / born_since[hub]) if inside[hub] else 0.0

    with np.errstate(all="ignore"):
        arrivals = arriving.transmissions(found.log_root) * counts[sources]
        born_since, from_hub = back_to_hub(born), back_to_hub(~born & (sources == hub))
        steps = back_to_hub(arriving.durations - born)
        means = steps + from_hub * at_hub(steps)
        # Two huge ages differ by what their offsets from the hub's age do, and those keep digits.
        offsets = steps - born_since * at_hub(steps)
        offsets[hub] = 0
        near = abs(offsets[sources]) + abs(offsets[targets]) < means[sources] + means[targets]
        gaps = np.where(near, offsets[sources] - offsets[targets], means[sources] - means[targets])
        residuals = arriving.durations + np.where(born, -1 - means[targets], gaps)
        squares = back_to_hub(residuals**2)
        table = np.array([means, np.sqrt(squares + from_hub * at_hub(squares))]).T
    require_finite(table.ravel())
    return table


def _passing(cycle: LifeCycle) -> list[int]:
    return [structure_of(cycle).index[stage] for stage in passing_stages(cycle)]


def _table(cycle: LifeCycle, cells: Floats, columns: pd.Index) -> pd.DataFrame:
    """The rows of the declared stages, which come first in an expansion."""
    declared = cells[: len(cycle.stages)]
    return pd.DataFrame(declared, index=stage_index(cycle), columns=columns.view(), copy=False)
