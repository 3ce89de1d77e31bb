"""The fates and births of one individual in one step, from ``via`` and ``max_offspring``.

An individual takes at most one survival arc, its *fate*, and otherwise dies. Its young come in
*litters*. A litter is had either by everyone in a stage, whatever their fate, or only by those who
take certain survival arcs. Its size is Poisson, or binomial with a fixed number of trials, and each
of its young takes one of the litter's reproduction arcs. Given the fate, litters are independent.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from lcgraph.compiler.expansion import one_step, with_waypoints
from lcgraph.expressions.expression import Value, tree_of
from lcgraph.expressions.program import Inputs, Program
from lcgraph.model.arc import (
    REPRODUCTION,
    SURVIVAL,
    UNKNOWN_VIA,
    Arc,
    Stage,
    describe,
    extra_attributes,
    via_fertilities,
)
from lcgraph.model.life_cycle import LifeCycle, evaluated, numeric_graph, structure_of
from lcgraph.model.structure import require_kinds
from lcgraph.model.survival import survival_above_one
from lcgraph.solver.graph import sum_into_matrix
from lcgraph.support.batch import Floats, Indices, Mask
from lcgraph.support.cache import cached
from lcgraph.support.errors import ModelError, listing, warn
from lcgraph.support.limits import CANCELLATION_NOISE, ROUNDING

_EXPECTED_VALUES = {
    "via": "one of the stages, a list of them, {stage: relative fertility}, [] or '?'",
    "max_offspring": "a whole number",
}
# With more trials than this, a binomial is a Poisson to nine digits.
_MOST_TRIALS = 2**31


class _Litter(NamedTuple):
    """Reproduction arcs share a litter if they agree in all of these."""

    source: int
    max_offspring: float
    via: frozenset[Stage]
    # The survival arcs that its parents take: all those to `via`, or those to one of its stages.
    fates: tuple[int, ...]


class Individuals:
    """Who survives and who breeds in a step. Get one from `individuals`.

    Rates are by arc of `cycle`, and counts by its stages. Either may have a second axis, of runs.

    Attributes
    ----------
    cycle : LifeCycle
        The expansion, in which every arc takes one step.
    sources, targets : ndarray
        The position of the stage at each end of each arc.
    fates : ndarray
        The positions of the survival arcs.
    litter_sources, litter_trials, litter_waits : ndarray
        By litter: the parents' stage; the number of trials, or 0 for Poisson; and whether only
        those who take certain survival arcs have it.
    takers : csr_array
        Litters by arcs, with 1 for each survival arc whose takers have that litter.
    birth_arcs, birth_litters : ndarray
        By *birth*, which is one reproduction arc within one litter: the positions of both. An arc
        with relative fertilities has a birth in a litter for each stage of its ``via``.
    """

    def __init__(self, cycle: LifeCycle) -> None:
        self.cycle = cycle = one_step(cycle)
        structure = structure_of(cycle)
        self.size, self.sources, self.targets = (
            len(cycle.stages),
            structure.sources,
            structure.targets,
        )
        survives, arcs = structure.of_kind(SURVIVAL), len(structure.sources)
        self.fates = np.flatnonzero(survives)
        self._leaving = _incidence(self.sources[self.fates], self.fates, (self.size, arcs))
        special = {
            position: arc
            for position, arc in structure.detailed.items()
            if arc.kind in REPRODUCTION and (_waits(arc) or arc.max_offspring is not None)
        }
        births = list(self._special_births(special))
        litters = list(dict.fromkeys(litter for _, litter, _ in births))
        numbers = {litter: number for number, litter in enumerate(litters)}

        # The other reproduction arcs, which may be a million, form one Poisson litter by source.
        ordinary = ~survives
        ordinary[list(special)] = False
        plain = np.flatnonzero(ordinary)
        breeders, plain_litters = np.unique(self.sources[plain], return_inverse=True)
        litters += [_Litter(source, math.inf, frozenset(), ()) for source in breeders.tolist()]
        self.birth_arcs = np.append(_positions([arc for arc, _, _ in births]), plain)
        self.birth_litters = np.append(
            _positions([numbers[litter] for _, litter, _ in births]), plain_litters + len(numbers)
        )
        self.litter_sources = _positions([litter.source for litter in litters])
        self._most = most = np.array([litter.max_offspring for litter in litters], dtype=float)
        self.litter_trials = np.where(most > _MOST_TRIALS, 0, np.maximum(most, 1)).astype(np.int64)
        self.litter_waits = np.array([bool(litter.fates) for litter in litters], dtype=bool)
        self.takers = _incidence(
            _positions([number for number, litter in enumerate(litters) for _ in litter.fates]),
            _positions([fate for litter in litters for fate in litter.fates]),
            (len(litters), arcs),
        )
        self._prepare_means({b: weight for b, (_, _, weight) in enumerate(births) if weight != 1})

    def _special_births(self, special: dict[int, Arc]) -> Iterator[tuple[int, _Litter, Value]]:
        """Each birth of these arcs, as its arc, its litter and its relative fertility."""
        uneven = {_sharing(arc) for arc in special.values() if via_fertilities(arc) is not None}
        for position, arc in special.items():
            source, (_, most, via) = int(self.sources[position]), _sharing(arc)
            routes = self._routes(arc, source)
            if routes and _sharing(arc) in uneven:
                weights = via_fertilities(arc) or [1.0] * len(routes)
                for fates, weight in zip(routes, weights, strict=True):
                    yield position, _Litter(source, most, via, tuple(fates)), weight
            else:
                every = sorted({fate for fates in routes for fate in fates})
                yield position, _Litter(source, most, via, tuple(every)), 1.0

    def _routes(self, arc: Arc, source: int) -> list[list[int]]:
        """For each stage of the arc's ``via``, the survival arcs from its source to that stage."""
        stages, index = self.cycle.stages, structure_of(self.cycle).index
        start, stop = self._leaving.indptr[source : source + 2]
        fates = self._leaving.indices[start:stop]
        ends = self.targets[fates]
        routes = []
        for stage in _via_stages(arc):
            routes.append(fates[ends == index.get(stage, -1)].tolist())
            if not routes[-1]:
                reached = listing(stages[end] for end in np.unique(ends))
                raise ModelError(
                    f"The {describe(arc)} has {stage!r} in its via, but no survival arc of one "
                    f"step leads there from {arc.source!r}, so nobody takes it. "
                    + (f"Choose from {reached}, or give" if reached else "Give")
                    + " via=[] if breeding does not wait on survival."
                )
        return routes

    def _prepare_means(self, weights: dict[int, Value]) -> None:
        self._waiting = np.flatnonzero(self.litter_waits[self.birth_litters])
        self._taken = self.takers[self.birth_litters[self._waiting]]
        arcs, self._arc_of_waiting = np.unique(self.birth_arcs[self._waiting], return_inverse=True)
        self._by_arc = _incidence(
            self._arc_of_waiting, np.arange(len(self._waiting)), (len(arcs), len(self._waiting))
        )
        self._unweighted = None if weights else (self._by_arc @ self._taken)[self._arc_of_waiting]
        self._limited = np.flatnonzero(self._most < math.inf)
        births = np.flatnonzero(self._most[self.birth_litters] < math.inf)
        rows = self._limited.searchsorted(self.birth_litters[births])
        # A max_offspring of 0 must still divide.
        self._divisors = np.maximum(self._most[self._limited], 1e-100)
        self._by_limited = _incidence(rows, births, (len(self._limited), len(self.birth_arcs)))
        self._program = Program(evaluated(self.cycle).formulas.derived if weights else {})
        self._weights = {
            int(np.searchsorted(self._waiting, birth)): (w, self._program.compile(tree_of(w)))
            for birth, w in weights.items()
        }

    def survival(self, rates: Floats) -> Floats:
        """By stage, the chance of surviving the step: the sum over its fates."""
        return self._leaving @ rates

    def parents(self, counts: Floats, moved: Floats) -> Floats:
        """By litter, how many have it, given by arc how many took each survival arc."""
        parents = counts[self.litter_sources]
        if len(self._waiting):
            parents[self.litter_waits] = (self.takers @ moved)[self.litter_waits]
        return parents

    def by_litter(self, values: Floats) -> Floats:
        """Values by birth, summed within each litter."""
        return np.bincount(self.birth_litters, values, len(self.litter_sources)).astype(float)

    def by_parent(self, values: Floats) -> tuple[Floats, Floats]:
        """Values by litter, summed by stage for litters that all have, and by arc for the rest."""
        everyone = np.where(self.litter_waits, 0.0, values)
        by_stage = np.bincount(self.litter_sources, everyone, self.size).astype(float)
        return by_stage, self.takers.T @ values

    def require_fates(self, rates: Floats, counts: Floats | None = None, when: str = "") -> None:
        """Raise a ModelError if survival out of a stage sums above 1.

        Stages that are empty in `counts` are passed over. `when` follows the stage in the message.
        """
        totals = self.survival(rates)
        if place := _first(totals > 1 + ROUNDING, counts):
            raise impossible_fates(self.cycle.stages[place[0]], _at(totals, place), when)

    def means(
        self,
        rates: Floats,
        inputs: Inputs | None = None,
        counts: Floats | None = None,
        when: str = "",
    ) -> Floats:
        """By birth, the mean number of young of one parent of its litter.

        Parameters
        ----------
        rates : ndarray
            By arc.
        inputs : mapping, optional
            The parameters and head counts behind `rates`, where they differ from the life cycle's
            own. Only relative fertilities need them.
        counts : ndarray, optional
            Faults in stages that are empty here are passed over, and capped as in `capped_means`.
        when : str
            Follows the arc in a message, as in ``", in step 3,"``.

        Raises
        ------
        ModelError
            If a mean is above ``max_offspring``, or there are births by a ``via`` nobody takes.
        """
        means, untaken = self._uncapped_means(rates, inputs)
        arcs = self.birth_arcs[self._waiting]
        if place := _first(untaken, None if counts is None else counts[self.sources[arcs]]):
            arc = self._arc(arcs[place[0]])
            raise ModelError(
                f"The {describe(arc)}{when} has a rate of {_at(rates[arcs], place):.6g}, but "
                f"nobody who could breed survives into its via, {listing(_via_stages(arc))}. Make "
                "that survival a factor of the rate, or give via=[] if breeding does not wait on "
                "survival."
            )
        fullness = self._fullness(means)
        present = None if counts is None else counts[self.litter_sources[self._limited]]
        if place := _first(fullness > 1 + ROUNDING, present):
            mean = _at(fullness, place) * self._divisors[place[0]]
            raise self._too_many(self._limited[place[0]], mean, when)
        return self._capped(means, fullness)

    def capped_means(self, rates: Floats, inputs: Inputs | None = None) -> tuple[Floats, Mask]:
        """`means` for rates that random draws may have made impossible, and by run whether so.

        A litter above its ``max_offspring`` is scaled back, and a ``via`` that nobody takes gives
        no births.
        """
        means, untaken = self._uncapped_means(rates, inputs)
        if not len(self._limited):
            return means, np.asarray(untaken.any(axis=0))
        fullness = self._fullness(means)
        faulty = untaken.any(axis=0) | (fullness > 1 + ROUNDING).any(axis=0)
        return self._capped(means, fullness), np.asarray(faulty)

    def _uncapped_means(self, rates: Floats, inputs: Inputs | None) -> tuple[Floats, Mask]:
        """The means by birth, and by waiting birth whether it has a rate but no parents."""
        means = rates[self.birth_arcs]
        if not len(self._waiting):
            return means, np.zeros((0, *rates.shape[1:]), dtype=bool)
        weights = self._relative_fertilities(inputs, rates.ndim)
        if self._unweighted is not None:
            parents = self._unweighted @ rates
        else:
            parents = (self._by_arc @ (weights * (self._taken @ rates)))[self._arc_of_waiting]
        if parents.shape[1:] != means.shape[1:]:
            means = np.repeat(means, parents.shape[1], axis=1)
        own = means[self._waiting]
        if (untaken := ~(parents > 0)).any():
            parents, untaken = np.where(untaken, np.inf, parents), untaken & (own > 0)
        means[self._waiting] = weights * own / parents
        return means, untaken

    def _relative_fertilities(self, inputs: Inputs | None, axes: int) -> Floats | float:
        if not self._weights:
            return 1.0
        inputs = {**evaluated(self.cycle).inputs, **(inputs or {})}
        tape = self._program.run(inputs)
        values = {row: tape[slot] for row, (_, slot) in self._weights.items()}
        runs = [max(np.size(value) for value in values.values())] * (axes - 1)
        weights = np.ones((len(self._waiting), *runs))
        for row, value in values.items():
            if value is None or not np.all((value >= -ROUNDING) & (value < np.inf)):
                arc = self._arc(self.birth_arcs[self._waiting[row]])
                fault = "has no value" if value is None else "is negative or not finite"
                raise ModelError(
                    f"The relative fertility {self._weights[row][0]} in the via of the "
                    f"{describe(arc)} {fault}. Give values that make it finite, and 0 or more."
                )
            weights[row] = np.maximum(value, 0.0)
        return weights

    def _fullness(self, means: Floats) -> Floats:
        """By litter with a limit, its mean over that limit."""
        return ((self._by_limited @ means).T / self._divisors).T

    def _capped(self, means: Floats, fullness: Floats) -> Floats:
        if not (fullness > 1).any():
            return means
        excess = np.ones((len(self.litter_sources), *means.shape[1:]))
        excess[self._limited] = np.maximum(fullness, 1.0)
        return means / excess[self.birth_litters]

    def _arc(self, position: int) -> Arc:
        return structure_of(self.cycle).arc(int(position))

    def _too_many(self, litter: int, mean: float, when: str) -> ModelError:
        first, *others = map(self._arc, self.birth_arcs[self.birth_litters == litter])
        sharing = ""
        if others:
            sharing = f", with those to {listing(arc.target for arc in others)} that share it,"
        parent = "parent that survives into its via" if self.litter_waits[litter] else "parent"
        return ModelError(
            f"The {describe(first)}{when} has a max_offspring of {first.max_offspring}, "
            f"but{sharing} it gives a mean of {mean:.6g} young to each {parent}. Lower the rate, "
            "or raise max_offspring."
        )


class Chances:
    """The chances of each fate and the means of each litter, under constant rates.

    Attributes
    ----------
    life : Individuals
    graph : EvaluatedGraph
        The numeric graph of the expansion.
    fates : ndarray
        By arc, the chance of taking it; 0 for a reproduction arc.
    deaths : ndarray
        By stage. Survival within rounding of 1 counts as 1.
    means, litter_means : ndarray
        The young of one parent, by birth and by litter.
    per_trial, misses : ndarray
        By litter: one over its trials, and the chance that a trial gives no young. They are 0
        and 1 for a Poisson litter.
    """

    def __init__(self, life: Individuals) -> None:
        self.graph = numeric_graph(life.cycle)
        rates = self.graph.rates
        self.life, self.means = life, life.means(rates)
        totals = life.survival(rates)
        certain = abs(totals - 1) <= ROUNDING
        self.deaths = np.where(certain, 0.0, np.maximum(1 - totals, 0))
        self.fates = np.zeros(len(rates))
        scales = np.where(certain, totals, 1.0)[life.sources[life.fates]]
        self.fates[life.fates] = rates[life.fates] / scales
        self.litter_means = life.by_litter(self.means)
        self.per_trial = np.where(life.litter_trials > 0, 1 / np.maximum(life.litter_trials, 1), 0)
        misses = 1 - self.litter_means * self.per_trial
        self.misses = np.where(misses > CANCELLATION_NOISE, misses, 0.0)

    def log_none(self, counted: Floats, others: Floats | float = 0.0) -> Floats:
        """By litter, the log chance that none of its young count.

        `counted` is the mean number that do, and `others` the rest of the litter's mean. Having
        both keeps a small chance as exact as a large one.
        """
        hits = counted * self.per_trial
        with np.errstate(divide="ignore", invalid="ignore"):
            rare = np.log(self.misses + others * self.per_trial)
            binomial = self.life.litter_trials * np.where(hits < 0.5, np.log1p(-hits), rare)
        return np.where(self.per_trial > 0, binomial, -counted)


def individuals(cycle: LifeCycle, quantity: str) -> Individuals:
    """The fates and births of a life cycle. `quantity` opens an error: "Lifetime reproduction".

    It does not warn: call `warn_of_unknown_via` once for each of the user's calls.

    Raises
    ------
    UndefinedError
        If an arc's kind is unknown, or the life cycle cannot be expanded.
    ModelError
        If a ``via`` or ``max_offspring`` does not fit.
    """
    require_kinds(structure_of(cycle), quantity)
    require_fitting_values(cycle)
    life = Individuals(cycle)
    if (apart := with_waypoints(cycle)) is not life.cycle:
        require_declared_fates(apart)
    return life


def require_declared_fates(unfolded: LifeCycle, when: str = "") -> None:
    """Raise a ModelError if survival sums above 1, where folding would multiply it out of sight."""
    for position, total in survival_above_one(evaluated(unfolded)).items():
        raise impossible_fates(unfolded.stages[position], float(total), when)


def impossible_fates(stage: Stage, total: float, when: str) -> ModelError:
    return ModelError(
        f"Survival out of the stage {stage!r}{when} adds up to {total:.6g}, so its fates cannot be "
        "drawn. Make it 1 at most, and declare any births as fertility."
    )


def require_fitting_values(cycle: LifeCycle) -> None:
    """Raise a ModelError for a ``via`` or ``max_offspring`` that was kept only as a note."""
    for arc in structure_of(cycle).detailed.values():
        for name, expected in _EXPECTED_VALUES.items():
            if arc.kind in REPRODUCTION and extra_attributes(arc).get(name) is not None:
                given = extra_attributes(arc)[name]
                given = given.item() if isinstance(given, np.generic) else given
                stages = f" The stages are {listing(cycle.stages, 12)}." * (name == "via")
                raise ModelError(
                    f"The {name} of the {describe(arc)} is {given!r:.60}. Give {expected}; if the "
                    f"attribute means something else, rename it.{stages}"
                )


def warn_of_unknown_via(cycle: LifeCycle) -> None:
    """Warn if births may wait on survival by arcs that the declared life cycle does not name."""
    if message := unknown_via(cycle):
        warn(message)


@cached
def unknown_via(cycle: LifeCycle) -> str:
    """The warning for arcs whose ``via`` is ``"?"`` or seems to be missing; empty if none."""
    unsure = _marked_unknown(cycle)
    missing = [] if structure_of(cycle).newborn_age else sharing_survival(cycle)
    if not unsure and not missing and (evaluated(cycle).durations == 0).any():
        unsure = _marked_unknown(one_step(cycle))
    if missing:
        arc, name, stages = missing[0]
        cause = (
            f"The {describe(arc)} has no via, but it shares the parameter {name!r} with survival "
            f"out of {arc.source!r}, as after a census just after breeding."
        )
        remedy = f"If only survivors breed, name the stages that they enter, as in via={stages!r}"
    elif unsure:
        cause = (
            f"The {describe(unsure[0])} has via='?': only parents who survive the step breed, but "
            "the stages that they enter are unknown."
        )
        remedy = (
            "Name in via the stages that breeders enter, or use the life cycle that this one was "
            "made from, counted just before or just after breeding"
        )
    else:
        return ""
    others = [*(arc for arc, _, _ in missing), *unsure][1:]
    more = listing(dict.fromkeys(arc.source for arc in others))
    return (
        f"{cause}{more and f' Other arcs, from {more}, are in doubt too.'} Births are taken to be "
        "independent of the parent's survival, which can understate the risk of extinction and "
        f"the age at maturity. {remedy}; give via=[] if breeding does not wait on survival."
    )


def _marked_unknown(cycle: LifeCycle) -> list[Arc]:
    return [arc for arc in structure_of(cycle).detailed.values() if arc.via == UNKNOWN_VIA]


def sharing_survival(cycle: LifeCycle) -> list[tuple[Arc, str, list[Stage]]]:
    """Arcs without ``via`` that share a parameter with survival, and where that survival leads."""
    given = evaluated(cycle)
    survival: dict[Stage, list[tuple[Arc, list[str]]]] = defaultdict(list)
    births = []
    for position, arc in structure_of(cycle).detailed.items():
        names = [name for name in given.formulas.needs([arc.rate]) if isinstance(name, str)]
        if arc.kind == SURVIVAL:
            survival[arc.source].append((arc, names))
        elif arc.kind in REPRODUCTION and arc.via is None and given.durations[position] != 0:
            births.append((arc, names))
    found = []
    for arc, names in births:
        shared = [(n, fate.target) for fate, own in survival[arc.source] for n in own if n in names]
        if shared:
            found.append((arc, shared[0][0], list(dict.fromkeys(stage for _, stage in shared))))
    return found


def _via_stages(arc: Arc) -> tuple[Stage, ...]:
    return arc.via if isinstance(arc.via, tuple) else ()


def _waits(arc: Arc) -> bool:
    return bool(_via_stages(arc))


def _sharing(arc: Arc) -> tuple[Stage, float, frozenset[Stage]]:
    most = math.inf if arc.max_offspring is None else arc.max_offspring
    return arc.source, most, frozenset(_via_stages(arc))


def _positions(values: list[int]) -> Indices:
    return np.array(values, dtype=np.intp)


def _incidence(rows: Indices, columns: Indices, shape: tuple[int, int]) -> csr_array:
    return sum_into_matrix(np.ones(len(rows)), rows, columns, shape, sparse=True)


def _first(faults: Mask, counts: Floats | None) -> tuple[int, ...]:
    """Where the first fault lies, passing over those with a count of 0; empty if none."""
    if counts is not None and faults.any():
        faults = (faults.T & (counts.T > 0)).T
    return tuple(np.argwhere(faults)[0].tolist()) if faults.any() else ()


def _at(values: Floats, place: tuple[int, ...]) -> float:
    """The value at a place that `_first` found; one column stands for every run."""
    row = np.atleast_1d(values[place[0]])
    return float(row[min(place[-1], len(row) - 1)])
