"""What the kernel writes out."""

from typing import NamedTuple

import numpy as np

from popstep._compiled import compiled, inlined

from . import lanes
from .lanes import Cells, Pointer, one_lane, positive_part, width_of, zeros
from .layout import FIGURES, GROWTH, INDICATORS, Shape, WorkingAges
from .tile import Tile


class Series(NamedTuple):
    """A tile's part of `Outputs.series`. Only the first `filled` of its lanes are members."""

    start: Pointer[float]
    years: int
    members: int
    filled: int


@compiled
def write_population(tile: Tile, shape: Shape, out: Pointer[float], stride: int, filled: int) -> None:
    """Each member's lane as a run of values in `out`, with the substeps' cells summed to age groups."""
    source, cells, parts = tile.people, shape.rows * shape.ages, shape.substeps
    if parts > 1:
        closed = shape.ages // parts
        for row in range(shape.rows):
            people = tile.people + row * shape.ages
            for age in range(closed + 1):
                total = people[age * parts]
                for part in range(1, parts if age < closed else 1):
                    total += people[age * parts + part]
                tile.spare[row * (closed + 1) + age] = total
        source, cells = tile.spare, shape.rows * (closed + 1)
    whole = cells - cells % 8 if filled == width_of(source) else 0
    for cell in range(0, whole, 8):
        lanes.store_transposed(source + cell, out + cell, stride)
    for lane in range(filled):
        for cell in range(whole, cells):
            out[lane * stride + cell] = one_lane(source, lane)[cell]


@inlined
def _write(cells: Cells, series: Series, line: int, year: int) -> None:
    """One year of a line. The series start as zeros, so a line that stays zero takes no memory."""
    if 0 <= year < series.years and lanes.any_but_zero(cells[0]):
        offset = (line * series.years + year) * series.members
        lanes.store_lanes(cells[0], series.start + offset, series.filled)


@compiled
def write_indicators(tile: Tile, shape: Shape, bounds: WorkingAges, series: Series, year: int) -> None:
    """The indicators of `year`, from the ageing pass's sums; and the growth that led there.

    `year` may be one past the last, for the growth alone. Each row's size is left among its figures.
    """
    zero, row = zeros(tile.people), 0
    all_young = all_working = all_old = all_years = all_foreign = zero
    # The regions in turn, and then the whole.
    for region in range(shape.regions + 1):
        young = working = old = years = foreign = zero
        if region == shape.regions:
            young, working, old, years, foreign = all_young, all_working, all_old, all_years, all_foreign
        for group in range(shape.groups if region < shape.regions else 0):
            for _ in range(shape.sexes):
                sums = tile.sums[row]
                size = sums.young + sums.working + sums.old
                too_young = sums.at_first_bound * bounds.first_part
                not_yet_old = sums.at_past_bound * bounds.past_part
                young += sums.young + too_young
                working += sums.working - too_young + not_yet_old
                old += sums.old - not_yet_old
                years += sums.years_of_age
                if group == shape.foreign:
                    foreign += size
                tile.figures[row].group_population = size
                row += 1
        all_young, all_working, all_old = all_young + young, all_working + working, all_old + old
        all_years, all_foreign = all_years + years, all_foreign + foreign
        if region == shape.regions or shape.places > 1:
            total, place = young + working + old, min(region, shape.places - 1)
            here = tile.indicators[place]
            here.growth_rate, here.total_population = total / here.total_population, total
            here.mean_age, here.ageing_index = years / total, old / young
            here.foreign_born_share = foreign / total if shape.foreign >= 0 else zero + np.nan
            here.dependency_ratio = (young + old) / working
            here.child_dependency_ratio, here.old_age_dependency_ratio = young / working, old / working
            for k in range(INDICATORS):
                _write(here.cells + k, series, place * INDICATORS + k, year - 1 if k == GROWTH else year)


@inlined
def write_figures(tile: Tile, shape: Shape, series: Series, year: int) -> None:
    """Each row's size, and the flows of the step that starts in `year`. The last year has no flows."""
    for row in range(shape.rows):
        figures = tile.figures[row]
        # Departures asked for, less those passed to other groups, can round to just below zero.
        figures.emigrants = positive_part(figures.emigrants)
        for flow in range(1, FIGURES if year == series.years - 1 else 0):
            figures.cells[flow] = np.nan
        for k in range(shape.figures):
            _write(figures.cells + k, series, shape.places * INDICATORS + k * shape.rows + row, year)
