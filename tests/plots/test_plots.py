import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy.stats import binomtest

import lcgraph as lc

JAY, SPARROW = lc.example("scrub_jay"), lc.example("sparrow")
GRID = lc.sweep(SPARROW, {"a": np.linspace(0, 1, 11), "q": np.linspace(0, 1, 11), "m": [1, 3]})
RUNS = lc.simulate(lc.example("condor"), {"adult": 6}, 30, runs=200, demographic=True, seed=1)


@pytest.fixture
def ax():
    axes = Figure().add_subplot()
    yield axes
    axes.figure.draw_without_rendering()


@pytest.fixture(autouse=True)
def _close_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def note_of(ax):
    return ax.get_legend().get_title().get_text()


def awkward_names(count):
    return [rf"_plan {n}: $\bad$ " + "and so on " * 7 * (n == 0) for n in range(count)]


def _curves(names, ax):
    rows = [
        {"x": x, r"$\z$": x * n, "plan": name} for n, name in enumerate(names) for x in range(1, 4)
    ]
    return lc.plot_sweep(pd.DataFrame(rows), "x", by="plan", ax=ax)


PLOTS = {
    "projection": lambda names, ax: lc.plot_projection(
        pd.DataFrame({name: [30.0 + n, 70] for n, name in enumerate(names)}),
        total=True,
        log=True,
        ax=ax,
    ),
    "risk": lambda names, ax: lc.plot_risk(dict.fromkeys(names, RUNS), ax=ax),
    "sweep": _curves,
    "bars": lambda names, ax: lc.plot_sensitivity(pd.Series(0.3, names), top=20, ax=ax),
    "heat map": lambda names, ax: lc.plot_sensitivity(
        pd.DataFrame(np.eye(len(names)), names, names), ax=ax
    ),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("count", "given"), [(1, False), (30, False), (30, True)])
@pytest.mark.parametrize("plot", PLOTS)
def test_a_plot_fits_its_figure_in_one_font_with_the_legend_clear(plot, count, given):
    before = matplotlib.rcParams.copy()
    ax = PLOTS[plot](awkward_names(count), Figure().add_subplot() if given else None)
    ax.figure.draw_without_rendering()
    assert matplotlib.rcParams == before
    whole, page = ax.get_tightbbox(), ax.figure.bbox.padded(1)
    assert page.contains(*whole.p0)
    assert page.contains(*whole.p1)
    assert min(ax.bbox.size) > ax.figure.dpi * (0.1 if plot == "bars" else 1)
    if legend := ax.get_legend():
        assert legend.get_window_extent().y1 <= ax.xaxis.get_tightbbox().y0
    texts = [text for text in ax.findobj(Text) if text.get_visible() and text.get_text()]
    assert {(t.get_fontfamily()[0], t.get_math_fontfamily()) for t in texts} == {
        ("STIXGeneral", "stix")
    }


@pytest.mark.parametrize("count", [7, 30, 80])
def test_lines_and_the_total_all_differ(ax, count):
    lc.plot_projection(pd.DataFrame(np.ones((2, count))), total=True, ax=ax)
    styles = {(to_hex(line.get_color()), str(line._unscaled_dash_pattern)) for line in ax.lines}
    assert len(styles) == count + 1
    assert len(legend_of(ax)) == (count if count <= 30 else 8) + 1
    assert note_of(ax) == ("" if count <= 30 else "8 of 80 lines are named")


def test_small_axes_say_that_names_are_left_out():
    small = Figure(figsize=(3, 2.5)).add_subplot()
    with pytest.warns(UserWarning, match="room for"):
        lc.plot_risk({f"plan number {n}": RUNS for n in range(30)}, ax=small)
    assert "of 30 lines" in note_of(small).replace("\n", " ")


def test_plots_on_one_ax_share_a_legend_and_leave_the_users_text_alone(ax):
    ax.plot([0, 1], label="mine")
    text = ax.text(0, 0, "$x$", fontsize=20)
    lc.plot_risk({"first": RUNS}, ax=ax)
    height = ax.bbox.height
    lc.plot_risk({"second": RUNS}, 3, ax=ax)
    assert legend_of(ax) == ["first", "second", "mine"]
    assert ax.lines[1].get_color() != ax.lines[2].get_color()
    assert ax.bbox.height == pytest.approx(height, abs=2)
    assert (text.get_fontsize(), text.get_parse_math()) == (20, True)
    assert ax.set_xlabel("$t$").get_parse_math()


def test_isoclines_lie_where_the_closed_form_puts_them(ax):
    assert lc.plot_sweep(GRID, "a", "q", by="m", ax=ax) is ax
    for m, contours in zip((1, 3), ax.collections, strict=True):
        a, q = contours.get_paths()[0].vertices.T
        assert q == pytest.approx(2 * (1 - a) / m)
    assert legend_of(ax) == ["m = 1", "m = 3"]


def test_an_isocline_outside_the_grid_is_said_to_be(ax):
    lc.plot_sweep(GRID, "a", "q", by="m", levels=2.0, ax=ax)
    assert legend_of(ax) == ["m = 1 (not reached)", "m = 3"]
    assert note_of(ax) == "Lines: λ = 2"


def test_contours_mark_steady_growth(ax):
    lc.plot_sweep(GRID[GRID.m == 3], "a", "q", ax=ax)
    assert "λ = 1" in [text.get_text() for text in ax.texts]


def test_labels_of_crowded_contours_keep_apart():
    table = GRID[GRID.m == 3].assign(ratio=lambda rows: rows.q - rows.a / 5)
    ax = lc.plot_sweep(table, "a", "q", z="ratio", levels=[0.3, 0.33, 0.36])
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1, 1, 1, 1]


def test_curves_refuse_a_column_that_varies_unseen(ax):
    lc.plot_sweep(GRID[GRID.q == 1], "a", by="m", ax=ax)
    assert ax.lines[1].get_ydata() == pytest.approx(np.linspace(1.5, 2.5, 11))
    with pytest.raises(lc.ModelError, match="by="):
        lc.plot_sweep(GRID, "a", ax=ax)


@pytest.mark.parametrize("named", [{}, {"y": "elasticity:a"}, {"z": "elasticity:a"}])
def test_a_sweep_needs_no_growth_rate(ax, named):
    table = lc.sweep(SPARROW, {"m": [3, 1, 2], "a": [0.5], "q": [0.5]}, "elasticity:a")
    lc.plot_sweep(table, "m", **named, ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx([2 / (2 + m) for m in (1, 2, 3)])
    assert ax.get_ylabel() == "elasticity to a"


def test_contours_and_curves_of_the_users_own_column(ax):
    table = GRID[GRID.m == 3].assign(gap=lambda rows: rows.a - rows.q).drop(columns="growth_rate")
    lc.plot_sweep(table, "a", "q", ax=ax)
    a, q = np.vstack(ax.collections[-1].allsegs[0]).T
    assert a == pytest.approx(q)
    curve = lc.plot_sweep(table[table.q == 1], "a", "gap").lines[0]
    assert curve.get_ydata() == pytest.approx(np.linspace(-1, 0, 11))


@pytest.mark.parametrize("analysis", [lc.parameter_sensitivity, lc.arc_sensitivity])
def test_bars_show_elasticities_with_the_largest_on_top(ax, analysis):
    table = analysis(JAY)
    lc.plot_sensitivity(table, ax=ax)
    assert [bar.get_width() for bar in ax.patches] == sorted(table["elasticity"], key=abs)
    assert ax.get_yticklabels()[-1].get_text() in ("PE", "experienced → experienced")


def test_a_derived_parameter_is_hollow(ax):
    lc.plot_sensitivity(lc.parameter_sensitivity(SPARROW.with_parameters(m="2 * k", k=1)), ax=ax)
    bars = zip(ax.get_yticklabels(), ax.patches, strict=True)
    assert [n.get_text() for n, bar in bars if to_hex(bar.get_facecolor()) == "#ffffff"] == ["m"]
    assert legend_of(ax) == ["free parameter", "derived parameter"]


def test_bars_tell_zero_from_small_and_undefined_and_say_what_is_left_out(ax):
    lc.plot_sensitivity(pd.Series([0.5, -0.25, 1e-6, np.nan, 0, 0]), top=5, ax=ax)
    assert [text.get_text() for text in ax.texts] == ["0", "undefined", "<0.001", "−0.250", "0.500"]
    assert note_of(ax) == "The 5 largest of 6"


def test_a_heat_map_tells_an_absent_arc_from_an_elasticity_of_zero(ax):
    cycle = lc.from_matrix("[.5 2 0; .5 0 0; 0 .5 0]")
    table = lc.elasticity_matrix(cycle)
    cells = lc.plot_sensitivity(table, ax=ax).images[0].get_array()
    assert cells.filled(0) == pytest.approx(table.to_numpy())
    assert (cells.mask == (table == 0)).all(axis=None)
    for given in (table, lc.sensitivity_matrix(cycle)):
        image = lc.plot_sensitivity(given, cycle=cycle).images[0]
        assert (image.get_array().mask == (lc.matrix(cycle) == 0)).all(axis=None)
        assert min(image.to_rgba(0.0)[:3]) < 0.9


def test_projections_by_stage(ax):
    table = lc.project(lc.from_matrix("[0 2; .5 .5]", stages=["_young", r"$\bad$"]), 10, 5)
    lc.plot_projection(table, total=True, ax=ax)
    assert legend_of(ax) == ["_young", r"$\bad$", "total"]
    assert ax.lines[2].get_ydata() == pytest.approx(table.sum(axis=1).to_numpy())


def test_a_simulation_gets_bands(ax):
    lc.plot_projection(RUNS, ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx(RUNS.totals.median(axis=1).to_numpy())
    assert len(ax.collections) == 2
    assert legend_of(lc.plot_projection({"a": RUNS, "b": RUNS})) == ["a", "b"]


def test_risk_by_time_has_the_wilson_interval(ax):
    lc.plot_risk(RUNS, 2, ax=ax)
    fallen = (RUNS.totals.cummin() <= 2).sum(axis=1)
    assert ax.lines[0].get_ydata() == pytest.approx(fallen.to_numpy() / 200)
    times, heights = ax.collections[0].get_paths()[0].vertices.T
    for time in (0, 30):
        edges = heights[times == time]
        expected = binomtest(fallen[time], 200).proportion_ci(method="wilson")
        assert (edges.min(), edges.max()) == pytest.approx(tuple(expected))


def test_risk_by_threshold_is_the_final_risk_at_each_size(ax):
    sizes, risks = lc.plot_risk(RUNS, by="threshold", ax=ax).lines[0].get_data()
    assert risks == pytest.approx([RUNS.extinction_risk(size).iloc[-1] for size in sizes])
    assert (sizes[0], risks[-1]) == (0, 1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lc.plot_risk({}), "simulate"),
        (lambda: lc.plot_risk({"a": GRID}), "simulate"),
        (lambda: lc.plot_risk(RUNS, by="treshold"), "Did you mean 'threshold'"),
        (lambda: lc.plot_risk(RUNS, -1), "negative"),
        (lambda: lc.plot_risk(RUNS, ax=Figure()), "Axes"),
        (lambda: lc.plot_projection(pd.Series([0, 0]), log=True), "log=True"),
        (lambda: lc.plot_projection(pd.Series(["a"])), "numbers"),
        (lambda: lc.plot_sensitivity(lc.arc_sensitivity(JAY), "kind"), "numbers"),
        (lambda: lc.plot_sensitivity(lc.matrix(JAY), cycle=SPARROW), "other stages"),
        (lambda: lc.plot_sweep(GRID.drop(columns="growth_rate"), "a"), "z=: one of 'q' and 'm'"),
        (lambda: lc.plot_sweep(GRID.iloc[[50, 0, 100]], "a", "q"), "scattered"),
    ],
)
def test_bad_input_is_refused_before_a_figure_opens(call, words):
    with pytest.raises(lc.ModelError, match=words):
        call()
    assert plt.get_fignums() == []
