"""One life cycle from several: sites joined by moves, and the names that sites and seasons get."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

from lcgraph.compiler.alignment import read_each
from lcgraph.compiler.expansion import in_whole_steps, passing_stages, with_durations_frozen
from lcgraph.compiler.individuals import sharing_survival
from lcgraph.compiler.rewriting import can_list, evaluator, identifier, scaled, with_via_mapped
from lcgraph.expressions.expression import (
    Expression,
    Value,
    add,
    as_name,
    as_value,
    multiply,
    parameter,
    substitute,
    subtract,
    text_of,
    tree_of,
)
from lcgraph.expressions.syntax import Count, Name, Node, normalise
from lcgraph.model.arc import (
    REPRODUCTION,
    SURVIVAL,
    Arc,
    Stage,
    extra_attributes,
    per_step_rate,
    via_fertilities,
    with_values,
    with_via,
)
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    assemble,
    evaluated,
    parameter_names,
    structure_of,
)
from lcgraph.model.structure import Structure, cluster_of, stages_named
from lcgraph.support.errors import ModelError, listing, one_or_more, unknown
from lcgraph.support.limits import CANCELLATION_NOISE, ROUNDING

# Stage attributes: further cluster names that stand for a stage, and its name if that is no text.
SUBCLUSTERS = "subclusters"
PLAIN_NAME = "plain_name"

# For each stage of one site, the share that leaves for each other site.
_Departures = dict[Stage, dict[Hashable, Value]]


def combine(
    cycles: Mapping[Any, CycleLike],
    moves: Mapping[tuple[Any, Any], Any] | None = None,
    *,
    transit_survival: float | str = 1,
    shared: Iterable[str] | str = (),
) -> LifeCycle:
    """One life cycle for several sites, with individuals moving between them.

    Stages are named like ``"adult@north"`` and listed site by site, and each site is a cluster.
    In a step, individuals first survive and breed at their site's rates, and then move: the matrix
    is dispersal times demography [1]_. An arc of several steps moves once, and keeps
    the rates of the site that it left. Each site's head counts are its own.

    A parameter that several sites use gets each one's name as a suffix, as ``P_north``.

    Parameters
    ----------
    cycles : mapping
        A life cycle for each site. Sites may differ in their stages.
    moves : mapping, optional
        ``{(origin, destination): share}`` sends on that share of all who arrive in a stage,
        newborns too; ``{stage or cluster: share}`` in place of the share sends only those who
        arrive in these. The rest stay. A share is a number or a formula. In a formula, a site's
        parameter or stage means that of the origin, ``count(south)`` is the head count of a site,
        and a new name is a parameter without a value.
    transit_survival : float or str, default 1
        The chance of surviving a move. Where reproduction has a ``via``, the young are those of
        the parents who arrive.
    shared : list of str, optional
        Parameters that stay one for all sites. A derived one brings its inputs with it.

    Returns
    -------
    LifeCycle

    Raises
    ------
    ModelError
        If a site, stage or parameter is unknown, the shares that leave a stage sum above 1, a
        destination lacks a stage that moves there, a shared parameter has two values, or the
        sites differ in ``newborn_age``.

    References
    ----------
    .. [1] Hunter & Caswell (2005), Ecological Modelling, doi:10.1016/j.ecolmodel.2005.05.002.

    Examples
    --------
    >>> north = lc.from_matrix("[0 F; .5 .8]", stages=["young", "adult"], parameters={"F": 0.6})
    >>> sites = {"north": north, "south": north.with_parameters(F=0.2)}
    >>> moves = {("north", "south"): {"young": "d"}, ("south", "north"): {"young": "d"}}
    >>> bird = lc.combine(sites, moves).with_parameters(d=0.25)
    >>> bird.stages
    ('young@north', 'adult@north', 'young@south', 'adult@south')
    >>> dict(bird.parameters)
    {'F_north': 0.6, 'F_south': 0.2, 'd': 0.25}
    >>> round(lc.growth_rate(bird), 4)
    1.0298
    """
    sites = read_parts(cycles, "site", as_cycle)
    departures = _read_moves({} if moves is None else moves, sites)
    if moves:
        sites = {site: _with_instant_births_folded(cycle) for site, cycle in sites.items()}
    transit = as_value(transit_survival, "transit_survival")
    in_moves = {
        site: [value for leaving in own.values() for value in (transit, *leaving.values())]
        for site, own in departures.items()
    }
    naming = Naming(sites, shared, "site", _count_at_site, in_moves)
    parameters = naming.parameters()
    number_of = evaluator(assemble(["site"], [], parameters))
    attributes: dict[Stage, dict[Any, Any]] = {}
    arcs: list[Arc] = []
    for site, cycle in sites.items():
        for stage in cycle.stages:
            attributes[placed(stage, site)] = nested_attributes(cycle, stage, site, sites)
        arrivals = {
            stage: _arrivals(site, stage, leaving, transit, naming, number_of)
            for stage, leaving in departures[site].items()
        }
        for arc in _dispersed(cycle, site, arrivals, naming):
            arcs.append(arc)
            if arc.duration == 0 and arc.source not in attributes:
                attributes[arc.source] = {"cluster": cluster_name(site)}
    return assemble(
        attributes,
        arcs,
        parameters,
        stage_attributes=attributes,
        graph_attributes={"name": common_name(sites), "newborn_age": common_age(sites, "site")},
    )


def _count_at_site(site: Hashable, count: Count) -> Node:
    names = [placed(name, site) for name in count.stages] or [str(site)]
    return Count(tuple(map(normalise, names)))


def _with_instant_births_folded(cycle: LifeCycle) -> LifeCycle:
    """Births that take no time must come before the move, as they do in the site's matrix."""
    number_of, passing = evaluator(cycle), passing_stages(cycle)
    if all(number_of(arc.duration) != 0 or arc.source in passing for arc in cycle.arcs):
        return cycle
    return with_durations_frozen(cycle, in_whole_steps(cycle))


def _read_moves(moves: object, sites: Mapping[Hashable, LifeCycle]) -> dict[Hashable, _Departures]:
    if not isinstance(moves, Mapping):
        raise ModelError(
            f"moves is a {type(moves).__name__}. Give a mapping such as "
            "{('north', 'south'): 0.1}."
        )
    departures: dict[Hashable, _Departures] = {site: {} for site in sites}
    for pair, given in moves.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise ModelError(f"moves has the key {pair!r}. Give a pair, (origin, destination).")
        for site in pair:
            if site not in sites:
                raise unknown("site", site, sites)
        origin, destination = pair
        move = f"move from {origin!r} to {destination!r}"
        if origin == destination:
            raise ModelError(f"The {move} goes nowhere. Leave it out: those who do not move stay.")
        held = {str(stage) for stage in _occupied(sites[destination])}
        for stage, share in _shares(given, sites[origin], move).items():
            if share != 0 and str(stage) not in held:
                raise ModelError(
                    f"The {move} takes those in {stage!r}, but nobody at {destination!r} can stay "
                    "in such a stage. Add it there, or list those that move, as {stage: share}."
                )
            departures[origin].setdefault(stage, {})[destination] = share
    return departures


def _occupied(cycle: LifeCycle) -> list[Stage]:
    passing = passing_stages(cycle)
    return [stage for stage in cycle.stages if stage not in passing]


def _shares(given: Any, origin: LifeCycle, move: str) -> dict[Stage, Value]:
    """The share that takes a move, by stage. Nobody moves from a stage that is left at once."""
    occupied = _occupied(origin)
    if not hasattr(given, "items"):
        share = as_value(given, f"The share of the {move}")
        entered = {arc.target for arc in origin.arcs}
        return {stage: share for stage in occupied if stage in entered}
    shares: dict[Stage, Value] = {}
    for name, raw in given.items():
        try:
            named = stages_named(structure_of(origin), [name])
        except ModelError as error:
            raise ModelError(f"The {move} names a stage that its origin lacks. {error}") from None
        if not (stages := [stage for stage in named if stage in occupied]):
            raise ModelError(
                f"The {move} names {name!r}, which is left at once. Name a stage that it leads to."
            )
        for stage in stages:
            if stage in shares:
                raise ModelError(f"The {move} has two shares for {stage!r}. Give it one.")
            shares[stage] = as_value(raw, f"The share of {name!r} in the {move}")
    return shares


def _arrivals(
    origin: Hashable,
    stage: Stage,
    leaving: Mapping[Hashable, Value],
    transit: Value,
    naming: "Naming",
    number_of: Callable[[Value], float | None],
) -> dict[Hashable, Value]:
    """One column of the dispersal matrix: where those who arrive in a stage end the step alive."""
    transit = naming.in_move(origin, transit)
    if (chance := number_of(transit)) is not None and not 0 <= chance <= 1:
        raise ModelError(f"transit_survival is {chance:.6g}. Give a chance from 0 to 1.")
    shares = {site: naming.in_move(origin, share) for site, share in leaving.items()}
    known = {site: n for site, share in shares.items() if (n := number_of(share)) is not None}
    for site, number in known.items():
        if not number >= 0:
            raise ModelError(
                f"The share of {stage!r} that moves from {origin!r} to {site!r} is {number:.6g}. "
                "Give a share from 0 to 1."
            )
    if (total := sum(known.values())) > 1 + ROUNDING:
        raise ModelError(
            f"The shares of {stage!r} that move from {origin!r} to {listing(known)} sum to "
            f"{total:.10g}. Give shares that sum to 1 at most."
        )
    staying = subtract(1.0, add(shares.values()))
    if not isinstance(staying, Expression) and staying < CANCELLATION_NOISE:
        staying = 0.0
    moving = {site: multiply([share, transit]) for site, share in shares.items() if share != 0}
    return moving if staying == 0 else {origin: staying} | moving


def _dispersed(
    cycle: LifeCycle,
    site: Hashable,
    arrivals: Mapping[Stage, Mapping[Hashable, Value]],
    naming: "Naming",
) -> Iterator[Arc]:
    """The site's arcs, each split over the sites at which those on it end up."""

    def columns(stage: Stage) -> Mapping[Hashable, Value]:
        return arrivals.get(stage, {site: 1.0})

    junctions: dict[Stage, Stage] = {}
    independent = _births_that_only_share_a_move(cycle, arrivals)
    for position, declared in enumerate(cycle.arcs):
        arc = with_via_mapped(
            naming.arc(site, declared), lambda stage: [placed(stage, to) for to in columns(stage)]
        )
        if position in independent:
            arc = with_via(arc, [])
        arc, shares = replace(arc, source=placed(arc.source, site)), columns(arc.target)
        if per_step_rate(arc) is not None and not can_list(arc) and shares != {site: 1.0}:
            # Such an arc has no first step to hold a share, so an arc of no time splits it.
            junctions[arc.target] = placed(f"{arc.target} (moving)", site)
            yield replace(arc, target=junctions[arc.target])
            continue
        for destination, share in shares.items():
            label = arc.label if share == 1 else None
            yield replace(scaled(arc, share), target=placed(arc.target, destination), label=label)
    for stage, junction in junctions.items():
        for destination, share in columns(stage).items():
            yield Arc(junction, placed(stage, destination), SURVIVAL, share, 0)


def _births_that_only_share_a_move(
    cycle: LifeCycle, arrivals: Mapping[Stage, Mapping[Hashable, Value]]
) -> set[int]:
    """The arcs whose `via` would seem to be missing, once a share's formula is in survival too."""
    varying = {
        stage
        for stage, shares in arrivals.items()
        if any(isinstance(share, Expression) for share in shares.values())
    }
    parents = {arc.source for arc in cycle.arcs if arc.kind == SURVIVAL and arc.target in varying}
    if not parents or structure_of(cycle).newborn_age:
        return set()
    doubtful = [arc for arc, _, _ in sharing_survival(cycle)]
    return {
        position
        for position, arc in enumerate(cycle.arcs)
        if arc.kind in REPRODUCTION
        and arc.source in parents
        and arc.target in varying
        and arc.via is None
        and "via" not in extra_attributes(arc)
        and arc not in doubtful
    }


def read_parts(given: object, what: str, read: Callable[[Any], Any]) -> dict[Hashable, Any]:
    """The sites or seasons by name, each passed through `read`. `what` is "site" or "season"."""
    if not isinstance(given, Mapping) or not given:
        found = "empty" if isinstance(given, Mapping) else f"a {type(given).__name__}"
        raise ModelError(f"cycles is {found}. Give a mapping from each {what} to its life cycle.")
    spellings = Counter(normalise(str(name)) for name in given)
    for name in given:
        if name is None or "@" in str(name) or spellings[normalise(str(name))] > 1:
            raise ModelError(f"{name!r} cannot name a {what}. Give each its own name, without @.")
    return dict(zip(given, read_each(given, read, what).values(), strict=True))


def placed(name: Hashable, part: Hashable) -> str:
    """The name of a stage or cluster at a site or in a season."""
    return f"{name}@{part}"


def cluster_name(part: Hashable) -> Hashable:
    """A site or season as a cluster that any file can hold."""
    return int(part) if isinstance(part, Integral) else str(part)


def clusters_of(structure: Structure, stage: Stage) -> list[Hashable]:
    """Every cluster name that stands for a stage, its own cluster first."""
    inner = structure.stage_attributes.get(stage, {}).get(SUBCLUSTERS)
    names = [cluster_of(structure, stage), *(inner if isinstance(inner, list) else ())]
    return [name for name in names if name is not None and isinstance(name, Hashable)]


def cluster_attributes(names: Iterable[Hashable]) -> dict[Any, Any]:
    """The stage attributes for which `clusters_of` gives these names."""
    names = list(dict.fromkeys(names))
    attributes: dict[Any, Any] = {"cluster": names[0]} if names else {}
    return attributes | {SUBCLUSTERS: names[1:]} if names[1:] else attributes


def portable_attributes(structure: Structure, stage: Stage) -> dict[Any, Any]:
    """The attributes of a stage that do not depend on its place among the others."""
    own = structure.stage_attributes.get(stage, {})
    placing = ("pos", "cluster", SUBCLUSTERS, PLAIN_NAME)
    return {word: value for word, value in own.items() if word not in placing}


def nested_attributes(
    cycle: LifeCycle, stage: Stage, part: Hashable, parts: Iterable[Hashable]
) -> dict[Any, Any]:
    """The attributes of a stage at a site or in a season. Its own clusters lie within that."""
    structure = structure_of(cycle)
    inner = clusters_of(structure, stage)
    outer = set(map(str, parts)) if inner else set()
    names = [name for name in inner if str(name) not in outer]
    names += [placed(name, part) for name in inner]
    return portable_attributes(structure, stage) | cluster_attributes([cluster_name(part), *names])


def common_name(parts: Mapping[Hashable, LifeCycle]) -> str:
    names = {cycle.name for cycle in parts.values()}
    return names.pop() if len(names) == 1 else ""


def common_age(parts: Mapping[Hashable, LifeCycle], what: str) -> float:
    ages = {structure_of(cycle).newborn_age: part for part, cycle in reversed(list(parts.items()))}
    if len(ages) > 1:
        found = " and ".join(f"{age:g} in {part!r}" for age, part in ages.items())
        raise ModelError(
            f"The {what}s are counted at different times after breeding: newborn_age is {found}. "
            "Declare them at one census, with the same newborn_age."
        )
    return next(iter(ages), 0)


class Naming:
    """The names that the parameters and head counts of each site or season get in the whole.

    Parameters
    ----------
    parts : mapping
        The life cycle of each site or season.
    shared : list of str
        The user's argument.
    what : str
        "site" or "season", for messages.
    recount : callable
        Gives the head count in the whole for a part and a head count in its formulas.
    in_moves : mapping, optional
        The formulas, other than its arcs', that are read with a part's parameters.
    """

    def __init__(
        self,
        parts: Mapping[Hashable, LifeCycle],
        shared: Any,
        what: str,
        recount: Callable[[Hashable, Count], Node],
        in_moves: Mapping[Hashable, list[Value]] | None = None,
    ) -> None:
        self._parts, self._what, self._recount = parts, what, recount
        own = _own_parameters(parts, in_moves or {})
        self._users = Counter(name for names in own.values() for name in names)
        self._shared = self._with_inputs(shared)
        self._names = {
            part: {name: self._name_in_whole(name, part) for name in names}
            for part, names in own.items()
        }
        self._origins: dict[str, tuple[str, Hashable]] = {}
        for part, names in self._names.items():
            for name, new in names.items():
                other = self._origins.setdefault(new, (name, part))
                if other != (name, part) and not (other[0] == name and name in self._shared):
                    raise ModelError(
                        f"The parameter {name!r} of the {what} {part!r} and {other[0]!r} of "
                        f"{other[1]!r} would both be named {new!r}. Rename one of them."
                    )

    def _name_in_whole(self, name: str, part: Hashable) -> str:
        alone = self._users[name] == 1 or name in self._shared
        return name if alone else f"{name}_{identifier(part)}"

    def _with_inputs(self, shared: Any) -> set[str]:
        given = [shared] if isinstance(shared, str) or not isinstance(shared, Iterable) else shared
        names = one_or_more(list(map(as_name, given)), self._users, "parameter")
        found = set(names)
        for part, cycle in self._parts.items():
            for name in names:
                for needed in evaluated(cycle).formulas.needs([parameter(name)]):
                    if isinstance(needed, Count):
                        raise ModelError(
                            f"The shared parameter {name!r} depends on a head count in the "
                            f"{self._what} {part!r}, and each {self._what} has its own. Share the "
                            "other parameters in its formula instead."
                        )
                    found.add(needed)
        return found

    def value(self, part: Hashable, value: Value) -> Value:
        """A number or formula of one part, as it reads in the whole."""
        names = self._names[part]

        def renamed(leaf: Node) -> Node:
            if isinstance(leaf, Name):
                return Name(names.get(leaf.name, leaf.name))
            return self._recount(part, leaf) if isinstance(leaf, Count) else leaf

        return substitute(value, renamed)

    def arc(self, part: Hashable, arc: Arc) -> Arc:
        return with_values(arc, lambda value: self.value(part, value))

    def in_move(self, origin: Hashable, value: Value) -> Value:
        """A formula in `moves`, in which the origin's own names come before those of the whole."""
        names, cycle = self._names[origin], self._parts[origin]

        def renamed(leaf: Node) -> Node:
            if isinstance(leaf, Count) and leaf.stages:
                own = {normalise(str(name)) for name in cycle.stages}
                for stage in cycle.stages:
                    inner = clusters_of(structure_of(cycle), stage)
                    own |= {normalise(str(name)) for name in inner if name not in self._parts}
                counted = [placed(name, origin) if name in own else name for name in leaf.stages]
                return Count(tuple(map(normalise, counted)))
            if isinstance(leaf, Name) and leaf.name in self._users:
                if leaf.name not in names and leaf.name not in self._origins:
                    raise ModelError(
                        f"A move from {origin!r} uses the parameter {leaf.name!r}, which other "
                        "sites have each for themselves. Add a site's name to it, or share it."
                    )
                return Name(names.get(leaf.name, leaf.name))
            return self._recount(origin, leaf) if isinstance(leaf, Count) else leaf

        return substitute(value, renamed)

    def parameters(self) -> dict[str, Value]:
        """The parameters of the whole."""
        whole: dict[str, Value] = {}
        holders: dict[str, Hashable] = {}
        for part, cycle in self._parts.items():
            for name, given in cycle.parameters.items():
                if name not in self._names[part] and name not in self._shared:
                    continue
                new, value = self._names[part].get(name, name), self.value(part, given)
                first = holders.setdefault(new, part)
                if tree_of(whole.setdefault(new, value)) != tree_of(value):
                    raise ModelError(
                        f"The shared parameter {name!r} is {text_of(whole[new])} in the "
                        f"{self._what} {first!r}, but {text_of(value)} in {part!r}. Give it one "
                        "value, or share neither it nor a parameter that is derived from it."
                    )
        return whole


def _own_parameters(
    parts: Mapping[Hashable, LifeCycle], in_moves: Mapping[Hashable, list[Value]]
) -> dict[Hashable, list[str]]:
    """The parameters that each part's arcs or moves use, and those that no part's arcs use.

    Seasons often hold one table of parameters, of which each uses a few. The spare copies go.
    """
    used = {}
    for part, cycle in parts.items():
        formulas = evaluated(cycle).formulas
        weights = [weight for arc in cycle.arcs for weight in via_fertilities(arc) or ()]
        used[part] = {*formulas.used, *formulas.needs(weights)}
    anywhere = set().union(*used.values())
    own = {}
    for part, cycle in parts.items():
        spare = [parameter(name) for name in cycle.parameters if name not in anywhere]
        asked = [*spare, *in_moves.get(part, ())]
        kept = used[part].union(evaluated(cycle).formulas.needs(asked))
        own[part] = [name for name in parameter_names(cycle) if name in kept]
    return own
