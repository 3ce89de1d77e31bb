"""The faults of a drawing, judged from its public geometry alone."""

from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

MM = 72 / 25.4
FEW_ARCS = 25


def _dense(points, step=0.5):
    along = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(points, axis=0).T))])
    at = np.linspace(0, along[-1], int(along[-1] / step) + 2)
    return np.column_stack([np.interp(at, along, points[:, i]) for i in (0, 1)])


def _beyond_rim(box, points):
    """The distance outside a stage's ellipse, along the way from its centre."""
    low, high = np.array(box[:2]), np.array(box[2:])
    offsets = np.atleast_2d(points) - (low + high) / 2 + 1e-9
    return np.hypot(*offsets.T) * (1 - 1 / np.hypot(*(offsets / ((high - low) / 2)).T))


def _to_box(box, points):
    gaps = np.maximum(np.maximum(np.array(box[:2]) - points, points - np.array(box[2:])), 0)
    return np.hypot(*gaps.T).min()


def _overlap(a, b):
    return a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]


def _outline(box):
    x0, y0, x1, y1 = box
    return _dense(np.array([(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)]))


def _share_a_trunk(a, b):
    return a.kind == b.kind and (a.target == b.target or a.source == b.source)


def crossings(diagram):
    """How many pairs of arcs cross, apart from those that merge in a trunk."""
    count = 0
    for a, b in combinations(diagram.arcs, 2):
        p, q = a.points @ [1, 1j], b.points @ [1, 1j]
        if _share_a_trunk(a, b):
            merged = cKDTree(_dense(b.points)).query(a.points)[0] < 0.4
            first = np.argmin(merged) if merged[:8].all() else 0
            p = p[first : len(p) - np.argmin(merged[::-1]) if merged[-8:].all() else None]
        r, s, offset = np.diff(p)[:, None], np.diff(q), q[:-1] - p[:-1, None]
        turn = (r.conj() * s).imag
        with np.errstate(all="ignore"):
            t, u = (offset.conj() * s).imag / turn, (offset.conj() * r).imag / turn
        count += bool(((t >= 0) & (t < 1) & (u >= 0) & (u < 1) & (abs(turn) > 1e-3)).any())
    return count


def faults(diagram, weights=None):
    lines = [_dense(arc.points) for arc in diagram.arcs]
    checks = (_stages(diagram, lines), _labels(diagram, lines), _page(diagram, lines))
    found = [fault for check in checks for fault in check]
    found += _few(diagram, lines) if len(lines) <= FEW_ARCS else _many(diagram, weights)
    if weights is not None and len(lines):
        order = np.argsort(weights)
        widths = np.array([arc.width for arc in diagram.arcs])[order]
        spread = (max(weights) - min(weights)) / max(weights)
        if (np.diff(widths) < -1e-9).any() or widths[-1] - widths[0] < 2 * spread - 1e-9:
            found.append("widths do not rise with weight")
    return found


def _stages(diagram, lines):
    for (a, one), (b, other) in combinations(diagram.nodes.items(), 2):
        if _overlap(one, other):
            yield f"stages {a} and {b} overlap"
    for i, (arc, line) in enumerate(zip(diagram.arcs, lines, strict=True)):
        for stage, end in ((arc.source, line[0]), (arc.target, line[-1])):
            if abs(_beyond_rim(diagram.nodes[stage], end)[0]) > 0.5:
                yield f"arc {i} does not end on the rim of {stage}"
        for stage, box in diagram.nodes.items():
            least = -1 if stage in (arc.source, arc.target) else arc.width / 2
            if _beyond_rim(box, line).min() < least:
                yield f"arc {i} runs through {stage}"


def _labels(diagram, lines):
    boxes = {i: arc.label_box for i, arc in enumerate(diagram.arcs) if arc.label_box}
    for (i, one), (j, other) in combinations(boxes.items(), 2):
        if _overlap(one, other):
            yield f"labels {i} and {j} overlap"
    halves = np.array([arc.width / 2 for arc in diagram.arcs])
    for i, box in boxes.items():
        if box[3] - box[1] < 4:
            yield f"label {i} is too small"
        outline = np.vstack([_outline(box), np.reshape(box, (2, 2)).mean(axis=0)])
        if any(_beyond_rim(stage, outline).min() < 0 for stage in diagram.nodes.values()):
            yield f"label {i} touches a stage"
        distances = np.array([_to_box(box, line) for line in lines])
        if (distances <= halves).any():
            yield f"label {i} touches a line"
        if distances[i] > 10 or distances[i] > distances.min():
            yield f"label {i} is not by its own arc"


def _page(diagram, lines):
    boxes = [*diagram.nodes.values(), *(arc.label_box for arc in diagram.arcs if arc.label_box)]
    points = np.vstack([np.reshape(boxes, (-1, 2)), *lines])
    if (points < 0).any() or (points > diagram.size).any():
        yield "something is off the page"
    small = len(diagram.nodes) <= 8 and len(lines) <= FEW_ARCS
    if len(diagram.nodes) <= 30 and diagram.size[0] > (180 if small else 300) * MM + 1e-6:
        yield f"the page is {diagram.size[0] / MM:.0f} mm wide"


def _few(diagram, lines):
    trees = [cKDTree(line) for line in lines]
    for i, arc in enumerate(diagram.arcs):
        if arc.label_box is None:
            yield f"arc {i} has no label"
        others = [j for j in range(len(lines)) if j != i]
        near = np.array([trees[j].query(lines[i])[0] for j in others]).reshape(-1, len(lines[i]))
        if (near > 2.5).all(axis=0).sum() < 16:
            yield f"arc {i} has no stretch to itself"
        for j, distances in zip(others, near, strict=True):
            if (distances < 1).sum() > 30 and not _share_a_trunk(arc, diagram.arcs[j]):
                yield f"arcs {i} and {j} lie on one another"


def _many(diagram, weights):
    labelled = np.array([arc.label_box is not None for arc in diagram.arcs])
    if weights is not None:
        third = np.sort(weights)[-3]
        if labelled[np.array(weights) >= third * (1 - 1e-7)].sum() < 3:
            yield "one of the three largest weights has no label"
    if len(labelled) <= 2 * len(diagram.nodes) and labelled.mean() < 0.8:
        yield "more than a fifth of the labels are missing"
