"""The sheets of an xlsx, xls or ods workbook as grids of text, with the values that formulas last had."""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from popstep.tables.formats import opendocument
from popstep.tables.formats.source import (
    MAX_BYTES,
    Cells,
    Row,
    Sheet,
    TextCells,
    cell_text,
    check_size,
    damage_reported,
)

_KIND = "archive or workbook"
_MOST_OVERLAP = 4
_Rows = tuple[Iterable[Row], Iterable[Sequence[int]]]
"""A sheet's rows, and its merged cells: their first and last row, and first and last column, from 1."""


def workbook_format(path: Path) -> str | None:
    """`xlsx`, `xls` or `ods`, by the content. A workbook that is too large is refused unopened."""
    name, packed = str(path), path.stat().st_size
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        check_size(name, packed, packed, MAX_BYTES)
        return "xls"
    if magic != b"PK\x03\x04":
        return None
    with damage_reported(name, _KIND), zipfile.ZipFile(path) as archive:
        sizes = [member.file_size for member in archive.infolist()]
        names = {"content.xml", "[Content_Types].xml"} & set(archive.namelist())
    if not names:
        return None
    # zipfile never unpacks more than a member declares, so the declared sizes are binding.
    check_size(name, sum(sizes), packed, MAX_BYTES)
    return "ods" if "content.xml" in names else "xlsx"


def _xlsx_rows(sheet: Any) -> _Rows:
    from openpyxl.utils import range_boundaries

    sheet.reset_dimensions()
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    with sheet._get_source() as xml:  # a sheet that is read as a stream does not list its merged cells
        merged = re.findall(rb"mergeCell ref=[\"']([A-Z]+\d+:[A-Z]+\d+)", xml.read())
    bounds = [range_boundaries(text.decode()) for text in merged]
    texts = ((n, list(map(cell_text, row))) for n, row in rows if row.count(None) < len(row))
    return texts, [(top, bottom, left, right) for left, top, right, bottom in bounds]


def _xls_rows(sheet: Any) -> _Rows:
    import xlrd

    def text(cell: xlrd.sheet.Cell) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return cell_text(xlrd.xldate_as_datetime(cell.value, sheet.book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:  # its value is a number, the error's code
            return str(xlrd.error_text_from_code.get(cell.value, "#ERROR"))
        return cell_text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    merged = [(top + 1, bottom, left + 1, right) for top, bottom, left, right in sheet.merged_cells]
    return enumerate((list(map(text, row)) for row in sheet.get_rows()), 1), merged


def _trimmed(rows: Iterable[Row]) -> Iterator[Row]:
    """Cells that only have a format are no part of a table, and do not count towards its limits."""
    for number, cells in rows:
        yield number, cells[: next((i for i in range(len(cells), 0, -1) if cells[i - 1]), 0)]


def _sheet(path: Path, read: Callable[[], _Rows], name: str) -> Cells:
    """A merged cell hides what lies under it. What only repeats the cell, as labels may, is kept."""
    with damage_reported(name, _KIND):
        rows, merged = read()
        grid = TextCells.of(_trimmed(rows), name)
        covered = 0
        for top, bottom, left, right in merged:
            first, end = np.searchsorted(grid.lines, [top, bottom + 1])
            area = grid.cells[first:end, left - 1 : right]
            if (covered := covered + area.size) > _MOST_OVERLAP * grid.cells.size:
                raise ValueError("its merged cells overlap")
            if area.size:
                area[area != (area[0, 0] if grid.lines[first] == top else "")] = ""
    return Cells(path, name, TextCells.without_empty_rows(grid.cells, grid.lines))


def workbook_sheets(path: Path) -> dict[str, Sheet]:
    """A workbook's sheets, by name."""
    # Not calamine, though it is faster: a damaged or very sparse file makes it abort the whole process.
    kind = workbook_format(path)
    found: dict[str, tuple[Callable[[], _Rows], bool]]
    with damage_reported(str(path), "old or encrypted Excel file" if kind == "xls" else _KIND):
        if kind == "xlsx":
            import openpyxl

            book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
            found = {s.title: (partial(_xlsx_rows, s), s.sheet_state == "visible") for s in book.worksheets}
        elif kind == "xls":
            import xlrd

            opened = partial(xlrd.open_workbook, file_contents=path.read_bytes(), logfile=io.StringIO())
            try:
                book = opened(ragged_rows=True, formatting_info=True)
            except Exception:  # some programs write formats that xlrd cannot follow
                book = opened(ragged_rows=True)
            found = {s.name: (partial(_xls_rows, s), not s.visibility) for s in book.sheets()}
        else:
            found = {s.title: (s.read, s.visible) for s in opendocument.read_sheets(path)}
    return {title: Sheet(partial(_sheet, path, read), visible) for title, (read, visible) in found.items()}
