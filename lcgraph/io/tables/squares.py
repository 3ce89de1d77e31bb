"""Finding a square matrix, and the names of its stages, among a sheet's rows."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

from lcgraph.builders.grids import Grid
from lcgraph.io.tables.sheets import Row, Sheet, heading, is_empty, is_missing, is_number, likeness
from lcgraph.model.arc import Stage
from lcgraph.model.errors import LifeCycleError, ModelError, listing
from lcgraph.model.expression import as_value, names_in
from lcgraph.model.limits import MAX_DENSE_STAGES
from lcgraph.model.parser import NAME_PATTERN

_MOST_TITLE_ROWS = 50
_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments")
_ZEROS = frozenset(["0", "0.0", "0,0", 0])
_COUNTING_NAME = re.compile(r"(?:[VXAUFC]|\[,)?([0-9]+)(?:,?\])?|\[([0-9]+),\]")


class _Square(NamedTuple):
    """The rows in the order of the columns, which start at `left`."""

    rows: list[Row]
    left: int
    stages: list[Stage] | None


def read_square(sheet: Sheet, parameters: Collection[str]) -> Grid:
    rows = [row for row in sheet.rows if not row.is_blank]
    while (
        len(rows) > 1
        and _is_title(rows[-1])
        and not _is_expression(_first(rows[-1]))
        and not any(_first(rows[-1]) in row.cells[1:] for row in rows[:_MOST_TITLE_ROWS])
    ):
        rows.pop()
    if not rows:
        raise ModelError("There is no table in it. Give an arc table or a square matrix.")
    rows = _without_remarks(rows)
    square = _with_both_names(sheet, rows) or _with_fewer_names(sheet, rows, parameters)
    _require_even_rows(sheet, square)
    cells: dict[tuple[int, int], Any] = {}
    for to, row in enumerate(square.rows):
        for column in [at for at, cell in enumerate(row.cells) if cell not in _ZEROS]:
            if column >= square.left and not is_empty(row.cells[column]):
                value = cells[to, column - square.left] = sheet.value(row, column)
                if isinstance(value, float) and value < 0:
                    raise ModelError(f"{sheet.place(row, column)} is negative. Give 0 or more.")
    return Grid(len(square.rows), cells, square.stages)


def in_one_frame(sheets: list[Sheet], parameters: Collection[str]) -> list[Sheet]:
    """Unnamed parts that leave their zeros empty, filled out to the square that they span."""
    rows = [row for sheet in sheets for row in sheet.rows]
    if _has_zeros(rows):
        return sheets
    for text in {cell for row in rows for cell in row.cells if _is_text(cell)}:
        if not _is_expression(text) or not set(names_in(as_value(text, "A cell"))) <= set(
            parameters
        ):
            return sheets
    numbers = range(min(row.number for row in rows), max(row.number for row in rows) + 1)
    columns = range(min(next(row.filled()) for row in rows), max(row.end for row in rows))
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
    for header in rows[:_MOST_TITLE_ROWS]:
        last = header.end - 1
        names_a_row = any(_first(row) == header.cells[last] for row in rows)
        if heading(header.cells[last]) in _REMARKS and not names_a_row:
            return [
                kept for row in rows if not (kept := Row(row.number, row.cells[:last])).is_blank
            ]
    return rows


def _first(row: Row) -> Any:
    return row.cells[next(row.filled())]


def _is_text(cell: Any) -> bool:
    return not (is_empty(cell) or is_number(cell) or is_missing(cell))


def _is_title(row: Row) -> bool:
    return _is_text(_first(row)) and row.cells.count("") == len(row.cells) - 1


def _is_expression(cell: Any) -> bool:
    try:
        as_value(cell, "A cell")
    except LifeCycleError:
        return False
    return True


def _has_zeros(rows: list[Row], left: int = 0) -> bool:
    return any(not _ZEROS.isdisjoint(row.cells[left:]) for row in rows)


def _counts_up(cells: list[Any]) -> bool:
    """Whether these are a program's own labels: 1, 2, … or 0, 1, … or V1, V2, …"""
    matches = [_COUNTING_NAME.fullmatch(str(cell)) for cell in cells]
    numbers = [int(match[1] or match[2]) for match in matches if match]
    return numbers in (list(range(len(cells))), list(range(1, len(cells) + 1)))


def _with_both_names(sheet: Sheet, rows: list[Row]) -> _Square | None:
    """A header, and a first column that names the same stages or only counts the rows."""
    mismatch = None
    for top in range(min(len(rows) - 1, _MOST_TITLE_ROWS)):
        header, body = rows[top], rows[top + 1 :]
        left = min(next(row.filled()) for row in body)
        labels = [row.at(left) for row in body]
        short = (
            header.at(left) != ""
            and header.end - left == len(body) < max(row.end for row in body) - left
        )
        short |= (
            len(header.cells) == len(body) == len(body[0].cells) - 1
            and sheet.delimiter is not None
            and header.end == len(body)
        )
        names = header.cells[left + (not short) : header.end]
        corner = "" if short else header.at(left)
        if not names or "" in names or "" in labels or is_number(corner):
            continue
        if len(names) == len(body) and (
            found := _matched(sheet, header, names, body, labels, short)
        ):
            return _Square(found[0], left + 1, found[1])
        all_text = all(map(_is_text, names + labels))
        if mismatch is None and (
            (all_text and corner == "")
            or len(set(names) & set(filter(_is_text, labels))) * 2 >= len(names)
        ):
            mismatch = _mismatch(header, names, labels)
    if mismatch:
        raise mismatch
    return None


def _matched(
    sheet: Sheet, header: Row, names: list[Any], body: list[Row], labels: list[Any], short: bool
) -> tuple[list[Row], list[Stage] | None] | None:
    for spelling in (str, _loosely):
        by_name = {
            spelling(sheet.name(label)): row for label, row in zip(labels, body, strict=True)
        }
        wanted = [spelling(sheet.name(name)) for name in names]
        if len(by_name) == len(body) and set(wanted) == set(by_name):
            if (
                len(body) == 1
                and is_number(names[0])
                and not short
                and header.cells.count("") == len(header.cells) - 1
            ):
                raise ModelError(
                    f"Row {header.number} may name one stage, or be the first row of a 2 × 2 "
                    "matrix. Write 0 in its empty cell, or name the stage with a word."
                )
            rows = [by_name[name] for name in wanted]
            own = [sheet.name(labels[body.index(row)]) for row in rows]
            heads = [sheet.name(name) for name in names]
            same = [str(a).casefold() == str(b).casefold() for a, b in zip(own, heads, strict=True)]
            capitals = [sum(map(str.isupper, str(side))) for side in (heads, own)]
            return rows, list(heads if all(same) and capitals[0] < capitals[1] else own)
    if _counts_up(labels) and _counts_up(names):
        return body, None
    if (
        _counts_up(labels)
        and all(map(_is_text, names))
        and header.at(next(body[0].filled())) in ("", names[0])
    ):
        return body, _distinct(sheet, header, names)
    if _counts_up(names) and all(map(_is_text, labels)) and not set(names) & set(labels):
        return body, _distinct(sheet, header, labels)
    return None


def _loosely(name: Any) -> str:
    """R turns the column "1st year" into "X1st.year"."""
    return re.sub(r"^x(?=[0-9.])", "", re.sub(r"\W", ".", likeness(name)))


def _distinct(sheet: Sheet, row: Row, cells: list[Any]) -> list[Stage]:
    stages: list[Stage] = [sheet.name(cell) for cell in cells]
    if twice := [stage for stage, count in Counter(stages).items() if count > 1]:
        raise ModelError(
            f"From row {row.number} on, the stage {twice[0]!r} is repeated. Name each once."
        )
    return stages


def _mismatch(header: Row, names: list[Any], labels: list[Any]) -> ModelError:
    for own in (names, labels):
        if twice := [name for name, count in Counter(own).items() if count > 1]:
            return ModelError(
                f"From row {header.number} on, the stage {twice[0]!r} is repeated. Name each once."
            )
    shape = f"is not square, with {len(labels)} rows and {len(names)} columns"
    fault = (
        shape if len(names) != len(labels) else "names other stages in its rows than in its columns"
    )
    odd = sorted(map(str, set(names) ^ set(labels)))
    return ModelError(
        f"The matrix under row {header.number} {fault}: see {listing(odd)}. Give each stage one "
        "row (to) and one column (from), under one name."
    )


def _with_fewer_names(sheet: Sheet, rows: list[Row], parameters: Collection[str]) -> _Square:
    width = max(row.end for row in rows[len(rows) // 2 :])
    while len(rows) > 1 and _is_preamble(rows, width, parameters):
        rows = rows[1:]
    left = min(next(row.filled()) for row in rows)
    width = max(row.end for row in rows) - left
    top, side = rows[0].cells[left : left + width], [row.at(left) for row in rows]
    if (
        len(rows) == width + 1
        and len(top) == width
        and (all(map(_is_text, top)) or (width > 1 and _counts_up(top)))
    ):
        return _Square(rows[1:], left, None if _counts_up(top) else _distinct(sheet, rows[0], top))
    if width == len(rows) + 1 and all(map(_is_text, side)):
        return _Square(rows, left + 1, _distinct(sheet, rows[0], side))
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
    return _Square(rows, left, None)


def _is_preamble(rows: list[Row], width: int, parameters: Collection[str]) -> bool:
    first = _first(rows[0])
    if not _is_text(first) or first in parameters:
        return False
    if rows[0].end < width or len(rows) > width + 1:
        return _is_title(rows[0]) or not _is_expression(first)
    return False


def _with_blank_lines(sheet: Sheet, rows: list[Row], square_already: bool) -> _Square | None:
    """Where empty cells stand for 0, a whole row or column may be empty."""
    size = len(rows[0].cells)
    if _has_zeros(rows):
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
        return _Square(whole, 0, None) if has_gaps else None
    used = {column for row in rows for column in row.filled()}
    if used != {at for at, row in enumerate(whole) if not row.is_blank}:
        raise ModelError(
            f"Row {next(row for row in whole if row.is_blank).number} is empty, and may or may not "
            "be part of the matrix. Fill it with zeros, or delete it."
        )
    return None


def _require_anchor(sheet: Sheet, rows: list[Row]) -> None:
    """A workbook shows no empty rows and columns, so a diagonal may be one that has slipped."""
    left, end = min(next(row.filled()) for row in rows), max(row.end for row in rows)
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
    texts = sum(
        _is_text(cell) for row in rows[:3] for cell in row.cells[left:] if cell not in _ZEROS
    )
    inner = any(
        _is_text(cell) for row in rows[1:] for cell in row.cells[left + 1 :] if cell not in _ZEROS
    )
    words = [
        all(
            _is_text(c)
            and c not in parameters
            and (re.fullmatch(NAME_PATTERN, c) or not _is_expression(c))
            for c in edge
        )
        for edge in edges
    ]
    others = [any(map(_is_text, edge[1:])) for edge in reversed(edges)]
    only_one = any(own and not other for own, other in zip(words, others, strict=True))
    if texts and not inner and len(rows) > 1 and (only_one or (all(words) and len(rows) > 2)):
        raise ModelError(
            f"From row {rows[0].number} on, the words may be stages of a table that is not square "
            "or whose names do not match, or they may be parameters. Head both the rows and the "
            "columns with the stages' names."
        )


def _require_even_rows(sheet: Sheet, square: _Square) -> None:
    """A short row has lost a cell, unless the file leaves its zeros out."""
    end = square.left + len(square.rows)
    may_be_short = sheet.delimiter is None or (
        sheet.delimiter != " " and not _has_zeros(square.rows, square.left)
    )
    for row in square.rows:
        if row.end > end or (len(row.cells) < end and not may_be_short):
            found = max(row.end, min(len(row.cells), end)) - square.left
            raise ModelError(
                f"Row {row.number} has {found} cells for {len(square.rows)} stages, so the matrix "
                "is not square. Give it one for each, and check for commas that are decimal marks."
            )
