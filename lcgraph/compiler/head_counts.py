"""The stable population's head counts, with those who are under way between stages."""

import math

import numpy as np
from numpy.typing import NDArray

from lcgraph.compiler.expansion import in_whole_steps, one_step
from lcgraph.core.growth import growth, shares
from lcgraph.core.numbers import Numbers, numeric_graph, require_kinds
from lcgraph.model.arc import SURVIVAL, UNKNOWN_KIND, listed_rates
from lcgraph.model.life_cycle import LifeCycle
from lcgraph.solver.vectors import require_finite
from lcgraph.support.batch import exp, log
from lcgraph.support.cache import cached


def census(cycle: LifeCycle) -> Numbers:
    """The numbers of the life cycle as a census sees it, in whole steps."""
    numeric_graph(cycle)  # So that an error names a declared arc.
    return numeric_graph(in_whole_steps(cycle))


@cached
def stable_counts(cycle: LifeCycle) -> NDArray[np.float64]:
    """The stable distribution over the stages of the expansion. Read it, never change it."""
    folded, declared = census(cycle), len(cycle.stages)
    counts, rate = list(shares(folded)), growth(folded).root
    if (expanded := one_step(cycle)) is not in_whole_steps(cycle):
        counts += [0.0] * (len(expanded.stages) - declared)
        structure, rates = numeric_graph(expanded).structure, numeric_graph(expanded).rates
        legs = list(zip(structure.sources, structure.targets, rates, strict=True))
        # Waypoints are listed by steps left, so each is fed only by those listed after it.
        entering = [leg for leg in legs if leg[0] < declared]
        for source, target, survival in entering + legs[len(entering) :][::-1]:
            if target >= declared:
                counts[target] += counts[source] * survival / rate
    return normalised(counts)


def pooled_counts(cycle: LifeCycle) -> NDArray[np.float64]:
    """The stable distribution by declared stage, waypoints counted where their arc belongs."""
    folded = census(cycle)
    structure, counts = folded.structure, list(shares(folded))
    for position, arc in enumerate(structure.arcs):
        source = structure.sources[position]
        if arc.duration != 1 and (start := shares(folded)[source]):
            if arc.kind == UNKNOWN_KIND:
                require_kinds(structure, "Pooling waypoints")
            home = source if arc.kind == SURVIVAL else structure.targets[position]
            counts[home] += start * _under_way(folded, position)
    return normalised(counts)


def normalised(counts: list[float]) -> NDArray[np.float64]:
    require_finite(counts)
    return np.divide(counts, sum(counts), dtype=float)


def _under_way(folded: Numbers, position: int) -> float:
    """How many are on an arc's waypoints for each individual in its source."""
    log_growth, waypoints = growth(folded).log_root, folded.durations[position] - 1
    steps = folded.values.steps.get(position)
    if steps and listed_rates(folded.structure.arcs[position]):
        total, log_count = 0.0, 0.0
        for rate in steps[:-1]:
            log_count += log(rate) - log_growth
            total += exp(log_count)
        return total
    opening, later = (steps[0], steps[0]) if steps else (folded.rates[position], 1.0)
    if opening == 0:
        return 0.0
    # A geometric series, summed from its largest term so that no part of it overflows.
    log_ratio = log(later) - log_growth
    largest = exp(log(opening) - log_growth + max(log_ratio, 0) * (waypoints - 1))
    fall = -abs(log_ratio)
    return float(largest * (math.expm1(fall * waypoints) / math.expm1(fall) if fall else waypoints))
