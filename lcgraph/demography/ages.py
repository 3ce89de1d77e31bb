"""Age-specific traits of a cohort: its life table, maturity and longevity."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.compiler.cohorts import Cohort, steps_until
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, numeric_graph, structure_of
from lcgraph.model.survival import breeding_stages, lasting_components, survival_subgraph
from lcgraph.solver.graph import solve_linear
from lcgraph.solver.solution import out_of_range, solution
from lcgraph.support.errors import LimitError, ModelError, UndefinedError
from lcgraph.support.limits import MAX_EXPANDED_STAGES

_NEGLIGIBLE = 1e-12
_NEAR_UNDERFLOW = 1e-280


def life_table(cycle: CycleLike, *, start: Any = None, max_age: int | None = None) -> pd.DataFrame:
    """Survivorship ``lx`` and offspring per survivor ``mx`` of a cohort, by ``age_class`` 1, 2, ….

    The cohort is whole in class 1. With the default start, Σ lx·mx·λ^−age_class = 1, and with one
    kind of newborn Σ lx·mx = R0. Where nobody is left, ``mx`` is 0.

    Parameters
    ----------
    start
        A stage, or a mixture as ``{stage: share}``. By default, the newborns of the stable
        population, who start on a waypoint if their reproduction arc takes several steps.
    max_age
        The last age class. By default the table goes on until the rest adds nothing to either sum,
        or ``lx`` is too small for a float.

    Raises
    ------
    UndefinedError
        If there are no newborns to start from, or some never die and there is no `max_age`.
    LimitError
        Past 1,000,000 age classes.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> lc.life_table(cycle, max_age=3).to_dict("list")
    {'lx': [1.0, 0.5, 0.25], 'mx': [0.0, 2.0, 2.0]}
    """
    cycle = as_cycle(cycle)
    if max_age is not None and not (_is_number(max_age) and max_age >= 1 and max_age % 1 == 0):
        raise ModelError(f"max_age is {max_age!r}. Give a whole number, 1 or more.")
    cohort = Cohort(cycle, start, "A life table")
    classes = _classes_that_matter(cycle, cohort) if max_age is None else max_age
    if classes > MAX_EXPANDED_STAGES:
        raise LimitError(
            f"The life table would have {classes:,.0f} age classes, and the limit is "
            f"{MAX_EXPANDED_STAGES:,}. Give a lower max_age, or use a longer time step."
        )
    lx, mx = np.zeros(int(classes)), np.zeros(int(classes))
    mixture, alive = cohort.counts, 1.0
    for row in range(len(lx)):
        lx[row], mx[row] = alive, cohort.fecundity @ mixture
        mixture = cohort.survival @ mixture
        if not (surviving := float(mixture.sum())):
            break
        mixture, alive = mixture / surviving, alive * surviving
    if lx[-1] == math.inf:
        raise out_of_range()
    return pd.DataFrame({"lx": lx, "mx": mx}, index=pd.RangeIndex(1, len(lx) + 1, name="age_class"))


def _classes_that_matter(cycle: LifeCycle, cohort: Cohort) -> float:
    if cohort.immortal:
        raise UndefinedError(
            f"Some individuals in {cohort.numbers.names(cohort.immortal)} never die, so the life "
            "table has no end. Give max_age."
        )

    def lasts(discount: float, level: float) -> float:
        survival = cohort.survival / discount
        return steps_until(survival, cohort.counts, level, immortal=discount < 1)

    # Offspring are what is summed, so the more fertile the survivors, the fewer of them matter.
    level = _NEGLIGIBLE / max(1.0, cohort.fecundity.max())
    classes, rate = lasts(1.0, level), solution(numeric_graph(cycle)).root
    # In a shrinking population the old weigh more than their numbers, unless they set λ alone.
    if 0 < rate < 1 and (discounted := lasts(rate, level)) < math.inf:
        return max(classes, min(discounted, lasts(1.0, _NEAR_UNDERFLOW)))
    return classes


def age_at_maturity(cycle: CycleLike, *, start: Any = None) -> float:
    """The mean age on first entering a stage that reproduces, among those who ever do.

    The cohort starts at the graph's ``newborn_age``; `start` is as in `life_table`.

    Raises
    ------
    UndefinedError
        If none of the cohort reaches such a stage, or there are no newborns to start from.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[.5 0; .2 .8]", fertility="[0 2; 0 0]")
    >>> round(lc.age_at_maturity(cycle), 6)
    2.0
    """
    cycle = as_cycle(cycle)
    cohort = Cohort(cycle, start, "The age at maturity")
    given, survival = cohort.numbers, survival_subgraph(cohort.numbers)
    mature = breeding_stages(given)
    counts = np.zeros(len(survival.stages))
    counts[cohort.stages] = cohort.counts
    growing = survival.with_arcs(~np.isin(survival.sources, list(mature)))
    route = growing.reach(np.flatnonzero(counts).tolist()) & growing.reach(mature, backwards=True)
    if not route:
        raise UndefinedError(
            "None of the cohort ever reaches a stage that reproduces, so there is no age at "
            "maturity. Check for a missing survival arc, or a rate of 0."
        )
    growing = growing.with_arcs(
        np.isin([growing.sources, growing.targets], list(route)).all(axis=0)
    )
    if lasting_components(given, growing):
        return math.inf
    visits = solve_linear(given.on(growing), counts)
    visits_by_age = solve_linear(given.on(growing), visits)
    if (maturing := sum(visits[stage] for stage in mature)) < _NEAR_UNDERFLOW:
        raise out_of_range()
    steps = sum(visits_by_age[stage] for stage in mature) / maturing - 1
    return float(structure_of(cycle).newborn_age + steps)


def longevity(cycle: CycleLike, *, start: Any = None, lx: float = 0.01) -> float:
    """The age that only a share `lx` of a cohort reaches.

    It is the first whole age at which survivorship is `lx` or less, as in Rage, and ``inf`` if more
    than that never die. The cohort starts at the graph's ``newborn_age``; `start` is as in
    `life_table`.

    Raises
    ------
    UndefinedError
        If there are no newborns to start from.

    Examples
    --------
    >>> lc.longevity(lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]"))
    7.0
    """
    cycle = as_cycle(cycle)
    if not (_is_number(lx) and 0 < lx < 1):
        raise ModelError(f"lx is {lx!r}. Give a share between 0 and 1, such as 0.01.")
    cohort = Cohort(cycle, start, "Longevity")
    steps = steps_until(cohort.survival, cohort.counts, lx, immortal=bool(cohort.immortal))
    return float(structure_of(cycle).newborn_age + steps)


def _is_number(given: object) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool)
