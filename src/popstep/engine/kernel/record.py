"""What the kernel writes out by age: people and flows."""

import numpy as np

from popstep._compiled import compiled, inlined

from .compiler import lanes
from .compiler.lanes import Cells, Pointer, integers, one_lane, positive_part, width_of
from .compiler.on_demand import on_demand
from .layout import BIRTHS, BY_AGE, Extras, Shape
from .tile import Tile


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
def in_kept_rows(tile: Tile, shape: Shape, extras: Extras, source: Cells, length: int) -> Cells:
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


@inlined
def _place_of(
    tile: Tile, region: int, size: int, out: Pointer[float], stride: int, filled: int
) -> tuple[Pointer[float], int, int]:
    """Where a region's `size` cells go; how far apart its lanes lie there; and how many of them count.

    `out` is the place of the first of `filled` members, which are `stride` apart.
    """
    team = tile.team
    first = team.first_region + region * team.abreast
    if team.abreast == 1:
        return out + first * size, stride, filled
    return out + first * size, size, min(team.abreast, team.all_regions - first)


@compiled
def write_cells(
    tile: Tile, shape: Shape, extras: Extras, source: Cells, out: Pointer[float], stride: int,
    filled: int,
) -> None:  # fmt: skip
    """People or a flow by row and age: each lane as a run of values in `out`."""
    ages = (shape.ages - 1) // shape.substeps + 1
    source = in_kept_rows(tile, shape, extras, in_age_groups(tile, shape, source), ages)
    size = shape.kept_rows // shape.regions * ages
    for region in range(shape.regions):
        cells = source + region * size
        target, apart, count = _place_of(tile, region, size, out, stride, filled)
        whole = size - size % 8 if count == width_of(source) else 0
        for cell in range(0, whole, 8):
            lanes.store_transposed(cells + cell, target + cell, apart)
        for lane in range(count):
            for cell in range(whole, size):
                target[lane * apart + cell] = one_lane(cells, lane)[cell]


@on_demand
def write_handed_on(
    tile: Tile, shape: Shape, extras: Extras, out: Pointer[float], stride: int, filled: int
) -> None:
    """The tile's part of `Outputs.handed_on`, which has `stride` cells for each member."""
    cells = shape.sexes * shape.ages
    for region in range(shape.regions):
        target, apart, count = _place_of(tile, region, stride // tile.team.all_regions, out, stride, filled)
        for lane in range(count):
            own = target + lane * apart
            if shape.per_birth:
                for age in range(shape.ages):
                    own[age] = one_lane(tile.cohort_births + region * shape.ages, lane)[age]
            for n in range(extras.classes):
                people = tile.people + (region * shape.groups + integers(extras.class_group)[n]) * cells
                for cell in range(cells):
                    own[n * cells + cell] = one_lane(people, lane)[cell]


@on_demand
def write_by_age(
    tile: Tile, shape: Shape, extras: Extras, out: Pointer[float], cells: int, years: int, year: int,
    filled: int,
) -> None:  # fmt: skip
    """The flows by age of the step that starts in `year`, to the tile's part of `Outputs.by_age`."""
    length = shape.rows * shape.ages
    # Corrections for a shortfall can round to just below zero. Births have none, and come last.
    for cell in range(BIRTHS * length):
        tile.by_age[cell] = positive_part(tile.by_age[cell])
    if year == years - 1:
        for cell in range(BY_AGE * length):
            tile.by_age[cell] = np.nan
    for flow in range(BY_AGE):
        source, kept = tile.by_age + flow * length, out + (year * BY_AGE + flow) * cells
        write_cells(tile, shape, extras, source, kept, years * BY_AGE * cells, filled)
