"""The stable distribution and the reproductive values as formulas.

The gain is Σ PΔ′ / Δ over the paths P, where Δ is the determinant of the graph without its hub and
Δ′ that without the path too. Both are products over the strongly connected parts, and the parts
that a path does not touch cancel. So a path is divided only by the loops that it meets.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from lcgraph.compiler.expansion import passing_stages
from lcgraph.core.growth import growth
from lcgraph.core.numbers import numeric_graph
from lcgraph.model.arc import REPRODUCTION, UNKNOWN_KIND, Stage
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle
from lcgraph.reader.characteristic import Family, LoopSet
from lcgraph.reader.routes import Budget, bundles_of, find_loops
from lcgraph.reader.terms import (
    has_numbers,
    product,
    region_of,
    repetition,
    transmissions,
    written_arcs,
)
from lcgraph.solver.elimination import Elimination
from lcgraph.solver.region import Region
from lcgraph.support.errors import ModelError, UndefinedError, listing, warn

# A part, and the stages of it that a path visits.
_Visit = tuple[int, frozenset[int]]


class _Path(NamedTuple):
    """An `arc` added to a `shorter` path, which is given by its position among the paths."""

    shorter: int
    arc: int
    end: int
    length: int


def gains_from(
    hub: int, whole: Region, transmissions: Sequence[sympy.Expr], budget: Budget
) -> list[sympy.Expr]:
    """The gain by stage: 1 at the hub, and 0 where it never leads."""
    parts = _Parts(whole, whole.restricted(whole.reach([hub]) - {hub}).parts, budget)
    paths = _paths_from(hub, whole, budget)
    visits: list[tuple[_Visit, ...]] = [()]
    for path in paths[1:]:
        visits.append(parts.visit(visits[path.shorter], path.end))

    # Everything is counted by now, and formulas may be built.
    products = [sympy.S.One]
    for path in paths[1:]:
        products.append(product([products[path.shorter], transmissions[path.arc]]))
    repeated, untouched = parts.formulas(transmissions)
    numerators: list[dict[tuple[int, ...], list[sympy.Expr]]] = [{} for _ in whole.stages]
    for path, transmission, met in zip(paths, products, visits, strict=True):
        term = product([transmission, *[untouched[visit] for visit in met]])
        numerators[path.end].setdefault(tuple([part for part, _ in met]), []).append(term)
    return [
        sympy.Add(
            *[
                product([sympy.Add(*terms), *[repeated[part] for part in met]])
                for met, terms in by_parts.items()
            ]
        )
        for by_parts in numerators
    ]


def _paths_from(hub: int, whole: Region, budget: Budget) -> list[_Path]:
    """Every path from the hub, each after the shorter one that it extends; first the empty one."""
    bundles = bundles_of(whole)
    paths = [_Path(shorter=0, arc=-1, end=hub, length=0)]
    pending = [0]
    visited: dict[int, None] = {}
    while pending:
        path = paths[position := pending.pop()]
        while len(visited) > path.length:
            visited.popitem()
        visited[path.end] = None
        for target, arcs in bundles[path.end].items():
            if target not in visited:
                budget.spend(len(arcs), path.length + 1)
                pending += range(len(paths), len(paths) + len(arcs))
                paths += [_Path(position, arc, target, path.length + 1) for arc in arcs]
    return paths


class _Parts:
    """The parts that are left without the hub, and the terms of their determinants."""

    def __init__(self, whole: Region, parts: list[Region], budget: Budget) -> None:
        sources = {arc: source for arc, (source, _) in zip(whole.arcs, whole.ends, strict=True)}
        self._budget = budget
        self._home = {stage: number for number, part in enumerate(parts) for stage in part.stages}
        self._loops = [LoopSet(find_loops(part, budget.copy()), sources) for part in parts]
        self._whole = [loops.families(budget) for loops in self._loops]
        self._untouched: dict[_Visit, list[Family]] = {}

    def visit(self, earlier: tuple[_Visit, ...], stage: int) -> tuple[_Visit, ...]:
        """The visits of a path that goes on to this stage, with their terms counted."""
        visits = earlier
        if (part := self._home.get(stage)) is not None:
            # A path that has left a part never returns to it.
            within = bool(earlier) and earlier[-1][0] == part
            visit = part, (earlier[-1][1] if within else frozenset()) | {stage}
            if visit not in self._untouched:
                self._untouched[visit] = self._loops[part].families(self._budget.copy(), visit[1])
            visits = (*(earlier[:-1] if within else earlier), visit)
        self._budget.spend(sum([len(self._untouched[visit]) for visit in visits]))
        return visits

    def formulas(
        self, transmissions: Sequence[sympy.Expr]
    ) -> tuple[list[sympy.Expr], dict[_Visit, sympy.Expr]]:
        """1 / Δ by part, and Δ′ by visit."""
        repeated = [
            repetition(sympy.Add(*loops.terms(families, transmissions, sign=1)))
            for loops, families in zip(self._loops, self._whole, strict=True)
        ]
        untouched = {
            visit: sympy.Add(1, *self._loops[visit[0]].terms(families, transmissions, sign=-1))
            for visit, families in self._untouched.items()
        }
        return repeated, untouched


# Below this, a denominator such as λ − P would lose too many digits when numbers are put in.
_SMALL_PIVOT = 1e-4
_MOST_PARTS_NAMED = 4


def stable_distribution_formula(cycle: CycleLike) -> dict[Stage, sympy.Expr]:
    """The stable distribution w in `LAMBDA`, by declared stage; the first with any share has 1.

    A stage's entry is the summed transmission of the paths to it from that first stage, each
    divided by 1 − s for a self-loop s on its way (McDonald & Caswell 1993); longer loops enter by
    Mason's rule. At λ it is ``stable_distribution(cycle, waypoints="drop")`` but for the scale.
    Where there are no head counts, as with fractional durations, it is the arrivals in each stage.

    Parameters stay symbols. Values serve only to tell which part of a reducible life cycle sets λ.
    Without them that is taken to be the one part that breeds, with a warning.

    Raises
    ------
    ModelError
        If values are missing and several parts breed, or none does.
    UndefinedError
        Without loops, or if parts tie for λ.
    LimitError
        Past 100,000 terms over all stages.

    Examples
    --------
    >>> leslie = lc.from_matrix([[0, "F2", "F3"], ["P1", 0, 0], [0, "P2", 0]])
    >>> lc.stable_distribution_formula(leslie)
    {1: 1, 2: P1/λ, 3: P1*P2/λ**2}
    """
    cycle = as_cycle(cycle)
    budget = _budget("the stable distribution", "stable_distribution")
    return _read(cycle, budget, backwards=False, empty=passing_stages(cycle))


def reproductive_value_formula(cycle: CycleLike) -> dict[Stage, sympy.Expr]:
    """Reproductive values v in `LAMBDA`, by declared stage; the first with any value has 1.

    This is `stable_distribution_formula` on the transposed graph, and raises in the same cases: a
    stage's entry sums the paths from it to that first stage, so each term is one way of
    contributing to the future (McDonald & Caswell 1993). At λ it is `reproductive_value`.

    Examples
    --------
    >>> leslie = lc.from_matrix([[0, "F2", "F3"], ["P1", 0, 0], [0, "P2", 0]])
    >>> lc.reproductive_value_formula(leslie)
    {1: 1, 2: F2/λ + F3*P2/λ**2, 3: F3/λ}
    """
    budget = _budget("reproductive values", "reproductive_value")
    return _read(as_cycle(cycle), budget, backwards=True, empty=())


def _budget(vector: str, function: str) -> Budget:
    way_round = f"Use fewer stages or arcs (see merge_stages); {function} gives the numbers."
    return Budget(f"The formula for {vector}", "terms", way_round)


def _read(
    cycle: LifeCycle, budget: Budget, *, backwards: bool, empty: Collection[Stage]
) -> dict[Stage, sympy.Expr]:
    """The vector that flows along the arcs or against them, with 0 for the `empty` stages."""
    written = region_of(cycle, written_arcs(cycle))
    if known := has_numbers(cycle):
        flowing, leader = numeric_graph(cycle).whole, growth(numeric_graph(cycle)).leader
    else:
        flowing, leader = written, _presumed_leader(cycle, written.parts)
    reached = flowing.reach(leader.stages, backwards=backwards)
    unit = min(stage for stage in reached if cycle.stages[stage] not in empty)
    hub = unit if unit in leader.stages else leader.stages[0]
    if known:
        hub = _steady_hub(cycle, hub)
    if backwards:
        written = Region(written.stages, written.arcs, [end[::-1] for end in written.ends])
    gains = gains_from(hub, written, transmissions(cycle), budget)
    if hub != unit:
        gains = [product([gain, 1 / gains[unit]]) for gain in gains]
        gains[unit] = sympy.S.One
    by_stage = zip(cycle.stages, gains, strict=True)
    return {stage: sympy.S.Zero if stage in empty else gain for stage, gain in by_stage}


def _steady_hub(cycle: LifeCycle, wanted: int) -> int:
    """The stage to read from: the one `wanted`, unless λ is all but set without it."""
    found = growth(numeric_graph(cycle))
    stages, safe = found.leader.stages, found.vectors.hub
    with np.errstate(all="ignore"):
        rest = Elimination(found.leader.ordering(stages.index(wanted)), found.transmissions)
    return wanted if rest.least_pivot() >= _SMALL_PIVOT else stages[safe]


def _presumed_leader(cycle: LifeCycle, parts: list[Region]) -> Region:
    if not parts:
        raise UndefinedError(
            "The life cycle has no loop, so any population dies out (λ = 0) and has no stable "
            "distribution or reproductive values. Check for a missing arc."
        )
    if len(parts) == 1:
        return parts[0]
    breeding = [part for part in parts if _breeds(cycle, part)]
    if len(breeding) != 1:
        named = "; ".join(_names(cycle, part) for part in parts[:_MOST_PARTS_NAMED])
        raise ModelError(
            f"The formula depends on which of {len(parts)} parts of the life cycle sets λ "
            f"({named}{'; and more' * (len(parts) > _MOST_PARTS_NAMED)}), and only numbers can "
            "tell. Give every parameter a value, however rough: they stay symbols in the formula."
        )
    warn(
        f"The formula holds if the part that breeds ({_names(cycle, breeding[0])}) sets λ, and not "
        "a loop outside it. Give every parameter a value to have that checked."
    )
    return breeding[0]


def _breeds(cycle: LifeCycle, part: Region) -> bool:
    """Whether the part holds reproduction, or arcs of unknown kind that are more than staying."""
    kinds = {cycle.arcs[arc].kind for arc in part.arcs}
    return not kinds.isdisjoint(REPRODUCTION) or (UNKNOWN_KIND in kinds and len(part.arcs) > 1)


def _names(cycle: LifeCycle, part: Region) -> str:
    return listing(cycle.stages[stage] for stage in part.stages)
