"""Matching the stages and arcs of several life cycles."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import networkx as nx
import pandas as pd

from lcgraph.model.life_cycle import LifeCycle, as_cycle, evaluated
from lcgraph.support.errors import ModelError, listing


def read_cycles(cycles: Any) -> list[LifeCycle]:
    """One or more life cycles with the same stages, from a sequence or a mapping's values."""
    if isinstance(cycles, str | nx.Graph | pd.DataFrame) or not isinstance(cycles, Iterable):
        raise ModelError(f"cycles is one {type(cycles).__name__}. Give a list of life cycles.")
    found = [as_cycle(c) for c in (cycles.values() if isinstance(cycles, Mapping) else cycles)]
    if not found:
        raise ModelError("cycles is empty. Give at least one life cycle.")
    stages = set(found[0].stages)
    for number, cycle in enumerate(found, 1):
        if odd := stages ^ set(cycle.stages):
            raise ModelError(
                f"Life cycles 1 and {number} have different stages: see "
                f"{listing(sorted(odd, key=str))}. They are matched by name, so name them alike."
            )
    return found


def aligned_arcs(cycles: Sequence[LifeCycle]) -> list[list[int | None]]:
    """A row for each distinct arc, with its position in each life cycle, or None where absent.

    Arcs match by source, target, kind and the value of their duration. Parallel arcs that agree
    in all four match by group, and then in their order.
    """
    keys = [
        [
            (arc.source, arc.target, arc.kind, arc.duration if steps != steps else steps)
            for arc, steps in zip(cycle.arcs, evaluated(cycle).durations.tolist(), strict=True)
        ]
        for cycle in cycles
    ]
    parallel = {key for own in keys for key, count in Counter(own).items() if count > 1}
    rows: dict[Hashable, list[int | None]] = {}
    for number, (cycle, own) in enumerate(zip(cycles, keys, strict=True)):
        seen: Counter[Hashable] = Counter()
        for position, (arc, ends) in enumerate(zip(cycle.arcs, own, strict=True)):
            key = ends, arc.group if ends in parallel else None
            seen[key] += 1
            rows.setdefault((key, seen[key]), [None] * len(cycles))[number] = position
    return list(rows.values())
