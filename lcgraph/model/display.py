"""A life cycle as text and as an HTML table."""

from collections.abc import Mapping
from html import escape

from lcgraph.model.arc import Arc
from lcgraph.model.expression import Value, text_of
from lcgraph.model.structure import Structure

_MOST_ROWS = 40
_COLUMNS = ("source", "target", "kind", "rate", "duration")


def as_text(structure: Structure, parameters: Mapping[str, Value]) -> str:
    lines = [_heading(structure)]
    for arc in structure.arcs[:_MOST_ROWS]:
        source, target, kind, rate, duration = _cells(arc)
        timing = "" if duration == "1" else f", duration {duration}"
        lines.append(f"  {source} → {target}: {kind} {rate}{timing}")
    lines += [f"  {note}" for note in _notes(structure, parameters)]
    return "\n".join(lines)


def as_html(structure: Structure, parameters: Mapping[str, Value]) -> str:
    header = "".join(f"<th>{column}</th>" for column in _COLUMNS)
    rows = "".join(
        "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in _cells(arc)) + "</tr>"
        for arc in structure.arcs[:_MOST_ROWS]
    )
    notes = "".join(f"<p>{escape(note)}</p>" for note in _notes(structure, parameters))
    return (
        f"<table><caption>{escape(_heading(structure))}</caption>"
        f"<thead><tr>{header}</tr></thead><tbody>{rows}</tbody></table>{notes}"
    )


def _heading(structure: Structure) -> str:
    name = structure.graph_attributes.get("name")
    title = f"LifeCycle {name!r}" if name else "LifeCycle"
    stages, arcs = len(structure.stages), len(structure.arcs)
    return f"{title}: {stages:,} stage{'s' * (stages != 1)}, {arcs:,} arc{'s' * (arcs != 1)}"


def _cells(arc: Arc) -> tuple[str, ...]:
    rate = text_of(arc.rate) if isinstance(arc.rate, str) else f"{arc.rate:.6g}"
    return str(arc.source), str(arc.target), arc.kind, rate, text_of(arc.duration)


def _notes(structure: Structure, parameters: Mapping[str, Value]) -> list[str]:
    notes = []
    if len(structure.arcs) > _MOST_ROWS:
        notes.append(f"... and {len(structure.arcs) - _MOST_ROWS:,} more arcs")
    if parameters:
        shown = [f"{name} = {text_of(value)}" for name, value in parameters.items()][:_MOST_ROWS]
        notes.append("with " + ", ".join(shown) + (", ..." if len(parameters) > _MOST_ROWS else ""))
    return notes
