"""The sheets of an xlsx workbook as grids of text."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from popstep._errors import InputError, suggest
from popstep.tables.cells.words import fold
from popstep.tables.formats.source import HEAD_ROWS, Grid, Source, check_size, in_blocks

MAX_WORKBOOK_BYTES = 256 << 20


@contextmanager
def _damage_reported(name: str) -> Iterator[None]:
    # A damaged workbook makes zipfile, the XML parser and openpyxl raise errors of a dozen kinds.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name}: the archive or workbook is damaged or cut off ({error}).") from None


def is_workbook(path: Path, name: str) -> bool:
    """Whether a zip archive is an xlsx workbook. One that is too large is refused unopened."""
    with _damage_reported(name), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    names = {member.filename for member in members}
    if "content.xml" in names:
        raise InputError(f"{name}: an OpenDocument file. Save it as xlsx or CSV.")
    if "[Content_Types].xml" not in names:
        return False
    # zipfile never unpacks more than a member declares, so the declared sizes are binding.
    size = sum(member.file_size for member in members)
    check_size(name, size, path.stat().st_size, MAX_WORKBOOK_BYTES)
    return True


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, float):
        # A fourth decimal keeps a stored 1.234 from looking like text with a thousands mark.
        return str(int(value)) if value.is_integer() else re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    return str(value)


class Sheet(Source):
    """One sheet, with the values that its formulas last had."""

    def __init__(self, path: Path, name: str, sheet: Any) -> None:
        self.path, self.title, self.name = path, sheet.title, f"{name}, sheet '{sheet.title}'"
        with _damage_reported(self.name):
            sheet.reset_dimensions()
            rows = (list(map(_text, row)) for row in sheet.iter_rows(values_only=True))
            self._grid = Grid.of(in_blocks(rows), self.name)
        self.head = self._grid.cells[:HEAD_ROWS].tolist() or [[""]]

    def grid(self, containing: Sequence[Sequence[str]] = (), columns: Sequence[int] | None = None) -> Grid:
        return self._grid if columns is None else Grid(self._grid.cells[:, columns], self._grid.lines)


@contextmanager
def _opened(path: Path, name: str) -> Iterator[dict[str, Any]]:
    import openpyxl

    with path.open("rb") as file:
        with _damage_reported(name):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        yield {sheet.title: sheet for sheet in book.worksheets}


def sheet_names(path: Path) -> list[str]:
    """The names of a workbook's sheets."""
    with _opened(path, str(path)) as found:
        return list(found)


def sheets(path: Path, name: str, wanted: str | None, key: str) -> Iterator[Sheet]:
    """The sheet that is asked for, or every visible one."""
    with _opened(path, name) as found:
        if wanted is None:
            chosen = [sheet for sheet in found.values() if sheet.sheet_state == "visible"]
        else:
            chosen = [sheet for title, sheet in found.items() if fold(title) == fold(wanted)][:1]
        if not chosen:
            raise InputError(f"{name}: no sheet '{wanted}' (`{key}.sheet`). {suggest(wanted, found)}")
        for sheet in chosen:
            yield Sheet(path, name, sheet)
