"""Arcs as numbers, and their transmissions at a growth rate."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from lcgraph.support.batch import Lanes, exp, larger

_MOST_STEPS_MULTIPLIED = 24


def _is_few_steps(timing: Any) -> bool:
    return timing in range(_MOST_STEPS_MULTIPLIED + 1)


class Weights:
    """Rates and durations by arc. `log_rates` stands in for rates too small for a float."""

    def __init__(
        self,
        rates: Sequence[Lanes],
        durations: Sequence[Lanes],
        log_rates: Mapping[int, Lanes] | None = None,
    ) -> None:
        self.rates, self.durations, self.log_rates = rates, durations, log_rates or {}
        self._timing_of = [(id(d),) if isinstance(d, np.ndarray) else d for d in durations]
        self.timings = dict(zip(self._timing_of, durations, strict=True))

    def select(self, arcs: Sequence[int]) -> "Weights":
        """The weights of these arcs alone, which are in rising order."""
        if len(arcs) == len(self.rates):
            return self
        tiny = self.log_rates
        return Weights(
            [self.rates[arc] for arc in arcs],
            [self.durations[arc] for arc in arcs],
            tiny and {new: tiny[arc] for new, arc in enumerate(arcs) if arc in tiny},
        )

    def longest(self) -> Lanes:
        return reduce(larger, self.timings.values())

    def discounts(self, log_growth: Lanes) -> list[Lanes]:
        """λ to the power of minus the duration, by arc."""
        if isinstance(log_growth, np.ndarray) and all(map(_is_few_steps, self.timings)):
            # On arrays, a product costs a tenth of an exponential.
            by_timing: dict[Any, Lanes] = {0: 1.0, 1: np.exp(-log_growth)}
            for steps in range(2, int(self.longest()) + 1):
                by_timing[steps] = by_timing[steps - 1] * by_timing[1]
        else:
            by_timing = {key: exp(-d * log_growth) for key, d in self.timings.items()}
        return [by_timing[key] for key in self._timing_of]

    def transmissions(self, log_growth: Lanes) -> list[Lanes]:
        discounts = self.discounts(log_growth)
        result = [rate * discount for rate, discount in zip(self.rates, discounts, strict=True)]
        for arc, log_rate in self.log_rates.items():
            result[arc] = exp(log_rate - self.durations[arc] * log_growth)
        return result
