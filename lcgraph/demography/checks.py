"""Checks for what is legal in a life cycle but seldom meant."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from lcgraph.demography.generations import breeding_components
from lcgraph.demography.spectrum import period
from lcgraph.expressions.expression import Value
from lcgraph.expressions.syntax import Count
from lcgraph.model import survival
from lcgraph.model.arc import SURVIVAL, describe, listed_rates, with_values
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    evaluated,
    numeric_graph,
    rebuild,
)
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.model.structure import has_kinds
from lcgraph.solver.solution import solution
from lcgraph.support.errors import listing
from lcgraph.support.limits import ROUNDING

_MOST_LISTED = 12
_BARELY_POSITIVE = 1e-30


class Finding(NamedTuple):
    """One result of `check`: a `code` for programs, and a `message` for people."""

    code: str
    message: str


def check(cycle: CycleLike) -> list[Finding]:
    """What looks wrong in a life cycle, and what to do about it. A sound one gives an empty list.

    There is at most one finding of each code, in this order:

    - ``survival_above_one``: survival out of a stage sums above 1.
    - ``immortal_stage``: in some stages nobody dies.
    - ``no_reproduction``: no reproduction arc has a positive rate.
    - ``unreachable_stage``: no newborn can get to a stage.
    - ``post_reproductive_stage``: a stage never leads back to reproduction.
    - ``reducible``: not every stage leads to every other.
    - ``imprimitive``: the loops that set λ keep one beat, so the population oscillates for ever.
    - ``unused_parameter``: no arc depends on a parameter.

    Checks that need an unknown kind are skipped. A rate that depends on a head count is taken to
    be positive, but is left out of the sums; to check it, use `at_counts` first.

    Raises
    ------
    ModelError
        If a parameter has no value.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[.6 0; .6 .5]", fertility="[0 1; 0 0]")
    >>> [finding.code for finding in lc.check(cycle)]
    ['survival_above_one']
    """
    cycle = as_cycle(cycle)
    linear = _without_counts(cycle)
    given, kinds_known = numeric_graph(linear), has_kinds(evaluated(cycle).structure)
    messages = {
        "survival_above_one": _survival_above_one(given),
        "immortal_stage": _immortal(given),
        "no_reproduction": kinds_known and _no_reproduction(given),
        "unreachable_stage": kinds_known and _unreachable(given),
        "post_reproductive_stage": kinds_known and _post_reproductive(given, linear is cycle),
        "reducible": _reducible(given, linear is cycle),
        "imprimitive": _imprimitive(given),
        "unused_parameter": _unused(cycle),
    }
    return [Finding(code, message) for code, message in messages.items() if message]


def _without_counts(cycle: LifeCycle) -> LifeCycle:
    given = evaluated(cycle)
    given.require_parameters()
    if not given.formulas.counts:
        return cycle

    def settled(value: Value) -> Value:
        crowded = any(isinstance(need, Count) for need in given.formulas.needs([value]))
        return _BARELY_POSITIVE if crowded else value

    return rebuild(cycle, cycle.stages, [with_values(arc, settled) for arc in cycle.arcs])


def _joined(phrases: Iterable[str]) -> str:
    phrases = list(phrases)
    more = [f"{len(phrases) - _MOST_LISTED:,} more"] * (len(phrases) > _MOST_LISTED)
    return "; ".join(phrases[:_MOST_LISTED] + more)


def _survival_above_one(given: EvaluatedGraph) -> str:
    totals = survival.survival_above_one(given)
    places = [f"{total:.10g} out of {given.names([stage])}" for stage, total in totals.items()]
    for position, steps in given.steps.items():
        arc = given.structure.arcs[position]
        if listed_rates(arc) and (highest := max(steps[1:])) > 1 + ROUNDING:
            note = "" if arc.kind == SURVIVAL else " (whose steps after the first are survival)"
            places.append(f"{highest:.10g} in a later step of the {describe(arc)}{note}")
    return _joined(places) and (
        f"Survival sums to more than 1: {_joined(places)}. Individuals are made from nothing, "
        "which inflates λ and life expectancy. Look for rounding, for those who move on being "
        "counted among those who stay too, or for offspring that should be fertility or clonal."
    )


def _immortal(given: EvaluatedGraph) -> str:
    names = given.names(survival.stages_of(survival.immortal_components(given)))
    return names and (
        f"Survival alone keeps up the numbers in {names}, so some individuals never die, and "
        "life expectancy is infinite. This is usual where no death was seen in a small sample: "
        "estimate a survival below 1."
    )


def _no_reproduction(given: EvaluatedGraph) -> str:
    if survival.breeding_stages(given):
        return ""
    return (
        "No fertility or clonal arc has a positive rate, so R0 is 0 and λ tells only how fast "
        "the survivors dwindle. Add the reproduction, or check that it is not declared as survival."
    )


def _unreachable(given: EvaluatedGraph) -> str:
    reached = given.positive.reach(survival.birth_stages(given))
    names = given.names(
        stage for stage in given.positive.stages if reached and stage not in reached
    )
    return names and (
        f"No newborn can ever get to {names}, so whoever is there is never replaced. Add the "
        "missing survival arc, or look for a rate of 0 where a move was merely never seen."
    )


def _post_reproductive(given: EvaluatedGraph, has_growth_rate: bool) -> str:
    breeders, whole = survival.breeding_stages(given), given.positive
    renewing = breeding_components(given)
    later = whole.reach(survival.stages_of(renewing))
    later |= survival.survival_subgraph(given).reach(breeders)
    spent = later - whole.reach(breeders, backwards=True)
    if not spent:
        return ""
    message = f"Individuals in {given.names(sorted(spent))} never reproduce again. "
    found = solution(given)
    if has_growth_rate and renewing and all(part.stages[0] in spent for part in found.tied):
        roots = dict(zip(found.components, found.log_roots, strict=True))
        fastest = max(renewing, key=roots.__getitem__)
        return message + (
            f"Their survival alone sets λ = {found.root:.4f}, which hides that the breeding "
            f"population ({given.names(fastest.stages)}) changes by a factor of "
            f"{math.exp(roots[fastest]):.4f} a step. Leave them out to study the breeders."
        )
    return message + (
        "They count in the stable distribution but add nothing to the births. If they do breed, "
        "or can return to a stage that does, add that arc."
    )


def _reducible(given: EvaluatedGraph, has_growth_rate: bool) -> str:
    whole, found = given.positive, solution(given)
    if whole in whole.components or len(whole.stages) == 1:
        return ""
    message = "Not every stage leads to every other. "
    if not whole.components:
        return message + "There is no loop at all, so λ is 0. Check for a missing arc."
    if not has_growth_rate:
        parts = _joined(given.names(part.stages) for part in whole.components)
        message += f"The loops run within these groups of stages: {parts}. "
    elif len(found.tied) > 1:
        parts = _joined(given.names(part.stages) for part in found.tied)
        message += (
            f"These parts tie for λ, so the vectors and sensitivities are undefined: {parts}. "
        )
    else:
        message += (
            f"λ is set by {given.names(found.dominant.stages)} alone, and arcs elsewhere have an "
            "elasticity of 0. "
        )
    return message + "If that is not meant, look for a missing arc or a rate of 0."


def _imprimitive(given: EvaluatedGraph) -> str:
    for part in solution(given).tied:
        if (beat := period(given, part)) > 1:
            return (
                f"Every loop through {given.names(part.stages)} takes a multiple of {beat:g} "
                "steps, so the population oscillates for ever, and λ and the stable distribution "
                "hold only on average. If real lives vary in length, add the arcs that let them."
            )
    return ""


def _unused(cycle: LifeCycle) -> str:
    used = set(evaluated(cycle).formulas.used)
    names = listing([name for name in cycle.parameters if name not in used], _MOST_LISTED)
    return names and (
        f"No arc depends on {names}. Put each into the rate where it belongs (newborn survival is "
        "often left out of fertility), or remove it."
    )
