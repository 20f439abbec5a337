"""Survival ratios and the shares who do not emigrate, from tables and levels that are kept apart."""

from math import exp

import numpy as np

from popstep._compiled import compiled
from popstep.checks.lexis.job import Job, Numbers, at, given, integers, vectorised
from popstep.checks.lexis.loops import add, fill

_SMALL = 4.0


@vectorised
def _unexposed(hazard: Numbers, share: Numbers, count: int) -> None:
    """exp(-hazard). Up to `_SMALL` it is the 16th power of a series, which the compiler can vectorise."""
    large = 0
    for age in range(count):
        x = hazard[age] / -16
        tail = 1 / 720 + x * (
            1 / 5040 + x * (1 / 40320 + x * (1 / 362880 + x * (1 / 3628800 + x / 39916800)))
        )
        root = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * tail)))))
        share[age] = root**16
        large |= -1 if hazard[age] > _SMALL else 0
    for age in range(count if large else 0):
        if hazard[age] > _SMALL:
            share[age] = exp(-hazard[age])


@vectorised
def find_survival(job: Job) -> None:
    """Into each cell, and last within the open one. In continuous age, half the way is in the one before."""
    own, whole, rows = at(job.spare, 1), at(job.spare, job.stride + 1), integers(job.life_tables, 0)
    for index in range(1, rows[0] + 1):
        row = rows[index]
        table, level = given(job, job.mortality, row), given(job, job.mortality + 1, row)[0]
        place = given(job, job.mortality + 3, row)[0]
        rung = max(0, min(int(place), job.rungs - 2))
        lower = at(given(job, job.mortality + 2, row), rung * job.rung_stride)
        upper, part = at(lower, job.rung_stride), place - rung
        for age in range(job.stride):
            own[age] = level * table[age] * (lower[age] + part * (upper[age] - lower[age]))
        if job.continuous:
            own[-1] = 0.0
            fill(whole, 0.0, 0, job.stride)
            add(whole, own, 0.5, -np.inf, 0, job.stride)
            add(whole, at(own, -1), 0.5, -np.inf, 0, job.stride)
        _unexposed(whole if job.continuous else own, given(job, job.survival, row), job.stride)


@compiled
def find_retention(job: Job) -> None:
    """The share who do not emigrate in half a substep."""
    hazard, rows = at(job.spare, 0), integers(job.retentions, 0)
    for index in range(1, rows[0] + 1):
        row = rows[index]
        fill(hazard, 0.0, 0, job.cells)
        for number in range(job.first_hazard, job.past_hazard, 2):
            level = given(job, number + 1, row)[0] * job.duration / 2
            add(hazard, given(job, number, row), level, -np.inf, 0, job.cells)
        _unexposed(hazard, given(job, job.retention, row), job.cells)
