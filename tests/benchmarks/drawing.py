"""The time that a drawing's geometry takes, and how it grows.

Given the folder of another release, it also times the slowest drawings side by side with that one:

    python -m tests.benchmarks.drawing ../lcgraph-0.1
"""

from tests.benchmarks.timing import show, side_by_side  # isort: skip

import json
import subprocess
import sys
import warnings
from functools import partial

import lcgraph as lc
from tests.benchmarks.scaling import leslie
from tests.cases import ROOT, corpus, corpus_cycle
from tests.renderer.test_soundness import sparse

# Real matrices that release 0.1 was slowest to draw.
SLOW = [f"compadre-{number}" for number in ("05752", "05632", "05691", "01377", "03830", "05556")]
# Run in a release's folder, this draws each model that it reads, and prints seconds and mm.
DRAWER = """
import json, sys, time, warnings
import lcgraph as lc
warnings.simplefilter("ignore")
lc.draw(lc.example("vireo"))
for line in sys.stdin:
    cycle = lc.from_matrix(**json.loads(line))
    start = time.process_time()
    diagram = lc.draw(cycle, weight="elasticity")
    print(time.process_time() - start, diagram.size[0] * 25.4 / 72, flush=True)
"""


def as_matrices(cycle):
    kinds = ("survival", "fertility", "clonal")
    parts = {kind: lc.matrix(cycle, kind).to_numpy().tolist() for kind in kinds}
    return json.dumps(parts | {"stages": list(cycle.stages)})


def drawer_in(folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", DRAWER], cwd=folder, **pipes)


def drawn_by(drawer, model):
    print(model, file=drawer.stdin, flush=True)
    return tuple(map(float, drawer.stdout.readline().split()))


def compare_with(folder):
    cycles = {record["id"]: corpus_cycle(record) for record in corpus() if record["id"] in SLOW}
    cycles["100 sparse stages"] = sparse(100)
    with drawer_in(folder) as theirs, drawer_in(ROOT) as ours:
        for name, cycle in cycles.items():
            model = as_matrices(cycle)
            (before, old_width), (now, width) = drawn_by(theirs, model), drawn_by(ours, model)
            show(f"{name}: times as fast", before / now, "3")
    show(f"100 sparse stages: width in mm ({old_width:.0f} before)", width, "under 300")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cycles = [lc.example("scrub_jay"), *(lc.LifeCycle(leslie(ages)) for ages in (10, 30, 100))]
    jay, ten, thirty, hundred = side_by_side(
        *(partial(lc.draw, c, weight="elasticity") for c in cycles), rounds=3
    )
    show("drawing the jay: seconds", jay, "well under 1")
    show("drawing 30 stages: time over 10", thirty / ten, "about 3")
    show("drawing 100 stages: time over 10", hundred / ten, "about 10")
    for folder in sys.argv[1:]:
        compare_with(folder)
