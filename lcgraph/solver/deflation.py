"""The non-zero eigenvalues of a matrix.

LAPACK turns a zero root of multiplicity k into a ring of radius about 1e-16^(1/k), which passes for
real roots. So the zeros go first: if A = LR with full-rank factors, the smaller RL has the same
non-zero roots.
"""

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float64]

# An entry is 0 if it is this small beside the terms that made it. Singular values would instead
# compare it with the largest entry, and a seed count can be 1e12 times a germination rate.
_CANCELLED = 1e-11


def nonzero_roots(matrix: Matrix) -> NDArray[np.complex128]:
    sizes = abs(matrix)
    while len(matrix):
        left, right = _rank_factors(matrix, sizes)
        if len(right) == len(matrix):
            break
        matrix, sizes = right @ left, abs(right) @ abs(left)
        matrix[abs(matrix) <= _CANCELLED * sizes] = 0
    return np.linalg.eigvals(matrix).astype(complex)


def _rank_factors(matrix: Matrix, sizes: Matrix) -> tuple[Matrix, Matrix]:
    """Gaussian elimination by columns, passing over those that have cancelled away."""
    rest, sizes = matrix.copy(), sizes.copy()
    left, right = np.zeros_like(matrix), np.zeros_like(matrix)
    rank = 0
    for column in np.argsort(np.count_nonzero(matrix, axis=0), kind="stable"):
        rows = np.flatnonzero(rest[:, column])
        if not len(rows):
            continue
        weight = abs(rest[rows, column]) / sizes[rows].max(axis=1)
        row = rows[weight.argmax()]
        columns = np.flatnonzero(rest[row])
        left[rows, rank], right[rank] = rest[rows, column] / rest[row, column], rest[row]
        block = np.ix_(rows, columns)
        removed = np.outer(left[rows, rank], right[rank, columns])
        sizes[block] += abs(removed)
        remainder = rest[block] - removed
        rest[block] = np.where(abs(remainder) <= _CANCELLED * sizes[block], 0, remainder)
        rank += 1
    return left[:, :rank], right[:rank]
