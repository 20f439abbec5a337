"""The reader for every table that no publisher's reader claims, the plain layout included."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from popstep._errors import InputError
from popstep.tables.cells.ages import Ages, ages_named, looks_like_date
from popstep.tables.cells.numbers import is_missing, is_number
from popstep.tables.cells.phrases import ages_across, sex_in
from popstep.tables.cells.words import SEXES, key, measure_named, names_quantity, part_named, sex_named
from popstep.tables.cells.years import is_calendar_year, year_named
from popstep.tables.formats.source import HEAD_ROWS, TableFile, TextCells
from popstep.tables.layouts.headers import (
    attribute_rows,
    first_body_row,
    header_levels,
    is_age,
    is_remark,
    labels_across,
    unwrapped,
)
from popstep.tables.layouts.rows import fill_down, labels_in_headings, unstacked, value_rows
from popstep.tables.layouts.titles import conventions_of
from popstep.tables.records import Records, Unsettled, listed, set_aside
from popstep.tables.table import STAY, Request

LAYOUT = "general table"
VALUE_PARTS = ("value", "rate", *SEXES)
_SAMPLE = 24
_AXES: dict[str | None, Callable[[str], object]] = {
    "age": ages_named,
    "year": is_calendar_year,
    "sex": sex_in,
}
_IDENTIFIER = re.compile(r"(.*(code|codice|codigo)|id|\w+id|index|nr|row|unnamed\d*)")


def _mostly(cells: Sequence[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _is_identifier(header: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(key(header))) or header.casefold().rstrip(".") == "no"


def _repeats_years(header: str, cells: list[str], column: int, body: np.ndarray) -> bool:
    """Whether a column under an unknown word holds a few years, with numbers to its right."""
    years = all(re.fullmatch(r"(19|20)\d\d", cell) for cell in cells) and 3 * len(set(cells)) <= len(cells)
    is_known = not header.isalpha() or _names_values(header)
    return bool(cells) and years and not is_known and any(map(is_number, body[0, column + 1 :]))


def _names_values(header: str) -> bool:
    return bool(sex_named(header) or names_quantity(header) or measure_named(header))


def _names_the_top_row(
    headers: list[np.ndarray], column: int, cells: list[str], test: Callable[[str], object]
) -> bool:
    """Whether "Age" or "Year" is the corner of a table that has them across the top, not down this column."""
    return not _mostly(cells, test) and any(
        _mostly([*filter(None, row[column + 1 :])], test) for row in headers
    )


def _split_columns(above: np.ndarray, body: np.ndarray, request: Request) -> tuple[dict[int, str], list[int]]:
    """The label columns with their names, and the value columns."""
    asked = [*request.select, *request.summed, *request.dimensions, *request.labels.keys() - {"value"}]
    asked += [name for part, name in request.columns.items() if part not in VALUE_PARTS]
    as_labels = {key(name) for name in asked}
    as_values = {key(name) for part, name in request.columns.items() if part in VALUE_PARTS}
    # Rows that hold a single cell are headings or remarks, and say nothing about the columns.
    spread = body[:: 1 + len(body) // (50 * _SAMPLE)]
    full = spread[(spread != "").sum(axis=1) > 1]
    sample = full[np.unique(np.linspace(0, len(full) - 1, _SAMPLE).astype(int))] if len(full) else spread
    headed = [row for row in above[::-1] if sum(map(bool, row)) > 1 or not row[0] or part_named(row[0])]
    named = next((i for i, row in enumerate(headed[:4]) if any(map(part_named, row))), 0)
    labels: dict[int, str] = {}
    values: list[int] = []
    for column in range(body.shape[1]):
        cells = [cell for cell in sample[:, column] if not is_missing(cell)]
        stack = [row[column] for row in headed[: named + 1] if row[column]]
        stack = stack or [row[column] for row in headed[named + 1 :][:1] if part_named(row[column]) == "sex"]
        header = next((cell for cell in stack if part_named(cell)), stack[0] if stack else "")
        numeric = _mostly(cells, is_number)
        is_text = measure_named(header) and cells and not numeric  # TX_DESCR is no life table's Tx
        part = part_named(header)
        # "Geschlecht" may stand over the values of each sex, and "Jahre" may be their unit.
        spans = part and numeric and header != stack[0] and (sex_named(stack[0]) or year_named(stack[0]))
        if key(header) in as_labels and header in request.columns.values():
            labels[column] = header
            continue
        if spans or (part == "year" and values and not _mostly(cells, is_calendar_year)):
            part, header = None, "" if part_named(stack[0]) else stack[0]
        if (
            part in _AXES
            and key(header) not in as_values
            and _names_the_top_row(headed[: named + 1], column, cells, _AXES[part])
        ):
            part, header = None, ""
        if key(header) in as_values:
            values.append(column)
        elif (
            part or key(header or str(column + 1)) in as_labels or _repeats_years(header, cells, column, body)
        ):
            labels[column] = header or str(column + 1)
        elif (
            (numeric and not _is_identifier(header))
            or (_names_values(header) and not _mostly(cells, sex_named) and column > 0 and not is_text)
            or (not cells and is_calendar_year(header))
        ):
            values.append(column)
        elif any(body[:, column]):
            labels[column] = header or str(column + 1)

    # Leading numbers with no name for values are labels too: ages, years or row numbers.
    while len(values) > 1:
        first = values[0]
        header = next((row[first] for row in headed[: named + 1] if row[first]), "")
        before_age = any(column > first and part_named(name) == "age" for column, name in labels.items())
        # So are a few codes that repeat, before the columns of sexes or years.
        codes = 3 * len(set(sample[:, first])) <= len(sample) + 6 and not re.search(r"\d", header)
        before_age |= codes and any(column > first and part_named(name) for column, name in labels.items())
        sexed = sex_in(header) in SEXES
        unlabelled = not labels and not is_number(header)
        whole = all(cell.isdigit() for cell in sample[:, first] if cell) or unlabelled
        if (
            sexed
            or _names_values(header)
            or key(header) in as_values
            or not whole
            or not (before_age or unlabelled or not header)
        ):
            break
        if not header and not headed and labels:
            break
        labels[values.pop(0)] = header or str(first + 1)
    return dict(sorted(labels.items())), values


def _parts_by_content(labels: dict[int, str], body: np.ndarray, wants_age: bool) -> dict[str, int]:
    """The column of each part: by its header, or else by what it holds."""
    parts: dict[str, int] = {}
    for column, name in labels.items():
        if (part := part_named(name)) and (part not in parts or key(name) == part):
            parts[part] = column
    if wants_age and "age" not in parts and "group" in parts:
        cells = [*filter(None, dict.fromkeys(body[:2000, parts["group"]]))]
        if _mostly(cells, lambda cell: is_age(cell) and not is_number(cell)):  # these groups are of ages
            parts["age"] = parts.pop("group")
    full = body[:2000][(body[:2000] != "").sum(axis=1) > 1]
    tests: dict[str, Callable[[str], object]] = {
        "sex": lambda cell: sex_named(cell) in SEXES,
        "year": is_calendar_year,
        "age": lambda cell: wants_age and (isinstance(ages_named(cell), Ages) or looks_like_date(cell)),
    }
    for part, test in tests.items():
        for column, name in labels.items():
            if part in parts or column in parts.values() or _is_identifier(name):
                continue
            cells = [cell for cell in dict.fromkeys(full[:, column]) if cell and not is_remark(cell)]
            if part == "sex" and len({sex_named(cell) for cell in cells} & set(SEXES)) < 2:
                cells = [cell for cell in cells if len(cell) > 1]  # one letter alone may be a flag
            cells = cells[: 2 * _SAMPLE]
            # Words may stand round a sex or an age, if the column as a whole shows what it is.
            sexes = (
                part == "sex"
                and len(cells) < 6
                and not any(map(is_age, cells))
                and set(SEXES) <= set(map(sex_in, cells))
            )
            if _mostly(cells, test) or sexes or (part == "age" and wants_age and ages_across(cells)):
                parts[part] = column
    return parts


def _without_row_names(grid: TextCells, start: int) -> TextCells:
    """R numbers its rows in a column that the header does not count."""
    cells = grid.cells
    counted = (
        len(cells) > 3 and list(cells[1:4, 0]) == ["1", "2", "3"] and cells[-1, 0] == str(len(cells) - 1)
    )
    if start != 1 or not counted or cells[0, -1] or not all(cells[0, :-1]) or not all(cells[1:, -1]):
        return grid
    return TextCells(np.vstack([cells[:1, :-1], cells[1:, 1:]]), grid.lines)


def _restacked(grid: TextCells, start: int) -> TextCells:
    """A table that goes on beside itself to fit a page, with its later ages put back under the earlier."""
    head, body = grid.cells[max(start - 1, 0)], grid.cells[start:]
    firsts = [i for i, name in enumerate(head) if name == head[0]]
    if not start or len(firsts) < 2 or part_named(head[0]) != "age" or body[0, 0] == body[0, firsts[1]]:
        return grid
    width = int(np.flatnonzero(head[: firsts[1]])[-1]) + 1
    if any(list(head[i : i + width]) != list(head[:width]) for i in firsts) or any(
        head[firsts[-1] + width :]
    ):
        return grid
    if start > 1 and len({*grid.cells[start - 2, 1:]} - {""}) > 1:  # the blocks have headers of their own
        return grid
    blocks = [body[:, i : i + width] for i in firsts]
    cells = np.vstack([grid.cells[:start, :width], *blocks])
    lines = np.r_[grid.lines[:start], np.tile(grid.lines[start:], len(blocks))]
    filled = (cells != "").any(axis=1)
    return TextCells(cells[filled], lines[filled])


def _refuse_overflow(source: TableFile, above: np.ndarray, body: TextCells) -> None:
    """Numbers to the right of every header come from a separator inside a number."""
    headers = [row for row in above if sum(map(bool, row)) > 1]
    if not headers:
        return
    width = int(np.flatnonzero(headers[-1])[-1]) + 1
    for i, j in np.argwhere(body.cells[:, width:] != ""):
        if is_number(cell := body.cells[i, width + j]):
            raise InputError(
                f"{source.name}, line {body.lines[i]}, column {width + j + 1}: '{cell}' has no header. "
                "If a number holds the separator, as 1,234 may, put it in quotes."
            )


def read(source: TableFile, request: Request) -> Records:
    """Find the table among titles and footers, and what each of its rows and columns is."""
    grid = source.grid()
    margin = next((i for i, column in enumerate(grid.cells.T) if any(column)), 0)
    grid = unwrapped(TextCells(grid.cells[:, margin:], grid.lines))
    skipped = attribute_rows(grid.cells[:HEAD_ROWS].tolist())
    described = TextCells(grid.cells[skipped], grid.lines[skipped])
    if skipped:
        grid = TextCells(np.delete(grid.cells, skipped, axis=0), np.delete(grid.lines, skipped))
    given = {key(name) for part, name in request.columns.items() if part not in VALUE_PARTS}
    start = first_body_row(grid.cells[:HEAD_ROWS].tolist(), {name for name in given if not name.isdigit()})
    if start is None:
        raise InputError(f"{source.name}: no table was found: no row has a label and a number.")
    grid = _without_row_names(_restacked(grid, start), start)
    above, below = grid.cells[:start], grid.cells[start:]
    labels, values = _split_columns(above, below, request)
    if not values:
        raise Unsettled(
            f"{source.name}, line {grid.lines[start]}: no column of numbers was found among "
            f"{listed(labels.values())}. Name it with `{request.key}.columns.value`."
        ).for_example(columns={"value": [*labels.values(), "value"][len(labels) - 1]})
    top, levels = header_levels(above, values)
    claimed = given | set(map(key, request.ignore))
    unclaimed = {column: name for column, name in labels.items() if key(name) not in claimed}
    # A header that the request names as it stands is not taken apart for an age.
    whole = {cell for level in levels for cell in level} & set(request.columns.values())
    inner = request.role != "level" and not any(re.search(r"\d", cell) for cell in whole)
    down = {*map(str, map(part_named, unclaimed.values())), *request.columns} - set(VALUE_PARTS)
    ages_on_top = "age" in labels_across(levels, len(values), down, inner)
    parts = _parts_by_content(unclaimed, below, request.role != "level" and not ages_on_top)
    for part, name in request.columns.items():
        for column in [column for column in labels if key(labels[column]) == key(name)]:
            parts[part] = column
    across = labels_across(levels, len(values), set(parts), inner)

    aged = parts.get("age", parts.get(STAY))
    keep = value_rows(grid, start, values, parts.get("year") if aged is None else aged, aged is not None)
    if not keep.any():
        raise InputError(f"{source.name}: no rows of values were found.")
    body = TextCells(below[keep], grid.lines[start:][keep])
    _refuse_overflow(source, above, body)
    # A column with labels only in headings, above their rows, leaves its part to those.
    labels = {
        column: name for column, name in labels.items() if any(body.cells[:, column]) or part_named(name)
    }
    parts = {part: column for part, column in parts.items() if column in labels}
    rows: dict[str, np.ndarray] = {}
    for column, name in labels.items():
        cells = body.cells[:, column]
        merged = column < values[0] and cells[0] != "" and 3 * (cells == "").sum() > len(cells)
        if name in rows and part_named(name) and (rows[name] != cells).any():
            line = body.lines[(rows[name] != cells).argmax()]
            raise InputError(f"{source.name}, line {line}: the two columns called '{name}' differ.")
        labels[column] = name if name not in rows and name not in across else f"{name} ({column + 1})"
        rows[labels[column]] = fill_down(cells) if merged else cells
    is_body = np.r_[np.zeros(start, bool), keep]
    headings = labels_in_headings(grid.cells, is_body, {*parts, *across, *rows})
    rows |= headings
    if "age" in parts:
        name = labels[parts["age"]]
        stacked = unstacked(rows[name], {*parts, *across, *rows})
        rows |= {name if part == "age" else part: cells for part, cells in stacked.items()}

    headers = [" ".join(dict.fromkeys(filter(None, cells))) for cells in zip(*levels, strict=True)]
    named = {column: (headers[i] if headers else "") or str(column + 1) for i, column in enumerate(values)}
    if not levels and len(values) > 1:
        across["column"] = list(named.values())
    records = Records.of(source, LAYOUT, body, rows, named, across)
    if "age" in parts and records.names("group") == (labels[parts["age"]],):
        records.aliases["group"] = ()
    for part, column in parts.items():
        records.aliases[part] = (labels[column],)
    aside = ~is_body
    aside[top:start] = False
    for texts in headings.values():
        aside &= ~np.isin(grid.cells[:, 0], list(set(texts) - {""}))
    cells = np.vstack([described.cells[:, : grid.cells.shape[1]], grid.cells[aside]])
    lines = np.r_[described.lines, grid.lines[aside]]
    records.notes.extend(set_aside(TextCells(cells[lines.argsort()], np.sort(lines))))
    titles = [" ".join(filter(None, row)) for row in above[:top]]
    titles += [f"({row[values[0]]})" for row in described.cells if key(row[0]) in ("unit", "units")]
    footers = " ".join(below[np.flatnonzero(keep)[-1] + 1 :, 0][:50])
    return replace(records, titles=titles, conventions=conventions_of(titles, footers))
