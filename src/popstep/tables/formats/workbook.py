"""The sheets of an xlsx, xls or ods workbook as grids of text."""

import io
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from popstep._errors import InputError, suggest
from popstep.tables.cells.words import fold
from popstep.tables.formats import opendocument
from popstep.tables.formats.source import Block, Cells, cell_text, check_size, damage_reported, in_blocks

if TYPE_CHECKING:
    import xlrd
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

MAX_WORKBOOK_BYTES = 256 << 20
_KIND = "archive or workbook"


class _Unread(NamedTuple):
    visible: bool
    blocks: Callable[[], Iterable[Block]]


def workbook_format(path: Path) -> str | None:
    """`xlsx`, `xls` or `ods`, by the content. A workbook that is too large is refused unopened."""
    name, packed = str(path), path.stat().st_size
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        check_size(name, packed, packed, MAX_WORKBOOK_BYTES)
        return "xls"
    if magic != b"PK\x03\x04":
        return None
    with damage_reported(name, _KIND), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    names = {member.filename for member in members}
    if not names & {"content.xml", "[Content_Types].xml"}:
        return None
    # zipfile never unpacks more than a member declares, so the declared sizes are binding.
    check_size(name, sum(member.file_size for member in members), packed, MAX_WORKBOOK_BYTES)
    return "ods" if "content.xml" in names else "xlsx"


class Sheet(Cells):
    """One sheet, with the values that its formulas last had."""

    def __init__(self, path: Path, title: str, sheet: _Unread) -> None:
        name = f"{path}, sheet '{title}'"
        with damage_reported(name, _KIND):
            super().__init__(path, name, sheet.blocks())
        self.title = title


def _xlsx_rows(sheet: "ReadOnlyWorksheet") -> Iterable[Block]:
    sheet.reset_dimensions()
    return in_blocks(list(map(cell_text, row)) for row in sheet.iter_rows(values_only=True))


def _xls_rows(book: "xlrd.Book", title: str) -> Iterable[Block]:
    import xlrd

    def text(cell: xlrd.sheet.Cell) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return cell_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:  # its value is a number, the error's code
            return str(xlrd.error_text_from_code.get(cell.value, "#ERROR"))
        return cell_text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    return in_blocks(list(map(text, row)) for row in book.sheet_by_name(title).get_rows())


def _ods_rows(rows: opendocument.Rows) -> Iterable[Block]:
    return [([number for number, _ in rows], [cells for _, cells in rows])] if rows else []


@contextmanager
def _opened(path: Path) -> Iterator[dict[str, _Unread]]:
    # Not calamine, though it is faster: a damaged or very sparse file makes it abort the whole process.
    kind = workbook_format(path)
    with path.open("rb") as file:
        with damage_reported(str(path), "old or encrypted Excel file" if kind == "xls" else _KIND):
            if kind == "xlsx":
                import openpyxl

                pages = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
                found = {s.title: _Unread(s.sheet_state == "visible", partial(_xlsx_rows, s)) for s in pages}
            elif kind == "xls":
                import xlrd

                book = xlrd.open_workbook(file_contents=file.read(), logfile=io.StringIO(), ragged_rows=True)
                found = {
                    s.name: _Unread(not s.visibility, partial(_xls_rows, book, s.name)) for s in book.sheets()
                }
            else:
                read = opendocument.read_sheets(path)
                found = {title: _Unread(True, partial(_ods_rows, rows)) for title, rows in read.items()}
        yield found


def sheet_names(path: Path) -> list[str]:
    """The names of a workbook's sheets."""
    with _opened(path) as found:
        return list(found)


def sheets(path: Path, wanted: str | None, key: str) -> Iterator[Sheet]:
    """The sheet that is asked for, or every visible one."""
    with _opened(path) as found:
        if wanted is None:
            chosen = [title for title, sheet in found.items() if sheet.visible]
        else:
            chosen = [title for title in found if fold(title) == fold(wanted)][:1]
        if not chosen:
            raise InputError(f"{path}: no sheet '{wanted}' (`{key}.sheet`). {suggest(wanted, found)}")
        for title in chosen:
            yield Sheet(path, title, found[title])
