"""The COMPADRE and COMADRE databases of published matrices."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.builders.projection_matrix import from_matrix
from lcgraph.io import r_objects
from lcgraph.io.sources import load, located
from lcgraph.model.life_cycle import LifeCycle, assemble
from lcgraph.support.chunks import progress_bar, time_passing
from lcgraph.support.errors import LifeCycleError, ModelError

_PARTS = {"survival": "matU", "fertility": "matF", "clonal": "matC"}
_ALLOWED_MISS = 1e-3


def read_compadre(path: str | os.PathLike[str]) -> pd.DataFrame:
    """The metadata of a COMPADRE or COMADRE ``.RData`` file, with a life cycle for each row.

    Both the list layout and the ``CompadreDB`` one are read. Rows keep the file's order, and two
    columns are added:

    - ``life_cycle``: from U, F and C. Where these have gaps, or miss A by more than 0.001, it is
      from A with unknown kinds. Where A has gaps too, it is None.
    - ``problem``: which of those happened, or None.

    Stages have their authors' names; a repeated name gets its position, as in ``"Adult [6]"``.
    """
    with located(path), time_passing("Unpacking the R data"):
        metadata, records = _database(r_objects.saved_objects(load(Path(path).expanduser())))
        table = pd.DataFrame({name: r_objects.values(column) for name, column in metadata.items()})
        if len(table) != len(records):
            raise ModelError(f"It has {len(table)} rows of metadata for {len(records)} matrices.")
    species = table.get("SpeciesAccepted", [None] * len(table))
    results = []
    with progress_bar(len(records), "matrices") as bar:
        for record, name in zip(records, species, strict=True):
            results.append(_life_cycle(record, name if isinstance(name, str) else ""))
            bar.update(1)
    table["life_cycle"] = pd.Series([cycle for cycle, _ in results], dtype=object)
    table["problem"] = pd.Series([problem for _, problem in results], dtype=object)
    return table


def _database(objects: list[Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The columns of metadata, and for each row its matrices and classes."""
    for parts in map(r_objects.members, objects):
        columns = r_objects.members(parts.get("data"))
        if "mat" in columns:
            return columns, [*map(r_objects.members, r_objects.elements(columns.pop("mat")))]
        if "metadata" in parts and "mat" in parts:
            classes = dict(enumerate(r_objects.elements(parts.get("matrixClass"))))
            matrices = enumerate(r_objects.elements(parts["mat"]))
            records = [
                r_objects.members(one) | {"matrixClass": classes.get(at)} for at, one in matrices
            ]
            return r_objects.members(parts["metadata"]), records
    raise ModelError("It holds no COMPADRE or COMADRE database. Get one from compadre-db.org.")


def _life_cycle(record: dict[str, Any], name: str) -> tuple[LifeCycle | None, str | None]:
    whole = r_objects.matrix(record.get("matA"))
    parts = {kind: r_objects.matrix(record.get(key)) for kind, key in _PARTS.items()}
    problem = _fault_of_parts(parts, whole)
    if problem and (fault := _fault(whole)):
        return None, f"{problem}, and A {fault}."
    used = {"matrix": whole} if problem else parts
    try:
        stages = _stage_names(record.get("matrixClass"), len(next(iter(used.values()))))
        cycle = from_matrix(**used, stages=stages)
    except LifeCycleError as error:
        return None, str(error)
    named = assemble(cycle.stages, cycle.arcs, graph_attributes={"name": name})
    return named, problem and f"{problem}, so A is used, with unknown kinds."


def _fault(cells: Any) -> str | None:
    if cells is None:
        return "is no square matrix"
    if not np.isfinite(cells).all():
        return "has missing entries"
    return "has negative entries" if (cells < 0).any() else None


def _fault_of_parts(parts: dict[str, Any], whole: Any) -> str | None:
    for kind, cells in parts.items():
        if fault := _fault(cells):
            return f"{_PARTS[kind][-1]} {fault}"
    if len({cells.shape for cells in [*parts.values(), whole] if cells is not None}) > 1:
        return "A, U, F and C differ in size"
    if (
        whole is not None
        and (miss := np.nan_to_num(np.abs(sum(parts.values()) - whole)).max()) > _ALLOWED_MISS
    ):
        return f"U + F + C misses A by up to {miss:.3g}"
    return None


def _stage_names(classes: Any, size: int) -> list[str] | None:
    column = r_objects.members(classes).get("MatrixClassAuthor")
    given = [] if column is None else r_objects.values(column)
    if len(given) != size:
        return None
    names = [f"{name:g}" if isinstance(name, float) else str(name or "").strip() for name in given]
    counts = Counter(names)
    return [
        name if name and counts[name] == 1 else f"{name} [{position}]".strip()
        for position, name in enumerate(names, 1)
    ]
