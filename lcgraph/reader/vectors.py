"""The stable distribution and reproductive values as formulas, read along the paths."""

from collections.abc import Collection

import numpy as np
import sympy

from lcgraph.compiler.folding import passing_stages
from lcgraph.core.growth import growth
from lcgraph.core.numbers import numbers
from lcgraph.model.arc import REPRODUCTION, UNKNOWN_KIND, Stage
from lcgraph.model.errors import ModelError, UndefinedError, caution, listing
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle
from lcgraph.reader.gains import gains_from
from lcgraph.reader.routes import Budget
from lcgraph.reader.terms import has_numbers, product, region_of, transmissions, written_arcs
from lcgraph.solver.elimination import Elimination
from lcgraph.solver.region import Region

# Below this, a denominator such as λ − P would lose too many digits when numbers are put in.
_SMALL_PIVOT = 1e-4
_MOST_PARTS_NAMED = 4


def stable_distribution_formula(cycle: CycleLike) -> dict[Stage, sympy.Expr]:
    """The stable distribution w in `LAMBDA`, by declared stage; the first with any share has 1.

    A stage's entry is the summed transmission of the paths to it from that first stage, each
    divided by 1 − s for a self-loop s on its way (McDonald & Caswell 1993); longer loops enter by
    Mason's rule. At λ it is ``stable_distribution(cycle, waypoints="drop")`` but for the scale.
    Where there are no head counts, as with fractional durations, it is the arrivals in each stage.

    Parameters stay symbols. Values serve only to tell which part of a reducible life cycle sets λ.
    Without them that is taken to be the one part that breeds, with a warning.

    Raises
    ------
    ModelError
        If values are missing and several parts breed, or none does.
    UndefinedError
        Without loops, or if parts tie for λ.
    LimitError
        Past 100,000 terms over all stages.

    Examples
    --------
    >>> leslie = lc.from_matrix([[0, "F2", "F3"], ["P1", 0, 0], [0, "P2", 0]])
    >>> lc.stable_distribution_formula(leslie)
    {1: 1, 2: P1/λ, 3: P1*P2/λ**2}
    """
    cycle = as_cycle(cycle)
    budget = _budget("the stable distribution", "stable_distribution")
    return _read(cycle, budget, backwards=False, empty=passing_stages(cycle))


def reproductive_value_formula(cycle: CycleLike) -> dict[Stage, sympy.Expr]:
    """Reproductive values v in `LAMBDA`, by declared stage; the first with any value has 1.

    This is `stable_distribution_formula` on the transposed graph, and raises in the same cases: a
    stage's entry sums the paths from it to that first stage, so each term is one way of
    contributing to the future (McDonald & Caswell 1993). At λ it is `reproductive_value`.

    Examples
    --------
    >>> leslie = lc.from_matrix([[0, "F2", "F3"], ["P1", 0, 0], [0, "P2", 0]])
    >>> lc.reproductive_value_formula(leslie)
    {1: 1, 2: F2/λ + F3*P2/λ**2, 3: F3/λ}
    """
    budget = _budget("reproductive values", "reproductive_value")
    return _read(as_cycle(cycle), budget, backwards=True, empty=())


def _budget(vector: str, function: str) -> Budget:
    way_round = f"Use fewer stages or arcs (see merge_stages); {function} gives the numbers."
    return Budget(f"The formula for {vector}", "terms", way_round)


def _read(
    cycle: LifeCycle, budget: Budget, *, backwards: bool, empty: Collection[Stage]
) -> dict[Stage, sympy.Expr]:
    """The vector that flows along the arcs or against them, with 0 for the `empty` stages."""
    written = region_of(cycle, written_arcs(cycle))
    if known := has_numbers(cycle):
        flowing, leader = numbers(cycle).whole, growth(numbers(cycle)).leader
    else:
        flowing, leader = written, _presumed_leader(cycle, written.parts)
    reached = flowing.reach(leader.stages, backwards=backwards)
    unit = min(stage for stage in reached if cycle.stages[stage] not in empty)
    hub = unit if unit in leader.stages else leader.stages[0]
    if known:
        hub = _steady_hub(cycle, hub)
    if backwards:
        written = Region(written.stages, written.arcs, [end[::-1] for end in written.ends])
    gains = gains_from(hub, written, transmissions(cycle), budget)
    if hub != unit:
        gains = [product([gain, 1 / gains[unit]]) for gain in gains]
        gains[unit] = sympy.S.One
    by_stage = zip(cycle.stages, gains, strict=True)
    return {stage: sympy.S.Zero if stage in empty else gain for stage, gain in by_stage}


def _steady_hub(cycle: LifeCycle, wanted: int) -> int:
    """The stage to read from: the one `wanted`, unless λ is all but set without it."""
    found = growth(numbers(cycle))
    stages, safe = found.leader.stages, found.vectors.hub
    with np.errstate(all="ignore"):
        rest = Elimination(found.leader.ordering(stages.index(wanted)), found.transmissions)
    return wanted if rest.least_pivot() >= _SMALL_PIVOT else stages[safe]


def _presumed_leader(cycle: LifeCycle, parts: list[Region]) -> Region:
    if not parts:
        raise UndefinedError(
            "The life cycle has no loop, so any population dies out (λ = 0) and has no stable "
            "distribution or reproductive values. Check for a missing arc."
        )
    if len(parts) == 1:
        return parts[0]
    breeding = [part for part in parts if _breeds(cycle, part)]
    if len(breeding) != 1:
        named = "; ".join(_names(cycle, part) for part in parts[:_MOST_PARTS_NAMED])
        raise ModelError(
            f"The formula depends on which of {len(parts)} parts of the life cycle sets λ "
            f"({named}{'; and more' * (len(parts) > _MOST_PARTS_NAMED)}), and only numbers can "
            "tell. Give every parameter a value, however rough: they stay symbols in the formula."
        )
    caution(
        f"The formula holds if the part that breeds ({_names(cycle, breeding[0])}) sets λ, and not "
        "a loop outside it. Give every parameter a value to have that checked."
    )
    return breeding[0]


def _breeds(cycle: LifeCycle, part: Region) -> bool:
    """Whether the part holds reproduction, or arcs of unknown kind that are more than staying."""
    kinds = {cycle.arcs[arc].kind for arc in part.arcs}
    return not kinds.isdisjoint(REPRODUCTION) or (UNKNOWN_KIND in kinds and len(part.arcs) > 1)


def _names(cycle: LifeCycle, part: Region) -> str:
    return listing(cycle.stages[stage] for stage in part.stages)
