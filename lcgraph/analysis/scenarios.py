"""Outputs for named scenarios, each of which may change other parameters, or their formulas."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import pandas as pd

from lcgraph.analysis.evaluation import evaluate_rows
from lcgraph.analysis.outputs import Outputs
from lcgraph.analysis.parameter_sets import entries
from lcgraph.core.chunks import Chunk, run_chunks
from lcgraph.core.labels import index_of
from lcgraph.model.errors import LifeCycleError, ModelError, unknown
from lcgraph.model.expression import as_name, names_in
from lcgraph.model.life_cycle import LifeCycle, parameter_names, read_parameters, values_of

_SCENARIOS_PER_CHUNK = 16
_EXAMPLE = "{'mild': {'P': 0.9}}"
_Scenario = tuple[Any, Mapping[str, Any]]


def evaluate_scenarios(
    cycle: LifeCycle, given: Any, outputs: Outputs, strict: bool, executor: Executor | None
) -> pd.DataFrame:
    scenarios = entries(given, "A table that is no DataFrame", _EXAMPLE)
    names = list(
        dict.fromkeys(name for scenario in scenarios for name in _changed(cycle, scenario))
    )
    job = partial(_rows, cycle, outputs, names, strict)
    chunks = run_chunks(
        job, len(scenarios), _SCENARIOS_PER_CHUNK, executor=executor, load=scenarios.__getitem__
    )
    rows = [row for _, found in chunks for row in found]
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
) -> list[list[float]]:
    rows = []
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
            changed, outputs, {}, 1, blame=partial(_blame, name) if strict else None
        )
        rows.append([*map(values_of(changed).value_of, names), *found[:, 0]])
    return rows


def _blame(name: Any, _: int, error: LifeCycleError) -> LifeCycleError:
    return type(error)(f"In the scenario {name!r}: {error}")
