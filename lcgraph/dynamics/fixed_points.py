"""The Jacobian of a time step, and two solvers for the counts that the step leaves unchanged."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lcgraph.dynamics.management import ADD, CEILING, ManagedStep
from lcgraph.dynamics.stepping import Counts, Step
from lcgraph.expressions.program import Inputs, Variable
from lcgraph.model.life_cycle import evaluated
from lcgraph.solver.graph import operator
from lcgraph.support.batch import Floats, Mask
from lcgraph.support.errors import ModelError, UndefinedError
from lcgraph.support.limits import ROUNDING

# Stands for the count of an empty stage, whose rates may be 0/0. It is above the 1e-12 with which
# formulas commonly guard a division.
TRACE = 1e-11
# A total below this share of one individual, and of the start, is as good as extinct.
VANISHED = 1e-9
_NEGLIGIBLE_SHARE = 1e-12
_DIFFERENCE = 1e-7
# Up to this size, all eigenvalues cost less than a few powers.
_FEW_STAGES = 60
# Powers decide stability once they have shrunk or stretched a random vector this much.
_SHRUNK, _STRETCHED = 1e-20, 1e30
_CLEAR_MARGIN = 1e-7
_NEWTON_ROUNDS, _NEWTON_TOLERANCE = 60, 1e-10
_RELAXATION_ROUNDS, _LARGEST_CHANGE = 5_000, 0.1
_FIRST_INTERVAL, _LONGEST_INTERVAL = 1e-3, 1e15
# Growth by this factor, at rates too slow for a projection to follow, is taken to have no end.
_UNBOUNDED_GROWTH = 1e12


@dataclass(frozen=True)
class Jacobian:
    """The matrix ``direct + effects @ sums``, kept in parts since the product is dense.

    Attributes
    ----------
    direct
        The projection matrix, sparse if it is large.
    effects, sums
        For each head count or ceiling, a column with its effect on the next counts, and a row
        with what each stage adds to it.
    """

    direct: Any
    effects: Floats
    sums: Floats

    def __matmul__(self, vectors: Floats) -> Floats:
        return np.asarray(self.direct @ vectors + self.effects @ (self.sums @ vectors))

    def __len__(self) -> int:
        return len(self.effects)

    def among(self, stages: Mask) -> "Jacobian":
        if stages.all():
            return self
        return Jacobian(self.direct[stages][:, stages], self.effects[stages], self.sums[:, stages])

    def mean_with(self, other: "Jacobian") -> "Jacobian":
        effects = np.hstack([self.effects, other.effects]) / 2
        return Jacobian(
            (self.direct + other.direct) / 2, effects, np.vstack([self.sums, other.sums])
        )

    def dense(self) -> Floats:
        direct = self.direct if isinstance(self.direct, np.ndarray) else self.direct.toarray()
        return np.asarray(direct + self.effects @ self.sums)

    def is_finite(self) -> bool:
        return bool(np.isfinite(self @ np.ones(len(self))).all())

    def probe(self) -> Floats:
        """A fixed vector that shares no pattern with any life cycle."""
        return 1 + np.sin(np.arange(1.0, len(self) + 1) ** 2) / 2

    def spectral_radius(self) -> float:
        """The largest modulus of an eigenvalue; infinite if a cell is not finite.

        For a large matrix it is a bound, or an estimate from powers, on the right side of 1. If
        they do not decide that in the time that all the eigenvalues would take, those do.
        """
        if not self.is_finite():
            return math.inf
        if len(self) > _FEW_STAGES:
            if (bound := self._radius_of_moduli()) < 1 - _CLEAR_MARGIN:
                return bound
            vector = self.probe()
            for power in range(16, len(self) ** 2 // 8, 16):
                for _ in range(16):
                    vector = self @ vector
                if not _SHRUNK < (size := float(abs(vector).max())) < _STRETCHED:
                    return size ** (1 / power) if size == size else math.inf
        return float(abs(np.linalg.eigvals(self.dense())).max())

    def _radius_of_moduli(self) -> float:
        """The Collatz–Wielandt bound on the radius of |J|, and so of J; infinite unless below 1."""
        from scipy.sparse import csr_array

        filled = np.count_nonzero(self.effects, axis=0) @ np.count_nonzero(self.sums, axis=1)
        if filled > len(self) ** 2 / 4:
            cells = abs(self.dense())
        else:
            cells = abs(csr_array(self.direct) + csr_array(self.effects) @ csr_array(self.sums))
        if (solve := Jacobian(cells, self.effects[:, :0], self.sums[:0]).solver()) is None:
            return math.inf
        vector = np.ones(len(self))
        for _ in range(4):
            if not ((vector := solve(vector)) > 0).all():
                return math.inf
        return float((cells @ vector / vector).max())

    def solver(self, shift: float = 0.0) -> Callable[[Floats], Floats] | None:
        """The function b → x with ((1 + shift) I − J) x = b; None if that matrix is singular."""
        size, count = self.effects.shape
        if not self.is_finite():
            return None
        if isinstance(self.direct, np.ndarray) or count > size / 10:
            from scipy.linalg.lapack import dgetrf, dgetrs

            identity = np.eye(size)
            factors, pivots, singular = dgetrf(identity - self.dense() + shift * identity)
            return None if singular else lambda b: dgetrs(factors, pivots, b)[0]
        from scipy import sparse
        from scipy.sparse.linalg import splu

        # Each sum is one more unknown, which keeps the system sparse.
        square = sparse.eye_array(size) - self.direct + shift * sparse.eye_array(size)
        blocks = [[square, -self.effects], [-self.sums, sparse.eye_array(count)]]
        system = sparse.block_array(blocks, format="csc") if count else square.tocsc()
        try:
            # A full row, as of births, fills the factors in unless it is eliminated last.
            bordered = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-3)
        except RuntimeError:
            return None
        return lambda b: bordered.solve(np.concatenate([b, np.zeros((count, *b.shape[1:]))]))[:size]


class Linearisation:
    """A managed step near some counts. Nothing is checked: they may be only a solver's guess.

    Where the two arguments of a min or max are equal, the exact derivative is lacking, and a
    difference towards `side` (1 or -1) stands in.
    """

    def __init__(self, managed: ManagedStep, counts: Counts, side: int = 1) -> None:
        self._managed, self._step, self._side, self._given = managed, managed.step, side, counts
        self._counts = np.where(counts > 0, counts, TRACE)
        self._members = dict(self._step.members)
        for formula in filter(None, managed.formulas):
            self._members |= formula.members
        heads = {count: self._counts[stages].sum() for count, stages in self._members.items()}
        self._inputs: Inputs = {**evaluated(self._step.cycle).inputs, **heads}
        self._varying = self._step.varying_rates(self._inputs, self._counts)

    @property
    def residual(self) -> Counts:
        """The change in the counts over one step."""
        managed, counts = self._managed, self._given
        following = self._step.following(counts, self._varying)
        if managed.actions:
            amounts = managed.amounts(self._step.inputs(counts), counts, 0)
            near = managed.amounts(self._inputs, self._counts, 0)
            managed.apply(following, np.where(np.isnan(amounts), near, amounts))
        return following - counts

    @cached_property
    def _actions(self) -> list[tuple[Floats, Floats, Floats | None, Any]]:
        """For each action, how a change after it follows from one before it, d, and in its amount.

        That is ``kept * d + by_total * d[rows].sum() + by_amount * change in amount``.
        """
        managed, size, found = self._managed, self._step.size, []
        if not managed.actions:
            return []
        counts = self._step.following(self._counts, self._varying)
        amounts = managed.amounts(self._inputs, self._counts, 0)
        for action, rows, amount in zip(managed.actions, managed.rows, amounts, strict=True):
            kept, by_amount, by_total = np.ones(size), np.zeros(size), None
            total = counts[rows].sum()
            if action.kind == ADD or (action.kind != CEILING and amount < total):
                by_amount[rows] = 1.0 if action.kind == ADD else -1.0
                counts[rows] += by_amount[rows] * amount
            elif action.kind != CEILING:
                kept[rows] = counts[rows] = 0.0
            elif total > amount:
                kept[rows], by_amount[rows] = amount / total, counts[rows] / total
                by_total = -by_amount * amount / total
                counts[rows] *= amount / total
            found.append((kept, by_amount, by_total, rows))
        return found

    @property
    def jacobian(self) -> Jacobian:
        return self._jacobian(self.slopes(list(self._members)))

    @property
    def jacobian_at_fixed_rates(self) -> Jacobian:
        return self._jacobian(self._slopes(list(self._members), through_rates=False))

    def _jacobian(self, effects: Floats) -> Jacobian:
        step, shape = self._step, (self._step.size,) * 2
        rates = step.all_rates(self._varying)
        sums = np.zeros((len(self._members), step.size))
        for row, stages in zip(sums, self._members.values(), strict=True):
            np.add.at(row, stages, 1.0)
        own, own_sums = np.zeros((step.size, 0)), np.zeros((0, step.size))
        for kept, _, by_total, rows in self._actions:
            if by_total is not None:
                into = np.bincount(step.sources, rates * np.isin(step.targets, rows), step.size)
                own_sums = np.vstack([own_sums, into + own[rows].sum(axis=0) @ own_sums])
            rates, own = rates * kept[step.targets], own * kept[:, None]
            own = own if by_total is None else np.column_stack([own, by_total])
        direct = operator(rates, step.targets, step.sources, shape)
        return Jacobian(direct, np.hstack([effects, own]), np.vstack([sums, own_sums]))

    def slopes(self, variables: Sequence[Variable]) -> Floats:
        """The derivative of the next counts, with a column for each parameter or head count."""
        slopes = self._slopes(variables, through_rates=True)
        for column in np.flatnonzero(np.isnan(slopes).any(axis=0)).tolist():
            slopes[:, column] = self._one_sided_difference(variables[column])
        return slopes

    def _slopes(self, variables: Sequence[Variable], *, through_rates: bool) -> Floats:
        step, formulas = self._step, evaluated(self._step.cycle).formulas
        slopes = np.zeros((step.size, len(variables)))
        if through_rates:
            weights = {slot: np.zeros(step.size) for slot in set(formulas.rate_slots.values())}
            for arc, slot in formulas.rate_slots.items():
                weights[slot][step.targets[arc]] += self._counts[step.sources[arc]]
            tape = formulas.program.run(self._inputs)
            exact = formulas.program.gradient(self._inputs, tape, weights.items())
            for column, variable in enumerate(variables):
                slopes[:, column] = exact.get(variable, 0.0)
        for formula, (kept, by_amount, by_total, rows) in zip(
            self._managed.formulas, self._actions, strict=True
        ):
            thinned = 0.0 if by_total is None else np.outer(by_total, slopes[rows].sum(axis=0))
            slopes = kept[:, None] * slopes + thinned
            if formula is not None and by_amount.any():
                own = formula.gradient(self._inputs, self._counts, 1.0)
                slopes += np.outer(by_amount, [own.get(variable, 0.0) for variable in variables])
        return slopes

    def _one_sided_difference(self, variable: Any) -> Counts:
        def following(inputs: Inputs) -> Counts:
            counts = step.following(self._counts, step.varying_rates(inputs, self._counts))
            self._managed.apply(counts, self._managed.amounts(inputs, self._counts, 0))
            return counts

        step = self._step
        value: Any = self._inputs.get(variable)
        if isinstance(variable, str):
            # In this step the arcs that use the parameter count as varying.
            step = Step(step.cycle, drawn=[variable])
            value = evaluated(step.cycle, self._inputs).value_of(variable)
        shift = _DIFFERENCE * self._side * (abs(value or 0.0) or 1.0)
        moved = following({**self._inputs, variable: value + shift})
        return np.asarray((moved - following(self._inputs)) / shift)


def newton(managed: ManagedStep, guess: Counts, living: Mask) -> Counts | None:
    """The fixed point that Newton's method finds, if it finds one that holds anybody."""
    counts = guess.copy()
    for _ in range(_NEWTON_ROUNDS):
        near = Linearisation(managed, counts)
        solve = near.jacobian.among(living).solver()
        if solve is None or not np.isfinite(move := solve(near.residual[living])).all():
            return None
        counts[living] = np.maximum(counts[living] + move, 0.0)
        if counts.sum() <= _NEGLIGIBLE_SHARE * guess.sum():
            return None
        if (abs(move) <= _NEWTON_TOLERANCE * (counts[living] + negligible(counts))).all():
            return _if_fixed(managed, counts)
    return None


def relax(managed: ManagedStep, start: Counts, living: Mask) -> Counts | None:
    """Where dn/dt = f(n) − n comes to rest, by backward Euler steps that lengthen as they can.

    This flow has the fixed points of the step f. It follows a slow trend in few steps, and does not
    overshoot, so it also settles on most points that the projection circles.
    """
    counts, interval = start.copy(), _FIRST_INTERVAL
    for _ in range(_RELAXATION_ROUNDS):
        near = Linearisation(managed, counts)
        jacobian, residual = near.jacobian.among(living), near.residual[living]
        allowed = _LARGEST_CHANGE * (counts[living] + negligible(counts))
        interval = min(2 * interval, _LONGEST_INTERVAL)
        while (move := _backward_euler(jacobian, residual, interval, allowed)) is None:
            if (interval := interval / 2) < 1 / _LONGEST_INTERVAL:
                return None
        counts[living] = np.maximum(counts[living] + move, 0.0)
        if counts.sum() < VANISHED * min(1.0, start.sum()):
            return _if_fixed(managed, np.zeros_like(counts))
        if counts.sum() > _UNBOUNDED_GROWTH * max(1.0, start.sum()):
            raise grows_without_bound()
        at_rest = (abs(move) <= ROUNDING * allowed).all() and interval > 1 / ROUNDING
        if at_rest or interval >= _LONGEST_INTERVAL:
            return _if_fixed(managed, counts)
    return None


def _backward_euler(
    jacobian: Jacobian, residual: Counts, interval: float, allowed: Counts
) -> Counts | None:
    """The change over this interval; None if it is too large, or could run against the flow."""
    solve = jacobian.solver(1 / interval)
    if solve is None or not (abs(move := solve(residual)) <= allowed).all():
        return None
    # A mode that grows at rate μ is multiplied by 1 / (1 − μ · interval), and reversed past 1.
    return move if inverse_radius(solve, jacobian.probe()) <= 2 * interval else None


def inverse_radius(solve: Callable[[Floats], Floats], vector: Floats) -> float:
    """An estimate of the spectral radius of a matrix's inverse, by inverse iteration."""
    sizes = []
    for _ in range(8):
        vector = solve(vector)
        sizes.append(float(abs(vector).max()))
        vector = vector / sizes[-1]
    return math.sqrt(sizes[-1] * sizes[-2])


def grows_without_bound() -> UndefinedError:
    return UndefinedError(
        "From this start the population grows without bound, so it has no equilibrium. Check "
        "that growth falls below 1 at high counts: at_counts gives the life cycle there."
    )


def negligible(counts: Counts) -> float:
    """The count below which a stage is as good as empty."""
    return min(_NEGLIGIBLE_SHARE * float(counts.sum()), VANISHED)


def reached(step: Step, counts: Counts, starts: Mask) -> Mask:
    """These stages, and all that they lead to at the rates of these counts."""
    if starts.all():
        return starts
    rates = step.all_rates(step.varying_rates(step.inputs(counts), counts))
    graph = evaluated(step.cycle).shape.with_arcs(rates > 0)
    found = starts.copy()
    found[list(graph.reach(np.flatnonzero(starts).tolist()))] = True
    return found


def without_traces(managed: ManagedStep, counts: Counts) -> Counts:
    """Exactly 0 for the stages that hold next to nobody, unless the others keep feeding them."""
    held = counts > negligible(counts)
    if held.all():
        return counts
    kept = np.where(held, counts, 0.0)
    fed = held | (Linearisation(managed, kept).residual > 0)
    return np.where(reached(managed.step, kept, fed), counts, 0.0)


def _if_fixed(managed: ManagedStep, counts: Counts) -> Counts | None:
    counts = without_traces(managed, counts)
    try:
        change = abs(managed(counts, 0) - counts)
    except ModelError:
        return None
    return counts if (change <= ROUNDING * counts + negligible(counts)).all() else None
