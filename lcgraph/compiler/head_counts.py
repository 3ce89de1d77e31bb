"""Head counts by stage: as users give them, and in the stable population with its waypoints."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.compiler.expansion import (
    in_whole_steps,
    one_step,
    passing_stages,
    with_whole_durations,
)
from lcgraph.model.arc import SURVIVAL, UNKNOWN_KIND, listed_rates
from lcgraph.model.life_cycle import LifeCycle, numeric_graph, structure_of
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.model.structure import require_kinds
from lcgraph.solver.solution import require_finite, solution
from lcgraph.support.arguments import as_amount
from lcgraph.support.batch import Floats, exp, log
from lcgraph.support.cache import cached
from lcgraph.support.errors import ModelError, UndefinedError, listing


def counts_by_stage(
    cycle: LifeCycle, given: Any, expanded: LifeCycle, noun: str = "count"
) -> Floats:
    """Numbers on the stages of `expanded`, from a mapping or a sequence; 0 where none is given.

    A sequence is over the stages of `cycle` or of `expanded`. `noun` names a number in an error.
    """
    counts, seen = np.zeros(len(expanded.stages)), set()
    for stage, count in _entries(cycle, given, expanded, noun):
        if (position := structure_of(expanded).position(stage)) in seen:
            raise ModelError(f"The stage {stage!r} is listed twice. Give it one {noun}.")
        seen.add(position)
        name = repr(stage) if noun == "share" else f"stage {stage!r}"
        counts[position] = as_amount(count, f"The {noun} of {name}")
    return counts


def _entries(cycle: LifeCycle, given: Any, expanded: LifeCycle, noun: str) -> list[tuple[Any, Any]]:
    if isinstance(given, Mapping | pd.Series):
        return list(given.items())
    if isinstance(given, np.ndarray):
        given = (given[:, 0] if given.shape[1:] == (1,) else given).tolist()
    if not isinstance(given, Sequence):
        raise ModelError(
            f"The {noun}s are a {type(given).__name__}. Give a mapping such as "
            f"{{{cycle.stages[0]!r}: 10}}, or a sequence with a {noun} for each stage."
        )
    if len(given) == len(cycle.stages):
        return list(zip(cycle.stages, given, strict=True))
    if len(given) == len(expanded.stages):
        return list(zip(expanded.stages, given, strict=True))
    with_waypoints = f", or {len(expanded.stages)} with the waypoints"
    raise ModelError(
        f"There are {len(given)} {noun}s for the {len(cycle.stages)} stages "
        f"{listing(cycle.stages)}. Give {len(cycle.stages)}"
        f"{with_waypoints * (expanded.stages != cycle.stages)}, or a mapping by stage."
    )


def mixture(cycle: LifeCycle, start: Any) -> Floats:
    """The shares of a cohort over the stages of the expansion: one stage, or numbers by stage."""
    if isinstance(start, Hashable) and (start in cycle.stages or not isinstance(start, tuple)):
        start = {start: 1.0}
    shares = counts_by_stage(cycle, start, one_step(cycle), "share")
    for stage in passing_stages(cycle):
        if shares[structure_of(cycle).index[stage]]:
            raise UndefinedError(
                f"The stage {stage!r} holds nobody, since it is left at once. Start in a stage "
                "that it leads to."
            )
    if not shares.any():
        raise ModelError("Every share in start is 0. Put somebody in a stage.")
    return normalised(shares)


def census(cycle: LifeCycle) -> EvaluatedGraph:
    """The numeric graph of `in_whole_steps`: the life cycle as a census sees it."""
    numeric_graph(cycle)  # So that an error names a declared arc.
    return numeric_graph(in_whole_steps(cycle))


@cached
def stable_counts(cycle: LifeCycle) -> Floats:
    """The stable distribution over the stages of the expansion. Read it, never change it."""
    folded, expanded = census(cycle), one_step(cycle)
    known, rate = len(folded.shape.stages), solution(folded).root
    counts = solution(folded).right.tolist() + [0.0] * (len(expanded.stages) - known)
    if len(counts) > known:
        graph = numeric_graph(expanded)
        into = np.flatnonzero(graph.shape.targets >= known)
        ends = graph.shape.sources[into].tolist(), graph.shape.targets[into].tolist()
        legs = list(zip(*ends, graph.rates[into].tolist(), strict=True))
        # Waypoints are listed by steps left, so each is fed only by those listed after it.
        entering = [leg for leg in legs if leg[0] < known]
        for source, target, survival in entering + legs[len(entering) :][::-1]:
            counts[target] += counts[source] * survival / rate
    return normalised(counts)


def pooled_counts(cycle: LifeCycle, right: Floats, log_growth: float) -> Floats:
    """The stable distribution by declared stage, waypoints counted where their arc belongs.

    `right` starts with the stable counts of the declared stages themselves.
    """
    whole = numeric_graph(with_whole_durations(cycle))
    structure, counts = whole.structure, right[: len(cycle.stages)].copy()
    for position in np.flatnonzero(whole.durations > 1).tolist():
        source, kind = structure.sources[position], structure.arc(position).kind
        if right[source]:
            if kind == UNKNOWN_KIND:
                require_kinds(structure, "Pooling waypoints")
            home = source if kind == SURVIVAL else structure.targets[position]
            counts[home] += float(right[source]) * _under_way(whole, position, log_growth)
    return normalised(counts)


def normalised(counts: list[float] | Floats) -> Floats:
    require_finite(counts := np.asarray(counts, dtype=float))
    return counts / counts.sum()


def _under_way(whole: EvaluatedGraph, position: int, log_growth: float) -> float:
    """How many are on an arc's waypoints for each individual in its source."""
    waypoints, steps = int(whole.durations[position]) - 1, whole.steps.get(position)
    if steps and listed_rates(whole.structure.arc(position)):
        total, log_count = 0.0, 0.0
        for rate in steps[:-1]:
            log_count += float(log(rate)) - log_growth
            total += float(exp(log_count))
        return total
    opening, later = (steps[0], steps[0]) if steps else (float(whole.rates[position]), 1.0)
    if opening == 0:
        return 0.0
    # A geometric series, summed from its largest term so that no part of it overflows.
    log_ratio = float(log(later)) - log_growth
    largest = exp(log(opening) - log_growth + max(log_ratio, 0) * (waypoints - 1))
    fall = -abs(log_ratio)
    return float(largest * (math.expm1(fall * waypoints) / math.expm1(fall) if fall else waypoints))
