"""A text file as a grid of cells: unpacking, encoding and separator."""

import codecs
import csv
import io
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np

from popstep._errors import InputError
from popstep.tables.cells.numbers import is_number
from popstep.tables.formats.cubes import PX_START, json_stat, pc_axis
from popstep.tables.formats.source import (
    HEAD_ROWS,
    MAX_BYTES,
    SMALL_BYTES,
    Row,
    Sheet,
    TableFile,
    TextCells,
    check_size,
)
from popstep.tables.table import Request

MAX_FILE_BYTES = 2 << 30
"""On disk or unpacked, for the publishers' files that `select` thins while they are read."""
MAX_CUBE_BYTES = 128 << 20
MAX_LINE_BYTES = 256 << 10
_BLOCK = 1 << 18
_SAMPLE_EVERY = 97
_USUAL_EXPANSION = 4
_BOMS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_USUAL_LETTERS = frozenset("äöüßÄÖÜéèêàçôîùìòáíóúñÉÂåøæÅØÆãõð–©°\xa0")


class _Guarded(io.RawIOBase):
    """A stream that stops at the size limits, whatever an archive claims about itself."""

    def __init__(
        self,
        stream: IO[bytes] | io.BufferedIOBase,
        packed: IO[bytes],
        name: str,
        limit: int,
        long_lines: bool,
    ) -> None:
        self.stream, self.packed, self.name, self.limit = stream, packed, name, limit
        self.size, self.line, self.long_lines = 0, 0, long_lines

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        block = self.stream.read(len(buffer))
        self.size += len(block)
        check_size(self.name, self.size, self.packed.tell(), self.limit)
        self.line = 0 if b"\n" in block or b"\r" in block else self.line + len(block)
        if self.line > MAX_LINE_BYTES and not self.long_lines:
            raise InputError(f"{self.name}: a line is longer than the limit of {MAX_LINE_BYTES >> 10} kB.")
        buffer[: len(block)] = block
        return len(block)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("popstep-windows", _as_windows)


def _codepage(start: bytes) -> str | None:
    """The one that a PC-Axis file names. Those that name Latin-1 are written in its superset."""
    if stated := re.search(rb'(?:^|;)\s*CODEPAGE\s*=\s*"(?:windows-|cp)?([\w-]+)"', start, re.IGNORECASE):
        with suppress(LookupError, UnicodeError):
            name = codecs.lookup("cp" * stated[1].isdigit() + stated[1].decode()).name
            if name != "utf-8" and b"DATA".decode(name) == "DATA":
                return "cp1252" if name == "iso8859-1" else name
    return None


def _encoding(start: bytes) -> str:
    for mark, name in _BOMS:
        if start.startswith(mark):
            return name
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    if (broken := text.count("\ufffd") - start.count("\ufffd".encode())) and 2 * broken > sum(
        not c.isascii() for c in text
    ):
        if stated := _codepage(start):
            return stated
        high = bytes(byte for byte in start if byte > 127)
        return max(
            ("cp1252", "mac_roman", "cp850"),
            key=lambda name: sum(c in _USUAL_LETTERS for c in high.decode(name, "replace")),
        )
    return "utf-8"


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == "  ":
        return (re.split(r"\s{2,}|\t", line.strip()) for line in lines)
    if separator == " ":
        return ([a or b for a, b in _WORD.findall(line)] if '"' in line else line.split() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _numbered(rows: Iterator[list[str]]) -> Iterator[Row]:
    """Each row with the line on which it starts. A CSV reader's quoted cells may span lines."""
    line = 1
    for row in rows:
        yield line, row
        line = getattr(rows, "line_num", line) + 1


def _plain_grid(text: str, separator: str) -> TextCells | None:
    """The cells of a text that needs no CSV reader: it has no quotes, and as many cells in each line."""
    if separator.startswith(" ") or '"' in text or "\0" in text:
        return None
    # The end of each line becomes a cell of its own.
    texts = (text.rstrip("\n") + "\n").replace("\n", f"{separator}\n{separator}").split(separator)[:-1]
    width, count = texts.index("\n") + 1, texts.count("\n")
    if len(texts) != width * count or set(texts[width - 1 :: width]) != {"\n"}:
        return None
    del texts[width - 1 :: width]
    cells = np.fromiter(map(str.strip, texts), object, len(texts)).reshape(count, -1)
    return TextCells.without_empty_rows(cells, np.arange(1, count + 1, dtype=np.int32))


def _separator(lines: list[str]) -> str:
    """The separator that splits the most lines into cells of which one is a number."""

    def widths(separator: str) -> list[int]:
        if separator.strip(" ") and not any(separator in line for line in lines):
            return []
        rows = _split(lines, separator)
        return [len(row) for row in rows if len(row) > 1 and any(is_number(c.strip()) for c in row)]

    scores = {separator: len(widths(separator)) for separator in "\t;|,"}
    best = max(scores.values())
    if 2 * best < sum(bool(line.strip()) for line in lines) and len(narrow := widths(" ")) > 2 * best:
        wide = widths("  ")
        if 2 * len(wide) > len(narrow):
            # Labels may hold single spaces, if a header has as many cells as the rows then have.
            width, rows = Counter(wide).most_common(1)[0]
            return "  " if sum(len(row) == width for row in _split(lines, "  ")) > rows else " "
        if not any(mark in lines[-1] for mark in "\t;|,"):
            return " "
    if not best:
        return max("\t;,", key="".join(lines).count)
    return next(separator for separator, score in scores.items() if score >= 0.6 * best)


class TextFile(TableFile):
    """Delimited or aligned text, plain, gzipped or alone in a zip archive."""

    long_lines = True
    """Whether the text is PC-Axis or JSON-stat, whose data are often one long line."""

    def __init__(self, path: Path, request: Request) -> None:
        self.path, self.name, self.key = path, str(path), request.key
        self.spans, encoding = request.spans, request.encoding
        with self._bytes(MAX_FILE_BYTES) as stream:
            start = stream.read(_BLOCK)
        with path.open("rb") as file:
            self.is_packed = not start.startswith(file.read(4))
        found = _encoding(start)
        self.encoding, opening = encoding or found, start.decode(found, "ignore")
        may_be_cube = not self.spans or path.suffix.lower() in (".px", ".json")
        self.is_pc_axis = may_be_cube and bool(PX_START.match(opening))
        self.long_lines = self.is_pc_axis or (may_be_cube and opening.lstrip().startswith("{"))
        self.errors = "strict" if encoding else "popstep-windows"
        if not encoding and not self.encoding.startswith("utf") and not _codepage(start):
            self.notes = [
                f"The text is not UTF-8, and was read as {self.encoding}; `{self.key}.encoding` sets it."
            ]
        if self.long_lines:
            return
        with self._text(MAX_FILE_BYTES) as text:
            lines = list(islice((line for line in self._in_range(text) if line.strip()), HEAD_ROWS))
            if not lines:
                raise InputError(f"{path}: the file is empty{' in its `range`' * bool(self.spans)}.")
            if "\0" in lines[0] or start.startswith(b"%PDF"):
                raise InputError(
                    f"{path}: not a text table. Save it as CSV or xlsx, or set `{self.key}.encoding`."
                )
            if lines[0].lstrip()[:9].lower().startswith(("<!doctype", "<html", "<?xml")):
                raise InputError(f"{path}: this is a web page, not a table. Download the file again.")
            declared = re.match(r'"?sep=(.)"?\s*$', opening.partition("\n")[0].partition("\r")[0])
            self.separator = declared[1] if declared else _separator(lines)
            rows = ([cell.strip() for cell in row] for row in _split(lines, self.separator))
            self.head = [row for row in rows if any(row)] or [[""]]

    def _in_range(self, lines: Iterable[str]) -> Iterable[str]:
        """Lines outside a `range` are made empty, so that they have no say in the separator or the quotes."""
        if not self.spans:
            return lines
        numbered = enumerate(lines, 1)
        return (line if any(s.top <= n <= s.bottom for s in self.spans) else "\n" for n, line in numbered)

    @contextmanager
    def _bytes(self, limit: int) -> Iterator[io.BufferedReader]:
        with ExitStack() as stack:
            packed = stack.enter_context(self.path.open("rb"))
            magic, size = packed.read(4), self.path.stat().st_size
            check_size(self.name, size, size, limit)
            packed.seek(0)
            stream: IO[bytes] | io.BufferedIOBase = packed
            damage: tuple[type[Exception], ...] = (OSError, EOFError, zlib.error)
            try:
                if magic.startswith(b"\x1f\x8b"):
                    import gzip

                    stream = stack.enter_context(gzip.open(packed))
                elif magic == b"PK\x03\x04":
                    import zipfile

                    damage += (zipfile.BadZipFile, NotImplementedError, RuntimeError)
                    archive = stack.enter_context(zipfile.ZipFile(packed))
                    members = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX", n)]
                    if len(members) != 1:
                        raise InputError(f"{self.name}: holds {len(members)} files. Unpack it and name one.")
                    stream = stack.enter_context(archive.open(members[0]))
                yield io.BufferedReader(_Guarded(stream, packed, self.name, limit, self.long_lines), _BLOCK)
            except damage as error:
                raise InputError(f"{self.name}: damaged or cut off ({error}).") from None

    @contextmanager
    def _text(self, limit: int) -> Iterator[IO[str]]:
        with self._bytes(limit) as stream:
            try:
                text = io.TextIOWrapper(stream, self.encoding, self.errors)
            except LookupError:
                raise InputError(f"`{self.key}.encoding`: '{self.encoding}' is not an encoding.") from None
            try:
                yield text
            except UnicodeError:
                raise InputError(
                    f"{self.name}: not {self.encoding} text. Set `{self.key}.encoding`."
                ) from None
            except csv.Error as error:
                raise InputError(f"{self.name}: not a table; a quote may be left open ({error}).") from None

    def grid(
        self, containing: Sequence[Sequence[str]] = (), columns: Sequence[int] | None = None
    ) -> TextCells:
        size = self.path.stat().st_size * (_USUAL_EXPANSION if self.is_packed else 1)
        thinned = bool(containing) and size > SMALL_BYTES
        with self._text(MAX_FILE_BYTES if thinned else MAX_BYTES) as text:
            numbers: list[int] = []
            lines = _sieve(text, containing, numbers) if thinned else self._in_range(text)
            if size <= SMALL_BYTES and columns is None and not self.is_packed and not self.spans:
                if (plain := _plain_grid(whole := text.read(), self.separator or ",")) is not None:
                    return plain
                lines = io.StringIO(whole)
            rows = _numbered(_split(lines, self.separator or ","))
            if thinned:
                rows = ((numbers[n - 1], row) for n, row in rows)
            if columns is not None:
                rows = ((n, [row[i] for i in columns if i < len(row)]) for n, row in rows)
            return TextCells.of(rows, self.name)


def text_sheets(path: Path, request: Request) -> dict[str, Sheet]:
    """The text, or the datasets that it holds."""
    file = TextFile(path, request)
    if not file.long_lines:
        return {"": Sheet(lambda name: file)}
    with file._text(MAX_CUBE_BYTES) as text:
        whole = text.read()
    if file.is_pc_axis:
        return {"": Sheet(partial(pc_axis, path, whole, file.notes))}
    return json_stat(path, whole)


def _pattern(text: str) -> str:
    """A code must not match the digits of every long number. Its own come first, which is far faster."""
    if not (text.isascii() and text.isdigit()):
        return re.escape(text.lower())
    starts = "|".join(rf"(?<={'0' * zeros}{text})(?<![\d.]{'0' * zeros}{text})" for zeros in range(3))
    return rf"{text}(?!\d)(?:{starts})"


def _sieve(lines: Iterable[str], containing: Sequence[Sequence[str]], numbers: list[int]) -> Iterator[str]:
    """The lines that may match, and a sample of the others from which a mistyped value gets suggestions."""
    first, *others = (re.compile("|".join(map(_pattern, texts))).search for texts in containing)
    for n, line in enumerate(lines, 1):
        low = line.lower()
        # A selection need not spell accents as the file does, so lines that have any are all kept.
        wanted = (first(low) and all(found(low) for found in others)) or not line.isascii()
        if wanted or n % _SAMPLE_EVERY == 0 or n <= HEAD_ROWS:
            numbers.append(n)
            yield line
