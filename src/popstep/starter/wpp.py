"""A scenario and its plain tables, made from the UN's World Population Prospects."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import xarray as xr

from popstep._errors import InputError
from popstep.tables import Request, Role, find_tables, read_table, toml_value

NET_MIGRATION_NOTE = (
    "The UN gives net migration only, and no population by origin: the immigrant group is a net one, "
    "and starts empty."
)
_SPREADSHEET_ROWS = 1_000_000
_SCENARIO = """\
# The medium variant of the United Nations' World Population Prospects {revision.year} (CC BY 3.0 IGO).
# The tables beside this file are yours to edit. A row holds from its year until the next year given.
title = {title}

[run]
start = {revision.start}  # {revision.dates}
until = {revision.until}  # or "converged": the last year's rates then hold until the population settles
migration_timing = "{revision.timing}"  # {revision.timing_note}
{ensemble}
[population]
file = "population.csv"  # persons

[mortality]
file = "mortality.csv"
measure = "mx"
infant_rule = "{revision.infant_rule}"
# e0 = {{ {revision.start} = 75, 2100 = 90 }}  # a level rescales the table and keeps its shape

[fertility]
file = "fertility.csv"  # births per woman and year
sex_ratio_at_birth = {{ file = "sex_ratio.csv" }}
# tfr = 1.6

# {note}
[net_migration]
file = "net_migration.csv"  # {revision.migration_note}
# scale = 0.5

# [groups.immigrant]
# fertility_factor = 1.2

# [sweep]
# "fertility.tfr" = [1.4, 1.8, 2.1]
"""


@dataclass(frozen=True)
class Revision:
    """How one revision dates and times its projection."""

    year: int
    start: int
    until: int
    dates: str
    timing: str
    timing_note: str
    infant_rule: str
    migration: str
    migration_note: str


WPP_2024 = Revision(
    year=2024,
    start=2024,
    until=2101,
    dates="1 January. The UN's figure for the end of 2100 is that of the year 2101 here",
    timing="end",
    timing_note="the UN adds each year's migrants at its end",
    infant_rule="andreev_kingkade",
    migration="migration{}proj.txt",
    migration_note="persons a year",
)
WPP_2019 = Revision(
    year=2019,
    start=2020,
    until=2100,
    dates="1 July, as are all later years",
    timing="even",
    timing_note="migrants come evenly through each step",
    infant_rule="coale_demeny",
    migration="migration.txt",
    migration_note="persons a year, with no ages: the run spreads them over a model profile",
)


def require(folder: Path, names: list[str]) -> None:
    """Refuse a folder that lacks some of these files."""
    if lacking := [name for name in names if not (folder / name).is_file()]:
        raise InputError(
            f"{folder} lacks {', '.join(lacking)}. `--wpp` needs the files of wpp2024 or wpp2019."
        )


def read_places(folder: Path) -> tuple[dict[int, str], Revision]:
    """The names of the countries and regions by code, and the revision that the folder holds."""
    require(folder, ["tfr.txt"])
    records = next(find_tables(folder / "tfr.txt", Request("level", "--wpp", folder / "tfr.txt")))
    codes, names = records.label("code"), records.label("country")
    revision = {"wpp2019": WPP_2019, "wpp2024": WPP_2024}.get(records.layout)
    if revision is None or codes is None or names is None or not all(map(str.isdecimal, codes.values)):
        raise InputError(f"{folder / 'tfr.txt'}: not in the layout of wpp2024 or wpp2019.")
    pairs = dict(zip(codes.codes.tolist(), names.codes.tolist(), strict=True))
    return {int(codes.values[code]): names.values[name] for code, name in pairs.items()}, revision


def _quoted(label: str) -> str:
    return '"' + label.replace('"', '""') + '"' if "," in label or '"' in label else label


def _csv(data: xr.DataArray, value: str) -> str:
    if "age" in data.dims:
        labels = [
            f"{age}+" if width > 200 else str(age) if width == 1 else f"{age}-{age + int(width) - 1}"
            for age, width in zip(data["age"].values, data["age_width"].values, strict=True)
        ]
        data = data.drop_vars("age_width").assign_coords(age=labels)
    # Years go across the top where a row for each would be more than a spreadsheet holds.
    across = "year" if data.size > _SPREADSHEET_ROWS and "year" in data.dims else "sex"
    if across not in data.dims:
        data, across = data.expand_dims(column=[value]), "column"
    data = data.transpose(..., across)
    *down, top = ([_quoted(str(label)) for label in data[dim].values] for dim in data.dims)
    numbers = ",".join(["%.12g"] * len(top))
    rows = zip(product(*down), data.to_numpy().reshape(-1, len(top)).tolist(), strict=True)
    lines = [",".join([*labels, numbers % tuple(values)]) for labels, values in rows]
    return "\n".join([",".join([*map(str, data.dims[:-1]), *top]), *lines, ""])


def scenario_files(
    folder: Path, revision: Revision, code: int | None, name: str, progress: Callable[[str], object]
) -> dict[str, str]:
    """The text of each file for one place or, with no code, for every country that all the files have."""
    sources: dict[str, tuple[Role, str]] = {
        "population": ("population", "pop{}.txt"),
        "mortality": ("mortality", "mx{}.txt"),
        "fertility": ("fertility", "percentASFR.txt"),
        "sex_ratio": ("level", "sexRatio.txt"),
        "net_migration": ("net_migration", revision.migration),
    }
    names = [pattern.format(sex) for _, pattern in sources.values() for sex in "FM"]
    require(folder, [*dict.fromkeys(names), "tfrprojMed.txt"])
    tables = {}
    for table, (role, pattern) in sources.items():
        by_sex = {"female": folder / pattern.format("F"), "male": folder / pattern.format("M")}
        request = Request(
            role,
            table,
            by_sex if "{}" in pattern else folder / pattern,
            select={} if code is None else {"country_code": code},
            dimensions=("country",) if code is None else (),
            start=revision.start,
        )
        tables[table] = read_table(request).data
    if code is None:
        listed = [data["country"].values.tolist() for data in tables.values()]
        shared = set(listed[0]).intersection(*listed)
        if partial := sorted(set().union(*listed) - shared):
            progress(f"Left out, since some files lack them: {', '.join(partial)}.")
        tables = {table: data.sel(country=sorted(shared)) for table, data in tables.items()}
    # With its year, the population is not taken in silence for that of another start.
    tables["population"] = tables["population"].expand_dims(year=[revision.start])
    files = {f"{t}.csv": _csv(data, "asfr" if t == "fertility" else "value") for t, data in tables.items()}
    scenario = _SCENARIO.format(
        revision=revision,
        title=toml_value(f"{name}, World Population Prospects {revision.year}"),
        ensemble='dimensions = ["country"]\n' if code is None else "",
        note=NET_MIGRATION_NOTE.replace(": ", ":\n# "),
    )
    return {"scenario.toml": scenario, **files}
