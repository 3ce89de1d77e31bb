"""Long-run growth in a random environment."""

import math
from typing import Any

import numpy as np

from lcgraph.core.arguments import as_whole, require_room
from lcgraph.core.chunks import Seed, seed_sequence
from lcgraph.core.estimate import Estimate
from lcgraph.core.growth import growth, shares, values
from lcgraph.core.numbers import numbers
from lcgraph.dynamics.climate import Climate, Cycles, read_environments
from lcgraph.dynamics.schedules import naming, timetable
from lcgraph.dynamics.starts import mean_life_cycle
from lcgraph.dynamics.stepping import Step
from lcgraph.model.errors import ModelError

_LEAST_STEPS = 100
_BATCHES = 50
_SHARE_DISCARDED = 0.1


def stochastic_growth(
    cycles: Cycles, *, probabilities: Any = None, steps: int = 50_000, seed: Seed = None
) -> Estimate:
    """λs, the long-run growth rate when each step's life cycle is drawn at random.

    It is simulated over `steps`, after a tenth as many that are discarded. The variance is that of
    the simulation, from the means of 50 batches, so it allows for autocorrelation. Use ``.log()``
    for log λs.

    Parameters
    ----------
    cycles
        A life cycle for each environment, in a list or a mapping. Stages are matched by name.
    probabilities
        The chance of each (equal by default), or a Markov matrix with rows *to*.

    Examples
    --------
    >>> years = [lc.from_matrix([[0.5]]), lc.from_matrix([[2.0]])]
    >>> round(lc.stochastic_growth(years, seed=1).value, 1)
    1.0
    """
    environments, climate = _linear(cycles, probabilities)
    steps = as_whole(steps, "The number of steps", _LEAST_STEPS)
    require_room(steps, "Take fewer steps")
    discarded = int(steps * _SHARE_DISCARDED)
    states = climate.sequence(np.random.default_rng(seed_sequence(seed)), discarded + steps)
    matrices = [step.fixed_matrix for step in environments]
    counts, factors = np.ones(environments[0].size), np.empty(len(states))
    for time, state in enumerate(states):
        counts = matrices[state] @ counts
        factors[time] = total = counts.sum()
        if not total:
            return Estimate(0.0, 0.0)
        counts /= total
    logs = np.log(factors[discarded:])
    means = [batch.mean() for batch in np.array_split(logs, _BATCHES)]
    value = math.exp(logs.mean())
    return Estimate(value, value**2 * float(np.var(means, ddof=1)) / _BATCHES)


def small_noise_growth(cycles: Cycles, *, probabilities: Any = None) -> float:
    """Tuljapurkar's approximation of λs, for independent environments that differ little.

    log λs ≈ log λ − τ² / 2λ², where λ is that of the mean matrix and τ² the variance of λ that its
    sensitivities give. The life cycles are taken as all the environments there are, so covariances
    have the divisor n; popbio's have n − 1.

    Examples
    --------
    >>> round(lc.small_noise_growth([lc.from_matrix([[0.9]]), lc.from_matrix([[1.1]])]), 4)
    0.995
    """
    environments, climate = _linear(cycles, probabilities)
    if climate.transitions is not None:
        raise ModelError(
            "This approximation takes years to be independent. Give a vector of probabilities, or "
            "use stochastic_growth for a Markov matrix."
        )
    mean = numbers(mean_life_cycle(environments, climate.shares.tolist()))
    w, v, rate = np.array(shares(mean)), np.array(values(mean)), growth(mean).root
    relative = np.array([v @ (step.fixed_matrix @ w) for step in environments]) / (rate * (v @ w))
    return float(rate * math.exp(-(climate.shares @ (relative - 1) ** 2) / 2))


def _linear(cycles: Cycles, probabilities: Any) -> tuple[list[Step], Climate]:
    named, climate = read_environments(cycles, probabilities)
    for name, cycle in named.items():
        with naming(name):
            numbers(cycle)
    return timetable(named).before, climate
