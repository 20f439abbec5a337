"""A step of docs/methods.md, under the same numbers. It is symmetric, and so of second order.

Both schemes are this loop. The Leslie scheme moves each age group on by one step. The McKendrick-von Foerster
scheme holds the density as its integral over cells of 1 / substeps years, and moves each cell along its
characteristic, with the source term and the birth integral by the trapezoid rule.
"""

from popstep._compiled import inlined

from .ageing import grow_older
from .births import give_birth, yearly_births
from .lanes import numbers
from .layout import END, EVEN_WPP, Constants, MovePlan, Shape
from .migration import emigrate, migrate, runs_short
from .moves import move
from .tile import Tile


@inlined
def substep(
    tile: Tile, shape: Shape, constants: Constants, moves: MovePlan | None, count: bool, measure: bool
) -> None:
    """With `count`, add up the deaths too. With `measure`, keep the sums of the people at the start."""
    ages, duration = shape.ages, constants.duration
    working, middle = constants.working, numbers(constants.middle_ages)
    # 1. Half of the migrants. If nothing comes between, 3 adds these `early` years of them, and measures.
    early = 0.0 if shape.timing == END else 0.5 * duration
    if moves is not None or shape.retention or shape.per_birth or (early and runs_short(tile, shape, early)):
        if measure:
            grow_older(tile, shape, working, middle, early=0.0, count=True, measure=True, move_on=False)
        if early:
            migrate(tile, shape, duration, share=0.5, first=0, past=ages)
        early, measure = 0.0, False
    for unit in range(shape.regions * shape.groups):
        tile.births[unit].yearly = yearly_births(tile, shape, unit, early)
    # 2. Emigration hazards, then moves, for half of the time.
    if shape.retention:
        emigrate(tile, shape, first=0, past=ages)
    if moves is not None:
        move(tile, shape, moves, past=ages)
    # 3. Everyone ages.
    grow_older(tile, shape, working, middle, early, count, measure, move_on=True)
    for region in range(shape.regions if shape.per_birth else 0):
        cohort_births = tile.cohort_births + region * ages
        for age in range(ages - 1, 0, -1):
            cohort_births[age] = cohort_births[age - 1]
    # 4. Moves, then emigration hazards, for the other half.
    if moves is not None:
        move(tile, shape, moves, past=ages)
    if shape.retention:
        emigrate(tile, shape, first=1, past=ages)
    if shape.timing == EVEN_WPP:
        migrate(tile, shape, duration, share=0.5, first=1, past=ages)
    # 5. Births, which take part in 4.
    give_birth(tile, shape, constants)
    if moves is not None:
        move(tile, shape, moves, past=1)
    if shape.retention:
        emigrate(tile, shape, first=0, past=1)
    # 6. The rest of the migrants. Under the UN's timing only the newborn still lack theirs.
    rest = 1.0 if shape.timing == END else 0.5
    migrate(tile, shape, duration, share=rest, first=0, past=1 if shape.timing == EVEN_WPP else ages)
    for row in range(shape.rows):
        if tile.migrates[row]:
            tile.figures[row].immigrants += tile.migrants[row].arriving * duration
            tile.figures[row].emigrants += tile.migrants[row].leaving * duration
