"""Folding arcs of duration 0 into the arcs that enter their sources."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from lcgraph.expressions.expression import (
    Value,
    add,
    from_tree,
    multiply,
    parameter,
    substitute,
    subtract,
    tree_of,
)
from lcgraph.expressions.syntax import Count, Node, normalise
from lcgraph.model.arc import (
    REPRODUCTION,
    SURVIVAL,
    UNKNOWN_KIND,
    UNKNOWN_VIA,
    Arc,
    Stage,
    describe,
    via_fertilities,
    with_values,
    with_via,
)
from lcgraph.model.life_cycle import LifeCycle, evaluated, rebuild, structure_of
from lcgraph.model.structure import Columns, Structure
from lcgraph.support.errors import LimitError, UndefinedError
from lcgraph.support.limits import MAX_TERMS

NEEDS_NO_MATRIX = "The growth rate, reproductive values, loops and sensitivities do not need one"


def folded(cycle: LifeCycle, factors: Mapping[int, str] | None = None) -> LifeCycle:
    """The life cycle without arcs of duration 0; itself if it has none.

    Its durations must be ints, and no long arc may enter the source of an arc of duration 0.
    `factors` are new parameters, of value 1, that multiply the arcs at these positions.
    """
    if structure_of(cycle).durations.all():
        return cycle
    folding = _Folding(cycle, factors)
    replacements = {
        position: [
            with_values(folding.with_lasting_via(path), folding.recounted)
            for path in paths
            if path.target not in folding.passing
        ]
        for position, paths in folding.paths.items()
    }
    return folding.rebuilt(replacements)


def with_passing_counts(cycle: LifeCycle, factors: Mapping[int, str] | None = None) -> LifeCycle:
    """The life cycle with its own arcs, but with the head counts and parameters of `folded`."""
    folding, detailed = _Folding(cycle, factors), structure_of(cycle).detailed
    return folding.rebuilt({at: [with_values(a, folding.recounted)] for at, a in detailed.items()})


def passing_counts(cycle: LifeCycle, value: Value) -> Value:
    """The value, with the count of each passing stage as the number who pass through it."""
    return _Folding(cycle).recounted(value)


def spliced(
    cycle: LifeCycle, replacements: Mapping[int, Sequence[Arc]], added_stages: Sequence[Stage] = ()
) -> Columns:
    """The cycle's columns, with these arcs in place of those at their positions.

    A position past the last appends its arcs. No object is made for the other arcs.
    """
    structure = structure_of(cycle)
    arcs = [arc for own in replacements.values() for arc in own]
    new = Structure([*cycle.stages, *added_stages], [])._columns_of(arcs)
    count = len(structure.sources)
    places = np.append(np.arange(count), [at for at, own in replacements.items() for _ in own])
    kept = np.ones(len(places), dtype=bool)
    kept[[position for position in replacements if position < count]] = False
    order = np.flatnonzero(kept)[places[kept].argsort(kind="stable")]
    moved = np.empty(len(places), dtype=np.intp)
    moved[order] = np.arange(len(order))
    detailed = structure.detailed | {count + at: arc for at, arc in new.detailed.items()}

    def column(name: str) -> Any:
        return np.append(getattr(structure, name), getattr(new, name))[order]

    return Columns(
        *map(column, ("sources", "targets", "kinds", "rates", "durations")),
        detailed={int(moved[at]): arc for at, arc in detailed.items() if kept[at]},
    )  # type: ignore[misc]


class _Folding:
    """The paths of one step through a life cycle that has arcs of duration 0.

    Attributes
    ----------
    passing : set
        The stages that are left only by arcs of duration 0, and so hold nobody at a census.
    paths : dict
        By position of each arc that folding may change, what takes its place: the arc alone and
        joined to each run of instant arcs that follows it, or nothing if it takes no time.
    """

    def __init__(self, cycle: LifeCycle, factors: Mapping[int, str] | None = None) -> None:
        self._cycle, self._factors = cycle, factors or {}
        self._structure = structure = structure_of(cycle)
        instant = structure.durations == 0
        self._instant: dict[Stage, dict[int, Arc]] = defaultdict(dict)
        self.paths: dict[int, list[Arc]] = {}
        for position in np.flatnonzero(instant).tolist():
            arc, self.paths[position] = self._arc(position), []
            self._instant[arc.source][position] = arc
        timed = np.flatnonzero(~instant)
        holding, first = np.unique(structure.sources[timed], return_index=True)
        for position in timed[first[np.isin(holding, structure.sources[instant])]].tolist():
            self._refuse_double_counts(structure.arc(position))
        self.passing = set(self._instant) - {cycle.stages[stage] for stage in holding.tolist()}
        self._passing_by_name = {normalise(str(stage)): stage for stage in self.passing}
        self._passers: dict[Stage, Value | None] = {}
        touched = np.isin(structure.targets, structure.sources[instant])
        touched[[*structure.detailed, *self._factors]] = True
        joined = 0
        for position in np.flatnonzero(touched & ~instant).tolist():
            self.paths[position] = list(self._continuations(self._arc(position)))
            if (joined := joined + len(self.paths[position]) - 1) > MAX_TERMS:
                raise _too_many_paths()

    def _arc(self, position: int) -> Arc:
        arc = self._structure.arc(position)
        if position not in self._factors:
            return arc
        rate = multiply([arc.rate, parameter(self._factors[position])])
        return replace(arc, rate=rate, _steps=None)

    def rebuilt(self, replacements: Mapping[int, Sequence[Arc]]) -> LifeCycle:
        cycle = self._cycle
        parameters = {name: self.recounted(value) for name, value in cycle.parameters.items()}
        parameters |= dict.fromkeys(self._factors.values(), 1.0)
        return rebuild(cycle, cycle.stages, spliced(cycle, replacements), parameters)

    def _refuse_double_counts(self, arc: Arc) -> None:
        for move in self._instant[arc.source].values():
            if move.kind not in REPRODUCTION:
                raise UndefinedError(
                    f"The {describe(move)} takes no time, but the {describe(arc)} does, so a "
                    f"census would count some individuals twice, and there is no matrix. "
                    f"{NEEDS_NO_MATRIX}; for the rest, let those who stay in {arc.source!r} move "
                    "to a stage of their own by an arc of duration 0."
                )

    def _continuations(self, arc: Arc) -> Iterator[Arc]:
        paths = [arc]
        for path in paths:
            yield path
            paths.extend(
                _joined(path, move) for move in self._instant.get(path.target, {}).values()
            )
            if len(paths) > MAX_TERMS:
                raise _too_many_paths()

    def with_lasting_via(self, arc: Arc) -> Arc:
        """The arc with each passing stage in its `via` replaced by those that it leads to.

        That says the same only if nobody dies on the way, and nobody gets there by another way.
        """
        if not isinstance(arc.via, tuple) or self.passing.isdisjoint(arc.via):
            return arc
        structure = self._structure
        fates = (structure.sources == structure.index[arc.source]) & structure.of_kind(SURVIVAL)
        entered = [structure.stages[stage] for stage in structure.targets[fates].tolist()]
        otherwise = self._reached(entered, avoiding=arc.via)
        weights: dict[Stage, Value] = {}
        for stage, weight in zip(
            arc.via, via_fertilities(arc) or [1.0] * len(arc.via), strict=True
        ):
            for there in self._reached([stage]):
                if there in self.passing:
                    unknown = reduce(subtract, [1.0, *(m.rate for m in self._moves(there))]) != 0
                else:
                    unknown = there in otherwise or weights.setdefault(there, weight) != weight
                if unknown:
                    return with_via(arc, UNKNOWN_VIA)
        return with_via(arc, weights if via_fertilities(arc) else list(weights))

    def _moves(self, stage: Stage) -> list[Arc]:
        declared = map(self._structure.arc, self._instant.get(stage, ()))
        return [move for move in declared if move.kind == SURVIVAL]

    def _reached(self, starts: list[Stage], avoiding: Collection[Stage] = ()) -> list[Stage]:
        """The stages that instant survival leads to from these, themselves included."""
        found = [stage for stage in dict.fromkeys(starts) if stage not in avoiding]
        for stage in found:
            onward = dict.fromkeys(move.target for move in self._moves(stage))
            found.extend(there for there in onward if there not in found and there not in avoiding)
        return found

    def recounted(self, value: Value) -> Value:
        """The value with each passing stage in a count replaced by those who pass in the step."""
        return substitute(value, self._recounted_leaf)

    def _recounted_leaf(self, leaf: Node) -> Node:
        if not isinstance(leaf, Count) or self._passing_by_name.keys().isdisjoint(leaf.stages):
            return leaf
        named = self._passing_by_name
        terms = [self._passers_through(named[name]) for name in leaf.stages if name in named]
        if lasting := tuple(name for name in leaf.stages if name not in named):
            terms.append(from_tree(Count(lasting)))
        return tree_of(add(terms))

    def _passers_through(self, stage: Stage) -> Value:
        if stage not in self._passers:
            self._passers[stage] = None
            self._passers[stage] = add(
                multiply(
                    [self._inflow_rate(path), from_tree(Count((normalise(str(path.source)),)))]
                )
                for paths in self.paths.values()
                for path in paths
                if path.target == stage
            )
        if (passers := self._passers[stage]) is None:
            raise UndefinedError(
                f"The stage {stage!r} is left in no time, so its count is the number who pass "
                "through it in a step; but that number depends on the count itself. Use the count "
                f"only in the arcs that leave {stage!r}, or count the stages that lead to it."
            )
        return passers

    def _inflow_rate(self, path: Arc) -> Value:
        formulas = evaluated(self._cycle).formulas
        for variable in formulas.needs([path.rate]):
            if isinstance(variable, Count):
                self._recounted_leaf(variable)  # Finds a circle through a derived parameter too.
        return self.recounted(path.rate)


def _joined(arc: Arc, move: Arc) -> Arc:
    """A one-step arc, followed by an arc of duration 0."""
    if arc.kind in REPRODUCTION and move.kind in REPRODUCTION:
        raise UndefinedError(
            f"The {describe(move)} takes no time and follows a birth from {arc.source!r}, so one "
            f"step would hold two births, and there is no matrix. {NEEDS_NO_MATRIX}; for the rest, "
            "give that arc a duration."
        )
    kind = move.kind if arc.kind == SURVIVAL or move.kind == UNKNOWN_KIND else arc.kind
    rate, group = multiply([arc.rate, move.rate]), move.group if arc.group is None else arc.group
    joined = Arc(arc.source, move.target, kind, rate, group=group)
    if kind not in REPRODUCTION:
        return joined
    birth = arc if arc.kind in REPRODUCTION else move
    joined = replace(
        birth,
        source=arc.source,
        target=move.target,
        rate=rate,
        duration=1,
        label=None,
        group=group,
        _steps=None,
    )
    # A birth in no time that has a via of its own waits on the survival of a later step.
    return joined if birth is arc else with_via(joined, UNKNOWN_VIA if move.via else [move.source])


def _too_many_paths() -> LimitError:
    return LimitError(
        f"The arcs of duration 0 form more than {MAX_TERMS:,} paths, which is the limit for "
        f"folding them into a matrix. {NEEDS_NO_MATRIX}."
    )
