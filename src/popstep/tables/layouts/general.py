"""The reader for every table that no publisher's reader claims, the plain layout included."""

from dataclasses import replace

import numpy as np

from popstep.tables.cells.numbers import is_number
from popstep.tables.cells.phrases import unit_in
from popstep.tables.cells.words import key, part_named
from popstep.tables.formats.source import TableFile, TextCells
from popstep.tables.layouts.columns import Columns, columns_of, only_named
from popstep.tables.layouts.place import Placed, placed
from popstep.tables.layouts.rows import fill_down, labels_in_headings, unstacked, value_rows
from popstep.tables.layouts.titles import conventions_of
from popstep.tables.records import GENERAL, Records, listed, misplaced, set_aside
from popstep.tables.spans import letters_of
from popstep.tables.table import STAY, Request


def _refuse_overflow(source: TableFile, above: np.ndarray, body: TextCells, reach: int | None) -> None:
    """Numbers to the right of every header may come from a separator inside a number."""
    headers = [row for row in above if sum(map(bool, row)) > 1]
    width = int(np.flatnonzero(headers[-1])[-1]) + 1 if headers else above.shape[1]
    for i, j in np.argwhere(body.cells[:, width:][:, :reach] != ""):
        if is_number(cell := body.cells[i, width + j]):
            hint = " If a number holds the separator, as 1,234 may, put it in quotes." * source.may_split
            place = f"line {body.lines[i]}, column {width + j + 1}"
            raise misplaced(f"{source.name}, {place}: '{cell}' has no header.{hint}")


def _labels_down(columns: Columns, body: TextCells, name: str) -> dict[str, np.ndarray]:
    """The labels of each row, by column. It gives each column in `columns` a name of its own."""
    labels, rows = columns.labels, dict[str, np.ndarray]()
    for column, text in list(labels.items()):
        cells = body.cells[:, column]
        # A column with labels only in headings, above their rows, leaves its part to those.
        if not (any(cells) or part_named(text)):
            del labels[column]
            continue
        merged = column < min(columns.values) and cells[0] != "" and 3 * (cells == "").sum() > len(cells)
        if text in rows and part_named(text) and (differs := rows[text] != cells).any():
            raise misplaced(
                f"{name}, line {body.lines[differs.argmax()]}: the two columns called '{text}' differ."
            )
        labels[column] = text if text not in rows and text not in columns.across else f"{text} ({column + 1})"
        rows[labels[column]] = fill_down(cells) if merged else cells
    columns.parts = {part: column for part, column in columns.parts.items() if column in labels}
    return rows


def _titles(table: Placed, columns: Columns, request: Request) -> list[str]:
    """The rows above the header. In a range, those of its header that end before the values."""
    above, first = table.grid.cells[: table.start], min(columns.values)
    rows = [row for row in above if not any(row[first:])] if request.range else above[: columns.top]
    units = [f"({row[first]})" for row in table.described.cells if key(row[0]) in ("unit", "units")]
    return [*request.titles, *(" ".join(filter(None, row)) for row in rows), *units]


def read(source: TableFile, request: Request) -> Records:
    """Find the table among titles and footers, and what each of its rows and columns is."""
    table = placed(source, request)
    whole, start = table.grid, table.start
    every = columns_of(table, request, source.name)
    grid, columns = whole, only_named(every, whole.cells[start:], request)
    if others := sorted({*every.labels, *every.values} - {*columns.labels, *columns.values}):
        grid = TextCells(whole.cells.copy(), whole.lines)
        grid.cells[:, others] = ""

    aged = columns.parts.get("age", columns.parts.get(STAY))
    anchor = columns.parts.get("year") if aged is None else aged
    is_body = np.r_[
        np.zeros(start, bool), value_rows(grid, start, [*columns.values], anchor, aged is not None)
    ]
    if not is_body.any():
        raise misplaced(f"{source.name}: no rows of values were found.")
    body = whole[is_body]
    if not request.range:  # of the columns that are not named, only the rest of a split number matters
        reach = None if columns is every else int(source.may_split)
        _refuse_overflow(source, whole.cells[:start], body, reach)
    rows = _labels_down(columns, body, source.name)
    parts = {part: columns.labels[column] for part, column in columns.parts.items()}
    headings = labels_in_headings(grid.cells, is_body, {*parts, *columns.across, *rows})
    rows |= headings
    if "age" in parts:
        stacked = unstacked(rows[parts["age"]], {*parts, *columns.across, *rows})
        rows |= {parts["age"] if part == "age" else part: cells for part, cells in stacked.items()}

    records = Records.of(source, GENERAL, body, rows, columns.values, columns.across)
    if records.names("group") == (parts.get("age"),):
        records.aliases["group"] = ()
    records.aliases.update({part: (name,) for part, name in parts.items()})
    aside = ~is_body
    aside[columns.top : start] = False
    for texts in headings.values():
        aside &= ~np.isin(grid.cells[:, 0], list(set(texts) - {""}))
    described = TextCells(table.described.cells[:, : grid.cells.shape[1]], table.described.lines)
    records.notes.extend(set_aside(TextCells.stacked([described, whole[aside]])))
    if letters := [letters_of(table.first + column) for column in others]:
        records.notes.append(f"Columns that are not used: {listed(letters)}.")
    titles, names = _titles(table, columns, request), columns.labels | columns.values
    footers = " ".join(whole.cells[np.flatnonzero(is_body)[-1] + 1 :, 0][:50])
    if unit_in(footers, True) and request.unit is None and not unit_in(" ".join(titles), True):
        records.notes.append(
            f"A note below the table names a unit. It is not applied: see `{request.key}.unit`."
        )
    lettered = {letter: names[column] for letter, column in columns.lettered.items() if column in names}
    return replace(records, titles=titles, conventions=conventions_of(titles, footers), lettered=lettered)
