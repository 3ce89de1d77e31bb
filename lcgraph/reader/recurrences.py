"""A life cycle as difference equations."""

import re

from lcgraph.expressions.expression import parameter, subtract, text_of, tree_of
from lcgraph.expressions.parser import FUNCTIONS, NAME_PATTERN
from lcgraph.expressions.syntax import Number, Sum, quoted, to_text
from lcgraph.model.arc import Arc, Stage, describe
from lcgraph.model.life_cycle import CycleLike, as_cycle, evaluated, parameter_names
from lcgraph.support.errors import LimitError, ModelError


def equations(cycle: CycleLike) -> str:
    """The difference equations, one on each line, as `from_equations` reads them.

    Kinds and the values of parameters are not part of the text. A stage whose name is no plain
    word is written ``n["1st year"]`` or ``n[2]``.

    Examples
    --------
    >>> print(lc.equations(lc.example("condor")))
    first_year(t+1) = b*F*adult(t)
    adult(t+1) = beta*first_year(t-3) + (1 - b)*P*adult(t) + P*successful(t)
    successful(t+1) = b*P*adult(t)
    """
    cycle = as_cycle(cycle)
    clock, taken = "t", set(parameter_names(cycle))
    while clock in taken:
        clock = "time" if clock == "t" else f"{clock}_"
    names = {stage: _written(stage) for stage in cycle.stages}
    if len(set(names.values())) < len(names):
        raise ModelError("Two stages are spelt alike, so equations cannot tell them apart.")
    terms: dict[Stage, list[str]] = {stage: [] for stage in cycle.stages}
    for position, arc in enumerate(cycle.arcs):
        if position in evaluated(cycle).log_rates and evaluated(cycle).rates[position] == 0:
            raise LimitError(
                f"The whole rate of the {describe(arc)} is too small for a float, so an equation "
                "would give it as 0. Write the equations of expand(cycle) instead."
            )
        terms[arc.target].append(_term(arc, names[arc.source], clock))
    return "\n".join(f"{names[s]}({clock}+1) = {' + '.join(terms[s]) or 0}" for s in cycle.stages)


def _written(stage: Stage) -> str:
    if type(stage) is int:
        return f"n[{stage}]"
    text = str(stage)
    if re.fullmatch(NAME_PATTERN, text) and text not in FUNCTIONS:
        return text
    return f"n[{quoted(text)}]"


def _term(arc: Arc, source: str, clock: str) -> str:
    time = text_of(subtract(parameter(clock), subtract(arc.duration, 1.0))).replace(" ", "")
    rate = tree_of(arc.rate)
    factor = f"({to_text(rate)})" if isinstance(rate, Sum) else to_text(rate)
    return f"{source}({time})" if rate == Number(1.0) else f"{factor}*{source}({time})"
