"""What labels mean where their words do not say: by the request's `labels`, or by the numbers beside them."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from popstep._errors import InputError, suggest
from popstep.tables.cells.ages import MAX_AGE, Ages, ages_named, looks_like_date
from popstep.tables.cells.phrases import STATISTIC, ages_of, names_cohort, sexes_named
from popstep.tables.cells.words import SEXES, TOTAL, UNKNOWN, fold, key, part_named
from popstep.tables.cells.years import dated_in, is_calendar_year, year_named
from popstep.tables.records import COLUMN, Label, Records, Unsettled, listed
from popstep.tables.shaping.selection import start_year
from popstep.tables.table import BLANK, STAY, Request

SKIP = "skip"
_FORMS = {
    "age": f"an age up to {MAX_AGE}, such as 20, 20-24 or 100+",
    STAY: "a number of years, such as 0, 1-4 or 5+",
    "year": "a year, such as 2020, 2020-2025 or 31.12.2019",
    "sex": "a sex, such as female, male, F or M",
}
_MOST_SEXES = 4


def meanings_of(records: Records, part: str, name: str, role: str) -> Sequence[object]:
    """The age, year or sex of each of a column's labels, or None."""
    texts = records.labels[name].values
    if part == "year":
        return [start_year(records, text, role) for text in texts]
    return sexes_named(texts, name) if part == "sex" else ages_of(texts)


def _without(records: Records, rows: np.ndarray, note: str) -> Records:
    if rows.all():
        raise InputError(f"{records.source.name}: no values are left. {note}")
    records.notes.append(f"{note[:-1]} ({rows.sum():,} values).")
    return records.take(~rows)


def apply_labels(records: Records, request: Request) -> Records:
    """Give labels the names that the request has for them. Those of `value` are the cells themselves."""
    for asked, pairs in request.labels.items():
        where, new = f"`{request.key}.labels.{asked}`", {fold(old): name for old, name in pairs.items()}
        if asked == "value":
            cells: Label[str] = Label.of(records.text)
            texts = [new.get(fold(text), text) for text in cells.values]
            records = replace(records, text=np.array(texts, dtype=object)[cells.codes])
            continue
        if not (names := records.names(asked)):
            raise InputError(
                f"{records.source.name}: {where} names no column. {suggest(asked, records.labels)}"
            )
        name = max(names, key=lambda name: len(new.keys() & map(fold, records.labels[name].values)))
        label = records.labels[name]
        if absent := [old for old in pairs if fold(old) not in map(fold, label.values)]:
            records.notes.append(f"No row has {listed(absent)}, which {where} names.")
        label = label.renamed([pairs.get(text) or new.get(fold(text), text) for text in label.values])
        first = {
            part: (name, *(n for n in those if n != name))
            for part, those in records.aliases.items()
            if name in those
        }
        records = replace(records, labels=records.labels | {name: label}, aliases=records.aliases | first)
        counted = name in (*records.names("age"), *records.names("sex"))  # these say how many are unknown
        aside = {SKIP} if counted else {SKIP, UNKNOWN}
        if (rows := label.where((aside & set(pairs.values())).__contains__)).any():
            records = _without(records, rows, f"Rows are set aside, as {where} says.")
    return records


def _are_twins(a: Label[str], b: Label[str]) -> bool:
    size = len(a.values)
    return size == len(b.values) == len(pd.unique(a.codes.astype(np.int64) * size + b.codes))


def prefer_understood(records: Records, request: Request) -> Records:
    """Of a column of codes and one of their names, let the one that says more play the part."""
    for part in {"age", "sex", "year"} - {*request.columns, *request.labels}:
        if not (names := records.names(part)):
            continue
        others = [n for n in records.labels if n != names[0] and (n in names or part_named(n) == part)]
        twins = [names[0], *(n for n in others if _are_twins(records.labels[n], records.labels[names[0]]))]

        def rank(name: str, part: str = part) -> tuple[int, int]:
            known = sum(meaning is not None for meaning in meanings_of(records, part, name, request.role))
            # An age in a code, or a bare number beside words, may only count the categories.
            texts = records.labels[name].values if part == "age" else []
            if any(map(str.isdigit, texts)):
                return known, 1
            return known, 2 * (2 * sum(ages_named(text) is not None for text in texts) > len(texts))

        if len(twins) > 1:
            records.aliases[part] = tuple(sorted(twins, key=rank, reverse=True))
    return records


def _total_by_sum(records: Records, label: Label[str], meanings: Sequence[object]) -> str | None:
    """The label without a meaning whose values add up to those of the others."""
    sums = records.sums(label)
    parts = [i for i, meaning in enumerate(meanings) if meaning != TOTAL]
    for i in parts if len(parts) > 2 else ():
        if meanings[i] is None and sums[i] and np.isclose(2 * sums[i], sums[parts].sum(), rtol=5e-4):
            return label.values[i]
    return None


def _sexes_proposed(texts: list[str], meanings: Sequence[object], total: str | None) -> dict[str, str]:
    """Men come first in most lists, and are 1 in ISO 5218, where women are 2."""
    unknown = [text for text, meaning in zip(texts, meanings, strict=True) if meaning is None]
    rest = [text for text in unknown if text != total]
    if all(re.fullmatch(r"\d{1,9}", text) for text in rest):
        rest = sorted(rest, key=lambda text: (len(rest) > 2 and int(text) == 0, int(text)))
    lacking = [sex for sex in SEXES[::-1] if sex not in meanings]
    if rest == ["2"] and lacking:
        lacking = ["female"]
    others = [TOTAL] * (total is None and TOTAL not in meanings) + [UNKNOWN] * _MOST_SEXES
    proposed = dict(zip(rest, lacking + others, strict=False))
    return {text: proposed.get(text, TOTAL) for text in unknown}


def _gaps_filled(texts: list[str], meanings: Sequence[object], from_zero: bool) -> dict[str, str]:
    """The ages of labels that fill a gap among the others: by its bounds, or by their place in the file."""
    known = sorted((a.start, a.end or 0, i) for i, a in enumerate(meanings) if isinstance(a, Ages))
    odd = {i: set(map(int, re.findall(r"\d{1,9}", texts[i]))) for i, a in enumerate(meanings) if a is None}
    is_bare = not any(end for _, end, _ in known[:-1])
    step = min((b[0] - a[0] for a, b in pairwise(known) if is_bare and b[0] > a[0] >= 5), default=1)
    known = [(start, end or start + step, i) for start, end, i in known]
    found: dict[str, str] = {}
    for (_, low, before), (high, end, after) in pairwise([(0, 0, -1), *known, (MAX_AGE, math.inf, 0)]):
        if low >= high or not known:
            continue
        fitting = [i for i, digits in odd.items() if digits and digits <= {low - 1, low, high - 1, high}]
        if len(fitting) != 1 or before < after:
            fitting = [i for i in odd if before < i < after and (low or from_zero or i in fitting)] or fitting
        # Several share the gap in the width of the next group, as 1-4, 5-9 and 10-14 do.
        starts = [low, *(high - n * (end - high) for n in range(len(fitting) - 1, 0, -1))]
        if fitting and (len(fitting) == 1 or 0 < starts[1] - low <= end - high):
            bounds = pairwise([*starts, math.inf if high == MAX_AGE else high])
            found |= {
                texts[i]: str(Ages(int(a), None if step > 1 else b))
                for i, (a, b) in zip(fitting, bounds, strict=True)
            }
    return found


def not_understood(
    records: Records, part: str, name: str, meanings: Sequence[object], request: Request
) -> Unsettled:
    """The refusal of the first label that has no meaning."""
    label = records.labels[name]
    odd = [text for text, meaning in zip(label.values, meanings, strict=True) if meaning is None]
    text, setting = odd[0], f"`{request.key}.columns.{part}`"

    def refusal(cause: str) -> Unsettled:
        record = int(label.where(text.__eq__).argmax())
        return records.error(record, cause, None if text and text in records.header.at(record) else name)

    if not text:
        return refusal(f"the {part} is empty.").for_example(labels={part: {"": SKIP}})
    if part == "year" and (dated := year_named(text)) and dated.is_part:
        return refusal(f"'{text}' is part of a year, and `{request.key}` takes whole years. Download those.")
    cause = f"'{text}' is not {_FORMS[part]}."
    if part == "age" and looks_like_date(text):
        cause = f"'{text}' looks like an age group that a spreadsheet turned into a date."
    cause += " Its letters are damaged: download the file again, or set `encoding`." * ("\ufffd" in text)
    error = refusal(f'{cause} `labels` can say what it is, or "skip" it. {setting} names another column.')
    if part == "sex" and len(label.values) <= _MOST_SEXES:
        total = _total_by_sum(records, label, meanings)
        return error.settled_by(labels={part: _sexes_proposed(label.values, meanings, total)})
    if len(odd) > _MOST_SEXES and len(odd) > 0.9 * len(meanings):
        taken = {COLUMN, *(n for other in ("age", "year", "sex") for n in records.names(other))}
        others = [n for n, other in records.labels.items() if n not in taken and len(other.values) > 1]
        others = [n for n in others if None not in meanings_of(records, part, n, request.role)]
        error = refusal(
            f"{cause} If these are codes, download the table with their texts, or give those in `labels`."
        )
        return error.for_example(columns={part: others[-1]}) if others else error
    odd = odd[: 2 * _MOST_SEXES]
    filled = _gaps_filled(label.values, meanings, request.has_all_ages) if part == "age" else {}
    proposed = {text: filled.get(text, BLANK) for text in odd}
    return (error.for_example if BLANK in proposed.values() else error.settled_by)(labels={part: proposed})


def with_evidence(records: Records, request: Request) -> Records:
    """Set aside rows that describe the ages, and call a label a total if it is the sum of the others."""
    for part in ("sex", "year"):
        if (label := records.label(part)) and label.values == [""] and records.names(part) == (part,):
            records.aliases[part] = ()  # only columns that are not used have one
    if (year := records.label("year")) and "" in year.values and len(year.values) > 1:
        undated = year.where("".__eq__)
        if np.isin(records.line[undated], records.line[~undated]).all():  # whole columns, and not rows
            records = _without(records, undated, "Columns without a year are set aside.")
    for part in ("age", "sex"):
        for name in records.names(part)[:1]:
            label, meanings = records.labels[name], meanings_of(records, part, name, request.role)
            pairs = dict(zip(label.values, meanings, strict=True))
            if texts := [text for text in pairs if pairs[text] == STATISTIC]:
                note = f"Set aside as no ages: {listed(texts)}."
                records = _without(records, label.where(texts.__contains__), note)
                label, meanings = records.labels[name], meanings_of(records, part, name, request.role)
            inside = [(t, m) for t, m in pairs.items() if isinstance(m, Ages) and not ages_named(t)]
            records.notes.extend(f"Ages are read from inside labels: '{t}' is {m}." for t, m in inside[-1:])
            if meanings.count(None) == 1 and (total := _total_by_sum(records, label, meanings)) is not None:
                records.notes.append(f"The {part} '{total}' is the sum of the others, and so a total.")
                texts = [TOTAL if text == total else text for text in label.values]
                records = records.relabelled(name, label.renamed(texts))
            if part == "sex" and meanings == [None] and name in request.select and not part_named(name):
                records.aliases[part] = ()  # the one label picked is not about sex
            if part == "sex" and "v" in map(key, label.values) and key(name) not in ("sexo", "geslacht"):
                records.notes.append(
                    "V is read as male (varón), and M as female; `labels.sex` overrides that."
                )
    return records


def _cohort_sum(records: Records, name: str) -> int | None:
    """Year plus age, if that is the same in every row: the years are then years of birth."""
    age, year = records.label("age"), records.labels[name]
    if age is None or len(year.values) < 3:
        return None
    starts = np.array([group.start if isinstance(group, Ages) else np.nan for group in ages_of(age.values)])
    years = np.array([found.year if (found := year_named(text)) else np.nan for text in year.values])
    sums = starts[age.codes] + years[year.codes]
    sums = sums[~np.isnan(sums)]
    return int(sums[0]) if 2 * len(sums) > len(records) and not np.ptp(sums) else None


def with_calendar_years(records: Records, request: Request) -> Records:
    """Keep years of birth from passing for calendar years, and date a population that has no years."""
    told, dated = "year" in request.columns, None
    for name in (*records.names("year")[: not told], *records.names("cohort")[:1]):
        if (constant := _cohort_sum(records, name)) is not None and name not in request.dimensions:
            records.notes.append(
                f"'{name}' plus the age is always {constant}: it is the year of birth, and is not used."
            )
            gone = {
                part: ()
                for part, names in records.aliases.items()
                if name in names and not (told and part == "year")
            }
            records, dated = replace(records, aliases=records.aliases | gone), f"1.1.{constant + 1}"
    if request.role in ("mortality", "fertility", "series") and not told:
        _refuse_cohort_rates(records, request)
    is_undated = request.role == "population" and not records.names("year")
    if is_undated and (dated := dated_in(records.titles) or dated):
        records = records.relabelled("date", Label(np.zeros(len(records), np.int32), [dated]), "year")
    return records


def _refuse_cohort_rates(records: Records, request: Request) -> None:
    years, cohorts = records.names("year"), records.names("cohort")
    cause = (
        f"{records.source.name}: these rates are by cohort: they follow those born in one year through life. "
        f"`{request.key}` needs the rates of calendar years, so download the period table."
    )
    born = [name for name in cohorts[:1] if name not in request.dimensions]
    born = [name for name in born if all(map(is_calendar_year, records.labels[name].values))]
    if (years and records.conventions.by_cohort) or (born and not years):
        raise Unsettled(f"{cause} To use them all the same, name their column as the year.").for_example(
            columns={"year": (years or cohorts)[0]}
        )
    headers = records.labels[COLUMN].values
    if all(names_cohort(text) and re.search(r"\d{4}", text) for text in headers) and not request.columns:
        raise Unsettled(f"{cause} To use one all the same, name it.").for_example(
            columns={"value": headers[0]}
        )
    if records.conventions.by_cohort:
        records.notes.append("By its title this is a cohort's table. It is used as that of a calendar year.")


def one_date_a_year(records: Records, request: Request) -> Records:
    """Of a population counted several times a year, the count at the year's start, or else the first."""
    if request.role != "population" or not (label := records.label("year")):
        return records
    years = {text: start_year(records, text, request.role) for text in label.values}
    best: dict[int | None, str] = {}
    for moment in ("end", "start"):
        best |= {
            years[text]: text for text in years if (found := year_named(text)) and found.moment == moment
        }
    for text in sorted(years, key=lambda text: [*map(int, re.findall(r"\d{1,9}", text))]):
        best.setdefault(years[text], text)
    later = [
        t for t in years if best[years[t]] != t and (found := year_named(t)) and found.moment == "middle"
    ]
    note = f"Dates within a year are set aside: {listed(later, 4)}."
    return _without(records, label.where(later.__contains__), note) if later else records
