"""Workbooks to sheets, and back."""

import io
import warnings
import zipfile
from collections.abc import Mapping
from typing import Any

import openpyxl
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font

from lcgraph.io.sources import require_size
from lcgraph.io.tables.sheets import Row, Sheet, column_letters
from lcgraph.support.errors import LifeCycleError, LimitError, ModelError

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 1_048_576, 16_384, 32_767
_WIDEST_COLUMN = 50
UNSTORED = "#a formula with no stored value (open the workbook in a spreadsheet, and save it)"


def from_workbook(content: bytes) -> dict[str, Sheet]:
    """The sheets that hold anything, by name."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_size(sum(member.file_size for member in archive.infolist()), unpacked=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # They concern styles.
            stored, typed = (
                openpyxl.load_workbook(
                    io.BytesIO(content), read_only=True, data_only=values, keep_links=False
                )
                for values in (True, False)
            )
            sheets = {one.title: _sheet(one, typed[one.title]) for one in stored.worksheets}
    except (LifeCycleError, MemoryError):
        raise
    except Exception as error:  # Openpyxl passes on whatever its zip and XML readers raise.
        raise ModelError(
            f"The file is no workbook that can be read ({error}). Save it again as .xlsx, without "
            "a password."
        ) from None
    return {name: sheet for name, sheet in sheets.items() if sheet.rows}


def _sheet(stored: Any, typed: Any) -> Sheet:
    stored.reset_dimensions()  # Some programs write wrong ones.
    typed.reset_dimensions()
    rows = []
    for number, (values, formulas) in enumerate(zip(stored.rows, typed.rows, strict=True), 1):
        row = Row(number, [_cell(*pair) for pair in zip(values, formulas, strict=True)])
        if not row.is_blank:
            rows.append(Row(number, row.cells[: row.end]))
    return Sheet(rows)


def _cell(stored: Any, typed: Any) -> Any:
    if stored.value is None:
        gave_empty_text = stored.data_type in ("s", "str")
        return UNSTORED if typed.data_type == "f" and not gave_empty_text else ""
    return stored.value.strip() if isinstance(stored.value, str) else stored.value


def to_workbook(sheets: Mapping[str, list[list[Any]]]) -> bytes:
    """The first row of each sheet is its header."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        if len(rows) > _MOST_ROWS or len(rows[0]) > _MOST_COLUMNS:
            raise LimitError(f"A sheet holds at most {_MOST_ROWS:,} rows. Write .csv or .toml.")
        sheet = book.create_sheet(name)
        for number, row in enumerate(rows, 1):
            for column, value in enumerate(row, 1):
                if value != "":
                    _put(sheet, number, column, value)
        for column, cells in enumerate(zip(*rows, strict=True)):
            sheet.cell(1, column + 1).font = Font(bold=True)
            width = min(max(len(str(cell)) for cell in cells) + 2, _WIDEST_COLUMN)
            sheet.column_dimensions[column_letters(column)].width = width
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _put(sheet: Any, row: int, column: int, value: Any) -> None:
    if not isinstance(value, str):
        cell = sheet.cell(row, column, value)
        if isinstance(value, float):  # Openpyxl would round it to 16 digits.
            cell.value, cell.data_type = repr(value), "n"
        return
    if ILLEGAL_CHARACTERS_RE.search(value) or len(value) > _LONGEST_TEXT:
        raise ModelError(
            f"A workbook cannot hold the text {value!r:.60}. Change it, or write .toml."
        )
    cell = sheet.cell(row, column, value)
    cell.data_type = "s"  # Openpyxl takes text that starts with = for a formula.
    cell.quotePrefix = value.startswith(("=", "+", "-", "@"))
