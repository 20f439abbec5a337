"""Moves at hazards, link by link: by the shares of `checks/transitions.py`, or else by the series of exp(Qt).

The rows that take part are copied to `work.moved`, where each begins on a cache line and is `padded` cells
long. A list of links begins with their number. Each is five integers: the numbers of its origin and its
destination among those rows; its input; where its values begin there; and where the second kind of shares
does, or the hazard's level in the next input. Those who move in are those who move out, and the gain.
"""

from math import ceil

from popstep._compiled import compiled
from popstep.checks.lexis.figures import MOVES_IN, MOVES_OUT
from popstep.checks.lexis.loops import copy, fill
from popstep.checks.lexis.pointers import Numbers, at, integers
from popstep.checks.lexis.workspace import Workspace, figure_of, row_of, vectorised

_LINK = 5
_ORIGIN, _DESTINATION, _INPUT, _VALUES, _SECOND = range(_LINK)
ROOMS = 5
"""How many copies of the rows `work.moved` must hold."""


@vectorised
def move_by_ways(work: Workspace, first: int, end: int) -> None:
    """Half a substep. The links of those who stay come first, and copy their rows for the others."""
    rows = integers(work.movers, 1)
    for index in range(integers(work.ways, 0)[0]):
        link = integers(work.ways, 1 + _LINK * index)
        row, start = rows[link[_DESTINATION]], integers(work.cursors, link[_INPUT])[0]
        arriving, passing = at(start, link[_VALUES]), at(start, link[_SECOND])
        people, before = row_of(work, row), at(work.moved, link[_ORIGIN] * work.padded)
        moves_out = gain = 0.0
        if link[_ORIGIN] == link[_DESTINATION]:
            for age in range(first, end):
                before[age] = here = people[age]
                people[age] = arriving[age] * here
                gain += (arriving[age] - 1) * here
                moves_out += passing[age] * here
        else:
            for age in range(first, end):
                arrived, passed = arriving[age] * before[age], passing[age] * before[age]
                people[age] += arrived
                gain, moves_out = gain + arrived, moves_out + passed
        figure_of(work, MOVES_OUT, row)[0] += moves_out
        figure_of(work, MOVES_IN, row)[0] += moves_out + gain


@vectorised
def _send(work: Workspace, source: Numbers, target: Numbers, side: int, ages: int) -> None:
    """Add each link's hazard times `source` at its origin to `target` at its `side`."""
    cursors, widths = integers(work.cursors, 0), integers(work.widths, 0)
    for index in range(integers(work.moves, 0)[0]):
        link = integers(work.moves, 1 + _LINK * index)
        table = at(cursors[link[_INPUT]], link[_VALUES])
        level = at(cursors[link[_INPUT] + 1], link[_SECOND])[0]
        here, there = at(source, link[_ORIGIN] * work.padded), at(target, link[side] * work.padded)
        if widths[link[_INPUT]] == 1 or ages == 1:
            level *= table[0]
            for age in range(ages):
                there[age] += level * here[age]
        else:
            for age in range(ages):
                there[age] += level * table[age] * here[age]


@vectorised
def _taylor(work: Workspace, people: Numbers, moves_out: Numbers, ages: int) -> None:
    """Move the `people` by Taylor's series, in pieces of time for which it is tame."""
    size, fastest = integers(work.movers, 0)[0] * work.padded, 0.0
    term, following, leaving = at(people, 2 * size), at(people, 3 * size), at(people, 4 * size)
    for start in range(0, size, work.padded):
        for cell in range(start, start + ages):
            term[cell], leaving[cell], moves_out[cell] = 1.0, 0.0, 0.0
    _send(work, term, leaving, _ORIGIN, ages)
    for start in range(0, size, work.padded):
        for cell in range(start, start + ages):
            fastest = max(fastest, leaving[cell])
    pieces = max(1, ceil(fastest * work.duration / 2))
    time = work.duration / 2 / pieces
    for _ in range(pieces):
        order, bound, factor = 0, 1.0, 1.0
        while bound > 1e-16:
            source, added, lived = following if order else people, 1.0 if order else 0.0, time / (order + 1)
            for start in range(0, size, work.padded):
                for cell in range(start, start + ages):
                    term[cell] = source[cell] * factor
                for cell in range(start, start + ages):
                    following[cell] = -leaving[cell] * term[cell]
                for cell in range(start, start + ages):
                    people[cell] += added * term[cell]
                for cell in range(start, start + ages):
                    moves_out[cell] -= lived * following[cell]
            order += 1
            bound, factor = bound * 2 * fastest * time / order, time / order
            if bound > 1e-16:
                _send(work, term, following, _DESTINATION, ages)


@vectorised
def _put_back(work: Workspace, row: int, moved: Numbers, leavers: Numbers, first: int, end: int) -> None:
    people, gain, moves_out = row_of(work, row), 0.0, 0.0
    for age in range(first, end):
        gain += moved[age] - people[age]
        moves_out += leavers[age]
        people[age] = moved[age]
    figure_of(work, MOVES_OUT, row)[0] += moves_out
    figure_of(work, MOVES_IN, row)[0] += moves_out + gain


@compiled
def move_by_series(work: Workspace, first: int, end: int) -> None:
    """Half a substep."""
    rows = integers(work.movers, 0)
    people, moves_out = at(work.moved, 0), at(work.moved, rows[0] * work.padded)
    for mover in range(rows[0]):
        copy(at(people, mover * work.padded), row_of(work, rows[1 + mover]), end)
        fill(at(people, mover * work.padded), 0.0, 0, first)
    _taylor(work, people, moves_out, -(-end // 8) * 8 if end > 1 else 1)
    for mover in range(rows[0]):
        start = mover * work.padded
        _put_back(work, rows[1 + mover], at(people, start), at(moves_out, start), first, end)
