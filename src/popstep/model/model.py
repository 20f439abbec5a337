"""The numerical model of a scenario: what the engine steps, and what theory reasons about."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popstep.model.axes import GROUP, Array, Index, Steps
from popstep.model.field import Field, Schedule, Space, fields_of
from popstep.model.indicators import Indicators
from popstep.model.mortality import Mortality
from popstep.model.timings import Timing


@dataclass(frozen=True)
class Moves:
    """Hazards, or probabilities, on the edges between units. A unit is region * groups + group."""

    origin: Index
    destination: Index
    pair: Index
    """Each edge's place on the region axis of `hazard`."""
    hazard: Schedule


@dataclass(frozen=True)
class Parents:
    """The part that fathers play in a child's group."""

    child: Index
    """The child's group, by its mother's and its father's."""
    mixed: Field
    """By the mother's group, the share of births whose father is drawn from the region's men."""
    fathers: Array
    """The weight of each age group among those men."""


@dataclass(frozen=True)
class Stay:
    """Years of stay: the model that is stepped, in which each class of immigrants is a group."""

    model: "Model"
    group: Index
    """The result's group for each of that model's."""


@dataclass(frozen=True)
class Model:
    """Every rate is per year. Under the continuous scheme, age axes are as in `demography.piecewise`."""

    space: Space
    continuous: bool
    substeps: int
    timing: Timing
    population: Field
    mortality: Mortality
    fertility: Schedule
    sex_share: Field
    """The share of births of each sex."""
    births_to: Field
    """The share of births, by the mother's group, that joins each group. The child's is on the age axis."""
    parents: Parents | None
    counts: tuple[Schedule, ...]
    """Persons: arrivals where level times table is positive, departures where it is negative."""
    emigration_rates: tuple[Schedule, ...]
    emigration_shares: tuple[Schedule, ...]
    """Probabilities for a step. Their age axis has the newborns, and then each age group at the start."""
    per_birth: Schedule | None
    """Net migrants in each age group, per birth of their cohort."""
    moves: Moves | None
    move_shares: Moves | None
    indicators: Indicators
    flows_by_age: bool = False
    births_before: Field | None = None
    """Under migration per birth, the births behind each age group at the start, where they are known."""
    stay: Stay | None = None
    classes: tuple[int, ...] = ()
    """In the model of a `Stay`: the groups of those who have just come, and of each year of stay."""

    @property
    def migrations(self) -> tuple[Schedule, ...]:
        """Every table of people who enter or leave the whole."""
        per_birth = [self.per_birth] if self.per_birth else []
        return *self.counts, *self.emigration_rates, *self.emigration_shares, *per_birth

    @property
    def streams(self) -> tuple[str, ...]:
        """The labels of the streams, if the scenario names any."""
        named = any(".streams." in one.key for one in self.migrations)
        return tuple(dict.fromkeys(one.stream for one in self.migrations)) if named else ()

    @cached_property
    def settled(self) -> int:
        """The first step from which no input changes."""
        moves = [each.hazard for each in (self.moves, self.move_shares) if each]
        fields = fields_of([self.fertility, *self.migrations, *moves])
        fields += [*self.mortality.fields, self.sex_share, self.births_to, *self.indicators.fields]
        fields += [self.parents.mixed] if self.parents else []
        return max(self.stay.model.settled if self.stay else 0, *[int(field.starts[-1]) for field in fields])

    @property
    def stepped(self) -> "Model":
        """The model whose groups are followed: with years of stay, one that has a group for each class."""
        return self.stay.model if self.stay else self

    def by_group(self, migrants: Array) -> Array:
        """Migrants on a full group axis: a table without one belongs to the host group."""
        groups = len(self.space.groups)
        if migrants.shape[GROUP] == groups:
            return migrants
        return migrants * (np.arange(groups) == self.space.host)[:, None, None]

    def take(self, field: Field, members: Index, steps: Steps) -> Array:
        return field.take(members, self.space.shape, steps)

    def scaled(self, schedule: Schedule, members: Index, steps: Steps) -> Array:
        """Level times table, on (member, step, region, group, sex, age)."""
        return self.take(schedule.table, members, steps) * self.take(schedule.level, members, steps)

    def life_tables(self, members: Index, steps: Steps) -> Array:
        """Survival ratios or, under the continuous scheme, hazards: with every level applied."""
        return self.mortality.applied(*[self.take(field, members, steps) for field in self.mortality.fields])

    def cohort_sizes(self, members: Index, steps: Steps) -> tuple[Array, Array]:
        """Under migration per birth, the size of each age group per birth of its cohort, and its low point.

        This is Alho's p(x) + c G(x) on the scheme's grid, with the first group's mortality.
        """
        assert self.per_birth is not None
        survival = self.life_tables(members, steps)
        migrants = self.scaled(self.per_birth, members, steps).sum(GROUP, keepdims=True)
        early = self.timing.early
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

        Unless they are known, they are what the first year's rates would have needed to leave that many.
        """
        if self.births_before:
            return self.take(self.births_before, members, 0)
        sizes = self.cohort_sizes(members, 0)[0].sum(-2, keepdims=True)
        people = self.take(self.population, members, 0).sum((GROUP, -2), keepdims=True)
        return np.where(sizes > 0, people / np.where(sizes > 0, sizes, 1), 0.0)
