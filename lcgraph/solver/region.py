"""A set of stages with the arcs between them: the shape of a problem, without its numbers."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

import networkx as nx

from lcgraph.solver.ordering import Ordering


class Region:
    """Some stages and arcs of a graph, by their positions in it, in rising order.

    `ends` gives each arc's source and target by position in `stages`, and so does every vector
    that is computed on the region.
    """

    def __init__(
        self, stages: Sequence[int], arcs: Sequence[int], ends: Sequence[tuple[int, int]]
    ) -> None:
        self.stages, self.arcs, self.ends = stages, arcs, ends
        self._orderings: dict[int | None, Ordering] = {}

    def ordering(self, hub: int | None) -> Ordering:
        if hub not in self._orderings:
            self._orderings[hub] = Ordering(len(self.stages), self.ends, hub)
        return self._orderings[hub]

    @cached_property
    def hub(self) -> int:
        """The stage that most paths of two arcs go through."""
        entering, leaving = [0] * len(self.stages), [0] * len(self.stages)
        for source, target in self.ends:
            leaving[source] += 1
            entering[target] += 1
        traffic = [ins * outs for ins, outs in zip(entering, leaving, strict=True)]
        return traffic.index(max(traffic))

    @cached_property
    def parts(self) -> list[Region]:
        """The strongly connected parts that hold a loop, in the order of their first stages."""
        components = sorted(map(sorted, nx.strongly_connected_components(self._graph())))
        if len(components) == 1:
            return [self] if self.arcs else []
        return [part for part in self._split(components) if part.arcs]

    def restricted(self, members: Collection[int]) -> Region:
        """The region on these of its stages, given by position in `stages`."""
        return self if len(members) == len(self.stages) else self._split([sorted(members)])[0]

    def reach(self, starts: Iterable[int], *, backwards: bool = False) -> set[int]:
        """The starts and all that they lead to (or that lead to them), by position in `stages`."""
        if not (starts := list(starts)):
            return set()
        graph = self._graph().reverse(copy=False) if backwards else self._graph()
        return {stage for layer in nx.bfs_layers(graph, starts) for stage in layer}

    def _graph(self) -> nx.DiGraph:
        graph = nx.DiGraph()
        graph.add_nodes_from(range(len(self.stages)))
        graph.add_edges_from(self.ends)
        return graph

    def _split(self, groups: list[list[int]]) -> list[Region]:
        home = {stage: number for number, group in enumerate(groups) for stage in group}
        place = {stage: position for group in groups for position, stage in enumerate(group)}
        arcs: list[list[int]] = [[] for _ in groups]
        ends: list[list[tuple[int, int]]] = [[] for _ in groups]
        for arc, (source, target) in zip(self.arcs, self.ends, strict=True):
            if source in home and home[source] == home.get(target):
                arcs[home[source]].append(arc)
                ends[home[source]].append((place[source], place[target]))
        stages = [[self.stages[stage] for stage in group] for group in groups]
        return list(map(Region, stages, arcs, ends))
