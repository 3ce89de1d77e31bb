"""One piece of code for one parameter set and for many.

A `Lanes` is a float, or an array with an entry (a lane) for each parameter set. Arithmetic works
on both. Code that must branch asks `agreed` for the condition: if the lanes disagree it raises
`Disagreement`, and `by_agreement` runs the code again on each group of lanes that agree.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

# A float or an NDArray. Checkers cannot follow which through arithmetic.
Lanes = Any
Result = TypeVar("Result")


class Disagreement(Exception):
    """The lanes would take different branches; `labels` says which each would take."""

    def __init__(self, labels: NDArray[Any]) -> None:
        self.labels = labels


def agreed(label: Lanes) -> Any:
    """The truth value or small integer that all lanes share."""
    if not isinstance(label, np.ndarray):
        return label
    if np.count_nonzero(label if label.dtype == bool else label == label.flat[0]) not in (
        0,
        label.size,
    ):
        raise Disagreement(label)
    return label.flat[0].item()


def by_agreement(
    job: Callable[[NDArray[np.intp]], Result], rows: NDArray[np.intp]
) -> Iterator[tuple[NDArray[np.intp], Result]]:
    """Run `job` on groups of `rows` whose lanes agree, giving each group with its result."""
    pending = [rows]
    while pending:
        group = pending.pop()
        try:
            result = job(group)
        except Disagreement as split:
            pending.extend(group[split.labels == label] for label in np.unique(split.labels))
        else:
            yield group, result


def first(value: Lanes) -> float:
    """One lane's number, for a message."""
    return float(value.flat[0] if isinstance(value, np.ndarray) else value)


def every(condition: Lanes) -> bool:
    if isinstance(condition, np.ndarray):
        return bool(np.count_nonzero(condition) == condition.size)
    return bool(condition)


def where(condition: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    if isinstance(condition, np.ndarray):
        return np.where(condition, then, otherwise)
    return then if condition else otherwise


def smaller(left: Lanes, right: Lanes) -> Lanes:
    """The smaller of two, NaN if either is."""
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        return np.minimum(left, right)
    return left if left < right or left != left else right


def larger(left: Lanes, right: Lanes) -> Lanes:
    """The larger of two, NaN if either is."""
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        return np.maximum(left, right)
    return left if left > right or left != left else right


# Python floats raise where arrays give inf or NaN; these three behave as arrays do.


def exp(value: Lanes) -> Lanes:
    if isinstance(value, np.ndarray):
        return np.exp(value)
    try:
        return math.exp(value)
    except OverflowError:
        return math.inf


def log(value: Lanes) -> Lanes:
    if isinstance(value, np.ndarray):
        return np.log(value)
    if value > 0:
        return math.log(value)
    return -math.inf if value == 0 else math.nan


def ratio(numerator: Lanes, denominator: Lanes) -> Lanes:
    try:
        return numerator / denominator
    except ZeroDivisionError:
        return numerator * math.inf
