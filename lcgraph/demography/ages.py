"""Age-specific traits of a cohort: its life table, longevity, entropies and shapes."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid
from scipy.special import entr

from lcgraph.compiler.cohorts import MOST_AGES, Cohort, by_age, late_ages, steps_until
from lcgraph.compiler.individuals import warn_of_unknown_via
from lcgraph.demography.maturity import FirstPassage, maturity, require_probabilities
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, numeric_graph, structure_of
from lcgraph.model.survival import survival_subgraph
from lcgraph.solver.graph import NumericGraph, Subgraph, solve_linear
from lcgraph.solver.solution import out_of_range, solution
from lcgraph.support.batch import Floats
from lcgraph.support.errors import LimitError, ModelError, UndefinedError, warn
from lcgraph.support.limits import MAX_EXPANDED_STAGES, ROUNDING

_NEGLIGIBLE = 1e-12
_NEAR_UNDERFLOW = 1e-280
# Rage sums Keyfitz's entropy over this many ages. That is enough if the rest is under this share.
_KEYFITZ_AGES, _KEYFITZ_REST = 1000, 1e-8
_TAIL_ERROR = 1e-6


def life_table(cycle: CycleLike, *, start: Any = None, max_age: int | None = None) -> pd.DataFrame:
    """Survivorship and fertility of a cohort, by age class.

    The cohort is whole in class 1. With the default start, Σ lx·mx·λ^−age_class = 1, and with one
    kind of newborn Σ lx·mx = R0.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle whose arcs have kinds.
    start : stage, mapping or sequence, optional
        A stage, or a mixture as ``{stage: share}``. By default, the newborns of the stable
        population, who start on a waypoint if their reproduction arc takes several steps.
    max_age : int, optional
        The last age class. By default the table goes on until the rest adds nothing to either sum,
        or ``lx`` is too small for a float.

    Returns
    -------
    pandas.DataFrame
        By ``age_class`` 1, 2, …: the share ``lx`` still alive, and the offspring ``mx`` of each of
        those, which is 0 where nobody is left.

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
            f"Some individuals in {cohort.graph.names(cohort.immortal)} never die, so the life "
            "table has no end. Give max_age."
        )

    def lasts(discount: float, level: float) -> float:
        survival = cohort.survival / discount
        return steps_until(survival, cohort.counts, level, immortal=discount < 1)

    # Offspring are what is summed, so the more fertile the survivors, the fewer of them matter.
    level = _NEGLIGIBLE / max(1.0, cohort.fecundity.max())
    classes, rate = lasts(1.0, level), float(solution(numeric_graph(cycle)).root)
    # In a shrinking population the old weigh more than their numbers, unless they set λ alone.
    if 0 < rate < 1 and (discounted := lasts(rate, level)) < math.inf:
        return max(classes, min(discounted, lasts(1.0, _NEAR_UNDERFLOW)))
    return classes


def longevity(cycle: CycleLike, *, start: Any = None, lx: float = 0.01) -> float:
    """First whole age at which a cohort's survivorship is `lx` or less, as in Rage.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle whose arcs have kinds.
    start : stage, mapping or sequence, optional
        The cohort, as in `life_table`. It starts at the graph's ``newborn_age``.
    lx : float, default 0.01
        The share that is left.

    Returns
    -------
    float
        ``inf`` if more than that share never die.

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
    _require_share(lx)
    cohort = Cohort(cycle, start, "Longevity")
    steps = steps_until(cohort.survival, cohort.counts, lx, immortal=bool(cohort.immortal))
    return float(structure_of(cycle).newborn_age + steps)


def _is_number(given: object) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool)


def _require_share(lx: float) -> None:
    if not (_is_number(lx) and 0 < lx < 1):
        raise ModelError(f"lx is {lx!s:.60}. Give a share between 0 and 1, such as 0.01.")


def life_history(cycle: CycleLike, *, start: Any = None, lx: float = 0.01) -> pd.Series:
    """A cohort's chance to mature, and how its deaths and births are spread over its life.

    Below, l(x) and m(x) are the columns of `life_table`, x steps after the start, and ω is the
    first x at which l(x) is `lx` or less.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle whose arcs have kinds.
    start : stage, mapping or sequence, optional
        The cohort, as in `life_table`.
    lx : float, default 0.01
        The survivorship at which the table ends for the two shapes.

    Returns
    -------
    pandas.Series
        ``chance_to_mature``
            The chance of ever getting a chance to breed: the event of `age_at_maturity`.
        ``keyfitz_entropy``
            Σ q(x)·T(x) / T(0), with q(x) = 1 − l(x + 1) / l(x) and T(x) the sum of l from x on.
            It is 1 if mortality is constant, and less if it rises with age [1]_. As in Rage, ages
            from 1,000 are left out, but only if they hold under 1e-8 of T(0).
        ``demetrius_entropy``
            −Σ p(x)·log p(x) over all ages, with p(x) = l(x)·m(x) / L^(x + 1) and L such that p
            sums to 1. It is 0 if all births come at one age [2]_.
        ``survival_shape``
            0.5 less the trapezoid area under log l(x) / log l(ω) against x / ω, without an age at
            which l is 0. It is 0 if mortality is constant, positive if it rises, and 0.5 if all
            die at one age [1]_.
        ``reproduction_shape``
            The trapezoid area under the sum of m over earlier ages, less 0.5, with both axes
            scaled to run from 0 to 1 between the first age with births and ω. It is positive if
            fertility falls with age [1]_.

    Raises
    ------
    UndefinedError
        If the cohort never breeds, some of it never die, survival out of a stage that it reaches
        sums above 1, or there are no newborns to start from.
    ModelError
        If a mean is above ``max_offspring``, or there are births by a ``via`` that nobody takes.

    Warns
    -----
    UserWarning
        If a ``via`` is ``"?"`` or seems to be missing. Also if nobody breeds before ω: the
        ``reproduction_shape`` then ends when `lx` of those alive at the first births are left.

    References
    ----------
    .. [1] The R package Rage 1.9.0: entropy_k_stage, shape_surv and shape_rep.
    .. [2] Demetrius (1978), Nature 275, 213-214.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 1; 0 0]")
    >>> lc.life_history(cycle).round(3)[:3].to_dict()
    {'chance_to_mature': 0.5, 'keyfitz_entropy': 1.0, 'demetrius_entropy': 1.386}
    """
    cycle, quantity = as_cycle(cycle), "A life history"
    _require_share(lx)
    cohort = Cohort(cycle, start, quantity)
    event = maturity(cycle, quantity)
    require_probabilities(cohort.graph, set(cohort.stages), quantity)
    if cohort.immortal:
        raise UndefinedError(
            f"Some individuals in {cohort.graph.names(cohort.immortal)} never die, so life has no "
            "length for the entropies and shapes to be measured by. Estimate a survival below 1; "
            "chance_to_reach needs none."
        )
    if not cohort.fecundity.any():
        raise UndefinedError(
            "None of the cohort ever reaches a stage that reproduces, so its births have no "
            "entropy or shape. Check for a missing arc, or a rate of 0."
        )
    warn_of_unknown_via(cycle)
    shares = np.zeros(len(event.stages))
    shares[cohort.stages] = cohort.counts
    living = cohort.graph.on(survival_subgraph(cohort.graph).with_stages(cohort.stages))
    expectancy = float(solve_linear(living, cohort.counts).sum())
    results = {
        "chance_to_mature": min(shares @ FirstPassage(event, shares).chances(), 1.0),
        "keyfitz_entropy": _keyfitz_entropy(cohort, expectancy),
        "demetrius_entropy": _demetrius_entropy(cohort, living),
        "survival_shape": _survival_shape(cohort, expectancy, lx),
        "reproduction_shape": _reproduction_shape(cohort, expectancy, lx),
    }
    return pd.Series(results, name=cycle.name or None)


def _keyfitz_entropy(cohort: Cohort, expectancy: float) -> float:
    def enough(ages: int, lived: float) -> bool:
        return ages > _KEYFITZ_AGES and expectancy - lived <= _KEYFITZ_REST * expectancy

    alive = by_age(cohort.survival, cohort.counts, np.ones(len(cohort.counts)), enough)
    cut = enough(_KEYFITZ_AGES + 1, alive[:_KEYFITZ_AGES].sum())
    alive = alive[: _KEYFITZ_AGES + 1] if cut else alive
    before, after = alive[:-1], alive[1:]
    # Σ q(x)·T(x) is the sum of l(x) times the q of all ages up to x.
    hazard = (1 - np.divide(after, before, out=np.ones(len(after)), where=before > 0)).cumsum()
    if cut:
        return float(before @ hazard / before.sum())
    rest = expectancy - before.sum()
    if not _has_geometric_tail(before, rest, rest / expectancy):
        raise _unsettled()
    return float((before @ hazard + rest * (hazard[-1] + 1)) / expectancy)


def _demetrius_entropy(cohort: Cohort, living: NumericGraph) -> float:
    fertile = sorted(living.shape.reach(np.flatnonzero(cohort.fecundity), backwards=True))
    rate = _euler_lotka_root(cohort, living)
    walk = (
        cohort.survival[fertile][:, fertile] / rate,
        cohort.counts[fertile],
        cohort.fecundity[fertile] / rate,
    )
    births = by_age(*walk, lambda ages, total: not 1 - total > 1e-14 * (ages + 100))[:MOST_AGES]
    if not np.isfinite(rest := 1 - births.sum()):
        raise out_of_range()
    entropy = max(float(entr(births).sum()), 0.0)
    if len(births) < MOST_AGES or rest <= 0:
        return entropy
    if _has_geometric_tail(births, rest, rest):
        return entropy + float(rest * (1 - math.log(births[-1] or 1)))
    late, spans = late_ages(*walk)
    if not abs(spans @ late - rest) <= _TAIL_ERROR:
        raise _unsettled()
    return entropy + float(spans @ entr(late))


def _euler_lotka_root(cohort: Cohort, living: NumericGraph) -> float:
    """The growth rate if all offspring began as the cohort does, by way of one added stage."""
    size = len(cohort.stages)
    stages, added = np.arange(size), np.full(size, size)
    sources = np.concatenate([living.shape.sources, stages, added])
    targets = np.concatenate([living.shape.targets, added, stages])
    rates = np.concatenate([living.rates, cohort.fecundity, cohort.counts])
    durations = np.concatenate([living.durations, np.ones(size), np.zeros(size)])
    shape = Subgraph(range(size + 1), np.arange(len(rates)), sources, targets)
    found = solution(NumericGraph(shape, rates, durations, {}, living.names))
    roots = zip(found.components, found.log_roots, strict=True)
    return math.exp(next(root for component, root in roots if component.stages[-1] == size))


def _survivorship(cohort: Cohort, expectancy: float, level: float) -> tuple[Floats, Floats]:
    """The ages up to the first at which l is `level` or less, and l at each.

    Past `MOST_AGES` only the last is given: mortality must be constant by then.
    """
    last = steps_until(cohort.survival, cohort.counts, level, immortal=False)
    ones = np.ones(len(cohort.counts))
    alive = by_age(cohort.survival, cohort.counts, ones, lambda ages, _: ages > last)
    if len(alive) > last:
        return np.arange(last + 1.0), alive[: int(last) + 1]
    if not _has_geometric_tail(alive, expectancy - alive.sum(), 1.0):
        raise _unsettled()
    return np.append(np.arange(len(alive)), float(last)), np.append(alive, level)


def _survival_shape(cohort: Cohort, expectancy: float, level: float) -> float:
    ages, alive = _survivorship(cohort, expectancy, level)
    ages, logs = ages[alive > 0], np.log(alive[alive > 0])
    if logs[-1] > -ROUNDING:
        return 0.5
    return float(0.5 - trapezoid(logs / logs[-1], ages / ages[-1]))


def _reproduction_shape(cohort: Cohort, expectancy: float, level: float) -> float:
    ages, alive = _survivorship(cohort, expectancy, level)
    walk = cohort.survival, cohort.counts
    births = by_age(*walk, cohort.fecundity, lambda _, total: total > 0)
    if not births.any():
        raise out_of_range()
    first = int((births > 0).argmax())
    if first >= ages[-1]:
        share = by_age(*walk, np.ones(len(cohort.counts)), lambda count, _: count > first)[first]
        warn(
            f"Only {share:.3g} of the cohort is alive at the first births, where the table for the "
            f"shapes has ended. The reproduction_shape runs until {level:g} of those are left; "
            "give a lower lx for shapes over the same ages."
        )
        ages, alive = _survivorship(cohort, expectancy, level * share)
    births = by_age(*walk, cohort.fecundity, lambda count, _: count >= len(ages) - 1)
    fertility = births[first : len(ages) - 1] / alive[first:-1]
    so_far = np.append(0.0, (fertility * np.diff(ages[first:])).cumsum())
    return float(trapezoid(so_far / so_far[-1], (ages[first:] - first) / (ages[-1] - first)) - 0.5)


def _has_geometric_tail(series: Floats, rest: float, weight: float) -> bool:
    """Whether the `rest` of a series' sum goes on falling at the rate of its end.

    `weight` is the share of the result that depends on it.
    """
    if weight <= _TAIL_ERROR:
        return True
    end = series[-(len(series) // 8) :]
    with np.errstate(all="ignore"):
        geometric = end[-1] * np.exp(np.arange(len(end))[::-1] * np.log1p(end[-1] / rest))
        error = abs(end / geometric - 1).max()
    return bool(error * weight <= _TAIL_ERROR)


def _unsettled() -> UndefinedError:
    return UndefinedError(
        f"Much of the cohort's life comes after {MOST_AGES:,} steps, and its rates have not "
        "settled by then, so the entropies and shapes cannot be summed. Look for a survival that "
        "is 1 but for rounding, or use a longer time step."
    )
