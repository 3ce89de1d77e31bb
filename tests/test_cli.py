import json
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import lcgraph as lc
from lcgraph.cli import main

JAY = lc.example("scrub_jay")


def run(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(autouse=True)
def _jay_in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("jay.toml").write_text(run("example scrub_jay").stdout, encoding="utf-8")


def test_help_and_version():
    assert lc.__version__ in run("--version").stdout
    for command in main.commands:
        assert command in run("--help").stdout
        assert "Usage:" in run(f"{command} -h").stdout


def test_summary_for_people_and_for_programs():
    assert run("summary jay.toml").stdout.splitlines()[1].split() == ["growth_rate", "1.00333"]
    found = json.loads(run("summary jay.toml --json --set PE=0.9 --set mE=2*mN").stdout)
    assert found == lc.summary(JAY.with_parameters(PE=0.9, mE="2*mN")).to_dict()
    Path("one.csv").write_text("1.1")
    found = json.loads(run("summary one.csv --json").stdout)
    assert (found["net_reproductive_rate"], found["damping_ratio"]) == (None, "inf")


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_written_matrix_reads_back(suffix):
    run(f"matrix jay.toml -o matrix.{suffix}")
    pd.testing.assert_frame_equal(lc.matrix(lc.read(f"matrix.{suffix}")), lc.matrix(JAY))


def test_loops_check_solve_and_sweep():
    assert len(json.loads(run("loops jay.toml --json").stdout)) == 10
    assert "experienced > experienced" in run("loops jay.toml").stdout
    assert run("check jay.toml").stdout == "None found.\n"
    assert (
        json.loads(run("check jay.toml --set PE=1.2 --json").stdout)[0]["code"]
        == "survival_above_one"
    )
    assert json.loads(run("solve jay.toml PE --json").stdout)["value"] == pytest.approx(0.815897632)
    assert run("solve jay.toml PE --growth-rate 1.3").stderr.startswith("Warning: With PE")
    run("sweep jay.toml PE=0.5:0.9:3 mE=1,2 --outputs growth_rate,elasticity:PE -o grid.csv")
    expected = lc.sweep(
        JAY, {"PE": [0.5, 0.7, 0.9], "mE": [1, 2]}, ["growth_rate", "elasticity:PE"]
    )
    pd.testing.assert_frame_equal(pd.read_csv("grid.csv"), expected)


def test_pictures_and_reports_are_named_after_the_model():
    run("draw jay.toml --weight elasticity")
    run("report jay.toml")
    assert "0.543" in Path("jay.svg").read_text(encoding="utf-8")
    assert "1.0033" in Path("jay.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("summary none.toml", "none.toml: No such file"),
        ("summary jay.toml --set PE", "--set P=0.9"),
        ("summary jay.toml --set PF=1", "no parameter 'PF'"),
        ("summary jay.toml --set PE=-1", "negative"),
        ("draw jay.toml -o missing/a.svg", "a.svg: No such file"),
        ("draw jay.toml -o a.gif", "'.gif'"),
        ("matrix jay.toml -o jay.toml", "the model itself"),
        ("sweep jay.toml PE=1:2", "FIRST:LAST:COUNT"),
        ("solve jay.toml B4 --growth-rate 2", "only ranges"),
        ("example jey", "no example 'jey'"),
    ],
)
def test_bad_input_exits_2_with_one_message(line, message):
    result = run(line, status=2)
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)
    assert message in result.stderr
