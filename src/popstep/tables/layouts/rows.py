"""Which rows of an unknown table hold values, and the labels that the rows between them give."""

from collections import Counter

import numpy as np

from popstep.tables.cells.ages import ages_named, looks_like_date
from popstep.tables.cells.numbers import is_missing, is_number
from popstep.tables.cells.phrases import parts_in, sex_in
from popstep.tables.cells.words import SEXES, TOTAL, is_total, sex_named
from popstep.tables.cells.years import is_calendar_year, year_named
from popstep.tables.formats.source import TextCells
from popstep.tables.layouts.headers import is_age, is_remark
from popstep.tables.records import Label


def fill_down(cells: np.ndarray) -> np.ndarray:
    return cells[np.maximum.accumulate(np.where(cells != "", np.arange(len(cells)), 0))]


def value_rows(grid: TextCells, start: int, values: list[int], anchor: int | None, aged: bool) -> np.ndarray:
    """Which rows from `start` on hold values, as against headings, repeated headers and footers."""
    body = grid.cells[start:]
    keep = (body[:, values] != "").any(axis=1)

    def anchored(row: np.ndarray) -> bool:
        if anchor is None:
            return False
        return bool(ages_named(row[anchor])) if aged else row[anchor].isdigit()

    for i in np.flatnonzero(~keep):  # a row of empty values is an error, not a heading
        keep[i] = anchored(body[i]) and not (sex_named(str(body[i, anchor])) and i + 1 < len(body))
    for header in grid.cells[max(start - 6, 0) : start]:
        if any(header[values]):
            same = np.flatnonzero(body[:, values[0]] == header[values[0]])
            again = same[(body[same] == header).all(axis=1)]
            keep[again] = False
            for i in again[again > 0] - 1:  # the name of the block below
                keep[i] &= anchored(body[i]) or any(map(is_number, body[i, values]))
    remarks = {cell for cell in set(body[:, 0]) if len(cell) > 0 and is_remark(cell)}
    for i in np.flatnonzero(list(map(remarks.__contains__, body[:, 0]))) if remarks else ():
        # A row with numbers is data, unless they only date a remark: "Source: Census, 2001".
        numbers = [*filter(is_number, body[i, values])]
        marked = ":" in body[i, 0] or body[i, 0][0] in "©#/" or len(numbers) < len(values)
        dates = len(numbers) == 1 and is_calendar_year(numbers[0]) and body[i, 0][0] not in "(["
        stray = anchor is not None and not year_named(body[i, anchor]) and marked and dates
        keep[i] &= anchored(body[i]) or (bool(numbers) and not stray)
    if values[0] and anchor is not None:  # a unit or a heading over the rows below, with no label beside it
        for i in np.flatnonzero(keep & (body[:, : values[0]] == "").all(axis=1) & (body[:, anchor] == "")):
            keep[i] = any(is_number(cell) or (cell and is_missing(cell)) for cell in body[i, values])
    for i in np.flatnonzero(keep)[::-1]:
        footnote = any(cell.count(" ") > 2 for cell in body[i, values])  # its number is no age
        if (anchored(body[i]) and not footnote) or any(map(is_number, body[i, values])) or i == 0:
            break
        keep[i] = False
    return keep


def labels_in_headings(cells: np.ndarray, is_body: np.ndarray, taken: set[str]) -> dict[str, np.ndarray]:
    """Labels from rows that hold nothing but a sex, a year or a name for the rows below them."""
    found: dict[str, np.ndarray] = {}
    first, last = np.flatnonzero(is_body)[[0, -1]]
    between = {i: tuple(filter(None, cells[i])) for i in np.flatnonzero(~is_body[:last])}
    times = Counter(between.values())
    for i, texts in between.items():
        if times[texts] == 1 < times[between.get(i + 1, ())]:  # a code and a name, over a repeated header
            texts = (" ".join(texts),)
        if len(texts) == 1 and not is_remark(texts[0]):
            said, rest = parts_in(texts[0])
            for part, text in (said if said and not rest else {"section": texts[0]}).items():
                if part not in taken:
                    found.setdefault(part, np.full(len(cells), "", dtype=object))[i] = text
    return {
        part: fill_down(texts)[is_body]
        for part, texts in found.items()
        if part != "section" or any(texts[first:])
    }


def unstacked(cells: np.ndarray, taken: set[str]) -> dict[str, np.ndarray]:
    """The sexes or years in a column of ages: in each label, or in rows of totals above their ages."""
    label: Label[str] = Label.of(cells)
    plain = [
        (ages_named(text) and sex_in(text) not in SEXES) or looks_like_date(text) for text in label.values
    ]
    said = [{} if bare else parts_in(text, True)[0] for text, bare in zip(label.values, plain, strict=True)]
    found = {}
    for part in sorted({"sex", "year"} - taken):
        texts = [parts.get(part, "") for parts in said]
        if len({*texts} - {""}) > 1 and (part == "year" or set(SEXES) <= set(map(sex_named, texts))):
            column = fill_down(np.array(texts, dtype=object)[label.codes])
            found[part] = np.where(column == "", TOTAL, column)
    if not found:
        return {}
    ages = [
        parts.get("age", TOTAL) if found.keys() & parts else text
        for parts, text in zip(said, label.values, strict=True)
    ]
    if "sex" in found:  # a block for both sexes may also come last
        starts = label.where(is_total) & np.r_[cells[1:] == cells[int(label.where(is_age).argmax())], False]
        marks = np.array([parts.get("sex", "") for parts in said], dtype=object)[label.codes]
        marks = fill_down(np.where(starts & np.r_[True, marks[:-1] == ""], TOTAL, marks))
        found["sex"] = np.where(marks == "", TOTAL, marks)
    return found | {"age": np.array(ages, dtype=object)[label.codes]}
