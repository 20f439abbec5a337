"""From one generation to the next under constant rates: reproductive value, R0, Lotka's r, stable ages.

Births are on (member, column, region, group). A *growth* is the factor by which births rise in a step.
Matrices are on (member, block, to, from): without moves, each region is a block of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from popstep._errors import InputError
from popstep.demography.life_table import life_table
from popstep.model import AGE, GROUP, SEX, Array
from popstep.theory.cohorts import by_sex, carried, children, infants, pass_through, set_out
from popstep.theory.rates import Rates

MAX_COUPLED_UNITS = 2_000


def remaining(rates: Rates, at_start: Array, at_end: Array, growth: Array | float = 1.0) -> Array:
    """What a person in each age group at the start of a step has yet to gather, discounted by `growth`.

    She gathers `at_start` in the age group in which she starts a step, and `at_end` in the one in which she
    ends it. Moves are left out.
    """
    onward = rates.at(rates.survival, None, slice(1, None))
    later = np.minimum(np.arange(1, rates.ages + 1), rates.ages - 1)
    if rates.retention is not None:
        staying = rates.at(rates.retention, None)
        onward = onward * staying * staying[..., later]
    gain, onward = np.broadcast_arrays(at_start + onward * at_end[..., later], onward / growth)
    value = np.empty_like(gain)
    value[..., -1] = gain[..., -1] / np.where(gain[..., -1] != 0, 1 - onward[..., -1], 1)
    for age in range(rates.ages - 2, -1, -1):
        value[..., age] = gain[..., age] + onward[..., age] * value[..., age + 1]
    return value


def reproductive_value(rates: Rates, growth: Array | float = 1.0) -> Array:
    """Births of both sexes still to come to a woman of each age group. The sex axis has length 1."""
    maternity = rates.at(rates.maternity, None)
    return remaining(rates, maternity, maternity, growth)[..., :1, :]


def life_expectancy(rates: Rates) -> Array:
    """e(x) = T(x) / l(x), in years, at the lower bound of each age group. Emigration hazards are losses too.

    Survival ratios give T exactly, and l(0). Later l(x) sum the deaths of the life table that has these
    ratios. Both are taken per person in the age group, so that neither underflows.
    """
    survival, step = rates.at(rates.survival, None)[..., :-1], round(rates.duration)
    ages, female = step * np.arange(rates.ages), np.arange(survival.shape[SEX]) == 0
    closing = np.append(np.ones(rates.ages - 1), 1 - 1e-15)
    table = life_table(
        np.minimum(survival, closing), ages, "Sx", step=step, open_age=int(ages[-1]), female=female
    )
    entrants = remaining(replace(rates, retention=None), step * table.hazard, np.zeros(rates.ages))
    entrants[..., 0] = 1 / np.maximum(survival[..., 0], 1e-300)
    years = remaining(rates, np.full(rates.ages, rates.duration), np.zeros(rates.ages))
    return years / entrants * (1 if rates.retention is None else rates.at(rates.retention, None))


def steady_ages(
    rates: Rates, births: Array, growth: Array | float, ages: int, present: Array | None = None
) -> Iterator[tuple[Array, Array]]:
    """Each age group at the start of a step, and its births in that step, when births grow steadily.

    With `present`, these people are added and all later steps summed, discounted by `growth`.
    """
    cohort = None
    if rates.per_birth is not None:
        cohort = by_sex(rates, births, None).sum((GROUP, SEX), keepdims=True)
    arrived = infants(rates, births, None)
    for age in range(ages):
        extra = 0.0 if present is None else present[..., age : age + 1]

        def through(
            entering: Array, age: int = age, cohort: Array | None = cohort, extra: Array | float = extra
        ) -> tuple[Array, Array, Array]:
            people, late = pass_through(rates, entering, None, age, cohort)
            people = people / growth + extra
            leaving, early = set_out(rates, people, None, age, None if cohort is None else cohort / growth)
            return people, early + late, carried(rates, leaving, None, age)

        people, born, survivors = through(arrived)
        if age == rates.ages - 1:
            # The open group feeds itself. One round sums that series, unless emigrants run it short.
            staying, series = np.zeros_like(survivors), _open_group_series(rates, growth)
            for _ in range(500):
                change = survivors - staying
                if not (abs(change) > 1e-14 * survivors.sum(GROUP, keepdims=True)).any():
                    break
                staying = np.maximum(staying + series(change), 0)
                people, born, survivors = through(arrived + staying)
        yield people, born
        arrived, cohort = survivors, None if cohort is None else cohort / growth


def _open_group_series(rates: Rates, growth: Array | float) -> Callable[[Array], Array]:
    """Takes those who stay in the open group once to the sum over all the times that they do."""
    regions, groups, sexes = rates.population.shape[2:5]
    if rates.transfer is None:
        ratio = carried(rates, np.ones((1, 1, regions, groups, sexes, 1)), None, rates.ages - 1) / growth
        return lambda entering: entering / np.where(ratio < 1, 1 - ratio, np.nan)
    size = regions * groups
    basis = np.eye(size).reshape(1, size, regions, groups, 1, 1) * np.ones((sexes, 1))
    ratio = (carried(rates, basis, None, rates.ages - 1) / growth).reshape(-1, size, size, sexes)
    inverse = np.linalg.inv(np.eye(size) - np.moveaxis(ratio, -1, 1))
    inverse[inverse.min((-2, -1)) < -1e-9] = np.nan  # The series has no sum.

    def series(entering: Array) -> Array:
        rows = np.moveaxis(entering.reshape(*entering.shape[:2], size, sexes), -1, 1)
        return np.moveaxis(rows @ inverse, 1, -1).reshape(entering.shape)

    return series


def steady_population(rates: Rates, births: Array, growth: Array | float = 1.0) -> Array:
    """The population at the start of a step that has `births`, when births have always grown by `growth`."""
    groups = [people for people, _ in steady_ages(rates, births, growth, rates.ages)]
    return np.concatenate(np.broadcast_arrays(*groups), AGE)


def next_births(
    rates: Rates, births: Array, growth: Array | float = 1.0, present: Array | None = None
) -> Array:
    """The births that a steady population with these births has in turn."""
    by_age = steady_ages(rates, births, growth, rates.fertile_ages, present)
    return children(rates, sum((born for _, born in by_age), 0 * births), None)


def unit_births(rates: Rates) -> Array:
    """One birth in each unit of a block in turn, along the column axis."""
    regions, groups = rates.units
    if rates.transfer is None:
        return np.broadcast_to(np.eye(groups)[None, :, None], (rates.members, groups, regions, groups))
    if regions * groups > MAX_COUPLED_UNITS:
        raise InputError(f"moves: the closed forms take up to {MAX_COUPLED_UNITS:,} regions times groups.")
    return np.eye(regions * groups).reshape(1, -1, regions, groups) * np.ones((rates.members, 1, 1, 1))


def in_blocks(rates: Rates, births: Array) -> Array:
    """Births as columns on (member, block, unit, column)."""
    blocks = rates.units[0] if rates.transfer is None else 1
    return np.moveaxis(births.reshape(*births.shape[:2], blocks, -1), 1, -1)


def from_blocks(rates: Rates, columns: Array) -> Array:
    return np.moveaxis(columns, -1, 1).reshape(len(columns), columns.shape[-1], *rates.units)


def future_births(rates: Rates, people: Array, growth: Array | float = 1.0) -> Array:
    """The births still to come to `people`, discounted by `growth`, by the child's unit."""
    if rates.coupled:
        nobody = np.zeros((rates.members, 1, *rates.units))
        return next_births(rates.without_counts(), nobody, growth, people)
    return children(rates, (people[..., :1, :] * reproductive_value(rates, growth)).sum((SEX, AGE)), None)


def next_generation(rates: Rates, growth: Array | float = 1.0) -> Array:
    """The matrix of children per birth, discounted by `growth`. For one group it is Lotka's sum, R0 at 1."""
    basis = unit_births(rates)
    if rates.coupled:
        return in_blocks(rates, next_births(rates.without_counts(), basis, growth))
    value = (reproductive_value(rates, growth) / growth)[..., 0, 0]
    return in_blocks(rates, children(rates, infants(rates, basis, None)[..., 0, 0] * value, None))


def births_by_lag(rates: Rates, most: int) -> Array:
    """Net maternity: children per birth 1, 2, ... steps later, on (lag, member, block, to, from)."""
    rates, basis, last = rates.without_counts(), unit_births(rates), rates.ages - 1
    cohort = None if rates.per_birth is None else by_sex(rates, basis, None).sum((GROUP, SEX), keepdims=True)
    people, lags = pass_through(rates, infants(rates, basis, None), None, 0, cohort)[0], []
    for lag in range(max(1, min(most, rates.fertile_ages if rates.fertile_ages <= last else most))):
        age = min(lag, last)
        leaving, early = set_out(rates, people, None, age, cohort if lag <= last else None)
        arrived = carried(rates, leaving, None, age)
        people, late = pass_through(rates, arrived, None, min(age + 1, last), cohort if lag < last else None)
        lags.append(in_blocks(rates, children(rates, early + late, None)))
        if lag > last and people.max() < 1e-18:
            break
    return np.array(lags)


def spectral_radius(matrix: Array) -> Array:
    return abs(np.linalg.eigvals(matrix)).max((1, 2))


def intrinsic_growth(rates: Rates, live: Array) -> Array:
    """The growth per step at which the `live` units just replace themselves: the root of Lotka's equation.

    It is NaN where no lineage goes on, or where the open age group's own survivors outlast all of them.
    """

    def excess(log_growth: Array) -> Array:
        matrix = next_generation(rates, np.exp(log_growth).reshape(-1, 1, 1, 1, 1, 1))
        return np.log(np.maximum(spectral_radius(matrix * live), 1e-300))

    # With births in the open group, Lotka's sum has a pole at that group's own survival.
    pole = np.full(rates.members, -600 / max(1, rates.fertile_ages))
    if rates.fertile_ages == rates.ages:
        ones = np.ones((rates.members, 1, *rates.population.shape[2:5], 1))
        own = carried(rates, ones, None, rates.ages - 1)[..., 0, 0] * (
            rates.maternity[:, -1:, ..., 0, -1] > 0
        )
        pole = np.maximum(pole, np.log(np.maximum(own.max((1, 2, 3)), 1e-300)) * (1 - 1e-9))
    before = np.zeros(rates.members)
    missed = excess(before)
    barren = missed < -600
    now = np.maximum(np.where(barren, 0, missed) / max(1, rates.fertile_ages), pole / 2)
    for _ in range(100):  # The secant method, on a convex falling function.
        missing = excess(now)
        going = ~barren & (abs(missing) > 4e-16) & (missing != missed) & (abs(now - before) > 1e-16)
        if not going.any():
            break
        change = np.where(going, missing * (now - before) / np.where(going, missed - missing, 1), 0)
        before, missed, now = now, missing, np.maximum(now + change, (now + pole) / 2)
    return np.where(barren | (abs(missing) > 1e-9), np.nan, np.exp(now))
