"""The reader for every table that no publisher's reader claims, the plain layout included."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from popstep.tables.cells.numbers import is_number
from popstep.tables.cells.words import SEXES, key, part_named
from popstep.tables.formats.source import TableFile, TextCells
from popstep.tables.layouts.columns import (
    by_letter,
    parts_by_content,
    split_columns,
)
from popstep.tables.layouts.headers import first_header_row, header_levels, labels_across
from popstep.tables.layouts.place import Placed, placed
from popstep.tables.layouts.rows import fill_down, labels_in_headings, unstacked, value_rows
from popstep.tables.layouts.titles import conventions_of
from popstep.tables.records import COLUMN, GENERAL, Label, Records, listed, misplaced, set_aside
from popstep.tables.spans import letters_of
from popstep.tables.table import STAY, VALUE_PARTS, Request


@dataclass
class _Columns:
    """What the columns of a table are, each by its position."""

    labels: dict[int, str]
    values: dict[int, str]
    parts: dict[str, int]
    across: dict[str, list[str]]
    """The labels of each value column."""
    lettered: dict[str, int]
    asked: set[int]
    """Those that the request speaks of."""
    top: int
    """The first header row."""


def _columns(table: Placed, request: Request, name: str) -> _Columns:
    above, below = np.split(table.grid.cells, [table.start])
    unnamed = [letters_of(table.first + i) if request.range else str(i + 1) for i in range(below.shape[1])]
    lettered = by_letter(above, table.first, request)
    labels, values = split_columns(above, below, request, unnamed, lettered)
    if not values:
        raise misplaced(
            f"{name}, line {table.grid.lines[table.start]}: no column of numbers was found among "
            f"{listed(labels.values())}. Name it with `{request.key}.columns.value`."
        )

    def called(texts: Iterable[str], names: Mapping[int, str]) -> set[int]:
        keys = {key(text) for text in texts if text not in lettered}
        return {c for c in names if key(names[c]) in keys or c in map(lettered.get, texts)}

    top = 0 if request.range else first_header_row(above, values)
    levels = header_levels(above[top:], values)
    given = {
        part: column for part, text in request.columns.items() for column in sorted(called([text], labels))
    }
    claimed = {*given.values(), *called(request.ignore, labels)}
    unclaimed = {column: text for column, text in labels.items() if column not in claimed}
    # A header that the request names as it stands is not taken apart for an age.
    whole = {cell for level in levels for cell in level} & set(request.columns.values())
    inner = request.role != "level" and not any(re.search(r"\d", cell) for cell in whole)
    down = {*map(str, map(part_named, unclaimed.values())), *request.columns} - set(VALUE_PARTS)
    ages_on_top = "age" in labels_across(levels, len(values), down, inner)
    parts = parts_by_content(unclaimed, below, request.role != "level" and not ages_on_top) | given
    across = labels_across(levels, len(values), set(parts), inner)
    joined = [" ".join(dict.fromkeys(filter(None, cells))) for cells in zip(*levels, strict=True)]
    headers = {column: (joined[i] if joined else "") or unnamed[column] for i, column in enumerate(values)}
    if not levels and len(values) > 1:
        across[COLUMN] = list(headers.values())
    spoken = [*request.columns.values(), *request.ignore]
    asked = called(spoken, headers) | called(spoken, dict(zip(values, across[COLUMN], strict=True)))
    asked |= (
        claimed | called(request.label_names, labels) | {parts[p] for p in request.label_names if p in parts}
    )
    headers |= {c: f"{headers[c]} [{text}]" for text, c in lettered.items() if headers.get(c, text) != text}
    return _Columns(labels, headers, parts, across, lettered, asked, top)


def _only_named(columns: _Columns, below: np.ndarray, request: Request) -> _Columns:
    """Where `columns` names every part, only its columns, unless rows would repeat without the others.

    A column that says the same in every row counts as a title, and so is kept unless there is a `range`.
    """
    values = {column: header for column, header in columns.values.items() if column in columns.asked}
    if not values or not request.columns.keys() & {*VALUE_PARTS}:
        return columns
    body = below[Label.of(below[:, min(values)]).where(is_number)]
    settled = {"cohort", *(["sex"] if request.columns.keys() & {*SEXES} else [])}
    parts = {part: c for part, c in columns.parts.items() if c in columns.asked or part not in settled}
    labels = {}
    for column, name in columns.labels.items():
        cells, is_part = body[:, column], column in parts.values()
        is_constant = len(set(cells)) == 1 and all(cells[:1])
        if column in columns.asked or (is_constant and (is_part or not request.range)):
            labels[column] = name
        elif is_part and (column < min(values) or 2 * cells.astype(bool).sum() > len(cells)):
            return columns
    if len({*map(tuple, body[:, list(labels)])}) < len(body):
        labels, parts = columns.labels, columns.parts
    used = [column in values for column in columns.values]
    across = {part: list(compress(texts, used)) for part, texts in columns.across.items()}
    parts = {part: column for part, column in parts.items() if column in labels}
    return replace(columns, labels=labels, values=values, parts=parts, across=across)


def _refuse_overflow(source: TableFile, above: np.ndarray, body: TextCells, reach: int | None) -> None:
    """Numbers to the right of every header may come from a separator inside a number."""
    headers = [row for row in above if sum(map(bool, row)) > 1]
    width = int(np.flatnonzero(headers[-1])[-1]) + 1 if headers else above.shape[1]
    for i, j in np.argwhere(body.cells[:, width:][:, :reach] != ""):
        if is_number(cell := body.cells[i, width + j]):
            hint = " If a number holds the separator, as 1,234 may, put it in quotes." * (
                source.separator == ","
            )
            raise misplaced(
                f"{source.name}, line {body.lines[i]}, column {width + j + 1}: '{cell}' has no header.{hint}"
            )


def _labels_down(columns: _Columns, grid: TextCells, is_body: np.ndarray, name: str) -> dict[str, np.ndarray]:
    """The labels of each row, by column. It gives each column in `columns` a name of its own."""
    body, labels, rows = grid[is_body], columns.labels, dict[str, np.ndarray]()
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


def read(source: TableFile, request: Request) -> Records:
    """Find the table among titles and footers, and what each of its rows and columns is."""
    table = placed(source, request)
    grid, start, described = table.grid, table.start, table.described
    found = _columns(table, request, source.name)
    columns, above = _only_named(found, grid.cells[start:], request), grid.cells[:start]
    values, whole = list(columns.values), grid
    if others := sorted({*found.labels, *found.values} - {*columns.labels, *values}):
        grid = TextCells(grid.cells.copy(), grid.lines)
        grid.cells[:, others] = ""

    aged = columns.parts.get("age", columns.parts.get(STAY))
    keep = value_rows(
        grid, start, values, columns.parts.get("year") if aged is None else aged, aged is not None
    )
    if not keep.any():
        raise misplaced(f"{source.name}: no rows of values were found.")
    is_body = np.r_[np.zeros(start, bool), keep]
    if not request.range:  # of the columns that are not named, only the rest of a split number matters
        _refuse_overflow(source, above, whole[is_body], None if columns is found else source.may_split)
    rows = _labels_down(columns, grid, is_body, source.name)
    parts = {part: columns.labels[column] for part, column in columns.parts.items()}
    headings = labels_in_headings(grid.cells, is_body, {*parts, *columns.across, *rows})
    rows |= headings
    if "age" in parts:
        stacked = unstacked(rows[parts["age"]], {*parts, *columns.across, *rows})
        rows |= {parts["age"] if part == "age" else part: cells for part, cells in stacked.items()}

    records = Records.of(source, GENERAL, grid[is_body], rows, columns.values, columns.across)
    if records.names("group") == (parts.get("age"),):
        records.aliases["group"] = ()
    records.aliases.update({part: (name,) for part, name in parts.items()})
    aside = ~is_body & ~np.isin(
        grid.cells[:, 0], list({text for texts in headings.values() for text in texts} - {""})
    )
    aside[columns.top : start] = False
    described = TextCells(described.cells[:, : grid.cells.shape[1]], described.lines)
    records.notes.extend(set_aside(TextCells.stacked([described, whole[aside]])))
    if others:
        records.notes.append(
            f"Columns that are not used: {listed(letters_of(table.first + c) for c in others)}."
        )
    heads = [row for row in above if not any(row[values[0] :])] if request.range else above[: columns.top]
    titles = [" ".join(filter(None, row)) for row in heads]
    titles += [f"({row[values[0]]})" for row in described.cells if key(row[0]) in ("unit", "units")]
    footers = " ".join(whole.cells[np.flatnonzero(is_body)[-1] + 1 :, 0][:50])
    names = columns.labels | columns.values
    lettered = {letter: names[column] for letter, column in columns.lettered.items() if column in names}
    return replace(records, titles=titles, conventions=conventions_of(titles, footers), lettered=lettered)
