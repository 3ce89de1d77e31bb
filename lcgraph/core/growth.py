"""λ and its two eigenvectors, by declared stage."""

import numpy as np

from lcgraph.core.dominance import Dominance
from lcgraph.core.numbers import Numbers
from lcgraph.solver.elimination import Elimination
from lcgraph.solver.vectors import require_finite
from lcgraph.support.batch import Lanes
from lcgraph.support.cache import cached


@cached
def growth(numbers: Numbers) -> Dominance:
    """`.root` is λ and `.log_root` its logarithm; `.leader` is the part that sets it."""
    return Dominance(numbers, numbers.whole.parts, numbers.weights, "the growth rate")


@cached
def shares(numbers: Numbers) -> list[Lanes]:
    """w by stage, on the scale of the leader's vectors; exactly 0 where the leader never leads."""
    if growth(numbers).leader is numbers.whole:
        return growth(numbers).vectors.shares
    with np.errstate(all="ignore"):
        require_finite(result := _around_hub(numbers).from_hub())
    return result


@cached
def values(numbers: Numbers) -> list[Lanes]:
    """v by stage, on the scale of the leader's vectors; exactly 0 where none reach the leader."""
    if growth(numbers).leader is numbers.whole:
        return growth(numbers).vectors.values
    with np.errstate(all="ignore"):
        require_finite(result := _around_hub(numbers).to_hub())
    return result


@cached
def _around_hub(numbers: Numbers) -> Elimination:
    found, whole = growth(numbers), numbers.whole
    hub = found.leader.stages[found.vectors.hub]
    transmissions = numbers.weights.select(whole.arcs).transmissions(found.log_root)
    return Elimination(whole.ordering(hub), transmissions)
