"""The search for a layout: rank the proposals roughly, then route the best few in full.

Nothing here sees a weight or a label, so all drawings of one graph share their positions.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from lcgraph.model.arc import KINDS
from lcgraph.renderer.content import Content
from lcgraph.renderer.layout import positions
from lcgraph.renderer.layout.cluster_rows import row_proposals, stage_cells
from lcgraph.renderer.layout.curves import Curve, Points
from lcgraph.renderer.layout.label_placement import Obstacles, assign
from lcgraph.renderer.layout.positions import Proposal, SharedPositions
from lcgraph.renderer.layout.routing import RouteCache, Router
from lcgraph.renderer.layout.topology import (
    FEW_ARCS,
    Ends,
    Topology,
    against_the_flow,
    fans_out,
    hub_first,
    life_order,
)
from lcgraph.renderer.layout.trunks import Trunk, trunk_schemes
from lcgraph.renderer.stage_names import StageNames, cluster_titles, fit_names

FULL_PAGE = 180 / 25.4 * 72
# The space on each side of a cluster's name.
TITLE_MARGIN = 6.0
_RADIUS, _RADIUS_PER_ARC, _BUSY_RADIUS, _LONE_RADIUS = 3.0, 1.1, 17.0, 26.0
_MOST_STAGES_ENLARGED, _LARGE = 20, 40

_FINALISTS, _MOST_FINALISTS, _TRIED_WITH_EVERY_TRUNK = 3, 7, 3
_PERTURBATIONS, _MOST_ARCS_MIRRORED, _MOST_ARCS_PERTURBED, _MOST_ARCS_SWEPT = 16, 20, 60, 600
# In place of the real labels and weights, every arc tries this label and line width.
_DUMMY_LABEL, _DUMMY_WIDTH, _MOST_ARCS_LABELLED = (23.0, 6.0), 1.4, 120
_UNLABELLED_COST, _UNLABELLED_COST_IN_A_CROWD, _TRUNK_BONUS = 45.0, 14.0, 3.0


class Solution(NamedTuple):
    """The outcome of a search, from which the same router can be built again."""

    graph: Topology
    centres: Points
    trunks: list[Trunk]
    rough: bool
    choices: dict[int, int]


class Layout(NamedTuple):
    """Routed arcs and sized stages.

    `places` has each declared stage's number in the router, and `names` is in the router's order.
    `in_rows` says whether each cluster has a row to itself.
    """

    router: Router
    places: list[int]
    names: StageNames
    in_rows: bool
    solution: Solution

    def own_curve(self, arc: int) -> Curve:
        """The arc from its source to its target, or to its trunk."""
        return self._directed(self.router.curve(arc))

    def whole_curve(self, arc: int) -> Curve:
        """The arc from its source to its target, along its trunk if it has one."""
        tails = [trunk.tails[arc] for trunk in self.router.trunks if arc in trunk.tails]
        return self._directed(np.vstack([self.router.curve(arc), *tails]))

    def _directed(self, curve: Curve) -> Curve:
        return curve[::-1, ::-1] if self.router.graph.transposed else curve


def lay_out(content: Content, pos: Any, page: float, fills_page: bool) -> Layout:
    """Position the stages and route the arcs, within `page` points of width if possible."""
    pinned = positions.read_positions(pos, content.positions, content.stages)
    pinned = pinned if len(pinned) > 1 or len(content.stages) == 1 else {}
    if content.clusters and (not pinned or _pinned_in_rows(content, pinned)):
        layout = _lay_out(content, pos, pinned, page, fills_page, in_rows=True)
        if pinned or not layout.router.blocked:
            return layout
    return _lay_out(content, pos, pinned, page, fills_page, in_rows=False)


def _pinned_in_rows(content: Content, pinned: dict[int, complex]) -> bool:
    """Whether the user's positions put each cluster on a level of its own."""
    if len(pinned) < len(content.stages):
        return False
    levels = {(cluster, pinned[stage].imag) for stage, cluster in enumerate(content.clusters)}
    return len(levels) == len({*content.clusters}) == len({y for _, y in levels})


def _lay_out(
    content: Content,
    pos: Any,
    pinned: dict[int, complex],
    page: float,
    fills_page: bool,
    in_rows: bool,
) -> Layout:
    size, count, kinds = len(content.stages), content.arc_count, content.kinds
    ends, turned = content.ends, [(target, source) for source, target in content.ends]
    if content.cycle is None:
        backward = [
            sum(against_the_flow(range(size), way[:count], kinds[:count])) for way in (ends, turned)
        ]
        transposed = backward[1] < backward[0]
    else:
        transposed = not in_rows and fans_out(size, ends[:count])
    ends = turned if transposed else ends
    order, cells = _stage_order(content, ends[:count], pinned, in_rows)
    places = [int(place) for place in np.argsort(order)]
    ends = [(places[source], places[target]) for source, target in ends]

    columns = size
    if in_rows:
        titles = cluster_titles(content.clusters)
        page -= max(title.size[0] for title in titles.values()) + 3 * TITLE_MARGIN
        page, columns = max(page, 1.0), max(column for _, column in cells) + 1
    all_names = content.names(in_rows)
    crowding = max(columns, min(size, 5)) * FULL_PAGE / page
    names = fit_names([all_names[s] for s in order], crowding, _least_radius(size, ends[:count]))
    loop_order = sorted(range(count), key=lambda arc: _loop_rank(content, arc))
    graph = Topology(
        size,
        tuple(ends[:count]),
        tuple(kinds[:count]),
        names.radii,
        page,
        fills_page,
        transposed,
        tuple(loop_order),
        cells,
    )
    router = _route(graph, {places[stage]: point for stage, point in pinned.items()}, pos)
    solution = Solution(graph, router.centres, router.trunks, router.rough, dict(router.choices))
    for (source, target), kind in zip(ends[count:], kinds[count:], strict=True):
        router.add(source, target, kind)
    return Layout(router, places, names, in_rows, solution)


def _stage_order(
    content: Content, ends: list[Ends], pinned: dict[int, complex], in_rows: bool
) -> tuple[list[int], tuple[tuple[int, int], ...]]:
    """The stages in the order of the layout, and their rows and columns if clusters are rows."""
    size, kinds, clusters = len(content.stages), content.kinds[: len(ends)], content.clusters
    if not in_rows:
        return hub_first(life_order(size, ends, kinds), ends), ()
    if pinned:
        xs, ys = np.array([(pinned[s].real, -pinned[s].imag) for s in range(size)]).T
        ranks = [np.unique(values, return_inverse=True)[1].tolist() for values in (ys, xs)]
        cells = dict(enumerate(zip(*ranks, strict=True)))
    else:
        # Moves between clusters say nothing about age, and the rows keep their declared order.
        within = [
            arc for arc, (a, b) in enumerate(ends) if _same_or_loose(clusters[a], clusters[b])
        ]
        order = life_order(size, [ends[arc] for arc in within], [kinds[arc] for arc in within])
        names = [str(content.stages[stage]) for stage in order]
        rows = [cluster for cluster in dict.fromkeys(clusters) if cluster is not None]
        found = stage_cells(names, [clusters[stage] for stage in order], rows)
        cells = dict(zip(order, found, strict=True))
    order = sorted(cells, key=cells.__getitem__)
    return order, tuple(cells[stage] for stage in order)


def _same_or_loose(one: Hashable, other: Hashable) -> bool:
    return one == other or one is None or other is None


def _loop_rank(content: Content, arc: int) -> tuple[int, float]:
    duration = content.durations[arc]
    return KINDS.index(content.kinds[arc]), math.inf if isinstance(duration, str) else duration


def _least_radius(size: int, ends: list[Ends]) -> float:
    """Stages with many arcs need a longer rim."""
    if size > _MOST_STAGES_ENLARGED:
        return 0.0
    degree = max(Counter(stage for pair in ends for stage in pair).values(), default=0)
    return min(_RADIUS + _RADIUS_PER_ARC * degree, _LONE_RADIUS if size == 1 else _BUSY_RADIUS)


def _route(graph: Topology, pinned: dict[int, complex], pos: Any) -> Router:
    search = _Search(graph)
    if len(pinned) == graph.size:
        centres = np.array([pinned[stage] for stage in range(graph.size)])
        earlier = getattr(pos, "solution", None)
        if earlier and earlier.graph == graph and np.array_equal(earlier.centres, centres):
            router = Router(graph, centres, earlier.trunks, earlier.rough, RouteCache({}, {}))
            router.restore(earlier.choices)
            return router
        centres = positions.all_pinned(graph, pinned, isinstance(pos, SharedPositions))
        return search.best([Proposal(centres)])
    for proposals in _attempts(graph):
        router = search.best(proposals)
        if not router.blocked:
            break
    if pinned:
        return search.best([Proposal(positions.partly_pinned(graph, pinned, router.centres))])
    return router


def _attempts(graph: Topology) -> Iterator[list[Proposal]]:
    """The proposals, and then what to fall back on while an arc runs through a stage."""
    if graph.cells:
        for stretch in (1.0, 1.5, 2.2):
            yield list(row_proposals(graph, stretch))
        return
    first = positions.proposals(graph)
    yield first
    if graph.size > _LARGE and not graph.is_dense:
        for stretch in (1.0, 1.8)[first[0].trunks == [] :]:
            yield [positions.lattice(graph, stretch)]
    if graph.size > 2 and not graph.is_dense:
        yield [positions.ring(graph)._replace(trunks=[])]


class _Search:
    """Chooses among the proposals for one graph. A plan is a proposal with its trunks fixed."""

    def __init__(self, graph: Topology) -> None:
        self._graph = graph
        self._cache = RouteCache({}, {})

    def best(self, proposals: list[Proposal]) -> Router:
        graph = self._graph
        if self._is_plain(proposals[0]):
            return self._routed(self._plans(proposals[0])[0])
        plans = [self._plans(proposal) for proposal in proposals]
        finalists = self._finalists(plans)
        if len(finalists) == 1:
            return self._routed(finalists[0])
        few = len(graph.ends) <= FEW_ARCS
        mirrors = self._mirrors(finalists, plans)
        finalists[1:1] = mirrors
        results: list[tuple[tuple[int, float], int, Router]] = []
        for tried, plan in enumerate(finalists[: 2 if graph.size > _LARGE else None], 1):
            router = self._routed(plan)
            cost = router.cost() + plan.penalty
            # Labels only add cost, so a plan that is already beaten need not try them.
            if not results or (len(router.blocked), cost) < min(score for score, _, _ in results):
                missing = _unlabelled(router)
                cost += missing * (_UNLABELLED_COST if few else _UNLABELLED_COST_IN_A_CROWD)
                results.append(((len(router.blocked), round(cost, 1)), missing, router))
            _, missing, best = min(results, key=lambda result: result[0])
            if tried >= _FINALISTS + len(mirrors) and not (missing and few):
                break
        return best

    def _plans(self, proposal: Proposal) -> list[Proposal]:
        """The proposal with each set of trunks that is worth trying."""
        schemes = [proposal.trunks]
        if proposal.trunks is None:
            schemes = [*trunk_schemes(self._graph, proposal.centres)]
        plans = []
        for trunks in schemes:
            bonus = _TRUNK_BONUS * sum(len(trunk.joins) for trunk in trunks or [])
            plans.append(Proposal(proposal.centres, proposal.penalty - bonus, trunks))
        return plans

    def _is_plain(self, proposal: Proposal) -> bool:
        """Whether a row draws the graph so simply that no search could improve on it."""
        graph = self._graph
        if graph.cells or proposal.centres.imag.any() or any(len(fan) > 3 for fan in graph.fans):
            return False
        skips = any(target > source + 1 for source, target in graph.ends)
        returns = {target for source, target in graph.ends if source > target + 1}
        return not skips and len(returns) <= 1 and len(graph.ends) <= 3 * graph.size

    def _finalists(self, plans: list[list[Proposal]]) -> list[Proposal]:
        """The plans to route in full, the most promising first.

        Every proposal is tried without trunks and with its first set, and only the best few with
        their other sets.
        """
        if self._graph.size > _LARGE and any(plan.trunks for group in plans for plan in group):
            plans = [[plan for plan in group if plan.trunks] for group in plans]
        if sum(map(len, plans)) == 1:
            return [plan for group in plans for plan in group]
        kept = _MOST_FINALISTS if len(self._graph.ends) <= FEW_ARCS else _FINALISTS
        scores: list[tuple[float, int, Proposal]] = []

        def try_out(numbers: Iterable[int], which: slice) -> None:
            for number in numbers:
                for plan in plans[number][which]:
                    limit = scores[kept - 1][0] if len(scores) >= kept else math.inf
                    router = self._router(plan, rough=True)
                    cost = router.route(limit - plan.penalty) + plan.penalty
                    scores.append((round(cost, 1), number, plan))
                    scores.sort(key=lambda score: score[0])

        try_out(range(len(plans)), slice(2))
        leading = list(dict.fromkeys(number for _, number, _ in scores))[:_TRIED_WITH_EVERY_TRUNK]
        try_out(dict.fromkeys([0, *leading]), slice(2, None))
        ranked = [plan for _, _, plan in scores]
        # The plainest layout gains most from refinement, so it always gets a full try.
        plainest = min(ranked, key=lambda plan: plan.penalty)
        rest = [plan for plan in ranked[1:kept] if plan is not plainest]
        return [ranked[0], *([] if plainest is ranked[0] else [plainest]), *rest]

    def _mirrors(self, finalists: list[Proposal], plans: list[list[Proposal]]) -> list[Proposal]:
        """The leading plan upside down, if it was proposed and is not among the first finalists.

        A rough routing often misjudges which way up is the better.
        """
        if len(self._graph.ends) > _MOST_ARCS_MIRRORED:
            return []
        flipped = finalists[0].centres.conj()
        if any(np.allclose(plan.centres, flipped) for plan in finalists[:_FINALISTS]):
            return []
        return [group[0] for group in plans if np.allclose(group[0].centres, flipped)]

    def _router(self, plan: Proposal, rough: bool) -> Router:
        return Router(self._graph, plan.centres, plan.trunks or [], rough, self._cache)

    def _routed(self, plan: Proposal) -> Router:
        graph = self._graph
        router = self._router(plan, rough=graph.size > _LARGE and not graph.is_dense)
        router.route()
        if len(graph.ends) < _MOST_ARCS_PERTURBED:
            router.sweep(router.order)
            router.perturb(min(_PERTURBATIONS, 2 * len(graph.ends)))
        router.sweep(router.order[:_MOST_ARCS_SWEPT])
        return router


def _unlabelled(router: Router) -> int:
    """How many arcs have no place for a label of ordinary size."""
    count = len(router.ends)
    if not 0 < count <= _MOST_ARCS_LABELLED:
        return 0
    obstacles = Obstacles(router, [_DUMMY_WIDTH] * count, 2 * _DUMMY_WIDTH)
    return count - len(assign({arc: obstacles.places(arc, _DUMMY_LABEL) for arc in range(count)}))
