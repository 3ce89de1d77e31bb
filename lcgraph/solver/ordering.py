"""The order in which to eliminate stages, worked out once for each shape of graph."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

from lcgraph.support.errors import LimitError
from lcgraph.support.limits import MAX_DENSE_STAGES

# Once every stage would join more pairs of arcs than this, matrix products are faster.
_MOST_JOINS = 200


class Step(NamedTuple):
    """The removal of one stage. A *cell* holds the summed transmission between two stages."""

    stage: int
    self_loop: int | None
    entering: list[tuple[int, int]]  # (source, cell)
    leaving: list[tuple[int, int]]  # (target, cell)
    joins: list[tuple[int, int, int]]  # (cell of the bypass, entering cell, leaving cell)


class Ordering:
    """A plan to eliminate every stage but the `hub`, cheapest first (Markowitz's rule).

    Attributes
    ----------
    arc_cells
        The cell of each arc.
    core
        The stages that are too entangled to remove one by one, then the hub if there is one.
    core_cells
        The cells between those: (row, column, cell), by position in `core`.
    """

    def __init__(self, size: int, ends: Sequence[tuple[int, int]], hub: int | None) -> None:
        self.size, self.hub = size, hub
        self.cell_count = 0
        self._into: list[dict[int, int]] = [{} for _ in range(size)]
        self._out_of: list[dict[int, int]] = [{} for _ in range(size)]
        self.arc_cells = [self._cell(source, target) for source, target in ends]
        self.steps: list[Step] = []
        self.core = sorted(self._eliminate_cheap_stages()) + ([] if hub is None else [hub])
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

    def _eliminate_cheap_stages(self) -> list[int]:
        """Plan the steps, and return the stages that are left."""
        costs = {stage: self._cost(stage) for stage in range(self.size) if stage != self.hub}
        queue = sorted((cost, stage) for stage, cost in costs.items())
        while queue and queue[0][0] <= _MOST_JOINS:
            cost, stage = heapq.heappop(queue)
            if costs.get(stage) != cost:
                continue
            del costs[stage]
            step = self._remove(stage)
            self.steps.append(step)
            for neighbour, _ in step.entering + step.leaving:
                if neighbour in costs and costs[neighbour] != (cost := self._cost(neighbour)):
                    costs[neighbour] = cost
                    heapq.heappush(queue, (cost, neighbour))
        return list(costs)

    def _remove(self, stage: int) -> Step:
        self_loop = self._into[stage].pop(stage, None)
        self._out_of[stage].pop(stage, None)
        entering, leaving = list(self._into[stage].items()), list(self._out_of[stage].items())
        for source, _ in entering:
            del self._out_of[source][stage]
        for target, _ in leaving:
            del self._into[target][stage]
        joins = [
            (self._cell(source, target), before, after)
            for source, before in entering
            for target, after in leaving
        ]
        return Step(stage, self_loop, entering, leaving, joins)
