"""Theory's step: what happens to a cohort. Every study that needs a timing or a rule gets it from here.

`stepped` takes all ages through one step, and its two halves take any of them. The step takes complex
numbers too, which is how `derivative.py` differentiates it.
"""

import numpy as np

from popstep.model import AGE, GROUP, SEX, Array
from popstep.model.axes import at_ages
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
    rates: Rates, people: Array, share: float, ages: slice, cohort_births: Array | None = None
) -> Array:
    """`people` with a `share` of the step's counts of migrants, by the rule of who leaves."""
    if not share or not rates.counted:
        return people
    net = at_ages(rates.net, ages)
    if rates.per_birth is not None and cohort_births is not None:
        net = net + at_ages(rates.per_birth, ages) * cohort_births
    people = people + share * net
    if rates.can_run_short:
        if rates.classes is not None and (staying := people[..., rates.classes, :, :]).min(initial=0) < 0:
            people[..., rates.classes, :, :] = supplied(staying)
            people[..., rates.host, :, :] += np.minimum(staying.sum(GROUP), 0)
        people = supplied(people)
    if rates.from_everyone is None:
        return people
    pooled = people.sum(GROUP, keepdims=True)
    left = np.maximum(pooled - share * at_ages(rates.from_everyone, ages), 0)
    return people * (left / np.where(pooled > 0, pooled, 1))


def _staying(rates: Rates, people: Array, ages: slice) -> Array:
    return people if rates.retention is None else people * at_ages(rates.retention, ages)


def _moved(rates: Rates, people: Array, ages: slice) -> Array:
    return people if rates.transfer is None else rates.transfer.apply(people, ages)


def _moved_and_staying(rates: Rates, people: Array, ages: slice) -> Array:
    return _staying(rates, _moved(rates, people, ages), ages)


def _after_shares(rates: Rates, people: Array, into: slice, most: Array | None = None) -> Array:
    """Cohorts after the probabilities of emigrating and moving. With `most`, only that share is at stake."""
    if rates.leaving is None and rates.moving is None:
        return people if most is None else people * most
    going = 0.0 if rates.leaving is None else at_ages(rates.leaving, into)
    going = going if rates.moving is None else going + rates.moving.outward(into)
    left = people * np.maximum((1 if most is None else most) - going, 0)
    if rates.moving is None:
        return left
    movers = people if most is None else people * (most / np.maximum(np.maximum(going, most), 1e-300))
    return left + rates.moving.inward(movers, into)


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


def _surviving(rates: Rates, people: Array, into: slice) -> Array:
    """Under the timing "cohort", half of the deaths are left until the migrants have come."""
    survival = at_ages(rates.survival, into)
    if rates.by_cohort:
        return _after_shares(rates, people, into, 2 * survival / (1 + survival))
    return people * survival


def by_sex(rates: Rates, births: Array) -> Array:
    """Births of both sexes, on (member, time, region, group), as those of each sex that the run follows."""
    return np.multiply(births[..., None, None], rates.sex_share, order="F")


def infants(rates: Rates, births: Array) -> Array:
    """The survivors of a step's births, for `second_half`."""
    born = by_sex(rates, births)
    born = born if rates.by_cohort else _after_shares(rates, born, NEWBORN)
    return _surviving(rates, born, NEWBORN)


def _born_to(rates: Rates, people: Array, maternity: Array, ages: slice) -> Array:
    """What the women among `people`, counted once, add to a step's births, by their group and age."""
    return people[..., 0, :] * at_ages(maternity, ages)[..., 0, :]


def child_groups(rates: Rates, men: Array | None = None) -> Array:
    """`Rates.child_group`, where the region has these possible fathers on (member, time, region, group)."""
    if rates.fathers is None or men is None:
        return rates.child_group
    return rates.child_group + rates.fathers.mixed * rates.fathers.change(men)


def children(rates: Rates, by_mother: Array, men: Array | None = None) -> Array:
    """Births by the child's group. In the continuous model the integral reaches the newborn themselves."""
    matrix = child_groups(rates, men)[..., 0, :]
    births = np.einsum("...m,...mc->...c", by_mother, matrix)
    if rates.counted:  # A mother who moved counts where she began, and as an emigrant where she went.
        births = np.maximum(births, 0)
    if rates.newborn_mothers and rates.maternity[..., 0].any():
        newborn = _moved_and_staying(rates, infants(rates, births), NEWBORN)
        theirs = _born_to(rates, newborn, rates.maternity, NEWBORN)[..., 0]
        births = births + np.einsum("...m,...mc->...c", theirs, matrix)
    return births


def first_half(
    rates: Rates, people: Array, ages: slice, cohort_births: Array | None = None
) -> tuple[Array, Array]:
    """The first half of a step for some age groups: their survivors, and their births."""
    staying = people if rates.by_cohort else _after_shares(rates, people, _into(ages))
    leaving = _promoted(rates, with_migrants(rates, staying, rates.early, ages, cohort_births))
    mothers = leaving if staying is people else leaving + (people - staying)
    exposed = _moved(rates, _staying(rates, leaving, ages), ages)
    births = _born_to(rates, mothers, rates.early_maternity, ages)
    return _surviving(rates, exposed, _into(ages)), births


def second_half(
    rates: Rates, survivors: Array, ages: slice, cohort_births: Array | None = None
) -> tuple[Array, Array]:
    """The second half of a step for the survivors into `ages`: those groups at its end, and their births."""
    if rates.by_cohort:
        people = with_migrants(rates, survivors, 1.0, ages, cohort_births)
        survival = at_ages(rates.survival, slice(ages.start, ages.stop or rates.ages))
        people = arrived = _moved_and_staying(rates, people * ((1 + survival) / 2), ages)
    else:
        arrived = _moved_and_staying(rates, survivors, ages)
        people = with_migrants(rates, arrived, 1 - rates.early, ages, cohort_births)
    births = _born_to(rates, people if rates.late_mothers else arrived, rates.maternity, ages)
    return people, births if ages.start else 0 * births


def one_age(age: int) -> slice:
    return slice(age, age + 1)


def by_age_reached(values: Array) -> Array:
    """Values by the age at the start of a step, on the ages from the second on. `values` is overwritten."""
    values[..., -2] += values[..., -1]
    return values[..., :-1]


def grown_older(rates: Rates, state: State) -> tuple[State, Array]:
    """All who are alive, a step later; and their births by the mother's group and the age she reaches."""
    survivors, early = first_half(rates, state.people, EVERY_AGE, state.cohort_births)
    cohorts = None if state.cohort_births is None else state.cohort_births[..., :-1]
    older, late = second_half(rates, by_age_reached(survivors), slice(1, None), cohorts)
    return State(older, cohorts), by_age_reached(early) + late


def cohort_of(rates: Rates, births: Array) -> Array | None:
    """Under migration per birth, each region's births of the sexes that the run follows."""
    return None if rates.per_birth is None else by_sex(rates, births).sum((GROUP, SEX), keepdims=True)


def youngest(rates: Rates, births: Array) -> State:
    """The first age group at the end of a step that has these births."""
    cohort = cohort_of(rates, births)
    return State(second_half(rates, infants(rates, births), NEWBORN, cohort)[0], cohort)


def joined(first: Array, others: Array) -> Array:
    """The first age group before the others."""
    shape = np.broadcast_shapes(first.shape[:AGE], others.shape[:AGE])
    whole = np.empty((*shape, 1 + others.shape[AGE]), np.result_type(first, others), order="F")
    whole[..., :1], whole[..., 1:] = first, others
    return whole


def stepped(rates: Rates, state: State) -> tuple[State, Array]:
    """The state a step later; and the step's births by the child's group."""
    older, by_mother = grown_older(rates, state)
    men = rates.fathers.men(state.people) if rates.fathers else None
    births = children(rates, by_mother.sum(AGE), men)
    newborn = youngest(rates, births)
    parts = [joined(first, others) for first, others in zip(newborn, older, strict=True) if first is not None]  # type: ignore[arg-type]
    return State(*parts), births


def yearly_migrants(rates: Rates, state: State) -> tuple[Array, Array]:
    """Immigrants and emigrants a year, for the people at the start of a step."""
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
        going = going + at_ages(rates.leaving, slice(1, None)) * people
    return coming / rates.duration, going / rates.duration
