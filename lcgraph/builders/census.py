"""From what happens between birthdays to what a census sees.

Both table builders end here, so fertility gets its survival terms in one place.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from lcgraph.builders.columns import as_numbers
from lcgraph.model.arc import FERTILITY, SURVIVAL, Arc, Stage
from lcgraph.model.errors import ModelError
from lcgraph.model.expression import Expression, Value, add, as_value, multiply, power, subtract
from lcgraph.model.life_cycle import LifeCycle, assemble, read_parameters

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
