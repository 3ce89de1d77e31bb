"""Rewriting the rates of arcs, which stay formulas: scaling, averaging and naming them."""

import math
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lcgraph.compiler.matrices import kinds_named
from lcgraph.expressions.expression import (
    Expression,
    Value,
    add,
    as_value,
    divide,
    from_tree,
    multiply,
    parameter,
    power,
    tree_of,
)
from lcgraph.expressions.program import Program
from lcgraph.expressions.syntax import Node, Number, Product, factors_of, normalise, variables
from lcgraph.model.arc import (
    SURVIVAL,
    UNKNOWN_VIA,
    Arc,
    Stage,
    Via,
    extra_attributes,
    legs,
    listed_rates,
    make_arc,
    per_step_rate,
    step_rates,
    via_fertilities,
    with_via,
)
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    evaluated,
    parameter_names,
    rebuild,
    structure_of,
)
from lcgraph.model.structure import stages_named
from lcgraph.support.errors import ModelError, one_or_more

MOST_STEPS_LISTED = 10_000


def scale(
    cycle: CycleLike,
    factor: float | str,
    *,
    kind: str | None = None,
    group: Any = None,
    source: Any = None,
) -> LifeCycle:
    """The life cycle with the whole rate of the chosen arcs multiplied by `factor`.

    The factor acts in an arc's first step. If the arc has ``survival_per_step`` and a duration that
    is a formula or a fraction, it is spread over all steps instead; λ is the same either way.
    Arcs keep their ``via`` and ``max_offspring``. Only the chosen arcs change: scaling survival
    does not scale a fertility that includes it.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    factor : float or str
        A number or an expression. A new parameter's name has no value yet: `solve` finds one,
        and `sweep` or ``with_parameters`` give one.
    kind : {"survival", "fertility", "clonal", "reproduction"}, optional
        Only arcs of this kind. Reproduction is fertility and clonal arcs.
    group : hashable or list, optional
        Only arcs in these groups.
    source : stage, cluster or list, optional
        Only arcs that leave these stages.

    Returns
    -------
    LifeCycle

    Raises
    ------
    ModelError
        If no arc is chosen, or the factor is negative.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> round(lc.solve(lc.scale(cycle, "k", kind="fertility"), "k"), 6)
    0.5
    """
    cycle = as_cycle(cycle)
    value = as_value(factor, "The factor")
    if not isinstance(value, Expression) and not 0 <= value < math.inf:
        raise ModelError(f"The factor is {value}. Give a finite number of 0 or more.")
    structure = structure_of(cycle)
    chosen = np.ones(len(structure.sources), dtype=bool)
    wanted: dict[str, Sequence[Any]] = {}
    if kind is not None:
        wanted["kind"] = kinds_named(cycle, kind)
        chosen &= structure.of_kind(*wanted["kind"])
    if group is not None:
        groups = {at: arc.group for at, arc in structure.detailed.items() if arc.group is not None}
        wanted["group"] = one_or_more(group, dict.fromkeys(groups.values()), "group")
        grouped = [at for at, name in groups.items() if name in wanted["group"]]
        chosen &= np.isin(np.arange(len(chosen)), grouped)
    if source is not None:
        wanted["source"] = stages_named(structure, source)
        chosen &= np.isin(structure.sources, [structure.index[s] for s in wanted["source"]])
    if not chosen.any():
        choice = " and ".join(f"{word} in {list(wanted[word])}" for word in wanted)
        raise ModelError(f"There is no arc to scale{choice and ' with '}{choice}. Choose others.")
    rates, detailed = structure.rates.copy(), dict(structure.detailed)
    if isinstance(value, Expression):
        one_by_one = np.flatnonzero(chosen).tolist()
    else:
        with np.errstate(over="ignore"):
            rates[chosen] *= value
        one_by_one = [position for position in detailed if chosen[position]]
    for position in one_by_one:
        arc = detailed[position] = scaled(structure.arc(position), value)
        rates[position] = math.nan if isinstance(arc.rate, Expression) else arc.rate
    return rebuild(cycle, cycle.stages, structure.columns._replace(rates=rates, detailed=detailed))


def parameterize(cycle: CycleLike) -> LifeCycle:
    """The same life cycle with a parameter for each rate that is a number.

    A bare matrix can then be swept, varied and explored. A parameter is named for its arc's kind
    and stages, as ``survival_young_to_adult``, with a number added if that name is taken. A list
    of rates gets one for each step, and ``survival_per_step`` one for all. Formulas and durations
    stay as they are.

    A reproduction arc with ``via`` becomes those survivals times its parameter, which is then the
    young of each surviving parent. So a change to survival changes fertility with it.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph

    Returns
    -------
    LifeCycle

    Examples
    --------
    >>> graph = nx.DiGraph()
    >>> graph.add_edge("adult", "adult", survival=0.5, fertility=0.75, via="adult")
    >>> cycle = lc.parameterize(graph)
    >>> dict(cycle.parameters)
    {'survival_adult_to_adult': 0.5, 'fertility_adult_to_adult': 1.5}
    >>> cycle.arcs[1].rate
    'survival_adult_to_adult*fertility_adult_to_adult'
    """
    cycle = as_cycle(cycle)
    declared, number_of = cycle.arcs, evaluator(cycle)
    parameters, taken = dict(cycle.parameters), set(parameter_names(cycle))
    spelt = {stage: identifier(stage) for stage in cycle.stages}

    def named(arc: Arc, survival: Value = 1.0, share: float = 1.0) -> Arc:
        """`survival`, whose value is `share`, is factored out of the arc's first step."""
        listed, each = listed_rates(arc), per_step_rate(arc)
        stem = f"{arc.kind}_{spelt[arc.source]}_to_{spelt[arc.target]}"
        rates = list(step_rates(arc) or [arc.rate])
        for step, rate in enumerate(rates):
            if not any(variables(tree_of(rate))):
                name = unused_name(f"{stem}_step_{step + 1}" if listed else stem, taken)
                parameters[name] = (number_of(rate) or 0.0) / (1.0 if step else share)
                rates[step] = multiply([1.0 if step else survival, parameter(name)])
        changed = rates if listed else rates[0]
        return with_rate(arc, changed, arc.duration, per_step=each is not None)

    arcs = [arc if isinstance(arc.via, tuple) and arc.via else named(arc) for arc in declared]
    survivals: dict[tuple[Stage, Stage], list[tuple[Value, Value]]] = {}
    for before, after in zip(declared, arcs, strict=True):
        # In a seasonal graph, one step is a fraction of the year.
        if before.kind == SURVIVAL and 0 < (number_of(before.duration) or 0) <= 1:
            survivals.setdefault((before.source, before.target), []).append(
                (before.rate, after.rate)
            )
    for position, arc in enumerate(declared):
        if isinstance(arc.via, tuple) and arc.via:
            terms = [
                [multiply([weight, rate]) for rate in rates]
                for stage, weight in relative_fertilities(arc).items()
                for rates in survivals.get((arc.source, stage), ())
            ]
            # Survival that is 0 or has no value cannot be divided out.
            if share := number_of(add(term[0] for term in terms)):
                arcs[position] = named(arc, add(term[1] for term in terms), share)
            else:
                arcs[position] = named(arc)
    return rebuild(cycle, cycle.stages, arcs, parameters)


def identifier(name: Hashable) -> str:
    """A stage's or a cluster's name as part of a parameter's."""
    return re.sub(r"\W+", "_", normalise(str(name))).strip("_")


def unused_name(stem: str, taken: set[str]) -> str:
    """`stem`, numbered if it is in `taken`, to which the result is added."""
    name, number = stem, 1
    while name in taken:
        number += 1
        name = f"{stem}_{number}"
    taken.add(name)
    return name


def evaluator(cycle: LifeCycle) -> Callable[[Value], float | None]:
    """A function for a formula's value in this life cycle; None if it lacks an input."""
    given = evaluated(cycle)

    def number_of(value: Value) -> float | None:
        if not isinstance(value, Expression):
            return value
        program = Program({})
        slot = program.compile(value.tree)
        result = program.run({name: given.value_of(name) for name in program.variables})[slot]
        return None if result is None else float(result)

    return number_of


def relative_fertilities(arc: Arc) -> dict[Stage, Value]:
    """The stages of the arc's `via`, each with its relative fertility; empty if it names none."""
    if not isinstance(arc.via, tuple):
        return {}
    return dict(zip(arc.via, via_fertilities(arc) or [1.0] * len(arc.via), strict=True))


def declared_via(arc: Arc) -> Via:
    """The arc's `via` in the form that `with_via` takes."""
    return arc.via if via_fertilities(arc) is None else relative_fertilities(arc)


def with_via_mapped(arc: Arc, successors: Callable[[Stage], Iterable[Stage]]) -> Arc:
    """The arc with each stage of its `via` replaced by the stages that it becomes."""
    if not isinstance(arc.via, tuple):
        return arc
    mapped = {
        new: weight for old, weight in relative_fertilities(arc).items() for new in successors(old)
    }
    return with_via(arc, list(mapped) if via_fertilities(arc) is None else mapped)


def can_list(arc: Arc) -> bool:
    """Whether the arc can be written with a rate for each of its steps."""
    short = type(arc.duration) is int and 0 < arc.duration <= MOST_STEPS_LISTED
    return short or listed_rates(arc) is not None


def with_rate(
    arc: Arc, rate: Value | Sequence[Value], duration: Value, *, per_step: bool = False
) -> Arc:
    """The arc with another rate and duration, and all its other attributes."""
    return make_arc(
        arc.source,
        arc.target,
        arc.kind,
        rate,
        duration,
        per_step=per_step,
        label=arc.label,
        group=arc.group,
        extras=extra_attributes(arc),
        via=declared_via(arc),
        max_offspring=arc.max_offspring,
    )


def with_legs(arc: Arc, rates: Sequence[Value]) -> Arc:
    """The arc with these one-step legs, declared in the shortest way."""
    if all(rate == 1 for rate in rates[1:]):
        return with_rate(arc, rates[0], len(rates))
    if arc.kind == SURVIVAL and all(rate == rates[0] for rate in rates):
        return with_rate(arc, rates[0], len(rates), per_step=True)
    return with_rate(arc, rates, len(rates))


def scaled(arc: Arc, factor: Value) -> Arc:
    """The arc with its whole rate times `factor`: in its first step, or else spread over all."""
    if factor == 1:
        return arc
    each = per_step_rate(arc)
    if not step_rates(arc) or arc.duration == 0:
        return with_rate(arc, multiply([factor, arc.rate]), arc.duration)
    if each is None or can_list(arc):
        opening, *later = legs(arc, int(arc.duration))
        return with_legs(arc, [multiply([factor, opening]), *later])
    # With 1/d, a duration that is later set to 0 would lose the factor; d/d² is refused then.
    steps = arc.duration
    share = divide(steps, power(steps, 2.0)) if isinstance(steps, Expression) else 1 / steps
    return with_rate(arc, multiply([each, power(factor, share)]), steps, per_step=True)


def mixed(weighted: Sequence[tuple[float, Arc]], total: float) -> list[Arc]:
    """Σ weight × arc / total, for arcs of one source, target, kind and duration.

    Arcs whose later steps differ stay parallel, since they share no waypoints. The result has the
    `via` on which the arcs agree, or else "?", and the largest `max_offspring` if all have one.
    """
    alike: dict[Hashable, list[tuple[float, Arc]]] = {}
    for weight, arc in weighted:
        alike.setdefault(_later_steps(arc), []).append((weight, arc))
    return [
        _with_common_breeding(_summed(members, total), [arc for _, arc in members])
        for members in alike.values()
    ]


def _with_common_breeding(mean: Arc, arcs: list[Arc]) -> Arc:
    if any(
        arc.via == UNKNOWN_VIA or relative_fertilities(arc) != relative_fertilities(mean)
        for arc in arcs
    ):
        mean = with_via(mean, UNKNOWN_VIA)
    limits = [arc.max_offspring for arc in arcs if arc.max_offspring is not None]
    most = max(limits) if len(limits) == len(arcs) else None
    return mean if most == mean.max_offspring else replace(mean, max_offspring=most)


def _later_steps(arc: Arc) -> Hashable:
    listed, each = listed_rates(arc), per_step_rate(arc)
    if listed is not None:
        return tuple(map(tree_of, listed[1:]))
    return None if each is None or arc.duration == 1 else tree_of(each)


def _summed(members: list[tuple[float, Arc]], total: float) -> Arc:
    arc = members[0][1]
    if _later_steps(arc) is None:
        rate = weighted_sum([(weight, member.rate) for weight, member in members], total)
        return with_rate(arc, rate, arc.duration)
    if (listed := listed_rates(arc)) is None:
        return scaled(arc, math.fsum(weight for weight, _ in members) / total)
    openings = [(weight, step_rates(member)[0]) for weight, member in members]
    return with_rate(arc, [weighted_sum(openings, total), *listed[1:]], arc.duration)


def weighted_sum(terms: Iterable[tuple[float, Value]], total: float) -> Value:
    """Σ weight × value / total, with the terms that differ only by a number gathered."""
    amounts: dict[Node, list[float]] = {}
    for weight, value in terms:
        number, rest = _number_and_rest(tree_of(value))
        amounts.setdefault(rest, []).append(weight * number)
    return add(_times(math.fsum(parts) / total, rest) for rest, parts in amounts.items())


def _times(number: float, rest: Node) -> Value:
    if number and isinstance(rest, Product) and rest.factors[0] == (1, Number(1.0)):
        return from_tree(Product(((1, Number(number)), *rest.factors[1:])))
    return multiply([number, from_tree(rest)])


def _number_and_rest(tree: Node) -> tuple[float, Node]:
    number, rest = 1.0, []
    for sign, factor in factors_of(tree):
        if sign > 0 and isinstance(factor, Number):
            number *= factor.value
        else:
            rest.append((sign, factor))
    if not rest or rest[0][0] < 0:
        rest.insert(0, (1, Number(1.0)))
    return number, rest[0][1] if len(rest) == 1 else Product(tuple(rest))
