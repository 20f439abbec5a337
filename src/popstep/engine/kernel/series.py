"""The yearly series that the kernel writes out: indicators, and each row's size and flows."""

from typing import NamedTuple

import numpy as np

from popstep._compiled import compiled, inlined

from .booking import share_out_emigrants
from .compiler import lanes
from .compiler.lanes import Lanes, Pointer, integers, numbers, positive_part, zeros
from .compiler.on_demand import on_demand
from .layout import FIGURES, GROWTH, INDICATORS, Constants, Extras, Figures, Outputs, Shape
from .record import in_kept_rows
from .team import add_up
from .tile import CENSUS, STREAM, Stream, Tile


class Lines(NamedTuple):
    """Where a tile writes one place's series. Only the first `filled` of its lanes are written."""

    start: Pointer[float]
    line_stride: int
    year_stride: int
    years: int
    filled: int


class Series(NamedTuple):
    """A tile's part of `Outputs.series`, and its first region's part of `Outputs.regional`."""

    whole: Lines
    regional: Lines
    region_stride: int


@inlined
def series_of(tile: Tile, out: Outputs, member: int, filled: int) -> Series:
    """For `filled` members from `member` on. The first of a team writes the whole's."""
    team, (_, years, members), (_, others, _, across) = tile.team, out.series.shape, out.regional.shape
    leads = team.place == 0
    whole = Lines(numbers(out.series) + member, years * members, members, years, filled * leads)
    start, line_stride = numbers(out.regional), others * years * across
    if team.abreast == 1:
        return Series(whole, Lines(start + member, line_stride, across, years, filled), years * across)
    start += member * years * across + team.first_region
    return Series(whole, Lines(start, line_stride, across, years, team.abreast), team.abreast)


@inlined
def _lines_of(series: Series, region: int, first_line: int) -> Lines:
    start, line_stride, year_stride, years, filled = series.regional
    start += region * series.region_stride + first_line * line_stride
    return Lines(start, line_stride, year_stride, years, filled)


@inlined
def indicator_lines(shape: Shape, series: Series, place: int) -> Lines:
    """Those of a region or, after the last, of the whole."""
    if place == shape.regions:
        return series.whole
    return _lines_of(series, place, shape.kept_rows // shape.regions * (shape.figures + 2 * shape.streams))


@inlined
def write_line(value: Lanes, lines: Lines, line: int, year: int) -> None:
    """One year of a line. The series start as zeros, so a line that stays zero takes no memory."""
    if 0 <= year < lines.years and lanes.any_but_zero(value):
        offset = line * lines.line_stride + year * lines.year_stride
        lanes.store_lanes(value, lines.start + offset, lines.filled)


@inlined
def _take_census(tile: Tile, shape: Shape, constants: Constants, extras: Extras, region: int) -> None:
    """From the ageing pass's sums. Each row's size is left among its figures."""
    bounds, row = constants.working, region * shape.groups * shape.sexes
    young = working = old = years = foreign = zeros(tile.people)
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
    census = tile.census[region]
    census.young, census.working, census.old = young, working, old
    census.years_of_age, census.foreign = years, foreign


@compiled
def write_indicators(
    tile: Tile, shape: Shape, constants: Constants, extras: Extras, series: Series, year: int
) -> None:
    """The indicators of `year`, and the growth that led there.

    `year` may be one past the last, for the growth alone.
    """
    for region in range(shape.regions):
        _take_census(tile, shape, constants, extras, region)
    add_up(tile, shape, tile.census.cells, CENSUS)
    for place in range(0 if shape.regional else shape.regions, shape.regions + 1):
        census, here = tile.census[place], tile.indicators[place]
        young, working, old = census.young, census.working, census.old
        total = young + working + old
        here.growth_rate, here.total_population = total / here.total_population, total
        here.mean_age, here.ageing_index = census.years_of_age / total, old / young
        here.foreign_born_share = census.foreign / total if shape.foreign else total + np.nan
        here.dependency_ratio = (young + old) / working
        here.child_dependency_ratio, here.old_age_dependency_ratio = young / working, old / working
        lines = indicator_lines(shape, series, place)
        for k in range(INDICATORS):
            write_line(here.cells[k], lines, k, year - 1 if k == GROWTH else year)


@inlined
def write_figures(tile: Tile, shape: Shape, extras: Extras, series: Series, year: int) -> None:
    """Each row's size, and the flows of the step that starts in `year`. The last year has no flows."""
    kept = Figures(in_kept_rows(tile, shape, extras, tile.figures.cells, FIGURES))
    rows = shape.kept_rows // shape.regions
    for region in range(shape.regions):
        lines = _lines_of(series, region, 0)
        for row in range(rows):
            figures = kept[region * rows + row]
            # Departures asked for, less those passed to other groups, can round to just below zero.
            figures.emigrants = positive_part(figures.emigrants)
            if shape.by_cohort:
                figures.deaths = positive_part(figures.deaths)
            if year == lines.years - 1:
                for flow in range(1, FIGURES):
                    figures.cells[flow] = np.nan
            for k in range(shape.figures):
                write_line(figures.cells[k], lines, k * rows + row, year)


@on_demand
def write_streams(tile: Tile, shape: Shape, extras: Extras, series: Series, year: int) -> None:
    share_out_emigrants(tile, shape)
    kept = Stream(in_kept_rows(tile, shape, extras, tile.streams.cells, STREAM * shape.streams))
    rows = shape.kept_rows // shape.regions
    for region in range(shape.regions):
        lines = _lines_of(series, region, rows * shape.figures)
        for n in range(rows * shape.streams):
            for flow in range(2):
                persons = kept[region * rows * shape.streams + n].cells[flow]
                if year == lines.years - 1:
                    persons += np.nan
                write_line(persons, lines, 2 * n + flow, year)
