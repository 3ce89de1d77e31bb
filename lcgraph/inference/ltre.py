"""Life table response experiments: which rates explain the differences in λ."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lcgraph.compiler.alignment import aligned_arcs, read_cycles
from lcgraph.demography.sensitivity import parameter_sensitivities
from lcgraph.expressions.expression import parameter, tree_of
from lcgraph.inference.outputs import evaluate_rows, read_outputs
from lcgraph.model.arc import Arc, make_arc
from lcgraph.model.labels import index_of
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    assemble,
    evaluated,
    growing_graph,
    numeric_graph,
)
from lcgraph.model.rates import EvaluatedGraph, arc_values
from lcgraph.support.batch import Floats
from lcgraph.support.errors import LifeCycleError, LimitError, UndefinedError, listing

_MOST_EXACT = 20


class _Differences(NamedTuple):
    """One life cycle that gives each of several when its `names` take a row of `values`."""

    cycle: LifeCycle
    names: list[str]
    values: Floats
    labels: pd.Index


def ltre(treatment: CycleLike, reference: CycleLike, *, exact: bool = False) -> pd.DataFrame:
    """What each difference from `reference` to `treatment` contributes to their difference in λ.

    There is a row for each parameter that differs. If the arcs themselves differ, as for two bare
    matrices, there is one for each arc, by source, target, kind and duration; an arc that one
    lacks is 0 there. The columns are ``difference`` and ``contribution``.

    Parameters
    ----------
    treatment, reference : LifeCycle or networkx.DiGraph
    exact : bool
        By default a contribution is the difference times the sensitivity at the midpoint [1]_,
        and they sum only nearly to the difference in λ. Exact ones are Shapley values: each
        interaction is shared evenly among its members.

    Returns
    -------
    pandas.DataFrame

    Raises
    ------
    LimitError
        If `exact` meets more than 20 differences.

    References
    ----------
    .. [1] Caswell (1989), Ecological Modelling 46, 221–237.

    Examples
    --------
    >>> sparrow = lc.example("sparrow")
    >>> lc.ltre(sparrow.with_parameters(a=0.6, m=2), sparrow)["contribution"].round(3).to_dict()
    {'a': -0.1, 'm': -0.307}
    """
    found = _differences(read_cycles([treatment, reference]))
    difference = found.values[0] - found.values[1]
    contribution = _shapley_values(found) if exact else difference * _slopes_at_mean(found)
    return pd.DataFrame(
        {"difference": difference, "contribution": contribution}, index=found.labels
    )


def random_ltre(cycles: Iterable[CycleLike] | Mapping[Any, CycleLike]) -> pd.DataFrame:
    """Each varying rate's ``contribution`` to the variance of λ among life cycles.

    For a rate p it is sₚ Σ s_q Cov(p, q), with sensitivities at the mean and the sample covariance
    (divisor n − 1), after Horvitz et al. [1]_. Contributions sum nearly to the variance of λ, and
    may be negative. The rows are parameters or arcs, as in `ltre`.

    Parameters
    ----------
    cycles : list or mapping of LifeCycle or networkx.DiGraph
        Two or more, with the same stages.

    Returns
    -------
    pandas.DataFrame

    References
    ----------
    .. [1] Horvitz, Schemske & Caswell (1997), in Structured-Population Models in Marine,
       Terrestrial, and Freshwater Systems, 247–271.

    Examples
    --------
    >>> years = [lc.example("sparrow").with_parameters(a=a) for a in (0.6, 0.7, 0.8)]
    >>> lc.random_ltre(years)["contribution"].round(4).to_dict()
    {'a': 0.01}
    """
    given = read_cycles(cycles)
    if len(given) < 2:
        raise UndefinedError("One life cycle has no variance. Give two or more.")
    found = _differences(given)
    effects = (found.values - found.values.mean(axis=0)) * _slopes_at_mean(found)
    contribution = effects.T @ effects.sum(axis=1) / (len(given) - 1)
    return pd.DataFrame({"contribution": contribution}, index=found.labels)


def _differences(cycles: Sequence[LifeCycle]) -> _Differences:
    def declared(cycle: LifeCycle) -> list[str]:
        return sorted(
            repr((a.source, a.target, a.kind, *map(tree_of, arc_values(a)))) for a in cycle.arcs
        )

    given = [growing_graph(cycle) for cycle in cycles]
    first = declared(cycles[0]) if cycles[0].parameters else None
    if first is not None and all(declared(cycle) == first for cycle in cycles[1:]):
        names = list(dict.fromkeys(name for cycle in cycles for name in cycle.parameters))
        names = [n for n in names if len({cycle.parameters.get(n) for cycle in cycles}) > 1]
        values = np.array([[one.value_of(n) for n in names] for one in given], dtype=float)
        if any(one.nonlinear for one in given) and np.isnan(values).any():
            raise UndefinedError(
                "The life cycles differ in a formula of head counts, which has no one value to "
                "compare. Give both the same formulas, with parameters for what differs."
            )
        shared = np.isfinite(values).all(axis=0)  # The others only feed formulas that differ.
        names = [name for name, is_shared in zip(names, shared, strict=True) if is_shared]
        return _Differences(cycles[0], names, values[:, shared], index_of(names, "parameter"))
    if any(one.nonlinear for one in given):
        raise UndefinedError(
            "Frequency-dependent life cycles are compared by their parameters, but these differ in "
            "their arcs or have no parameters. Give them the same formulas, with parameters for "
            "what differs; parameterize does so for rates that are numbers."
        )
    return _by_arc(cycles, [numeric_graph(cycle) for cycle in cycles])


def _by_arc(cycles: Sequence[LifeCycle], given: list[EvaluatedGraph]) -> _Differences:
    if any(one.log_rates for one in given):
        raise LimitError("A whole rate is too small for a float. Compare by parameters instead.")
    arcs: list[Arc] = []
    varying: dict[str, tuple[Arc, list[float]]] = {}
    for row in aligned_arcs(cycles):
        holder, at = next((one, at) for one, at in zip(given, row, strict=True) if at is not None)
        own = holder.structure.arcs[at]
        rates = [
            0.0 if at is None else float(one.rates[at]) for one, at in zip(given, row, strict=True)
        ]
        arcs.append(
            make_arc(own.source, own.target, own.kind, rates[0], holder.durations[at].item())
        )
        if len(set(rates)) > 1:
            name = f"arc{len(arcs)}"
            arcs[-1] = replace(arcs[-1], rate=parameter(name))
            varying[name] = arcs[-1], rates
    words = ("source", "target", "kind", "duration")
    levels = [index_of([getattr(arc, word) for arc, _ in varying.values()], word) for word in words]
    values = np.array([rates for _, rates in varying.values()]).reshape(-1, len(cycles)).T
    cycle = assemble(cycles[0].stages, arcs, dict(zip(varying, values[0], strict=True)))
    return _Differences(cycle, list(varying), values, pd.MultiIndex.from_arrays(levels))


def _slopes_at_mean(found: _Differences) -> Floats:
    if not found.names:
        return np.zeros(0)
    mean = dict(zip(found.names, found.values.mean(axis=0).tolist(), strict=True))
    by_name = parameter_sensitivities(evaluated(found.cycle, mean))
    slopes = np.array([by_name.get(name, 0.0) for name in found.names], dtype=float)
    if not np.isfinite(slopes).all():
        raise UndefinedError(
            f"λ has no derivative by {listing(found.labels[~np.isfinite(slopes)])} at the mean. "
            "Use ltre with exact=True."
        )
    return slopes


def _shapley_values(found: _Differences) -> Floats:
    count = len(found.names)
    if count > _MOST_EXACT:
        raise LimitError(
            f"There are {count} differences, and the limit for an exact LTRE is {_MOST_EXACT}. "
            "Leave out exact=True."
        )
    mixes = np.arange(2**count)
    treated = [(mixes >> at & 1).astype(bool) for at in range(count)]
    columns = {
        name: found.values[::-1, at].take(treated[at]) for at, name in enumerate(found.names)
    }

    def blame(mix: int, error: LifeCycleError) -> LifeCycleError:
        members = listing(label for at, label in enumerate(found.labels) if mix >> at & 1)
        return type(error)(
            f"An exact LTRE tries the treatment's {members} alone, but then: {error}"
        )

    outputs = read_outputs(found.cycle, "growth_rate")
    growth = evaluate_rows(found.cycle, outputs, columns, len(mixes), blame=blame)[0]
    sizes = np.asarray(np.sum(treated, axis=0, dtype=np.int8))
    weights = np.array([1 / (count * math.comb(count - 1, size)) for size in range(count)])
    return np.array([(growth[own] - growth[~own]) @ weights[sizes[~own]] for own in treated])
