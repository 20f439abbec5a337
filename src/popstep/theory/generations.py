"""A generation under constant rates: reproductive value, life expectancy, net maternity and steady ages.

Births are on (member, column, region, group). A *growth* is the factor by which births rise in a step.
Matrices are on (member, block, to, from): without moves between them, each region is a block of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from popstep.demography.life_table import life_table
from popstep.model import GROUP, SEX, Array
from popstep.model.axes import at_ages
from popstep.theory.cohorts import children, cohort_of, first_half, infants, one_age, second_half, youngest
from popstep.theory.rates import NOBODY, Rates

_ROUNDS, _NEWTON_ROUNDS = 3_000, 30
_CELLS = (2, 3, 4, 5)
_Step = Callable[[Array], tuple[Array, Array, Array]]


def _not_leaving(rates: Rates) -> Array:
    """The factor that probabilities of emigrating put on each survival ratio."""
    if rates.leaving is None:
        return np.ones(rates.ages + 1)
    survival = np.maximum(rates.survival, 1e-300)
    share = rates.leaving * ((1 + survival) / (2 * survival) if rates.by_cohort else 1)
    return np.maximum(1 - share, 0) * np.ones(rates.ages + 1)


def remaining(rates: Rates, at_start: Array, at_end: Array) -> Array:
    """What a person in each age group at the start of a step has yet to gather.

    She gathers `at_start` in the age group in which she starts a step, and `at_end` in the one in which she
    ends it. Moves are left out.
    """
    onward = at_ages(rates.survival, slice(1, None)) * _not_leaving(rates)[..., 1:]
    later = np.minimum(np.arange(1, rates.ages + 1), rates.ages - 1)
    if rates.retention is not None:
        onward = onward * rates.retention * rates.retention[..., later]
    value = np.asfortranarray(at_start + onward * at_end[..., later])
    onward = np.asfortranarray(onward)
    value[..., -1] /= np.where(value[..., -1] != 0, 1 - onward[..., -1], 1)
    for age in range(rates.ages - 2, -1, -1):
        value[..., age] += onward[..., age] * value[..., age + 1]
    return value


def reproductive_value(rates: Rates) -> Array:
    """Births of both sexes still to come to a woman of each age group. The sex axis has length 1."""
    return remaining(rates.women, rates.early_maternity, rates.maternity)[..., :1, :]


def life_expectancy(rates: Rates) -> Array:
    """e(x) = T(x) / l(x), in years, at the lower bound of each age group. Emigration rates are losses too.

    Survival ratios give T exactly, and l(0). Later l(x) sum the deaths of the life table that has these
    ratios. Both are taken per person in the age group, so that neither underflows.
    """
    survival, step = rates.survival[..., :-1], round(rates.duration)
    ages, female = step * np.arange(rates.ages), np.arange(survival.shape[SEX]) == 0
    closing = np.append(np.ones(rates.ages - 1), 1 - 1e-15)
    ratios = np.minimum(survival, closing)
    table = life_table(ratios, ages, "Sx", step=step, open_age=int(ages[-1]), female=female)
    at_home = replace(rates, retention=None, leaving=None)
    entrants = remaining(at_home, step * table.hazard, np.zeros(rates.ages))
    entrants[..., 0] = 1 / np.maximum(survival[..., 0], 1e-300)
    years = remaining(rates, np.full(rates.ages, rates.duration), np.zeros(rates.ages))
    # From an exact age to the middle of its group is half of a step, and all of the newborns' first.
    staying = _not_leaving(rates)[..., :-1] ** np.append(1, np.full(rates.ages - 1, 0.5))
    return years / entrants * staying * (1 if rates.retention is None else rates.retention)


def steady_ages(
    rates: Rates, births: Array, growth: Array | None, ages: int, present: Array | None = None,
    cohort: Array | None = None,
) -> Iterator[tuple[Array, Array]]:  # fmt: skip
    """Each age group at the start of a step, and its births in that step, when births grow steadily.

    With `present`, these people are added and all later steps summed, discounted by `growth`.
    With `cohort`, migrants per birth come in proportion to that, and not to `births`.
    """
    cohort = cohort_of(rates, births) if cohort is None else cohort
    arrived = infants(rates, births)
    for age in range(ages):
        here = one_age(age)

        def through(
            entering: Array, here: slice = here, cohort: Array | None = cohort
        ) -> tuple[Array, Array, Array]:
            people, late = second_half(rates, entering, here, cohort)
            people = people if growth is None else people / growth
            people = people if present is None else people + present[..., here]
            survivors, early = first_half(rates, people, here, _earlier(cohort, growth))
            return people, (early + late)[..., 0], survivors

        if age == rates.ages - 1:
            yield _with_own_survivors(rates, through, arrived, growth)
            return
        people, born, survivors = through(arrived)
        yield people, born
        arrived, cohort = survivors, _earlier(cohort, growth)


def _with_own_survivors(
    rates: Rates, through: _Step, entering: Array, growth: Array | None
) -> tuple[Array, Array]:
    """The open group and its births. It feeds itself, and one round sums that series.

    Where emigrants empty it in one of several linked regions, that sum overshoots. Newton's method then
    takes the step's own slopes; in a large system, or failing that, survivors are put back as they come.
    """
    people, born, survivors = through(entering)
    staying, series, missed = np.zeros_like(survivors), _open_group_series(rates, growth), np.inf
    kinked, plain = rates.linked and rates.counted, np.zeros((1,) * 6, bool)
    for attempt in range(_ROUNDS):
        change, scale = survivors - staying, survivors.sum(GROUP, keepdims=True)
        scale = scale + scale.mean(2, keepdims=True) if rates.linked else scale
        if not (abs(change) > 1e-14 * scale).any():
            break
        missing = abs(change).sum(_CELLS, keepdims=True)
        if kinked and not rates.large and 0 < attempt < _NEWTON_ROUNDS:
            nudge = 1e-7 * (entering + staying + survivors).sum(_CELLS, keepdims=True) + 1e-300
            nudged = through(entering + staying + nudge * _one_in_each(rates))[2]
            series = _series((nudged - survivors) / nudge, signed=True)
        elif kinked:
            plain = plain | (missing >= 0.999 * missed)
        staying, missed = np.where(plain, survivors, np.maximum(staying + series(change), 0)), missing
        people, born, survivors = through(entering + staying)
    else:  # Unless that is rounding, the series has no sum.
        people = np.where(missed > 1e-9 * staying.sum(_CELLS, keepdims=True), np.nan, people)
    return people, born


def _earlier(births: Array | None, growth: Array | None) -> Array | None:
    return births if births is None or growth is None else births / growth


def in_open_group(rates: Rates, survivors: Array) -> Array:
    """Those of the open group's survivors who are there a step later."""
    rates, last = rates.closed, one_age(rates.ages - 1)
    return first_half(rates, second_half(rates, survivors, last)[0], last)[0]


def _open_group_series(rates: Rates, growth: Array | None) -> Callable[[Array], Array]:
    """Takes those who stay in the open group once to the sum over all the times that they do.

    In a large system it counts only those who stay where they are, and the caller's rounds add the others.
    """
    regions, groups, sexes = rates.population.shape[2:5]
    discount = 1.0 if growth is None else 1 / growth
    if rates.large or not rates.coupled:
        ratio = in_open_group(_moves_as_losses(rates), np.ones((1, 1, regions, groups, sexes, 1))) * discount
        if rates.classes is not None:
            ratio[..., rates.classes[:-1], :, :] = 0
        return lambda entering: entering / np.where(ratio < 1, 1 - ratio, np.nan)
    return _series(in_open_group(rates, _one_in_each(rates)) * discount)


def _one_in_each(rates: Rates) -> Array:
    """A person of each sex in each unit of a block in turn, along the column axis."""
    return unit_births(rates)[:1, ..., None, None] * np.ones((rates.population.shape[SEX], 1))


def _series(staying: Array, signed: bool = False) -> Callable[[Array], Array]:
    """The sum of all powers of the step that takes `_one_in_each` to `staying`; NaN if there is none."""
    _, size, regions, groups, sexes, _ = staying.shape
    blocks = regions * groups // size
    ratio = staying.reshape(-1, size, blocks, size, sexes)
    system = np.eye(size) - ratio.transpose(0, 4, 2, 1, 3)
    singular = np.linalg.slogdet(system).sign == 0
    system[singular] = np.eye(size)
    inverse = np.linalg.inv(system)
    diverges = (inverse.min((-2, -1)) < -1e-9) & (not signed)
    inverse[singular | diverges] = np.nan

    def series(entering: Array) -> Array:
        rows = entering.reshape(*entering.shape[:2], blocks, size, sexes).transpose(0, 4, 2, 1, 3)
        summed = (rows @ inverse).transpose(0, 3, 2, 4, 1)
        return summed.reshape(len(summed), *entering.shape[1:])

    return series


def _moves_as_losses(rates: Rates) -> Rates:
    """Rates for the open group alone, under which nobody changes unit."""
    retention, leaving = (
        None if values is None else at_ages(values, slice(-1, None))
        for values in (rates.retention, rates.leaving)
    )
    if rates.transfer is not None:
        staying = np.exp(-rates.transfer.outward(slice(-1, None)))
        retention = staying if retention is None else staying * retention
    if rates.moving is not None:
        leaving = rates.moving.outward(slice(-1, None)) + (0 if leaving is None else leaving)
    return replace(rates, transfer=None, moving=None, classes=None, retention=retention, leaving=leaving)


def steady_population(
    rates: Rates, births: Array, growth: Array | None = None, cohort: Array | None = None
) -> Array:
    """The population at the start of a step that has `births`, when births have always grown by `growth`."""
    population = np.empty((rates.members, *rates.population.shape[1:]), order="F")
    for age, (people, _) in enumerate(steady_ages(rates, births, growth, rates.ages, cohort=cohort)):
        population[..., one_age(age)] = people
    return population


def next_births(
    rates: Rates, births: Array, growth: Array | None = None, present: Array | None = None
) -> Array:
    """The births that a steady population with these births has in turn."""
    rates = rates.women
    present = None if present is None else present[..., : rates.population.shape[SEX], :]
    by_age = steady_ages(rates, births, growth, rates.fertile_ages, present)
    return children(rates, sum((born for _, born in by_age), 0 * births))


def future_births(
    rates: Rates, people: Array | None, arrivals: Array = NOBODY, growth: Array | None = None
) -> Array:
    """The births still to come to `people`, discounted by `growth`, and those in a step to `arrivals`."""
    nobody = np.zeros((rates.members, 1, *rates.units), order="F")
    if people is None and not arrivals.any():
        return nobody
    return next_births(replace(rates.closed, arrivals=arrivals), nobody, growth, people)


def unit_births(rates: Rates) -> Array:
    """One birth in each unit of a block in turn, along the column axis."""
    regions, groups = rates.units
    basis = np.eye(regions * groups).reshape(-1, regions, groups) if rates.linked else np.eye(groups)[:, None]
    return np.asfortranarray(np.broadcast_to(basis, (rates.members, len(basis), regions, groups)))


def in_blocks(rates: Rates, births: Array) -> Array:
    """Births as columns on (member, block, unit, column)."""
    blocks = 1 if rates.linked else rates.units[0]
    return np.moveaxis(births.reshape(*births.shape[:2], blocks, -1), 1, -1)


def from_blocks(rates: Rates, columns: Array) -> Array:
    return np.moveaxis(columns, -1, 1).reshape(len(columns), columns.shape[-1], *rates.units)


def births_by_lag(rates: Rates, most: int, births: Array | None = None) -> Array:
    """Net maternity: children per birth 1, 2, ... steps later, on (lag, member, block, to, from).

    With `births`, the last axis has their columns in place of the units.
    """
    basis, rates, last = unit_births(rates) if births is None else births, rates.closed.women, rates.ages - 1
    (people, cohort), lags = youngest(rates, basis), []
    for lag in range(max(1, min(most, rates.fertile_ages if rates.fertile_ages <= last else most))):
        here, later = one_age(min(lag, last)), one_age(min(lag + 1, last))
        survivors, early = first_half(rates, people, here, cohort if lag <= last else None)
        people, late = second_half(rates, survivors, later, cohort if lag < last else None)
        lags.append(in_blocks(rates, children(rates, (early + late)[..., 0])))
        if lag > last and people.max() < 1e-18:
            break
    return np.array(lags)
