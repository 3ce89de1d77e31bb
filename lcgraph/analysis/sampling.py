"""Outputs for parameter sets drawn at random."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lcgraph.analysis.batches import Invalid, with_outputs
from lcgraph.analysis.outputs import read_outputs
from lcgraph.analysis.parameter_sets import entries, known_parameters
from lcgraph.core.arguments import as_whole
from lcgraph.core.chunks import Chunk, Seed, require_row_limit, run_chunks
from lcgraph.dynamics.starts import CountsLike
from lcgraph.model.errors import ModelError
from lcgraph.model.life_cycle import CycleLike, as_cycle

_DRAWS_PER_CHUNK = 16_384


def sample_parameters(
    cycle: CycleLike,
    distributions: Mapping[str | tuple[str, ...], Any],
    draws: int = 10_000,
    *,
    seed: Seed = None,
    outputs: str | Iterable[str] = ("growth_rate",),
    invalid: Invalid = "raise",
    initial: CountsLike | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """`evaluate` over random draws of parameters: a parametric bootstrap.

    Parameters
    ----------
    distributions
        A ``scipy.stats`` distribution for each parameter, or a multivariate one for a tuple of
        them. A Dirichlet may have one share more than the tuple has names: that of death.
    seed
        The same seed gives the same draws, with or without an `executor`.

    Raises
    ------
    ModelError
        If a draw makes a rate negative, unless ``invalid="nan"``. Draws are never clipped or
        repeated, since that would bias the result.

    Examples
    --------
    >>> from scipy import stats
    >>> table = lc.sample_parameters(lc.example("sparrow"), {"a": stats.beta(70, 30)}, seed=1)
    >>> round(float(table["growth_rate"].mean()), 2)
    1.67
    """
    cycle, draws = as_cycle(cycle), as_whole(draws, "The number of draws", 1)
    require_row_limit(draws, "The sample would have", "Take fewer draws.")
    wanted = read_outputs(cycle, outputs, initial)
    given = entries(distributions, "The distributions", "{'P': stats.beta(80, 20)}")
    groups = [(key if isinstance(key, tuple) else (key,), source) for key, source in given]
    names = [name for keys, _ in groups for name in keys]
    known_parameters(cycle, names)
    values = np.empty((len(names), draws))
    for rows, drawn in run_chunks(partial(_draw, groups), draws, _DRAWS_PER_CHUNK, seed=seed):
        values[:, rows] = drawn
    table = pd.DataFrame(values.T, columns=names, copy=False)
    return with_outputs(cycle, table, wanted, invalid, executor, "draw")


def _draw(groups: list[tuple[tuple[str, ...], Any]], chunk: Chunk) -> NDArray[np.float64]:
    generator = chunk.generator()
    return np.vstack([_columns(*group, chunk.size, generator) for group in groups])


def _columns(
    names: tuple[str, ...], source: Any, size: int, generator: np.random.Generator
) -> NDArray[np.float64]:
    place = f"The distribution of {', '.join(map(repr, names))}"
    try:
        if hasattr(source, "rvs"):
            drawn = source.rvs(size=size, random_state=generator)
        else:
            drawn = source.sample(size, rng=generator)
        columns = np.asarray(drawn, dtype=float).reshape(size, -1).T
    except (AttributeError, TypeError, ValueError) as error:
        raise ModelError(
            f"{place} cannot be drawn from ({str(error).splitlines()[0]}). Give a scipy.stats "
            "distribution with its parameters, such as stats.beta(80, 20)."
        ) from None
    if "dirichlet" in type(source).__name__ and len(columns) == len(names) + 1:
        return columns[:-1]
    if len(columns) != len(names):
        raise ModelError(
            f"{place} draws {len(columns)} numbers at a time. Name one parameter for each."
        )
    return columns
