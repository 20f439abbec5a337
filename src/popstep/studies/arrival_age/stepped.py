"""The limit by arrival age from theory's step, for a model that has no continuous form.

Each age group of arrival is a member, and so is the own profile. Exact ages lie between the groups.
"""

from dataclasses import replace

import numpy as np

from popstep.model import AGE, CELLS, GROUP, SEX, Array, Index, Model
from popstep.studies.arrival_age.totals import SIZE, Totals, weights_of
from popstep.studies.shared.premises import quotient
from popstep.theory.generations import future_births, steady_population
from popstep.theory.indicators import IndicatorWeights
from popstep.theory.rates import Rates, final_rates
from popstep.theory.settling import limit_from


def stepped_totals(model: Model, members: Index, children: float, ratio: str | None) -> Totals:
    model, ages = model.stepped, len(model.space.ages)
    cases = members.repeat(ages + 1)
    own = final_rates(model, cases)
    profile = own.arrivals + np.zeros((len(cases), 1, *model.space.cells))
    anyone = model.by_group(np.ones((1,) * 6)) * own.duration / model.space.cells[0] / len(model.space.sexes)
    coming = np.where(profile.any(CELLS, keepdims=True), profile.sum(AGE, keepdims=True), anyone)
    by_unit = coming.sum(SEX, keepdims=True) / coming.sum(CELLS, keepdims=True)
    at_age = np.tile(np.eye(ages + 1, ages), (len(members), 1)).reshape(-1, 1, 1, 1, 1, ages)
    arrivals = np.where(at_age.any(AGE, keepdims=True), coming * at_age, profile)
    entries = _with_children(own, arrivals, children)

    rates, nobody = replace(own.closed, arrivals=entries), np.zeros((len(cases), 1, *own.units))
    abroad = steady_population(rates, nobody)
    limit = limit_from(rates, rates.start, with_rate=False).population
    weights = [weights_of(IndicatorWeights.final(model, cases), ratio, born) for born in (True, False)]

    def by_case(values: Array) -> Array:
        return np.moveaxis(values.reshape(len(members), ages + 1, *values.shape[1:]), 1, -1)

    def totals(people: Array, born_abroad: bool = False) -> Array:
        return np.stack([by_case((people * weight).sum(CELLS)) for weight in weights[not born_abroad]])

    def daughters(arrivals: Array) -> Array:
        return by_case((future_births(own, None, arrivals) * own.sex_share[..., 0, 0]).sum((1, 2, 3)))

    def at_exact_ages(values: Array) -> Array:
        below = (np.searchsorted(own.mean_arrival_ages, model.space.ages) - 1).clip(0, ages - 2)
        part = (model.space.ages - own.mean_arrival_ages[below]) / own.duration
        return values[..., below] * (1 - part) + values[..., below + 1] * part

    native_born = totals(limit - abroad)
    whole = totals(abroad, born_abroad=True) + native_born
    settles = ~np.isnan(whole[SIZE])
    born = (daughters(entries) * settles).sum(-1, keepdims=True) / own.duration
    one_a_year = by_unit * at_age * own.duration
    first_group = by_unit.sum(GROUP)[..., 0] * (np.arange(own.units[1]) == 0)
    lived = steady_population(replace(own.closed, arrivals=one_a_year), nobody)
    return Totals(
        by_age=at_exact_ages(whole),
        profile=np.where(whole[SIZE, :, -1:] > 0, whole[..., -1:], np.nan),
        native_born=quotient(np.nansum(native_born, -1, keepdims=True), born),
        replacement=totals(steady_population(own.closed, first_group))[..., :1],
        life_expectancy=at_exact_ages(by_case(lived.sum((1, 2, 3, 5)))),
        daughters=at_exact_ages(daughters(one_a_year)) / own.duration,
        immigrants=by_case(coming.sum(CELLS))[:, :1] / own.duration,
        entries=by_case(entries.sum((1, 2, 3)))[..., -1] / own.duration,
    )


def _with_children(rates: Rates, arrivals: Array, children: float) -> Array:
    """With their women's surviving children, at the first group's rates, scaled back to the same total."""
    if not children:
        return arrivals
    fertility, women = children * rates.fertility[..., :1, :, :] * rates.duration, arrivals[..., :1, :]
    ages = rates.ages
    born = np.stack([(women[..., x:] * fertility[..., : ages - x]).sum(AGE) for x in range(ages + 1)], AGE)
    alive = (rates.sex_share * np.cumprod(rates.survival[..., :-1], AGE))[..., :1, :, :]
    everyone = arrivals + alive * (born[..., :-1] + born[..., 1:]) / 2
    before, after = (people.sum(CELLS, keepdims=True) for people in (arrivals, everyone))
    return everyone * np.nan_to_num(quotient(before, after))
