import math

import pytest

from lcgraph.solver import graph, sparse


@pytest.fixture(params=["sparse", "dense"])
def back_end(request, monkeypatch):
    """Send every graph that is built in the test to one back end, whatever its size."""
    monkeypatch.setattr(graph, "_shared_graph", graph._shared_graph.__wrapped__)
    if request.param == "dense":
        monkeypatch.setattr(graph, "DENSE_ARCS_PER_STAGE", 0)
        monkeypatch.setattr(graph, "DENSE_SHARE", 0)
    else:
        monkeypatch.setattr(graph, "DENSE_ARCS_PER_STAGE", math.inf)
        monkeypatch.setattr(sparse, "_MOST_JOINS", math.inf)
    return request.param
