"""Step 3 of docs/methods.md, the kernel's inner loop: every cohort moves on by one cell.

A state that outgrows the fastest cache should be read once a step. So this one pass can also add the migrants
of step 1, and take the sums from which the year's stocks and indicators are made.
"""

from collections.abc import Callable

from popstep._compiled import compiled, inlined

from .compiler.lanes import (
    Cells,
    Lanes,
    Pointer,
    Row,
    if_below,
    integers,
    magnitude,
    multiply_add,
    numbers,
    zeros,
)
from .compiler.on_demand import on_demand
from .layout import EXTINCT, RETENTION, SURVIVAL, Constants, Extras, Shape, WorkingAges
from .migration import net_row
from .tile import Sums, Tile, row_of

_YOUNG, _WORKING, _OLD = map(Sums.names.index, ("young", "working", "old"))


def _cohort_loop(migrates: bool, counts: bool) -> Callable[..., tuple[Lanes, Lanes, Lanes]]:
    """The loop over the ages from `end` down to `first`, compiled with only the work that is asked for."""

    def loop(
        people: Cells, survival: Row, net: Row, level: Lanes, middle: Pointer[float], first: int, end: int
    ) -> tuple[Lanes, Lanes, Lanes]:
        total, years, exposed, alive = zeros(people), zeros(people), zeros(people), zeros(people)
        for age in range(end - 1, first - 1, -1):
            present = people[age]
            before = multiply_add(level, net[age], present) if migrates else present
            after = before * survival[age + 1]
            people[age + 1] = after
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


@inlined
def _first_age(working: WorkingAges, band: int, last: int) -> int:
    return min(last, working.end if band == _OLD else working.first if band == _WORKING else 0)


@inlined
def _begin_sums(sums: Sums, people: Cells, working: WorkingAges, last: int) -> int:
    """Note the two cells that the working ages cut. It returns the band of the open group."""
    sums.at_first_bound = people[min(working.first, last)]
    sums.at_end_bound = people[min(working.end, last)]
    return _OLD if working.end <= last else _WORKING if working.first <= last else _YOUNG


@compiled
def grow_older(
    tile: Tile, shape: Shape, constants: Constants, early: float, count: bool, measure: bool
) -> None:
    """Add `early` years of net migrants, and age everyone. Survival ends with the open group's own.

    Under the timing "cohort" the migrants are those of the age to be reached, and a cell may turn negative.

    - `count`: add up the deaths.
    - `measure`: keep the sums of the people as they were, in `tile.sums`.
    """
    zero, last, ahead = zeros(tile.people), shape.ages - 1, shape.by_cohort
    working, middle = constants.working, numbers(constants.middle_ages)
    for row in range(shape.rows):
        people, sums = tile.people + row * shape.ages, tile.sums[row if measure else shape.rows]
        survival, migrates = row_of(tile, SURVIVAL, row), early != 0 and tile.migrates[row] != 0
        net, level = net_row(tile, shape, row, early, ahead) if migrates else (survival, zero)
        oldest = people[last]
        before = multiply_add(level, net[last], oldest) if migrates and not ahead else oldest
        staying = before * survival[last + 1]
        if count:
            open_band = _begin_sums(sums, people, working, last)
            all_years, deaths, end = oldest * middle[last], before - staying, last
            for band in range(_OLD, _YOUNG - 1, -1):
                first = _first_age(working, band, last)
                total, years, died = (
                    _count_with_migrants(people, survival, net, level, middle, first, end)
                    if migrates
                    else _count(people, survival, net, level, middle, first, end)
                )
                sums.cells[band], all_years, deaths, end = total, all_years + years, deaths + died, first
            sums.cells[open_band] += oldest
            sums.years_of_age = all_years
            tile.figures[row].deaths += deaths
        elif migrates:
            _age_with_migrants(people, survival, net, level, middle, 0, last)
        else:
            _age(people, survival, net, level, middle, 0, last)
        oldest = people[last] + staying
        people[0], people[last] = zero, if_below(magnitude(oldest), EXTINCT, 0.0, oldest)


@on_demand
def take_sums(tile: Tile, shape: Shape, constants: Constants) -> None:
    """The same `tile.sums`, for a step in which something comes before ageing. Nobody is changed."""
    last, working, middle = shape.ages - 1, constants.working, numbers(constants.middle_ages)
    for row in range(shape.rows):
        people, sums = tile.people + row * shape.ages, tile.sums[row]
        open_band = _begin_sums(sums, people, working, last)
        all_years, end = people[last] * middle[last], last
        for band in range(_OLD, _YOUNG - 1, -1):
            first, total, years = _first_age(working, band, last), zeros(people), zeros(people)
            for age in range(end - 1, first - 1, -1):
                total += people[age]
                years = multiply_add(people[age], middle[age], years)
            sums.cells[band], all_years, end = total, all_years + years, first
        sums.cells[open_band] += people[last]
        sums.years_of_age = all_years


@compiled
def _age_and_emigrate(people: Cells, survival: Row, staying: Row, last: int) -> tuple[Lanes, Lanes]:
    """A row's emigrants and deaths."""
    present = people[last] + people[last - 1]
    younger, older = people[last - 1] * staying[last - 1], people[last] * staying[last]
    exposed, alive = younger + older, younger * survival[last] + older * survival[last + 1]
    people[last] = left = if_below(magnitude(alive), EXTINCT, 0.0, alive) * staying[last]
    for age in range(last - 2, -1, -1):
        before = people[age] * staying[age]
        after = before * survival[age + 1]
        people[age + 1] = after * staying[age + 1]
        present += people[age]
        exposed += before
        alive += after
        left += people[age + 1]
    people[0] = 0.0
    return (present - exposed) + (alive - left), exposed - alive


@on_demand
def age_and_emigrate(tile: Tile, shape: Shape, extras: Extras) -> None:
    """Steps 2 to 4 in one pass, where one table of hazards is all that they have besides ageing."""
    for row in range(shape.rows):
        survival, staying = row_of(tile, SURVIVAL, row), row_of(tile, RETENTION, row)
        emigrants, deaths = _age_and_emigrate(
            tile.people + row * shape.ages, survival, staying, shape.ages - 1
        )
        tile.figures[row].emigrants += emigrants
        tile.figures[row].deaths += deaths
        if shape.streams:
            stream = integers(extras.stream)[extras.first_hazard]
            tile.streams[row * shape.streams + stream].emigrants += emigrants


@on_demand
def age_cohort_births(tile: Tile, shape: Shape) -> None:
    for region in range(shape.regions):
        cohort_births = tile.cohort_births + region * shape.ages
        for age in range(shape.ages - 1, 0, -1):
            cohort_births[age] = cohort_births[age - 1]
