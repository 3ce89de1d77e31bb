"""An R data file as its tree of objects, each converted only when it is asked for."""

import bz2
import gzip
import io
import lzma
import warnings
from typing import Any

import numpy as np
import rdata
from rdata.parser import RObjectType

from lcgraph.io.sources import require_size
from lcgraph.support.errors import LifeCycleError, ModelError
from lcgraph.support.limits import MAX_FILE_BYTES

_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def saved_objects(content: bytes) -> list[Any]:
    """The objects in an .RData file, or the one in an .rds file."""
    try:
        while opener := next(
            (o for mark, o in _PACKINGS.items() if content.startswith(mark)), None
        ):
            with opener(io.BytesIO(content)) as stream:
                content = stream.read(MAX_FILE_BYTES + 1)
            require_size(len(content), unpacked=True)
        extension = ".rda" if content.startswith(b"RD") else ".rds"
        top = rdata.parser.parse_data(content, extension=extension).object
    except (LifeCycleError, MemoryError):
        raise
    except Exception as error:  # The parser has no error class of its own.
        raise ModelError(
            f"The file is no R data that can be read ({type(error).__name__}). Download it again."
        ) from None
    return list(_pairs(top).values()) if top.info.type is RObjectType.LIST else [top]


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


def members(node: Any) -> dict[str, Any]:
    """The slots of an S4 object, or the elements of a list by name."""
    if node is None:
        return {}
    attributes = _pairs(node.attributes)
    if node.info.type is RObjectType.S4:
        return attributes
    names = values(attributes["names"]) if "names" in attributes else []
    return dict(zip(names, elements(node), strict=False))


def values(node: Any) -> list[Any]:
    """A vector's elements, with None for NA, and a factor's as its levels."""
    if node.info.type is RObjectType.STR:
        return [_text(item) for item in node.value]
    if node.info.type is RObjectType.VEC:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern R classes that need no conversion here.
            return [rdata.conversion.convert(item) for item in node.value]
    items = [None if item != item else item for item in node.value.tolist()]
    if levels := _pairs(node.attributes).get("levels"):
        names = values(levels)
        return [None if item is None else names[item - 1] for item in items]
    return items


def matrix(node: Any) -> Any:
    """A square matrix with NaN for NA; None if the object is none."""
    if node is None or node.info.type not in (RObjectType.REAL, RObjectType.INT, RObjectType.LGL):
        return None
    cells = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
    dimensions = _pairs(node.attributes).get("dim")
    shape = values(dimensions) if dimensions else [len(cells), 1]
    square = len(shape) == 2 and shape[0] == shape[1] > 0
    return cells.reshape(shape, order="F") if square else None
