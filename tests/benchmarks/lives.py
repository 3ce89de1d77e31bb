"""Individual lives in a dense model, and cohorts on long arcs: python -m tests.benchmarks.lives"""

from tests.benchmarks.timing import show, side_by_side  # isort: skip

import numpy as np

import lcgraph as lc
from tests.cases import cycle_of, kernel

ANALYSES = {
    "time_in_stages": lc.time_in_stages,
    "lifetime_reproduction": lc.lifetime_reproduction,
    "chance_to_reach": lambda cycle: lc.chance_to_reach(cycle, cycle.stages[-1]),
    "life_history": lc.life_history,
    "extinction_probability": lambda cycle: lc.extinction_probability(cycle, {1: 1}),
    "the same after 100 steps": lambda cycle: lc.extinction_probability(cycle, 9, 100),
}


def delayed(duration):
    return cycle_of(
        ("young", "adult", {"survival": 0.5, "duration": duration}),
        ("adult", "adult", {"survival": 0.9}),
        ("adult", "young", {"survival": 0.05, "fertility": 1}),
    )


if __name__ == "__main__":
    survival, births = kernel(1000)
    reference, *times = side_by_side(
        lambda: np.linalg.eig(survival + births),
        *[
            lambda analysis=analysis: analysis(lc.from_matrix(survival=survival, fertility=births))
            for analysis in ANALYSES.values()
        ],
        rounds=2,
    )
    for name, time in zip(ANALYSES, times, strict=True):
        show(f"{name}, 1,000 stages, over eig", time / reference, "a few at most")
    short, long = side_by_side(
        *[lambda steps=steps: lc.longevity(delayed(steps)) for steps in (2000, 9000)], rounds=3
    )
    show("longevity with an arc of 9,000 steps, over 2,000", long / short, "well under 4.5² = 20")
