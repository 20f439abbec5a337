"""`reproduce`: the rows of all five papers."""

import os

from popstep.studies.reproduce import (
    arrival_ages,
    constant_world,
    immigration_scenarios,
    proportional_migration,
    stationary_equivalent,
)
from popstep.studies.reproduce.downloads import UsersData
from popstep.studies.reproduce.rows import Row


def reproduce(data: str | os.PathLike[str] | None = None) -> list[Row]:
    """Every published figure beside popstep's, computed afresh.

    `data` is a folder that holds, at any depth, files of the Human Mortality Database and the Human
    Fertility Database under their download names. A row has `paper`, `figure`, `published`, `computed`,
    `note` and `status`: "agrees", "differs", "erratum" (it matches the paper's equations, not its print),
    "shown" (the paper's inputs are not available) or "needs_data" (the note says which file to download).
    """
    downloads = UsersData.under(data)
    return [
        *immigration_scenarios.rows(downloads),
        *arrival_ages.rows(downloads),
        *stationary_equivalent.rows(),
        *proportional_migration.rows(downloads),
        *constant_world.rows(),
    ]
