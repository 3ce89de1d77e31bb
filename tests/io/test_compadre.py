import gzip

import pandas as pd
import pytest

import lcgraph as lc
from tests.cases import corpus_file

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
    rdata = pytest.importorskip("rdata")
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
