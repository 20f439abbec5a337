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
    pooled = present.sum(GROUP, keepdims=True)
    return present * (np.maximum(wanted.sum(GROUP, keepdims=True), 0) / np.where(pooled > 0, pooled, 1))


def net_migrants(rates: Rates, steps: Index | None, ages: slice, cohort_births: Array | None) -> Array:
    net = rates.at(rates.net, steps, ages)
    if rates.per_birth is None or cohort_births is None:
        return net
    return net + rates.at(rates.per_birth, steps, ages) * cohort_births


def _staying(rates: Rates, people: Array, steps: Index | None, ages: slice) -> Array:
    return people if rates.retention is None else people * rates.at(rates.retention, steps, ages)


def _moved(rates: Rates, people: Array, steps: Index | None, ages: slice) -> Array:
    return people if rates.transfer is None else rates.transfer.apply(people, steps, ages)


def _second_half(rates: Rates, people: Array, steps: Index | None, ages: slice) -> Array:
    return _staying(rates, _moved(rates, people, steps, ages), steps, ages)


def carried(rates: Rates, people: Array, steps: Index | None, age: int) -> Array:
    """The survivors, a step later, of people in age group `age`. Those of the open group stay in it."""
    here, later = slice(age, age + 1), min(age + 1, rates.ages - 1)
    people = _moved(rates, _staying(rates, people, steps, here), steps, here)
    people = people * rates.at(rates.survival, steps, slice(age + 1, age + 2))
    return _second_half(rates, people, steps, slice(later, later + 1))


def by_sex(rates: Rates, births: Array, steps: Index | None) -> Array:
    """Births of both sexes, on (member, time, region, group), as those of each sex that the run follows."""
    return births[..., None, None] * rates.at(rates.sex_share, steps)


def infants(rates: Rates, births: Array, steps: Index | None) -> Array:
    """The survivors of a step's births at its end."""
    alive = by_sex(rates, births, steps) * rates.at(rates.survival, steps, NEWBORN)
    return _second_half(rates, alive, steps, NEWBORN)


def births_to(rates: Rates, people: Array, steps: Index | None, ages: slice) -> Array:
    """What the women among `people`, counted once, add to a step's births, by the mother's group."""
    return (people[..., 0, :] * rates.at(rates.maternity, steps, ages)[..., 0, :]).sum(AGE)


def children(rates: Rates, by_mother: Array, steps: Index | None) -> Array:
    """Births by the child's group. In the continuous model the integral reaches the newborn themselves."""
    births = by_mother @ rates.child_group
    if rates.newborn_mothers and rates.maternity[..., 0].any():
        births = births + births_to(rates, infants(rates, births, steps), steps, NEWBORN) @ rates.child_group
    return births


def pass_through(
    rates: Rates, arrived: Array, steps: Index | None, age: int, cohort_births: Array | None
) -> tuple[Array, Array]:
    """The end of a step for survivors into `age`: the age group with its late migrants, and their births."""
    ages = slice(age, age + 1)
    people = supplied(arrived + (1 - rates.early) * net_migrants(rates, steps, ages, cohort_births))
    return people, births_to(rates, people if rates.late_mothers else arrived, steps, ages) * (age > 0)


def set_out(
    rates: Rates, people: Array, steps: Index | None, age: int, cohort_births: Array | None
) -> tuple[Array, Array]:
    """The start of a step for an age group: the group with its early migrants, and their births."""
    ages = slice(age, age + 1)
    people = supplied(people + rates.early * net_migrants(rates, steps, ages, cohort_births))
    return people, births_to(rates, people, steps, ages)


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
        people = np.empty((rates.members, count + 1, *rates.population.shape[2:5], 1))
        people[:, :1] = rates.population[..., age : age + 1]
        if age == last:
            arrived = np.broadcast_to(arrived, people[:, 1:].shape).copy()
            _gather_oldest(rates, people, arrived, cohort)
        people[:, 1:], late = pass_through(rates, arrived, steps, age, at_end)
        leaving, early = set_out(rates, people[:, :-1], steps, age, at_start)
        yield people, early + late
        arrived = carried(rates, leaving, steps, age)


def _gather_oldest(rates: Rates, people: Array, arrived: Array, cohort: Array | None) -> None:
    """The open group holds many cohorts, so its survivors are added to its entrants in time order."""
    last, now = rates.ages - 1, people[:, :1]
    for step in range(arrived.shape[1]):
        steps, this = np.array([step]), slice(step, step + 1)
        at_start, at_end = (
            (None, None) if cohort is None else (cohort[:, this], cohort[:, step + 1 : step + 2])
        )
        arrived[:, this] += carried(rates, set_out(rates, now, steps, last, at_start)[0], steps, last)
        now = pass_through(rates, arrived[:, this], steps, last, at_end)[0]


def a_step_on(rates: Rates, people: Array, steps: Index, series: Array | None) -> dict[str, Array]:
    """The population a step after each year of `people`, and the flows between, as a result names them."""
    last, late, flows = (
        rates.ages - 1,
        1 - rates.early,
        dict.fromkeys(("immigrants", "emigrants", "unmet"), 0.0),
    )

    def migrate(present: Array, share: float, lag: int, ages: slice = EVERY_AGE) -> Array:
        proportional = 0.0 * present[..., :1]
        if rates.per_birth is not None and series is not None:
            cohorts = series[..., 0][:, last + lag + steps[:, None] - np.arange(rates.ages)[ages]]
            proportional = share * rates.at(rates.per_birth, steps, ages) * np.moveaxis(cohorts, 2, AGE)
        coming = share * rates.at(rates.arrivals, steps, ages) + np.maximum(proportional, 0)
        going = share * rates.at(rates.departures, steps, ages) + np.maximum(-proportional, 0)
        wanted = present + (coming - going)
        left = supplied(wanted)
        flows["immigrants"] += coming.sum(AGE)
        flows["emigrants"] += going.sum(AGE)
        if left is not wanted:
            flows["emigrants"] += (wanted - left).sum(AGE)
            short = np.maximum(-wanted, 0)
            pooled = short.sum(GROUP, keepdims=True)
            unmet = np.maximum(-wanted.sum(GROUP, keepdims=True), 0)
            flows["unmet"] += (short * (unmet / np.where(pooled > 0, pooled, 1))).sum(AGE)
        return left

    def stay(present: Array, ages: slice) -> Array:
        staying = _staying(rates, present, steps, ages)
        if staying is not present:
            flows["emigrants"] += (present - staying).sum(AGE)
        return staying

    older = slice(1, None)
    start = migrate(people, rates.early, 0)
    exposed = _moved(rates, stay(start, EVERY_AGE), steps, EVERY_AGE)
    survivors = exposed * rates.at(rates.survival, steps, older)
    deaths = (exposed - survivors).sum(AGE)
    survivors[..., -2] += survivors[..., -1]
    arrived = stay(_moved(rates, survivors[..., :-1], steps, older), older)
    end = migrate(arrived, late, 1, older)
    by_mother = births_to(rates, start, steps, EVERY_AGE)
    by_mother = by_mother + births_to(rates, end if rates.late_mothers else arrived, steps, older)
    born = by_sex(rates, children(rates, by_mother, steps), steps)
    alive = born * rates.at(rates.survival, steps, NEWBORN)
    youngest = migrate(stay(_moved(rates, alive, steps, NEWBORN), NEWBORN), late, 1, NEWBORN)
    return {
        "population": np.concatenate([youngest, end], AGE),
        "births": born[..., 0],
        "deaths": deaths + (born - alive)[..., 0],
        **{
            name: flows[name.partition("_")[0]] + 0 * deaths
            for name in ("immigrants", "emigrants", "unmet_emigration")
        },
    }
