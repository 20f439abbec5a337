"""What the kernel writes out."""

from typing import Any

import numpy as np

from popstep._compiled import compiled, inlined
from popstep.engine.lanes import (
    any_but_zero,
    positive_part,
    scalars,
    store_lanes,
    store_transposed,
    width_of,
    zeros,
)
from popstep.engine.layout import (
    BIRTHS,
    EMIGRANTS,
    GROWTH,
    INDICATORS,
    SIZE,
    SUMS,
    AgeBands,
    Series,
    Shape,
    Tile,
)


@compiled
def write_population(
    state: Any, spare: Any, rows: int, ages: int, parts: int, out: Any, stride: int, count: int
) -> None:
    """Each member's lane as a run of values in `out`, with `parts` cells summed to each closed age group."""
    cells, width = rows * ages, width_of(state)
    if parts > 1:
        closed = ages // parts
        for row in range(rows):
            people = state + row * ages
            for age in range(closed + 1):
                total = people[age * parts]
                for part in range(1, parts if age < closed else 1):
                    total += people[age * parts + part]
                spare[row * (closed + 1) + age] = total
        state, cells = spare, rows * (closed + 1)
    whole = cells - cells % 8 if count == width else 0
    for cell in range(0, whole, 8):
        store_transposed(state + cell, out, cell, stride)
    values = scalars(state)
    for lane in range(count):
        for cell in range(whole, cells):
            out[lane * stride + cell] = values[cell * width + lane]


@inlined
def write_lines(cells: Any, lines: int, series: Series, line: int, year: int) -> None:
    """One year of some lines. The series start as zeros, so a line that stays zero takes no memory."""
    for i in range(lines if 0 <= year < series.years else 0):
        if any_but_zero(cells[i]):
            offset = ((line + i) * series.years + year) * series.members
            store_lanes(cells[i], series.at, offset, series.lanes)


@compiled
def write_stocks(tile: Tile, shape: Shape, bands: AgeBands, series: Series, year: int) -> None:
    """Sizes and indicators of `year`, from the ageing pass's sums; and the growth that led there.

    `year` may be one past the last, for the growth alone.
    """
    zero, row = zeros(tile.state), 0
    whole = zero, zero, zero, zero, zero
    # The regions in turn, and then the whole.
    for place in range(shape.regions + 1):
        young, working, old, years, foreign = (
            whole if place == shape.regions else (zero, zero, zero, zero, zero)
        )
        for group in range(shape.groups if place < shape.regions else 0):
            for _ in range(shape.sexes):
                sums = tile.sums + row * SUMS
                size = sums[0] + sums[1] + sums[2]
                too_young, not_yet_old = sums[4] * bands.young_part, sums[5] * bands.old_part
                young += sums[0] + too_young
                working += sums[1] - too_young + not_yet_old
                old += sums[2] - not_yet_old
                years += sums[3]
                if group == shape.foreign:
                    foreign += size
                tile.figures[SIZE * shape.rows + row] = size
                row += 1
        whole = whole[0] + young, whole[1] + working, whole[2] + old, whole[3] + years, whole[4] + foreign
        if place == shape.regions or shape.places > 1:
            total, values, slot = young + working + old, tile.indicators, min(place, shape.places - 1)
            values[0], values[1], values[3] = total, years / total, old / young
            values[2] = foreign / total if shape.foreign >= 0 else zero + np.nan
            values[4], values[5], values[6] = (young + old) / working, young / working, old / working
            values[GROWTH], tile.totals[slot] = total / tile.totals[slot], total
            write_lines(values, np.int64(GROWTH), series, slot * INDICATORS, year)
            write_lines(values + GROWTH, np.int64(1), series, slot * INDICATORS + GROWTH, year - 1)
    write_lines(tile.figures, shape.rows, series, shape.places * INDICATORS, year)


@inlined
def write_flows(tile: Tile, shape: Shape, series: Series, year: int) -> None:
    """The flows of the step that starts in `year`. The last year has none."""
    flows, lines = tile.figures + BIRTHS * shape.rows, (shape.figures - BIRTHS) * shape.rows
    for row in range(EMIGRANTS * shape.rows, (EMIGRANTS + 1) * shape.rows):
        # Departures asked for, less those passed to other groups, can round to just below zero.
        tile.figures[row] = positive_part(tile.figures[row])
    for line in range(lines if year == series.years - 1 else 0):
        flows[line] = np.nan
    write_lines(flows, lines, series, shape.places * INDICATORS + BIRTHS * shape.rows, year)
