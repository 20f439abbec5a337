"""The run's ages, sexes, groups and regions, which the population table decides."""

import re
from math import ceil

import numpy as np

from popstep._errors import InputError, require_known
from popstep.model import Index, Space, limits
from popstep.scenario.inputs.plausibility import HUMAN_AGES
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.keys import schema
from popstep.tables import Table


def space_of(settings: schema.Settings, sources: Sources) -> Space:
    """The axes that the population table decides."""
    run, table = settings.run, sources.given("population", "population", settings.population)
    step, ages = _population_grid(table, settings)
    if run.until != "converged" and (run.until - run.start) % step:
        raise InputError(
            f"run.until: {run.until} is not a whole number of {step}-year steps after {run.start}."
        )
    sexes, regions = sources.sexes, ()
    if table is None:
        if settings.population.total is None:
            raise InputError("population: give a file, or total.")
        sources.note("population", "No table was given: it is the stable population of the life table.")
        sources.origins["population"] = "a stable population"
    else:
        if settings.population.growth_rate is not None:
            raise InputError("population.growth_rate: this takes the place of a file, and the table has one.")
        found = tuple(map(str, table.data["sex"].values)) if "sex" in table.data.dims else ()
        if found and "female" not in found:
            raise InputError(f"population: {table.source} does not give the female population.")
        sexes = sexes or found
        if "region" in table.data.dims:
            regions = tuple(map(str, table.data["region"].values))  # type: ignore[assignment]
            limits.refuse_above(len(regions), limits.MAX_REGIONS, "population", "regions")
    names, (host, foreign) = settings.groups.labels, _origins(settings.groups)
    return Space(run.start, step, ages, sexes or ("female", "male"), names, regions, {}, host, foreign)


def _origins(groups: schema.Groups) -> tuple[int, tuple[int, ...]]:
    """The group that migrants join, and those that count as foreign-born."""
    names = groups.labels
    if len(set(names)) < len(names) or not all(
        re.fullmatch(r"[^./\s]([^./]*[^./\s])?", name) for name in names
    ):
        raise InputError("groups.names: the names should differ, and have no full stop or slash.")
    usual = (names.index("immigrant"),) if "immigrant" in names else ()
    if groups.foreign_born is None or not groups.by_origin:
        return next(iter(usual), 0), usual
    for name in groups.foreign_born:
        require_known(name, names, f"groups.foreign_born: the run has no group '{name}'.")
    foreign = tuple(dict.fromkeys(map(names.index, groups.foreign_born)))
    return next(iter(usual + foreign), 0), foreign


def _population_grid(table: Table | None, settings: schema.Settings) -> tuple[int, np.ndarray]:
    """The step and the ages of the run."""
    step, open_age = settings.run.step, settings.population.open_age
    if settings.run.scheme == "mckendrick":
        if step not in (None, 1):
            raise InputError('run.step: the scheme "mckendrick" steps by years, cut into run.substeps.')
        step = 1
    if table is None:
        step, last = step or 1, open_age or 100
    else:
        if "age" not in table.data.dims or table.data.sizes["age"] < 2:
            raise InputError(f"population: {table.source} needs at least two age groups, along 'age'.")
        ages = table.data["age"].values
        if ages[0] != 0:
            raise InputError(
                f"population: age 0 is missing in {table.source}, which starts at age {ages[0]}."
            )
        limits.refuse_above(ages[-1], limits.MAX_AGE, "population", "years of age")
        step, last = step or int(np.bincount(np.diff(ages)).argmax()), open_age or int(ages[-1])
    if last < step:
        raise InputError(f"run.step: {step} years is more than the open age, {last}.")
    return step, np.arange(0, last + 1, step)


def past_working_ages(ages: Index, bound: float, settings: schema.Settings, sources: Sources) -> Index:
    """`ages`, carried on so that the working ages do not end inside the open group, which cannot be split."""
    step, section = int(ages[1]), settings.mortality
    if bound <= ages[-1]:
        return ages
    inside = f"{bound:g} lies inside the open age group, {ages[-1]}+"
    rough = f"so the dependency ratios count that group as aged {ages[-1]} to under {ages[-1] + step}."
    # A model of a few ages, such as a textbook's Leslie matrix, has no later life to carry on into.
    if ages[-1] < HUMAN_AGES and not section.from_model and not callable(section.data):
        table = sources.given("mortality", "mortality", section)
        if table is None or "age" not in table.data.dims or table.data["age"].values[-1] < HUMAN_AGES:
            sources.note("output.working_ages", f"{inside}, {rough}")
            return ages
    if settings.population.open_age is not None:
        sources.doubt("output.working_ages", f"{inside}, {rough} Raise population.open_age.")
        return ages
    ages = np.arange(0, min(max(100, ceil(bound) + step - 1), limits.MAX_AGE) + 1, step)
    if ages[-1] < bound:
        ages = np.append(ages, ages[-1] + step)
    sources.note("output.working_ages", f"{inside}, so the ages are carried on to {ages[-1]}+.")
    return ages
