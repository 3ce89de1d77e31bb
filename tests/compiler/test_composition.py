import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import lcgraph as lc
from tests.cases import cycle_of, life_cycles, peer_case

BIRD = cycle_of(
    ("young", "adult", {"survival": "s"}),
    ("adult", "adult", {"survival": "P"}),
    ("adult", "young", {"fertility": "F", "via": "adult", "max_offspring": 2}),
    s=0.3,
    P=0.8,
    m=1.0,
    F="P * m",
)
PAIR = {"north": BIRD, "south": BIRD.with_parameters(m=0.5)}
OUT, BACK = ("north", "south"), ("south", "north")


def attributes(cycle, stage):
    return cycle.to_networkx().nodes[stage]


def transmissions(cycle, growth):
    """The arcs' rates, each discounted over its duration, summed into a matrix."""
    index = {stage: i for i, stage in enumerate(cycle.stages)}
    matrix = np.zeros((len(index), len(index)))
    for arc in cycle.arcs:
        matrix[index[arc.target], index[arc.source]] += arc.rate / growth**arc.duration
    return matrix


@pytest.mark.parametrize("name", ["peregrine_two_sites", "black_headed_gull_two_sites"])
def test_the_published_metapopulations(name):
    case = peer_case(name)
    inputs, expected = case["input"], case["expect"]["demography_then_dispersal"]
    (first, second), stages = inputs["sites"], inputs["stages"]
    matrices = dict(zip(inputs["sites"], inputs["demography_by_site"], strict=True))
    sites = {s: lc.parameterize(lc.from_matrix(m, stages=stages)) for s, m in matrices.items()}
    dispersal = inputs["dispersal_by_stage"][0]
    moves = {(first, second): {stages[0]: "out"}, (second, first): {stages[0]: "back"}}
    whole = lc.combine(sites, moves).with_parameters(out=dispersal[1][0], back=dispersal[0][1])
    assert lc.matrix(whole).to_numpy() == pytest.approx(np.array(expected["A"]))
    assert lc.growth_rate(whole) == pytest.approx(expected["lambda"], rel=1e-9)
    assert lc.stable_distribution(whole).tolist() == pytest.approx(expected["stable_distribution"])
    table = lc.parameter_sensitivity(whole)
    for number, (site, cycle) in enumerate(sites.items()):
        for arc in cycle.arcs:
            row, column = stages.index(arc.target), stages.index(arc.source)
            for word in ("sensitivity", "elasticity"):
                peer = expected[f"{word}_demography"][number][row][column]
                assert table.loc[f"{arc.rate}_{site}", word] == pytest.approx(peer, rel=1e-6)
    # The peer changes each share alone, while here those who leave no longer stay.
    (stay, _), (leave, _) = expected["sensitivity_dispersal"][0]
    assert table.loc["out", "sensitivity"] == pytest.approx(leave - stay, rel=1e-6)


@st.composite
def metapopulations(draw, max_duration):
    """Three sites, the arguments that join them, and the dispersal matrix that those mean."""
    cycle = draw(life_cycles(max_stages=4, max_duration=max_duration))
    sites = {site: lc.scale(cycle, 1 - 0.2 * i) for i, site in enumerate("abc")}
    size, transit = len(cycle.stages), draw(st.sampled_from([1, 0.7]))
    dispersal, moves = np.eye(3 * size), {}
    share = st.sampled_from([0, 0.1, 0.5])
    for i, j in [(i, j) for i in range(3) for j in range(3) if i != j]:
        move = draw(share | st.dictionaries(st.sampled_from(cycle.stages), share))
        moves["abc"[i], "abc"[j]] = move
        for k, stage in enumerate(cycle.stages):
            leaving = move.get(stage, 0) if isinstance(move, dict) else move
            dispersal[i * size + k, i * size + k] -= leaving
            dispersal[j * size + k, i * size + k] += leaving * transit
    return sites, lc.combine(sites, moves, transit_survival=transit), dispersal


@given(metapopulations(max_duration=1))
def test_the_matrix_is_dispersal_times_demography(case):
    sites, whole, dispersal = case
    for kind in (None, "survival", "reproduction"):
        demography = block_diag(*[lc.matrix(cycle, kind) for cycle in sites.values()])
        assert lc.matrix(whole, kind).to_numpy() == pytest.approx(dispersal @ demography)


@given(metapopulations(max_duration=3))
def test_a_long_arc_moves_once(case):
    sites, whole, dispersal = case
    demography = block_diag(*[transmissions(cycle, 1.1) for cycle in sites.values()])
    assert transmissions(whole, 1.1) == pytest.approx(dispersal @ demography)


@pytest.mark.parametrize(
    "edges",
    [
        [("a", "a", {"survival": 0.7}), ("a", "y", {"fertility": "x", "duration": 0})],
        [
            ("a", "b", {"survival": 0.7}),
            ("b", "a", {"survival": 0.9, "duration": 0}),
            ("b", "y", {"fertility": "x", "duration": 0}),
        ],
    ],
)
def test_arcs_of_no_time_bring_no_second_move(edges):
    cycle = cycle_of(("y", "a", {"survival": 0.4}), *edges, x=1)
    sites = {"north": cycle, "south": cycle.with_parameters(x=0.2)}
    whole = lc.combine(sites, {OUT: 0.3})
    dispersal = np.kron([[0.7, 0], [0.3, 1]], np.eye(len(cycle.stages)))
    demography = block_diag(*map(lc.matrix, sites.values()))
    assert lc.matrix(whole).to_numpy() == pytest.approx(dispersal @ demography)


@pytest.mark.parametrize("instant_birth", [False, True])
@pytest.mark.parametrize(
    "growing",
    [
        {"survival": 0.4, "duration": 3},
        {"survival": [0.5, 0.8, 0.9]},
        {"survival_per_step": 0.9, "duration": 3},
        {"survival_per_step": 0.9, "duration": "alpha"},
    ],
)
def test_moves_between_like_sites_lose_and_make_nobody(growing, instant_birth):
    cycle = cycle_of(
        ("y", "a", growing),
        ("a", "a", {"survival": 0.7}),
        ("a", "y", {"fertility": 1, "duration": 1 - instant_birth}),
        alpha=3,
    )
    whole = lc.combine({"north": cycle, "south": cycle}, {OUT: "d"}).with_parameters(d=0.25)
    counts = lc.project(whole, {"y@north": 100}, 8)
    assert counts.sum(axis=1).tolist() == pytest.approx(
        lc.project(cycle, {"y": 100}, 8).sum(axis=1).tolist()
    )
    assert counts.loc[3, "a@south"] == pytest.approx(counts.loc[3, "a@north"] / 3)


def test_a_duration_stays_a_parameter():
    cycle = cycle_of(
        ("y", "y", {"survival": 0.1}),
        ("y", "a", {"survival_per_step": 0.9, "duration": "alpha"}),
        ("a", "y", {"fertility": 2}),
        alpha=3,
    )
    whole = lc.combine({"north": cycle, "south": cycle}, {OUT: 0.2, BACK: 0.1}, shared="alpha")
    assert lc.growth_rate(whole.with_parameters(alpha=4.5)) == pytest.approx(
        lc.growth_rate(cycle.with_parameters(alpha=4.5))
    )


def test_parameters_get_the_names_of_their_sites():
    whole = lc.combine(PAIR, {OUT: "d"}, shared=["P"])
    assert dict(whole.parameters) == {
        **{"s_north": 0.3, "P": 0.8, "m_north": 1, "F_north": "P*m_north"},
        **{"s_south": 0.3, "m_south": 0.5, "F_south": "P*m_south"},
    }
    with pytest.raises(lc.ModelError, match="No value is given for the parameter 'd'"):
        lc.growth_rate(whole)
    alike = lc.combine({"north bank": BIRD, 2: BIRD}, shared="F")
    assert set(alike.parameters) == {"s_north_bank", "s_2", "P", "m", "F"}
    lone = lc.combine({"north": BIRD, "south": cycle_of(("adult", "adult", {"survival": "Q"}))})
    assert set(lone.parameters) == set(BIRD.parameters)


def test_formulas_in_moves_read_as_at_the_origin():
    moves = {OUT: {"young": "m * count(adult) / (count() + count(south))"}}
    counts = {"adult@north": 10, "young@north": 10, "adult@south": 20}
    step = lc.project(lc.combine(PAIR, moves), counts, 1).loc[1]
    assert step["young@north"] == pytest.approx(8 * 0.75)
    assert step["young@south"] == pytest.approx(8 * 0.25 + 8)


TWO_SEXES = nx.MultiDiGraph(parameters={"crowding": "1 / (1 + count() / K)", "K": 100})
for sex in ("female", "male"):
    TWO_SEXES.add_nodes_from([f"young {sex}", f"adult {sex}"], cluster=sex)
    TWO_SEXES.add_edge(f"young {sex}", f"adult {sex}", survival=0.5, duration=2 + (sex == "male"))
    TWO_SEXES.add_edge(f"adult {sex}", f"adult {sex}", survival="0.9 / (1 + count(male) / 900)")
    mated = "count('adult male') / (1 + count(female))"
    TWO_SEXES.add_edge("adult female", f"young {sex}", fertility=f"2 * crowding * {mated}")


def test_each_site_has_its_own_head_counts():
    cycle = lc.LifeCycle(TWO_SEXES)
    sites = {"north": cycle, "south": cycle.with_parameters(K=30)}
    starts = {"north": [9, 20, 4, 10], "south": [0, 5, 50, 7]}
    together = lc.project(
        lc.expand(lc.combine(sites)), np.pad([*starts["north"], *starts["south"]], (0, 6)), 9
    )
    for site, own in sites.items():
        alone = lc.project(own, starts[site], 9)
        for stage in own.stages:
            assert together[f"{stage}@{site}"].tolist() == pytest.approx(alone[stage].tolist())


def test_sites_of_sites_keep_their_head_counts_apart():
    cycle = cycle_of(("a", "a", {"survival": 0.5, "fertility": "2 / (1 + count() / K)"}), K=10)
    inner = lc.combine({"north": cycle, "south": cycle.with_parameters(K=20)})
    outer = lc.combine({"north": inner, "south": inner.with_parameters(K_north=40)})
    assert lc.project(outer, [1, 1, 1, 1], 200).iloc[-1].tolist() == pytest.approx(
        [30, 60, 120, 60]
    )


def test_a_cluster_names_those_who_move():
    whole = lc.combine({"north": TWO_SEXES, "south": TWO_SEXES}, {OUT: {"male": 0.5}})
    crossing = {a.target for a in whole.arcs if "north" in a.source and "south" in a.target}
    assert crossing == {"young male@south", "adult male@south"}


def test_via_names_every_destination_that_is_reached():
    def births(moves):
        arcs = lc.combine(PAIR, moves).arcs
        return {(a.via, a.max_offspring) for a in arcs if a.source == "adult@north" and a.via}

    assert births({OUT: 0.2}) == {(("adult@north", "adult@south"), 2)}
    assert births({OUT: {"young": 0.2}}) == {(("adult@north",), 2)}
    assert births({OUT: {"adult": 1}}) == {(("adult@south",), 2)}


def test_moves_between_like_sites_leave_the_risk_of_extinction():
    whole = lc.combine({"north": BIRD, "south": BIRD}, {OUT: 0.3, BACK: {"young": 0.6}})
    assert lc.extinction_probability(whole, {"adult@north": 3}, 15) == pytest.approx(
        lc.extinction_probability(BIRD, {"adult": 3}, 15)
    )


def test_shares_that_sum_to_one_leave_nobody():
    moves = {(0, 1): 0.7, (0, 2): 0.2, (0, 3): 0.1}
    whole = lc.combine(dict.fromkeys(range(4), BIRD), moves)
    assert not [arc for arc in whole.arcs if arc.target.endswith("@0")]


@pytest.mark.parametrize("suffix", ["toml", "csv", "xlsx", "graphml"])
def test_a_combined_model_survives_files(suffix, tmp_path):
    whole = lc.combine(PAIR, {OUT: "d", BACK: 0.1}, transit_survival=0.9).with_parameters(d=0.2)
    lc.write(whole, tmp_path / f"sites.{suffix}")
    assert lc.read(tmp_path / f"sites.{suffix}") == whole
    assert pickle.loads(pickle.dumps(whole)) == whole == lc.LifeCycle(whole.to_networkx())


def test_nested_clusters_survive_a_file(tmp_path):
    whole = lc.combine({1: TWO_SEXES, 2: TWO_SEXES}, {(1, 2): 0.1})
    lc.write(whole, tmp_path / "sites.toml")
    read = lc.read(tmp_path / "sites.toml")
    assert read == whole
    assert attributes(read, "adult male@2") == {"cluster": 2, "subclusters": ["male", "male@2"]}


THREE = PAIR | {"east": BIRD}
ADULTS = cycle_of(("adult", "adult", {"survival": 0.5}))
COUNTED_LATER = lc.LifeCycle(nx.DiGraph([(1, 1, {"survival": 0.5})], newborn_age=1))


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        (THREE, {"moves": {OUT: 0.6, ("north", "east"): {"adult": 0.5}}}, "'adult'.*'north'.*1.1"),
        (PAIR, {"moves": {OUT: "2 * P"}}, "from 'north' to 'south' sum to 1.6"),
        (PAIR, {"moves": {OUT: -0.1}}, "to 'south' is -0.1"),
        (PAIR, {"moves": {OUT: float("nan")}}, "to 'south' is nan"),
        (PAIR, {"moves": {("north", "suoth"): 0.1}}, "no site 'suoth'. Did you mean 'south'"),
        (PAIR, {"moves": {OUT: {"yuong": 0.1}}}, "'north' to 'south'.*Did you mean 'young'"),
        (PAIR, {"moves": {("north", "north"): 0.1}}, "goes nowhere"),
        (PAIR, {"moves": {"north": 0.1}}, "Give a pair"),
        (PAIR, {"moves": [OUT]}, "moves is a list"),
        (PAIR, {"moves": {OUT: 0.1}, "transit_survival": 1.2}, "transit_survival is 1.2"),
        (PAIR, {"shared": ["m"]}, "'m' is 1 in the site 'north', but 0.5 in 'south'"),
        (PAIR, {"shared": ["F"]}, "'m' is 1 in the site 'north'"),
        (PAIR, {"shared": ["PP"]}, "no parameter 'PP'"),
        ({"north": TWO_SEXES, "south": TWO_SEXES}, {"shared": "crowding"}, "head count"),
        ({"north": BIRD, "south": ADULTS}, {"moves": {OUT: 0.1}}, "'young', but nobody at 'south'"),
        (THREE | {"west": ADULTS}, {"moves": {("west", "east"): "m"}}, "uses the parameter 'm'"),
        ({"a b": BIRD, "a_b": BIRD}, {}, "both be named 's_a_b'"),
        ({"north": BIRD, "south": COUNTED_LATER}, {}, "newborn_age is .*1 in 'south'"),
        ({"north": BIRD, "south": [[1]]}, {}, "In the site 'south'.*from_matrix"),
        ([BIRD, BIRD], {}, "cycles is a list"),
        ({}, {}, "cycles is empty"),
    ],
)
def test_errors_name_the_fault(sites, options, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.combine(sites, **options)


def test_a_move_reads_its_origin_s_parameter_though_no_arc_there_uses_it():
    north = cycle_of(("a", "a", {"survival": "1 - d"}), d=0.1)
    south = cycle_of(("a", "a", {"survival": 0.8}), d=0.5)
    whole = lc.combine({"north": north, "south": south}, {BACK: "d"})
    assert lc.matrix(whole)["a@south"].tolist() == pytest.approx([0.4, 0.4])


@pytest.mark.parametrize(("fertility", "doubtful"), [(0.6, False), ("m", False), ("P * m", True)])
def test_a_share_s_parameter_is_no_sign_of_a_missing_via(fertility, doubtful):
    cycle = cycle_of(("a", "a", {"survival": "P", "fertility": fertility}), P=0.5, m=1)
    whole = lc.combine({"north": cycle, "south": cycle}, {OUT: "d"}).with_parameters(d=0.1)
    assert ("unknown_via" in [finding.code for finding in lc.check(whole)]) == doubtful


def test_a_move_is_not_silently_taken_for_growth():
    with pytest.warns(UserWarning, match="'young@north' to 'adult@south' leads to another site"):
        lc.arc_sensitivity(lc.combine(PAIR, {OUT: 0.1}), by="direction")


@pytest.mark.parametrize(
    "analysis",
    [
        lc.growth_rate,
        lc.net_reproductive_rate,
        lc.generation_time_stable,
        lc.generation_time_cohort,
        lc.age_at_maturity,
        lc.longevity,
        lambda cycle: lc.life_history(cycle).tolist(),
        lambda cycle: lc.life_expectancy(cycle).iloc[0].tolist(),
        lambda cycle: lc.lifetime_reproduction(cycle).iloc[0].tolist(),
        lambda cycle: lc.parameter_sensitivity(cycle).loc["P", "elasticity"],
        lambda cycle: lc.second_derivatives(cycle).loc["P", "s"],
        lambda cycle: lc.solve(cycle, "m"),
        lambda cycle: lc.growth_rate(lc.truncate(cycle)),
        lambda cycle: lc.growth_rate_estimate(cycle, standard_errors={"s": 0.1}).standard_error,
    ],
)
def test_like_sites_have_the_demography_of_one(analysis):
    sites = {"north": BIRD, "south": BIRD}
    whole = lc.combine(sites, {OUT: 0.3, BACK: {"young": 0.1}}, shared=["s", "F"])
    assert analysis(whole) == pytest.approx(analysis(BIRD))


def test_summing_an_expansion_by_direction_warns_of_its_waypoints():
    graph = nx.DiGraph([("young", "adult", {"survival": 0.4, "duration": 3})])
    graph.add_edge("adult", "young", fertility=3)
    assert lc.arc_sensitivity(graph, by="direction").loc["shrinkage", "elasticity"] == 0
    with pytest.warns(UserWarning, match="'adult in 1'.*before you expand"):
        lc.arc_sensitivity(lc.expand(graph), by="direction")
