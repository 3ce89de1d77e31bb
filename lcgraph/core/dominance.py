"""Which strongly connected part has the largest root, and how growth flows through it."""

import math
from functools import cached_property, reduce

import numpy as np

from lcgraph.core.numbers import Numbers
from lcgraph.solver.region import Region
from lcgraph.solver.root import log_root, out_of_range
from lcgraph.solver.vectors import Vectors, part_vectors, require_finite
from lcgraph.solver.weights import Weights
from lcgraph.support.batch import Lanes, agreed, exp, first, larger
from lcgraph.support.errors import UndefinedError
from lcgraph.support.limits import TIE

_MOST_PARTS_NAMED = 4


class Dominance:
    """The roots of some parts under some weights. `quantity` names the root in messages.

    The growth rate is one such root, and R0 another.
    """

    def __init__(
        self, numbers: Numbers, parts: list[Region], weights: Weights, quantity: str
    ) -> None:
        self.parts, self._weights = parts, weights
        self._numbers, self._quantity = numbers, quantity
        self.log_roots = [log_root(part, weights.select(part.arcs)) for part in parts]
        self.log_root: Lanes = reduce(larger, self.log_roots, -math.inf)
        with np.errstate(all="ignore"):
            self.root: Lanes = exp(self.log_root)
        if parts and not agreed((self.root > 0) & (self.root < math.inf)):
            raise out_of_range()

    @cached_property
    def leaders(self) -> list[Region]:
        """The parts whose root is the largest, rounding aside."""
        roots = zip(self.parts, self.log_roots, strict=True)
        return [part for part, root in roots if agreed(root >= self.log_root - TIE)]

    @cached_property
    def leader(self) -> Region:
        if not self.leaders:
            raise UndefinedError(
                "The life cycle has no loop of positive rates, so any population dies out "
                "(λ = 0) and has no stable distribution, reproductive values, sensitivities or "
                "damping. Check for a missing arc, or a rate of 0."
            )
        if len(self.leaders) > 1:
            named = [self._numbers.names(part.stages) for part in self.leaders[:_MOST_PARTS_NAMED]]
            more = "; and more" * (len(self.leaders) > _MOST_PARTS_NAMED)
            raise UndefinedError(
                f"{len(self.leaders)} parts of the life cycle tie for {self._described()}: "
                f"{'; '.join(named)}{more}. Vectors and derivatives are then not unique. Analyse "
                "each part alone, or add the arcs that link them both ways."
            )
        return self.leaders[0]

    @cached_property
    def transmissions(self) -> list[Lanes]:
        """At the root, by arc of the leader."""
        with np.errstate(all="ignore"):
            return self._weights.select(self.leader.arcs).transmissions(self.log_root)

    @cached_property
    def vectors(self) -> Vectors:
        """By stage of the leader."""
        found = part_vectors(self.leader, self.transmissions)
        if not agreed(found.least_pivot > TIE):
            raise UndefinedError(
                f"Among the stages {self._numbers.names(self.leader.stages)}, groups that are "
                f"barely linked tie for {self._described()}, so rounding would decide the vectors "
                "and derivatives. Analyse each group alone, or check the tiny rates between them."
            )
        require_finite(found.shares + found.values)
        return found

    @cached_property
    def flows(self) -> dict[int, Lanes]:
        """v × transmission × w for each arc of the leader: its elasticity, but for a factor."""
        _, shares, values, _ = self.vectors
        arcs = zip(self.leader.arcs, self.leader.ends, self.transmissions, strict=True)
        return {arc: t * shares[source] * values[target] for arc, (source, target), t in arcs}

    @cached_property
    def timed_flow(self) -> Lanes:
        """The flows summed, each times its arc's real duration."""
        durations = self._numbers.durations
        return sum(durations[arc] * flow for arc, flow in self.flows.items())

    def _described(self) -> str:
        return f"{self._quantity} ({first(self.root):.6g})"
