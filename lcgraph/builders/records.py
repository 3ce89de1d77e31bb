"""A life cycle, with its sampling error, from what became of marked individuals."""

import math
import re
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from lcgraph.builders.columns import SLIP_SIMILARITY, Columns
from lcgraph.expressions.expression import parameter
from lcgraph.expressions.syntax import normalise
from lcgraph.model.arc import FERTILITY, SURVIVAL, Arc, Stage
from lcgraph.model.life_cycle import LifeCycle, assemble
from lcgraph.support.batch import Floats, Indices
from lcgraph.support.errors import ModelError, closest, listing, unknown, warn

_DEAD = "dead"
_BOOKKEEPING = re.compile(
    r"(.*[_ .])?(id|tag|ring|band|individual|plant|animal|year|time|t|step|plot|quadrat|site)",
    re.I,
)


class Sample(NamedTuple):
    """The records of one stage.

    Attributes
    ----------
    rows
        Their positions in the table.
    outcomes
        A row for each record and a column for each arc that leaves the stage: 1 or 0 for each of
        the first `fates` columns, and the number of offspring for the rest. The rates are the
        columns' means.
    """

    stage: Stage
    rows: Indices
    outcomes: Floats
    fates: int


class Tally(NamedTuple):
    """A life cycle, and the samples whose columns are its parameters, in their order."""

    cycle: LifeCycle
    samples: list[Sample]


def from_records(
    records: Any, stages: Iterable[Stage] | None = None
) -> tuple[LifeCycle, pd.DataFrame]:
    """A life cycle and the sampling covariance of its rates, from a row per individual and step.

    Each rate is a parameter, such as ``s_young_adult`` or ``f_adult_young``. Fates are
    multinomial. Mean offspring have the sample's variance over its size (Poisson for a sample of
    one), and covary with the fates as they do in the records.

    Parameters
    ----------
    records : DataFrame or dict of columns
        ``stage``, ``fate`` (a stage, or ``"dead"``), and the number of offspring in a column named
        after each stage that receives any.
    stages : sequence, optional
        The stages and their order, so that years and sites line up. No arc leaves one that has no
        records, and there is a warning if anyone enters it. By default they are the stages that
        have records, in the order of a categorical column, or else as they first appear.

    Returns
    -------
    cycle : LifeCycle
    covariance : DataFrame
        By parameter, as `growth_rate_estimate` takes it.

    Raises
    ------
    ModelError
        If a column or a cell is missing, or a stage or fate is unknown.

    See Also
    --------
    bootstrap : The error of any output, by resampling the records.

    Examples
    --------
    >>> records = {"stage": ["j", "j", "a", "a"], "fate": ["a", "dead", "a", "a"]}
    >>> records["j"] = [0, 0, 1, 3]
    >>> cycle, covariance = lc.from_records(records)
    >>> dict(cycle.parameters)
    {'s_j_a': 0.5, 's_a_a': 1.0, 'f_a_j': 2.0}
    """
    cycle, samples = tally(Columns(records, "the records"), stages)
    blocks = [_covariance(sample) for sample in samples if sample.outcomes.size]
    names = pd.Index(list(cycle.parameters), name="parameter")
    return cycle, pd.DataFrame(block_diag(*blocks) if blocks else None, names, names, dtype=float)


def tally(columns: Columns, listed: Iterable[Stage] | None, ignored: int | None = None) -> Tally:
    """Sort the records by stage, and count. The column at `ignored` holds no offspring."""
    stages, sources = _stages(columns, listed)
    fates = _fates(columns, stages)
    birth_stages, offspring = _offspring(columns, stages, ignored)
    arcs: list[Arc] = []
    rates: dict[str, float] = {}
    samples = []
    for source in np.unique(sources).tolist():
        stage, rows = stages[source], np.flatnonzero(sources == source)
        reached = [fate for fate in np.unique(fates[rows]).tolist() if fate >= 0]
        born = np.flatnonzero(offspring[rows].any(axis=0))
        outcomes = np.hstack([fates[rows, None] == np.array(reached), offspring[rows][:, born]])
        ends = [(SURVIVAL, to) for to in reached] + [(FERTILITY, birth_stages[at]) for at in born]
        for (kind, target), mean in zip(ends, outcomes.mean(axis=0).tolist(), strict=True):
            name = re.sub(r"\W+", "_", normalise(f"{kind[0]}_{stage}_{stages[target]}"))
            while name in rates:
                name += "_"
            rates[name] = mean
            arcs.append(Arc(stage, stages[target], kind, parameter(name)))
        samples.append(Sample(stage, rows, outcomes, len(reached)))
    unobserved = {arc.target for arc in arcs} - {sample.stage for sample in samples}
    if unobserved:
        warn(
            f"Some enter {listing(stage for stage in stages if stage in unobserved)}, but no "
            "record starts there, so all of them count as dying without young. Add records of "
            "that stage, from another year or site if need be, or add its arcs yourself."
        )
    return Tally(assemble(stages, arcs, rates), samples)


def _covariance(sample: Sample) -> Floats:
    outcomes, fates = sample.outcomes, sample.fates
    size, centred = len(outcomes), outcomes - outcomes.mean(axis=0)
    covariance: Floats = centred.T @ centred / size**2
    if size == 1:
        covariance[fates:, fates:] = np.diag(outcomes[0, fates:])
    else:
        covariance[fates:, fates:] *= size / (size - 1)
    return covariance


def spelling(cell: Any) -> str:
    """A cell as text. A column that holds both 2 and "dead" is text; one with gaps holds 2.0."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()


def _loosely(name: str) -> str:
    return re.sub(r"[ _.]+", " ", name.casefold())


def _stages(columns: Columns, listed: Iterable[Stage] | None) -> tuple[list[Stage], Indices]:
    """The stages, and the position among them of each record's stage."""
    cells = columns.names("stage")
    spellings = [spelling(cell) for cell in cells]
    stages = {} if listed is None else _listed_stages(listed)
    for row, (name, cell) in enumerate(zip(spellings, cells, strict=True)):
        if name in stages:
            continue
        if name.casefold() == _DEAD:
            raise ModelError(f"{columns.place('stage', row)} is {cell!r}. Give a living stage.")
        if listed is not None:
            raise ModelError(
                f"{columns.place('stage', row)} is not in stages. "
                f"{unknown('stage', cell, stages.values())}"
            )
        stages[name] = cell.strip() if isinstance(cell, str) else cell
    if listed is None:
        order = map(spelling, columns.categories("stage"))
        stages = {name: stages[name] for name in order if name in stages} or stages
    index = {name: position for position, name in enumerate(stages)}
    return list(stages.values()), np.array([index[name] for name in spellings])


def _listed_stages(listed: Any) -> dict[str, Stage]:
    if isinstance(listed, str | set | frozenset) or not isinstance(listed, Iterable):
        raise ModelError(f"stages is {listed!r:.60}. Give a list of the stages, in their order.")
    stages: dict[str, Stage] = {}
    for stage in listed.tolist() if hasattr(listed, "tolist") else listed:
        name = spelling(stage)
        if name in stages:
            raise ModelError(f"The stage {stage!r} is listed twice in stages. List each once.")
        if name.casefold() == _DEAD or not isinstance(stage, Hashable):
            raise ModelError(f"stages holds {stage!r}. List only the names of living stages.")
        stages[name] = stage
    return stages


def _fates(columns: Columns, stages: list[Stage]) -> Indices:
    """The position of each fate among the stages; -1 for death."""
    index = {spelling(stage): position for position, stage in enumerate(stages)}
    fates = []
    for row, cell in enumerate(columns.column("fate")):
        fate = spelling(cell)
        if fate not in index and fate.casefold() != _DEAD:
            raise ModelError(
                f"{columns.place('fate', row)} is not 'dead', and no stage that has records of its "
                f"own or is listed in stages=. {unknown('fate', cell, [*stages, _DEAD])}"
            )
        fates.append(index.get(fate, -1))
    return np.array(fates)


def _offspring(
    columns: Columns, stages: list[Stage], ignored: int | None
) -> tuple[list[int], Floats]:
    """The stages that receive offspring, and a column of counts for each."""
    spellings = [spelling(stage) for stage in stages]
    taken = {columns.position("stage"), columns.position("fate"), ignored}
    counts, unused = {}, []
    for at, header in enumerate(map(spelling, columns.headers)):
        if at in taken:
            continue
        matches = [i for i, name in enumerate(spellings) if _loosely(name) == _loosely(header)]
        matches = [i for i in matches if spellings[i] == header] or matches
        if not matches:
            if any(str(cell).replace(".", "").isdigit() for cell in columns.cells[at]):
                unused.append(header)
        elif matches[0] in counts or matches[1:]:
            raise ModelError(
                f"The column {header!r} of the records is ambiguous. Spell it as its stage."
            )
        else:
            counts[matches[0]] = [_count(columns, at, row) for row in range(columns.size)]
    _warn_of_unused(unused, [name for i, name in enumerate(spellings) if i not in counts])
    return list(counts), np.array(list(counts.values())).reshape(-1, columns.size).T


def _warn_of_unused(headers: list[str], stages_without_column: list[str]) -> None:
    meant = {header: closest(header, stages_without_column, SLIP_SIMILARITY) for header in headers}
    if unused := [name for name in headers if meant[name] or not _BOOKKEEPING.fullmatch(name)]:
        near = next(filter(None, meant.values()), None)
        subject = (
            "columns {} name no stage, and are"
            if unused[1:]
            else "column {} names no stage, and is"
        )
        warn(
            f"The records' {subject.format(listing(unused))} not read as offspring. "
            + (f"Did you mean {near!r}?" if near else "Name one that holds them after their stage.")
        )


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
