"""The characteristic equation, read off the loops."""

import sympy

from lcgraph.core.arguments import as_whole
from lcgraph.model.life_cycle import CycleLike, as_cycle, details
from lcgraph.model.limits import MAX_TERMS
from lcgraph.reader.determinants import LoopSet
from lcgraph.reader.routes import Budget, find_loops
from lcgraph.reader.terms import region_of, transmissions, written_arcs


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
    loops = LoopSet(found, details(cycle).sources)
    terms = loops.terms(loops.families(_budget(limit)), transmissions(cycle), sign=1)
    return sympy.Eq(1, sympy.Add(*terms), evaluate=False)


def _budget(limit: int) -> Budget:
    return Budget(
        "The characteristic equation",
        "terms",
        "Use fewer stages or arcs (see merge_stages); growth_rate finds the root with no equation.",
        as_whole(limit, "The limit"),
    )
