"""From the levels that a user states (a TFR, a life expectancy, a total) to the factors on the tables."""

from dataclasses import dataclass

import numpy as np

from popstep._errors import InputError
from popstep.demography import piecewise
from popstep.scenario.field import AGE, GROUP, REGION, SEX, Array, Field, Space, combine, combine_in_pieces


@dataclass(frozen=True)
class Measures:
    """Summary figures of tables, as the scheme in use sees them. Of several groups, the first one counts."""

    space: Space
    continuous: bool

    def age_sum(self, values: Array) -> Array:
        """The sum over the age groups of a table, or the integral of a function of age."""
        ages = len(self.space.ages)
        if values.shape[-1] > ages:
            values = piecewise.at_nodes(values, ages) @ piecewise.WEIGHTS
        return values.sum(AGE, keepdims=True)

    def total_fertility(self, fertility: Field) -> Field:
        return fertility.map(lambda rates: self.space.step * self.age_sum(rates[..., :1, :, :]))

    def total(self, migrants: Field, by_region: bool) -> Field:
        axes = (GROUP, SEX) if by_region else (REGION, GROUP, SEX)
        return migrants.map(lambda counts: self.age_sum(counts).sum(axes, keepdims=True))

    def person_years(self, mortality: Array, factor: Array) -> Array:
        """Years lived per birth in each age group, or at each node, with hazards times `factor`."""
        mortality = mortality[..., :1, :, :]
        if not self.continuous:
            log_ratio = factor * np.log(np.maximum(mortality, 1e-300))
            years = self.space.step * np.exp(np.cumsum(log_ratio, AGE))
            years[..., -1] /= -np.expm1(log_ratio[..., -1])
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

    def life_expectancy(self, mortality: Field, factor: Field, sex_share: Field) -> Field:
        """For all sexes together, weighted by their births."""
        return combine_in_pieces(self.expectancy, mortality, factor, sex_share)

    def net_reproduction(self, fertility: Field, mortality: Field, factor: Field, sex_share: Field) -> Field:
        def daughters(rates: Array, table: Array, power: Array, share: Array) -> Array:
            years, rates = self.person_years(table, power)[..., :1, :], rates[..., :1, :, :]
            if self.continuous:
                rates = piecewise.at_nodes(rates, len(self.space.ages)).reshape(*rates.shape[:-1], -1)
            else:
                years[..., 0] /= 2  # Girls born in a step are not yet among its mothers.
            return (rates * years).sum(AGE, keepdims=True) * share[..., :1, :]

        return combine_in_pieces(daughters, fertility, mortality, factor, sex_share)

    def hazard_factor(self, mortality: Field, e0: Field, sex_share: Field) -> Field:
        """The factor on all hazards that gives `e0`: one for each sex if `e0` is by sex, else for both."""

        def solve(table: Array, target: Array, share: Array) -> Array:
            def miss(log_factor: Array) -> Array:
                years = self.expectancy(table, np.exp(log_factor), None if target.shape[SEX] > 1 else share)
                return np.log(np.maximum(years, 1e-300) / target)

            before = np.zeros_like(target)
            missed = miss(before)
            before, now = before + 0 * missed, np.clip(4 * missed, -1, 1)
            for _ in range(60):  # The secant method, with its steps bounded.
                missing = miss(now)
                if abs(missing).max() < 1e-14:
                    break
                moved = (abs(now - before) > 1e-12) & (missing != missed)
                slope = np.where(moved, missing - missed, -1) / np.where(moved, now - before, 1)
                change = np.clip(-missing / np.minimum(slope, -1e-3), -1, 1)
                before, missed, now = now, missing, np.clip(now + change, -20, 20)
            if not abs(missing).max() < 1e-11:
                wanted = np.broadcast_to(target, missing.shape).flat[np.argmax(abs(missing))]
                raise InputError(
                    f"mortality.e0: no rescaling of the table gives a life expectancy of {wanted:g}."
                )
            return np.exp(now)

        return combine_in_pieces(solve, mortality, e0, sex_share)


def ratio(key: str, wanted: Field, own: Field) -> Field:
    """The factor that takes a table's own figure to the level wanted."""

    def divide(level: Array, figure: Array) -> Array:
        if ((figure == 0) & (level != 0)).any():
            raise InputError(f"{key}: the table sums to zero, so it cannot be rescaled to this level.")
        return np.where(figure == 0, 1.0, level / np.where(figure == 0, 1, figure))

    return combine(divide, wanted, own)
