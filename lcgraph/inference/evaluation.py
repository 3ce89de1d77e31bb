"""Outputs for many parameter sets: the engine behind evaluate, solve and exact LTREs."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcgraph.inference.outputs import Outputs
from lcgraph.inference.parameter_sets import Columns
from lcgraph.model.life_cycle import LifeCycle, evaluated, read_parameters, structure_of
from lcgraph.support.batch import Batch, run_split
from lcgraph.support.chunks import Chunk, run_chunks
from lcgraph.support.errors import LifeCycleError, LimitError, ModelError, UndefinedError

Rows = NDArray[np.intp]
# The error to raise for an invalid row, given its position and its fault.
Blame = Callable[[int, LifeCycleError], LifeCycleError]

_MOST_LANES = 32_768
_ROWS_OF_SLOW_OUTPUTS = 32
_FLOATS_PER_CHUNK = 16_000_000
_ARRAYS_PER_PIECE = 6
_FLOATS_KEPT = 3_000_000


class _Fault(NamedTuple):
    row: int
    error: LifeCycleError


def evaluate_rows(
    cycle: LifeCycle,
    outputs: Outputs,
    columns: Columns,
    count: int,
    *,
    blame: Blame | None = None,
    executor: Executor | None = None,
) -> NDArray[np.float64]:
    """An array of outputs by rows. The first invalid row is blamed, or else all such are NaN."""
    results = np.empty((len(outputs.names), count))
    size = min(_lanes_that_fit(cycle), _ROWS_OF_SLOW_OUTPUTS if outputs.by_row else _MOST_LANES)

    def load(rows: slice) -> Columns:
        return {name: np.ascontiguousarray(c[rows], dtype=float) for name, c in columns.items()}

    job = partial(_evaluate_chunk, cycle, outputs)
    with closing(run_chunks(job, count, size, executor=executor, load=load)) as chunks:
        for rows, (found, fault) in chunks:
            if fault and blame:
                raise blame(rows.start + fault.row, fault.error) from None
            results[:, rows] = found
    return results


def _lanes_that_fit(cycle: LifeCycle) -> int:
    shape = structure_of(cycle).shape
    cells = len(shape.stages) ** 2
    if not shape.is_dense:
        plan = shape.ordering(None)
        cells = plan.size + plan.cell_count + len(plan.core) ** 2
    pieces = cells + len(shape.arcs) + len(evaluated(cycle).tape)
    return max(1, int(_FLOATS_PER_CHUNK // (_ARRAYS_PER_PIECE * pieces)))


def _evaluate_chunk(
    cycle: LifeCycle, outputs: Outputs, chunk: Chunk, columns: Columns
) -> tuple[NDArray[np.float64], _Fault | None]:
    # Freeing one large array makes glibc keep that much memory from then on. Otherwise it returns
    # each chunk's arrays to the system, and fetching them again takes as long as the arithmetic.
    np.empty(_FLOATS_KEPT)
    block = _Block(cycle, outputs, columns, chunk.size)
    with np.errstate(all="ignore"):
        block.fill()
    return block.results, block.first_fault


class _Block:
    """The results of one chunk. Whatever is undefined or invalid stays NaN."""

    def __init__(self, cycle: LifeCycle, outputs: Outputs, columns: Columns, size: int) -> None:
        self._cycle, self._outputs, self._columns, self._size = cycle, outputs, columns, size
        self.results = np.full((len(outputs.names), size), math.nan)
        self.first_fault: _Fault | None = None

    def fill(self) -> None:
        if len(complete := self._complete_rows()):
            for rows, valid in run_split(self._fill_at_once, complete):
                if valid and self._outputs.by_row:
                    for row in rows.tolist():
                        self._fill_row(row)

    def _complete_rows(self) -> Rows:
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

    def _fill_at_once(self, rows: Rows) -> bool:
        """Whether the rows are valid. An error that lanes agree on describes the first of them."""
        whole = len(rows) == self._size
        try:
            values = evaluated(self._cycle, self._inputs(rows))
        except ModelError as error:
            self._note(int(rows[0]), error)
            return False
        values.require_parameters()
        if self._outputs.linear:
            values.require_linear()
        if self._outputs.at_once:
            for position, output in self._outputs.at_once.items():
                found = self._attempt(output, values, int(rows[0]))
                self.results[position, slice(None) if whole else rows] = found
        return True

    def _fill_row(self, row: int) -> None:
        cycle = self._cycle.with_parameters(self._row(row))
        for position, output in self._outputs.by_row.items():
            self.results[position, row] = self._attempt(output, cycle, row)

    def _inputs(self, rows: Rows) -> dict[str, Batch]:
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
        except UndefinedError:
            pass
        except (LimitError, ModelError) as error:
            self._note(row, error)
        return math.nan

    def _note(self, row: int, error: LifeCycleError) -> None:
        if self.first_fault is None or row < self.first_fault.row:
            self.first_fault = _Fault(row, error.with_traceback(None))
