"""The mean of several life cycles."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import accumulate, pairwise
from operator import mul
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.compiler.alignment import aligned_arcs, in_order_of, read_cycles
from lcgraph.compiler.rewriting import can_list, declared_via, mixed, with_legs, with_rate
from lcgraph.expressions.expression import Expression, Value, substitute, tree_of
from lcgraph.expressions.program import Program
from lcgraph.expressions.syntax import Name, Node, variables
from lcgraph.model.arc import KINDS, Arc, legs, listed_rates, per_step_rate, with_values
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    assemble,
    evaluated,
    parameter_names,
    structure_of,
)
from lcgraph.model.structure import Columns, has_kinds
from lcgraph.support.errors import ModelError


def mean_cycle(
    cycles: Iterable[CycleLike] | Mapping[Any, CycleLike],
    weights: Sequence[float] | Mapping[Any, float] | None = None,
) -> LifeCycle:
    """The arc-by-arc mean of life cycles, such as those of several years or sites.

    Stages are matched by name, and come in the order of the first life cycle. Arcs are matched by
    source, target, kind and duration, and one that a life cycle lacks counts as 0 there. It is
    whole rates that are averaged, not parameters: a parameter stays in the result only if it is
    the same in every life cycle that has it.

    Parameters
    ----------
    cycles : sequence or mapping of LifeCycle
    weights : sequence or mapping of float, optional
        A number from 0 for each, in any unit; equal by default. For a mapping of life cycles they
        may be a mapping with the same keys.

    Returns
    -------
    LifeCycle
        An arc keeps the ``via`` on which the life cycles agree, and has ``"?"`` where they differ.
        Its ``max_offspring`` is the largest of theirs, if each gives one.

    Raises
    ------
    ModelError
        If the life cycles differ in their stages or ``newborn_age``, if only some know their arcs'
        kinds, or if the weights do not fit.

    Examples
    --------
    >>> years = [lc.from_matrix("[0 2; .5 .5]"), lc.from_matrix("[0 4; .25 0]")]
    >>> lc.matrix(lc.mean_cycle(years)).to_numpy().tolist()
    [[0.0, 3.0], [0.375, 0.25]]
    """
    found = read_cycles(cycles)
    amounts = _read_weights(in_order_of(cycles, weights, "weights"), len(found))
    _require_comparable(found)
    shared = _shared_parameters(found)
    arcs = _mean_of_matrices(found, amounts) or _mean_of_arcs(found, amounts, shared)
    first = structure_of(found[0])
    attributes = dict(first.graph_attributes)
    if len({cycle.name for cycle in found}) > 1:
        attributes.pop("name", None)
    return assemble(
        first.stages,
        arcs,
        {name: value for name, value in shared.items() if value is not None},
        stage_attributes=first.stage_attributes,
        graph_attributes=attributes,
    )


def _mean_of_arcs(
    cycles: list[LifeCycle], weights: list[float], shared: Mapping[str, Value | None]
) -> list[Arc]:
    written = [_written_out(cycle, shared) for cycle in cycles]
    arcs = []
    for row in aligned_arcs(cycles):
        members = [
            (weight, own[position])
            for weight, own, position in zip(weights, written, row, strict=True)
            if position is not None and weight > 0
        ]
        arcs += _mean_arcs(members, math.fsum(weights)) if members else []
    return arcs


def _mean_of_matrices(cycles: list[LifeCycle], weights: list[float]) -> Columns | None:
    """The same without an object for each arc; None unless all are plain matrices of numbers."""
    first, structures = structure_of(cycles[0]), [structure_of(cycle) for cycle in cycles]
    shape = len(first.stages), len(first.stages), len(KINDS)
    cells = []
    for own in structures:
        moved = np.array([first.index[stage] for stage in own.stages])
        cells.append(
            np.ravel_multi_index((moved[own.sources], moved[own.targets], own.kinds), shape)
        )
        if own.detailed or (own.durations != 1).any() or not pd.Index(cells[-1]).is_unique:
            return None
    arc_of, distinct = pd.factorize(np.concatenate(cells))
    by_arc = np.repeat(weights, [len(own) for own in cells])
    totals = np.bincount(arc_of, by_arc * np.concatenate([own.rates for own in structures]))
    kept = np.bincount(arc_of, by_arc) > 0
    sources, targets, kinds = np.unravel_index(distinct[kept], shape)
    rates = totals[kept] / math.fsum(weights)
    return Columns(sources, targets, kinds.astype(np.int8), rates, np.ones(len(rates)), {})


def _read_weights(weights: Any, count: int) -> list[float]:
    if weights is None:
        return [1.0] * count
    try:
        amounts = np.array(list(weights), dtype=float)
    except (TypeError, ValueError):
        amounts = np.array([])
    if amounts.shape != (count,) or not (amounts.min() >= 0 and 0 < amounts.max() < math.inf):
        raise ModelError(
            f"weights is {weights!r:.80}. Give {count} finite numbers, one for each life cycle: "
            "none negative, and not all 0."
        )
    return [float(amount) for amount in amounts / amounts.max()]


def _require_comparable(cycles: list[LifeCycle]) -> None:
    first = structure_of(cycles[0])
    for number, other in enumerate(map(structure_of, cycles), 1):
        if other.newborn_age != first.newborn_age:
            raise ModelError(
                f"newborn_age is {first.newborn_age} in life cycle 1 but {other.newborn_age} in "
                f"life cycle {number}, so their rates mean different things. Use one census time."
            )
        if has_kinds(other) != has_kinds(first):
            raise ModelError(
                f"Only one of life cycles 1 and {number} knows the kinds of its arcs, so the arcs "
                "cannot be matched. Declare kinds in all of them, or in none."
            )


def _shared_parameters(cycles: list[LifeCycle]) -> dict[str, Value | None]:
    """The parameters that mean the same wherever they stand; None for one with no value."""
    meanings: dict[str, set[Value | None]] = {}
    for cycle in cycles:
        for name in parameter_names(cycle):
            meanings.setdefault(name, set()).add(cycle.parameters.get(name))
    shared = {name: next(iter(values)) for name, values in meanings.items() if len(values) == 1}
    for number, cycle in enumerate(cycles, 1):
        formulas = evaluated(cycle).formulas
        for name in formulas.used:
            if name not in shared and name not in cycle.parameters:
                raise ModelError(
                    f"The parameter {name!r} has no value in life cycle {number}, but has one in "
                    "another. Give it a value in all, or in none."
                )
        for name, formula in formulas.derived.items():
            if any(isinstance(n, str) and n not in shared for n in formulas.needs([formula])):
                shared.pop(name, None)
    return shared


def _written_out(cycle: LifeCycle, shared: Mapping[str, Value | None]) -> list[Arc]:
    """The arcs, with the number or formula of each parameter that is not shared written in."""

    @cache
    def meaning(leaf: Node) -> Node:
        if isinstance(leaf, Name) and leaf.name not in shared:
            return tree_of(written(cycle.parameters[leaf.name]))
        return leaf

    def written(value: Value) -> Value:
        value = substitute(value, meaning)
        if not isinstance(value, Expression) or any(variables(value.tree)):
            return value
        program = Program({})
        slot = program.compile(value.tree)
        return float(program.run({})[slot])

    def checked(value: Value) -> Value:
        value = written(value)
        return value if isinstance(value, Expression) else max(value, 0.0)  # As in 1 - 0.9 - 0.1.

    return [_redeclared(with_values(arc, checked)) for arc in cycle.arcs]


def _redeclared(arc: Arc) -> Arc:
    each = per_step_rate(arc)
    rate = listed_rates(arc) or (arc.rate if each is None else each)
    return with_rate(arc, rate, arc.duration, per_step=each is not None)


def _mean_arcs(members: list[tuple[float, Arc]], total: float) -> list[Arc]:
    first = members[0][1]
    if any(arc.duration != first.duration for _, arc in members):
        # Equal at present, but by different formulas: each must follow its own.
        return [arc for member in members for arc in mixed([member], total)]
    arcs = mixed(members, total)
    if len(arcs) > 1 and all(can_list(arc) and isinstance(arc.rate, float) for arc in arcs):
        arcs = _pooled(arcs)
    if any(arc.label != first.label for _, arc in members):
        arcs = [replace(arc, label=None) for arc in arcs]
    return arcs


def _pooled(arcs: list[Arc]) -> list[Arc]:
    """One arc that has as many under way after each step as these parallel ones together."""
    steps = [legs(arc, int(arc.duration)) for arc in arcs]
    if any(isinstance(rate, Expression) for rates in steps for rate in rates):
        return arcs
    breeding = [(declared_via(arc), arc.max_offspring) for arc in arcs]
    if breeding.count(breeding[0]) < len(arcs):
        return arcs
    under_way = np.sum([list(accumulate(rates, mul)) for rates in steps], axis=0).tolist()
    if not under_way[-1]:
        return arcs
    return [with_legs(arcs[0], [now / before for before, now in pairwise([1.0, *under_way])])]
