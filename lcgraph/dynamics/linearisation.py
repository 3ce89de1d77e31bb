"""The derivatives of a density-dependent step, by counts and by parameters."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lcgraph.dynamics.stepping import Counts, Step
from lcgraph.model.life_cycle import values_of
from lcgraph.model.program import Inputs, Variable

Matrix = NDArray[np.float64]

# Stands for the count of an empty stage, whose rates may be 0/0. It is above the 1e-12 with which
# formulas commonly guard a division.
TRACE = 1e-11
_DIFFERENCE = 1e-7


class Linearisation:
    """A step near some counts. Rates are not checked: the counts may be only a solver's guess.

    Where the two arguments of a min or max are equal, the exact derivative is lacking, and a
    difference towards `side` (1 or -1) stands in.
    """

    def __init__(self, step: Step, counts: Counts, side: int = 1) -> None:
        self._step, self._side = step, side
        self._counts = np.where(counts > 0, counts, TRACE)
        self._formulas = values_of(step.cycle).formulas
        self._inputs = step.inputs(self._counts)
        self._tape = self._formulas.program.run(self._inputs)
        self.matrix = self._matrix(self._inputs)
        self.residual: Counts = self.matrix @ counts - counts

    @cached_property
    def jacobian(self) -> Matrix:
        jacobian = self.matrix.copy()
        members = self._step.members
        for stages, slope in zip(members.values(), self.slopes(list(members)).T, strict=True):
            np.add.at(jacobian.T, stages, slope)
        return jacobian

    def slopes(self, variables: Sequence[Variable]) -> Matrix:
        """The change in the next counts through the rates, a column for each variable."""
        step, slots = self._step, self._formulas.rate_slots
        weights = {slot: np.zeros(step.size) for slot in slots.values()}
        for arc, slot in slots.items():
            weights[slot][step.targets[arc]] += self._counts[step.sources[arc]]
        exact = self._formulas.program.gradient(self._inputs, self._tape, weights.items())
        slopes = np.zeros((step.size, len(variables)))
        for column, variable in enumerate(variables):
            slopes[:, column] = exact.get(variable, 0.0)
            if np.isnan(slopes[:, column]).any():
                slopes[:, column] = self._difference(variable)
        return slopes

    def _difference(self, variable: Variable) -> Counts:
        value = self._tape[self._formulas.program.variables[variable]]
        shift = _DIFFERENCE * (self._side * abs(value) if value else self._side)
        change = self._matrix({**self._inputs, variable: value + shift}) - self.matrix
        return np.asarray(change @ self._counts / shift)

    def _matrix(self, inputs: Inputs) -> Matrix:
        step, slots = self._step, self._formulas.rate_slots
        tape = self._tape if inputs is self._inputs else self._formulas.program.run(inputs)
        rates = step.fixed_rates.copy()
        rates[list(slots)] = [tape[slot] for slot in slots.values()]
        matrix = np.zeros((step.size, step.size))
        np.add.at(matrix, (step.targets, step.sources), rates)
        return matrix


def spectral_radius(matrix: Matrix) -> float:
    """The largest modulus of an eigenvalue; infinite if a cell is not finite."""
    return float(abs(np.linalg.eigvals(matrix)).max()) if np.isfinite(matrix).all() else np.inf
