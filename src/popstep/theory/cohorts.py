"""What happens to a cohort, written for all years at once.

The kernel goes year by year over all ages. The theory goes age by age over all years: given the births,
each cohort's life follows from the life table and its migrants, without reference to any other.
"""

from collections.abc import Iterator

import numpy as np

from popstep.model import AGE, GROUP, SEX, Array, Index
from popstep.theory.rates import EVERY_AGE, Rates

NEWBORN = slice(0, 1)


def supplied(wanted: Array) -> Array:
    """The people left when a group's shortfall is taken from the region's other groups, in proportion."""
    if not (wanted < 0).any():
        return wanted
    present = np.maximum(wanted, 0)
    if wanted.shape[GROUP] == 1:
        return present
    pooled = present.sum(GROUP, keepdims=True)
    return present * (np.maximum(wanted.sum(GROUP, keepdims=True), 0) / np.where(pooled > 0, pooled, 1))


def with_migrants(
    rates: Rates,
    people: Array,
    share: float,
    steps: Index | None,
    ages: slice,
    cohort_births: Array | None = None,
) -> Array:
    """`people` with a `share` of the step's counts of migrants, by the rule of who leaves."""
    if not share or not rates.counted:
        return people
    net = rates.at(rates.net, steps, ages)
    if rates.per_birth is not None and cohort_births is not None:
        net = net + rates.at(rates.per_birth, steps, ages) * cohort_births
    people = people + share * net
    if rates.classes is not None and (staying := people[..., rates.classes, :, :]).min(initial=0) < 0:
        people[..., rates.classes, :, :] = supplied(staying)
        people[..., rates.host, :, :] += np.minimum(staying.sum(GROUP), 0)
    people = supplied(people)
    if rates.from_everyone is None:
        return people
    pooled = people.sum(GROUP, keepdims=True)
    left = np.maximum(pooled - share * rates.at(rates.from_everyone, steps, ages), 0)
    return people * (left / np.where(pooled > 0, pooled, 1))


def _staying(rates: Rates, people: Array, steps: Index | None, ages: slice) -> Array:
    return people if rates.retention is None else people * rates.at(rates.retention, steps, ages)


def _moved(rates: Rates, people: Array, steps: Index | None, ages: slice) -> Array:
    return people if rates.transfer is None else rates.transfer.apply(people, steps, ages)


def _second_half(rates: Rates, people: Array, steps: Index | None, ages: slice) -> Array:
    return _staying(rates, _moved(rates, people, steps, ages), steps, ages)


def _after_shares(
    rates: Rates, people: Array, steps: Index | None, into: slice, most: Array | None = None
) -> Array:
    """Cohorts after the probabilities of emigrating and moving. With `most`, only that share is at stake."""
    if rates.leaving is None and rates.moving is None:
        return people if most is None else people * most
    going = 0.0 if rates.leaving is None else rates.at(rates.leaving, steps, into)
    going = going if rates.moving is None else going + rates.moving.outward(steps, into)
    left = people * np.maximum((1 if most is None else most) - going, 0)
    if rates.moving is None:
        return left
    movers = people if most is None else people * (most / np.maximum(np.maximum(going, most), 1e-300))
    return left + rates.moving.inward(movers, steps, into)


def _promoted(rates: Rates, people: Array) -> Array:
    """Everyone a class of stay further on."""
    if rates.classes is None:
        return people
    promoted = people.copy("K")
    promoted[..., rates.classes[1:], :, :] = people[..., rates.classes[:-1], :, :]
    promoted[..., rates.classes[-1], :, :] += people[..., rates.classes[-1], :, :]
    promoted[..., rates.classes[0], :, :] = 0
    return promoted


def _into(ages: slice) -> slice:
    """The cohorts of those who start a step at `ages`, on the axis that begins with the newborn."""
    return slice(ages.start + 1, ages.stop and ages.stop + 1)


def _surviving(rates: Rates, people: Array, steps: Index | None, into: slice) -> Array:
    """Under the timing "cohort", half of the deaths are left until the migrants have come."""
    survival = rates.at(rates.survival, steps, into)
    if rates.by_cohort:
        return _after_shares(rates, people, steps, into, 2 * survival / (1 + survival))
    return people * survival


def by_sex(rates: Rates, births: Array, steps: Index | None) -> Array:
    """Births of both sexes, on (member, time, region, group), as those of each sex that the run follows."""
    return np.multiply(births[..., None, None], rates.at(rates.sex_share, steps), order="F")


def infants(rates: Rates, births: Array, steps: Index | None) -> Array:
    """The survivors of a step's births, for `pass_through`."""
    born = by_sex(rates, births, steps)
    born = born if rates.by_cohort else _after_shares(rates, born, steps, NEWBORN)
    return _surviving(rates, born, steps, NEWBORN)


def _born_to(rates: Rates, people: Array, maternity: Array, steps: Index | None, ages: slice) -> Array:
    """What the women among `people`, counted once, add to a step's births, by the mother's group."""
    births = people[..., 0, :] * rates.at(maternity, steps, ages)[..., 0, :]
    return births[..., 0] if births.shape[AGE] == 1 else births.sum(AGE)


def births_to(rates: Rates, people: Array, steps: Index | None, ages: slice) -> Array:
    return _born_to(rates, people, rates.maternity, steps, ages)


def child_groups(rates: Rates, steps: Index | None, men: Array | None = None) -> Array:
    """`Rates.child_group`, where the region has these possible fathers on (member, time, region, group)."""
    matrix = rates.at(rates.child_group, steps)
    if rates.fathers is None or men is None:
        return matrix
    return matrix + rates.at(rates.fathers.mixed, steps) * rates.fathers.change(men)


def children(rates: Rates, by_mother: Array, steps: Index | None, men: Array | None = None) -> Array:
    """Births by the child's group. In the continuous model the integral reaches the newborn themselves."""
    matrix = child_groups(rates, steps, men)[..., 0, :]
    births = np.einsum("...m,...mc->...c", by_mother, matrix)
    if rates.counted:  # A mother who moved counts where she began, and as an emigrant where she went.
        births = np.maximum(births, 0)
    if rates.newborn_mothers and rates.maternity[..., 0].any():
        newborn = _second_half(rates, infants(rates, births, steps), steps, NEWBORN)
        births = births + np.einsum("...m,...mc->...c", births_to(rates, newborn, steps, NEWBORN), matrix)
    return births


def set_out(
    rates: Rates, people: Array, steps: Index | None, ages: slice, cohort_births: Array | None = None
) -> tuple[Array, Array]:
    """The first half of a step for some age groups: their survivors, and their births."""
    staying = people if rates.by_cohort else _after_shares(rates, people, steps, _into(ages))
    leaving = _promoted(rates, with_migrants(rates, staying, rates.early, steps, ages, cohort_births))
    mothers = leaving if staying is people else leaving + (people - staying)
    exposed = _moved(rates, _staying(rates, leaving, steps, ages), steps, ages)
    return _surviving(rates, exposed, steps, _into(ages)), _born_to(
        rates, mothers, rates.early_maternity, steps, ages
    )


def pass_through(
    rates: Rates, survivors: Array, steps: Index | None, ages: slice, cohort_births: Array | None = None
) -> tuple[Array, Array]:
    """The second half of a step for the survivors into `ages`: those groups at its end, and their births."""
    if rates.by_cohort:
        people = with_migrants(rates, survivors, 1.0, steps, ages, cohort_births)
        survival = rates.at(rates.survival, steps, slice(ages.start, ages.stop or rates.ages))
        people = arrived = _second_half(rates, people * ((1 + survival) / 2), steps, ages)
    else:
        arrived = _second_half(rates, survivors, steps, ages)
        people = with_migrants(rates, arrived, 1 - rates.early, steps, ages, cohort_births)
    births = births_to(rates, people if rates.late_mothers else arrived, steps, ages)
    return people, births if ages.start else 0 * births


def one_age(age: int) -> slice:
    return slice(age, age + 1)


def stepped(rates: Rates, people: Array, steps: Index | None) -> Array:
    """The whole population a step later. Migration per birth, which needs past births, is left out."""
    survivors, early = set_out(rates, people, steps, EVERY_AGE)
    survivors[..., -2] += survivors[..., -1]
    older, late = pass_through(rates, survivors[..., :-1], steps, slice(1, None))
    births = children(rates, early + late, steps, rates.fathers.men(people) if rates.fathers else None)
    following = np.empty((len(births), *older.shape[1:-1], rates.ages), order="F")
    following[..., :1] = pass_through(rates, infants(rates, births, steps), steps, NEWBORN)[0]
    following[..., 1:] = older
    return following


def cohort_series(rates: Rates, births: Array) -> Array | None:
    """Under migration per birth, each region's births in time order, from those of the oldest cohort on."""
    if rates.cohort_births is None:
        return None
    before = np.moveaxis(rates.cohort_births[..., ::-1], AGE, 1)[:, :, 0, ..., None]
    born = births.sum((GROUP, SEX), keepdims=True)
    return np.concatenate([np.broadcast_to(before, (len(born), *before.shape[1:])), born], 1)


def follow(rates: Rates, births: Array, ages: int) -> Iterator[tuple[Array, Array]]:
    """For each of the first `ages` age groups: its size at the start of every step, and its births in each.

    `births` are those of both sexes on (member, step, region, group). Sizes have one step more.
    """
    count, last = births.shape[1], rates.ages - 1
    steps, series = np.arange(count), cohort_series(rates, by_sex(rates, births, np.arange(count)))
    arrived = infants(rates, births, steps)
    for age in range(ages):
        cohort = None if series is None else series[:, last - age : last - age + count + 1]
        at_start, at_end = (None, None) if cohort is None else (cohort[:, :-1], cohort[:, 1:])
        people = np.empty((rates.members, count + 1, *rates.population.shape[2:5], 1), order="F")
        people[:, :1] = rates.population[..., age : age + 1]
        if age == last:
            arrived = np.broadcast_to(arrived, people[:, 1:].shape).copy()
            _gather_oldest(rates, people, arrived, cohort)
        people[:, 1:], late = pass_through(rates, arrived, steps, one_age(age), at_end)
        arrived, early = set_out(rates, people[:, :-1], steps, one_age(age), at_start)
        yield people, early + late


def _gather_oldest(rates: Rates, people: Array, arrived: Array, cohort: Array | None) -> None:
    """The open group holds many cohorts, so its survivors are added to its entrants in time order."""
    last, now = one_age(rates.ages - 1), people[:, :1]
    for step in range(arrived.shape[1]):
        steps, this = np.array([step]), slice(step, step + 1)
        at_start, at_end = (
            (None, None) if cohort is None else (cohort[:, this], cohort[:, step + 1 : step + 2])
        )
        arrived[:, this] += set_out(rates, now, steps, last, at_start)[0]
        now = pass_through(rates, arrived[:, this], steps, last, at_end)[0]
