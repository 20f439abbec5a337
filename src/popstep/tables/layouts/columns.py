"""What each column of a table is: as `columns` says, by header or by letter, and else as it is guessed."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from popstep.tables.cells.phrases import sex_in, words_of
from popstep.tables.cells.words import SEXES, key, part_named
from popstep.tables.layouts.column_guesses import parts_by_content, split_columns
from popstep.tables.layouts.headers import first_header_row, header_levels, is_age, labels_across
from popstep.tables.layouts.place import Placed
from popstep.tables.records import COLUMN, listed, misplaced
from popstep.tables.spans import letters_of
from popstep.tables.table import VALUE_PARTS, Request


@dataclass
class Columns:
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


def _by_letter(above: np.ndarray, first: int, request: Request) -> dict[str, int]:
    """The names in `columns` that are letters, with their columns. The grid starts at the column `first`.

    A header such as F beats a letter, unless all the names are letters and some of them are no headers.
    """
    letters = {letters_of(first + column): column for column in range(above.shape[1])}
    names = {*request.columns.values(), *request.ignore, *request.summed}
    words = {word for row in above[-1:] for cell in row for word in words_of(cell)}
    bare = {name for name in names - words if key(name) not in map(key, above.flat)}
    chosen = names if bare and names <= letters.keys() else bare
    return {name: letters[name] for name in chosen & letters.keys()}


def _has_centred_years(across: Mapping[str, list[str]]) -> bool:
    """Whether the first column is of one sex and no year, while others just like it have years."""
    if not {"year", "sex"} <= across.keys() or across["year"][0] or sex_in(across["sex"][0]) not in SEXES:
        return False
    first, *others = zip(across["sex"], across[COLUMN], strict=True)
    return first in others


def columns_of(table: Placed, request: Request, name: str) -> Columns:
    """All the columns of a table, in the file or sheet of this name."""
    above, below = np.split(table.grid.cells, [table.start])
    unnamed = [letters_of(table.first + i) if request.range else str(i + 1) for i in range(below.shape[1])]
    lettered = _by_letter(above, table.first, request)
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
    given = {part: max(found) for part, text in request.columns.items() if (found := called([text], labels))}
    claimed = {*given.values(), *called(request.ignore, labels)}
    unclaimed = {column: text for column, text in labels.items() if column not in claimed}
    # A header that the request names as it stands is not taken apart for an age.
    whole = {cell for level in levels for cell in level} & set(request.columns.values())
    inner = request.role != "level" and not any(re.search(r"\d", cell) for cell in whole)
    down = {*map(str, map(part_named, unclaimed.values())), *request.columns} - set(VALUE_PARTS)
    ages_on_top = "age" in labels_across(levels, len(values), down, inner)
    parts = parts_by_content(unclaimed, below, request.role != "level" and not ages_on_top) | given
    is_assumed = request.range and request.header_rows is None
    if is_assumed and "age" in parts and any(map(is_age, above[:, parts["age"]])):
        cause = f"the header of `{request.key}.range` has an age, like a row of values"
        raise misplaced(f"{name}, row {table.grid.lines[0]}: {cause}.").settled_by(header_rows=0)
    across = labels_across(levels, len(values), set(parts), inner)
    if _has_centred_years(across):
        cause = "its years stand over the middle of their columns, or the first has none"
        raise misplaced(
            f"{name}, row {table.grid.lines[top]}: {cause}. Leave them out of `{request.key}.range`."
        )
    joined = [" ".join(dict.fromkeys(filter(None, cells))) for cells in zip(*levels, strict=True)]
    headers = {column: (joined[i] if joined else "") or unnamed[column] for i, column in enumerate(values)}
    if not levels and len(values) > 1:
        across[COLUMN] = list(headers.values())
    spoken = [*request.columns.values(), *request.ignore]
    asked = called(spoken, headers) | called(spoken, dict(zip(values, across[COLUMN], strict=True)))
    asked |= claimed | called(request.label_names, labels)
    asked |= {parts[part] for part in request.label_names if part in parts}
    headers |= {c: f"{headers[c]} [{text}]" for text, c in lettered.items() if headers.get(c, text) != text}
    return Columns(labels, headers, parts, across, lettered, asked, top)


def only_named(columns: Columns, below: np.ndarray, request: Request) -> Columns:
    """Where `columns` names every part, only its columns, unless rows would repeat without the others.

    A column that says the same in every row counts as a title, and so is kept unless there is a `range`.
    """
    values = {column: header for column, header in columns.values.items() if column in columns.asked}
    if not values or not request.columns.keys() & {*VALUE_PARTS}:
        return columns
    body = below[[cell[:1].isdigit() or cell[-1:].isdigit() for cell in below[:, min(values)]]]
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
    if pd.DataFrame(body[:, list(labels)], dtype=object).assign(row=0).duplicated().any():
        labels, parts = columns.labels, columns.parts
    used = [column in values for column in columns.values]
    across = {part: list(compress(texts, used)) for part, texts in columns.across.items()}
    parts = {part: column for part, column in parts.items() if column in labels}
    return replace(columns, labels=labels, values=values, parts=parts, across=across)
