"""Reading a square matrix, and the names of its stages, from a sheet's rows."""

from collections.abc import Collection
from typing import Any

from lcgraph.builders.projection_matrix import Grid
from lcgraph.expressions.expression import as_value, names_in
from lcgraph.io.tables.bare_squares import with_fewer_names
from lcgraph.io.tables.clues import (
    MOST_TITLE_ROWS,
    ZEROS,
    Square,
    first_cell,
    has_zeros,
    is_expression,
    is_text,
    is_title,
    left_edge,
)
from lcgraph.io.tables.named_squares import with_both_names
from lcgraph.io.tables.sheets import Row, Sheet, heading, is_empty
from lcgraph.support.errors import ModelError
from lcgraph.support.limits import MAX_DENSE_STAGES

_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments")


def read_square(sheet: Sheet, parameters: Collection[str]) -> Grid:
    rows = [row for row in sheet.rows if not row.is_blank]
    while (
        len(rows) > 1
        and is_title(rows[-1])
        and not is_expression(first_cell(rows[-1]))
        and not any(first_cell(rows[-1]) in row.cells[1:] for row in rows[:MOST_TITLE_ROWS])
    ):
        rows.pop()
    if not rows:
        raise ModelError("There is no table in it. Give an arc table or a square matrix.")
    # R prints the name of the rows' dimension on a line of its own.
    rows = [row for row in _without_remarks(rows) if row.cells != ["to"]]
    square = with_both_names(sheet, rows) or with_fewer_names(sheet, rows, parameters)
    _require_even_rows(sheet, square)
    cells: dict[tuple[int, int], Any] = {}
    for to, row in enumerate(square.rows):
        for column in [at for at, cell in enumerate(row.cells) if cell not in ZEROS]:
            if column >= square.left and not is_empty(row.cells[column]):
                value = cells[to, column - square.left] = sheet.value(row, column)
                if isinstance(value, float) and value < 0:
                    raise ModelError(f"{sheet.place(row, column)} is negative. Give 0 or more.")
    return Grid(len(square.rows), cells, square.stages)


def in_one_frame(sheets: list[Sheet], parameters: Collection[str]) -> list[Sheet]:
    """Unnamed parts that leave their zeros empty, filled out to the square that they span."""
    rows = [row for sheet in sheets for row in sheet.rows]
    if has_zeros(rows):
        return sheets
    for text in {cell for row in rows for cell in row.cells if is_text(cell)}:
        if not is_expression(text) or not set(names_in(as_value(text, "A cell"))) <= set(
            parameters
        ):
            return sheets
    numbers = range(min(row.number for row in rows), max(row.number for row in rows) + 1)
    columns = range(left_edge(rows), max(row.end for row in rows))
    if len(numbers) != len(columns) or len(numbers) > MAX_DENSE_STAGES:
        return sheets
    filled = []
    for sheet in sheets:
        by_number = {row.number: row for row in sheet.rows}
        own = [by_number.get(number, Row(number, [])) for number in numbers]
        margin = [""] * columns[0]
        filled.append(Sheet([Row(r.number, margin + [r.at(c) or 0 for c in columns]) for r in own]))
    return filled


def _without_remarks(rows: list[Row]) -> list[Row]:
    for header in rows[:MOST_TITLE_ROWS]:
        last = header.end - 1
        names_a_row = any(first_cell(row) == header.cells[last] for row in rows)
        if heading(header.cells[last]) in _REMARKS and not names_a_row:
            return [
                kept for row in rows if not (kept := Row(row.number, row.cells[:last])).is_blank
            ]
    return rows


def _require_even_rows(sheet: Sheet, square: Square) -> None:
    """A short row has lost a cell, unless the file leaves its zeros out."""
    end = square.left + len(square.rows)
    has_gaps = any("" in row.cells[square.left : end] for row in square.rows)
    leaves_out_zeros = has_gaps and not has_zeros(square.rows, square.left)
    may_be_short = sheet.delimiter is None or leaves_out_zeros
    for row in square.rows:
        if row.end > end or (len(row.cells) < end and not may_be_short):
            found = max(row.end, min(len(row.cells), end)) - square.left
            raise ModelError(
                f"Row {row.number} has {found} cells for {len(square.rows)} stages, so the matrix "
                "is not square. Give it one for each, and check for commas that are decimal marks."
            )
