"""A life cycle as the plain data that the explorer's script computes with."""

from collections.abc import Mapping, Sequence
from typing import Any

from lcgraph.compiler.rewriting import identifier
from lcgraph.expressions.expression import Expression, Value, text_of, tree_of
from lcgraph.expressions.parser import normalise
from lcgraph.expressions.program import Program
from lcgraph.expressions.syntax import Count, Name
from lcgraph.model.arc import SURVIVAL, per_step_rate, step_rates
from lcgraph.model.clusters import named_clusters
from lcgraph.model.life_cycle import LifeCycle, evaluated, structure_of
from lcgraph.pages.sliders import Slider
from lcgraph.reader.loops import loops
from lcgraph.support.errors import LimitError
from lcgraph.support.limits import CANCELLATION_NOISE, ROUNDING, TIE

_MOST_LOOPS_FOUND, _MOST_LOOPS_SHOWN = 2000, 60
_LONGEST_NAME = 20


def model_data(
    cycle: LifeCycle, sliders: Mapping[str, Slider], labels: Sequence[str]
) -> dict[str, Any]:
    """The `Model` of ``script/formulas.js``, but for its loops. `labels` are the drawn names."""
    names = [str(stage) for stage in cycle.stages]
    if max(map(len, names)) > _LONGEST_NAME and len(set(labels)) == len(names):
        names = list(labels)
    titles = _titles(cycle, names)
    formulas, position = evaluated(cycle).formulas, structure_of(cycle).index
    program = Program(formulas.derived)

    def slot(value: Value) -> int:
        return program.compile(tree_of(value))

    arcs, users = [], {name: list[int]() for name in cycle.parameters}
    for number, arc in enumerate(cycle.arcs):
        needs = formulas.needs([arc.rate, arc.duration, *step_rates(arc)])
        for name in users.keys() & needs:
            users[str(name)].append(number)
        arcs.append(
            {
                "source": position[arc.source],
                "target": position[arc.target],
                "kind": arc.kind,
                "rate": slot(arc.rate),
                "duration": slot(arc.duration),
                "steps": [slot(rate) for rate in step_rates(arc)],
                "perStep": per_step_rate(arc) is not None,
                "varies": any(isinstance(variable, Count) for variable in needs),
                "formula": text_of(arc.rate),
                "timing": text_of(arc.duration),
            }
        )
    parameters = [
        {
            "name": name,
            "title": titles.get(name, name),
            "slot": program.compile(Name(name)),
            "formula": str(value) if isinstance(value, Expression) else None,
            "value": 0 if isinstance(value, Expression) else value,
            "arcs": users[name],
            **sliders.get(name, Slider(0, 0, 0))._asdict(),
        }
        for name, value in cycle.parameters.items()
    ]
    counts = [
        {"slot": program.compile(count), **_counted(cycle, count)} for count in formulas.counts
    ]
    return {
        "name": cycle.name,
        "feedback": _feedback(cycle),
        "stages": names,
        "arcs": arcs,
        "parameters": parameters,
        "counts": counts,
        "constants": [None if value is None else float(value) for value in program._blank],
        "program": [
            (result, operation, operands[0], operands[-1])
            for result, operation, operands in program._steps
        ],
        "tolerances": {"rounding": ROUNDING, "tie": TIE, "noise": CANCELLATION_NOISE},
    }


def _titles(cycle: LifeCycle, names: Sequence[str]) -> dict[str, str]:
    """Plain words for the parameters that `parameterize` named after their arcs."""
    shown = dict(zip(cycle.stages, names, strict=True))
    titles: dict[str, str] = {}
    for arc in cycle.arcs:
        name = f"{arc.kind}_{identifier(arc.source)}_to_{identifier(arc.target)}"
        source, target = shown[arc.source], shown[arc.target]
        stays = arc.kind == SURVIVAL and arc.source == arc.target
        way = f"within {source}" if stays else f"{source} → {target}"
        titles.setdefault(name, f"{arc.kind} {way}")
    return titles


def _counted(cycle: LifeCycle, count: Count) -> dict[str, list[int]]:
    structure = structure_of(cycle)
    by_name = {normalise(str(stage)): stage for stage in cycle.stages}
    named = [by_name[name] for name in count.stages if name in by_name]
    grouped = [
        stage
        for cluster, stages in named_clusters(structure).items()
        if normalise(str(cluster)) in set(count.stages) - by_name.keys()
        for stage in stages
    ]
    return {
        "named": [structure.index[s] for s in (dict.fromkeys(named) if grouped else named)],
        "grouped": [structure.index[s] for s in (grouped if count.stages else cycle.stages)],
    }


def _feedback(cycle: LifeCycle) -> str:
    """Whether head counts set no rate, set rates by their proportions alone, or by their size."""
    if not evaluated(cycle).formulas.counts:
        return "none"
    return "frequency" if evaluated(cycle).is_frequency_dependent() else "density"


def listed_loops(cycle: LifeCycle) -> tuple[list[list[int]], str]:
    """The arcs of the loops that the page lists, and a note on any that it leaves out."""
    try:
        found = [list(map(int, arcs)) for arcs in loops(cycle, limit=_MOST_LOOPS_FOUND)["arcs"]]
    except LimitError:
        return [], f"There are more than {_MOST_LOOPS_FOUND:,} loops, too many to list."
    if len(found) > _MOST_LOOPS_SHOWN:
        note = f"The first {_MOST_LOOPS_SHOWN} of {len(found):,}, by their share at the start."
        return found[:_MOST_LOOPS_SHOWN], note
    return found, "" if found else "The life cycle has no loop."
