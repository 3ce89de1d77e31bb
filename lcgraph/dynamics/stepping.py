"""One time step of a population, for one run or for many side by side."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgraph.expressions.program import Inputs
from lcgraph.expressions.syntax import Count, to_text
from lcgraph.model.arc import describe
from lcgraph.model.life_cycle import LifeCycle, evaluated, structure_of
from lcgraph.solver.graph import sum_into_matrix
from lcgraph.support.batch import Batch
from lcgraph.support.errors import LimitError, ModelError, warn
from lcgraph.support.limits import ROUNDING

# A row for each stage, and with several runs a column for each.
Counts = NDArray[np.float64]

SMALLEST_TOTAL = 1e-300


class RangeGuard:
    """Stops a run that overflows, and ends one that underflows, noting the time."""

    def __init__(self) -> None:
        self.underflow: int | None = None

    def totals(self, counts: Counts, time: int) -> Counts:
        """The totals after the step that leaves `time`. Runs that vanish are emptied in place."""
        totals: Counts = counts.sum(axis=0)
        if not totals.max() < np.inf:
            raise LimitError(
                f"In {step_name(time)} the population passes {np.finfo(float).max:.2g}, the limit "
                "of floating-point numbers. Take fewer steps; growth_rate and stochastic_growth "
                "give the long-run growth without counting."
            )
        if totals.min() < SMALLEST_TOTAL and (totals[totals < SMALLEST_TOTAL] > 0).any():
            self.underflow = self.underflow or time + 1
            counts *= totals >= SMALLEST_TOTAL
            totals = counts.sum(axis=0)
        return totals


def warn_of_underflow(time: int) -> None:
    warn(
        f"At time {time} a population falls below {SMALLEST_TOTAL:g}, where floating-point "
        "numbers underflow, and from then on it is given as 0. Take fewer steps; growth_rate and "
        "stochastic_growth give the long-run decline without counting."
    )


_MOST_DENSE_CELLS = 10_000


class Step:
    """The map n → A(n) n of a life cycle whose arcs all take one step.

    Call it under ``np.errstate(all="ignore")``, and watch the result for overflow.

    Attributes
    ----------
    place
        Words that say in a message which of several life cycles this is; empty for a lone one.
    fixed_rates, fixed_matrix
        The rates that depend on no head count, by arc and by cell; 0 for the rest.
    varying, slots
        The positions of the other arcs, and where their rates are on the program's tape.
    members
        The stages that each head count adds up.
    """

    def __init__(self, cycle: LifeCycle, place: str = "") -> None:
        given, structure = evaluated(cycle), structure_of(cycle)
        self.cycle, self.place, self.size = cycle, place, len(cycle.stages)
        self.sources = np.array(structure.sources, dtype=np.intp)
        self.targets = np.array(structure.targets, dtype=np.intp)
        self.fixed_rates = np.nan_to_num(given.rates)
        self.fixed_matrix = operator(
            self.fixed_rates, self.targets, self.sources, (self.size, self.size)
        )
        self.varying = np.flatnonzero(np.isnan(given.rates))
        self.slots = [given.formulas.rate_slots[arc] for arc in self.varying.tolist()]
        self.members = {
            count: np.array(stages or range(self.size))
            for count, stages in given.formulas.counts.items()
        }
        self.linear = not self.slots
        self._varying_sources = self.sources[self.varying]
        self._arrivals = summing(self.targets[self.varying], self.size)

    def __call__(self, counts: Counts, time: int) -> Counts:
        """The counts one step after `time`."""
        following: Counts = self.fixed_matrix @ counts
        if not self.linear:
            leaving = counts[self._varying_sources]
            following += self._arrivals @ (self._valid_rates(counts, leaving, time) * leaving)
        return following

    def rates(self, counts: Counts, time: int) -> NDArray[np.float64]:
        """The rate of each arc, shaped to multiply ``counts[sources]``."""
        if self.linear:
            return self.fixed_rates.reshape(-1, *[1] * (counts.ndim - 1))
        rates = np.multiply.outer(self.fixed_rates, np.ones(counts.shape[1:]))
        rates[self.varying] = self._valid_rates(counts, counts[self._varying_sources], time)
        return rates

    def head_counts(self, counts: Counts) -> dict[Count, Batch]:
        return {
            count: counts[stages[0]] if len(stages) == 1 else counts[stages].sum(axis=0)
            for count, stages in self.members.items()
        }

    def inputs(self, counts: Counts) -> Inputs:
        return {**evaluated(self.cycle).inputs, **self.head_counts(counts)}

    def _valid_rates(self, counts: Counts, leaving: Counts, time: int) -> NDArray[np.float64]:
        tape = evaluated(self.cycle).formulas.program.run(self.inputs(counts))
        rates = np.array([tape[slot] for slot in self.slots])
        if rates.min() >= 0 and rates.max() < np.inf:
            return rates
        rates[leaving == 0] = 0.0
        invalid = np.argwhere(~((rates >= -ROUNDING) & (rates < np.inf)))
        if len(invalid):
            arc, *run = invalid[0]
            raise self._invalid(self.varying[arc], rates[arc, *run], counts[:, *run], time)
        return np.maximum(rates, 0.0)

    def _invalid(self, position: int, rate: float, counts: Counts, time: int) -> ModelError:
        arc = self.cycle.arcs[position]
        fault, remedy = "not a finite number", "Guard the formula against these counts"
        if rate < 0:
            fault, remedy = "negative", "Keep it from falling below 0, as in max(0, ...)"
        present = ", ".join(f"{to_text(c)} = {n:.6g}" for c, n in self.head_counts(counts).items())
        return ModelError(
            f"In {step_name(time)}{self.place}, the rate of the {describe(arc)} is {fault} "
            f"({rate:.6g}): it is {arc.rate:.200} with {present:.200}. {remedy}."
        )


def step_name(time: int) -> str:
    return f"step {time + 1} (from time {time} to {time + 1})"


def operator(
    entries: NDArray[np.float64],
    rows: NDArray[np.intp],
    columns: NDArray[np.intp],
    shape: tuple[int, int],
) -> Any:
    """The entries summed into a matrix, dense or sparse, whichever multiplies faster."""
    sparse = shape[0] * shape[1] > max(_MOST_DENSE_CELLS, 4 * len(entries))
    return sum_into_matrix(entries, rows, columns, shape, sparse=sparse)


def summing(stages: NDArray[np.intp], size: int) -> Any:
    """The matrix that adds up numbers by arc into these stages, one for each arc."""
    return operator(np.ones(len(stages)), stages, np.arange(len(stages)), (size, len(stages)))
