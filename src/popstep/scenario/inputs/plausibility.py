"""Inputs that are valid numbers but cannot be meant: most often, a wrong unit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from popstep._errors import InputError
from popstep._memo import Memo
from popstep.model import GROUP, REGION, SEX, TIME, Array, Field, Measures, Model, Schedule, combine
from popstep.model.field import combine_in_pieces
from popstep.tables import unit_for_tfr

HUMAN_AGES = 50
"""A model whose ages end before this is taken for a small example, and not for people."""
HIGHEST_TFR = 40.0
HIGH_TFR, LOW_TFR = 12.0, 0.2
LOW_E0, HIGH_E0 = 12.0, 130.0
_LOWEST_E0 = 0.5
_FERTILE_AGES = 5, 65
_SHARE_OF_GIRLS = 0.4, 0.55
_HIGH_MIGRATION, _LOW_MIGRATION = 0.15, 3e-5
"""Migrants a year as a share of the population. Usual figures, a thousand times off, fall outside."""
Levels = Mapping[str, xr.DataArray]


def doubts(model: Model, names: Mapping[str, str], levels: Levels, memo: Memo) -> list[str]:
    """What deserves a warning. What cannot be right is refused. `names` gives each table's source."""
    table = {key: key for key in ("fertility", "mortality", *[one.key for one in model.counts])}
    table |= {key: f"{key}: {name}" for key, name in names.items()}
    wording = repr((table, list(levels)))
    checks = {
        _of_the_tfr: (model.fertility.table, model.fertility.level),
        _of_life_expectancy: (model.mortality, levels.get("mortality.e0")),
        _of_the_mothers_ages: (model.fertility.table,),
        _of_the_sex_ratio: (model.sex_share,),
        _of_migrants: (model.population, model.counts),
    }
    found: list[str] = []
    for check, parts in checks.items():
        found += memo.get(
            check, (model.space, model.continuous, wording, *parts), partial(check, model, table, levels)
        )
    if model.per_birth:
        _refuse_negative_cohorts(model)
    return found


def _of_the_tfr(model: Model, table: Mapping[str, str], levels: Levels) -> list[str]:
    measures, human_ages = Measures(model.space, model.continuous), model.space.ages[-1] >= HUMAN_AGES
    first_level = model.fertility.level.map(lambda values: values[..., :1, :, :])
    tfr = combine(np.multiply, measures.total_fertility(model.fertility.table), first_level).values
    if tfr.max() > HIGH_TFR:
        unit = unit_for_tfr(tfr.max())
        advice = (
            f"for rates per {1 / unit:,.0f}, set fertility.unit = {unit:g}"
            if unit
            else "check fertility.unit"
        )
        if not unit or unit < 1e-3:
            advice = f"numbers of births must first be divided by those of women; otherwise, {advice}"
        doubt = (
            f"{table['fertility']}: the rates give a TFR of {tfr.max():,.1f}. They are read as births per "
            f"woman and year; {advice}."
        )
        if "fertility.tfr" in levels:
            doubt = f"fertility.tfr: a TFR of {tfr.max():,.1f} children per woman is beyond any population's."
        if tfr.max() > HIGHEST_TFR:
            raise InputError(doubt)
        return [doubt]
    if 0 < tfr.max() < LOW_TFR and human_ages:
        return [f"{table['fertility']}: the rates give a TFR of only {tfr.max():.2g}. Check fertility.unit."]
    return []


def _of_life_expectancy(model: Model, table: Mapping[str, str], levels: Levels) -> list[str]:
    measures, found = Measures(model.space, model.continuous), list[str]()
    if model.space.ages[-1] < HUMAN_AGES:
        return found
    if "mortality.e0" in levels:
        given = levels["mortality.e0"].values
        if odd_e0 := given[(given < LOW_E0) | (given > HIGH_E0)][:1].tolist():
            found.append(
                f"mortality.e0: a life expectancy of {odd_e0[0]:g} years is beyond any population's."
            )
    start = replace(model.mortality.map(Field.first), level=model.space.constant(1))
    e0 = combine_in_pieces(lambda *v: measures.expectancy(*start.picked(*v), None), *start.fields).values
    e0 = e0.min() if e0.min() < LOW_E0 else e0.max()
    if not LOW_E0 <= e0 <= HIGH_E0:
        found.append(
            f"{table['mortality']}: life expectancy is {e0:,.1f} years. Check mortality.measure; "
            "mortality.unit is 0.001 for rates per 1,000, and 1e-5 for those per 100,000."
        )
        if e0 < _LOWEST_E0 and (model.mortality.level.values == 1).all():
            raise InputError(found[-1])
    return found


def _of_the_mothers_ages(model: Model, table: Mapping[str, str], levels: Levels) -> list[str]:
    ages, rates = model.space.ages, model.fertility.table.values
    by_age = rates.reshape(-1, len(ages), rates.shape[-1] // len(ages)).sum((0, 2))
    outside = (ages + model.space.step <= _FERTILE_AGES[0]) | (ages >= _FERTILE_AGES[1])
    if ages[-1] >= HUMAN_AGES and by_age[outside].sum() > 0.01 * by_age.sum():
        return [f"{table['fertility']}: there are births to infants or the old. Is this the right table?"]
    return []


def _of_the_sex_ratio(model: Model, table: Mapping[str, str], levels: Levels) -> list[str]:
    girls = model.sex_share.values[..., 0, :]
    if (odd := (girls < _SHARE_OF_GIRLS[0]) | (girls > _SHARE_OF_GIRLS[1]) & (girls < 1)).any():
        return [f"fertility.sex_ratio_at_birth: {1 / girls[odd][0] - 1:.3g} boys per girl is far from 1.05."]
    return []


def _of_migrants(model: Model, table: Mapping[str, str], levels: Levels) -> list[str]:
    measures, found = Measures(model.space, model.continuous), []
    people = model.population.values.sum((REGION, GROUP, SEX, -1), keepdims=True)
    for key, counts in {one.key: one for one in reversed(model.counts)}.items():
        with np.errstate(over="ignore"):
            share = np.where(people > 0, _gross(counts, measures) / np.where(people > 0, people, 1), 0)
        typical = np.median(share[share > 0]) if share.any() else None
        if typical is not None and not _LOW_MIGRATION < typical < _HIGH_MIGRATION:
            advice = (
                f"If one table is in thousands and the other in persons, set population.unit or {key}.unit"
            )
            if f"{key}.total" in levels:
                advice = (
                    f"{key}.total is in persons a year, whatever {key}.unit is. "
                    "For a population in thousands, set population.unit"
                )
            found.append(
                f"{table[key]}: the migrants of one year are {100 * typical:,.3g}% of the population. "
                f"{advice} to 1000."
            )
    return found


def _gross(counts: Schedule, measures: Measures) -> Array:
    """The persons who move in the first year that anyone does, for each member."""
    persons = counts.table.map(lambda values: measures.age_sum(abs(values)))
    gross = abs(combine(np.multiply, persons, counts.level).values).sum((REGION, GROUP, SEX), keepdims=True)
    return np.take_along_axis(gross, np.argmax(gross > 0, TIME, keepdims=True), TIME)


def _refuse_negative_cohorts(model: Model) -> None:
    space, steps = model.space, np.arange(model.settled + 1)
    for members in space.chunks(2_000_000 // (len(steps) * int(np.prod(space.cells)))):
        lowest = model.cohort_sizes(members, steps)[1]
        if (lowest < 0).any():
            member, *_, sex, age = np.argwhere(lowest < 0)[0]
            where = f" ({space.describe(members[member])})" if space.ensemble else ""
            raise InputError(
                f"net_migration: so many leave per birth that the {space.sexes[sex]} age group "
                f"{space.ages[age]} would be negative{where}. Bring net_migration.total nearer to zero."
            )
