"""The renewal equation by forward substitution: each step's births start a cohort, which is then followed.

`all_features` is None for a model without moves, shares, migration per birth, the cohort timing, parents,
years of stay, streams, leavers from everyone, flows by age or the median. Numba then leaves their code out,
and compiles far less.
"""

from popstep._compiled import kernel
from popstep.checks.lexis.census import in_age_groups, take_census
from popstep.checks.lexis.hazards import find_retention, find_survival
from popstep.checks.lexis.pointers import at
from popstep.checks.lexis.step import substep
from popstep.checks.lexis.workspace import Workspace, copy_people, find_inputs


@kernel
def follow(work: Workspace, all_features: bool | None) -> None:
    """Take each member through `work.steps` steps, and note every year, or the last."""
    size = work.rows * work.cells
    for member in range(work.members):
        work.youngest = work.steps * work.parts
        work.latest_births = member * work.regions * work.cohorts + work.steps
        for year in range(work.steps + 1):
            step = work.first_step + year
            work.slot = member * work.years + year * work.every_year
            work.column = member * work.member_stride + year * work.every_year * work.year_stride
            if year == 0 or step <= work.settled:
                find_inputs(work, member, step)
            if work.population and year > 0:
                for row in range(work.rows):
                    in_age_groups(work, row, at(work.population, (work.slot * work.rows + row) * work.ages))
            if work.stored:
                copy_people(work, at(work.stored, work.slot * size), into_diagram=True)
            elif year == 0:
                copy_people(work, at(work.state, member * size), into_diagram=True)
            if work.measuring and (work.every_year or year == work.steps):
                take_census(work, all_features)
            if work.stepping and year < work.steps:
                if work.mortality and (year == 0 or step <= work.mortality_settled):
                    find_survival(work)
                if work.retention and (year == 0 or step <= work.hazards_settled):
                    find_retention(work)
                for _ in range(work.parts):
                    substep(work, all_features)
        if work.state:
            copy_people(work, at(work.state, member * size), into_diagram=False)
