"""The CSV downloads of the UN Population Division's World Population Prospects."""

import numpy as np

from popstep.tables.cells.words import key
from popstep.tables.formats.source import TableFile
from popstep.tables.layouts.headers import labels_across
from popstep.tables.publishers.shared import below_header, find_header, wanted_texts, without_aggregates
from popstep.tables.records import COLUMN, Records
from popstep.tables.table import Request

_PLACES = ("Location", "ISO3_code", "ISO2_code", "LocID")
_LABELS = (*_PLACES, "LocTypeName", "Variant", "Time", "Sex", "AgeGrp")
_CODES = ("SortOrder", "SDMX_code", "LocTypeID", "ParentID", "VarID", "SexID")
_OTHER_LABELS = (*_CODES, "Notes", "MidPeriod", "AgeGrpStart", "AgeGrpSpan")
_PER_WOMAN = {"asfr": 1e-3, "srb": 1e-2, "pasfr": 1e-2}


def read(source: TableFile, request: Request) -> Records | None:
    """Counts are in thousands, fertility is per 1,000, and the sex ratio at birth per 100.

    A population is that of 1 July unless `MidPeriod` is a whole year, as in the files for 1 January.
    """
    row = find_header(source, lambda names: {"locid", "location", "time"} <= set(names))
    if row is None:
        return None
    spelled = {key(name): name for name in (*_LABELS, *_OTHER_LABELS)}
    names = [spelled.get(key(name), name) for name in source.head[row]]
    asked = {key(name) for name in (*request.select, *request.dimensions, *request.columns.values())}
    used = [i for i, name in enumerate(names) if name and (name not in _OTHER_LABELS or key(name) in asked)]
    used += [i for i, name in enumerate(names) if name == "MidPeriod" and i not in used]
    used.sort()
    _, body = below_header(source, row, wanted_texts(request, [*spelled, "country", "code", "year"]), used)
    header = [names[i] for i in used]
    values = {i: name for i, name in enumerate(header) if name not in spelled.values()}
    rows = {name: body.cells[:, i] for i, name in enumerate(header) if i not in values}
    middle = rows.get("MidPeriod", np.array([".5"]))
    if "midperiod" not in asked:
        rows.pop("MidPeriod", None)
    across = {COLUMN: list(values.values())}
    if "AgeGrp" in rows and "Sex" not in rows:
        across = labels_across([across[COLUMN]], len(values), {"age", "year"})
    records = Records.of(source, "UN World Population Prospects CSV", body, rows, values, across)
    records.aliases["country"] = records.aliases["code"] = tuple(name for name in _PLACES if name in rows)
    records.conventions.unit = lambda column, counts: 1000.0 if counts else _PER_WOMAN.get(key(column), 1.0)
    january = "1January" in source.path.name or middle[0].removesuffix(".0").isdigit()
    records.conventions.moment = "start" if january else "middle"
    if source.separator == ",":
        records.conventions.decimal = "."
    if "LocTypeName" not in rows:
        return records
    return without_aggregates(
        records, request, records.labels["LocTypeName"].where(lambda t: t != "Country/Area")
    )
