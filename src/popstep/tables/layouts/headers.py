"""Where the values of an unknown table start, and what the rows above them say about each column."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from popstep.tables.cells.ages import Ages, ages_named
from popstep.tables.cells.numbers import is_missing, is_number
from popstep.tables.cells.phrases import ages_across, parts_in, words_of
from popstep.tables.cells.words import (
    SEXES,
    TOTAL,
    UNKNOWN,
    is_total,
    key,
    measure_named,
    names_quantity,
    part_named,
    sex_named,
)
from popstep.tables.cells.years import is_calendar_year, year_named
from popstep.tables.formats.source import TextCells
from popstep.tables.records import COLUMN
from popstep.tables.table import STAY

_LOOK_AHEAD = 3
_REMARK = re.compile(
    r"[#*©(\[†]|//|\d\)|\W*(sources?|notes?|quellen?|stand|anmerkung(en)?|hinweis|fonte|fuente|notas?|champ|"
    r"copyright|generated|exported|downloaded|printed|created|updated|last|page|table|tabelle|tableau|tabla)\b",
    re.IGNORECASE,
)


def is_remark(cell: str) -> bool:
    """Whether a cell starts as comments, sources and footnotes do. So do some names: Fuente el Saz."""
    return bool(_REMARK.match(cell)) and ages_named(cell) is None and not is_number(cell)


def is_age(cell: str) -> bool:
    return isinstance(ages_named(cell), Ages)


def names_columns(row: Sequence[str]) -> bool:
    """Whether a row names columns, also where some of the names are numbers: years or ages."""
    cells = [cell for cell in row if cell]
    numbers = [cell for cell in cells if is_number(cell)]
    ages = [found.start for cell in cells if isinstance(found := ages_named(cell), Ages)]
    years = [cell for cell in cells if is_calendar_year(cell)]
    if len(cells) < 2 and not years:
        return False
    if not all(is_age(cell) or is_calendar_year(cell) for cell in numbers):
        return False
    if any(len(cell) > 1 and part_named(cell) in ("age", "year", "sex", STAY) for cell in cells):
        return True
    if not numbers and not ages and not years:
        return any(names_quantity(cell) or measure_named(cell) for cell in cells) or (
            sum(sex_named(cell) in SEXES for cell in cells) > 1
        )
    if ages:
        steps = [b - a for a, b in pairwise(ages)]
        spelled = sum(is_age(cell) and not is_number(cell) for cell in cells) > 2
        regular = len(ages) > 3 and len(set(steps[2:])) == 1 and min(steps) > 0
        return spelled or (regular and not years and not is_number(row[0]) and not is_age(row[0]))
    labelled = any(sex_named(cell) or ages_named(cell) for cell in row[:1]) or is_calendar_year(row[0])
    return not labelled and (not row[0] or len(set(years)) > 1)


def first_body_row(rows: Sequence[Sequence[str]], asked: Collection[str] = ()) -> int | None:
    """The first row of values: one with a label and a number that no header follows closely.

    A row that holds all the names in `asked`, which are keys, is a header whatever it looks like.
    """
    named = next((i for i, row in enumerate(rows) if asked and set(asked) <= set(map(key, row))), -1)

    def shape(row: Sequence[str]) -> list[bool]:
        return list(map(is_number, row))

    def has_values(i: int) -> bool:
        cells = [cell for cell in rows[i] if cell]
        if is_remark(cells[0]):
            # A title may hold a number too, but the rows below it are of another shape.
            plain = next((row for row in rows[i:] if not is_remark(next(filter(None, row)))), rows[i])
            under_header = i > 0 and not any(shape(rows[i - 1])) and all(rows[i - 1]) and all(rows[i])
            if shape(plain) != shape(rows[i]) and not (under_header and any(shape(plain))):
                return False
        return (len(cells) > 1 and any(map(is_number, cells))) or any(map(is_age, cells))

    header = None
    for i, row in enumerate(rows):
        if i <= named:
            header = row
            continue
        if header is not None and _answers(header, row):
            return i
        if _heads_one_year(rows, i) or (names_columns(row) and not (header and _fills(header, row))):
            header = row
        elif has_values(i):
            ahead = [list(other) for other in rows[i + 1 : i + 1 + _LOOK_AHEAD]]
            if header is not None and sum(map(bool, header)) == sum(map(bool, row)):
                return i
            if not any(names_columns(other) and other != list(header or ()) for other in ahead):
                return i
    return None


def _heads_one_year(rows: Sequence[Sequence[str]], i: int) -> bool:
    """Whether the first row of several cells is unknown words over the labels, and a year over the values."""
    *stub, last = filter(None, rows[i])
    if not stub or not is_calendar_year(last) or any(sum(map(bool, row)) > 1 for row in rows[:i]):
        return False
    worded = not any(re.search(r"\d", cell) or sex_named(cell) or is_remark(cell) for cell in stub)
    return worded and any(re.search(r"\d", row[0]) for row in rows[i + 1 : i + 3])


def _answers(header: Sequence[str], row: Sequence[str]) -> bool:
    """Whether `row` has an age where the header announces one or, in a table without ages, a year."""
    under = {part_named(name): cell for name, cell in zip(header, row, strict=True) if cell}
    if "age" in under:
        spelled = {cell for cell in row if is_age(cell) and not is_number(cell)}
        is_top = len(spelled) > 3 and not is_number(under["age"])
        return ages_named(under["age"]) is not None and not is_top
    if STAY in under:
        return ages_named(under[STAY]) is not None
    aged = any(part_named(name) == "age" or is_age(name) for name in header)
    return not aged and is_calendar_year(under.get("year", ""))


def _fills(header: Sequence[str], row: Sequence[str]) -> bool:
    """Whether `row` has a number under a header that names values, and so is no second header."""
    return bool(row[0]) and not part_named(row[0]) and all(header) and any(map(is_number, row))


def _fill_right(row: Sequence[str], values: Sequence[int], ends: Collection[int] = ()) -> list[str]:
    """A header row over the value columns, with each merged cell repeated across its span."""
    # Where tables stand side by side, the sex or year of the first is over its column of ages.
    before = row[values[0] - 1] if values[0] else ""
    filled, last = {}, before if sex_named(before) in SEXES or is_calendar_year(before) else ""
    for column in range(values[0], values[-1] + 1):
        last = filled[column] = row[column] or last * (column not in ends)
    return [filled[column] for column in values]


def header_levels(rows: np.ndarray, values: Sequence[int]) -> list[list[str]]:
    """The header of each value column in each of these rows that has any."""
    levels, ends = [], set[int]()
    for row in rows[rows[:, values[0] : values[-1] + 1].astype(bool).any(axis=1)]:
        # A row with gaps from its start holds second lines of headers, which end where those above them do.
        levels.append(_fill_right(row, values, () if row[values[0]] else ends))
        ends |= {column for column in values[1:] if row[column] not in ("", row[column - 1])}
    return levels


def first_header_row(above: np.ndarray, values: Sequence[int]) -> int:
    """Where the titles end.

    Rows are taken upwards while columns still share a name, or a row gives only sexes or years.
    """
    levels: list[list[str]] = []
    top = len(above)
    for i in range(len(above) - 1, -1, -1):
        row = above[i]
        stub = [cell for cell in row[: values[0]] if cell]
        distinct = len(set(zip(*levels, strict=True))) == len(values)
        if not any(row[values[0] : values[-1] + 1]):
            if distinct and not all(map(part_named, stub)):
                break
            top = i if distinct else top
            continue
        level = _fill_right(row, values)
        if levels:
            telling = all(cell and not parts_in(cell)[1] for cell in level)
            repeated = list(row[: values[0]]) == list(above[i + 1][: values[0]])
            if distinct and not (telling and (repeated or all(map(part_named, stub)))):
                break
        levels.insert(0, level)
        top = i
    return top


def _parts_across(level: list[str], taken: set[str], inner_ages: bool) -> list[tuple[dict[str, str], str]]:
    """What each header of one row says of its column, and the rest of its text."""
    aged = inner_ages and "age" not in taken and ages_across(level)
    split = [parts_in(cell, aged) for cell in level]
    usual = Counter(rest for found, rest in split if "age" in found).most_common(1)
    said = []
    for cell, (found, rest) in zip(level, split, strict=True):
        if aged and "age" not in found:
            if UNKNOWN in map(sex_named, words_of(cell)):
                found, rest = found | {"age": UNKNOWN}, usual[0][0]
            elif not rest or any(map(is_total, words_of(cell))):
                found, rest = found | {"age": TOTAL}, usual[0][0]
        if "sex" in taken and len(found) > 1 and sex_named(found.get("sex", "")) == TOTAL:
            found = {part: text for part, text in found.items() if part != "sex"}
        said.append(({}, cell) if taken & set(found) else (found, rest))
    return said


def labels_across(
    levels: list[list[str]], width: int, taken: set[str], inner_ages: bool = True
) -> dict[str, list[str]]:
    """The sex, year, age and name of each value column. Parts in `taken` run down the rows instead."""
    across: dict[str, list[str]] = {}
    names: list[list[str]] = [[] for _ in range(width)]
    for level in levels:
        if "age" not in taken | set(across) and 2 * sum(map(is_age, level)) > width > 1:
            across["age"] = level
            continue
        if "year" not in taken | set(across) and width > 1 and all(map(year_named, level)):
            across["year"] = level
            continue
        for column, (found, rest) in enumerate(
            _parts_across(level, taken, inner_ages and "age" not in across)
        ):
            for part, text in found.items():
                texts = across.setdefault(part, [""] * width)
                # "Persons" or "Total" under "Women" is still women.
                if not (sex_named(texts[column]) in SEXES and sex_named(text) == TOTAL):
                    texts[column] = text
            if rest and not is_missing(rest) and rest not in names[column]:
                names[column].append(rest)
    if "sex" in across and not any(sex_named(cell) in SEXES for cell in across["sex"]):
        totals = across.pop("sex")
        for name, total in zip(names, totals, strict=True):
            name[:0] = [total] if total and ("age" not in across or all(totals)) else []
    return across | {COLUMN: [" ".join(name) for name in names]}


def unwrapped(grid: TextCells) -> TextCells:
    """The grid with a header that runs over two rows, as `Under` above `20` does, put in one."""
    for i, (upper, lower) in enumerate(pairwise(grid.cells[: _LOOK_AHEAD * 6])):
        if lower[0] or sum(map(is_age, upper)) < 3 or any(map(is_number, upper[1:])):
            continue
        joined = [f"{a} {b}".strip() for a, b in zip(upper, lower, strict=True)]
        broken = [text for text, a, b in zip(joined, upper, lower, strict=True) if b and not is_age(a)]
        if any(map(is_age, broken)) and all(map(ages_named, filter(None, joined[1:]))):
            grid = TextCells.stacked([grid[: i + 1], grid[i + 2 :]])
            grid.cells[i] = joined
            break
    return grid


def attribute_rows(rows: Sequence[Sequence[str]]) -> slice:
    """The rows that describe each series (`Unit`, `Frequency`) between its header and its first date."""
    for top, row in enumerate(rows[: _LOOK_AHEAD * 4]):
        cells = [cell for cell in row[1:] if cell]
        if len(cells) > 2 and not any(map(is_number, cells)) and ages_across(cells):
            first = next((i for i in range(top + 1, len(rows)) if is_calendar_year(rows[i][0])), top)
            between = range(top + 1, first)
            described = all(rows[i][0] and not part_named(rows[i][0]) for i in between)
            worded = any(rows[i][1] and not any(map(is_number, rows[i])) for i in between)
            return slice(top + 1, first) if described and worded else slice(0)
    return slice(0)
