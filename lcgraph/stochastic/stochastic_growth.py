"""Long-run growth in a random environment, simulated and by the small-noise approximation."""

import math
from itertools import product
from typing import Any

import numpy as np

from lcgraph.compiler.alignment import Cycles
from lcgraph.demography.estimate import Estimate
from lcgraph.dynamics.projection import life_cycle_of
from lcgraph.dynamics.transients import cyclic_classes
from lcgraph.model.life_cycle import numeric_graph
from lcgraph.solver.graph import summing
from lcgraph.solver.solution import solution
from lcgraph.stochastic.environments import (
    Environment,
)
from lcgraph.stochastic.random_matrices import (
    Years,
    read_years,
    score_memory,
    sparse_matrix,
    steps_under,
)
from lcgraph.stochastic.random_steps import RandomStep
from lcgraph.support.batch import Floats
from lcgraph.support.chunks import Seed
from lcgraph.support.errors import (
    LimitError,
    ModelError,
    UndefinedError,
    warn,
)
from lcgraph.support.limits import ROUNDING

_MOST_CATASTROPHES = 12
_SMALL_ERROR = 1e-3


def stochastic_growth(
    cycles: Cycles,
    *,
    probabilities: Any = None,
    environment: Environment | None = None,
    steps: int = 50_000,
    seed: Seed = None,
) -> Estimate:
    """λs, the long-run growth rate in a random environment, by simulation.

    log λs is the mean of log(N(t + 1) / N(t)) over one long run [1]_, whose years are those of a
    lone run of `simulate` with the same seed. A tenth as many steps come first, and are discarded.
    The variance is that of the simulation, from the means of up to 50 batches of steps, so it
    allows for autocorrelation. Of a periodic life cycle, one cohort is followed.

    If the environment remembers its past for more than 1/200 of `steps`, one run would see too
    little of it. The steps are then shared among 50 or more independent runs, and the steps of each
    life cycle are weighted by its long-run frequency.

    Parameters
    ----------
    cycles : LifeCycle, networkx.DiGraph, or a list or mapping of them
        One density-independent life cycle, or one for each kind of year. Stages are matched by
        name.
    probabilities : sequence, optional
        The chance of each life cycle (equal by default), or a Markov matrix with rows *to*.
    environment : Environment, optional
        How parameters vary from step to step. Impossible draws are corrected as in `simulate`.
    steps : int
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    Estimate
        Of λs; its ``log()`` is of log λs. It is 0 if some run of years leaves nobody alive. If the
        life cycle is reducible, it is that of the component that grows fastest.

    Raises
    ------
    UndefinedError
        If a life cycle is density dependent or has no matrix.
    LimitError
        If the life cycles switch too rarely for `steps`, and differ in which stages lead to which.

    Warns
    -----
    UserWarning
        If a life cycle or a catastrophe is so rare that it was never drawn.

    See Also
    --------
    small_noise_growth, stochastic_sensitivity

    References
    ----------
    .. [1] Caswell (2001), Matrix Population Models, section 14.3.

    Examples
    --------
    >>> years = [lc.from_matrix([[0.5]]), lc.from_matrix([[2.0]])]
    >>> round(lc.stochastic_growth(years, seed=1).value, 1)
    1.0
    >>> weather = lc.Environment(lognormal={"m": 1.0})
    >>> round(lc.stochastic_growth(lc.example("sparrow"), environment=weather, seed=1).value, 2)
    1.63
    """
    named, switching, environment = read_years(cycles, probabilities, environment)
    years = Years(named, switching, environment, steps, seed)
    logs, errors = years.average(years.log_growth())
    if not len(logs) or logs.max() == -np.inf:
        return Estimate(0.0, 0.0)
    value, best = math.exp(logs.max()), logs.argmax()
    return Estimate(value, value**2 * float(errors[:, best] @ errors[:, best] + years.unseen**2))


def small_noise_growth(
    cycles: Cycles, *, probabilities: Any = None, environment: Environment | None = None
) -> float:
    """Tuljapurkar's approximation of λs, for independent years that differ little.

    log λs ≈ log λ − τ² / 2λ², where λ is that of the mean matrix and τ² the variance of λ that its
    sensitivities give [1]_. The life cycles are taken as all the years there are, so covariances
    have the divisor n; popbio's have n − 1. If the life cycle is periodic, τ² is that which one
    cohort meets, since cohorts never mix.

    Parameters
    ----------
    cycles : LifeCycle, networkx.DiGraph, or a list or mapping of them
    probabilities : sequence, optional
        The chance of each life cycle; equal by default.
    environment : Environment, optional
        Its standard deviations and correlations give the mean matrix and τ², to second order.
        Each combination of catastrophes is one more kind of year.

    Returns
    -------
    float

    Raises
    ------
    ModelError
        For a Markov matrix or an autocorrelation.
    UndefinedError
        If a life cycle is density dependent or has no matrix, or components tie for λ.

    Warns
    -----
    UserWarning
        If catastrophes are too severe for the approximation.

    References
    ----------
    .. [1] Tuljapurkar (1990), Population Dynamics in Variable Environments, chapter 12.

    Examples
    --------
    >>> round(lc.small_noise_growth([lc.from_matrix([[0.9]]), lc.from_matrix([[1.1]])]), 4)
    0.995
    >>> lone = lc.from_matrix([["r"]], parameters={"r": 1})
    >>> round(lc.small_noise_growth(lone, environment=lc.Environment(lognormal={"r": 0.1})), 4)
    0.995
    """
    named, switching, environment = read_years(cycles, probabilities, environment)
    if switching.transitions is not None or score_memory(environment):
        raise ModelError(
            "This approximation takes years to be independent. Give a vector of probabilities and "
            "no autocorrelation, or use stochastic_growth."
        )
    steps = steps_under(named, environment)
    strikes, chances = _combinations(environment)
    moments = [_moments(own, environment, strikes) for own in steps]
    matrices = (
        sparse_matrix(own.step, share * own.step.all_rates(means @ chances))
        for share, own, (means, _) in zip(switching.shares, steps, moments, strict=True)
    )
    graph = numeric_graph(life_cycle_of(sum(matrices), steps[0].step))
    found = solution(graph)
    count, cohorts = cyclic_classes(graph, found.dominant)
    variance = logarithm = 0.0
    for share, own, (means, deviations) in zip(switching.shares, steps, moments, strict=True):
        step = own.step
        slopes = found.left[step.targets] * found.right[step.sources]
        slopes *= count / (found.root * (found.left @ found.right))
        by_cohort = summing(cohorts[step.varying_sources], count)
        weights = slopes[step.varying, None]
        # A year's growth over λ, by cohort and by combination of catastrophes.
        relative = np.bincount(cohorts[step.sources], slopes * step.fixed_rates, count)[:, None]
        relative = relative + by_cohort @ (weights * means)
        within = sum((by_cohort @ (weights * change)) ** 2 for change in deviations)
        variance += share * ((relative - 1) ** 2 + within).mean(axis=0) @ chances
        with np.errstate(divide="ignore"):
            gap = np.log(relative) + (relative - 1) ** 2 / 2
        logarithm += share * gap.mean(axis=0) @ chances if share else 0.0
    if environment.catastrophes and abs(logarithm) > _SMALL_ERROR:
        warn(
            "The catastrophes are too severe to count as small noise, so this approximation may "
            "be far off. Use stochastic_growth."
        )
    return float(found.root * math.exp(-variance / 2))


def _combinations(environment: Environment) -> tuple[Any, Floats]:
    """Which catastrophes strike, with a column for each possible combination; and its chance."""
    own = np.array([chance for chance, _ in environment.catastrophes])
    if len(own) > _MOST_CATASTROPHES:
        raise LimitError(
            f"There are {len(own)} catastrophes, and the limit for this approximation is "
            f"{_MOST_CATASTROPHES}. Use stochastic_growth."
        )
    strikes = np.array(list(product([False, True], repeat=len(own))), dtype=bool)
    chances = np.where(strikes, own, 1 - own).prod(axis=1)
    return strikes[chances > 0].T, chances[chances > 0]


def _moments(
    random: RandomStep, environment: Environment, strikes: Any
) -> tuple[Floats, list[Floats]]:
    """The mean of each varying rate, and its change with each independent source of variation.

    Both come from the rates at one standard deviation to either side, and have a column for each
    combination of catastrophes.
    """
    step, variation = random.step, random.variation
    counts = np.ones((step.size, strikes.shape[1]))

    def rates(scores: Floats) -> Floats:
        inputs = variation.shifted(step.inputs(counts), counts, scores)
        return step.varying_rates(variation.struck(inputs, counts, strikes), counts)

    values, vectors = np.linalg.eigh(environment.correlation.to_numpy(dtype=float))
    sources = (vectors * np.sqrt(np.maximum(values, 0.0))).T
    with np.errstate(all="ignore"):
        centre = rates(np.zeros(len(sources)))
        sides = [(rates(scores), rates(-scores)) for scores in sources]
        means = centre + sum((above + below) / 2 - centre for above, below in sides)
    if not (np.isfinite(means) & (means >= -ROUNDING)).all():
        raise UndefinedError(
            f"Within a standard deviation of the means, a rate{step.place} is negative or has no "
            "value, so the noise is not small. Use stochastic_growth."
        )
    return np.maximum(means, 0.0), [(above - below) / 2 for above, below in sides]
