"""A matrix with names on one side, or on none."""

import re
from collections.abc import Collection
from typing import Any

from lcgraph.expressions.parser import NAME_PATTERN
from lcgraph.io.tables.clues import (
    ZEROS,
    Square,
    counts_up,
    distinct_stages,
    first_cell,
    first_with_data,
    has_zeros,
    is_expression,
    is_text,
    is_title,
    left_edge,
    stands_above,
)
from lcgraph.io.tables.sheets import Row, Sheet, is_number
from lcgraph.support.errors import ModelError


def with_fewer_names(sheet: Sheet, rows: list[Row], parameters: Collection[str]) -> Square:
    width = max(row.end for row in rows[len(rows) // 2 :])
    while len(rows) > 1 and _is_preamble(rows, width, parameters):
        if first_with_data(rows[:1]):
            raise stands_above(rows[0])
        rows = rows[1:]
    left = left_edge(rows)
    width = max(row.end for row in rows) - left
    top, side = rows[0].cells[left : left + width], [row.at(left) for row in rows]
    if (
        len(rows) == width + 1
        and len(top) == width
        and (_is_header(top) or (width > 1 and counts_up(top)))
    ):
        return Square(
            rows[1:], left, None if counts_up(top) else distinct_stages(sheet, rows[0], top)
        )
    if 2 < width == len(rows) + 1 and all(map(is_text, side)):
        return Square(rows, left + 1, distinct_stages(sheet, rows[0], side))
    if (
        width > 2
        and not has_zeros(rows)
        and any("" in row.cells for row in rows)
        and any(counts_up(edge) and is_number(edge[0]) for edge in (top, side) if len(edge) > 2)
    ):
        raise ModelError(
            f"From row {rows[0].number} on, 1, 2, 3, … may be stages or rates. Write the zeros, "
            "or head both the rows and the columns."
        )
    if padded := _with_blank_lines(sheet, rows, width == len(rows)):
        return padded
    if width != len(rows):
        odd = [row for row in rows if row.end - left != len(rows)]
        hint = (
            f"Row {odd[0].number} has {odd[0].end - left} cells"
            if len(odd) < len(rows)
            else f"It has {width} columns"
        )
        raise ModelError(
            f"The table in rows {rows[0].number} to {rows[-1].number} is not square. {hint}, and "
            f"there are {len(rows)} rows. Give each stage a row (to) and a column (from), or for "
            "an arc table, head two columns source and target."
        )
    _refuse_names_as_parameters(rows, left, [top, side], parameters)
    return Square(rows, left, None)


def _is_header(cells: list[Any]) -> bool:
    """Names, or ages such as 0, 1, 2+."""
    return all(map(is_text, cells)) or (
        "" not in cells and not is_expression(cells[-1]) and is_text(cells[-1])
    )


def _is_preamble(rows: list[Row], width: int, parameters: Collection[str]) -> bool:
    first = first_cell(rows[0])
    if not is_text(first) or first in parameters:
        return False
    if rows[0].end < width or len(rows) > width + 1:
        return is_title(rows[0]) or not is_expression(first)
    return False


def _with_blank_lines(sheet: Sheet, rows: list[Row], square_already: bool) -> Square | None:
    """Where empty cells stand for 0, a whole row or column may be empty."""
    size = len(rows[0].cells)
    if has_zeros(rows):
        return None
    if sheet.delimiter is None:
        _require_anchor(sheet, rows)
        return None
    titles = [row.number for row in sheet.rows if not row.is_blank and row.number < rows[0].number]
    whole = [
        row for row in sheet.rows if len(row.cells) == size and row.number > max(titles, default=0)
    ]
    has_gaps = any("" in row.cells[: max(r.end for r in rows)] for row in rows)
    if (
        len(whole) != size
        or any(row not in whole for row in rows)
        or (whole == rows[: len(whole)] and square_already)
    ):
        return None
    if not square_already:
        after_a_title = bool(titles) and whole[0].is_blank
        return Square(whole, 0, None) if has_gaps and not after_a_title else None
    used = {column for row in rows for column in row.filled()}
    if used != {at for at, row in enumerate(whole) if not row.is_blank}:
        raise ModelError(
            f"Row {next(row for row in whole if row.is_blank).number} is empty, and may or may not "
            "be part of the matrix. Fill it with zeros, or delete it."
        )
    return None


def _require_anchor(sheet: Sheet, rows: list[Row]) -> None:
    """A workbook shows no empty rows and columns, so a diagonal may be one that has slipped."""
    left, end = left_edge(rows), max(row.end for row in rows)
    unbroken = rows[-1].number - rows[0].number == len(rows) - 1
    full = all(len(list(row.filled())) == end - left for row in rows)
    titled = sheet.rows[0] is not rows[0]
    in_place = rows[0].number == left + 1 or (titled and not left)
    if not (full and len(rows) > 1) and not (unbroken and in_place):
        raise ModelError(
            f"The matrix from row {rows[0].number} on has empty cells and no names, so its edges "
            "are unclear. Write its zeros, or head its rows and columns with the stages' names."
        )


def _refuse_names_as_parameters(
    rows: list[Row], left: int, edges: list[list[Any]], parameters: Collection[str]
) -> None:
    """A named table that lacks a row or a column is square if its names are read as cells."""
    texts = sum(is_text(cell) for row in rows[:3] for cell in row.cells[left:] if cell not in ZEROS)
    inner = any(
        is_text(cell) for row in rows[1:] for cell in row.cells[left + 1 :] if cell not in ZEROS
    )
    words = [
        all(
            is_text(c)
            and c not in parameters
            and (re.fullmatch(NAME_PATTERN, c) or not is_expression(c))
            for c in edge
        )
        for edge in edges
    ]
    others = [any(map(is_text, edge[1:])) for edge in reversed(edges)]
    only_one = any(own and not other for own, other in zip(words, others, strict=True))
    if texts and not inner and len(rows) > 1 and (only_one or (all(words) and len(rows) > 2)):
        raise ModelError(
            f"From row {rows[0].number} on, the words may be stages of a table that is not square "
            "or whose names do not match, or they may be parameters. Head both the rows and the "
            "columns with the stages' names."
        )
