"""The records that a request asks for: its `columns` and `select`, one value column, and the years."""

import re
from dataclasses import replace
from datetime import date

import numpy as np

from popstep._errors import InputError, suggest
from popstep.tables.cells.ages import BIRTH, ages_named, definition_named
from popstep.tables.cells.numbers import parse
from popstep.tables.cells.phrases import ages_of, names_cohort, sexes_named, words_of
from popstep.tables.cells.topics import topics_in
from popstep.tables.cells.words import (
    MEASURES,
    SEXES,
    TOTAL,
    fold,
    is_total,
    key,
    measure_named,
    names_quantity,
    part_named,
    series_named,
    sex_named,
)
from popstep.tables.cells.years import year_named
from popstep.tables.records import COLUMN, Label, Records, Unsettled, listed
from popstep.tables.table import STAY, Request

LABEL_PARTS = ("age", "year", "sex", "group", "region", "origin", "destination", STAY)


def as_list(value: object) -> list[object]:
    """A `select` value as a list."""
    return list(value) if isinstance(value, list | tuple) else [value]


def _column_names(records: Records) -> list[str]:
    return [name for name in records.labels if name != COLUMN] + records.header.values


def _under(records: Records, name: str, request: Request, part: str) -> np.ndarray:
    """The records in the value column that `name` names: by its whole header, or without sex and year."""
    for same in (str, key):
        for label in (records.header, records.labels[COLUMN]):
            if (found := label.where(lambda text, same=same: same(text) == same(name))).any():  # type: ignore[misc]
                return found
    raise records.refusal(
        f"{records.source.name}: no column of numbers is called '{name}' (`{request.key}.columns.{part}`). "
        + suggest(name, records.header.values)
    )


def _labels_called(records: Records, name: str) -> list[str]:
    """A letter means one column, though others may have much the same header."""
    is_exact = name in records.lettered.values()
    return [other for other in records.labels if (other == name if is_exact else key(other) == key(name))]


def without_ignored(records: Records, request: Request) -> Records:
    for name in (records.lettered.get(text, text) for text in request.ignore):
        if gone := _labels_called(records, name):
            aliases = {p: tuple(n for n in those if n not in gone) for p, those in records.aliases.items()}
            labels = {n: label for n, label in records.labels.items() if n not in gone or n == COLUMN}
            records = replace(records, labels=labels, aliases=aliases)
        elif (ignored := _under(records, name, request, "ignore")).all():
            raise InputError(f"{records.source.name}: `{request.key}.columns.ignore` leaves no numbers.")
        else:
            records = records.take(~ignored)
    return records


def apply_columns(records: Records, request: Request) -> Records:
    """Give each column named in `columns` its part."""
    sex = np.full(len(records), -1, dtype=np.int32)
    keep = np.ones(len(records), dtype=bool)
    for part, text in request.columns.items():
        name = records.lettered.get(text, text)
        if part in SEXES:
            sex[_under(records, name, request, part)] = SEXES.index(part)
        elif part in ("value", "rate"):
            keep = _under(records, name, request, part)
        elif part not in (*LABEL_PARTS, *request.dimensions):
            known = (*LABEL_PARTS, "value", "ignore", "sum", *SEXES, *request.dimensions)
            raise InputError(f"`{request.key}.columns`: '{part}' is not a part. {suggest(part, known)}")
        elif names := _labels_called(records, name) or records.names(name):
            for other in [p for p in LABEL_PARTS if records.aliases.get(p) == (names[0],)]:
                records.aliases[other] = ()
            records.aliases[part.casefold()] = (names[0],)
        else:
            raise records.refusal(
                f"{records.source.name}: no column '{name}' (`{request.key}.columns.{part}`). "
                + suggest(name, _column_names(records))
            )
    if (sex < 0).all():
        return records.take(keep)
    keep &= sex >= 0
    records = records.take(keep).relabelled("sex", Label(sex, list(SEXES)).take(np.flatnonzero(keep)), "sex")
    # What the headers share, such as a unit, holds for both.
    column = records.labels[COLUMN]
    shared = [word for word in column.values[0].split() if all(word in t.split() for t in column.values)]
    return records.relabelled(COLUMN, column.renamed([" ".join(shared)] * len(column.values)))


def start_year(records: Records, label: str, role: str) -> int | None:
    """The year of a label. A population counted on 31 December is that of the start of the next year."""
    found = year_named(label)
    if found is None or (found.is_part and role != "population"):
        return None
    if records.conventions.shift is not None and not (found.moment and role == "population"):
        return found.year + records.conventions.shift * (not found.length)
    return found.year + (role == "population" and (found.moment or records.moment) == "end")


def _matches(records: Records, name: str, wanted: object, role: str) -> np.ndarray:
    label, text = records.labels[name], fold(str(wanted))
    if name in records.names("year") and re.fullmatch(r"-?\d+", text):
        return label.where(lambda value: start_year(records, value, role) == int(text))
    if name in records.names("sex") and str(wanted) not in label.values and sex_named(text):
        sexes = dict(zip(label.values, sexes_named(label.values, name), strict=True))
        return label.where(lambda value: sexes[value] == sex_named(text))
    if str(wanted) in label.values:
        return label.where(lambda value: value == str(wanted))
    if isinstance(wanted, int | float):
        return label.where(lambda value: parse(value, ".") == wanted)
    return label.where(lambda value: fold(value) == text)


def apply_select(records: Records, request: Request) -> Records:
    """Keep the records that `select` names."""
    # The year comes last, as the day in it may depend on the quantity.
    for asked in sorted(request.select, key=("year", *records.names("year")).__contains__):
        names = records.names(asked)
        where = f"{records.source.name}: `{request.key}.select`"
        if not names:
            known = [name for name in records.labels if name != COLUMN]
            raise InputError(f"{where} names '{asked}', which is not a column. {suggest(asked, known)}")
        keep = np.zeros(len(records), dtype=bool)
        renamed = {
            old: new
            for part, pairs in request.labels.items()
            if records.names(part) == names
            for old, new in pairs.items()
        }
        for value in (renamed.get(str(value), value) for value in as_list(request.select[asked])):
            found = np.any([_matches(records, name, value, request.role) for name in names], axis=0)
            if not found.any():
                known = records.labels[names[0]].values
                hint = suggest(value, known)
                if names == records.names("year"):
                    years = {start_year(records, text, request.role) for text in known}
                    hint = f"Its years are {listed(sorted(year for year in years if year is not None))}."
                raise InputError(f"{where} finds no row with {asked} = '{value}'. {hint}")
            keep |= found
        if not keep.any():
            raise InputError(f"{where} has an empty list for '{asked}'.")
        records = records.take(keep)
    return records


def choose_definition(records: Records, request: Request) -> tuple[Records, str | None]:
    """The ages asked for, where a file counts them in several ways, and how they are counted."""
    asked, stated = request.age_definition, set()
    columns = [name for name in records.labels if part_named(name) == "age"]
    if asked and len(columns) > 1 and "age" not in request.columns:
        for name in [name for name in columns if definition_named(name) == asked][:1]:
            records.aliases["age"] = (name,)
    for name in list(records.labels):
        label = records.labels[name]
        if len(label.values) > 3 or not all(map(definition_named, label.values)):
            continue
        if (wanted := label.where(lambda text: definition_named(text) == asked)).any():
            records = records.take(wanted)
        stated |= set(map(definition_named, records.labels[name].values))
    if not (names := records.names("age")):
        return records, asked
    label = records.labels[names[0]]
    if "-1" in label.values and records.sum_of_others(label) == "-1":  # a code, and not the newborn
        label = label.renamed([TOTAL if text == "-1" else text for text in label.values])
        records = records.relabelled(names[0], label)
    ages = label.values
    if BIRTH in (map(ages_named, ages) if request.role == "population" else ages_of(ages)):
        if asked not in (None, "at_start") or request.role == "population":
            raise InputError(
                f"{records.source.name}: a row 'birth' or -1 belongs to rates or flows by age at the start "
                f'of the year, with `{request.key}.age_definition = "at_start"`.'
            )
        return records, "at_start"
    if request.role == "population":  # on the day that it is counted, the definitions agree
        return records, asked
    said = stated.pop() if len(stated) == 1 else definition_named(names[0])
    said = said or definition_named(" ".join(records.titles))
    if asked and said and asked != said:
        records.notes.append(
            f"The file's ages are '{said}', but are taken as '{asked}', as the scenario says."
        )
    return records, asked or said


def choose_series(records: Records, request: Request) -> tuple[Records, str | None]:
    """The column of deaths, exposures or rates, and which of these it is, if the file or the request says."""
    column, held = records.labels[COLUMN], records.conventions.measure
    found = {text: series_named(text) for text in column.values}
    if "lx" in map(measure_named, found):  # a life table's dx and ex are neither deaths nor exposures
        found = {text: name if name in MEASURES else None for text, name in found.items()}
    offered = [name for name in ("mx", "qx", "deaths", "exposures") if name in found.values()]
    wanted = request.measure or held or next(iter(offered), None)
    if held == "population" and wanted == "exposures":
        wanted = held
    holds = offered or ([held] if held else [])
    if holds and wanted not in holds and "value" not in request.columns:
        raise InputError(f"{records.source.name}: this holds {listed(holds)}, not {wanted}.")
    if wanted in offered:
        records = records.take(column.where(lambda text: found[text] == wanted))
    return choose_column(records, request), wanted


def likeliest(records: Records, label: Label[str], texts: list[str], role: str) -> str | None:
    """The one of some labels to propose: that of this flow, else a total, else one named for the quantity."""
    whole = records.sum_of_others(label)

    def rank(text: str) -> tuple[bool, ...]:
        words = words_of(text)
        is_flow = "migration" in role and topics_in(text)[:1] == [role]
        names = words if label is records.labels[COLUMN] else [text]
        named = any(names_quantity(name, role) for name in names)
        return is_flow, is_total(text), text == whole, named, any(map(is_total, words[:1]))

    return best if any(rank(best := max(texts, key=rank))) else None


def choose_column(records: Records, request: Request) -> Records:
    """The one value column, or the one for each sex, year or age."""
    column = records.labels[COLUMN]
    if len(column.values) == 1 or COLUMN in request.summed:
        return records
    level = key(request.key.rpartition(".")[2])
    labelled = np.ones(len(records), dtype=bool)
    for part in ("sex", "year", "age"):
        if label := records.label(part):
            told = label.where(lambda text, part=part: sex_named(text) in SEXES if part == "sex" else text)  # type: ignore[misc]
            labelled = labelled & told if (labelled & told).any() else labelled
    offered = column.take(np.flatnonzero(labelled)).values
    candidates = [
        text
        for text in offered
        if len(offered) == 1
        or not text
        or names_quantity(text, request.role)
        or (request.role in ("level", "profile") and key(text) == level)
    ]
    if "" in candidates and len(candidates) > 1 and records.names("sex"):
        candidates = [""]
    if len(candidates) != 1:
        sizes = dict(zip(column.values, np.bincount(column.codes).tolist(), strict=True))
        texts = sorted([*filter(None, candidates or offered)] or filter(None, sizes), key=lambda t: -sizes[t])
        raise records.refusal(
            f"{records.source.name}: there are several columns of numbers: {listed(records.header.values)}. "
            f"Name one with `{request.key}.columns.value`, or the pair with `.columns.female` and `.male`."
        ).settled_by(columns={"value": likeliest(records, column, texts, request.role) or texts[0]})
    keep = column.where(lambda text: text == candidates[0])
    unused = records.header.take(np.flatnonzero(~keep)).values
    cohorts = " A cohort's rates are not those of a year." if any(map(names_cohort, unused)) else ""
    records.notes.append(f"Columns that are not used: {listed(unused)}.{cohorts}")
    return records.take(keep)


def years_to_keep(records: Records, years: Label, request: Request) -> np.ndarray:
    """A population's base year; for other tables, the last year up to the start and all later ones."""
    if not (known := records.with_values(years).values):
        raise InputError(f"{records.source.name}: every value that `{request.key}.select` picks is missing.")
    if request.role != "population" or request.all_years:
        start = None if request.all_years else request.start
        first = max((y for y in known if start is not None and y <= start), default=known[0])
        if empty := [year for year in years.values if year > first and year not in known]:
            records.notes.append(f"Years with no values are left out: {listed(empty)}.")
        return years.where(lambda year: year >= first and year in known)

    if request.start not in known and len(known) > 1:
        lacking = "are several years" if request.start is None else f"is no population for {request.start}"
        # A projection is proposed from its first year, and a record from its last.
        raise Unsettled(
            f"{records.source.name}: there {lacking}. The years are {listed(known)}. "
            f"Change `run.start`, or pick one with `{request.key}.select.year`."
        ).settled_by(select={"year": known[0 if known[len(known) // 2] > date.today().year else -1]})
    base = request.start if request.start in known else known[0]
    if request.start not in (None, base):
        records.notes.append(f"The population of {base} is taken as that of {request.start}.")
    keep = years.where(lambda year: year == base)
    written = records.labels[records.names("year")[0]].at(int(keep.argmax()))
    dated = year_named(written)
    moment = (dated and dated.moment) or records.moment
    if moment == "end":
        records.notes.append(f"The population dated {written} is at the year's end, so the start of {base}.")
    elif moment == "middle":
        records.notes.append(f"The population dated {written} is mid-year, and so are the projected ones.")
    return keep
