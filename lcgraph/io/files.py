"""Reading and writing a life cycle, in the format that the file's suffix names."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lcgraph.builders.projection_matrix import from_matrix
from lcgraph.io.model_files import from_toml, to_toml
from lcgraph.io.sources import decode, encode, load, located
from lcgraph.io.tables import delimited, reading, workbooks, writing
from lcgraph.io.tables.arc_tables import Surroundings
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle
from lcgraph.support.atomic import write_atomically
from lcgraph.support.errors import LifeCycleError, ModelError, warn

DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_SUFFIXES = (".toml", *DELIMITERS, ".xlsx")


def read(path: str | os.PathLike[str]) -> LifeCycle:
    """The life cycle in a .toml, .csv, .tsv, .txt or .xlsx file.

    A table is an arc table (columns ``source``, ``target`` and the edge attributes), or a square
    matrix with rows *to*, with or without names. A workbook may instead have sheets U, F and C,
    and a sheet of parameters. The encoding, delimiter and decimal mark are detected.

    Raises
    ------
    ModelError
        If anything is wrong or ambiguous. The message names the file, and the row or cell.
    LimitError
        Past 200 MB, also once unpacked.
    """
    with located(path):
        suffix = _suffix(path)
        return _from_content(load(Path(path).expanduser()), suffix)


def write(cycle: CycleLike, path: str | os.PathLike[str]) -> None:
    """Save a life cycle as .toml, or as an arc table in .csv, .tsv, .txt or .xlsx.

    TOML is lossless for stages named by text or integers. A table holds the parameters too, and
    there is a warning if it would not read back as the same life cycle. A write that fails leaves
    the old file whole.
    """
    cycle = as_cycle(cycle)
    with located(path):
        suffix = _suffix(path)
        if suffix == ".toml":
            content = encode(to_toml(cycle))
        else:
            tables = writing.tables_of(cycle)
            if suffix in DELIMITERS:
                tables = {
                    "arcs": {word: cells for own in tables.values() for word, cells in own.items()}
                }
            content = table_content(
                {name: writing.rows_of(own) for name, own in tables.items()}, suffix
            )
            _check_reading_back(cycle, content, suffix)
        write_atomically(path, content)


def table_content(sheets: Mapping[str, list[list[Any]]], suffix: str) -> bytes:
    """A workbook, or the first sheet as delimited text."""
    if suffix == ".xlsx":
        return workbooks.to_workbook(sheets)
    text = delimited.to_text(next(iter(sheets.values())), DELIMITERS[suffix])
    return encode(text, "utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark.


def _suffix(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in _SUFFIXES:
        hint = " For COMPADRE and COMADRE, use read_compadre." * (suffix in (".rdata", ".rda"))
        raise ModelError(
            f"The suffix {suffix!r} names no format. Use {', '.join(_SUFFIXES)}.{hint}"
        )
    return suffix


def _from_content(content: bytes, suffix: str) -> LifeCycle:
    if suffix == ".xlsx":
        return reading.from_sheets(workbooks.from_workbook(content))
    text = decode(content)
    if suffix == ".toml":
        return from_toml(text)
    if _is_bracketed(text):
        return from_matrix(text)
    return reading.from_sheet(delimited.from_text(text), Surroundings())


def _is_bracketed(text: str) -> bool:
    """As MATLAB or Python write a matrix; R's print starts with [,1]."""
    opening = text[:200].lstrip()
    return (
        opening.startswith("[")
        and not opening.startswith(("[,", "[1,]"))
        and text.rstrip().endswith("]")
    )


def _check_reading_back(cycle: LifeCycle, content: bytes, suffix: str) -> None:
    try:
        same = _from_content(content, suffix) == cycle
    except LifeCycleError:
        same = False
    if not same:
        warn(
            "The table does not read back as exactly this life cycle: a name such as '1', 'NA' or "
            "' a' changes in a table. Write .toml to keep everything."
        )
