"""The validated, immutable life cycle."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from html import escape
from types import MappingProxyType
from typing import Any, NoReturn, TypeAlias

import networkx as nx

from lcgraph.expressions.expression import (
    Expression,
    Value,
    as_name,
    as_value,
    names_in,
    substitute,
    text_of,
    tree_of,
)
from lcgraph.expressions.program import Inputs, Program
from lcgraph.expressions.syntax import Name, variables
from lcgraph.model.arc import Arc, Stage, is_plain, via_fertilities
from lcgraph.model.edges import plain
from lcgraph.model.rates import EvaluatedGraph, Formulas, arc_values
from lcgraph.model.structure import Columns, Structure, cluster_of, warn_of_attributes
from lcgraph.support.batch import first
from lcgraph.support.errors import ModelError, unknown


class LifeCycle:
    """A life cycle: stages, arcs and parameters, validated once and then immutable.

    Parameters
    ----------
    graph
        A networkx ``DiGraph``, or a ``MultiDiGraph`` for parallel arcs. Each edge has a rate
        (``survival``, ``survival_per_step``, ``fertility``, ``clonal`` or ``rate``), and may have a
        ``duration``, a ``label`` and a ``group``.
    parameters
        Numbers, or expressions for derived parameters, by name. They add to and override the
        graph's own ``parameters``. A name may stay without a value until a number is needed.

    Raises
    ------
    ModelError
        If the graph or a parameter is wrong; the message says where.

    Examples
    --------
    >>> graph = nx.DiGraph()
    >>> graph.add_edge("adult", "adult", survival="P", fertility="s * m")
    >>> cycle = lc.LifeCycle(graph, {"P": 0.8, "s": 0.25, "m": 2})
    >>> round(lc.growth_rate(cycle), 6), round(lc.growth_rate(cycle.with_parameters(m=1)), 6)
    (1.3, 1.05)
    """

    __slots__ = ("_cache", "_graph", "_parameters")
    _cache: dict[Any, Any]
    _parameters: dict[str, Value]
    _graph: EvaluatedGraph

    def __init__(self, graph: CycleLike, parameters: Mapping[str, Any] | None = None) -> None:
        if isinstance(graph, LifeCycle):
            structure, own = structure_of(graph), graph._parameters
        else:
            structure = Structure.from_graph(graph)
            own = read_parameters(graph.graph.get("parameters"))
        self._fill(structure, apply_changes(own, read_parameters(parameters)))

    def _fill(
        self, structure: Structure, parameters: dict[str, Value], formulas: Formulas | None = None
    ) -> LifeCycle:
        inputs = {name: v for name, v in parameters.items() if not isinstance(v, Expression)}
        checked = EvaluatedGraph(structure, formulas or Formulas(structure, parameters), inputs)
        object.__setattr__(self, "_graph", checked)
        object.__setattr__(self, "_parameters", parameters)
        object.__setattr__(self, "_cache", {})
        return self

    @property
    def name(self) -> str:
        """The graph's name; empty if it has none."""
        return str(structure_of(self).graph_attributes.get("name", ""))

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The stages, in the order of the graph's nodes."""
        return structure_of(self).stages

    @property
    def arcs(self) -> tuple[Arc, ...]:
        """The arcs, in the order of the graph's edges, then survival, fertility, clonal."""
        return structure_of(self).arcs

    @property
    def parameters(self) -> Mapping[str, Value]:
        """A read-only mapping of names to numbers, or to expressions for derived parameters."""
        return MappingProxyType(self._parameters)

    def with_parameters(
        self, mapping: Mapping[str, Any] | None = None, /, **values: Any
    ) -> LifeCycle:
        """A copy with these parameters set. A number for a derived one overrides its formula.

        Parameters
        ----------
        mapping : mapping, optional
            Numbers or formulas by name. A formula may use its own name for the number or formula
            that the parameter had: ``{"s": "s * 1.1"}``.
        **values
            The same, as keywords.

        Returns
        -------
        LifeCycle

        Raises
        ------
        ModelError
            If the life cycle neither uses nor holds one of the names.

        Examples
        --------
        >>> cycle = lc.from_matrix([["s + m"]], parameters={"s": 0.5, "m": 0.25})
        >>> dict(cycle.with_parameters(s=0.6, m="m * 2").parameters)
        {'s': 0.6, 'm': 0.5}
        """
        changes = read_parameters(mapping) | read_parameters(values)
        parameters = apply_changes(self._parameters, changes, parameter_names(self))
        formulas = self._graph.formulas
        if any(
            isinstance(parameters[name], Expression) or name in formulas.derived for name in changes
        ):
            formulas = Formulas(structure_of(self), parameters)
        # A formula that is given now may bring in a name of its own.
        known = {*parameter_names(self), *formulas.used}
        for name in changes:
            if name not in known:
                raise unknown("parameter", name, parameter_names(self))
        return LifeCycle.__new__(LifeCycle)._fill(structure_of(self), parameters, formulas)

    def to_networkx(self) -> nx.MultiDiGraph:
        """A new ``MultiDiGraph`` with an edge for each arc, which declares this life cycle.

        Returns
        -------
        networkx.MultiDiGraph
            With the parameters in ``graph["parameters"]``. GraphML cannot hold that mapping, so
            use `write` for a ``.graphml`` file.

        Examples
        --------
        >>> graph = lc.from_matrix([[0.5]]).to_networkx()
        >>> _ = graph.add_edge(1, 1, rate=0.25)
        >>> lc.growth_rate(graph)
        0.75
        """
        graph = structure_of(self).to_graph()
        graph.graph["parameters"] = {name: plain(v) for name, v in self._parameters.items()}
        return graph

    def _meaning(self) -> tuple[Any, ...]:
        structure = structure_of(self)
        columns = [(column + 0).tobytes() for column in structure.columns[:-1]]
        details = {
            position: (arc.label, arc.group, arc.via, arc.max_offspring, *map(tree_of, values))
            for position, arc in structure.detailed.items()
            if not is_plain(replace(arc, _extras=None))
            for values in [(*arc_values(arc), *(via_fertilities(arc) or ()))]
        }
        clusters = [cluster_of(structure, stage) for stage in self.stages]
        looks = {
            (stage, word, attributes[word])
            for stage, attributes in structure.stage_attributes.items()
            for word in ("label", "pos")
            if word in attributes
        }
        parameters = {name: tree_of(value) for name, value in self._parameters.items()}
        return (
            self.name,
            self.stages,
            structure.newborn_age,
            parameters,
            looks,
            columns,
            details,
            clusters,
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LifeCycle):
            return NotImplemented
        return self is other or self._meaning() == other._meaning()

    def __hash__(self) -> int:
        given = frozenset(self._graph.inputs.items())
        return hash((self.name, self.stages, len(structure_of(self).sources), given))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A LifeCycle is immutable. Use with_parameters, or to_networkx.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A LifeCycle is immutable. Use with_parameters, or to_networkx.")

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_structure, (structure_of(self), self._parameters)

    def __repr__(self) -> str:
        return _as_text(structure_of(self), self._parameters)

    def _repr_html_(self) -> str:
        return _as_html(structure_of(self), self._parameters)


CycleLike: TypeAlias = LifeCycle | nx.DiGraph


def as_cycle(cycle: CycleLike) -> LifeCycle:
    return cycle if isinstance(cycle, LifeCycle) else LifeCycle(cycle)


def read_parameters(given: Any) -> dict[str, Value]:
    """Parameters under their normal spellings, each a finite number or an expression."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise ModelError(
            f"The parameters are a {type(given).__name__}. Give a mapping such as {{'P': 0.9}}."
        )
    parameters: dict[str, Value] = {}
    for key, raw in given.items():
        name, value = as_name(key), as_value(raw, f"The value of the parameter {key!r}")
        if name in parameters:
            raise ModelError(f"The parameter {name!r} is given twice (once as {key!r}). Keep one.")
        if not isinstance(value, Expression) and not math.isfinite(value):
            fault = "missing (NaN)" if math.isnan(value) else "infinite"
            raise ModelError(f"The value of the parameter {key!r} is {fault}. Give a finite one.")
        parameters[name] = value
    return parameters


def apply_changes(
    parameters: Mapping[str, Value], changes: Mapping[str, Value], known: Iterable[str] = ()
) -> dict[str, Value]:
    """The parameters after changes, in which a parameter's own name stands for what it was."""
    changed = dict(parameters)
    for name, value in changes.items():
        if isinstance(value, Expression) and name in names_in(value):
            if name in parameters:
                value = _relative_change(name, value, parameters[name])
            elif (known := list(known)) and name not in known:
                raise unknown("parameter", name, known)
            else:
                raise ModelError(
                    f"The formula {name} = {value} runs in a circle: {name!r} has no earlier value "
                    "for it to change. Give it a number first."
                )
        changed[name] = value
    return changed


def _relative_change(name: str, change: Value, before: Value) -> Value:
    after = substitute(change, lambda leaf: tree_of(before) if leaf == Name(name) else leaf)
    if isinstance(before, Expression) or any(variables(tree_of(after))):
        return after
    program = Program({})
    slot = program.compile(tree_of(after))
    if not math.isfinite(number := float(program.run({})[slot])):
        raise ModelError(
            f"The change {name} = {change} gives {number} from {text_of(before)}. "
            "Give a change whose result is a finite number."
        )
    return number


def with_structure(structure: Structure, parameters: dict[str, Value]) -> LifeCycle:
    return LifeCycle.__new__(LifeCycle)._fill(structure, parameters)


# The name by which pickles rebuild a life cycle.
_from_structure = with_structure


def first_cycle(graph: EvaluatedGraph) -> LifeCycle:
    """The life cycle of a numeric graph's first parameter set."""
    values = {name: first(value) for name, value in graph.inputs.items()}
    return with_structure(graph.structure, graph.formulas.derived | values)


def assemble(
    stages: Iterable[Stage],
    arcs: Iterable[Arc] | Columns,
    parameters: Mapping[str, Any] | None = None,
    *,
    stage_attributes: Mapping[Stage, Mapping[Any, Any]] | None = None,
    graph_attributes: Mapping[Any, Any] | None = None,
) -> LifeCycle:
    """A life cycle straight from arcs, checked as one from a graph would be."""
    warn_of_attributes(stage_attributes or {}, graph_attributes or {})
    structure = Structure(stages, arcs, stage_attributes, graph_attributes)
    return with_structure(structure, read_parameters(parameters))


def rebuild(
    cycle: LifeCycle,
    stages: Iterable[Stage],
    arcs: Iterable[Arc] | Columns,
    parameters: Mapping[str, Any] | None = None,
) -> LifeCycle:
    """Other stages and arcs under the attributes of `cycle`, and by default its parameters."""
    own = structure_of(cycle)
    structure = Structure(stages, arcs, own.stage_attributes, own.graph_attributes)
    return with_structure(
        structure, read_parameters(cycle.parameters if parameters is None else parameters)
    )


def structure_of(cycle: LifeCycle) -> Structure:
    return cycle._graph.structure


def evaluated(cycle: LifeCycle, overrides: Inputs | None = None) -> EvaluatedGraph:
    """The numeric graph, with NaN for what lacks a value.

    `overrides` gives numbers or batches for parameters (by name) and head counts (by `Count`).
    """
    own = cycle._graph
    if not overrides:
        return own
    return EvaluatedGraph(own.structure, own.formulas, {**own.inputs, **overrides})


def numeric_graph(cycle: CycleLike) -> EvaluatedGraph:
    """The numeric graph of a linear life cycle whose parameters all have values."""
    graph = as_cycle(cycle)._graph
    return graph if graph.complete else graph.require_complete()


def growing_graph(cycle: CycleLike) -> EvaluatedGraph:
    """The same, but a frequency-dependent life cycle passes too. Its graph is not `complete`."""
    graph = as_cycle(cycle)._graph
    return graph if graph.complete else graph.require_growth_rate()


def parameter_names(cycle: LifeCycle) -> list[str]:
    """Every name that the life cycle holds or uses, those that it holds first."""
    mentioned = [name for name in cycle._graph.formulas.program.variables if isinstance(name, str)]
    return list(dict.fromkeys([*cycle.parameters, *mentioned]))


_MOST_ROWS = 40
_COLUMNS = ("source", "target", "kind", "rate", "duration")


def _as_text(structure: Structure, parameters: Mapping[str, Value]) -> str:
    lines = [_heading(structure)]
    for arc in _first_arcs(structure):
        source, target, kind, rate, duration = _cells(arc)
        timing = "" if duration == "1" else f", duration {duration}"
        lines.append(f"  {source} → {target}: {kind} {rate}{timing}")
    lines += [f"  {note}" for note in _notes(structure, parameters)]
    return "\n".join(lines)


def _as_html(structure: Structure, parameters: Mapping[str, Value]) -> str:
    header = "".join(f"<th>{column}</th>" for column in _COLUMNS)
    rows = "".join(
        "<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in _cells(arc)) + "</tr>"
        for arc in _first_arcs(structure)
    )
    notes = "".join(f"<p>{escape(note)}</p>" for note in _notes(structure, parameters))
    return (
        f"<table><caption>{escape(_heading(structure))}</caption>"
        f"<thead><tr>{header}</tr></thead><tbody>{rows}</tbody></table>{notes}"
    )


def _first_arcs(structure: Structure) -> list[Arc]:
    return [structure.arc(position) for position in range(min(len(structure.sources), _MOST_ROWS))]


def _heading(structure: Structure) -> str:
    name = structure.graph_attributes.get("name")
    title = f"LifeCycle {name!r}" if name else "LifeCycle"
    stages, arcs = len(structure.stages), len(structure.sources)
    return f"{title}: {stages:,} stage{'s' * (stages != 1)}, {arcs:,} arc{'s' * (arcs != 1)}"


def _cells(arc: Arc) -> tuple[str, ...]:
    rate = text_of(arc.rate) if isinstance(arc.rate, str) else f"{arc.rate:.6g}"
    return str(arc.source), str(arc.target), arc.kind, rate, text_of(arc.duration)


def _notes(structure: Structure, parameters: Mapping[str, Value]) -> list[str]:
    notes = []
    if len(structure.sources) > _MOST_ROWS:
        notes.append(f"... and {len(structure.sources) - _MOST_ROWS:,} more arcs")
    if parameters:
        shown = [f"{name} = {text_of(value)}" for name, value in parameters.items()][:_MOST_ROWS]
        notes.append("with " + ", ".join(shown) + (", ..." if len(parameters) > _MOST_ROWS else ""))
    return notes
