"""The foreign-born and their descendants by age, where only part of that is published."""

from collections.abc import Callable

import numpy as np

from popstep.demography._ages import OLDEST_AGE, Floats, Ints
from popstep.demography.model_schedules import model_migration

_FADING_YEARS = 30
"""In the model profile, arrivals count for 1/e as many after this long: some left, and fewer used to come."""
_OLDEST_PARENT = 60
_GENERATIONS_BACK = 120
"""Years before the oldest cohort's birth at which everyone is taken for a native."""


def _arrived_by(ages: np.ndarray, fading: float = np.inf) -> Floats:
    """The share of a cohort's immigrants who have come by each age, at the ages of the model schedule."""
    arrivals, years = model_migration(OLDEST_AGE), np.arange(OLDEST_AGE + 1)
    since = years[:, None] - years
    stock = (np.where(since > 0, np.exp(-abs(since) / fading), (since == 0) / 2) * arrivals).sum(1)
    return np.interp(ages, years + 0.5, stock)


def model_shares(people: Floats, ages: np.ndarray, share: Floats, axes: tuple[int, ...]) -> Floats:
    """Foreign-born shares by age that come to `share` of `people`, summed over `axes`."""
    profile, wanted = _arrived_by(ages, _FADING_YEARS), share * people.sum(axes, keepdims=True)
    scale = np.zeros_like(wanted)
    for _ in range(200):  # Newton's method rises to the root of a concave function.
        native = np.exp(-scale * profile)
        missing = wanted - (people * (1 - native)).sum(axes, keepdims=True)
        if (missing <= 1e-14 * wanted).all():
            break
        scale = scale + missing / np.maximum((people * native * profile).sum(axes, keepdims=True), 1e-300)
    return np.where(share < 1, -np.expm1(-scale * profile), 1.0)


def shares_in(year: int, shares: Floats, years: Ints) -> Floats:
    """The foreign-born share by single age in any year, from `shares` on (year, ..., age).

    It is linear between `years` and level after them. Before them, each cohort has the share that it had in
    the first, less the part that came later, if its immigrants came at the ages of the model schedule.
    """
    if year >= years[0]:
        place = np.interp(year, years, np.arange(len(years)))
        below = int(place)
        return shares[below] + (place - below) * (shares[min(below + 1, len(years) - 1)] - shares[below])
    ages = np.arange(shares.shape[-1])
    later = ages + (years[0] - year)
    # Of cohorts that had died out by then, nothing is known: they are like the oldest.
    return shares[0][..., later.clip(0, ages[-1])] * _ARRIVED[ages] / _ARRIVED[later.clip(0, OLDEST_AGE)]


def groups_at_birth(
    shares: Floats, years: Ints, start: int, fertility: Floats, children: Callable[[Floats, Floats], Floats]
) -> Floats:
    """The groups of the native-born, on (..., group, age), by single age at the start of the year `start`.

    - `shares`: the foreign-born share on (year, ..., sex, age). Group 0 is the natives, and 1 the immigrants.
    - `fertility`: rates on (..., group, age), which weigh the mothers of each past year.
    - `children`: from the mothers' shares by group, and the men's by group and age, the children's.
    """
    count, groups = shares.shape[-1], fertility.shape[-2]
    span, (native, immigrant) = min(count, _OLDEST_PARENT), np.eye(groups)[:2, :, None]
    lead = np.broadcast_shapes(shares.shape[1:-2], fertility.shape[:-2])
    born = np.broadcast_to(native, (*lead, groups, max(count, span)))
    for year in range(start - count - _GENERATIONS_BACK, start):
        foreign = shares_in(year, shares, years)[..., None, :span]
        women, men = (
            p * immigrant + (1 - p) * born[..., :span]
            for p in (foreign[..., 0, :, :], foreign[..., -1, :, :])
        )
        mothers = (women * fertility[..., :span]).sum(-1)
        total = mothers.sum(-1, keepdims=True)
        mothers = np.where(total > 0, mothers / np.where(total > 0, total, 1), native[:, 0])
        born = np.concatenate(
            [np.broadcast_to(children(mothers, men), (*lead, groups))[..., None], born[..., :-1]], -1
        )
    return born


_ARRIVED = _arrived_by(np.arange(OLDEST_AGE + 1) + 0.5)
