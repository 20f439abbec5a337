"""Counts of migrants, and the rule of who leaves."""

import numpy as np

from popstep._compiled import compiled, inlined
from popstep.checks.lexis.job import (
    ASKED,
    BY_SCHEDULE,
    EMIGRANTS,
    IMMIGRANTS,
    PEAK,
    UNMET,
    Job,
    at,
    by_age,
    figure_of,
    given,
    integers,
    reaches,
    row_of,
    vectorised,
)
from popstep.checks.lexis.loops import add, fill, thin


@inlined
def book_counts(job: Job) -> None:
    """A substep's arrivals and departures as the tables ask for them. Who really leaves is settled by age."""
    for row in range(job.rows):
        peak, asked = 0.0, 0.0
        for number in range(job.first_count, job.past_count, 3):
            if reaches(job, number, row):
                level, sums = given(job, number + 1, row)[0], given(job, number + 2, row)
                size = abs(level) * job.duration
                coming, going = size * sums[int(level < 0)], size * sums[int(level >= 0)]
                figure_of(job, IMMIGRANTS, row)[0] += coming
                if number < job.first_for_everyone:
                    figure_of(job, EMIGRANTS, row)[0] += going
                if job.streams:
                    figure = BY_SCHEDULE + (number - job.first_count) // 3 * 2
                    figure_of(job, figure, row)[0] += coming
                    figure_of(job, figure + 1, row)[0] += going
                peak, asked = max(peak, size * sums[2]), asked + going
        figure_of(job, PEAK, row)[0] = peak
        figure_of(job, ASKED, row)[0] = max(figure_of(job, ASKED, row)[0], asked * job.parts)


@compiled
def book_counts_by_age(job: Job) -> None:
    for row in range(job.rows):
        for number in range(job.first_count, job.past_count, 3):
            if reaches(job, number, row):
                table, level = given(job, number, row), given(job, number + 1, row)[0] * job.duration
                add(by_age(job, IMMIGRANTS, row), table, level, 0.0, 0, job.cells)
                if number < job.first_for_everyone:
                    add(by_age(job, EMIGRANTS, row), table, -level, 0.0, 0, job.cells)


@vectorised
def add_per_birth(job: Job, first: int, past: int, share: float) -> bool:
    """Migrants in proportion to their cohort's births; and whether any leave, for `migrate` to settle."""
    owing = False
    for row in range(job.rows):
        if reaches(job, job.per_birth, row):
            table, level = given(job, job.per_birth, row), given(job, job.per_birth + 1, row)[0] * share
            born, people = at(job.born, row // (job.groups * job.sexes) * job.cohorts), row_of(job, row)
            coming, going = 0.0, 0.0
            for age in range(first, past):
                migrants = level * table[age] * born[age]
                people[age] += migrants
                coming, going = coming + max(migrants, 0.0), going + max(-migrants, 0.0)
            for age in range(first, past if job.flows_by_age else first):
                migrants = level * table[age] * born[age]
                by_age(job, IMMIGRANTS if migrants > 0 else EMIGRANTS, row)[age] += abs(migrants)
            figure_of(job, IMMIGRANTS, row)[0] += coming
            figure_of(job, EMIGRANTS, row)[0] += going
            if job.streams:
                figure = BY_SCHEDULE + (job.past_count - job.first_count) // 3 * 2
                figure_of(job, figure, row)[0] += coming
                figure_of(job, figure + 1, row)[0] += going
            owing |= going > 0
    return owing


@compiled
def migrate(job: Job, first: int, past: int, share: float, owing: bool) -> None:
    """Add `share` of a substep's counts to some ages. With `owing`, cells may be negative already."""
    for region in range(job.regions):
        for sex in range(job.sexes):
            lead, short = region * job.groups * job.sexes + sex, owing
            for group in range(job.groups):
                row, negative = lead + group * job.sexes, False
                for number in range(job.first_count, job.past_count, 3):
                    if reaches(job, number, row):
                        level = given(job, number + 1, row)[0] * share * job.duration
                        least = -np.inf if number < job.first_for_everyone else 0.0
                        negative = add(row_of(job, row), given(job, number, row), level, least, first, past)
                short |= negative
            if short and job.classes:
                _supply(job, lead, job.classes, 1.0, first, past)
            if short:
                _supply(job, lead, job.all_groups, 0.0, first, past)
            if job.first_for_everyone < job.past_count:
                _take_from_everyone(job, lead, share, first, past)


@vectorised
def _supply(job: Job, lead: int, among: int, passed_on: float, first: int, past: int) -> None:
    """Those that some of the groups `among` lack, the others supply in proportion.

    What they cannot is unmet, or else is `passed_on` as a debt to a wider round.
    """
    groups, lacking, present = integers(among, 0), at(job.spare, 0), at(job.spare, job.stride)
    fill(lacking, 0.0, first, past)
    fill(present, 0.0, first, past)
    for index in range(1, groups[0] + 1):
        people = row_of(job, lead + groups[index] * job.sexes)
        add(present, people, 1.0, 0.0, first, past)
        add(lacking, people, -1.0, 0.0, first, past)
    staying, unmet = present, lacking
    for age in range(first, past):
        surplus = present[age] - lacking[age]
        ratio = surplus / (present[age] if surplus > 0 else lacking[age] + 1e-300)
        staying[age], unmet[age] = (ratio if surplus > 0 else 0.0), (0.0 if surplus > 0 else -ratio)
    for index in range(1, groups[0] + 1):
        row = lead + groups[index] * job.sexes
        people, gone, missing = row_of(job, row), 0.0, 0.0
        if job.flows_by_age:
            add(by_age(job, EMIGRANTS, row), people, 1.0, -np.inf, first, past)
        for age in range(first, past):
            wanted, kept, owed = people[age], staying[age], unmet[age]
            debt = wanted * owed if wanted < 0 else 0.0
            left = passed_on * debt if wanted < 0 else wanted * kept
            gone, missing, people[age] = gone + (wanted - left), missing - debt, left
        if job.flows_by_age:
            add(by_age(job, EMIGRANTS, row), people, -1.0, -np.inf, first, past)
        figure_of(job, EMIGRANTS, row)[0] += gone
        figure_of(job, UNMET, row)[0] += missing * (1 - passed_on)


@vectorised
def _take_from_everyone(job: Job, lead: int, share: float, first: int, past: int) -> None:
    host, wanted = lead + job.host * job.sexes, False
    asked, present = at(job.spare, 0), at(job.spare, job.stride)
    for number in range(job.first_for_everyone, job.past_count, 3):
        level = given(job, number + 1, host)[0] * share * job.duration
        if level * given(job, number + 2, host)[int(level >= 0)] != 0:
            if not wanted:
                fill(asked, 0.0, first, past)
            add(asked, given(job, number, host), -level, 0.0, first, past)
            wanted = True
    if not wanted:
        return
    fill(present, 0.0, first, past)
    for group in range(job.groups):
        add(present, row_of(job, lead + group * job.sexes), 1.0, 0.0, first, past)
    staying, missing = present, 0.0
    for age in range(first, past):
        surplus = present[age] - asked[age]
        staying[age] = surplus / present[age] if surplus > 0 else 0.0
        missing -= 0.0 if surplus > 0 else surplus
    figure_of(job, UNMET, host)[0] += missing
    for group in range(job.groups):
        thin(job, lead + group * job.sexes, staying, EMIGRANTS, first, past, 0)


@vectorised
def book_hazard_streams(job: Job, first: int, past: int) -> None:
    """Those about to leave by hazards, shared between the schedules as their hazards are."""
    leaving, figure = at(job.spare, 0), BY_SCHEDULE + (job.past_count - job.first_count) // 3 * 2 + 3
    for row in range(job.rows):
        people, staying = row_of(job, row), given(job, job.retention, row)
        fill(leaving, 1e-300, first, past)
        for number in range(job.first_hazard, job.past_hazard, 2):
            add(leaving, given(job, number, row), given(job, number + 1, row)[0], 0.0, first, past)
        for number in range(job.first_hazard, job.past_hazard, 2):
            table, level, gone = given(job, number, row), given(job, number + 1, row)[0], 0.0
            for age in range(first, past):
                gone += people[age] * (1 - staying[age]) * (level * table[age] / leaving[age])
            figure_of(job, figure + number - job.first_hazard, row)[0] += gone
