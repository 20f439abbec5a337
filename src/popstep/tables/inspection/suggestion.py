"""The first table of a file that reads well, and the keys that read it."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import cast

from popstep._errors import InputError
from popstep.tables.advice.survey import surveyed
from popstep.tables.advice.trial import CHOICE, from_titles, places, with_advice
from popstep.tables.advice.view import view
from popstep.tables.cells.phrases import sex_titled
from popstep.tables.cells.words import fold, key
from popstep.tables.formats import open_sources
from popstep.tables.formats.source import SMALL_BYTES, TableFile
from popstep.tables.inspection.attempt import first_attempt, refined
from popstep.tables.inspection.describing import findings
from popstep.tables.inspection.doubts import PLACES
from popstep.tables.inspection.findings import Inspection
from popstep.tables.read import find_tables, read_plainly
from popstep.tables.records import GENERAL, Records, Unsettled
from popstep.tables.table import Request, Role

_MOST_SHEETS_TRIED = 6
_FRONT_MATTER = re.compile(
    r"index|contents?|notes?|cover|about|read ?me|meta|info|inhalt|sommaire|indice|summary"
)


def _first_place(path: Path, request: Request) -> dict[str, str]:
    """A selection that keeps a publisher's very large file within the limits."""
    if request.select or request.range or not path.is_file() or path.stat().st_size < 2 * SMALL_BYTES:
        return {}
    header, *rows = next(open_sources(path, request)).head
    pairs = zip(header, rows[0] if rows else (), strict=False)
    return dict([(name, cell) for name, cell in pairs if key(name) in PLACES][:1])


def with_tables(found: Inspection) -> Inspection:
    """The findings with a view of each table on their sheet, unless the layout is a publisher's or a cube."""
    sheet = found.keys.get("sheet")
    sheet = next(iter(sheet.values())) if isinstance(sheet, Mapping) else sheet
    request = Request(cast(Role, found.role), found.section, Path(found.file), sheet=cast(str | None, sheet))
    sheets = surveyed(Path(found.file), request) if found.layout == GENERAL else []
    return replace(found, tables=view(sheets, request))


def _can_wait(source: TableFile) -> bool:
    """Whether a sheet is front matter, or counts both sexes where each has a sheet of its own."""
    is_for_both = source.sheets_by_sex and not sex_titled([source.title])
    return bool(_FRONT_MATTER.match(fold(source.title)) or is_for_both)


def _for_one_sex(request: Request) -> Request:
    """A table is first tried on one sheet and range."""
    return request.for_sex(next(iter(request.file))) if isinstance(request.file, Mapping) else request


def _inspected(
    records: Records, request: Request, role: Role | None, proposed: Mapping[str, object], how: str
) -> Inspection:
    """`proposed` are the request's keys that the user did not give. `how` says how certain they are."""
    source = records.source
    attempt = first_attempt(records, _for_one_sex(request), role)
    for name, value in proposed.items():
        attempt.mark({name: value}, CHOICE if name in ("sheet", "select") else how)
    if len(source.sheets) > 1 and not attempt.request.sheet:
        attempt.add({"sheet": source.title}, CHOICE)
    table = refined(attempt)
    if isinstance(request.file, Mapping):
        attempt.comments.pop("file", None)
        sheet = None if request.sheets else attempt.request.sheet
        attempt.request = replace(
            attempt.request, file=request.file, sheet=sheet, sheets=request.sheets, range=request.range
        )
        table = read_plainly(attempt.request)
    if request.titles:
        attempt.add(from_titles(attempt.request, table, read_plainly), "as the title says")
    return findings(attempt, table)


def inspect_file(
    path: str | os.PathLike[str],
    sheet: str | None = None,
    role: Role | None = None,
    keys: Mapping[str, object] | None = None,
) -> Inspection:
    """Say what a data file holds, and give the keys that read it. `role` is its section, where that is known.

    Where the file offers a choice (countries, years, sheets), the keys take one, and say so. `keys` are
    scenario keys that are taken as given.
    """
    path = Path(path)
    given = Request(role or "population", role or "table", path, sheet=sheet).with_keys(keys or {})
    first = {"select": country} if (country := _first_place(path, _for_one_sex(given))) else {}
    request = given.with_keys(first)
    found: list[Inspection] = []
    refusals: list[InputError] = []

    def works(records: Records) -> bool:
        try:
            found.append(_inspected(records, request, role, first, CHOICE))
        except InputError as error:
            refusals.append(error)
            return False
        return not found[-1].problems

    later = []
    try:
        for records in islice(find_tables(path, _for_one_sex(request)), _MOST_SHEETS_TRIED):
            if _can_wait(records.source):
                later.append(records)
            elif works(records):
                return found[-1]
    except Unsettled as error:
        refusals.append(error)
    if not found and any(map(works, later)):
        return found[-1]
    if found:
        return found[0]
    if not isinstance(refusal := refusals[0], Unsettled):
        raise refusal
    for place in places(surveyed(path, _for_one_sex(given))) if refusal.of_layout and not given.range else ():
        with suppress(InputError):
            placed = replace(request.with_keys(place.keys), titles=place.titles)
            records = next(find_tables(path, _for_one_sex(placed)))
            how = "check it against the grid" if place.is_all else CHOICE
            return _inspected(records, placed, role, first | place.keys, how)
    raise with_advice(refusal, refusal.request or request, read_plainly, given)
