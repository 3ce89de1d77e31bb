"""The explorer in chromium: the time of an update, the size of a page, and agreement with Python.

Run as ``python -m tests.benchmarks.explorer``; with ``--agreement`` it also opens the pages of all
published models and 200 real matrices, which takes some minutes.
"""

import random
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.timing import show

# isort: split
import lcgraph as lc
from lcgraph.pages.explorer import explorable
from lcgraph.pages.explorer_data import sliders
from tests.cases import PUBLISHED, build, corpus, corpus_cycle
from tests.pages.browser import chromium, page_errors, random_setting, sample_of_corpus

UPDATES = 100
_DRAG = """async (updates) => {
  const slider = document.querySelector("[type=range]");
  const start = slider.valueAsNumber;
  for (let i = 1; i <= updates; i++) {
    slider.value = start * (1 - 0.5 * i / updates);
    slider.dispatchEvent(new Event("input"));
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  }
}"""


def milliseconds_per_update(page):
    """CPU time of the page's main thread for each frame of a drag: script, layout and paint."""
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def busy():
        metrics = session.send("Performance.getMetrics")["metrics"]
        return next(metric["value"] for metric in metrics if metric["name"] == "TaskDuration")

    before = busy()
    page.evaluate(_DRAG, UPDATES)
    return 1000 * (busy() - before) / UPDATES


def speed(page, path):
    of_30 = [corpus_cycle(record) for record in corpus() if len(record["stages"]) == 30]
    largest = max(of_30, key=lambda cycle: len(cycle.arcs))
    for name, cycle, target in [
        ("scrub jay", lc.example("scrub_jay"), 16),
        ("albatross", lc.example("albatross"), 16),
        ("albatross, 21 stages", lc.example("albatross_stages"), 16),
        ("territories", lc.example("territory_growth"), 16),
        (f"30 stages, {len(largest.arcs)} sliders", largest, 100),
    ]:
        page.goto(lc.explore(cycle, path).path.as_uri())
        show(f"{name}: ms for an update", milliseconds_per_update(page), f"under {target}")
    show("scrub jay: KB", len(lc.explore(lc.example("scrub_jay")).html.encode()) / 1e3, "under 300")


def agreement(page, path):
    generator = random.Random(1)
    for name, cycles in [
        ("published models", [build(model) for model in PUBLISHED.values()]),
        ("real matrices", [corpus_cycle(record) for record in sample_of_corpus(generator)]),
    ]:
        errors = []
        for cycle in map(explorable, cycles):
            page.goto(lc.explore(cycle, path).path.as_uri())
            errors += page_errors(page, cycle).values()
            changes = random_setting(sliders(cycle, None), generator)
            for parameter, value in changes.items():
                page.fill(f'[name="{parameter}"]', repr(value))
            try:
                errors += page_errors(page, cycle.with_parameters(changes)).values()
            except lc.ModelError:
                assert not page.get_attribute("[data-output=growth_rate]", "data-value")
            page.goto("about:blank")
        show(f"{len(cycles)} {name}: largest relative error", max(errors), "under 1e-8")


if __name__ == "__main__":
    with chromium() as browser, tempfile.TemporaryDirectory() as folder:
        tab = browser.new_page(viewport={"width": 1280, "height": 800})
        speed(tab, Path(folder) / "page.html")
        if "--agreement" in sys.argv:
            agreement(tab, Path(folder) / "page.html")
