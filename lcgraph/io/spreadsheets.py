"""Delimited text (.csv, .tsv, .txt) and workbooks (.xlsx): to sheets of cells, and from columns."""

import codecs
import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, repeat, zip_longest
from typing import Any

import numpy as np
import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font

from lcgraph.io.arc_tables import heads_arcs
from lcgraph.io.sheets import (
    FORMULA_LIKE,
    Area,
    Row,
    Sheet,
    column_letters,
    is_number,
    is_text,
    is_year,
)
from lcgraph.io.sources import encode, format_numbers, require_cells, require_size
from lcgraph.support.errors import LifeCycleError, LimitError, ModelError
from lcgraph.support.limits import MAX_FILE_CELLS

DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}

_RARE_IN_TEXT = ("\t", ";", "|")
_SEPARATORS = (*_RARE_IN_TEXT, ",", " ")
_SAMPLE_LINES, _SAMPLE_WIDTH, _SAMPLE_SIZE = 60, 1000, 6000
_CELLS_PER_LINE = 10  # A row takes as much memory as about so many cells.
_ROWS_AT_ONCE = 50_000
_PIECE = re.compile(r"(?s).{1,200000}[^\n]*\n?")
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_ENDS_IN_NUMBER = re.compile(r" [-+.,0-9eE]+$")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', re.I)
_COMMENT = re.compile(r"[ \t]*(?:#(?:\s|#|$)|```)")
# A matrix or a list in one cell, but not the [1,] of a matrix that R has printed.
_BRACKETED = re.compile(r"\[(?!,?[0-9]+,?\])[^\[\]]*\]")
# Decimal commas, or the [1,] of a matrix that R has printed.
_COMMAS_BETWEEN_SPACES = re.compile(
    r"(^| )([0-9]+|-) +[0-9]+,[0-9]+( |$)|(^| )[0-9]+,[0-9]+ +([0-9,]+|-)( |$)|\[,?1,?\] "
)
_NAME_IN_QUOTES = re.compile(r'"([^"]*)"')
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\ufeff\u2060"))
_Line = tuple[int, str]

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_576, 16_384, 32_767
_WIDEST_COLUMN, _ROWS_FOR_WIDTH = 50, 1000
_UNSTORED = "#a formula with no stored value (open the workbook in a spreadsheet, and save it)"
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^<>]*?ref=["']([^"'<>]+)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


# Reading delimited text


def from_text(text: str) -> Sheet:
    """The cells of a text, without its comments, parted by the delimiter that fits it."""
    if not text.isascii():
        text = text.translate(_INVISIBLE)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if len(text) * _CELLS_PER_LINE > MAX_FILE_CELLS:
        require_cells(sum(map(text.count, ",;\t")) + text.count("\n") * _CELLS_PER_LINE)
    if hint := _EXCEL_HINT.match(text):
        text = text[hint.end() :]
    if sheet := None if hint else _long_plain_table(text):
        return sheet
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(" ")]
    marked = lines if "#" in text or "`" in text else []
    comments = {number for number, line in marked if _COMMENT.match(line)}
    data = [line for line in lines if line[0] not in comments] if comments else lines
    delimiter = hint[1] if hint else _delimiter(data or lines)
    if comments and (named := _named_like_comments(lines, comments, delimiter)):
        data = [line for line in lines if line[0] not in comments or line[0] in named]
    if '\\"' in text:
        data = [(number, _with_doubled_quotes(line, delimiter)) for number, line in data]
    remarks = [line for number, line in marked if number in comments]
    rows = list(_rows(data, delimiter))
    if delimiter == " " and '"' not in text and len(rows) == len(data):
        rows = _with_aligned_names(rows, [line for _, line in data])
    return Sheet(rows, delimiter, comments=remarks)


def _with_aligned_names(rows: list[Row], lines: list[str]) -> list[Row]:
    """Where two spaces or more part all the columns, one space is part of a name."""
    wide = [_WIDE_GAP.split(line.strip()) for line in lines]
    numeric = [cells for cells in wide if is_number(cells[-1]) and len(cells) > 1]
    widths = set(map(len, numeric))
    if len(widths) != 1 or any(_ENDS_IN_NUMBER.search(cell) for own in numeric for cell in own):
        return rows
    width = widths.pop()
    return [
        Row(row.number, cells) if len(row.cells) > width >= len(cells) >= max(width - 1, 2) else row
        for row, cells in zip(rows, wide, strict=True)
    ]


def _long_plain_table(text: str) -> Sheet | None:
    """Many lines with no quotes or comments, in bulk and with one copy of a name; else None."""
    if text.count("\n") < _ROWS_AT_ONCE or any(mark in text for mark in '"#`'):
        return None
    head = enumerate(text.split("\n", _SAMPLE_LINES)[:-1], 1)
    sample = [(number, line) for number, line in head if line.strip(" ")]
    if len(sample) < _SAMPLE_LINES or (delimiter := _delimiter(sample)) == " ":
        return None
    rows: list[Row] = []
    number = 1
    for piece in _PIECE.findall(text):
        lines = piece.removesuffix("\n").split("\n")
        widths = set(map(str.count, lines, repeat(delimiter)))
        if len(widths) == 1 and (width := widths.pop() + 1) > 1:
            cells = list(map(str.strip, delimiter.join(lines).split(delimiter)))
            cells = list(map(dict[str, str]().setdefault, cells, cells))
            own = [cells[at : at + width] for at in range(0, len(cells), width)]
            rows += map(Row._make, enumerate(own, number))
        else:
            rows += _rows((one for one in enumerate(lines, number) if one[1].strip(" ")), delimiter)
        number += len(lines)
    return Sheet(rows, delimiter)


def _named_like_comments(lines: list[_Line], comments: set[int], delimiter: str) -> set[int]:
    """The lines that start with a stage such as "# 2", which another cell names too."""
    first_cells, other_cells = {}, set()
    for number, line in lines:
        if "#" in line:
            cells = [cell.strip().strip('"') for cell in line.split(delimiter)]
            other_cells.update(cells[number in comments :])
            if number in comments and len(cells) > 1 and cells[0].strip("#"):
                first_cells[number] = cells[0]
    return {number for number, cell in first_cells.items() if cell in other_cells}


def _with_doubled_quotes(line: str, delimiter: str) -> str:
    """R's write.table puts a backslash before a quote in a name, where CSV doubles the quote."""
    edge = re.escape(delimiter)
    quoted = rf'(?<![^{edge}])"((?:[^"\\]|\\.)*+)"(?![^{edge}])'
    return re.sub(quoted, lambda cell: '"' + cell[1].replace('\\"', '""') + '"', line)


def _rows(lines: Iterable[_Line], delimiter: str) -> Iterator[Row]:
    remaining = iter(lines)
    for number, line in remaining:
        # The csv module takes several times as long, so it gets only the lines that need it.
        name = _NAME_IN_QUOTES.match(line)
        first, mark, rest = line.partition(delimiter)
        if name and first == name[0]:
            first = name[1]
        if delimiter == " " or '"' in first or '"' in rest:
            cells = _quoted_cells(number, line, remaining, delimiter)
        else:
            cells = rest.split(delimiter) if mark else []
            is_tight = rest.isascii() and " " not in rest and (mark == "\t" or "\t" not in rest)
            cells = [first.strip(), *(cells if is_tight else map(str.strip, cells))]
        if cells:
            yield Row(number, cells)


def _quoted_cells(number: int, line: str, later: Iterator[_Line], delimiter: str) -> list[str]:
    """The cells of a line. One in quotes may go on in the later lines."""
    lines: Iterator[str] = chain([line], (text for _, text in later))
    if delimiter == " ":
        lines = (text.replace("\t", " ").strip() for text in lines)
    reader = csv.reader((text + "\n" for text in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
        if reader.line_num > 1 and cells[-1].endswith("\n"):
            raise csv.Error("a quote is never closed")
    except csv.Error as error:
        raise ModelError(f"Row {number} cannot be read: {error}. Check its quotes.") from None
    return list(map(str.strip, cells))


def _sample(lines: list[_Line]) -> list[_Line]:
    sample: list[_Line] = []
    size = 0
    for number, line in lines[:_SAMPLE_LINES]:
        sample.append((number, _BRACKETED.sub("0", line)[:_SAMPLE_WIDTH]))
        if (size := size + len(sample[-1][1])) > _SAMPLE_SIZE:
            break
    return sample


def _delimiter(lines: list[_Line]) -> str:
    """The one that finds the header of an arc table, or else parts the lines into numbers."""
    sample = _sample(lines)
    parted = {
        delimiter: [
            row for line in sample for row in _rows([line], delimiter) if len(row.cells) > 1
        ]
        for delimiter in _SEPARATORS
    }
    numeric = {
        d: [row for row in rows if any(map(is_number, row.cells))] for d, rows in parted.items()
    }
    for delimiter, rows in parted.items():
        # A title may have the words from and to.
        is_title = delimiter == " " and (
            any(numeric[d] for d in _RARE_IN_TEXT) or len(numeric[","]) > len(numeric[" "])
        )
        if any(map(heads_arcs, rows)) and not is_title:
            return delimiter
    for delimiter in _RARE_IN_TEXT:
        if len(numeric[delimiter]) > 1 or any(
            row.number == sample[-1][0] for row in numeric[delimiter]
        ):
            return delimiter
    # Commas and spaces also stand in titles, names and numbers.
    commas_in_cells = any(_COMMAS_BETWEEN_SPACES.search(line) for _, line in sample)
    if numeric[" "] and (commas_in_cells or 2 * len(parted[","]) < len(numeric[" "])):
        return " "
    best = max((*_RARE_IN_TEXT, ","), key=lambda delimiter: len(parted[delimiter]))
    return best if parted[best] or (not numeric[" "] and len(parted[" "]) < 2) else " "


# Reading workbooks


def from_workbook(content: bytes) -> dict[str, Sheet]:
    """The sheets that hold anything, by name."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # They concern styles.
            require_size(sum(member.file_size for member in archive.infolist()), unpacked=True)
            sheets = _Workbook(content, archive).sheets()
    except (LifeCycleError, MemoryError):
        raise
    except Exception as error:  # Openpyxl passes on whatever its zip and XML readers raise.
        raise ModelError(
            f"The file is no workbook that can be read ({error}). Save it again as .xlsx, without "
            "a password."
        ) from None
    return {name: sheet for name, sheet in sheets.items() if sheet.rows}


class _Workbook:
    """One pass over a workbook. It counts cells, as a small file can span billions of them."""

    def __init__(self, content: bytes, archive: zipfile.ZipFile) -> None:
        self._archive, self._cells = archive, 0
        self._stored, self._typed = (
            openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=values, keep_links=False
            )
            for values in (True, False)
        )

    def sheets(self) -> dict[str, Sheet]:
        return {stored.title: self._sheet(stored) for stored in self._stored.worksheets}

    def _count(self, cells: int) -> None:
        self._cells += cells
        require_cells(self._cells)

    def _sheet(self, stored: Any) -> Sheet:
        # Openpyxl shows merged ranges only after it has made an object for each of their cells.
        xml = self._archive.read(stored._worksheet_path)
        typed = self._typed[stored.title]
        stored.reset_dimensions()  # Some programs write wrong ones.
        typed.reset_dimensions()
        formulas = typed.rows if _FORMULA.search(xml) else repeat(())
        rows = {}
        for number, (cells, typed_cells) in enumerate(zip(stored.rows, formulas, strict=False), 1):
            self._count(len(cells) + 1)
            row = Row(number, [_stored_value(cell) for cell in cells])
            for at, cell in enumerate(typed_cells):
                if cell.data_type == "f" and _has_no_value(cells[at]):
                    row.cells[at] = _UNSTORED
            if not row.is_blank:
                rows[number] = Row(number, row.cells[: row.end])
        self._fill_merged(rows, [Area.parse(ref.decode()) for ref in _MERGED.findall(xml)])
        return Sheet(sorted(rows.values()), hidden=stored.sheet_state != "visible")

    def _fill_merged(self, rows: dict[int, Row], merged: list[Area]) -> None:
        """Give every cell of a merged range the value that it shows. A title stays one cell."""
        titles = {number for number, row in rows.items() if _is_merged_title(row)}
        banners = {(area.rows[0], area.columns[0]) for area in merged if len(area.columns) > 1}
        titles = {n for n in titles if all((n, at) in banners for at in rows[n].filled())}
        for down, across in merged:
            value = rows[down[0]].at(across[0]) if down[0] in rows else ""
            if value == "" or down[0] in titles:
                continue
            self._count(len(down) * across.stop)
            for number in down:
                cells = rows.setdefault(number, Row(number, [])).cells
                cells += [""] * (across.stop - len(cells))
                cells[across.start : across.stop] = [value] * len(across)


def _is_merged_title(row: Row) -> bool:
    return all(is_text(row.cells[at]) or is_year(row.cells[at]) for at in row.filled())


def _stored_value(cell: Any) -> Any:
    value = cell.value
    return "" if value is None else value.strip() if isinstance(value, str) else value


def _has_no_value(cell: Any) -> bool:
    gave_empty_text = cell.data_type in ("s", "str")
    return cell.value is None and not gave_empty_text


# Writing


def table_content(sheets: Mapping[str, tuple[list[Any], list[list[Any]]]], suffix: str) -> bytes:
    """Headers and columns as a workbook, or the first sheet's as delimited text."""
    if suffix == ".xlsx":
        rows = {
            name: [header, *zip_longest(*columns, fillvalue="")]
            for name, (header, columns) in sheets.items()
        }
        return _to_workbook(rows)
    header, columns = next(iter(sheets.values()))
    pieces = [_to_text([[cell] for cell in header], DELIMITERS[suffix])]
    for at in range(0, max(map(len, columns), default=0), _ROWS_AT_ONCE):
        pieces.append(
            _to_text([own[at : at + _ROWS_AT_ONCE] for own in columns], DELIMITERS[suffix])
        )
    mark = b"" if all(piece.isascii() for piece in pieces) else codecs.BOM_UTF8  # For Excel.
    return b"".join([mark, *pieces])


def _to_text(columns: list[list[Any]], delimiter: str) -> bytes:
    """Text that a spreadsheet would run gets an apostrophe, which `Sheet.name` takes off again."""

    def written(cell: Any) -> str:
        text = f"'{cell}" if isinstance(cell, str) and FORMULA_LIKE.match(cell) else str(cell)
        is_plain = not re.search(rf'[{delimiter}"\r\n]|^\s*(#|```)', text)
        return text if is_plain else '"' + text.replace('"', '""') + '"'

    def texts(column: list[Any]) -> list[str]:
        cells = np.fromiter(column, object, len(column))
        floats = np.fromiter(map(isinstance, column, repeat(float)), bool, len(column))
        others = cells[~floats].tolist()
        known = {cell: written(cell) for cell in set(others)}
        cells[~floats] = np.fromiter(map(known.__getitem__, others), object, len(others))
        cells[floats] = np.array(format_numbers(cells[floats].astype(float)), dtype=object)
        return [*cells.tolist()]

    rows = zip_longest(*map(texts, columns), fillvalue="")
    return encode("\n".join([*map(delimiter.join, rows), ""]))


def _to_workbook(sheets: Mapping[str, list[list[Any]]]) -> bytes:
    """The first row of each sheet is its header."""
    for rows in sheets.values():
        _require_storable(rows)
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for column, cells in enumerate(zip(*rows[:_ROWS_FOR_WIDTH], strict=True)):
            width = min(max(len(str(cell)) for cell in cells) + 2, _WIDEST_COLUMN)
            sheet.column_dimensions[column_letters(column)].width = width
        header = [WriteOnlyCell(sheet, v) if type(v) is int else _cell(sheet, v) for v in rows[0]]
        for cell in filter(None, header):
            cell.font = Font(bold=True)
        sheet.append(header)
        for row in rows[1:]:
            sheet.append([_cell(sheet, value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _require_storable(rows: list[list[Any]]) -> None:
    if len(rows) > _MOST_ROWS or len(rows[0]) > _MOST_COLUMNS:
        raise LimitError(f"A sheet holds at most {_MOST_ROWS:,} rows. Write .csv or .toml.")
    for text in {cell for row in rows for cell in row if isinstance(cell, str)}:
        if _NOT_IN_XML.search(text) or len(text) > _LONGEST_TEXT:
            raise ModelError(
                f"A workbook cannot hold the text {text!r:.60}. Change it, or write .toml."
            )


def _cell(sheet: Any, value: Any) -> Any:
    if value == "":
        return None
    if isinstance(value, float) and math.isfinite(value):
        cell = WriteOnlyCell(sheet, repr(float(value)))  # Openpyxl would round it to 16 digits.
        cell.data_type = "n"
        return cell
    if isinstance(value, int) and abs(value) < 10**15:
        return value
    cell = WriteOnlyCell(sheet, str(value))
    cell.data_type = "s"  # Openpyxl takes text that starts with = for a formula.
    if cell.value.startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True
    return cell
