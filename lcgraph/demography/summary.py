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
    """`meaning` is a sentence with a place for the value.

    `batched` computes the same as `function` for many parameter sets at once, if that can be done.
    """

    title: str
    meaning: str
    function: Callable[[CycleLike], float]
    batched: Callable[[EvaluatedGraph], Batch] | None = None
    if_infinite: str = "It has no limit."


QUANTITIES = {
    "growth_rate": Quantity(
        "Growth rate, λ",
        "In each step, the population is multiplied by {}.",
        growth_rate,
        growth_of,
    ),
    "damping_ratio": Quantity(
        "Damping ratio",
        "The further above 1, the sooner a disturbed mix of stages settles.",
        damping_ratio,
        if_infinite="The mix of stages settles completely within a few steps.",
    ),
    "net_reproductive_rate": Quantity(
        "Net reproductive rate, R₀",
        "Each generation is {} times as large as the one before.",
        generations.net_reproductive_rate,
        generations.net_reproduction,
        if_infinite="Some that reproduce never die, so their offspring have no limit.",
    ),
    "generation_time_stable": Quantity(
        "Generation time (stable population)",
        "Along a line of descent, births are {} steps apart on average.",
        generations.generation_time_stable,
        generations.stable_generation,
    ),
    "generation_time_cohort": Quantity(
        "Generation time (cohort)",
        "Over the life of a cohort, parents are {} steps old on average.",
        generations.generation_time_cohort,
        generations.cohort_generation,
    ),
    "generation_time_r0": Quantity(
        "Generation time (from R₀)",
        "The population takes {} steps to change by the factor R₀.",
        generations.generation_time_r0,
        generations.r0_generation,
    ),
    "age_at_maturity": Quantity(
        "Age at maturity",
        "Those who get a chance to breed first have it at age {} on average.",
        age_at_maturity,
    ),
    "longevity": Quantity(
        "Longevity",
        "By age {}, no more than one in a hundred is left.",
        longevity,
        if_infinite="More than one in a hundred never die.",
    ),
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
