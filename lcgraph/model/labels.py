"""Stage names as a pandas index, and what the names of a table's axes say."""

import re
from collections.abc import Sequence
from functools import lru_cache

import pandas as pd

from lcgraph.model.arc import Stage
from lcgraph.model.life_cycle import LifeCycle, structure_of
from lcgraph.model.structure import Structure
from lcgraph.support.cache import cached
from lcgraph.support.errors import ModelError

_MOST_STAGES_SHARED = 100
_FROM = frozenset(["from", "source", "sources", "origin", "now", "this", "current"])
_TO = frozenset(["to", "target", "targets", "destination", "next", "fate"])
_AXIS_WORD = re.compile(
    "stages?|class(es)?|states?|ages?|sizes?|node|site|year|time|at|in|the|t|life|transitions?"
    "|mov(es?|ing)"
)
# Alone, these words may be the title of a matrix.
_BEFORE_STAGE = re.compile(
    r"(?:(initial|starting|previous)|final|ending)[ _.]+(?=stage|class|state|size)"
)


def index_of(stages: Sequence[Stage], name: str | None = "stage") -> pd.Index:
    """An index that keeps each name as it is: a tuple stays one label, and 1 beside 2.5 an int."""
    uniform = len({type(stage) for stage in stages}) == 1
    return pd.Index(list(stages), name=name, dtype=None if uniform else object, tupleize_cols=False)


def stage_index(cycle: LifeCycle, name: str = "stage") -> pd.Index:
    """A new index of the life cycle's stages."""
    index = _own_index(structure_of(cycle)).view()
    index.name = name
    return index


@cached
def _own_index(structure: Structure) -> pd.Index:
    stages = structure.stages
    if len(stages) <= _MOST_STAGES_SHARED and set(map(type, stages)) in ({int}, {str}):
        return _shared_index(stages)
    return index_of(stages)


@lru_cache(maxsize=128)
def _shared_index(stages: tuple[Stage, ...]) -> pd.Index:
    """Matrices of many years or sites have the same stages, and an index is slow to make."""
    return index_of(stages)


def end_named(caption: object) -> str | None:
    """The end of an arc, "from" or "to", that a caption such as "stage next year" names.

    In the corner of a table, as in "from/to", the first word is that of the rows.
    """
    text = re.sub("(?<=[a-z])(?=[A-Z])", " ", str(caption)[:200]).casefold()
    text = _BEFORE_STAGE.sub(lambda match: "from " if match[1] else "to ", text)
    text, later = re.subn(r"(?<![a-z])t[ _]*(\+|plus)[ _]*1", " next ", text)
    words = re.findall(r"[^\W\d_]+", text)
    is_timed = later or (words[-1:] == ["t"] and len(words) > 1 and not re.search("[0-9]", text))
    words = ["now" if is_timed and word == "t" else word for word in words]
    words = [word for word in words if not _AXIS_WORD.fullmatch(word)]
    if not words or not (_FROM | _TO).issuperset(words):
        return None
    if down := re.search(r"(from|to)\W*↓|↓\W*(from|to)", text):
        return str(down[1] or down[2])
    if len(words) == 1 and text.endswith(("→", "->")):  # It points along the header.
        return "to" if words[0] in _FROM else "from"
    return "from" if words[0] in _FROM else "to"


def with_targets_in_rows(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """The matrix, transposed if its axes say that rows are sources. `name` is it in a message."""
    rows, columns = end_named(frame.index.name), end_named(frame.columns.name)
    if rows is not None and rows == columns:
        raise ModelError(
            f"The rows of {name} are named {frame.index.name!r} and its columns "
            f"{frame.columns.name!r}, so it is unclear which way the arcs run. Name one 'from' "
            "and the other 'to', as in frame.rename_axis(index='to', columns='from')."
        )
    return frame.T if rows == "from" or columns == "to" else frame
