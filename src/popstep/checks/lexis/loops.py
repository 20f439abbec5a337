"""The loops over a row's cohorts, from the age `first` up to `past`."""

from popstep.checks.lexis.job import Job, Numbers, by_age, figure_of, row_of, vectorised


@vectorised
def dot(one: Numbers, other: Numbers, first: int, past: int) -> float:
    total = 0.0
    for age in range(first, past):
        total += one[age] * other[age]
    return total


@vectorised
def fill(target: Numbers, value: float, first: int, past: int) -> None:
    for age in range(first, past):
        target[age] = value


@vectorised
def add(target: Numbers, source: Numbers, factor: float, least: float, first: int, past: int) -> bool:
    """Add `factor` times `source`, but no less than `least`; and say whether any sum is negative."""
    negative = 0
    for age in range(first, past):
        term = factor * source[age]
        total = target[age] + (least if term < least else term)
        target[age] = total
        negative |= -1 if total < 0 else 0
    return negative != 0


@vectorised
def thin(job: Job, row: int, staying: Numbers, figure: int, first: int, past: int, later: int) -> None:
    """Keep the shares `staying` of a row, and book the others as `figure`, at an age `later` than theirs."""
    people, lost = row_of(job, row), 0.0
    if job.flows_by_age:
        flow = by_age(job, figure, row)
        for age in range(first, past):
            flow[age + later] += people[age] * (1 - staying[age])
    for age in range(first, past):
        lost += people[age] * (1 - staying[age])
        people[age] *= staying[age]
    figure_of(job, figure, row)[0] += lost
