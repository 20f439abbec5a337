"""Levels: numbers, paths, files and arrays, each brought to its value in every year."""

import re
from collections.abc import Iterator
from typing import TypeGuard

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.model import Space, limits
from popstep.scenario.inputs.age_definitions import AT_START
from popstep.scenario.inputs.arrays import between_years, refuse_cells
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.keys import schema
from popstep.scenario.keys.validation import validate
from popstep.tables import STAY, Table

WORKING_AGES, FOREIGN_BORN = "output.working_ages", "population.foreign_born"
BOUND = "working age bound"
_CELLS = {"sex", "age", "group", "move", "node", STAY, AT_START, BOUND}
_DETAIL = {
    "e0": {"sex"},
    "improvement": {"sex", "age"},
    "k_shift": {"sex"},
    "b": {"sex", "age"},
    "foreign_born": {"sex", "age"},
    "working_ages": {BOUND},
    "fertility_factor": {STAY},
}
"""What levels may vary by, beside members, regions and years."""
_BY_AGE = ("mortality.improvement", "mortality.b")
"""The levels whose files are read as weights by age are."""
_LONG_GAP = 10
_RANGES = {
    "sex_ratio_at_birth": (0, 3, "should be boys per girl, such as 1.05"),
    "mean_age": (15, 50, "should be from 15 to 50"),
    "improvement": (
        -0.5,
        0.5,
        "should be a yearly rate of decline, 0.012 for 1.2%; for a file of percentages, set unit = 0.01",
    ),
    "endogamy": (0, 1, "should be from 0 to 1"),
    "births_to": (0, 1, "should be a share from 0 to 1"),
    "working_ages": (0, limits.MAX_AGE, f"should be an age from 0 to {limits.MAX_AGE}"),
}


def given_levels(settings: schema.Settings) -> Iterator[tuple[str, object]]:
    """Every level that the scenario sets, by its dotted key."""
    groups = {f"groups.{name}": group for name, group in settings.groups.own.items()}
    for prefix, section in {**settings.sections, **groups}.items():
        own = vars(section)
        found = {name: own[name] for name in schema.LEVELS if own.get(name) is not None}
        if len(rivals := [name for name in found if name in ("tfr", "nrr", "total", "scale")]) > 1:
            raise InputError(f"{prefix}: give only one of {' and '.join(rivals)}.")
        for kind in ("moves_to", "births_to"):
            found |= {f"{kind}.{name}": value for name, value in own.get(kind, {}).items()}
        if settings.mortality.along_model and prefix == "mortality":
            del found["improvement"]
        yield from ((f"{prefix}.{name}", value) for name, value in found.items())
    if settings.groups.endogamy is not None:
        yield "groups.endogamy", settings.groups.endogamy
    if not settings.output.plain_ages or WORKING_AGES in settings.sweep:
        yield WORKING_AGES, settings.output.working_ages


def given_bounds(settings: schema.Settings) -> Iterator[tuple[str, object]]:
    """The bounds of the random paths, by such keys as `random.fertility.tfr.lower`."""
    for key, path in settings.random.paths.items() if settings.random else ():
        if path.lower is not None:
            yield from ((f"random.{key}.{side}", getattr(path, side)) for side in ("lower", "upper"))


def _bounded(key: str) -> str:
    """A level's own key, also from that of one of its bounds."""
    return key.removeprefix("random.").rpartition(".")[0] if key.startswith("random.") else key


def kind_of(key: str) -> str:
    """What a level is: `tfr`, `births_to` and so on."""
    parts = _bounded(key).split(".")
    return parts[2] if parts[0] == "groups" and len(parts) == 4 else parts[-1]


def bounds_of(key: str) -> tuple[float, float]:
    """The lowest and the highest value that a level can have."""
    signed = _bounded(key).startswith(("net_migration.", "profiles.", "mortality.k_shift", "mortality.b"))
    return _RANGES.get(kind_of(key), (-np.inf if signed else 0, np.inf))[:2]


def resolve_level(key: str, value: object, space: Space, sources: Sources) -> xr.DataArray:
    """A level as a labelled array. Along `year`, each value holds until the next."""
    level, kind = _read(key, value, space, sources), kind_of(key)
    allowed = _DETAIL.get(kind, set()) | ({"age"} if STAY in level.dims else set())
    if key == "population.total" and "year" in level.dims:
        raise InputError(f"{key}: the base population has one size, not a path.")
    if extra := (_CELLS - allowed - set(sources.run.dimensions)) & set(level.dims):
        raise InputError(f"{key}: this level cannot vary by {min(extra)}.")
    if key == WORKING_AGES and level.sizes.get(BOUND) != 2:
        raise InputError(f"{key}: should be two ages or levels, such as [20, 65].")
    if "sex" in level.dims:
        if missing := set(space.sexes) - set(level["sex"].values):
            raise InputError(f"{key}: there is no value for the sex '{min(missing)}'.")
        if tuple(level["sex"].values) != space.sexes:
            level = level.sel(sex=list(space.sexes))
    refuse_cells(level, ~np.isfinite(level.values), key, "is not a finite number")
    lowest, highest = bounds_of(key)
    if kind in ("e0", "mortality_factor"):
        refuse_cells(level, level.values <= 0, key, "should be above 0")
    elif lowest == 0:
        refuse_cells(level, level.values < 0, key, "should not be negative")
    if kind in _RANGES:
        refuse_cells(level, (level.values < lowest) | (level.values > highest), key, _RANGES[kind][2])
    refuse_cells(level, abs(level.values) > 1e15, key, "is too large")
    return level


def is_number(value: object) -> TypeGuard[float]:
    return type(value) is float or (type(value) is int and abs(value) < 1e300)


def _read(key: str, value: object, space: Space, sources: Sources) -> xr.DataArray:
    if is_number(value):
        return xr.DataArray(float(value))
    if key == WORKING_AGES and isinstance(value, list) and len(value) == 2:
        bounds = [_read(f"{key}[{n}]", age, space, sources) for n, age in enumerate(value)]
        return join(bounds, BOUND, np.arange(2), key)
    if isinstance(value, dict) and value and set(value) <= {"female", "male"}:
        by_sex = [_read(f"{key}.{sex}", item, space, sources) for sex, item in value.items()]
        return join(by_sex, "sex", np.array(list(value)), key)
    if key == FOREIGN_BORN and isinstance(value, dict) and value and all(map(str.isdigit, value)):
        value = _path(key, value)
    if key == FOREIGN_BORN and isinstance(value, xr.DataArray):
        value = {"data": value, "measure": "count" if "age" in value.dims else "share"}
    if key == FOREIGN_BORN and isinstance(value, dict):
        section = validate(schema.ForeignBorn, value, f"{key}.")
        if (table := sources.given(key, "population", section)) is None:
            raise InputError(f"{key}: give a file, or a share.")
        sources.measures[key] = section.measure
        return table.data
    if isinstance(value, dict) and ("file" in value or "data" in value):
        role = "profile" if key.startswith(_BY_AGE) else "level"
        source = validate(schema.TableSource, value, f"{key}.")
        table = sources.given(key, role, source)
        assert table is not None
        if "interpolate" not in source.model_fields_set and not isinstance(source.data, xr.DataArray):
            _doubt_long_gap(key, table, sources)
        years = table.data["year"].values if "year" in table.data.dims else np.zeros(0)
        if len(years) > 1 and years[0] > space.start:
            raise InputError(f"{key}: {table.source} begins in {years[0]}, after run.start = {space.start}.")
        return table.data
    if isinstance(value, dict) and value:
        value = _path(key, value)
    if not isinstance(value, xr.DataArray):
        raise InputError(
            f"{key}: should be a number, a path such as {{ 2000 = 1.4, 2050 = 1.8 }} "
            f"or {{ file = ... }} (found {str(value)[:60]!r})."
        )
    table = sources.given(key, "level", schema.TableSource(data=value))
    assert table is not None
    del sources.origins[key]
    held = value.attrs.get("between_years") == "held"  # As `solve` marks a level for each step.
    return (
        between_years(key, table.data, space.start) if "year" in table.data.dims and not held else table.data
    )


def _doubt_long_gap(key: str, table: Table, sources: Sources) -> None:
    """A path written in the scenario is linear between its years, and so a file may be expected to be."""
    if table.data.sizes.get("year", 1) == 1:
        return
    years, until = table.data["year"].values, sources.run.until
    changes = map(np.any, np.diff(table.data.transpose("year", ...).values, axis=0))
    for first, later, changed in zip(years, years[1:], changes, strict=False):
        if changed and later - first >= _LONG_GAP and (until == "converged" or first < until):
            sources.doubt(
                key,
                f"In {sources.origins[key]}, the value of {first} holds until {later}, and then jumps. For a "
                f"straight line between the years, set {key}.interpolate = true; to keep the steps, false.",
            )
            return


def _path(key: str, value: dict[str, object]) -> xr.DataArray:
    for year, item in value.items():
        if not re.fullmatch(r"-?[0-9]{1,7}", year) or not is_number(item):
            raise InputError(f"{key}: a path is made of YEAR = NUMBER (found {year} = {item!r}).")
    return xr.DataArray(np.array(list(value.values()), float), {"year": [int(year) for year in value]})


def join(arrays: list[xr.DataArray], dim: str, labels: np.ndarray, key: str) -> xr.DataArray:
    """Arrays side by side on a new dimension. Each keeps its last year's values through the others' years."""
    arrays = [a.isel(year=0, drop=True) if a.sizes.get("year") == 1 else a for a in arrays]
    dated = [array["year"].values for array in arrays if "year" in array.dims]
    if dated:
        years = np.unique(np.concatenate(dated))
        arrays = [
            array.isel(year=np.maximum(np.searchsorted(array["year"], years, "right") - 1, 0)).assign_coords(
                year=years
            )
            if "year" in array.dims
            else array
            for array in arrays
        ]
    try:
        arrays = list(xr.broadcast(*xr.align(*arrays, join="exact")))
        return xr.concat(arrays, dim, coords="minimal", compat="equals", join="exact").assign_coords(
            {dim: labels}
        )
    except ValueError:
        raise InputError(f"{key}: the alternatives do not have the same labels.") from None
