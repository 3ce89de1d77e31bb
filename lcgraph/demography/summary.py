"""The quantities that are one number each, together."""

import math
from collections.abc import Callable

import pandas as pd

from lcgraph.demography import generations
from lcgraph.demography.ages import longevity
from lcgraph.demography.growth import growth_rate
from lcgraph.demography.maturity import age_at_maturity
from lcgraph.demography.spectrum import damping_ratio
from lcgraph.model.life_cycle import CycleLike, as_cycle, numeric_graph
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.solver.solution import solution
from lcgraph.support.batch import Batch
from lcgraph.support.errors import LimitError, UndefinedError, warn

SCALARS: dict[str, Callable[[CycleLike], float]] = {
    "growth_rate": growth_rate,
    "damping_ratio": damping_ratio,
    "net_reproductive_rate": generations.net_reproductive_rate,
    "generation_time_stable": generations.generation_time_stable,
    "generation_time_cohort": generations.generation_time_cohort,
    "generation_time_r0": generations.generation_time_r0,
    "age_at_maturity": age_at_maturity,
    "longevity": longevity,
}

# The scalars that need no expansion, and so work on many parameter sets at once.
VECTORISED: dict[str, Callable[[EvaluatedGraph], Batch]] = {
    "growth_rate": lambda given: solution(given).root,
    "net_reproductive_rate": generations.net_reproduction,
    "generation_time_stable": generations.stable_generation,
    "generation_time_cohort": generations.cohort_generation,
    "generation_time_r0": generations.r0_generation,
}


def summary(cycle: CycleLike) -> pd.Series:
    """λ, damping, R0, the generation times, maturity and longevity, by function name.

    A quantity that is undefined is NaN: call its function to learn why. One that is past a size
    limit is NaN too, with a warning.

    Raises
    ------
    ModelError
        If a parameter has no value.
    UndefinedError
        If the life cycle is density dependent.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> lc.summary(cycle)[["growth_rate", "longevity"]].round(2).to_dict()
    {'growth_rate': 1.28, 'longevity': 7.0}
    """
    cycle = as_cycle(cycle)
    numeric_graph(cycle)  # These faults are the whole model's, not one quantity's.
    results = dict.fromkeys(SCALARS, math.nan)
    for name, function in SCALARS.items():
        try:
            results[name] = function(cycle)
        except UndefinedError:
            continue
        except LimitError as error:
            warn(f"{name} is left out. {error}")
    return pd.Series(results, name=cycle.name or None)
