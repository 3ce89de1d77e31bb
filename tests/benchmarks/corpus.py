"""Building each real matrix and computing its demography, beside matpopmod's bare arrays."""

from tests.benchmarks.timing import show, side_by_side  # isort: skip

import warnings

import matpopmod
import numpy as np

import lcgraph as lc
from tests.cases import corpus


def ours(matrices):
    for survival, fertility in matrices:
        cycle = lc.from_matrix(survival=survival, fertility=fertility)
        lc.growth_rate(cycle)
        lc.stable_distribution(cycle)
        lc.reproductive_value(cycle)
        lc.elasticity_matrix(cycle)
        lc.net_reproductive_rate(cycle)
        lc.generation_time_stable(cycle)
        lc.life_expectancy(cycle)


def theirs(matrices):
    for survival, fertility in matrices:
        model = matpopmod.MPM(S=survival, F=fertility)
        for name in ("lmbd", "w", "v", "elasticities", "R0", "T_a", "remaining_life_expectancy"):
            getattr(model, name)


def they_accept(pair):
    try:
        theirs([pair])
    except (matpopmod.utils.InadequateMatrix, matpopmod.utils.UnexpectedMathError):
        return False
    return True


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sound = [record for record in corpus() if not record["flags"]][::5]
    parts = [
        (np.array(record["U"], float), np.add(record["F"], record["C"], dtype=float))
        for record in sound
    ]
    parts = list(filter(they_accept, parts))
    own, peer = side_by_side(lambda: ours(parts), lambda: theirs(parts), rounds=3)
    show(f"{len(parts)} real matrices: time over matpopmod's", own / peer, "at most 1")
