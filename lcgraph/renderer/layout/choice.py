"""Choosing among layouts: rank all cheaply, then route the best few in full."""

from lcgraph.renderer.layout.places import Ink, assign
from lcgraph.renderer.layout.proposals import Proposal
from lcgraph.renderer.layout.routing import Router
from lcgraph.renderer.layout.sketch import FEW_ARCS, Sketch
from lcgraph.renderer.layout.trunks import Trunk, trunk_schemes

_FINALISTS, _MOST_FINALISTS = 3, 7
_SHAKES, _MOST_ARCS_SHAKEN = 16, 60
# Positions must not depend on real labels or weights, so every arc tries this label and width.
_DUMMY_LABEL, _DUMMY_WIDTH = (23.0, 6.0), 1.4
_UNLABELLED, _UNLABELLED_IN_A_CROWD = 45.0, 14.0
_MOST_ARCS_LABELLED = 120
_TRUNK_BONUS = 3.0
_LARGE = 40


def best_routing(sketch: Sketch, proposals: list[Proposal]) -> Router:
    plans = [
        (proposal, trunks)
        for proposal in proposals
        for trunks in trunk_schemes(sketch, proposal.centres)
    ]
    if sketch.size > _LARGE and any(trunks for _, trunks in plans):
        plans = [plan for plan in plans if plan[1]]
    if len(plans) == 1 or _is_plain(sketch, *plans[0]):
        return _routed(sketch, *plans[0])
    ranked = sorted(plans, key=lambda plan: _first_impression(sketch, *plan))
    # The plainest layout is at its worst before it is refined, so it always gets a full try.
    plainest = min(ranked, key=lambda plan: plan[0].charge)
    finalists = [ranked[0], *([plainest] if plainest is not ranked[0] else [])]
    finalists += [plan for plan in ranked[1:_MOST_FINALISTS] if plan is not plainest]
    results = []
    for proposal, trunks in finalists[: 2 if sketch.size > _LARGE else None]:
        router = _routed(sketch, proposal, trunks)
        missing = _unlabelled(router)
        each = _UNLABELLED if len(sketch.links) <= FEW_ARCS else _UNLABELLED_IN_A_CROWD
        cost = router.cost() + _charge(proposal, trunks) + each * missing
        results.append(((len(router.blocked), round(cost, 2)), missing, router))
        _, missing, best = min(results, key=lambda result: result[0])
        if len(results) >= _FINALISTS and (not missing or len(sketch.links) > FEW_ARCS):
            break
    if best.blocked and len(proposals) > 1:  # The last is the ring, in which every arc has a way.
        return _routed(sketch, proposals[-1], [])
    return best


def _is_plain(sketch: Sketch, proposal: Proposal, trunks: list[Trunk]) -> bool:
    """Whether a row draws the graph so simply that no search could better it."""
    if proposal.centres.imag.any() or any(len(fan) > 3 for fan in sketch.fans):
        return False
    skips = any(link.target > link.source + 1 for link in sketch.links)
    returns = {link.target for link in sketch.links if link.source > link.target + 1}
    return not skips and not trunks and len(returns) <= 1 and len(sketch.links) <= 3 * sketch.size


def _charge(proposal: Proposal, trunks: list[Trunk]) -> float:
    return proposal.charge - _TRUNK_BONUS * sum(len(trunk.joins) for trunk in trunks)


def _first_impression(sketch: Sketch, proposal: Proposal, trunks: list[Trunk]) -> float:
    router = Router(sketch, proposal.centres, trunks, thorough=False)
    return round(router.cost() + _charge(proposal, trunks), 2)


def _routed(sketch: Sketch, proposal: Proposal, trunks: list[Trunk]) -> Router:
    router = Router(sketch, proposal.centres, trunks, thorough=True)
    if len(sketch.links) < _MOST_ARCS_SHAKEN:
        router.sweep(router.order)
        router.shake(min(_SHAKES, 2 * len(sketch.links)))
    router.sweep(router.order[: _MOST_ARCS_LABELLED * 5])
    return router


def _unlabelled(router: Router) -> int:
    count = len(router.links)
    if not 0 < count <= _MOST_ARCS_LABELLED:
        return 0
    ink = Ink(router, [_DUMMY_WIDTH] * count, 2 * _DUMMY_WIDTH)
    return count - len(assign({arc: ink.spots(arc, _DUMMY_LABEL) for arc in range(count)}))
