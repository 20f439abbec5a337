"""Those who move or leave along links, as shares of their cohort.

A list of links begins with their number. Each is five integers: the row of origin, that of destination (-1 is
abroad), the schedule, the link's place in it, and the figure that counts its people (-1 is none).
"""

import numpy as np

from popstep._compiled import compiled
from popstep.checks.lexis.figures import DEATHS, EMIGRANTS, MOVES_IN
from popstep.checks.lexis.loops import add, fill, thin
from popstep.checks.lexis.migrants import migrate
from popstep.checks.lexis.pointers import Numbers, at, integers
from popstep.checks.lexis.workspace import Workspace, by_age, figure_of, given, row_of, vectorised

_LINK = 5
_ORIGIN, _DESTINATION, _SCHEDULE, _PLACE, _FIGURE = range(_LINK)


@vectorised
def _send(
    work: Workspace, links: int, source: Numbers, target: Numbers, side: int, first: int, end: int, later: int
) -> None:
    """Add each link's rate times `source` at its origin to `target` at its `side`."""
    for index in range(integers(links, 0)[0]):
        link = integers(links, 1 + _LINK * index)
        if link[side] >= 0:
            number = link[_SCHEDULE]
            table, level = given(work, number, link[_PLACE]), given(work, number + 1, link[_PLACE])[0]
            here, there = at(source, link[_ORIGIN] * work.stride), at(target, link[side] * work.stride)
            if integers(work.widths, number)[0] > 1:
                for age in range(first, end):
                    there[age] += level * table[age + later] * here[age]
            else:
                level *= table[0]
                for age in range(first, end):
                    there[age] += level * here[age]


@vectorised
def _book(work: Workspace, links: int, exposed: Numbers, first: int, end: int, later: int) -> None:
    """Each link's flow is its rate times those `exposed` at its origin."""
    for index in range(integers(links, 0)[0]):
        link = integers(links, 1 + _LINK * index)
        number, origin, flow = link[_SCHEDULE], link[_ORIGIN], 0.0
        table, level = given(work, number, link[_PLACE]), given(work, number + 1, link[_PLACE])[0]
        here, varies = at(exposed, origin * work.stride), integers(work.widths, number)[0] > 1
        if varies:
            for age in range(first, end):
                flow += table[age + later] * here[age]
        else:
            for age in range(first, end):
                flow += table[0] * here[age]
        if link[_FIGURE] >= 0:
            figure_of(work, link[_FIGURE], origin)[0] += level * flow
        if link[_DESTINATION] < 0:
            figure_of(work, EMIGRANTS, origin)[0] += level * flow
            if work.flows_by_age:
                for age in range(first, end):
                    by_age(work, EMIGRANTS, origin)[age] += level * table[(age + later) * varies] * here[age]
        elif link[_FIGURE] >= 0:
            figure_of(work, MOVES_IN, link[_DESTINATION])[0] += level * flow


@compiled
def _sum_rates(
    work: Workspace, links: int, ones: Numbers, total: Numbers, first: int, end: int, later: int
) -> None:
    for start in range(0, work.rows * work.stride, work.stride):
        fill(at(ones, start), 1.0, first, end)
        fill(at(total, start), 0.0, first, end)
    _send(work, links, ones, total, _ORIGIN, first, end, later)


@vectorised
def _find_change(work: Workspace, first: int, end: int, later: int) -> Numbers:
    """Movers in, less all who go by shares. Under the cohort timing, no more go than can."""
    size = work.rows * work.stride
    exposed, total = at(work.spare, size), at(work.spare, 2 * size)
    _sum_rates(work, work.shares, exposed, total, first, end, later)
    for row in range(work.rows):
        people, survival, start = row_of(work, row), given(work, work.survival, row), row * work.stride
        for age in range(first, end):
            most = 2 * survival[age] / (1 + survival[age]) if work.by_cohort else np.inf
            share = total[start + age]
            exposed[start + age] = people[age] * (most / share if share > most else 1.0)
            total[start + age] = -share * exposed[start + age]
    _send(work, work.shares, exposed, total, _DESTINATION, first, end, later)
    _book(work, work.shares, exposed, first, end, later)
    return total


@compiled
def go_by_shares(work: Workspace, first: int, end: int, later: int) -> None:
    change = _find_change(work, first, end, later)
    for row in range(work.rows):
        add(row_of(work, row), at(change, row * work.stride), 1.0, -np.inf, first, end)


@vectorised
def cohort_step(work: Workspace, first: int, end: int) -> None:
    """Deaths and migrants as the statistical offices time them: migrants come and go in the middle."""
    staying, last = at(work.spare, 0), work.cells - 1
    beyond = end + first
    change = _find_change(work, first, beyond, 0) if work.shares else staying
    owing = False
    for row in range(work.rows):
        people, survival = row_of(work, row), given(work, work.survival, row)
        for age in range(first, beyond):
            staying[age] = 2 * survival[age] / (1 + survival[age])
        thin(work, row, staying, DEATHS, first, beyond, 0)
        if work.shares:
            owing |= add(people, at(change, row * work.stride), 1.0, -np.inf, first, beyond)
        if first:
            people[last] += people[last + 1]
    migrate(work, True, first, end, 1.0, owing)
    for row in range(work.rows):
        survival = given(work, work.survival, row)
        for age in range(first, end):
            staying[age] = (1 + survival[age]) / 2
        thin(work, row, staying, DEATHS, first, end, 0)
