"""A life cycle from a life table, at any census.

Stage tables end in `at_census` too, so fertility gets its survival terms in one place.
"""

import math
import re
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
    from_tree,
    multiply,
    power,
    subtract,
    tree_of,
)
from lcgraph.expressions.syntax import Call, Node, Number, Power, Product, factors_of
from lcgraph.model.arc import FERTILITY, SURVIVAL, UNKNOWN_VIA, Arc, Stage, Via, make_arc
from lcgraph.model.life_cycle import LifeCycle, assemble, read_parameters
from lcgraph.support.errors import ModelError, warn
from lcgraph.support.limits import ROUNDING

_CENSUS_WORDS = {"post": 0.0, "pre": 1.0}
_FLOW = "flow"
# Columns printed to two decimals may disagree by this much.
_PRINTED_PRECISION = 0.011
_SMALLEST_DIVISOR = 1e-300
_CUT_OFF = re.compile(r"\b(max|min)\s*\(")

Parameters = Mapping[str, Any] | None


class AgeClass(NamedTuple):
    """An age or stage, seen from a birthday. The first is that of newborns.

    Attributes
    ----------
    births
        The young of one who has a birthday in this class, other than the day of its birth.
    survival
        The chance of living to the next birthday.
    staying, moving_on
        The shares of survivors who are then in this class and in the next.
    """

    name: Stage
    births: Value
    survival: Value
    staying: Value = 0.0
    moving_on: Value = 1.0


def from_life_table(
    table: Any,
    *,
    census: str | float,
    open_ended: bool = False,
    parameters: Mapping[str, Any] | None = None,
) -> LifeCycle:
    """A life cycle from a life table, with a stage for each age in whole steps at the census.

    Where births come once in each step, fertility gets the survival of parent and young that the
    census calls for [1]_, so λ is the Euler–Lotka root for every census.

    With ``census="flow"`` births come all year round [2]_. ``mx`` is then the births in a step to
    those aged x to x + 1, and may be positive at age 0. With l(0) = 1, class x survives with
    P = (l(x+1) + l(x+2)) / (l(x) + l(x+1)), and has fertility √l(1) · (m(x) + P·m(x+1)) / 2.

    Parameters
    ----------
    table : DataFrame or dict of columns
        ``age`` (0, 1, …), ``mx`` (births at that age; 0 at age 0), and one of ``lx``
        (survivorship, on any scale), ``px`` (survival to the next age) and ``qx`` (1 − ``px``).
        Cells may be expressions. Survival is the quotient of two cells of ``lx``, so to vary it
        down to 0 later, write them as products (``"s0"``, ``"s0*s1"``) or give ``px``.
    census : {"post", "pre", "flow"} or float
        Just after breeding, just before it, births all year round, or the fraction of a step
        after breeding (a number or a parameter). Survival is geometric within a step.
    open_ended : bool
        Whether the last row repeats for ever, which needs ``px`` or ``qx``. Otherwise nobody
        outlives it.
    parameters : mapping, optional
        Values for the names in the cells.

    Returns
    -------
    LifeCycle
        Its ``newborn_age`` is the fraction of a step from breeding to the census (as it stands
        at this call, if that is a parameter), and 0.5 for ``"flow"``. Fertility arcs have as
        ``via`` the parent's next age after breeding, none before breeding, and otherwise ``"?"``.

    Raises
    ------
    ModelError
        If a column or a cell is missing, ages have a gap, survivorship rises, or columns disagree.

    References
    ----------
    .. [1] Noon & Sauer (1992), Population models for passerine birds, in Wildlife 2001.
    .. [2] Caswell (2001), Matrix Population Models, 2nd edition, chapter 2.

    Examples
    --------
    >>> table = {"age": [0, 1, 2], "lx": [1, 0.5, 0.25], "mx": [0, 1, 2]}
    >>> lc.matrix(lc.from_life_table(table, census="pre")).to_numpy().tolist()
    [[0.5, 1.0], [0.5, 0.0]]
    """
    columns = Columns(table, "the life table")
    flows = isinstance(census, str) and census.strip().lower() == _FLOW
    fraction = 0.5 if flows else read_census(census, parameters, "'flow' (births all year round), ")
    for row, age in enumerate(columns.values("age")):
        if age != row:
            raise ModelError(
                f"{columns.place('age', row)} is {columns.column('age')[row]}, not {row}. Ages "
                "must run 0, 1, 2, … in time steps, with no gap."
            )
    births = columns.values("mx")
    if births[0] != 0 and not flows:
        raise ModelError(
            f"{columns.place('mx', 0)} is {births[0]}, but nobody breeds at birth. Give 0 for age "
            "0; births on the first birthday belong to age 1. If births come all year round, give "
            "census='flow'."
        )
    if columns.size < 2:
        raise ModelError("The life table has only age 0. Add a row for each later age.")
    if open_ended not in (True, False, None):
        raise ModelError(f"open_ended is {open_ended!r}. Give True or False.")
    survival = _survival(columns, bool(open_ended), parameters)
    classes = [AgeClass(age, births[age], survival[age]) for age in range(columns.size)]
    if open_ended:
        classes[-1] = classes[-1]._replace(staying=1.0, moving_on=0.0)
    stages, arcs = _birth_flow(classes) if flows else at_census(classes, fraction)
    return cycle_at(fraction, stages, arcs, parameters)


def read_census(census: Any, parameters: Parameters, other_choice: str = "") -> Value:
    """The fraction of a step from breeding to the census."""
    if isinstance(census, str) and census.strip().lower() in _CENSUS_WORDS:
        return _CENSUS_WORDS[census.strip().lower()]
    named = isinstance(census, str) and census in read_parameters(parameters)
    if named or not isinstance(census, str):
        fraction = as_value(census, "census")
        if 0 <= as_numbers([fraction], parameters)[0] <= 1:
            return fraction
    raise ModelError(
        f"census is {census!r}. Give 'post' (just after breeding), 'pre' (just before), "
        f"{other_choice}or the fraction of a step after breeding, from 0 to 1."
    )


def at_census(classes: Sequence[AgeClass], census: Value) -> tuple[list[Stage], list[Arc]]:
    """The stages and arcs that are seen at this fraction of a step after breeding."""
    return _before_breeding(classes) if census == 1 else _after_breeding(classes, census)


def cycle_at(
    census: Value, stages: list[Stage], arcs: list[Arc], parameters: Parameters
) -> LifeCycle:
    """The life cycle of these arcs, whose newborns are first counted at the age `census`."""
    return assemble(
        stages,
        [arc for arc in arcs if arc.rate != 0],
        parameters,
        graph_attributes={"newborn_age": as_numbers([census], parameters)[0]},
    )


def _moves(classes: Sequence[AgeClass], at: int) -> list[tuple[AgeClass, Value]]:
    """Where survivors are at their next birthday. Those who leave the last class die."""
    own = classes[at]
    moves = [(own, own.staying), *[(after, own.moving_on) for after in classes[at + 1 : at + 2]]]
    return [move for move in moves if move[1] != 0]


def _before_breeding(classes: Sequence[AgeClass]) -> tuple[list[Stage], list[Arc]]:
    newborn = classes[0]
    seen = range(1 if newborn.staying == 0 else 0, len(classes))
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
    rest = subtract(1.0, census)
    ends_at_once = census != 0 and classes[-1].survival == 0 and len(classes) > 1
    seen = classes[:-1] if ends_at_once else classes

    def over_a_step(first: AgeClass, second: AgeClass) -> list[Value]:
        """Survival in one class up to the birthday, and in another from it to the census."""
        if first.survival == second.survival:
            return [first.survival]
        return [_over_part(first.survival, rest), _over_part(second.survival, census)]

    arcs = []
    for at, own in enumerate(seen):
        moves = _moves(classes, at)
        rate = multiply([*over_a_step(own, classes[0]), _births_of_survivors(moves)])
        # Between seasons, a parent may breed and then die before the census.
        via = _breeders(moves) if census == 0 else UNKNOWN_VIA
        arcs.append(make_arc(own.name, classes[0].name, FERTILITY, rate, via=via))
        arcs += [
            Arc(own.name, to.name, SURVIVAL, multiply([*over_a_step(own, to), share]))
            for to, share in moves
        ]
    return [own.name for own in seen], arcs


def _over_part(survival: Value, fraction: Value) -> Value:
    return 0.0 if survival == 0 and isinstance(fraction, Expression) else power(survival, fraction)


def _births_of_survivors(moves: list[tuple[AgeClass, Value]]) -> Value:
    if len(moves) == 2 and moves[0][0].births == moves[1][0].births:
        return moves[0][0].births  # The two shares add up to 1.
    return add(multiply([share, to.births]) for to, share in moves)


def _breeders(moves: list[tuple[AgeClass, Value]]) -> Via:
    """The classes in which survivors breed, with their births if these differ."""
    births = {to.name: to.births for to, _ in moves if to.births != 0}
    return births if len(set(births.values())) > 1 else list(births)


def _birth_flow(classes: Sequence[AgeClass]) -> tuple[list[Stage], list[Arc]]:
    newborn_survival = power(classes[0].survival, 0.5)
    arcs = []
    for at, own in enumerate(classes):
        births = own.births
        for to, _ in _moves(classes, at):
            # (l(x+1) + l(x+2)) / (l(x) + l(x+1)), in a form that holds where l is 0.
            survival = own.survival
            if to.survival != survival:
                later = multiply([survival, add([1.0, to.survival])])
                survival = divide(later, add([1.0, survival]))
            arcs.append(Arc(own.name, to.name, SURVIVAL, survival))
            births = add([births, multiply([survival, to.births])])
        rate = divide(multiply([newborn_survival, births]), 2.0)
        arcs.append(make_arc(own.name, classes[0].name, FERTILITY, rate, via=UNKNOWN_VIA))
    return [own.name for own in classes], arcs


def _survival(columns: Columns, open_ended: bool, parameters: Parameters) -> list[Value]:
    """The survival from each age to the next: from ``px``, or else ``lx``, or else ``qx``."""
    given = [word for word in ("px", "lx", "qx") if columns.position(word) is not None]
    usable = [word for word in given if word != "lx" or not open_ended]
    if not usable:
        need = "open_ended=True needs a column" if given else "There is no column 'lx',"
        raise ModelError(
            f"{need} 'px' or 'qx' in the life table: the chance of surviving, or of dying, from "
            "each age to the next."
        )
    if usable[0] == "lx":
        _warn_of_time_lived(columns, parameters)
        survival = _from_survivorship(columns, parameters)
    else:
        survival = _from_chances(columns, usable[0], open_ended, parameters)
        if "lx" in given:
            _require_agreement(columns, usable[0], as_numbers(survival, parameters), parameters)
    if "qx" in usable[1:]:
        _compare_deaths(columns, usable[0], as_numbers(survival, parameters))
    return survival


def _from_chances(
    columns: Columns, word: str, open_ended: bool, parameters: Parameters
) -> list[Value]:
    last = columns.size - 1
    chances = columns.values(word, range(last + open_ended))
    for row, chance in enumerate(as_numbers(chances, parameters)):
        if chance > 1 + ROUNDING:
            cause = "Survival is at most 1"
            if word == "qx":
                cause = "A chance of dying is at most 1: divide deaths per 1,000 by 1,000"
            raise ModelError(f"{columns.place(word, row)} is {chance:g}. {cause}.")
    survival = chances if word == "px" else [_one_less(chance) for chance in chances]
    if open_ended:
        return survival
    if not is_blank(columns.column(word)[last]):
        final = as_numbers(columns.values(word, [last]), parameters)[0]
        if final != (0 if word == "px" else 1):
            warn(
                f"The {word} of the last age, {last}, is not used: nobody outlives the table. Give "
                "open_ended=True to repeat that row for ever."
            )
    return [*survival, 0.0]


def _one_less(chance: Value) -> Value:
    left = subtract(1.0, chance)
    return left if isinstance(left, Expression) else max(left, 0.0)


def _warn_of_time_lived(columns: Columns, parameters: Parameters) -> None:
    """Lx may be lx with a capital, which starts at a radix such as 1,000, or the time lived."""
    if "Lx" not in (spellings := [str(header).strip() for header in columns.headers]):
        return
    first = as_numbers(columns.values("lx", [0]), parameters)[0]
    if "lx" not in spellings and first > 0 and math.log10(first) % 1:
        warn(
            f"The column 'Lx' starts at {first:g}, and is read as survivorship. If it is the time "
            "lived in each age class, give lx in its place; otherwise name it 'lx'."
        )


def _from_survivorship(columns: Columns, parameters: Parameters) -> list[Value]:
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
    steps = zip(pairwise(alive), amounts, strict=False)
    return [*(_share_left(*pair, amount == 0, parameters) for pair, amount in steps), 0.0]


def _share_left(earlier: Value, later: Value, none_left: bool, parameters: Parameters) -> Value:
    """later / earlier, in a form that holds where both are 0.

    Common factors cancel, so that s0·s1 after s0 is s1, with its true derivatives. A divisor that
    is left, and is 0 or cut off by max or min, gets a floor: 0/0 is then 0.
    """
    if earlier == 0:
        return 0.0
    above, below = Factors.of(later), Factors.of(earlier)
    if not above.cancel(below):
        numerator, divisor = later, earlier
    else:
        numerator, divisor = above.product(), below.product()
    if isinstance(divisor, Expression) and (
        (none_left and as_numbers([divisor], parameters)[0] == 0) or _CUT_OFF.search(str(divisor))
    ):
        divisor = from_tree(Call("max", (tree_of(divisor), Number(_SMALLEST_DIVISOR))))
    return divide(numerator, divisor)


def _require_agreement(
    columns: Columns, word: str, survival: list[float], parameters: Parameters
) -> None:
    """Refuse an ``lx`` that the survival from the column `word` does not give, rounding aside."""
    _from_survivorship(columns, parameters)
    alive = as_numbers(columns.values("lx"), parameters)
    places = [len(np.format_float_positional(x).partition(".")[2]) for x in alive]
    last_digit = min(10.0 ** -max(places), alive[0] / 100)
    for row, (chance, (before, after)) in enumerate(zip(survival, pairwise(alive), strict=False)):
        if abs(before * chance - after) > _PRINTED_PRECISION * before + last_digit:
            raise ModelError(
                f"{columns.place(word, row)} is {chance if word == 'px' else 1 - chance:g}, but lx "
                f"goes from {before:g} to {after:g}. Mend one, or give only one of the two columns."
            )


def _compare_deaths(columns: Columns, used: str, survival: list[float]) -> None:
    """Warn of a ``qx`` that is passed over although it says something else."""
    for row, (chance, cell) in enumerate(zip(survival[:-1], columns.column("qx"), strict=False)):
        if chance and isinstance(cell, float | int) and abs(1 - cell - chance) > _PRINTED_PRECISION:
            warn(
                f"{columns.place('qx', row)} is {cell:g}, but {used} gives {1 - chance:g}, and it "
                f"is {used} that is used. To use qx, leave {used} out."
            )
            return


class Factors:
    """A number times a power of each base."""

    def __init__(self) -> None:
        self.number = 1.0
        self.exponents: dict[Node, Value] = {}

    @classmethod
    def of(cls, value: Value) -> "Factors":
        factors = cls()
        for sign, node in factors_of(tree_of(value)):
            factors.include(node if sign > 0 else Product(((1, Number(1.0)), (-1, node))))
        return factors

    def cancel(self, divisor: "Factors") -> bool:
        """Take the common factors out of both, and say whether there were any."""
        common = [base for base in self.exponents if base in divisor.exponents]
        for base in common:
            left = subtract(self.exponents.pop(base), divisor.exponents.pop(base))
            if isinstance(left, Expression) or left > 0:
                self.exponents[base] = left
            elif left:
                divisor.exponents[base] = -left
        if common and divisor.number:
            self.number, divisor.number = self.number / divisor.number, 1.0
        return bool(common)

    def include(self, factor: Node) -> None:
        if isinstance(factor, Number):
            self.number *= factor.value
            return
        base, exponent = (
            (factor.base, from_tree(factor.exponent))
            if isinstance(factor, Power)
            else (factor, 1.0)
        )
        if base == Number(self.number):
            self.number, exponent = 1.0, add([exponent, 1.0])
        self.exponents[base] = add([self.exponents.get(base, 0.0), exponent])

    def product(self) -> Value:
        powers = [power(from_tree(base), exponent) for base, exponent in self.exponents.items()]
        return multiply([self.number, *powers])
