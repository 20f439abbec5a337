"""The numerical model of a scenario: what the engine steps, and what theory reasons about."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popstep.model.field import GROUP, Array, Field, Index, Space
from popstep.model.mortality import Mortality


@dataclass(frozen=True)
class Schedule:
    """A table and the factor that its levels put on it. Kept apart, a level per member stays one number."""

    table: Field
    level: Field
    key: str = ""
    """The section of the scenario that it comes from."""


@dataclass(frozen=True)
class Moves:
    """Hazards on the edges between units. A unit is a group in a region: region * groups + group."""

    origin: Index
    destination: Index
    pair: Index
    """Each edge's place on the region axis of `hazard`."""
    hazard: Schedule


@dataclass(frozen=True)
class Model:
    """Every rate is per year. Under the continuous scheme, age axes are as in `demography.piecewise`."""

    space: Space
    continuous: bool
    substeps: int
    timing: str
    population: Field
    mortality: Mortality
    fertility: Schedule
    sex_share: Field
    """The share of births of each sex."""
    child_group: Array
    """The share of a group's births (row) that joins each group (column)."""
    counts: tuple[Schedule, ...]
    """Persons: arrivals where level times table is positive, departures where it is negative."""
    emigration_rate: Schedule | None
    per_birth: Schedule | None
    """Net migrants in each age group, per birth of their cohort."""
    moves: Moves | None
    working_ages: tuple[int, int]

    @cached_property
    def settled(self) -> int:
        """The first step from which no input changes."""
        schedules = [self.fertility, *self.counts, self.emigration_rate, self.per_birth]
        schedules.append(self.moves.hazard if self.moves else None)
        fields = [field for one in schedules if one for field in (one.table, one.level)]
        return max(int(field.starts[-1]) for field in [*fields, *self.mortality.fields, self.sex_share])

    def by_group(self, migrants: Array) -> Array:
        """Migrants on a full group axis: a table without one belongs to the host group."""
        groups = len(self.space.groups)
        if migrants.shape[GROUP] == groups:
            return migrants
        return migrants * (np.arange(groups) == self.space.host)[:, None, None]

    def take(self, field: Field, members: Index, steps: Index) -> Array:
        return field.take(members, self.space.shape, steps)

    def scaled(self, schedule: Schedule, members: Index, steps: Index) -> Array:
        """Level times table, on (member, step, region, group, sex, age)."""
        return self.take(schedule.table, members, steps) * self.take(schedule.level, members, steps)

    def life_tables(self, members: Index, steps: Index) -> Array:
        """Survival ratios or, under the continuous scheme, hazards: with every level applied."""
        return self.mortality.applied(*[self.take(field, members, steps) for field in self.mortality.fields])

    def cohort_sizes(self, members: Index, steps: Index) -> tuple[Array, Array]:
        """Under migration per birth, the size of each age group per birth of its cohort, and its low point.

        This is Alho's p(x) + c G(x) on the scheme's grid, with the first group's mortality.
        """
        assert self.per_birth is not None
        survival = self.life_tables(members, steps)
        migrants = self.scaled(self.per_birth, members, steps).sum(GROUP, keepdims=True)
        early = 0.0 if self.timing == "end" else 0.5
        born = self.take(self.sex_share, members, steps)[..., 0]
        size, sizes, lows = born / born.sum(-1, keepdims=True), [], []  # In the one-sex model, per girl.
        for age in range(len(self.space.ages)):
            size = size * survival[..., :1, :, age] + (1 - early) * migrants[..., age]
            sizes.append(size)
            size = size + early * migrants[..., age]
            lows.append(np.minimum(size, sizes[-1]))
        return np.stack(sizes, axis=-1), np.stack(lows, axis=-1)

    def cohort_births(self, members: Index) -> Array:
        """The births behind each age group at the start, on (member, 1, region, 1, 1, age).

        They are not given, so they are what the first year's rates would have needed to leave that many.
        """
        first = np.zeros(1, np.int64)
        sizes = self.cohort_sizes(members, first)[0].sum(-2, keepdims=True)
        people = self.take(self.population, members, first).sum((GROUP, -2), keepdims=True)
        return np.where(sizes > 0, people / np.where(sizes > 0, sizes, 1), 0.0)
