"""From the formulas and parameters of a life cycle to its rates and durations as numbers."""

import graphlib
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import networkx as nx
import numpy as np

from lcgraph.expressions.expression import Expression, Value, names_in, tree_of
from lcgraph.expressions.program import Inputs, Program, Variable
from lcgraph.expressions.syntax import Count, Name, normalise, to_text, variables
from lcgraph.model.arc import Arc, describe, per_step_rate, step_rates, via_fertilities
from lcgraph.model.structure import Structure, named_clusters
from lcgraph.solver.graph import NumericGraph
from lcgraph.support.batch import (
    Batch,
    Floats,
    common,
    common_mask,
    every,
    first,
    larger,
    log,
    smaller,
)
from lcgraph.support.cache import cached
from lcgraph.support.errors import ModelError, UndefinedError, listing, unknown
from lcgraph.support.limits import CANCELLATION_NOISE


class Formulas:
    """The program behind the arcs and the derived parameters.

    Attributes
    ----------
    rate_slots, duration_slots
        Where on the program's tape to find each rate and duration that is an expression, by arc.
    step_slots
        The same for the rates that were declared by step, numbers too.
    via_slots
        The same for the relative fertilities in `via`.
    used
        The parameter names that the arcs depend on, directly or through derived parameters.
    counts
        The head counts that the arcs depend on, each with its stages' positions (none: everyone).
    """

    def __init__(self, structure: Structure, parameters: Mapping[str, Value]) -> None:
        self.derived = _in_dependency_order(parameters)
        self.program = program = Program(self.derived)
        self.rate_slots: dict[int, int] = {}
        self.duration_slots: dict[int, int] = {}
        self.step_slots: dict[int, list[int]] = {}
        self.via_slots: dict[int, list[int]] = {}
        expressions: dict[Value, None] = {}
        for position, arc in structure.detailed.items():
            if isinstance(arc.rate, Expression):
                self.rate_slots[position] = program.compile(arc.rate.tree)
                expressions[arc.rate] = None
            if isinstance(arc.duration, Expression):
                self.duration_slots[position] = program.compile(arc.duration.tree)
                expressions[arc.duration] = None
                self._check_duration(arc)
            if steps := step_rates(arc):
                self.step_slots[position] = [program.compile(tree_of(rate)) for rate in steps]
                expressions.update(dict.fromkeys(steps))
            if fertilities := via_fertilities(arc):
                self.via_slots[position] = [program.compile(tree_of(f)) for f in fertilities]
        needed = self.needs(expressions)
        self.used = tuple([name for name in needed if isinstance(name, str)])
        self.counts = {
            count: self._counted_stages(count, structure)
            for count in needed
            if isinstance(count, Count)
        }

    def needs(self, values: Iterable[Value], given: Iterable[Variable] = ()) -> list[Variable]:
        """What the values depend on, through the formulas of derived parameters not `given`."""
        found: dict[Variable, None] = {}
        pending, overridden = list(dict.fromkeys(values)), set(given)
        for value in pending:
            for variable in variables(tree_of(value)):
                if variable not in found:
                    found[variable] = None
                    if variable in self.derived and variable not in overridden:
                        pending.append(self.derived[str(variable)])
        return list(found)

    def _check_duration(self, arc: Arc) -> None:
        if any(isinstance(variable, Count) for variable in self.needs([arc.duration])):
            raise ModelError(
                f"The duration of the {describe(arc)} depends on a head count, which only rates "
                "may. Declare an arc for each duration, and let the count set their rates."
            )

    def _counted_stages(self, count: Count, structure: Structure) -> tuple[int, ...]:
        stages, groups = _countable(structure)
        positions: list[int] = []
        for name in count.stages:
            if len(stages.get(name, ())) == 1 or (name not in stages and name in groups):
                positions += stages.get(name) or groups[name]
                continue
            arcs = structure.detailed.values()
            arc = next(arc for arc in arcs if count in self.needs(arc_values(arc)))
            cause = unknown("stage", name, [*structure.stages, *groups])
            if name in stages:
                cause = ModelError(f"Several stages are spelt {name!r}. Rename one of them.")
            raise ModelError(f"A count in the {describe(arc)} cannot be taken. {cause}")
        only_stages = all(name in stages for name in count.stages)
        return tuple(positions if only_stages else dict.fromkeys(positions))


@cached
def _countable(structure: Structure) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    """The positions that a name in ``count()`` stands for: as a stage, and as a cluster."""
    stages: dict[str, list[int]] = {}
    for position, stage in enumerate(structure.stages):
        stages.setdefault(normalise(str(stage)), []).append(position)
    groups = {
        normalise(str(name)): [structure.index[stage] for stage in members]
        for name, members in named_clusters(structure).items()
    }
    return stages, groups


def arc_values(arc: Arc) -> list[Value]:
    return [arc.rate, arc.duration, *step_rates(arc)]


def _in_dependency_order(parameters: Mapping[str, Value]) -> dict[str, Expression]:
    derived = {name: value for name, value in parameters.items() if isinstance(value, Expression)}
    if not derived:
        return derived
    uses = {name: names_in(formula) for name, formula in derived.items()}
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        raise ModelError(
            f"The formulas of the parameters {listing(error.args[1][:-1])} run in a circle. "
            "Give one of them a number."
        ) from None
    return {name: derived[name] for name in order if name in derived}


_NEAR_UNDERFLOW = 1e-200
# Powers of 2 change no digit, so rates that depend only on proportions stay exactly the same.
_SCALES = 2.0 ** np.array([0, *range(-60, -10, 10), *range(-10, 30, 2), *range(30, 61, 10)])


class EvaluatedGraph(NumericGraph):
    """A life cycle's numeric graph, with the formulas and the values that gave it.

    Attributes
    ----------
    complete
        Whether every rate and duration has a value. Those that lack one are NaN.
    steps
        The rates of the arcs that were declared by step, by arc; None where a value is lacking.
    tape
        The values of the program of `formulas`.
    """

    def __init__(self, structure: Structure, formulas: Formulas, inputs: Inputs) -> None:
        self.structure, self.formulas, self.inputs = structure, formulas, inputs
        self.tape = formulas.program.run(inputs)
        self.complete = True
        durations = self._column("duration", structure.durations, formulas.duration_slots)
        self.steps: dict[int, list[Any]] = {
            position: [
                None
                if (value := self.tape[slot]) is None
                else self._checked(value, declared, "rate in a step", position)
                for slot, declared in zip(slots, step_rates(structure.arc(position)), strict=True)
            ]
            for position, slots in formulas.step_slots.items()
        }
        rates = self._column("rate", structure.rates, formulas.rate_slots)
        if durations.ndim > rates.ndim:
            rates = np.repeat(rates[:, None], durations.shape[1], axis=1)
        elif rates.ndim > durations.ndim:
            durations = durations[:, None]
        super().__init__(structure.shape, rates, durations, {}, structure.names)
        self.log_rates = {arc: self._log_rate(arc) for arc in self.steps if self._underflows(arc)}
        if not self.one_step:
            self._refuse_instant_loops()

    def _column(self, what: str, constants: Floats, slots: dict[int, int]) -> Floats:
        """The rates or the durations: the constants, with the formulas' values among them."""
        column, lacking = constants, []
        if slots:
            values = {position: self.tape[slot] for position, slot in slots.items()}
            if lacking := [position for position, value in values.items() if value is None]:
                self.complete = False
            batch = next((v.shape for v in values.values() if isinstance(v, np.ndarray)), ())
            column = np.empty((len(constants), *batch))
            if len(slots) < len(constants):
                column.T[...] = constants
            for position, value in values.items():
                column[position] = 0.0 if value is None else value
        if not (every(column >= 0) and every(column < math.inf)):
            valid = ((column >= 0) & (column < math.inf)).reshape(len(column), -1).all(axis=1)
            for position in np.flatnonzero(~valid).tolist():
                declared = getattr(self.structure.arc(position), what)
                column[position] = self._checked(column[position], declared, what, position)
        if lacking:
            column[lacking] = math.nan
        return column

    def _checked(self, value: Batch, declared: Value, what: str, position: int) -> Batch:
        """The value, with 0 for what is negative only by cancellation."""
        computed = isinstance(declared, Expression) and not (
            isinstance(declared.tree, Name) and declared.tree.name in self.inputs
        )
        if common((value >= (-CANCELLATION_NOISE if computed else 0)) & (value < math.inf)):
            return larger(value if isinstance(value, np.ndarray) else float(value), 0.0)
        raise self._invalid(first(value), declared, what, position)

    def _invalid(self, value: float, declared: Value, what: str, position: int) -> ModelError:
        fault = f"negative ({value:.6g})" if value < 0 else "infinite"
        if math.isnan(value):
            fault = "not a number (NaN)"
        detail, remedy = "", "Give a finite number, 0 or more"
        if isinstance(declared, Expression):
            names = [n for n in self.formulas.needs([declared], self.inputs) if isinstance(n, str)]
            given = [f"{name} = {first(self.value_of(name)):.6g}" for name in names[:8]]
            detail = f": it is {declared:.200}" + (f" with {', '.join(given)}" if given else "")
            remedy = "Change the values or the formula so that it is finite, and 0 or more"
        arc = describe(self.structure.arc(position))
        return ModelError(f"The {what} of the {arc} is {fault}{detail}. {remedy}.")

    def _underflows(self, arc: int) -> bool:
        """Whether the rates by step are positive, but their product is too small for a float."""
        rate, steps = self.rates[arc], self.steps[arc]
        if every(rate > _NEAR_UNDERFLOW) or any(step is None for step in steps):
            return False
        return bool(common((rate <= _NEAR_UNDERFLOW) & (reduce(smaller, steps) > 0)))

    def _log_rate(self, arc: int) -> Batch:
        total = sum(map(log, self.steps[arc]), 0.0)
        listed = per_step_rate(self.structure.arc(arc)) is None
        return total if listed else total * self.durations[arc]

    def _refuse_instant_loops(self) -> None:
        instant = common_mask(self.durations == 0)
        if instant.any() and (loops := self.shape.with_arcs(instant).components):
            steps = nx.find_cycle(nx.DiGraph(loops[0].ends))
            loop = [self.structure.stages[loops[0].stages[source]] for source, _ in steps]
            path = " → ".join(map(repr, [*loop, loop[0]]))
            raise ModelError(
                f"The loop {path} takes no time: each of its arcs has duration 0. "
                "Give one of them a duration above 0."
            )

    def value_of(self, variable: Variable) -> Any:
        """The value of a parameter, derived or not; None if it has none."""
        slot = self.formulas.program.variables.get(variable)
        return self.inputs.get(variable) if slot is None else self.tape[slot]

    def missing(self, values: Sequence[Value]) -> list[str]:
        """The parameters that these values need, and that have neither a number nor a formula."""
        return [
            name
            for name in self.formulas.needs(values, self.inputs)
            if isinstance(name, str)
            and name not in self.inputs
            and name not in self.formulas.derived
        ]

    def require_parameters(self, *, durations_only: bool = False) -> None:
        """Raise a ModelError if an arc needs a parameter that has no value."""
        if self.complete:
            return
        arcs, formulas = self.structure.detailed, self.formulas
        lacking = [
            (arcs[p].duration, p)
            for p, s in formulas.duration_slots.items()
            if self.tape[s] is None
        ]
        if not durations_only:
            lacking += [
                (arcs[p].rate, p) for p, s in formulas.rate_slots.items() if self.tape[s] is None
            ]
        if lacking and (names := self.missing([value for value, _ in lacking])):
            user = next(arcs[p] for value, p in lacking if names[0] in self.missing([value]))
            raise ModelError(
                f"No value is given for the parameter{'s' * (len(names) > 1)} {listing(names)}; "
                f"the {describe(user)} needs {names[0]!r}. Supply what is missing, as in "
                f"cycle.with_parameters({{{names[0]!r}: ...}})."
            )

    @property
    def nonlinear(self) -> bool:
        """Whether a rate waits for a head count."""
        return not self.complete and any(count not in self.inputs for count in self.formulas.counts)

    @cached
    def is_frequency_dependent(self) -> bool:
        """Whether rates use head counts, but only through their proportions."""
        if not self.nonlinear:
            return False
        counts = np.random.default_rng(0).lognormal(size=(len(self.shape.stages), 3, 1, 1))
        heads = {
            count: counts[list(stages or self.shape.stages)].sum(axis=0) * _SCALES[:, None]
            for count, stages in self.formulas.counts.items()
        }
        tape, same = self.formulas.program.run({**self.inputs, **heads}), np.array([True])
        steps = [slot for slots in self.formulas.step_slots.values() for slot in slots]
        for slot in {*self.formulas.rate_slots.values(), *steps}:
            if (rates := tape[slot]) is None:
                return False
            if self.tape[slot] is None:
                with np.errstate(all="ignore"):
                    unchanged = np.isclose(rates, rates[:, :1], 1e-12, 0, equal_nan=True)
                same = same & unchanged.all(axis=(0, 1))
        return bool(common(same))

    def require_linear(self) -> None:
        """Raise an UndefinedError if a rate waits for a head count."""
        if not self.nonlinear:
            return
        count = to_text(next(c for c in self.formulas.counts if c not in self.inputs))
        if self.is_frequency_dependent():
            raise UndefinedError(
                f"The life cycle is frequency dependent: rates change with the share of {count}, "
                "so it has no single matrix. Its growth rate, stable distribution, reproductive "
                "values, arc_sensitivity and parameter_sensitivity are defined. For the rest, "
                "at_counts(cycle, stable_distribution(cycle)) fixes the rates at the stable shares"
                ", but sensitivities and LTREs of that cycle leave out the change in those shares."
            )
        raise UndefinedError(
            f"The life cycle is density dependent: its rates change with {count}, so it has no "
            "single matrix or growth rate. Use at_counts(cycle, counts) for the linear life cycle "
            "at given head counts, or project and equilibrium for its dynamics."
        )

    def require_complete(self) -> "EvaluatedGraph":
        """This graph, if every rate and duration has a value."""
        self.require_linear()
        self.require_parameters()
        return self

    def require_growth_rate(self) -> "EvaluatedGraph":
        """This graph, if it is complete or frequency dependent."""
        self.require_parameters()
        return self if self.is_frequency_dependent() else self.require_complete()
