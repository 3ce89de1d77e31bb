"""Head counts through time."""

import numpy as np
import pandas as pd

from lcgraph.core.arguments import as_whole, require_room
from lcgraph.core.labels import stage_index
from lcgraph.dynamics.extremes import RangeGuard, warn_of_underflow
from lcgraph.dynamics.schedules import LONE_CYCLE, Schedule, timetable
from lcgraph.dynamics.starts import CountsLike, start_counts
from lcgraph.model.life_cycle import CycleLike, as_cycle


def project(
    cycle: CycleLike, initial: CountsLike, steps: int, *, schedule: Schedule | None = None
) -> pd.DataFrame:
    """The head count of each stage at times 0 to `steps`: n(t + 1) = A n(t).

    The columns are the stages of `matrix`. Rates that hold ``count(...)`` are all evaluated at the
    counts with which a step begins. Arcs that leave an empty stage are not evaluated, so
    extinction is no error. A total below 1e-300 becomes 0, with a warning if the model is linear.

    Parameters
    ----------
    initial
        ``{stage: count}`` or a Series, with 0 for stages left out; a sequence, over the declared
        stages or over those of `matrix`; or a total, to spread by the stable distribution. For a
        density-dependent model that is the distribution of a population held at that total.
    schedule
        New parameter values by time. ``{10: {"removal": 0.2}}`` holds from the step that leaves
        time 10, and entries accumulate. If a duration changes, those under way finish as they
        began, and a longer one adds waypoints to the columns. A time past the run gives a warning.

    Raises
    ------
    ModelError
        If the start or the schedule is wrong, or a rate turns negative on the way.
    UndefinedError
        If the life cycle has no matrix (see `expand`), or no stable distribution for a total.
    LimitError
        If the counts overflow, or the table would hold over 100,000,000 numbers.

    Examples
    --------
    >>> cycle = lc.from_matrix("[0 F; .5 .5]", stages=["young", "adult"], parameters={"F": 2})
    >>> lc.project(cycle, {"adult": 8}, 3, schedule={2: {"F": 0}})
    stage  young  adult
    time
    0        0.0    8.0
    1       16.0    4.0
    2        8.0   10.0
    3        0.0    9.0
    """
    cycle, steps = as_cycle(cycle), as_whole(steps, "The number of steps")
    plan = timetable({LONE_CYCLE: cycle}, schedule, steps)
    opening = plan.before[0]
    require_room((steps + 1) * opening.size, "Take fewer steps, and go on from the last row")
    counts, guard = np.empty((steps + 1, opening.size)), RangeGuard()
    counts[0] = start_counts(cycle, initial, plan.before)
    with np.errstate(all="ignore"):
        for time, (step,) in plan.unrolled(steps):
            counts[time + 1] = step(counts[time], time)
            guard.totals(counts[time + 1], time)
    if guard.underflow and plan.linear:
        warn_of_underflow(guard.underflow)
    times = pd.RangeIndex(steps + 1, name="time")
    return pd.DataFrame(counts, index=times, columns=stage_index(opening.cycle), copy=False)
