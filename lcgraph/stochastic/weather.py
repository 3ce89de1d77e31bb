"""The draws of an `Environment`, and the values that they give a life cycle's parameters.

`Weather` holds the random numbers, which depend on the seed alone. `Variation` turns them into
values, which depend on the life cycle's means: the `quantiles` of standard normal scores.
"""

import graphlib
import math
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lcgraph.compiler.alignment import LONE_CYCLE, Named, naming
from lcgraph.compiler.expansion import duration_parameters
from lcgraph.dynamics.management import ManagedStep
from lcgraph.dynamics.schedules import known_names
from lcgraph.dynamics.stepping import Counts, Formula
from lcgraph.expressions.expression import names_in, parameter
from lcgraph.expressions.program import Inputs
from lcgraph.model.arc import via_fertilities
from lcgraph.model.life_cycle import LifeCycle, evaluated, structure_of
from lcgraph.model.survival import survival_totals
from lcgraph.stochastic.environments import BETA, LOGNORMAL, NORMAL, Environment, distributions_of
from lcgraph.support.batch import Floats, Indices, Mask
from lcgraph.support.errors import ModelError, listing, unknown

_SINGULAR = 1e-12
# One score in 500 million lies further out, and is given the quantile of this one.
_LARGEST_SCORE = 6.0
_INTERVALS = 1024
_SCORES = np.linspace(-_LARGEST_SCORE, _LARGEST_SCORE, _INTERVALS + 1)
# The means that have a table are this far apart in their logit (beta) or logarithm (gamma).
_SPACING = 0.05
_MOST_TABLES = 500
# With a lower sum of shape parameters, or a lower shape, nearby means differ too much to mix.
_LEAST_MIXED = 0.5
# With higher shape parameters, the skewness is below 0.001.
_NEARLY_NORMAL = 1e7
# The sum of a beta's shape parameters at 99% of the largest deviation that its mean allows.
_CAPPED_CONCENTRATION = 0.02


def stream(seed: np.random.SeedSequence, *key: int | str) -> np.random.SeedSequence:
    """The seed of a stream of random numbers that is independent of those with other keys."""
    words = [int.from_bytes(part.encode()) if isinstance(part, str) else part for part in key]
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *words))


def generator_of(seed: np.random.SeedSequence, *key: int | str) -> np.random.Generator:
    """The generator of that stream. SFC64 is numpy's fastest, and draws are most of the work."""
    return np.random.Generator(np.random.SFC64(stream(seed, *key)))


class Draws(NamedTuple):
    """The random numbers of one step, with a column for each run.

    Attributes
    ----------
    scores
        Standard normal, by parameter of the environment.
    strikes
        Whether each catastrophe strikes.
    uncertain
        The values of the uncertain parameters.
    """

    scores: Floats
    strikes: Mask
    uncertain: Floats

    def of_runs(self, runs: Any) -> "Draws":
        if not any(map(len, self)):
            runs = slice(len(runs))  # Nothing is drawn, and a slice costs less.
        return Draws(self.scores[:, runs], self.strikes[:, runs], self.uncertain[:, runs])


class Weather:
    """The scores and strikes of an environment, step after step, for runs side by side.

    Each parameter and each catastrophe has a stream of its own, so an environment that lacks one
    of them gives the others the same years.
    """

    def __init__(self, environment: Environment, seed: np.random.SeedSequence, runs: int) -> None:
        self._runs, self._memory = runs, environment.autocorrelation
        self._of_scores = [
            generator_of(seed, "score", name) for name in distributions_of(environment)
        ]
        changed = [",".join(sorted(changes)) for _, changes in environment.catastrophes]
        self._of_strikes = [
            generator_of(seed, "strike", changed[:number].count(names), names)
            for number, names in enumerate(changed)
        ]
        self._chances = [chance for chance, _ in environment.catastrophes]
        self._mixing = _square_root(environment._correlation)
        self._last: Floats | None = None

    def following(self) -> tuple[Floats, Mask]:
        """The scores and strikes of the next step."""
        scores = np.empty((len(self._of_scores), self._runs))
        for row, generator in zip(scores, self._of_scores, strict=True):
            generator.standard_normal(out=row)
        if self._mixing is not None:
            scores = self._mixing @ scores
        if self._memory and self._last is not None:
            scores = self._memory * self._last + math.sqrt(1 - self._memory**2) * scores
        self._last = scores
        strikes = np.empty((len(self._chances), self._runs), dtype=bool)
        for struck, generator, chance in zip(strikes, self._of_strikes, self._chances, strict=True):
            np.less(generator.random(self._runs), chance, out=struck)
        return scores, strikes


def lone_run(environment: Environment, seed: np.random.SeedSequence, steps: int) -> Draws:
    """What `Weather` gives a single run, all at once, with a column for each step."""
    scores, strikes = Weather(environment, seed, steps).following()
    if (memory := environment.autocorrelation) and len(scores):
        from scipy.signal import lfilter

        scores[:, 1:] *= math.sqrt(1 - memory**2)
        scores = lfilter([1.0], [1.0, -memory], scores)
    return Draws(scores, strikes, np.empty((0, steps)))


def _square_root(correlation: Floats) -> Floats | None:
    """The symmetric root, unique and defined for a singular table too; None for the identity."""
    if np.count_nonzero(correlation) == len(correlation):
        return None
    values, vectors = np.linalg.eigh(correlation)
    return np.asarray((vectors * np.sqrt(np.where(values > _SINGULAR, values, 0.0))) @ vectors.T)


class Variation:
    """An environment as it acts on the parameters of one step.

    Attributes
    ----------
    names : list of str
        The parameters of this step that are drawn, or changed by a catastrophe.
    """

    def __init__(self, environment: Environment, managed: ManagedStep) -> None:
        cycle = managed.step.cycle
        formulas = [formula for formula in managed.formulas if formula is not None]
        known = {*cycle.parameters, *(name for formula in formulas for name in formula.needs)}
        self._drawn = [
            (row, name, own, managed.formula(parameter(name), f"the mean of {name!r}"))
            for row, (name, own) in enumerate(distributions_of(environment).items())
            if name in known and own.deviation
        ]
        changes: dict[str, list[tuple[int, Formula]]] = {}
        for row, (_, own) in enumerate(environment.catastrophes):
            for name, value in own.items():
                if name in known:
                    formula = managed.formula(value, f"catastrophe {row + 1}'s change to {name!r}")
                    changes.setdefault(name, []).append((row, formula))
        present = {name: managed.formula(parameter(name), f"{name!r}") for name in changes}
        self._struck = [(n, present[n], changes[n]) for n in _in_order(present, changes)]
        self.names = list(dict.fromkeys([*(name for _, name, _, _ in self._drawn), *changes]))
        for _, name, _, mean in self._drawn:
            if inputs := [other for other in self.names if other != name and other in mean.needs]:
                raise ModelError(
                    f"The parameter {name!r} is drawn in every step, but it is derived from "
                    f"{listing(inputs)}, which the environment changes too. Let either {name!r} "
                    "vary or its inputs, and aim any catastrophe at the same."
                )

    def drawn(self, inputs: Inputs, counts: Counts, scores: Floats) -> tuple[dict[Any, Any], int]:
        """The inputs with the drawn values, and in how many runs a deviation had to be capped."""
        values, capped = dict(inputs), np.False_
        for row, name, (family, deviation), mean_of in self._drawn:
            mean = mean_of(inputs, counts)
            values[name] = quantiles(family, mean, deviation, scores[row])
            capped = capped | impossible(family, mean, deviation)
        return values, int(capped.sum() if capped.ndim else capped * scores.shape[1])

    def shifted(self, inputs: Inputs, counts: Counts, scores: Floats) -> Inputs:
        """The inputs with each drawn value this many standard deviations from its mean."""
        values = dict(inputs)
        for row, name, (family, deviation), mean_of in self._drawn:
            mean = mean_of(inputs, counts)
            values[name] = mean + deviation * scores[row] * _varies(family, mean)
        return values

    def undo_draws(
        self, slopes: dict[Any, Any], inputs: Inputs, counts: Counts, scores: Floats
    ) -> None:
        """Add to derivatives what the inputs of a drawn parameter do through its mean."""
        for row, name, (family, deviation), mean_of in self._drawn:
            if len(mean_of.needs) > 1:
                by_mean = _slope_by_mean(family, mean_of(inputs, counts), deviation, scores[row])
                through = mean_of.gradient(inputs, counts, slopes.get(name, 0.0) * by_mean)
                for other in set(mean_of.needs) - {name}:
                    slopes[other] = slopes.get(other, 0.0) + through[other]

    def undo_strikes(
        self, slopes: dict[Any, Any], inputs: Inputs, counts: Counts, strikes: Mask
    ) -> dict[str, Any]:
        """Turn derivatives by the struck values into those by the values before, and give these."""
        values, unstruck = dict(inputs), {}
        done: list[tuple[str, Formula, Any, Inputs]] = []
        for name, present, changes in self._struck:
            if name not in values:
                done.append((name, present, True, dict(values)))
            unstruck[name] = values[name] = present(values, counts)
            for row, change in changes:
                done.append((name, change, strikes[row], dict(values)))
                values[name] = np.where(strikes[row], change(values, counts), values[name])
        for name, formula, applies, before in reversed(done):
            after = slopes.get(name, 0.0)
            slopes[name] = np.where(applies, 0.0, after)
            through = formula.gradient(before, counts, after)
            for other in formula.needs:
                slopes[other] = slopes.get(other, 0.0) + np.where(applies, through[other], 0.0)
        return unstruck

    def struck(self, inputs: Inputs, counts: Counts, strikes: Mask) -> Inputs:
        """The inputs with the changes of the catastrophes, in the runs that they strike."""
        if not self._struck:
            return inputs
        values = dict(inputs)
        for name, present, changes in self._struck:
            values[name] = present(values, counts)
            for row, change in changes:
                values[name] = np.where(strikes[row], change(values, counts), values[name])
        return values


def _in_order(
    present: dict[str, Formula], changes: dict[str, list[tuple[int, Formula]]]
) -> list[str]:
    """The parameters that catastrophes change, each after those that its formulas use."""
    uses = {
        name: [
            other
            for formula in (present[name], *(change for _, change in own))
            for other in formula.needs
            if other != name and other in changes
        ]
        for name, own in changes.items()
    }
    try:
        return list(map(str, graphlib.TopologicalSorter(uses).static_order()))
    except graphlib.CycleError as error:
        raise ModelError(
            f"The catastrophes' formulas for {listing(error.args[1][:-1])} run in a circle. Write "
            "one of them without the others."
        ) from None


def varying_names(environment: Environment) -> list[str]:
    """The parameters that the environment draws or strikes."""
    struck = [name for _, changes in environment.catastrophes for name in changes]
    return list(dict.fromkeys([*distributions_of(environment), *struck]))


def require_used(
    environment: Environment, cycles: Iterable[LifeCycle], other_names: Collection[str] = ()
) -> None:
    """Raise a ModelError unless each parameter of the environment is used by something."""
    if not (names := varying_names(environment)):
        return
    cycles = list(cycles)
    used: set[Any] = set(other_names)
    for cycle in cycles:
        formulas = evaluated(cycle).formulas
        # The program holds a derived parameter whether or not anything uses it.
        used.update(name for name in formulas.program.variables if name not in formulas.derived)
        used.update(formulas.used, *map(names_in, formulas.derived.values()))
        for arc in formulas.via_slots:
            used.update(*map(names_in, via_fertilities(structure_of(cycle).arc(arc)) or ()))
    for _, changes in environment.catastrophes:
        used.update(n for name, value in changes.items() for n in names_in(value) if n != name)
    known = known_names(cycles, other_names)
    for name in names:
        if name not in known:
            hint = " parameterize gives a parameter to each rate that is a number." * (not known)
            raise ModelError(f"In the environment: {unknown('parameter', name, known)}{hint}")
        if name not in used:
            raise ModelError(
                f"The environment varies {name!r}, but no arc, derived parameter, add, remove or "
                "ceiling uses it, so it would have no effect. Use it, or leave it out."
            )


def require_fixed_durations(names: Iterable[str], cycles: Named, way_out: str) -> None:
    """Raise a ModelError if one of these parameters sets a duration."""
    for cycle in cycles.values():
        timing = duration_parameters(cycle)
        for name in names:
            if name in timing:
                raise ModelError(
                    f"The parameter {name!r} sets a duration, and so the number of stages, which "
                    f"cannot vary at random. {way_out}."
                )


def require_possible(environment: Environment, cycles: Named) -> None:
    """Raise a ModelError if a distribution or a catastrophe is impossible at the cycles' values."""
    way_out = "Declare an arc for each duration, and let their rates vary"
    require_fixed_durations(varying_names(environment), cycles, way_out)
    for place, cycle in cycles.items():
        with naming(place):
            for name, (family, deviation) in distributions_of(environment).items():
                mean = evaluated(cycle).value_of(name)
                if mean is not None and impossible(family, float(mean), deviation):
                    raise _impossible(name, family, float(mean), deviation)
    struck_cycles(environment, cycles)  # For its errors.


def struck_cycles(environment: Environment, cycles: Named) -> dict[str, LifeCycle]:
    """Each life cycle as each catastrophe alone leaves it, under its name in a message."""
    struck = {}
    for place, cycle in cycles.items():
        for number, (_, changes) in enumerate(environment.catastrophes, 1):
            own = {name: value for name, value in changes.items() if name in cycle.parameters}
            name = f"catastrophe {number}" + f" in {place}" * (place != LONE_CYCLE)
            with naming(name):
                struck[name] = cycle.with_parameters(own)
    return struck


def best_years(environment: Environment, cycles: Named) -> dict[str, LifeCycle]:
    """Each life cycle when all those catastrophes strike together that raise some survival."""
    found = {}
    for place, cycle in cycles.items():
        numbers: list[int] = []
        for number, (_, changes) in enumerate(environment.catastrophes, 1):
            own = {name: value for name, value in changes.items() if name in cycle.parameters}
            with suppress(ModelError):  # A run that meets an invalid rate names it.
                struck = cycle.with_parameters(own)
                if (survival_totals(evaluated(struck)) > survival_totals(evaluated(cycle))).any():
                    cycle, numbers = struck, [*numbers, number]
        if numbers:
            found[f"{place} with catastrophe {listing(numbers)}"] = cycle
    return found


def _impossible(name: str, family: str, mean: float, deviation: float) -> ModelError:
    if family == BETA and 0 < mean < 1:
        return ModelError(
            f"The standard deviation of {name!r} is {deviation:g}, but a beta distribution with a "
            f"mean of {mean:.6g} must have one below {math.sqrt(mean * (1 - mean)):.6g}. Give a "
            "smaller one; process_variance takes sampling error out of yearly estimates."
        )
    span, other = ("from 0 to 1", "lognormal") if family == BETA else ("0 or more", "normal")
    return ModelError(
        f"The parameter {name!r} is {mean:.6g}, but the mean of a {family} distribution is {span}. "
        f"Change the value, or use {'normal' if mean < 0 else other}=."
    )


def quantiles(family: str, mean: Any, deviation: float, scores: Floats) -> Floats:
    """A value for each score. The mean is one number, or one for each score.

    A mean at or past an end of the family's range stays put. A deviation that is too large for a
    beta is capped.

    The quantile functions of the beta and the gamma take microseconds for each value, so they are
    tabulated over the scores. Where each run has its own mean, two tables of nearby means are mixed
    in the proportion that gives that mean.
    """
    if family == NORMAL:
        return np.asarray(mean + deviation * scores)
    with np.errstate(all="ignore"):
        inside = _varies(family, mean) & (deviation > 0)
        if family == LOGNORMAL:
            variance = np.logaddexp(0, 2 * (np.log(deviation) - np.log(mean)))
            return np.where(inside, mean * np.exp(np.sqrt(variance) * scores - variance / 2), mean)
        if np.ndim(mean) == 0:
            if not inside:
                return np.full_like(scores, mean)
            return _interpolated(_table(family, float(mean), deviation), *_places(scores))
        mixed = inside & (_concentration(family, mean, deviation) >= _LEAST_MIXED)
        if mixed.all():
            return _mixed(family, mean, deviation, scores)
        values, rest = np.array(mean), inside & ~mixed
        values[rest] = _exact(family, mean[rest], deviation, scores[rest])
        if mixed.any():
            values[mixed] = _mixed(family, mean[mixed], deviation, scores[mixed])
        return values


def _varies(family: str, mean: Any) -> Any:
    """Whether the mean lies inside the family's range, so that it does not stay put."""
    return (family == NORMAL) | ((mean > 0) & (mean < (1 if family == BETA else np.inf)))


def _slope_by_mean(family: str, mean: float, deviation: float, scores: Floats) -> Any:
    """The derivative of `quantiles` by the mean, at the same deviation; 1 if it stays put."""
    if family == NORMAL or not _varies(family, mean):
        return 1.0
    shift = 1e-5 * (min(mean, 1 - mean) if family == BETA else mean)
    above, below = (quantiles(family, mean + own, deviation, scores) for own in (shift, -shift))
    return (above - below) / (2 * shift)


def impossible(family: str, mean: Any, deviation: float) -> Any:
    """Whether the family has no member with this mean and deviation, nor stays put by rule."""
    if family == NORMAL or deviation == 0:
        return np.False_
    if family != BETA:
        return mean < 0
    return (deviation**2 >= mean * (1 - mean)) & (abs(abs(mean - 0.5) - 0.5) > 1e-12)


def _concentration(family: str, mean: Any, deviation: float) -> Any:
    """The sum of a beta's shape parameters, or a gamma's shape."""
    return mean / deviation * ((1 - mean if family == BETA else mean) / deviation) - (
        family == BETA
    )


def _exact(family: str, mean: Any, deviation: float, scores: Floats) -> Floats:
    shape, chances = _concentration(family, mean, deviation), special.ndtr(scores)
    if family == BETA:
        shape = np.where(shape > 0, shape, _CAPPED_CONCENTRATION)
        normal = shape * np.minimum(mean, 1 - mean) > _NEARLY_NORMAL
        shape = np.where(normal, 1.0, shape)
        values = special.betaincinv(shape * mean, shape * (1 - mean), chances)
    else:
        normal = shape > _NEARLY_NORMAL
        values = special.gammaincinv(np.where(normal, 1.0, shape), chances) * mean / shape
    # A shape that underflows leaves all the weight at the mean's end of the range.
    return np.where(normal, mean + deviation * scores, np.where(np.isnan(values), mean, values))


@lru_cache(maxsize=2048)
def _table(family: str, mean: float, deviation: float) -> Floats:
    return _exact(family, np.float64(mean), deviation, _SCORES)


def _places(scores: Floats) -> tuple[Indices, Floats]:
    """Each score's interval in a table, and how far along it the score lies."""
    along = scores * (_INTERVALS / 2 / _LARGEST_SCORE) + _INTERVALS / 2
    if np.abs(scores).max(initial=0.0) >= _LARGEST_SCORE - 1e-9:
        np.clip(along, 0, _INTERVALS - 1e-9, out=along)
    whole = np.floor(along)
    return whole.astype(np.intp), along - whole


def _interpolated(table: Floats, intervals: Indices, along: Floats) -> Floats:
    low = table.take(intervals)
    return low + along * (table[1:].take(intervals) - low)


def _mixed(family: str, means: Floats, deviation: float, scores: Floats) -> Floats:
    scale, unscale = (special.logit, special.expit) if family == BETA else (np.log, np.exp)
    below = np.floor(scale(means) / _SPACING).astype(np.intp)
    first, last = int(below.min()), int(below.max()) + 1
    if last - first > _MOST_TABLES:
        return _exact(family, means, deviation, scores)
    tabulated = unscale(np.arange(first, last + 1) * _SPACING)
    tables = np.concatenate([_table(family, mean, deviation) for mean in tabulated.tolist()])
    rows, (intervals, along) = below - first, _places(scores)
    intervals += rows * len(_SCORES)
    low = _interpolated(tables, intervals, along)
    high = _interpolated(tables, intervals + len(_SCORES), along)
    share = (means - tabulated[rows]) / np.diff(tabulated)[rows]
    return np.asarray(low + np.clip(share, 0, 1) * (high - low))
