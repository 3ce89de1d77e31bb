"""Model files, which hold a life cycle whole as TOML or GraphML, and the packaged examples."""

import datetime
import io
import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib.resources import files
from itertools import chain, islice
from typing import Any

import networkx as nx
import numpy as np
import tomli_w

from lcgraph.builders.projection_matrix import from_matrix
from lcgraph.io.sources import format_numbers, located
from lcgraph.model.arc import KINDS, UNKNOWN_KIND, Arc, Stage, extra_attributes
from lcgraph.model.edges import (
    EDGE_WORDS,
    arcs_of_edge,
    edge_attributes,
    is_missing,
    near_miss,
    plain,
)
from lcgraph.model.life_cycle import LifeCycle, assemble, parameter_names, structure_of
from lcgraph.model.structure import SIMULATION_TABLES, Columns, Structure
from lcgraph.support.errors import LifeCycleError, ModelError, unknown, warn

# Format 2 adds [matrices], and is written only for a model that needs them.
FORMAT = 2
_MOST_ARCS_LISTED = 20_000
_NUMBERS_AT_ONCE = 100_000

_EXAMPLES = files("lcgraph.io") / "models"
_FILE_KEYS = ("format", "name", "newborn_age", "stages", "parameters", "arcs")
_STAGE_KEYS = ("name", "label", "pos")
_ENDS = ("source", "target")
# The user's own attributes go in this table if the format has a use for their names.
_OWN = "attributes"
_LARGEST_EXACT_INTEGER = 2**53
_STAGE_NAMES = "stage_names"
_GRAPHML_WORDS = ("id", "node_default", "edge_default", _STAGE_NAMES)
_JSON = re.compile(r'[\[{"]')
_KEYED_BY_STAGE = ("initial", "add", "remove", "ceiling", "counted")


def example(name: str) -> LifeCycle:
    """A packaged model from the literature.

    Parameters
    ----------
    name : str
        With published rates: ``"scrub_jay"``, ``"kittiwake"``, ``"sparrow"``, ``"spotted_owl"``,
        ``"vireo"``, and the density-dependent ``"territory_growth"`` and ``"removal"``. With a
        published structure but illustrative rates: ``"albatross"``, ``"albatross_stages"``,
        ``"albatross_simplified"``, ``"condor"``, ``"four_age_classes"`` and ``"snail_kite"``.
        The command ``lcgraph example NAME`` prints the model's file, which names its source.

    Returns
    -------
    LifeCycle

    Raises
    ------
    ModelError
        If there is no such example.

    Examples
    --------
    >>> round(lc.growth_rate(lc.example("scrub_jay")), 4)
    1.0033
    """
    return from_toml(example_text(name))


def example_names() -> list[str]:
    names = (entry.name for entry in _EXAMPLES.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def example_text(name: str) -> str:
    """The example's model file, comments and all."""
    if name not in example_names():
        raise unknown("example", name, example_names())
    return (_EXAMPLES / f"{name}.toml").read_text(encoding="utf-8")


def from_toml(text: str) -> LifeCycle:
    document = _parse(text)
    _require_format(version := document.pop("format", 1))
    _refuse_slips(document, _FILE_KEYS)
    listed = [_read_stage(entry) for entry in _list(document, "stages")]
    stages = [stage for stage, _ in listed]
    arcs: list[Arc] | Columns
    if version > 1 and "matrices" in document:
        arcs = _read_matrices(document.pop("matrices"), stages, document.pop("arcs", []))
    else:
        arcs = _read_arcs(_list(document, "arcs"), dict.fromkeys(stages))
        ends = (end for arc in arcs for end in (arc.source, arc.target))
        stages = stages or list(dict.fromkeys(ends))
    parameters = document.pop("parameters", {})
    cycle = assemble(
        stages,
        arcs,
        parameters,
        stage_attributes=dict(listed),
        graph_attributes=with_stage_keys(_with_own(document), stages),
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
            f"The file is in format {version}, and this version of lcgraph reads formats up to "
            f"{FORMAT}. Upgrade lcgraph."
        )
    if type(version) is not int or version < 1:
        raise ModelError(f"The file's format is {version!r}. Write format = 1.")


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
            arcs += arcs_of_edge(source, target, _with_tuples(_with_own(entry), "group"))
    return arcs


def _read_matrices(matrices: Any, stages: list[Stage], arcs: Any) -> Columns:
    """Arcs from text with a line of numbers for each row, by kind."""
    if arcs or not stages or not matrices or not isinstance(matrices, dict):
        raise ModelError("[matrices] needs the list of stages, and takes the place of [[arcs]].")
    parts: dict[str, Any] = {}
    for kind, text in matrices.items():
        if kind not in KINDS:
            raise unknown("kind of matrix", kind, KINDS)
        try:
            rows = [np.array(line.split(), dtype=float) for line in text.strip().splitlines()]
            parts["matrix" if kind == UNKNOWN_KIND else kind] = np.array(rows)
        except (AttributeError, ValueError):
            raise ModelError(
                f"The {kind} matrix is not text with as many numbers in each line. Mend it."
            ) from None
    return structure_of(from_matrix(**parts, stages=stages)).columns


def _with_tuples(attributes: dict[str, Any], word: str) -> dict[str, Any]:
    """A file holds a tuple as a list, which cannot name a group."""
    return attributes | ({word: _hashable(attributes[word])} if word in attributes else {})


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def _notice_stray_keys(cycle: LifeCycle) -> None:
    """In TOML a key belongs to the last heading above it, which is easily overlooked."""
    names = set(parameter_names(cycle))
    homes = dict.fromkeys(names, "under [parameters]")
    homes["newborn_age"] = "above the first heading"
    structure = structure_of(cycle)
    found = [key for arc in structure.detailed.values() for key in extra_attributes(arc)]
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
    matrices = _matrix_texts(structure)
    head = {"format": FORMAT if matrices else 1} | _table(
        _graph_attributes(cycle), ("name", "newborn_age")
    )
    head["stages"] = [
        {"name": stage_name(stage)} | _table(attributes, ("label", "pos"), _STAGE_KEYS)
        if (attributes := structure.stage_attributes.get(stage))
        else stage_name(stage)
        for stage in cycle.stages
    ]
    if cycle.parameters:
        head["parameters"] = {name: _tidy(plain(value)) for name, value in cycle.parameters.items()}
    if matrices:
        return "\n".join([tomli_w.dumps(head), "[matrices]", *matrices])
    if not cycle.arcs:
        head["arcs"] = []
    # tomli-w would put short arcs inline and long ones in tables; one look is easier to edit.
    arcs = [tomli_w.dumps({"arcs": _arc_table(arc)}) for arc in cycle.arcs]
    return "\n".join([tomli_w.dumps(head), *(arc.replace("[arcs]", "[[arcs]]", 1) for arc in arcs)])


def _matrix_texts(structure: Structure) -> list[str]:
    """Each kind's matrix as a key, if the model is large, dense and no more than its matrices."""
    size, count = len(structure.stages), len(structure.sources)
    if count <= max(_MOST_ARCS_LISTED, size**2 / 20) or "matrices" in structure.graph_attributes:
        return []
    order = (structure.sources * size + structure.targets) * len(KINDS) + structure.kinds
    kinds = [kind for kind in KINDS if structure.of_kind(kind).any()]
    if structure.detailed or (structure.durations != 1).any() or not structure.rates.all():
        return []
    if (np.diff(order) <= 0).any() or (UNKNOWN_KIND in kinds and len(kinds) > 1):
        return []
    texts = []
    for kind in kinds:
        cells = structure.shape.matrix(structure.rates * structure.of_kind(kind), sparse=False)
        pieces = np.array_split(cells.ravel(), 1 + cells.size // _NUMBERS_AT_ONCE)
        numbers = chain.from_iterable(map(format_numbers, pieces))
        lines = (" ".join(islice(numbers, size)) for _ in cells)
        texts.append("\n".join([f"{kind} = '''", *lines, "'''\n"]))
    return texts


def _graph_attributes(cycle: LifeCycle) -> dict[Any, Any]:
    return {
        word: simulation_table(value) if word in SIMULATION_TABLES else value
        for word, value in structure_of(cycle).graph_attributes.items()
    }


def simulation_table(value: Any) -> Any:
    """Settings of a simulation that were made in Python, in the forms that a file gives them."""
    if hasattr(value, "_arguments"):  # An Environment.
        value = {word: own for word, own in value._arguments().items() if own}
    elif hasattr(value, "dist"):  # A frozen distribution of scipy.stats.
        names = [*(value.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {"loc": 0} | dict(zip(names, value.args, strict=False)) | value.kwds
        return {value.dist.name: [given[name] for name in names if name in given]}
    if not isinstance(value, Mapping):
        return value
    table = {}
    for key, item in value.items():
        if key == "correlation" and isinstance(item, Mapping):
            if all(isinstance(pair, tuple) for pair in item):
                item = [[*pair, r] for pair, r in item.items()]
        elif key == "uncertainty" and hasattr(item, "columns"):
            item = item.to_dict("list")
        elif key == "catastrophes" and isinstance(item, list | tuple):
            keys = ("chance", "changes")
            item = [
                dict(zip(keys, one, strict=True))
                if isinstance(one, tuple) and len(one) == 2
                else one
                for one in item
            ]
        if item is not None:
            table[key] = simulation_table(item)
    return table


def with_stage_keys(attributes: dict[str, Any], stages: Iterable[Stage]) -> dict[str, Any]:
    """The attributes with numbered stages as numbers again, where a file had them as keys."""
    simulation = attributes.get("simulation")
    if not isinstance(simulation, dict):
        return attributes
    stages = list(stages)
    numbered = {str(stage): stage for stage in stages if str(stage) not in stages}
    restored = {
        word: {numbered.get(name, name): amount for name, amount in table.items()}
        for word, table in simulation.items()
        if word in _KEYED_BY_STAGE and isinstance(table, dict)
    }
    return attributes | {"simulation": simulation | restored}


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
            if not isinstance(key, str):
                raise TypeError(key)
            entry = {key: storable(value)}
        except TypeError:
            if key in meant:
                raise ModelError(f"A file cannot hold the {key} {value!r}. Use text.") from None
            warn(f"The attribute {key!r} is left out: a model file cannot hold {value!r:.60}.")
            continue
        clashes = key not in meant and (key in (*taken, _OWN) or near_miss(key, taken))
        (table.setdefault(_OWN, {}) if clashes else table).update(entry)
    return table


def storable(value: Any) -> Any:
    """The value in the types that TOML has. It raises TypeError if it has others."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [storable(item) for item in value]
    if isinstance(value, Mapping) and all(
        type(key) is int or isinstance(key, str) for key in value
    ):
        table = {str(key): storable(item) for key, item in value.items()}
        if len(table) == len(value):
            return table
    if isinstance(value, str):
        return str(value)
    if isinstance(value, int | float):
        return (
            value if isinstance(value, bool) else (int if isinstance(value, int) else float)(value)
        )
    if isinstance(value, datetime.date) and not is_missing(value):
        # TOML has no offsets with seconds, as old local times do, and no nanoseconds.
        with suppress(ValueError):
            return tomllib.loads(f"date = {value.isoformat()}")["date"]
    raise TypeError(value)


def to_graphml(cycle: LifeCycle) -> bytes:
    """GraphML holds only numbers and text, so lists and tables are written as JSON."""
    structure = structure_of(cycle)
    names = [stage_name(stage) for stage in cycle.stages]
    are_ids = all(isinstance(name, str) and _for_graphml(name) == name for name in names)
    ids = {stage: stage if are_ids else f"n{at}" for at, stage in enumerate(cycle.stages)}
    graph = nx.MultiDiGraph()
    parameters = {name: plain(value) for name, value in cycle.parameters.items()}
    graph.graph.update(_graphml_data(_graph_attributes(cycle) | {"parameters": parameters}))
    if not are_ids:
        graph.graph[_STAGE_NAMES] = json.dumps(names)
    for stage in cycle.stages:
        graph.add_node(ids[stage])
        graph.nodes[ids[stage]].update(_graphml_data(structure.stage_attributes.get(stage, {})))
    graph.add_edges_from(
        (ids[arc.source], ids[arc.target], f"e{at}", _graphml_data(edge_attributes(arc)))
        for at, arc in enumerate(cycle.arcs)
    )
    content = io.BytesIO()
    nx.write_graphml_xml(graph, content)
    return content.getvalue()


def _graphml_data(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    data = {}
    for key, value in attributes.items():
        try:
            if not isinstance(key, str) or _for_graphml(key) != key or key in _GRAPHML_WORDS:
                raise TypeError(key)
            data[key] = _for_graphml(storable(value))
        except TypeError:
            warn(f"The attribute {key!r} is left out: GraphML cannot hold {value!r:.60} under it.")
    return data


def _for_graphml(value: Any) -> Any:
    if isinstance(value, str):
        is_plain = value.isprintable() and value == value.strip() and not _JSON.match(value)
        return value if is_plain and value else json.dumps(value)
    return value if isinstance(value, int | float) else json.dumps(value, default=str)


def from_graphml(content: bytes) -> LifeCycle:
    if re.search(rb"<!ENTITY", content.replace(b"\0", b"")):
        raise ModelError("It declares XML entities, which GraphML has no need of. Take them out.")
    try:
        graph = nx.read_graphml(io.BytesIO(content), force_multigraph=True)
    except (LifeCycleError, MemoryError):
        raise
    except Exception as error:  # Networkx passes on whatever its XML reader raises.
        raise ModelError(f"The file is no GraphML that can be read ({error}).") from None
    defaults = [graph.graph.get(word, {}) for word in ("node_default", "edge_default")]
    edges = [data for *_, data in graph.edges(data=True)]
    for data in [graph.graph, *defaults, *graph.nodes.values(), *edges]:
        for key, value in data.items():
            if isinstance(value, str) and _JSON.match(value):
                with suppress(ValueError, RecursionError):
                    data[key] = json.loads(value)
    for data in edges:
        data.update(_with_tuples(data, "group"))
    graph = nx.relabel_nodes(graph, _graphml_names(graph))
    graph.graph.update(with_stage_keys(graph.graph, graph))
    return LifeCycle(graph)


def _graphml_names(graph: nx.MultiDiGraph) -> dict[str, Any]:
    """The stages' names if the nodes' ids only count them, as ours and igraph's may."""
    names = graph.graph.pop(_STAGE_NAMES, None)
    if not isinstance(names, list):
        counted = all(re.fullmatch("n[0-9]+", str(node)) for node in graph)
        names = [data.get("name") for data in graph.nodes.values()] if counted else []
    if None in names or len({*map(stage_name, names)}) != len(graph):
        return {}
    return dict(zip(graph, names, strict=True))
