"""The rates that offices publish beside a projection: fertility, life expectancy and life tables."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
import xarray as xr

from popstep._errors import InputError, suggest, warn
from popstep.demography import piecewise
from popstep.demography.life_table import RADIX, life_table
from popstep.demography.model_schedules import INFANT_LIMIT
from popstep.model import AGE, GROUP, REGION, SEX, Array, Field, Index, Measures, Model, limits
from popstep.results.netcdf import opened
from popstep.results.stored_run import StoredRun
from popstep.scenario.inputs.fitted import is_fit
from popstep.scenario.recall import scenario_behind
from popstep.scenario.scenario import Scenario, model_of, settings_of
from popstep.studies.fit.forecast import life_tables_of
from popstep.studies.shared.detail import Piece, by_age_reached, has, pieces, years_of
from popstep.studies.shared.premises import quotient
from popstep.theory.figures import labelled

FIGURES = {
    "tfr": ((), "1", "total fertility rate"),
    "mean_age_at_childbearing": ((), "year", "mean age at childbearing, weighted by the rates"),
    "e0": (("sex",), "year", "life expectancy at birth"),
    "e65": (("sex",), "year", "life expectancy at age 65"),
}
BY_AGE = {
    "fertility_rate": (("age",), "year-1", "births per woman and year"),
    "mx": (("sex", "age"), "year-1", "deaths per year lived"),
    "qx": (("sex", "age"), "1", "probability of dying in the age group"),
    "lx": (("sex", "age"), "1", "survivors to the age, of 100,000 born"),
    "Lx": (("sex", "age"), "year", "years lived in the age group, by 100,000 born"),
    "ex": (("sex", "age"), "year", "life expectancy at the age"),
}
_PARTS = {"": (REGION, GROUP), "group_": (REGION,), "regional_": (GROUP,)}
"""By the prefix of their names, the axes over which figures are pooled."""
_PART_DIMS = {"": (), "group_": ("group",), "regional_": ("region",)}
_MOST_BY_AGE = 100_000_000
_AT_ONCE = 2_000_000


def rates(
    result: xr.Dataset | str | os.PathLike[str],
    years: Sequence[int] | None = None,
    *,
    region: str | None = None,
    group: str | None = None,
    by_age: bool = True,
) -> xr.Dataset:
    """By year, the `tfr`, `mean_age_at_childbearing`, and `e0` and `e65` by sex, of the whole population.

    With the prefixes `group_` and `regional_` they are by group and by region. `by_age` adds `fertility_rate`
    and the life table: `mx`, `qx`, `lx`, `Lx` and `ex`. `region` and `group` narrow all of these to a part.
    Where regions or groups differ, each age's rates are weighted by its people.

    A fit of mortality, in place of a result, gives the life tables of its central forecast on its own ages:
    by default for its last year and the 50 after it.
    """
    with opened(result) as dataset:
        if is_fit(dataset):
            tables = life_tables_of(_narrowed(dataset, region=region, group=group), years)
            return tables if by_age else tables.drop_dims("age")
        return rates_in(dataset, scenario_behind(dataset), years, region, group, by_age)


def rates_in(
    result: xr.Dataset,
    scenario: Scenario,
    years: Sequence[int] | Index | None = None,
    region: str | None = None,
    group: str | None = None,
    by_age: bool = True,
    parts: Sequence[str] = tuple(_PARTS),
) -> xr.Dataset:
    """As `rates`, for a result whose scenario is at hand. `parts` are the prefixes wanted."""
    model = model_of(scenario)
    space, run = model.space, StoredRun(result, model.space, settings_of(scenario).output.keep)
    when = _chosen(years, years_of(run))
    regions, groups = _part("region", region, space.regions), _part("group", group, space.groups)
    lacking = {"regional_": region or not space.regions, "group_": group or len(space.groups) == 1}
    by = {part: "".join(f", by {dim}" for dim in dims) for part, dims in _PART_DIMS.items()}
    described = {
        part + name: (("year", *_PART_DIMS[part], *dims), units, text + by[part])
        for part in parts
        if not lacking.get(part)
        for name, (dims, units, text) in FIGURES.items()
    }
    if by_age and space.members * len(when) * prod(space.cells[2:]) * len(BY_AGE) > _MOST_BY_AGE:
        warn("The rates by age are left out, as they are too many. Choose years or members.")
    elif by_age:
        described |= {name: (("year", *dims), units, text) for name, (dims, units, text) in BY_AGE.items()}
    sizes = {name: len(labels) for name, labels in space.labels().items()} | {"year": len(when)}
    shapes = {name: (space.members, *[sizes[dim] for dim in dims]) for name, (dims, *_) in described.items()}
    limits.refuse_many(sum(map(prod, shapes.values())), "years", "values of rates")
    found = {name: np.empty(shape) for name, shape in shapes.items()}
    study = _Study(model, regions, groups, int(run.years[-1]), settings_of(scenario).mortality.infant_rule)
    for piece in pieces(run, study.needs, study.years_needed(when)):
        size = max(1, _AT_ONCE // (len(piece.members) * prod(space.cells)))
        for first in range(0, len(when), size):
            for name, values in study.figures(piece, when[first : first + size], list(found)):
                found[name][piece.members, first : first + size] = values
    figures = labelled(
        space, {name: (dims, found[name], *rest) for name, (dims, *rest) in described.items()}, {"year": when}
    )
    if "fertility_rate" in figures:
        figures["fertility_rate"].attrs["age_definition"] = "reached" if study.by_cohort else "completed"
    if "mx" in figures and settings_of(scenario).mortality.from_model:
        figures.attrs["notes"] = INFANT_LIMIT
    return figures.assign_attrs(title=": ".join(filter(None, (scenario.title, region, group))))


def years_within(result: xr.Dataset, scenario: Scenario, cells: int) -> Index:
    """The run's years, as far as their rates need at most `cells` of a member to be run again."""
    model = model_of(scenario)
    run = StoredRun(result, model.space, settings_of(scenario).output.keep)
    years, study = years_of(run), _Study(model, slice(None), slice(None), int(run.years[-1]), None)
    if has(run, study.needs, study.years_needed(years)):
        return years
    return years[: max(1, cells // prod(model.space.cells))]


def _chosen(years: Sequence[int] | Index | None, known: Index) -> Index:
    if years is None:
        return known
    if not np.size(years):
        raise InputError("years: give at least one.")
    if missing := np.setdiff1d(years, known).tolist():
        raise InputError(
            f"years: no step of the run begins in {missing[0]}. It has {known[0]} to {known[-1]}."
        )
    return np.unique(years).astype(np.int64)


def _part(dim: str, label: str | None, labels: Sequence[str], whole: str = "result") -> slice:
    if label is None:
        return slice(None)
    if label not in labels:
        hint = suggest(label, labels) if labels else f"It has no {dim}s."
        raise InputError(f"{dim}: the {whole} has no {dim} '{label}'. {hint}")
    return slice(labels.index(label), labels.index(label) + 1)


def _narrowed(fit: xr.Dataset, **parts: str | None) -> xr.Dataset:
    for dim, label in parts.items():
        if label is not None:
            labels = fit[dim].values.tolist() if dim in fit.dims else []
            fit = fit.isel({dim: _part(dim, label, labels, "fit").start}, drop=True)
    return fit


def _differs(*fields: Field) -> bool:
    """Whether regions or groups have values of their own."""
    return any(np.ptp(field.values, (REGION, GROUP)).any() for field in fields)


@dataclass(frozen=True)
class _Study:
    """All arrays are on (member, year, region, group, sex, age), of length 1 where they do not vary."""

    model: Model
    regions: slice
    groups: slice
    end: int
    infant_rule: str | None

    @property
    def by_cohort(self) -> bool:
        return self.model.timing.by_cohort

    @cached_property
    def by_stay(self) -> bool:
        """Whether fertility varies by years of stay, which the result does not keep apart."""
        if not (stay := self.model.stay):
            return False
        table = stay.model.fertility.table.values
        return table.shape[GROUP] > 1 and bool(np.ptp(table.take(stay.model.classes, GROUP), GROUP).any())

    @cached_property
    def needs(self) -> list[str]:
        fertility = self.model.fertility
        if self.by_stay:
            return ["population", "births_by_mother_age"]
        return ["population"] * _differs(fertility.table, fertility.level, *self.model.mortality.fields)

    def after(self, years: Index) -> Index:
        """The ends of the steps. The run's last year has none, unless its births are wanted."""
        later = years + self.model.space.step
        return later if self.by_stay else np.minimum(later, self.end)

    def years_needed(self, years: Index) -> Index:
        return np.union1d(years, self.after(years))

    def figures(self, piece: Piece, years: Index, wanted: Sequence[str]) -> Iterator[tuple[str, Array]]:
        """Each figure on (member, year) and its own axes."""
        model, space = self.model, self.model.space
        steps, mothers, at_risk = (years - space.start) // space.step, None, None
        fertility = model.scaled(model.fertility, piece.members, steps)[..., :1, :]
        mortality = model.life_tables(piece.members, steps)
        if model.continuous:
            fertility = piecewise.cell_means(fertility, len(space.ages), 1)
        if self.needs:
            both = self.years_needed(years)
            people = piece.read("population", both)
            start, end = (people[:, np.searchsorted(both, at)] for at in (years, self.after(years)))
            last = (years == self.after(years))[:, None, None, None, None]
            cohorts = by_age_reached(start, end)
            women = (
                np.where(last, cohorts[..., :1, :], end[..., :1, :]) if self.by_cohort else end[..., :1, :]
            )
            mothers = ((cohorts if self.by_cohort else start)[..., :1, :] + women) / 2
            at_risk = (start + end) / 2 if model.continuous else cohorts
            if self.by_stay:
                fertility = self._from_births(piece, years, steps, mothers, fertility)
        table, of_table = np.zeros(0), dict[str, Array]()
        for part, axes in _PARTS.items():
            if f"{part}tfr" not in wanted:
                continue
            if not np.array_equal(table, pooled := self._pooled(mortality, at_risk, axes)):
                table, of_table = pooled, self._of_mortality(pooled)
            found = self._of_fertility(self._pooled(fertility, mothers, axes)) | of_table
            for name, values in found.items():
                if part + name in wanted:
                    own = (FIGURES | BY_AGE)[name][0]
                    lost = [axis for axis, dim in ((SEX, "sex"), (AGE, "age")) if dim not in own]
                    yield part + name, values.squeeze((*axes, *lost))

    def _from_births(self, piece: Piece, years: Index, steps: Index, mothers: Array, others: Array) -> Array:
        """The immigrants' rates as their births over their women, and the `others` as they are."""
        model = self.model
        followed = model.take(model.sex_share, piece.members, steps).sum(SEX, keepdims=True)
        own = quotient(piece.read("births_by_mother_age", years)[..., None, :], followed * mothers)
        hosts = (np.arange(len(model.space.groups)) == model.space.host)[:, None, None]
        return np.where(hosts & (mothers > 0), own, others)

    def _pooled(self, values: Array, people: Array | None, axes: tuple[int, ...]) -> Array:
        """The mean over `axes`. An age with nobody in it takes the mix of all ages, else of the regions."""

        def narrowed(array: Array) -> Array:
            array = array[..., self.regions, :, :, :] if array.shape[REGION] > 1 else array
            return array[..., self.groups, :, :] if array.shape[GROUP] > 1 else array

        values = narrowed(values)
        alike = tuple(axis for axis in axes if not np.ptp(values, axis).any())
        for axis in alike:
            values = values.take([0], axis)
        if people is None or alike == axes:
            return values
        sizes = people.sum((SEX, AGE), keepdims=True)
        weights = narrowed(people).sum(alike, keepdims=True)
        for others in (
            narrowed(sizes).sum(alike, keepdims=True),
            narrowed(sizes.sum(GROUP, keepdims=True)).sum(alike, keepdims=True),
            np.ones(()),
        ):
            empty = ~weights.any(axes, keepdims=True)
            weights = np.where(empty, others, weights) if empty.any() else weights
        nodes = max(1, values.shape[AGE] // weights.shape[AGE])
        weights = (weights / weights.sum(axes, keepdims=True)).repeat(nodes, AGE)
        return (values * weights).sum(axes, keepdims=True)

    def _of_fertility(self, rates: Array) -> dict[str, Array]:
        """A cohort is, on average over a step, at the lower bound of the age group that it reaches."""
        space, total = self.model.space, rates.sum(AGE, keepdims=True)
        ages = space.ages + (0 if self.by_cohort else space.step / 2)
        return {
            "tfr": space.step * total,
            "mean_age_at_childbearing": quotient((rates * ages).sum(AGE, keepdims=True), total),
            "fertility_rate": rates,
        }

    def _of_mortality(self, table: Array) -> dict[str, Array]:
        """The life table of survival ratios or, under the continuous scheme, of hazards."""
        space, ages = self.model.space, self.model.space.ages
        table = np.broadcast_to(table, (*table.shape[:SEX], len(space.sexes), table.shape[AGE]))
        lived, alive = self._continuous(table) if self.model.continuous else self._leslie(table)
        deaths = alive - np.concatenate([alive[..., 1:], 0 * alive[..., :1]], AGE)
        left = quotient(np.cumsum(lived[..., ::-1], AGE)[..., ::-1], alive)
        row, years_in = divmod(65, space.step)
        at_65 = left[..., row : row + 1] if ages[-1] >= 65 else np.nan * left[..., :1]
        if years_in and ages[-1] > 65:
            at_65 = at_65 + (left[..., row + 1 : row + 2] - at_65) * years_in / space.step
        columns = {"mx": quotient(deaths, lived), "qx": quotient(deaths, alive), "ex": left}
        return {"e0": left[..., :1], "e65": at_65, "lx": RADIX * alive, "Lx": RADIX * lived, **columns}

    def _continuous(self, hazards: Array) -> tuple[Array, Array]:
        space = self.model.space
        lived = Measures(space, True).person_years(hazards[..., None, :, :], np.ones((1, 1, 1)))[..., 0, :, :]
        force = piecewise.running_integral(piecewise.at_nodes(hazards, len(space.ages)))[1]
        return lived.reshape(*force.shape, -1).sum(-1), np.exp(-force)

    def _leslie(self, ratios: Array) -> tuple[Array, Array]:
        """The ratios give the years lived exactly. Deaths are shared between neighbouring ages smoothly."""
        space, ratios = self.model.space, np.minimum(ratios, 1)
        # A small office may count no deaths at the top in some year. The age before then closes the table.
        closing = np.where(ratios[..., -1] < 1, ratios[..., -1], ratios[..., -2])
        ratios[..., -1] = np.where(closing < 1, closing, 0.5)
        lived: Array = space.step * np.cumprod(ratios, AGE)
        lived[..., -1] /= 1 - ratios[..., -1]
        table = life_table(
            ratios,
            space.ages,
            "Sx",
            step=space.step,
            open_age=int(space.ages[-1]),
            female=np.array(space.sexes) == "female",
            infant_rule=self.infant_rule,
        )
        alive = np.cumsum((table.hazard * lived)[..., ::-1], AGE)[..., ::-1]
        alive[..., 0] = 1
        lived[closing >= 1, -1] = np.nan
        return lived, alive
