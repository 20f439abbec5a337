"""Half a substep of moves, for one band of ages: the people p become exp(Qt) p, for the generator Q.

By uniformisation, exp(Qt) is a Poisson mixture of the powers of I + Q / ceiling. Every term is a sum of
non-negative numbers that conserves people, so no hazard can make a cell negative, and regions settle at
exactly the shares that their hazards imply. `by_series` sums the terms for the people in hand. `by_matrix`
has them summed beforehand: see `engine/transitions.py`.

All cells here are on (mover, sex), with two sexes.
"""

from typing import NamedTuple

from popstep._compiled import inlined

from .compiler.lanes import (
    Cells,
    Lanes,
    Pointer,
    Row,
    address,
    integers,
    multiply_add,
    numbers,
    row_at,
    zeros,
)
from .layout import LEVEL, MOVES, MovePlan
from .tile import Tile, values_like

ENTRIES = 4
"""The length of a mover's record in `MovePlan.entries`."""
_STAY, _LEAVE, _RETURN = range(3)
"""A mover's own values among the matrices, per person there at the start: those there at the end, and the
moves out of it and back into it."""


class Band(NamedTuple):
    before: Cells
    after: Cells
    moves_in: Cells
    moves_out: Cells
    """These two are added to."""
    spare: Cells


@inlined
def band_in(room: Cells, plan: MovePlan) -> Band:
    size = 2 * plan.movers
    return Band(room, room + size, room + 2 * size, room + 3 * size, room + 4 * size)


def room_cells(plan: MovePlan, bands: int) -> int:
    """How many vectors a `Band` takes, with its spare room."""
    spare = 2 * plan.movers * bands if plan.by_matrix else 6 * plan.movers + 2 * len(plan.origin)
    return 8 * plan.movers + spare


@inlined
def _arrivals(
    values: Row, of_men: int, people: Cells, origin: Pointer[int], first: int, end: int
) -> tuple[Lanes, Lanes]:
    """The sum over some entries of their values times the people at their origins, for women and for men."""
    women, men = zeros(people), zeros(people)
    for entry in range(first, end):
        source = people + 2 * origin[entry]
        women = multiply_add(values[entry], source[0], women)
        men = multiply_add(values[of_men + entry], source[1], men)
    return women, men


@inlined
def by_matrix(tile: Tile, plan: MovePlan, band: Band, number: int, count: bool, closing: bool) -> None:
    """With `count`, add up the flows too.

    Those who pass through a mover take a second matrix. Both halves of a substep have the same, so it waits
    for the `closing` half, and is then applied to the sum of their people.
    """
    origin, of_men, start = integers(plan.origin), plan.table.sex_stride, number * plan.table.band_stride
    values, waiting = values_like(band.before, tile, MOVES, start), band.spare + 2 * plan.movers * number
    for mover in range(plan.movers):
        entries = integers(plan.entries) + ENTRIES * mover
        arrived = _arrivals(values, of_men, band.before + 2 * entries[2], origin, entries[0], entries[1])
        for sex in range(2):
            cell, own = 2 * mover + sex, entries[3] + sex * of_men
            band.after[cell] = multiply_add(values[own + _STAY], band.before[cell], arrived[sex])
            if count:
                band.moves_in[cell] += arrived[sex]
                waiting[cell] += band.before[cell]
    if not (count and closing):
        return
    second = values_like(band.before, tile, MOVES, start + plan.second_matrix)
    for mover in range(plan.movers):
        entries = integers(plan.entries) + ENTRIES * mover
        passed = _arrivals(second, of_men, waiting + 2 * entries[2], origin, entries[0], entries[1])
        for sex in range(2):
            cell, own = 2 * mover + sex, entries[3] + sex * of_men
            band.moves_in[cell] += multiply_add(values[own + _RETURN], waiting[cell], passed[sex])
            band.moves_out[cell] += multiply_add(values[own + _LEAVE], waiting[cell], passed[sex])
    for cell in range(2 * plan.movers):
        waiting[cell] = 0.0


@inlined
def _find_hazards(tile: Tile, plan: MovePlan, number: int, hazards: Cells, leaving: Cells) -> int:
    """Each edge's hazard, and each mover's total. It returns where the men's hazards begin."""
    table = values_like(hazards, tile, MOVES, number * plan.table.band_stride)
    level = values_like(hazards, tile, MOVES + LEVEL, number * plan.level.band_stride)
    edges = integers(plan.entries)[ENTRIES * (plan.movers - 1) + 1]
    of_men = edges if plan.table.sex_stride or plan.level.sex_stride else 0
    for cell in range(2 * plan.movers):
        leaving[cell] = 0.0
    for edge in range(edges):
        for sex in range(2):
            hazard = table[integers(plan.table_place)[edge] + sex * plan.table.sex_stride]
            hazard *= level[integers(plan.level_place)[edge] + sex * plan.level.sex_stride]
            hazards[sex * of_men + edge] = hazard
            leaving[2 * integers(plan.origin)[edge] + sex] += hazard
    return of_men


@inlined
def by_series(tile: Tile, plan: MovePlan, band: Band, number: int, count: bool) -> None:
    """With `count`, add up the flows too: each is its hazard times the years lived in its origin."""
    size, scale, origin = 2 * plan.movers, 1.0 / plan.ceiling, integers(plan.origin)
    term, following, leaving, exposure = band.before, band.spare, band.spare + size, band.spare + 2 * size
    of_men = _find_hazards(tile, plan, number, band.spare + 3 * size, leaving)
    hazards = row_at(term, address(band.spare + 3 * size), True)
    for cell in range(size):
        band.after[cell] = exposure[cell] = 0.0
    for k in range(plan.terms):
        weight, tail = numbers(plan.weights)[k], numbers(plan.tails)[k]
        for mover in range(plan.movers):
            entries = integers(plan.entries) + ENTRIES * mover
            end = entries[1] if k < plan.terms - 1 else entries[0]  # No term follows the last.
            arriving = _arrivals(hazards, of_men, term, origin, entries[0], end)
            for sex in range(2):
                cell = 2 * mover + sex
                here = term[cell]
                band.after[cell] += weight * here
                exposure[cell] += tail * here
                following[cell] = (1.0 - scale * leaving[cell]) * here + scale * arriving[sex]
        term, following = following, term
    if not count:
        return
    for mover in range(plan.movers):
        entries = integers(plan.entries) + ENTRIES * mover
        arrived = _arrivals(hazards, of_men, exposure, origin, entries[0], entries[1])
        for sex in range(2):
            cell = 2 * mover + sex
            band.moves_in[cell] += arrived[sex]
            band.moves_out[cell] += leaving[cell] * exposure[cell]
