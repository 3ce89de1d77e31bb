"""Stage names fitted into one size of ellipse, shortened with a key where they must be."""

import math
import re
import string
from collections.abc import Hashable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from lcgraph.renderer.style import FONT_SIZE
from lcgraph.renderer.typesetting import (
    LINE_HEIGHT,
    Block,
    Run,
    flowed,
    line_width,
    pieces_of,
    words,
)

_SMALLEST_RADIUS = 11.0
_LARGEST_CIRCLE = 24.0
_PADDING = 2.2
_ASPECTS = (1.0, 1.2, 1.4)
_MOST_LINES = 3
_MOST_WORDS = 9
_WIDEST_TITLE = 56.0
# The half-width that a stage may take, by the number of stages across a full page.
_STAGES, _HALF_WIDTHS = (3, 4, 5, 6, 8, 12, 20), (44, 38, 33, 27.4, 23, 18, 14)
_SHARE_ABBREVIATED = 1 / 3
# Not after a sign such as <, nor before the number in "Class 3: large".
_BREAK = re.compile(r"(?<![<>≤≥=]) (?!\w{1,3}:)")
_LOOSE_END = re.compile(
    r"^([-–:,;/=]|(to|and|or|of|with)\b)|([-–:,;/=<>≤≥]|\b(to|and|or|of|with))$"
)
# The part before a bracket or a punctuation mark, but for a decimal comma.
_HEAD = re.compile(r"[(:;\[]|,(?!\d)")
_NUMBERED = re.compile(r"(\D*?)(\d+\+?)(\D*)")


class StageNames(NamedTuple):
    """The text in each stage, the half-axes of all ellipses, and the entries of the key."""

    blocks: list[Block]
    radii: tuple[float, float]
    key: list[str]


def fit_names(names: Sequence[str], crowding: float, least_radius: float) -> StageNames:
    """The fullest form of the names that fits, with `crowding` stages across a page."""
    given, names = names, list(dict.fromkeys(names))
    limit = max(float(np.interp(crowding, _STAGES, _HALF_WIDTHS)), least_radius)
    distinct = (way for way in _shortenings(names, limit) if len(set(way[0])) == len(names))
    texts, key = next((way for way in distinct if _fitted(way[0], limit)), _by_position(names))
    fitted = _fitted(texts, limit) or _fitted(texts, math.inf)
    assert fitted is not None
    blocks, (rx, ry) = fitted
    least = max(least_radius, _SMALLEST_RADIUS)
    by_name = dict(zip(names, blocks, strict=True))
    return StageNames([by_name[name] for name in given], (max(rx, least), max(ry, least)), key)


def cluster_titles(clusters: Sequence[Hashable]) -> dict[Hashable, Block]:
    """The name of each cluster, wrapped to stand at the left of its row."""
    titles = {}
    for cluster in dict.fromkeys(clusters):
        if cluster is not None:
            lines = flowed(pieces_of(words(cluster), _WIDEST_TITLE), _WIDEST_TITLE)
            titles[cluster] = Block(tuple(lines), bold=True)
    return titles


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


@lru_cache(maxsize=4096)
def _wraps(text: str, aspect: float) -> list[tuple[float, Block]]:
    """The best wrap on one line, two and three, each with the half-width that it needs."""
    parts = _BREAK.split(text)

    @cache
    def half_width(start: int, end: int) -> float:
        return line_width((Run(" ".join(parts[start:end])),)) / 2

    def needed(breaks: tuple[int, ...]) -> float:
        middle = (len(breaks) - 2) / 2
        return _PADDING + max(
            math.hypot(
                half_width(*line), aspect * FONT_SIZE * (abs(at - middle) * LINE_HEIGHT + 0.4)
            )
            for at, line in enumerate(pairwise(breaks))
        )

    wraps = []
    for count in range(min(_MOST_LINES, len(parts)) if len(parts) <= _MOST_WORDS else 1):
        choices = [(0, *at, len(parts)) for at in combinations(range(1, len(parts)), count)]
        best = min(choices, key=needed)
        lines = tuple(words(" ".join(parts[start:end])) for start, end in pairwise(best))
        wraps.append((needed(best), Block(lines)))
    return wraps


def _shortenings(names: Sequence[str], limit: float) -> Iterator[tuple[list[str], list[str]]]:
    """Ever shorter forms of the names, each with its key."""
    yield list(names), []
    numbered = [_NUMBERED.fullmatch(name) for name in names]
    patterns = {(match[1], _unit(match)) if match else None for match in numbered}
    if len(patterns) == 1 and None not in patterns and len(names) > 1:
        yield [match[2] for match in numbered if match], [f"Stages: {names[0]} to {names[-1]}"]
    yield _keyed(_without_shared_words(names), names)
    too_long = {name for name in names if _fitted([name], limit) is None}
    heads = {name: _HEAD.split(name)[0].strip() or name for name in names}
    yield _keyed([heads[name] if name in too_long else name for name in names], names)
    yield _keyed([heads[name] for name in names], names)
    if 2 * sum(map(bool, numbered)) >= len(names):
        yield _by_initials(names, numbered)
    if len(too_long) <= len(names) * _SHARE_ABBREVIATED:
        yield _keyed([_initials(heads[n]) if n in too_long else n for n in names], names)
    yield _by_initials(names, numbered)


def _unit(match: re.Match[str]) -> str:
    """What follows the number in a name, alike for "1 year" and "2 years"."""
    return match[3].lower().removesuffix("s") if len(match[3]) > 2 else match[3]


def _keyed(texts: list[str], names: Sequence[str]) -> tuple[list[str], list[str]]:
    pairs = [(text, name) for text, name in zip(texts, names, strict=True) if text != name]
    return texts, [
        name if re.match(re.escape(text) + r" ?[(:,;\[]", name) else f"{text} = {name}"
        for text, name in pairs
    ]


def _without_shared_words(names: Sequence[str]) -> list[str]:
    """The names without the words that all begin or end with, if what is left stands alone."""
    split = [name.split(" ") for name in names]
    for end in (0, -1):
        shorter = split
        while all(len(parts) > 1 and parts[end] == shorter[0][end] for parts in shorter):
            shorter = [parts[:-1] if end else parts[1:] for parts in shorter]
            if all(_stands_alone(parts) for parts in shorter):
                split = shorter
    return [" ".join(parts) for parts in split]


def _stands_alone(parts: list[str]) -> bool:
    text = " ".join(parts)
    balanced = all(text.count(left) == text.count(right) for left, right in ("()", "[]"))
    return balanced and not _LOOSE_END.search(text)


def _initials(name: str) -> str:
    parts = re.findall(r"[^\W\d_]+|\d+", name)[:4]
    return "".join(part if part.isdigit() else part[0].upper() for part in parts) or name


def _by_initials(
    names: Sequence[str], numbered: Sequence[re.Match[str] | None]
) -> tuple[list[str], list[str]]:
    """Names such as "novice age 3" become N3, with one entry in the key for all novices."""
    texts: list[str] = []
    meanings: dict[str, str] = {}
    units = {_unit(match): match[3].strip() for match in numbered if match}
    for name, match in zip(names, numbered, strict=True):
        splits = match and (not match[3] or len(units) == 1)
        stem, count = (match[1].strip(" _@-"), match[2]) if match and splits else (name, "")
        if any(letter.isdigit() for letter in stem) or not stem[:1].isalpha():
            return list(names), []
        letters = stem[0].upper() if count else _initials(stem)
        if meanings.setdefault(letters, stem) != stem:
            return list(names), []
        texts.append(letters + count)
    key = [f"{letters} = {stem}" for letters, stem in meanings.items() if letters != stem]
    if len(units) == 1 and any(units.values()):  # One name in full says what the numbers count.
        at = max(at for at, match in enumerate(numbered) if match)
        key.append(f"{texts[at]} = {names[at]}")
    return texts, key


def _by_position(names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Numbers, unless the names have their own that differ: "2 = 1 yr" misleads."""
    texts = [str(position + 1) for position in range(len(names))]
    first_numbers = [re.search(r"\d+", name) for name in names]
    if any(own and own[0] != text for own, text in zip(first_numbers, texts, strict=True)):
        few = len(names) <= len(string.ascii_uppercase)
        texts = list(string.ascii_uppercase[: len(names)]) if few else [f"S{t}" for t in texts]
    return _keyed(texts, names)
