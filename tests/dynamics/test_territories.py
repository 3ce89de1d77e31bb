"""Savidge's (1974) models of territorial birds under management."""

import numpy as np
import pytest

import lcgraph as lc
from tests.cases import TERRITORY, build

TOLERANCE = {"rtol": 1e-8, "atol": 1e-10}
each_model = pytest.mark.parametrize("model", TERRITORY.values(), ids=TERRITORY)


@each_model
def test_the_trajectory_is_the_published_one(model):
    found = lc.project(build(model), model["initial"], model["years"])
    assert list(found.columns) == model["stages"]
    for stage, expected in model["expected"]["trajectory"].items():
        np.testing.assert_allclose(found[stage], expected, **TOLERANCE)


@each_model
def test_the_equilibrium_is_the_published_one(model):
    found = lc.equilibrium(build(model), model["initial"])
    expected = [model["expected"]["equilibrium"][stage] for stage in model["stages"]]
    np.testing.assert_allclose(found.counts, expected, rtol=1e-8)
    assert found.stable
