"""The stable distribution and the reproductive values as formulas.

Each is read from one stage, the hub. Another stage's entry is the gain from the hub to it: by
Mason's rule Σ PΔ′ / Δ over the paths P, where Δ is the determinant of the graph without the hub and
Δ′ that without the path too. Both are products over the strongly connected components, and those
that a path does not touch cancel. So the gains are built up one component after another.
"""

import graphlib
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from lcgraph.compiler.expansion import passing_stages
from lcgraph.model.arc import REPRODUCTION, UNKNOWN_KIND, Stage
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    evaluated,
    numeric_graph,
    structure_of,
)
from lcgraph.reader.characteristic import Family, LoopSet
from lcgraph.reader.loops import Budget, Route, bundles_of, find_loops
from lcgraph.reader.z_transform import product, repetition, transmissions, written_subgraph
from lcgraph.solver.graph import Subgraph
from lcgraph.solver.solution import solution
from lcgraph.support.errors import ModelError, UndefinedError, listing, warn

# A longer sum is passed on to later stages in one bracket, which all their formulas then share.
# Term by term, the reproductive values of n ages would take n³ factors to write.
_MOST_TERMS_PASSED_ON = 12
# Sympy prints brackets by recursion.
_DEEPEST_NESTING = 20


class _Path(NamedTuple):
    """A path inside a component, with the families of the loops there that it does not touch."""

    arcs: Route
    end: int
    families: list[Family]


class _Size(NamedTuple):
    """Of the paths to a stage: their number, their arcs, and the terms of their Δ′."""

    paths: int = 0
    arcs: int = 0
    terms: int = 0

    def plus(self, before: "_Size", arcs: int, terms: int = 0) -> "_Size":
        """With the paths `before` added, each made longer by so many arcs and terms."""
        return _Size(
            self.paths + before.paths,
            self.arcs + before.arcs + before.paths * arcs,
            self.terms + before.terms + before.paths * terms,
        )


class _Term(NamedTuple):
    """PΔ′, the `components` by whose Δ it is to be divided, and its `depth` of brackets."""

    numerator: sympy.Expr
    components: tuple[int, ...] = ()
    depth: int = 0


class _Gains:
    """The gains from a hub. Making one counts the terms, and raises if there are too many."""

    def __init__(self, hub: int, whole: Subgraph, budget: Budget) -> None:
        self._hub, self._size, self._bundles = hub, len(whole.stages), bundles_of(whole)
        reached = whole.reach([hub])
        sources = {
            arc: source for arc, (source, _) in zip(whole.arcs.tolist(), whole.ends, strict=True)
        }
        # A component goes by its first stage. A stage on no loop is one of its own.
        self._members: dict[int, Sequence[int]] = {}
        self._loops: dict[int, LoopSet] = {}
        for component in whole.with_stages(reached - {hub}).components if len(reached) > 1 else ():
            first = component.stages[0]
            self._members[first] = component.stages
            self._loops[first] = LoopSet(find_loops(component, budget.copy()), sources)
        self._families = {first: loops.families(budget) for first, loops in self._loops.items()}
        self._home = {stage: stage for stage in sorted(reached)}
        self._home |= {s: first for first, stages in self._members.items() for s in stages}

        self._entering: dict[int, list[tuple[int, int]]] = {stage: [] for stage in reached}
        earlier: dict[int, list[int]] = {first: [] for first in self._home.values()}
        for arc, (source, target) in zip(whole.arcs.tolist(), whole.ends, strict=True):
            if source in reached and target != hub and self._home[source] != self._home[target]:
                self._entering[target].append((source, arc))
                earlier[self._home[target]].append(self._home[source])
        self._order = list(graphlib.TopologicalSorter(earlier).static_order())[1:]
        self._paths: dict[int, list[_Path]] = {}
        self._find_paths(budget)

    def _stages_of(self, component: int) -> Sequence[int]:
        return self._members.get(component, [component])

    def _find_paths(self, budget: Budget) -> None:
        """List the paths inside each component from each stage by which it is entered."""
        sizes = dict.fromkeys(self._home, _Size()) | {self._hub: _Size(paths=1)}
        for component in self._order:
            for entry in self._stages_of(component):
                self._paths[entry], arriving = [], _Size()
                for source, _ in self._entering[entry]:
                    arriving = arriving.plus(sizes[source], arcs=1)
                for path in self._paths_inside(entry, budget) if arriving.paths else ():
                    added = _Size().plus(arriving, len(path.arcs), len(path.families))
                    budget.spend(added.paths + added.terms, added.arcs)
                    sizes[path.end] = sizes[path.end].plus(added, arcs=0)
                    self._paths[entry].append(path)

    def _paths_inside(self, entry: int, budget: Budget) -> Iterator[_Path]:
        component = self._home[entry]
        loops = self._loops.get(component)
        pending: list[tuple[Route, int, frozenset[int]]] = [((), entry, frozenset())]
        while pending:
            arcs, end, before = pending.pop()
            visited = before | {end}
            yield _Path(arcs, end, loops.families(budget.copy(), visited) if loops else [])
            for target, parallel in self._bundles[end].items():
                if self._home[target] == component and target not in visited:
                    pending += [((*arcs, arc), target, visited) for arc in parallel]

    def formulas(self, transmissions: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        """The gain by stage: 1 at the hub, and 0 where it never leads."""
        inverse_determinants = {
            first: repetition(sympy.Add(*loops.terms(self._families[first], transmissions, sign=1)))
            for first, loops in self._loops.items()
        }
        gains = [sympy.S.Zero] * self._size
        gains[self._hub] = sympy.S.One
        terms: dict[int, list[_Term]] = {stage: [] for stage in self._home}
        terms[self._hub].append(_Term(sympy.S.One))
        for component in self._order:
            loops = self._loops.get(component)
            for entry in self._stages_of(component):
                for path in self._paths[entry]:
                    factors = [transmissions[arc] for arc in path.arcs]
                    if loops:
                        factors.append(sympy.Add(1, *loops.terms(path.families, transmissions, -1)))
                    terms[path.end] += [
                        _Term(
                            product([term.numerator, transmissions[arc], *factors]),
                            (*term.components, component) if loops else term.components,
                            term.depth,
                        )
                        for source, arc in self._entering[entry]
                        for term in terms[source]
                    ]
            for stage in self._stages_of(component):
                gains[stage] = _summed(terms[stage], inverse_determinants)
                depth = max(term.depth for term in terms[stage])
                if len(terms[stage]) > _MOST_TERMS_PASSED_ON and depth < _DEEPEST_NESTING:
                    terms[stage] = [_Term(gains[stage], depth=depth + 1)]
        return gains


def _summed(terms: list[_Term], inverse_determinants: dict[int, sympy.Expr]) -> sympy.Expr:
    """The sum of the terms, with those that have the same divisors in one bracket."""
    numerators: dict[tuple[int, ...], list[sympy.Expr]] = {}
    for term in terms:
        numerators.setdefault(term.components, []).append(term.numerator)
    return sympy.Add(
        *[
            product([sympy.Add(*alike), *map(inverse_determinants.__getitem__, components)])
            for components, alike in numerators.items()
        ]
    )


# Below this, a denominator such as λ − P would lose too many digits when numbers are put in.
_SMALL_PIVOT = 1e-4
_MOST_COMPONENTS_NAMED = 4


def stable_distribution_formula(cycle: CycleLike) -> dict[Stage, sympy.Expr]:
    """The stable distribution w, the right eigenvector, as formulas in `LAMBDA`.

    The first stage with any share has 1. Another's entry is the summed transmission of the paths to
    it from that stage, each divided by 1 − s for a self-loop s on its way [1]_; longer loops enter
    by Mason's rule. At λ it is ``stable_distribution(cycle, waypoints="drop")`` but for the scale.
    Where there are no head counts, as with fractional durations, it is the arrivals in each stage.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        Its parameters stay symbols. Values serve only to tell which strongly connected component
        sets λ. Without them that is taken to be the one that breeds, with a warning.

    Returns
    -------
    dict
        A sympy expression for each declared stage.

    Raises
    ------
    ModelError
        If values are missing and several components breed, or none does.
    UndefinedError
        Without loops, or if components tie for λ.
    LimitError
        Past 100,000 terms over all stages.

    References
    ----------
    .. [1] McDonald & Caswell (1993), Matrix methods for avian demography, Current Ornithology 10.

    Examples
    --------
    >>> leslie = lc.from_matrix([[0, "F2", "F3"], ["P1", 0, 0], [0, "P2", 0]])
    >>> lc.stable_distribution_formula(leslie)
    {1: 1, 2: P1/λ, 3: P1*P2/λ**2}
    """
    cycle = as_cycle(cycle)
    budget = _budget("the stable distribution", "stable_distribution")
    return _read(cycle, budget, backwards=False, empty=passing_stages(cycle))


def reproductive_value_formula(cycle: CycleLike) -> dict[Stage, sympy.Expr]:
    """Reproductive values v, the left eigenvector, as formulas in `LAMBDA`.

    This is `stable_distribution_formula` on the transposed graph. The first stage with any value
    has 1, and another's entry sums the paths from it to that stage, so each term is one way of
    contributing to the future [1]_. At λ it is `reproductive_value`. An entry of more than 12 terms
    stands in brackets in the entries that build on it.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        As for `stable_distribution_formula`. Head counts stay symbols, and are held fixed.

    Returns
    -------
    dict
        A sympy expression for each declared stage.

    Raises
    ------
    ModelError
        If values are missing and several components breed, or none does.
    UndefinedError
        Without loops, or if components tie for λ.
    LimitError
        Past 100,000 terms over all stages.

    References
    ----------
    .. [1] McDonald & Caswell (1993), Matrix methods for avian demography, Current Ornithology 10.

    Examples
    --------
    >>> leslie = lc.from_matrix([[0, "F2", "F3"], ["P1", 0, 0], [0, "P2", 0]])
    >>> lc.reproductive_value_formula(leslie)
    {1: 1, 2: F2/λ + F3*P2/λ**2, 3: F3/λ}
    """
    if evaluated(cycle := as_cycle(cycle)).is_frequency_dependent():
        raise UndefinedError(
            "Under frequency dependence, an individual also changes the rates of the others, which "
            "no path shows. Use reproductive_value for the numbers."
        )
    budget = _budget("reproductive values", "reproductive_value")
    return _read(as_cycle(cycle), budget, backwards=True, empty=())


def _budget(vector: str, function: str) -> Budget:
    way_round = f"Use fewer stages or arcs (see merge_stages); {function} gives the numbers."
    return Budget(f"The formula for {vector}", "terms", way_round)


def _read(
    cycle: LifeCycle, budget: Budget, *, backwards: bool, empty: Collection[Stage]
) -> dict[Stage, sympy.Expr]:
    """The vector that flows along the arcs or against them, with 0 for the `empty` stages."""
    written = written_subgraph(cycle)
    if known := evaluated(cycle).complete:
        flowing, dominant = numeric_graph(cycle).positive, solution(numeric_graph(cycle)).dominant
    else:
        flowing, dominant = written, _presumed_dominant(cycle, written.components)
    reached = flowing.reach(dominant.stages, backwards=backwards)
    unit = min(stage for stage in reached if cycle.stages[stage] not in empty)
    hub = unit if unit in dominant.stages else dominant.stages[0]
    if known:
        hub = _well_conditioned_hub(cycle, hub)
    if backwards:
        written = written.reversed()
    gains = _Gains(hub, written, budget).formulas(transmissions(cycle))
    if hub != unit:
        gains = [product([gain, 1 / gains[unit]]) for gain in gains]
        gains[unit] = sympy.S.One
    by_stage = zip(cycle.stages, gains, strict=True)
    return {stage: sympy.S.Zero if stage in empty else gain for stage, gain in by_stage}


def _well_conditioned_hub(cycle: LifeCycle, wanted: int) -> int:
    """The stage to read from: the one `wanted`, unless λ is all but set without it."""
    found = solution(numeric_graph(cycle))
    stages, safe = found.dominant.stages, found.vectors.hub
    with np.errstate(all="ignore"):
        rest = found.dominant.eliminate(found.transmissions, stages.index(wanted))
    return wanted if rest.least_pivot() >= _SMALL_PIVOT else stages[safe]


def _presumed_dominant(cycle: LifeCycle, components: list[Subgraph]) -> Subgraph:
    if not components:
        raise UndefinedError(
            "The life cycle has no loop, so any population dies out (λ = 0) and has no stable "
            "distribution or reproductive values. Check for a missing arc."
        )
    if len(components) == 1:
        return components[0]
    breeding = [component for component in components if _breeds(cycle, component)]
    if len(breeding) != 1:
        named = [_names(cycle, component) for component in components[:_MOST_COMPONENTS_NAMED]]
        named += ["and more"] * (len(components) > len(named))
        raise ModelError(
            f"The formula depends on which of {len(components)} parts of the life cycle sets λ "
            f"({'; '.join(named)}), and only numbers can tell. Give every parameter a value, "
            "however rough: they stay symbols in the formula."
        )
    warn(
        f"The formula holds if the part that breeds ({_names(cycle, breeding[0])}) sets λ, and not "
        "a loop outside it. Give every parameter a value to have that checked."
    )
    return breeding[0]


def _breeds(cycle: LifeCycle, component: Subgraph) -> bool:
    """Whether it holds reproduction, or arcs of unknown kind that are more than staying."""
    kinds = (*REPRODUCTION, UNKNOWN_KIND) if len(component.arcs) > 1 else REPRODUCTION
    return bool(structure_of(cycle).of_kind(*kinds)[component.arcs].any())


def _names(cycle: LifeCycle, component: Subgraph) -> str:
    return listing(cycle.stages[stage] for stage in component.stages)
