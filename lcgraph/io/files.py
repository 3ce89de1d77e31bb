"""Reading and writing life cycles, in the format that the file's suffix names."""

import os
import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lcgraph.builders.projection_matrix import from_matrix
from lcgraph.io import model_files
from lcgraph.io.arc_tables import tables_of
from lcgraph.io.layouts import Contents, contents_of, joined
from lcgraph.io.matrix_sets import GapsError, matrix_in_text
from lcgraph.io.ramas import from_ramas
from lcgraph.io.sources import decode, encode, load, located, require_size, without_collection
from lcgraph.io.spreadsheets import DELIMITERS, from_text, from_workbook, table_content
from lcgraph.io.tables import Matrix, Model, Settings, matrix_model
from lcgraph.model.arc import FERTILITY, KINDS, SURVIVAL, UNKNOWN_KIND, Stage
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, rebuild, structure_of
from lcgraph.model.structure import has_kinds
from lcgraph.support.atomic import write_atomically
from lcgraph.support.chunks import progress_bar
from lcgraph.support.errors import LifeCycleError, ModelError, listing, unknown, warn

_R_SUFFIXES = (".rds", ".rda", ".rdata")
_WRITTEN = (".toml", *DELIMITERS, ".xlsx", ".graphml")
_ONLY_READ_AS_TEXT = (".dat", ".tab", ".prn")
_READ = (*_WRITTEN, *_ONLY_READ_AS_TEXT, ".xlsm", ".mp", *_R_SUFFIXES)
_ASSIGNED = re.compile(r"^[ \t]*(\w+)[ \t]*=[ \t]*(\[[^=\[\]]*\])", re.MULTILINE)
_MOST_PLACES_LISTED = 8
_MOST_ARCS_READ_BACK = 2000

Births = str | Iterable[tuple[Stage, Stage]] | None


def read(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    cells: str | None = None,
    census: str | float | None = None,
    timing: str | None = None,
    fertility: Births = None,
) -> LifeCycle:
    """The one life cycle in a file.

    A table is a life table, a stage table, census records, an arc table or a matrix, as its
    headings say. The encoding, delimiter and decimal mark are detected. Whatever else the file
    holds is named in a warning.

    Parameters
    ----------
    path : str or path
        A model file (.toml, .graphml), a table (.csv, .tsv, .txt, .xlsx), R data (.rds, .rda,
        .RData) or a RAMAS Metapop file (.mp).
    sheet : str, optional
        The sheet of a workbook, or the object in R data.
    cells : str, optional
        The range that holds the table, with its names, such as ``"B4:E7"``.
    census : {"post", "pre", "flow"} or float, optional
        For a life table or a stage table, as in `from_life_table`. By default it is after breeding,
        and before it for a life table that starts at age 1.
    timing : {"fixed", "geometric", "stationary"}, optional
        For a stage table whose stages last several steps, as in `from_stage_table`.
    fertility : "first row" or list of (source, target), optional
        The births in a plain matrix. Its other entries are then survival.

    Returns
    -------
    LifeCycle
        One from a life table or a stage table has a parameter for each cell that is not 0.

    Raises
    ------
    ModelError
        If anything is wrong or ambiguous, or the file holds several models, which `read_many`
        takes. The message names the file, the place in it, and the option that settles it.
    LimitError
        Past 200 MB, also once unpacked, or past 40 million cells.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "vole.csv"
    >>> _ = path.write_text("age,lx,mx\\n0,1,0\\n1,0.5,1\\n2,0.25,2")
    >>> round(lc.growth_rate(lc.read(path)), 6)
    1.0
    """
    return ModelFile(path, sheet, cells, census, timing, fertility).only(
        "read_many to get them all"
    )


def read_many(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    cells: str | None = None,
    census: str | float | None = None,
    timing: str | None = None,
    fertility: Births = None,
) -> dict[str, LifeCycle]:
    """The life cycles in a file of several years, sites or species.

    They may stand on sheets of their own, side by side, in stacked blocks, one to a row, in an arc
    table or life table with a column such as ``year``, or in an R list.

    Parameters
    ----------
    path : str or path
        As for `read`.
    sheet, cells : str, optional
        Where to look, as for `read`. A range without a sheet applies to every sheet.
    census, timing, fertility : optional
        As for `read`; they apply to each model that they fit.

    Returns
    -------
    dict of str to LifeCycle
        In the file's order, by the sheet, title, year or site that tells them apart. A row of a
        database whose matrix has missing entries is left out, with a warning.

    Raises
    ------
    ModelError
        As for `read`, and if the file is laid out for one model, which `read` takes.
    LimitError
        As for `read`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "years.csv"
    >>> _ = path.write_text("year,a11,a12,a21,a22\\n2019,0,2,.5,0\\n2020,0,4,.25,0")
    >>> list(lc.read_many(path))
    ['2019', '2020']
    """
    found = ModelFile(path, sheet, cells, census, timing, fertility)
    first, *others = found.models
    if not others and not first.listed and sheet is None and cells is None:
        raise ModelError(f"{path}: It holds only one life cycle. Open it with read.")
    return found.build(found.models)


class ModelFile:
    """The models that a file holds, each built only when it is asked for."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        sheet: str | None = None,
        cells: str | None = None,
        census: str | float | None = None,
        timing: str | None = None,
        fertility: Births = None,
    ) -> None:
        self._path, self._births = path, _read_births(fertility)
        with located(path):
            suffix = _suffix(path, _READ)
            found = _contents(load(Path(path).expanduser()), suffix, sheet, cells)
        self.models, self._notes = found.models, found.notes
        self._settings = replace(found.settings, census=census, timing=timing)

    def main_model(self) -> Model | None:
        """The only model, or the one on a sheet named for it; None if there is no such."""
        chosen = [model for model in self.models if model.preferred] or self.models
        return chosen[0] if len(chosen) == 1 else None

    def only(self, way_out: str) -> LifeCycle:
        """The main model's life cycle. `way_out` says what to use if there are several."""
        if (model := self.main_model()) is None:
            raise ModelError(f"{self._path}: {self._overview()} Use {way_out}{self._options()}.")
        if others := [other.name for other in self.models if other is not model]:
            self._notes.append(
                f"The sheet {listing(others)} holds numbers, but is not read as part of the model. "
                "Use read_many to get every model."
            )
        return self.build([model])[model.name]

    def _overview(self) -> str:
        """What was seen where."""
        names: dict[str, list[str]] = {}
        for model in self.models:
            names.setdefault(model.place, []).append(model.name)
        seen = [f"{place} ({listing(own, 4)})" for place, own in names.items()]
        more = "; and more" * (len(seen) > _MOST_PLACES_LISTED)
        return (
            f"It holds {len(self.models):,} models: {'; '.join(seen[:_MOST_PLACES_LISTED])}{more}."
        )

    def _options(self) -> str:
        places = {model.place for model in self.models}
        sheets = {place.partition(" of the sheet ")[2] for place in places}
        options = ["sheet"] * (len(sheets) > 1) + ["cells"] * (len(places) > len(sheets))
        return f", or pick one with the option {' or '.join(options)}" if options else ""

    def build(self, models: list[Model]) -> dict[str, LifeCycle]:
        cycles, gaps = {}, []
        with located(self._path), progress_bar(len(models), "models") as bar:
            for model in models:
                try:
                    with located(f"model {model.name!r}" if len(models) > 1 else ""):
                        cycles[model.name] = model.build(self._settings)
                except GapsError as error:
                    gaps.append((model.name, str(error)))
                bar.update(1)
            if not cycles:
                raise ModelError(gaps[0][1])
            if self._births is not None:
                cycles = _with_births(cycles, self._births)
        notes = list(self._notes)
        if gaps:
            notes.append(f"Left out for missing entries: {listing(name for name, _ in gaps)}.")
        for option, use in (("census", "life tables and stage tables"), ("timing", "stage tables")):
            given = getattr(self._settings, option) is not None
            if given and not any(option in model.options for model in models):
                notes.append(f"The option {option} is for {use}, and is not used.")
        for note in notes:
            warn(f"{self._path}: {note}")
        return cycles


def _suffix(path: str | os.PathLike[str], known: tuple[str, ...]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in known:
        hint = " Save the workbook as .xlsx." * (suffix in (".xls", ".ods"))
        job = "read" if known is _READ else "written"
        raise ModelError(
            f"The suffix {suffix!r} names no format to be {job}. Use {', '.join(known)}.{hint}"
        )
    return suffix


def _contents(content: bytes, suffix: str, sheet: Any = None, cells: Any = None) -> Contents:
    if suffix in (".xlsx", ".xlsm"):
        sheets = from_workbook(content)
        return contents_of(sheets, workbook=True, sheet=sheet, cells=cells)
    if suffix in _R_SUFFIXES:
        return _r_contents(content, sheet, cells)
    if sheet is not None:
        raise ModelError(f"A {suffix} file has no sheets. Leave the option sheet out.")
    if suffix in (*DELIMITERS, *_ONLY_READ_AS_TEXT):
        text = decode(content)
        if cells is None and (models := _bracketed(text)):
            return Contents(models, Settings(), [])
        with without_collection():
            return contents_of({"": from_text(text)}, workbook=False, cells=cells)
    if cells is not None:
        raise ModelError(f"A {suffix} file has no cells. Leave the option cells out.")
    if suffix == ".mp":
        models, notes = from_ramas(content)
        return Contents(models, Settings(), notes)
    if suffix == ".toml":
        cycle = model_files.from_toml(decode(content))
    else:
        cycle = model_files.from_graphml(content)
    return Contents([Model(cycle.name, lambda _: cycle)], Settings(), [])


def _r_contents(content: bytes, sheet: Any, cells: Any) -> Contents:
    # Loading R's parser takes as long as reading most other files.
    from lcgraph.io import compadre, r_data

    objects = r_data.saved_objects(content)
    if sheet in objects:
        objects, sheet = {sheet: objects[sheet]}, None
    databases = compadre.databases(objects)
    if len(databases) > 1:
        raise ModelError(f"It holds the databases {listing(databases)}. Pick one with sheet.")
    if databases:
        [(name, database)] = databases.items()
        others = [other for other in objects if other != name]
        found = Contents(list(compadre.models_in_database(*database)), Settings(), [])
    else:
        sheets, others = r_data.sheets_in(objects)
        found = Contents([], Settings(), [])
        if sheets:
            found = contents_of(sheets, workbook=False, sheet=sheet, cells=cells)
    if not found.models:
        raise ModelError("It holds no matrix, list of matrices or data frame. Save one from R.")
    found.notes.extend([f"The object {listing(others)} is not read."] * bool(others))
    return found


def _bracketed(text: str) -> list[Model]:
    """Matrices as MATLAB or Python write them: one, one to a line, or assigned to names."""
    opening = text[:200].lstrip()
    place = "matrices as text"
    # R's print starts with [,1].
    if opening.startswith("[") and not opening.startswith(("[,", "[1,]")):
        lines = [line.strip() for line in text.splitlines() if line.strip()]
        if len(lines) > 1 and all(re.fullmatch(r"\[[^;]+;.*[^;\s]\s*\]", one) for one in lines):
            named = [(str(number), line) for number, line in enumerate(lines, 1)]
        elif text.rstrip().endswith("]"):
            return [Model("", lambda _: from_matrix(text), place=place)]
        else:
            return []
    elif re.match(r"(\s*[%#].*\n)*\s*\w+\s*=\s*\[", text[:5000]):
        named = [(name, cell) for name, cell in _ASSIGNED.findall(text)]
        named = [(name, re.sub(r";?\s*\n\s*", ";", cell)) for name, cell in named]
        # A vector of counts has one row, or one number in each.
        named = [(n, cell) for n, cell in named if re.search(r"[0-9.][ ,\t]+[0-9.].*;", cell)]
    else:
        return []
    models = [matrix_model(name, partial(_matrix_in, name, cell)) for name, cell in named]
    return joined([replace(model, place=place) for model in models])


def _matrix_in(name: str, text: str) -> Matrix:
    return Matrix(matrix_in_text(text, f"The matrix {name}"))


def _read_births(fertility: Any) -> list[tuple[Any, Any]] | str | None:
    if fertility is None:
        return None
    if isinstance(fertility, str):
        if re.fullmatch(r"(first|top)[ _-]?row", fertility.strip().lower()):
            return "first row"
    elif isinstance(fertility, Iterable):
        pairs = list(fertility)
        if len(pairs) == 2 and all(isinstance(end, str | int) for end in pairs):
            pairs = [pairs]
        if all(isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2 for pair in pairs):
            return [(source, target) for source, target in pairs]
    raise ModelError(
        f"fertility is {fertility!r:.60}. Give 'first row', or a list of (source, target)."
    )


def _with_births(
    cycles: dict[str, LifeCycle], births: list[tuple[Any, Any]] | str
) -> dict[str, LifeCycle]:
    """The life cycles with their arcs of unknown kind marked as fertility or survival."""
    plain = {name: one for name, one in cycles.items() if not has_kinds(structure_of(one))}
    if not plain:
        warn("The option fertility is for a plain matrix, and is not used: the kinds are known.")
        return cycles
    for pair in () if isinstance(births, str) else births:
        if not any(_arcs_between(cycle, [pair]).any() for cycle in plain.values()):
            raise ModelError(
                f"fertility lists the arc from {str(pair[0])!r} to {str(pair[1])!r}, but that "
                "entry is 0. Give each birth as (parent's stage, offspring's stage)."
            )
    return cycles | {name: _marked(cycle, births) for name, cycle in plain.items()}


def _arcs_between(cycle: LifeCycle, pairs: list[tuple[Any, Any]]) -> Any:
    """Whether each arc joins one of these pairs. On a command line, the stage 2 is "2"."""
    structure, size = structure_of(cycle), len(cycle.stages)
    places = {str(stage): at for at, stage in enumerate(cycle.stages)}
    for name in [str(end) for pair in pairs for end in pair if str(end) not in places]:
        raise unknown("stage", name, cycle.stages)
    cells = [places[str(source)] * size + places[str(target)] for source, target in pairs]
    return np.isin(structure.sources * size + structure.targets, cells)


def _marked(cycle: LifeCycle, births: list[tuple[Any, Any]] | str) -> LifeCycle:
    structure = structure_of(cycle)
    is_birth = structure.targets == 0 if isinstance(births, str) else _arcs_between(cycle, births)
    marks = np.where(is_birth, KINDS.index(FERTILITY), KINDS.index(SURVIVAL)).astype(np.int8)
    kinds = np.where(structure.of_kind(UNKNOWN_KIND), marks, structure.kinds)
    detailed = {at: replace(arc, kind=KINDS[kinds[at]]) for at, arc in structure.detailed.items()}
    return rebuild(cycle, cycle.stages, structure.columns._replace(kinds=kinds, detailed=detailed))


def write(cycle: CycleLike, path: str | os.PathLike[str]) -> None:
    """Save a life cycle, in the format that the suffix names.

    A write that fails leaves the old file whole, and whatever is written, `read` opens.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        Its stages must be named by text or integers.
    path : str or path
        A model file (.toml, .graphml), which is lossless, or an arc table (.csv, .tsv, .txt,
        .xlsx). A table holds the parameters too, and there is a warning if it would not read back
        as the same life cycle.

    Raises
    ------
    ModelError
        If the format cannot hold a name or a value that the life cycle needs.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "condor.xlsx"
    >>> lc.write(lc.example("condor"), path)
    >>> lc.read(path) == lc.example("condor")
    True
    """
    cycle = as_cycle(cycle)
    with located(path):
        suffix = _suffix(path, _WRITTEN)
        content = _content(cycle, suffix)
        if len(structure_of(cycle).sources) <= _MOST_ARCS_READ_BACK:
            _check_reading_back(cycle, content, suffix)
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                sample = _content(fewer := _with_fewer_arcs(cycle), suffix)
            _check_reading_back(fewer, sample, suffix)
        require_size(len(content))
        write_atomically(path, content)


def _content(cycle: LifeCycle, suffix: str) -> bytes:
    if suffix == ".toml":
        return encode(model_files.to_toml(cycle))
    if suffix == ".graphml":
        return model_files.to_graphml(cycle)
    tables = tables_of(cycle)
    if suffix in DELIMITERS:
        tables = {"arcs": {word: cells for own in tables.values() for word, cells in own.items()}}
    sheets = {name: (list(own), list(own.values())) for name, own in tables.items()}
    return table_content(sheets, suffix)


def _with_fewer_arcs(cycle: LifeCycle) -> LifeCycle:
    """The life cycle with each stage's first arcs, and all that are more than a number."""
    structure = structure_of(cycle)
    ends = np.column_stack([structure.sources, structure.targets]).ravel()
    firsts = np.full(len(cycle.stages), len(ends) - 1)
    np.minimum.at(firsts, ends, np.arange(len(ends)))
    kept = sorted({*(firsts // 2).tolist(), *structure.detailed})
    return rebuild(cycle, cycle.stages, map(structure.arc, kept))


def _check_reading_back(cycle: LifeCycle, content: bytes, suffix: str) -> None:
    way_out = "" if suffix == ".toml" else " Write .toml to keep everything."
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            models, settings, _ = _contents(content, suffix)
            cycles = [model.build(settings) for model in models]
    except LifeCycleError as error:
        raise ModelError(
            f"Nothing is written, because the file could not be read again. {error}{way_out}"
        ) from None
    if len(cycles) > 1:
        raise ModelError(f"Nothing is written, because it would be read as several.{way_out}")
    if cycles != [cycle]:
        warn(
            "The file does not read back as exactly this life cycle: a name such as '1' or ' a' "
            f"changes in a table, and a tuple may become a list.{way_out}"
        )
