"""Taking out of a compiled life cycle the parameters that its shape has used up."""

from lcgraph.model.arc import with_values
from lcgraph.model.expression import Value, substitute
from lcgraph.model.life_cycle import LifeCycle, rebuild, values_of
from lcgraph.model.syntax import Name, Node, Number


def with_durations_frozen(original: LifeCycle, compiled: LifeCycle) -> LifeCycle:
    """`compiled`, with numbers for the parameters that set the durations of `original`.

    Left in, such a parameter could be changed with no effect on the number of stages.
    """
    given = values_of(original)
    names = given.formulas.needs(arc.duration for arc in original.arcs)
    if not names:
        return compiled
    frozen: dict[Node, Node] = {Name(str(n)): Number(float(given.value_of(n))) for n in names}

    def fixed(value: Value) -> Value:
        return substitute(value, lambda leaf: frozen.get(leaf, leaf))

    parameters = {name: fixed(v) for name, v in compiled.parameters.items() if name not in names}
    arcs = [with_values(arc, fixed) for arc in compiled.arcs]
    return rebuild(compiled, compiled.stages, arcs, parameters)
