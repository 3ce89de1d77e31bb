"""`simulate` and `project` beside plain loops and numpy's own draws. Add --dask for a cluster."""

from tests.benchmarks.timing import show, side_by_side  # isort: skip

import sys
import tracemalloc

import numpy as np
from scipy import stats

import lcgraph as lc
from lcgraph.stochastic import weather
from tests.cases import kernel

RUNS, STEPS = 10_000, 100
JAY = lc.example("scrub_jay")
YEARS = [JAY.with_parameters(PE=survival) for survival in (0.7, 0.8, 0.85, 0.9)]
START = np.full(6, 10.0)
SURVIVALS = ["P1", "P2", "P3", "PE"]
WEATHER = lc.Environment(
    beta=dict.fromkeys(SURVIVALS, 0.05),
    correlation={(a, b): 0.5 for a in SURVIVALS for b in SURVIVALS if a < b},
)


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


def in_weather(runs=RUNS, steps=STEPS, **arguments):
    weather._table.cache_clear()
    return lc.simulate(JAY, START, steps, runs=runs, environment=WEATHER, seed=1, **arguments)


def numpy_betas():
    np.random.default_rng(1).beta(47.6, 10.4, 4 * RUNS * STEPS)


def numpy_fates_and_births():
    """A binomial for each survival arc and a Poisson for each other, at counts like a run's."""
    generator = np.random.default_rng(1)
    counts = in_weather(steps=STEPS // 2, demographic=True).final_counts.astype(int)
    arcs = list(zip(JAY.arcs, lc.arc_sensitivity(JAY)["rate"], strict=True))
    counts = {stage: column.to_numpy().copy() for stage, column in counts.items()}

    def draw():
        for _ in range(STEPS):
            for arc, rate in arcs:
                if arc.kind == "survival":
                    generator.binomial(counts[arc.source], rate)
                else:
                    generator.poisson(counts[arc.source] * rate)

    return draw


def megabytes_beyond_the_result(runs):
    tracemalloc.start()
    result = in_weather(runs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - result.totals.to_numpy().nbytes - result.final_counts.to_numpy().nbytes) / 1e6


def dense_projection():
    survival, births = kernel(1000)
    matrix = survival + births

    def plain():
        counts = np.ones(1000)
        for _ in range(STEPS):
            counts = matrix @ counts

    cycle = lc.from_matrix(survival=survival, fertility=births)
    ours, loop = side_by_side(lambda: lc.project(cycle, np.ones(1000), STEPS), plain)
    show("project, dense 1,000 stages: cost over bare products", ours / loop, "a few")


def a_million_runs_on_dask():
    from distributed import LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    arguments = {"runs": 1_000_000, "steps": 10, "demographic": True}
    with LocalCluster(host="127.0.0.1", **options) as cluster, cluster.get_client() as client:
        there = in_weather(**arguments, executor=client.get_executor())
    differing = (there.totals != in_weather(**arguments).totals).to_numpy().sum()
    show("a million runs: totals that differ on Dask", differing, "0")


if __name__ == "__main__":
    loop, years = side_by_side(
        plain_loop, lambda: lc.simulate(YEARS, START, STEPS, runs=RUNS, seed=1), rounds=3
    )
    show("four kinds of year: times faster than a loop", loop / years, "at least 10")
    uncertain = {name: stats.norm(JAY.parameters[name], 0.02) for name in SURVIVALS}
    betas, base, with_uncertainty, draws, whole, calm = side_by_side(
        numpy_betas,
        in_weather,
        lambda: in_weather(uncertainty=uncertain),
        numpy_fates_and_births(),
        lambda: in_weather(demographic=True),
        lambda: lc.simulate(JAY, START, STEPS, runs=RUNS, demographic=True, seed=1),
    )
    show("four correlated betas: cost over numpy's four million", base / betas, "at most 1.5")
    show("the same with uncertain means", with_uncertainty / betas, "a few")
    show("demographic: cost over its binomials and Poissons", calm / draws, "at most 1.5")
    show("the same with the four betas on top", whole / draws, "at most 1.5")
    base, more_runs, more_steps = side_by_side(
        in_weather, lambda: in_weather(10 * RUNS), lambda: in_weather(RUNS, 10 * STEPS), rounds=2
    )
    show("cost of ten times the runs", more_runs / base, "about 10")
    show("cost of ten times the steps", more_steps / base, "about 10")
    for runs in (RUNS, 10 * RUNS):
        show(f"MB beyond the result, {runs:,} runs", megabytes_beyond_the_result(runs), "constant")
    dense_projection()
    if "--dask" in sys.argv:
        a_million_runs_on_dask()
