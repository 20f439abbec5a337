"""The right side of the renewal equation: a step's births to all the cohorts that are alive."""

from popstep._compiled import compiled, inlined
from popstep.checks.lexis.figures import BIRTHS
from popstep.checks.lexis.loops import dot
from popstep.checks.lexis.pointers import at, integers
from popstep.checks.lexis.workspace import Workspace, births_of, by_age, figure_of, given, row_of, vectorised

EXTINCT = 1e-250


@vectorised
def count_mothers(work: Workspace, sign: float, first: int, later: int) -> None:
    """Half a substep's births to the women from the age `first` on, at the rates of an age `later`."""
    mothers, last = at(work.mothers, 0), work.cells - 1
    first, end = max(first, work.first_fertile - later), work.end_fertile - later
    for unit in range(work.regions * work.groups):
        row = unit * work.sexes
        women, rates = row_of(work, row), given(work, work.fertility, row)
        level = sign * given(work, work.fertility + 1, row)[0] * work.duration / 2
        oldest = women[last] * rates[last] if later else 0.0
        mothers[unit] += level * (dot(women, at(rates, later), first, end) + oldest)
        if work.flows_by_age:
            for age in range(first, end + later):
                index = min(age + later, last)
                by_age(work, BIRTHS, row)[index] += level * women[age] * rates[index]


@compiled
def weigh_fathers(work: Workspace) -> None:
    """Each group's share of the men whom a mother may meet."""
    units = work.regions * work.groups
    for lead in range(0, units, work.groups):
        shares, total = at(work.mothers, 2 * units + lead), 0.0
        for group in range(work.groups):
            men = row_of(work, (lead + group + 1) * work.sexes - 1)
            shares[group] = dot(men, at(work.fathers, 0), 0, work.cells)
            total += shares[group]
        if total > 0:
            for group in range(work.groups):
                shares[group] /= total


@compiled
def _mix_parents(work: Workspace, lead: int) -> None:
    """Births whose father is drawn from the region go to the group that he and the mother make."""
    units = work.regions * work.groups
    mothers, children = at(work.mothers, lead), at(work.mothers, units + lead)
    fathers = at(work.mothers, 2 * units + lead)
    for mother in range(work.groups):
        mixed = mothers[mother] * given(work, work.mixed, (lead + mother) * work.sexes)[0]
        child = integers(work.child, mother * work.groups)
        for father in range(work.groups):
            if child[father] != child[mother]:
                children[child[father]] += mixed * fathers[father]
                children[child[mother]] -= mixed * fathers[father]


@inlined
def give_birth(work: Workspace, all_features: bool | None) -> None:
    """Start a cohort in every row."""
    units = work.regions * work.groups
    for region in range(work.regions):
        lead, born = region * work.groups, 0.0
        mothers, children = at(work.mothers, lead), at(work.mothers, units + lead)
        # In continuous age the birth integral reaches the newborn themselves, which takes a second round.
        for again in range(1 + work.newborn_mothers):
            for group in range(work.groups):
                row = (lead + group) * work.sexes
                if again:
                    girls = children[group] * given(work, work.sex_share, row)[0]
                    rate = given(work, work.fertility, row)[0] * given(work, work.fertility + 1, row)[0]
                    more = girls * given(work, work.survival, row)[0] * rate * work.duration / 2
                    mothers[group] += more
                    if work.flows_by_age:
                        by_age(work, BIRTHS, row)[0] += more
                children[group] = 0.0
            for mother in range(work.groups):
                shares = given(work, work.births_to, (lead + mother) * work.sexes)
                for child in range(work.groups):
                    children[child] += mothers[mother] * shares[child]
        if all_features is not None and work.mixed:
            _mix_parents(work, lead)
        for group in range(work.groups):
            both, mothers[group] = (0.0 if children[group] < EXTINCT else children[group]), 0.0
            for row in range((lead + group) * work.sexes, (lead + group + 1) * work.sexes):
                births = both * given(work, work.sex_share, row)[0]
                row_of(work, row)[0] = births
                figure_of(work, BIRTHS, row)[0] += births
                born += births
        if work.per_birth and not work.stored:
            births_of(work, region)[0] = born
