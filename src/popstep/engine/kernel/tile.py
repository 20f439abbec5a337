"""The kernel's working memory. A *tile* is as many members as its vectors have lanes."""

import inspect
from typing import NamedTuple

from popstep._compiled import inlined

from . import lanes
from .lanes import Cells, Lanes, Pointer, Record, Row, integers, width_of
from .layout import BAND, COUNTS, FIGURES, INDICATORS, SUMMARIES, Figures, Indicators, Inputs, Shape

HISTORY = 6
"""How many past measurements the convergence monitor keeps of each of its three changes."""


class Sums(Record):
    """A row's people in whole cells, the two cells that the working ages' bounds cut, and all their ages."""

    young: Lanes
    working: Lanes
    old: Lanes
    at_first_bound: Lanes
    at_past_bound: Lanes
    years_of_age: Lanes


class YearlyMigrants(Record):
    arriving: Lanes
    leaving: Lanes


class Births(Record):
    """A unit's births: a year, summed over both counts of women; borne by it; and joining it."""

    yearly: Lanes
    by_mother: Lanes
    by_child: Lanes


class Earlier(Record):
    """A cell at the convergence monitor's last measurement."""

    people: Lanes
    change: Lanes


SUMS, _MIGRANTS, _BIRTHS, _EARLIER = (len(one.names) for one in (Sums, YearlyMigrants, Births, Earlier))


class Tile(NamedTuple):
    people: Cells
    """On (row, age), as is `net`: the yearly net migrants, where several tables make them."""
    net: Cells
    figures: Figures
    sums: Sums
    migrants: YearlyMigrants
    births: Births
    cohort_births: Cells
    """On (region, age)."""
    indicators: Indicators
    summary: Cells
    history: Cells
    earlier: Earlier
    spare: Cells
    copies: Cells
    """This step's inputs that differ between the members, side by side."""
    inputs: int
    current: Pointer[int]
    """By input: the address of this step's values. `varies` says whether each lane has its own."""
    varies: Pointer[int]
    by_row: Pointer[int]
    migrates: Pointer[int]


@inlined
def lay_out(
    people: Cells, shape: Shape, current: Pointer[int], by_row: Pointer[int], migrates: Pointer[int]
) -> Tile:
    """The tile in one piece of memory, which begins with its people. `current` has two places an input."""
    cells, units, inputs = shape.rows * shape.ages, shape.regions * shape.groups, COUNTS + 2 * shape.counts
    figures = people + cells
    sums = figures + FIGURES * shape.rows
    migrants = sums + SUMS * (shape.rows + 1)
    births = migrants + _MIGRANTS * shape.rows
    indicators = births + _BIRTHS * units
    summary = indicators + INDICATORS * shape.places
    history = summary + (SUMMARIES + 2)
    cohort_births = history + 3 * HISTORY
    net = cohort_births + shape.regions * shape.ages
    earlier = net + cells
    spare = earlier + _EARLIER * cells
    copies = spare + max(cells, BAND * (5 * units + 1) if shape.moves else 0)
    return Tile(
        people, net, Figures(figures), Sums(sums), YearlyMigrants(migrants), Births(births), cohort_births,
        Indicators(indicators), summary, history, Earlier(earlier), spare, copies,
        inputs, current, current + inputs, by_row, migrates,
    )  # fmt: skip


def tile_cells(shape: Shape) -> int:
    """How many vectors a tile takes, before its copies of inputs."""
    return int(inspect.unwrap(lay_out)(0, shape, 0, 0, 0).copies)


@inlined
def has_row(tile: Tile, k: int, row: int) -> bool:
    return tile.by_row[row * tile.inputs + k] >= 0


@inlined
def row_of(tile: Tile, k: int, row: int) -> Row:
    """This step's values of input `k` for a row."""
    own = tile.varies[k] != 0
    size = 8 * width_of(tile.people) if own else 8
    return lanes.row_at(tile.people, tile.current[k] + size * tile.by_row[row * tile.inputs + k], own)


@inlined
def read_inputs(tile: Tile, inputs: Inputs, first: int, filled: int, step: int) -> None:
    """Point the tile at a step's inputs for the members from `first` on. Those that differ are copied."""
    copy, offsets = tile.copies, integers(inputs.by_step) + step * tile.inputs
    for k in range(tile.inputs):
        size, values = integers(inputs.sizes)[k], integers(inputs.addresses)[k] + 8 * offsets[k]
        if step == 0 or offsets[k] != offsets[k - tile.inputs]:
            by_member = integers(inputs.by_member) + (k * inputs.by_member.shape[1] + first)
            if step == 0:
                tile.varies[k] = 0
                for lane in range(1, filled):
                    tile.varies[k] |= by_member[lane] != by_member[0]
            tile.current[k] = lanes.address(copy) if tile.varies[k] else values + 8 * by_member[0]
            for lane in range(width_of(copy) if tile.varies[k] else 0):
                # Spare lanes repeat the last member, and are never written out.
                source = lanes.numbers_at(values) + by_member[min(lane, filled - 1)]
                for i in range(size):
                    lanes.one_lane(copy, lane)[i] = source[i]
        copy = copy + size * tile.varies[k]
