"""A scenario's inputs, multiplied out for a few members: what all of the theory starts from.

Arrays are on (member, time, region, group, sex, age), and an axis that does not vary has length 1. Rates are
one step's, so the time axis is free for several populations. Members lie side by side in memory, and ages
furthest apart, as the theory takes one age of all members at a time.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from popstep.demography import piecewise
from popstep.model import AGE, GROUP, SEX, Array, Index, Model, Schedule
from popstep.theory.fathers import Fathers
from popstep.theory.grids import GRIDS, survival_on_grid
from popstep.theory.transfer import Edges, Transfer

EVERY_AGE = slice(0, None)
NOBODY = np.zeros((1,) * 6)
DENSE_UNITS = 120
"""Up to this many units that moves link, the next generation is written out as a matrix."""
_BY_SEX = (
    "population", "survival", "maternity", "sex_share", "arrivals", "departures", "from_everyone",
    "retention", "leaving",
)  # fmt: skip


class State(NamedTuple):
    """All that a step follows from."""

    people: Array
    cohort_births: Array | None = None
    """Under migration per birth, the births behind each age group, on (member, time, region, 1, 1, age)."""


@dataclass(frozen=True)
class Rates:
    duration: float
    """Years in a step."""
    parts: int
    """Steps to a year, on a grid that approximates the continuous model."""
    early: float
    late_mothers: bool
    by_cohort: bool
    """These three are the model's `Timing`."""
    newborn_mothers: bool
    population: Array
    survival: Array
    """Into each age group, and last within the open one."""
    maternity: Array
    """Births of both sexes per woman counted, at the start and again at the end of a step."""
    sex_share: Array
    child_group: Array
    """On (member, time, region, the mother's group, 1, the child's)."""
    fathers: Fathers | None
    arrivals: Array
    departures: Array
    """Persons in a step."""
    from_everyone: Array | None
    """Departures that all of a region's groups supply in proportion."""
    retention: Array | None
    """The share who do not emigrate in half a step."""
    transfer: Transfer | None
    leaving: Array | None
    """The share of a cohort that emigrates in a step, on the ages of `survival`."""
    moving: Edges | None
    """The same for moves."""
    classes: Index | None
    """The groups that are classes of stay, from the entry on."""
    per_birth: Array | None
    cohort_births: Array | None
    host: int
    members: int

    @property
    def ages(self) -> int:
        return self.population.shape[AGE]

    @property
    def start(self) -> State:
        return State(self.population, self.cohort_births)

    @property
    def units(self) -> tuple[int, int]:
        """Regions and groups."""
        return self.population.shape[2], self.population.shape[3]

    @property
    def coupled(self) -> bool:
        """Whether one unit's newborns can lead to people in another before they are mothers."""
        return any(way is not None for way in (self.transfer, self.moving, self.classes, self.per_birth))

    @property
    def linked(self) -> bool:
        """Whether people move between regions."""
        return any(way is not None and way.between_regions for way in (self.transfer, self.moving))

    @property
    def large(self) -> bool:
        """Whether matrices between all the units are to be avoided."""
        return self.linked and self.units[0] * self.units[1] > DENSE_UNITS

    @property
    def groups_differ(self) -> bool:
        own = self.survival, self.maternity, self.retention, self.leaving
        return any(values is not None and values.shape[GROUP] > 1 for values in own)

    @cached_property
    def net(self) -> Array:
        return self.arrivals - self.departures

    @cached_property
    def counted(self) -> bool:
        """Whether any migrants are given as counts, or per birth."""
        return bool(self.net.any()) or self.from_everyone is not None or self.per_birth is not None

    @cached_property
    def can_run_short(self) -> bool:
        """Whether counts, or migrants per birth, can ask a group for more people than it has."""
        return bool((self.net < 0).any()) or self.per_birth is not None

    @cached_property
    def all_departures(self) -> Array:
        """With those from everyone booked on the host group."""
        if self.from_everyone is None:
            return self.departures
        return self.departures + self.from_everyone * (np.arange(self.units[1]) == self.host)[:, None, None]

    @cached_property
    def early_maternity(self) -> Array:
        """By the age at the start of a step."""
        if not self.by_cohort or self.maternity.shape[AGE] == 1:
            return self.maternity
        return np.concatenate([self.maternity[..., 1:], self.maternity[..., -1:]], AGE)

    @cached_property
    def fertility(self) -> Array:
        """Births a year per woman, by her age at the start of a step."""
        return (self.early_maternity + self.maternity)[..., :1, :] / self.duration

    @property
    def mean_arrival_ages(self) -> Array:
        """Of the migrants that the tables put in each age group."""
        return (np.arange(self.ages) + (0 if self.by_cohort else 0.5)) * self.duration

    @cached_property
    def fertile_ages(self) -> int:
        """How many age groups there are up to the last with births."""
        return int(np.flatnonzero(np.append(True, self.maternity.any((0, 1, 2, 3, 4))))[-1])

    @cached_property
    def closed(self) -> "Rates":
        """The same rates, with no migrants but those that are proportional to the population."""
        return replace(self, arrivals=NOBODY, departures=NOBODY, from_everyone=None)

    @cached_property
    def isolated(self) -> "Rates":
        """The same rates, with nobody coming from abroad or leaving for it."""
        return replace(self.closed, retention=None, leaving=None, per_birth=None, cohort_births=None)

    @cached_property
    def women(self) -> "Rates":
        """The rates of women alone, if births depend on nobody else."""
        if self.per_birth is not None or self.fathers or self.population.shape[SEX] == 1:
            return self
        own = {name: values[..., :1, :] for name in _BY_SEX if (values := getattr(self, name)) is not None}
        transfer, moving = self.transfer and self.transfer.women, self.moving and self.moving.women
        return replace(self, transfer=transfer, moving=moving, **own)


def in_result_groups(model: Model, values: Array, axis: int = 3) -> Array:
    """Values by the groups of `Model.stepped`, summed into those of the result."""
    if not model.stay:
        return values
    group = np.asarray(model.stay.group)
    sums = [values.compress(group == k, axis).sum(axis) for k in range(len(model.space.groups))]
    return np.stack(sums, axis)


def final_rates(model: Model, members: Index, parts: int = 1) -> Rates:
    """The rates that hold for ever."""
    return rates_of(model, members, parts, model.settled)


def rates_of(model: Model, members: Index, parts: int, step: int) -> Rates:
    """By the groups of `Model.stepped`. The continuous model is on a grid of `parts` steps to the year."""
    model, space = model.stepped, model.stepped.space
    ages, duration = len(space.ages), space.step / parts

    def per_year(values: Array) -> Array:
        return np.asfortranarray(piecewise.cell_means(values, ages, parts) if model.continuous else values)

    def persons(values: Array) -> Array:
        cells = per_year(values)
        return cells / np.append(np.full(cells.shape[AGE] - 1, parts), 1) if parts > 1 else cells

    def summed(schedules: tuple[Schedule, ...]) -> Array:
        return sum((model.scaled(schedule, members, step) for schedule in schedules), NOBODY)

    table = model.life_tables(members, step)
    if model.continuous:
        survival = survival_on_grid(table, ages, parts)
    else:
        survival = np.concatenate([table, table[..., -1:]], AGE)
    arrivals = departures = from_everyone = NOBODY
    for counts in model.counts:
        signed = persons(model.scaled(counts, members, step)) * duration
        arrivals = arrivals + model.by_group(np.maximum(signed, 0))
        if counts.everyone:
            from_everyone = from_everyone + np.maximum(-signed, 0)
        elif (signed < 0).any():
            departures = departures + model.by_group(np.maximum(-signed, 0))
    hazard = per_year(emigration_hazard(model, members, step)) if model.emigration_rates else None
    return Rates(
        duration=duration,
        parts=parts,
        early=model.timing.early,
        late_mothers=model.timing.late_mothers,
        newborn_mothers=model.continuous,
        by_cohort=model.timing.by_cohort,
        population=persons(model.take(model.population, members, 0)),
        survival=np.asfortranarray(survival),
        maternity=per_year(model.scaled(model.fertility, members, step)) * (duration / 2),
        sex_share=model.take(model.sex_share, members, step),
        child_group=model.take(model.births_to, members, step),
        fathers=Fathers.of(model, members, step),
        arrivals=np.asfortranarray(arrivals),
        departures=np.asfortranarray(departures),
        from_everyone=np.asfortranarray(from_everyone) if from_everyone.any() else None,
        retention=None if hazard is None else np.exp(-hazard * duration / 2),
        transfer=Transfer.of(model, model.moves, members, step, duration / 2) if model.moves else None,
        leaving=np.asfortranarray(summed(model.emigration_shares)) if model.emigration_shares else None,
        moving=Edges.of(model, model.move_shares, members, step) if model.move_shares else None,
        classes=np.array(model.classes) if model.classes else None,
        per_birth=model.by_group(summed((model.per_birth,))) if model.per_birth else None,
        cohort_births=model.cohort_births(members) if model.per_birth else None,
        host=space.host,
        members=len(members),
    )


def emigration_hazard(model: Model, members: Index, step: int) -> Array:
    """The sum of the streams' hazards. A table by year of age may meet a function with nodes in each year."""
    hazards = [model.scaled(schedule, members, step) for schedule in model.emigration_rates]
    width = max(hazard.shape[AGE] for hazard in hazards)
    return sum((hazard.repeat(width // hazard.shape[AGE], AGE) for hazard in hazards), NOBODY)


def values_per_member(model: Model) -> int:
    """About how many numbers the theory holds at once for the limit of one member."""
    regions, groups, sexes, ages = model.stepped.space.cells
    columns = regions * groups if model.moves or model.move_shares else groups
    parts = max(GRIDS[1], model.substeps) if model.continuous else 1
    return regions * groups * sexes * parts * ages * (1 + columns)
