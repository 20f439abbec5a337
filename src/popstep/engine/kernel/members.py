"""The kernel's entry. It steps a tile of members through all their years while the tile is in the cache."""

import numpy as np

from popstep._compiled import compiled, inlined, kernel

from . import layout as at
from .convergence import monitor
from .lanes import address, cells_at, finish_stores, integers, numbers, store_lanes, zeros
from .migration import net_counts
from .record import Series, write_figures, write_indicators, write_population
from .step import substep
from .tile import Tile, lay_out, read_inputs, row_of


@kernel
def step_members(
    shape: at.Shape, constants: at.Constants, inputs: at.Inputs, moves: at.MovePlan | None, out: at.Outputs,
    first_out: int, steps: int, memory: np.ndarray, addresses: np.ndarray, stop: np.ndarray,
    width: tuple[int, ...],
) -> None:  # fmt: skip
    """Step every member of `inputs`, and fill `out` from its member `first_out` on.

    With no years in `out` it fills only the summary, and leaves a tile once all its members have converged.
    `memory` and `addresses` are room to work in. Another thread can end the run early by setting `stop`.
    """
    start = cells_at(address(memory), width)
    tile = lay_out(start, shape, integers(addresses), integers(inputs.by_row), integers(inputs.migrates))
    members, cells, (_, years, everyone) = inputs.by_member.shape[1], out.final.shape[1], out.series.shape
    for first in range(0, members, len(width)):
        filled, member, converged = min(len(width), members - first), first_out + first, False
        series = Series(numbers(out.series) + member, years, everyone, filled)
        # A step measures the year that it starts from, and the last year's growth needs the year after.
        for step in range(steps + 2):
            if stop[0]:
                return
            if step <= shape.settled:
                read_inputs(tile, inputs, first, filled, step)
                net_counts(tile, shape, always=False)
            if step == 0:
                _start(tile, shape)
            watched = shape.settled <= step <= steps and not converged
            if watched and (step - shape.settled) % shape.window == 0:
                converged = monitor(tile, shape, step, constants.tolerance)
            if not years and (converged or step == steps):
                break
            year = step - (steps + 1 - years)
            if out.population.size and step <= steps:
                kept = numbers(out.population) + (member * years + year) * cells
                write_population(tile, shape, kept, years * cells, filled)
            if step == steps:
                write_population(tile, shape, numbers(out.final) + member * cells, cells, filled)
            _clear_figures(tile, shape, kept=year >= 0 or step == 0)
            for part in range(shape.substeps):
                substep(tile, shape, constants, moves, count=year >= 0, measure=year >= 0 and part == 0)
            for row in range(shape.rows if step < steps else 0):
                tile.summary[at.TOTAL_UNMET] += tile.figures[row].unmet_emigration
            if year >= 0:
                write_indicators(tile, shape, constants.working, series, year)
                write_figures(tile, shape, series, year)
        for kind in range(at.SUMMARIES):
            store_lanes(tile.summary[kind], numbers(out.summary) + (kind * everyone + member), filled)
    finish_stores()


@inlined
def _clear_figures(tile: Tile, shape: at.Shape, kept: bool) -> None:
    """In a year that is not kept, only the unmet emigration is read."""
    for row in range(shape.rows):
        tile.figures[row].unmet_emigration = zeros(tile.people)
    for figure in range(at.FIGURES * shape.rows if kept else 0):
        tile.figures.cells[figure] = 0.0


@compiled
def _start(tile: Tile, shape: at.Shape) -> None:
    """The base population, the births behind it, and an empty summary."""
    for row in range(shape.rows):
        people = row_of(tile, at.POPULATION, row)
        for age in range(shape.ages):
            tile.people[row * shape.ages + age] = people[age]
    for region in range(shape.regions if shape.per_birth else 0):
        births = row_of(tile, at.COHORT_BIRTHS, region * shape.groups * shape.sexes)
        for age in range(shape.ages):
            tile.cohort_births[region * shape.ages + age] = births[age]
    tile.summary[at.CONVERGED_STEP], tile.summary[at.DISTANCE] = np.nan, np.inf
    tile.summary[at.REGIME], tile.summary[at.TOTAL_UNMET] = 0.0, 0.0
