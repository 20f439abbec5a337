"""What the kernel writes out: each member's lane goes to that member's place in the results."""

from typing import Any

import numpy as np

from popstep.engine.lanes import compiled, multiply_add, positive_part, scalars, width_of, zeros
from popstep.engine.layout import BIRTHS, EMIGRANTS, GROWTH, INDICATORS, SIZE, Constants, Outputs, Shape, Tile


@compiled
def scatter(cells: Any, length: int, out: Any, offset: int, stride: int, count: int) -> None:
    """Write `length` vectors to `out`, a run of values for each member."""
    source, width = scalars(cells), width_of(cells)
    for lane in range(count):
        for i in range(length):
            out[offset + lane * stride + i] = source[i * width + lane]


@compiled
def write_population(tile: Tile, shape: Shape, out: Any, offset: int, stride: int, count: int) -> None:
    if shape.substeps == 1:
        scatter(tile.state, shape.rows * shape.ages, out, offset, stride, count)
        return
    closed = shape.ages // shape.substeps
    for row in range(shape.rows):
        people = tile.state + row * shape.ages
        for age in range(closed + 1):
            total = people[age * shape.substeps]
            for part in range(1, shape.substeps if age < closed else 1):
                total += people[age * shape.substeps + part]
            tile.indicators[0] = total
            scatter(tile.indicators, 1, out, offset + row * (closed + 1) + age, stride, count)


@compiled
def _write(
    cells: Any, length: int, out: Any, kind: int, member: int, year: int, place: int, count: int
) -> None:
    _, members, years, places = out.shape
    offset = ((kind * members + member) * years + year) * places + place
    scatter(cells, length, scalars(out), offset, years * places, count)


@compiled
def write_stocks(
    tile: Tile, shape: Shape, constants: Constants, out: Outputs, member: int, count: int, year: int
) -> None:
    """Sizes and indicators at the start of `year`, and the growth that led there.

    `year` may be one past the last, for the growth alone.
    """
    zero, per_region = zeros(tile.state), shape.groups * shape.sexes
    young_cell, old_cell = int(constants.working_from), int(constants.working_to)
    young_part, old_part = constants.working_from - young_cell, constants.working_to - old_cell
    middle = scalars(constants.middle_ages)
    whole = zero, zero, zero, zero, zero
    for region in range(shape.regions):
        young, working, old, years, foreign = zero, zero, zero, zero, zero
        for row in range(region * per_region, (region + 1) * per_region):
            people = tile.state + row * shape.ages
            below, years_below = _sums(people, middle, np.int64(0), young_cell)
            within, years_within = _sums(people, middle, young_cell, old_cell)
            above, years_above = _sums(people, middle, old_cell, shape.ages)
            size = below + within + above
            tile.figures[SIZE * shape.rows + row] = size
            too_young = people[young_cell] * young_part if young_part else zero
            not_yet_old = people[old_cell] * old_part if old_part else zero
            young += below + too_young
            working += within - too_young + not_yet_old
            old += above - not_yet_old
            years += years_below + years_within + years_above
            if row // shape.sexes % shape.groups == shape.foreign:
                foreign += size
        if shape.foreign < 0:
            foreign += np.nan
        whole = whole[0] + young, whole[1] + working, whole[2] + old, whole[3] + years, whole[4] + foreign
        if out.regional.shape[3]:
            _indicators(
                tile,
                (young, working, old, years, foreign),
                region + 1,
                out.regional,
                region,
                member,
                count,
                year,
            )
    _indicators(tile, whole, np.int64(0), out.indicators, np.int64(0), member, count, year)
    if year < out.figures.shape[2]:
        _write(tile.figures, shape.rows, out.figures, np.int64(SIZE), member, year, np.int64(0), count)


@compiled
def _sums(people: Any, middle: Any, first: int, past: int) -> Any:
    total, years = zeros(people), zeros(people)
    for age in range(first, past):
        total += people[age]
        years = multiply_add(people[age], middle[age], years)
    return total, years


@compiled
def _indicators(
    tile: Tile, sums: Any, slot: int, out: Any, place: int, member: int, count: int, year: int
) -> None:
    young, working, old, years, foreign = sums
    total, values, one = young + working + old, tile.indicators, np.int64(1)
    values[0], values[1], values[2], values[3] = total, years / total, foreign / total, old / young
    values[4], values[5], values[6] = (young + old) / working, young / working, old / working
    values[GROWTH], tile.totals[slot] = total / tile.totals[slot], total
    for kind in range(INDICATORS):
        at = year - 1 if kind == GROWTH else year
        if 0 <= at < out.shape[2]:
            _write(values + kind, one, out, kind, member, at, place, count)


@compiled
def write_flows(tile: Tile, shape: Shape, out: Outputs, member: int, count: int, year: int) -> None:
    """The flows of the step that starts in `year`. The last year has none."""
    for row in range(EMIGRANTS * shape.rows, (EMIGRANTS + 1) * shape.rows):
        # Departures asked for, less those passed to other groups, can round to just below zero.
        tile.figures[row] = positive_part(tile.figures[row])
    for kind in range(BIRTHS, len(out.figures)):
        flows = tile.figures + kind * shape.rows
        if year == out.figures.shape[2] - 1:
            for row in range(shape.rows):
                flows[row] = np.nan
        _write(flows, shape.rows, out.figures, kind, member, year, np.int64(0), count)
