import numpy as np
import pytest

import lcgraph as lc
from tests.cases import ROOT

TEXT = (ROOT / "tests" / "data" / "files" / "ramas_model.mp").read_bytes().decode("cp1252")
WHOLE = np.array([[0, 0.42, 1.15], [0.48, 0, 0], [0, 0.66, 0.74]])


def test_each_population_has_its_own_factors_and_the_rest_is_named(saved):
    line = TEXT.splitlines()[44]
    fields = line.split(",")
    fields[0], fields[12], fields[15], fields[16] = "Marsh", "0.1", "2.0", "0.5"
    text = TEXT.replace(line, f"{line}\r\n{','.join(fields)}").replace("\nEX", "\nBH")
    text = text.replace("60 25 70 ", "60 25 70\r\n1 2 3")
    with pytest.warns(UserWarning, match="dispersal.*density dependence, catastrophes"):
        cycles = lc.read_many(saved(text, "mp", "cp1252"))
    assert list(cycles) == ["Pop 1", "Marsh"]
    assert lc.matrix(cycles["Marsh"]).to_numpy() == pytest.approx(WHOLE * [[2], [0.5], [0.5]])
    assert lc.matrix(cycles["Pop 1"], "fertility").to_numpy() == pytest.approx(
        WHOLE * [[1], [0], [0]]
    )


def test_two_sexes_are_refused(read):
    with pytest.raises(lc.ModelError, match="TwoSexes"):
        read(TEXT.replace("OnlyFemale", "TwoSexes"), "mp", "cp1252")


def test_a_file_cut_anywhere_or_spoiled_is_refused(read):
    texts = [TEXT[:end] for end in range(0, len(TEXT) - 3, 11)]
    texts += [
        TEXT.replace(old, new, 1)
        for old, new in [
            ("3 FALSE", "999999999 FALSE"),
            ("3 FALSE", "2 FALSE"),
            ("1 type(s) of stage", "99 type(s) of stage"),
            ("0.480000000", "nan"),
            ("0.480000000", "-1"),
            ("TRUE,1,1.000", "TRUE,2,1.000"),
            ("TRUE,1,1.000", "TRUE,1,x"),
            ("60 25 70 \r\n", ""),
        ]
    ]
    for text in texts:
        with pytest.raises(lc.ModelError, match="model.mp: "):
            read(text, "mp", "cp1252")
