"""Checks for what is legal in a life cycle but seldom meant."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lcgraph.compiler.individuals import Chances, individuals, require_fitting_values, unknown_via
from lcgraph.demography.generations import breeding_components
from lcgraph.demography.spectrum import period
from lcgraph.expressions.expression import Value, as_value
from lcgraph.expressions.syntax import Count
from lcgraph.model import survival
from lcgraph.model.arc import (
    REPRODUCTION,
    SURVIVAL,
    Arc,
    describe,
    extra_attributes,
    listed_rates,
    with_values,
)
from lcgraph.model.edges import INDIVIDUAL_WORDS
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    evaluated,
    numeric_graph,
    rebuild,
    structure_of,
)
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.model.structure import has_kinds
from lcgraph.solver.solution import solution
from lcgraph.support.errors import LifeCycleError, LimitError, ModelError, UndefinedError, listing
from lcgraph.support.limits import ROUNDING

_MOST_LISTED = 12
_BARELY_POSITIVE = 1e-30
_SCARCE = np.array([1e-3, 1e-6])
_STAGES_AT_ONCE = 128


class Finding(NamedTuple):
    """One result of `check`.

    Attributes
    ----------
    code : str
        Its kind, for programs.
    message : str
        The place, the cause and the remedy, for people.

    Examples
    --------
    >>> lc.check(lc.from_matrix(survival=[[0.5]]))[0].code
    'no_reproduction'
    """

    code: str
    message: str


def check(cycle: CycleLike) -> list[Finding]:
    """List what looks wrong in a life cycle, and what to do about it.

    Checks that need an unknown kind are skipped. A rate that depends on a head count is taken to
    be positive, but is left out of the sums; to check it, use `at_counts` first. A stage
    whose numbers raise a rate of reproduction, as males do, counts as breeding.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph

    Returns
    -------
    list of Finding
        Empty for a sound life cycle. There is at most one of each code, in this order:

        - ``survival_above_one``: survival out of a stage sums above 1.
        - ``immortal_stage``: in some stages nobody dies.
        - ``no_reproduction``: no reproduction arc has a positive rate.
        - ``unreachable_stage``: no newborn can get to a stage.
        - ``post_reproductive_stage``: a stage never leads back to reproduction.
        - ``reducible``: not every stage leads to every other.
        - ``imprimitive``: the lengths of the loops that set λ have a common divisor above 1, so
          the population oscillates for ever.
        - ``unused_parameter``: no arc depends on a parameter.
        - ``impossible_births``: a ``via`` or ``max_offspring`` does not fit its arc or its rates.
        - ``unknown_via``: a ``via`` is ``"?"``, or seems to be missing.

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
    graph, kinds_known = numeric_graph(linear), has_kinds(evaluated(cycle).structure)
    mated = numeric_graph(_with_mates(cycle, linear))
    messages = {
        "survival_above_one": _survival_above_one(graph),
        "immortal_stage": _immortal(graph),
        "no_reproduction": kinds_known and _no_reproduction(graph),
        "unreachable_stage": kinds_known and _unreachable(graph),
        "post_reproductive_stage": kinds_known and _post_reproductive(mated, linear is cycle),
        "reducible": _reducible(mated, linear is cycle),
        "imprimitive": _imprimitive(graph),
        "unused_parameter": _unused(cycle),
        "impossible_births": _impossible_births(cycle, linear is cycle),
        "unknown_via": _unknown_via(cycle),
    }
    return [Finding(code, message) for code, message in messages.items() if message]


def _without_counts(cycle: LifeCycle) -> LifeCycle:
    graph = evaluated(cycle)
    graph.require_parameters()
    if not graph.formulas.counts:
        return cycle

    def settled(value: Value) -> Value:
        counted = any(isinstance(need, Count) for need in graph.formulas.needs([value]))
        return _BARELY_POSITIVE if counted else value

    return rebuild(cycle, cycle.stages, [with_values(arc, settled) for arc in cycle.arcs])


def _with_mates(cycle: LifeCycle, linear: LifeCycle) -> LifeCycle:
    """The linear cycle with a reproduction arc from each stage whose numbers raise a birth rate."""
    if linear is cycle:
        return linear
    graph, size = evaluated(cycle), len(cycle.stages)
    formulas, links = graph.formulas, []
    for start in range(0, size, _STAGES_AT_ONCE):
        # A surplus of mates adds nothing, so each stage in turn is made scarce, and scarcer still.
        tried = np.arange(start, min(start + _STAGES_AT_ONCE, size))
        heads = {
            count: len(own or cycle.stages) + np.outer(_SCARCE - 1, np.isin(tried, own or tried))
            for count, own in formulas.counts.items()
        }
        with np.errstate(all="ignore"):
            tape = formulas.program.run({**graph.inputs, **heads})
        for position, slot in formulas.rate_slots.items():
            arc, rates = cycle.arcs[position], tape[slot]
            if arc.kind != SURVIVAL and np.ndim(rates):
                links += [
                    Arc(cycle.stages[stage], arc.target, arc.kind, _BARELY_POSITIVE)
                    for stage in tried[rates[0] > rates[1] * (1 + ROUNDING)]
                ]
    return rebuild(linear, linear.stages, [*linear.arcs, *links]) if links else linear


def _joined(phrases: Iterable[str]) -> str:
    phrases = list(phrases)
    more = [f"{len(phrases) - _MOST_LISTED:,} more"] * (len(phrases) > _MOST_LISTED)
    return "; ".join(phrases[:_MOST_LISTED] + more)


def _survival_above_one(graph: EvaluatedGraph) -> str:
    totals = survival.survival_above_one(graph)
    places = [f"{total:.10g} out of {graph.names([stage])}" for stage, total in totals.items()]
    for position, steps in graph.steps.items():
        arc = graph.structure.arcs[position]
        if listed_rates(arc) and (highest := max(steps[1:])) > 1 + ROUNDING:
            note = "" if arc.kind == SURVIVAL else " (whose steps after the first are survival)"
            places.append(f"{highest:.10g} in a later step of the {describe(arc)}{note}")
    return _joined(places) and (
        f"Survival sums to more than 1: {_joined(places)}. Individuals are made from nothing, "
        "which inflates λ and life expectancy. Look for rounding, for those who move on being "
        "counted among those who stay too, or for offspring that should be fertility or clonal."
    )


def _immortal(graph: EvaluatedGraph) -> str:
    names = graph.names(survival.stages_of(survival.immortal_components(graph)))
    return names and (
        f"Survival alone keeps up the numbers in {names}, so some individuals never die, and "
        "life expectancy is infinite. This is usual where no death was seen in a small sample: "
        "estimate a survival below 1."
    )


def _no_reproduction(graph: EvaluatedGraph) -> str:
    if survival.breeding_stages(graph):
        return ""
    return (
        "No fertility or clonal arc has a positive rate, so R0 is 0 and λ tells only how fast "
        "the survivors dwindle. Add the reproduction, or check that it is not declared as survival."
    )


def _unreachable(graph: EvaluatedGraph) -> str:
    reached = graph.positive.reach(survival.birth_stages(graph))
    names = graph.names(
        stage for stage in graph.positive.stages if reached and stage not in reached
    )
    return names and (
        f"No newborn can ever get to {names}, so whoever is there is never replaced. Add the "
        "missing survival arc, or look for a rate of 0 where a move was merely never seen."
    )


def _post_reproductive(graph: EvaluatedGraph, has_growth_rate: bool) -> str:
    breeders, whole = survival.breeding_stages(graph), graph.positive
    renewing = breeding_components(graph)
    later = whole.reach(survival.stages_of(renewing))
    later |= survival.survival_subgraph(graph).reach(breeders)
    spent = later - whole.reach(breeders, backwards=True)
    if not spent:
        return ""
    message = f"Individuals in {graph.names(sorted(spent))} never reproduce again. "
    found = solution(graph)
    if has_growth_rate and renewing and all(part.stages[0] in spent for part in found.tied):
        roots = dict(zip(found.components, found.log_roots, strict=True))
        fastest = max(renewing, key=roots.__getitem__)
        return message + (
            f"Their survival alone sets λ = {found.root:.4f}, which hides that the breeding "
            f"population ({graph.names(fastest.stages)}) changes by a factor of "
            f"{math.exp(roots[fastest]):.4f} a step. Leave them out to study the breeders."
        )
    return message + (
        "They count in the stable distribution but add nothing to the births. If they do breed, "
        "or can return to a stage that does, add that arc."
    )


def _reducible(graph: EvaluatedGraph, has_growth_rate: bool) -> str:
    whole, found = graph.positive, solution(graph)
    if whole in whole.components or len(whole.stages) == 1:
        return ""
    message = "Not every stage leads to every other. "
    if not whole.components:
        return message + "There is no loop at all, so λ is 0. Check for a missing arc."
    if not has_growth_rate:
        parts = _joined(graph.names(part.stages) for part in whole.components)
        message += f"The loops run within these groups of stages: {parts}. "
    elif len(found.tied) > 1:
        parts = _joined(graph.names(part.stages) for part in found.tied)
        message += (
            f"These components tie for λ, so the vectors and sensitivities are undefined: {parts}. "
        )
    else:
        message += (
            f"λ is set by {graph.names(found.dominant.stages)} alone, and arcs elsewhere have an "
            "elasticity of 0. "
        )
    return message + "If that is not meant, look for a missing arc or a rate of 0."


def _imprimitive(graph: EvaluatedGraph) -> str:
    for part in solution(graph).tied:
        if (divisor := period(graph, part)) > 1:
            return (
                f"Every loop through {graph.names(part.stages)} takes a multiple of {divisor:g} "
                "steps, so the population oscillates for ever, and λ and the stable distribution "
                "hold only on average. If real lives vary in length, add the arcs that let them."
            )
    return ""


def _managed_amounts(cycle: LifeCycle) -> Iterator[Value]:
    """The releases, quotas and ceilings of a ``[simulation]`` table, which may use parameters."""
    table = structure_of(cycle).graph_attributes.get("simulation")
    for key in ("add", "remove", "ceiling"):
        given = table.get(key) if isinstance(table, Mapping) else None
        for amount in given.values() if isinstance(given, Mapping) else [given]:
            with suppress(LifeCycleError):
                yield as_value(amount, key)


def _unused(cycle: LifeCycle) -> str:
    formulas = evaluated(cycle).formulas
    used = {*formulas.used, *formulas.needs(_managed_amounts(cycle))}
    names = listing([name for name in cycle.parameters if name not in used], _MOST_LISTED)
    return names and (
        f"No arc depends on {names}. Put each into the rate where it belongs (newborn survival is "
        "often left out of fertility), or remove it."
    )


def _impossible_births(cycle: LifeCycle, linear: bool) -> str:
    arcs = structure_of(cycle).detailed.values()
    try:
        require_fitting_values(cycle)
        if any(isinstance(arc.via, tuple) or arc.max_offspring is not None for arc in arcs):
            life = individuals(cycle, "Checking births")
            if linear:
                Chances(life)
    except ModelError as error:
        return str(error)
    except (UndefinedError, LimitError):
        pass  # Without an expansion nothing follows individuals.
    for arc in arcs:
        for word in INDIVIDUAL_WORDS:
            if arc.kind not in REPRODUCTION and word in extra_attributes(arc):
                return (
                    f"The {describe(arc)} has a {word}, which only a fertility or clonal arc can "
                    "have, so it is ignored. Move it to that arc, or rename it."
                )
    return ""


def _unknown_via(cycle: LifeCycle) -> str:
    try:
        return unknown_via(cycle)
    except (UndefinedError, LimitError):
        return ""
