"""The explorer: one HTML page on which sliders drive a life cycle."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from html import escape
from importlib.resources import files
from pathlib import Path

import jinja2
from markupsafe import Markup

from lcgraph.compiler.expansion import passing_stages
from lcgraph.compiler.head_counts import counts_by_stage
from lcgraph.compiler.rewriting import parameterize
from lcgraph.demography.growth import stable_distribution
from lcgraph.demography.sensitivity import arc_sensitivity
from lcgraph.dynamics.projection import CountsLike, is_total, project
from lcgraph.expressions.expression import Expression
from lcgraph.io.model_files import to_toml
from lcgraph.io.sources import encode
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, evaluated
from lcgraph.pages.explorer_data import listed_loops, live_graph, model_data, sliders
from lcgraph.support.arguments import as_whole
from lcgraph.support.atomic import write_atomically
from lcgraph.support.errors import LifeCycleError, LimitError, ModelError
from lcgraph.support.limits import MAX_EXPLORED_ARCS, MAX_EXPLORED_STEPS

# The script's modules, each after those that it imports.
MODULES = (
    "formulas",
    "solver",
    "step",
    "analysis",
    "elements",
    "graph",
    "panels",
    "controls",
    "page",
)
_STYLES = ("explorer", "explorer_layouts")
_MODULE_SYNTAX = re.compile(r"^import [^;]*;\n|^export ", re.MULTILINE)
_USUAL_TOTAL, _USUAL_COUNT = 100, 10


class Explorer:
    """The page that `explore` made. A notebook shows it inline.

    Attributes
    ----------
    html : str
        The whole page.
    path : pathlib.Path or None
        Where it was written.
    """

    def __init__(self, html: str, path: Path | None) -> None:
        self.html, self.path = html, path

    def _repr_html_(self) -> str:
        # A frame keeps the page's style and script apart from the notebook's.
        return (
            f'<iframe srcdoc="{escape(self.html)}" sandbox="allow-scripts allow-downloads" '
            'title="Life-cycle explorer" style="width: 100%; height: 720px; '
            'border: 1px solid #dfe3e7"></iframe>'
        )

    def __repr__(self) -> str:
        return "<Explorer>" if self.path is None else f"<Explorer in {str(self.path)!r}>"


def explore(
    cycle: CycleLike,
    path: str | os.PathLike[str] | None = None,
    *,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    initial: CountsLike | None = None,
    steps: int = 30,
) -> Explorer:
    """Write a web page on which sliders drive the life cycle's graph, numbers and projection.

    The page is one file, and needs no server and no network. Each free parameter has a slider; a
    life cycle that has none goes through `parameterize` first.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A life cycle whose parameters all have values.
    path : str or path-like, optional
        The file to write, ending in ``.html``. Without it nothing is written.
    ranges : mapping, optional
        ``{name: (low, high)}`` for any sliders. By default a chance runs from 0 to 1, and anything
        else from 0 to a round number above twice its value.
    initial : mapping, sequence or float, optional
        The counts from which the projection starts, by declared stage, or a total to spread over
        them. By default about 100 in the stable proportions; without those, 10 in each stage.
    steps : int, default 30
        The length of the projection, up to 1,000.

    Returns
    -------
    Explorer
        It shows itself inline in a notebook, and has the page as ``html`` and its ``path``.

    Raises
    ------
    ModelError
        If a parameter has no value, or the path, a range or a count is wrong.
    LimitError
        If the life cycle is too large to draw, or has more than 2,000 arcs.

    Examples
    --------
    >>> lc.explore(lc.example("scrub_jay"), "jay.html", ranges={"PE": (0.6, 0.95)})
    <Explorer in 'jay.html'>
    """
    cycle = as_cycle(cycle)
    if path is not None and Path(path).suffix.lower() not in (".html", ".htm"):
        raise ModelError(f"{path}: The explorer is a web page. Give it the suffix .html.")
    if (steps := as_whole(steps, "The number of steps", 1)) > MAX_EXPLORED_STEPS:
        raise LimitError(
            f"The explorer projects at most {MAX_EXPLORED_STEPS:,} steps. Use project for more."
        )
    cycle = explorable(cycle)
    by_parameter, counts = sliders(cycle, ranges), _start_counts(cycle, initial)
    drawing, figure = live_graph(cycle, _importance(cycle))
    model = model_data(cycle, by_parameter, figure["labels"])
    model["loops"], loops_note = listed_loops(cycle)
    try:
        file, file_note = _model_file(cycle), ""
    except ModelError as error:
        file, file_note = None, str(error)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lcgraph.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    html = environment.get_template("explorer.html").render(
        title=cycle.name or "Life cycle",
        data={
            "model": model,
            "figure": figure,
            "names": [str(stage) for stage in cycle.stages],
            "counts": counts,
            "steps": steps,
            "file": file,
        },
        drawing=Markup(drawing),
        style=Markup("".join(_resource(f"templates/{name}.css") for name in _STYLES)),
        script=Markup(script(MODULES)),
        loops_note=loops_note,
        file_note=file_note,
    )
    if path is not None:
        write_atomically(path, encode(html))
    return Explorer(html, None if path is None else Path(path))


def explorable(cycle: LifeCycle) -> LifeCycle:
    """The life cycle with free parameters to move, each of which has a value."""
    if not 0 < len(cycle.arcs) <= MAX_EXPLORED_ARCS:
        if not cycle.arcs:
            raise ModelError("The life cycle has no arcs, so there is nothing to explore. Add one.")
        raise LimitError(
            f"The life cycle has {len(cycle.arcs):,} arcs, and the explorer holds at most "
            f"{MAX_EXPLORED_ARCS:,}. Explore reduce(cycle) or merge_stages(cycle, …)."
        )
    evaluated(cycle).require_parameters()
    if any(
        name not in evaluated(cycle).formulas.derived for name in evaluated(cycle).formulas.used
    ):
        return cycle
    return parameterize(cycle)


def script(modules: Iterable[str]) -> str:
    """The modules joined into one, since a page that is opened as a file cannot import any."""
    return "\n".join(_MODULE_SYNTAX.sub("", _resource(f"script/{name}.js")) for name in modules)


def _resource(name: str) -> str:
    return files("lcgraph.pages").joinpath(name).read_text(encoding="utf-8")


def _start_counts(cycle: LifeCycle, initial: CountsLike | None) -> list[float]:
    if initial is not None and not is_total(initial):
        return counts_by_stage(cycle, initial, cycle).tolist()
    size = len(cycle.stages)
    if initial is not None:
        # The page starts nobody part of the way along an arc, so the stages hold the whole total.
        spread = project(cycle, initial, 0).to_numpy()[0]
        return (spread[:size] * (spread.sum() / (spread[:size].sum() or 1))).tolist()
    with suppress(LifeCycleError):
        shares = stable_distribution(cycle, waypoints="drop").tolist()
        return [max(round(_USUAL_TOTAL * share), int(share > 0)) for share in shares]
    return [0 if stage in passing_stages(cycle) else _USUAL_COUNT for stage in cycle.stages]


def _importance(cycle: LifeCycle) -> list[float]:
    try:
        return arc_sensitivity(cycle)["elasticity"].tolist()
    except LifeCycleError:
        return [0.0] * len(cycle.arcs)


def _model_file(cycle: LifeCycle) -> list[str]:
    """The text of the model file, cut where each free parameter's value goes."""
    head, heading, rest = to_toml(cycle).partition("\n[parameters]\n")
    *lines, tail = rest.split("\n", len(cycle.parameters))
    pieces = [head + heading]
    for line, value in zip(lines, cycle.parameters.values(), strict=True):
        if isinstance(value, Expression):
            pieces[-1] += f"{line}\n"
        else:
            pieces[-1] += f"{line.partition(' = ')[0]} = "
            pieces.append("\n")
    pieces[-1] += tail
    return pieces
