"""A step of docs/methods.md, under the same numbers. It is symmetric, and so of second order.

Both schemes are this loop. The Leslie scheme moves each age group on by one step. The McKendrick-von Foerster
scheme holds the density as its integral over cells of 1 / substeps years, and moves each cell along its
characteristic, with the source term and the birth integral by the trapezoid rule.

The timing "cohort" is this loop too. Its (S + N/2) s + N/2 adds half of the net migrants on either side of
ageing, as "even_wpp" does, but both halves by the age reached, and with no rule of who leaves between them.
"""

from popstep._compiled import compiled

from .ageing import grow_older
from .births import count_mothers, give_birth, survive_birth
from .booking import book_counts, book_deaths
from .lanes import numbers, zeros
from .layout import COHORT, END, EVEN_WPP, Constants, Extras, MovePlan, Shape
from .migration import emigrate, migrate, runs_short
from .moves import move
from .origins import count_fathers, promote
from .shares import take_shares, take_shares_first
from .tile import Tile


@compiled
def substep(
    tile: Tile, shape: Shape, constants: Constants, moves: MovePlan, extras: Extras,
    count: bool, measure: bool,
) -> None:  # fmt: skip
    """With `count`, add up the flows too. With `measure`, keep the sums of the people at the start."""
    ages, duration = shape.ages, constants.duration
    working, middle = constants.working, numbers(constants.middle_ages)
    cohort = int(shape.timing == COHORT)
    for unit in range(shape.regions * shape.groups):
        tile.births[unit].yearly = zeros(tile.people)
    if extras.mixed:
        count_fathers(tile, shape, extras)
    # 1. Half of the migrants. If nothing comes between, 3 adds these `early` years of them, and measures.
    early = 0.0 if shape.timing == END or cohort else 0.5 * duration
    if shape.in_turn or (early and runs_short(tile, shape, early)):
        if measure:
            grow_older(tile, shape, working, middle, early=0.0, count=True, measure=True, move_on=False)
        if extras.shares and not cohort:
            take_shares_first(tile, shape, extras, duration)
        if early:
            migrate(tile, shape, extras, duration, share=0.5, first=0, past=ages)
        early, measure = 0.0, False
    if extras.classes:
        promote(tile, shape, extras)
    count_mothers(tile, shape, duration, sign=1.0, early=early, ahead=cohort)
    # 2. Emigration hazards, then moves, for half of the time.
    if shape.retention:
        emigrate(tile, shape, extras, first=0, past=ages, ahead=cohort)
    if shape.moves:
        move(tile, shape, moves, past=ages)
    # 3. Everyone ages.
    if cohort:
        early = 0.5 * duration
        if extras.shares:
            take_shares(tile, shape, extras, duration, newborn=False)
    if shape.by_age:
        book_deaths(tile, shape, early)
    grow_older(tile, shape, working, middle, early, count, measure, move_on=True)
    if cohort:
        migrate(tile, shape, extras, duration, share=0.5, first=1, past=ages)
    for region in range(shape.regions if shape.per_birth else 0):
        cohort_births = tile.cohort_births + region * ages
        for age in range(ages - 1, 0, -1):
            cohort_births[age] = cohort_births[age - 1]
    # 4. Moves, then emigration hazards, for the other half.
    if shape.moves:
        move(tile, shape, moves, past=ages)
    if shape.retention:
        emigrate(tile, shape, extras, first=1, past=ages, ahead=0)
    if shape.timing == EVEN_WPP:
        migrate(tile, shape, extras, duration, share=0.5, first=1, past=ages)
    # 5. Births, which take part in 3 and 4.
    give_birth(tile, shape, constants, extras)
    if extras.shares:
        take_shares(tile, shape, extras, duration, newborn=True)
    survive_birth(tile, shape, early if cohort else 0.0)
    if cohort:
        migrate(tile, shape, extras, duration, share=0.5, first=0, past=1)
    if shape.moves:
        move(tile, shape, moves, past=1)
    if shape.retention:
        emigrate(tile, shape, extras, first=0, past=1, ahead=0)
    # 6. The rest of the migrants. Under the UN's timing only the newborn still lack theirs.
    if not cohort:
        rest, past = 1.0 if shape.timing == END else 0.5, 1 if shape.timing == EVEN_WPP else ages
        migrate(tile, shape, extras, duration, share=rest, first=0, past=past)
    for row in range(shape.rows if count else 0):
        if tile.migrates[row]:
            tile.figures[row].immigrants += tile.migrants[row].arriving * duration
            tile.figures[row].emigrants += tile.migrants[row].leaving * duration
    if count and (shape.streams or shape.by_age):
        book_counts(tile, shape, extras, duration)
