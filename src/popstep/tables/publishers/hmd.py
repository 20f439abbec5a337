"""The Human Mortality Database: populations, death rates and life tables."""

import re
from dataclasses import replace

from popstep.tables.formats.source import TableFile
from popstep.tables.publishers.shared import below_header, find_header
from popstep.tables.records import COLUMN, Records
from popstep.tables.table import Request

_TITLE = re.compile(r"(Population size|Death rates|Life tables|Deaths|Exposure to risk).*Last modified", re.I)


def read(source: TableFile, request: Request) -> Records | None:
    """The title gives the quantity and a life table's sex. It is often wrong about the age groups."""
    title = " ".join(source.head[0])
    found = _TITLE.search(title)
    row = find_header(source, lambda names: "year" in names and "age" in names) if found else None
    if found is None or not row:
        return None
    header, body = below_header(source, row)
    labels = [i for i, name in enumerate(header) if name.casefold() in ("popname", "year", "age")]
    values = {i: name for i, name in enumerate(header) if i not in labels}
    quantity = found[1].casefold()
    across = {COLUMN if quantity == "life tables" else "sex": list(values.values())}
    if quantity == "life tables" and (sex := re.search(r"\b(female|male)s\b", title, re.I)):
        across["sex"] = [sex[1]] * len(values)
    rows = {header[i]: body.cells[:, i] for i in labels}
    records = Records.of(source, "Human Mortality Database", body, rows, values, across)
    records = replace(records, titles=[title[: found.end(1)]])
    if "PopName" in rows:
        records.aliases["country"] = records.aliases["code"] = ("PopName",)
    roles = {"population size": "population", "death rates": "mortality", "life tables": "mortality"}
    records.conventions.role = roles.get(quantity, quantity)
    records.conventions.by_cohort = "cohort" in title.casefold()
    if request.role == "series":
        held = {"population size": "population", "exposure to risk": "exposures", "deaths": "deaths"}
        records.conventions.role, records.conventions.measure = None, held.get(quantity)
    if quantity == "death rates":
        records.conventions.measure, records.conventions.thins_out = "mx", True
    if source.separator == " ":
        records.conventions.decimal = "."

    # In the year of a border change, 1981- is the old territory and 1981+ the new.
    name = records.names("year")[0]
    years = records.labels[name]
    changes = [text[:-1] for text in years.values if text.endswith("+")]
    if str(request.select.get("year", request.start)) in changes:
        records.notes.append("The territory changed in that year: the population is that of the new one (+).")
    records.labels[name] = years.renamed([text.removesuffix("+") for text in years.values])
    old = years.where(lambda text: text.endswith("-") and text[:-1] in changes)
    if old.any():
        records.notes.append(
            f"{len(set(records.line[old])):,} rows for the territory before a change (-) are set aside."
        )
    return records.take(~old)
