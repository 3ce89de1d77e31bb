"""The net reproductive rate and the generation times."""

import math
import sys

from lcgraph.core.dominance import Dominance
from lcgraph.core.growth import growth
from lcgraph.core.numbers import Numbers, numeric_graph, require_kinds
from lcgraph.core.survival import immortal_parts, stages_of
from lcgraph.model.life_cycle import CycleLike
from lcgraph.solver.region import Region
from lcgraph.solver.root import out_of_range
from lcgraph.solver.weights import Weights
from lcgraph.support.batch import Lanes, agreed, ratio
from lcgraph.support.cache import cached
from lcgraph.support.errors import UndefinedError


@cached
def breeding_parts(numbers: Numbers) -> list[Region]:
    return [part for part in numbers.whole.parts if any(map(numbers.reproduces, part.arcs))]


@cached
def _immortal_breeders(numbers: Numbers) -> list[int]:
    breeding = set(stages_of(breeding_parts(numbers)))
    return [stage for stage in stages_of(immortal_parts(numbers)) if stage in breeding]


@cached
def _renewal(numbers: Numbers) -> Dominance:
    """R0 is the growth rate on a clock that ticks at each birth, and only then."""
    ticks = [int(numbers.reproduces(arc)) for arc in range(len(numbers.rates))]
    weights = Weights(numbers.rates, ticks, numbers.weights.log_rates)
    return Dominance(numbers, breeding_parts(numbers), weights, "R0")


def net_reproduction(numbers: Numbers) -> Lanes:
    require_kinds(numbers.structure, "The net reproductive rate")
    return math.inf if _immortal_breeders(numbers) else _renewal(numbers).root


def stable_generation(numbers: Numbers) -> Lanes:
    require_kinds(numbers.structure, "A generation time")
    found = growth(numbers)
    if found.leader not in breeding_parts(numbers):
        raise UndefinedError(
            f"The growth rate is set by survival alone, in {numbers.names(found.leader.stages)}: "
            "no loop that sets it passes through reproduction, so the stable population has no "
            "generations. Leave those stages out to study the ones that breed."
        )
    return _time_per_birth(numbers, found)


def cohort_generation(numbers: Numbers) -> Lanes:
    return _time_per_birth(numbers, _finite_renewal(numbers))


def r0_generation(numbers: Numbers) -> Lanes:
    by_birth, by_step = _finite_renewal(numbers), growth(numbers)
    if by_birth.leader is not by_step.leader:
        raise UndefinedError(
            f"The growth rate is set by {numbers.names(by_step.leader.stages)} but R0 by "
            f"{numbers.names(by_birth.leader.stages)}, so log R0 / log λ compares two different "
            "populations. Use generation_time_cohort, or analyse each part alone."
        )
    # Near λ = 1 the quotient is rounding over rounding. It is the mean slope of a curve whose
    # slopes at its ends are the two other generation times.
    if agreed(by_birth.log_root**2 * abs(by_step.log_root) < sys.float_info.epsilon):
        return (_time_per_birth(numbers, by_birth) + _time_per_birth(numbers, by_step)) / 2
    return by_birth.log_root / by_step.log_root


def _finite_renewal(numbers: Numbers) -> Dominance:
    require_kinds(numbers.structure, "A generation time")
    if immortal := _immortal_breeders(numbers):
        raise UndefinedError(
            f"R0 is infinite, since some individuals in {numbers.names(immortal)} never die, so "
            "a cohort has no generation time. Use generation_time_stable, or lower that survival."
        )
    if not breeding_parts(numbers):
        raise UndefinedError(
            "R0 is 0, since no loop passes through reproduction, so there is no generation time. "
            "Check for a missing arc, or a rate of 0."
        )
    return _renewal(numbers)


def _time_per_birth(numbers: Numbers, found: Dominance) -> Lanes:
    births = sum(flow for arc, flow in found.flows.items() if numbers.reproduces(arc))
    if not agreed(births > found.timed_flow / sys.float_info.max):
        raise out_of_range()
    return ratio(found.timed_flow, births)


def net_reproductive_rate(cycle: CycleLike) -> float:
    """R0: the factor by which the population is multiplied in each generation.

    It is the largest spectral radius of (reproduction)(I − survival)⁻¹ over the strongly connected
    parts that hold a reproduction arc, clonal ones included. With one kind of newborn, that is a
    newborn's expected offspring. It is 0.0 if there is no such part, and ``inf`` if one has
    stages that never die.

    Raises
    ------
    UndefinedError
        If an arc's kind is unknown.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> round(lc.net_reproductive_rate(cycle), 6)
    2.0
    """
    return float(net_reproduction(numeric_graph(cycle)))


def generation_time_stable(cycle: CycleLike) -> float:
    """Mean time between births along a line of descent, in time steps.

    It is one over the summed elasticity of the reproduction arcs. With one kind of newborn,
    that is the mean age of parents in the stable population (McDonald & Caswell 1993, eq. 12).

    Raises
    ------
    UndefinedError
        If no loop that sets the growth rate passes through reproduction, or parts tie for λ.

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

    Raises
    ------
    UndefinedError
        If R0 is 0 or infinite, or parts tie for it.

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

    Raises
    ------
    UndefinedError
        If R0 is 0 or infinite, or unless one part sets both R0 and λ.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> round(lc.generation_time_r0(cycle), 2)
    2.8
    """
    return float(r0_generation(numeric_graph(cycle)))
