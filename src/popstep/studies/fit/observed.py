"""Past deaths, exposures, rates and series, from files or arrays, on the years and ages to be fitted."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from popstep._errors import InputError
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.keys import schema
from popstep.scenario.keys.dotted import plain
from popstep.scenario.keys.validation import validate
from popstep.scenario.overwriting import input_files
from popstep.studies.shared.countries import countries_in, name_of
from popstep.tables import Role, Table
from popstep.tables import key as plain_name

Source: TypeAlias = xr.DataArray | pd.DataFrame | str | os.PathLike[str] | Mapping[str, object]
Span = Sequence[int | None]

_PLACE = re.compile("country|^geo|location|region|popname|refarea|^iso")
_FEW_DEATHS = 2
"""The oldest ages are pooled as far down as a population has fewer deaths a year than this."""


class _Section(schema.TableSource):
    measure: str | None = None


@dataclass
class Reader:
    """Reads tables in all their years, and gathers the notes on them."""

    sources: Sources = field(default_factory=lambda: Sources(schema.Run(start=0), None, {}))
    files: list[object] = field(default_factory=list)

    def table(self, key: str, source: Source, role: Role, measure: str | None = None) -> Table:
        keys = {"file" if isinstance(source, str | os.PathLike) else "data": source}
        keys = plain({"measure": measure, **(source if isinstance(source, Mapping) else keys)}, Path())
        table = self.sources.given(key, role, validate(_Section, keys, f"{key}."), history=True)
        if table is None or "year" not in table.data.dims:
            raise InputError(f"{key}: give a file or a DataArray that has years.")
        self.files.append({"file": keys.get("file")})
        return table

    @property
    def attributes(self) -> dict[str, str]:
        return {
            "input_sources": "\n".join(f"{key}: {name}" for key, name in self.sources.origins.items()),
            "input_files": input_files(self.files),
            "notes": "\n".join(self.sources.notes + self.sources.doubts),
        }


def within(data: xr.DataArray | xr.Dataset, dim: str, span: Span | None) -> np.ndarray:
    """Which labels of `dim` lie from the first of `span` to the second, inclusive."""
    labels = data[dim].values
    if span is not None and (isinstance(span, str) or len(span) != 2):
        raise InputError(f"{dim}s: should be the first and the last, such as ({labels[0]}, {labels[-1]}).")
    low, high = span or (None, None)
    chosen = (labels >= (-np.inf if low is None else low)) & (labels <= (np.inf if high is None else high))
    if not chosen.any():
        raise InputError(f"{dim}s: none are left. The data run from {labels[0]} to {labels[-1]}.")
    return chosen


def mortality_data(
    given: Mapping[str, Source | None], ages: Span | None, years: Span | None, reader: Reader
) -> xr.Dataset:
    """`rates`, and `deaths` and `exposures` if they are known, on (..., year, age)."""
    tables = _tables({key: source for key, source in given.items() if source is not None}, reader)
    data = _joined(tables, reader)
    data = data.isel(age=within(data, "age", ages), year=within(data, "year", years))
    if "exposures" not in data and "deaths" in data:
        data["exposures"] = data["deaths"] / data["rates"].where(data["rates"] > 0)
        reader.sources.note("exposures", "They are deaths over rates, so cells without deaths are left out.")
    elif "exposures" in data and "deaths" not in data:
        data["deaths"] = data["rates"] * data["exposures"]
    if "deaths" in data:
        data = data[["deaths", "exposures"]].where(data["deaths"].notnull() & (data["exposures"] > 0))
        data = data if ages is not None and ages[1] is not None else _oldest_pooled(data, reader)
        data["rates"] = data["deaths"] / data["exposures"]
    elif ages is None or ages[1] is None:
        data = _oldest_left_out(data, reader)
    data = data.transpose(..., "year", "age")
    if (data["rates"] > 1).sum() > (data["rates"] > 0).sum() / 2:
        raise InputError(
            "most death rates are above 1 a year. Check the tables' `unit`, and that deaths and exposures "
            "are not the other way round."
        )
    seen = np.flatnonzero((data["rates"] > 0).any([dim for dim in data.dims if dim != "year"]))
    if len(seen) < 3:
        raise InputError("a fit needs deaths in at least 3 years.")
    return data.isel(year=slice(seen[0], seen[-1] + 1))


def _tables(given: dict[str, Source], reader: Reader) -> dict[str, xr.DataArray]:
    """Each table under the name of what it holds, which a file may say better than its place does."""
    found, tables = {}, []
    if not given or len(given) > 2 or set(given) == {"exposures"}:
        raise InputError("give deaths and exposures, or rates alone or with one of those.")
    for key, source in given.items():
        if isinstance(source, xr.DataArray) or key == "rates":
            table = reader.table(key, source, "series", "mx" if key == "rates" else None)
        elif (table := reader.table(key, source, "series")).measure not in ("mx", "qx", "population", key):
            table = reader.table(key, source, "series", key)
        if "age" not in table.data.dims:
            raise InputError(f"{key}: {table.source} has no ages.")
        if table.age_definition not in (None, "completed"):
            raise InputError(f"{key}: {table.source} is by cohort, and a fit needs completed ages.")
        name = "rates" if table.measure in ("mx", "qx") else key
        if name in found or (table.measure == "population" and key != "exposures"):
            raise InputError(f"{key}: {table.source} holds {table.measure}.")
        found[name] = _as_needed(table, reader)
        tables.append(table)
    if len(tables) == 2:
        _check_pair(" and ".join(found), tables[0], tables[1], reader)
    if list(found) == ["deaths"]:
        lacking = "exposures: give them beside the deaths. Death rates alone go in as `rates`."
        if isinstance(given["deaths"], xr.DataArray):
            raise InputError(lacking)
        try:
            table = reader.table("exposures", given["deaths"], "series", "exposures")
        except InputError as error:
            raise InputError(f"{lacking} ({error})") from None
        found["exposures"] = _as_needed(table, reader)
        if found["exposures"].equals(found["deaths"]):
            raise InputError(lacking)
    return found


def _check_pair(both: str, one: Table, other: Table, reader: Reader) -> None:
    """Two tables should be two quantities of one place."""
    if one.data.equals(other.data):
        raise InputError(
            f"{both}: {one.source} and {other.source} give the same numbers. Is one file named twice?"
        )
    if places := _places(one, other):
        reader.sources.doubt(
            both, f"The first table seems to be of {places[0]}, and the second of {places[1]}."
        )


def _places(one: Table, other: Table) -> tuple[str, str] | None:
    """What each is of, if they name different places: in a column, or else in a title or the file's name."""
    others = {plain_name(name): label for name, label in other.about}
    for name, label in one.about:
        if _PLACE.search(plain_name(name)) and plain_name(others.get(plain_name(name), label)) != plain_name(
            label
        ):
            return label, others[plain_name(name)]
    if not one.heading or not other.heading:  # An array says nothing of its place.
        return None
    first, second = (
        countries_in(", ".join(label for _, label in table.about)) or countries_in(table.heading)
        for table in (one, other)
    )
    return (name_of(min(first)), name_of(min(second))) if first and second and not first & second else None


def _as_needed(table: Table, reader: Reader) -> xr.DataArray:
    data = table.data
    if table.measure == "qx":
        reader.sources.note("rates", "They come from qx, with the hazard constant in each age group.")
        data = data.isel(age=np.isfinite(data["age_width"].values))
        return -xr.apply_ufunc(np.log1p, -data.where(data < 1)) / data["age_width"]
    if table.measure != "population":
        return data
    reader.sources.note("exposures", "Each is the mean of the populations at the year's start and end.")
    return (data + data.assign_coords(year=data["year"] - 1)) / 2


def _joined(tables: dict[str, xr.DataArray], reader: Reader) -> xr.Dataset:
    """Two tables in the years that they share. In all else they must agree."""
    (first, one), (second, other) = next(iter(tables.items())), list(tables.items())[-1]
    both = f"{first} and {second}"
    if odd := set(one.dims) ^ set(other.dims):
        raise InputError(f"{both}: only one of them has '{odd.pop()}'.")
    for dim in map(str, one.dims):
        if odd := set(one[dim].values.tolist()) ^ set(other[dim].values.tolist()):
            if dim != "year":
                raise InputError(f"{both}: only one of them has {dim} {min(odd, key=str)}.")
            if not np.isin(one[dim], other[dim]).any():
                raise InputError(f"{both}: they have no year in common.")
            reader.sources.note(both, f"The {len(odd)} year(s) that only one of them has are left out.")
    widths = np.maximum(one["age_width"].values, other["age_width"].values)
    arrays = xr.align(*[array.drop_vars("age_width") for array in tables.values()], join="inner")
    data = xr.Dataset({key: array.transpose(*one.dims) for key, array in zip(tables, arrays, strict=True)})
    return data.assign_coords(age_width=("age", widths))


def _oldest_left_out(data: xr.Dataset, reader: Reader) -> xr.Dataset:
    """Rates cannot be pooled, so they end below the old age at which they are often zero or missing."""
    years = (data["rates"] > 0).sum("year")
    rare = (years < 0.9 * years.max("age")).any([dim for dim in years.dims if dim != "age"])
    if not (thin := (rare & (data["age"] > 90)).values).any() or thin[0]:
        return data
    first = int(thin.argmax())
    reader.sources.note(
        "rates", f"Ages from {data['age'].values[first]} on often have none, and are left out."
    )
    return data.isel(age=slice(first))


def _oldest_pooled(data: xr.Dataset, reader: Reader) -> xr.Dataset:
    """The last ages as one group, if there are too few deaths at each of them to show a trend."""
    yearly = data["deaths"].fillna(0).mean("year")
    enough = (yearly >= _FEW_DEATHS).all([dim for dim in yearly.dims if dim != "age"]).values
    ages = data["age"].values
    first = int(np.flatnonzero(enough | (ages <= 90)).max(initial=0))
    if first >= len(ages) - 1 or ages[first] < 80:
        return data
    reader.sources.note("deaths", f"Ages from {ages[first]} on have few deaths, and are pooled.")
    oldest, pooled = data.isel(age=slice(first, None)), data.isel(age=slice(first + 1)).copy(deep=True)
    for name in ("deaths", "exposures"):
        pooled[name][{"age": -1}] = oldest[name].sum("age", min_count=1)
    widths = np.append(data["age_width"].values[:first], oldest["age_width"].sum())
    return pooled.assign_coords(age_width=("age", widths))
