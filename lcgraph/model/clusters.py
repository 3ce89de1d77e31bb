"""Clusters of stages: sites, seasons and sexes."""

from collections.abc import Hashable
from typing import Any

from lcgraph.model.arc import Stage
from lcgraph.model.structure import Structure
from lcgraph.support.errors import one_or_more


def cluster_of(structure: Structure, stage: Stage) -> Hashable:
    """The stage's cluster; None if it has none, or has a value that cannot name one."""
    cluster = structure.stage_attributes.get(stage, {}).get("cluster")
    try:
        hash(cluster)
    except TypeError:
        return None
    return cluster


def clusters(structure: Structure) -> dict[Hashable, list[Stage]]:
    """The stages of each cluster, in the order of the stages."""
    found: dict[Hashable, list[Stage]] = {}
    for stage in structure.stages:
        if (cluster := cluster_of(structure, stage)) is not None:
            found.setdefault(cluster, []).append(stage)
    return found


def named_clusters(structure: Structure) -> dict[Hashable, list[Stage]]:
    """The stages of each cluster, and of each cluster within one, such as a sex at a site."""
    found = {name: dict.fromkeys(stages) for name, stages in clusters(structure).items()}
    for stage, attributes in structure.stage_attributes.items():
        inner = attributes.get("subclusters")
        for name in inner if isinstance(inner, list) else ():
            if isinstance(name, str | int | float):
                found.setdefault(name, {})[stage] = None
    return {name: list(stages) for name, stages in found.items()}


def stages_named(structure: Structure, names: Any) -> list[Stage]:
    """The stages that one name or several stand for. A stage comes before a cluster of its name."""
    groups = named_clusters(structure)
    known = {stage: [stage] for stage in structure.stages}
    known |= {cluster: stages for cluster, stages in groups.items() if cluster not in known}
    chosen = one_or_more(names, known, "stage or cluster" if groups else "stage")
    return list(dict.fromkeys(stage for name in chosen for stage in known[name]))
