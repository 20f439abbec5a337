"""Eurostat: the old and the new bulk TSV, and the SDMX-CSV of any publisher."""

import re
from dataclasses import replace

import numpy as np

from popstep._errors import InputError
from popstep.tables.cells.numbers import is_missing
from popstep.tables.cells.words import key, part_named
from popstep.tables.formats.source import TableFile
from popstep.tables.publishers.shared import below_header, find_header, wanted_texts
from popstep.tables.records import COLUMN, Label, Records
from popstep.tables.table import Request

_CORNER = re.compile(r"(\w+(?:,\w+)+)\\([\w ]+)")
_CODED = re.compile(r"([\w.@$-]+) ?: ?(.*)")
_FLAGS = re.compile(r"^:.*|\s+[a-zA-Z@]+$")
_NOT_LABELS = (
    "dataflow", "lastupdate", "obsflag", "confstatus", "obsstatus", "structure", "structureid", "action",
)  # fmt: skip
_SDMX = {"geo", "dataflow", "structure", "refarea"}
_LIFE_TABLE = {"DEATHRATE": "mx", "PROBDEATH": "qx", "SURVIVORS": "lx", "PYLIVED": "Lx"}


def _bulk(source: TableFile, row: int, request: Request) -> Records | None:
    corner = _CORNER.fullmatch(next(cell for cell in source.head[row] if cell))
    if corner is None:
        return None
    names = corner[1].split(",")
    header, body = below_header(source, row, wanted_texts(request, [*names, "country", "code"]))
    keys = [cell.split(",") for cell in body.cells[:, 0]]
    for line, parts in zip(body.lines, keys, strict=True):
        if len(parts) != len(names):
            raise InputError(f"{source.name}, line {line}, column 1: expected {corner[1]}.")
    rows = dict(zip(names, np.array(keys, dtype=object).reshape(-1, len(names)).T, strict=True))
    values = dict(enumerate(header[1:], 1))
    return Records.of(source, "Eurostat TSV", body, rows, values, {corner[2]: header[1:]})


def _code(cell: str) -> str:
    return key(cell.partition(":")[0])


def _sdmx(source: TableFile, row: int, request: Request) -> Records:
    """Labels come after the codes, as in `F: Female`, or in a column of their own beside them."""
    header, body = below_header(
        source, row, wanted_texts(request, [*source.head[row], "country", "code", "year"])
    )
    values = {i: name for i, name in enumerate(header) if _code(name) == "obsvalue"}
    rows: dict[str, np.ndarray] = {}
    twins: dict[str, tuple[str, ...]] = {}
    for i, written in enumerate(header):
        label: Label[str] = Label.of(body.cells[:, i])
        name = written.partition(":")[0]
        if i in values or _code(name) in _NOT_LABELS or label.values == [""]:
            continue
        coded = [_CODED.fullmatch(text) for text in label.values]
        if first := next((other for other in rows if key(other) == key(name)), None):
            rows[f"{first} label"] = body.cells[:, i]
        elif 2 * sum(map(bool, coded)) >= len(coded) > 0:
            first = name
            for text, piece in ((name, 1), (f"{name} label", 2)):
                rows[text] = np.array(
                    [f[piece] if f else t for f, t in zip(coded, label.values, strict=True)], dtype=object
                )[label.codes]
        else:
            rows[name] = body.cells[:, i]
        if first:
            twins[first.casefold()] = twins[part_named(first) or first.casefold()] = (first, f"{first} label")
    layout = "Eurostat SDMX-CSV" if "geo" in map(key, rows) else "SDMX-CSV"
    records = Records.of(source, layout, body, rows, values, {})
    records.aliases.update(twins)
    return records


def read(source: TableFile, request: Request) -> Records | None:
    """Flags are dropped, `:` is a row left out, and a population is that of 1 January."""
    records = None
    codes = [set(map(_code, cells)) for cells in source.head[:8]]
    if rows := [i for i, names in enumerate(codes) if {"obsvalue", "timeperiod"} <= names and names & _SDMX]:
        records = _sdmx(source, rows[0], request)
    elif (
        row := find_header(source, lambda names: names and re.search("(time|timeperiod|geo)$", names[0]))
    ) is not None:
        records = _bulk(source, row, request)
    if records is None:
        return None
    cells: Label[str] = Label.of(records.text)
    texts = ["" if is_missing(text := _FLAGS.sub("", cell)) else text for cell in cells.values]
    records = replace(records, text=np.array(texts, dtype=object)[cells.codes])
    if names := records.names("geo") or records.names("ref_area"):
        records.aliases["country"] = records.aliases["code"] = names
    if (function := records.label("indic_de")) and set(function.values) & set(_LIFE_TABLE):
        records.labels[COLUMN] = function.renamed([_LIFE_TABLE.get(text, text) for text in function.values])
    if (unit := records.label("unit")) and all(text.startswith("THS") for text in unit.values):
        records.conventions.unit = lambda column, counts: 1000.0
    records.conventions.sparse = True
    if not any("," in text for text in cells.values):
        records.conventions.decimal = "."
    return records
