"""The characteristic equation, read from the loops of the graph, and its derivatives."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import sympy

from lcgraph.expressions.expression import as_name
from lcgraph.expressions.symbolic import LAMBDA, to_sympy
from lcgraph.expressions.syntax import to_text
from lcgraph.model.life_cycle import (
    CycleLike,
    as_cycle,
    evaluated,
    numeric_graph,
    parameter_names,
    structure_of,
)
from lcgraph.reader.loops import Budget, Route, find_loops
from lcgraph.reader.z_transform import product, transmissions, written_subgraph
from lcgraph.solver.solution import solution
from lcgraph.support.arguments import as_whole
from lcgraph.support.errors import UndefinedError, unknown
from lcgraph.support.limits import MAX_TERMS

# Past these, self-loops stay in brackets. Multiplied out, their terms would be too many to read, or
# would cancel each other's digits: those of (1 − 0.5/λ)^100 reach 1e17, and add up to 1e-30.
_MOST_SELF_LOOPS_MULTIPLIED_OUT = 16
_MOST_SELF_LOOP_TERMS = 1024

# Loops that share no stage, by their positions in a list of loops.
Family = tuple[int, ...]


class LoopSet:
    """Some loops, and which of them share a stage. A set of loops is held as the bits of an int."""

    def __init__(self, loops: list[Route], sources: Sequence[int] | Mapping[int, int]) -> None:
        self._loops, self._sources = loops, sources
        self._through: dict[int, list[int]] = defaultdict(list)
        for position, loop in enumerate(loops):
            for arc in loop:
                self._through[sources[arc]].append(position)
        self._avoiding: dict[int, int] = {}

    def families(self, budget: Budget, without: Iterable[int] = ()) -> list[Family]:
        """Every set of loops that touch neither each other nor the stages `without`."""
        found: list[Family] = []
        stack: list[tuple[Family, int]] = [((), self._clear((1 << len(self._loops)) - 1, without))]
        while stack:
            family, candidates = stack.pop()
            if not candidates:
                continue
            last = candidates.bit_length() - 1
            candidates ^= 1 << last
            found.append(larger := (*family, last))
            # Each subset of a family is one too.
            budget.foresee(max(len(found), 2 ** len(larger) - 1))
            stages = map(self._sources.__getitem__, self._loops[last])
            stack += [(family, candidates), (larger, self._clear(candidates, stages))]
        budget.spend(len(found))
        return found

    def terms(
        self, families: list[Family], transmissions: Sequence[sympy.Expr], sign: int
    ) -> list[sympy.Expr]:
        """The product of each family: lone loops with `sign`, pairs with the other, and so on."""
        signs = sympy.Integer(-sign), sympy.Integer(sign)
        return [
            product(
                [signs[len(family) % 2]]
                + [transmissions[arc] for loop in family for arc in self._loops[loop]]
            )
            for family in families
        ]

    def _clear(self, loops: int, stages: Iterable[int]) -> int:
        """Those of the loops that pass through none of the stages."""
        for stage in stages:
            if not loops:
                break
            if stage not in self._avoiding:
                bits = bytearray(b"\xff" * (len(self._loops) // 8 + 1))
                for loop in self._through.get(stage, ()):
                    bits[loop // 8] ^= 1 << loop % 8
                self._avoiding[stage] = int.from_bytes(bits, "little")
            loops &= self._avoiding[stage]
        return loops


class _SelfLoops:
    """Products of 1 − s over stages, where s is the summed transmission of a stage's self-loops."""

    def __init__(self, by_stage: Mapping[int, list[sympy.Expr]]) -> None:
        self.stages = tuple(sorted(by_stage))
        self._brackets = {
            stage: sympy.Add(1, *[product([sympy.S.NegativeOne, s]) for s in loops])
            for stage, loops in by_stage.items()
        }
        self._expansions: dict[tuple[int, ...], Sequence[sympy.Expr]] = {(): [sympy.S.One]}
        self._multiplied_out = len(self.stages) <= _MOST_SELF_LOOPS_MULTIPLIED_OUT and all(
            len(self._expansion(self.stages[:count])) <= _MOST_SELF_LOOP_TERMS
            for count in range(len(self.stages) + 1)
        )

    def count(self, stages: tuple[int, ...]) -> int:
        """The number of terms in the product over these stages, with those inside brackets."""
        return len(self._expansion(stages)) if self._multiplied_out else 1 + len(stages)

    def times(self, factor: sympy.Expr, stages: tuple[int, ...]) -> list[sympy.Expr]:
        """The terms of `factor` times the product over these stages."""
        if self._multiplied_out:
            return [product([factor, term]) for term in self._expansion(stages)]
        return [product([factor, *map(self._brackets.__getitem__, stages)])]

    def _expansion(self, stages: tuple[int, ...]) -> Sequence[sympy.Expr]:
        # Like terms are added after each bracket, so n brackets of numbers give n + 1 terms.
        if stages not in self._expansions:
            last = sympy.Add.make_args(self._brackets[stages[-1]])
            terms = [product([a, b]) for a in self._expansion(stages[:-1]) for b in last]
            self._expansions[stages] = sympy.Add.make_args(sympy.Add(*terms))
        return self._expansions[stages]


def characteristic_equation(cycle: CycleLike, *, limit: int = MAX_TERMS) -> sympy.Eq:
    """The equation whose largest root is λ: 1 = ΣL − ΣLL′ + ΣLL′L″ − …

    Each L is a loop's transmission, and the products are over loops that share no stage (Mason's
    rule). It is det(I − Z(λ)) = 0. Where every two loops share a stage, it says that the loops sum
    to 1 [1]_.

    Each term is a rate times one power of `LAMBDA`, and terms that differ only by a number are
    added up. But self-loops stay in brackets, as (1 − P₁/λ)(1 − P₂/λ)…, if more than 16 stages
    have them or they alone would give more than 1,024 terms.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        Its parameters stay symbols, derived ones and head counts too, and need no values.
    limit : int
        The most terms to write.

    Returns
    -------
    sympy.Eq
        With 1 on the left. Without loops it is 1 = 0, which has no root.

    Raises
    ------
    LimitError
        Past `limit` terms.

    References
    ----------
    .. [1] McDonald & Caswell (1993), Matrix methods for avian demography, Current Ornithology 10.

    Examples
    --------
    >>> lc.characteristic_equation(lc.from_matrix([[0, "F"], ["s", "P"]]))
    Eq(1, F*s/λ**2 + P/λ)
    """
    cycle = as_cycle(cycle)
    found = find_loops(written_subgraph(cycle), _budget(limit))
    sources, by_arc = structure_of(cycle).sources.tolist(), transmissions(cycle)
    longer: list[Route] = []
    staying: dict[int, list[sympy.Expr]] = defaultdict(list)
    for loop in found:
        if len(loop) > 1:
            longer.append(loop)
        else:
            staying[sources[loop[0]]].append(by_arc[loop[0]])

    # The determinant sums over the families of longer loops. Each is multiplied by 1 − s for the
    # self-loops s that it does not touch.
    loops, self_loops, budget = LoopSet(longer, sources), _SelfLoops(staying), _budget(limit)
    families = [(), *loops.families(budget)]
    untouched = []
    for family in families:
        touched = {sources[arc] for loop in family for arc in longer[loop]}
        untouched.append(tuple([stage for stage in self_loops.stages if stage not in touched]))
        budget.spend(self_loops.count(untouched[-1]) - 1)
    terms = [
        term
        for factor, stages in zip(loops.terms(families, by_arc, sign=1), untouched, strict=True)
        for term in self_loops.times(factor, stages)
    ]
    return sympy.Eq(1, sympy.Add(1, *terms), evaluate=False)


def _budget(limit: int) -> Budget:
    return Budget(
        "The characteristic equation",
        "terms",
        "Use fewer stages or arcs (see merge_stages); growth_rate finds the root with no equation.",
        as_whole(limit, "The limit"),
    )


def sensitivity_formula(cycle: CycleLike, parameter: str) -> sympy.Expr:
    """The sensitivity dλ/dθ of the growth rate to a parameter, as a formula.

    With the characteristic equation as 1 = Φ(λ, θ), it is −(∂Φ/∂θ) / (∂Φ/∂λ) [1]_. At λ and the
    parameters' values it is the ``sensitivity`` of `parameter_sensitivity`.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A life cycle without head counts. Its parameters need no values.
    parameter : str
        θ, which may stand in rates, in durations and in derived parameters. If it is itself
        derived, it changes while the parameters of its formula stay as they are.

    Returns
    -------
    sympy.Expr
        In `LAMBDA` and the free parameters: derived ones are written out.

    Raises
    ------
    ModelError
        If there is no such parameter.
    UndefinedError
        If rates depend on head counts, there is no loop, or components tie for λ.
    LimitError
        If the characteristic equation has more than 100,000 terms.

    References
    ----------
    .. [1] Caswell (2001), Matrix Population Models, 2nd edition, chapters 7 and 9.

    Examples
    --------
    >>> cycle = lc.from_equations("n(t+1) = P*n(t) + F*n(t-2)")
    >>> lc.sensitivity_formula(cycle, "P")
    1/(3*F/λ**3 + P/λ)
    """
    cycle, name = as_cycle(cycle), as_name(parameter)
    if name not in parameter_names(cycle):
        raise unknown("parameter", parameter, parameter_names(cycle))
    formulas = evaluated(cycle).formulas
    if formulas.counts:
        raise UndefinedError(
            f"The rates change with {to_text(next(iter(formulas.counts)))}, and a formula from the "
            "characteristic equation would leave out that feedback. Use equilibrium for density "
            "dependence, parameter_sensitivity for frequency dependence, or at_counts to hold the "
            "head counts fixed."
        )
    if evaluated(cycle).complete:
        _ = solution(numeric_graph(cycle)).dominant  # It raises where λ has no derivative.
    loops = characteristic_equation(cycle).rhs
    if not loops.has(LAMBDA):
        raise UndefinedError(
            "The life cycle has no loop, so λ is 0 and has no sensitivity. Check for a missing arc."
        )
    theta = sympy.Symbol(name)
    written_out: dict[sympy.Expr, sympy.Expr] = {}
    for derived, formula in formulas.derived.items():
        written_out[sympy.Symbol(derived)] = to_sympy(formula).xreplace(
            {symbol: value for symbol, value in written_out.items() if symbol != theta}
        )
    own_formula = {theta: written_out.pop(theta, theta)}
    loops = loops.xreplace(written_out)

    def derivative(symbol: sympy.Expr, sign: int) -> sympy.Expr:
        """Times λ, so that the denominator reads Σ duration × transmission."""
        terms = sympy.Add.make_args(loops.diff(symbol))
        return sympy.Add(*[product([sympy.Integer(sign), LAMBDA, term]) for term in terms])

    return (derivative(theta, 1) / derivative(LAMBDA, -1)).xreplace(own_formula)
