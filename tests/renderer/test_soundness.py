import copy
import dataclasses
import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import lcgraph as lc
from tests.cases import PUBLISHED, build, corpus, corpus_cycle, life_cycles, textbook
from tests.renderer.audit import FEW_ARCS, MM, crossings, faults

pytestmark = pytest.mark.filterwarnings("ignore:.*labels found no place")


def weights_of(cycle):
    try:
        return list(lc.arc_sensitivity(cycle)["elasticity"])
    except lc.UndefinedError:
        return [arc.rate for arc in cycle.arcs]


def one_of_each_species():
    by_species = {}
    for record in corpus():
        if len(record["stages"]) <= 30:
            by_species.setdefault(record["species"], []).append(record)
    return [records[0] for records in by_species.values()]


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_models_are_sound_and_small_ones_have_no_crossing(name):
    cycle = build(PUBLISHED[name])
    diagram = lc.draw(cycle, weight="elasticity")
    assert faults(diagram, weights_of(cycle)) == []
    assert len(cycle.arcs) > FEW_ARCS or crossings(diagram) == 0


@pytest.mark.parametrize("name", ["scrub_jay", "albatross", "condor", "sparrow_nest_components"])
@pytest.mark.parametrize("label", ["formula", "transmission"])
def test_formulas_are_sound(name, label):
    diagram = lc.draw(build(PUBLISHED[name]), label=label)
    assert (faults(diagram), crossings(diagram)) == ([], 0)


def test_a_sample_of_real_matrices_is_sound():
    for record in one_of_each_species()[::30]:
        cycle = corpus_cycle(record)
        weights = weights_of(cycle)
        assert faults(lc.draw(cycle, weight=weights), weights) == [], record["id"]


@settings(max_examples=20)
@given(life_cycles())
def test_random_multigraphs_are_sound(cycle):
    assert faults(lc.draw(cycle, weight="elasticity"), weights_of(cycle)) == []


def test_the_teasel_has_one_crossing_at_most():
    teasel = next(model for model in textbook()["models"] if model["name"] == "teasel")
    assert crossings(lc.draw(lc.from_matrix(survival=teasel["U"], fertility=teasel["F"]))) <= 1


def leslie(ages, first_breeders):
    fertility = np.zeros((ages, ages))
    fertility[0, first_breeders:] = 0.8
    return lc.from_matrix(survival=np.eye(ages, k=-1) * 0.8, fertility=fertility)


def sparse(stages, seed=1):
    """A ring of stages, and as many more arcs at random."""
    generator = np.random.default_rng(seed)
    survival, fertility = np.eye(stages, k=-1) * 0.5, np.eye(stages, k=stages - 1) * 2
    survival[tuple(generator.integers(stages, size=(2, stages)))] = 0.05
    return lc.from_matrix(survival=survival, fertility=fertility)


def sharpest_turn(arc):
    """In degrees, between one step along the arc and the next."""
    steps = np.diff(arc.points @ [1, 1j])
    return np.degrees(np.abs(np.angle(steps[1:] / steps[:-1]))).max()


@pytest.mark.parametrize("ages", range(3, 10))
def test_a_chain_of_ages_is_a_straight_row(ages):
    for first_breeders in (1, ages - 1):
        diagram = lc.draw(leslie(ages, first_breeders))
        assert len({y for _, y in diagram.pos.values()}) == 1
        assert all(sharpest_turn(arc) < 0.01 for arc in diagram.arcs if arc.kind == "survival")


@pytest.mark.parametrize("ages", [12, 34, 100])
def test_a_long_chain_folds_into_pairs_of_rows(ages):
    cycle = leslie(ages, 2)
    diagram = lc.draw(cycle, weight="elasticity")
    assert len({y for _, y in list(diagram.pos.values())[1:]}) % 2 == 0
    assert diagram.size[0] <= 180 * MM
    assert faults(diagram, weights_of(cycle)) == []


@pytest.mark.parametrize("options", [{}, {"weight": "elasticity"}])
def test_the_full_albatross_has_no_crossing_no_kink_and_straight_chains(options):
    diagram = lc.draw(lc.example("albatross_stages"), **options)
    assert (faults(diagram), crossings(diagram)) == ([], 0)
    assert diagram.size[0] <= 180 * MM
    assert max(sharpest_turn(arc) for arc in diagram.arcs) < 15
    onward = [arc for arc in diagram.arcs if arc.target != "breeder"]
    assert max(map(sharpest_turn, onward)) < 0.01


def test_a_hundred_sparse_stages_keep_within_300_mm():
    cycle = sparse(100)
    diagram = lc.draw(cycle, weight="elasticity")
    assert diagram.size[0] < 300 * MM
    assert faults(diagram, weights_of(cycle)) == []


def test_a_second_fan_gets_a_trunk_and_loops_keep_to_one_side():
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(7))
    for stage in range(6):
        graph.add_edge(stage, stage + 1, survival=0.3)
        graph.add_edge(stage + 1, stage + 1, survival=0.5)
    for stage in range(3, 7):
        graph.add_edges_from([(stage, 0), (stage, 1)], fertility=2)
    diagram = lc.draw(graph)
    for target in (0, 1):
        tips = {
            tuple(a.points[-1])
            for a in diagram.arcs
            if a.kind == "fertility" and a.target == target
        }
        assert len(tips) == 1
    in_a_row = lc.draw(graph, pos={stage: (stage, 0) for stage in graph})
    level = np.mean(in_a_row.nodes[0][1::2])
    loops = [arc for arc in in_a_row.arcs if arc.source == arc.target]
    assert len({arc.points[:, 1].mean() < level for arc in loops}) == 1


@pytest.fixture(scope="module")
def jay():
    return lc.draw(lc.example("scrub_jay"), weight="elasticity")


def spoiled(diagram, arc, **changes):
    result = copy.copy(diagram)
    result.arcs = list(diagram.arcs)
    result.arcs[arc] = dataclasses.replace(diagram.arcs[arc], **changes)
    return result


def test_the_audit_fails_on_spoiled_drawings(jay):
    first, second = jay.arcs[1:3]
    far_stage = np.reshape(jay.nodes["helper_3"], (2, 2)).mean(axis=0)
    x, y = first.points[len(first.points) // 2]
    spoils = {
        "runs through": {"points": np.array([first.points[0], far_stage, first.points[-1]])},
        "does not end on the rim": {"points": first.points[:-5]},
        "has no label": {"label_box": None},
        "overlap": {"label_box": second.label_box},
        "not by its own arc": {"label_box": second.label_box},
        "touches a line": {"label_box": (x - 5, y - 3, x + 5, y + 3)},
        "touches a stage": {"label_box": jay.nodes["helper_3"]},
        "too small": {"label_box": (x, y + 3, x + 5, y + 4)},
        "off the page": {"label_box": (-9, -9, -1, -1)},
        "no stretch to itself": {"points": second.points},
        "widths do not rise": {"width": 9.0},
    }
    weights = weights_of(lc.example("scrub_jay"))
    assert faults(jay, weights) == []
    for fault, changes in spoils.items():
        assert any(fault in found for found in faults(spoiled(jay, 1, **changes), weights)), fault
    assert crossings(spoiled(jay, 1, points=np.array([(0, 0), jay.size]))) > 0


@pytest.mark.parametrize("name", ["compadre-01899", "compadre-05357"])
def test_the_hardest_real_matrices_are_sound(name):
    cycle = corpus_cycle(next(record for record in corpus() if record["id"] == name))
    assert faults(lc.draw(cycle, weight="elasticity"), weights_of(cycle)) == []


def test_a_crowded_graph_warns_and_keeps_its_three_largest_labels():
    cycle = lc.from_matrix(np.random.default_rng(1).uniform(0.01, 0.2, (12, 12)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        diagram = lc.draw(cycle, weight="elasticity")
    missing = sum(arc.label_box is None for arc in diagram.arcs)
    assert f"{missing} of 144 labels" in str(caught[0].message)
    assert faults(diagram, weights_of(cycle)) == []
