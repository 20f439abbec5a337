"""Those who move or leave along links: at hazards, or as shares of their cohort.

A list of links begins with their number. Each is five integers: the row of origin, that of destination (-1 is
abroad), the schedule, the link's place in it, and the figure that counts its people (-1 is none).
"""

from math import ceil

import numpy as np

from popstep._compiled import compiled
from popstep.checks.lexis.job import (
    DEATHS,
    EMIGRANTS,
    MOVES_IN,
    Job,
    Numbers,
    at,
    by_age,
    figure_of,
    given,
    integers,
    row_of,
    vectorised,
)
from popstep.checks.lexis.loops import add, fill, thin
from popstep.checks.lexis.migrants import migrate

_LINK = 5
_ORIGIN, _DESTINATION, _SCHEDULE, _PLACE, _FIGURE = range(_LINK)


@vectorised
def _send(
    job: Job, links: int, source: Numbers, target: Numbers, end: int, first: int, past: int, later: int
) -> None:
    """Add each link's rate times `source` at its origin to `target` at its `end`."""
    for index in range(integers(links, 0)[0]):
        link = integers(links, 1 + _LINK * index)
        if link[end] >= 0:
            number = link[_SCHEDULE]
            table, level = given(job, number, link[_PLACE]), given(job, number + 1, link[_PLACE])[0]
            here, there = at(source, link[_ORIGIN] * job.stride), at(target, link[end] * job.stride)
            if integers(job.widths, number)[0] > 1:
                for age in range(first, past):
                    there[age] += level * table[age + later] * here[age]
            else:
                level *= table[0]
                for age in range(first, past):
                    there[age] += level * here[age]


@vectorised
def _book(job: Job, links: int, exposed: Numbers, first: int, past: int, later: int) -> None:
    """Each link's flow is its rate times those `exposed` at its origin."""
    for index in range(integers(links, 0)[0]):
        link = integers(links, 1 + _LINK * index)
        number, origin, flow = link[_SCHEDULE], link[_ORIGIN], 0.0
        table, level = given(job, number, link[_PLACE]), given(job, number + 1, link[_PLACE])[0]
        here, varies = at(exposed, origin * job.stride), integers(job.widths, number)[0] > 1
        if varies:
            for age in range(first, past):
                flow += table[age + later] * here[age]
        else:
            for age in range(first, past):
                flow += table[0] * here[age]
        if link[_FIGURE] >= 0:
            figure_of(job, link[_FIGURE], origin)[0] += level * flow
        if link[_DESTINATION] < 0:
            figure_of(job, EMIGRANTS, origin)[0] += level * flow
            for age in range(first, past if job.flows_by_age else first):
                by_age(job, EMIGRANTS, origin)[age] += level * table[(age + later) * varies] * here[age]
        elif link[_FIGURE] >= 0:
            figure_of(job, MOVES_IN, link[_DESTINATION])[0] += level * flow


@compiled
def _sum_rates(
    job: Job, links: int, ones: Numbers, total: Numbers, first: int, past: int, later: int
) -> None:
    for start in range(0, job.rows * job.stride, job.stride):
        fill(at(ones, start), 1.0, first, past)
        fill(at(total, start), 0.0, first, past)
    _send(job, links, ones, total, _ORIGIN, first, past, later)


@vectorised
def move(job: Job, first: int, past: int) -> None:
    """Half a substep of hazard moves: Taylor's series of exp(Qt), in pieces of time for which it is tame."""
    size, people, fastest = job.rows * job.stride, row_of(job, 0), 0.0
    term, following = at(job.spare, 0), at(job.spare, size)
    leaving, exposure = at(job.spare, 2 * size), at(job.spare, 3 * size)
    _sum_rates(job, job.moves, term, leaving, first, past, 0)
    for start in range(0, size, job.stride):
        for cell in range(start + first, start + past):
            fastest, exposure[cell] = max(fastest, leaving[cell]), 0.0
    pieces = max(1, ceil(fastest * job.duration / 2))
    time = job.duration / 2 / pieces
    for _ in range(pieces):
        order, bound, factor, source = 0, 1.0, 1.0, people
        while bound > 1e-16:
            for start in range(0, size, job.stride):
                for cell in range(start + first, start + past):
                    value = source[cell] * factor
                    term[cell], following[cell] = value, -leaving[cell] * value
                add(at(people, start), at(term, start), 1.0 if order else 0.0, -np.inf, first, past)
                add(at(exposure, start), at(term, start), time / (order + 1), -np.inf, first, past)
            order += 1
            bound, factor, source = bound * 2 * fastest * time / order, time / order, following
            if bound > 1e-16:
                _send(job, job.moves, term, following, _DESTINATION, first, past, 0)
    _book(job, job.moves, exposure, first, past, 0)


@vectorised
def _find_change(job: Job, first: int, past: int, later: int) -> Numbers:
    """Movers in, less all who go by shares. Under the cohort timing, no more go than can."""
    size = job.rows * job.stride
    exposed, total = at(job.spare, size), at(job.spare, 2 * size)
    _sum_rates(job, job.shares, exposed, total, first, past, later)
    for row in range(job.rows):
        people, survival, start = row_of(job, row), given(job, job.survival, row), row * job.stride
        for age in range(first, past):
            most = 2 * survival[age] / (1 + survival[age]) if job.by_cohort else np.inf
            share = total[start + age]
            exposed[start + age] = people[age] * (most / share if share > most else 1.0)
            total[start + age] = -share * exposed[start + age]
    _send(job, job.shares, exposed, total, _DESTINATION, first, past, later)
    _book(job, job.shares, exposed, first, past, later)
    return total


@compiled
def go_by_shares(job: Job, first: int, past: int, later: int) -> None:
    change = _find_change(job, first, past, later)
    for row in range(job.rows):
        add(row_of(job, row), at(change, row * job.stride), 1.0, -np.inf, first, past)


@vectorised
def cohort_step(job: Job, first: int, past: int) -> None:
    """Deaths and migrants as the statistical offices time them: migrants come and go in the middle."""
    staying, last = at(job.spare, 0), job.cells - 1
    beyond = past + first
    change = _find_change(job, first, beyond, 0) if job.shares else staying
    owing = False
    for row in range(job.rows):
        people, survival = row_of(job, row), given(job, job.survival, row)
        for age in range(first, beyond):
            staying[age] = 2 * survival[age] / (1 + survival[age])
        thin(job, row, staying, DEATHS, first, beyond, 0)
        if job.shares:
            owing |= add(people, at(change, row * job.stride), 1.0, -np.inf, first, beyond)
        if first:
            people[last] += people[last + 1]
    migrate(job, first, past, 1.0, owing)
    for row in range(job.rows):
        survival = given(job, job.survival, row)
        for age in range(first, past):
            staying[age] = (1 + survival[age]) / 2
        thin(job, row, staying, DEATHS, first, past, 0)
