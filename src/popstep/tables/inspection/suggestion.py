"""The first table of a file that reads well, with its lines, its figures and its problems."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import cast

from popstep._errors import InputError
from popstep.tables.cells.ages import Ages
from popstep.tables.cells.phrases import sex_titled
from popstep.tables.cells.words import SEXES, fold, key
from popstep.tables.formats import open_sources
from popstep.tables.formats.source import SMALL_BYTES
from popstep.tables.formats.workbook import Sheet, sheet_names
from popstep.tables.inspection import figures
from popstep.tables.inspection.attempt import CHOICE, Attempt, first_attempt, refined
from popstep.tables.inspection.doubts import PLACES, doubts_about_choices, gaps_in
from popstep.tables.inspection.findings import Inspection
from popstep.tables.read import find_tables, read_table
from popstep.tables.records import COLUMN, Records
from popstep.tables.shaping.life_columns import stated_e0
from popstep.tables.table import STAY, Request, Role, Table
from popstep.tables.toml_text import toml_value

_MOST_SHEETS_TRIED = 6
_FRONT_MATTER = re.compile(
    r"index|contents?|notes?|cover|about|read ?me|meta|info|inhalt|sommaire|indice|summary"
)
_MEASURES = {
    "population": "persons",
    "fertility": "births per woman and year",
    "moves": "yearly hazards",
    "profile": "weights",
}


def _first_place(path: Path, sheet: str | None) -> dict[str, str]:
    """A selection that keeps a publisher's very large file within the limits."""
    if not path.is_file() or path.stat().st_size < 2 * SMALL_BYTES:
        return {}
    header, *rows = next(open_sources(path, sheet, None, "table")).head
    pairs = zip(header, rows[0] if rows else (), strict=False)
    return dict([(name, cell) for name, cell in pairs if key(name) in PLACES][:1])


def _toml(section: str, keys: Mapping[str, object], comments: Mapping[str, str]) -> str:
    said = {name: f"  # {comment}" for name, comment in comments.items()}
    if section == "series":
        return "# No section of a scenario takes deaths or exposures. `popstep fit` makes rates of them.\n"
    if "." in section and not section.startswith("profiles"):
        section, name = section.split(".")
        comment = "  # " * bool(said) + "; ".join(dict.fromkeys(comments.values()))
        return f"[{section}]\n{name} = {toml_value(keys)}{comment}\n"
    lines = [f"{name} = {toml_value(value)}{said.get(name, '')}" for name, value in keys.items()]
    return "\n".join([f"[{section}]{said.get('', '')}", *lines, ""])


def _figure(table: Table, role: Role, year: int = -1) -> tuple[float | None, dict[str, float], str]:
    """The total or TFR, e0 by sex, and either in words."""
    data = figures.one_table(table, year, summed=role not in ("mortality", "fertility"))
    if role == "mortality":
        e0 = figures.e0(data, str(table.measure))
        return None, e0, ", ".join(f"{sex} {years:.2f}".removeprefix("both ") for sex, years in e0.items())
    if role in ("moves", "level", "profile", "series") or STAY in table.data.dims:
        return None, {}, ""
    total = figures.tfr(data) if role == "fertility" else float(data.sum())
    words = f"{total:,.0f}" if abs(total) > 1e5 or total.is_integer() else f"{total:,.6g}"
    if data.sizes.get("sex") == 2:
        words += f" ({float(data.sel(sex='female').sum()):,.0f} female)"
    return total, {}, words


def _offered(attempt: Attempt, picked: str, sheets: tuple[str, ...]) -> tuple[str, ...]:
    """What else the file offers for a key that was chosen."""
    kind, _, name = picked.partition(".")
    records, request = attempt.records, attempt.request
    if kind == "select" and (label := records.label(name)):
        texts = map(str, attempt.years) if name == "year" else label.values
        return tuple(text for text in texts if text != str(request.select[name]))
    if picked == "columns.value":
        return tuple(text for text in records.labels[COLUMN].values if text != request.columns["value"])
    return tuple(title for title in sheets if title != request.sheet) if picked == "sheet" else ()


def _findings(attempt: Attempt, table: Table, sheets: tuple[str, ...]) -> Inspection:
    records, request, data = attempt.records, attempt.request, table.data
    role, path = request.role, records.source.path

    def labels(dim: str) -> tuple[str, ...]:
        return tuple(map(str, data[dim].values)) if dim in data.dims else ()

    keys: dict[str, object] = {"file": path.as_posix(), **request.keys}
    if isinstance(request.file, Mapping) and not request.sheets:
        keys["file"] = dict.fromkeys(request.file, path.as_posix())
    offered = attempt.years
    years = data["year"].values.tolist() if "year" in data.dims else offered[:1]
    years = [cast(int, request.select["year"])] if "year" in request.select else years
    total, e0, figure = _figure(table, role)
    if figure and years:
        figure += f" in {years[-1]}" + (f"; {_figure(table, role, 0)[2]} in {years[0]}" if years[1:] else "")
    ages = zip(data["age"].values, data["age_width"].values, strict=True) if "age" in data.dims else ()
    parts = {name for part in ("age", "year", "sex", "cohort") for name in records.names(part)}
    notes = [note.removeprefix(f"{path.name}: ") for note in table.notes] + attempt.notes
    notes = [re.sub(r"`\w+\.encoding`", f"`{request.key}.encoding`", note) for note in notes]
    if role == "mortality" and (stated := stated_e0(records, request)) and e0:
        gap = min((years - stated for years in e0.values()), key=abs)
        counted = " That counts whole years only, as actuaries do." if abs(gap - 0.5) < 0.03 else ""
        notes += [f"The file's own e0 is {stated:.2f}.{counted}"] if abs(gap) > 0.2 else []
    if role == "population" and table.unit == 1 and request.unit is None and (data % 1).any():
        notes.append("People are counted in fractions. If these are thousands, add `unit = 1000`.")
    if table.age_definition not in (None, "completed"):
        notes.append(f"The file gives its ages as '{table.age_definition}' (`age_definition`).")
    return Inspection(
        file=str(path),
        layout=records.layout,
        sheets=sheets,
        role=role,
        measure=table.measure or _MEASURES.get(role, request.key if role == "level" else "persons a year"),
        unit=table.unit,
        years=tuple(offered),
        ages=tuple(str(Ages(int(start), start + width)) for start, width in ages),
        sexes=labels("sex"),
        regions=labels("region"),
        groups=labels("group"),
        columns={
            name: tuple(label.values)
            for name, label in records.labels.items()
            if name not in parts and len(set(label.values) - {""}) > 1
        },
        total=total,
        total_year=years[-1] if years and figure else None,
        notes=tuple(notes),
        toml=_toml(request.key, keys, attempt.comments),
        section=request.key,
        keys=keys,
        choices={name: _offered(attempt, name, sheets) for name in attempt.picked},
        e0=e0,
        figure=figure,
        sketch=figures.sketch(table, role),
        problems=(
            *figures.implausible(table, role),
            *doubts_about_choices(attempt, table),
            *gaps_in(table, role),
        ),
    )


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
    given = dict(keys or {})
    named = given.pop("sheet", sheet)
    by_sex = dict(named) if isinstance(named, Mapping) else {}
    sheet = cast(str | None, next(iter(by_sex.values())) if by_sex else named)
    place = {} if given.get("select") else _first_place(path, sheet)
    request = Request(role or "population", role or "table", path, select=place, sheet=sheet).with_keys(given)
    found: list[Inspection] = []
    refusals: list[InputError] = []
    front: list[Records] = []

    def works(records: Records) -> bool:
        sheets = tuple(sheet_names(path)) if isinstance(records.source, Sheet) else ()
        title = cast(Sheet, records.source).title if len(sheets) > 1 else None
        try:
            attempt = first_attempt(records, replace(request, sheet=title), role)
            attempt.add({"select": place} if place else {})
            attempt.add({"sheet": title} if title and sheet is None else {}, CHOICE)
            table = refined(attempt)
            if by_sex:
                attempt.comments.pop("file", None)
                attempt.request = replace(
                    attempt.request, file=dict.fromkeys(by_sex, path), sheet=None, sheets=by_sex
                )
                table = read_table(attempt.request)
            found.append(_findings(attempt, table, sheets))
        except InputError as error:
            refusals.append(error)
            return False
        return not found[-1].problems

    def can_wait(title: str) -> bool:
        """Whether a sheet is front matter, or counts both sexes where each has a sheet of its own."""
        sexes = {name: sex_titled([name]) for name in sheet_names(path)}
        return bool(_FRONT_MATTER.match(fold(title))) or (
            set(SEXES) <= set(sexes.values()) and not sexes[title]
        )

    for records in islice(find_tables(path, request), _MOST_SHEETS_TRIED):
        if isinstance(records.source, Sheet) and can_wait(records.source.title):
            front.append(records)
        elif works(records):
            return found[-1]
    if not found and any(map(works, front)):
        return found[-1]
    if not found:
        raise refusals[0]
    return found[0]
