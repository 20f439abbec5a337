"""Half a substep of moves, for one band of ages: the people p become exp(Qt) p, for the generator Q.

By uniformisation, exp(Qt) is a Poisson mixture of the powers of I + Q / ceiling. Every term is a sum of
non-negative numbers that conserves people, so no hazard can make a cell negative, and regions settle at
exactly the shares that their hazards imply. `by_series` sums the terms for the people in hand. `by_matrix`
has them summed beforehand: see `engine/transitions.py`.

All cells here are on (mover, sex), with two sexes.
"""

from typing import NamedTuple

from popstep._compiled import compiled, inlined

from .compiler.lanes import Cells, Lanes, Row, integers, multiply_add, numbers, zeros
from .layout import END, ENTRIES, FIRST, LEVEL, MOVES, OWN, PARTNER, VALUES, MovePlan
from .tile import Tile, values_like

STAY, LEAVE, RETURN, OWN_VALUES = range(4)
"""A mover's own values among the matrices, per person there at the start: those there at the end, and the
moves out of it and back into it."""


class Band(NamedTuple):
    before: Cells
    """Either method may spoil these."""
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


@compiled
def _multiply(plan: MovePlan, values: Row, people: Cells, product: Cells) -> None:
    """A matrix without its diagonal, times the `people`. Two rows at a time read them half as often."""
    mover, of_men = 0, plan.table.sex_stride
    while mover < plan.movers:
        entries = integers(plan.entries) + ENTRIES * mover
        partner, sources = mover + entries[PARTNER], people + 2 * entries[FIRST]
        one, other = entries[VALUES], integers(plan.entries)[ENTRIES * partner + VALUES]
        women = men = other_women = other_men = zeros(people)
        for n in range(entries[END] - entries[FIRST]):
            women = multiply_add(values[one + n], sources[2 * n], women)
            men = multiply_add(values[of_men + one + n], sources[2 * n + 1], men)
            other_women = multiply_add(values[other + n], sources[2 * n], other_women)
            other_men = multiply_add(values[of_men + other + n], sources[2 * n + 1], other_men)
        product[2 * mover], product[2 * mover + 1] = women, men
        product[2 * partner], product[2 * partner + 1] = other_women, other_men
        mover = partner + 1


@inlined
def by_matrix(tile: Tile, plan: MovePlan, band: Band, number: int, count: bool, closing: bool) -> None:
    """With `count`, add up the flows too.

    Those who pass through a mover take a second matrix. Both halves of a substep have the same, so it waits
    for the `closing` half, and is then applied to the sum of their people.
    """
    of_men, start = plan.table.sex_stride, number * plan.table.band_stride
    values, waiting = values_like(band.before, tile, MOVES, start), band.spare + 2 * plan.movers * number
    _multiply(plan, values, band.before, band.after)
    for mover in range(plan.movers):
        for sex in range(2):
            cell, own = 2 * mover + sex, integers(plan.entries)[ENTRIES * mover + OWN] + sex * of_men
            before, arrived = band.before[cell], band.after[cell]
            band.after[cell] = multiply_add(values[own + STAY], before, arrived)
            if count:
                band.moves_in[cell] += arrived
                waiting[cell] += before
    if not (count and closing):
        return
    passed = band.before
    _multiply(plan, values_like(passed, tile, MOVES, start + plan.second_matrix), waiting, passed)
    for mover in range(plan.movers):
        for sex in range(2):
            cell, own = 2 * mover + sex, integers(plan.entries)[ENTRIES * mover + OWN] + sex * of_men
            band.moves_in[cell] += multiply_add(values[own + RETURN], waiting[cell], passed[cell])
            band.moves_out[cell] += multiply_add(values[own + LEAVE], waiting[cell], passed[cell])
            waiting[cell] = 0.0


@inlined
def _arrivals(plan: MovePlan, hazards: Cells, of_men: int, people: Cells, mover: int) -> tuple[Lanes, Lanes]:
    """The sum over the edges to a mover of their hazards times the `people` at their origins, by sex."""
    women, men, entries = zeros(people), zeros(people), integers(plan.entries) + ENTRIES * mover
    for edge in range(entries[FIRST], entries[END]):
        source = people + 2 * integers(plan.origin)[edge]
        women = multiply_add(hazards[edge], source[0], women)
        men = multiply_add(hazards[of_men + edge], source[1], men)
    return women, men


@inlined
def _find_hazards(tile: Tile, plan: MovePlan, number: int, hazards: Cells, leaving: Cells) -> int:
    """Each edge's hazard, and each mover's total. It returns where the men's hazards begin."""
    table = values_like(hazards, tile, MOVES, number * plan.table.band_stride)
    level = values_like(hazards, tile, MOVES + LEVEL, number * plan.level.band_stride)
    edges = integers(plan.entries)[ENTRIES * (plan.movers - 1) + END]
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
    size, scale, zero = 2 * plan.movers, 1.0 / plan.ceiling, zeros(band.before)
    term, following = band.before, band.spare
    leaving, exposure, hazards = band.spare + size, band.spare + 2 * size, band.spare + 3 * size
    of_men = _find_hazards(tile, plan, number, hazards, leaving)
    for cell in range(size):
        band.after[cell] = exposure[cell] = zero
    for k in range(plan.terms):
        weight, tail = numbers(plan.weights)[k], numbers(plan.tails)[k]
        for mover in range(plan.movers):
            # The last term has no tail, and none follows it.
            arriving = _arrivals(plan, hazards, of_men, term, mover) if tail > 0.0 else (zero, zero)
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
        arrived = _arrivals(plan, hazards, of_men, exposure, mover)
        for sex in range(2):
            cell = 2 * mover + sex
            band.moves_in[cell] += arrived[sex]
            band.moves_out[cell] += leaving[cell] * exposure[cell]
