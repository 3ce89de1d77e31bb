"""One time step of a population, for one run or for many side by side."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from lcgraph.compiler.expansion import one_step, with_waypoints
from lcgraph.compiler.folding import folded, with_passing_counts
from lcgraph.expressions.expression import Value, tree_of
from lcgraph.expressions.program import Inputs, Program, Variable
from lcgraph.expressions.syntax import Count, normalise, to_text
from lcgraph.model.arc import SURVIVAL, describe
from lcgraph.model.life_cycle import LifeCycle, evaluated, structure_of
from lcgraph.model.structure import named_clusters, stages_named
from lcgraph.solver.graph import operator, summing
from lcgraph.support.batch import Floats, Indices, Mask
from lcgraph.support.cache import cached
from lcgraph.support.errors import LimitError, ModelError, listing, warn
from lcgraph.support.limits import ROUNDING

# A row for each stage, and with several runs a column for each.
Counts = Floats

SMALLEST_TOTAL = 1e-300


class Step:
    """The map n → A(n) n of a life cycle whose arcs all take one step.

    Call it under ``np.errstate(all="ignore")``, and watch the result for overflow.

    Parameters
    ----------
    cycle : LifeCycle
    place : str
        Words that say in a message which of several life cycles this is; empty for a lone one.
    drawn : collection of str
        The parameters that will be given a value for each run.
    unfolded : Step, optional
        If arcs of duration 0 were folded, the step that holds them apart. It serves only to check
        their rates, since a product hides a survival above 1, or two negative factors.

    Attributes
    ----------
    varying : ndarray
        The positions of the arcs whose rates depend on a head count or a drawn parameter. Where
        draws change one survival arc of a stage, its others are among them, to be scaled with it.
    fixed_rates, fixed_matrix
        The other rates, by arc and by cell; 0 for those that vary.
    members : dict
        The positions of the stages that each head count adds up.
    survives : ndarray
        By arc, whether it is survival.
    linear : bool
        Whether no rate depends on a head count.
    """

    def __init__(
        self,
        cycle: LifeCycle,
        place: str = "",
        drawn: Collection[str] = (),
        unfolded: "Step | None" = None,
    ) -> None:
        self.unfolded = unfolded
        given, structure = evaluated(cycle), structure_of(cycle)
        self.cycle, self.place, self.drawn, self.size = cycle, place, drawn, len(cycle.stages)
        self.sources, self.targets = structure.sources, structure.targets
        self.survives = structure.of_kind(SURVIVAL)
        self.members = {
            count: np.array(stages or range(self.size))
            for count, stages in given.formulas.counts.items()
        }
        self.fixed_rates = np.nan_to_num(given.rates)
        varies = self._depending_on(self.members)
        self.linear = not varies.any()
        if drawn:
            random = self._depending_on(drawn)
            shaken = np.isin(self.sources, self.sources[random & self.survives])
            varies |= random | (shaken & self.survives)
        self.varying = np.flatnonzero(varies)
        self.varying_sources = self.sources[self.varying]
        # Arcs with the same formula share a row: a slot on the tape, or else a constant.
        rows: dict[tuple[int | None, float], int] = {}
        constants = self.fixed_rates[self.varying].tolist()
        keys = zip(
            map(given.formulas.rate_slots.get, self.varying.tolist()), constants, strict=True
        )
        self._rows = np.array([rows.setdefault(key, len(rows)) for key in keys], dtype=np.intp)
        self._distinct = list(rows)
        self.fixed_rates[self.varying] = 0.0
        self._cache: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Step, (self.cycle, self.place, self.drawn, self.unfolded)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """An `Equilibrium` pickled by the first release holds a step with all its attributes."""
        Step.__init__(self, state["cycle"], state["place"])

    def _depending_on(self, variables: Collection[Variable]) -> Mask:
        """By arc, whether its rate changes with one of these: an array put in gives one out."""
        found, given = np.zeros(len(self.sources), dtype=bool), evaluated(self.cycle)
        if variables:
            inputs = {**given.inputs, **dict.fromkeys(self.members, 1.0)}
            tape = given.formulas.program.run(inputs | dict.fromkeys(variables, np.ones(1)))
            for arc, slot in given.formulas.rate_slots.items():
                found[arc] = isinstance(tape[slot], np.ndarray)
        return found

    @property
    @cached
    def fixed_matrix(self) -> Any:
        return operator(self.fixed_rates, self.targets, self.sources, (self.size, self.size))

    @property
    @cached
    def _arrivals(self) -> Any:
        return summing(self.targets[self.varying], self.size)

    def __call__(self, counts: Counts, time: int) -> Counts:
        """The counts one step after `time`."""
        return self.following(counts, None if self.linear else self._own_rates(counts, time))

    def following(self, counts: Counts, varying_rates: Floats | None) -> Counts:
        """The counts a step later, at these rates of the varying arcs."""
        following: Counts = self.fixed_matrix @ counts
        if varying_rates is not None:
            following += self._arrivals @ (varying_rates * counts[self.varying_sources])
        return following

    def rates(self, counts: Counts, time: int) -> Floats:
        """The rate of each arc, shaped to multiply ``counts[sources]``."""
        if self.linear:
            return self.fixed_rates.reshape(-1, *[1] * (counts.ndim - 1))
        return self.all_rates(self._own_rates(counts, time))

    def all_rates(self, varying_rates: Floats) -> Floats:
        """The rate of each arc, given those of the varying ones."""
        if len(self.varying) == len(self.sources):
            return varying_rates
        rates = np.multiply.outer(self.fixed_rates, np.ones(varying_rates.shape[1:]))
        rates[self.varying] = varying_rates
        return rates

    def head_counts(self, counts: Counts) -> dict[Count, Any]:
        return _head_counts(self.members, counts)

    def inputs(self, counts: Counts) -> dict[Any, Any]:
        """The life cycle's own parameters, and the head counts."""
        return {**evaluated(self.cycle).inputs, **self.head_counts(counts)}

    def _own_rates(self, counts: Counts, time: int) -> Floats:
        self.check_unfolded(counts, time)
        inputs = self.inputs(counts)
        return self.checked(self.varying_rates(inputs, counts), inputs, counts, time)

    def check_unfolded(self, counts: Counts, time: int) -> None:
        """Raise a ModelError if a rate that folding multiplies is negative or not finite."""
        if (apart := self.unfolded) is not None:
            inputs = apart.inputs(counts)
            if not all_valid(rates := apart.varying_rates(inputs, counts)):
                apart.checked(rates, inputs, apart.present(rates, counts), time)

    def present(self, varying_rates: Floats, counts: Counts) -> Counts:
        """By stage, whether anybody is there, or comes to take its arcs of duration 0."""
        instant = structure_of(self.cycle).durations == 0
        by_stage, reached = summing(self.targets, self.size), np.zeros(counts.shape, dtype=bool)
        taken = self.all_rates(varying_rates) > 0
        while True:
            there = np.where(instant, reached[self.sources].T, counts[self.sources].T > 0).T
            before, reached = reached, by_stage @ (taken & there) > 0
            if np.array_equal(before, reached):
                break
        passed = np.isin(np.arange(self.size), self.sources[instant])
        return np.asarray((counts > 0) | (reached.T & passed).T, dtype=float)

    def varying_rates(self, inputs: Inputs, counts: Counts) -> Floats:
        """The rates of the varying arcs, unchecked, with a column for each run of `counts`."""
        tape = evaluated(self.cycle).formulas.program.run(inputs)
        rates = np.empty((len(self._distinct), *counts.shape[1:]))
        for row, (slot, constant) in enumerate(self._distinct):
            rates[row] = constant if slot is None else tape[slot]
        return rates if len(rates) == len(self._rows) else rates[self._rows]

    def underflowed(self, inputs: Inputs) -> Mask:
        """By varying arc, whether its rate in a lone run is 0 only by underflow."""
        program = evaluated(self.cycle).formulas.program
        lost = program.underflowed(program.run(inputs))
        return np.array([slot in lost for slot, _ in self._distinct])[self._rows]

    def checked(self, rates: Floats, inputs: Inputs, counts: Counts, time: int) -> Floats:
        """Those rates, if all are finite and not negative. Arcs that leave nobody may be 0/0."""
        if all_valid(rates):
            return rates
        if self.unfolded is not None:
            # Its rates have been checked, so 0/0 is that of a stage through which nobody passes.
            rates = np.where(np.isnan(rates), 0.0, rates)
        invalid = ~((rates >= -ROUNDING) & (rates < np.inf))
        for row, *run in np.argwhere(invalid & (counts[self.varying_sources] > 0))[:1]:
            arc = structure_of(self.cycle).arc(int(self.varying[row]))
            what = f"the rate of the {describe(arc)}"
            formula = Formula(self.cycle, arc.rate, what)
            raise formula.invalid(rates[row, *run], inputs, counts, run, time, self.place)
        return np.where(invalid, 0.0, np.maximum(rates, 0.0))


def folded_step(
    cycle: LifeCycle,
    place: str = "",
    drawn: Collection[str] = (),
    factors: Mapping[int, str] | None = None,
) -> Step:
    """The step of a life cycle that may have arcs of duration 0. `factors` are as for `folded`."""
    if (apart := with_waypoints(cycle)) is one_step(cycle):
        return Step(apart, place, drawn)
    drawn = [*drawn, *(factors or {}).values()]
    unfolded = Step(with_passing_counts(apart, factors), place, drawn)
    return Step(folded(apart, factors) if factors else one_step(cycle), place, drawn, unfolded)


def all_valid(values: Floats) -> bool:
    """Whether all are finite, and 0 or more."""
    return bool(values.min(initial=0.0) >= 0 and values.max(initial=0.0) < np.inf)


class Formula:
    """A number or formula of a life cycle's parameters and head counts, beside those of its arcs.

    Parameters
    ----------
    cycle : LifeCycle
        With every arc taking one step.
    value : float or Expression
    what : str
        Names it in a message: "the ceiling".
    """

    def __init__(self, cycle: LifeCycle, value: Value, what: str) -> None:
        formulas = evaluated(cycle).formulas
        self.cycle, self.value, self.what = cycle, value, what
        self.needs = formulas.needs([value])
        self._program = Program({n: f for n, f in formulas.derived.items() if n in self.needs})
        self._slot = self._program.compile(tree_of(value))
        self.members = {
            count: self._positions(count) for count in self.needs if isinstance(count, Count)
        }

    def _positions(self, count: Count) -> Indices:
        structure = structure_of(self.cycle)
        names = [*named_clusters(structure), *structure.stages]
        spelt = {normalise(str(name)): name for name in names}
        try:
            stages = stages_named(structure, [spelt.get(name, name) for name in count.stages])
        except ModelError as error:
            raise ModelError(f"A count in {self.what} cannot be taken. {error}") from None
        return np.array([structure.index[stage] for stage in stages or structure.stages])

    def require_values(self) -> None:
        """Raise a ModelError if it needs a parameter that has no value."""
        if names := evaluated(self.cycle).missing([self.value]):
            raise ModelError(
                f"No value is given for {listing(names)} in {self.what}, {self.value:.200}. Check "
                "the spelling, or give the life cycle that parameter, as in "
                f"lc.LifeCycle(cycle, {{{names[0]!r}: ...}})."
            )

    def __call__(self, inputs: Inputs, counts: Counts) -> Any:
        """Its value: a number, or an array by run."""
        if isinstance(self.value, str) and self.value in inputs:
            return inputs[self.value]
        return self._tape(inputs, counts)[self._slot]

    def gradient(self, inputs: Inputs, counts: Counts, weight: Any) -> dict[Variable, Any]:
        """The weight times its derivative, by each parameter and head count that it needs."""
        return self._program.gradient(inputs, self._tape(inputs, counts), [(self._slot, weight)])

    def _tape(self, inputs: Inputs, counts: Counts) -> list[Any]:
        if self.members:
            inputs = {**_head_counts(self.members, counts), **inputs}
        return self._program.run(inputs)

    def invalid(
        self, value: float, inputs: Inputs, counts: Counts, run: list[int], time: int, place: str
    ) -> ModelError:
        """The error for a value that is negative or not finite. `run` is empty for a lone run."""
        fault, remedy = "not a finite number", "Guard the formula against these values"
        if value < 0:
            fault, remedy = "negative", "Keep it from falling below 0, as in max(0, ...)"
        tape, given = self._tape(inputs, counts), []
        for variable in sorted(self.needs, key=lambda variable: isinstance(variable, str)):
            number = np.broadcast_to(tape[self._program.variables[variable]], counts.shape[1:])
            name = variable if isinstance(variable, str) else to_text(variable)
            given.append(f"{name} = {number[*run]:.6g}")
        return ModelError(
            f"In {step_name(time)}{place}, {self.what} is {fault} ({value:.6g}): it is "
            f"{self.value:.200}{' with ' * bool(given)}{', '.join(given):.200}. {remedy}."
        )


def _head_counts(members: Mapping[Count, Indices], counts: Counts) -> dict[Count, Any]:
    return {
        count: counts[stages[0]] if len(stages) == 1 else counts[stages].sum(axis=0)
        for count, stages in members.items()
    }


def positions_of(cycle: LifeCycle, stages: Iterable[Any]) -> Indices:
    return np.array([structure_of(cycle).position(stage) for stage in stages], dtype=np.intp)


def step_name(time: int) -> str:
    return f"step {time + 1} (from time {time} to {time + 1})"


class RangeGuard:
    """Stops a run that overflows, and ends one that underflows, noting the time."""

    def __init__(self) -> None:
        self.underflow: int | None = None

    def totals(self, counts: Counts, time: int) -> Counts:
        """The totals after the step that leaves `time`. Runs that vanish are emptied in place."""
        totals: Counts = counts.sum(axis=0)
        if not totals.max() < np.inf:
            raise LimitError(
                f"In {step_name(time)} the population passes {np.finfo(float).max:.2g}, the limit "
                "of floating-point numbers. Take fewer steps; growth_rate and stochastic_growth "
                "give the long-run growth without counting."
            )
        if totals.min() < SMALLEST_TOTAL and (totals[totals < SMALLEST_TOTAL] > 0).any():
            self.underflow = self.underflow or time + 1
            counts *= totals >= SMALLEST_TOTAL
            totals = counts.sum(axis=0)
        return totals


def warn_of_underflow(time: int) -> None:
    warn(
        f"At time {time} a population falls below {SMALLEST_TOTAL:g}, where floating-point "
        "numbers underflow, and from then on it is given as 0. Take fewer steps; growth_rate and "
        "stochastic_growth give the long-run decline without counting."
    )
