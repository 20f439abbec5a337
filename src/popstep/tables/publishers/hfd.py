"""The Human Fertility Database: period rates by year and age, for one country or pooled."""

from popstep._errors import InputError
from popstep.tables.formats.source import TableFile
from popstep.tables.publishers.shared import below_header, find_header
from popstep.tables.records import COLUMN, Records
from popstep.tables.table import Request


def read(source: TableFile, request: Request) -> Records | None:
    """Rates are per woman. The pooled file has a `Code` column."""
    row = find_header(source, lambda names: "asfr" in names and {"age", "ardy"} & set(names))
    if row is None or not any("last modified" in " ".join(cells).casefold() for cells in source.head[:row]):
        return None
    header, body = below_header(source, row)
    if "Cohort" in header and not {"Year", "ARDY"} <= set(header):
        raise InputError(
            f"{source.name}: these rates are by cohort. Use those by year and completed age (asfrRR)."
        )
    values = {i: name for i, name in enumerate(header) if name.upper().startswith("ASFR")}
    rows = {name: body.cells[:, i] for i, name in enumerate(header) if i not in values}
    records = Records.of(
        source, "Human Fertility Database", body, rows, values, {COLUMN: list(values.values())}
    )
    if names := records.names("code"):
        records.aliases["country"] = names
    records.conventions.role = "fertility"
    return records
