"""Stage names as a pandas index."""

from collections.abc import Sequence
from functools import lru_cache

import pandas as pd

from lcgraph.model.arc import Stage
from lcgraph.model.life_cycle import LifeCycle, structure_of
from lcgraph.model.structure import Structure
from lcgraph.support.cache import cached

_MOST_STAGES_SHARED = 100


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
