"""Which life cycles hold from which time on."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

from lcgraph.dynamics.alignment import aligned
from lcgraph.dynamics.stepping import Step
from lcgraph.model.life_cycle import LifeCycle, evaluated
from lcgraph.support.arguments import as_whole
from lcgraph.support.errors import LifeCycleError, ModelError, listing, warn

Schedule: TypeAlias = Mapping[int, Mapping[str, Any]]

LONE_CYCLE = "the life cycle"


class Timetable(NamedTuple):
    """A step for each environment: `before` any change, and from each time of `changes` on."""

    before: list[Step]
    changes: dict[int, list[Step]]

    def unrolled(self, steps: int) -> Iterator[tuple[int, list[Step]]]:
        present = self.before
        for time in range(steps):
            present = self.changes.get(time, present)
            yield time, present

    @property
    def linear(self) -> bool:
        return all(step.linear for phase in (self.before, *self.changes.values()) for step in phase)


def timetable(
    cycles: Mapping[str, LifeCycle], schedule: Schedule | None = None, steps: int = 0
) -> Timetable:
    """The steps of these environments under a schedule. The keys name them in errors."""
    phases = _phases(cycles, schedule, steps)
    if 0 in phases and any(map(_lacks_values, cycles.values())):
        cycles = dict(zip(cycles, phases.pop(0).values(), strict=True))
    everyone = {
        name: cycle for phase in (cycles, *phases.values()) for name, cycle in phase.items()
    }
    for name, cycle in everyone.items():
        with naming(name):
            evaluated(cycle).require_parameters()
    places = [f" in {name}" * (len(cycles) > 1) for name in cycles]
    expanded = iter(aligned(everyone))
    before, *later = [
        [Step(next(expanded), place) for place in places] for _ in range(len(phases) + 1)
    ]
    return Timetable(before, dict(zip(phases, later, strict=True)))


def lone_step(cycle: LifeCycle) -> Step:
    return timetable({LONE_CYCLE: cycle}).before[0]


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say in any error which of several life cycles is at fault."""
    try:
        yield
    except LifeCycleError as error:
        if name == LONE_CYCLE:
            raise
        raise type(error)(f"In {name}: {error}") from None


def _lacks_values(cycle: LifeCycle) -> bool:
    graph = evaluated(cycle)
    return any(graph.missing([a.rate, a.duration]) for a in graph.structure.detailed.values())


def _phases(
    cycles: Mapping[str, LifeCycle], schedule: Schedule | None, steps: int
) -> dict[int, dict[str, LifeCycle]]:
    phases: dict[int, dict[str, LifeCycle]] = {}
    present = dict(cycles)
    for time, changes in _entries(schedule):
        phases[time] = {}
        for name in cycles:
            with naming(scheduled := f"{name} as scheduled from time {time}"):
                phases[time][scheduled] = present[name] = present[name].with_parameters(changes)
    if late := [time for time in phases if time >= steps]:
        warn(
            f"The schedule has no effect at time {listing(late)}: times count steps from 0, and "
            f"the run ends at time {steps}."
        )
    return {time: phase for time, phase in phases.items() if time < steps}


def _entries(schedule: Schedule | None) -> list[tuple[int, Mapping[str, Any]]]:
    if schedule is None:
        return []
    if not hasattr(schedule, "items") or not all(hasattr(v, "items") for _, v in schedule.items()):
        raise ModelError(
            f"The schedule is {schedule!r:.80}. Give new parameter values by time, as in "
            "{10: {'removal': 0.2}}."
        )
    entries = [(as_whole(time, "A time in the schedule"), new) for time, new in schedule.items()]
    return sorted(entries, key=lambda entry: entry[0])
