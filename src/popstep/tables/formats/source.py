"""What every format is reduced to: a grid of text cells, within limits."""

import datetime
import math
import warnings
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from popstep._errors import InputError
from popstep.tables.cells.numbers import is_number
from popstep.tables.cells.phrases import sex_titled
from popstep.tables.cells.words import SEXES

MAX_CELLS = 20_000_000
MAX_BYTES = 256 << 20
MAX_EXPANSION = 200
"""How many times its packed size an archive may be, once it is past `SMALL_BYTES`."""
SMALL_BYTES = 4 << 20
HEAD_ROWS = 120
_BLOCK_ROWS = 128

Row = tuple[int, list[str]]
"""The number of a row, or of the line on which it starts, and its cells."""


def _unpadded(text: str) -> str:
    """A NUL at the end of a name is padding. In a number it is damage, and must show."""
    bare = text.strip("\0 ")
    return (text if is_number(bare) else bare).replace("\0", "\ufffd")


@dataclass(frozen=True)
class TextCells:
    """Stripped cells, with the line or row number of each row. Empty rows are left out."""

    cells: np.ndarray
    lines: np.ndarray

    @classmethod
    def of(cls, numbered: Iterable[Row], name: str) -> "TextCells":
        """Pad numbered rows to one width, and refuse more than `MAX_CELLS`."""
        parts, width = [np.empty(0, dtype=object)], 1
        lines, widths = array("i"), array("i")
        filled = (row for row in numbered if any(row[1]))
        while block := list(islice(filled, _BLOCK_ROWS)):
            numbers, rows = zip(*block, strict=True)
            lines.extend(numbers)
            widths.extend(map(len, rows))
            width = max(width, *map(len, rows))
            check_cells(name, len(lines) * width)
            # Labels repeat from row to row: keeping one copy of each saves most of the memory.
            texts = list(map(str.strip, chain.from_iterable(rows)))
            if "\0" in "".join(texts):
                texts = list(map(_unpadded, texts))
            copies: dict[str, str] = {}
            parts.append(np.fromiter(map(copies.setdefault, texts, texts), object, len(texts)))
        cells = np.concatenate(parts)
        if len(cells) < len(lines) * width:
            written, cells = cells, np.full((len(lines), width), "", dtype=object)
            cells[np.arange(width) < np.array(widths)[:, None]] = written
        return cls.without_empty_rows(cells.reshape(len(lines), width), np.array(lines))

    @classmethod
    def stacked(cls, pieces: Sequence["TextCells"]) -> "TextCells":
        return cls(np.vstack([piece.cells for piece in pieces]), np.hstack([piece.lines for piece in pieces]))

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | np.ndarray) -> "TextCells":
        return TextCells(self.cells[rows], self.lines[rows])

    @classmethod
    def without_empty_rows(cls, cells: np.ndarray, lines: np.ndarray) -> "TextCells":
        filled = cells[:, 0].astype(bool)
        filled[~filled] = cells[~filled].astype(bool).any(axis=1)
        return cls(cells if filled.all() else cells[filled], lines[filled])


class TableFile:
    """A text file, or a sheet of a workbook. `head` holds its first rows, by which a layout is recognised."""

    path: Path
    name: str
    head: list[list[str]]
    separator: str | None = None
    notes: Sequence[str] = ()
    title = ""
    sheets: tuple[str, ...] = ()
    """The titles of all the visible sheets in its file."""

    @property
    def sheets_by_sex(self) -> dict[str, str]:
        """The first sheet that is named for each sex, if both have one."""
        found = {sex_titled([title]): title for title in self.sheets[::-1]}
        return {sex: found[sex] for sex in SEXES} if found.keys() >= {*SEXES} else {}

    @property
    def may_split(self) -> bool:
        """Whether its separator is also written inside numbers."""
        return self.separator in (",", " ")

    def grid(
        self, containing: Sequence[Sequence[str]] = (), columns: Sequence[int] | None = None
    ) -> TextCells:
        """The cells of `columns`, or of all.

        A large file may leave out rows that do not hold one text of each list in `containing`.
        """
        raise NotImplementedError


class Sheet(NamedTuple):
    """One of a file's sheets, still unread. `read` takes the name that messages give it."""

    read: Callable[[str], TableFile]
    visible: bool = True


def check_cells(name: str, count: int, limit: float = math.inf) -> None:
    if count > (limit := min(limit, MAX_CELLS)):
        raise InputError(
            f"{name}: more than {limit:,} cells, the limit for this table. "
            "Cut the file down, or use `select` on a publisher's file."
        )


def check_size(name: str, size: int, packed: int, limit: int) -> None:
    """Refuse content that is too large, or that unpacks as no table does."""
    if size > limit:
        raise InputError(f"{name}: too large; the limit is {limit >> 20:,} MB unpacked. Cut the file down.")
    if size > SMALL_BYTES and size > MAX_EXPANSION * packed:
        raise InputError(
            f"{name}: too large; it unpacks to more than the limit of {MAX_EXPANSION} times its size."
        )


def cell_text(value: object) -> str:
    """A typed cell as the text that a CSV file would hold."""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, Decimal):
        return cell_text(float(value))
    if isinstance(value, float):
        if value.is_integer() or math.isnan(value):
            return "" if math.isnan(value) else str(int(value))
        # A fourth decimal keeps a stored 1.234 from looking like text with a thousands mark.
        text = str(value)
        return f"{text}0" if text[-4:-3] == "." and text[-3:].isdigit() else text
    return str(value)


class Cells(TableFile):
    """A source whose cells are all in memory."""

    def __init__(self, path: Path, name: str, grid: TextCells) -> None:
        self.path, self.name, self._grid = path, name, grid
        self.head = self._grid.cells[:HEAD_ROWS].tolist() or [[""]]

    def grid(
        self, containing: Sequence[Sequence[str]] = (), columns: Sequence[int] | None = None
    ) -> TextCells:
        return self._grid if columns is None else TextCells(self._grid.cells[:, columns], self._grid.lines)


@contextmanager
def damage_reported(name: str, kind: str) -> Iterator[None]:
    """Name the file in whatever a library raises. A damaged file gives errors of a dozen kinds."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name}: the {kind} is damaged or cut off ({error}).") from None
