import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given

import lcgraph as lc
from tests.cases import life_cycles

CELLS = [[0, 2], [0.5, 0.25]]


def arcs(cycle):
    return [(arc.source, arc.target, arc.kind, arc.rate) for arc in cycle.arcs]


@pytest.mark.parametrize(
    "given",
    [
        CELLS,
        tuple(map(tuple, CELLS)),
        np.array(CELLS),
        np.array(CELLS, dtype=object),
        scipy.sparse.csr_array(CELLS),
        scipy.sparse.coo_matrix(CELLS),
        pd.DataFrame(CELLS),
        "[0 2; .5 .25]",
        "0, 2\n0.5, 0.25\n",
        "[[0, 2], [0.5, 0.25]]",
    ],
)
def test_every_form_gives_the_same_arcs(given):
    assert arcs(lc.from_matrix(given)) == [
        (1, 2, "rate", 0.5),
        (2, 1, "rate", 2),
        (2, 2, "rate", 0.25),
    ]


def test_cells_may_be_expressions():
    cycle = lc.from_matrix(
        "[0 s * m; 1 - d min(P, 1)]", parameters={"s": 0.5, "m": 4, "d": 0.5, "P": 0.25}
    )
    assert lc.matrix(cycle).to_numpy().tolist() == CELLS


def test_rows_are_matched_to_columns_by_name():
    frame = pd.DataFrame(CELLS[::-1], index=["adult", "young"], columns=["young", "adult"])
    assert lc.from_matrix(frame) == lc.from_matrix(CELLS, stages=["young", "adult"])


def test_parts_are_matched_to_each_other_by_name():
    survival = pd.DataFrame([[0, 0], [0.5, 0.25]], index=list("ya"), columns=list("ya"))
    fertility = pd.DataFrame([[0, 0], [2, 0]], index=list("ay"), columns=list("ay"))
    cycle = lc.from_matrix(survival=survival, fertility=fertility)
    assert lc.matrix(cycle).to_numpy().tolist() == CELLS


def test_what_reproduction_leaves_of_the_whole_is_survival():
    assert arcs(lc.from_matrix([["P + F"]], fertility=[["F"]])) == [
        (1, 1, "survival", "P"),
        (1, 1, "fertility", "F"),
    ]
    assert [arc.kind for arc in lc.from_matrix([[0.1 + 0.2]], clonal=[[0.3]]).arcs] == ["clonal"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "No matrix"),
        ({"matrix": [[1, 2]]}, "1 rows and 2 columns"),
        ({"matrix": [[1, 2], [3]]}, "Row 2 of the matrix has 1 cells"),
        ({"matrix": [1, 2]}, "Row 1"),
        ({"matrix": [[0, np.nan], [1, 0]]}, "row 1, column 2.*NaN"),
        ({"matrix": [[0, None], [1, 0]]}, "row 1, column 2.*missing"),
        ({"matrix": "[0 NA; 1 0]"}, "row 1, column 2.*NA"),
        ({"survival": "[0 1; -1 0]"}, "row 2, column 1.*survival matrix is negative"),
        ({"matrix": [[1]], "fertility": [[2]]}, "parts add up to 2"),
        ({"matrix": [[3]], "survival": [[1]], "fertility": [[1]]}, "parts add up to 2"),
        ({"survival": [[1]], "fertility": CELLS}, "same size"),
        ({"matrix": CELLS, "stages": ["a"]}, "1 names"),
        ({"matrix": CELLS, "stages": ["a", "a"]}, "'a' is listed twice"),
        ({"matrix": pd.DataFrame(CELLS, list("ab"), list("ac"))}, "'b' and 'c'"),
    ],
)
def test_wrong_matrices(arguments, message):
    with pytest.raises(lc.ModelError, match=message):
        lc.from_matrix(**arguments)


@given(life_cycles(connected=False))
def test_a_matrix_comes_back(cycle):
    parts = {kind: lc.matrix(cycle, kind) for kind in ("fertility", "clonal")}
    rebuilt = lc.from_matrix(lc.matrix(cycle), **parts)
    pd.testing.assert_frame_equal(lc.matrix(rebuilt, "survival"), lc.matrix(cycle, "survival"))


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        ("from", "to"),
        ("From", None),
        (None, "TO"),
        ("source", "target"),
        ("from_stage", "to_stage"),
        ("from \\ to", None),
        ("stage", "fate"),
        ("FromStage", "ToStage"),
        ("From (t)", "To (t+1)"),
        ("from_size", "to_size"),
        ("stage at t", "stage at t + 1"),
        ("stage", "stage_next"),
    ],
)
def test_a_frame_that_says_which_way_it_runs(rows, columns):
    frame = pd.DataFrame([[0, 2], [0.3, 0.8]], ["j", "a"], ["j", "a"])
    turned = frame.T[["a", "j"]].rename_axis(index=rows, columns=columns)
    assert lc.from_matrix(turned) == lc.from_matrix(frame)
    assert lc.from_matrix(frame.rename_axis(index=columns, columns=rows)) == lc.from_matrix(frame)


def test_axis_names_that_say_nothing_or_too_much():
    frame = pd.DataFrame([[0, 2], [0.3, 0.8]], ["j", "a"], ["j", "a"])
    assert lc.from_matrix(frame.rename_axis(index="data from 1998")) == lc.from_matrix(frame)
    with pytest.raises(lc.ModelError, match="which way"):
        lc.from_matrix(frame.rename_axis(index="from", columns="source"))


def test_what_survival_leaves_is_fertility():
    U, F = np.array([[0.1, 0.2], [0.3, 0.7]]), np.array([[0, 2], [0, 1e-3]])
    cycle = lc.from_matrix(U + F, survival=U)
    assert [arc.kind for arc in cycle.arcs] == [
        arc.kind for arc in lc.from_matrix(survival=U, fertility=F).arcs
    ]
    assert lc.matrix(cycle, "fertility").to_numpy() == pytest.approx(F)
    assert lc.from_matrix([["P + F + C"]], survival=[["P"]], clonal=[["C"]]) == lc.from_matrix(
        survival=[["P"]], fertility=[["F"]], clonal=[["C"]]
    )
    assert lc.from_matrix([[1e-12]], survival=[[0]]).arcs[0].rate == 1e-12
    with pytest.raises(lc.ModelError, match="row 1, column 1 .* add up to 0.1"):
        lc.from_matrix(F, survival=U)


def test_via_by_source():
    parts = {"survival": "[0 0; .3 .5]", "fertility": "[.3*m .85; 0 0]", "stages": [0, 1]}
    cycle = lc.from_matrix(**parts, parameters={"m": 1.7}, via={0: 1, 1: {0: 5, 1: "m"}})
    assert [(arc.kind, arc.rate, arc.via) for arc in cycle.arcs] == [
        ("fertility", ".3*m", (1,)),
        ("survival", 0.3, None),
        ("fertility", 0.85, (1,)),
        ("survival", 0.5, None),
    ]
    assert lc.extinction_probability(cycle, {0: 17, 1: 10}, 20) == pytest.approx(0.2606, abs=5e-5)
    assert lc.LifeCycle(cycle.to_networkx()) == cycle
    assert [lc.from_matrix(**parts, via={0: v}).arcs[0].via for v in ([], "?")] == [(), "?"]
    for via, message in [({2: 1}, "no stage 2"), ({0: "old"}, "via of 0"), (1, "mapping")]:
        with pytest.raises(lc.ModelError, match=message):
            lc.from_matrix(**parts, via=via)
    with pytest.warns(UserWarning, match="No reproduction arc leaves 1"):
        lc.from_matrix("[0 2; .3 .5]", fertility="[0 2; 0 0]", via={1: 2})
    with pytest.raises(lc.ModelError, match="which cells"):
        lc.from_matrix([[1]], via={1: 1})
