"""A group of individuals that start life together, followed through the expansion."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array

from lcgraph.compiler.expansion import one_step, passing_stages
from lcgraph.compiler.head_counts import normalised, stable_counts
from lcgraph.compiler.matrices import sparse_matrix
from lcgraph.expressions.expression import as_value
from lcgraph.model.arc import REPRODUCTION, SURVIVAL
from lcgraph.model.life_cycle import LifeCycle, numeric_graph, structure_of
from lcgraph.model.structure import require_kinds
from lcgraph.model.survival import birth_stages, immortal_components, stages_of, survival_subgraph
from lcgraph.support.errors import ModelError, UndefinedError
from lcgraph.support.limits import ROUNDING

Counts = NDArray[np.float64]

_SINGLE_STEPS = 256
# A cohort that has stages that never die, and outlasts 2**30 steps, is taken to last for ever.
_DOUBLINGS_IF_IMMORTAL = 30
_MOST_DOUBLINGS = 60


class Cohort:
    """Those who start in `start`: a stage, a mixture, or by default the stable mix of newborns.

    Attributes
    ----------
    numbers
        Those of the expansion.
    stages
        The positions in the expansion of the stages that the cohort can reach. The `counts` at the
        start (which sum to 1), the `survival` matrix and the `fecundity` are over these alone.
    immortal
        Those of them in which some never die.
    """

    def __init__(self, cycle: LifeCycle, start: Any, quantity: str) -> None:
        require_kinds(numeric_graph(cycle).structure, quantity)
        expanded = one_step(cycle)
        self.numbers = numeric_graph(expanded)
        counts = newborns(cycle) if start is None else _mixture(cycle, start)
        reached = survival_subgraph(self.numbers).reach(np.flatnonzero(counts).tolist())
        self.stages = sorted(reached)
        self.immortal = [s for s in stages_of(immortal_components(self.numbers)) if s in reached]
        self.counts: Counts = counts[self.stages]
        self.survival = sparse_matrix(expanded, [SURVIVAL])[self.stages][:, self.stages]
        self.fecundity: Counts = sparse_matrix(expanded, REPRODUCTION).sum(axis=0)[self.stages]


def newborns(cycle: LifeCycle) -> Counts:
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


def _mixture(cycle: LifeCycle, start: Any) -> Counts:
    structure = structure_of(one_step(cycle))
    if isinstance(start, Mapping | pd.Series):
        weights = list(start.items())
    elif isinstance(start, Hashable) and (start in cycle.stages or not isinstance(start, tuple)):
        weights = [(start, 1.0)]
    elif np.ndim(start) == 1 and len(start) in (len(cycle.stages), len(structure.stages)):
        weights = list(zip(structure.stages, start, strict=False))
    else:
        raise ModelError(
            f"start is {start!r:.60}. Give a stage, a mapping of stages to shares, or a share for "
            f"each of the {len(cycle.stages)} stages."
        )
    counts = np.zeros(len(structure.stages))
    for stage, given in weights:
        weight = as_value(given, f"The share of {stage!r} in start")
        if isinstance(weight, str) or not 0 <= weight < math.inf:
            raise ModelError(f"The share of {stage!r} in start is {given!r}. Give 0 or more.")
        counts[structure.position(stage)] += weight
        if weight and stage in passing_stages(cycle):
            raise UndefinedError(
                f"The stage {stage!r} holds nobody, since it is left at once. Start in a stage "
                "that it leads to."
            )
    if not counts.any():
        raise ModelError("Every share in start is 0. Put somebody in a stage.")
    return normalised(counts.tolist())


def steps_until(survival: csr_array, counts: Counts, level: float, *, immortal: bool) -> float:
    """The fewest steps after which the counts sum to `level` or less; inf if they never do."""
    level *= 1 + ROUNDING
    with np.errstate(all="ignore"):
        for step in range(_SINGLE_STEPS):
            if counts.sum() <= level:
                return step
            last, counts = counts, survival @ counts
        # Long lives are measured by halving the interval, with powers of the matrix as strides.
        strides = [survival]
        while not (strides[-1] @ last).sum() <= level:
            if len(strides) > (_DOUBLINGS_IF_IMMORTAL if immortal else _MOST_DOUBLINGS):
                return math.inf
            strides.append(strides[-1] @ strides[-1])
        steps = _SINGLE_STEPS
        for doublings, stride in reversed(list(enumerate(strides))):
            if (ahead := stride @ last).sum() > level:
                last, steps = ahead, steps + 2**doublings
    return steps
