"""The first half of expansion: whole durations, with the arcs that take no time folded away."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from lcgraph.model.arc import (
    REPRODUCTION,
    SURVIVAL,
    UNKNOWN_KIND,
    Arc,
    Stage,
    describe,
    legs,
    make_arc,
    step_rates,
)
from lcgraph.model.caching import cached
from lcgraph.model.errors import LimitError, UndefinedError
from lcgraph.model.expression import multiply
from lcgraph.model.life_cycle import LifeCycle, rebuild, values_of
from lcgraph.model.limits import MAX_EXPANDED_STAGES, MAX_TERMS, ROUNDING

_STILL_WORKS = "The growth rate, reproductive values, loops and sensitivities do not need one"


@cached
def in_whole_steps(cycle: LifeCycle) -> LifeCycle:
    """The life cycle with every duration an int of at least 1; itself if it is so already."""
    if all(type(arc.duration) is int and arc.duration > 0 for arc in cycle.arcs):
        return cycle
    arcs = _with_whole_durations(cycle)
    instant: dict[Stage, list[Arc]] = defaultdict(list)
    for arc in arcs:
        if arc.duration == 0:
            instant[arc.source].append(arc)
    timed = [arc for arc in arcs if arc.duration != 0]
    _refuse_double_counts(timed, instant)
    empty = passing_stages(cycle)
    folded: list[Arc] = []
    for arc in timed:
        folded.extend(way for way in _continuations(arc, instant) if way.target not in empty)
        if len(folded) > len(arcs) + MAX_TERMS:
            raise _too_many_paths()
    return rebuild(cycle, cycle.stages, folded)


@cached
def passing_stages(cycle: LifeCycle) -> frozenset[Stage]:
    """The stages that hold nobody, since they are left only by arcs that take no time."""
    durations = [1 if steps is None else steps for steps in values_of(cycle).durations]
    arcs = list(zip(cycle.arcs, durations, strict=True))
    instant = frozenset(arc.source for arc, duration in arcs if duration <= ROUNDING)
    return instant and instant - {arc.source for arc, duration in arcs if duration > ROUNDING}


def too_many_stages(count: int) -> LimitError:
    return LimitError(
        f"The expansion would have {count:,} stages or more, and the limit is "
        f"{MAX_EXPANDED_STAGES:,}. Use a longer time step. The growth rate, reproductive values, "
        "loops, sensitivities and stable_distribution(waypoints='pool') need no expansion."
    )


def _with_whole_durations(cycle: LifeCycle) -> list[Arc]:
    given = values_of(cycle)
    given.require_parameters(durations_only=True)
    arcs = []
    for arc, duration in zip(cycle.arcs, given.durations, strict=True):
        if abs(duration - round(duration)) > ROUNDING:
            raise UndefinedError(
                f"The {describe(arc)} takes {duration:.10g} steps, and a fractional duration has "
                f"no one-step matrix and no head counts. {_STILL_WORKS}; for the rest, choose a "
                "time step that divides every duration."
            )
        arcs.append(replace(arc, duration=round(duration)))
    return arcs


def _refuse_double_counts(timed: list[Arc], instant: dict[Stage, list[Arc]]) -> None:
    for arc in timed:
        for move in instant.get(arc.source, ()):
            if move.kind not in REPRODUCTION:
                raise UndefinedError(
                    f"The {describe(move)} takes no time, but the {describe(arc)} does, so a "
                    f"census would count some individuals twice, and there is no matrix. "
                    f"{_STILL_WORKS}; for the rest, let those who stay in {arc.source!r} move to "
                    "a stage of their own by an arc of duration 0."
                )


def _continuations(arc: Arc, instant: dict[Stage, list[Arc]]) -> Iterator[Arc]:
    """The arc, and the arc joined to each run of instant arcs that follows it."""
    ways = [arc]
    for way in ways:
        yield way
        ways.extend(_joined(way, move) for move in instant.get(way.target, ()))
        if len(ways) > MAX_TERMS:
            raise _too_many_paths()


def _too_many_paths() -> LimitError:
    return LimitError(
        f"The arcs of duration 0 form more than {MAX_TERMS:,} paths, which is the limit for "
        f"folding them into a matrix. {_STILL_WORKS}."
    )


def _joined(arc: Arc, move: Arc) -> Arc:
    if arc.kind in REPRODUCTION and move.kind in REPRODUCTION:
        raise UndefinedError(
            f"The {describe(move)} takes no time and follows a birth from {arc.source!r}, so one "
            f"step would hold two births, and there is no matrix. {_STILL_WORKS}; for the rest, "
            "give that arc a duration."
        )
    kind = move.kind if arc.kind == SURVIVAL or move.kind == UNKNOWN_KIND else arc.kind
    group = move.group if arc.group is None else arc.group
    if not step_rates(arc):
        rate = multiply([arc.rate, move.rate])
        return make_arc(arc.source, move.target, kind, rate, arc.duration, group=group)
    if int(arc.duration) > MAX_EXPANDED_STAGES:
        raise too_many_stages(int(arc.duration))
    # On a later leg, the split would come after a first leg that each branch repeats in full.
    opening, *later = legs(arc, int(arc.duration))
    rates = [multiply([opening, move.rate]), *later]
    return make_arc(arc.source, move.target, kind, rates, group=group)
