"""The graph of a year from its seasons, and the one-step life cycle of a census in it."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from lcgraph.compiler.composition import (
    PLAIN_NAME,
    Naming,
    cluster_attributes,
    cluster_name,
    clusters_of,
    common_age,
    common_name,
    nested_attributes,
    placed,
    portable_attributes,
    read_parts,
)
from lcgraph.compiler.expansion import in_whole_steps, passing_stages, with_durations_frozen
from lcgraph.compiler.rewriting import (
    evaluator,
    identifier,
    unused_name,
    with_rate,
    with_via_mapped,
)
from lcgraph.expressions.expression import (
    Expression,
    Value,
    add,
    as_value,
    multiply,
    parameter,
    substitute,
)
from lcgraph.expressions.syntax import Count, Node, Number, Sum, normalise, to_text
from lcgraph.model.arc import (
    REPRODUCTION,
    SURVIVAL,
    UNKNOWN_KIND,
    UNKNOWN_VIA,
    Arc,
    Stage,
    describe,
    make_arc,
)
from lcgraph.model.labels import with_targets_in_rows
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    assemble,
    evaluated,
    parameter_names,
    structure_of,
)
from lcgraph.support.errors import ModelError, UndefinedError, listing, unknown, warn
from lcgraph.support.limits import MAX_EXPRESSION_LENGTH, ROUNDING

# A sum of more characters becomes a derived parameter before the next season multiplies it.
_LONGEST_INLINE_SUM = 80
_LONGEST_FORMULA = MAX_EXPRESSION_LENGTH // 4


def seasonal(cycles: Mapping[Any, Any], *, shared: Iterable[str] | str = ()) -> LifeCycle:
    """The graph of a year, from the life cycles of its seasons: a periodic matrix model [1]_.

    A season's arcs take one step, from the stages at its start to those at the start of the next,
    matched by name. The result has a stage such as ``"adult@winter"`` for each stage that winter's
    arcs leave or autumn's reach, a cluster for each of the k seasons, and arcs that take 1/k of a
    year. So λ is by the year, and the elasticities of each season's arcs sum to 1. It has no
    one-step matrix until `at_season` picks a census.

    A parameter that several seasons use gets each one's name as a suffix, as ``P_winter``.

    Parameters
    ----------
    cycles : mapping
        For each season, in order: a life cycle, or a DataFrame or array with rows *to* and columns
        *from*. Seasons may differ in their stages, so a table may be rectangular. Its rates are of
        unknown kind, and its stages are 1…n if it has no labels.
    shared : list of str, optional
        Parameters that stay one for all seasons. A derived one brings its inputs with it.

    Returns
    -------
    LifeCycle

    Raises
    ------
    ModelError
        If a stage is reached and then missing from the next season, an arc takes more than one
        step, or a shared parameter has two values.

    References
    ----------
    .. [1] Caswell & Trevisan (1994), Ecology 75: 1299-1303.

    Examples
    --------
    >>> summer = nx.DiGraph([("adult", "adult", {"survival": 0.9})])
    >>> summer.add_edge("adult", "young", fertility=1.5)
    >>> winter = nx.DiGraph([("adult", "adult", {"survival": 0.7})])
    >>> winter.add_edge("young", "adult", survival=0.3)
    >>> year = lc.seasonal({"summer": summer, "winter": winter})
    >>> year.stages
    ('adult@summer', 'adult@winter', 'young@winter')
    >>> round(lc.growth_rate(year), 6)
    1.08
    """
    seasons: dict[Hashable, _Season] = read_parts(cycles, "season", _read_season)
    order = list(seasons)
    following = dict(zip(order, [*order[1:], order[0]], strict=True))
    present = {
        following[name]: _stages_at_start(name, following[name], seasons) for name in seasons
    }
    parts = {name: season.cycle for name, season in seasons.items()}

    def recount(name: Hashable, count: Count) -> Node:
        if not count.stages:
            return Count((normalise(str(name)),)) if present[name] else Number(0.0)
        counted = _counted(parts[name], count)
        return _count_of(placed(stage, name) for stage in present[name] if stage in counted)

    naming = Naming(parts, shared, "season", recount)
    attributes: dict[Stage, dict[Any, Any]] = {}
    arcs: list[Arc] = []
    for name, cycle in parts.items():
        for stage in present[name]:
            own = nested_attributes(cycle, stage, name, parts)
            attributes[placed(stage, name)] = (
                own if isinstance(stage, str) else own | {PLAIN_NAME: stage}
            )
        arcs += [
            _in_year(naming.arc(name, arc), name, following[name], 1 / len(parts))
            for arc in cycle.arcs
        ]
    breeding = {n: c for n, c in parts.items() if any(a.kind in REPRODUCTION for a in c.arcs)}
    return assemble(
        attributes,
        arcs,
        naming.parameters(),
        stage_attributes=attributes,
        graph_attributes={
            "name": common_name(parts),
            "newborn_age": common_age(breeding, "season") / len(parts),
        },
    )


class _Season(NamedTuple):
    """`starts` are the stages that can hold somebody when the season begins."""

    cycle: LifeCycle
    starts: list[Stage]


def _read_season(given: Any) -> _Season:
    if isinstance(given, pd.DataFrame | np.ndarray | list):
        return season_of_table(given)
    cycle = as_cycle(given)
    evaluated(cycle).require_parameters(durations_only=True)
    number_of = evaluator(cycle)
    for arc in cycle.arcs:
        if (steps := number_of(arc.duration)) not in (0, 1):
            raise ModelError(
                f"The {describe(arc)} takes {steps:.6g} steps, but a season is one step. Declare a "
                "stage for each step on the way; for a seasonal graph, use at_season first."
            )
    passing = passing_stages(cycle)
    starts = [stage for stage in cycle.stages if stage not in passing]
    return _Season(with_durations_frozen(cycle, in_whole_steps(cycle)), starts)


def season_of_table(given: Any) -> _Season:
    """A season from a matrix with rows *to*, which may be rectangular."""
    if not isinstance(given, pd.DataFrame) and np.asarray(given, dtype=object).ndim != 2:
        raise ModelError("The table is not rectangular. Give every row a cell for each column.")
    frame = with_targets_in_rows(pd.DataFrame(given), "the table")
    unnamed = [isinstance(axis, pd.RangeIndex) and axis.start == 0 for axis in frame.axes]
    rows, columns = (
        (axis + 1 if bare else axis).tolist()
        for axis, bare in zip(frame.axes, unnamed, strict=True)
    )
    if len(rows) == len(columns) and any(unnamed):
        rows = columns = columns if unnamed[0] else rows
    for names in (rows, columns):
        if twice := [name for name in names if list(map(str, names)).count(str(name)) > 1]:
            raise ModelError(f"The stage {twice[0]!r} is listed twice. Give each its own name.")
    stages = {str(stage): stage for stage in columns}
    rows = [stages.setdefault(str(stage), stage) for stage in rows]
    arcs = [
        Arc(source, target, UNKNOWN_KIND, rate)
        for target, cells in zip(rows, frame.to_numpy().tolist(), strict=True)
        for source, cell in zip(columns, cells, strict=True)
        if (rate := as_value(cell, f"The cell from {source!r} to {target!r}")) != 0
    ]
    return _Season(assemble(stages.values(), arcs), columns)


def _stages_at_start(
    before: Hashable, name: Hashable, seasons: Mapping[Hashable, _Season]
) -> list[Stage]:
    """The stages of a season that its arcs leave or those of the season before reach."""
    cycle, starts = seasons[name]
    reached = {str(arc.target): arc.target for arc in seasons[before].cycle.arcs}
    spelt = set(map(str, starts))
    if len(spelt) < len(starts):
        raise ModelError(f"Several stages of the season {name!r} are spelt alike. Rename them.")
    if missing := [stage for text, stage in reached.items() if text not in spelt]:
        raise ModelError(
            f"The season {before!r} leads to {listing(missing)}, but {name!r} starts only with "
            f"{listing(starts, 12)}. Name the stages alike, or add what is missing to {name!r}, "
            "without arcs if all in it die."
        )
    left = {arc.source for arc in cycle.arcs}
    return [stage for stage in starts if stage in left or str(stage) in reached]


def _in_year(arc: Arc, season: Hashable, following: Hashable, duration: float) -> Arc:
    arc = with_via_mapped(with_rate(arc, arc.rate, duration), lambda s: [placed(s, following)])
    return replace(arc, source=placed(arc.source, season), target=placed(arc.target, following))


def _counted(cycle: LifeCycle, count: Count) -> set[Stage]:
    """The stages that the names in a head count stand for."""
    structure = structure_of(cycle)
    stages = {normalise(str(stage)): stage for stage in cycle.stages}
    counted = {stages[name] for name in count.stages if name in stages}
    if groups := set(count.stages) - set(stages):
        for stage in cycle.stages:
            if any(normalise(str(name)) in groups for name in clusters_of(structure, stage)):
                counted.add(stage)
    return counted


def _count_of(stages: Iterable[Stage]) -> Node:
    names = tuple(normalise(str(stage)) for stage in stages)
    return Count(names) if names else Number(0.0)


def at_season(cycle: CycleLike, season: Hashable) -> LifeCycle:
    """The one-step life cycle of a yearly census at the start of a season.

    Its matrix is the product of the seasons' matrices, from that one round the year [1]_. It has
    the plain stage names, and the same λ and parameters. Rates stay formulas: long sums in them
    become derived parameters, so their size grows only in proportion to the seasons.

    A path with a birth on it is reproduction. Its ``via`` is ``"?"``, because a yearly rate does
    not say which parents lived to breed: to follow individuals, simulate the seasons with
    ``in_turn=True``. ``newborn_age`` is the age at the census of the year's youngest.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A graph from `seasonal`, or sites of such graphs from `combine`.
    season : hashable
        The season at whose start the population is counted.

    Returns
    -------
    LifeCycle

    Raises
    ------
    ModelError
        If there is no such season, or the paths from it do not return to it after one step.
    UndefinedError
        If the rates of a later season depend on a head count.

    Warns
    -----
    UserWarning
        If a path has two births on it, so that R0 skips a generation.

    References
    ----------
    .. [1] Caswell & Trevisan (1994), Ecology 75: 1299-1303.

    Examples
    --------
    >>> summer = nx.DiGraph([("adult", "adult", {"survival": "P"})])
    >>> summer.add_edge("adult", "young", fertility="m")
    >>> winter = nx.DiGraph([("adult", "adult", {"survival": "P"})])
    >>> winter.add_edge("young", "adult", survival="s")
    >>> year = lc.seasonal({"summer": summer, "winter": winter})
    >>> [(arc.source, arc.kind, arc.rate) for arc in lc.at_season(year, "summer").arcs]
    [('adult', 'survival', 'P_summer*P_winter'), ('adult', 'fertility', 'm*s')]
    """
    cycle = as_cycle(cycle)
    structure = structure_of(cycle)
    census = _census_stages(cycle, season)
    year = _arcs_in_order(cycle, census, season)
    _refuse_later_counts(cycle, year, census, season)
    product = _Product(cycle, census)
    for start, arc in year:
        product.follow(arc, start)
    if product.second_birth is not None:
        warn(
            f"Those born after the census can breed before the next, by the "
            f"{describe(product.second_birth)}. A path with two births counts as one birth, so R0 "
            "and generation times skip a generation. Take them from the seasonal graph."
        )

    def recounted(leaf: Node) -> Node:
        if not isinstance(leaf, Count) or not leaf.stages:
            return leaf
        if normalise(str(season)) in leaf.stages:
            return Count(())
        counted = _counted(cycle, leaf)
        if counted.isdisjoint(census):
            return leaf  # In a parameter that no arc of the census needs.
        return _count_of(plain for stage, plain in census.items() if stage in counted)

    arcs = [
        replace(arc, rate=substitute(arc.rate, recounted)) if product.counts else arc
        for arc in product.arcs()
    ]
    number_of = evaluator(cycle)
    births = [t + (number_of(arc.duration) or 0) for t, arc in year if arc.kind in REPRODUCTION]
    age = structure.newborn_age + max(0.0, round(1 - max(births, default=1), 12))
    whole = assemble(
        census.values(),
        arcs,
        {name: substitute(value, recounted) for name, value in product.parameters.items()},
        stage_attributes={
            plain: portable_attributes(structure, stage)
            | cluster_attributes(_other_clusters(clusters_of(structure, stage), season))
            for stage, plain in census.items()
        },
        graph_attributes=structure.graph_attributes | {"newborn_age": age},
    )
    return with_durations_frozen(cycle, whole)


def _census_stages(cycle: LifeCycle, season: Hashable) -> dict[Stage, Stage]:
    """The stages at the start of a season, each with its plain name."""
    structure = structure_of(cycle)
    groups = {stage: clusters_of(structure, stage) for stage in cycle.stages}
    stages = [stage for stage, names in groups.items() if cluster_name(season) in names]
    stages = stages or [stage for stage, names in groups.items() if season in names]
    if not stages:
        known = {name: None for names in groups.values() for name in names if "@" not in str(name)}
        if not known:
            raise ModelError(
                f"There is no season {season!r}: the life cycle has none. Make it with seasonal."
            )
        raise unknown("season", season, known)
    plain = {}
    for stage in stages:
        name = structure.stage_attributes[stage].get(PLAIN_NAME)
        # A file gives a tuple back as a list.
        name = tuple(name) if isinstance(name, list) else name
        plain[stage] = name if placed(name, season) == stage else _without(stage, season)
    return plain


def _without(name: Hashable, season: Hashable) -> Hashable:
    """A name such as "adult@winter@north" without its season."""
    pieces = str(name).split("@")
    if len(pieces) == 1 or str(season) not in pieces:
        return name
    del pieces[-1 - pieces[::-1].index(str(season))]
    return "@".join(pieces)


def _other_clusters(names: list[Hashable], season: Hashable) -> list[Hashable]:
    others = {str(name): name for name in names if "@" not in str(name)}
    shortened = [_without(name, season) for name in names if str(name) != str(season)]
    return [others.get(str(name), name) for name in shortened]


def _arcs_in_order(
    cycle: LifeCycle, census: Mapping[Stage, Stage], season: Hashable
) -> list[tuple[float, Arc]]:
    """The arcs that lead from one census to the next, each after the time at which it starts."""
    evaluated(cycle).require_parameters(durations_only=True)
    number_of = evaluator(cycle)
    advice = "Give a graph from seasonal that has kept its stages, and one of its seasons."
    exits: dict[Stage, list[Arc]] = {stage: [] for stage in cycle.stages}
    between: nx.DiGraph[Stage] = nx.DiGraph()
    between.add_nodes_from(stage for stage in cycle.stages if stage not in census)
    for arc in cycle.arcs:
        exits[arc.source].append(arc)
        if arc.source not in census and arc.target not in census:
            between.add_edge(arc.source, arc.target)
    if not nx.is_directed_acyclic_graph(between):
        loop = listing(stage for stage, _ in nx.find_cycle(between))
        raise ModelError(f"The loop through {loop} never passes the start of {season!r}. {advice}")
    order = list(nx.topological_sort(between))
    returning = set(census)
    for stage in reversed(order):
        if any(arc.target in returning for arc in exits[stage]):
            returning.add(stage)
    times, year = dict.fromkeys(census, 0.0), []
    for stage in [*census, *order]:
        for arc in exits[stage] if stage in times else ():
            if arc.target in returning:
                end = times[stage] + (number_of(arc.duration) or 0)
                due = 1 if arc.target in census else times.setdefault(arc.target, end)
                if abs(end - due) > ROUNDING:
                    raise ModelError(
                        f"The {describe(arc)} ends {end:.6g} steps after the start of {season!r}, "
                        f"where {due:.6g} are due. {advice}"
                    )
                year.append((times[stage], arc))
    return year


def _refuse_later_counts(
    cycle: LifeCycle, year: list[tuple[float, Arc]], census: Mapping[Stage, Stage], season: Hashable
) -> None:
    formulas = evaluated(cycle).formulas
    if not formulas.counts:
        return
    later = {normalise(str(stage)) for stage in cycle.stages if stage not in census}
    for _, arc in year:
        for count in formulas.needs([arc.rate]):
            if isinstance(count, Count) and (
                arc.source not in census
                or not later.isdisjoint(count.stages)
                or (count.stages and _counted(cycle, count).isdisjoint(census))
            ):
                raise UndefinedError(
                    f"The {describe(arc)} depends on {to_text(count)} after the start of "
                    f"{season!r}, which a yearly census does not see. Pass the list of seasons to "
                    "project, or to simulate with in_turn=True; or, if only one season has head "
                    "counts, take the census at its start."
                )


@dataclass(slots=True)
class _Paths:
    """The rates of the paths of one kind into one stage, by the stage at the census."""

    numbers: dict[Stage, float] = field(default_factory=dict)
    formulas: dict[Stage, list[Value]] = field(default_factory=dict)


class _Product:
    """The product of the seasons' matrices, built up arc by arc, with paths kept apart by kind."""

    def __init__(self, cycle: LifeCycle, census: Mapping[Stage, Stage]) -> None:
        self.parameters = dict(cycle.parameters)
        self.counts = evaluated(cycle).formulas.counts
        self.second_birth: Arc | None = None
        self._census, self._taken = census, set(parameter_names(cycle))
        self._arriving: dict[Stage, dict[str, _Paths]] = defaultdict(lambda: defaultdict(_Paths))
        self._rates: dict[Stage, dict[str, dict[Stage, Value]]] = {
            stage: {SURVIVAL: {stage: 1.0}} for stage in census
        }
        # For each stage at the census, the times and the max_offspring of its chances to breed.
        self._broods: dict[Stage, set[tuple[float, int | None]]] = defaultdict(set)
        self._vias: dict[Stage, frozenset[Stage]] = {}

    def follow(self, arc: Arc, start: float) -> None:
        """Extend the paths into the arc's source, all of which must have been followed."""
        if arc.source not in self._rates:
            self._rates[arc.source] = self._totals(arc.source, shorten=True)
        constant = not isinstance(arc.rate, Expression)
        for kind, rates in self._rates[arc.source].items():
            if arc.kind in REPRODUCTION:
                self._note_birth(arc, start, kind, rates)
            paths = self._arriving[arc.target][_kind_of_path(kind, arc.kind)]
            for origin, rate in rates.items():
                if constant and not isinstance(rate, str):
                    paths.numbers[origin] = paths.numbers.get(origin, 0.0) + rate * arc.rate  # type: ignore[operator]
                else:
                    paths.formulas.setdefault(origin, []).append(multiply([rate, arc.rate]))

    def _note_birth(self, arc: Arc, start: float, kind: str, origins: Iterable[Stage]) -> None:
        if kind in REPRODUCTION and self.second_birth is None:
            self.second_birth = arc
        via = frozenset(arc.via or ())
        one_brood = self._vias.setdefault(arc.source, via) == via
        for origin in origins:
            self._broods[origin].add((round(start, 9), arc.max_offspring if one_brood else None))

    def _totals(self, stage: Stage, *, shorten: bool) -> dict[str, dict[Stage, Value]]:
        totals: dict[str, dict[Stage, Value]] = {}
        for kind, paths in self._arriving.pop(stage, {}).items():
            rates = totals[kind] = dict(paths.numbers)
            for origin, terms in paths.formulas.items():
                stem = f"{kind}_{identifier(self._census[origin])}_to_{identifier(stage)}"
                total = self._sum([*terms, rates.get(origin, 0.0)], stem)
                is_sum = isinstance(total, Expression) and isinstance(total.tree, Sum)
                if shorten and is_sum and len(str(total)) > _LONGEST_INLINE_SUM:
                    total = self._named(total, stem)
                rates[origin] = total
        return totals

    def _sum(self, terms: list[Value], stem: str) -> Value:
        """The sum, in named pieces if a file could not hold it whole."""
        piece: list[Value] = []
        length = 0
        for term in terms:
            if length > _LONGEST_FORMULA:
                piece, length = [self._named(add(piece), stem)], 0
            piece.append(term)
            length += len(str(term))
        return add(piece)

    def _named(self, formula: Value, stem: str) -> Value:
        name = unused_name(stem, self._taken)
        self.parameters[name] = formula
        return parameter(name)

    def arcs(self) -> list[Arc]:
        """The arcs from one census to the next, under the plain names."""
        arcs = []
        for stage, target in self._census.items():
            totals = self._totals(stage, shorten=False)
            for kind in (SURVIVAL, *REPRODUCTION, UNKNOWN_KIND):
                for origin, rate in totals.get(kind, {}).items():
                    via = most = None
                    if kind in REPRODUCTION:
                        # A limit on one brood is no limit on a year with several.
                        (_, most), *others = self._broods[origin]
                        via, most = UNKNOWN_VIA, None if others else most
                    source = self._census[origin]
                    arcs.append(make_arc(source, target, kind, rate, via=via, max_offspring=most))
        return arcs


def _kind_of_path(first: str, second: str) -> str:
    return next(kind for kind in (*REPRODUCTION, UNKNOWN_KIND, SURVIVAL) if kind in (first, second))
