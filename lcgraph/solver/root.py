"""The growth rate of a strongly connected part, as the x = log λ at which its hub's loop is 1.

Above the root of the other stages, the logarithm of that loop is convex and falls with x, so
Newton's method climbs to the root from the left without passing it. A bracket catches the steps
from the right that land below the other stages' root.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from lcgraph.solver.elimination import Elimination
from lcgraph.solver.region import Region
from lcgraph.solver.weights import Weights
from lcgraph.support.batch import Lanes, agreed, every, larger, log, ratio, smaller, where
from lcgraph.support.errors import LimitError

_EPSILON = sys.float_info.epsilon
# Newton's method squares the error, so a step of this size leaves only rounding.
_LAST_STEP = 1e-8
_FREE_STEPS, _FREE_STRIDE = 6, 8.0
_MOST_BEND = 0.5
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


class _Trial(NamedTuple):
    """At some x: the logarithm of the hub's loop, minus its slope, and the least pivot."""

    excess: Lanes
    time: Lanes
    pivot: Lanes


def log_root(part: Region, weights: Weights) -> Lanes:
    """log λ of a part, given the weights of its own arcs."""
    ordering, longest = part.ordering(part.hub), weights.longest()

    def trial_at(x: Lanes) -> _Trial:
        transmissions = weights.transmissions(x)
        reduced = Elimination(ordering, transmissions)
        time = ratio(_loop_time(part, weights, transmissions, reduced), reduced.hub_loop)
        return _Trial(log(reduced.hub_loop), time, reduced.least_pivot())

    bracket: _Bracket | None = None
    x: Lanes = 0.0
    done: Lanes = False
    last: tuple[_Trial, Lanes] | None = None
    with np.errstate(all="ignore"):
        for iteration in range(_MOST_ITERATIONS):
            excess, time, pivot = trial = trial_at(x)
            step = ratio(excess, time)
            usable = (pivot > 0) & (time > 0) & (time < math.inf)
            arrived = usable & (abs(step) * larger(time, longest) <= _LAST_STEP * pivot)
            if done is False and every(arrived):
                return x + step
            # The bracket costs more than the elimination, so it waits until steps go astray.
            if (
                bracket is None
                and iteration < _FREE_STEPS
                and every(usable & (abs(step) < _FREE_STRIDE))
            ):
                step = step if last is None else _with_curvature(step, trial, *last)
                x, last = x + step, (trial, step)
                continue
            bracket = bracket or _Bracket(longest)
            following, closed = bracket.advance(x, where(usable, step, math.nan), excess, pivot)
            x = where(done, x, where(arrived, x + step, following))
            if every(done := done | arrived | closed):
                return x
    agreed(done)
    raise out_of_range()


def _with_curvature(step: Lanes, now: _Trial, before: _Trial, stride: Lanes) -> Lanes:
    """Halley's step, with the curvature of the cubic through this trial and the one before."""
    fall = ratio(before.excess - now.excess, stride)
    bend = ratio(step * (3 * fall - before.time - 2 * now.time), stride * now.time)
    return step / (1 - where(abs(bend) < _MOST_BEND, bend, 0.0))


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
            total = total + (duration - counted) * shares[source] * values[target] * transmission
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
