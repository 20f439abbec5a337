"""The derivative of theory's step, and what it sums to over all the steps to come.

The step is differentiated as it is written, by a complex step: f'(x) = Im f(x + ih) / h, which is exact to
rounding. At a kink it gives the slope for one person more. A cohort changes only itself and the births, so
one evaluation serves every age.

A *cell* is a sex of a group or, under migration per birth, a region's births. *Parents* are the births by
the mother's group and then, with two parents, each group's men. Matrices are on (member, block, age, from,
to): without moves between them, each region is a block of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from popstep.model import AGE, Array, limits
from popstep.theory.cohorts import by_age_reached, children, grown_older, youngest
from popstep.theory.rates import Rates, State

_STEP = 1e-200
"""So small that its square is zero."""
_AT_ONCE = 1_000_000
_MAX_UNITS = 500


@dataclass(frozen=True)
class Worth:
    """What one more in every step adds to some sums over the stationary population. The sums come last."""

    cells: Array
    parents: Array


def series(matrix: Array) -> Array:
    """The sum of a matrix's powers, or NaN where it diverges."""
    converges = (abs(np.linalg.eigvals(np.nan_to_num(matrix, nan=2.0))).max(-1) < 1)[..., None, None]
    summed = np.linalg.inv(np.eye(matrix.shape[-1]) - np.where(converges, matrix, 0))
    return np.where(converges, summed, np.nan)


def _slopes(values: Array, changes: int) -> Array:
    """Also where none of the `changes` has reached the values."""
    return np.broadcast_to(values.imag / _STEP, (*values.shape[:3], changes, values.shape[-1]))


class Linearised:
    """The step under `rates`, about a `state`."""

    def __init__(self, rates: Rates, state: State) -> None:
        self.rates, self.state = rates, state
        self.regions, self.groups, self.sexes = rates.population.shape[2:5]
        self.blocks = 1 if rates.linked else self.regions
        units = self.regions // self.blocks * self.groups
        limits.refuse_above(units, _MAX_UNITS, "moves", "regions times groups")

    def in_blocks(self, values: Array) -> Array:
        """Values on (member, column, region, ..., age) as matrices from the columns to a block's cells."""
        values = np.broadcast_to(values, (*values.shape[:2], self.regions, *values.shape[3:]))
        return values.reshape(*values.shape[:2], self.blocks, -1, values.shape[AGE]).transpose(0, 2, 4, 1, 3)

    def by_region(self, values: Array) -> Array:
        """Matrices from a block's cells to some sums, on (member, sum, region, the region's cell, age)."""
        values = values.transpose(0, 4, 1, 3, 2)
        return values.reshape(*values.shape[:2], self.regions, -1, values.shape[AGE])

    def cells(self, state: State) -> Array:
        shape = np.broadcast_shapes(*[part.shape[:2] for part in state if part is not None])
        parts = [np.broadcast_to(part, (*shape, *part.shape[2:])) for part in state if part is not None]
        by_region = [one.reshape(*one.shape[:3], -1, one.shape[AGE]) for one in parts]
        return self.in_blocks(np.concatenate(by_region, 3))

    def _each(self, cells: int, slopes: Callable[[Array], Array]) -> Array:
        """`slopes` for a change in each of a region's `cells` in turn. They lie along the time axis."""
        size = self.regions // self.blocks * cells
        changes = 1j * _STEP * np.eye(size).reshape(1, size, -1, cells, 1)
        batches = -(-size * self.rates.members * prod(self.rates.population.shape[2:]) // _AT_ONCE)
        return np.concatenate([slopes(one) for one in np.array_split(changes, min(size, batches), 1)], -2)

    def _older(self, rates: Rates, state: State) -> tuple[State, Array]:
        """The living a step later, and the parents among them, by the age reached."""
        older, parents = grown_older(rates, state)
        if rates.fathers:
            men = by_age_reached(state.people[..., -1, :] * rates.fathers.weights)
            parents = np.concatenate(np.broadcast_arrays(parents, men), -2)
        return older, parents

    def _newborn(self, rates: Rates, parents: Array, changes: int) -> Array:
        births = children(rates, parents[..., : self.groups], parents[..., self.groups :])
        return _slopes(self.cells(youngest(rates, births)), changes)

    def _onward(self, rates: Rates, state: State, changes: int) -> Array:
        """The slopes of the cells and then of the parents, on the ages from the second on."""
        older, parents = self._older(rates, state)
        parts = [_slopes(values, changes) for values in (self.cells(older), self.in_blocks(parents))]
        members = max(map(len, parts))
        return np.concatenate([np.broadcast_to(one, (members, *one.shape[1:])) for one in parts], -1)

    @cached_property
    def _parents(self) -> Array:
        return self._older(self.rates, self.state)[1].sum(AGE)

    @cached_property
    def _ageing(self) -> Array:
        """From each age's cells to those a step later, and to the step's parents."""
        people, cohorts = self.state
        persons = self.groups * self.sexes
        oldest = np.arange(self.rates.ages) == self.rates.ages - 1

        def onward(change: Array) -> Array:
            more = change[..., :persons, :].reshape(*change.shape[:3], self.groups, self.sexes, -1)
            later = None if cohorts is None else cohorts + change[..., persons:, None, :]
            return self._onward(self.rates, State(people + more, later), change.shape[1])

        def slopes(change: Array) -> Array:
            return np.concatenate([onward(change * ~oldest), onward(change * oldest)[:, :, -1:]], 2)

        return self._each(persons + (cohorts is not None), slopes)

    @property
    def surviving(self) -> Array:
        """From each age's cells to those a step later."""
        return self._ageing[..., : self._ageing.shape[-2]]

    @property
    def parenting(self) -> Array:
        """From each age's cells to the step's parents."""
        return self._ageing[..., self._ageing.shape[-2] :]

    @cached_property
    def birth(self) -> Array:
        """From a step's parents to the first age's cells at its end, on (member, block, from, to)."""
        parents = self._parents

        def slopes(change: Array) -> Array:
            return self._newborn(self.rates, parents + change[..., 0], change.shape[1])

        return self._each(parents.shape[-1], slopes)[:, :, 0]

    def to_come(self, gains: Array) -> Array:
        """What a person of each age gathers in the rest of her life, with `gains` at the start of a step."""
        surviving = self.surviving
        gathered = np.empty(np.broadcast_shapes(gains.shape, (*surviving.shape[:-1], 1)))
        gathered[:] = gains
        oldest = gathered[:, :, -1]
        oldest[:] = np.where(oldest.any(-2, keepdims=True), series(surviving[:, :, -1]) @ oldest, 0)
        for age in range(self.rates.ages - 2, -1, -1):
            gathered[:, :, age] += surviving[:, :, age] @ gathered[:, :, age + 1]
        return gathered

    def weights(self, weights: Array) -> Array:
        """Weights on (member, sum, region, group, sex, age) as `gains`."""
        people = np.broadcast_to(weights, (*weights.shape[:2], *self.rates.population.shape[2:]))
        cohorts = None if self.state.cohort_births is None else np.zeros_like(people[..., :1, :1, :])
        return self.cells(State(people, cohorts)).swapaxes(-1, -2)

    def worth(self, weights: Array) -> Worth:
        """For sums with these `weights`. A person is worth her own life, and the children of her life."""
        own = self.to_come(self.weights(weights))
        parenthood = self.to_come(self.parenting)
        parents = series(self.birth @ parenthood[:, :, 0]) @ (self.birth @ own[:, :, 0])
        return Worth(own + parenthood @ parents[:, :, None], parents)

    def response(self, worth: Worth, changed: Callable[[Array], Rates], by_sex: bool = True) -> Array:
        """The derivative of the sums for an input, on (member, sum, region, group, sex, age).

        `changed` gives the rates with a change of that input. At an age, it may act on those who start a step
        at it and on those who reach it, so even and odd ages are changed in turn.
        """
        sexes = self.sexes if by_sex else 1
        even = np.arange(self.rates.ages) % 2 == 0
        size = worth.cells.shape[-2]

        def gained(change: Array) -> Array:
            rates = changed(change.reshape(*change.shape[:3], self.groups, sexes, -1))
            onward = self._onward(rates, self.state, change.shape[1])
            older = onward[..., :size] @ worth.cells[:, :, 1:]
            older = older + onward[..., size:] @ worth.parents[:, :, None]
            newborn = self._newborn(rates, self._parents, change.shape[1]) @ worth.cells[:, :, :1]
            gains = np.concatenate([newborn, older], 2)
            gains[:, :, :-1] += older
            return gains

        def slopes(change: Array) -> Array:
            return np.where(even[:, None, None], gained(change * even), gained(change * ~even))

        found = self.by_region(self._each(self.groups * sexes, slopes))
        return found.reshape(*found.shape[:3], self.groups, sexes, -1)
