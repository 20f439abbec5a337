"""Migration in the kernel: arrivals, departures, who leaves, and emigration hazards."""

from typing import Any

import numpy as np

from popstep._compiled import compiled, inlined
from popstep.engine.lanes import (
    address,
    any_negative,
    if_below,
    lesser,
    multiply_add,
    positive_part,
    row_at,
    zeros,
)
from popstep.engine.layout import (
    COUNTS,
    EMIGRANTS,
    IMMIGRANTS,
    INPUTS,
    PER_BIRTH,
    RETENTION,
    UNMET,
    Shape,
    Tile,
    row_of,
)


@inlined
def net_counts(tile: Tile, shape: Shape, always: bool) -> None:
    """Each row's yearly arrivals and departures; and its net counts, unless one table gives them as they are.

    A row of counts ends in two extra values: the sum of its positive cells, and that of its negative ones.
    """
    zero, ages = zeros(tile.state), shape.ages
    for row in range(shape.rows):
        if not tile.migrates[row]:
            continue
        net, arriving, leaving, started = tile.net + row * ages, zero, zero, False
        for k in range(COUNTS, COUNTS + 2 * shape.counts, 2):
            if tile.by_row[row * INPUTS + k] < 0:
                continue
            table, level = row_of(tile, k, row), row_of(tile, k + 1, row)[0]
            up, down = positive_part(level), positive_part(zero - level)
            arriving += up * table[ages] + down * table[ages + 1]
            leaving += up * table[ages + 1] + down * table[ages]
            if always or shape.counts > 1:
                for age in range(ages):
                    net[age] = (net[age] if started else zero) + level * table[age]
                started = True
        tile.gross[2 * row], tile.gross[2 * row + 1] = arriving, leaving


@inlined
def net_row(tile: Tile, shape: Shape, row: int, years: float) -> Any:
    """A row's net migrants in `years`, as a table and the factor on it."""
    if shape.counts == 1:
        return row_of(tile, np.int64(COUNTS), row), row_of(tile, np.int64(COUNTS + 1), row)[0] * years
    return row_at(tile.state, address(tile.net + row * shape.ages), True), zeros(tile.state) + years


@inlined
def runs_short(tile: Tile, shape: Shape, years: float) -> bool:
    """Whether `years` of net migrants would take more from any cell than it holds."""
    lowest = zeros(tile.state)
    for row in range(shape.rows):
        if tile.migrates[row]:
            people, (table, level) = tile.state + row * shape.ages, net_row(tile, shape, row, years)
            for age in range(shape.first_leaving, shape.past_leaving):
                lowest = lesser(lowest, multiply_add(level, table[age], people[age]))
    return any_negative(lowest)


@compiled
def migrate(tile: Tile, shape: Shape, first: int, past: int, share: float, duration: float) -> None:
    """Add `share` of a substep's net migrants to the ages from `first` up to `past`."""
    zero, ages, per_region = zeros(tile.state), shape.ages, shape.groups * shape.sexes
    for region in range(shape.regions):
        lowest = zero
        for row in range(region * per_region, (region + 1) * per_region):
            people = tile.state + row * ages
            if shape.per_birth and tile.by_row[row * INPUTS + PER_BIRTH] >= 0:
                table, level = (
                    row_of(tile, np.int64(PER_BIRTH), row),
                    row_of(tile, PER_BIRTH + 1, row)[0] * share,
                )
                for age in range(first, past):
                    migrants = level * table[age] * tile.cohort[region * ages + age]
                    people[age] += migrants
                    lowest = lesser(lowest, people[age])
                    tile.figures[IMMIGRANTS * shape.rows + row] += positive_part(migrants)
                    tile.figures[EMIGRANTS * shape.rows + row] += positive_part(zero - migrants)
            if not tile.migrates[row]:
                continue
            table, level = net_row(tile, shape, row, share * duration)
            for age in range(first, past):
                after = multiply_add(level, table[age], people[age])
                people[age] = after
                lowest = lesser(lowest, after)
        if any_negative(lowest):
            leaving = max(first, shape.first_leaving), min(past, shape.past_leaving)
            _make_up_shortfall(tile, shape, region * per_region, leaving[0], leaving[1])


@compiled
def _make_up_shortfall(tile: Tile, shape: Shape, first_row: int, first: int, past: int) -> None:
    """What one group cannot supply, the others do in proportion. What none can is unmet emigration."""
    zero, ages, end = zeros(tile.state), shape.ages, first_row + shape.groups * shape.sexes
    for sex in range(shape.sexes):
        for age in range(first, past):
            lacking, present = zero, zero
            for row in range(first_row + sex, end, shape.sexes):
                people = tile.state[row * ages + age]
                lacking += positive_part(zero - people)
                present += positive_part(people)
            if not any_negative(zero - lacking):
                continue
            taken = lesser(lacking, present)
            staying = if_below(zero, present, (present - taken) / present, 1.0)
            unmet_share = if_below(zero, lacking, (lacking - taken) / lacking, 0.0)
            for row in range(first_row + sex, end, shape.sexes):
                people = tile.state[row * ages + age]
                left = positive_part(people) * staying
                tile.state[row * ages + age] = left
                tile.figures[EMIGRANTS * shape.rows + row] += people - left
                tile.figures[UNMET * shape.rows + row] += positive_part(zero - people) * unmet_share


@compiled
def emigrate(tile: Tile, shape: Shape, first: int, past: int) -> None:
    """Half a substep of the emigration hazard."""
    for row in range(shape.rows):
        people, staying, gone = (
            tile.state + row * shape.ages,
            row_of(tile, np.int64(RETENTION), row),
            zeros(tile.state),
        )
        for age in range(first, past):
            left = people[age] * staying[age]
            gone += people[age] - left
            people[age] = left
        tile.figures[EMIGRANTS * shape.rows + row] += gone
