import numpy as np
import pytest
from matplotlib.figure import Figure

import lcgraph as lc

JAY, SPARROW = lc.example("scrub_jay"), lc.example("sparrow")
GRID = lc.sweep(SPARROW, {"a": np.linspace(0, 1, 11), "q": np.linspace(0, 1, 11), "m": [1, 3]})


@pytest.fixture
def ax():
    axes = Figure().add_subplot()
    yield axes
    axes.figure.draw_without_rendering()


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_isoclines_lie_where_the_closed_form_puts_them(ax):
    assert lc.plot_sweep(GRID, "a", "q", by="m", ax=ax) is ax
    for m, contours in zip((1, 3), ax.collections, strict=True):
        a, q = contours.get_paths()[0].vertices.T
        assert q == pytest.approx(2 * (1 - a) / m)
    assert legend_of(ax) == ["m = 1", "m = 3"]


def test_contours_mark_steady_growth(ax):
    lc.plot_sweep(GRID[GRID.m == 3], "a", "q", ax=ax)
    assert "λ = 1" in [text.get_text() for text in ax.texts]


def test_curves_refuse_a_column_that_varies_unseen(ax):
    lc.plot_sweep(GRID[GRID.q == 1], "a", by="m", ax=ax)
    assert ax.lines[1].get_ydata() == pytest.approx(np.linspace(1.5, 2.5, 11))
    with pytest.raises(lc.ModelError, match="by="):
        lc.plot_sweep(GRID, "a", ax=ax)


@pytest.mark.parametrize("analysis", [lc.parameter_sensitivity, lc.arc_sensitivity])
def test_bars_show_elasticities_with_the_largest_on_top(ax, analysis):
    table = analysis(JAY)
    lc.plot_sensitivity(table, ax=ax)
    assert [bar.get_width() for bar in ax.patches] == sorted(table["elasticity"], key=abs)
    assert ax.get_yticklabels()[-1].get_text() in ("PE", "experienced → experienced")


def test_a_matrix_is_a_heat_map_with_names_as_typed(ax):
    table = lc.elasticity_matrix(lc.from_matrix("[0 2; .5 .5]", stages=[r"$\bad$", "b"]))
    lc.plot_sensitivity(table, ax=ax)
    assert ax.images[0].get_array().filled(0) == pytest.approx(table.to_numpy())


def test_projections_by_stage(ax):
    table = lc.project(lc.from_matrix("[0 2; .5 .5]", stages=["_young", r"$\bad$"]), 10, 5)
    lc.plot_projection(table, total=True, ax=ax)
    assert legend_of(ax) == ["_young", r"$\bad$", "total"]
    assert ax.lines[2].get_ydata() == pytest.approx(table.sum(axis=1).to_numpy())


def test_a_simulation_gets_bands(ax):
    runs = lc.simulate(JAY, 50, 10, demographic=True, seed=1)
    lc.plot_projection(runs, ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx(runs.totals.median(axis=1).to_numpy())
    assert len(ax.collections) == 2
