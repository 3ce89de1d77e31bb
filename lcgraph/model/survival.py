"""The life cycle without its births: who survives, who never dies, and where births enter."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from lcgraph.model.arc import REPRODUCTION, SURVIVAL
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.solver.graph import NumericGraph, Subgraph, sum_into_matrix
from lcgraph.support.batch import Batch, Floats, Indices, common, common_mask, every
from lcgraph.support.cache import cached
from lcgraph.support.limits import ROUNDING


@cached
def survival_subgraph(graph: EvaluatedGraph) -> Subgraph:
    """All stages, with the survival arcs whose rate is positive."""
    return graph.positive.with_arcs(graph.structure.of_kind(SURVIVAL)[graph.positive.arcs])


def survival_among(graph: EvaluatedGraph, stages: Collection[int]) -> Subgraph:
    """All stages, with only the survival arcs that run between these."""
    survival = survival_subgraph(graph)
    if len(stages) == len(survival.stages):
        return survival
    inside = np.zeros(len(survival.stages), dtype=bool)
    inside[list(stages)] = True
    return survival.with_arcs(inside[survival.sources] & inside[survival.targets])


@cached
def immortal_components(graph: EvaluatedGraph) -> list[Subgraph]:
    """The groups of stages whose survival alone has a root of 1 or more, rounding aside."""
    if graph.one_step and every(survival_totals(graph) < 1 - ROUNDING):
        return []
    return lasting_components(graph, survival_subgraph(graph))


def lasting_components(
    graph: NumericGraph, subgraph: Subgraph, log_growth: Batch = 0.0
) -> list[Subgraph]:
    """The components of a subgraph that keep up with this growth by themselves, rounding aside."""

    def fades(part: Subgraph) -> bool:
        reduced = graph.on(part).eliminate(log_growth + math.log1p(-ROUNDING))
        return bool(common(reduced.least_pivot() > 0))

    return [] if fades(subgraph) else [part for part in subgraph.components if not fades(part)]


def stages_of(components: Sequence[Subgraph]) -> list[int]:
    return [stage for component in components for stage in component.stages]


def breeding_stages(graph: EvaluatedGraph) -> set[int]:
    """The stages that reproduce."""
    return set(graph.structure.sources[_births(graph)].tolist())


def birth_stages(graph: EvaluatedGraph) -> set[int]:
    """The stages that newborns enter."""
    return set(graph.structure.targets[_births(graph)].tolist())


def _births(graph: EvaluatedGraph) -> Indices:
    arcs = graph.positive.arcs
    return arcs[graph.structure.of_kind(*REPRODUCTION)[arcs]]


@cached
def survival_totals(graph: EvaluatedGraph) -> Floats:
    """The survival out of each stage in its first step, summed over its arcs."""
    structure, rates = graph.structure, graph.rates.copy() if graph.steps else graph.rates
    for arc, steps in graph.steps.items():
        if steps[0] is not None and common(graph.durations[arc] >= 1):
            rates[arc] = steps[0]
    survives, size = structure.of_kind(SURVIVAL), len(structure.stages)
    if rates.ndim == 1:
        return np.bincount(structure.sources[survives], rates[survives], size).astype(float)
    ends = structure.sources, structure.shape.arcs
    return sum_into_matrix(survives.astype(float), *ends, (size, len(rates)), sparse=True) @ rates


def survival_above_one(graph: EvaluatedGraph) -> dict[int, Batch]:
    """The stages that send on more survivors than they hold, with their totals."""
    totals = survival_totals(graph)
    stages = np.flatnonzero(common_mask(totals > 1 + ROUNDING)).tolist()
    return {stage: totals[stage] for stage in stages}
