"""A commented scenario and its plain tables, made from the UN's data."""

import textwrap
from collections.abc import Callable, Mapping
from pathlib import Path

import xarray as xr

from popstep._errors import InputError
from popstep.starter import download
from popstep.starter.csv_text import csv_text
from popstep.starter.migrant_stock import EVERYONE, MIGRANTS, foreign_born_shares
from popstep.starter.wpp import Revision, Tables, read_past, read_tables
from popstep.tables import toml_value

_NET = "The UN gives net migration only, so the immigrant group changes by the net flow."
_NO_STOCK = "The scenario is written without the foreign-born, so the immigrant group starts empty."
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
{origins}
[mortality]
file = "mortality.csv"
measure = "mx"
infant_rule = "{revision.infant_rule}"
# e0 = {{ {revision.start} = 75, 2100 = 90 }}  # a level rescales the table and keeps its shape

[fertility]
file = "fertility.csv"  # births per woman and year
sex_ratio_at_birth = {{ file = "sex_ratio.csv" }}
# tfr = 1.6

# {net}
[net_migration]
file = "net_migration.csv"  # {revision.migration_note}
leavers = "everyone"  # where more leave than come, they are taken from all groups in proportion
# scale = 0.5

# [groups.immigrant]
# fertility_factor = 1.2

# [sweep]
# "fertility.tfr" = [1.4, 1.8, 2.1]
"""
_ORIGINS = """\
# Shares by age and sex, from the United Nations' International Migrant Stock 2019 (CC BY 3.0 IGO).
# The last year's split the population, and the earlier years serve to estimate the descendants.
foreign_born = { file = "foreign_born.csv", measure = "share" }
descendants = "estimate"
"""
_RANDOM = """
# Draws that keep to the UN's 80% intervals in each year. This approximates the UN's model, and is not it.
[random]
draws = 1000
seed = 1

[random."fertility.tfr"]
lower = { file = "tfr_lower.csv" }
upper = { file = "tfr_upper.csv" }
coverage = 0.8
autocorrelation = 0.99

[random."mortality.e0"]
lower = { file = "e0_lower.csv" }
upper = { file = "e0_upper.csv" }
coverage = 0.8
autocorrelation = 1
correlation = { sex = 0.9 }

[random."net_migration.total"]
lower = { file = "migration_lower.csv" }
upper = { file = "migration_upper.csv" }
coverage = 0.8
autocorrelation = MIGRATION

[output]
keep = "indicators"  # "population" would store every age of every draw
"""
_PAST = """
# The report shows these beside the draws.
[past]
"fertility.tfr" = { file = "tfr_past.csv" }
total_population = { file = "population_past.csv" }
"""


def find_migrant_stock(wpp: Path | None, downloads: download.Downloads) -> Path | str:
    """The folder that holds the migrant stock, or why there is none. With `wpp`, nothing is downloaded."""
    source = download.MIGRANT_STOCK
    if wpp is None:
        try:
            return downloads.fetch(source)
        except InputError as error:
            return str(error)
    if all((wpp / name).is_file() for name in source.files):
        return wpp
    if not source.lacking():
        return source.folder
    return f"{wpp} lacks the UN's migrant stock: {MIGRANTS} and {EVERYONE}, from {source.address}/."


def _origins(
    stock: Path | str, places: Mapping[int, str], population: xr.DataArray
) -> tuple[xr.DataArray | None, list[str]]:
    """The foreign-born shares, if any place has them, and what a user should know."""
    if isinstance(stock, str):
        return None, [stock, _NO_STOCK]
    is_alone = "country" not in population.dims
    people = population.expand_dims(country=list(places.values())) if is_alone else population
    shares, notes = foreign_born_shares(stock, places, people)
    return (shares.squeeze("country", drop=True) if is_alone else shares) if shares.any() else None, notes


def _migration_memory(tables: Tables) -> str:
    """Each country's autocorrelation is read off its first ten intervals. The world's have no width."""
    widths = (tables["migration_upper"] - tables["migration_lower"]).isel(year=slice(10))
    if widths.sizes["year"] == 10 and (widths > 0).all() and widths.diff("year").any():
        return '"implied"  # by how the bounds widen from the start; for a later run.start, write 0.9'
    return "0.9"


def scenario_files(
    folder: Path,
    revision: Revision,
    places: Mapping[int, str],
    code: int | None,
    stock: Path | str,
    probabilistic: bool,
    tell: Callable[[str], object],
) -> dict[str, str]:
    """The text of each file for the place `code` or, with none, for every country."""
    tables = read_tables(folder, revision, places, code, probabilistic, tell)
    if code is None:
        codes = {name: code for code, name in places.items()}
        places = {codes[name]: name for name in tables["population"]["country"].values.tolist()}
    else:
        places = {code: places[code]}
    shares, notes = _origins(stock, places, tables["population"])
    if shares is not None:
        tables["foreign_born"] = shares.round(8)
    # Why a download failed is of the moment, and names this machine's folders.
    lasting = (line for note in notes if note != stock for line in textwrap.wrap(note, 108))
    name = "All countries" if code is None else places[code]
    scenario = _SCENARIO.format(
        revision=revision,
        title=toml_value(f"{name}, World Population Prospects {revision.year}"),
        ensemble='dimensions = ["country"]\n' if code is None else "",
        origins=("" if shares is None else _ORIGINS) + "".join(f"# {line}\n" for line in lasting),
        net=_NET,
    )
    if probabilistic:
        scenario += _RANDOM.replace("MIGRATION", _migration_memory(tables))
    if probabilistic and code is not None:
        scenario += _PAST
        tables |= read_past(folder, revision, code)
    # With its year, the population is not taken in silence for that of another start.
    tables["population"] = tables["population"].expand_dims(year=[revision.start])
    for sentence in (*notes, _NET):
        tell(sentence)
    files = {
        f"{t}.csv": csv_text(data, "asfr" if t == "fertility" else "value") for t, data in tables.items()
    }
    return {"scenario.toml": scenario, **files}
