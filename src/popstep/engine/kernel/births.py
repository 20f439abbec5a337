"""Step 5 of docs/methods.md: births, and the group that each child joins."""

from popstep._compiled import inlined

from . import layout as at
from .booking import book_mothers, counted_births
from .compiler.lanes import Lanes, if_below, integers, multiply_add, zeros
from .compiler.on_demand import on_demand
from .layout import Constants, Extras, Shape
from .migration import net_row
from .origins import regroup_by_father
from .tile import Tile, by_age, row_of


@inlined
def _yearly_births(tile: Tile, shape: Shape, row: int, early: float, ahead: int) -> Lanes:
    women, fertility = tile.people + row * shape.ages, row_of(tile, at.FERTILITY, row)
    # Two sums in turn, so that one addition need not wait for the last.
    one, other = zeros(women), zeros(women)
    if early and tile.migrates[row]:
        net, level = net_row(tile, shape, row, early, 0)
        for age in range(shape.first_fertile, shape.end_fertile):
            one, other = other, multiply_add(fertility[age], multiply_add(level, net[age], women[age]), one)
    else:
        for age in range(max(shape.first_fertile, ahead), shape.end_fertile):
            one, other = other, multiply_add(fertility[age], women[age - ahead], one)
        if ahead:
            one = multiply_add(fertility[shape.ages - 1], women[shape.ages - 1], one)
    return one + other


@inlined
def count_mothers(tile: Tile, shape: Shape, duration: float, sign: float, early: float, ahead: int) -> None:
    """Add the women's births a year, before the level, to each unit's; or with a `sign` of -1 take them off.

    `early` years of net migrants are among the women, who have the rates of the ages `ahead` of their own.
    """
    for unit in range(shape.regions * shape.groups):
        tile.births[unit].yearly += sign * _yearly_births(tile, shape, unit * shape.sexes, early, ahead)
    if shape.by_age:
        book_mothers(tile, shape, sign * duration / 2, ahead)


@on_demand
def _count_newborn_mothers(tile: Tile, shape: Shape, duration: float) -> None:
    for unit in range(shape.regions * shape.groups):
        row = unit * shape.sexes
        girls = tile.births[unit].by_child * row_of(tile, at.SEX_SHARE, row)[0]
        theirs = girls * row_of(tile, at.SURVIVAL, row)[0] * row_of(tile, at.FERTILITY, row)[0]
        tile.births[unit].yearly += theirs
        if shape.by_age:
            by_age(tile, shape, at.BIRTHS, row)[0] += theirs * (
                counted_births(tile, shape, row) * (duration / 2)
            )


@inlined
def give_birth(tile: Tile, shape: Shape, constants: Constants, extras: Extras) -> None:
    """Births from the mean of the mothers counted before and now, put at age 0 of each child's group."""
    zero, units, births = zeros(tile.people), shape.regions * shape.groups, tile.births
    mothers, children = integers(constants.mother_group), integers(constants.child_group)
    count_mothers(tile, shape, constants.duration, sign=1.0, early=0.0, ahead=0)
    # The second round adds the share of the birth integral that falls on the first round's newborns.
    for second_round in range(1 + shape.newborn_mothers):
        if second_round:
            _count_newborn_mothers(tile, shape, constants.duration)
        for unit in range(units):
            level = row_of(tile, at.FERTILITY + at.LEVEL, unit * shape.sexes)[0]
            births[unit].by_mother = births[unit].yearly * level * (constants.duration / 2)
            births[unit].by_child = zero
        for region in range(shape.regions):
            groups = births[region * shape.groups]
            for link in range(shape.links):
                shares = row_of(tile, at.BIRTHS_TO, (region * shape.groups + mothers[link]) * shape.sexes)
                groups[children[link]].by_child += groups[mothers[link]].by_mother * shares[children[link]]
            if extras.mixed:
                regroup_by_father(tile, shape, extras, region)
    for region in range(shape.regions):
        cohort = zero
        for unit in range(region * shape.groups, (region + 1) * shape.groups):
            both_sexes = if_below(births[unit].by_child, at.EXTINCT, 0.0, births[unit].by_child)
            for row in range(unit * shape.sexes, (unit + 1) * shape.sexes):
                born = both_sexes * row_of(tile, at.SEX_SHARE, row)[0]
                tile.people[row * shape.ages] = born
                tile.figures[row].births += born
                cohort += born
        tile.cohort_births[region * shape.ages] = cohort


@inlined
def survive_birth(tile: Tile, shape: Shape, early: float) -> None:
    """The newborn, with `early` years of net migrants among them, live to the end of the step."""
    for row in range(shape.rows):
        born = tile.people[row * shape.ages]
        if early and tile.migrates[row]:
            net, level = net_row(tile, shape, row, early, 0)
            born = multiply_add(level, net[0], born)
        alive = born * row_of(tile, at.SURVIVAL, row)[0]
        tile.people[row * shape.ages] = alive
        tile.figures[row].deaths += born - alive
        if shape.by_age:
            by_age(tile, shape, at.DEATHS, row)[0] += born - alive
