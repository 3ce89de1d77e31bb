"""A life cycle from stages that each last several steps."""

import math
from collections.abc import Mapping
from typing import Any

from lcgraph.builders.columns import Columns, as_numbers
from lcgraph.builders.life_tables import (
    AgeClass,
    Factors,
    Parameters,
    at_census,
    cycle_at,
    read_census,
)
from lcgraph.compiler.expansion import too_many_stages
from lcgraph.expressions.expression import (
    Expression,
    Value,
    add,
    divide,
    from_tree,
    power,
    subtract,
    tree_of,
)
from lcgraph.expressions.syntax import Call, Number, Product, Sum, factors_of
from lcgraph.model.arc import with_values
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
    table : DataFrame or dict of columns
        ``stage``, ``duration`` (the last may be ``inf``), and ``survival`` and ``fertility``
        (births) for each step. Cells may be expressions.
    census : {"post", "pre"} or float
        As for `from_life_table`. Before breeding, a first stage of one step is never seen.
    timing : {"fixed", "geometric", "stationary"}
        How a stage of d steps with survival s is left. ``"fixed"``: it becomes d age classes,
        named like ``"juvenile@2"``. ``"geometric"``: 1/d of the survivors move on in each step.
        ``"stationary"``: those move on who would be in their last step if λ were 1, a share
        s^(d−1) / (1 + s + … + s^(d−1)) of the survivors [1]_. A long sum is written
        ``geometric_sum(s, d)``, which unlike (1 − s^d) / (1 − s) holds at s = 1.
    parameters : mapping, optional
        Values for the names in the cells.

    Returns
    -------
    LifeCycle
        With ``newborn_age`` and ``via`` as from `from_life_table`. Where those who stay and those
        who move on differ in their births, ``via`` gives the births of each.

    Raises
    ------
    ModelError
        If a column or a cell is missing, a survival is above 1, or a duration does not fit.
    LimitError
        If ``"fixed"`` timing would give more than 1,000,000 stages.

    References
    ----------
    .. [1] Crouse, Crowder & Caswell (1987), Ecology 68, 1412–1423.

    Examples
    --------
    >>> table = {"stage": ["young", "adult"], "duration": [2, np.inf],
    ...          "survival": ["s", "P"], "fertility": [0, "m"]}
    >>> lc.from_stage_table(table, census="post", timing="fixed").stages
    ('young@0', 'young@1', 'adult')
    >>> print(lc.equations(lc.from_stage_table(table, census="post", timing="stationary")))
    young(t+1) = s**2*m/(1 + s)*young(t) + s/(1 + s)*young(t) + P*m*adult(t)
    adult(t+1) = s**2/(1 + s)*young(t) + P*adult(t)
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
    classes = [AgeClass(*row) for row in zip(names, births, survival, strict=True)]
    if timing == "fixed":
        classes = _age_classes(classes, as_numbers(durations, {}))
    else:
        classes = [_timed(own, d, timing) for own, d in zip(classes, durations, strict=True)]
    stages, arcs = at_census(classes, fraction)
    return cycle_at(fraction, stages, [with_values(arc, _simplified) for arc in arcs], parameters)


def _durations(columns: Columns, timing: str, parameters: Parameters) -> list[Value]:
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
        classes[-1] = classes[-1]._replace(staying=1.0, moving_on=0.0)
    return classes


def _timed(stage: AgeClass, duration: Value, timing: str) -> AgeClass:
    """The stage with the shares of its survivors that stay and that move on in one step."""
    if duration == math.inf:
        return stage._replace(staying=1.0, moving_on=0.0)
    if duration == 1:
        return stage
    survival = stage.survival if timing == "stationary" else 1.0
    earlier_steps = subtract(duration, 1.0)
    if survival == 1 and not isinstance(duration, Expression):
        # Left undivided, so that a rate reads s/3 and not 0.3333333333333333*s.
        staying, moving_on = (
            from_tree(Product(((1, tree_of(steps)), (-1, tree_of(duration)))))
            for steps in (earlier_steps, 1.0)
        )
    else:
        total = duration if survival == 1 else _geometric_sum(survival, duration)
        moving_on = divide(power(survival, earlier_steps), total)
        staying = subtract(1.0, moving_on)
        is_closed = isinstance(duration, Expression) and survival != 1
        if duration in (2, 3) or is_closed:  # The quotient is then the shorter formula.
            staying = divide(_geometric_sum(survival, earlier_steps), total)
    return stage._replace(staying=staying, moving_on=moving_on)


def _geometric_sum(ratio: Value, terms: Value) -> Value:
    """1 + s + … + s^(n−1), in a form that holds at and near s = 1."""
    if not isinstance(terms, Expression):
        if not isinstance(ratio, Expression):
            log_ratio = math.log(ratio) if ratio else -math.inf
            return math.expm1(terms * log_ratio) / math.expm1(log_ratio)
        if terms in range(_MOST_TERMS_WRITTEN_OUT + 1):
            powers = [(1, tree_of(power(ratio, float(age)))) for age in range(int(terms))]
            return from_tree(Sum(tuple(powers))) if terms > 1 else 1.0
    return from_tree(Call("geometric_sum", (tree_of(ratio), tree_of(terms))))


def _simplified(value: Value) -> Value:
    """The value with numbers gathered, one power of each base, and divisors last."""
    tree = tree_of(value)
    if isinstance(tree, Sum):
        terms = [(sign, tree_of(_simplified(from_tree(term)))) for sign, term in tree.terms]
        summed = from_tree(Sum(tuple(terms)))
        numbers = sum(isinstance(term, Number) for _, term in terms)
        return add([summed]) if numbers > 1 else summed
    if not isinstance(tree, Product):
        return value
    above, below = Factors(), Factors()
    for sign, factor in tree.factors:
        for inner, part in factors_of(tree_of(_simplified(from_tree(factor)))):
            (above if sign == inner else below).include(part)
    whole_numbers = above.number.is_integer() and below.number.is_integer()
    if whole_numbers and below.number:
        common = math.gcd(int(above.number), int(below.number))
        above.number, below.number = above.number / common, below.number / common
    if below.number and not (whole_numbers and (above.exponents or below.exponents)):
        above.number, below.number = above.number / below.number, 1.0
    result = above.product()
    for _, divisor in factors_of(tree_of(below.product())):
        result = divide(result, from_tree(divisor)) if divisor != Number(0.0) else value
    return result
