import warnings
from functools import reduce

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcgraph as lc
from tests.cases import cycle_of, peer_case

SUMMER = cycle_of(
    ("adult", "adult", {"survival": "P"}),
    ("adult", "young", {"fertility": "P * m", "via": "adult", "max_offspring": 2}),
    P=0.9,
    m=1.5,
)
WINTER = cycle_of(
    ("adult", "adult", {"survival": "P"}), ("young", "adult", {"survival": "s"}), P=0.7, s=0.3
)
YEAR = lc.seasonal({"summer": SUMMER, "winter": WINTER})
GROWTH = 0.9 * 0.7 + 0.9 * 1.5 * 0.3


def product(matrices, start):
    return reduce(lambda whole, matrix: matrix @ whole, [*matrices[start:], *matrices[:start]])


def full_matrix(cycle, size, kind=None):
    stages = range(1, size + 1)
    return lc.matrix(cycle, kind).reindex(index=stages, columns=stages, fill_value=0).to_numpy()


@pytest.mark.parametrize(
    "name", ["soft_coral_seasonal", "two_season_example", "annual_plant_rectangular_seasons"]
)
def test_the_published_periodic_models(name):
    case = peer_case(name)
    phases, expected = case["input"]["phases"], case["expect"]
    year = lc.seasonal(dict(zip(phases, map(pd.DataFrame, case["input"]["matrices"]), strict=True)))
    assert lc.growth_rate(year) == pytest.approx(expected["lambda"], rel=1e-9)
    table = lc.arc_sensitivity(year)
    for arc, (_, found) in zip(year.arcs, table.iterrows(), strict=True):
        (column, phase), (row, _) = arc.source.split("@"), arc.target.split("@")
        for word in ("sensitivity", "elasticity"):
            peer = expected[word][phases.index(phase)][int(row) - 1][int(column) - 1]
            assert found[word] == pytest.approx(peer, rel=1e-8)
    for phase, peer in zip(phases, expected["cycle_matrix_from_each_phase"], strict=True):
        assert full_matrix(lc.at_season(year, phase), len(peer)) == pytest.approx(np.array(peer))


@given(st.integers(1, 5), st.integers(1, 4), st.integers(0, 10**6), st.booleans())
def test_a_census_is_the_product_of_the_seasons(seasons, size, seed, symbolic):
    generator = np.random.default_rng(seed)
    shape = (seasons, size, size)
    survival = generator.random(shape) * (generator.random(shape) < 0.6) / size
    survival[:, 0, 0] = 0.1
    births = generator.random(shape) * (generator.random(shape) < 0.3)
    cycles = [
        lc.from_matrix(survival=u, fertility=f) for u, f in zip(survival, births, strict=True)
    ]
    year = lc.seasonal(dict(enumerate(map(lc.parameterize, cycles) if symbolic else cycles)))
    for start in range(seasons):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Those born after the census")
            census = lc.at_season(year, start)
        whole = product(survival + births, start)
        assert full_matrix(census, size) == pytest.approx(whole)
        assert full_matrix(census, size, "survival") == pytest.approx(product(survival, start))
        assert lc.growth_rate(year) == pytest.approx(np.abs(np.linalg.eigvals(whole)).max())


def test_the_graph_of_a_year():
    assert YEAR.stages == ("adult@summer", "adult@winter", "young@winter")
    assert {arc.duration for arc in YEAR.arcs} == {0.5}
    assert dict(YEAR.parameters) == {"P_summer": 0.9, "m": 1.5, "P_winter": 0.7, "s": 0.3}
    assert lc.growth_rate(YEAR) == pytest.approx(GROWTH)
    by_season = lc.arc_sensitivity(YEAR, by="cluster")
    assert by_season["elasticity"].to_dict() == pytest.approx({"summer": 1, "winter": 1})


@pytest.mark.parametrize("season", ["summer", "winter"])
def test_any_census_has_the_same_growth_r0_and_sensitivities(season):
    census = lc.at_season(YEAR, season)
    assert lc.net_reproductive_rate(census) == pytest.approx(lc.net_reproductive_rate(YEAR))
    pd.testing.assert_frame_equal(lc.parameter_sensitivity(census), lc.parameter_sensitivity(YEAR))
    births = [arc for arc in census.arcs if arc.kind == "fertility"]
    assert {(arc.via, arc.max_offspring) for arc in births} == {("?", 2)}
    assert census.to_networkx().graph.get("newborn_age", 0) == {"summer": 0.5, "winter": 0}[season]


@pytest.mark.parametrize(
    "needs_a_matrix",
    [
        lc.matrix,
        lc.symbolic_matrix,
        lc.expand,
        lc.stable_distribution,
        lc.damping_ratio,
        lc.life_expectancy,
        lc.truncate,
        lambda year: lc.project(year, 10, 3),
        lambda year: lc.simulate(year, {"adult@summer": 10}, 3, demographic=True),
    ],
)
def test_what_needs_a_matrix_points_to_at_season(needs_a_matrix):
    with pytest.raises(lc.UndefinedError, match="at_season"):
        needs_a_matrix(YEAR)


def test_seasons_that_hold_one_table_of_parameters_keep_its_names():
    table = {"a": 0.9, "b": 0.7, "spare": 3}
    seasons = {s: cycle_of((1, 1, {"survival": r}), **table) for s, r in [("x", "a"), ("y", "b")]}
    assert set(lc.seasonal(seasons).parameters) == {"a", "b", "spare_x", "spare_y"}


def test_tables_are_matched_by_their_labels():
    grow = pd.DataFrame([[0.3, 0], [0.1, "g"]], index=["small", 2], columns=["bank", "seed"])
    sow = pd.DataFrame([[0, 20], [1, 4]], index=["2", "small"], columns=["bank", "seed"])
    year = lc.seasonal({"grow": grow, "sow": sow.rename_axis(index="from", columns="to")})
    census = lc.at_season(year, "grow").with_parameters(g=0.5)
    assert lc.matrix(census).to_numpy() == pytest.approx(np.array([[0.3, 0], [3.2, 10]]))


def test_two_births_in_a_year_warn_and_lose_their_limit():
    brood = cycle_of(("a", "a", {"survival": 0.5, "fertility": 0.8, "max_offspring": 1}))
    with pytest.warns(UserWarning, match="skip a generation"):
        census = lc.at_season(lc.seasonal({"wet": brood, "dry": brood}), "wet")
    assert [(arc.kind, arc.max_offspring) for arc in census.arcs] == [
        ("survival", None),
        ("fertility", None),
    ]
    assert lc.growth_rate(census) == pytest.approx(1.3**2)


@pytest.mark.parametrize("count", ["count()", "count(adult)", "count(adult, young)"])
def test_head_counts_are_those_at_the_start_of_their_season(count):
    summer = SUMMER.with_parameters(m=f"3 / (1 + {count} / 100)")
    year = lc.seasonal({"summer": summer, "winter": WINTER})
    found = lc.project(lc.at_season(year, "summer"), {"adult": 50}, 1)
    assert found.loc[1, "adult"] == pytest.approx(50 * 0.9 * (0.7 + 2 * 0.3))
    with pytest.raises(lc.UndefinedError, match="in_turn"):
        lc.at_season(year, "winter")


def test_arcs_of_no_time_are_folded_within_their_season():
    summer = cycle_of(
        ("adult", "adult", {"survival": 0.9}),
        ("adult", "egg", {"fertility": 3, "duration": 0}),
        ("egg", "young", {"survival": 0.5, "duration": 0}),
    )
    assert lc.growth_rate(lc.seasonal({"summer": summer, "winter": WINTER})) == pytest.approx(
        GROWTH
    )


def test_sites_of_seasons_are_seasons_of_sites():
    summers = {"north": SUMMER.with_parameters(m="3 / (1 + count() / 100)"), "south": SUMMER}
    moves = {("north", "south"): 0.2, ("south", "north"): 0.1}
    years = {site: lc.seasonal({"summer": s, "winter": WINTER}) for site, s in summers.items()}
    sites_outside = lc.combine(years, {pair: {"winter": share} for pair, share in moves.items()})
    winters = lc.combine(dict.fromkeys(summers, WINTER))
    seasons_outside = lc.seasonal({"summer": lc.combine(summers, moves), "winter": winters})
    north, south = 50 * 0.9 * (0.7 + 2 * 0.3), 10 * GROWTH
    for whole in (sites_outside, seasons_outside):
        census = lc.at_season(whole, "summer")
        assert dict(census.to_networkx().nodes(data=True)) == {
            "adult@north": {"cluster": "north"},
            "adult@south": {"cluster": "south"},
        }
        assert lc.project(census, [50, 10], 1).loc[1].tolist() == pytest.approx(
            [0.8 * north + 0.1 * south, 0.2 * north + 0.9 * south]
        )


def months(size=6, count=12):
    generator = np.random.default_rng(1)
    matrices = generator.random((count, size, size)) * 2 / size
    cycles = [lc.parameterize(lc.from_matrix(matrix)) for matrix in matrices]
    return matrices, lc.seasonal(dict(enumerate(cycles, 1)))


def test_twelve_dense_months_give_short_formulas_that_a_file_holds(tmp_path):
    matrices, year = months()
    lc.write(year, tmp_path / "year.toml")
    census = lc.at_season(lc.read(tmp_path / "year.toml"), 4)
    formulas = [*census.parameters.values(), *(arc.rate for arc in census.arcs)]
    assert max(len(str(formula)) for formula in formulas) < 500
    assert census.stages == (1, 2, 3, 4, 5, 6)
    lc.write(census, tmp_path / "census.toml")
    assert lc.read(tmp_path / "census.toml") == census
    matrices[6, 2, 1] = 0.9
    changed = census.with_parameters(rate_2_to_3_7=0.9)
    assert lc.matrix(changed).to_numpy() == pytest.approx(product(matrices, 3))


def test_a_sum_over_many_stages_is_cut_to_fit_a_file(tmp_path):
    out = pd.DataFrame([[f"dispersal_to_patch_{i}"] for i in range(500)])
    census = lc.at_season(lc.seasonal({"out": out, "back": np.full((1, 500), 0.5)}), "out")
    lc.write(census, tmp_path / "census.toml")
    read = lc.read(tmp_path / "census.toml").with_parameters(dict.fromkeys(out[0], 0.01))
    assert lc.growth_rate(read) == pytest.approx(2.5)


def test_a_graph_declared_by_hand_has_a_census():
    graph = nx.DiGraph()
    graph.add_nodes_from([("bird", {"cluster": "spring"}), ("migrant", {"cluster": "autumn"})])
    graph.add_edge("bird", "migrant", survival=0.9, duration=0.25)
    graph.add_edge("migrant", "bird", survival=0.5, duration=0.75)
    assert lc.matrix(lc.at_season(graph, "autumn")).to_dict() == {"migrant": {"migrant": 0.45}}


@pytest.mark.parametrize(
    ("winter", "message"),
    [
        (
            cycle_of(("adult", "adult", {"survival": 0.5})),
            "'summer' leads to 'young', but 'winter'",
        ),
        (pd.DataFrame([[0.5], [0]], ["adult", "young"], ["adult"]), "leads to 'young'"),
        (
            cycle_of(
                ("adult", "adult", {"survival": 1}),
                ("young", "adult", {"survival": 0.5, "duration": 0}),
            ),
            "leads to 'young'",
        ),
        (cycle_of(("young", "adult", {"survival": 0.5, "duration": 2})), "'winter'.*takes 2 steps"),
        (YEAR, "use at_season first"),
        (pd.DataFrame([[np.nan, 1]], ["adult"], ["adult", "young"]), "'winter'.*NaN"),
        (pd.DataFrame([[1, 1]], ["adult"], ["adult", "adult"]), "listed twice"),
        ([[1, 2], [3]], "not rectangular"),
    ],
)
def test_seasonal_names_the_fault(winter, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.seasonal({"summer": SUMMER, "winter": winter})


def test_a_shared_parameter_must_have_one_value():
    with pytest.raises(lc.ModelError, match=r"'P' is 0.9 in the season 'summer', but 0.7"):
        lc.seasonal({"summer": SUMMER, "winter": WINTER}, shared=["P"])


@pytest.mark.parametrize(
    ("cycle", "season", "message"),
    [
        (YEAR, "wintre", "no season 'wintre'. Did you mean 'winter'"),
        (WINTER, "winter", "has none"),
        (lc.combine({"north": WINTER, "south": WINTER}), "north", "never passes"),
        (lc.combine({"north": YEAR}), "north", "ends 0.5 steps after"),
        (lc.reduce(YEAR, ["adult@summer", "young@winter"]), "winter", "never passes"),
    ],
)
def test_at_season_names_the_fault(cycle, season, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.at_season(cycle, season)


def test_a_season_s_fertility_follows_the_survival_that_it_waits_on():
    summer = cycle_of(("a", "a", {"survival": 0.5, "fertility": 1, "via": "a"}))
    winter = cycle_of(("a", "a", {"survival": 0.8}))
    year = lc.parameterize(lc.seasonal({"summer": summer, "winter": winter}))
    changed = year.with_parameters(survival_a_summer_to_a_winter=0.25)
    assert lc.growth_rate(changed) == pytest.approx(0.25 * 3 * 0.8)


@pytest.mark.parametrize("suffix", ["toml", "csv", "xlsx", "graphml"])
def test_thirds_of_a_year_survive_files(suffix, tmp_path):
    spring = cycle_of(("adult", "adult", {"survival": 0.5}))
    year = lc.seasonal({1: SUMMER, 2: WINTER, 3: spring})
    lc.write(year, tmp_path / f"year.{suffix}")
    read = lc.read(tmp_path / f"year.{suffix}")
    assert read == year
    assert lc.growth_rate(lc.at_season(read, 2)) == pytest.approx(GROWTH / 2)
