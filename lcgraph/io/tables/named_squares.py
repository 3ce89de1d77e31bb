"""A matrix with a header and a column of names."""

import re
from typing import Any, NamedTuple

from lcgraph.io.tables.clues import (
    MOST_TITLE_ROWS,
    ZEROS,
    Square,
    counts_up,
    distinct_stages,
    first_with_data,
    is_text,
    left_edge,
    repeated_stage,
    stands_above,
)
from lcgraph.io.tables.sheets import Row, Sheet, is_number, likeness
from lcgraph.model.arc import Stage
from lcgraph.support.errors import ModelError, listing, warn

_YEAR = re.compile("(19|20)[0-9]{2}")


class _Headed(NamedTuple):
    """Rows read as a header over a body. `corner` is None where the header has no cell for it."""

    header: Row
    body: list[Row]
    left: int
    corner: Any
    names: list[Any]
    labels: list[Any]

    @property
    def has_the_same_words(self) -> bool:
        return all(map(is_text, self.names)) and set(self.names) == set(self.labels)


def with_both_names(sheet: Sheet, rows: list[Row]) -> Square | None:
    """A header, and a first column that names the same stages or only counts the rows."""
    mismatch = None
    for top in range(min(len(rows) - 1, MOST_TITLE_ROWS)):
        table = _headed(sheet, rows[top], rows[top + 1 :])
        data = first_with_data(rows[:top], table.labels)
        if data and table.has_the_same_words:
            raise stands_above(data)
        if data or not _may_be_named(sheet, table):
            continue
        if len(table.names) == len(table.body) and (found := _matched(sheet, table)):
            if re.fullmatch(r"from\W+to", str(table.corner), re.IGNORECASE):
                warn(f"The corner says {table.corner!r}, but the rows are read as to.")
            return found
        all_text = all(map(is_text, table.names + table.labels)) and not table.corner
        shared = set(table.names) & set(filter(is_text, table.labels))
        if all_text or 2 * len(shared) >= len(table.names):
            mismatch = mismatch or _mismatch(table.header, table.names, table.labels)
    if mismatch:
        raise mismatch
    return None


def _headed(sheet: Sheet, header: Row, body: list[Row]) -> _Headed:
    left = left_edge(body)
    widest = max(row.end if sheet.delimiter is None else len(row.cells) for row in body)
    cornerless = header.at(left) != "" and header.end - left == len(body) < widest - left
    cornerless &= len(header.cells) < widest or header.end < max(row.end for row in body)
    names = header.cells[left + (not cornerless) : header.end]
    corner = None if cornerless else header.at(left)
    return _Headed(header, body, left, corner, names, [row.at(left) for row in body])


def _may_be_named(sheet: Sheet, table: _Headed) -> bool:
    """Whether the edges could be anything but the first row and column of rates."""
    if not table.names or "" in table.names or "" in table.labels:
        return False
    lone = len(table.body) == 1
    if is_number(table.corner):
        return not lone and (bool(_YEAR.fullmatch(str(table.corner))) or table.has_the_same_words)
    if not lone or not is_number(table.labels[0]):
        return True
    if table.corner is None:
        return sheet.delimiter != ","  # It may be one number with a decimal comma.
    if is_text(table.corner) or is_text(table.names[0]) or table.names[0] in ZEROS:
        return True
    if table.corner == "" and [*map(str, table.names + table.labels)] == ["1", "1"]:
        raise ModelError(
            f"Row {table.header.number} may name one stage, or be the first row of a 2 × 2 "
            "matrix. Write 0 in its empty cell, or name the stage with a word."
        )
    return False


def _matched(sheet: Sheet, table: _Headed) -> Square | None:
    header, body, left, corner, names, labels = table
    heads, sides = [*map(sheet.name, names)], [*map(sheet.name, labels)]
    for spelling in (str, _loosely):
        place = {spelling(side): at for at, side in enumerate(sides)}
        if len(place) == len(body) and set(map(spelling, heads)) == set(place):
            order = [place[spelling(head)] for head in heads]
            return Square(
                [body[at] for at in order], left + 1, _as_typed(heads, [sides[at] for at in order])
            )
    if counts_up(labels) and counts_up(names):
        return Square(body, left + 1, None)
    if counts_up(labels) and all(map(is_text, names)) and not corner:
        return Square(body, left + 1, distinct_stages(sheet, header, names))
    if counts_up(names) and all(map(is_text, labels)) and not set(names) & set(labels):
        return Square(body, left + 1, distinct_stages(sheet, header, labels))
    return None


def _as_typed(heads: list[Any], sides: list[Any]) -> list[Stage]:
    """R changes only the header's names, and people put either side in capitals."""
    same = str(heads).casefold() == str(sides).casefold()
    capitals = [sum(map(str.isupper, str(own))) for own in (heads, sides)]
    return heads if same and capitals[0] < capitals[1] else sides


def _loosely(name: Any) -> str:
    """R turns the column "1st year" into "X1st.year"."""
    return re.sub(r"^x(?=[0-9.])", "", re.sub(r"\W", ".", likeness(name))).rstrip(".")


def _mismatch(header: Row, names: list[Any], labels: list[Any]) -> ModelError:
    if error := repeated_stage(header, names) or repeated_stage(header, labels):
        return error
    shape = f"is not square, with {len(labels)} rows and {len(names)} columns"
    fault = (
        shape if len(names) != len(labels) else "names other stages in its rows than in its columns"
    )
    odd = sorted(map(str, set(names) ^ set(labels)))
    return ModelError(
        f"The matrix under row {header.number} {fault}: see {listing(odd)}. Give each stage one "
        "row (to) and one column (from), under one name."
    )
