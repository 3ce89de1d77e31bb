"""The report: one HTML page on a life cycle."""

import math
import os
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from lcgraph.compiler.expansion import fewest_stages
from lcgraph.compiler.matrices import matrix
from lcgraph.demography.checks import check
from lcgraph.demography.growth import reproductive_value, stable_distribution
from lcgraph.demography.lifespan import age_in_stage, life_expectancy
from lcgraph.demography.sensitivity import parameter_sensitivity
from lcgraph.demography.summary import QUANTITIES
from lcgraph.dynamics.equilibria import equilibrium
from lcgraph.io.sources import encode
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, evaluated
from lcgraph.reader.characteristic import characteristic_equation
from lcgraph.reader.loops import loops
from lcgraph.renderer.drawing import draw
from lcgraph.renderer.typesetting import SUB, breaks_in, script_changes, tree_from_sympy, typeset
from lcgraph.support.atomic import write_atomically
from lcgraph.support.errors import LifeCycleError, LimitError, ModelError

_MEANINGS = {
    "damping_ratio": "The further above 1, the sooner a disturbed mix of stages settles.",
    "net_reproductive_rate": "Each generation is {} times as large as the one before.",
    "generation_time_stable": "Along a line of descent, births are {} steps apart on average.",
    "generation_time_cohort": "Over the life of a cohort, parents are {} steps old on average.",
    "generation_time_r0": "The population takes {} steps to change by the factor R₀.",
    "age_at_maturity": "Those who reach a stage that reproduces do so at age {} on average.",
    "longevity": "By age {}, no more than one in a hundred is left.",
}
_MEANINGS_OF_INFINITY = {
    "damping_ratio": "The mix of stages settles completely within a few steps.",
    "net_reproductive_rate": "Some that reproduce never die, so their offspring have no limit.",
    "longevity": "More than one in a hundred never die.",
}
_STEADY = 5e-10


def rounded(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return (f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}").replace(
        "-", "−"
    )


def meaning(name: str, value: float) -> str:
    if name == "growth_rate":
        if value == 0:
            return "No loop of the life cycle is open, so the population dies out."
        if abs(value - 1) < _STEADY:
            return "In the long run the population keeps its size."
        change = f"{'grows' if value > 1 else 'shrinks'} by {rounded(100 * abs(value - 1), 3)}%"
        return f"In the long run the population {change} in each time step."
    if name == "damping_ratio" and abs(value - 1) < _STEADY:
        return "The mix of stages never settles: it oscillates, or depends on the start."
    if name == "net_reproductive_rate" and value == 0:
        return "No newborn ever has offspring."
    if math.isinf(value):
        return _MEANINGS_OF_INFINITY.get(name, "It has no limit.")
    return _MEANINGS[name].format(rounded(value, 3))


def formula_html(expression: Any) -> Markup:
    """A sympy expression in italics and scripts, which breaks outside its brackets."""
    pieces: list[str] = []
    tags: list[str] = []
    line = typeset(tree_from_sympy(expression))
    terms, factors = breaks_in(line)
    breaks = set(terms or factors)
    for at, (closed, opened, run) in enumerate(script_changes(line)):
        pieces += [f"</{tags.pop()}>" for _ in range(closed)]
        if run is not None:
            tags += (new := ["sub" if way == SUB else "sup" for way in opened])
            space = "&#8239;" * (run.pad > 0) + "<wbr>" * (at in breaks or line[at - 1].text == ",")
            text = f"<i>{escape(run.text)}</i>" if run.italic else str(escape(run.text))
            pieces += [space, *(f"<{tag}>" for tag in new), text.replace("−", "−&#8288;")]
    return Markup("".join(pieces))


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
        loader=jinja2.PackageLoader("lcgraph.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": rounded, "formula": formula_html}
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

    scalars = {name: attempt(found.function) for name, found in QUANTITIES.items()}
    stage_columns: dict[str, Callable[[LifeCycle], Any]] = {
        "Stable share": partial(stable_distribution, waypoints="pool"),
        "Reproductive value": reproductive_value,
        "Life expectancy": lambda cycle: life_expectancy(cycle)["mean"],
        "Mean age": lambda cycle: age_in_stage(cycle)["mean"],
    }
    by_stage = {name: attempt(function) for name, function in stage_columns.items()}
    density_dependent = bool(evaluated(cycle).formulas.counts)
    return {
        "cycle": cycle,
        "version": version("lcgraph"),
        "findings": attempt(check),
        "rates_graph": attempt(lambda cycle: draw(cycle)._repr_svg_()),
        "elasticity_graph": attempt(lambda cycle: draw(cycle, weight="elasticity")._repr_svg_()),
        "key_numbers": [
            (QUANTITIES[name].title, found.value, meaning(name, found.value))
            for name, found in scalars.items()
            if found.reason is None
        ],
        "lacking_numbers": _by_reason({QUANTITIES[n].title: found for n, found in scalars.items()}),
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
