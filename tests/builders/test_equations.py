import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcgraph as lc
from tests.cases import FIELD, PUBLISHED, build, cycle_of, life_cycles

ALBATROSS = """
n(t) = (1-b) * [f1*n(t-1) + f2*n(t-2) + f3*n(t-3)]   # after a failure
     + b * (s2*n(t-2) + s3*n(t-3) + s4*n(t-4))
     + b/2 * (r8*n(t-9) + r9*n(t-10) + r10*n(t-11) + r11*n(t-12) +
              r12*n(t-13) + r13*n(t-14) + r14*n(t-15) + r15*n(t-16))
"""


def described(cycle):
    return [(arc.kind, arc.rate, arc.duration) for arc in cycle.arcs]


def test_the_albatross_equation_gives_the_one_node_model():
    model = PUBLISHED["albatross"]
    recruitment = [f"r{age}" for age in range(8, 16)]
    ours, theirs = (
        lc.from_equations(ALBATROSS, model["parameters"], fertility=recruitment),
        build(model),
    )
    for kind in ("survival", "fertility"):
        assert lc.matrix(ours, kind).to_numpy() == pytest.approx(lc.matrix(theirs, kind).to_numpy())
    assert len(ours.arcs) == 12


@pytest.mark.parametrize(
    "model", [*PUBLISHED.values(), FIELD["awkward_stage_names"]], ids=lambda m: m["name"]
)
def test_equations_read_back(model):
    cycle = build(model)
    again = lc.from_equations(lc.equations(cycle), cycle.parameters)
    assert again.stages == cycle.stages
    assert lc.growth_rate(again) == pytest.approx(lc.growth_rate(cycle), rel=1e-12)


@given(life_cycles())
def test_graph_matrix_and_equations_convert_into_each_other(cycle):
    from_matrix = lc.from_matrix(lc.matrix(cycle).to_numpy())
    again = lc.from_equations(lc.equations(from_matrix))
    assert again.stages == from_matrix.stages
    assert lc.growth_rate(again) == pytest.approx(lc.growth_rate(cycle))


def test_awkward_names_and_durations_read_back():
    cycle = cycle_of(
        ("exp", 'a="b"#;(', {"rate": "t", "duration": "alpha - 1"}),
        ('a="b"#;(', "s₁", {"rate": "1e-3", "duration": 0}),
        ("s₁", "exp", {"rate": "2/t - 1", "duration": 2.5}),
    )
    again = lc.from_equations(lc.equations(cycle))
    assert (again.stages, described(again)) == (cycle.stages, described(cycle))


def test_terms_are_split_into_kinds_and_gathered():
    text = "n(t+1) = (P + F*s)*n(t) - d*n(t) + (1 - F)*n(t-1) + G*n(t - (a - 1))/2"
    cycle = lc.from_equations(text, {"G": "2*F"}, fertility="F")
    assert sorted(described(cycle), key=str) == [
        ("fertility", "1 - F", 2),
        ("fertility", "F*s", 1),
        ("fertility", "G/2", "a"),
        ("survival", "P - d", 1),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n(t+1) = P*n(t)*n(t-1)", r"P\*n\(t\)\*n\(t-1\) is not linear"),
        ("n(t+1) = exp(n(t))", "not linear"),
        ("n(t+1) = a/n(t)", "not linear"),
        ("n(t+1) = P*n(t) + I", "term I multiplies no stage.* add="),
        ("n(t+1) = P*m(t)", r"m\(t\). There is no equation for 'm'"),
        ("n(t+1) = n(t+2)", "later than"),
        ("n(t+1) = t*n(t)", "depends on the time"),
        ("n(t+1) = n(2*t)", "less a lag"),
        ("n(t+1) = n(t)\n\nn(t) = n(t-1)", "Lines 1 and 3"),
        ("2*n(t+1) = n(t)", "one stage on the left"),
        ("n(t+1) = P n(t)", "Line 1 .* operator"),
        ("n(t+1) = b(1-P)*n(t)", "To multiply, write b"),
        ("# nothing", "no equation"),
    ],
)
def test_a_wrong_equation_names_the_term(text, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.from_equations(text)


@pytest.mark.parametrize("rate", ["P + F - F*d", "P + F*(1 - d)", "(2*P + 2*F - 2*d*F) / 2"])
def test_kinds_do_not_depend_on_how_a_bracket_is_written(rate):
    cycle = lc.from_equations(
        f"n(t+1) = ({rate})*n(t)", {"P": 0.5, "F": 1, "d": 0.2}, fertility="F"
    )
    assert lc.net_reproductive_rate(cycle) == pytest.approx(1.6)


def test_a_rate_that_underflows_is_not_written_as_zero():
    with pytest.raises(lc.LimitError, match="too small"):
        lc.equations(cycle_of((1, 1, {"survival_per_step": 0.5, "duration": 2000})))


@pytest.mark.parametrize(
    ("term", "parameters"),
    [
        ("5*exp(-count(n)/100)*n(t-3)", {}),
        ("n(t-3)*5/exp(count(n)/100)", {}),
        ("5*exp(-count()/100)*n(t-3)", {}),
        ("F*n(t-3)", {"F": "5*g", "g": "exp(-count()/100)"}),
        ("6*exp(-count(n)/100)*n(t-3) - exp(-count(n)/100)*n(t-3)", {}),
    ],
)
def test_a_head_count_in_a_lagged_term_is_the_present_one(term, parameters):
    n = [0, 0, 0, 100]
    for _ in range(30):
        n.append(0.5 * n[-1] + 5 * np.exp(-n[-1] / 100) * n[-4])
    cycle = lc.from_equations(f"n(t+1) = 0.5*n(t) + {term}", parameters)
    assert n[7] == pytest.approx(447.5, abs=0.05)
    assert lc.project(cycle, {"n": 100}, 30)["n"].tolist() == pytest.approx(n[3:])
    again = lc.from_equations(lc.equations(cycle), cycle.parameters)
    assert again.stages == ("n",)
    assert lc.project(again, {"n": 100}, 30)["n"].tolist() == pytest.approx(n[3:])


@pytest.mark.parametrize("lag", ["T", "1.5"])
def test_a_head_count_needs_a_whole_lag(lag):
    with pytest.raises(lc.ModelError, match="whole number"):
        lc.from_equations(f"n(t+1) = exp(-count(n))*n(t-{lag})", {"T": 3})


CROWDED = ["0.8", "exp(-count(a)/300)", "1/(1 + count()/200)", "g", "1/(1 + count(north)/90)", "h"]


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from(CROWDED), min_size=3, max_size=3),
    st.sampled_from(["whole", "per step", "listed", "named duration", "one step"]),
    st.booleans(),
)
def test_equations_with_head_counts_read_back_as_the_same_model(rates, form, passing):
    growing = {
        "whole": {"survival": rates[0], "duration": 3},
        "per step": {"survival_per_step": rates[0], "duration": 3},
        "listed": {"survival": [rates[0], 0.9, rates[1]]},
        "named duration": {"survival": rates[0], "duration": "T"},
        "one step": {"survival": rates[0]},
    }[form]
    graph = nx.MultiDiGraph(
        [
            ("y", "l", growing),
            ("l", "a", {"survival": "k", "duration": 0 if passing else 1}),
            ("a", "a", {"survival": 0.6}),
            ("a", "y", {"fertility": f"3*{rates[2]}"}),
        ]
    )
    nx.set_node_attributes(graph, {"y": "south", "l": "north", "a": "north"}, "cluster")
    derived = {"g": "exp(-count()/500)", "h": "exp(-count(north)/400)", "k": "1/(1 + count(l)/50)"}
    cycle = lc.LifeCycle(graph, derived | {"T": 2})
    again = lc.from_equations(lc.equations(cycle), cycle.parameters)
    ours, theirs = (lc.project(c, {"y": 100, "a": 20}, 12)[["y", "a"]] for c in (cycle, again))
    assert theirs.to_numpy() == pytest.approx(ours.to_numpy())


def test_the_equations_of_700_ages_read_back():
    mx = np.r_[0, np.linspace(0.001, 0.02, 700)]
    cycle = lc.from_life_table(
        {"age": range(701), "lx": 0.99 ** np.arange(701), "mx": mx}, census=1
    )
    text = lc.equations(cycle)
    assert len(text.splitlines()[0]) > 20_000
    assert lc.matrix(lc.from_equations(text)).equals(lc.matrix(cycle))


def test_one_rate_is_still_held_to_the_limit_on_length():
    with pytest.raises(lc.LimitError, match="derived parameters"):
        lc.from_equations(f"n(t+1) = ({' + '.join(['abc'] * 3000)})*n(t)")
