"""From the formulas and parameters of a life cycle to its rates and durations as numbers."""

import graphlib
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

import networkx as nx
import numpy as np

from lcgraph.expressions.expression import Expression, Value, names_in, tree_of
from lcgraph.expressions.parser import normalise
from lcgraph.expressions.program import Inputs, Program, Variable
from lcgraph.expressions.syntax import Count, Name, variables
from lcgraph.model.arc import Arc, describe, per_step_rate, step_rates, via_fertilities
from lcgraph.model.clusters import clusters
from lcgraph.model.structure import Structure
from lcgraph.support.batch import Lanes, agreed, every, first, larger, log, smaller
from lcgraph.support.errors import ModelError, listing, unknown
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
        for position, arc in enumerate(structure.arcs):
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
        pending, overridden = list(values), set(given)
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
        names = [normalise(str(stage)) for stage in structure.stages]
        groups = {normalise(str(name)): stages for name, stages in clusters(structure).items()}
        positions: list[int] = []
        for name in count.stages:
            if name in groups and name not in names:
                positions += [structure.index[stage] for stage in groups[name]]
            elif names.count(name) == 1:
                positions.append(names.index(name))
            else:
                arc = next(arc for arc in structure.arcs if count in self.needs(arc_values(arc)))
                cause = unknown("stage", name, [*structure.stages, *groups])
                if name in names:
                    cause = ModelError(f"Several stages are spelt {name!r}. Rename one of them.")
                raise ModelError(f"A count in the {describe(arc)} cannot be taken. {cause}")
        return tuple(positions if set(count.stages) <= set(names) else dict.fromkeys(positions))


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


class ArcValues:
    """Rates and durations by arc, for one parameter set or many; None where a value is lacking.

    Attributes
    ----------
    log_rates
        The logarithms of whole rates that are products over so many steps that a float would
        round them to 0, by arc.
    """

    def __init__(self, structure: Structure, formulas: Formulas, inputs: Inputs) -> None:
        self.structure, self.formulas, self.inputs = structure, formulas, inputs
        self.tape = formulas.program.run(inputs)
        arcs = structure.arcs
        self.durations = self._read(
            "duration", [arc.duration for arc in arcs], formulas.duration_slots
        )
        self.steps = {
            position: [
                self._checked(self.tape[slot], rate, "rate in a step", position)
                for slot, rate in zip(slots, step_rates(arcs[position]), strict=True)
            ]
            for position, slots in formulas.step_slots.items()
        }
        self.rates = self._read("rate", [arc.rate for arc in arcs], formulas.rate_slots)
        self.log_rates = {
            position: self._log_rate(position) for position in self.steps if self._tiny(position)
        }
        self._refuse_instant_loops()

    def _read(self, what: str, declared: Sequence[Value], slots: dict[int, int]) -> list[Lanes]:
        values: list[Lanes] = list(declared)
        for position, value in enumerate(values):
            if position in slots:
                values[position] = self._checked(self.tape[slots[position]], value, what, position)
            elif not 0 <= value < math.inf:
                raise self._invalid(value, value, what, position)
        return values

    def _checked(self, value: Lanes, declared: Value, what: str, position: int) -> Lanes:
        if value is None:
            return None
        if not isinstance(value, np.ndarray):
            value = lowest = highest = float(value)
        else:
            lowest, highest = value.min(), value.max()
        if lowest >= 0 and highest < math.inf:
            return value
        computed = isinstance(declared, Expression) and not (
            isinstance(declared.tree, Name) and declared.tree.name in self.inputs
        )
        if agreed((value >= (-CANCELLATION_NOISE if computed else 0)) & (value < math.inf)):
            return larger(value, 0.0)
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
        arc = describe(self.structure.arcs[position])
        return ModelError(f"The {what} of the {arc} is {fault}{detail}. {remedy}.")

    def _tiny(self, position: int) -> bool:
        rate, steps = self.rates[position], self.steps[position]
        if rate is None or every(rate > _NEAR_UNDERFLOW) or any(step is None for step in steps):
            return False
        return bool(agreed((rate <= _NEAR_UNDERFLOW) & (reduce(smaller, steps) > 0)))

    def _log_rate(self, position: int) -> Lanes:
        total = sum(map(log, self.steps[position]))
        listed = per_step_rate(self.structure.arcs[position]) is None
        return total if listed else total * self.durations[position]

    def _refuse_instant_loops(self) -> None:
        arcs = self.structure.arcs
        instant = [
            (arc.source, arc.target)
            for arc, duration in zip(arcs, self.durations, strict=True)
            if (still := duration == 0) is not False and agreed(still)
        ]
        if instant and not nx.is_directed_acyclic_graph(graph := nx.DiGraph(instant)):
            loop = [source for source, _ in nx.find_cycle(graph)]
            path = " → ".join(map(repr, [*loop, loop[0]]))
            raise ModelError(
                f"The loop {path} takes no time: each of its arcs has duration 0. "
                "Give one of them a duration above 0."
            )

    def value_of(self, variable: Variable) -> Lanes:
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
        arcs = self.structure.arcs
        lacking = [(arcs[p].duration, p) for p, v in enumerate(self.durations) if v is None]
        if not durations_only:
            lacking += [(arcs[p].rate, p) for p, v in enumerate(self.rates) if v is None]
        if lacking and (names := self.missing([value for value, _ in lacking])):
            user = next(arcs[p] for value, p in lacking if names[0] in self.missing([value]))
            raise ModelError(
                f"No value is given for the parameter{'s' * (len(names) > 1)} {listing(names)}; "
                f"the {describe(user)} needs {names[0]!r}. Supply what is missing, as in "
                f"cycle.with_parameters({{{names[0]!r}: ...}})."
            )
