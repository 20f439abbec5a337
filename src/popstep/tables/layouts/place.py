"""Where on a sheet a table is: in the `range` that a request gives, or else wherever it is found."""

from typing import NamedTuple

import numpy as np

from popstep._errors import InputError
from popstep.tables.cells.words import key, part_named
from popstep.tables.formats.source import HEAD_ROWS, TableFile, TextCells
from popstep.tables.layouts.headers import attribute_rows, first_body_row, unwrapped
from popstep.tables.records import misplaced
from popstep.tables.spans import Span, letters_of
from popstep.tables.table import VALUE_PARTS, Request


class Placed(NamedTuple):
    """A table's cells, whose values begin at the row `start`. Its first column is the sheet's `first`."""

    grid: TextCells
    start: int
    first: int
    described: TextCells
    """The rows that describe each series, which are taken out of the grid."""


def _cut(grid: TextCells, span: Span, width: int) -> TextCells:
    rows = grid[(span.top <= grid.lines) & (grid.lines <= span.bottom)]
    cells = rows.cells[:, span.left : span.left + width]
    cells = np.pad(cells, ((0, 0), (0, width - cells.shape[1])), constant_values="")
    return TextCells.without_empty_rows(cells, rows.lines)


def _corner(header: TextCells) -> str:
    return str(next(filter(None, header.cells[-1])))


def _with_headings(heads: list[TextCells], bodies: list[TextCells], name: str) -> tuple[TextCells, TextCells]:
    """The header that ranges share, and their rows. What one's own header adds, as a year, heads its rows."""
    shared = (np.array([head.cells for head in heads]) == heads[0].cells).all(axis=0)
    pieces = []
    for head, body in zip(heads, bodies, strict=True):
        headings = np.full_like(head.cells, "")
        for i, line in enumerate(head.lines):
            if len(own := set(head.cells[i, ~shared[i]]) - {""}) > 1:
                raise misplaced(f"{name}, row {line}: the headers of the ranges differ in several cells.")
            headings[i, 0] = "".join(own)
        pieces += [TextCells.without_empty_rows(headings, head.lines), body]
    header = TextCells.without_empty_rows(np.where(shared, heads[0].cells, ""), heads[0].lines)
    return header, TextCells.stacked(pieces)


def _stated(source: TableFile, request: Request) -> Placed:
    """Ranges are stacked. A later one has headers too, if it starts as the first does."""
    grid, spans = source.grid(), request.spans
    if len({span.right - span.left for span in spans}) > 1:
        raise InputError(f"`{request.key}.range`: ranges that are stacked must be equally wide.")
    width = min(spans[0].right - spans[0].left + 1, max(grid.cells.shape[1] - min(s.left for s in spans), 1))
    count = left = 1 if request.header_rows is None else request.header_rows
    nothing = _cut(grid[:0], spans[0], width)
    heads, bodies = [nothing], [nothing]
    for span in spans:
        piece = _cut(grid, span, width)
        if not len(piece):
            raise misplaced(f"{source.name}: the range {span} (`{request.key}.range`) is empty.")
        own = piece[piece.lines < span.top + (left or count)]
        if left:
            heads[0] = TextCells.stacked([heads[0], own])
            left = int(max(left - (span.bottom - span.top + 1), 0))
        elif len(own) == len(heads[0]) > 0 and _corner(own) == _corner(heads[0]):
            heads.append(own)
            bodies.append(nothing)
        else:
            own = nothing
        bodies[-1] = TextCells.stacked([bodies[-1], piece[len(own) :]])
    header, body = _with_headings(heads, bodies, source.name)
    if not len(body):
        raise misplaced(f"{source.name}: `{request.key}.range` has no rows below its `header_rows`.")
    return Placed(TextCells.stacked([header, body]), len(header), spans[0].left, nothing)


def _has_row_names(cells: np.ndarray) -> bool:
    """R numbers its rows in a column that the header does not count."""
    counted = len(cells) > 3 and [*cells[1:4, 0], cells[-1, 0]] == ["1", "2", "3", str(len(cells) - 1)]
    return counted and not cells[0, -1] and all(cells[0, :-1]) and all(cells[1:, -1])


def _restacked(grid: TextCells, start: int) -> TextCells:
    """A table that goes on beside itself to fit a page, with its later ages put back under the earlier."""
    head, body = grid.cells[max(start - 1, 0)], grid[start:]
    firsts = [i for i, name in enumerate(head) if name == head[0]]
    if not start or len(firsts) < 2 or part_named(head[0]) != "age" or len({*body.cells[0, firsts[:2]]}) < 2:
        return grid
    width = int(np.flatnonzero(head[: firsts[1]])[-1]) + 1
    alike = all(list(head[i : i + width]) == list(head[:width]) for i in firsts)
    has_own_headers = start > 1 and len({*grid.cells[start - 2, 1:]} - {""}) > 1
    if not alike or has_own_headers or any(head[firsts[-1] + width :]):
        return grid
    blocks = [TextCells.without_empty_rows(body.cells[:, i : i + width], body.lines) for i in firsts]
    return TextCells.stacked([TextCells(grid.cells[:start, :width], grid.lines[:start]), *blocks])


def placed(source: TableFile, request: Request) -> Placed:
    if request.range:
        return _stated(source, request)
    grid = source.grid()
    first = next((i for i, column in enumerate(grid.cells.T) if any(column)), 0)
    grid = unwrapped(TextCells(grid.cells[:, first:], grid.lines))
    skipped = attribute_rows(grid.cells[:HEAD_ROWS].tolist())
    described = grid[skipped]
    if len(described):
        grid = TextCells.stacked([grid[: skipped.start], grid[skipped.stop :]])
    given = {name for part, name in request.columns.items() if part not in VALUE_PARTS and not name.isdigit()}
    given -= {letters_of(first + column) for column in range(grid.cells.shape[1])}
    start = first_body_row(grid.cells[:HEAD_ROWS].tolist(), set(map(key, given)))
    if start is None:
        raise misplaced(f"{source.name}: no table was found: no row has a label and a number.")
    grid = _restacked(grid, start)
    if start == 1 and _has_row_names(grid.cells):
        grid = TextCells(np.vstack([grid.cells[:1, :-1], grid.cells[1:, 1:]]), grid.lines)
        first += 1
    return Placed(grid, start, first, described)
