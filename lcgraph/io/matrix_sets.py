"""The readers of many matrices in one table: in numbered blocks, one to a row, or as text."""

import math
import re
from collections.abc import Mapping
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from lcgraph.builders.projection_matrix import from_matrix
from lcgraph.expressions.syntax import MISSING_WORDS
from lcgraph.io.matrix_tables import Square, counts_up, distinct_stages
from lcgraph.io.sheets import (
    Area,
    Row,
    count_numbers,
    is_empty,
    is_text,
    likeness,
    vocabulary,
)
from lcgraph.io.tables import (
    KEY_WORDS,
    Headed,
    Model,
    Settings,
    Table,
    grouped,
    key_cells,
    matrix_model,
    may_be_key,
)
from lcgraph.model.labels import end_named
from lcgraph.model.life_cycle import LifeCycle
from lcgraph.support.errors import LifeCycleError, ModelError, warn

WHOLE = "matrix"
# The part of a model that a name stands for, as an argument of from_matrix.
PART_NAMES = {
    **dict.fromkeys(("a", "mata", "amat", "amx"), WHOLE),
    **dict.fromkeys(("u", "matu", "umat", "umx", "survival"), "survival"),
    **dict.fromkeys(("t", "matt", "tmat", "tmx", "transition", "transitions"), "survival"),
    **dict.fromkeys(("f", "matf", "fmat", "fmx", "fertility"), "fertility"),
    **dict.fromkeys(("fecundity", "reproduction"), "fertility"),
    **dict.fromkeys(("c", "matc", "cmat", "clonal"), "clonal"),
}
_WHOLE_NAMES = vocabulary("mx m mat matrix mpm")
_ELEMENT_PARTS = PART_NAMES | dict.fromkeys("psg", "survival") | {"m": WHOLE}
_ELEMENT = re.compile(
    r"([^\W\d_]*)[_.\[( ]?(?:([0-9])([0-9])|([0-9]{1,4})(?:[_,;. ]+|_?c|\]\[)([0-9]{1,4}))[\])]?\.?"
)
_SUMMARIES = vocabulary("total totals sum mean average median sd se stdev var variance min max")
_LETTERS = {"survival": "U", "fertility": "F", "clonal": "C"}
_ALLOWED_MISS = 1e-3
_MOST_KEY_COLUMNS = 8


def numbered_blocks(table: Headed) -> Table | None:
    """Claims as many rows for each year or site as there are columns of rates after the keys."""
    first = next(table.below(), None)
    keys = table.headed_by(KEY_WORDS)
    if first is None or not keys or keys[0] > table.span.start + 1:
        return None
    for start in islice(table.span[1:-1], _MOST_KEY_COLUMNS):
        columns = list(range(start, table.span.stop))
        if len(table.body) < 2 * len(columns) or len(table.body) % len(columns):
            continue
        blocks, labels = _blocks(table, columns)
        if blocks:
            names = labels or [table.header.cells[at] for at in columns]
            stages = None if counts_up(names) else distinct_stages(table.sheet, table.header, names)
            ends = {end_named(cell) for cell in table.header.cells[table.span.start : start]}
            squares = [
                (name, Square(table.sheet, own, columns, stages, rows_are_sources="from" in ends))
                for name, own in blocks
            ]
            models = [matrix_model(name, square.matrix) for name, square in squares]
            return Table("matrices in blocks", table.area, models)
    return None


def _blocks(table: Headed, rates: list[int]) -> tuple[list[tuple[str, list[Row]]], list[Any]]:
    """The rows of each matrix, if the columns before the rates name it and number its rows.

    If the rates' own headings only count them, the rows may have names, which come second.
    """
    rows, before = table.body, range(table.span.start, rates[0])
    if not all(may_be_key(rows, at) for at in before):
        return [], []
    if any(is_text(row.at(at)) for row in rows for at in rates):
        return [], []
    if not KEY_WORDS.isdisjoint(word for at in rates for word in table.words.get(at, ())):
        return [], []
    for numbering in (None, *before):
        blocks = grouped(table.sheet, rows, [at for at in before if at != numbering])
        if any(len(own) != len(rates) for _, own in blocks):
            continue
        if numbering is None:
            return blocks, []
        if not KEY_WORDS.isdisjoint(table.words.get(numbering, ())):
            continue
        labels = {tuple(row.at(numbering) for row in own) for _, own in blocks}
        blocks_in_order = [(name, _sorted_by(own, numbering)) for name, own in blocks]
        if all(counts_up([row.at(numbering) for row in own]) for _, own in blocks_in_order):
            return blocks_in_order, []
        if len(labels) == 1 and counts_up([table.header.cells[at] for at in rates]):
            return blocks, list(labels.pop())
    return [], []


def _sorted_by(rows: list[Row], column: int) -> list[Row]:
    return sorted(rows, key=lambda row: (len(str(row.at(column))), str(row.at(column))))


def is_element(cell: Any) -> bool:
    """Whether the cell names an entry of a matrix, as a12 does."""
    match = _ELEMENT.fullmatch(str(cell).casefold())
    return bool(match and match[1] in _ELEMENT_PARTS)


def element_columns(table: Headed) -> Table | None:
    """Claims headings such as a11, a12, a21, a22: a matrix to a row, by row and then column."""
    families: dict[str, dict[tuple[int, int], int]] = {}
    numbered = []
    for at in table.words:
        text = str(table.header.cells[at]).casefold()
        if (match := _ELEMENT.fullmatch(text)) and (match[1] or not text.isdigit()):
            row, column = (int(index) for index in match.groups()[1:] if index)
            families.setdefault(match[1], {})[row, column] = at
        elif other := re.fullmatch(r"([^\W\d_]+)[_. ]?[0-9]+", text):
            numbered.append(other[1])  # V1 … V30 has V11 and V21 in it.
    families = {name: cells for name, cells in families.items() if name not in numbered}
    if len(families) > 1 or not _are_surely_elements(table, families):
        families = {name: cells for name, cells in families.items() if name in _ELEMENT_PARTS}
    first = int(all(row for cells in families.values() for row, _ in cells))  # 0 in Python.
    families = {
        name: {(row - first, column - first): at for (row, column), at in cells.items()}
        for name, cells in families.items()
    }
    places = [place for cells in families.values() for place in cells]
    size = 1 + max((max(place) for place in places), default=0)
    if size < 2 or {row for row, _ in places} != set(range(size)):
        return None
    if len({column for _, column in places}) < size - 1 or min(map(min, places)) < 0:
        return None
    parts: dict[str, dict[tuple[int, int], int]] = {}
    disjoint = len(set(places)) == len(places)
    for name, cells in families.items():
        part = _ELEMENT_PARTS[name] if len(families) > 1 else WHOLE
        if disjoint and {"a", "m"} & families.keys():
            part = WHOLE
        parts.setdefault(part, {}).update(cells)
    used = [at for cells in parts.values() for at in cells.values()]
    rows = [row for row in table.body if count_numbers(map(row.at, used))]
    build = partial(_from_elements, table, parts, size)
    return _row_by_row("matrices, one to a row", table, rows, used, build)


def _are_surely_elements(table: Headed, families: Mapping[str, Mapping[Any, int]]) -> bool:
    """Headings such as 1.2 may be rates, and N11 and N12 the stages of one square matrix."""
    columns = [at for cells in families.values() for at in cells.values()]
    if not columns or table.headed_by(KEY_WORDS):
        return True
    has_numbers = count_numbers(map(table.header.at, columns))
    return not has_numbers and len(table.body) not in (len(columns), len(table.span))


def _from_elements(
    table: Headed,
    parts: dict[str, dict[tuple[int, int], int]],
    size: int,
    row: Row,
    settings: Settings,
) -> LifeCycle:
    table.require_headings()
    matrices: dict[str, Any] = {part: np.zeros((size, size)) for part in parts}
    for part, cells in parts.items():
        for place, at in cells.items():
            matrices[part][place] = 0 if is_empty(row.at(at)) else table.sheet.amount(row, at)
    return from_matrix(**matrices)


def _row_by_row(
    layout: str, table: Headed, rows: list[Row], used: list[int], build: Any
) -> Table | None:
    """A model for each row, named by as few of the other columns as tell the rows apart."""
    if not rows:
        return None
    keys = [at for at in table.words if at not in used and may_be_key(rows, at)]
    area = table.area
    while len(rows) > 1 and any(likeness(rows[-1].at(at)) in _SUMMARIES for at in keys):
        rows = rows[:-1]
        area = Area.around([table.header, rows[-1]], area.columns)
    if table.area.columns.start < table.span.start:
        keys.append(0)
    subjects = KEY_WORDS - {"matrix"}
    keys.sort(key=lambda at: subjects.isdisjoint(table.words.get(at, ())))
    names: list[tuple[str, ...]] = [()] * len(rows)
    for at in keys:
        cells = key_cells(table.sheet, rows, at)
        longer = [(*name, cell) for name, cell in zip(names, cells, strict=True)]
        if len(set(longer)) > len(set(names)) or names == [()]:
            names = longer
    models = [
        Model(" ".join(filter(None, name)), partial(build, row), listed=True)
        for name, row in zip(names, rows, strict=True)
    ]
    return Table(layout, area, models)


def text_matrices(table: Headed) -> Table | None:
    """Claims cells that each hold a whole matrix, as "[a b; c d]" or COMPADRE's "[a b c d]"."""
    first = list(islice(table.below(), 5))
    bracketed = [
        at
        for at in table.words
        if any(re.match(r"\[.+\]$|.*[0-9]\s*;\s*[0-9.]+ ", str(row.at(at))) for row in first)
    ]
    columns = _matrix_columns(table, bracketed, first)
    if not columns:
        return None
    build = partial(_from_texts, table, columns, _stage_column(table))
    rows = [row for row in table.body if any(row.at(at) != "" for at in columns.values())]
    return _row_by_row("matrices as text", table, rows, bracketed, build)


def _matrix_columns(table: Headed, bracketed: list[int], rows: list[Row]) -> dict[str, int]:
    """The column of each part. Under another heading, only a cell with rows is a matrix."""
    columns: dict[str, int] = {}
    for at in bracketed:
        words = [word for word in table.words[at] if word not in _WHOLE_NAMES]
        part = PART_NAMES.get("".join(words)) if words else WHOLE
        if part and table.words[at]:
            columns.setdefault(part, at)
    square = [at for at in bracketed if any(_has_rows(str(row.at(at))) for row in rows)]
    return columns or ({WHOLE: square[0]} if len(square) == 1 else {})


def _has_rows(text: str) -> bool:
    return bool(re.search(r"[0-9.][ ,]+[0-9.][^;]*;|\]\s*,?\s*\[", text))


def _stage_column(table: Headed) -> int | None:
    wanted = [("matrix", "class", "author"), ("classnames",), ("stages",), ("stage", "names")]
    return next((at for at, words in table.words.items() if words in wanted), None)


def _from_texts(
    table: Headed, columns: dict[str, int], names: int | None, row: Row, settings: Settings
) -> LifeCycle:
    matrices = {
        part: matrix_in_text(row.at(at), table.sheet.place(row, at))
        for part, at in columns.items()
        if row.at(at) not in ("", *MISSING_WORDS)
    }
    stages = names_in_text("" if names is None else row.at(names))
    return published_model(matrices, stages, row.number, settings)


def published_model(
    matrices: Mapping[str, Any], names: list[Any], row: int, _: Settings
) -> LifeCycle:
    cycle, problem = from_published(matrices, names)
    if cycle is None:
        raise GapsError(f"Row {row} has no usable matrix. {problem}")
    if problem:
        warn(f"In row {row}, {problem}")
    return cycle


class GapsError(ModelError):
    """A matrix in a collection has missing entries, which need not stop the others."""


def matrix_in_text(cell: Any, place: str) -> Any:
    """The matrix in a cell, whose entries run row by row; NaN where one is missing."""
    lines = re.split(r";|\]\s*,?\s*\[", str(cell).strip("[] "))
    rows = [line.replace(",", " ").split() for line in lines if line.strip()]
    try:
        entries = [math.nan if e in MISSING_WORDS else float(e) for row in rows for e in row]
    except ValueError:
        raise ModelError(f"{place} holds more than numbers. Write it as [0 2; 0.5 0.8].") from None
    size = math.isqrt(len(entries))
    if not size or size**2 != len(entries) or (rows[1:] and {*map(len, rows)} != {size}):
        raise ModelError(
            f"{place} is no square matrix. Write it as [0 2; 0.5 0.8], with decimal points."
        )
    return np.reshape(entries, (size, size))


def names_in_text(cell: Any) -> list[str]:
    text = str(cell).strip()
    text = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    return text.split("||" if "||" in text else ";")


def from_published(
    matrices: Mapping[str, Any], names: list[Any]
) -> tuple[LifeCycle | None, str | None]:
    """The life cycle of a database's matrix and its parts, and what is wrong with these.

    It is from the parts if they are sound, or else from the whole with unknown kinds, or else None.
    """
    whole = matrices.get(WHOLE)
    parts = {kind: cells for kind, cells in matrices.items() if kind != WHOLE}
    problem = _fault_of_parts(parts, whole)
    if (problem or not parts) and (fault := _fault(whole)):
        return None, f"{problem}, and A {fault}." if problem else f"A {fault}."
    if problem or not parts:
        parts = {WHOLE: whole}
    elif whole is not None and (lacking := {"survival", "fertility"} - parts.keys()):
        rest = whole - sum(parts.values())
        parts[max(lacking)] = np.where(rest > whole * 1e-12, rest, 0.0)
    try:
        stages = _stage_names(names, len(next(iter(parts.values()))))
        cycle = from_matrix(**parts, stages=stages)
    except LifeCycleError as error:
        return None, str(error)
    return cycle, problem and f"{problem}, so A is used, with unknown kinds."


def _fault(cells: Any) -> str | None:
    if cells is None:
        return "is no square matrix"
    if not np.isfinite(cells).all():
        return "has missing entries"
    return "has negative entries" if (cells < 0).any() else None


def _fault_of_parts(parts: dict[str, Any], whole: Any) -> str | None:
    for kind, cells in parts.items():
        if fault := _fault(cells):
            return f"{_LETTERS[kind]} {fault}"
    if len({cells.shape for cells in [*parts.values(), whole] if cells is not None}) > 1:
        return "A, U, F and C differ in size"
    if whole is None or not parts:
        return None
    known = np.isfinite(whole)
    excess = np.sum([*parts.values()], axis=0)[known] - whole[known]
    complete = {"survival", "fertility"} <= parts.keys()
    if not complete and not known.all():
        return "the parts are incomplete"
    miss = (np.abs(excess) if complete else excess).max(initial=0.0)
    total = " + ".join(_LETTERS[kind] for kind in parts)
    return f"{total} misses A by up to {miss:.3g}" if miss > _ALLOWED_MISS else None


def _stage_names(given: list[Any], size: int) -> list[str] | None:
    """A repeated or missing name gets its position, as in "Adult [6]"."""
    if len(given) != size or given == [""]:
        return None
    names = [f"{name:g}" if isinstance(name, float) else str(name or "").strip() for name in given]
    return [
        name if name and names.count(name) == 1 else f"{name} [{position}]".strip()
        for position, name in enumerate(names, 1)
    ]
