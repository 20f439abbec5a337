"""The projection kernel. It steps a tile of members through all their years while the tile is in the cache.

Both schemes are the same loop. The Leslie scheme moves each age group on by one step. The McKendrick-von
Foerster scheme holds the density as its integral over cells of 1 / substeps years, and moves each cell along
its characteristic, with the source term and the birth integral by the trapezoid rule.
"""

from typing import Any

import numpy as np

from popstep._compiled import compiled, inlined, kernel
from popstep.engine import layout as at
from popstep.engine.ageing import grow_older
from popstep.engine.convergence import monitor
from popstep.engine.lanes import (
    address,
    cells_at,
    finish_stores,
    if_below,
    multiply_add,
    numbers_at,
    scalars,
    store_lanes,
    zeros,
)
from popstep.engine.layout import (
    EXTINCT,
    AgeBands,
    Constants,
    Inputs,
    Outputs,
    Series,
    Shape,
    Tile,
    aim,
    carve,
    fetch,
    row_of,
)
from popstep.engine.migration import emigrate, migrate, net_counts, net_row, runs_short
from popstep.engine.moves import move
from popstep.engine.record import write_flows, write_population, write_stocks


@kernel
def step_members(
    shape: Shape,
    constants: Constants,
    inputs: Inputs,
    moves: Any,
    out: Outputs,
    first_out: int,
    steps: int,
    memory: np.ndarray,
    sources: np.ndarray,
    migrates: np.ndarray,
    stop: np.ndarray,
    width: tuple[int, ...],
) -> None:
    """Step every member of `inputs`, and fill `out` from its member `first_out` on.

    With no years in `out` it only scouts: it fills the summary, and leaves a tile once all have converged.
    Another thread can end the run early by setting `stop`.
    """
    pointers = scalars(sources), scalars(inputs.by_row), scalars(migrates)
    start = cells_at(address(scalars(memory)), width)
    tile = carve(start, shape, pointers[0], pointers[1], pointers[2], moves is not None)
    members, cells, (_, years, everyone) = inputs.by_member.shape[1], out.final.shape[1], out.series.shape
    young, old, middle = constants.working_from, constants.working_to, scalars(constants.middle_ages)
    bands = AgeBands(int(young), int(old), young - int(young), old - int(old), middle)
    births = constants.duration, scalars(constants.children), scalars(constants.child_shares)
    for first in range(0, members, len(width)):
        count, member, converged = min(len(width), members - first), first_out + first, False
        series = Series(numbers_at(address(scalars(out.series)) + 8 * member), years, everyone, count)
        by_member = scalars(inputs.by_member[0, first:])
        aim(tile, inputs, first, count)
        # A step measures the year that it starts from, and the last year's growth needs the year after.
        for step in range(steps + 2):
            if stop[0]:
                return
            if step <= shape.settled:
                fetch(tile, by_member, members, scalars(inputs.by_step), scalars(inputs.sizes), count, step)
                net_counts(tile, shape, np.bool_(False))
            if step == 0:
                _start(tile, shape)
            if (
                not converged
                and shape.settled <= step <= steps
                and (step - shape.settled) % shape.window == 0
            ):
                converged = monitor(tile, shape, step, constants.tolerance)
            if not years and (converged or step == steps):
                break
            year = step - (steps + 1 - years)
            if out.population.size and step <= steps:
                here, stride = scalars(out.population[member, year]), years * cells
                write_population(
                    tile.state, tile.spare, shape.rows, shape.ages, shape.substeps, here, stride, count
                )
            if step == steps:
                here = scalars(out.final[member])
                write_population(
                    tile.state, tile.spare, shape.rows, shape.ages, shape.substeps, here, cells, count
                )
            for figure in range(shape.rows, shape.figures * shape.rows):
                tile.figures[figure] = 0.0
            for part in range(shape.substeps):
                _substep(tile, shape, bands, births, moves, year >= 0, year >= 0 and part == 0)
            for row in range(shape.rows if step < steps else 0):
                tile.summary[at.TOTAL_UNMET] += tile.figures[at.UNMET * shape.rows + row]
            if year >= 0:
                write_stocks(tile, shape, bands, series, year)
                write_flows(tile, shape, series, year)
        for kind in range(at.SUMMARIES):
            store_lanes(tile.summary[kind], scalars(out.summary), kind * everyone + member, count)
    finish_stores()


@compiled
def _start(tile: Tile, shape: Shape) -> None:
    for row in range(shape.rows):
        people = row_of(tile, np.int64(at.POPULATION), row)
        for age in range(shape.ages):
            tile.state[row * shape.ages + age] = people[age]
    for region in range(shape.regions if shape.per_birth else 0):
        births = row_of(tile, np.int64(at.COHORT_BIRTHS), region * shape.groups * shape.sexes)
        for age in range(shape.ages):
            tile.cohort[region * shape.ages + age] = births[age]
    tile.summary[at.CONVERGED_STEP], tile.summary[at.DISTANCE] = np.nan, np.inf
    tile.summary[at.REGIME], tile.summary[at.TOTAL_UNMET] = 0.0, 0.0


@inlined
def _substep(
    tile: Tile, shape: Shape, bands: AgeBands, births: Any, moves: Any, counting: bool, measuring: bool
) -> None:
    """Migrants, hazards, ageing, hazards, migrants: symmetric, and so of second order in the step."""
    newborn, older, ages, duration = np.int64(0), np.int64(1), shape.ages, births[0]
    early = 0.0 if shape.timing == at.END else 0.5 * duration
    # Where anything must come between them, measuring and the early migrants leave the ageing pass.
    if moves is not None or shape.retention or shape.per_birth or (early and runs_short(tile, shape, early)):
        if measuring:
            grow_older(tile, shape, bands, 0.0, counting, measuring, np.bool_(False))
        if early:
            migrate(tile, shape, newborn, ages, 0.5, duration)
        early, measuring = 0.0, False
    for unit in range(shape.regions * shape.groups):
        tile.mothers[unit] = _yearly_births(tile, shape, unit, early)
    if shape.retention:
        emigrate(tile, shape, newborn, ages)
    if moves is not None:
        move(tile, shape, moves, ages)
    grow_older(tile, shape, bands, early, counting, measuring, np.bool_(True))
    for region in range(shape.regions if shape.per_birth else 0):
        cohort = tile.cohort + region * ages
        for age in range(ages - 1, 0, -1):
            cohort[age] = cohort[age - 1]
    if moves is not None:
        move(tile, shape, moves, ages)
    if shape.retention:
        emigrate(tile, shape, older, ages)
    if shape.timing == at.EVEN_WPP:
        migrate(tile, shape, older, ages, 0.5, duration)
    _give_birth(tile, shape, duration, births[1], births[2])
    if moves is not None:
        move(tile, shape, moves, older)
    if shape.retention:
        emigrate(tile, shape, newborn, older)
    share = 1.0 if shape.timing == at.END else 0.5
    migrate(tile, shape, newborn, older if shape.timing == at.EVEN_WPP else ages, share, duration)
    for row in range(shape.rows):
        if tile.migrates[row]:
            tile.figures[at.IMMIGRANTS * shape.rows + row] += tile.gross[2 * row] * duration
            tile.figures[at.EMIGRANTS * shape.rows + row] += tile.gross[2 * row + 1] * duration


@inlined
def _yearly_births(tile: Tile, shape: Shape, unit: int, early: float) -> Any:
    """Births a year to a unit's women, with `early` years of net migrants among them, before the level."""
    row = unit * shape.sexes
    women, fertility = tile.state + row * shape.ages, row_of(tile, np.int64(at.FERTILITY), row)
    # Two sums in turn, so that one addition need not wait for the last.
    one, other = zeros(women), zeros(women)
    if early and tile.migrates[row]:
        net, level = net_row(tile, shape, row, early)
        for age in range(shape.first_fertile, shape.past_fertile):
            one, other = other, multiply_add(fertility[age], multiply_add(level, net[age], women[age]), one)
    else:
        for age in range(shape.first_fertile, shape.past_fertile):
            one, other = other, multiply_add(fertility[age], women[age], one)
    return one + other


@inlined
def _give_birth(tile: Tile, shape: Shape, duration: float, children: Any, shares: Any) -> None:
    """Births from the mean of the women at the start and at the end, sent to each child's group."""
    zero, units = zeros(tile.state), shape.regions * shape.groups
    by_mother, by_child = tile.mothers + units, tile.mothers + 2 * units
    for unit in range(units):
        tile.mothers[unit] += _yearly_births(tile, shape, unit, 0.0)
    # The second round adds the share of the birth integral that falls on the first round's newborns.
    for attempt in range(1 + shape.newborn_mothers):
        for unit in range(units):
            row, yearly = unit * shape.sexes, tile.mothers[unit]
            if attempt:
                girls = by_child[unit] * row_of(tile, np.int64(at.SEX_SHARE), row)[0]
                alive = girls * row_of(tile, np.int64(at.SURVIVAL), row)[0]
                yearly += alive * row_of(tile, np.int64(at.FERTILITY), row)[0]
            level = row_of(tile, np.int64(at.FERTILITY_LEVEL), row)[0]
            by_mother[unit], by_child[unit] = yearly * level * (duration / 2), zero
        for unit in range(0, units, shape.groups):
            for link in range(shape.links):
                mother, child = unit + children[2 * link], unit + children[2 * link + 1]
                by_child[child] += by_mother[mother] * shares[link]
    for region in range(shape.regions):
        cohort = zero
        for unit in range(region * shape.groups, (region + 1) * shape.groups):
            born = if_below(by_child[unit], EXTINCT, 0.0, by_child[unit])
            for row in range(unit * shape.sexes, (unit + 1) * shape.sexes):
                births = born * row_of(tile, np.int64(at.SEX_SHARE), row)[0]
                alive = births * row_of(tile, np.int64(at.SURVIVAL), row)[0]
                tile.state[row * shape.ages] = alive
                tile.figures[at.BIRTHS * shape.rows + row] += births
                tile.figures[at.DEATHS * shape.rows + row] += births - alive
                cohort += births
        tile.cohort[region * shape.ages] = cohort
