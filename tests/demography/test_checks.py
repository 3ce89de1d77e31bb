"""What check says of via and max_offspring."""

import pytest

import lcgraph as lc
from tests.cases import cycle_of


@pytest.mark.parametrize(
    ("births", "codes"),
    [
        ({"via": "a", "max_offspring": 2}, []),
        ({"via": []}, []),
        ({"via": "a", "max_offspring": 1, "fertility": "s * m / count()"}, []),
        ({"via": "a", "duration": 1.5}, []),
        ({}, ["unknown_via"]),
        ({"via": "?", "duration": 1.5}, ["unknown_via"]),
        ({"via": "a", "max_offspring": 1}, ["impossible_births"]),
        ({"via": [], "max_offspring": "many"}, ["impossible_births"]),
        ({"via": "b", "fertility": "s * m / count()"}, ["impossible_births"]),
    ],
)
def test_births(births, codes):
    cycle = cycle_of(
        ("a", "a", {"survival": "s"}),
        ("a", "b", {"fertility": "s * m"} | births),
        ("b", "a", {"survival": 0.3}),
        s=0.5,
        m=2,
    )
    assert [finding.code for finding in lc.check(cycle)] == codes


def test_a_via_on_survival_is_reported():
    cycle = cycle_of(("a", "a", {"survival": 0.5, "via": "a"}), ("a", "a", {"fertility": 1}))
    (finding,) = lc.check(cycle)
    assert "survival arc from 'a' to 'a' has a via" in finding.message
