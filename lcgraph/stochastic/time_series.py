"""Growth, risk and yearly variation, from a series of counts or of estimates."""

import datetime
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special

from lcgraph.demography.estimate import Estimate
from lcgraph.support.arguments import as_amount, as_number, as_whole
from lcgraph.support.chunks import Seed, run_chunks, seed_sequence
from lcgraph.support.errors import LimitError, ModelError, UndefinedError, listing

Floats = NDArray[np.float64]

_BOOTSTRAP_DRAWS = 10_000
_TIMES_PER_CHUNK = 50
_MOST_STEPS = 100_000
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?")
_DATE_AS_NUMBER = re.compile(r"(1[89]\d\d|20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_YEAR = re.compile(r"\d{4}(\.\d+)?")


class _RandomWalk(NamedTuple):
    """Brownian motion fitted to log counts: its drift and variance are by the year."""

    drift: float
    variance: float
    years: float
    degrees_of_freedom: int
    last_count: float


def growth_from_counts(counts: pd.Series | Mapping[Any, float]) -> Estimate:
    """Yearly growth rate of a series of counts, (last / first)^(1 / years), with its variance.

    The variance takes log counts to be a random walk with drift, free of counting error [1]_.

    Parameters
    ----------
    counts : pandas.Series or mapping
        Counts by year, or by date. Years may be fractional or missing, and counts NaN. The time
        between dates is in years, to the day.

    Returns
    -------
    Estimate

    Raises
    ------
    ModelError
        If a time has two counts, or a count is negative.
    UndefinedError
        If a count is 0, or there are fewer than three.

    References
    ----------
    .. [1] Dennis, Munholland & Scott (1991), Ecological Monographs 61, 115-143.

    Examples
    --------
    >>> lc.growth_from_counts(pd.Series({2000: 100, 2001: 90, 2004: 64}))
    <Estimate: λ = 0.894427, standard error 0.00321>
    """
    walk = _fit_random_walk(counts)
    try:
        return Estimate(math.exp(walk.drift), math.exp(2 * walk.drift) * walk.variance / walk.years)
    except OverflowError:
        raise LimitError(
            f"The counts span {walk.years:.3g} years, and their growth over a whole year is past "
            "the range of floating-point numbers. Index them by a shorter time step, as numbers."
        ) from None


def extinction_from_counts(
    counts: pd.Series | Mapping[Any, float],
    threshold: float,
    steps: int,
    *,
    level: float = 0.95,
    seed: Seed = None,
) -> pd.DataFrame:
    """Risk of falling to a threshold, from a series of counts, by the diffusion approximation.

    Log counts are taken to be Brownian motion, with the drift μ and the unbiased variance σ² of
    the series, and free of counting error and density dependence [1]_. With d the log of the last
    count over the threshold, the risk by time t is

        Φ((−d − μt) / σ√t) + exp(−2μd / σ²) Φ((−d + μt) / σ√t).

    Parameters
    ----------
    counts : pandas.Series or mapping
        As for `growth_from_counts`.
    threshold : float
        The count, above 0, at which the population is taken to be lost.
    steps : int
        The years to look ahead from the last count.
    level : float, default 0.95
        The confidence level of the limits.
    seed : int or numpy.random.Generator, optional
        Makes the limits repeatable.

    Returns
    -------
    pandas.DataFrame
        By ``time`` from 0 to `steps`: the ``risk`` of having been at or below the threshold, and
        its ``lower`` and ``upper`` limits. These are percentiles over 10,000 draws of μ and σ² from
        their sampling distributions (a parametric bootstrap).

    Raises
    ------
    ModelError
        If the threshold is not above 0, or the counts cannot be read.
    UndefinedError
        If a count is 0, or there are fewer than three.
    LimitError
        Past 100,000 steps.

    References
    ----------
    .. [1] Dennis, Munholland & Scott (1991), Ecological Monographs 61, 115-143.

    Examples
    --------
    >>> counts = {2000: 100, 2001: 84, 2002: 90, 2003: 71, 2005: 66}
    >>> round(float(lc.extinction_from_counts(counts, 20, 25, seed=1).loc[25, "risk"]), 2)
    0.93
    """
    walk, steps = _fit_random_walk(counts), as_whole(steps, "The number of steps")
    if not as_amount(threshold, "The threshold"):
        raise ModelError(
            "The threshold is 0, which a random walk of log counts never reaches. Give the count "
            "at which the population is as good as lost: 1 or more."
        )
    if steps > _MOST_STEPS:
        raise LimitError(f"This is {steps:,} steps, and the limit is {_MOST_STEPS:,}. Take fewer.")
    tails = _tails(level)
    generator, freedom = np.random.default_rng(seed_sequence(seed)), walk.degrees_of_freedom
    drifts = generator.normal(walk.drift, math.sqrt(walk.variance / walk.years), _BOOTSTRAP_DRAWS)
    variances = walk.variance * generator.chisquare(freedom, _BOOTSTRAP_DRAWS) / freedom
    distance, times = math.log(walk.last_count) - math.log(threshold), np.arange(1.0, steps + 1)

    def limits(chunk: Any) -> Floats:
        risks = _first_passage(distance, drifts, variances, times[chunk.rows, None])
        return np.quantile(risks, tails, axis=1).T

    table = np.full((steps + 1, 3), float(distance <= 0))
    if distance > 0 and steps:
        table[1:, 0] = _first_passage(distance, walk.drift, walk.variance, times)
        for rows, found in run_chunks(limits, steps, _TIMES_PER_CHUNK, unit="steps"):
            table[1:][rows, 1:] = found
    return pd.DataFrame(
        table, index=pd.RangeIndex(steps + 1, name="time"), columns=["risk", "lower", "upper"]
    )


def _first_passage(distance: float, drift: Any, variance: Any, times: Floats) -> Floats:
    """The chance that Brownian motion has fallen by `distance`, by each time."""
    variance = np.maximum(variance, 1e-100)
    spread = np.sqrt(variance * times)
    direct, mirrored = (distance + drift * times) / spread, (distance - drift * times) / spread
    # In a decline exp(−2μd/σ²) overflows as Φ underflows, so their product is taken as one.
    falling = special.erfcx(np.abs(mirrored) / math.sqrt(2)) * np.exp(-(direct**2) / 2) / 2
    rising = np.exp(-2 * np.abs(drift) * distance / variance) * special.ndtr(-mirrored)
    return np.minimum(special.ndtr(-direct) + np.where(mirrored > 0, falling, rising), 1.0)


def _fit_random_walk(counts: Any) -> _RandomWalk:
    years, sizes = _read_counts(counts)
    gaps, changes = np.diff(years), np.diff(np.log(sizes))
    drift, freedom = float(changes.sum() / gaps.sum()), len(gaps) - 1
    variance = float(((changes - drift * gaps) ** 2 / gaps).sum() / freedom)
    return _RandomWalk(drift, variance, float(gaps.sum()), freedom, sizes[-1])


def _read_counts(counts: Any) -> tuple[list[float], list[float]]:
    """The times in years, in order, and the count at each."""
    if not isinstance(counts, Mapping | pd.Series) or len(counts) == 0:
        raise ModelError(
            f"The counts must be a mapping such as {{2001: 120, 2002: 115}}, not {counts!r:.60}."
        )
    by_time: dict[Any, float] = {}
    for key, count in counts.items():
        if _is_missing(count):
            continue
        time = _read_time(key)
        name = f"{time:g}" if isinstance(time, float) else str(time).removesuffix(" 00:00:00")
        if time in by_time:
            word = "year" if isinstance(time, float) else "date"
            raise ModelError(f"The {word} {name} has two counts. Keep one.")
        by_time[time] = as_amount(count, f"The count of {name}")
        if not by_time[time]:
            raise UndefinedError(f"The count of {name} is 0, which has no logarithm. Leave it out.")
    if len(by_time) < 3:
        raise UndefinedError(
            f"There are {len(by_time)} counts, and a variance needs three or more."
        )
    dated = {isinstance(time, pd.Timestamp) for time in by_time}
    if len(dated) > 1:
        raise ModelError("Some counts have a date and some only a year. Give all in the same way.")
    times = sorted(by_time)
    years = [_years_between(times[0], time) for time in times] if True in dated else times
    return years, [by_time[time] for time in times]


def _read_time(key: Any) -> float | pd.Timestamp:
    if _is_missing(key):
        raise ModelError("A count has no year or date. Give it one, or leave it out.")
    if isinstance(key, pd.Period):
        return key.start_time
    if isinstance(key, datetime.date | np.datetime64) or (
        isinstance(key, str) and _ISO_DATE.fullmatch(key)
    ):
        try:
            return pd.Timestamp(str(key) if isinstance(key, str) else key).tz_localize(None)
        except ValueError:
            raise ModelError(f"A count has the date '{key}', which does not exist.") from None
    if isinstance(key, str) and _YEAR.fullmatch(key):
        return float(key)
    if isinstance(key, str):
        raise ModelError(
            f"A count has the time {str(key)!r:.60}. Give a year as a number, or a date as in "
            "'2001-12-30'."
        )
    year = as_number(key, "A year of the counts")
    if digits := _DATE_AS_NUMBER.fullmatch(f"{year:.17g}"):
        raise ModelError(
            f"A count has the year {digits[0]}, which looks like a date. Give it as one, as in "
            f"'{'-'.join(digits.groups())}'."
        )
    return year


def _years_between(first: pd.Timestamp, later: pd.Timestamp) -> float:
    """Whole years to the last anniversary, and the share of the next that has passed."""
    whole = later.year - first.year
    whole -= first + pd.DateOffset(years=whole) > later
    before, after = (first + pd.DateOffset(years=years) for years in (whole, whole + 1))
    return float(whole + (later - before) / (after - before))


def _is_missing(value: object) -> bool:
    return bool(pd.api.types.is_scalar(value) and pd.isna(value))


def _tails(level: float) -> tuple[float, float]:
    if not 0 < (share := as_number(level, "The level")) < 1:
        raise ModelError(f"The level is {share:g}. Give a share between 0 and 1, as in 0.95.")
    return (1 - share) / 2, (1 + share) / 2


def process_variance(
    estimates: ArrayLike | Mapping[Any, float],
    standard_errors: ArrayLike | Mapping[Any, float],
    *,
    level: float = 0.95,
) -> pd.Series:
    """Mean and yearly standard deviation of a rate, with its sampling error taken out.

    Each of the n estimates θ has the weight w = 1 / (σ² + its standard error²). The process
    variance σ² makes Σ w (θ − weighted mean)² equal n − 1, and its limits make that sum equal the
    quantiles of χ² with n − 1 degrees of freedom [1]_. Each is 0 where sampling error alone
    explains that much. The errors are taken to be independent. A standard error of 0, as from a
    small sample in which all died, makes its estimate count as exact: use the pooled rate there.

    Parameters
    ----------
    estimates : sequence, mapping or pandas.Series
        The rate in each year. Years with NaN are left out.
    standard_errors : sequence, mapping, pandas.Series or float
        Those of the estimates: by the same years, in the same order, or one for all.
    level : float, default 0.95
        The confidence level of the limits.

    Returns
    -------
    pandas.Series
        The weighted ``mean``; the ``sd``, which is σ and what an `Environment` takes; and its
        limits ``sd_lower`` and ``sd_upper``.

    Raises
    ------
    ModelError
        If an estimate has no standard error, or a negative one.
    UndefinedError
        If there are fewer than two estimates.

    References
    ----------
    .. [1] White (2000), in Boitani & Fuller, Research Techniques in Animal Ecology, 288-331.

    Examples
    --------
    >>> lc.process_variance([0.6, 0.8, 0.7, 0.5, 0.9], 0.05).round(3).to_dict()
    {'mean': 0.7, 'sd': 0.15, 'sd_lower': 0.08, 'sd_upper': 0.452}
    """
    values, errors = _read_estimates(estimates, standard_errors)
    low, high = _tails(level)
    # In units of the spread of the estimates, one tolerance serves rates of any size.
    centre, scale = values.mean(), float(np.ptp(values))
    scores, noise = (values - centre) / (scale or 1), (errors / (scale or 1)) ** 2

    def fit(variance: float) -> tuple[float, float]:
        weights = 1 / np.maximum(variance + noise, 1e-30)
        mean = np.average(scores, weights=weights)
        return float(mean), float(weights @ (scores - mean) ** 2)

    def variance_at(squares: float) -> float:
        if not scale or fit(0.0)[1] <= squares:
            return 0.0
        most = 2 * len(scores) / squares
        return float(optimize.brentq(lambda v: fit(v)[1] - squares, 0, most, xtol=1e-20))

    freedom = len(values) - 1
    targets = freedom, special.chdtri(freedom, low), special.chdtri(freedom, high)
    variances = [variance_at(target) for target in targets]
    return pd.Series(
        [centre + scale * fit(variances[0])[0], *(scale * np.sqrt(variances))],
        index=["mean", "sd", "sd_lower", "sd_upper"],
        name=getattr(estimates, "name", None),
    )


def _read_estimates(estimates: Any, standard_errors: Any) -> tuple[Floats, Floats]:
    values = _labelled(estimates, "The estimates")
    years = [year for year, _ in values]
    if pd.api.types.is_scalar(standard_errors):
        errors = [(year, standard_errors) for year in years]
    else:
        errors = _labelled(standard_errors, "The standard errors")
    by_year = all(isinstance(given, Mapping | pd.Series) for given in (estimates, standard_errors))
    if by_year and years != [year for year, _ in errors]:
        known = dict(errors)
        if len(known) < len(errors) or len(set(years)) < len(years):
            raise ModelError("A year is listed twice. Give both series in the same order.")
        if extra := [year for year in known if year not in years]:
            raise ModelError(
                f"There is a standard error but no estimate for {listing(extra)}. Give both "
                "series the same years."
            )
        errors = [(year, known.get(year)) for year in years]
    if len(errors) != len(values):
        raise ModelError(
            f"There are {len(values)} estimates and {len(errors)} standard errors. Give one for "
            "each estimate, or one number for all."
        )
    pairs = [
        (as_number(value, f"The estimate {year!r}"), _standard_error(error, year))
        for (year, value), (_, error) in zip(values, errors, strict=True)
        if not _is_missing(value)
    ]
    if len(pairs) < 2:
        raise UndefinedError(f"A variance needs two estimates or more, not {len(pairs)}.")
    table = np.array(pairs)
    return table[:, 0], table[:, 1]


def _standard_error(error: object, year: object) -> float:
    if _is_missing(error):
        raise ModelError(f"The estimate {year!r} has no standard error. Give one, or leave it out.")
    return as_amount(error, f"The standard error of the estimate {year!r}")


def _labelled(given: Any, what: str) -> list[tuple[Any, Any]]:
    if isinstance(given, Mapping | pd.Series):
        return list(given.items())
    if isinstance(given, list | tuple) or getattr(given, "ndim", 0) == 1:
        return list(enumerate(given))
    raise ModelError(f"{what} are {given!r:.60}. Give a list or a Series, with one for each year.")
