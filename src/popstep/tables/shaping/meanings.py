"""What labels mean where their words do not say: by the request's `labels`, or by the numbers beside them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from popstep._errors import InputError, suggest
from popstep.tables.cells.ages import MAX_AGE, Ages, ages_named, looks_like_date
from popstep.tables.cells.phrases import STATISTIC, ages_of, names_cohort, sexes_named, split_age
from popstep.tables.cells.words import SEXES, TOTAL, UNKNOWN, fold, key, part_named
from popstep.tables.cells.years import dated_in, is_calendar_year, year_named
from popstep.tables.records import COLUMN, Label, Records, Unsettled, listed
from popstep.tables.shaping.selection import start_year
from popstep.tables.table import STAY, Request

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
    sums = np.bincount(label.codes, np.nan_to_num(records.numbers()), len(label.values))
    parts = [i for i, meaning in enumerate(meanings) if meaning != TOTAL]
    for i in parts if len(parts) > 2 else ():
        if meanings[i] is None and sums[i] and np.isclose(2 * sums[i], sums[parts].sum(), rtol=5e-4):
            return label.values[i]
    return None


def _sexes_proposed(texts: list[str], meanings: Sequence[object], total: str | None) -> dict[str, str]:
    """Men come first in most lists, and are 1 in ISO 5218, where women are 2."""
    unknown = [text for text, meaning in zip(texts, meanings, strict=True) if meaning is None]
    rest = [text for text in unknown if text != total]
    if all(map(str.isdigit, rest)):
        rest = sorted(rest, key=lambda text: (len(rest) > 2 and int(text) == 0, int(text)))
    lacking = [sex for sex in SEXES[::-1] if sex not in meanings]
    if rest == ["2"] and lacking:
        lacking = ["female"]
    others = [TOTAL] * (total is None and TOTAL not in meanings) + [UNKNOWN] * _MOST_SEXES
    proposed = dict(zip(rest, lacking + others, strict=False))
    return {text: proposed.get(text, TOTAL) for text in unknown}


def not_understood(
    records: Records, part: str, name: str, meanings: Sequence[object], request: Request
) -> Unsettled:
    """The refusal of the first label that has no meaning."""
    label = records.labels[name]
    odd = [text for text, meaning in zip(label.values, meanings, strict=True) if meaning is None]
    text, setting = odd[0], f"`{request.key}.columns.{part}`"
    record = int(label.where(text.__eq__).argmax())

    def refusal(cause: str) -> Unsettled:
        return records.error(record, cause, None if text and text in records.header.at(record) else name)

    if not text:
        return refusal(f"the {part} is empty.").for_example(labels={part: {"": SKIP}})
    if part == "age" and looks_like_date(text):
        return refusal(
            f"'{text}' looks like an age group that a spreadsheet turned into a date. Say which it was, "
            f"or name another column with {setting}."
        ).for_example(labels={part: {text: "5-9"}})
    if part == "year" and (dated := year_named(text)) and dated.is_part:
        return refusal(f"'{text}' is part of a year, and `{request.key}` takes whole years. Download those.")
    damage = " Its letters are damaged: download the file again, or set `encoding`." * ("\ufffd" in text)
    error = refusal(f"'{text}' is not {_FORMS[part]}.{damage} {setting} names the column to use.")
    if part == "sex" and len(label.values) <= _MOST_SEXES:
        total = _total_by_sum(records, label, meanings)
        return error.settled_by(labels={part: _sexes_proposed(label.values, meanings, total)})
    if len(odd) > _MOST_SEXES and len(odd) > 0.9 * len(meanings):
        taken = {COLUMN, *(n for other in ("age", "year", "sex") for n in records.names(other))}
        others = [n for n, other in records.labels.items() if n not in taken and len(other.values) > 1]
        others = [n for n in others if None not in meanings_of(records, part, n, request.role)]
        error = refusal(
            f"'{text}' is not {_FORMS[part]}. If these are codes, download the table with their texts, "
            f"or give those in `labels`. Another column is named with {setting}."
        )
        example = {"columns": {part: others[-1]}} if others else {"labels": {part: {text: "0"}}}
        return error.for_example(**example)
    starts = [found.start for found in meanings if isinstance(found, Ages)]
    proposed = {}
    for text in odd[:_MOST_SEXES]:
        number = (
            re.findall(r"\d+", (split_age(text) or [""])[0]) if part == "age" else re.findall(r"\d{4}", text)
        )
        is_last = part == "age" and len(number) == 1 and int(number[0]) > max(starts, default=MAX_AGE)
        proposed[text] = "-".join(number) + "+" * is_last or (UNKNOWN if part == "age" else SKIP)
    # Unknown words round the one highest age can only open it.
    is_plain = len(odd) == 1 and proposed[odd[0]].endswith("+") and "," not in odd[0] and not odd[0].isdigit()
    return (error.settled_by if is_plain else error.for_example)(labels={part: proposed})


def with_evidence(records: Records, request: Request) -> Records:
    """Set aside rows that describe the ages, and call a label a total if it is the sum of the others."""
    if (year := records.label("year")) and "" in year.values and len(year.values) > 1:
        undated = year.where("".__eq__)
        if np.isin(records.line[undated], records.line[~undated]).all():  # whole columns, and not rows
            records = _without(records, undated, "Columns without a year are set aside.")
    for part in ("age", "sex"):
        for name in records.names(part)[:1]:
            label, meanings = records.labels[name], meanings_of(records, part, name, request.role)
            if texts := [
                text for text, meaning in zip(label.values, meanings, strict=True) if meaning == STATISTIC
            ]:
                records = _without(
                    records, label.where(texts.__contains__), f"Set aside as no ages: {listed(texts)}."
                )
                label, meanings = records.labels[name], meanings_of(records, part, name, request.role)
            inside = [
                (t, m)
                for t, m in zip(label.values, meanings, strict=True)
                if isinstance(m, Ages) and not ages_named(t)
            ]
            records.notes.extend(f"Ages are read from inside labels: '{t}' is {m}." for t, m in inside[-1:])
            if meanings.count(None) == 1 and (total := _total_by_sum(records, label, meanings)) is not None:
                records.notes.append(f"The {part} '{total}' is the sum of the others, and so a total.")
                records = records.relabelled(
                    name, label.renamed([TOTAL if t == total else t for t in label.values])
                )
            if part == "sex" and meanings == [None] and name in request.select and not part_named(name):
                records.aliases[part] = ()  # the one label picked is not about sex
            if part == "sex" and "v" in map(key, label.values) and key(name) not in ("sexo", "geslacht"):
                records.notes.append(
                    "V is read as male (varón), and M as female (mujer); `labels.sex` overrides that."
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
            records, dated = replace(records, aliases=records.aliases | gone), str(constant + 1)
    if request.role in ("mortality", "fertility", "series") and not told:
        _refuse_cohort_rates(records, request)
    if (
        request.role == "population"
        and not records.names("year")
        and (dated := dated_in(records.titles) or dated)
    ):
        records = records.relabelled("date", Label(np.zeros(len(records), np.int32), [dated]), "year")
    return records


def _refuse_cohort_rates(records: Records, request: Request) -> None:
    years, cohorts = records.names("year"), records.names("cohort")
    cause = (
        f"{records.source.name}: these rates are by cohort: they follow those born in one year through life. "
        f"`{request.key}` needs the rates of calendar years, so download the period table."
    )
    born = (
        cohorts
        and cohorts[0] not in request.dimensions
        and all(map(is_calendar_year, records.labels[cohorts[0]].values))
    )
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
    for text in sorted(years, key=lambda text: [*map(int, re.findall(r"\d+", text))]):
        best.setdefault(years[text], text)
    later = [
        t
        for t, year in years.items()
        if best.get(year, t) != t and (found := year_named(t)) and found.moment == "middle"
    ]
    if not later:
        return records
    return _without(
        records, label.where(later.__contains__), f"Dates within a year are set aside: {listed(later, 4)}."
    )
