import os
import re
import shutil
import subprocess

import pytest

import lcgraph as lc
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
