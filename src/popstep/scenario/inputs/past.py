"""Past series, which a result keeps for its report and which change no number of the run."""

import xarray as xr

from popstep._errors import InputError, suggest
from popstep.model import Space
from popstep.results.variables import INDICATORS
from popstep.scenario.inputs.levels import is_number, join
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.keys import schema
from popstep.scenario.keys.dotted import is_level
from popstep.scenario.keys.validation import validate


def past_of(name: str, value: object, space: Space, sources: Sources) -> xr.DataArray:
    """A series in the years that it gives, with the run's labels. What it lacks is NaN."""
    key = f"past.{name}"
    if not is_level(name) and name not in INDICATORS:
        known = [*INDICATORS, "fertility.tfr", "mortality.e0", "net_migration.total"]
        raise InputError(f"{key}: this is neither a level nor an indicator. {suggest(name, known)}")
    series, labels = _read(key, value, sources), space.labels()
    if "year" not in series.dims:
        raise InputError(f"{key}: the series needs years.")
    for dim in set(map(str, series.dims)) - {"year"}:
        if dim not in labels or dim in ("age", "group"):
            raise InputError(f"{key}: this series cannot vary by {dim}.")
        own = series[dim].astype(str) if labels[dim].dtype.kind == "U" else series[dim]
        if not (found := set(own.values.tolist())) & set(labels[dim].tolist()):
            raise InputError(f"{key}: no {dim} of the series, such as '{min(found)}', is in the run.")
        series = series.assign_coords({dim: own}).reindex({dim: labels[dim]})
    return series


def _read(key: str, value: object, sources: Sources) -> xr.DataArray:
    if isinstance(value, dict) and value and set(value) <= {"female", "male"}:
        by_sex = xr.align(
            *[_read(f"{key}.{sex}", item, sources) for sex, item in value.items()], join="outer"
        )
        return join(list(by_sex), "sex", xr.DataArray(list(value)).values, key)
    if isinstance(value, dict) and all(year.isdecimal() and is_number(item) for year, item in value.items()):
        value = xr.DataArray(list(value.values()), {"year": list(map(int, value))})
    keys = {"data": value} if isinstance(value, xr.DataArray) else value
    section = validate(schema.TableSource, keys, f"{key}.") if isinstance(keys, dict) else None
    if section is None or (table := sources.given(key, "level", section, history=True)) is None:
        raise InputError(f"{key}: should be {{ file = ... }}, or years such as {{ 1990 = 1.3, 2000 = 1.2 }}.")
    return table.data
