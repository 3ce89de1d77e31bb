"""Head counts as users give them: by stage, in order, or as a total."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lcgraph.compiler.expansion import passing_stages
from lcgraph.compiler.head_counts import stable_counts
from lcgraph.dynamics.stepping import Counts, Step
from lcgraph.model.arc import UNKNOWN_KIND, Arc
from lcgraph.model.life_cycle import LifeCycle, assemble, structure_of
from lcgraph.support.arguments import as_amount
from lcgraph.support.errors import ModelError, UndefinedError, listing

CountsLike: TypeAlias = Mapping[Any, float] | Sequence[float] | NDArray[Any] | pd.Series | float

_MOST_ROUNDS = 20_000
_SETTLED = 1e-13


def is_total(given: CountsLike) -> bool:
    return bool(np.isscalar(given)) or (isinstance(given, np.ndarray) and given.ndim == 0)


def start_counts(
    cycle: LifeCycle, given: CountsLike, steps: Sequence[Step], weights: Sequence[float] = (1.0,)
) -> Counts:
    """Counts on the stages of `steps`. A total is spread by the weighted mean of their rates."""
    if is_total(given):
        total = as_amount(given.item() if isinstance(given, np.ndarray) else given, "The total")
        return total * _stable_shares(steps, weights, total) if total else np.zeros(steps[0].size)
    counts = listed_counts(cycle, given, steps[0].cycle)
    for stage in passing_stages(cycle):
        if counts[structure_of(cycle).index[stage]]:
            raise ModelError(
                f"The stage {stage!r} holds nobody at a census, since every arc that leaves it "
                "takes no time. Count those individuals in the stages that it leads to."
            )
    return counts


def listed_counts(cycle: LifeCycle, given: CountsLike, expanded: LifeCycle) -> Counts:
    """Counts on the stages of `expanded`, from a mapping or a sequence; 0 where none is given."""
    counts = np.zeros(len(expanded.stages))
    seen = set()
    for stage, count in _by_stage(cycle, given, expanded):
        if (position := structure_of(expanded).position(stage)) in seen:
            raise ModelError(f"The stage {stage!r} is counted twice. Give it one count.")
        seen.add(position)
        counts[position] = as_amount(count, f"The count of stage {stage!r}")
    return counts


def _by_stage(cycle: LifeCycle, given: Any, expanded: LifeCycle) -> list[tuple[Any, Any]]:
    if isinstance(given, Mapping | pd.Series):
        return list(given.items())
    if isinstance(given, np.ndarray):
        given = (given[:, 0] if given.shape[1:] == (1,) else given).tolist()
    if not isinstance(given, Sequence):
        raise ModelError(
            f"The counts are a {type(given).__name__}. Give a mapping such as "
            f"{{{cycle.stages[0]!r}: 10}}, a sequence with a count for each stage, or a total."
        )
    if len(given) not in (len(cycle.stages), len(expanded.stages)):
        with_waypoints = f", or {len(expanded.stages)} with the waypoints"
        raise ModelError(
            f"There are {len(given)} counts for the {len(cycle.stages)} stages "
            f"{listing(cycle.stages)}. Give {len(cycle.stages)}"
            f"{with_waypoints * (expanded.stages != cycle.stages)}, or a mapping by stage."
        )
    return list(zip(expanded.stages, given, strict=False))


def mean_life_cycle(
    steps: Sequence[Step], weights: Sequence[float], counts: Counts | None = None
) -> LifeCycle:
    """The linear life cycle of the steps' mean matrix; at `counts`, if their rates need any."""
    arcs = []
    for step, weight in zip(steps, weights, strict=True):
        rates = step.fixed_rates if counts is None else step.rates(counts, 0)
        arcs += [
            Arc(arc.source, arc.target, UNKNOWN_KIND, float(weight * rate))
            for arc, rate in zip(step.cycle.arcs, rates, strict=True)
        ]
    return assemble(steps[0].cycle.stages, arcs)


def _stable_shares(steps: Sequence[Step], weights: Sequence[float], total: float) -> Counts:
    if steps[0].size == 1:
        return np.ones(1)
    try:
        if not all(step.linear for step in steps):
            with np.errstate(all="ignore"):
                linear = mean_life_cycle(steps, weights, _held_at(total, steps, weights))
        else:
            linear = steps[0].cycle if len(steps) == 1 else mean_life_cycle(steps, weights)
        return stable_counts(linear)
    except UndefinedError as error:
        raise UndefinedError(
            f"A total cannot be spread over these stages, so give a count for each. {error}"
        ) from None


def _held_at(total: float, steps: Sequence[Step], weights: Sequence[float]) -> Counts:
    """Counts with this total, whose proportions the rates at those counts preserve."""
    counts = np.full(steps[0].size, total / steps[0].size)
    for _ in range(_MOST_ROUNDS):
        following = np.sum([w * step(counts, 0) for step, w in zip(steps, weights, strict=True)], 0)
        if not following.any():
            return counts
        # Going half way keeps a periodic life cycle from circling.
        change = (following * (total / following.sum()) - counts) / 2
        counts += change
        if abs(change).sum() < _SETTLED * total:
            return counts
    raise UndefinedError(f"Held at a total of {total:g}, their proportions do not settle.")
