"""Workbooks (.xlsx) to sheets, and rows to a workbook."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Mapping
from itertools import repeat
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font

from lcgraph.io.sheets import Area, Row, Sheet, column_letters, is_text, is_year
from lcgraph.io.sources import require_cells, require_size
from lcgraph.support.errors import LifeCycleError, LimitError, ModelError

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_576, 16_384, 32_767
_WIDEST_COLUMN, _ROWS_FOR_WIDTH = 50, 1000
_UNSTORED = "#a formula with no stored value (open the workbook in a spreadsheet, and save it)"
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^<>]*?ref=["']([^"'<>]+)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def from_workbook(content: bytes) -> dict[str, Sheet]:
    """The sheets that hold anything, by name."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # They concern styles.
            require_size(sum(member.file_size for member in archive.infolist()), unpacked=True)
            sheets = _Reading(content, archive).sheets()
    except (LifeCycleError, MemoryError):
        raise
    except Exception as error:  # Openpyxl passes on whatever its zip and XML readers raise.
        raise ModelError(
            f"The file is no workbook that can be read ({error}). Save it again as .xlsx, without "
            "a password."
        ) from None
    return {name: sheet for name, sheet in sheets.items() if sheet.rows}


class _Reading:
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


def to_workbook(sheets: Mapping[str, list[list[Any]]]) -> bytes:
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
