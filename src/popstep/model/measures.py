"""Summary figures of tables: a TFR, a life expectancy, a total."""

from dataclasses import dataclass

import numpy as np

from popstep.demography import piecewise
from popstep.model.axes import AGE, GROUP, REGION, SEX, Array
from popstep.model.field import Field, Space, combine_in_pieces
from popstep.model.mortality import Mortality


@dataclass(frozen=True)
class Measures:
    """Summary figures of tables, as the scheme in use sees them. Of several groups, the first one counts."""

    space: Space
    continuous: bool

    def by_year_of_age(self, values: Array) -> Array:
        """A table as it is, or the mean of a function of age over each year."""
        ages = len(self.space.ages)
        return piecewise.at_nodes(values, ages) @ piecewise.WEIGHTS if values.shape[-1] > ages else values

    def age_sum(self, values: Array) -> Array:
        """The sum over the age groups of a table, or the integral of a function of age."""
        return self.by_year_of_age(values).sum(AGE, keepdims=True)

    def total_fertility(self, fertility: Field) -> Field:
        return fertility.map(lambda rates: self.space.step * self.age_sum(rates[..., :1, :, :]))

    def total(self, migrants: Field, by_region: bool) -> Field:
        axes = (GROUP, SEX) if by_region else (REGION, GROUP, SEX)
        return migrants.map(lambda counts: self.age_sum(counts).sum(axes, keepdims=True))

    def person_years(self, mortality: Array, factor: Array) -> Array:
        """Years lived per birth in each age group, or at each node, with hazards times `factor`."""
        mortality, factor = mortality[..., :1, :, :], factor[..., :1, :, :]
        if not self.continuous:
            log_ratio = factor * np.log(np.maximum(mortality, 1e-300))
            years = self.space.step * np.exp(np.cumsum(log_ratio, AGE))
            years[..., -1] /= np.where(log_ratio[..., -1] < 0, -np.expm1(log_ratio[..., -1]), 1)
            return years
        hazard = piecewise.at_nodes(mortality, len(self.space.ages))
        at_nodes, at_birthdays = piecewise.running_integral(hazard)
        survivors = np.exp(-factor[..., None] * at_nodes)
        last = np.exp(-factor * at_birthdays[..., -1:]) / (factor * hazard[..., -1, :1])
        survivors[..., -1, :] = last
        return (survivors * piecewise.WEIGHTS).reshape(*survivors.shape[:-2], -1)

    def expectancy(self, mortality: Array, factor: Array, share: Array | None) -> Array:
        by_sex = self.person_years(mortality, factor).sum(AGE, keepdims=True)
        if share is None:
            return by_sex
        return (by_sex * share).sum(SEX, keepdims=True) / share.sum(SEX, keepdims=True)

    def life_expectancy(self, mortality: Mortality, sex_share: Field | None) -> Field:
        """For all sexes together, weighted by their births; or, without these, for each."""

        def years(share: Array, *values: Array) -> Array:
            return self.expectancy(*mortality.picked(*values), None if sex_share is None else share)

        return combine_in_pieces(years, sex_share or self.space.constant(1), *mortality.fields)

    def age_with(self, years_left: float, mortality: Mortality, sex_share: Field) -> Field:
        """The age from which fewer than `years_left` remain, for all sexes together."""
        step, ages = self.space.step, self.space.ages

        def age(share: Array, *values: Array) -> Array:
            years = self.person_years(*mortality.picked(*values))
            years = (years.reshape(*years.shape[:-1], len(ages), -1).sum(-1) * share).sum(SEX, keepdims=True)
            left = np.cumsum(years[..., ::-1], AGE)[..., ::-1]
            # Survivors to a birthday: cubic between the closed groups round it, and linear at their ends.
            closed = years[..., :-1] / step
            alive = (closed[..., :-1] + closed[..., 1:]) / 2
            alive[..., 1:-1] += (2 * alive[..., 1:-1] - alive[..., :-2] - alive[..., 2:]) / 6
            born = share.sum(SEX, keepdims=True) + 0 * closed[..., :1]
            last = closed[..., -1:] ** 2 / np.maximum(alive[..., -1:] if len(ages) > 2 else born, 1e-300)
            excess = left / np.maximum(np.concatenate([born, alive, last], AGE), 1e-300) - years_left
            before = (np.arange(len(ages)) * (excess > 0)).max(AGE, keepdims=True).clip(0, len(ages) - 2)
            here, after = (np.take_along_axis(excess, at, AGE) for at in (before, before + 1))
            return ages[before] + step * np.clip(here / np.maximum(here - after, 1e-300), 0, 1)

        return combine_in_pieces(age, sex_share, *mortality.fields)

    def net_reproduction(
        self, fertility: Field, mortality: Mortality, sex_share: Field, by_age_reached: bool
    ) -> Field:
        def daughters(rates: Array, share: Array, *values: Array) -> Array:
            years, rates = self.person_years(*mortality.picked(*values))[..., :1, :], rates[..., :1, :, :]
            if self.continuous:
                rates = piecewise.at_nodes(rates, len(self.space.ages)).reshape(*rates.shape[:-1], -1)
            elif by_age_reached:  # A cohort's women are the mean of those at the step's two ends.
                at_start = np.concatenate([years[..., :-2], years[..., -2:].sum(AGE, keepdims=True)], AGE)
                years[..., 1:] = (at_start + years[..., 1:]) / 2
            else:
                years[..., 0] /= 2  # Girls born in a step are not yet among its mothers.
            return (rates * years).sum(AGE, keepdims=True) * share[..., :1, :]

        return combine_in_pieces(daughters, fertility, sex_share, *mortality.fields)
