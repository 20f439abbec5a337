"""From a scenario's keys to its resolved inputs and its numerical model."""

from dataclasses import dataclass
from functools import partial

import xarray as xr

from popstep._memo import Memo
from popstep.model import Model
from popstep.scenario.assembly.assemble import Assembly
from popstep.scenario.assembly.conflicts import check_combination, check_settings
from popstep.scenario.assembly.group_rates import group_doubts
from popstep.scenario.inputs.blanks import mark_blanks
from popstep.scenario.inputs.plausibility import doubts
from popstep.scenario.inputs.profiles import check_profiles
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.inputs.sweeps import check_swept
from popstep.scenario.keys import schema
from popstep.scenario.keys.dotted import Keys, displace, put
from popstep.scenario.keys.ends import fixed_ends
from popstep.scenario.keys.names import near_names
from popstep.scenario.keys.unused import unused_keys
from popstep.scenario.keys.validation import validate
from popstep.scenario.stages import Stages
from popstep.scenario.stored.earlier_run import misfits
from popstep.scenario.stored.trend import forecast_of, stored_trend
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
    memo: Memo
    outline: object
    """The same object for scenarios of one `memo` that differ only in the values of levels."""


def resolve(keys: Keys, read: dict[str, Table], memo: Memo) -> Resolved:
    """Validate `keys`, read and graduate the tables, and build the model.

    `read` remembers the files, and `memo` each stage with all that it was made from.
    """
    keys_given, settings = keys, validate(schema.Settings, keys)
    for key, values in settings.sweep.items():
        check_swept(key, settings.sweep)
        keys = displace(keys, key.split("."), values[0])
    fixed = fixed_ends(keys)
    for key, year in fixed.items():
        keys = put(keys, key.split("."), year)
    if keys is not keys_given:
        settings = validate(schema.Settings, keys, "sweep: ")
    check_settings(settings)
    run = settings.run
    sources = Sources(run, tuple(run.sexes) if run.sexes else None, read, settings.groups.labels, memo)
    stages = Stages(keys, settings, sources)
    for key, year in fixed.items():
        if year != run.until:
            sources.note(key, f"It stays at {year}, as in the scenario that the answer was found for.")
    levels = stages.levels()
    inputs, trend = stages.on_the_grid(levels)
    inputs = stages.in_the_ensemble(inputs)
    space = stages.space
    model = Assembly(settings, space, inputs, sources, stages.whole).model()
    for key, definition in sources.definitions.items():
        defined = partial(inputs[key].assign_attrs, age_definition=definition)
        inputs[key] = memo.get(("defined", key), (inputs[key], definition), defined)
    mark_blanks(inputs, sources.blanks)
    inputs |= stages.past()
    if forecast := forecast_of(settings, sources):
        rule = settings.mortality.infant_rule
        trend = trend or schema.Trend(name=forecast.name, until=forecast.until, infant_rule=rule)
        if "mortality.infant_rule" not in settings.sweep:
            made_from = stages.whole, space, sources.fitted(settings.mortality)
            inputs |= sources.reused("trend", made_from, partial(stored_trend, forecast, space, sources))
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
        *doubts(model, sources.origins, levels, memo),
    )
    notes, ends = tuple(sources.notes), fixed | dict(sources.ends)
    origins = dict(sources.origins)
    return Resolved(
        keys_given, settings, inputs, model, notes, found, origins, ends, trend, memo, stages.whole
    )


def _note_displaced(settings: schema.Settings, sources: Sources) -> None:
    for new, old, value in settings.displaced:
        text, section = f"This takes the place of {old}{value}.", new.rpartition(".")[0]
        if new.endswith(".scale") and old.endswith(".total"):
            sources.doubt(new, f"{text} It multiplies the bare table; {section}.factor multiplies the total.")
        else:
            sources.note(new, text)
