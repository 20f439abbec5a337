"""Tables brought onto the run's ages, sexes and groups."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil

import numpy as np
import xarray as xr

from popstep._errors import InputError, suggest
from popstep.demography.graduation import regrid_counts, regrid_rates
from popstep.demography.life_table import life_table
from popstep.model import Index, Space, limits
from popstep.scenario import schema
from popstep.scenario.age_definitions import (
    AT_START,
    WORDS,
    as_reached,
    completed_to_reached,
    needed,
    reached_to_completed,
    survival_ratios,
)
from popstep.scenario.plausibility import HUMAN_AGES
from popstep.scenario.sources import Sources
from popstep.tables import STAY, Table


def population_grid(table: Table | None, settings: schema.Settings) -> tuple[int, np.ndarray]:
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
        sources.doubts.append(f"output.working_ages: {inside}, {rough} Raise population.open_age.")
        return ages
    ages = np.arange(0, min(max(100, ceil(bound) + step - 1), limits.MAX_AGE) + 1, step)
    if ages[-1] < bound:
        ages = np.append(ages, ages[-1] + step)
    sources.note("output.working_ages", f"{inside}, so the ages are carried on to {ages[-1]}+.")
    return ages


def on_grid(
    key: str, table: Table, section: schema.TableSource, space: Space, sources: Sources
) -> xr.DataArray:
    """`table` on the ages, sexes and groups of `space`. Mortality becomes what the scheme steps with."""
    kind, measure = key.partition(".")[0], getattr(section, "measure", None)
    counts = key == "population" or (kind in schema.MIGRATIONS and measure in ("count", "per_birth"))
    try:
        data = _sexes(key, table.data, counts, space, sources)
        if STAY in data.dims and STAY not in sources.run.dimensions:
            data = _by_stay(data, kind == "emigration" and not counts, space)
        data = _groups(key, data, counts, space, sources)
        _check_years(key, data, space, sources)
        if "node" in data.dims:
            if sources.run.scheme != "mckendrick" or not np.array_equal(data["age"], space.ages):
                raise InputError("a function of age holds only for the scheme and the ages it was made for.")
            return data.drop_vars("age_width")
        if AT_START in data.dims:
            if not np.array_equal(data[AT_START][1:], space.ages):
                raise InputError("these probabilities hold only for the ages that they were made for.")
            return data
        if "age" not in data.dims:
            if key in ("mortality", "fertility"):
                raise InputError("the table needs ages.")
            if key == "moves" or measure == "probability":
                return data
            return data.expand_dims(age=space.ages, axis=-1).copy()
        data, definition = data.transpose(..., "age"), table.age_definition or "completed"
        ages = {"age": space.ages}
        if kind == "profiles":
            values = held(data, space)
        elif measure == "probability":
            values, ages = (
                _probabilities(key, data, definition, space, sources),
                {AT_START: np.append(-1, space.ages)},
            )
        elif key == "mortality":
            rule = getattr(section, "infant_rule", None)
            values = _mortality(data, str(table.measure), definition, rule, space, sources)
        else:
            values = _in_definition(key, data, definition, section, counts, space, sources)
    except InputError as error:
        raise InputError(f"{key}: {table.source}: {error}") from None
    coords = {name: coord.variable for name, coord in data.coords.items() if "age" not in coord.dims}
    return xr.DataArray(values, {**coords, **ages}, (*data.dims[:-1], *ages))


def held(data: xr.DataArray, space: Space) -> np.ndarray:
    """Weights on the run's ages: a group's holds all through it, and the last for all above."""
    years = np.arange(space.ages[-1] + space.step)
    row = np.searchsorted(data["age"].values, years, "right") - 1
    weights = (data.values[..., row] * (row >= 0)).reshape(*data.shape[:-1], len(space.ages), space.step)
    return weights[..., 0] + (weights - weights[..., :1]).mean(-1)


def level_on_grid(key: str, level: xr.DataArray, space: Space) -> xr.DataArray:
    """A level that varies by age, such as an improvement, on the run's ages."""
    if STAY in level.dims and key != f"groups.{space.groups[space.host]}.fertility_factor":
        raise InputError(f"{key}: only the immigrants' factor can vary by {STAY}.")
    if "age" not in level.dims:
        return level
    level = level.transpose(..., "age")
    # Outside the ages that it gives, a level keeps the nearest value.
    level = level.assign_coords(age=np.append(min(0, level["age"][0].item()), level["age"].values[1:]))
    coords = {name: coord.variable for name, coord in level.coords.items() if "age" not in coord.dims}
    return xr.DataArray(held(level, space), {**coords, "age": space.ages}, level.dims)


def _by_stay(data: xr.DataArray, allowed: bool, space: Space) -> xr.DataArray:
    if not allowed:
        raise InputError(
            "only emigration rates or probabilities, and the immigrants' fertility factor, can vary by "
            f"{STAY}. Pick one class with select."
        )
    if data[STAY][0] != 0:
        raise InputError(f"{STAY} should begin at 0.")
    return data if "group" in data.dims else data.expand_dims(group=[space.groups[space.host]])


def _probabilities(
    key: str, data: xr.DataArray, definition: str, space: Space, sources: Sources
) -> np.ndarray:
    """For the newborns, and then for each age group at the start of a step."""
    born = data.values[..., :1] * (data["age"].values[0] < 0)
    data = data.isel(age=data["age"].values >= 0)
    values, end = held(data, space), (data["age"] + data["age_width"]).values[-1]
    values = values * np.clip((end - space.ages) / space.step, 0, 1)
    if space.step > 1:
        sources.note(key, f"Each probability is taken for a whole step of {space.step} years.")
    if definition == "reached":
        return np.concatenate([values, values[..., -1:]], -1)
    if definition == "completed":
        sources.note(key, "The ages are taken as those at the start of a step, so its newborns all stay.")
    return np.concatenate([born, values], -1)


def _in_definition(
    key: str,
    data: xr.DataArray,
    given: str,
    section: schema.TableSource,
    counts: bool,
    space: Space,
    sources: Sources,
) -> np.ndarray:
    """Counts or rates on the run's ages, in the definition of age that the timing needs."""
    regrid, graduation = regrid_counts if counts else regrid_rates, getattr(section, "graduation", "smooth")
    timing = sources.run.migration_timing
    wanted = (
        "completed" if key == "population" else needed(key, getattr(section, "measure", None), timing, given)
    )
    if key == "population" and given == "reached":
        # Offices label a stock of 31 December by the age reached that year, which is its completed age.
        given = "completed"
    if wanted != given:
        sources.note(
            key,
            f"The table is by {WORDS[given]}, and was converted to {WORDS[wanted]} for this timing.",
        )
    if wanted == "reached":
        sources.definitions[key] = wanted
    if given == "at_start" and key != "population":
        data, given = as_reached(data, space.step), "reached"
    widths = data["age_width"].values
    if given == "reached" and space.step > 1 and (widths[np.isfinite(widths)] != space.step).any():
        years = replace(space, step=1, ages=np.arange(space.ages[-1] + space.step))
        values = reached_to_completed(_ages(key, data, regrid, graduation, years, sources), counts)
        coords = {"age": years.ages, "age_width": ("age", np.append(np.ones(len(years.ages) - 1), np.inf))}
        data, given = xr.DataArray(values, coords, data.dims), "completed"
    values = _ages(key, data, regrid, graduation, space, sources)
    if given == wanted or key == "population":
        return values
    return (completed_to_reached if wanted == "reached" else reached_to_completed)(values, counts)


def _sexes(key: str, data: xr.DataArray, counts: bool, space: Space, sources: Sources) -> xr.DataArray:
    if "sex" in data.dims:
        found = list(data["sex"].values)
        if key == "fertility":
            if found != ["female"]:
                raise InputError("fertility rates are per woman, for births of both sexes: drop the sexes.")
            return data.isel(sex=0, drop=True)
        if missing := [sex for sex in space.sexes if sex not in found]:
            hint = ' For the one-sex model, set run.sexes = ["female"].' if missing == ["male"] else ""
            raise InputError(f"there are no values for the sex '{missing[0]}'.{hint}")
        return data if found == list(space.sexes) else data.sel(sex=list(space.sexes))
    if key in ("fertility", "moves") or key.startswith("profiles."):
        return data
    if len(space.sexes) > 1 and (counts or key == "mortality"):
        sources.note(key, "Split equally between the sexes." if counts else "The same for both sexes.")
    shared = data.expand_dims(sex=list(space.sexes))
    return shared.copy(data=shared.values / (len(space.sexes) if counts else 1))


def _groups(key: str, data: xr.DataArray, counts: bool, space: Space, sources: Sources) -> xr.DataArray:
    groups = list(space.groups)
    if "group" not in data.dims:
        if counts and len(groups) > 1 and groups[:2] != ["native", "immigrant"]:
            group = groups[0 if key == "population" else space.host]
            sources.note(key, f"The table names no groups, so it is taken for the group {group}.")
        if key != "population":
            return data
        data = data.expand_dims(group=groups[:1])
    found = [str(label) for label in data["group"].values]
    if key == "population" and groups == ["all"] and len(found) > 1:
        sources.note(key, "The groups were pooled, as groups.by_origin is false.")
        return data.sum("group").expand_dims(group=groups)
    if unknown := [name for name in found if name not in groups]:
        raise InputError(f"the run has no group '{unknown[0]}'. {suggest(unknown[0], groups)}")
    missing = [name for name in groups if name not in found]
    if key not in ("mortality", "fertility") and not key.startswith("profiles."):
        if missing and key != "population":
            sources.note(key, f"Zero for the groups that the table leaves out: {', '.join(missing)}.")
        return data.reindex(group=groups, fill_value=0.0)
    if groups[0] in missing:
        raise InputError(f"the group '{groups[0]}' is missing. Groups without rows take its schedule.")
    if missing:
        sources.note(key, f"The {groups[0]} schedule also holds for {', '.join(missing)}.")
    return data.sel(group=[name if name in found else groups[0] for name in groups]).assign_coords(
        group=groups
    )


def _check_years(key: str, data: xr.DataArray, space: Space, sources: Sources) -> None:
    if data.sizes.get("year", 1) == 1:
        return
    years = data["year"].values
    if years[0] > space.start:
        raise InputError(f"the table begins in {years[0]}, after run.start = {space.start}.")
    limits.refuse_above(years[-1] - space.start, limits.MAX_YEARS, "year", "years after run.start")
    if ((years[years > space.start] - space.start) % space.step).any():
        sources.note(key, "Some years fall inside a step. Each step takes the mean of its years.")


def _mortality(
    data: xr.DataArray, measure: str, definition: str, rule: str | None, space: Space, sources: Sources
) -> np.ndarray:
    continuous = sources.run.scheme == "mckendrick"
    if definition != "completed":
        data = as_reached(data, space.step) if definition == "at_start" else data
        data, measure = survival_ratios(data, measure, space.ages), "Sx"
        sources.note(
            "mortality",
            f"The table is by cohort ({WORDS[definition]}), and gives the survival ratios directly.",
        )
    ages, values = data["age"].values, data.values
    as_stepped = measure == ("mx" if continuous else "Sx") and np.array_equal(ages, space.ages)
    if not as_stepped or np.isnan(values).any():
        female = xr.Variable("sex", data["sex"].values == "female").set_dims(data.dims[:-1]).values
        table = life_table(
            values,
            ages,
            measure,
            step=space.step,
            open_age=int(space.ages[-1]),
            female=female,
            last_width=float(data["age_width"].values[-1]),
            infant_rule=rule,
        )
        sources.note("mortality", *table.notes)
        values = table.hazard if continuous else table.survival_ratio
    # A small office may count no deaths at the top in some year. Only the last year's rates hold for ever.
    lasting = values.take([-1], data.dims.index("year")) if "year" in data.dims else values
    if (lasting[..., -1] == (0 if continuous else 1)).any():
        raise InputError(f"nobody dies in the open age group, {space.ages[-1]}+, so life would have no end.")
    return values


def _ages(
    key: str,
    data: xr.DataArray,
    regrid: Callable[..., np.ndarray],
    graduation: str,
    space: Space,
    sources: Sources,
) -> np.ndarray:
    ages, widths, values = data["age"].values, data["age_width"].values, data.values
    if np.array_equal(ages, space.ages):
        return values
    open_age, closed = int(space.ages[-1]), np.isfinite(widths)
    if key == "fertility" and values[..., ages > open_age].any():
        raise InputError(f"there are births above the open age, {open_age}. Raise population.open_age.")
    if (widths[closed] > space.step).any():
        how = "spread evenly" if graduation == "flat" else "graduated"
        sources.note(key, f"Age groups were {how} to a width of {space.step}, keeping each group's total.")
    elif (widths[closed] < space.step).any():
        sources.note(key, f"Ages were gathered into groups of {space.step} years.")
    if ages[-1] < open_age and not closed[-1] and regrid is regrid_counts:
        sources.note(key, f"The open group {ages[-1]}+ was spread over the ages up to {open_age}+.")
    elif ages[-1] > open_age:
        sources.note(key, f"Ages from {open_age} on form the open group.")
    if graduation == "flat":
        repeats = np.where(closed, widths, 1).astype(int)
        values = np.repeat(values / repeats if regrid is regrid_counts else values, repeats, axis=-1)
        ages, widths = ages[0] + np.arange(repeats.sum()), np.repeat(widths / repeats, repeats)
    return regrid(values, ages, widths, step=space.step, open_age=open_age)
