"""Splitting stages by age, so that nobody lives for ever."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from numbers import Real

import numpy as np
from scipy import sparse

from lcgraph.compiler.cohorts import Cohort, steps_until
from lcgraph.compiler.composition import cluster_attributes, clusters_of
from lcgraph.compiler.expansion import in_whole_steps, with_durations_frozen
from lcgraph.compiler.rewriting import with_via_mapped
from lcgraph.expressions.expression import Value, substitute
from lcgraph.expressions.syntax import Count, Node, Number, normalise, number_text
from lcgraph.model.arc import REPRODUCTION, UNKNOWN_VIA, Arc, with_values, with_via
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    assemble,
    structure_of,
)
from lcgraph.model.structure import require_kinds
from lcgraph.model.survival import survival_subgraph
from lcgraph.solver.graph import solve_linear
from lcgraph.support.batch import Floats
from lcgraph.support.errors import LimitError, ModelError, UndefinedError
from lcgraph.support.limits import MAX_EXPANDED_STAGES, ROUNDING

# A stage by its steps since birth and its position.
_Aged = tuple[int, int]


def truncate(
    cycle: CycleLike, max_age: float | None = None, *, tolerance: float = 0.01
) -> LifeCycle:
    """The life cycle with each stage split by age, as ``"adult@7"``, up to `max_age`.

    A self-loop lets a few live for ever, which can inflate generation times far more than λ
    [1]_. Here those of `max_age` still reproduce, but do not survive. Ages
    count from ``newborn_age``, and only those that newborns can reach are kept. Each arc keeps its
    ``group`` or gets its origin as one, so ``arc_sensitivity(by="group")`` compares the two forms.
    An arc of several steps that would arrive after `max_age` is left out whole; to follow those
    on it until then, `expand` first.

    Stages keep their clusters. A ``via`` names stages of the next age, and is empty at the last.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    max_age : float, optional
        By default, the age by which all but `tolerance` of those who reach breeding have died.
    tolerance : float, default 0.01

    Returns
    -------
    LifeCycle

    Raises
    ------
    UndefinedError
        Without kinds, reproduction or whole durations; or if `max_age` is needed but nobody
        breeds, or too many never die.
    LimitError
        Past 1,000,000 stages.

    References
    ----------
    .. [1] McDonald & Caswell (1993), Current Ornithology 10.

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
    return with_durations_frozen(cycle, _split_by_age(whole, last))


def _split_by_age(cycle: LifeCycle, last: int) -> LifeCycle:
    """The stages that newborns reach within `last` steps, each at every age that they do."""
    structure = structure_of(cycle)
    reached = _reached_ages(cycle, last)
    if not reached:
        raise ModelError(
            f"Every newborn arrives older than max_age={structure.newborn_age + last:g}. "
            "Give a later one."
        )
    names = {
        (age, at): f"{cycle.stages[at]}@{number_text(structure.newborn_age + age)}"
        for age, at in reached
    }
    recount = _recounting(cycle, names)
    exits: list[list[Arc]] = [[] for _ in cycle.stages]
    for arc in cycle.arcs:
        exits[structure.index[arc.source]].append(with_values(_grouped(arc), recount))

    def aged(arc: Arc, age: int) -> Iterator[Arc]:
        arrival = int(arc.duration) + (-1 if arc.kind in REPRODUCTION else age)
        if arrival > last:
            return
        if isinstance(arc.via, tuple):
            older = {stage: names.get((age + 1, structure.index[stage])) for stage in arc.via}
            if age < last and None in older.values():
                arc = with_via(arc, UNKNOWN_VIA)
            arc = with_via_mapped(arc, lambda stage: [older[stage]] if age < last else [])
        source = names[age, structure.index[arc.source]]
        yield replace(arc, source=source, target=names[arrival, structure.index[arc.target]])

    inherited = [cluster_attributes(clusters_of(structure, stage)) for stage in cycle.stages]
    return assemble(
        names.values(),
        [copy for age, at in names for arc in exits[at] for copy in aged(arc, age)],
        {name: recount(value) for name, value in cycle.parameters.items()},
        stage_attributes={name: inherited[at] for (_, at), name in names.items()},
        graph_attributes=structure.graph_attributes,
    )


def _grouped(arc: Arc) -> Arc:
    if arc.group is not None:
        return arc
    steps = "" if arc.duration == 1 else f", {arc.duration} steps"
    return replace(arc, group=f"{arc.source} → {arc.target} ({arc.kind}{steps})")


def _reached_ages(cycle: LifeCycle, last: int) -> list[_Aged]:
    """Each age and stage that newborns reach, youngest first.

    The stages that lie ahead of each age come to repeat. Once they do (found by Brent's method),
    the size of the result is known, so one past the limit is refused without being built.
    """
    index = structure_of(cycle).index
    moves: list[set[_Aged]] = [set() for _ in cycle.stages]
    ahead: dict[int, set[int]] = defaultdict(set)
    for arc in cycle.arcs:
        if arc.kind in REPRODUCTION:
            ahead[int(arc.duration) - 1].add(index[arc.target])
        else:
            moves[index[arc.source]].add((int(arc.duration), index[arc.target]))
    ages, reached = sorted(ahead), list[_Aged]()
    mark: tuple[int, int, dict[int, set[int]]] | None = (-1, 0, {})
    while ages and (age := heapq.heappop(ages)) <= last:
        if mark is not None:
            then, counted, pattern = mark
            if len(pattern) == len(ahead) and all(
                ahead.get(age + steps) == stages for steps, stages in pattern.items()
            ):
                periods, mark = (last - age) // (age - then), None
                if len(reached) + periods * (len(reached) - counted) > MAX_EXPANDED_STAGES:
                    raise _too_many(last)
            elif age > 2 * then:
                mark = age, len(reached), {later - age: set(s) for later, s in ahead.items()}
        for at in sorted(ahead.pop(age)):
            reached.append((age, at))
            for steps, target in moves[at]:
                if age + steps not in ahead:
                    heapq.heappush(ages, age + steps)
                ahead[age + steps].add(target)
        if len(reached) > MAX_EXPANDED_STAGES:
            raise _too_many(last)
    return reached


def _too_many(last: int) -> LimitError:
    return LimitError(
        f"Splitting by {last + 1:,} ages gives more than {MAX_EXPANDED_STAGES:,} stages, which is "
        "the limit. Give a lower max_age, or a larger tolerance."
    )


def _recounting(cycle: LifeCycle, names: dict[_Aged, str]) -> Callable[[Value], Value]:
    """A function that rewrites the head counts in a formula, so that each counts all ages."""
    structure = structure_of(cycle)
    spelt = [normalise(str(stage)) for stage in cycle.stages]
    successors: dict[str, list[str]] = {name: [] for name in spelt}
    for (_, at), name in names.items():
        successors[spelt[at]].append(normalise(name))
    for at in {at for _, at in names}:
        for cluster in clusters_of(structure, cycle.stages[at]):
            successors.setdefault(normalise(str(cluster)), [normalise(str(cluster))])

    def recounted(leaf: Node) -> Node:
        if not isinstance(leaf, Count) or not leaf.stages:
            return leaf
        counted = tuple(new for name in leaf.stages for new in successors.get(name, ()))
        return Count(counted) if counted else Number(0.0)

    return lambda value: substitute(value, recounted)


def _steps_until_few_are_left(cycle: LifeCycle, tolerance: float) -> int:
    """The steps after which all but `tolerance` of those who ever breed have died."""
    cohort = Cohort(cycle, None, "The default max_age")
    breeds = (cohort.fecundity > 0).astype(float)
    chance = _chance_to_breed(cohort, breeds)
    if not (reaching := float(chance @ cohort.counts)) > 0:
        raise UndefinedError("No newborn reaches breeding, so there is no default. Give max_age.")
    # Two copies of the stages: those who will breed but have not yet, and those who have.
    not_yet, starts = sparse.diags_array(1 - breeds), sparse.diags_array(breeds)
    inverse = np.divide(1, chance, out=np.zeros(len(chance)), where=chance > 0)
    conditional = sparse.diags_array(chance) @ cohort.survival @ sparse.diags_array(inverse)
    layers = sparse.block_array(
        [
            [not_yet @ conditional @ not_yet, None],
            [starts @ conditional @ not_yet, cohort.survival],
        ],
        format="csr",
    )
    counts = np.concatenate([cohort.counts * chance * (1 - breeds), cohort.counts * breeds])
    steps = steps_until(layers, counts / reaching, tolerance, immortal=bool(cohort.immortal))
    if math.isinf(steps):
        raise UndefinedError(
            f"More than {tolerance:g} of those who breed never die, so there is no default. "
            "Give max_age."
        )
    return int(steps)


def _chance_to_breed(cohort: Cohort, breeds: Floats) -> Floats:
    """The chance to reach a breeding stage from each of a cohort's stages."""
    arcs = survival_subgraph(cohort.graph).with_stages(cohort.stages)
    arcs = arcs.with_arcs(breeds[arcs.sources] == 0)
    # Stages that never lead to breeding are left out, because nobody may ever die in them.
    leading = list(arcs.reach(np.flatnonzero(breeds).tolist(), backwards=True))
    on_the_way = cohort.graph.on(arcs.with_arcs(np.isin(arcs.targets, leading)))
    if not on_the_way.eliminate().least_pivot() > 0:
        raise UndefinedError(
            "Survival before breeding adds up to more than 1, so there is no default. Give max_age."
        )
    return solve_linear(on_the_way, breeds, transposed=True)
