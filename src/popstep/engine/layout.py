"""What the kernel is given, what it works in and what it fills.

A *unit* is a group in a region, and a *row* is the ages of one sex in one unit. The kernel steps a *tile*:
as many members as its vectors have lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from popstep.engine.lanes import address, compiled, row_at, scalars, width_of

# The inputs. Each kind of migrants is a table followed by its level.
POPULATION, SURVIVAL, FERTILITY, FERTILITY_LEVEL, SEX_SHARE, RETENTION, COHORT_BIRTHS, MOVES = range(8)
PER_BIRTH, COUNTS, INPUTS = 8, 10, 16
# The figures of each row.
SIZE, BIRTHS, DEATHS, IMMIGRANTS, EMIGRANTS, UNMET, MOVES_IN, MOVES_OUT, FIGURES = range(9)
# The figures of each member.
CONVERGED_STEP, DISTANCE, REGIME, TOTAL_UNMET, SUMMARIES = range(5)
STATIONARY, LINEAR, STABLE = 1, 2, 3
GROWTH, INDICATORS = 7, 8
EVEN, END, EVEN_WPP = range(3)
HISTORY = 12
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
    first_fertile: int
    past_fertile: int
    newborn_mothers: int
    """Whether the birth integral reaches age 0, so that a substep's newborns take part in it."""
    foreign: int
    """The foreign-born group, or -1."""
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
    """Input k is at values[k][by_member[k, member] + by_step[k, step] + by_row[k, row] + age].

    An axis that an input does not vary on has offsets of 0; a row that it leaves out has -1.
    """

    values: tuple[np.ndarray, ...]
    by_member: np.ndarray
    by_step: np.ndarray
    by_row: np.ndarray
    sizes: np.ndarray
    """The length of one member's values in one step."""


class MovePlan(NamedTuple):
    edges: np.ndarray
    """For each sex and edge: the origin's row, the destination's row, and the hazard's offset."""
    by_age: bool
    ceiling: float
    """No row is left at a higher total hazard than this."""
    weights: np.ndarray
    tails: np.ndarray


class Outputs(NamedTuple):
    """Results by member. An array with no years is not kept; one with a single year keeps the last."""

    population: np.ndarray
    final: np.ndarray
    figures: np.ndarray
    indicators: np.ndarray
    regional: np.ndarray
    summary: np.ndarray


class Tile(NamedTuple):
    """The kernel's working memory. All but the last three are `Cells`."""

    state: Any
    figures: Any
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
    """For each input, the address of this step's values, and whether they have a value for each lane."""
    by_row: Any
    migrates: Any


@compiled
def carve(start: Any, shape: Shape, sources: Any, by_row: Any, migrates: Any, moves: bool) -> Tile:
    """The tile, cut from one piece of memory of `tile_cells` vectors and room to stage inputs."""
    cells = shape.rows * shape.ages
    figures = start + cells
    gross = figures + FIGURES * shape.rows
    mothers = gross + 2 * shape.rows
    indicators = mothers + 3 * shape.regions * shape.groups
    totals = indicators + INDICATORS
    summary = totals + (shape.regions + 1)
    history = summary + (SUMMARIES + 2)
    cohort = history + 3 * HISTORY
    net = cohort + shape.regions * shape.ages
    earlier = net + cells
    spare = earlier + 2 * cells
    stage = spare + (4 * cells if moves else 0)
    return Tile(
        start, figures, net, gross, mothers, cohort, indicators, totals, summary, history, earlier,
        spare, stage, sources, by_row, migrates,
    )  # fmt: skip


def tile_cells(shape: Shape, moves: bool) -> int:
    """The vectors that `carve` lays out before the stage."""
    return int(carve.py_func(0, shape, None, None, None, moves).stage)


@compiled
def row_of(tile: Tile, k: int, row: int) -> Any:
    """This step's values of input `k` for a row."""
    wide = tile.sources[k, 1] != 0
    step = 8 * width_of(tile.state) if wide else 8
    return row_at(tile.state, tile.sources[k, 0] + step * tile.by_row[k, row], wide)


@compiled
def fetch(tile: Tile, inputs: Inputs, first: int, count: int, step: int) -> None:
    """Point the tile at a step's inputs. Those that differ between its members are copied side by side."""
    width, stage, staged = width_of(tile.state), scalars(tile.stage), 0
    for k in range(INPUTS):
        size, offset = inputs.sizes[k], inputs.by_step[k, step]
        if size == 0:
            continue
        if step == 0:
            tile.sources[k, 1] = 0
            for lane in range(1, count):
                if inputs.by_member[k, first + lane] != inputs.by_member[k, first]:
                    tile.sources[k, 1] = 1
        values = scalars(inputs.values[k])
        if not tile.sources[k, 1]:
            tile.sources[k, 0] = address(values) + 8 * (inputs.by_member[k, first] + offset)
            continue
        if step == 0 or offset != inputs.by_step[k, step - 1]:
            tile.sources[k, 0] = address(stage) + 8 * staged
            for lane in range(width):
                # Spare lanes repeat the last member, and are never written out.
                source = inputs.by_member[k, first + (lane if lane < count else count - 1)] + offset
                for i in range(size):
                    stage[staged + i * width + lane] = values[source + i]
        staged += size * width
