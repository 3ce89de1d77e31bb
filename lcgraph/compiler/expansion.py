"""Expanding a life cycle so that every arc takes one step."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

from lcgraph.expressions.expression import Expression, Value, multiply, substitute
from lcgraph.expressions.syntax import Name, Node, Number
from lcgraph.model.arc import (
    REPRODUCTION,
    SURVIVAL,
    UNKNOWN_KIND,
    Arc,
    Stage,
    describe,
    extra_attributes,
    legs,
    listed_rates,
    make_arc,
    per_step_rate,
    step_rates,
    with_values,
)
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    evaluated,
    rebuild,
    structure_of,
)
from lcgraph.support.cache import cached
from lcgraph.support.errors import LimitError, UndefinedError
from lcgraph.support.limits import MAX_EXPANDED_STAGES, MAX_TERMS, ROUNDING


def with_durations_frozen(original: LifeCycle, compiled: LifeCycle) -> LifeCycle:
    """`compiled`, with numbers for the parameters that set the durations of `original`.

    Left in, such a parameter could be changed with no effect on the number of stages.
    """
    given = evaluated(original)
    names = given.formulas.needs(arc.duration for arc in original.arcs)
    if not names:
        return compiled
    frozen: dict[Node, Node] = {Name(str(n)): Number(float(given.value_of(n))) for n in names}

    def fixed(value: Value) -> Value:
        return substitute(value, lambda leaf: frozen.get(leaf, leaf))

    parameters = {name: fixed(v) for name, v in compiled.parameters.items() if name not in names}
    arcs = [with_values(arc, fixed) for arc in compiled.arcs]
    return rebuild(compiled, compiled.stages, arcs, parameters)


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
    durations = [1 if steps is None else steps for steps in evaluated(cycle).durations]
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
    given = evaluated(cycle)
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


def expand(cycle: CycleLike) -> LifeCycle:
    """The same life cycle with every arc taking one step. Rates stay expressions.

    An arc of duration d becomes d legs through d − 1 *waypoints*, named like ``"adult in 2"`` and
    listed after the declared stages. The first leg carries the rate and the kind; later legs are
    survival with rate 1, unless a list or ``survival_per_step`` gives each its own. Arcs share a
    waypoint when their target and remaining legs agree. An arc of duration 0 is folded into the
    arcs that enter its source.

    A parameter that sets a duration is fixed by the expansion: its number is written into the
    rates, and the result no longer holds it.

    Raises
    ------
    UndefinedError
        If a duration is fractional, or folding would count individuals twice or join two births.
    LimitError
        Past 1,000,000 stages.

    Examples
    --------
    >>> graph = nx.DiGraph()
    >>> graph.add_edge("young", "adult", survival="s", duration=3)
    >>> lc.expand(graph).stages
    ('young', 'adult', 'adult in 1', 'adult in 2')
    """
    cycle = as_cycle(cycle)
    return with_durations_frozen(cycle, one_step(cycle))


@cached
def one_step(cycle: LifeCycle) -> LifeCycle:
    """The expansion with all its parameters kept; the life cycle itself if it needs none."""
    folded = in_whole_steps(cycle)
    if all(arc.duration == 1 for arc in folded.arcs):
        return folded
    if (count := fewest_stages(folded)) > MAX_EXPANDED_STAGES:
        raise too_many_stages(count)
    waypoints = _Waypoints(len(folded.stages))
    entries = [waypoints.entry(arc) for arc in folded.arcs]
    ordered = waypoints.named(folded)
    arcs = [_first_leg(arc, entry) for arc, entry in zip(folded.arcs, entries, strict=True)]
    arcs += [Arc(point.name, to.name, SURVIVAL, rate) for point, to, rate in waypoints.legs]
    return rebuild(folded, [*folded.stages, *[point.name for point in ordered]], arcs)


def fewest_stages(cycle: LifeCycle) -> int:
    """The size of the expansion without building it, but for the waypoints that lists add."""
    longest: dict[tuple[Stage, Hashable], int] = {}
    for arc in in_whole_steps(cycle).arcs:
        if arc.duration != 1 and not listed_rates(arc):
            chain = arc.target, _meaning(_later_rate(arc))
            longest[chain] = max(longest.get(chain, 0), int(arc.duration) - 1)
    return len(cycle.stages) + sum(longest.values())


@dataclass(eq=False, slots=True)
class _Point:
    """A waypoint, or with no steps left the target itself."""

    target: Stage
    steps_left: int
    name: Stage = None


class _Waypoints:
    """A tree of waypoints for each target, grown backwards from it."""

    def __init__(self, declared: int) -> None:
        self.legs: list[tuple[_Point, _Point, Value]] = []
        self._room = MAX_EXPANDED_STAGES - declared
        self._targets: dict[Stage, _Point] = {}
        self._points: dict[tuple[_Point, Hashable], _Point] = {}
        self._even_chains: dict[tuple[Stage, Hashable], list[_Point]] = {}

    def entry(self, arc: Arc) -> _Point:
        """Where the arc's first leg ends."""
        if (point := self._targets.get(arc.target)) is None:
            point = self._targets[arc.target] = _Point(arc.target, 0, arc.target)
        if listed := listed_rates(arc):
            for rate in reversed(listed[1:]):
                point = self._before(point, rate)
            return point
        rate = _later_rate(arc)
        chain = self._even_chains.setdefault((arc.target, _meaning(rate)), [point])
        while len(chain) < int(arc.duration):
            chain.append(self._before(chain[-1], rate))
        return chain[int(arc.duration) - 1]

    def _before(self, following: _Point, rate: Value) -> _Point:
        key = following, _meaning(rate)
        if key not in self._points:
            if len(self._points) >= self._room:
                raise too_many_stages(MAX_EXPANDED_STAGES + 1)
            self._points[key] = _Point(following.target, following.steps_left + 1)
            self.legs.append((self._points[key], following, rate))
        return self._points[key]

    def named(self, cycle: LifeCycle) -> list[_Point]:
        """The waypoints by target and then by steps left, each with a name of its own."""
        position = structure_of(cycle).index
        ordered = sorted(self._points.values(), key=lambda p: (position[p.target], p.steps_left))
        taken = set(map(str, cycle.stages))
        for point in ordered:
            name = f"{point.target} in {point.steps_left}"
            while name in taken:
                name += "'"
            taken.add(name)
            point.name = name
        return ordered


def _meaning(rate: Value) -> Hashable:
    return rate.tree if isinstance(rate, Expression) else rate


def _later_rate(arc: Arc) -> Value:
    rate = per_step_rate(arc)
    return 1.0 if rate is None else rate


def _first_leg(arc: Arc, entry: _Point) -> Arc:
    if arc.duration == 1:
        return arc
    steps = step_rates(arc)
    return make_arc(
        arc.source,
        entry.name,
        arc.kind,
        steps[0] if steps else arc.rate,
        label=None if steps else arc.label,
        group=arc.group,
        extras=extra_attributes(arc),
    )
