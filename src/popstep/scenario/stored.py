"""A scenario as a result holds it: resolved inputs as variables, and the other keys as JSON."""

import json
from typing import Any

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.scenario import schema
from popstep.scenario.keys import Keys, put
from popstep.scenario.resolve import Resolved
from popstep.scenario.variables import FORMAT

_TABLES = {
    "population": ("persons", "base population"),
    "Sx": ("1", "survival ratio into the age group, before levels"),
    "mx": ("year-1", "death rate, before levels"),
    "fertility": ("year-1", "births of both sexes per woman, before levels"),
    "count": ("persons year-1", "{key}, before levels"),
    "rate": ("year-1", "hazard of {key}, before levels"),
    "per_birth": ("1", "net migrants per birth of their cohort, before levels"),
}
_LEVEL_UNITS = {"e0": "year", "total": "persons year-1"}
_PRIVATE_DIMS = ("year", "move", "origin", "destination", "node")


def stored_keys(resolved: Resolved) -> Keys:
    """The keys that, with the resolved inputs, make the same scenario."""
    settings, space = resolved.settings, resolved.model.space
    run = settings.run.model_dump(exclude={"dimensions"}) | {"step": space.step, "sexes": list(space.sexes)}
    groups = settings.groups.model_dump(include=set(schema.Groups.model_fields))
    groups |= {
        name: {"births_to": own.births_to} for name, own in settings.groups.own.items() if own.births_to
    }
    keys = {"title": settings.title, "run": run, "groups": groups, "output": settings.output.model_dump()}
    keys["mortality"] = {"measure": "mx" if resolved.model.continuous else "Sx"}
    for key in ("emigration", "net_migration"):
        if key in resolved.inputs:
            keys[key] = {"measure": getattr(settings, key).measure}
    if settings.mortality.from_model:
        keys["mortality"] |= {"_model_tables": True, "infant_rule": settings.mortality.infant_rule}
    if settings.net_migration:
        keys["net_migration"]["adjust"] = settings.net_migration.adjust
    if settings.population.open_age is not None and space.ages[-1] < settings.output.working_ages[1]:
        keys["population"] = {"open_age": int(space.ages[-1])}
    return keys


def stored_attributes(resolved: Resolved) -> dict[str, str]:
    return {
        "title": resolved.settings.title,
        "scenario": json.dumps(stored_keys(resolved)),
        "input_sources": "\n".join(f"{key}: {source}" for key, source in resolved.origins.items()),
        "notes": "\n".join(resolved.notes + resolved.doubts),
    }


def stored_inputs(resolved: Resolved) -> tuple[dict[str, xr.Variable], dict[str, xr.Variable]]:
    """The inputs as read-only variables, and the coordinates that are theirs alone."""
    keys, variables, coords = stored_keys(resolved), {}, {}
    for key, array in resolved.inputs.items():
        name = "input_" + key.replace(".", "_")
        measure = keys.get(key, {}).get("measure", "rate" if key == "moves" else "count")
        units, text = _TABLES.get(key) or _TABLES[measure]
        if "." in key:
            units, text = _LEVEL_UNITS.get(key.rpartition(".")[2], "1"), "the level {key}"
        if key == "mortality" and resolved.settings.mortality.from_model:
            text += ": the model table of the first e0. Every other e0 has its own"
        if "move" in array.dims:
            array = array.drop_vars("move", errors="ignore")
        order = [*resolved.model.space.ensemble, "year", "move", "region", "group", "sex", "age", "node"]
        array = array.transpose(*order, missing_dims="ignore")
        dims = [f"{name}_{dim}" if dim in _PRIVATE_DIMS else dim for dim in array.dims]
        values = np.array(array.values, order="C")
        values.flags.writeable = False
        attrs = {"units": units, "long_name": text.format(key=key), "scenario_key": key}
        variables[name] = xr.Variable(dims, values, attrs)
        for coord in _PRIVATE_DIMS:
            if coord in array.coords and array[coord].ndim:
                labels = array[coord].values
                labels = labels if coord == "year" else np.array([str(label) for label in labels])
                attrs = {"units": "1", "long_name": f"{coord} of the rows of {name}"}
                coords[f"{name}_{coord}"] = xr.Variable(f"{name}_{array[coord].dims[0]}", labels, attrs)
    return variables, coords


def refuse_selection(result: xr.Dataset, *dims: str) -> None:
    """Members of an ensemble stand alone. Part of a member's ages, sexes, groups or regions does not."""
    try:
        whole = dict(json.loads(result.attrs.get("run_sizes", "{}")))
    except (ValueError, TypeError):
        raise InputError("the attribute 'run_sizes' is damaged.") from None
    for dim in dims:
        if dim in whole and result.sizes.get(dim) != whole[dim]:
            raise InputError(f"the result has been cut along '{dim}'. Give the whole run, not a selection.")


def refuse_foreign(result: xr.Dataset) -> None:
    """Refuse what popstep did not write, did not finish, or wrote in a later format."""
    version: Any = result.attrs.get("popstep_format")
    if version is None or "scenario" not in result.attrs:
        raise InputError("this is not a whole popstep result: it has no popstep_format or no scenario.")
    if not any(np.array_equal(version, known) for known in range(1, FORMAT + 1)):
        raise InputError(
            f"this result has format {version}, and this popstep reads up to format {FORMAT}. Upgrade it."
        )


def restored_keys(result: xr.Dataset) -> Keys:
    """The keys of the scenario that made `result`."""
    refuse_foreign(result)
    version = result.attrs["popstep_format"]
    try:
        keys = dict(json.loads(result.attrs["scenario"]))
    except (ValueError, TypeError):
        raise InputError("the attribute 'scenario' is damaged.") from None
    refuse_selection(result, "region", "group", "sex", "age")
    if "converged_year" in result:
        keys = put(keys, ["run", "dimensions"], list(map(str, result["converged_year"].dims)))
    for name, array in result.data_vars.items():
        if key := array.attrs.get("scenario_key"):
            own = {f"{name}_{dim}": dim for dim in _PRIVATE_DIMS}
            array = array.drop_vars([coord for coord in array.coords if not array[coord].ndim])
            array = array.rename(
                {old: new for old, new in own.items() if old in (*array.dims, *array.coords)}
            )
            # As a table, a level holds from one year to the next, as it did when it was stored.
            array = array.compute().copy(deep=True)
            if version == 1 and "year" in array.dims:
                array = _at_step_starts(array, keys)
            keys = put(keys, [*key.split("."), "data"], array, rivals=False)
    if (
        version == 1
        and "age" in result.coords
        and (open_age := int(result["age"].max())) < _last_working_age(keys)
    ):
        keys = put(keys, ["population", "open_age"], open_age)  # Format 1 never carried the ages on.
    return keys


def _last_working_age(keys: Keys) -> int:
    return schema.validate(schema.Output, keys.get("output", {}), "output.").working_ages[1]


def _at_step_starts(array: xr.DataArray, keys: Keys) -> xr.DataArray:
    """In format 1 a step took the row in force at its start: each row is put off to the next such year."""
    run = schema.validate(schema.Run, keys.get("run", {}), "run.")
    years = array["year"].values
    years = np.where(years > run.start, years + (run.start - years) % (run.step or 1), years)
    return array.assign_coords(year=years).drop_duplicates("year", keep="last")
