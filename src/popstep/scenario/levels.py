"""Levels: numbers, paths, files and arrays, each brought to its value in every year."""

import re
from collections.abc import Iterator
from typing import TypeGuard

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.model import Space, limits
from popstep.scenario import schema
from popstep.scenario.arrays import refuse_cells
from popstep.scenario.sources import Sources


def given_levels(settings: schema.Settings) -> Iterator[tuple[str, object]]:
    """Every level that the scenario sets, by its dotted key."""
    sections: dict[str, schema.Section | None] = {name: getattr(settings, name) for name in schema.TABLES}
    sections |= {f"groups.{name}": group for name, group in settings.groups.own.items()}
    for prefix, section in sections.items():
        found = {name: value for name in schema.LEVELS if (value := getattr(section, name, None)) is not None}
        if len(rivals := [name for name in found if name in ("tfr", "nrr", "total", "scale")]) > 1:
            raise InputError(f"{prefix}: give only one of {' and '.join(rivals)}.")
        found |= {f"moves_to.{name}": rate for name, rate in getattr(section, "moves_to", {}).items()}
        yield from ((f"{prefix}.{name}", value) for name, value in found.items())


def resolve_level(key: str, value: object, space: Space, sources: Sources) -> xr.DataArray:
    """A level as a labelled array. Along `year`, each value holds until the next."""
    level = _read(key, value, space, sources)
    allowed = {"mortality.e0": {"sex"}}.get(key, set())
    if key == "population.total" and "year" in level.dims:
        raise InputError(f"{key}: the base population has one size, not a path.")
    if extra := ({"sex", "age", "group", "move", "node"} - allowed) & set(map(str, level.dims)):
        raise InputError(f"{key}: this level cannot vary by {min(extra)}.")
    if "sex" in level.dims:
        if missing := set(space.sexes) - set(level["sex"].values):
            raise InputError(f"{key}: there is no value for the sex '{min(missing)}'.")
        level = level.sel(sex=list(space.sexes))
    refuse_cells(level, ~np.isfinite(level.values), key, "is not a finite number")
    if key.endswith(("e0", "mortality_factor")):
        refuse_cells(level, level.values <= 0, key, "should be above 0")
    elif not key.startswith("net_migration."):
        refuse_cells(level, level.values < 0, key, "should not be negative")
    if key.endswith("sex_ratio_at_birth"):
        refuse_cells(level, level.values > 3, key, "should be boys per girl, such as 1.05")
    refuse_cells(level, abs(level.values) > 1e15, key, "is too large")
    return level


def is_number(value: object) -> TypeGuard[float]:
    return type(value) is float or (type(value) is int and abs(value) < 1e300)


def _read(key: str, value: object, space: Space, sources: Sources) -> xr.DataArray:
    if is_number(value):
        return xr.DataArray(float(value))
    if isinstance(value, dict) and value and set(value) <= {"female", "male"}:
        by_sex = [_read(f"{key}.{sex}", item, space, sources) for sex, item in value.items()]
        return join(by_sex, "sex", np.array(list(value)), key)
    if isinstance(value, dict) and ("file" in value or "data" in value):
        table = sources.given(key, "level", schema.validate(schema.TableSource, value, f"{key}."))
        assert table is not None
        years = table.data["year"].values if "year" in table.data.dims else np.zeros(0)
        if len(years) > 1 and years[0] > space.start:
            raise InputError(f"{key}: {table.source} begins in {years[0]}, after run.start = {space.start}.")
        return table.data
    if isinstance(value, dict) and value:
        for year, item in value.items():
            if not re.fullmatch(r"-?[0-9]{1,7}", year) or not is_number(item):
                raise InputError(f"{key}: a path is made of YEAR = NUMBER (found {year} = {item!r}).")
        value = xr.DataArray(np.array(list(value.values()), float), {"year": [int(year) for year in value]})
    if not isinstance(value, xr.DataArray):
        raise InputError(
            f"{key}: should be a number, a path such as {{ 2000 = 1.4, 2050 = 1.8 }} "
            f"or {{ file = ... }} (found {str(value)[:60]!r})."
        )
    table = sources.given(key, "level", schema.TableSource(data=value))
    assert table is not None
    del sources.origins[key]
    held = value.attrs.get("between_years") == "held"  # As `solve` marks a level for each step.
    return _interpolate(key, table.data, space) if "year" in table.data.dims and not held else table.data


def _interpolate(key: str, path: xr.DataArray, space: Space) -> xr.DataArray:
    """Linear between the years given, flat outside."""
    knots = path["year"].values
    if 0 <= knots[-1] < 100 and space.start > 1000:
        raise InputError(f"{key}: the path ends in the year {knots[-1]}. Write its years in full.")
    limits.refuse_above(knots[-1] - space.start, limits.MAX_YEARS, key, "years after run.start")
    years = np.arange(space.start, max(space.start, knots[-1]) + 1)
    limits.refuse_above(path.size // len(knots) * len(years), limits.MAX_INPUT_VALUES, key, "values")
    position = np.interp(years, knots, np.arange(len(knots)))
    before = position.astype(int)
    path = path.transpose(..., "year")
    low, high = path.values[..., before], path.values[..., np.minimum(before + 1, len(knots) - 1)]
    return (
        path.isel(year=before).copy(data=low + (position - before) * (high - low)).assign_coords(year=years)
    )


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
