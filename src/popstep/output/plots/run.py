"""One population out of a result, read a year at a time: what a plot of a single run draws."""

import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np
import xarray as xr

from popstep._errors import InputError, suggest
from popstep.model import Array, Index, Model, Space
from popstep.output.plots.style import ORIGIN_COLOURS, key_words
from popstep.results.netcdf import reading
from popstep.results.variables import NO_GROWTH, REGIMES
from popstep.scenario.recall import scenario_behind
from popstep.scenario.scenario import Scenario, model_of, settings_of
from popstep.theory.limit import closed_form

Result = xr.Dataset | str | os.PathLike[str]

_GROUP_NAMES = {
    "all": "Population",
    "native": "Natives",
    "immigrant": "Immigrants",
    "descendant_1": "Immigrants' children",
    "descendant_2": "Grandchildren",
    "descendant_3": "Great-grandchildren",
}
_LATER = "Later generations"
_OUTLINE_RANGE = 0.1, 3.0


def ensemble_of(result: xr.Dataset) -> list[str]:
    """The ensemble's dimensions."""
    if not {"converged_year", "total_population"} <= set(result.data_vars):
        raise InputError("this is not a whole popstep result.")
    return [str(dim) for dim in result["converged_year"].dims]


def title_of(result: xr.Dataset, *details: str | None) -> str:
    """A result's title, and after it those of `details` that are not empty."""
    return ": ".join(filter(None, (str(result.attrs.get("title", "")), ", ".join(filter(None, details)))))


def path_years(result: xr.Dataset) -> Index:
    """The years of a result that has a path to draw."""
    years = np.atleast_1d(result["year"].values)
    if len(years) < 2:
        raise InputError(
            f"the result has only the year {years[0]}, and this plot needs a path. "
            'Run past the start with output.keep = "indicators" or "population".'
        )
    return years


def described(labels: Mapping[Hashable, object]) -> str:
    """A member by its labels. A number needs its dimension's name; a word does not."""
    return ", ".join(
        label if isinstance(label, str) else f"{key_words(str(dim))} {label:,.10g}"
        for dim, label in labels.items()
    )


def member_name(result: xr.Dataset | xr.DataArray, place: Mapping[str, int]) -> str:
    return described({dim: result[dim].values[i] for dim, i in place.items()})


def selected(result: xr.Dataset) -> str:
    """The labels by which a result was selected from a larger ensemble."""
    labels = result["converged_year"].coords
    return described({dim: label.item() for dim, label in labels.items() if not label.ndim})


def named_results(results: Result | Sequence[Result] | Mapping[str, Result]) -> dict[str, Result]:
    """Results by name: the names given, else their titles; where titles agree, their files or numbers."""
    if isinstance(results, Mapping) and not isinstance(results, xr.Dataset):
        named = {str(name): result for name, result in results.items()}
    else:
        listed = cast(list[Result], list(results) if isinstance(results, list | tuple) else [results])
        titles, files = [], []
        for result in listed:
            with reading(result) as dataset:
                ensemble_of(dataset)
                titles.append(title_of(dataset, selected(dataset)))
            files.append(Path(result).stem if isinstance(result, str | os.PathLike) else titles[-1])
        numbered = [f"{name} ({number})" for number, name in enumerate(files, 1)]
        names = next(names for names in (titles, files, numbered) if len(set(names)) == len(listed))
        named = dict(zip(names, listed, strict=True))
    if not named:
        raise InputError("give at least one result.")
    return named


def working_words(model: Model) -> str:
    """Who is of working age, as in `aged 20–64`."""
    first, end = model.indicators.fixed_ages or (0.5, 0.5)
    return f"aged {first}–{end - 1}" if isinstance(first + end, int) else "of working age"


def regimes_of(result: xr.Dataset) -> xr.DataArray:
    """What each member settles into, in words. A stable one is growing, shrinking or stationary."""
    rate = result["growth_rate"].isel(year=-1) if "year" in result.dims else result["intrinsic_growth_rate"]
    codes = result["regime"].compute()
    words = codes.copy(data=np.asarray(np.array(REGIMES)[codes.values]))
    stable = xr.where(abs(rate) > NO_GROWTH, xr.where(rate > 0, "growing", "shrinking"), "stationary")
    return words.where(words != "stable", stable).reset_coords(drop=True)


def ranked_members(result: xr.Dataset, shares: Sequence[float] | Array) -> list[dict[str, int]]:
    """The members at these shares of the way from the smallest last size to the largest."""
    dims = ensemble_of(result)
    sizes = result["total_population"].isel(year=-1).transpose(*dims).values
    order = np.argsort(sizes, axis=None, kind="stable")
    places = (np.unravel_index(order[int(share * (order.size - 1))], sizes.shape) for share in shares)
    return [dict(zip(dims, map(int, place), strict=True)) for place in places]


@dataclass(frozen=True)
class Theory:
    """A result's scenario and its limit, each worked out once and only if wanted."""

    data: xr.Dataset

    @cached_property
    def scenario(self) -> Scenario:
        return scenario_behind(self.data)

    @cached_property
    def limit(self) -> xr.Dataset | None:
        """The closed form at the final rates, unless it is too large to be had."""
        model = model_of(self.scenario)
        try:
            return closed_form(model)
        except InputError:
            return None


@dataclass(frozen=True)
class Run:
    """One member of the result that `theory` is about. Its regions are summed, unless it names one."""

    theory: Theory
    place: Mapping[str, int] = field(default_factory=dict)
    member: str = ""
    region: str | None = None

    @cached_property
    def data(self) -> xr.Dataset:
        return self.theory.data.isel(self.place) if self.place else self.theory.data

    @cached_property
    def limit(self) -> xr.Dataset | None:
        limit = self.theory.limit
        return limit.isel(self.place) if limit is not None and self.place else limit

    @property
    def name(self) -> str:
        return title_of(self.data, self.member, self.region)

    @property
    def space(self) -> Space:
        return model_of(self.theory.scenario).space

    @property
    def is_named(self) -> bool:
        """Whether the groups are the user's own, and not generations."""
        groups = settings_of(self.theory.scenario).groups
        return bool(groups.names and groups.by_origin)

    @cached_property
    def groups(self) -> dict[str, str]:
        """The colour of each group drawn, by its name in words. The last of many are drawn as one."""
        names, most = [str(group) for group in self.data["group"].values], len(ORIGIN_COLOURS)
        if not self.is_named:
            names = [_GROUP_NAMES.get(name, _LATER) for name in names]
        elif len(names) > most:
            names[most - 1 :] = [f"{len(names) - most + 1} other groups"]
        return dict(zip(dict.fromkeys(names), ORIGIN_COLOURS, strict=False))

    def group_name(self, group: str) -> str:
        """A group as the plots call it, if it is drawn alone."""
        return group if self.is_named else _GROUP_NAMES.get(group, group)

    def cells(self, array: xr.DataArray) -> Array:
        """The values of an array by group, on its other axes, for this region and the groups drawn."""
        variable = array.variable
        if self.region is not None:
            variable = variable.isel(region=self.space.regions.index(self.region))
        dims = [dim for dim in ("region", "year", "group", "sex", "age") if dim in variable.dims]
        values = variable.compute().transpose(*dims).values
        if dims[0] == "region":
            values, dims = values.sum(0), dims[1:]
        return np.add.reduceat(values, np.arange(len(self.groups)), dims.index("group"))

    def indicator(self, name: str, source: xr.Dataset | None = None) -> Array:
        """An indicator of the run or, given that as `source`, of its limit."""
        source = self.data if source is None else source
        if self.region is None:
            return source[name].values
        return source.variables[f"regional_{name}"].isel(region=self.space.regions.index(self.region)).values

    def limiting(self, name: str) -> float:
        """An indicator at the limit, or NaN."""
        return np.nan if self.limit is None else float(self.indicator(name, self.limit))

    @cached_property
    def ends_whole(self) -> bool:
        """Whether the last year is the run's own, and not that of a selection."""
        return bool(self.data["births"].isel(year=-1).isnull().all())

    @cached_property
    def years_by_age(self) -> Index:
        """The years in which the age structure is known. The first is among the inputs."""
        years = self.data["year"].values
        if "population" in self.data:
            return years
        return np.unique([self.space.start, *(years[-1:] if self.ends_whole else ())])

    def people(self, year: int) -> Array:
        """The population on (group, sex, age)."""
        years = self.years_by_age
        if np.ndim(year) or year not in years:
            if "population" in self.data:
                known = f"It has {years[0]} to {years[-1]}, in steps of {self.space.step}."
            else:
                listed = " and ".join(map(str, years))
                known = f'It has only {listed}: run with output.keep = "population" for the others.'
            raise InputError(f"year: the result has no population by age for {year!r}. {known}")
        if year not in self._read:
            self._read[year] = self.cells(self._by_age(year))
        return self._read[year]

    @cached_property
    def _read(self) -> dict[int, Array]:
        """The populations that plots have asked for, each read once."""
        return {}

    def _by_age(self, year: int) -> xr.DataArray:
        if "population" in self.data:
            return self.data["population"].isel(year=int(np.argmax(self.years_by_age == year)))
        return self.data["final_population" if year > self.space.start else "input_population"]

    def in_regions(self, regions: Sequence[str], years: Index) -> list["Run"]:
        """A run for each region. Their populations of `years`, and the whole's, are read in one pass."""
        runs = [replace(self, region=region) for region in regions]
        places = [self.space.regions.index(region) for region in regions]
        for year in years if runs else ():
            people = self._by_age(year).variable.compute().transpose("region", "group", "sex", "age").values
            self._read[year] = np.add.reduceat(people.sum(0), np.arange(len(self.groups)))
            for run, place in zip(runs, places, strict=True):
                run._read[year] = np.add.reduceat(people[place], np.arange(len(self.groups)))
        return runs

    def structure(self) -> Array | None:
        """The limit's shares on (group, sex, age), if it has any."""
        shares = np.zeros(1) if self.limit is None else self.cells(self.limit["age_structure"])
        return shares / shares.sum() if shares.sum() > 0 else None

    def outline_size(self, size: float) -> float | None:
        """The limit's size, if its outline can share a scale with a population of `size`."""
        limit = self.limiting("total_population")
        return limit if _OUTLINE_RANGE[0] * size < limit < _OUTLINE_RANGE[1] * size else None


@contextmanager
def one_run(result: Result | Run, region: str | None = None) -> Iterator[Run]:
    """A single run as it is; of an ensemble, the member whose last size is the median."""
    if isinstance(result, Run):
        yield result
        return
    with reading(result) as dataset:
        dims = ensemble_of(dataset)
        for dim in ("year", "region", "group", "sex", "age"):
            if dim in dataset.coords and (dim not in dataset.dims or not dataset.sizes[dim]):
                hint = f" Pass {dim}= to the plot." if dim in ("year", "region") else ""
                raise InputError(f"the result is a selection without the dimension '{dim}'.{hint}")
        regions = dataset["region"].values if "region" in dataset.dims else ()
        if region is not None and region not in list(regions):
            hint = suggest(region, regions) if len(regions) else "It has no regions."
            raise InputError(f"region: the result has no region '{region}'. {hint}")
        (place,) = ranked_members(dataset, [0.5])
        median = f"{member_name(dataset, place)} (the median member)" if dims else ""
        name = ", ".join(filter(None, (selected(dataset), median)))
        yield Run(Theory(dataset.isel(place) if place else dataset), member=name, region=region)
