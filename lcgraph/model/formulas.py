"""The expressions of a life cycle, compiled together."""

import graphlib
from collections.abc import Iterable, Mapping

from lcgraph.model.arc import Arc, describe, step_rates
from lcgraph.model.errors import ModelError, listing, unknown
from lcgraph.model.expression import Expression, Value, names_in, tree_of
from lcgraph.model.parser import normalise
from lcgraph.model.program import Program, Variable
from lcgraph.model.structure import Structure
from lcgraph.model.syntax import Count, variables


class Formulas:
    """The program behind the arcs and the derived parameters.

    Attributes
    ----------
    rate_slots, duration_slots
        Where on the program's tape to find each rate and duration that is an expression, by arc.
    step_slots
        The same for the rates that were declared by step, numbers too.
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
        for name in count.stages:
            if names.count(name) != 1:
                arc = next(arc for arc in structure.arcs if count in self.needs(arc_values(arc)))
                cause = unknown("stage", name, structure.stages)
                if name in names:
                    cause = ModelError(f"Several stages are spelt {name!r}. Rename one of them.")
                raise ModelError(f"A count in the {describe(arc)} cannot be taken. {cause}")
        return tuple(names.index(name) for name in count.stages)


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
