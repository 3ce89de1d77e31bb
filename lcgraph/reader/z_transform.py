"""The z-transformed graph: the transmission of each arc, and the elimination of stages.

Products of transmissions are written as a person would, with one power of each base.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple, TypeGuard

import networkx as nx
import sympy

from lcgraph.expressions.symbolic import LAMBDA, to_factors, to_sympy
from lcgraph.model.arc import Arc, Stage, listed_rates, per_step_rate
from lcgraph.model.edges import RATE_WORDS
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, structure_of
from lcgraph.solver.graph import Subgraph
from lcgraph.support.cache import cached
from lcgraph.support.errors import LimitError, ModelError, UndefinedError, one_or_more
from lcgraph.support.limits import MAX_TERMS

# Ten arcs of 0.1 steps take one step, whatever floats make of their sum.
_SUMMING_NOISE = 1e-13
# Sympy prints by recursion, with some twenty calls for each fraction inside a fraction.
_DEEPEST_NESTING = 30


@cached
def transmissions(cycle: LifeCycle) -> tuple[sympy.Expr, ...]:
    """rate · λ^-duration, by arc."""
    return tuple(
        product([*_rate_factors(arc), _raised(LAMBDA, -to_sympy(arc.duration))])
        for arc in cycle.arcs
    )


def _rate_factors(arc: Arc) -> list[sympy.Expr]:
    # From the steps, since their product may be too small for a float but not for sympy.
    if listed := listed_rates(arc):
        return [factor for rate in listed for factor in to_factors(rate)]
    step = per_step_rate(arc)
    if step and arc.rate == 0:
        return [sympy.Float(step) ** to_sympy(arc.duration)]
    return to_factors(arc.rate)


def written_subgraph(cycle: LifeCycle) -> Subgraph:
    """All stages, with the arcs that a formula shows: all but those declared as the number 0."""
    structure = structure_of(cycle)
    shown = structure.rates != 0
    for position, arc in structure.detailed.items():
        # A product of steps may have been rounded to 0.
        shown[position] = shown[position] or 0 not in _rate_factors(arc)
    return structure.shape.with_arcs(shown)


def repetition(loops: sympy.Expr) -> sympy.Expr:
    """1 / (1 − s), for going round any number of times; λ / (λ − P) where s is P / λ."""
    rates = [product([loop, LAMBDA]) for loop in sympy.Add.make_args(loops)]
    if any(rate.has(LAMBDA) for rate in rates):
        return 1 / (1 - loops)
    return LAMBDA / (LAMBDA - sympy.Add(*rates))


def product(factors: Iterable[sympy.Expr]) -> sympy.Expr:
    """The product, with no bracket multiplied out. Sympy alone leaves λ**(1 - alpha)/λ apart."""
    number = sympy.S.One
    exponents: dict[sympy.Expr, Any] = {}
    for factor in factors:
        coefficient, powers = _split(factor)
        if coefficient is not sympy.S.One:
            number = number * coefficient
        for base, exponent in powers:
            exponents[base] = exponents.get(base, 0) + exponent
    return sympy.Mul(number, *[_raised(*power) for power in exponents.items()])


@lru_cache(maxsize=4096, typed=True)
def _split(factor: sympy.Expr) -> tuple[sympy.Expr, tuple[tuple[sympy.Expr, Any], ...]]:
    """The number in front, and each base with its exponent (for speed, an int if it can be)."""
    coefficient, rest = factor.as_coeff_Mul()
    powers = [part.as_base_exp() for part in sympy.Mul.make_args(rest) if part is not sympy.S.One]
    return coefficient, tuple([(b, int(e) if e.is_Integer else e) for b, e in powers])


@lru_cache(maxsize=4096, typed=True)
def _raised(base: sympy.Expr, exponent: Any) -> sympy.Expr:
    if not isinstance(exponent, int):
        number, rest = exponent.as_coeff_Add()
        if number.is_Float and math.isfinite(number):
            whole = round(float(number))
            if math.isclose(number, whole, rel_tol=_SUMMING_NOISE):
                exponent = rest + whole
    return base**exponent


class Link(NamedTuple):
    """An edge of a z-transformed graph."""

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
    """The elimination of one stage."""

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
    """Eliminations planned by size alone, to refuse too large a result before building it."""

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


_STAGE_ATTRIBUTES_KEPT = ("label", "pos", "cluster")


def z_transform(cycle: CycleLike) -> nx.DiGraph:
    """The z-transformed graph, in which each arc's rate is multiplied by λ^-duration [1]_.

    Its ``.reverse()`` is the transposed graph, and `draw` draws either.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        Its parameters stay symbols, and need no values.

    Returns
    -------
    networkx.DiGraph
        Each edge has a sympy ``transmission``, summed over parallel arcs, and a ``kind`` if these
        all have the same. The name, and the stages' ``label``, ``pos`` and ``cluster``, are kept.

    References
    ----------
    .. [1] McDonald & Caswell (1993), Matrix methods for avian demography, Current Ornithology 10.

    Examples
    --------
    >>> graph = nx.DiGraph()
    >>> graph.add_edge("young", "adult", survival="s", duration=3)
    >>> lc.z_transform(graph).edges["young", "adult"]
    {'transmission': s/λ**3, 'kind': 'survival'}
    """
    cycle = as_cycle(cycle)
    z = nx.DiGraph(name=cycle.name) if cycle.name else nx.DiGraph()
    for stage in cycle.stages:
        given = structure_of(cycle).stage_attributes.get(stage, {})
        z.add_node(stage, **{word: given[word] for word in _STAGE_ATTRIBUTES_KEPT if word in given})
    arcs = zip(cycle.arcs, transmissions(cycle), strict=True)
    return _with_links(z, [Link(arc.source, arc.target, t, arc.kind) for arc, t in arcs])


def absorb_self_loops(z: CycleLike) -> nx.DiGraph:
    """A z-transformed graph without self-loops: arcs into a stage with one, s, are over 1 − s.

    The stable distribution can then be read along the paths. For reproductive values, reverse the
    graph first and absorb afterwards [1]_. λ stays a root unless a self-loop alone sets it.

    Parameters
    ----------
    z : networkx.DiGraph or LifeCycle
        A graph from `z_transform`, or a life cycle, which is transformed first.

    Returns
    -------
    networkx.DiGraph
        A new graph.

    Raises
    ------
    ModelError
        If an edge has no sympy ``transmission``.
    UndefinedError
        If a self-loop's transmission is exactly 1.

    References
    ----------
    .. [1] McDonald & Caswell (1993), Matrix methods for avian demography, Current Ornithology 10.

    Examples
    --------
    >>> z = lc.z_transform(lc.from_matrix([[0, "F"], ["s", "P"]]))
    >>> lc.absorb_self_loops(z).edges[1, 2]["transmission"]
    s/(-P + λ)
    """
    z = _as_transformed(z)
    gains = {stage: absorption(stage, s) for stage, _, s in nx.selfloop_edges(z, "transmission")}
    z.remove_edges_from((stage, stage) for stage in gains)
    for stage, gain in gains.items():
        for _, _, edge in z.in_edges(stage, data=True):
            edge["transmission"] = product([edge["transmission"], gain])
    return z


def eliminate(z: CycleLike, stages: Iterable[Stage]) -> nx.DiGraph:
    """A z-transformed graph without these stages, and with arcs in place of the paths through them.

    An arc a into a stage and an arc b out of it become ab / (1 − s), where s is the stage's
    self-loop, and parallel arcs add (Mason's rules [1]_). λ stays a root as long as a stage of the
    dominant component is left; with one stage left, its self-loop is 1 at λ.

    Parameters
    ----------
    z : networkx.DiGraph or LifeCycle
        A graph from `z_transform`, or a life cycle, which is transformed first.
    stages : stage or sequence
        Their order changes the form of the result, but not its value.

    Returns
    -------
    networkx.DiGraph
        A new graph.

    Raises
    ------
    ModelError
        If a name is no stage, no stage would be left, or an edge has no sympy ``transmission``.
    LimitError
        Past 100,000 terms, or if fractions would be nested too deeply for sympy to print.

    References
    ----------
    .. [1] McDonald & Caswell (1993), Matrix methods for avian demography, Current Ornithology 10.

    Examples
    --------
    >>> z = lc.z_transform(lc.from_matrix([[0, "F"], ["s", "P"]]))
    >>> lc.eliminate(z, [1]).edges[2, 2]["transmission"]
    F*s/λ**2 + P/λ
    """
    z = _as_transformed(z)
    dropped = _chosen(z, stages)
    links = bypassed(links_of(z), dropped)
    z.remove_nodes_from(dropped)
    return _with_links(z, links)


def _chosen(z: nx.DiGraph, stages: Any) -> list[Stage]:
    names = one_or_more(stages, z, "stage")
    if names and len(names) == len(z):
        raise ModelError("Eliminating every stage would leave no graph. Keep at least one.")
    return names


def is_z_transformed(graph: object) -> TypeGuard[nx.DiGraph]:
    """Whether this is a graph with an edge that has a ``transmission`` in place of a rate."""
    return isinstance(graph, nx.DiGraph) and any(
        "transmission" in edge and edge.keys().isdisjoint(RATE_WORDS)
        for _, _, edge in graph.edges(data=True)
    )


def _as_transformed(z: CycleLike) -> nx.DiGraph:
    """A new z-transformed graph, from one or from a life cycle."""
    if not isinstance(z, nx.DiGraph) or (z.number_of_edges() and not is_z_transformed(z)):
        return z_transform(z)
    copy = nx.DiGraph()
    copy.graph.update(z.graph)
    copy.add_nodes_from(z.nodes(data=True))
    return _with_links(copy, links_of(z))


def links_of(z: nx.DiGraph) -> list[Link]:
    links = []
    for source, target, edge in z.edges(data=True):
        transmission = edge.get("transmission")
        if not isinstance(transmission, sympy.Expr):
            if not isinstance(transmission, Real) or not math.isfinite(transmission):
                raise ModelError(
                    f"The transmission from {source!r} to {target!r} is {transmission!r:.60}. Give "
                    "a sympy expression or a number, or start from z_transform(cycle)."
                )
            transmission = to_sympy(float(transmission))
        links.append(Link(source, target, transmission, edge.get("kind")))
    return links


def _with_links(z: nx.DiGraph, links: Iterable[Link]) -> nx.DiGraph:
    """The graph with these links for its edges, parallel ones summed."""
    z.clear_edges()
    for (source, target), parallel in links_between(links).items():
        z.add_edge(source, target, transmission=sympy.Add(*[one.transmission for one in parallel]))
        kinds = {one.kind for one in parallel}
        if len(kinds) == 1 and None not in kinds:
            z.edges[source, target]["kind"] = kinds.pop()
    return z
