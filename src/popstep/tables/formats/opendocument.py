"""The sheets of an OpenDocument spreadsheet, read as a stream so that repeated cells cost nothing."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, iterparse

from popstep._errors import InputError
from popstep.tables.formats.source import MAX_CELLS, cell_text

_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{n}:1.0}}" for n in ("table", "office", "text")
)
_CELLS = (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell")

Rows = list[tuple[int, list[str]]]


def _shows_error(cell: Element) -> bool:
    return bool(re.match(r"#[A-Z]|\w+:\d{3}$", cell.findtext(f"{_TEXT}p", "")))


def _text(cell: Element) -> str:
    # A formula that failed may be stored with the value 0.
    if (number := cell.get(f"{_OFFICE}value")) is not None and not (number == "0" and _shows_error(cell)):
        return cell_text(float(number))
    if date := cell.get(f"{_OFFICE}date-value"):
        return date[:10]
    for space in cell.iter(f"{_TEXT}s"):
        space.text = " "
    return " ".join("".join(line.itertext()) for line in cell.findall(f"{_TEXT}p"))


def _runs(row: Element) -> Iterator[tuple[int, int, str]]:
    """The first and last column of each run of cells that hold something, and its text."""
    end = 0
    for cell in row:
        if cell.tag in _CELLS:
            start, end = end, end + max(int(cell.get(f"{_TABLE}number-columns-repeated", 1)), 1)
            if text := _text(cell):
                yield start, end, text


def read_sheets(path: Path) -> dict[str, Rows]:
    """Each sheet's rows that hold something, with their numbers."""
    sheets: dict[str, Rows] = {}
    rows: Rows = []
    number = size = 0
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as content:
        for _, element in iterparse(content):
            if element.tag == f"{_TABLE}table":
                sheets[element.get(f"{_TABLE}name", "")], rows, number = rows, [], 0
            elif element.tag == f"{_TABLE}table-row":
                repeats = max(int(element.get(f"{_TABLE}number-rows-repeated", 1)), 1)
                if runs := list(_runs(element)):
                    if (size := size + repeats * runs[-1][1]) > MAX_CELLS:
                        raise InputError(
                            f"{path}: more than {MAX_CELLS:,} cells, the limit. Cut the file down."
                        )
                    cells = [""] * runs[-1][1]
                    for start, end, text in runs:
                        cells[start:end] = [text] * (end - start)
                    rows += [(number + 1 + i, cells) for i in range(repeats)]
                number += repeats
                element.clear()
    return sheets
