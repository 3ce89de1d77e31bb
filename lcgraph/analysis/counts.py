"""The growth rate of a counted population."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from lcgraph.analysis.parameter_sets import entries
from lcgraph.core.arguments import as_amount, as_number
from lcgraph.core.estimate import Estimate
from lcgraph.model.errors import ModelError, UndefinedError


def growth_from_counts(counts: pd.Series | Mapping[float, float]) -> Estimate:
    """λ from counts by year: (last / first)^(1 / years). Years may be missing, or NaN.

    The variance is that of Dennis et al. (1991): log counts are a random walk with drift, and are
    taken to be free of counting error.

    Raises
    ------
    UndefinedError
        If a count is 0, or there are fewer than three.

    Examples
    --------
    >>> lc.growth_from_counts(pd.Series({2000: 100, 2001: 90, 2004: 64}))
    <Estimate: λ = 0.894427, standard error 0.00321>
    """
    if isinstance(counts, pd.Series) and hasattr(counts.index, "year"):
        counts = counts.set_axis(counts.index.year)
    by_year: dict[float, float] = {}
    for key, count in entries(counts, "The counts", "{2001: 120, 2002: 115}"):
        year = as_number(key, "A year of the counts")
        if pd.api.types.is_scalar(count) and pd.isna(count):
            continue
        if year in by_year:
            raise ModelError(f"The year {year:g} has two counts. Keep one.")
        by_year[year] = as_amount(count, f"The count of {year:g}")
        if not by_year[year]:
            raise UndefinedError(
                f"The count of {year:g} is 0, which has no logarithm. Leave it out."
            )
    if len(by_year) < 3:
        raise UndefinedError(
            f"There are {len(by_year)} counts, and a variance needs three or more."
        )
    years = sorted(by_year)
    gaps, changes = np.diff(years), np.diff(np.log([by_year[year] for year in years]))
    drift = changes.sum() / gaps.sum()
    noise = ((changes - drift * gaps) ** 2 / gaps).sum() / (len(gaps) - 1)
    return Estimate(math.exp(drift), math.exp(2 * drift) * noise / gaps.sum())
