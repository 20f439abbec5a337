"""What the compiled checks are told: one record of sizes and addresses, which they pass by reference.

A row is a sex of a group in a region. An input is known by its number. A schedule is two inputs in a row,
its table and its level; one of counts has a third, the sums of its table.
"""

import numpy as np

from popstep._compiled import Function, compiled, inlined
from popstep.checks.lexis.pointers import Numbers, at, integers


def vectorised(function: Function) -> Function:
    """A compiled function whose sums may be taken in any order. NaN and infinity keep their meaning.

    Its arguments must not overlap. The compiler then checks for no overlap, and reads `work` only once.
    """
    return compiled(function, separate=True, fastmath={"reassoc", "contract"})  # type: ignore[arg-type]


class Workspace:
    regions: int
    groups: int
    sexes: int
    rows: int
    host: int
    ages: int
    """The result's age groups."""
    parts: int
    """Cells to an age group, and substeps to a step."""
    cells: int
    stride: int
    """From one row's cells to the next's: one more, for the open group's survivors."""
    first_fertile: int
    end_fertile: int
    duration: float
    """Years in a substep."""
    early: float
    """The share of a step's migrants who come at its start."""
    late_mothers: int
    """Whether the others count among the step's mothers."""
    newborn_mothers: int
    by_cohort: int
    continuous: int
    in_one_pass: int
    """Whether nothing but deaths comes between the two halves of one schedule of emigration."""

    # The numbers of inputs, or of the first in a range. Those that a model lacks are 0.
    survival: int
    mortality: int
    """The table of hazards, its level, the factors at the knots, and the place among them."""
    retention: int
    fertility: int
    sex_share: int
    births_to: int
    first_count: int
    first_for_everyone: int
    end_count: int
    per_birth: int
    first_hazard: int
    end_hazard: int
    mixed: int
    working_ages: int
    old_age: int
    first_profile: int
    end_profile: int
    bands: int
    """For each profile, the band of ages that it counts: YOUNG, WORKING, OLD, or -1 for all."""
    median: int

    # Where the inputs are.
    inputs: int
    settled: int
    by_member: int
    by_step: int
    by_row: int
    cursors: int
    widths: int
    knots: int
    knot_stride: int
    life_tables: int
    """A list of the rows whose survival ratios differ. A list begins with its length."""
    mortality_settled: int
    retentions: int
    hazards_settled: int
    movers: int
    """The rows that moves at hazards can change."""
    padded: int
    moves: int
    ways: int
    matrices: int
    """A model has one of these three lists: see `moves.py` and `matrices.py`."""
    shares: int
    all_groups: int
    classes: int
    fathers: int
    child: int

    # What is asked for.
    members: int
    first_step: int
    steps: int
    every_year: int
    stepping: int
    measuring: int
    streams: int
    state: int
    """Each member's cells, before and after."""
    stored: int
    """If given, each step starts from this population, and not from the step before."""
    cohort_births: int
    """By member and region, from the last cohort to be born back to the oldest."""
    cohorts: int
    population: int
    flows_by_age: int
    figures: int
    census: int
    years: int
    line: int
    """From one line of figures to the next: members times years."""
    member_stride: int
    year_stride: int
    """Within such a line."""

    # Working memory, and where the work has got to.
    diagram: int
    youngest: int
    latest_births: int
    """The places of the youngest cohort in the `diagram`, and in `cohort_births`."""
    slot: int
    column: int
    """The place of this member and year: among all that are by age, and in a line of figures."""
    spare: int
    mothers: int
    moved: int
    waiting: int


WORKSPACE = np.dtype(
    [(name, np.float64 if kind is float else np.int64) for name, kind in Workspace.__annotations__.items()]
)


@inlined
def find_inputs(work: Workspace, member: int, step: int) -> None:
    """Point `given` at the values for a member in a step."""
    by_member = integers(work.by_member, member * work.inputs)
    by_step = integers(work.by_step, min(step, work.settled) * work.inputs)
    for number in range(work.inputs):
        integers(work.cursors, number)[0] = by_member[number] + by_step[number]


@inlined
def given(work: Workspace, number: int, row: int) -> Numbers:
    """An input's values for a row, for the member and step in hand."""
    return at(integers(work.cursors, number)[0], integers(integers(work.by_row, number)[0], row)[0])


@inlined
def reaches(work: Workspace, number: int, row: int) -> bool:
    """Whether a table of migrants has this row."""
    return integers(integers(work.by_row, number)[0], row)[0] >= 0


@inlined
def row_of(work: Workspace, row: int) -> Numbers:
    """A row's people by age."""
    return at(work.diagram, work.youngest + row * work.stride)


@inlined
def births_of(work: Workspace, region: int) -> Numbers:
    """The births behind each of a region's age groups."""
    return at(work.cohort_births, work.latest_births + region * work.cohorts)


@inlined
def copy_people(work: Workspace, outside: Numbers, into_diagram: bool) -> None:
    """Between the diagram and an array on (row, cell)."""
    for row in range(work.rows):
        inner, outer = row_of(work, row), at(outside, row * work.cells)
        source, target = (outer, inner) if into_diagram else (inner, outer)
        for age in range(work.cells):
            target[age] = source[age]


@inlined
def figure_of(work: Workspace, figure: int, row: int) -> Numbers:
    """One figure of a row, for the year in hand."""
    return at(work.figures, (figure * work.rows + row) * work.line + work.column)


@inlined
def by_age(work: Workspace, figure: int, row: int) -> Numbers:
    """A row's flow by age, for the year in hand."""
    return at(work.flows_by_age, ((figure * work.line + work.slot) * work.rows + row) * work.stride)
