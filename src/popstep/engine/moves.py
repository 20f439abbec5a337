"""Moves between regions and groups in the kernel, for one member at a time.

Half a substep of moves is the exponential of their sparse generator Q, by uniformisation: a Poisson mixture
of the powers of I + Q / ceiling. Every term is a sum of non-negative numbers that conserves people, so no
hazard can make a cell negative, and regions settle at exactly the shares that their hazards imply.

Here a vector's lanes are ages. All terms are summed for one band of ages before the next, which keeps
hundreds of regions in the cache.
"""

from typing import Any

from popstep._compiled import compiled, inlined
from popstep.engine.lanes import address, cells_at, multiply_add, scalars, zeros
from popstep.engine.layout import BAND, MOVES, MOVES_IN, MOVES_OUT, MovePlan, Shape, Tile

_BAND = (0,) * BAND


@inlined
def _arrivals(total: Any, hazards: Any, source: Any, edges: Any, first: int, past: int) -> Any:
    for edge in range(first, past):
        total = multiply_add(hazards[edges[2 * edge + 1]], source[edges[2 * edge]], total)
    return total


@compiled
def move(tile: Tile, shape: Shape, plan: MovePlan, ages: int) -> None:
    """Half a substep of moves in the first `ages` age groups."""
    units, scale = shape.regions * shape.groups, 1.0 / plan.ceiling
    after = cells_at((address(scalars(tile.spare)) + 63) // 64 * 64, _BAND)
    leaving, exposure, zero = after + units, after + 2 * units, zeros(after)
    people, figures, edges, starts = (
        scalars(tile.state),
        scalars(tile.figures),
        scalars(plan.edges),
        scalars(plan.starts),
    )
    for sex in range(shape.sexes):
        for first in range(0, ages, BAND):
            span, term, following = min(BAND, ages - first), after + 3 * units, after + 4 * units
            hazards = cells_at(tile.sources[MOVES], _BAND) + (
                first // BAND * plan.band_stride + sex * plan.sex_stride
            )
            for unit in range(units):
                after[unit], leaving[unit], exposure[unit], term[unit] = zero, zero, zero, zero
                for age in range(span):
                    scalars(term + unit)[age] = people[(unit * shape.sexes + sex) * shape.ages + first + age]
            for edge in range(starts[units]):
                leaving[edges[2 * edge]] += hazards[edges[2 * edge + 1]]
            for k in range(len(plan.weights)):
                weight, tail = plan.weights[k], plan.tails[k]
                for unit in range(units):
                    here = term[unit]
                    after[unit] += weight * here
                    exposure[unit] += tail * here
                    if tail > 0.0:
                        arriving = _arrivals(zero, hazards, term, edges, starts[unit], starts[unit + 1])
                        following[unit] = (1.0 - scale * leaving[unit]) * here + scale * arriving
                term, following = following, term
            for unit in range(units):
                # Each flow is its hazard times the years lived in the origin.
                term[unit] = _arrivals(zero, hazards, exposure, edges, starts[unit], starts[unit + 1])
                following[unit], row = leaving[unit] * exposure[unit], unit * shape.sexes + sex
                arrived, departed = 0.0, 0.0
                for age in range(span):
                    people[row * shape.ages + first + age] = scalars(after + unit)[age]
                    arrived += scalars(term + unit)[age]
                    departed += scalars(following + unit)[age]
                figures[MOVES_IN * shape.rows + row] += arrived
                figures[MOVES_OUT * shape.rows + row] += departed
