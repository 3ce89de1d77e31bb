"""The loops and paths of a life cycle: finding them, and tables of their transmissions.

A *route* is a loop or a path, as the positions of its arcs. A *bundle* is the parallel arcs
between two stages, which the search takes as one step.

A loop's elasticity needs a determinant, which is the product of the solver's pivots. The sets of
stages to leave out form a batch, in which the arcs that touch a set are 0, so one elimination
serves thousands of loops.
"""

import copy
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.model.arc import Stage
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    evaluated,
    numeric_graph,
    structure_of,
)
from lcgraph.reader.z_transform import product, transmissions
from lcgraph.solver.graph import Subgraph
from lcgraph.solver.solution import Solution, solution
from lcgraph.support.arguments import as_whole
from lcgraph.support.batch import Floats, log
from lcgraph.support.errors import LimitError, UndefinedError
from lcgraph.support.limits import MAX_TERMS

Route = tuple[int, ...]
Bundles = list[dict[int, list[int]]]

# Routes within the limit on their number can still be so long that memory would not hold them.
_MOST_ARCS_PER_ROUTE_ALLOWED = 200
_NUMBERS_AT_ONCE = 4_000_000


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


def _loop_elasticities(
    found: Solution, loops: Sequence[Route], log_transmissions: Floats, durations: Floats
) -> Floats:
    """The elasticity of each loop; `loops` must hold all those of the dominant component."""
    dominant = found.dominant
    source_of = {
        arc: source for arc, (source, _) in zip(dominant.arcs.tolist(), dominant.ends, strict=True)
    }
    members: dict[tuple[int, ...], int] = {}
    member_of = {
        row: members.setdefault(tuple(sorted(map(source_of.__getitem__, loop))), len(members))
        for row, loop in enumerate(loops)
        if all(map(source_of.__contains__, loop))
    }
    left_out = list(members)
    ordering = dominant.ordering(found.vectors.hub)
    chunk = max(1, _NUMBERS_AT_ONCE // (ordering.cell_count + len(dominant.arcs)))
    log_determinants = np.concatenate(
        [
            _log_determinants(found, left_out[at : at + chunk])
            for at in range(0, len(members), chunk)
        ]
    )
    # In logarithms, since both L and Δ can be too small for a float.
    rows = list(member_of)
    log_weights = log_transmissions[rows] + log_determinants[list(member_of.values())]
    weights = np.zeros(len(loops))
    weights[rows] = np.exp(log_weights - log_weights.max())
    return weights / float(weights @ durations)


def _log_determinants(found: Solution, left_out: list[tuple[int, ...]]) -> Floats:
    dominant, (hub, _, left, _) = found.dominant, found.vectors
    kept = np.ones((len(dominant.stages), len(left_out)), dtype=bool)
    for member, stages in enumerate(left_out):
        kept[stages, member] = False
    arcs = list(zip(dominant.ends, found.transmissions, strict=True))
    masked = found.transmissions[:, None] * (kept[dominant.sources] & kept[dominant.targets])
    with np.errstate(all="ignore"):
        reduced = dominant.eliminate(masked, hub)
        reached = reduced.from_hub()
        # The hub's pivot is 1 less its loop. At λ that is the flow which the left-out stages would
        # have brought back: a sum, where the difference could cancel to noise, or below 0.
        lost = sum(reached[source] * t * left[to] * ~kept[to] for (source, to), t in arcs)
        pivots = [np.where(kept[hub], lost, 1.0), *reduced.pivots().values()]
        return np.asarray(sum(map(np.log, pivots)))


def loops(cycle: CycleLike, *, limit: int = MAX_TERMS) -> pd.DataFrame:
    """Every loop of the life cycle and its share of growth, largest ``total_elasticity`` first.

    A loop visits no stage twice, and parallel arcs make separate loops.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    limit : int
        The most loops to list.

    Returns
    -------
    DataFrame
        A row for each loop, with these columns:

        - ``stages``: a tuple, from the loop's first declared stage, not repeated at the end;
        - ``arcs``: a tuple of positions in ``cycle.arcs``, in the same order;
        - ``duration``, ``rate``: the sum of the arcs' durations and the product of their rates;
        - ``transmission``: L = rate · λ^-duration [1]_;
        - ``elasticity``: LΔ / Σ dLΔ, where d is the duration and Δ the determinant of I − Z(λ) over
          the dominant component without the loop's stages; 0 outside that component. It is never
          negative, and summed over the loops through an arc it is that arc's elasticity;
        - ``total_elasticity``: duration × elasticity, which sums to 1;
        - ``formula``: the transmission in sympy.

        A duration or rate is NaN if it needs a value that is missing, or a head count. The other
        numbers are NaN if any arc does, or if λ is 0. Elasticities are NaN if components tie for λ.

    Raises
    ------
    LimitError
        If there are more than `limit` loops.

    References
    ----------
    .. [1] McDonald & Caswell (1993), Matrix methods for avian demography, Current Ornithology 10.

    Examples
    --------
    >>> table = lc.loops(lc.from_matrix("[0 2; .5 .5]"))
    >>> table[["stages", "total_elasticity", "formula"]].round(3)
       stages  total_elasticity   formula
    0  (1, 2)             0.757  1.0/λ**2
    1    (2,)             0.243     0.5/λ
    """
    cycle = as_cycle(cycle)
    way_round = "Pass a larger limit=, or use arc_sensitivity, which lists no loops."
    budget = Budget("The life cycle", "loops", way_round, as_whole(limit, "The limit"))
    sources = structure_of(cycle).sources.tolist()
    found = find_loops(structure_of(cycle).shape, budget)
    routes = _in_plain_order([_from_first_stage(loop) for loop in found])
    measures = _Measures(cycle, routes)
    elasticities = measures.elasticities()
    columns = measures.columns() | {
        "elasticity": elasticities,
        "total_elasticity": measures.durations * elasticities,
    }
    stages = [tuple([cycle.stages[sources[arc]] for arc in route]) for route in routes]
    return _table(cycle, routes, stages, columns, "total_elasticity")


def paths(
    cycle: CycleLike, source: Stage, target: Stage, *, limit: int = MAX_TERMS
) -> pd.DataFrame:
    """Every path from one stage to another, largest ``transmission`` first.

    A path visits no stage twice, so the only one from a stage to itself has no arcs and a
    transmission of 1.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    source, target : stage
    limit : int
        The most paths to list.

    Returns
    -------
    DataFrame
        A row for each path. The columns are those of `loops` without the elasticities, and are NaN
        in the same cases; ``stages`` holds both ends.

    Raises
    ------
    ModelError
        If `source` or `target` is no stage.
    LimitError
        If there are more than `limit` paths.

    Examples
    --------
    >>> leslie = lc.from_matrix([[0, "F2", "F3"], ["P1", 0, 0], [0, "P2", 0]])
    >>> lc.paths(leslie, 2, 1)["formula"].tolist()
    [F2/λ, F3*P2/λ**2]
    """
    cycle = as_cycle(cycle)
    structure = structure_of(cycle)
    start, goal = structure.position(source), structure.position(target)
    subject = f"The way from {source!r} to {target!r}"
    way_round = "Pass a larger limit=, or choose stages that lie closer together."
    budget = Budget(subject, "paths", way_round, as_whole(limit, "The limit"))
    bundles = bundles_of(structure_of(cycle).shape)
    routes = _in_plain_order([()] if start == goal else find_routes(bundles, start, goal, budget))
    entered = [cycle.stages[stage] for stage in structure.targets]
    stages = [(cycle.stages[start], *[entered[arc] for arc in route]) for route in routes]
    return _table(cycle, routes, stages, _Measures(cycle, routes).columns(), "transmission")


def _from_first_stage(loop: Route) -> Route:
    # Arcs are listed by source.
    first = loop.index(min(loop))
    return loop[first:] + loop[:first]


def _in_plain_order(routes: list[Route]) -> list[Route]:
    return sorted(routes, key=lambda route: (len(route), route))


class _Measures:
    """The numbers of some routes; NaN where they cannot be known."""

    def __init__(self, cycle: LifeCycle, routes: list[Route]) -> None:
        given = evaluated(cycle)
        self._routes = routes
        self._rates = np.array(given.rates, dtype=float).tolist()
        durations = np.array(given.durations, dtype=float).tolist()
        log_rates: list[Any] = [
            given.log_rates.get(arc, log(rate)) for arc, rate in enumerate(self._rates)
        ]
        self._growth = solution(numeric_graph(cycle)) if evaluated(cycle).complete else None
        log_root = self._growth.log_root if self._growth and self._growth.components else math.nan
        self.durations, self._log_rates = self._summed(durations), self._summed(log_rates)
        self._log_transmissions = self._log_rates - self.durations * log_root

    def _summed(self, by_arc: Sequence[float]) -> Floats:
        return np.array([math.fsum(map(by_arc.__getitem__, route)) for route in self._routes])

    def columns(self) -> dict[str, Floats]:
        rates = np.array([math.prod(map(self._rates.__getitem__, r)) for r in self._routes], float)
        with np.errstate(over="ignore"):
            # A running product can leave the range of floats although the whole lies within it.
            in_range = (rates > 0) & (rates < math.inf)
            return {
                "duration": self.durations,
                "rate": np.where(in_range, rates, np.exp(self._log_rates)),
                "transmission": np.exp(self._log_transmissions),
            }

    def elasticities(self) -> Floats:
        unknown = np.full(len(self._routes), math.nan)
        if self._growth is None:
            return unknown
        try:
            return _loop_elasticities(
                self._growth, self._routes, self._log_transmissions, self.durations
            )
        except UndefinedError:
            return unknown


def _table(
    cycle: LifeCycle,
    routes: Sequence[Route],
    stages: Sequence[tuple[Stage, ...]],
    measures: dict[str, Floats],
    largest_first: str,
) -> pd.DataFrame:
    by_arc = transmissions(cycle)
    formulas = [product(map(by_arc.__getitem__, route)) for route in routes]
    table = pd.DataFrame(
        {"stages": _objects(stages), "arcs": _objects(routes)}
        | measures
        | {"formula": _objects(formulas)}
    )
    return table.sort_values(largest_first, ascending=False, kind="stable", ignore_index=True)


def _objects(items: Sequence[Any]) -> Any:
    return np.fromiter(items, dtype=object, count=len(items))
