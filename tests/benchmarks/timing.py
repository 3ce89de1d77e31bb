"""Side-by-side timing for the benchmarks. Import this before numpy, to hold it to one thread."""

import os
import resource
import sys
import time

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"


def side_by_side(*jobs, rounds=5, clock=time.process_time):
    """The best time of each job, in seconds. They take turns, so that all meet the same load."""
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for position, job in enumerate(jobs):
            start = clock()
            job()
            best[position] = min(best[position], clock() - start)
    return best


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def show(what, figure, target):
    print(f"{what:<62}{figure:>10.3g}   (target: {target})")
