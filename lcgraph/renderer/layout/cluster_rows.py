"""Clusters as rows: a row for each site, season or sex, with like stages in one column."""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from lcgraph.model.arc import REPRODUCTION, UNKNOWN_KIND
from lcgraph.renderer.layout.curves import TWO_WAY
from lcgraph.renderer.layout.positions import Proposal, span, wanted_pitch
from lcgraph.renderer.layout.topology import Topology
from lcgraph.renderer.layout.trunks import build_trunk

# Words, numbers, and the capitals of "JF" or the two letters of "Jf".
_TOKEN = re.compile(r"\d+|[A-Z][a-z]{2,}|[A-Z]|[^\W\d_A-Z]+|[♀♂]")
_SEX_SIGNS = {"f": "♀", "m": "♂"}

# Lengths are in points, between rims.
_LEAST_GAP, _PITCH_PER_ARC, _SIDES_FOR_TWO_WAY = 27.0, 24.0, 40.0
_BARE_GAP, _LOOP_GAP, _CROSSED_GAP, _GAP_PER_ARC, _WIDEST_GAP = 34.0, 44.0, 50.0, 16.0, 120.0
_GAP_PER_SKIP, _GAP_PER_ARC_IN_A_CROWD, _CROWD, _WIDEST_GAP_IN_A_CROWD = 22.0, 5.0, 12, 200.0
_RISE, _RISE_OVER_ARCS, _BETWEEN_RAILS = 36.0, 46.0, 22.0
_BESIDE_CORRIDOR = 20.0
_MOST_RAILS = 2


def stage_cells(
    names: Sequence[str], clusters: Sequence[Hashable], rows: Sequence[Hashable]
) -> list[tuple[int, int]]:
    """The row and column of each stage, given from young to old. `rows` orders the clusters.

    Stages whose names are the same but for their cluster share a column. Others fill the columns
    in between, in order. Stages whose cluster is None have a row and columns of their own.
    """
    members: dict[Hashable, list[int]] = defaultdict(list)
    for stage, cluster in enumerate(clusters):
        members[cluster].append(stage)
    loose = members.pop(None, [])
    keys: dict[int, Hashable] = {}
    for cluster, stages in members.items():
        keys |= zip(stages, _match_keys([names[s] for s in stages], str(cluster)), strict=True)
    columns: list[list[int]] = []
    for stages in sorted(members.values(), key=len, reverse=True):
        _align(columns, stages, keys)
    for stage in loose:
        # After the column of the stage that precedes it in life.
        previous = [at for at, column in enumerate(columns) if stage - 1 in column]
        columns.insert(previous[0] + 1 if previous else 0, [stage])
    rows = list(rows)
    if loose:
        rows.insert(len(rows) // 2 if len(rows) == 2 else len(rows), None)
    row_of = {cluster: row for row, cluster in enumerate(rows)}
    column_of = {stage: at for at, column in enumerate(columns) for stage in column}
    return [(row_of[cluster], column_of[stage]) for stage, cluster in enumerate(clusters)]


def _match_keys(names: list[str], cluster: str) -> list[Hashable]:
    """The names of a cluster's stages without whatever in them stands for the cluster."""
    words = [token.lower() for token in _TOKEN.findall(cluster)]
    whole = {form for word in words for form in (word, f"{word}s", word.removesuffix("s"))}
    initials = {word[0] for word in words} | {_SEX_SIGNS.get(word[0]) for word in words}
    split = [
        [token.lower() for token in _TOKEN.findall(name.removesuffix(f"@{cluster}"))] or [name]
        for name in names
    ]
    if not all(name.endswith(f"@{cluster}") for name in names):
        split = [[token for token in tokens if token not in whole] for tokens in split]
        shared = set.intersection(*map(set, split))
        for marker in sorted(shared & initials if len(names) == 1 else shared):
            split = [_without_last(tokens, marker) for tokens in split]
    seen: Counter[tuple[str, ...]] = Counter()
    keys: list[Hashable] = []
    for tokens in map(tuple, split):
        seen[tokens] += 1
        keys.append((tokens, seen[tokens]))
    return keys


def _without_last(tokens: list[str], marker: str) -> list[str]:
    at = len(tokens) - 1 - tokens[::-1].index(marker)
    return tokens[:at] + tokens[at + 1 :]


def _align(columns: list[list[int]], stages: list[int], keys: dict[int, Hashable]) -> None:
    """Add one cluster's stages to the columns, with new columns where none is free."""
    by_key = {keys[stage]: column for column in reversed(columns) for stage in column}
    matches = {stage: by_key[keys[stage]] for stage in stages if keys[stage] in by_key}
    # Two stages of the cluster may match different members of one column.
    matches = {
        stage: column for column, stage in {id(c): (c, s) for s, c in matches.items()}.values()
    }
    at = 0
    for stage in stages:
        if stage in matches:
            matches[stage].append(stage)
            at = columns.index(matches[stage]) + 1
            continue
        if at == len(columns) or columns[at] in matches.values() or {*columns[at]} & {*stages}:
            columns.insert(at, [])
        columns[at].append(stage)
        at += 1


def row_proposals(graph: Topology, stretch: float = 1.0) -> Iterator[Proposal]:
    """The rows with one trunk for each stage that a fan leads to, and with a trunk for every fan.

    `stretch` widens the gaps between columns, past the page if need be.
    """
    fans = _fans(graph)
    own_targets = {graph.ends[fan[0]][1] for fan in fans if not _rows_crossed(graph, fan[0])}
    essential = [
        fan
        for fan in fans
        if not _rows_crossed(graph, fan[0]) or graph.ends[fan[0]][1] not in own_targets
    ]
    yield _rows(graph, essential, stretch)
    if len(fans) > len(essential):
        yield _rows(graph, fans, stretch)


def _rows_crossed(graph: Topology, arc: int) -> int:
    """How many rows down the arc leads."""
    source, target = graph.ends[arc]
    return graph.cells[target][0] - graph.cells[source][0]


def _in_corridor(graph: Topology, stage: int) -> bool:
    """Whether the stage is in a middle row of three that shares no column, as a shared egg is."""
    middle = {column for row, column in graph.cells if row == 1}
    apart = all(column not in middle for row, column in graph.cells if row != 1)
    return graph.cells[stage][0] == 1 and graph.cells[-1][0] == 2 and apart


def _fans(graph: Topology) -> list[list[int]]:
    """Arcs of one kind that lead from one row back to one stage in that row or the next."""
    found = defaultdict(list)
    for arc, (source, target) in enumerate(graph.ends):
        row, column = graph.cells[source]
        if column > graph.cells[target][1] and abs(_rows_crossed(graph, arc)) <= 1:
            found[-1 if _in_corridor(graph, target) else row, target, graph.kinds[arc]].append(arc)
    # Seasons have no arcs within a row, and a trunk between rows would cross all the others.
    seasonal = all(_rows_crossed(graph, arc) for arc in range(len(graph.ends)))
    fans, rails = [], Counter[tuple[int, int]]()
    for (row, target, kind), fan in sorted(found.items(), key=lambda item: -len(item[1])):
        reach = max(graph.cells[graph.ends[arc][0]][1] for arc in fan) - graph.cells[target][1]
        births = kind in REPRODUCTION or (kind == UNKNOWN_KIND and not seasonal)
        wanted = len(fan) > 2 and (births or not seasonal)
        wanted |= births and not seasonal and (len(fan) > 1 or reach > 2)
        side = row, _rows_crossed(graph, fan[0])
        if wanted and rails[side] < _MOST_RAILS:
            rails[side] += 1
            fans.append(fan)
    return fans


def _rows(graph: Topology, fans: list[list[int]], stretch: float) -> Proposal:
    rx, ry = graph.radii
    row, column = np.array(graph.cells).T
    last = int(row.max())
    # Arcs that cross between rows need space beside them for their labels.
    across = sum(row[a] != row[b] for a, b in graph.ends) / max(last, 1) / (column.max() + 1)
    pitch = wanted_pitch(graph) + _PITCH_PER_ARC * max(across - 1, 0)
    width = span(graph) - _SIDES_FOR_TWO_WAY * (TWO_WAY in graph.roles)
    pitch = min(pitch, width / max(column.max(), 1))
    pitch = 2 * rx + stretch * max(pitch - 2 * rx, _LEAST_GAP)
    # A row's own trunks run above it (below the last row), and the others toward their target.
    rails: dict[tuple[int, int], list[list[int]]] = defaultdict(list)
    # A fan into the corridor between two clusters runs along its middle.
    central = [fan for fan in fans if _in_corridor(graph, graph.ends[fan[0]][1])]
    corridor = any(_in_corridor(graph, stage) for stage in range(graph.size))
    for fan in (fan for fan in fans if fan not in central):
        at, crossed = int(row[graph.ends[fan[0]][0]]), _rows_crossed(graph, fan[0])
        rails[at, -crossed or (-1 if at == last > 0 else 1)].append(fan)
    for stack in rails.values():  # Inner rails end sooner, so that the outer ones pass over them.
        stack.sort(key=lambda f: (abs(_rows_crossed(graph, f[0])), -column[graph.ends[f[0]][1]]))
    in_fans = {arc for fan in fans for arc in fan}
    free = [ends for arc, ends in enumerate(graph.ends) if arc not in in_fans]
    rise = _RISE_OVER_ARCS if any(a >= b and row[a] == row[b] for a, b in free) else _RISE

    def height(stack: list[list[int]]) -> float:
        return rise + _BETWEEN_RAILS * (len(stack) - 1) if stack else 0.0

    levels = [0.0]
    for upper in range(last):
        crossing = sum(min(row[a], row[b]) <= upper < max(row[a], row[b]) for a, b in free)
        gap = _LOOP_GAP if graph.loops else _BARE_GAP
        if crossing:
            gap = min(_CROSSED_GAP + _GAP_PER_ARC * crossing / (column.max() + 1), _WIDEST_GAP)
            gap = min(
                gap + _GAP_PER_ARC_IN_A_CROWD * max(crossing - _CROWD, 0), _WIDEST_GAP_IN_A_CROWD
            )
        # Arcs that skip stages pass below their row, and above the last.
        skipping = {row[a] for a, b in free if row[a] == row[b] and column[b] > column[a] + 1}
        gap += _GAP_PER_SKIP * len(skipping & {upper, upper + 1})
        below, above = height(rails[upper, -1]), height(rails[upper + 1, 1])
        if below or above:
            gap = max(gap, below + above + (_BETWEEN_RAILS if below and above else rise))
        if corridor and not below + above:
            gap = max(_RISE - ry, _BESIDE_CORRIDOR)
        levels.append(levels[-1] - 2 * ry - gap)
    centres = np.round(pitch * column + 1j * np.array(levels)[row], 6)
    trunks = [
        build_trunk(graph, centres, fan, [levels[at] + side * (ry + height(stack[:count]))], 1)
        for (at, side), stack in rails.items()
        for count, fan in enumerate(stack, 1)
    ]
    trunks += [build_trunk(graph, centres, fan, [levels[1]], 1) for fan in central[:1]]
    return Proposal(centres, 0.0, [trunk for trunk in trunks if trunk])
