"""Life cycles on fewer stages: dropping stages from paths, and merging stages into one."""

import math
import sys
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace

import networkx as nx

from lcgraph.compiler.composition import cluster_attributes, clusters_of
from lcgraph.compiler.expansion import in_whole_steps, with_durations_frozen
from lcgraph.compiler.rewriting import (
    can_list,
    declared_via,
    mixed,
    relative_fertilities,
    with_legs,
    with_via_mapped,
)
from lcgraph.expressions.expression import Expression, Value, add, multiply, tree_of
from lcgraph.expressions.syntax import Count, normalise
from lcgraph.model.arc import (
    REPRODUCTION,
    SURVIVAL,
    UNKNOWN_KIND,
    UNKNOWN_VIA,
    Arc,
    Stage,
    legs,
    make_arc,
    with_via,
)
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    assemble,
    evaluated,
    numeric_graph,
    rebuild,
    structure_of,
)
from lcgraph.model.structure import stages_named
from lcgraph.solver.solution import solution
from lcgraph.support.errors import LimitError, ModelError, UndefinedError, listing
from lcgraph.support.limits import MAX_TERMS

_Exits = dict[Stage, list[Arc]]


def reduce(cycle: CycleLike, keep: Iterable[Stage] | None = None) -> LifeCycle:
    """The life cycle on fewer stages, with an arc for each path through those that are dropped.

    Rates multiply and durations add, so λ, R0 and the generation times stay. A reproduction arc
    keeps its ``via`` if the parent's stage and the stages in it are kept; otherwise it is ``"?"``.
    Where paths fork at a dropped stage, those who would die there die in the path's first step.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    keep : stage, cluster or list, optional
        The stages to keep. By default, those with one arc in and one out are dropped, as far as
        they may be.

    Returns
    -------
    LifeCycle

    Raises
    ------
    ModelError
        If `keep` would drop a whole loop (see `eliminate`) or a stage that a ``count`` needs, or
        would join two reproduction arcs.
    LimitError
        Past 100,000 paths.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0 0; a 0 0; 0 b P]", fertility="[0 0 F; 0 0 0; 0 0 0]")
    >>> [(arc.kind, arc.rate, arc.duration) for arc in lc.reduce(cycle).arcs]
    [('fertility', 'F*a*b', 3), ('survival', 'P', 1)]
    """
    cycle = as_cycle(cycle)
    exits: _Exits = defaultdict(list)
    for arc in cycle.arcs:
        exits[arc.source].append(arc)
    if keep is None:
        dropped = _passed_through(cycle, exits)
    else:
        dropped = set(cycle.stages) - set(stages_named(structure_of(cycle), keep))
        _require_droppable(cycle, dropped, exits)
    kept = [stage for stage in cycle.stages if stage not in dropped]
    paths = (path for stage in kept for arc in exits[stage] for path in _paths(arc, dropped, exits))
    return rebuild(cycle, kept, _arcs_of_paths(paths, dropped, exits))


def _tied_to_counts(cycle: LifeCycle) -> set[Stage]:
    """Stages that are counted, or whose rates depend on the counts when they are left."""
    formulas = evaluated(cycle).formulas
    if any(not count.stages for count in formulas.counts):
        return set(cycle.stages)
    counted = {cycle.stages[at] for positions in formulas.counts.values() for at in positions}
    if not counted:
        return counted
    # A cluster's count includes those under way to it, so no arc into it may grow longer.
    spelt = {normalise(str(stage)) for stage in cycle.stages}
    clustered = {
        cycle.stages[at]
        for count, positions in formulas.counts.items()
        if not spelt.issuperset(count.stages)
        for at in positions
    }
    return counted | {
        arc.source
        for arc in cycle.arcs
        if arc.target in clustered
        or any(isinstance(variable, Count) for variable in formulas.needs([arc.rate]))
    }


def _passed_through(cycle: LifeCycle, exits: _Exits) -> set[Stage]:
    """The stages with one arc in and one out, but for those that separate two births."""
    arrivals, tied = Counter(arc.target for arc in cycle.arcs), _tied_to_counts(cycle)
    links = {s for s in cycle.stages if arrivals[s] == len(exits[s]) == 1 and s not in tied}
    dropped: set[Stage] = set()
    # Chains that hang between other stages come first; then each bare ring keeps its first stage.
    starts = [stage for stage in cycle.stages if stage not in links]
    for start in [*starts, *cycle.stages]:
        if start in dropped:
            continue
        links.discard(start)
        for arc in exits[start]:
            has_birth = arc.kind in REPRODUCTION
            while (stage := arc.target) in links:
                links.remove(stage)
                arc = exits[stage][0]
                if not (has_birth and arc.kind in REPRODUCTION):
                    dropped.add(stage)
                has_birth |= arc.kind in REPRODUCTION
    return dropped


def _require_droppable(cycle: LifeCycle, dropped: set[Stage], exits: _Exits) -> None:
    if len(dropped) == len(cycle.stages):
        raise ModelError("keep is empty. Keep at least one stage.")
    if tied := sorted(dropped & _tied_to_counts(cycle), key=structure_of(cycle).position):
        raise ModelError(
            f"The stage {tied[0]!r} is part of a count, or its rates depend on one, so it cannot "
            "be dropped. Add it to keep."
        )
    among = nx.DiGraph((a.source, a.target) for a in cycle.arcs if {a.source, a.target} <= dropped)
    among.add_nodes_from(dropped)
    if not nx.is_directed_acyclic_graph(among):
        loop = [stage for stage, _ in nx.find_cycle(among)]
        raise ModelError(
            f"Dropping {listing(loop)} would drop a {'loop' if loop[1:] else 'self-loop'}, which "
            "no arc can stand for. Keep a stage of it, or use eliminate on the z-transformed graph."
        )
    ways: dict[Stage, int] = {}
    for stage in reversed(list(nx.topological_sort(among))):
        ways[stage] = sum(ways.get(arc.target, 1) for arc in exits[stage])
    total = sum(ways.get(arc.target, 1) for arc in cycle.arcs if arc.source not in dropped)
    if total > len(cycle.arcs) + MAX_TERMS:
        raise LimitError(
            f"There are {total:,} paths through the dropped stages, and the limit is "
            f"{MAX_TERMS:,}. Keep more stages."
        )
    for stage in [stage for stage, count in ways.items() if not count]:
        exits[stage] = []  # Dead ends need no search.


def _paths(first: Arc, dropped: set[Stage], exits: _Exits) -> Iterator[list[Arc]]:
    """Each path that begins with this arc and runs through dropped stages to a kept one."""
    path: list[Arc] = []
    pending = [(first, 0)]
    while pending:
        arc, depth = pending.pop()
        path[depth:] = [arc]
        if arc.target in dropped:
            pending += [(onward, depth + 1) for onward in reversed(exits[arc.target])]
        else:
            yield list(path)


def _arcs_of_paths(paths: Iterable[list[Arc]], dropped: set[Stage], exits: _Exits) -> list[Arc]:
    """An arc for each path, with the `via` and `max_offspring` of its birth where they hold."""
    arcs: list[Arc] = []
    broods: dict[Hashable, set[Hashable]] = defaultdict(set)
    forks = {s for s in dropped if sum(arc.kind not in REPRODUCTION for arc in exits[s]) > 1}
    for path in paths:
        arc = _joined(path, forks)
        if arc.kind in REPRODUCTION:
            place, birth = next((i, leg) for i, leg in enumerate(path) if leg.kind in REPRODUCTION)
            stages = birth.via if isinstance(birth.via, tuple) else ()
            direct = {fate.target for fate in exits[birth.source] if fate.kind == SURVIVAL}
            holds = place == 0 and dropped.isdisjoint(stages)
            holds &= direct.issuperset(stages) or dropped.isdisjoint(direct)
            if len(path) > 1 or not holds:
                arc = with_via(arc, declared_via(birth) if holds else UNKNOWN_VIA)
                arc = replace(arc, max_offspring=birth.max_offspring)
            if arc.via == UNKNOWN_VIA and arc.max_offspring is not None:
                brood = tuple(map(id, path[:place])), frozenset(birth.via or ())
                broods[arc.source, arc.max_offspring].add(brood)
        arcs.append(arc)
    # Arcs with the same via share their trials, which those of separate broods must not.
    return [
        replace(arc, max_offspring=None)
        if arc.via == UNKNOWN_VIA and len(broods[arc.source, arc.max_offspring]) > 1
        else arc
        for arc in arcs
    ]


def _joined(path: list[Arc], forks: set[Stage]) -> Arc:
    """One arc with the product of the path's rates and the sum of its durations."""
    if len(path) == 1:
        return path[0]
    births = [arc for arc in path if arc.kind in REPRODUCTION]
    if len(births) > 1:
        raise ModelError(
            f"Dropping {births[1].source!r} would join two reproduction arcs, those from "
            f"{births[0].source!r} and from {births[1].source!r}, and change R0. Add it to keep."
        )
    unsure = any(arc.kind == UNKNOWN_KIND for arc in path)
    kind = UNKNOWN_KIND if unsure else births[0].kind if births else SURVIVAL
    groups = {arc.group for arc in path} - {None}
    rate, duration = multiply(arc.rate for arc in path), add(arc.duration for arc in path)
    group = groups.pop() if len(groups) == 1 else None
    whole = make_arc(path[0].source, path[-1].target, kind, rate, duration, group=group)
    out_of_range = (
        not isinstance(rate, Expression) and not sys.float_info.min < rate < sys.float_info.max
    )
    out_of_range &= all(arc.rate != 0 for arc in path)
    # Legs keep the head counts of the dropped stages, but only the first may be a birth.
    if all(map(can_list, path)) and (not births or births[0] is path[0] or out_of_range):
        in_order = sorted(path, key=lambda arc: arc.kind not in REPRODUCTION)
        steps: list[Value] = []
        for arc in in_order:
            opening, *later = legs(arc, int(arc.duration))
            # Paths that fork later must part at once, or each would hold all who set out.
            if steps and arc.source in forks:
                steps[0], opening = multiply([steps[0], opening]), 1.0
            steps += [opening, *later]
        return with_legs(whole, steps)
    if out_of_range:
        raise LimitError(
            f"The product of the rates from {whole.source!r} to {whole.target!r} is beyond the "
            "range of a float. Keep a stage between them."
        )
    return whole


def merge_stages(cycle: CycleLike, groups: Mapping[Stage, Iterable[Stage]]) -> LifeCycle:
    """The life cycle with each ``{new: [old, …]}`` merged into one stage.

    Arcs out of the old stages are averaged, weighted by the present stable distribution [1]_.
    λ and that distribution stay, but R0 and elasticities need not. Rates stay expressions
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

    References
    ----------
    .. [1] Hooley (2000), The College Mathematics Journal 31: 297-299.

    Examples
    --------
    >>> cycle = lc.from_matrix("[0 1 3; .5 0 0; 0 .5 .5]")
    >>> merged = lc.merge_stages(cycle, {"adult": [2, 3]})
    >>> merged.stages, round(lc.growth_rate(merged) / lc.growth_rate(cycle), 12)
    ((1, 'adult'), 1.0)
    """
    cycle = as_cycle(cycle)
    new_name = _new_names(cycle, groups)
    merged = {new for new, count in Counter(new_name.values()).items() if count > 1}
    steps = zip(cycle.arcs, numeric_graph(cycle).durations, strict=True)
    if any(not duration and new_name[arc.source] in merged for arc, duration in steps):
        cycle = with_durations_frozen(cycle, in_whole_steps(cycle))  # Weights are head counts.
        new_name = {stage: new_name.get(stage, stage) for stage in cycle.stages}
    members: dict[Stage, list[Stage]] = {}
    for stage in cycle.stages:
        members.setdefault(new_name[stage], []).append(stage)
    weights, totals = _stable_weights(cycle, members)
    alike: dict[Hashable, list[tuple[float, Arc]]] = {}
    arcs = _with_merged_vias(cycle, new_name, merged)
    for position, (arc, litter) in enumerate(zip(arcs, _litters(arcs, new_name), strict=True)):
        if weights[arc.source]:
            source, target = new_name[arc.source], new_name[arc.target]
            touched = source in merged or target in merged
            moved = replace(arc, source=source, target=target, label=None if touched else arc.label)
            key = (source, target, arc.kind, tree_of(arc.duration), arc.group, litter)
            alike.setdefault(key if touched else position, []).append((weights[arc.source], moved))
    structure = structure_of(cycle)
    attributes = {stage: structure.stage_attributes.get(stage, {}) for stage in members}
    for new in groups:
        first, *others = (clusters_of(structure, stage) for stage in members[new])
        attributes[new] = cluster_attributes(c for c in first if all(c in o for o in others))
    return assemble(
        members,
        [arc for group in alike.values() for arc in _mean(group, totals[group[0][1].source])],
        cycle.parameters,
        stage_attributes=attributes,
        graph_attributes=structure.graph_attributes,
    )


def _stable_weights(
    cycle: LifeCycle, members: Mapping[Stage, list[Stage]]
) -> tuple[dict[Stage, float], dict[Stage, float]]:
    """The weight of each old stage, and their sum in each new one."""
    weights = dict(zip(cycle.stages, solution(numeric_graph(cycle)).right.tolist(), strict=True))
    totals = {}
    for new, old in members.items():
        if len(old) == 1:
            weights[old[0]] = 1.0
        totals[new] = math.fsum(weights[stage] for stage in old)
        if not totals[new]:
            raise UndefinedError(
                f"The stages {listing(old)} hold nobody in the stable population, so there are no "
                f"weights to merge them into {new!r} by. Keep them apart, or add an occupied stage."
            )
    return weights, totals


def _with_merged_vias(
    cycle: LifeCycle, new_name: Mapping[Stage, Stage], merged: set[Stage]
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
            together = {new_name[stage]: weight for stage, weight in weights.items()}
            holds = all(
                weights.get(stage) == together[new_name[stage]]
                for stage in reached
                if new_name[stage] in together and new_name[stage] in merged
            )
            mapped = with_via_mapped(arc, lambda stage: [new_name[stage]])
            arcs[position] = mapped if holds else with_via(arc, UNKNOWN_VIA)
    return arcs


def _litters(arcs: list[Arc], new_name: Mapping[Stage, Stage]) -> Iterator[Hashable]:
    """For each arc, what keeps it apart from the other litters of the same parent."""

    def litter(arc: Arc) -> tuple[int | None, Hashable]:
        waits = arc.via == UNKNOWN_VIA or frozenset(relative_fertilities(arc).items())
        return arc.max_offspring, waits

    by_stage: dict[Stage, set[tuple[int | None, Hashable]]] = defaultdict(set)
    for arc in arcs:
        if arc.kind in REPRODUCTION:
            by_stage[arc.source].add(litter(arc))
    variants: dict[Stage, set[frozenset[tuple[int | None, Hashable]]]] = defaultdict(set)
    for stage, own in by_stage.items():
        variants[new_name[stage]].add(frozenset(own))
    for arc in arcs:
        if arc.kind not in REPRODUCTION:
            yield None
        elif len(found := variants[new_name[arc.source]]) == 1:
            yield litter(arc)
        else:
            several = any(len({most for most, _ in own}) > 1 for own in found)
            yield arc.max_offspring if several else None


def _mean(weighted: list[tuple[float, Arc]], total: float) -> list[Arc]:
    return (
        [weighted[0][1]]
        if [weight for weight, _ in weighted] == [total]
        else mixed(weighted, total)
    )


def _new_names(cycle: LifeCycle, groups: Mapping[Stage, Iterable[Stage]]) -> dict[Stage, Stage]:
    """The stage that each becomes."""
    if not isinstance(groups, Mapping):
        raise ModelError(
            f"groups is a {type(groups).__name__}. Give a mapping such as {{'adult': [2, 3]}}."
        )
    new_name: dict[Stage, Stage] = {}
    for new, given in groups.items():
        old = stages_named(structure_of(cycle), given)
        if not old:
            raise ModelError(f"The group {new!r} is empty. List the stages to merge into it.")
        for stage in old:
            if new_name.setdefault(stage, new) != new:
                raise ModelError(
                    f"The stage {stage!r} is in both {new_name[stage]!r} and {new!r}. "
                    "Keep it in one."
                )
    for new in groups:
        if new in structure_of(cycle).index and new not in new_name:
            raise ModelError(
                f"There is already a stage {new!r}. Add it to its group, or choose another name."
            )
    return {stage: new_name.get(stage, stage) for stage in cycle.stages}
