"""Eurostat: the old and the new bulk TSV, and SDMX-CSV."""

import re
from dataclasses import replace

import numpy as np

from popstep._errors import InputError
from popstep.tables.cells.words import key
from popstep.tables.formats.source import Source
from popstep.tables.publishers.shared import below_header, find_header, wanted_texts
from popstep.tables.records import COLUMN, Label, Records
from popstep.tables.table import Request

_CORNER = re.compile(r"(\w+(?:,\w+)+)\\([\w ]+)")
_FLAGS = re.compile(r"^:.*|\s+[a-zA-Z@]+$")
_NOT_LABELS = ("dataflow", "lastupdate", "obsflag", "confstatus", "obsstatus", "structure", "structureid")
_LIFE_TABLE = {"DEATHRATE": "mx", "PROBDEATH": "qx", "SURVIVORS": "lx", "PYLIVED": "Lx"}


def _bulk(source: Source, row: int, request: Request) -> Records | None:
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


def _sdmx(source: Source, row: int, request: Request) -> Records:
    header, body = below_header(
        source, row, wanted_texts(request, [*source.head[row], "country", "code", "year"])
    )
    values = {i: name for i, name in enumerate(header) if key(name) == "obsvalue"}
    rows: dict[str, np.ndarray] = {}
    for i, name in enumerate(header):
        if i not in values and key(name) not in _NOT_LABELS and key(name) not in map(key, rows):
            # With labels, a cell reads "Y_LT1:Less than 1 year".
            label: Label[str] = Label.of(body.cells[:, i])
            rows[name] = np.array([text.partition(":")[0] for text in label.values], dtype=object)[
                label.codes
            ]
    return Records.of(source, "Eurostat SDMX-CSV", body, rows, values, {})


def read(source: Source, request: Request) -> Records | None:
    """Flags are dropped, `:` is a row left out, and a population is that of 1 January."""
    records = None
    if (
        row := find_header(source, lambda names: {"obsvalue", "timeperiod", "geo"} <= set(names))
    ) is not None:
        records = _sdmx(source, row, request)
    elif (
        row := find_header(source, lambda names: names and re.search("(time|timeperiod|geo)$", names[0]))
    ) is not None:
        records = _bulk(source, row, request)
    if records is None:
        return None
    cells: Label[str] = Label.of(records.text)
    records = replace(
        records, text=np.array([_FLAGS.sub("", text) for text in cells.values], dtype=object)[cells.codes]
    )
    if names := records.names("geo"):
        records.aliases["country"] = records.aliases["code"] = names
    if (function := records.label("indic_de")) and set(function.values) & set(_LIFE_TABLE):
        records.labels[COLUMN] = function.renamed([_LIFE_TABLE.get(text, text) for text in function.values])
    if (unit := records.label("unit")) and all(text.startswith("THS") for text in unit.values):
        records.conventions.unit = lambda column, counts: 1000.0
    records.conventions.sparse = True
    if not any("," in text for text in cells.values):
        records.conventions.decimal = "."
    return records
