"""A table with a row for each arc. Columns beside the arcs hold what belongs to the whole model."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from lcgraph.expressions.expression import Value, as_name
from lcgraph.io.sources import located
from lcgraph.io.tables.sheets import Row, Sheet, heading, is_empty, is_number, likeness
from lcgraph.model.arc import UNKNOWN_KIND, Arc, Stage
from lcgraph.model.edges import RATE_WORDS, arcs_of_edge
from lcgraph.support.errors import ModelError, unknown, warn

_SYNONYMS = {"from": "source", "to": "target"}
PARAMETER_COLUMNS = ("parameter", "value")
MODEL_COLUMNS = ("stage_order", "stage_label", "stage_x", "stage_y", "model_name", "newborn_age")
_UNUSED = ("", "NA")
_LIST_COMMA = re.compile(r",(?![^()]*\))")


@dataclass
class Surroundings:
    """All of a life cycle but its arcs."""

    parameters: dict[str, Value] = field(default_factory=dict)
    stages: dict[Stage, dict[str, Any]] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)

    def add_parameter(self, sheet: Sheet, row: Row, name_column: int, value_column: int) -> None:
        if row.at(name_column) in _UNUSED and row.at(value_column) in _UNUSED:
            return
        with located(f"row {row.number}"):
            name = as_name(row.at(name_column))
            if name in self.parameters:
                raise ModelError(f"The parameter {name!r} is given twice. Keep one.")
        if row.at(value_column) != "":
            self.parameters[name] = sheet.value(row, value_column)

    def add_row(self, sheet: Sheet, row: Row, columns: dict[str, int]) -> None:
        if set(PARAMETER_COLUMNS) <= set(columns):
            self.add_parameter(sheet, row, *(columns[word] for word in PARAMETER_COLUMNS))
        given = {word: at for word, at in columns.items() if row.at(at) not in _UNUSED}
        if "stage_order" in given:
            stage = sheet.name(row.at(given["stage_order"]))
            if stage in self.stages:
                raise ModelError(f"Row {row.number} lists the stage {stage!r} again. Keep one.")
            looks = self.stages[stage] = {}
            if "stage_label" in given:
                looks["label"] = str(sheet.name(row.at(given["stage_label"])))
            if "stage_x" in given and "stage_y" in given:
                looks["pos"] = (
                    sheet.value(row, given["stage_x"]),
                    sheet.value(row, given["stage_y"]),
                )
        if "model_name" in given:
            self.attributes["name"] = str(sheet.name(row.at(given["model_name"])))
        if "newborn_age" in given:
            self.attributes["newborn_age"] = sheet.value(row, given["newborn_age"])


def header_of(row: Row) -> bool:
    if len(row.cells) > 500:
        return False
    words = {_SYNONYMS.get(word, word) for word in map(heading, row.cells)}
    return {"source", "target"} <= words


def columns_of(header: Row) -> dict[str, int]:
    columns: dict[str, int] = {}
    for at in header.filled():
        word = _SYNONYMS.get(word := heading(header.cells[at]), word)
        if columns.setdefault(word, at) != at:
            raise ModelError(f"Row {header.number} has two columns for {word!r}. Keep one.")
    return columns


def read_arcs(sheet: Sheet, start: int, around: Surroundings) -> tuple[list[Stage], list[Arc]]:
    """The stages and arcs under the header, which is the row at `start`."""
    header, *rows = [row for row in sheet.rows[start:] if not row.is_blank]
    if again := [row for row in rows if row.cells == header.cells]:
        raise ModelError(f"Row {again[0].number} starts a second table. Keep one in each file.")
    while rows and _is_note(rows[-1]) and columns_of(header).get("stage_order") is None:
        rows.pop()
    if _has_unheaded_row_names(sheet, header, rows):
        header = Row(header.number, ["", *header.cells])
    columns = columns_of(header)
    own = {w: at for w, at in columns.items() if w not in (*PARAMETER_COLUMNS, *MODEL_COLUMNS)}
    blank_is_na = _writes_blanks_as_na(rows, columns)
    arcs: list[Arc] = []
    stages: dict[Stage, int] = {}
    for row in rows:
        _require_columns(sheet, header, row)
        around.add_row(sheet, row, columns)
        if any(row.at(at) not in _UNUSED for at in own.values()):
            found = _arcs_of_row(sheet, row, own, blank_is_na)
            arcs += found
            for stage in (found[0].source, found[0].target):
                stages.setdefault(stage, row.number)
    if not stages and not around.stages:
        raise ModelError(f"There are no arcs under the header in row {header.number}.")
    return _stage_order(stages, around), arcs


def _is_note(row: Row) -> bool:
    first, *others = row.filled()
    return not others and not is_number(row.cells[first]) and " " in str(row.cells[first])


def _has_unheaded_row_names(sheet: Sheet, header: Row, rows: list[Row]) -> bool:
    """R's write.table numbers the rows, and gives the header no cell for that."""
    longer = all(len(row.cells) == len(header.cells) + 1 for row in rows)
    numbered = len({row.cells[0] for row in rows if is_number(row.cells[0])}) == len(rows)
    # Numbered stages, and rates that split at their decimal commas, would look the same.
    split = sheet.delimiter == "," and all(
        str(row.cells[-1]).isdigit() and is_number(row.at(1)) for row in rows
    )
    return longer and numbered and not split and any(row.cells[-1] != "" for row in rows)


def _require_columns(sheet: Sheet, header: Row, row: Row) -> None:
    stray = [at for at in row.filled() if at and header.at(at) == ""]
    if stray or (sheet.delimiter == " " and len(row.cells) != len(header.cells)):
        raise ModelError(
            f"Row {row.number} has {'a cell under no heading' if stray else 'too few cells'}. Give "
            "each column a heading and each row a cell in it (a dash for none), and put quotes "
            "round text that holds the delimiter."
        )


def _writes_blanks_as_na(rows: list[Row], columns: dict[str, int]) -> bool:
    """R writes NA for an empty cell. Beside cells that are empty or 0, NA is a lost value."""
    cells = [row.at(columns[word]) for word in RATE_WORDS if word in columns for row in rows]
    return not any(is_empty(cell) or cell in (0, "0") for cell in cells)


def _arcs_of_row(sheet: Sheet, row: Row, columns: dict[str, int], blank_is_na: bool) -> list[Arc]:
    for end in ("source", "target"):
        if row.at(columns[end]) == "":
            raise ModelError(f"{sheet.place(row, columns[end])} is empty. Name the arc's {end}.")
    source, target = (sheet.name(row.at(columns[end])) for end in ("source", "target"))
    given = {word: at for word, at in columns.items() if not is_empty(row.at(at))}
    gaps = {word for word, at in given.items() if row.at(at) == "NA"}
    if blank_is_na and any(word in given.keys() - gaps for word in RATE_WORDS):
        given = {word: at for word, at in given.items() if word not in gaps}
        if "duration" in gaps:
            warn(f"The duration in row {row.number} is NA, and is read as 1.")
    attributes: dict[str, Any] = {
        word: _rate(sheet, row, at) if word in (*RATE_WORDS, "duration") else sheet.name(row.at(at))
        for word, at in given.items()
        if word not in ("source", "target")
    }
    if str(attributes.get("via")).startswith(("[", "{")):
        with suppress(ValueError):
            attributes["via"] = json.loads(attributes["via"])
    with located(f"row {row.number}"):
        return arcs_of_edge(source, target, _tidied(attributes))


def _rate(sheet: Sheet, row: Row, column: int) -> Value | list[Value]:
    cell, place = row.at(column), sheet.place(row, column)
    if isinstance(cell, str) and cell.startswith("[") and cell.endswith("]"):
        steps = cell[1:-1].split(";") if ";" in cell else _LIST_COMMA.split(cell[1:-1])
        if ";" not in cell and re.search("[0-9],[0-9]", cell) and "." not in cell:
            raise ModelError(
                f"{place} has commas that may be decimal marks. Part its rates by ';'."
            )
        return [sheet.read(step.strip(), place) for step in steps]
    value = sheet.read(cell, place)
    if isinstance(value, float) and value < 0:
        raise ModelError(f"{place} is negative ({value:g}). Give 0 or more.")
    return value


def _tidied(attributes: dict[str, Any]) -> dict[str, Any]:
    """Without the zeros and ones that fill a table's unused cells."""
    if UNKNOWN_KIND in attributes and (named := attributes.pop("kind", None)) is not None:
        if heading(named) not in RATE_WORDS:
            raise unknown("kind", named, RATE_WORDS)
        attributes[heading(named)] = attributes.pop(UNKNOWN_KIND)
    rates = [word for word in RATE_WORDS if word in attributes]
    for word in [word for word in rates if attributes[word] == 0][: len(rates) - 1]:
        del attributes[word]
        rates.remove(word)
    if len(rates) > 1 and attributes.pop("duration", 1) != 1:
        raise ModelError(f"It has {' and '.join(rates)} with one duration. Give each its own row.")
    return attributes


def _stage_order(first_rows: dict[Stage, int], around: Surroundings) -> list[Stage]:
    spellings: dict[str, Stage] = {}
    for stage, number in first_rows.items():
        if around.stages and stage not in around.stages:
            raise ModelError(f"row {number}: {unknown('listed stage', stage, around.stages)}")
        other = spellings.setdefault(likeness(stage), stage)
        if other != stage and not around.stages:
            raise ModelError(
                f"Row {number} has the stage {stage!r}, and row {first_rows[other]} has {other!r}. "
                "Spell them alike, or if they are two, list all stages in a column stage_order."
            )
        if stage == "NA":
            raise ModelError(f"A stage in row {number} is NA. Give it another name.")
    return list(around.stages or first_rows)
