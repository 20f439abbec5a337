"""Mortality as a one-parameter family of tables, from which a level picks one by member, region and year."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from popstep.model.axes import AGE, Array
from popstep.model.field import Field


@dataclass(frozen=True)
class Family:
    """Factors on the hazards that differ by age: linear between knots, and a place among those."""

    knots: Array
    """On (knot, sex, age)."""
    position: Field
    """2.25 is a quarter of the way from the third knot to the fourth."""

    def factors(self, position: Array) -> Array:
        """The factors by sex and age at some values of `position`."""
        below = np.clip(position[..., 0].astype(np.int64), 0, len(self.knots) - 2)
        sexes = np.arange(self.knots.shape[1])
        factors = np.diff(self.knots, axis=0)[below, sexes]
        factors *= position - below[..., None]
        factors += self.knots[below, sexes]
        return factors


@dataclass(frozen=True)
class Mortality:
    """A table whose hazards are multiplied by `level` (proportional hazards) and by the `family`'s factors.

    The table holds survival ratios or, under the continuous scheme, hazards. However many members there are,
    each costs a number or two a year.
    """

    table: Field
    level: Field
    continuous: bool
    family: Family | None = None

    @property
    def fields(self) -> tuple[Field, ...]:
        """All that varies by member or year: the arguments of `picked`."""
        return self.table, self.level, *([self.family.position] if self.family else [])

    def picked(self, table: Array, level: Array, position: Array | None = None) -> tuple[Array, Array]:
        """Survival ratios and the power on them, which may differ by age; or hazards and their factor."""
        if self.family is None or position is None:
            return table, level
        factors = self.family.factors(position)
        if self.continuous:
            return table * factors.repeat(max(1, table.shape[AGE] // factors.shape[AGE]), AGE), level
        return table, level * factors

    def applied(self, *values: Array) -> Array:
        """The survival ratios, or hazards, for some values of the `fields`."""
        table, level = self.picked(*values)
        return table * level if self.continuous else table**level

    def map(self, function: Callable[[Field], Field]) -> "Mortality":
        """The same with `function` of each of its fields, such as their first year."""
        family = self.family and replace(self.family, position=function(self.family.position))
        return Mortality(function(self.table), function(self.level), self.continuous, family)
