"""Removing stages from a z-transformed graph: first in outline, to count terms, then in sympy."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import networkx as nx
import sympy

from lcgraph.model.arc import Stage
from lcgraph.model.errors import LimitError, UndefinedError
from lcgraph.model.limits import MAX_TERMS
from lcgraph.model.symbolic import LAMBDA
from lcgraph.reader.terms import product, repetition

# Sympy prints by recursion, with some twenty calls for each fraction inside a fraction.
_DEEPEST_NESTING = 30


class Link(NamedTuple):
    source: Stage
    target: Stage
    transmission: sympy.Expr
    kind: str | None


def links_between(links: Iterable[Link]) -> dict[tuple[Stage, Stage], list[Link]]:
    grouped: dict[tuple[Stage, Stage], list[Link]] = {}
    for link in links:
        grouped.setdefault((link.source, link.target), []).append(link)
    return grouped


def absorption(stage: Stage, self_loop: sympy.Expr) -> sympy.Expr:
    """1 / (1 − s): the sum over going round a self-loop any number of times."""
    pivot = 1 - self_loop
    if pivot.is_Number and pivot.is_zero:
        raise UndefinedError(
            f"The self-loop of {stage!r} has a transmission of 1, so absorbing it would divide by "
            "0. Keep that stage, and eliminate others."
        )
    return repetition(self_loop)


@dataclass(eq=False)
class _Sum:
    """The transmission between two stages.

    Its `count` of terms, its `size` (those inside brackets too) and its `depth` of brackets are
    known before the `terms` themselves are built.
    """

    kinds: set[str | None] = field(default_factory=set)
    terms: list[sympy.Expr] = field(default_factory=list)
    count: int = 0
    size: int = 0
    depth: int = 0


class _Join(NamedTuple):
    """Arcs into and out of a stage, which become part of a `bypass`."""

    bypass: _Sum
    before: _Sum
    after: _Sum

    @property
    def by_path(self) -> bool:
        """Whether to write a term for each path. Two sums are not multiplied out."""
        return min(self.before.count, self.after.count) == 1


class _Removal(NamedTuple):
    stage: Stage
    self_loop: _Sum | None
    joins: list[_Join]


def bypassed(links: Iterable[Link], stages: Iterable[Stage]) -> list[Link]:
    """The links that are left, or arise, when the stages are removed in turn."""
    outline = _Outline(links)
    for stage, self_loop, joins in [outline.remove(stage) for stage in stages]:
        gain = [absorption(stage, sympy.Add(*self_loop.terms))] if self_loop and joins else []
        for join in joins:
            before, after = join.before.terms, join.after.terms
            if not join.by_path:
                before, after = [sympy.Add(*before)], [sympy.Add(*after)]
            join.bypass.terms.extend(product([a, b, *gain]) for a in before for b in after)
    return [
        Link(source, target, sympy.Add(*left.terms), _only(left.kinds))
        for source, target, left in outline.graph.edges(data="sum")
    ]


def _only(kinds: set[str | None]) -> str | None:
    return next(iter(kinds)) if len(kinds) == 1 else None


class _Outline:
    def __init__(self, links: Iterable[Link]) -> None:
        self.graph = nx.DiGraph()
        self._size = 0
        for source, target, transmission, kind in links:
            given = self._between(source, target)
            given.kinds.add(kind)
            given.terms.extend(sympy.Add.make_args(transmission))
            given.count = len(given.terms)
            powers = sum(part == LAMBDA for part in sympy.preorder_traversal(transmission))
            given.size = max(given.count, powers)
            self._size += given.size

    def _between(self, source: Stage, target: Stage) -> _Sum:
        if not self.graph.has_edge(source, target):
            self.graph.add_edge(source, target, sum=_Sum())
        found: _Sum = self.graph[source][target]["sum"]
        return found

    def remove(self, stage: Stage) -> _Removal:
        self.graph.add_node(stage)
        entering = {source: edge["sum"] for source, edge in self.graph.pred[stage].items()}
        leaving = {target: edge["sum"] for target, edge in self.graph.succ[stage].items()}
        self_loop = entering.pop(stage, None)
        self._size -= sum(gone.size for gone in [*entering.values(), *leaving.values()])
        leaving.pop(stage, None)
        self.graph.remove_node(stage)
        joins = []
        for source, before in entering.items():
            for target, after in leaving.items():
                joins.append(join := _Join(self._between(source, target), before, after))
                self._measure(join, self_loop)
                self._check(join.bypass, stage)
        return _Removal(stage, self_loop, joins)

    def _measure(self, join: _Join, self_loop: _Sum | None) -> None:
        bypass, before, after = join
        count, size, depth = 1, before.size + after.size, max(before.depth, after.depth) + 1
        if join.by_path:
            count = before.count * after.count
            size = before.size * after.count + after.size * before.count - count
            depth -= 1
        if self_loop:
            size, depth = size + count * self_loop.size, max(depth, self_loop.depth + 1)
        bypass.kinds |= before.kinds | after.kinds
        bypass.count += count
        bypass.size += size
        bypass.depth = max(bypass.depth, depth)
        self._size += size

    def _check(self, bypass: _Sum, stage: Stage) -> None:
        if self._size > MAX_TERMS:
            excess = f"have more than {MAX_TERMS:,} terms"
        elif bypass.depth > _DEEPEST_NESTING:
            excess = f"have brackets more than {_DEEPEST_NESTING} deep"
        else:
            return
        raise LimitError(
            f"Once {stage!r} is eliminated the transmissions would {excess}, which is the limit. "
            "Eliminate fewer stages, or in another order; growth_rate and the vectors need none."
        )
