"""The moves between regions and groups in steps 2 and 4 of docs/methods.md, for one member at a time.

Half a substep of moves is the exponential of their sparse generator Q, by uniformisation: a Poisson mixture
of the powers of I + Q / ceiling. Every term is a sum of non-negative numbers that conserves people, so no
hazard can make a cell negative, and regions settle at exactly the shares that their hazards imply.

Here a vector's lanes are ages. All terms are summed for one band of ages before the next, which keeps
hundreds of regions in the cache.
"""

from popstep._compiled import inlined

from .compiler.lanes import Cells, Lanes, Pointer, address, cells_at, integers, multiply_add, numbers, zeros
from .compiler.on_demand import on_demand
from .layout import BAND, MOVES, MovePlan, Shape
from .tile import Tile

_BAND = (0,) * BAND


@inlined
def _arrivals(
    hazards: Cells, people: Cells, origin: Pointer[int], hazard: Pointer[int], first: int, end: int
) -> Lanes:
    total = zeros(people)
    for edge in range(first, end):
        total = multiply_add(hazards[hazard[edge]], people[origin[edge]], total)
    return total


@on_demand
def move(tile: Tile, shape: Shape, plan: MovePlan, end: int) -> None:
    """Half a substep of moves, at the ages up to `end`."""
    units, scale, people = shape.regions * shape.groups, 1.0 / plan.ceiling, numbers(tile.people)
    origin, hazard, starts = integers(plan.origin), integers(plan.hazard), integers(plan.starts)
    after = cells_at((address(tile.spare) + 63) // 64 * 64, _BAND)
    leaving, exposure, zero = after + units, after + 2 * units, zeros(after)
    for sex in range(shape.sexes):
        for first in range(0, end, BAND):
            span, term, following = min(BAND, end - first), after + 3 * units, after + 4 * units
            band = first // BAND * plan.band_stride + sex * plan.sex_stride
            hazards = cells_at(tile.current[MOVES], _BAND) + band
            for unit in range(units):
                after[unit], leaving[unit], exposure[unit], term[unit] = zero, zero, zero, zero
                for age in range(span):
                    numbers(term + unit)[age] = people[(unit * shape.sexes + sex) * shape.ages + first + age]
            for edge in range(starts[units]):
                leaving[origin[edge]] += hazards[hazard[edge]]
            for k in range(plan.terms):
                weight, tail = numbers(plan.weights)[k], numbers(plan.tails)[k]
                for unit in range(units):
                    here = term[unit]
                    after[unit] += weight * here
                    exposure[unit] += tail * here
                    if tail > 0.0:
                        arriving = _arrivals(hazards, term, origin, hazard, starts[unit], starts[unit + 1])
                        following[unit] = (1.0 - scale * leaving[unit]) * here + scale * arriving
                term, following = following, term
            for unit in range(units):
                # Each flow is its hazard times the years lived in the origin.
                term[unit] = _arrivals(hazards, exposure, origin, hazard, starts[unit], starts[unit + 1])
                following[unit], row = leaving[unit] * exposure[unit], unit * shape.sexes + sex
                arrived, departed = 0.0, 0.0
                for age in range(span):
                    people[row * shape.ages + first + age] = numbers(after + unit)[age]
                    arrived += numbers(term + unit)[age]
                    departed += numbers(following + unit)[age]
                tile.figures[row].moves_in += arrived
                tile.figures[row].moves_out += departed
