"""Projecting a population from its head counts at time 0, and its life cycle at given counts."""

from collections.abc import Collection, Mapping, Sequence, Sized
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import coo_array

from lcgraph.compiler.alignment import Cycles
from lcgraph.compiler.expansion import one_step, passing_stages, with_formulas, with_waypoints
from lcgraph.compiler.folding import passing_counts
from lcgraph.compiler.head_counts import counts_by_stage, stable_counts
from lcgraph.dynamics.management import Amounts, Ceiling, parameters_in, read_actions
from lcgraph.dynamics.schedules import (
    Schedule,
    cycles_in_turn,
    lone_step,
    timetable,
    unrolled,
    warn_of_lifted_survival,
)
from lcgraph.dynamics.stepping import Counts, Formula, RangeGuard, Step, warn_of_underflow
from lcgraph.expressions.expression import Value, from_tree, substitute
from lcgraph.expressions.syntax import Count, Node, Number, normalise, to_text
from lcgraph.model.arc import KINDS, UNKNOWN_KIND, Stage
from lcgraph.model.labels import stage_index
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    assemble,
    evaluated,
    structure_of,
)
from lcgraph.model.structure import Columns
from lcgraph.solver.graph import operator
from lcgraph.support.arguments import as_amount, as_whole, require_table_size
from lcgraph.support.errors import ModelError, UndefinedError, listing

CountsLike: TypeAlias = Mapping[Any, float] | Sequence[float] | NDArray[Any] | pd.Series | float

_MOST_ROUNDS = 20_000
_SETTLED = 1e-13


def project(
    cycle: Cycles,
    initial: CountsLike,
    steps: int,
    *,
    schedule: Schedule | None = None,
    add: Amounts | None = None,
    remove: Amounts | None = None,
    ceiling: Ceiling | None = None,
    in_turn: bool = True,
) -> pd.DataFrame:
    """The head count of each stage at times 0 to `steps`: n(t + 1) = A n(t).

    Each step applies the schedule, the arcs, `remove`, `add` and `ceiling`, in that order. Head
    counts in formulas are those at the start of the step; that of a stage which is left in no time
    is the number who pass through it in the step. Arcs that leave an empty stage are not
    evaluated, so extinction is no error. A total below 1e-300 becomes 0, with a warning if the
    model is linear.

    Parameters
    ----------
    cycle : LifeCycle, networkx.DiGraph, or a list or mapping of them
        Several follow one another in their order, over and over: observed years, or seasons.
        Their stages may differ as in `seasonal`, and one may be a rectangular DataFrame.
    initial : mapping, sequence or float
        ``{stage: count}`` or a Series, with 0 for stages left out; a sequence, over the declared
        stages or over those of `matrix`; or a total, to spread by the stable distribution. For a
        density-dependent model that is the distribution of a population held at that total, and
        for several life cycles that at the start of a round. A total is spread by the parameters
        before any change, even one scheduled for time 0, so that all plans start alike.
    steps : int
    schedule : mapping or pandas.DataFrame, optional
        Changes to parameters by time. ``{10: {"removal": 0.2}}`` holds from the step that leaves
        time 10. Entries accumulate, and each applies once: ``"s * 0.9"`` cuts s by a tenth of what
        it then is. A DataFrame whose columns name parameters has a row for each time, and an empty
        cell changes nothing. If a duration changes, those under way finish as they began, and a
        longer one adds waypoints to the columns.
    add, remove : mapping or pandas.DataFrame, optional
        ``{stage: amount}``: releases or immigrants, and quotas. An amount is a number for every
        step, a list by step (0 after its end), ``{time: number}``, or a formula of parameters and
        head counts. A DataFrame has a row for each time. Nobody is removed who is not there, or
        added to a stage that the coming season lacks.
    ceiling : float, str or mapping, optional
        A number or formula for everyone, or ``{stage or cluster: ceiling}``. Those above it are
        thinned in proportion. Of ceilings that overlap, that of fewer stages applies first.
    in_turn : bool
        Always true here; it lets `project` and `simulate` take the same arguments.

    Returns
    -------
    pandas.DataFrame
        A row for each time, and a column for each stage of `matrix`.

    Raises
    ------
    ModelError
        If an argument is wrong, or a rate or an amount turns negative on the way.
    UndefinedError
        If the life cycle has no matrix (see `expand`), or no stable distribution for a total.
    LimitError
        If the counts overflow, or the table would hold over 100,000,000 numbers.

    Warns
    -----
    UserWarning
        If the schedule lifts survival out of a stage above 1.

    Examples
    --------
    >>> cycle = lc.from_matrix("[0 F; .5 .5]", stages=["young", "adult"], parameters={"F": 2})
    >>> lc.project(cycle, {"adult": 8}, 3, schedule={2: {"F": 0}}, add={"adult": [0, 0, 1]})
    stage  young  adult
    time
    0        0.0    8.0
    1       16.0    4.0
    2        8.0   10.0
    3        0.0   10.0
    """
    cycles, seasons = cycles_in_turn(cycle)
    if len(cycles) > 1 and not in_turn:
        raise ModelError("project takes life cycles in turn. To draw them at random, use simulate.")
    steps = as_whole(steps, "The number of steps")
    actions = read_actions(add, remove, ceiling, steps=steps)
    plan = timetable(cycles, schedule, steps, other_names=parameters_in(actions))
    warn_of_lifted_survival(cycles, plan.scheduled)
    phases, opening = plan.managed(actions, seasons), plan.before[0]
    require_table_size((steps + 1) * opening.size, "Take fewer steps, and go on from the last row")
    counts, guard = np.empty((steps + 1, opening.size)), RangeGuard()
    counts[0] = start_counts(next(iter(cycles.values())), initial, plan.before, season=seasons[0])
    with np.errstate(all="ignore"):
        for time, phase in unrolled(phases, steps):
            counts[time + 1] = phase[time % len(phase)](counts[time], time)
            guard.totals(counts[time + 1], time)
    if guard.underflow and plan.linear:
        warn_of_underflow(guard.underflow)
    times = pd.RangeIndex(steps + 1, name="time")
    return pd.DataFrame(counts, index=times, columns=stage_index(opening.cycle), copy=False)


def at_counts(cycle: CycleLike, counts: CountsLike) -> LifeCycle:
    """The linear life cycle whose rates are those at these head counts.

    Each ``count(...)`` becomes a number; stages, durations and parameters stay. Every linear
    analysis then works. At an equilibrium λ is 1, and at small counts it is the growth when rare.

    The sensitivities of the result hold the rates fixed, so they leave out the feedback through
    the head counts. For a frequency-dependent model, ask `parameter_sensitivity` of the model
    itself; for an equilibrium, use its ``sensitivity``.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    counts : mapping, sequence or float
        As the `initial` of `project`; a row of a projection will do. A stage that is left in no
        time counts those who pass through it in the next step, unless it is given a count.

    Returns
    -------
    LifeCycle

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
    present, counted = _read(cycle, counts)
    heads: dict[Node, float] = {
        count: _head_count(count, cycle, present, counted)
        for count in evaluated(cycle).formulas.counts
    }

    def fixed(value: Value) -> Value:
        return substitute(value, lambda leaf: Number(heads[leaf]) if leaf in heads else leaf)

    if not heads:
        return cycle
    parameters = {name: fixed(value) for name, value in cycle.parameters.items()}
    try:
        return with_formulas(cycle, fixed, parameters)
    except ModelError as error:
        where = ", ".join(f"{to_text(count)} = {number:.6g}" for count, number in heads.items())
        hint = " For the rates when a stage is rare, give it a small count such as 1e-6, not 0."
        raise ModelError(f"At {where}: {error}{hint * (0 in heads.values())}") from None


def _read(cycle: LifeCycle, counts: CountsLike) -> tuple[Counts, LifeCycle]:
    """The counts, and the life cycle whose stages they are on.

    Counts of declared stages need no expansion, which might be huge or lack a duration.
    """
    if is_total(counts):
        return start_counts(cycle, counts, [lone_step(cycle)]), one_step(cycle)
    if isinstance(counts, Mapping | pd.Series):
        declared = all(stage in structure_of(cycle).index for stage, _ in counts.items())
    else:
        declared = isinstance(counts, Sized) and len(counts) == len(cycle.stages)
    counted = cycle if declared else one_step(cycle)
    return counts_by_stage(cycle, counts, counted), counted


def _head_count(count: Count, cycle: LifeCycle, present: Counts, counted: LifeCycle) -> float:
    value: Value = from_tree(count)
    index = structure_of(cycle).index
    passing = [s for s in passing_stages(cycle) if normalise(str(s)) in count.stages]
    if passing and not any(present[index[stage]] for stage in passing):
        value, counted = passing_counts(with_waypoints(cycle), value), one_step(cycle)
        present = np.pad(present, (0, len(counted.stages) - len(present)))
    formula = Formula(counted, value, to_text(count))
    formula.require_values()
    return float(formula(evaluated(counted).inputs, present))


def is_total(given: CountsLike) -> bool:
    return bool(np.isscalar(given)) or (isinstance(given, np.ndarray) and given.ndim == 0)


def start_counts(
    cycle: LifeCycle,
    given: CountsLike,
    steps: Sequence[Step],
    weights: Sequence[float] | None = None,
    *,
    season: Collection[Stage] | None = None,
) -> Counts:
    """Counts on the stages of `steps`, of which the first is that of `cycle`.

    Parameters
    ----------
    weights
        The chances of the steps, whose mean spreads a total. Without them the steps come in turn,
        and their product spreads it.
    season
        The declared stages that the first step starts with, if not all.
    """
    if is_total(given):
        total = as_amount(given.item() if isinstance(given, np.ndarray) else given, "The total")
        return total * _stable_shares(steps, weights, total) if total else np.zeros(steps[0].size)
    if season is not None and len(season) < len(cycle.stages):
        listed = isinstance(given, Sequence | np.ndarray) and len(given) == len(season)
        given = dict(zip(season, np.ravel(given).tolist(), strict=True)) if listed else given  # type: ignore[arg-type]
    counts = counts_by_stage(cycle, given, steps[0].cycle)
    position = structure_of(steps[0].cycle).index
    for stage in passing_stages(cycle):
        if counts[position[stage]]:
            raise ModelError(
                f"The stage {stage!r} holds nobody at a census, since every arc that leaves it "
                "takes no time. Count those individuals in the stages that it leads to."
            )
    for stage in () if season is None else set(cycle.stages).difference(season):
        if counts[position[stage]]:
            raise ModelError(
                f"There is a count for {stage!r}, but the first season starts only with "
                f"{listing(season or (), 12)}. Count those, or begin with another season."
            )
    return counts


def mean_life_cycle(
    steps: Sequence[Step], weights: Sequence[float], counts: Counts | None = None
) -> LifeCycle:
    """The linear life cycle of the steps' mean matrix; at `counts`, if their rates need any."""
    matrices = [w * _matrix(step, counts) for step, w in zip(steps, weights, strict=True)]
    return life_cycle_of(sum(map(coo_array, matrices)), steps[0])


def _matrix(step: Step, counts: Counts | None) -> Any:
    if counts is None or step.linear:
        return step.fixed_matrix
    return operator(step.rates(counts, 0), step.targets, step.sources, (step.size, step.size))


def life_cycle_of(matrix: Any, step: Step) -> LifeCycle:
    """The life cycle of a matrix over the stages of this step."""
    cells = coo_array(matrix.T)
    kinds = np.full(cells.nnz, KINDS.index(UNKNOWN_KIND), dtype=np.int8)
    ends = cells.row.astype(np.intp), cells.col.astype(np.intp)
    return assemble(step.cycle.stages, Columns(*ends, kinds, cells.data, np.ones(cells.nnz), {}))


def _stable_shares(steps: Sequence[Step], weights: Sequence[float] | None, total: float) -> Counts:
    if steps[0].size == 1:
        return np.ones(1)
    try:
        with np.errstate(all="ignore"):
            return stable_counts(_linear(steps, weights, total))
    except UndefinedError as error:
        raise UndefinedError(
            f"A total cannot be spread over these stages, so give a count for each. {error}"
        ) from None


def _linear(steps: Sequence[Step], weights: Sequence[float] | None, total: float) -> LifeCycle:
    """The life cycle whose stable distribution spreads this total."""
    counts = None if all(step.linear for step in steps) else _held_at(total, steps, weights)
    if counts is None and len(steps) == 1:
        return steps[0].cycle
    if weights is not None:
        return mean_life_cycle(steps, weights, counts)
    product = None
    for step in steps:
        matrix = _matrix(step, counts)
        product = matrix if product is None else matrix @ product
        # Only proportions matter, and a long round could overflow.
        product = product / (product.max() or 1.0)
        counts = None if counts is None else step(counts, 0)
    return life_cycle_of(product, steps[0])


def _held_at(total: float, steps: Sequence[Step], weights: Sequence[float] | None) -> Counts:
    """Counts with this total, whose proportions the rates at those counts preserve."""
    counts = np.full(steps[0].size, total / steps[0].size)
    for _ in range(_MOST_ROUNDS):
        if weights is None:
            following = counts
            for step in steps:
                following = step(following, 0)
        else:
            following = np.dot(weights, [step(counts, 0) for step in steps])
        if not following.any():
            return counts
        # Going half way keeps a periodic life cycle from circling.
        change = (following * (total / following.sum()) - counts) / 2
        counts += change
        if abs(change).sum() < _SETTLED * total:
            return counts
    raise UndefinedError(f"Held at a total of {total:g}, their proportions do not settle.")
