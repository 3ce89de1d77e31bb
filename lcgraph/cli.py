"""The command ``lcgraph``. Each command imports what it needs, so that ``--help`` is quick."""

import io
import sys
import warnings
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from lcgraph.support.errors import LifeCycleError, ModelError

_BAD_INPUT = 2
_WEIGHTS = ["elasticity", "total_elasticity", "sensitivity", "rate"]
_Command = Callable[..., None]
_PATH = click.Path(path_type=Path)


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
@click.version_option(package_name="lcgraph", message="%(package)s %(version)s")
def main() -> None:
    """Analyse and draw life cycles.

    FILE is a model in .toml, or an arc table or matrix in .csv, .tsv, .txt or .xlsx. To start:

    \b
      lcgraph example scrub_jay -o jay.toml
      lcgraph report jay.toml
    """


def _assignment(text: str, example: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise ModelError(f"Cannot read {text!r}. Write it as {example}.")
    return name.strip(), value.strip()


def _on_a_model(command: _Command) -> _Command:
    """Give the command the life cycle in FILE, with the values of --set."""

    @click.argument("file", type=_PATH)
    @click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="NAME=VALUE",
        help="Set a parameter; may be repeated.",
    )
    @wraps(command)
    def with_cycle(file: Path, settings: tuple[str, ...], **options: Any) -> None:
        from lcgraph.io.files import read

        output = options.get("output")
        if output and output.exists() and output.samefile(file):
            raise ModelError(f"{output} is the model itself. Name another output.")
        changes = dict(_assignment(text, "--set P=0.9") for text in settings)
        command(read(file).with_parameters(changes), **options)

    return with_cycle


def _giving_a_table(command: Callable[..., tuple[Any, Any]]) -> _Command:
    """Print or save what the command returns: a table for people, and data for programs."""

    @click.option(
        "-o", "--output", type=_PATH, help="Write to a .csv, .tsv, .txt, .xlsx or .json file."
    )
    @click.option(
        "--json", is_flag=True, help="Give JSON, with null for a number that does not exist."
    )
    @wraps(command)
    def showing(cycle: Any, output: Path | None, json: bool, **options: Any) -> None:
        from lcgraph.io import results

        table, data = command(cycle, **options)
        if output:
            results.save(table, data, output, json)
        else:
            click.echo(
                results.as_json(data)
                if json
                else results.aligned(table)
                if len(table)
                else "None found."
            )

    return showing


def _named_after_the_model(suffix: str) -> Path:
    return Path(click.get_current_context().params["file"].with_suffix(suffix).name)


def _table(rows: Any, *headers: str) -> Any:
    import pandas as pd

    return pd.DataFrame(list(rows), columns=list(headers))


@main.command()
@click.argument("name", required=False)
@click.option("-o", "--output", type=_PATH, help="Write to this file: .toml, .csv or .xlsx.")
def example(name: str | None, output: Path | None) -> None:
    """Print the file of a packaged model; without NAME, the scrub jay's."""
    from lcgraph.io import examples, files
    from lcgraph.support.atomic import write_atomically

    text = examples.example_text(name or "scrub_jay")
    if name is None:
        click.echo(f"Examples: {', '.join(examples.example_names())}", err=True)
    if output is None:
        click.echo(text, nl=False)
    elif output.suffix.lower() == ".toml":
        write_atomically(output, text.encode())
    else:
        files.write(examples.example(name or "scrub_jay"), output)


@main.command()
@_on_a_model
@_giving_a_table
def summary(cycle: Any) -> tuple[Any, Any]:
    """The growth rate, R0, generation times and more."""
    from lcgraph.demography import summary as scalars

    found = scalars.summary(cycle)
    return _table(found.items(), "quantity", "value"), found.to_dict()


@main.command()
@_on_a_model
@click.option(
    "-o", "--output", type=_PATH, help="The page; by default the model's name with .html."
)
def report(cycle: Any, output: Path | None) -> None:
    """Write one HTML page with findings, graphs and tables."""
    from lcgraph.pages import report as reporting

    reporting.report(cycle, output := output or _named_after_the_model(".html"))
    click.echo(f"Wrote {output}", err=True)


@main.command()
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
@click.option("--number-format", default=".3f", show_default=True)
@click.option("--title")
@click.option("--legend/--no-legend", default=True, show_default=True)
@click.option("--dpi", type=float, default=300, show_default=True, help="For .png.")
def draw(cycle: Any, output: Path | None, dpi: float, **options: Any) -> None:
    """Draw the life cycle."""
    from lcgraph.renderer import drawing

    drawing.draw(cycle, **options).save(output := output or _named_after_the_model(".svg"), dpi=dpi)
    click.echo(f"Wrote {output}", err=True)


@main.command()
@_on_a_model
@_giving_a_table
@click.option(
    "--kind",
    type=click.Choice(["survival", "fertility", "clonal", "reproduction"]),
    help="Only this part.",
)
def matrix(cycle: Any, kind: str | None) -> tuple[Any, Any]:
    """The one-step matrix, with rows to and columns from."""
    from lcgraph.compiler import matrices

    found: Any = matrices.matrix(cycle, kind)
    table = found.rename_axis(index="", columns=None).reset_index()
    return table, {"stages": list(found.index), "matrix": found.to_numpy()}


@main.command()
@_on_a_model
@_giving_a_table
def loops(cycle: Any) -> tuple[Any, Any]:
    """Every loop, with its share of growth."""
    from lcgraph.reader import loops as tables

    found = tables.loops(cycle)
    routes = [" > ".join(map(str, (*stages, stages[0]))) for stages in found["stages"]]
    return found.assign(stages=routes, formula=found["formula"].map(str)).drop(
        columns="arcs"
    ), found


@main.command()
@_on_a_model
@_giving_a_table
def check(cycle: Any) -> tuple[Any, Any]:
    """What looks wrong in the model, and what to do."""
    from lcgraph.demography import checks as findings

    table = _table(findings.check(cycle), "code", "message")
    return table, table


@main.command()
@_on_a_model
@_giving_a_table
@click.argument("parameter")
@click.option(
    "--growth-rate", type=float, default=1, show_default=True, help="The wanted growth rate."
)
@click.option("--bounds", type=(float, float), metavar="LOW HIGH", help="The values to consider.")
def solve(cycle: Any, parameter: str, growth_rate: float, bounds: Any) -> tuple[Any, Any]:
    """The value of PARAMETER that gives a growth rate."""
    from lcgraph.inference import solving

    value = solving.solve(cycle, parameter, growth_rate=growth_rate, bounds=bounds)
    found = {"parameter": parameter, "value": value, "growth_rate": growth_rate}
    return _table([found.values()], *found), found


@main.command()
@_on_a_model
@_giving_a_table
@click.argument("grid", nargs=-1, required=True)
@click.option(
    "--outputs",
    default="growth_rate",
    show_default=True,
    help="Names with commas between, such as growth_rate,elasticity:P.",
)
def sweep(cycle: Any, grid: tuple[str, ...], outputs: str) -> tuple[Any, Any]:
    """Outputs over every combination of some parameters' values.

    Each GRID is NAME=FIRST:LAST:COUNT, as in P=0.5:0.9:5, or a list, as in m=1,3,5.
    """
    from lcgraph.inference import batches

    pairs = [_assignment(text, "P=0.5:0.9:5") for text in grid]
    axes = {name: _grid_values(values) for name, values in pairs}
    if len(axes) < len(pairs):
        raise ModelError("A parameter has two grids. Keep one.")
    table = batches.sweep(cycle, axes, [name.strip() for name in outputs.split(",")])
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
