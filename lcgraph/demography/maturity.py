"""First passage: the chance of reaching a stage, and the age at maturity."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcgraph.compiler.cohorts import starting_shares
from lcgraph.compiler.expansion import with_waypoints
from lcgraph.compiler.individuals import Chances, individuals, warn_of_unknown_via
from lcgraph.model.arc import Stage
from lcgraph.model.labels import stage_index
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, numeric_graph, structure_of
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.model.structure import require_kinds, stages_named
from lcgraph.model.survival import (
    lasting_components,
    stages_of,
    survival_above_one,
    survival_subgraph,
)
from lcgraph.solver.graph import solve_linear
from lcgraph.solver.solution import out_of_range
from lcgraph.support.batch import Floats, Mask
from lcgraph.support.errors import ModelError, UndefinedError
from lcgraph.support.limits import ROUNDING

_NEAR_UNDERFLOW = 1e-280


class _Event(NamedTuple):
    """Being in one of some `stages` of a graph, or arriving by one of its survival `arcs`."""

    graph: EvaluatedGraph
    stages: Mask
    arcs: Mask


class FirstPassage:
    """The way by survival to the first time that an event happens.

    Attributes
    ----------
    route
        The stages from which it can still happen. Given `shares`, only those that they lead to.
    lasting
        Those of them whose survival keeps up their numbers, so that nothing can be solved for.
    """

    def __init__(self, event: _Event, shares: Floats | None = None) -> None:
        self._event, self._graph = event, event.graph
        survival = survival_subgraph(event.graph)
        sources, targets = survival.sources, survival.targets
        arrives = event.arcs[survival.arcs] | event.stages[targets]
        onward, last = ~event.stages[sources] & ~arrives, ~event.stages[sources] & arrives
        waiting = survival.with_arcs(onward)
        self.route = waiting.reach(np.unique(sources[last]), backwards=True)
        if shares is not None:
            self.route &= waiting.reach(np.flatnonzero(shares))
        inside = _marked(self.route, len(event.stages))
        self._onward = event.graph.on(
            survival.with_arcs(onward & inside[sources] & inside[targets])
        )
        self._last = event.graph.on(survival.with_arcs(last & inside[sources]))
        self.lasting = stages_of(lasting_components(event.graph, self._onward.shape))

    def chances(self) -> Floats:
        """By stage, the chance that the event ever happens."""
        if self.lasting:
            raise UndefinedError(
                f"Survival alone keeps up the numbers in {self._graph.names(self.lasting)} while "
                "it also sends individuals on, so these rates give no chance of arriving. Lower "
                "the survival there."
            )
        return self._summed(self._last.rates, None) + self._event.stages

    def timed(self, chances: Floats) -> Floats:
        """By stage, the chance of the event times the mean steps to it."""
        onward, last = self._onward, self._last
        delays = onward.rates * onward.durations * chances[onward.shape.targets]
        return self._summed(last.rates * last.durations, delays)

    def _summed(self, by_last_arc: Floats, by_onward_arc: Floats | None) -> Floats:
        size = len(self._event.stages)
        supply = np.zeros(size) + np.bincount(self._last.shape.sources, by_last_arc, size)
        if by_onward_arc is not None:
            supply += np.bincount(self._onward.shape.sources, by_onward_arc, size)
        return solve_linear(self._onward, supply, transposed=True)


def maturity(cycle: LifeCycle, quantity: str) -> _Event:
    """The first chance to breed, in the expansion. `quantity` opens an error."""
    chances = Chances(individuals(cycle, quantity))
    by_stage, by_arc = chances.life.by_parent(chances.litter_means)
    return _Event(chances.graph, by_stage > 0, (by_arc > 0) & (chances.fates > 0))


def mature_stages(cycle: LifeCycle) -> list[Stage]:
    """The declared stages in which `age_at_maturity` finds individuals at their first chance.

    They are those with a reproduction arc without ``via``, and those that a ``via`` names. It
    raises as `age_at_maturity` does, but does not warn.
    """
    graph, stages, arcs = maturity(cycle, "Maturity")
    stages[graph.shape.targets[arcs]] = True
    return [stage for stage, mature in zip(cycle.stages, stages, strict=False) if mature]


def _entering(cycle: LifeCycle, names: Any) -> _Event:
    """Being in a stage or cluster. Arcs of duration 0 stay, so passing through one counts."""
    durations = numeric_graph(cycle).durations
    whole = (abs(durations - durations.round()) <= ROUNDING).all()
    graph = numeric_graph(with_waypoints(cycle) if whole else cycle)
    structure = graph.structure
    if not (chosen := stages_named(structure, names)):
        raise ModelError(f"No stage is given. Name one or more, as in {cycle.stages[-1]!r}.")
    stages = _marked([structure.index[stage] for stage in chosen], len(structure.stages))
    return _Event(graph, stages, np.zeros(len(graph.rates), dtype=bool))


def _marked(positions: Collection[int], size: int) -> Mask:
    mask = np.zeros(size, dtype=bool)
    mask[list(positions)] = True
    return mask


def require_probabilities(graph: EvaluatedGraph, stages: Collection[int], quantity: str) -> None:
    """Refuse if survival out of one of these stages sums above 1. `quantity` opens the error."""
    for stage, total in survival_above_one(graph).items():
        if stage in stages:
            raise UndefinedError(
                f"{quantity} needs the chance of each fate, but survival out of "
                f"{graph.names([stage])} adds up to {total:.10g}. Make it 1 at most: look for "
                "rounding, or for offspring that should be fertility or clonal."
            )


def chance_to_reach(cycle: CycleLike, stages: Any) -> pd.Series:
    """Chance that an individual is ever in one of some stages, by the stage that it is in now.

    It follows survival arcs alone, so an individual's offspring do not count [1]_.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle whose arcs have kinds.
    stages : stage, cluster or list of them
        A cluster stands for its stages and the waypoints that lead to them.

    Returns
    -------
    pandas.Series
        By declared stage; 1 in those of `stages`.

    Raises
    ------
    ModelError
        If a name is no stage or cluster.
    UndefinedError
        If an arc's kind is unknown, or survival out of a stage on the way sums above 1.

    References
    ----------
    .. [1] Caswell (2001), Matrix Population Models, 2nd edition, chapter 5.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[.5 0; .2 .8]", stages=["young", "adult"])
    >>> lc.chance_to_reach(cycle, "adult").round(6).to_dict()
    {'young': 0.4, 'adult': 1.0}
    """
    cycle, quantity = as_cycle(cycle), "The chance to reach a stage"
    require_kinds(structure_of(cycle), quantity)
    event = _entering(cycle, stages)
    passage = FirstPassage(event)
    require_probabilities(event.graph, passage.route, quantity)
    chances = np.minimum(passage.chances()[: len(cycle.stages)], 1.0)
    return pd.Series(chances, index=stage_index(cycle), name="chance_to_reach")


def age_at_maturity(cycle: CycleLike, *, start: Any = None, stages: Any = None) -> float:
    """Mean age at the first chance to breed, among those who get one.

    That chance comes on entering a stage with a reproduction arc or, for an arc with ``via``, on
    arriving by it. So a life table gives the same age at either census [1]_.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle whose arcs have kinds.
    start : stage, mapping or sequence, optional
        The cohort, as in `life_table`. It starts at the graph's ``newborn_age``.
    stages : stage, cluster or list of them, optional
        Gives the mean age on first entering one of these instead.

    Returns
    -------
    float
        ``inf`` if survival alone keeps up the numbers in a stage on the way.

    Raises
    ------
    UndefinedError
        If none of the cohort matures, or there are no newborns to start from.
    ModelError
        If a mean is above ``max_offspring``, or there are births by a ``via`` that nobody takes.

    Warns
    -----
    UserWarning
        Without `stages`, if a ``via`` is ``"?"`` or seems to be missing.

    References
    ----------
    .. [1] Cochran & Ellner (1992), Ecological Monographs 62, 345-364.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[.5 0; .2 .8]", fertility="[0 2; 0 0]")
    >>> round(lc.age_at_maturity(cycle), 6)
    2.0
    """
    cycle, quantity = as_cycle(cycle), "The age at maturity"
    shares = starting_shares(cycle, start, quantity)
    event = maturity(cycle, quantity) if stages is None else _entering(cycle, stages)
    if stages is None:
        warn_of_unknown_via(cycle)
    passage = FirstPassage(event, shares)
    if not passage.route and not shares @ event.stages:
        goal = "a stage that reproduces"
        if stages is not None:
            goal = event.graph.names(np.flatnonzero(event.stages))
        raise UndefinedError(
            f"None of the cohort ever reaches {goal}, so there is no age at maturity. Check for a "
            "missing survival arc, or a rate of 0."
        )
    if passage.lasting:
        return math.inf
    chances = passage.chances()
    if not _NEAR_UNDERFLOW <= (maturing := shares @ chances) < math.inf:
        raise out_of_range()
    return float(structure_of(cycle).newborn_age + shares @ passage.timed(chances) / maturing)
