"""Single-year schedules of mortality, fertility and migration from a summary figure or none."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from popstep._errors import InputError
from popstep.demography._ages import OLDEST_AGE, Floats, Mask, target_ages
from popstep.demography._childhood import MODEL_AGES, log_quadratic
from popstep.demography.life_table import life_table

INFANT_LIMIT = (
    "The model life tables are rough in infancy: at an e0 from 76 to 87, girls die more than boys, which is "
    "the reverse of real tables. For infant mortality, give a life table."
)
_FERTILE_AGES = (14, 50)
_FERTILITY_CONCENTRATION = 8.5  # The sum of the beta's two exponents: a standard deviation near 5.7 years.


def model_mortality(e0: ArrayLike, female: ArrayLike, open_age: int = 110) -> Floats:
    """Death rates at single ages 0 to `open_age` whose life table has the life expectancy `e0`.

    The shape is the log-quadratic model of Wilmoth et al. (2012), graduated to single years. Below
    a child mortality of 2 per 1,000, where that model ends, the odds of dying fall alike at all ages.
    """
    ages = target_ages(1, open_age)
    target, is_female = np.broadcast_arrays(_within(e0, 15, 105, "e0"), np.asarray(female, dtype=bool))
    logs, expectancies = _mortality_levels(int(open_age))
    sex = is_female.astype(int)
    levels = np.arange(logs.shape[1], dtype=float)

    def level_for(expectancy: Floats) -> Floats:
        men, women = (np.interp(expectancy, each, levels) for each in expectancies)
        return np.where(is_female, women, men)

    # Interpolating between the levels misses e0 slightly; aiming off by the miss removes it.
    aim = target
    for _ in range(8):
        level = level_for(aim)
        below = np.minimum(level.astype(int), len(levels) - 2)
        weight = (level - below)[..., None]
        rates = np.exp((1 - weight) * logs[sex, below] + weight * logs[sex, below + 1])
        miss = target - _expectancy(rates, is_female)
        aim = np.where(abs(miss) < 1e-10, aim, aim + miss)
        if (abs(miss) < 1e-10).all():
            break
    return rates.reshape(*target.shape, len(ages))


def model_fertility(mean_age: ArrayLike) -> Floats:
    """Fertility at ages 0 to 54 that sums to 1 and has the given mean age, with births at mid-year.

    The shape is a beta density between ages 14 and 50.
    """
    target = _within(mean_age, 18, 45, "the mean age at childbearing")[..., None]
    first, end = _FERTILE_AGES
    ages = np.arange(first, end) + 0.5
    position = (ages - first) / (end - first)
    logit = np.log(position / (1 - position))
    exponent = _FERTILITY_CONCENTRATION * (target - first) / (end - first)
    for _ in range(6):
        shares = np.exp((exponent - 1) * logit + (_FERTILITY_CONCENTRATION - 2) * np.log1p(-position))
        shares /= shares.sum(axis=-1, keepdims=True)
        mean = (shares * ages).sum(axis=-1, keepdims=True)
        exponent = exponent + (target - mean) / (shares * (ages - mean) * logit).sum(axis=-1, keepdims=True)
    rates = np.zeros((*target.shape[:-1], 55))
    rates[..., first:end] = shares
    return rates


def model_migration(open_age: int) -> Floats:
    """Shares of migrants at single ages 0 to `open_age`.

    Rogers and Castro's (1981) standard schedule gives rates, which never fall below a constant. They
    are applied to the survivors of a model life table, so that centenarians are not as many among
    migrants as people of 65.
    """
    starts = target_ages(1, open_age)
    ages = np.arange(OLDEST_AGE + 1) + 0.5
    rates = (
        0.02 * np.exp(-0.1 * ages) + 0.06 * np.exp(-0.1 * (ages - 20) - np.exp(-0.4 * (ages - 20))) + 0.003
    )
    edges = np.append(MODEL_AGES, OLDEST_AGE + 1)
    force = np.cumsum(log_quadratic(np.array(0.03), np.array(False)) * np.diff(edges))
    migrants = rates * np.exp(-np.interp(ages, edges, np.append(0, force)))
    return np.add.reduceat(migrants, starts) / migrants.sum()


def _within(values: ArrayLike, low: float, high: float, name: str) -> Floats:
    array = np.asarray(values, dtype=float)
    outside = ~((array >= low) & (array <= high))
    if outside.any():
        raise InputError(
            f"for a model schedule, {name} must be from {low} to {high}, not {array[outside][0]:g}"
        )
    return array


def _expectancy(rates: Floats, female: Mask) -> Floats:
    ages = np.arange(rates.shape[-1])
    return life_table(rates, ages, "mx", step=1, open_age=int(ages[-1]), female=female).life_expectancy


@cache
def _mortality_levels(open_age: int) -> tuple[Floats, Floats]:
    """Log death rates by sex (male, female), level and age, and their rising life expectancies."""
    female = np.array([[False], [True]])
    rates = log_quadratic(np.geomspace(0.75, 0.002, 120), female)
    odds = (rates[:, -1:] / (1 - rates[:, -1:])) * np.geomspace(0.95, 0.02, 60)[:, None]
    rates = np.concatenate([rates, odds / (1 + odds)], axis=1)
    single = life_table(rates, MODEL_AGES, "mx", step=1, open_age=open_age, female=female).hazard
    return np.log(single), _expectancy(single, female)
