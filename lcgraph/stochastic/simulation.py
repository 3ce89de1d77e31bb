"""Simulating many runs under uncertainty, environmental and demographic stochasticity."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcgraph.compiler.alignment import LONE_CYCLE, Cycles, Named, naming
from lcgraph.compiler.expansion import passing_stages
from lcgraph.compiler.individuals import unknown_via
from lcgraph.dynamics.management import Amounts, Ceiling, holds_nobody, parameters_in, read_actions
from lcgraph.dynamics.projection import CountsLike, is_total, start_counts
from lcgraph.dynamics.schedules import (
    Schedule,
    changed,
    cycles_in_turn,
    known_names,
    lacks_values,
    scheduled_names,
    timetable,
    unrolled,
    warn_of_lifted_survival,
)
from lcgraph.dynamics.stepping import (
    Counts,
    RangeGuard,
    folded_step,
    positions_of,
    warn_of_underflow,
)
from lcgraph.model.arc import Stage
from lcgraph.model.labels import stage_index
from lcgraph.model.life_cycle import LifeCycle, read_parameters, structure_of
from lcgraph.model.structure import require_kinds, stages_named
from lcgraph.stochastic.environments import Environment, Switching, as_environment, read_switching
from lcgraph.stochastic.random_steps import RandomStep, checked_individuals, warn_of_corrections
from lcgraph.stochastic.risk import Simulation
from lcgraph.stochastic.uncertain import (
    Uncertainty,
    draw_uncertain,
    warn_of_hidden_inputs,
    warn_of_lost_differences,
    with_stand_ins,
)
from lcgraph.stochastic.weather import (
    Draws,
    Weather,
    best_years,
    generator_of,
    require_fixed_durations,
    require_possible,
    require_used,
    stream,
    struck_cycles,
    varying_names,
)
from lcgraph.support.arguments import as_amount, as_whole, require_table_size
from lcgraph.support.batch import Floats, Indices
from lcgraph.support.chunks import Chunk, Seed, run_chunks, seed_sequence
from lcgraph.support.errors import ModelError, warn
from lcgraph.support.limits import MAX_TABLE_SIZE, ROUNDING

# Weather is drawn for this many runs at a time, whatever the model, so that all models meet the
# same. A chunk is such a block or, for a large model, an equal part of one.
_RUNS_PER_BLOCK = 2500
_NUMBERS_PER_CHUNK = 2_000_000
_WITH_CHANGES = " with its changes"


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
    environment: Environment | None = None,
    uncertainty: Uncertainty | None = None,
    changes: Mapping[str, Any] | None = None,
    add: Amounts | None = None,
    remove: Amounts | None = None,
    ceiling: Ceiling | None = None,
    counted: Any = None,
    in_turn: bool = False,
) -> Simulation:
    """Runs of a population under uncertainty, environmental and demographic stochasticity.

    A run draws its uncertain values, and takes `changes`. Each step then applies the schedule, the
    environment's draws, the catastrophes, the arcs, `remove`, `add` and `ceiling`, in that order.
    Head counts in formulas are those at the start of the step.

    Where draws alone make a rate negative it counts as 0, and where they lift survival out of a
    stage above 1 it is scaled back. With `demographic`, so is a mean above ``max_offspring``. One
    warning says how often.

    Parameters
    ----------
    cycles : LifeCycle, networkx.DiGraph, or a list or mapping of them
        One life cycle, or one for each kind of year. Stages are matched by name.
    initial : mapping, sequence or float
        As for `project`. A total is spread by the stable distribution of the mean matrix, at the
        parameters before any draw or change, so that all plans start alike.
    steps, runs : int
    probabilities : sequence, optional
        The chance of each life cycle (equal by default), or a Markov matrix with rows *to*, which
        starts in its stationary distribution.
    demographic : bool
        Whether to follow whole individuals. Fates are multinomial. Births are Poisson, or binomial
        with ``max_offspring``, and with ``via`` only survivors breed. Counts at the start must be
        whole, and a total is spread at random.
    schedule : mapping or pandas.DataFrame, optional
        As for `project`.
    seed : int or numpy.random.Generator, optional
        One number gives the same runs on any executor. With the same number of runs, it also gives
        each run the same uncertain values and the same good and bad years under any scenario, with
        or without `demographic`.
    executor : concurrent.futures.Executor, optional
    environment : Environment, optional
        How parameters vary from step to step.
    uncertainty : mapping or pandas.DataFrame, optional
        What is unknown, drawn once for each run: the distributions that `sample_parameters` takes,
        or a table of draws such as a bootstrap or a posterior. Runs take its rows in order, over
        and over, and any that remain take rows at random. Columns that name no parameter are
        passed over.
    changes : mapping, optional
        A plan, such as ``{"m": "m * 1.2"}``. It applies after the uncertain draws, which would
        overwrite the same change made by ``with_parameters``.
    add, remove, ceiling : optional
        As for `project`. With `demographic`, fractions of `add` and `remove` are rounded at
        random, and a ceiling keeps a random sample of as many whole individuals as fit under it.
    counted : stage, cluster, list or mapping, optional
        The stages that the totals add up, or ``{stage: weight}``. By default, everyone.
    in_turn : bool
        Whether the life cycles follow one another in their order, as in `project`. If they are
        seasons, steps and the chances of catastrophes are by the season.

    Returns
    -------
    Simulation

    Raises
    ------
    ModelError
        If an argument is wrong, a rate turns negative even without the draws, or with
        `demographic` if survival out of a stage exceeds 1.
    UndefinedError
        If a life cycle has no matrix, or with `demographic` lacks kinds.
    LimitError
        If a total overflows, or runs times steps exceeds 100,000,000.

    Warns
    -----
    UserWarning
        If draws had to be corrected; if `changes`, the schedule or a catastrophe lift survival
        above 1; if an uncertain parameter is derived from one that changes, or differs among the
        life cycles; or if a ``via`` seems to be missing.

    See Also
    --------
    viability, plot_risk, extinction_probability

    Examples
    --------
    >>> owl, weather = lc.example("spotted_owl"), lc.Environment(beta={"Pa": 0.02})
    >>> runs = lc.simulate(owl, {"adult": 15}, 50, environment=weather, demographic=True, seed=1)
    >>> round(float(runs.extinction_risk(0).iloc[-1]), 1)
    0.2
    """
    return prepare(
        cycles,
        initial,
        steps,
        runs=runs,
        probabilities=probabilities,
        demographic=demographic,
        schedule=schedule,
        seed=seed,
        environment=environment,
        uncertainty=uncertainty,
        changes=changes,
        add=add,
        remove=remove,
        ceiling=ceiling,
        counted=counted,
        in_turn=in_turn,
    ).run(executor)


def prepare(
    cycles: Cycles,
    initial: CountsLike,
    steps: int,
    *,
    runs: int = 1000,
    probabilities: Any = None,
    demographic: bool = False,
    schedule: Schedule | None = None,
    seed: Seed = None,
    environment: Environment | None = None,
    uncertainty: Uncertainty | None = None,
    changes: Mapping[str, Any] | None = None,
    add: Amounts | None = None,
    remove: Amounts | None = None,
    ceiling: Ceiling | None = None,
    counted: Any = None,
    in_turn: bool = False,
) -> "PreparedSimulation":
    """Check the arguments of `simulate`, and do all that comes before the runs."""
    for name, flag in (("demographic", demographic), ("in_turn", in_turn)):
        if not isinstance(flag, Real | np.bool_ | None):
            raise ModelError(f"{name} is {flag!r:.60}. Give true or false, without quotes.")
    if in_turn and probabilities is not None:
        raise ModelError("With in_turn, no life cycle is drawn. Leave out it or probabilities.")
    if in_turn:
        (named, seasons), switching = cycles_in_turn(cycles), None
    else:
        (named, switching), seasons = read_switching(cycles, probabilities), []
    steps, runs = as_whole(steps, "The number of steps"), as_whole(runs, "The number of runs", 1)
    require_table_size(max(steps, 1) * runs, "Take fewer runs or steps")
    environment, root = as_environment(environment), seed_sequence(seed)
    actions = read_actions(add, remove, ceiling, steps=steps)
    others = parameters_in(actions)

    known, generator = known_names(named.values(), others), generator_of(root, "uncertainty")
    uncertain = draw_uncertain(uncertainty, known, runs, generator)
    before, stand_ins = with_stand_ins(named, uncertain, others)
    planned = before if changes is None else changed(before, changes, others, _WITH_CHANGES)
    require_fixed_durations(uncertain.names, planned, "Simulate each of its values in turn")
    plan = timetable(
        planned, schedule, steps, before=None if changes is None else before, other_names=others
    )
    scheduled = [step.cycle for phase in plan.phases.values() for step in phase]
    changing = [*read_parameters(changes), *scheduled_names(schedule)]
    warn_of_hidden_inputs(named, uncertain.names, [*varying_names(environment), *changing])
    warn_of_lost_differences(named, uncertain.names)
    require_used(environment, [*named.values(), *planned.values(), *scheduled], others)
    if changes is not None and len(changes):
        planned = {name + _WITH_CHANGES: cycle for name, cycle in planned.items()}
    require_possible(environment, planned)
    altered = planned | struck_cycles(environment, planned)
    if demographic:
        _check_individuals(named, altered)
    else:
        latest = {**planned, **plan.scheduled}
        warn_of_lifted_survival(before, altered | latest | best_years(environment, latest))

    phases = {}
    for time, phase in plan.managed(actions, seasons).items():
        with naming(f"the schedule, from time {time}" if time else LONE_CYCLE):
            phases[time] = [
                RandomStep(managed, unfolded, environment, stand_ins, bool(demographic))
                for managed, unfolded in zip(phase, plan.unfolded[time], strict=True)
            ]
    expanded, first = plan.before[0].cycle, next(iter(named.values()))
    weights = None if switching is None else switching.shares.tolist()
    start = start_counts(
        first, initial, plan.before, weights, season=seasons[0] if seasons else None
    )
    if demographic:
        _require_whole(expanded, start, is_total(initial))
    job = _Runs(
        phases=phases,
        switching=switching,
        environment=environment,
        start=start,
        weights=None if counted is None else _weights(expanded, counted, passing_stages(first)),
        steps=steps,
        runs=runs,
        seed=root,
        demographic=bool(demographic),
        scattered=bool(demographic) and is_total(initial),
    )
    may_establish = counted is not None or (add is not None and len(add) > 0)
    return PreparedSimulation(job, uncertain.values, plan.linear, may_establish)


def _check_individuals(declared: Named, altered: Named) -> None:
    """Refuse now what a plan or a catastrophe makes impossible, however rarely it strikes."""
    for cycle in declared.values():
        require_kinds(structure_of(cycle), "Demographic stochasticity")
    for name, cycle in altered.items():
        if name not in declared and not lacks_values(cycle):
            with naming(name):
                checked_individuals(folded_step(cycle))
    if message := next(filter(None, map(unknown_via, declared.values())), ""):
        warn(message)


def _require_whole(cycle: LifeCycle, start: Counts, spread: bool) -> None:
    names = ["The total"] if spread else [f"The count of stage {s!r}" for s in cycle.stages]
    for name, count in zip(names, [start.sum()] if spread else start, strict=True):
        if abs(count - round(count)) > ROUNDING * max(count, 1):
            raise ModelError(
                f"{name} is {count:g}, but demographic stochasticity needs whole individuals. "
                "Round it."
            )


def _weights(cycle: LifeCycle, counted: Any, passing: Collection[Stage]) -> Floats:
    """What each stage adds to the total. A stage's own weight comes before its cluster's."""
    entries = counted.items() if isinstance(counted, Mapping | pd.Series) else [(counted, 1.0)]
    try:
        groups = [
            (
                stages_named(structure_of(cycle), names),
                as_amount(weight, f"The weight of {names!r}"),
            )
            for names, weight in entries
        ]
    except ModelError as error:
        raise ModelError(f"In counted: {error}") from None
    weights = np.zeros(len(cycle.stages))
    for stages, weight in sorted(groups, key=lambda group: -len(group[0])):
        weights[positions_of(cycle, stages)] = weight
    counting = [stage for stage, weight in zip(cycle.stages, weights, strict=True) if weight]
    if counting and all(stage in passing for stage in counting):
        raise holds_nobody(counting[0], "counted")
    if not weights.any():
        raise ModelError("counted counts nobody. Name a stage, or give one a weight above 0.")
    return weights


class _Outcome(NamedTuple):
    """What a chunk of runs gives. Counts that are too many to keep are None."""

    totals: Floats
    summed_counts: Floats | None
    final_counts: Floats | None
    corrections: Counter[str]
    underflow: int | None


@dataclass(frozen=True, kw_only=True)
class _Runs:
    """The job of a chunk. Without `switching`, the steps of a phase come in turn."""

    phases: dict[int, list[RandomStep]]
    switching: Switching | None
    environment: Environment
    start: Counts
    weights: Floats | None
    steps: int
    runs: int
    seed: np.random.SeedSequence
    demographic: bool
    scattered: bool

    @property
    def switches(self) -> bool:
        return self.switching is not None and len(self.switching.shares) > 1

    def table(self, rows: int) -> Floats | None:
        """Zeros with a column for each stage, unless that is past the size limit."""
        shape = rows, len(self.start)
        return np.zeros(shape) if shape[0] * shape[1] <= MAX_TABLE_SIZE else None

    def __call__(self, chunk: Chunk, uncertain: Floats) -> _Outcome:
        block, offset = divmod(chunk.rows.start, _RUNS_PER_BLOCK)
        width = min(_RUNS_PER_BLOCK, self.runs - block * _RUNS_PER_BLOCK)
        own = slice(offset, offset + chunk.size)
        weather = Weather(self.environment, stream(self.seed, "weather", block), width)
        of_states = generator_of(self.seed, "life cycles", block)
        generator = generator_of(self.seed, "individuals", chunk.rows.start)

        counts, guard = self._first_counts(generator, chunk.size), RangeGuard()
        totals, summed = np.empty((self.steps + 1, chunk.size)), self.table(self.steps + 1)
        corrections: Counter[str] = Counter()
        states = None

        def record(time: int, everyone: Floats) -> None:
            totals[time] = everyone if self.weights is None else self.weights @ counts
            if summed is not None:
                counts.sum(axis=1, out=summed[time])

        with np.errstate(all="ignore"):
            record(0, counts.sum(axis=0))
            for time, phase in unrolled(self.phases, self.steps):
                scores, strikes = weather.following()
                draws = Draws(scores[:, own], strikes[:, own], uncertain)
                if self.switching is None or not self.switches:
                    counts = phase[time % len(phase)](counts, time, draws, generator, corrections)
                else:
                    states = (
                        self.switching.first(of_states, width)
                        if states is None
                        else self.switching.following(of_states, states)
                    )
                    counts = _by_state(
                        phase, states[own], counts, time, draws, generator, corrections
                    )
                record(time + 1, guard.totals(counts, time))
        final = counts.T if self.runs * len(counts) <= MAX_TABLE_SIZE else None
        return _Outcome(totals, summed, final, corrections, guard.underflow)

    def _first_counts(self, generator: np.random.Generator, runs: int) -> Counts:
        total = self.start.sum()
        if self.scattered and 0 < total < np.iinfo(np.int64).max:
            drawn = generator.multinomial(round(total), self.start / total, runs)
            return np.ascontiguousarray(drawn.T, dtype=float)
        return np.repeat(
            (self.start.round() if self.demographic else self.start)[:, None], runs, axis=1
        )


def _by_state(
    phase: Sequence[RandomStep],
    states: Indices,
    counts: Counts,
    time: int,
    draws: Draws,
    generator: np.random.Generator,
    corrections: Counter[str],
) -> Counts:
    """The counts a step later, where each run takes the step that its state names."""
    members = [(states == state).nonzero()[0] for state in range(len(phase))]
    parts = [
        step(counts.take(own, axis=1), time, draws.of_runs(own), generator, corrections)
        for step, own in zip(phase, members, strict=True)
        if len(own)
    ]
    places = np.empty(len(states), dtype=np.intp)
    places[np.concatenate(members)] = np.arange(len(states))
    return np.concatenate(parts, axis=1).take(places, axis=1)


class PreparedSimulation(NamedTuple):
    """A simulation whose arguments have been checked."""

    job: _Runs
    uncertain: Floats
    linear: bool
    may_establish: bool

    def _chunk_size(self) -> int:
        """The largest equal part of a block whose numbers fit in a chunk."""
        steps = [random.step for phase in self.job.phases.values() for random in phase]
        arcs = max(len(step.sources if self.job.demographic else step.varying) for step in steps)
        most = max(_NUMBERS_PER_CHUNK // (len(self.job.start) + arcs), 1)
        sizes = range(min(most, _RUNS_PER_BLOCK), 0, -1)
        return next(size for size in sizes if _RUNS_PER_BLOCK % size == 0)

    def run(self, executor: Executor | None = None) -> Simulation:
        job = self.job
        totals = np.empty((job.steps + 1, job.runs))
        summed, final = job.table(job.steps + 1), job.table(job.runs)
        corrections: Counter[str] = Counter()
        underflows = []
        for own, outcome in run_chunks(
            job,
            job.runs,
            self._chunk_size(),
            executor=executor,
            load=lambda own: self.uncertain[:, own],
            unit="runs",
        ):
            totals[:, own] = outcome.totals
            if summed is not None and outcome.summed_counts is not None:
                summed += outcome.summed_counts
            if final is not None:
                final[own] = outcome.final_counts
            corrections += outcome.corrections
            underflows += [outcome.underflow] if outcome.underflow else []
        warn_of_corrections(corrections, job.runs * job.steps)
        if underflows and self.linear:
            warn_of_underflow(min(underflows))

        times, runs = pd.RangeIndex(job.steps + 1, name="time"), pd.RangeIndex(job.runs, name="run")
        result = Simulation(pd.DataFrame(totals, times, runs, copy=False))
        cycle = job.phases[0][0].step.cycle
        if summed is not None:
            result._mean_counts = pd.DataFrame(summed / job.runs, times, stage_index(cycle))
        if final is not None:
            result._final_counts = pd.DataFrame(final, runs, stage_index(cycle), copy=False)
        result._may_establish = self.may_establish
        if job.switches or len(self.uncertain) or varying_names(job.environment):
            result._draws = tuple(job.seed.generate_state(4).tolist())
        return result
