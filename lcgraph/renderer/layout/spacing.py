"""How far apart stages stand."""

import numpy as np

from lcgraph.renderer.layout.curves import Floats, Points, rim, unit
from lcgraph.renderer.layout.sketch import Sketch

LEAST_GAP = 24.0
_SIDE_MARGIN, _RING_MARGIN = 20.0, 42.0
_PAGE_HEIGHT = 620.0
_GAP, _GAP_PER_ARC, _WIDEST_GAP = 42.0, 15.0, 100.0
_MOST_STRETCH = 1.8
_PETAL_ROOM = 9.0


def wanted_pitch(sketch: Sketch) -> float:
    """The distance between neighbours' centres where the page allows it."""
    most_loops = max(map(len, sketch.loops.values()), default=0)
    gap = min(_GAP + _GAP_PER_ARC * max(sketch.density, 1), _WIDEST_GAP)
    gap += _PETAL_ROOM * max(most_loops - 2, 0)
    return (2 * sketch.radii[0] + gap) * (_MOST_STRETCH if sketch.fills_page else 1)


def span(sketch: Sketch) -> float:
    """The width that stages' centres may take."""
    margin = _RING_MARGIN if sketch.is_tangle else _SIDE_MARGIN
    return max(sketch.page - 2 * (sketch.radii[0] + margin), 1.0)


def _pairs(sketch: Sketch, centres: Points) -> tuple[Floats, Floats]:
    """For each two stages, the distance of their centres and how much of it is inside them."""
    offsets = (centres[:, None] - centres)[np.triu_indices(len(centres), 1)]
    return np.abs(offsets), 2 * np.abs(rim(sketch.radii, unit(offsets)))


def narrowest_gap(sketch: Sketch, centres: Points) -> float:
    distances, inside = _pairs(sketch, centres)
    return float((distances - inside).min(initial=np.inf))


def fitted(sketch: Sketch, shape: Points) -> Points:
    """The shape scaled to the wanted pitch, or to the page, as long as stages stand apart."""
    if len(shape) > 1:
        distances, inside = _pairs(sketch, shape)
        shape, distances = shape / distances.min(), distances / distances.min()
        scale = min(
            wanted_pitch(sketch),
            span(sketch) / max(np.ptp(shape.real), 1e-9),
            max(_PAGE_HEIGHT / max(np.ptp(shape.imag), 1e-9), 2 * (sketch.radii[0] + LEAST_GAP)),
        )
        shape = shape * max(scale, ((inside + LEAST_GAP) / distances).max())
    return np.round(shape - shape[0], 6)
