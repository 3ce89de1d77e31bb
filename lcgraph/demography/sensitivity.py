"""Sensitivities and elasticities of λ, by arc, by matrix entry and by parameter."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lcgraph.compiler.matrices import dense_matrix, labelled, small_expansion
from lcgraph.expressions.expression import Expression
from lcgraph.expressions.program import Variable
from lcgraph.model.arc import KINDS, Stage, per_step_rate
from lcgraph.model.labels import index_of, stage_index
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, numeric_graph, structure_of
from lcgraph.model.rates import EvaluatedGraph
from lcgraph.model.structure import require_kinds
from lcgraph.solver.solution import solution
from lcgraph.support.batch import Batch, Floats, log
from lcgraph.support.cache import cached
from lcgraph.support.errors import unknown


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
def parameter_sensitivities(given: EvaluatedGraph) -> dict[Variable, Batch]:
    """dλ by every variable that a formula mentions; NaN at the corner of a min or max."""
    with np.errstate(all="ignore"):
        return given.formulas.program.gradient(given.inputs, given.tape, _by_slot(given))


def _by_slot(given: EvaluatedGraph) -> Iterator[tuple[int, Batch]]:
    """dλ by each rate and duration that is an expression."""
    found = solution(given)
    formulas, sensitivities = given.formulas, arc_sensitivities(given)
    for arc, slot in formulas.rate_slots.items():
        if arc not in given.log_rates:
            yield slot, sensitivities[arc]
    for arc, slot in formulas.duration_slots.items():
        yield slot, -found.log_root * found.root * arc_elasticities(given)[arc]
    # These whole rates are 0 as floats, so the chain rule goes through their logarithms.
    for arc in given.log_rates:
        by_log_rate = found.root * arc_elasticities(given)[arc]
        if per_step_rate(given.structure.arc(arc)) is not None:
            if arc in formulas.duration_slots:
                yield formulas.duration_slots[arc], by_log_rate * log(given.steps[arc][0])
            by_log_rate = by_log_rate * given.durations[arc]
        for slot, rate in zip(formulas.step_slots[arc], given.steps[arc], strict=True):
            yield slot, by_log_rate / rate


_GROUPINGS = ("group", "kind", "source")
_UNGROUPED = "(no group)"


def arc_sensitivity(cycle: CycleLike, *, by: str | None = None) -> pd.DataFrame:
    """The sensitivity and elasticity of λ to each arc, in the order of ``cycle.arcs``.

    The columns are ``source``, ``target``, ``kind``, ``duration``, ``rate`` and:

    - ``sensitivity``: dλ / d rate, for the rate over the whole arc;
    - ``elasticity``: d log λ / d log rate;
    - ``total_elasticity``: duration × elasticity, which sums to 1.

    Parameters
    ----------
    by
        ``"group"``, ``"kind"`` or ``"source"``, to sum those three columns. Arcs without a group
        are summed under ``"(no group)"``.

    Raises
    ------
    UndefinedError
        Without loops, or if parts tie for λ.

    Examples
    --------
    >>> cycle = lc.from_matrix(survival="[0 0; .5 .5]", fertility="[0 2; 0 0]")
    >>> lc.arc_sensitivity(cycle, by="kind")["elasticity"].round(3).to_dict()
    {'survival': 0.621, 'fertility': 0.379}
    """
    cycle = as_cycle(cycle)
    if by is not None and by not in _GROUPINGS:
        raise unknown("choice for by", by, _GROUPINGS)
    given, structure = numeric_graph(cycle), structure_of(cycle)
    durations = np.array(given.durations, dtype=float)
    elasticities = np.array(arc_elasticities(given))
    measures = {
        "sensitivity": np.array(arc_sensitivities(given)),
        "elasticity": elasticities,
        "total_elasticity": durations * elasticities,
    }
    if by is not None:
        return _summed(cycle, pd.DataFrame(measures), by)
    stages = stage_index(cycle).array
    description = {
        "source": stages.take(structure.sources),
        "target": stages.take(structure.targets),
        "kind": np.array(KINDS, dtype=object)[structure.kinds],
        "duration": durations,
        "rate": np.array(given.rates),
    }
    return pd.DataFrame(description | measures, copy=False)


def _summed(cycle: LifeCycle, measures: pd.DataFrame, by: str) -> pd.DataFrame:
    if by == "kind":
        require_kinds(structure_of(cycle), "Summing by kind")
    keys = [_UNGROUPED if (key := getattr(arc, by)) is None else key for arc in cycle.arcs]
    rows = {key: row for row, key in enumerate(dict.fromkeys(keys))}
    totals = measures.groupby(np.array([rows[key] for key in keys])).sum()
    return totals.set_axis(index_of(list(rows), by))


def absent_sensitivity(cycle: CycleLike, source: Stage, target: Stage) -> float:
    """dλ / d rate for a one-step arc between two stages, whether or not there is one."""
    given = numeric_graph(cycle)
    ends = given.structure.position(source), given.structure.position(target)
    found = solution(given)
    return float(found.right[ends[0]] * found.left[ends[1]] / found.timed_flow)


def parameter_sensitivity(cycle: CycleLike) -> pd.DataFrame:
    """The exact sensitivity and elasticity of λ to each parameter, through all its arcs.

    The columns are ``value``, ``derived``, ``sensitivity`` (dλ / d value) and ``elasticity``
    (d log λ / d log value). A parameter in a duration is treated as continuous. A derived
    parameter is varied as if it were given a number, and those in its formula get their share too.

    A cell is NaN where there is no derivative (at the corner of a ``min`` or ``max``), and a value
    is NaN for an unused formula that lacks one.

    Raises
    ------
    UndefinedError
        Without loops, or if parts tie for λ.

    Examples
    --------
    >>> cycle = lc.from_matrix([["P + s * m"]], parameters={"P": 0.5, "s": 0.25, "m": 2})
    >>> lc.parameter_sensitivity(cycle)["sensitivity"].round(3).to_dict()
    {'P': 1.0, 's': 2.0, 'm': 0.25}
    """
    cycle = as_cycle(cycle)
    given, names = numeric_graph(cycle), list(cycle.parameters)
    by_name = parameter_sensitivities(given)
    sensitivities = np.array([by_name.get(name, 0.0) for name in names], dtype=float)
    amounts = np.array([given.value_of(name) for name in names], dtype=float)
    with np.errstate(invalid="ignore"):
        elasticities = sensitivities * amounts / solution(given).root
    columns = {
        "value": amounts,
        "derived": np.array([isinstance(v, Expression) for v in cycle.parameters.values()], bool),
        "sensitivity": sensitivities,
        "elasticity": np.where(sensitivities == 0, 0.0, elasticities),
    }
    return pd.DataFrame(columns, index=index_of(names, "parameter"))


def sensitivity_matrix(cycle: CycleLike) -> pd.DataFrame:
    """dλ / d cell for every cell of `matrix`, empty ones too: vᵢwⱼ / ⟨v, w⟩.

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
    given = numeric_graph(expanded)
    return labelled(
        expanded, np.outer(solution(given).left, solution(given).right) / solution(given).timed_flow
    )


def elasticity_matrix(cycle: CycleLike) -> pd.DataFrame:
    """d log λ / d log cell for every cell of `matrix`. The cells sum to 1.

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
    given = numeric_graph(cycle)
    expanded = small_expansion(cycle)
    _ = solution(given).dominant  # So that a tie is told in declared stages.
    return expanded
