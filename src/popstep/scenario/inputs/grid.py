"""Tables brought onto the run's ages, sexes and groups."""

import numpy as np
import xarray as xr

from popstep._errors import InputError, require_known
from popstep.model import Space, limits
from popstep.scenario.inputs.age_definitions import AT_START
from popstep.scenario.inputs.profiles import weights_on_grid
from popstep.scenario.inputs.regrid import as_stepped, held, in_definition, probabilities
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.keys import schema
from popstep.tables import STAY, Table


def holds_counts(key: str, section: schema.TableSource) -> bool:
    """Whether a table adds up over its cells, as persons do and rates do not."""
    return key == "population" or getattr(section, "measure", None) in ("count", "per_birth")


def on_grid(
    key: str, table: Table, section: schema.TableSource, space: Space, sources: Sources
) -> xr.DataArray:
    """`table` on the ages, sexes and groups of `space`. Mortality becomes what the scheme steps with."""
    kind, measure = key.partition(".")[0], getattr(section, "measure", None)
    counts = holds_counts(key, section)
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
        if measure == "probability" and space.step > 1:
            _note_long_step(key, data, space.step, sources)
        if "age" not in data.dims:
            if key in ("mortality", "fertility"):
                raise InputError("the table needs ages.")
            if key == "moves" or measure == "probability":
                return data
            data = data.expand_dims(age=space.ages, axis=-1).copy()
            if not isinstance(section, schema.Profile):
                return data
        data, definition = data.transpose(..., "age"), table.age_definition or "completed"
        ages = {"age": space.ages}
        if isinstance(section, schema.Profile):
            values = weights_on_grid(key, data, section, space, sources)
        elif measure == "probability":
            values = probabilities(key, data, definition, space, sources)
            ages = {AT_START: np.append(-1, space.ages)}
        elif key == "mortality":
            rule = getattr(section, "infant_rule", None)
            values = as_stepped(data, str(table.measure), definition, rule, space, sources)
        else:
            values = in_definition(key, data, definition, section, counts, space, sources)
    except InputError as error:
        raise InputError(f"{key}: {table.source}: {error}") from None
    coords = {name: coord.variable for name, coord in data.coords.items() if "age" not in coord.dims}
    return xr.DataArray(values, {**coords, **ages}, (*data.dims[:-1], *ages))


def level_on_grid(key: str, level: xr.DataArray, space: Space, run: schema.Run) -> xr.DataArray:
    """A level that varies by age, such as an improvement, on the run's ages."""
    by_stay = STAY in level.dims and STAY not in run.dimensions
    if by_stay and key != f"groups.{space.groups[space.host]}.fertility_factor":
        raise InputError(f"{key}: only the immigrants' factor can vary by {STAY}.")
    if "age" not in level.dims:
        return level
    level = level.transpose(..., "age")
    # Outside the ages that it gives, a level keeps the nearest value.
    level = level.assign_coords(age=np.append(min(0, level["age"][0].item()), level["age"].values[1:]))
    coords = {name: coord.variable for name, coord in level.coords.items() if "age" not in coord.dims}
    return xr.DataArray(held(level, space), {**coords, "age": space.ages}, level.dims)


def _note_long_step(key: str, data: xr.DataArray, step: int, sources: Sources) -> None:
    text = f"Each probability is taken for a whole step of {step} years."
    if "age" not in data.dims or (data["age_width"][data["age"] >= 0] >= step).all():
        sources.note(key, text)
    else:
        sources.doubt(key, f"{text} If they are yearly, set run.step = 1.")


def _by_stay(data: xr.DataArray, allowed: bool, space: Space) -> xr.DataArray:
    if not allowed:
        raise InputError(
            "only emigration rates or probabilities, and the immigrants' fertility factor, can vary by "
            f'{STAY}. Set measure = "rate" or "probability", or pick one class with select.'
        )
    if data[STAY][0] != 0:
        raise InputError(f"{STAY} should begin at 0.")
    return data if "group" in data.dims else data.expand_dims(group=[space.groups[space.host]])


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
    for name in found:
        require_known(name, groups, f"the run has no group '{name}'.")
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
