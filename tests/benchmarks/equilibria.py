"""Equilibria of 1,000 stages against 100: python -m tests.benchmarks.equilibria"""

from tests.benchmarks.timing import show, side_by_side  # isort: skip

from functools import partial

import lcgraph as lc
from tests.cases import cycle_of

CROWDED = "{} / (1 + count() / 1000)"


def ages(size, survival=0.9):
    arcs = [(age, age + 1, {"survival": survival}) for age in range(size - 1)]
    births = {"fertility": CROWDED.format(3 * (1 - survival))}
    return cycle_of(*arcs, *[(age, 0, births) for age in range(1, size)])


def long_lives(size):
    return ages(size, 1 - 1 / size)


def sizes(size):
    arcs = [(stage, stage, {"survival": 0.5}) for stage in range(size)]
    arcs += [(stage, stage + 1, {"survival": 0.4}) for stage in range(size - 1)]
    return cycle_of(*arcs, *[(s, 0, {"fertility": CROWDED.format(0.3)}) for s in range(size)])


def late_breeding(size):
    return cycle_of(
        (0, 1, {"survival": 0.5, "duration": size - 1}),
        (1, 1, {"survival": 0.5}),
        (1, 0, {"fertility": "3 / (1 + count('1') / 1000)"}),
    )


def solve(cycle):
    found = lc.equilibrium(cycle, {0: 100})
    return found.counts.sum(), found.stable


if __name__ == "__main__":
    for model in (ages, long_lives, sizes, late_breeding):
        small, large = side_by_side(*[partial(solve, model(n)) for n in (100, 1000)], rounds=3)
        what = f"{model.__name__.replace('_', ' ')}: 1,000 stages ({large:.2g} s) over 100"
        show(what, large / small, "about 10")
