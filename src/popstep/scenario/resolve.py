"""From a scenario's keys to its resolved inputs and its numerical model."""

from dataclasses import dataclass, replace

import xarray as xr

from popstep.model import Model, limits
from popstep.scenario.assembly.assemble import Assembly
from popstep.scenario.assembly.conflicts import check_combination, check_settings
from popstep.scenario.assembly.departures import departures
from popstep.scenario.assembly.group_rates import group_doubts
from popstep.scenario.inputs.axes import past_working_ages, space_of
from popstep.scenario.inputs.blanks import mark_blanks
from popstep.scenario.inputs.ensemble import aligned, ensemble_of
from popstep.scenario.inputs.grid import level_on_grid
from popstep.scenario.inputs.levels import (
    FOREIGN_BORN,
    WORKING_AGES,
    given_bounds,
    given_levels,
    resolve_level,
)
from popstep.scenario.inputs.past import past_of
from popstep.scenario.inputs.plausibility import doubts
from popstep.scenario.inputs.profiles import check_profiles
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.inputs.sweeps import check_swept, swept_level, swept_table
from popstep.scenario.keys import schema
from popstep.scenario.keys.dotted import Keys, displace, level_of, put, split_key
from popstep.scenario.keys.ends import fixed_ends
from popstep.scenario.keys.names import near_names
from popstep.scenario.keys.unused import unused_keys
from popstep.scenario.keys.validation import validate
from popstep.scenario.stored.earlier_run import misfits
from popstep.scenario.stored.trend import forecast_of, stored_trend, taken_up
from popstep.tables import Table


@dataclass(frozen=True)
class Resolved:
    keys: Keys
    settings: schema.Settings
    inputs: dict[str, xr.DataArray]
    """Tables on the run's grid and levels by year, by their dotted keys."""
    model: Model
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    origins: dict[str, str]
    ends: dict[str, int]
    """The years at which trends and draws end, where no key of the user's gives them."""
    trend: schema.Trend | None


def resolve(keys: Keys, read: dict[str, Table]) -> Resolved:
    """Validate `keys`, read and graduate the tables, and build the model. `read` remembers the files."""
    keys_given, sweep = keys, validate(schema.Settings, keys).sweep
    for key, values in sweep.items():
        check_swept(key, sweep)
        keys = displace(keys, key.split("."), values[0])
    fixed = fixed_ends(keys)
    for key, year in fixed.items():
        keys = put(keys, key.split("."), year)
    settings = validate(schema.Settings, keys, "sweep: ")
    check_settings(settings)
    run = settings.run
    sources = Sources(run, tuple(run.sexes) if run.sexes else None, read, settings.groups.labels)
    space = space_of(settings, sources)
    sources.sexes = space.sexes
    for key, year in fixed.items():
        if year != run.until:
            sources.note(key, f"It stays at {year}, as in the scenario that the answer was found for.")

    levels = {key: swept_level(key, value, sweep, space, sources) for key, value in given_levels(settings)}
    bound = levels[WORKING_AGES].max().item() if WORKING_AGES in levels else settings.output.working_ages[1]
    space, inputs = replace(space, ages=past_working_ages(space.ages, bound, settings, sources)), {}
    for key, section in settings.sections.items():
        swept = {name: sweep[name] for name in sweep if split_key(name)[0] == key and not level_of(name)}
        if (table := swept_table(key, keys, swept, space, sources, levels)) is not None:
            inputs[key] = table
            if getattr(section, "streams", None):
                sources.note(
                    key, f"Its own table and levels add to its streams. {key}.factor multiplies all."
                )
        if len(space.sexes) == 1 and key != "population" and f"{key}.total" in levels and section.file:
            sources.note(key, "The run follows women only, so the total is taken to be all women.")
    inputs["mortality"], trend = taken_up(inputs["mortality"], settings, space, sources)
    inputs |= {
        key: level if key == FOREIGN_BORN else level_on_grid(key, level, space, run)
        for key, level in levels.items()
    }
    inputs |= {key: resolve_level(key, value, space, sources) for key, value in given_bounds(settings)}
    inputs |= {key: array for key, array in departures(settings, space, sources).items() if key not in inputs}
    space = replace(space, ensemble=ensemble_of(inputs, settings, sources))
    limits.refuse_above(space.members, limits.MAX_MEMBERS, "sweep", "members")
    inputs = {key: aligned(key, array, space, sources) for key, array in inputs.items()}
    model = Assembly(settings, space, inputs, sources).model()
    for key, definition in sources.definitions.items():
        inputs[key] = inputs[key].assign_attrs(age_definition=definition)
    mark_blanks(inputs, sources.blanks)
    inputs |= {f"past.{key}": past_of(key, value, space, sources) for key, value in settings.past.items()}
    if forecast := forecast_of(settings, sources):
        rule = settings.mortality.infant_rule
        trend = trend or schema.Trend(name=forecast.name, until=forecast.until, infant_rule=rule)
        if "mortality.infant_rule" not in sweep:
            inputs |= stored_trend(forecast, space, sources)
    check_combination(model)
    _note_displaced(settings, sources)
    check_profiles(settings, model, sources)
    in_use = {*levels, *(settings.random.paths if settings.random else ())}
    for key, why in unused_keys(settings, in_use, fixed):
        sources.unused(key, why)
    for key, doubt in near_names(settings, keys, keys_given):
        sources.doubt(key, doubt)
    found = (
        *sources.doubts,
        *misfits(settings, inputs),
        *group_doubts(model, inputs, is_stored=settings.earlier.start is not None),
        *doubts(model, sources.origins, levels),
    )
    notes, ends = tuple(sources.notes), fixed | sources.ends
    return Resolved(keys_given, settings, inputs, model, notes, found, sources.origins, ends, trend)


def _note_displaced(settings: schema.Settings, sources: Sources) -> None:
    for new, old, value in settings.displaced:
        text, section = f"This takes the place of {old}{value}.", new.rpartition(".")[0]
        if new.endswith(".scale") and old.endswith(".total"):
            sources.doubt(new, f"{text} It multiplies the bare table; {section}.factor multiplies the total.")
        else:
            sources.note(new, text)
