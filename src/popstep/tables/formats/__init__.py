"""Files as grids of text cells, whatever their format."""

from collections.abc import Iterator
from pathlib import Path

from popstep._errors import InputError, suggest
from popstep.tables.cells.words import fold
from popstep.tables.downloads import publisher_of
from popstep.tables.formats.frames import frame_reader, frame_source
from popstep.tables.formats.source import Sheet, TableFile
from popstep.tables.formats.text import text_sheets
from popstep.tables.formats.workbook import workbook_format, workbook_sheets
from popstep.tables.table import Request


def is_text_file(path: Path) -> bool:
    """Whether a file is neither a workbook nor a data frame. One that cannot be read counts as text."""
    try:
        return not frame_reader(path) and not workbook_format(path)
    except OSError:
        return True


def _sheets(path: Path, request: Request) -> dict[str, Sheet]:
    """A file's sheets, datasets or data frames, by name. The only one of a text file has none."""
    where = f"`{request.key}.file`: {path}"
    try:
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            if publisher := publisher_of(path.name):
                cause += (
                    f". Download it from the {publisher} and put it there. To use a bundled example, "
                    "first make your own copy of it with `popstep new --from EXAMPLE`"
                )
            raise InputError(f"{where} {cause}.")
        reader = frame_reader(path) or (workbook_sheets if workbook_format(path) else None)
    except OSError as error:
        raise InputError(f"{where} cannot be read: {error.strerror}.") from None
    return reader(path) if reader else text_sheets(path, request)


def open_sources(path: Path, request: Request) -> Iterator[TableFile]:
    """The sheet that a request names, or each visible one in turn."""
    if request.frame is not None:
        yield frame_source(request.frame, Path("DataFrame"), "a DataFrame")
        return
    found, wanted = _sheets(path, request), request.sheet
    if wanted is not None and list(found) == [""]:
        raise InputError(f"{path}: not a workbook, so it has no sheets. Remove `{request.key}.sheet`.")
    visible = tuple(title for title, sheet in found.items() if sheet.visible)
    chosen = visible if wanted is None else [title for title in found if fold(title) == fold(wanted)][:1]
    if not chosen:
        cause = f"no sheet '{wanted}'" if wanted is not None else "every sheet is hidden"
        hint = f"{cause} (`{request.key}.sheet`). {suggest(wanted, found)}"
        raise InputError(f"{path}: {hint if found else 'it holds no table.'}")
    for title in chosen:
        source = found[title].read(f"{path}, sheet '{title}'" if title else str(path))
        source.title, source.sheets = title, tuple(filter(None, visible))
        yield source
