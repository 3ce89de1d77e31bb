from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcgraph as lc
from tests.cases import life_cycles, peer_case
from tests.renderer.audit import MM, faults
from tests.renderer.clustered import CLUSTERED, bird, seasons, sexes, sites
from tests.renderer.test_soundness import weights_of

pytestmark = pytest.mark.filterwarnings("ignore:.*labels found no place")


def clusters_of(cycle):
    found = {}
    for stage, cluster in cycle.to_networkx().nodes(data="cluster"):
        found.setdefault(cluster, []).append(stage)
    found.pop(None, None)
    return found


def bands_of(diagram):
    """Each cluster's written name, tint, and lowest and highest point."""
    bands = {}
    for group in ElementTree.fromstring(diagram._repr_svg_()).findall("{*}g[@data-cluster]"):
        rect = group.find("{*}rect")
        top = diagram.size[1] - float(rect.get("y"))
        name = " ".join(text.text for text in group.findall("{*}text"))
        bands[name] = rect.get("fill"), top - float(rect.get("height")), top
    return bands


@pytest.mark.parametrize("name", CLUSTERED)
def test_each_cluster_is_a_named_pale_row_and_the_drawing_is_sound(name):
    cycle = CLUSTERED[name]()
    diagram = lc.draw(cycle, weight="elasticity")
    assert faults(diagram, weights_of(cycle)) == []
    assert diagram.size[0] <= 180 * MM
    clusters, bands = clusters_of(cycle), bands_of(diagram)
    assert list(bands) == list(clusters)
    for cluster, stages in clusters.items():
        tint, low, high = bands[cluster]
        assert min(bytes.fromhex(tint[1:])) > 220
        assert len({diagram.pos[stage][1] for stage in stages}) == 1
        assert all(low < diagram.nodes[s][1] and diagram.nodes[s][3] < high for s in stages)
    for upper, lower in combinations(bands.values(), 2):
        assert upper[0] != lower[0]
        assert upper[1] > lower[2]
    if name != "annual plant":
        columns = {tuple(diagram.pos[s][0] for s in stages) for stages in clusters.values()}
        assert len(columns) == 1


@pytest.mark.parametrize("name", ["two sites of gulls", "five sites of gulls", "two sexes by age"])
def test_each_site_or_sex_has_its_own_trunk(name):
    cycle = CLUSTERED[name]()
    arcs = lc.draw(cycle).arcs
    for stages in clusters_of(cycle).values():
        births = [a for a in arcs if a.kind == "fertility" and {a.source, a.target} <= {*stages}]
        assert len(births) == 4
        assert len({tuple(arc.points[-1]) for arc in births}) == 1


def test_like_stages_share_a_column_when_a_site_lacks_one():
    no_subadults = lc.from_matrix("[0 1; 0.3 0.8]", stages=["juvenile", "adult"])
    pos = lc.draw(lc.combine({"a": no_subadults, "b": bird()}, {("a", "b"): 0.1})).pos
    assert pos["juvenile@a"][0] == pos["juvenile@b"][0] < pos["subadult@b"][0]
    assert pos["subadult@b"][0] < pos["adult@a"][0] == pos["adult@b"][0]


def test_the_seasons_of_the_soft_coral_are_sound():
    given = peer_case("soft_coral_seasonal")["input"]
    cycles = map(lc.from_matrix, given["matrices"])
    coral = lc.seasonal(dict(zip(given["phases"], cycles, strict=True)))
    assert faults(lc.draw(coral, weight="elasticity"), weights_of(coral)) == []


def test_the_length_of_a_season_is_stated_once():
    diagram = lc.draw(seasons(4))
    assert diagram._repr_svg_().count("step") == 1
    assert "1/4 step" in diagram._repr_svg_()


def test_a_frequency_dependent_model_shows_its_growth_rate_and_elasticities():
    cycle = sexes(["young", "adult"])
    # Adult females F and males M bear 2kFM / (F + M) young of each sex.
    counts = np.ones(4)
    for _ in range(2000):
        _, females, _, males = counts = counts / counts.sum()
        births = 2 * 1.2 * females * males / (females + males)
        counts = np.array([births, 0.7 * counts[:2].sum(), births, 0.6 * counts[2:].sum()])
    diagram = lc.draw(cycle, weight="elasticity")
    assert f"{counts.sum():.3f}" in diagram._repr_svg_()
    assert sum(float(arc.text) for arc in diagram.arcs) == pytest.approx(1, abs=0.004)
    assert faults(lc.draw(cycle, label="rate")) == []


def test_positions_passed_back_keep_the_rows_and_scattered_ones_tint_the_stages():
    cycle = sites(bird, 2, "subadult")
    first = lc.draw(cycle)
    assert lc.draw(cycle, pos=first.pos)._repr_svg_() == first._repr_svg_()
    ring = {stage: (np.cos(at), np.sin(at)) for at, stage in enumerate(cycle.stages)}
    scattered = lc.draw(cycle, pos=ring)
    ovals = ElementTree.fromstring(scattered._repr_svg_()).findall(".//{*}ellipse")
    assert bands_of(scattered) == {}
    assert len({oval.get("fill") for oval in ovals}) == 2
    assert faults(scattered) == []


@settings(max_examples=10)
@given(life_cycles(max_stages=4), st.sampled_from(["ab", "abc"]), st.booleans())
def test_random_sites_are_sound(cycle, names, all_move):
    share = 0.1 if all_move else {"s0": 0.1}
    moves = dict.fromkeys(zip(names, names[1:] + names[0], strict=True), share)
    combined = lc.combine(dict.fromkeys(names, cycle), moves)
    diagram = lc.draw(combined, weight="elasticity")
    assert faults(diagram, weights_of(combined)) == []
    assert list(bands_of(diagram)) == list(names)
