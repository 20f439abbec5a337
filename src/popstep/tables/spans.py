"""Cells as a spreadsheet names them: columns by letters, and ranges such as `B7:E110`."""

import math
import re
from typing import NamedTuple

from popstep._errors import InputError

_RANGE = re.compile(r"([A-Z]{1,3})([1-9]\d{0,8})?:([A-Z]{1,3})([1-9]\d{0,8})?")


def letters_of(column: int) -> str:
    """The name of a column that is counted from 0."""
    return letters_of(column // 26 - 1) + chr(ord("A") + column % 26) if column >= 0 else ""


def column_of(letters: str) -> int:
    return 26 * (column_of(letters[:-1]) + 1) + ord(letters[-1]) - ord("A") if letters else -1


class Span(NamedTuple):
    """The first and last row, from 1, and the first and last column, from 0. The last row may be infinite."""

    top: int
    bottom: float
    left: int
    right: int

    @classmethod
    def of(cls, text: str, key: str) -> "Span":
        if found := _RANGE.fullmatch(re.sub(r"[$\s]", "", text.upper())):
            bottom = int(found[4]) if found[4] else math.inf
            span = cls(int(found[2] or 1), bottom, column_of(found[1]), column_of(found[3]))
            if span.top <= span.bottom and span.left <= span.right:
                return span
        raise InputError(
            f"`{key}.range`: '{text}' should go from the top left cell to the bottom right one, "
            'as "B7:E110" does, or to the last row, as "B7:E" does.'
        )

    def __str__(self) -> str:
        bottom = "" if self.bottom == math.inf else self.bottom
        return f"{letters_of(self.left)}{self.top}:{letters_of(self.right)}{bottom}"
