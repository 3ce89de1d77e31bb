"""Expanding several life cycles onto one list of stages, so that counts can pass between them.

Expanded one by one, they could differ in their waypoints, or give one name to different ones.
"""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

from lcgraph.compiler.expansion import in_whole_steps, one_step, passing_stages
from lcgraph.expressions.expression import Value, parameter, tree_of
from lcgraph.model.arc import Arc, Stage, describe, legs, listed_rates, make_arc, per_step_rate
from lcgraph.model.life_cycle import LifeCycle, assemble, rebuild
from lcgraph.support.errors import ModelError, listing


class _Route(NamedTuple):
    """What makes arcs in different life cycles the same arc."""

    source: Stage
    target: Stage
    kind: str
    duration: int
    repeat: int


def aligned(cycles: Mapping[str, LifeCycle]) -> list[LifeCycle]:
    """One-step life cycles with the same stages in the same order. The keys name them in errors.

    Those who are under way keep the duration with which they set out, and survive each step at the
    rate of the life cycle that holds in it.
    """
    _require_same_stages(cycles)
    alone = [one_step(cycle) for cycle in cycles.values()]
    first, *others = folded = [in_whole_steps(cycle) for cycle in cycles.values()]
    if all(other.stages == first.stages and other.arcs == first.arcs for other in others):
        return alone
    routes = dict(zip(cycles, map(_routes, folded), strict=True))
    joint, rates_by_name = _joint_expansion(first.stages, routes)
    result = []
    for number, (cycle, own) in enumerate(zip(folded, routes.values(), strict=True)):
        arcs = [arc for arc in cycle.arcs if arc.duration == 1]
        for leg in joint.arcs:
            if not isinstance(route := leg.group, _Route):
                arcs.append(replace(leg, rate=rates_by_name[leg.rate][number]))
            elif route in own:
                arcs.append(Arc(leg.source, leg.target, leg.kind, legs(own[route], 2)[0]))
        result.append(rebuild(cycle, joint.stages, arcs))
    return result


def _require_same_stages(cycles: Mapping[str, LifeCycle]) -> None:
    (first_name, first), *others = cycles.items()
    for name, cycle in others:
        own, expected = set(cycle.stages), set(first.stages)
        if own != expected:
            differences = {
                "lacks": [stage for stage in first.stages if stage not in own],
                "adds": [stage for stage in cycle.stages if stage not in expected],
            }
            found = " and ".join(f"{verb} {listing(s)}" for verb, s in differences.items() if s)
            raise ModelError(
                f"The stages of {name} differ from those of {first_name}: it {found}. "
                "Give every life cycle the same stages, under the same names."
            )
        if changed := passing_stages(cycle) ^ passing_stages(first):
            raise ModelError(
                f"Individuals pass through {listing(s for s in first.stages if s in changed)} in "
                f"no time in only one of {first_name} and {name}, so those who are there would "
                "be lost. Keep the arcs that leave it at duration 0 in both, or in neither."
            )


def _routes(folded: LifeCycle) -> dict[_Route, Arc]:
    seen: Counter[Hashable] = Counter()
    routes = {}
    for arc in folded.arcs:
        key = arc.source, arc.target, arc.kind, int(arc.duration)
        routes[_Route(*key, seen[key])] = arc
        seen[key] += 1
    return routes


def _joint_expansion(
    stages: tuple[Stage, ...], routes: Mapping[str, Mapping[_Route, Arc]]
) -> tuple[LifeCycle, dict[Value, tuple[Value, ...]]]:
    """All routes expanded together, and for each later leg's stand-in its rate in each cycle.

    Legs have the same stand-in, and so may share a waypoint, if they agree in every life cycle.
    """
    stand_ins: dict[Hashable, Value] = {}
    rates_by_name: dict[Value, tuple[Value, ...]] = {}

    def stand_in(rates: tuple[Value, ...]) -> Value:
        name = stand_ins.setdefault(tuple(map(tree_of, rates)), parameter(f"leg{len(stand_ins)}"))
        rates_by_name[name] = rates
        return name

    arcs = []
    for route in dict.fromkeys(route for own in routes.values() for route in own):
        if route.duration == 1:
            continue
        later = [_later_legs(route, name, routes) for name in routes]
        names = [stand_in(rates) for rates in zip(*later, strict=True)]
        rate = names[0] if len(set(names)) == 1 else [1.0, *names]
        ends = route.source, route.target, route.kind
        arcs.append(make_arc(*ends, rate, route.duration, per_step=True, group=route))
    return one_step(assemble(stages, arcs)), rates_by_name


def _later_legs(
    route: _Route, name: str, routes: Mapping[str, Mapping[_Route, Arc]]
) -> list[Value]:
    """The survival of those on a route while `name` holds, even if none set out on it then."""
    if route in routes[name]:
        return legs(routes[name][route], route.duration)[1:]
    elsewhere = [own[route] for own in routes.values() if route in own]
    if not any(listed_rates(arc) for arc in elsewhere):
        if all(per_step_rate(arc) is None for arc in elsewhere):
            return [1.0] * (route.duration - 1)
        alike = {per_step_rate(arc) for key, arc in routes[name].items() if key[:3] == route[:3]}
        if len(alike) == 1 and (rate := alike.pop()) is not None:
            return [rate] * (route.duration - 1)
    raise ModelError(
        f"The {describe(elsewhere[0])} has a rate for each of its {route.duration} steps, but "
        f"{name} has no such arc, so it gives no survival for those who are under way. Declare "
        "the arc with the same duration throughout, or declare its steps as stages."
    )
