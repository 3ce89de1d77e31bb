"""Reading a large matrix beside pandas, and how writing one grows with its size."""

from tests.benchmarks.timing import show, side_by_side  # isort: skip

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import lcgraph as lc
from tests.cases import kernel


def reading(folder):
    whole = sum(kernel(300))
    names = [f"size {at}" for at in range(300)]
    tables = {"17 digits": whole, "4 decimals": whole.round(4)}
    for digits, cells in tables.items():
        for named in (True, False):
            path = folder / "matrix.csv"
            pd.DataFrame(cells, names, names).to_csv(path, header=named, index=named)
            np.testing.assert_array_equal(lc.matrix(lc.read(path)), cells)
            ours, theirs = side_by_side(
                partial(lc.read, path), partial(pd.read_csv, path), rounds=9
            )
            what = f"read 300 × 300, {digits}, {'named' if named else 'bare'}"
            show(f"{what}: time over pandas.read_csv", ours / theirs, "at most 5")


def writing(folder, suffix):
    path = folder / f"kernel.{suffix}"
    parts = [kernel(size) for size in (250, 1000)]
    cycles = [lc.from_matrix(survival=u, fertility=f) for u, f in parts]
    small, large, theirs = side_by_side(
        *(partial(lc.write, cycle, path) for cycle in cycles),
        lambda: [pd.DataFrame(part).to_csv(folder / "part.csv") for part in parts[1]],
        rounds=2,
    )
    show(f"write .{suffix}: time at 1,000 stages over 250", large / small, "about 16, as the arcs")
    show(f"write .{suffix}, 1,000 stages: time over DataFrame.to_csv", large / theirs, "none")


def reading_arcs(folder):
    survival, fertility = kernel(1000)
    lc.write(lc.from_matrix(survival=survival, fertility=fertility), path := folder / "arcs.csv")
    ours, theirs = side_by_side(partial(lc.read, path), partial(pd.read_csv, path), rounds=1)
    show("read the arc table of 1,000 stages: time over pandas.read_csv", ours / theirs, "none")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        reading(Path(name))
        reading_arcs(Path(name))
        for suffix in ("toml", "csv"):
            writing(Path(name), suffix)
