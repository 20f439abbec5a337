"""What a file holds, and the lines of a scenario that would use it."""

import math
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast, get_args

from popstep._errors import InputError
from popstep.tables.cells.ages import Ages, ages_named
from popstep.tables.cells.numbers import decimal_mark, parse
from popstep.tables.cells.words import MEASURES, fold, key, measure_named
from popstep.tables.formats import open_sources
from popstep.tables.formats.source import SMALL_BYTES
from popstep.tables.formats.workbook import Sheet, sheet_names
from popstep.tables.read import find_tables
from popstep.tables.records import COLUMN, Records, Unsettled, listed
from popstep.tables.shaping.selection import start_year
from popstep.tables.shaping.tabulate import tabulate
from popstep.tables.table import Request, Role, Table
from popstep.tables.toml_text import toml_value

_ROLE_WORDS: dict[Role, str] = {
    "fertility": "fertil|asfr|frate|geburten|fecond|fecund",
    "mortality": "mortal|life.?table|surviv|sterbe",
    "net_migration": "net.?migr|saldo|solde",
    "emigration": "emigr|migr_emi|fortzug",
    "immigration": "i[mn]migr|migr_imm|zuzug",
    "population": "popul|pjan|bevolk|popol|poblac",
}
_LEVELS = {
    "fertility.sex_ratio_at_birth": ("sex.?ratio|srb", 0.9, 1.25),
    "fertility.tfr": ("tfr", 0.5, 10),
    "mortality.e0": ("e0|expectan|expectation", 15, 110),
}
_PLACES = ("location", "geo", "countrycode")
_MOST_SETTINGS = 16
_MOST_YEARS_TRIED = 8


@dataclass(frozen=True)
class Inspection:
    """What was recognised in a file. `total` and `ages` are those of the table that `toml` reads."""

    file: str
    layout: str
    sheets: tuple[str, ...]
    role: str
    measure: str
    unit: float
    years: tuple[int, ...]
    ages: tuple[str, ...]
    sexes: tuple[str, ...]
    columns: dict[str, tuple[str, ...]]
    """The other columns that have several values, for `select` or `run.dimensions`."""
    total: float | None
    """Persons, persons a year or the TFR, in `total_year` if the table has years."""
    total_year: int | None
    notes: tuple[str, ...]
    toml: str

    def __str__(self) -> str:
        when = "" if self.total_year is None else f" in {self.total_year}"
        total = "TFR" if self.role == "fertility" else "total"
        facts = {
            "file": self.file,
            "layout": self.layout,
            "sheets": listed(self.sheets),
            "holds": f"{self.role.replace('_', ' ')}: {self.measure}",
            "unit": f"{self.unit:g}",
            "years": listed(self.years, 5),
            "ages": listed(self.ages, 5),
            "sexes": listed(self.sexes),
            total: ""
            if self.total is None
            else f"{self.total:,.{0 if abs(self.total) > 1000 else 5}f}{when}",
        }
        rows = [*facts.items(), *((name, listed(values)) for name, values in self.columns.items())]
        rows += [("note", note) for note in self.notes]
        width = max(len(name) for name, _ in rows)
        return "\n".join(f"{name:<{width}}  {text}" for name, text in rows if text) + "\n\n" + self.toml


def _sample(records: Records) -> list[float]:
    mark = decimal_mark(records.text[:5000])[0] or "."
    return [value for cell in records.text[:5000] if math.isfinite(value := parse(cell, mark))] or [0.0]


def _role(records: Records) -> Role:
    if records.conventions.role in get_args(Role):
        return cast(Role, records.conventions.role)
    if records.names("origin") and records.names("destination"):
        return "moves"
    if any(measure_named(name) in (*MEASURES, "LX") for name in records.labels[COLUMN].values):
        return "mortality"
    age = records.label("age")
    for text in (" ".join(records.header.values[:30]), records.source.path.stem, " ".join(records.titles)):
        for role, words in _ROLE_WORDS.items():
            if re.search(words, fold(text)) and (age or "migration" in role):
                return role
    if age is None:
        return "level"
    starts = [found.start for text in age.values if isinstance(found := ages_named(text), Ages)] or [0]
    values = _sample(records)
    if min(values) < 0:
        return "net_migration"
    if 40 <= max(starts) <= 60 and sorted(starts)[len(starts) > 1] >= 10:
        return "fertility"
    return "mortality" if max(values) < 7 else "population"


def _level_key(records: Records) -> str:
    text, values = fold(" ".join([records.source.path.stem, *records.header.values[:30]])), _sample(records)
    named = [name for name, (words, _, _) in _LEVELS.items() if re.search(words, text)]
    fitting = [name for name, (_, low, high) in _LEVELS.items() if low <= min(values) <= max(values) <= high]
    return [*named, *fitting, "population.total"][0]


def _first_place(path: Path, sheet: str | None) -> dict[str, str]:
    """A selection that keeps a publisher's very large file within the limits."""
    if not path.is_file() or path.stat().st_size < 2 * SMALL_BYTES:
        return {}
    header, *rows = next(open_sources(path, sheet, None, "table")).head
    pairs = zip(header, rows[0] if rows else (), strict=False)
    return dict([(name, cell) for name, cell in pairs if key(name) in _PLACES][:1])


def _settle(records: Records, request: Request, years: list[int]) -> tuple[Request, Table, list[str]]:
    """Add keys until the table reads. Also gives the keys that are only one choice of several."""
    chosen = ["select"] if request.select else []
    untried, first_error = years[-_MOST_YEARS_TRIED:], None
    for _ in range(_MOST_SETTINGS + _MOST_YEARS_TRIED):
        try:
            copy = replace(records, notes=list(records.notes), aliases=dict(records.aliases))
            return request, tabulate(copy, request), chosen
        except Unsettled as doubt:
            proposal, last_error = doubt.proposal, InputError(str(doubt))
        except InputError as error:
            # Some years of a long series are often incomplete.
            first_error = last_error = first_error or error
            if not untried or len(years) < 2:
                break
            proposal = {"select": {"year": untried.pop()}}
        for name, value in proposal.items():
            merged: Any = {**getattr(request, name), **value} if isinstance(value, dict) else value
            request = replace(request, **{name: merged})
            chosen.append(name)
    raise last_error


def _toml(request: Request, chosen: list[str], sexes: tuple[str, ...]) -> str:
    names = ("sheet", "select", "columns", "measure", "decimal")
    keys: dict[str, object] = {"file": Path(str(request.file)).as_posix()}
    keys |= {name: getattr(request, name) for name in names if getattr(request, name)}
    doubts = dict.fromkeys(chosen, "  # one choice of several") | {
        name: "  # a guess: check it" for name in ("measure", "decimal") if name in chosen
    }
    if request.role == "level":
        section, name = request.key.split(".")
        return f"[{section}]\n{name} = {toml_value(keys)}{next(iter(doubts.values()), '')}\n"
    if len(sexes) == 1:
        keys["file"] = {sexes[0]: keys["file"]}
        other = 'add a male file, or set run.sexes = ["female"]' if "female" in sexes else "add a female file"
        doubts["file"] = f"  # {other}"
    lines = [f"{name} = {toml_value(value)}{doubts.get(name, '')}" for name, value in keys.items()]
    return "\n".join([f"[{request.key}]", *lines, ""])


def _total(table: Table, role: Role) -> tuple[float | None, int | None]:
    data, year = table.data, None
    if role in ("mortality", "moves", "level"):
        return None, None
    if "year" in data.dims:
        data, year = data.isel(year=-1), int(data["year"][-1])
    return float((data * data["age_width"] if role == "fertility" else data).sum()), year


def inspect_file(path: str | os.PathLike[str], sheet: str | None = None) -> Inspection:
    """Say what a CSV, text or xlsx file holds, and give TOML lines that read it.

    Where the file offers a choice (countries, years, sheets), the lines take one, and say so.
    """
    path = Path(path)
    request = Request("population", "table", path, select=_first_place(path, sheet), sheet=sheet)
    records = next(find_tables(path, request))
    role = _role(records)
    request = replace(request, role=role, key=_level_key(records) if role == "level" else role)
    sheets: tuple[str, ...] = ()
    if records.source.separator is None:
        sheets = tuple(sheet_names(path))
        if len(sheets) > 1:
            request = replace(request, sheet=cast(Sheet, records.source).title)
    if role != "population":
        records = next(find_tables(path, request))
    dated = records.label("year")
    found = {start_year(records, text, role) for text in dated.values} if dated else set()
    years = sorted(year for year in found if year is not None)
    request, table, chosen = _settle(records, request, years)
    if sheet is None and request.sheet:
        chosen.append("sheet")

    data = table.data
    ages = zip(data["age"].values, data["age_width"].values, strict=True) if "age" in data.dims else ()
    sexes = tuple(map(str, data["sex"].values)) if "sex" in data.dims else ()
    parts = {name for part in ("age", "year", "sex") for name in records.names(part)}
    total, total_year = _total(table, role)
    if role == "population" and years:
        total_year = cast(int, request.select.get("year", years[0]))
    measures = {"population": "persons", "fertility": "births per woman and year", "moves": "yearly hazards"}
    return Inspection(
        file=str(path),
        layout=records.layout,
        sheets=sheets,
        role=role,
        measure=table.measure or measures.get(role, request.key if role == "level" else "persons a year"),
        unit=table.unit,
        years=tuple(years),
        ages=tuple(str(Ages(int(start), start + width)) for start, width in ages),
        sexes=sexes,
        columns={
            name: tuple(label.values)
            for name, label in records.labels.items()
            if name not in parts and len(set(label.values) - {""}) > 1
        },
        total=total,
        total_year=total_year,
        notes=tuple(note.removeprefix(f"{path.name}: ") for note in table.notes),
        toml=_toml(request, chosen, sexes),
    )


inspect = inspect_file
"""The name that the package exports."""
