"""R0 and the generation times: growth counted in births instead of steps."""

import math
import sys

from lcgraph.core.dominance import Dominance
from lcgraph.core.growth import growth
from lcgraph.core.numbers import Numbers, require_kinds
from lcgraph.core.survival import immortal_parts, stages_of
from lcgraph.model.caching import cached
from lcgraph.model.errors import UndefinedError
from lcgraph.model.lanes import Lanes, agreed, ratio
from lcgraph.solver.region import Region
from lcgraph.solver.root import out_of_range
from lcgraph.solver.weights import Weights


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
