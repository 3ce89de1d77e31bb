"""The stable population's head counts, with those who are under way between stages."""

import math

import numpy as np
from numpy.typing import NDArray

from lcgraph.compiler.expansion import in_whole_steps, one_step
from lcgraph.model.arc import SURVIVAL, UNKNOWN_KIND, listed_rates
from lcgraph.model.life_cycle import LifeCycle, numeric_graph
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.model.structure import require_kinds
from lcgraph.solver.solution import require_finite, solution
from lcgraph.support.batch import exp, log
from lcgraph.support.cache import cached


def census(cycle: LifeCycle) -> EvaluatedGraph:
    """The numbers of the life cycle as a census sees it, in whole steps."""
    numeric_graph(cycle)  # So that an error names a declared arc.
    return numeric_graph(in_whole_steps(cycle))


@cached
def stable_counts(cycle: LifeCycle) -> NDArray[np.float64]:
    """The stable distribution over the stages of the expansion. Read it, never change it."""
    folded, expanded = census(cycle), one_step(cycle)
    known, rate = len(folded.shape.stages), solution(folded).root
    counts = solution(folded).right.tolist() + [0.0] * (len(expanded.stages) - known)
    if len(counts) > known:
        graph = numeric_graph(expanded)
        legs = list(zip(graph.shape.ends, graph.rates.tolist(), strict=True))
        # Waypoints are listed by steps left, so each is fed only by those listed after it.
        entering = [leg for leg in legs if leg[0][0] < known]
        for (source, target), survival in entering + legs[len(entering) :][::-1]:
            if target >= known:
                counts[target] += counts[source] * survival / rate
    return normalised(counts)


def pooled_counts(cycle: LifeCycle) -> NDArray[np.float64]:
    """The stable distribution by declared stage, waypoints counted where their arc belongs."""
    folded = census(cycle)
    structure, right = folded.structure, solution(folded).right.tolist()
    counts = right.copy()
    for position in np.flatnonzero(folded.durations != 1).tolist():
        source, kind = structure.sources[position], structure.arc(position).kind
        if right[source]:
            if kind == UNKNOWN_KIND:
                require_kinds(structure, "Pooling waypoints")
            home = source if kind == SURVIVAL else structure.targets[position]
            counts[home] += right[source] * _under_way(folded, position)
    return normalised(counts)


def normalised(counts: list[float] | NDArray[np.float64]) -> NDArray[np.float64]:
    require_finite(counts := np.asarray(counts, dtype=float))
    return counts / counts.sum()


def _under_way(folded: EvaluatedGraph, position: int) -> float:
    """How many are on an arc's waypoints for each individual in its source."""
    log_growth, waypoints = solution(folded).log_root, int(folded.durations[position]) - 1
    steps = folded.steps.get(position)
    if steps and listed_rates(folded.structure.arc(position)):
        total, log_count = 0.0, 0.0
        for rate in steps[:-1]:
            log_count += log(rate) - log_growth
            total += exp(log_count)
        return total
    opening, later = (steps[0], steps[0]) if steps else (float(folded.rates[position]), 1.0)
    if opening == 0:
        return 0.0
    # A geometric series, summed from its largest term so that no part of it overflows.
    log_ratio = log(later) - log_growth
    largest = exp(log(opening) - log_growth + max(log_ratio, 0) * (waypoints - 1))
    fall = -abs(log_ratio)
    return float(largest * (math.expm1(fall * waypoints) / math.expm1(fall) if fall else waypoints))
