"""The table that a result is compared with, read and put on the result's labels."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from popstep._errors import InputError, require_known, suggest
from popstep.model import AXES, Space
from popstep.scenario.inputs.age_definitions import WORDS
from popstep.scenario.keys import schema
from popstep.scenario.keys.validation import validate
from popstep.tables import Request, Table, read_table
from popstep.tables.records import listed

Source: TypeAlias = (
    str | os.PathLike[str] | Mapping[str, str | os.PathLike[str]] | pd.DataFrame | xr.DataArray
)
"""A file, a file for each sex, or a table in memory."""

KEY = "table"
_WIDEST = 10


def read(source: Source, variable: str, space: Space, keys: Mapping[str, object]) -> Table:
    """All the years of a table of persons, with NaN in its gaps."""
    for name in keys:
        require_known(name, schema.READING_KEYS, f"{KEY}.{name}: unknown key.")
    section = validate(schema.TableSource, keys, f"{KEY}.")
    if isinstance(source, xr.DataArray):
        return _from_array(source, section, space)
    if not isinstance(source, str | os.PathLike | Mapping | pd.DataFrame):
        raise InputError(f"{KEY}: should be a file, a DataFrame or a DataArray, not {type(source).__name__}.")
    frame = None
    if isinstance(source, pd.DataFrame):
        source, frame = "", source
    files = source if isinstance(source, Mapping) else {}
    request = Request(
        role="population" if variable == "population" else "series",
        key=KEY,
        file={sex: Path(path) for sex, path in files.items()} or Path(str(source)),
        frame=frame,
        measure="deaths" if variable == "deaths" else None,
        dimensions=tuple(space.ensemble),
        groups=space.groups,
        all_years=True,
        gaps=True,
    ).with_keys(section.reading)
    return read_table(request) if variable == "population" else _read_flow(request, variable)


def _read_flow(request: Request, variable: str) -> Table:
    """A series must have ages, so yearly totals of any flow are read as those of migrants are."""
    try:
        table = _read_column(request, variable)
    except InputError as refusal:
        if "no ages were found" not in str(refusal):
            raise
        table = _read_column(replace(request, role="immigration", measure=None), variable)
    if table.measure not in (None, variable):
        raise InputError(f"{table.source}: this holds {table.measure}, not {variable}.")
    return table


def _read_column(request: Request, variable: str) -> Table:
    """The column that is named after the variable, or else the one that the readers choose."""
    if not request.columns.keys() & {"value", "female", "male"}:
        with suppress(InputError):
            return read_table(request.with_keys({"columns": {"value": variable}}))
    return read_table(request)


def _from_array(array: xr.DataArray, section: schema.TableSource, space: Space) -> Table:
    if unused := section.model_fields_set - {"unit", "age_definition"}:
        raise InputError(f"{KEY}.{min(unused)}: this is for files. Select from the array itself.")
    if "year" in array.coords and "year" not in array.dims:
        array = array.expand_dims("year")
    for dim in map(str, array.dims):
        require_known(dim, [*AXES, *space.ensemble], f"{KEY}: the result has no dimension '{dim}'.")
        if dim not in array.coords or not array.indexes[dim].is_unique:
            raise InputError(f"{KEY}: the dimension '{dim}' needs labels, each of them once.")
        if dim in ("year", "age") and array[dim].dtype.kind not in "iu":
            raise InputError(f"{KEY}: the labels of '{dim}' should be whole numbers.")
    single = [dim for dim in ("region", "group", "sex") if dim in array.coords and dim not in array.dims]
    array = array.expand_dims(single).sortby([dim for dim in ("year", "age") if dim in array.dims] or [])
    data = array.reset_coords(drop=True).astype(float) * (section.unit or 1)
    stated = "age" in data.dims and "age_width" in array.coords
    if stated:
        data = data.assign_coords(age_width=array["age_width"].variable)
    elif "age" in data.dims:
        gaps = np.diff(data["age"])
        is_even = len(gaps) > 1 and gaps[-1] == gaps[-2] <= _WIDEST
        data = data.assign_coords(age_width=("age", np.append(gaps, gaps[-1] if is_even else np.inf)))
    definition = section.age_definition or array.attrs.get("age_definition")
    definition = definition if definition in WORDS else None
    return Table(data, "the array", age_definition=definition, ends_in_range=stated)


@dataclass
class Published:
    """A table on its way to the result's labels. `notes` gathers what that took."""

    data: xr.DataArray
    space: Space
    notes: list[str] = field(default_factory=list)

    def on_labels(self) -> None:
        """Keep the regions, groups, sexes and members that the result has, and add up what it pools."""
        labels = self.space.labels()
        for dim in [str(dim) for dim in self.data.dims if dim not in ("year", "age")]:
            given, own = (
                [str(label) for label in each] for each in (self.data[dim].values, labels.get(dim, ()))
            )
            if not own or (dim == "group" and len(own) == 1 and own[0] not in given):
                if len(given) > 1:
                    self.notes.append(f"The run has no {dim}s, so the table's are added up: {listed(given)}.")
                self.data = self.data.sum(dim, skipna=False)
                continue
            both = [label for label in own if label in given]
            if not both or (dim == "group" and len(both) < len(given)):
                odd = next(label for label in given if label not in own)
                raise InputError(
                    f"the result has no {dim} '{odd}'. {suggest(odd, own)} `{KEY}.labels.{dim}` renames it."
                )
            if others := [label for label in given if label not in own]:
                self.notes.append(f"The result has no {dim} {listed(others)}: those rows are left out.")
            if others := [label for label in own if label not in given]:
                self.notes.append(f"The table has no {dim} {listed(others)}: that part is not compared.")
            self.data = self.data.assign_coords({dim: given}).reindex({dim: both})
            if dim in self.space.ensemble:
                self.data = self.data.reindex({dim: own}).assign_coords({dim: labels[dim]})
        if "sex" not in self.data.dims and len(self.space.sexes) == 1:
            self.notes.append("The table names no sexes, and the run follows only women.")

    def on_years(self, known: np.ndarray, span: int) -> None:
        """Keep the `known` years. A flow is the sum of the `span` years of its step."""
        data, given = self.data, self.data["year"].values
        years = known[np.isin(known[:, None] + np.arange(span), given).all(1)]
        if not len(years):
            whole = f" A step's flow needs all of its {span} years." * (span > 1)
            has = f"has {listed(known.tolist())}" if len(known) else "has none"
            raise InputError(
                f"no year can be compared. The table has {listed(given.tolist())}; the result {has}.{whole}"
            )
        if others := np.setdiff1d(given, years[:, None] + np.arange(span)).tolist():
            self.notes.append(f"Years that the result lacks are left out: {listed(others)}.")
        parts = [data.sel(year=years + later).assign_coords(year=years) for later in range(span)]
        data = sum(parts[1:], parts[0]).dropna("year", how="all")
        if not data.size:
            raise InputError("the table has no numbers in the result's years.")
        self.data = data
