"""A user's table as columns, found by their headers in any letter case."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from lcgraph.expressions.expression import Expression, Value, as_value
from lcgraph.expressions.syntax import MISSING_WORDS
from lcgraph.model.life_cycle import assemble, evaluated, read_parameters
from lcgraph.support.errors import ModelError, closest, listing

# A name less alike than this is another word, as "date" is to "fate", and not a slip.
SLIP_SIMILARITY = 0.8


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip() or cell.strip() in MISSING_WORDS
    return pd.api.types.is_scalar(cell) and bool(pd.isna(cell))


class Columns:
    """A table's headers and cells. `name` is the table in a message: "the life table"."""

    def __init__(self, table: Any, name: str) -> None:
        self.name = name
        if isinstance(table, pd.DataFrame):
            named = [level for level in table.index.names if level not in (None, *table.columns)]
            pairs = list((table.reset_index(named) if named else table).items())
        elif isinstance(table, Mapping):
            pairs = _aligned(table)
        elif isinstance(table, list) and all(isinstance(row, Mapping) for row in table):
            pairs = list(pd.DataFrame(table, dtype=object).items())
        else:
            raise ModelError(
                f"A {type(table).__name__} cannot be {name}. Give a DataFrame or a dict of columns."
            )
        self.headers = [header for header, _ in pairs]
        self.cells = [self._listed(header, column) for header, column in pairs]
        self._types = [getattr(column, "dtype", None) for _, column in pairs]
        self.size = len(self.cells[0]) if pairs else 0
        for header, column in zip(self.headers, self.cells, strict=True):
            if len(column) != self.size:
                raise ModelError(
                    f"The column {header!r} of {name} has {len(column)} cells, but "
                    f"{self.headers[0]!r} has {self.size}. Give each a cell in every row."
                )
        if not self.size:
            raise ModelError(f"There are no rows in {name}.")

    def _listed(self, header: Any, column: Any) -> list[Any]:
        if not pd.api.types.is_list_like(column) or isinstance(column, Mapping | set):
            raise ModelError(
                f"The column {header!r} of {self.name} is no list. Give a cell per row."
            )
        return list(column.tolist() if hasattr(column, "tolist") else column)

    def position(self, word: str) -> int | None:
        spellings = [str(header).strip() for header in self.headers]
        found = [at for at, text in enumerate(spellings) if text.casefold() == word.casefold()]
        # Life tables may have both lx and Lx, which differ in meaning.
        found = [at for at in found if spellings[at] == word] or found
        if len(found) > 1:
            raise ModelError(f"There are two columns {word!r} in {self.name}. Keep one.")
        return found[0] if found else None

    def column(self, word: str) -> list[Any]:
        at = self.position(word)
        if at is None:
            near = closest(word, map(str, self.headers), SLIP_SIMILARITY)
            hint = f"Rename {near!r}" if near else "Add it"
            raise ModelError(
                f"There is no column {word!r} in {self.name}, only {listing(self.headers)}. {hint}."
            )
        return self.cells[at]

    def categories(self, word: str) -> list[Any]:
        """The levels of a categorical column, in their order; none for another column."""
        at = self.position(word)
        return [] if at is None else list(getattr(self._types[at], "categories", []))

    def place(self, word: str, row: int) -> str:
        return f"The {word} in row {row + 1} of {self.name}"

    def names(self, word: str) -> list[Any]:
        for row, cell in enumerate(cells := self.column(word)):
            if is_blank(cell) or not isinstance(cell, Hashable):
                raise ModelError(f"{self.place(word, row)} is {cell!r}. Give a stage's name.")
        return cells

    def values(self, word: str, rows: Sequence[int] | None = None) -> list[Value]:
        """Numbers of 0 or more, or expressions."""
        cells, values = self.column(word), []
        for row in range(self.size) if rows is None else rows:
            if is_blank(cells[row]):
                raise ModelError(f"{self.place(word, row)} is missing. Give a number.")
            value = as_value(cells[row], self.place(word, row))
            if not isinstance(value, Expression) and not 0 <= value < math.inf:
                raise ModelError(
                    f"{self.place(word, row)} is {value:g}. Give a finite number of 0 or more."
                )
            values.append(value)
        return values


def _aligned(table: Mapping[Any, Any]) -> list[tuple[Any, Any]]:
    """Series that have the same labels are matched by them, as in a DataFrame."""
    series = [column for column in table.values() if isinstance(column, pd.Series)]
    labels = series[0].index if series else pd.Index([])

    def in_order(column: Any) -> Any:
        same = isinstance(column, pd.Series) and len(column) == len(labels) and labels.is_unique
        return column.loc[labels] if same and set(column.index) == set(labels) else column

    return [(header, in_order(column)) for header, column in table.items()]


def as_numbers(values: Sequence[Value], parameters: Mapping[str, Any] | None) -> list[float]:
    """The values as numbers; NaN for an expression that lacks a parameter."""
    formulas = {f"_cell{at}": v for at, v in enumerate(values) if isinstance(v, Expression)}
    given = evaluated(assemble([0], [], read_parameters(parameters) | formulas))
    found = [
        given.value_of(f"_cell{at}") if isinstance(v, Expression) else v
        for at, v in enumerate(values)
    ]
    return [math.nan if number is None else float(number) for number in found]
