import contextlib
import gzip
import struct

import numpy as np
import pandas as pd
import pytest
import rdata

import lcgraph as lc
from tests.cases import ROOT

FILES = ROOT / "tests" / "data" / "files"
U, F = np.array([[0, 0], [0.5, 0.8]]), np.array([[0, 2.0], [0, 0]])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_matrices_are_what_rdata_converts():
    [theirs] = rdata.read_rda(FILES / "r_matrix.rda").values()
    cycle = lc.read(FILES / "r_matrix.rda")
    assert lc.matrix(cycle).to_numpy().tolist() == theirs.to_numpy().tolist()
    assert [type(stage) for stage in cycle.stages] == [str] * 4
    for name, theirs in rdata.read_rds(FILES / "r_list.rds").items():
        ours = lc.read_many(FILES / "r_list.rds")[name]
        assert lc.matrix(ours).to_numpy().tolist() == theirs.to_numpy().tolist()


def test_parts_arrays_and_data_frames(tmp_path):
    path = tmp_path / "a.rds"
    rdata.write_rds(path, {"matU": U, "matF": F})
    assert lc.read(path) == lc.from_matrix(survival=U, fertility=F)
    rdata.write_rds(path, {"wet": {"T": U, "F": F}, "dry": {"T": U / 2, "F": F}})
    assert lc.read_many(path)["dry"] == lc.from_matrix(survival=U / 2, fertility=F)
    rdata.write_rds(path, np.dstack([U + F, U, F]))
    assert lc.read_many(path)["1"] == lc.from_matrix(U + F)
    table = pd.DataFrame({"x": [0, 1, 2], "lx": [1, 0.5, 0.25], "mx": [0, 1, 2]})
    rdata.write_rda(path := tmp_path / "a.RData", {"voles": table, "n": np.array([1.0, 2])})
    with pytest.warns(UserWarning, match="object 'n' is not read"):
        assert lc.growth_rate(lc.read(path)) == pytest.approx(1)
    rdata.write_rda(path, {"wet": U + F, "dry": U})
    assert lc.read(path, sheet="dry") == lc.from_matrix(U)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_file_cut_short_is_refused_and_a_spoiled_one_never_crashes(tmp_path):
    packed = (FILES / "r_list.rds").read_bytes()
    content, path = gzip.decompress(packed), tmp_path / "a.rds"
    for cut in [packed[:100], *(content[:end] for end in range(0, len(content), 23))]:
        path.write_bytes(cut)
        with pytest.raises(lc.ModelError, match="a.rds: "):
            lc.read_many(path)
    for at in range(0, len(content), 5):
        path.write_bytes(content[:at] + b"\x7f" + content[at + 1 :])
        with contextlib.suppress(lc.ModelError):
            assert len(lc.read_many(path)) <= 3


def test_a_sequence_of_billions_is_refused_before_it_is_filled_in(tmp_path):
    def whole(*numbers):
        return struct.pack(f">{len(numbers)}i", *numbers)

    def symbol(name):
        return whole(2, 1, 0x40009, len(name)) + name

    header = b"X\n" + whole(3, 0x40300, 0x30500, 5) + b"UTF-8" + whole(238)
    kind = symbol(b"compact_intseq") + symbol(b"base") + whole(2, 13, 1, 13, 254)
    state = whole(14, 3) + struct.pack(">3d", 2e9, 1, 1) + whole(254)
    (tmp_path / "a.rds").write_bytes(header + kind + state)
    with pytest.raises(lc.LimitError, match="cells"):
        lc.read(tmp_path / "a.rds")
