"""Positions for the stages: the layouts that are worth trying, and those that the user gave."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from lcgraph.model.arc import REPRODUCTION, Stage
from lcgraph.renderer.layout.curves import FORWARD, NEXT, Points, rim, unit
from lcgraph.renderer.layout.topology import Topology
from lcgraph.renderer.layout.trunks import Trunk, build_trunk, mirrored
from lcgraph.support.batch import Floats
from lcgraph.support.errors import ModelError, unknown

# Lengths are in points. A gap is between rims, and a pitch between centres.
LEAST_GAP = 24.0
_GAP, _GAP_PER_ARC, _WIDEST_GAP, _PETAL_GAP = 42.0, 15.0, 100.0, 9.0
_SIDE_MARGIN, _RING_MARGIN, _PAGE_HEIGHT, _MOST_STRETCH = 20.0, 42.0, 620.0, 1.8
_ROW_GAP, _TRACK_GAP, _TRACK_RISE = 27.0, 36.0, 0.72
_FOLD_GAPS, _LEAD, _LEAD_PER_TRACK, _GAP_PER_TRACK = (31.0, 48.0), 30.0, 14.0, 4.0
# Between rows that have a trunk between them, self-loops, or nothing.
_TRUNK_GAP, _LOOP_GAP, _BARE_GAP = 66.0, 62.0, 34.0
_LEAST_WING_GAP, _WING_LEAD = 20.5, 27.0
_LATTICE_GAP, _LONG_ARC = 52.0, 115.0

_MOST_STAGES_LAYERED, _FEWEST_STAGES_FOLDED, _MOST_IN_A_RANK = 14, 8, 4
_FEWEST_STAGES_IN_WINGS, _FEWEST_STAGES_ON_A_LATTICE = 9, 31
# What a layout's regularity is worth, on the scale of the router's costs.
_ROW_BONUS, _FOLD_BONUS, _WING_BONUS, _RING_PENALTY, _OVERHANG_PENALTY = 16.0, 1.5, 8.0, 7.0, 2.0

# The beam search.
_BEAM, _KEPT = 36, 9
_TRACKS, _TRACK_HEIGHT = (0, 1, -1), 0.7
# Arcs that do not move on can bend round what is in their way, so they count for less.
_RETURN_WEIGHT = 0.4
_CROSSING, _THROUGH_STAGE, _LENGTH = 4.0, 2.2, 0.7
_SAME_COLUMN, _STEP_BACK, _BREEDER_BELOW = 5.0, 0.5, 0.12
_LOPSIDED, _LAST_OFF_CENTRE, _SHAPE_PENALTY = 0.3, 0.9, 6.0

_MOST_EXTENT_IN_GAPS = 400
_SEARCH = np.add.outer(np.arange(-10, 11), 1j * np.arange(-10, 11)).ravel() / 2

_Grid = tuple[complex, ...]


class Proposal(NamedTuple):
    """The centres of the stages, and a penalty to add to their routing cost.

    `trunks` are those that the layout was made for. With None, the search tries several sets.
    """

    centres: Points
    penalty: float = 0.0
    trunks: list[Trunk] | None = None


class SharedPositions(dict[Stage, tuple[float, float]]):
    """Positions from a drawing. They keep their scale, and may name stages that are gone.

    `solution` is that drawing's layout, which another drawing of the same graph reuses.
    """

    solution: Any = None

    def __getstate__(self) -> None:
        """A pickle holds the positions alone."""


def wanted_pitch(graph: Topology) -> float:
    """The distance between neighbours' centres where the page allows it."""
    most_loops = max(map(len, graph.loops.values()), default=0)
    gap = min(_GAP + _GAP_PER_ARC * max(graph.density, 1), _WIDEST_GAP)
    gap += _PETAL_GAP * max(most_loops - 2, 0)
    return (2 * graph.radii[0] + gap) * (_MOST_STRETCH if graph.fills_page else 1)


def span(graph: Topology) -> float:
    """The width that stages' centres may take."""
    margin = _RING_MARGIN if graph.is_dense else _SIDE_MARGIN
    return max(graph.page - 2 * (graph.radii[0] + margin), 1.0)


def _pairs(graph: Topology, centres: Points) -> tuple[Floats, Floats]:
    """For each two stages, the distance of their centres and how much of it is inside them."""
    offsets = (centres[:, None] - centres)[np.triu_indices(len(centres), 1)]
    return np.abs(offsets), 2 * np.abs(rim(graph.radii, unit(offsets)))


def narrowest_gap(graph: Topology, centres: Points) -> float:
    """The least distance between two stages' rims."""
    distances, inside = _pairs(graph, centres)
    return float((distances - inside).min(initial=np.inf))


def fitted(graph: Topology, shape: Points) -> Points:
    """The shape scaled to the wanted pitch, or to the page, as long as stages stand apart."""
    if len(shape) > 1:
        distances, inside = _pairs(graph, shape)
        shape, distances = shape / distances.min(), distances / distances.min()
        scale = min(
            wanted_pitch(graph),
            span(graph) / max(np.ptp(shape.real), 1e-9),
            max(_PAGE_HEIGHT / max(np.ptp(shape.imag), 1e-9), 2 * (graph.radii[0] + LEAST_GAP)),
        )
        shape = shape * max(scale, ((inside + LEAST_GAP) / distances).max())
    return np.round(shape - shape[0], 6)


def proposals(graph: Topology) -> list[Proposal]:
    """The layouts that may suit a graph without clusters, the plainest first."""
    if graph.is_dense:
        return [ring(graph)]
    shapes = [(fitted(graph, shape), penalty) for shape, penalty in _shapes(graph)]
    if graph.size >= _FEWEST_STAGES_ON_A_LATTICE:
        if min(_mean_length(graph, centres) for centres, _ in shapes) > _LONG_ARC:
            return [lattice(graph)]
    elif graph.size > 2 and not graph.is_chain:
        shapes.append(ring(graph)[:2])
    found: dict[bytes, Proposal] = {}
    for proposal in [*(Proposal(*shape) for shape in shapes), *_wings(graph)]:
        overhang = max(np.ptp(proposal.centres.real) - span(graph), 0)
        penalty = proposal.penalty + _OVERHANG_PENALTY * overhang
        found.setdefault(proposal.centres.tobytes(), proposal._replace(penalty=penalty))
    return list(found.values())


def _shapes(graph: Topology) -> Iterator[tuple[Points, float]]:
    """A row, a zigzag, layered grids and folds, each with its penalty."""
    size = graph.size
    row = np.arange(size, dtype=complex)
    if size <= 2:
        yield row, 0.0
        return
    gap = min(wanted_pitch(graph), span(graph) / (size - 1)) - 2 * graph.radii[0]
    row_fits = gap >= (LEAST_GAP if graph.is_chain else _ROW_GAP)
    if row_fits:
        yield row, -_ROW_BONUS
    if size <= _MOST_STAGES_LAYERED and not graph.is_chain:
        yield _on_tracks(graph, row - 1j * (np.arange(size) % 2), 1.4), 0.0
        for grid, penalty in _layered_grids(graph):
            yield _on_tracks(graph, grid, _TRACK_RISE), penalty
    if size >= _FEWEST_STAGES_FOLDED or not row_fits:
        for ranks in _rankings(graph):
            for gap in _FOLD_GAPS:
                bonus = _FOLD_BONUS * size * (size >= _FEWEST_STAGES_FOLDED)
                yield _fold(graph, ranks, gap), -bonus


def ring(graph: Topology) -> Proposal:
    """The stages on a circle, in which every arc has a way past the stages."""
    circle = -np.exp(-2j * np.pi * np.arange(graph.size) / graph.size)
    return Proposal(fitted(graph, circle), _RING_PENALTY * graph.size)


def _on_tracks(graph: Topology, grid: Points, rise: float) -> Points:
    pitch = min(wanted_pitch(graph), span(graph) / max(np.ptp(grid.real), 1))
    height = max(rise * pitch, 2 * graph.radii[1] + _TRACK_GAP + 8 * max(graph.density - 2, 0))
    return np.asarray(grid.real * pitch + 1j * grid.imag * height, dtype=complex)


def _layered_grids(graph: Topology) -> list[tuple[Points, float]]:
    """A beam search for a column and one of three tracks for each stage, scored on straight lines.

    The result is the best few grids, as column + track × 1j, each with a penalty for untidiness.
    """
    edges: dict[tuple[int, int], float] = {}
    for (a, b), role in zip(graph.ends, graph.roles, strict=True):
        if a != b:
            ends = min(a, b), max(a, b)
            edges[ends] = max(edges.get(ends, 0), 1 if role in (NEXT, FORWARD) else _RETURN_WEIGHT)
    breeders = {
        a for (a, _), kind in zip(graph.ends, graph.kinds, strict=True) if kind in REPRODUCTION
    }
    beam: list[tuple[float, float, _Grid]] = [(0.0, 0.0, (0j,))]
    for stage in range(1, graph.size):
        old = [(a, b, weight) for (a, b), weight in edges.items() if b < stage]
        new = [(a, weight) for (a, b), weight in edges.items() if b == stage]
        grown = [
            (
                score
                + untidy
                + _straight_line_cost(grid, place, old, new)
                - _BREEDER_BELOW * place.imag * (stage in breeders),
                shape + untidy,
                (*grid, place),
            )
            for score, shape, grid in beam
            for place, untidy in _free_cells(grid, graph.earlier[stage])
        ]
        beam = sorted(grown, key=lambda state: round(state[0], 6))[:_BEAM]
    ranked = sorted(beam, key=lambda state: round(state[0] + _imbalance(state[2]), 6))
    return [
        (np.array(grid), _SHAPE_PENALTY * (shape + _imbalance(grid)))
        for _, shape, grid in ranked
        if any(place.imag for place in grid)
    ][:_KEPT]


def _free_cells(grid: _Grid, earlier: list[int]) -> list[tuple[complex, float]]:
    after = max((grid[source].real for source in earlier), default=max(grid[-1].real - 1, 0))
    columns = [(after + 1, 0.0), (after, _SAME_COLUMN if earlier else 0.0)]
    if not earlier:
        columns.append((after + 2, 0.0))
    return [
        (complex(column, track), penalty + _STEP_BACK * max(grid[-1].real - column, 0))
        for column, penalty in columns
        for track in _TRACKS
        if complex(column, track) not in grid and (column > 0 or not earlier)
    ]


def _imbalance(grid: _Grid) -> float:
    tracks = [place.imag for place in grid]
    last = max(place.real for place in grid)
    off_centre = abs(sum(place.imag for place in grid if place.real == last))
    return _LOPSIDED * abs(sum(tracks)) + _LAST_OFF_CENTRE * off_centre


def _straight_line_cost(
    grid: _Grid, place: complex, old: list[tuple[int, int, float]], new: list[tuple[int, float]]
) -> float:
    cost = sum(_THROUGH_STAGE * weight for a, b, weight in old if _passes(grid[a], grid[b], place))
    for stage, weight in new:
        start = grid[stage]
        offset = place - start
        cost += weight * (
            _LENGTH * abs(complex(offset.real, offset.imag * _TRACK_HEIGHT))
            + _THROUGH_STAGE * sum(_passes(start, place, other) for other in grid)
            + _CROSSING * sum(w for a, b, w in old if _cross(start, place, grid[a], grid[b]))
        )
    return cost


@lru_cache(maxsize=1 << 16)
def _passes(start: complex, end: complex, point: complex) -> bool:
    relative = (point - start) / (end - start)
    return 0 < relative.real < 1 and abs(relative.imag) * abs(end - start) < 0.3 and point != end


@lru_cache(maxsize=1 << 16)
def _cross(a: complex, b: complex, c: complex, d: complex) -> bool:
    def side(start: complex, end: complex, point: complex) -> float:
        return ((end - start).conjugate() * (point - start)).imag

    return side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0


def _rankings(graph: Topology) -> Iterator[list[list[int]]]:
    """The stages after the first in single file, and in ranks of equal depth from the first."""
    yield [[stage] for stage in range(1, graph.size)]
    depth = [0] * graph.size
    for stage in range(1, graph.size):
        depth[stage] = 1 + max((depth[source] for source in graph.earlier[stage]), default=0)
    fan = {graph.ends[arc][0] for arcs in graph.fans[:1] for arc in arcs}
    ranks, track = [], {0: 0}
    for level in range(1, max(depth) + 1):
        rank = [stage for stage in range(graph.size) if depth[stage] == level]
        rank.sort(
            key=lambda stage: (
                stage not in fan,
                min((track[source] for source in graph.earlier[stage]), default=0),
                -stage,
            )
        )
        track |= {stage: position for position, stage in enumerate(rank)}
        ranks.append(rank)
    if 1 < max(map(len, ranks)) <= _MOST_IN_A_RANK and len(ranks) > 1:
        yield ranks


def _fold(graph: Topology, ranks: list[list[int]], gap: float) -> Points:
    """The first stage at the left; the ranks snake through pairs of rows, a trunk within each."""
    rx, ry = graph.radii
    lead = 2 * rx + _LEAD + _LEAD_PER_TRACK * (len(ranks[0]) - 1)
    gap += _GAP_PER_TRACK * (max(map(len, ranks)) - 1)
    across = max(int((span(graph) - lead) / (2 * rx + gap)) + 1, 2)
    row_count = min(2 * math.ceil(len(ranks) / (2 * across)), len(ranks))
    across = math.ceil(len(ranks) / row_count)
    rows = [range(at, min(at + across, len(ranks))) for at in range(0, len(ranks), across)]
    if uneven := len(rows) < row_count:  # A last row without a partner would be far from a trunk.
        starts = [math.ceil(row * len(ranks) / row_count) for row in range(row_count + 1)]
        rows = [range(*ends) for ends in pairwise(starts)]
    width = min(span(graph) - lead, wanted_pitch(graph) * (len(rows[0]) - 1))
    width = max(width, (2 * rx + LEAST_GAP) * (len(rows[0]) - 1))
    looped = len(graph.loops) > 2
    track_height = 2 * ry + (_LOOP_GAP if looped else _BARE_GAP)
    centres = np.zeros(graph.size, dtype=complex)
    y = ry + _TRUNK_GAP / 2
    for number, row in enumerate(rows):
        upper = number % 2 == 0
        depth = (max(len(ranks[rank]) for rank in row) - 1) * track_height
        if upper and number:
            y -= depth
        places = np.linspace(0, width, len(row) if uneven else across)[:: 1 if upper else -1]
        for rank, x in zip(row, places, strict=False):
            for track, stage in enumerate(ranks[rank]):
                centres[stage] = complex(lead + x, y + track * track_height * (1 if upper else -1))
        y -= 2 * ry + _TRUNK_GAP if upper else depth + track_height
    return centres


def _chains_round_hub(graph: Topology) -> tuple[int, list[list[int]]]:
    """The stage with most arcs, and the chains that are left without it, the longest first.

    There are none unless all that is left is chains.
    """
    whole = nx.DiGraph()
    whole.add_nodes_from(range(graph.size))
    whole.add_edges_from(ends for ends in graph.ends if ends[0] != ends[1])
    hub = max(whole, key=whole.degree)
    whole.remove_node(hub)
    degrees = [degree for _, degree in (*whole.in_degree, *whole.out_degree)]
    if max(degrees) > 1 or not nx.is_directed_acyclic_graph(whole):
        return hub, []
    starts = [stage for stage, degree in whole.in_degree if degree == 0]
    chains = [list(nx.dfs_preorder_nodes(whole, start)) for start in starts]
    return hub, sorted(chains, key=len, reverse=True)


def _wings(graph: Topology) -> Iterator[Proposal]:
    """Chains that leave one stage and return to it, on both its sides, each side round a trunk."""
    if graph.size < _FEWEST_STAGES_IN_WINGS:
        return
    hub, chains = _chains_round_hub(graph)
    if not 2 <= len(chains) <= 4:
        return
    rx, ry = graph.radii
    sides = [chains[:2], chains[2:]] if len(chains) == 4 else [chains[:1], chains[1:]]
    cells: dict[int, complex] = {}  # Columns count outward from 0, and the rows are 1 and -1.
    for side in sides:
        if len(side) == 1:  # A lone chain runs out along one row and back along the other.
            upper = math.ceil(len(side[0]) / 2) if len(side[0]) > 3 else len(side[0])
            for at, stage in enumerate(side[0]):
                cells[stage] = at + 1j if at < upper else 2 * upper - 1 - at - 1j
        else:
            for row, chain in zip((1j, -1j), side, strict=True):
                cells |= {stage: at + row for at, stage in enumerate(chain)}
    stages = [[stage for chain in side for stage in chain] for side in sides]
    returning = {source for source, target in graph.ends if target == hub}
    # A stage in the first column needs space to join the trunk before the arrowhead.
    leads = [
        2 * rx + _WING_LEAD if any(cells[s].real == 0 for s in returning & {*side}) else rx + 22
        for side in stages
    ]
    columns = sum(max(cells[stage].real for stage in side) for side in stages)
    pitch = min(
        wanted_pitch(graph), (span(graph) + _SIDE_MARGIN - 4 - sum(leads)) / max(columns, 1)
    )
    pitch = max(pitch, 2 * rx + _LEAST_WING_GAP)
    leads = [max(lead, 0.75 * pitch) if pitch > 2 * rx + _ROW_GAP else lead for lead in leads]
    centres = np.zeros(graph.size, dtype=complex)
    for sign, wing, lead in zip((1, -1), stages, leads, strict=True):
        for stage in wing:
            x, y = lead + pitch * cells[stage].real, (ry + _TRUNK_GAP / 2) * cells[stage].imag
            centres[stage] = complex(sign * x, y)
    centres = centres.round(6)
    trunks = [_wing_trunk(graph, centres, hub, sign) for sign in (1, -1)]
    yield Proposal(centres, -_WING_BONUS * graph.size, [trunk for trunk in trunks if trunk])


def _wing_trunk(graph: Topology, centres: Points, hub: int, sign: int) -> Trunk | None:
    """The trunk for the commonest kind of arc that returns to the hub from one side."""
    fans = defaultdict(list)
    for arc, (source, target) in enumerate(graph.ends):
        if target == hub and sign * centres[source].real > 0:
            fans[graph.kinds[arc]].append(arc)
    if not fans:
        return None
    fan = max(fans.values(), key=len)
    trunk = build_trunk(graph, centres if sign > 0 else -centres.conj(), fan, [0.0], 2)
    return mirrored(trunk) if trunk and sign < 0 else trunk


def _mean_length(graph: Topology, centres: Points) -> float:
    """The mean length of the arcs that neither of two trunks could take."""
    in_fans = {arc for fan in graph.fans[:2] for arc in fan}
    ends = [pair for arc, pair in enumerate(graph.ends) if arc not in in_fans and len({*pair}) > 1]
    return sum(abs(centres[a] - centres[b]) for a, b in ends) / max(len(ends), 1)


def lattice(graph: Topology, stretch: float = 1.0) -> Proposal:
    """The stages on a triangular lattice, placed so that arcs are short.

    This suits a large sparse graph with no order to follow. A spectral layout is the start, and
    pairs of stages then swap places while that shortens the arcs. `stretch` widens the gaps.
    """
    size = graph.size
    joined = np.zeros((size, size))
    for a, b in graph.ends:
        joined[a, b] = joined[b, a] = a != b
    pitch = 2 * graph.radii[0] + _LATTICE_GAP * stretch
    across = max(int(span(graph) / pitch + 0.5), math.ceil(0.95 * math.sqrt(size)))
    row, column = np.divmod(np.arange(across * math.ceil(size / across)), across)
    sites = pitch * (column + row % 2 / 2 - 0.9j * row)
    # A weak tie between all stages keeps the spectral layout of a disconnected graph meaningful.
    ties = joined + 1 / size**2
    vectors = np.linalg.eigh(np.diag(ties.sum(axis=1)) - ties)[1][:, 1:3]
    y, x = np.round(vectors * np.where(vectors[0] > 0, -1, 1), 9).T
    rows = np.split(np.argsort(y, kind="stable"), range(across, size, across))
    site_of = np.argsort(np.concatenate([r[np.argsort(x[r], kind="stable")] for r in rows]))
    # The sites left over hold stages without arcs.
    joined = np.pad(joined, (0, len(sites) - size))
    site_of = np.concatenate([site_of, np.arange(size, len(sites))])
    squares = np.rint(np.abs(sites[:, None] - sites) ** 2)
    for _ in range(20):
        before = site_of.copy()
        for stage in range(size):
            distances = squares[np.ix_(site_of, site_of)]
            here = (joined * distances).sum(axis=1)
            swapped = joined[stage] @ distances + joined @ distances[stage]
            change = swapped + 2 * joined[stage] * distances[stage] - here - here[stage]
            other = int(change.argmin())
            if change[other] < 0:
                site_of[[stage, other]] = site_of[[other, stage]]
        if (site_of == before).all():
            break
    return Proposal(np.round(sites[site_of[:size]], 6), 0.0, [])


def read_positions(
    given: Any, own: Mapping[Stage, Any], stages: Sequence[Stage]
) -> dict[int, complex]:
    """The stages' `own` positions and those `given` over them, by place in `stages`."""
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(f"pos is a {type(given).__name__}. Give a mapping of stages to (x, y).")
    index = {stage: position for position, stage in enumerate(stages)}
    points: dict[int, complex] = {}
    for stage, point in {**own, **(given or {})}.items():
        if stage in index:
            points[index[stage]] = _point(stage, point)
        elif not isinstance(given, SharedPositions):
            raise unknown("stage in pos", stage, stages)
    if len(points) > 1:
        places, values = list(points), np.array(list(points.values()))
        distances = np.abs(values[:, None] - values)
        extent = distances.max()
        np.fill_diagonal(distances, np.inf)
        if distances.min() * _MOST_EXTENT_IN_GAPS <= extent:
            first, second = (
                stages[places[i]] for i in divmod(int(distances.argmin()), len(places))
            )
            raise ModelError(
                f"The stages {first!r} and {second!r} have the same position, or nearly. "
                "Move one, or leave it out of pos."
            )
    return points


def _point(stage: Stage, point: Any) -> complex:
    try:
        x, y = [] if isinstance(point, str) else list(point)
        value = complex(float(x), float(y))
    except (TypeError, ValueError):
        value = complex("nan")
    if not np.isfinite(value):
        raise ModelError(f"The position of {stage!r} is {point!r:.60}. Give two numbers, (x, y).")
    return value


def all_pinned(graph: Topology, points: dict[int, complex], keep_scale: bool) -> Points:
    """The centres of the stages, when all have positions."""
    centres = np.array([points[stage] for stage in range(graph.size)])
    fits = np.ptp(centres.real) <= span(graph) + LEAST_GAP or not graph.fills_page
    if keep_scale and fits and narrowest_gap(graph, centres) >= LEAST_GAP / 2:
        return centres
    return fitted(graph, centres)


def partly_pinned(graph: Topology, points: dict[int, complex], automatic: Points) -> Points:
    """The pinned stages at the scale of the automatic layout, and the others fitted in."""
    pinned = list(points)
    given, free = np.array(list(points.values())), automatic[pinned]
    pitch = np.sort(np.abs(automatic[:, None] - automatic), axis=1)[:, 1].min()
    closest = np.sort(np.abs(given[:, None] - given), axis=1)[:, 1].min()
    given = (given - given.mean()) * max(free.std() / given.std(), pitch / closest)
    turn = np.vdot(free - free.mean(), given) / np.vdot(free - free.mean(), free - free.mean())
    guesses = (automatic - free.mean()) * (turn / abs(turn) if abs(turn) > 1e-6 else 1)
    placed = dict(zip(pinned, given, strict=True))
    for stage in range(graph.size):
        if stage not in placed:
            spots = guesses[stage] + pitch * _SEARCH
            gaps = np.abs(spots[:, None] - np.array(list(placed.values()))).min(axis=1)
            costs = np.abs(spots - guesses[stage]) + 1e3 * np.maximum(0.9 * pitch - gaps, 0)
            placed[stage] = spots[costs.argmin()]
    return fitted(graph, np.array([placed[stage] for stage in range(graph.size)]))
