import json
import shlex
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import lcgraph as lc
from lcgraph.cli import main
from tests.cases import ROOT

JAY = lc.example("scrub_jay")
FILES = ROOT / "tests" / "data" / "files"
CASES = json.loads((FILES / "cases.json").read_text(encoding="utf-8"))
SIMULATION = """
[simulation]
initial = { experienced = 20 }
steps = 20
runs = 100
demographic = true
threshold = 15
seed = 1

[simulation.environment]
beta = { P1 = 0.08, PE = 0.04 }
correlation = [["P1", "PE", 0.6]]
catastrophes = [{ chance = 0.05, changes = { mE = 0 } }]

[scenarios."nest boxes"]
mE = "mE * 1.2"
"""


def run(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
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


def test_a_setting_may_use_the_value_that_it_replaces():
    found = json.loads(run("summary jay.toml --json --set PE=PE*1.1 --set 'PE = PE - 0.1'").stdout)
    expected = lc.growth_rate(JAY.with_parameters(PE=0.82 * 1.1 - 0.1))
    assert found["growth_rate"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "case",
    [case for case in CASES if "error_mentions" not in case["expect"]],
    ids=lambda case: f"{case['call']} {case['file']}",
)
def test_summary_and_report_take_every_layout(case):
    given = shlex.join(
        [str(FILES / case["file"]), *(f"--{k}={v}" for k, v in case["options"].items())]
    )
    found = json.loads(run(f"summary {given} --json").stdout)
    rows = found.values() if case["call"] == "read_many" else [found]
    expected = case["expect"].get("growth_rates") or [case["expect"]["growth_rate"]]
    assert [row["growth_rate"] for row in rows] == pytest.approx(expected)
    run(f"report {given} -o page.html")
    text = Path("page.html").read_text(encoding="utf-8")
    assert all(f">{rate:.5g}<" in text for rate in expected)


def test_a_file_of_several_models():
    Path("years.csv").write_text("year,a11,a12,a21,a22\n2019,0,2,.5,0\n2020,0,8,.5,0")
    rows = [line.split()[:2] for line in run("summary years.csv").stdout.splitlines()]
    assert rows == [["model", "growth_rate"], ["2019", "1"], ["2020", "2"]]
    assert "Use --model NAME" in run("matrix years.csv", status=2).stderr
    assert json.loads(run("matrix years.csv --model 2020 --json").stdout)["matrix"][0] == [0, 8]


@pytest.mark.parametrize("births", ["'first row'", "a:j", "a:j --fertility b:j", "a:j,b:j", "a,j"])
def test_fertility_gives_a_plain_matrix_generations(births):
    Path("plain.csv").write_text(",j,a,b\nj,0,2,1\na,.5,.8,0\nb,0,0,0")
    found = json.loads(run(f"summary plain.csv --json --fertility {births}").stdout)
    assert (found["net_reproductive_rate"], found["generation_time_cohort"]) == pytest.approx(
        (5, 6)
    )
    run(f"report plain.csv --fertility {births}")
    assert "Each generation is 5 times" in Path("plain.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("census", ["pre", 0.25])
def test_census_and_timing(census):
    path = FILES / "stage_table_long_stages.csv"
    line = f"matrix {shlex.quote(str(path))} --json --census {census}"
    assert "timing" in run(line, status=2).stderr
    found = json.loads(run(f"{line} --timing geometric").stdout)["matrix"]
    assert found == lc.matrix(lc.read(path, census=census, timing="geometric")).to_numpy().tolist()


def test_simulate_gives_the_table_of_viability_or_its_plot():
    with Path("jay.toml").open("a") as file:
        file.write(SIMULATION)
    weather = lc.Environment(
        beta={"P1": 0.08, "PE": 0.04},
        correlation={("P1", "PE"): 0.6},
        catastrophes=[(0.05, {"mE": 0})],
    )
    settings = {"runs": 100, "demographic": True, "environment": weather, "seed": 1}
    plans = {"baseline": {}, "nest boxes": {"mE": "mE * 1.2"}}
    runs = {
        n: lc.simulate(JAY, {"experienced": 20}, 20, changes=plans[n], **settings) for n in plans
    }
    expected = lc.viability(runs, 15)
    found = pd.DataFrame(json.loads(run("simulate jay.toml --json").stdout), dtype=float).T
    pd.testing.assert_frame_equal(found, expected, check_names=False, check_index_type=False)
    assert run("simulate jay.toml").stdout.split()[:2] == ["scenario", "extinction_risk"]
    run("simulate jay.toml -o risk.csv")
    assert [*pd.read_csv("risk.csv")["extinction_risk"]] == [*expected["extinction_risk"]]
    for suffix, mark in (("svg", b"nest boxes"), ("pdf", b"%PDF"), ("png", b"PNG")):
        run(f"simulate jay.toml -o risk.{suffix}")
        assert mark in Path(f"risk.{suffix}").read_bytes()
    doomed = json.loads(run("simulate jay.toml --json --set PE=PE/2 --steps 40").stdout)
    assert doomed["baseline"]["extinction_risk"] == 1


def test_a_setting_is_not_undone_by_uncertain_draws():
    Path("r.toml").write_text(
        '[parameters]\nr = 1\n[[arcs]]\nsource = 1\ntarget = 1\nrate = "r"\n'
        "[simulation]\ninitial = 10\nsteps = 1\nruns = 4\nuncertainty = { r = [2, 2] }\n"
    )
    for settings, size in {"": 20, "--set r=3": 30, "--set r=r*2 --set r=r+1": 50}.items():
        found = json.loads(run(f"simulate r.toml --json {settings}").stdout)
        assert found["baseline"]["mean_final"] == size


def test_the_commands_in_the_manual_run():
    Path("vole.csv").write_text("age,px,mx\n0,.4,0\n1,.6,1\n2+,.7,2")
    Path("years.csv").write_text("year,a11,a12,a21,a22\n2019,0,2,.5,.8\n2020,0,1,.5,.8")
    lines = (ROOT / "docs" / "files.md").read_text(encoding="utf-8").splitlines()
    commands = [line.removeprefix("lcgraph ") for line in lines if line.startswith("lcgraph ")]
    assert {line.split()[0] for line in commands} == set(main.commands)
    for line in commands:
        run(line)


def test_explore_writes_the_page_of_the_function():
    run("explore jay.toml --set PE=0.9 --range PE=0.5:1")
    lc.explore(JAY.with_parameters(PE=0.9), "expected.html", ranges={"PE": (0.5, 1)})
    assert Path("jay.html").read_bytes() == Path("expected.html").read_bytes()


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
        ("simulate jay.toml", "[simulation] table"),
        ("simulate jay.toml -o risk.gif", "'.gif'"),
        ("explore jay.toml --range PE=1", "--range P=0.5:1"),
        ("summary jay.toml --fertility a:", "--fertility adult:young"),
        ("summary jay.toml --sheet x", "no sheets"),
        ("summary jay.toml --model x", "no model 'x'"),
        ("example jey", "no example 'jey'"),
    ],
)
def test_bad_input_exits_2_with_one_message(line, message):
    result = run(line, status=2)
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)
    assert message in result.stderr
