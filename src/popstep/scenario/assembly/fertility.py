"""The table of fertility at a given mean age of childbearing."""

import numpy as np

from popstep._errors import InputError, named
from popstep.demography.graduation import regrid_rates
from popstep.demography.model_schedules import model_fertility
from popstep.model import AGE, TIME, Array, combine, limits
from popstep.scenario.inputs.age_definitions import mothers_by_age_reached
from popstep.scenario.inputs.fields import InputFields

_KEY = "fertility.mean_age"


def at_mean_age(inputs: InputFields) -> None:
    """Put the table that has the level `fertility.mean_age` in the place of both."""
    if not inputs.wants(_KEY):
        return
    space, section, table = inputs.space, inputs.settings.fertility, inputs.yearly("fertility")
    by_cohort = inputs.settings.run.timing.by_cohort
    if table.values.shape[AGE] != len(space.ages):
        raise InputError(f"{_KEY}: a function of age cannot be shifted.")
    # Those who reach an age in a step are, on average, exactly that old during it.
    middles = space.ages + (0 if by_cohort else space.step / 2)

    def mean_age(rates: Array) -> Array:
        rates = rates[..., :1, :, :]
        if not rates.sum(AGE).all():
            raise InputError(f"{_KEY}: the table has no births, so it has no mean age.")
        return (rates * middles).sum(AGE, keepdims=True) / rates.sum(AGE, keepdims=True)

    def modelled(wanted: Array) -> Array:
        distinct, which = np.unique(wanted, return_inverse=True)
        with named(_KEY):
            rates = model_fertility(distinct)
        rates = regrid_rates(
            rates, np.arange(rates.shape[AGE]), 1, step=space.step, open_age=int(space.ages[-1])
        )
        return (mothers_by_age_reached(rates) if by_cohort else rates)[which.reshape(wanted.shape[:AGE])]

    own = table.map(mean_age)
    wanted = inputs.yearly_level(_KEY, own)
    size = np.prod(np.broadcast_shapes(wanted.values.shape[:TIME], table.values.shape[:TIME])) * len(
        wanted.starts
    )
    limits.refuse_many(int(size) * space.cells[0] * len(space.ages), _KEY, "values")
    if section.file is None and section.data is None:
        table = wanted.map(modelled)
    else:
        steps = combine(lambda new, old: (new - old) / space.step, wanted, own)
        table = combine(_shifted, table, steps)
        if by_cohort and table.values[..., 0].any():
            raise InputError(f"{_KEY}: the shift gives births to the newborns.")
    inputs.arrays["fertility"] = inputs.years.array(table)
    del inputs.arrays[_KEY]


def _shifted(rates: Array, groups: Array) -> Array:
    """The rates moved up by some age groups, or part of one. Their mean moves exactly as far."""
    rates, groups = np.broadcast_arrays(rates, groups)
    count, whole = rates.shape[AGE], np.floor(groups).astype(np.int64)

    def moved(by: Array) -> Array:
        source = np.arange(count) - by
        return np.take_along_axis(rates, source.clip(0, count - 1), AGE) * ((source >= 0) & (source < count))

    shifted = moved(whole) * (1 - (groups - whole)) + moved(whole + 1) * (groups - whole)
    if (shifted.sum(AGE) < (1 - 1e-6) * rates.sum(AGE)).any():
        raise InputError(f"{_KEY}: the shift takes births below age 0 or past the open age.")
    return shifted
