"""Headings of vital rates, and the readers of stage tables, census records and counts."""

import math
import re
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

from lcgraph.builders.records import from_records
from lcgraph.builders.stage_tables import from_stage_table
from lcgraph.expressions.syntax import normalise
from lcgraph.io.sheets import (
    DASHES,
    Row,
    Sheet,
    count_numbers,
    is_empty,
    is_missing,
    is_number,
    is_text,
    is_year,
    likeness,
    vocabulary,
    words_in,
)
from lcgraph.io.tables import (
    KEY_WORDS,
    TIME_WORDS,
    Headed,
    Model,
    Settings,
    Table,
    faulty_model,
    grouped,
    may_be_key,
)
from lcgraph.model.life_cycle import LifeCycle
from lcgraph.support.errors import ModelError, listing, warn
from lcgraph.support.limits import ROUNDING

DEAD_WORDS = vocabulary("dead died death deaths")
TOTAL_WORDS = vocabulary("total totals sum sums σ r0 ro mean lambda λ")

# What a column holds, by the symbol in its heading, or else by a word. A lone letter or a word
# that may name a stage counts only beside a column of ages or stages.
# "sx" stands for survival of either sort, which the values decide.
_BY_SYMBOL = {
    **{symbol: symbol for symbol in ("lx", "nx", "sx", "px", "qx", "mx", "bx", "fx")},
    **{"ax": "nx", "gx": "px"},
    **dict.fromkeys(("dx", "ex", "tx", "kx", "vx", "cx", "rx"), "derived"),
}
_STATISTICS = vocabulary("se sd var variance ci lower upper error log log10 ln")
_BY_WORD = {
    "derived": _STATISTICS | vocabulary("total expectancy value deaths dying"),
    "duration": vocabulary("duration dur durations"),
    "births": vocabulary(
        "fecundity fecundities fertility fertilities births birth offspring maternity natality "
        "reproduction daughters fec fert"
    ),
    "survivorship": vocabulary("survivorship"),
    "sx": vocabulary("survival surviving survive surv survivals phi sigma"),
    "nx": vocabulary("alive living survivors"),
    "qx": vocabulary("mortality"),
    "stage": vocabulary("stage stages instar"),
    "age": vocabulary("age ages âge alter edad"),
}
_BY_LETTER = {
    **{"l": "lx", "n": "nx", "s": "sx", "p": "px", "q": "qx", "m": "mx", "b": "bx", "f": "fx"},
    **{"number": "nx", "eggs": "fx", "seeds": "fx", "name": "stage"},
    **dict.fromkeys(("d", "t", "length", "years"), "duration"),
}
_YOUNG = vocabulary("young eggs seeds chicks fledglings calves pups cubs recruits seedlings")
_AGE_UNITS = vocabulary("day days week weeks month months year years yr")
_RESULT_WORDS = vocabulary("reproductive generation grr intrinsic")
_RESULT_SYMBOLS = vocabulary("t tc g r rm")
_INITIALS = ({"s", "m", "l"}, {"p", "n", "b"}, {"s", "n", "b"})
_TIMES = re.compile(r"[*×·]| x ")
_TO_NEXT_AGE = re.compile(r"\b(next|x 1|(annual|yearly) survival)\b")
_FROM_BIRTH = re.compile(r"\b(cum|cumulative|original cohort|to (each )?age|proportion alive)\b")
_OVER_THE_STAGE = re.compile(r"\b(next|through|over|whole|entire) (the )?(stage|instar)")
_PER_PARENT = vocabulary("per rate mean average capita fecundity fertility maternity")
_UNITS_OF_TIME = {
    "year": vocabulary("year years yr yrs annual yearly"),
    "month": vocabulary("month months monthly"),
    "week": vocabulary("week weeks weekly"),
    "day": vocabulary("day days daily"),
}
_SYMBOLS = re.compile(r"x?([a-z]x)+")
SURVIVAL_ROLES = ("nx", "lx", "survivorship", "sx", "px", "qx")
BIRTH_ROLES = ("mx", "births", "bx", "fx")  # Beside mx, the others count a whole cohort's young.

_ENDLESS = vocabulary("inf +inf infinity infinite ∞ 1+ ≥1 >=1")
Roles = dict[str, list[int]]

_STATE = vocabulary("stage state class status size from stage0 stage1 stage2 nextstage stagenext")
_LATER = vocabulary("next t1 t2 2 end after final new later stage2 nextstage stagenext")
_WEIGHTS = vocabulary("n no num count counts freq frequency number individuals plants animals")
_SIGNS_FOR_DEAD = vocabulary("0 d x † mort morte muerto tot")
_SPECIES = vocabulary("species spp sp taxon")
_COUNTED = vocabulary("n no num number of new produced offspring recruits")
_BOOKKEEPING = KEY_WORDS | vocabulary("id tag ring band individual ind plant animal t step")
_DATES = vocabulary("year years yr date time t step generation season census month week")
_DATED_STATE = re.compile(r"(stage|state|class|status)(19|20)[0-9]{2}")
_RECORDS_TO_SEE = 200


def role_of(cell: Any) -> str | None:
    """What a heading says that its column holds."""
    words = words_in(cell)
    words = tuple(word.removeprefix("1000") or word for word in words)
    if symbols := [word for word in words if _SYMBOLS.fullmatch(word)]:
        is_product = len(set(symbols)) > 1 or set(words[:2]) == {"x", symbols[0]}
        is_rate = not is_product and _STATISTICS.isdisjoint(words)
        return _BY_SYMBOL.get(symbols[0], "derived") if is_rate else "derived"
    if {"in", "stage"} <= set(words) and not TIME_WORDS.isdisjoint(words):
        return "duration"
    if words in (("stage", "length"), ("length", "of", "stage")):
        return "duration"
    if words[1:2] == ("per",) and words[0] in _YOUNG:
        return "births"
    roles = [role for role, known in _BY_WORD.items() if not known.isdisjoint(words)]
    if not roles:
        return "age" if words[:1] == ("x",) else "stage" if words == ("class",) else None
    if roles[0] == "births" and {"sx", "survivorship"} & {*roles} and _TIMES.search(str(cell)):
        return "derived"
    if roles[0] in ("sx", "survivorship", "nx"):
        return _survival_role(words) or roles[0]
    return None if roles[0] in ("age", "stage") and words[-1].isdigit() else roles[0]


def _survival_role(words: tuple[str, ...]) -> str | None:
    """Whether a heading says that survival runs to the next age, or from birth."""
    text = " ".join(words)
    if _TO_NEXT_AGE.search(text) and "number" not in words:
        return "px"
    return "lx" if _FROM_BIRTH.search(text) and "number" not in words else None


def are_rates_by_letter(cells: list[Any]) -> bool:
    """Whether these letters head survival and births, and are no initials of stages."""
    letters = {" ".join(words_in(cell)) for cell in cells}
    is_telling = letters == {"l", "m"} or len(letters) > 2
    return is_telling and letters <= _BY_LETTER.keys() and letters not in _INITIALS


def roles_in(table: Headed) -> Roles:
    found = {at: role_of(table.header.cells[at]) for at in table.words}
    seen = set(found.values())
    if seen & {"lx", "survivorship"} and seen & {*BIRTH_ROLES} and not seen & {"age", "stage"}:
        first = next(table.below(), Row(0, []))
        for at, words in table.words.items():
            if " ".join(words) in _AGE_UNITS and str(first.at(at)) in ("0", "1"):
                found[at] = "age"
    if "age" in found.values() or ("stage" in found.values() and not table.sheet.transposed):
        for at, words in table.words.items():
            if words != ("t",) or not seen & {"age", "duration"}:
                found[at] = found[at] or _BY_LETTER.get(" ".join(words))
    roles: Roles = {}
    for at, role in found.items():
        roles.setdefault(role or "other", []).append(at)
    # Beside lx, Lx is the time lived between two ages.
    small = [at for at in roles.get("lx", []) if not re.search(r"L\W?x", str(table.header.at(at)))]
    # Beside the young of one parent, other births are those of the whole cohort.
    each = [at for at in roles.get("births", []) if is_per_parent(table.words[at])]
    return roles | ({"lx": small} if small else {}) | ({"births": each} if each else {})


def is_per_parent(words: tuple[str, ...]) -> bool:
    return not _PER_PARENT.isdisjoint(words)


def has_rates(roles: Roles) -> bool:
    return any(role in roles for role in SURVIVAL_ROLES) and any(
        role in roles for role in BIRTH_ROLES
    )


def column_for(table: Headed, roles: Roles, *wanted: str) -> int:
    """The column of the first of these roles that the table has."""
    columns = next(roles[role] for role in wanted if role in roles)
    if len(columns) > 1:
        raise ModelError(
            f"The columns {listing(str(table.header.cells[at]) for at in columns)} seem to hold "
            "the same thing. Keep one, or leave the other out with the option cells."
        )
    return columns[0]


def births_column(table: Headed, roles: Roles, rows: list[Row]) -> int:
    column = column_for(table, roles, *BIRTH_ROLES)
    if all(row.at(column) == "" for row in rows):
        raise ModelError(
            f"The column {str(table.header.cells[column])!r} is empty. Give the births, or 0."
        )
    return column


def models_in(
    table: Headed, roles: Roles, names: int, build: Callable[..., LifeCycle], *options: str
) -> list[Model]:
    """A model for each site or species if the ages or stages repeat, and otherwise one."""
    rows = _rate_rows(table, names)
    if not rows:
        return [faulty_model(f"There are no rates under the header in row {table.header.number}.")]
    others = roles.get("other", [])
    groups = [("", rows)]
    if len({row.at(names) for row in rows}) < len(rows):
        keys = [at for at in table.headed_by(KEY_WORDS) if at in others]
        keys = keys or [at for at in others if is_text(rows[0].at(at))]
        groups = grouped(table.sheet, rows, [at for at in keys if may_be_key(rows, at)])
        others = [at for at in others if at not in keys]

    def built(own: list[Row], settings: Settings) -> LifeCycle:
        table.require_headings()
        cycle = build(table, roles, own, settings)
        unused = [at for at in others if KEY_WORDS.isdisjoint(table.words[at])]
        if headings := table.holding_numbers(unused):
            warn(f"The column {listing(headings)} holds numbers, but is not read.")
        return cycle

    return [Model(name, partial(built, own), options=options) for name, own in groups]


def _rate_rows(table: Headed, names: int) -> list[Row]:
    """The rows of ages or stages, without those of units, totals and results."""
    rows = [
        row
        for row in table.body
        if count_numbers(row.within(table.span).cells)
        and TOTAL_WORDS.isdisjoint(words_in(row.at(names))[:1])
        and not str(row.at(names)).endswith(("=", ":"))
    ]
    while rows and _is_result(rows[-1].at(names), rows[-1].within(table.span)):
        rows.pop()
    return rows


def _is_result(name: Any, row: Row) -> bool:
    is_named_so = _RESULT_WORDS.intersection(words_in(name)) or likeness(name) in _RESULT_SYMBOLS
    return bool(name == "" or (is_named_so and count_numbers(row.cells) == 1))


def stage_table(table: Headed) -> Table | None:
    """Claims columns of survival and of births, beside the stages or their durations."""
    roles = roles_in(table)
    if not has_rates(roles):
        return None
    if "duration" in roles:
        models = models_in(
            table, roles, _names(roles, roles["duration"][0]), _from_stages, "census", "timing"
        )
        return Table("a stage table", table.area, models)
    if "stage" not in roles or "age" in roles:
        return None
    fault = (
        f"The stage table in row {table.header.number} does not say how long each stage lasts. "
        "Add a column duration, in time steps, with Inf for a last stage that never ends."
    )
    return Table("a stage table", table.area, [faulty_model(fault)])


def _names(roles: Roles, otherwise: int) -> int:
    """The column of the stages' names: one headed so, or else one before all the rates."""
    rates = [at for role in (*SURVIVAL_ROLES, *BIRTH_ROLES) for at in roles.get(role, [])]
    before = [at for at in roles.get("other", []) if at < min(rates)]
    return [*roles.get("stage", []), *roles.get("age", []), *before[-1:], otherwise][0]


def _from_stages(table: Headed, roles: Roles, rows: list[Row], settings: Settings) -> LifeCycle:
    sheet, lasting = table.sheet, column_for(table, roles, "duration")
    named = _names(roles, lasting)
    stages = [sheet.name(row.at(named)) if named != lasting else n for n, row in enumerate(rows, 1)]
    _require_one_unit(table, lasting, roles)
    durations = [_duration(sheet, row, lasting) for row in rows]
    if settings.timing is None and not set(durations) <= {1, math.inf}:
        raise ModelError(
            "Its stages last several steps, so the growth rate depends on the timing of moves "
            "between them. Give the option timing: 'fixed' (all stay just that long), 'geometric' "
            "(1/duration move on in each step) or 'stationary' (Crouse et al. 1987)."
        )
    if not {"px", "sx", "survivorship", "qx"} & roles.keys():
        raise ModelError("A stage table needs the survival for each step. Add a column survival.")
    surviving = column_for(table, roles, "px", "sx", "survivorship", "qx")
    title = str(table.header.cells[surviving])
    if _OVER_THE_STAGE.search(" ".join(words_in(title))) and {*durations} - {1, math.inf}:
        raise ModelError(
            f"The column {title!r} seems to hold survival through the whole stage. Give the "
            "survival for each time step, which is that to the power of 1/duration."
        )
    survival = [chance_in(table, row, surviving) for row in rows]
    if surviving in roles.get("qx", []):
        survival = [1 - chance for chance in survival]
    bearing = births_column(table, roles, rows)
    births = [0.0 if is_empty(row.at(bearing)) else sheet.amount(row, bearing) for row in rows]
    parameters: dict[str, float] = {}

    def as_parameters(symbol: str, cells: list[float], kept: tuple[float, ...]) -> list[Any]:
        column: list[Any] = []
        for stage, cell in zip(stages, cells, strict=True):
            name = re.sub(r"\W+", "_", normalise(f"{symbol}_{stage}")).rstrip("_")
            while name in parameters:
                name += "_"
            column.append(cell if cell in kept else name)
            parameters.update({} if cell in kept else {name: cell})
        return column

    timing = settings.timing or "fixed"
    # Under fixed timing the durations set the number of classes, so they cannot vary.
    structural = tuple(durations) if timing == "fixed" else (1, math.inf)
    columns = {
        "stage": stages,
        "survival": as_parameters("s", survival, (0,)),
        "duration": as_parameters("T", durations, structural),
        "fertility": as_parameters("m", births, (0,)),
    }
    census = "post" if settings.census is None else settings.census
    return from_stage_table(columns, census=census, timing=timing, parameters=parameters)


def _require_one_unit(table: Headed, lasting: int, roles: Roles) -> None:
    def units(column: int) -> list[str]:
        return [unit for unit, words in _UNITS_OF_TIME.items() if words & {*table.words[column]}]

    for at in [at for role in (*SURVIVAL_ROLES, *BIRTH_ROLES) for at in roles.get(role, [])]:
        if units(lasting) and units(at) and units(lasting)[0] not in units(at):
            raise ModelError(
                f"The durations are in {units(lasting)[0]}s, but the column "
                f"{str(table.header.cells[at])!r} is for a {units(at)[0]}. Give both in one unit."
            )


def _duration(sheet: Sheet, row: Row, column: int) -> float:
    cell = row.at(column)
    if str(cell).casefold() in _ENDLESS:
        return math.inf
    if not is_number(cell):
        raise ModelError(
            f"{sheet.place(row, column)} is {cell or 'empty'}. Give the time steps that the stage "
            "lasts, or Inf for a last stage that never ends."
        )
    return sheet.amount(row, column)


def amount_in(table: Headed, row: Row, column: int) -> float:
    """The cell's number, as a share if its heading or unit says per cent or per thousand."""
    units = [one.at(column) for one in table.body[:1] if is_text(one.at(column))]
    title = " ".join(map(str, [table.header.cells[column], *units])).casefold()
    scale = 100 if re.search("%|per ?cent", title) else 1
    scale = 1000 if re.search("‰|1000 ?q|per (1,?000|thousand)", title) else scale
    return table.sheet.amount(row, column) / (1 if "%" in str(row.at(column)) else scale)


def chance_in(table: Headed, row: Row, column: int) -> float:
    if (chance := amount_in(table, row, column)) > 1 + ROUNDING:
        raise ModelError(f"{table.sheet.place(row, column)} is above 1. Give a chance, 0 to 1.")
    return chance


def census_records(table: Headed) -> Table | None:
    """Claims a column of stages beside one of their fates, with a row for each individual."""
    dated = [at for at, words in table.words.items() if _DATED_STATE.fullmatch("".join(words))]
    states = sorted({*table.headed_by(_STATE), *dated})
    states.sort(key=lambda at: "size" in table.words[at])
    fates = [at for at, words in table.words.items() if "fate" in words or words == ("to",)]
    fates = fates or [
        at
        for at in states
        if not _LATER.isdisjoint(table.words[at]) or table.words[at][-2:] == ("t", "1")
    ]
    if len(dated) == 2 and not fates:
        fates = [max(dated, key=lambda at: "".join(table.words[at])[-4:])]
    if len(states) > 1 and len(fates) > 1:  # As in stage_t1, stage_t2.
        fates = fates[-1:]
    stages = [at for at in states if at not in fates]
    if not (stages and fates):
        return None
    first = list(islice(table.below(), _RECORDS_TO_SEE))
    # A matrix may have stages named "class 1" and "class 2", but its cells name no stages.
    names, ends = ([likeness(row.at(at)) for row in first] for at in (stages[0], fates[0]))
    is_numbered = any(word[-1].isdigit() for word in table.words[fates[0]])
    if DEAD_WORDS.isdisjoint(ends) and (is_numbered or len(set(names)) == len(names)):
        return None
    if (DEAD_WORDS | set(names)).isdisjoint(ends):
        return None
    species = [at for at, words in table.words.items() if _SPECIES.intersection(words)]
    models = [
        Model(name, partial(_from_census, table, stages[0], fates[0], own))
        for name, own in grouped(table.sheet, table.body, species)
    ]
    return Table("census records", table.area, models)


def _with_deaths(table: Headed, rows: list[Row], fate: int) -> tuple[list[Row], list[int]]:
    """The rows with "dead" for a missing fate where a column of survival has 0, and that column."""
    for at in table.words:
        is_survival = role_of(table.header.cells[at]) in ("sx", "nx")
        if is_survival and {table.sheet.name(row.at(at)) for row in rows} == {0, 1}:
            marked = [
                Row(row.number, row.cells + [""] * (fate + 1 - len(row.cells))) for row in rows
            ]
            for row in marked:
                has_none = is_empty(row.at(fate)) or is_missing(row.at(fate))
                if has_none and table.sheet.name(row.at(at)) == 0:
                    row.cells[fate] = "dead"
            return marked, [at]
    return rows, []


def _from_census(table: Headed, stage: int, fate: int, rows: list[Row], _: Settings) -> LifeCycle:
    sheet = table.sheet
    rows, surviving = _with_deaths(table, rows, fate)
    starts, ends = ({likeness(row.at(at)) for row in rows} for at in (stage, fate))
    # A sign stands for death only if it is the one fate that is no stage.
    signs = (ends - starts) & _SIGNS_FOR_DEAD if len(ends - starts) == 1 else set()
    spellings: dict[str, Any] = dict.fromkeys([*DEAD_WORDS, *signs], "dead")
    if signs:
        warn(f"The fate {listing(signs)} is no stage, and is read as death.")

    def names(column: int) -> list[Any]:
        found = {}
        for row in {row.at(column): row for row in rows}.values():
            if is_empty(cell := row.at(column)) or is_missing(cell):
                raise ModelError(
                    f"{sheet.place(row, column)} is {cell or 'empty'}. Give a stage or 'dead', or "
                    "take out the rows of those whose fate is unknown."
                )
            found[cell] = spellings.setdefault(likeness(sheet.name(cell)), sheet.name(cell))
        return [found[row.at(column)] for row in rows]

    records: dict[Any, list[Any]] = {"stage": names(stage), "fate": names(fate)}
    others = [at for at in table.words if at not in (stage, fate, *surviving)]
    offspring = _offspring_columns(table, others, list(dict.fromkeys(records["stage"])))
    for at, name in offspring.items():
        counts = {row.at(at): row for row in rows}
        read = {c: 0.0 if c in DASHES else sheet.amount(row, at) for c, row in counts.items()}
        if name in records:
            raise ModelError(f"Two columns are headed {name!r}, or nearly so. Keep one.")
        records[name] = [read[row.at(at)] for row in rows]
    others = [at for at in others if at not in offspring]
    if weights := table.holding_numbers(at for at in others if _is_weight(table.words[at])):
        raise ModelError(
            f"The column {listing(weights)} seems to count individuals. Give a row for each, or "
            "if it does not, rename it."
        )
    births = [at for at in others if not (_BY_WORD["births"] | _YOUNG).isdisjoint(table.words[at])]
    if not offspring and (headings := table.holding_numbers(births)):
        raise ModelError(
            f"The column {listing(headings)} holds births, but does not say which stage they "
            f"enter. Head it with the name of that stage, such as {records['stage'][0]!r}."
        )
    unused = [at for at in others if not _BOOKKEEPING.intersection(table.words[at])]
    pairs = set(zip(records["stage"], records["fate"], strict=True))
    if len(pairs) == len(rows) > 3 and (headings := table.holding_numbers(unused)):
        raise ModelError(
            f"Each stage comes once with each fate, so the column {listing(headings)} may hold "
            "tallies or rates. Give a row for each individual, or head the table source, target "
            "and rate. If these are individuals, leave that column out."
        )
    if (headings := table.holding_numbers(unused)) or not offspring:
        unread = f"The column {listing(headings)} is not read. " * bool(headings)
        lack = "" if offspring else "The records have no births. "
        warn(f"{unread}{lack}Head a column of offspring with the name of the stage they enter.")
    return from_records(records)[0]


def _offspring_columns(table: Headed, columns: list[int], names: list[Any]) -> dict[int, Any]:
    """The stage for each column headed by its name, or failing any, as in "new seedlings"."""
    stages = {words_in(name): name for name in names}
    stages = {(*own[:-1], f"{own[-1]}s"): name for own, name in stages.items() if own} | stages
    bare = {at: tuple(word for word in table.words[at] if word not in _COUNTED) for at in columns}
    exact = {at: stages[table.words[at]] for at in columns if table.words[at] in stages}
    return exact or {at: stages[words] for at, words in bare.items() if words in stages}


def _is_weight(words: tuple[str, ...]) -> bool:
    return bool(words) and _WEIGHTS.issuperset(set(words) - {"of"})


def count_series(table: Headed) -> Table | None:
    """Claims numbers under a heading for years, which no other reader can use."""
    times = [at for at, words in table.words.items() if _DATES.intersection(words[:1])]
    times = [at for at in times if not table.words[at][-1].isdigit()]
    first = list(islice(table.below(), 2))
    if not times or len(table.words) < 2 or len(first) < 2:
        return None
    if not all(count_numbers(row.within(table.span).cells) > 1 for row in first):
        return None
    dates = [str(row.at(times[0])) for row in first]
    is_dated = all(re.fullmatch(r"[0-9]+(\.0|[-/][0-9].*)?", date) for date in dates)
    if (
        not is_dated
        or first[0].number > table.header.number + 2
        or is_year(table.header.at(times[0] + 1))
    ):
        return None
    return Table(
        "a series of counts",
        table.area,
        [],
        f"The table under row {table.header.number} has a row for each "
        f"{table.words[times[0]][0]}, as a series of counts has, and is no life cycle. To estimate "
        "growth from counts, use growth_from_counts.",
    )
