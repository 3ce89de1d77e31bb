"""The audit of drawings, on a real matrix of every species. It takes several minutes."""

import warnings

import lcgraph as lc
from tests.cases import corpus_cycle
from tests.renderer.audit import faults
from tests.renderer.test_soundness import one_of_each_species, weights_of

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    records, sound = one_of_each_species(), 0
    for record in records:
        cycle = corpus_cycle(record)
        weights = weights_of(cycle)
        if found := faults(lc.draw(cycle, weight=weights), weights):
            print(record["id"], found)
        sound += not found
    print(f"{sound} of {len(records)} drawings are sound")
