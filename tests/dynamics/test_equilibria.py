import pytest

import lcgraph as lc
from tests.cases import cycle_of


def test_a_ricker_model_past_its_limit_is_unstable():
    ricker = cycle_of((1, 1, {"fertility": "exp(r * (1 - count() / K))"}), r=2.3, K=100)
    found = lc.equilibrium(ricker, 10)
    assert (found.counts.sum(), found.stable) == (pytest.approx(100), False)
    assert found.sensitivity.iloc[0].tolist() == pytest.approx([0, 1], abs=1e-6)
    assert lc.equilibrium(ricker.with_parameters(r=1.9), 10).stable
