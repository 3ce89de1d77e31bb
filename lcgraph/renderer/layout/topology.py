"""The graph as the layout sees it: stages numbered from young to old, no weights and no labels."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import networkx as nx

from lcgraph.model.arc import REPRODUCTION
from lcgraph.renderer.layout.curves import ACROSS, BACK, BIRTH, FORWARD, NEXT, TWO_WAY, Radii

Ends = tuple[int, int]

# Up to this many arcs, every one must have a label.
FEW_ARCS = 25
_DENSE_STAGES, _DENSE_ARCS_PER_STAGE = 7, 4.5
_SHARE_WORTH_REORDERING = 0.25
_HUB_ARCS = 5


@dataclass(frozen=True)
class Topology:
    """Which stages are joined, how large they are, and how much space there is.

    Attributes
    ----------
    ends, kinds
        The source and target, and the kind, of each arc.
    page, fills_page
        The width to keep within, in points, and whether to spread out over it.
    transposed
        Whether the arcs were reversed for the layout, and are to be reversed again when drawn.
    loop_order
        The arcs in the order in which self-loops go round their stage.
    cells
        The row and column of each stage if clusters are drawn as rows, else empty.
    """

    size: int
    ends: tuple[Ends, ...]
    kinds: tuple[str, ...]
    radii: Radii
    page: float
    fills_page: bool
    transposed: bool
    loop_order: tuple[int, ...]
    cells: tuple[tuple[int, int], ...] = ()

    def role(self, source: int, target: int, kind: str) -> str:
        """What an arc does: move on, give birth, move back, or cross between clusters."""
        if self.cells and self.cells[source][0] != self.cells[target][0]:
            return TWO_WAY if (target, source) in self._pairs else ACROSS
        if kind in REPRODUCTION:
            return BIRTH if source > target else BACK
        return BACK if source >= target else NEXT if target == source + 1 else FORWARD

    @cached_property
    def _pairs(self) -> set[Ends]:
        return set(self.ends)

    @cached_property
    def roles(self) -> list[str]:
        return [self.role(*ends, kind) for ends, kind in zip(self.ends, self.kinds, strict=True)]

    @cached_property
    def density(self) -> float:
        """Arcs per stage, not counting self-loops."""
        return sum(source != target for source, target in self.ends) / self.size

    @property
    def is_dense(self) -> bool:
        """Whether only a ring will do."""
        many = self.size >= _DENSE_STAGES and self.density > _DENSE_ARCS_PER_STAGE
        return many and not self.cells

    @cached_property
    def is_chain(self) -> bool:
        """Whether each stage leads on to the next alone, as ages do, and all returns to one."""
        returns = {target for source, target in self.ends if source > target}
        in_sequence = all(sources == [stage] for stage, sources in enumerate(self.earlier[1:]))
        return in_sequence and len(returns) <= 1

    @cached_property
    def loops(self) -> dict[int, list[int]]:
        """The self-loops of each stage that has any."""
        found = defaultdict(list)
        for arc in self.loop_order:
            source, target = self.ends[arc]
            if source == target:
                found[source].append(arc)
        return dict(found)

    @cached_property
    def fans(self) -> list[list[int]]:
        """Arcs of one kind that return to one stage: births first, then the largest first."""
        found = defaultdict(list)
        for arc, (source, target) in enumerate(self.ends):
            if source > target:
                found[target, self.kinds[arc]].append(arc)
        return sorted(found.values(), key=lambda fan: (self.roles[fan[0]] != BIRTH, -len(fan)))

    @cached_property
    def earlier(self) -> list[list[int]]:
        """For each stage, the earlier stages that survive into it."""
        found: list[set[int]] = [set() for _ in range(self.size)]
        for (source, target), role in zip(self.ends, self.roles, strict=True):
            if role in (NEXT, FORWARD):
                found[target].add(source)
        return [sorted(sources) for sources in found]


def life_order(size: int, ends: Sequence[Ends], kinds: Sequence[str]) -> list[int]:
    """The stages from young to old: as declared, unless another order is clearly better."""
    survival = nx.DiGraph()
    survival.add_nodes_from(range(size))
    survival.add_edges_from(
        pair
        for pair, kind in zip(ends, kinds, strict=True)
        if kind not in REPRODUCTION and pair[0] != pair[1]
    )
    declared = list(range(size))
    back, births_forward = against_the_flow(declared, ends, kinds)
    if not back:
        return declared
    by_survival = _along_survival(survival)
    new_back, new_births_forward = against_the_flow(by_survival, ends, kinds)
    clearly_better = back - new_back > _SHARE_WORTH_REORDERING * survival.number_of_edges()
    if clearly_better or (new_births_forward < births_forward and new_back < back):
        return by_survival
    return declared


def hub_first(order: list[int], ends: Sequence[Ends]) -> list[int]:
    """Move a stage that long chains all lead into to the front, so that a trunk returns to it."""
    arrivals = Counter(target for source, target in ends if source != target)
    (hub, most), (_, next_most) = [*arrivals.most_common(2), (0, 0), (0, 0)][:2]
    before = set(order[: order.index(hub)])
    from_before = sum(target == hub and source in before for source, target in ends)
    if from_before >= _HUB_ARCS and most >= 3 * next_most and len(order) > 2 * _HUB_ARCS:
        return [hub, *(stage for stage in order if stage != hub)]
    return order


def fans_out(size: int, ends: Sequence[Ends]) -> bool:
    """Whether one stage sends arcs to many stages of a long chain, as in an expanded graph.

    Reversed, those arcs can share a trunk.
    """
    moves = [(source, target) for source, target in ends if source != target]
    most_out, most_in = (
        max(Counter(move[end] for move in moves).values(), default=0) for end in (0, 1)
    )
    return size > 2 * _HUB_ARCS and most_out >= max(_HUB_ARCS, 3 * most_in)


def against_the_flow(
    order: Sequence[int], ends: Sequence[Ends], kinds: Sequence[str]
) -> tuple[int, int]:
    """How many survival arcs run backward in this order, and how many births run forward."""
    place = {stage: position for position, stage in enumerate(order)}
    moves = [(place[b] - place[a], kind) for (a, b), kind in zip(ends, kinds, strict=True)]
    return (
        sum(move < 0 for move, kind in moves if kind not in REPRODUCTION),
        sum(move > 0 for move, kind in moves if kind in REPRODUCTION),
    )


def _along_survival(survival: nx.DiGraph) -> list[int]:
    """A topological order, in which each strong component starts at its first declared stage."""
    order: list[int] = []
    pending = [set(survival)]
    while pending:
        stages = pending.pop()
        if len(stages) == 1:
            order += stages
            continue
        subgraph = nx.DiGraph()
        subgraph.add_nodes_from(stages)
        subgraph.add_edges_from((a, b) for a in stages for b in survival[a] if b in stages)
        components = nx.condensation(subgraph)
        members = dict(components.nodes(data="members"))
        if len(members) == 1:
            pending += [stages - {min(stages)}, {min(stages)}]
        else:
            first = {component: min(inside) for component, inside in members.items()}
            in_order = list(nx.lexicographical_topological_sort(components, key=first.get))
            pending += [members[component] for component in reversed(in_order)]
    return order
