"""The dense back end: Gaussian elimination of I − Z in blocks.

Z holds the transmissions, with rows *to*. LAPACK's LU would swap rows, which hides the signs of
the pivots and lets small entries cancel. Here nothing is subtracted but to form a pivot, so zeros
stay exact and tiny entries keep their digits. The caller silences numpy's warnings: a pivot that
is not positive is an answer, not an accident.
"""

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
