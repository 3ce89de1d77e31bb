"""The projection matrix of a life cycle, as numbers or as formulas."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import sympy
from numpy.typing import NDArray

from lcgraph.compiler.expansion import fewest_stages, one_step, with_durations_frozen
from lcgraph.expressions.symbolic import to_sympy
from lcgraph.model.arc import CLONAL, FERTILITY, REPRODUCTION, SURVIVAL
from lcgraph.model.labels import stage_index
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, numeric_graph, structure_of
from lcgraph.model.structure import require_kinds
from lcgraph.support.errors import LimitError, unknown
from lcgraph.support.limits import MAX_DENSE_STAGES

if TYPE_CHECKING:
    import scipy.sparse

_KINDS_BY_WORD = {
    SURVIVAL: (SURVIVAL,),
    FERTILITY: (FERTILITY,),
    CLONAL: (CLONAL,),
    "reproduction": REPRODUCTION,
}


def matrix(
    cycle: CycleLike, kind: str | None = None, *, sparse: bool = False
) -> pd.DataFrame | scipy.sparse.csr_array:
    """The one-step projection matrix: rows are *to* and columns *from*.

    Declared stages come first, then the waypoints of `expand`.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    kind : str, optional
        ``"survival"``, ``"fertility"`` or ``"clonal"`` for that part alone, or ``"reproduction"``
        for the last two together.
    sparse : bool, default False
        Give a SciPy sparse array instead of a DataFrame. Its stages are those of `expand`.

    Returns
    -------
    pandas.DataFrame or scipy.sparse.csr_array

    Raises
    ------
    UndefinedError
        If the life cycle cannot be expanded, is density dependent, or lacks the kinds asked for.
    LimitError
        Past 10,000 stages, unless `sparse`.

    Examples
    --------
    >>> graph = nx.DiGraph()
    >>> graph.add_edge("adult", "adult", survival=0.8)
    >>> graph.add_edge("adult", "young", fertility=1.5)
    >>> graph.add_edge("young", "adult", survival=0.3)
    >>> lc.matrix(graph).loc["young", "adult"].item()
    1.5
    """
    cycle = as_cycle(cycle)
    kinds = None if kind is None else kinds_named(cycle, kind)
    numeric_graph(cycle)  # So that an error names a declared arc, not one of its legs.
    if sparse:
        return sparse_matrix(one_step(cycle), kinds)
    expanded = small_expansion(cycle)
    return labelled(expanded, dense_matrix(expanded, _rates(expanded, kinds)))


def kinds_named(cycle: LifeCycle, word: str) -> tuple[str, ...]:
    """The kinds of arc that a user's word stands for."""
    if not isinstance(word, str) or word not in _KINDS_BY_WORD:
        raise unknown("kind", word, _KINDS_BY_WORD)
    require_kinds(structure_of(cycle), f"Picking out {word}")
    return _KINDS_BY_WORD[word]


def small_expansion(cycle: LifeCycle) -> LifeCycle:
    """The expansion, if a dense matrix can hold it."""
    require_dense_size(fewest_stages(cycle))
    expanded = one_step(cycle)
    require_dense_size(len(expanded.stages))
    return expanded


def require_dense_size(stages: int) -> None:
    """Raise a LimitError if a dense matrix of this many stages is too large."""
    if stages > MAX_DENSE_STAGES:
        raise LimitError(
            f"This needs a dense matrix of {stages:,} stages or more, and the limit is "
            f"{MAX_DENSE_STAGES:,}. Use matrix(cycle, sparse=True); growth_rate, the vectors and "
            "arc_sensitivity need no matrix."
        )


def dense_matrix(expanded: LifeCycle, entries: NDArray[np.float64]) -> NDArray[np.float64]:
    """A number for each arc of a one-step life cycle, summed into its cell."""
    return structure_of(expanded).shape.matrix(entries)


def sparse_matrix(
    expanded: LifeCycle, kinds: Collection[str] | None = None
) -> scipy.sparse.csr_array:
    """The matrix of a one-step life cycle, or of its arcs of these kinds."""
    return structure_of(expanded).shape.matrix(_rates(expanded, kinds), sparse=True)


def labelled(expanded: LifeCycle, cells: NDArray[np.float64]) -> pd.DataFrame:
    """A matrix over the stages of a one-step life cycle, with rows "to" and columns "from"."""
    rows, columns = stage_index(expanded, "to"), stage_index(expanded, "from")
    return pd.DataFrame(cells, index=rows, columns=columns, copy=False)


def _rates(expanded: LifeCycle, kinds: Collection[str] | None) -> NDArray[np.float64]:
    rates = numeric_graph(expanded).rates
    return rates if kinds is None else rates * structure_of(expanded).of_kind(*kinds)


def symbolic_matrix(cycle: CycleLike, kind: str | None = None) -> sympy.Matrix:
    """The one-step projection matrix as formulas: rows are *to* and columns *from*.

    Its stages are those of `expand`. Parameters stay symbols and need no values, except those that
    set a duration: they fix the size of the matrix, and are written as numbers.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    kind : str, optional
        One part alone, as in `matrix`.

    Returns
    -------
    sympy.Matrix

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
    structure = structure_of(with_durations_frozen(cycle, small_expansion(cycle)))
    cells: dict[tuple[int, int], sympy.Expr] = {}
    for arc, (column, row) in zip(structure.arcs, structure.shape.ends, strict=True):
        if kinds is None or arc.kind in kinds:
            cells[row, column] = cells.get((row, column), 0) + to_sympy(arc.rate)
    size = len(structure.stages)
    return sympy.Matrix(sympy.SparseMatrix(size, size, cells))
