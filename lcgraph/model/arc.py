"""One arc of a life cycle."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import zip_longest
from typing import Any

from lcgraph.expressions.expression import Expression, Value, multiply, power

Stage = Hashable

SURVIVAL = "survival"
FERTILITY = "fertility"
CLONAL = "clonal"
UNKNOWN_KIND = "rate"
KINDS = (SURVIVAL, FERTILITY, CLONAL, UNKNOWN_KIND)
REPRODUCTION = (FERTILITY, CLONAL)
UNKNOWN_VIA = "?"

Via = Sequence[Stage] | Mapping[Any, Value] | str | None


@dataclass(frozen=True, slots=True)
class Arc:
    """One arc of a life cycle, as found in `LifeCycle.arcs`.

    Attributes
    ----------
    source, target
        The stages that it leaves and enters.
    kind
        ``"survival"``, ``"fertility"``, ``"clonal"``, or ``"rate"`` if unknown.
    rate
        The rate over the whole arc: a number, or an expression as text.
    duration
        The time steps that it takes: a number, or an expression as text.
    label, group
        Text to draw, and the name under which sensitivities are summed; None if not given.
    via
        The stages that a parent must reach alive in this step to breed by this arc, as a tuple;
        ``"?"`` if they are unknown; None if not given.
    max_offspring
        The most young that one parent can have; None if not given.

    Examples
    --------
    >>> arc = lc.from_matrix(fertility=[[2]]).arcs[0]
    >>> arc.kind, arc.rate, arc.duration
    ('fertility', 2.0, 1)
    """

    source: Stage
    target: Stage
    kind: str
    rate: Value
    duration: Value = 1
    label: str | None = None
    group: Hashable = None
    # A tuple holds a rate for each step; a single value is the rate in every step.
    _steps: tuple[Value, ...] | Value | None = field(default=None, repr=False)
    _extras: Mapping[Any, Any] | None = field(default=None, repr=False, compare=False)
    via: tuple[Stage, ...] | str | None = None
    max_offspring: int | None = None
    _via_fertilities: tuple[Value, ...] | None = field(default=None, repr=False)
    # Whether a lone stage in `via` was declared in a list, so that it is written back as one.
    _via_listed: bool | None = field(default=None, repr=False, compare=False)


def _unpickle(arc: Arc, state: Sequence[Any]) -> None:
    """Pickles of the first release lack the fields from `via` on."""
    for slot, value in zip_longest(fields(Arc), state):
        object.__setattr__(arc, slot.name, value)


Arc.__setstate__ = _unpickle  # type: ignore[attr-defined]


def make_arc(
    source: Stage,
    target: Stage,
    kind: str,
    rate: Value | Sequence[Value],
    duration: Value = 1,
    *,
    per_step: bool = False,
    label: str | None = None,
    group: Hashable = None,
    extras: Mapping[Any, Any] | None = None,
    via: Via = None,
    max_offspring: int | None = None,
) -> Arc:
    """An arc from a whole rate, a list with a rate for each step, or one rate `per_step`."""
    if not isinstance(duration, Expression) and float(duration).is_integer():
        duration = int(duration)
    steps: tuple[Value, ...] | Value | None = None
    if not isinstance(rate, Expression | float | int):
        duration = len(rate)
        steps, rate = (tuple(rate), multiply(rate)) if duration > 1 else (None, rate[0])
    elif per_step:
        steps, rate = rate, power(rate, duration)
    arc = Arc(source, target, kind, rate, duration, label, group, steps, extras or None)
    if max_offspring is not None:
        arc = replace(arc, max_offspring=max_offspring)
    return arc if via is None else with_via(arc, via)


def with_via(arc: Arc, via: Via) -> Arc:
    """The arc with a `via` of stages, of relative fertilities by stage, of "?" or of None."""
    if via is None or via == UNKNOWN_VIA:
        return replace(arc, via=via and UNKNOWN_VIA, _via_fertilities=None)
    fertilities = tuple(via.values()) if isinstance(via, Mapping) and via else None
    stages = (via,) if isinstance(via, str) else tuple(dict.fromkeys(via))
    return replace(arc, via=stages, _via_fertilities=fertilities)


def via_fertilities(arc: Arc) -> tuple[Value, ...] | None:
    """The relative fertility of those who arrive in each stage of `via`, if they differ."""
    return arc._via_fertilities


def is_plain(arc: Arc) -> bool:
    """Whether the arc is no more than two stages, a kind, and numbers for its rate and duration."""
    return (
        (arc._steps, arc.label, arc.group, arc.via, arc.max_offspring) == (None,) * 5
        and not arc._extras
        and not isinstance(arc.rate, str)
        and not isinstance(arc.duration, str)
    )


def with_values(arc: Arc, change: Callable[[Value], Value]) -> Arc:
    """The arc with its rate, duration, rates by step and relative fertilities changed."""
    steps = arc._steps
    if arc._via_fertilities is not None:
        arc = replace(arc, _via_fertilities=tuple(map(change, arc._via_fertilities)))
    if steps is not None:
        steps = tuple(map(change, steps)) if isinstance(steps, tuple) else change(steps)
    return replace(arc, rate=change(arc.rate), duration=change(arc.duration), _steps=steps)


def listed_rates(arc: Arc) -> tuple[Value, ...] | None:
    """The rate of each step, if the arc was declared with a list."""
    return arc._steps if isinstance(arc._steps, tuple) else None


def per_step_rate(arc: Arc) -> Value | None:
    """The rate in every step, if the arc was declared with `survival_per_step`."""
    return None if isinstance(arc._steps, tuple) else arc._steps


def step_rates(arc: Arc) -> tuple[Value, ...]:
    """The rates that were declared by step, in either way."""
    if arc._steps is None:
        return ()
    return arc._steps if isinstance(arc._steps, tuple) else (arc._steps,)


def legs(arc: Arc, duration: int) -> list[Value]:
    """The rate of each one-step leg, given the duration as a number."""
    if arc._steps is None or duration == 0:
        return [arc.rate] + [1.0] * (duration - 1)
    return list(arc._steps) if isinstance(arc._steps, tuple) else [arc._steps] * duration


def extra_attributes(arc: Arc) -> Mapping[Any, Any]:
    return arc._extras or {}


def describe(arc: Arc) -> str:
    """The arc in a message, after "the"."""
    kind = "" if arc.kind == UNKNOWN_KIND else f"{arc.kind} "
    return f"{kind}arc from {arc.source!r} to {arc.target!r}"
