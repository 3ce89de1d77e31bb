"""Sensitivities and elasticities of λ by arc, matrix entry and parameter; second derivatives."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lcgraph.compiler.matrices import dense_matrix, labelled, small_expansion
from lcgraph.demography.frequency import (
    at_stable_structure,
    reproductive_values,
    sensitivities_with_feedback,
    stable_structure,
    total_elasticities,
)
from lcgraph.demography.growth import growth_of
from lcgraph.expressions.expression import Expression
from lcgraph.expressions.program import Variable
from lcgraph.model.arc import CLONAL, FERTILITY, KINDS, SURVIVAL, Stage, describe, per_step_rate
from lcgraph.model.labels import index_of, stage_index
from lcgraph.model.life_cycle import (
    CycleLike,
    LifeCycle,
    as_cycle,
    evaluated,
    growing_graph,
    numeric_graph,
    structure_of,
)
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.model.structure import Structure, cluster_of, require_kinds
from lcgraph.solver.graph import solve_linear, sum_into_matrix
from lcgraph.solver.solution import out_of_range, solution
from lcgraph.support.arguments import require_table_size
from lcgraph.support.batch import Batch, Floats, Indices, log
from lcgraph.support.cache import cached
from lcgraph.support.errors import ModelError, UndefinedError, listing, unknown, warn


@cached
def arc_elasticities(graph: EvaluatedGraph) -> Floats:
    return solution(graph).flows / solution(graph).timed_flow


@cached
def arc_sensitivities(graph: EvaluatedGraph) -> Floats:
    found = solution(graph)
    one_step = (found.right / found.timed_flow)[graph.shape.sources]
    one_step *= found.left[graph.shape.targets]
    if graph.one_step:
        return one_step
    with np.errstate(all="ignore"):
        delayed = one_step * np.exp((1 - graph.durations) * found.log_root)
    return np.where(one_step > 0, delayed, 0.0)


@cached
def parameter_sensitivities(graph: EvaluatedGraph) -> dict[Variable, Batch]:
    """dλ by every variable that a formula mentions; NaN at the corner of a min or max."""
    if not graph.complete:
        return stable_structure(graph).parameter_sensitivities()
    return graph.formulas.program.gradient(graph.inputs, graph.tape, slot_sensitivities(graph))


def parameter_value(graph: EvaluatedGraph, name: str) -> Batch:
    """The value of a parameter, at the stable structure if it uses head counts; NaN for none."""
    value = (graph if graph.complete else stable_structure(graph).graph).value_of(name)
    return np.nan if value is None else value


def slot_sensitivities(graph: EvaluatedGraph) -> Iterator[tuple[int, Batch]]:
    """dλ by each rate and duration that is an expression."""
    found = solution(graph)
    formulas, sensitivities = graph.formulas, arc_sensitivities(graph)
    for arc, slot in formulas.rate_slots.items():
        if arc not in graph.log_rates:
            yield slot, sensitivities[arc]
    for arc, slot in formulas.duration_slots.items():
        yield slot, -found.log_root * found.root * arc_elasticities(graph)[arc]
    # These whole rates are 0 as floats, so the chain rule goes through their logarithms.
    for arc in graph.log_rates:
        by_log_rate = found.root * arc_elasticities(graph)[arc]
        if per_step_rate(graph.structure.arc(arc)) is not None:
            if arc in formulas.duration_slots:
                yield formulas.duration_slots[arc], by_log_rate * log(graph.steps[arc][0])
            by_log_rate = by_log_rate * graph.durations[arc]
        for slot, rate in zip(formulas.step_slots[arc], graph.steps[arc], strict=True):
            yield slot, by_log_rate / rate


_GROUPINGS = ("group", "kind", "source", "cluster", "direction")
_DIRECTIONS = ["stasis", "growth", "shrinkage", FERTILITY, CLONAL]


def arc_sensitivity(cycle: CycleLike, *, by: str | None = None) -> pd.DataFrame:
    """The sensitivity and elasticity of λ to each arc.

    For a frequency-dependent life cycle, rates are those at the stable structure, and the
    derivatives include the change that an arc makes to that structure. A long arc is then changed
    in its first step, and its total elasticity is the sum over its steps.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph
    by : {"group", "kind", "source", "cluster", "direction"}, optional
        Sum over the arcs that share this. ``"cluster"`` is that of the source. ``"direction"``
        tells ``stasis``, ``growth`` and ``shrinkage`` (survival to the same, a later or an earlier
        stage) from ``fertility`` and ``clonal`` [2]_. Arcs without a group or cluster are summed
        under ``"(no group)"`` or ``"(no cluster)"``.

    Returns
    -------
    pandas.DataFrame
        A row for each of ``cycle.arcs``, with its ``source``, ``target``, ``kind``, ``duration``
        and ``rate``, and these, which are all that `by` leaves:

        - ``sensitivity``: dλ / d rate, for the rate over the whole arc;
        - ``elasticity``: d log λ / d log rate;
        - ``total_elasticity``: duration × elasticity, which sums to 1 [1]_.

    Raises
    ------
    UndefinedError
        Without loops, or if parts tie for λ.

    References
    ----------
    .. [1] McDonald & Caswell (1993), Current Ornithology 10, 139–185.
    .. [2] Silvertown, Franco, Pisanty & Mendoza (1993), Journal of Ecology 81, 465–476.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> lc.arc_sensitivity(cycle, by="kind")["elasticity"].round(3).to_dict()
    {'survival': 0.621, 'fertility': 0.379}
    """
    cycle = as_cycle(cycle)
    if by is not None and by not in _GROUPINGS:
        raise unknown("choice for by", by, _GROUPINGS)
    graph, structure = growing_graph(cycle), structure_of(cycle)
    if graph.complete:
        rates, sensitivities = graph.rates, arc_sensitivities(graph)
        elasticities = arc_elasticities(graph)
        totals = graph.durations * elasticities
    else:
        rates = evaluated(at_stable_structure(cycle)).rates
        sensitivities = sensitivities_with_feedback(cycle)
        elasticities = np.where(rates > 0, sensitivities, 0.0) * rates / growth_of(graph)
        totals = total_elasticities(cycle)
    measures = {
        "sensitivity": sensitivities.copy(),
        "elasticity": elasticities.copy(),
        "total_elasticity": totals,
    }
    if by is not None:
        rows, labels = _grouped(structure, by)
        sums = {name: np.bincount(rows, values, len(labels)) for name, values in measures.items()}
        return pd.DataFrame(sums, index=index_of(labels, by))
    stages = stage_index(cycle).array
    description = {
        "source": stages.take(structure.sources),
        "target": stages.take(structure.targets),
        "kind": np.array(KINDS, dtype=object)[structure.kinds],
        "duration": graph.durations.copy(),
        "rate": rates.copy(),
    }
    return pd.DataFrame(description | measures, copy=False)


def _grouped(structure: Structure, by: str) -> tuple[Indices, list[Any]]:
    """The row that each arc is summed in, and the labels of the rows."""
    sources, targets = structure.sources, structure.targets
    if by in ("kind", "direction"):
        require_kinds(structure, f"Summing by {by}")
    if by == "direction":
        _warn_of_survival_between_clusters(structure)
        _warn_of_waypoints(structure)
        signs = [structure.of_kind(FERTILITY), structure.of_kind(CLONAL)]
        return np.select([*signs, targets > sources, targets < sources], [3, 4, 1, 2]), _DIRECTIONS
    codes: Any = sources
    keys: list[Any] = list(structure.stages)
    if by == "kind":
        codes, keys = structure.kinds, list(KINDS)
    elif by == "cluster":
        keys = _clusters_by_stage(structure)
    elif by == "group":
        keys = [None, *(arc.group for arc in structure.detailed.values())]
        codes = np.zeros(len(sources), dtype=np.intp)
        codes[list(structure.detailed)] = range(1, len(keys))
    used = pd.unique(codes).tolist()
    rows = {key: row for row, key in enumerate(dict.fromkeys(keys[code] for code in used))}
    labels = [f"(no {by})" if key is None else key for key in rows]
    return np.array([rows.get(key, 0) for key in keys])[codes], labels


def _warn_of_survival_between_clusters(structure: Structure) -> None:
    own = [str(cluster_of(structure, stage)) for stage in structure.stages]
    codes = np.unique(own, return_inverse=True)[1]
    crossing = structure.of_kind(SURVIVAL) & (codes[structure.sources] != codes[structure.targets])
    if crossing.any():
        warn(
            f"The {describe(structure.arc(int(crossing.argmax())))} leads to another site or "
            "season, and counts as growth or shrinkage only by the order of the stages. Give the "
            "arcs a group before you compose them, and sum with by='group'."
        )


def _warn_of_waypoints(structure: Structure) -> None:
    back = structure.of_kind(SURVIVAL) & (structure.targets < structure.sources)
    names = list(map(str, structure.stages))
    for source, target in zip(structure.sources[back], structure.targets[back], strict=True):
        if names[source].startswith(f"{names[target]} in 1"):
            warn(
                f"Waypoints such as {names[source]!r} are listed last, so survival out of them "
                "counts as shrinkage. Sum by direction before you expand the life cycle."
            )
            return


def _clusters_by_stage(structure: Structure) -> list[Any]:
    found = [cluster_of(structure, stage) for stage in structure.stages]
    for stage, cluster in zip(structure.stages, found, strict=True):
        declared = structure.stage_attributes.get(stage, {}).get("cluster")
        if cluster is None and declared is not None:
            raise ModelError(f"The cluster of stage {stage!r} is {declared!r:.60}. Give one name.")
    return found


def absent_sensitivity(cycle: CycleLike, source: Stage, target: Stage) -> float:
    """dλ / d rate for a one-step arc between two stages, whether or not there is one."""
    graph = growing_graph(cycle := as_cycle(cycle))
    start, end = graph.structure.position(source), graph.structure.position(target)
    if not graph.complete:
        return float(stable_structure(graph).right[start] * reproductive_values(cycle)[end])
    found = solution(graph)
    return float(found.right[start] * found.left[end] / found.timed_flow)


def parameter_sensitivity(cycle: CycleLike) -> pd.DataFrame:
    """The exact sensitivity and elasticity of λ to each parameter, through all its arcs.

    A parameter in a duration is treated as continuous. A derived parameter is varied as if it were
    given a number, and those in its formula get their share too. For a frequency-dependent life
    cycle the derivatives include the change in the stable structure.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph

    Returns
    -------
    pandas.DataFrame
        By parameter: ``value``, ``derived``, ``sensitivity`` (dλ / d value) and ``elasticity``
        (d log λ / d log value). A cell is NaN where there is no derivative: at the corner of a
        ``min`` or ``max``, and under frequency dependence by a duration, or by a parameter whose
        change would bring density dependence. A value is NaN for an unused formula that lacks one.

    Raises
    ------
    UndefinedError
        Without loops, or if parts tie for λ.

    References
    ----------
    .. [1] Caswell (2001), Matrix Population Models, sections 9.1 and 9.2.

    Examples
    --------
    >>> cycle = lc.from_matrix([["P + s * m"]], parameters={"P": 0.5, "s": 0.25, "m": 2})
    >>> lc.parameter_sensitivity(cycle)["sensitivity"].round(3).to_dict()
    {'P': 1.0, 's': 2.0, 'm': 0.25}
    """
    cycle = as_cycle(cycle)
    graph, names = growing_graph(cycle), list(cycle.parameters)
    by_name = parameter_sensitivities(graph)
    sensitivities = np.array([by_name.get(name, 0.0) for name in names], dtype=float)
    amounts = np.array([parameter_value(graph, name) for name in names], dtype=float)
    with np.errstate(invalid="ignore"):
        elasticities = sensitivities * amounts / growth_of(graph)
    columns = {
        "value": amounts,
        "derived": np.array([isinstance(v, Expression) for v in cycle.parameters.values()], bool),
        "sensitivity": sensitivities,
        "elasticity": np.where(sensitivities == 0, 0.0, elasticities),
    }
    return pd.DataFrame(columns, index=index_of(names, "parameter"))


def sensitivity_matrix(cycle: CycleLike) -> pd.DataFrame:
    """dλ / d cell for every cell of `matrix`, empty ones too: vᵢwⱼ / ⟨v, w⟩.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph

    Returns
    -------
    pandas.DataFrame
        With rows *to* and columns *from*.

    Raises
    ------
    UndefinedError
        Without loops, if parts tie for λ, or if the life cycle has no matrix.

    Examples
    --------
    >>> lc.sensitivity_matrix(lc.from_matrix("[0 2; .5 .5]")).round(2).to_numpy().tolist()
    [[0.38, 0.24], [0.97, 0.62]]
    """
    expanded = _solvable_expansion(as_cycle(cycle))
    graph = numeric_graph(expanded)
    return labelled(
        expanded, np.outer(solution(graph).left, solution(graph).right) / solution(graph).timed_flow
    )


def elasticity_matrix(cycle: CycleLike) -> pd.DataFrame:
    """d log λ / d log cell for every cell of `matrix`. The cells sum to 1.

    Parameters
    ----------
    cycle : LifeCycle or networkx.DiGraph

    Returns
    -------
    pandas.DataFrame
        With rows *to* and columns *from*.

    Raises
    ------
    UndefinedError
        Without loops, if parts tie for λ, or if the life cycle has no matrix.

    Examples
    --------
    >>> lc.elasticity_matrix(lc.from_matrix("[0 2; .5 .5]")).round(2).to_numpy().tolist()
    [[0.0, 0.38], [0.38, 0.24]]
    """
    expanded = _solvable_expansion(as_cycle(cycle))
    elasticities = arc_elasticities(numeric_graph(expanded))
    return labelled(expanded, dense_matrix(expanded, elasticities))


def _solvable_expansion(cycle: LifeCycle) -> LifeCycle:
    graph = numeric_graph(cycle)
    expanded = small_expansion(cycle)
    _ = solution(graph).dominant  # So that a tie is told in declared stages.
    return expanded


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
