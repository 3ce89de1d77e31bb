"""From a subject to routed arcs: the part of a drawing that sees no weight and no label."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from lcgraph.model.arc import KINDS
from lcgraph.renderer.layout.choice import best_routing
from lcgraph.renderer.layout.curves import Curve
from lcgraph.renderer.layout.pinning import (
    SharedPositions,
    all_pinned,
    partly_pinned,
    read_positions,
)
from lcgraph.renderer.layout.proposals import Proposal, proposals
from lcgraph.renderer.layout.routing import Router
from lcgraph.renderer.layout.sketch import Link, Sketch, against_the_flow, life_order
from lcgraph.renderer.subject import Subject
from lcgraph.renderer.text.names import Names, fit_names

FULL_PAGE = 180 / 25.4 * 72
_RADIUS, _RADIUS_PER_ARC, _BUSY_RADIUS, _LONE_RADIUS = 3.0, 1.1, 17.0, 26.0
_MOST_STAGES_ENLARGED = 20


class Arrangement(NamedTuple):
    """`places` has each declared stage's number in the router, and `names` is in that order."""

    router: Router
    places: list[int]
    names: Names

    def own_curve(self, arc: int) -> Curve:
        return self._turned(self.router.curve(arc))

    def whole_curve(self, arc: int) -> Curve:
        tails = [trunk.tails[arc] for trunk in self.router.trunks if arc in trunk.tails]
        return self._turned(np.vstack([self.router.curve(arc), *tails]))

    def _turned(self, curve: Curve) -> Curve:
        return curve[::-1, ::-1] if self.router.sketch.transposed else curve


def arrange(subject: Subject, pos: Any, page: float, fills_page: bool) -> Arrangement:
    size = len(subject.stages)
    index = {stage: position for position, stage in enumerate(subject.stages)}
    links = [Link(index[e.source], index[e.target], e.kind) for e in subject.edges + subject.absent]
    count = len(subject.edges)
    turned = [Link(link.target, link.source, link.kind) for link in links]
    wrong_way = [sum(against_the_flow(range(size), way[:count])) for way in (links, turned)]
    transposed = subject.cycle is None and wrong_way[1] < wrong_way[0]
    order = life_order(size, (turned if transposed else links)[:count])
    places = [int(place) for place in np.argsort(order)]
    links = [Link(places[a], places[b], kind) for a, b, kind in (turned if transposed else links)]

    all_names = subject.names
    names = fit_names(
        [all_names[s] for s in order], size * FULL_PAGE / page, _least_radius(size, links[:count])
    )
    by_kind = sorted(range(count), key=lambda arc: _petal_order(subject, arc))
    sketch = Sketch(
        size, tuple(links[:count]), names.radii, page, fills_page, transposed, tuple(by_kind)
    )
    pinned = read_positions(pos, subject.positions, [subject.stages[stage] for stage in order])
    if len(pinned) == size:
        centres = all_pinned(sketch, pinned, isinstance(pos, SharedPositions))
        router = best_routing(sketch, [Proposal(centres, 0.0)])
    else:
        router = best_routing(sketch, proposals(sketch))
        if len(pinned) > 1:
            centres = partly_pinned(sketch, pinned, router.centres)
            router = best_routing(sketch, [Proposal(centres, 0.0)])
    for link in links[count:]:
        router.add(link)
    return Arrangement(router, places, names)


def _petal_order(subject: Subject, arc: int) -> tuple[int, float]:
    edge = subject.edges[arc]
    return KINDS.index(edge.kind), np.inf if isinstance(edge.duration, str) else edge.duration


def _least_radius(size: int, links: list[Link]) -> float:
    """Busy stages need a longer rim."""
    if size > _MOST_STAGES_ENLARGED:
        return 0.0
    degree = max(Counter(stage for link in links for stage in link[:2]).values(), default=0)
    return min(_RADIUS + _RADIUS_PER_ARC * degree, _LONE_RADIUS if size == 1 else _BUSY_RADIUS)
