"""A model's indicators, as weighted sums of a population and their ratios.

Weights and people are on (member, time, region, group, sex, age), with the result's groups and ages.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popstep._errors import InputError, suggest
from popstep.model import AGE, GROUP, REGION, SEX, Array, Index, Model, Space
from popstep.model.indicators import PROSPECTIVE
from popstep.results.variables import INDICATORS

MEDIAN = "median_age"
_ONE = np.ones((1,) * 6)


def share_below(space: Space, age: Array | float) -> Array:
    """The share of each age group that is younger than `age`. The open group counts as one step wide."""
    return np.clip((age - space.ages) / space.step, 0, 1)


def keyfitz_delta(people: Array, shares: Array) -> Array:
    """The share of people on (..., age) who would have to change age group to give the structure `shares`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return abs(people / people.sum(-1, keepdims=True) - shares).sum(-1) / 2


def described(model: Model) -> dict[str, tuple[str, str]]:
    """The units and long name of each indicator of a model's result."""
    return INDICATORS | model.indicators.described


def require_ratio(model: Model, name: str) -> None:
    """Refuse an argument `ratio` that is not one weighted sum over another."""
    known = [*model.indicators.ratios, *[name for name in described(model) if name.endswith("_ratio")]]
    if name not in (*known, "ageing_index"):
        raise InputError(f"ratio: the scenario has no ratio '{name}'. {suggest(name, known)}")


def weighted(people: Array, weights: Array) -> Array:
    """The sum on (member, time, region)."""
    level = tuple(axis for axis in (GROUP, SEX) if weights.shape[axis] == 1 < people.shape[axis])
    return np.einsum("...gsa,...gsa->...", people.sum(level, keepdims=True) if level else people, weights)


def median_age(space: Space, by_age: Array) -> Array:
    """Linear within its age group. The open group counts as one step wide."""
    below = np.cumsum(by_age, AGE)
    group = np.argmax(below >= below[..., -1:] / 2, AGE, keepdims=True)
    upto, within = (np.take_along_axis(values, group, AGE)[..., 0] for values in (below, by_age))
    with np.errstate(divide="ignore", invalid="ignore"):
        return space.ages[group[..., 0]] + space.step * (1 - (upto - below[..., -1] / 2) / within)


@dataclass(frozen=True)
class IndicatorWeights:
    """The indicators of some members, as they are defined in `steps`."""

    model: Model
    members: Index
    steps: Index
    pension_age: Array | None = None
    """In place of the second working age."""

    @classmethod
    def final(cls, model: Model, members: Index) -> "IndicatorWeights":
        return cls(model, members, np.array([model.settled]))

    @cached_property
    def working_ages(self) -> tuple[Array, Array]:
        bounds = self.model.indicators.working_ages
        first, end = (self.model.take(bound, self.members, self.steps) for bound in bounds)
        return first, end if self.pension_age is None else self.pension_age

    @cached_property
    def bands(self) -> dict[str, Array]:
        young, not_old = (share_below(self.model.space, age) for age in self.working_ages)
        return {"young": young, "working": not_old - young, "old": 1 - not_old}

    def _profile(self, name: str) -> Array:
        own = self.model.indicators
        if name == "total_population":
            return _ONE
        weights = self.model.scaled(own.profiles[name], self.members, self.steps)
        return weights * self.bands[own.bands[name]] if name in own.bands else weights

    def terms(self, name: str) -> tuple[Array, Array | None]:
        """The weights of an indicator's numerator and, unless it is a plain sum, of its denominator."""
        space, own = self.model.space, self.model.indicators
        if name in own.ratios:
            return self._profile(own.ratios[name][0]), self._profile(own.ratios[name][1])
        if name in own.profiles or name == "total_population":
            return self._profile(name), None
        young, working, old = self.bands.values()
        if name == PROSPECTIVE and own.old_age:
            younger = share_below(space, self.model.take(own.old_age, self.members, self.steps))
            return 1 - younger, np.maximum(younger - young, 0)
        foreign = np.isin(np.arange(len(space.groups)), space.foreign) * (1.0 if space.foreign else np.nan)
        return {
            "working_age_population": (working, None),
            "mean_age": (_ONE * (space.ages + space.step / 2), _ONE),
            "foreign_born_share": (_ONE * foreign[:, None, None], _ONE),
            "ageing_index": (old, young),
            "dependency_ratio": (young + old, working),
            "child_dependency_ratio": (young, working),
            "old_age_dependency_ratio": (old, working),
        }[name]

    def sums(self, name: str, people: Array) -> tuple[Array, Array | None]:
        """The whole population's numerator and denominator, on (member, time)."""
        if name == MEDIAN:
            return median_age(self.model.space, people.sum((REGION, GROUP, SEX))), None
        top, bottom = self.terms(name)
        return weighted(people, top).sum(-1), None if bottom is None else weighted(people, bottom).sum(-1)

    def value(self, name: str, people: Array) -> Array:
        """For the whole population, on (member, time)."""
        return _quotient(*self.sums(name, people))

    def of_limit(self, structure: Array, population: Array) -> dict[str, tuple[Array, Array]]:
        """Each indicator but growth, whole and by region: sums of `population`, ratios of `structure`."""
        space, found = self.model.space, {}
        by_age = structure.sum((GROUP, SEX), keepdims=True)
        for name in described(self.model):
            if name == MEDIAN:
                found[name] = median_age(space, by_age.sum((REGION, GROUP, SEX))), median_age(space, by_age)
            elif name != "growth_rate":
                top, bottom = self.terms(name)
                if bottom is None:
                    total = weighted(population, top)
                    found[name] = total.sum(-1), total
                    continue
                above, below = (
                    weighted(by_age if weights.shape[3:5] == (1, 1) else structure, weights)
                    for weights in (top, bottom)
                )
                found[name] = _quotient(above.sum(-1), below.sum(-1)), _quotient(above, below)
        return found


def _quotient(top: Array, bottom: Array | None) -> Array:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return top if bottom is None else top / bottom
