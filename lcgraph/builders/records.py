"""A life cycle, with its sampling error, from what became of marked individuals."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from lcgraph.builders.columns import Columns
from lcgraph.expressions.expression import parameter
from lcgraph.expressions.parser import normalise
from lcgraph.model.arc import FERTILITY, SURVIVAL, Arc, Stage
from lcgraph.model.life_cycle import LifeCycle, assemble
from lcgraph.support.errors import ModelError, closest, listing, unknown, warn

_DEAD = "dead"
_BOOKKEEPING = re.compile(
    r"(.*[_ .])?(id|tag|ring|band|individual|year|time|t|step|plot|site)", re.I
)


def from_records(records: Any) -> tuple[LifeCycle, pd.DataFrame]:
    """A life cycle and the sampling covariance of its rates, from a row per individual and step.

    Each rate is a parameter, such as ``s_young_adult`` or ``f_adult_young``. Fates are
    multinomial. Mean offspring have the sample's variance over its size (Poisson for a sample of
    one), and covary with the fates as they do in the records. Pass both results to
    `growth_rate_estimate`.

    Parameters
    ----------
    records
        A DataFrame or a dict of columns: ``stage``, ``fate`` (a stage, or ``"dead"``), and the
        number of offspring in a column named after each stage that receives any.

    Examples
    --------
    >>> records = {"stage": ["j", "j", "a", "a"], "fate": ["a", "dead", "a", "a"]}
    >>> records["j"] = [0, 0, 1, 3]
    >>> cycle, covariance = lc.from_records(records)
    >>> dict(cycle.parameters)
    {'s_j_a': 0.5, 's_a_a': 1.0, 'f_a_j': 2.0}
    """
    columns = Columns(records, "the records")
    stages, sources = _stages(columns)
    fates = _fates(columns, stages)
    nurseries, offspring = _offspring(columns, stages)
    arcs: list[Arc] = []
    rates: dict[str, float] = {}
    blocks = []
    for source, stage in enumerate(stages):
        own = sources == source
        reached = [fate for fate in np.unique(fates[own]).tolist() if fate >= 0]
        born = np.flatnonzero(offspring[own].any(axis=0))
        sample = np.hstack([fates[own, None] == np.array(reached), offspring[own][:, born]])
        ends = [(SURVIVAL, to) for to in reached] + [(FERTILITY, nurseries[at]) for at in born]
        for (kind, target), mean in zip(ends, sample.mean(axis=0).tolist(), strict=True):
            name = re.sub(r"\W+", "_", normalise(f"{kind[0]}_{stage}_{stages[target]}"))
            while name in rates:
                name += "_"
            rates[name] = mean
            arcs.append(Arc(stage, stages[target], kind, parameter(name)))
        blocks += [_covariance(sample, len(reached))] * bool(ends)
    names = pd.Index(list(rates), name="parameter")
    covariance = pd.DataFrame(block_diag(*blocks) if blocks else None, names, names, dtype=float)
    return assemble(stages, arcs, rates), covariance


def _covariance(sample: Any, fates: int) -> Any:
    size, centred = len(sample), sample - sample.mean(axis=0)
    covariance = centred.T @ centred / size**2
    if size == 1:
        covariance[fates:, fates:] = np.diag(sample[0, fates:])
    else:
        covariance[fates:, fates:] *= size / (size - 1)
    return covariance


def _spelling(cell: Any) -> str:
    """A column that holds both 2 and "dead" is text, and one with gaps holds 2.0."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _loosely(name: str) -> str:
    return re.sub(r"[ _.]+", " ", name.casefold())


def _stages(columns: Columns) -> tuple[list[Stage], Any]:
    cells = columns.names("stage")
    stages: dict[str, Stage] = {}
    for row, cell in enumerate(cells):
        if _spelling(cell).casefold() == _DEAD:
            raise ModelError(f"{columns.place('stage', row)} is {cell!r}. Give a living stage.")
        stages.setdefault(_spelling(cell), cell.strip() if isinstance(cell, str) else cell)
    order = map(_spelling, columns.categories("stage"))
    stages = {name: stages[name] for name in order if name in stages} or stages
    index = {name: position for position, name in enumerate(stages)}
    return list(stages.values()), np.array([index[_spelling(cell)] for cell in cells])


def _fates(columns: Columns, stages: list[Stage]) -> Any:
    """The position of each fate among the stages; -1 for death."""
    index = {_spelling(stage): position for position, stage in enumerate(stages)}
    fates = []
    for row, cell in enumerate(columns.column("fate")):
        fate = _spelling(cell)
        if fate not in index and fate.casefold() != _DEAD:
            raise ModelError(
                f"{columns.place('fate', row)} is no stage that has records of its own, and not "
                f"'dead'. {unknown('fate', cell, [*stages, _DEAD])}"
            )
        fates.append(index.get(fate, -1))
    return np.array(fates)


def _offspring(columns: Columns, stages: list[Stage]) -> tuple[list[int], Any]:
    """The stages that receive offspring, and a column of counts for each."""
    spellings = [_spelling(stage) for stage in stages]
    taken = {columns.position("stage"), columns.position("fate")}
    counts, unused = {}, []
    for at, header in enumerate(map(_spelling, columns.headers)):
        matches = [i for i, name in enumerate(spellings) if _loosely(name) == _loosely(header)]
        matches = [i for i in matches if spellings[i] == header] or matches
        if at in taken or (not matches and _BOOKKEEPING.fullmatch(header)):
            continue
        if not matches:
            unused += [header] * any(
                str(cell).replace(".", "").isdigit() for cell in columns.cells[at]
            )
        elif matches[0] in counts or matches[1:]:
            raise ModelError(
                f"The column {header!r} of the records is ambiguous. Spell it as its stage."
            )
        else:
            counts[matches[0]] = [_count(columns, at, row) for row in range(columns.size)]
    if unused:
        near = next(filter(None, (closest(header, spellings) for header in unused)), None)
        warn(
            f"The records' column {listing(unused)} names no stage, and is not read as offspring."
            + (f" Did you mean {near!r}?" if near else "")
        )
    return list(counts), np.array(list(counts.values())).reshape(-1, columns.size).T


def _count(columns: Columns, at: int, row: int) -> float:
    cell = columns.cells[at][row]
    try:
        count = float(cell)
    except (TypeError, ValueError):
        count = math.nan
    if not 0 <= count < math.inf:
        place = columns.place(f"number of {columns.headers[at]!r} offspring", row)
        raise ModelError(f"{place} is {cell!r}. Give a number, and 0 for none.")
    return count
