"""The head counts at time 0: by stage, or a total spread by the stable distribution."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import coo_array

from lcgraph.compiler.expansion import passing_stages
from lcgraph.compiler.head_counts import counts_by_stage, stable_counts
from lcgraph.dynamics.stepping import Counts, Step, operator
from lcgraph.model.arc import KINDS, UNKNOWN_KIND, Stage
from lcgraph.model.life_cycle import LifeCycle, assemble, structure_of
from lcgraph.model.structure import Columns
from lcgraph.support.arguments import as_amount
from lcgraph.support.errors import ModelError, UndefinedError, listing

CountsLike: TypeAlias = Mapping[Any, float] | Sequence[float] | NDArray[Any] | pd.Series | float

_MOST_ROUNDS = 20_000
_SETTLED = 1e-13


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
    return _life_cycle_of(sum(map(coo_array, matrices)), steps[0])


def _matrix(step: Step, counts: Counts | None) -> Any:
    if counts is None or step.linear:
        return step.fixed_matrix
    return operator(step.rates(counts, 0), step.targets, step.sources, (step.size, step.size))


def _life_cycle_of(matrix: Any, step: Step) -> LifeCycle:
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
    return _life_cycle_of(product, steps[0])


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
