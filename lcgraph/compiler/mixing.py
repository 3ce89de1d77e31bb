"""Arcs times a factor, and weighted sums of arcs, with rates kept as expressions."""

import math
from collections.abc import Hashable, Iterable, Sequence

from lcgraph.expressions.expression import (
    Expression,
    Value,
    add,
    divide,
    from_tree,
    multiply,
    power,
    tree_of,
)
from lcgraph.expressions.syntax import Node, Number, Product, factors_of
from lcgraph.model.arc import (
    SURVIVAL,
    Arc,
    extra_attributes,
    legs,
    listed_rates,
    make_arc,
    per_step_rate,
    step_rates,
)

MOST_STEPS_LISTED = 10_000


def can_list(arc: Arc) -> bool:
    """Whether the arc can be written with a rate for each of its steps."""
    short = type(arc.duration) is int and 0 < arc.duration <= MOST_STEPS_LISTED
    return short or listed_rates(arc) is not None


def with_rate(
    arc: Arc, rate: Value | Sequence[Value], duration: Value, *, per_step: bool = False
) -> Arc:
    """Another rate and duration between the same stages, under the same kind and names."""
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

    Arcs whose later steps differ stay parallel, since they share no waypoints.
    """
    alike: dict[Hashable, list[tuple[float, Arc]]] = {}
    for weight, arc in weighted:
        alike.setdefault(_later_steps(arc), []).append((weight, arc))
    return [_summed(members, total) for members in alike.values()]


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
