"""`simulate` beside a plain loop of matrix products."""

from tests.benchmarks.timing import show, side_by_side  # isort: skip

import numpy as np

import lcgraph as lc

RUNS, STEPS = 10_000, 100
YEARS = [lc.example("scrub_jay").with_parameters(PE=survival) for survival in (0.7, 0.8, 0.85, 0.9)]
START = np.full(6, 10.0)


def plain_loop():
    matrices = [lc.matrix(year).to_numpy() for year in YEARS]
    totals = np.empty((RUNS, STEPS))
    for run, draws in enumerate(
        np.random.default_rng(1).integers(len(YEARS), size=(RUNS, STEPS)).tolist()
    ):
        counts = START
        for step, year in enumerate(draws):
            counts = matrices[year] @ counts
            totals[run, step] = counts.sum()


def simulated(runs, steps):
    return lambda: lc.simulate(YEARS, START, steps, runs=runs, seed=1)


if __name__ == "__main__":
    jobs = simulated(RUNS, STEPS), simulated(10 * RUNS, STEPS), simulated(RUNS, 10 * STEPS)
    loop, base, more_runs, more_steps = side_by_side(plain_loop, *jobs, rounds=3)
    show("simulate: times faster than a loop", loop / base, "at least 10")
    show("simulate: cost of ten times the runs", more_runs / base, "about 10")
    show("simulate: cost of ten times the steps", more_steps / base, "about 10")
