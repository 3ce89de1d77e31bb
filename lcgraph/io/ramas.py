"""The reader of RAMAS Metapop's .mp files: the stage matrix of each population."""

import re
from functools import partial
from typing import Any

import numpy as np

from lcgraph.builders.projection_matrix import from_matrix
from lcgraph.io.tables import Model
from lcgraph.support.errors import ModelError
from lcgraph.support.limits import MAX_DENSE_STAGES

_FIRST_LINE = "Metapopulation input file"
_LAST_LINE = "-End of file-"
# Lines of the file's head, from 1.
_STAGES, _DENSITY_BY_POPULATION, _DENSITY, _SEXES, _POPULATIONS = 10, 33, 34, 38, 45
# Fields of a population's line, from 0.
_OWN_DENSITY, _MATRIX, _FECUNDITY, _SURVIVAL = 4, 14, 15, 16
_CATASTROPHE_CHANCES = (12, 19)
_LINES_PER_STAGE = 5


class _Lines:
    """The file's lines, with errors that name the one at fault."""

    def __init__(self, content: bytes) -> None:
        text = content.decode("cp1252", errors="replace").replace("\r\r\n", "\n")
        self._lines = re.split(r"\r\n|\r|\n", text)
        self.number = 0

    def fault(self, wanted: str) -> ModelError:
        return ModelError(
            f"Line {self.number} should hold {wanted}. The file is cut short or spoiled: open it "
            "in RAMAS Metapop 5 or later, and save it again."
        )

    def at(self, number: int, wanted: str = "more of the model") -> str:
        self.number = number
        if number > len(self._lines):
            raise self.fault(wanted)
        return self._lines[number - 1].strip()

    def next(self) -> str:
        return self.at(self.number + 1)

    def until(self, mark: str) -> list[str]:
        """The lines up to the next that ends in `mark`, with that one."""
        lines: list[str] = []
        while not lines or not lines[-1].endswith(mark):
            lines.append(self.at(self.number + 1, repr(mark)))
        return lines

    def whole(self, text: str, wanted: str, most: int) -> int:
        match = re.match(r"\s*([0-9]{1,9})(\s|$)", text)
        if not match or not 0 < int(match[1]) <= most:
            raise self.fault(wanted)
        return int(match[1])

    def count(self, mark: str) -> int:
        return self.whole(self.until(mark)[-1], f"the number of {mark}", len(self._lines))

    def matrix(self, rows: int, columns: int) -> Any:
        found = []
        for _ in range(rows):
            try:
                row = [float(cell.replace(",", ".")) for cell in self.next().split()]
            except ValueError:
                row = []
            if len(row) != columns or not np.isfinite(row).all() or min(row) < 0:
                raise self.fault(f"{columns} numbers of 0 or more")
            found.append(row)
        return np.array(found)


def from_ramas(content: bytes) -> tuple[list[Model], list[str]]:
    """A model for each population, and a note on what the file holds besides."""
    lines = _Lines(content.removeprefix(b"\xef\xbb\xbf"))
    if not lines.at(1).startswith(_FIRST_LINE):
        raise ModelError(f"It is no RAMAS Metapop file, which starts with {_FIRST_LINE!r}.")
    size = lines.whole(lines.at(_STAGES), "the number of stages", MAX_DENSE_STAGES)
    if (sexes := lines.at(_SEXES)) == "TwoSexes":
        raise ModelError(
            "Its sex structure is TwoSexes, in which births depend on the numbers of both sexes, "
            "so its stage matrix is no linear model. Save a model of females only, or declare the "
            "mating function with count()."
        )
    if not sexes.isalpha():
        raise lines.fault("the sex structure, such as OnlyFemale")
    lines.at(_POPULATIONS - 1)
    populations = [line.split(",") for line in lines.until("Migration")[:-1]]
    matrices = []
    for _ in range(lines.count("type(s) of stage matrix")):
        name = lines.next()
        lines.matrix(3, 1)  # Two multipliers that simulations do not use, and a 0.
        matrices.append((name, lines.matrix(size, size)))
    deviations = [
        (lines.next(), lines.matrix(size, size))[1]
        for _ in range(lines.count("type(s) of st.dev. matrix"))
    ]
    lines.until("Constraints Matrix")
    if (surviving := lines.matrix(size, size)).max() > 1:
        raise lines.fault("the last row of constraints, each from 0 to 1")
    lines.matrix(2 * size + 3, size)  # Factors for dispersal and for two catastrophes.
    lines.matrix(len(populations), size)  # Starting numbers.
    stages = [lines.next() for _ in range(size * _LINES_PER_STAGE)][::_LINES_PER_STAGE]
    if not (actions := lines.next()).endswith("(pop mgmnt)"):
        raise lines.fault("the number of management actions")
    lines.until(_LAST_LINE)
    unused = {
        "standard deviations": any(cells.any() for cells in deviations),
        "dispersal between populations": len(populations) > 1,
        "management actions": not actions.startswith("0"),
    }
    models = _populations(lines, populations, matrices, surviving, _distinct(stages), unused)
    names = ", ".join(name for name, held in unused.items() if held)
    return models, [f"Only the stage matrix is read. These are not used: {names}."] * bool(names)


def _populations(
    lines: _Lines,
    populations: list[list[str]],
    matrices: list[tuple[str, Any]],
    surviving: Any,
    stages: list[str],
    unused: dict[str, bool],
) -> list[Model]:
    """The models. What they leave out is added to `unused`."""
    by_population = lines.at(_DENSITY_BY_POPULATION) == "Yes"
    density = lines.at(_DENSITY)
    models, taken = [], set()
    for number, (name, fields) in enumerate(
        zip(_distinct([fields[0] for fields in populations]), populations, strict=True)
    ):
        lines.at(_POPULATIONS + number)
        if len(fields) <= _SURVIVAL:
            raise lines.fault("a population's values, with commas between")
        chosen = lines.whole(fields[_MATRIX], "the number of a stage matrix", len(matrices)) - 1
        taken.add(chosen)
        factors = [_factor(lines, fields[at], unused) for at in (_SURVIVAL, _FECUNDITY)]
        if (fields[_OWN_DENSITY] if by_population else density).strip() != "EX":
            unused["density dependence"] = True
        if any(cell.strip(" 0.") for at in _CATASTROPHE_CHANCES for cell in fields[at : at + 1]):
            unused["catastrophes"] = True
        whole = matrices[chosen][1]
        parts = whole * surviving * factors[0], whole * (1 - surviving) * factors[1]
        models.append(Model(name, partial(_life_cycle, *parts, stages), place="a population"))
    if not models:
        lines.at(_POPULATIONS)
        raise lines.fault("a population")
    for at, (name, _) in enumerate(matrices):
        unused[f"the stage matrix {name!r}, which no population has"] = at not in taken
    return models


def _factor(lines: _Lines, field: str, unused: dict[str, bool]) -> float:
    """A population's relative survival or fecundity, which may be the name of a file of trends."""
    if re.search(r"\.[fs]ch\s*$", field, re.IGNORECASE):
        unused["trends in survival or fecundity"] = True
        return 1.0
    if not re.fullmatch(r"\s*[0-9]{0,9}\.?[0-9]+(E[+-]?0*[0-9]{1,2})?\s*", field, re.IGNORECASE):
        raise lines.fault("the relative fecundity and survival in its fields 16 and 17")
    return float(field)


def _distinct(names: list[str]) -> list[str]:
    repeated = len(set(names)) < len(names) or "" in names
    return [f"{name} [{at}]".strip() if repeated else name for at, name in enumerate(names, 1)]


def _life_cycle(survival: Any, fertility: Any, stages: list[str], _: object) -> Any:
    return from_matrix(survival=survival, fertility=fertility, stages=stages)
