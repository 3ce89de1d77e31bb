"""Mason's reduction on numbers: Gaussian elimination of I − Z along the graph.

Z holds the transmissions, rows *to*. Numpy's warnings are the caller's to silence: a pivot that is
not positive is an answer here, not an accident.
"""

from collections.abc import Sequence
from functools import reduce

from lcgraph.solver import dense
from lcgraph.solver.ordering import Ordering
from lcgraph.support.batch import Lanes, ratio, smaller


class Elimination:
    """A graph with every stage eliminated but the hub.

    Attributes
    ----------
    pivots
        One minus the self-loop that a stage had when it was removed, by stage. All are positive
        exactly when the graph without its hub would shrink.
    hub_loop
        The summed transmission of all the ways from the hub back to it.
    """

    def __init__(self, ordering: Ordering, transmissions: Sequence[Lanes]) -> None:
        self._ordering = ordering
        self.pivots: dict[int, Lanes] = {}
        self._gains: dict[int, Lanes] = {}
        cells: list[Lanes] = [None] * ordering.cell_count
        for cell, value in zip(ordering.arc_cells, transmissions, strict=True):
            cells[cell] = value if cells[cell] is None else cells[cell] + value
        for stage, self_loop, entering, _, joins in ordering.steps:
            if self_loop is not None:
                self.pivots[stage] = pivot = 1.0 - cells[self_loop]
                self._gains[stage] = gain = ratio(1.0, pivot)
                for _, cell in entering:
                    cells[cell] = cells[cell] * gain
            for cell, before, after in joins:
                bypass = cells[before] * cells[after]
                cells[cell] = bypass if cells[cell] is None else cells[cell] + bypass
        self._cells = cells
        self._tangle = [stage for stage in ordering.core if stage != ordering.hub]
        if self._tangle:
            self._eliminate_tangle()
        else:
            self.hub_loop = cells[ordering.core_cells[0][2]] if ordering.core_cells else 0.0

    def _eliminate_tangle(self) -> None:
        size = len(self._tangle)
        block = dense.block_of(size + 1, self._ordering.core_cells, self._cells)
        pivots: list[Lanes] = []
        self._inverse = dense.sum_of_powers(block[..., :size, :size], pivots)
        self.pivots.update(zip(self._tangle, pivots, strict=True))
        self._from_hub, self._to_hub = block[..., :size, size], block[..., size, :size]
        reached = dense.times(self._inverse, self._from_hub)
        through = (self._to_hub * reached).sum(axis=-1, keepdims=True)
        (self.hub_loop,) = dense.unstacked(block[..., size, size:] + through)

    def least_pivot(self) -> Lanes:
        return reduce(smaller, self.pivots.values()) if self.pivots else 1.0

    def eliminated(self) -> list[int]:
        return [step.stage for step in self._ordering.steps] + self._tangle

    def from_hub(self) -> list[Lanes]:
        """The summed transmission from the hub to each stage: at the root, the vector w."""
        result = self._unit_at_hub()
        if self._tangle:
            self._through_tangle(result, self._inverse, self._from_hub)
        return self._substitute_forwards(result)

    def to_hub(self) -> list[Lanes]:
        """The summed transmission from each stage to the hub: at the root, the vector v."""
        result = self._unit_at_hub()
        if self._tangle:
            self._through_tangle(result, self._inverse.swapaxes(-1, -2), self._to_hub)
        return self._substitute_backwards(result)

    def spread(self, supply: Sequence[Lanes]) -> list[Lanes]:
        """The x with x = supply + Z x, for an ordering without a hub."""
        result = list(supply)
        for stage, _, _, leaving, _ in self._ordering.steps:
            result[stage] = result[stage] * self._gains.get(stage, 1.0)
            for target, cell in leaving:
                result[target] = result[target] + self._cells[cell] * result[stage]
        if self._tangle:
            inflow = dense.stacked([result[stage] for stage in self._tangle])
            self._through_tangle(result, self._inverse, inflow)
        return self._substitute_forwards(result)

    def gather(self, reward: Sequence[Lanes]) -> list[Lanes]:
        """The y with y = reward + Zᵀ y, for an ordering without a hub."""
        result = list(reward)
        for stage, _, entering, _, _ in self._ordering.steps:
            for source, cell in entering:
                result[source] = result[source] + self._cells[cell] * result[stage]
        if self._tangle:
            outflow = dense.stacked([result[stage] for stage in self._tangle])
            self._through_tangle(result, self._inverse.swapaxes(-1, -2), outflow)
        return self._substitute_backwards(result)

    def _unit_at_hub(self) -> list[Lanes]:
        result: list[Lanes] = [None] * self._ordering.size
        result[self._ordering.core[-1]] = 1.0
        return result

    def _through_tangle(self, result: list[Lanes], inverse: dense.Block, flow: dense.Block) -> None:
        solved = dense.unstacked(dense.times(inverse, flow))
        for stage, value in zip(self._tangle, solved, strict=True):
            result[stage] = value

    def _substitute_forwards(self, result: list[Lanes]) -> list[Lanes]:
        for stage, _, entering, _, _ in reversed(self._ordering.steps):
            result[stage] = self._add_along(result[stage], entering, result)
        return result

    def _substitute_backwards(self, result: list[Lanes]) -> list[Lanes]:
        for stage, self_loop, _, leaving, _ in reversed(self._ordering.steps):
            total = self._add_along(result[stage], leaving, result)
            result[stage] = total if self_loop is None else total * self._gains[stage]
        return result

    def _add_along(self, total: Lanes, links: list[tuple[int, int]], known: list[Lanes]) -> Lanes:
        for other, cell in links:
            term = self._cells[cell] * known[other]
            total = term if total is None else total + term
        return 0.0 if total is None else total
