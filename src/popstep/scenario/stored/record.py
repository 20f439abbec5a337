"""What a result needs to keep of a scenario, and the scenario made again from that."""

from typing import TYPE_CHECKING

import xarray as xr

from popstep.results.formats import read_scenario
from popstep.results.inputs import StoredScenario
from popstep.scenario.inputs.fitted import FORECAST_NOTE
from popstep.scenario.inputs.levels import WORKING_AGES
from popstep.scenario.keys import schema
from popstep.scenario.keys.dotted import Keys, normalise, put
from popstep.scenario.keys.ends import IMPROVEMENT_UNTIL
from popstep.scenario.overwriting import input_files
from popstep.scenario.stored.carried import at_the_end
from popstep.scenario.stored.earlier_run import earlier_run

if TYPE_CHECKING:
    from popstep.scenario.resolve import Resolved

_KEPT = {"measure", "adjust", "leavers", "improvement_until", "nrr_of_age_groups"}
"""The keys of a section that still matter once its table is on the run's grid."""


def stored_keys(resolved: "Resolved") -> Keys:
    """The keys that, with the resolved inputs, make the same scenario."""
    settings, space = resolved.settings, resolved.model.space
    run = settings.run.model_dump(exclude={"dimensions"}) | {"step": space.step, "sexes": list(space.sexes)}
    groups = settings.groups.model_dump(
        include=set(schema.Groups.model_fields) - {"endogamy"}, exclude_none=True
    )
    output = settings.output.model_dump(exclude={"working_ages"} if WORKING_AGES in resolved.inputs else None)
    keys: Keys = {"title": settings.title, "run": run, "groups": groups, "output": output}
    if settings.ratios:
        keys["ratios"] = settings.ratios
    for key, section in settings.sections.items():
        own = section.model_dump(include=_KEPT, exclude_none=True, by_alias=True)
        if key not in resolved.inputs:
            own = {name: value for name, value in own.items() if name == "leavers"}
        if isinstance(section, schema.Profile) and section.band:
            own["ages"] = section.band
        for name, value in own.items():
            keys = put(keys, [*key.split("."), name], value, rivals=False)
    mortality = settings.mortality
    keys["mortality"] = keys.get("mortality", {}) | {"measure": "mx" if resolved.model.continuous else "Sx"}
    if mortality.from_model:
        keys["mortality"] |= {"_model_tables": True, "infant_rule": mortality.infant_rule}
    if mortality.along_model:
        keys["mortality"]["improvement"] = "model"
    elif mortality.improvement is not None:
        keys["mortality"]["_improved_from"] = mortality.improved_from or space.start
    if resolved.trend:
        keys["mortality"]["_trend"] = resolved.trend.model_dump()
    if settings.run.until == "converged" and IMPROVEMENT_UNTIL in resolved.ends:
        # It ended before the run did, so a longer or a continued run does not take it up.
        keys["mortality"]["improvement_until"] = resolved.ends[IMPROVEMENT_UNTIL]
    last_working_age = resolved.model.indicators.working_ages[1].values.max()
    if settings.population.open_age is not None and space.ages[-1] < last_working_age:
        keys["population"] = {"open_age": int(space.ages[-1])}
    return keys


def record_of(resolved: "Resolved") -> StoredScenario:
    earlier = resolved.settings.earlier
    anew = any(FORECAST_NOTE in note for note in resolved.notes)
    notes = [note for note in earlier.notes if not (anew and FORECAST_NOTE in note)]
    attributes = {
        "input_sources": "\n".join(f"{key}: {source}" for key, source in resolved.origins.items()),
        "notes": "\n".join(dict.fromkeys([*notes, *resolved.notes, *resolved.doubts])),
    }
    if files := "\n".join(filter(None, [earlier.files, input_files(resolved.keys)])):
        attributes["input_files"] = files
    return StoredScenario(
        resolved.model.space,
        stored_keys(resolved),
        resolved.inputs,
        attributes,
        resolved.memo,
        resolved.outline,
    )


def restored_keys(result: xr.Dataset) -> Keys:
    """The keys of the scenario that made `result`."""
    keys, inputs = read_scenario(result)
    keys["_earlier"] = earlier_run(result, keys, inputs) | {"at_the_end": at_the_end(result, inputs)}
    if "converged_year" in result:
        keys = put(keys, ["run", "dimensions"], list(map(str, result["converged_year"].dims)))
    for key, array in inputs.items():
        # As a table, a level holds from one year to the next, as it did when it was stored.
        keys = put(keys, [*key.split("."), "data"], array, rivals=False)
    return normalise(keys)
