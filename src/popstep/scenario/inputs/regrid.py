"""A table's values on the run's ages, in the definition of age that the timing needs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.demography.graduation import regrid_counts, regrid_rates
from popstep.demography.life_table import life_table
from popstep.model import Space
from popstep.scenario.inputs.age_definitions import (
    WORDS,
    as_reached,
    completed_to_reached,
    mothers_by_age_reached,
    needed,
    reached_to_completed,
    survival_ratios,
)
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.keys import schema


def held(data: xr.DataArray, space: Space, counted: np.ndarray | bool = True) -> np.ndarray:
    """Weights on the run's ages: a group's holds all through it, and the last for all above.

    `counted` says which single years of age have any.
    """
    years = np.arange(space.ages[-1] + space.step)
    row = np.searchsorted(data["age"].values, years, "right") - 1
    weights = (data.values[..., row] * ((row >= 0) & counted)).reshape(
        *data.shape[:-1], len(space.ages), space.step
    )
    return weights[..., 0] + (weights - weights[..., :1]).mean(-1)


def probabilities(
    key: str, data: xr.DataArray, definition: str, space: Space, sources: Sources
) -> np.ndarray:
    """For the newborns, and then for each age group at the start of a step."""
    born = data.values[..., :1] * (data["age"].values[0] < 0)
    data = data.isel(age=data["age"].values >= 0)
    values, end = held(data, space), (data["age"] + data["age_width"]).values[-1]
    values = values * np.clip((end - space.ages) / space.step, 0, 1)
    if definition == "reached":
        return np.concatenate([values, values[..., -1:]], -1)
    if definition == "completed":
        sources.note(key, "The ages are taken as those at the start of a step, so its newborns all stay.")
    return np.concatenate([born, values], -1)


def in_definition(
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
    timing = sources.run.timing
    wanted = (
        "completed" if key == "population" else needed(key, getattr(section, "measure", None), timing, given)
    )
    if key == "population" and given == "reached":
        # Offices label a stock of 31 December by the age reached that year, which is its completed age.
        given = "completed"
    if wanted != given:
        sources.note(
            key, f"The table is by {WORDS[given]}, and was converted to {WORDS[wanted]} for this timing."
        )
    if wanted == "reached":
        sources.definitions[key] = wanted
    if given == "at_start" and key != "population":
        data, given = as_reached(data, space.step), "reached"
    if key == "fertility" and given == "reached" and data.values[..., data["age"].values == 0].any():
        raise InputError(
            "it gives births to the newborns: age 0 by age reached, `birth` by age at the start."
        )
    widths = data["age_width"].values
    if given == "reached" and space.step > 1 and (widths[np.isfinite(widths)] != space.step).any():
        years = replace(space, step=1, ages=np.arange(space.ages[-1] + space.step))
        values = reached_to_completed(_ages(key, data, regrid, graduation, years, sources), counts)
        coords = {"age": years.ages, "age_width": ("age", np.append(np.ones(len(years.ages) - 1), np.inf))}
        data, given = xr.DataArray(values, coords, data.dims), "completed"
    values = _ages(key, data, regrid, graduation, space, sources)
    if given == wanted or key == "population":
        return values
    if wanted == "completed":
        return reached_to_completed(values, counts)
    return mothers_by_age_reached(values) if key == "fertility" else completed_to_reached(values, counts)


def as_stepped(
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
    ready = measure == ("mx" if continuous else "Sx") and np.array_equal(ages, space.ages)
    if not ready or np.isnan(values).any():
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
