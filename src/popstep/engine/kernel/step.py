"""A step of docs/methods.md, under the same numbers. It is symmetric, and so of second order.

Both schemes are this loop. The Leslie scheme moves each age group on by one step. The McKendrick-von Foerster
scheme holds the density as its integral over cells of 1 / substeps years, and moves each cell along its
characteristic, with the source term and the birth integral by the trapezoid rule.

The timing "cohort" is this loop too. Its (S + N/2) s + N/2 adds half of the net migrants on either side of
ageing, as "even_wpp" does, but both halves by the age reached, and with no rule of who leaves between them.
"""

from popstep._compiled import compiled, inlined

from .ageing import age_and_emigrate, age_cohort_births, grow_older, take_sums
from .births import count_mothers, give_birth, survive_birth
from .booking import book_counts, book_deaths
from .compiler.lanes import zeros
from .layout import Constants, Extras, MovePlan, Shape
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
    for unit in range(shape.regions * shape.groups):
        tile.births[unit].yearly = zeros(tile.people)
    if extras.mixed:
        count_fathers(tile, shape, extras)

    # 1. The early migrants. If nothing comes between, these years of them are left for the pass of 3 to add.
    pending = constants.early * duration
    if shape.in_turn or (pending and runs_short(tile, shape, pending)):
        _early_migrants(tile, shape, constants, extras, measure)
        pending = 0.0
        measure = False
    if extras.classes:
        promote(tile, shape, extras)
    count_mothers(tile, shape, duration, sign=1.0, early=pending, ahead=shape.by_cohort)

    if shape.leave_while_ageing:
        age_and_emigrate(tile, shape, extras)
    else:
        # 2. Emigration hazards, then moves, for half of the time.
        if shape.retention:
            emigrate(tile, shape, extras, first=0, end=ages, ahead=shape.by_cohort)
        if shape.moves:
            move(tile, shape, moves, end=ages, count=count, closing=False)

        # 3 and 4. Everyone ages, and then has the other half.
        _age(tile, shape, constants, extras, pending, count, measure)
        _move_and_emigrate(tile, shape, moves, extras, count, first=1, end=ages)
    if shape.late_mothers and not shape.by_cohort:
        migrate(tile, shape, extras, duration, share=1 - constants.early, first=1, end=ages)

    # 5. Births, which take part in 3 and 4.
    give_birth(tile, shape, constants, extras)
    _age_newborn(tile, shape, extras, duration)
    _move_and_emigrate(tile, shape, moves, extras, count, first=0, end=1)

    # 6. The rest of the migrants. Where they count as mothers, only the newborn still lack theirs.
    if not shape.by_cohort:
        end = 1 if shape.late_mothers else ages
        migrate(tile, shape, extras, duration, share=1 - constants.early, first=0, end=end)
    if count:
        _count_migrants(tile, shape, extras, duration)


@inlined
def _early_migrants(tile: Tile, shape: Shape, constants: Constants, extras: Extras, measure: bool) -> None:
    """The people are measured as they are. Probabilities act on them, and then the migrants come."""
    if measure:
        take_sums(tile, shape, constants)
    if extras.shares and not shape.by_cohort:
        take_shares_first(tile, shape, extras, constants.duration)
    if constants.early:
        migrate(tile, shape, extras, constants.duration, share=constants.early, first=0, end=shape.ages)


@inlined
def _age(
    tile: Tile, shape: Shape, constants: Constants, extras: Extras, pending: float, count: bool, measure: bool
) -> None:
    """Everyone moves on by a cell, with the `pending` years of migrants. By cohort, those are half of all."""
    if shape.by_cohort:
        pending = constants.duration / 2
        if extras.shares:
            take_shares(tile, shape, extras, constants.duration, newborn=False)
    if shape.by_age:
        book_deaths(tile, shape, pending)
    grow_older(tile, shape, constants, pending, count, measure)
    if shape.by_cohort:
        migrate(tile, shape, extras, constants.duration, share=0.5, first=1, end=shape.ages)
    if shape.per_birth:
        age_cohort_births(tile, shape)


@inlined
def _age_newborn(tile: Tile, shape: Shape, extras: Extras, duration: float) -> None:
    if extras.shares:
        take_shares(tile, shape, extras, duration, newborn=True)
    survive_birth(tile, shape, duration / 2 if shape.by_cohort else 0.0)
    if shape.by_cohort:
        migrate(tile, shape, extras, duration, share=0.5, first=0, end=1)


@inlined
def _move_and_emigrate(
    tile: Tile, shape: Shape, moves: MovePlan, extras: Extras, count: bool, first: int, end: int
) -> None:
    if shape.moves:
        move(tile, shape, moves, end=end, count=count, closing=True)
    if shape.retention:
        emigrate(tile, shape, extras, first=first, end=end, ahead=0)


@inlined
def _count_migrants(tile: Tile, shape: Shape, extras: Extras, duration: float) -> None:
    for row in range(shape.rows):
        if tile.migrates[row]:
            tile.figures[row].immigrants += tile.migrants[row].arriving * duration
            tile.figures[row].emigrants += tile.migrants[row].leaving * duration
    if shape.streams or shape.by_age:
        book_counts(tile, shape, extras, duration)
