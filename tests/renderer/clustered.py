"""Life cycles of several sites, seasons or sexes, for the drawings of clusters."""

from itertools import pairwise, permutations

import networkx as nx
import numpy as np
import pandas as pd

import lcgraph as lc

SITES = ["north", "east", "centre", "west", "south"]


def gull(births=0.32):
    """After Lebreton (1996): five ages, of which the last four breed."""
    survival = np.eye(5, k=-1) * 0.82 + np.diag([0, 0, 0, 0, 0.82])
    fertility = np.outer([1, 0, 0, 0, 0], [0, 0.3, 0.5, 0.7, 1]) * births
    return lc.from_matrix(survival=survival, fertility=fertility, stages=["1", "2", "3", "4", "5+"])


def bird(births=1.1):
    survival = [[0, 0, 0], [0.4, 0, 0], [0, 0.7, 0.8]]
    fertility = [[0, 0.3 * births, births], [0, 0, 0], [0, 0, 0]]
    stages = ["juvenile", "subadult", "adult"]
    return lc.from_matrix(survival=survival, fertility=fertility, stages=stages)


def sites(cycle, count, movers, everywhere=False):
    """`movers` is the stage that disperses, or None for all. They go to neighbours or anywhere."""
    names = SITES[:count]
    routes = permutations(names, 2) if everywhere else [*pairwise(names), *pairwise(names[::-1])]
    moves = dict.fromkeys(routes, 0.1 if movers is None else {movers: 0.1})
    return lc.combine({name: cycle(0.5 + 0.1 * at) for at, name in enumerate(names)}, moves)


def _season(survival, fertility=None):
    fertility = np.zeros((3, 3)) if fertility is None else fertility
    return lc.from_matrix(survival=survival, fertility=fertility, stages=bird().stages)


def seasons(count):
    breeding = _season(
        [[0, 0, 0], [0.9, 0, 0], [0, 0.9, 0.95]], [[0, 0.5, 1.4], [0, 0, 0], [0, 0, 0]]
    )
    names = ["summer", "winter"] if count == 2 else ["spring", "summer", "autumn", "winter"]
    others = {name: _season(np.diag([0.7, 0.85, 0.9])) for name in names[1:]}
    return lc.seasonal({names[0]: breeding, **others})


def annual_plant():
    """After Caswell (2001), example 13.4: seasons that differ in their stages."""
    seeds, young, plants = ["seed 1", "seed 2"], ["early", "late"], ["small", "medium", "large"]
    return lc.seasonal(
        {
            "spring": pd.DataFrame([[0.3, 0], [0.1, 0.6], [0, 0.2]], plants, young),
            "summer": pd.DataFrame([[1, 10, 100]], ["seed"], plants),
            "autumn": pd.DataFrame([[0.5], [0.5]], seeds, ["seed"]),
            "winter": pd.DataFrame([[0.05, 0], [0, 0.1]], young, seeds),
        }
    )


def sexes(ages, shared_egg=False):
    """Both sexes breed from the second age on, by the harmonic mean of their numbers."""
    graph = nx.MultiDiGraph()
    if shared_egg:
        graph.add_node("egg")
    for sex in ("female", "male"):
        stages = [f"{sex} {age}" for age in ages]
        graph.add_nodes_from(stages, cluster=sex)
        graph.add_edges_from([*pairwise(stages), (stages[-1], stages[-1])], survival=f"s_{sex[0]}")
        if shared_egg:
            graph.add_edge("egg", stages[0], survival=0.25)
    for sex, other in permutations(("female", "male")):
        mated = f"count('{other} {ages[-1]}') / count('female {ages[-1]}', 'male {ages[-1]}')"
        for age in ages[1:]:
            for young in ["egg"] if shared_egg else [f"female {ages[0]}", f"male {ages[0]}"]:
                graph.add_edge(f"{sex} {age}", young, fertility=f"k * {mated}", label="kφ")
    return lc.LifeCycle(graph, {"s_f": 0.7, "s_m": 0.6, "k": 1.2})


CLUSTERED = {
    "two sites": lambda: sites(bird, 2, "juvenile"),
    "two sites, all move": lambda: sites(bird, 2, None),
    "two sites of gulls": lambda: sites(gull, 2, "2"),
    "two sites of gulls, newborns move": lambda: sites(gull, 2, "1"),
    "five sites": lambda: sites(bird, 5, "subadult"),
    "five sites, newborns move": lambda: sites(bird, 5, "juvenile"),
    "five sites of gulls": lambda: sites(gull, 5, "2"),
    "five sites, all joined": lambda: sites(bird, 5, "subadult", everywhere=True),
    "two seasons": lambda: seasons(2),
    "four seasons": lambda: seasons(4),
    "annual plant": annual_plant,
    "two sexes": lambda: sexes(["young", "adult"]),
    "two sexes by age": lambda: sexes([1, 2, 3, 4, 5]),
    "two sexes from one egg": lambda: sexes([1, 2, 3, 4], shared_egg=True),
}
