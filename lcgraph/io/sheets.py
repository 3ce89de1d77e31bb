"""A sheet of cells, from text, a workbook or R, and the numbers and names in its cells."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from lcgraph.expressions.expression import Value, as_value
from lcgraph.expressions.syntax import MISSING_WORDS
from lcgraph.io.sources import parse_numbers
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
ZEROS = frozenset(["0", "0.0", "0,0", 0])
_YEAR = re.compile(r"(18|19|20)[0-9]{2}([.,]0)?")
_RANGE = re.compile(r"([A-Z]{1,3})([1-9][0-9]{0,8})(?::([A-Z]{1,3})([1-9][0-9]{0,8}))?")
_SUBSCRIPT_X = re.compile(r"(?<![a-z])([a-z])\s?[_(\[{.]\s?x(?![a-z])[)\]}.]?")
# "From (rows) to (columns)" and "rows are from", but not "from rows 2 to 5" or "rows from Smith".
_ROWS_FROM = re.compile(
    r"\bfrom\W+((the|each|stages?|in)\W+)*rows?\W+(stages?\W+)?to\W+((the|each|stages?|in)\W+)*col"
    r"|\brows?\W+((are|is|give|show|the)\W+)*(from|sources?|origins?)(\W+stages?)?"
    r"\W*($|(and\W+)?(the\W+)?col(umn)?s?\W+((are|is|give|show|the)\W+)*(to|target|dest))",
    re.IGNORECASE,
)
_ROWS_WITH_NOTES, _CELLS_IN_A_NOTE = 30, 8
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")


class Row(NamedTuple):
    """A row with its number in the file. Cells are stripped text or numbers; "" where empty."""

    number: int
    cells: list[Any]

    def at(self, column: int) -> Any:
        return self.cells[column] if 0 <= column < len(self.cells) else ""

    def filled(self) -> Iterator[int]:
        return (column for column, cell in enumerate(self.cells) if cell != "")

    def within(self, columns: range) -> "Row":
        """The row with every other column emptied."""
        return Row(self.number, [""] * columns.start + self.cells[columns.start : columns.stop])

    @property
    def is_blank(self) -> bool:
        return not any(self.cells) and self.cells.count("") == len(self.cells)

    @property
    def start(self) -> int:
        """The first column that is filled."""
        return next(self.filled())

    @property
    def end(self) -> int:
        """One past the last column that is filled."""
        if self.cells and self.cells[-1] != "":
            return len(self.cells)
        return next((at + 1 for at in reversed(range(len(self.cells))) if self.cells[at] != ""), 0)

    @property
    def is_title(self) -> bool:
        """Whether one cell alone is filled, with text or a year."""
        lone = self.cells.count("") == len(self.cells) - 1
        return lone and (is_text(self.cells[self.start]) or is_year(self.cells[self.start]))


class Area(NamedTuple):
    """A rectangle of cells: rows by their numbers from 1, and columns from 0."""

    rows: range
    columns: range

    @classmethod
    def around(cls, rows: list[Row], columns: range | None = None) -> "Area":
        """The smallest that holds these rows, in these columns or in all that are filled."""
        if columns is None:
            filled = [row for row in rows if not row.is_blank]
            columns = range(min(row.start for row in filled), max(row.end for row in filled))
        return cls(range(rows[0].number, rows[-1].number + 1), columns)

    @classmethod
    def parse(cls, text: object) -> "Area":
        match = _RANGE.fullmatch(re.sub(r"[$\s]", "", str(text)).upper())
        if not match:
            raise ModelError(f"cells is {str(text)!r:.60}. Give a range such as 'B4:E7'.")
        rows = sorted(int(number) for number in (match[2], match[4] or match[2]))
        columns = sorted(map(_column_number, (match[1], match[3] or match[1])))
        return cls(range(rows[0], rows[1] + 1), range(columns[0], columns[1] + 1))

    def __str__(self) -> str:
        first, last = (f"{column_letters(self.columns[at])}{self.rows[at]}" for at in (0, -1))
        return first if first == last else f"{first}:{last}"


def column_letters(column: int) -> str:
    before, last = divmod(column, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + last)


def _column_number(letters: str) -> int:
    return sum(26**at * (ord(letter) - 64) for at, letter in enumerate(reversed(letters))) - 1


def is_number(cell: Any) -> bool:
    return bool(NUMBER.fullmatch(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


def is_whole(cell: Any) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,15}([.,]0)?", str(cell)))


def is_year(cell: Any) -> bool:
    return bool(_YEAR.fullmatch(str(cell)))


def is_empty(cell: Any) -> bool:
    return cell == "" or cell in DASHES


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.casefold() in _NO_RATES


def is_text(cell: Any) -> bool:
    return not (is_empty(cell) or is_number(cell) or is_missing(cell))


def count_numbers(cells: Iterable[Any]) -> int:
    return sum(map(is_number, cells))


def heading(cell: Any) -> str:
    """The cell as the name of an attribute: "Stage order" is ``stage_order``."""
    return re.sub(r"[\s.\-]+", "_", str(cell).strip().casefold())


@lru_cache(maxsize=4096)
def words_in(cell: Any) -> tuple[str, ...]:
    """The words of a heading in lower case, with l(x), l_x and lₓ all as ``lx``."""
    text = _CAMEL_CASE.sub(" ", unicodedata.normalize("NFKC", str(cell)[:200])).casefold()
    return tuple(re.findall(r"[^\W_]+", _SUBSCRIPT_X.sub(r"\1x", text)))


def vocabulary(words: str) -> frozenset[str]:
    return frozenset(words.split())


def likeness(name: object) -> str:
    """What names share if they differ only in case, spacing or a final stop."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().rstrip(".,;").split())


@dataclass
class Sheet:
    """Rows of cells, and how to read them.

    Attributes
    ----------
    delimiter
        What parted the cells of a text; None for a workbook, whose cells have types.
    parameters
        The names that the file gives values, which tell a formula from a stage's name.
    frame
        The edges of its table, where empty cells hide them and they are known otherwise.
    transposed
        Whether the rows here are columns in the file.
    comments
        The lines of a text that are no rows.
    """

    rows: list[Row]
    delimiter: str | None = None
    hidden: bool = False
    parameters: Collection[str] = ()
    frame: Area | None = None
    transposed: bool = False
    comments: Collection[str] = ()

    def cut_to(self, area: Area) -> "Sheet":
        rows = [row.within(area.columns) for row in self.rows if row.number in area.rows]
        return replace(self, rows=rows, frame=area)

    def place(self, row: Row, column: int) -> str:
        """The cell at the start of a message."""
        down, across = (column, row.number) if self.transposed else (row.number, column + 1)
        return f"The cell {column_letters(across - 1)}{down} (row {down}, column {across})"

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

    def amount(self, row: Row, column: int) -> float:
        """A number of 0 or more."""
        value = self.value(row, column)
        if not isinstance(value, float) or value < 0:
            raise ModelError(
                f"{self.place(row, column)} is {row.at(column)}. Give a number of 0 or more."
            )
        return value

    def plain_numbers(self, cells: list[Any]) -> Any:
        """Many cells at once, if each is empty or an amount with one reading only; else None."""
        if self.delimiter is None:
            if not {int, float}.issuperset(map(type, filter(None, cells))):
                return None
        elif (text := "".join(cells)).encode().translate(None, b"0123456789.,eE+-"):
            return None
        elif "," in text:
            # A comma after a lone 0 cannot be one that parts thousands.
            if "." in text or not any(cell.startswith("0,") for cell in cells):
                return None
            cells = " ".join(cells).replace(",", ".").split(" ")
        try:
            filled = cells if all(cells) else [cell or "0" for cell in cells]
            numbers = parse_numbers(filled) if self.delimiter else np.array(filled, dtype=float)
        except (ValueError, OverflowError):
            return None
        return numbers if np.isfinite(numbers).all() and (numbers >= 0).all() else None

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
            if mark not in self.decimal_marks and (other in self.decimal_marks or not usual):
                raise ModelError(
                    f"{place} is {text}, which may be {text.replace(mark, '')} or about "
                    f"{text.split(mark)[0]}. Write it without a separator of thousands, or with "
                    "the decimal mark of the other cells."
                )
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        if _DIGIT_COMMA.search(text) and re.search(r"(min|max|count)\s*\(", text):
            if "," in self.decimal_marks:
                raise ModelError(
                    f"{place} has commas that may be decimal marks or may part arguments. Use "
                    "decimal points in it, and a space after each comma."
                )
            return text
        return text.replace(",", ".") if NUMBER.fullmatch(text) else _DIGIT_COMMA.sub(".", text)

    @cached_property
    def says_rows_are_sources(self) -> bool:
        """Whether a title or a note says that the rows of a matrix are *from*."""
        rows = self.rows[:_ROWS_WITH_NOTES] + self.rows[-_ROWS_WITH_NOTES:]
        # A note in a text is split wherever it has the delimiter.
        notes = [" ".join(map(str, row.cells[:_CELLS_IN_A_NOTE])) for row in rows]
        return any(_ROWS_FROM.search(note[:500]) for note in [*notes, *self.comments])

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The marks that some cell plainly uses before decimals."""
        texts = {cell for row in self.rows for cell in row.cells if isinstance(cell, str)}
        plain = [text for text in texts if not _ONE_MARK.fullmatch(text)]
        return {mark for mark, form in _DECIMAL.items() if any(map(form.fullmatch, plain))}
