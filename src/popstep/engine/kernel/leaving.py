"""Emigrant counts that their own group does not supply: "Who leaves" in docs/methods.md.

Under the timing "cohort" the rules act on a cell that has already been through the step's mortality. Each
person taken from it stands for 2 / (1 + s) emigrants, since the rest of them would have died had they stayed.
"""

from popstep._compiled import inlined

from .compiler.lanes import Cells, Lanes, any_negative, if_below, integers, lesser, positive_part, zeros
from .compiler.on_demand import on_demand
from .layout import DEATHS, EMIGRANTS, LEVEL, SURVIVAL, Extras, Shape
from .tile import Tile, by_age, row_of, yearly_migrants


@inlined
def _as_migrants(tile: Tile, shape: Shape, row: int, age: int, people: Lanes) -> Lanes:
    if shape.by_cohort:
        return 2.0 * people / (1.0 + row_of(tile, SURVIVAL, row)[age])
    return people


@inlined
def _leave(tile: Tile, shape: Shape, row: int, age: int, left: Lanes) -> None:
    """Set a cell to those who are `left`, and book the difference as emigrants."""
    taken = tile.people[row * shape.ages + age] - left
    emigrants = _as_migrants(tile, shape, row, age, taken)
    tile.people[row * shape.ages + age] = left
    tile.figures[row].emigrants += emigrants
    if shape.by_cohort:
        tile.figures[row].deaths -= emigrants - taken
    if shape.by_age:
        by_age(tile, shape, EMIGRANTS, row)[age] += emigrants
        by_age(tile, shape, DEATHS, row)[age] -= emigrants - taken


@on_demand
def make_up_shortfall(
    tile: Tile, shape: Shape, extras: Extras, region: int, first: int, end: int, among_classes: bool
) -> None:
    """What one group cannot supply, the others do in proportion. What none can is unmet emigration.

    `among_classes` is the round before, within the classes of stay. What they lack is left negative.
    """
    zero, ages, rows = zeros(tile.people), shape.ages, shape.groups * shape.sexes
    for first_row in range(region * rows, region * rows + shape.sexes):
        for age in range(first, end):
            lacking, present = zero, zero
            for row in range(first_row, first_row + rows, shape.sexes):
                if among_classes and not integers(extras.is_class)[row]:
                    continue
                people = _as_migrants(tile, shape, row, age, tile.people[row * ages + age])
                lacking += positive_part(zero - people)
                present += positive_part(people)
            if not any_negative(zero - lacking):
                continue
            taken = lesser(lacking, present)
            staying = if_below(zero, present, (present - taken) / present, 1.0)
            unmet_share = if_below(zero, lacking, (lacking - taken) / lacking, 0.0)
            for row in range(first_row, first_row + rows, shape.sexes):
                people = tile.people[row * ages + age]
                left, unmet = positive_part(people) * staying, positive_part(zero - people) * unmet_share
                if among_classes:
                    if not integers(extras.is_class)[row]:
                        continue
                    left, unmet = left - unmet, zero
                _leave(tile, shape, row, age, left)
                tile.figures[row].unmet_emigration += _as_migrants(tile, shape, row, age, unmet)


@on_demand
def split_counts(tile: Tile, shape: Shape, extras: Extras) -> None:
    """Counts whose leavers are everyone: their arrivals join the net migrants, and their leavers do not."""
    ages = shape.ages
    for region in range(shape.regions):
        for sex in range(shape.sexes):
            row = (region * shape.groups + extras.host) * shape.sexes + sex
            net, leavers = tile.net + row * ages, tile.leavers + (region * shape.sexes + sex) * ages
            for age in range(ages):
                leavers[age] = 0.0
            for k in range(extras.first_everyone, extras.end_everyone, 2):
                table, level = row_of(tile, k, row), row_of(tile, k + LEVEL, row)[0]
                tile.migrants[row].arriving += yearly_migrants(tile, shape, k, row)[0]
                for age in range(ages):
                    migrants = level * table[age]
                    net[age] += positive_part(migrants)
                    leavers[age] += positive_part(0.0 - migrants)


@on_demand
def take_from_everyone(
    tile: Tile, shape: Shape, extras: Extras, region: int, first: int, end: int, years: float
) -> None:
    """`years` of the leavers, from all groups in proportion. A cohort's are all taken after it has aged."""
    zero, ages, rows = zeros(tile.people), shape.ages, shape.groups * shape.sexes
    years *= 2 if shape.by_cohort else 1
    for sex in range(shape.sexes):
        first_row, leavers = region * rows + sex, tile.leavers + (region * shape.sexes + sex) * ages
        staying, unmet, anyone = tile.spare, zero, False
        for age in range(first, end):
            asked, staying[age] = leavers[age] * years, zero + 1.0
            if any_negative(zero - asked):
                present = _all_groups(tile, shape, first_row, age)
                taken, anyone = lesser(asked, present), True
                staying[age] = if_below(zero, present, (present - taken) / present, 1.0)
                unmet += asked - taken
        if anyone:
            for group in range(shape.groups):
                _thin(tile, shape, first_row + group * shape.sexes, staying, first, end)
        tile.figures[first_row + extras.host * shape.sexes].unmet_emigration += unmet


@inlined
def _all_groups(tile: Tile, shape: Shape, first_row: int, age: int) -> Lanes:
    """The emigrants that a region's people of one sex and age can supply."""
    present = zeros(tile.people)
    people = tile.people + (first_row * shape.ages + age)
    stride = shape.sexes * shape.ages
    if shape.by_cohort:
        for group in range(shape.groups):
            present += _as_migrants(tile, shape, first_row + group * shape.sexes, age, people[group * stride])
    else:
        for group in range(shape.groups):
            present += people[group * stride]
    return present


@inlined
def _thin(tile: Tile, shape: Shape, row: int, staying: Cells, first: int, end: int) -> None:
    """`_leave` at each age, but for the shares `staying`."""
    people, gone = tile.people + row * shape.ages, zeros(staying)
    if shape.by_cohort or shape.by_age:
        for age in range(first, end):
            _leave(tile, shape, row, age, people[age] * staying[age])
        return
    for age in range(first, end):
        before = people[age]
        people[age] = left = before * staying[age]
        gone += before - left
    tile.figures[row].emigrants += gone
