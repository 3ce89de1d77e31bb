"""Lines of text made of runs, measured by their real glyphs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

from matplotlib import font_manager
from matplotlib.textpath import text_to_path

from lcgraph.renderer.style import FONT_FAMILY, FONT_SIZE, family_with, printable

SUB, SUP = -1, 1
CAP_HEIGHT = 0.67
_SCRIPT_SCALE = 0.72
_SCRIPT_RISE = {SUB: -0.2, SUP: 0.4}
_LINE_HEIGHT = 1.14
_SCRIPTED_LINE_HEIGHT = 1.35
_MEASURING_SIZE = 100


@dataclass(frozen=True, slots=True)
class Run:
    """Text in one face. `script` is its way down from the line, `pad` the em before it."""

    text: str
    italic: bool = False
    script: tuple[int, ...] = ()
    pad: float = 0.0
    math: bool = False


Line = tuple[Run, ...]


class SetRun(NamedTuple):
    """A run at its place on a line, in em. `step` is the way from the end of the run before."""

    run: Run
    x: float
    step: float
    rise: float
    scale: float


class SetLine(NamedTuple):
    runs: tuple[SetRun, ...]
    width: float
    top: float
    bottom: float


def words(text: object) -> Line:
    """Users' text, as typed."""
    return (Run(printable(text)),)


def scripted(runs: Iterable[Run], way: int) -> Line:
    return tuple(replace(run, script=(way, *run.script)) for run in runs)


def padded(line: Line, pad: float) -> Line:
    return (replace(line[0], pad=pad), *line[1:])


def script_changes(line: Line) -> Iterator[tuple[int, tuple[int, ...], Run | None]]:
    """For each run and for the end: how many scripts close before it, and which open."""
    level: tuple[int, ...] = ()
    for run in line:
        shared = 0
        while shared < min(len(level), len(run.script)) and level[shared] == run.script[shared]:
            shared += 1
        yield len(level) - shared, run.script[shared:], run
        level = run.script
    yield len(level), (), None


def plain_text(line: Line) -> str:
    """The line without type, with scripts as in ``P_1 λ^(−2)``."""
    levels: list[list[str]] = [[]]
    for closed, opened, run in script_changes(line):
        for _ in range(closed):
            mark, *parts = levels.pop()
            body = "".join(parts)
            levels[-1].append(mark + (body if body.isalnum() else f"({body})"))
        levels += [["_" if way == SUB else "^"] for way in opened]
        if run is not None:
            levels[-1].append(" " * (run.pad > 0) + run.text)
    return "".join(levels[0]).strip()


@lru_cache(maxsize=8192)
def set_line(line: Line, bold: bool = False) -> SetLine:
    runs, end, top, bottom = [], 0.0, CAP_HEIGHT, 0.0
    x, opened_at = 0.0, [0.0]
    for closed, opened, run in script_changes(line):
        if run is None:
            break
        before = x
        for _ in range(closed):
            start = opened_at.pop()
            x = start if opened else end  # A power stands over its base's subscript.
        opened_at += [x] * len(opened)
        scale = _SCRIPT_SCALE ** min(len(run.script), 2)
        rise = sum(_SCRIPT_RISE[way] * _SCRIPT_SCALE**at for at, way in enumerate(run.script))
        x += run.pad * scale
        runs.append(SetRun(run, x, x - before, rise, scale))
        for letter in run.text:
            advance, high, low = _glyph(letter, run.italic, bold)
            x += advance * scale
            top, bottom = max(top, rise + high * scale), min(bottom, rise + low * scale)
        end = max(end, x)
    return SetLine(tuple(runs), end, top, bottom)


@lru_cache(maxsize=8192)
def _glyph(letter: str, italic: bool, bold: bool) -> tuple[float, float, float]:
    """Advance, top and bottom, in em."""
    family = family_with(letter)
    if family is None:
        return 1.0, 0.8, -0.2
    face = font_manager.FontProperties(
        family=[family, FONT_FAMILY, "DejaVu Sans"],
        style="italic" if italic else "normal",
        weight="bold" if bold else "normal",
        variant="normal",
        stretch="normal",
        size=_MEASURING_SIZE,
    )

    def extent(text: str) -> tuple[float, float, float]:
        return text_to_path.get_text_width_height_descent(text, face, ismath=False)

    _, height, descent = extent(letter)
    advance = extent(f"|{letter}|")[0] - extent("||")[0]
    return (
        advance / _MEASURING_SIZE,
        (height - descent) / _MEASURING_SIZE,
        -descent / _MEASURING_SIZE,
    )


def line_width(line: Line, bold: bool = False) -> float:
    return set_line(line, bold).width * FONT_SIZE


@dataclass(frozen=True)
class Block:
    """Lines centred on one another."""

    lines: tuple[Line, ...]
    bold: bool = False

    @cached_property
    def leading(self) -> float:
        scripts = any(run.script for line in self.lines for run in line)
        return FONT_SIZE * (_SCRIPTED_LINE_HEIGHT if scripts else _LINE_HEIGHT)

    @cached_property
    def ascent(self) -> float:
        return set_line(self.lines[0], self.bold).top * FONT_SIZE

    @cached_property
    def size(self) -> tuple[float, float]:
        descent = -set_line(self.lines[-1], self.bold).bottom * FONT_SIZE
        height = self.ascent + self.leading * (len(self.lines) - 1) + descent
        return max(line_width(line, self.bold) for line in self.lines), height

    @property
    def text(self) -> str:
        return " ".join(map(plain_text, self.lines))


def flowed(pieces: Iterable[Line], width: float, pad: float = 0.25) -> list[Line]:
    """Pieces set one after another, on as many lines as `width` asks for."""
    lines: list[Line] = []
    used = 0.0
    for piece in pieces:
        needed = line_width(piece) + pad * FONT_SIZE
        if lines and used + needed <= width:
            lines[-1] = _joined(lines[-1], padded(piece, pad))
            used += needed
        else:
            lines.append(padded(piece, 0.0))
            used = line_width(piece)
    return lines


def _joined(left: Line, right: Line) -> Line:
    """Plain words stay one run, so that a search of the file finds the phrase."""
    if left[-1].math or right[0].math:
        return left + right
    return (*left[:-1], replace(left[-1], text=f"{left[-1].text} {right[0].text}"), *right[1:])


def breaks_in(line: Line) -> tuple[list[int], list[int]]:
    """Where a formula may break outside its brackets: between terms, and between factors."""
    depth, terms, factors = 0, [], []
    for at, run in enumerate(line):
        if at and not depth and not run.script:
            if run.text in ("+", "−"):
                terms.append(at)
            elif run.text == "/" or (run.pad and line[at - 1].text not in ("+", "−", "·")):
                factors.append(at)
        depth += (run.text == "(") - (run.text == ")")
    return terms, factors


def pieces_of(line: Line, width: float) -> list[Line]:
    """The line cut, at the best places first, until no piece is wider than `width`."""
    if line_width(line) <= width:
        return [line]
    if len(line) == 1:
        return [(Run(part),) for word in line[0].text.split() for part in _cut(word, width)]
    terms, factors = breaks_in(line)
    anywhere = [at for at, run in enumerate(line) if at and run.pad and not run.script]
    edges = [0, *(terms or factors or anywhere or [len(line) // 2]), len(line)]
    return [piece for a, b in pairwise(edges) for piece in pieces_of(line[a:b], width)]


def _cut(word: str, width: float) -> list[str]:
    parts, used = [""], 0.0
    for letter in word:
        advance = _glyph(letter, False, False)[0] * FONT_SIZE
        if used + advance > width and parts[-1]:
            parts.append("")
            used = 0.0
        parts[-1] += letter
        used += advance
    return parts
