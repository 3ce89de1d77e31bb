"""The arc table, with a row for each arc: its reader, and a life cycle as its columns.

Columns beside the arcs, or sheets of their own, hold what belongs to the whole model.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from functools import partial
from itertools import chain, dropwhile, groupby, islice, takewhile
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from lcgraph.compiler.composition import PLAIN_NAME, SUBCLUSTERS
from lcgraph.expressions.expression import Value, as_name, text_of
from lcgraph.io.model_files import (
    simulation_table,
    stage_name,
    storable,
    with_stage_keys,
)
from lcgraph.io.sheets import (
    Area,
    Row,
    Sheet,
    heading,
    is_empty,
    is_number,
    is_whole,
    likeness,
    words_in,
)
from lcgraph.io.sources import located
from lcgraph.io.tables import (
    KEY_WORDS,
    TIME_WORDS,
    Model,
    Settings,
    Table,
    faulty_model,
    grouped,
    rows_from,
    with_corner,
)
from lcgraph.io.vital_rates import DEAD_WORDS
from lcgraph.model.arc import KINDS, UNKNOWN_KIND, Arc, Stage
from lcgraph.model.edges import (
    EDGE_WORDS,
    INDIVIDUAL_WORDS,
    RATE_WORDS,
    arcs_of_edge,
    edge_attributes,
    plain,
)
from lcgraph.model.life_cycle import LifeCycle, assemble, structure_of
from lcgraph.model.structure import SIMULATION_TABLES, Columns
from lcgraph.support.errors import ModelError, unknown, warn

_ENDS = ("source", "target")
_SYNONYMS = {
    **dict.fromkeys(("from", "from_stage", "stage_from", "source_stage"), "source"),
    **dict.fromkeys(("to", "to_stage", "stage_to", "target_stage"), "target"),
}
# These head the ends of arcs only beside a rate: census records have stages and fates too.
_BESIDE_A_RATE = (
    *(("stage", "fate"), ("stage", "next_stage"), ("stage", "stage_next")),
    *(("origin", "destination"), ("j", "i")),
)
_RATE_HEADINGS = ("rate", "probability", "prob", "aij", "a_ij")
_RATE_SYNONYMS = ("value", "probability", "prob", "transition", "estimate", "aij", "a_ij")
_PARAMETER_COLUMNS = ("parameter", "value")
_CLUSTER_WORDS = ("cluster", SUBCLUSTERS, PLAIN_NAME)
_MODEL_COLUMNS = (
    *("stage_order", "stage_label", "stage_x", "stage_y"),
    *(f"stage_{word}" for word in _CLUSTER_WORDS),
    *("model_name", "newborn_age", *(f"model_{table}" for table in SIMULATION_TABLES)),
)
_NAME_HEADINGS = ("parameter", "parameters", "name", "symbol", "param")
_VALUE_HEADINGS = ("value", "values", "estimate")
_MANY_ROWS = 500
_UNUSED = ("", "NA")
_LIST_COMMA = re.compile(r",(?![^()]*\))")
_JSON = re.compile(r"""[\[{"]|(true|false|-?[0-9.]+(e[+-]?[0-9]+)?)$""")
_NAME = re.compile(r"\?|[^\W\d]([\w@+ .-]*[\w+])?")
_MAY_HEAD_ARCS = re.compile(r"source|from|col|origin|stage|\bj\b", re.IGNORECASE)

Cells = dict[str, list[Any]]


def heads_arcs(row: Row) -> bool:
    if not _MAY_HEAD_ARCS.search(" ".join(cell for cell in row.cells if isinstance(cell, str))):
        return False
    return set(_ENDS) <= set(_headings(row))


def _headings(header: Row) -> list[str]:
    words = [heading(cell) for cell in header.cells]
    synonyms = dict(_SYNONYMS)
    if {"source", "target"} <= set(words):
        synonyms = {"from": "source", "to": "target"}
    elif "row" in words and {*words}.isdisjoint(synonyms):
        synonyms = {"row": "target", "col": "source", "column": "source"}
    elif {"from", "to", "source"} <= set(words):
        synonyms["source"] = "reference"
    elif {*words}.isdisjoint(synonyms) and not {*words}.isdisjoint(_RATE_HEADINGS):
        ends = next((pair for pair in _BESIDE_A_RATE if {*pair} <= {*words}), ())
        synonyms = dict(zip(ends, _ENDS, strict=False))
    if {*RATE_WORDS, "parameter"}.isdisjoint(words):
        synonyms |= dict.fromkeys(_RATE_SYNONYMS, UNKNOWN_KIND)
    return [synonyms.get(word, word) for word in words]


def _columns_of(header: Row) -> dict[str, int]:
    columns: dict[str, int] = {}
    for at, word in enumerate(_headings(header)):
        if header.cells[at] != "" and columns.setdefault(word, at) != at:
            raise ModelError(
                f"Row {header.number} has two columns for {word!r}. Keep one, or pick one table "
                "with the option cells."
            )
    return columns


def arc_table(sheet: Sheet, rows: list[Row], at: int) -> Table | None:
    """Claims every row under a header with source and target, down to the next such header."""
    header = rows[at]
    if not heads_arcs(header):
        return None
    body = list(takewhile(lambda row: row.cells != header.cells, rows_from(rows, at + 1)))
    words = _headings(header)
    if {*RATE_WORDS}.isdisjoint(words) and _has_deaths(body, words.index("target")):
        return None
    while body and "stage_order" not in words and _is_note(body[-1]):
        body.pop()
    area = Area.around([header, *body[-1:]], range(_width([header, *body])))
    header = with_corner(sheet, header, body)
    try:
        columns = _columns_of(header)
        groups = _models_apart(sheet, body, columns)
    except ModelError as error:
        return Table("an arc table", area, [faulty_model(str(error))])
    models = [Model(name, partial(_from_arcs, sheet, header, own, body)) for name, own in groups]
    return Table("an arc table", area, models)


def _width(rows: list[Row]) -> int:
    return max(map(len, map(attrgetter("cells"), rows)))


def _has_deaths(rows: list[Row], targets: int) -> bool:
    """Census records may be headed from and to, but have deaths and no rates."""
    return any(likeness(row.at(targets)) in DEAD_WORDS for row in rows)


def _models_apart(
    sheet: Sheet, rows: list[Row], columns: dict[str, int]
) -> list[tuple[str, list[Row]]]:
    """The rows of each year or site, if a column such as those has the same arcs again."""
    known = (*_ENDS, *EDGE_WORDS, *INDIVIDUAL_WORDS, *_PARAMETER_COLUMNS, *_MODEL_COLUMNS, "kind")
    others = {word: at for word, at in columns.items() if word not in known}
    has_gaps = bool(rows) and rows[-1].number - rows[0].number >= len(rows)
    if not (others or has_gaps) or "stage_order" in columns:
        return [("", rows)]
    same = [columns[word] for word in (*_ENDS, "kind", "duration") if word in columns]
    rates = [columns[word] for word in RATE_WORDS if word in columns]
    arcs = {
        row.number: (*map(row.at, same), *(row.at(at) in ("", "NA", "-") for at in rates))
        for row in rows
        if row.at(same[0]) not in _UNUSED
    }
    listed = [row for row in rows if row.number in arcs]

    def repeated(groups: list[tuple[str, list[Row]]]) -> float:
        """The share of the rows whose arc is in another group too."""
        homes = Counter(arc for _, own in groups for arc in {arcs[row.number] for row in own})
        return sum(homes[arc] > 1 for arc in arcs.values()) / len(arcs)

    if len(set(arcs.values())) == len(arcs):
        return [("", rows)]
    keys = [at for w, at in others.items() if w == "t" or not KEY_WORDS.isdisjoint(words_in(w))]
    whole = all(row.at(at) != "" for row in listed for at in keys)
    if keys and (share := repeated(groups := grouped(sheet, listed, keys))):
        if whole or (share > 0.5 and all(listed[0].at(at) != "" for at in keys)):
            return groups
        if times := [word for word in others if not TIME_WORDS.isdisjoint(words_in(word))]:
            raise ModelError(
                f"Some arcs come again under another {times[0]}, and others have none. Give "
                f"every arc its {times[0]}; if they do act together, rename that column."
            )
    blocks = groupby(enumerate(listed), lambda pair: pair[1].number - pair[0])
    partings = [grouped(sheet, listed, [at]) for at in others.values() if listed[0].at(at) != ""]
    for groups in [*partings, [("", [row for _, row in block]) for _, block in blocks]]:
        if all(len(own) > 1 for _, own in groups) and repeated(groups) > 0.75:
            return groups
    return [("", rows)]


def _from_arcs(
    sheet: Sheet, header: Row, rows: list[Row], whole_table: list[Row], outer: Settings
) -> LifeCycle:
    columns, settings = _columns_of(header), deepcopy(outer)
    beside = {w: at for w, at in columns.items() if w in (*_PARAMETER_COLUMNS, *_MODEL_COLUMNS)}
    own = {word: at for word, at in columns.items() if word not in beside}
    first = min(beside.values(), default=0)
    for row in whole_table if beside else ():
        if row.cells[first:].count("") < len(row.cells) - first:
            _require_columns(sheet, header, row)
            _read_model_row(sheet, row, beside, settings)
    if found := _plain_arcs(sheet, header, rows, own):
        first_rows, arcs_in = found
    else:
        first_rows, arcs = _any_arcs(sheet, header, rows, own)
    if not first_rows and not settings.stages:
        raise ModelError(f"There are no arcs under the header in row {header.number}.")
    order = _stage_order(first_rows, settings)
    numbers_cells = heading(header.cells[columns["target"]]) in ("row", "i")
    if numbers_cells and not settings.stages and all(isinstance(stage, int) for stage in order):
        order.sort(key=lambda stage: int(str(stage)))
    return assemble(
        order,
        arcs_in(order) if found else arcs,
        settings.parameters,
        stage_attributes=settings.stages,
        graph_attributes=with_stage_keys(settings.attributes, order),
    )


def _any_arcs(
    sheet: Sheet, header: Row, rows: list[Row], columns: dict[str, int]
) -> tuple[dict[Stage, int], list[Arc]]:
    """The row in which each stage first comes, and the arcs."""
    blank_is_na = _writes_blanks_as_na(rows, columns)
    arcs: list[Arc] = []
    first_rows: dict[Stage, int] = {}
    for row in rows:
        _require_columns(sheet, header, row)
        if any(row.at(at) not in _UNUSED for at in columns.values()):
            arcs += _arcs_of_row(sheet, row, columns, blank_is_na)
            for stage in (arcs[-1].source, arcs[-1].target):
                first_rows.setdefault(stage, row.number)
    return first_rows, arcs


def _plain_arcs(
    sheet: Sheet, header: Row, rows: list[Row], columns: dict[str, int]
) -> tuple[dict[Stage, int], Callable[[list[Stage]], Columns]] | None:
    """The same by whole columns, for a long table with one number in each row; else None."""
    kinds = [kind for kind in KINDS if kind in columns]
    if len(rows) < _MANY_ROWS or not kinds or not {*_ENDS, *kinds}.issuperset(columns):
        return None
    if "" in header.cells[1:] or _width(rows) > len(header.cells):
        return None
    width = max(columns.values()) + 1
    full = [own if len(own) >= width else own + [""] * width for _, own in rows]
    cells = {word: list(map(itemgetter(at), full)) for word, at in columns.items()}
    given = np.array([[cell != "" for cell in cells[kind]] for kind in kinds])
    rates = [sheet.plain_numbers(cells[kind]) for kind in kinds]
    ends = list(chain.from_iterable(zip(cells["source"], cells["target"], strict=True)))
    firsts = dict(zip(reversed(ends), reversed(range(len(ends))), strict=True))
    if any(one is None for one in rates) or "" in firsts or (given.sum(axis=0) != 1).any():
        return None
    first_rows: dict[Stage, int] = {}
    for cell in sorted(firsts, key=firsts.__getitem__):
        first_rows.setdefault(sheet.name(cell), rows[firsts[cell] // 2].number)

    def arcs_in(stages: list[Stage]) -> Columns:
        position = {stage: at for at, stage in enumerate(stages)}
        places = {cell: position[sheet.name(cell)] for cell in firsts}
        joined = np.fromiter(map(places.__getitem__, ends), np.intp, len(ends))
        codes = np.array([KINDS.index(kind) for kind in kinds], dtype=np.int8)[given.argmax(axis=0)]
        sources, targets = joined.reshape(-1, 2).T.copy()
        return Columns(sources, targets, codes, np.sum(rates, axis=0), np.ones(len(rows)), {})

    return first_rows, arcs_in


def _is_note(row: Row) -> bool:
    first, *others = row.filled()
    return not others and not is_number(row.cells[first]) and " " in str(row.cells[first])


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
    for end in _ENDS:
        if row.at(columns[end]) == "":
            raise ModelError(f"{sheet.place(row, columns[end])} is empty. Name the arc's {end}.")
    source, target = (sheet.name(row.at(columns[end])) for end in _ENDS)
    given = {word: at for word, at in columns.items() if not is_empty(row.at(at))}
    gaps = {word for word, at in given.items() if row.at(at) == "NA"}
    if blank_is_na and any(word in given.keys() - gaps for word in RATE_WORDS):
        given = {word: at for word, at in given.items() if word not in gaps}
        if "duration" in gaps:
            warn(f"The duration in row {row.number} is NA, and is read as 1.")
    attributes = {
        word: _attribute(sheet, row, at, word) for word, at in given.items() if word not in _ENDS
    }
    with located(f"row {row.number}"):
        return arcs_of_edge(source, target, _tidied(attributes))


def _attribute(sheet: Sheet, row: Row, column: int, word: str) -> Any:
    if word in (*RATE_WORDS, "duration"):
        return _rate(sheet, row, column)
    if word in INDIVIDUAL_WORDS:
        return _structured(sheet, row.at(column))
    return sheet.name(row.at(column))


def _structured(sheet: Sheet, cell: Any) -> Any:
    """A cell that may hold a name, a number, JSON, or names as in ``[a; b]``."""
    if not isinstance(cell, str):
        return sheet.name(cell) if is_whole(cell) else cell
    text = sheet.name(cell)
    if not isinstance(text, str):
        return text
    if _JSON.match(text) and (sheet.delimiter or not is_number(text)):
        with suppress(ValueError, RecursionError):
            return json.loads(text)
    if text.startswith("[") and text.endswith("]"):
        return [sheet.name(name.strip()) for name in re.split("[;,]", text[1:-1])]
    return text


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


def _stage_order(first_rows: dict[Stage, int], settings: Settings) -> list[Stage]:
    spellings: dict[str, Stage] = {}
    for stage, number in first_rows.items():
        if settings.stages and stage not in settings.stages:
            raise ModelError(f"row {number}: {unknown('listed stage', stage, settings.stages)}")
        other = spellings.setdefault(likeness(stage), stage)
        if other != stage and not settings.stages:
            raise ModelError(
                f"Row {number} has the stage {stage!r}, and row {first_rows[other]} has {other!r}. "
                "Spell them alike, or if they are two, list all stages in a column stage_order."
            )
        if stage == "NA":
            raise ModelError(f"A stage in row {number} is NA. Give it another name.")
    return list(settings.stages or first_rows)


def read_parameter_sheet(sheet: Sheet, settings: Settings) -> None:
    """Names and values in two columns, with a header or without."""
    rows = list(dropwhile(lambda row: len(list(row.filled())) < 2, sheet.rows))
    if not rows:
        return
    headings = [heading(cell) for cell in rows[0].cells]
    name, value = islice(rows[0].filled(), 2)
    if any(word in headings for word in _VALUE_HEADINGS):
        value = next(at for at, word in enumerate(headings) if word in _VALUE_HEADINGS)
        named = (at for at, word in enumerate(headings) if word in _NAME_HEADINGS)
        name, rows = next(named, min(row.start for row in rows)), rows[1:]
    for row in rows:
        _read_parameter(sheet, row, name, value, settings)


def is_model_sheet(sheet: Sheet) -> bool:
    return set(map(heading, sheet.rows[0].cells)) <= set(_MODEL_COLUMNS)


def read_model_sheet(sheet: Sheet, settings: Settings) -> None:
    columns = _columns_of(sheet.rows[0])
    for row in sheet.rows[1:]:
        _read_model_row(sheet, row, columns, settings)


def _read_parameter(sheet: Sheet, row: Row, names: int, values: int, settings: Settings) -> None:
    if row.at(names) in _UNUSED and row.at(values) in _UNUSED:
        return
    with located(f"row {row.number}"):
        name = as_name(row.at(names))
        if name in settings.parameters:
            raise ModelError(f"The parameter {name!r} is given twice. Keep one.")
    if row.at(values) != "":
        settings.parameters[name] = sheet.value(row, values)


def _read_model_row(sheet: Sheet, row: Row, columns: dict[str, int], settings: Settings) -> None:
    if set(_PARAMETER_COLUMNS) <= set(columns):
        _read_parameter(sheet, row, columns["parameter"], columns["value"], settings)
    given = {word: at for word, at in columns.items() if row.at(at) not in _UNUSED}
    if "stage_order" in given:
        stage = sheet.name(row.at(given["stage_order"]))
        if stage in settings.stages:
            raise ModelError(f"Row {row.number} lists the stage {stage!r} again. Keep one.")
        settings.stages[stage] = _stage_attributes(sheet, row, given)
    if "model_name" in given:
        settings.attributes["name"] = str(sheet.name(row.at(given["model_name"])))
    if "newborn_age" in given:
        settings.attributes["newborn_age"] = sheet.value(row, given["newborn_age"])
    for table in SIMULATION_TABLES:
        if (at := given.get(f"model_{table}")) is not None:
            settings.attributes[table] = _structured(sheet, row.at(at))


def _stage_attributes(sheet: Sheet, row: Row, given: dict[str, int]) -> dict[str, Any]:
    attributes: dict[str, Any] = {}
    if "stage_label" in given:
        attributes["label"] = str(sheet.name(row.at(given["stage_label"])))
    if "stage_x" in given and "stage_y" in given:
        attributes["pos"] = tuple(sheet.value(row, given[word]) for word in ("stage_x", "stage_y"))
    for word in _CLUSTER_WORDS:
        if (at := given.get(f"stage_{word}")) is not None:
            attributes[word] = _structured(sheet, row.at(at))
    return attributes


def tables_of(cycle: LifeCycle) -> dict[str, Cells]:
    """The arcs, the parameters and the rest of the model, without the columns that say nothing."""
    arcs = _arc_columns(cycle)
    has_notes = not {*_ENDS, *EDGE_WORDS, *INDIVIDUAL_WORDS}.issuperset(arcs)
    tables = {"arcs": arcs, "parameters": {}, "model": _model_columns(cycle, arcs, has_notes)}
    if cycle.parameters:
        values = [plain(value) for value in cycle.parameters.values()]
        tables["parameters"] = {"parameter": list(cycle.parameters), "value": values}
    return {name: columns for name, columns in tables.items() if columns}


def _arc_columns(cycle: LifeCycle) -> Cells:
    structure = structure_of(cycle)
    names = np.array([stage_name(stage) for stage in cycle.stages], dtype=object)
    columns = {"source": names[structure.sources], "target": names[structure.targets]}
    plain_arcs = np.ones(len(structure.sources), dtype=bool)
    plain_arcs[list(structure.detailed)] = False
    found: dict[Any, Any] = defaultdict(lambda: np.full(len(plain_arcs), "", dtype=object))
    for kind in KINDS:
        if (own := plain_arcs & structure.of_kind(kind)).any():
            found[kind][own] = structure.rates[own]
    if (long := plain_arcs & (structure.durations != 1)).any():
        found["duration"][long] = structure.durations[long]
    for position, arc in structure.detailed.items():
        for word, value in edge_attributes(arc).items():
            found[word][position] = _cell(value, word)
    known = (*EDGE_WORDS, *INDIVIDUAL_WORDS)
    columns |= {word: found[word] for word in known if word in found}
    taken = {"", "kind", *known, *_ENDS, "from", "to", *_PARAMETER_COLUMNS, *_MODEL_COLUMNS}
    for word in [word for word in found if word not in known]:
        if heading(word) in taken:
            warn(f"The attribute {word!r} is left out: a table has a use for that heading.")
        else:
            taken.add(heading(word))
            columns[str(word)] = found[word]
    return {word: cells.tolist() for word, cells in columns.items()}


def _cell(value: Any, word: Any) -> Any:
    if word in INDIVIDUAL_WORDS:
        return _structured_cell(value)
    if isinstance(value, list) and word in EDGE_WORDS:
        return f"[{'; '.join(step if isinstance(step, str) else text_of(step) for step in value)}]"
    if isinstance(value, float):
        return float(value)
    return value if isinstance(value, str | int) else str(value)


def _structured_cell(value: Any) -> Any:
    """What `_structured` reads back: a plain name or a whole number as it is, and else JSON."""
    if type(value) in (int, float) and abs(value) < 10**15:
        return value
    if isinstance(value, str) and _NAME.fullmatch(value) and value not in ("true", "false", "NA"):
        return str(value)
    try:
        return json.dumps(storable(value), default=str)
    except TypeError:
        warn(f"The value {value!r:.60} is written as text: a table cannot hold it.")
        return json.dumps(str(value))


def _model_columns(cycle: LifeCycle, arcs: Cells, has_notes: bool) -> Cells:
    structure = structure_of(cycle)
    attributes = [structure.stage_attributes.get(stage, {}) for stage in cycle.stages]
    places = [own.get("pos") or ("", "") for own in attributes]
    columns: Cells = {
        "stage_label": [str(own.get("label", "")) for own in attributes],
        "stage_x": [x for x, _ in places],
        "stage_y": [y for _, y in places],
    }
    for word in _CLUSTER_WORDS:
        values = [own.get(word) for own in attributes]
        columns[f"stage_{word}"] = ["" if v is None else _structured_cell(v) for v in values]
    columns = {word: cells for word, cells in columns.items() if any(cell != "" for cell in cells)}
    met = list(dict.fromkeys(chain.from_iterable(zip(arcs["source"], arcs["target"], strict=True))))
    spellings = {likeness(stage) for stage in cycle.stages}
    # With its stages listed a table is one model, even if its arcs have notes such as a year.
    if columns or has_notes or met != list(cycle.stages) or len(spellings) < len(met):
        columns = {"stage_order": [stage_name(stage) for stage in cycle.stages], **columns}
    if cycle.name:
        columns["model_name"] = [cycle.name]
    if structure.newborn_age:
        columns["newborn_age"] = [structure.newborn_age]
    for table in SIMULATION_TABLES:
        if table in structure.graph_attributes:
            value = simulation_table(structure.graph_attributes[table])
            columns[f"model_{table}"] = [_structured_cell(value)]
    return columns
