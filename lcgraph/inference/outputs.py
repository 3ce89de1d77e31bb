"""The outputs of a batch: what they may be, and computing them chunk by chunk."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from lcgraph.compiler.expansion import expanded_graph, fewest_stages
from lcgraph.demography.estimate import Estimate
from lcgraph.demography.frequency import stable_structure
from lcgraph.demography.growth import growth_of
from lcgraph.demography.lifespan import mean_life_expectancy
from lcgraph.demography.sensitivity import parameter_sensitivities, parameter_value
from lcgraph.demography.summary import QUANTITIES
from lcgraph.dynamics.equilibria import equilibrium_total
from lcgraph.inference.parameter_sets import ParameterColumns, known_parameter
from lcgraph.model.arc import listed_rates
from lcgraph.model.life_cycle import LifeCycle, evaluated, read_parameters
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.model.structure import require_kinds
from lcgraph.model.survival import survival_totals
from lcgraph.solver.solution import solution
from lcgraph.support.batch import Batch, Floats, Indices, common_mask, every, run_split, where
from lcgraph.support.chunks import Chunk, run_chunks
from lcgraph.support.errors import (
    LifeCycleError,
    LimitError,
    ModelError,
    UndefinedError,
    unknown,
    warn,
)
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


# The error to raise for an invalid row, given its position and its fault.
Blame = Callable[[int, LifeCycleError], LifeCycleError]

_MOST_ROWS_AT_ONCE = 32_768
_ROWS_OF_SLOW_OUTPUTS = 32
_FLOATS_PER_CHUNK = 16_000_000
_ARRAYS_PER_CELL = 6
_FLOATS_KEPT = 3_000_000


@dataclass
class Doubts:
    """Counts of the rows whose outputs need a warning."""

    above_one: int = 0
    stages_above_one: str = ""
    unstable: int = 0

    def add(self, other: "Doubts") -> None:
        self.above_one += other.above_one
        self.stages_above_one = self.stages_above_one or other.stages_above_one
        self.unstable += other.unstable

    def warn(self, count: int, unit: str) -> None:
        """`unit` is what a row is called: "draw"."""
        total = f"{count:,} {unit}{'s' * (count != 1)}"
        if self.above_one:
            warn(
                f"In {self.above_one:,} of {total}, survival sums to above 1, as out of "
                f"{self.stages_above_one}. Individuals are then made from nothing, which inflates "
                "the outputs. Keep each chance within 0 and 1, as a beta distribution does."
            )
        if self.unstable:
            warn(
                f"In {self.unstable:,} of {total}, equilibrium_total is that of an unstable "
                "equilibrium, on which the population does not settle. Use project to follow it."
            )


def evaluate_rows(
    cycle: LifeCycle,
    outputs: Outputs,
    columns: ParameterColumns,
    count: int,
    *,
    blame: Blame | None = None,
    doubts: Doubts | None = None,
    executor: Executor | None = None,
) -> Floats:
    """An array of outputs by rows. The first invalid row is blamed, or else all such are NaN."""
    results = np.empty((len(outputs.names), count))
    size = min(
        _rows_that_fit(cycle), _ROWS_OF_SLOW_OUTPUTS if outputs.by_row else _MOST_ROWS_AT_ONCE
    )

    def load(rows: slice) -> ParameterColumns:
        return {name: np.ascontiguousarray(c[rows], dtype=float) for name, c in columns.items()}

    job = partial(_evaluate_chunk, cycle, outputs)
    with closing(run_chunks(job, count, size, executor=executor, load=load)) as chunks:
        for rows, (found, fault, own_doubts) in chunks:
            if fault and blame:
                raise blame(rows.start + fault[0], fault[1]) from None
            results[:, rows] = found
            if doubts is not None:
                doubts.add(own_doubts)
    return results


def _rows_that_fit(cycle: LifeCycle) -> int:
    graph = evaluated(cycle)
    cells = len(graph.shape.stages) ** 2
    if graph.nonlinear:
        try:
            cells = 3 * fewest_stages(cycle) ** 2
        except LifeCycleError:  # Each row will meet this fault in its turn, or mend it.
            cells *= 3
    elif not graph.shape.is_dense:
        plan = graph.shape.ordering(None)
        cells = plan.size + plan.cell_count + len(plan.core) ** 2
    cells += len(graph.rates) + len(graph.tape)
    return max(1, _FLOATS_PER_CHUNK // (_ARRAYS_PER_CELL * cells))


def _evaluate_chunk(
    cycle: LifeCycle, outputs: Outputs, chunk: Chunk, columns: ParameterColumns
) -> tuple[Floats, tuple[int, LifeCycleError] | None, Doubts]:
    # Freeing one large array makes glibc keep that much memory from then on. Otherwise it returns
    # each chunk's arrays to the system, and fetching them again takes as long as the arithmetic.
    np.empty(_FLOATS_KEPT)
    table = _ChunkResults(cycle, outputs, columns, chunk.size)
    with np.errstate(all="ignore"):
        table.fill()
    return table.results, table.first_fault, table.doubts


class _ChunkResults:
    """The results of one chunk. Whatever is undefined or invalid stays NaN."""

    def __init__(
        self, cycle: LifeCycle, outputs: Outputs, columns: ParameterColumns, size: int
    ) -> None:
        self._cycle, self._outputs, self._columns, self._size = cycle, outputs, columns, size
        self.results = np.full((len(outputs.names), size), math.nan)
        self.first_fault: tuple[int, LifeCycleError] | None = None
        self.doubts = Doubts()

    def fill(self) -> None:
        if len(complete := self._complete_rows()):
            for rows, valid in run_split(self._fill_batched, complete):
                if valid and self._outputs.by_row:
                    for row in rows.tolist():
                        self._fill_row(row)

    def _complete_rows(self) -> Indices:
        complete = np.ones(self._size, dtype=bool)
        for column in self._columns.values():
            if not math.isfinite(column @ column):
                complete &= np.isfinite(column)
        if not complete.all():
            try:
                read_parameters(self._row(first := int(complete.argmin())))
            except ModelError as error:
                self._note(first, error)
        return np.flatnonzero(complete)

    def _fill_batched(self, rows: Indices) -> bool:
        """Whether the rows are valid. An error that they share describes the first of them."""
        try:
            graph = evaluated(self._cycle, self._inputs(rows))
        except ModelError as error:
            self._note(int(rows[0]), error)
            return False
        graph.require_parameters()
        if self._outputs.need_growth:
            graph.require_growth_rate()
        if self._outputs.need_matrix:
            graph.require_linear()
        place = slice(None) if len(rows) == self._size else rows
        for position, output in self._outputs.batched.items():
            self.results[position, place] = self._attempt(output, graph, int(rows[0]))
        self.doubts.add(_survival_doubts(graph, len(rows)))
        return True

    def _fill_row(self, row: int) -> None:
        cycle = self._cycle.with_parameters(self._row(row))
        for position, output in self._outputs.by_row.items():
            self.results[position, row] = found = self._attempt(output, cycle, row)
            self.doubts.unstable += isinstance(found, UnstableTotal)

    def _inputs(self, rows: Indices) -> dict[str, Any]:
        if len(rows) == 1:
            return self._row(int(rows[0]))
        if len(rows) == self._size:
            return self._columns
        return {name: column[rows] for name, column in self._columns.items()}

    def _row(self, row: int) -> dict[str, float]:
        return {name: float(column[row]) for name, column in self._columns.items()}

    def _attempt(self, output: Callable[[Any], Batch], subject: object, row: int) -> Batch:
        try:
            return output(subject)
        except NoNumberError:
            raise
        except UndefinedError:
            pass
        except (LimitError, ModelError) as error:
            self._note(row, error)
        return math.nan

    def _note(self, row: int, error: LifeCycleError) -> None:
        if self.first_fault is None or row < self.first_fault[0]:
            self.first_fault = row, error.with_traceback(None)


def _survival_doubts(graph: EvaluatedGraph, rows: int) -> Doubts:
    above = survival_totals(graph) > 1 + ROUNDING
    for arc, steps in graph.steps.items():
        if listed_rates(graph.structure.arc(arc)):
            for rate in steps[1:]:
                above[graph.shape.sources[arc]] |= rate is not None and rate > 1 + ROUNDING
    if not above.any():
        return Doubts()
    above = np.broadcast_to(above.reshape(len(above), -1), (len(above), rows))
    return Doubts(int(above.any(axis=0).sum()), graph.names(np.flatnonzero(above.any(axis=1))))
