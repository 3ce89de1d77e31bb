"""One piece of code for one parameter set and for a batch of them.

A `Batch` is a float, or an array with an entry for each parameter set; arithmetic works on both.
An array by arc or by stage has the batch as its second axis.

Code that must branch passes its condition through `common`. If the parameter sets would take
different branches, that raises `BatchSplit`, and `run_split` runs the code again on each group.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Batch: TypeAlias = float | Floats
Condition: TypeAlias = bool | np.bool_ | Mask
Result = TypeVar("Result")
# For a type checker, the built-in function turns a Batch into a bare object.
absolute: Callable[[Any], Batch] = abs


class BatchSplit(Exception):
    """The parameter sets would take different branches; `labels` says which each would take."""

    def __init__(self, labels: NDArray[Any]) -> None:
        self.labels = labels


def common(label: Batch | Condition) -> Any:
    """The truth value or small integer that the whole batch has."""
    if not isinstance(label, np.ndarray):
        return label
    matches = np.count_nonzero(label if label.dtype == bool else label == label.flat[0])
    if matches not in (0, label.size):
        raise BatchSplit(label)
    return label.flat[0].item()


def common_mask(conditions: Mask) -> Mask:
    """`common` for each row of an array by arc or by stage."""
    if conditions.ndim == 1:
        return conditions
    always = conditions.all(axis=1)
    if not always.all() and (mixed := conditions.any(axis=1) != always).any():
        raise BatchSplit(conditions[mixed.argmax()])
    return np.asarray(always)


def run_split(job: Callable[[Indices], Result], rows: Indices) -> Iterator[tuple[Indices, Result]]:
    """Run `job` on groups of `rows` that take the same branches; give each with its result."""
    pending = [rows]
    while pending:
        group = pending.pop()
        try:
            result = job(group)
        except BatchSplit as split:
            pending.extend(group[split.labels == label] for label in np.unique(split.labels))
        else:
            yield group, result


def stacked(values: Sequence[Batch] | Floats) -> Floats:
    """The values as the rows of one array."""
    if isinstance(values, np.ndarray):
        return values
    if np.ndarray not in set(map(type, values)):
        return np.array(values, dtype=float)
    return np.array(np.broadcast_arrays(*values), dtype=float)


def unstacked(array: Floats) -> list[Batch]:
    """The rows of an array. Python's floats are quicker than numpy's, one at a time."""
    return array.tolist() if array.ndim == 1 else list(array)  # type: ignore[return-value,unused-ignore]


def first(value: Batch) -> float:
    """The number of the first parameter set, for a message."""
    return float(value.flat[0] if isinstance(value, np.ndarray) else value)


def every(condition: Condition) -> bool:
    if isinstance(condition, np.ndarray):
        return bool(np.count_nonzero(condition) == condition.size)
    return bool(condition)


def is_number(value: Batch) -> Condition:
    """Whether it is not NaN, the only value that differs from itself."""
    return value == value


def where(condition: Condition, then: Batch, otherwise: Batch) -> Batch:
    if isinstance(condition, np.ndarray):
        return np.where(condition, then, otherwise)
    return then if condition else otherwise


def smaller(left: Batch, right: Batch) -> Batch:
    """The smaller of two, NaN if either is."""
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        return np.minimum(left, right)
    return left if left < right or left != left else right


def larger(left: Batch, right: Batch) -> Batch:
    """The larger of two, NaN if either is."""
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        return np.maximum(left, right)
    return left if left > right or left != left else right


# Python floats raise where arrays give inf or NaN; these three behave as arrays do.


def exp(value: Batch) -> Batch:
    if isinstance(value, np.ndarray):
        return np.exp(value)
    try:
        return math.exp(value)
    except OverflowError:
        return math.inf


def log(value: Batch) -> Batch:
    if isinstance(value, np.ndarray):
        return np.log(value)
    if value > 0:
        return math.log(value)
    return -math.inf if value == 0 else math.nan


def ratio(numerator: Batch, denominator: Batch) -> Batch:
    try:
        return numerator / denominator
    except ZeroDivisionError:
        return numerator * math.inf
