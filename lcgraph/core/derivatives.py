"""Exact derivatives of λ, by arc and by parameter."""

from collections.abc import Iterator

import numpy as np

from lcgraph.core.growth import growth, shares, values
from lcgraph.core.numbers import Numbers
from lcgraph.model.arc import per_step_rate
from lcgraph.model.caching import cached
from lcgraph.model.lanes import Lanes, every, exp, log, where
from lcgraph.model.program import Variable


@cached
def arc_elasticities(numbers: Numbers) -> list[Lanes]:
    found = growth(numbers)
    flows, scale = found.flows, 1 / found.timed_flow
    return [flows[arc] * scale if arc in flows else 0.0 for arc in range(len(numbers.rates))]


@cached
def arc_sensitivities(numbers: Numbers) -> list[Lanes]:
    structure = numbers.structure
    arcs = zip(structure.sources, structure.targets, numbers.durations, strict=True)
    return [link_sensitivity(numbers, *arc) for arc in arcs]


def link_sensitivity(numbers: Numbers, source: int, target: int, duration: Lanes = 1) -> Lanes:
    """dλ / d rate for an arc between these stages, whether or not there is one."""
    found = growth(numbers)
    one_step = shares(numbers)[source] * values(numbers)[target] / found.timed_flow
    if (duration == 1) is True:
        return one_step
    with np.errstate(all="ignore"):
        delayed = one_step * exp((1 - duration) * found.log_root)
    return delayed if every(one_step > 0) else where(one_step > 0, delayed, 0.0)


@cached
def parameter_sensitivities(numbers: Numbers) -> dict[Variable, Lanes]:
    """dλ by every variable that a formula mentions; NaN at the corner of a min or max."""
    given = numbers.values
    with np.errstate(all="ignore"):
        return given.formulas.program.gradient(given.inputs, given.tape, _by_slot(numbers))


def _by_slot(numbers: Numbers) -> Iterator[tuple[int, Lanes]]:
    """dλ by each rate and duration that is an expression."""
    given, found = numbers.values, growth(numbers)
    formulas, sensitivities = given.formulas, arc_sensitivities(numbers)
    for arc, slot in formulas.rate_slots.items():
        if arc not in given.log_rates:
            yield slot, sensitivities[arc]
    for arc, slot in formulas.duration_slots.items():
        yield slot, -found.log_root * found.root * arc_elasticities(numbers)[arc]
    # These whole rates are 0 as floats, so the chain rule goes through their logarithms.
    for arc in given.log_rates:
        by_log_rate = found.root * arc_elasticities(numbers)[arc]
        if per_step_rate(numbers.structure.arcs[arc]) is not None:
            if arc in formulas.duration_slots:
                yield formulas.duration_slots[arc], by_log_rate * log(given.steps[arc][0])
            by_log_rate = by_log_rate * numbers.durations[arc]
        for slot, rate in zip(formulas.step_slots[arc], given.steps[arc], strict=True):
            yield slot, by_log_rate / rate
