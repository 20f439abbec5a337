"""Derivatives of a weighted sum of the stationary population, from the adjoint of the scheme's step.

The *worth* of a person is what one more like her, in every step, adds to the sum: herself at each age to
come, and her children. It follows backwards from the oldest age, and the worth of a birth solves the
transposed renewal equation. The derivative for any rate is then the people whom it acts on times their worth.

Arrays are on (member, column, region, group, sex, age), with a column for each weighted sum.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popstep.model import AGE, GROUP, SEX, Array
from popstep.theory.cohorts import NEWBORN, by_sex, supplied, with_migrants
from popstep.theory.rates import EVERY_AGE, Rates


def _before_shortfall(wanted: Array, worth: Array) -> Array:
    """The adjoint of `supplied`. At a kink it gives the derivative for one person more."""
    if not (wanted < 0).any():
        return worth
    present, total = np.maximum(wanted, 0), wanted.sum(GROUP, keepdims=True)
    pooled = present.sum(GROUP, keepdims=True)
    divisor = np.where(pooled > 0, pooled, 1)
    mean, kept = (
        (worth * present).sum(GROUP, keepdims=True) / divisor,
        np.where(pooled > 0, total / divisor, 1),
    )
    return np.where(total < 0, 0, mean + (wanted >= 0) * kept * (worth - mean))


def _before_migrants(wanted: Array, from_everyone: Array, worth: Array) -> Array:
    """The adjoint of the whole rule of who leaves: `supplied`, and then departures from all groups."""
    if from_everyone.any():
        people = supplied(wanted)
        pooled = people.sum(GROUP, keepdims=True)
        divisor = np.where(pooled > 0, pooled, 1)
        mean, gone = (worth * people).sum(GROUP, keepdims=True) / divisor, from_everyone / divisor
        worth = np.where(pooled < from_everyone, 0, worth + gone * (mean - worth))
    return _before_shortfall(wanted, worth)


@dataclass(frozen=True)
class Derivatives:
    maternity: Array
    log_survival: Array
    arrivals: Array
    """Each with respect to the input of that name in `Rates`."""


@dataclass(frozen=True)
class Steady:
    """A stationary population, at each stage of the step that takes it to itself."""

    rates: Rates
    population: Array
    births: Array
    """Of both sexes in a step, on (member, 1, region, group)."""

    def derivatives(self, weights: Array) -> Derivatives:
        """Those of the population's sum with `weights`."""
        rates, (basis, size) = self.rates, self._basis
        nothing = np.zeros((1, 1, *rates.units))
        # Row k holds the births in unit k that follow from one in each unit: the linearised next generation.
        matrix = self._birth_worth(self._sweep(np.zeros(1), basis)[0]).reshape(-1, size, size)
        direct = self._birth_worth(self._sweep(weights, nothing)[0])
        birth = (direct.reshape(len(direct), -1, size) @ _series(matrix)).reshape(direct.shape)
        arrived, late, early = self._sweep(weights, birth)
        survivor = self._unmoved(arrived * self._staying, EVERY_AGE)
        mothers = self._leaving + self._counted * (self.population if rates.late_mothers else self._arrived)
        return Derivatives(
            maternity=self._to_mother(birth) * mothers[..., :1, :],
            log_survival=np.concatenate([survivor, survivor[..., -1:]], AGE) * self._survivors,
            arrivals=rates.early * early + (1 - rates.early) * late,
        )

    @cached_property
    def _basis(self) -> tuple[Array, int]:
        size = self.rates.units[0] * self.rates.units[1]
        return np.eye(size).reshape(1, size, *self.rates.units), size

    @cached_property
    def _staying(self) -> Array:
        retention = self.rates.retention
        return np.ones(self.rates.ages) * (1 if retention is None else self.rates.at(retention, None))

    @cached_property
    def _net(self) -> Array:
        return self.rates.at(self.rates.net, None) * np.ones(self.rates.ages)

    @cached_property
    def _from_everyone(self) -> Array:
        return np.zeros(self.rates.ages) + (
            0 if self.rates.from_everyone is None else self.rates.from_everyone
        )

    @cached_property
    def _counted(self) -> Array:
        """The age groups that count as mothers at the end of a step."""
        return (np.arange(self.rates.ages) > 0) | self.rates.newborn_mothers

    @cached_property
    def _leaving(self) -> Array:
        return with_migrants(self.rates, self.population, self.rates.early, None, EVERY_AGE)

    @cached_property
    def _survivors(self) -> Array:
        """Those who come through each survival ratio."""
        born = by_sex(self.rates, self.births, None)
        exposed = np.concatenate([born, self._moved(self._leaving * self._staying)], AGE)
        return exposed * self.rates.at(self.rates.survival, None)

    @cached_property
    def _arrived(self) -> Array:
        gathered = self._survivors[..., :-1].copy()
        gathered[..., -1] += self._survivors[..., -1]
        return self._moved(gathered) * self._staying

    def _moved(self, people: Array) -> Array:
        return people if self.rates.transfer is None else self.rates.transfer.apply(people, None, EVERY_AGE)

    @cached_property
    def _destinations(self) -> Array:
        """Where a person of each unit is after half a step's moves."""
        return self._moved(self._basis[0][..., None, None] * np.ones(self.population.shape[SEX:]))

    def _unmoved(self, worth: Array, ages: slice) -> Array:
        """The adjoint of `_moved`."""
        if self.rates.transfer is None:
            return worth
        before = np.einsum("...krgsa,...crgsa->...cksa", self._destinations[..., ages], worth)
        return before.reshape(*before.shape[:2], *worth.shape[2:])

    def _to_mother(self, birth: Array) -> Array:
        return (birth[..., None, None, :] * self.rates.child_group).sum(-1, keepdims=True)

    def _birth_worth(self, arrived: Array) -> Array:
        rates = self.rates
        survivor = self._unmoved((arrived * self._staying)[..., NEWBORN], NEWBORN)
        alive = rates.at(rates.survival, None, NEWBORN) * rates.at(rates.sex_share, None)
        return (survivor * alive).sum((SEX, AGE))

    def _back(self, age: int, ahead: Array, weight: Array | float, children: Array | float) -> list[Array]:
        """The worth of a survivor into `age`, and of its late and early migrants, from that a step later."""
        rates, here = self.rates, slice(age, age + 1)
        later = slice(min(age + 1, rates.ages - 1), age + 2)
        survivor = self._unmoved(ahead * self._staying[..., later], later)
        exposed = survivor * rates.at(rates.survival, None, slice(age + 1, age + 2))
        leaving = children + self._unmoved(exposed, here) * self._staying[..., here]
        net, counted = self._net[..., here], children * self._counted[age]
        gone, rest = self._from_everyone[..., here], 1 - rates.early
        early = _before_migrants(self.population[..., here] + rates.early * net, rates.early * gone, leaving)
        present = weight + early + counted * rates.late_mothers
        late = _before_migrants(self._arrived[..., here] + rest * net, rest * gone, present)
        return [late + counted * (not rates.late_mothers), late, early]

    def _sweep(self, weights: Array, birth: Array) -> list[Array]:
        """`_back` for every age, given the worth of a birth."""
        rates, (basis, size), last = self.rates, self._basis, self.rates.ages - 1
        women = (np.arange(self.population.shape[SEX]) == 0)[:, None]
        children = self._to_mother(birth) * rates.at(rates.maternity, None) * women
        weights, children, _ = np.broadcast_arrays(weights, children, self.population)
        # The open group leads to itself, so its worth is the sum of a geometric series.
        own = np.ones_like(self.population[..., :1])
        once = self._back(last, 0 * own, weights[..., last:], children[..., last:])[0]
        again = self._back(last, basis[..., None, None] * own, 0.0, 0.0)[0]
        rows, matrix = (np.moveaxis(x.reshape(*x.shape[:2], size, -1), -1, 1) for x in (once, again))
        ahead, found = np.moveaxis(rows @ _series(matrix), 1, -1).reshape(once.shape), []
        for age in range(last, -1, -1):
            found.append(self._back(age, ahead, weights[..., age, None], children[..., age, None]))
            ahead = found[-1][0]
        return [np.concatenate(parts[::-1], AGE) for parts in zip(*found, strict=True)]


def _series(matrix: Array) -> Array:
    """The sum of a matrix's powers, or NaN where it diverges."""
    converges = (abs(np.linalg.eigvals(matrix)).max(-1) < 1)[..., None, None]
    return np.where(converges, np.linalg.inv(np.eye(matrix.shape[-1]) - matrix * converges), np.nan)
