"""The tables that can be seen on a sheet, by where its numbers stand and without reading them."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from popstep._errors import InputError
from popstep.tables.cells.numbers import is_missing, is_number
from popstep.tables.cells.phrases import parts_in
from popstep.tables.cells.words import part_named
from popstep.tables.formats import open_sources
from popstep.tables.formats.cubes import CubeFile
from popstep.tables.formats.source import TableFile, TextCells
from popstep.tables.layouts.headers import first_header_row, is_age, names_columns
from popstep.tables.records import Label
from popstep.tables.spans import Span
from popstep.tables.table import Request

_MOST_CELLS = 100_000
"""Only so many are looked at. A table that goes on beyond them gets an open end."""
_MOST_SHEETS = 8
_MOST_TABLES = 40
_FEWEST_ROWS = 3
_REACH = 5
"""The most rows of headers, or of headings inside a table."""


class Seen(NamedTuple):
    span: Span
    header_rows: int
    head: np.ndarray
    body: np.ndarray
    titles: tuple[str, ...]
    """The text between it and the table above."""
    continued: tuple[Span, ...] = ()
    """Where it goes on with later ages."""

    @property
    def ranges(self) -> list[str]:
        return [str(span) for span in (self.span, *self.continued)]


class Surveyed(NamedTuple):
    source: TableFile
    grid: TextCells
    tables: list[Seen]
    needs_name: bool

    def keys(self, tables: list[Seen]) -> dict[str, object]:
        """Those that say where some of its tables are."""
        spans, count = [span for table in tables for span in table.ranges], tables[0].header_rows
        keys: dict[str, object] = {"sheet": self.source.title} if self.needs_name else {}
        keys["range"] = spans if len(spans) > 1 else spans[0]
        return keys | ({"header_rows": count} if count != 1 else {})


def _longest_run(marked: np.ndarray) -> tuple[slice, int]:
    """The rows and the column of the most marked cells that stand below each other."""
    count = marked.cumsum(axis=0)
    lengths = count - np.maximum.accumulate(np.where(marked, 0, count), axis=0)
    last, column = np.unravel_index(lengths.argmax(), lengths.shape)
    return slice(int(last + 1 - lengths[last, column]), int(last + 1)), int(column)


def _holds_ages(cells: np.ndarray, above: np.ndarray) -> bool:
    """Bare numbers need a header that says so."""
    is_named = "age" in map(part_named, above)
    return 2 * sum(is_age(cell) and (is_named or not is_number(cell)) for cell in cells) > len(cells)


def _columns(sheet: np.ndarray, numeric: np.ndarray, seed: slice, column: int, may_split: bool) -> slice:
    """Those of the table round one. Numbers beyond one empty column still belong to it, but labels do not.

    Where a separator `may_split` a number, so does any number that adjoins it.
    """
    whole, above = numeric, sheet[max(seed.start - _REACH, 0) : seed.start + 1]
    cells, numeric = sheet[seed], numeric[seed]
    windows: list[tuple[int, int]] = []
    has_ages = follows_values = False
    for at in np.flatnonzero((cells != "").mean(axis=0) > 0.5).tolist():
        aged, gap = _holds_ages(cells[:, at], above[:, at]), at - windows[-1][1] if windows else 2
        is_label = aged or numeric[:, at].mean() < 0.5
        if gap > 1 or (gap and is_label) or (aged and has_ages and follows_values):
            windows.append((at, at))
            has_ages = False
        windows[-1] = windows[-1][0], at + 1
        has_ages, follows_values = has_ages or aged, not is_label
    left, end = next(window for window in windows if window[0] <= column < window[1])
    while left and cells[:2, left - 1].any() and not numeric[:, left - 1].any():  # labels in merged cells
        left -= 1
    is_split = may_split and whole[:, end : end + 1].any() and end not in dict(windows)
    return slice(left, end + int(is_split))


def _heads_columns(row: list[str]) -> bool:
    """Counts may look like years, but seldom like neighbouring ones."""
    years = [int(cell) for cell in row if cell.isdecimal() and len(cell) == 4]
    return all(abs(b - a) <= 10 for a, b in pairwise(years)) and names_columns(row)


def _last_row(rows: TextCells) -> int:
    """How far a table goes from the first of these rows. Past a gap or a heading, only like rows are its."""
    last, like = 0, rows.cells[0]
    for i, row in enumerate(rows.cells.tolist()):
        cells = [*filter(None, row)]
        adjoins = i == last + 1 and abs(rows.lines[i] - rows.lines[last]) == 1
        is_next = adjoins and row[0] and rows.lines[i] > rows.lines[last]
        is_header = not is_age(row[0]) and (part_named(row[0]) or (not is_next and _heads_columns(row)))
        if not is_header and any(is_number(cell) or is_age(cell) for cell in cells):
            if adjoins or (len(cells) > 0.7 * sum(map(bool, like)) and is_age(row[0]) == is_age(like[0])):
                last = i
        elif len(cells) > 1 and (is_header or not any(map(is_missing, cells))):  # a header
            break
        if i > last + _REACH:
            break
    return last


def _is_heading(row: np.ndarray) -> bool:
    """Whether a row is nothing but a sex or a year."""
    cells = [*filter(None, row)]
    return len(cells) == 1 and not parts_in(cells[0])[1]


def _first_header(above: np.ndarray, values: list[int]) -> tuple[int, int]:
    """The first and the last of the rows that head a table's columns, or give it a sex or a year."""
    rows = [i for i in range(max(len(above) - _REACH, 0), len(above)) if above[i, values].any()]
    if not rows:
        return len(above), len(above) - 1
    if rows[1:] and _is_heading(above[rows[-1]]):  # over the first block, as others are over theirs
        rows.pop()
    top = rows[0] + first_header_row(above[rows[0] : rows[-1] + 1], values)
    return top - (top > 0 and _is_heading(above[top - 1])), rows[-1]


def _tables_on(grid: TextCells, may_split: bool) -> Iterator[Seen]:
    """From the top, and from the left."""
    whole = grid[: max(_MOST_CELLS // grid.cells.shape[1], 20)]
    cells, lines = whole.cells.copy(), whole.lines.tolist()
    numeric = Label.of(cells.ravel()).where(is_number).reshape(cells.shape)
    bodies, taken = [], np.zeros(cells.shape, bool)
    for _ in range(_MOST_TABLES):
        seed, column = _longest_run(numeric & ~taken)
        if seed.stop - seed.start < _FEWEST_ROWS:
            break
        own, middle = _columns(cells, numeric, seed, column, may_split), (seed.start + seed.stop) // 2
        rows = TextCells(cells[:, own], whole.lines)
        start, end = middle - _last_row(rows[middle::-1]), middle + _last_row(rows[middle:]) + 1
        if not taken[start:end, own].any():
            bodies.append((start, own.start, end, own))
        taken[start:end, own], cells[start:end, own] = True, ""
    for start, left, end, own in sorted(bodies, key=lambda body: body[:2]):
        values = [int(i) for i in np.flatnonzero(numeric[start:end, own].mean(axis=0) > 0.5) if i]
        if values and end - start >= _FEWEST_ROWS:
            first = max(np.flatnonzero(taken[:start, own].any(axis=1)), default=-1) + 1
            top, last = first + np.array(_first_header(cells[first:start, own], values))
            titles = tuple(" ".join(filter(None, row)) for row in cells[first:top][-20:] if any(row))
            span = Span(lines[top], lines[end - 1], left, own.stop - 1)
            if end == len(cells) < len(grid):  # a number may be split in the rows that are not looked at
                span = span._replace(bottom=np.inf, right=cells.shape[1] - 1 if may_split else span.right)
            head, body = np.split(whole.cells[top:end, own], [last + 1 - top])
            if len(head) or all(map(is_age, body[1:3, 0])):
                yield Seen(span, lines[last + 1] - lines[top], head, body, titles)


def _joined(tables: Iterable[Seen]) -> list[Seen]:
    """A table with the header of the one before, and none of its ages, is the rest of that one."""
    found: list[Seen] = []
    for table in tables:
        last = found[-1] if found else table
        ages = {*filter(is_age, table.body[:, 0])}
        if ages and np.array_equal(last.head[-1:], table.head[-1:]) and ages.isdisjoint(last.body[:, 0]):
            found[-1] = last._replace(continued=(*last.continued, table.span))
        else:
            found.append(table)
    return found


def surveyed(path: Path, request: Request) -> list[Surveyed]:
    """The sheets on which tables are seen, or else the first."""
    found = []
    with suppress(InputError):
        for source in islice(open_sources(path, replace(request, range=None)), _MOST_SHEETS):
            if not isinstance(source, CubeFile) and len(grid := source.grid()):
                tables = _joined(_tables_on(grid, source.may_split))
                found.append(Surveyed(source, grid, tables, len(source.sheets) > 1 and not request.sheet))
    return [sheet for sheet in found if sheet.tables] or found[:1]
