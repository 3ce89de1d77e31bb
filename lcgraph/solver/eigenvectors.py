"""The two eigenvectors of one strongly connected component, once its root is known."""

import math
from typing import NamedTuple

import numpy as np

from lcgraph.solver.graph import Elimination, Subgraph
from lcgraph.support.batch import (
    Batch,
    Floats,
    absolute,
    common,
    every,
    smaller,
    stacked,
    where,
)
from lcgraph.support.limits import ROUNDING, TIE

_LARGEST_RESIDUAL = 1e-3
# Rounding is magnified by one over a pivot, and by how far a stage's v·w exceeds the hub's.
_SMALL_PIVOT = 1e-4
_HEAVY_STAGE = 1e4
_MOST_HUBS = 6
NO_STAGE = -1


class Eigenvectors(NamedTuple):
    """w and v by position in the component, both 1 at the hub.

    `least_pivot` says how far the other stages' own root lies below the component's, relatively.
    It is 0 for vectors that must not be used.
    """

    hub: int
    right: Floats
    left: Floats
    least_pivot: Batch


def eigenvectors(component: Subgraph, transmissions: Floats, hub: int) -> Eigenvectors:
    """The vectors at the root, read from a hub that the component's growth really runs through."""
    tried: dict[int, Eigenvectors] = {}
    while hub not in tried and len(tried) < _MOST_HUBS:
        reduced = component.eliminate(transmissions, hub)
        right, left = (
            as_array(v, reduced.hub_loop) for v in (reduced.from_hub(), reduced.to_hub())
        )
        found, weights = Eigenvectors(hub, right, left, reduced.least_pivot()), right * left
        better = _better_hub(reduced, found.least_pivot, weights)
        # The vectors solve every stage's equation but the hub's, so this is their whole residual.
        # It is large, though the pivots look sound, at a hub far from the loops that set the root.
        if not every((residual := absolute(reduced.hub_loop - 1)) < ROUNDING):
            sound = residual < smaller(ROUNDING * weights.sum(axis=0), _LARGEST_RESIDUAL)
            if not every(sound):
                found = found._replace(least_pivot=where(sound, found.least_pivot, 0.0))
                heaviest = heaviest_stage(component, transmissions * (1 - ROUNDING))
                better = where(sound | (heaviest == NO_STAGE), better, heaviest)
        tried[hub] = found
        if (hub := int(common(better))) == NO_STAGE:
            break
    else:
        found = tried[int(common(_hub_with_largest_pivot(list(tried.values()))))]
        weights = found.right * found.left
    # A pivot overstates how far a tie is by as much as its stage's v·w falls short of the whole.
    if every(found.least_pivot * weights.min(axis=0) > ROUNDING * weights.sum(axis=0)):
        return found
    # The mean time since the hub bounds one over the distance to a tie, and costs no elimination.
    at_hand = component.is_dense and hub == NO_STAGE
    if at_hand and every(reduced.solve(right) * ROUNDING < right):
        return found
    apart = component.eliminate(transmissions * (1 + TIE), found.hub).least_pivot() > 0
    return found._replace(least_pivot=where(apart, found.least_pivot, 0.0))


def _better_hub(reduced: Elimination, least_pivot: Batch, weights: Floats) -> Batch:
    """The first stage with a small pivot, or else one whose v·w far exceeds the hub's."""
    choice: Batch = NO_STAGE
    if not every(weights <= _HEAVY_STAGE):
        weights[np.isnan(weights)] = 0
        choice = where(weights.max(axis=0) > _HEAVY_STAGE, weights.argmax(axis=0), choice)
    if not every(least_pivot >= _SMALL_PIVOT):
        for stage, pivot in reversed(reduced.pivots().items()):
            choice = where(pivot < _SMALL_PIVOT, stage, choice)
    return choice


def _hub_with_largest_pivot(candidates: list[Eigenvectors]) -> Batch:
    choice: Batch = candidates[0].hub
    best: Batch = -math.inf
    for found in candidates:
        better = found.least_pivot > best
        choice, best = where(better, found.hub, choice), where(better, found.least_pivot, best)
    return choice


def heaviest_stage(component: Subgraph, transmissions: Floats) -> Batch:
    """The stage with the largest v·w, by inverse iteration from just above the root."""
    reduced = component.eliminate(transmissions)
    right = left = np.ones((len(component.stages), *transmissions.shape[1:]))
    for _ in range(3):
        right, left = reduced.solve(right), reduced.solve_transposed(left)
        right, left = right / right.max(axis=0), left / left.max(axis=0)
    weights = right * left
    found = (weights.max(axis=0) > 0) & (reduced.least_pivot() > 0)
    return where(found, weights.argmax(axis=0), NO_STAGE)


def as_array(vector: list[Batch] | Floats, log_root: Batch) -> Floats:
    """The vector with an axis for the batch, even if it is the same for every parameter set."""
    array = stacked(vector)
    if isinstance(log_root, np.ndarray) and array.ndim == 1:
        return np.repeat(array[:, None], len(log_root), axis=1)
    return array
