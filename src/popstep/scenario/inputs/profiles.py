"""A profile's weights on the run's ages, and the slips that are easily made with them."""

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.model import Array, Model, Space
from popstep.scenario.inputs.regrid import held
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.keys import schema
from popstep.tables import key as plain_name

_MANY_PEOPLE, _MUCH_WEIGHT = 0.05, 0.1
"""The shares of the population, and of the profile's sum, that deserve a word if no row names their ages."""


def weights_on_grid(
    key: str, data: xr.DataArray, section: schema.Profile, space: Space, sources: Sources
) -> Array:
    """Two `ages` are cut out year by year, so that a wider age group gets its share of them."""
    open_age = space.ages[-1]
    if data["age"].values[-1] >= open_age + space.step:
        sources.note(key, f"The open group, {open_age}+, has the weight of its first ages.")
    if not isinstance(section.ages, list):
        return held(data, space)
    first, end = section.ages
    if first > open_age:
        raise InputError(f"ages begins inside the open age group, {open_age}+. Raise population.open_age.")
    if end > open_age:
        sources.note(key, f"The whole of the open group, {open_age}+, is counted.")
    years = np.arange(open_age + space.step)
    counted = (years >= first) & (np.minimum(years, open_age) < end)
    weights = held(data, space, counted)
    is_stored = isinstance(section.data, xr.DataArray) and "scenario_key" in section.data.attrs
    unweighted = ~weights.reshape(-1, len(space.ages)).any(0) & counted.reshape(-1, space.step).any(1)
    if is_stored and unweighted.any():
        sources.doubt(
            f"{key}.ages",
            f"The result's weights are zero at age {space.ages[unweighted][0]}, and this only cuts them. "
            "To count other ages, change the scenario file.",
        )
    return weights


def check_profiles(settings: schema.Settings, model: Model, sources: Sources) -> None:
    for name, section in settings.profiles.items():
        if (table := sources.profiles.get(f"profiles.{name}")) is None:
            continue
        _check_column(name, table.column, settings, sources)
        if "age" in table.data.dims and not isinstance(section.ages, list):
            _check_last_range(name, table.data, model, sources)


def _check_column(name: str, column: str, settings: schema.Settings, sources: Sources) -> None:
    """A file's one column of numbers is read whatever its name, even if that is another profile's."""
    key, own = f"profiles.{name}", settings.profiles[name]
    if own.columns.keys() & {"value", "female", "male"} or plain_name(column) == plain_name(name):
        return
    for other, section in settings.profiles.items():
        if plain_name(other) == plain_name(column):
            text = (
                f"{sources.origins[key]} has no column '{name}', so the weights are those of '{column}'. "
                f'Add the column; or, if that is meant, set {key}.columns.value = "{column}".'
            )
            if own.file is not None and _is_alike(own, section):
                raise InputError(f"{key}: {text}")
            sources.doubt(key, text)


def _is_alike(one: schema.Profile, other: schema.Profile) -> bool:
    """Whether nothing but its column could tell a profile from the other."""
    names = ("file", "sheet", "range", "select", "ages", "unit")
    same = all(getattr(one, name) == getattr(other, name) for name in names)
    return same and one.scale is None and other.scale is None


def _check_last_range(name: str, table: xr.DataArray, model: Model, sources: Sources) -> None:
    """Judged by the first member's base population."""
    space, first, ages = model.space, np.zeros(1, np.int64), table["age"].values
    end = ages[-1] + table["age_width"].values[-1]
    people = model.take(model.population, first, first)
    weights = abs(model.take(model.indicators.profiles[name].table, first, first))
    lower, upper = (model.take(bound, first, first) for bound in model.indicators.working_ages)
    band = model.indicators.bands.get(name)
    youngest = lower if band == "working" else upper if band == "old" else np.zeros(1)
    oldest = lower if band == "young" else upper if band == "working" else np.inf

    def between(low: Array) -> Array:
        bottom, top = np.maximum(low, space.ages), np.minimum(oldest, space.ages + space.step)
        return people * (weights > 0) * np.clip(top - bottom, 0, None) / space.step

    counted, above = between(youngest), between(np.maximum(youngest, end)) * (end <= space.ages[-1])
    many = above.sum() > _MANY_PEOPLE * people.sum()
    if many or (above * weights).sum() > _MUCH_WEIGHT * (counted * weights).sum():
        sources.doubt(
            f"profiles.{name}",
            f"The last age is {end - 1:.0f}, but its weight also holds for the {above.sum():,.0f} people "
            f"above it. To count only the table's ages, set ages = [{ages[0]}, {end:.0f}]; to count those "
            f"above too, write the last group as {ages[-1]}+.",
        )
