import numpy as np
import pytest

import lcgraph as lc
from lcgraph.support.errors import warn


def test_numpy_s_scalars_are_shown_as_plain_values():
    values = [np.str_("it's (a)"), np.str_("b"), np.float64(0.5), np.int8(3), np.True_]
    with pytest.warns(UserWarning, match="it's") as caught:
        warn(f"{values}")
    assert str(caught[0].message) == str([value.item() for value in values])
    with pytest.raises(lc.ModelError, match="^There is no stage 'z'"):
        lc.project(lc.from_matrix([[1]]), {np.str_("z"): 1}, 3)
