"""The limit that a path reaches, where the step has several fixed points.

With two parents, each mix of fathers gives a linear model, and the limit's own fathers have to be that mix.
More than one mix may be so. And counts of emigrants can drain a small population that would grow if it were
larger. In these cases the path is followed until it shows where it is going.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from popstep._errors import warn
from popstep.model import CELLS, Array
from popstep.theory.cohorts import by_sex, child_groups, stepped
from popstep.theory.couples import stationary_couples
from popstep.theory.fathers import mix_of
from popstep.theory.rates import Rates, State
from popstep.theory.regimes import STABLE, STATIONARY, Limit, linear_limit, shares_of
from popstep.theory.reproduction import per_member

_UNITS = (1, 2, 3)
_MEMORY = 5
"""How many earlier rounds go into the next guess at shares."""
_FIRST_YEARS, _MOST_YEARS = 2_000, 64_000


def with_fathers(rates: Rates, men: Array) -> Rates:
    """The linear model in which the mix of fathers stays that of `men`."""
    return replace(rates, child_group=child_groups(rates, men), fathers=None)


def own_image(image_of: Callable[[Array], Array], shares: Array) -> tuple[Array, Array]:
    """Shares, along their last axis, that are their own image; and by how much each member's miss it."""
    images: list[Array] = []
    misses: list[Array] = []
    for _ in range(300):
        image = image_of(shares)
        missed = abs(image - shares).max(_UNITS)
        if not (missed > 1e-12).any():
            break
        images = [*images[-_MEMORY:], image]
        misses = [*misses[-_MEMORY:], image - shares]
        shares = np.where(per_member(missed > 1e-12, 4), _accelerated(images, misses), shares)
    return shares, missed


def _accelerated(images: list[Array], misses: list[Array]) -> Array:
    """Anderson's next guess: the blend of rounds that would miss least."""
    if len(images) == 1:
        return images[0]
    image = np.stack(images, -1).reshape(len(images[0]), -1, len(images))
    miss = np.nan_to_num(np.stack(misses, -1)).reshape(image.shape)
    blend = np.linalg.pinv(np.diff(miss), rtol=1e-9) @ miss[..., -1:]
    guess = (image[..., -1:] - np.diff(image) @ blend).reshape(images[0].shape)
    return mix_of(np.where((guess < 0.1 * images[-1]).any(-1, keepdims=True), images[-1], guess))


def _fathers_of(rates: Rates, people: Array) -> Array:
    men = mix_of(rates.fathers.men(people)) if rates.fathers else 0.0
    return np.broadcast_to(men, (rates.members, 1, *rates.units))


def _two_parents(rates: Rates, men: Array, present: Array | None, exact: bool) -> tuple[Limit, Array]:
    """The limit that a search from the mix `men` finds, and by how much its fathers miss their image."""
    limits: list[Limit] = []

    def image_of(men: Array) -> Array:
        limits[:] = [linear_limit(with_fathers(rates, men), present, exact, with_rate=False)]
        # A region that has no share in the limit tells nothing of its fathers.
        inhabited = limits[0].structure.sum((3, 4, 5))[..., None] > 1e-14
        return np.where(inhabited, _fathers_of(rates, np.nan_to_num(limits[0].structure)), men)

    men, missed = own_image(image_of, men)
    return replace(limits[0], men=men), missed


def settle(rates: Rates, present: Array | None, exact: bool, with_rate: bool = True) -> Limit:
    """As `linear_limit`, for any rates. With two parents, an `exact` population gives the nearest limit."""
    if rates.fathers is None:
        return linear_limit(rates, present, exact, with_rate)
    men = _fathers_of(rates, rates.population if present is None else present)
    # The limit is the only one if the most native fathers and the most foreign ones both lead to it.
    extremes = [0 * men + (np.arange(rates.units[1]) == group) for group in (0, rates.host)]
    if found := stationary_couples(rates, men if exact else np.concatenate(extremes, 1)):
        births, fathers = found
        limit = linear_limit(with_fathers(rates, fathers), present, exact, with_rate, births)
        if (limit.regime == STATIONARY).all():
            return replace(limit, men=fathers)
    if exact:
        limit, missed = _two_parents(rates, men, present, exact)
        if (missed > 1e-12).any():
            warn(f"With two parents, theory found the fathers only to within {missed.max():.0e}.")
        doubtful = np.zeros(rates.members, bool)
    else:
        (limit, missed), (other, _) = (_two_parents(rates, one, present, exact) for one in extremes)
        doubtful = (missed > 1e-12) | (abs(other.men - limit.men).max(_UNITS) > 1e-8)
        doubtful |= (limit.regime == STABLE) & (rates.units[0] > 1) & (not rates.linked)
    if with_rate and (limit.regime == STATIONARY).any():
        limit = replace(linear_limit(with_fathers(rates, limit.men), present, exact, True), men=limit.men)
    return replace(limit, needs_path=limit.needs_path | doubtful)


def limit_from(rates: Rates, state: State, with_rate: bool = True) -> Limit:
    """As `reached_from`, but the path is followed only if the limit depends on it."""
    limit = settle(rates, state.people, rates.fathers is None, with_rate)
    return reached_from(rates, state, with_rate) if limit.needs_path.any() else limit


def reached_from(rates: Rates, state: State, with_rate: bool = True) -> Limit:
    """The limit of the path from `state` on."""
    going = np.full(rates.members, rates.fathers is not None)
    years = _FIRST_YEARS
    while True:
        halfway = _followed(rates, state, years // 2, going, until_mixed=years == _FIRST_YEARS)
        state = _followed(rates, halfway, years // 2, going, until_mixed=years == _FIRST_YEARS)
        limit = settle(rates, state.people, True, with_rate)
        mixes = (_fathers_of(rates, one.people) for one in (halfway, state))
        before, now = (abs(mix - limit.men).max(_UNITS) for mix in mixes)
        astray = (now > 1e-9) & ((now > 1e-2) | (now > 0.7 * before))
        if not (astray | limit.needs_path).any():
            return limit
        following, births = stepped(rates, state)
        drained = limit.needs_path & _is_still(rates, state, following)
        going = (astray | limit.needs_path) & ~drained & _in_range(state)
        if not going.any() or years >= _MOST_YEARS // 2:
            break
        years *= 2
    if going.any():
        warn(f"After some {_MOST_YEARS:,} years, the path has not shown which limit it reaches.")
    people = np.broadcast_to(state.people, limit.population.shape)
    marked = per_member(drained)
    return replace(
        limit,
        regime=np.where(drained, STATIONARY, limit.regime),
        population=np.where(marked, people, limit.population),
        births=np.where(marked, by_sex(rates, births) / rates.duration, limit.births),
        structure=np.where(marked, shares_of(people), limit.structure),
        increase=np.where(drained, np.nan, limit.increase),
    )


def _followed(rates: Rates, state: State, years: int, going: Array, until_mixed: bool) -> State:
    """The members that are `going`, some years on. Each stops once it, or its mix of fathers, is still."""
    for _ in range(years // 100):
        if not (going := going & _in_range(state)).any():
            break
        before = later = state
        for _ in range(round(100 / rates.duration)):
            later = stepped(rates, later)[0]
        parts = zip(later, before, strict=True)
        state = State(*[new if new is None else np.where(per_member(going), new, old) for new, old in parts])  # type: ignore[arg-type]
        going = going & ~_is_still(rates, before, state)
        if until_mixed:
            change = _fathers_of(rates, state.people) - _fathers_of(rates, before.people)
            going = going & (abs(change).max(_UNITS) >= 1e-12)
    return state


def _is_still(rates: Rates, before: State, after: State) -> Array:
    size = after.people.sum(CELLS) + rates.all_departures.sum(CELLS)
    return abs(after.people - before.people).sum(CELLS) <= 1e-13 * size


def _in_range(state: State) -> Array:
    """Whether further steps would neither overflow nor vanish."""
    return (state.people.max(CELLS) < 1e200) & (state.people.max(CELLS) > 1e-200)
