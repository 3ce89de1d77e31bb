"""A cohort: individuals that start life together, followed through the expansion."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from lcgraph.compiler.expansion import one_step
from lcgraph.compiler.head_counts import mixture, normalised, stable_counts
from lcgraph.compiler.matrices import sparse_matrix
from lcgraph.model.arc import REPRODUCTION, SURVIVAL
from lcgraph.model.life_cycle import LifeCycle, numeric_graph
from lcgraph.model.structure import require_kinds
from lcgraph.model.survival import birth_stages, immortal_components, stages_of, survival_subgraph
from lcgraph.support.batch import Floats
from lcgraph.support.errors import LimitError, UndefinedError
from lcgraph.support.limits import ROUNDING


class Cohort:
    """Those who start in `start`: a stage, a mixture, or by default the stable mix of newborns.

    Attributes
    ----------
    graph
        The numeric graph of the expansion.
    stages
        The positions in the expansion of the stages that the cohort can reach. The `counts` at the
        start (which sum to 1), the `survival` matrix and the `fecundity` are over these alone.
    immortal
        Those of them in which some never die.
    """

    def __init__(self, cycle: LifeCycle, start: Any, quantity: str) -> None:
        counts, expanded = starting_shares(cycle, start, quantity), one_step(cycle)
        self.graph = graph = numeric_graph(expanded)
        reached = survival_subgraph(graph).reach(np.flatnonzero(counts).tolist())
        self.stages = sorted(reached)
        self.immortal = [s for s in stages_of(immortal_components(graph)) if s in reached]
        self.counts = counts[self.stages]
        self.survival = sparse_matrix(expanded, [SURVIVAL])[self.stages][:, self.stages]
        births = graph.rates * graph.structure.of_kind(*REPRODUCTION)
        fecundity = np.bincount(graph.shape.sources, births, len(counts))
        self.fecundity: Floats = fecundity[self.stages].astype(float)


def starting_shares(cycle: LifeCycle, start: Any, quantity: str) -> Floats:
    """Where a cohort starts, over the stages of the expansion. `quantity` opens an error."""
    require_kinds(numeric_graph(cycle).structure, quantity)
    return _newborns(cycle) if start is None else mixture(cycle, start)


def _newborns(cycle: LifeCycle) -> Floats:
    """Where the stable population's newborns are, over the stages of the expansion; sums to 1."""
    expanded = one_step(cycle)
    entered = list(birth_stages(numeric_graph(expanded)))
    births = np.zeros(len(expanded.stages))
    if len(entered) == 1:
        births[entered] = 1
    elif entered:
        try:
            births = sparse_matrix(expanded, REPRODUCTION) @ stable_counts(cycle)
        except UndefinedError as error:
            raise UndefinedError(
                "Newborns enter several stages, and there is no stable distribution to say in "
                f"what shares, so give start=. {error}"
            ) from None
    if not births.any():
        raise UndefinedError(
            "Nobody is born in the stable population, so there are no newborns to follow. Name "
            f"the stage in which life begins, as in start={cycle.stages[0]!r}."
        )
    return normalised(births.tolist())


# Long lives are crossed in strides, which are powers of the survival matrix.

_SINGLE_STEPS = 256
# A cohort that has stages that never die, and outlasts 2**30 steps, is taken to last for ever.
_DOUBLINGS_IF_IMMORTAL = 30
_MOST_DOUBLINGS = 60
# Costs are in multiplications of a sparse product with a vector, each about a nanosecond.
_CALL_COST, _MOST_COST = 4000, 1e10
_MOST_CELLS = 20_000_000
_MOST_BLOCK_CELLS = 1_000_000
MOST_AGES = 2**22
_SAMPLES_PER_DOUBLING = 256


class _Stride:
    """The survival matrix of some steps, dense or sparse, whichever is the quicker.

    A power of a sparse matrix may fill in. So a stride is doubled only once its products with
    vectors have cost as much as the doubling will, and never past the size limit.
    """

    def __init__(self, matrix: Any, steps: int = 1) -> None:
        size, self.steps = matrix.shape[0], steps
        if not isinstance(matrix, np.ndarray) and matrix.nnz + _CALL_COST > size**2 / 6:
            matrix = matrix.toarray()
        self.matrix = matrix
        if isinstance(matrix, np.ndarray):
            self.cost, self.doubling_cost = _CALL_COST + size**2 / 4, _CALL_COST + size**3 / 20
            return
        products = float(np.bincount(matrix.indices, None, size) @ np.diff(matrix.indptr))
        self.cost, self.doubling_cost = _CALL_COST + matrix.nnz, 30 * _CALL_COST + 10 * products
        if min(products, size**2) > _MOST_CELLS:
            self.doubling_cost = math.inf

    def doubled(self) -> "_Stride":
        return _Stride(self.matrix @ self.matrix, 2 * self.steps)


def steps_until(survival: csr_array, counts: Floats, level: float, *, immortal: bool) -> float:
    """The fewest steps after which the counts sum to `level` or less; inf if they never do."""
    level *= 1 + ROUNDING
    if counts.sum() <= level:
        return 0
    strides = [_Stride(csr_array(survival))]
    stride, steps, spent, since_doubling = strides[0], 0, 0.0, 0.0
    with np.errstate(all="ignore"):
        while not (ahead := stride.matrix @ counts).sum() <= level:
            counts, steps = ahead, steps + stride.steps
            spent, since_doubling = spent + stride.cost, since_doubling + stride.cost
            if steps > 2 ** (_DOUBLINGS_IF_IMMORTAL if immortal else _MOST_DOUBLINGS):
                return math.inf
            if spent > _MOST_COST:
                raise _too_long(steps, len(counts))
            if steps >= _SINGLE_STEPS and since_doubling >= strides[-1].doubling_cost:
                strides.append(strides[-1].doubled())
                stride, since_doubling = min(strides, key=lambda s: s.cost / s.steps), 0.0
        for shorter in reversed(strides[: strides.index(stride)]):
            if (ahead := shorter.matrix @ counts).sum() > level:
                counts, steps = ahead, steps + shorter.steps
    return steps + 1


def by_age(
    survival: csr_array, counts: Floats, weights: Floats, enough: Callable[[int, float], bool]
) -> Floats:
    """The weighted sum of the counts at each age from 0, for `MOST_AGES` at most.

    It ends at or somewhat after the point where ``enough(number of ages, their sum)`` holds.
    """
    stride, rows = _Stride(survival), weights[None, :]
    blocks, ages, total, spent, since_doubling = [], 0, 0.0, 0.0, 0.0
    with np.errstate(all="ignore"):
        while ages < MOST_AGES and not (ages and enough(ages, total)):
            blocks.append(rows @ counts)
            counts, ages, total = stride.matrix @ counts, ages + len(rows), total + blocks[-1].sum()
            cost = stride.cost + _CALL_COST + rows.size / 4
            spent, since_doubling = spent + cost, since_doubling + cost
            if spent > _MOST_COST:
                raise _too_long(ages, len(counts))
            if since_doubling >= stride.doubling_cost and rows.size < _MOST_BLOCK_CELLS:
                rows = np.vstack([rows, rows @ stride.matrix])
                stride, since_doubling = stride.doubled(), 0.0
    return np.concatenate(blocks)


def late_ages(survival: csr_array, counts: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """`by_age` at a sample of the ages from `MOST_AGES` on, and how many ages each stands for.

    It is Simpson's rule over each doubling of age, so it holds if the series is smooth by then.
    """
    rule = np.r_[1, np.resize([4, 2], _SAMPLES_PER_DOUBLING - 1), 1] / 3
    stride = _Stride(survival)
    sums: list[float] = []
    spans: list[float] = []
    with np.errstate(all="ignore"):
        while stride.steps < 2**_MOST_DOUBLINGS and (not sums or sums[-1] > 0):
            if stride.doubling_cost > _MOST_COST:
                raise _too_long(MOST_AGES, len(counts))
            stride = stride.doubled()
            if stride.steps * _SAMPLES_PER_DOUBLING < MOST_AGES:
                continue
            for _ in range(0 if sums else _SAMPLES_PER_DOUBLING):
                counts = stride.matrix @ counts
            sums.append(float(weights @ counts))
            for _ in range(_SAMPLES_PER_DOUBLING):
                sums.append(float(weights @ (counts := stride.matrix @ counts)))
            spans.extend(rule * stride.steps)
    spans[0] += 0.5  # A sum exceeds its integral by half its first term.
    return np.array(sums), np.array(spans)


def _too_long(steps: int, stages: int) -> LimitError:
    return LimitError(
        f"The cohort outlives {steps:,} steps, which is as far as {stages:,} stages and waypoints "
        "can be followed. Use a longer time step."
    )
