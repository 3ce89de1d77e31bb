"""What the readers of layouts share: a table under headings, and the models found in one."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, islice
from typing import Any, NamedTuple, NoReturn

import pandas as pd

from lcgraph.builders.projection_matrix import from_matrix
from lcgraph.expressions.expression import Value
from lcgraph.io.sheets import (
    Area,
    Row,
    Sheet,
    count_numbers,
    is_missing,
    is_number,
    is_text,
    is_whole,
    vocabulary,
    words_in,
)
from lcgraph.model.arc import Stage
from lcgraph.model.labels import index_of
from lcgraph.model.life_cycle import LifeCycle
from lcgraph.support.errors import ModelError

TIME_WORDS = vocabulary("year years yr date time period interval census season month week")
# Headings of columns that tell one model from another.
KEY_WORDS = TIME_WORDS | vocabulary(
    "site population pop plot location region habitat treatment species spp taxon model scenario "
    "matrix replicate quadrat transect"
)
_ROWS_TO_SEE_ROW_NAMES = 20


@dataclass
class Settings:
    """What a life cycle takes from outside its table: from other sheets, and from the caller."""

    census: str | float | None = None
    timing: str | None = None
    parameters: dict[str, Value] = field(default_factory=dict)
    stages: dict[Stage, dict[str, Any]] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)


class Matrix(NamedTuple):
    """A square array of numbers or formulas, with rows *to*, and its stages if it names them."""

    cells: Any
    stages: list[Stage] | None = None

    def labelled(self) -> Any:
        if self.stages is None:
            return self.cells
        index = index_of(self.stages, None)
        return pd.DataFrame(self.cells, index, index, dtype=self.cells.dtype)


@dataclass(frozen=True)
class Model:
    """One life cycle in a file, which is built only when it is wanted.

    Attributes
    ----------
    matrix
        Reads its cells, if it is one matrix, and so may be a part of a model with others.
    options
        Those of `census` and `timing` that it uses.
    preferred
        Whether the name of its sheet marks it as the workbook's model.
    listed
        Whether its layout is one for several models, even if the file has only this one.
    """

    name: str
    build: Callable[[Settings], LifeCycle]
    matrix: Callable[[], Matrix] | None = None
    options: tuple[str, ...] = ()
    place: str = ""
    preferred: bool = False
    listed: bool = False


class Table(NamedTuple):
    """Cells that a reader claims. `refusal` says why they hold no model, if they hold none."""

    layout: str
    area: Area
    models: list[Model]
    refusal: str = ""


def matrix_model(name: str, matrix: Callable[[], Matrix]) -> Model:
    def build(settings: Settings) -> LifeCycle:
        cells, stages = matrix()
        return from_matrix(cells, stages=stages, parameters=settings.parameters)

    return Model(name, build, matrix)


def faulty_model(message: str) -> Model:
    """A table that is meant as a model, and so is a rival to others, but cannot be read."""

    def refuse(_: Settings | None = None) -> NoReturn:
        raise ModelError(message)

    return Model("", refuse, refuse)


def rows_from(rows: list[Row], start: int) -> Iterator[Row]:
    """The rows from this position on that are not blank."""
    return (rows[at] for at in range(start, len(rows)) if not rows[at].is_blank)


def with_corner(sheet: Sheet, header: Row, below: Iterable[Row]) -> Row:
    """The header, moved right if R's write.table gave it no cell above the row numbers."""
    rows = list(islice(below, _ROWS_TO_SEE_ROW_NAMES))
    if not rows or any(len(row.cells) != len(header.cells) + 1 for row in rows):
        return header
    numbered = len({row.cells[0] for row in rows if is_number(row.cells[0])}) == len(rows)
    # Numbered stages, and rates that split at their decimal commas, would look the same.
    split = sheet.delimiter == "," and all(
        str(row.cells[-1]).isdigit() and is_number(row.at(1)) for row in rows
    )
    moved = numbered and not split and any(row.cells[-1] != "" for row in rows)
    return Row(header.number, ["", *header.cells]) if moved else header


def runs_of(columns: Iterable[int]) -> list[range]:
    """Rising column numbers as unbroken ranges."""
    runs = [list(run) for _, run in groupby(enumerate(columns), lambda pair: pair[1] - pair[0])]
    return [range(run[0][1], run[-1][1] + 1) for run in runs]


class Headed:
    """Some columns of a row taken as headings, and the rows under them."""

    def __init__(self, sheet: Sheet, header: Row, span: range, rows: list[Row], start: int) -> None:
        self.sheet, self.header, self.span = sheet, header, span
        self.words = {at: words_in(header.cells[at]) for at in span if header.cells[at] != ""}
        self._rows, self._start = rows, start

    def below(self) -> Iterator[Row]:
        for row in rows_from(self._rows, self._start):
            if not row.within(self.span).is_blank:
                yield row

    @cached_property
    def body(self) -> list[Row]:
        """The rows down to the next header, or to a gap after which the columns change."""
        body: list[Row] = []
        headings = self._cells(self.header)
        for row in self.below():
            # A gap after a lone row of units parts nothing.
            has_begun = len(body) > 1 or any(count_numbers(self._cells(one)) for one in body)
            after_gap = has_begun and row.number > body[-1].number + 1
            if self._cells(row) == headings or (after_gap and not self._alike(body[-1], row)):
                break
            body.append(row)
        while body and body[-1].within(self.span).is_title:
            body.pop()
        return body

    def _cells(self, row: Row) -> list[Any]:
        return row.cells[self.span.start : self.span.stop]

    def _alike(self, first: Row, second: Row) -> bool:
        pairs = zip(self._cells(first), self._cells(second), strict=False)
        kinds = [
            [not is_text(cell) or str(cell)[0].isdigit() for cell in pair]
            for pair in pairs
            if all(is_number(cell) or is_text(cell) for cell in pair)
            or ("" not in pair and not any(map(is_text, pair)))
        ]
        unlike = sum(a != b for a, b in kinds)
        return len(kinds) > 1 and 3 * unlike <= len(kinds) - 1

    @property
    def area(self) -> Area:
        has_row_names = self.span.start == 1 and self.header.cells[0] == ""
        columns = range(self.span.start - has_row_names, self.span.stop)
        return Area.around([self.header, *self.body[-1:]], columns)

    def headed_by(self, words: frozenset[str]) -> list[int]:
        return [at for at, own in self.words.items() if not words.isdisjoint(own)]

    def holding_numbers(self, columns: Iterable[int]) -> list[str]:
        """The headings of those of these columns that have any number."""
        used = [at for at in columns if any(is_number(row.at(at)) for row in self.body)]
        return [str(self.header.cells[at]) for at in used]

    def require_headings(self) -> None:
        """Refuse cells that have slipped: a space has split a heading, or a comma a number."""
        is_spaced = self.sheet.delimiter == " " and self.body
        if is_spaced and all(len(row.cells) < len(self.header.cells) for row in self.body):
            raise ModelError(
                f"Row {self.header.number} has more words than the table has columns. Part the "
                "columns by tabs or two spaces, or put quotes round a heading of several words."
            )
        for row in self.body if self.sheet.delimiter == "," else ():
            at = self.span.stop
            if self.header.end == at and count_numbers(row.cells[at - 1 : at + 1]) == 2:
                raise ModelError(
                    f"{self.sheet.place(row, at)} is under no heading. Give its column one, and "
                    "check for commas that are decimal marks."
                )


def may_be_key(rows: list[Row], column: int) -> bool:
    """Whether the column holds only names and whole numbers, from its first row on."""
    cells = {row.at(column) for row in rows}
    return rows[0].at(column) != "" and all(is_whole(c) or not is_number(c) for c in cells)


def key_cells(sheet: Sheet, rows: list[Row], column: int) -> list[str]:
    """The column as names. People write a year or a site only in the first of its rows."""
    names = [""]
    for row in rows:
        cell = row.at(column)
        names.append(names[-1] if cell == "" else "" if is_missing(cell) else str(sheet.name(cell)))
    return names[1:]


def grouped(sheet: Sheet, rows: list[Row], columns: list[int]) -> list[tuple[str, list[Row]]]:
    """The rows that agree in these columns, each set under the cells that tell it from the rest."""
    keys = [cells for at in columns if len(set(cells := key_cells(sheet, rows, at))) > 1]
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row, *key in zip(rows, *keys, strict=True):
        groups.setdefault(tuple(key), []).append(row)
    return [(" ".join(filter(None, key)), own) for key, own in groups.items()]
