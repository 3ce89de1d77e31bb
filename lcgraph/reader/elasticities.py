"""Loop elasticities: LΔ / Σ dLΔ, with Δ the determinant of I − Z(λ) without the loop's stages.

A determinant is the product of the solver's pivots. Each set of stages to leave out is a lane, in
which the arcs that touch it are 0, so one elimination serves thousands of loops.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lcgraph.core.dominance import Dominance
from lcgraph.reader.routes import Route
from lcgraph.solver.elimination import Elimination

Floats = NDArray[np.float64]

_NUMBERS_AT_ONCE = 4_000_000


def loop_elasticities(
    found: Dominance, loops: Sequence[Route], log_transmissions: Floats, durations: Floats
) -> Floats:
    """The elasticity of each loop; `loops` must hold all those of the leading part."""
    leader = found.leader
    source_of = {arc: source for arc, (source, _) in zip(leader.arcs, leader.ends, strict=True)}
    lanes: dict[tuple[int, ...], int] = {}
    lane_of = {
        row: lanes.setdefault(tuple(sorted(map(source_of.__getitem__, loop))), len(lanes))
        for row, loop in enumerate(loops)
        if all(map(source_of.__contains__, loop))
    }
    left_out = list(lanes)
    ordering = leader.ordering(found.vectors.hub)
    chunk = max(1, _NUMBERS_AT_ONCE // (ordering.cell_count + len(leader.arcs)))
    log_determinants = np.concatenate(
        [_log_determinants(found, left_out[at : at + chunk]) for at in range(0, len(lanes), chunk)]
    )
    # In logarithms, since both L and Δ can be too small for a float.
    rows = list(lane_of)
    log_weights = log_transmissions[rows] + log_determinants[list(lane_of.values())]
    weights = np.zeros(len(loops))
    weights[rows] = np.exp(log_weights - log_weights.max())
    return weights / float(weights @ durations)


def _log_determinants(found: Dominance, left_out: list[tuple[int, ...]]) -> Floats:
    leader, (hub, _, values, _) = found.leader, found.vectors
    kept = np.ones((len(leader.stages), len(left_out)), dtype=bool)
    for lane, stages in enumerate(left_out):
        kept[stages, lane] = False
    arcs = list(zip(leader.ends, found.transmissions, strict=True))
    masked = [t * (kept[source] & kept[target]) for (source, target), t in arcs]
    with np.errstate(all="ignore"):
        reduced = Elimination(leader.ordering(hub), masked)
        reached = reduced.from_hub()
        # The hub's pivot is 1 less its loop. At λ that is the flow which the left-out stages would
        # have brought back: a sum, where the difference could cancel to noise, or below 0.
        lost = sum(reached[source] * t * values[to] * ~kept[to] for (source, to), t in arcs)
        pivots = [np.where(kept[hub], lost, 1.0), *reduced.pivots.values()]
        return np.asarray(sum(map(np.log, pivots)))
