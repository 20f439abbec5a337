"""The kernel's inner loop: every cohort moves on by one cell.

A state that outgrows the fastest cache should be read once a step. So this one pass can also add the early
migrants, and take the sums from which the year's stocks and indicators are made.
"""

from typing import Any

import numpy as np

from popstep._compiled import compiled, inlined
from popstep.engine.lanes import if_below, multiply_add, zeros
from popstep.engine.layout import DEATHS, EXTINCT, SUMS, SURVIVAL, AgeBands, Shape, Tile, row_of
from popstep.engine.migration import net_row


def _cohort_loop(migrates: bool, counts: bool) -> Any:
    """The loop over the ages from `past` down to `first`, compiled with only the work that is asked for."""

    def loop(
        people: Any, older: Any, survival: Any, net: Any, level: Any, middle: Any, first: int, past: int
    ) -> Any:
        total, years, exposed, alive = zeros(people), zeros(people), zeros(people), zeros(people)
        for age in range(past - 1, first - 1, -1):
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

    return inlined(loop)


_age, _age_with_migrants = _cohort_loop(False, False), _cohort_loop(True, False)
_count, _count_with_migrants = _cohort_loop(False, True), _cohort_loop(True, True)


@compiled
def grow_older(
    tile: Tile, shape: Shape, bands: AgeBands, early: float, counting: bool, measuring: bool, moving: bool
) -> None:
    """Add `early` years of net migrants, and age everyone. Survival ends with the open group's own.

    - `counting`: add up the deaths.
    - `measuring`: keep the sums of the people as they were, in `tile.sums`.
    - `moving`: without it the people stay as they are, and are only measured.
    """
    zero, last = zeros(tile.state), shape.ages - 1
    for row in range(shape.rows):
        people, sums = tile.state + row * shape.ages, tile.sums + (row if measuring else shape.rows) * SUMS
        older, survival = people if moving else tile.spare, row_of(tile, np.int64(SURVIVAL), row)
        migrates = early != 0 and tile.migrates[row] != 0
        net, level = net_row(tile, shape, row, early) if migrates else (survival, zero)
        oldest = people[last]
        before = multiply_add(level, net[last], oldest) if migrates else oldest
        staying = before * survival[last + 1]
        if counting:
            # The young, those of working age and the old; then the two cells that the bounds may cut.
            sums[4], sums[5] = people[min(bands.young, last)], people[min(bands.old, last)]
            years, deaths, past = oldest * bands.middle[last], before - staying, last
            for band in range(2, -1, -1):
                first = min(last, bands.old if band == 2 else bands.young if band == 1 else 0)
                if migrates:
                    part = _count_with_migrants(
                        people, older, survival, net, level, bands.middle, first, past
                    )
                else:
                    part = _count(people, older, survival, net, level, bands.middle, first, past)
                sums[band], years, deaths, past = part[0], years + part[1], deaths + part[2], first
            sums[2 if bands.old <= last else 1 if bands.young <= last else 0] += oldest
            sums[3] = years
            if moving:
                tile.figures[DEATHS * shape.rows + row] += deaths
        elif migrates:
            _age_with_migrants(people, older, survival, net, level, bands.middle, np.int64(0), last)
        else:
            _age(people, older, survival, net, level, bands.middle, np.int64(0), last)
        oldest = older[last] + staying
        older[0], older[last] = zero, if_below(oldest, EXTINCT, 0.0, oldest)
