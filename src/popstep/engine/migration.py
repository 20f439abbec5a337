"""Migration in the kernel: arrivals, departures, who leaves, and emigration hazards."""

import numpy as np

from popstep.engine.lanes import (
    address,
    any_negative,
    compiled,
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
    PER_BIRTH,
    RETENTION,
    UNMET,
    Shape,
    Tile,
    row_of,
)


@compiled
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
            if tile.by_row[k, row] < 0:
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


@compiled
def migrate(tile: Tile, shape: Shape, first: int, past: int, share: float, duration: float) -> None:
    """Add `share` of a substep's net migrants to the ages from `first` up to `past`."""
    zero, ages, per_region = zeros(tile.state), shape.ages, shape.groups * shape.sexes
    for region in range(shape.regions):
        lowest = zero
        for row in range(region * per_region, (region + 1) * per_region):
            people = tile.state + row * ages
            if shape.per_birth and tile.by_row[PER_BIRTH, row] >= 0:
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
            if shape.counts == 1:
                table, level = (
                    row_of(tile, np.int64(COUNTS), row),
                    row_of(tile, COUNTS + 1, row)[0] * (share * duration),
                )
            else:
                table, level = row_at(people, address(tile.net + row * ages), True), zero + share * duration
            for age in range(first, past):
                after = multiply_add(level, table[age], people[age])
                people[age] = after
                lowest = lesser(lowest, after)
        if any_negative(lowest):
            _make_up_shortfall(tile, shape, region * per_region, first, past)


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
