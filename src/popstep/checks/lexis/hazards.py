"""Survival ratios and the shares who do not emigrate, from tables and levels that are kept apart."""

from math import exp

import numpy as np

from popstep._compiled import compiled
from popstep.checks.lexis.loops import add, fill
from popstep.checks.lexis.pointers import Numbers, at, integers
from popstep.checks.lexis.workspace import Workspace, given, vectorised

_SMALL = 4.0


@vectorised
def _unexposed(hazard: Numbers, share: Numbers, count: int) -> None:
    """exp(-hazard). Up to `_SMALL` it is the 16th power of a series, which the compiler can vectorise."""
    large = 0
    for age in range(count):
        x = hazard[age] / -16
        tail = 1 / 720 + x * (
            1 / 5040 + x * (1 / 40320 + x * (1 / 362880 + x * (1 / 3628800 + x * (1 / 39916800))))
        )
        root = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * tail)))))
        share[age] = root**16
        large |= -1 if hazard[age] > _SMALL else 0
    if large:
        for age in range(count):
            if hazard[age] > _SMALL:
                share[age] = exp(-hazard[age])


@vectorised
def find_survival(work: Workspace) -> None:
    """Into each cell, and last within the open one. In continuous age, half the way is in the one before."""
    own, whole, rows = at(work.spare, 1), at(work.spare, work.stride + 1), integers(work.life_tables, 0)
    for index in range(1, rows[0] + 1):
        row = rows[index]
        table, level = given(work, work.mortality, row), given(work, work.mortality + 1, row)[0]
        place = given(work, work.mortality + 3, row)[0]
        knot = max(0, min(int(place), work.knots - 2))
        lower = at(given(work, work.mortality + 2, row), knot * work.knot_stride)
        upper, part = at(lower, work.knot_stride), place - knot
        for age in range(work.stride):
            own[age] = level * table[age] * (lower[age] + part * (upper[age] - lower[age]))
        if work.continuous:
            own[-1] = 0.0
            fill(whole, 0.0, 0, work.stride)
            add(whole, own, 0.5, -np.inf, 0, work.stride)
            add(whole, at(own, -1), 0.5, -np.inf, 0, work.stride)
        _unexposed(whole if work.continuous else own, given(work, work.survival, row), work.stride)


@compiled
def find_retention(work: Workspace) -> None:
    """The share who do not emigrate in half a substep."""
    hazard, rows = at(work.spare, 0), integers(work.retentions, 0)
    for index in range(1, rows[0] + 1):
        row = rows[index]
        fill(hazard, 0.0, 0, work.cells)
        for number in range(work.first_hazard, work.end_hazard, 2):
            level = given(work, number + 1, row)[0] * work.duration / 2
            add(hazard, given(work, number, row), level, -np.inf, 0, work.cells)
        _unexposed(hazard, given(work, work.retention, row), work.cells)
