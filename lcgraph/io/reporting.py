"""One HTML page about a life cycle."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from lcgraph.analysis.findings import check
from lcgraph.analysis.growth import reproductive_value, stable_distribution
from lcgraph.analysis.lifespan import age_in_stage, life_expectancy
from lcgraph.analysis.scalars import SCALARS
from lcgraph.analysis.sensitivity import parameter_sensitivity
from lcgraph.compiler.expansion import fewest_stages
from lcgraph.compiler.matrices import matrix
from lcgraph.dynamics.equilibria import equilibrium
from lcgraph.io import phrases
from lcgraph.io.sources import encode
from lcgraph.model.atomic import write_atomically
from lcgraph.model.errors import LifeCycleError, LimitError, ModelError
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, values_of
from lcgraph.reader.characteristic import characteristic_equation
from lcgraph.reader.tables import loops
from lcgraph.renderer.drawing import draw

_MOST_STAGES_IN_A_MATRIX = 40
_MOST_LOOPS_FOUND, _MOST_LOOPS_SHOWN, _MOST_TERMS_SHOWN = 5000, 25, 150
_MOST_ROWS = 300


class _Outcome(NamedTuple):
    """A result, or the reason why there is none; and any warnings."""

    value: Any = None
    reason: str | None = None
    notes: tuple[str, ...] = ()


def report(cycle: CycleLike, path: str | os.PathLike[str]) -> None:
    """Write one HTML page that needs no network: findings, graphs, key numbers and tables.

    Where a quantity does not exist, the page says why.
    """
    cycle = as_cycle(cycle)
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ModelError(f"{path}: A report is a web page. Give it the suffix .html.")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lcgraph.io"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": phrases.rounded, "formula": phrases.formula_html}
    write_atomically(path, encode(environment.get_template("report.html").render(_contents(cycle))))


def _contents(cycle: LifeCycle) -> dict[str, Any]:
    def attempt(analysis: Callable[[LifeCycle], Any]) -> _Outcome:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                value = analysis(cycle)
            except LifeCycleError as error:
                return _Outcome(reason=str(error))
        return _Outcome(
            value, notes=tuple(str(w.message) for w in caught if w.category is UserWarning)
        )

    scalars = {name: attempt(function) for name, function in SCALARS.items()}
    stage_columns: dict[str, Callable[[LifeCycle], Any]] = {
        "Stable share": partial(stable_distribution, waypoints="pool"),
        "Reproductive value": reproductive_value,
        "Life expectancy": lambda cycle: life_expectancy(cycle)["mean"],
        "Mean age": lambda cycle: age_in_stage(cycle)["mean"],
    }
    by_stage = {name: attempt(function) for name, function in stage_columns.items()}
    density_dependent = bool(values_of(cycle).formulas.counts)
    return {
        "cycle": cycle,
        "version": version("lcgraph"),
        "findings": attempt(check),
        "rates_graph": attempt(lambda cycle: draw(cycle)._repr_svg_()),
        "elasticity_graph": attempt(lambda cycle: draw(cycle, weight="elasticity")._repr_svg_()),
        "key_numbers": [
            (phrases.TITLES[name], found.value, phrases.meaning(name, found.value))
            for name, found in scalars.items()
            if found.reason is None
        ],
        "lacking_numbers": _by_reason({phrases.TITLES[n]: found for n, found in scalars.items()}),
        "equilibrium": attempt(_equilibrium) if density_dependent else None,
        "matrix": attempt(_small_matrix),
        "stage_columns": {name: list(c.value) for name, c in by_stage.items() if c.reason is None},
        "lacking_columns": _by_reason(by_stage),
        "loops": attempt(partial(loops, limit=_MOST_LOOPS_FOUND)),
        "equation": attempt(partial(characteristic_equation, limit=_MOST_TERMS_SHOWN)),
        "parameters": attempt(_ranked_parameters),
        "most_loops": _MOST_LOOPS_SHOWN,
        "most_rows": _MOST_ROWS,
    }


def _by_reason(outcomes: dict[str, _Outcome]) -> dict[str, list[str]]:
    lacking: dict[str, list[str]] = {}
    for name, outcome in outcomes.items():
        if outcome.reason is not None:
            lacking.setdefault(outcome.reason, []).append(name)
    return lacking


def _equilibrium(cycle: LifeCycle) -> tuple[pd.Series, bool]:
    found = equilibrium(cycle, dict.fromkeys(cycle.stages, 1.0))
    return found.counts, found.stable


def _small_matrix(cycle: LifeCycle) -> pd.DataFrame:
    if (size := fewest_stages(cycle)) > _MOST_STAGES_IN_A_MATRIX:
        raise LimitError(
            f"With {size:,} stages the matrix is too large for a page. The command lcgraph matrix "
            "writes it to a file."
        )
    return matrix(cycle)


def _ranked_parameters(cycle: LifeCycle) -> pd.DataFrame:
    return parameter_sensitivity(cycle).sort_values(
        "elasticity", key=abs, ascending=False, kind="stable"
    )
