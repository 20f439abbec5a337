"""The kernel's entry. It steps a tile of members through all their years while the tile is in the cache."""

import numpy as np

from popstep._compiled import compiled, inlined, kernel

from . import layout as at
from . import record
from .compiler.lanes import cells_at, finish_stores, integers, numbers, store_lanes, zeros
from .compiler.reference import by_reference
from .convergence import monitor
from .leaving import split_counts
from .measures import take_measures, write_measures
from .migration import net_counts
from .mortality import make_survival
from .series import series_of, write_figures, write_indicators, write_streams
from .step import substep
from .team import add_up, called_off
from .tile import STREAM, Tile, lay_out, read_inputs, row_of


@kernel
def step_members(
    shape: at.Shape, constants: at.Constants, inputs: at.InputOffsets, moves: at.MovePlan,
    extras: at.Extras, team: at.Team, out: at.Outputs, first_out: int, steps: int,
    addresses: np.ndarray, stop: np.ndarray, width: tuple[int, ...], parts: np.ndarray,
) -> None:  # fmt: skip
    """Step every member of `inputs`, and fill `out` from its member `first_out` on.

    With no years in `out` it fills only the summary, and leaves a tile once all its members have converged.
    `addresses` is room to work in. Another thread can end the run early by setting `stop`.
    `parts` comes from `on_demand.with_parts`, through which this is to be called.
    """
    start = cells_at(team.tiles, width) + team.place * team.tile_cells
    by_row, migrates = integers(inputs.by_row), integers(inputs.migrates)
    tile = by_reference(lay_out(start, shape, integers(addresses), by_row, migrates, integers(parts), team))
    shape, constants = by_reference(shape), by_reference(constants)
    moves, extras = by_reference(moves), by_reference(extras)
    members, cells, (_, years, everyone) = inputs.by_member.shape[1], out.final.shape[1], out.series.shape
    side_by_side = len(width) // team.abreast
    for first in range(0, members, side_by_side):
        filled, member, converged = min(side_by_side, members - first), first_out + first, False
        series = series_of(tile, out, member, filled)
        # A step measures the year that it starts from, and the last year's growth needs the year after.
        for step in range(steps + 2):
            if stop[0] or called_off(tile):
                return
            if step <= shape.settled:
                read_inputs(tile, inputs, first, filled, step)
            year = step - (steps + 1 - years)
            _prepare(tile, shape, inputs, extras, step, kept=year >= 0)
            if step == 0:
                _start(tile, shape)
            watched = shape.settled <= step <= steps and not converged
            if watched and (step - shape.settled) % shape.window == 0:
                converged = monitor(tile, shape, step, constants.tolerance)
            if not years and (converged or step == steps):
                break
            if out.population.size and step <= steps:
                kept = numbers(out.population) + (member * years + year) * cells
                record.write_cells(tile, shape, extras, tile.people, kept, years * cells, filled)
            if step == steps:
                final = numbers(out.final) + member * cells
                record.write_cells(tile, shape, extras, tile.people, final, cells, filled)
                if out.handed_on.size:
                    size = out.handed_on.shape[1]
                    record.write_handed_on(
                        tile, shape, extras, numbers(out.handed_on) + member * size, size, filled
                    )
            _clear_figures(tile, shape, kept=year >= 0 or step == 0)
            if year >= 0 and (shape.measures or extras.ages_vary):
                take_measures(tile, shape, extras)
            for part in range(shape.substeps):
                substep(tile, shape, constants, moves, extras, year >= 0, measure=year >= 0 and part == 0)
            if step < steps:
                _add_unmet(tile, shape)
            if year >= 0:
                write_indicators(tile, shape, constants, extras, series, year)
                if shape.measures and year < years:
                    write_measures(tile, shape, extras, series, year)
                if shape.streams and year < years:
                    write_streams(tile, shape, extras, series, year)
                if out.by_age.size and year < years:
                    flows = numbers(out.by_age) + member * years * at.BY_AGE * cells
                    record.write_by_age(tile, shape, extras, flows, cells, years, year, filled)
                write_figures(tile, shape, extras, series, year)
        tile.summary[at.TOTAL_UNMET] = add_up(tile, shape, tile.unmet, 1)[0]
        for kind in range(at.SUMMARIES):
            summary = numbers(out.summary) + (kind * everyone + member)
            store_lanes(tile.summary[kind], summary, series.whole.filled)
    finish_stores()


@inlined
def _prepare(
    tile: Tile, shape: at.Shape, inputs: at.InputOffsets, extras: at.Extras, step: int, kept: bool
) -> None:
    """Make anew what follows from inputs that have changed. A cohort's shares spoil the net migrants too."""
    stale = step <= shape.settled
    if extras.mortality and stale:
        offsets, changed = integers(inputs.by_step) + step * tile.inputs, step == 0
        for k in range(extras.mortality, extras.mortality + (4 if extras.knots else 3)):
            changed = changed or offsets[k] != offsets[k - tile.inputs]
        if changed:
            # In the room for the copy of this input, which follows the population's.
            make_survival(tile, shape, extras, tile.copies + integers(inputs.copied)[at.POPULATION])
    if extras.shares and shape.by_cohort:
        stale = True
    # Unless the tile sums the net migrants, these serve only the figures of years that are kept.
    if stale and (shape.netted or kept or step == shape.settled):
        net_counts(tile, shape, always=False)
        if shape.everyone:
            split_counts(tile, shape, extras)


@inlined
def _clear_figures(tile: Tile, shape: at.Shape, kept: bool) -> None:
    """In a year that is not kept, only the unmet emigration is read."""
    for row in range(shape.rows):
        tile.figures[row].unmet_emigration = zeros(tile.people)
    if not kept:
        return
    for figure in range(at.FIGURES * shape.rows):
        tile.figures.cells[figure] = 0.0
    for cell in range(STREAM * shape.rows * shape.streams):
        tile.streams.cells[cell] = 0.0
    for cell in range(shape.by_age * at.BY_AGE * shape.rows * shape.ages):
        tile.by_age[cell] = 0.0


@inlined
def _add_unmet(tile: Tile, shape: at.Shape) -> None:
    rows = shape.groups * shape.sexes
    for region in range(shape.regions):
        for row in range(region * rows, (region + 1) * rows):
            tile.unmet[region] += tile.figures[row].unmet_emigration


@compiled
def _start(tile: Tile, shape: at.Shape) -> None:
    """The base population, the births behind it, and an empty summary."""
    for row in range(shape.rows):
        people = row_of(tile, at.POPULATION, row)
        for age in range(shape.ages):
            tile.people[row * shape.ages + age] = people[age]
    if shape.per_birth:
        for region in range(shape.regions):
            births = row_of(tile, at.COHORT_BIRTHS, region * shape.groups * shape.sexes)
            for age in range(shape.ages):
                tile.cohort_births[region * shape.ages + age] = births[age]
    tile.summary[at.CONVERGED_STEP], tile.summary[at.DISTANCE] = np.nan, np.inf
    tile.summary[at.REGIME] = 0.0
    for region in range(shape.regions):
        tile.unmet[region] = 0.0
