"""The net reproductive rate and the generation times."""

import math
import sys

import numpy as np

from lcgraph.model.arc import REPRODUCTION
from lcgraph.model.life_cycle import CycleLike, numeric_graph
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.model.structure import require_kinds
from lcgraph.model.survival import immortal_components, stages_of
from lcgraph.solver.graph import NumericGraph, Subgraph
from lcgraph.solver.solution import Solution, out_of_range, solution
from lcgraph.support.batch import Batch, common
from lcgraph.support.cache import cached
from lcgraph.support.errors import UndefinedError


@cached
def breeding_components(graph: EvaluatedGraph) -> list[Subgraph]:
    births = graph.structure.of_kind(*REPRODUCTION)
    return [part for part in graph.positive.components if births[part.arcs].any()]


@cached
def _immortal_breeders(graph: EvaluatedGraph) -> list[int]:
    breeding = set(stages_of(breeding_components(graph)))
    return [stage for stage in stages_of(immortal_components(graph)) if stage in breeding]


@cached
def _renewal(graph: EvaluatedGraph) -> Solution:
    """R0 is the growth rate if reproduction arcs take one step and survival arcs take none."""
    durations = graph.structure.of_kind(*REPRODUCTION).astype(float)
    durations = durations if graph.rates.ndim == 1 else durations[:, None]
    by_birth = NumericGraph(graph.shape, graph.rates, durations, graph.log_rates, graph.names)
    return Solution(by_birth, breeding_components(graph), "R0")


def net_reproduction(graph: EvaluatedGraph) -> Batch:
    require_kinds(graph.structure, "The net reproductive rate")
    return math.inf if _immortal_breeders(graph) else _renewal(graph).root


def stable_generation(graph: EvaluatedGraph) -> Batch:
    require_kinds(graph.structure, "A generation time")
    found = solution(graph)
    if found.dominant not in breeding_components(graph):
        raise UndefinedError(
            f"The growth rate is set by survival alone, in {graph.names(found.dominant.stages)}: "
            "no loop that sets it passes through reproduction, so the stable population has no "
            "generations. Leave those stages out to study the ones that breed."
        )
    return _time_per_birth(graph, found)


def cohort_generation(graph: EvaluatedGraph) -> Batch:
    return _time_per_birth(graph, _finite_renewal(graph))


def r0_generation(graph: EvaluatedGraph) -> Batch:
    by_birth, by_step = _finite_renewal(graph), solution(graph)
    if by_birth.dominant is not by_step.dominant:
        raise UndefinedError(
            f"The growth rate is set by {graph.names(by_step.dominant.stages)} but R0 by "
            f"{graph.names(by_birth.dominant.stages)}, so log R0 / log λ compares two different "
            "populations. Use generation_time_cohort, or analyse each part alone."
        )
    # Near λ = 1 the quotient is rounding over rounding. It is the mean slope of a curve whose
    # slopes at its ends are the two other generation times.
    if common(by_birth.log_root**2 * np.abs(by_step.log_root) < sys.float_info.epsilon):
        return (_time_per_birth(graph, by_birth) + _time_per_birth(graph, by_step)) / 2
    return by_birth.log_root / by_step.log_root


def _finite_renewal(graph: EvaluatedGraph) -> Solution:
    require_kinds(graph.structure, "A generation time")
    if immortal := _immortal_breeders(graph):
        raise UndefinedError(
            f"R0 is infinite, since some individuals in {graph.names(immortal)} never die, so "
            "a cohort has no generation time. Use generation_time_stable, or lower that survival."
        )
    if not breeding_components(graph):
        raise UndefinedError(
            "R0 is 0, since no loop passes through reproduction, so there is no generation time. "
            "Check for a missing arc, or a rate of 0."
        )
    return _renewal(graph)


def _time_per_birth(graph: EvaluatedGraph, found: Solution) -> Batch:
    births = found.flows[graph.structure.of_kind(*REPRODUCTION)].sum(axis=0)
    time = (found.flows * graph.durations).sum(axis=0)
    if not common(births > time / sys.float_info.max):
        raise out_of_range()
    return time / births


def net_reproductive_rate(cycle: CycleLike) -> float:
    """R0: the factor by which the population is multiplied in each generation.

    It is the largest spectral radius of F(I − U)⁻¹, for reproduction F (clonal too) and survival U,
    over the strongly connected components that hold a reproduction arc [1]_. With one kind of
    newborn, that is a newborn's expected offspring. It is 0 if there is no such component, and
    ``inf`` if one has stages that never die.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle whose arcs have kinds.

    Returns
    -------
    float

    Raises
    ------
    UndefinedError
        If an arc's kind is unknown.

    References
    ----------
    .. [1] Caswell (2001), Matrix Population Models, 2nd edition, section 5.3.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> round(lc.net_reproductive_rate(cycle), 6)
    2.0
    """
    return float(net_reproduction(numeric_graph(cycle)))


def generation_time_stable(cycle: CycleLike) -> float:
    """Mean age of parents in the stable population, in time steps.

    It is one over the summed elasticity of the reproduction arcs [1]_. With several kinds of
    newborn, each birth is weighted by the newborn's reproductive value.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle whose arcs have kinds.

    Returns
    -------
    float

    Raises
    ------
    UndefinedError
        If no loop that sets the growth rate passes through reproduction, or components tie for λ.

    References
    ----------
    .. [1] McDonald & Caswell (1993), Current Ornithology 10, eq. 12.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> round(lc.generation_time_stable(cycle), 2)
    2.64
    """
    return float(stable_generation(numeric_graph(cycle)))


def generation_time_cohort(cycle: CycleLike) -> float:
    """Mean age of parents over a cohort's life, in time steps.

    It is −d log R / d log λ at λ = 1, where R is R0 of the z-transformed graph. With one kind of
    newborn, that is Σ x·lx·mx / R0. Age counts the step in which the offspring is produced.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle whose arcs have kinds.

    Returns
    -------
    float

    Raises
    ------
    UndefinedError
        If R0 is 0 or infinite, or components tie for it.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> round(lc.generation_time_cohort(cycle), 2)
    3.0
    """
    return float(cohort_generation(numeric_graph(cycle)))


def generation_time_r0(cycle: CycleLike) -> float:
    """The time in which the population grows by the factor R0: log R0 / log λ, in time steps.

    At λ = 1 it is the limit of that quotient. This is what popbio and Rage call generation time.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle whose arcs have kinds.

    Returns
    -------
    float

    Raises
    ------
    UndefinedError
        If R0 is 0 or infinite, or unless one component sets both R0 and λ.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> round(lc.generation_time_r0(cycle), 2)
    2.8
    """
    return float(r0_generation(numeric_graph(cycle)))
