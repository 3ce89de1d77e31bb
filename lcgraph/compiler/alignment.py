"""Reading several life cycles, and matching their stages, arcs and waypoints."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, TypeVar

import networkx as nx
import pandas as pd

from lcgraph.compiler.expansion import (
    first_leg,
    passing_stages,
    with_waypoints,
    with_whole_durations,
)
from lcgraph.expressions.expression import Value, parameter, tree_of
from lcgraph.model.arc import Arc, Stage, describe, legs, listed_rates, make_arc, per_step_rate
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    assemble,
    evaluated,
    structure_of,
)
from lcgraph.support.errors import LifeCycleError, ModelError, listing

Cycles: TypeAlias = CycleLike | Iterable[CycleLike] | Mapping[Any, CycleLike]
# Life cycles under the words that name them in a message.
Named: TypeAlias = Mapping[str, LifeCycle]
Read = TypeVar("Read")

LONE_CYCLE = "the life cycle"


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say in any error which of several life cycles is at fault."""
    try:
        yield
    except LifeCycleError as error:
        if name == LONE_CYCLE:
            raise
        raise type(error)(f"In {name}: {error}") from None


def read_each(
    cycles: Any, read: Callable[[Any], Read], what: str = "life cycle"
) -> dict[str, Read]:
    """One life cycle, or a list or mapping of them, each passed through `read`.

    The keys are the words that name them in a message, where `what` says what each one is.
    """
    if isinstance(cycles, Mapping | pd.Series):
        given = {f"the {what} {key!r}": cycle for key, cycle in cycles.items()}
        if len(given) < len(cycles):
            raise ModelError("Several of the cycles have the same label. Give each its own.")
    elif _is_lone(cycles):
        given = {LONE_CYCLE: as_cycle(cycles)}
    else:
        given = {}
        for number, cycle in enumerate(cycles, 1):
            name = cycle.name if isinstance(cycle, LifeCycle | nx.Graph) else ""
            given[f"{what} {number}" + f" ({name!r})" * bool(name)] = cycle
    if not given:
        raise ModelError("cycles is empty. Give at least one life cycle.")
    found = {}
    for name, cycle in given.items():
        with naming(name):
            found[name] = read(cycle)
    return found


def _is_lone(cycles: Any) -> bool:
    return isinstance(cycles, str | nx.Graph | pd.DataFrame) or not isinstance(cycles, Iterable)


def in_order_of(cycles: Any, numbers: Any, argument: str) -> Any:
    """Numbers for each life cycle, or each pair, matched by label where both have labels."""
    keys = list(cycles.keys()) if isinstance(cycles, Mapping | pd.Series) else None
    if isinstance(numbers, Mapping):
        if keys is None or set(keys) != set(numbers):
            raise ModelError(
                f"The keys of {argument} are not those of cycles. Match them, or give a list."
            )
        return [numbers[key] for key in keys]
    if isinstance(numbers, pd.Series | pd.DataFrame):
        order = keys or list(numbers.axes[-1])
        if all(set(axis) == set(order) and len(axis) == len(order) for axis in numbers.axes):
            return numbers.loc[order] if numbers.ndim == 1 else numbers.loc[order, order]
        if keys and not isinstance(numbers.index, pd.RangeIndex):
            raise ModelError(
                f"The labels of {argument} are not the keys of cycles. Match them, or give a list."
            )
    return numbers


def named_cycles(cycles: Cycles) -> dict[str, LifeCycle]:
    """One life cycle, or a list or mapping of them that all have the same stages."""
    named = read_each(cycles, as_cycle)
    (first_name, first), *others = named.items()
    for name, cycle in others:
        if (own := set(cycle.stages)) != (expected := set(first.stages)):
            differences = {
                "lacks": [stage for stage in first.stages if stage not in own],
                "adds": [stage for stage in cycle.stages if stage not in expected],
            }
            found = " and ".join(f"{verb} {listing(s)}" for verb, s in differences.items() if s)
            raise ModelError(
                f"The stages of {name} differ from those of {first_name}: it {found}. Life cycles "
                "with different stages cannot be matched, so give all the same, under the same "
                "names."
            )
    return named


def read_cycles(cycles: Any) -> list[LifeCycle]:
    """The same as a list, for an analysis that compares several."""
    if _is_lone(cycles):
        raise ModelError(f"cycles is one {type(cycles).__name__}. Give a list of life cycles.")
    return list(named_cycles(cycles).values())


def aligned_arcs(cycles: Sequence[LifeCycle]) -> list[list[int | None]]:
    """A row for each distinct arc, with its position in each life cycle, or None where absent.

    Arcs match by source, target, kind and the value of their duration. Parallel arcs that agree
    in all four match by group, and then in their order.
    """
    keys = [
        [
            (arc.source, arc.target, arc.kind, arc.duration if math.isnan(steps) else steps)
            for arc, steps in zip(cycle.arcs, evaluated(cycle).durations.tolist(), strict=True)
        ]
        for cycle in cycles
    ]
    parallel = {key for own in keys for key, count in Counter(own).items() if count > 1}
    rows: dict[Hashable, list[int | None]] = {}
    for number, (cycle, own) in enumerate(zip(cycles, keys, strict=True)):
        seen: Counter[Hashable] = Counter()
        for position, (arc, ends) in enumerate(zip(cycle.arcs, own, strict=True)):
            key = ends, arc.group if ends in parallel else None
            seen[key] += 1
            rows.setdefault((key, seen[key]), [None] * len(cycles))[number] = position
    return list(rows.values())


class _Route(NamedTuple):
    """What makes arcs in different life cycles the same arc."""

    source: Stage
    target: Stage
    kind: str
    duration: int
    repeat: int


def with_shared_waypoints(cycles: Named) -> list[LifeCycle]:
    """Each life cycle as `with_waypoints` gives it, but all with the same stages in one order.

    Expanded one by one, they could differ in their waypoints, or give one name to different ones.
    Those who are under way keep the duration with which they set out, and survive each step at the
    rate of the life cycle that holds in it.
    """
    _require_same_passing(cycles)
    alone = [with_waypoints(cycle) for cycle in cycles.values()]
    first, *others = whole = [with_whole_durations(cycle) for cycle in cycles.values()]
    if all(other.stages == first.stages for other in others) and (
        all(len(cycle.stages) == len(first.stages) for cycle in alone)
        or all(_same_arcs(other, first) for other in others)
    ):
        return alone
    routes = dict(zip(cycles, map(_routes, whole), strict=True))
    attributes = {
        stage: own
        for cycle in reversed(whole)
        for stage, own in structure_of(cycle).stage_attributes.items()
    }
    joint, rates_by_name = _joint_expansion(first.stages, attributes, routes)
    result = []
    for number, (cycle, own) in enumerate(zip(whole, routes.values(), strict=True)):
        arcs = [arc for arc in cycle.arcs if int(arc.duration) <= 1]
        for leg in joint.arcs:
            if not isinstance(route := leg.group, _Route):
                arcs.append(replace(leg, rate=rates_by_name[leg.rate][number]))
            elif route in own:
                arcs.append(first_leg(own[route], leg.target))
        structure = structure_of(cycle)
        result.append(
            assemble(
                joint.stages,
                arcs,
                cycle.parameters,
                stage_attributes=structure_of(joint).stage_attributes | structure.stage_attributes,
                graph_attributes=structure.graph_attributes,
            )
        )
    return result


def _same_arcs(one: LifeCycle, other: LifeCycle) -> bool:
    return structure_of(one) is structure_of(other) or one.arcs == other.arcs


def _require_same_passing(cycles: Named) -> None:
    passing = {stage: name for name, cycle in cycles.items() for stage in passing_stages(cycle)}
    for name, cycle in cycles.items():
        if holding := passing.keys() - passing_stages(cycle):
            ends = (stage for arc in cycle.arcs for stage in (arc.source, arc.target))
            for stage in filter(holding.__contains__, ends):
                raise ModelError(
                    f"Individuals pass through {stage!r} in no time in {passing[stage]} but not "
                    f"in {name}, so those who are there would be lost. Keep the arcs that leave "
                    "it at duration 0 in both, or in neither."
                )


def _routes(whole: LifeCycle) -> dict[_Route, Arc]:
    seen: Counter[Hashable] = Counter()
    routes = {}
    for arc in whole.arcs:
        if arc.duration != 0:
            key = arc.source, arc.target, arc.kind, int(arc.duration)
            routes[_Route(*key, seen[key])] = arc
            seen[key] += 1
    return routes


def _joint_expansion(
    stages: tuple[Stage, ...],
    attributes: Mapping[Stage, Mapping[Any, Any]],
    routes: Mapping[str, Mapping[_Route, Arc]],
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
    return with_waypoints(assemble(stages, arcs, stage_attributes=attributes)), rates_by_name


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
