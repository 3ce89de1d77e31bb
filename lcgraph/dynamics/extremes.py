"""Counts that leave the range of floating-point numbers."""

import numpy as np

from lcgraph.dynamics.stepping import Counts, step_name
from lcgraph.model.errors import LimitError, caution

SMALLEST_TOTAL = 1e-300


class RangeGuard:
    """Stops a run that overflows, and ends one that underflows, noting the time."""

    def __init__(self) -> None:
        self.underflow: int | None = None

    def totals(self, counts: Counts, time: int) -> Counts:
        """The totals after the step that leaves `time`. Runs that vanish are emptied in place."""
        totals: Counts = counts.sum(axis=0)
        if not totals.max() < np.inf:
            raise LimitError(
                f"In {step_name(time)} the population passes {np.finfo(float).max:.2g}, the limit "
                "of floating-point numbers. Take fewer steps; growth_rate and stochastic_growth "
                "give the long-run growth without counting."
            )
        if totals.min() < SMALLEST_TOTAL and (totals[totals < SMALLEST_TOTAL] > 0).any():
            self.underflow = self.underflow or time + 1
            counts *= totals >= SMALLEST_TOTAL
            totals = counts.sum(axis=0)
        return totals


def warn_of_underflow(time: int) -> None:
    caution(
        f"At time {time} a population falls below {SMALLEST_TOTAL:g}, where floating-point "
        "numbers underflow, and from then on it is given as 0. Take fewer steps; growth_rate and "
        "stochastic_growth give the long-run decline without counting."
    )
