"""Flows by age and by stream. Each function goes just before what it books, and changes nobody."""

from popstep._compiled import compiled, inlined

from . import layout as at
from .compiler.lanes import Lanes, if_below, integers, lesser, multiply_add, positive_part, zeros
from .compiler.on_demand import on_demand
from .layout import Extras, Shape
from .tile import Tile, by_age, has_row, row_of, yearly_migrants


@on_demand
def book_counts(tile: Tile, shape: Shape, extras: Extras, years: float) -> None:
    """What the tables of counts ask for. Leavers that are everyone are booked by age when they are taken."""
    for row in range(shape.rows):
        for k in range(at.COUNTS, extras.end_everyone, 2):
            if not has_row(tile, k, row):
                continue
            if shape.streams:
                stream = tile.streams[row * shape.streams + integers(extras.stream)[k]]
                coming, going = yearly_migrants(tile, shape, k, row)
                stream.immigrants += coming * years
                if k < extras.first_everyone:
                    stream.asked += going * years
                else:
                    stream.owed += going * years
            table, level = row_of(tile, k, row), row_of(tile, k + at.LEVEL, row)[0] * years
            if shape.by_age:
                for age in range(shape.ages):
                    migrants = level * table[age]
                    by_age(tile, shape, at.IMMIGRANTS, row)[age] += positive_part(migrants)
                    if k < extras.first_everyone:
                        by_age(tile, shape, at.EMIGRANTS, row)[age] += positive_part(0.0 - migrants)


@on_demand
def book_per_birth(tile: Tile, shape: Shape, extras: Extras, share: float, first: int, end: int) -> None:
    for row in range(shape.rows):
        if not has_row(tile, at.PER_BIRTH, row):
            continue
        table, level = row_of(tile, at.PER_BIRTH, row), row_of(tile, at.PER_BIRTH + at.LEVEL, row)[0] * share
        births = tile.cohort_births + row // (shape.groups * shape.sexes) * shape.ages
        for age in range(first, end):
            migrants = level * table[age] * births[age]
            if shape.streams:
                stream = tile.streams[row * shape.streams + integers(extras.stream)[at.PER_BIRTH]]
                stream.immigrants += positive_part(migrants)
                stream.asked += positive_part(0.0 - migrants)
            if shape.by_age:
                by_age(tile, shape, at.IMMIGRANTS, row)[age] += positive_part(migrants)
                by_age(tile, shape, at.EMIGRANTS, row)[age] += positive_part(0.0 - migrants)


@on_demand
def book_hazards(tile: Tile, shape: Shape, extras: Extras, first: int, end: int, ahead: int) -> None:
    for row in range(shape.rows):
        people, staying, gone = tile.people + row * shape.ages, row_of(tile, at.RETENTION, row), tile.spare
        for age in range(first, end):
            gone[age] = people[age] - people[age] * staying[age]
            if shape.by_age:
                by_age(tile, shape, at.EMIGRANTS, row)[min(age + ahead, shape.ages - 1)] += gone[age]
        for k in range(extras.first_hazard, extras.end_hazard):
            part, total = row_of(tile, k, row), zeros(people)
            for age in range(first, end):
                total = multiply_add(gone[age], part[age], total)
            tile.streams[row * shape.streams + integers(extras.stream)[k]].emigrants += total


@on_demand
def book_deaths(tile: Tile, shape: Shape, early: float) -> None:
    """By age reached. `early` years of the net migrants of that age are at risk too."""
    last = shape.ages - 1
    for row in range(shape.rows):
        people, survival = tile.people + row * shape.ages, row_of(tile, at.SURVIVAL, row)
        deaths = by_age(tile, shape, at.DEATHS, row)
        for age in range(shape.ages):
            exposed = people[age]
            if early and tile.migrates[row] and age < last:
                exposed += tile.net[row * shape.ages + age + 1] * early
            deaths[min(age + 1, last)] += exposed * (1.0 - survival[age + 1])


@on_demand
def book_mothers(tile: Tile, shape: Shape, years: float, ahead: int) -> None:
    """Births in `years`, at the rates of the ages `ahead` of the women's own."""
    for row in range(0, shape.rows, shape.sexes):
        fertility, level = row_of(tile, at.FERTILITY, row), counted_births(tile, shape, row) * years
        for age in range(shape.ages):
            rated = min(age + ahead, shape.ages - 1)
            women = tile.people[row * shape.ages + age]
            by_age(tile, shape, at.BIRTHS, row)[rated] += women * fertility[rated] * level


@inlined
def counted_births(tile: Tile, shape: Shape, row: int) -> Lanes:
    """The factor on a row's fertility that gives births of the sexes that the run follows."""
    level = row_of(tile, at.FERTILITY + at.LEVEL, row)[0]
    return level * row_of(tile, at.SEX_SHARE, row)[0] if shape.sexes == 1 else level


@compiled
def share_out_emigrants(tile: Tile, shape: Shape) -> None:
    """Give the streams of counts the emigrants that hazards and probabilities do not account for.

    A row's own streams come first, up to what they asked of it. The rest go to what its region still owes.
    """
    zero, rows = zeros(tile.people), shape.groups * shape.sexes
    owed, excess = tile.spare, tile.spare + shape.streams
    for region in range(shape.regions):
        for first_row in range(region * rows, region * rows + shape.sexes):
            all_owed = zero
            for n in range(shape.streams):
                owed[n] = zero
            for group in range(shape.groups):
                row = first_row + group * shape.sexes
                streams, left, asked = tile.streams[row * shape.streams], tile.figures[row].emigrants, zero
                for n in range(shape.streams):
                    left, asked = left - streams[n].emigrants, asked + streams[n].asked
                left = positive_part(left)
                given = if_below(zero, asked, lesser(left, asked) / asked, 0.0)
                excess[group] = positive_part(left - asked)
                for n in range(shape.streams):
                    lacking = streams[n].owed + streams[n].asked * (1.0 - given)
                    streams[n].emigrants += streams[n].asked * given
                    owed[n], all_owed = owed[n] + lacking, all_owed + lacking
            for group in range(shape.groups):
                streams = tile.streams[(first_row + group * shape.sexes) * shape.streams]
                part = if_below(zero, all_owed, excess[group] / all_owed, 0.0)
                for n in range(shape.streams):
                    streams[n].emigrants += owed[n] * part
