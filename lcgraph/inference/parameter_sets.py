"""Many parameter sets as users give them: a table, a grid, or named scenarios."""

import math
from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lcgraph.expressions.expression import as_name, as_value
from lcgraph.model.life_cycle import LifeCycle, parameter_names
from lcgraph.support.arguments import require_table_size
from lcgraph.support.errors import ModelError, unknown

ParameterColumns = dict[str, NDArray[Any]]


def known_parameter(cycle: LifeCycle, given: object, context: str = "") -> str:
    """The normal spelling of one of the life cycle's parameters. `context` closes any error."""
    known = parameter_names(cycle)
    try:
        name = as_name(given)
    except ModelError:
        name = None
    if name is None or name not in known:
        raise ModelError(f"{unknown('parameter', given, known)} {context}".strip())
    return name


def known_parameters(cycle: LifeCycle, given: Iterable[object], context: str = "") -> list[str]:
    """The same for several, none of which may come twice."""
    names: dict[str, None] = {}
    for key in given:
        if (name := known_parameter(cycle, key, context)) in names:
            raise ModelError(f"The parameter {name!r} is given twice. Keep one.")
        names[name] = None
    return list(names)


def entries(given: Any, what: str, example: str) -> list[tuple[Any, Any]]:
    """The items of a mapping or Series that must not be empty. `what` opens any error."""
    if not isinstance(given, Mapping | pd.Series) or len(given) == 0:
        raise ModelError(f"{what} must be a mapping such as {example}, not {given!r:.60}.")
    return list(given.items())


def columns_of(cycle: LifeCycle, table: pd.DataFrame) -> ParameterColumns:
    """A table's numbers by parameter, without a copy where none is needed."""
    require_table_size(len(table), "Evaluate it in parts", "rows")
    hint = "Each column must be one; move labels to the index, with table.set_index."
    names = known_parameters(cycle, table.columns, hint)
    for level in table.index.names:
        if level in parameter_names(cycle) and level not in names:
            raise ModelError(
                f"The parameter {level!r} is in the table's index, which only labels the rows. "
                "Make it a column with table.reset_index(), or rename the index."
            )
    return {name: _numbers(table.iloc[:, place]) for place, name in enumerate(names)}


def _numbers(column: pd.Series) -> NDArray[Any]:
    """NaN stands for an empty cell."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return np.asarray(column)
    if column.dtype.kind in "fiu":
        return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
    cells = zip(column.index, column.tolist(), column.isna(), strict=True)
    return np.array([np.nan if gap else _cell(cell, row, column.name) for row, cell, gap in cells])


def _cell(cell: object, row: object, column: object) -> float:
    try:
        if isinstance(value := as_value(cell, "A cell"), float):
            return value
    except ModelError:
        pass
    raise ModelError(
        f"In row {row!r}, the parameter {column!r} is {cell!r:.60}. Give a number; formulas go in "
        "named scenarios, or in with_parameters."
    )


def grid_table(cycle: LifeCycle, grid: Any) -> pd.DataFrame:
    """Every combination of the grid's values; the last parameter changes fastest."""
    given = entries(grid, "The grid", "{'P': [0.8, 0.9]}")
    known_parameters(cycle, [key for key, _ in given])
    axes = {key: _sized(key, values) for key, values in given}
    shape = [len(axis) for axis in axes.values()]
    require_table_size(math.prod(shape), "Use fewer values, or sample_parameters", "rows")
    numbers = [_axis(key, axis) for key, axis in axes.items()]
    before = np.cumprod([1, *shape])
    columns = {
        key: np.tile(np.repeat(axis, before[-1] // before[place + 1]), before[place])
        for place, (key, axis) in enumerate(zip(axes, numbers, strict=True))
    }
    return pd.DataFrame(columns, copy=False)


def _sized(key: object, values: Any) -> Any:
    if isinstance(values, np.ndarray):
        values = np.atleast_1d(values)
    elif isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    elif not isinstance(values, Sized) or isinstance(values, set | frozenset):
        values = list(values)
    if len(values) == 0 or isinstance(values, Mapping) or getattr(values, "ndim", 1) != 1:
        raise ModelError(f"The grid has no list of values for {key!r}. Give one, as in [0.8, 0.9].")
    return values


def _axis(key: object, values: Any) -> NDArray[Any]:
    return _numbers(pd.Series(values if hasattr(values, "dtype") else list(values), name=key))
