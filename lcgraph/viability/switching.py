"""Which of several life cycles holds in each step: independent chances, or a Markov chain."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from lcgraph.compiler.alignment import Cycles, in_order_of, named_cycles
from lcgraph.model.life_cycle import LifeCycle
from lcgraph.support.batch import Floats, Indices
from lcgraph.support.errors import ModelError, UndefinedError

_SUM_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Switching:
    """The chances of the life cycles, whose positions are the *states*.

    Attributes
    ----------
    shares
        The long-run frequency of each.
    transitions
        The Markov matrix, with rows *to*; None if steps are independent.
    """

    shares: Floats
    transitions: Floats | None = None

    @property
    def memory(self) -> float:
        """About the number of steps for which the state tells something of the later ones."""
        if self.transitions is None or len(among := np.flatnonzero(self.shares > 0)) == 1:
            return 0.0
        changes = np.linalg.eigvals(_less_identity(self.transitions[np.ix_(among, among)]))
        changes = changes[abs(changes).argsort()[1:]]
        with np.errstate(divide="ignore", over="ignore"):
            return float((abs(1 + changes) / abs(changes)).max())

    def first(self, generator: np.random.Generator, runs: int) -> Indices:
        if len(self.shares) == 1:
            return np.zeros(runs, dtype=np.intp)
        return np.cumsum(self.shares)[:-1].searchsorted(generator.random(runs), side="right")

    def following(self, generator: np.random.Generator, states: Indices) -> Indices:
        if self.transitions is None:
            return self.first(generator, len(states))
        bounds = np.cumsum(self.transitions, axis=0)[:-1].take(states, axis=1)
        found: Indices = (generator.random(len(states)) >= bounds).sum(axis=0)
        return found

    def sequence(self, generator: np.random.Generator, steps: int, first: int | None) -> list[int]:
        """The states of one run. A Markov chain starts in `first`, if that is given."""
        if self.transitions is None:
            return list(self.first(generator, steps).tolist())
        bounds = np.cumsum(self.transitions, axis=0)[:-1].T.tolist()
        states = [int(self.first(generator, 1)[0]) if first is None else first]
        for draw in generator.random(steps - 1).tolist():
            states.append(bisect_right(bounds[states[-1]], draw))
        return states


def read_switching(cycles: Cycles, probabilities: Any) -> tuple[dict[str, LifeCycle], Switching]:
    """The life cycles under their names in messages, and their chances."""
    named = named_cycles(cycles)
    return named, _switching(in_order_of(cycles, probabilities, "probabilities"), len(named))


def _switching(probabilities: Any, count: int) -> Switching:
    if probabilities is None:
        return Switching(np.full(count, 1 / count))
    try:
        chances = np.array(probabilities, dtype=float)
    except (TypeError, ValueError):
        chances = np.array([])
    if chances.shape not in ((count,), (count, count)) or not (chances >= 0).all():
        raise ModelError(
            f"probabilities must be {count} numbers, one for each life cycle, or a {count} × "
            f"{count} Markov matrix, and none may be negative. It is {probabilities!r:.80}."
        )
    sums = np.atleast_1d(chances.sum(axis=0))
    for column in np.flatnonzero(np.abs(sums - 1) > _SUM_TOLERANCE)[:1]:
        if chances.ndim == 1:
            raise ModelError(f"The probabilities add up to {sums[0]:.7g}. Make them add up to 1.")
        raise ModelError(
            f"Column {column + 1} of probabilities adds up to {sums[column]:.7g}, not 1. Rows are "
            "to and columns are from, so the matrix may need transposing."
        )
    chances = chances / sums
    return Switching(chances) if chances.ndim == 1 else Switching(_stationary(chances), chances)


def _stationary(transitions: Floats) -> Floats:
    graph = nx.from_numpy_array(transitions.T, create_using=nx.DiGraph)
    lasting, *others = nx.attracting_components(graph)
    if others:
        raise UndefinedError(
            f"The Markov matrix never leads from life cycle {min(lasting) + 1} to "
            f"{min(others[0]) + 1} or back, so the outcome depends on the start. Treat them apart."
        )
    among = sorted(lasting)
    system = _less_identity(transitions[np.ix_(among, among)])
    system[0] = 1
    shares = np.zeros(len(transitions))
    shares[among] = np.linalg.solve(system, np.eye(len(among))[0])
    return shares


def _less_identity(transitions: Floats) -> Floats:
    """P − I, without the cancellation that would lose a tiny chance of switching."""
    switches = transitions - np.diag(transitions.diagonal())
    return switches - np.diag(switches.sum(axis=0))
