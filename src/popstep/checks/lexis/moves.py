"""Moves at hazards, link by link: by the shares of `checks/transitions.py`, or else by the series of exp(Qt).

The rows that take part are copied to the spare room, where each begins on a cache line and is `padded` cells
long. A list of links begins with their number. Each is five integers: where its origin and its destination
lie there, its input, and where its values and their factor begin in that input and the next.
"""

from math import ceil

from popstep._compiled import compiled, inlined
from popstep.checks.lexis.figures import MOVES_IN, MOVES_OUT
from popstep.checks.lexis.loops import fill
from popstep.checks.lexis.pointers import Numbers, at, integers
from popstep.checks.lexis.workspace import Workspace, figure_of, row_of, vectorised

_LINK = 5
_ORIGIN, _DESTINATION, _INPUT, _VALUES, _FACTOR = range(_LINK)
ROOMS = 5
"""How many copies of the rows the spare room must hold."""


@vectorised
def _send(work: Workspace, links: int, source: Numbers, target: Numbers, side: int, ages: int) -> None:
    """Add each link's values times `source` at its origin to `target` at its `side`."""
    cursors, widths = integers(work.cursors, 0), integers(work.widths, 0)
    for index in range(integers(links, 0)[0]):
        link = integers(links, 1 + _LINK * index)
        values, factor = (
            at(cursors[link[_INPUT]], link[_VALUES]),
            at(cursors[link[_INPUT] + 1], link[_FACTOR])[0],
        )
        here, there = at(source, link[_ORIGIN]), at(target, link[side])
        if widths[link[_INPUT]] == 1 or ages == 1:
            factor *= values[0]
            for age in range(ages):
                there[age] += factor * here[age]
        else:
            for age in range(ages):
                there[age] += factor * values[age] * here[age]


@vectorised
def _taylor(work: Workspace, people: Numbers, moves_out: Numbers, ages: int) -> None:
    """Move the `people` by Taylor's series, in pieces of time for which it is tame."""
    movers, fastest = integers(work.movers, 0)[0], 0.0
    size = movers * work.padded
    term, following, leaving = at(people, 2 * size), at(people, 3 * size), at(people, 4 * size)
    for start in range(0, size, work.padded):
        for cell in range(start, start + ages):
            term[cell], leaving[cell] = 1.0, 0.0
    _send(work, work.moves, term, leaving, _ORIGIN, ages)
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
                _send(work, work.moves, term, following, _DESTINATION, ages)


@vectorised
def _take_out(people: Numbers, copy: Numbers, waiting: Numbers, end: int) -> None:
    for age in range(end):
        copy[age] = people[age]
        waiting[age] += people[age]


@vectorised
def _put_back(people: Numbers, moved: Numbers, first: int, end: int) -> float:
    """It returns the gain."""
    gain = 0.0
    for age in range(first, end):
        gain += moved[age] - people[age]
        people[age] = moved[age]
    return gain


@vectorised
def _total(cells: Numbers, ages: int) -> float:
    total = 0.0
    for age in range(ages):
        total += cells[age]
    return total


@inlined
def _clear(work: Workspace, cells: Numbers, ages: int) -> None:
    size = integers(work.movers, 0)[0] * work.padded
    if ages > 1:
        fill(cells, 0.0, 0, size)
    else:
        for start in range(0, size, work.padded):
            cells[start] = 0.0


@compiled
def move_by_links(work: Workspace, first: int, end: int, closing: bool) -> None:
    """Half a substep of moves. Those who move in are those who move out, and the gain.

    By shares, the moves out wait for the `closing` half, and are then found from the people of both halves.
    """
    rows, waiting, ages = integers(work.movers, 0), at(work.waiting, 0), -(-end // 8) * 8 if end > 1 else 1
    size = rows[0] * work.padded
    before, moves_out, after = at(work.moved, 0), at(work.moved, size), at(work.moved, 2 * size)
    if first:
        for mover in range(rows[0]):
            row_of(work, rows[1 + mover])[0] = 0.0
    for mover in range(rows[0]):
        start = mover * work.padded
        _take_out(row_of(work, rows[1 + mover]), at(before, start), at(waiting, start), end)
    counted = closing or not work.passing
    if counted:
        _clear(work, moves_out, ages)
    if work.passing:
        _clear(work, after, ages)
        _send(work, work.moves, before, after, _DESTINATION, ages)
        if closing:
            _send(work, work.passing, waiting, moves_out, _DESTINATION, ages)
    else:
        _taylor(work, before, moves_out, ages)
        after = before
    if closing:
        _clear(work, waiting, ages)
    for mover in range(rows[0]):
        row, start = rows[1 + mover], mover * work.padded
        gone = _total(at(moves_out, start), ages) if counted else 0.0
        figure_of(work, MOVES_OUT, row)[0] += gone
        figure_of(work, MOVES_IN, row)[0] += gone + _put_back(row_of(work, row), at(after, start), first, end)
