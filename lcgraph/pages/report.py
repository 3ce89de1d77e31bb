"""The report: one HTML page on a life cycle, or on several."""

import io
import math
import os
import re
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from lcgraph.compiler.expansion import fewest_stages
from lcgraph.compiler.matrices import matrix
from lcgraph.compiler.seasons import at_season
from lcgraph.demography.checks import check
from lcgraph.demography.growth import reproductive_value, stable_distribution
from lcgraph.demography.lifespan import age_in_stage, life_expectancy
from lcgraph.demography.maturity import mature_stages
from lcgraph.demography.sensitivity import parameter_sensitivity
from lcgraph.demography.summary import QUANTITIES
from lcgraph.dynamics.equilibria import persistent_equilibrium
from lcgraph.io.sources import encode
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, evaluated, structure_of
from lcgraph.model.structure import has_kinds, named_clusters
from lcgraph.reader.characteristic import characteristic_equation
from lcgraph.reader.loops import loops
from lcgraph.renderer.drawing import draw
from lcgraph.renderer.typesetting import SUB, breaks_in, script_changes, tree_from_sympy, typeset
from lcgraph.stochastic.risk import Simulation, viability
from lcgraph.stochastic.scenarios import has_simulation, simulate_scenarios
from lcgraph.support.atomic import write_atomically
from lcgraph.support.chunks import progress_bar
from lcgraph.support.errors import LifeCycleError, LimitError, ModelError, listing

_MOST_MODELS_IN_FULL = 12
_MOST_STAGES_IN_A_MATRIX = 40
_MOST_LOOPS_FOUND, _MOST_LOOPS_SHOWN, _MOST_TERMS_SHOWN = 5000, 25, 150
_MOST_ROWS = 300
_COMPARED = ("growth_rate", "net_reproductive_rate", "generation_time_stable", "age_at_maturity")
# Messages with one cause differ in the quantity that opens them: "Longevity needs …".
_SUBJECT = re.compile(r"^[\w ]{1,40}? (?=needs )")
_STAGE_COLUMNS: dict[str, Callable[[LifeCycle], Any]] = {
    "Stable share": partial(stable_distribution, waypoints="pool"),
    "Reproductive value": reproductive_value,
    "Life expectancy": lambda cycle: life_expectancy(cycle)["mean"],
    "Mean age": lambda cycle: age_in_stage(cycle)["mean"],
}
_STEADY = 5e-10


def report(cycle: CycleLike | Mapping[Any, CycleLike], path: str | os.PathLike[str]) -> None:
    """Write one HTML page that needs no network: findings, graphs, key numbers and tables.

    Where a quantity does not exist, the page says why. If the model has a ``[simulation]`` table,
    it is run, and the page has the risk of extinction under each scenario.

    Parameters
    ----------
    cycle : LifeCycle, networkx.DiGraph or dict of them
        Several, as from `read_many`, are compared in a table, and the first 12 follow in full.
    path : str or path
        It ends in ``.html``.

    Returns
    -------
    None

    Raises
    ------
    ModelError
        If the path has another suffix.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "vireo.html"
    >>> lc.report(lc.example("vireo"), path)
    >>> "Net reproductive rate" in path.read_text(encoding="utf-8")
    True
    """
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise ModelError(f"{path}: A report is a web page. Give it the suffix .html.")
    page = _Page()
    if isinstance(cycle, Mapping) and cycle:
        cycles = {str(name): as_cycle(one) for name, one in cycle.items()}
        title, comparison = f"{len(cycles):,} life cycles", _comparison(cycles)
        shown = islice(cycles.items(), _MOST_MODELS_IN_FULL)
        models = [page.model(one) | {"name": name} for name, one in shown]
    else:
        only = as_cycle(cycle)
        title, comparison, models = only.name or "Life cycle", None, [page.model(only)]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lcgraph.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": rounded, "formula": formula_html}
    text = environment.get_template("report.html").render(
        title=title,
        comparison=comparison,
        models=models,
        explained=page.explained,
        most_loops=_MOST_LOOPS_SHOWN,
        most_rows=_MOST_ROWS,
        version=import_module("lcgraph").__version__,
    )
    write_atomically(path, encode(text))


class _Outcome(NamedTuple):
    """A result, or the reason why there is none; and any warnings."""

    value: Any = None
    reason: str | None = None
    notes: tuple[str, ...] = ()


def _attempt(analysis: Callable[[LifeCycle], Any], cycle: LifeCycle) -> _Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            value = analysis(cycle)
        except LifeCycleError as error:
            return _Outcome(reason=str(error))
    notes = (str(warning.message) for warning in caught if warning.category is UserWarning)
    return _Outcome(value, notes=tuple(dict.fromkeys(notes)))


class _Remark(NamedTuple):
    """Why some quantities are `missing`, or a warning. `earlier` is the section that said it."""

    missing: list[str]
    text: str
    earlier: str | None


@dataclass
class _Page:
    """What the parts of one page share, so that nothing is laid out or explained twice."""

    _layouts: dict[Hashable, Any] = field(default_factory=dict)
    _said: dict[str, str] = field(default_factory=dict)

    def model(self, cycle: LifeCycle) -> dict[str, Any]:
        """Everything that the page shows of one life cycle."""
        attempt = partial(_attempt, cycle=cycle)
        scalars = {name: attempt(quantity.function) for name, quantity in QUANTITIES.items()}
        findings = attempt(check)
        self._said |= {finding.message: "Findings" for finding in findings.value or ()}
        has_equilibrium = scalars["growth_rate"].reason and evaluated(cycle).formulas.counts
        return {
            "cycle": cycle,
            "arc_count": len(structure_of(cycle).sources),
            "has_kinds": has_kinds(structure_of(cycle)),
            "findings": findings,
            "rates_graph": attempt(self._graph),
            "elasticity_graph": attempt(partial(self._graph, weight="elasticity")),
            "scalars": {QUANTITIES[name].title: found for name, found in scalars.items()},
            "key_numbers": [
                (QUANTITIES[name].title, found.value, _explanation(cycle, name, found.value))
                for name, found in scalars.items()
                if found.reason is None
            ],
            "equilibrium": attempt(_equilibrium) if has_equilibrium else None,
            "simulation": attempt(_simulation) if has_simulation(cycle) else None,
            "matrix": attempt(_small_matrix),
            "by_stage": {name: attempt(column) for name, column in _STAGE_COLUMNS.items()},
            "loops": attempt(partial(loops, limit=_MOST_LOOPS_FOUND)),
            "equation": attempt(partial(characteristic_equation, limit=_MOST_TERMS_SHOWN)),
            "parameters": attempt(_ranked_parameters),
        }

    def _graph(self, cycle: LifeCycle, weight: str | None = None) -> Markup:
        structure = structure_of(cycle)
        shape = cycle.stages, structure.sources.tobytes(), structure.targets.tobytes()
        diagram = draw(cycle, weight=weight, pos=self._layouts.get(shape))
        self._layouts.setdefault(shape, diagram.pos)
        return Markup(diagram._repr_svg_())

    def explained(self, outcomes: Mapping[str, _Outcome], section: str) -> list[_Remark]:
        """The reasons and warnings among a section's outcomes. Call it in the page's order."""
        remarks: dict[str, _Remark] = {}
        for name, (_, reason, notes) in outcomes.items():
            for text in notes if reason is None else [reason]:
                cause = _SUBJECT.sub("", text)
                remark = remarks.setdefault(cause, _Remark([], text, self._said.get(cause)))
                remark.missing.extend([name] * (reason is not None))
                if text != remark.text:
                    remarks[cause] = remark._replace(text=f"Each {cause}")
        self._said = dict.fromkeys(remarks, section) | self._said
        return [remark for remark in remarks.values() if remark.missing or not remark.earlier]


def _comparison(cycles: Mapping[str, LifeCycle]) -> pd.DataFrame:
    rows = {}
    with progress_bar(len(cycles), "models") as bar:
        for name, cycle in cycles.items():
            found = (_attempt(QUANTITIES[word].function, cycle).value for word in _COMPARED)
            rows[name] = [len(cycle.stages), *found]
            bar.update(1)
    titles = ["Stages", *(QUANTITIES[word].title for word in _COMPARED)]
    table = pd.DataFrame.from_dict(rows, orient="index", dtype=float, columns=titles)
    return table.dropna(axis="columns", how="all")


def _equilibrium(cycle: LifeCycle) -> tuple[pd.Series, bool]:
    found = persistent_equilibrium(cycle)
    return found.counts, found.stable


def _small_matrix(cycle: LifeCycle) -> tuple[pd.DataFrame, LifeCycle, Hashable]:
    """The matrix, with the cycle that it is of and the season of its census."""
    cycle, season = _first_census(cycle)
    if (size := fewest_stages(cycle)) > _MOST_STAGES_IN_A_MATRIX:
        raise LimitError(
            f"With {size:,} stages the matrix is too large for a page. The command lcgraph matrix "
            "writes it to a file."
        )
    return matrix(cycle), cycle, season


def _first_census(cycle: LifeCycle) -> tuple[LifeCycle, Hashable]:
    """Of a graph of seasons, the yearly cycle from the first season; any other as it is."""
    structure = structure_of(cycle)
    for name in named_clusters(structure) if (structure.durations < 1).all() else ():
        if (found := _attempt(partial(at_season, season=name), cycle)).reason is None:
            return found.value, name
    return cycle, None


def _ranked_parameters(cycle: LifeCycle) -> pd.DataFrame:
    return parameter_sensitivity(cycle).sort_values(
        "elasticity", key=abs, ascending=False, kind="stable"
    )


def _simulation(cycle: LifeCycle) -> dict[str, Any]:
    simulations, threshold = simulate_scenarios(cycle)
    attributes = structure_of(cycle).graph_attributes
    times, runs = next(iter(simulations.values())).totals.shape
    settings = dict(attributes["simulation"])
    if isinstance(settings.get("environment"), Mapping):
        settings |= settings.pop("environment")
    return {
        "table": viability(simulations, threshold),
        "threshold": threshold,
        "steps": times - 1,
        "runs": runs,
        "settings": {
            key: _in_words(value)
            for key, value in settings.items()
            if key not in ("steps", "runs", "threshold")
        },
        "changes": {name: _in_words(own) for name, own in attributes.get("scenarios", {}).items()},
        "plots": [
            _inline(risk_picture(simulations, threshold, by, "svg"), by)
            for by in ("time", "threshold")
        ],
    }


def _in_words(value: Any, nested: bool = False) -> str:
    """A setting as its file gives it, without the quotes; a long list is cut short."""
    if isinstance(value, Mapping):
        parts = [f"{key} = {_in_words(item, True)}" for key, item in value.items()]
    elif isinstance(value, list | tuple):
        parts = [_in_words(item, True) for item in value[:12]] + ["…"] * (len(value) > 12)
    else:
        return {"True": "yes", "False": "no"}.get(str(value), str(value))
    return f"({', '.join(parts)})" if nested else ", ".join(parts)


def risk_picture(
    simulations: Mapping[str, Simulation], threshold: float, by: str, file_format: str
) -> bytes:
    """The plot of `plot_risk` as a file's content. It opens no window."""
    from matplotlib import rc_context
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    from lcgraph.plots.axes import COLUMN_INCHES
    from lcgraph.plots.projections import plot_risk

    height = 2.6 + 0.15 * min(len(simulations), 12)
    figure = Figure((COLUMN_INCHES, height), layout="constrained")
    FigureCanvasAgg(figure)
    plot_risk(simulations, threshold, by=by, ax=figure.add_subplot())
    content = io.BytesIO()
    unstamped = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with rc_context({"svg.hashsalt": by, "svg.fonttype": "none", "pdf.fonttype": 42}):
        metadata = unstamped if file_format == "svg" else None
        figure.savefig(content, format=file_format, dpi=300, metadata=metadata)
    return content.getvalue()


def _inline(picture: bytes, name: str) -> Markup:
    """Matplotlib's SVG without its preamble, its style for every element, and its groups' ids."""
    text = picture.decode()
    text = re.sub(r"<style.*?</style>", "", text[text.index("<svg") :], count=1, flags=re.DOTALL)
    text = re.sub(r'<g id="[^"]*"', "<g", text)
    return Markup(text.replace("<svg", f'<svg role="img" aria-label="Risk by {name}"', 1))


def _explanation(cycle: LifeCycle, name: str, value: float) -> str:
    if name != "age_at_maturity":
        return meaning(name, value)
    stages = mature_stages(cycle)
    counts = "stage that counts" if len(stages) == 1 else "stages that count"
    return f"{meaning(name, value)} The {counts} as mature: {listing(stages, 12)}."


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
        return QUANTITIES[name].if_infinite
    return QUANTITIES[name].meaning.format(rounded(value, 4 if abs(value - 1) < 0.1 else 3))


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
