"""Everything in a life cycle but its parameter values: stages, their clusters, and arcs."""

import math
from collections.abc import Hashable, Iterable, Mapping
from copy import deepcopy
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from lcgraph.expressions.expression import Value, as_value
from lcgraph.model.arc import KINDS, UNKNOWN_KIND, Arc, Stage, describe, extra_attributes, is_plain
from lcgraph.model.edges import (
    arcs_of_edge,
    edge_attributes,
    is_missing,
    other_attributes,
    warn_of_near_misses,
    with_individual_attributes,
)
from lcgraph.solver.graph import whole_graph
from lcgraph.support.batch import Floats, Indices, Mask, every
from lcgraph.support.cache import cached
from lcgraph.support.errors import ModelError, UndefinedError, listing, one_or_more, unknown

GRAPH_WORDS = ("name", "parameters", "newborn_age")
SIMULATION_TABLES = ("simulation", "scenarios")
_GRAPHML_DEFAULTS = ("edge_default", "node_default")


class Columns(NamedTuple):
    """Arcs as arrays; see `Structure`."""

    sources: Indices
    targets: Indices
    kinds: NDArray[np.int8]
    rates: Floats
    durations: Floats
    detailed: Mapping[int, Arc]


class Structure:
    """Stages, arcs and attributes. Life cycles that differ in parameters share one.

    The arcs are columns, in the order in which a networkx graph would list them, so that a trip
    through `to_networkx` or a file changes nothing. Read the columns, never change them.

    Attributes
    ----------
    sources, targets
        The position of each arc's two stages.
    kinds
        The position of each arc's kind in `KINDS`.
    rates, durations
        The constant ones; NaN where an arc has a formula.
    detailed
        The arcs that the columns do not describe in full, by position: those with a formula, rates
        by step, a label, a group, `via`, `max_offspring` or notes.
    shape
        The stages and arcs as the solver sees them.
    """

    def __init__(
        self,
        stages: Iterable[Stage],
        arcs: Iterable[Arc] | Columns,
        stage_attributes: Mapping[Stage, Mapping[Any, Any]] | None = None,
        graph_attributes: Mapping[Any, Any] | None = None,
    ) -> None:
        self.stages = tuple(stages)
        self.index = _positions(self.stages)
        columns = arcs if isinstance(arcs, Columns) else self._columns_of(list(arcs))
        self.columns = _in_graph_order(columns, len(self.stages))
        self.sources, self.targets, self.kinds, self.rates, self.durations, detailed = self.columns
        self.detailed = {
            position: with_individual_attributes(arc, self.index) if extra_attributes(arc) else arc
            for position, arc in sorted(detailed.items())
        }
        self.shape = whole_graph(len(self.stages), self.sources, self.targets)
        self.stage_attributes = {
            stage: _read_stage(stage, attributes)
            for stage, attributes in (stage_attributes or {}).items()
            if attributes and stage in self.index
        }
        self.graph_attributes = _read_graph(graph_attributes or {})
        self.newborn_age: float = self.graph_attributes.get("newborn_age", 0)
        self._cache: dict[Any, Any] = {}

    def _columns_of(self, arcs: list[Arc]) -> Columns:
        def constants(values: Iterable[Value]) -> Floats:
            return np.array([math.nan if isinstance(v, str) else v for v in values], dtype=float)

        return Columns(
            np.array([self.position(arc.source) for arc in arcs], dtype=np.intp),
            np.array([self.position(arc.target) for arc in arcs], dtype=np.intp),
            np.array([KINDS.index(arc.kind) for arc in arcs], dtype=np.int8),
            constants(arc.rate for arc in arcs),
            constants(arc.duration for arc in arcs),
            {position: arc for position, arc in enumerate(arcs) if not is_plain(arc)},
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Structure, (self.stages, self.columns, self.stage_attributes, self.graph_attributes)

    @property
    @cached
    def arcs(self) -> tuple[Arc, ...]:
        """An object for every arc. That is slow for a dense model, so prefer the columns."""
        rows = zip(*(column.tolist() for column in self.columns[:-1]), strict=True)
        return tuple(
            [self.detailed.get(at) or self._plain_arc(*row) for at, row in enumerate(rows)]
        )

    def arc(self, position: int) -> Arc:
        row = (column[position].item() for column in self.columns[:-1])
        return self.detailed.get(position) or self._plain_arc(*row)

    def _plain_arc(self, source: int, target: int, kind: int, rate: float, duration: float) -> Arc:
        steps = int(duration) if duration.is_integer() else duration
        return Arc(self.stages[source], self.stages[target], KINDS[kind], rate, steps)

    @cached
    def of_kind(self, *kinds: str) -> Mask:
        """Whether each arc is of one of these kinds."""
        return np.array([kind in kinds for kind in KINDS])[self.kinds]

    def names(self, stages: Iterable[int]) -> str:
        """Stages given by position, for a message."""
        return listing(self.stages[stage] for stage in stages)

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
        warn_of_attributes(nodes, attributes)
        return cls(graph.nodes, arcs, nodes, attributes)

    def to_graph(self) -> nx.MultiDiGraph:
        graph = nx.MultiDiGraph()
        graph.graph.update(deepcopy(self.graph_attributes))
        attributes = deepcopy(self.stage_attributes)
        graph.add_nodes_from((stage, attributes.get(stage, {})) for stage in self.stages)
        graph.add_edges_from((arc.source, arc.target, edge_attributes(arc)) for arc in self.arcs)
        return graph


def has_kinds(structure: Structure) -> bool:
    return KINDS.index(UNKNOWN_KIND) not in structure.kinds.tobytes()


def require_kinds(structure: Structure, quantity: str) -> None:
    """Refuse to guess. `quantity` opens the message: "Life expectancy"."""
    if not has_kinds(structure):
        arc = structure.arc(int(structure.of_kind(UNKNOWN_KIND).argmax()))
        raise UndefinedError(
            f"{quantity} needs survival told from reproduction, but the kind of the "
            f"{describe(arc)} is unknown. Declare it as survival=, fertility= or clonal=; "
            "for a matrix, give its parts, as in from_matrix(survival=U, fertility=F)."
        )


def _in_graph_order(columns: Columns, size: int) -> Columns:
    """The arcs by source, then by the first arc to each target, and else as they came."""
    cells = columns.sources * size + columns.targets
    if every(cells[1:] >= cells[:-1]):
        return columns
    _, first, cell_of = np.unique(cells, return_index=True, return_inverse=True)
    order = np.lexsort((first[cell_of], columns.sources))
    place = order.argsort().tolist() if columns.detailed else []
    sources, targets, kinds, rates, durations, detailed = columns
    return Columns(
        sources[order],
        targets[order],
        kinds[order],
        rates[order],
        durations[order],
        {place[position]: arc for position, arc in detailed.items()},
    )


def _defaults(attributes: dict[Any, Any], word: str) -> dict[Any, Any]:
    """Take out the values that networkx read from a GraphML file for edges or nodes without one."""
    return dict(attributes.pop(word)) if isinstance(attributes.get(word), Mapping) else {}


def warn_of_attributes(
    of_stages: Mapping[Stage, Mapping[Any, Any]], of_graph: Mapping[Any, Any]
) -> None:
    # Text under such a name is a note, as in scenario="dry year".
    tables = [word for word, value in of_graph.items() if isinstance(value, Mapping)]
    warn_of_near_misses(tables, SIMULATION_TABLES, "The graph")
    for stage, given in of_stages.items():
        warn_of_near_misses(given, ("cluster", "subclusters"), f"The stage {stage!r}")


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
    tables = [word for word, value in given.items() if isinstance(value, Mapping)]
    warn_of_near_misses(tables, ("simulation", "scenarios"), "The graph")
    return attributes | other_attributes(given, GRAPH_WORDS, "The graph")


def cluster_of(structure: Structure, stage: Stage) -> Hashable:
    """The stage's cluster; None if it has none, or has a value that cannot name one."""
    cluster = structure.stage_attributes.get(stage, {}).get("cluster")
    try:
        hash(cluster)
    except TypeError:
        return None
    return cluster


def clusters(structure: Structure) -> dict[Hashable, list[Stage]]:
    """The stages of each cluster, in the order of the stages."""
    found: dict[Hashable, list[Stage]] = {}
    for stage in structure.stages:
        if (cluster := cluster_of(structure, stage)) is not None:
            found.setdefault(cluster, []).append(stage)
    return found


def named_clusters(structure: Structure) -> dict[Hashable, list[Stage]]:
    """The stages of each cluster, and of each cluster within one, such as a sex at a site."""
    found = {name: dict.fromkeys(stages) for name, stages in clusters(structure).items()}
    for stage, attributes in structure.stage_attributes.items():
        inner = attributes.get("subclusters")
        for name in inner if isinstance(inner, list) else ():
            if isinstance(name, str | int | float):
                found.setdefault(name, {})[stage] = None
    return {name: list(stages) for name, stages in found.items()}


def stages_named(structure: Structure, names: Any) -> list[Stage]:
    """The stages that one name or several stand for. A stage comes before a cluster of its name."""
    groups = named_clusters(structure)
    known = {stage: [stage] for stage in structure.stages}
    known |= {cluster: stages for cluster, stages in groups.items() if cluster not in known}
    chosen = one_or_more(names, known, "stage or cluster" if groups else "stage")
    return list(dict.fromkeys(stage for name in chosen for stage in known[name]))
