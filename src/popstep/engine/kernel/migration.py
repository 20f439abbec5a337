"""Steps 1 and 6 of docs/methods.md: the migrant counts; and the emigration hazards of steps 2 and 4."""

from popstep._compiled import compiled, inlined

from .booking import book_hazards, book_per_birth
from .compiler import lanes
from .compiler.lanes import Lanes, Row, any_negative, lesser, multiply_add, positive_part, zeros
from .compiler.on_demand import on_demand
from .layout import COUNTS, LEVEL, PER_BIRTH, RETENTION, Extras, Shape
from .leaving import make_up_shortfall, take_from_everyone
from .tile import Tile, has_row, row_of, values_of, yearly_migrants


@compiled
def net_counts(tile: Tile, shape: Shape, always: bool) -> None:
    """Each row's yearly arrivals and departures; and its net counts, unless one table gives them."""
    zero, ages = zeros(tile.people), shape.ages
    for row in range(shape.rows):
        if not tile.migrates[row]:
            continue
        net, arriving, leaving, started = tile.net + row * ages, zero, zero, False
        for k in range(COUNTS, COUNTS + 2 * shape.counts, 2):
            if not has_row(tile, k, row):
                continue
            coming, going = yearly_migrants(tile, shape, k, row)
            arriving, leaving = arriving + coming, leaving + going
            if always or shape.netted:
                table, level = row_of(tile, k, row), row_of(tile, k + LEVEL, row)[0]
                for age in range(ages):
                    net[age] = (net[age] if started else zero) + level * table[age]
                started = True
        if shape.netted and not started:
            for age in range(ages):
                net[age] = zero
        tile.migrants[row].arriving, tile.migrants[row].leaving = arriving, leaving


@inlined
def net_row(tile: Tile, shape: Shape, row: int, years: float, first: int) -> tuple[Row, Lanes]:
    """A row's net migrants in `years` from the age `first` on, as a table and the factor on it."""
    if not shape.netted:
        table = values_of(tile, COUNTS, tile.by_row[row * tile.inputs + COUNTS] + first)
        return table, row_of(tile, COUNTS + LEVEL, row)[0] * years
    net = tile.net + (row * shape.ages + first)
    return lanes.row_at(net, lanes.address(net), True), zeros(net) + years


@inlined
def runs_short(tile: Tile, shape: Shape, years: float) -> bool:
    """Whether `years` of net migrants would take more from any cell than it holds."""
    lowest = zeros(tile.people)
    for row in range(shape.rows):
        if tile.migrates[row]:
            people, (table, level) = tile.people + row * shape.ages, net_row(tile, shape, row, years, 0)
            for age in range(shape.first_leaving, shape.end_leaving):
                lowest = lesser(lowest, multiply_add(level, table[age], people[age]))
    return any_negative(lowest)


@compiled
def migrate(
    tile: Tile, shape: Shape, extras: Extras, duration: float, share: float, first: int, end: int
) -> None:
    """Add `share` of a substep's net migrants to the ages from `first` up to `end`."""
    zero, ages, per_region = zeros(tile.people), shape.ages, shape.groups * shape.sexes
    first_short, end_short = max(first, shape.first_leaving), min(end, shape.end_leaving)
    if shape.per_birth:
        book_per_birth(tile, shape, extras, share, first, end)
        _add_per_birth(tile, shape, share, first, end)
    for region in range(shape.regions):
        lowest = tile.spare[region] if shape.per_birth else zero
        for row in range(region * per_region, (region + 1) * per_region):
            if not tile.migrates[row]:
                continue
            people, (table, level) = tile.people + row * ages, net_row(tile, shape, row, share * duration, 0)
            for age in range(first, end):
                after = multiply_add(level, table[age], people[age])
                people[age] = after
                lowest = lesser(lowest, after)
        if any_negative(lowest):
            if extras.classes:
                make_up_shortfall(tile, shape, extras, region, first_short, end_short, among_classes=True)
            make_up_shortfall(tile, shape, extras, region, first_short, end_short, among_classes=False)
        if shape.everyone:
            take_from_everyone(tile, shape, extras, region, first_short, end_short, share * duration)


@on_demand
def _add_per_birth(tile: Tile, shape: Shape, share: float, first: int, end: int) -> None:
    """Migrants in proportion to their cohort's births. Each region's lowest cell goes to the spare room."""
    zero, ages, per_region = zeros(tile.people), shape.ages, shape.groups * shape.sexes
    for region in range(shape.regions):
        lowest = zero
        for row in range(region * per_region, (region + 1) * per_region):
            if not has_row(tile, PER_BIRTH, row):
                continue
            people, table = tile.people + row * ages, row_of(tile, PER_BIRTH, row)
            level = row_of(tile, PER_BIRTH + LEVEL, row)[0] * share
            for age in range(first, end):
                migrants = level * table[age] * tile.cohort_births[region * ages + age]
                people[age] += migrants
                lowest = lesser(lowest, people[age])
                tile.figures[row].immigrants += positive_part(migrants)
                tile.figures[row].emigrants += positive_part(zero - migrants)
        tile.spare[region] = lowest


@on_demand
def emigrate(tile: Tile, shape: Shape, extras: Extras, first: int, end: int, ahead: int) -> None:
    """Half a substep of the emigration hazard, at the ages from `first` up to `end`.

    By age, the leavers are booked `ahead` of where they are.
    """
    if shape.streams or shape.by_age:
        book_hazards(tile, shape, extras, first, end, ahead)
    for row in range(shape.rows):
        people, staying = tile.people + row * shape.ages, row_of(tile, RETENTION, row)
        gone = zeros(people)
        for age in range(first, end):
            left = people[age] * staying[age]
            gone += people[age] - left
            people[age] = left
        tile.figures[row].emigrants += gone
