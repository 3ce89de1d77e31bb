"""The growth of a frequency-dependent life cycle, such as one with a mating function.

Its rates depend on head counts only through their proportions, so the step f has f(cn) = c·f(n),
and the population settles on a structure w with f(w) = λw. With v the left eigenvector of f's
Jacobian at w, dλ/dθ = v·(∂f/∂θ) / v·w (Caswell 2001, section 17.4; Caswell & Weeks 1986).
In the graph of k seasons, f is one season's step for all of them at once, and its root is λ^(1/k).
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from lcgraph.compiler.expansion import expanded_graph
from lcgraph.expressions.expression import Value, multiply, parameter
from lcgraph.expressions.program import Inputs, Variable
from lcgraph.model.arc import Arc, legs, step_rates
from lcgraph.model.life_cycle import (
    LifeCycle,
    evaluated,
    first_cycle,
    parameter_names,
    rebuild,
)
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.solver.graph import solve_linear, summing
from lcgraph.support.batch import Batch, Floats, Indices, Mask, common
from lcgraph.support.cache import cached
from lcgraph.support.errors import LimitError, UndefinedError
from lcgraph.support.limits import MAX_DENSE_STAGES, ROUNDING, TIE

# The starts are random counts with these spreads of their logarithms, and the inverse of each.
_SPREADS = (0.5, 2.0, 6.0)
_STARTS = 2 * len(_SPREADS)
_FIRST_STEPS, _ROUNDS, _NEWTON_STEPS = 25, 9, 16
_SETTLED, _SAME_STRUCTURE, _NEUTRAL = 1e-14, 1e-7, 1e-9
# A mating function is 0/0 without mates, so shares are kept above 0, and these count as 0.
_LEAST_SHARE, _NEGLIGIBLE = 1e-100, 1e-16
_LEAST_SHRINKING = 1e-3
_NEAR, _CLOSING_IN = 1e-4, 0.99
_NUDGE, _CORNER = 1e-9, 1e-5


@cached
def stable_structure(graph: EvaluatedGraph) -> "StableStructure":
    return StableStructure(graph)


class StableStructure:
    """λ and its vectors for a frequency-dependent life cycle, or for a batch of them.

    Attributes
    ----------
    root
        λ.
    graph
        The numeric graph of the expansion, at the stable structure.
    """

    def __init__(self, declared: EvaluatedGraph) -> None:
        self._timing = declared.formulas.needs(
            a.duration for a in declared.structure.detailed.values()
        )
        self._declared, seasons = declared, _season_of_each_stage(declared)
        expanded = expanded_graph(declared) if seasons is None else _by_the_season(declared)
        if (size := len(expanded.shape.stages)) > MAX_DENSE_STAGES:
            raise LimitError(
                f"A frequency-dependent life cycle needs a dense Jacobian, here of {size:,} "
                f"stages, and the limit is {MAX_DENSE_STAGES:,}. Use fewer, or project it."
            )
        batch = [value for value in expanded.inputs.values() if isinstance(value, np.ndarray)]
        self._sets, self._lone = len(batch[0]) if batch else 1, not batch
        self._step = step = _Step(expanded, expanded.inputs, seasons)
        step.graph_at(self._result(np.ones((size, self._sets))))  # Raises if a rate is invalid.
        with np.errstate(all="ignore"):
            self._shares, self._roots = np.ones((size, self._sets)), np.zeros(self._sets)
            self._tied = False
            if not common(self._result(_dies_out(step, self._shares))):
                self._settle()
        self.graph = step.graph_at(self._result(self._shares))
        self.root: Batch = self._result(self._roots**step.per_year)
        self._cache: dict[Any, Any] = {}

    def _result(self, by_set: Any) -> Any:
        return by_set[..., 0][()] if self._lone else by_set

    def _settle(self) -> None:
        """Find the structure and the growth that populations tend to from several unlike starts."""
        size = len(self._step.shape.stages)
        starts = np.random.default_rng(0).lognormal(0, _SPREADS, (size, len(_SPREADS)))
        starts = np.hstack([starts, 1 / starts])  # So that each sex leads in some.
        step = self._step.for_sets(np.tile(np.arange(self._sets), _STARTS))
        counts = (starts / starts.sum(axis=0)).repeat(self._sets, axis=1)
        shares, stable = _fixed_points(step, counts)
        if stable.any():
            stable[stable] = _tends_to(step.for_sets(stable), counts[:, stable], shares[:, stable])
        roots = step(shares).sum(axis=0)
        spread = np.ptp(shares.reshape(size, _STARTS, -1), axis=1).max(axis=0)
        if not common(self._result(stable.reshape(_STARTS, -1).all(axis=0))):
            self._tied = True
            shares, roots = _steady_growth(step, counts)
            if not common(self._result(np.isfinite(roots).reshape(_STARTS, -1).all(axis=0))):
                raise UndefinedError(
                    "The stage structure of this frequency-dependent life cycle never settles on "
                    "one mix: it cycles, or drifts between parts that nearly tie. So it has no "
                    "growth rate, stable distribution or sensitivities. Use project to follow it."
                )
        else:
            self._tied = not common(self._result(spread < _SAME_STRUCTURE))
        self._shares, self._roots = shares[:, : self._sets], roots[: self._sets]
        agree = np.ptp(roots.reshape(_STARTS, -1), axis=0) <= TIE * self._roots
        if self._tied and not common(self._result(agree)):
            raise UndefinedError(
                "This frequency-dependent life cycle settles on different stage structures from "
                "different starts, so it has no single growth rate. Use project to follow each."
            )

    def _require_vectors(self) -> None:
        if not common(self.root > 0):
            raise UndefinedError(
                "Any population of this life cycle dies out (λ = 0), so it has no stable "
                "distribution, reproductive values or sensitivities. Check for a rate of 0."
            )
        if self._tied:
            raise UndefinedError(
                "Parts of this frequency-dependent life cycle tie for the growth rate, so its "
                "stage structure depends on the start, and vectors and derivatives are not unique. "
                "Analyse each part alone, or add the arcs that link them both ways."
            )

    @property
    def right(self) -> Floats:
        """w by stage of the expansion, which a seasonal graph lacks."""
        expanded_graph(self._declared)
        self._require_vectors()
        return self._result(np.where(self._shares > _NEGLIGIBLE, self._shares, 0.0))

    @property
    @cached
    def left(self) -> Floats:
        """v by stage of the expansion, with v·w = 1. A surplus of one sex can be worth below 0."""
        self._require_vectors()
        with np.errstate(all="ignore"):
            above, below = (self._left(_nudged(self._shares, side)) for side in (1, -1))
        left = (above + below) / 2
        if not common(
            self._result(abs(above - below).max(axis=0) <= _CORNER * abs(left).max(axis=0))
        ):
            raise UndefinedError(
                "The stable structure lies at a corner of a min or max, as where the sexes are "
                "exactly as many. There λ has no derivatives, and stages no reproductive value. "
                "Use a smooth mating function, such as the harmonic mean."
            )
        return self._result(
            np.where(abs(left) > 1e3 * _NEGLIGIBLE * abs(left).max(axis=0), left, 0.0)
        )

    def _left(self, shares: Floats) -> Floats:
        system = _bordered(self._step.jacobian(shares).swapaxes(1, 2), self._roots, 1.0, shares)
        return _solved(system, np.eye(len(shares) + 1)[:, [-1] * self._sets])[:-1]

    @cached
    def parameter_sensitivities(self) -> dict[Variable, Batch]:
        """dλ by every parameter.

        It is NaN for one that sets a duration, which must stay whole, and for one that at any other
        value makes rates depend on the size of the population, as c = 0 in ``count() + c`` does.
        """
        shape, shares, k = self._step.shape, self._result(self._shares), self._step.per_year
        by_arc = self.left[shape.targets] * shares[shape.sources]
        by_arc *= k * self._result(self._roots) ** (k - 1)
        weights = [(slot, by_arc[arc]) for arc, slot in self.graph.formulas.rate_slots.items()]
        found, doubled = (
            graph.formulas.program.gradient(graph.inputs, graph.tape, weights)
            for graph in (self.graph, self._step.graph_at(2 * shares))
        )
        for name in found.keys() & self._declared.inputs.keys():
            same = np.isclose(found[name], doubled[name], _CORNER, _NEUTRAL * self.root)
            found[name] = np.where(same, found[name], np.nan)[()]
        return found | dict.fromkeys(self._timing, np.nan)


def _season_of_each_stage(graph: EvaluatedGraph) -> Indices | None:
    """Numbers from 0, if every arc leads to the next of k seasons and counts only in its own."""
    durations, shape, formulas = graph.structure.durations, graph.shape, graph.formulas
    if formulas.duration_slots or not 0 < durations[0] < 1:
        return None
    k = round(1 / durations[0])
    if k < 2 or (abs(durations * k - 1) > ROUNDING).any():
        return None
    lags = [(*ends, 1) for ends in zip(shape.sources.tolist(), shape.targets.tolist(), strict=True)]
    for position, arc in graph.structure.detailed.items():
        for count in formulas.needs([arc.rate]):
            if not isinstance(count, str):
                counted = formulas.counts[count] or shape.stages
                lags += [(int(shape.sources[position]), stage, 0) for stage in counted]
    links: nx.DiGraph[int] = nx.DiGraph()
    links.add_weighted_edges_from([*lags, *((end, start, -lag) for start, end, lag in lags)])
    seasons = np.zeros(len(shape.stages), dtype=np.intp)
    for start, end in nx.dfs_edges(links):
        seasons[end] = (seasons[start] + links[start][end]["weight"]) % k
    consistent = all((seasons[start] + lag) % k == seasons[end] for start, end, lag in lags)
    return seasons if consistent and len(set(seasons)) == k else None


def _by_the_season(graph: EvaluatedGraph) -> EvaluatedGraph:
    """A seasonal graph with a season as its step."""
    cycle = first_cycle(graph)
    arcs = [_with_rates(arc, [arc.rate], 1) for arc in cycle.arcs]
    return evaluated(rebuild(cycle, cycle.stages, arcs), graph.inputs)


class _Step:
    """The step f of a one-step life cycle, for counts with a column for each parameter set."""

    def __init__(self, graph: EvaluatedGraph, inputs: Inputs, seasons: Indices | None) -> None:
        self._graph, self._inputs, self.shape = graph, inputs, graph.shape
        self._seasons, self.per_year = seasons, 1 if seasons is None else int(seasons.max()) + 1
        self._members = {
            count: list(stages or graph.shape.stages)
            for count, stages in graph.formulas.counts.items()
        }
        self._arrivals = summing(graph.shape.targets, len(graph.shape.stages))

    def for_sets(self, sets: Any) -> "_Step":
        inputs = {k: v[sets] if isinstance(v, np.ndarray) else v for k, v in self._inputs.items()}
        return _Step(self._graph, inputs, self._seasons)

    def graph_at(self, counts: Floats) -> EvaluatedGraph:
        return EvaluatedGraph(self._graph.structure, self._graph.formulas, self._with(counts))

    def _with(self, counts: Floats) -> Inputs:
        heads = {count: counts[stages].sum(axis=0) for count, stages in self._members.items()}
        return {**self._inputs, **heads}

    def _rates(self, tape: list[Any], sets: int) -> Floats:
        rates = self._graph.structure.rates[:, None].repeat(sets, axis=1)
        for arc, slot in self._graph.formulas.rate_slots.items():
            rates[arc] = tape[slot]
        return np.maximum(rates, 0, out=rates)

    def __call__(self, counts: Floats) -> Floats:
        rates = self._rates(self._graph.formulas.program.run(self._with(counts)), counts.shape[1])
        leaving = counts[self.shape.sources]
        return self._arrivals @ np.where(leaving > 0, rates * leaving, 0.0)

    def shares_after(self, counts: Floats) -> Floats:
        following = np.maximum(self(counts), _LEAST_SHARE)
        return following / following.sum(axis=0)

    def scaled_like(self, shares: Floats, model: Floats) -> Floats:
        """The shares with the model's total in each season, since those only go round the year."""
        if self._seasons is None:
            return shares
        return np.asarray(shares * (self.totals(model) / self.totals(shares))[self._seasons])

    def totals(self, counts: Floats) -> Floats:
        """A row for each season."""
        if self._seasons is None:
            return np.asarray(counts.sum(axis=0, keepdims=True))
        return np.asarray((self._seasons == np.arange(self.per_year)[:, None]) @ counts)

    def jacobian(self, counts: Floats) -> Floats:
        """A stack with ∂f/∂n for each column of the counts."""
        formulas, inputs, shape = self._graph.formulas, self._with(counts), self.shape
        tape = formulas.program.run(inputs)
        jacobian = shape.matrix(self._rates(tape, counts.shape[1]))
        for count, stages in self._members.items():
            slopes = formulas.program.tangents(inputs, tape, {count: 1.0})
            change = np.zeros(counts.shape)
            for arc, slot in formulas.rate_slots.items():
                if slot in slopes:
                    change[shape.targets[arc]] += slopes[slot] * counts[shape.sources[arc]]
            for stage in stages:
                jacobian[..., stage] += change.T
        return jacobian


def _dies_out(step: _Step, counts: Floats) -> Mask:
    """Whether nobody at all is left after as many steps as there are stages."""
    for _ in range(len(counts) + 1):
        counts = step(counts)
        counts /= np.maximum(counts.sum(axis=0), _LEAST_SHARE)
    return ~np.asarray(counts.any(axis=0))


def _fixed_points(step: _Step, counts: Floats) -> tuple[Floats, Mask]:
    """The structure that each column of counts tends to, and whether it is stable.

    Steps of the population bring it near, and Newton's method finishes.
    """
    sets = np.arange(counts.shape[1])
    found, stable = counts.copy(), np.zeros(len(sets), dtype=bool)
    for round_number in range(_ROUNDS):
        for _ in range(_FIRST_STEPS << round_number):
            # Half a step damps the oscillations, which would only delay the verdict.
            counts = (counts + step.shares_after(counts)) / 2
        found[:, sets], settled = _newton(step, counts)
        moduli = _other_roots(step, found[:, sets])
        stable[sets] = settled & (abs(moduli).max(axis=1, initial=0) < 1 - _NEUTRAL)
        attracts_half_steps = settled & (abs(1 + moduli).max(axis=1, initial=0) < 2 + _NEUTRAL)
        going = ~attracts_half_steps & np.isfinite(counts).all(axis=0)
        if not going.any():
            break
        step, counts, sets = step.for_sets(going), counts[:, going], sets[going]
    return found, stable


def _tends_to(step: _Step, shares: Floats, stable: Floats) -> Mask:
    """Whether whole steps lead each column to its stable structure, not into a lasting cycle."""
    sets = np.arange(shares.shape[1])
    tends, before = np.ones(len(sets), dtype=bool), np.ones(len(sets))
    for round_number in range(_ROUNDS):
        farthest = np.zeros(len(sets))
        for _ in range(_FIRST_STEPS << round_number):
            shares = step.scaled_like(step.shares_after(shares), stable)
            farthest = np.maximum(farthest, distance := abs(shares - stable).max(axis=0))
        going = ~(distance < _NEAR)
        # A slow approach may not get there in time, but it still closes in.
        tends[sets] = ~going | (farthest < _CLOSING_IN * before)
        if not going.any():
            break
        step, shares, stable = step.for_sets(going), shares[:, going], stable[:, going]
        sets, before = sets[going], farthest[going]
    return tends


def _steady_growth(step: _Step, shares: Floats) -> tuple[Floats, Floats]:
    """Where whole steps lead each column, and its growth there; NaN unless both come to rest."""
    for round_number in range(_ROUNDS):
        for _ in range(_FIRST_STEPS << round_number):
            shares = step.scaled_like(step.shares_after(shares), shares)
        following = shares
        for _ in range(step.per_year):
            following = step.scaled_like(step.shares_after(following), shares)
        growth, later = (
            np.exp(np.log(step.totals(step(n)) / step.totals(n)).mean(axis=0))
            for n in (shares, following)
        )
        resting = abs(following - shares).max(axis=0) < _NEAR
        resting &= abs(later - growth) <= _SETTLED * growth
        if resting.all():
            break
    return shares, np.where(resting, growth, np.nan)


def _newton(step: _Step, shares: Floats) -> tuple[Floats, Mask]:
    """Solve f(w) = λw with Σw = 1, and say where that succeeded."""
    for _ in range(_NEWTON_STEPS):
        following = step(shares)
        roots = following.sum(axis=0)
        system = _bordered(step.jacobian(_nudged(shares, 1)), roots, shares, 1.0)
        residual = np.vstack([roots * shares - following, np.zeros(len(roots))]) / roots
        change = np.nan_to_num(_solved(system, residual)[:-1])
        # A part that dwindles away keeps its own proportions, which its rates depend on.
        moved = np.maximum(np.maximum(shares + change, shares * _LEAST_SHRINKING), _LEAST_SHARE)
        shares, before = moved / moved.sum(axis=0), shares
        vanishing = (shares < before / 2) & (shares > _NEGLIGIBLE)
        if not (vanishing.any() or (abs(change) > 1e3 * _SETTLED).any()):
            break
    following = step(shares)
    return shares, abs(following / following.sum(axis=0) - shares).max(axis=0) < _SETTLED


def _other_roots(step: _Step, shares: Floats) -> Any:
    """The Jacobian's eigenvalues over λ, with 0 in place of λ itself; a row for each set.

    With k seasons, λ comes k times, turned by each kth root of 1.
    """
    jacobian = step.jacobian(_nudged(shares, 1)) / step(shares).sum(axis=0)[:, None, None]
    deflated = jacobian - shares.T[:, :, None] * jacobian.sum(axis=1, keepdims=True)
    roots = np.linalg.eigvals(np.nan_to_num(deflated, nan=0, posinf=0, neginf=0))
    for turn in np.exp(2j * np.pi * np.arange(1, step.per_year) / step.per_year):
        roots[np.arange(len(roots)), abs(roots - turn).argmin(axis=1)] = 0
    return roots


def _nudged(shares: Floats, side: int) -> Floats:
    """Slightly other proportions, since at the corner of a min there is no Jacobian."""
    return shares * (1 + side * _NUDGE * np.sin(np.arange(len(shares)) ** 2 + 1.0))[:, None]


def _bordered(matrices: Floats, roots: Floats, column: Batch, row: Batch) -> Floats:
    """The singular M/λ − I, with a column and a row added to fix the scale of its solution."""
    sets, size = matrices.shape[:2]
    system = np.zeros((sets, size + 1, size + 1))
    system[:, :size, :size] = matrices / roots[:, None, None] - np.eye(size)
    system[:, :size, size], system[:, size, :size] = np.transpose(column), np.transpose(row)
    return np.nan_to_num(system, nan=0, posinf=0, neginf=0)


def _solved(systems: Floats, b: Floats) -> Floats:
    """These systems have signs of both kinds, so they go to LAPACK, which swaps rows."""
    try:
        return np.asarray(np.linalg.solve(systems, b.T[..., None])[..., 0].T, dtype=float)
    except np.linalg.LinAlgError:
        return (np.linalg.pinv(systems) @ b.T[..., None])[..., 0].T


@cached
def _with_named_rates(cycle: LifeCycle) -> tuple[list[list[str]], StableStructure]:
    """The same solution, with a derived parameter for the rate of each step that an arc declares.

    Those follow the declared arcs through the expansion. Their names come first, by arc.
    """
    _ = stable_structure(evaluated(cycle))  # So that an error shows the user's own formulas.
    prefix = "_" * (1 + max(map(len, parameter_names(cycle)), default=0))
    parameters: dict[str, Value] = dict(cycle.parameters)
    names, arcs = [], []
    for position, arc in enumerate(cycle.arcs):
        duration = _whole_if_near(evaluated(cycle).durations[position])
        rates = legs(arc, int(duration)) if duration > 1 else [arc.rate]
        names.append([f"{prefix}{position}_{step}" for step in range(len(rates))])
        parameters.update(zip(names[-1], rates, strict=True))
        arcs.append(_with_rates(arc, list(map(parameter, names[-1])), duration))
    return names, stable_structure(evaluated(rebuild(cycle, cycle.stages, arcs, parameters)))


def _whole_if_near(duration: float) -> float:
    return round(duration) if abs(duration - round(duration)) <= ROUNDING else float(duration)


def _with_rates(arc: Arc, rates: Sequence[Value], duration: float) -> Arc:
    steps = tuple(rates) if len(rates) > 1 else None
    return replace(arc, rate=multiply(rates), duration=duration, _steps=steps)


@cached
def at_stable_structure(cycle: LifeCycle) -> LifeCycle:
    """The linear life cycle with the same arcs, and the rates that they have in the long run."""
    names, found = _with_named_rates(cycle)
    arcs = []
    for arc, own, duration in zip(cycle.arcs, names, evaluated(cycle).durations, strict=True):
        rates = [float(found.graph.value_of(name)) for name in own]
        rates = rates if step_rates(arc) else rates[:1]
        arcs.append(_with_rates(arc, rates, _whole_if_near(duration)))
    return rebuild(cycle, cycle.stages, arcs, {})


def sensitivities_with_feedback(cycle: LifeCycle) -> Floats:
    """dλ by the whole rate of each declared arc, changed in its first step."""
    names, found = _with_named_rates(cycle)
    slopes = np.array([found.parameter_sensitivities().get(own[0], 0.0) for own in names])
    later = np.array([np.prod([found.graph.value_of(name) for name in own[1:]]) for own in names])
    with np.errstate(all="ignore"):
        return np.where(slopes == 0, 0.0, slopes / later)


def total_elasticities(cycle: LifeCycle) -> Floats:
    """The elasticity of each declared arc, summed over its steps.

    Unlike in a linear life cycle these differ, since those on the way are in the head counts.
    """
    names, found = _with_named_rates(cycle)
    slopes, value = found.parameter_sensitivities(), found.graph.value_of
    totals = [sum(value(name) * slopes[name] for name in own if value(name)) for own in names]
    step = np.minimum(evaluated(cycle).durations, 1)
    return np.where(step > 0, totals, 0.0) * step / found.root


def reproductive_values(cycle: LifeCycle) -> Floats:
    """v by declared stage, with what its arcs of duration 0 add on arrival."""
    left = stable_structure(evaluated(cycle)).left[: len(cycle.stages)]
    if not (instant := evaluated(cycle).durations == 0).any():
        return left
    graph = evaluated(at_stable_structure(cycle))
    return solve_linear(graph.on(graph.shape.with_arcs(instant)), left, transposed=True)
