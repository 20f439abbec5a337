"""Groups that depend on more than the mother: a child's father, and an immigrant's years of stay."""

from .compiler.lanes import if_below, integers, multiply_add, numbers, zeros
from .compiler.on_demand import on_demand
from .layout import Extras, Shape
from .tile import Tile, row_of


@on_demand
def count_fathers(tile: Tile, shape: Shape, extras: Extras) -> None:
    """Each group's share of its region's men of the fathers' ages, or 0 where there are none."""
    zero, weights = zeros(tile.people), numbers(extras.fathers)
    for region in range(shape.regions):
        groups, everyone = tile.births[region * shape.groups], zero
        for group in range(shape.groups):
            men = tile.people + ((region * shape.groups + group + 1) * shape.sexes - 1) * shape.ages
            total = zero
            for age in range(shape.ages):
                if weights[age]:
                    total = multiply_add(men[age], weights[age], total)
            groups[group].fathers, everyone = total, everyone + total
        for group in range(shape.groups):
            groups[group].fathers = if_below(zero, everyone, groups[group].fathers / everyone, 0.0)


@on_demand
def regroup_by_father(tile: Tile, shape: Shape, extras: Extras, region: int) -> None:
    """Move the children of mixed couples from the group that two parents of the mother's group would give."""
    groups = tile.births[region * shape.groups]
    for mother in range(shape.groups):
        child = integers(extras.child) + mother * shape.groups
        row = (region * shape.groups + mother) * shape.sexes
        mixed = groups[mother].by_mother * row_of(tile, extras.mixed, row)[0]
        for father in range(shape.groups):
            if child[father] != child[mother]:
                children = mixed * groups[father].fathers
                groups[child[father]].by_child += children
                groups[child[mother]].by_child -= children


@on_demand
def promote(tile: Tile, shape: Shape, extras: Extras) -> None:
    """Everyone in a class of stay goes on to the next. The last keeps its own."""
    cells, group, last = shape.sexes * shape.ages, integers(extras.class_group), extras.classes - 1
    for region in range(shape.regions):
        people = tile.people + region * shape.groups * cells
        longest, before = people + group[last] * cells, people + group[last - 1] * cells
        for cell in range(cells):
            longest[cell] += before[cell]
        for n in range(last - 1, 0, -1):
            later, earlier = people + group[n] * cells, people + group[n - 1] * cells
            for cell in range(cells):
                later[cell] = earlier[cell]
        newest = people + group[0] * cells
        for cell in range(cells):
            newest[cell] = 0.0
