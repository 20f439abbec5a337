"""The base population split into the foreign-born, their descendants and the rest."""

import numpy as np
import xarray as xr

from popstep._errors import InputError, named
from popstep.demography import origins
from popstep.demography.graduation import regrid_counts
from popstep.model import AGE, GROUP, REGION, SEX, TIME, Array, Field, Index, Parents
from popstep.scenario.assembly.groups import FATHERS_AGES
from popstep.scenario.inputs.fields import InputFields
from popstep.scenario.inputs.levels import FOREIGN_BORN

_ESTIMATE = "population.descendants"
_MANY = 10
"""With more people than this in a cell, counts that never pass 1 look like shares."""


def with_origins(
    inputs: InputFields, population: Field, fertility: Field, births_to: Field, parents: Parents | None
) -> Field:
    """`population` with its foreign-born and descendants, if the scenario asks. Every cell keeps its total.

    `fertility` is each group's first-year table, with its factor.
    """
    space, given, people = inputs.space, inputs.arrays.pop(FOREIGN_BORN, None), population.values
    estimate = inputs.settings.population.descendants is not None
    if given is None and not estimate:
        return population
    if len(space.groups) == 1:
        inputs.sources.note("population", "Its origins are left out, as the run has one group.")
        return population
    if estimate and inputs.settings.groups.names:
        raise InputError(
            f"{_ESTIMATE}: the estimate is of generations, and the groups have names of their own."
        )
    others = np.delete(people, [0] if given is not None else [0, space.host], GROUP)
    if others.any():
        key, what = (_ESTIMATE, "descendants") if given is None else (FOREIGN_BORN, "groups")
        raise InputError(f"{key}: the population table already has its {what}.")
    if not space.host:
        raise InputError(f"{FOREIGN_BORN}: name their group in groups.foreign_born, after the first group.")
    total, to_group = people.sum(GROUP, keepdims=True), np.eye(len(space.groups))[..., None, None]
    if given is not None:
        with named(f"{FOREIGN_BORN}: {inputs.sources.origins.get(FOREIGN_BORN, 'the level')}"):
            history, years = _shares(inputs, given, total)
    elif people[..., space.host, :, :].any():
        history, years = _ratio(people[..., space.host, None, :, :], total), np.array([space.start])
    else:
        raise InputError(f"{_ESTIMATE}: this needs {FOREIGN_BORN}, or immigrants in the population table.")
    share, born = history.take([-1], TIME), to_group[0]
    if estimate:
        born = _native_born(inputs, history, years, fertility, births_to.first(), parents)
    return Field(total * (share * to_group[space.host] + (1 - share) * born), population.starts)


def _ratio(part: Array, whole: Array) -> Array:
    return part / np.where(whole > 0, whole, np.inf)


def _shares(inputs: InputFields, given: xr.DataArray, total: Array) -> tuple[Array, Index]:
    """The foreign-born share of each cell, with a time row for each of the table's years up to the start."""
    space, sources = inputs.space, inputs.sources
    years = given["year"].values if "year" in given.dims else np.array([space.start])
    years = years[: max(1, np.searchsorted(years, space.start, "right"))]
    if years[-1] != space.start:
        sources.note(FOREIGN_BORN, f"The table's figures for {years[-1]} are taken for {space.start}.")
    in_persons = sources.measures.get(FOREIGN_BORN) == "count"
    if in_persons and 0 < given.max() <= 1 and total.mean() > _MANY:
        sources.doubt(FOREIGN_BORN, 'no value is above 1 person. For shares, set measure = "share".')
    if in_persons and len(space.sexes) == 1 and "sex" not in given.dims:
        sources.note(FOREIGN_BORN, "The run follows women only, so the persons are taken to be all women.")
    axes = tuple(axis for axis, dim in ((REGION, "region"), (SEX, "sex")) if dim not in given.dims)
    rows = []
    for year in years[::-1]:
        table = given.sel(year=year, drop=True) if "year" in given.dims else given
        values = inputs.years.field(table).values
        if "age" not in given.dims:
            sources.note(FOREIGN_BORN, "There are no ages, so the foreign-born follow a model age profile.")
            share = _ratio(values, total.sum((*axes, AGE), keepdims=True)) if in_persons else values
            _refuse_above_one(inputs, share, in_persons)
            rows.append(origins.model_shares(total, space.ages + space.step / 2, share, (*axes, AGE)))
            continue
        bands = _Bands(given, inputs)
        if not in_persons:
            share = bands.held(values)
        elif not rows:
            everyone = total.sum(axes, keepdims=True)
            share = bands.share(values, everyone)
            natives = everyone * (1 - share)
        else:
            # No population is given for that year: its natives are today's, as many years younger.
            younger = np.minimum(
                np.arange(len(space.ages)) + (space.start - year) // space.step, len(space.ages) - 1
            )
            share = bands.share(values, natives[..., younger] + bands.on_grid(values)).clip(0, 1)
        _refuse_above_one(inputs, share, in_persons)
        rows.append(np.minimum(share, 1))
    return np.concatenate(np.broadcast_arrays(*rows[::-1]), TIME), years


class _Bands:
    """A table's age groups against the run's."""

    def __init__(self, table: xr.DataArray, inputs: InputFields) -> None:
        self.ages, self.widths, self.space = table["age"].values, table["age_width"].values, inputs.space

    def on_grid(self, persons: Array) -> Array:
        return regrid_counts(
            persons, self.ages, self.widths, step=self.space.step, open_age=int(self.space.ages[-1])
        )

    def held(self, shares: Array) -> Array:
        """Each group's share at every age in it, the last one's above, and none below the first."""
        row = np.searchsorted(self.ages, np.arange(self.space.ages[-1] + self.space.step), "right") - 1
        yearly = shares[..., row] * (row >= 0)
        return yearly.reshape(*yearly.shape[:AGE], -1, self.space.step).mean(AGE)

    def share(self, persons: Array, everyone: Array) -> Array:
        """The share that gives each of the table's groups its persons."""
        grid, end = self.space.ages, self.ages[-1] + self.widths[-1]
        firsts = np.flatnonzero(np.isin(grid, [0, *self.ages, end]))
        if len(firsts) < len(np.unique(self.ages[self.ages <= grid[-1]] // self.space.step)):
            firsts = np.arange(len(grid))
        sums = (np.add.reduceat(values, firsts, AGE) for values in (self.on_grid(persons), everyone))
        part, whole = np.broadcast_arrays(*sums)
        shares = np.where(part > 0, part / np.maximum(whole, 1e-300), 0)
        return shares.repeat(np.diff(firsts, append=len(grid)), AGE)


def _refuse_above_one(inputs: InputFields, share: Array, in_persons: bool) -> None:
    if share.max() <= 1 + 1e-9:
        return
    cell = inputs.space.array(Field(share, inputs.one.starts))
    index = np.unravel_index(np.argmax(cell.values > 1 + 1e-9), cell.shape)
    place = ", ".join(f"{dim} {cell[dim].values[i]}" for dim, i in zip(cell.dims, index, strict=True))
    cause = (
        'there are more foreign-born than people{}. Check its unit; for shares, set measure = "share".'
        if in_persons
        else "a share is above 1{}. Write 16% as 0.16, or set unit = 0.01 beside a file of percentages."
    )
    raise InputError(cause.format(f" at {place}" if place else ""))


def _native_born(
    inputs: InputFields,
    history: Array,
    years: Index,
    fertility: Field,
    births_to: Field,
    parents: Parents | None,
) -> Array:
    """The estimated share of each group among the native-born of each age."""
    space = inputs.space
    inputs.sources.note(
        _ESTIMATE,
        "The descendants are an estimate, from the foreign-born share of parents in each year of birth. "
        f"Before {years[0]}, each cohort's immigrants are taken to have come at model ages.",
    )
    matrix, count = births_to.values[..., 0, :, :, 0, :], len(space.groups)

    def children(mothers: Array, men: Array) -> Array:
        shares = (mothers[..., None] * matrix).sum(-2)
        if parents is None:
            return shares
        fathers, joins = men[..., slice(*FATHERS_AGES)].mean(-1), np.eye(count)[parents.child]
        mixed = mothers * parents.mixed.values[..., 0, :, :, 0, 0]
        return shares + np.einsum("...m,...f,mfc->...c", mixed, fathers, joins) - mixed @ joins.diagonal().T

    rates = inputs.measures.by_year_of_age(fertility.values)[..., 0, :, :, 0, :].repeat(space.step, AGE)
    varying = [
        matrix.shape[:-2],
        rates.shape[:-2],
        *([parents.mixed.first().values[..., 0, :, 0, 0, 0].shape] if parents else []),
    ]
    rates = np.broadcast_to(rates, (*np.broadcast_shapes(*varying), count, rates.shape[AGE]))
    shares = np.moveaxis(history, TIME, 0)[..., 0, :, :].repeat(space.step, AGE)
    born = origins.groups_at_birth(shares, years, space.start, rates, children)
    return np.expand_dims(born.reshape(*born.shape[:-1], -1, space.step).mean(-1), (TIME, SEX))
