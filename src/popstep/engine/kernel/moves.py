"""The moves between regions and groups in steps 2 and 4 of docs/methods.md.

The movers' people are copied out of the tile a band of ages at a time, moved by `transfer.py`, and copied
back. Where the tile's lanes are members, or regions that no move joins, they stay as they are. Otherwise the
lanes become ages, and the threads of a team share out the bands. Moves that never lead back, such as
naturalisation, need no copy.
"""

from popstep._compiled import inlined

from . import layout as at
from .compiler.lanes import (
    Cells,
    Pointer,
    cells_at,
    cells_like,
    integers,
    multiply_add,
    numbers,
    one_lane,
    zeros,
)
from .compiler.on_demand import on_demand
from .layout import BAND, Figures, MovePlan, Shape
from .team import meet
from .tile import Tile, values_of
from .transfer import LEAVE, STAY, Band, band_in, by_matrix, by_series

_BAND = (0,) * BAND
_MOVES_IN, _MOVES_OUT = map(Figures.names.index, ("moves_in", "moves_out"))
FLOWS = 4
"""Moves in and out, of women and of men."""


@inlined
def move(tile: Tile, shape: Shape, plan: MovePlan, end: int, count: bool, closing: bool) -> None:
    """Half a substep of moves, at the ages up to `end`. The flows are whole after the `closing` half."""
    if plan.ages_in_lanes:
        _move_bands(tile, shape, plan, end, count, closing)
    elif plan.one_way:
        _move_one_way(tile, shape, plan, end)
    else:
        _move_lanes(tile, shape, plan, end, count, closing)


@inlined
def _transfer(tile: Tile, plan: MovePlan, band: Band, number: int, count: bool, closing: bool) -> None:
    if plan.by_matrix:
        by_matrix(tile, plan, band, number, count, closing)
    else:
        by_series(tile, plan, band, number, count)


@inlined
def _clear_flows(plan: MovePlan, band: Band) -> None:
    for cell in range(2 * plan.movers):
        band.moves_in[cell] = band.moves_out[cell] = 0.0


@on_demand
def _move_one_way(tile: Tile, shape: Shape, plan: MovePlan, end: int) -> None:
    """By matrix, and in place: a mover's origins come after it, and so are still as they were."""
    zero, places, stride = zeros(tile.people), integers(plan.places), plan.table.band_stride
    second_matrix, ages = plan.second_matrix, shape.ages
    for mover in range(plan.movers):
        entries = integers(plan.entries) + at.ENTRIES * mover
        first, origins = entries[at.FIRST], entries[at.END] - entries[at.FIRST]
        first_value, own = entries[at.VALUES], entries[at.OWN]
        for sex in range(shape.sexes):
            row, of_sex = places[at.PLACES * mover + at.ROW] + sex, tile.people + sex * ages
            people = tile.people + row * ages
            values = values_of(tile, at.MOVES, sex * plan.table.sex_stride)
            moves_in = moves_out = zero
            for age in range(end):
                arrived = passed = zero
                for n in range(origins):
                    source = of_sex[places[at.PLACES * (first + n) + at.ROW] * ages + age]
                    entry = age * stride + first_value + n
                    arrived = multiply_add(values[entry], source, arrived)
                    passed = multiply_add(values[second_matrix + entry], source, passed)
                before = people[age]
                people[age] = multiply_add(values[age * stride + own + STAY], before, arrived)
                moves_in += arrived + passed
                moves_out += multiply_add(values[age * stride + own + LEAVE], before, passed)
            tile.figures[row].moves_in += moves_in
            tile.figures[row].moves_out += moves_out


@on_demand
def _move_lanes(tile: Tile, shape: Shape, plan: MovePlan, end: int, count: bool, closing: bool) -> None:
    """In a run of one sex, the women stand in for the men too."""
    band, places = band_in(cells_like(tile.people, plan.room), plan), integers(plan.places)
    to_men = (shape.sexes - 1) * shape.ages
    _clear_flows(plan, band)
    for age in range(end):
        for mover in range(plan.movers):
            people = tile.people + (places[at.PLACES * mover + at.ROW] * shape.ages + age)
            band.before[2 * mover], band.before[2 * mover + 1] = people[0], people[to_men]
        _transfer(tile, plan, band, age, count, closing)
        for mover in range(plan.movers):
            people = tile.people + (places[at.PLACES * mover + at.ROW] * shape.ages + age)
            people[0], people[to_men] = band.after[2 * mover], band.after[2 * mover + 1]
    for mover in range(plan.movers):
        for sex in range(shape.sexes):
            figures = tile.figures[places[at.PLACES * mover + at.ROW] + sex]
            figures.moves_in += band.moves_in[2 * mover + sex]
            figures.moves_out += band.moves_out[2 * mover + sex]


@inlined
def _people_of(tile: Tile, shape: Shape, plan: MovePlan, mover: int, sex: int, age: int) -> Pointer[float]:
    """A mover's people from `age` on, in whichever of the team's tiles they lie."""
    place, tiles = integers(plan.places) + at.PLACES * mover, cells_like(tile.people, tile.team.tiles)
    cell = place[at.TILE] * tile.team.tile_cells + (place[at.ROW] + sex) * shape.ages + age
    return one_lane(tiles + cell, place[at.LANE])


@inlined
def _sum_of_ages(cell: Cells) -> float:
    total = 0.0
    for age in range(BAND):
        total += numbers(cell)[age]
    return total


@on_demand
def _move_bands(tile: Tile, shape: Shape, plan: MovePlan, end: int, count: bool, closing: bool) -> None:
    band, bands = band_in(cells_at(plan.room, _BAND), plan), -(-end // BAND)
    team = tile.team
    meet(tile)
    for number in range(team.place, bands, team.size):
        first, span = number * BAND, min(BAND, end - number * BAND)
        for mover in range(plan.movers):
            band.before[2 * mover] = band.before[2 * mover + 1] = zeros(band.before)
            for sex in range(shape.sexes):
                people = _people_of(tile, shape, plan, mover, sex, first)
                for age in range(span):
                    numbers(band.before + (2 * mover + sex))[age] = people[age]
        _clear_flows(plan, band)
        _transfer(tile, plan, band, number, count, closing)
        for mover in range(plan.movers):
            flows = numbers(plan.flows) + FLOWS * (number * plan.movers + mover)
            for sex in range(shape.sexes):
                people, cell = _people_of(tile, shape, plan, mover, sex, first), 2 * mover + sex
                for age in range(span):
                    people[age] = numbers(band.after + cell)[age]
                flows[sex] = _sum_of_ages(band.moves_in + cell)
                flows[2 + sex] = _sum_of_ages(band.moves_out + cell)
    meet(tile)
    if count:
        _book_bands(tile, shape, plan, bands)


@inlined
def _book_bands(tile: Tile, shape: Shape, plan: MovePlan, bands: int) -> None:
    """Add the flows of this tile's movers to its figures, band by band, whichever thread found them."""
    for mover in range(plan.movers):
        place = integers(plan.places) + at.PLACES * mover
        if place[at.TILE] != tile.team.place:
            continue
        for sex in range(shape.sexes):
            moves_in = moves_out = 0.0
            for number in range(bands):
                flows = numbers(plan.flows) + FLOWS * (number * plan.movers + mover)
                moves_in, moves_out = moves_in + flows[sex], moves_out + flows[2 + sex]
            figures = one_lane(tile.figures[place[at.ROW] + sex].cells, place[at.LANE])
            figures[_MOVES_IN] += moves_in
            figures[_MOVES_OUT] += moves_out
