"""The audit of drawings, on a real matrix of every species. It takes several minutes."""

from tests.benchmarks.timing import show  # isort: skip

import statistics
import sys
import time
import warnings

import lcgraph as lc
from tests.cases import corpus_cycle
from tests.renderer.audit import MM, faults
from tests.renderer.test_soundness import one_of_each_species, weights_of

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    records, seconds, sound, on_a_page = one_of_each_species(), [], 0, 0
    for record in records:
        cycle = corpus_cycle(record)
        weights = weights_of(cycle)
        start = time.process_time()
        diagram = lc.draw(cycle, weight=weights)
        seconds.append(time.process_time() - start)
        if found := faults(diagram, weights):
            print(record["id"], found, flush=True)
        sound += not found
        on_a_page += diagram.size[0] <= 180 * MM + 1e-6
    show("sound drawings", sound, len(records))
    show("drawings within 180 mm", on_a_page, "nearly all")
    show("median drawing: seconds", statistics.median(seconds), "well under 1")
    show("slowest drawing: seconds", max(seconds), "about 1")
    sys.exit(sound < len(records))
