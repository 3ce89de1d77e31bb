"""The fates and births of an individual, from via and max_offspring."""

import pickle
import warnings

import networkx as nx
import numpy as np
import pytest

import lcgraph as lc
from lcgraph.compiler.individuals import individuals, warn_of_unknown_via
from tests.cases import cycle_of


def two_fates(*births, **parameters):
    """From a, 0.5 stay and 0.25 go to b; each birth is a target and its attributes."""
    fates = [("a", "a", {"survival": 0.5}), ("a", "b", {"survival": 0.25})]
    return cycle_of(*fates, *[("a", target, given) for target, given in births], **parameters)


def means_of(cycle):
    life = individuals(cycle, "This")
    return life, life.means(rates_of(cycle))


def rates_of(cycle):
    return np.array([cycle.parameters.get(arc.rate, arc.rate) for arc in cycle.arcs])


@pytest.mark.parametrize(
    ("via", "expected"),
    [(None, [0.6]), ([], [0.6]), ("?", [0.6]), ("b", [2.4]), (["a", "b"], [0.8])],
)
def test_the_mean_is_the_rate_over_the_share_who_breed(via, expected):
    _, means = means_of(two_fates(("n", {"fertility": 0.6, "via": via})))
    assert means == pytest.approx(expected)


def test_relative_fertilities_keep_the_rate_in_each_run():
    cycle = two_fates(("n", {"fertility": 0.6, "via": {"a": 1, "b": "w"}}), w=4)
    life, means = means_of(cycle)
    assert means == pytest.approx([0.4, 1.6])
    rates = rates_of(cycle)[:, None]
    by_run = pickle.loads(pickle.dumps(life)).means(rates, {"w": np.array([4.0, 0.0, 1.0])})
    assert by_run == pytest.approx(np.array([[0.4, 1.2, 0.8], [1.6, 0, 0.8]]))


def test_parents_are_those_who_took_the_arcs():
    cycle = two_fates(("n", {"fertility": 0.6, "via": "b"}), ("m", {"clonal": 1}))
    life, _ = means_of(cycle)
    parents = life.parents(np.array([100.0, 0, 0, 0]), np.array([47.0, 28, 0, 0]))
    assert parents[life.birth_litters].tolist() == [28, 100]


def test_only_like_arcs_share_trials():
    egg = {"fertility": 0.1, "max_offspring": 1}
    life, _ = means_of(
        two_fates(
            ("n", egg | {"via": ["a", "b"]}),
            ("m", egg | {"via": ["b", "a"]}),
            ("k", egg | {"via": "a"}),
            ("j", egg | {"via": "a", "max_offspring": 2}),
        )
    )
    assert life.birth_litters.tolist() == [0, 0, 1, 2]
    assert life.litter_trials.tolist() == [1, 1, 2]


@pytest.mark.parametrize(
    ("births", "message"),
    [
        ([{"via": "b", "max_offspring": 2}], "max_offspring of 2, but it gives a mean of 2.4"),
        ([{"max_offspring": 1}] * 2, "share it, it gives a mean of 1.2"),
        ([{"max_offspring": 0}], "max_offspring of 0, but it gives a mean of 0.6"),
        ([{"via": ["a", "n"]}], "has 'n' in its via, but no survival arc"),
        ([{"via": {"b": 0}}], "nobody who could breed survives"),
        ([{"via": {"b": "w"}}], "relative fertility w .* has no value"),
        ([{"via": "road"}], "via of the fertility arc from 'a' to 'n' is 'road'"),
        ([{"max_offspring": np.float64(1.5)}], "is 1.5. Give a whole number"),
    ],
)
def test_impossible_births_are_refused_only_where_they_matter(births, message):
    cycle = two_fates(*[("n", {"fertility": 0.6} | given) for given in births])
    assert lc.growth_rate(cycle) == pytest.approx(0.5)
    with pytest.raises(lc.ModelError, match=message):
        means_of(cycle)


def test_faults_in_some_runs_are_capped_or_passed_over():
    life, _ = means_of(two_fates(("n", {"fertility": 0.2, "via": "b", "max_offspring": 1})))
    rates = np.array([[0.5] * 3, [0.25, 0.1, 0.0], [0.2] * 3])
    means, faulty = life.capped_means(rates)
    assert means[0] == pytest.approx([0.8, 1, 0])
    assert faulty.tolist() == [False, True, True]
    counts = np.zeros((3, 3))
    counts[0, 0] = 5
    assert life.means(rates, counts=counts) == pytest.approx(means)
    with pytest.raises(lc.ModelError, match="mean of 2 young"):
        life.means(rates[:, :2], counts=counts[:, :2] + 1)
    with pytest.raises(lc.ModelError, match="'a' adds up to 1.5"):
        life.require_fates(2 * rates[:, :1], counts)


def adults(newborn_age=0, **given):
    graph = nx.DiGraph(newborn_age=newborn_age)
    graph.add_edge("adult", "adult", survival="s")
    graph.add_edge("adult", "young", **{"fertility": "F"} | given)
    return lc.LifeCycle(graph, {"s": 0.8, "m": 2, "F": "s * m"})


def test_a_via_that_is_unknown_or_seems_missing_is_a_warning():
    with pytest.warns(UserWarning, match="'adult' to 'young' has no via.*'s'.*via=\\['adult'\\]"):
        warn_of_unknown_via(adults())
    with pytest.warns(UserWarning, match="'adult' to 'young' has via='\\?'"):
        warn_of_unknown_via(adults(1, via="?"))
    with warnings.catch_warnings(action="error"):
        for sound in adults(1), adults(via=[]), adults(via="adult"), adults(fertility="m"):
            warn_of_unknown_via(sound)
