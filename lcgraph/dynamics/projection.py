"""Projecting a population, and its life cycle at given head counts."""

from collections.abc import Mapping, Sized

import numpy as np
import pandas as pd

from lcgraph.compiler.expansion import one_step
from lcgraph.dynamics.schedules import LONE_CYCLE, Schedule, lone_step, timetable
from lcgraph.dynamics.starts import CountsLike, is_total, listed_counts, start_counts
from lcgraph.dynamics.stepping import Counts, RangeGuard, warn_of_underflow
from lcgraph.expressions.expression import Value, substitute
from lcgraph.expressions.syntax import Node, Number, to_text
from lcgraph.model.arc import with_values
from lcgraph.model.labels import stage_index
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    evaluated,
    rebuild,
    structure_of,
)
from lcgraph.support.arguments import as_whole, require_table_size
from lcgraph.support.errors import ModelError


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
    require_table_size((steps + 1) * opening.size, "Take fewer steps, and go on from the last row")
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


def at_counts(cycle: CycleLike, counts: CountsLike) -> LifeCycle:
    """The linear life cycle whose rates are those at these head counts.

    Each ``count(...)`` becomes a number; stages, durations and parameters stay. Every linear
    analysis then works. At an equilibrium λ is 1, and at small counts it is the growth when rare.

    Parameters
    ----------
    counts
        As the `initial` of `project`; a row of a projection will do.

    Raises
    ------
    ModelError
        If the counts are wrong, or a rate is negative or 0/0 at them.

    Examples
    --------
    >>> graph = nx.DiGraph()
    >>> graph.add_edge("adult", "adult", survival=0.5, fertility="1 - count(adult) / 200")
    >>> round(lc.growth_rate(lc.at_counts(graph, {"adult": 50})), 6)
    1.25
    """
    cycle = as_cycle(cycle)
    present = _read(cycle, counts)
    heads: dict[Node, float] = {
        count: float(present[list(stages)].sum() if stages else present.sum())
        for count, stages in evaluated(cycle).formulas.counts.items()
    }

    def fixed(value: Value) -> Value:
        return substitute(value, lambda leaf: Number(heads[leaf]) if leaf in heads else leaf)

    if not heads:
        return cycle
    parameters = {name: fixed(value) for name, value in cycle.parameters.items()}
    try:
        return rebuild(cycle, cycle.stages, [with_values(a, fixed) for a in cycle.arcs], parameters)
    except ModelError as error:
        where = ", ".join(f"{to_text(count)} = {number:.6g}" for count, number in heads.items())
        hint = " For the rates when a stage is rare, give it a small count such as 1e-6, not 0."
        raise ModelError(f"At {where}: {error}{hint * (0 in heads.values())}") from None


def _read(cycle: LifeCycle, counts: CountsLike) -> Counts:
    """Counts of declared stages need no expansion, which might be huge or lack a duration."""
    if is_total(counts):
        return start_counts(cycle, counts, [lone_step(cycle)])
    if isinstance(counts, Mapping | pd.Series):
        declared = all(stage in structure_of(cycle).index for stage, _ in counts.items())
    else:
        declared = isinstance(counts, Sized) and len(counts) == len(cycle.stages)
    return listed_counts(cycle, counts, cycle if declared else one_step(cycle))
