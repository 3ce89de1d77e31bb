"""The dense back end: Gaussian elimination of I − Z in blocks, and a first estimate of λ.

Z holds the transmissions, with rows *to*. LAPACK's LU would swap rows, which hides the signs of
the pivots and lets small entries cancel. Here nothing is subtracted but to form a pivot, so zeros
stay exact and tiny entries keep their digits. The caller silences numpy's warnings: a pivot that
is not positive is an answer, not an accident.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lcgraph.support.batch import Batch, Floats

_BLOCK = 64


class DenseElimination:
    """I − Z with every stage eliminated but the hub; see `graph.Elimination`.

    `matrix` is Z, or a stack with one for each parameter set. It is overwritten.
    """

    def __init__(self, matrix: Floats, hub: int | None) -> None:
        self._hub, self._factors, size = hub, matrix, matrix.shape[-1]
        if hub is not None:
            self._out_of_hub, self._into_hub = (
                matrix[..., hub].T.copy(),
                matrix[..., hub, :].T.copy(),
            )
            matrix[..., hub] = matrix[..., hub, :] = 0
        self._blocks = [slice(at, min(at + _BLOCK, size)) for at in range(0, size, _BLOCK)]
        self._pivots = np.empty(matrix.shape[:-1])
        for block in self._blocks:
            rest = slice(block.stop, size)
            inverse = _sum_of_powers(matrix[..., block, block], self._pivots[..., block])
            matrix[..., block, block] = inverse
            if block.stop < size:
                matrix[..., block, rest] = inverse @ matrix[..., block, rest]
                matrix[..., rest, rest] += matrix[..., rest, block] @ matrix[..., block, rest]
        self.hub_loop: Batch = 0.0
        if hub is not None:
            self._from_hub = self.solve(self._out_of_hub)
            self._from_hub[hub] = 1
            self.hub_loop = (self._into_hub * self._from_hub).sum(axis=0)

    def pivots(self) -> dict[int, Batch]:
        return {stage: pivot for stage, pivot in enumerate(self._pivots.T) if stage != self._hub}

    def least_pivot(self) -> Batch:
        return self._pivots.min(axis=-1)

    def from_hub(self) -> Floats:
        return self._from_hub.copy()

    def to_hub(self) -> Floats:
        result = self.solve_transposed(self._into_hub)
        result[self._hub] = 1
        return result

    def solve(self, b: Floats) -> Floats:
        x, factors = self._as_columns(b), self._factors
        for block in self._blocks:
            x[..., block, :] = factors[..., block, block] @ x[..., block, :]
            x[..., block.stop :, :] += factors[..., block.stop :, block] @ x[..., block, :]
        for block in self._blocks[-2::-1]:
            x[..., block, :] += factors[..., block, block.stop :] @ x[..., block.stop :, :]
        return x.reshape(b.shape) if factors.ndim == 2 else x[..., 0].T

    def solve_transposed(self, b: Floats) -> Floats:
        x, factors = self._as_columns(b), self._factors.swapaxes(-1, -2)
        for block in self._blocks[:-1]:
            x[..., block.stop :, :] += factors[..., block.stop :, block] @ x[..., block, :]
        for block in reversed(self._blocks):
            x[..., block, :] += factors[..., block, block.stop :] @ x[..., block.stop :, :]
            x[..., block, :] = factors[..., block, block] @ x[..., block, :]
        return x.reshape(b.shape) if factors.ndim == 2 else x[..., 0].T

    def _as_columns(self, b: Floats) -> Floats:
        """A copy of b, shaped for products with the factors."""
        if self._factors.ndim == 2:
            return b.reshape(len(b), -1).astype(float)
        return np.broadcast_to(b.T, self._factors.shape[:-1])[..., None].astype(float)


def _sum_of_powers(block: Floats, pivots: Floats) -> Floats:
    """I + Z + Z² + … = (I − Z)⁻¹ by Gauss–Jordan elimination, which also fills in `pivots`."""
    total = block.copy()
    for stage in range(block.shape[-1]):
        pivots[..., stage] = 1 - total[..., stage, stage]
        entering = total[..., stage : stage + 1, :] / pivots[..., stage, None, None]
        total += total[..., stage : stage + 1] * entering
    return total + np.eye(block.shape[-1])


_POWER_STEPS, _INVERSE_STEPS = 8, 10
_MOST_ROUNDS, _MOST_FACTORISATIONS = 40, 8
_NEAR = 0.05
_SETTLED = 1e-14
# Newton's method squares the error, so the root finder has little left to do after such a step.
_LAST_STEP = 1e-5


def estimate_root(
    matrix_at: Callable[[float], Any], timed_matrix_at: Callable[[float], Any] | None
) -> tuple[float, int] | None:
    """An estimate of log λ, and the stage with the largest v·w; None if it fails.

    Among hundreds of stages, the root of the graph without its hub lies very near λ, and the root
    finder would bisect for long to get between the two. So this first takes Newton steps on the
    logarithm of the spectral radius of Z(x), with eigenvectors from power steps and then from
    inverse iteration. `timed_matrix_at` is Z with each arc times its duration, or None if every
    duration is 1. The matrices may be sparse.
    """
    x, factorisations, margin = 0.0, 0, _NEAR
    matrix = matrix_at(x)
    right, left = np.ones(matrix.shape[0]), np.ones(matrix.shape[0])
    dense = isinstance(matrix, np.ndarray)
    for _ in range(_MOST_ROUNDS):
        for _ in range(_POWER_STEPS if not factorisations else 0):
            # Averaging with the last step damps the oscillation of a periodic matrix.
            right = _unit(right + 4 * _unit(matrix @ right))
            left = _unit(left + 4 * _unit(left @ matrix))
        radius, settled = left @ matrix @ right / (left @ right), False
        if not 0 < radius < math.inf:
            return None
        if factorisations or timed_matrix_at is None or abs(math.log(radius)) < _NEAR:
            factorisations += 1
            scaled = matrix / (radius * (1 + margin))
            shifted = DenseElimination(scaled, None) if dense else _SparseFactors(scaled)
            if shifted.least_pivot() > 0:
                for _ in range(_INVERSE_STEPS):
                    right = _unit(shifted.solve(right))
                    left = _unit(shifted.solve_transposed(left))
                    before, radius = radius, left @ matrix @ right / (left @ right)
                    if settled := abs(radius - before) <= _SETTLED * radius:
                        break
                margin = max(margin / 100, 30 * abs(radius / before - 1))
            else:  # The shift was below the spectral radius.
                margin *= 8
        time = 1.0
        if timed_matrix_at is not None:
            time = left @ timed_matrix_at(x) @ right / (radius * (left @ right))
        x += (step := float(np.log(radius) / time))
        if not math.isfinite(x):
            return None
        exact = timed_matrix_at is None or abs(step) < _LAST_STEP
        if (settled and exact) or (dense and factorisations == _MOST_FACTORISATIONS):
            break
        matrix = matrix / radius if timed_matrix_at is None else matrix_at(x)
    return x, int(np.argmax(left * right))


def estimate_root_past_instants(instant: Floats, timed: Floats) -> tuple[float, int] | None:
    """`estimate_root` for Z = instant + timed / λ, as for R0; None if it does not settle soon.

    λ is the spectral radius of (I − instant)⁻¹ · timed, so one factorisation serves every step.
    """
    factors = DenseElimination(instant, None)
    right, left, radius = np.ones(len(timed)), np.ones(len(timed)), 0.0
    for _ in range(_MOST_ROUNDS if factors.least_pivot() > 0 else 0):
        right, left = (
            factors.solve(timed @ _unit(right)),
            factors.solve_transposed(_unit(left) @ timed),
        )
        before, radius = radius, float(right.sum())
        if 0 < radius < math.inf and abs(radius - before) <= _SETTLED * radius:
            return math.log(radius), int(np.argmax(left * right))
    return None


class _SparseFactors:
    """SuperLU's factors of I − Z. They are quick, and accurate enough for an estimate."""

    def __init__(self, matrix: Any) -> None:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        self._size = matrix.shape[0]
        try:
            self._factors = splu((eye_array(self._size) - matrix).tocsc())
        except RuntimeError:  # It is singular.
            self._factors = None

    def least_pivot(self) -> float:
        """No pivot, but like one it is positive exactly when the spectral radius is below 1."""
        return 0.0 if self._factors is None else float(self.solve(np.ones(self._size)).min())

    def solve(self, b: Floats) -> Floats:
        return np.asarray(self._factors.solve(b))

    def solve_transposed(self, b: Floats) -> Floats:
        return np.asarray(self._factors.solve(b, "T"))


def _unit(vector: Floats) -> Floats:
    return vector / vector.sum()
