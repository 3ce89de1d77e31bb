"""The two eigenvectors of a strongly connected part, once its root is known."""

import math
from typing import NamedTuple

import numpy as np

from lcgraph.solver.elimination import Elimination
from lcgraph.solver.region import Region
from lcgraph.solver.root import out_of_range
from lcgraph.support.batch import Lanes, agreed, every, larger, where

# Rounding is magnified by one over a pivot, and by how far a stage outweighs the hub.
_SMALL_PIVOT = 1e-4
_HEAVY_STAGE = 1e4
_MOST_HUBS = 6
_NONE = -1


class Vectors(NamedTuple):
    """w and v by position in the part, both 1 at the hub.

    `least_pivot` says how far the other stages' own root lies below the part's, relatively.
    """

    hub: int
    shares: list[Lanes]
    values: list[Lanes]
    least_pivot: Lanes


def part_vectors(part: Region, transmissions: list[Lanes]) -> Vectors:
    """The vectors at the root, read from a hub that the part's growth really runs through."""
    tried: dict[int, Vectors] = {}
    hub = part.hub
    with np.errstate(all="ignore"):
        while hub not in tried and len(tried) < _MOST_HUBS:
            reduced = Elimination(part.ordering(hub), transmissions)
            found = Vectors(hub, reduced.from_hub(), reduced.to_hub(), reduced.least_pivot())
            tried[hub] = found
            hub = agreed(_better_hub(reduced, found))
            if hub == _NONE:
                return found
        return tried[agreed(_steadiest(list(tried.values())))]


def require_finite(vector: list[Lanes]) -> None:
    with np.errstate(all="ignore"):
        if not agreed(sum(vector) < math.inf):
            raise out_of_range()


def _better_hub(reduced: Elimination, found: Vectors) -> Lanes:
    """The first stage with a small pivot, or else one that far outweighs the hub."""
    weights = [share * value for share, value in zip(found.shares, found.values, strict=True)]
    choice: Lanes = _NONE
    if not every(sum(weights) < _HEAVY_STAGE):
        heaviest: Lanes = _HEAVY_STAGE
        for stage, weight in enumerate(weights):
            choice = where(weight > heaviest, stage, choice)
            heaviest = larger(heaviest, weight)
    if not every(found.least_pivot >= _SMALL_PIVOT):
        for stage, pivot in reversed(reduced.pivots.items()):
            choice = where(pivot < _SMALL_PIVOT, stage, choice)
    return choice


def _steadiest(candidates: list[Vectors]) -> Lanes:
    choice: Lanes = candidates[0].hub
    best: Lanes = -math.inf
    for found in candidates:
        better = found.least_pivot > best
        choice, best = where(better, found.hub, choice), where(better, found.least_pivot, best)
    return choice
