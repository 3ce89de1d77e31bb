"""A growth rate with its sampling error."""

from __future__ import annotations

import math
from statistics import NormalDist

import pandas as pd

from lcgraph.support.arguments import as_number
from lcgraph.support.errors import ModelError, UndefinedError, unknown

_ALTERNATIVES = ("two-sided", "less", "greater")


class Estimate:
    """An estimate of λ, with its variance. Intervals and tests take it to be normal.

    `growth_rate_estimate`, `growth_from_counts` and `stochastic_growth` each give one. Make your
    own from a published value, to test against it.

    Parameters
    ----------
    value, variance : float
        λ, and the variance of that estimate: the square of its standard error.
    contributions : pandas.Series, optional
        The parts of the variance, by their source.

    Raises
    ------
    ModelError
        If the value or the variance is not a finite number, or the variance is negative.

    Examples
    --------
    >>> estimate = lc.Estimate(0.95, 0.02**2)
    >>> [round(end, 3) for end in estimate.interval()]
    [0.911, 0.989]
    >>> round(estimate.p_value(alternative="less"), 4)
    0.0062
    """

    __slots__ = ("_contributions", "_value", "_variance")
    _QUANTITY = "λ"

    def __init__(
        self, value: float, variance: float, contributions: pd.Series | None = None
    ) -> None:
        self._value = as_number(value, "The value of an estimate")
        self._variance = as_number(variance, "The variance of an estimate")
        if self._variance < 0:
            raise ModelError(f"The variance of an estimate is {variance:.6g}. Give 0 or more.")
        self._contributions = pd.Series(contributions, dtype=float, name="contribution", copy=True)

    @property
    def value(self) -> float:
        """The estimate itself."""
        return self._value

    @property
    def variance(self) -> float:
        """The sampling variance of the value."""
        return self._variance

    @property
    def standard_error(self) -> float:
        """The square root of the variance."""
        return math.sqrt(self._variance)

    @property
    def contributions(self) -> pd.Series:
        """The parts that sum to the variance, by source; empty if it has no parts."""
        return self._contributions.copy()

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The confidence interval: the value ± a normal quantile × the standard error.

        For one that cannot reach below 0, take ``np.exp(estimate.log().interval())``.

        Parameters
        ----------
        level : float, default 0.95

        Returns
        -------
        lower, upper : float

        Examples
        --------
        >>> [round(end, 2) for end in lc.Estimate(1.0, 0.01).interval(0.9)]
        [0.84, 1.16]
        """
        if not 0 < as_number(level, "The level") < 1:
            raise ModelError(f"The level is {level!r}. Give a share between 0 and 1, as in 0.95.")
        margin = -NormalDist().inv_cdf((1 - level) / 2) * self.standard_error
        return self._value - margin, self._value + margin

    def log(self) -> Estimate:
        """The same estimate as log λ, with the variance divided by λ² (the delta method).

        Returns
        -------
        Estimate
            Its `p_value` is against 0 by default.

        Raises
        ------
        UndefinedError
            If λ is not above 0.

        Examples
        --------
        >>> lc.Estimate(2.0, 0.04).log()
        <Estimate: log λ = 0.693147, standard error 0.1>
        """
        if self._value <= 0:
            raise UndefinedError(f"λ is {self._value:.6g}, which has no logarithm. Use λ itself.")
        scale = self._value**-2
        return _LogEstimate(
            math.log(self._value), self._variance * scale, self._contributions * scale
        )

    def p_value(self, against: float | Estimate = 1.0, *, alternative: str = "two-sided") -> float:
        """The p-value of a normal test that λ equals a number, or another, independent estimate.

        Parameters
        ----------
        against : float or Estimate, default 1
        alternative : {"two-sided", "less", "greater"}
            ``"less"`` is that this λ is the smaller.

        Returns
        -------
        float

        Raises
        ------
        UndefinedError
            If the two are equal and neither has any variance.

        Examples
        --------
        >>> round(lc.Estimate(0.9, 0.0016).p_value(lc.Estimate(1.0, 0.0009)), 4)
        0.0455
        """
        if alternative not in _ALTERNATIVES:
            raise unknown("alternative", alternative, _ALTERNATIVES)
        score = self._score(against)
        tail = {"two-sided": abs(score), "less": -score, "greater": score}[alternative]
        return math.erfc(tail / math.sqrt(2)) / (1 if alternative == "two-sided" else 2)

    def _score(self, against: float | Estimate) -> float:
        if not isinstance(against, Estimate):
            against = type(self)(as_number(against, "The value to test against"), 0.0)
        if against._QUANTITY != self._QUANTITY:
            raise ModelError("One estimate is of λ and one of log λ. Take log() of both or none.")
        gap, spread = self._value - against.value, math.sqrt(self._variance + against.variance)
        if spread == 0 and gap == 0:
            raise UndefinedError(
                "The two values are equal and have no variance, so there is nothing to test. "
                "Give standard errors above 0."
            )
        return gap / spread if spread else math.copysign(math.inf, gap)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimate):
            return NotImplemented
        return self._meaning() == other._meaning()

    def __hash__(self) -> int:
        return hash(self._meaning())

    def _meaning(self) -> tuple[str, float, float]:
        return self._QUANTITY, self._value, self._variance

    def __repr__(self) -> str:
        error = f"{self.standard_error:.3g}"
        return f"<Estimate: {self._QUANTITY} = {self._value:.6g}, standard error {error}>"


class _LogEstimate(Estimate):
    __slots__ = ()
    _QUANTITY = "log λ"

    def log(self) -> Estimate:
        raise UndefinedError("This estimate is of log λ already. Use it as it is.")

    def p_value(self, against: float | Estimate = 0.0, *, alternative: str = "two-sided") -> float:
        return super().p_value(against, alternative=alternative)
