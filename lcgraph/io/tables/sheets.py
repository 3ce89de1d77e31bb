"""A table's cells, wherever they came from, and the numbers and names in them."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from lcgraph.expressions.expression import Value, as_value
from lcgraph.expressions.parser import MISSING_WORDS
from lcgraph.support.errors import ModelError

DASHES = frozenset(["-", "--", "---", "–", "—", "−", "‐", "‑"])
_EXPONENT = r"(?:[eE][+-]?[0-9]+)?"
NUMBER = re.compile(rf"[+\-−]?(?:[0-9][0-9.,]*|[.,][0-9]+){_EXPONENT}\s?%?")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}([.,'’ \u00a0\u202f])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?"
)
_ONE_MARK = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DECIMAL = {mark: re.compile(rf"[+-]?[0-9]*\{mark}[0-9]+{_EXPONENT}\s?%?") for mark in ".,"}
_DIGIT_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")
_DATE = re.compile(
    r"[0-9]{4}-[0-9]{1,2}-[0-9]{1,2}|[0-9]{1,2}([/-])[0-9]{1,2}\1[0-9]{2,4}|[0-9]{1,2}-[A-Z][a-z]{2}|[A-Z][a-z]{2}-[0-9]{2}"
)
_NO_RATES = frozenset(word.casefold() for word in (*MISSING_WORDS, "inf", "true", "false"))
# A spreadsheet would run such text as a formula, so it is written with an apostrophe before it.
FORMULA_LIKE = re.compile(r"'*[=+\-@\t\r]")


class Row(NamedTuple):
    """`cells` are stripped text, or a workbook's own values; "" where empty."""

    number: int
    cells: list[Any]

    def at(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else ""

    def filled(self) -> Iterator[int]:
        return (column for column, cell in enumerate(self.cells) if cell != "")

    @property
    def is_blank(self) -> bool:
        return self.cells.count("") == len(self.cells)

    @property
    def end(self) -> int:
        """One past the last cell that is filled."""
        return next((at + 1 for at in reversed(range(len(self.cells))) if self.cells[at] != ""), 0)


def is_number(cell: Any) -> bool:
    return bool(NUMBER.fullmatch(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


def is_empty(cell: Any) -> bool:
    return cell == "" or cell in DASHES


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.casefold() in _NO_RATES


def heading(cell: Any) -> str:
    return re.sub(r"[\s.\-]+", "_", str(cell).strip().casefold())


def likeness(name: object) -> str:
    """What names share if they differ only as slips of typing do."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().rstrip(".,;").split())


def column_letters(column: int) -> str:
    before, last = divmod(column, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + last)


@dataclass
class Sheet:
    """`delimiter` is None for a sheet of a workbook."""

    rows: list[Row]
    delimiter: str | None = None

    def place(self, row: Row, column: int) -> str:
        cell = f"{column_letters(column)}{row.number}"
        return f"The cell {cell} (row {row.number}, column {column + 1})"

    def name(self, cell: Any) -> str | int:
        """A stage's or a group's name."""
        if not isinstance(cell, str):
            return int(cell) if isinstance(cell, int | float) and cell % 1 == 0 else str(cell)
        cell = unicodedata.normalize("NFC", cell).replace("\u00a0", " ")
        if self.delimiter is None:
            return cell
        if whole := re.fullmatch(r"(0|-?[1-9][0-9]{0,17})([.,]0)?", cell):
            return int(whole[1])
        return cell[1:] if cell.startswith("'") and FORMULA_LIKE.match(cell) else cell

    def value(self, row: Row, column: int) -> Value:
        return self.read(row.at(column), self.place(row, column))

    def read(self, cell: Any, place: str) -> Value:
        """A number or an expression."""
        if not isinstance(cell, str):
            return as_value(cell, place)
        if is_missing(cell) or cell.startswith("#") or cell in ("", "?", "."):
            raise ModelError(f"{place} is {cell or 'empty'}, which is no number. Give one.")
        if _DATE.fullmatch(cell):
            raise ModelError(f"{place} is {cell}, which looks like a date. Type the number again.")
        text = self._with_points(cell.removeprefix("'").removeprefix("="), place)
        if text.endswith("%") and NUMBER.fullmatch(text):
            return as_value(f"{text[:-1].strip()}e-2", place)
        return as_value(text, place)

    def _with_points(self, text: str, place: str) -> str:
        if _ONE_MARK.fullmatch(text):
            mark, other = (",", ".") if "," in text else (".", ",")
            usual = mark == "." or self.delimiter == ";"
            if mark not in self._decimal_marks and (other in self._decimal_marks or not usual):
                raise ModelError(
                    f"{place} is {text}, which may be {text.replace(mark, '')} or about "
                    f"{text.split(mark)[0]}. Write it without a separator of thousands, or with "
                    "the decimal mark of the other cells."
                )
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        if _DIGIT_COMMA.search(text) and re.search(r"(min|max|count)\s*\(", text):
            if "," in self._decimal_marks:
                raise ModelError(
                    f"{place} has commas that may be decimal marks or may part arguments. Use "
                    "decimal points in it, and a space after each comma."
                )
            return text
        return text.replace(",", ".") if NUMBER.fullmatch(text) else _DIGIT_COMMA.sub(".", text)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell plainly uses before decimals."""
        texts = {cell for row in self.rows for cell in row.cells if isinstance(cell, str)}
        plain = [text for text in texts if not _ONE_MARK.fullmatch(text)]
        return {mark for mark, form in _DECIMAL.items() if any(map(form.fullmatch, plain))}
