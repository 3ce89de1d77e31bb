"""`evaluate`, table in and table out, beside batched LAPACK on ready-made matrices."""

from tests.benchmarks.timing import peak_megabytes, show, side_by_side  # isort: skip

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import lcgraph as lc

ROWS = 100_000
MANY_ROWS = 10_000_000
SPREAD = 0.1
TARGETS = {"scrub_jay": 20, "albatross": 100}


def parameter_sets(cycle, rows, spread=SPREAD):
    """Every parameter drawn within `spread` of its own value."""
    values = np.random.default_rng(1).uniform(1 - spread, 1 + spread, (len(cycle.parameters), rows))
    values *= np.array(list(cycle.parameters.values()))[:, None]
    return pd.DataFrame(values.T, columns=list(cycle.parameters), copy=False)


def matrices(cycle, table):
    """The expanded matrix of each row. The examples' rates are sums and products of parameters."""
    symbolic = lc.symbolic_matrix(cycle)
    stack = np.zeros((len(table), *symbolic.shape))
    for (row, column), cell in symbolic.todok().items():
        stack[:, row, column] = _values(cell, table)
    return stack


def _values(formula, table):
    if formula.is_Atom:
        return table[formula.name].to_numpy() if formula.is_Symbol else float(formula)
    parts = np.broadcast_arrays(*[_values(part, table) for part in formula.args])
    return np.sum(parts, axis=0) if formula.is_Add else np.prod(parts, axis=0)


def speed(name):
    cycle = lc.example(name)
    table = parameter_sets(cycle, ROWS)
    stack = matrices(cycle, table)
    everything = ["growth_rate", *[f"elasticity:{parameter}" for parameter in table]]
    found = {}
    lapack, alone, with_elasticities = side_by_side(
        lambda: found.update(lapack=np.linalg.eigvals(stack).real.max(axis=1)),
        lambda: found.update(ours=lc.evaluate(cycle, table)["growth_rate"]),
        lambda: lc.evaluate(cycle, table, everything),
        rounds=3,
    )
    np.testing.assert_allclose(found["ours"], found["lapack"], rtol=1e-12)
    show(f"{name}: times faster than eigvals", lapack / alone, f"at least {TARGETS[name]}")
    show(f"{name}: cost of all elasticities, over λ alone", with_elasticities / alone, "at most 3")


def megabytes_beyond_table():
    """The growth in peak memory, less the result's one new column."""
    cycle = lc.example("scrub_jay")
    lc.evaluate(cycle, parameter_sets(cycle, 10))
    table = parameter_sets(cycle, MANY_ROWS)
    before = peak_megabytes()
    lc.evaluate(cycle, table)
    return peak_megabytes() - before


if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        extra = fresh.submit(megabytes_beyond_table).result()
    show("scrub_jay: MB beyond a table of ten million rows", extra, "a few hundred")
    for example in TARGETS:
        speed(example)
