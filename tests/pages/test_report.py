import html
import os
import re
import shutil
import subprocess

import networkx as nx
import pytest

import lcgraph as lc
from lcgraph.renderer import drawing
from tests.cases import FIELD, build, cycle_of

BROWSER = next(filter(shutil.which, ["chromium", "chromium-browser", "google-chrome"]), None)


def page(cycle, folder):
    lc.report(cycle, folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def test_the_jay_s_report_has_everything_in_order_and_needs_no_network(tmp_path):
    text = page(lc.example("scrub_jay"), tmp_path)
    assert re.findall("<h2>(.*)</h2>", text) == [
        "Findings", "Graphs", "Key numbers", "Matrix", "Stages", "Loops",
        "Characteristic equation", "Parameter elasticities",
    ]  # fmt: skip
    assert "1.0033" in text
    assert "grows by 0.333%" in text
    assert text.count("<svg") == 2
    assert not re.search(r"(src|href)=|url\(|<script", text)


@pytest.mark.parametrize(
    ("cycle", "reason"),
    [
        (lc.example("territory_growth"), "settles at <b>160</b>"),
        (build(FIELD["survival_only_age_table"]), "has no loop"),
        (build(FIELD["immortal_adult"]), "never die"),
        (lc.from_matrix("[1 0; 0 1]"), "tie for"),
        (lc.from_matrix("[0 F; s P]"), "No value is given"),
        (cycle_of((1, 1, {"fertility": 2, "duration": 2.5})), "fractional duration"),
        (cycle_of((1, 1, {"fertility": 2, "duration": 10**9})), "too large for a page"),
    ],
)
def test_a_report_says_why_a_quantity_does_not_exist(cycle, reason, tmp_path):
    text = page(cycle, tmp_path)
    assert reason in text
    assert not re.search(r"\b(nan|None)\b", text)


def test_the_report_names_the_mature_stages(tmp_path):
    text = html.unescape(page(lc.example("condor"), tmp_path))
    assert "at age 5 on average. The stage that counts as mature: 'adult'." in text
    cycle = lc.from_matrix(survival="[0 0 0; .5 0 0; 0 .5 .5]", fertility="[0 1 2; 0 0 0; 0 0 0]")
    assert "The stages that count as mature: 2 and 3." in page(cycle, tmp_path)


def test_a_doubt_about_who_breeds_is_shown(tmp_path):
    cycle = cycle_of((1, 1, {"survival": 0.5}), (1, 1, {"fertility": 0.6, "via": "?"}))
    with pytest.warns(UserWarning, match="via") as caught:
        lc.age_at_maturity(cycle)
    assert html.unescape(page(cycle, tmp_path)).count(str(caught[0].message)) == 1


@pytest.mark.parametrize(
    ("cycle", "reason"),
    [
        (lc.from_matrix("[0 2; .5 .8]"), "survival told from reproduction"),
        (lc.example("territory_growth"), "is density dependent"),
        (lc.from_matrix("[0 F; s P]"), "No value is given"),
        (dict.fromkeys("ab", lc.from_matrix("[0 2; .5 .8]")), "survival told from reproduction"),
    ],
)
def test_a_reason_is_given_once(cycle, reason, tmp_path):
    text = page(cycle, tmp_path)
    assert text.count(reason) == 1
    assert "for the reason given under" in text


def test_a_graph_is_laid_out_once(tmp_path, monkeypatch):
    given, lay_out = [], drawing.lay_out

    def spy(content, pos, *others):
        given.append(pos)
        return lay_out(content, pos, *others)

    monkeypatch.setattr(drawing, "lay_out", spy)
    jay = lc.example("scrub_jay")
    page({"now": jay, "then": jay.with_parameters(PE=0.7), "owl": lc.example("vireo")}, tmp_path)
    assert [pos is None for pos in given] == [True, False, False, False, True, False]


def test_several_models_are_compared_and_the_first_described(tmp_path):
    text = page({year: lc.from_matrix([[year / 1000]]) for year in range(1001, 1015)}, tmp_path)
    assert "<tr><th>1014</th><td>1</td><td>1.014</td>" in text
    assert re.findall('<h2 class="model">(.*)</h2>', text) == [*map(str, range(1001, 1013))]


def with_simulation(**tables):
    graph = lc.example("vireo").to_networkx()
    graph.graph |= tables
    return graph


def test_a_simulation_has_a_section_with_the_numbers_of_viability(tmp_path):
    settings = {"initial": {"adult": 20}, "steps": 25, "runs": 200, "demographic": True, "seed": 1}
    plan = {"m": "m * 1.1"}
    graph = with_simulation(simulation=settings | {"threshold": 5}, scenarios={"<b>$x": plan})
    text = page(graph, tmp_path)
    for name, changes in (("baseline", None), ("&lt;b&gt;$x", plan)):
        risk = lc.simulate(graph, changes=changes, **settings).extinction_risk(5).iloc[-1]
        assert 0 < risk < 1
        assert f"<tr><th>{name}</th><td><b>{risk:.3g}</b>" in text
    assert "200 runs of 25 steps" in text
    assert "m = m * 1.1" in text
    assert (text.count("<svg"), text.count("<style"), text.count("<b>$x")) == (4, 1, 0)
    assert not re.search(r"""(src|href)=["'][^#]|url\([^#]|<script""", text)


def test_a_faulty_simulation_does_not_stop_the_report(tmp_path):
    text = html.unescape(page(with_simulation(simulation={"initial": 10}), tmp_path))
    assert "has no 'steps'" in text
    assert "Simulation" not in page(with_simulation(simulation="done in 1992"), tmp_path)


def test_seasons_sites_and_sexes(tmp_path):
    summer = lc.from_matrix(survival="[0 0; .8 .9]", fertility="[0 1.2; 0 0]")
    year = lc.seasonal({"summer": summer, "winter": lc.from_matrix(survival="[.5 0; 0 .8]")})
    sites = lc.combine(dict.fromkeys("ns", summer), {("n", "s"): 0.1, ("s", "n"): 0.2})
    sexes = nx.MultiDiGraph([("f", "f", {"survival": 0.8}), ("m", "m", {"survival": 0.6})])
    for young in "fm":
        sexes.add_edge("f", young, fertility="count(m) / (count(f) + count(m))", via=[])
    for cycle in (sites, sexes, lc.combine(dict.fromkeys("ns", year), {("n", "s"): 0.1}), year):
        text = page(cycle, tmp_path)
        assert f">{lc.growth_rate(cycle):.5g}<" in text
        assert (text.count("<svg"), "quilibrium" in text) == (2, False)
        assert ("census is at the start of summer" in text) == (cycle not in (sites, sexes))
    assert "<tr><th>2</th><td>0.64</td><td>0.72</td></tr>" in text


@pytest.mark.skipif(BROWSER is None, reason="no Chromium is installed")
def test_names_stay_text_in_a_browser(tmp_path):
    name = "<img src=x>"
    page(cycle_of((name, name, {"survival": 0.5, "fertility": 1, "label": "</svg><b>"})), tmp_path)
    quiet = "headless disable-gpu disable-quic no-first-run"
    quiet += " disable-background-networking disable-component-update disable-sync dump-dom"
    flags = [f"--{flag}" for flag in quiet.split()] + [f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)  # Root has none.
    command = [BROWSER, *flags, (tmp_path / "report.html").as_uri()]
    document = subprocess.run(
        command, capture_output=True, text=True, check=True, timeout=120
    ).stdout
    assert "<th>&lt;img src=x&gt;</th>" in document
    assert "<img" not in document
    assert "Parameter elasticities" in document
