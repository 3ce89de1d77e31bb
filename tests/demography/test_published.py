"""The 48 linear models of the five papers, against their exact values."""

import math

import numpy as np
import pandas as pd
import pytest

import lcgraph as lc
from tests.cases import PUBLISHED, arc_positions, build, dominant, graph_of

SCALARS = [
    "growth_rate",
    "net_reproductive_rate",
    "generation_time_stable",
    "generation_time_cohort",
    "generation_time_r0",
]


def close(expected, tolerance=1e-10):
    return pytest.approx(expected, rel=1e-8, abs=tolerance)


def models_with(key):
    chosen = {name: model for name, model in PUBLISHED.items() if key in model["expected"]}
    return pytest.mark.parametrize("model", chosen.values(), ids=list(chosen))


every_model = models_with("growth_rate")


@every_model
def test_scalars(model):
    cycle, expected = build(model), {"damping_ratio": math.inf} | model["expected"]
    summary = lc.summary(cycle)
    for name in [*SCALARS, "damping_ratio"]:
        assert getattr(lc, name)(cycle) == summary[name] == close(expected[name]), name


@every_model
def test_vectors(model):
    cycle, expected = build(model), model["expected"]
    shares = lc.stable_distribution(cycle, waypoints="drop")
    values = lc.reproductive_value(cycle)
    assert list(shares.index) == list(values.index) == model["stages"]
    assert shares.tolist() == close(expected["stable_distribution"])
    assert values.tolist() == close(expected["reproductive_value"])


@every_model
def test_the_matrix_has_the_growth_rate_and_the_distribution(model):
    cycle = build(model)
    matrix = lc.matrix(cycle)
    growth, shares, _ = dominant(matrix)
    assert growth == close(model["expected"]["growth_rate"])
    assert lc.stable_distribution(cycle).to_dict() == close(dict(zip(matrix, shares, strict=True)))


@every_model
def test_arc_sensitivities(model):
    cycle, expected = build(model), model["expected"]
    table = lc.arc_sensitivity(cycle).iloc[arc_positions(model, cycle)]
    assert table["sensitivity"].tolist() == close(expected["arc_sensitivity"])
    assert table["elasticity"].tolist() == close(expected["arc_elasticity"])
    assert table["total_elasticity"].sum() == pytest.approx(1)


@models_with("parameter_sensitivity")
def test_parameter_sensitivities(model):
    table, expected = lc.parameter_sensitivity(build(model)), model["expected"]
    assert table["sensitivity"].to_dict() == close(expected["parameter_sensitivity"])
    assert table["elasticity"].to_dict() == close(expected["parameter_elasticity"])


@models_with("group_sensitivity")
def test_group_sums(model):
    for group, members in model["arc_groups"].items():
        graph = graph_of(model)
        edges = [attributes for *_, attributes in graph.edges(data=True)]
        for position in np.array(arc_positions(model, build(model)))[members]:
            edges[position]["group"] = group
        row = lc.arc_sensitivity(lc.LifeCycle(graph, model["parameters"]), by="group").loc[group]
        assert row["sensitivity"] == close(model["expected"]["group_sensitivity"][group])
        assert row["elasticity"] == close(model["expected"]["group_elasticity"][group])


@models_with("age_in_stage")
def test_age_in_stage(model):
    graph = graph_of(model)
    graph.graph["newborn_age"] = model.get("newborn_age", 0)
    table = lc.age_in_stage(lc.LifeCycle(graph, model["parameters"]))
    expected = pd.DataFrame(model["expected"]["age_in_stage"])
    assert table["mean"].tolist() == close(expected["mean"].tolist())
    assert table["sd"].tolist() == close(expected["sd"].tolist(), 1e-5)


def test_the_one_node_albatross_expands_to_sixteen_stages():
    assert lc.matrix(build(PUBLISHED["albatross"])).shape == (16, 16)


def test_the_jays_absent_arc():
    cells = lc.sensitivity_matrix(build(PUBLISHED["scrub_jay"]))
    assert cells.loc["novice_3", "novice_2"] == pytest.approx(0.0935, abs=5e-5)
