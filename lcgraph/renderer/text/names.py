"""Stage names fitted into one size of ellipse, shortened with a key where they must be."""

import math
import re
import string
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lcgraph.renderer.style import FONT_SIZE
from lcgraph.renderer.text.lettering import Block, line_width, words

_SMALLEST_RADIUS = 11.0
_LARGEST_CIRCLE = 24.0
_PADDING = 2.2
_ASPECTS = (1.0, 1.2, 1.4)
_MOST_LINES = 3
_MOST_WORDS = 9
# The half-width that a stage may take, by the number of stages across a full page.
_STAGES, _HALF_WIDTHS = (3, 4, 5, 6, 8, 12, 20), (44, 38, 33, 27.4, 23, 18, 14)
_SHARE_ABBREVIATED = 1 / 3
# Not after a sign such as <, nor before the number in "Class 3: large".
_BREAK = re.compile(r"(?<![<>≤≥=]) (?!\w{1,3}:)")
_NUMBERED = re.compile(r"(\D*?)(\d+\+?)(\D*)")


class Names(NamedTuple):
    """What stands in each stage, the ellipses' half-axes, and the entries of the key."""

    blocks: list[Block]
    radii: tuple[float, float]
    key: list[str]


def fit_names(names: Sequence[str], crowding: float, least_radius: float) -> Names:
    """The fullest names that fit, with `crowding` stages to a page."""
    limit = max(float(np.interp(crowding, _STAGES, _HALF_WIDTHS)), least_radius)
    distinct = (way for way in _shortenings(names, limit) if len(set(way[0])) == len(set(names)))
    texts, key = next((way for way in distinct if _fitted(way[0], limit)), _by_position(names))
    fitted = _fitted(texts, limit) or _fitted(texts, math.inf)
    assert fitted is not None
    blocks, (rx, ry) = fitted
    least = max(least_radius, _SMALLEST_RADIUS)
    return Names(blocks, (max(rx, least), max(ry, least)), key)


def _fitted(texts: Sequence[str], limit: float) -> tuple[list[Block], tuple[float, float]] | None:
    found = []
    for aspect in _ASPECTS:
        wraps = [_wraps(text, aspect) for text in texts]
        rx = max(min(radius for radius, _ in ways) for ways in wraps)
        if rx <= limit:
            blocks = [next(block for radius, block in ways if radius <= rx) for ways in wraps]
            found.append((rx * rx / aspect, blocks, (rx, rx / aspect)))
            if aspect == 1 and rx <= _LARGEST_CIRCLE:
                break
    return min(found, key=lambda way: way[0])[1:] if found else None


def _wraps(text: str, aspect: float) -> list[tuple[float, Block]]:
    """The best wrap on one line, two and three, each with the half-width that it needs."""
    parts = _BREAK.split(text)
    ways = []
    for count in range(min(_MOST_LINES, len(parts)) if len(parts) <= _MOST_WORDS else 1):
        blocks = [
            Block(
                tuple(
                    words(" ".join(parts[a:b])) for a, b in zip((0, *at), (*at, None), strict=True)
                )
            )
            for at in combinations(range(1, len(parts)), count)
        ]
        ways.append(min(((_radius(b, aspect), b) for b in blocks), key=lambda way: way[0]))
    return ways


def _radius(block: Block, aspect: float) -> float:
    middle = (len(block.lines) - 1) / 2
    return _PADDING + max(
        math.hypot(
            line_width(line) / 2, aspect * (abs(i - middle) * block.leading + FONT_SIZE * 0.4)
        )
        for i, line in enumerate(block.lines)
    )


def _shortenings(names: Sequence[str], limit: float) -> Iterator[tuple[list[str], list[str]]]:
    yield list(names), []
    numbered = [_NUMBERED.fullmatch(name) for name in names]
    patterns = {(match[1], match[3]) if match else None for match in numbered}
    if len(patterns) == 1 and None not in patterns and len(names) > 1:
        yield [match[2] for match in numbered if match], [f"Stages: {names[0]} to {names[-1]}"]
    yield _without_shared_words(names)
    too_long = {name for name in names if _fitted([name], limit) is None}
    heads = {name: re.split(r"[(:,;\[]", name)[0].strip() or name for name in names}
    yield _keyed([heads[name] if name in too_long else name for name in names], names)
    yield _keyed([heads[name] for name in names], names)
    if 2 * sum(map(bool, numbered)) >= len(names):
        yield _by_initials(names, numbered)
    if len(too_long) <= len(names) * _SHARE_ABBREVIATED:
        yield _keyed([_initials(heads[n]) if n in too_long else n for n in names], names)
    yield _by_initials(names, numbered)


def _keyed(texts: list[str], names: Sequence[str]) -> tuple[list[str], list[str]]:
    pairs = [(text, name) for text, name in zip(texts, names, strict=True) if text != name]
    return texts, [
        name if re.match(re.escape(text) + r" ?[(:,;\[]", name) else f"{text} = {name}"
        for text, name in pairs
    ]


def _without_shared_words(names: Sequence[str]) -> tuple[list[str], list[str]]:
    split = [name.split(" ") for name in names]
    shared: list[list[str]] = [[], []]
    for end in (0, -1):
        while all(len(parts) > 1 and parts[end] == split[0][end] for parts in split):
            shared[end].append(split[0][end])
            for parts in split:
                del parts[end]
    pattern = " ".join([*shared[0], "…", *reversed(shared[-1])])
    return [" ".join(parts) for parts in split], [f"Stages: {pattern}"]


def _initials(name: str) -> str:
    parts = re.findall(r"[^\W\d_]+|\d+", name)[:4]
    return "".join(part if part.isdigit() else part[0].upper() for part in parts) or name


def _by_initials(
    names: Sequence[str], numbered: Sequence[re.Match[str] | None]
) -> tuple[list[str], list[str]]:
    """Names such as "novice age 3" become N3, with one entry in the key for all novices."""
    texts: list[str] = []
    meanings: dict[str, str] = {}
    for name, match in zip(names, numbered, strict=True):
        stem, count = (match[1].strip(" _@-"), match[2]) if match and not match[3] else (name, "")
        if any(letter.isdigit() for letter in stem) or not stem[:1].isalpha():
            return list(names), []
        letters = stem[0].upper() if count else _initials(stem)
        if meanings.setdefault(letters, stem) != stem:
            return list(names), []
        texts.append(letters + count)
    return texts, [f"{letters} = {stem}" for letters, stem in meanings.items() if letters != stem]


def _by_position(names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Numbers, unless the names have their own that differ: "2 = 1 yr" misleads."""
    texts = [str(position + 1) for position in range(len(names))]
    first_numbers = [re.search(r"\d+", name) for name in names]
    if any(own and own[0] != text for own, text in zip(first_numbers, texts, strict=True)):
        few = len(names) <= len(string.ascii_uppercase)
        texts = list(string.ascii_uppercase[: len(names)]) if few else [f"S{t}" for t in texts]
    return _keyed(texts, names)
