"""Outputs for many parameter sets, chunk by chunk, for evaluate, solve and exact LTREs."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lcgraph.compiler.expansion import fewest_stages
from lcgraph.inference.outputs import NoNumberError, Outputs, UnstableTotal
from lcgraph.inference.parameter_sets import ParameterColumns
from lcgraph.model.arc import listed_rates
from lcgraph.model.life_cycle import LifeCycle, evaluated, read_parameters
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.model.survival import survival_totals
from lcgraph.support.batch import Batch, Floats, Indices, run_split
from lcgraph.support.chunks import Chunk, run_chunks
from lcgraph.support.errors import LifeCycleError, LimitError, ModelError, UndefinedError, warn
from lcgraph.support.limits import ROUNDING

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
