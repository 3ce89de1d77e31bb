"""A linear life cycle as the solver sees it."""

from collections.abc import Iterable
from typing import Any

from lcgraph.expressions.syntax import to_text
from lcgraph.model.arc import REPRODUCTION, UNKNOWN_KIND, describe
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle, evaluated
from lcgraph.model.rates import ArcValues
from lcgraph.model.structure import Structure
from lcgraph.solver.region import Region
from lcgraph.solver.weights import Weights
from lcgraph.support.batch import agreed
from lcgraph.support.cache import cached
from lcgraph.support.errors import UndefinedError, listing

_MOST_REGIONS_KEPT = 64


class Numbers:
    """Every rate and duration as a number, for one parameter set or for many (see `lanes`).

    Whatever takes a `Numbers` works on many sets at once, and may raise `Disagreement`.

    Attributes
    ----------
    whole
        All stages, with the arcs whose rate is positive.
    """

    def __init__(self, values: ArcValues) -> None:
        require_linear(values)
        values.require_parameters()
        self.values, self.structure = values, values.structure
        self.rates, self.durations = values.rates, values.durations
        self.weights = Weights(self.rates, self.durations, values.log_rates)
        self.whole = self.region(
            arc
            for arc, rate in enumerate(self.rates)
            if (positive := rate > 0) is True or arc in values.log_rates or agreed(positive)
        )
        self._cache: dict[Any, Any] = {}

    def region(self, arcs: Iterable[int]) -> Region:
        """All stages with these arcs, shared by every life cycle of this structure."""
        arcs, structure = tuple(arcs), self.structure
        regions: dict[tuple[int, ...], Region] = structure.cache.setdefault(Region, {})
        if (region := regions.get(arcs)) is None:
            if len(regions) >= _MOST_REGIONS_KEPT:
                regions.clear()
            ends = [(structure.sources[arc], structure.targets[arc]) for arc in arcs]
            region = regions[arcs] = Region(range(len(structure.stages)), arcs, ends)
        return region

    def reproduces(self, arc: int) -> bool:
        return self.structure.arcs[arc].kind in REPRODUCTION

    def names(self, stages: Iterable[int]) -> str:
        """Stages given by position, for a message."""
        return listing(self.structure.stages[stage] for stage in stages)


def numeric_graph(cycle: CycleLike) -> Numbers:
    return _numbers(as_cycle(cycle))


@cached
def _numbers(cycle: LifeCycle) -> Numbers:
    return Numbers(evaluated(cycle))


def require_linear(values: ArcValues) -> None:
    lacking = [count for count in values.formulas.counts if count not in values.inputs]
    if lacking and any(rate is None for rate in values.rates):
        raise UndefinedError(
            f"The life cycle is density dependent: its rates change with {to_text(lacking[0])}, "
            "so it has no single matrix or growth rate. Use at_counts(cycle, counts) for the "
            "linear life cycle at given head counts, or project and equilibrium for its dynamics."
        )


def has_kinds(structure: Structure) -> bool:
    return all(arc.kind != UNKNOWN_KIND for arc in structure.arcs)


def require_kinds(structure: Structure, quantity: str) -> None:
    """Refuse to guess. `quantity` opens the message: "Life expectancy"."""
    for arc in structure.arcs:
        if arc.kind == UNKNOWN_KIND:
            raise UndefinedError(
                f"{quantity} needs survival told from reproduction, but the kind of the "
                f"{describe(arc)} is unknown. Declare it as survival=, fertility= or clonal=; "
                "for a matrix, give its parts, as in from_matrix(survival=U, fertility=F)."
            )
