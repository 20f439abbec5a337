"""The tables on a file's sheets, each drawn as a small grid with the lines that would read it."""

import numpy as np

from popstep.tables.advice.survey import Seen, Surveyed
from popstep.tables.cells.numbers import is_number
from popstep.tables.cells.phrases import ages_across, sex_in
from popstep.tables.cells.words import SEXES, part_named
from popstep.tables.formats.source import TextCells
from popstep.tables.layouts.headers import header_levels, is_age
from popstep.tables.layouts.titles import conventions_of
from popstep.tables.records import listed
from popstep.tables.shaping.selection import LABEL_PARTS
from popstep.tables.shaping.tabulate import kind_of
from popstep.tables.spans import Span, letters_of
from popstep.tables.table import BLANK, Request
from popstep.tables.toml_text import toml_lines

_MOST_SHOWN = 4
_CELL_WIDTH = 12


def _ends(positions: range, first: int, last: int) -> list[int | None]:
    """None stands for those that are left out."""
    is_long = len(positions) > first + last + 1
    return [*positions[:first], None, *positions[-last:]] if is_long else [*positions]


def _drawn(grid: TextCells, span: Span, header_rows: int) -> list[str]:
    """The corners of a range and what lies round them, under row numbers and column letters."""
    first, end = np.searchsorted(grid.lines, [span.top, span.bottom + 1]).tolist()
    columns = _ends(range(max(span.left - 1, 0), min(span.right + 3, grid.cells.shape[1])), 9, 2)

    def cell(row: int, column: int | None) -> str:
        text = "" if column is None else " ".join(grid.cells[row, column].split())
        return text if len(text) <= _CELL_WIDTH else f"{text[: _CELL_WIDTH - 3]}..."

    table = [["", *("..." if column is None else letters_of(column) for column in columns)]]
    for row in _ends(range(max(first - 1, 0), min(end + 1, len(grid))), min(header_rows, 6) + 3, 3):
        table.append(["..."] if row is None else [str(grid.lines[row]), *(cell(row, c) for c in columns)])
    widths = [max(len(row[i]) for row in table if i < len(row)) for i in range(len(table[0]))]
    return [" | ".join(map(str.ljust, row, widths)).rstrip(" |") for row in table]


def _columns(table: Seen, role: str) -> dict[str, str]:
    """A letter for each part whose column is plain to see, and blanks for the others."""
    said: dict[str, list[str]] = {}
    everything = range(table.body.shape[1])
    levels = header_levels(table.head, everything)
    for column in filter(lambda column: table.body[:, column].any(), everything):
        sex, cells = sex_in(" ".join(level[column] for level in levels)), table.body[1:3, column]
        part = next(filter(None, map(part_named, table.head[:, column])), None)
        if not part and not said and all(map(is_age, cells)):
            part = "age"
        elif not part and all(map(is_number, cells)):
            part = sex if sex in SEXES else "value"
        if part:
            said.setdefault(part, []).append(letters_of(table.span.left + column))
    wanted = [part for part in said if part in LABEL_PARTS and len(said[part]) == 1]
    if "age" in said or not any(map(ages_across, levels)):
        needed = {"moves": ["origin", "destination"], "level": []}.get(role, ["age"])
        wanted = [*needed, *wanted, *(SEXES if said.keys() >= {*SEXES} else ["value"])]
    return {part: said[part][0] if len(said.get(part, ())) == 1 else BLANK for part in wanted}


def _from_titles(table: Seen, request: Request) -> dict[str, object]:
    """What its titles and constant columns say, as the lines leave those out."""
    said, kind = conventions_of(table.titles), kind_of(request, request.measure)
    constant = [f"({cells[0]})" for cells in table.body.T if len(set(cells)) == 1 and not is_number(cells[0])]
    unit = said.unit(" ".join([*table.head.flat, *constant]), kind == "count")
    keys: dict[str, object] = (
        {"unit": int(unit) if unit > 1 else unit} if unit != 1 and kind != "ratio" else {}
    )
    return keys | ({"dated": "end"} if request.role == "population" and said.moment == "end" else {})


def view(sheets: list[Surveyed], request: Request) -> str:
    """Of a sheet on which no table is seen, the first cells."""
    parts, more = list[str](), list[str]()
    for sheet in sheets:
        on = f" on the sheet '{sheet.source.title}'" * bool(sheet.source.title)
        room = max(_MOST_SHOWN - len(parts), 0)
        more += [f"{table.span}{on}" for table in sheet.tables[room:]]
        for table in sheet.tables[:room]:
            keys = sheet.keys([table]) | {"columns": _columns(table, request.role)}
            lines = _drawn(sheet.grid, table.span, table.header_rows)
            lines += toml_lines(keys | _from_titles(table, request))
            parts.append("\n    ".join([f"A table{on}, and lines to check and fill in:", *lines]))
        if not sheet.tables:
            lines = _drawn(sheet.grid, Span(1, np.inf, 0, sheet.grid.cells.shape[1]), 3)
            lines += toml_lines({"range": BLANK, "columns": {"age": BLANK, "value": BLANK}})
            parts.append("\n    ".join([f"The cells{on}, and lines to fill in:", *lines]))
    return "\n".join(parts + [f"More tables are at {listed(more, 12)}."] * bool(more))
