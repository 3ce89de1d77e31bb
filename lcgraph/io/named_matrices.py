"""The reader of a matrix whose rows repeat the names in its header, or of several in blocks."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice, pairwise
from typing import Any, NamedTuple

from lcgraph.io.matrix_tables import (
    INDICES,
    REMARKS,
    Square,
    counts_up,
    distinct_stages,
    is_formula,
    mismatch,
    tallies,
    uneven_row,
)
from lcgraph.io.sheets import (
    DASHES,
    Area,
    Row,
    Sheet,
    count_numbers,
    is_number,
    is_text,
    is_whole,
    is_year,
    likeness,
    vocabulary,
    words_in,
)
from lcgraph.io.tables import (
    KEY_WORDS,
    Table,
    faulty_model,
    grouped,
    matrix_model,
    may_be_key,
    rows_from,
    runs_of,
)
from lcgraph.io.vital_rates import DEAD_WORDS, TOTAL_WORDS
from lcgraph.model.labels import end_named
from lcgraph.support.errors import ModelError

# Headings of what stands next to a matrix and is no stage of it.
_NEIGHBOURS = (
    KEY_WORDS
    | TOTAL_WORDS
    | REMARKS
    | INDICES
    | vocabulary("start starting initial n n0 nt w v stable vector abundance survival value")
)
_END_PREFIX = re.compile(r"(from|to)[ _.:]+(?=.)", re.IGNORECASE)
_END_SUFFIX = re.compile(r"(?<=.)[ _.(]+(t|t ?\+ ?1)\)?$")
_STAGE_IN_YEAR = re.compile(r"(?i)(?:stage|state|class|size class)\W*(?:in )?([12][0-9]{3})\)?")
_MOST_ROWS_UNDER_A_HEADER = 2


class _Match(NamedTuple):
    """Rows whose cell in the column `labels` is a name in the header; `columns` by that name."""

    header: Row
    skipped: list[Row]
    body: list[Row]
    labels: int
    columns: dict[str, int]
    spelling: Callable[[Any], str]
    following: Row | None

    @property
    def span(self) -> range:
        return range(min(self.columns.values()), max(self.columns.values()) + 1)


def _exactly(cell: Any) -> str:
    return str(cell).removesuffix(".0")


def _without_end(name: str) -> str:
    return _END_SUFFIX.sub("", _END_PREFIX.sub("", name, 1))


def _end_marked(names: list[Any]) -> str | None:
    """The end that every name is marked as, as in "to adult" or "adult (t+1)"."""
    marks = [_END_PREFIX.match(str(name)) or _END_SUFFIX.search(str(name)) for name in names]
    ends = {mark and ("from" if mark[1].casefold() in ("from", "t") else "to") for mark in marks}
    return ends.pop() if len(ends) == 1 else None


@lru_cache(maxsize=4096)
def _loosely(cell: Any) -> str:
    """R turns the column "1st year" into "X1st.year"."""
    text = likeness(_without_end(_exactly(cell).lstrip("'")))
    return re.sub(r"^x(?=[0-9.])", "", re.sub(r"\W", ".", text)).rstrip(".")


def named_matrices(sheet: Sheet, rows: list[Row], at: int) -> Table | None:
    """Claims a header whose names come again in a column: once, or in blocks under one another."""
    matches = (match for match in _matches(rows, at) if len(match.columns) > 1)
    match = max(matches, key=_fit, default=None)
    above = rows[at - 1] if at else Row(0, [])
    if match is None or not _are_names(match, above):
        return None
    has_stray_row = any(map(_has_rates, match.skipped))
    if has_stray_row and not all(is_text(match.header.at(at)) for at in match.span):
        return None
    header, span = match.header, match.span
    ends = (min(span.start, match.labels), max(span.stop, match.labels + 1))
    area = Area.around([header, match.body[-1]], range(*ends))
    if _has_deaths(match):
        area = Area.around([header, match.following or match.body[-1]], area.columns)
        return Table("tallies of fates", area, [], tallies(header))
    try:
        keys, blocks = _blocks(sheet, match)
        _require_edges(match, keys)
        squares = [(name, _square(sheet, match, block, above)) for name, block in blocks]
    except ModelError as error:
        names = [header.cells[at] for at in match.columns.values()]
        if all(map(is_text, names)) or (header.at(0) == "" and all(map(is_whole, names))):
            return Table("a matrix", area, [faulty_model(str(error))])
        return None
    if has_stray_row:
        return None
    last = max(row.number for _, block in blocks for row in block)
    columns = range(min([ends[0], *keys]), max([ends[1] - 1, *keys]) + 1)
    area = Area(range(header.number, last + 1), columns)
    models = [matrix_model(name, square.matrix) for name, square in squares]
    return Table("a matrix" if len(models) == 1 else "matrices in blocks", area, models)


def _fit(match: _Match) -> tuple[int, bool, int]:
    """Years numbered 1, 2 match stages numbered so too, but are headed as years."""
    is_key = not KEY_WORDS.isdisjoint(words_in(match.header.at(match.labels)))
    return len(match.columns), not is_key, len(match.body)


def _matches(rows: list[Row], at: int) -> Iterator[_Match]:
    below = list(islice(rows_from(rows, at + 1), _MOST_ROWS_UNDER_A_HEADER + 1))
    for spelling in (_exactly, _loosely):
        for header in _headers(rows[at], below):
            numbered = not any(map(is_text, header.cells))
            under_rates = {
                at for at, cell in enumerate(header.cells) if numbered and _is_rate(cell)
            }
            places: dict[str, list[int]] = {}
            for column in header.filled():
                if str(header.cells[column]).casefold() not in ("total", "totals", "sum"):
                    places.setdefault(spelling(header.cells[column]), []).append(column)
            complete = False
            for skip, first in enumerate(below):
                for labels in first.filled():
                    if labels not in under_rates and spelling(first.cells[labels]) in places:
                        later = islice(rows_from(rows, at + 1), skip, None)
                        match = _follow(header, below[:skip], later, labels, places, spelling)
                        complete |= len(match.columns) + 1 >= len(places) > 2
                        yield match
                # The first row's name may be misspelt, which the rows after it will show.
                if _has_rates(first) and (skip or not any(map(is_text, first.cells))):
                    break
            if complete and len(places) > 20:
                return


def _is_rate(cell: Any) -> bool:
    """Stages' names stand under no number, unless it is the year of their matrix."""
    return is_number(cell) and not is_year(cell)


def _has_rates(row: Row) -> bool:
    return any(map(is_number, row.cells)) and REMARKS.isdisjoint(words_in(row.at(0)))


def _headers(header: Row, below: list[Row]) -> list[Row]:
    """The header, and the same moved right if it may lack the corner, as R writes it."""
    lacks_corner = any(
        row.start == header.start and len(row.cells) > len(header.cells) for row in below
    ) or any(row.start == header.start and row.end > header.end for row in below)
    moved = Row(header.number, ["", *header.cells])
    return [header, moved] if lacks_corner else [header]


def _follow(
    header: Row,
    skipped: list[Row],
    rows: Iterator[Row],
    labels: int,
    places: dict[str, list[int]],
    spelling: Callable[[Any], str],
) -> _Match:
    """Go down the column `labels` for as long as it has names from the header."""
    body: list[Row] = []
    columns: dict[str, int] = {}
    titles: list[Row] = []
    rightwards = None
    for row in rows:
        name = spelling(row.at(labels))
        right = [at for at in places.get(name, ()) if at > labels]
        left = [at for at in places.get(name, ()) if at < labels]
        if rightwards is None:  # Between two matrices, names belong to the one that they touch.
            touches_left = header.at(labels - 1) != "" == header.at(labels + 1)
            rightwards = bool(right) and not (left and touches_left)
        if found := right[:1] if rightwards else left[-1:]:
            columns.setdefault(name, found[0])
            body += [*titles, row]
            titles.clear()
        elif body and row.is_title and not titles:
            titles.append(row)
        elif not body or not row.within(range(labels, max(labels, *columns.values()) + 1)).is_blank:
            following = titles[0] if titles else row
            return _Match(header, skipped, body, labels, columns, spelling, following)
    return _Match(header, skipped, body, labels, columns, spelling, None)


def _are_names(match: _Match, above: Row) -> bool:
    """Whether the cells that match are stages, and not rates or formulas that come again."""
    header, span = match.header, match.span
    names = [header.cells[at] for at in match.columns.values()]
    edges = [header.at(at) for at in (match.labels, span.start - 1, span.stop)]
    width = range(min(span.start, match.labels), max(span.stop, match.labels + 1))
    is_under_rates = above.number == header.number - 1 and (
        count_numbers(above.within(width).cells) > 1
    )
    # A year in the corner names the matrix.
    numbers = [cell for cell in edges if is_number(cell)]
    has_year = match.labels < span.start and all(map(is_year, numbers))
    is_among_rates = not DASHES.isdisjoint(edges) or (bool(numbers) and not has_year)
    if not any(map(is_text, names)):
        return not (is_under_rates or is_among_rates or not DASHES.isdisjoint(names))
    if not all(is_formula(name) or name in DASHES for name in names):
        return True
    cells = {cell for row in match.body[:5] for cell in row.cells[span.start : span.stop]}
    formulas = set(filter(is_text, cells))
    is_under_row = above.number == header.number - 1 and len([*above.within(span).filled()]) > 1
    is_mixed = not all(map(is_text, names)) and edges[0] != ""
    if is_among_rates and not all(map(is_text, header.cells[span.start : header.end])):
        return False
    is_odd = is_under_row or is_among_rates or is_mixed or edges[0] in formulas
    return DASHES.isdisjoint(names) and not (formulas and is_odd)


def _has_deaths(match: _Match) -> bool:
    """Whether a row or a column for the dead stands at the edge."""
    row = match.following or Row(0, [])
    has_row = bool(count_numbers(row.within(match.span).cells))
    edges = [row.at(match.labels) if has_row else "", match.header.at(match.span.stop)]
    return any(not DEAD_WORDS.isdisjoint(words_in(cell)) for cell in edges)


def _blocks(sheet: Sheet, match: _Match) -> tuple[list[int], list[tuple[str, list[Row]]]]:
    """The columns that tell the matrices apart, and the rows of each by its name."""
    size, span = len(match.columns), match.span
    rows = [row for row in match.body if match.spelling(row.at(match.labels)) in match.columns]
    # A vector under the matrix has the same names, with one number for each.
    apart = len(rows) > size and rows[size].number > rows[size - 1].number + 1
    if apart and all(row.within(span[1:]).is_blank for row in rows[size:]):
        rows = rows[:size]
    if len(rows) == size:
        return [], [("", rows)]
    run = next(r for r in runs_of(sorted({*match.header.filled(), match.labels})) if span[0] in r)
    others = sorted({*run, run.start - 1} - {*span, match.labels, -1})
    keys = [at for at in others if may_be_key(rows, at)]
    keys = [at for at in keys if len({row.at(at) for row in rows}) <= len(rows) // size + 1]
    titles = {
        after.number: str(sheet.name(row.cells[row.start]))
        for row, after in pairwise([*match.skipped[-1:], *match.body])
        if row.is_title and match.spelling(row.at(match.labels)) not in match.columns
    }
    in_order = [
        (titles.get(rows[at].number, ""), rows[at : at + size]) for at in range(0, len(rows), size)
    ]
    for used in (keys, [at for at in keys if at < span.start]):
        blocks = grouped(sheet, rows, used) if used else in_order
        names = [{match.spelling(row.at(match.labels)) for row in own} for _, own in blocks]
        if {len(own) for _, own in blocks} == {len(own) for own in names} == {size}:
            return used, blocks
    raise ModelError(
        f"Under row {match.header.number}, a stage is repeated, and the rows do not make whole "
        f"matrices of {size} stages. Give each matrix one row for each stage."
    )


def _require_edges(match: _Match, keys: list[int]) -> None:
    """Refuse a row or a column that touches the matrix and may be a stage without its partner."""
    header, body, span = match.header, match.body, match.span
    inner = range(min(span.start, match.labels + 1), max(span.stop, match.labels))
    odd = []
    for at in sorted({*inner, span.start - 1, span.stop} - {*match.columns.values(), *keys, -1}):
        cells = [row.at(at) for row in body]
        numbered = [row for row in body if is_number(row.at(at))]
        if at == match.labels or not _NEIGHBOURS.isdisjoint(words_in(header.at(at))):
            continue
        if header.at(at) == "" and numbered and (at >= span.start or not counts_up(cells)):
            raise uneven_row(numbered[0], len(match.columns) + 1, len(match.columns))
        if header.at(at) != "" and (numbered or not all(map(is_text, cells))):
            odd.append(header.at(at))
    row = match.following or Row(0, [])
    label, cells = row.at(match.labels), row.within(span).cells
    is_row = row.number == body[-1].number + 1 and count_numbers(cells) and label != ""
    if is_row and cells != header.within(span).cells and _NEIGHBOURS.isdisjoint(words_in(label)):
        odd.append(label)
    if odd:
        names = [header.at(at) for at in match.columns.values()]
        if twice := [name for name in odd if name in names]:
            distinct_stages(Sheet([]), header, twice * 2)
        raise mismatch(header, odd)


def _square(sheet: Sheet, match: _Match, block: list[Row], above: Row) -> Square:
    header, labels = match.header, match.labels
    columns = sorted(match.columns.values())
    by_column = {match.columns[match.spelling(row.at(labels))]: row for row in block}
    rows = [by_column[at] for at in columns]
    heads, sides = [header.cells[at] for at in columns], [row.at(labels) for row in rows]
    head_end, side_end = map(_end_marked, (heads, sides)) if heads != sides else (None, None)
    beside = [row.at(labels) for row in match.skipped] + [row.at(labels - 1) for row in rows]
    if side_end:
        beside.append(side_end)
        sides = heads = [_without_end(side) for side in sides]
    captions = [*above.within(match.span).cells, head_end or ""]
    transposed = _rows_are_sources(beside, captions, header.at(labels), sheet)
    # R changes only the header's names, and people put either side in capitals.
    same = str(heads).casefold() == str(sides).casefold()
    capitals = [sum(map(str.isupper, str(own))) for own in (heads, sides)]
    names = heads if same and capitals[0] < capitals[1] else sides
    return Square(sheet, rows, columns, distinct_stages(sheet, header, names), transposed)


def _stage_years(captions: list[Any]) -> list[str]:
    return [match[1] for cell in captions if (match := _STAGE_IN_YEAR.fullmatch(str(cell)))]


def _rows_are_sources(beside: list[Any], above: list[Any], corner: Any, sheet: Sheet) -> bool:
    """By a caption beside the rows, or one above the columns, or the corner, or a note."""
    ends = [end_named(cell) == "from" for cell in dict.fromkeys(beside) if end_named(cell)]
    ends += [end_named(cell) == "to" for cell in above if end_named(cell)]
    ends += [end == "from" for end in [end_named(corner)] if end]
    down, across = (_stage_years(cells) for cells in ([*beside, corner], above))
    ends += [down[0] < across[0]] if down and across else []
    return ends[0] if ends else sheet.says_rows_are_sources
