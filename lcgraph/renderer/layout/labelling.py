"""Giving each arc its label, and moving arcs out of the way where one has no place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lcgraph.renderer.layout.curves import Box
from lcgraph.renderer.layout.field import Patch
from lcgraph.renderer.layout.places import Ink, assign
from lcgraph.renderer.layout.routing import Router

Size = tuple[float, float]

_REPAIRS = 24
_REPAIRS_BEFORE_LAST_FORM = 6
_FENCE_MARGIN = 4.5
_MOST_TRIED = 700


class Wish(NamedTuple):
    """The sizes of a label's forms, best first, and whether arcs must make way for it.

    The `last_resort` is the size of a mark that refers to the key.
    """

    sizes: list[Size]
    needed: bool
    last_resort: Size | None


class Placed(NamedTuple):
    """`form` counts through the sizes and then the last resort."""

    box: Box
    form: int


def place_labels(
    router: Router, wishes: dict[int, Wish], widths: Sequence[float], trunk_width: float
) -> dict[int, Placed]:
    """Places for the labels, which are served in the order of `wishes`."""
    wishes = dict(list(wishes.items())[:_MOST_TRIED])
    if not wishes:
        return {}
    fences: dict[int, tuple[Box, list[Patch]]] = {}
    failures = dict.fromkeys(wishes, 0)
    for turn in range(_REPAIRS + 1):
        ink = Ink(router, widths, trunk_width)
        keyed = {
            arc
            for arc, wish in wishes.items()
            if failures[arc] >= _REPAIRS_BEFORE_LAST_FORM
            or turn >= _REPAIRS - _REPAIRS_BEFORE_LAST_FORM
            or not (wish.needed and wish.sizes)
        }
        needed = {arc: wish for arc, wish in wishes.items() if wish.needed}
        placed = _placed(ink, needed, keyed)
        missing = [arc for arc in needed if arc not in placed]
        if not missing or turn == _REPAIRS:
            break
        for arc in missing[:3]:
            failures[arc] += 1
            if arc in fences:
                router.field.remove(fences.pop(arc)[1])
            if failures[arc] % 2 == 0:
                router.reject(arc, failures[arc] // 2)
            else:
                wish = wishes[arc]
                size = wish.last_resort if arc in keyed and wish.last_resort else wish.sizes[-1]
                _clear_a_place(router, ink, arc, size, fences)
    if len(needed) == len(wishes):
        return placed
    everyone = _placed(ink, needed | wishes, keyed)
    return everyone if placed.keys() <= everyone.keys() else placed


def _placed(ink: Ink, wishes: dict[int, Wish], keyed: set[int]) -> dict[int, Placed]:
    """Each label in its best form, or in the next while it finds no place."""
    forms = {
        arc: wish.sizes + ([wish.last_resort] if wish.last_resort and arc in keyed else [])
        for arc, wish in wishes.items()
    }
    form = dict.fromkeys(wishes, 0)
    spots = {arc: ink.spots(arc, sizes[0]) for arc, sizes in forms.items()}
    while True:
        boxes = assign(spots)
        shrinking = [arc for arc in wishes if arc not in boxes and form[arc] + 1 < len(forms[arc])]
        if not shrinking:
            return {arc: Placed(box, form[arc]) for arc, box in boxes.items()}
        for arc in shrinking:
            form[arc] += 1
            spots[arc] = ink.spots(arc, forms[arc][form[arc]])


def _clear_a_place(
    router: Router, ink: Ink, arc: int, size: Size, fences: dict[int, tuple[Box, list[Patch]]]
) -> None:
    taken = np.array([box for box, _ in fences.values()]).reshape(-1, 4)
    box = ink.least_bad(arc, size, taken)
    if box is None:
        return
    wider = Box.around(box.corners, _FENCE_MARGIN)
    fences[arc] = box, router.field.fence(wider)
    router.field.add(fences[arc][1])
    router.make_way(other for other in ink.arcs_in(wider) if other not in fences)
