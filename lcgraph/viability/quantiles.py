"""Values of a given mean and standard deviation, as the quantiles of standard normal scores.

The quantile functions of the beta and the gamma take microseconds for each value, so they are
tabulated over the scores. Where each run has its own mean, two tables of nearby means are mixed in
the proportion that gives that mean.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from lcgraph.support.batch import Floats, Indices

BETA, LOGNORMAL, GAMMA, NORMAL = FAMILIES = "beta", "lognormal", "gamma", "normal"

# One score in 500 million lies further out, and is given the quantile of this one.
_LARGEST_SCORE = 6.0
_INTERVALS = 1024
_SCORES = np.linspace(-_LARGEST_SCORE, _LARGEST_SCORE, _INTERVALS + 1)
# The means that have a table are this far apart in their logit (beta) or logarithm (gamma).
_SPACING = 0.05
_MOST_TABLES = 500
# With a lower sum of shape parameters, or a lower shape, nearby means differ too much to mix.
_LEAST_MIXED = 0.5
# With higher shape parameters, the skewness is below 0.001.
_NEARLY_NORMAL = 1e7
# The sum of a beta's shape parameters at 99% of the largest deviation that its mean allows.
_CAPPED_CONCENTRATION = 0.02


def quantiles(family: str, mean: Any, deviation: float, scores: Floats) -> Floats:
    """A value for each score. The mean is one number, or one for each score.

    A mean at or past an end of the family's range stays put. A deviation that is too large for a
    beta is capped.
    """
    if family == NORMAL:
        return np.asarray(mean + deviation * scores)
    with np.errstate(all="ignore"):
        inside = (mean > 0) & (mean < (1 if family == BETA else np.inf)) & (deviation > 0)
        if family == LOGNORMAL:
            variance = np.logaddexp(0, 2 * (np.log(deviation) - np.log(mean)))
            return np.where(inside, mean * np.exp(np.sqrt(variance) * scores - variance / 2), mean)
        if np.ndim(mean) == 0:
            if not inside:
                return np.full_like(scores, mean)
            return _interpolated(_table(family, float(mean), deviation), *_places(scores))
        mixed = inside & (_concentration(family, mean, deviation) >= _LEAST_MIXED)
        if mixed.all():
            return _mixed(family, mean, deviation, scores)
        values, rest = np.array(mean), inside & ~mixed
        values[rest] = _exact(family, mean[rest], deviation, scores[rest])
        if mixed.any():
            values[mixed] = _mixed(family, mean[mixed], deviation, scores[mixed])
        return values


def impossible(family: str, mean: Any, deviation: float) -> Any:
    """Whether the family has no member with this mean and deviation, nor stays put by rule."""
    if family == NORMAL or deviation == 0:
        return np.False_
    if family != BETA:
        return mean < 0
    return (deviation**2 >= mean * (1 - mean)) & (abs(abs(mean - 0.5) - 0.5) > 1e-12)


def _concentration(family: str, mean: Any, deviation: float) -> Any:
    """The sum of a beta's shape parameters, or a gamma's shape."""
    return mean / deviation * ((1 - mean if family == BETA else mean) / deviation) - (
        family == BETA
    )


def _exact(family: str, mean: Any, deviation: float, scores: Floats) -> Floats:
    shape, chances = _concentration(family, mean, deviation), special.ndtr(scores)
    if family == BETA:
        shape = np.where(shape > 0, shape, _CAPPED_CONCENTRATION)
        normal = shape * np.minimum(mean, 1 - mean) > _NEARLY_NORMAL
        shape = np.where(normal, 1.0, shape)
        values = special.betaincinv(shape * mean, shape * (1 - mean), chances)
    else:
        normal = shape > _NEARLY_NORMAL
        values = special.gammaincinv(np.where(normal, 1.0, shape), chances) * mean / shape
    # A shape that underflows leaves all the weight at the mean's end of the range.
    return np.where(normal, mean + deviation * scores, np.where(np.isnan(values), mean, values))


@lru_cache(maxsize=2048)
def _table(family: str, mean: float, deviation: float) -> Floats:
    return _exact(family, np.float64(mean), deviation, _SCORES)


def _places(scores: Floats) -> tuple[Indices, Floats]:
    """Each score's interval in a table, and how far along it the score lies."""
    along = scores * (_INTERVALS / 2 / _LARGEST_SCORE) + _INTERVALS / 2
    if np.abs(scores).max(initial=0.0) >= _LARGEST_SCORE - 1e-9:
        np.clip(along, 0, _INTERVALS - 1e-9, out=along)
    whole = np.floor(along)
    return whole.astype(np.intp), along - whole


def _interpolated(table: Floats, intervals: Indices, along: Floats) -> Floats:
    low = table.take(intervals)
    return low + along * (table[1:].take(intervals) - low)


def _mixed(family: str, means: Floats, deviation: float, scores: Floats) -> Floats:
    scale, unscale = (special.logit, special.expit) if family == BETA else (np.log, np.exp)
    below = np.floor(scale(means) / _SPACING).astype(np.intp)
    first, last = int(below.min()), int(below.max()) + 1
    if last - first > _MOST_TABLES:
        return _exact(family, means, deviation, scores)
    tabulated = unscale(np.arange(first, last + 1) * _SPACING)
    tables = np.concatenate([_table(family, mean, deviation) for mean in tabulated.tolist()])
    rows, (intervals, along) = below - first, _places(scores)
    intervals += rows * len(_SCORES)
    low = _interpolated(tables, intervals, along)
    high = _interpolated(tables, intervals + len(_SCORES), along)
    share = (means - tabulated[rows]) / np.diff(tabulated)[rows]
    return np.asarray(low + np.clip(share, 0, 1) * (high - low))
