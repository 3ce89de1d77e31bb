"""Random sequences of projection matrices, their products, and averages over their steps."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from lcgraph.compiler.alignment import Cycles, Named, naming
from lcgraph.dynamics.projection import life_cycle_of
from lcgraph.dynamics.schedules import timetable
from lcgraph.dynamics.stepping import SMALLEST_TOTAL, Counts, Step
from lcgraph.dynamics.transients import cyclic_classes
from lcgraph.model.life_cycle import LifeCycle, numeric_graph
from lcgraph.solver.graph import operator, sum_into_matrix
from lcgraph.solver.solution import Solution, out_of_range
from lcgraph.stochastic.environments import (
    Environment,
    Switching,
    as_environment,
    distributions_of,
    read_switching,
)
from lcgraph.stochastic.random_steps import Marks, RandomStep, warn_of_corrections
from lcgraph.stochastic.weather import (
    Draws,
    generator_of,
    lone_run,
    require_possible,
    require_used,
    stream,
)
from lcgraph.support.arguments import as_whole, require_table_size
from lcgraph.support.batch import Floats, Indices
from lcgraph.support.chunks import Seed, seed_sequence
from lcgraph.support.errors import (
    LifeCycleError,
    LimitError,
    listing,
    warn,
)
from lcgraph.support.limits import ROUNDING

_LEAST_STEPS = 100
_MOST_BATCHES, _FEWEST_BATCHES = 50, 20
# A batch counts as independent of the next if it lasts this many times the environment's memory.
_MEMORIES_PER_BATCH = 10
_NUMBERS_PER_BLOCK = 1_000_000
_NEAR_UNDERFLOW, _LEAST_START = 1e-250, 1e-100
_RHYTHMIC = 0.9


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


def steps_under(cycles: Named, environment: Environment) -> list[RandomStep]:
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
        self.steps = steps_under(cycles, environment)
        self.size, self._switching = self.steps[0].step.size, switching
        self._block = max(
            _NUMBERS_PER_BLOCK // (self.size + max(len(own.step.varying) for own in self.steps)), 1
        )
        memory = max(switching.memory, score_memory(environment))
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
        sums = self._summed_matrices()
        links = [matrix > 0 for matrix in sums]
        mean = life_cycle_of(sum(sums) / sum(len(r.states) for r in self.runs), self.steps[0].step)
        self._starts = _starts(mean, _cohorts_are_alike(switching, environment))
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
            rates = random.rates.corrected(counts, 0, values, marks := Marks())
        marks.count_into(corrections)
        return rates

    def _summed_matrices(self) -> list[Any]:
        """By life cycle, the sum of its matrices over all the steps in which it holds."""
        sums = [np.zeros(len(own.step.sources)) for own in self.steps]
        corrections: Counter[str] = Counter()
        for run in self.runs:
            for times in self.blocks(0, len(run.states)):
                for state, places, draws in self.by_state(run, times):
                    rates = self._rates(state, draws, corrections).mean(axis=1)
                    sums[state] += self.steps[state].step.all_rates(rates) * len(places)
        warn_of_corrections(corrections, sum(len(run.states) for run in self.runs))
        return [sparse_matrix(own.step, rates) for rates, own in zip(sums, self.steps, strict=True)]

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

        The start is in the stages whose group is not 0. After each step all is scaled so that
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
        starts, order = self._starts, -1 if backward else 1
        vector = (groups > 0) * (
            starts.left if backward else starts.cohort if apart else starts.right
        )
        divisors, weights = (groups, starts.weights) if apart else (1, 1.0)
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
                    growth[at] = totals = np.bincount(groups, following * weights)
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
        sums = self.zeros(self.components.max())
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


class _Starts(NamedTuple):
    """By stage: w and v to start from, and the start and the weights that measure growth."""

    right: Floats
    left: Floats
    cohort: Floats
    weights: Floats


def _starts(mean: LifeCycle, cohorts_alike: bool) -> _Starts:
    """From each component of the mean matrix, so as to set off no wave in the stage structure.

    The cohorts of a periodic component never mix, and their total follows the luckiest. So one is
    followed alone, weighted by reproductive value to take out its cycle.
    """
    graph, starts = numeric_graph(mean), _Starts(*np.ones((4, len(mean.stages))))
    for part in graph.positive.components:
        if len(stages := part.stages) == 1:
            continue
        with suppress(LifeCycleError):
            found = Solution(graph, [part], "the growth rate").vectors
            for own, vector in ((starts.right, found.right), (starts.left, found.left)):
                own[stages] = np.maximum(vector / vector.max(), _LEAST_START)
        count, classes = cyclic_classes(graph, part)
        starts.cohort[stages] = starts.right[stages]
        if count > 1 and cohorts_alike:
            starts.cohort[stages] *= classes[stages] == 0
            starts.weights[stages] = starts.left[stages]
    return starts


def _cohorts_are_alike(switching: Switching, environment: Environment) -> bool:
    """Whether the years have no rhythm of their own, which could favour one cohort for good."""
    roots = np.array([environment.autocorrelation])
    if switching.transitions is not None:
        roots = np.append(roots, np.linalg.eigvals(switching.transitions))
    return not ((abs(roots) > _RHYTHMIC) & (abs(np.angle(roots)) > ROUNDING)).any()


def score_memory(environment: Environment) -> float:
    """The steps for which the scores stay alike: the sum of their autocorrelations."""
    if not any(own.deviation for own in distributions_of(environment).values()):
        return 0.0
    kept = abs(environment.autocorrelation)
    return kept / (1 - kept) if kept < 1 else math.inf


def sparse_matrix(step: Step, rates: Floats) -> Any:
    return sum_into_matrix(rates, step.targets, step.sources, (step.size, step.size), sparse=True)


def _groups(links: Any) -> Indices:
    """By stage, the first stage of its strongly connected component."""
    labels = connected_components(links, connection="strong")[1]
    return np.unique(labels, return_index=True)[1][labels]


def _components(links: Any) -> Indices:
    groups = _groups(links)
    looped = (np.bincount(groups)[groups] > 1) | (links.diagonal() > 0)
    return np.where(looped, np.unique(groups[looped]).searchsorted(groups) + 1, 0)
