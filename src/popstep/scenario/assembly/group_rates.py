"""The guards of `plausibility.py` on the TFR and life expectancy, for each group with its factors."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep.model import Array, Measures, Model, combine
from popstep.scenario.inputs.plausibility import HIGH_E0, HIGH_TFR, HIGHEST_TFR, HUMAN_AGES, LOW_E0, LOW_TFR

_HIGH_FACTOR = 10
_A_FACTOR = " A factor is 1.2 for a fifth more."

Inputs = dict[str, xr.DataArray]


def group_doubts(model: Model, inputs: Inputs, is_stored: bool) -> list[str]:
    """What cannot be right is refused, unless the scenario `is_stored`: a result must run again."""
    return [*_of_fertility(model, inputs, is_stored), *_of_mortality(model, inputs)]


def _cause(model: Model, inputs: Inputs, group: int, section: str) -> str | None:
    """The key that gives a group rates of its own. The first group's table is judged elsewhere."""
    key = f"groups.{model.space.groups[group]}.{section}_factor"
    if key in inputs:
        return key
    return section if group and "group" in inputs[section].dims else None


def _of_fertility(model: Model, inputs: Inputs, is_stored: bool) -> Iterator[str]:
    space, measures = model.space, Measures(model.space, model.continuous)
    fertility = model.stepped.fertility
    for group, name in enumerate(space.groups):
        if not (key := _cause(model, inputs, group, "fertility")):
            continue
        tfr = 0.0
        for unit in np.flatnonzero(model.stay.group == group).tolist() if model.stay else [group]:
            bare = measures.total_fertility(fertility.table.of_group(unit))
            tfr = max(tfr, combine(np.multiply, bare, fertility.level.of_group(unit)).values.max())
        if tfr > HIGH_TFR or (0 < tfr < LOW_TFR and space.ages[-1] >= HUMAN_AGES):
            advice = " Check its rows." if key == "fertility" else _A_FACTOR
            doubt = f"{key}: the group {name} gets a TFR of {tfr:,.4g}, beyond any population's.{advice}"
            if tfr > HIGHEST_TFR and not is_stored:
                raise InputError(doubt)
            yield doubt


def _of_mortality(model: Model, inputs: Inputs) -> Iterator[str]:
    for group, name in enumerate(model.space.groups):
        if not (key := _cause(model, inputs, group, "mortality")) or model.space.ages[-1] < HUMAN_AGES:
            continue
        level = model.mortality.level.of_group(group)
        lowest = _expectancies(model, group, level.values.max()).min()
        # Improvement is part of the level, and may go on for centuries.
        highest = _expectancies(model, group, level.first().values.min()).max()
        is_steep = key != "mortality" and inputs[key].max() >= _HIGH_FACTOR
        if is_steep or lowest < LOW_E0 or highest > HIGH_E0:
            e0 = highest if highest > HIGH_E0 else lowest
            advice = " Check its rows." if key == "mortality" else _A_FACTOR
            yield f"{key}: the group {name} gets a life expectancy of {e0:,.1f} years.{advice}"


def _expectancies(model: Model, group: int, level: float) -> Array:
    """By region and sex, of the first member's first life table at this level."""
    first, mortality = np.zeros(1, np.int64), model.mortality
    table, _, *position = (model.take(field.of_group(group), first, first) for field in mortality.fields)
    picked = mortality.picked(table, np.full((1, 1, 1), level), *position)
    return Measures(model.space, model.continuous).expectancy(*picked, None)
