"""What the kernel is given, and what it fills.

A *unit* is a group in a region, and a *row* is the ages of one sex in one unit.
"""

from typing import NamedTuple

import numpy as np

from .lanes import Lanes, Record

# The inputs. A table that has a level is followed by it. Any number of tables of migrant counts come last.
POPULATION, SURVIVAL, SEX_SHARE, RETENTION, COHORT_BIRTHS, MOVES = range(6)
FERTILITY, PER_BIRTH, COUNTS = range(6, 12, 2)
LEVEL = 1
# The summary of each member.
CONVERGED_STEP, DISTANCE, REGIME, TOTAL_UNMET, SUMMARIES = range(5)
STATIONARY, LINEAR, STABLE = 1, 2, 3
EVEN, END, EVEN_WPP = range(3)
BAND = 8
"""How many ages move between units side by side."""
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
    moves: int
    """Whether there is migration per birth, an emigration hazard, and moves."""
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


class WorkingAges(NamedTuple):
    """The cell in which each bound lies, and the share of that cell below it."""

    first: int
    first_part: float
    past: int
    past_part: float


class Constants(NamedTuple):
    duration: float
    """Years in a substep."""
    tolerance: float
    working: WorkingAges
    middle_ages: np.ndarray
    """The age at which each cell counts towards the mean."""
    mother_group: np.ndarray
    child_group: np.ndarray
    child_share: np.ndarray
    """By link: the share of one group's births that joins another."""


class Inputs(NamedTuple):
    """Input k is at place by_member[k, member] + by_step[step, k] + by_row[row, k] + age from addresses[k].

    An axis that an input does not vary on has offsets of 0; a row that it leaves out has -1.
    """

    addresses: np.ndarray
    by_member: np.ndarray
    by_step: np.ndarray
    by_row: np.ndarray
    sizes: np.ndarray
    """The length of one member's values in one step."""
    migrates: np.ndarray
    """Whether a row has any migrant counts."""


class MovePlan(NamedTuple):
    """The edges, in the order of their destinations. Hazards are on (band, sex, pair and group, age)."""

    origin: np.ndarray
    hazard: np.ndarray
    """Each edge's unit of origin, and the place of its hazard."""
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
