"""Finding loops and paths, and refusing in good time when there are too many.

A *route* is a loop or a path, as the positions of its arcs. A *bundle* is the parallel arcs
between two stages, which the search takes as one step.
"""

import copy
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator

from lcgraph.solver.graph import Subgraph
from lcgraph.support.errors import LimitError
from lcgraph.support.limits import MAX_TERMS

Route = tuple[int, ...]
Bundles = list[dict[int, list[int]]]

# Routes within the limit on their number can still be so long that memory would not hold them.
_MOST_ARCS_PER_ROUTE_ALLOWED = 200


class Budget:
    """A running count of loops, paths or terms, which raises once it passes the limit."""

    def __init__(self, subject: str, things: str, way_round: str, limit: int = MAX_TERMS) -> None:
        self._subject, self._things, self._way_round = subject, things, way_round
        self._limit = self._left = limit
        self._most_arcs = self._arcs_left = max(limit, MAX_TERMS) * _MOST_ARCS_PER_ROUTE_ALLOWED

    def copy(self) -> "Budget":
        """What is left, for a trial count that spends none of it."""
        return copy.copy(self)

    def foresee(self, count: int) -> None:
        """Raise if that many more would be too many."""
        if count > self._left:
            raise self._error(f"more than {self._limit:,} {self._things}")

    def spend(self, count: int, arcs: int = 0) -> None:
        """Count that many more, which have so many arcs in all."""
        self.foresee(count)
        self._left -= count
        self._arcs_left -= arcs
        if self._arcs_left < 0:
            raise self._error(f"{self._things} of more than {self._most_arcs:,} arcs in all")

    def _error(self, excess: str) -> LimitError:
        return LimitError(f"{self._subject} has {excess}, which is the limit. {self._way_round}")


def bundles_of(graph: Subgraph) -> Bundles:
    """For each stage, the arcs to each of its targets."""
    bundles: Bundles = [{} for _ in graph.stages]
    for arc, (source, target) in zip(graph.arcs.tolist(), graph.ends, strict=True):
        bundles[source].setdefault(target, []).append(arc)
    return bundles


def find_loops(graph: Subgraph, budget: Budget) -> list[Route]:
    """Every loop: those through a hub, then those of what is left without it."""
    found: list[Route] = []
    pending = list(graph.components)
    while pending:
        component = pending.pop()
        # A strongly connected component has a loop for each arc beyond a tree.
        budget.foresee(len(component.arcs) - len(component.stages) + 1)
        bundles = bundles_of(component)
        hub = _central_stage(component)
        found += find_routes(bundles, hub, hub, budget)
        if len(component.stages) > 1:
            pending += component.with_stages(set(range(len(component.stages))) - {hub}).components
    return found


def _central_stage(component: Subgraph) -> int:
    """The middle one of the busiest stages, so that a long two-way chain is cut in halves."""
    traffic = [0] * len(component.stages)
    for source, target in component.ends:
        traffic[source] += 1
        traffic[target] += 1
    most = max(traffic)
    busiest = [stage for stage, arcs in enumerate(traffic) if arcs == most]
    return busiest[len(busiest) // 2]


def find_routes(bundles: Bundles, start: int, goal: int, budget: Budget) -> list[Route]:
    """The paths from `start` to `goal`; the loops through it if they are the same stage."""
    budget.foresee(_fewest_routes(bundles, start, goal))
    ways = []
    for way in _search(bundles, start, goal):
        count = math.prod(map(len, way))
        budget.spend(count, count * len(way))
        ways.append(way)
    return [route for way in ways for route in itertools.product(*way)]


def _fewest_routes(bundles: Bundles, start: int, goal: int) -> int:
    """A lower bound in linear time: the routes that never turn back in a depth-first search."""
    onward = {start: 0}
    finished: set[int] = set()
    stack = [(start, iter(bundles[start]))]
    while stack:
        stage, targets = stack[-1]
        fresh = next((t for t in targets if t != goal and t not in onward), None)
        if fresh is not None:
            onward[fresh] = 0
            stack.append((fresh, iter(bundles[fresh])))
            continue
        onward[stage] = sum(
            len(arcs) * (1 if target == goal else onward[target])
            for target, arcs in bundles[stage].items()
            if target == goal or target in finished
        )
        finished.add(stack.pop()[0])
    return onward[start]


def _search(bundles: Bundles, start: int, goal: int) -> Iterator[list[list[int]]]:
    """Each way to the goal as its bundles, by the blocking search of Johnson (1975).

    A stage that led nowhere stays blocked until a stage that barred its way is free again.
    Networkx blocks only for loops: its paths can spend for ever in a dense dead end.
    """
    blocked = {start}
    waiting: dict[int, set[int]] = defaultdict(set)
    way: list[list[int]] = []
    arrivals = 0
    stack = [(start, iter(bundles[start].items()), arrivals)]
    while stack:
        stage, steps, arrivals_before = stack[-1]
        for target, arcs in steps:
            if target == goal:
                arrivals += 1
                yield [*way, arcs]
            elif target not in blocked:
                blocked.add(target)
                way.append(arcs)
                stack.append((target, iter(bundles[target].items()), arrivals))
                break
        else:
            stack.pop()
            del way[-1:]
            if arrivals > arrivals_before:
                _unblock(stage, blocked, waiting)
            else:
                for target in bundles[stage]:
                    waiting[target].add(stage)


def _unblock(stage: int, blocked: set[int], waiting: dict[int, set[int]]) -> None:
    freed = [stage]
    for stage in freed:
        if stage in blocked:
            blocked.remove(stage)
            freed.extend(waiting.pop(stage, ()))
