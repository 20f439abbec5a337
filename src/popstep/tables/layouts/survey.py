"""The tables that can be seen on a sheet, by where its numbers stand and without reading them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from popstep.tables.cells.numbers import is_missing, is_number
from popstep.tables.cells.phrases import parts_in
from popstep.tables.cells.words import part_named
from popstep.tables.formats.source import TextCells
from popstep.tables.layouts.headers import first_header_row, is_age, names_columns
from popstep.tables.records import Label
from popstep.tables.spans import Span

_MOST_CELLS = 100_000
"""Only so many are looked at. A table that goes on beyond them gets an open end."""
_MOST_TABLES = 40
_FEWEST_ROWS = 3
_REACH = 5
"""The most rows of headers, or of headings inside a table."""


class Seen(NamedTuple):
    span: Span
    header_rows: int
    head: np.ndarray
    body: np.ndarray
    titles: list[str]
    """The text between it and the table above."""


def _longest_run(marked: np.ndarray) -> tuple[slice, int]:
    """The rows and the column of the most marked cells that stand below each other."""
    count = marked.cumsum(axis=0)
    lengths = count - np.maximum.accumulate(np.where(marked, 0, count), axis=0)
    last, column = np.unravel_index(lengths.argmax(), lengths.shape)
    return slice(int(last + 1 - lengths[last, column]), int(last + 1)), int(column)


def _columns(cells: np.ndarray, numeric: np.ndarray, column: int, may_split: bool) -> slice:
    """Those of the table round one. Numbers beyond one empty column still belong to it, but labels do not.

    Where a separator `may_split` a number, so does any number that adjoins it.
    """
    filled = np.flatnonzero((cells != "").mean(axis=0) > 0.5)
    windows: list[tuple[int, int]] = []
    for group in np.split(filled, np.flatnonzero(np.diff(filled) > 1) + 1):
        first = int(group[0])
        ages = [int(cell) for cell in cells[:, first] if cell.isdecimal() and is_age(cell)]
        is_label = numeric[:, first].mean() < 0.5 or 2 * (np.diff(ages) > 0).sum() > 1.6 * (len(cells) - 1)
        if windows and first == windows[-1][1] + 1 and not is_label:
            first = windows.pop()[0]
        windows.append((first, int(group[-1]) + 1))
    left, end = next(window for window in windows if window[0] <= column < window[1])
    while left and cells[:2, left - 1].any() and not numeric[:, left - 1].any():  # labels in merged cells
        left -= 1
    return slice(left, end + int(may_split and numeric[:, end : end + 1].any()))


def _last_row(rows: TextCells) -> int:
    """How far a table goes from the first of these rows. Past a gap or a heading, only like rows are its."""
    last, like = 0, rows.cells[0]
    for i, row in enumerate(rows.cells.tolist()):
        cells = [*filter(None, row)]
        adjoins = i == last + 1 and abs(rows.lines[i] - rows.lines[last]) == 1
        is_next = adjoins and row[0] and rows.lines[i] > rows.lines[last]  # its counts may look like years
        is_header = not is_age(row[0]) and (part_named(row[0]) or (names_columns(row) and not is_next))
        if not is_header and any(is_number(cell) or is_age(cell) for cell in cells):
            if adjoins or (len(cells) > 0.7 * sum(map(bool, like)) and is_age(row[0]) == is_age(like[0])):
                last = i
        elif len(cells) > 1 and not any(map(is_missing, cells)):  # a header
            break
        if i > last + _REACH:
            break
    return last


def _first_header(above: np.ndarray, values: list[int]) -> tuple[int, int]:
    """The first and the last of the rows that head a table's columns, or give it a sex or a year."""
    rows = [i for i in range(max(len(above) - _REACH, 0), len(above)) if above[i, values].any()]
    if not rows:
        return len(above), len(above) - 1
    top = rows[0] + first_header_row(above[rows[0] : rows[-1] + 1], values)
    heading = " ".join(filter(None, above[top - 1])) if top else ""
    return top - bool(heading and not parts_in(heading)[1]), rows[-1]


def tables_on(grid: TextCells, may_split: bool) -> Iterator[Seen]:
    """From the top, and from the left."""
    whole = grid[: max(_MOST_CELLS // grid.cells.shape[1], 20)]
    cells, lines = whole.cells.copy(), whole.lines.tolist()
    numeric = Label.of(cells.ravel()).where(is_number).reshape(cells.shape)
    bodies, taken = [], np.zeros(cells.shape, bool)
    for _ in range(_MOST_TABLES):
        seed, column = _longest_run(numeric & ~taken)
        if seed.stop - seed.start < _FEWEST_ROWS:
            break
        own, middle = _columns(cells[seed], numeric[seed], column, may_split), (seed.start + seed.stop) // 2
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
            titles = [" ".join(filter(None, row)) for row in cells[first:top, : own.stop][-20:]]
            bottom = np.inf if end == len(cells) < len(grid) else lines[end - 1]
            head, body = np.split(whole.cells[top:end, own], [last + 1 - top])
            if len(head) or all(map(is_age, body[1:3, 0])):
                yield Seen(
                    Span(lines[top], bottom, left, own.stop - 1),
                    lines[last + 1] - lines[top],
                    head,
                    body,
                    titles,
                )
