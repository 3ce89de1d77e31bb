import runpy

import pytest
from scipy import stats

import lcgraph as lc
from lcgraph.stochastic.scenarios import simulate_scenarios
from tests.cases import ROOT

MODEL = """
format = 1
stages = [1, 2]
parameters = { s0 = 0.3, s = 0.7, m = 1, K = 60 }
arcs = [
    { source = 1, target = 2, survival = "s0" },
    { source = 2, target = 2, survival = "s" },
    { source = 2, target = 1, fertility = "m" },
]

[simulation]
initial = { 2 = 40 }
steps = 10
runs = 50
demographic = true
threshold = 10
seed = 1
ceiling = "K"
counted = [2]
add = { 2 = "released" }
changes = { released = 0, m = "m / 2" }
schedule = { 5 = { K = 30 } }
uncertainty = { s = { beta = [70, 30] } }

[simulation.environment]
beta = { s0 = 0.08, s = 0.04 }
correlation = [["s0", "s", 0.6]]
catastrophes = [{ chance = 0.05, changes = { m = 0 } }]

[scenarios."nest boxes"]
m = "m * 4"
s = "s - 0.1"
released = 2
"""


def simulated(folder, text):
    (folder / "model.toml").write_text(text, encoding="utf-8")
    return simulate_scenarios(lc.read(folder / "model.toml"))


def test_a_file_gives_the_runs_of_the_same_call(tmp_path):
    found, threshold = simulated(tmp_path, MODEL)
    expected = lc.simulate(
        lc.read(tmp_path / "model.toml"),
        {2: 40},
        10,
        runs=50,
        demographic=True,
        seed=1,
        ceiling="K",
        counted=[2],
        add={2: 2},
        changes={"m": 2, "s": "s - 0.1"},
        schedule={5: {"K": 30}},
        uncertainty={"s": stats.beta(70, 30)},
        environment=lc.Environment(
            beta={"s0": 0.08, "s": 0.04},
            correlation={("s0", "s"): 0.6},
            catastrophes=[(0.05, {"m": 0})],
        ),
    )
    assert (list(found), threshold) == (["baseline", "nest boxes"], 10)
    assert found["nest boxes"].totals.equals(expected.totals)


def test_scenarios_meet_the_same_weather_without_a_seed(tmp_path):
    found, _ = simulated(tmp_path, MODEL.replace("seed = 1", "") + "[scenarios.same]\n")
    assert found["same"].totals.equals(found["baseline"].totals)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("threshold =", "treshold =", r"\[simulation\].*Did you mean 'threshold'"),
        ("correlation =", "corelation =", "Did you mean 'correlation'"),
        ("chance =", "chanse =", "Did you mean 'chance'"),
        ("steps = 10", "", "no 'steps'"),
        ("= true", '= "false"', "true or false"),
        ('"s", 0.6', "0.6", "two parameters and a number"),
        ("beta = [70, 30]", "betta = [70, 30]", "uncertainty of 's'"),
        ("s = { beta = [70, 30] }", "s = [0.7], ss0 = [0.3]", "Did you mean 's0'"),
        ('m = "m * 4"', 'mm = "m * 4"', "scenario 'nest boxes'.*no parameter 'mm'"),
        ('"nest boxes"', "baseline", "Rename"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    with pytest.raises(lc.ModelError, match=message):
        simulated(tmp_path, MODEL.replace(old, new))


def test_the_gallerys_file_gives_the_table_of_its_script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = runpy.run_path(ROOT / "gallery/viability.py")
    owl = lc.read(ROOT / "gallery/viability.toml")
    table, expected = lc.viability(*simulate_scenarios(owl)), lc.viability(script["runs"], 5)
    assert table.rename({"baseline": "as now"}).equals(expected)
    assert "unused_parameter" not in [finding.code for finding in lc.check(owl)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[scenarios.", "[scenario.", "Did you mean 'scenarios'"),
        ("[simulation.environment]", "[environment]", r"'environment'.*outside \[simulation\]"),
        ("format = 1", "format = 1\nremove = { 2 = 1 }", r"'remove'.*outside \[simulation\]"),
        ("format = 1", "format = 1\nautocorrelation = 0.5", r"\[simulation.environment\]"),
    ],
)
def test_settings_that_would_be_passed_over_are_warned_of(tmp_path, old, new, message):
    with pytest.warns(UserWarning, match=message):
        simulated(tmp_path, MODEL.replace(old, new))
