"""Checks on the plain numbers that the functions of this room take."""

import math
from numbers import Real

from lcgraph.model.errors import LimitError, ModelError
from lcgraph.model.limits import MAX_ROWS


def as_amount(given: object, what: str) -> float:
    """A finite number from 0. `what` opens any error: "The threshold"."""
    if not isinstance(given, Real) or isinstance(given, bool):
        raise ModelError(f"{what} is {given!r:.60}, which is no number. Give a number, 0 or more.")
    try:
        amount = float(given)
    except OverflowError:
        amount = math.inf
    if not 0 <= amount < math.inf:
        fault = "negative" if amount < 0 else "not finite"
        raise ModelError(f"{what} is {fault} ({amount:g}). Give a finite number, 0 or more.")
    return amount


def as_whole(given: object, what: str, least: int = 0) -> int:
    amount = as_amount(given, what)
    if amount < least or not amount.is_integer():
        raise ModelError(f"{what} is {amount:g}. Give a whole number, {least} or more.")
    return int(amount)


def require_room(numbers: int, way_round: str) -> None:
    if numbers > MAX_ROWS:
        raise LimitError(
            f"This needs a table of {numbers:,} numbers, and the limit is {MAX_ROWS:,}. "
            f"{way_round}."
        )
