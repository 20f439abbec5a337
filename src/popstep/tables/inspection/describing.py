"""A table that has been read, as its lines, its figures and its problems."""

import re
from collections.abc import Mapping
from typing import cast

from popstep._shell import quoted
from popstep.tables import figures
from popstep.tables.cells.ages import Ages
from popstep.tables.inspection.attempt import Attempt
from popstep.tables.inspection.doubts import doubts_about_choices, gaps_in
from popstep.tables.inspection.findings import Inspection
from popstep.tables.records import COLUMN
from popstep.tables.shaping.life_columns import stated_e0
from popstep.tables.table import STAY, Role, Table
from popstep.tables.toml_text import toml_value

_MEASURES = {
    "population": "persons",
    "fertility": "births per woman and year",
    "moves": "yearly hazards",
    "profile": "weights",
}


def _toml(section: str, keys: Mapping[str, object], comments: Mapping[str, str]) -> str:
    said = {name: f"  # {comment}" for name, comment in comments.items()}
    if section == "series":
        lines = ["# No section of a scenario takes deaths or exposures. `popstep fit` makes rates of them."]
        lines += [
            f"#   --set {quoted(f'{name}={toml_value(keys[name])}')}" for name in keys if name != "file"
        ]
        return "\n".join([*lines, ""])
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
    return tuple(title for title in records.source.sheets if picked == "sheet" and title != request.sheet)


def findings(attempt: Attempt, table: Table) -> Inspection:
    records, request, data = attempt.records, attempt.request, table.data
    role, path = request.role, records.source.path

    def labels(dim: str) -> tuple[str, ...]:
        return tuple(map(str, data[dim].values)) if dim in data.dims else ()

    keys: dict[str, object] = {"file": path.as_posix(), **request.keys}
    if isinstance(request.file, Mapping) and not request.sheets and not isinstance(request.range, Mapping):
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
