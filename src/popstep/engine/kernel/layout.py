"""What the kernel is given, and what it fills.

A *unit* is a group in a region, and a *row* is the ages of one sex in one unit.
"""

from typing import NamedTuple

import numpy as np

from .compiler.lanes import Lanes, Record

# The inputs. A table that has a level is followed by it. Any number of tables of migrant counts come next,
# and last the inputs to which `Extras` points.
POPULATION, SURVIVAL, SEX_SHARE, RETENTION, COHORT_BIRTHS, BIRTHS_TO = range(6)
FERTILITY, MOVES, PER_BIRTH, COUNTS = range(6, 14, 2)
LEVEL = 1
# The summary of each member.
CONVERGED_STEP, DISTANCE, REGIME, TOTAL_UNMET, SUMMARIES = range(5)
STATIONARY, LINEAR, STABLE = 1, 2, 3
DEATHS, IMMIGRANTS, EMIGRANTS, BIRTHS, BY_AGE = range(5)
"""The flows by age. Births are in the mother's row."""
EVERY_AGE, YOUNG, WORKING, OLD = range(4)
"""The ages that a profile counts."""
TILE, ROW, LANE, PLACES = range(4)
FIRST, END, VALUES, OWN, PARTNER, ENTRIES = range(6)
"""A mover's two records in the `MovePlan`, and their lengths."""
BAND = 8
"""How many ages move side by side, where the tile's own lanes cannot serve."""
EXTINCT = 1e-250
"""Births and open age groups below this are zero. Decaying further they would turn denormal, and slow."""


class Figures(Record):
    """A row's size and its flows in one step, in the order of the result's variables."""

    group_population: Lanes
    births: Lanes
    deaths: Lanes
    immigrants: Lanes
    emigrants: Lanes
    unmet_emigration: Lanes
    moves_in: Lanes
    moves_out: Lanes


class Indicators(Record):
    """Those of a region or the whole, in the result's order. Growth is the last, and is left as a ratio."""

    total_population: Lanes
    mean_age: Lanes
    foreign_born_share: Lanes
    ageing_index: Lanes
    dependency_ratio: Lanes
    child_dependency_ratio: Lanes
    old_age_dependency_ratio: Lanes
    growth_rate: Lanes


FIGURES, INDICATORS = len(Figures.names), len(Indicators.names)
GROWTH = Indicators.names.index("growth_rate")


class Shape(NamedTuple):
    """Of one tile. Where its lanes are regions, each of its `regions` stands for as many as it has lanes."""

    regions: int
    groups: int
    sexes: int
    ages: int
    """Age cells as stepped: under the continuous scheme, `substeps` to each closed year of age."""
    rows: int
    kept_rows: int
    """The result's rows, in which the classes of stay are one group."""
    substeps: int
    inputs: int
    settled: int
    late_mothers: int
    by_cohort: int
    """These two, and `Constants.early`, are the model's `Timing`."""
    in_turn: int
    """Whether anything comes between the start of a step and ageing, so that one pass cannot do both."""
    counts: int
    """How many tables of migrant counts there are, apart from those whose leavers are everyone."""
    netted: int
    """Whether net migrants are summed in the tile. If not, they are the one table of counts."""
    everyone: int
    """Whether any table's leavers are everyone."""
    per_birth: int
    retention: int
    moves: int
    """Whether there is migration per birth, an emigration hazard, and hazards of moving."""
    leave_while_ageing: int
    """Whether one pass can take both halves of the emigration hazard, and age everyone in between."""
    first_leaving: int
    end_leaving: int
    """The age cells in which net migration can be negative."""
    first_fertile: int
    end_fertile: int
    newborn_mothers: int
    """Whether the birth integral reaches age 0, so that a substep's newborns take part in it."""
    foreign: int
    """Whether any group is foreign-born."""
    links: int
    """How many pairs of a mother's group and her child's there are."""
    regional: int
    """Whether the regions have indicators of their own."""
    figures: int
    """How many of a row's figures are kept."""
    by_age: int
    """Whether flows are booked by age."""
    streams: int
    profiles: int
    measures: int
    """How many streams, profiles, and further indicators in all there are."""
    spare: int
    """Cells of working room."""
    window: int
    """Steps between the convergence monitor's measurements."""


class Team(NamedTuple):
    """The threads that step one member together, each with a tile of some of its regions.

    A tile whose lanes are members is a team by itself. The kernel gets each array as its address.
    """

    size: int
    place: int
    """This tile's number in the team."""
    abreast: int
    """How many regions share a vector: all its lanes, or 1."""
    first_region: int
    all_regions: int
    """The first that this tile holds, and how many the member has."""
    tiles: np.ndarray
    tile_cells: int
    """Every tile's memory, and how far it is from one to the next."""
    terms: np.ndarray
    """Room for each region's terms of a sum over the whole."""
    marks: np.ndarray
    """A cache line for each thread, with how often it has come to a meeting; then one that calls it off."""
    give_way: int
    """The address of the system's function that lets another thread run."""


class WorkingAges(NamedTuple):
    """The cell in which each bound lies, and the share of that cell below it."""

    first: int
    first_part: float
    end: int
    end_part: float


class Constants(NamedTuple):
    duration: float
    """Years in a substep."""
    early: float
    tolerance: float
    working: WorkingAges
    middle_ages: np.ndarray
    """The age at which each cell counts towards the mean."""
    mother_group: np.ndarray
    child_group: np.ndarray
    """By link."""
    foreign: np.ndarray
    """By group."""


class Extras(NamedTuple):
    """What only some models have.

    A name of an input is its number, or 0 if there is none. Inputs from `first_x` up to `end_x` are pairs of
    a table and its level. The kernel gets each array as its address.
    """

    host: int
    first_everyone: int
    end_everyone: int
    """Counts whose leavers are everyone. They follow the other counts."""
    first_share: int
    end_share: int
    move_shares: int
    edges: int
    edge_list: np.ndarray
    """For each edge and sex of `move_shares`: its origin's and destination's rows, and its two offsets."""
    shares: int
    """Whether there are probabilities of either kind."""
    first_hazard: int
    end_hazard: int
    """Each emigration stream's part of the whole hazard, without a level."""
    stream: np.ndarray
    """By input."""
    mixed: int
    child: np.ndarray
    """On (mother's group, father's group)."""
    fathers: np.ndarray
    classes: int
    class_group: np.ndarray
    """By class of stay."""
    is_class: np.ndarray
    kept_row: np.ndarray
    """By row: whether it is a class of stay, and its row in the result."""
    working_ages: int
    """In steps. The first bound is followed by the second."""
    ages_vary: int
    old_age: int
    median: int
    first_profile: int
    band: np.ndarray
    """By profile."""
    ratios: int
    ratio_terms: np.ndarray
    """On (ratio, 2): the number of a profile, or -1 for the total population."""
    step: int
    mortality: int
    """Survival ratios, followed by their logarithms, the level, and the position in a family of tables."""
    life_tables: int
    life_table_row: np.ndarray
    """One row for each that has survival ratios of its own."""
    knots: int
    knot_factors: np.ndarray
    """On (knot, sex, age)."""


class InputOffsets(NamedTuple):
    """Input k is at place by_member[k, member] + by_step[step, k] + by_row[row, k] + age from addresses[k].

    An axis that an input does not vary on has offsets of 0; a row that it leaves out has -1.
    """

    addresses: np.ndarray
    by_member: np.ndarray
    by_step: np.ndarray
    by_row: np.ndarray
    copied: np.ndarray
    """The length of one member's values in one step, if the tile needs room for a copy of them."""
    in_lanes: np.ndarray
    """Whether an input comes as vectors: of regions, or of ages."""
    migrates: np.ndarray
    """Whether a row has any migrant counts."""


class Banded(NamedTuple):
    """How far apart an input of moves has its bands of ages, and its sexes."""

    band_stride: int
    sex_stride: int


class MovePlan(NamedTuple):
    """Moves at hazards. A *mover* is a unit that some edge leaves or reaches.

    The input MOVES holds the edges' hazards or, `by_matrix`, the matrices. The kernel gets each array as its
    address.
    """

    by_matrix: int
    one_way: int
    """With matrices, whether people only ever move to a mover that comes earlier."""
    ages_in_lanes: int
    """Whether `BAND` ages are put side by side. If not, the tile's lanes serve, and a band is one age."""
    movers: int
    places: np.ndarray
    """By mover: its TILE in the team, the ROW of its women there, and its LANE."""
    entries: np.ndarray
    """By mover: its FIRST edge and their END. With matrices these are its origins; their VALUES and its OWN
    begin at two further places; and the next mover may be its PARTNER, which has the same origins."""
    second_matrix: int
    """The place of its first value."""
    table: Banded
    level: Banded
    origin: np.ndarray
    table_place: np.ndarray
    level_place: np.ndarray
    """These three are by edge."""
    ceiling: float
    """No unit is left at a higher total hazard than this."""
    terms: int
    weights: np.ndarray
    tails: np.ndarray
    room: np.ndarray
    """This thread's working memory. It starts as zeros."""
    flows: np.ndarray
    """With `ages_in_lanes`, the team's moves in and out on (band, mover, flow, sex)."""


class Outputs(NamedTuple):
    """A run's results."""

    population: np.ndarray
    """On (member, year, cell), with no years if it is not kept."""
    final: np.ndarray
    series: np.ndarray
    """The whole's indicators and then its further ones, on (line, year, member)."""
    regional: np.ndarray
    """On (line, region, year, member) or, where regions are the lanes, on (line, member, year, region).

    The lines are each figure's rows; for each row and stream, its immigrants and emigrants; and, if the
    regions have them, their indicators as in `series`."""
    summary: np.ndarray
    """On (figure, member)."""
    by_age: np.ndarray
    """On (member, year, flow, cell), with no years if they are not kept."""
    handed_on: np.ndarray
    """On (member, cell). In the last year, the people by (region, class of stay, sex, age), or the births
    behind each (region, age) under migration per birth. Other runs have no cells."""
