"""What follows the arcs in a step: removals, additions and ceilings, in that order."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from lcgraph.dynamics.stepping import (
    Counts,
    Formula,
    Step,
    all_valid,
    positions_of,
    step_name,
)
from lcgraph.expressions.expression import Expression, Value, as_value, names_in
from lcgraph.expressions.program import Inputs
from lcgraph.expressions.syntax import normalise
from lcgraph.model.arc import Stage
from lcgraph.model.life_cycle import structure_of
from lcgraph.model.structure import stages_named
from lcgraph.support.arguments import as_amount, as_whole
from lcgraph.support.batch import Floats, Indices
from lcgraph.support.errors import ModelError, listing, warn
from lcgraph.support.limits import ROUNDING

Amounts: TypeAlias = (
    Mapping[Any, float | str | Sequence[float] | Mapping[int, float]] | pd.DataFrame
)
Ceiling: TypeAlias = float | str | Mapping[Any, float | str]

REMOVE, ADD, CEILING = "remove", "add", "ceiling"
# Stands for all stages. No stage can be None.
_EVERYONE = None
# numpy draws from no larger an urn.
_LARGEST_URN = 10**9


class Action(NamedTuple):
    """One entry of `remove`, `add` or `ceiling`. A mapping holds its amounts by time."""

    kind: str
    stages: Any
    amount: Value | Mapping[int, float]

    @property
    def what(self) -> str:
        return _what(self.kind, self.stages)


def _what(kind: str, stages: Any) -> str:
    if kind == CEILING:
        return "the ceiling" + f" of {stages!r}" * (stages is not _EVERYONE)
    return f"the amount to {'add to' if kind == ADD else 'remove from'} {stages!r}"


def read_actions(
    add: Amounts | None = None,
    remove: Amounts | None = None,
    ceiling: Ceiling | None = None,
    *,
    steps: int = 0,
) -> list[Action]:
    """The arguments as users give them, in the order in which they apply.

    It warns of amounts by time that all come too late for a run of `steps`.
    """
    if ceiling is not None and not isinstance(ceiling, Mapping | pd.Series | pd.DataFrame):
        ceiling = {_EVERYONE: ceiling}
    actions = []
    for kind, given in ((REMOVE, remove), (ADD, add), (CEILING, ceiling)):
        if given is not None and not isinstance(given, Mapping | pd.Series | pd.DataFrame):
            raise ModelError(
                f"{kind} is {given!r:.60}. Give an amount by stage, as in {kind}={{'adult': 5}}."
            )
        for stages, amount in () if given is None else given.items():
            actions.append(Action(kind, stages, _read_amount(kind, stages, amount)))
    for action in actions:
        if isinstance(action.amount, Mapping):
            times = [time for time, amount in action.amount.items() if amount]
            if 0 < steps <= min(times, default=0):
                warn(
                    f"At time {listing(times)}, {action.what} has no effect: times count steps "
                    f"from 0, and the run ends at time {steps}."
                )
    return actions


def _read_amount(kind: str, stages: Any, given: Any) -> Value | Mapping[int, float]:
    what = _what(kind, stages)
    place = what[0].upper() + what[1:]
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, str) or not isinstance(given, Iterable):
        value = as_value(given, place)
        if isinstance(value, Expression) or (value == math.inf and kind != ADD):
            return value
        return as_amount(value, place)
    if kind == CEILING:
        raise ModelError(
            f"{place} is {given!r:.60}. Give a number or a formula; to change it with time, name "
            "a parameter and put that in the schedule."
        )
    by_time = given.items() if isinstance(given, Mapping | pd.Series) else enumerate(given)
    return {
        as_whole(time, f"A time in {what}"): as_amount(amount, f"{place} at time {time}")
        for time, amount in by_time
    }


def parameters_in(actions: Iterable[Action]) -> list[str]:
    """The names in the actions' own formulas."""
    formulas = [action.amount for action in actions if isinstance(action.amount, Expression)]
    return list(dict.fromkeys(name for formula in formulas for name in names_in(formula)))


class ManagedStep:
    """A step, and then its removals, additions and ceilings.

    Parameters
    ----------
    step : Step
    actions : sequence of Action
    passing : collection
        The stages that are left in no time.
    absent : collection
        The stages that the season after this step lacks. Nobody is added to them.

    Attributes
    ----------
    actions : list of Action
        In order. Of ceilings, those of fewer stages come first.
    rows, formulas : list
        By action: the positions of its stages; and its `Formula`, or None if it is by time.
    """

    def __init__(
        self,
        step: Step,
        actions: Sequence[Action] = (),
        passing: Collection[Stage] = (),
        absent: Collection[Stage] = (),
    ) -> None:
        self.step, self._passing, self._absent = step, passing, absent
        located = [(action, self._rows(action)) for action in actions]
        located.sort(key=lambda pair: len(pair[1]) if pair[0].kind == CEILING else 0)
        self.actions = [action for action, _ in located]
        self.rows = [rows for _, rows in located]
        self.formulas = [
            None if isinstance(action.amount, Mapping) else self.formula(action.amount, action.what)
            for action in self.actions
        ]
        self._adds = np.array([action.kind == ADD for action in self.actions], dtype=bool)
        self._idle = np.array([math.inf if a.kind == CEILING else 0.0 for a in self.actions])

    def _rows(self, action: Action) -> Indices:
        structure = structure_of(self.step.cycle)
        try:
            if action.kind != CEILING:
                stages = [structure.stages[structure.position(action.stages)]]
            elif action.stages is _EVERYONE:
                stages = list(structure.stages)
            else:
                stages = stages_named(structure, action.stages)
        except ModelError as error:
            raise ModelError(f"In {action.kind}: {error}") from None
        if stages and all(stage in self._passing for stage in stages):
            raise holds_nobody(stages[0], action.what)
        return positions_of(self.step.cycle, stages)

    def formula(self, value: Value, what: str) -> Formula:
        """A formula that is sure to have a value at the start of this step."""
        formula = Formula(self.step.cycle, value, what)
        formula.require_values()
        counted = {name for count in formula.members for name in count.stages}
        for stage in self._passing:
            if normalise(str(stage)) in counted:
                raise holds_nobody(stage, what)
        return formula

    def __call__(self, counts: Counts, time: int) -> Counts:
        """The counts one step after `time`."""
        following = self.step(counts, time)
        if self.actions:
            inputs = self.step.inputs(counts)
            amounts = self.checked(self.amounts(inputs, counts, time), inputs, counts, time)
            self.apply(following, amounts)
        return following

    def amounts(self, inputs: Inputs, counts: Counts, time: int) -> Floats:
        """By action and run, unchecked. `counts` are those at the start of the step."""
        amounts = np.empty((len(self.actions), *counts.shape[1:]))
        for row, (action, formula) in enumerate(zip(self.actions, self.formulas, strict=True)):
            absent = action.kind == ADD and action.stages in self._absent
            if formula is not None:
                amounts[row] = 0.0 if absent else formula(inputs, counts)
            elif isinstance(action.amount, Mapping):
                amounts[row] = amount = action.amount.get(time, 0.0)
                if absent and amount:
                    raise ModelError(
                        f"In {step_name(time)}, {action.what} is {amount:g}, but the next season "
                        "has no such stage. Move that amount to a step after which it has."
                    )
        return amounts

    def checked(self, amounts: Floats, inputs: Inputs, counts: Counts, time: int) -> Floats:
        """Those amounts, if all are valid. One that is 0/0 in an empty population does nothing."""
        if all_valid(amounts):
            return amounts
        column = (-1, *[1] * (counts.ndim - 1))
        invalid = ~(amounts >= -ROUNDING) | (np.isinf(amounts) & self._adds.reshape(column))
        moot = ~counts.any(axis=0) & ~np.isfinite(amounts)
        for row, *run in np.argwhere(invalid & ~moot)[:1]:
            if formula := self.formulas[row]:
                raise formula.invalid(
                    amounts[row, *run], inputs, counts, run, time, self.step.place
                )
        return np.where(invalid, self._idle.reshape(column), np.maximum(amounts, 0.0))

    def apply(
        self, counts: Counts, amounts: Floats, generator: np.random.Generator | None = None
    ) -> None:
        """Change the counts in place; with a generator, by whole individuals drawn at random."""
        for action, rows, amount in zip(self.actions, self.rows, amounts, strict=True):
            if action.kind == CEILING:
                counts[rows] = _thinned(counts[rows], amount, generator)
                continue
            if action.kind == REMOVE:
                amount = np.minimum(amount, counts[rows[0]])
            if generator is not None:
                amount = _rounded_at_random(amount, generator)
            counts[rows[0]] += amount if action.kind == ADD else -amount


def holds_nobody(stage: Stage, what: str) -> ModelError:
    return ModelError(
        f"The stage {stage!r} holds nobody between steps, since every arc that leaves it takes no "
        f"time. For {what}, use the stages that it leads to."
    )


def _rounded_at_random(amounts: Floats, generator: np.random.Generator) -> Floats:
    whole = np.floor(amounts)
    return np.asarray(whole + (generator.random(whole.shape) < amounts - whole))


def _thinned(counts: Counts, ceiling: Floats, generator: np.random.Generator | None) -> Counts:
    """At most `ceiling` of these: each stage's share, or a random sample without replacement."""
    total = counts.sum(axis=0)
    if generator is None:
        return np.asarray(np.where(total > ceiling, counts / total * ceiling, counts))
    ceiling = np.floor(ceiling + ROUNDING)
    over = np.flatnonzero(total > ceiling)
    if len(over):
        others, places = total[over], ceiling[over]
        for row in counts:
            own = row[over]
            others = others - own
            row[over] = kept = _sampled(own, others, places, generator)
            places = places - kept
    return counts


def _sampled(own: Floats, others: Floats, size: Floats, generator: np.random.Generator) -> Floats:
    """How many of `own` are in a sample of this size from them and the others."""
    few = (own + others < _LARGEST_URN) & (own > 0)
    kept = np.zeros_like(own)
    kept[few] = generator.hypergeometric(
        *(part[few].astype(np.int64) for part in (own, others, size))
    )
    if (many := ~few & (own > 0)).any():
        own, others, size = own[many], np.maximum(others[many], 0.0), size[many]
        # The chances are those of the rarer of two things: a small sample, or a small stage.
        trials, chance = np.minimum(own, size), np.maximum(own, size) / (own + others)
        drawn = binomial(trials, np.minimum(chance, 1.0), generator)
        kept[many] = np.clip(drawn, size - others, trials)
    return kept


# Past this, chance is below a ten-millionth of a count, and floats no longer hold whole numbers.
TOO_MANY_TO_DRAW = 1e15


def binomial(trials: Floats, chances: Floats, generator: np.random.Generator) -> Any:
    """Binomial draws, with the mean standing in where the trials are too many."""
    if trials.max(initial=0.0) <= TOO_MANY_TO_DRAW:
        return generator.binomial(trials.astype(np.int64), chances)
    many = ~(trials <= TOO_MANY_TO_DRAW)
    drawn = binomial(np.where(many, 0.0, trials), chances, generator)
    return np.where(many, np.round(trials * chances), drawn)
