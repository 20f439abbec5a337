"""Files as grids of text cells, whatever their format."""

from collections.abc import Iterator
from pathlib import Path

from popstep._errors import InputError
from popstep.tables.downloads import publisher_of
from popstep.tables.formats.frames import parquet_source
from popstep.tables.formats.source import TableFile
from popstep.tables.formats.text import TextFile
from popstep.tables.formats.workbook import sheets, workbook_format

_PARQUET = b"PAR1"


def is_text_file(path: Path) -> bool:
    """Whether a file is neither a workbook nor Parquet. One that cannot be read counts as text."""
    try:
        with path.open("rb") as file:
            return file.read(4) != _PARQUET and not workbook_format(path)
    except OSError:
        return True


def open_sources(path: Path, sheet: str | None, encoding: str | None, key: str) -> Iterator[TableFile]:
    """The file, the named sheet, or each sheet of a workbook in turn."""
    name = str(path)
    try:
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            if publisher := publisher_of(path.name):
                cause += (
                    f". Download it from the {publisher} and put it there. To use a bundled example, "
                    "first make your own copy of it with `popstep new --from EXAMPLE`"
                )
            raise InputError(f"`{key}.file`: {name} {cause}.")
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise InputError(f"`{key}.file`: {name} cannot be read: {error.strerror}.") from None
    if workbook_format(path):
        yield from sheets(path, sheet, key)
    elif sheet is not None:
        raise InputError(f"{name}: not a workbook, so it has no sheets. Remove `{key}.sheet`.")
    elif magic == _PARQUET:
        yield parquet_source(path)
    else:
        text = TextFile(path, name, encoding, key)
        yield text.cube or text
