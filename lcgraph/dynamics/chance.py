"""One step of whole individuals: multinomial fates and Poisson births."""

import numpy as np

from lcgraph.core.numbers import require_kinds
from lcgraph.dynamics.stepping import Counts, Step, step_name
from lcgraph.model.arc import SURVIVAL
from lcgraph.model.errors import ModelError
from lcgraph.model.life_cycle import details
from lcgraph.model.limits import ROUNDING

# Past this, chance is below a ten-millionth of a count, and floats no longer hold whole numbers.
_TOO_MANY_TO_DRAW = 1e15


def require_fates(step: Step) -> None:
    """Refuse at once what no run could get past."""
    require_kinds(details(step.cycle), "Demographic chance")
    _require_chances(step, step.fixed_rates[:, None], np.ones((step.size, 1)), "")


def _require_chances(step: Step, rates: Counts, counts: Counts, when: str) -> None:
    survives = np.array([arc.kind == SURVIVAL for arc in step.cycle.arcs], dtype=bool)
    totals = np.zeros((step.size, rates.shape[1]))
    np.add.at(totals, step.sources[survives], rates[survives])
    for stage, run in np.argwhere((totals > 1 + ROUNDING) & (counts > 0))[:1]:
        raise ModelError(
            f"Survival out of the stage {step.cycle.stages[stage]!r}{step.place}{when} adds up to "
            f"{totals[stage, run]:.6g}, so its fates cannot be drawn. Make it 1 at most, and "
            "declare any births as fertility; or leave out demographic=True."
        )


def drawn(step: Step, counts: Counts, time: int, generator: np.random.Generator) -> Counts:
    """The counts a step later. An individual's births and its fate are independent."""
    rates = step.rates(counts, time)
    if not step.linear:
        _require_chances(step, rates, counts, f", in {step_name(time)},")
    following, undecided = np.zeros_like(counts), counts.copy()
    chance_left = np.ones((step.size, rates.shape[1]))
    for arc, source, target, rate in zip(
        step.cycle.arcs, step.sources, step.targets, rates, strict=True
    ):
        if arc.kind == SURVIVAL:
            share = np.minimum(rate / np.maximum(chance_left[source], 1e-300), 1.0)
            many = undecided[source] > _TOO_MANY_TO_DRAW
            moved = generator.binomial(np.where(many, 0, undecided[source]).astype(np.int64), share)
            moved = np.where(many, np.round(undecided[source] * share), moved)
            undecided[source] -= moved
            chance_left[source] -= rate
        else:
            expected = rate * counts[source]
            many = expected > _TOO_MANY_TO_DRAW
            moved = np.where(
                many, np.round(expected), generator.poisson(np.where(many, 0, expected))
            )
        following[target] += moved
    return following
