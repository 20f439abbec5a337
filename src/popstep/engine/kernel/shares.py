"""Probabilities of leaving and of moving: shares of each cohort as it starts the step.

Their tables begin with the newborn. Under the timing "cohort" they become a part of the step's net migrants,
by age reached. Under the others they act on the people at once.
"""

from popstep._compiled import compiled, inlined

from .births import count_mothers
from .compiler.lanes import Lanes, Row, any_negative, if_below, integers, positive_part, zeros
from .compiler.on_demand import on_demand
from .layout import EMIGRANTS, LEVEL, SURVIVAL, Extras, Shape
from .tile import Tile, by_age, row_of, values_of


@inlined
def _edge(tile: Tile, extras: Extras, n: int) -> tuple[int, int, Row, Lanes]:
    """The rows that an edge joins, its table and its level."""
    edge, k = integers(extras.edge_list) + 4 * n, extras.move_shares
    return edge[0], edge[1], values_of(tile, k, edge[2]), values_of(tile, k + LEVEL, edge[3])[0]


@compiled
def _at_risk(tile: Tile, shape: Shape, extras: Extras, end: int, ahead: int) -> None:
    """The people to whom the shares apply, in the spare room.

    A cohort can lose at most 2s / (1 + s) of itself, for the rest die first. Beyond that it is scaled down.
    """
    ages = shape.ages
    for row in range(shape.rows):
        total = tile.spare + row * ages
        for age in range(end):
            total[age] = 0.0
        for k in range(extras.first_share, extras.end_share, 2):
            table, level = row_of(tile, k, row), row_of(tile, k + LEVEL, row)[0]
            for age in range(end):
                total[age] += level * table[age + ahead]
    for n in range(extras.edges):
        origin, _, table, level = _edge(tile, extras, n)
        for age in range(end):
            tile.spare[origin * ages + age] += level * table[age + ahead]
    for row in range(shape.rows):
        survival = row_of(tile, SURVIVAL, row)
        for age in range(end):
            people, ratio = tile.people[row * ages + age], survival[age + ahead]
            most, asked = 2.0 * ratio, tile.spare[row * ages + age] * (1.0 + ratio)
            if any_negative(most - asked):
                people = if_below(most, asked, people * most / asked, people)
            tile.spare[row * ages + age] = people


@on_demand
def take_shares(tile: Tile, shape: Shape, extras: Extras, duration: float, newborn: bool) -> None:
    """All the probabilities at once: for the births, which are at age 0, or else for everyone."""
    zero, ages, last, cohort = zeros(tile.people), shape.ages, shape.ages - 1, shape.by_cohort
    end, ahead = 1 if newborn else ages, 0 if newborn else 1
    if cohort:
        _at_risk(tile, shape, extras, end, ahead)
        changed, factor, shift = tile.net, 1.0 / duration, ahead
    else:
        for row in range(shape.rows):
            for age in range(end):
                tile.spare[row * ages + age] = tile.people[row * ages + age]
        changed, factor, shift = tile.people, 1.0, 0
    for row in range(shape.rows):
        for k in range(extras.first_share, extras.end_share, 2):
            table, level, total = row_of(tile, k, row), row_of(tile, k + LEVEL, row)[0], zero
            for age in range(end):
                gone = tile.spare[row * ages + age] * (level * table[age + ahead])
                changed[row * ages + min(age + shift, last)] -= gone * factor
                total += gone
                if shape.by_age:
                    by_age(tile, shape, EMIGRANTS, row)[min(age + shift, last)] += gone
            tile.figures[row].emigrants += total
            if shape.streams:
                tile.streams[row * shape.streams + integers(extras.stream)[k]].emigrants += total
    for n in range(extras.edges):
        (origin, destination, table, level), total = _edge(tile, extras, n), zero
        for age in range(end):
            gone = tile.spare[origin * ages + age] * (level * table[age + ahead])
            changed[origin * ages + min(age + shift, last)] -= gone * factor
            changed[destination * ages + min(age + shift, last)] += gone * factor
            total += gone
        tile.figures[origin].moves_out += total
        tile.figures[destination].moves_in += total
    # Shares that sum to 1 can round to just above it.
    for row in range(0 if cohort else shape.rows):
        for age in range(end):
            tile.people[row * ages + age] = positive_part(tile.people[row * ages + age])


@on_demand
def take_shares_first(tile: Tile, shape: Shape, extras: Extras, duration: float) -> None:
    """At the start of a step. Those who go count as mothers where they began."""
    for sign in (1.0, -1.0):
        count_mothers(tile, shape, duration, sign, early=0.0, ahead=0)
        if sign > 0:
            take_shares(tile, shape, extras, duration, newborn=False)
