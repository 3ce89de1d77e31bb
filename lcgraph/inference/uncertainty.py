"""The sampling error of the growth rate, from that of the rates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from lcgraph.demography.estimate import Estimate
from lcgraph.demography.growth import growth_rate
from lcgraph.demography.sensitivity import parameter_sensitivities
from lcgraph.inference.parameter_sets import entries, known_parameters
from lcgraph.model.labels import index_of
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    evaluated,
    growing_graph,
)
from lcgraph.support.arguments import as_amount, as_positive
from lcgraph.support.batch import Floats
from lcgraph.support.errors import ModelError, UndefinedError, listing
from lcgraph.support.limits import ROUNDING

_CORRELATION_NOISE = 1e-8


def sampling_covariance(
    cycle: CycleLike, sample_sizes: Mapping[str | tuple[str, ...], float]
) -> pd.DataFrame:
    """The covariance of parameters that are shares of counted individuals.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    sample_sizes : mapping
        ``{"P": 80}`` for a share of 80 (binomial: P(1 − P)/80), or ``{("a", "b"): 80}`` for fates
        of the same 80 that exclude each other (multinomial: they covary by −ab/80).

    Returns
    -------
    pandas.DataFrame
        With the parameters on both axes, for `growth_rate_estimate`.

    Raises
    ------
    ModelError
        If a parameter is not between 0 and 1, or fates add up to more than 1.

    Examples
    --------
    >>> lc.sampling_covariance(lc.example("sparrow"), {"a": 100}).round(4).to_numpy().tolist()
    [[0.0021]]
    """
    cycle = as_cycle(cycle)
    given = entries(sample_sizes, "The sample sizes", "{'P': 80}")
    groups = [key if isinstance(key, tuple) else (key,) for key, _ in given]
    index = index_of(
        known_parameters(cycle, [name for keys in groups for name in keys]), "parameter"
    )
    blocks = []
    for keys, (key, size) in zip(groups, given, strict=True):
        shares = _shares(cycle, known_parameters(cycle, keys))
        spread = np.diag(shares) - np.outer(shares, shares)
        blocks.append(spread / as_positive(size, f"The sample size of {key!r}"))
    return pd.DataFrame(block_diag(*blocks), index=index, columns=index)


def _shares(cycle: LifeCycle, names: list[str]) -> Floats:
    shares = np.array([evaluated(cycle).value_of(name) for name in names], dtype=float)
    for name, share in zip(names, shares, strict=True):
        if np.isnan(share):
            raise ModelError(f"The parameter {name!r} has no value. Give it its estimate.")
        if not 0 <= share <= 1 + ROUNDING:
            raise ModelError(
                f"The parameter {name!r} is {share:g}, which is no share of a sample. Give its "
                "standard error to growth_rate_estimate instead."
            )
    if shares.sum() > 1 + ROUNDING:
        raise ModelError(
            f"The parameters {listing(names)} add up to {shares.sum():g}, so they cannot be fates "
            "of one sample. Give each its own sample size."
        )
    return shares / max(float(shares.sum()), 1.0)


def growth_rate_estimate(
    cycle: CycleLike,
    *,
    standard_errors: Mapping[str, float] | None = None,
    covariance: pd.DataFrame | None = None,
) -> Estimate:
    """λ with its sampling variance, Σ sₚ s_q Cov(p, q) over parameters [1]_.

    This is first order: it holds while λ is nearly straight over the errors. `sample_parameters`
    needs no such assumption. Parameters that are not named count as exact. Each parameter's
    contribution includes its covariances, so the contributions sum to the variance.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    standard_errors : mapping, optional
        Those of independent parameters.
    covariance : pandas.DataFrame, optional
        That of other parameters, as from `sampling_covariance` or `from_records`.

    Returns
    -------
    Estimate

    Raises
    ------
    ModelError
        If the covariance is not symmetric and positive semi-definite.

    References
    ----------
    .. [1] Lande (1988), Oecologia 75, 601–607.

    Examples
    --------
    >>> lc.growth_rate_estimate(lc.example("sparrow"), standard_errors={"a": 0.05})
    <Estimate: λ = 1.6669, standard error 0.05>
    """
    cycle = as_cycle(cycle)
    if standard_errors is None and covariance is None:
        raise ModelError("No error is given. Pass standard_errors={'P': 0.02}, or covariance=.")
    names, spread = (
        ([], np.zeros((0, 0))) if covariance is None else _read_covariance(cycle, covariance)
    )
    if standard_errors is not None:
        given = entries(standard_errors, "The standard errors", "{'P': 0.02}")
        own = known_parameters(cycle, [key for key, _ in given])
        if twice := [name for name in own if name in names]:
            raise ModelError(
                f"{listing(twice)} has both a standard error and a covariance. Keep one."
            )
        errors = [as_amount(error, f"The standard error of {key!r}") for key, error in given]
        names, spread = own + names, block_diag(np.diag(np.square(errors)), spread)
    by_name = parameter_sensitivities(growing_graph(cycle))
    slopes = np.array([by_name.get(name, 0.0) for name in names], dtype=float)
    slopes[np.diag(spread) == 0] = 0.0
    if cornered := [
        name for name, slope in zip(names, slopes, strict=True) if not np.isfinite(slope)
    ]:
        raise UndefinedError(
            f"λ has no derivative by {listing(cornered)} at these values. Use sample_parameters."
        )
    parts = pd.Series(slopes * (spread @ slopes), index=index_of(names, "parameter"))
    return Estimate(growth_rate(cycle), max(float(parts.sum()), 0.0), parts)


def _read_covariance(cycle: LifeCycle, table: Any) -> tuple[list[str], Floats]:
    if not isinstance(table, pd.DataFrame):
        raise ModelError("The covariance must be a DataFrame with parameters on both axes.")
    rows, names = (known_parameters(cycle, axis, "See the covariance.") for axis in table.axes)
    if odd := set(rows) ^ set(names):
        raise ModelError(
            f"The covariance has {listing(sorted(odd))} on one axis only. Put it on both."
        )
    cells = table.iloc[[rows.index(name) for name in names]].apply(pd.to_numeric, errors="coerce")
    spread = cells.to_numpy(dtype=float)
    errors = np.sqrt(np.abs(np.diag(spread)))
    scale = np.outer(errors, errors)
    faults = {
        "is no finite number": ~np.isfinite(spread),
        "differs from its mirror image, so the table is not symmetric": np.abs(spread - spread.T)
        > _CORRELATION_NOISE * scale,
        "is a negative variance, so the table is not positive semi-definite": np.diag(
            np.diag(spread) < 0
        ),
        "is larger than their variances allow, so the table is not positive semi-definite": np.abs(
            spread
        )
        > scale * (1 + _CORRELATION_NOISE),
    }
    for fault, found in faults.items():
        for i, j in np.argwhere(found)[:1]:
            raise ModelError(f"The covariance of {names[i]!r} and {names[j]!r} {fault}. Mend it.")
    values, vectors = np.linalg.eigh(
        np.divide(spread, scale, out=np.zeros_like(scale), where=scale > 0)
    )
    if len(values) and values[0] < -_CORRELATION_NOISE * len(values):
        involved = [
            name for name, part in zip(names, vectors[:, 0], strict=True) if abs(part) > 0.1
        ]
        raise ModelError(
            f"The covariance is not positive semi-definite: no sample could give these covariances "
            f"among {listing(involved)}. Check their signs and rounding."
        )
    return names, spread
