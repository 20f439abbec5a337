"""Which columns of an unknown table hold labels and which values, and the part that each label plays."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from popstep.tables.cells.ages import Ages, ages_named, looks_like_date
from popstep.tables.cells.numbers import is_missing, is_number
from popstep.tables.cells.phrases import ages_across, sex_in
from popstep.tables.cells.words import (
    SEXES,
    is_total,
    key,
    measure_named,
    names_quantity,
    part_named,
    sex_named,
)
from popstep.tables.cells.years import is_calendar_year, year_named
from popstep.tables.layouts.headers import is_age, is_remark
from popstep.tables.table import VALUE_PARTS, Request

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
    rows = ([*filter(None, row[column + 1 :])] for row in headers)
    return not _mostly(cells, test) and any(
        _mostly(row, test) and not all(map(is_total, row)) for row in rows
    )


def split_columns(
    above: np.ndarray, body: np.ndarray, request: Request, unnamed: Sequence[str], lettered: Mapping[str, int]
) -> tuple[dict[int, str], list[int]]:
    """The label columns with their names, and the value columns. Those without a header are `unnamed`."""
    of_values = [name for part, name in request.columns.items() if part in VALUE_PARTS]
    as_labels = {key(name) for name in request.label_names if name not in lettered}
    as_values = {key(name) for name in of_values if name not in lettered}
    stated = {
        lettered[name]: name in of_values for name in (*request.label_names, *of_values) if name in lettered
    }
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
        if stated.get(column):
            values.append(column)
            continue
        if column in stated or (key(header) in as_labels and header in request.columns.values()):
            labels[column] = header or unnamed[column]
            continue
        if spans or (part == "year" and values and not _mostly(cells, is_calendar_year)):
            part, header = None, "" if part_named(stack[0]) else stack[0]
        is_corner = part in _AXES and _names_the_top_row(headed[: named + 1], column, cells, _AXES[part])
        if is_corner and key(header) not in as_values:
            part, header = None, ""
        name = header or unnamed[column]
        if key(header) in as_values:
            values.append(column)
        elif part or key(name) in as_labels or _repeats_years(header, cells, column, body):
            labels[column] = name
        elif (
            (numeric and not _is_identifier(header))
            or (_names_values(header) and not _mostly(cells, sex_named) and column > 0 and not is_text)
            or (not cells and is_calendar_year(header))
        ):
            values.append(column)
        elif any(body[:, column]):
            labels[column] = name

    # Leading numbers with no name for values are labels too: ages, years or row numbers.
    while len(values) > 1 and values[0] not in stated:
        first = values[0]
        header = next((row[first] for row in headed[: named + 1] if row[first]), "")
        later = {part_named(name) for column, name in labels.items() if column > first} - {None}
        # So are a few codes that repeat, before the columns of sexes or years.
        repeats = any(3 * len(set(rows[:, first])) <= len(rows) + 6 for rows in (sample, spread))
        leads = "age" in later or (later and repeats and not re.search(r"\d", header))
        unlabelled = not labels and not is_number(header)
        whole = all(cell.isdigit() for cell in sample[:, first] if cell)
        if sex_in(header) in SEXES or _names_values(header) or key(header) in as_values:
            break
        if not (unlabelled or (whole and (leads or not header))) or (not header and not headed and labels):
            break
        labels[values.pop(0)] = header or unnamed[first]
    return dict(sorted(labels.items())), values


def parts_by_content(labels: dict[int, str], body: np.ndarray, wants_age: bool) -> dict[str, int]:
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
            few = part == "sex" and len(cells) < 6 and not any(map(is_age, cells))
            sexes = few and set(SEXES) <= set(map(sex_in, cells))
            if _mostly(cells, test) or sexes or (part == "age" and wants_age and ages_across(cells)):
                parts[part] = column
    return parts
