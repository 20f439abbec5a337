"""The kernel's working memory. A *tile* is some members side by side, or some of one member's regions."""

from typing import Any, NamedTuple, cast

from popstep._compiled import inlined

from . import layout
from .compiler import lanes
from .compiler.lanes import Cells, Lanes, Pointer, Record, Row, integers, part, width_of
from .layout import Figures, Indicators, InputOffsets, Shape, Team

HISTORY = 6
"""How many past measurements the convergence monitor keeps of each of its three changes."""


class Sums(Record):
    """A row's people in whole cells, the two cells that the working ages' bounds cut, and all their ages."""

    young: Lanes
    working: Lanes
    old: Lanes
    at_first_bound: Lanes
    at_end_bound: Lanes
    years_of_age: Lanes


class Census(Record):
    """A place's people about the working ages, all their ages, and the foreign-born among them."""

    young: Lanes
    working: Lanes
    old: Lanes
    years_of_age: Lanes
    foreign: Lanes


class YearlyMigrants(Record):
    arriving: Lanes
    leaving: Lanes


class Births(Record):
    """A unit's births: a year, summed over both counts of women; borne by it; and joining it.

    `fathers` is its share of the region's men.
    """

    yearly: Lanes
    by_mother: Lanes
    by_child: Lanes
    fathers: Lanes


class Stream(Record):
    """A row's migrants in one stream. Counts are `asked` of the row, or `owed` by its region."""

    immigrants: Lanes
    emigrants: Lanes
    asked: Lanes
    owed: Lanes


class Bands(Record):
    """A place's people about the working ages; about the prospective old age; and their median age."""

    young: Lanes
    working: Lanes
    old: Lanes
    before_old_age: Lanes
    from_old_age: Lanes
    median_age: Lanes


class Earlier(Record):
    """A cell at the convergence monitor's last measurement."""

    people: Lanes
    change: Lanes


SUMS, _MIGRANTS, _BIRTHS, _EARLIER = (len(one.names) for one in (Sums, YearlyMigrants, Births, Earlier))
STREAM, BANDS, CENSUS = len(Stream.names), len(Bands.names), len(Census.names)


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
    census: Census
    indicators: Indicators
    unmet: Cells
    """These three are by region, as `bands` is. The whole follows the last region."""
    summary: Cells
    history: Cells
    earlier: Earlier
    leavers: Cells
    """On (region, sex, age): the yearly emigrants to be taken from everyone."""
    streams: Stream
    """On (row, stream)."""
    by_age: Cells
    """On (flow, row, age)."""
    bands: Bands
    weighted: Cells
    """On (region, profile), and then the whole's."""
    spare: Cells
    copies: Cells
    """This step's inputs that differ between the members, side by side."""
    inputs: int
    current: Pointer[int]
    """By input: the address of this step's values. `varies` says whether each lane has its own."""
    varies: Pointer[int]
    by_row: Pointer[int]
    migrates: Pointer[int]
    parts: Pointer[int]
    """The addresses of the functions that are compiled on demand."""
    team: Team


@inlined
def lay_out(
    people: Cells, shape: Shape, current: Pointer[int], by_row: Pointer[int], migrates: Pointer[int],
    parts: Pointer[int], team: Team,
) -> Tile:  # fmt: skip
    """The tile in one piece of memory, which begins with its people. `current` has two places an input."""
    cells, units, inputs = shape.rows * shape.ages, shape.regions * shape.groups, shape.inputs
    figures = people + cells
    sums = figures + layout.FIGURES * shape.rows
    migrants = sums + SUMS * (shape.rows + 1)
    births = migrants + _MIGRANTS * shape.rows
    census = births + _BIRTHS * units
    indicators = census + CENSUS * (shape.regions + 1)
    unmet = indicators + layout.INDICATORS * (shape.regions + 1)
    summary = unmet + (shape.regions + 1)
    history = summary + (layout.SUMMARIES + 2)
    cohort_births = history + 3 * HISTORY
    net = cohort_births + shape.regions * shape.ages
    earlier = net + cells
    leavers = earlier + _EARLIER * cells
    streams = leavers + shape.everyone * shape.regions * shape.sexes * shape.ages
    flows = streams + STREAM * shape.rows * shape.streams
    bands = flows + shape.by_age * layout.BY_AGE * cells
    weighted = bands + BANDS * (shape.regions + 1)
    spare = weighted + shape.profiles * (shape.regions + 1)
    copies = spare + shape.spare
    return Tile(
        people=part(people, figures),
        figures=Figures(part(figures, sums)),
        sums=Sums(part(sums, migrants)),
        migrants=YearlyMigrants(part(migrants, births)),
        births=Births(part(births, census)),
        census=Census(part(census, indicators)),
        indicators=Indicators(part(indicators, unmet)),
        unmet=part(unmet, summary),
        summary=part(summary, history),
        history=part(history, cohort_births),
        cohort_births=part(cohort_births, net),
        net=part(net, earlier),
        earlier=Earlier(part(earlier, leavers)),
        leavers=part(leavers, streams),
        streams=Stream(part(streams, flows)),
        by_age=part(flows, bands),
        bands=Bands(part(bands, weighted)),
        weighted=part(weighted, spare),
        spare=part(spare, copies),
        copies=copies, inputs=inputs, current=current, varies=current + inputs, by_row=by_row,
        migrates=migrates, parts=parts, team=team,
    )  # fmt: skip


def tile_cells(shape: Shape) -> int:
    """How many vectors a tile takes, before its copies of inputs."""
    start: Any = 0
    return int(cast(int, lay_out(start, shape, start, start, start, start, start).copies))


def spare_cells(shape: Shape) -> int:
    """Room for the largest of: the people and a row for each place, the figures, and the streams."""
    people = (shape.rows + shape.regions + 1) * shape.ages
    return max(people, shape.rows * max(layout.FIGURES, STREAM * shape.streams))


@inlined
def has_row(tile: Tile, k: int, row: int) -> bool:
    return tile.by_row[row * tile.inputs + k] >= 0


@inlined
def row_of(tile: Tile, k: int, row: int) -> Row:
    """This step's values of input `k` for a row."""
    return values_of(tile, k, tile.by_row[row * tile.inputs + k])


@inlined
def values_of(tile: Tile, k: int, offset: int) -> Row:
    return values_like(tile.people, tile, k, offset)


@inlined
def values_like(cells: Cells, tile: Tile, k: int, offset: int) -> Row:
    """For vectors as wide as those of `cells`."""
    own = tile.varies[k] != 0
    size = 8 * width_of(cells) if own else 8
    return lanes.row_at(cells, tile.current[k] + size * offset, own)


@inlined
def yearly_migrants(tile: Tile, shape: Shape, k: int, row: int) -> tuple[Lanes, Lanes]:
    """The arrivals and departures that a table of counts gives a row.

    A row of counts ends in two extra values: the sum of its positive cells, and that of its negative ones.
    """
    table, level = row_of(tile, k, row), row_of(tile, k + layout.LEVEL, row)[0]
    positive, negative = table[shape.ages], table[shape.ages + 1]
    up, down = lanes.positive_part(level), lanes.positive_part(0.0 - level)
    return up * positive + down * negative, up * negative + down * positive


@inlined
def by_age(tile: Tile, shape: Shape, flow: int, row: int) -> Cells:
    return tile.by_age + (flow * shape.rows + row) * shape.ages


@inlined
def read_inputs(tile: Tile, inputs: InputOffsets, first: int, filled: int, step: int) -> None:
    """Point the tile at a step's inputs for the members from `first` on. Those that differ are copied."""
    copy, offsets = tile.copies, integers(inputs.by_step) + step * tile.inputs
    for k in range(tile.inputs):
        size, values = integers(inputs.copied)[k], integers(inputs.addresses)[k] + 8 * offsets[k]
        if step == 0 or offsets[k] != offsets[k - tile.inputs]:
            by_member = integers(inputs.by_member) + (k * inputs.by_member.shape[1] + first)
            in_lanes = integers(inputs.in_lanes)[k]
            if step == 0:
                tile.varies[k] = in_lanes
                for lane in range(1, filled):
                    tile.varies[k] |= by_member[lane] != by_member[0]
            tile.current[k] = values + 8 * by_member[0]
            if tile.varies[k] and not in_lanes:
                tile.current[k] = lanes.address(copy)
                for lane in range(width_of(copy)):
                    # Spare lanes repeat the last member, and are never written out.
                    source = lanes.numbers_at(values) + by_member[min(lane, filled - 1)]
                    for i in range(size):
                        lanes.one_lane(copy, lane)[i] = source[i]
        copy = copy + size
