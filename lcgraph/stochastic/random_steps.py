"""One step of many runs, at drawn values and with or without demographic stochasticity."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from lcgraph.compiler.expansion import passing_stages
from lcgraph.compiler.folding import spliced
from lcgraph.compiler.individuals import (
    Individuals,
    impossible_fates,
    individuals,
    require_declared_fates,
)
from lcgraph.compiler.rewriting import unused_name
from lcgraph.dynamics.management import TOO_MANY_TO_DRAW, ManagedStep, binomial
from lcgraph.dynamics.stepping import (
    Counts,
    Formula,
    Step,
    all_valid,
    folded_step,
    positions_of,
    step_name,
)
from lcgraph.expressions.program import Inputs
from lcgraph.expressions.syntax import Count, normalise
from lcgraph.model.arc import via_fertilities
from lcgraph.model.life_cycle import LifeCycle, evaluated, parameter_names, rebuild, structure_of
from lcgraph.solver.graph import operator, summing
from lcgraph.stochastic.environments import Environment
from lcgraph.stochastic.weather import Draws, Variation
from lcgraph.support.batch import Floats, Indices
from lcgraph.support.errors import warn
from lcgraph.support.limits import ROUNDING

CAPPED = "capped"
_NEGATIVE = "made a rate or an amount negative, and it was taken as 0,"
_ABOVE_ONE = "lifted survival out of a stage above 1, and it was scaled back,"
# Factors settle in a round for each stage that is passed in a row.
_MOST_ROUNDS = 50
_TOO_MANY = "gave more young than max_offspring or via allows, and they were cut back,"


def warn_of_corrections(corrections: Counter[str], steps: int) -> None:
    """Say how often draws had to be corrected, out of this many steps of all runs."""

    def how_often(kind: str) -> str:
        return f"in {corrections[kind]:,} of {steps:,} steps ({corrections[kind] / steps:.2%})"

    if corrections[CAPPED]:
        warn(
            f"A standard deviation of the environment was capped {how_often(CAPPED)}, since an "
            "uncertain, scheduled or density-dependent mean left no distribution of its family "
            "with that deviation. Give a smaller one, or keep the mean further from its limits."
        )
    if kinds := [kind for kind in (_NEGATIVE, _ABOVE_ONE, _TOO_MANY) if corrections[kind]]:
        warn(
            f"The draws {'; and '.join(f'{kind} {how_often(kind)}' for kind in kinds)}. That moves "
            "the means. Write each fate as survival times a conditional chance, such as s*g and "
            "s*(1 - g), and draw chances from a beta."
        )


class Marks(dict[str, Any]):
    """By kind of correction, the runs that needed one in a step, however many."""

    def add(self, kind: str, runs: Any) -> None:
        self[kind] = self.get(kind, False) | runs

    def count_into(self, corrections: Counter[str]) -> None:
        corrections.update({kind: int(np.sum(runs)) for kind, runs in self.items()})


class Values(NamedTuple):
    """The parameters and head counts of one step.

    Attributes
    ----------
    inputs
        With every draw.
    undrawn
        Gives them with the catastrophes alone. What is impossible even then is the model's fault.
    """

    inputs: Inputs
    undrawn: Callable[[], Inputs]

    def with_counts(self, heads: Inputs) -> "Values":
        return Values({**self.inputs, **heads}, lambda: {**self.undrawn(), **heads})


class RandomStep:
    """A managed step under an environment and uncertain parameters.

    Call it under ``np.errstate(all="ignore")``.

    Parameters
    ----------
    managed : ManagedStep
    unfolded : LifeCycle
        The step's life cycle, with any arcs of duration 0 apart.
    environment : Environment
    uncertain : sequence of str
        The parameters that `Draws.uncertain` gives values to.
    demographic : bool

    Attributes
    ----------
    step : Step
        In which the arcs that depend on a draw count as varying.
    """

    def __init__(
        self,
        managed: ManagedStep,
        unfolded: LifeCycle,
        environment: Environment,
        uncertain: Sequence[str] = (),
        demographic: bool = False,
    ) -> None:
        self.managed, self.variation = managed, Variation(environment, managed)
        self._uncertain, step = uncertain, managed.step
        drawn = [*self.variation.names, *uncertain]
        self.rates = DrawnRates(step, unfolded, drawn)
        self.step = self.rates.step
        self._whole = _whole(self.rates, unfolded, drawn) if demographic else None

    def values(self, counts: Counts, draws: Draws, corrections: Counter[str]) -> Values:
        """Each run's uncertain values, then the environment's draws, then its catastrophes."""
        own, variation = self.step.inputs(counts), self.variation
        inputs = own | dict(zip(self._uncertain, draws.uncertain, strict=True))
        inputs, capped = variation.drawn(inputs, counts, draws.scores)
        corrections[CAPPED] += capped
        return Values(
            variation.struck(inputs, counts, draws.strikes),
            lambda: variation.struck(own, counts, draws.strikes),
        )

    def __call__(
        self,
        counts: Counts,
        time: int,
        draws: Draws,
        generator: np.random.Generator,
        corrections: Counter[str],
    ) -> Counts:
        """The counts one step after `time`. Corrections to the draws are counted by kind."""
        if self._whole is None and not (len(self.step.varying) or self.managed.actions):
            return self.step.following(counts, None)
        values, managed = self.values(counts, draws, corrections), self.managed
        marks = Marks()
        if self._whole is not None:
            following = self._whole(counts, time, values, generator, marks)
        elif len(self.step.varying):
            rates = self.rates.corrected(counts, time, values, marks)
            following = self.step.following(counts, rates)
        else:
            following = self.step.following(counts, None)
        if managed.actions:
            amounts = managed.amounts(values.inputs, counts, time)
            if not all_valid(amounts):
                undrawn = managed.amounts(values.undrawn(), counts, time)
                marks.add(_NEGATIVE, _zero_negatives(amounts, undrawn, np.True_))
                amounts = managed.checked(amounts, values.inputs, counts, time)
            managed.apply(following, amounts, None if self._whole is None else generator)
        marks.count_into(corrections)
        return following


def _zero_negatives(values: Floats, undrawn: Floats, matter: Any) -> Any:
    """Put 0 where draws alone make a value negative, and say in which runs that mattered."""
    excused = (values < -ROUNDING) & (undrawn >= -ROUNDING)
    values[excused] = 0.0
    return (excused & matter).any(axis=0)


class DrawnRates:
    """The rates of a step's varying arcs at drawn values, corrected if draws alone break them.

    Folding multiplies the rates of arcs of duration 0 with those before them. These rates are
    corrected one by one, and reach the folded arcs as *factors*: parameters that are otherwise 1.

    Parameters
    ----------
    step : Step
    unfolded : LifeCycle
        Its life cycle, with any arcs of duration 0 apart.
    drawn : collection of str
        The parameters that will be given a value for each run.

    Attributes
    ----------
    step : Step
        In which the arcs that depend on a draw count as varying.
    """

    def __init__(self, step: Step, unfolded: LifeCycle, drawn: Collection[str] = ()) -> None:
        self._apart: DrawnRates | None = None
        self._factors: dict[int, str] = {}
        if drawn:
            step = folded_step(unfolded, step.place, drawn)
            if step.unfolded is not None:
                self._factors = _factors(step.unfolded)
                step = folded_step(unfolded, step.place, drawn, self._factors)
        if step.unfolded is not None:
            self._apart = DrawnRates(step.unfolded, unfolded)
            self._factor_rows = step.unfolded.varying.searchsorted(list(self._factors))
        self.step = step
        self._survives = step.survives[step.varying]
        count = len(step.varying)
        stages, self._stage_of = np.unique(step.varying_sources, return_inverse=True)
        self._stages = stages
        weights, shape = self._survives.astype(float), (len(stages), count)
        self._leaving = operator(weights, self._stage_of, np.arange(count), shape)

    def corrected(self, counts: Counts, time: int, values: Values, marks: Marks) -> Floats:
        """The rates by varying arc and run, with every correction."""
        values = self.with_factors(counts, time, values, marks)
        rates = self.valid(counts, time, values, marks)
        self.scale_survival(rates, counts, values, marks)
        return rates

    def with_factors(
        self,
        counts: Counts,
        time: int,
        values: Values,
        marks: Marks,
        whole: bool = False,
    ) -> Values:
        """The values with the factors. With `whole`, survival still above 1 is a ModelError."""
        if (apart := self._apart) is None:
            return values
        own = apart.step.head_counts(counts)
        given, undrawn = {**own, **values.inputs}, values.undrawn
        values = Values(given, lambda: {**own, **undrawn()})
        factors = np.ones((len(self._factors), counts.shape[1]))
        for _ in range(1 if apart.step.linear else _MOST_ROUNDS):
            raw, tally = apart.step.varying_rates(values.inputs, counts), Marks()
            if all_valid(raw) and (apart._leaving @ raw).max(initial=0.0) <= 1 + ROUNDING:
                rates = raw
            else:
                present = apart.step.present(raw, counts)
                rates = apart.corrected(present, time, values, tally)
            rows, before = self._factor_rows, factors
            factors = np.nan_to_num(rates[rows] / raw[rows], nan=1.0)
            named = dict(zip(self._factors.values(), factors, strict=True))
            values = Values(given | named, values.undrawn)
            if np.array_equal(factors, before):
                break
        if whole and rates is not raw:
            totals = (apart._leaving @ rates) * present[apart._stages]
            for row, run in np.argwhere(totals > 1 + ROUNDING)[:1]:
                stage, when = self.step.cycle.stages[apart._stages[row]], f", in {step_name(time)},"
                raise impossible_fates(stage, totals[row, run], self.step.place + when)
        for kind, runs in tally.items():
            marks.add(kind, runs)
        return values

    def add_slopes_through_factors(
        self, slopes: dict[Any, Any], counts: Counts, values: Values
    ) -> None:
        """Add to derivatives by the inputs what these do through the factors that scale back."""
        if (apart := self._apart) is None or not self._factors:
            return
        factors, elasticities = np.zeros((2, len(apart.step.varying), counts.shape[1]))
        for row, name in zip(self._factor_rows, self._factors.values(), strict=True):
            factors[row] = factor = values.inputs[name]
            elasticities[row] = factor * slopes.get(name, 0.0)
        # A factor below 1 is one over the stage's total, and 0 on an arc that is not part of it.
        weights = -factors * (factors < 1) * (apart._leaving @ elasticities)[apart._stage_of]
        formulas = evaluated(apart.step.cycle).formulas
        slots = [
            (formulas.rate_slots[arc], weights[row])
            for row, arc in zip(self._factor_rows, self._factors, strict=True)
            if arc in formulas.rate_slots
        ]
        tape = formulas.program.run(values.inputs)
        for variable, slope in formulas.program.gradient(values.inputs, tape, slots).items():
            slopes[variable] = slopes.get(variable, 0.0) + slope

    def valid(self, counts: Counts, time: int, values: Values, marks: Marks) -> Floats:
        """The rates by varying arc and run, none negative; survival may still sum above 1."""
        step = self.step
        rates = step.varying_rates(values.inputs, counts)
        if all_valid(rates):
            return rates
        if step.drawn:
            occupied = counts[step.varying_sources] > 0
            marks.add(_NEGATIVE, _zero_negatives(rates, self._undrawn(values, counts), occupied))
        return step.checked(rates, values.inputs, counts, time)

    def scale_survival(self, rates: Floats, counts: Counts, values: Values, marks: Marks) -> bool:
        """Scale back in place the survival that draws lift above 1. Say whether any was above."""
        totals = self._leaving @ rates
        if totals.max(initial=0.0) <= 1 + ROUNDING:
            return False
        if self.step.drawn:
            undrawn = self._leaving @ np.nan_to_num(self._undrawn(values, counts), posinf=0.0)
            lifted = (totals > 1 + ROUNDING) & (undrawn <= 1 + ROUNDING)
            rates[self._survives] /= np.where(lifted, totals, 1.0)[self._stage_of[self._survives]]
            marks.add(_ABOVE_ONE, (lifted & (counts[self._stages] > 0)).any(axis=0))
        return True

    def before_corrections(self, slopes: Floats, counts: Counts, values: Values) -> Floats:
        """From derivatives by the corrected rates, those by the rates that the formulas give."""
        raw = self.step.varying_rates(values.inputs, counts)
        valid = np.maximum(raw, 0.0)
        if self.scale_survival(scaled := valid.copy(), counts, values, Marks()):
            totals = self._leaving @ valid
            lifted = (self._leaving @ scaled < totals - ROUNDING)[self._stage_of]
            shared = (self._leaving @ (slopes * scaled))[self._stage_of]
            unscaled = (slopes - shared) / totals[self._stage_of]
            slopes = np.where(lifted & self._survives[:, None], unscaled, slopes)
        return np.where(raw < -ROUNDING, 0.0, slopes)

    def _undrawn(self, values: Values, counts: Counts) -> Floats:
        return self.step.varying_rates(values.undrawn(), counts)


def _factors(apart: Step) -> dict[int, str]:
    """A name for each varying arc that is folded, or is scaled back with one that is."""
    instant = structure_of(apart.cycle).durations == 0
    joined = instant | np.isin(apart.targets, apart.sources[instant])
    joined |= apart.survives & np.isin(apart.sources, apart.sources[joined & apart.survives])
    taken = {*parameter_names(apart.cycle), *apart.drawn}
    arcs = apart.varying[joined[apart.varying]].tolist()
    return {arc: unused_name(f"correction_{arc}", taken) for arc in arcs}


class _Multinomial:
    """Multinomial draws for groups that each have several outcomes, and the rest none of them.

    They are binomials in a row: the first outcome of every group, then the second, and so on.
    """

    def __init__(self, groups: Indices) -> None:
        # With the largest groups first, those that take part in a round are the first few.
        sizes = np.bincount(groups)
        self._groups = (-sizes).argsort(kind="stable")[: np.count_nonzero(sizes)]
        by_group, firsts = groups.argsort(kind="stable"), sizes.cumsum() - sizes
        self._rounds = [
            by_group[firsts[self._groups[: np.count_nonzero(sizes > rank)]] + rank]
            for rank in range(sizes.max(initial=0))
        ]

    def __call__(self, trials: Floats, chances: Floats, generator: np.random.Generator) -> Floats:
        """How many have each outcome, by run. `chances` has one column, or one for each run."""
        drawn = np.empty((len(chances), trials.shape[1]))
        undecided, chance_left = trials[self._groups], None
        for outcomes, later in pairwise([*self._rounds, self._groups[:0]]):
            chance = chances[outcomes]
            share = chance if chance_left is None else chance / chance_left
            drawn[outcomes] = found = binomial(undecided, np.fmin(share, 1.0), generator)
            rest = slice(len(later))
            undecided = undecided[rest] - found[rest]
            before = 1.0 if chance_left is None else chance_left[rest]
            chance_left = np.maximum(before - chance[rest], 1e-300)
        return drawn


def _poisson(means: Floats, generator: np.random.Generator) -> Floats:
    if means.max(initial=0.0) <= TOO_MANY_TO_DRAW:
        return generator.poisson(means).astype(float)
    many = ~(means <= TOO_MANY_TO_DRAW)
    return np.where(many, np.round(means), generator.poisson(np.where(many, 0.0, means)))


def _fertility_counts(cycle: LifeCycle) -> dict[Count, Indices]:
    """The head counts in relative fertilities, with the stages that each adds up."""
    return {
        count: stages
        for arc in structure_of(cycle).detailed.values()
        for value in via_fertilities(arc) or ()
        for count, stages in Formula(cycle, value, "a via").members.items()
    }


def checked_individuals(step: Step) -> Individuals:
    """The individuals of a step. What no run could get past is refused at once."""
    life = individuals(step.cycle, "Demographic stochasticity")
    rates = np.nan_to_num(evaluated(step.cycle).rates)[:, None]
    if step.unfolded is not None:
        require_declared_fates(step.unfolded.cycle, step.place)
    life.require_fates(rates, when=step.place)
    if step.linear and not _fertility_counts(step.cycle):
        life.means(rates, when=step.place)
    return life


class _WholeIndividuals:
    """The arcs of a step, taken by whole individuals as `Individuals` describes them."""

    def __init__(self, rates: DrawnRates) -> None:
        self._rates, step = rates, rates.step
        self._life = life = checked_individuals(step)
        self._fates = _Multinomial(step.sources[life.fates])
        self._survivors = summing(step.targets[life.fates], step.size)
        takers = life.takers[:, life.fates][life.litter_waits].tocoo()
        self._takers = operator(takers.data, takers.row, takers.col, takers.shape)
        limited = life.litter_trials[life.birth_litters] > 0
        self._limited, self._unlimited = np.flatnonzero(limited), np.flatnonzero(~limited)
        self._litters = _Multinomial(life.birth_litters[limited])
        self._limited_births = summing(step.targets[life.birth_arcs[limited]], step.size)
        # A sum of Poisson draws is one Poisson draw, so each stage takes one.
        self._birth_stages, rows = np.unique(
            step.targets[life.birth_arcs[~limited]], return_inverse=True
        )
        self._unlimited_births = summing(rows, len(self._birth_stages))
        self._fertility_counts = _fertility_counts(step.cycle)
        self._constant = not len(step.varying) and not self._fertility_counts
        self._constant &= not step.drawn or not evaluated(step.cycle).formulas.via_slots
        if self._constant:
            self._own = step.fixed_rates[:, None], life.means(step.fixed_rates[:, None])

    def _chances(
        self, counts: Counts, time: int, values: Values, marks: Marks
    ) -> tuple[Floats, Floats]:
        """The rate of each arc, and the mean of each birth."""
        if self._constant:
            return self._own
        step, life, when = self._rates.step, self._life, f", in {step_name(time)},"
        if self._fertility_counts:
            members = self._fertility_counts.items()
            values = values.with_counts({c: counts[rows].sum(axis=0) for c, rows in members})
        values = self._rates.with_factors(counts, time, values, marks, whole=True)
        varying = self._rates.valid(counts, time, values, marks)
        rates = step.all_rates(varying)
        means, faulty = life.capped_means(rates, values.inputs)
        if faulty.any():
            inputs = values.undrawn()
            undrawn = step.checked(
                step.varying_rates(inputs, counts), inputs, counts * faulty, time
            )
            life.means(step.all_rates(undrawn), inputs, counts * faulty, step.place + when)
            marks.add(_TOO_MANY, faulty & counts.any(axis=0) & bool(step.drawn))
        if self._rates.scale_survival(varying, counts, values, marks) or not step.linear:
            rates = step.all_rates(varying)
            life.require_fates(rates, counts, step.place + when)
        return rates, means

    def __call__(
        self,
        counts: Counts,
        time: int,
        values: Values,
        generator: np.random.Generator,
        marks: Marks,
    ) -> Counts:
        life = self._life
        rates, means = self._chances(counts, time, values, marks)
        moved = self._fates(counts, rates[life.fates], generator)
        following: Counts = self._survivors @ moved
        parents = counts[life.litter_sources]
        if self._takers.shape[0]:
            parents[life.litter_waits] = self._takers @ moved
        expected = means[self._unlimited] * parents[life.birth_litters[self._unlimited]]
        following[self._birth_stages] += _poisson(self._unlimited_births @ expected, generator)
        if len(self._limited):
            trials = life.litter_trials[:, None]
            chances = means[self._limited] / trials[life.birth_litters[self._limited]]
            following += self._limited_births @ self._litters(parents * trials, chances, generator)
        return following


class _ThroughPassingStages:
    """Whole individuals, where a rate depends on how many pass through a stage in no time.

    Those who arrive in such stages are drawn first, and then sent on at the rates that their
    number gives. Folded into one step, the rates would see only its mean.
    """

    def __init__(self, rates: DrawnRates, generations: list[Indices]) -> None:
        self._step, self._arcs = rates.step, _WholeIndividuals(rates)
        self._generations = generations
        names = [normalise(str(stage)) for stage in self._step.cycle.stages]
        self._named = {
            count: [row for rows in generations for row in rows if names[row] in count.stages]
            for count in self._step.members
        }

    def __call__(
        self,
        counts: Counts,
        time: int,
        values: Values,
        generator: np.random.Generator,
        marks: Marks,
    ) -> Counts:
        heads, passed = self._step.head_counts(counts), np.zeros_like(counts)
        following = self._arcs(counts, time, values.with_counts(heads), generator, marks)
        for rows in self._generations:
            passing = np.zeros_like(counts)
            passed[rows] = passing[rows] = following[rows]
            following[rows] = 0.0
            now = {c: heads[c] + passed[named].sum(axis=0) for c, named in self._named.items()}
            following += self._arcs(passing, time, values.with_counts(now), generator, marks)
        return following


def _whole(
    rates: DrawnRates, unfolded: LifeCycle, drawn: Collection[str]
) -> _WholeIndividuals | _ThroughPassingStages:
    """The way to draw a step. An arc that needs a count before it can be drawn gets its mean."""
    structure, formulas = structure_of(unfolded), evaluated(unfolded).formulas
    spelt = {normalise(str(stage)): stage for stage in passing_stages(unfolded)}
    counted = {spelt[name] for count in formulas.counts for name in count.stages if name in spelt}
    if not counted:
        return _WholeIndividuals(rates)
    rows = positions_of(unfolded, counted)
    leaving = np.flatnonzero(np.isin(structure.sources, rows)).tolist()
    slowed = {position: [replace(structure.arc(position), duration=1)] for position in leaving}
    halting = rebuild(unfolded, unfolded.stages, spliced(unfolded, slowed))
    step = folded_step(halting, rates.step.place)
    cycle = step.cycle
    order = nx.DiGraph((a.source, a.target) for a in cycle.arcs if {a.source, a.target} <= counted)
    order.add_nodes_from(counted)
    generations = list(nx.topological_generations(order))
    turn = {stage: number for number, stages in enumerate(generations) for stage in stages}
    for arc in structure_of(cycle).detailed.values():
        needs = evaluated(cycle).formulas.needs([arc.rate])
        names = [name for count in needs if isinstance(count, Count) for name in count.stages]
        if any(turn[spelt[name]] > turn.get(arc.source, -1) for name in names if name in spelt):
            return _WholeIndividuals(rates)
    rows_in_turn = [positions_of(cycle, stages) for stages in generations]
    return _ThroughPassingStages(DrawnRates(step, halting, drawn), rows_in_turn)
