"""Finding the models in a file's sheets: each reader claims its tables, and the rest is named.

To add a layout, write a reader that returns a `Table` for the cells that are its own and None
for all others, and list it in `_HEADED_READERS`.
"""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby, islice
from typing import Any, NamedTuple

from lcgraph.builders.projection_matrix import from_matrix
from lcgraph.expressions.syntax import NAME_PATTERN
from lcgraph.io.age_tables import is_age, life_table
from lcgraph.io.arc_tables import arc_table, is_model_sheet, read_model_sheet, read_parameter_sheet
from lcgraph.io.matrix_sets import (
    PART_NAMES,
    WHOLE,
    element_columns,
    is_element,
    numbered_blocks,
    text_matrices,
)
from lcgraph.io.matrix_tables import Square, plain_matrix
from lcgraph.io.named_matrices import named_matrices
from lcgraph.io.sheets import (
    Area,
    Row,
    Sheet,
    heading,
    is_number,
    is_text,
    is_year,
    vocabulary,
    words_in,
)
from lcgraph.io.sources import located
from lcgraph.io.tables import (
    Headed,
    Model,
    Settings,
    Table,
    faulty_model,
    matrix_model,
    rows_from,
    runs_of,
    with_corner,
)
from lcgraph.io.vital_rates import (
    are_rates_by_letter,
    census_records,
    count_series,
    role_of,
    stage_table,
)
from lcgraph.model.life_cycle import LifeCycle
from lcgraph.support.errors import ModelError, listing, unknown

_HEADED_READERS = (life_table, stage_table, element_columns, text_matrices)
# A header is looked for within so many filled cells after the top, a gap or another table.
_CELLS_TO_SEARCH = 500
_MOST_RATES_ACROSS = 30
_PARAMETER_SHEETS = ("parameters", "parameter", "params")
_RESULTS = vocabulary(
    "sensitivity sensitivities elasticity elasticities sd sds se stdev deviation deviations "
    "variance variances covariance covariances correlation correlations fundamental"
)
_FILLERS = vocabulary("matrix matrices mat projection")


class Contents(NamedTuple):
    """A file's models, what they share, and what to tell whoever reads them."""

    models: list[Model]
    settings: Settings
    notes: list[str]


# The tables on one sheet


@dataclass
class _Findings:
    """The tables on a sheet, the areas with numbers that none holds, and why there is no model."""

    tables: list[Table] = field(default_factory=list)
    unread: list[Area] = field(default_factory=list)
    refusal: str = ""
    doubtful: bool = False


def _tables_on(sheet: Sheet) -> _Findings:
    rows, tables = list(sheet.rows), []
    at, searched = 0, 0
    while at < len(rows):
        if rows[at].is_blank or (at and rows[at].number > rows[at - 1].number + 1):
            searched = 0
        if searched < _CELLS_TO_SEARCH and not rows[at].is_blank:
            if table := _claim(sheet, rows, at):
                tables.append(_titled(sheet, table, rows[max(at - 3, 0) : at + 1]))
                _erase(rows, at, table.area)
                searched = 0
                continue
            searched += len(rows[at].cells) - rows[at].cells.count("")
        at += 1
    found = _Findings(tables) if tables else _as_one_matrix(sheet)
    if tables or not found.tables:
        _add_plain_matrices(sheet, rows, found)
    found.unread += [table.area for table in found.tables if not table.models]
    found.refusal = next((table.refusal for table in found.tables if table.refusal), found.refusal)
    found.tables = [table for table in found.tables if table.models]
    found.tables.sort(key=lambda table: (table.area.rows.start, table.area.columns.start))
    return found


def _claim(sheet: Sheet, rows: list[Row], at: int) -> Table | None:
    """The table whose header is this row, if a reader finds its own signs there."""
    if rows[at].is_title or _is_row_of_rates(rows, at):
        return None
    if table := arc_table(sheet, rows, at):
        return table
    headed = list(_headed(sheet, rows, at))
    return (
        _first(census_records, headed)
        or named_matrices(sheet, rows, at)
        or _first(_by_headings, headed)
        or _across(sheet, rows, at)
        or _first(numbered_blocks, headed)
        or _first(count_series, headed)
    )


def _is_row_of_rates(rows: list[Row], at: int) -> bool:
    """Whether numbers fill the row, and leave no corner or year to stand over names."""
    cells = rows[at].cells
    is_full = all(len(row.cells) <= len(cells) for row in islice(rows_from(rows, at + 1), 3))
    return is_full and not is_year(cells[0]) and all(map(is_number, cells))


def _first(reader: Callable[[Headed], Table | None], headed: list[Headed]) -> Table | None:
    return next(filter(None, map(reader, headed)), None)


def _headed(sheet: Sheet, rows: list[Row], at: int) -> Iterator[Headed]:
    """Each unbroken run of the row's cells that has words, and then the whole row."""
    header = with_corner(sheet, rows[at], rows_from(rows, at + 1))
    runs = runs_of(header.filled())
    for span in runs + [range(header.start, header.end)] * (len(runs) > 1):
        if any(is_text(header.cells[column]) for column in span[:_MOST_RATES_ACROSS]):
            yield Headed(sheet, header, span, rows, at + 1)


def _by_headings(headed: Headed) -> Table | None:
    claims = [table for reader in _HEADED_READERS if (table := reader(headed))]
    if len(claims) < 2:
        return claims[0] if claims else None
    fault = (
        f"The headings in row {headed.header.number} are those of "
        f"{' and of '.join(table.layout for table in claims)}. Pick the columns of one with the "
        "option cells."
    )
    return Table("a table", headed.area, [faulty_model(fault)])


def _across(sheet: Sheet, rows: list[Row], at: int) -> Table | None:
    """A table with its ages, stages or years across the top, and its headings down the side."""
    header = rows[at]
    for run in runs_of(header.filled()):
        first = next(rows_from(rows, at + 1), header).at(run.start)
        has_corner = role_of(header.cells[run.start]) in ("age", "stage") and not is_number(first)
        left = run.start if has_corner or is_element(first) else run.start - 1
        if left < 0 or len(run) < 2:
            continue
        block = [header]
        for row in rows_from(rows, at + 1):
            if not is_text(row.at(left)) or not any(map(is_number, row.within(run).cells)):
                break
            if len(block) > _MOST_RATES_ACROSS and not is_element(block[1].at(left)):
                break
            block.append(row)
        side = [row.at(left) for row in block[1:]]
        is_by_letter = role_of(header.at(left)) == "age" or are_rates_by_letter(side)
        if len(side) < 2 or not (is_by_letter or any(map(role_of, side)) or is_element(side[0])):
            continue
        if table := _from_transposed(sheet, block, range(left, run.stop)):
            return table
    return None


def _from_transposed(sheet: Sheet, block: list[Row], columns: range) -> Table | None:
    by_number = {row.number: row for row in block}
    numbers = range(block[0].number, block[-1].number + 1)
    turned = [
        Row(at + 1, [""] * numbers[0] + [by_number.get(n, Row(n, [])).at(at) for n in numbers])
        for at in columns
    ]
    if turned[0].cells[numbers[0]] == "":  # An empty corner stands over ages, or over stages.
        ages = is_age(turned[1].cells[numbers[0]])
        turned[0].cells[numbers[0]] = "age" if ages else "stage"
    headed = Headed(replace(sheet, transposed=True), turned[0], numbers, turned, 1)
    table = life_table(headed) or stage_table(headed) or element_columns(headed)
    return table and table._replace(area=Area(numbers, columns))


def _erase(rows: list[Row], start: int, area: Area) -> None:
    """Empty the area's cells, and drop the rows that have no others."""
    left, right = area.columns.start, area.columns.stop
    stop = bisect_left(rows, area.rows.stop, start, key=lambda row: row.number)
    rows[start:stop] = [
        Row(number, cells[:left] + [""] * (right - left) + cells[right:])
        for number, cells in rows[start:stop]
        if left or len(cells) > right
    ]


def _titled(sheet: Sheet, table: Table, above: list[Row]) -> Table:
    """The table with its title before its models' names: a lone cell above, or its corner."""
    columns = range(max(table.area.columns.start - 1, 0), table.area.columns.stop)
    near = [row for row in above if 0 < table.area.rows.start - row.number <= 2]
    cells = [
        own.cells[own.start]
        for row in reversed(near)
        if (own := row.within(table.area.columns)).is_title or (own := row.within(columns)).is_title
    ]
    if table.layout == "a matrix" and above and above[-1].number == table.area.rows.start:
        corner = above[-1].at(table.area.columns.start)
        if corner != "" and len(table.area.rows) == len(table.area.columns):
            cells.insert(0 if heading(corner) in PART_NAMES else len(cells), corner)
    captions = vocabulary("from to stage class now next year this age")
    cells = [cell for cell in cells if not captions.issuperset(words_in(cell))]
    if not cells or not table.models:
        return table
    title = str(sheet.name(cells[0]))
    if len(table.models) > 1 and table.models[0].name:
        is_telling = not _RESULTS.isdisjoint(words_in(title)) or _part_of(title)[0]
        if not is_telling:
            return table
    models = [replace(one, name=f"{title} {one.name}".strip()) for one in table.models[:1]]
    rest = [replace(one, name=f"{title} {one.name}") for one in table.models[1:]]
    return table._replace(models=models + (rest if table.models[0].name else table.models[1:]))


def _as_one_matrix(sheet: Sheet) -> _Findings:
    try:
        area, square = plain_matrix(sheet, sheet.rows)
    except ModelError as error:
        return _Findings(refusal=str(error))
    table = Table("a matrix", area, [matrix_model("", square.matrix)])
    numeric = (row for row in square.rows if any(map(is_number, row.cells)))
    return _Findings([table], doubtful=len(list(islice(numeric, 2))) < 2)


def _add_plain_matrices(sheet: Sheet, rows: list[Row], found: _Findings) -> None:
    """Among other things on a sheet, only a full square of numbers is a matrix."""
    places = {row.number: at for at, row in enumerate(rows)}
    for block in _islands(rows):
        try:
            area, square = plain_matrix(replace(sheet, rows=block, frame=None), block)
        except ModelError:
            area, square = None, None
        if area and square and _is_full(square):
            table = Table("a matrix", area, [matrix_model("", replace(square, sheet=sheet).matrix)])
            top = places[area.rows.start]
            found.tables.append(_titled(sheet, table, rows[max(top - 3, 0) : top]))
        elif len(list(islice((c for row in block for c in row.cells if is_number(c)), 2))) > 1:
            found.unread.append(Area.around(block))


def _is_full(square: Square) -> bool:
    cells = (row.at(at) for row in square.rows for at in square.columns)
    return len(square.rows) > 1 and all(is_number(cell) or cell == "-" for cell in cells)


def _islands(rows: list[Row]) -> Iterator[list[Row]]:
    """The blocks that empty rows, empty columns and titles part from each other."""
    filled = [row for row in rows if not row.is_blank and not row.is_title]
    for _, run in groupby(enumerate(filled), lambda pair: pair[1].number - pair[0]):
        band = [row for _, row in run]
        spans = runs_of(sorted({at for row in band for at in row.filled()}))
        if len(spans) == 1:
            yield band
        for span in spans if len(spans) > 1 else ():
            yield from _islands([row.within(span) for row in band])


# The models in all the sheets


def contents_of(
    sheets: Mapping[str, Sheet], *, workbook: bool, sheet: object = None, cells: object = None
) -> Contents:
    """The models in these sheets, or in the one named, within any range of cells."""
    settings, notes = Settings(), list[str]()
    if isinstance(cells, str) and "!" in cells:
        named, _, cells = cells.rpartition("!")
        sheet = named.strip("'") if sheet is None else sheet
    chosen = _chosen(sheets, sheet)
    if workbook:
        shared = _read_shared_sheets(sheets, settings, notes, lenient=sheet is not None)
        chosen = {name: one for name, one in chosen.items() if name not in shared or sheet}
    if cells is not None:
        chosen = {name: one.cut_to(Area.parse(cells)) for name, one in chosen.items()}
    parts = [name for name in chosen if workbook and _sheet_part(name)]
    frame = None if cells else _frame_of([chosen[name] for name in parts], settings)
    found = {
        name: _tables_on(
            replace(
                one,
                parameters=settings.parameters,
                frame=frame if name in parts and frame else one.frame,
            )
        )
        for name, one in chosen.items()
    }
    for name in parts:
        if not found[name].tables:
            fault = faulty_model(found[name].refusal)
            found[name].tables = [Table("a table", Area.around(sheets[name].rows), [fault])]
    used = _used_sheets(found, {name for name in chosen if sheets[name].hidden}, parts)
    if not used:
        raise _no_model(found)
    models = [one for name in used for one in _placed(name, found[name], len(used) > 1, workbook)]
    models = joined(_without_results(models, notes))
    notes += _unread(chosen, found, used)
    if sheet is None:
        notes += [
            f"The sheet {name!r} is hidden, but is used." for name in used if sheets[name].hidden
        ]
    return Contents(_with_distinct_names(models), settings, notes)


def _frame_of(parts: list[Sheet], settings: Settings) -> Area | None:
    """The area that unnamed parts span together, which shows the edges that one alone hides."""
    rows = sorted((row for part in parts for row in part.rows), key=lambda row: row.number)
    for text in {cell for row in rows for cell in row.cells if is_text(cell)}:
        if not set(re.findall(NAME_PATTERN, str(text))) <= settings.parameters.keys():
            return None
    return Area.around(rows) if rows else None


def _chosen(sheets: Mapping[str, Sheet], wanted: object) -> dict[str, Sheet]:
    if wanted is None:
        return dict(sheets)
    for spelling in (str, heading):
        if names := [name for name in sheets if spelling(name) == spelling(wanted)]:
            return {names[0]: sheets[names[0]]}
    raise unknown("filled sheet", str(wanted), sheets)


def _in_sheet(name: str) -> str:
    return f"sheet {name!r}" if name else ""


def _read_shared_sheets(
    sheets: Mapping[str, Sheet], settings: Settings, notes: list[str], lenient: bool
) -> list[str]:
    """Read the sheets of parameters and of the model's attributes, and give their names."""
    parameters = [name for name in sheets if heading(name) in _PARAMETER_SHEETS]
    parameters = [name for name in parameters if not sheets[name].hidden] or parameters
    models = [n for n in sheets if heading(n) == "model" and is_model_sheet(sheets[n])]
    for name in parameters + models:
        read = read_parameter_sheet if name in parameters else read_model_sheet
        try:
            with located(_in_sheet(name)):
                read(sheets[name], settings)
        except ModelError as error:
            if not lenient:
                raise
            notes.append(f"The rest of one sheet is not read. In {error}")
        if sheets[name].hidden:
            notes.append(f"The sheet {name!r} is hidden, but is used.")
    return parameters + models


def _sheet_part(name: str) -> str | None:
    """The part of a model that a sheet of this name holds, even if it is the only one."""
    word = heading(name)
    return None if word.startswith("t") else PART_NAMES.get(word)


def _used_sheets(found: dict[str, _Findings], hidden: set[str], parts: list[str]) -> list[str]:
    """The sheets with models. A hidden one loses to a visible rival, and a note to any table."""
    names = [name for name in found if found[name].tables]
    names = [name for name in names if name in parts or not found[name].doubtful] or (
        [] if any(own.unread for own in found.values()) else names
    )
    visible = [name for name in names if name not in hidden]
    seen = {_sheet_part(name) for name in visible if name in parts}
    if {"survival", "fertility"} <= seen:
        seen.add(WHOLE)
    completing = [name for name in parts if seen and _sheet_part(name) not in seen]
    return [name for name in names if name in visible or name in completing] or names


def _no_model(found: dict[str, _Findings]) -> ModelError:
    reasons = [f"{_in_sheet(n)}: {own.refusal}" if n else own.refusal for n, own in found.items()]
    if len(reasons) == 1:
        return ModelError(reasons[0])
    return ModelError(" ".join(["No sheet holds a life cycle.", *(f"In {r}" for r in reasons[:5])]))


def _placed(name: str, found: _Findings, several_sheets: bool, workbook: bool) -> Iterator[Model]:
    """The sheet's models under names and places that hold for the whole file."""
    lone = len(found.tables) == 1 and len(found.tables[0].models) == 1
    has_part = bool(workbook and _sheet_part(name))
    for table in found.tables:
        where = f"{table.layout} at {table.area}" + f" of the sheet {name!r}" * bool(name)
        for model in table.models:
            title = name if lone and name else model.name
            if not lone and name and (several_sheets or has_part):
                title = f"{name} {title}".strip()
            yield replace(
                model,
                name=title or (str(table.area) if len(table.models) == 1 else ""),
                place=where,
                build=partial(_at, _in_sheet(name), model.build),
                matrix=model.matrix and partial(_at, _in_sheet(name), model.matrix),
                preferred=workbook and lone and (heading(name) == "arcs" or has_part),
            )


def _at(place: str, function: Callable[..., object], *arguments: object) -> Any:
    with located(place):
        return function(*arguments)


def _without_results(models: list[Model], notes: list[str]) -> list[Model]:
    """Leave out matrices whose titles say that they hold sensitivities, variances or the like."""
    results = [m.name for m in models if m.matrix and not _RESULTS.isdisjoint(words_in(m.name))]
    if not results or len(results) == len(models):
        return models
    notes.append(f"The matrix {listing(results)} is taken for no life cycle, and is not read.")
    return [model for model in models if model.name not in results]


def _part_of(name: str) -> tuple[str | None, str]:
    """The part of a model that a name such as "U 2019" stands for, and the rest of the name."""
    pieces = [piece for piece in re.split(r"[\s_:$()\[\],]+", name) if piece]
    pieces = [piece for piece in pieces if piece.casefold() not in _FILLERS]
    parts = {PART_NAMES[piece.casefold()] for piece in pieces if piece.casefold() in PART_NAMES}
    rest = " ".join(piece for piece in pieces if piece.casefold() not in PART_NAMES)
    return parts.pop() if len(parts) == 1 else None, rest


def joined(models: list[Model]) -> list[Model]:
    """The models, with those that are the parts of one (A, U, F and C) joined."""
    sets: dict[str, list[tuple[str, Model]]] = {}
    for model in models:
        part, rest = _part_of(model.name)
        if part and model.matrix:
            sets.setdefault(rest, []).append((part, model))
    words = {words_in(model.name) for model in models}
    joined: dict[int, Model | None] = {}
    for rest, members in sets.items():
        # Sites may be lettered A, B, C, and treatments C and T.
        if {(*words_in(rest), "b"), ("b", *words_in(rest))} & words:
            joined |= {id(model): replace(model, preferred=False) for _, model in members}
        elif _are_parts(members, len(models)):
            joined |= dict.fromkeys(id(model) for _, model in members)
            joined[id(members[0][1])] = _from_parts(rest, members)
        elif members[0][0] != WHOLE:
            joined |= {id(model): replace(model, preferred=False) for _, model in members}
    return [kept for model in models if (kept := joined.get(id(model), model))]


def _are_parts(members: list[tuple[str, Model]], rivals: int) -> bool:
    parts = {part for part, _ in members}
    if all(model.preferred for _, model in members):
        return len(members) > 1 or rivals == 1
    has_u = any(part == "survival" and "t" not in words_in(m.name) for part, m in members)
    return len(parts) == len(members) > 1 and ("fertility" in parts or has_u)


def _from_parts(name: str, members: list[tuple[str, Model]]) -> Model:
    def build(settings: Settings) -> LifeCycle:
        for part, count in Counter(part for part, _ in members).items():
            if count > 1:
                twice = listing(model.name for own, model in members if own == part)
                raise ModelError(f"The sheets {twice} have the same meaning. Keep one.")
        matrices = {part: model.matrix().labelled() for part, model in members if model.matrix}
        return from_matrix(**matrices, parameters=settings.parameters)

    first = members[0][1]
    name = name or " + ".join(model.name for _, model in members)
    return Model(name, build, place=first.place, preferred=any(m.preferred for _, m in members))


def _unread(sheets: Mapping[str, Sheet], found: dict[str, _Findings], used: list[str]) -> list[str]:
    notes = [
        f"The numbers at {', '.join(map(str, areas[:6]))}{' and more' * (len(areas) > 6)}"
        f"{f' of the sheet {name!r}' * bool(name)} are not read as part of the model."
        for name in used
        if (areas := sorted(found[name].unread, key=lambda area: area.rows.start))
    ]
    for name, sheet in sheets.items():
        if name not in used and any(is_number(cell) for row in sheet.rows for cell in row.cells):
            kind = "hidden sheet" if sheet.hidden else "sheet"
            reason = "" if found[name].tables else f" {found[name].refusal}"
            notes.append(f"The {kind} {name!r} holds numbers, but is not read as a model.{reason}")
    return notes


def _with_distinct_names(models: list[Model]) -> list[Model]:
    counts = Counter(model.name for model in models)
    return [
        model
        if model.name and counts[model.name] == 1
        else replace(model, name=f"{model.name} [{number}]" if model.name else str(number))
        for number, model in enumerate(models, 1)
    ]
