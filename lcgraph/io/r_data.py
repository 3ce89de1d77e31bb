"""R's .rds and .rda files: their tree of objects, and the matrices and data frames as sheets."""

import bz2
import gzip
import io
import lzma
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import rdata
from rdata.parser import DEFAULT_ALTREP_MAP, RObjectType

from lcgraph.io.sheets import Row, Sheet, is_number
from lcgraph.io.sources import require_cells, require_size
from lcgraph.support.errors import LifeCycleError, LimitError, ModelError
from lcgraph.support.limits import MAX_FILE_BYTES

_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MOST_PACKINGS = 3
_NUMERIC = (RObjectType.REAL, RObjectType.INT, RObjectType.LGL)
_MOST_TABLES = 50_000
_CELLS_PER_STRING = 50  # The memory that the parser takes for a string, in cells of a table.


@contextmanager
def reading_r() -> Iterator[None]:
    """A spoiled file may fail anywhere in the parser, or leave a tree that R would never write."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rdata")  # They concern R's own classes.
            yield
    except LifeCycleError:
        raise
    except Exception as error:
        raise ModelError(
            f"The file is no R data that can be read ({type(error).__name__}). It may be cut "
            "short: download or save it again."
        ) from None


def saved_objects(content: bytes) -> dict[str, Any]:
    """The objects in an .RData file by name, or the one in an .rds file under ""."""
    with reading_r():
        for _ in range(_MOST_PACKINGS):
            if opener := next((o for m, o in _PACKINGS.items() if content.startswith(m)), None):
                with opener(io.BytesIO(content)) as stream:
                    content = stream.read(MAX_FILE_BYTES + 1)
                require_size(len(content), unpacked=True)
        if not content.startswith((b"RD", b"X\n", b"A\n", b"A\r\n", b"B\n")):
            raise ValueError(content[:2])
        top = rdata.parser.parse_data(
            content,
            altrep_constructor_dict=_bounded_sequences(),
            extension=".rda" if content.startswith(b"RD") else ".rds",
        ).object
        return _pairs(top) if top.info.type is RObjectType.LIST else {"": top}


def _bounded_sequences() -> dict[bytes, Any]:
    """R saves 1:n in a few bytes whatever n is, so the size is checked before it is filled in."""
    cells = 0

    def bounded(name: bytes, state: Any) -> Any:
        nonlocal cells
        if name.startswith(b"compact"):
            cells += 5 * max(int(state.value[0]), 0)
        elif name == b"deferred_string":
            cells += _CELLS_PER_STRING * len(state.value[0].value)
        require_cells(cells)
        return DEFAULT_ALTREP_MAP[name](state)

    return {name: lambda state, name=name: bounded(name, state) for name in DEFAULT_ALTREP_MAP}


def _pairs(node: Any) -> dict[str, Any]:
    found = {}
    while node is not None and node.info.type is RObjectType.LIST:
        symbol = node.tag.referenced_object or node.tag
        found[_text(symbol.value)], node = node.value
    return {str(name): value for name, value in found.items()}


def _text(node: Any) -> str | None:
    if node.value is None:
        return None
    try:
        return str(node.value.decode("utf-8"))
    except UnicodeDecodeError:
        return str(node.value.decode("cp1252", errors="replace"))


def elements(node: Any) -> list[Any]:
    return list(node.value) if node is not None and node.info.type is RObjectType.VEC else []


def _attribute(node: Any, name: str) -> list[Any]:
    found = _pairs(node.attributes).get(name)
    return [] if found is None else values(found)


def members(node: Any) -> dict[str, Any]:
    """The slots of an S4 object, or the elements of a list by name."""
    if node is None:
        return {}
    if node.info.type is RObjectType.S4:
        return _pairs(node.attributes)
    return dict(zip(_attribute(node, "names"), elements(node), strict=False))


def values(node: Any) -> list[Any]:
    """A vector's elements, with None for NA, and a factor's as its levels."""
    if node.value is None:
        return []
    if node.info.type is RObjectType.STR:
        return [_text(item) for item in node.value]
    if node.info.type is RObjectType.VEC:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern R classes that need no conversion here.
            return [rdata.conversion.convert(item) for item in node.value]
    items = [None if item != item else item for item in node.value.tolist()]
    if names := _attribute(node, "levels"):
        return [None if item is None else names[item - 1] for item in items]
    return items


def matrix(node: Any) -> Any:
    """A square matrix with NaN for NA; None if the object is none."""
    if node is None or node.info.type not in _NUMERIC:
        return None
    cells = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
    cells[np.isnan(cells)] = np.nan  # R's NA is a signalling NaN, on which arithmetic warns.
    shape = _attribute(node, "dim") or [len(cells), 1]
    square = len(shape) == 2 and shape[0] == shape[1] > 0
    return cells.reshape(shape, order="F") if square else None


def sheets_in(objects: dict[str, Any]) -> tuple[dict[str, Sheet], list[str]]:
    """Each matrix, layer of an array and data frame as a sheet, and the other objects' names."""
    sheets: dict[str, Sheet] = {}
    others, cells = [], 0
    with reading_r():
        for top, node in objects.items():
            before = len(sheets)
            # The name of a file's only list says nothing that tells its members apart.
            for name, rows in _tables(node, top if len(objects) > 1 else ""):
                require_cells(cells := cells + sum(len(row) + 10 for row in rows))
                name = name or top
                name = f"{name} [{len(sheets) + 1}]" if name in sheets else name
                numbered = [Row(number, row) for number, row in enumerate(rows, 1)]
                sheets[name] = Sheet(numbered, "\t")
                if len(sheets) > _MOST_TABLES:
                    raise LimitError(f"It holds over {_MOST_TABLES:,} matrices. Save fewer.")
            others += [top] * (len(sheets) == before)
    return sheets, others


def _tables(node: Any, name: str) -> Iterator[tuple[str, list[list[str]]]]:
    if "data.frame" in _attribute(node, "class"):
        yield name, _frame(node)
    elif node.info.type is RObjectType.S4:
        for slot, member in members(node).items():
            yield from _tables(member, f"{name} {slot}".strip())
    elif node.info.type is RObjectType.VEC:
        names = _attribute(node, "names")
        for at, member in enumerate(elements(node)):
            own = names[at] if names and names[at] else str(at + 1)
            yield from _tables(member, f"{name} {own}".strip())
    elif node.info.type in (*_NUMERIC, RObjectType.STR) and len(_attribute(node, "dim")) in (2, 3):
        yield from _layers(node, name)


def _cell(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "NA" if value is None else str(value).strip()


def _frame(node: Any) -> list[list[str]]:
    plain = {name: one for name, one in members(node).items() if not elements(one)}
    columns = [[_cell(name), *map(_cell, values(one))] for name, one in plain.items()]
    names = _attribute(node, "row.names")
    if names and all(isinstance(name, str) for name in names):
        columns.insert(0, ["", *names])
    return [list(row) for row in zip(*columns, strict=True)]


def _layers(node: Any, name: str) -> Iterator[tuple[str, list[list[str]]]]:
    shape = _attribute(node, "dim")
    if math.prod(shape) != len(node.value):
        raise ValueError(shape)
    require_cells(len(node.value) * 4)
    dimnames = _pairs(node.attributes).get("dimnames")
    given = [values(axis) for axis in elements(dimnames)] or [[] for _ in shape]
    axes = _attribute(dimnames, "names") if dimnames else []
    if not len(node.value):
        return
    cells = np.array([*map(_cell, values(node))], dtype=object).reshape(shape, order="F")
    if len(shape) == 3 and shape[0] != shape[1] == shape[2]:  # The years come first.
        cells, given, axes = np.moveaxis(cells, 0, 2), [*given[1:], given[0]], axes[1:]
    sides, heads = ([_cell(one) for one in axis] for axis in given[:2])
    if cells.shape[0] == cells.shape[1]:
        heads = heads or sides
        if not sides and all(map(is_number, heads)):
            sides = heads
    # The corner names the rows' axis, which may be known only from that of the columns.
    corner = (axes[0] or {"to": "from"}.get(str(axes[1]).lower(), "")) if axes else ""
    for at, layer in enumerate(np.moveaxis(np.atleast_3d(cells), 2, 0)):
        rows = layer.tolist()
        if sides:
            rows = [[side, *row] for side, row in zip(sides, rows, strict=True)]
        rows = [[corner] * bool(sides) + heads] * bool(heads) + rows
        own = "" if cells.ndim == 2 else given[2][at] if given[2] else str(at + 1)
        yield f"{name} {own}".strip(), rows
