"""Moves at hazards between many units: by a matrix of `checks/transitions.py` for each age.

The list of them begins with their number. Each is seven integers: its input; how many sets of units share it,
and their size; the address of their women's rows; and how far apart its kinds, sexes and ages are.
"""

import numpy as np

from popstep._compiled import compiled, inlined
from popstep.checks.lexis.figures import MOVES_IN, MOVES_OUT
from popstep.checks.lexis.loops import add, fill
from popstep.checks.lexis.pointers import Numbers, at, integers
from popstep.checks.lexis.workspace import Workspace, figure_of, row_of, vectorised

_RECORD = 7
_INPUT, _SETS, _SIZE, _ROWS, _BY_KIND, _BY_SEX, _BY_AGE = range(_RECORD)


@vectorised
def _add_product(matrix: Numbers, people: Numbers, total: Numbers, size: int, width: int) -> None:
    """A row of the `matrix` is an origin. Four at a time, so that `total` is stored less often."""
    for origin in range(0, size, 4):
        rows = at(matrix, origin * width)
        a, b, c, d = people[origin], people[origin + 1], people[origin + 2], people[origin + 3]
        second, third, fourth = at(rows, width), at(rows, 2 * width), at(rows, 3 * width)
        for place in range(width):
            total[place] += a * rows[place] + b * second[place] + c * third[place] + d * fourth[place]


@inlined
def _move_one_age(
    work: Workspace, matrix: Numbers, rows: int, people: Numbers, size: int, room: Numbers, waiting: Numbers
) -> None:
    """`people` is the first row's cell. The `room` holds the gains, the moves out, and two more vectors."""
    width = -(-size // 8) * 8
    gains, before, after = room, at(room, 2 * width), at(room, 3 * width)
    for place in range(size):
        before[place] = people[integers(rows, place)[0] * work.stride]
    fill(after, 0.0, 0, width)
    _add_product(matrix, before, after, size, width)
    for place in range(size):
        people[integers(rows, place)[0] * work.stride] = after[place]
    for place in range(width):
        gains[place] += after[place] - before[place]
    add(waiting, before, 1.0, -np.inf, 0, width)


@compiled
def move_by_matrices(work: Workspace, first: int, end: int, closing: bool) -> None:
    """Half a substep. A *column* is one sex of one set.

    The moves out wait for the `closing` half, and are then found from the people of both halves.
    """
    room, waiting = at(work.moved, 0), at(work.waiting, 0)
    for index in range(integers(work.matrices, 0)[0]):
        record = integers(work.matrices, 1 + _RECORD * index)
        size, columns = record[_SIZE], record[_SETS] * work.sexes
        width, matrices = -(-size // 8) * 8, at(integers(work.cursors, record[_INPUT])[0], 0)
        fill(room, 0.0, 0, 4 * columns * width)
        # Age 0 has nobody after ageing, but it has those who wait.
        for age in range(end):
            for column in range(columns):
                rows, sex = record[_ROWS] + 8 * size * (column // work.sexes), column % work.sexes
                matrix = at(matrices, sex * record[_BY_SEX] + age * record[_BY_AGE])
                own, waited = at(room, 4 * column * width), at(waiting, (age * columns + column) * width)
                if age >= first:
                    _move_one_age(work, matrix, rows, at(row_of(work, sex), age), size, own, waited)
                if closing:
                    _add_product(at(matrix, record[_BY_KIND]), waited, at(own, width), size, width)
                    fill(waited, 0.0, 0, width)
        for column in range(columns):
            gains, moves_out = at(room, 4 * column * width), at(room, (4 * column + 1) * width)
            for place in range(size):
                row = integers(record[_ROWS], size * (column // work.sexes) + place)[0] + column % work.sexes
                figure_of(work, MOVES_OUT, row)[0] += moves_out[place]
                figure_of(work, MOVES_IN, row)[0] += moves_out[place] + gains[place]
        waiting = at(waiting, work.cells * columns * width)
