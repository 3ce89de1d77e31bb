"""The models that tests share: published ones, traps from the field, real matrices, random ones."""

import gzip
import json
from functools import cache
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import strategies as st

import lcgraph as lc

ROOT = Path(__file__).parent.parent
CORPUS = ROOT.parent / "shared" / "corpus"


def _load(name):
    return json.loads((ROOT / "tests" / "data" / name).read_text(encoding="utf-8"))


def _by_name(models):
    return {model["name"]: model for model in models}


PUBLISHED = _by_name(_load("published.json")["linear_models"])
TERRITORY = _by_name(_load("published.json")["territory_models"])
FIELD = _by_name(_load("field.json"))


def graph_of(model):
    """A model from the data files as a graph, without its parameters."""
    graph = nx.MultiDiGraph(name=model["name"])
    graph.add_nodes_from(model["stages"])
    for arc in model["arcs"]:
        attributes = {arc["kind"]: arc["rate"], "duration": arc["duration"]}
        graph.add_edge(arc["source"], arc["target"], **attributes)
    return graph


def build(model):
    return lc.LifeCycle(graph_of(model), model["parameters"])


def arc_positions(model, cycle):
    """Where each arc of a model from the data files stands in `cycle.arcs`."""
    found = {(a.source, a.target, a.kind, a.duration): i for i, a in enumerate(cycle.arcs)}
    return [found[a["source"], a["target"], a["kind"], a["duration"]] for a in model["arcs"]]


def cycle_of(*edges, **parameters):
    """A life cycle from (source, target, attributes) triples."""
    return lc.LifeCycle(nx.MultiDiGraph(list(edges)), parameters)


def corpus_file(name):
    if not (CORPUS / name).exists():
        pytest.skip("the COMPADRE and COMADRE extracts are not in ../shared/corpus")
    return CORPUS / name


@cache
def corpus():
    with gzip.open(corpus_file("matrices.jsonl.gz"), "rt", encoding="utf-8") as lines:
        return [json.loads(line) for line in lines]


def corpus_cycle(record):
    parts = {"survival": record["U"], "fertility": record["F"], "clonal": record["C"]}
    return lc.from_matrix(**parts, stages=record["stages"])


@cache
def textbook():
    return json.loads(corpus_file("textbook.json").read_text(encoding="utf-8"))


@cache
def peer_case(name):
    cases = json.loads(corpus_file("peer_values.json").read_text(encoding="utf-8"))["cases"]
    return _by_name(cases)[name]


@st.composite
def life_cycles(draw, max_stages=5, max_duration=3, connected=True):
    """Random multigraphs in which everyone dies in the end.

    A `connected` one has a ring through all its stages, closed by fertility.
    """
    size = draw(st.integers(1, max_stages))
    stage = st.integers(0, size - 1)
    kind = st.sampled_from(["survival", "survival", "fertility", "clonal"])
    arcs = draw(st.lists(st.tuples(stage, stage, kind), max_size=2 * size + 1))
    if connected:
        arcs += [(i, i + 1, "survival") for i in range(size - 1)] + [(size - 1, 0, "fertility")]
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(f"s{i}" for i in range(size))
    for source, target, word in arcs:
        fates = sum(arc[0] == source and arc[2] == "survival" for arc in arcs)
        rate = draw(st.integers(5, 95)) / 100 * (1 / fates if word == "survival" else 3)
        duration = draw(st.integers(1, max_duration))
        graph.add_edge(f"s{source}", f"s{target}", **{word: rate}, duration=duration)
    return lc.LifeCycle(graph)


def plain_matrices(cycle):
    """A second method: U and F with private waypoints for each arc, and each first leg's cell."""
    index = {stage: i for i, stage in enumerate(cycle.stages)}
    free = len(index)
    size = free + sum(arc.duration - 1 for arc in cycle.arcs)
    survival, births, cells = np.zeros((size, size)), np.zeros((size, size)), []
    for arc in cycle.arcs:
        path = [index[arc.source], *range(free, free + arc.duration - 1), index[arc.target]]
        free += arc.duration - 1
        (survival if arc.kind == "survival" else births)[path[1], path[0]] += arc.rate
        survival[path[2:], path[1:-1]] = 1
        cells.append((path[1], path[0]))
    return survival, births, cells


def dominant(matrix):
    """λ, w summing to 1 and v with v·w = 1, by LAPACK."""
    matrix = np.asarray(matrix, dtype=float)
    values, right = np.linalg.eig(matrix)
    left_values, left = np.linalg.eig(matrix.T)
    w = right[:, values.real.argmax()].real
    v = left[:, left_values.real.argmax()].real
    w = w / w.sum()
    return values.real.max(), w, v / (v @ w)


def kernel(size, spread=0.5):
    """The survival and fertility matrices of an integral projection model on `size` points."""
    width = 10 / size
    now = (np.arange(size) + 0.5) * width
    later = now[:, None]

    def normal(mean, sd):
        return width * np.exp(-(((later - mean) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))

    survival = normal(1 + 0.85 * now, spread) * 0.95 / (1 + np.exp(1 - 0.7 * now))
    return survival, normal(1.5, 0.4) * 0.05 * np.exp(0.5 * now)
