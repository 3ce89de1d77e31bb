"""The COMPADRE and COMADRE databases of published matrices."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from lcgraph.expressions.syntax import MISSING_WORDS
from lcgraph.io import r_data
from lcgraph.io.matrix_sets import (
    WHOLE,
    from_published,
    matrix_in_text,
    names_in_text,
    published_model,
)
from lcgraph.io.sources import decode, load, located
from lcgraph.io.spreadsheets import from_text, from_workbook
from lcgraph.io.tables import Model, with_corner
from lcgraph.model.life_cycle import LifeCycle, assemble, structure_of
from lcgraph.support.chunks import progress_bar, time_passing
from lcgraph.support.errors import ModelError, listing, unknown

_COLUMNS = {WHOLE: "matA", "survival": "matU", "fertility": "matF", "clonal": "matC"}
_CLASSES, _SPECIES = "MatrixClassAuthor", "SpeciesAccepted"
_FLAT_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


class _Record(NamedTuple):
    """One row's matrices (None for one that is absent or not square) and its stages' names."""

    matrices: dict[str, Any]
    classes: list[Any]


def read_compadre(path: str | os.PathLike[str], *, name: str | None = None) -> pd.DataFrame:
    """The metadata of a COMPADRE or COMADRE file, with a life cycle for each row.

    Parameters
    ----------
    path : str or path
        An ``.RData`` file in the list layout or the ``CompadreDB`` one, or a flat export (.csv,
        .tsv, .txt, .xlsx, or a data frame saved by R) with matrices as text in ``matA``.
    name : str, optional
        The R object to read, if the file holds several databases.

    Returns
    -------
    DataFrame
        The rows in the file's order, with two more columns. ``life_cycle`` is from U, F and C;
        where these have gaps, or miss A by more than 0.001, it is from A with unknown kinds; where
        A has gaps too, it is None. ``problem`` says which of those happened, or is None. Stages
        have their authors' names, and a repeated name gets its position, as in ``"Adult [6]"``.

    Raises
    ------
    ModelError
        If the file holds no database, or several and `name` does not choose.

    References
    ----------
    .. [1] Salguero-Gómez et al. (2015), Journal of Ecology 103, 202–218.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "flat.csv"
    >>> _ = path.write_text("SpeciesAccepted,matA\\nAvis inventa,[0 2 0.5 0]")
    >>> round(lc.growth_rate(lc.read_compadre(path)["life_cycle"][0]), 6)
    1.0
    """
    with located(path), time_passing("Unpacking the database"):
        content, suffix = load(Path(path).expanduser()), Path(path).suffix.lower()
        if suffix in _FLAT_SUFFIXES:
            table = _flat_table(content, suffix)
            records = _flat_records(table)
        else:
            found = databases(r_data.saved_objects(content))
            table, records = _converted(*found[_chosen(list(found), name)])
    species = table.get(_SPECIES, [None] * len(table))
    results = []
    with progress_bar(len(records), "matrices") as bar:
        for record, title in zip(records, species, strict=True):
            cycle, problem = from_published(*record)
            results.append((cycle and _named(cycle, title), problem))
            bar.update(1)
    table["life_cycle"] = pd.Series([cycle for cycle, _ in results], dtype=object)
    table["problem"] = pd.Series([problem for _, problem in results], dtype=object)
    return table


def _named(cycle: LifeCycle, name: object) -> LifeCycle:
    attributes = {"name": name if isinstance(name, str) else ""}
    return assemble(cycle.stages, structure_of(cycle).columns, graph_attributes=attributes)


def _chosen(names: list[str], name: str | None) -> str:
    if not names:
        raise ModelError("It holds no COMPADRE or COMADRE database. Get one from compadre-db.org.")
    if name is None and len(names) > 1:
        raise ModelError(f"It holds the databases {listing(names)}. Choose one with name=.")
    if name is not None and name not in names:
        raise unknown("database", name, names)
    return names[0] if name is None else name


def databases(objects: dict[str, Any]) -> dict[str, tuple[dict[str, Any], list[dict[str, Any]]]]:
    """For each database, its columns of metadata, and each row's matrices and classes."""
    found = {}
    with r_data.reading_r():
        for name, node in objects.items():
            parts = r_data.members(node)
            columns = r_data.members(parts["data"]) if "data" in parts else dict(parts)
            if "metadata" in parts and "mat" in parts:
                classes = dict(enumerate(r_data.elements(parts.get("matrixClass"))))
                records = [
                    r_data.members(one) | {"matrixClass": classes.get(at)}
                    for at, one in enumerate(r_data.elements(parts["mat"]))
                ]
                found[name] = r_data.members(parts["metadata"]), records
            elif "mat" in columns and ("data" in parts or _SPECIES in columns):
                records = [*map(r_data.members, r_data.elements(columns.pop("mat")))]
                found[name] = columns, records
            elif "matA" in columns and _SPECIES in columns:
                found[name] = columns, []
    return found


def _converted(
    columns: dict[str, Any], rows: list[dict[str, Any]]
) -> tuple[pd.DataFrame, list[_Record]]:
    with r_data.reading_r():
        table = pd.DataFrame({name: r_data.values(column) for name, column in columns.items()})
        if not rows and "matA" in table:
            return table, _flat_records(table)
        if len(table) != len(rows):
            raise ModelError(f"It has {len(table)} rows of metadata for {len(rows)} matrices.")
        records = []
        for row in rows:
            classes = r_data.members(row.get("matrixClass")).get(_CLASSES)
            matrices = {part: r_data.matrix(row.get(key)) for part, key in _COLUMNS.items()}
            records.append(_Record(matrices, [] if classes is None else r_data.values(classes)))
    return table, records


def _flat_table(content: bytes, suffix: str) -> pd.DataFrame:
    if suffix == ".xlsx":
        sheets = list(from_workbook(content).values())
    else:
        sheets = [from_text(decode(content))]
    for sheet in sheets:
        rows = [row for row in sheet.rows if not row.is_blank]
        for at, header in enumerate(rows):
            if "matA" in header.cells or "matU" in header.cells:
                header = with_corner(sheet, header, rows[at + 1 :])
                used = list(header.filled())
                cells = [[row.at(column) for column in used] for row in [header, *rows[at + 1 :]]]
                table = pd.DataFrame(cells[1:], columns=cells[0], dtype=object)
                return table.mask(table.isin(["", *MISSING_WORDS])).apply(_numeric_if_possible)
    raise ModelError("It has no column matA, so it is no flat export of COMPADRE or COMADRE.")


def _numeric_if_possible(column: pd.Series) -> pd.Series:
    try:
        return pd.to_numeric(column)
    except (TypeError, ValueError):
        return column


def _flat_records(table: pd.DataFrame) -> list[_Record]:
    records = []
    for number, row in enumerate(table.to_dict("records"), 1):
        matrices = {
            part: None if pd.isna(row[key]) else matrix_in_text(row[key], f"{key} in row {number}")
            for part, key in _COLUMNS.items()
            if key in row
        }
        classes = row.get(_CLASSES)
        records.append(_Record(matrices, [] if pd.isna(classes) else names_in_text(classes)))
    return records


def models_in_database(columns: dict[str, Any], rows: list[dict[str, Any]]) -> Iterator[Model]:
    """A model for each row, named by its species and its row."""
    table, records = _converted(columns, rows)
    species = table.get(_SPECIES, [""] * len(table))
    for number, (record, title) in enumerate(zip(records, species, strict=True), 1):
        name = f"{title if isinstance(title, str) else ''} [{number}]".strip()
        build = partial(published_model, record.matrices, record.classes, number)
        yield Model(name, build, place="a COMPADRE database (see read_compadre)", listed=True)
