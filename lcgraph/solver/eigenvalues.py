"""All the non-zero roots of a strongly connected component, from its matrix or its polynomial."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import identity
from scipy.sparse.linalg import spsolve
from scipy.special import logsumexp

from lcgraph.solver.graph import NumericGraph, sum_into_matrix
from lcgraph.support.batch import Floats, Indices

Roots: TypeAlias = NDArray[np.complex128]

# An entry is 0 if it is this small beside the terms that made it. Singular values would instead
# compare it with the largest entry, and a seed count can be 1e12 times a germination rate.
_CANCELLED = 1e-11

_FEWEST_STAGES_BALANCED, _MOST_BALANCING_STEPS, _BALANCED = 8, 200, 0.05


def matrix_roots(graph: NumericGraph) -> Roots:
    """The non-zero eigenvalues of a component whose arcs all take one step.

    LAPACK turns a zero root of multiplicity k into a ring of radius about 1e-16^(1/k), which passes
    for real roots. So the zeros go first: if A = LR with full-rank factors, the smaller RL has the
    same non-zero roots.
    """
    matrix = graph.shape.matrix(_balanced_rates(graph))
    sizes = matrix.copy()
    while len(matrix):
        left, right = _rank_factors(matrix, sizes)
        if len(right) == len(matrix):
            break
        matrix, sizes = right @ left, abs(right) @ abs(left)
        matrix[abs(matrix) <= _CANCELLED * sizes] = 0
    return np.linalg.eigvals(matrix).astype(complex)


def _balanced_rates(graph: NumericGraph) -> Floats:
    """The rates after the change of units by stage that makes their sum least (Osborne 1960).

    That spreads a tiny rate over the whole of its loop. Otherwise LAPACK's rounding, which is
    relative to the largest cell, can outweigh it. LAPACK's own balancing compares only neighbours,
    and gets nowhere on a long loop, so this uses Newton's method, from a least-squares start.
    """
    shape, size = graph.shape, len(graph.shape.stages)
    if size < _FEWEST_STAGES_BALANCED or shape.is_dense:
        return graph.rates
    arcs = np.flatnonzero(shape.sources != shape.targets)
    ends = np.append(shape.sources[arcs], shape.targets[arcs])
    signs, rows = np.repeat([1.0, -1.0], len(arcs)), np.tile(np.arange(len(arcs)), 2)
    differences = sum_into_matrix(signs, rows, ends, (len(arcs), size), sparse=True)

    def change(weights: Floats, pull: Floats) -> Floats:
        laplacian = differences.T @ differences.multiply(weights[:, None])
        ridge = identity(size).multiply(1e-13 * laplacian.diagonal() + 1e-200)
        return -differences @ spsolve((laplacian + ridge).tocsc(), differences.T @ pull)

    logs = np.log(graph.rates[arcs])
    logs += change(np.ones(len(arcs)), logs)
    for _ in range(_MOST_BALANCING_STEPS):
        weights = np.exp(logs - logs.max())
        step = change(weights, weights)
        trials = logs + 2.0 ** np.arange(-8, 8)[:, None] * step
        before, logs = logs, trials[logsumexp(trials, axis=1).argmin()]
        if not logsumexp(logs) <= logsumexp(before):
            logs = before
        if abs(logs - before).max() < _BALANCED:
            break
    rates = graph.rates.copy()
    rates[arcs] = np.exp(logs)
    return rates


def _rank_factors(matrix: Floats, sizes: Floats) -> tuple[Floats, Floats]:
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


_MOST_ITERATIONS, _MOST_ERROR = 80, 1e-10
_CELLS_AT_ONCE = 100_000


def polynomial_roots(powers: Indices, log_sizes: Floats, signs: Floats) -> Roots | None:
    """The roots z of Σ sign · exp(log_size) · z^−power; None if rounding blurs any of them.

    Long arcs give a polynomial of high degree with few terms. The method of Ehrlich and Aberth
    takes the square of the degree, where a matrix takes the cube and far more memory (Bini 1996).
    """
    terms = []
    for power in np.unique(powers).tolist():
        own = powers == power
        size, sign = logsumexp(log_sizes[own], b=signs[own], return_sign=True)
        if size > (gross := logsumexp(log_sizes[own])) + np.log(_CANCELLED):
            terms.append((power, size, sign, gross))
    degrees, sizes, signs, grosses = np.array(terms).T
    points = _first_points(degrees, sizes, signs)
    moving = np.arange(len(points))
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ITERATIONS):
            if not len(moving):
                return 1 / points
            unsettled = []
            for rows in np.array_split(moving, 1 + len(moving) * len(points) // _CELLS_AT_ONCE):
                exponents = np.log(points[rows])[:, None] * degrees
                exponents -= (exponents.real + sizes).max(axis=1, keepdims=True)
                values = signs * np.exp(exponents + sizes)
                slope = values @ degrees
                step = values.sum(axis=1) / slope
                rounding = np.exp(exponents.real + grosses) * (4 + abs(exponents) + degrees)
                error = np.finfo(float).eps * rounding.sum(axis=1) / abs(slope)
                if (error[abs(step) <= error] > _MOST_ERROR).any():
                    return None
                gaps = points[rows, None] - points
                gaps[np.arange(len(rows)), rows] = np.inf
                repulsion = points[rows] * (1 / gaps).sum(axis=1)
                points[rows] *= 1 - step / (1 - step * repulsion)
                unsettled.append(rows[~(abs(step) <= error)])
            moving = np.concatenate(unsettled)
    return None


def _first_points(degrees: Floats, sizes: Floats, signs: Floats) -> Roots:
    """The roots of each pair of neighbours on the upper hull of the terms, turned a little."""
    points, at = [np.zeros(0, dtype=complex)], 0
    while at < len(degrees) - 1:
        slopes = (sizes[at + 1 :] - sizes[at]) / (degrees[at + 1 :] - degrees[at])
        following = at + 1 + int(np.flatnonzero(slopes >= slopes.max() - 1e-9)[-1])
        count = int(degrees[following] - degrees[at])
        turns = (np.arange(count) + (signs[at] == signs[following]) / 2 + 0.03) / count
        points.append(np.exp(2j * np.pi * turns - slopes.max()))
        at = following
    return np.concatenate(points)
