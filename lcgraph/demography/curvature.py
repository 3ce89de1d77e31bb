"""Second derivatives of λ."""

import numpy as np
import pandas as pd

from lcgraph.demography.sensitivity import arc_sensitivities, slot_sensitivities
from lcgraph.model.labels import index_of
from lcgraph.model.life_cycle import CycleLike, as_cycle, numeric_graph
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.solver.graph import solve_linear, sum_into_matrix
from lcgraph.solver.solution import out_of_range, solution
from lcgraph.support.arguments import require_table_size
from lcgraph.support.batch import Floats, Indices
from lcgraph.support.errors import UndefinedError, listing


def second_derivatives(cycle: CycleLike) -> pd.DataFrame:
    """The exact second derivatives of λ by each pair of free parameters.

    They say how a sensitivity changes with each parameter. A negative diagonal cell means
    stabilising selection on that trait, and that variation in it lowers mean growth [1]_.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
        A density-independent life cycle with parameters. For the cells of a bare matrix, pass it
        through `parameterize` first.

    Returns
    -------
    pandas.DataFrame
        Symmetric, with a row and a column for each parameter that is not derived.

    Raises
    ------
    UndefinedError
        Without loops or parameters, if parts tie for λ, or at the corner of a ``min`` or ``max``.

    References
    ----------
    .. [1] Caswell (1996), Ecology 77, 870–879.

    Examples
    --------
    >>> cycle = lc.from_matrix([[0, "f"], ["s", 0]], parameters={"f": 4, "s": 0.25})
    >>> lc.second_derivatives(cycle).round(4).to_numpy().tolist()
    [[-0.0156, 0.25], [0.25, -4.0]]
    """
    cycle = as_cycle(cycle)
    graph = numeric_graph(cycle)
    names = [name for name in cycle.parameters if name in graph.inputs]
    if not names:
        raise UndefinedError(
            "The life cycle has no parameters to differentiate by. Use parameterize(cycle) to give "
            "it one for each rate."
        )
    _ = solution(graph).vectors
    if graph.log_rates:
        raise out_of_range()
    require_table_size(len(names) * (len(graph.rates) + len(names)), "Use fewer parameters")
    with np.errstate(all="ignore"):
        hessian = _hessian(graph, names)
    if not (finite := np.isfinite(hessian)).all():
        faulty = [name for name, ok in zip(names, finite.diagonal(), strict=True) if not ok]
        raise UndefinedError(
            f"λ has no second derivatives at these values of {listing(faulty or names)}: a formula "
            "is at the corner of a min or max, or takes a root or power of 0. Move them slightly."
        )
    index = index_of(names, "parameter")
    return pd.DataFrame((hessian + hessian.T) / 2, index=index, columns=index.copy())


def _hessian(graph: EvaluatedGraph, names: list[str]) -> Floats:
    """Differentiate twice the equation that the hub's loop is 1.

    An arc transmits t = rate · e^y, with y = −duration · log λ. The loop's derivative by t is
    v(target) · w(source). Its second derivative by two arcs follows the ways from the one's target
    to the other's source that avoid the hub.
    """
    found, formulas, shape = solution(graph), graph.formulas, graph.shape
    seeds = dict(zip(names, np.eye(len(names)), strict=True))
    slopes = formulas.program.tangents(graph.inputs, graph.tape, seeds)

    def by_arc(slots: dict[int, int]) -> Floats:
        table = np.zeros((len(graph.rates), len(names)))
        for arc, slot in slots.items():
            table[arc] = slopes.get(slot, 0.0)
        return table

    rate_slopes, duration_slopes = by_arc(formulas.rate_slots), by_arc(formulas.duration_slots)
    sensitivities = arc_sensitivities(graph) / found.root
    elasticities = sensitivities * graph.rates
    log_slopes = sensitivities @ rate_slopes - found.log_root * elasticities @ duration_slopes
    y_slopes = -found.log_root * duration_slopes - np.outer(graph.durations, log_slopes)
    discounts = np.exp(-graph.durations * found.log_root)
    t_slopes = discounts[:, None] * (rate_slopes + graph.rates[:, None] * y_slopes)

    def summed_into(stages: Indices, weights: Floats) -> Floats:
        size = len(shape.stages), len(shape.arcs)
        return sum_into_matrix(weights, stages, shape.arcs, size, sparse=True) @ t_slopes

    arriving = summed_into(shape.targets, found.right[shape.sources])
    leaving = summed_into(shape.sources, found.left[shape.targets])
    hub, positive = found.dominant.stages[found.vectors.hub], graph.positive
    arriving[hub] = 0
    avoiding = graph.on(positive.with_arcs((positive.sources != hub) & (positive.targets != hub)))
    half = (
        leaving.T @ solve_linear(avoiding, arriving, log_growth=found.log_root) / found.timed_flow
    )
    half += (
        sensitivities[:, None] * rate_slopes + elasticities[:, None] * y_slopes / 2
    ).T @ y_slopes
    half -= np.outer(elasticities @ duration_slopes, log_slopes)
    through_graph = found.root * (half + half.T + np.outer(log_slopes, log_slopes))
    weights = slot_sensitivities(graph)
    return through_graph + formulas.program.hessian(graph.inputs, graph.tape, weights, slopes)
