"""The quantities that a batch can report, by name."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lcgraph.demography.sensitivity import parameter_sensitivities
from lcgraph.demography.summary import SCALARS, VECTORISED
from lcgraph.dynamics.equilibria import equilibrium
from lcgraph.inference.parameter_sets import known_parameter
from lcgraph.model.life_cycle import LifeCycle
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.solver.solution import solution
from lcgraph.support.batch import Batch, every, where
from lcgraph.support.errors import LifeCycleError, ModelError, unknown

EQUILIBRIUM_TOTAL = "equilibrium_total"
_LARGER_STARTS = (1e2, 1e4, 1e6, 1e8)


class Outputs(NamedTuple):
    """Outputs by their position in `names`: those that work on lanes, and those that do not."""

    names: list[str]
    at_once: dict[int, Callable[[EvaluatedGraph], Batch]]
    by_row: dict[int, Callable[[LifeCycle], float]]

    @property
    def linear(self) -> bool:
        """Whether any of them needs a linear life cycle."""
        return any(name != EQUILIBRIUM_TOTAL for name in self.names)


def read_outputs(cycle: LifeCycle, given: str | Iterable[str], initial: Any = None) -> Outputs:
    """The named outputs. `initial` is where the search for an equilibrium starts."""
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not names or not all(isinstance(name, str) for name in names):
        raise ModelError(f"The outputs are {given!r:.60}. Give names, as in ['growth_rate'].")
    outputs = Outputs(list(dict.fromkeys(names)), {}, {})
    for position, name in enumerate(outputs.names):
        measure, colon, parameter = name.partition(":")
        if colon and measure in _DERIVATIVES:
            parameter = known_parameter(cycle, parameter, f"The output {name!r} needs a parameter.")
            outputs.at_once[position] = partial(_DERIVATIVES[measure], parameter)
        elif name in VECTORISED:
            outputs.at_once[position] = partial(_vectorised, name)
        elif name in SCALARS:
            outputs.by_row[position] = SCALARS[name]
        elif name == EQUILIBRIUM_TOTAL:
            outputs.by_row[position] = partial(_equilibrium_total, initial)
        else:
            derivatives = [f"{word}:{parameter or '<parameter>'}" for word in _DERIVATIVES]
            raise unknown("output", name, [*SCALARS, *derivatives, EQUILIBRIUM_TOTAL])
    return outputs


def _vectorised(name: str, numbers: EvaluatedGraph) -> Batch:
    """Looked up by name, so that a worker can be sent it."""
    return VECTORISED[name](numbers)


def _sensitivity(parameter: str, numbers: EvaluatedGraph) -> Batch:
    return parameter_sensitivities(numbers).get(parameter, 0.0)


def _elasticity(parameter: str, numbers: EvaluatedGraph) -> Batch:
    sensitivity, value = _sensitivity(parameter, numbers), numbers.value_of(parameter)
    elasticity = sensitivity * (math.nan if value is None else value) / solution(numbers).root
    return (
        elasticity if every(np.isfinite(elasticity)) else where(sensitivity == 0, 0.0, elasticity)
    )


def _equilibrium_total(initial: Any, cycle: LifeCycle) -> float:
    if initial is not None:
        return float(equilibrium(cycle, initial).counts.sum())
    # A few may die out where many would persist.
    total = _equilibrium_total(dict.fromkeys(cycle.stages, 1.0), cycle)
    for count in _LARGER_STARTS:
        if not total:
            with suppress(LifeCycleError):  # The rates need not hold at such counts.
                total = _equilibrium_total(dict.fromkeys(cycle.stages, count), cycle)
    return total


_DERIVATIVES = {"sensitivity": _sensitivity, "elasticity": _elasticity}
