import networkx as nx
import numpy as np
import pytest

import lcgraph as lc
from tests.cases import cycle_of
from tests.renderer.audit import MM, faults

JAY, CONDOR = lc.example("scrub_jay"), lc.example("condor")


def centres(diagram):
    points = np.array([np.reshape(box, (2, 2)).mean(axis=0) for box in diagram.nodes.values()])
    return points - points[0]


def texts(diagram):
    return [arc.text for arc in diagram.arcs]


def test_positions_see_neither_weights_nor_labels_and_can_be_passed_back():
    plain = lc.draw(JAY)
    for options in ({"weight": "elasticity"}, {"label": "transmission"}, {"pos": plain.pos}):
        other = lc.draw(JAY, **options)
        assert other.pos == plain.pos
        assert centres(other) == pytest.approx(centres(plain))
    assert centres(lc.draw(JAY, pos=dict(plain.pos))) == pytest.approx(centres(plain), abs=1e-3)
    fewer = lc.draw(lc.eliminate(JAY, ["helper_3"]), pos=plain.pos)
    assert fewer.pos.items() <= plain.pos.items()


def test_survival_runs_from_left_to_right_however_stages_are_declared():
    backward = cycle_of(
        ("adult", "egg", {"fertility": 9}),
        ("larva", "adult", {"survival": 0.3}),
        ("egg", "larva", {"survival": 0.3}),
    )
    for cycle in (JAY, backward):
        pos = lc.draw(cycle).pos
        moves = [a for a in cycle.arcs if a.kind == "survival" and a.source != a.target]
        assert all(pos[arc.source][0] < pos[arc.target][0] for arc in moves)


def test_pos_is_in_any_units_and_may_be_partial():
    shape = dict(zip(CONDOR.stages, [(0, 0), (1, 1), (2, 0)], strict=True))
    small = lc.draw(CONDOR, pos=shape)
    large = lc.draw(CONDOR, pos={stage: (1e4 * x, 1e4 * y) for stage, (x, y) in shape.items()})
    assert centres(small) == pytest.approx(centres(large))
    assert centres(small) / centres(small)[1, 0] == pytest.approx(np.array(list(shape.values())))
    partial = lc.draw(JAY, pos={"first_year": (0, 0), "experienced": (0, 1)})
    assert partial.pos["experienced"][0] == pytest.approx(partial.pos["first_year"][0])
    assert partial.pos["experienced"][1] > partial.pos["first_year"][1]
    assert faults(partial) == []


@pytest.mark.parametrize("width", [85, 120, 250])
def test_width_is_met_exactly(width):
    diagram = lc.draw(JAY, weight="elasticity", width=width)
    assert diagram.size[0] == pytest.approx(width * MM)
    assert [fault for fault in faults(diagram) if "mm wide" not in fault] == []


def test_a_width_too_small_for_the_type_warns():
    with pytest.warns(UserWarning, match="its type is"):
        assert lc.draw(JAY, width=30, label="none").size[0] == pytest.approx(30 * MM)


def test_labels_are_mathematics_and_durations_always_show():
    cycle = cycle_of(
        ("a", "b", {"survival": "beta", "duration": "alpha - 1"}),
        ("b", "a", {"fertility": "P_a * P1^2 / (1 - x)"}),
        ("b", "b", {"survival": 0.5, "duration": 2, "label": "rests"}),
    )
    assert texts(lc.draw(cycle)) == ["β (α − 1 steps)", "P_a P_1^2/(1 − x)", "rests (2 steps)"]
    assert texts(lc.draw(cycle, label="none")) == ["α − 1 steps", "", "2 steps"]
    assert texts(lc.draw(cycle, label="transmission"))[::2] == ["β λ^(−(α−1))", "0.5 λ^(−2)"]


def test_numbers_follow_the_format_and_never_round_to_a_false_zero():
    cycle = lc.from_matrix([[0, 2], [0.0001, 0.5]])
    assert texts(lc.draw(cycle, label="rate")) == ["0.0001", "2", "0.5"]
    assert texts(lc.draw(cycle, label="rate", number_format=".3f")) == ["<0.001", "2.000", "0.500"]
    assert texts(lc.draw(cycle, label="rate", number_format=".0%")) == ["<1%", "200%", "50%"]
    assert texts(lc.draw(cycle)) == ["0.0001", "2", "0.5"]


def test_weight_max_gives_panels_one_scale():
    one = lc.draw(CONDOR, weight=[1, 2, 3, 4, 5], weight_max=10)
    other = lc.draw(CONDOR, weight=[5, 6, 7, 8, 10], weight_max=10)
    assert one.arcs[4].width == other.arcs[0].width
    with pytest.warns(UserWarning, match="above weight_max"):
        lc.draw(CONDOR, weight="rate", weight_max=0.1)


def test_absent_arcs_come_last_with_their_sensitivity():
    diagram = lc.draw(JAY, weight="sensitivity", absent_arcs=[("helper_2", "experienced")])
    assert (
        diagram.arcs[-1].text == f"{lc.sensitivity_matrix(JAY).loc['experienced', 'helper_2']:.3f}"
    )
    assert diagram.pos == lc.draw(JAY).pos
    assert faults(diagram) == []


def test_a_highlighted_loop_stands_out():
    loop = lc.loops(JAY).iloc[2]
    widths = np.array([arc.width for arc in lc.draw(JAY, highlight=loop["arcs"]).arcs])
    assert set(np.flatnonzero(widths == widths.max())) == set(loop["arcs"])


def test_transformed_graphs_are_drawn_and_the_transposed_one_keeps_the_layout():
    z = lc.z_transform(JAY)
    assert lc.draw(z.reverse()).pos == lc.draw(z).pos
    for graph in (z, z.reverse(), lc.absorb_self_loops(z), lc.eliminate(z, ["helper_3"])):
        diagram = lc.draw(graph)
        assert [(arc.source, arc.target) for arc in diagram.arcs] == list(graph.edges)
        assert faults(diagram) == []
    leslie = lc.from_matrix(survival=np.eye(6, k=-1) / 2, fertility=np.eye(6)[:, :1] * np.ones(6))
    assert faults(lc.draw(lc.z_transform(leslie).reverse())) == []


def test_a_formula_that_cannot_fit_goes_into_the_key():
    diagram = lc.draw(cycle_of(("a", "a", {"survival": " + ".join(f"x{i}" for i in range(60))})))
    assert texts(diagram) == ["(a)"]
    assert ">59<" in diagram._repr_svg_()
    assert faults(diagram) == []


def test_stages_without_arcs_are_drawn():
    graph = nx.DiGraph()
    graph.add_nodes_from("abc")
    assert faults(lc.draw(graph)) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": "elasticty"}, "Did you mean 'elasticity'"),
        ({"weight": [1, 2]}, "5 numbers"),
        ({"weight": [1, 2, 3, 4, -1]}, "'successful' to 'adult' is -1"),
        ({"label": "formulas"}, "Did you mean 'formula'"),
        ({"style": "colour"}, "Did you mean 'color'"),
        ({"highlight": [5]}, "from 0 to 4"),
        ({"pos": {"adlut": (0, 0)}}, "Did you mean 'adult'"),
        ({"pos": {"adult": (0, np.nan)}}, "position of 'adult'"),
        ({"pos": {"adult": (0, 0), "successful": (0, 0)}}, "same position"),
        ({"absent_arcs": [("adult", "adult")]}, "already an arc"),
        ({"absent_arcs": ("adult", "adult")}, "list of pairs"),
        ({"number_format": "%.2f"}, "number_format"),
        ({"width": 0}, "width is 0"),
        ({"weight_max": 1}, "Give weight"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.draw(CONDOR, **options)


def test_too_many_stages_are_refused():
    with pytest.raises(lc.LimitError, match="300"):
        lc.draw(lc.from_matrix(np.eye(301, k=-1)))
