"""The sums from which a year's stocks and indicators are made."""

from math import ceil

import numpy as np

from popstep._compiled import compiled, inlined
from popstep.checks.lexis.job import (
    MEDIAN,
    NOT_YET_OLD,
    OLD,
    PROFILES,
    PROSPECTIVELY_OLD,
    SIZE,
    WORKING,
    YEARS_LIVED,
    YOUNG,
    Job,
    Numbers,
    at,
    figure_of,
    given,
    integers,
    row_of,
    vectorised,
)
from popstep.checks.lexis.loops import add, dot, fill


@compiled
def in_age_groups(job: Job, row: int, target: Numbers) -> None:
    people, parts = row_of(job, row), job.parts
    if parts == 1:
        for age in range(job.ages):
            target[age] = people[age]
        return
    for age in range(job.ages - 1):
        total, cell = 0.0, age * parts
        while cell < (age + 1) * parts:
            total, cell = total + people[cell], cell + 1
        target[age] = total
    target[job.ages - 1] = people[job.cells - 1]


@vectorised
def _gather(together: Numbers, people: Numbers, ages: int, afresh: bool) -> float:
    total = 0.0
    for age in range(ages):
        earlier = together[age]
        together[age] = people[age] + (0.0 if afresh else earlier)
        total += people[age]
    return total


@vectorised
def _bands(people: Numbers, ages: int, lower: float, upper: float) -> tuple[float, float, float, float]:
    """Those below, between and above two bounds, given in age groups; and the sum of all their ages."""
    below, between, above, lived = 0.0, 0.0, 0.0, 0.0
    for age in range(ages):
        young, not_old = min(max(lower - age, 0.0), 1.0), min(max(upper - age, 0.0), 1.0)
        below += people[age] * young
        between += people[age] * (not_old - young)
        above += people[age] * (1 - not_old)
        lived += people[age] * (age + 0.5)
    return below, between, above, lived


@inlined
def _between(people: Numbers, weights: Numbers, first: float, past: float) -> float:
    """The weighted sum between two bounds, which may cut their age groups."""
    if first >= past:
        return 0.0
    lowest, highest = int(first), ceil(past) - 1
    total = dot(people, weights, lowest + 1, highest)
    total += people[lowest] * weights[lowest] * (min(lowest + 1.0, past) - first)
    return total + (people[highest] * weights[highest] * (past - highest) if highest > lowest else 0.0)


@compiled
def _median(people: Numbers, ages: int) -> float:
    """In age groups."""
    half = 0.0
    for age in range(ages):
        half += people[age] / 2
    below = 0.0
    for age in range(ages):
        if below + people[age] >= half:
            return age + (half - below) / people[age]
        below += people[age]
    return np.nan


@inlined
def take_census(job: Job, rare: bool | None) -> None:
    """Each row's size and each region's sums. The whole, as one more region, has only its median."""
    own, together, whole = at(job.spare, 0), at(job.spare, job.stride), at(job.spare, 2 * job.stride)
    line, width, rows = (job.regions + 1) * job.line, job.duration * job.parts, job.groups * job.sexes
    for region in range(job.regions):
        sums, lead = at(job.census, region * job.line + job.slot), region * rows
        lower = given(job, job.working_ages, lead)[0] / width
        upper = given(job, job.working_ages + 1, lead)[0] / width
        for row in range(lead, lead + rows):
            if job.parts > 1:
                in_age_groups(job, row, own)
            people = own if job.parts > 1 else row_of(job, row)
            figure_of(job, SIZE, row)[0] = _gather(together, people, job.ages, row == lead)
            for number in range(job.first_profile, job.past_profile, 2):
                profile, weights = (number - job.first_profile) // 2, given(job, number, row)
                band = integers(job.bands, profile)[0]
                first = lower if band == WORKING else upper if band == OLD else 0.0
                past = lower if band == YOUNG else upper if band == WORKING else np.inf
                weighted = _between(people, weights, first, min(past, job.ages))
                sums[(PROFILES + profile) * line] += weighted * given(job, number + 1, row)[0]
        young, working, old, lived = _bands(together, job.ages, lower, upper)
        sums[YOUNG * line], sums[WORKING * line], sums[OLD * line] = young, working, old
        sums[YEARS_LIVED * line] = lived * width
        if job.old_age:
            _, working, old, _ = _bands(together, job.ages, lower, given(job, job.old_age, lead)[0] / width)
            sums[NOT_YET_OLD * line], sums[PROSPECTIVELY_OLD * line] = working, old
        if rare is not None and job.median:
            sums[MEDIAN * line] = _median(together, job.ages) * width
            if not region:
                fill(whole, 0.0, 0, job.ages)
            add(whole, together, 1.0, -np.inf, 0, job.ages)
    if rare is not None and job.median:
        at(job.census, job.regions * job.line + job.slot)[MEDIAN * line] = _median(whole, job.ages) * width
