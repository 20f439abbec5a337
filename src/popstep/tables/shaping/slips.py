"""Tables that can be read, but probably not as they were meant."""

import numpy as np

from popstep._errors import InputError
from popstep.tables.cells.words import key
from popstep.tables.records import COLUMN, Label, Records
from popstep.tables.table import Request


def refuse_empty_own_column(whole: Records, records: Records, request: Request) -> None:
    """A profile or level has a column of its name, but that has no numbers, and another was taken.

    `whole` is the file, and `records` is what was taken of it.
    """
    if request.role not in ("profile", "level") or request.columns.keys() & {"value", "female", "male"}:
        return
    own, taken = key(request.key.rpartition(".")[2]), records.header.at(0)
    if own in map(key, [*whole.labels, *whole.labels[COLUMN].values, *whole.header.values]):
        return
    for row in records.source.head:
        if taken and taken in row and (empty := [cell for cell in row if key(cell) == own]):
            raise InputError(
                f"{records.source.name}: the column '{empty[0]}' has no numbers, so `{request.key}` would be "
                f"read from '{taken}'. Fill it in, or name the one to read in `{request.key}.columns.value`."
            )


def ended_moves(records: Records, moves: Label[tuple[str, str]], years: Label[int], name: str) -> list[str]:
    """The doubt about pairs that have moves in one of the table's years, and no row in the next."""
    listed = np.zeros((len(years.values), len(moves.values)), bool)
    moving = listed.copy()
    listed[years.codes, moves.codes] = True
    used = records.numbers() > 0
    moving[years.codes[used], moves.codes[used]] = True
    ended = np.argwhere(moving[:-1] & ~listed[1:])
    if not len(ended):
        return []
    (origin, destination), year = moves.values[ended[0, 1]], years.values[ended[0, 0] + 1]
    others = len(np.unique(ended[:, 1])) - 1
    return [
        f"{records.source.path.name} has no row from {origin} to {destination} in {year}, so these moves end "
        f"then{f', as do those of {others:,} more pairs' if others else ''}. A year's rows replace all those "
        f"before. Repeat the pair in every year of `{name}`, or give it a row with 0."
    ]
