"""Fixed points of the time step, and the Jacobian there."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lcgraph.dynamics.stepping import Counts, Step
from lcgraph.expressions.program import Inputs, Variable
from lcgraph.model.life_cycle import evaluated
from lcgraph.support.errors import ModelError, UndefinedError
from lcgraph.support.limits import ROUNDING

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
        self._formulas = evaluated(step.cycle).formulas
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
        return evaluated(step.cycle).shape.matrix(rates)


def spectral_radius(matrix: Matrix) -> float:
    """The largest modulus of an eigenvalue; infinite if a cell is not finite."""
    return float(abs(np.linalg.eigvals(matrix)).max()) if np.isfinite(matrix).all() else np.inf


Mask = NDArray[np.bool_]

VANISHED = 1e-9
_NEGLIGIBLE = 1e-12
_NEWTON_ROUNDS = 60
_NEWTON_TOLERANCE = 1e-10
_DRIFT_ROUNDS = 5_000
_DRIFT_STRIDE = 0.1
_LONGEST_LEAP = 1e15
# Growth by this factor, at rates too slow for a projection to follow, is taken to have no end.
_BOUNDLESS = 1e9


def newton(step: Step, guess: Counts, living: Mask) -> Counts | None:
    """The fixed point that Newton's method finds, if it finds one that holds anybody."""
    counts = guess.copy()
    for _ in range(_NEWTON_ROUNDS):
        move = _implicit_move(*_system(step, counts, living), np.inf)
        if move is None:
            return None
        counts[living] = np.maximum(counts[living] + move, 0.0)
        if counts.sum() <= _NEGLIGIBLE * guess.sum():
            return None
        if (abs(move) <= _NEWTON_TOLERANCE * (counts[living] + negligible(counts))).all():
            counts = without_traces(step, counts)
            return counts if _is_fixed(step, counts) else None
    return None


def drift(step: Step, start: Counts, living: Mask) -> Counts | None:
    """Where dn/dt = A(n) n − n comes to rest, by implicit steps that lengthen as they can.

    This flow has the fixed points of the projection. It follows a slow trend in few steps, and
    does not overshoot, so it also settles on most points that the projection circles.
    """
    counts, leap = start.copy(), 1.0
    for _ in range(_DRIFT_ROUNDS):
        slope, residual = _system(step, counts, living)
        if not np.isfinite(slope).all():
            return None
        leap = min(2 * leap, _longest_leap(slope))
        room = _DRIFT_STRIDE * (counts[living] + negligible(counts))
        while (move := _implicit_move(slope, residual, leap)) is None or (abs(move) > room).any():
            if (leap := leap / 2) < 1 / _LONGEST_LEAP:
                return None
        counts[living] = np.maximum(counts[living] + move, 0.0)
        if counts.sum() < VANISHED * min(1.0, start.sum()):
            return np.zeros_like(counts)
        if counts.sum() > _BOUNDLESS * max(1.0, start.sum()):
            raise unbounded()
        if leap >= _LONGEST_LEAP or ((abs(move) <= ROUNDING * room).all() and leap > 1 / ROUNDING):
            counts = without_traces(step, counts)
            return counts if _is_fixed(step, counts) else None
    return None


def unbounded() -> UndefinedError:
    return UndefinedError(
        "From this start the population grows without bound, so it has no equilibrium. Check "
        "that growth falls below 1 at high counts: at_counts gives the life cycle there."
    )


def negligible(counts: Counts) -> float:
    return min(_NEGLIGIBLE * float(counts.sum()), VANISHED)


def without_traces(step: Step, counts: Counts) -> Counts:
    """Exactly 0 for the stages that hold next to nobody, unless the others keep feeding them."""
    kept = np.where(counts > negligible(counts), counts, 0.0)
    while (kept == 0).any():
        arrivals = Linearisation(step, kept).residual
        if not (fed := (kept == 0) & (arrivals > 0)).any():
            break
        kept[fed] = np.maximum(counts, arrivals)[fed]
    return kept


def _system(step: Step, counts: Counts, living: Mask) -> tuple[Matrix, Counts]:
    near = Linearisation(step, counts)
    return near.jacobian[np.ix_(living, living)] - np.eye(living.sum()), near.residual[living]


def _implicit_move(slope: Matrix, residual: Counts, leap: float) -> Counts | None:
    """A backward Euler step of this length; an endless one is a step of Newton's method."""
    try:
        move = np.linalg.solve(np.eye(len(slope)) / leap - slope, residual)
    except np.linalg.LinAlgError:
        return None
    return np.asarray(move, dtype=float) if np.isfinite(move).all() else None


def _longest_leap(slope: Matrix) -> float:
    """Past the time in which a departure doubles, an implicit step would run against the flow."""
    roots = np.linalg.eigvals(slope)
    fastest = roots.real[abs(roots.imag) <= ROUNDING].max(initial=0.0)
    return float(min(_LONGEST_LEAP, 0.5 / fastest)) if fastest > 0 else _LONGEST_LEAP


def _is_fixed(step: Step, counts: Counts) -> bool:
    try:
        return bool((abs(step(counts, 0) - counts) <= ROUNDING * counts + negligible(counts)).all())
    except ModelError:
        return False
