"""Numbers from text, with either decimal mark and any usual thousands mark."""

import re
from collections.abc import Iterable
from contextlib import suppress
from operator import methodcaller

import numpy as np

MISSING = frozenset([
    "", ".", "..", "...", "....", ".....", "......", "…", ":", "-", "–", "—", "/", "x", "na", "n/a", "n.a.",
    "#n/a", "nan", "null", "none", "not applicable", "suppressed", "unreliable",
])  # fmt: skip
_TIDY = str.maketrans(dict.fromkeys("\xa0\u202f\u2009'’", " ") | dict.fromkeys("−–", "-"))
_TIDY |= {0xFEE0 + ord(narrow): narrow for narrow in "0123456789.,+-"}  # full-width forms
_SHARES = {"%": 1e-2, "‰": 1e-3}
_WRITTEN = {
    mark: re.compile(
        r"(?:[-+] ?)?"
        rf"(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{other}]\d{{3}})+|(?: \d{{3}})+))(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def parse(cell: str, decimal: str) -> float:
    """The number in a cell, or NaN."""
    text = cell.translate(_TIDY).strip()
    scale = _SHARES.get(text[-1:], 1.0)
    text = text.rstrip("%‰").strip()
    if not _WRITTEN[decimal].fullmatch(text):
        return np.nan
    grouping = "," if decimal == "." else "."
    return float(text.replace(grouping, "").replace(" ", "").replace(",", ".")) * scale


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    text = cell.translate(_TIDY).rstrip("%‰ ")
    return bool(_WRITTEN["."].fullmatch(text) or _WRITTEN[","].fullmatch(text))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or one of the usual marks for no value."""
    return cell.casefold() in MISSING


def decimal_mark(cells: Iterable[str]) -> tuple[str | None, str | None]:
    """The mark that the first telling cell shows, or else None and a cell that can be read both ways."""
    doubtful = None
    for cell in cells:
        if "." in cell or "," in cell:
            point, comma = np.isnan(parse(cell, ".")), np.isnan(parse(cell, ","))
            if point != comma:
                return ("," if point else "."), None
            doubtful = doubtful or (None if point else cell)
    return (None, doubtful) if doubtful else (".", None)


def parse_all(cells: np.ndarray, decimal: str) -> np.ndarray:
    """The numbers in an array of cells, NaN where there is none."""
    # Python reads 1_000 as a number, which no table means.
    joined = "".join(cells)
    if "_" not in joined and (decimal == "." or "." not in joined):
        with suppress(ValueError):
            plain = cells if decimal == "." else map(methodcaller("replace", ",", "."), cells)
            return np.fromiter(map(float, plain), np.float64, len(cells))
    known = {cell: parse(cell, decimal) for cell in set(cells)}
    return np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))
