"""Long-run growth in a random environment, simulated and by the small-noise approximation."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from lcgraph.compiler.alignment import Cycles, Named, naming
from lcgraph.demography.estimate import Estimate
from lcgraph.dynamics.projection import life_cycle_of
from lcgraph.dynamics.schedules import timetable
from lcgraph.dynamics.stepping import SMALLEST_TOTAL, Counts, operator, summing
from lcgraph.dynamics.transients import cyclic_classes
from lcgraph.model.life_cycle import numeric_graph
from lcgraph.solver.solution import out_of_range, solution
from lcgraph.support.arguments import as_whole, require_table_size
from lcgraph.support.batch import Floats, Indices
from lcgraph.support.chunks import Seed, seed_sequence
from lcgraph.support.errors import LimitError, ModelError, UndefinedError, listing, warn
from lcgraph.support.limits import ROUNDING
from lcgraph.viability.environments import (
    Environment,
    Switching,
    as_environment,
    distributions_of,
    read_switching,
)
from lcgraph.viability.random_steps import RandomStep, warn_of_corrections
from lcgraph.viability.weather import (
    Draws,
    generator_of,
    lone_run,
    require_possible,
    require_used,
    stream,
)

_LEAST_STEPS = 100
_MOST_BATCHES, _FEWEST_BATCHES = 50, 20
# A batch counts as independent of the next if it lasts this many times the environment's memory.
_MEMORIES_PER_BATCH = 10
_NUMBERS_PER_BLOCK = 1_000_000
_NEAR_UNDERFLOW = 1e-250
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
    allows for autocorrelation.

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


def read_years(
    cycles: Cycles, probabilities: Any, environment: Environment | None
) -> tuple[Named, Switching, Environment]:
    """The arguments that say how years differ, checked."""
    named, switching = read_switching(cycles, probabilities)
    for name, cycle in named.items():
        with naming(name):
            numeric_graph(cycle)
    environment = as_environment(environment)
    require_used(environment, named.values())
    require_possible(environment, named)
    return named, switching, environment


def _random_steps(cycles: Named, environment: Environment) -> list[RandomStep]:
    plan = timetable(cycles)
    steps = zip(plan.managed([])[0], plan.unfolded[0], strict=True)
    return [RandomStep(managed, unfolded, environment) for managed, unfolded in steps]


class Run(NamedTuple):
    """A sequence of years.

    Attributes
    ----------
    states, draws
        The position of the life cycle, and the random numbers, by time.
    edges
        The times that bound its batches. Steps before and after them only let the vectors settle.
    weight
        That of each of its steps in an average.
    """

    states: Indices
    draws: Draws
    edges: list[int]
    weight: float


class Years:
    """Random sequences of projection matrices, and averages over their steps.

    Attributes
    ----------
    steps : list of RandomStep
        By life cycle.
    runs : list of Run
    components : ndarray
        By stage, its strongly connected component under the arcs that ever have a positive rate:
        from 1 for those that hold a loop, and 0 for all other stages.
    strata : ndarray
        By life cycle, the group of steps in which its own are averaged. One run has one group.
    unseen : float
        The chance per step of a change in the environment that no run met.
    """

    def __init__(
        self, cycles: Named, switching: Switching, environment: Environment, steps: int, seed: Seed
    ) -> None:
        steps = as_whole(steps, "The number of steps", _LEAST_STEPS)
        drawn = len(distributions_of(environment)) + len(environment.catastrophes)
        require_table_size(steps * max(drawn, 1), "Take fewer steps")
        self.steps = _random_steps(cycles, environment)
        self.size, self._switching = self.steps[0].step.size, switching
        self._block = max(
            _NUMBERS_PER_BLOCK // (self.size + max(len(own.step.varying) for own in self.steps)), 1
        )
        memory = max(switching.memory, _memory(environment))
        self.runs = list(self._drawn_runs(environment, steps, memory, seed_sequence(seed)))
        several = len(self.runs) > 1
        self.strata = np.arange(len(cycles)) * several
        self._shares = switching.shares if several else np.ones(1)
        self._visits = np.array(
            [
                np.bincount(self.strata[run.states[first:end]], minlength=len(self._shares))
                for run in self.runs
                for first, end in pairwise(run.edges)
            ]
        )
        links = self._links()
        self.components = _components(sum(links))
        if (needed := _FEWEST_BATCHES * _MEMORIES_PER_BATCH * switching.memory) > steps:
            self._require_same_components(links, list(cycles), steps, needed)
        self.unseen = self._unseen(list(cycles), environment)

    def _drawn_runs(
        self, environment: Environment, steps: int, memory: float, seed: np.random.SeedSequence
    ) -> Iterator[Run]:
        switching = self._switching

        def run(number: int, edges: list[int], weight: float, first: int | None = None) -> Run:
            generator = generator_of(seed, "life cycles", number)
            states = np.array(switching.sequence(generator, edges[0] + edges[-1], first))
            draws = lone_run(environment, stream(seed, "weather", number), len(states))
            return Run(states, draws, edges, weight)

        batches = int(min(_MOST_BATCHES, steps / (_MEMORIES_PER_BATCH * memory or 1)))
        if batches >= _FEWEST_BATCHES:
            yield run(0, [steps // 10 + b * steps // batches for b in range(batches + 1)], 1.0)
            return
        possible = np.flatnonzero(switching.shares > 0).tolist()
        starts = possible * max(math.ceil(_MOST_BATCHES / len(possible)), 2)
        length = math.ceil(steps / len(starts))
        settling = max(length, _LEAST_STEPS, min(steps // 10, 20 * self.size))
        for number, state in enumerate(starts):
            # Each waits a step longer, so that a wave in the stage structure averages out.
            edges = [settling + number, settling + number + length]
            yield run(number, edges, switching.shares[state], state)

    def blocks(self, first: int, end: int) -> list[range]:
        """These times, in parts whose rates fit in memory."""
        return [range(at, min(at + self._block, end)) for at in range(first, end, self._block)]

    def by_state(self, run: Run, times: range) -> Iterator[tuple[int, Indices, Draws]]:
        """Each life cycle that holds at these times, with its places among them and its draws."""
        states = run.states[times.start : times.stop]
        for state in np.unique(states).tolist():
            places = np.flatnonzero(states == state)
            yield state, places, run.draws.of_runs(places + times.start)

    def _rates(self, state: int, draws: Draws, corrections: Counter[str]) -> Floats:
        """Of a life cycle's varying arcs, with a column for each step."""
        random = self.steps[state]
        counts = np.broadcast_to(1.0, (self.size, draws.scores.shape[1]))
        with np.errstate(all="ignore"):
            values = random.values(counts, draws, corrections)
            rates = random.rates.valid(counts, 0, values, corrections)
            random.rates.scale_survival(rates, counts, values, corrections)
        return rates

    def _links(self) -> list[Any]:
        """By life cycle, a sparse matrix of the arcs that were ever positive in it."""
        highest = [np.zeros(len(own.step.sources)) for own in self.steps]
        corrections: Counter[str] = Counter()
        for run in self.runs:
            for times in self.blocks(0, len(run.states)):
                for state, _, draws in self.by_state(run, times):
                    rates = self._rates(state, draws, corrections).max(axis=1)
                    highest[state] = np.maximum(
                        highest[state], self.steps[state].step.all_rates(rates)
                    )
        warn_of_corrections(corrections, sum(len(run.states) for run in self.runs))
        return [
            csr_array((rates, (own.step.targets, own.step.sources)), (self.size, self.size)) > 0
            for rates, own in zip(highest, self.steps, strict=True)
        ]

    def _require_same_components(
        self, links: Sequence[Any], names: list[str], steps: int, needed: float
    ) -> None:
        """Else a stage can fall behind for a whole spell, and short runs would not show it."""
        shared = np.bincount(self.components)[self.components] > 1
        shared &= self.components > 0
        for state in np.flatnonzero(self._switching.shares > 0).tolist():
            if not np.array_equal(_groups(links[state])[shared], _groups(sum(links))[shared]):
                raise LimitError(
                    f"The life cycles switch too rarely for {steps:,} steps, and in {names[state]} "
                    "some stages no longer lead to each other, so the growth depends on how long "
                    f"each spell lasts. That takes {1.01 * needed:,.0f} steps or more. Raise "
                    "steps, or use simulate over the time that matters."
                )

    def _unseen(self, names: list[str], environment: Environment) -> float:
        """Warn of the life cycles and catastrophes that no batch met."""
        shares, transitions = self._switching.shares, self._switching.transitions
        met, struck = np.zeros((len(shares),) * 2, bool), np.zeros(len(environment.catastrophes))
        for states, draws, (first, *_, end), _ in self.runs:
            met[states[first:end], states[first - 1 : end - 1]] = True
            struck += draws.strikes[:, first:end].sum(axis=1)
        chances = np.array([*shares, *(chance for chance, _ in environment.catastrophes)])
        missed = np.append(~met.any(axis=1), struck == 0) & (chances > 0)
        if missed.any():
            names = [*names, *(f"catastrophe {n + 1}" for n in range(len(struck)))]
            warn(
                f"The simulation never drew {listing(np.array(names)[missed].tolist())}, so the "
                f"result leaves out {chances[missed].sum():.2g} of all years. Take more steps."
            )
        switches = 0.0
        if transitions is not None and len(self.runs) > 1:
            switches = (transitions * shares)[~met].sum()
        return float(chances[missed].sum() + switches)

    def follow(
        self,
        run: Run,
        end: int,
        groups: Indices,
        *,
        apart: bool = False,
        backward: bool = False,
        floor: float = 0.0,
    ) -> Iterator[tuple[range, Counts, Floats]]:
        """Project from time 0 to `end`, or reproductive values from the run's end back to `end`.

        The start is 1 in the stages whose group is not 0. After each step all is scaled so that
        group 1 sums to 1; or, if the groups are followed `apart`, so that each does.

        Yields
        ------
        times, vectors, growth
            A block of steps, with a row for each: the vector after it, and what each group's sum
            was multiplied by.
        """
        fixed, varying = [], []
        for step in (own.step for own in self.steps):
            ends = (step.sources, step.targets) if backward else (step.targets, step.sources)
            kept = (groups[ends[0]] == groups[ends[1]]) | (not apart)
            fixed.append(operator(step.fixed_rates * kept, *ends, (self.size, self.size)))
            varying.append([column[step.varying] for column in (*ends, kept)])
        vector, order = (groups > 0).astype(float), -1 if backward else 1
        divisors = groups if apart else 1
        for times in self.blocks(*((end, len(run.states)) if backward else (0, end)))[::order]:
            rates: dict[int, Floats] = {}
            for state, places, draws in self.by_state(run, times):
                if len(kept := varying[state][2]):
                    own = self._rates(state, draws, Counter()).T * kept
                    rates.update(zip(places.tolist(), own, strict=True))
            vectors = np.empty((len(times), self.size))
            growth = np.empty((len(times), groups.max() + 1))
            with np.errstate(all="ignore"):
                for at, state in [*enumerate(run.states[times].tolist())][::order]:
                    following = fixed[state] @ vector
                    if at in rates:
                        rows, columns, _ = varying[state]
                        following += np.bincount(rows, rates[at] * vector[columns], self.size)
                    growth[at] = totals = np.bincount(groups, following)
                    vector = following / np.maximum(totals, SMALLEST_TOTAL)[divisors]
                    vectors[at] = vector = vector + floor * (groups > 0) if floor else vector
            yield times, vectors, growth

    def log_growth(self) -> Floats:
        """The logarithms of each component's growth, summed by batch and stratum.

        Each is followed on a scale of its own. On one scale, a component that falls far behind for
        a while would underflow and never return.
        """
        sums, underflows = self._log_growth(0.0)
        if underflows:
            low, high = self.average(sums)[0], self.average(self._log_growth(_NEAR_UNDERFLOW)[0])[0]
            if high.max() > low.max() + ROUNDING:
                raise LimitError(
                    "In long spells of one kind of year, a stage falls behind the others by more "
                    "than floating-point numbers can hold, and the growth depends on it. Use "
                    "simulate over the time that matters."
                )
        return sums

    def _log_growth(self, floor: float) -> tuple[Floats, bool]:
        sums = np.zeros((*self._visits.shape, self.components.max()))
        underflows, earlier = False, 0
        for run in self.runs:
            blocks = self.follow(run, run.edges[-1], self.components, apart=True, floor=floor)
            for times, counts, growth in blocks:
                if not np.isfinite(growth).all():
                    raise out_of_range()
                underflows |= bool(((counts > 0) & (counts < _NEAR_UNDERFLOW)).any())
                batches = np.searchsorted(run.edges, times, side="right") - 1
                kept = batches >= 0
                with np.errstate(divide="ignore"):
                    cells = earlier + batches[kept], self.strata[run.states[times]][kept]
                    np.add.at(sums, cells, np.log(growth[kept, 1:]))
            earlier += len(run.edges) - 1
        return sums, underflows

    def zeros(self, count: int) -> Floats:
        """A table for `average`, of this many quantities."""
        require_table_size(self._visits.size * count, "Take a smaller model")
        return np.zeros((*self._visits.shape, count))

    def average(self, sums: Floats) -> tuple[Floats, Floats]:
        """The mean per step of quantities that are summed by batch and stratum, and its errors.

        The errors have a row for each batch, and their squares add up to the mean's variance.
        """
        weights = np.array([run.weight for run in self.runs for _ in run.edges[1:]])
        visits = weights @ self._visits
        seen = visits > 0
        shares = self._shares[seen] / self._shares[seen].sum()
        with np.errstate(invalid="ignore"):
            means = np.einsum("b,bsq->sq", weights, sums[:, seen]) / visits[seen, None]
            residuals = sums[:, seen] - self._visits[:, seen, None] * means
            errors = np.einsum("b,s,bsq->bq", weights, shares / visits[seen], residuals)
            return shares @ means, errors * math.sqrt(len(weights) / (len(weights) - 1))


def _memory(environment: Environment) -> float:
    """The steps for which the scores stay alike: the sum of their autocorrelations."""
    if not any(own.deviation for own in distributions_of(environment).values()):
        return 0.0
    kept = abs(environment.autocorrelation)
    return kept / (1 - kept) if kept < 1 else math.inf


def _groups(links: Any) -> Indices:
    """By stage, the first stage of its strongly connected component."""
    labels = connected_components(links, connection="strong")[1]
    return np.unique(labels, return_index=True)[1][labels]


def _components(links: Any) -> Indices:
    groups = _groups(links)
    looped = (np.bincount(groups)[groups] > 1) | (links.diagonal() > 0)
    return np.where(looped, np.unique(groups[looped]).searchsorted(groups) + 1, 0)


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
    if switching.transitions is not None or _memory(environment):
        raise ModelError(
            "This approximation takes years to be independent. Give a vector of probabilities and "
            "no autocorrelation, or use stochastic_growth."
        )
    steps = _random_steps(named, environment)
    strikes, chances = _combinations(environment)
    moments = [_moments(own, environment, strikes) for own in steps]
    size = steps[0].step.size
    matrices = (
        csr_array(
            (share * step.all_rates(means @ chances), (step.targets, step.sources)), (size, size)
        )
        for share, step, (means, _) in zip(
            switching.shares, (own.step for own in steps), moments, strict=True
        )
    )
    graph = numeric_graph(life_cycle_of(sum(matrices), steps[0].step))
    found = solution(graph)
    count, cohorts = cyclic_classes(graph)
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
