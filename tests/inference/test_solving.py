import numpy as np
import pytest
from hypothesis import given, settings

import lcgraph as lc
from tests.cases import FIELD, PUBLISHED, build, cycle_of, life_cycles

SOLVED = [
    pytest.param(model, entry, id=f"{name}-{entry['parameter']}-{entry['growth_rate']}")
    for name, model in (PUBLISHED | FIELD).items()
    for entry in model["expected"].get("solved", [])
]


def lone(rate, **parameters):
    return cycle_of((1, 1, {"rate": rate}), **parameters)


@pytest.mark.filterwarnings("ignore:.*is above 1")
@pytest.mark.parametrize(("model", "entry"), SOLVED)
def test_published_solutions(model, entry):
    value = lc.solve(build(model), entry["parameter"], growth_rate=entry["growth_rate"])
    assert value == pytest.approx(entry["value"], rel=1e-9)


@settings(max_examples=15)
@given(life_cycles())
def test_dividing_reproduction_by_r0_holds_a_population_steady(cycle):
    factor = lc.solve(lc.scale(cycle, "k", kind="reproduction"), "k")
    assert factor == pytest.approx(1 / lc.net_reproductive_rate(cycle), rel=1e-8)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("4*x*(1 - x)", 0.5),  # It only touches 1.
        ("x**4 * 16", 0.5),
        ("exp(x + 3)", -3),
        ("1 + x + 0*sqrt(x)", 0),
        ("1 + 1e3 * sqrt(x - 0.123456) - 1e-3", 0.123456 + 1e-12),
        ("x / 3e9", 3e9),
    ],
)
def test_awkward_solutions(rate, expected):
    assert lc.solve(lone(rate), "x") == pytest.approx(expected, rel=1e-6)


def test_a_duration_can_be_solved_for():
    cycle = cycle_of((1, 1, {"fertility": 8, "duration": "d"}))
    assert lc.solve(cycle, "d", growth_rate=2) == pytest.approx(3)
    with pytest.raises(lc.UndefinedError, match="No value"):
        lc.solve(cycle, "d")


def test_none_or_several_say_so():
    with pytest.raises(lc.UndefinedError, match="from 0 to 0.75"):
        lc.solve(lone("3*x*(1 - x)"), "x")
    with pytest.raises(lc.UndefinedError, match="0.276393, 0.723607"):
        lc.solve(lone("5*x*(1 - x)"), "x")
    with pytest.raises(lc.UndefinedError, match="Several"):
        lc.solve(lone("max(0, 1.00000001 - (x - 7.3131)**2)"), "x")
    with pytest.raises(lc.UndefinedError, match="all from 1 to"):
        lc.solve(lone("min(x, 1)"), "x")
    assert lc.solve(lone("5*x*(1 - x)"), "x", bounds=(0.5, np.inf)) == pytest.approx(
        0.5 + 0.05**0.5
    )
    with pytest.raises(lc.ModelError, match="parameter 'y'"):
        lc.solve(lone("x * y"), "x")


def test_impossible_survival_warns():
    with pytest.warns(UserWarning, match="'experienced' is above 1"):
        assert lc.solve(lc.example("scrub_jay"), "PE", growth_rate=1.3) > 1
