"""Arcs as numbers, and their transmissions at a growth rate."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from lcgraph.model.lanes import Lanes, exp, larger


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
        by_timing = {key: exp(-d * log_growth) for key, d in self.timings.items()}
        return [by_timing[key] for key in self._timing_of]

    def transmissions(self, log_growth: Lanes) -> list[Lanes]:
        discounts = self.discounts(log_growth)
        result = [rate * discount for rate, discount in zip(self.rates, discounts, strict=True)]
        for arc, log_rate in self.log_rates.items():
            result[arc] = exp(log_rate - self.durations[arc] * log_growth)
        return result
