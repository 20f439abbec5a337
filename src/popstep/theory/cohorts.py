"""Theory's step: what happens to a cohort. Every study that needs a timing or a rule gets it from here.

`stepped` takes all ages through one step. `follow` goes age by age over all years: given the births, each
cohort's life follows from the life table and its migrants, without reference to any other. The step takes
complex numbers too, which is how `derivative.py` differentiates it.
"""

from collections.abc import Iterator

import numpy as np

from popstep.model import AGE, GROUP, SEX, Array, Index
from popstep.theory.rates import EVERY_AGE, Rates, State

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


def _moved_and_staying(rates: Rates, people: Array, steps: Index | None, ages: slice) -> Array:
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
    """The survivors of a step's births, for `second_half`."""
    born = by_sex(rates, births, steps)
    born = born if rates.by_cohort else _after_shares(rates, born, steps, NEWBORN)
    return _surviving(rates, born, steps, NEWBORN)


def _born_to(rates: Rates, people: Array, maternity: Array, steps: Index | None, ages: slice) -> Array:
    """What the women among `people`, counted once, add to a step's births, by their group and age."""
    return people[..., 0, :] * rates.at(maternity, steps, ages)[..., 0, :]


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
        newborn = _moved_and_staying(rates, infants(rates, births, steps), steps, NEWBORN)
        theirs = _born_to(rates, newborn, rates.maternity, steps, NEWBORN)[..., 0]
        births = births + np.einsum("...m,...mc->...c", theirs, matrix)
    return births


def first_half(
    rates: Rates, people: Array, steps: Index | None, ages: slice, cohort_births: Array | None = None
) -> tuple[Array, Array]:
    """The first half of a step for some age groups: their survivors, and their births."""
    staying = people if rates.by_cohort else _after_shares(rates, people, steps, _into(ages))
    leaving = _promoted(rates, with_migrants(rates, staying, rates.early, steps, ages, cohort_births))
    mothers = leaving if staying is people else leaving + (people - staying)
    exposed = _moved(rates, _staying(rates, leaving, steps, ages), steps, ages)
    births = _born_to(rates, mothers, rates.early_maternity, steps, ages)
    return _surviving(rates, exposed, steps, _into(ages)), births


def second_half(
    rates: Rates, survivors: Array, steps: Index | None, ages: slice, cohort_births: Array | None = None
) -> tuple[Array, Array]:
    """The second half of a step for the survivors into `ages`: those groups at its end, and their births."""
    if rates.by_cohort:
        people = with_migrants(rates, survivors, 1.0, steps, ages, cohort_births)
        survival = rates.at(rates.survival, steps, slice(ages.start, ages.stop or rates.ages))
        people = arrived = _moved_and_staying(rates, people * ((1 + survival) / 2), steps, ages)
    else:
        arrived = _moved_and_staying(rates, survivors, steps, ages)
        people = with_migrants(rates, arrived, 1 - rates.early, steps, ages, cohort_births)
    births = _born_to(rates, people if rates.late_mothers else arrived, rates.maternity, steps, ages)
    return people, births if ages.start else 0 * births


def one_age(age: int) -> slice:
    return slice(age, age + 1)


def by_age_reached(values: Array) -> Array:
    """Values by the age at the start of a step, on the ages from the second on. `values` is overwritten."""
    values[..., -2] += values[..., -1]
    return values[..., :-1]


def grown_older(rates: Rates, state: State, steps: Index | None) -> tuple[State, Array]:
    """All who are alive, a step later; and their births by the mother's group and the age she reaches."""
    survivors, early = first_half(rates, state.people, steps, EVERY_AGE, state.cohort_births)
    cohorts = None if state.cohort_births is None else state.cohort_births[..., :-1]
    older, late = second_half(rates, by_age_reached(survivors), steps, slice(1, None), cohorts)
    return State(older, cohorts), by_age_reached(early) + late


def cohort_of(rates: Rates, births: Array, steps: Index | None) -> Array | None:
    """Under migration per birth, each region's births of the sexes that the run follows."""
    return None if rates.per_birth is None else by_sex(rates, births, steps).sum((GROUP, SEX), keepdims=True)


def youngest(rates: Rates, births: Array, steps: Index | None) -> State:
    """The first age group at the end of a step that has these births."""
    cohort = cohort_of(rates, births, steps)
    return State(second_half(rates, infants(rates, births, steps), steps, NEWBORN, cohort)[0], cohort)


def joined(first: Array, others: Array) -> Array:
    """The first age group before the others."""
    shape = np.broadcast_shapes(first.shape[:AGE], others.shape[:AGE])
    whole = np.empty((*shape, 1 + others.shape[AGE]), np.result_type(first, others), order="F")
    whole[..., :1], whole[..., 1:] = first, others
    return whole


def stepped(rates: Rates, state: State) -> tuple[State, Array]:
    """The state a step later, under the last row of the rates; and the step's births by the child's group."""
    older, by_mother = grown_older(rates, state, None)
    men = rates.fathers.men(state.people) if rates.fathers else None
    births = children(rates, by_mother.sum(AGE), None, men)
    newborn = youngest(rates, births, None)
    parts = [joined(first, others) for first, others in zip(newborn, older, strict=True) if first is not None]  # type: ignore[arg-type]
    return State(*parts), births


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
        people[:, 1:], late = second_half(rates, arrived, steps, one_age(age), at_end)
        arrived, early = first_half(rates, people[:, :-1], steps, one_age(age), at_start)
        yield people, (early + late)[..., 0]


def _gather_oldest(rates: Rates, people: Array, arrived: Array, cohort: Array | None) -> None:
    """The open group holds many cohorts, so its survivors are added to its entrants in time order."""
    last, now = one_age(rates.ages - 1), people[:, :1]
    for step in range(arrived.shape[1]):
        steps, this = np.array([step]), slice(step, step + 1)
        at_start, at_end = (
            (None, None) if cohort is None else (cohort[:, this], cohort[:, step + 1 : step + 2])
        )
        arrived[:, this] += first_half(rates, now, steps, last, at_start)[0]
        now = second_half(rates, arrived[:, this], steps, last, at_end)[0]


def yearly_migrants(rates: Rates, state: State) -> tuple[Array, Array]:
    """Immigrants and emigrants a year, at the one row of `rates`, for the people at the start of a step."""
    people = state.people
    coming, going = rates.arrivals + 0 * people, rates.departures + 0 * people
    if rates.per_birth is not None and state.cohort_births is not None:
        net = rates.per_birth * state.cohort_births
        coming, going = coming + np.maximum(net, 0), going + np.maximum(-net, 0)
    if rates.from_everyone is not None:
        pooled, host = people.sum(GROUP, keepdims=True), np.arange(people.shape[GROUP]) == rates.host
        shares = np.where(pooled > 0, people / np.where(pooled > 0, pooled, 1), host[:, None, None])
        going = going + rates.from_everyone * shares
    if rates.retention is not None:
        going = going - 2 * np.log(np.maximum(rates.retention, 1e-300)) * people
    if rates.leaving is not None:
        going = going + rates.at(rates.leaving, None, slice(1, None)) * people
    return coming / rates.duration, going / rates.duration
