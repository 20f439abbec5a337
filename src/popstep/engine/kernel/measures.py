"""Indicators that a scenario asks for: working ages that vary, profiles, their ratios, and the median age.

They are measured on the result's age groups, and an age is in steps. The open group counts as one step wide.
"""

from popstep._compiled import compiled, inlined

from .compiler.lanes import Cells, Lanes, if_below, integers, multiply_add, positive_part, zeros
from .compiler.on_demand import on_demand
from .layout import EVERY_AGE, INDICATORS, LEVEL, OLD, WORKING, YOUNG, Extras, Shape
from .record import in_age_groups
from .series import Series, indicator_lines, write_line
from .team import add_up
from .tile import BANDS, Tile, row_of


@inlined
def _between(low: Lanes, high: Lanes, age: int) -> Lanes:
    """The share of an age group that lies between two ages."""
    start, stop = positive_part(low - float(age)), high - float(age)
    return positive_part(if_below(stop, 1.0, stop, 1.0) - start)


@compiled
def _count(people: Cells, ages: int, low: Lanes, high: Lanes) -> Lanes:
    total = zeros(people)
    for age in range(ages):
        total = multiply_add(people[age], _between(low, high, age), total)
    return total


@compiled
def _median(people: Cells, ages: int) -> Lanes:
    total = younger = middle = before = size = zeros(people)
    for age in range(ages):
        total += people[age]
    half = 0.5 * total
    for age in range(ages):
        middle, before = if_below(younger, half, float(age), middle), if_below(younger, half, younger, before)
        size = if_below(younger, half, people[age], size)
        younger += people[age]
    return middle + (half - before) / size


@compiled
def _weigh(tile: Tile, extras: Extras, profile: int, row: int, people: Cells, ages: int) -> Lanes:
    k, band = extras.first_profile + 2 * profile, integers(extras.band)[profile]
    zero, weights = zeros(people), row_of(tile, k, row)
    one = other = zero
    if band == EVERY_AGE:
        for age in range(ages):
            one, other = other, multiply_add(weights[age], people[age], one)
    else:
        first, end = row_of(tile, extras.working_ages, row)[0], row_of(tile, extras.working_ages + 1, row)[0]
        low = zero if band == YOUNG else first if band == WORKING else end
        high = zero + float(ages) if band == OLD else end if band == WORKING else first
        for age in range(ages):
            one = multiply_add(weights[age] * _between(low, high, age), people[age], one)
    return (one + other) * row_of(tile, k + LEVEL, row)[0]


@on_demand
def take_measures(tile: Tile, shape: Shape, extras: Extras) -> None:
    """Fill `tile.bands` and `tile.weighted` from the people as they are."""
    zero, ages, rows = zeros(tile.people), (shape.ages - 1) // shape.substeps + 1, shape.groups * shape.sexes
    people, oldest = in_age_groups(tile, shape, tile.people), zero + float(ages)
    by_age = tile.spare + shape.rows * ages
    for region in range(shape.regions):
        first_row, bands, here = region * rows, tile.bands[region], by_age + region * ages
        for profile in range(shape.profiles):
            total = zero
            for row in range(first_row, first_row + rows):
                total += _weigh(tile, extras, profile, row, people + row * ages, ages)
            tile.weighted[region * shape.profiles + profile] = total
        for k in range(BANDS):
            bands.cells[k] = zero
        if not (extras.ages_vary or extras.old_age or extras.median):
            continue
        for age in range(ages):
            total = zero
            for row in range(first_row, first_row + rows):
                total += people[row * ages + age]
            here[age] = total
        first = row_of(tile, extras.working_ages, first_row)[0]
        if extras.ages_vary:
            end = row_of(tile, extras.working_ages + 1, first_row)[0]
            bands.young, bands.working = _count(here, ages, zero, first), _count(here, ages, first, end)
            bands.old = _count(here, ages, end, oldest)
        if extras.old_age:
            old = row_of(tile, extras.old_age, first_row)[0]
            bands.before_old_age = _count(here, ages, first, old)
            bands.from_old_age = _count(here, ages, old, oldest)
        if extras.median:
            bands.median_age = _median(here, ages) * float(extras.step)
    add_up(tile, shape, tile.weighted, shape.profiles)
    add_up(tile, shape, tile.bands.cells, BANDS)
    if extras.median and shape.regional:
        everywhere = add_up(tile, shape, by_age, ages)
        tile.bands[shape.regions].median_age = _median(everywhere, ages) * float(extras.step)


@on_demand
def write_measures(tile: Tile, shape: Shape, extras: Extras, series: Series, year: int) -> None:
    """Each place's profiles, ratios, median age and prospective ratio, after its built-in indicators."""
    terms = integers(extras.ratio_terms)
    for place in range(0 if shape.regional else shape.regions, shape.regions + 1):
        bands, weighted = tile.bands[place], tile.weighted + place * shape.profiles
        lines, total = indicator_lines(shape, series, place), tile.indicators[place].total_population
        for n in range(shape.measures):
            ratio = n - shape.profiles
            if ratio < 0:
                value = weighted[n]
            elif ratio < extras.ratios:
                over, under = terms[2 * ratio], terms[2 * ratio + 1]
                value = (total if over < 0 else weighted[over]) / (total if under < 0 else weighted[under])
            elif ratio == extras.ratios and extras.median:
                value = bands.median_age
            else:
                value = bands.from_old_age / bands.before_old_age
            write_line(value, lines, INDICATORS + n, year)
