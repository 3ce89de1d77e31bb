"""The sparse back end: Gaussian elimination of I − Z along the arcs, which is Mason's reduction.

Z holds the transmissions, with rows *to*. Removing a stage joins each arc that enters it to each
that leaves it. The order of removal depends only on the shape of the graph, so it is worked out
once. Stages that have too many arcs to remove cheaply are left to the dense back end.
"""

import heapq
from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from lcgraph.solver.dense import DenseElimination
from lcgraph.support.batch import Batch, Floats, ratio, smaller, stacked, unstacked
from lcgraph.support.errors import LimitError
from lcgraph.support.limits import MAX_DENSE_STAGES

# Once every stage would join more pairs of arcs than this, matrix products are faster.
_MOST_JOINS = 200


class Removal(NamedTuple):
    """The removal of one stage. A *cell* holds the summed transmission between two stages."""

    stage: int
    self_loop: int | None
    entering: list[tuple[int, int]]  # (source, cell)
    leaving: list[tuple[int, int]]  # (target, cell)
    joins: list[tuple[int, int, int]]  # (cell of the bypass, entering cell, leaving cell)


class Ordering:
    """A plan to remove every stage but the `hub`, cheapest first (Markowitz's rule).

    Attributes
    ----------
    arc_cells
        The cell of each arc.
    core
        The stages that are left to the dense back end, then the hub if there is one.
    core_cells
        The cells between those: (row, column, cell), by position in `core`.
    """

    def __init__(self, size: int, ends: Iterable[tuple[int, int]], hub: int | None) -> None:
        self.size, self.hub = size, hub
        self.cell_count = 0
        self._into: list[dict[int, int]] = [{} for _ in range(size)]
        self._out_of: list[dict[int, int]] = [{} for _ in range(size)]
        self.arc_cells = [self._cell(source, target) for source, target in ends]
        self.removals: list[Removal] = []
        self.core = sorted(self._remove_cheap_stages()) + ([] if hub is None else [hub])
        if len(self.core) > MAX_DENSE_STAGES:
            raise LimitError(
                f"{len(self.core):,} stages are so entangled that they need a dense matrix, and "
                f"the limit is {MAX_DENSE_STAGES:,}. Use fewer stages, or leave out tiny rates."
            )
        place = {stage: position for position, stage in enumerate(self.core)}
        self.core_cells = [
            (place[target], place[source], cell)
            for source in self.core
            for target, cell in self._out_of[source].items()
        ]
        del self._into, self._out_of

    def _cell(self, source: int, target: int) -> int:
        cell = self._out_of[source].get(target)
        if cell is None:
            cell = self._out_of[source][target] = self._into[target][source] = self.cell_count
            self.cell_count += 1
        return cell

    def _cost(self, stage: int) -> int:
        looped = stage in self._into[stage]
        return (len(self._into[stage]) - looped) * (len(self._out_of[stage]) - looped)

    def _remove_cheap_stages(self) -> list[int]:
        """Plan the removals, and return the stages that are left."""
        costs = {stage: self._cost(stage) for stage in range(self.size) if stage != self.hub}
        queue = sorted((cost, stage) for stage, cost in costs.items())
        while queue and queue[0][0] <= _joins_that_pay(len(costs)):
            cost, stage = heapq.heappop(queue)
            if costs.get(stage) != cost:
                continue
            del costs[stage]
            removal = self._remove(stage)
            self.removals.append(removal)
            for neighbour, _ in removal.entering + removal.leaving:
                if neighbour in costs and costs[neighbour] != (cost := self._cost(neighbour)):
                    costs[neighbour] = cost
                    heapq.heappush(queue, (cost, neighbour))
        return list(costs)

    def _remove(self, stage: int) -> Removal:
        self_loop = self._into[stage].pop(stage, None)
        self._out_of[stage].pop(stage, None)
        entering, leaving = list(self._into[stage].items()), list(self._out_of[stage].items())
        self._into[stage].clear()
        self._out_of[stage].clear()
        for source, _ in entering:
            del self._out_of[source][stage]
        for target, _ in leaving:
            del self._into[target][stage]
        joins = [
            (self._cell(source, target), before, after)
            for source, before in entering
            for target, after in leaving
        ]
        return Removal(stage, self_loop, entering, leaving, joins)


def _joins_that_pay(stages_left: int) -> float:
    """A stage costs the dense back end the square of their number, so among many more joins pay."""
    return _MOST_JOINS * min(max(1, (stages_left / 300) ** 2), 10)


class SparseElimination:
    """I − Z with every stage eliminated but the hub; see `graph.Elimination`."""

    def __init__(self, ordering: Ordering, transmissions: Floats) -> None:
        self._ordering = ordering
        self._pivots: dict[int, Batch] = {}
        self._gains: dict[int, Batch] = {}
        # None is an empty cell: adding to 0 instead would cost a pass over the batch.
        cells: list[Any] = [None] * ordering.cell_count
        for cell, value in zip(ordering.arc_cells, unstacked(transmissions), strict=True):
            cells[cell] = value if cells[cell] is None else cells[cell] + value
        for stage, self_loop, entering, _, joins in ordering.removals:
            if self_loop is not None:
                self._pivots[stage] = pivot = 1.0 - cells[self_loop]
                self._gains[stage] = gain = ratio(1.0, pivot)
                for _, cell in entering:
                    cells[cell] = cells[cell] * gain
            for cell, before, after in joins:
                bypass = cells[before] * cells[after]
                if cells[cell] is not None:
                    bypass += cells[cell]
                cells[cell] = bypass
        self._cells = cells
        self._core: DenseElimination | None = None
        self.hub_loop: Batch = 0.0
        if len(ordering.core) > (ordering.hub is not None):
            self._core = self._eliminate_core(transmissions.shape[1:])
            self.hub_loop = self._core.hub_loop
        elif ordering.core_cells:
            self.hub_loop = cells[ordering.core_cells[0][2]]

    def _eliminate_core(self, batch: tuple[int, ...]) -> DenseElimination:
        core = self._ordering.core
        rows, columns, cells = zip(*self._ordering.core_cells, strict=True)
        matrix = np.zeros((*batch, len(core), len(core)))
        matrix[..., rows, columns] = stacked([self._cells[cell] for cell in cells]).T
        reduced = DenseElimination(matrix, None if self._ordering.hub is None else len(core) - 1)
        self._pivots |= {core[place]: pivot for place, pivot in reduced.pivots().items()}
        return reduced

    def pivots(self) -> dict[int, Batch]:
        return self._pivots

    def least_pivot(self) -> Batch:
        return reduce(smaller, self._pivots.values()) if self._pivots else 1.0

    def from_hub(self) -> list[Batch]:
        in_core: list[Batch] = unstacked(self._core.from_hub()) if self._core else [1.0]
        return self._substitute([None] * self._ordering.size, in_core)

    def to_hub(self) -> list[Batch]:
        in_core: list[Batch] = unstacked(self._core.to_hub()) if self._core else [1.0]
        return self._substitute([None] * self._ordering.size, in_core, left=True)

    def solve(self, b: Floats) -> Floats:
        x = unstacked(b)
        for stage, _, _, leaving, _ in self._ordering.removals:
            x[stage] = x[stage] * self._gains.get(stage, 1.0)
            for target, cell in leaving:
                x[target] = x[target] + self._cells[cell] * x[stage]
        in_core = unstacked(self._core.solve(self._of_core(x))) if self._core else []
        return stacked(self._substitute(x, in_core))

    def solve_transposed(self, b: Floats) -> Floats:
        x = unstacked(b)
        for stage, _, entering, _, _ in self._ordering.removals:
            for source, cell in entering:
                x[source] = x[source] + self._cells[cell] * x[stage]
        in_core = unstacked(self._core.solve_transposed(self._of_core(x))) if self._core else []
        return stacked(self._substitute(x, in_core, left=True))

    def _of_core(self, x: list[Batch]) -> Floats:
        return stacked([x[stage] for stage in self._ordering.core])

    def _substitute(self, x: list[Any], in_core: list[Batch], *, left: bool = False) -> list[Batch]:
        """Back substitution: along the entering arcs, or for a `left` vector the leaving ones."""
        cells, hub = self._cells, self._ordering.hub
        for stage, value in zip(self._ordering.core, in_core, strict=True):
            x[stage] = value
        for stage, self_loop, entering, leaving, _ in reversed(self._ordering.removals):
            total = x[stage]
            for other, cell in leaving if left else entering:
                term = cells[cell] if other == hub else cells[cell] * x[other]
                total = term if total is None else total + term
            if total is None:
                total = 0.0
            x[stage] = total * self._gains[stage] if left and self_loop is not None else total
        return x
