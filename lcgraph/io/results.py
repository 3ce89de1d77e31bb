"""Tables of results: aligned for people, as JSON for programs, or in a file."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.io.files import DELIMITERS, table_content
from lcgraph.io.sources import encode
from lcgraph.support.atomic import write_atomically
from lcgraph.support.errors import unknown

TABLE_SUFFIXES = (*DELIMITERS, ".xlsx", ".json")


def aligned(table: pd.DataFrame) -> str:
    """Text to the left and numbers to the right; a dash where there is no number."""
    columns = []
    for header, cells in table.items():
        numeric = cells.dtype.kind in "fiu"
        texts = [str(header), *(_for_people(cell) for cell in cells)]
        width = max(map(len, texts))
        columns.append([text.rjust(width) if numeric else text.ljust(width) for text in texts])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _for_people(cell: Any) -> str:
    if isinstance(cell, float):
        return "-" if math.isnan(cell) else f"{cell:.6g}"
    return "".join(letter if letter.isprintable() else " " for letter in str(cell))


def as_json(data: Any) -> str:
    return json.dumps(_for_programs(data), allow_nan=False)


def _for_programs(data: Any) -> Any:
    """JSON has no NaN and no infinity: they become null and "inf"."""
    if isinstance(data, pd.DataFrame):
        data = data.to_dict("records")
    elif isinstance(data, np.ndarray | np.generic):
        data = data.tolist()
    if isinstance(data, dict):
        return {str(key): _for_programs(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_for_programs(item) for item in data]
    if isinstance(data, float) and not math.isfinite(data):
        return None if math.isnan(data) else str(data)
    return data if isinstance(data, int | float | None) else str(data)


def save(table: pd.DataFrame, data: Any, path: Path, json_wanted: bool) -> None:
    suffix = ".json" if json_wanted else path.suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise unknown("format for a table", suffix, TABLE_SUFFIXES)
    if suffix == ".json":
        content = encode(as_json(data) + "\n")
    else:
        columns = [[*map(_for_sheets, cells.tolist())] for _, cells in table.items()]
        content = table_content({"results": (list(table.columns), columns)}, suffix)
    write_atomically(path, content)


def _for_sheets(cell: Any) -> Any:
    if isinstance(cell, float) and not math.isfinite(cell):
        return "" if math.isnan(cell) else str(cell)
    return cell
