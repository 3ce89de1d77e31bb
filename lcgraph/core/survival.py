"""The life cycle without its births: who lives how long, and who never dies."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from lcgraph.core.numbers import Numbers
from lcgraph.model.arc import SURVIVAL
from lcgraph.solver.elimination import Elimination
from lcgraph.solver.region import Region
from lcgraph.support.batch import Lanes, agreed
from lcgraph.support.cache import cached
from lcgraph.support.limits import ROUNDING


@cached
def survival_region(numbers: Numbers) -> Region:
    arcs = numbers.structure.arcs
    return numbers.region(arc for arc in numbers.whole.arcs if arcs[arc].kind == SURVIVAL)


@cached
def immortal_parts(numbers: Numbers) -> list[Region]:
    """The groups of stages whose survival alone has a root of 1 or more, rounding aside."""
    return lasting_parts(numbers, survival_region(numbers))


def lasting_parts(numbers: Numbers, survival: Region, log_growth: Lanes = 0.0) -> list[Region]:
    """The parts of a region that keep up with this growth by themselves, rounding aside."""

    def fades(region: Region) -> bool:
        reduced = eliminated(numbers, region, log_growth + math.log1p(-ROUNDING))
        return bool(agreed(reduced.least_pivot() > 0))

    return [] if fades(survival) else [part for part in survival.parts if not fades(part)]


def eliminated(numbers: Numbers, region: Region, log_growth: Lanes = 0.0) -> Elimination:
    """The region's transmissions, ready to `spread` and `gather` along."""
    with np.errstate(all="ignore"):
        transmissions = numbers.weights.select(region.arcs).transmissions(log_growth)
        return Elimination(region.ordering(None), transmissions)


def stages_of(parts: Sequence[Region]) -> list[int]:
    return [stage for part in parts for stage in part.stages]


def survival_among(numbers: Numbers, stages: Collection[int]) -> Region:
    """All stages, with only the survival arcs that run between these."""
    survival = survival_region(numbers)
    if len(stages) == len(survival.stages):
        return survival
    arcs = zip(survival.arcs, survival.ends, strict=True)
    return numbers.region(arc for arc, ends in arcs if ends[0] in stages and ends[1] in stages)


def breeders(numbers: Numbers) -> set[int]:
    """The stages that reproduce."""
    return {numbers.structure.sources[arc] for arc in numbers.whole.arcs if numbers.reproduces(arc)}


def nurseries(numbers: Numbers) -> set[int]:
    """The stages that newborns enter."""
    return {numbers.structure.targets[arc] for arc in numbers.whole.arcs if numbers.reproduces(arc)}


@cached
def survival_totals(numbers: Numbers) -> list[Lanes]:
    """The survival out of each stage in its first step, summed over its arcs."""
    totals: list[Lanes] = [0.0] * len(numbers.structure.stages)
    steps = numbers.values.steps
    for position, arc in enumerate(numbers.structure.arcs):
        if arc.kind == SURVIVAL:
            stepwise = position in steps and agreed(numbers.durations[position] >= 1)
            source = numbers.structure.sources[position]
            first_leg = steps[position][0] if stepwise else numbers.rates[position]
            totals[source] = totals[source] + first_leg
    return totals


def survival_above_one(numbers: Numbers) -> dict[int, Lanes]:
    """The stages that send on more survivors than they hold, with their totals."""
    totals = enumerate(survival_totals(numbers))
    return {stage: total for stage, total in totals if agreed(total > 1 + ROUNDING)}
