"""What a batch can report: the quantities that have names, and users' own functions."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lcgraph.compiler.expansion import expanded_graph
from lcgraph.demography.estimate import Estimate
from lcgraph.demography.frequency import stable_structure
from lcgraph.demography.growth import growth_of
from lcgraph.demography.lifespan import mean_life_expectancy
from lcgraph.demography.sensitivity import parameter_sensitivities, parameter_value
from lcgraph.demography.summary import QUANTITIES
from lcgraph.dynamics.equilibria import equilibrium_total
from lcgraph.inference.parameter_sets import known_parameter
from lcgraph.model.life_cycle import LifeCycle
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.model.structure import require_kinds
from lcgraph.solver.solution import solution
from lcgraph.support.batch import Batch, common_mask, every, where
from lcgraph.support.errors import ModelError, unknown
from lcgraph.support.limits import ROUNDING

Output: TypeAlias = str | Callable[[LifeCycle], Any]
OutputsLike: TypeAlias = Output | Iterable[Output] | Mapping[Any, Output]

_EQUILIBRIUM_TOTAL = "equilibrium_total"


class UnstableTotal(float):
    """The total at an equilibrium that populations move away from."""


class NoNumberError(ModelError):
    """A function gave something else than a number. That is no fault of the row."""


class Outputs(NamedTuple):
    """Outputs by their position in `names`, which label the columns of the result.

    Attributes
    ----------
    batched, by_row
        Those computed for many parameter sets at once, and those computed for one at a time.
    need_growth, need_matrix
        Whether any rules out density dependence, and whether any rules out frequency dependence.
    """

    names: list[Any]
    batched: dict[int, Callable[[EvaluatedGraph], Batch]]
    by_row: dict[int, Callable[[LifeCycle], float]]
    need_growth: bool
    need_matrix: bool


def read_outputs(cycle: LifeCycle, given: OutputsLike, initial: Any = None) -> Outputs:
    """The argument ``outputs``. `initial` is where the search for an equilibrium starts."""
    columns = _by_column(given)
    batched: dict[int, Callable[[EvaluatedGraph], Batch]] = {}
    by_row: dict[int, Callable[[LifeCycle], float]] = {}
    for position, (column, output) in enumerate(columns.items()):
        if callable(output):
            by_row[position] = partial(_call, output, column)
        elif output == _EQUILIBRIUM_TOTAL:
            by_row[position] = partial(_equilibrium_total, initial)
        elif (quantity := QUANTITIES.get(output)) is None:
            batched[position] = _of_parameter_or_stage(cycle, output)
        elif quantity.batched is None:
            by_row[position] = quantity.function
        else:
            batched[position] = quantity.batched
    words = {name.partition(":")[0] for name in columns.values() if isinstance(name, str)}
    words.discard(_EQUILIBRIUM_TOTAL)
    linear = words - {"growth_rate", "stable_share", *_OF_A_PARAMETER}
    return Outputs(list(columns), batched, by_row, bool(words), bool(linear))


def _by_column(given: Any) -> dict[Any, Output]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
        pairs = [(getattr(output, "__name__", output), output) for output in listed]
    if not pairs or not all(isinstance(output, str) or callable(output) for _, output in pairs):
        raise ModelError(
            f"The outputs are {given!r:.60}. Give names, as in ['growth_rate'], or a mapping from "
            "the name of a column to a name or to a function of a life cycle."
        )
    columns = dict(pairs)
    if twins := [column for column, output in pairs if columns[column] != output]:
        raise ModelError(f"Two outputs are called {twins[0]!r}. Name each, as in {{'risk': f}}.")
    return columns


def _of_parameter_or_stage(cycle: LifeCycle, name: str) -> Callable[[EvaluatedGraph], Batch]:
    word, colon, subject = name.partition(":")
    if colon and word in _OF_A_PARAMETER:
        parameter = known_parameter(cycle, subject, f"The output {name!r} needs a parameter.")
        return partial(_OF_A_PARAMETER[word], parameter)
    if colon and word in _OF_A_STAGE:
        spellings = [str(stage) for stage in cycle.stages]
        subject = subject if subject in spellings else subject.strip()
        if spellings.count(subject) > 1:
            raise ModelError(f"Several stages are spelt {subject!r}. Rename one of them.")
        if subject not in spellings:
            raise ModelError(f"In the output {name!r}: {unknown('stage', subject, spellings)}")
        return partial(_OF_A_STAGE[word], spellings.index(subject))
    patterns = [f"{word}:{subject or '<parameter>'}" for word in _OF_A_PARAMETER]
    patterns += [f"{word}:{subject or '<stage>'}" for word in _OF_A_STAGE]
    raise unknown("output", name, [*QUANTITIES, *patterns, _EQUILIBRIUM_TOTAL], most=20)


def _call(function: Callable[[LifeCycle], Any], column: Any, cycle: LifeCycle) -> float:
    result = function(cycle)
    if isinstance(result, Estimate):
        return result.value
    if isinstance(result, Real | np.bool_) or (np.size(result) == 1 and hasattr(result, "item")):
        return float(np.asarray(result).item())
    raise NoNumberError(f"The output {column!r} gives a {type(result).__name__}. Make it a number.")


def _sensitivity(parameter: str, graph: EvaluatedGraph) -> Batch:
    return parameter_sensitivities(graph).get(parameter, 0.0)


def _elasticity(parameter: str, graph: EvaluatedGraph) -> Batch:
    sensitivity = _sensitivity(parameter, graph)
    elasticity = sensitivity * parameter_value(graph, parameter) / growth_of(graph)
    return (
        elasticity if every(np.isfinite(elasticity)) else where(sensitivity == 0, 0.0, elasticity)
    )


def _stable_share(stage: int, graph: EvaluatedGraph) -> Batch:
    right = (solution(expanded_graph(graph)) if graph.complete else stable_structure(graph)).right
    return right[stage] / right.sum(axis=0)


def _life_expectancy(stage: int, graph: EvaluatedGraph) -> Batch:
    require_kinds(graph.structure, "Life expectancy")
    leaving = common_mask(graph.durations[graph.shape.sources == stage] <= ROUNDING)
    if len(leaving) and leaving.all():
        return math.nan  # The stage is left at once, so it holds nobody.
    return mean_life_expectancy(expanded_graph(graph))[stage]


def _equilibrium_total(initial: Any, cycle: LifeCycle) -> float:
    total, stable = equilibrium_total(cycle, initial)
    return total if stable or not total else UnstableTotal(total)


_OF_A_PARAMETER = {"sensitivity": _sensitivity, "elasticity": _elasticity}
_OF_A_STAGE = {"life_expectancy": _life_expectancy, "stable_share": _stable_share}
