"""The numeric graph: arcs as arrays of rates and durations, and the subgraphs that they form."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from lcgraph.solver.dense import DenseElimination
from lcgraph.solver.sparse import Ordering, SparseElimination
from lcgraph.support.batch import Batch, Floats, Indices, Mask, common_mask, every, exp
from lcgraph.support.cache import cached
from lcgraph.support.limits import MAX_DENSE_STAGES

# A graph is dense with more arcs than this for each stage, if they fill this share of its matrix.
DENSE_ARCS_PER_STAGE, DENSE_SHARE = 14, 0.01
_FEW_ARCS = 100
_MOST_DENSE_CELLS = 10_000
_DENSE_FILL = 0.25


def sum_into_matrix(
    entries: Floats,
    rows: Indices,
    columns: Indices,
    shape: tuple[int, int],
    *,
    sparse: bool = False,
) -> Any:
    """Each arc's number summed into its cell: an array, a stack for a batch, or a csr_array."""
    if sparse:
        from scipy.sparse import csr_array

        # Older releases of csgraph and SuperLU take only indices of 32 bits.
        ends = rows.astype(np.int32), columns.astype(np.int32)
        matrix = csr_array((entries, ends), shape=shape, dtype=float)
        matrix.eliminate_zeros()
        return matrix
    cells, size = rows * shape[1] + columns, shape[0] * shape[1]
    if entries.ndim == 2:
        cells = (cells[:, None] + size * np.arange(entries.shape[1])).ravel()
        size, shape = size * entries.shape[1], (entries.shape[1], *shape)  # type: ignore[assignment]
    return np.bincount(cells, entries.ravel(), size).astype(float, copy=False).reshape(shape)


def operator(entries: Floats, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Any:
    """The entries summed into a matrix, dense or sparse, whichever multiplies faster."""
    sparse = shape[0] * shape[1] > max(_MOST_DENSE_CELLS, len(entries) / _DENSE_FILL)
    return sum_into_matrix(entries, rows, columns, shape, sparse=sparse)


def summing(rows: Indices, size: int) -> Any:
    """The matrix that adds up numbers into these rows, one for each number."""
    return operator(np.ones(len(rows)), rows, np.arange(len(rows)), (size, len(rows)))


class Elimination(Protocol):
    """I − Z after Gaussian elimination of every stage but the hub, by either back end.

    Z holds the transmissions, with rows *to*. The *hub* is the one stage that is kept, so that the
    graph shrinks to a single loop. Vectors are by stage of the subgraph.
    """

    hub_loop: Batch
    """The summed transmission of all the ways from the hub back to it: 1 at the root."""

    def pivots(self) -> dict[int, Batch]:
        """One minus the self-loop that a stage had when it was eliminated, in that order."""

    def least_pivot(self) -> Batch:
        """Positive exactly when the graph without its hub has a spectral radius below 1."""

    def from_hub(self) -> list[Batch] | Floats:
        """The summed transmission from the hub to each stage: at the root, the vector w."""

    def to_hub(self) -> list[Batch] | Floats:
        """The summed transmission from each stage to the hub: at the root, the vector v."""

    def solve(self, b: Floats) -> Floats:
        """The x with (I − Z) x = b, if there is no hub. The dense back end cuts a hub's arcs."""

    def solve_transposed(self, b: Floats) -> Floats:
        """The x with (I − Z)ᵀ x = b, if there is no hub."""


class Subgraph:
    """Some stages and arcs of a graph, without their numbers.

    Attributes
    ----------
    stages, arcs
        Their positions in the whole graph, in rising order.
    sources, targets
        The ends of each arc, by position in `stages`. So is every vector on the subgraph.
    """

    def __init__(
        self, stages: Sequence[int], arcs: Indices, sources: Indices, targets: Indices
    ) -> None:
        self.stages, self.arcs, self.sources, self.targets = stages, arcs, sources, targets
        size = len(stages)
        self.is_dense = size <= MAX_DENSE_STAGES and len(arcs) > size * max(
            DENSE_ARCS_PER_STAGE, DENSE_SHARE * size
        )
        self._cache: dict[Any, Any] = {}

    @property
    def ends(self) -> list[tuple[int, int]]:
        """The source and target of each arc."""
        return list(zip(self.sources.tolist(), self.targets.tolist(), strict=True))

    def matrix(self, entries: Floats, *, sparse: bool = False) -> Any:
        """A number for each arc, summed into a matrix with rows *to*."""
        shape = len(self.stages), len(self.stages)
        return sum_into_matrix(entries, self.targets, self.sources, shape, sparse=sparse)

    def eliminate(self, transmissions: Floats, hub: int | None = None) -> Elimination:
        """Eliminate every stage but the hub. Call it with numpy's warnings silenced."""
        if self.is_dense:
            return DenseElimination(self.matrix(transmissions), hub)
        return SparseElimination(self.ordering(hub), transmissions)

    @cached
    def ordering(self, hub: int | None) -> Ordering:
        return Ordering(len(self.stages), self.ends, hub)

    @cached
    def busiest_stage(self) -> int:
        """The stage that most paths of two arcs go through."""
        size = len(self.stages)
        paths = np.bincount(self.sources, None, size) * np.bincount(self.targets, None, size)
        return int(paths.argmax())

    def with_arcs(self, kept: Mask) -> Subgraph:
        """The same stages with some of the arcs. Graphs of one shape share the result."""
        return self if every(kept) else self._with_arcs(kept.tobytes())

    @cached
    def _with_arcs(self, mask: bytes) -> Subgraph:
        kept = np.frombuffer(mask, dtype=bool)
        return Subgraph(self.stages, self.arcs[kept], self.sources[kept], self.targets[kept])

    def with_stages(self, members: Collection[int]) -> Subgraph:
        """The subgraph on some of the stages, given by position in `stages`."""
        if len(members) == len(self.stages):
            return self
        labels = np.full(len(self.stages), -1)
        labels[list(members)] = 0
        return self._split(labels, 1)[0]

    def reversed(self) -> Subgraph:
        return Subgraph(self.stages, self.arcs, self.targets, self.sources)

    @property
    def components(self) -> list[Subgraph]:
        """The strongly connected components that hold a loop, in order of their first stages."""
        found = self._components()
        return [found] if isinstance(found, Subgraph) else found

    @cached
    def _components(self) -> list[Subgraph] | Subgraph:
        if len(self.arcs) <= _FEW_ARCS and self._is_strongly_connected():
            return self if len(self.arcs) else []
        from scipy.sparse.csgraph import connected_components

        count, labels = connected_components(self._adjacency(), connection="strong")
        if count == 1:
            return self if len(self.arcs) else []
        inside = labels[self.sources] == labels[self.targets]
        looped = np.zeros(count, dtype=bool)
        looped[labels[self.sources[inside]]] = True
        numbers = np.where(looped, looped.cumsum() - 1, -1)
        return sorted(self._split(numbers[labels], int(looped.sum())), key=lambda c: c.stages[0])

    def _is_strongly_connected(self) -> bool:
        """The usual case, which on a small graph is far quicker to confirm than to ask SciPy."""
        everyone, ends = (1 << len(self.stages)) - 1, self.ends
        reached, reaching, before = 1, 1, 0
        while reached + reaching != before:
            before = reached + reaching
            for source, target in ends:
                reached |= (reached >> source & 1) << target
            for source, target in reversed(ends):
                reaching |= (reaching >> target & 1) << source
        return reached == reaching == everyone

    def reach(self, starts: Iterable[int], *, backwards: bool = False) -> set[int]:
        """The starts and all that they lead to (or that lead to them), by position in `stages`."""
        if not (starts := list(starts)):
            return set()
        from scipy.sparse.csgraph import dijkstra

        adjacency = self._adjacency().T if backwards else self._adjacency()
        distances = dijkstra(adjacency, indices=starts, min_only=True)
        return set(np.flatnonzero(distances < np.inf).tolist())

    def _adjacency(self) -> Any:
        """A csr_array with rows *from*. Built directly, it costs a third of the usual way."""
        from scipy.sparse import csr_array

        size = len(self.stages)
        cells = self.sources * size + self.targets
        cells.sort(kind="stable")
        distinct = np.ones(len(cells), dtype=bool)
        distinct[1:] = cells[1:] != cells[:-1]
        cells = cells[distinct]
        starts = cells.searchsorted(np.arange(size + 1) * size).astype(np.int32)
        columns = (cells % size).astype(np.int32)
        return csr_array((np.ones(len(cells)), columns, starts), shape=(size, size))

    def _split(self, labels: Indices, count: int) -> list[Subgraph]:
        """The subgraph on the stages of each label from 0; those labelled −1 are left out."""
        by_label = labels.argsort(kind="stable")
        bounds = labels[by_label].searchsorted(np.arange(count + 1))
        place = np.empty(len(labels), dtype=np.intp)
        place[by_label] = np.arange(len(labels)) - bounds[labels[by_label]]
        home = labels[self.sources]
        arcs = np.flatnonzero((home >= 0) & (home == labels[self.targets]))
        arcs = arcs[home[arcs].argsort(kind="stable")]
        arc_bounds = home[arcs].searchsorted(np.arange(count + 1)).tolist()
        stages = [self.stages[stage] for stage in by_label.tolist()]
        columns = self.arcs[arcs], place[self.sources[arcs]], place[self.targets[arcs]]
        return [
            Subgraph(
                stages[bounds[label] : bounds[label + 1]],
                *(column[arc_bounds[label] : arc_bounds[label + 1]] for column in columns),
            )
            for label in range(count)
        ]


def whole_graph(size: int, sources: Indices, targets: Indices) -> Subgraph:
    """All the stages and arcs. Small graphs of one shape, as in years of a study, share plans."""
    if len(sources) <= _FEW_ARCS:
        return _shared_graph(size, *(np.asarray(e, np.intp).tobytes() for e in (sources, targets)))
    return Subgraph(range(size), np.arange(len(sources)), sources, targets)


@lru_cache(maxsize=32)
def _shared_graph(size: int, *ends: bytes) -> Subgraph:
    sources, targets = (np.frombuffer(column, dtype=np.intp) for column in ends)
    return Subgraph(range(size), np.arange(len(sources)), sources, targets)


class NumericGraph:
    """A rate and a duration for each arc of a subgraph, for one parameter set or for a batch.

    Whatever takes one works on a batch too, and may then raise `BatchSplit`.

    Attributes
    ----------
    shape
        The stages and arcs.
    rates, durations
        Arrays by arc. For a batch both have a second axis, which for durations may have length 1.
    log_rates
        The logarithms of rates that are too small for a float, by arc.
    names
        Gives the text for some stages in a message. The solver knows only their positions.
    """

    def __init__(
        self,
        shape: Subgraph,
        rates: Floats,
        durations: Floats,
        log_rates: Mapping[int, Batch],
        names: Callable[[Iterable[int]], str],
    ) -> None:
        self.shape, self.rates, self.durations = shape, rates, durations
        self.log_rates, self.names = log_rates, names
        self.one_step = every(durations == 1)
        self._cache: dict[Any, Any] = {}

    @property
    @cached
    def positive(self) -> Subgraph:
        """All stages, with the arcs whose rate is above 0."""
        kept = self.rates > 0
        for arc in self.log_rates:
            kept[arc] = True
        return self.shape.with_arcs(common_mask(kept))

    def on(self, part: Subgraph) -> NumericGraph:
        """The numbers of a subgraph of the whole graph."""
        if part is self.shape:
            return self
        arcs, log_rates = part.arcs, {}
        if self.log_rates:
            places = enumerate(arcs.tolist())
            log_rates = {new: self.log_rates[arc] for new, arc in places if arc in self.log_rates}
        return NumericGraph(part, self.rates[arcs], self.durations[arcs], log_rates, self.names)

    def transmissions(self, log_growth: Batch) -> Floats:
        """rate · λ^−duration, by arc. Call it with numpy's warnings silenced."""
        if self.one_step:
            result = self.rates * exp(-log_growth)
        elif (
            isinstance(log_growth, np.ndarray)
            and self.durations.shape[1:] == (1,)
            and len(log_growth) > len(self.rates)
        ):
            result = self._by_products(log_growth)
        else:
            result = self.rates * np.exp(self.durations * -log_growth)
        for arc, log_rate in self.log_rates.items():
            result[arc] = np.exp(log_rate - self.durations[arc] * log_growth)
        return result

    def _by_products(self, log_growth: Floats) -> Floats:
        """Exponentials are dear, so each power of λ in a batch is a multiple of the one before."""
        result, durations = np.empty(self.rates.shape), self.durations[:, 0]
        factors: dict[float, Floats] = {}
        power, reached = np.ones(len(log_growth)), 0.0
        for arc in durations.argsort().tolist():
            if gap := durations[arc] - reached:
                if gap not in factors:
                    factors[gap] = np.exp(-gap * log_growth)
                power *= factors[gap]
                reached = durations[arc]
            np.multiply(self.rates[arc], power, out=result[arc])
        return result

    def eliminate(self, log_growth: Batch = 0.0, hub: int | None = None) -> Elimination:
        """I − Z at this log λ, with every stage eliminated but the hub."""
        with np.errstate(all="ignore"):
            return self.shape.eliminate(self.transmissions(log_growth), hub)


def solve_linear(
    graph: NumericGraph, b: Floats, *, transposed: bool = False, log_growth: Batch = 0.0
) -> Floats:
    """The x with (I − Z) x = b, where Z holds the graph's transmissions, with rows *to*.

    For the survival arcs U at the default λ = 1, this is the fundamental matrix (I − U)⁻¹ times b.
    `b` has a row for each stage, and may have a column for each of many right-hand sides; for a
    batch, its columns are the parameter sets. The spectral radius of Z must be below 1.
    """
    reduced = _factors(graph) if every(log_growth == 0) else graph.eliminate(log_growth)
    with np.errstate(all="ignore"):
        return (reduced.solve_transposed if transposed else reduced.solve)(np.asarray(b, float))


@cached
def _factors(graph: NumericGraph) -> Elimination:
    return graph.eliminate()
