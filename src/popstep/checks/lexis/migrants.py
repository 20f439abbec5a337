"""Counts of migrants, and the rule of who leaves."""

import numpy as np

from popstep._compiled import compiled, inlined
from popstep.checks.lexis.figures import ASKED, BY_SCHEDULE, EMIGRANTS, IMMIGRANTS, PEAK, UNMET
from popstep.checks.lexis.loops import add, fill, thin
from popstep.checks.lexis.pointers import Numbers, at, integers
from popstep.checks.lexis.workspace import (
    Workspace,
    births_of,
    by_age,
    figure_of,
    given,
    reaches,
    row_of,
    vectorised,
)


@inlined
def book_counts(work: Workspace) -> None:
    """A substep's arrivals and departures as the tables ask for them. Who really leaves is settled by age."""
    for row in range(work.rows):
        peak, asked = 0.0, 0.0
        for number in range(work.first_count, work.end_count, 3):
            if reaches(work, number, row):
                level, sums = given(work, number + 1, row)[0], given(work, number + 2, row)
                size = abs(level) * work.duration
                coming, going = size * sums[int(level < 0)], size * sums[int(level >= 0)]
                figure_of(work, IMMIGRANTS, row)[0] += coming
                if number < work.first_for_everyone:
                    figure_of(work, EMIGRANTS, row)[0] += going
                if work.streams:
                    figure = BY_SCHEDULE + (number - work.first_count) // 3 * 2
                    figure_of(work, figure, row)[0] += coming
                    figure_of(work, figure + 1, row)[0] += going
                peak, asked = max(peak, size * sums[2]), asked + going
        figure_of(work, PEAK, row)[0] = peak
        figure_of(work, ASKED, row)[0] = max(figure_of(work, ASKED, row)[0], asked * work.parts)


@compiled
def book_counts_by_age(work: Workspace) -> None:
    for row in range(work.rows):
        for number in range(work.first_count, work.end_count, 3):
            if reaches(work, number, row):
                table, level = given(work, number, row), given(work, number + 1, row)[0] * work.duration
                add(by_age(work, IMMIGRANTS, row), table, level, 0.0, 0, work.cells)
                if number < work.first_for_everyone:
                    add(by_age(work, EMIGRANTS, row), table, -level, 0.0, 0, work.cells)


@vectorised
def add_per_birth(work: Workspace, first: int, end: int, share: float) -> bool:
    """Migrants in proportion to their cohort's births; and whether any leave, for `migrate` to settle."""
    owing = False
    for row in range(work.rows):
        if reaches(work, work.per_birth, row):
            table, level = given(work, work.per_birth, row), given(work, work.per_birth + 1, row)[0] * share
            born, people = births_of(work, row // (work.groups * work.sexes)), row_of(work, row)
            coming, going = 0.0, 0.0
            for age in range(first, end):
                migrants = level * table[age] * born[age]
                people[age] += migrants
                coming, going = coming + max(migrants, 0.0), going + max(-migrants, 0.0)
            if work.flows_by_age:
                for age in range(first, end):
                    migrants = level * table[age] * born[age]
                    by_age(work, IMMIGRANTS if migrants > 0 else EMIGRANTS, row)[age] += abs(migrants)
            figure_of(work, IMMIGRANTS, row)[0] += coming
            figure_of(work, EMIGRANTS, row)[0] += going
            if work.streams:
                figure = BY_SCHEDULE + (work.end_count - work.first_count) // 3 * 2
                figure_of(work, figure, row)[0] += coming
                figure_of(work, figure + 1, row)[0] += going
            owing |= going > 0
    return owing


@vectorised
def migrate(
    work: Workspace, all_features: bool | None, first: int, end: int, share: float, owing: bool
) -> None:
    """Add `share` of a substep's counts to some ages. With `owing`, cells may be negative already."""
    for region in range(work.regions):
        for sex in range(work.sexes):
            lead = region * work.groups * work.sexes + sex
            low, high = (first, end) if owing else (end, first)
            for group in range(work.groups):
                row, negative = lead + group * work.sexes, False
                for number in range(work.first_count, work.end_count, 3):
                    if reaches(work, number, row):
                        level = given(work, number + 1, row)[0] * share * work.duration
                        least = -np.inf if number < work.first_for_everyone else 0.0
                        negative = add(row_of(work, row), given(work, number, row), level, least, first, end)
                if negative:
                    low, high = _around_debts(row_of(work, row), low, high, first, end)
            if all_features is not None and low < high and work.classes:
                _supply(work, lead, work.classes, 1.0, low, high)
            if low < high:
                _supply(work, lead, work.all_groups, 0.0, low, high)
            if all_features is not None and work.first_for_everyone < work.end_count:
                _take_from_everyone(work, lead, share, first, end)


@vectorised
def _around_debts(people: Numbers, low: int, high: int, first: int, end: int) -> tuple[int, int]:
    """The ages from `low` up to `high`, widened to take in the negative cells."""
    for age in range(first, end):
        low = min(low, age if people[age] < 0 else end)
        high = max(high, age + 1 if people[age] < 0 else first)
    return low, high


@vectorised
def _supply(work: Workspace, lead: int, among: int, passed_on: float, first: int, end: int) -> None:
    """Those that some of the groups `among` lack, the others supply in proportion.

    What they cannot is unmet, or else is `passed_on` as a debt to a wider round.
    """
    groups, lacking, present = integers(among, 0), at(work.spare, 0), at(work.spare, work.stride)
    fill(lacking, 0.0, first, end)
    fill(present, 0.0, first, end)
    for index in range(1, groups[0] + 1):
        people = row_of(work, lead + groups[index] * work.sexes)
        add(present, people, 1.0, 0.0, first, end)
        add(lacking, people, -1.0, 0.0, first, end)
    staying, unmet = present, lacking
    for age in range(first, end):
        surplus = present[age] - lacking[age]
        ratio = surplus / (present[age] if surplus > 0 else lacking[age] + 1e-300)
        staying[age], unmet[age] = (ratio if surplus > 0 else 0.0), (0.0 if surplus > 0 else -ratio)
    for index in range(1, groups[0] + 1):
        row = lead + groups[index] * work.sexes
        people, gone, missing = row_of(work, row), 0.0, 0.0
        if work.flows_by_age:
            add(by_age(work, EMIGRANTS, row), people, 1.0, -np.inf, first, end)
        for age in range(first, end):
            wanted, kept, owed = people[age], staying[age], unmet[age]
            debt = wanted * owed if wanted < 0 else 0.0
            left = passed_on * debt if wanted < 0 else wanted * kept
            gone, missing, people[age] = gone + (wanted - left), missing - debt, left
        if work.flows_by_age:
            add(by_age(work, EMIGRANTS, row), people, -1.0, -np.inf, first, end)
        figure_of(work, EMIGRANTS, row)[0] += gone
        figure_of(work, UNMET, row)[0] += missing * (1 - passed_on)


@vectorised
def _take_from_everyone(work: Workspace, lead: int, share: float, first: int, end: int) -> None:
    host, wanted = lead + work.host * work.sexes, False
    asked, present = at(work.spare, 0), at(work.spare, work.stride)
    for number in range(work.first_for_everyone, work.end_count, 3):
        level = given(work, number + 1, host)[0] * share * work.duration
        if level * given(work, number + 2, host)[int(level >= 0)] != 0:
            if not wanted:
                fill(asked, 0.0, first, end)
            add(asked, given(work, number, host), -level, 0.0, first, end)
            wanted = True
    if not wanted:
        return
    fill(present, 0.0, first, end)
    for group in range(0, work.groups - 1, 2):
        one, other = row_of(work, lead + group * work.sexes), row_of(work, lead + (group + 1) * work.sexes)
        for age in range(first, end):
            present[age] += one[age] + other[age]
    if work.groups % 2:
        add(present, row_of(work, lead + (work.groups - 1) * work.sexes), 1.0, 0.0, first, end)
    staying, missing = present, 0.0
    for age in range(first, end):
        surplus = present[age] - asked[age]
        staying[age] = surplus / present[age] if surplus > 0 else 0.0
        missing -= 0.0 if surplus > 0 else surplus
    figure_of(work, UNMET, host)[0] += missing
    for group in range(work.groups):
        thin(work, lead + group * work.sexes, staying, EMIGRANTS, first, end, 0)


@inlined
def first_hazard_figure(work: Workspace) -> int:
    """That of the departures under the first schedule of hazards. The other schedules' come first."""
    return BY_SCHEDULE + (work.end_count - work.first_count) // 3 * 2 + 3


@vectorised
def book_hazard_streams(work: Workspace, first: int, end: int) -> None:
    """Those about to leave by hazards, shared between the schedules as their hazards are."""
    leaving, figure = at(work.spare, 0), first_hazard_figure(work)
    for row in range(work.rows):
        people, staying = row_of(work, row), given(work, work.retention, row)
        fill(leaving, 1e-300, first, end)
        for number in range(work.first_hazard, work.end_hazard, 2):
            add(leaving, given(work, number, row), given(work, number + 1, row)[0], 0.0, first, end)
        for number in range(work.first_hazard, work.end_hazard, 2):
            table, level, gone = given(work, number, row), given(work, number + 1, row)[0], 0.0
            for age in range(first, end):
                gone += people[age] * (1 - staying[age]) * (level * table[age] / leaving[age])
            figure_of(work, figure + number - work.first_hazard, row)[0] += gone
