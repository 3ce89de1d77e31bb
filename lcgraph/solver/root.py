"""The growth rate of a strongly connected part, as the x = log λ at which its hub's loop is 1.

Above the root of the other stages, the logarithm of that loop is convex and falls with x, so
Newton's method climbs to the root from the left without passing it. A bracket catches the steps
from the right that land below the other stages' root.
"""

import math
import sys

import numpy as np

from lcgraph.model.errors import LimitError
from lcgraph.model.lanes import Lanes, agreed, every, larger, log, ratio, smaller, where
from lcgraph.solver.elimination import Elimination
from lcgraph.solver.region import Region
from lcgraph.solver.weights import Weights

_EPSILON = sys.float_info.epsilon
# Newton's method squares the error, so a step of this size leaves only rounding.
_LAST_STEP = 1e-8
_FIRST_STRIDE = 0.5
_STRIDE_GROWTH = 4.0
# A closed bracket holds a root only if the loop is about 1 there, or a pivot about 0.
_NEARLY = 1e-3
_MOST_ITERATIONS = 400


def out_of_range() -> LimitError:
    return LimitError(
        "The rates along some path multiply to a number beyond the range of floats (1e-308 to "
        "1e308). Declare long runs of stages as one arc with a list or survival_per_step, or "
        "check the rates for a wrong exponent."
    )


def log_root(part: Region, weights: Weights) -> Lanes:
    """log λ of a part, given the weights of its own arcs."""
    ordering, longest = part.ordering(part.hub), weights.longest()
    bracket = _Bracket(longest)
    x: Lanes = 0.0
    done: Lanes = False
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ITERATIONS):
            transmissions = weights.transmissions(x)
            reduced = Elimination(ordering, transmissions)
            pivot, excess = reduced.least_pivot(), log(reduced.hub_loop)
            time = _loop_time(part, weights, transmissions, reduced)
            step = ratio(excess * reduced.hub_loop, time)
            usable = (pivot > 0) & (time > 0) & (time < math.inf)
            error = larger(abs(excess), abs(step) * longest)
            arrived = usable & (error <= _LAST_STEP * pivot)
            if every(arrived) and done is False:
                return x + step
            following, closed = bracket.advance(x, where(usable, step, math.nan), excess, pivot)
            x = where(done, x, where(arrived, x + step, following))
            if every(done := done | arrived | closed):
                return x
    agreed(done)
    raise out_of_range()


def _loop_time(
    part: Region, weights: Weights, transmissions: list[Lanes], reduced: Elimination
) -> Lanes:
    """Σ duration × transmission over the ways from the hub back to it: minus the loop's slope."""
    shares, values = reduced.from_hub(), reduced.to_hub()
    total, counted = 0.0, 0
    if all(every(duration >= 1) for duration in weights.timings.values()):
        # Every arc's first step is counted at once, at the stage that the arc enters.
        total, counted = reduced.hub_loop, 1
        for stage in reduced.eliminated():
            total = total + shares[stage] * values[stage]
        if list(weights.timings) == [1]:
            return total
    for (source, target), duration, transmission in zip(
        part.ends, weights.durations, transmissions, strict=True
    ):
        if (duration == counted) is not True:
            total = total + (duration - counted) * transmission * shares[source] * values[target]
    return total


class _Bracket:
    """What is known of the root's place, and the next trial inside it."""

    def __init__(self, longest: Lanes) -> None:
        self._low: Lanes = -math.inf
        self._high: Lanes = math.inf
        self._credible: Lanes = False
        self._stride = _FIRST_STRIDE
        self._fineness = ratio(1.0, longest)

    def advance(self, x: Lanes, step: Lanes, excess: Lanes, pivot: Lanes) -> tuple[Lanes, Lanes]:
        """The next trial, and whether it is the root. `step` is NaN where Newton's is no use."""
        above = (pivot > 0) & (excess < 0)
        low = self._low = where(above, self._low, x)
        high = self._high = where(above, x, self._high)
        near = (step == step) & ((pivot < _NEARLY) | (excess > -_NEARLY))
        self._credible = where(above, near, self._credible)
        grain = 2 * _EPSILON * larger(abs(x), self._fineness)
        trial = x + where(above, -1, 1) * smaller(larger(abs(step), grain), self._stride)
        blind = where(above, x - self._stride, x + self._stride)
        fallback = where(high - low < math.inf, (low + high) / 2, blind)
        self._stride *= _STRIDE_GROWTH
        flat = (step == step) & (abs(excess) <= 2 * _EPSILON) & (pivot > _NEARLY)
        closed = (high - low <= 2 * grain) & self._credible
        following = where((trial > low) & (trial < high), trial, fallback)
        return where(flat, x, where(closed, high, following)), flat | closed
