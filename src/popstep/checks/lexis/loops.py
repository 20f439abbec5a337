"""The loops over a row's cohorts, from the age `first` up to `end`."""

from popstep.checks.lexis.pointers import Numbers
from popstep.checks.lexis.workspace import Workspace, by_age, figure_of, row_of, vectorised


@vectorised
def dot(one: Numbers, other: Numbers, first: int, end: int) -> float:
    total = 0.0
    for age in range(first, end):
        total += one[age] * other[age]
    return total


@vectorised
def fill(target: Numbers, value: float, first: int, end: int) -> None:
    for age in range(first, end):
        target[age] = value


@vectorised
def copy(target: Numbers, source: Numbers, end: int) -> None:
    for age in range(end):
        target[age] = source[age]


@vectorised
def add(target: Numbers, source: Numbers, factor: float, least: float, first: int, end: int) -> bool:
    """Add `factor` times `source`, but no less than `least`; and say whether any sum is negative."""
    negative = 0
    for age in range(first, end):
        term = factor * source[age]
        total = target[age] + (least if term < least else term)
        target[age] = total
        negative |= -1 if total < 0 else 0
    return negative != 0


@vectorised
def thin(work: Workspace, row: int, staying: Numbers, figure: int, first: int, end: int, later: int) -> float:
    """Keep the shares `staying` of a row, and book the others as `figure`, at an age `later` than theirs.

    It returns their number.
    """
    people, lost = row_of(work, row), 0.0
    if not work.every_year:  # Nobody asks for these flows.
        for age in range(first, end):
            people[age] *= staying[age]
        return lost
    if work.flows_by_age:
        flow = by_age(work, figure, row)
        for age in range(first, end):
            flow[age + later] += people[age] * (1 - staying[age])
    for age in range(first, end):
        lost += people[age] * (1 - staying[age])
        people[age] *= staying[age]
    figure_of(work, figure, row)[0] += lost
    return lost
