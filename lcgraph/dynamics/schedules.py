"""Which life cycles hold from which time on."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from lcgraph.compiler.alignment import LONE_CYCLE, Named, naming, read_each, with_shared_waypoints
from lcgraph.compiler.expansion import passing_stages
from lcgraph.compiler.rewriting import unused_name
from lcgraph.compiler.seasons import season_of_table
from lcgraph.dynamics.management import Action, ManagedStep
from lcgraph.dynamics.stepping import Step, folded_step
from lcgraph.expressions.expression import Value, names_in
from lcgraph.model.arc import Stage
from lcgraph.model.life_cycle import (
    LifeCycle,
    as_cycle,
    evaluated,
    parameter_names,
    read_parameters,
    rebuild,
)
from lcgraph.model.survival import survival_above_one
from lcgraph.support.arguments import as_whole
from lcgraph.support.errors import ModelError, listing, unknown, warn

Schedule: TypeAlias = Mapping[int, Mapping[str, Any]] | pd.DataFrame
Phase = TypeVar("Phase")

_LONGEST_NESTED = 200


class Timetable(NamedTuple):
    """A step for each life cycle, all on the same stages.

    Attributes
    ----------
    before
        The steps before any change, by which a total is spread.
    phases
        The steps that hold from each time on; the first time is 0.
    unfolded
        For each phase, its life cycles with their arcs of duration 0 still apart.
    scheduled
        The life cycles that the schedule makes, by their names in a message.
    """

    before: list[Step]
    phases: dict[int, list[Step]]
    unfolded: dict[int, list[LifeCycle]]
    scheduled: Named

    @property
    def linear(self) -> bool:
        return all(step.linear for phase in self.phases.values() for step in phase)

    def managed(
        self, actions: Sequence[Action], seasons: Sequence[Collection[Stage]] = ()
    ) -> dict[int, list[ManagedStep]]:
        """The phases with these actions. `seasons` are the stages of cycles that come in turn."""
        absent = [self._absent_after(number, seasons) for number in range(len(self.before))]
        passing = {stage for cycle in self.unfolded[0] for stage in passing_stages(cycle)}
        return {
            time: [
                ManagedStep(step, actions, passing, absent[number])
                for number, step in enumerate(phase)
            ]
            for time, phase in self.phases.items()
        }

    def _absent_after(self, number: int, seasons: Sequence[Collection[Stage]]) -> set[Stage]:
        """Where seasons differ in their stages, those in no arc to or from this census."""
        every = {stage for own in seasons for stage in own}
        if all(len(own) == len(every) for own in seasons):
            return set()
        this, following = self.before[number], self.before[(number + 1) % len(self.before)]
        present = np.union1d(this.targets, following.sources).tolist()
        return every.difference(this.cycle.stages[stage] for stage in present)


def cycles_in_turn(cycles: Any) -> tuple[dict[str, LifeCycle], list[list[Stage]]]:
    """Life cycles that follow one another, put on the stages of all; and each one's own stages.

    One may be a table, rectangular too, whose own stages are its columns.
    """
    seasons = read_each(cycles, _with_own_stages)
    named = {name: cycle for name, (cycle, _) in seasons.items()}
    starts = [own for _, own in seasons.values()]
    stages = list(dict.fromkeys(stage for cycle in named.values() for stage in cycle.stages))
    names = list(named)
    for name, following, own in zip(
        names, [*names[1:], names[0]], [*starts[1:], starts[0]], strict=True
    ):
        cycle = named[name]
        if absent := set(stages).difference(own):
            passing = passing_stages(cycle)
            reached = dict.fromkeys(arc.target for arc in cycle.arcs if arc.target not in passing)
            if missing := [stage for stage in reached if stage in absent]:
                raise ModelError(
                    f"The arcs of {name} lead to {listing(missing)}, but {following}, which comes "
                    f"next, starts only with {listing(own, 12)}. Name the stages alike, or add "
                    "what is missing, without arcs if all in it die."
                )
        if len(cycle.stages) < len(stages):
            named[name] = rebuild(cycle, stages, cycle.arcs)
    return named, starts


def _with_own_stages(given: Any) -> tuple[LifeCycle, list[Stage]]:
    if isinstance(given, pd.DataFrame):
        return season_of_table(given)
    cycle = as_cycle(given)
    return cycle, list(cycle.stages)


def unrolled(phases: Mapping[int, Phase], steps: int) -> Iterator[tuple[int, Phase]]:
    """Each time before `steps`, with the phase that holds in the step that leaves it."""
    present = phases[0]
    for time in range(steps):
        present = phases.get(time, present)
        yield time, present


def timetable(
    cycles: Named,
    schedule: Schedule | None = None,
    steps: int = 0,
    *,
    before: Named | None = None,
    other_names: Collection[str] = (),
) -> Timetable:
    """The steps of life cycles that have the same stages, under a schedule.

    Parameters
    ----------
    before
        The life cycles that `cycles` were made from by a plan, if any.
    other_names
        Parameters that the schedule may set although no life cycle knows them.
    """
    later = _scheduled(cycles, schedule, steps, other_names)
    phases = {0: cycles} | later
    # A life cycle that lacks values until a change supplies them cannot spread a total.
    complete = (own for own in (before, cycles) if own and not any(map(lacks_values, own.values())))
    opening = next(complete, phases[0])
    groups = [*phases.values()] if opening is phases[0] else [opening, *phases.values()]
    everyone: dict[str, LifeCycle] = {}
    for group in groups:
        for name, cycle in group.items():
            with naming(name):
                evaluated(cycle).require_parameters()
            everyone[f"{name} with its changes" if name in everyone else name] = cycle
    aligned = iter(with_shared_waypoints(everyone))
    unfolded = [[next(aligned) for _ in group] for group in groups]
    places = [f" in {name}" * (len(cycles) > 1) for name in cycles]
    built = [
        [folded_step(cycle, place) for cycle, place in zip(group, places, strict=True)]
        for group in unfolded
    ]
    return Timetable(
        built[0],
        dict(zip(phases, built[-len(phases) :], strict=True)),
        dict(zip(phases, unfolded[-len(phases) :], strict=True)),
        {name: cycle for group in later.values() for name, cycle in group.items()},
    )


def lone_step(cycle: LifeCycle) -> Step:
    return timetable({LONE_CYCLE: cycle}).before[0]


def changed(
    cycles: Named, changes: Any, other_names: Collection[str] = (), when: str = ""
) -> dict[str, LifeCycle]:
    """The life cycles, each with those of the changes that name a parameter which it knows.

    Every change must be known to one of them, or be among `other_names`. `when` follows a life
    cycle's name in a message.
    """
    with naming(LONE_CYCLE + when):
        values = read_parameters(changes)
        # A formula may bring in a name of its own, which then is known too.
        brought = {n for name, value in values.items() for n in names_in(value) if n != name}
        known = known_names(cycles.values(), other_names)
        for name in values:
            if name not in known and name not in brought:
                raise unknown("parameter", name, known)
    result = {}
    for name, cycle in cycles.items():
        held = set(parameter_names(cycle))
        own = {p: v for p, v in values.items() if p in held or p in other_names or p not in known}
        cycle = _with_short_formulas(cycle, own)
        with naming(name + when):
            result[name] = cycle.with_parameters(own) if held >= set(own) else LifeCycle(cycle, own)
    return result


def _with_short_formulas(cycle: LifeCycle, changes: Mapping[str, Value]) -> LifeCycle:
    """The same life cycle, with a name of its own for each long formula that a change builds on.

    Otherwise each entry of a relative trend would nest the formula one level deeper.
    """
    for name, change in changes.items():
        formula = cycle.parameters.get(name)
        if isinstance(formula, str) and len(formula) > _LONGEST_NESTED and name in names_in(change):
            earlier = unused_name(f"{name}_earlier", set(parameter_names(cycle)))
            cycle = LifeCycle(cycle, {earlier: formula, name: earlier})
    return cycle


def warn_of_lifted_survival(declared: Named, altered: Named) -> None:
    """Without whole individuals, survival above 1 is no error, and would pass for a good plan."""
    if altered.keys() <= declared.keys():
        return
    already = {c.stages[at] for c in declared.values() for at in survival_above_one(evaluated(c))}
    for name, cycle in altered.items():
        for position, total in survival_above_one(evaluated(cycle)).items():
            if (stage := cycle.stages[position]) not in already:
                warn(
                    f"In {name}, survival out of the stage {stage!r} adds up to {total:.6g}, so "
                    "individuals appear from nowhere. Keep it at 1 at most: 1 - (1 - s) / 2 "
                    "halves the deaths, whatever s is."
                )
                return


def known_names(cycles: Iterable[LifeCycle], other_names: Iterable[str] = ()) -> dict[str, None]:
    """The parameters that any of the life cycles holds or uses, and the others, in order."""
    return dict.fromkeys([*(n for cycle in cycles for n in parameter_names(cycle)), *other_names])


def lacks_values(cycle: LifeCycle) -> bool:
    """Whether an arc needs a parameter that has no value."""
    try:
        evaluated(cycle).require_parameters()
    except ModelError:
        return True
    return False


def _scheduled(
    cycles: Named, schedule: Schedule | None, steps: int, other_names: Collection[str]
) -> dict[int, Named]:
    entries = _entries(schedule)
    late = [time for time, _ in entries if time >= steps]
    # A trend may well reach beyond the run.
    if late and (len(late) == len(entries) or not _is_trend(schedule)):
        warn(
            f"The schedule has no effect at time {listing(late)}: times count steps from 0, and "
            f"the run ends at time {steps}."
        )
    phases: dict[int, Named] = {}
    for time, changes in entries:
        when = f" as scheduled from time {time}"
        cycles = changed(cycles, changes, other_names, when)
        if time < steps:
            phases[time] = {name + when: cycle for name, cycle in cycles.items()}
    return phases


def scheduled_names(schedule: Schedule | None) -> list[str]:
    """The parameters that a schedule changes."""
    return [name for _, changes in _entries(schedule) for name in read_parameters(changes)]


def _is_trend(schedule: Schedule | None) -> bool:
    return isinstance(schedule, pd.DataFrame) and any(isinstance(c, str) for c in schedule.columns)


def _entries(schedule: Any) -> list[tuple[int, Mapping[str, Any]]]:
    if schedule is None:
        return []
    if _is_trend(schedule):
        given = [(time, row.dropna()) for time, row in schedule.astype(object).iterrows()]
    elif hasattr(schedule, "items") and all(hasattr(new, "items") for _, new in schedule.items()):
        given = list(schedule.items())
    else:
        raise ModelError(
            f"The schedule is {schedule!r:.80}. Give new parameter values by time, as in "
            "{10: {'removal': 0.2}}, or a DataFrame with a row for each time and a column for each "
            "parameter."
        )
    entries = [(as_whole(time, "A time in the schedule"), new) for time, new in given]
    return sorted(entries, key=lambda entry: entry[0])
