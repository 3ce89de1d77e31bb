"""The command ``lcgraph``. Each command imports what it needs, so that ``--help`` is quick."""

import io
import json
import math
import sys
import warnings
from collections.abc import Callable, Iterable
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from lcgraph.support.atomic import write_atomically
from lcgraph.support.errors import LifeCycleError, ModelError, unknown

_BAD_INPUT = 2
_WEIGHTS = ["elasticity", "total_elasticity", "sensitivity", "rate"]
_Command = Callable[..., None]
_PATH = click.Path(path_type=Path)
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".json")
_PICTURES = (".svg", ".pdf", ".png")
_READ_OPTIONS = [
    click.argument("file", type=_PATH),
    click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="NAME=VALUE",
        help="Set a parameter, as in s=0.9 or 's=s*1.1'; may be repeated.",
    ),
    click.option("--model", metavar="NAME", help="Which of the file's models, if it has several."),
    click.option(
        "--sheet", metavar="NAME", help="The sheet of a workbook, or the object of R data."
    ),
    click.option("--cells", metavar="RANGE", help="Where the table is, as in B4:E7."),
    click.option(
        "--census",
        metavar="WHEN",
        help="For a life or stage table: post, pre, flow, or a fraction of a step after breeding.",
    ),
    click.option(
        "--timing",
        type=click.Choice(["fixed", "geometric", "stationary"]),
        help="For a stage table: how individuals leave stages of several steps.",
    ),
    click.option(
        "--fertility",
        multiple=True,
        metavar="ARCS",
        help="The births in a plain matrix: 'first row', or SOURCE:TARGET; may be repeated.",
    ),
]


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        """Faults and warnings reach the user as one message each, with no traceback."""
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: click.echo(
                    f"Warning: {message}", err=True
                )
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (LifeCycleError, OSError) as error:
            named = isinstance(error, OSError) and error.filename
            message = f"{error.filename}: {error.strerror}." if named else error  # type: ignore[union-attr]
            click.echo(f"Error: {message}", err=True)
            ctx.exit(_BAD_INPUT)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(import_module("lcgraph").__version__, message="lcgraph %(version)s")
def main() -> None:
    """Analyse and draw life cycles.

    FILE is a model (.toml, .graphml); a life table, stage table, census records, arc table or
    matrix (.csv, .tsv, .txt, .xlsx); R data (.rds, .rda); or a RAMAS file (.mp). To start:

    \b
      lcgraph example scrub_jay -o jay.toml
      lcgraph report jay.toml
    """


def _assignment(text: str, example: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise ModelError(f"Cannot read {text!r}. Write it as {example}.")
    return name.strip(), value.strip()


def _births(given: tuple[str, ...]) -> Any:
    """The values of --fertility as `read` takes them."""
    if len(given) == 1 and not any(mark in given[0] for mark in ":>,"):
        return given[0]
    pairs = []
    for text in given:
        mark = next((mark for mark in (":", "->", ">") if mark in text), ",")
        for pair in text.split(",") if mark != "," and text.count(mark) > 1 else [text]:
            source, _, target = pair.partition(mark)
            if not source.strip() or not target.strip():
                raise ModelError(f"Cannot read {text!r}. Write it as --fertility adult:young.")
            pairs.append((source.strip(), target.strip()))
    return pairs or None


def _census(text: str | None) -> str | float | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _read(file: Path, several: bool, options: dict[str, Any]) -> Any:
    """The life cycle in the file, or if `several` will do, a dict. It takes out its options."""
    from lcgraph.io.files import ModelFile
    from lcgraph.io.sources import located

    changes = [_assignment(text, "--set P=0.9") for text in options.pop("settings")]
    found = ModelFile(
        file,
        options.pop("sheet"),
        options.pop("cells"),
        _census(options.pop("census")),
        options.pop("timing"),
        _births(options.pop("fertility")),
    )

    if (name := options.pop("model")) is not None:
        named = {model.name: model for model in found.models}
        if name not in named:
            raise unknown("model", name, named)
        return _changed(found.build([named[name]])[name], changes)
    if not several or found.main_model():
        return _changed(found.only("--model NAME"), changes)
    cycles = found.build(found.models)
    for name, cycle in cycles.items():
        with located(f"model {name!r}"):
            cycles[name] = _changed(cycle, changes)
    return cycles


def _changed(cycle: Any, changes: list[tuple[str, str]]) -> Any:
    if not changes:
        return cycle
    from lcgraph.stochastic.scenarios import with_settings

    # One after another only where a name comes again, as a formula may bring in a later name.
    merged: dict[str, str] = {}
    for name, value in changes:
        if name in merged:
            cycle, merged = with_settings(cycle, merged), {}
        merged[name] = value
    return with_settings(cycle, merged)


def _on_a_model(command: _Command, several: bool = False) -> _Command:
    """Give the command the life cycle in FILE, with the values of --set."""

    @wraps(command)
    def with_cycle(file: Path, **options: Any) -> None:
        output = options.get("output")
        if output and output.exists() and output.samefile(file):
            raise ModelError(f"{output} is the model itself. Name another output.")
        cycle = _read(file, several, options)
        command(cycle, **options)

    decorated: _Command = with_cycle
    for option in reversed(_READ_OPTIONS):
        decorated = option(decorated)
    return decorated


def _on_all_models(command: _Command) -> _Command:
    """The same, with a dict of life cycles if FILE holds several."""
    return _on_a_model(command, several=True)


_JSON = click.option(
    "--json", "as_json", is_flag=True, help="Give JSON, with null for a number that does not exist."
)


def _show(table: Any, data: Any, output: Path | None, as_json: bool) -> None:
    """Print or save a table for people, or its data for programs."""
    from lcgraph.io.sources import encode
    from lcgraph.io.spreadsheets import table_content

    if output is None:
        click.echo(_json(data) if as_json else _aligned(table) if len(table) else "None found.")
    elif (suffix := ".json" if as_json else output.suffix.lower()) == ".json":
        write_atomically(output, encode(_json(data) + "\n"))
    elif suffix in _TABLES:
        columns = [[*map(_for_sheets, cells.tolist())] for _, cells in table.items()]
        write_atomically(output, table_content({"results": (list(table), columns)}, suffix))
    else:
        raise unknown("format for a table", suffix, _TABLES)


def _aligned(table: Any) -> str:
    """Text to the left and numbers to the right; a dash where there is no number."""
    columns = []
    for header, cells in table.items():
        numeric = cells.dtype.kind in "fiu"
        texts = [str(header), *(_for_people(cell) for cell in cells)]
        width = max(map(len, texts))
        columns.append([text.rjust(width) if numeric else text.ljust(width) for text in texts])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _for_people(cell: Any) -> str:
    if isinstance(cell, float):
        return "-" if math.isnan(cell) else f"{cell:.6g}"
    return "".join(letter if letter.isprintable() else " " for letter in str(cell))


def _json(data: Any) -> str:
    return json.dumps(_for_programs(data), allow_nan=False)


def _for_programs(data: Any) -> Any:
    """JSON has no NaN and no infinity: they become null and "inf"."""
    if hasattr(data, "columns"):
        data = data.to_dict("records")
    elif hasattr(data, "tolist"):
        data = data.tolist()
    if isinstance(data, dict):
        return {str(key): _for_programs(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_for_programs(item) for item in data]
    if isinstance(data, float) and not math.isfinite(data):
        return None if math.isnan(data) else str(data)
    return data if isinstance(data, int | float | None) else str(data)


def _for_sheets(cell: Any) -> Any:
    if isinstance(cell, float) and not math.isfinite(cell):
        return "" if math.isnan(cell) else str(cell)
    return cell


def _giving_a_table(command: Callable[..., tuple[Any, Any]]) -> _Command:
    """Show the table and the data that the command returns."""

    @click.option(
        "-o", "--output", type=_PATH, help="Write to a .csv, .tsv, .txt, .xlsx or .json file."
    )
    @_JSON
    @wraps(command)
    def showing(cycle: Any, output: Path | None, as_json: bool, **options: Any) -> None:
        _show(*command(cycle, **options), output, as_json)

    return showing


def _named_after_the_model(suffix: str) -> Path:
    return Path(click.get_current_context().params["file"].with_suffix(suffix).name)


def _table(rows: Iterable[Any], *headers: str) -> Any:
    import pandas as pd

    return pd.DataFrame(list(rows), columns=list(headers))


@main.command("example")
@click.argument("name", required=False)
@click.option("-o", "--output", type=_PATH, help="Write to this file: .toml, .csv or .xlsx.")
def _example_command(name: str | None, output: Path | None) -> None:
    """Print the file of a packaged model; without NAME, the scrub jay's."""
    from lcgraph.io.files import write
    from lcgraph.io.model_files import example, example_names, example_text

    text = example_text(name or "scrub_jay")
    if name is None:
        click.echo(f"Examples: {', '.join(example_names())}", err=True)
    if output is None:
        click.echo(text, nl=False)
    elif output.suffix.lower() == ".toml":
        write_atomically(output, text.encode())
    else:
        write(example(name or "scrub_jay"), output)


@main.command("summary")
@_on_all_models
@_giving_a_table
def _summary_command(cycles: Any) -> tuple[Any, Any]:
    """The growth rate, R0, generation times and more; a row for each of several models."""
    from lcgraph.demography.summary import summary
    from lcgraph.io.sources import located

    if not isinstance(cycles, dict):
        found = summary(cycles)
        return _table(found.items(), "quantity", "value"), found.to_dict()
    rows = {}
    for name, cycle in cycles.items():
        with located(f"model {name!r}"):
            found = summary(cycle)
        rows[name] = found.to_dict()
    return _table(
        [(name, *row.values()) for name, row in rows.items()], "model", *found.index
    ), rows


_PAGE = click.option(
    "-o", "--output", type=_PATH, help="The page; by default named after FILE, in this folder."
)


@main.command("report")
@_on_all_models
@_PAGE
def _report_command(cycles: Any, output: Path | None) -> None:
    """Write one HTML page with findings, graphs and tables."""
    from lcgraph.pages.report import report

    report(cycles, output := output or _named_after_the_model(".html"))
    click.echo(f"Wrote {output}", err=True)


@main.command("explore")
@_on_a_model
@_PAGE
@click.option(
    "--range",
    "ranges",
    multiple=True,
    metavar="NAME=LOW:HIGH",
    help="The ends of a slider; may be repeated.",
)
@click.option("--steps", type=int, default=30, show_default=True, help="Of the projection.")
def _explore_command(cycle: Any, output: Path | None, ranges: tuple[str, ...], steps: int) -> None:
    """Write one HTML page on which sliders drive the graph and the numbers."""
    from lcgraph.pages.explorer import explore

    ends = {}
    for text in ranges:
        name, values = _assignment(text, "--range P=0.5:1")
        try:
            low, high = map(float, values.split(":"))
        except ValueError:
            raise ModelError(f"Cannot read {text!r}. Write it as --range P=0.5:1.") from None
        ends[name] = low, high
    output = output or _named_after_the_model(".html")
    explore(cycle, output, ranges=ends, steps=steps)
    click.echo(f"Wrote {output}", err=True)


@main.command("simulate")
@_on_a_model
@click.option(
    "-o",
    "--output",
    type=_PATH,
    help="Write the table (.csv, .tsv, .txt, .xlsx, .json) or the plot (.svg, .pdf, .png).",
)
@_JSON
@click.option("--initial", type=float, help="A total, spread as in the stable population.")
@click.option("--steps", type=int)
@click.option("--runs", type=int)
@click.option("--seed", type=int)
@click.option("--threshold", type=float, help="The size of quasi-extinction.")
@click.option(
    "--by",
    type=click.Choice(["time", "threshold"]),
    default="time",
    show_default=True,
    help="What the plot shows the risk by.",
)
def _simulate_command(
    cycle: Any, output: Path | None, as_json: bool, by: str, **overrides: Any
) -> None:
    """The risk of extinction under each scenario, as the file's [simulation] table sets it up.

    The options from --initial to --threshold take the place of those keys of the table.
    """
    from lcgraph.stochastic.risk import viability
    from lcgraph.stochastic.scenarios import simulate_scenarios

    suffix = output.suffix.lower() if output else ".json"
    if suffix not in (*_TABLES, *_PICTURES):
        raise unknown("format for the results", suffix, (*_TABLES, *_PICTURES))
    simulations, threshold = simulate_scenarios(cycle, **overrides)
    if output and suffix in _PICTURES:
        from lcgraph.pages.report import risk_picture

        write_atomically(output, risk_picture(simulations, threshold, by, suffix[1:]))
        click.echo(f"Wrote {output}", err=True)
        output = None
    table = viability(simulations, threshold)
    _show(table.rename_axis("scenario").reset_index(), table.to_dict("index"), output, as_json)


@main.command("draw")
@_on_a_model
@click.option(
    "-o",
    "--output",
    type=_PATH,
    help="A .svg, .pdf, .png, .dot or .tex file; by default the model's name with .svg.",
)
@click.option("--weight", type=click.Choice(_WEIGHTS), help="What line widths show.")
@click.option(
    "--label",
    type=click.Choice([*_WEIGHTS, "formula", "transmission", "none"]),
    help="What labels show.",
)
@click.option(
    "--style", type=click.Choice(["color", "mono", "slide"]), default="color", show_default=True
)
@click.option("--width", type=float, help="The width in mm.")
@click.option("--font-size", type=float, default=8, show_default=True, help="In points.")
@click.option("--number-format", help="As in .2f; by default rates get significant digits.")
@click.option("--title")
@click.option("--legend/--no-legend", default=True, show_default=True)
@click.option("--dpi", type=float, default=300, show_default=True, help="For .png.")
def _draw_command(cycle: Any, output: Path | None, dpi: float, **options: Any) -> None:
    """Draw the life cycle."""
    from lcgraph.renderer.drawing import draw

    given = {name: value for name, value in options.items() if value is not None}
    draw(cycle, **given).save(output := output or _named_after_the_model(".svg"), dpi=dpi)
    click.echo(f"Wrote {output}", err=True)


@main.command("matrix")
@_on_a_model
@_giving_a_table
@click.option(
    "--kind",
    type=click.Choice(["survival", "fertility", "clonal", "reproduction"]),
    help="Only this part.",
)
def _matrix_command(cycle: Any, kind: str | None) -> tuple[Any, Any]:
    """The one-step matrix, with rows to and columns from."""
    from lcgraph.compiler.matrices import matrix

    found: Any = matrix(cycle, kind)
    table = found.rename_axis(index="", columns=None).reset_index()
    return table, {"stages": list(found.index), "matrix": found.to_numpy()}


@main.command("loops")
@_on_a_model
@_giving_a_table
def _loops_command(cycle: Any) -> tuple[Any, Any]:
    """Every loop, with its share of growth."""
    from lcgraph.reader.loops import loops

    found = loops(cycle)
    routes = [" > ".join(map(str, (*stages, stages[0]))) for stages in found["stages"]]
    table = found.assign(stages=routes, formula=found["formula"].map(str)).drop(columns="arcs")
    return table, found


@main.command("check")
@_on_a_model
@_giving_a_table
def _check_command(cycle: Any) -> tuple[Any, Any]:
    """What looks wrong in the model, and what to do."""
    from lcgraph.demography.checks import check

    table = _table(check(cycle), "code", "message")
    return table, table


@main.command("solve")
@_on_a_model
@_giving_a_table
@click.argument("parameter")
@click.option(
    "--growth-rate", type=float, default=1, show_default=True, help="The wanted growth rate."
)
@click.option("--bounds", type=(float, float), metavar="LOW HIGH", help="The values to consider.")
def _solve_command(cycle: Any, parameter: str, growth_rate: float, bounds: Any) -> tuple[Any, Any]:
    """The value of PARAMETER that gives a growth rate."""
    from lcgraph.inference.solving import solve

    value = solve(cycle, parameter, growth_rate=growth_rate, bounds=bounds)
    found = {"parameter": parameter, "value": value, "growth_rate": growth_rate}
    return _table([found.values()], *found), found


@main.command("sweep")
@_on_a_model
@_giving_a_table
@click.argument("grid", nargs=-1, required=True)
@click.option(
    "--outputs",
    default="growth_rate",
    show_default=True,
    help="Names with commas between, such as growth_rate,elasticity:P.",
)
def _sweep_command(cycle: Any, grid: tuple[str, ...], outputs: str) -> tuple[Any, Any]:
    """Outputs over every combination of some parameters' values.

    Each GRID is NAME=FIRST:LAST:COUNT, as in P=0.5:0.9:5, or a list, as in m=1,3,5.
    """
    from lcgraph.inference.batches import sweep

    pairs = [_assignment(text, "P=0.5:0.9:5") for text in grid]
    axes = {name: _grid_values(values) for name, values in pairs}
    if len(axes) < len(pairs):
        raise ModelError("A parameter has two grids. Keep one.")
    table = sweep(cycle, axes, [name.strip() for name in outputs.split(",")])
    return table, table


def _grid_values(text: str) -> Any:
    import numpy as np

    from lcgraph.support.arguments import require_table_size

    try:
        if ":" not in text:
            return [float(value) for value in text.split(",")]
        first, last, count = text.split(":")
        ends, size = (float(first), float(last)), int(count)
    except ValueError:
        size = 0
    if size < 1:
        raise ModelError(
            f"Cannot read the values {text!r}. Write FIRST:LAST:COUNT, or a list such as 1,3,5."
        )
    require_table_size(size, "Use fewer values", "rows")
    return np.linspace(*ends, size)
