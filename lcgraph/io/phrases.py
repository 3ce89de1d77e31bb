"""Numbers, their meanings and formulas, as a report shows them."""

import math
from typing import Any

from markupsafe import Markup, escape

from lcgraph.renderer.text.formulas import tree_from_sympy, typeset
from lcgraph.renderer.text.lettering import SUB, breaks_in, script_changes

TITLES = {
    "growth_rate": "Growth rate, λ",
    "damping_ratio": "Damping ratio",
    "net_reproductive_rate": "Net reproductive rate, R₀",
    "generation_time_stable": "Generation time (stable population)",
    "generation_time_cohort": "Generation time (cohort)",
    "generation_time_r0": "Generation time (from R₀)",
    "age_at_maturity": "Age at maturity",
    "longevity": "Longevity",
}
_MEANINGS = {
    "damping_ratio": "The further above 1, the sooner a disturbed mix of stages settles.",
    "net_reproductive_rate": "Each generation is {} times as large as the one before.",
    "generation_time_stable": "Along a line of descent, births are {} steps apart on average.",
    "generation_time_cohort": "Over the life of a cohort, parents are {} steps old on average.",
    "generation_time_r0": "The population takes {} steps to change by the factor R₀.",
    "age_at_maturity": "Those who reach a stage that reproduces do so at age {} on average.",
    "longevity": "By age {}, no more than one in a hundred is left.",
}
_MEANINGS_OF_INFINITY = {
    "damping_ratio": "The mix of stages settles completely within a few steps.",
    "net_reproductive_rate": "Some that reproduce never die, so their offspring have no limit.",
    "longevity": "More than one in a hundred never die.",
}
_STEADY = 5e-10


def rounded(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return (f"{value:,.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}").replace(
        "-", "−"
    )


def meaning(name: str, value: float) -> str:
    if name == "growth_rate":
        if value == 0:
            return "No loop of the life cycle is open, so the population dies out."
        if abs(value - 1) < _STEADY:
            return "In the long run the population keeps its size."
        change = f"{'grows' if value > 1 else 'shrinks'} by {rounded(100 * abs(value - 1), 3)}%"
        return f"In the long run the population {change} in each time step."
    if name == "damping_ratio" and abs(value - 1) < _STEADY:
        return "The mix of stages never settles: it oscillates, or depends on the start."
    if name == "net_reproductive_rate" and value == 0:
        return "No newborn ever has offspring."
    if math.isinf(value):
        return _MEANINGS_OF_INFINITY.get(name, "It has no limit.")
    return _MEANINGS[name].format(rounded(value, 3))


def formula_html(expression: Any) -> Markup:
    """A sympy expression in italics and scripts, which breaks outside its brackets."""
    pieces: list[str] = []
    tags: list[str] = []
    line = typeset(tree_from_sympy(expression))
    terms, factors = breaks_in(line)
    breaks = set(terms or factors)
    for at, (closed, opened, run) in enumerate(script_changes(line)):
        pieces += [f"</{tags.pop()}>" for _ in range(closed)]
        if run is not None:
            tags += (new := ["sub" if way == SUB else "sup" for way in opened])
            space = "&#8239;" * (run.pad > 0) + "<wbr>" * (at in breaks or line[at - 1].text == ",")
            text = f"<i>{escape(run.text)}</i>" if run.italic else str(escape(run.text))
            pieces += [space, *(f"<{tag}>" for tag in new), text.replace("−", "−&#8288;")]
    return Markup("".join(pieces))
