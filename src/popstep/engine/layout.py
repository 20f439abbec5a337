"""What the kernel is given, what it works in and what it fills.

A *unit* is a group in a region, and a *row* is the ages of one sex in one unit. The kernel steps a *tile*:
as many members as its vectors have lanes.
"""

import inspect
from typing import Any, NamedTuple

import numpy as np

from popstep._compiled import compiled, inlined
from popstep.engine.lanes import address, numbers_at, row_at, scalars, width_of

# The inputs. Each kind of migrants is a table followed by its level.
POPULATION, SURVIVAL, FERTILITY, FERTILITY_LEVEL, SEX_SHARE, RETENTION, COHORT_BIRTHS, MOVES = range(8)
PER_BIRTH, COUNTS, INPUTS = 8, 10, 18
# The figures of each row.
SIZE, BIRTHS, DEATHS, IMMIGRANTS, EMIGRANTS, UNMET, MOVES_IN, MOVES_OUT, FIGURES = range(9)
# The figures of each member.
CONVERGED_STEP, DISTANCE, REGIME, TOTAL_UNMET, SUMMARIES = range(5)
STATIONARY, LINEAR, STABLE = 1, 2, 3
GROWTH, INDICATORS = 7, 8
EVEN, END, EVEN_WPP = range(3)
SUMS = 6
"""The sums that the ageing pass takes of each row."""
BAND = 8
EXTINCT = 1e-250
"""Births and open age groups below this are zero. Decaying further they would turn denormal, and slow."""
HISTORY = 6
"""How many past measurements the convergence monitor keeps."""


class Shape(NamedTuple):
    regions: int
    groups: int
    sexes: int
    ages: int
    """Age cells as stepped: under the continuous scheme, `substeps` to each closed year of age."""
    rows: int
    substeps: int
    settled: int
    timing: int
    counts: int
    """How many tables of migrant counts there are."""
    per_birth: int
    retention: int
    first_leaving: int
    past_leaving: int
    """The age cells in which net migration can be negative."""
    first_fertile: int
    past_fertile: int
    newborn_mothers: int
    """Whether the birth integral reaches age 0, so that a substep's newborns take part in it."""
    foreign: int
    """The foreign-born group, or -1."""
    links: int
    """How many pairs of a mother's group and her child's there are."""
    places: int
    """The regions that have indicators of their own, and the whole."""
    figures: int
    """How many of a row's figures are kept."""
    window: int
    """Steps between the convergence monitor's measurements."""


class Constants(NamedTuple):
    duration: float
    """Years in a substep."""
    tolerance: float
    working_from: float
    working_to: float
    """The working ages' bounds, in age cells."""
    middle_ages: np.ndarray
    children: np.ndarray
    """Pairs of a mother's group and her child's."""
    child_shares: np.ndarray


class Inputs(NamedTuple):
    """Input k is at values[k][by_member[k, member] + by_step[step, k] + by_row[row, k] + age].

    An axis that an input does not vary on has offsets of 0; a row that it leaves out has -1.
    """

    values: tuple[np.ndarray, ...]
    by_member: np.ndarray
    by_step: np.ndarray
    by_row: np.ndarray
    sizes: np.ndarray
    """The length of one member's values in one step."""


class AgeBands(NamedTuple):
    """The working ages: the cell in which each bound lies, and the share of that cell below it."""

    young: int
    old: int
    young_part: float
    old_part: float
    middle: Any
    """The age at which each cell counts towards the mean."""


class MovePlan(NamedTuple):
    """Hazards are vectors of `BAND` ages, on (band, sex, pair and group)."""

    edges: np.ndarray
    """Each edge's origin unit and the place of its hazard, in the order of their destinations."""
    starts: np.ndarray
    """Where each destination's edges begin."""
    band_stride: int
    sex_stride: int
    ceiling: float
    """No unit is left at a higher total hazard than this."""
    weights: np.ndarray
    tails: np.ndarray


class Outputs(NamedTuple):
    """A run's results."""

    population: np.ndarray
    """On (member, year, cell), with no years if it is not kept."""
    final: np.ndarray
    series: np.ndarray
    """On (line, year, member). The lines are each place's indicators, and then each figure's rows."""
    summary: np.ndarray
    """On (figure, member)."""


class Series(NamedTuple):
    """A tile's part of `Outputs.series`."""

    at: Any
    years: int
    members: int
    lanes: int
    """How many of the tile's lanes are members."""


class Tile(NamedTuple):
    """The kernel's working memory. All but the last three are `Cells`."""

    state: Any
    figures: Any
    sums: Any
    net: Any
    gross: Any
    mothers: Any
    cohort: Any
    indicators: Any
    totals: Any
    summary: Any
    history: Any
    earlier: Any
    spare: Any
    stage: Any
    sources: Any
    """By input: the address of this step's values; whether each lane has its own; the whole's address."""
    by_row: Any
    migrates: Any


@inlined
def carve(start: Any, shape: Shape, sources: Any, by_row: Any, migrates: Any, moves: bool) -> Tile:
    """The tile, cut from one piece of memory of `tile_cells` vectors and room to stage inputs."""
    cells = shape.rows * shape.ages
    figures = start + cells
    sums = figures + FIGURES * shape.rows
    gross = sums + SUMS * (shape.rows + 1)
    mothers = gross + 2 * shape.rows
    indicators = mothers + 3 * shape.regions * shape.groups
    totals = indicators + INDICATORS
    summary = totals + (shape.regions + 1)
    history = summary + (SUMMARIES + 2)
    cohort = history + 3 * HISTORY
    net = cohort + shape.regions * shape.ages
    earlier = net + cells
    spare = earlier + 2 * cells
    stage = spare + max(cells, BAND * (5 * shape.regions * shape.groups + 1) if moves else 0)
    return Tile(
        start, figures, sums, net, gross, mothers, cohort, indicators, totals, summary, history, earlier,
        spare, stage, sources, by_row, migrates,
    )  # fmt: skip


def tile_cells(shape: Shape, moves: bool) -> int:
    """The vectors that `carve` lays out before the stage."""
    return int(inspect.unwrap(carve)(0, shape, None, None, None, moves).stage)


@inlined
def row_of(tile: Tile, k: int, row: int) -> Any:
    """This step's values of input `k` for a row."""
    wide = tile.sources[INPUTS + k] != 0
    step = 8 * width_of(tile.state) if wide else 8
    return row_at(tile.state, tile.sources[k] + step * tile.by_row[row * INPUTS + k], wide)


@compiled
def aim(tile: Tile, inputs: Inputs, first: int, count: int) -> None:
    """Note where the tile's members have their inputs, and which inputs differ between them."""
    for k in range(INPUTS):
        tile.sources[2 * INPUTS + k] = address(scalars(inputs.values[k]))
        tile.sources[INPUTS + k] = 0
        for lane in range(1, count):
            if inputs.by_member[k, first + lane] != inputs.by_member[k, first]:
                tile.sources[INPUTS + k] = 1


@inlined
def fetch(tile: Tile, by_member: Any, members: int, by_step: Any, sizes: Any, count: int, step: int) -> None:
    """Point the tile at a step's inputs. Those that differ between its members are copied side by side."""
    width, stage, staged = width_of(tile.state), scalars(tile.stage), 0
    for k in range(INPUTS):
        size, offset, values = sizes[k], by_step[step * INPUTS + k], tile.sources[2 * INPUTS + k]
        if step == 0 or offset != by_step[(step - 1) * INPUTS + k]:
            if tile.sources[INPUTS + k]:
                tile.sources[k] = address(stage) + 8 * staged
                for lane in range(width):
                    # Spare lanes repeat the last member, and are never written out.
                    source = numbers_at(values + 8 * (by_member[k * members + min(lane, count - 1)] + offset))
                    for i in range(size):
                        stage[staged + i * width + lane] = source[i]
            else:
                tile.sources[k] = values + 8 * (by_member[k * members] + offset)
        staged += size * width * tile.sources[INPUTS + k]
