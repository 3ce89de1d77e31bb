"""The model file: a life cycle as TOML, with the graph's attributes as its keys."""

import datetime
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np
import tomli_w

from lcgraph.io.sources import located
from lcgraph.model.arc import Arc, Stage
from lcgraph.model.edges import EDGE_WORDS, arcs_of_edge, edge_attributes, near_miss, plain
from lcgraph.model.life_cycle import LifeCycle, assemble, parameter_names, structure_of
from lcgraph.support.errors import ModelError, unknown, warn

FORMAT = 1

_FILE_KEYS = ("format", "name", "newborn_age", "stages", "parameters", "arcs")
_STAGE_KEYS = ("name", "label", "pos")
_ENDS = ("source", "target")
# The user's own attributes go in this table if the format has a use for their names.
_OWN = "attributes"
_LARGEST_EXACT_INTEGER = 2**53


def from_toml(text: str) -> LifeCycle:
    document = _parse(text)
    _require_format(document.pop("format", FORMAT))
    _refuse_slips(document, _FILE_KEYS)
    listed = [_read_stage(entry) for entry in _list(document, "stages")]
    stages = [stage for stage, _ in listed]
    arcs = _read_arcs(_list(document, "arcs"), dict.fromkeys(stages))
    parameters = document.pop("parameters", {})
    cycle = assemble(
        stages or dict.fromkeys(end for arc in arcs for end in (arc.source, arc.target)),
        arcs,
        parameters,
        stage_attributes=dict(listed),
        graph_attributes=_with_own(document),
    )
    _notice_stray_keys(cycle)
    return cycle


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text if "\n" in text else text.replace("\r", "\n"))
    except ValueError as error:
        raise ModelError(
            f"The file is not valid TOML: {error}. Put names and formulas in straight quotes, "
            "write decimals as 0.5, and give each key once."
        ) from None
    except RecursionError:
        raise ModelError("The file's lists or tables are nested too deep. Flatten them.") from None


def _require_format(version: object) -> None:
    if type(version) is int and version > FORMAT:
        raise ModelError(
            f"The file is in format {version}, and this version of lcgraph reads format {FORMAT}. "
            "Upgrade lcgraph."
        )
    if type(version) is not int or version < 1:
        raise ModelError(f"The file's format is {version!r}. Write format = {FORMAT}.")


def _refuse_slips(table: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for key in table:
        if meant := near_miss(key, known):
            raise ModelError(f"The key {key!r} would be ignored. Did you mean {meant!r}?")


def _list(document: dict[str, Any], key: str) -> list[Any]:
    if key == "arcs" and key not in document:
        raise ModelError("The file has no arcs. Give each a table that starts with [[arcs]].")
    entries = document.pop(key, [])
    if not isinstance(entries, list):
        raise ModelError(f"{key!r} is not a list. Write {key} = [...], or [[{key}]] above each.")
    return entries


def _with_own(table: dict[str, Any]) -> dict[str, Any]:
    own = table.pop(_OWN) if isinstance(table.get(_OWN), dict) else {}
    return own | table


def _read_stage(entry: Any) -> tuple[Stage, dict[str, Any]]:
    if not isinstance(entry, dict):
        return stage_name(entry), {}
    if "name" not in entry:
        raise ModelError(f"The stage {entry!r:.60} has no name. Add name = ... to it.")
    stage = stage_name(entry.pop("name"))
    with located(f"stage {stage!r}"):
        _refuse_slips(entry, _STAGE_KEYS)
    return stage, _with_own(entry)


def _read_arcs(entries: list[Any], stages: Mapping[Stage, None]) -> list[Arc]:
    arcs = []
    for number, entry in enumerate(entries, 1):
        with located(f"arc {number}"):
            if not isinstance(entry, dict) or not all(end in entry for end in _ENDS):
                raise ModelError("It needs the keys source and target, each with a stage's name.")
            source, target = (stage_name(entry.pop(end)) for end in _ENDS)
            for stage in (source, target):
                if stages and stage not in stages:
                    raise unknown("listed stage", stage, stages)
            if "group" in entry:
                entry["group"] = _hashable(entry["group"])
            arcs += arcs_of_edge(source, target, _with_own(entry))
    return arcs


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def _notice_stray_keys(cycle: LifeCycle) -> None:
    """In TOML a key belongs to the last heading above it, which is easily overlooked."""
    names = set(parameter_names(cycle))
    homes = dict.fromkeys(names, "under [parameters]")
    homes["newborn_age"] = "above the first heading"
    structure = structure_of(cycle)
    found = [key for arc in cycle.arcs for key in edge_attributes(arc) if key not in EDGE_WORDS]
    found += [key for key in structure.graph_attributes if key not in _FILE_KEYS]
    found += [name for name in cycle.parameters if name == "newborn_age"]
    for key in sorted(homes.keys() & found):
        warn(f"The key {key!r} does not set {key} where it stands. Move it {homes[key]}.")


def stage_name(stage: object) -> str | int:
    """The stage as files can hold it."""
    if isinstance(stage, str):
        return str(stage)
    if isinstance(stage, int | np.integer) and not isinstance(stage, bool):
        return int(stage)
    raise ModelError(
        f"The stage {stage!r:.60} is a {type(stage).__name__}, but a file names stages by text or "
        "integers. Rename it: in a file put it in quotes, in a graph use nx.relabel_nodes."
    )


def to_toml(cycle: LifeCycle) -> str:
    structure = structure_of(cycle)
    head = {"format": FORMAT} | _table(structure.graph_attributes, ("name", "newborn_age"))
    head["stages"] = [
        {"name": stage_name(stage)} | _table(attributes, ("label", "pos"), _STAGE_KEYS)
        if (attributes := structure.stage_attributes.get(stage))
        else stage_name(stage)
        for stage in cycle.stages
    ]
    if cycle.parameters:
        head["parameters"] = {name: _tidy(plain(value)) for name, value in cycle.parameters.items()}
    if not cycle.arcs:
        head["arcs"] = []
    # tomli-w would put short arcs inline and long ones in tables; one look is easier to edit.
    arcs = [tomli_w.dumps({"arcs": _arc_table(arc)}) for arc in cycle.arcs]
    return "\n".join([tomli_w.dumps(head), *(arc.replace("[arcs]", "[[arcs]]", 1) for arc in arcs)])


def _arc_table(arc: Arc) -> dict[str, Any]:
    ends = {"source": stage_name(arc.source), "target": stage_name(arc.target)}
    return ends | _table(edge_attributes(arc), EDGE_WORDS, _ENDS)


def _tidy(value: float | str) -> float | str:
    whole = isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_EXACT_INTEGER
    return int(value) if whole else value


def _table(
    attributes: Mapping[Any, Any], meant: tuple[str, ...], taken: tuple[str, ...] = _FILE_KEYS
) -> dict[str, Any]:
    """Attributes as TOML holds them. Those in `meant` are the model's, the rest the user's own."""
    table: dict[str, Any] = {}
    for key, value in attributes.items():
        try:
            entry = _storable({key: value})
        except TypeError:
            if key in meant:
                raise ModelError(f"A file cannot hold the {key} {value!r}. Use text.") from None
            warn(f"The attribute {key!r} is left out: TOML cannot hold {value!r:.60}.")
            continue
        clashes = key not in meant and (key in (*taken, _OWN) or near_miss(key, taken))
        (table.setdefault(_OWN, {}) if clashes else table).update(entry)
    return table


def _storable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: _storable(item) for key, item in value.items()}
    if isinstance(value, str | int | float | datetime.date):
        return value
    raise TypeError(value)
