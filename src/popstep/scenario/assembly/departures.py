"""Departures from a table of mortality along an age pattern: hazards times exp(b k_shift)."""

from dataclasses import replace
from math import prod

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.model import SEX, Family, Mortality, Space, combine, limits
from popstep.scenario.inputs.fields import InputFields
from popstep.scenario.inputs.fitted import PATTERN, SHIFT, SPREADS
from popstep.scenario.inputs.grid import on_grid
from popstep.scenario.inputs.random_paths import DRAW, Walk
from popstep.scenario.inputs.sources import Sources
from popstep.scenario.keys import schema
from popstep.tables import Table

_PATTERNS_A_LOG = 128
"""Linear between patterns so close, hazards are within 8e-6 of the pattern."""


def departures(settings: schema.Settings, space: Space, sources: Sources) -> dict[str, xr.DataArray]:
    """What a fit gives for `k_shift`, if the scenario sets or draws that: b, and the walk's spreads."""
    section, drawn = settings.mortality, settings.random is not None and SHIFT in settings.random.paths
    if not (drawn or section.k_shift is not None) or (fitted := sources.fitted(section)) is None:
        return {}

    def hazards(table: Table) -> xr.DataArray:
        values = on_grid("mortality", table, section, space, sources)
        return (
            values
            if settings.run.scheme == "mckendrick"
            else values.copy(data=-np.log(values.values.clip(1e-300)))
        )

    spreads = fitted.fit[["sd", "drift_sd"]]
    spreads = spreads.sel(sex=list(space.sexes)) if "sex" in spreads.dims else spreads
    found = {PATTERN: fitted.pattern(hazards)}
    return found | dict(zip(SPREADS, spreads.values(), strict=True)) if drawn else found


def shifted(inputs: InputFields, mortality: Mortality) -> Mortality:
    """`mortality` with a ladder of factors for each b, and each member's place on its own."""
    space = inputs.space
    if PATTERN not in inputs.arrays:
        raise InputError(f"{SHIFT}: this is a departure from a fit's forecast. Give mortality.fit.")
    if "year" in inputs.arrays[PATTERN].dims:
        raise InputError(f"{PATTERN}: this cannot vary by year.")
    shift = inputs.yearly_level(SHIFT, space.constant(0), _walk(inputs)).step_means(space.step)
    pattern = inputs.yearly(PATTERN)
    lead = pattern.values.shape[:SEX]
    b = np.broadcast_to(pattern.values, (*lead, *space.cells[2:])).reshape(-1, 1, *space.cells[2:])
    spacing = 1 / (_PATTERNS_A_LOG * (abs(b).max() or 1))
    lowest, highest = (int(end // spacing) for end in (shift.values.min(), shift.values.max()))
    count = highest - lowest + 2
    if max(-lowest, highest) > 30 * _PATTERNS_A_LOG:
        raise InputError(f"{SHIFT}: it reaches {abs(shift.values).max():g}, which no death rate can follow.")
    limits.refuse_many(b.size * count, SHIFT, "factors, by population and age,")
    patterns = np.exp(b * (lowest + np.arange(count))[:, None, None] * spacing).reshape(-1, *space.cells[2:])
    firsts = pattern.map(lambda _: count * np.arange(prod(lead)).reshape(*lead, 1, 1) - lowest)
    return replace(
        mortality, family=Family(patterns, combine(lambda k, first: k / spacing + first, shift, firsts))
    )


def _walk(inputs: InputFields) -> Walk | None:
    if SHIFT not in inputs.undrawn or (fitted := inputs.sources.fitted(inputs.settings.mortality)) is None:
        return None
    sd, drift_sd = (inputs.years.field(inputs.arrays.pop(key)) for key in SPREADS)
    age = min(inputs.space.start, fitted.forecast.until) - fitted.last
    # What has no k of its own, as under a coherent fit, shares the one walk.
    shared = {dim: 1.0 for dim in inputs.space.ensemble if dim in fitted.fit.dims and dim != DRAW}
    return Walk(sd, drift_sd, age, fitted.forecast.until, shared | fitted.correlation)
