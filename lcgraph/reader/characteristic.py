"""The characteristic equation, read from the loops of the graph."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import sympy

from lcgraph.model.life_cycle import CycleLike, as_cycle, structure_of
from lcgraph.reader.routes import Budget, Route, find_loops
from lcgraph.reader.terms import product, region_of, transmissions, written_arcs
from lcgraph.support.arguments import as_whole
from lcgraph.support.limits import MAX_TERMS

# Loops that share no stage, by their positions in a list of loops.
Family = tuple[int, ...]


class LoopSet:
    """Some loops, and which of them touch. A set of loops is the bits of an int."""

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


def characteristic_equation(cycle: CycleLike, *, limit: int = MAX_TERMS) -> sympy.Eq:
    """The equation whose largest root is λ: 1 = ΣL − ΣLL′ + ΣLL′L″ − …

    Each L is a loop's transmission, and the products are over loops that share no stage (Mason's
    rule). It is det(I − Z(λ)) = 0. Where every two loops share a stage, it says that the loops sum
    to 1 (McDonald & Caswell 1993).

    Each term is a rate times one power of `LAMBDA`, not multiplied out; terms that differ only by
    a number are added up. Parameters stay symbols, derived ones too, and need no values. Without
    loops the equation is 1 = 0, which has no root.

    Raises
    ------
    LimitError
        Past `limit` terms.

    Examples
    --------
    >>> lc.characteristic_equation(lc.from_matrix([[0, "F"], ["s", "P"]]))
    Eq(1, F*s/λ**2 + P/λ)
    """
    cycle = as_cycle(cycle)
    found = find_loops(region_of(cycle, written_arcs(cycle)), _budget(limit))
    loops = LoopSet(found, structure_of(cycle).sources)
    terms = loops.terms(loops.families(_budget(limit)), transmissions(cycle), sign=1)
    return sympy.Eq(1, sympy.Add(*terms), evaluate=False)


def _budget(limit: int) -> Budget:
    return Budget(
        "The characteristic equation",
        "terms",
        "Use fewer stages or arcs (see merge_stages); growth_rate finds the root with no equation.",
        as_whole(limit, "The limit"),
    )
