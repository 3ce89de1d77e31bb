"""Delimited text to rows, and back."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from lcgraph.io.tables.arc_tables import header_of
from lcgraph.io.tables.sheets import FORMULA_LIKE, Row, Sheet, is_number
from lcgraph.model.errors import ModelError
from lcgraph.model.syntax import number_text

_DELIMITERS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES, _SAMPLE_WIDTH = 60, 4000
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', re.I)
_LINE = re.compile(r"^(?![ \t]*(?:#(?:\s|#|$)|```)| *$).+", re.MULTILINE)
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
    """The one that finds the header of an arc table, or else the most digits in whole numbers."""
    sample = [(n, line[:_SAMPLE_WIDTH]) for n, line in islice(_lines(text), _SAMPLE_LINES)]
    scores: dict[str, tuple[int, int]] = {}
    for delimiter in _DELIMITERS:
        rows = [row for line in sample for row in _rows([line], delimiter) if len(row.cells) > 1]
        spaced = delimiter == " "
        if any(header_of(row) for row in rows) and not (
            spaced and any(d for _, d in scores.values())
        ):
            return delimiter
        cells = [cell for row in rows for cell in row.cells]
        digits = sum(sum(map(str.isdigit, cell)) for cell in cells if is_number(cell))
        ends_in_commas = spaced and sum(cell.endswith(",") for cell in cells) >= len(rows)
        scores[delimiter] = (0, 0) if ends_in_commas else (digits, len(rows) * (not spaced))
    # Names such as "age 1" give spaces digits that they have not earned.
    plain = max(_DELIMITERS[:-1], key=lambda delimiter: scores[delimiter])
    if plain != "," and scores[plain][1] > 1:
        return plain
    return max((plain, " "), key=lambda delimiter: scores[delimiter])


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
