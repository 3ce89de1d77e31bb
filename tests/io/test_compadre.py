import gzip

import numpy as np
import pandas as pd
import pytest
import rdata

import lcgraph as lc
from tests.cases import ROOT, corpus_file

LAYOUTS = ["compadre_list_layout.RData", "compadre_s4_layout.rda"]


@pytest.mark.parametrize("name", LAYOUTS)
def test_both_layouts_are_read_and_bad_matrices_stop_nothing(name):
    table = lc.read_compadre(corpus_file(name))
    first = table["life_cycle"][0]
    assert (len(table), table["SpeciesAccepted"][0]) == (123, "Setaria incrassata")
    assert (first.name, first.stages[0]) == ("Setaria incrassata", "Tuft circumference 1cm -10cm")
    assert lc.growth_rate(first) == pytest.approx(1.058028604513)
    assert lc.matrix(first, "fertility").iloc[0, 3] == 1.16
    assert table["problem"].str.contains("missing entries").sum() == 6
    assert table["problem"].str.contains("misses A").sum() == 1
    for cycle, problem in zip(table["life_cycle"], table["problem"], strict=True):
        assert (cycle is None) == (problem is not None and "A has" in problem)
        assert cycle is None or (problem is not None) == (
            "rate" in {arc.kind for arc in cycle.arcs}
        )


def test_the_metadata_is_what_rdata_converts():
    with pytest.warns(UserWarning, match="Missing constructor"):
        theirs = rdata.read_rda(corpus_file(LAYOUTS[0]))["CompadreLegacy"]["metadata"]
    ours = lc.read_compadre(corpus_file(LAYOUTS[0]))
    for name, column in theirs.items():
        assert [None if pd.isna(x) else x for x in ours[name]] == [
            None if pd.isna(x) else x for x in column
        ]


def test_other_files_are_refused_by_name(tmp_path):
    (tmp_path / "a.RData").write_bytes(gzip.compress(b"RDX3\nnot really"))
    with pytest.raises(lc.ModelError, match="a.RData: The file is no R data"):
        lc.read_compadre(tmp_path / "a.RData")


@pytest.mark.filterwarnings("error")
def test_a_flat_export_with_gaps(tmp_path):
    text = (ROOT / "tests" / "data" / "files" / "compadre_flat.csv").read_text()
    text = text.replace("[0 0.58 2.34 0.31", "[0 NA 2.34 0.31").replace("[0 0 0.35 0.44]", "NA")
    (tmp_path / "flat.csv").write_text(text)
    table = lc.read_compadre(tmp_path / "flat.csv")
    assert table["MatrixID"].tolist() == [900001, 900002, 900003]
    first = table["life_cycle"][0]
    assert (first.name, first.stages[1]) == ("Herba ficta", "Non-flowering")
    assert lc.matrix(first, "clonal").loc["Non-flowering", "Flowering"] == 0.15
    assert table["problem"].tolist()[:2] == [None, None]
    assert "A is used" in table["problem"][2]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_of_two_databases_one_must_be_named(tmp_path):
    def database(rate):
        missing = np.frombuffer(bytes.fromhex("7ff00000000007a2"), ">f8").astype("<f8")
        parts = {"matA": missing, "matU": [rate], "matF": [1.0], "matC": [0.0]}
        matrices = {name: np.reshape(cells, (1, 1)) for name, cells in parts.items()}
        return {"metadata": pd.DataFrame({"SpeciesAccepted": ["x"]}), "mat": [matrices]}

    rdata.write_rda(tmp_path / "a.rda", {"plants": database(0.5), "animals": database(0.25)})
    with pytest.raises(lc.ModelError, match="'plants' and 'animals'"):
        lc.read_compadre(tmp_path / "a.rda")
    table = lc.read_compadre(tmp_path / "a.rda", name="animals")
    assert lc.growth_rate(table["life_cycle"][0]) == pytest.approx(1.25)
    assert lc.growth_rate(lc.read(tmp_path / "a.rda", sheet="plants")) == pytest.approx(1.5)
