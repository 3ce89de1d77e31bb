"""Mason's gain formula: all that flows from one stage, the hub, to each of the others.

The gain is Σ PΔ′ / Δ over the paths P, where Δ is the determinant of the graph without its hub and
Δ′ that without the path too. Both are products over the strongly connected parts, and the parts
that a path does not touch cancel. So a path is divided only by the loops that it meets.
"""

from collections.abc import Sequence
from typing import NamedTuple

import sympy

from lcgraph.reader.determinants import Family, LoopSet
from lcgraph.reader.routes import Budget, bundles_of, find_loops
from lcgraph.reader.terms import product, repetition
from lcgraph.solver.region import Region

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
