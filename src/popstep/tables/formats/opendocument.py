"""The sheets of an OpenDocument spreadsheet, read as a stream so that repeated cells cost nothing."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, iterparse

from popstep.tables.formats.source import MAX_EXPANSION, Row, cell_text, check_cells

_TABLE, _OFFICE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{n}:1.0}}" for n in ("table", "office", "text", "style")
)
_CELLS = (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell")
_FREE_CELLS = 100_000
"""Repeats may make so many cells, and beyond them `MAX_EXPANSION` for each byte of the file."""


class OpenSheet(NamedTuple):
    title: str
    visible: bool
    rows: list[Row]
    merged: list[tuple[int, int, int, int]]

    def read(self) -> tuple[list[Row], list[tuple[int, int, int, int]]]:
        return self.rows, self.merged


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


def _count(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)


def _placed(row: Element) -> Iterator[tuple[int, int, Element]]:
    """Each cell of a row, with the columns before it and up to the end of its repeats."""
    end = 0
    for cell in row:
        if cell.tag in _CELLS:
            start, end = end, end + _count(cell, "columns-repeated")
            yield start, end, cell


def read_sheets(path: Path) -> Iterator[OpenSheet]:
    """Each sheet, with its rows that hold something."""
    sheet, hidden = OpenSheet("", True, [], []), set()
    number = size = 0
    limit = _FREE_CELLS + MAX_EXPANSION * path.stat().st_size
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as content:
        for _, element in iterparse(content):
            if element.tag == f"{_STYLE}style" and any(p.get(f"{_TABLE}display") == "false" for p in element):
                hidden.add(element.get(f"{_STYLE}name"))
            elif element.tag == f"{_TABLE}table":
                visible = element.get(f"{_TABLE}style-name") not in hidden
                yield sheet._replace(title=element.get(f"{_TABLE}name", ""), visible=visible)
                sheet, number = OpenSheet("", True, [], []), 0
            elif element.tag == f"{_TABLE}table-row":
                repeats, cells = _count(element, "rows-repeated"), list[str]()
                for start, end, cell in _placed(element):
                    down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                    if down * across > 1:
                        sheet.merged.append((number + 1, number + down, start + 1, start + across))
                    if text := _text(cell):
                        check_cells(str(path), size + repeats * end, limit)
                        cells += [""] * (start - len(cells)) + [text] * (end - start)
                sheet.rows.extend((number + 1 + i, cells) for i in range(repeats if cells else 0))
                number += repeats
                size += repeats * len(cells)
                element.clear()
