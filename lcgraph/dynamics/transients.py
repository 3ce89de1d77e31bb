"""How far a population strays from steady growth before it settles."""

from typing import Any

import numpy as np
import pandas as pd

from lcgraph.compiler.expansion import passing_stages
from lcgraph.demography.spectrum import period
from lcgraph.dynamics.projection import CountsLike, start_counts
from lcgraph.dynamics.schedules import lone_step
from lcgraph.dynamics.stepping import Counts
from lcgraph.model.life_cycle import CycleLike, as_cycle, numeric_graph
from lcgraph.solver.solution import solution
from lcgraph.support.errors import LimitError, UndefinedError

_STEPS_PER_LOOK, _LOOKS_PER_STRIDE, _MOST_STRIDES = 32, 128, 40
_SETTLED = 1e-12
_MOST_STAGES_STRIDDEN = 2000


def transients(cycle: CycleLike, initial: CountsLike | None = None) -> pd.Series:
    """The total population relative to one that grows steadily at λ (Stott et al. 2011).

    Without `initial`, these are bounds over all starts in the stages of `matrix`:

    - ``reactivity`` and ``first_step_attenuation``: the largest and smallest after one step;
    - ``max_amplification`` and ``max_attenuation``: the same over all steps from the first;
    - ``inertia_upper`` and ``inertia_lower``: the same in the long run. For a periodic life cycle
      this is the mean over a period.

    For a given start, the first two are both its size after one step, and ``inertia`` takes the
    place of the last two.

    Raises
    ------
    UndefinedError
        Without loops or a matrix, or if parts tie for λ.

    Examples
    --------
    >>> lc.transients(lc.from_matrix("[0 1; .5 .5]")).round(2).tolist()
    [1.5, 0.5, 1.5, 0.5, 1.33, 0.67]
    """
    cycle = as_cycle(cycle)
    _ = solution(numeric_graph(cycle)).dominant  # So that a tie is told in declared stages.
    step = lone_step(cycle)
    given = numeric_graph(step.cycle)
    w, v = np.array(solution(given).right), np.array(solution(given).left)
    inertia = v * w.sum() / (v @ w)
    if initial is None:
        occupied = np.array([stage not in passing_stages(cycle) for stage in step.cycle.stages])
        starts: Any = np.flatnonzero(occupied)
        long_run = {"inertia_upper": inertia[starts].max(), "inertia_lower": inertia[starts].min()}
    else:
        counts = start_counts(cycle, initial, [step])
        if not counts.any():
            raise UndefinedError("Nobody is there at the start. Put somebody in a stage.")
        starts = counts / counts.sum()
        long_run = {"inertia": inertia @ starts}
    backward = step.fixed_matrix.T / solution(given).root
    first = _seen(backward @ np.ones(step.size), starts)
    low, high = _extremes(backward, starts, inertia, round(period(given, solution(given).dominant)))
    indices = {
        "reactivity": first.max(),
        "first_step_attenuation": first.min(),
        "max_amplification": max(high, *long_run.values()),
        "max_attenuation": min(low, *long_run.values()),
    }
    return pd.Series(indices | long_run, name="transients", dtype=float)


def _seen(totals: Counts, starts: Any) -> Counts:
    """Totals by starting stage, for the stages listed or for one mixture."""
    return totals[..., starts] if starts.dtype.kind == "i" else np.atleast_1d(totals @ starts)


def _extremes(
    backward: Any, starts: Any, inertia: Counts, cycle_length: int
) -> tuple[float, float]:
    """Follow the total from each stage until it settles; in longer strides once it is slow."""
    totals, low, high = np.ones(len(inertia)), np.inf, 0.0
    limit = _seen(inertia, starts)
    for _ in range(_MOST_STRIDES):
        for _ in range(_LOOKS_PER_STRIDE):
            before = totals
            for _ in range(_STEPS_PER_LOOK * cycle_length):
                totals = backward @ totals
                seen = _seen(totals, starts)
                low, high = min(low, seen.min()), max(high, seen.max())
            if (np.abs(totals - before) <= _SETTLED * np.maximum(inertia, 1e-3)).all():
                return low, high
            if inertia.all():  # The ratios to the limit never spread again.
                ratios = totals / inertia
                slack = 1 + 1000 * _SETTLED
                if (
                    ratios.max() * limit.max() <= high * slack
                    and ratios.min() * limit.min() * slack >= low
                ):
                    return low, high
        if len(totals) <= _MOST_STAGES_STRIDDEN:
            dense = backward if isinstance(backward, np.ndarray) else backward.toarray()
            backward = np.linalg.matrix_power(dense, cycle_length + 1)
            drift = (backward @ inertia).sum() / inertia.sum()
            backward = backward / drift
    raise LimitError(
        "The population takes too long to settle for its extremes to be found. Use project over "
        "the time that matters."
    )
