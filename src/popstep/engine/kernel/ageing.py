"""Step 3 of docs/methods.md, the kernel's inner loop: every cohort moves on by one cell.

A state that outgrows the fastest cache should be read once a step. So this one pass can also add the migrants
of step 1, and take the sums from which the year's stocks and indicators are made.
"""

from collections.abc import Callable

from popstep._compiled import compiled

from .compiler.lanes import Cells, Lanes, Pointer, Row, if_below, magnitude, multiply_add, numbers, zeros
from .layout import EXTINCT, SURVIVAL, Constants, Shape
from .migration import net_row
from .tile import Sums, Tile, row_of

_YOUNG, _WORKING, _OLD = map(Sums.names.index, ("young", "working", "old"))


def _cohort_loop(migrates: bool, counts: bool) -> Callable[..., tuple[Lanes, Lanes, Lanes]]:
    """The loop over the ages from `end` down to `first`, compiled with only the work that is asked for."""

    def loop(
        people: Cells, older: Cells, survival: Row, net: Row, level: Lanes, middle: Pointer[float],
        first: int, end: int,
    ) -> tuple[Lanes, Lanes, Lanes]:  # fmt: skip
        total, years, exposed, alive = zeros(people), zeros(people), zeros(people), zeros(people)
        for age in range(end - 1, first - 1, -1):
            present = people[age]
            before = multiply_add(level, net[age], present) if migrates else present
            after = before * survival[age + 1]
            older[age + 1] = after
            if counts:
                total += present
                years = multiply_add(present, middle[age], years)
                exposed += before
                alive += after
        return total, years, (exposed if migrates else total) - alive

    # On its own, a loop is small enough for the compiler to take the choice of shared inputs out of it.
    return compiled(loop)


_age, _age_with_migrants = (_cohort_loop(migrates, counts=False) for migrates in (False, True))
_count, _count_with_migrants = (_cohort_loop(migrates, counts=True) for migrates in (False, True))


@compiled
def grow_older(
    tile: Tile, shape: Shape, constants: Constants, early: float, count: bool, measure: bool, move_on: bool
) -> None:
    """Add `early` years of net migrants, and age everyone. Survival ends with the open group's own.

    Under the timing "cohort" the migrants are those of the age to be reached, and a cell may turn negative.

    - `count`: add up the deaths.
    - `measure`: keep the sums of the people as they were, in `tile.sums`.
    - `move_on`: without it the people stay as they are, and are only measured.
    """
    zero, last, ahead = zeros(tile.people), shape.ages - 1, shape.by_cohort
    working, middle = constants.working, numbers(constants.middle_ages)
    for row in range(shape.rows):
        people, sums = tile.people + row * shape.ages, tile.sums[row if measure else shape.rows]
        older, survival = people if move_on else tile.spare, row_of(tile, SURVIVAL, row)
        migrates = early != 0 and tile.migrates[row] != 0
        net, level = net_row(tile, shape, row, early, ahead) if migrates else (survival, zero)
        oldest = people[last]
        before = multiply_add(level, net[last], oldest) if migrates and not ahead else oldest
        staying = before * survival[last + 1]
        if count:
            sums.at_first_bound = people[min(working.first, last)]
            sums.at_end_bound = people[min(working.end, last)]
            all_years, deaths, end = oldest * middle[last], before - staying, last
            for band in range(_OLD, _YOUNG - 1, -1):
                first = min(last, working.end if band == _OLD else working.first if band == _WORKING else 0)
                total, years, died = (
                    _count_with_migrants(people, older, survival, net, level, middle, first, end)
                    if migrates
                    else _count(people, older, survival, net, level, middle, first, end)
                )
                sums.cells[band], all_years, deaths, end = total, all_years + years, deaths + died, first
            band = _OLD if working.end <= last else _WORKING if working.first <= last else _YOUNG
            sums.cells[band] += oldest
            sums.years_of_age = all_years
            if move_on:
                tile.figures[row].deaths += deaths
        elif migrates:
            _age_with_migrants(people, older, survival, net, level, middle, 0, last)
        else:
            _age(people, older, survival, net, level, middle, 0, last)
        oldest = older[last] + staying
        older[0], older[last] = zero, if_below(magnitude(oldest), EXTINCT, 0.0, oldest)
