"""A life cycle from a projection matrix, or from its survival and reproduction parts."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcgraph.compiler.rewriting import with_via_mapped
from lcgraph.expressions.expression import Expression, Value, add, as_value, subtract, text_of
from lcgraph.expressions.syntax import MISSING_WORDS
from lcgraph.model.arc import CLONAL, FERTILITY, KINDS, SURVIVAL, UNKNOWN_KIND, Arc, Stage, make_arc
from lcgraph.model.edges import with_individual_attributes
from lcgraph.model.labels import with_targets_in_rows
from lcgraph.model.life_cycle import LifeCycle, assemble
from lcgraph.model.structure import Columns
from lcgraph.support.batch import Floats, Indices
from lcgraph.support.errors import LimitError, ModelError, listing, unknown, warn
from lcgraph.support.limits import CANCELLATION_NOISE, MAX_EXPANDED_STAGES, ROUNDING

_FORMS = "an array, nested lists, a sparse matrix, a DataFrame or text such as '[0 2; .5 .5]'"
# Quoted stage names, single characters that matter, and runs of anything else.
_TOKEN = re.compile(r"""'[^'\n]*'|"[^"\n]*"|[()\[\];,\n]|[^\S\n]+|[^\s()\[\];,]+""")
_OPERATORS = "+-−*/^"


class Grid(NamedTuple):
    """A matrix as it was given, not yet checked. `stages` is None if none are named.

    What is not plainly 0 is in `cells`, by (row, column), or in `numbers`, as arrays of rows,
    columns and entries. Large matrices of numbers belong there.
    """

    size: int
    cells: dict[tuple[int, int], Any]
    stages: list[Stage] | None = None
    numbers: tuple[Indices, Indices, Floats] | None = None


def read_grid(given: Any, name: str) -> Grid:
    """`name` is the matrix in a message: "the survival matrix"."""
    if isinstance(given, Grid):
        return given
    if isinstance(given, str):
        return _from_rows(_rows_of_text(given), name)
    if isinstance(given, pd.DataFrame):
        return _from_frame(given, name)
    if hasattr(given, "tocoo"):
        return _from_sparse(given.tocoo(copy=True), name)
    if isinstance(given, np.ndarray) and given.ndim == 2:
        _require_square(len(given), given.shape[1], name)
        if given.dtype.kind in "fiu" and not np.ma.is_masked(given):
            given = np.asarray(given)
            columns, rows = given.T.nonzero()
            return _from_triples(len(given), rows, columns, given[rows, columns])
    return _from_rows(given.tolist() if hasattr(given, "tolist") else given, name)


def _require_square(rows: int, columns: int, name: str) -> None:
    if rows != columns or not rows:
        raise ModelError(
            f"There are {rows} rows and {columns} columns in {name}. It must be square, with a "
            "row (to) and a column (from) for each stage."
        )


def _from_triples(size: int, rows: Any, columns: Any, entries: Any) -> Grid:
    if entries.dtype.kind in "fiu":
        numbers = (
            np.asarray(rows, np.intp),
            np.asarray(columns, np.intp),
            np.asarray(entries, float),
        )
        return Grid(size, {}, None, numbers)
    places = zip(rows.tolist(), columns.tolist(), strict=True)
    return Grid(size, dict(zip(places, entries.tolist(), strict=True)))


def _from_sparse(given: Any, name: str) -> Grid:
    _require_square(given.shape[0], given.shape[-1] if given.ndim == 2 else 1, name)
    if given.shape[0] > MAX_EXPANDED_STAGES:
        raise LimitError(
            f"There are {given.shape[0]:,} stages in {name}, and the limit is "
            f"{MAX_EXPANDED_STAGES:,}. Use fewer stages, or arcs of several steps."
        )
    given.sum_duplicates()
    return _from_triples(given.shape[0], given.row, given.col, given.data)


def _is_row(given: Any) -> bool:
    listlike = isinstance(given, Sequence | pd.Series) or np.ndim(given) > 0
    return listlike and not isinstance(given, str | bytes | Mapping)


def _from_rows(rows: Any, name: str) -> Grid:
    if type(rows) is not list and not _is_row(rows):
        raise ModelError(f"A {type(rows).__name__} cannot be {name}. Give {_FORMS}.")
    for number, row in enumerate(rows, 1):
        if type(row) is not list and not _is_row(row):
            raise ModelError(f"Row {number} of {name} is {row!r:.40}, not a list. Give {_FORMS}.")
        if len(row) != len(rows[0]):
            raise ModelError(
                f"Row {number} of {name} has {len(row)} cells, but row 1 has {len(rows[0])}. "
                "Give every row a cell for each stage, with 0 for no arc."
            )
    _require_square(len(rows), len(rows[0]) if len(rows) else 0, name)
    if all({float, int}.issuperset(map(type, row)) for row in rows):
        with suppress(OverflowError):
            return read_grid(np.array([list(row) for row in rows], dtype=float), name)
    cells = {
        (i, j): cell
        for i, row in enumerate(rows)
        for j, cell in enumerate(row)
        if not (type(cell) in (float, int) and cell == 0)
    }
    return Grid(len(rows), cells)


def _from_frame(frame: pd.DataFrame, name: str) -> Grid:
    _require_square(len(frame.index), len(frame.columns), name)
    frame = with_targets_in_rows(frame, name)
    rows, columns = frame.index.tolist(), frame.columns.tolist()
    unnamed = list(range(len(rows)))
    stages: list[Stage] | None = columns
    if rows != columns and (unnamed not in (rows, columns) or _same_names(rows, columns)):
        frame = frame.iloc[_row_order(rows, columns, name)]
    elif columns == unnamed and (rows != unnamed or isinstance(frame.columns, pd.RangeIndex)):
        stages = None if rows == unnamed else rows
    return read_grid(frame.to_numpy(), name)._replace(stages=stages)


def _same_names(rows: list[Stage], columns: list[Stage]) -> bool:
    return sorted(map(str, rows)) == sorted(map(str, columns))


def _row_order(rows: list[Stage], columns: list[Stage], name: str) -> list[int]:
    """Rows matched to columns by name. A CSV file gives the row 1 and the column "1"."""
    place = {str(row): position for position, row in enumerate(rows)}
    if not _same_names(rows, columns):
        odd = set(place) ^ set(map(str, columns)) or set(place)
        raise ModelError(
            f"The rows and the columns of {name} name different stages: see "
            f"{listing(sorted(odd))}. Name them alike, or pass frame.to_numpy() with stages=."
        )
    return [place[str(column)] for column in columns]


def _rows_of_text(text: str) -> list[list[str]]:
    """Rows end at a semicolon, a line or a square bracket; cells at a comma, or else a space."""
    rows: list[list[str]] = [[]]
    depth = 0
    for token in _TOKEN.findall(text):
        if token in ("[", "]", ";", "\n") and not depth:
            rows.append([])
        elif depth:
            rows[-1][-1] += token
        else:
            rows[-1].append(token)
        depth = max(0, depth + (token == "(") - (token == ")"))
    return [list(_cells(row)) for row in rows if "".join(row).replace(",", " ").strip()]


def _cells(tokens: list[str]) -> Iterator[str]:
    """A space separates cells, unless an operator stands beside it: "a - b" but not "a -b"."""
    cell = ""
    for token, following in zip(tokens, [*tokens[1:], ""], strict=True):
        binds = cell.rstrip().endswith(tuple(_OPERATORS)) or following.startswith(tuple("*/^"))
        ends = token.isspace() and not binds and following not in ("", ",", *_OPERATORS)
        if token == "," or (ends and cell.strip()):
            yield cell.strip()
            cell = ""
        else:
            cell += token
    if cell.strip():
        yield cell.strip()


class _Cells(NamedTuple):
    """The cells that are not 0. A cell's place is column × size + row, the order of the arcs."""

    places: Indices
    numbers: Floats  # NaN for a formula
    formulas: dict[int, Expression]


def from_matrix(
    matrix: Any = None,
    *,
    survival: Any = None,
    fertility: Any = None,
    clonal: Any = None,
    stages: Iterable[Stage] | None = None,
    parameters: Mapping[str, Any] | None = None,
    via: Mapping[Any, Any] | None = None,
) -> LifeCycle:
    """A life cycle from a projection matrix, with rows *to* and columns *from*.

    Give the whole `matrix`, or its parts, or the whole with some of its parts: the rest is then
    survival or, if survival is given, fertility. With the whole alone the arcs' kinds are unknown:
    λ and sensitivities work, but R0 and life expectancy do not.

    Parameters
    ----------
    matrix, survival, fertility, clonal : array-like, sparse matrix, DataFrame or str, optional
        Text is like ``"[0 2; .5 .5]"``. Cells may be expressions, and a 0 is no arc. DataFrames are
        matched by name. One whose index is named ``"from"`` or ``"source"``, or whose columns are
        named ``"to"``, ``"fate"``, ``"next stage"`` or the like, has its sources in rows.
    stages : sequence, optional
        The stages' names, in order. By default they are a DataFrame's labels, or else 1…n.
    parameters : mapping, optional
        Values for the names in the cells.
    via : mapping, optional
        For a census just after breeding, ``{source: stages}``: the ``via`` of the reproduction arcs
        that leave each source, in any form that an edge takes.

    Returns
    -------
    LifeCycle

    Raises
    ------
    ModelError
        If a matrix is not square, a cell is missing or negative, parts and whole disagree, or `via`
        names no stage.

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
    del grids  # A dense matrix's indices are large.
    if UNKNOWN_KIND in parts and len(parts) > 1:
        parts = _split_whole(parts.pop(UNKNOWN_KIND), parts, names)
    columns = _columns(parts, names)
    if via is not None:
        if UNKNOWN_KIND in parts:
            raise ModelError(
                "via belongs to reproduction, but the matrix does not say which cells that is. "
                "Give survival= or fertility= too."
            )
        columns = _with_via(columns, names, via)
    return assemble(names, columns, parameters)


def _with_via(columns: Columns, names: list[Stage], via: Any) -> Columns:
    if not isinstance(via, Mapping):
        raise ModelError(f"via is {via!r:.60}. Give a mapping, as in {{'adult': 'adult'}}.")
    index = {name: position for position, name in enumerate(names)}
    surviving = columns.kinds == KINDS.index(SURVIVAL)
    detailed = dict(columns.detailed)
    for source, given in via.items():
        if source not in index:
            raise ModelError(f"A key of via is no source. {unknown('stage', source, names)}")
        leaving = columns.sources == index[source]
        reached = {names[target] for target in columns.targets[leaving & surviving].tolist()}
        template = _birth_with_via(source, given, index, reached)
        for at in np.flatnonzero(leaving & ~surviving).tolist():
            detailed[at] = replace(
                template,
                target=names[columns.targets[at]],
                kind=KINDS[columns.kinds[at]],
                rate=detailed[at].rate if at in detailed else float(columns.rates[at]),
            )
    breeders = [names[source] for source in np.unique(columns.sources[~surviving]).tolist()]
    if via and breeders and set(via).isdisjoint(breeders):
        warn(
            f"No reproduction arc leaves {listing(via)}, so via changes nothing. Its keys are the "
            f"parents' stages, here {listing(breeders)}, and its values the stages that they enter."
        )
    return columns._replace(detailed=detailed)


def _birth_with_via(source: Stage, via: Any, index: dict[Stage, int], reached: set[Stage]) -> Arc:
    """A reproduction arc from `source`, with `via` read as on an edge."""
    declared = make_arc(source, source, FERTILITY, 1.0, extras={"via": via})
    arc = with_individual_attributes(declared, index)
    if arc.via is None and via is not None:
        raise ModelError(
            f"The via of {source!r} is {via!r:.60}. Give one of the stages, a list of them, "
            f"{{stage: relative fertility}}, [] or '?'. The stages are {listing(index, 12)}."
        )
    # A cell of 0 is no arc, so a via that suits other years may name a stage that nobody reaches.
    if isinstance(arc.via, tuple) and not reached.isdisjoint(arc.via):
        arc = with_via_mapped(arc, lambda stage: reached & {stage})
    return replace(arc, _extras=None)


def _columns(parts: dict[str, _Cells], names: list[Stage]) -> Columns:
    places = np.concatenate([part.places for part in parts.values()])
    order = places.argsort(kind="stable")
    sources, targets = np.divmod(places[order], len(names))
    codes = np.array([KINDS.index(kind) for kind in parts], dtype=np.int8)
    kinds = codes.repeat([len(part.places) for part in parts.values()])[order]
    rates = np.concatenate([part.numbers for part in parts.values()])[order]
    detailed = {}
    for arc in np.isnan(rates).nonzero()[0].tolist():
        kind = KINDS[kinds[arc]]
        rate = parts[kind].formulas[int(places[order[arc]])]
        detailed[arc] = Arc(names[sources[arc]], names[targets[arc]], kind, rate)
    # One number stands for all the durations, since a dense matrix has millions.
    durations = np.ndarray(len(rates), buffer=np.float64(1).tobytes(), strides=(0,))
    return Columns(sources, targets, kinds, rates, durations, detailed)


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


def _read_cells(grid: Grid, kind: str, names: list[Stage], labels: list[Stage]) -> _Cells:
    size, moved = grid.size, np.arange(grid.size)
    if grid.stages is not None and grid.stages != labels:
        if odd := set(grid.stages) ^ set(labels):
            raise ModelError(
                f"The stages of {_title(kind)} differ from those of the others: see "
                f"{listing(sorted(odd, key=str))}. Name them alike."
            )
        position_of = {label: position for position, label in enumerate(labels)}
        moved = np.array([position_of[stage] for stage in grid.stages])

    def checked(cell: Any, place: int) -> Value:
        if type(cell) is float and 0 <= cell < np.inf:
            return cell
        return _read_cell(cell, f"The cell {_place(place, names)} of {_title(kind)}")

    places, numbers = np.zeros(0, np.intp), np.zeros(0)
    if grid.numbers is not None:
        rows, columns, numbers = grid.numbers
        places = moved[columns] * size + moved[rows]
        if len(numbers) and not (numbers.min() >= 0 and numbers.max() < np.inf):
            faulty = np.flatnonzero(~((numbers >= 0) & (numbers < np.inf)))
            at = faulty[rows[faulty].argmin()]
            checked(float(numbers[at]), int(places[at]))
    new = moved.tolist()
    given = {new[column] * size + new[row]: cell for (row, column), cell in grid.cells.items()}
    return _joined(places, numbers, {place: checked(cell, place) for place, cell in given.items()})


def _joined(places: Indices, numbers: Floats, others: dict[int, Value]) -> _Cells:
    formulas = {place: cell for place, cell in others.items() if isinstance(cell, Expression)}
    if others:
        places = np.append(places, list(others))
        numbers = np.append(numbers, [np.nan if p in formulas else v for p, v in others.items()])
    if not numbers.all():
        places, numbers = places[numbers != 0], numbers[numbers != 0]
    return _Cells(places, numbers, formulas)


def _place(place: int, names: list[Stage]) -> str:
    column, row = divmod(place, len(names))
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


def _split_whole(whole: _Cells, parts: dict[str, _Cells], names: list[Stage]) -> dict[str, _Cells]:
    """The parts, with what they leave of the whole as survival, or else as fertility."""
    given = [whole, *parts.values()]
    places = np.sort(np.concatenate([cells.places for cells in given]), kind="stable")
    places = places[np.diff(places, prepend=-1) > 0]
    numbers = np.zeros((len(given), len(places)))
    for row, cells in zip(numbers, given, strict=True):
        row[places.searchsorted(cells.places)] = cells.numbers

    def whole_and_parts(at: int) -> tuple[Value, Value]:
        cell = zip(given, numbers[:, at].tolist(), strict=True)
        total, *known = (cells.formulas.get(int(places[at]), number) for cells, number in cell)
        return total, add(known)

    totals, rest = np.nan_to_num(numbers[0]), numbers[0] - numbers[1:].sum(axis=0)
    formulas = {}
    for at in np.flatnonzero(np.isnan(rest)).tolist():
        if isinstance(left := subtract(*whole_and_parts(at)), Expression):
            formulas[int(places[at])] = left
        else:
            rest[at] = left
    kind = next((kind for kind in (SURVIVAL, FERTILITY) if kind not in parts), None)
    rounding = ROUNDING * np.maximum(totals, 1)
    noise = {SURVIVAL: CANCELLATION_NOISE * totals, FERTILITY: ROUNDING * totals, None: rounding}
    rest[(rest >= -rounding) & (rest <= noise[kind])] = 0
    if (wrong := rest < 0 if kind else rest != 0).any():
        total, known = whole_and_parts(at := int(wrong.argmax()))
        raise ModelError(
            f"The cell {_place(int(places[at]), names)} is {text_of(total)} in the whole matrix, "
            f"but its parts add up to {text_of(known)}. Mend that cell, or give the parts alone."
        )
    if kind:
        parts = parts | {kind: _Cells(places[rest != 0], rest[rest != 0], formulas)}
    return {kind: parts[kind] for kind in KINDS if kind in parts}
