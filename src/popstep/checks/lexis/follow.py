"""The renewal equation by forward substitution: each step's births start a cohort, which is then followed.

`rare` is None for a model without moves, shares, migration per birth, the cohort timing, parents, years of
stay, streams, flows by age or the median. Numba then leaves their code out, and compiles far less.
"""

import numpy as np

from popstep._compiled import inlined, kernel
from popstep.checks.lexis.births import count_mothers, give_birth, weigh_fathers
from popstep.checks.lexis.census import in_age_groups, take_census
from popstep.checks.lexis.hazards import find_retention, find_survival
from popstep.checks.lexis.job import DEATHS, EMIGRANTS, EXTINCT, Job, at, given, integers, row_of
from popstep.checks.lexis.loops import add, fill, thin
from popstep.checks.lexis.migrants import (
    add_per_birth,
    book_counts,
    book_counts_by_age,
    book_hazard_streams,
    migrate,
)
from popstep.checks.lexis.mobility import cohort_step, go_by_shares, move


@kernel
def follow(job: Job, rare: bool | None) -> None:
    """Take each member through `job.steps` steps, and note every year, or the last."""
    cursors, cells, size = integers(job.cursors, 0), job.cells, job.rows * job.cells
    for member in range(job.members):
        job.people = job.diagram + 8 * job.steps * job.parts
        job.born = job.cohort_births + 8 * (member * job.regions * job.cohorts + job.steps)
        for year in range(job.steps + 1):
            step, job.slot = job.first_step + year, member * job.years + year * job.every_year
            if not year or step <= job.settled:
                by_member = integers(job.by_member, member * job.inputs)
                by_step = integers(job.by_step, min(step, job.settled) * job.inputs)
                for number in range(job.inputs):
                    cursors[number] = by_member[number] + by_step[number]
            for row in range(job.rows if job.population and year else 0):
                in_age_groups(job, row, at(job.population, (job.slot * job.rows + row) * job.ages))
            start = at(job.stored, job.slot * size) if job.stored else at(job.state, member * size)
            for row in range(job.rows if job.stored or not year else 0):
                people, source = row_of(job, row), at(start, row * cells)
                for age in range(cells):
                    people[age] = source[age]
            if job.measuring and (job.every_year or year == job.steps):
                take_census(job, rare)
            if job.stepping and year < job.steps:
                if job.mortality and (not year or step <= job.mortality_settled):
                    find_survival(job)
                if job.retention and (not year or step <= job.hazards_settled):
                    find_retention(job)
                for _ in range(job.parts):
                    _substep(job, rare)
        for row in range(job.rows if job.state else 0):
            people, end = row_of(job, row), at(job.state, member * size + row * cells)
            for age in range(cells):
                end[age] = people[age]


@inlined
def _substep(job: Job, rare: bool | None) -> None:
    """The three stages are for all who are alive before they age, for them after it, and for the newborn."""
    cells, last = job.cells, job.cells - 1
    book_counts(job)
    if rare is not None:
        _set_out(job)
    for stage in range(3):
        first, past, share = (1 if stage == 1 else 0), (1 if stage == 2 else cells), 1 - job.early
        if stage == 0:
            if job.early:
                owing = rare is not None and job.per_birth != 0 and add_per_birth(job, 0, cells, job.early)
                migrate(job, 0, cells, job.early, owing)
            if rare is not None and job.classes:
                _promote(job)
            count_mothers(job, 1.0, 0, job.by_cohort)
        else:
            if stage == 1:
                job.people, job.born = job.people - 8, job.born - 8
            else:
                count_mothers(job, 1.0, 1, 0)
                give_birth(job, rare)
            if rare is not None and job.by_cohort:
                cohort_step(job, first, past)
            elif rare is not None and job.shares and stage == 2:
                go_by_shares(job, 0, 1, 0)
            for row in range(0 if job.by_cohort else job.rows):
                thin(job, row, given(job, job.survival, row), DEATHS, first, past + first, 0)
                if stage == 1:
                    people = row_of(job, row)
                    oldest = people[last] + people[last + 1]
                    people[last] = 0.0 if oldest < EXTINCT else oldest
            if rare is not None and job.moves:
                move(job, first, past)
        if rare is not None and job.retention and job.streams:
            book_hazard_streams(job, first, past)
        for row in range(job.rows if job.retention else 0):
            later = 0 if stage else job.by_cohort
            thin(job, row, given(job, job.retention, row), EMIGRANTS, first, past, later)
        if rare is not None and job.moves and stage == 0:
            move(job, first, past)
        if not job.by_cohort and stage >= 2 - job.late_mothers:
            past = past if job.late_mothers else cells
            owing = rare is not None and job.per_birth != 0 and add_per_birth(job, first, past, share)
            migrate(job, first, past, share, owing)


@inlined
def _set_out(job: Job) -> None:
    """What comes before the early migrants. Those who go by shares count as mothers where they began."""
    if job.flows_by_age:
        book_counts_by_age(job)
    if job.mixed:
        weigh_fathers(job)
    if job.shares and not job.by_cohort:
        count_mothers(job, 1.0, 0, 0)
        go_by_shares(job, 0, job.cells, 1)
        count_mothers(job, -1.0, 0, 0)


@inlined
def _promote(job: Job) -> None:
    """Everyone in a class of stay goes to the next."""
    classes = integers(job.classes, 0)
    for region in range(job.regions):
        for index in range(classes[0], 1, -1):
            for row in range(region * job.groups * job.sexes, (region * job.groups + 1) * job.sexes):
                earlier = row_of(job, row + classes[index - 1] * job.sexes)
                add(row_of(job, row + classes[index] * job.sexes), earlier, 1.0, -np.inf, 0, job.cells)
                fill(earlier, 0.0, 0, job.cells)
