"""Tables as an xlsx file. Its XML is written here: libraries make an object of each cell, which is slow."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd

from popstep.tables.spans import letters_of

_HEAD = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_FROZEN = (
    '<sheetViews><sheetView workbookViewId="0">'
    '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>'
)
_STYLES = (
    f"<styleSheet {_MAIN}>"
    '<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>'
    '<fills count="2"><fill><patternFill patternType="none"/></fill>'
    '<fill><patternFill patternType="gray125"/></fill></fills>'
    '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>'
    '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>'
    '<cellXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/></cellXfs>'
    '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
)
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LIKE_AN_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
_LONGEST_TEXT = 32_767
_CELLS_AT_ONCE = 200_000
_CELL_BYTES = 64


@dataclass(frozen=True)
class Worksheet:
    frames: Iterable[pd.DataFrame]
    """The rows, in pieces that have the same columns."""
    rows: int
    header: bool = True


def write_workbook(sheets: Mapping[str, Worksheet], path: Path) -> None:
    """Text is always text, never a formula. A number that is not finite leaves its cell empty."""
    texts: dict[str, int] = {}
    with ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as book:
        for name, xml in _parts(list(sheets)).items():
            book.writestr(name, _HEAD + xml)
        for number, sheet in enumerate(sheets.values(), 1):
            frames = iter(sheet.frames)
            first = next(frames)
            # Some readers fail on the large kind of zip entry, so it is used only where it may be needed.
            large = _CELL_BYTES * sheet.rows * (first.shape[1] + 1) >= 2**31
            with book.open(f"xl/worksheets/sheet{number}.xml", "w", force_zip64=large) as file:
                for xml in _sheet(sheet, first, frames, texts):
                    file.write(xml.encode())
        items = "".join(f'<si><t xml:space="preserve">{_escaped(text)}</t></si>' for text in texts)
        book.writestr("xl/sharedStrings.xml", f"{_HEAD}<sst {_MAIN}>{items}</sst>")


def _parts(names: list[str]) -> dict[str, str]:
    """The files that say what a workbook holds."""
    parts = [(f"worksheets/sheet{number}.xml", "worksheet") for number in range(1, len(names) + 1)]
    parts += [("styles.xml", "styles"), ("sharedStrings.xml", "sharedStrings")]

    def related(targets: list[tuple[str, str]]) -> str:
        listed = "".join(
            f'<Relationship Id="rId{number}" Type="{_RELATIONS}/{kind}" Target="{target}"/>'
            for number, (target, kind) in enumerate(targets, 1)
        )
        return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{listed}</Relationships>'

    types = "".join(
        f'<Override PartName="/xl/{part}" ContentType="{_TYPE}.{kind}+xml"/>'
        for part, kind in [("workbook.xml", "sheet.main"), *parts]
    )
    sheets = "".join(
        f'<sheet name={quoteattr(name)} sheetId="{number}" r:id="rId{number}"/>'
        for number, name in enumerate(names, 1)
    )
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{types}</Types>',
        "_rels/.rels": related([("xl/workbook.xml", "officeDocument")]),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATIONS}">'
        f"<bookViews><workbookView/></bookViews><sheets>{sheets}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": related(parts),
        "xl/styles.xml": _STYLES,
    }


def _sheet(
    sheet: Worksheet, first: pd.DataFrame, others: Iterator[pd.DataFrame], texts: dict[str, int]
) -> Iterator[str]:
    letters = [letters_of(column) for column in range(first.shape[1])]
    cells = "".join(f'<c r="{letter}{{0}}"{{{place}}}' for place, letter in enumerate(letters, 1))
    row, done = f'<row r="{{0}}">{cells}</row>'.format, int(sheet.header)
    yield f'{_HEAD}<worksheet {_MAIN}><dimension ref="A1:{letters[-1]}{sheet.rows + done}"/>'
    yield _FROZEN * sheet.header + "<sheetData>"
    if sheet.header:
        yield row(1, *[_cell(name, texts) for name in first.columns])
    size = max(1, _CELLS_AT_ONCE // len(letters))
    for frame in chain([first], others):
        for start in range(0, len(frame), size):
            piece = frame.iloc[start : start + size]
            numbers = map(str, range(done + 1, done + len(piece) + 1))
            yield "".join(map(row, numbers, *[_cells(column, texts) for _, column in piece.items()]))
            done += len(piece)
    yield "</sheetData></worksheet>"


def _cells(column: pd.Series, texts: dict[str, int]) -> list[str]:
    """What follows each cell's address. Each distinct value is written out once."""
    codes, values = pd.factorize(column)
    return np.array([*[_cell(value, texts) for value in values.tolist()], "/>"], object)[codes].tolist()


def _cell(value: object, texts: dict[str, int]) -> str:
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v></c>'
    if isinstance(value, float | int):
        return f"><v>{value}</v></c>" if value - value == 0 else "/>"
    return f' t="s"><v>{texts.setdefault(str(value), len(texts))}</v></c>'


def _escaped(text: str) -> str:
    """A spreadsheet reads `_x0041_` as `A`, unless its first underscore is escaped in that same way."""
    plain = _NOT_XML.sub(" ", text[:_LONGEST_TEXT])
    return escape(_LIKE_AN_ESCAPE.sub("_x005F_", plain), {"\r": "&#13;"})
