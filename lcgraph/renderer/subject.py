"""What is drawn: a life cycle or a z-transformed graph, in one form."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx

from lcgraph.expressions.expression import Value, tree_of
from lcgraph.expressions.syntax import Node
from lcgraph.model.arc import KINDS, UNKNOWN_KIND, Stage
from lcgraph.model.edges import RATE_WORDS
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, structure_of
from lcgraph.reader.z_transform import links_of
from lcgraph.renderer.style import printable
from lcgraph.renderer.text.formulas import tree_from_sympy
from lcgraph.support.errors import LimitError, ModelError, unknown
from lcgraph.support.limits import MAX_DRAWN_STAGES

ABSENT = "absent"


class Edge(NamedTuple):
    source: Stage
    target: Stage
    kind: str
    formula: Node | None = None
    duration: Value = 1
    label: str | None = None


@dataclass(frozen=True)
class Subject:
    """`cycle` is None for a z-transformed graph, whose formulas are transmissions."""

    name: str
    stages: tuple[Stage, ...]
    looks: Mapping[Stage, Mapping[Any, Any]]
    edges: tuple[Edge, ...]
    absent: tuple[Edge, ...]
    cycle: LifeCycle | None

    @property
    def names(self) -> list[str]:
        labels = [self.looks.get(stage, {}).get("label") for stage in self.stages]
        pairs = zip(self.stages, labels, strict=True)
        return [printable(stage if label is None else label) for stage, label in pairs]

    @property
    def positions(self) -> dict[Stage, Any]:
        given = {stage: self.looks.get(stage, {}).get("pos") for stage in self.stages}
        return {stage: point for stage, point in given.items() if point is not None}


def read_subject(given: CycleLike, absent_arcs: Iterable[Any]) -> Subject:
    cycle = None
    if isinstance(given, nx.DiGraph) and _is_transformed(given):
        name, stages, looks = str(given.name), tuple(given), dict(given.nodes(data=True))
        _require_few(stages)
        edges = [
            Edge(source, target, kind if kind in KINDS else UNKNOWN_KIND, tree_from_sympy(term))
            for source, target, term, kind in links_of(given)
        ]
    else:
        cycle = as_cycle(given)
        name, stages, looks = cycle.name, cycle.stages, dict(structure_of(cycle).stage_attributes)
        _require_few(stages)
        edges = [
            Edge(arc.source, arc.target, arc.kind, tree_of(arc.rate), arc.duration, arc.label)
            for arc in cycle.arcs
        ]
    return Subject(name, stages, looks, tuple(edges), _absent(absent_arcs, stages, edges), cycle)


def _is_transformed(graph: nx.DiGraph) -> bool:
    attributes = [set(edge) for _, _, edge in graph.edges(data=True)]
    return any("transmission" in words and words.isdisjoint(RATE_WORDS) for words in attributes)


def _require_few(stages: tuple[Stage, ...]) -> None:
    if len(stages) > MAX_DRAWN_STAGES:
        raise LimitError(
            f"The graph has {len(stages):,} stages, and a drawing holds at most "
            f"{MAX_DRAWN_STAGES}. Draw reduce(cycle) or merge_stages(cycle, …), or plot a matrix "
            "with plot_sensitivity."
        )


def _absent(pairs: Iterable[Any], stages: tuple[Stage, ...], edges: list[Edge]) -> tuple[Edge, ...]:
    present = {edge[:2] for edge in edges}
    found = []
    for pair in pairs:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ModelError(
                f"absent_arcs holds {pair!r:.60}. Give a list of pairs, as [('young', 'adult')]."
            )
        for stage in pair:
            if stage not in stages:
                raise unknown("stage", stage, stages)
        if tuple(pair) in present:
            raise ModelError(
                f"There is already an arc from {pair[0]!r} to {pair[1]!r}. "
                "Leave it out of absent_arcs."
            )
        present.add((pair[0], pair[1]))
        found.append(Edge(pair[0], pair[1], ABSENT))
    return tuple(found)
