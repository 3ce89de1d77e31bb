"""Splitting stages by age, so that nobody lives for ever."""

import heapq
import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Real

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve

from lcgraph.compiler.cohorts import Cohort, steps_until
from lcgraph.compiler.expansion import in_whole_steps, with_durations_frozen
from lcgraph.core.numbers import require_kinds
from lcgraph.expressions.expression import Value, substitute
from lcgraph.expressions.parser import normalise
from lcgraph.expressions.syntax import Count, Node, Number, number_text
from lcgraph.model.arc import REPRODUCTION, Arc, Stage, with_values
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    assemble,
    evaluated,
    structure_of,
)
from lcgraph.support.errors import LimitError, ModelError, UndefinedError
from lcgraph.support.limits import MAX_EXPANDED_STAGES, ROUNDING

# A stage by its steps since birth and its position.
_Aged = tuple[int, int]


def truncate(
    cycle: CycleLike, max_age: float | None = None, *, tolerance: float = 0.01
) -> LifeCycle:
    """The life cycle with each stage split by age, as ``"adult@7"``, up to `max_age`.

    A self-loop lets a few live for ever, which can inflate generation times far more than λ
    (McDonald & Caswell 1993). Here those of `max_age` still reproduce, but do not survive. Ages
    count from ``newborn_age``, and only those that newborns can reach are kept. Each arc keeps its
    ``group`` or gets its origin as one, so ``arc_sensitivity(by="group")`` compares the two forms.
    An arc of several steps that would arrive after `max_age` is left out whole; to follow those
    on it until then, `expand` first.

    Parameters
    ----------
    max_age
        By default, the age by which all but `tolerance` of those who reach breeding have died.

    Raises
    ------
    UndefinedError
        Without kinds, reproduction or whole durations; or if `max_age` is needed but nobody
        breeds, or too many never die.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]", stages=["j", "a"])
    >>> lc.truncate(cycle, 3).stages
    ('j@0', 'a@1', 'a@2', 'a@3')
    """
    cycle = as_cycle(cycle)
    require_kinds(structure_of(cycle), "Splitting stages by age")
    whole, first_age = in_whole_steps(cycle), structure_of(cycle).newborn_age
    if not any(arc.kind in REPRODUCTION for arc in whole.arcs):
        raise UndefinedError("Nobody is born, so nobody has an age. Declare a fertility arc.")
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < 1:
        raise ModelError(f"tolerance is {tolerance!r}. Give a share between 0 and 1.")
    if max_age is None:
        last = _steps_until_few_are_left(cycle, tolerance)
    elif isinstance(max_age, Real) and first_age <= float(max_age) < math.inf:
        last = math.floor(max_age - first_age + ROUNDING)
    else:
        raise ModelError(f"max_age is {max_age!r}. Give an age of {first_age:g} or more.")
    links = _aged_arcs(whole, last)
    if not links:
        raise ModelError(f"Every newborn arrives older than max_age={max_age}. Give a later one.")
    names = {(age, at): f"{whole.stages[at]}@{number_text(first_age + age)}" for age, at in links}
    recount = _recounting(whole, names)
    originals = {id(arc): with_values(_grouped(arc), recount) for arc in whole.arcs}
    arcs = [
        replace(originals[id(arc)], source=names[source], target=names[target])
        for source, exits in links.items()
        for arc, target in exits
    ]
    parameters = {name: recount(value) for name, value in cycle.parameters.items()}
    split = assemble(
        names.values(), arcs, parameters, graph_attributes=structure_of(cycle).graph_attributes
    )
    return with_durations_frozen(cycle, split)


def _grouped(arc: Arc) -> Arc:
    if arc.group is not None:
        return arc
    steps = "" if arc.duration == 1 else f", {arc.duration} steps"
    return replace(arc, group=f"{arc.source} → {arc.target} ({arc.kind}{steps})")


def _aged_arcs(cycle: LifeCycle, last: int) -> dict[_Aged, list[tuple[Arc, _Aged]]]:
    """The exits of each stage and age that newborns reach, youngest first."""
    structure = structure_of(cycle)
    exits: list[list[tuple[Arc, int, int]]] = [[] for _ in cycle.stages]
    for arc, source, target in zip(cycle.arcs, structure.sources, structure.targets, strict=True):
        exits[source].append((arc, target, int(arc.duration)))
    born = {(d - 1, to) for own in exits for arc, to, d in own if arc.kind in REPRODUCTION}
    _refuse_endless(cycle, last)
    pending = sorted(start for start in born if start[0] <= last)
    seen, links = set(pending), {}
    while pending:
        age, at = here = heapq.heappop(pending)
        onward = [
            (arc, (steps - 1 if arc.kind in REPRODUCTION else age + steps, target))
            for arc, target, steps in exits[at]
        ]
        links[here] = [link for link in onward if link[1][0] <= last]
        for _, there in links[here]:
            if there not in seen:
                seen.add(there)
                heapq.heappush(pending, there)
        if len(seen) > MAX_EXPANDED_STAGES:
            raise _too_many(last)
    return links


def _refuse_endless(cycle: LifeCycle, last: int) -> None:
    """Tell at once if a survival loop that newborns reach makes too many ages by itself."""
    if last <= MAX_EXPANDED_STAGES:
        return
    survival: nx.DiGraph[Stage] = nx.DiGraph()
    survival.add_nodes_from(cycle.stages)
    moves = [arc for arc in cycle.arcs if arc.kind not in REPRODUCTION]
    survival.add_edges_from((arc.source, arc.target, {"steps": arc.duration}) for arc in moves)
    try:
        loop = nx.find_cycle(survival, [a.target for a in cycle.arcs if a.kind in REPRODUCTION])
    except nx.NetworkXNoCycle:
        return
    if last * len(loop) > MAX_EXPANDED_STAGES * sum(survival.edges[e]["steps"] for e in loop):
        raise _too_many(last)


def _too_many(last: int) -> LimitError:
    return LimitError(
        f"Splitting by {last + 1:,} ages gives more than {MAX_EXPANDED_STAGES:,} stages, which is "
        "the limit. Give a lower max_age, or a larger tolerance."
    )


def _recounting(cycle: LifeCycle, names: dict[_Aged, str]) -> Callable[[Value], Value]:
    """What makes a count of stages count all their ages."""
    counts: dict[Node, Node] = {}
    for count, positions in evaluated(cycle).formulas.counts.items():
        ages = tuple(normalise(name) for (_, at), name in names.items() if at in positions)
        if count.stages:
            counts[count] = Count(ages) if ages else Number(0.0)
    return lambda value: substitute(value, lambda leaf: counts.get(leaf, leaf))


def _steps_until_few_are_left(cycle: LifeCycle, tolerance: float) -> int:
    """Follow only those who breed in the end, weighting the others by their chance to."""
    cohort = Cohort(cycle, None, "The default max_age")
    survival, breeds = cohort.survival.tocsr(), (cohort.fecundity > 0).astype(float)
    size = len(breeds)
    waiting = survival @ sparse.diags_array(1 - breeds)
    back = sparse.block_array(
        [[waiting, None], [sparse.csr_array(breeds[None]), sparse.csr_array((1, 1))]]
    )
    back = sparse.csr_array(back)
    back.eliminate_zeros()
    hopeful = breadth_first_order(back, size, return_predecessors=False)[1:]
    chance = np.zeros(size)
    if len(hopeful):
        system = sparse.eye_array(len(hopeful)) - waiting[hopeful][:, hopeful].T
        chance[hopeful] = spsolve(sparse.csc_array(system), breeds[hopeful])
    reaching = float(chance @ cohort.counts)
    if not reaching > 0 or (chance < 0).any():
        raise UndefinedError("No newborn reaches breeding, so there is no default. Give max_age.")
    inverse = np.divide(1, chance, out=np.zeros(size), where=chance > 0)
    onward = sparse.diags_array(chance) @ waiting @ sparse.diags_array(inverse)
    stays, starts = sparse.diags_array(1 - breeds), sparse.diags_array(breeds)
    layers = sparse.block_array([[stays @ onward, None], [starts @ onward, survival]], format="csr")
    counts = np.concatenate([cohort.counts * chance * (1 - breeds), cohort.counts * breeds])
    steps = steps_until(layers, counts / reaching, tolerance, immortal=bool(cohort.immortal))
    if math.isinf(steps):
        raise UndefinedError(
            f"More than {tolerance:g} of those who breed never die, so there is no default. "
            "Give max_age."
        )
    return int(steps)
