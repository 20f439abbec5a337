"""`compare`: the errors of a result, in the total, by year and by age."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from pathlib import Path

import numpy as np
import xarray as xr

from popstep._errors import InputError, named, require_known, warn
from popstep.model import Array, Index, Model, limits
from popstep.results.netcdf import opened
from popstep.results.stored_run import StoredRun
from popstep.results.variables import attributes
from popstep.scenario.recall import scenario_behind
from popstep.scenario.scenario import Scenario, model_of, settings_of
from popstep.studies.compare.ages import CommonAges, on_ages
from popstep.studies.compare.published import KEY, Published, Source, read
from popstep.studies.shared.detail import has, pieces, years_of
from popstep.theory.figures import in_units

_VARIABLES = {
    "population": ("group_population", "population"),
    "births": ("births", "births_by_mother_age"),
    "deaths": ("deaths", "deaths_by_age"),
    "immigrants": ("immigrants", "immigrants_by_age"),
    "emigrants": ("emigrants", "emigrants_by_age"),
}
"""The result's variable for a table without ages, and for one with them."""
_CELLS = ("region", "group", "sex", "age")
_FAR = 1.6
"""A first total that is off by this factor is more likely another quantity than an error of projection."""
_SAME_DATE = (
    "The table is taken for the same day of the year as the run's base population. "
    "If it counts half a year later, use --mid-year."
)
_MID_YEAR = "The table is taken for half a year after the day of the run's base population."


def compare(
    result: xr.Dataset | str | os.PathLike[str],
    table: Source,
    variable: str = "population",
    *,
    year: int | None = None,
    mid_year: bool = False,
    **keys: object,
) -> xr.Dataset:
    """A result against a published projection or observed figures. An error is the result less the table.

    `table` is any file that a scenario could read, a DataFrame or a DataArray: totals, or figures by region,
    group, sex and age in any grouping. `keys` are a table's usual ones, such as `select`, `unit` and
    `columns`. `variable` may also be "births", "deaths", "immigrants" or "emigrants". `year` dates a table
    without years, and `mid_year` says that a population is counted half a year after the result's.
    """
    with opened(result) as dataset:
        return compare_in(dataset, scenario_behind(dataset), table, variable, year, mid_year, **keys)


def compare_in(
    result: xr.Dataset, scenario: Scenario, table: Source, variable: str = "population",
    year: int | None = None, mid_year: bool = False, **keys: object,
) -> xr.Dataset:  # fmt: skip
    """As `compare`, for a result whose scenario is at hand."""
    require_known(variable, _VARIABLES, f"variable: '{variable}' cannot be compared.")
    model, stock = model_of(scenario), variable == "population"
    if mid_year and not stock:
        raise InputError("mid_year: this is for a population. A flow is that of the whole year.")
    space, run = model.space, StoredRun(result, model.space, settings_of(scenario).output.keep)
    given = read(table, variable, space, keys)
    published = Published(given.data, space, [*given.notes, *given.doubts])
    if stock:
        published.notes.append(_MID_YEAR if mid_year else _SAME_DATE)
    with named(given.source):
        published.data = _dated(given.data, year)
        if variable == "births" and "age" in published.data.dims:
            published.data = _by_mother(published, given.data)
        published.on_labels()
        years = years_of(run)[: None if stock and not mid_year else -1]
        published.on_years(years, 1 if stock else space.step)
        definition = "completed" if stock else given.age_definition or "completed"
        ages = on_ages(published, variable, definition, _definition(model, variable), given.ends_in_range)
    name, data = _VARIABLES[variable][bool(ages)], published.data
    wanted = _Wanted(name, data, ages, 0.5 / space.step if mid_year else 0)
    if not has(run, [wanted.name_in(run)], wanted.years(run)):
        published.notes.append(
            "The result did not keep these figures, so its scenario was run again for them."
        )
    found = _errors(wanted.projected(run), data)
    if gaps := int(data.isnull().sum()):
        published.notes.append(f"The table has {gaps:,} empty cells, which are left out on both sides.")
    if ages.bounds is not None:
        found = found.assign_coords(age_width=("age", np.diff(ages.bounds), {"units": "year"}))
    if doubt := _doubt(found, variable):
        warn(f"{given.source}: {doubt}")
        published.notes.append(doubt)
    files = table.values() if isinstance(table, Mapping) else [table]
    names = [Path(each).name if isinstance(each, str | os.PathLike) else "a table" for each in files]
    source, notes = " and ".join(names), "\n".join(published.notes)
    return found.assign_attrs(title=scenario.title, table=source, variable=variable, notes=notes)


def _dated(data: xr.DataArray, year: int | None) -> xr.DataArray:
    if "year" not in data.dims:
        if year is None:
            raise InputError("the table names no year. Give one with `year`, or `--year`.")
        return data.expand_dims(year=[year])
    if year is not None and year not in data["year"]:
        raise InputError(f"the table has no year {year}.")
    return data if year is None else data.sel(year=[year])


def _by_mother(published: Published, given: xr.DataArray) -> xr.DataArray:
    if given.sizes.get("sex", 1) > 1:
        published.notes.append("Births by the mother's age are compared for both sexes together.")
    elif "sex" in given.dims and len(published.space.sexes) > 1:
        published.notes.append("The table's one sex is taken to be the mothers'.")
    data = published.data
    if "sex" in data.dims:
        known = [sex for sex in published.space.sexes if sex in data["sex"].values]
        data = data.sel(sex=known or slice(None))
    return data.sum("sex", skipna=False) if "sex" in data.dims else data


def _definition(model: Model, variable: str) -> str:
    """How the result counts the ages of a variable."""
    by_cohort = variable == "deaths" or (variable != "population" and model.timing.by_cohort)
    return "reached" if by_cohort else "completed"


@dataclass(frozen=True)
class _Wanted:
    """The result's figures in the cells of a table."""

    name: str
    table: xr.DataArray
    ages: CommonAges
    later: float
    """The weight of the next step's figure."""

    def years(self, run: StoredRun) -> Index:
        years = self.table["year"].values
        is_stock = self.name.endswith("population")
        return years if is_stock and not self.later else np.union1d(years, years + run.space.step)

    def name_in(self, run: StoredRun) -> str:
        only_last = np.array_equal(self.years(run), run.years[-1:])
        return "final_population" if self.name == "population" and only_last else self.name

    def projected(self, run: StoredRun) -> xr.DataArray:
        space, table, name = run.space, self.table, self.name_in(run)
        dims, years = [dim for dim in ("year", *_CELLS) if dim in table.dims], table["year"].values
        shape = [table.sizes[dim] for dim in dims]
        limits.refuse_above(
            space.members * prod(shape), limits.MAX_INPUT_VALUES // 5, KEY, "cells to compare"
        )
        values = np.empty((space.members, *shape))
        for piece in pieces(run, [name], self.years(run)):
            if name == "final_population":
                found = run.read(name, piece.members)[:, None]
            else:
                found = piece.read(name, years)
            if self.later:
                found = found + self.later * (piece.read(name, years + space.step) - found)
            values[piece.members] = self._in_cells(found, run)
        coords = {**space.ensemble, **{dim: table[dim].values for dim in dims}}
        labels = {dim: xr.Variable(dim, each, attributes(dim)) for dim, each in coords.items()}
        return xr.DataArray(values.reshape(*space.shape, *shape), labels, list(labels))

    def _in_cells(self, values: Array, run: StoredRun) -> Array:
        labels, axis = run.space.labels(), 2
        for dim in _CELLS[: 2 if self.name == "births_by_mother_age" else 3]:
            if dim in self.table.dims:
                places = {label: place for place, label in enumerate(labels[dim])}
                values, axis = values.take([places[each] for each in self.table[dim].values], axis), axis + 1
            else:
                values = values.sum(axis)
        return self.ages.gathered(values, run.space.ages)


def _errors(projected: xr.DataArray, published: xr.DataArray) -> xr.Dataset:
    published = published.transpose(*[dim for dim in projected.dims if dim in published.dims])
    labels = {dim: projected[dim] for dim in published.dims}
    published = published.reset_coords(drop=True).assign_coords(labels)
    projected = projected.where(published.notnull())
    error, cells = projected - published, [dim for dim in _CELLS if dim in published.dims]

    def summed(array: xr.DataArray, but: str = "") -> xr.DataArray:
        dims = [dim for dim in cells if dim != but]
        return array.sum(dims, min_count=1) if dims else array

    def share(part: xr.DataArray, whole: xr.DataArray) -> xr.DataArray:
        return part / whole.where(whole != 0)

    total, relative = summed(published), share(summed(error), summed(published))
    gross, mean = share(summed(abs(error)), total), abs(relative).mean("year")
    over = "over the table's total"
    found = {
        "projected": (projected, "persons", "the result, in the table's cells"),
        "published": (published, "persons", "the table"),
        "error": (error, "persons", "the result less the table"),
        "total_projected": (summed(projected), "persons", "the result's total"),
        "total_published": (total, "persons", "the table's total"),
        "total_error": (summed(error), "persons", "error in the total"),
        "total_relative_error": (relative, "1", f"error in the total, {over}"),
        "largest_cell_error": (abs(error).max(cells), "persons", "largest error in a cell, without its sign"),
        "absolute_error_share": (gross, "1", f"sum of the cells' errors without their signs, {over}"),
        "largest_total_error": (abs(summed(error)).max("year"), "persons", "largest error in a year's total"),
        "mean_absolute_relative_error": (mean, "1", "mean relative error of the totals"),
    }
    for dim in cells:
        part, whole = summed(error, dim), summed(published, dim)
        found[f"error_by_{dim}"] = part, "persons", f"error by {dim}"
        found[f"relative_error_by_{dim}"] = share(part, whole), "1", f"relative error by {dim}"
    return xr.Dataset({name: in_units(*figure) for name, figure in found.items()})


def _doubt(found: xr.Dataset, variable: str) -> str:
    """Words for a table that is probably of something else, or in another unit."""
    ratios = 1 + found["total_relative_error"].isel(year=0).values.ravel()
    ratios = ratios[ratios > 0]
    if not len(ratios) or 1 / _FAR < (ratio := ratios[abs(np.log(ratios)).argmin()]) < _FAR:
        return ""
    power = 1000 ** round(np.log10(ratio) / 3)
    advice = f"Is the table of {variable}, of the same place, and in persons?"
    if power > 1 and 1 / _FAR < ratio / power < _FAR:
        advice = f"If the table counts {'thousands' if power == 1000 else 'millions'}, set `unit` to {power}."
    return f"In {found['year'].values[0]} the result is {ratio:,.4g} times the table. {advice}"
