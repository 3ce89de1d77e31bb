"""The quantities that are one number each: the list that summaries, batches and reports share."""

import math
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from lcgraph.demography import generations
from lcgraph.demography.ages import longevity
from lcgraph.demography.growth import growth_of, growth_rate
from lcgraph.demography.maturity import age_at_maturity
from lcgraph.demography.spectrum import damping_ratio
from lcgraph.model.life_cycle import CycleLike, as_cycle, growing_graph
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.support.batch import Batch
from lcgraph.support.errors import LimitError, ModelError, UndefinedError, warn


class Quantity(NamedTuple):
    """`batched` computes the same for many parameter sets at once, if that can be done."""

    title: str
    function: Callable[[CycleLike], float]
    batched: Callable[[EvaluatedGraph], Batch] | None = None


QUANTITIES = {
    "growth_rate": Quantity("Growth rate, λ", growth_rate, growth_of),
    "damping_ratio": Quantity("Damping ratio", damping_ratio),
    "net_reproductive_rate": Quantity(
        "Net reproductive rate, R₀", generations.net_reproductive_rate, generations.net_reproduction
    ),
    "generation_time_stable": Quantity(
        "Generation time (stable population)",
        generations.generation_time_stable,
        generations.stable_generation,
    ),
    "generation_time_cohort": Quantity(
        "Generation time (cohort)",
        generations.generation_time_cohort,
        generations.cohort_generation,
    ),
    "generation_time_r0": Quantity(
        "Generation time (from R₀)", generations.generation_time_r0, generations.r0_generation
    ),
    "age_at_maturity": Quantity("Age at maturity", age_at_maturity),
    "longevity": Quantity("Longevity", longevity),
}


def summary(cycle: CycleLike) -> pd.Series:
    """λ, damping, R0, the generation times, maturity and longevity.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph

    Returns
    -------
    pandas.Series
        By the name of each quantity's function. One that is undefined is NaN: call its function to
        learn why. One that is past a size limit, or needs an attribute that does not fit, is NaN
        too, with a warning.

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
    growing_graph(cycle)  # These faults are the whole model's, not one quantity's.
    results = dict.fromkeys(QUANTITIES, math.nan)
    for name, quantity in QUANTITIES.items():
        try:
            results[name] = quantity.function(cycle)
        except UndefinedError:
            continue
        except (LimitError, ModelError) as error:
            warn(f"{name} is left out. {error}")
    return pd.Series(results, name=cycle.name or None)
