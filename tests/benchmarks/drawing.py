"""The time that a drawing's geometry takes, and how it grows."""

from tests.benchmarks.timing import show, side_by_side  # isort: skip

from functools import partial

import lcgraph as lc
from tests.benchmarks.scaling import leslie

if __name__ == "__main__":
    cycles = [lc.example("scrub_jay"), *(lc.LifeCycle(leslie(ages)) for ages in (10, 30, 100))]
    jay, ten, thirty, hundred = side_by_side(
        *(partial(lc.draw, c, weight="elasticity") for c in cycles), rounds=3
    )
    show("drawing the jay: seconds", jay, "well under 1")
    show("drawing 30 stages: time over 10", thirty / ten, "about 3")
    show("drawing 100 stages: time over 10", hundred / ten, "about 10")
