"""The first table of a file that reads well, with its lines, its figures and its problems."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import cast

from popstep._errors import InputError
from popstep._shell import quoted
from popstep.tables.advice import places, view, with_advice
from popstep.tables.cells.ages import Ages
from popstep.tables.cells.phrases import sex_titled
from popstep.tables.cells.words import SEXES, fold, key
from popstep.tables.formats import open_sources
from popstep.tables.formats.source import SMALL_BYTES
from popstep.tables.inspection import figures
from popstep.tables.inspection.attempt import CHOICE, Attempt, first_attempt, refined
from popstep.tables.inspection.doubts import PLACES, doubts_about_choices, gaps_in
from popstep.tables.inspection.findings import Inspection
from popstep.tables.layouts.survey import Seen
from popstep.tables.read import find_tables, read_plainly
from popstep.tables.records import COLUMN, GENERAL, Records, Unsettled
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


@contextmanager
def _noted(refusals: list[InputError]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        refusals.append(error)


def _first_place(path: Path, request: Request) -> dict[str, str]:
    """A selection that keeps a publisher's very large file within the limits."""
    if request.select or request.range or not path.is_file() or path.stat().st_size < 2 * SMALL_BYTES:
        return {}
    header, *rows = next(open_sources(path, request)).head
    pairs = zip(header, rows[0] if rows else (), strict=False)
    return dict([(name, cell) for name, cell in pairs if key(name) in PLACES][:1])


def _toml(section: str, keys: Mapping[str, object], comments: Mapping[str, str]) -> str:
    said = {name: f"  # {comment}" for name, comment in comments.items()}
    if section == "series":
        sets = [
            f"#   --set {quoted(f'{name}={toml_value(keys[name])}')}\n" for name in keys if name != "file"
        ]
        return "".join(
            [
                "# No section of a scenario takes deaths or exposures. `popstep fit` makes rates of them.\n",
                *sets,
            ]
        )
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


def _offered(attempt: Attempt, picked: str) -> tuple[str, ...]:
    """What else the file offers for a key that was chosen."""
    kind, _, name = picked.partition(".")
    records, request = attempt.records, attempt.request
    if kind == "select" and (label := records.label(name)):
        texts = map(str, attempt.years) if name == "year" else label.values
        return tuple(text for text in texts if text != str(request.select[name]))
    if picked == "columns.value":
        return tuple(text for text in records.labels[COLUMN].values if text != request.columns["value"])
    return (
        tuple(title for title in records.source.sheets if title != request.sheet) if picked == "sheet" else ()
    )


def _findings(attempt: Attempt, table: Table) -> Inspection:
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
        sheets=records.source.sheets,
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
        choices={name: _offered(attempt, name) for name in attempt.picked},
        e0=e0,
        figure=figure,
        sketch=figures.sketch(table, role),
        problems=(
            *figures.implausible(table, role),
            *doubts_about_choices(attempt, table),
            *gaps_in(table, role),
        ),
    )


def with_tables(found: Inspection) -> Inspection:
    """The findings with a view of each table on their sheet, unless the layout is a publisher's or a cube."""
    sheet = found.keys.get("sheet")
    sheet = next(iter(sheet.values())) if isinstance(sheet, Mapping) else sheet
    request = Request(cast(Role, found.role), found.section, Path(found.file), sheet=cast(str | None, sheet))
    return replace(found, tables=view(Path(found.file), request)) if found.layout == GENERAL else found


def _in_turn(tables: Iterable[Records]) -> Iterator[Records]:
    """Sheets of front matter come last, as do those for both sexes where each has a sheet of its own."""
    later = []
    for records in islice(tables, _MOST_SHEETS_TRIED):
        source = records.source
        by_sex = set(SEXES) <= {sex_titled([title]) for title in source.sheets}
        if _FRONT_MATTER.match(fold(source.title)) or (by_sex and not sex_titled([source.title])):
            later.append(records)
        else:
            yield records
    yield from later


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
    request = Request(role or "population", role or "table", path, sheet=sheet).with_keys(given)
    request = request.with_keys({"select": (place := _first_place(path, request))})
    found: list[Inspection] = []
    refusals: list[InputError] = []

    def works(
        records: Records, where: Mapping[str, object], seen: Seen | None = None, how: str = CHOICE
    ) -> bool:
        source = records.source
        title = source.title if len(source.sheets) > 1 or source.title not in source.sheets else ""
        attempt = first_attempt(records, replace(request, sheet=title or None), role, seen)
        attempt.add({"select": place} if place else {})
        attempt.add({"sheet": title} if title and sheet is None else {}, CHOICE)
        attempt.add({name: value for name, value in where.items() if name != "sheet"}, how)
        table = refined(attempt)
        if by_sex:
            attempt.comments.pop("file", None)
            attempt.request = replace(attempt.request, file=path).with_keys({"sheet": by_sex})
            table = read_plainly(attempt.request)
        found.append(_findings(attempt, table))
        return not found[-1].problems

    with _noted(refusals):
        for records in _in_turn(find_tables(path, request)):
            with _noted(refusals):
                if works(records, {}):
                    return found[-1]
    if found:
        return found[0]
    if not isinstance(refusal := refusals[0], Unsettled):
        raise refusal
    for where, seen, is_only in (
        islice(places(path, request), _MOST_SHEETS_TRIED) if refusal.of_layout else ()
    ):
        with suppress(InputError):
            records = next(find_tables(path, request.with_keys(where)))
            works(records, where, seen, "check it against the grid" if is_only else CHOICE)
            return found[-1]
    raise with_advice(refusal, refusal.request or request, read_plainly, request)
