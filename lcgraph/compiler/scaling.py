"""Multiplying a chosen set of arcs by one factor."""

import math
from typing import Any

from lcgraph.compiler.matrices import kinds_named
from lcgraph.compiler.mixing import scaled
from lcgraph.expressions.expression import Expression, as_value
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, rebuild
from lcgraph.support.errors import ModelError, one_or_more


def scale(
    cycle: CycleLike,
    factor: float | str,
    *,
    kind: str | None = None,
    group: Any = None,
    source: Any = None,
) -> LifeCycle:
    """The life cycle with the whole rate of the chosen arcs multiplied by `factor`.

    The factor acts in an arc's first step. If the arc has ``survival_per_step`` and a duration that
    is a formula or a fraction, it is spread over all steps instead; λ is the same either way.

    Parameters
    ----------
    factor
        A number or an expression. A new parameter's name has no value yet: `solve` finds one,
        and `sweep` or ``with_parameters`` give one.
    kind, group, source
        Which arcs; those that meet all that are given. `group` and `source` may be lists, and
        ``kind="reproduction"`` means fertility and clonal arcs.

    Raises
    ------
    ModelError
        If no arc is chosen, or the factor is negative.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> round(lc.solve(lc.scale(cycle, "k", kind="fertility"), "k"), 6)
    0.5
    """
    cycle = as_cycle(cycle)
    value = as_value(factor, "The factor")
    if not isinstance(value, Expression) and not 0 <= value < math.inf:
        raise ModelError(f"The factor is {value}. Give a finite number of 0 or more.")
    wanted: dict[str, Any] = {}
    if kind is not None:
        wanted["kind"] = kinds_named(cycle, kind)
    if group is not None:
        groups = dict.fromkeys(arc.group for arc in cycle.arcs if arc.group is not None)
        wanted["group"] = one_or_more(group, groups, "group")
    if source is not None:
        wanted["source"] = one_or_more(source, dict.fromkeys(cycle.stages), "stage")
    chosen = [all(getattr(arc, word) in wanted[word] for word in wanted) for arc in cycle.arcs]
    if not any(chosen):
        choice = " and ".join(f"{word} in {list(wanted[word])}" for word in wanted)
        raise ModelError(f"There is no arc to scale{choice and ' with '}{choice}. Choose others.")
    arcs = [scaled(arc, value) if hit else arc for arc, hit in zip(cycle.arcs, chosen, strict=True)]
    return rebuild(cycle, cycle.stages, arcs)
