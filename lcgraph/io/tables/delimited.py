"""Delimited text to rows, and back."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from lcgraph.expressions.syntax import number_text
from lcgraph.io.tables.arc_tables import header_of
from lcgraph.io.tables.sheets import FORMULA_LIKE, Row, Sheet, is_number
from lcgraph.support.errors import ModelError

_RARE_IN_TEXT = ("\t", ";", "|")
_DELIMITERS = (*_RARE_IN_TEXT, ",", " ")
_SAMPLE_LINES, _SAMPLE_WIDTH = 60, 4000
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', re.I)
_LINE = re.compile(r"^(?![ \t]*(?:#(?:\s|#|$)|```)| *$).+", re.MULTILINE)
# Decimal commas, or the [1,] of a matrix that R has printed.
_COMMAS_BETWEEN_SPACES = re.compile(
    r"(^| )([0-9]+|-) +[0-9]+,[0-9]+( |$)|(^| )[0-9]+,[0-9]+ +([0-9,]+|-)( |$)|\[,?1,?\] "
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\ufeff\u2060"))


def from_text(text: str) -> Sheet:
    if not text.isascii():
        text = text.translate(_INVISIBLE)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if hint := _EXCEL_HINT.match(text):
        text = text[hint.end() :]
    delimiter = hint[1] if hint else _delimiter(text)
    return Sheet(list(_rows(_lines(text), delimiter)), delimiter)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are neither empty nor comments, with their numbers."""
    number, counted = 1, 0
    for match in _LINE.finditer(text):
        number += text.count("\n", counted, match.start())
        counted = match.start()
        yield number, f"{match[0]}\n"


def _rows(lines: Iterable[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    numbers: list[int] = []

    def texts() -> Iterator[str]:
        for number, line in lines:
            numbers.append(number)
            yield line.replace("\t", " ").strip() + "\n" if delimiter == " " else line

    try:
        for cells in csv.reader(texts(), delimiter=delimiter, skipinitialspace=True):
            if len(numbers) > 1 and cells[-1].endswith("\n"):
                raise csv.Error("a quote is never closed")
            if cells:
                yield Row(numbers[0], list(map(str.strip, cells)))
            numbers.clear()
    except csv.Error as error:
        raise ModelError(f"Row {numbers[0]} cannot be read: {error}. Check its quotes.") from None


def _delimiter(text: str) -> str:
    """The one that finds the header of an arc table, or else parts the lines into numbers."""
    sample = [(n, line[:_SAMPLE_WIDTH]) for n, line in islice(_lines(text), _SAMPLE_LINES)]
    parted = {
        delimiter: [
            row for line in sample for row in _rows([line], delimiter) if len(row.cells) > 1
        ]
        for delimiter in _DELIMITERS
    }
    numeric = {
        d: [row for row in rows if any(map(is_number, row.cells))] for d, rows in parted.items()
    }
    for delimiter, rows in parted.items():
        if any(map(header_of, rows)) and (
            delimiter != " " or not any(numeric[d] for d in _RARE_IN_TEXT)
        ):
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


def to_text(rows: Iterable[list[Any]], delimiter: str) -> str:
    """Text that a spreadsheet would run gets an apostrophe, which `Sheet.name` takes off again."""

    def written(cell: Any) -> Any:
        if isinstance(cell, float):
            return number_text(cell)
        return f"'{cell}" if isinstance(cell, str) and FORMULA_LIKE.match(cell) else cell

    text = io.StringIO()
    for row in rows:
        looks_like_a_comment = str(row[0]).startswith("#")
        quoting: Any = csv.QUOTE_ALL if looks_like_a_comment else csv.QUOTE_MINIMAL
        csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=quoting).writerow(
            map(written, row)
        )
    return text.getvalue()
