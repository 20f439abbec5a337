"""A scenario's inputs, multiplied out for a few members: what all of the theory starts from.

Arrays are on (member, time, region, group, sex, age), and an axis that does not vary has length 1. The time
axis has a row for each step up to the one from which nothing changes.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from popstep.demography import piecewise
from popstep.model import AGE, Array, Index, Model
from popstep.theory.transfer import Transfer

EVERY_AGE = slice(None)


@dataclass(frozen=True)
class Rates:
    duration: float
    """Years in a step."""
    parts: int
    """Steps to a row of the time axis: more than one on a grid that approximates the continuous model."""
    settled: int
    early: float
    """The share of a step's migrants who come at its start."""
    late_mothers: bool
    """Whether the others count among the step's mothers."""
    newborn_mothers: bool
    population: Array
    survival: Array
    """Into each age group, and last within the open one."""
    maternity: Array
    """Births of both sexes per woman counted, at the start and again at the end of a step."""
    sex_share: Array
    child_group: Array
    arrivals: Array
    departures: Array
    """Persons in a step."""
    retention: Array | None
    """The share who do not emigrate in half a step."""
    transfer: Transfer | None
    per_birth: Array | None
    cohort_births: Array | None
    members: int

    @property
    def ages(self) -> int:
        return self.population.shape[AGE]

    @property
    def units(self) -> tuple[int, int]:
        """Regions and groups."""
        return self.population.shape[2], self.population.shape[3]

    @property
    def coupled(self) -> bool:
        """Whether one unit's newborns can lead to people in another before they are mothers."""
        return self.transfer is not None or self.per_birth is not None

    @cached_property
    def net(self) -> Array:
        return self.arrivals - self.departures

    @cached_property
    def fertile_ages(self) -> int:
        """How many age groups there are up to the last with births."""
        return int(np.flatnonzero(np.append(True, self.maternity.any((0, 1, 2, 3, 4))))[-1])

    def at(self, values: Array, steps: Index | None, ages: slice = EVERY_AGE) -> Array:
        """An input in the given steps, or with None as it stays for ever."""
        values = values[..., ages] if values.shape[AGE] > 1 else values
        if steps is None or values.shape[1] == 1:
            return values[:, -1:]
        return values[:, np.minimum(steps // self.parts, values.shape[1] - 1)]

    def without_counts(self) -> "Rates":
        """The same rates, with no migrants but those that are proportional to the population."""
        nobody = np.zeros((1,) * 6)
        return replace(self, arrivals=nobody, departures=nobody)


def rates_of(model: Model, members: Index, parts: int = 1) -> Rates:
    """The rates of some members. The continuous model is put on a grid of `parts` steps to the year."""
    space, steps = model.space, np.arange(model.settled + 1)
    ages, duration = len(space.ages), space.step / parts

    def per_year(values: Array) -> Array:
        return piecewise.cell_means(values, ages, parts) if model.continuous else values

    def persons(values: Array) -> Array:
        cells = per_year(values)
        return cells / np.append(np.full(cells.shape[AGE] - 1, parts), 1)

    table = model.life_tables(members, steps)
    if model.continuous:
        survival = _survival_on_grid(table, ages, parts)
    else:
        survival = np.concatenate([table, table[..., -1:]], AGE)
    signed = [
        model.by_group(persons(model.scaled(counts, members, steps))) * duration for counts in model.counts
    ]
    nobody: Array = np.zeros((1,) * 6)
    retention = per_birth = None
    if model.emigration_rate:
        retention = np.exp(-per_year(model.scaled(model.emigration_rate, members, steps)) * duration / 2)
    if model.per_birth:
        per_birth = model.by_group(model.scaled(model.per_birth, members, steps))
    return Rates(
        duration=duration,
        parts=parts,
        settled=model.settled * parts,
        early=0.0 if model.timing == "end" else 0.5,
        late_mothers=model.timing == "even_wpp",
        newborn_mothers=model.continuous,
        population=persons(model.take(model.population, members, steps[:1])),
        survival=survival,
        maternity=per_year(model.scaled(model.fertility, members, steps)) * duration / 2,
        sex_share=model.take(model.sex_share, members, steps),
        child_group=model.child_group,
        arrivals=sum((np.maximum(counts, 0) for counts in signed), nobody),
        departures=sum((np.maximum(-counts, 0) for counts in signed), nobody),
        retention=retention,
        transfer=Transfer.of(model, members, steps, duration / 2) if model.moves else None,
        per_birth=per_birth,
        cohort_births=model.cohort_births(members) if model.per_birth else None,
        members=len(members),
    )


def _survival_on_grid(hazard: Array, ages: int, parts: int) -> Array:
    """Ratios of l(a) from the middle of each cell to the middle of the next, with l by quadrature."""
    nodes = piecewise.at_nodes(hazard, ages)
    middles, birthdays = piecewise.running_integral(nodes, (np.arange(parts) + 0.5) / parts)
    oldest = nodes[..., -1, :1] / parts
    entry = birthdays[..., -1:] + oldest / 2
    cumulated = [0 * oldest, middles[..., :-1, :].reshape(*hazard.shape[:-1], -1), entry, entry + oldest]
    return np.exp(-np.maximum(np.diff(np.concatenate(cumulated, AGE)), 0))


def values_per_member(model: Model, steps: int, parts: int = 1) -> int:
    """About how many numbers the theory holds at once for one member, over `steps` of the path."""
    regions, groups, sexes, ages = model.space.cells
    columns = regions * groups if model.moves or model.per_birth else groups
    return regions * groups * sexes * parts * (ages * (model.settled + 1 + columns) + 4 * steps)
