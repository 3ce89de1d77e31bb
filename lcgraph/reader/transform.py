"""The z-transformed graph, and Mason's reductions of it."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import networkx as nx
import sympy

from lcgraph.model.arc import Stage
from lcgraph.model.errors import ModelError, one_or_more
from lcgraph.model.life_cycle import CycleLike, as_cycle, details
from lcgraph.model.symbolic import to_sympy
from lcgraph.reader.bypass import Link, absorption, bypassed, links_between
from lcgraph.reader.terms import product, transmissions

_LOOKS = ("label", "pos")


def z_transform(cycle: CycleLike) -> nx.DiGraph:
    """The graph with each arc's rate multiplied by λ^-duration (McDonald & Caswell 1993).

    Each edge has a sympy ``transmission``, summed over parallel arcs, and a ``kind`` if these all
    have the same. The name, and the stages' ``label`` and ``pos``, are kept. ``.reverse()`` gives
    the transposed graph, and `draw` draws either.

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
        given = details(cycle).stage_attributes.get(stage, {})
        z.add_node(stage, **{word: given[word] for word in _LOOKS if word in given})
    arcs = zip(cycle.arcs, transmissions(cycle), strict=True)
    return _with_links(z, [Link(arc.source, arc.target, t, arc.kind) for arc, t in arcs])


def absorb_self_loops(z: CycleLike) -> nx.DiGraph:
    """A z-transformed graph without self-loops: arcs into a stage with one, s, are over 1 − s.

    The stable distribution can then be read along the paths. For reproductive values, reverse the
    graph first and absorb afterwards (McDonald & Caswell 1993). λ stays a root of the graph unless
    a self-loop alone sets it. A life cycle is transformed first.

    Raises
    ------
    ModelError
        If an edge has no sympy ``transmission``.
    UndefinedError
        If a self-loop's transmission is exactly 1.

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
    self-loop, and parallel arcs add (Mason's rules). λ stays a root as long as a stage of the
    leading part is left; with one stage left, its self-loop is 1 at λ. The order of `stages`
    changes the form of the result but not its value. A life cycle is transformed first.

    Raises
    ------
    ModelError
        If a name is no stage, no stage would be left, or an edge has no sympy ``transmission``.
    LimitError
        Past 100,000 terms, or if fractions would be nested too deeply for sympy to print.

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


def _as_transformed(z: CycleLike) -> nx.DiGraph:
    """A new z-transformed graph, from one or from a life cycle."""
    if not isinstance(z, nx.DiGraph):
        return z_transform(z)
    if z.number_of_edges() and all(t is None for _, _, t in z.edges(data="transmission")):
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
