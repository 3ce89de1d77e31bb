import re
from xml.etree import ElementTree

import numpy as np
import pytest

import lcgraph as lc
from lcgraph.renderer.stage_names import fit_names
from tests.cases import corpus, cycle_of


def label_of(formula):
    return lc.draw(cycle_of(("a", "a", {"survival": formula}))).arcs[0].text


@pytest.mark.parametrize(
    ("rate", "text"),
    [
        (1262, "1262"),
        (127.13, "127.1"),
        (0.0004567, "0.000457"),
        (3e-7, "3×10^(−7)"),
        (2.5e9, "2.5×10^9"),
        (0.99996, "0.99996"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"label": "rate"}, {"weight": "rate"}])
def test_rates_have_significant_digits(rate, text, options):
    assert lc.draw(cycle_of(("a", "a", {"fertility": rate})), **options).arcs[0].text == text


@pytest.mark.parametrize(
    ("weights", "bold"),
    [
        ([5, 4, 3, 2, 1], [0, 1, 2]),
        ([5, 3, 3, 3, 1], [0, 1, 2, 3]),
        ([5, 3, 3, 3, 3], [0]),
        ([3, 3, 3 + 1e-13, 3, 3], []),
        ([1, 3, 3, 3, 3 + 1e-13], [1, 2, 3, 4]),
        ([5, 4, 3.0001, 3.0002, 1], [0, 1, 2, 3]),
    ],
)
def test_tied_weights_are_all_bold_or_all_plain(weights, bold):
    diagram = lc.draw(lc.example("condor"), weight=weights)
    assert [at for at, arc in enumerate(diagram.arcs) if arc.bold] == bold
    groups = ElementTree.fromstring(diagram._repr_svg_()).findall("{*}g[@data-arc]")
    in_svg = [int(g.get("data-arc")) for g in groups if g.find("{*}text").get("font-weight")]
    assert sorted(in_svg) == bold


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        ("cf * jf", "cf · jf"),
        ("a * b", "a b"),
        ("a * bc**2", "a · bc^2"),
        ("b * exp(x)", "b · exp(x)"),
        ("a / b * c", "a/b · c"),
        ("s / geometric_sum(s, d)", "s (1 − s)/(1 − s^d)"),
        ("m * geometric_sum(s, d)", "m (1 − s^d)/(1 − s)"),
        ("s * geometric_sum(s, d - 1) / geometric_sum(s, d)", "s (1 − s^(d−1))/(1 − s^d)"),
    ],
)
def test_factors_are_told_apart(formula, text):
    assert label_of(formula) == text


@pytest.mark.parametrize(
    ("timing", "staying", "moving_on"),
    [("geometric", "s/2", "s/2"), ("stationary", "s/(1 + s)", "s^2/(1 + s)")],
)
def test_the_formulas_of_a_stage_table_are_simplified(timing, staying, moving_on):
    table = {
        "stage": ["young", "adult"],
        "duration": [2, np.inf],
        "survival": ["s", "P"],
        "fertility": [0, "m"],
    }
    arcs = lc.draw(lc.from_stage_table(table, census="post", timing=timing)).arcs
    texts = {
        arc.target: arc.text for arc in arcs if (arc.source, arc.kind) == ("young", "survival")
    }
    assert texts == {"young": staying, "adult": moving_on}


def unbalanced(text):
    return any(text.count(left) != text.count(right) for left, right in ("()", "[]"))


def test_shared_words_go_only_if_the_rest_stands_alone():
    names = [f"Flowering rosettes ({size} cm3)" for size in ("0-10", "10-100", "over 100")]
    fitted = fit_names(names * 2, 8, 0)
    assert not any(unbalanced(block.text) for block in fitted.blocks)
    assert all(name in " ".join(fitted.key) for name in names)


def test_names_with_a_unit_become_an_initial_and_a_number():
    ages = ["0 years", "1 year", *(f"{age} years" for age in range(2, 10))]
    fitted = fit_names([f"{sex} {age}" for sex in ("Female", "Male") for age in ages], 20, 0)
    assert [block.text for block in fitted.blocks][9:12] == ["F9", "M0", "M1"]
    assert fitted.key == ["F = Female", "M = Male", "M9 = Male 9 years"]


def test_no_real_names_are_garbled():
    by_species = {record["species"]: record["stages"] for record in corpus()}
    for stages in list(by_species.values())[::4]:
        names = list(dict.fromkeys(" ".join(stage.split()) for stage in stages))
        fitted = fit_names(names, len(names), 0)
        texts = [block.text for block in fitted.blocks]
        assert len(set(texts)) == len(names)
        if not any(map(unbalanced, names)):
            assert not any(map(unbalanced, [*texts, *fitted.key])), names
        assert not any(re.match("Stages: …", entry) for entry in fitted.key)
