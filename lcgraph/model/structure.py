"""Everything in a life cycle but its parameter values, and how it is read from a graph."""

import math
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

import networkx as nx

from lcgraph.expressions.expression import as_value
from lcgraph.model.arc import Arc, Stage
from lcgraph.model.edges import (
    arcs_of_edge,
    edge_attributes,
    is_missing,
    other_attributes,
    warn_of_near_misses,
    with_individual_attributes,
)
from lcgraph.support.errors import ModelError, unknown

GRAPH_WORDS = ("name", "parameters", "newborn_age")
_GRAPHML_DEFAULTS = ("edge_default", "node_default")


class Structure:
    """Stages, arcs and attributes. Life cycles that differ in parameters share one.

    The arcs are put in the order in which a networkx graph would list them, so that a trip through
    `to_networkx` or a file changes nothing.
    """

    def __init__(
        self,
        stages: Iterable[Stage],
        arcs: Iterable[Arc],
        stage_attributes: Mapping[Stage, Mapping[Any, Any]] | None = None,
        graph_attributes: Mapping[Any, Any] | None = None,
    ) -> None:
        self.stages = tuple(stages)
        self.index = _positions(self.stages)
        leaving: list[dict[int, list[Arc]]] = [{} for _ in self.stages]
        for arc in arcs:
            if arc._extras:
                arc = with_individual_attributes(arc, self.index)
            by_target = leaving[self.position(arc.source)]
            by_target.setdefault(self.position(arc.target), []).append(arc)
        self.arcs = tuple([arc for row in leaving for cell in row.values() for arc in cell])
        self.sources = [self.index[arc.source] for arc in self.arcs]
        self.targets = [self.index[arc.target] for arc in self.arcs]
        self.stage_attributes = {
            stage: _read_stage(stage, attributes)
            for stage, attributes in (stage_attributes or {}).items()
            if attributes and stage in self.index
        }
        self.graph_attributes = _read_graph(graph_attributes or {})
        self.newborn_age: float = self.graph_attributes.get("newborn_age", 0)
        self.cache: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Structure, (self.stages, self.arcs, self.stage_attributes, self.graph_attributes)

    def position(self, stage: Stage) -> int:
        try:
            return self.index[stage]
        except (KeyError, TypeError):
            raise unknown("stage", stage, self.stages) from None

    @classmethod
    def from_graph(cls, graph: nx.DiGraph) -> "Structure":
        if not isinstance(graph, nx.DiGraph):
            if isinstance(graph, nx.Graph):
                raise ModelError("The graph is undirected. Use nx.DiGraph or nx.MultiDiGraph.")
            raise ModelError(
                "Expected a LifeCycle, or a networkx DiGraph or MultiDiGraph, not a "
                f"{type(graph).__name__}. For a matrix use from_matrix; for a file, read."
            )
        attributes = dict(graph.graph)
        for_edges, for_nodes = (_defaults(attributes, word) for word in _GRAPHML_DEFAULTS)
        arcs = [
            arc
            for source, target, given in graph.edges(data=True)
            for arc in arcs_of_edge(source, target, for_edges | given)
        ]
        nodes = {stage: for_nodes | given for stage, given in graph.nodes(data=True)}
        warn_of_stage_attributes(nodes)
        return cls(graph.nodes, arcs, nodes, attributes)

    def to_graph(self) -> nx.MultiDiGraph:
        graph = nx.MultiDiGraph()
        graph.graph.update(deepcopy(self.graph_attributes))
        attributes = deepcopy(self.stage_attributes)
        graph.add_nodes_from((stage, attributes.get(stage, {})) for stage in self.stages)
        graph.add_edges_from((arc.source, arc.target, edge_attributes(arc)) for arc in self.arcs)
        return graph


def _defaults(attributes: dict[Any, Any], word: str) -> dict[Any, Any]:
    """Take out the values that networkx read from a GraphML file for edges or nodes without one."""
    return dict(attributes.pop(word)) if isinstance(attributes.get(word), Mapping) else {}


def warn_of_stage_attributes(attributes: Mapping[Stage, Mapping[Any, Any]]) -> None:
    for stage, given in attributes.items():
        warn_of_near_misses(given, ("cluster",), f"The stage {stage!r}")


def _positions(stages: tuple[Stage, ...]) -> dict[Stage, int]:
    if not stages:
        raise ModelError("The life cycle has no stages. Add at least one arc.")
    index: dict[Stage, int] = {}
    for position, stage in enumerate(stages):
        if index.setdefault(stage, position) != position:
            raise ModelError(f"The stage {stage!r} is listed twice. Give each its own name.")
    return index


def _read_stage(stage: Stage, given: Mapping[Any, Any]) -> dict[Any, Any]:
    attributes = deepcopy(dict(given))
    for word in ("label", "pos", "cluster"):
        if is_missing(attributes.get(word)):
            del attributes[word]
    if (label := attributes.pop("label", None)) is not None:
        attributes["label"] = str(label)
    if (pos := attributes.pop("pos", None)) is not None:
        try:
            x, y = map(float, pos.rstrip("!").split(",") if isinstance(pos, str) else pos)
        except (TypeError, ValueError):
            x = y = math.nan
        if not math.isfinite(x + y):
            raise ModelError(f"The pos of stage {stage!r} is {pos!r}. Give two numbers, (x, y).")
        attributes["pos"] = (x, y)
    return attributes


def _read_graph(given: Mapping[Any, Any]) -> dict[Any, Any]:
    attributes: dict[Any, Any] = {}
    if given.get("name") not in (None, ""):
        attributes["name"] = str(given["name"])
    age = as_value(given.get("newborn_age", 0.0), "The graph's newborn_age")
    if isinstance(age, str) or not 0 <= age < math.inf:
        raise ModelError(
            f"The graph's newborn_age is {age!r}. Give a number from 0: 0 for a census just after "
            "breeding, 1 for a census just before it."
        )
    if age:
        attributes["newborn_age"] = int(age) if age.is_integer() else age
    return attributes | other_attributes(given, GRAPH_WORDS, "The graph")
