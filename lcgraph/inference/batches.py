"""Outputs for many parameter sets: scenarios, grids and random draws."""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from lcgraph.dynamics.projection import CountsLike
from lcgraph.expressions.expression import as_name, names_in
from lcgraph.inference.outputs import Doubts, Outputs, OutputsLike, evaluate_rows, read_outputs
from lcgraph.inference.parameter_sets import columns_of, entries, grid_table, known_parameters
from lcgraph.model.labels import index_of
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    evaluated,
    parameter_names,
    read_parameters,
)
from lcgraph.stochastic.uncertain import Group, draw_distributions
from lcgraph.support.arguments import as_whole, require_table_size
from lcgraph.support.batch import Floats
from lcgraph.support.chunks import Chunk, Seed, run_chunks
from lcgraph.support.errors import LifeCycleError, ModelError, unknown

Invalid = Literal["raise", "nan"]
_MOST_VALUES_SHOWN = 8
_DRAWS_PER_CHUNK = 16_384
_SCENARIOS_PER_CHUNK = 16
_EXAMPLE = "{'mild': {'P': 0.9}}"
_Scenario = tuple[Any, Mapping[str, Any]]
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def evaluate(
    cycle: CycleLike,
    table: pd.DataFrame | Mapping[Any, Mapping[str, Any]],
    outputs: OutputsLike = ("growth_rate",),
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
    cycle : LifeCycle or networkx.DiGraph
    table : pandas.DataFrame or mapping
        A row for each set and a column for each parameter that changes. Or named scenarios,
        ``{name: {parameter: value}}``, where a value may be a formula such as ``"s * 1.1"``; the
        result then shows the value in each scenario of every parameter that any of them sets.
    outputs : str, list or mapping
        Any of the names in `summary`; ``"sensitivity:P"`` and ``"elasticity:P"`` for a parameter P;
        ``"life_expectancy:S"`` and ``"stable_share:S"`` for a stage S; and ``"equilibrium_total"``
        for a density-dependent life cycle. Or a mapping from the name of a column to one of those,
        or to a function that takes a life cycle and gives a number. Functions,
        ``"equilibrium_total"``, ``"damping_ratio"``, ``"age_at_maturity"`` and ``"longevity"`` go
        row by row, and so are far slower.
    invalid : {"raise", "nan"}
        ``"nan"`` gives NaN outputs for a row with an empty cell, or one that makes a rate negative.
    initial : number, mapping or sequence, optional
        Where ``"equilibrium_total"`` starts, as for `equilibrium`. By default it tries populations
        of many sizes, and gives 0 only if all of them die out.
    executor : concurrent.futures.Executor, optional
        Workers to share the rows among. Functions must then be picklable.

    Returns
    -------
    pandas.DataFrame

    Warns
    -----
    UserWarning
        Once, with the count, if survival sums to above 1 in some rows, or equilibria are unstable.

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
    >>> plans = {"now": {}, "fewer cats": {"q": 0.72}, "less food": {"m": 1}}
    >>> lc.evaluate(lc.example("sparrow"), plans).round(3)
                   q     m  growth_rate
    now         0.66  2.93        1.667
    fewer cats  0.72  2.93        1.755
    less food   0.66  1.00        1.030
    """
    cycle = as_cycle(cycle)
    wanted = read_outputs(cycle, outputs, initial)
    if isinstance(table, Mapping) and table and all(map(_is_column, table.values())):
        table = pd.DataFrame(table)
    if isinstance(table, pd.DataFrame):
        return _with_outputs(
            cycle, table.copy(deep=not _COPIES_ON_WRITE), wanted, invalid, executor
        )
    return _scenario_table(cycle, table, wanted, _is_strict(invalid), executor)


def sweep(
    cycle: CycleLike,
    grid: Mapping[str, Iterable[float]],
    outputs: OutputsLike = ("growth_rate",),
    *,
    invalid: Invalid = "raise",
    initial: CountsLike | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Outputs for every combination of some values of the parameters.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    grid : mapping
        The values of each parameter that changes. The last changes fastest.
    outputs, invalid, initial, executor
        As for `evaluate`, which has the same errors and warnings.

    Returns
    -------
    pandas.DataFrame
        A column for each parameter and each output.

    Examples
    --------
    >>> lc.sweep(lc.example("sparrow"), {"a": [0.5, 0.6], "q": [0.5], "m": [2]})
         a    q  m  growth_rate
    0  0.5  0.5  2          1.0
    1  0.6  0.5  2          1.1
    """
    cycle = as_cycle(cycle)
    wanted = read_outputs(cycle, outputs, initial)
    return _with_outputs(cycle, grid_table(cycle, grid), wanted, invalid, executor)


def sample_parameters(
    cycle: CycleLike,
    distributions: Mapping[str | tuple[str, ...], Any],
    draws: int = 10_000,
    *,
    seed: Seed = None,
    outputs: OutputsLike = ("growth_rate",),
    invalid: Invalid = "raise",
    initial: CountsLike | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Outputs for random draws of the parameters: a parametric bootstrap.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    distributions : mapping
        A ``scipy.stats`` distribution for each parameter, or a multivariate one for a tuple of
        them. A Dirichlet may have one share more than the tuple has names: that of death.
    draws : int
    seed : int or numpy.random.Generator, optional
        The same seed gives the same draws, with or without an `executor`.
    outputs, invalid, initial, executor
        As for `evaluate`.

    Returns
    -------
    pandas.DataFrame
        A row for each draw, and a column for each parameter and each output.

    Raises
    ------
    ModelError
        If a draw makes a rate negative, unless ``invalid="nan"``. Draws are never clipped or
        repeated, since that would bias the result.

    Examples
    --------
    >>> from scipy import stats
    >>> table = lc.sample_parameters(lc.example("sparrow"), {"a": stats.beta(70, 30)}, seed=1)
    >>> round(float(table["growth_rate"].mean()), 2)
    1.67
    """
    cycle, draws = as_cycle(cycle), as_whole(draws, "The number of draws", 1)
    require_table_size(draws, "Take fewer draws", "rows")
    wanted = read_outputs(cycle, outputs, initial)
    given = entries(distributions, "The distributions", "{'P': stats.beta(80, 20)}")
    groups = [(key if isinstance(key, tuple) else (key,), source) for key, source in given]
    names = [name for keys, _ in groups for name in keys]
    known_parameters(cycle, names)
    values = np.empty((len(names), draws))
    for rows, drawn in run_chunks(partial(_draw, groups), draws, _DRAWS_PER_CHUNK, seed=seed):
        values[:, rows] = drawn
    table = pd.DataFrame(values.T, columns=names, copy=False)
    return _with_outputs(cycle, table, wanted, invalid, executor, "draw")


def _draw(groups: list[Group], chunk: Chunk) -> Floats:
    return draw_distributions(groups, chunk.size, chunk.generator())


def _with_outputs(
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
    doubts = Doubts()
    results = evaluate_rows(
        cycle, outputs, columns, len(table), blame=blame, doubts=doubts, executor=executor
    )
    doubts.warn(len(table), row_word)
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


def _scenario_table(
    cycle: LifeCycle, given: Any, outputs: Outputs, strict: bool, executor: Executor | None
) -> pd.DataFrame:
    scenarios = entries(given, "A table that is no DataFrame", _EXAMPLE)
    names = list(
        dict.fromkeys(name for scenario in scenarios for name in _changed(cycle, scenario))
    )
    if taken := [name for name in outputs.names if name in names]:
        raise ModelError(f"The output {taken[0]!r} has the name of a parameter. Rename it.")
    job = partial(_rows, cycle, outputs, names, strict)
    chunks = run_chunks(
        job, len(scenarios), _SCENARIOS_PER_CHUNK, executor=executor, load=scenarios.__getitem__
    )
    rows, doubts = [], Doubts()
    for _, (found, own_doubts) in chunks:
        rows += found
        doubts.add(own_doubts)
    doubts.warn(len(rows), "scenario")
    index = index_of([name for name, _ in scenarios], None)
    return pd.DataFrame(rows, index=index, columns=[*names, *outputs.names], dtype=float)


def _changed(cycle: LifeCycle, scenario: _Scenario) -> list[str]:
    """A misspelt name is an error even where invalid values are not."""
    name, changes = scenario
    if not hasattr(changes, "items"):
        raise ModelError(
            f"The scenario {name!r} is {changes!r:.60}. Give a mapping, as in {_EXAMPLE}."
        )
    formulas = read_parameters({key: v for key, v in changes.items() if isinstance(v, str)})
    known = [*parameter_names(cycle), *(used for v in formulas.values() for used in names_in(v))]
    names = [as_name(key) for key, _ in changes.items()]
    for key in names:
        if key not in known:
            raise ModelError(f"In the scenario {name!r}: {unknown('parameter', key, known)}")
    return names


def _rows(
    cycle: LifeCycle,
    outputs: Outputs,
    names: list[str],
    strict: bool,
    _: Chunk,
    scenarios: list[_Scenario],
) -> tuple[list[list[float]], Doubts]:
    rows, doubts = [], Doubts()
    for name, changes in scenarios:
        try:
            changed = cycle.with_parameters(changes)
        except ModelError as error:
            if strict:
                raise _blame(name, 0, error) from None
            given = {**cycle.parameters, **{as_name(key): v for key, v in changes.items()}}
            shown = [
                v if isinstance(v := given.get(key), int | float) else math.nan for key in names
            ]
            rows.append(shown + [math.nan] * len(outputs.names))
            continue
        found = evaluate_rows(
            changed, outputs, {}, 1, blame=partial(_blame, name) if strict else None, doubts=doubts
        )
        rows.append([*map(evaluated(changed).value_of, names), *found[:, 0]])
    return rows, doubts


def _blame(name: Any, _: int, error: LifeCycleError) -> LifeCycleError:
    return type(error)(f"In the scenario {name!r}: {error}")
