"""What the kernel writes out."""

from typing import NamedTuple

import numpy as np

from popstep._compiled import compiled, inlined

from .booking import share_out_emigrants
from .compiler import lanes
from .compiler.lanes import Cells, Lanes, Pointer, integers, one_lane, positive_part, width_of, zeros
from .compiler.on_demand import on_demand
from .layout import BIRTHS, BY_AGE, FIGURES, GROWTH, INDICATORS, Constants, Extras, Figures, Shape
from .tile import STREAM, Stream, Tile


class YearlyLines(NamedTuple):
    """A tile's part of `Outputs.series`. Only the first `filled` of its lanes are members."""

    start: Pointer[float]
    years: int
    members: int
    filled: int


@inlined
def in_age_groups(tile: Tile, shape: Shape, source: Cells) -> Cells:
    """Rows of cells on the result's ages. Substeps' cells are summed, in the spare room."""
    if shape.substeps == 1:
        return source
    _sum_substeps(tile, shape, source)
    return tile.spare


@on_demand
def _sum_substeps(tile: Tile, shape: Shape, source: Cells) -> None:
    parts = shape.substeps
    closed = shape.ages // parts
    for row in range(shape.rows):
        people = source + row * shape.ages
        for age in range(closed + 1):
            total = people[age * parts]
            if age < closed:
                for part in range(1, parts):
                    total += people[age * parts + part]
            tile.spare[row * (closed + 1) + age] = total


@inlined
def _in_kept_rows(tile: Tile, shape: Shape, extras: Extras, source: Cells, length: int) -> Cells:
    """Rows of `length` cells as the result's rows. Classes of stay are summed, in the spare room."""
    if not extras.classes:
        return source
    _sum_classes(tile, shape, extras, source, length)
    return tile.spare


@on_demand
def _sum_classes(tile: Tile, shape: Shape, extras: Extras, source: Cells, length: int) -> None:
    for cell in range(shape.kept_rows * length):
        tile.spare[cell] = 0.0
    for row in range(shape.rows):
        kept = tile.spare + integers(extras.kept_row)[row] * length
        for cell in range(length):
            kept[cell] += source[row * length + cell]


@compiled
def write_cells(
    tile: Tile, shape: Shape, extras: Extras, source: Cells, out: Pointer[float], stride: int,
    filled: int,
) -> None:  # fmt: skip
    """People or a flow by row and age: each member's lane as a run of values in `out`."""
    ages = (shape.ages - 1) // shape.substeps + 1
    source = _in_kept_rows(tile, shape, extras, in_age_groups(tile, shape, source), ages)
    cells = shape.kept_rows * ages
    whole = cells - cells % 8 if filled == width_of(source) else 0
    for cell in range(0, whole, 8):
        lanes.store_transposed(source + cell, out + cell, stride)
    for lane in range(filled):
        for cell in range(whole, cells):
            out[lane * stride + cell] = one_lane(source, lane)[cell]


@on_demand
def write_handed_on(
    tile: Tile, shape: Shape, extras: Extras, out: Pointer[float], size: int, filled: int
) -> None:
    """The tile's part of `Outputs.handed_on`, which has `size` cells for each member."""
    cells = shape.sexes * shape.ages
    for lane in range(filled):
        own = out + lane * size
        if shape.per_birth:
            for cell in range(size):
                own[cell] = one_lane(tile.cohort_births, lane)[cell]
        for region in range(shape.regions):
            for n in range(extras.classes):
                people = tile.people + (region * shape.groups + integers(extras.class_group)[n]) * cells
                for cell in range(cells):
                    own[(region * extras.classes + n) * cells + cell] = one_lane(people, lane)[cell]


@on_demand
def write_by_age(
    tile: Tile, shape: Shape, extras: Extras, out: Pointer[float], cells: int, series: YearlyLines, year: int
) -> None:
    """The flows by age of the step that starts in `year`, to the tile's part of `Outputs.by_age`."""
    length = shape.rows * shape.ages
    # Corrections for a shortfall can round to just below zero. Births have none, and come last.
    for cell in range(BIRTHS * length):
        tile.by_age[cell] = positive_part(tile.by_age[cell])
    if year == series.years - 1:
        for cell in range(BY_AGE * length):
            tile.by_age[cell] = np.nan
    for flow in range(BY_AGE):
        source, kept = tile.by_age + flow * length, out + (year * BY_AGE + flow) * cells
        write_cells(tile, shape, extras, source, kept, series.years * BY_AGE * cells, series.filled)


@inlined
def write_line(value: Lanes, series: YearlyLines, line: int, year: int) -> None:
    """One year of a line. The series start as zeros, so a line that stays zero takes no memory."""
    if 0 <= year < series.years and lanes.any_but_zero(value):
        offset = (line * series.years + year) * series.members
        lanes.store_lanes(value, series.start + offset, series.filled)


@compiled
def write_indicators(
    tile: Tile, shape: Shape, constants: Constants, extras: Extras, series: YearlyLines, year: int
) -> None:
    """The indicators of `year`, from the ageing pass's sums; and the growth that led there.

    `year` may be one past the last, for the growth alone. Each row's size is left among its figures.
    """
    zero, row, bounds = zeros(tile.people), 0, constants.working
    all_young = all_working = all_old = all_years = all_foreign = zero
    # The regions in turn, and then the whole.
    for region in range(shape.regions + 1):
        young = working = old = years = foreign = zero
        if region == shape.regions:
            young, working, old, years, foreign = all_young, all_working, all_old, all_years, all_foreign
        else:
            for group in range(shape.groups):
                for _ in range(shape.sexes):
                    sums = tile.sums[row]
                    size = sums.young + sums.working + sums.old
                    too_young = sums.at_first_bound * bounds.first_part
                    not_yet_old = sums.at_end_bound * bounds.end_part
                    young += sums.young + too_young
                    working += sums.working - too_young + not_yet_old
                    old += sums.old - not_yet_old
                    years += sums.years_of_age
                    if integers(constants.foreign)[group]:
                        foreign += size
                    tile.figures[row].group_population = size
                    row += 1
        if extras.ages_vary:
            bands = tile.bands[region]
            young, working, old = bands.young, bands.working, bands.old
        all_young, all_working, all_old = all_young + young, all_working + working, all_old + old
        all_years, all_foreign = all_years + years, all_foreign + foreign
        if region == shape.regions or shape.places > 1:
            total, place = young + working + old, min(region, shape.places - 1)
            here = tile.indicators[place]
            here.growth_rate, here.total_population = total / here.total_population, total
            here.mean_age, here.ageing_index = years / total, old / young
            here.foreign_born_share = foreign / total if shape.foreign else zero + np.nan
            here.dependency_ratio = (young + old) / working
            here.child_dependency_ratio, here.old_age_dependency_ratio = young / working, old / working
            for k in range(INDICATORS):
                write_line(here.cells[k], series, place * INDICATORS + k, year - 1 if k == GROWTH else year)


@inlined
def write_figures(tile: Tile, shape: Shape, extras: Extras, series: YearlyLines, year: int) -> None:
    """Each row's size, and the flows of the step that starts in `year`. The last year has no flows."""
    kept = Figures(_in_kept_rows(tile, shape, extras, tile.figures.cells, FIGURES))
    for row in range(shape.kept_rows):
        figures = kept[row]
        # Departures asked for, less those passed to other groups, can round to just below zero.
        figures.emigrants = positive_part(figures.emigrants)
        if shape.by_cohort:
            figures.deaths = positive_part(figures.deaths)
        for flow in range(1, FIGURES if year == series.years - 1 else 0):
            figures.cells[flow] = np.nan
        for k in range(shape.figures):
            write_line(figures.cells[k], series, shape.places * INDICATORS + k * shape.kept_rows + row, year)


@inlined
def first_further_line(shape: Shape) -> int:
    return shape.places * INDICATORS + shape.figures * shape.kept_rows


@on_demand
def write_streams(tile: Tile, shape: Shape, extras: Extras, series: YearlyLines, year: int) -> None:
    share_out_emigrants(tile, shape)
    kept = Stream(_in_kept_rows(tile, shape, extras, tile.streams.cells, STREAM * shape.streams))
    first, none = first_further_line(shape) + shape.places * shape.measures, year == series.years - 1
    for n in range(shape.kept_rows * shape.streams):
        for flow in range(2):
            persons = kept[n].cells[flow]
            write_line(persons + np.nan if none else persons, series, first + 2 * n + flow, year)
