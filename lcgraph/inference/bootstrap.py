"""The sampling error of any output, by resampling field records."""

from collections.abc import Hashable, Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcgraph.builders.columns import Columns, is_blank
from lcgraph.builders.records import Sample, spelling, tally
from lcgraph.inference.batches import evaluate
from lcgraph.model.arc import Stage
from lcgraph.support.arguments import as_whole, require_table_size
from lcgraph.support.batch import Floats, Indices, Mask
from lcgraph.support.chunks import Chunk, Seed, run_chunks
from lcgraph.support.errors import ModelError, UndefinedError, listing, unknown, warn

_NUMBERS_PER_CHUNK = 100_000
# A binomial draw for each distinct row costs about as much as picking this many rows one by one.
_PICKS_PER_BINOMIAL = 12


class _Pool(NamedTuple):
    """Rows to draw from with replacement.

    Each of the `common` ones stands for as many equal rows as its entry in `frequencies`, and is
    drawn by one count. The `rare` ones are picked one by one.
    """

    common: Floats
    frequencies: Indices
    rare: Floats

    @classmethod
    def of(cls, rows: Floats) -> "_Pool":
        rows = rows[np.lexsort(rows.T)]
        starts = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)])
        frequencies = np.diff(starts, append=len(rows))
        common = frequencies >= _PICKS_PER_BINOMIAL
        return cls(rows[starts[common]], frequencies[common], rows[~common.repeat(frequencies)])

    def totals(self, draws: int, generator: np.random.Generator) -> Floats:
        """The column sums of resamples of the same size, a row for each."""
        rare, sizes = len(self.rare), np.append(len(self.rare), self.frequencies)
        counts = generator.multinomial(sizes.sum(), sizes / sizes.sum(), draws)
        cells = np.repeat(np.arange(draws) * rare, counts[:, 0])
        cells += generator.integers(rare or 1, size=len(cells), dtype=np.min_scalar_type(rare))
        picked = np.bincount(cells, minlength=draws * rare).reshape(draws, rare)
        return np.asarray(counts[:, 1:] @ self.common + picked.astype(float) @ self.rare)


def bootstrap(
    records: Any,
    draws: int = 2000,
    *,
    seed: Seed = None,
    outputs: Any = ("growth_rate",),
    unit: Hashable | None = None,
    stages: Iterable[Stage] | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """The rates of `from_records`, and outputs such as λ, in resamples of the records.

    Each draw takes as many records of each stage as there are, with replacement [1]_. Quantiles of
    a column give an interval, and the whole table can be the ``uncertainty`` of `simulate`. A fate
    that was never recorded is in no draw, so intervals from a few records are too narrow.

    Parameters
    ----------
    records : DataFrame or dict of columns
        As for `from_records`.
    draws : int
        The number of resamples.
    seed : int, optional
        The same seed gives the same draws, with or without an `executor`.
    outputs : str, sequence or mapping
        As for `evaluate`.
    unit : str, optional
        A column whose groups are resampled whole, such as plots, or individuals that were followed
        for several steps. A draw that then has no record of some stage is left out, and a warning
        counts those.
    stages : sequence, optional
        As for `from_records`.
    executor : concurrent.futures.Executor, optional
        To share the work among.

    Returns
    -------
    DataFrame
        A row for each draw, with a column for each parameter of the life cycle that
        `from_records` gives, and one for each output. An output is NaN in a draw where it is
        undefined, such as a generation time where no young survived.

    Raises
    ------
    ModelError
        If the records are wrong, or `unit` is no column, has a gap or holds only one group.
    UndefinedError
        If every draw loses a stage.

    References
    ----------
    .. [1] Caswell (2001), Matrix Population Models, 2nd edition, chapter 12.

    Examples
    --------
    >>> records = {"stage": ["j"] * 40 + ["a"] * 40, "fate": ["a", "dead"] * 40}
    >>> records["j"] = [0] * 40 + [0, 1, 1, 2] * 10
    >>> table = lc.bootstrap(records, seed=1)
    >>> list(table.columns)
    ['s_j_a', 's_a_a', 'f_a_j', 'growth_rate']
    >>> table["growth_rate"].agg(["mean", "std"]).round(1).to_dict()
    {'mean': 1.0, 'std': 0.1}
    """
    draws = as_whole(draws, "The number of draws", 1)
    columns = Columns(records, "the records")
    groups = None if unit is None else _groups(columns, str(unit))
    cycle, samples = tally(columns, stages, None if unit is None else columns.position(str(unit)))
    if not cycle.parameters:
        raise UndefinedError("In the records nobody survives or breeds, so there is no rate.")
    require_table_size(draws * len(cycle.parameters), "Take fewer draws")

    # Each stage has a column that counts its records, and then one for each of its arcs.
    blocks = [np.c_[np.ones(len(sample.rows)), sample.outcomes] for sample in samples]
    widths = np.array([block.shape[1] for block in blocks])
    counters = widths.cumsum() - widths
    if groups is not None:
        blocks = [_summed_by_group(samples, blocks, groups)]
    pools = [_Pool.of(block) for block in blocks]
    size = max(1, _NUMBERS_PER_CHUNK // max(len(pool.common) + len(pool.rare) for pool in pools))
    chunks = run_chunks(
        partial(_totals, pools), draws, size, seed=seed, executor=executor, unit="draws"
    )
    totals = np.vstack([found for _, found in chunks])
    totals = totals[_complete_draws(totals[:, counters], samples, unit)]
    rates = np.delete(totals / totals[:, counters.repeat(widths)], counters, axis=1)
    table = pd.DataFrame(rates, columns=list(cycle.parameters))
    return evaluate(cycle, table, outputs, executor=executor)


def _totals(pools: list[_Pool], chunk: Chunk) -> Floats:
    generator = chunk.generator()
    return np.hstack([pool.totals(chunk.size, generator) for pool in pools])


def _groups(columns: Columns, unit: str) -> Indices:
    """The number of each record's group, from 0."""
    if columns.position(unit) is None:
        raise ModelError(
            f"unit is no column of the records. {unknown('column', unit, columns.headers)}"
        )
    cells, numbers = columns.column(unit), dict[str, int]()
    for row, cell in enumerate(cells):
        if is_blank(cell):
            raise ModelError(f"{columns.place(unit, row)} is missing. Give each record its group.")
    groups = np.array([numbers.setdefault(spelling(cell), len(numbers)) for cell in cells])
    if len(numbers) < 2:
        raise ModelError(
            f"All the records have the same {unit}, so every draw would be the same. Choose "
            "another unit, or none."
        )
    return groups


def _summed_by_group(samples: list[Sample], blocks: list[Floats], groups: Indices) -> Floats:
    count = int(groups.max()) + 1
    return np.column_stack(
        [
            np.bincount(groups[sample.rows], column, count)
            for sample, block in zip(samples, blocks, strict=True)
            for column in block.T
        ]
    )


def _complete_draws(sizes: Floats, samples: list[Sample], unit: Hashable) -> Mask:
    """Which draws have a record of every stage. `sizes` counts them, by draw and stage."""
    complete: Mask = np.asarray(sizes.all(axis=1))
    if not complete.all():
        lost = listing(samples[at].stage for at in np.flatnonzero(~sizes.all(axis=0)))
        remedy = f"Too few groups of {unit!r} hold {lost}: merge stages, or choose a smaller unit."
        if not complete.any():
            raise UndefinedError(f"Every draw lacks the records of some stage. {remedy}")
        warn(
            f"{(~complete).sum():,} of {len(complete):,} draws lack the records of some stage, "
            f"and are left out. {remedy}"
        )
    return complete
