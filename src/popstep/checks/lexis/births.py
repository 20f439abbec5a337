"""The right side of the renewal equation: a step's births to all the cohorts that are alive."""

from popstep._compiled import compiled, inlined
from popstep.checks.lexis.job import (
    BIRTHS,
    EXTINCT,
    Job,
    at,
    by_age,
    figure_of,
    given,
    integers,
    row_of,
)
from popstep.checks.lexis.loops import dot


@compiled
def count_mothers(job: Job, sign: float, first: int, later: int) -> None:
    """Half a substep's births to the women from the age `first` on, at the rates of an age `later`."""
    mothers, last = at(job.mothers, 0), job.cells - 1
    first, past = max(first, job.first_fertile - later), job.past_fertile - later
    for unit in range(job.regions * job.groups):
        row = unit * job.sexes
        women, rates = row_of(job, row), given(job, job.fertility, row)
        level = sign * given(job, job.fertility + 1, row)[0] * job.duration / 2
        oldest = women[last] * rates[last] if later else 0.0
        mothers[unit] += level * (dot(women, at(rates, later), first, past) + oldest)
        if job.flows_by_age:
            for age in range(first, past + later):
                index = min(age + later, last)
                by_age(job, BIRTHS, row)[index] += level * women[age] * rates[index]


@compiled
def weigh_fathers(job: Job) -> None:
    """Each group's share of the men whom a mother may meet."""
    units = job.regions * job.groups
    for lead in range(0, units, job.groups):
        shares, total = at(job.mothers, 2 * units + lead), 0.0
        for group in range(job.groups):
            men = row_of(job, (lead + group + 1) * job.sexes - 1)
            shares[group] = dot(men, at(job.fathers, 0), 0, job.cells)
            total += shares[group]
        for group in range(job.groups if total > 0 else 0):
            shares[group] /= total


@compiled
def _mix_parents(job: Job, lead: int) -> None:
    """Births whose father is drawn from the region go to the group that he and the mother make."""
    units = job.regions * job.groups
    mothers, children = at(job.mothers, lead), at(job.mothers, units + lead)
    fathers = at(job.mothers, 2 * units + lead)
    for mother in range(job.groups):
        mixed = mothers[mother] * given(job, job.mixed, (lead + mother) * job.sexes)[0]
        child = integers(job.child, mother * job.groups)
        for father in range(job.groups):
            if child[father] != child[mother]:
                children[child[father]] += mixed * fathers[father]
                children[child[mother]] -= mixed * fathers[father]


@inlined
def give_birth(job: Job, rare: bool | None) -> None:
    """Start a cohort in every row."""
    units = job.regions * job.groups
    for region in range(job.regions):
        lead, born = region * job.groups, 0.0
        mothers, children = at(job.mothers, lead), at(job.mothers, units + lead)
        # In continuous age the birth integral reaches the newborn themselves, which takes a second round.
        for again in range(1 + job.newborn_mothers):
            for group in range(job.groups):
                row = (lead + group) * job.sexes
                if again:
                    girls = children[group] * given(job, job.sex_share, row)[0]
                    rate = given(job, job.fertility, row)[0] * given(job, job.fertility + 1, row)[0]
                    more = girls * given(job, job.survival, row)[0] * rate * job.duration / 2
                    mothers[group] += more
                    if job.flows_by_age:
                        by_age(job, BIRTHS, row)[0] += more
                children[group] = 0.0
            for mother in range(job.groups):
                shares = given(job, job.births_to, (lead + mother) * job.sexes)
                for child in range(job.groups):
                    children[child] += mothers[mother] * shares[child]
        if rare is not None and job.mixed:
            _mix_parents(job, lead)
        for group in range(job.groups):
            both, mothers[group] = (0.0 if children[group] < EXTINCT else children[group]), 0.0
            for row in range((lead + group) * job.sexes, (lead + group + 1) * job.sexes):
                births = both * given(job, job.sex_share, row)[0]
                row_of(job, row)[0] = births
                figure_of(job, BIRTHS, row)[0] += births
                born += births
        if job.per_birth and not job.stored:
            at(job.born, region * job.cohorts)[0] = born
