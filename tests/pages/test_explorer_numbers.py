"""The explorer's script, run in chromium, finds what Python finds."""

import json
import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import lcgraph as lc
from lcgraph.compiler.expansion import passing_stages
from lcgraph.pages.explorer import MODULES, explorable, script
from lcgraph.pages.explorer_data import listed_loops, model_data, sliders
from tests.cases import (
    FIELD,
    PUBLISHED,
    TERRITORY,
    build,
    corpus_cycle,
    cycle_of,
    life_cycles,
)
from tests.demography.test_frequency import MODELS as TWO_SEXES
from tests.demography.test_frequency import two_sexes
from tests.pages.browser import (
    attempt,
    error,
    free_parameters,
    in_python,
    random_setting,
    sample_of_corpus,
)

TOLERANCE = 1e-8
STEPS = 12
_ANALYSE = """([text, setting]) => {
  const { found, reasons, faults } = analyse(JSON.parse(text), setting);
  const sensitivities = found.effects?.map((effect) => effect.sensitivity);
  return {
    ...found, reasons, faults, sensitivities,
    effects: found.effects?.map((effect) => effect.elasticity),
    projection: found.projection?.map((time) => time.total),
    stages: found.projection?.map((time) => time.stages),
  };
}"""


@pytest.fixture(scope="module")
def analyse(browser):
    """The script's results for the page of `cycle`, with its sliders at `changes`."""
    page = browser.new_page()
    page.add_script_tag(content=script(MODULES[: MODULES.index("analysis") + 1]))

    def run(cycle, changes=None, counts=None, steps=STEPS, loops=()):
        model = model_data(cycle, sliders(cycle, None), []) | {"loops": loops}
        values = free_parameters(cycle) | (changes or {})
        setting = {
            "values": [values.get(name, 0) for name in cycle.parameters],
            "counts": counts or counts_for(cycle),
            "steps": steps,
        }
        return page.evaluate(_ANALYSE, [json.dumps(model), setting])

    yield run
    page.close()


def counts_for(cycle):
    empty = passing_stages(cycle)
    return [0.0 if stage in empty else 3.0 + i % 4 for i, stage in enumerate(cycle.stages)]


def assert_agrees(analyse, cycle, changes=None, counts=None):
    found = analyse(cycle, changes, counts)
    try:
        changed = cycle.with_parameters(changes)
    except lc.ModelError:
        changed = None
    assert any(fault["fatal"] for fault in found["faults"]) == (changed is None), changes
    if changed is not None:
        expected = in_python(changed, counts or counts_for(cycle), STEPS)
        errors = {name: error(found.get(name), value) for name, value in expected.items()}
        wrong = {n: (found.get(n), expected[n]) for n, e in errors.items() if not e < TOLERANCE}
        assert not wrong, (cycle.name, changes)
    return found


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_models_at_the_start_and_at_random_settings(analyse, name):
    cycle, generator = build(PUBLISHED[name]), random.Random(name)
    found = assert_agrees(analyse, cycle)
    assert found["growth_rate"] == pytest.approx(PUBLISHED[name]["expected"]["growth_rate"], 1e-9)
    for _ in range(2):
        assert_agrees(analyse, cycle, random_setting(sliders(cycle, None), generator))


def test_real_matrices(analyse):
    generator = random.Random(1)
    for record in sample_of_corpus(generator):
        cycle = explorable(corpus_cycle(record))
        found = assert_agrees(analyse, cycle)
        assert found["growth_rate"] == pytest.approx(record["expected"]["growth_rate"], 1e-9)
        assert_agrees(analyse, cycle, random_setting(sliders(cycle, None), generator))


@pytest.mark.parametrize("name", sorted(FIELD.keys() - {"negative_rate", "missing_fertility"}))
def test_traps_from_the_field(analyse, name):
    assert_agrees(analyse, explorable(build(FIELD[name])))


@settings(max_examples=40)
@given(life_cycles(connected=False).filter(lambda cycle: cycle.arcs))
def test_random_life_cycles_and_their_loops(analyse, cycle):
    cycle = explorable(cycle)
    assert_agrees(analyse, cycle)
    loops, _ = listed_loops(cycle)
    shares = lc.loops(cycle)["total_elasticity"].to_numpy()[: len(loops)]
    if loops and not np.isnan(shares).any():
        assert analyse(cycle, loops=loops)["loops"] == pytest.approx(shares, abs=1e-10)


DELAYED = cycle_of(
    ("young", "adult", {"survival_per_step": "s", "duration": "alpha - 1"}),
    ("adult", "adult", {"survival": "P"}),
    ("adult", "resting", {"survival": ["(1 - P) / 2", "s", 0.9]}),
    ("resting", "adult", {"survival": "sqrt(P) * exp(-k) * min(1, 2 * s)"}),
    ("adult", "young", {"fertility": "F", "duration": "lag"}),
    **{"s": 0.7, "P": 0.8, "alpha": 4, "lag": 2, "k": 0.1, "m": 3},
    **{"F": "s0 * log(m) / 2", "s0": "s**1.5"},
)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"alpha": 9, "lag": 1},
        {"alpha": 2.5},
        {"alpha": 1},
        {"lag": 0},
        {"alpha": 1, "lag": 0},
        {"alpha": 0},
        {"alpha": 400, "s": 0.99},
        {"m": 1},
        {"m": 0.5},
        {"s": 0.5},
        {"P": 1},
        {"k": -3},
    ],
    ids=str,
)
def test_durations_derived_parameters_and_corners(analyse, changes):
    assert_agrees(analyse, DELAYED, changes, [0.0, 10.0, 2.0])


def test_a_product_that_underflows_keeps_its_loop(analyse):
    cycle = cycle_of(
        ("a", "b", {"survival_per_step": "s", "duration": 400}), ("b", "a", {"fertility": 2}), s=0.1
    )
    assert analyse(cycle)["growth_rate"] == pytest.approx(2 ** (1 / 401) * 0.1 ** (400 / 401))


@pytest.mark.parametrize("survival", [0.8, 0.9999, 1.0])
def test_a_stationary_stage_table(analyse, survival):
    table = {"stage": ["y", "a"], "duration": ["d", np.inf], "survival": ["s", 0.8]}
    cycle = lc.from_stage_table(
        table | {"fertility": [0, 1.5]},
        census="pre",
        timing="stationary",
        parameters={"s": 0.5, "d": 20},
    )
    assert_agrees(analyse, cycle, {"s": survival})


OWL = lc.example("spotted_owl")
SUMMER = lc.from_matrix(
    survival="[.8 0; 0 s]", fertility="[0 m; 0 0]", parameters={"m": 2, "s": 0.9}
)
WINTER = lc.from_matrix(survival="[0 0; j s]", parameters={"j": 0.3, "s": 0.7})
YEAR = lc.seasonal({"summer": SUMMER, "winter": WINTER})


def two_sites(north, south, **options):
    moves = {("north", "south"): "d", ("south", "north"): 0.2}
    return lc.combine({"north": north, "south": south}, moves, **options).with_parameters(d=0.1)


COMPOSED = {
    "sites": two_sites(OWL, OWL.with_parameters(m=0.5), transit_survival=0.8, shared=["Pa"]),
    "sites with long arcs": two_sites(DELAYED, DELAYED.with_parameters(alpha=2)),
    "seasons": YEAR,
    "one census": lc.at_season(YEAR, "winter"),
    "sites in seasons": lc.seasonal(
        {"summer": two_sites(SUMMER, SUMMER), "winter": two_sites(WINTER, WINTER)}
    ),
    "two sexes at two sites": two_sites(two_sexes(), two_sexes(k=2)),
}


@pytest.mark.parametrize("name", [*COMPOSED, *TWO_SEXES])
def test_sites_seasons_and_sexes(analyse, name):
    cycle, generator = (COMPOSED | TWO_SEXES)[name], random.Random(name)
    assert assert_agrees(analyse, cycle)["growth_rate"] > 0
    for _ in range(3):
        assert_agrees(analyse, cycle, random_setting(sliders(cycle, None), generator))


def test_a_seasonal_graph_says_why_it_has_no_projection(analyse):
    assert "fractional duration" in analyse(YEAR)["reasons"]["projection"]


@pytest.mark.parametrize(
    ("cycle", "absent", "reason"),
    [
        (two_sexes(k=0), "loops", "head counts"),
        (two_sexes(k=0, sf=0, sm=0), "shares", "dies out"),
        (two_sexes(sf=0, sm=0), "growth_rate", "does not settle"),
        (  # It has a stable structure, but most starts lead into a lasting cycle.
            cycle_of(
                ("a", "b", {"survival": 0.48, "duration": 3}),
                (
                    "b",
                    "c",
                    {"survival_per_step": "0.37 * (0.5 + count(a) / count())", "duration": 2},
                ),
                ("b", "a", {"fertility": "1.74 * (0.5 + count(b) / count())"}),
                ("b", "b", {"survival": 0.16}),
                ("c", "d", {"survival": 0.35, "duration": 0}),
                ("d", "a", {"fertility": 1.61, "duration": 0}),
                ("d", "d", {"survival": "P"}),
                P=0.35,
            ),
            "growth_rate",
            "does not settle",
        ),
        (two_sexes("k * min(count(F), count(M))", p=0.5, jm=0.2, sm=0.68), "effects", "corner"),
        (
            lc.from_matrix(
                [["1 + count(1) / count()", "d"], ["d", "1 + 1.2 * count(2) / count()"]],
                parameters={"d": 0.01},
            ),
            "growth_rate",
            "depends on the start",
        ),
    ],
)
def test_what_frequency_dependence_leaves_undefined(analyse, cycle, absent, reason):
    assert reason in assert_agrees(analyse, cycle)["reasons"][absent]


def test_a_year_of_two_sexes_says_why_it_shows_no_growth_rate(analyse):
    year = lc.seasonal({"summer": two_sexes(), "winter": two_sexes(k=0.5)})
    assert "fractional duration" in analyse(year, None, None)["reasons"]["growth_rate"]


def test_a_slider_can_bring_in_density_dependence(analyse):
    cycle = two_sexes("k * count(F) * count(M) / (count() + c)", c=0)
    assert assert_agrees(analyse, cycle)["growth_rate"] > 0
    assert "size" in assert_agrees(analyse, cycle, {"c": 1e-6})["reasons"]["growth_rate"]


@pytest.mark.parametrize("duration", [0, 1, 2])
def test_a_birth_in_no_time_after_another_birth(analyse, duration):
    cycle = cycle_of(
        ("a", "a", {"survival": 0.5}),
        ("a", "b", {"fertility": 0.8, "duration": "T"}),
        ("b", "b", {"survival": 0.3}),
        ("b", "a", {"clonal": 0.6, "duration": 0}),
        T=1,
    )
    found = assert_agrees(analyse, cycle, {"T": duration})
    assert (found["projection"] is not None) == (duration == 2)


@pytest.mark.parametrize("ratio", [0, 0.3, 1 - 1e-9, 1, 1.01])
@pytest.mark.parametrize("terms", [1, 2.5, 40])
def test_geometric_sums(analyse, ratio, terms):
    edge = {"survival": 0.5, "fertility": "0.1 * geometric_sum(s, n)"}
    assert_agrees(analyse, cycle_of(("a", "a", edge), s=ratio, n=terms))


def assert_projects(analyse, cycle, counts, changes=None, steps=30):
    found = analyse(cycle, changes, counts, steps)
    changed, start = cycle.with_parameters(changes), dict(zip(cycle.stages, counts, strict=True))
    expected = lc.project(changed, start, steps).to_numpy()
    assert error(found["projection"], expected.sum(axis=1)) < TOLERANCE
    assert error(found["stages"], expected[:, : len(counts)]) < TOLERANCE
    return found, lc.equilibrium(changed, start)


@pytest.mark.parametrize("name", TERRITORY)
def test_territory_models(analyse, name):
    cycle = build(TERRITORY[name])
    counts = [TERRITORY[name]["initial"].get(stage, 0) for stage in cycle.stages]
    found, rest = assert_projects(analyse, cycle, counts)
    assert found["equilibrium_total"] == pytest.approx(rest.counts.sum(), rel=TOLERANCE)
    if rest.counts.sum():
        expected = rest.sensitivity.sum(skipna=False)[list(cycle.parameters)]
        assert found["sensitivities"] == pytest.approx(expected.tolist(), rel=1e-5, abs=1e-4)


def test_each_site_has_its_own_head_counts(analyse):
    birds = lc.example("territory_growth")
    cycle = two_sites(birds, birds.with_parameters(M=30))
    found, rest = assert_projects(analyse, cycle, [10, 0], {"d": 0.25})
    assert found["equilibrium_total"] == pytest.approx(rest.counts.sum(), rel=TOLERANCE)


def regulated(count, larval_time=1):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(["adult", "larva"], cluster="pond")
    graph.add_edge("adult", "larva", fertility="F", duration=larval_time)
    graph.add_edge("larva", "pupa", survival=f"0.5 / (1 + {count} / K)", duration=0)
    graph.add_edge("pupa", "adult", survival="1 / (1 + count(pupa) / 900)", duration=0)
    graph.add_edge("adult", "adult", survival="0.5 / (1 + count(pupa) / 5000)")
    return lc.LifeCycle(graph, {"F": 4, "K": 100})


@pytest.mark.parametrize("larval_time", [1, 3])
@pytest.mark.parametrize("count", ["count(larva)", "count()", "count(pond)", "count(adult, larva)"])
def test_head_counts_with_waypoints_and_stages_left_in_no_time(analyse, count, larval_time):
    found, rest = assert_projects(analyse, regulated(count, larval_time), [10, 0, 0], {"K": 80})
    assert found["equilibrium_total"] == pytest.approx(rest.counts.sum(), rel=TOLERANCE)
    assert found["sensitivities"] == pytest.approx(rest.sensitivity.sum().tolist(), rel=1e-5)


def test_a_count_that_depends_on_itself_has_no_projection(analyse):
    cycle = regulated("count(pupa)")
    assert attempt(lambda: lc.project(cycle, {"adult": 10}, 3)) is None
    assert "depends on itself" in analyse(cycle, counts=[10, 0, 0])["reasons"]["projection"]


@pytest.mark.parametrize(
    ("r", "ending"), [(1.5, 100), (-0.5, 0), (2.3, "moves between"), (8, "may recover")]
)
def test_where_a_ricker_model_ends(analyse, r, ending):
    cycle = cycle_of(("n", "n", {"rate": "exp(r - abs_r * count(n) / 100)"}), r=r, abs_r=abs(r))
    found = analyse(cycle, counts=[10])
    if isinstance(ending, str):
        assert "equilibrium_total" not in found
        assert ending in found["reasons"]["equilibrium_total"]
    else:
        assert found["equilibrium_total"] == pytest.approx(ending, rel=TOLERANCE)


def test_a_population_without_limit_and_a_rate_that_turns_negative(analyse):
    cycle = cycle_of(("n", "n", {"fertility": "F - c * count(n)"}), F=2, c=0.01)
    assert "without limit" in analyse(cycle, {"c": 0})["reasons"]["equilibrium_total"]
    found = analyse(cycle, {"F": 5})
    assert found["projection"] is None
    assert "is negative" in found["faults"][0]["text"]
