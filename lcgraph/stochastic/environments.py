"""How steps differ: parameters that are drawn or struck, and life cycles drawn from a list."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, NoReturn

import networkx as nx
import numpy as np
import pandas as pd

from lcgraph.compiler.alignment import Cycles, in_order_of, named_cycles
from lcgraph.expressions.expression import Expression, Value, as_name
from lcgraph.model.life_cycle import LifeCycle, read_parameters
from lcgraph.support.arguments import as_amount, as_number
from lcgraph.support.batch import Floats, Indices
from lcgraph.support.errors import ModelError, UndefinedError, listing, unknown, warn
from lcgraph.support.limits import ROUNDING

BETA, LOGNORMAL, GAMMA, NORMAL = FAMILIES = "beta", "lognormal", "gamma", "normal"

# Among this few, comparing with every bound is quicker than a binary search.
_FEW_CYCLES = 32
_LARGEST_REPAIR = 0.05
_REPAIR_ROUNDS = 2000
_SUM_TOLERANCE = 1e-6


class Distribution(NamedTuple):
    family: str
    deviation: float


class Environment:
    """How the parameters of a life cycle vary from step to step. It is immutable.

    Each parameter's mean is the value that it has at the time, so one environment serves every
    scenario. Draws are the quantiles of standard normal scores, which may be correlated with each
    other and in time: a Gaussian copula [1]_.

    A parameter that sets a duration cannot vary. A derived one can, but not beside its own inputs.

    Parameters
    ----------
    beta, lognormal, gamma, normal : mapping, optional
        The standard deviation of each parameter of that family, on the parameter's own scale. Use
        a beta for a chance, and a lognormal or gamma for a fertility. A beta with a mean of 0 or 1
        stays put, as does a lognormal or gamma with a mean of 0.
    correlation : mapping or pandas.DataFrame, optional
        Of the scores, as ``{("s0", "s"): 0.6}`` or a square table; 0 where none is given. A
        singular table is legal. One that is not positive semidefinite gives way to the nearest
        that is [2]_, with a warning, if no entry moves by more than 0.05.
    autocorrelation : float
        Of each score with that of the step before, from −1 to 1. The series is first order, and
        stationary from the start.
    catastrophes : sequence of (float, mapping)
        The chance of each in a step, and its changes to parameters, such as ``{"s": "s * 0.8"}``.
        They strike independently, after the draws, and last for that step.

    Raises
    ------
    ModelError
        If a deviation is negative, a parameter is in two families, a correlation is impossible or
        names a parameter that does not vary, or a chance is not from 0 to 1.

    References
    ----------
    .. [1] Morris & Doak (2002), Quantitative Conservation Biology, chapter 8.
    .. [2] Higham (2002), IMA Journal of Numerical Analysis 22:329.

    Examples
    --------
    >>> weather = lc.Environment(
    ...     beta={"s1": 0.08, "Pa": 0.02},
    ...     correlation={("s1", "Pa"): 0.6},
    ...     catastrophes=[(0.05, {"m": 0, "Pa": "Pa * 0.8"})],
    ... )
    >>> runs = lc.simulate(lc.example("spotted_owl"), 100, 20, environment=weather, seed=1)
    >>> round(float(runs.totals.iloc[-1].mean()), -1)
    40.0
    """

    __slots__ = ("_autocorrelation", "_catastrophes", "_correlation", "_distributions")
    _distributions: dict[str, Distribution]
    _correlation: Floats
    _autocorrelation: float
    _catastrophes: tuple[tuple[float, dict[str, Value]], ...]

    def __init__(
        self,
        *,
        beta: Mapping[str, float] | None = None,
        lognormal: Mapping[str, float] | None = None,
        gamma: Mapping[str, float] | None = None,
        normal: Mapping[str, float] | None = None,
        correlation: Mapping[tuple[str, str], float] | pd.DataFrame | None = None,
        autocorrelation: float = 0,
        catastrophes: Iterable[tuple[float, Mapping[str, Any]]] = (),
    ) -> None:
        distributions = _read_families(
            {BETA: beta, LOGNORMAL: lognormal, GAMMA: gamma, NORMAL: normal}
        )
        self.__setstate__(
            {
                "_distributions": distributions,
                "_correlation": _read_correlation(correlation, list(distributions)),
                "_autocorrelation": _coefficient(autocorrelation, "The autocorrelation"),
                "_catastrophes": _read_catastrophes(catastrophes),
            }
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__slots__}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, value)

    def _family(self, family: str) -> Mapping[str, float]:
        given = self._distributions.items()
        return MappingProxyType(
            {name: own.deviation for name, own in given if own.family == family}
        )

    @property
    def beta(self) -> Mapping[str, float]:
        """The standard deviation of each parameter that is drawn from a beta distribution."""
        return self._family(BETA)

    @property
    def lognormal(self) -> Mapping[str, float]:
        """The standard deviation of each that is drawn from a lognormal distribution."""
        return self._family(LOGNORMAL)

    @property
    def gamma(self) -> Mapping[str, float]:
        """The standard deviation of each that is drawn from a gamma distribution."""
        return self._family(GAMMA)

    @property
    def normal(self) -> Mapping[str, float]:
        """The standard deviation of each that is drawn from a normal distribution."""
        return self._family(NORMAL)

    @property
    def correlation(self) -> pd.DataFrame:
        """The correlations of the scores of all that vary, after any repair."""
        names = pd.Index(list(self._distributions), name="parameter")
        return pd.DataFrame(self._correlation, index=names, columns=names, copy=True)

    @property
    def autocorrelation(self) -> float:
        """The correlation of each score with that of the step before."""
        return self._autocorrelation

    @property
    def catastrophes(self) -> tuple[tuple[float, Mapping[str, Value]], ...]:
        """The chance and the changes of each catastrophe."""
        return tuple((chance, MappingProxyType(changes)) for chance, changes in self._catastrophes)

    def _arguments(self) -> dict[str, Any]:
        names, (rows, columns) = list(self._distributions), np.triu(self._correlation, 1).nonzero()
        return {family: dict(self._family(family)) for family in FAMILIES} | {
            "correlation": {
                (names[row], names[column]): float(self._correlation[row, column])
                for row, column in zip(rows, columns, strict=True)
            },
            "autocorrelation": self._autocorrelation,
            "catastrophes": [
                (chance, {n: str(v) if isinstance(v, Expression) else v for n, v in own.items()})
                for chance, own in self._catastrophes
            ],
        }

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in self._arguments().items() if value)
        return f"Environment({', '.join(given)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Environment):
            return NotImplemented
        return self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash((*self._distributions.items(), self._autocorrelation))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("An Environment is immutable. Make another.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("An Environment is immutable. Make another.")


def distributions_of(environment: Environment) -> Mapping[str, Distribution]:
    """The parameters that are drawn, in alphabetical order: that of the rows of their scores."""
    return environment._distributions


def as_environment(given: Any) -> Environment:
    """The argument ``environment``; a constant one for None."""
    if given is not None and not isinstance(given, Environment):
        raise ModelError(
            f"environment is {given!r:.60}. Give an Environment, as in "
            "lc.Environment(beta={'s': 0.05})."
        )
    return given or Environment()


def _read_families(families: Mapping[str, Any]) -> dict[str, Distribution]:
    found: dict[str, Distribution] = {}
    for family, given in families.items():
        if given is not None and not isinstance(given, Mapping | pd.Series):
            raise ModelError(
                f"{family} is {given!r:.60}. Give a standard deviation for each parameter, as in "
                f"{family}={{'s': 0.05}}."
            )
        for key, deviation in () if given is None else given.items():
            if (name := as_name(key)) in found:
                raise ModelError(
                    f"The parameter {name!r} is both in {found[name].family} and in {family}. "
                    "Keep it in one family."
                )
            deviation = as_amount(deviation, f"The standard deviation of {name!r}")
            found[name] = Distribution(family, deviation)
    return dict(sorted(found.items()))


def _coefficient(given: Any, what: str) -> float:
    if abs(number := as_number(given, what)) > 1 + ROUNDING:
        raise ModelError(f"{what} is {number:g}. Give a number from -1 to 1.")
    return min(max(number, -1.0), 1.0)


def _pairs(given: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(given, pd.DataFrame):
        rows = zip(given.index, given.to_numpy().tolist(), strict=True)
        return [((a, b), r) for a, row in rows for b, r in zip(given.columns, row, strict=True)]
    if isinstance(given, Mapping | pd.Series):
        pairs = list(given.items())
        if all(isinstance(pair, tuple) and len(pair) == 2 for pair, _ in pairs):
            return pairs
    raise ModelError(
        f"correlation is {given!r:.60}. Give one for each pair of parameters, as in "
        "{('s0', 's'): 0.6}, or a DataFrame with the parameters on both axes."
    )


def _read_correlation(given: Any, names: list[str]) -> Floats:
    table, stated = np.eye(len(names)), np.eye(len(names), dtype=bool)
    index = {name: position for position, name in enumerate(names)}
    for pair, value in () if given is None else _pairs(given):
        for name in pair:
            if not isinstance(name, str) or as_name(name) not in index:
                raise ModelError(
                    f"In the correlation: {unknown('varying parameter', name, names)} A parameter "
                    "varies if it has a standard deviation in beta, lognormal, gamma or normal."
                )
        row, column = (index[as_name(name)] for name in pair)
        what = f"The correlation of {names[row]!r} and {names[column]!r}"
        value = _coefficient(value, what)
        if not stated[row, column]:
            table[row, column] = table[column, row] = value
            stated[row, column] = stated[column, row] = True
        elif abs(table[row, column] - value) > ROUNDING:
            raise ModelError(
                f"{what} is {value:g}, but it is also {table[row, column]:g}. Give a symmetric "
                "table with 1 on its diagonal: correlations, not covariances."
            )
    if not names or np.linalg.eigvalsh(table)[0] >= -ROUNDING:
        return table
    nearest = _nearest_correlation(table)
    moves = np.abs(nearest - table)
    row, column = sorted(divmod(int(moves.argmax()), len(names)))
    move = (
        f"that of {names[row]!r} and {names[column]!r} from {table[row, column]:.3g} to "
        f"{nearest[row, column]:.3g}"
    )
    if moves.max() > _LARGEST_REPAIR:
        involved = [
            name for name, own in zip(names, moves, strict=True) if own.max() > moves.max() / 4
        ]
        raise ModelError(
            f"The correlations among {listing(involved)} cannot all hold: the table is not "
            f"positive semidefinite, and the nearest that is moves {move}, by more than "
            f"{_LARGEST_REPAIR}. Check their signs, and state those left out, which count as 0."
        )
    warn(
        "The table of correlations is not positive semidefinite, so the nearest that is takes its "
        f"place. The largest change moves {move}."
    )
    return nearest


def _nearest_correlation(table: Floats) -> Floats:
    """Nearest in the sum of squares, by alternating projections with Dykstra's correction."""
    nearest, correction = table, np.zeros_like(table)
    for _ in range(_REPAIR_ROUNDS):
        shifted = nearest - correction
        values, vectors = np.linalg.eigh(shifted)
        semidefinite = (vectors * np.maximum(values, 0.0)) @ vectors.T
        correction, nearest = semidefinite - shifted, semidefinite.copy()
        np.fill_diagonal(nearest, 1.0)
        if np.abs(nearest - semidefinite).max() < ROUNDING**1.3:
            break
    scale = np.sqrt(np.diag(semidefinite))
    nearest = (semidefinite + semidefinite.T) / (2 * np.outer(scale, scale))
    np.fill_diagonal(nearest, 1.0)
    return nearest


def _read_catastrophes(given: Any) -> tuple[tuple[float, dict[str, Value]], ...]:
    listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    catastrophes = []
    for number, entry in enumerate(given if listed else [given] * (given is not None), 1):
        match entry:
            case (chance, changes) if hasattr(changes, "items") and len(changes):
                chance = as_amount(chance, f"The chance of catastrophe {number}")
            case _:
                raise ModelError(
                    f"Catastrophe {number} is {entry!r:.60}. Give a list with a chance and changes "
                    "for each, as in catastrophes=[(0.05, {'s': 's * 0.8'})]."
                )
        if chance > 1:
            raise ModelError(
                f"The chance of catastrophe {number}, which changes {listing(changes.keys())}, is "
                f"{chance:g}. Give its chance in one step, from 0 to 1: 0.05 for once in 20 steps."
            )
        catastrophes.append((chance, read_parameters(changes)))
    return tuple(catastrophes)


@dataclass(frozen=True)
class Switching:
    """The chances of the life cycles, whose positions are the *states*.

    Attributes
    ----------
    shares
        The long-run frequency of each.
    transitions
        The Markov matrix, with rows *to*; None if steps are independent.
    """

    shares: Floats
    transitions: Floats | None = None

    @property
    def memory(self) -> float:
        """About the number of steps for which the state tells something of the later ones."""
        if self.transitions is None or len(among := np.flatnonzero(self.shares > 0)) == 1:
            return 0.0
        changes = np.linalg.eigvals(_less_identity(self.transitions[np.ix_(among, among)]))
        changes = changes[abs(changes).argsort()[1:]]
        with np.errstate(divide="ignore", over="ignore"):
            return float((abs(1 + changes) / abs(changes)).max())

    def first(self, generator: np.random.Generator, runs: int) -> Indices:
        if len(self.shares) == 1:
            return np.zeros(runs, dtype=np.intp)
        bounds, drawn = np.cumsum(self.shares)[:-1], generator.random(runs)
        if len(bounds) < _FEW_CYCLES:
            return np.add.reduce(drawn >= bounds[:, None], dtype=np.uint8).astype(np.intp)
        return bounds.searchsorted(drawn, side="right")

    def following(self, generator: np.random.Generator, states: Indices) -> Indices:
        if self.transitions is None:
            return self.first(generator, len(states))
        bounds = np.cumsum(self.transitions, axis=0)[:-1].take(states, axis=1)
        found: Indices = (generator.random(len(states)) >= bounds).sum(axis=0)
        return found

    def sequence(self, generator: np.random.Generator, steps: int, first: int | None) -> list[int]:
        """The states of one run. A Markov chain starts in `first`, if that is given."""
        if self.transitions is None:
            return list(self.first(generator, steps).tolist())
        bounds = np.cumsum(self.transitions, axis=0)[:-1].T.tolist()
        states = [int(self.first(generator, 1)[0]) if first is None else first]
        for draw in generator.random(steps - 1).tolist():
            states.append(bisect_right(bounds[states[-1]], draw))
        return states


def read_switching(cycles: Cycles, probabilities: Any) -> tuple[dict[str, LifeCycle], Switching]:
    """The life cycles under their names in messages, and their chances."""
    named = named_cycles(cycles)
    return named, _switching(in_order_of(cycles, probabilities, "probabilities"), len(named))


def _switching(probabilities: Any, count: int) -> Switching:
    if probabilities is None:
        return Switching(np.full(count, 1 / count))
    try:
        chances = np.array(probabilities, dtype=float)
    except (TypeError, ValueError):
        chances = np.array([])
    if chances.shape not in ((count,), (count, count)) or not (chances >= 0).all():
        raise ModelError(
            f"probabilities must be {count} numbers, one for each life cycle, or a {count} × "
            f"{count} Markov matrix, and none may be negative. It is {probabilities!r:.80}."
        )
    sums = np.atleast_1d(chances.sum(axis=0))
    for column in np.flatnonzero(np.abs(sums - 1) > _SUM_TOLERANCE)[:1]:
        if chances.ndim == 1:
            raise ModelError(f"The probabilities add up to {sums[0]:.7g}. Make them add up to 1.")
        raise ModelError(
            f"Column {column + 1} of probabilities adds up to {sums[column]:.7g}, not 1. Rows are "
            "to and columns are from, so the matrix may need transposing."
        )
    chances = chances / sums
    return Switching(chances) if chances.ndim == 1 else Switching(_stationary(chances), chances)


def _stationary(transitions: Floats) -> Floats:
    graph = nx.from_numpy_array(transitions.T, create_using=nx.DiGraph)
    lasting, *others = nx.attracting_components(graph)
    if others:
        raise UndefinedError(
            f"The Markov matrix never leads from life cycle {min(lasting) + 1} to "
            f"{min(others[0]) + 1} or back, so the outcome depends on the start. Treat them apart."
        )
    among = sorted(lasting)
    system = _less_identity(transitions[np.ix_(among, among)])
    system[0] = 1
    shares = np.zeros(len(transitions))
    shares[among] = np.linalg.solve(system, np.eye(len(among))[0])
    return shares


def _less_identity(transitions: Floats) -> Floats:
    """P − I, without the cancellation that would lose a tiny chance of switching."""
    switches = transitions - np.diag(transitions.diagonal())
    return switches - np.diag(switches.sum(axis=0))
