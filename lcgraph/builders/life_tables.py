"""A life cycle from a life table, at any census.

Both table builders end here, so fertility gets its survival terms in one place.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lcgraph.builders.columns import Columns, as_numbers, is_blank
from lcgraph.expressions.expression import (
    Expression,
    Value,
    add,
    as_value,
    divide,
    multiply,
    power,
    subtract,
)
from lcgraph.model.arc import FERTILITY, SURVIVAL, Arc, Stage
from lcgraph.model.life_cycle import LifeCycle, assemble, read_parameters
from lcgraph.support.errors import ModelError, warn
from lcgraph.support.limits import ROUNDING

_CENSUS_WORDS = {"post": 0.0, "pre": 1.0}


class AgeClass(NamedTuple):
    """One in this class at its birthday has `births`, survives the step, and may then move on.

    The first class is that of newborns, who do not breed at birth.
    """

    name: Stage
    births: Value
    survival: Value
    moving_on: Value


def read_census(census: Any, parameters: Mapping[str, Any] | None) -> Value:
    """The fraction of a step from breeding to the census."""
    if isinstance(census, str) and census.strip().lower() in _CENSUS_WORDS:
        return _CENSUS_WORDS[census.strip().lower()]
    named = isinstance(census, str) and census in read_parameters(parameters)
    fraction = as_value(census, "census") if named or not isinstance(census, str) else math.inf
    if not 0 <= as_numbers([fraction], parameters)[0] <= 1:
        raise ModelError(
            f"census is {census!r}. Give 'post' (just after breeding), 'pre' (just before), or "
            "the fraction of a step after breeding, from 0 to 1."
        )
    return fraction


def at_census(
    classes: Sequence[AgeClass], census: Value, parameters: Mapping[str, Any] | None
) -> LifeCycle:
    stages, arcs = _before_breeding(classes) if census == 1 else _after_breeding(classes, census)
    return assemble(
        stages,
        [arc for arc in arcs if arc.rate != 0],
        parameters,
        graph_attributes={"newborn_age": 1} if census == 1 else None,
    )


def _moves(classes: Sequence[AgeClass], at: int) -> list[tuple[AgeClass, Value]]:
    """Where survivors are at their next birthday. Those who leave the last class die."""
    own = classes[at]
    moves = [(own, subtract(1.0, own.moving_on))]
    moves += [(following, own.moving_on) for following in classes[at + 1 : at + 2]]
    return [move for move in moves if move[1] != 0]


def _before_breeding(classes: Sequence[AgeClass]) -> tuple[list[Stage], list[Arc]]:
    newborn = classes[0]
    seen = range(1 if newborn.moving_on == 1 else 0, len(classes))
    arcs = []
    for at in seen:
        own = classes[at]
        arcs += [
            Arc(own.name, to.name, FERTILITY, multiply([newborn.survival, share, own.births]))
            for to, share in _moves(classes, 0)
        ]
        arcs += [
            Arc(own.name, to.name, SURVIVAL, multiply([own.survival, share]))
            for to, share in _moves(classes, at)
        ]
    if not seen:
        raise ModelError("Nobody lives to a census before breeding. Add an older age or stage.")
    return [classes[at].name for at in seen], arcs


def _after_breeding(classes: Sequence[AgeClass], census: Value) -> tuple[list[Stage], list[Arc]]:
    """Survival is geometric within a step."""
    rest = subtract(1.0, census)
    ends_at_once = census != 0 and classes[-1].survival == 0 and len(classes) > 1
    seen = classes[:-1] if ends_at_once else classes

    def over_a_step(first: AgeClass, second: AgeClass) -> list[Value]:
        if first.survival == second.survival:
            return [first.survival]
        return [_part(first.survival, rest), _part(second.survival, census)]

    arcs = []
    for at, own in enumerate(seen):
        moves = _moves(classes, at)
        births = add(multiply([share, to.births]) for to, share in moves)
        rate = multiply([*over_a_step(own, classes[0]), births])
        arcs.append(Arc(own.name, classes[0].name, FERTILITY, rate))
        arcs += [
            Arc(own.name, to.name, SURVIVAL, multiply([*over_a_step(own, to), share]))
            for to, share in moves
        ]
    return [own.name for own in seen], arcs


def _part(survival: Value, fraction: Value) -> Value:
    return 0.0 if survival == 0 and isinstance(fraction, Expression) else power(survival, fraction)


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
        warn(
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
