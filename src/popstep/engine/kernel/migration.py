"""Steps 1 and 6 of docs/methods.md, with "Who leaves"; and the emigration hazards of steps 2 and 4."""

from popstep._compiled import compiled, inlined

from . import lanes
from .lanes import Lanes, Row, any_negative, if_below, lesser, multiply_add, positive_part, zeros
from .layout import COUNTS, LEVEL, PER_BIRTH, RETENTION, Shape
from .tile import Tile, has_row, row_of


@inlined
def net_counts(tile: Tile, shape: Shape, always: bool) -> None:
    """Each row's yearly arrivals and departures; and its net counts, unless one table gives them as they are.

    A row of counts ends in two extra values: the sum of its positive cells, and that of its negative ones.
    """
    zero, ages = zeros(tile.people), shape.ages
    for row in range(shape.rows):
        if not tile.migrates[row]:
            continue
        net, arriving, leaving, started = tile.net + row * ages, zero, zero, False
        for k in range(COUNTS, tile.inputs, 2):
            if not has_row(tile, k, row):
                continue
            table, level = row_of(tile, k, row), row_of(tile, k + LEVEL, row)[0]
            positive, negative = table[ages], table[ages + 1]
            up, down = positive_part(level), positive_part(zero - level)
            arriving += up * positive + down * negative
            leaving += up * negative + down * positive
            if always or shape.counts > 1:
                for age in range(ages):
                    net[age] = (net[age] if started else zero) + level * table[age]
                started = True
        tile.migrants[row].arriving, tile.migrants[row].leaving = arriving, leaving


@inlined
def net_row(tile: Tile, shape: Shape, row: int, years: float) -> tuple[Row, Lanes]:
    """A row's net migrants in `years`, as a table and the factor on it."""
    if shape.counts == 1:
        return row_of(tile, COUNTS, row), row_of(tile, COUNTS + LEVEL, row)[0] * years
    net = tile.net + row * shape.ages
    return lanes.row_at(net, lanes.address(net), True), zeros(net) + years


@inlined
def runs_short(tile: Tile, shape: Shape, years: float) -> bool:
    """Whether `years` of net migrants would take more from any cell than it holds."""
    lowest = zeros(tile.people)
    for row in range(shape.rows):
        if tile.migrates[row]:
            people, (table, level) = tile.people + row * shape.ages, net_row(tile, shape, row, years)
            for age in range(shape.first_leaving, shape.past_leaving):
                lowest = lesser(lowest, multiply_add(level, table[age], people[age]))
    return any_negative(lowest)


@compiled
def migrate(tile: Tile, shape: Shape, duration: float, share: float, first: int, past: int) -> None:
    """Add `share` of a substep's net migrants to the ages from `first` up to `past`."""
    zero, ages, per_region = zeros(tile.people), shape.ages, shape.groups * shape.sexes
    for region in range(shape.regions):
        lowest = zero
        for row in range(region * per_region, (region + 1) * per_region):
            people = tile.people + row * ages
            if shape.per_birth and has_row(tile, PER_BIRTH, row):
                table, level = row_of(tile, PER_BIRTH, row), row_of(tile, PER_BIRTH + LEVEL, row)[0] * share
                for age in range(first, past):
                    migrants = level * table[age] * tile.cohort_births[region * ages + age]
                    people[age] += migrants
                    lowest = lesser(lowest, people[age])
                    tile.figures[row].immigrants += positive_part(migrants)
                    tile.figures[row].emigrants += positive_part(zero - migrants)
            if not tile.migrates[row]:
                continue
            table, level = net_row(tile, shape, row, share * duration)
            for age in range(first, past):
                after = multiply_add(level, table[age], people[age])
                people[age] = after
                lowest = lesser(lowest, after)
        if any_negative(lowest):
            youngest, past_oldest = max(first, shape.first_leaving), min(past, shape.past_leaving)
            _make_up_shortfall(tile, shape, region * per_region, youngest, past_oldest)


@compiled
def _make_up_shortfall(tile: Tile, shape: Shape, first_row: int, first: int, past: int) -> None:
    """What one group cannot supply, the others do in proportion. What none can is unmet emigration."""
    zero, ages, end = zeros(tile.people), shape.ages, first_row + shape.groups * shape.sexes
    for sex in range(shape.sexes):
        for age in range(first, past):
            lacking, present = zero, zero
            for row in range(first_row + sex, end, shape.sexes):
                people = tile.people[row * ages + age]
                lacking += positive_part(zero - people)
                present += positive_part(people)
            if not any_negative(zero - lacking):
                continue
            taken = lesser(lacking, present)
            staying = if_below(zero, present, (present - taken) / present, 1.0)
            unmet_share = if_below(zero, lacking, (lacking - taken) / lacking, 0.0)
            for row in range(first_row + sex, end, shape.sexes):
                people = tile.people[row * ages + age]
                left = positive_part(people) * staying
                tile.people[row * ages + age] = left
                tile.figures[row].emigrants += people - left
                tile.figures[row].unmet_emigration += positive_part(zero - people) * unmet_share


@compiled
def emigrate(tile: Tile, shape: Shape, first: int, past: int) -> None:
    """Half a substep of the emigration hazard, at the ages from `first` up to `past`."""
    for row in range(shape.rows):
        people, staying = tile.people + row * shape.ages, row_of(tile, RETENTION, row)
        gone = zeros(people)
        for age in range(first, past):
            left = people[age] * staying[age]
            gone += people[age] - left
            people[age] = left
        tile.figures[row].emigrants += gone
