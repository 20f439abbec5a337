"""The text files of the wpp2019 and wpp2024 R packages: a row for each place and age, years across."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from popstep._errors import InputError
from popstep.tables.cells.ages import Ages, ages_named
from popstep.tables.cells.numbers import decimal_mark, parse_all
from popstep.tables.cells.words import key
from popstep.tables.cells.years import is_calendar_year, year_named
from popstep.tables.formats import open_sources
from popstep.tables.formats.source import TableFile, TextCells
from popstep.tables.publishers.shared import below_header, find_header, wanted_texts, without_aggregates
from popstep.tables.records import Records
from popstep.tables.table import Request

FIRST_AGGREGATE = 900
"""Codes from here on are regions and other groups of countries."""
_FILE = re.compile(r"(?<![a-z])(pop|mx|migration|percentASFR|tfr|sexRatio|e0)([FM])?(?=proj|[^a-z]|$)", re.I)
_LABELS = ("countrycode", "name", "country", "age", "sex")
_ROLES = {"pop": "population", "mx": "mortality", "migration": "net_migration", "percentasfr": "fertility"}


def _is_header(names: list[str]) -> bool:
    named = "countrycode" in names and bool({"name", "country"} & set(names))
    return named and any(name.isdigit() for name in names) and "indicatorcode" not in names


def _unfold(source: TableFile, row: int, request: Request, sex: str | None = None) -> Records:
    header, body = below_header(
        source, row, wanted_texts(request, ["country_code", "name", "country", "code"])
    )
    values = {i: name for i, name in enumerate(header) if is_calendar_year(name)}
    labels = {name: i for i, name in enumerate(header) if i not in values and key(name) != "lastobserved"}
    for name, i in labels.items():
        if key(name) not in _LABELS and min(values, default=0) - 2 < i <= max(values, default=i) and i > 1:
            raise InputError(f"{source.name}, column {i + 1}: the header '{name}' is not a year.")
    # wpp2019 lists some regions twice, cell for cell.
    suspects = np.flatnonzero(
        pd.DataFrame(body.cells[:, list(labels.values())], dtype=object).duplicated(keep=False)
    )
    copies = suspects[pd.DataFrame(body.cells[suspects], dtype=object).duplicated().to_numpy(bool)]
    body = TextCells(np.delete(body.cells, copies, axis=0), np.delete(body.lines, copies))
    across = {"year": list(values.values())} | ({"sex": [sex] * len(values)} if sex else {})
    by_five = any("-" in name for name in values.values()) or all(
        name[-1] in "05" for name in values.values()
    )
    rows = {name: body.cells[:, i] for name, i in labels.items()}
    records = Records.of(source, "wpp2019" if by_five else "wpp2024", body, rows, values, across)
    if len(copies):
        records.notes.append(f"Rows that repeat others cell for cell are set aside: {len(copies):,}.")
    (place,), (code,) = records.names("name") or records.names("country"), records.names("country_code")
    records.aliases["country"] = records.aliases["name"] = (place, code)
    records.aliases["code"] = (code,)
    records.conventions.moment = "middle" if by_five else "end"
    if source.separator == "\t" and not any("," in cell for cell in records.text[:1000]):
        records.conventions.decimal = "."
    return records


def _total_fertility(records: Records, request: Request) -> np.ndarray | None:
    """The TFR of each record's place and year, from the files beside it; NaN where they have none."""
    known = []
    for name in ("tfrprojMed.txt", "tfr.txt"):
        path = records.source.path.with_name(name)
        if not path.is_file():
            continue
        source = next(open_sources(path, Request("level", request.key, path)))
        if (row := find_header(source, _is_header)) is not None:
            table = _unfold(source, row, replace(request, select={}))
            code, year = table.labels[table.names("code")[0]], table.labels["year"]
            index = [np.array(label.values, dtype=object)[label.codes] for label in (code, year)]
            known.append(pd.Series(parse_all(table.text, decimal_mark(table.text)[0] or "."), index))
    if not known:
        return None
    joined = pd.concat(known)
    code, year = records.labels[records.names("code")[0]], records.labels["year"]
    grid = joined[~joined.index.duplicated()].unstack().reindex(index=code.values, columns=year.values)
    return grid.to_numpy(np.float64)[code.codes, year.codes]


def _as_rates(records: Records, request: Request) -> Records:
    """Percentages of the TFR as births per woman and year."""
    age = records.label("age")
    if age is None:
        return records
    groups = [ages_named(text) for text in age.values]
    widths = np.array([g.end - g.start if isinstance(g, Ages) and g.end else 1 for g in groups])
    factor = 0.01 / widths[age.codes]
    tfr = _total_fertility(records, request)
    if tfr is None or np.isnan(tfr).all():
        records.notes.append(
            "These are percentages with no tfr.txt beside them, so the TFR is 1: set `fertility.tfr`."
        )
        return replace(records, factor=factor)
    records.notes.append("The percentages are multiplied by the TFR in tfr.txt and tfrprojMed.txt.")
    if np.isnan(tfr).any():
        count = np.isnan(tfr).sum()
        records.notes.append(
            f"Places and years for which those files have no TFR are left out: {count:,} cells."
        )
    return replace(records, factor=factor * tfr).take(~np.isnan(tfr))


def read(source: TableFile, request: Request) -> Records | None:
    """Only the file's name gives the quantity and the sex. Counts are in thousands.

    wpp2019 has mid-year populations and five-year migration totals; wpp2024 has those of 31 December.
    """
    row = find_header(source, _is_header)
    named = _FILE.search(source.path.name)
    if row is None or not (named or source.separator == "\t"):
        return None
    quantity = named[1].casefold() if named else None
    records = _unfold(source, row, request, named[2].upper() if named and named[2] else None)
    if quantity is not None:
        records.conventions.role = _ROLES.get(quantity, "level") if records.names("age") else None
    if quantity == "migration" and not records.names("age") and request.role != "level":
        records.conventions.role = "net_migration"
    records.conventions.measure = "mx" if quantity == "mx" else None
    persons = quantity in ("pop", "migration")
    records.conventions.unit = lambda column, counts: 1000.0 if counts or persons else 1.0
    if quantity == "percentasfr":
        records = _as_rates(records, request)
    elif quantity == "migration" or "migration" in request.role:
        years = records.labels["year"]
        lengths = np.array([found.length or 1 if (found := year_named(text)) else 1 for text in years.values])
        if lengths.max() > 1:
            records.notes.append("Totals for five years are divided into persons per year.")
            records = replace(records, factor=1 / lengths[years.codes])
    code = records.labels[records.names("code")[0]]
    return without_aggregates(
        records, request, code.where(lambda c: c.isdecimal() and float(c) >= FIRST_AGGREGATE)
    )
