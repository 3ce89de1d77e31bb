"""Expanding arcs of several steps into legs through waypoints."""

from collections.abc import Hashable
from dataclasses import dataclass

from lcgraph.compiler.folding import in_whole_steps, too_many_stages
from lcgraph.compiler.freezing import with_durations_frozen
from lcgraph.model.arc import (
    SURVIVAL,
    Arc,
    Stage,
    extra_attributes,
    listed_rates,
    make_arc,
    per_step_rate,
    step_rates,
)
from lcgraph.model.caching import cached
from lcgraph.model.expression import Expression, Value
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, details, rebuild
from lcgraph.model.limits import MAX_EXPANDED_STAGES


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
        position = details(cycle).index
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
