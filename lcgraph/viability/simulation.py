"""Simulating many runs under environmental and demographic stochasticity."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.dynamics.schedules import Schedule, Timetable, timetable
from lcgraph.dynamics.starts import CountsLike, is_total, start_counts
from lcgraph.dynamics.stepping import Counts, RangeGuard, Step, step_name, warn_of_underflow
from lcgraph.model.arc import SURVIVAL
from lcgraph.model.life_cycle import structure_of
from lcgraph.model.structure import require_kinds
from lcgraph.support.arguments import as_whole, require_table_size
from lcgraph.support.chunks import Chunk, Seed, run_chunks
from lcgraph.support.errors import ModelError
from lcgraph.support.limits import ROUNDING
from lcgraph.viability.environments import Climate, Cycles, read_environments
from lcgraph.viability.risk import Simulation

# Past this, chance is below a ten-millionth of a count, and floats no longer hold whole numbers.
_TOO_MANY_TO_DRAW = 1e15


def require_fates(step: Step) -> None:
    """Refuse at once what no run could get past."""
    require_kinds(structure_of(step.cycle), "Demographic chance")
    _require_chances(step, step.fixed_rates[:, None], np.ones((step.size, 1)), "")


def _require_chances(step: Step, rates: Counts, counts: Counts, when: str) -> None:
    survives = np.array([arc.kind == SURVIVAL for arc in step.cycle.arcs], dtype=bool)
    totals = np.zeros((step.size, rates.shape[1]))
    np.add.at(totals, step.sources[survives], rates[survives])
    for stage, run in np.argwhere((totals > 1 + ROUNDING) & (counts > 0))[:1]:
        raise ModelError(
            f"Survival out of the stage {step.cycle.stages[stage]!r}{step.place}{when} adds up to "
            f"{totals[stage, run]:.6g}, so its fates cannot be drawn. Make it 1 at most, and "
            "declare any births as fertility; or leave out demographic=True."
        )


def drawn(step: Step, counts: Counts, time: int, generator: np.random.Generator) -> Counts:
    """The counts a step later. An individual's births and its fate are independent."""
    rates = step.rates(counts, time)
    if not step.linear:
        _require_chances(step, rates, counts, f", in {step_name(time)},")
    following, undecided = np.zeros_like(counts), counts.copy()
    chance_left = np.ones((step.size, rates.shape[1]))
    for arc, source, target, rate in zip(
        step.cycle.arcs, step.sources, step.targets, rates, strict=True
    ):
        if arc.kind == SURVIVAL:
            share = np.minimum(rate / np.maximum(chance_left[source], 1e-300), 1.0)
            many = undecided[source] > _TOO_MANY_TO_DRAW
            moved = generator.binomial(np.where(many, 0, undecided[source]).astype(np.int64), share)
            moved = np.where(many, np.round(undecided[source] * share), moved)
            undecided[source] -= moved
            chance_left[source] -= rate
        else:
            expected = rate * counts[source]
            many = expected > _TOO_MANY_TO_DRAW
            moved = np.where(
                many, np.round(expected), generator.poisson(np.where(many, 0, expected))
            )
        following[target] += moved
    return following


_MOST_RUNS_PER_CHUNK = 2500
_COUNTS_PER_CHUNK = 2_000_000


def simulate(
    cycles: Cycles,
    initial: CountsLike,
    steps: int,
    *,
    runs: int = 1000,
    probabilities: Any = None,
    demographic: bool = False,
    schedule: Schedule | None = None,
    seed: Seed = None,
    executor: Executor | None = None,
) -> Simulation:
    """Runs of a population under environmental and demographic chance, and density dependence.

    Parameters
    ----------
    cycles, probabilities
        One life cycle, or one for each environment, as for `stochastic_growth`. A Markov chain
        starts in its stationary distribution.
    initial, schedule
        As for `project`. A total is spread by the stable distribution of the mean matrix.
    demographic
        Whether to follow whole individuals, with multinomial fates and Poisson births. Counts at
        the start must then be whole, and a total is spread at random.
    seed, executor
        The same seed gives the same runs, with or without a ``concurrent.futures.Executor``.

    Raises
    ------
    ModelError
        If a rate turns negative, or with `demographic` if survival out of a stage exceeds 1.

    Examples
    --------
    >>> runs = lc.simulate(lc.example("condor"), {"adult": 4}, 50, demographic=True, seed=1)
    >>> round(float(runs.extinction_risk(0).iloc[-1]), 1)
    0.2
    """
    named, climate = read_environments(cycles, probabilities)
    steps, runs = as_whole(steps, "The number of steps"), as_whole(runs, "The number of runs", 1)
    require_table_size((steps + 1) * runs, "Take fewer runs or steps")
    plan = timetable(named, schedule, steps)
    start = start_counts(next(iter(named.values())), initial, plan.before, climate.shares.tolist())
    if demographic:
        for phase in (plan.before, *plan.changes.values()):
            for step in phase:
                require_fates(step)
        _require_whole(plan.before[0], start, is_total(initial))
    job = _Runs(plan, climate, start, steps, demographic, demographic and is_total(initial))
    pieces = len(start) + len(plan.before[0].sources)
    size = max(min(_MOST_RUNS_PER_CHUNK, _COUNTS_PER_CHUNK // pieces), 1)
    totals, underflows = np.empty((steps + 1, runs)), []
    for own, (found, underflow) in run_chunks(
        job, runs, size, seed=seed, executor=executor, unit="runs"
    ):
        totals[:, own] = found
        underflows += [underflow] if underflow else []
    if underflows and plan.linear:
        warn_of_underflow(min(underflows))
    axes = pd.RangeIndex(steps + 1, name="time"), pd.RangeIndex(runs, name="run")
    return Simulation(pd.DataFrame(totals, *axes, copy=False))


def _require_whole(step: Step, start: Counts, spread: bool) -> None:
    names = ["The total"] if spread else [f"The count of stage {s!r}" for s in step.cycle.stages]
    for name, count in zip(names, [start.sum()] if spread else start, strict=True):
        if abs(count - round(count)) > ROUNDING * max(count, 1):
            raise ModelError(
                f"{name} is {count:g}, but demographic chance needs whole individuals."
            )


@dataclass(frozen=True)
class _Runs:
    plan: Timetable
    climate: Climate
    start: Counts
    steps: int
    demographic: bool
    scattered: bool

    def __call__(self, chunk: Chunk) -> tuple[Counts, int | None]:
        generator, guard = chunk.generator(), RangeGuard()
        counts = self._first_counts(generator, chunk.size)
        totals = np.empty((self.steps + 1, chunk.size))
        totals[0] = counts.sum(axis=0)
        states = self.climate.first(generator, chunk.size)
        with np.errstate(all="ignore"):
            for time, environments in self.plan.unrolled(self.steps):
                members = [np.flatnonzero(states == state) for state in range(len(environments))]
                parts = [
                    self._advanced(step, counts.take(own, axis=1), time, generator)
                    for step, own in zip(environments, members, strict=True)
                    if len(own)
                ]
                places = np.empty(chunk.size, dtype=np.intp)
                places[np.concatenate(members)] = np.arange(chunk.size)
                counts = np.hstack(parts).take(places, axis=1)
                totals[time + 1] = guard.totals(counts, time)
                states = self.climate.following(generator, states)
        return totals, guard.underflow

    def _advanced(
        self, step: Step, counts: Counts, time: int, generator: np.random.Generator
    ) -> Counts:
        return drawn(step, counts, time, generator) if self.demographic else step(counts, time)

    def _first_counts(self, generator: np.random.Generator, runs: int) -> Counts:
        total = self.start.sum()
        if self.scattered and 0 < total < np.iinfo(np.int64).max:
            return generator.multinomial(round(total), self.start / total, runs).T.astype(float)
        return np.repeat(
            (self.start.round() if self.demographic else self.start)[:, None], runs, axis=1
        )
