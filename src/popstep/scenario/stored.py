"""What a result needs to keep of a scenario, and the scenario made again from that."""

import xarray as xr

from popstep.results.formats import read_scenario
from popstep.results.inputs import Record
from popstep.scenario import schema
from popstep.scenario.keys import Keys, put
from popstep.scenario.overwriting import input_files
from popstep.scenario.resolve import Resolved


def stored_keys(resolved: Resolved) -> Keys:
    """The keys that, with the resolved inputs, make the same scenario."""
    settings, space = resolved.settings, resolved.model.space
    run = settings.run.model_dump(exclude={"dimensions"}) | {"step": space.step, "sexes": list(space.sexes)}
    groups = settings.groups.model_dump(include=set(schema.Groups.model_fields))
    groups |= {
        name: {"births_to": own.births_to} for name, own in settings.groups.own.items() if own.births_to
    }
    keys: Keys = {
        "title": settings.title,
        "run": run,
        "groups": groups,
        "output": settings.output.model_dump(),
    }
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


def record_of(resolved: Resolved) -> Record:
    attributes = {
        "input_sources": "\n".join(f"{key}: {source}" for key, source in resolved.origins.items()),
        "notes": "\n".join(resolved.notes + resolved.doubts),
    }
    if files := input_files(resolved.keys):
        attributes["input_files"] = files
    return Record(resolved.model.space, stored_keys(resolved), resolved.inputs, attributes)


def restored_keys(result: xr.Dataset) -> Keys:
    """The keys of the scenario that made `result`."""
    keys, inputs = read_scenario(result)
    if "converged_year" in result:
        keys = put(keys, ["run", "dimensions"], list(map(str, result["converged_year"].dims)))
    for key, array in inputs.items():
        # As a table, a level holds from one year to the next, as it did when it was stored.
        keys = put(keys, [*key.split("."), "data"], array, rivals=False)
    return keys
