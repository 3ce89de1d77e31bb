"""Delimited text (.csv, .tsv, .txt) to a sheet, and rows to delimited text."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import Any

from lcgraph.io.arc_tables import heads_arcs
from lcgraph.io.sheets import FORMULA_LIKE, Row, Sheet, is_number
from lcgraph.io.sources import require_cells
from lcgraph.support.errors import ModelError

_RARE_IN_TEXT = ("\t", ";", "|")
_DELIMITERS = (*_RARE_IN_TEXT, ",", " ")
_SAMPLE_LINES, _SAMPLE_WIDTH, _SAMPLE_SIZE = 60, 1000, 6000
_CELLS_PER_LINE = 10  # A row takes as much memory as about so many cells.
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', re.I)
_COMMENT = re.compile(r"[ \t]*(?:#(?:\s|#|$)|```)")
# A matrix or a list in one cell, but not the [1,] of a matrix that R has printed.
_BRACKETED = re.compile(r"\[(?!,?[0-9]+,?\])[^\[\]]*\]")
# Decimal commas, or the [1,] of a matrix that R has printed.
_COMMAS_BETWEEN_SPACES = re.compile(
    r"(^| )([0-9]+|-) +[0-9]+,[0-9]+( |$)|(^| )[0-9]+,[0-9]+ +([0-9,]+|-)( |$)|\[,?1,?\] "
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\ufeff\u2060"))
_Line = tuple[int, str]


def from_text(text: str) -> Sheet:
    if not text.isascii():
        text = text.translate(_INVISIBLE)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    require_cells(sum(map(text.count, ",;\t")) + text.count("\n") * _CELLS_PER_LINE)
    if hint := _EXCEL_HINT.match(text):
        text = text[hint.end() :]
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(" ")]
    marked = lines if "#" in text or "`" in text else []
    comments = {number for number, line in marked if _COMMENT.match(line)}
    data = [line for line in lines if line[0] not in comments] if comments else lines
    delimiter = hint[1] if hint else _delimiter(data or lines)
    if comments and (named := _named_like_comments(lines, comments, delimiter)):
        data = [line for line in lines if line[0] not in comments or line[0] in named]
    if '\\"' in text:
        data = [(number, _with_doubled_quotes(line, delimiter)) for number, line in data]
    return Sheet(list(_rows(data, delimiter)), delimiter)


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
    numbers: list[int] = []

    def texts() -> Iterator[str]:
        for number, line in lines:
            numbers.append(number)
            yield (line.replace("\t", " ").strip() if delimiter == " " else line) + "\n"

    try:
        for cells in csv.reader(texts(), delimiter=delimiter, skipinitialspace=True):
            if len(numbers) > 1 and cells[-1].endswith("\n"):
                raise csv.Error("a quote is never closed")
            if cells:
                yield Row(numbers[0], list(map(str.strip, cells)))
            numbers.clear()
    except csv.Error as error:
        raise ModelError(f"Row {numbers[0]} cannot be read: {error}. Check its quotes.") from None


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
        for delimiter in _DELIMITERS
    }
    numeric = {
        d: [row for row in rows if any(map(is_number, row.cells))] for d, rows in parted.items()
    }
    for delimiter, rows in parted.items():
        if any(map(heads_arcs, rows)) and (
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


def to_text(header: list[Any], columns: list[list[Any]], delimiter: str) -> str:
    """Text that a spreadsheet would run gets an apostrophe, which `Sheet.name` takes off again."""

    def written(cell: Any) -> str:
        text = f"'{cell}" if isinstance(cell, str) and FORMULA_LIKE.match(cell) else str(cell)
        is_plain = not re.search(rf'[{delimiter}"\r\n]|^\s*(#|```)', text)
        return text if is_plain else '"' + text.replace('"', '""') + '"'

    def texts(column: list[Any]) -> list[str]:
        known = {cell: written(cell) for cell in {c for c in column if type(c) is not float}}
        return [repr(c).removesuffix(".0") if type(c) is float else known[c] for c in column]

    rows = zip_longest(*map(texts, columns), fillvalue="")
    return "\n".join([delimiter.join(texts(header)), *map(delimiter.join, rows), ""])
