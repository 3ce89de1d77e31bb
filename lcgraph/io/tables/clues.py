"""What tells a title, a name and a rate apart, in a sheet that holds a matrix."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

from lcgraph.expressions.expression import as_value
from lcgraph.io.tables.sheets import Row, Sheet, is_empty, is_missing, is_number
from lcgraph.model.arc import Stage
from lcgraph.support.errors import LifeCycleError, ModelError

MOST_TITLE_ROWS = 50
ZEROS = frozenset(["0", "0.0", "0,0", 0])
_COUNTING_NAME = re.compile(r"(?:[VXAUFC]|\[,)?([0-9]+)(?:,?\])?|\[([0-9]+),\]")


class Square(NamedTuple):
    """The rows in the order of the columns, which start at `left`."""

    rows: list[Row]
    left: int
    stages: list[Stage] | None


def first_cell(row: Row) -> Any:
    return row.cells[next(row.filled())]


def left_edge(rows: list[Row]) -> int:
    """The first column in which any of these rows has something."""
    return min(next(row.filled()) for row in rows)


def is_text(cell: Any) -> bool:
    return not (is_empty(cell) or is_number(cell) or is_missing(cell))


def is_title(row: Row) -> bool:
    return is_text(first_cell(row)) and row.cells.count("") == len(row.cells) - 1


def is_expression(cell: Any) -> bool:
    try:
        as_value(cell, "A cell")
    except LifeCycleError:
        return False
    return True


def has_zeros(rows: list[Row], left: int = 0) -> bool:
    return any(not ZEROS.isdisjoint(row.cells[left:]) for row in rows)


def counts_up(cells: list[Any]) -> bool:
    """Whether these are a program's own labels: 1, 2, … or 0, 1, … or V1, V2, …"""
    matches = [_COUNTING_NAME.fullmatch(str(cell)) for cell in cells]
    numbers = [int(match[1] or match[2]) for match in matches if match]
    return numbers in (list(range(len(cells))), list(range(1, len(cells) + 1)))


def distinct_stages(sheet: Sheet, row: Row, cells: list[Any]) -> list[Stage]:
    stages: list[Stage] = [sheet.name(cell) for cell in cells]
    if error := repeated_stage(row, stages):
        raise error
    return stages


def repeated_stage(row: Row, names: list[Any]) -> ModelError | None:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        return ModelError(
            f"From row {row.number} on, the stage {twice[0]!r} is repeated. Name each once."
        )
    return None


def first_with_data(rows: list[Row], stages: Collection[Any] = ()) -> Row | None:
    """The first of these rows that has too many numbers to be a title."""
    for row in rows:
        numbers = sum(map(is_number, row.cells))
        if numbers > 1 or (numbers and first_cell(row) in stages):
            return row
    return None


def stands_above(row: Row) -> ModelError:
    return ModelError(
        f"Row {row.number} holds numbers, but stands above the matrix. Keep one matrix in each "
        "file, or put its parts on sheets named U, F and C."
    )
