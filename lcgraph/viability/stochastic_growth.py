"""Long-run growth in a random environment."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from lcgraph.compiler.alignment import Cycles, naming
from lcgraph.demography.estimate import Estimate
from lcgraph.dynamics.projection import mean_life_cycle
from lcgraph.dynamics.schedules import timetable
from lcgraph.dynamics.stepping import SMALLEST_TOTAL, Counts, Step, operator
from lcgraph.model.life_cycle import numeric_graph
from lcgraph.solver.solution import solution
from lcgraph.support.arguments import as_whole, require_table_size
from lcgraph.support.chunks import Seed, seed_sequence
from lcgraph.support.errors import ModelError
from lcgraph.viability.switching import Switching, read_switching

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
    environments, switching = _linear(cycles, probabilities)
    steps = as_whole(steps, "The number of steps", _LEAST_STEPS)
    require_table_size(steps, "Take fewer steps")
    discarded = int(steps * _SHARE_DISCARDED)
    states = switching.sequence(np.random.default_rng(seed_sequence(seed)), discarded + steps)
    logs = _log_growth_by_part(environments, states, discarded)
    sums = logs[:, logs.sum(axis=0).argmax()]
    if np.isneginf(sums).any():
        return Estimate(0.0, 0.0)
    value = math.exp(sums.sum() / steps)
    means = sums / np.diff(_batch_edges(steps))
    return Estimate(value, value**2 * float(np.var(means, ddof=1)) / _BATCHES)


def _batch_edges(steps: int) -> NDArray[np.intp]:
    return np.arange(_BATCHES + 1) * steps // _BATCHES


def _log_growth_by_part(environments: list[Step], states: list[int], discarded: int) -> Counts:
    """Summed by batch, for each strongly connected part on a scale of its own.

    On one scale, a part that falls far behind for a while would underflow and never return.
    """
    matrices = [csr_array(step.fixed_matrix) for step in environments]
    count, parts = connected_components(sum(matrices) > 0, connection="strong")
    within = [
        operator(
            s.fixed_rates * (parts[s.sources] == parts[s.targets]),
            s.targets,
            s.sources,
            (s.size, s.size),
        )
        for s in environments
    ]
    counts, logs = np.ones(len(parts)), np.zeros((_BATCHES + 1, count))
    edges = [0, *(discarded + _batch_edges(len(states) - discarded))]
    with np.errstate(divide="ignore"):
        for batch, (first, end) in zip(logs, pairwise(edges), strict=True):
            for state in states[first:end]:
                counts = within[state] @ counts
                totals = np.bincount(parts, counts)
                batch += np.log(totals)
                counts /= np.maximum(totals, SMALLEST_TOTAL)[parts]
    return logs[1:]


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
    environments, switching = _linear(cycles, probabilities)
    if switching.transitions is not None:
        raise ModelError(
            "This approximation takes years to be independent. Give a vector of probabilities, or "
            "use stochastic_growth for a Markov matrix."
        )
    mean = numeric_graph(mean_life_cycle(environments, switching.shares.tolist()))
    w, v, rate = solution(mean).right, solution(mean).left, solution(mean).root
    relative = np.array([v @ (step.fixed_matrix @ w) for step in environments]) / (rate * (v @ w))
    return float(rate * math.exp(-(switching.shares @ (relative - 1) ** 2) / 2))


def _linear(cycles: Cycles, probabilities: Any) -> tuple[list[Step], Switching]:
    named, switching = read_switching(cycles, probabilities)
    for name, cycle in named.items():
        with naming(name):
            numeric_graph(cycle)
    return timetable(named).before, switching
