"""The linear life cycle that a density-dependent one is at given head counts."""

from collections.abc import Mapping, Sized

import pandas as pd

from lcgraph.compiler.expansion import one_step
from lcgraph.dynamics.schedules import lone_step
from lcgraph.dynamics.starts import CountsLike, is_total, listed_counts, start_counts
from lcgraph.dynamics.stepping import Counts
from lcgraph.model.arc import with_values
from lcgraph.model.errors import ModelError
from lcgraph.model.expression import Value, substitute
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, details, rebuild, values_of
from lcgraph.model.syntax import Node, Number, to_text


def at_counts(cycle: CycleLike, counts: CountsLike) -> LifeCycle:
    """The linear life cycle whose rates are those at these head counts.

    Each ``count(...)`` becomes a number; stages, durations and parameters stay. Every linear
    analysis then works. At an equilibrium λ is 1, and at small counts it is the growth when rare.

    Parameters
    ----------
    counts
        As the `initial` of `project`; a row of a projection will do.

    Raises
    ------
    ModelError
        If the counts are wrong, or a rate is negative or 0/0 at them.

    Examples
    --------
    >>> graph = nx.DiGraph()
    >>> graph.add_edge("adult", "adult", survival=0.5, fertility="1 - count(adult) / 200")
    >>> round(lc.growth_rate(lc.at_counts(graph, {"adult": 50})), 6)
    1.25
    """
    cycle = as_cycle(cycle)
    present = _read(cycle, counts)
    heads: dict[Node, float] = {
        count: float(present[list(stages)].sum() if stages else present.sum())
        for count, stages in values_of(cycle).formulas.counts.items()
    }

    def fixed(value: Value) -> Value:
        return substitute(value, lambda leaf: Number(heads[leaf]) if leaf in heads else leaf)

    if not heads:
        return cycle
    parameters = {name: fixed(value) for name, value in cycle.parameters.items()}
    try:
        return rebuild(cycle, cycle.stages, [with_values(a, fixed) for a in cycle.arcs], parameters)
    except ModelError as error:
        where = ", ".join(f"{to_text(count)} = {number:.6g}" for count, number in heads.items())
        hint = " For the rates when a stage is rare, give it a small count such as 1e-6, not 0."
        raise ModelError(f"At {where}: {error}{hint * (0 in heads.values())}") from None


def _read(cycle: LifeCycle, counts: CountsLike) -> Counts:
    """Counts of declared stages need no expansion, which might be huge or lack a duration."""
    if is_total(counts):
        return start_counts(cycle, counts, [lone_step(cycle)])
    if isinstance(counts, Mapping | pd.Series):
        declared = all(stage in details(cycle).index for stage, _ in counts.items())
    else:
        declared = isinstance(counts, Sized) and len(counts) == len(cycle.stages)
    return listed_counts(cycle, counts, cycle if declared else one_step(cycle))
