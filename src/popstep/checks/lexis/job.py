"""What the compiled checks are told: one record of sizes and addresses, which they pass by reference.

A row is a sex of a group in a region. An input is known by its number. A schedule is two inputs in a row,
its table and its level; one of counts has a third, the sums of its table.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numba import types
from numba.extending import intrinsic

from popstep._compiled import Function, compiled, inlined

DEATHS, IMMIGRANTS, EMIGRANTS, BIRTHS, UNMET, SIZE, PEAK, ASKED, MOVES_IN, MOVES_OUT, BY_SCHEDULE = range(11)
"""The figures of a row. The first four can also be kept by age. PEAK is its largest count of migrants of one
age, and ASKED its departures. With streams, each schedule's arrivals and departures follow."""
YOUNG, WORKING, OLD, YEARS_LIVED, NOT_YET_OLD, PROSPECTIVELY_OLD, MEDIAN, PROFILES = range(8)
"""The figures of a region. The profiles' sums follow."""
EXTINCT = 1e-250


def vectorised(function: Function) -> Function:
    """A compiled function whose sums may be taken in any order. NaN and infinity keep their meaning."""
    return compiled(function, fastmath={"reassoc", "contract"})  # type: ignore[arg-type]


class Job:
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
    past_fertile: int
    duration: float
    """Years in a substep."""
    early: float
    """The share of a step's migrants who come at its start."""
    late_mothers: int
    """Whether the others count among the step's mothers."""
    newborn_mothers: int
    by_cohort: int
    continuous: int

    # The numbers of inputs, or of the first in a range. Those that a model lacks are 0.
    survival: int
    mortality: int
    """The table of hazards, its level, the ladder of factors and the place on it."""
    retention: int
    fertility: int
    sex_share: int
    births_to: int
    first_count: int
    first_for_everyone: int
    past_count: int
    per_birth: int
    first_hazard: int
    past_hazard: int
    mixed: int
    working_ages: int
    old_age: int
    first_profile: int
    past_profile: int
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
    rungs: int
    rung_stride: int
    life_tables: int
    """A list of the rows whose survival ratios differ. A list begins with its length."""
    mortality_settled: int
    retentions: int
    hazards_settled: int
    moves: int
    """See `mobility`."""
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

    # Working memory, and where the work has got to.
    diagram: int
    people: int
    born: int
    slot: int
    spare: int
    mothers: int


JOB = np.dtype(
    [(name, np.float64 if kind is float else np.int64) for name, kind in Job.__annotations__.items()]
)


class Numbers(Protocol):
    """A pointer to floats."""

    def __getitem__(self, index: int) -> float: ...
    def __setitem__(self, index: int, value: float) -> None: ...


def _pointer_to(kind: types.Type) -> Any:
    def pointer(_: object, start: types.Type, index: types.Type) -> tuple[object, Callable[..., object]]:
        """The pointer `index` values on from an address or another pointer."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> object:
            cast = builder.bitcast if isinstance(start, types.CPointer) else builder.inttoptr
            return builder.gep(cast(args[0], context.get_value_type(signature.return_type)), args[1:])

        return types.CPointer(kind)(start, types.int64), generate

    return intrinsic(pointer)


at, integers = _pointer_to(types.float64), _pointer_to(types.int64)


@inlined
def given(job: Job, number: int, row: int) -> Numbers:
    """An input's values for a row, for the member and step in hand."""
    return at(integers(job.cursors, number)[0], integers(integers(job.by_row, number)[0], row)[0])


@inlined
def reaches(job: Job, number: int, row: int) -> bool:
    """Whether a table of migrants has this row."""
    return integers(integers(job.by_row, number)[0], row)[0] >= 0


@inlined
def row_of(job: Job, row: int) -> Numbers:
    """A row's people by age."""
    return at(job.people, row * job.stride)


@inlined
def figure_of(job: Job, figure: int, row: int) -> Numbers:
    """One figure of a row, for the year in hand."""
    return at(job.figures, (figure * job.rows + row) * job.line + job.slot)


@inlined
def by_age(job: Job, figure: int, row: int) -> Numbers:
    """A row's flow by age, for the year in hand."""
    return at(job.flows_by_age, ((figure * job.line + job.slot) * job.rows + row) * job.stride)
