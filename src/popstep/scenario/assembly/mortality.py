"""A scenario's life table with its levels: a life expectancy to meet, and rates of improvement."""

from dataclasses import replace

import numpy as np

from popstep._errors import InputError
from popstep.model import AGE, GROUP, SEX, TIME, Array, Field, Mortality, combine, limits
from popstep.scenario.assembly.departures import shifted
from popstep.scenario.inputs.expectancy import along_pattern, model_tables, proportional_hazards
from popstep.scenario.inputs.fields import InputFields
from popstep.scenario.inputs.fitted import SHIFT
from popstep.scenario.keys.ends import IMPROVEMENT_UNTIL

_E0, _IMPROVEMENT = "mortality.e0", "mortality.improvement"
_YEARS_OF_IMPROVEMENT = 100
"""How long mortality improves in a run to convergence, unless the scenario says."""


def mortality_of(inputs: InputFields, sex_share: Field) -> Mortality:
    step = inputs.space.step
    yearly = Mortality(inputs.yearly("mortality"), inputs.one, inputs.measures.continuous)
    if inputs.settings.mortality.along_model and not inputs.wants(_E0):
        raise InputError(f'{_IMPROVEMENT}: "model" is a pattern along which e0 is met. Give {_E0} too.')
    if inputs.wants(_IMPROVEMENT) and _E0 not in inputs.arrays:
        if inputs.wants(_E0):
            raise InputError(f"random.{_E0}: with {_IMPROVEMENT}, give {_E0} as the centre of the draws.")
        yearly = _improved(inputs, yearly)
    # Either way, a step has the mean of its years' hazards.
    given = replace(
        yearly, table=yearly.table.step_means(step, geometric=True), level=yearly.level.step_means(step)
    )
    if inputs.wants(SHIFT):
        if inputs.wants(_E0):
            raise InputError(f"{SHIFT}: this moves the life expectancy, so {_E0} cannot be met too.")
        return shifted(inputs, given)
    if not inputs.wants(_E0):
        return given
    weights = None if inputs.varies_by(_E0, "sex") else sex_share
    own = inputs.one if _E0 in inputs.arrays else inputs.measures.life_expectancy(given, weights)
    return _meeting(inputs, given.table, inputs.level(_E0, own), sex_share)


def first_year(inputs: InputFields, sex_share: Field) -> Mortality:
    """The life table of the year `run.start`, whatever the step."""
    table = inputs.yearly("mortality").first()
    if _E0 in inputs.arrays:
        return _meeting(inputs, table, inputs.yearly(_E0).first(), sex_share)
    return Mortality(table, inputs.one, inputs.measures.continuous)


def _meeting(inputs: InputFields, table: Field, e0: Field, sex_share: Field) -> Mortality:
    """The member of the scenario's family of tables that has the life expectancy `e0`."""
    section, measures = inputs.settings.mortality, inputs.measures
    if _IMPROVEMENT not in inputs.arrays:
        if section.from_model or section.along_model:
            base = None if section.from_model else table
            return model_tables(measures, e0, sex_share, section.infant_rule, base)
        return proportional_hazards(measures, table, e0, sex_share)
    if section.from_model:
        start = model_tables(
            measures, _from_the_outset(inputs, _E0).first(), sex_share.first(), section.infant_rule
        )
        table = combine(start.applied, *start.fields)
    rates = _from_the_outset(inputs, _IMPROVEMENT).first().values
    if rates.size > np.prod(rates.shape[SEX:]):
        raise InputError(f"{_IMPROVEMENT}: with e0 it is a pattern, which can vary by age and sex alone.")
    if not rates.any():
        raise InputError(f"{_IMPROVEMENT}: with e0 it is a pattern, which cannot be zero at every age.")
    inputs.sources.note(_IMPROVEMENT, "The rates give the pattern of the decline, and e0 its pace.")
    pattern = _between_ages(inputs, -np.log1p(-rates.reshape(rates.shape[SEX:])))
    return along_pattern(measures, table, e0, sex_share, pattern / abs(pattern).max())


def _outset(inputs: InputFields) -> int:
    """The year in which the run began, or the run that it continues."""
    stored = inputs.settings.mortality.improved_from
    return inputs.space.start if stored is None else min(stored, inputs.space.start)


def _from_the_outset(inputs: InputFields, key: str) -> Field:
    if key not in inputs.arrays:
        return inputs.space.constant(0)
    return replace(inputs.years, start=_outset(inputs)).field(inputs.arrays[key])


def _improved(inputs: InputFields, mortality: Mortality) -> Mortality:
    """Each year's hazards are the last year's times one less the rate, from the table's last year on."""
    section, run, table = inputs.settings.mortality, inputs.settings.run, mortality.table
    outset, past = _outset(inputs), _from_the_outset(inputs, _IMPROVEMENT)
    rates = inputs.yearly_level(_IMPROVEMENT, inputs.space.constant(0))
    first = run.start if section.improved_from is None else section.improved_from
    if "year" in (given := inputs.arrays["mortality"]).dims and given.sizes["year"] > 1:
        first = max(first, int(given["year"].max()))
    if first < run.start:
        inputs.sources.note(_IMPROVEMENT, f"The rates apply from {first}, the year of the stored table.")
    until = run.until if section.improvement_until is None else section.improvement_until
    if until == "converged":
        until = max(
            first + _YEARS_OF_IMPROVEMENT, outset + int((past if outset < run.start else rates).starts[-1])
        )
        if rates.values.take(-1, TIME).any():
            inputs.sources.note(
                _IMPROVEMENT, f"It ends in {until}, so that a limit exists. See improvement_until."
            )
    if section.improvement_until is None:
        inputs.sources.ends[IMPROVEMENT_UNTIL] = until
    if until <= first and run.until != run.start:
        when = "the run's first year" if first == outset else "the table's last year"
        inputs.sources.unused(_IMPROVEMENT, f"it would begin in {first}, {when}, and it ends in {until}")
    years = np.arange(max(0, until - run.start) + 1)
    limits.refuse_many(rates.values.size // len(rates.starts) * len(years), _IMPROVEMENT, "values")
    yearly = np.log1p(-rates.values.take(rates.rows(years), TIME))
    gone = past.rows(np.arange(first, min(until, run.start)) - outset)
    before = np.log1p(-past.values).take(gone, TIME).sum(TIME, keepdims=True)
    yearly = yearly * (years + run.start >= first)[:, None, None, None, None]
    factor = Field(np.exp(_between_ages(inputs, np.cumsum(yearly, TIME) - yearly + before)), years)
    if factor.values.shape[AGE] == 1:
        return replace(mortality, level=factor)
    limits.refuse_many(factor.values.size * table.values.shape[GROUP], _IMPROVEMENT, "values")

    def applied(values: Array, factors: Array) -> Array:
        return mortality.applied(values, factors.repeat(values.shape[AGE] // factors.shape[AGE], AGE))

    return replace(mortality, table=combine(applied, table, factor))


def _between_ages(inputs: InputFields, values: Array) -> Array:
    """Figures by age as they hold for survival ratios, each of which spans two age groups."""
    if inputs.measures.continuous or values.shape[AGE] == 1:
        return values
    return np.concatenate([values[..., :1], (values[..., :-1] + values[..., 1:]) / 2], AGE)
