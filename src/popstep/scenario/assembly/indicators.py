"""Working ages, profiles, ratios and the indicators asked for by name, as the model's `Indicators`."""

import numpy as np

from popstep._errors import InputError, require_known
from popstep.model import Field, Indicators, Mortality, Schedule, combine
from popstep.model.indicators import PROSPECTIVE, YEARS_LEFT
from popstep.results.variables import RESERVED
from popstep.scenario.inputs.fields import InputFields
from popstep.scenario.inputs.levels import BOUND, WORKING_AGES

_TAKEN = {
    *("median_age", PROSPECTIVE, "stream", "quantile", "share", "age_structure", "yearly_increase"),
    *("net_reproduction_rate", "intrinsic_growth_rate", "life_expectancy", "reproductive_value"),
    *("deaths_by_age", "births_by_mother_age", "immigrants_by_age", "emigrants_by_age"),
    *("immigrants_by_stream", "emigrants_by_stream"),
}
"""Names that a result or its limit has, or may have, beside those of every result."""


def indicators_of(inputs: InputFields, mortality: Mortality, sex_share: Field) -> Indicators:
    settings, step = inputs.settings, inputs.space.step
    _check_names(inputs)
    profiles = {}
    for name in settings.profiles:
        key = f"profiles.{name}"
        table = inputs.yearly(key) if key in inputs.arrays else inputs.one
        table = table.map(lambda weights: weights * np.ones(len(inputs.space.ages)))
        level = inputs.yearly_level(f"{key}.scale", inputs.one)
        profiles[name] = Schedule(table.step_starts(step), level.step_starts(step), key)
    asked = settings.output.indicators
    return Indicators(
        working_ages=_working_ages(inputs),
        profiles=profiles,
        bands={name: profile.band for name, profile in settings.profiles.items() if profile.band},
        ratios={name: (above, below) for name, (above, below) in settings.ratios.items()},
        median_age="median_age" in asked,
        old_age=inputs.measures.age_with(YEARS_LEFT, mortality, sex_share) if PROSPECTIVE in asked else None,
    )


def _working_ages(inputs: InputFields) -> tuple[Field, Field]:
    if WORKING_AGES not in inputs.arrays:
        first, end = map(inputs.space.constant, inputs.settings.output.working_ages)
        return first, end
    both = inputs.arrays[WORKING_AGES]
    first, end = (
        inputs.years.field(both.isel({BOUND: n}, drop=True)).step_starts(inputs.space.step) for n in (0, 1)
    )
    if combine(np.greater_equal, first, end).values.any():
        raise InputError(f"{WORKING_AGES}: the first age should always be below the second.")
    return first, end


def _check_names(inputs: InputFields) -> None:
    settings, taken = inputs.settings, {*RESERVED, *_TAKEN, *inputs.space.ensemble}
    for section, names in (("profiles", settings.profiles), ("ratios", settings.ratios)):
        for name in names:
            if not name.isidentifier():
                raise InputError(f"{section}.{name}: a name is made of letters, digits and underscores.")
            if name in taken or name.startswith(("input_", "regional_")):
                raise InputError(f"{section}.{name}: the result has a variable of that name. Choose another.")
            taken.add(name)
    known = [*settings.profiles, "total_population"]
    for name, parts in settings.ratios.items():
        for part in parts:
            require_known(part, known, f"ratios.{name}: there is no profile '{part}'.")
