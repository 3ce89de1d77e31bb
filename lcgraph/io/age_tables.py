"""The reader of life tables: survival and births by age."""

import re
from itertools import pairwise
from typing import Any, NamedTuple

from lcgraph.builders.life_tables import from_life_table, read_census
from lcgraph.expressions.expression import multiply, parameter
from lcgraph.expressions.syntax import number_text
from lcgraph.io.sheets import (
    Row,
    Sheet,
    is_empty,
    is_missing,
)
from lcgraph.io.tables import (
    Headed,
    Settings,
    Table,
    faulty_model,
)
from lcgraph.io.vital_rates import (
    BIRTH_ROLES,
    SURVIVAL_ROLES,
    Roles,
    amount_in,
    births_column,
    column_for,
    has_rates,
    is_per_parent,
    models_in,
    role_of,
    roles_in,
)
from lcgraph.model.arc import FERTILITY, SURVIVAL, Stage, make_arc
from lcgraph.model.life_cycle import LifeCycle, assemble
from lcgraph.support.errors import ModelError, warn
from lcgraph.support.limits import ROUNDING

_AGE = re.compile(
    r"(?:age[\s_.]*)?(≥|>=?)?\s*([0-9]+(?:[.,][0-9]+)?)(?:\s*(?:-|–|—|to)\s*([0-9]+(?:[.,][0-9]+)?))?"
    r"\s*(?:y|yrs?|years?|months?|weeks?|days?)?\s*(\+|plus|(?:and|or|&) (?:over|older|more|up))?",
    re.IGNORECASE,
)
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([.,][0-9]{3})+")
_PRINTED_PRECISION = 0.011


def is_age(cell: Any) -> bool:
    return bool(_AGE.fullmatch(str(cell)))


def life_table(table: Headed) -> Table | None:
    """Claims columns of ages, of survival and of births."""
    roles = roles_in(table)
    if not has_rates(roles) or "duration" in roles:
        return None
    if "age" in roles:
        lower = {role_of(cell) or "": [0] for cell in next(table.below(), Row(0, [])).cells}
        is_grouping = any(len(roles.get(role, ())) > 1 for role in (*SURVIVAL_ROLES, *BIRTH_ROLES))
        if is_grouping and "age" in lower and has_rates(lower):
            return None  # Merged cells stand over the headings, which are in the next row.
        models = models_in(table, roles, roles["age"][0], _from_ages, "census")
        return Table("a life table", table.area, models)
    if "stage" in roles or not {"lx", "mx"} <= roles.keys():
        return None
    fault = f"The life table in row {table.header.number} has no ages. Add a column headed age."
    return Table("a life table", table.area, [faulty_model(fault)])


class _Survival(NamedTuple):
    """A column of numbers alive (`symbol` "l"), of survival ("p") or of mortality ("q")."""

    symbol: str
    column: int
    cells: list[float | None]

    def chance(self, row: int) -> float | None:
        """The survival from this row's age to the next, if the column gives it."""
        own, following = [*self.cells[row : row + 2], None][:2]
        if self.symbol == "l":
            return following / own if own and following is not None else None
        return own if own is None or self.symbol == "p" else 1 - own

    def rounding(self, row: int) -> float:
        """How far rounding of the cells may have moved that survival."""
        digits = max(len(f"{cell or 0:.12f}".rstrip("0").partition(".")[2]) for cell in self.cells)
        return 10.0**-digits / (self.cells[row] or 1) if self.symbol == "l" else 0.0


def _from_ages(table: Headed, roles: Roles, rows: list[Row], settings: Settings) -> LifeCycle:
    ages, open_ended = _ages(table.sheet, rows, column_for(table, roles, "age"))
    columns = [
        _survival_column(table, rows, role, column_for(table, roles, role), ages[0])
        for role in SURVIVAL_ROLES
        if role in roles
    ]
    used = _chosen_survival(table, rows, columns)
    size = _rows_reached(table.sheet, rows, used)
    parameters: dict[str, Any] = {}

    def named(symbol: str, age: float, value: Any) -> Any:
        name = symbol + re.sub(r"\W", "_", number_text(age))
        parameters[name] = value
        return parameter(name)

    births = _births(table, roles, rows[:size], ages, used)
    cells = used.cells[: size - (used.symbol != "l")]
    survival = [named(used.symbol, age, cell) for age, cell in zip(ages, cells, strict=False)]
    first: Any = 1.0
    if used.symbol == "l":
        # Survivorship under 1 at a first age above 0 is counted from birth.
        first = survival[0] if ages[0] and (used.cells[0] or 0) < 1 else 1.0
        ratios = [f"{after} / {before}" for before, after in pairwise(survival)]
        survival = [named("p", age, ratio) for age, ratio in zip(ages, ratios, strict=False)]
    elif used.symbol == "q":
        survival = [named("p", age, f"1 - {q}") for age, q in zip(ages, survival, strict=False)]
    open_ended &= size == len(rows)
    last = _last_survival(table.sheet, rows, columns, open_ended) if size == len(rows) else 0.0
    schedule = {
        "age": ages[:size],
        "px": [*survival, named("p", ages[-1], last) if last else 0.0],
        "mx": [named("m", age, m) if m else 0.0 for age, m in zip(ages, births, strict=False)],
    }
    return _from_schedule(schedule, first, open_ended, settings.census, parameters)


def _ages(sheet: Sheet, rows: list[Row], column: int) -> tuple[list[float], bool]:
    """The ages, and whether the last stands for all later ones too."""
    ages: list[float] = []
    for row in rows:
        cell, place = row.at(column), sheet.place(row, column)
        match = _AGE.fullmatch(str(cell).strip("'"))
        if not match:
            raise ModelError(f"{place} is {str(cell) or 'empty'}. Give an age, such as 3 or 4+.")
        ages.append(float(match[2].replace(",", ".")))
        if match[1] == ">" and ages[-2:-1] == ages[-1:]:
            ages[-1] += 1
        open_ended = bool(match[1] or match[4])
        if match[3] and float(match[3].replace(",", ".")) - ages[-1] > 1:
            raise ModelError(
                f"{place} is {cell}, which leaves open when the births fall. Count the ages in "
                "time steps (0, 1, 2, …), or give the one age at which each row's births fall."
            )
        if (len(ages) > 1 and ages[-1] <= ages[-2]) or (open_ended and row is not rows[-1]):
            raise ModelError(
                f"{place} is {cell}, but ages must rise, and only the last may be open. For "
                "several tables, add a column such as site, or pick one with the option cells."
            )
    return ages, open_ended


def _optional(table: Headed, row: Row, column: int) -> float | None:
    cell = row.at(column)
    if is_empty(cell) or is_missing(cell) or str(cell).startswith(("#DIV", "#VALUE")):
        return None
    return amount_in(table, row, column)


def _in_thousands(rows: list[Row], column: int) -> list[float | None] | None:
    """Numbers alive such as 1,000 before 480, where the mark cannot be a decimal one."""
    texts = [str(row.at(column)) for row in rows]
    plain = [text for text in texts if not _THOUSANDS.fullmatch(text)]
    if not _THOUSANDS.fullmatch(texts[0]) or not all(map(str.isdecimal, plain)):
        return None
    if max(map(float, plain), default=0) <= float(re.split("[.,]", texts[0])[0]):
        return None
    return [float(re.sub("[.,]", "", text)) for text in texts]


def _survival_column(
    table: Headed, rows: list[Row], role: str, column: int, first_age: float
) -> _Survival:
    cells = _in_thousands(rows, column) or [_optional(table, row, column) for row in rows]
    known = [cell for cell in cells if cell is not None] or [0.0]
    falls = all(after <= before for before, after in pairwise(known))
    if role == "survivorship" and falls and first_age:
        role = "lx"
    elif role in ("sx", "survivorship"):
        role = "lx" if max(known) > 1 or (known[0] == 1 and falls and known[-1] < 1) else "px"
    return _Survival(role[0].replace("n", "l"), column, cells)


def _chosen_survival(table: Headed, rows: list[Row], columns: list[_Survival]) -> _Survival:
    """The column that the others follow from: the numbers alive, or else the leftmost."""

    def disagreement(one: _Survival, other: _Survival) -> str:
        for at, row in enumerate(rows):
            own, theirs = one.chance(at), other.chance(at)
            if own is None or theirs is None or abs(own - theirs) <= _PRINTED_PRECISION:
                continue
            if abs(own - theirs) > _PRINTED_PRECISION + one.rounding(at) + other.rounding(at):
                return (
                    f"{table.sheet.place(row, other.column)} gives a survival of {theirs:.4g}, "
                    f"but the column {str(table.header.cells[one.column])!r} gives {own:.4g}."
                )
        return ""

    used = min(columns, key=lambda one: (not (one.cells[0] or 0) > 1, one.column))
    for other in columns:
        if other is not used and (fault := disagreement(used, other)):
            raise ModelError(f"{fault} Mend one, or keep only one of the two columns.")
    return used


def _rows_reached(sheet: Sheet, rows: list[Row], survival: _Survival) -> int:
    """The number of ages that anybody lives to."""
    for at, row in enumerate(rows[:-1]):
        chance = survival.chance(at)
        if chance is None:
            lacking = rows[at + bool(survival.cells[at])]
            raise ModelError(
                f"{sheet.place(lacking, survival.column)} is "
                f"{lacking.at(survival.column) or 'empty'}. Give the survival at every age."
            )
        if survival.symbol == "l" and chance > 1 + ROUNDING:
            raise ModelError(
                f"{sheet.place(rows[at + 1], survival.column)} is larger than the one before, but "
                "survivorship cannot rise. For survival by age, head it px and give 0 to 1."
            )
        if not 0 <= chance <= 1 + ROUNDING:
            raise ModelError(f"{sheet.place(row, survival.column)} is above 1. Give 0 to 1.")
        if chance == 0 and not (survival.symbol == "l" and any(survival.cells[at + 1 :])):
            return at + 1
    return len(rows)


def _last_survival(
    sheet: Sheet, rows: list[Row], columns: list[_Survival], open_ended: bool
) -> float:
    chances = {one.column: one.chance(len(rows) - 1) for one in columns}
    column, chance = next(((at, p) for at, p in chances.items() if p is not None), (0, None))
    if open_ended and chance is None:
        raise ModelError(
            "The last age stands for all later ones, but has no survival from one to the next. "
            "Give it in a column px."
        )
    if chance and not 0 <= chance <= 1:
        raise ModelError(f"{sheet.place(rows[-1], column)} is above 1. Give 0 to 1.")
    if chance and not open_ended:
        warn(
            f"{sheet.place(rows[-1], column)} is not used: nobody outlives the table. If its "
            "last row repeats at every later age, put a + after that age."
        )
    return (chance or 0.0) * open_ended


def _births(
    table: Headed, roles: Roles, rows: list[Row], ages: list[float], survival: _Survival
) -> list[float]:
    column = births_column(table, roles, rows)
    births = [
        0.0
        if is_empty(row.at(column)) or (not age and is_missing(row.at(column)))
        else table.sheet.amount(row, column)
        for row, age in zip(rows, ages, strict=False)
    ]
    title = f"The column {str(table.header.cells[column])!r}"
    # In an actuary's table, mx is the death rate, which lies between q and q/p.
    chances = [survival.chance(at) or 1.0 for at in range(len(rows) - 1)]
    pairs = zip(births, chances, strict=False)
    may_be_deaths = column in roles.get("mx", []) and births[0] and len(rows) > 3
    if may_be_deaths and all(1 - p <= m * 1.01 <= 1.02 / p - 1.02 for m, p in pairs):
        raise ModelError(f"{title} holds death rates. Keep only a column of births as mx.")
    cohort = survival.cells[0] or 0
    are_counted = column in roles.get("births", []) and not any(m % 1 for m in births)
    are_counted &= not is_per_parent(table.words[column])
    if (are_counted or column in roles.get("fx", [])) and cohort > 1 and sum(births) >= cohort / 2:
        raise ModelError(
            f"{title} may count the young of the whole cohort. Give the young of one parent in a "
            "column headed mx."
        )
    return births


def _from_schedule(
    schedule: dict[str, list[Any]],
    first_survival: Any,
    open_ended: bool,
    census: str | float | None,
    parameters: dict[str, Any],
) -> LifeCycle:
    if census is None:
        census = "pre" if schedule["age"][0] >= 1 else "post"
    if schedule["age"][0]:
        if str(census).strip().lower() == "flow":
            raise ModelError("census='flow' needs survival from birth. Start the table at age 0.")
        newborn = {"age": 0.0, "px": first_survival, "mx": 0.0}
        schedule = {word: [newborn[word], *cells] for word, cells in schedule.items()}
    if schedule["age"] == list(range(len(schedule["age"]))):
        return from_life_table(
            schedule, census=census, open_ended=open_ended, parameters=parameters
        )
    return _from_uneven_ages(schedule, open_ended, read_census(census, {}), parameters)


def _from_uneven_ages(
    schedule: dict[str, list[Any]], open_ended: bool, census: Any, parameters: dict[str, Any]
) -> LifeCycle:
    """Births fall at the ages listed, and a time step is one unit of age."""
    ages, survival, births = schedule["age"], schedule["px"], schedule["mx"]
    if open_ended:
        raise ModelError(
            "The last age is open, but the ages are not 0, 1, 2, …, so the time between its "
            "births is unknown. Count the ages in time steps, or list the later ones."
        )
    if births[0] != 0:
        raise ModelError("The table has births at age 0, but nobody breeds at birth. Give 0.")
    if census not in (0, 1) or (census and ages[1] < 1):
        raise ModelError("The ages are not 0, 1, 2, …, so this census is unclear. Give 'post'.")
    stages: list[Stage] = [int(age) if age % 1 == 0 else age for age in ages]
    steps = [round(after - before, 12) for before, after in pairwise(ages)]
    arcs = [
        make_arc(stages[at], stages[at + 1], SURVIVAL, survival[at], steps[at])
        for at in range(int(census), len(steps))
    ]
    for stage, rate in zip(stages, births, strict=True):
        if rate != 0 and census:
            rate = multiply([survival[0], rate])
            arcs.append(make_arc(stage, stages[1], FERTILITY, rate, steps[0], via=()))
        elif rate != 0:
            arcs.append(make_arc(stage, stages[0], FERTILITY, rate, 0))
    attributes = {"newborn_age": census}
    return assemble(stages[int(census) :], arcs, parameters, graph_attributes=attributes)
