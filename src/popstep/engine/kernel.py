"""The projection kernel. It steps a tile of members through all their years while the tile is in the cache.

Both schemes are the same loop. The Leslie scheme moves each age group on by one step. The McKendrick-von
Foerster scheme holds the density as its integral over cells of 1 / substeps years, and moves each cell along
its characteristic, with the source term and the birth integral by the trapezoid rule.
"""

from typing import Any

import numpy as np

from popstep.engine import layout as at
from popstep.engine.convergence import monitor
from popstep.engine.lanes import cells_of, compiled, if_below, kernel, multiply_add, scalars, zeros
from popstep.engine.layout import Constants, Inputs, Outputs, Shape, Tile, carve, fetch, row_of
from popstep.engine.migration import emigrate, migrate, net_counts
from popstep.engine.moves import leaving_hazards, move
from popstep.engine.record import scatter, write_flows, write_population, write_stocks

_EXTINCT = 1e-250
"""Births and open age groups below this are zero. Decaying further they would turn denormal, and slow."""


@kernel
def step_members(
    shape: Shape,
    constants: Constants,
    inputs: Inputs,
    moves: Any,
    out: Outputs,
    first_out: int,
    steps: int,
    scouting: bool,
    memory: np.ndarray,
    sources: np.ndarray,
    migrates: np.ndarray,
    stop: np.ndarray,
    width: tuple[int, ...],
) -> None:
    """Step every member of `inputs`, and fill `out` from its member `first_out` on.

    A scouting run fills the summary alone, and leaves a tile once all its members have converged.
    Another thread can end the run early by setting `stop`.
    """
    tile = carve(cells_of(memory, width), shape, sources, inputs.by_row, migrates, moves is not None)
    members, years = inputs.by_member.shape[1], out.figures.shape[2]
    cells = out.final.shape[1]
    for first in range(0, members, len(width)):
        count, member, converged, hazards = min(len(width), members - first), first_out + first, False, 0
        # One step more than asked gives the last year its growth rate.
        for step in range(steps + 2):
            if stop[0]:
                return
            if step <= shape.settled:
                fetch(tile, inputs, first, count, step)
                net_counts(tile, shape, step < 0)
                if moves is not None:
                    offset = inputs.by_member[at.MOVES, first] + inputs.by_step[at.MOVES, step]
                    if step == 0 or offset != hazards:
                        leaving_hazards(tile, shape, moves, scalars(inputs.values[at.MOVES]), offset)
                    hazards = offset
            if step == 0:
                _start(tile, shape)
            if (
                not converged
                and shape.settled <= step <= steps
                and (step - shape.settled) % shape.window == 0
            ):
                converged = monitor(tile, shape, step, constants.tolerance)
            if scouting and (converged or step == steps):
                break
            year = step - (steps + 1 - years)
            if year >= 0:
                write_stocks(tile, shape, constants, out, member, count, year)
            if step > steps:
                break
            if out.population.size:
                offset = (member * years + year) * cells
                write_population(tile, shape, scalars(out.population), offset, years * cells, count)
            if step == steps:
                write_population(tile, shape, scalars(out.final), member * cells, cells, count)
            for figure in range(shape.rows, at.FIGURES * shape.rows):
                tile.figures[figure] = 0.0
            for _ in range(shape.substeps):
                _substep(tile, shape, constants, moves, scalars(inputs.values[at.MOVES]), hazards)
            for row in range(shape.rows if step < steps else 0):
                tile.summary[at.TOTAL_UNMET] += tile.figures[at.UNMET * shape.rows + row]
            if year >= 0:
                write_flows(tile, shape, out, member, count, year)
        for kind in range(at.SUMMARIES):
            offset = kind * out.summary.shape[1] + member
            scatter(tile.summary + kind, np.int64(1), scalars(out.summary), offset, np.int64(1), count)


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


@compiled
def _substep(tile: Tile, shape: Shape, constants: Constants, moves: Any, hazards: Any, offset: int) -> None:
    """Migrants, hazards, ageing, hazards, migrants: symmetric, and so of second order in the step."""
    newborn, older, ages, duration = np.int64(0), np.int64(1), shape.ages, constants.duration
    if shape.timing != at.END:
        migrate(tile, shape, newborn, ages, 0.5, duration)
    for unit in range(shape.regions * shape.groups):
        tile.mothers[unit] = _yearly_births(tile, shape, unit)
    if shape.retention:
        emigrate(tile, shape, newborn, ages)
    if moves is not None:
        move(tile, shape, moves, hazards, offset, newborn, ages)
    _grow_older(tile, shape)
    if moves is not None:
        move(tile, shape, moves, hazards, offset, older, ages)
    if shape.retention:
        emigrate(tile, shape, older, ages)
    if shape.timing == at.EVEN_WPP:
        migrate(tile, shape, older, ages, 0.5, duration)
    _give_birth(tile, shape, constants)
    if moves is not None:
        move(tile, shape, moves, hazards, offset, newborn, older)
    if shape.retention:
        emigrate(tile, shape, newborn, older)
    share = 1.0 if shape.timing == at.END else 0.5
    migrate(tile, shape, newborn, older if shape.timing == at.EVEN_WPP else ages, share, duration)
    for row in range(shape.rows):
        if tile.migrates[row]:
            tile.figures[at.IMMIGRANTS * shape.rows + row] += tile.gross[2 * row] * duration
            tile.figures[at.EMIGRANTS * shape.rows + row] += tile.gross[2 * row + 1] * duration


@compiled
def _yearly_births(tile: Tile, shape: Shape, unit: int) -> Any:
    """Births a year to a unit's women as they stand, before the level."""
    row = unit * shape.sexes
    women, fertility = tile.state + row * shape.ages, row_of(tile, np.int64(at.FERTILITY), row)
    even, odd = zeros(women), zeros(women)
    for age in range(shape.first_fertile, shape.past_fertile - 1, 2):
        even = multiply_add(fertility[age], women[age], even)
        odd = multiply_add(fertility[age + 1], women[age + 1], odd)
    if (shape.past_fertile - shape.first_fertile) % 2:
        even = multiply_add(fertility[shape.past_fertile - 1], women[shape.past_fertile - 1], even)
    return even + odd


@compiled
def _grow_older(tile: Tile, shape: Shape) -> None:
    """Move each cohort on, in place, from the oldest down. Survival ends with the open group's own."""
    zero, last = zeros(tile.state), shape.ages - 1
    for row in range(shape.rows):
        people, survival = tile.state + row * shape.ages, row_of(tile, np.int64(at.SURVIVAL), row)
        staying = people[last] * survival[last + 1]
        deaths = people[last] - staying
        for age in range(last, 0, -1):
            before = people[age - 1]
            after = before * survival[age]
            deaths += before - after
            people[age] = after
        oldest = people[last] + staying
        people[0], people[last] = zero, if_below(oldest, _EXTINCT, 0.0, oldest)
        tile.figures[at.DEATHS * shape.rows + row] += deaths
    for region in range(shape.regions if shape.per_birth else 0):
        births = tile.cohort + region * shape.ages
        for age in range(last, 0, -1):
            births[age] = births[age - 1]


@compiled
def _give_birth(tile: Tile, shape: Shape, constants: Constants) -> None:
    """Births from the mean of the women at the start and at the end, sent to each child's group."""
    zero, units = zeros(tile.state), shape.regions * shape.groups
    by_mother, by_child = tile.mothers + units, tile.mothers + 2 * units
    for unit in range(units):
        tile.mothers[unit] += _yearly_births(tile, shape, unit)
    # The second round adds the share of the birth integral that falls on the first round's newborns.
    for attempt in range(1 + shape.newborn_mothers):
        for unit in range(units):
            row, yearly = unit * shape.sexes, tile.mothers[unit]
            if attempt:
                girls = by_child[unit] * row_of(tile, np.int64(at.SEX_SHARE), row)[0]
                alive = girls * row_of(tile, np.int64(at.SURVIVAL), row)[0]
                yearly += alive * row_of(tile, np.int64(at.FERTILITY), row)[0]
            level = row_of(tile, np.int64(at.FERTILITY_LEVEL), row)[0]
            by_mother[unit], by_child[unit] = yearly * level * (constants.duration / 2), zero
        for unit in range(0, units, shape.groups):
            for link in range(len(constants.child_shares)):
                mother, child = unit + constants.children[link, 0], unit + constants.children[link, 1]
                by_child[child] += by_mother[mother] * constants.child_shares[link]
    for region in range(shape.regions):
        cohort = zero
        for unit in range(region * shape.groups, (region + 1) * shape.groups):
            born = if_below(by_child[unit], _EXTINCT, 0.0, by_child[unit])
            for row in range(unit * shape.sexes, (unit + 1) * shape.sexes):
                births = born * row_of(tile, np.int64(at.SEX_SHARE), row)[0]
                alive = births * row_of(tile, np.int64(at.SURVIVAL), row)[0]
                tile.state[row * shape.ages] = alive
                tile.figures[at.BIRTHS * shape.rows + row] += births
                tile.figures[at.DEATHS * shape.rows + row] += births - alive
                cohort += births
        tile.cohort[region * shape.ages] = cohort
