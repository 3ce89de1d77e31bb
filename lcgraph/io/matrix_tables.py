"""The cells of a matrix, and the reader of a square of rates with names on one side at most."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np

from lcgraph.expressions.expression import Expression, as_value
from lcgraph.expressions.syntax import NAME_PATTERN
from lcgraph.io.sheets import (
    DASHES,
    ZEROS,
    Area,
    Row,
    Sheet,
    count_numbers,
    is_empty,
    is_number,
    is_text,
    is_whole,
    is_year,
    likeness,
    vocabulary,
    words_in,
)
from lcgraph.io.tables import (
    KEY_WORDS,
    Matrix,
)
from lcgraph.io.vital_rates import DEAD_WORDS
from lcgraph.model.arc import Stage
from lcgraph.model.labels import end_named
from lcgraph.support.errors import LifeCycleError, LimitError, ModelError, listing, warn
from lcgraph.support.limits import MAX_DENSE_STAGES

REMARKS = vocabulary("note notes remark remarks comment comments description unit units")
INDICES = vocabulary("row id index no nr x")
_HEADINGS = KEY_WORDS | vocabulary(
    "lx px qx mx bx fx sx nx survival survivorship mortality fecundity fertility births duration "
    "age stage count"
)
_COUNTING_NAME = re.compile(
    r"(?:[VXAUFC]|\[,|(?i:col|column|row)[ _.]?)?([0-9]+)(?:,?\])?|\[([0-9]+),\]"
)
_MOST_TITLE_ROWS = 50
_FEWEST_IN_A_TALLY = 5
_PICK = "If the matrix is only a part of this, give its range as the option cells."


@dataclass(frozen=True)
class Square:
    """The cells of a matrix on a sheet, with its rows in the order of its columns."""

    sheet: Sheet
    rows: list[Row]
    columns: list[int]
    stages: list[Stage] | None = None
    rows_are_sources: bool = False

    def matrix(self) -> Matrix:
        if len(self.rows) > MAX_DENSE_STAGES:
            raise LimitError(
                f"The matrix has {len(self.rows):,} stages, and the limit is "
                f"{MAX_DENSE_STAGES:,}. Give its arcs as an arc table."
            )
        self._require_even_rows()
        numbers = self.sheet.plain_numbers(list(chain.from_iterable(map(self._cells, self.rows))))
        cells = self._values() if numbers is None else numbers.reshape(len(self.rows), -1)
        cells = cells.T if self.rows_are_sources else cells
        if cells.dtype == float and _are_tallies(cells):
            raise ModelError(tallies(self.rows[0]))
        for at, stage in enumerate(self.stages or () if cells.dtype == float else ()):
            if likeness(stage) in DEAD_WORDS and cells[at].max() > 1 and not (cells % 1).any():
                raise ModelError(tallies(self.rows[0]))
            if likeness(stage) in DEAD_WORDS and cells[at, at] == 1:
                warn(
                    f"The matrix keeps {stage!r} as a stage, so its growth rate is at least 1. "
                    "For the growth of the living, take out that row and column."
                )
        return Matrix(cells, self.stages)

    def _cells(self, row: Row) -> list[Any]:
        first, last = self.columns[0], self.columns[-1]
        if last - first + 1 == len(self.columns) and last < len(row.cells):
            return row.cells[first : last + 1]
        return [row.at(column) for column in self.columns]

    def _require_even_rows(self) -> None:
        """In text, a short row has lost a cell, unless the file leaves its zeros out."""
        end = self.columns[-1] + 1
        short = [row for row in self.rows if len(row.cells) < end and self.sheet.delimiter]
        if short:
            cells = [cell for row in self.rows for cell in row.cells[self.columns[0] : end]]
            if "" not in cells or not ZEROS.isdisjoint(cells):
                raise uneven_row(short[0], len(short[0].cells) - self.columns[0], len(self.rows))

    def _values(self) -> Any:
        cells = np.zeros((len(self.rows), len(self.rows)), dtype=object)
        known: dict[Any, Any] = {}
        for to, row in enumerate(self.rows):
            for source, cell in enumerate(self._cells(row)):
                if cell in ZEROS or is_empty(cell):
                    continue
                if (key := (type(cell), cell)) not in known:
                    value = known[key] = self.sheet.value(row, self.columns[source])
                    if isinstance(value, float) and value < 0:
                        place = self.sheet.place(row, self.columns[source])
                        raise ModelError(f"{place} is negative. Give 0 or more.")
                cells[to, source] = known[key]
        symbolic = any(isinstance(value, Expression) for value in known.values())
        return cells if symbolic else cells.astype(float)


def uneven_row(row: Row, cells: int, stages: int) -> ModelError:
    return ModelError(
        f"Row {row.number} has {cells} cells for {stages} stages, so the matrix is not square. "
        f"Give it one for each, and check for commas that are decimal marks. {_PICK}"
    )


def _are_tallies(cells: Any) -> bool:
    """Whole numbers only, and in most columns more survivors than one individual can leave."""
    if len(cells) < 2 or (cells[-1] % 1).any() or (cells % 1).any():
        return False
    return bool(2 * (cells[1:].max(axis=0) >= _FEWEST_IN_A_TALLY).sum() > len(cells))


def tallies(row: Row) -> str:
    return (
        f"The table from row {row.number} on holds tallies of fates or counts of individuals, not "
        "rates. Divide each column by the number that started in its stage, the dead among them, "
        "and leave the dead out; or give census records, with a row for each individual."
    )


def counts_up(cells: list[Any]) -> bool:
    """Whether these are a program's own labels: 1, 2, … or 0, 1, … or V1, V2, …"""
    numbers = []
    for cell in cells:
        if not (match := _COUNTING_NAME.fullmatch(str(cell))):
            return False
        numbers.append(int((match[1] or match[2])[:18]))
    return numbers in (list(range(len(cells))), list(range(1, len(cells) + 1)))


def distinct_stages(sheet: Sheet, row: Row, cells: list[Any]) -> list[Stage]:
    stages: list[Stage] = [sheet.name(cell) for cell in cells]
    if twice := [name for name, count in Counter(stages).items() if count > 1]:
        raise ModelError(
            f"From row {row.number} on, the stage {twice[0]!r} is repeated. Name each once."
        )
    return stages


def mismatch(header: Row, odd: list[Any]) -> ModelError:
    return ModelError(
        f"The matrix under row {header.number} is not square, or names other stages in its rows "
        f"than in its columns: see {listing(sorted(map(str, odd)))}. Give each stage one row (to) "
        f"and one column (from), under one name. {_PICK}"
    )


def plain_matrix(sheet: Sheet, rows: list[Row]) -> tuple[Area, Square]:
    """These rows as one matrix, under any titles. It raises ModelError if they are none."""
    rows = _without_notes(rows)
    for top, header in enumerate(rows[:_MOST_TITLE_ROWS]):
        if square := _with_both_edges(sheet, header, rows[top + 1 :]):
            return Area.around(rows[top:]), square
        if count_numbers(header.cells) > 1:
            break
    width = max(row.end for row in rows[len(rows) // 2 :])
    while len(rows) > 1 and _is_preamble(sheet, rows, width):
        if count_numbers(rows[0].cells) > 1:
            raise ModelError(f"Row {rows[0].number} holds numbers, but is too short. {_PICK}")
        rows = rows[1:]
    area = Area.around(rows)
    square = _with_one_edge(sheet, rows, area) or _without_names(sheet, rows, area)
    _require_rates(square)
    return area, replace(square, rows_are_sources=sheet.says_rows_are_sources)


def is_formula(cell: Any) -> bool:
    try:
        as_value(cell, "A cell")
    except LifeCycleError:
        return False
    return True


def _without_notes(rows: list[Row]) -> list[Row]:
    """The filled rows, without notes under them or a last column of remarks."""
    rows = [row for row in rows if not row.is_blank]
    while len(rows) > 1 and rows[-1].is_title and not is_formula(rows[-1].at(rows[-1].start)):
        rows.pop()
    if not rows:
        raise ModelError("There is no table in it.")
    for header in rows[:_MOST_TITLE_ROWS]:
        last = header.cells[header.end - 1]
        if header.end > 1 and likeness(last) in REMARKS:
            cut = (Row(row.number, row.cells[: header.end - 1]) for row in rows)
            return [row for row in cut if not row.is_blank] or rows
    return rows


def _is_preamble(sheet: Sheet, rows: list[Row], width: int) -> bool:
    first = rows[0].at(rows[0].start)
    if is_year(first):
        return rows[0].is_title and len(rows) > 2 and _has_zeros(rows)
    if not is_text(first) or first in sheet.parameters:
        return False
    outside = rows[0].end < width or len(rows) > width + 1
    return outside and (rows[0].is_title or not is_formula(first))


def _has_zeros(rows: list[Row]) -> bool:
    return any(not ZEROS.isdisjoint(row.cells) for row in rows)


def _with_both_edges(sheet: Sheet, header: Row, body: list[Row]) -> Square | None:
    """A header and a first column, of which one at least only numbers the stages."""
    if not body:
        return None
    left = min(row.start for row in body)
    size, labels = len(body), [row.at(left) for row in body]
    lacks_corner = header.at(left) != "" and header.end - left == size
    lacks_corner &= max(row.end for row in body) > header.end or len(body[0].cells) > len(
        header.cells
    )
    corner = None if lacks_corner else header.at(left)
    names = header.cells[left + (not lacks_corner) : header.end]
    if (
        not names
        or "" in names
        or "" in labels
        or not _may_be_named(sheet, header, corner, names, labels)
    ):
        return None
    heads = not corner or not INDICES.isdisjoint(words_in(corner)) or bool(end_named(corner))
    stages: list[Any] | None
    if len(names) != size:
        stages = []
    elif size == 1 and words_in(sheet.name(names[0])) == words_in(sheet.name(labels[0])):
        stages = labels
    elif counts_up(labels) and counts_up(names):
        stages = None
    elif counts_up(labels) and (all(map(is_text, names)) or _are_ages(names)) and heads:
        stages = _as_stage_names(header, names)
    else:
        stages = labels if counts_up(names) and all(map(is_text, labels)) else []
    if stages == []:
        if all(map(is_text, names + labels)) and not corner:
            distinct_stages(sheet, header, names)
            raise mismatch(header, list(set(names) ^ set(labels)))
        return None
    if long := [row for row in body if row.end > left + 1 + size]:
        raise uneven_row(long[0], long[0].end - left - 1, size)
    named = None if stages is None else distinct_stages(sheet, header, stages)
    square = Square(sheet, body, list(range(left + 1, left + 1 + size)), named)
    _require_rates(square)
    end = end_named(corner)
    return replace(square, rows_are_sources=end == "from" if end else sheet.says_rows_are_sources)


def _may_be_named(
    sheet: Sheet, header: Row, corner: Any, names: list[Any], labels: list[Any]
) -> bool:
    """Whether the edges could be anything but the first row and column of rates."""
    if not DASHES.isdisjoint(names + labels):
        return False
    if is_number(corner):
        return len(labels) > 1 and is_year(corner)
    if len(labels) > 1 or not is_number(labels[0]):
        return True
    if corner is None:
        return sheet.delimiter != ","  # It may be one number with a decimal comma.
    if corner == "" and names == labels and is_whole(labels[0]) and labels[0] not in ZEROS:
        raise ModelError(
            f"Row {header.number} may name one stage, or be the first row of a 2 × 2 matrix. "
            "Write 0 in its empty cell, or name the stage with a word."
        )
    return is_text(corner) or is_text(names[0]) or names[0] in ZEROS


def _are_ages(cells: list[Any]) -> bool:
    if len(cells) < 2 or not all(is_whole(cell) and not is_year(cell) for cell in cells):
        return False
    return all(a < b for a, b in pairwise(float(str(cell).replace(",", ".")) for cell in cells))


def _as_stage_names(header: Row, names: list[Any]) -> list[Any]:
    """Names that stand on one side only, unless they are the headings of some other table."""
    for name in names:
        if len(words := words_in(name)) == 1 and words[0] in _HEADINGS:
            raise ModelError(
                f"From row {header.number} on, {str(name)!r} is no name of a stage, so the table "
                "is no matrix. A life table needs the headings age, lx or px, and mx; a stage "
                "table needs stage, duration, survival and fertility."
            )
    return names


def _with_one_edge(sheet: Sheet, rows: list[Row], area: Area) -> Square | None:
    """Names above the columns, or before or after the rows."""
    columns, size = list(area.columns), len(rows)
    top = [rows[0].at(at) for at in columns]
    has_units = size == len(columns) + 2 and _are_units([rows[1].at(at) for at in columns])
    if size == len(columns) + 1 + has_units and _is_header(top):
        if len(top) > 1 and all(map(is_year, top)):
            raise ModelError(
                f"Row {rows[0].number} holds years, as in a series of counts, so the table is no "
                "matrix. If it is one, name the stages of both its rows and its columns."
            )
        names = None if counts_up(top) else _as_stage_names(rows[0], top)
        stages = names and distinct_stages(sheet, rows[0], names)
        return Square(sheet, rows[1 + has_units :], columns, stages)
    if 2 < len(columns) == size + 1:
        for names_at, rates in ((columns[0], columns[1:]), (columns[-1], columns[:-1])):
            side = [row.at(names_at) for row in rows]
            others = [row.at(at) for row in rows for at in rates] if names_at != columns[0] else []
            if _is_header(side, numbered=False) and not any(map(is_text, others)):
                names = _as_stage_names(rows[0], side)
                return Square(sheet, rows, rates, distinct_stages(sheet, rows[0], names))
    return None


def _are_units(cells: list[Any]) -> bool:
    """Text that is the same throughout, in brackets, or no formula."""
    units = [cell for cell in cells if not is_empty(cell)]
    if not units or not all(map(is_text, units)):
        return False
    is_repeated = len(cells) > 1 and len(set(cells)) == 1
    return is_repeated or all(str(cell)[0] in "([" or not is_formula(cell) for cell in units)


def _is_header(cells: list[Any], numbered: bool = True) -> bool:
    """Words, or ages such as 0, 1, 2+, or if `numbered`, whole numbers at even steps."""
    if all(map(is_text, cells)):
        return True
    if "" not in cells and is_text(cells[-1]) and not is_formula(cells[-1]):
        return True
    if not numbered or len(cells) < 2 or not all(map(is_whole, cells)):
        return False
    steps = {b - a for a, b in pairwise(float(str(cell).replace(",", ".")) for cell in cells)}
    return steps == {1} or (len(cells) > 2 and len(steps) == 1 and min(steps) > 0)


def _without_names(sheet: Sheet, rows: list[Row], area: Area) -> Square:
    columns = list(area.columns)
    top, side = [rows[0].at(at) for at in columns], [row.at(columns[0]) for row in rows]
    if _has_zeros(rows):
        _require_no_empty_column(rows, columns)
        if top[0] == "" and len(side) > 2 and all(map(is_whole, side[1:])) and "" not in top[1:]:
            _require_no_names(sheet, rows[0], side[1:])
    elif framed := _with_empty_edges(sheet, rows, area, [top, side]):
        return framed
    if len(columns) != len(rows):
        odd = [row for row in rows if row.end - columns[0] != len(rows)]
        hint = f"It has {len(columns)} columns"
        if len(odd) < len(rows):
            hint = f"Row {odd[0].number} has {odd[0].end - columns[0]} cells"
        raise ModelError(
            f"The table in rows {rows[0].number} to {rows[-1].number} is not square. {hint}, and "
            f"there are {len(rows)} rows. A matrix has a row (to) and a column (from) for each "
            "stage; an arc table has the headings source and target; a life table has age, lx or "
            f"px, and mx. {_PICK}"
        )
    _require_formulas(sheet, rows, columns[0], [top, side])
    if len(rows) > 1 and all(map(is_text, top)) and top[0] not in sheet.parameters:
        _as_stage_names(rows[0], [word for word in top[:1] if likeness(word) in KEY_WORDS])
    return Square(sheet, rows, columns)


def _require_no_names(sheet: Sheet, top: Row, side: list[Any]) -> None:
    """Rising whole numbers under an empty corner name the rows."""
    numbers = [float(str(cell).replace(",", ".")) for cell in side]
    if all(0 < before < after for before, after in pairwise(numbers)):
        raise mismatch(top, [*map(sheet.name, side)])


def _require_no_empty_column(rows: list[Row], columns: list[int]) -> None:
    if not all(any(row.at(at) != "" for row in rows) for at in columns):
        raise ModelError(
            f"From row {rows[0].number} on, an empty column parts the table, although zeros are "
            f"written out. Fill it or delete it. {_PICK}"
        )


def _with_empty_edges(
    sheet: Sheet, rows: list[Row], area: Area, edges: list[list[Any]]
) -> Square | None:
    """Where empty cells stand for 0, a whole row or column may be empty and so out of sight."""
    has_gaps = any("" in row.cells[: area.columns.stop] for row in rows)
    numbered = any(len(edge) > 2 and is_number(edge[0]) and counts_up(edge) for edge in edges)
    if has_gaps and len(area.columns) > 2 and numbered:
        raise ModelError(
            f"From row {rows[0].number} on, 1, 2, 3, … may be stages or rates. Write the zeros, "
            "or head both the rows and the columns."
        )
    frame = sheet.frame
    whole = len(rows) == sum(not row.is_blank for row in sheet.rows)
    if frame and whole and len(frame.rows) == len(frame.columns) <= MAX_DENSE_STAGES:
        given = {row.number: row.cells for row in rows}
        width = frame.columns.stop
        padded = [Row(n, (given.get(n, []) + [""] * width)[:width]) for n in frame.rows]
        _require_formulas(sheet, rows, area.columns.start, edges)
        return Square(sheet, padded, list(frame.columns))
    if sheet.delimiter is None:
        _require_anchor(sheet, rows, area)
        return None
    return _with_empty_lines(sheet, rows, len(area.columns) == len(rows), has_gaps)


def _require_anchor(sheet: Sheet, rows: list[Row], area: Area) -> None:
    """A workbook shows no empty rows and columns, so a diagonal may be one that has slipped."""
    left = area.columns.start
    full = all(len(list(row.filled())) == len(area.columns) for row in rows)
    titled = sheet.rows[0].number < rows[0].number
    in_place = rows[0].number == left + 1 or (titled and not left)
    if not (full and len(rows) > 1) and not (len(area.rows) == len(rows) and in_place):
        raise ModelError(
            f"The matrix from row {rows[0].number} on has empty cells and no names, so its edges "
            "are unclear. Write its zeros, head its rows and columns with the stages' names, or "
            "give its range as the option cells."
        )


def _with_empty_lines(
    sheet: Sheet, rows: list[Row], square_already: bool, has_gaps: bool
) -> Square | None:
    """In text, a line of bare delimiters is a row of zeros if that makes the matrix square."""
    size = len(rows[0].cells)
    titles = [row.number for row in sheet.rows if row.number < rows[0].number and not row.is_blank]
    start = max(titles, default=0)
    whole = [row for row in sheet.rows if len(row.cells) == size and row.number > start]
    if len(whole) != size or not {row.number for row in rows} <= {row.number for row in whole}:
        return None
    if not square_already:
        after_a_title = bool(titles) and whole[0].is_blank
        return Square(sheet, whole, list(range(size))) if has_gaps and not after_a_title else None
    used = {column for row in rows for column in row.filled()}
    filled = {at for at, row in enumerate(whole) if not row.is_blank}
    if len(filled) < size and used != filled:
        raise ModelError(
            f"Row {next(row for row in whole if row.is_blank).number} is empty, and may or may "
            "not be part of the matrix. Fill it with zeros, or delete it."
        )
    return None


def _require_formulas(sheet: Sheet, rows: list[Row], left: int, edges: list[list[Any]]) -> None:
    """A named table that lacks a row or a column is square if its names are read as cells."""
    words = [
        all(
            is_text(cell)
            and cell not in sheet.parameters
            and (re.fullmatch(NAME_PATTERN, str(cell)) or not is_formula(cell))
            for cell in edge
        )
        for edge in edges
    ]
    if len(rows) < 2 or not any(words):
        return
    if any(is_text(cell) for row in rows[1:] for cell in row.cells[left + 1 :]):
        return
    others = [any(map(is_text, edge[1:])) for edge in reversed(edges)]
    only_one = any(own and not other for own, other in zip(words, others, strict=True))
    if only_one or (all(words) and len(rows) > 2):
        raise ModelError(
            f"From row {rows[0].number} on, the words may be stages of a table that is not square "
            "or whose names do not match, or they may be parameters. Head both the rows and the "
            "columns with the stages' names."
        )


def _require_rates(square: Square) -> None:
    """Refuse a square with a column of years, of row numbers or of tallies."""
    size = len(square.rows)
    for at in square.columns if size > 1 else ():
        if square.rows[1].at(at) in ZEROS or not all(is_whole(row.at(at)) for row in square.rows):
            continue
        cells = [row.at(at) for row in square.rows]
        numbers = [float(str(cell).replace(",", ".")) for cell in cells]
        if all(map(is_year, cells)):
            what = "years, as in a series of counts"
        elif size > 2 and {b - a for a, b in pairwise(numbers)} == {1} and numbers[0] <= 1:
            what = "row numbers or ages"
        elif size > 2 and min(numbers[:-1]) >= _FEWEST_IN_A_TALLY and numbers[-1] > 1:
            what = "tallies or counts"
        else:
            continue
        raise ModelError(
            f"{square.sheet.place(square.rows[0], at)} starts a column of {what}, so the table is "
            "no matrix. Give it headings that say what it holds; if it is a matrix, name the "
            "stages of both its rows and its columns."
        )
