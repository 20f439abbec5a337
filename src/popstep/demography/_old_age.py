"""Kannisto's logistic hazard, for ages at which a life table gives nothing."""

from typing import NamedTuple

import numpy as np

from popstep._errors import InputError
from popstep.demography._ages import Floats, cumulative_before
from popstep.demography._intervals import CERTAIN_DEATH, TINY, Intervals

_FITTED_YEARS = 15
_HORIZON = 125  # The hazard is constant from here on, or from the open age if that is later.


class Kannisto(NamedTuple):
    """logit m(x) = level + slope x, for each row."""

    level: Floats
    slope: Floats

    def __call__(self, ages: Floats) -> Floats:
        return 1 / (1 + np.exp(-self.level - self.slope * ages))


def fit_kannisto(rates: Floats, ages: Floats, widths: Floats) -> Kannisto:
    """Least squares on the oldest positive rates of each row, weighted by life-table deaths."""
    known = rates > TINY * 1e10
    if not known.any(axis=1).all():
        raise InputError("nobody dies at any age of the table, so it gives no rate for the open age group")
    oldest = np.where(known, ages, -1).max(axis=1, keepdims=True)
    known &= (ages > oldest - _FITTED_YEARS) & ((ages > ages[0]) | (ages == oldest))
    used = known.any(axis=0)
    known, ages = known[:, used], ages[used]
    rates = np.where(known, np.minimum(rates[:, used], 0.95), 0.5)
    force = known * rates * widths[used]
    weight = np.exp(-cumulative_before(force)) * -np.expm1(-force)
    weight /= weight.sum(axis=1, keepdims=True)
    logit = np.log(rates / (1 - rates))
    centre = (weight * ages).sum(axis=1, keepdims=True)
    mean = (weight * logit).sum(axis=1, keepdims=True)
    spread = (weight * (ages - centre) ** 2).sum(axis=1, keepdims=True)
    trend = (weight * (ages - centre) * (logit - mean)).sum(axis=1, keepdims=True)
    # A single rate has no slope of its own, and gets the usual one of human mortality.
    slope = np.where(spread > 1e-9, trend / np.maximum(spread, 1e-9), 0.1).clip(0, 0.2)
    return Kannisto(mean - slope * centre, slope)


def fill_oldest(force: Floats, ages: Floats, widths: Floats) -> Floats:
    """Replace NaN in `force`, which is a rate at `ages` times `widths`."""
    missing = np.isnan(force)
    if not missing.any():
        return force
    return np.where(missing, fit_kannisto(force / widths, ages, widths)(ages) * widths, force)


def close_table(table: Intervals, open_rate: Floats, open_age: int) -> tuple[Intervals, Floats]:
    """Give the open group a rate where it has NaN, and cut it into single years if it starts too young.

    The fitted hazard is scaled so that the ages it covers keep the open group's rate, and so its
    life expectancy.
    """
    start = int(table.edges[-1])
    unknown = np.isnan(open_rate)
    if start >= open_age and not unknown.any():
        return table, open_rate
    ages = np.arange(start, max(_HORIZON, open_age, start) + 1)
    rates = table.rates
    # With no deaths to fit, a given open rate still fixes the level.
    rates[:, -1] = np.where(unknown | (rates > TINY * 1e10).any(axis=1), rates[:, -1], open_rate)
    widths = np.diff(table.edges).astype(float)
    hazard = fit_kannisto(rates, table.edges[:-1] + widths / 2, widths)(np.add(ages, 0.5))
    open_rate = np.where(unknown, 1 / _expectancy(hazard)[0], open_rate)
    if start >= open_age:
        return table, open_rate
    for _ in range(8):
        expectancy, elasticity = _expectancy(hazard)
        hazard = hazard * ((expectancy * open_rate) ** (-1 / elasticity))[:, None]
    force = np.minimum(hazard[:, :-1], CERTAIN_DEATH)
    lived = np.where(force < 1e-4, 0.5 - force / 12, 1 / hazard[:, :-1] - 1 / np.expm1(force))
    lived = np.maximum(lived, TINY)
    longer = Intervals(
        np.append(table.edges, ages[1:]), np.hstack([table.force, force]), np.hstack([table.lived, lived])
    )
    return longer, hazard[:, -1]


def _expectancy(hazard: Floats) -> tuple[Floats, Floats]:
    """Life expectancy under yearly hazards of which the last holds for ever, and its elasticity to them."""
    before = cumulative_before(hazard)
    alive = np.exp(-np.minimum(before, 200))
    years = alive / hazard
    years[:, :-1] *= -np.expm1(-hazard[:, :-1])
    expectancy = years.sum(axis=1)
    change = alive[:, 1:].sum(axis=1) - (years * (before + 1)).sum(axis=1)
    return expectancy, change / expectancy
