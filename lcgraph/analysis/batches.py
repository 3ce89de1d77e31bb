"""Outputs for a table of parameter sets, for named scenarios, or over a grid."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from lcgraph.analysis.evaluation import evaluate_rows
from lcgraph.analysis.outputs import Outputs, read_outputs
from lcgraph.analysis.parameter_sets import columns_of, grid_table
from lcgraph.analysis.scenarios import evaluate_scenarios
from lcgraph.dynamics.starts import CountsLike
from lcgraph.model.errors import LifeCycleError, ModelError, unknown
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle

Invalid = Literal["raise", "nan"]
_MOST_VALUES_SHOWN = 8
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def evaluate(
    cycle: CycleLike,
    table: pd.DataFrame | Mapping[Any, Mapping[str, Any]],
    outputs: str | Iterable[str] = ("growth_rate",),
    *,
    invalid: Invalid = "raise",
    initial: CountsLike | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """A table of parameter sets, with a new column for each output.

    Each row gives what ``cycle.with_parameters(row)`` would, but rows are solved thousands at a
    time. An output that is undefined for a row is NaN: call its own function to learn why.

    Parameters
    ----------
    table
        A DataFrame with a row for each set and a column for each parameter that changes. Or named
        scenarios, ``{name: {parameter: value}}``, where a value may be a formula; the result then
        shows the value in each scenario of every parameter that any of them sets.
    outputs
        Any of the names in `summary`, ``"sensitivity:P"`` and ``"elasticity:P"`` for a parameter
        P, and ``"equilibrium_total"`` for a density-dependent life cycle. The last of these,
        ``"damping_ratio"``, ``"age_at_maturity"`` and ``"longevity"`` go row by row, and so are
        far slower.
    invalid
        ``"nan"`` gives NaN outputs for a row with an empty cell, or one that makes a rate negative.
    initial
        Where ``"equilibrium_total"`` starts, as for `equilibrium`. By default it is one in each
        stage; if those die out, then 100, 10⁴, 10⁶ and 10⁸.
    executor
        A ``concurrent.futures.Executor`` to share the work among.

    Raises
    ------
    ModelError
        If a parameter or an output is unknown, a parameter has no value, or a row is invalid.
    UndefinedError
        If a density-dependent life cycle is asked for a linear output.
    LimitError
        Past 100,000,000 rows.

    Examples
    --------
    >>> plans = {"now": {}, "fewer cats": {"q": 0.7}, "less food": {"m": 1}}
    >>> lc.evaluate(lc.example("sparrow"), plans).round(3)
                   q     m  growth_rate
    now         0.66  2.93        1.667
    fewer cats  0.70  2.93        1.726
    less food   0.66  1.00        1.030
    """
    cycle = as_cycle(cycle)
    wanted = read_outputs(cycle, outputs, initial)
    if isinstance(table, Mapping) and table and all(map(_is_column, table.values())):
        table = pd.DataFrame(table)
    if isinstance(table, pd.DataFrame):
        return with_outputs(cycle, table.copy(deep=not _COPIES_ON_WRITE), wanted, invalid, executor)
    return evaluate_scenarios(cycle, table, wanted, _is_strict(invalid), executor)


def sweep(
    cycle: CycleLike,
    grid: Mapping[str, Iterable[float]],
    outputs: str | Iterable[str] = ("growth_rate",),
    *,
    invalid: Invalid = "raise",
    initial: CountsLike | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """`evaluate` over every combination of ``{parameter: values}``; the last changes fastest.

    Examples
    --------
    >>> lc.sweep(lc.example("sparrow"), {"a": [0.5, 0.6], "q": [0.5], "m": [2]})
         a    q  m  growth_rate
    0  0.5  0.5  2          1.0
    1  0.6  0.5  2          1.1
    """
    cycle = as_cycle(cycle)
    wanted = read_outputs(cycle, outputs, initial)
    return with_outputs(cycle, grid_table(cycle, grid), wanted, invalid, executor)


def with_outputs(
    cycle: LifeCycle,
    table: pd.DataFrame,
    outputs: Outputs,
    invalid: Invalid,
    executor: Executor | None,
    row_word: str = "row",
) -> pd.DataFrame:
    """The table, which is ours to change, with a column added for each output."""
    if taken := [name for name in outputs.names if name in table.columns]:
        raise ModelError(f"The table already has a column {taken[0]!r}. Drop or rename it.")
    blame = partial(_blame_row, table, row_word) if _is_strict(invalid) else None
    columns = columns_of(cycle, table)
    results = evaluate_rows(cycle, outputs, columns, len(table), blame=blame, executor=executor)
    found = pd.DataFrame(results.T, index=table.index, columns=outputs.names, copy=False)
    if _COPIES_ON_WRITE:
        return pd.concat([table, found], axis=1)
    return pd.concat([table, found], axis=1, copy=False)


def _is_column(given: Any) -> bool:
    return isinstance(given, list | tuple | range | np.ndarray)


def _is_strict(invalid: Any) -> bool:
    if invalid not in get_args(Invalid):
        raise unknown("choice for invalid", invalid, get_args(Invalid))
    return bool(invalid == "raise")


def _blame_row(table: pd.DataFrame, word: str, row: int, error: LifeCycleError) -> LifeCycleError:
    shown = table.iloc[row : row + 1, :_MOST_VALUES_SHOWN]
    values = ", ".join(
        f"{name} = {column.iloc[0]:.6g}"
        if column.dtype.kind == "f" and column.notna().all()
        else f"{name} = {column.iloc[0]}"
        for name, column in shown.items()
    )
    return type(error)(
        f"In {word} {shown.index.tolist()[0]!r} ({values}): {error} To get NaN for such a {word} "
        "instead, give invalid='nan'."
    )
