"""Merging stages, so that the growth rate and the stable distribution stay."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace

from lcgraph.compiler.composition import cluster_attributes, clusters_of
from lcgraph.compiler.expansion import in_whole_steps, with_durations_frozen
from lcgraph.compiler.rewriting import mixed, relative_fertilities, with_via_mapped
from lcgraph.expressions.expression import tree_of
from lcgraph.model.arc import SURVIVAL, UNKNOWN_VIA, Arc, Stage, with_via
from lcgraph.model.clusters import stages_named
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    assemble,
    numeric_graph,
    structure_of,
)
from lcgraph.solver.solution import solution
from lcgraph.support.errors import ModelError, UndefinedError, listing


def merge_stages(cycle: CycleLike, groups: Mapping[Stage, Iterable[Stage]]) -> LifeCycle:
    """The life cycle with each ``{new: [old, …]}`` merged into one stage.

    Arcs out of the old stages are averaged, weighted by the present stable distribution (Hooley
    2000). λ and that distribution stay, but R0 and elasticities need not. Rates stay expressions
    while the weights are numbers, so merge again after changing a parameter.

    A new stage is in the cluster that all its old ones were in. A ``via`` names the new stages if
    they tell the same parents apart, and the merged arcs agree on it; otherwise it is ``"?"``.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle.
    groups : mapping
        For each new stage, the stages or clusters that it replaces.

    Returns
    -------
    LifeCycle

    Raises
    ------
    ModelError
        If a stage is unknown or in two groups.
    UndefinedError
        If the stages of a group hold nobody, or there is no stable distribution.

    Examples
    --------
    >>> cycle = lc.from_matrix("[0 1 3; .5 0 0; 0 .5 .5]")
    >>> merged = lc.merge_stages(cycle, {"adult": [2, 3]})
    >>> merged.stages, round(lc.growth_rate(merged) / lc.growth_rate(cycle), 12)
    ((1, 'adult'), 1.0)
    """
    cycle = as_cycle(cycle)
    home = _homes(cycle, groups)
    merged = {new for new, count in Counter(home.values()).items() if count > 1}
    steps = zip(cycle.arcs, numeric_graph(cycle).durations, strict=True)
    if any(not duration and home[arc.source] in merged for arc, duration in steps):
        cycle = with_durations_frozen(cycle, in_whole_steps(cycle))  # Weights are head counts.
        home = {stage: home.get(stage, stage) for stage in cycle.stages}
    share = dict(zip(cycle.stages, solution(numeric_graph(cycle)).right.tolist(), strict=True))
    members: dict[Stage, list[Stage]] = {}
    for stage in cycle.stages:
        members.setdefault(home[stage], []).append(stage)
    totals = {}
    for new, old in members.items():
        if len(old) == 1:
            share[old[0]] = 1.0
        totals[new] = math.fsum(share[stage] for stage in old)
        if not totals[new]:
            raise UndefinedError(
                f"The stages {listing(old)} hold nobody in the stable population, so there are no "
                f"weights to merge them into {new!r} by. Keep them apart, or add an occupied stage."
            )
    alike: dict[Hashable, list[tuple[float, Arc]]] = {}
    for arc in _with_merged_vias(cycle, home, merged):
        if share[arc.source]:
            source, target = home[arc.source], home[arc.target]
            untouched = len(members[source]) == len(members[target]) == 1
            moved = replace(
                arc, source=source, target=target, label=arc.label if untouched else None
            )
            key = source, target, arc.kind, tree_of(arc.duration), arc.group, untouched and id(arc)
            alike.setdefault(key, []).append((share[arc.source], moved))
    arcs = [arc for group in alike.values() for arc in _mean(group, totals[group[0][1].source])]
    structure = structure_of(cycle)
    attributes = {stage: structure.stage_attributes.get(stage, {}) for stage in members}
    for new in groups:
        first, *others = (clusters_of(structure, stage) for stage in members[new])
        attributes[new] = cluster_attributes(c for c in first if all(c in o for o in others))
    return assemble(
        members,
        arcs,
        cycle.parameters,
        stage_attributes=attributes,
        graph_attributes=structure.graph_attributes,
    )


def _with_merged_vias(
    cycle: LifeCycle, home: Mapping[Stage, Stage], merged: set[Stage]
) -> list[Arc]:
    """The arcs with each `via` in the new stages, unless those join parents who differ."""
    arcs, durations = list(cycle.arcs), numeric_graph(cycle).durations
    fates: dict[Stage, list[Stage]] = {}
    for arc, duration in zip(arcs, durations, strict=True):
        if arc.kind == SURVIVAL and duration <= 1:
            fates.setdefault(arc.source, []).append(arc.target)
    instant = {arc.source for arc, steps in zip(arcs, durations, strict=True) if steps == 0}
    for position, arc in enumerate(arcs):
        if weights := relative_fertilities(arc):
            reached = list(fates.get(arc.source, ()))
            for stage in reached:
                onward = fates.get(stage, ()) if stage in instant else ()
                reached += [there for there in onward if there not in reached]
            together = {home[stage]: weight for stage, weight in weights.items()}
            holds = all(
                weights.get(stage) == together[home[stage]]
                for stage in reached
                if home[stage] in together and home[stage] in merged
            )
            mapped = with_via_mapped(arc, lambda stage: [home[stage]])
            arcs[position] = mapped if holds else with_via(arc, UNKNOWN_VIA)
    return arcs


def _mean(weighted: list[tuple[float, Arc]], total: float) -> list[Arc]:
    return (
        [weighted[0][1]]
        if [weight for weight, _ in weighted] == [total]
        else mixed(weighted, total)
    )


def _homes(cycle: LifeCycle, groups: Mapping[Stage, Iterable[Stage]]) -> dict[Stage, Stage]:
    """The stage that each becomes."""
    if not isinstance(groups, Mapping):
        raise ModelError(
            f"groups is a {type(groups).__name__}. Give a mapping such as {{'adult': [2, 3]}}."
        )
    home: dict[Stage, Stage] = {}
    for new, given in groups.items():
        old = stages_named(structure_of(cycle), given)
        if not old:
            raise ModelError(f"The group {new!r} is empty. List the stages to merge into it.")
        for stage in old:
            if home.setdefault(stage, new) != new:
                raise ModelError(
                    f"The stage {stage!r} is in both {home[stage]!r} and {new!r}. Keep it in one."
                )
    for new in groups:
        if new in structure_of(cycle).index and new not in home:
            raise ModelError(
                f"There is already a stage {new!r}. Add it to its group, or choose another name."
            )
    return {stage: home.get(stage, stage) for stage in cycle.stages}
