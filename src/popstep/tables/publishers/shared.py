"""What the publishers' readers have in common: a known header row, with one record to a line below it."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from popstep._errors import InputError
from popstep.tables.cells.words import fold, key
from popstep.tables.formats.source import TableFile, TextCells
from popstep.tables.records import Records, set_aside
from popstep.tables.shaping.selection import as_list
from popstep.tables.table import Request

_TITLE_ROWS = 8


def find_header(source: TableFile, test: Callable[[list[str]], object]) -> int | None:
    """The first of the top rows that passes `test`, which gets the row's cells as keys."""
    rows = source.head[:_TITLE_ROWS]
    return next((i for i, row in enumerate(rows) if test([key(cell) for cell in row if cell])), None)


def wanted_texts(request: Request, columns: Collection[str]) -> list[list[str]]:
    """For each selected column among `columns`, the texts of which a wanted line holds one."""
    known = {key(name) for name in columns} - {"sex"}
    wanted = [
        [fold(str(v)).removesuffix(".0") for v in as_list(values)]
        for asked, values in request.select.items()
        if key(asked) in known
    ]
    return wanted


def below_header(
    source: TableFile,
    row: int,
    containing: Sequence[Sequence[str]] = (),
    columns: Sequence[int] | None = None,
) -> tuple[list[str], TextCells]:
    """The header, and the rows below it without repeats of it and without remarks."""
    grid = source.grid(containing, columns)
    if columns is not None:
        names = [source.head[row][i] for i in columns]
        row = next(i for i, cells in enumerate(grid.cells) if list(cells) == names)
    used = np.flatnonzero(grid.cells[row] != "")
    header, cells, lines = grid.cells[row, used], grid.cells[row + 1 :], grid.lines[row + 1 :]
    filled = cells != ""
    keep = filled.sum(axis=1) > 1
    suspects = np.flatnonzero(cells[:, used[0]] == header[0])
    keep[suspects[(cells[suspects][:, used[:2]] == header[:2]).all(axis=1)]] = False
    source.notes = [*source.notes, *set_aside(TextCells(cells[~keep], lines[~keep]))]
    filled[:, [*range(used[0]), *used]] = False
    for i, column in np.argwhere(filled & keep[:, None])[:1]:
        raise InputError(f"{source.name}, line {lines[i]}, column {column + 1}: this cell has no header.")
    return list(header), TextCells(cells[keep][:, used], lines[keep])


def without_aggregates(records: Records, request: Request, aggregate: np.ndarray) -> Records:
    """Leave out regions and other sums of countries, where countries are a dimension and none is selected."""
    places = set(records.aliases["country"])
    if not any(places & set(records.names(name)) for name in request.dimensions):
        return records
    if any(places & set(records.names(name)) for name in request.select) or aggregate.all():
        return records
    if aggregate.any():
        rows = len(np.unique(records.line[aggregate]))
        records.notes.append(f"Regions and other groups of countries are left out: {rows:,} rows.")
    return records.take(~aggregate)
