"""The net reproductive rate and the three generation times."""

from lcgraph.core import renewal
from lcgraph.core.numbers import numbers
from lcgraph.model.life_cycle import CycleLike


def net_reproductive_rate(cycle: CycleLike) -> float:
    """R0: the factor by which the population is multiplied in each generation.

    It is the largest spectral radius of (reproduction)(I − survival)⁻¹ over the strongly connected
    parts that hold a reproduction arc, clonal ones included. With one kind of newborn, that is a
    newborn's expected offspring. It is 0.0 if there is no such part, and ``inf`` if one has
    stages that never die.

    Raises
    ------
    UndefinedError
        If an arc's kind is unknown.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> round(lc.net_reproductive_rate(cycle), 6)
    2.0
    """
    return float(renewal.net_reproduction(numbers(cycle)))


def generation_time_stable(cycle: CycleLike) -> float:
    """Mean time between births along a line of descent, in time steps.

    It is one over the summed elasticity of the reproduction arcs. With one kind of newborn,
    that is the mean age of parents in the stable population (McDonald & Caswell 1993, eq. 12).

    Raises
    ------
    UndefinedError
        If no loop that sets the growth rate passes through reproduction, or parts tie for λ.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> round(lc.generation_time_stable(cycle), 2)
    2.64
    """
    return float(renewal.stable_generation(numbers(cycle)))


def generation_time_cohort(cycle: CycleLike) -> float:
    """Mean age of parents over a cohort's life, in time steps.

    It is −d log R / d log λ at λ = 1, where R is R0 of the z-transformed graph. With one kind of
    newborn, that is Σ x·lx·mx / R0. Age counts the step in which the offspring is produced.

    Raises
    ------
    UndefinedError
        If R0 is 0 or infinite, or parts tie for it.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> round(lc.generation_time_cohort(cycle), 2)
    3.0
    """
    return float(renewal.cohort_generation(numbers(cycle)))


def generation_time_r0(cycle: CycleLike) -> float:
    """The time in which the population grows by the factor R0: log R0 / log λ, in time steps.

    At λ = 1 it is the limit of that quotient. This is what popbio and Rage call generation time.

    Raises
    ------
    UndefinedError
        If R0 is 0 or infinite, or unless one part sets both R0 and λ.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> round(lc.generation_time_r0(cycle), 2)
    2.8
    """
    return float(renewal.r0_generation(numbers(cycle)))
