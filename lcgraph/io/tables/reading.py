"""Which of a file's sheets make the life cycle."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from itertools import dropwhile

from lcgraph.builders.projection_matrix import from_matrix
from lcgraph.io.sources import located
from lcgraph.io.tables.arc_tables import (
    MODEL_COLUMNS,
    Surroundings,
    columns_of,
    header_of,
    read_arcs,
)
from lcgraph.io.tables.clues import left_edge
from lcgraph.io.tables.sheets import Sheet, heading, is_number
from lcgraph.io.tables.squares import in_one_frame, read_square
from lcgraph.model.life_cycle import LifeCycle, assemble
from lcgraph.support.errors import ModelError, listing, warn

_PARTS = {
    "matrix": ("a", "mata"),
    "survival": ("u", "matu", "survival"),
    "fertility": ("f", "matf", "fertility", "fecundity", "reproduction"),
    "clonal": ("c", "matc", "clonal"),
}
_PARAMETER_SHEETS = ("parameters", "parameter", "params")
_NAME_HEADINGS = ("parameter", "parameters", "name", "symbol", "param")
_VALUE_HEADINGS = ("value", "values", "estimate")
_MOST_TITLE_ROWS = 200


def from_sheet(sheet: Sheet, around: Surroundings) -> LifeCycle:
    for start, row in enumerate(sheet.rows[:_MOST_TITLE_ROWS]):
        if header_of(row):
            stages, arcs = read_arcs(sheet, start, around)
            return assemble(
                stages,
                arcs,
                around.parameters,
                stage_attributes=around.stages,
                graph_attributes=around.attributes,
            )
    return from_matrix(read_square(sheet, around.parameters), parameters=around.parameters)


def from_sheets(sheets: Mapping[str, Sheet]) -> LifeCycle:
    around, others = Surroundings(), {}
    parts: dict[str, str] = {}
    for name, sheet in sheets.items():
        part = next((part for part, names in _PARTS.items() if heading(name) in names), None)
        with _in_sheet(name):
            if heading(name) in _PARAMETER_SHEETS:
                _read_parameters(sheet, around)
            elif heading(name) == "model" and set(map(heading, sheet.rows[0].cells)) <= set(
                MODEL_COLUMNS
            ):
                for row in sheet.rows[1:]:
                    around.add_row(sheet, row, columns_of(sheet.rows[0]))
            elif part in parts:
                raise ModelError(f"The sheet {parts[part]!r} has the same meaning. Keep one.")
            elif part:
                parts[part] = name
            else:
                others[name] = sheet
    if not parts:
        return _from_the_one(others, around)
    grids = {}
    framed = in_one_frame([sheets[name] for name in parts.values()], around.parameters)
    for (part, name), sheet in zip(parts.items(), framed, strict=True):
        with _in_sheet(name):
            grids[part] = read_square(sheet, around.parameters)
    _mention_unread(others)
    return from_matrix(**grids, parameters=around.parameters)  # type: ignore[arg-type]


def _in_sheet(name: str) -> AbstractContextManager[None]:
    return located(f"sheet {name!r}")


def _from_the_one(sheets: Mapping[str, Sheet], around: Surroundings) -> LifeCycle:
    """The sheet named arcs, or else the only one that holds a table."""
    tables = [name for name in sheets if heading(name) == "arcs"]
    tables = (
        tables or [name for name, sheet in sheets.items() if _holds_a_table(sheet)] or list(sheets)
    )
    if len(tables) != 1:
        found = (
            f"The sheets {listing(tables)} each hold a table"
            if tables
            else "No sheet holds a table"
        )
        raise ModelError(
            f"{found}. Name the one to read arcs, or name the parts of a matrix U, F and C."
        )
    _mention_unread({name: sheet for name, sheet in sheets.items() if name != tables[0]})
    with _in_sheet(tables[0]):
        return from_sheet(sheets[tables[0]], around)


def _holds_a_table(sheet: Sheet) -> bool:
    rows = sheet.rows[:_MOST_TITLE_ROWS]
    with_numbers = [
        row for row in rows if any(map(is_number, row.cells)) and len(list(row.filled())) > 1
    ]
    return len(with_numbers) > 1 or any(map(header_of, rows))


def _mention_unread(sheets: Mapping[str, Sheet]) -> None:
    if unread := [
        name
        for name, sheet in sheets.items()
        if any(any(map(is_number, row.cells)) for row in sheet.rows)
    ]:
        warn(f"The sheet {listing(unread)} holds numbers, but is not read as part of the model.")


def _read_parameters(sheet: Sheet, around: Surroundings) -> None:
    """Names and values in two columns, with a header or without."""
    rows = list(dropwhile(lambda row: len(list(row.filled())) < 2, sheet.rows))
    if not rows:
        return
    headings = [heading(cell) for cell in rows[0].cells]
    name, value = list(rows[0].filled())[:2]
    if any(word in headings for word in _VALUE_HEADINGS):
        value = next(at for at, word in enumerate(headings) if word in _VALUE_HEADINGS)
        named = (at for at, word in enumerate(headings) if word in _NAME_HEADINGS)
        name, rows = next(named, left_edge(rows)), rows[1:]
    for row in rows:
        around.add_parameter(sheet, row, name, value)
