"""The bootstrap of 10,000 records, beside one tally of them and the evaluation of as many rows."""

from tests.benchmarks.timing import show, side_by_side  # isort: skip

import numpy as np
import pandas as pd

import lcgraph as lc

STAGES = np.array(["seedling", "small", "large", "flowering", "dead"])


def records(size=10_000):
    generator = np.random.default_rng(1)
    stage = generator.integers(4, size=size)
    fate = np.clip(stage + generator.integers(-1, 2, size), 0, 3)
    fate[generator.random(size) < 0.2] = 4
    young = generator.poisson(0.8 * stage)
    return pd.DataFrame({"stage": STAGES[stage], "fate": STAGES[fate], "seedling": young})


def ratio(table, unit=None):
    draws = lc.bootstrap(table, seed=1, unit=unit).drop(columns="growth_rate")
    own, basis = side_by_side(
        lambda: lc.bootstrap(table, seed=1, unit=unit),
        lambda: lc.evaluate(lc.from_records(table)[0], draws),
    )
    return own / basis


if __name__ == "__main__":
    table = records()
    shares = np.random.default_rng(2).random(len(table))
    fruits = np.random.default_rng(3).poisson(6, len(table))
    for what, figure in [
        ("counted offspring", ratio(table)),
        ("apportioned by fruits", ratio(table.assign(seedling=table["seedling"] * fruits / 97))),
        ("offspring all unequal", ratio(table.assign(seedling=table["seedling"] * shares))),
        ("2,000 units", ratio(table.assign(plot=table.index // 5), "plot")),
    ]:
        show(f"2,000 draws, {what}: time over the basis", figure, "at most 5")
