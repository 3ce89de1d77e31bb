"""Sensitivities and elasticities of the stochastic growth rate, by parameter or by arc."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcgraph.compiler.alignment import Cycles, Named, aligned_arcs
from lcgraph.compiler.expansion import duration_parameters, with_whole_durations
from lcgraph.compiler.rewriting import unused_name
from lcgraph.dynamics.schedules import known_names
from lcgraph.expressions.expression import Value, parameter
from lcgraph.model.arc import KINDS, Arc, describe, legs, make_arc, per_step_rate, step_rates
from lcgraph.model.labels import index_of
from lcgraph.model.life_cycle import LifeCycle, assemble, evaluated, structure_of
from lcgraph.solver.solution import out_of_range
from lcgraph.stochastic.environments import Environment
from lcgraph.stochastic.random_matrices import Run, Years, read_years
from lcgraph.stochastic.random_steps import Marks
from lcgraph.stochastic.weather import Draws
from lcgraph.support.arguments import require_table_size
from lcgraph.support.batch import Floats, Indices
from lcgraph.support.chunks import Seed
from lcgraph.support.errors import UndefinedError, listing, unknown
from lcgraph.support.limits import TIE

_ROWS = ("parameter", "arc")
_LEVELS = ("source", "target", "kind", "duration")
# Components tie if their growth rates differ by fewer standard errors than this.
_TOLD_APART = 3

# Takes a life cycle's position, its draws, and v(t + 1) and w(t) with a column for each of its
# steps. Gives, for each value x, the sums over those steps of g, of g·x, of x, and of 1 if x exists
# then, where g is the derivative of the step's log growth by x.
_Measure = Callable[[int, Draws, Floats, Floats], Floats]


class _Slopes(NamedTuple):
    """By value: the derivative of log λs, the elasticity with its errors by batch, and its mean."""

    slope: Floats
    elasticity: Floats
    errors: Floats
    mean: Floats

    @property
    def to_deviation(self) -> Floats:
        rest = self.elasticity - np.where(self.mean, self.slope * self.mean, 0.0)
        # For a value that never varies, only rounding is left.
        return np.where(abs(rest) <= 1e-12 * abs(self.elasticity), 0.0, rest)


def stochastic_sensitivity(
    cycles: Cycles,
    *,
    probabilities: Any = None,
    environment: Environment | None = None,
    by: str | None = None,
    steps: int = 50_000,
    seed: Seed = None,
) -> pd.DataFrame:
    """The sensitivity and elasticity of λs to each parameter or arc, by simulation.

    The stage structure w(t) is followed forwards and the reproductive values v(t) backwards,
    through the years that `stochastic_growth` draws with the same seed. A change dA(t) in each
    year's matrix changes log λs by the mean of v(t + 1)·dA(t) w(t) / v(t + 1)·A(t) w(t) [1]_.

    A parameter is perturbed as drawn, before any catastrophe changes it. A derived parameter is
    varied as if it were a number, and those in its formula get their share too; if it is drawn,
    they move its mean and not its standard deviation. An arc is perturbed at the rate that its
    formula gives in the step. One that a life cycle lacks has a rate of 0 there.

    Parameters
    ----------
    cycles, probabilities, environment, steps, seed
        As for `stochastic_growth`.
    by : {"parameter", "arc"}, optional
        What the rows are. By default they are the parameters, or the arcs if there are none.

    Returns
    -------
    pandas.DataFrame
        Arcs are indexed by source, target, kind and duration. The columns are:

        - ``sensitivity``: dλs / d value, for the same shift in every step;
        - ``elasticity``: d log λs / d log value, for the same factor in every step;
        - ``elasticity_mean`` and ``elasticity_sd``: its parts from scaling the mean alone, and the
          deviations from the mean alone [2]_;
        - ``standard_error``: that of ``elasticity``, from the simulation.

        As in `arc_sensitivity`, an arc's value is its rate over its whole duration. If it has a
        rate for each step, its mean is the product of theirs, and its deviations are theirs. A cell
        is NaN where there is no derivative: for a parameter that sets a duration, and at the
        corner of a ``min`` or ``max``.

    Raises
    ------
    UndefinedError
        If a life cycle is density dependent or has no matrix, λs is 0, or the simulation cannot
        tell which component of a reducible life cycle grows fastest.
    LimitError
        As for `stochastic_growth`, or if steps times stages exceeds 100,000,000.

    References
    ----------
    .. [1] Tuljapurkar (1990), Population Dynamics in Variable Environments, chapter 11.
    .. [2] Tuljapurkar, Horvitz & Pascarella (2003), American Naturalist 162:489.

    Examples
    --------
    >>> cycle = lc.from_matrix([["s + m"]], parameters={"s": 0.5, "m": 0.5})
    >>> weather = lc.Environment(lognormal={"m": 0.3})
    >>> lc.stochastic_sensitivity(cycle, environment=weather, seed=1).round(2).iloc[:, :4]
               sensitivity  elasticity  elasticity_mean  elasticity_sd
    parameter
    s                 1.03        0.54             0.54           0.00
    m                 1.03        0.46             0.53          -0.07
    """
    if by is not None and by not in _ROWS:
        raise unknown("choice for by", by, _ROWS)
    named, switching, environment = read_years(cycles, probabilities, environment)
    given = list(named.values())
    names = list(dict.fromkeys(name for cycle in given for name in cycle.parameters))
    draw = partial(Years, switching=switching, environment=environment, steps=steps, seed=seed)
    if by == "parameter" or (by is None and names):
        years, index = draw(named), index_of(names, "parameter")
        growth, found = _slopes(years, len(names), partial(_by_parameter, years, names))
        timing = np.isin(names, [name for cycle in given for name in duration_parameters(cycle)])
        for column in found:
            column[..., timing] = np.nan
    elif environment == Environment() and all(map(_is_plain_matrix, given)):
        years = draw(named)
        index, cells, rates = _cells(given)
        growth, found = _slopes(years, len(index), partial(_by_cell, cells, rates))
    else:
        renamed, arcs, own_names = _with_named_rates(named)
        years, names = draw(renamed), list(dict.fromkeys(n for own in own_names for n in own))
        growth, found = _slopes(years, len(names), partial(_by_parameter, years, names))
        found = _of_whole_arcs(found, names, own_names)
        index = _arc_index([[getattr(arc, level) for arc in arcs] for level in _LEVELS])
    variance = (found.errors**2).sum(axis=0) + (years.unseen * found.elasticity) ** 2
    columns = {
        "sensitivity": growth * found.slope,
        "elasticity": found.elasticity,
        "elasticity_mean": found.elasticity - found.to_deviation,
        "elasticity_sd": found.to_deviation,
        "standard_error": np.sqrt(variance),
    }
    return pd.DataFrame(columns, index=index)


def _slopes(years: Years, count: int, measure: _Measure) -> tuple[float, _Slopes]:
    """λs, and its derivatives by this many values."""
    growth, dominant = _dominant(years)
    sums = [years.zeros(count) for _ in range(4)]
    earlier = 0
    for run in years.runs:
        for batch, times, left, right in _vectors(years, run, dominant):
            for state, places, draws in years.by_state(run, times):
                with np.errstate(all="ignore"):
                    measured = measure(state, draws, left[places].T, right[places].T)
                for table, row in zip(sums, measured, strict=True):
                    table[earlier + batch, years.strata[state]] += row
        earlier += len(run.edges) - 1
    (slope, _), (elasticity, errors), (total, _), (present, _) = map(years.average, sums)
    return growth, _Slopes(slope, elasticity, errors, total / np.where(present, present, 1.0))


def _dominant(years: Years) -> tuple[float, Indices]:
    """λs, and by stage whether it is in the component that sets it."""
    logs, errors = years.average(years.log_growth())
    if not len(logs) or logs.max() == -np.inf:
        raise _dies_out()
    best = int(logs.argmax())
    doubt = np.sqrt(((errors - errors[:, [best]]) ** 2).sum(axis=0))
    tied = np.flatnonzero(logs >= logs[best] - TIE - _TOLD_APART * np.nan_to_num(doubt))
    if len(tied) > 1:
        stages = years.steps[0].step.cycle.stages
        parts = [
            listing([stages[at] for at in np.flatnonzero(years.components == part + 1)], 4)
            for part in tied[:4]
        ]
        raise UndefinedError(
            f"{len(tied)} parts of the life cycle tie for the stochastic growth rate, within the "
            f"error of the simulation: {'; '.join(parts)}. Derivatives are then not unique. Take "
            "more steps, analyse each part alone, or add the arcs that link them both ways."
        )
    return math.exp(logs[best]), (years.components == best + 1).astype(np.intp)


def _dies_out() -> UndefinedError:
    return UndefinedError(
        "Sooner or later some run of years leaves nobody alive, so the stochastic growth rate is 0 "
        "and has no sensitivities. Check for rates of 0; simulate gives the risk by time."
    )


def _vectors(
    years: Years, run: Run, dominant: Indices
) -> Iterator[tuple[int, range, Floats, Floats]]:
    """Times of one batch, with rows v(t + 1) and w(t) such that v(t + 1)·A(t) w(t) is 1."""
    end = run.edges[-1]
    require_table_size(end * years.size, "Take fewer steps")
    right, growth = np.empty((end + 1, years.size)), np.empty(end)
    for times, vectors, factors in years.follow(run, end, dominant):
        right[times.start + 1 : times.stop + 1], growth[times] = vectors, factors[:, 1]
    inside = dominant > 0
    # Going back over step t + 1 gives v(t + 1).
    for later, vectors, _ in years.follow(run, run.edges[0] + 1, dominant, backward=True):
        for batch, (first, last) in enumerate(pairwise(run.edges)):
            times = range(max(first, later.start - 1), min(last, later.stop - 1))
            if not times:
                continue
            left = vectors[times.start + 1 - later.start :][: len(times)]
            following = right[times.start + 1 : times.stop + 1]
            scale = growth[times] * np.einsum("ts,ts->t", left[:, inside], following[:, inside])
            if not (np.isfinite(left).all() and np.isfinite(following).all()):
                raise out_of_range()
            if not scale.all():
                raise _dies_out()
            yield batch, times, left / scale[:, None], right[times]


def _by_parameter(
    years: Years, names: list[str], state: int, draws: Draws, left: Floats, right: Floats
) -> Floats:
    random = years.steps[state]
    step, variation, formulas = random.step, random.variation, evaluated(random.step.cycle).formulas
    counts = np.broadcast_to(1.0, right.shape)
    own = step.inputs(counts)
    drawn, _ = variation.drawn(own, counts, draws.scores)
    values = random.values(counts, draws, Counter())
    values = random.rates.with_factors(counts, 0, values, Marks())
    weights = {
        arc: left[step.targets[arc]] * right[step.sources[arc]] for arc in formulas.rate_slots
    }
    if len(step.varying):
        by_rate = left[step.targets[step.varying]] * right[step.varying_sources]
        by_formula = random.rates.before_corrections(by_rate, counts, values)
        weights.update(zip(step.varying.tolist(), by_formula, strict=True))
    if not variation.names:
        weights = {arc: weight.sum() for arc, weight in weights.items()}
    tape = formulas.program.run(values.inputs)
    slots = ((slot, weights[arc]) for arc, slot in formulas.rate_slots.items())
    slopes = formulas.program.gradient(values.inputs, tape, slots)
    random.rates.add_slopes_through_factors(slopes, counts, values)
    unstruck = variation.undo_strikes(slopes, drawn, counts, draws.strikes)
    variation.undo_draws(slopes, own, counts, draws.scores)
    sums, steps = np.zeros((4, len(names))), right.shape[1]
    for column, name in enumerate(names):
        slot = formulas.program.variables.get(name)
        value = unstruck.get(name, values.inputs.get(name) if slot is None else tape[slot])
        if value is not None:
            slope = slopes.get(name, 0.0)
            sums[:, column] = np.sum(slope), np.sum(slope * value), np.mean(value) * steps, steps
    return sums


def _is_plain_matrix(cycle: LifeCycle) -> bool:
    """Whether every arc takes one step, and no two have the same ends and kind."""
    return evaluated(cycle).one_step and len(np.unique(_keys(cycle, cycle))) == len(
        structure_of(cycle).sources
    )


def _keys(cycle: LifeCycle, first: LifeCycle) -> Indices:
    """A number for each arc's source, target and kind, with the stages in the order of `first`."""
    structure = structure_of(cycle)
    places = np.array([structure_of(first).index[stage] for stage in cycle.stages], dtype=np.intp)
    ends = places[structure.sources] * len(places) + places[structure.targets]
    return np.asarray(ends * len(KINDS) + structure.kinds, dtype=np.intp)


def _cells(cycles: Sequence[LifeCycle]) -> tuple[pd.Index, tuple[Indices, Indices], Floats]:
    """The arcs of plain matrices, without an object for each: index, cells, and rates by cycle."""
    stages, keys = cycles[0].stages, [_keys(cycle, cycles[0]) for cycle in cycles]
    distinct = pd.Index(np.concatenate(keys)).unique()
    rates = np.zeros((len(cycles), len(distinct)))
    for row, cycle, own in zip(rates, cycles, keys, strict=True):
        row[distinct.get_indexer(own)] = evaluated(cycle).rates
    ends, kinds = np.divmod(distinct.to_numpy(), len(KINDS))
    sources, targets = np.divmod(ends, len(stages))
    names = index_of(stages)
    levels = names[sources], names[targets], np.array(KINDS)[kinds].tolist(), [1] * len(kinds)
    return _arc_index(levels), (targets, sources), rates


def _arc_index(levels: Sequence[Sequence[Any]]) -> pd.Index:
    return pd.MultiIndex.from_arrays(list(map(index_of, levels, _LEVELS)))


def _by_cell(
    cells: tuple[Indices, Indices], rates: Floats, state: int, _: Draws, left: Floats, right: Floats
) -> Floats:
    if len(left) ** 2 <= 20 * len(cells[0]):
        slopes = (left @ right.T)[cells]
    else:
        slopes = np.einsum("at,at->a", left[cells[0]], right[cells[1]])
    own, steps = rates[state], right.shape[1]
    return np.array([slopes, slopes * own, own * steps, np.full(len(own), steps)])


def _with_named_rates(cycles: Named) -> tuple[Named, list[Arc], list[list[str]]]:
    """The life cycles with the same arcs, whose rates are derived parameters.

    Also gives those arcs, and the names that multiply to the whole rate of each.
    """
    whole = [with_whole_durations(cycle) for cycle in cycles.values()]
    taken = set(known_names(whole))
    parameters: list[dict[str, Value]] = [dict(cycle.parameters) for cycle in whole]
    arcs, names = [], []
    for number, row in enumerate(aligned_arcs(whole)):
        own = [None if at is None else c.arcs[at] for c, at in zip(whole, row, strict=True)]
        present = [arc for arc in own if arc is not None]
        first, duration = present[0], int(present[0].duration)
        stepwise = duration > 1 and any(map(step_rates, present))
        if stepwise and len(present) < len(own):
            raise UndefinedError(
                f"The {describe(first)} has a rate for each of its {duration} steps, but some of "
                "the life cycles lack it, so it has no rate over its whole duration. Use "
                "by='parameter', or declare it in all."
            )
        even = stepwise and all(per_step_rate(arc) is not None for arc in present)
        count = duration if stepwise and not even else 1
        new = [unused_name(f"arc_{number}_{leg}", taken) for leg in range(count)]
        for values, arc in zip(parameters, own, strict=True):
            values.update(zip(new, [0.0] if arc is None else legs(arc, duration), strict=False))
        rate = [*map(parameter, new)] if count > 1 else parameter(new[0])
        arcs.append(make_arc(first.source, first.target, first.kind, rate, duration, per_step=even))
        names.append(new * duration if even else new)
    renamed = [assemble(whole[0].stages, arcs, own) for own in parameters]
    return dict(zip(cycles, renamed, strict=True)), arcs, names


def _of_whole_arcs(found: _Slopes, names: list[str], by_arc: list[list[str]]) -> _Slopes:
    """From the derivatives by the rates of single steps."""
    position = {name: at for at, name in enumerate(names)}
    whole = _Slopes(*(np.empty((*column.shape[:-1], len(by_arc))) for column in found))
    to_deviation = found.to_deviation
    for arc, own in enumerate(by_arc):
        rows = sorted({position[name] for name in own})
        means = found.mean[[position[name] for name in own]]
        whole.mean[arc] = mean = means.prod()
        whole.elasticity[arc] = elasticity = found.elasticity[rows].sum() / len(own)
        whole.errors[:, arc] = found.errors[:, rows].sum(axis=1) / len(own)
        if mean:
            whole.slope[arc] = (elasticity - to_deviation[rows].sum()) / mean
        else:
            least = int(means.argmin())
            others = np.delete(means, least).prod()
            whole.slope[arc] = found.slope[position[own[least]]] / others if others else np.nan
    return whole
