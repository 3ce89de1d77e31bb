"""A square matrix in any form that users have it, read as its non-zero cells."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcgraph.model.arc import Stage
from lcgraph.model.errors import LimitError, ModelError, listing
from lcgraph.model.limits import MAX_EXPANDED_STAGES

_FORMS = "an array, nested lists, a sparse matrix, a DataFrame or text such as '[0 2; .5 .5]'"
# Quoted stage names, single characters that matter, and runs of anything else.
_TOKEN = re.compile(r"""'[^'\n]*'|"[^"\n]*"|[()\[\];,\n]|[^\S\n]+|[^\s()\[\];,]+""")
_OPERATORS = "+-−*/^"


class Grid(NamedTuple):
    """`cells` holds what is not plainly 0, by (row, column). `stages` is None if none are named."""

    size: int
    cells: dict[tuple[int, int], Any]
    stages: list[Stage] | None = None


def read_grid(given: Any, name: str) -> Grid:
    """`name` is the matrix in a message: "the survival matrix"."""
    if isinstance(given, Grid):
        return given
    if isinstance(given, str):
        return _from_rows(_rows_of_text(given), name)
    if isinstance(given, pd.DataFrame):
        return _from_frame(given, name)
    if hasattr(given, "tocoo"):
        return _from_sparse(given.tocoo(copy=True), name)
    if isinstance(given, np.ndarray) and given.ndim == 2:
        _require_square(len(given), given.shape[1], name)
        if given.dtype.kind in "fiu" and not np.ma.is_masked(given):
            given = np.asarray(given)
            rows, columns = given.nonzero()
            return _from_triples(len(given), rows, columns, given[rows, columns])
    return _from_rows(given.tolist() if hasattr(given, "tolist") else given, name)


def _require_square(rows: int, columns: int, name: str) -> None:
    if rows != columns or not rows:
        raise ModelError(
            f"There are {rows} rows and {columns} columns in {name}. It must be square, with a "
            "row (to) and a column (from) for each stage."
        )


def _from_triples(size: int, rows: Any, columns: Any, entries: Any) -> Grid:
    places = zip(rows.tolist(), columns.tolist(), strict=True)
    return Grid(size, dict(zip(places, entries.tolist(), strict=True)))


def _from_sparse(given: Any, name: str) -> Grid:
    _require_square(given.shape[0], given.shape[-1] if given.ndim == 2 else 1, name)
    if given.shape[0] > MAX_EXPANDED_STAGES:
        raise LimitError(
            f"There are {given.shape[0]:,} stages in {name}, and the limit is "
            f"{MAX_EXPANDED_STAGES:,}. Use fewer stages, or arcs of several steps."
        )
    given.sum_duplicates()
    return _from_triples(given.shape[0], given.row, given.col, given.data)


def _is_row(given: Any) -> bool:
    listlike = isinstance(given, Sequence | pd.Series) or np.ndim(given) > 0
    return listlike and not isinstance(given, str | bytes | Mapping)


def _from_rows(rows: Any, name: str) -> Grid:
    if type(rows) is not list and not _is_row(rows):
        raise ModelError(f"A {type(rows).__name__} cannot be {name}. Give {_FORMS}.")
    for number, row in enumerate(rows, 1):
        if type(row) is not list and not _is_row(row):
            raise ModelError(f"Row {number} of {name} is {row!r:.40}, not a list. Give {_FORMS}.")
        if len(row) != len(rows[0]):
            raise ModelError(
                f"Row {number} of {name} has {len(row)} cells, but row 1 has {len(rows[0])}. "
                "Give every row a cell for each stage, with 0 for no arc."
            )
    _require_square(len(rows), len(rows[0]) if len(rows) else 0, name)
    cells = {
        (i, j): cell
        for i, row in enumerate(rows)
        for j, cell in enumerate(row)
        if not (type(cell) in (float, int) and cell == 0)
    }
    return Grid(len(rows), cells)


def _from_frame(frame: pd.DataFrame, name: str) -> Grid:
    _require_square(len(frame.index), len(frame.columns), name)
    rows, columns = frame.index.tolist(), frame.columns.tolist()
    unnamed = list(range(len(rows)))
    stages: list[Stage] | None = columns
    if rows != columns and (unnamed not in (rows, columns) or _same_names(rows, columns)):
        frame = frame.iloc[_row_order(rows, columns, name)]
    elif columns == unnamed and (rows != unnamed or isinstance(frame.columns, pd.RangeIndex)):
        stages = None if rows == unnamed else rows
    return read_grid(frame.to_numpy(), name)._replace(stages=stages)


def _same_names(rows: list[Stage], columns: list[Stage]) -> bool:
    return sorted(map(str, rows)) == sorted(map(str, columns))


def _row_order(rows: list[Stage], columns: list[Stage], name: str) -> list[int]:
    """Rows matched to columns by name. A CSV file gives the row 1 and the column "1"."""
    place = {str(row): position for position, row in enumerate(rows)}
    if not _same_names(rows, columns):
        odd = set(place) ^ set(map(str, columns)) or set(place)
        raise ModelError(
            f"The rows and the columns of {name} name different stages: see "
            f"{listing(sorted(odd))}. Name them alike, or pass frame.to_numpy() with stages=."
        )
    return [place[str(column)] for column in columns]


def _rows_of_text(text: str) -> list[list[str]]:
    """Rows end at a semicolon, a line or a square bracket; cells at a comma, or else a space."""
    rows: list[list[str]] = [[]]
    depth = 0
    for token in _TOKEN.findall(text):
        if token in ("[", "]", ";", "\n") and not depth:
            rows.append([])
        elif depth:
            rows[-1][-1] += token
        else:
            rows[-1].append(token)
        depth = max(0, depth + (token == "(") - (token == ")"))
    return [list(_cells(row)) for row in rows if "".join(row).replace(",", " ").strip()]


def _cells(tokens: list[str]) -> Iterator[str]:
    """A space separates cells, unless an operator stands beside it: "a - b" but not "a -b"."""
    cell = ""
    for token, following in zip(tokens, [*tokens[1:], ""], strict=True):
        binds = cell.rstrip().endswith(tuple(_OPERATORS)) or following.startswith(tuple("*/^"))
        ends = token.isspace() and not binds and following not in ("", ",", *_OPERATORS)
        if token == "," or (ends and cell.strip()):
            yield cell.strip()
            cell = ""
        else:
            cell += token
    if cell.strip():
        yield cell.strip()
