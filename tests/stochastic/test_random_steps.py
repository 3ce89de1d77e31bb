import random
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lcgraph as lc
from tests.cases import cycle_of


def final(cycle, initial, steps=1, runs=20_000, **arguments):
    runs = lc.simulate(cycle, initial, steps, runs=runs, demographic=True, seed=1, **arguments)
    return runs.final_counts


@pytest.mark.parametrize(
    ("s0", "s", "m", "steps", "exact"),
    [(0.3, 0.5, 1.7, 20, 0.2606), (0.34, 0.71, 0.8, 30, 0.3999), (0.5, 0.9, 0.2, 100, 0.3707)],
)
def test_dead_mothers_do_not_breed(s0, s, m, steps, exact):
    table = {"age": [0, 1], "px": [s0, s], "mx": [0, m]}
    cycle = lc.from_life_table(table, census="post", open_ended=True)
    counts = final(cycle, [round(10 * m), 10], steps, runs=10_000)
    assert (counts.sum(axis=1) == 0).mean() == pytest.approx(exact, abs=0.015)


def one_at_a_time(rng, poisson):
    """Three steps of the life cycle in the test below, from its story and not from its arcs."""
    birds = ["adult"] * 3 + ["young"] * 2
    for _ in range(3):
        following = []
        for bird in birds:
            fate = rng.random()
            if bird == "egg":
                following.append("young")
            elif bird == "young" and fate < 0.5:
                following += ["adult"] + ["young"] * int(poisson(0.4))
            elif bird == "adult" and fate < 0.8:
                following.append("adult" if fate < 0.6 else "resting")
                for _ in range(2):
                    egg = rng.random() * (1 if fate < 0.6 else 3)
                    following += ["young"] * (egg < 0.3) + ["egg"] * (0.3 <= egg < 0.9)
            elif bird == "resting":
                following += ["adult"] * (fate < 0.9) + ["young"] * int(poisson(0.1))
        birds = following
    return Counter(birds)


def test_runs_agree_with_following_one_individual_at_a_time():
    litter = {"via": {"adult": 3, "resting": 1}, "max_offspring": 2}
    cycle = cycle_of(
        ("young", "adult", {"survival": 0.5}),
        ("young", "young", {"fertility": 0.2, "via": "adult"}),
        ("adult", "adult", {"survival": 0.6}),
        ("adult", "resting", {"survival": 0.2}),
        ("adult", "young", {"fertility": 0.4, **litter}),
        ("adult", "young", {"fertility": 0.8, "duration": 2, **litter}),
        ("resting", "adult", {"survival": 0.9}),
        ("resting", "young", {"fertility": 0.1}),
    )
    rng, poisson = random.Random(1), np.random.default_rng(1).poisson
    runs = [one_at_a_time(rng, poisson) for _ in range(20_000)]
    plain = np.array([[run[s] for s in ("young", "adult", "resting", "egg")] for run in runs])
    ours = final(cycle, {"adult": 3, "young": 2}, 3).to_numpy()
    assert ours.mean(axis=0) == pytest.approx(plain.mean(axis=0), abs=0.06)
    assert np.cov(ours.T) == pytest.approx(np.cov(plain.T), abs=0.15)
    assert stats.ks_2samp(ours.sum(axis=1), plain.sum(axis=1)).pvalue > 0.001


def test_one_egg_takes_one_of_its_arcs():
    egg = {"max_offspring": 1}
    cycle = cycle_of(("a", "f", {"fertility": 0.3, **egg}), ("a", "m", {"fertility": 0.7, **egg}))
    counts = final(cycle, {"a": 10}, runs=4000)
    assert (counts.sum(axis=1) == 10).all()
    assert (counts["f"].mean(), counts["f"].var()) == pytest.approx((3, 2.1), abs=0.15)


def test_a_missing_via_is_warned_of_once():
    cycle = cycle_of((1, 1, {"survival": "s", "fertility": "s * m"}), s=0.5, m=1)
    with pytest.warns(UserWarning, match="has no via") as caught:
        final([cycle, cycle], 5, 3, runs=2, schedule={1: {"m": 2}})
    assert len(caught) == 1


def test_survivors_breed_at_the_drawn_rate_in_a_catastrophe_too():
    cycle = cycle_of(
        ("a", "a", {"survival": "s"}),
        ("a", "y", {"fertility": "s * m", "via": "a", "max_offspring": 2}),
        s=0.5,
        m=2,
    )
    environment = lc.Environment(beta={"s": 0.2}, catastrophes=[(0.3, {"s": 0})])
    counts = final(cycle, {"a": 20}, environment=environment)
    assert (counts["y"] == 2 * counts["a"]).all()
    assert counts["a"].mean() == pytest.approx(7, abs=0.15)


def test_a_rate_sees_the_number_who_were_drawn_to_pass():
    cycle = cycle_of(
        ("a", "l", {"fertility": 4}),
        ("l", "j", {"survival": "min(1, 30 / count(l))", "duration": 0}),
        ("a", "a", {"survival": "100 / count() / 20"}),
    )
    counts = final(cycle, {"a": 10})
    larvae = np.arange(1, 200)
    chances, settling = stats.poisson.pmf(larvae, 40), np.minimum(1, 30 / larvae)
    mean = chances @ (larvae * settling)
    variance = chances @ (larvae * settling * (1 - settling + larvae * settling)) - mean**2
    assert (counts["j"].mean(), counts["j"].var()) == pytest.approx((mean, variance), rel=0.03)
    assert (counts["l"].max(), counts["a"].mean()) == pytest.approx((0, 5), abs=0.05)


FATES = cycle_of(
    ("a", "a", {"survival": "1 - g1 - g2"}),
    ("a", "b", {"survival": "g1"}),
    ("a", "c", {"survival": "g2"}),
    g1=0.45,
    g2=0.45,
)


@pytest.mark.parametrize("demographic", [False, True])
def test_draws_that_break_the_fates_are_corrected_with_one_warning(demographic):
    environment = lc.Environment(normal={"g1": 0.1})
    with pytest.warns(
        UserWarning, match=r"negative.*\(1[56]\.\d\d%\).*above 1.*conditional"
    ) as got:
        runs = lc.simulate(
            FATES,
            {"a": 100},
            1,
            runs=9000,
            environment=environment,
            demographic=demographic,
            seed=1,
        )
    assert len(got) == 1
    assert runs.totals.loc[1].to_numpy() == pytest.approx(100)
    assert runs.final_counts.to_numpy().min() == 0


def test_a_constant_fate_is_scaled_back_with_a_drawn_one():
    cycle = cycle_of(("a", "b", {"survival": 0.5}), ("a", "c", {"survival": "g"}), g=0.4)
    with pytest.warns(UserWarning, match="above 1"):
        runs = lc.simulate(
            cycle, {"a": 1}, 1, runs=1, uncertainty={"g": stats.uniform(0.75, 1e-12)}
        )
    assert runs.final_counts.loc[0].tolist() == pytest.approx([0, 0.4, 0.6])


def test_what_is_wrong_without_the_draws_is_still_an_error():
    environment = lc.Environment(lognormal={"r": 0.01})
    crowded = cycle_of((1, 1, {"fertility": "r - count() / 2"}), r=3)
    with pytest.raises(lc.ModelError, match=r"negative.*count\(\) = 8, r = "):
        lc.simulate(crowded, 8, 2, environment=environment)
    crowded = cycle_of((1, 1, {"survival": "r * count() / 10"}), r=1)
    with pytest.raises(lc.ModelError, match="in step 1.* adds up to"):
        final(crowded, 20, runs=5, environment=environment)
    cycle = cycle_of((1, 1, {"survival": "s", "fertility": 0.5, "via": 1}), s=0.5)
    with pytest.raises(lc.ModelError, match="nobody who could breed"):
        final(cycle, 5, runs=50, environment=lc.Environment(catastrophes=[(0.5, {"s": 0})]))


def test_a_mean_above_max_offspring_is_cut_back_only_if_it_was_drawn():
    cycle = cycle_of((1, 1, {"fertility": "m", "max_offspring": 1}), m=0.9)
    with pytest.warns(UserWarning, match="max_offspring"):
        counts = final(cycle, 50, runs=200, environment=lc.Environment(lognormal={"m": 0.3}))
    assert counts[1].max() == 50
    with pytest.raises(lc.ModelError, match="max_offspring of 1"):
        final(cycle, 50, changes={"m": "m * 1.2"})


def test_a_small_population_fails_for_want_of_a_mate():
    graph = nx.MultiDiGraph()
    for sex in "fm":
        graph.add_edge(sex, sex, survival=0.7)
        graph.add_edge("f", sex, fertility="0.45 * mated", via=[])
    two_sexes = lc.LifeCycle(graph, {"mated": "2 * count(m) / (count(f) + count(m))"})
    risks = [
        (final(cycle, {"f": 2, "m": 2}, 40, runs=2000, ceiling=200).sum(axis=1) == 0).mean()
        for cycle in (two_sexes, two_sexes.with_parameters(mated=1))
    ]
    assert risks[0] > risks[1] + 0.1
    widows = final(
        two_sexes, {"f": 50}, 60, runs=100, environment=lc.Environment(gamma={"mated": 1})
    )
    assert widows.to_numpy().max() == 0


def passing(entry, *exits, **parameters):
    """From 'a' to a stage that is left in no time, by these rates to 'b' and 'c'."""
    onward = [
        ("r", to, {"survival": rate, "duration": 0}) for to, rate in zip("bc", exits, strict=False)
    ]
    return cycle_of(("a", "r", entry), *onward, **parameters)


@pytest.mark.parametrize("demographic", [False, True])
@pytest.mark.parametrize(
    ("entry", "exits", "x", "expected"),
    [
        ({"fertility": 2}, ["x", 0.4], 0.85, [2 * 0.68, 2 * 0.32]),
        ({"survival": "x"}, [0.3, 0.4], 1.25, [0.3, 0.4]),
        ({"survival": 0.5}, ["x", "1 - x"], 1.25, [0.5, 0]),
        ({"survival": "x"}, ["x", 0.1], -0.5, [0, 0]),
        ({"survival": "x"}, ["0.2 * count(r) / 1e10", "x / 2"], 1.25, [0.2, 0.625]),
        ({"survival": "x"}, ["0.7 * count(r) / 1e10", "x / 2"], 1.6, [0.7 / 1.5, 0.8 / 1.5]),
    ],
)
def test_draws_are_corrected_before_folding(entry, exits, x, expected, demographic):
    arguments = {"runs": 4, "uncertainty": pd.DataFrame({"x": [x, 0.5]}), "seed": 1}
    cycle = passing(entry, *exits, x=0.5)
    with pytest.warns(UserWarning, match="in 2 of 4 steps") as caught:
        runs = lc.simulate(cycle, {"a": 1e10}, 1, demographic=demographic, **arguments)
    found = runs.final_counts[["b", "c"]].to_numpy() / 1e10
    assert len(caught) == 1
    assert found[0] == pytest.approx(expected, abs=1e-4)
    assert found[1] == pytest.approx(
        lc.project(cycle, {"a": 1e10}, 1).loc[1, ["b", "c"]] / 1e10, abs=1e-4
    )


def test_corrected_draws_keep_a_via_through_a_passing_stage():
    cycle = cycle_of(
        ("a", "r", {"survival": 0.5}),
        ("r", "b", {"survival": "g", "duration": 0}),
        ("r", "c", {"survival": "1 - g", "duration": 0}),
        ("r", "young", {"fertility": 1, "duration": 0, "max_offspring": 1}),
        g=0.5,
    )
    with pytest.warns(UserWarning, match="scaled back"):
        counts = final(cycle, {"a": 20}, runs=200, environment=lc.Environment(normal={"g": 0.5}))
    assert counts["young"].equals(counts["b"] + counts["c"])


@pytest.mark.filterwarnings("ignore:The draws")
def test_stochastic_growth_and_its_slopes_follow_the_corrections_before_folding():
    cycle = cycle_of(
        ("a", "r", {"fertility": "m"}),
        ("r", "a", {"survival": "g", "duration": 0}),
        ("r", "gone", {"survival": "h", "duration": 0}),
        m=2,
        g=0.5,
        h=0.4,
    )
    arguments = {"environment": lc.Environment(normal={"h": 0.3}), "steps": 20_000, "seed": 1}

    def exact(g, h):
        mean = stats.norm(h, 0.3).expect(lambda x: np.log(g + x), lb=1 - g)
        return 2 * g / np.exp(mean)

    assert lc.stochastic_growth(cycle, **arguments).value == pytest.approx(exact(0.5, 0.4), 0.003)
    slopes = lc.stochastic_sensitivity(cycle, **arguments)["sensitivity"]
    assert slopes["g"] == pytest.approx((exact(0.501, 0.4) - exact(0.499, 0.4)) / 0.002, abs=0.01)
    assert slopes["h"] == pytest.approx((exact(0.5, 0.401) - exact(0.5, 0.399)) / 0.002, abs=0.01)


@pytest.mark.parametrize(
    "follow", [lc.project, lc.simulate, final, lambda c, start, _: lc.equilibrium(c, start)]
)
def test_two_negative_rates_in_a_row_do_not_make_a_positive_one(follow):
    cycle = passing({"fertility": "1 - count(a) / 50"}, "1 - count(a) / 60")
    with pytest.raises(lc.ModelError, match="from 'a' to 'r' is negative"):
        follow(cycle, {"a": 100}, 1)


@pytest.mark.parametrize("follow", [lc.project, lc.simulate, final])
@pytest.mark.parametrize("rate", ["(1 - exp(-count(r))) / count(r)", "1 - count(a) / 60"])
def test_arcs_from_a_stage_that_nobody_passes_are_not_evaluated(follow, rate):
    cycle = passing({"fertility": "max(0, 1 - count(a) / 50)"}, rate)
    counts = follow(cycle, {"a": 100}, 1)
    assert getattr(counts, "final_counts", counts)["b"].max() == 0


@pytest.mark.parametrize(
    ("rate", "arguments"),
    [
        (1.4, {}),
        ("h", {"changes": {"h": 1.4}}),
        ("h", {"schedule": {1: {"h": 1.4}}}),
        ("h", {"environment": lc.Environment(catastrophes=[(1e-9, {"h": 1.4})])}),
        ("h * count(a) / 50", {}),
        ("h * count(r) / 50", {}),
    ],
)
def test_folding_does_not_hide_survival_above_one_from_whole_individuals(rate, arguments):
    cycle = passing({"fertility": 1}, rate, h=0.7)
    with pytest.raises(lc.ModelError, match=r"out of the stage 'r'.* adds up to 1\."):
        final(cycle, {"a": 100}, 2, runs=5, **arguments)


def test_folding_does_not_hide_survival_above_one_from_exact_extinction():
    with pytest.raises(lc.ModelError, match=r"out of the stage 'r' adds up to 1\.4"):
        lc.extinction_probability(passing({"survival": 0.5}, 1.4), {"a": 1}, 1)


def test_relative_fertilities_may_depend_on_draws_and_head_counts():
    cycle = cycle_of(
        ("a", "good", {"survival": 0.5}),
        ("a", "poor", {"survival": 0.5}),
        ("a", "y", {"fertility": 0.5, "via": {"good": 1, "poor": "k * (count(a) - 10)"}}),
        k=1,
    )
    counts = final(cycle, {"a": 10}, runs=4000, environment=lc.Environment(gamma={"k": 1}))
    assert np.cov(counts["good"], counts["y"])[0, 1] == pytest.approx(2.5, abs=0.3)


def test_a_step_with_two_corrections_of_a_kind_counts_once():
    cycle, draws = cycle_of(("a", "a", {"survival": "x"}), x=0.5), pd.DataFrame({"x": [-1, 0.5]})
    with pytest.warns(UserWarning, match="in 1 of 2 steps"):
        lc.simulate(cycle, 9, 1, runs=2, uncertainty=draws, add={"a": "x"})
