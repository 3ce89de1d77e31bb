"""A life cycle from survival and fecundity by age."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from lcgraph.builders.census import AgeClass, at_census, read_census
from lcgraph.builders.columns import Columns, as_numbers, is_blank
from lcgraph.model.errors import ModelError, caution
from lcgraph.model.expression import Value, divide
from lcgraph.model.life_cycle import LifeCycle
from lcgraph.model.limits import ROUNDING

_PRINTED_PRECISION = 0.011


def from_life_table(
    table: Any,
    *,
    census: str | float,
    open_ended: bool = False,
    parameters: Mapping[str, Any] | None = None,
) -> LifeCycle:
    """A life cycle from a life table, with stages named by their age at the census.

    Fertility gets the survival of parent and young that the census calls for (Noon & Sauer 1992),
    so λ is the Euler–Lotka root for every census.

    Parameters
    ----------
    table
        A DataFrame or a dict of columns: ``age`` (0, 1, …), ``mx`` (births at that age; 0 at age
        0), and ``lx`` (survivorship, on any scale) or ``px`` (survival to the next age). Cells may
        be expressions.
    census
        ``"post"``, ``"pre"``, or the fraction of a step after breeding. Survival is geometric
        within a step.
    open_ended
        Whether the last row repeats for ever, which needs ``px``. Otherwise nobody outlives it.

    Examples
    --------
    >>> table = {"age": [0, 1, 2], "lx": [1, 0.5, 0.25], "mx": [0, 1, 2]}
    >>> lc.matrix(lc.from_life_table(table, census="pre")).to_numpy().tolist()
    [[0.5, 1.0], [0.5, 0.0]]
    """
    columns, fraction = Columns(table, "the life table"), read_census(census, parameters)
    for row, age in enumerate(columns.values("age")):
        if age != row:
            raise ModelError(
                f"{columns.place('age', row)} is {columns.column('age')[row]}, not {row}. Ages "
                "must run 0, 1, 2, … in time steps, with no gap."
            )
    births = columns.values("mx")
    if births[0] != 0:
        raise ModelError(
            f"{columns.place('mx', 0)} is {births[0]}, but nobody breeds at birth. Give 0 for age "
            "0; births on the first birthday belong to age 1."
        )
    if columns.size < 2:
        raise ModelError("The life table has only age 0. Add a row for each later age.")
    if open_ended not in (True, False, None):
        raise ModelError(f"open_ended is {open_ended!r}. Give True or False.")
    survival = _survival(columns, bool(open_ended), parameters)
    classes = [AgeClass(age, births[age], survival[age], 1.0) for age in range(columns.size)]
    if open_ended:
        classes[-1] = classes[-1]._replace(moving_on=0.0)
    return at_census(classes, fraction, parameters)


def _survival(
    columns: Columns, open_ended: bool, parameters: Mapping[str, Any] | None
) -> list[Value]:
    has_lx, has_px = (columns.position(word) is not None for word in ("lx", "px"))
    if not has_px and (open_ended or not has_lx):
        need = (
            "open_ended=True needs a column 'px'" if has_lx else "There is no column 'lx' or 'px'"
        )
        raise ModelError(f"{need} in the life table: the survival from each age to the next.")
    if not has_px:
        return _from_survivorship(columns, parameters)
    last = columns.size - 1
    survival = columns.values("px", range(last + open_ended))
    chances = as_numbers(survival, parameters)
    for row, chance in enumerate(chances):
        if chance > 1 + ROUNDING:
            raise ModelError(f"{columns.place('px', row)} is {chance:g}. Survival is at most 1.")
    if has_lx:
        _require_agreement(columns, chances, parameters)
    if open_ended:
        return survival
    if not is_blank(columns.column("px")[last]) and columns.values("px", [last]) != [0]:
        caution(
            f"The px of the last age, {last}, is not used: nobody outlives the table. Give "
            "open_ended=True to repeat that row for ever."
        )
    return [*survival, 0.0]


def _from_survivorship(columns: Columns, parameters: Mapping[str, Any] | None) -> list[Value]:
    alive = columns.values("lx")
    amounts = as_numbers(alive, parameters)
    if amounts[0] == 0:
        raise ModelError(f"{columns.place('lx', 0)} is 0. Give the number born, or 1.")
    for row, (before, after) in enumerate(pairwise(amounts), 1):
        if after > before * (1 + ROUNDING):
            raise ModelError(
                f"{columns.place('lx', row)} (age {row}) rises from {before:g} to {after:g}, but "
                "survivorship cannot rise. If this is survival by age, name the column 'px'."
            )
    return [*(divide(b, a) if a != 0 else 0.0 for a, b in pairwise(alive)), 0.0]


def _require_agreement(
    columns: Columns, chances: list[float], parameters: Mapping[str, Any] | None
) -> None:
    _from_survivorship(columns, parameters)
    alive = as_numbers(columns.values("lx"), parameters)
    places = [len(np.format_float_positional(x).partition(".")[2]) for x in alive]
    last_digit = 10.0 ** -max(places)
    for row, (chance, (before, after)) in enumerate(zip(chances, pairwise(alive), strict=False)):
        if abs(before * chance - after) > _PRINTED_PRECISION * before + min(
            last_digit, alive[0] / 100
        ):
            raise ModelError(
                f"{columns.place('px', row)} is {chance:g}, but lx goes from {before:g} to "
                f"{after:g}. Mend one, or give only one of the two columns."
            )
