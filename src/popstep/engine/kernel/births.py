"""Step 5 of docs/methods.md: births, and the group that each child joins."""

from popstep._compiled import inlined

from .lanes import Lanes, if_below, integers, multiply_add, numbers, zeros
from .layout import EXTINCT, FERTILITY, LEVEL, SEX_SHARE, SURVIVAL, Constants, Shape
from .migration import net_row
from .tile import Tile, row_of


@inlined
def yearly_births(tile: Tile, shape: Shape, unit: int, early: float) -> Lanes:
    """Births a year to a unit's women, with `early` years of net migrants among them, before the level."""
    row = unit * shape.sexes
    women, fertility = tile.people + row * shape.ages, row_of(tile, FERTILITY, row)
    # Two sums in turn, so that one addition need not wait for the last.
    one, other = zeros(women), zeros(women)
    if early and tile.migrates[row]:
        net, level = net_row(tile, shape, row, early)
        for age in range(shape.first_fertile, shape.past_fertile):
            one, other = other, multiply_add(fertility[age], multiply_add(level, net[age], women[age]), one)
    else:
        for age in range(shape.first_fertile, shape.past_fertile):
            one, other = other, multiply_add(fertility[age], women[age], one)
    return one + other


@inlined
def give_birth(tile: Tile, shape: Shape, constants: Constants) -> None:
    """Births from the mean of the women after step 1 and now, sent to each child's group."""
    zero, units, births = zeros(tile.people), shape.regions * shape.groups, tile.births
    mothers, children = integers(constants.mother_group), integers(constants.child_group)
    for unit in range(units):
        births[unit].yearly += yearly_births(tile, shape, unit, early=0.0)
    # The second round adds the share of the birth integral that falls on the first round's newborns.
    for second_round in range(1 + shape.newborn_mothers):
        for unit in range(units):
            row, yearly = unit * shape.sexes, births[unit].yearly
            if second_round:
                girls = births[unit].by_child * row_of(tile, SEX_SHARE, row)[0]
                yearly += girls * row_of(tile, SURVIVAL, row)[0] * row_of(tile, FERTILITY, row)[0]
            level = row_of(tile, FERTILITY + LEVEL, row)[0]
            births[unit].by_mother, births[unit].by_child = yearly * level * (constants.duration / 2), zero
        for region in range(shape.regions):
            groups, shares = births[region * shape.groups], numbers(constants.child_share)
            for link in range(shape.links):
                groups[children[link]].by_child += groups[mothers[link]].by_mother * shares[link]
    for region in range(shape.regions):
        cohort = zero
        for unit in range(region * shape.groups, (region + 1) * shape.groups):
            both_sexes = if_below(births[unit].by_child, EXTINCT, 0.0, births[unit].by_child)
            for row in range(unit * shape.sexes, (unit + 1) * shape.sexes):
                born = both_sexes * row_of(tile, SEX_SHARE, row)[0]
                alive = born * row_of(tile, SURVIVAL, row)[0]
                tile.people[row * shape.ages] = alive
                tile.figures[row].births += born
                tile.figures[row].deaths += born - alive
                cohort += born
        tile.cohort_births[region * shape.ages] = cohort
