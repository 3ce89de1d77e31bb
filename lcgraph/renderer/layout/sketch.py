"""All that a layout may know: who is joined to whom, and how much room there is."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import networkx as nx

from lcgraph.model.arc import REPRODUCTION

FEW_ARCS = 25
_RING_STAGES, _RING_DENSITY = 7, 4.5
_SHARE_WORTH_REORDERING = 0.25
_HUB_ARCS = 5


class Link(NamedTuple):
    source: int
    target: int
    kind: str

    @property
    def is_loop(self) -> bool:
        return self.source == self.target

    @property
    def is_birth(self) -> bool:
        return self.kind in REPRODUCTION

    @property
    def advances(self) -> bool:
        return self.source < self.target and not self.is_birth


@dataclass(frozen=True)
class Sketch:
    """Stages are numbered from young to old; `page` is the width to keep within.

    A `transposed` graph is laid out as its original, and its arcs are turned round afterwards.
    """

    size: int
    links: tuple[Link, ...]
    radii: tuple[float, float]
    page: float
    fills_page: bool
    transposed: bool
    petal_order: tuple[int, ...]

    @cached_property
    def density(self) -> float:
        """Arcs for each stage, loops aside."""
        return sum(not link.is_loop for link in self.links) / self.size

    @property
    def is_tangle(self) -> bool:
        return self.size >= _RING_STAGES and self.density > _RING_DENSITY

    @cached_property
    def loops(self) -> dict[int, list[int]]:
        """The arcs from each stage to itself."""
        found = defaultdict(list)
        for arc in self.petal_order:
            if self.links[arc].is_loop:
                found[self.links[arc].source].append(arc)
        return dict(found)

    @cached_property
    def fans(self) -> list[list[int]]:
        """Arcs of one kind that return to one stage, the largest fan first."""
        found = defaultdict(list)
        for arc, link in enumerate(self.links):
            if link.source > link.target:
                found[link.target, link.kind].append(arc)
        return sorted(found.values(), key=lambda fan: (not self.links[fan[0]].is_birth, -len(fan)))

    @cached_property
    def earlier(self) -> list[list[int]]:
        """For each stage, those that survive into it from before."""
        found: list[set[int]] = [set() for _ in range(self.size)]
        for link in self.links:
            if link.advances:
                found[link.target].add(link.source)
        return [sorted(sources) for sources in found]


def life_order(size: int, links: Sequence[Link]) -> list[int]:
    """The stages from young to old: as declared, unless another order reads clearly better."""
    survival = nx.DiGraph()
    survival.add_nodes_from(range(size))
    survival.add_edges_from(link[:2] for link in links if not (link.is_birth or link.is_loop))
    declared, sorted_order = list(range(size)), _along_survival(survival)
    back, births_forward = against_the_flow(declared, links)
    new_back, new_births_forward = against_the_flow(sorted_order, links)
    clearly_better = back - new_back > _SHARE_WORTH_REORDERING * survival.number_of_edges()
    if clearly_better or (new_births_forward < births_forward and new_back < back):
        return _hub_first(sorted_order, links)
    return _hub_first(declared, links)


def _hub_first(order: list[int], links: Sequence[Link]) -> list[int]:
    """Where long chains all drain into one stage, they start from it and return along a trunk."""
    arrivals = Counter(link.target for link in links if not link.is_loop)
    (hub, most), (_, next_most) = [*arrivals.most_common(2), (0, 0), (0, 0)][:2]
    from_before = sum(
        link.target == hub and order.index(link.source) < order.index(hub) for link in links
    )
    if from_before >= _HUB_ARCS and most >= 3 * next_most and len(order) > 2 * _HUB_ARCS:
        return [hub, *(stage for stage in order if stage != hub)]
    return order


def against_the_flow(order: Sequence[int], links: Sequence[Link]) -> tuple[int, int]:
    """How many survival arcs run backward in this order, and how many births forward."""
    place = {stage: position for position, stage in enumerate(order)}
    return (
        sum(place[link.source] > place[link.target] for link in links if not link.is_birth),
        sum(place[link.source] < place[link.target] for link in links if link.is_birth),
    )


def _along_survival(survival: nx.DiGraph) -> list[int]:
    """A topological order, in which each knot is opened at its first declared stage."""
    order: list[int] = []
    pending = [set(survival)]
    while pending:
        stages = pending.pop()
        if len(stages) == 1:
            order += stages
            continue
        parts = nx.condensation(survival.subgraph(stages).copy())
        members = dict(parts.nodes(data="members"))
        if len(members) == 1:
            pending += [stages - {min(stages)}, {min(stages)}]
        else:
            first = {part: min(inside) for part, inside in members.items()}
            in_order = list(nx.lexicographical_topological_sort(parts, key=first.get))
            pending += [members[part] for part in reversed(in_order)]
    return order
