"""What follows a refusal: lines that have been tried, and a view of the sheet with lines to fill in."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from popstep._errors import InputError
from popstep.tables.cells.numbers import is_number
from popstep.tables.cells.phrases import ages_across, sex_in
from popstep.tables.cells.words import MEASURES, SEXES, measures_titled, part_named
from popstep.tables.formats import open_sources
from popstep.tables.formats.cubes import CubeFile
from popstep.tables.formats.source import TableFile, TextCells
from popstep.tables.layouts.headers import header_levels, is_age
from popstep.tables.layouts.survey import Seen, tables_on
from popstep.tables.layouts.titles import conventions_of
from popstep.tables.records import Unsettled, listed
from popstep.tables.shaping.selection import LABEL_PARTS
from popstep.tables.shaping.tabulate import kind_of
from popstep.tables.spans import Span, letters_of
from popstep.tables.table import BLANK, Request
from popstep.tables.toml_text import toml_value

Keys = dict[str, object]
_MOST_STEPS = 8
_MOST_SHOWN = 4
_CELL_WIDTH = 12


def _with_gaps(positions: list[int], first: int, last: int) -> list[int | None]:
    return (
        [*positions] if len(positions) <= first + last + 1 else [*positions[:first], None, *positions[-last:]]
    )


def _drawn(grid: TextCells, span: Span, header_rows: int) -> list[str]:
    """The corners of a range and what lies round them, under row numbers and column letters."""
    first, end = np.searchsorted(grid.lines, [span.top, span.bottom + 1]).tolist()
    rows = [*range(max(first - 1, 0), min(end + 1, len(grid)))]
    columns = _with_gaps([*range(max(span.left - 1, 0), min(span.right + 3, grid.cells.shape[1]))], 9, 2)

    def cell(row: int, column: int | None) -> str:
        text = "" if column is None else " ".join(grid.cells[row, column].split())
        return text if len(text) <= _CELL_WIDTH else f"{text[: _CELL_WIDTH - 3]}..."

    table = [["", *("..." if column is None else letters_of(column) for column in columns)]]
    for row in _with_gaps(rows, min(header_rows, 6) + 3, 3):
        table.append(["..."] if row is None else [str(grid.lines[row]), *(cell(row, c) for c in columns)])
    widths = [max(len(row[i]) for row in table if i < len(row)) for i in range(len(table[0]))]
    return [
        " | ".join(text.ljust(width) for text, width in zip(row, widths, strict=False)).rstrip(" |")
        for row in table
    ]


def _columns(table: Seen, role: str) -> dict[str, str]:
    """A letter for each part whose column is plain to see, and blanks for the others."""
    said: dict[str, list[str]] = {}
    everything = range(table.body.shape[1])
    levels = header_levels(table.head, everything)
    for column in filter(lambda column: table.body[:, column].any(), everything):
        header, cells = " ".join(level[column] for level in levels), table.body[1:3, column]
        part = next(filter(None, map(part_named, table.head[:, column])), None)
        part = part or ("age" if not said and all(map(is_age, cells)) and role != "level" else None)
        if part or all(map(is_number, cells)):
            sex = str(sex_in(header)) if sex_in(header) in SEXES else "value"
            said.setdefault(part or sex, []).append(letters_of(table.span.left + column))
    wanted = {"moves": ["origin", "destination"], "level": ["year"]}.get(role, ["age"])
    wanted += [part for part in said if part in LABEL_PARTS]
    wanted += SEXES if said.keys() >= {*SEXES} else ["value"]
    if "age" not in said and any(map(ages_across, levels)):
        return {part: said[part][0] for part in wanted if part in said and part in LABEL_PARTS}
    return {part: said[part][0] if len(said.get(part, ())) == 1 else BLANK for part in wanted}


def _where(source: TableFile, tables: list[Seen], request: Request) -> Keys:
    """The keys that give the place of some tables."""
    spans = [str(table.span) for table in tables]
    keys: Keys = {"sheet": source.title} if len(source.sheets) > 1 and not request.sheet else {}
    keys["range"] = spans if len(spans) > 1 else spans[0]
    return keys | ({"header_rows": tables[0].header_rows} if tables[0].header_rows != 1 else {})


def from_titles(table: Seen, request: Request) -> Keys:
    """The keys that say what a table's titles do, since nothing outside a range is looked at."""
    said, keys = conventions_of(table.titles), Keys()
    measures = [name for name in measures_titled(" ".join(table.titles)) if name in MEASURES]
    if request.role == "mortality" and measures in (["mx"], ["qx"], ["lx"]) and len(table.head.T) < 4:
        keys["measure"] = measures[0]
    kind = kind_of(request, request.measure or next(iter(measures), None))
    if kind != "ratio" and (unit := said.unit(" ".join(table.head.flat), kind == "count")) != 1:
        keys["unit"] = int(unit) if unit > 1 else unit
    if request.role == "population" and said.moment == "end":
        keys["dated"] = "end"
    return {name: value for name, value in keys.items() if name not in request.keys}


def _surveyed(path: Path, request: Request) -> list[tuple[TableFile, TextCells, list[Seen]]]:
    """The sheets on which tables are seen, or else the first."""
    found = []
    with suppress(InputError):
        for source in islice(open_sources(path, replace(request, range=None)), 2 * _MOST_SHOWN):
            if not isinstance(source, CubeFile) and len(grid := source.grid()):
                found.append((source, grid, list(tables_on(grid, source.may_split))))
    return [sheet for sheet in found if sheet[2]] or found[:1]


def places(path: Path, request: Request) -> Iterator[tuple[Keys, Seen, bool]]:
    """Ranges to try, each with its first table and whether that is the only one. Like tables are stacked."""
    sheets = [] if request.range else _surveyed(path, request)
    for source, _, tables in sheets:
        tables = sorted(tables, key=lambda table: -len(table.body) // 5)
        for table in tables[: _MOST_SHOWN - 1]:
            alike = [t for t in tables if len(t.head) and np.array_equal(t.head[-1:], table.head[-1:])]
            if len(alike) > 1 and table is alike[0]:
                yield _where(source, sorted(alike, key=lambda t: t.span), request), table, len(sheets) == 1
            yield _where(source, [table], request), table, len(sheets) == len(tables) == 1


def view(path: Path, request: Request) -> str:
    """Each table that is seen in a file, with the lines that would read it."""
    parts, more = list[str](), list[str]()
    for source, grid, tables in _surveyed(path, request):
        on = f" on the sheet '{source.title}'" * bool(source.title)
        room = max(_MOST_SHOWN - len(parts), 0)
        more += [f"{table.span}{on}" for table in tables[room:]]
        for table in tables[:room]:
            keys = _where(source, [table], request) | {"columns": _columns(table, request.role)}
            lines = [
                *_drawn(grid, table.span, table.header_rows),
                *_lines(keys | from_titles(table, request)),
            ]
            parts.append("\n    ".join([f"A table{on}, and lines to check and fill in:", *lines]))
        if not tables:
            lines = _drawn(grid, Span(1, np.inf, 0, grid.cells.shape[1]), 3)
            lines += _lines({"range": BLANK, "columns": {"age": BLANK, "value": BLANK}})
            parts.append("\n    ".join([f"The cells{on}, and lines to fill in:", *lines]))
    return "\n".join(parts + [f"More tables are at {listed(more, 12)}."] * bool(more))


def _lines(keys: Keys) -> list[str]:
    return [f"{name} = {toml_value(value)}" for name, value in keys.items()]


def _followed(
    doubt: Unsettled, request: Request, read: Callable[[Request], object]
) -> tuple[Request, bool] | None:
    """The request with one proposal after another, if it then reads, and whether any was only an example."""
    is_example = False
    for _ in range(_MOST_STEPS):
        if (changed := request.with_keys(doubt.proposal)) == request:
            break
        request, is_example = changed, is_example or doubt.is_example
        if BLANK in str(doubt.proposal):
            return request, True
        try:
            read(request)
        except InputError as error:
            doubt = error if isinstance(error, Unsettled) else Unsettled()
        else:
            return request, is_example
    return None


def with_advice(
    doubt: Unsettled, request: Request, read: Callable[[Request], object], given: Request
) -> InputError:
    """A refusal that ends with lines under which `read` takes the table, in place of those of `given`."""
    failed = doubt.request or request
    path, parts = Path(str(failed.file)), [str(doubt)]
    found = _followed(doubt, request, read)
    if doubt.of_layout:
        parts.append(view(path, failed))
    for keys, table, is_only in islice(places(path, failed), _MOST_SHOWN) if doubt.of_layout else ():
        if found and not found[1]:
            break
        tried = _followed(Unsettled().settled_by(**keys, **from_titles(table, request)), request, read)
        if tried and (not found or not tried[1]):
            found = tried[0], tried[1] or not is_only
            break
    if found:
        lines = _lines(
            {name: value for name, value in found[0].keys.items() if value != given.keys.get(name)}
        )
        lead = "Fill in" if BLANK in str(lines) else "For example" if found[1] else "This would settle it"
        parts.append("\n    ".join([f"{lead}, in [{request.key}]:", *lines]))
    return InputError(("\n" if doubt.of_layout else " ").join(filter(None, parts)))
