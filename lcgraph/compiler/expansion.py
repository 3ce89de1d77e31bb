"""Expanding a life cycle so that every arc takes one step.

Long arcs are first cut into legs through waypoints. Arcs of duration 0 are then folded into the
legs that enter their sources, so that they act on arrival.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lcgraph.compiler.folding import NEEDS_NO_MATRIX, folded, spliced
from lcgraph.expressions.expression import Expression, Value, substitute
from lcgraph.expressions.syntax import Name, Node, Number
from lcgraph.model.arc import (
    SURVIVAL,
    Arc,
    Stage,
    describe,
    listed_rates,
    per_step_rate,
    step_rates,
    with_values,
)
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    assemble,
    evaluated,
    first_cycle,
    rebuild,
    structure_of,
)
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.model.structure import clusters
from lcgraph.support.batch import common
from lcgraph.support.cache import cached
from lcgraph.support.errors import LimitError, UndefinedError
from lcgraph.support.limits import MAX_EXPANDED_STAGES, ROUNDING


def expand(cycle: CycleLike) -> LifeCycle:
    """The same life cycle with every arc taking one step. Rates stay formulas.

    An arc of duration d becomes d legs through d − 1 *waypoints*, named like ``"adult in 2"`` and
    listed after the declared stages. The first leg carries the rate, the kind, ``via`` and
    ``max_offspring``; later legs are survival with rate 1, unless a list or ``survival_per_step``
    gives each its own. Arcs share a waypoint when their target and remaining legs agree. A waypoint
    has the cluster of its target.

    An arc of duration 0 is folded into the legs that enter its source, so it acts on arrival.
    Births that are folded get a ``via``. The ``count`` of a stage that is left in no time becomes
    the number who pass through it in the step.

    A parameter that sets a duration is fixed by the expansion: its number is written into the
    rates, and the result does not hold it.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph

    Returns
    -------
    LifeCycle

    Raises
    ------
    UndefinedError
        If a duration is fractional, or folding would count individuals twice or join two births.
    LimitError
        Past 1,000,000 stages.

    Examples
    --------
    >>> graph = nx.DiGraph()
    >>> graph.add_edge("young", "adult", survival="s", duration=3)
    >>> lc.expand(graph).stages
    ('young', 'adult', 'adult in 1', 'adult in 2')
    """
    cycle = as_cycle(cycle)
    return with_durations_frozen(cycle, one_step(cycle))


@cached
def one_step(cycle: LifeCycle) -> LifeCycle:
    """The expansion with all its parameters kept; the life cycle itself if it needs none."""
    whole = with_whole_durations(cycle)
    return whole if evaluated(whole).one_step else folded(with_waypoints(cycle))


@cached
def expanded_graph(graph: EvaluatedGraph) -> EvaluatedGraph:
    """The numeric graph of `one_step`, for the same parameter sets. A batch splits by duration."""
    if graph.one_step:
        return graph
    for arc in graph.formulas.duration_slots:
        common(graph.durations[arc])
    return evaluated(one_step(first_cycle(graph)), graph.inputs)


@cached
def in_whole_steps(cycle: LifeCycle) -> LifeCycle:
    """The life cycle with every duration an int of at least 1; itself if it is so already.

    Where an arc of duration 0 follows a long arc, that takes the whole expansion, whose waypoints
    come after the declared stages.
    """
    whole = with_whole_durations(cycle)
    if evaluated(whole).one_step:
        return whole
    structure = structure_of(whole)
    arriving, passing_on = structure.durations > 1, structure.durations == 0
    if np.isin(structure.targets[arriving], structure.sources[passing_on]).any():
        return one_step(cycle)
    return folded(whole)


@cached
def with_whole_durations(cycle: LifeCycle) -> LifeCycle:
    """The life cycle with every duration an int, which may be 0."""
    structure, given = structure_of(cycle), evaluated(cycle)
    if given.one_step and not given.formulas.duration_slots:
        return cycle
    given.require_parameters(durations_only=True)
    replacements = {}
    for position in np.flatnonzero(structure.durations != structure.durations.round()).tolist():
        arc, duration = structure.arc(position), float(given.durations[position])
        if abs(duration - round(duration)) > ROUNDING:
            raise _fractional(cycle, arc, duration)
        replacements[position] = [replace(arc, duration=round(duration))]
    return rebuild(cycle, cycle.stages, spliced(cycle, replacements)) if replacements else cycle


def _long_arcs(whole: LifeCycle) -> dict[int, Arc]:
    structure = structure_of(whole)
    return {at: structure.arc(at) for at in np.flatnonzero(structure.durations > 1).tolist()}


def _fractional(cycle: LifeCycle, arc: Arc, duration: float) -> UndefinedError:
    remedy = "choose a time step that divides every duration"
    if duration < 1 and clusters(structure_of(cycle)):
        remedy += ". If these are seasons, at_season(cycle, season) gives the cycle of one census"
        remedy += ", and project and simulate take the seasons' own life cycles with in_turn=True"
    return UndefinedError(
        f"The {describe(arc)} takes {duration:.10g} steps, and a fractional duration has no "
        f"one-step matrix and no head counts. {NEEDS_NO_MATRIX}; for the rest, {remedy}."
    )


@cached
def with_waypoints(cycle: LifeCycle) -> LifeCycle:
    """The life cycle with its long arcs cut into legs, so that every duration is 1 or 0."""
    whole = with_whole_durations(cycle)
    if not (long := _long_arcs(whole)):
        return whole
    if (count := fewest_stages(cycle)) > MAX_EXPANDED_STAGES:
        raise too_many_stages(count)
    waypoints = _Waypoints(len(whole.stages))
    entries = {position: waypoints.entry(arc) for position, arc in long.items()}
    ordered = waypoints.named(whole)
    structure, names = structure_of(whole), [point.name for point in ordered]
    replacements = {at: [first_leg(arc, entries[at].name)] for at, arc in long.items()}
    replacements[len(structure.sources)] = [
        Arc(point.name, to.name, SURVIVAL, rate) for point, to, rate in waypoints.legs
    ]
    inherited = {
        point.name: {word: own[word] for word in ("cluster", "subclusters") if word in own}
        for point in ordered
        if (own := structure.stage_attributes.get(point.target))
    }
    return assemble(
        [*whole.stages, *names],
        spliced(whole, replacements, names),
        whole.parameters,
        stage_attributes={**structure.stage_attributes, **inherited},
        graph_attributes=structure.graph_attributes,
    )


def first_leg(arc: Arc, waypoint: Stage) -> Arc:
    """The first step of a long arc, which ends in this waypoint."""
    leg = replace(arc, target=waypoint, duration=1, _steps=None)
    steps = step_rates(arc)
    return replace(leg, rate=steps[0], label=None) if steps else leg


def fewest_stages(cycle: LifeCycle) -> int:
    """The size of the expansion without building it, but for the waypoints that lists add."""
    longest: dict[tuple[Stage, Hashable], int] = {}
    for arc in _long_arcs(with_whole_durations(cycle)).values():
        if not listed_rates(arc):
            chain = arc.target, _meaning(_later_rate(arc))
            longest[chain] = max(longest.get(chain, 0), int(arc.duration) - 1)
    return len(cycle.stages) + sum(longest.values())


@cached
def passing_stages(cycle: LifeCycle) -> frozenset[Stage]:
    """The stages that hold nobody, since they are left only by arcs that take no time."""
    if evaluated(cycle).one_step:
        return frozenset()
    instant, sources = evaluated(cycle).durations <= ROUNDING, structure_of(cycle).sources
    passing = set(sources[instant].tolist()) - set(sources[~instant].tolist())
    return frozenset(cycle.stages[stage] for stage in passing)


def too_many_stages(count: int) -> LimitError:
    return LimitError(
        f"The expansion would have {count:,} stages or more, and the limit is "
        f"{MAX_EXPANDED_STAGES:,}. Use a longer time step. The growth rate, reproductive values, "
        "loops, sensitivities and stable_distribution(waypoints='pool') need no expansion."
    )


def duration_parameters(cycle: LifeCycle) -> list[str]:
    """The parameters that set a duration, directly or through derived ones."""
    durations = (arc.duration for arc in structure_of(cycle).detailed.values())
    return list(map(str, evaluated(cycle).formulas.needs(durations)))


def with_durations_frozen(original: LifeCycle, compiled: LifeCycle) -> LifeCycle:
    """`compiled`, with numbers for the parameters that set the durations of `original`.

    Left in, such a parameter could be changed with no effect on the number of stages.
    """
    given, names = evaluated(original), duration_parameters(original)
    if not names:
        return compiled
    frozen: dict[Node, Node] = {Name(n): Number(float(given.value_of(n))) for n in names}

    def fixed(value: Value) -> Value:
        return substitute(value, lambda leaf: frozen.get(leaf, leaf))

    parameters = {name: fixed(v) for name, v in compiled.parameters.items() if name not in names}
    return with_formulas(compiled, fixed, parameters)


def with_formulas(
    cycle: LifeCycle, change: Callable[[Value], Value], parameters: Mapping[str, Value]
) -> LifeCycle:
    """The life cycle with its arcs' formulas passed through `change`, and these parameters."""
    detailed = structure_of(cycle).detailed
    replacements = {position: [with_values(arc, change)] for position, arc in detailed.items()}
    return rebuild(cycle, cycle.stages, spliced(cycle, replacements), parameters)


@dataclass(eq=False, slots=True)
class _Point:
    """A waypoint, or with no steps left the target itself."""

    target: Stage
    steps_left: int
    name: Stage = None


class _Waypoints:
    """A tree of waypoints for each target, grown backwards from it."""

    def __init__(self, declared: int) -> None:
        self.legs: list[tuple[_Point, _Point, Value]] = []
        self._room = MAX_EXPANDED_STAGES - declared
        self._targets: dict[Stage, _Point] = {}
        self._points: dict[tuple[_Point, Hashable], _Point] = {}
        self._even_chains: dict[tuple[Stage, Hashable], list[_Point]] = {}

    def entry(self, arc: Arc) -> _Point:
        """Where the arc's first leg ends."""
        if (point := self._targets.get(arc.target)) is None:
            point = self._targets[arc.target] = _Point(arc.target, 0, arc.target)
        if listed := listed_rates(arc):
            for rate in reversed(listed[1:]):
                point = self._before(point, rate)
            return point
        rate = _later_rate(arc)
        chain = self._even_chains.setdefault((arc.target, _meaning(rate)), [point])
        while len(chain) < int(arc.duration):
            chain.append(self._before(chain[-1], rate))
        return chain[int(arc.duration) - 1]

    def _before(self, following: _Point, rate: Value) -> _Point:
        key = following, _meaning(rate)
        if key not in self._points:
            if len(self._points) >= self._room:
                raise too_many_stages(MAX_EXPANDED_STAGES + 1)
            self._points[key] = _Point(following.target, following.steps_left + 1)
            self.legs.append((self._points[key], following, rate))
        return self._points[key]

    def named(self, cycle: LifeCycle) -> list[_Point]:
        """The waypoints by target and then by steps left, each with a name of its own."""
        position = structure_of(cycle).index
        ordered = sorted(self._points.values(), key=lambda p: (position[p.target], p.steps_left))
        taken = set(map(str, cycle.stages))
        for point in ordered:
            name = f"{point.target} in {point.steps_left}"
            while name in taken:
                name += "'"
            taken.add(name)
            point.name = name
        return ordered


def _meaning(rate: Value) -> Hashable:
    return rate.tree if isinstance(rate, Expression) else rate


def _later_rate(arc: Arc) -> Value:
    rate = per_step_rate(arc)
    return 1.0 if rate is None else rate
