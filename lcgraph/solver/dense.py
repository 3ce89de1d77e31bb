"""Eliminating a block of entangled stages at once, by matrix products."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lcgraph.support.batch import Lanes

# Rows and columns are the last two axes; a first one, if any, runs over the lanes.
Block = NDArray[np.float64]


def stacked(values: Sequence[Lanes]) -> Block:
    """The values along a last axis."""
    if any(isinstance(value, np.ndarray) for value in values):
        return np.stack(np.broadcast_arrays(*values), axis=-1)
    return np.array(values, dtype=float)


def unstacked(vector: Block) -> list[Lanes]:
    return list(vector.tolist() if vector.ndim == 1 else vector.T)


def block_of(size: int, places: Sequence[tuple[int, int, int]], cells: Sequence[Lanes]) -> Block:
    entries = stacked([cells[cell] for _, _, cell in places])
    block = np.zeros((*entries.shape[:-1], size, size))
    block[..., [place[0] for place in places], [place[1] for place in places]] = entries
    return block


def times(block: Block, vector: Block) -> Block:
    return (block @ vector[..., None])[..., 0]


def sum_of_powers(block: Block, pivots: list[Lanes]) -> Block:
    """(I − block)⁻¹, adding the pivots to `pivots`.

    LAPACK would swap rows, which hides the pivots' signs and lets small entries cancel. Here
    nothing is subtracted but to form a pivot.
    """
    if block.shape[-1] == 1:
        pivots.extend(unstacked(1 - block[..., 0]))
        return 1 / (1 - block)
    half = block.shape[-1] // 2
    first = sum_of_powers(block[..., :half, :half], pivots)
    back, onward = first @ block[..., :half, half:], block[..., half:, :half]
    result = np.empty_like(block)
    result[..., half:, half:] = sum_of_powers(block[..., half:, half:] + onward @ back, pivots)
    result[..., half:, :half] = result[..., half:, half:] @ (onward @ first)
    result[..., :half, half:] = back @ result[..., half:, half:]
    result[..., :half, :half] = first + back @ result[..., half:, :half]
    return result
