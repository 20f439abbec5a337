"""The sums from which a year's stocks and indicators are made."""

from math import ceil

import numpy as np

from popstep._compiled import compiled, inlined
from popstep.checks.lexis import figures
from popstep.checks.lexis.loops import add, dot, fill
from popstep.checks.lexis.pointers import Numbers, at, integers
from popstep.checks.lexis.workspace import Workspace, figure_of, given, row_of, vectorised


@compiled
def in_age_groups(work: Workspace, row: int, target: Numbers) -> None:
    people, parts = row_of(work, row), work.parts
    if parts == 1:
        for age in range(work.ages):
            target[age] = people[age]
        return
    for age in range(work.ages - 1):
        total, cell = 0.0, age * parts
        while cell < (age + 1) * parts:
            total, cell = total + people[cell], cell + 1
        target[age] = total
    target[work.ages - 1] = people[work.cells - 1]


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
def _between(people: Numbers, weights: Numbers, first: float, end: float) -> float:
    """The weighted sum between two bounds, which may cut their age groups."""
    if first >= end:
        return 0.0
    lowest, highest = int(first), ceil(end) - 1
    total = dot(people, weights, lowest + 1, highest)
    total += people[lowest] * weights[lowest] * (min(lowest + 1.0, end) - first)
    return total + (people[highest] * weights[highest] * (end - highest) if highest > lowest else 0.0)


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
def take_census(work: Workspace, all_features: bool | None) -> None:
    """Each row's size and each region's sums. The whole, as one more region, has only its median."""
    own, together, whole = at(work.spare, 0), at(work.spare, work.stride), at(work.spare, 2 * work.stride)
    line, width, rows = (work.regions + 1) * work.line, work.duration * work.parts, work.groups * work.sexes
    for region in range(work.regions):
        sums, lead = at(work.census, region * work.line + work.column), region * rows
        lower = given(work, work.working_ages, lead)[0] / width
        upper = given(work, work.working_ages + 1, lead)[0] / width
        for row in range(lead, lead + rows):
            if work.parts > 1:
                in_age_groups(work, row, own)
            people = own if work.parts > 1 else row_of(work, row)
            figure_of(work, figures.SIZE, row)[0] = _gather(together, people, work.ages, row == lead)
            for number in range(work.first_profile, work.end_profile, 2):
                profile, weights = (number - work.first_profile) // 2, given(work, number, row)
                band = integers(work.bands, profile)[0]
                first = lower if band == figures.WORKING else upper if band == figures.OLD else 0.0
                end = lower if band == figures.YOUNG else upper if band == figures.WORKING else np.inf
                weighted = _between(people, weights, first, min(end, work.ages))
                sums[(figures.PROFILES + profile) * line] += weighted * given(work, number + 1, row)[0]
        young, working, old, lived = _bands(together, work.ages, lower, upper)
        sums[figures.YOUNG * line] = young
        sums[figures.WORKING * line] = working
        sums[figures.OLD * line] = old
        sums[figures.YEARS_LIVED * line] = lived * width
        if work.old_age:
            _, working, old, _ = _bands(
                together, work.ages, lower, given(work, work.old_age, lead)[0] / width
            )
            sums[figures.NOT_YET_OLD * line], sums[figures.PROSPECTIVELY_OLD * line] = working, old
        if all_features is not None and work.median:
            sums[figures.MEDIAN * line] = _median(together, work.ages) * width
            if not region:
                fill(whole, 0.0, 0, work.ages)
            add(whole, together, 1.0, -np.inf, 0, work.ages)
    if all_features is not None and work.median:
        at(work.census, work.regions * work.line + work.column)[figures.MEDIAN * line] = (
            _median(whole, work.ages) * width
        )
