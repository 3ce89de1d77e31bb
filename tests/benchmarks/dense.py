"""Dense kernels, from two arrays to the result, beside numpy.linalg.eig."""

from tests.benchmarks.timing import peak_megabytes, show, side_by_side  # isort: skip

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import lcgraph as lc
from tests.cases import kernel

TARGETS = {250: "at most 1", 1000: "at most 1/3"}


def analyse(survival, fertility):
    cycle = lc.from_matrix(survival=survival, fertility=fertility)
    lc.stable_distribution(cycle)
    lc.reproductive_value(cycle)
    lc.elasticity_matrix(cycle)
    return lc.growth_rate(cycle)


def speed(size, folder):
    survival, fertility = kernel(size)
    whole = survival + fertility

    def building_and(job):
        return lambda: job(lc.from_matrix(survival=survival, fertility=fertility))

    jobs = {
        "λ, vectors and elasticities": lambda: analyse(survival, fertility),
        "R0": building_and(lc.net_reproductive_rate),
        "life expectancy": building_and(lc.life_expectancy),
        "project, 100 steps": building_and(lambda cycle: lc.project(cycle, 100, 100)),
        "write, CSV": building_and(lambda cycle: lc.write(cycle, folder / "kernel.csv")),
    }
    eig, *times = side_by_side(
        lambda: (np.linalg.eig(whole), np.linalg.eig(whole.T)), *jobs.values(), rounds=3
    )
    np.testing.assert_allclose(analyse(survival, fertility), abs(np.linalg.eigvals(whole)).max())
    for position, (name, time) in enumerate(zip(jobs, times, strict=True)):
        target = "none" if position else TARGETS[size]
        show(f"{size} stages, {name}: time over two eig", time / eig, target)


def megabytes():
    analyse(*kernel(1000))
    return peak_megabytes()


if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        show("1000 stages: peak memory in MB", fresh.submit(megabytes).result(), "under 400")
    with tempfile.TemporaryDirectory() as folder:
        for size in TARGETS:
            speed(size, Path(folder))
