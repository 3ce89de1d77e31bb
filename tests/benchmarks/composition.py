"""How the cost of many sites and of many seasons grows."""

from tests.benchmarks.timing import show, side_by_side  # isort: skip

import numpy as np

import lcgraph as lc


def site(stages=10):
    survival = np.diag(np.full(stages - 1, 0.5), -1) + 0.3 * np.eye(stages)
    fertility = np.zeros((stages, stages))
    fertility[0, 3:] = 0.6
    return lc.parameterize(lc.from_matrix(survival=survival, fertility=fertility))


def row_of_sites(count):
    """Sites that differ in fertility, and moves between neighbours."""
    base, quality = site(), np.random.default_rng(1).uniform(0.5, 0.7, count)
    sites = {i: base.with_parameters(fertility_4_to_1=quality[i]) for i in range(count)}
    moves = {(i, j): "d" for i in range(count) for j in (i - 1, i + 1) if 0 <= j < count}
    return sites, moves


def build_and_solve(sites, moves):
    whole = lc.combine(sites, moves).with_parameters(d=0.1)
    return lc.growth_rate(whole), lc.parameter_sensitivity(whole)


def year_of(seasons, stages=6):
    """Dense seasons, with a parameter in every cell."""
    matrices = np.random.default_rng(1).random((seasons, stages, stages)) * 2 / stages
    return lc.seasonal({i: lc.parameterize(lc.from_matrix(m)) for i, m in enumerate(matrices)})


def characters(cycle):
    values = [*cycle.parameters.values(), *(arc.rate for arc in cycle.arcs)]
    return sum(len(value) for value in values if isinstance(value, str))


if __name__ == "__main__":
    few, many = row_of_sites(50), row_of_sites(200)
    short, long = side_by_side(
        lambda: build_and_solve(*few), lambda: build_and_solve(*many), rounds=3
    )
    show("200 sites of 10 stages: time over 50 sites", long / short, "about 4")
    show("200 sites of 10 stages: seconds", long, "none")
    months, halves = year_of(12), year_of(24)
    short, long = side_by_side(lambda: lc.at_season(months, 0), lambda: lc.at_season(halves, 0))
    sizes = [characters(lc.at_season(year, 0)) for year in (months, halves)]
    show("at_season, 12 seasons of 6 stages: seconds", short, "none")
    show("at_season, 12 seasons of 6 stages: characters of formula", sizes[0], "none")
    show("at_season, 24 seasons: time over 12", long / short, "about 2")
    show("at_season, 24 seasons: characters over 12", sizes[1] / sizes[0], "about 2")
