"""A life cycle from a projection matrix, or from its parts."""

from collections.abc import Iterable, Mapping
from typing import Any

from lcgraph.builders.grids import Grid, read_grid
from lcgraph.model.arc import CLONAL, FERTILITY, SURVIVAL, UNKNOWN_KIND, Arc, Stage
from lcgraph.model.errors import ModelError, listing
from lcgraph.model.expression import Expression, Value, add, as_value, subtract, text_of
from lcgraph.model.life_cycle import LifeCycle, assemble
from lcgraph.model.limits import CANCELLATION_NOISE, ROUNDING
from lcgraph.model.parser import MISSING_WORDS

Cells = dict[tuple[int, int], Value]


def from_matrix(
    matrix: Any = None,
    *,
    survival: Any = None,
    fertility: Any = None,
    clonal: Any = None,
    stages: Iterable[Stage] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> LifeCycle:
    """A life cycle from a projection matrix, with rows *to* and columns *from*.

    Give the whole `matrix`, or its parts, or the whole with its reproduction (the rest is then
    survival). With the whole alone the arcs' kinds are unknown: λ and sensitivities work, but R0
    and life expectancy do not.

    Parameters
    ----------
    matrix, survival, fertility, clonal
        Arrays, nested lists, sparse matrices, DataFrames, or text such as ``"[0 2; .5 .5]"``.
        Cells may be expressions, and a 0 is no arc. DataFrames are matched by name.
    stages
        The stages' names, in order. By default they are a DataFrame's labels, or else 1…n.
    parameters
        Values for the names in the cells.

    Raises
    ------
    ModelError
        If a matrix is not square, a cell is missing or negative, or parts and whole disagree.

    Examples
    --------
    >>> cycle = lc.from_matrix("[0 2; .5 .5]", fertility="[0 2; 0 0]", stages=["young", "adult"])
    >>> [(arc.source, arc.target, arc.kind) for arc in cycle.arcs][:2]
    [('young', 'adult', 'survival'), ('adult', 'young', 'fertility')]
    """
    given = {UNKNOWN_KIND: matrix, SURVIVAL: survival, FERTILITY: fertility, CLONAL: clonal}
    grids = {kind: read_grid(g, _title(kind)) for kind, g in given.items() if g is not None}
    if not grids:
        raise ModelError("No matrix is given. Pass the whole, or survival=, fertility=, clonal=.")
    names, labels = _stage_names(grids, stages)
    parts = {kind: _read_cells(grid, kind, names, labels) for kind, grid in grids.items()}
    if UNKNOWN_KIND in parts and len(parts) > 1:
        parts = _split_whole(parts.pop(UNKNOWN_KIND), parts, names)
    cells = sorted(
        (column, row, order, kind, rate)
        for order, (kind, part) in enumerate(parts.items())
        for (row, column), rate in part.items()
    )
    arcs = [Arc(names[column], names[row], kind, rate) for column, row, _, kind, rate in cells]
    return assemble(names, arcs, parameters)


def _title(kind: str) -> str:
    return "the matrix" if kind == UNKNOWN_KIND else f"the {kind} matrix"


def _stage_names(
    grids: dict[str, Grid], stages: Iterable[Stage] | None
) -> tuple[list[Stage], list[Stage]]:
    """The stages, and the label under which each is found in the DataFrames."""
    (first_kind, first), *others = grids.items()
    for kind, grid in others:
        if grid.size != first.size:
            raise ModelError(
                f"There are {grid.size} stages in {_title(kind)} but {first.size} in "
                f"{_title(first_kind)}. Give them all the same size."
            )
    labels = next((grid.stages for grid in grids.values() if grid.stages), None)
    if stages is None:
        names = labels or list(range(1, first.size + 1))
        return names, names
    if isinstance(stages, str) or not isinstance(stages, Iterable):
        raise ModelError(f"stages is {stages!r}. Give a list with a name for each stage.")
    names = stages.tolist() if hasattr(stages, "tolist") else list(stages)
    if len(names) != first.size:
        raise ModelError(
            f"stages has {len(names)} names, but there are {first.size} stages in "
            f"{_title(first_kind)}. Give a name for each."
        )
    same = labels is None or all(name in labels for name in names)
    return names, names if same or labels is None else labels


def _read_cells(grid: Grid, kind: str, names: list[Stage], labels: list[Stage]) -> Cells:
    entries = grid.cells
    if grid.stages is not None and grid.stages != labels:
        if odd := set(grid.stages) ^ set(labels):
            raise ModelError(
                f"The stages of {_title(kind)} differ from those of the others: see "
                f"{listing(sorted(odd, key=str))}. Name them alike."
            )
        place = {label: position for position, label in enumerate(labels)}
        moved = [place[stage] for stage in grid.stages]
        entries = {(moved[row], moved[column]): cell for (row, column), cell in entries.items()}
    cells: Cells = {}
    for at, cell in entries.items():
        if type(cell) is not float or not 0 <= cell < float("inf"):
            cell = _read_cell(cell, f"The cell {_place(at, names)} of {_title(kind)}")
        if cell != 0:
            cells[at] = cell
    return cells


def _place(at: tuple[int, int], names: list[Stage]) -> str:
    row, column = at
    return f"in row {row + 1}, column {column + 1} (from {names[column]!r} to {names[row]!r})"


def _read_cell(cell: Any, place: str) -> Value:
    if isinstance(cell, str) and cell.strip() in (*MISSING_WORDS, "Inf", "inf"):
        raise ModelError(f"{place} is {cell.strip()}, which is no rate. Give one, or 0 for no arc.")
    value = as_value(cell, place)
    if not isinstance(value, Expression) and not 0 <= value < float("inf"):
        fault = "missing (NaN)" if value != value else "negative" if value < 0 else "infinite"
        shown = f" ({value:g})" if value < 0 else ""
        raise ModelError(f"{place} is {fault}{shown}. Give a rate above 0, or 0 for no arc.")
    return value


def _split_whole(whole: Cells, parts: dict[str, Cells], names: list[Stage]) -> dict[str, Cells]:
    """The parts, with what they leave of the whole as survival."""
    rest: Cells = {}
    for at in dict.fromkeys([*whole, *[at for part in parts.values() for at in part]]):
        total, known = whole.get(at, 0.0), add(part.get(at, 0.0) for part in parts.values())
        left = subtract(total, known)
        if not isinstance(left, Expression):
            size = max(1.0, 0.0 if isinstance(total, Expression) else total)
            if -ROUNDING * size <= left <= (SURVIVAL in parts) * ROUNDING * size:
                continue
            if not isinstance(total, Expression) and 0 < left <= CANCELLATION_NOISE * total:
                continue
        if SURVIVAL in parts or (not isinstance(left, Expression) and left < 0):
            raise ModelError(
                f"The cell {_place(at, names)} is {text_of(total)} in the whole matrix, but its "
                f"parts add up to {text_of(known)}. Give the parts alone, or the whole with its "
                "fertility and clonal parts: the rest is then survival."
            )
        rest[at] = left
    return {SURVIVAL: rest} | parts
