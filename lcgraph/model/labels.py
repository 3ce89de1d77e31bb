"""Stage names as a pandas index."""

from collections.abc import Sequence

import pandas as pd

from lcgraph.model.arc import Stage
from lcgraph.model.life_cycle import LifeCycle
from lcgraph.support.cache import cached


def index_of(stages: Sequence[Stage], name: str | None = "stage") -> pd.Index:
    """An index that keeps each name as it is: a tuple stays one label, and 1 beside 2.5 an int."""
    uniform = len({type(stage) for stage in stages}) == 1
    return pd.Index(list(stages), name=name, dtype=None if uniform else object, tupleize_cols=False)


def stage_index(cycle: LifeCycle, name: str = "stage") -> pd.Index:
    """A new index of the life cycle's stages."""
    index = _shared_index(cycle).view()
    index.name = name
    return index


@cached
def _shared_index(cycle: LifeCycle) -> pd.Index:
    return index_of(cycle.stages)
