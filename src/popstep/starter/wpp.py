"""The tables of the UN's World Population Prospects, for one place or for every country."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.studies.shared.countries import FIRST_REGION
from popstep.tables import Request, Role, find_tables, read_table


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


def _require(folder: Path, names: Iterable[str], needs: str = "the files of wpp2024 or wpp2019") -> None:
    if lacking := [name for name in names if not (folder / name).is_file()]:
        raise InputError(f"{folder} lacks {', '.join(lacking)}. `--wpp` needs {needs}.")


def read_places(folder: Path) -> tuple[dict[int, str], Revision]:
    """The names of the countries and regions by code, and the revision that the folder holds."""
    _require(folder, ["tfr.txt"])
    records = next(find_tables(folder / "tfr.txt", Request("level", "--wpp", folder / "tfr.txt")))
    codes, names = records.label("code"), records.label("country")
    revision = {"wpp2019": WPP_2019, "wpp2024": WPP_2024}.get(records.layout)
    if revision is None or codes is None or names is None or not all(map(str.isdecimal, codes.values)):
        raise InputError(f"{folder / 'tfr.txt'}: not in the layout of wpp2024 or wpp2019.")
    pairs = dict(zip(codes.codes.tolist(), names.codes.tolist(), strict=True))
    return {int(codes.values[code]): names.values[name] for code, name in pairs.items()}, revision


Tables = dict[str, xr.DataArray]
_BOUNDS: dict[str, tuple[Role, str]] = {
    f"{name}_{side}": ("level", f"{stem}proj80{side[0]}.txt")
    for name, stem in (("tfr", "tfr"), ("e0", "e0{}"), ("migration", "migration"))
    for side in ("lower", "upper")
}


def _request(folder: Path, code: int | None, table: str, role: Role, pattern: str) -> Request:
    """For the file `pattern`, in which `{}` stands for the sex."""
    by_sex = {"female": folder / pattern.format("F"), "male": folder / pattern.format("M")}
    return Request(
        role,
        table,
        by_sex if "{}" in pattern else folder / pattern,
        select={} if code is None else {"country_code": code},
        dimensions=("country_code",) if code is None else (),
    )


def _names(sources: Mapping[str, tuple[Role, str]]) -> list[str]:
    return list(dict.fromkeys(pattern.format(sex) for _, pattern in sources.values() for sex in "FM"))


def _by_name(tables: Tables, places: Mapping[int, str], tell: Callable[[str], object]) -> Tables:
    """The countries that all the tables have. They are matched by code, as files differ in their spelling."""
    tables = {
        name: data.assign_coords(country_code=data["country_code"].astype(int))
        for name, data in tables.items()
    }
    listed = [set(data["country_code"].values.tolist()) for data in tables.values()]
    countries = {code for code in set().union(*listed) if code < FIRST_REGION}
    shared = sorted(countries.intersection(places, *listed), key=places.__getitem__)
    if partial := sorted(places.get(code, str(code)) for code in countries.difference(shared)):
        tell(f"Left out, since some files lack them: {', '.join(partial)}.")
    names = [places[code] for code in shared]
    return {
        name: data.sel(country_code=shared).rename(country_code="country").assign_coords(country=names)
        for name, data in tables.items()
    }


def read_tables(
    folder: Path,
    revision: Revision,
    places: Mapping[int, str],
    code: int | None,
    with_bounds: bool,
    tell: Callable[[str], object],
) -> Tables:
    """The tables of one place or, with no code, of every country that all the files have.

    The bounds are those of the 80% intervals of the TFR, e0 and net migration.
    """
    sources: dict[str, tuple[Role, str]] = {
        "population": ("population", "pop{}.txt"),
        "mortality": ("mortality", "mx{}.txt"),
        "fertility": ("fertility", "percentASFR.txt"),
        "sex_ratio": ("level", "sexRatio.txt"),
        "net_migration": ("net_migration", revision.migration),
    }
    _require(folder, [*_names(sources), "tfrprojMed.txt"])
    if with_bounds:
        _require(folder, _names(_BOUNDS), "these files of wpp2024 for `--probabilistic`")
        sources |= _BOUNDS
    tables = {
        table: read_table(replace(_request(folder, code, table, *source), start=revision.start)).data
        for table, source in sources.items()
    }
    if code is None:
        tables = _by_name(tables, places, tell)
    if with_bounds:
        # Migrants are rounded age by age, and in the smallest countries their sum can leave the interval.
        total = tables["net_migration"].sum(["sex", "age"]).reindex_like(tables["migration_lower"])
        tables["migration_lower"] = xr.apply_ufunc(np.fmin, tables["migration_lower"], total)
        tables["migration_upper"] = xr.apply_ufunc(np.fmax, tables["migration_upper"], total)
    return tables


def read_past(folder: Path, revision: Revision, code: int) -> Tables:
    """A place's TFR and total population in the years before the start."""
    tfr = _request(folder, code, "tfr_past", "level", "tfr.txt")
    people = replace(_request(folder, code, "population_past", "population", "pop{}.txt"), all_years=True)
    past = {tfr.key: read_table(tfr).data, people.key: read_table(people).data.sum(["sex", "age"])}
    return {name: data.sel(year=slice(revision.start - 1)) for name, data in past.items()}
