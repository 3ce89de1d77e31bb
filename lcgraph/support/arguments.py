"""Checks on the plain numbers that functions take. `what` opens any error: "The threshold"."""

import math
from numbers import Real

from lcgraph.support.errors import LimitError, ModelError
from lcgraph.support.limits import MAX_TABLE_SIZE


def as_number(given: object, what: str) -> float:
    if not isinstance(given, Real) or isinstance(given, bool):
        raise ModelError(f"{what} is {given!r:.60}, which is no number. Give a number.")
    try:
        number = float(given)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ModelError(f"{what} is not finite ({number:g}). Give a finite number.")
    return number


def as_amount(given: object, what: str) -> float:
    if (amount := as_number(given, what)) < 0:
        raise ModelError(f"{what} is negative ({amount:g}). Give 0 or more.")
    return amount


def as_positive(given: object, what: str) -> float:
    if (amount := as_number(given, what)) <= 0:
        raise ModelError(f"{what} is {amount:g}. Give a number above 0.")
    return amount


def as_whole(given: object, what: str, least: int = 0) -> int:
    amount = as_amount(given, what)
    if amount < least or not amount.is_integer():
        raise ModelError(f"{what} is {amount:g}. Give a whole number, {least} or more.")
    return int(amount)


def require_table_size(size: int, way_round: str, unit: str = "numbers") -> None:
    if size > MAX_TABLE_SIZE:
        raise LimitError(
            f"This needs a table of {size:,} {unit}, and the limit is {MAX_TABLE_SIZE:,}. "
            f"{way_round}."
        )
