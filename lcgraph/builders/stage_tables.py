"""A life cycle from stages that each last several steps."""

import math
from collections.abc import Mapping
from typing import Any

from lcgraph.builders.columns import Columns, as_numbers
from lcgraph.builders.life_tables import AgeClass, at_census, read_census
from lcgraph.compiler.expansion import too_many_stages
from lcgraph.expressions.expression import Expression, Value, add, divide, multiply, power, subtract
from lcgraph.model.life_cycle import LifeCycle
from lcgraph.support.errors import ModelError, unknown
from lcgraph.support.limits import MAX_EXPANDED_STAGES, ROUNDING

_TIMINGS = ("fixed", "geometric", "stationary")
_MOST_TERMS_WRITTEN_OUT = 12


def from_stage_table(
    table: Any,
    *,
    census: str | float,
    timing: str,
    parameters: Mapping[str, Any] | None = None,
) -> LifeCycle:
    """A life cycle from each stage's duration, survival and births.

    Newborns enter the first stage at age 0. Those who enter a stage at age a first breed in it at
    age a, though never at age 0. Whoever leaves the last stage dies.

    Parameters
    ----------
    table
        A DataFrame or a dict of columns: ``stage``, ``duration`` (the last may be ``inf``), and
        ``survival`` and ``fertility`` (births) for each step. Cells may be expressions.
    census
        As for `from_life_table`. Before breeding, a first stage of one step is never seen.
    timing
        ``"fixed"``: that many age classes, named like ``"juvenile@2"``. ``"geometric"``:
        1/duration of the survivors move on in each step. ``"stationary"``: those move on who would
        be in their last step if λ were 1 (Crouse et al. 1987).

    Examples
    --------
    >>> table = {"stage": ["young", "adult"], "duration": [2, np.inf],
    ...          "survival": [0.5, 0.9], "fertility": [0, 2]}
    >>> lc.from_stage_table(table, census="post", timing="fixed").stages
    ('young@0', 'young@1', 'adult')
    """
    columns, fraction = Columns(table, "the stage table"), read_census(census, parameters)
    if timing not in _TIMINGS:
        raise unknown("timing", timing, _TIMINGS)
    names = columns.names("stage")
    for row, name in enumerate(names):
        if name in names[:row]:
            raise ModelError(f"{columns.place('stage', row)} is {name!r} again. Name each once.")
    births, survival = columns.values("fertility"), columns.values("survival")
    for row, chance in enumerate(as_numbers(survival, parameters)):
        if chance > 1 + ROUNDING:
            raise ModelError(f"{columns.place('survival', row)} is {chance:g}. It is at most 1.")
    durations = _durations(columns, timing, parameters)
    if durations[0] == 1 and births[0] != 0:
        raise ModelError(
            f"{columns.place('fertility', 0)} is {births[0]}, but that stage holds only age 0, at "
            "which nobody breeds. Births on the first birthday belong to the next stage."
        )
    stages = [AgeClass(*row, 1.0) for row in zip(names, births, survival, strict=True)]
    if timing == "fixed":
        return at_census(_age_classes(stages, as_numbers(durations, {})), fraction, parameters)
    classes = [
        stage._replace(moving_on=_moving_on(stage.survival, duration, timing))
        for stage, duration in zip(stages, durations, strict=True)
    ]
    return at_census(classes, fraction, parameters)


def _durations(columns: Columns, timing: str, parameters: Mapping[str, Any] | None) -> list[Value]:
    endless = [
        str(cell).strip().lower() in ("inf", "infinity", "∞") for cell in columns.column("duration")
    ]
    if any(endless[:-1]):
        place = columns.place("duration", endless.index(True))
        raise ModelError(f"{place} is inf, so nobody would reach the next. Only the last may be.")
    durations = columns.values("duration", range(columns.size - endless[-1]))
    for row, (duration, steps) in enumerate(
        zip(durations, as_numbers(durations, parameters), strict=True)
    ):
        if steps < 1:
            raise ModelError(f"{columns.place('duration', row)} is {steps:g}. Give 1 or more.")
        if timing == "fixed" and (isinstance(duration, Expression) or steps % 1):
            raise ModelError(
                f"{columns.place('duration', row)} is {duration}, but timing='fixed' makes a class "
                "for each step. Give a whole number, or use another timing."
            )
    return durations + [math.inf] * endless[-1]


def _age_classes(stages: list[AgeClass], durations: list[float]) -> list[AgeClass]:
    counts = [1 if math.isinf(duration) else int(duration) for duration in durations]
    if sum(counts) > MAX_EXPANDED_STAGES:
        raise too_many_stages(sum(counts))
    classes: list[AgeClass] = []
    for stage, count in zip(stages, counts, strict=True):
        ages = range(len(classes), len(classes) + count)
        classes += [
            stage._replace(name=f"{stage.name}@{age}") if count > 1 else stage for age in ages
        ]
    if math.isinf(durations[-1]):
        classes[-1] = classes[-1]._replace(moving_on=0.0)
    return classes


def _moving_on(survival: Value, duration: Value, timing: str) -> Value:
    """The share of a stage's survivors that leave it in one step."""
    if duration == math.inf:
        return 0.0
    if timing == "geometric" or survival == 1 or duration == 1:
        return divide(1.0, duration)
    last = power(survival, subtract(duration, 1.0))
    if not isinstance(duration, Expression) and duration in range(_MOST_TERMS_WRITTEN_OUT + 1):
        # Unlike the closed form, this holds at a survival of 1 too.
        return divide(last, add(power(survival, float(age)) for age in range(int(duration))))
    return divide(
        multiply([last, subtract(1.0, survival)]), subtract(1.0, power(survival, duration))
    )
