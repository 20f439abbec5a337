"""Survival ratios to a power, for members that each have their own life expectancy.

A large ensemble makes them in the tile, from a number or two a year. Any other run has them made beforehand
by the same `exponential`, so that a member still equals its own run to the bit.
"""

from math import factorial, log

import numpy as np

from popstep._compiled import compiled, inlined, kernel

from .compiler import lanes
from .compiler.lanes import Cells, Lanes, if_below, integers, multiply_add, numbers, one_lane
from .compiler.on_demand import on_demand
from .layout import SURVIVAL, Extras, Shape
from .tile import Tile, row_of

WIDTH = 8
_LANES = (0,) * WIDTH
_TAYLOR = tuple(1 / factorial(n) for n in range(13, -1, -1))
_LN2, _LN2_REST, _PER_LN2 = log(2), 2.3190468138462996e-17, 1 / log(2)
_ROUNDER = 1.5 * 2**52
"""Adding it leaves no bits for a fraction."""
_LOWEST = -708.0


@inlined
def exponential(x: Lanes) -> Lanes:
    """exp(x) for x up to 0, to the last bit or the one before. What would be denormal is 0."""
    doublings = (x * _PER_LN2 + _ROUNDER) - _ROUNDER
    rest = multiply_add(doublings, -_LN2_REST, multiply_add(doublings, -_LN2, x))
    series = multiply_add(rest, _TAYLOR[0], _TAYLOR[1])
    for n in range(2, len(_TAYLOR)):
        series = multiply_add(series, rest, _TAYLOR[n])
    return if_below(x, _LOWEST, 0.0, series * lanes.power_of_two(doublings))


@kernel
def exponentials(values: np.ndarray) -> None:
    """In place, for a multiple of `WIDTH` values."""
    cells = lanes.cells_at(lanes.address(values), _LANES)
    for n in range(len(values) // WIDTH):
        cells[n] = exponential(cells[n])


@compiled
def _family_factors(tile: Tile, shape: Shape, extras: Extras, row: int, factors: Cells) -> None:
    """As `Family.factors`, lane by lane."""
    tile.spare[0], above = row_of(tile, extras.mortality + 3, row)[0], shape.sexes * shape.ages
    for lane in range(lanes.width_of(factors)):
        position = one_lane(tile.spare, lane)[0]
        below = min(max(int(position), 0), extras.knots - 2)
        knot = numbers(extras.knot_factors) + (below * above + row % shape.sexes * shape.ages)
        for age in range(shape.ages):
            one_lane(factors, lane)[age] = (knot[above + age] - knot[age]) * (position - below) + knot[age]


@on_demand
def make_survival(tile: Tile, shape: Shape, extras: Extras, room: Cells) -> None:
    """This step's survival ratios, in `room`, where the tile then reads them."""
    tile.current[SURVIVAL], tile.varies[SURVIVAL], k = lanes.address(room), 1, extras.mortality
    for n in range(extras.life_tables):
        row = integers(extras.life_table_row)[n]
        table, logarithm, level = row_of(tile, k, row), row_of(tile, k + 1, row), row_of(tile, k + 2, row)[0]
        survival = room + tile.by_row[row * tile.inputs + SURVIVAL]
        if extras.knots:
            _family_factors(tile, shape, extras, row, survival)
        for age in range(shape.ages):
            power = level * survival[age] if extras.knots else level
            raised = exponential(power * logarithm[age])
            survival[age] = if_below(0.0 - lanes.magnitude(power - 1.0), 0.0, raised, table[age])
        survival[shape.ages] = survival[shape.ages - 1]
