"""Moves between regions and groups in the kernel, for one member at a time.

Half a substep of moves is the exponential of their sparse generator Q, by uniformisation: a Poisson mixture
of the powers of I + Q / ceiling. Every term is a sum of non-negative numbers that conserves people, so no
hazard can make a cell negative, and regions settle at exactly the shares that their hazards imply.
"""

from typing import Any

from popstep.engine.lanes import compiled, scalars
from popstep.engine.layout import MOVES_IN, MOVES_OUT, MovePlan, Shape, Tile


@compiled
def leaving_hazards(tile: Tile, shape: Shape, plan: MovePlan, hazards: Any, offset: int) -> None:
    """Each cell's total hazard of leaving, kept in the tile until the hazards change."""
    leaving, ages, stride = scalars(tile.spare), shape.ages, 1 if plan.by_age else 0
    for cell in range(shape.rows * ages):
        leaving[cell] = 0.0
    for sex in range(shape.sexes):
        for edge in range(plan.edges.shape[1]):
            origin, rate = plan.edges[sex, edge, 0] * ages, offset + plan.edges[sex, edge, 2]
            for age in range(ages):
                leaving[origin + age] += hazards[rate + age * stride]


@compiled
def _add_arrivals(
    plan: MovePlan,
    edges: Any,
    hazards: Any,
    offset: int,
    source: Any,
    target: Any,
    ages: int,
    span: int,
    scale: float,
) -> None:
    for edge in range(len(edges)):
        origin, destination, rate = edges[edge, 0] * ages, edges[edge, 1] * ages, offset + edges[edge, 2]
        if plan.by_age:
            for age in range(span):
                target[destination + age] += scale * hazards[rate + age] * source[origin + age]
        else:
            share = scale * hazards[rate]
            for age in range(span):
                target[destination + age] += share * source[origin + age]


@compiled
def move(tile: Tile, shape: Shape, plan: MovePlan, hazards: Any, offset: int, first: int, past: int) -> None:
    """Half a substep of moves at the ages from `first` up to `past`."""
    ages, cells, span, scale = shape.ages, shape.rows * shape.ages, past - first, 1.0 / plan.ceiling
    people, leaving, figures = scalars(tile.state + first), scalars(tile.spare + first), scalars(tile.figures)
    exposure = scalars(tile.spare + cells)
    if plan.by_age:
        offset += first
    for sex in range(shape.sexes):
        term, following = scalars(tile.spare + 2 * cells), scalars(tile.spare + 3 * cells)
        for start in range(sex * ages, cells, shape.sexes * ages):
            for cell in range(start, start + span):
                term[cell], people[cell], exposure[cell] = people[cell], 0.0, 0.0
        for k in range(len(plan.weights)):
            weight, tail = plan.weights[k], plan.tails[k]
            for start in range(sex * ages, cells, shape.sexes * ages):
                for cell in range(start, start + span):
                    here = term[cell]
                    people[cell] += weight * here
                    exposure[cell] += tail * here
                    following[cell] = (1.0 - scale * leaving[cell]) * here if tail > 0.0 else 0.0
            # The last pass turns the years lived in each cell into arrivals.
            source, factor = (term, scale) if tail > 0.0 else (exposure, 1.0)
            _add_arrivals(plan, plan.edges[sex], hazards, offset, source, following, ages, span, factor)
            term, following = following, term
        for row in range(sex, shape.rows, shape.sexes):
            arrived, departed = 0.0, 0.0
            for cell in range(row * ages, row * ages + span):
                arrived += term[cell]
                departed += leaving[cell] * exposure[cell]
            figures[MOVES_IN * shape.rows + row] += arrived
            figures[MOVES_OUT * shape.rows + row] += departed
