"""The one-step projection matrix in sympy."""

import sympy

from lcgraph.compiler.freezing import with_durations_frozen
from lcgraph.compiler.matrices import kinds_named, small_expansion
from lcgraph.model.life_cycle import CycleLike, as_cycle, details
from lcgraph.model.symbolic import to_sympy


def symbolic_matrix(cycle: CycleLike, kind: str | None = None) -> sympy.Matrix:
    """The one-step projection matrix as formulas: rows are *to* and columns *from*.

    Its stages are those of `expand`, and `kind` picks one part as in `matrix`. Parameters stay
    symbols and need no values, except those that set a duration: they fix the size of the matrix,
    and are written as numbers.

    Raises
    ------
    ModelError
        If a duration needs a value that is missing.
    UndefinedError
        If the life cycle cannot be expanded, or lacks the kinds asked for.
    LimitError
        Past 10,000 stages.

    Examples
    --------
    >>> graph = nx.DiGraph()
    >>> graph.add_edge("adult", "adult", fertility="s * m", duration=2)
    >>> lc.symbolic_matrix(graph).tolist()
    [[0, 1], [m*s, 0]]
    """
    cycle = as_cycle(cycle)
    kinds = None if kind is None else kinds_named(cycle, kind)
    structure = details(with_durations_frozen(cycle, small_expansion(cycle)))
    cells: dict[tuple[int, int], sympy.Expr] = {}
    for arc, row, column in zip(structure.arcs, structure.targets, structure.sources, strict=True):
        if kinds is None or arc.kind in kinds:
            cells[row, column] = cells.get((row, column), 0) + to_sympy(arc.rate)
    size = len(structure.stages)
    return sympy.Matrix(sympy.SparseMatrix(size, size, cells))
