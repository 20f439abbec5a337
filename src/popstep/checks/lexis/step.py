"""A step of docs/methods.md, under the same numbers, for the cohorts from the age `first` up to `end`."""

import numpy as np

from popstep._compiled import inlined
from popstep.checks.lexis import migrants
from popstep.checks.lexis.births import EXTINCT, count_mothers, give_birth, weigh_fathers
from popstep.checks.lexis.figures import DEATHS, EMIGRANTS
from popstep.checks.lexis.loops import add, copy, fill, thin
from popstep.checks.lexis.matrices import move_by_matrices
from popstep.checks.lexis.moves import move_by_series, move_by_ways
from popstep.checks.lexis.pointers import integers
from popstep.checks.lexis.shares import cohort_step, go_by_shares
from popstep.checks.lexis.workspace import Workspace, figure_of, given, row_of, vectorised


@inlined
def substep(work: Workspace, all_features: bool | None) -> None:
    migrants.book_counts(work)
    if all_features is not None:
        _before_migrants(work)

    # 1. The early migrants.
    if work.early:
        _add_migrants(work, all_features, 0, work.cells, work.early)
    if all_features is not None and work.classes:
        _promote(work)
    count_mothers(work, 1.0, first=0, later=work.by_cohort)

    # 2. Emigration hazards, then moves.
    if all_features is None or not work.in_one_pass:
        _emigrate(work, all_features, 0, work.cells, later=work.by_cohort)
    if all_features is not None:
        _move(work, 0, work.cells, closing=False)

    # 3 and 4. The age axis moves on, which leaves room for the newborn.
    work.youngest -= 1
    work.latest_births -= 1
    _live_on(work, all_features, 1, work.cells)

    # 5. Births, which take part in 3 and 4.
    count_mothers(work, 1.0, first=1, later=0)
    give_birth(work, all_features)
    if all_features is not None and work.shares and not work.by_cohort:
        go_by_shares(work, 0, 1, later=0)
    _live_on(work, all_features, 0, 1)

    # 6. The rest of the migrants, unless they came in time to be mothers.
    if not work.late_mothers:
        _add_migrants(work, all_features, 0, work.cells, 1 - work.early)


@inlined
def _before_migrants(work: Workspace) -> None:
    """Those who go by shares count as mothers where they began."""
    if work.flows_by_age:
        migrants.book_counts_by_age(work)
    if work.mixed:
        weigh_fathers(work)
    if work.shares and not work.by_cohort:
        count_mothers(work, 1.0, first=0, later=0)
        go_by_shares(work, 0, work.cells, later=1)
        count_mothers(work, -1.0, first=0, later=0)


@vectorised
def _live_on(work: Workspace, all_features: bool | None, first: int, end: int) -> None:
    """From the ages that the cohorts reach to the count of mothers at the step's end."""
    if all_features is not None and work.in_one_pass and first:
        _survive_and_stay(work)
    else:
        if all_features is not None and work.by_cohort:
            cohort_step(work, first, end)
        else:
            _survive(work, first, end)
        if all_features is not None:
            _move(work, first, end, closing=True)
        _emigrate(work, all_features, first, end, later=0)
    if work.late_mothers and not work.by_cohort:
        _add_migrants(work, all_features, first, end, 1 - work.early)


@inlined
def _move(work: Workspace, first: int, end: int, closing: bool) -> None:
    if work.matrices:
        move_by_matrices(work, first, end, closing)
    elif work.ways:
        move_by_ways(work, first, end)
    elif work.moves:
        move_by_series(work, first, end)


@inlined
def _survive(work: Workspace, first: int, end: int) -> None:
    """The open group's own survivors lie one cell beyond it, and rejoin it."""
    last = work.cells - 1
    with_oldest = first > 0
    for row in range(work.rows):
        thin(work, row, given(work, work.survival, row), DEATHS, first, end + with_oldest, 0)
        if with_oldest:
            people = row_of(work, row)
            oldest = people[last] + people[last + 1]
            people[last] = 0.0 if oldest < EXTINCT else oldest


@vectorised
def _survive_and_stay(work: Workspace) -> None:
    """Both halves of one schedule of emigration, and the deaths between them, for all but the newborn."""
    last = work.cells - 1
    for row in range(work.rows):
        people = row_of(work, row)
        survival = given(work, work.survival, row)
        staying = given(work, work.retention, row)
        # The open group's own survivors lie one cell beyond it.
        stayed = people[last + 1] * staying[last]
        oldest = stayed * survival[last + 1]
        gone, died = people[last + 1] - stayed, stayed - oldest
        for age in range(1, last + 1):
            stayed = people[age] * staying[age - 1]
            alive = stayed * survival[age]
            gone += people[age] * (1 - staying[age - 1]) + alive * (1 - staying[age])
            died += stayed * (1 - survival[age])
            people[age] = alive * staying[age]
        gone += oldest * (1 - staying[last])
        oldest = people[last] + oldest * staying[last]
        people[last] = 0.0 if oldest < EXTINCT else oldest
        figure_of(work, EMIGRANTS, row)[0] += gone
        figure_of(work, DEATHS, row)[0] += died
        if work.streams:
            figure_of(work, migrants.first_hazard_figure(work), row)[0] += gone


@inlined
def _emigrate(work: Workspace, all_features: bool | None, first: int, end: int, later: int) -> None:
    if not work.retention:
        return
    one_schedule = work.end_hazard - work.first_hazard == 2
    if all_features is not None and work.streams and not one_schedule:
        migrants.book_hazard_streams(work, first, end)
    for row in range(work.rows):
        gone = thin(work, row, given(work, work.retention, row), EMIGRANTS, first, end, later)
        if work.streams and one_schedule:
            figure_of(work, migrants.first_hazard_figure(work), row)[0] += gone


@inlined
def _add_migrants(work: Workspace, all_features: bool | None, first: int, end: int, share: float) -> None:
    owing = False
    if all_features is not None and work.per_birth:
        owing = migrants.add_per_birth(work, first, end, share)
    migrants.migrate(work, all_features, first, end, share, owing)


@inlined
def _promote(work: Workspace) -> None:
    """Everyone in a class of stay goes to the next."""
    classes = integers(work.classes, 0)
    for region in range(work.regions):
        lead = region * work.groups * work.sexes
        for index in range(classes[0], 1, -1):
            for row in range(lead, lead + work.sexes):
                earlier = row_of(work, row + classes[index - 1] * work.sexes)
                later = row_of(work, row + classes[index] * work.sexes)
                if index == classes[0]:
                    add(later, earlier, 1.0, -np.inf, 0, work.cells)
                else:
                    copy(later, earlier, work.cells)
                if index == 2:
                    fill(earlier, 0.0, 0, work.cells)
