"""A life cycle as the rows of an arc table."""

import json
from itertools import zip_longest
from typing import Any

from lcgraph.expressions.expression import text_of
from lcgraph.io.model_files import stage_name
from lcgraph.io.tables.sheets import likeness
from lcgraph.model.edges import EDGE_WORDS, edge_attributes, plain
from lcgraph.model.life_cycle import LifeCycle, structure_of

Columns = dict[str, list[Any]]


def tables_of(cycle: LifeCycle) -> dict[str, Columns]:
    """The arcs, the parameters and the rest of the model, without the columns that say nothing."""
    tables = {"arcs": _arcs(cycle), "parameters": {}, "model": _model(cycle)}
    if cycle.parameters:
        values = [plain(value) for value in cycle.parameters.values()]
        tables["parameters"] = {"parameter": list(cycle.parameters), "value": values}
    return {name: columns for name, columns in tables.items() if columns}


def rows_of(table: Columns) -> list[list[Any]]:
    """The columns side by side, under their headings."""
    columns = [[word, *cells] for word, cells in table.items()]
    return [list(row) for row in zip_longest(*columns, fillvalue="")]


def _arcs(cycle: LifeCycle) -> Columns:
    edges = [edge_attributes(arc) for arc in cycle.arcs]
    used = dict.fromkeys(word for edge in edges for word in edge)
    columns: Columns = {
        "source": [stage_name(arc.source) for arc in cycle.arcs],
        "target": [stage_name(arc.target) for arc in cycle.arcs],
    }
    for word in [*(w for w in EDGE_WORDS if w in used), *(w for w in used if w not in EDGE_WORDS)]:
        columns.setdefault(str(word), [_cell(edge.get(word, ""), word) for edge in edges])
    return columns


def _cell(value: Any, word: Any) -> Any:
    if word == "via" and isinstance(value, list | dict):
        return json.dumps(value, default=str)
    if isinstance(value, list) and word in EDGE_WORDS:
        return f"[{'; '.join(step if isinstance(step, str) else text_of(step) for step in value)}]"
    return value if isinstance(value, str | int | float) else str(value)


def _model(cycle: LifeCycle) -> Columns:
    structure = structure_of(cycle)
    looks = [structure.stage_attributes.get(stage, {}) for stage in cycle.stages]
    places = [own.get("pos") or ("", "") for own in looks]
    columns: Columns = {
        "stage_label": [str(own.get("label", "")) for own in looks],
        "stage_x": [x for x, _ in places],
        "stage_y": [y for _, y in places],
    }
    columns = {word: cells for word, cells in columns.items() if any(cell != "" for cell in cells)}
    met = list(dict.fromkeys(end for arc in cycle.arcs for end in (arc.source, arc.target)))
    spellings = {likeness(stage) for stage in cycle.stages}
    if columns or met != list(cycle.stages) or len(spellings) < len(met):
        columns = {"stage_order": [stage_name(stage) for stage in cycle.stages], **columns}
    if cycle.name:
        columns["model_name"] = [cycle.name]
    if structure.newborn_age:
        columns["newborn_age"] = [structure.newborn_age]
    return columns
