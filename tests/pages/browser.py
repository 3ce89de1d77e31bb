"""Driving the explorer in chromium, and holding its numbers to Python's."""

import math
import shutil
import warnings
from contextlib import contextmanager

import numpy as np
import pytest

import lcgraph as lc
from tests.cases import corpus

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
SCALARS = [
    "growth_rate",
    "net_reproductive_rate",
    "generation_time_stable",
    "generation_time_cohort",
    "generation_time_r0",
]


@contextmanager
def chromium():
    if not CHROMIUM:
        pytest.skip("the explorer's tests need chromium on the PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM)
        yield browser
        browser.close()


def free_parameters(cycle):
    return {name: value for name, value in cycle.parameters.items() if not isinstance(value, str)}


def random_setting(tracks, generator):
    """Some sliders moved to places that they can take, and one time in three one of them to 0."""
    names = generator.sample(sorted(tracks), min(3, len(tracks)))
    changes = {
        name: round(generator.uniform(*tracks[name][:2]) / tracks[name].step) * tracks[name].step
        for name in names
    }
    return changes | ({names[0]: 0.0} if generator.random() < 1 / 3 else {})


def sample_of_corpus(generator):
    """200 real matrices with arcs, 90 of them chosen for being awkward."""
    usable = [record for record in corpus() if any(any(map(any, record[part])) for part in "UFC")]
    records = generator.sample(usable, 110)
    for flag in ("reducible", "imprimitive", "repeated_root", "immortal_stage", "no_reproduction"):
        records += generator.sample([record for record in usable if flag in record["flags"]], 18)
    return records


def attempt(find):
    """The result as an array; None where Python says that there is none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            return np.asarray(find(), dtype=float)
        except lc.LifeCycleError:
            return None


def in_python(cycle, counts, steps):
    """What the page should find, by the names that the script uses."""
    start = dict(zip(cycle.stages, counts, strict=True))
    finders = {name: lambda name=name: getattr(lc, name)(cycle) for name in SCALARS} | {
        "elasticity": lambda: lc.arc_sensitivity(cycle)["elasticity"],
        "sensitivity": lambda: lc.arc_sensitivity(cycle)["sensitivity"],
        "effects": lambda: lc.parameter_sensitivity(cycle)["elasticity"],
        "shares": lambda: lc.stable_distribution(cycle, waypoints="pool"),
        "projection": lambda: lc.project(cycle, start, steps).sum(axis=1),
    }
    return {name: attempt(find) for name, find in finders.items()}


def error(found, expected):
    """The largest relative error; absolute for entries under a millionth of the largest."""
    if found is None or expected is None:
        return 0.0 if found is None and expected is None else math.inf
    found = np.asarray(found, dtype=float)
    finite = np.isfinite(expected)
    if not np.array_equal(found[~finite], expected[~finite], equal_nan=True):
        return math.inf
    sizes = abs(expected[finite])
    scale = np.maximum(sizes, max(1e-6 * sizes.max(initial=0), 1e-300))
    return float(
        np.nan_to_num(abs(found[finite] - expected[finite]) / scale, nan=np.inf).max(initial=0)
    )


_READ_PAGE = """() => {
  const number = (element) => element.dataset.value ? Number(element.dataset.value) : NaN;
  const all = (selector) => [...document.querySelectorAll(selector)];
  const arcs = all("[data-arc]").sort((a, b) => a.dataset.arc - b.dataset.arc);
  const totals = document.querySelector("#chart svg").dataset.totals;
  return {
    outputs: all("[data-output]").map((element) => [element.dataset.output, number(element)]),
    arcs: arcs.map(number),
    counts: all("[data-count]").map((box) => box.valueAsNumber),
    totals: totals ? totals.split(" ").map(Number) : null,
  };
}"""


def page_errors(page, cycle):
    """For each quantity on an open page that shows elasticities, its error against Python."""
    shown = page.evaluate(_READ_PAGE)
    outputs = dict(shown["outputs"])
    found = {name: outputs[name] for name in SCALARS} | {
        "elasticity": shown["arcs"],
        "effects": [outputs[f"elasticity:{name}"] for name in cycle.parameters],
        "shares": [outputs[f"stable_share:{stage}"] for stage in cycle.stages],
    }
    found = {name: None if np.isnan(value).all() else value for name, value in found.items()}
    found["projection"] = shown["totals"]
    expected = in_python(cycle, shown["counts"], int(page.input_value("#steps")))
    return {name: error(value, expected[name]) for name, value in found.items()}
